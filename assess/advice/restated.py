"""The stock file under a scenario's changes, and the years to come on it, with the parameters of the model itself."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from copy import copy
from dataclasses import replace
from functools import partial
from pathlib import Path as FilePath

import numpy as np

from assess.advice.basis import Basis
from assess.advice.recruitment import FutureRecruits
from assess.autodiff import Number, stack
from assess.engine.fishing import MEASURES
from assess.engine.history import BY_LANDINGS
from assess.engine.run import Run, Step
from assess.engine.summary import catch, fishing_fleets
from assess.errors import InputError, suggest
from assess.model.future import Future, drivers_of
from assess.model.loading import completed
from assess.spec import formula
from assess.spec.document import name_of
from assess.spec.fleets import CONTROLS
from assess.spec.references import reached, trees_of
from assess.spec.section import Document, Path
from assess.spec.specification import Specification
from assess.spec.values import Estimate, Form, Lookup, Pieces, Random

LANDINGS = "landings asked and taken"  # the name of a further output of a year
_TIMES = {"year", "cohort"}
_OF_THE_PAST = {"initial", "process_error", "deviations", "sd", "autocorrelation", "age_correlation"}
_OF_RECRUITS_THEMSELVES = {"mean_length", "sd_length", "sd_scale", "weight"}


def is_inside(path: Path, others: Iterable[Path]) -> bool:
    """Whether a path is one of the others, or lies below one."""
    return any(path[: len(other)] == other for other in others)


def forms_by_path(spec: Specification) -> dict[Path, Form]:
    return {form.path: form for form in spec.all_forms()}


def new_fleet(spec: Specification, stated: Document) -> Document:
    """A fleet without an amount of its own is driven by landings, under the catch equation of the stock's fleets."""
    if stated.keys() & set(CONTROLS) - set(MEASURES):
        return stated
    fleets = [
        spec.file.fleets[name] for name in fishing_fleets(spec) if {*spec.caught_by(name)} & {*spec.summary_stocks}
    ]
    equations = ["baranov" if fleet.instantaneous else fleet.catch_equation for fleet in fleets]
    amount = {} if stated.keys() & set(MEASURES) else {"landings": 0}
    return {"catch_equation": max(equations, key=equations.count), **amount, **stated}


def restated(
    spec: Specification, contents: Mapping[Path, object], places: Mapping[Path, str], folder: FilePath
) -> Specification:
    """The stock file with new contents. Messages about them name the `places`, and new tables lie in `folder`."""
    if not contents:
        return spec
    edits: dict[str | Path, object] = {}
    for path, content in contents.items():
        if path[0] == "fleets" and len(path) == 3 and path[2] in CONTROLS:  # a fleet has one amount
            edits |= {(*path[:2], key): None for key in CONTROLS if key != path[2]}
            if path[2] in MEASURES and (fleet := spec.file.fleets.get(str(path[1]))) and fleet.instantaneous:
                edits[(*path[:2], "catch_equation")] = "baranov"
        edits[path] = content
    kept = {path: place for path, place in spec.places.items() if not is_inside(path, contents)}
    new = completed(replace(spec.with_values(edits), places=kept | dict(places)), folder)
    for form in (form for form in new.all_forms() if is_inside(form.path, contents)):
        if isinstance(form, Estimate | Random):
            raise new.error(form.path, "no data bear on the years to come, so nothing is estimated", "Give a number.")
        if _varies_by_year(new, form):
            remedy = "Date the entry, as in { 2027 = 60, 2030 = 65 } or { ramp = { 2026 = 50, 2032 = 60 } }."
            raise new.error(form.path, "the content of an entry cannot itself depend on the year", remedy)
    return new


def _varies_by_year(spec: Specification, form: Form) -> bool:
    names = {node.head for tree, _ in trees_of(spec, form) for node in formula.nodes(tree) if node.kind == "variable"}
    names |= set(spec.tables[form.path].columns) if isinstance(form, Lookup) else set()
    return bool(names & _TIMES) or (isinstance(form, Pieces) and form.axis in _TIMES)


def check_acts(
    spec: Specification, path: Path, recruits: FutureRecruits, where: str, *, is_factor: bool, sampled: bool
) -> None:
    """Refuse a change to anything but a value that the years to come use. `sampled` says that they have surveys."""
    form, name = forms_by_path(spec).get(path), name_of(path)
    if form is None:
        inner = [name_of(own) for own in forms_by_path(spec) if is_inside(own, [path])]
        remedy = f"Name one inside it, such as '{inner[0]}'." if inner else suggest(name, spec.forms)
        raise InputError(f"'{name}' is not a value of the stock file", where, remedy)
    reasons = {own: _why_unused(spec, own.path, recruits, is_factor, sampled) for own in spec.all_forms()}
    if path[0] == "parameters" and not _OF_THE_PAST & set(path[2:]):
        users = {
            own: why for own, why in reasons.items() if own.path[0] != "parameters" and form in reached(spec, [own])
        }
        remedy = "" if "" in users.values() else next(iter(users.values()), "No other value uses it.")
    else:
        remedy = reasons[form]
    if remedy:
        raise InputError(f"'{name}' has no effect on the years to come", where, remedy)
    values = recruits.basis.future.objective.run.values
    for stock, own in values.spec.file.stocks.items():
        follows_state = "state" in values.depends(own.weight)
        if follows_state and not is_factor and form in reached(spec, [spec.file.stocks[stock].weight]):
            raise InputError(f"the weight of '{stock}' follows the stock's size", where, "Put a factor on it instead.")


