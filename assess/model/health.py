"""Values that cannot be right, and input that is probably not what its author meant."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from assess.errors import InputError, Problems, some, suggest
from assess.model.objective import Objective
from assess.spec.values import Lookup
from assess.tape import Array

_USUAL_CONDITION = {"kg": 1e-5, "g": 1e-2, "t": 1e-8, "tonnes": 1e-8}  # weight / cm^3, within a factor of 10 for fish


def check_start(objective: Objective) -> tuple[list[str], list[str]]:
    """Notes and warnings about the start values.

    What Gadget would let pass is a warning there, and otherwise an error.
    """
    spec, problems = objective.spec, Problems()
    faults = list(impossible_values(objective, objective.start))
    if not spec.gadget:
        problems.found += faults
    known = {parameter.name.casefold() for parameter in objective.parameters.all}
    unknown = [name for name in spec.settings if name.casefold() not in known]
    if unknown and len(unknown) == len(spec.settings):
        problems.add(
            f"the model has none of the parameters {some(unknown)}",
            spec.settings[unknown[0]].where,
            suggest(unknown[0], objective.names),
        )
    problems.raise_any()
    warnings = [str(fault) for fault in faults]
    if unknown:
        warnings.append(
            f"The model has no parameters {some(unknown)}, so their values in the parameter file are not used."
        )
    if astray := [p.name for p in objective.parameters.all if not p.lower <= p.value <= p.upper]:
        warnings.append(
            f"The fixed parameters {some(astray)} lie outside their bounds. As in Gadget, "
            "a penalty component sets them to the bound."
        )
    notes = []
    if len(spec.summary_stocks) < len(spec.file.stocks) and not spec.file.summary.stocks:
        notes.append(f"The yearly results are of {some(spec.summary_stocks)}. [summary] stocks chooses others.")
    return notes, [*warnings, *_landings_gaps(objective), *_unit_of_weight(objective)]


def watched(objective: Objective, x: np.ndarray, kinds: tuple[str, ...]) -> Iterator[tuple[Any, list[Any]]]:
    entries: list[Any] = [item for item in objective.run.watched.items() if item[0][0] in kinds]
    arrays = [value for _, values in entries for value in values if isinstance(value, Array)]
    results = iter(objective.once(arrays, x) if arrays else ())
    return (
        (key, [next(results) if isinstance(value, Array) else value for value in values]) for key, values in entries
    )


def impossible_values(objective: Objective, x: np.ndarray) -> list[InputError]:
    spec, found = objective.spec, dict[Any, InputError]()
    for key, values in watched(objective, x, ("density", "numbers", "shares", "positive")):
        if key[0] == "density":
            (mean, sd), (arrival, place) = (float(np.mean(value)) for value in values[:2]), values[2:]
            low, high = place.length.edges[[0, -1]]
            where = spec.where((arrival.mean_length or arrival.sd_length).path[: None if arrival.mean_length else -1])
            fish = f"fish of age {place.age} in {place.year}"
            if not sd >= (0.04 if spec.gadget else 1e-300):
                remedy = "As in Gadget, that gives no fish." if spec.gadget else "Make it positive."
                found[where, "sd"] = InputError(
                    f"the sd of the length of {fish} is {sd:.3g}", spec.where(arrival.sd_length.path), remedy
                )
            elif not (mean > 0 and low - 3 * sd < mean < high + 3 * sd):
                remedy = (
                    "Check the mean length and its unit. If it comes from the growth curve, "
                    "t0 must lie below their age."
                )
                remedy = "As in Gadget, a density that vanishes on the grid gives no fish." if spec.gadget else remedy
                found[where, "mean"] = InputError(
                    f"the mean length of {fish} is {mean:.4g}, and the grid runs from {low:g} to {high:g}",
                    where,
                    remedy,
                )
        elif (
            key[0] == "numbers"
            and (form := getattr(values[1], "numbers", None))
            and not np.all(np.asarray(values[0]) >= 0)
        ):
            found[form.path] = InputError(
                "the number of fish is negative, or not a number", spec.where(form.path), "Correct it."
            )
        elif key[0] == "positive" and not np.all(np.asarray(values[0]) >= 0):
            remedy = "As in Gadget, it counts as 0." if spec.gadget else "Correct it, or bound its parameters."
            found[values[1].path] = InputError("this is negative, or not a number", spec.where(values[1].path), remedy)
        elif key[0] == "shares":
            whole, least = np.asarray(sum(values)), min(np.min(value) for value in values)
            if np.abs(whole - 1).max() > 1e-6 or least < -1e-9:
                worst = float(
                    whole.flat[np.abs(whole - 1).argmax()]
                    if least >= 0
                    else np.max(sum(np.maximum(v, 0) for v in values))
                )
                remedy = (
                    "As in Gadget, they are scaled to sum to 1."
                    if spec.gadget
                    else "Leave out the area itself, and the rest stays."
                )
                where = spec.where(("stocks", key[1], "migration", key[2], "shares", key[3]))
                found[where] = InputError(
                    f"the shares of the fish of area {key[3]} sum to {worst:.6g}, not 1", where, remedy
                )
    return list(found.values())


def _landings_gaps(objective: Objective) -> Iterator[str]:
    spec = objective.spec
    for name, fleet in spec.file.fleets.items():
        form = getattr(fleet, fleet.control or "landings")
        if spec.gadget or not isinstance(form, Lookup) or form.table.absent:
            continue
        rows = spec.tables[form.path]
        if "year" in rows and (missing := sorted(set(spec.years) - set(rows["year"].tolist()))):
            yield (
                f"{rows.label}: '{name}' has no row for {some(missing)}, so it does not fish then. If that is so, "
                'write { file = "...", absent = "zero" }; if the values are unknown, fill in an estimate.'
            )


def _unit_of_weight(objective: Objective) -> Iterator[str]:
    spec, run = objective.spec, objective.run
    units = spec.file.units
    if spec.gadget or units.length != "cm" or units.weight not in _USUAL_CONDITION:
        return
    curves = {name: fish.curve for (name, _), fish in run.steps[0].start.items()}
    for name, weights in zip(curves, objective.once(list(curves.values()), objective.start), strict=True):
        grid = run.shapes[name].grid
        length, weight = grid.midpoints[0, grid.size // 2], np.broadcast_to(weights[-1], grid.padded)[grid.size // 2]
        if not 0.01 < weight / length**3 / _USUAL_CONDITION[units.weight] < 100:
            yield (
                f"{spec.where(('stocks', name, 'weight'))}: a fish of {length:g} cm weighs "
                f"{weight:.3g} {units.weight}. If these are other units, state them under [units]."
            )
