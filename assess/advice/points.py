"""Reference points on any curve of yield or spawners against fishing. NaN stands for a point that does not exist."""

from collections.abc import Callable

import numpy as np
from scipy import optimize

Curve = Callable[[float], float]
_PRECISION = 1e-6


def ladder(highest: float) -> np.ndarray:
    """Levels of fishing that bracket the points of a short-lived stock and of a long-lived one alike."""
    return np.concatenate([[0.0], highest * 0.5 ** np.arange(9.0, -1.0, -1.0)])


def peak(curve: Curve, highest: float) -> float:
    """Where the curve is highest, unless it still rises at the end."""
    if highest <= 0:
        return np.nan
    levels = ladder(highest)
    values = np.array([curve(level) for level in levels])
    best = int(np.argmax(values))
    bounds = (levels[max(best - 1, 0)], levels[min(best + 1, len(levels) - 1)])
    if best == len(levels) - 1 and curve(0.999 * highest) <= values[-1] * (1 + 1e-9):
        return np.nan
    if values[best] <= 0:  # either nothing can be taken, or only below the lowest rung
        return peak(curve, levels[1]) if highest > 1e-2 else np.nan
    options = {"xatol": 10 * _PRECISION * bounds[1]}

    def depth(level: float) -> float:  # beyond a collapse the curve is flat, and the search needs a slope back
        return -curve(level) if curve(level) > 0 else level

    found = optimize.minimize_scalar(depth, bounds=bounds, method="bounded", options=options)
    return float(found.x if -found.fun >= values[best] else levels[best])


def crossing(curve: Curve, value: float, start: float, end: float) -> float:
    """The first level, on the way from `start` to `end`, at which the curve has fallen to a value."""
    if not np.isfinite([value, start, end]).all() or curve(start) <= value:
        return np.nan
    rungs = ladder(max(start, end))
    rungs = rungs[rungs > start] if end > start else rungs[rungs < start][::-1]
    for level in rungs:
        if curve(level) <= value:
            return float(optimize.brentq(lambda at: curve(at) - value, start, level, xtol=1e-12, rtol=_PRECISION))
        start = level
    return np.nan


def tenth_of_slope(yields: Curve, f: Curve, highest: float) -> float:
    """The level of F0.1, where yield per recruit rises with F at a tenth of its first slope."""
    if highest <= 0:
        return np.nan
    first = highest * 1e-8
    origin = yields(first) / f(first) if f(first) > 0 else 0.0
    if origin <= 0:
        return np.nan
    # That is where yield less a tenth of its tangent peaks, which needs no differences of nearly equal numbers.
    return peak(lambda level: yields(level) - 0.1 * origin * f(level), highest)
