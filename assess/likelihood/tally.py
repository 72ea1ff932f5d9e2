"""When and where a component's samples were taken, and the model's fish counted into the cells of each."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence
from itertools import product
from typing import NamedTuple, TypeAlias

import numpy as np

from assess.autodiff import Array, Number, Pattern, ratio, shape_of, stack, total
from assess.engine.fish import Fish
from assess.engine.gear import lengths_caught, part_of
from assess.engine.removals import caught, caught_per_effort, surveyed_share
from assess.engine.run import Removals, Run, Step
from assess.engine.smoothing import above, counted_share
from assess.engine.tagging import reported_share
from assess.errors import InputError, some
from assess.likelihood.groups import Ages, Lengths
from assess.likelihood.term import Context, NoData, Observations
from assess.spec.section import required

_NOT_KEYS = ("length_to", "weight", "cv", "sd", "precision", "fixed_sd", "stomachs")


_Time: TypeAlias = tuple[int, int]  # a year and a step
_Pools: TypeAlias = dict[_Time, tuple[list[Step], list[int]]]  # the steps and the table rows of each sample


class SampleSite(NamedTuple):
    year: int
    step: int  # 0 where the steps of a year are pooled
    area: str  # the name of its group of areas
    steps: list[Step]
    areas: tuple[str, ...]
    tag: str = ""  # the experiment whose tagged fish alone are counted


class Sampling(NamedTuple):
    """Table row `rows[i]` counts in the sample `sample[i]`."""

    samples: list[SampleSite]
    rows: np.ndarray
    sample: np.ndarray


def area_groups(context: Context) -> dict[str, tuple[str, ...]]:
    stated, areas = context.component.areas, context.spec.areas
    if "area" in context.rows and (stated or context.spec.file.areas):
        if context.conventions.scores_named_areas:
            areas = tuple(area for area in areas if area in context.tables[(*context.path, "data")]["area"]) or areas
        return stated or {area: (area,) for area in areas}
    return {"all": tuple(dict.fromkeys(sum(stated.values(), ()))) if stated else areas}


def screen(
    context: Context, measures: tuple[str, ...], *, signed: tuple[str, ...] = (), apart: tuple[str, ...] = ()
) -> None:
    """Refuse rows that are wrong, and leave out those that belong to another fleet, area or time.

    `apart` names the columns, of fleet and stock, whose labels the component does not add up.
    """
    spec, own, time = context.spec, context.component, context.spec.file.time
    for column, known, wanted in (
        ("fleet", spec.file.fleets, own.fleet),
        ("stock", spec.file.stocks, own.stocks),
        ("area", {*(own.areas or ()), *(spec.file.areas or ())}, area_groups(context)),
    ):
        if column in context.rows and known:
            context.check_column(column, column, known)
            names = context.rows[column]
            context.leave_out(~np.isin(names, list(wanted or known)), f"the {column} is not one of '{context.name}'")
            if column != "area" and column not in apart and not spec.conventions.lenient:
                _report_pooling(context, column, tuple(wanted or known) if wanted or column == "stock" else ())
        elif column == "area" and column in context.rows and len(set(context.rows[column])) > 1:
            cause = f"the rows are of several areas ({some(sorted(set(context.rows[column])))}), and the model has one"
            context.fail(
                cause, "List them in `areas`, or pool the rows.", rows=context.rows[column] != context.rows[column][0]
            )
    if "step" not in context.rows and not own.yearly and own.step is None and len(time.steps) > 1:
        context.fail("the data have no column 'step'", "Add it, or set step = N, or yearly = true.", key="data")
    steps, years = steps_of_rows(context), context.rows["year"]
    if (wrong := (steps < 1) | (steps > len(time.steps))).any():
        context.fail(f"a year has no step {steps[wrong][0]}", f"Steps run from 1 to {len(time.steps)}.", rows=wrong)
    first, last = spec.moments[0], spec.moments[-1]
    outside = (years < first.year) | (years > last.year)
    if "step" in context.rows or not own.yearly:
        outside |= ((years == first.year) & (steps < first.step)) | ((years == last.year) & (steps > last.step))
    context.leave_out(outside, "outside the years of the model")
    for name in measures:
        if name not in signed and (negative := context.rows[name] < 0).any():
            remedy = "Correct it. If it stands for a missing value, list it in the table's setting `missing`."
            context.fail(f"'{name}' is negative", remedy, rows=negative)
    if (blank := np.any([np.isnan(context.rows[name]) for name in measures], axis=0)).any():
        counted = "" if {"value", "mean"} & set(measures) else "; in a sample that has other rows, that is a count of 0"
        context.leave_out(blank, f"no value{counted}", warn=True)


def _report_pooling(context: Context, column: str, counted: tuple[str, ...]) -> None:
    """The data name fleets or stocks, and the model's side is the sum over all that are `counted`."""
    named, key = list(dict.fromkeys(context.rows[column].tolist())), "stocks" if column == "stock" else column
    if set(counted) - set(named):
        context.warn(
            "data-of-fewer-stocks",
            f"the column '{column}' of {context.rows.label} has only {some(named)}, and the model's side counts "
            f"{some(counted)}. If the data are of those alone, set {key} = {named} in the component.",
        )
    elif len(named) > 1:
        (context.note if context.component.type == "catch" else context.warn)(
            "rows-added-up",
            f"the rows of {context.rows.label} are added up over the column '{column}' ({some(named)}). To score "
            f'each apart, give each a component with its own `{key}`; to add them up, set ignore = "{column}" '
            "for the file.",
        )


