"""Values of a stock file that cannot be right, or that a run must change."""

from collections.abc import Iterator
from itertools import groupby
from typing import Any

import numpy as np

from assess.autodiff import Array
from assess.engine.summary import ssb, summary_ages
from assess.errors import InputError, Problems, some, suggest
from assess.likelihood.index import Index
from assess.model.later import later_values
from assess.model.objective import Objective


def falling_indices(objective: Objective, x: np.ndarray, *, fitted: bool) -> Iterator[str]:
    """Before a fit, only those that Gadget scores otherwise."""
    for name, own in objective.components.items():
        if not isinstance(own, Index) or own.slope != "free" or not (lines := objective.terms[name].lines):
            continue
        weighted = "weight" in objective.spec.tables["components", name, "data"]
        differs = objective.spec.conventions.lenient and weighted and not own.log
        if (
            (fitted or differs)
            and objective.weights[name] > 0
            and (slope := objective.once([lines[1]], x)[0].min()) < 0
        ):
            yield (
                f"Component '{name}': the index falls where the model's fish rise (slope {slope:.3g}), which its score "
                "does not penalise. Fix the slope, or leave the index out."
                + " Gadget gives a weighted fit with a negative slope another score than we do."
                * differs
            )


def check_start(objective: Objective) -> tuple[list[str], list[str]]:
    """Notes and warnings about the start values.

    Under lenient conventions, impossible values are warnings; otherwise they are errors.
    """
    spec, problems = objective.spec, Problems()
    for _, steps in groupby(objective.run.steps, key=lambda step: step.now.year):
        year = list(steps)
        for name in spec.summary_stocks:
            ssb(objective.run, year, name)  # which alone may ask for the maturity
    faults = list(impossible_values(objective, objective.start))
    if not spec.conventions.lenient:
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
            f"The fixed parameters {some(astray)} lie outside their bounds. As in {spec.conventions.program}, "
            "a penalty component sets them to the bound."
        )
    notes = []
    if len(spec.summary_stocks) < len(spec.file.stocks) and not spec.file.summary.stocks:
        notes.append(f"The yearly results are of {some(spec.summary_stocks)}. [summary] stocks chooses others.")
    ages, span = summary_ages(spec), spec.file.summary.f_ages
    if span and (span[0] < ages[0] or span[1] > ages[-1]):
        warnings.append(
            f"{spec.where(('summary', 'f_ages'))}: the model has ages {ages[0]} to {ages[-1]}, so f_bar is the mean "
            f"over {max(span[0], ages[0])} to {min(span[1], ages[-1])} alone. State those."
        )
    (notes if spec.conventions.lenient else warnings).extend(clipped_values(objective, objective.start))
    warnings += later_values(spec)
    warnings += doubtful_releases(objective, objective.start)
    warnings += falling_indices(objective, objective.start, fitted=False)
    return notes, warnings


def watched(objective: Objective, x: np.ndarray, kinds: tuple[str, ...]) -> Iterator[tuple[Any, list[Any]]]:
    entries: list[Any] = [item for item in objective.run.checks.items() if item[0][0] in kinds]
    arrays = [value for _, values in entries for value in values if isinstance(value, Array)]
    results = iter(objective.once(arrays, x) if arrays else ())
    return (
        (key, [next(results) if isinstance(value, Array) else value for value in values]) for key, values in entries
    )


