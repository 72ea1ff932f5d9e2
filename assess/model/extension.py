"""A model with further years, in which its yearly values go on as they were and its yearly parameters get new ones."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from assess.spec import formula
from assess.spec.document import entry, written_path
from assess.spec.references import reached
from assess.spec.section import Path
from assess.spec.specification import Specification
from assess.spec.tables import Rows
from assess.spec.values import Estimate, Fixed, Form, Formula, Lookup, Pieces, Random

LATE = 5  # a span of parameters that ends within so many years of the model's end moves with it


def extended(spec: Specification, last_year: int, *, fished_until: int | None = None) -> Specification:
    """`fished_until` is the last year with catch data. Tables of landings and of data get no new rows."""
    end = spec.years[-1]
    changes: dict[str | Path, object] = {("time", "years"): [spec.years[0], last_year], ("time", "last_step"): None}
    changes |= spans_moved(spec, last_year - end, fished_until or last_year)
    tables, starts = dict(spec.tables), dict[str, float]()
    for form in spec.all_forms():
        if isinstance(form, Lookup) and not (form.is_amount and form.path[0] == "fleets"):
            tables[form.path] = _carried(spec, spec.tables[form.path], last_year, changes, starts)
    return replace(spec.with_values(changes), tables=tables, settings=spec.settings, accounts={}).with_start(starts)


def spans_moved(spec: Specification, more: int, fished_until: int) -> Iterator[tuple[Path, object]]:
    end, fleets = spec.years[-1], spec.file.fleets.values()
    fishing = reached(spec, [getattr(fleet, fleet.control) for fleet in fleets if fleet.control])
    for form in spec.all_forms():
        span = form.settings.years if isinstance(form, Estimate | Random) else None
        if span and span[1] >= end - LATE:
            yield (*form.path, "years"), [span[0], max(span[1], fished_until) if form in fishing else span[1] + more]
    for name, stock in spec.file.stocks.items():
        tables: dict[Path, Any] = {("spawning",): stock.spawning}
        tables |= {(key, at): own for key in ("recruitment", "migration") for at, own in enumerate(getattr(stock, key))}
        for below, own in tables.items():
            path = written_path(spec.document, ("stocks", name, *below))
            if own and own.years and own.years[1] >= end:
                yield (*path, "years"), [own.years[0], own.years[1] + more]
    yield from deviation_spans_moved(spec, more)
    yield from _last_recruits_moved(spec, more)


def _last_recruits_moved(spec: Specification, more: int) -> Iterator[tuple[Path, object]]:
    """A last piece of stated recruits, after those of yearly parameters, begins later. One of no recruits goes."""

    def is_yearly(form: Form) -> bool:
        return any(isinstance(own, Estimate) and "year" in own.settings.by for own in reached(spec, [form]))

    numbers = (own.numbers for stock in spec.file.stocks.values() for own in stock.recruitment)
    inside = reached(spec, numbers)
    for form in (form for form in spec.all_forms() if form in inside and form.path[0] == "stocks"):
        if isinstance(form, Pieces) and form.axis == "year" and len(form.rising) > 1:
            (_, before), ((year, step), last) = form.rising[-2:]
            late = spec.years[-1] - LATE < year <= spec.years[-1]
            if late and isinstance(last, Fixed | Formula) and is_yearly(before) and not is_yearly(last):
                pieces = dict(entry(spec.document, (*form.path, "year")))
                if content := pieces.pop(last.path[-1]):
                    pieces[f"{year + more} step {step}" if step else str(year + more)] = content
                yield (*form.path, "year"), pieces


def deviation_spans_moved(spec: Specification, more: int) -> Iterator[tuple[Path, list[float]]]:
    """The ends of `centred` and of the bias ramp keep their distance from the model's end, which may move back."""
    late = spec.years[-1] - LATE
    for name, stock in spec.file.stocks.items():
        for position, own in enumerate(stock.recruitment):
            path = written_path(spec.document, ("stocks", name, "recruitment", position))
            ramp = own.bias_correction and own.bias_correction.years
            if ramp and ramp[3] >= late:
                until = max(ramp[2] + more, ramp[1])
                yield (*path, "bias_correction", "years"), [*ramp[:2], until, max(ramp[3] + more, until + 0.01)]
            if own.centred and own.centred[1] >= late:
                yield (*path, "centred"), [own.centred[0], max(own.centred[1] + more, own.centred[0])]


def _carried(
    spec: Specification, rows: Rows, last_year: int, changes: dict[str | Path, object], starts: dict[str, float]
) -> Rows:
    """Each step repeats its rows of the model's last year, or if that year stops short of it, of the year before."""
    axis, end = "year" if "year" in rows else "cohort", spec.years[-1]
    if axis not in rows or not len(rows):
        return rows
    years, steps = rows[axis], rows["step"] if "step" in rows else np.ones(len(rows), int)
    parts, finished = [rows.columns], spec.moments[-1].step
    for step in np.unique(steps):
        own = steps == step
        latest = int(years[own].max())
        if axis == "year" and latest < end - (step > finished):
            continue  # the table ended before the model did
        for year in range(latest + 1, last_year + 1):
            part = rows.take(own & (years == latest)).columns | {axis: np.full((own & (years == latest)).sum(), year)}
            if part["value"].dtype == object:
                earlier = [rows["value"][own & (years == latest - back)] for back in range(1, LATE + 1)]
                part["value"] = _with_own_parameters(spec, part["value"], earlier, year, changes, starts)
            parts.append(part)
    return joined_rows(rows.label, parts)


def _with_own_parameters(
    spec: Specification,
    cells: np.ndarray,
    earlier: list[np.ndarray],
    year: int,
    changes: dict[str | Path, object],
    starts: dict[str, float],
) -> np.ndarray:
    """Gadget's models name a parameter for each year in a table's formulas. A new year gets one like the last."""
    named = [_parameters_in(spec, own) for own in (cells, *earlier)]
    yearly = [[name for name in own if sum(name in other for other in named) == 1] for own in named]
    cells = cells.copy()
    for position, name in enumerate(yearly[0] if named[1] else ()):
        family = [own[position] for own in yearly if len(own) == len(yearly[0])]
        forms = ((own, spec.forms[own]) for own in family)
        free = {own: form.settings for own, form in forms if isinstance(form, Estimate) and form.settings.estimate}
        if free:
            new, first = f"{name}_{year}", next(iter(free))
            changes["parameters", new] = entry(spec.document, ("parameters", first))
            low, high = free[first].bounds
            values = [spec.settings[own].value if own in spec.settings else float(free[own].start) for own in free]
            starts[new] = float(np.clip(np.median(values), low, high))
            cells[:] = [formula.renamed(cell, {name: new}) if isinstance(cell, str) else cell for cell in cells]
    return cells


def _parameters_in(spec: Specification, cells: np.ndarray) -> list[str]:
    nodes = (node for cell in cells if isinstance(cell, str) for node in formula.nodes(formula.parse(cell)))
    names = (str(node.head) for node in nodes if node.kind == "parameter" and node.head in spec.file.parameters)
    return list(dict.fromkeys(names))


def joined_rows(label: str, parts: Sequence[Mapping[str, np.ndarray]]) -> Rows:
    return Rows(label, {name: np.concatenate([part[name] for part in parts]) for name in parts[0]})