def refuse_repeats(context: Context) -> None:
    keys = [key for key in context.component.layout().keys if key in context.rows and key not in _NOT_KEYS]
    seen: dict[tuple[str | float, ...], int] = {}
    for row, key in enumerate(zip(*[context.rows[key].tolist() for key in keys], strict=True)):
        if seen.setdefault(key, row) != row:
            what = ", ".join(
                f"{name} {item:g}" if isinstance(item, float) else f"{name} {item}"
                for name, item in zip(keys, key, strict=True)
            )
            raise InputError(f"{what} appears twice", context.rows.where(seen[key], row), "Remove one of the rows.")


def steps_of_rows(context: Context) -> np.ndarray:
    return context.rows["step"] if "step" in context.rows else np.full(len(context.rows), context.component.step or 1)


def arrange(context: Context, *, every_area: bool = False, whole_years: bool = False) -> Sampling:
    """The samples in order of time, then area.

    With `every_area`, or where empty samples are scored, each time has one in each area.
    """
    groups, pooled = area_groups(context), context.component.yearly
    labels = list(groups)
    names = context.rows["area"] if len(labels) > 1 else [labels[0]] * len(context.rows)
    area = np.array([labels.index(name) for name in names], int)
    at = {(step.now.year, step.now.step): step for step in context.run.steps}
    rows_at: dict[tuple[int, int], list[int]] = defaultdict(list)
    for row, time in enumerate(zip(context.rows["year"].tolist(), steps_of_rows(context).tolist(), strict=True)):
        rows_at[time].append(row)
    if not pooled:
        times = {time: ([at[time]], rows_at[time]) for time in sorted(rows_at)}
    elif context.conventions.pools_data_steps and not whole_years:
        times = _pooled_data_steps(context, at, rows_at)
    else:
        times = _pooled(context, at, rows_at)
    samples: list[SampleSite] = []
    pairs = []
    for (year, step), (steps, listed) in times.items():
        rows = np.array(listed)
        for position in range(len(labels)) if every_area or context.conventions.scores_empty else np.unique(area[rows]):
            own = rows[area[rows] == position]
            pairs.append((own, np.full(len(own), len(samples))))
            samples.append(SampleSite(year, step, labels[position], steps, groups[labels[position]]))
    if not samples:
        raise NoData
    return Sampling(samples, *map(np.concatenate, zip(*pairs, strict=True)))


def _pooled(context: Context, at: dict[_Time, Step], rows_at: dict[_Time, list[int]]) -> _Pools:
    times = {}
    for year in sorted({year for year, _ in rows_at}):
        steps = [step for time, step in at.items() if time[0] == year]
        if context.conventions.pools_data_steps and not steps[-1].now.ends_year:
            context.account_for(context.rows["year"] == year, "a year that the model does not finish")
            continue
        if len(steps) < len(context.spec.file.time.steps):
            context.warn(
                "partial-year", f"the model covers only part of {year}, and that part is compared with the year's data."
            )
        times[year, 0] = (steps, [row for time, rows in rows_at.items() if time[0] == year for row in rows])
    return times


