"""A model restated so that a scenario can run it over any years, fit it, and save it as a stock file.

Random effects become plain parameters, the biology of the last years holds throughout, and recruits go on.
"""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from assess.advice.basis import Basis
from assess.advice.recruitment import StockRecruit
from assess.autodiff import stack
from assess.engine.equilibrium import curves_unfished_ssb
from assess.engine.gear import fishing_by_age
from assess.engine.run import Pulse
from assess.engine.spawning import from_steepness, replacing_share
from assess.engine.values import Place
from assess.errors import InputError
from assess.likelihood.process import course_of
from assess.model.loading import completed
from assess.model.model import Model
from assess.model.objective import Objective
from assess.spec.document import entry, name_of, written_path
from assess.spec.references import reached, yearly_biology
from assess.spec.section import Document, Path, required
from assess.spec.specification import Setting, Specification
from assess.spec.tables import Rows
from assess.spec.values import Estimate, Form, Formula, Lookup, Pieces, Random

Edits: TypeAlias = dict[str | Path, object]  # new entries of a stock file by their paths; None removes one
Columns: TypeAlias = Mapping[str, ArrayLike]


def rounded(number: float, digits: int = 2) -> float:
    return float(f"{number:.{digits}g}")


def free_name(name: str, taken: Iterable[str]) -> str:
    names = set(taken)
    return next(own for n in range(len(names) + 1) if (own := f"{name}_{n + 1}" if n else name) not in names)


def with_tables(spec: Specification, tables: Mapping[Path, Columns], **options: object) -> Specification:
    """A copy in which each of these entries is a table of values, held in memory."""
    files = {path: f"{name_of(path)}.csv" for path in tables}
    spec = spec.with_values({path: {"file": file, **options} for path, file in files.items()})
    rows = {path: Rows(files[path], {key: np.asarray(item) for key, item in tables[path].items()}) for path in tables}
    return replace(spec, tables=spec.tables | rows)


def with_values_stated(objective: Objective) -> Specification:
    """The model without its data, and with the values from any parameter file or fit in the stock file itself."""
    spec, changes, members = objective.spec, Edits(), {}
    for parameter in objective.parameters.all:
        value, bounds, free = parameter.value, [parameter.lower, parameter.upper], parameter.slot is not None
        if parameter.member:
            members[parameter.name] = Setting(value, parameter.lower, parameter.upper, free)
        elif free:
            limits = {"bounds": bounds} if any(map(math.isfinite, bounds)) else {}
            prior = {"prior": parameter.prior.model_dump(exclude_unset=True)} if parameter.prior else {}
            changes[parameter.form.path] = {"start": value, **limits, **prior}
        else:
            changes[parameter.form.path] = np.asarray(objective.run.values.of(parameter), float).item()
    changes = {path: content for path, content in changes.items() if path[0] != "components"}
    changes |= dict.fromkeys([("components",), ("surveys",), ("fit",), ("parameter_file",)])
    return replace(spec.with_values(changes), settings=members, notes=(), warnings=())


def forms_under(spec: Specification, paths: Iterable[Path]) -> set[Form]:
    """The values at or below these entries, and all that their formulas name."""
    starts = {written_path(spec.document, path) for path in paths}
    forms = spec.all_forms()
    return reached(spec, (own for own in forms if any(own.path[:n] in starts for n in range(len(own.path) + 1))))


def without_unused(spec: Specification) -> Specification:
    """Without the entries of [parameters] that nothing names any more."""
    used = forms_under(spec, [(key,) for key in spec.document if key != "parameters"])
    unused = [name for name, form in spec.file.parameters.items() if form not in used]
    if len(unused) == len(spec.file.parameters):
        kept = spec.with_values({("parameters",): None})
    else:
        kept = spec.with_values({("parameters", name): None for name in unused})
    families = tuple(f"{name_of(form.path)}." for form in used)
    return replace(kept, settings={name: item for name, item in spec.settings.items() if name.startswith(families)})


OF_TAGS = ("recaptures", "recapture-length")


