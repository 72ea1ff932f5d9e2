"""Checks that span a stock file: names that must exist, ranges that must fit, and formulas that must end."""

from collections.abc import Iterable, Iterator, Sequence

from assess.errors import InputError, Problems, some, suggest
from assess.spec import formula, limits
from assess.spec.document import name_of
from assess.spec.fleets import Fleet
from assess.spec.section import Path, required
from assess.spec.specification import Specification
from assess.spec.stocks import DEATHS_BEFORE_SPAWNING, Food, Recruitment, Stock
from assess.spec.surveys import Samples
from assess.spec.values import Estimate, Form, Formula, Lookup, Pieces, Random


def check_size(spec: Specification) -> None:
    """Refuse a model past the stated limits, before anything is allocated."""
    cells = sum(
        len(stock.age_range) * (len(stock.lengths) - 1) * len(spec.areas_of(stock))
        for stock in spec.file.stocks.values()
    )
    steps = sum(now.substeps for now in spec.moments)
    remedy = "Use fewer ages, length groups, areas or steps."
    if cells > limits.CELLS:
        raise InputError(f"the state has {cells:,} cells, and the limit is {limits.CELLS:,}", spec.where(()), remedy)
    if cells * steps > limits.CELL_STEPS:
        cause = f"{cells:,} cells in each of {steps:,} steps pass the limit of {limits.CELL_STEPS:,} in all"
        raise InputError(cause, spec.where(()), remedy)


def check_references(spec: Specification, problems: Problems) -> None:
    checker = _Checker(spec, problems)
    file = spec.file
    for name, stock in file.stocks.items():
        checker.stock(name, stock)
    for name, food in file.foods.items():
        checker.known(("foods", name, "areas"), "area", food.areas, spec.areas)
        if name in file.stocks:
            checker.add(("foods", name), f"'{name}' is both a stock and a food", "Rename one.")
    for name, fleet in file.fleets.items():
        checker.known(("fleets", name, "areas"), "area", fleet.areas, spec.areas)
        known = checker.known(("fleets", name, "stocks"), "stock", fleet.stocks, file.stocks)
        if known and not spec.conventions.lenient:
            checker.meet(("fleets", name, "areas"), fleet, [file.stocks[stock] for stock in spec.caught_by(name)])
        if fleet.rule:
            checker.known(("fleets", name, "rule", "stocks"), "caught stock", fleet.rule.stocks, spec.caught_by(name))
    for name in file.tags:
        checker.tagging(name)
    for name in file.quotas:
        checker.quota(name)
    for name, component in spec.data_components.items():
        path = ("components", name)
        checker.known((*path, "fleet"), "fleet", component.fleet, file.fleets)
        checker.known((*path, "stocks"), "stock", component.stocks, file.stocks)
        checker.known((*path, "areas"), "area", sum((component.areas or {}).values(), ()), spec.areas)
        checker.steps((*path, "step"), [component.step])
        if isinstance(component.data, Samples):
            checker.known((*path, "data"), "survey", [component.data.survey], file.surveys)
    checker.known(("summary", "stocks"), "stock", file.summary.stocks, file.stocks)
    checker.steps(("summary", "ssb_step"), [file.summary.ssb_step])
    ages, f_ages = spec.ages_of(file.stocks), file.summary.f_ages
    if f_ages and (f_ages[0] > ages[-1] or f_ages[1] < ages[0]):
        checker.add(("summary", "f_ages"), "the model has none of these ages", f"It has {ages[0]} to {ages[-1]}.")
    checker.benchmarks()
    checker.values()


def trees_of(spec: Specification, form: Form) -> Iterator[tuple[formula.Node, str]]:
    """The formulas of one value, not of its parts, each with its place if that is a table."""
    if isinstance(form, Formula):
        yield form.tree, ""
    elif isinstance(form, Lookup) and (rows := spec.tables.get(form.path)) and rows["value"].dtype == object:
        for row, text in enumerate(rows["value"]):
            yield formula.parse(text), rows.where(row)