def _pooled_data_steps(context: Context, at: dict[_Time, Step], rows_at: dict[_Time, list[int]]) -> _Pools:
    """A pool has only steps with data. It starts afresh only in a first step, and is scored in a last one."""
    times, steps, rows = {}, list[Step](), list[int]()
    for time in sorted(rows_at):
        if time[1] == 1:
            steps, rows = [], []
        steps, rows = [*steps, at[time]], [*rows, *rows_at[time]]
        if at[time].now.ends_year:
            times[time[0], 0] = (steps, rows)
    if carried := [year for (year, _), (steps, _) in times.items() if steps[0].now.year < year]:
        context.warn(
            "pools-carried-over",
            f"as in {context.conventions.program}, the pools of {some(carried)} also hold earlier years, "
            "because step 1 has no data.",
        )
    if unscored := sorted({year for year, _ in rows_at} - {year for year, _ in times}):
        context.warn(
            "pools-unscored",
            f"as in {context.conventions.program}, {some(unscored)} get no score of their own, "
            "because the last step has no data.",
        )
    return times


Source: TypeAlias = Callable[[Context, Step, str, str], Iterator[tuple[Fish, Number]]]  # fish, and the share counted


def stock_at_end(context: Context, step: Step, stock: str, area: str) -> Iterator[tuple[Fish, Number]]:
    run, fish = context.run, step.end[stock, area]
    if stock in run.key_grids and context.by_length:
        place = run.place(step, stock, area, run.key_grids[stock])
        fish = Fish(total(fish.numbers, axis=1) * run.key(place, 1.0), run.by_cell(run.stocks[stock].weight, place))
    yield fish, 1.0


class Counting(NamedTuple):
    """Which of a fleet's fish a sample is taken from."""

    part: str  # the catch, the landings or the discards
    by_length: bool = True  # whether a stock with a length at age is spread over its lengths
    capped: bool = True  # whether the cap on removals acts
    per_effort: bool = False
    last_substep: bool = False


def sampled_by(run: Run, step: Step, fleet: str, stock: str, area: str, how: Counting) -> Iterator[tuple[Fish, Number]]:
    """Fish, and the share of them that a fleet takes; for a survey, the share within its reach."""
    parts = step.removals[area]
    if run.spec.file.fleets[fleet].control is None:
        yield _surveyed(run, step, fleet, stock, area, how)
    elif how.per_effort:
        yield _with_lengths(
            run, step, fleet, stock, area, how, caught_per_effort(run, step, fleet, stock, area, how.part)
        )
    elif (fleet, stock) not in parts[0].takes:
        return
    elif how.last_substep and len(parts) > 1:
        dying = _share_of_last_substep(parts, fleet, stock, how.capped)
        yield part_of(parts[-1].fish[stock], parts[-1].takes[fleet, stock], how.part, dying)
    else:
        for part in parts:
            yield _with_lengths(
                run, step, fleet, stock, area, how, caught(part, fleet, stock, how.part, capped=how.capped)
            )


def _surveyed(run: Run, step: Step, fleet: str, stock: str, area: str, how: Counting) -> tuple[Fish, Number]:
    fish, share = step.removals[area][0].fish[stock], surveyed_share(run, step, fleet, stock, area)
    if weight := run.spec.file.fleets[fleet].weight:
        fish = Fish(fish.numbers, run.by_cell(weight, run.place(step, stock, area)), None, fish.tagged)
    return _with_lengths(run, step, fleet, stock, area, how, (fish, share))


def _with_lengths(
    run: Run, step: Step, fleet: str, stock: str, area: str, how: Counting, taken: tuple[Fish, Number]
) -> tuple[Fish, Number]:
    """Fish of a stock with a length at age get the weights, and if need be the lengths, that the gear selects."""
    if stock not in run.key_grids:
        return taken
    part = how.part if run.spec.file.fleets[fleet].control else "catch"
    (fish, share), own = taken, lengths_caught(run, step, fleet, stock, area, part)
    if how.by_length:
        return Fish(total(fish.numbers, share, axis=1) * own.lengths, own.weight), 1.0
    return Fish(fish.numbers, own.mean_weight), share


def _fleets(context: Context, stock: str, area: str) -> list[str]:
    spec, names = context.spec, context.component.fleet
    return [name for name in names if stock in spec.caught_by(name) and area in spec.areas_of(spec.file.fleets[name])]


