"""A model's biology as it was at the end of its history, stated so that it holds in any year."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from assess.advice.basis import Basis
from assess.advice.recruitment import StockRecruit
from assess.scenarios.editing import rounded, with_tables
from assess.spec.document import entry, name_of, written_path
from assess.spec.references import yearly_biology
from assess.spec.section import Path
from assess.spec.specification import Specification
from assess.spec.values import Estimate, Formula, Lookup, Pieces

_TIMES = ("year", "cohort")


def timeless(spec: Specification, basis: Basis) -> Specification:
    """Every value that varies by year or cohort keeps its last value. Tables of biology keep their recent mean."""
    spec = _last_pieces(_last_moves(spec))
    changes: dict[Any, Any] = {}
    tables, settings, averaged = {}, dict(spec.settings), yearly_biology(spec)
    repeated = {form.path: years for form, years in basis.future.repeated_biology.items()}
    for form in spec.all_forms():
        content = entry(spec.document, form.path)
        if isinstance(form, Formula):
            changes[form.path] = _in_last_year(content, spec)
        elif isinstance(form, Lookup):
            columns = _last_rows(spec, form.path)
            if form in averaged:
                skip = repeated.get(form.path, 0)
                columns = _mean_rows(spec, form.path, columns, range(skip, skip + basis.recent_years))
            if list(columns) == ["value"] and len(columns["value"]) == 1:
                changes[form.path] = _cell(columns["value"][0])
            else:
                tables[form.path] = (columns, form.table)
        elif isinstance(form, Estimate) and (form.settings.blocks or set(form.settings.by) & set(_TIMES)):
            changes[form.path], members = _last_members(content, form, basis)
            family = f"{name_of(form.path)}."
            settings = {name: item for name, item in settings.items() if not name.startswith(family)}
            settings |= {name: spec.settings[old] for name, old in members.items()}
    spec = spec.with_values(changes)
    for path, (columns, table) in tables.items():
        options = {key: item for key in ("formulas", "absent") if (item := getattr(table, key))}
        spec = with_tables(spec, {path: columns}, **options)
    return replace(spec, settings=settings)


def _cell(content: Any) -> Any:
    try:
        return float(content)
    except ValueError:
        return str(content)


def _in_last_year(text: str, spec: Specification) -> str:
    last = spec.years[-1]
    words = {"year": f"({last})", "cohort": f"({last} - age)"}
    return re.sub(r"`[^`]*`|[\w.]+", lambda match: words.get(match[0], match[0]), text)


def _last_moves(spec: Specification) -> Specification:
    """Migrations and spawning that had stopped by the end are left out, and the others go on."""
    latest, changes = {now.step: now.year for now in spec.moments}, dict[Any, Any]()
    for name, stock in spec.file.stocks.items():
        if stock.spawning:
            changes["stocks", name, "spawning", "years"] = None
        for position, move in enumerate(stock.migration):
            path = written_path(spec.document, ("stocks", name, "migration", position))
            steps = [s for s in move.steps if not move.years or move.years[0] <= latest.get(s, 0) <= move.years[1]]
            changes |= {(*path, "years"): None, (*path, "steps"): steps or list(move.steps)}
            # An ended move keeps its place in the list, because later tables are known by their positions.
            changes |= {} if steps else {(*path, "shares"): {}}
    return spec.with_values(changes)


def _last_pieces(spec: Specification) -> Specification:
    end = (spec.moments[-1].year, spec.moments[-1].step)
    while form := next((f for f in spec.all_forms() if isinstance(f, Pieces) and f.axis in _TIMES), None):
        assert isinstance(form, Pieces)
        last = next((piece for start, piece in reversed(form.rising) if start <= end), form.rising[0][1])
        depth, old, new = len(last.path), f"{name_of(last.path)}.", f"{name_of(form.path)}."
        tables = {(*form.path, *path[depth:]): rows for path, rows in spec.tables.items() if path[:depth] == last.path}
        members = {new + name.removeprefix(old): item for name, item in spec.settings.items() if name.startswith(old)}
        spec = spec.with_values({form.path: entry(spec.document, last.path)})
        spec = replace(spec, tables=spec.tables | tables, settings=spec.settings | members)
    return spec


def _last_rows(spec: Specification, path: Path, back: int = 0) -> dict[str, np.ndarray]:
    """For each step, the rows of the last year in which the model had it, or of so many years before that."""
    rows, latest = spec.tables[path], {now.step: now.year - back for now in spec.moments}
    for axis in (axis for axis in _TIMES if axis in rows):
        steps = rows["step"] if "step" in rows else np.zeros(len(rows), int)
        kept = np.zeros(len(rows), bool)
        for step in np.unique(steps):
            own = (steps == step) & (rows[axis] <= latest.get(step, spec.years[-1] - back))
            kept |= own & (rows[axis] == rows[axis][own].max()) if own.any() else False
        rows = rows.take(kept)
    columns = {name: column for name, column in rows.columns.items() if name not in _TIMES}
    if columns["value"].dtype == object:
        columns["value"] = np.array([_in_last_year(text, spec) for text in columns["value"]], object)
    # A size of recruits that is listed for their one step and area holds in all.
    if "recruitment" in path and len(rows) == 1:
        return {"value": columns["value"]}
    return columns


def _mean_rows(spec: Specification, path: Path, last: dict[str, np.ndarray], backs: range) -> dict[str, np.ndarray]:
    """The last rows with their means over the recent years, as projections have them. Formulas stay as they are."""
    if last["value"].dtype == object or "year" not in spec.tables[path]:
        return last
    keys = [name for name in last if name != "value"]
    rows = pd.concat([pd.DataFrame(_last_rows(spec, path, back)) for back in backs if back < len(spec.years)])
    counted = rows["value"].where(rows["value"] > 0) if str(path[-1]).endswith("weight") else rows["value"]
    means = counted.groupby([rows[key].to_numpy() for key in keys] or np.zeros(len(rows))).transform("mean")
    return last | {"value": means.fillna(0.0).to_numpy()[: len(last["value"])]}


def _last_members(content: dict[str, Any], form: Estimate, basis: Basis) -> tuple[Any, dict[str, str]]:
    """A family of parameters without its years; and for each new member, the name of the old one that it continues."""
    axes = ("year",) * bool(form.settings.blocks) + form.settings.by
    family = [item for item in basis.future.objective.parameters.all if item.form.path == form.path]
    last = {
        tuple(part for axis, part in zip(axes, item.member, strict=True) if axis not in _TIMES): item for item in family
    }
    if not last:
        return 0.0, {}
    kept = {key: item for key, item in content.items() if key not in ("by", "blocks", "every", "years")}
    kept["start"] = next(iter(last.values())).value
    if () in last:
        return kept, {}
    names = {".".join([name_of(form.path), *map(str, member)]): item.name for member, item in last.items()}
    return kept | {"by": [axis for axis in axes if axis not in _TIMES]}, names


def with_lasting_recruits(
    spec: Specification, basis: Basis, curve: StockRecruit | None, *, constant: bool
) -> Specification:
    """Yearly recruits become the fitted `curve` where the stock allows it; otherwise, or if `constant`, their mean."""
    future, changes = basis.future, dict[Any, Any]()
    for name, stock in spec.file.stocks.items():
        for position, table in enumerate(stock.recruitment):
            means = {
                (pulse.step, pulse.area): float(mean)
                for pulse, mean in zip(future.pulses, basis.mean_recruits, strict=True)
                if (pulse.stock, pulse.table) == (name, position) and mean > 0
            }
            path, own = (
                written_path(spec.document, ("stocks", name, "recruitment", position)),
                name in spec.summary_stocks,
            )
            new: dict[str, Any] = dict.fromkeys(("years", "deviations", "bias_correction", "centred"))
            in_numbers = table.sd_length is not None or not spec.file.stocks[name].has_lengths
            if not means or (in_numbers and (table.type is None or (constant and own))):
                steps = sorted({step for step, _ in means}) or [1]
                new |= dict.fromkeys(["type", "spawners", "share", "lag", *table.coefficients()])
                new |= {"steps": steps, "numbers": _by_pulse(means, spec, name) if means else 0}
                if means and own and not constant and curve and (parent := _spawners(spec, name, means, curve)):
                    factor = curve.scale / basis.mean_recruits[basis.own_pulses].sum()
                    areas = len(spec.areas_of(spec.file.stocks[parent]))
                    new |= {"numbers": None, "type": curve.kind, "spawners": None if parent == name else parent}
                    new["lag"] = curve.lag
                    new["asymptote"] = _by_pulse({key: mean * factor for key, mean in means.items()}, spec, name)
                    new["half_saturation"] = rounded(curve.bend / areas, 6)
            changes |= {(*path, key): content for key, content in new.items()}
    return spec.with_values(changes)


def _spawners(spec: Specification, name: str, pulses: dict[tuple[int, str], float], curve: StockRecruit) -> str | None:
    """The stock in which these recruits end, if it can spawn when and where they arrive."""
    stocks = spec.file.stocks
    if curve.kind != "beverton-holt" or not any(stocks[own].initial for own in spec.summary_stocks):
        return None
    if {"f_before_spawning", "m_before_spawning"} & stocks[name].model_fields_set or any(
        (initial := stocks[own].initial) and initial.equilibrium for own in spec.summary_stocks
    ):
        return None  # a fitted curve can neither follow deaths before spawning nor give an equilibrium its recruits
    for _ in stocks:
        move = stocks[name].maturation or stocks[name].transition
        name = next(iter(move.into)) if move else name
    spawning, areas = stocks[name].spawning, spec.areas_of(stocks[name])
    possible = all(
        area in areas and (not spawning or (step in spawning.steps and area in (spawning.areas or areas)))
        for step, area in pulses
    )
    return name if possible else None


def _by_pulse(values: dict[tuple[int, str], float], spec: Specification, stock: str) -> Any:
    def by_area(step: int) -> Any:
        own = {area: rounded(values.get((step, area), 0.0), 6) for area in spec.areas_of(spec.file.stocks[stock])}
        return {"area": own} if len(own) > 1 else own.popitem()[1]

    steps = sorted({step for step, _ in values})
    return by_area(steps[0]) if len(steps) == 1 else {"step": {str(step): by_area(step) for step in steps}}
