"""When and where a component's samples were taken, and which row belongs to which."""

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from assess.engine.run import Step
from assess.errors import InputError, some, suggest
from assess.likelihood.term import Context, NoData

_NOT_KEYS = ("length_to", "weight", "cv", "sd", "stomachs")


class Sample(NamedTuple):
    year: int
    step: int  # 0 where the steps of a year are pooled
    area: str  # the name of its group of areas
    steps: list[Step]
    areas: tuple[str, ...]
    tag: str = ""  # the experiment whose tagged fish alone are counted


class Sampling(NamedTuple):
    """Table row `rows[i]` counts in the sample `sample[i]`."""

    samples: list[Sample]
    rows: np.ndarray
    sample: np.ndarray


def area_groups(context: Context) -> dict[str, tuple[str, ...]]:
    stated, areas = context.component.areas, context.spec.areas
    if "area" in context.rows and (stated or context.spec.file.areas):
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
            names = context.rows[column]
            if unknown := [name for name in dict.fromkeys(names.tolist()) if name not in known]:
                context.fail(
                    f"there is no {column} '{unknown[0]}'", suggest(unknown[0], known), rows=names == unknown[0]
                )
            context.leave_out(~np.isin(names, list(wanted or known)), f"the {column} is not one of '{context.name}'")
            if column != "area" and column not in apart and not spec.conventions.lenient:
                _report_pooling(context, column, tuple(wanted or known) if wanted or column == "stock" else ())
        elif column == "area" and column in context.rows and len(areas := set(context.rows[column])) > 1:
            cause = f"the rows are of several areas ({some(sorted(areas))}), and the model has one"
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
        counted = "; in a sample that has other rows, that is a count of 0" * (
            "value" not in measures and "mean" not in measures
        )
        context.leave_out(blank, f"no value{counted}", warn=True)


def _report_pooling(context: Context, column: str, counted: tuple[str, ...]) -> None:
    """The data name fleets or stocks, and the model's side is the sum over all that are `counted`."""
    named, key = list(dict.fromkeys(context.rows[column].tolist())), "stocks" if column == "stock" else column
    if set(counted) - set(named):
        context.warn(
            f"the column '{column}' of {context.rows.label} has only {some(named)}, and the model's side counts "
            f"{some(counted)}. If the data are of those alone, set {key} = {named} in the component."
        )
    elif len(named) > 1:
        (context.note if context.component.type == "catch" else context.warn)(
            f"the rows of {context.rows.label} are added up over the column '{column}' ({some(named)}). To score "
            f'each apart, give each a component with its own `{key}`; to add them up, set ignore = "{column}" '
            "for the file."
        )


def refuse_repeats(context: Context) -> None:
    keys = [key for key in context.component.layout().keys if key in context.rows and key not in _NOT_KEYS]
    seen: dict[Any, int] = {}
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
    area = (
        np.array([labels.index(name) for name in context.rows["area"]])
        if len(labels) > 1
        else np.zeros(len(context.rows), int)
    )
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
    samples: list[Sample] = []
    pairs = []
    for (year, step), (steps, listed) in times.items():
        rows = np.array(listed)
        for position in range(len(labels)) if every_area or context.conventions.scores_empty else np.unique(area[rows]):
            own = rows[area[rows] == position]
            pairs.append((own, np.full(len(own), len(samples))))
            samples.append(Sample(year, step, labels[position], steps, groups[labels[position]]))
    if not samples:
        raise NoData
    return Sampling(samples, *map(np.concatenate, zip(*pairs, strict=True)))


def _pooled(
    context: Context, at: dict[tuple[int, int], Step], rows_at: dict[tuple[int, int], list[int]]
) -> dict[Any, Any]:
    times = {}
    for year in sorted({year for year, _ in rows_at}):
        steps = [step for time, step in at.items() if time[0] == year]
        if context.conventions.pools_data_steps and not steps[-1].now.ends_year:
            context.account_for(context.rows["year"] == year, "a year that the model does not finish")
            continue
        if len(steps) < len(context.spec.file.time.steps):
            context.warn(f"the model covers only part of {year}, and that part is compared with the year's data.")
        times[year, 0] = (steps, [row for time, rows in rows_at.items() if time[0] == year for row in rows])
    return times


def _pooled_data_steps(
    context: Context, at: dict[tuple[int, int], Step], rows_at: dict[tuple[int, int], list[int]]
) -> dict[Any, Any]:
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
            f"as in {context.conventions.program}, the pools of {some(carried)} also hold earlier years, "
            "because step 1 has no data."
        )
    if unscored := sorted({year for year, _ in rows_at} - {year for year, _ in times}):
        context.warn(
            f"as in {context.conventions.program}, {some(unscored)} get no score of their own, "
            "because the last step has no data."
        )
    return times


def sample_labels(samples: list[Sample], cells: int) -> dict[str, np.ndarray]:
    return {name: np.repeat([getattr(sample, name) for sample in samples], cells) for name in ("year", "step", "area")}