def within_reach(context: Context, step: Step, stock: str, area: str) -> Iterator[tuple[Fish, Number]]:
    """The stock at the start of the step, or at a survey's time within it, x selectivity."""
    for fleet in _fleets(context, stock, area):
        yield _surveyed(context.run, step, fleet, stock, area, Counting(context.component.part, context.by_length))


def catch(context: Context, step: Step, stock: str, area: str, *, exact: bool = False) -> Iterator[tuple[Fish, Number]]:
    """What the fleets take; for a survey, what is within its reach. With `exact`, just what they land."""
    own, conventions = context.component, context.conventions
    per_effort = getattr(own, "per_effort", False) or (
        conventions.samples_idle_fleets and not exact and len(own.fleet) == len(step.removals[area]) == 1
    )
    last_substep = conventions.samples_last_substep and not exact
    capped = exact or own.capped or conventions.samples_removals
    how = Counting(own.part, context.by_length, capped, per_effort, last_substep)
    parts = step.removals[area]
    for fleet in _fleets(context, stock, area):
        for fish, share in sampled_by(context.run, step, fleet, stock, area, how):
            is_removed = len(parts) == 1 and (fleet, stock) in parts[0].takes and stock in parts[0].wanted
            if conventions.samples_removals and is_removed and fish is parts[0].fish[stock] and not fish.tagged:
                weight = above(step.end[stock, area].mean_weight)
                seen = fish.biomass * counted_share(fish.biomass * parts[0].wanted[stock]) / weight
                fish = Fish(seen, weight)
            yield fish, share


def _share_of_last_substep(parts: list[Removals], fleet: str, stock: str, capped: bool) -> Number:
    """The last sub-step alone, with its landings divided by what was available in all of them."""
    take = parts[-1].takes[fleet, stock]
    share = take.rate * take.selectivity
    if take.available is not None:
        share = share * ratio(take.available, sum(required(part.takes[fleet, stock].available) for part in parts))
    for part in parts if capped else ():
        share = share * ratio(part.allowed[stock], part.wanted[stock])
    return share