def reached(spec: Specification, roots: Iterable[Form | None]) -> set[Form]:
    """These values, those inside them, and all that their formulas name."""
    found, waiting = set[Form](), list(filter(None, roots))
    while waiting:
        if (form := waiting.pop()) not in found:
            found.add(form)
            nodes = (node for tree, _ in trees_of(spec, form) for node in formula.nodes(tree))
            names = [str(node.head) for node in nodes if node.kind == "parameter"]
            waiting += [
                *form.parts.values(),
                *[spec.forms.get(name) or required(spec.element(name))[0] for name in names],
            ]
    return found


def yearly_biology(spec: Specification) -> list[Lookup]:
    """The tables by year of weights, maturity, natural mortality and the landed share. The future has their mean."""
    of_stocks = ("weight", "spawning_weight", "maturity", "mortality", "f_before_spawning", "m_before_spawning")
    of_fleets = ("weight", "landed_weight", "discard_weight", "retention")
    roots = [getattr(stock, key) for stock in spec.file.stocks.values() for key in of_stocks]
    roots += [stock.spawning.share for stock in spec.file.stocks.values() if stock.spawning]
    moves = (stock.maturation for stock in spec.file.stocks.values() if stock.maturation)
    roots += [form for move in moves for form in move.coefficients().values()]
    roots += [getattr(fleet, key) for fleet in spec.file.fleets.values() for key in of_fleets]
    tables = (form for form in reached(spec, roots) if isinstance(form, Lookup))
    return [form for form in tables if "year" in spec.tables[form.path] or "cohort" in spec.tables[form.path]]


