"""A model with further years, in which its yearly values go on as they were and its yearly parameters get new ones."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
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
    spans: dict[Form, tuple[int, int]] = {}
    for form in spec.all_forms():
        span = form.settings.years if isinstance(form, Estimate | Random) else None
        if span and span[1] >= end - LATE:
            spans[form] = (span[0], max(span[1], fished_until) if form in fishing else span[1] + more)
    yield from with_pieces_moved(spec, spans, more).items()
    for name, stock in spec.file.stocks.items():
        tables: dict[Path, Any] = {("spawning",): stock.spawning}
        tables |= {(key, at): own for key in ("recruitment", "migration") for at, own in enumerate(getattr(stock, key))}
        for below, own in tables.items():
            path = written_path(spec.document, ("stocks", name, *below))
            if own and own.years and own.years[1] >= end:
                yield (*path, "years"), [own.years[0], own.years[1] + more]
    yield from deviation_spans_moved(spec, more)


def with_pieces_moved(spec: Specification, spans: Mapping[Form, tuple[int, int]], more: int) -> dict[Path, object]:
    """The edits that give values these spans, and that move the pieces which take over from yearly parameters.

    Those are the pieces after such a span; and a last one of stated recruits, which begins `more` years later.
    If that piece is of no recruits, it goes.
    """
    changes, spans = dict[Path, object](), dict(spans)
    recruits = reached(spec, [own.numbers for stock in spec.file.stocks.values() for own in stock.recruitment])
    for form in (own for own in spec.all_forms() if isinstance(own, Pieces) and own.axis == "year"):
        for position, ((_, before), ((year, _), first)) in enumerate(pairwise(form.rising), 1):
            later, yearly = form.rising[position:], _by_year(spec, [before])
            ends = [spans[own][1] - span[1] for own, span in yearly.items() if own in spans and span[1] == year - 1]
            is_stated = form in recruits and len(later) == 1 and not _by_year(spec, [first])
            if not ends and is_stated and yearly and more > 0 and spec.years[-1] - LATE < year <= spec.years[-1]:
                ends = [more]
            if not ends or not all(isinstance(part, Fixed | Formula) for _, part in later):
                continue
            pieces, shift = dict(entry(spec.document, (*form.path, "year"))), ends[0]
            contents = {time: pieces.pop(part.path[-1]) for time, part in later}
            for (start, step), content in contents.items() if any(contents.values()) or not is_stated else ():
                pieces[f"{start + shift} step {step}" if step else str(start + shift)] = content
            changes[(*form.path, "year")] = pieces
            for own, span in _by_year(spec, [part for _, part in later]).items():
                if span[0] >= year:
                    spans[own] = (span[0] + shift, spans.get(own, span)[1])
            break
    return changes | {(*form.path, "years"): list(span) for form, span in spans.items()}


def _by_year(spec: Specification, roots: list[Form]) -> dict[Form, tuple[int, int]]:
    """The yearly parameters behind these values, each with its years."""
    forms = (own for own in reached(spec, roots) if isinstance(own, Estimate | Random))
    yearly = (own for own in forms if isinstance(own, Random) or "year" in own.settings.by)
    return {own: own.settings.years or spec.file.time.years for own in yearly}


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
