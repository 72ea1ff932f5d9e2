"""How much of its own noise a fit absorbs. Residuals are smaller than the errors behind them by that share."""

import numpy as np

from assess.estimate.approximation import Approximation
from assess.model.objective import Objective
from assess.tape import NEGLIGIBLE

_STEP = 1e-3  # in standard errors
_MOST = 0.9


def leverages(objective: Objective, normal: Approximation, names: list[str]) -> dict[str, np.ndarray]:
    """By component: for each cell of normal data; for others, the effective parameters for each data point."""
    terms, weights, points = [objective.terms[name] for name in names], objective.weights, objective.points()
    evaluator = objective.program([term.predicted if term.errors else term.score for term in terms])
    middle, sums = evaluator.results(normal.x), [np.zeros(1) for _ in terms]
    for axis in range(normal.size):
        step = _STEP * (np.arange(normal.size) == axis)
        for place, own in enumerate(
            zip(*(evaluator.results(normal.point(side)) for side in (step, -step)), strict=True)
        ):
            if terms[place].errors:
                change = np.log(np.maximum(own[0], NEGLIGIBLE) / np.maximum(own[1], NEGLIGIBLE)) ** 2 / 4
            else:  # a kink can pass for any curvature, and no direction holds more than one parameter
                change = np.clip(
                    (own[0] + own[1]) / 2 - middle[place], 0, _STEP**2 / max(weights[names[place]], NEGLIGIBLE)
                )
            sums[place] = sums[place] + change / _STEP**2
    found = {}
    for name, term, own in zip(names, terms, sums, strict=True):
        scale = objective.once([term.errors.sd], normal.x)[0] ** 2 if term.errors else max(points[name], 1)
        found[name] = np.clip(np.nan_to_num(weights[name] * own / scale), 0, _MOST).ravel()
    return found
