"""Stock files, with the files of maturation, straying and migration that they name."""

from collections import defaultdict
from itertools import groupby, pairwise

from assess.io.gadget.arrivals import add_offspring, read_initial, read_renewal, read_spawning, stocks_and_ratios
from assess.io.gadget.data import length_groups
from assess.io.gadget.functions import by_prey, read_growth, selection, suitabilities
from assess.io.gadget.translation import Home, Translation, even_edges, grid_entry
from assess.io.gadget.words import ONE, ZERO, Text, Words, constant
from assess.io.importing import InlineTable, Placed, one_or_each
from assess.spec.grids import is_even
from assess.spec.stocks import misfit


def read_stocks(model: Translation, files: list[Words]) -> None:
    """Read the stock files in three passes, since a stock may name those that come after it."""
    for words in files:
        name = words.after("stockname").new_name([*model.stocks, *model.foods], "stock or food")
        model.stocks[name] = Placed(words.where)
    readers = [_StockReader(model, words, name) for words, name in zip(files, model.stocks, strict=True)]
    for reader in readers:
        reader.read_body()
    for reader in readers:
        reader.read_life_history()
    for reader in readers:
        if reader.offspring:
            add_offspring(model, *reader.offspring)
    for stock in model.stocks.values():
        for key in ("recruitment", "migration"):
            stock[key] = stock[key][0] if len(stock[key]) == 1 else stock[key] or None


