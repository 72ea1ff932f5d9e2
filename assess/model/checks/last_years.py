"""What stops before the model does, in a model whose conventions take a missing row as 0."""

from collections import defaultdict
from collections.abc import Collection, Iterator

from assess.model.objective import Objective
from assess.results.remarks import Remark, warning
from assess.spec.account import spans_text
from assess.spec.section import within
from assess.spec.specification import Specification
from assess.spec.tables import Rows
from assess.spec.values import Lookup

_SMALL = 1e-3  # of the largest amount of its kind: a fleet that never has more is a survey, or as good as none
_REGULAR = 3  # years in a row with a row for a step, after which one without is missing
_LATELY = 2  # years: a fleet that stopped longer before the others has ended
Time = tuple[int, int]  # a year and a step


def unstated_last_years(objective: Objective) -> Iterator[Remark]:
    """A warning for each stock, fleet or food whose recruits, migration or amounts end before the model does."""
    spec, arrivals = objective.spec, defaultdict[str, set[Time]](set)
    for step in objective.run.steps:
        for pulse in step.recruits:
            arrivals[pulse.stock].add(step.now[:2])
    for name, stock in spec.file.stocks.items():
        if when := _missing(spec, arrivals[name]):
            text = f"{spec.where(('stocks', name, 'recruitment'))}: '{name}' has no recruits for {when}"
            yield warning("missing-years", f"{text}, though it had before. If it should, state them for that time.")
        moves = [(own.years, own.steps) for own in stock.migration]
        times = {
            now[:2] for now in spec.moments for years, steps in moves
            if within(years, now.year) and now.step in (steps or [now.step])
        }  # fmt: skip
        if when := _missing(spec, times):
            text = f"{spec.where(('stocks', name, 'migration'))}: '{name}' has no migration for {when}"
            yield warning("missing-years", f"{text}, though it had before. If it should, state that for that time.")
    foods = {name: food.biomass for name, food in spec.file.foods.items()}
    tables = {name: spec.tables[form.path] for name, form in foods.items() if isinstance(form, Lookup)}
    for name, rows in (tables | _fisheries(spec)).items():
        if when := _missing(spec, _times(spec, rows)):
            effect = f"there is no '{name}'" if name in tables else f"'{name}' does not fish"
            remedy = "Add the rows, with 0 if that is so."
            yield warning("missing-years", f"{rows.label} has no row for {when}, so {effect} then. {remedy}")


def _fisheries(spec: Specification) -> dict[str, Rows]:
    """The tables of the fleets that fished among the last, unless another fleet takes over where they end."""
    tables, landed = dict[str, Rows](), dict[str, float]()
    for name, fleet in spec.file.fleets.items():
        form = getattr(fleet, fleet.control or "landings")
        if isinstance(form, Lookup) and not form.table.absent and _times(spec, rows := spec.tables[form.path]):
            tables[name] = rows
            if rows["value"].dtype != object and fleet.control in ("landings", "landed_numbers"):
                landed[name] = rows["value"].max()
    small = {name for name, size in landed.items() if size <= _SMALL * max(landed.values())}
    times = {name: _times(spec, rows) for name, rows in tables.items() if name not in small}
    latest = max((year for own in times.values() for year, _ in own), default=0)
    return {
        name: tables[name]
        for name, own in times.items()
        if max(own)[0] >= latest - _LATELY and not any(min(other) > max(own) for other in times.values())
    }


def _times(spec: Specification, rows: Rows) -> set[Time]:
    """The steps of the model for which a table has a row."""
    if "year" not in rows:
        return set()
    stated = set(zip(*[rows[axis].tolist() for axis in ("year", "step") if axis in rows], strict=True))
    return {now[:2] for now in spec.moments if now[: 1 + ("step" in rows)] in stated}


def _missing(spec: Specification, times: Collection[Time]) -> str:
    """In words: the steps that would come next after these times, and that the model has. It is empty without any."""
    missing = defaultdict[int, list[int]](list)
    last, latest = max(times, default=(0, 0)), {step: year for year, step in sorted(times)}
    for year, step in (now[:2] for now in spec.moments):
        if last[0] - 1 <= latest.get(step, year) < year:
            regular = all((latest[step] - back, step) in times for back in range(_REGULAR))
            if regular or (year, step) > last:
                missing[year].append(step)
    whole = [year for year in missing if year > last[0]]
    parts = [f"step {spans_text(steps)} of {year}" for year, steps in missing.items() if year not in whole]
    return " or for ".join([*parts, spans_text(whole)] if whole else parts)