def impossible_values(objective: Objective, x: np.ndarray) -> list[InputError]:
    spec, found = objective.spec, dict[Any, InputError]()
    for key, values in watched(objective, x, ("density", "numbers", "shares", "positive", "equilibrium")):
        if key[0] == "density":
            (mean, sd), (arrival, place) = (float(np.mean(value)) for value in values[:2]), values[2:]
            low, high = place.length.edges[[0, -1]]
            where = spec.where((arrival.mean_length or arrival.sd_length).path[: None if arrival.mean_length else -1])
            fish = f"fish of age {place.age} in {place.year}"
            if not sd >= (spec.conventions.least_sd or 1e-300):
                remedy = (
                    f"As in {spec.conventions.program}, that gives no fish."
                    if spec.conventions.lenient
                    else "Make it positive."
                )
                found[where, "sd"] = InputError(
                    f"the sd of the length of {fish} is {sd:.3g}", spec.where(arrival.sd_length.path), remedy
                )
            elif not (mean > 0 and low - 3 * sd < mean < high + 3 * sd):
                remedy = (
                    "Check the mean length and its unit. If it comes from the growth curve, "
                    "t0 must lie below their age."
                )
                remedy = (
                    f"As in {spec.conventions.program}, a density that vanishes on the grid gives no fish."
                    if spec.conventions.lenient
                    else remedy
                )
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
            remedy = (
                f"As in {spec.conventions.program}, it counts as 0."
                if spec.conventions.lenient
                else "Correct it, or bound its parameters."
            )
            if spec.conventions.lenient and (values[1].path[0] == "tags" or values[1].path[2:3] == ("diffusion",)):
                remedy = f"It counts as 0, so the results of {spec.conventions.program} will differ from ours."
            found[values[1].path] = InputError("this is negative, or not a number", spec.where(values[1].path), remedy)
        elif key[0] == "equilibrium" and not np.all(np.asarray(values[0]) < 1e-6):
            remedy = "Let its oldest fish die, or state its first `numbers` and a curve without `r0`."
            where = spec.where(("stocks", key[1]))
            found[where] = InputError("the stock has no equilibrium under the values of the first year", where, remedy)
        elif key[0] == "shares":
            whole, least = np.asarray(sum(values)), min(np.min(value) for value in values)
            if np.abs(whole - 1).max() > 1e-6 or least < -1e-9:
                worst = float(
                    whole.flat[np.abs(whole - 1).argmax()]
                    if least >= 0
                    else np.max(sum(np.maximum(v, 0) for v in values))
                )
                remedy = (
                    f"As in {spec.conventions.program}, they are scaled to sum to 1."
                    if spec.conventions.lenient
                    else "Leave out the area itself, and the rest stays."
                )
                where = spec.where(("stocks", key[1], "migration", key[2], "shares", key[3]))
                found[where] = InputError(
                    f"the shares of the fish of area {key[3]} sum to {worst:.6g}, not 1", where, remedy
                )
    return list(found.values())


def doubtful_releases(objective: Objective, x: np.ndarray) -> list[str]:
    """Experiments that tag no fish, or more than there are."""
    spec = objective.spec
    found = {
        tag: f"{spec.where(('tags', tag))}: no fish are released within the model's years."
        for tag in spec.file.tags
        if tag not in objective.run.first_releases
    }
    for (_, tag, now), (released, present) in watched(objective, x, ("release",)):
        if (excess := float(np.sum(np.maximum(released - present, 0.0)))) > 1e-6:
            found.setdefault(
                tag,
                f"{spec.where(('tags', tag))}: in {now.year}, step {now.step}, {excess:.4g} more fish are tagged than "
                "the model has of their size or age. Where it has none, the tags are lost. Check the lengths and area.",
            )
    return list(found.values())


def clipped_values(objective: Objective, x: np.ndarray) -> list[str]:
    """Shares that lie beyond their range, and that the run therefore holds at its ends; recruits too."""
    conventions = objective.spec.conventions
    extremes: dict[Any, tuple[float, float, float]] = {}
    for _, (value, form, highest) in watched(objective, x, ("held",)):
        low, high, _ = extremes.get(form, (0.0, highest, highest))
        extremes[form] = (min(low, np.min(value)), max(high, np.max(value)), highest)
    found = []
    for form, (low, high, highest) in extremes.items():
        beyond = [f"{low:.4g}"] * bool(low < -1e-6) + [f"{high:.4g}"] * bool(high > highest * (1 + 1e-6))
        if beyond:
            remedy = "Give shares, not per cent" if 10 < high < 100.001 else "Correct it"
            remedy += f"; or if that is meant, write min(max(..., 0), {highest:g})."
            found.append(
                f"{objective.spec.where(form.path)}: this reaches {' and '.join(beyond)}, and is held between 0 and "
                f"{highest:g}{f', as in {conventions.program}.' if conventions.lenient else f'. {remedy}'}"
            )
    collapsed = {
        key[1] for key, (share, r0) in watched(objective, x, ("collapse",)) if np.all((share < 1e-5) & (r0 > 0))
    }
    return found + [
        f"{objective.spec.where(('stocks', name, 'initial'))}: on its curve the stock cannot bear this fishing, so it "
        "starts with a millionth of r0. Lower the fishing, or raise the steepness."
        for name in sorted(collapsed)
    ]