class _StockReader:
    """The reader of one stock file. Making it reads the areas, ages and lengths."""

    def __init__(self, model: Translation, words: Words, name: str) -> None:
        self.model, self.words, self.name, self.stock = model, words, name, model.stocks[name]
        self.offspring: tuple[Words, str, dict[str, Text], Placed] | None = None
        self.areas = model.homes(words)
        self.stock["areas"] = model.some_of(self.areas)
        self.stock.put("ages", [words.after("minage").whole(), words.after("maxage").whole()], words)
        if not 0 <= self.stock["ages"][0] <= self.stock["ages"][1] <= 1000:
            words.fail("ages must rise, from 0 or more to at most 1,000", "Correct minage or maxage.")
        self.edges = even_edges(words, *[words.after(key).number() for key in ("minlength", "maxlength", "dl")])
        model.edges[name] = self.edges
        self.stock.put("lengths", grid_entry(self.edges), words)
        self.reference_file = model.open(words.after("refweightfile"))
        self.home = Home(self.stock, self.areas, self.edges, self.reference)

    def reference(self) -> Text:
        def table() -> InlineTable | int:
            cells = {(row.number(),): (constant(row.number()), row.line) for row in self.reference_file.rows()}
            if not cells:
                self.reference_file.fail("there are no reference weights", "Add rows of length and weight.")
            return self.model.table(self.reference_file.label, ("length",), cells)

        label = self.reference_file.label
        return self.model.once(label, f"{self.name}_reference_weight", table, label)

    def _coarse_grid(self, keyword: str, key: str) -> tuple[dict[str, float], tuple[float, ...]]:
        labels, edges = length_groups(self.model, self.words.after(keyword))
        alike = is_even(edges) and abs(edges[1] - edges[0] - self.edges[1] + self.edges[0]) <= 1e-8
        if cause := misfit(self.edges, edges):
            covers = edges[0] <= self.edges[0] + 1e-8 and edges[-1] >= self.edges[-1] - 1e-8
            cause = cause if covers and alike else f"{cause}, which Gadget refuses too"
            self.words.fail(cause, "Make each of its groups of whole stock groups.")
        if not alike:
            self.stock.put(key, grid_entry(edges), self.words)
        elif key == "prey_lengths" and edges[0] < self.edges[0] - 1e-8:
            self.model.differs(
                f"{self.words.where}: 'preylengths' starts below the stock's lengths. Gadget then takes the catch from "
                "the wrong lengths, and we do not, so its results will differ from ours. Give it the stock's own grid "
                "to compare."
            )
        return labels, edges

    def read_body(self) -> None:
        model, words, stock = self.model, self.words, self.stock
        labels, edges = self._coarse_grid("growthandeatlengths", "growth_lengths")
        stock["mortality"] = None
        if words.flag("doesgrow"):
            midpoints = {label: (edges[group] + edges[group + 1]) / 2 for group, label in enumerate(labels)}
            read_growth(model, words, self.home, midpoints)
        stock.setdefault("weight", 0)  # without a curve, every fish brings its own
        words.choice("naturalmortality")
        if words.has("mortalityfunction"):
            stock.put("mortality", selection(model, words, of="age"), words)
        else:
            rates = model.variables(words, stock["ages"][1] - stock["ages"][0] + 1)
            stock.put("mortality", rates[0] if len(set(rates)) == 1 else rates, words)
        if words.flag("iseaten"):
            model.edible.add(self.name)
            self._coarse_grid("preylengths", "prey_lengths")
            if words.has("energycontent"):
                stock.put("energy", model.variable(words), words, ONE)

    def read_life_history(self) -> None:
        model, words, stock = self.model, self.words, self.stock
        if words.flag("doeseat"):
            stock["predation"] = self._predation()
        stock["initial"] = read_initial(model, words.after("initialconditions"), self.home)
        stock["migration"], model.migrations[self.name] = [], set()
        migrates = words.flag("doesmigrate")
        if migrates and words.peek() == "diffusion":
            stock["diffusion"] = read_diffusion(model, words, self.areas)
            model.migrations[self.name] = model.times if len(model.areas) > 1 else set()
        elif migrates:
            stock["migration"] = read_migration(model, words, self.name, self.areas)
        if len(self.areas) == 1:
            stock |= {"migration": [], "diffusion": None}
        if words.flag("doesmature"):
            stock["maturation"] = self._maturation()
        if words.flag("doesmove"):
            into = _into(stocks_and_ratios(model, words.after("transitionstocksandratios"), "transitionstep"))
            stock["transition"] = Placed(words.where, into=into, step=words.after("transitionstep").whole())
        stock["recruitment"] = read_renewal(model, words, self.home) if words.flag("doesrenew") else []
        if words.flag("doesspawn"):
            file = model.open(words.after("spawnfile"))
            stock["spawning"], targets, recruitment = read_spawning(model, file, self.areas)
            self.offspring = (file, self.name, targets, recruitment) if recruitment else None
        if words and words.flag("doesstray"):
            stock["straying"] = self._straying(model.open(words.after("strayfile")))
        words.end()

    def _straying(self, words: Words) -> Placed:
        model = self.model
        steps = list(dict.fromkeys(words.after("straysteps", "straystep").wholes()))
        straying = Placed(words.where, steps=steps)
        if len(model.time.steps) in steps:
            model.differs(
                f"{words.where}: Gadget makes fish that stray in a year's last step two years older, and we one, so "
                "its results will differ from ours."
            )
        areas = [area for area in model.homes(words, ("strayareas", "strayarea")) if area in self.areas]
        if not areas:
            words.fail(f"'{self.name}' lives in none of these areas")
        straying.put("areas", model.some_of(areas, self.areas), words)
        into = stocks_and_ratios(model, words.after("straystocksandratios"), "proportionfunction")
        straying.put("into", _into(into), words)
        ages, own = [age for name in into for age in model.stocks[name]["ages"]], self.stock["ages"]
        if min(ages) < own[0] or max(ages) > own[1]:
            model.differs(
                f"{words.where}: these stocks have ages that '{self.name}' lacks. Gadget then reads outside its "
                "arrays, so its results may differ from ours."
            )
        straying.put("share", selection(model, words.after("proportionfunction")), words)
        words.end()
        return straying

    def _predation(self) -> Placed:
        model, words = self.model, self.words
        suitable, places, unbounded = suitabilities(model, words, "preference")
        if unbounded:
            words.fail("'straightlineunbounded' is not supported for a predator", "Use 'straightline'.")
        tastes = by_prey(model, words, suitable, "maxconsumption", "whaleconsumption")
        if words.choice("maxconsumption", "whaleconsumption") == "maxconsumption":
            m, temperature = model.formulas(words, 4), model.temperature()
            most = f"{m[0]} * exp({temperature} * ({m[1]} - {m[2]} * {temperature}^2)) * length^{m[3]}"
        else:
            m = model.formulas(words, 15)
            lines = " + ".join(f"max(0, {m[i]} * ({m[i + 1]} + {m[i + 2]} * length))" for i in (6, 9, 12))
            parts = {str(step): model.time.moment(0, step).substeps for step in range(1, len(model.time.steps) + 1)}
            substeps = model.once("substeps", "substeps", lambda: {"step": parts}, words.where)
            rate = f"{m[2]} * weight^{m[3]} + {m[4]} * length^{m[5]} + {lines}"
            most = f"{m[0]} * {m[1]} * ({rate}) * {substeps} / months"
        predation = Placed(words.where, max_consumption=most)
        predation |= {"half_feeding": model.formula(words.after("halffeedingvalue")), "prey": {}}
        for name, curve in suitable.items():
            preference = None if tastes[name] == ONE else tastes[name]
            predation["prey"][name] = Placed(places[name], suitability=curve, preference=preference)
        return predation

    def _maturation(self) -> Placed:
        model = self.model
        kinds = ("continuous", "fixedlength", "newconstant", "constant", "newconstantweight", "constantweight")
        kind = self.words.after("maturityfunction").choice(*kinds, kind="maturity function")
        words = model.open(self.words.after("maturityfile"))
        words.choice("maturestocksandratios", "nameofmaturestocksandratio")
        into = _into(stocks_and_ratios(model, words, "coefficients", "maturitysteps"))
        curve = {"continuous": kind, "fixedlength": "knife-edge"}.get(kind, "logistic")
        maturation = Placed(words.where, into=into, type=curve)
        if kind == "fixedlength":
            steps = words.after("maturitysteps").wholes()
            lengths = model.variables(words.after("maturitylengths"), len(steps))
            maturation |= {"steps": steps, "l50": one_or_each("step", dict(zip(map(str, steps), lengths, strict=True)))}
        else:
            keys = ["slope", "l50", "age_slope", "a50"]
            if "weight" in kind:
                keys += ["condition_slope", "condition50"]
            maturation |= dict(zip(keys, model.variables(words.after("coefficients"), len(keys)), strict=True))
            if maturation["age_slope"] == ZERO:
                del maturation["age_slope"], maturation["a50"]
            if "weight" in kind:
                self.stock["reference_weight"] = self.reference()
            if "weight" in kind and "a50" in maturation and (youngest := self.stock["ages"][0]):
                maturation["a50"] = f"{maturation['a50']} - {youngest}"
                model.imitates(
                    f"{words.where}: as in Gadget, '{kind}' adds the stock's youngest age to every age, so a50 acts as "
                    f"{youngest} less than the file says."
                )
            if kind != "continuous":
                maturation.put("steps", words.after("maturitysteps", "maturitystep").wholes(), words)
        words.end()
        return maturation


