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
from assess.results.remarks import Remark, note, warning
from assess.spec.specification import Specification
from assess.spec.values import Form

# The codes of `value_remarks`. At the start values, they say nothing about a fit.
OF_THE_VALUES = ("impossible-value", "clipped-value", "collapsed-start", "falling-index")


def check_start(objective: Objective) -> Iterator[Remark]:
    """Remarks on the start values. Impossible values are errors, unless the conventions are lenient."""
    spec, problems = objective.spec, Problems()
    for _, steps in groupby(objective.run.steps, key=lambda step: step.now.year):
        year = list(steps)
        for name in spec.summary_stocks:
            ssb(objective.run, year, name)  # which alone may ask for the maturity
    faults = impossible_values(objective, objective.start)
    if faults and not spec.conventions.lenient:  # a smooth density may lie off the grid, and then gives fewer fish
        problems.found += impossible_values(objective, objective.start, off_grid=not spec.conventions.smooth_limits)
    known = {parameter.name.casefold() for parameter in objective.parameters.all}
    unknown = [name for name in spec.settings if name.casefold() not in known]
    if unknown and len(unknown) == len(spec.settings):
        cause = f"the model has none of the parameters {some(unknown)}"
        problems.add(cause, spec.settings[unknown[0]].where, suggest(unknown[0], objective.names))
    problems.raise_any()
    yield from (warning("impossible-value", str(fault)) for fault in faults)
    if unknown:
        text = f"The model has no parameters {some(unknown)}, so their values in the parameter file are not used."
        yield warning("unknown-parameters", text)
    astray = [own.name for own in objective.parameters.all if not own.lower <= own.value <= own.upper]
    if astray:
        effect = f"As in {spec.conventions.program}, a penalty component sets them to the bound."
        yield warning("outside-bounds", f"The fixed parameters {some(astray)} lie outside their bounds. {effect}")
    yield from _summary_remarks(spec)
    yield from _clipped_values(objective, objective.start)
    yield from (warning("after-last-year", text) for text in later_values(spec))
    yield from _doubtful_releases(objective)
    yield from _falling_indices(objective, objective.start, fitted=False)


def value_remarks(objective: Objective, x: np.ndarray) -> Iterator[Remark]:
    """Remarks on the values at x."""
    yield from (warning("impossible-value", str(fault)) for fault in impossible_values(objective, x))
    yield from _clipped_values(objective, x)
    yield from _falling_indices(objective, x, fitted=True)


def _summary_remarks(spec: Specification) -> Iterator[Remark]:
    if len(spec.summary_stocks) < len(spec.file.stocks) and not spec.file.summary.stocks:
        text = f"The yearly results are of {some(spec.summary_stocks)}. [summary] stocks chooses others."
        yield note("summary-stocks", text)
    ages, span = summary_ages(spec), spec.file.summary.f_ages
    if span and (span[0] < ages[0] or span[1] > ages[-1]):
        cause = f"{spec.where(('summary', 'f_ages'))}: the model has ages {ages[0]} to {ages[-1]}"
        used = f"{max(span[0], ages[0])} to {min(span[1], ages[-1])}"
        yield warning("f-ages", f"{cause}, so f_bar is the mean over {used} alone. State those.")


def watched(objective: Objective, x: np.ndarray, kinds: tuple[str, ...]) -> Iterator[tuple[Any, list[Any]]]:
    """The keys of the run's checks of these kinds, each with its values at x."""
    entries = [(key, values) for key, values in objective.run.checks.items() if key[0] in kinds]
    arrays = [value for _, values in entries for value in values if isinstance(value, Array)]
    results = iter(objective.once(arrays, x) if arrays else ())
    for key, values in entries:
        yield key, [next(results) if isinstance(value, Array) else value for value in values]