def refuse_quotas(spec: Specification) -> None:
    """Quotas would replace the fishing that a scenario or a procedure sets."""
    if names := list(spec.file.quotas):
        cause = f"the quota '{names[0]}' sets the landings of this model, so nothing else can"
        raise InputError(cause, spec.where(("quotas", names[0])), "Remove it, and the years that it projects.")


def without_tags(model: Model) -> Model:
    """Tags do not act on the stock."""
    spec = model.spec
    scored = [("components", name) for name, own in spec.file.components.items() if own.type in OF_TAGS]
    return Model(without_unused(spec.with_values(dict.fromkeys([("tags",), *scored]))))


_TIMES = ("year", "cohort")


def with_constant_biology(spec: Specification, basis: Basis) -> Specification:
    """Every value that varies by year or cohort keeps its last value. Tables of biology keep their recent mean."""
    spec = _last_pieces(_last_moves(spec))
    changes: Edits = {}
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


def _cell(content: str | float) -> str | float:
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
    latest, changes = {now.step: now.year for now in spec.moments}, Edits()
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


def _last_members(content: Document, form: Estimate, basis: Basis) -> tuple[Document | float, dict[str, str]]:
    """A family of parameters without its years; and for each new member, the name of the old one that it continues."""
    axes = ("year", *form.settings.by) if form.settings.blocks else form.settings.by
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
    future, changes = basis.future, Edits()
    for name, stock in spec.file.stocks.items():
        for position, table in enumerate(stock.recruitment):
            means = {
                (pulse.step, pulse.area): float(mean)
                for pulse, mean in zip(future.pulses, basis.mean_recruits, strict=True)
                if (pulse.stock, pulse.table) == (name, position) and mean > 0
            }
            path = written_path(spec.document, ("stocks", name, "recruitment", position))
            own = name in spec.summary_stocks
            new: Document = dict.fromkeys(("years", "deviations", "bias_correction", "centred", "regime"))
            in_numbers = table.sd_length is not None or not spec.file.stocks[name].has_lengths
            if not means or (in_numbers and (table.type is None or (constant and own))):
                steps = sorted({step for step, _ in means}) or [1]
                new |= dict.fromkeys(["type", "spawners", "share", "lag", "spawning_step", *table.coefficients()])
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


def with_same_curves(spec: Specification, basis: Basis) -> Specification:
    """Each `r0` and `steepness` restated, so that under this model's biology they give the source's curve.

    The two define a curve only together with the unfished spawners per recruit of a model's first year. That year now
    has the biology of the source's last years.
    """
    future, tables = basis.future, dict[tuple[str, int], list[Pulse]]()
    for pulse, mean in zip(future.pulses, basis.mean_recruits, strict=True):
        if mean > 0 and spec.file.stocks[pulse.stock].recruitment[pulse.table].r0:
            tables.setdefault((pulse.stock, pulse.table), []).append(pulse)
    if not tables:
        return spec
    now, changes = Objective(spec.with_values({("time", "years"): [1, 2]})), Edits()
    for (name, position), pulses in tables.items():
        kind = str(spec.file.stocks[name].recruitment[position].type)
        r0, steepness, before = _curve(future.objective, basis.x, {pulse: future.last_years[pulse] for pulse in pulses})
        spr = _curve(now, now.start, dict.fromkeys(pulses, 1))[2] / before
        share = replacing_share(kind, steepness, spr)
        if np.allclose(spr, 1, rtol=1e-6) or not np.all(share > 0):
            continue
        # The compensation ratio is in proportion to the spawners per recruit.
        factor = {"beverton-holt": spr / (1 - steepness + steepness * spr), "ricker": spr**0.8}.get(kind, spr)
        path = written_path(spec.document, ("stocks", name, "recruitment", position))
        restated = {"r0": r0 * share, "steepness": steepness * factor}
        if kind == "hockey-stick" and restated["steepness"].max() > 1:  # no steepness gives so low a breakpoint
            changes |= {(*path, key): None for key in restated}
            restated = from_steepness(kind, r0, steepness, before)
        for key, values in restated.items():
            by_pulse = {(pulse.step, pulse.area): value for pulse, value in zip(pulses, values, strict=True)}
            changes[*path, key] = _by_pulse(by_pulse, spec, name) if np.ptp(values) else rounded(values[0], 6)
    return spec.with_values(changes)


