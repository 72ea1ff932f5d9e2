"""How much of its own noise a fit absorbs. Residuals are smaller than the errors behind them by that share."""

import numpy as np

from assess.autodiff import NEGLIGIBLE
from assess.estimate.approximation import Approximation
from assess.likelihood.redraw import Absorbed
from assess.model.objective import Objective

_STEP = 1e-3  # in standard errors
_LONGEST = 1e-4  # on the search's scale
_MOST = 0.9


def leverages(objective: Objective, normal: Approximation, names: list[str]) -> dict[str, Absorbed]:
    """By component: for normal data, the root of the hat matrix; for others, effective parameters per point."""
    terms, weights, points = [objective.terms[name] for name in names], objective.weights, objective.points()
    evaluator = objective.program([term.predicted if term.errors else term.score for term in terms])
    middle, columns = evaluator.results(normal.x), [list[np.ndarray]() for _ in terms]
    reach = np.abs(normal.root).max(axis=0, initial=0.0)
    for axis in range(normal.size):
        size = min(_STEP, _LONGEST / max(reach[axis], 1e-300)) if axis < len(reach) else _STEP
        step = size * (np.arange(normal.size) == axis)
        ends = [evaluator.results(normal.point(side)) for side in (step, -step)]
        for place, (above, below) in enumerate(zip(*ends, strict=True)):
            if terms[place].errors:
                change = np.log(np.maximum(above, NEGLIGIBLE) / np.maximum(below, NEGLIGIBLE)) / (2 * size)
            else:  # a kink can pass for any curvature, and no direction holds more than one parameter
                change = np.clip(weights[names[place]] * ((above + below) / 2 - middle[place]) / size**2, 0, 1)
            columns[place].append(np.nan_to_num(change).ravel())
    found = {}
    for name, term, own, fitted in zip(names, terms, columns, middle, strict=True):
        slopes = np.reshape(own, (normal.size, fitted.size)).T
        if term.errors:
            sd = np.broadcast_to(objective.once([term.errors.sd], normal.x)[0], fitted.shape).reshape(-1, 1)
            found[name] = Absorbed(root=slopes * np.sqrt(weights[name]) / sd)
        else:
            found[name] = Absorbed(min(float(slopes.sum()) / max(points[name], 1), _MOST))
    return found