def impossible_values(objective: Objective, x: np.ndarray, *, off_grid: bool = True) -> list[InputError]:
    """One error for each fault of each entry."""
    spec, found = objective.spec, dict[object, InputError]()

    def remedy(strict: str, lenient: str) -> str:
        return f"As in {spec.conventions.program}, {lenient}" if spec.conventions.lenient else strict

    for key, values in watched(objective, x, ("density", "numbers", "shares", "positive", "equilibrium")):
        if key[0] == "density":
            (mean, sd), (arrival, place) = (float(np.mean(value)) for value in values[:2]), values[2:]
            low, high = place.length.edges[[0, -1]]
            where = spec.where(arrival.mean_length.path if arrival.mean_length else arrival.sd_length.path[:-1])
            fish = f"fish of age {place.age} in {place.year}"
            if not sd >= (spec.conventions.least_sd or 1e-300):
                cause = f"the sd of the length of {fish} is {sd:.3g}"
                advice = remedy("Make it positive.", "that gives no fish.")
                found[where, "sd"] = InputError(cause, spec.where(arrival.sd_length.path), advice)
            elif off_grid and not (mean > 0 and low - 3 * sd < mean < high + 3 * sd):
                cause = f"the mean length of {fish} is {mean:.4g}, and the grid runs from {low:g} to {high:g}"
                advice = remedy(
                    "Check the mean length and its unit. If it comes from the growth curve, t0 must lie below their "
                    "age.",
                    "a density that vanishes on the grid gives no fish.",
                )
                found[where, "mean"] = InputError(cause, where, advice)
        elif key[0] == "numbers" and getattr(values[1], "numbers", None) and not np.all(values[0] >= 0):
            path = values[1].numbers.path
            found[path] = InputError("the number of fish is negative, or not a number", spec.where(path), "Correct it.")
        elif key[0] == "positive" and not np.all(values[0] >= 0):
            path, advice = values[1].path, remedy("Correct it, or bound its parameters.", "it counts as 0.")
            if spec.conventions.lenient and (path[0] == "tags" or path[2:3] == ("diffusion",)):
                advice = f"It counts as 0, so the results of {spec.conventions.program} will differ from ours."
            found[path] = InputError("this is negative, or not a number", spec.where(path), advice)
        elif key[0] == "equilibrium" and not np.all(values[0] < 1e-6):
            advice = "Let its oldest fish die, or state its first `numbers` and a curve without `r0`."
            where = spec.where(("stocks", key[1]))
            found[where] = InputError("the stock has no equilibrium under the values of the first year", where, advice)
        elif key[0] == "shares":
            whole, least = np.asarray(sum(values)), min(np.min(value) for value in values)
            if np.abs(whole - 1).max() > 1e-6 or least < -1e-9:
                worst = whole.flat[np.abs(whole - 1).argmax()]
                if least < 0:
                    worst = np.max(sum(np.maximum(value, 0) for value in values))
                advice = remedy("Leave out the area itself, and the rest stays.", "they are scaled to sum to 1.")
                cause = f"the shares of the fish of area {key[3]} sum to {worst:.6g}, not 1"
                where = spec.where(("stocks", key[1], "migration", key[2], "shares", key[3]))
                found[where] = InputError(cause, where, advice)
    return list(found.values())


def _doubtful_releases(objective: Objective) -> Iterator[Remark]:
    """Experiments that tag no fish, or more than there are."""
    spec, released_tags = objective.spec, objective.run.first_releases
    found = {
        tag: "no fish are released within the model's years." for tag in spec.file.tags if tag not in released_tags
    }
    for (_, tag, now), (released, present) in watched(objective, objective.start, ("release",)):
        excess = float(np.sum(np.maximum(released - present, 0.0)))
        if excess > 1e-6 and tag not in found:
            found[tag] = (
                f"in {now.year}, step {now.step}, {excess:.4g} more fish are tagged than the model has of their size "
                "or age. Where it has none, the tags are lost. Check the lengths and area."
            )
    return (warning("tag-release", f"{spec.where(('tags', tag))}: {text}") for tag, text in found.items())


def _clipped_values(objective: Objective, x: np.ndarray) -> Iterator[Remark]:
    """Shares that lie beyond their range, and that the run therefore holds at its ends; recruits too."""
    spec = objective.spec
    remark = note if spec.conventions.lenient else warning
    extremes: dict[Form, tuple[float, float, float]] = {}
    for _, (value, form, highest) in watched(objective, x, ("held",)):
        low, high, _ = extremes.get(form, (0.0, highest, highest))
        extremes[form] = (min(low, np.min(value)), max(high, np.max(value)), highest)
    for form, (low, high, highest) in extremes.items():
        beyond = " and ".join(f"{end:.4g}" for end in (low, high) if end < -1e-6 or end > highest * (1 + 1e-6))
        if beyond:
            text = f"{spec.where(form.path)}: this reaches {beyond}, and is held between 0 and {highest:g}"
            if spec.conventions.lenient:
                text += f", as in {spec.conventions.program}."
            else:
                remedy = "Give shares, not per cent" if 10 < high < 100.001 else "Correct it"
                text += f". {remedy}; or if that is meant, write min(max(..., 0), {highest:g})."
            yield remark("clipped-value", text)
    checks = watched(objective, x, ("collapse",))
    for name in sorted({key[1] for key, (share, r0) in checks if np.all((share < 1e-5) & (r0 > 0))}):
        cause = "on its curve the stock cannot bear this fishing, so it starts with a millionth of r0"
        where = spec.where(("stocks", name, "initial"))
        yield remark("collapsed-start", f"{where}: {cause}. Lower the fishing, or raise the steepness.")


def _falling_indices(objective: Objective, x: np.ndarray, *, fitted: bool) -> Iterator[Remark]:
    """Indices whose regression has a negative slope. Before a fit, only those that Gadget scores otherwise."""
    slopes = {}
    for name, component in objective.components.items():
        lines = objective.terms[name].lines
        if isinstance(component, Index) and component.slope == "free" and lines and objective.weights[name] > 0:
            weighted = "weight" in objective.spec.tables["components", name, "data"]
            differs = objective.spec.conventions.lenient and weighted and not component.log
            if fitted or differs:
                slopes[name, differs] = lines[1]
    for (name, differs), own in zip(slopes, objective.once([*slopes.values()], x) if slopes else (), strict=True):
        if (slope := own.min()) < 0:
            text = (
                f"Component '{name}': the index falls where the model's fish rise (slope {slope:.3g}), which its score "
                "does not penalise. Fix the slope, or leave the index out."
            )
            if differs:
                text += " Gadget gives a weighted fit with a negative slope another score than we do."
            yield warning("falling-index", text)
