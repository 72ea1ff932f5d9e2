"""Signs that the fish are not what the model takes them for."""

import numpy as np

from assess.errors import InputError
from assess.growth.fish import Fish, recording_step
from assess.growth.selectivity import Selectivity, Tabulated

OUTLIER = 6.0  # standard deviations: a normal sample of a million has one such fish in 500 tries


def check_selectivity(fish: Fish, selectivity: Selectivity) -> list[str]:
    """Refuse a selectivity that could not have taken these fish, and doubt one that seems to be in another unit."""
    if (impossible := np.isneginf(selectivity.log(fish.length))).any():
        remedy = "Check that lengths and selectivity share one unit, and that the fish come from this gear."
        raise InputError("the selectivity is 0 at the length of these fish", fish.where(impossible), remedy)
    selected = selectivity(fish.length)
    lengths = f"lengths of {fish.length.min():g} to {fish.length.max():g}"
    if isinstance(selectivity, Tabulated):
        first, last = selectivity.lengths[[0, -1]]
        if np.average((fish.length < first) | (fish.length > last), weights=fish.count) > 0.2:
            return [f"The selectivity is given from {first:g} to {last:g}, for fish with {lengths}. Check the units."]
    if selected.min() > 0.95 * selected.max():
        return [f"The selectivity is nearly level over {lengths}, so it corrects nothing. Check the units."]
    if np.median(selected) < 0.01:
        return [f"The selectivity is under 1% for most of these fish, with {lengths}. Check the units."]
    return []


def signs_of_misfit(fish: Fish, residuals: np.ndarray, *, corrected: bool) -> list[str]:
    """Outliers; and for a fit `corrected` for sampling, which leans on the model of spread, a trend in the spread."""
    warnings = []
    squares = residuals**2
    total = fish.count @ squares
    # An outlier inflates the standard deviation by which it is judged, so each is judged by that of the others.
    outlying = squares * (fish.size - fish.count - 3) > OUTLIER**2 * np.maximum(total - fish.count * squares, 1e-3)
    if fish.size >= 15 and outlying.any():
        warnings.append(
            f"{fish.where(outlying)}: more than {OUTLIER:g} standard deviations from the curve. Check for a typing"
            " error or another unit."
        )
    young = fish.age < np.average(fish.age, weights=fish.count)
    sizes = np.array([fish.count[young].sum(), fish.count[~young].sum()])
    if corrected and sizes.min() >= 20:
        below, above = (np.average(squares[part], weights=fish.count[part]) + 1e-12 for part in (young, ~young))
        log_ratio = 0.5 * np.log(above / below)
        if abs(log_ratio) > max(0.1, 4 * np.sqrt(np.sum(0.5 / sizes))):
            warnings.append(
                f"Older fish scatter {np.exp(log_ratio):.2f} times as widely as younger ones, beyond what the variance"
                " model allows. The correction depends on that model: try another, and compare AIC."
            )
    return warnings


def doubts_about_limits(fish: Fish) -> list[str]:
    """Stated limits that no fish comes near, or that coarse measurement makes ambiguous."""
    if not fish.limited:
        return []
    warnings = []
    step, scatter = recording_step(fish.length), float(fish.length.std())
    for name, limit, side in (("minimum", fish.minimum, -1), ("maximum", fish.maximum, 1)):
        gap = side * (limit - fish.length)
        if np.isfinite(limit).any() and gap.min() > 3 * scatter:
            warnings.append(f"No fish comes near the {name} size, so it corrects little. Check its unit.")
        elif step > 0.02 * scatter and fish.count[gap == 0].sum() > 0.005 * fish.size:
            example = limit[gap == 0][0]
            warnings.append(
                f"Lengths are recorded in steps of {step:g}, and some equal the {name} size. If they were rounded"
                f" before that limit was applied, the true limit is {example + side * step / 2:g}, not {example:g}."
            )
    return warnings