def _curve(objective: Objective, x: np.ndarray, years: dict[Pulse, int]) -> np.ndarray:
    """Rows of r0, steepness and unfished SSB, with a column for each pulse, in its year."""
    run, columns = objective.run, []
    for pulse, year in years.items():
        stock = run.stocks[pulse.stock]
        own = stock.recruitment[pulse.table]
        place = Place(year, pulse.step, pulse.area, pulse.stock, stock.age_of(own), run.shapes[pulse.stock].grid)
        given = (run.values.at(required(form), place) for form in (own.r0, own.steepness))
        columns.append(stack([*given, curves_unfished_ssb(run, own, place)]))
    return objective.once([stack(columns, axis=1)], x)[0]


def _spawners(spec: Specification, name: str, pulses: dict[tuple[int, str], float], curve: StockRecruit) -> str | None:
    """The stock in which these recruits end, if it can spawn when and where they arrive."""
    stocks = spec.file.stocks
    initials = list(filter(None, (stocks[own].initial for own in spec.summary_stocks)))
    if curve.kind != "beverton-holt" or not initials:
        return None
    at_equilibrium = any(initial.equilibrium for initial in initials)
    if {"f_before_spawning", "m_before_spawning"} & stocks[name].model_fields_set or at_equilibrium:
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


def _by_pulse(values: dict[tuple[int, str], float], spec: Specification, stock: str) -> Document | float:
    def by_area(step: int) -> Document | float:
        own = {area: rounded(values.get((step, area), 0.0), 6) for area in spec.areas_of(spec.file.stocks[stock])}
        return {"area": own} if len(own) > 1 else own.popitem()[1]

    steps = sorted({step for step, _ in values})
    return by_area(steps[0]) if len(steps) == 1 else {"step": {str(step): by_area(step) for step in steps}}


def with_effects_stated(model: Model) -> Model:
    """The model without random values, and without F by age.

    Numbers of fish, deviations and the level of F become parameters by year; all else becomes a table.
    """
    objective, spec = model.problem, model.spec
    by_age = [
        name for name in spec.file.fleets if fishing_by_age(objective.run, objective.run.steps[0], name, spec.areas[0])
    ]
    if not (objective.has_random or by_age):
        return model
    edit = _StatedEffects(model)
    for form in (form for form in spec.all_forms() if isinstance(form, Random)):
        if form.path[0] != "components" and not any(form.path[: len(path)] == path for path in edit.changes):
            edit.state(form) if form.is_state else edit.value(form)
    for name in by_age:
        edit.fleet(name)
    inner = {path for path in edit.changes if any(path[:n] in edit.changes for n in range(len(path)))}
    tables = {path: own for path, own in edit.tables.items() if path not in inner}
    stated = with_tables(
        spec.with_values({path: own for path, own in edit.changes.items() if path not in inner}), tables
    )
    return Model(completed(replace(stated, settings=stated.settings | edit.settings)))