def _into(ratios: dict[str, Text]) -> str | dict[str, Text]:
    """The stocks that fish join, with their ratios; or the name alone, if there is one with a fixed ratio."""
    return next(iter(ratios)) if len(ratios) == 1 and isinstance(next(iter(ratios.values())).value, float) else ratios


def read_diffusion(model: Translation, words: Words, areas: list[str]) -> Placed:
    """Gadget's rates are per month, and act once a step for the length of one sub-step."""
    own, months = Placed(words.where), sum(model.time.steps)
    for key, keyword in (("rate", "diffusion"), ("east", "driftx"), ("north", "drifty")):
        own.put(key, model.yearly(model.variable(words.after(keyword)), lambda now: months / now.substeps), words)
    own.put("north_ratio", words.after("lambda").number(), words)
    if any(a.months == b.months and a.substeps != b.substeps for a, b in pairwise(model.time.moments())):
        model.differs(
            f"{own.where}: where steps of one length differ in their sub-steps, Gadget keeps the diffusion of the "
            "earlier step, and we do not, so its results will differ from ours."
        )
    file, rectangles = model.open(words.after("areadefinition")), Placed(words.where)
    while file:
        file.after("[area]").after("name").word("a name")
        area = model.area(file.after("number"))
        if area not in areas or area in rectangles:
            file.fail(f"area {area} is defined twice, or the stock does not live in it")
        rectangles[area], corners = [], model.open(file.after("rectangles"))
        rectangles.places[area] = corners.label
        for row in corners.rows():
            rectangles[area].append([row.number() for _ in range(4)])
            row.end()
    if missing := [area for area in areas if area not in rectangles]:
        file.fail(f"the stock's area {missing[0]} has no rectangles", "Add an [area] for it.")
    own["rectangles"] = rectangles
    return own