class _Checker:
    def __init__(self, spec: Specification, problems: Problems) -> None:
        self.spec, self.problems = spec, problems

    def add(self, path: Path, cause: str, remedy: str) -> None:
        self.problems.add(cause, self.spec.where(path), remedy)

    def known(self, path: Path, kind: str, names: Iterable[str] | None, choices: Iterable[str]) -> bool:
        """Whether all the names are among the choices. Each one that is not is a problem."""
        unknown = [name for name in names or () if name not in choices]
        for name in unknown:
            self.add(path, f"there is no {kind} '{name}'", suggest(name, choices))
        return not unknown

    def steps(self, path: Path, steps: Iterable[int | None] | None) -> None:
        count = len(self.spec.file.time.steps)
        if wrong := [step for step in steps or () if step is not None and not 1 <= step <= count]:
            self.add(path, f"a year has no step {wrong[0]}", f"Choose from 1 to {count}.")

    def meet(self, path: Path, hunter: Stock | Fleet, prey: Sequence[Stock | Food]) -> None:
        """A fleet, predator or recruit must share an area with what it takes or comes from."""
        own = self.spec.areas_of(hunter)
        if not any(area in own for item in prey for area in self.spec.areas_of(item)):
            self.add(path, f"what it takes lives in none of its areas ({some(own)})", "Give them an area in common.")

    def stock(self, name: str, stock: Stock) -> None:
        spec, path = self.spec, ("stocks", name)
        stocks, homes = spec.file.stocks, spec.areas_of(stock)
        self.known((*path, "areas"), "area", stock.areas, spec.areas)
        for key, move in (("maturation", stock.maturation), ("transition", stock.transition)):
            if move and self.known((*path, key, "into"), "stock", move.into, stocks):
                for target in move.into:
                    self.destination((*path, key, "into"), stock, target)
        if straying := stock.straying:
            self.steps((*path, "straying", "steps"), straying.steps)
            self.known((*path, "straying", "areas"), "area of this stock", straying.areas, homes)
            if self.known((*path, "straying", "into"), "stock", straying.into, stocks):
                for target in straying.into:
                    self.destination((*path, "straying", "into"), stock, target, straying.areas)
                    if stocks[target].ages[0] > stock.ages[1] or stocks[target].ages[1] < stock.ages[0]:
                        self.add((*path, "straying"), f"'{target}' has none of this stock's ages", "Widen its ages.")
        if stock.diffusion:
            self.steps((*path, "diffusion", "steps"), stock.diffusion.steps)
            self.known((*path, "diffusion", "rectangles"), "area of this stock", stock.diffusion.rectangles, homes)
        self.steps((*path, "maturation", "steps"), stock.maturation.steps if stock.maturation else None)
        if stock.transition:
            self.steps((*path, "transition", "step"), [stock.transition.step])
        if stock.spawning:
            self.steps((*path, "spawning", "steps"), stock.spawning.steps)
            self.known((*path, "spawning", "areas"), "area of this stock", stock.spawning.areas, homes)
        if stock.initial and stock.initial.ages:
            self.ages((*path, "initial", "ages"), stock, stock.initial.ages)
        for position, recruitment in enumerate(stock.recruitment):
            self.recruitment((*path, "recruitment", position), name, recruitment)
        by_rates = not any(fleet.landings or fleet.landed_numbers for fleet in spec.file.fleets.values())
        timed = name in spec.spawning and (stock.spawning or name not in spec.early_spawners or not by_rates)
        if timed:
            cause = "this stock spawns at the start or end of a step, for its curve or `spawning`"
            for key in sorted(DEATHS_BEFORE_SPAWNING & stock.model_fields_set):
                self.add((*path, key), cause, "Remove it, or divide the year into steps at the time of spawning.")
        if stock.initial and stock.initial.equilibrium:
            fished = [name for name, fleet in spec.file.fleets.items() if fleet.control]
            self.known((*path, "initial", "fishing"), "fishing fleet", list(stock.initial.fishing), fished)
            if spec.file.time.first_step != 1:
                self.add((*path, "initial"), "an equilibrium is that of the start of a year", "Start in step 1.")
        if stock.process_error:
            self.process_error((*path, "process_error"), stock)
        if not stock.has_lengths:
            for own in (own for own in (stock.initial, *stock.recruitment) if own):
                for key in {"mean_length", "sd_length", "sd_scale", "lengths"} & own.model_fields_set:
                    self.add(path, f"'{key}' needs length groups", "Add `lengths` to the stock, or remove it.")
        for position, migration in enumerate(stock.migration):
            here = (*path, "migration", position)
            self.steps((*here, "steps"), migration.steps)
            for origin, shares in migration.shares.items():
                self.known((*here, "shares", origin), "area of this stock", [origin, *shares], homes)
        edible: dict[str, Stock | Food] = {**stocks, **spec.file.foods}
        for prey in stock.predation.prey if stock.predation else ():
            if self.known((*path, "predation", "prey", prey), "stock or food", [prey], edible):
                self.meet((*path, "predation", "prey", prey), stock, [edible[prey]])

    def recruitment(self, here: Path, name: str, recruitment: Recruitment) -> None:
        spec, stocks = self.spec, self.spec.file.stocks
        stock = stocks[name]
        self.steps((*here, "steps"), recruitment.steps)
        self.known((*here, "areas"), "area of this stock", recruitment.areas, spec.areas_of(stock))
        self.ages((*here, "age"), stock, [recruitment.age])
        if recruitment.spawners and not recruitment.type:
            cause = "stated numbers do not depend on spawners"
            self.add((*here, "spawners"), cause, "Give a 'type', or remove it.")
        parent = spec.spawners_of(name, recruitment)
        if recruitment.type and self.known((*here, "spawners"), "stock", [parent], stocks):
            self.meet((*here, "spawners"), stock, [stocks[parent]])
            if when := recruitment.spawning_step:
                self.spawning_step((*here, "spawning_step"), when, parent, stock, recruitment)
            elif not stock.lag_of(recruitment) and set(recruitment.steps or ()) - set(spec.spawning[parent].steps):
                self.add((*here, "steps"), f"'{parent}' does not spawn then", "Recruits arrive in a spawning step.")
        if recruitment.type and not recruitment.r0 and stock.initial and stock.initial.equilibrium:
            self.add(here, "a start at equilibrium needs the unfished recruits", "Give 'r0' and 'steepness'.")

    def spawning_step(self, path: Path, step: int, parent: str, stock: Stock, recruitment: Recruitment) -> None:
        self.steps(path, [step])
        if (counted := self.spec.ssb_steps[parent]) != step:
            self.add(path, f"the SSB of '{parent}' is counted in step {counted}", "Name that step.")
        elif not stock.lag_of(recruitment) and min(recruitment.steps or (1,)) < step + stock.arrives_at_start(
            recruitment
        ):
            self.add(path, "these recruits would arrive before they are spawned", 'Give later `steps`, or at = "end".')

    def benchmarks(self) -> None:
        file, own = self.spec.file, self.spec.file.benchmarks
        if own is None:
            return
        for key in ("biology_years", "selectivity_years", "fishing_years"):
            if (span := getattr(own, key)) and not self.spec.years_within(span):
                self.add(("benchmarks", key), "the first year is after the last", "Put them in order.")
        fished = [name for name, fleet in file.fleets.items() if fleet.control]
        self.known(("benchmarks", "shares"), "fishing fleet", own.shares, fished)
        for name in (name for name, rates in own.shares.items() if len(rates) not in (1, len(file.time.steps))):
            self.add(("benchmarks", "shares", name), f"a year has {len(file.time.steps)} steps", "Give one for each.")
        if own.shares and (own.fishing_years or not any(map(any, own.shares.values()))):
            self.add(("benchmarks", "shares"), "these are all 0, or stand beside `fishing_years`", "Correct that.")

    def tagging(self, name: str) -> None:
        file, path = self.spec.file, ("tags", name)
        own = file.tags[name]
        self.steps((*path, "step"), [own.step])
        if own.year is not None and own.last_year is not None and own.last_year < own.year:
            self.add((*path, "last_year"), "the experiment ends before its release", "Correct one of the years.")
        if self.known((*path, "stock"), "stock", [own.stock], file.stocks):
            homes = self.spec.areas_of(file.stocks[own.stock])
            self.known((*path, "area"), "area of this stock", [own.area] if own.area else [], homes)
            if own.area is None and len(homes) > 1:
                self.add(path, f"'{own.stock}' lives in several areas", "Give the `area` of release.")

    def quota(self, name: str) -> None:
        file, path = self.spec.file, ("quotas", name)
        own = file.quotas[name]
        self.steps((*path, "step"), [own.step])
        self.known((*path, "stocks"), "stock", own.stocks, file.stocks)
        if (own.first_year, own.step or len(file.time.steps)) < self.spec.moments[0][:2]:
            self.add((*path, "first_year"), "the first quota would be set before the model starts", "Correct it.")
        if len({ahead % len(file.time.steps) for ahead in own.steps_ahead}) < len(own.steps_ahead):
            self.add((*path, "steps_ahead"), "the quotas of two years would meet in one step", "Span a year at most.")
        if not self.known((*path, "fleets"), "fleet", own.fleets, file.fleets):
            return
        for fleet in own.fleets:
            here = (*path, "fleets", fleet)
            if file.fleets[fleet].landings is None:
                self.add(here, f"landings do not drive '{fleet}'", "Give it `landings`, if only 0.")
            elif not own.scales_landings and len(self.spec.areas_of(file.fleets[fleet])) > 1:
                self.add(here, f"'{fleet}' fishes in several areas", "Give each area a fleet, or set scales_landings.")
            first = next(key for key, other in file.quotas.items() if fleet in other.fleets)
            if first != name:
                self.add(here, f"'{fleet}' already has a share of '{first}'", "Give it one quota.")

    def process_error(self, path: Path, stock: Stock) -> None:
        own = required(stock.process_error).settings
        self.ages((*path, "ages"), stock, own.ages or ())
        if not own.ages and stock.ages[0] == stock.ages[1]:
            self.add(path, "the stock has one age, so no survivors grow older", f"Add ages = {list(stock.ages)}.")
        first, last = own.years or self.spec.file.time.years
        if max(first, self.spec.years[0] + 1) > min(last, self.spec.years[-1]):
            self.add(path, "process error starts in the model's second year, and this has no such year", "Remove it.")

    def ages(self, path: Path, stock: Stock, ages: Iterable[int | None]) -> None:
        if wrong := [age for age in ages if age is not None and age not in stock.age_range]:
            self.add(path, f"the stock has no age {wrong[0]}", f"Choose from {stock.ages[0]} to {stock.ages[1]}.")

    def destination(self, path: Path, stock: Stock, name: str, areas: Iterable[str] | None = None) -> None:
        target = self.spec.file.stocks[name]
        if absent := [area for area in areas or self.spec.areas_of(stock) if area not in self.spec.areas_of(target)]:
            self.add(path, f"'{name}' does not live in {some(absent)}", "Add the areas that its fish come from.")
        if target.lengths[0] >= stock.lengths[-1] or target.lengths[-1] <= stock.lengths[0]:
            self.add(path, f"the lengths of '{name}' do not overlap this stock's", "Widen one of the grids.")

    def values(self) -> None:
        spec = self.spec
        uses: dict[Form, list[Form]] = {}
        for form in spec.all_forms():
            uses[form] = list(form.parts.values())
            for tree, place in trees_of(spec, form):
                for node in formula.nodes(tree):
                    if node.kind == "total" and isinstance(node.head, tuple):
                        self.known(form.path, "stock", node.head[1:], spec.file.stocks)
                    elif node.kind == "parameter" and node.head in spec.forms:
                        uses[form].append(spec.forms[str(node.head)])
                    elif node.kind == "parameter" and not spec.element(str(node.head)):
                        known = [*spec.file.parameters, *formula.VARIABLES, *spec.forms]
                        remedy = suggest(str(node.head), known, "Define it under [parameters].")
                        where = place or spec.where(form.path)
                        self.problems.add(f"there is no parameter '{node.head}'", where, remedy)
            bare = isinstance(form, Random) and not (form.settings.logged or form.part("mean") or form.is_state)
            if bare and form.path[0] != "parameters" and "deviations" not in form.path[2:]:
                remedy = "Give its `median`; for a walk, its `start`; or for a value of either sign, its `mean`."
                self.add(form.path, "this random value has no centre", remedy)
            if isinstance(form, Pieces) and not form.rising:
                steps = [str(step + 1) for step in range(len(spec.file.time.steps))]
                choices = {"step": steps, "area": spec.areas, "stock": [*spec.file.stocks, *spec.file.foods]}[form.axis]
                self.known(form.path, form.axis, form.named, [*choices, "other"])
            if isinstance(form, Estimate) and isinstance(start := form.settings.start, float):
                lower, upper = form.settings.bounds
                if not lower <= start <= upper and (form.settings.estimate or not spec.conventions.lenient):
                    cause = f"'{name_of(form.path)}' starts at {start:g}, outside its bounds of {lower:g} to {upper:g}"
                    self.add(form.path, cause, "Move the start value or the bound.")
        for name in spec.file.parameters:
            if name in formula.VARIABLES and not spec.conventions.lenient:
                cause = f"in formulas, '{name}' is a variable"
                self.add(("parameters", name), cause, "Give the parameter another name.")
        with self.problems.collect():
            depths: dict[Form, int] = {}
            for form in uses:
                self.depth(form, uses, depths, [])

    def depth(self, form: Form, uses: dict[Form, list[Form]], depths: dict[Form, int], trail: list[Form]) -> int:
        """How deep a value's formulas are nested. A circle, or too great a depth, is an error."""
        if form in trail:
            circle = " -> ".join(name_of(item.path) for item in [*trail[trail.index(form) :], form])
            raise self.spec.error(form.path, f"formulas refer to each other in a circle: {circle}", "Break it.")
        if form not in depths and len(trail) <= limits.FORMULA_DEPTH:
            below = [self.depth(used, uses, depths, [*trail, form]) for used in dict.fromkeys(uses[form])]
            own = max((_height(tree) for tree, _ in trees_of(self.spec, form)), default=1)
            depths[form] = own + max(below, default=0)
        if depths.get(form, limits.FORMULA_DEPTH + 1) > limits.FORMULA_DEPTH:
            cause = f"formulas are nested more than {limits.FORMULA_DEPTH} deep, which is the limit"
            raise InputError(cause, self.spec.where(form.path), "Nest fewer.")
        return depths[form]


def _height(tree: formula.Node) -> int:
    return 1 + max(map(_height, tree.parts), default=0)