class _StatedEffects:
    def __init__(self, model: Model) -> None:
        self.objective, self.run, self.spec = model.problem, model.problem.run, model.spec
        self.x = self.objective.at_mode(self.objective.start)[0]
        self.changes: dict[Path, object] = {}
        self.tables: dict[Path, Columns] = {}
        self.settings: dict[str, Setting] = {}

    def _estimated(self, path: Path, axis: str, values: dict[int, float], **content: object) -> None:
        typical = rounded(float(np.mean(list(values.values()))))
        content = content or {"start": typical, "bounds": [0, max(rounded(1e3 * max(values.values())), 1)]}
        self.changes[path] = content | {"by": axis} | ({"years": [min(values), max(values)]} if axis == "year" else {})
        self.settings |= {f"{name_of(path)}.{key}": Setting(value) for key, value in values.items()}

    def _table(self, path: Path, ages: Sequence[int] | None, values: np.ndarray) -> None:
        """`values` are by age and year."""
        columns = {"year": np.tile(self.spec.years, len(values)), "value": values.ravel()}
        self.changes[path] = 0
        self.tables[path] = columns | ({} if ages is None else {"age": np.repeat(ages, len(self.spec.years))})

    def value(self, form: Random) -> None:
        spec, own = self.spec, [item for item in self.objective.parameters.free if item.form is form]
        found = self.objective.values(self.x)
        if form.path[2:3] == ("initial",) and form.settings.by_age and form.path[-1] == "numbers":
            return self._estimated(form.path, "age", {item.member[1]: np.exp(found[item.name]) for item in own})
        if (
            form.path[2:3] == ("recruitment",)
            and form.path[-1] in ("numbers", "deviations")
            and not form.settings.by_age
        ):
            values = {item.member[0]: (np.exp if form.settings.logged else float)(found[item.name]) for item in own}
            content = {"sd": self._sd(form)} if form.path[-1] == "deviations" else {}
            return self._estimated(form.path, "year", values, **content)
        spans = [spec.file.stocks[name].ages for name in spec.owner_of(form)]
        ages = range(min(spans)[0], max(span[1] for span in spans) + 1) if form.settings.by_age else None
        place = self.run.place(self.run.steps[0], spec.owner_of(form)[0], spec.areas[0])
        columns = [
            stack([self.run.values.at(form, place._replace(year=year, age=age)) for age in ages or [None]])
            for year in spec.years
        ]
        return self._table(form.path, ages, self.objective.once([stack(columns, axis=1)], self.x)[0])

    def _sd(self, form: Random) -> float:
        return rounded(max(float(self.objective.once([course_of(self.run, form).sd], self.x)[0][0, -1]), 0.01))

    def state(self, form: Random) -> None:
        """Process error in the recruits becomes their deviations."""
        self.changes[form.path], name, extent = None, str(form.path[1]), self.run.values.extent(form)
        stock = self.spec.file.stocks[name]
        if extent.ages[0] == stock.ages[0]:
            errors = self.objective.once([course_of(self.run, form).deviations], self.x)[0][0]
            path = written_path(self.spec.document, ("stocks", name, "recruitment", len(stock.recruitment) - 1))
            if entry(self.spec.document, (*path, "deviations")) is None:
                values = dict(zip(extent.years, errors.tolist(), strict=True))
                self._estimated((*path, "deviations"), "year", values, sd=self._sd(form))

    def fleet(self, name: str) -> None:
        spec, run = self.spec, self.run
        area = spec.areas_of(spec.file.fleets[name])[0]
        steps = list({step.now.year: step for step in reversed(run.steps)}.values())[::-1]
        found = list(filter(None, (fishing_by_age(run, step, name, area) for step in steps)))
        levels, rates = (self.objective.once([stack([own[i] for own in found], axis=1)], self.x)[0] for i in (0, 2))
        path, pattern = ("fleets", name), free_name(f"{name}_at_age", spec.forms)
        self.tables.pop((*path, "fishing_mortality"), None)
        self._estimated((*path, "fishing_mortality"), "year", dict(zip(spec.years, levels[0].tolist(), strict=True)))
        shares = rates / np.where(levels > 0, levels, 1.0)
        self._table(("parameters", pattern), range(found[0][1], found[0][1] + len(rates)), shares)
        gear, highest = entry(spec.document, (*path, "selectivity")), spec.file.fleets[name].max_selectivity
        self.changes[*path, "max_selectivity"] = rounded(2 * highest * max(shares.max(), 1))
        self.changes[*path, "selectivity"] = f"`{pattern}`" if gear is None else f"`{pattern}` * `{name}_gear`"
        self.changes |= {} if gear is None else {("parameters", f"{name}_gear"): gear}