def _why_unused(spec: Specification, path: Path, recruits: FutureRecruits, is_factor: bool, sampled: bool) -> str:
    """What to do instead, if the years to come make no use of the value at this path; or else nothing."""
    section, owner, keys = path[0], str(path[1]), set(path[2:])
    if section == "components" and sampled:
        return "New data are like the past ones. Change a survey's selectivity, or set catchability_drift."
    if section == "components" or (section == "fleets" and not spec.file.fleets[owner].control):
        return "" if sampled else "It bears only on data, and a projection has none."
    if section in ("tags", "quotas") or keys & _OF_THE_PAST:
        return "It belongs to the history. To change that, use --set and fit again."
    if section == "fleets" and (path[2] in ("scale", "rule") or (is_factor and path[2] in CONTROLS)):
        return f"For a factor on the fleet's effort, write factors.{owner}."
    if section == "stocks" and path[2] == "recruitment" and not keys & _OF_RECRUITS_THEMSELVES:
        instead = f'factors."{owner}.recruitment"'
        if "numbers" in keys:
            return f"For a factor on the recruits, write {instead}." if is_factor else ""
        own_curve = recruits.settings.process or (recruits.settings.from_curve and not recruits.curve)
        has_curve = any(table.type for table in spec.file.stocks[owner].recruitment)
        if not (has_curve and (own_curve or owner not in spec.summary_stocks)):
            return f"The recruits are {recruits}. Take them from the model's curve, or write {instead}."
    return ""


def out_of_range(base: Basis, future: Future, scales: np.ndarray) -> dict[Path, str]:
    """The values that the simulator would clip in a year of this future, each with what is wrong with it."""
    year, found = future.year, {}
    checks = {key: own for key, own in year.recorded.checks.items() if key[0] in ("positive", "held", "shares")}
    watched = {key: own if key[0] == "shares" else own[:1] for key, own in checks.items()}
    read = year.reader([value for own in watched.values() for value in own])
    base.try_year(future, scales=scales)
    results = iter(read())
    for key, own in checks.items():
        values = [next(results) for _ in watched[key]]
        path = ("stocks", key[1], "migration", key[2], "shares", key[3]) if key[0] == "shares" else own[1].path
        if not min(map(np.min, values)) >= -1e-9:
            found[path] = "sums to more than 1" if key[0] == "shares" else "is negative, or not a number"
        elif key[0] == "held" and np.max(values[0]) > own[2] * (1 + 1e-6):
            found[path] = f"reaches {np.max(values[0]):.4g}, and cannot be more than {own[2]:g}"
        elif key[0] == "shares" and np.abs(sum(values) - 1).max() > 1e-6:
            found[path] = "does not sum to 1"
    return found


def future_on(
    model: Future, spec: Specification, changed: Iterable[Path], controls: Mapping[str, str], scaled: Sequence[Path]
) -> Future:
    """The years to come under a restated stock file. They take the states and the parameters of the model's own."""
    _ = model.year  # the copy shares what recording this has found out about the model
    future, forms = copy(model), forms_by_path(spec)
    for period in ("year", "rest_of_last_year"):
        vars(future).pop(period, None)
    future.spec, future.controls, future.scaled = spec, controls, [forms[path] for path in scaled]
    future.fleets, future.drivers = fishing_fleets(spec), drivers_of(spec)
    kept = [form for form in model.spec.all_forms() if form.path in forms and not is_inside(form.path, changed)]
    future.counterparts = {form: forms[form.path] for form in kept}
    future.parameters = model.parameters.for_restated(spec, future.counterparts)
    future.further = {**model.further, LANDINGS: partial(_landings, controls)} if controls else model.further
    return future


def _landings(controls: Mapping[str, str], run: Run, steps: Sequence[Step]) -> Number:
    """For each fleet in turn: the landings that are asked of it, those that it takes, and the weight that it kills."""
    parts = [part for step in steps for area in step.removals.values() for part in area]
    found: list[Number] = []
    for fleet in fishing_fleets(run.spec):
        asked = [own[fleet][0] for part in parts for own in (part.landings, part.targets) if fleet in own]
        control = "landings" if controls.get(fleet) == BY_LANDINGS else str(run.spec.file.fleets[fleet].control)
        if fleet not in controls or control not in MEASURES:
            found += [0.0, 0.0, 0.0]
        else:
            stocks = run.spec.caught_by(fleet)
            landed = sum(catch(step, fleet, stocks, MEASURES[control], "landings") for step in steps)
            found += [sum(asked, 0.0), landed, sum(catch(step, fleet, stocks) for step in steps)]
    return stack(found, axis=1)