class Tally:
    """Matrices with a row for each sample. Its cells run over length bins, then age groups, then `parts`."""

    def __init__(self, context: Context, sampling: Sampling, ages: Ages, lengths: Lengths, parts: int = 1) -> None:
        self.context, self.sampling, self.ages, self.lengths, self.parts = context, sampling, ages, lengths, parts
        self.shape = (len(sampling.samples), len(lengths) * len(ages.groups) * parts)
        self._patterns: dict[Hashable, tuple[list[Pattern], bool]] = {}

    def cells(self, part: np.ndarray | int = 0) -> np.ndarray:
        """The flat cell of each table row that the sampling lists."""
        inside = (self.lengths.of_rows() * len(self.ages.groups) + self.ages.of_rows()) * self.parts + part
        return self.sampling.sample * self.shape[1] + inside[self.sampling.rows]

    def observations(self, *columns: str, width: int | None = None, cells: np.ndarray | None = None) -> Observations:
        """These columns of the data, in rows of so many cells. By default, a row is a sample."""
        width = width or self.shape[1]
        shape = (self.shape[0] * self.shape[1] // width, width)
        return Observations(self.context, shape, columns, self.sampling.rows, self.cells() if cells is None else cells)

    def parts_of_rows(self, column: str, parts: Sequence[str]) -> np.ndarray:
        """As `cells`, where a column names each row's part."""
        return self.cells(np.array([parts.index(name) for name in self.context.rows[column]]))

    def by_cell(self, values: np.ndarray, default: float = 0.0) -> np.ndarray:
        """A value for each table row, laid out like the samples. Cells without a row get the default."""
        matrix = np.full(self.shape, default)
        matrix.flat[self.cells()] = values[self.sampling.rows]
        return matrix

    def labels(self, parts: tuple[str, ...] = ("",)) -> dict[str, np.ndarray]:
        axes = np.meshgrid(self.lengths.labels, self.ages.labels, np.array(parts), indexing="ij")
        inside = {
            name: np.tile(axis.ravel(), self.shape[0])
            for name, axis in zip(("length", "age", "group"), axes, strict=True)
        }
        if any(tags := [sample.tag for sample in self.sampling.samples]):
            inside["group"] = np.repeat(tags, self.shape[1])
        by_sample = {
            name: [getattr(sample, name) for sample in self.sampling.samples] for name in ("year", "step", "area")
        }
        return {name: np.repeat(own, self.shape[1]) for name, own in by_sample.items()} | inside

    def count(
        self,
        source: Source,
        measure: str = "numbers",
        *,
        power: int = 0,
        split: Callable[[Step, str, str], list[tuple[int, Number]]] = lambda step, stock, area: [(0, 1.0)],
    ) -> Array:
        """The sum of `measure` x length^power. `split` gives the parts that a stock's fish go to, with their shares."""
        context, tape = self.context, self.context.run.tape
        counts, idle, is_caught = tape.zeros(*self.shape), [], source is not stock_at_end
        for row, sample in enumerate(self.sampling.samples):
            seen, year = False, self.ages.error_year(sample.year)
            for step, area, stock in product(sample.steps, sample.areas, context.stocks):
                for fish, share in source(context, step, stock, area) if (stock, area) in step.end else ():
                    if sample.tag:
                        if sample.tag not in fish.tagged:
                            continue
                        fish = Fish(fish.tagged[sample.tag], fish.curve)
                        share = share * reported_share(context.run, step, sample.tag, stock, area)
                    seen = True
                    for part, portion in split(step, stock, area):
                        factor = share * portion
                        misread = self.ages.estimated(context.shape(stock), year)
                        layout = shape_of(factor) if misread is None else None
                        patterns, by_age = self._pattern(stock, layout, part, power, is_caught, year)
                        amount = fish.amount(measure, by_age=by_age)
                        terms = (amount, factor) if misread is None else (amount * factor, misread)
                        for pattern in patterns:
                            tape.scatter(counts[row], pattern, *terms)
            if not seen:
                idle.append(f"{sample.year} step {sample.step}" if sample.step else str(sample.year))
        tape.close(counts)
        if idle and not power and measure == "numbers":
            context.warn(
                "no-fish-predicted",
                f"the model predicts no fish in {some(dict.fromkeys(idle))}, where nothing is caught of its stocks.",
            )
        return counts

    def summed(self, amount: Callable[[Step, str], Number]) -> Array:
        """A column with, for each sample, the sum of `amount(step, fleet)` over its steps and fleets."""
        fleets, samples = self.context.component.fleet, self.sampling.samples
        sums = [sum(amount(step, fleet) for step in sample.steps for fleet in fleets) for sample in samples]
        return self.context.run.tape.lift(stack(sums))

    def _pattern(
        self, stock: str, layout: tuple[int, int] | None, part: int, power: int, caught: bool, year: int
    ) -> tuple[list[Pattern], bool]:
        """`layout` is the shape of the factor on the fish. With None, that factor is by true age and group of ages."""
        key = (stock, layout, part, power, caught, year)
        if key not in self._patterns:
            shape = self.context.shape(stock)
            factor = layout or (len(shape.ages), len(self.ages.groups))
            weights = self.ages.weights(shape, year) if layout else np.ones(factor)
            shares = self.lengths.shares(shape, caught=caught)
            by_age = factor[0] > 1 or weights.shape[1] > 1 or not np.all(weights == 1)
            weights = weights if by_age else weights[:1]
            (age, group), (length, bins) = (np.nonzero(matrix) for matrix in (weights, shares))
            midpoints = shape.grid.midpoints[0]
            midpoints = shape.prey.midpoints[0, shape.prey.group_of(midpoints)] if caught else midpoints

            def pattern(pairs: slice, repeats: int = 1) -> Pattern:
                ages, groups = age[pairs, None], group[pairs, None]
                column = length if layout else groups + 0 * length
                return Pattern(
                    target=((bins * weights.shape[1] + groups) * self.parts + part).ravel(),
                    source=(ages * shape.grid.padded + length).ravel(),
                    weight=(weights[ages, groups] * shares[length, bins] * midpoints[length] ** power).ravel(),
                    factor=(ages * (factor[0] > 1) * factor[1] + column * (factor[1] > 1)).ravel(),
                    repeats=repeats,
                    stride=shape.grid.padded,
                )

            # The first ages usually have a group each, and then the terms of one serve them all.
            in_step = (np.diff(age) == 1) & (np.diff(group) == 1) & (np.diff(weights[age, group]) == 0)
            alike = 1 + int(np.cumprod(in_step).sum()) if self.parts == factor[0] == 1 else 1
            patterns = [pattern(slice(1), alike), pattern(slice(alike, None))] if alike > 1 else [pattern(slice(None))]
            self._patterns[key] = (patterns, by_age)
        return self._patterns[key]
