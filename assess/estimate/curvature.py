"""The Hessian at an optimum, measured well enough to be inverted."""

import numpy as np

from assess.estimate.search import Search

_STEP = 1e-5  # in standard errors
_LONGEST = 1e-5  # on the search's scale
_ROUNDS = 3
_WEAK = 0.01  # a curvature, where that in each parameter alone is 1
_SETTLED = 0.1  # the relative change in any direction's curvature below which a round's axes were good enough


def refined_hessian(search: Search, z: np.ndarray, hessian: np.ndarray, among: np.ndarray) -> np.ndarray:
    """Measure it again among these parameters, by central differences of the gradient along its own principal axes.

    Where the data fix some combinations far better than others, the error of differences in one parameter at a time
    exceeds the curvature in the weak combinations. Along an axis, each step suits the curvature that it measures.
    """
    room = np.minimum(z - search.scale.lower, search.scale.upper - z)
    own = np.flatnonzero(among & (room > _LONGEST) & (np.diag(hessian) > 0))
    if not len(own):
        return hessian
    unit = np.diag(hessian)[own] ** -0.5
    scaled = hessian[np.ix_(own, own)] * np.outer(unit, unit)
    for _ in range(_ROUNDS):
        values, axes = np.linalg.eigh(scaled)
        sizes = np.maximum(np.abs(values), 1e-12)
        steps = np.minimum(_STEP / np.sqrt(sizes), _LONGEST / np.abs(axes * unit[:, None]).max(axis=0))
        # A negative curvature shows the size of the errors. Axes that are far steeper than those keep their values.
        weak = values < max(_WEAK, -300 * values[0])
        measured, steps = np.diag(values), np.where(weak, steps, 1e-30)
        for i, step in zip(np.flatnonzero(weak), steps[weak], strict=True):
            move = np.zeros(len(z))
            move[own] = step * axes[:, i] * unit
            measured[i] = ((search.slopes(z + move)[1] - search.slopes(z - move)[1])[own] * unit) @ axes / (2 * step)
        if not np.isfinite(measured).all():
            break
        # Each entry is measured twice. The longer step suffers less from rounding.
        weighted = measured * (steps[:, None] ** 2 / (steps[:, None] ** 2 + steps**2))
        measured = weighted + weighted.T
        scaled = axes @ measured @ axes.T
        if (np.abs(np.diag(measured) - values) < _SETTLED * np.maximum(sizes, 1e-9)).all():
            break
    refined = hessian.copy()
    refined[np.ix_(own, own)] = scaled / np.outer(unit, unit)
    return refined