def read_migration(model: Translation, words: Words, stock: str, areas: list[str]) -> list[Placed]:
    """A section for each matrix and each run of years in which it is used."""
    chosen: dict[tuple[int, int], tuple[str, int]] = {}  # the name of each step's matrix, and its line
    schedule = model.open(words.after("yearstepfile"))
    checks = model.row_filter(schedule)
    for row in schedule.rows():
        time = (row.whole(), row.whole())
        if checks.in_time(row.line, *time):
            checks.keep(chosen, time, row.word("the name of a matrix"), row.line)
    model.migrations[stock] = set(chosen) if len(model.areas) > 1 else set()
    read = _matrix if words.choice("definematrices", "defineratios") == "definematrices" else _ratios
    file, matrices = model.open(words), {}
    used = {name.lower() for name, _ in chosen.values()}
    while file:
        name = file.after("[migrationmatrix]").after("name").word("a name")
        if name.lower() in used:
            matrices[name] = read(model, file, areas)
        else:
            file.until("[migrationmatrix]")
    used_at = {
        time: model.known(name, matrices, "migration matrix", f"{schedule.label}, line {line}")
        for time, (name, line) in chosen.items()
    }
    runs: dict[tuple[str, int, int], list[int]] = defaultdict(list)  # the steps of each matrix and run of years
    for step in range(1, len(model.time.steps) + 1):
        uses = [(year, used_at.get((year, step), "")) for year, when in sorted(model.times) if when == step]
        for name, group in groupby(uses, key=lambda use: use[1]):
            years = [year for year, _ in group]
            if name:
                first, last = model.time.years if len(years) == len(uses) else (years[0], years[-1])
                runs[name, first, last].append(step)
    return [
        Placed(shares.where, steps=steps, years=None if tuple(years) == model.time.years else years, shares=shares)
        for (name, *years), steps in runs.items()
        if (shares := matrices[name])
    ]


def _shares(file: Words, columns: dict[str, dict[str, Text]], places: dict[str, str]) -> Placed:
    shares = Placed(next(iter(places.values()), file.where))
    for origin, column in columns.items():
        kept = {area: share for area, share in column.items() if share != ZERO or area == origin}
        if kept and kept != {origin: ONE}:
            shares[origin], shares.places[origin] = kept, places[origin]
    return shares


def _matrix(model: Translation, file: Words, areas: list[str]) -> Placed:
    """A column holds the shares of the fish of one area, and a row is where they go."""
    columns: dict[str, dict[str, Text]] = defaultdict(dict)
    places: dict[str, str] = {}
    for destination in areas if file.peek() not in ("", "[migrationmatrix]") else ():
        for origin in areas:
            columns[origin][destination] = model.formula(file)
            places.setdefault(origin, file.where)
    return _shares(file, columns, places)


def _ratios(model: Translation, file: Words, areas: list[str]) -> Placed:
    """The rest stays; or, where the share that stays is given, goes to the one area that is not."""
    columns: dict[str, dict[str, Text]] = defaultdict(dict)
    places: dict[str, str] = {}
    while file.peek() not in ("", "[migrationmatrix]"):
        origin, destination = model.area(file), model.area(file)
        if origin not in areas or destination not in areas:
            file.fail("the stock does not live in both of these areas", "Add the area to 'livesonareas'.")
        columns[origin][destination] = model.formula(file)
        places.setdefault(origin, file.where)
    for origin, column in columns.items():
        missing = [area for area in areas if area not in column]
        if missing and column.get(origin) == ZERO:
            del column[origin]
        elif origin in column and len(missing) == 1:
            column[missing[0]] = Text(" - ".join(["1", *[f"{share}" for share in column.values()]]))
    return _shares(file, columns, places)
