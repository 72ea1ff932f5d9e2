"""Steps along a kink or a barrier, and the proof that none is left: a bundle method (Kiwiel 1985).

At a kink the gradient never becomes small, but a mixture of the gradients on its two sides does.
"""

from collections.abc import Iterable

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from assess.estimate.quasi_newton import Point

_NEAR = 0.05  # on the search's scale: a tangent plane from further off says little about this point


def cutting_step(
    curvature: np.ndarray, point: Point, seen: Iterable[Point], low: np.ndarray, high: np.ndarray, most: float
) -> tuple[np.ndarray, float]:
    """The best step between `low` and `high` under all tangent planes that were `seen`, and the fall that it promises.

    It minimises t + step' curvature step / 2, with t >= gradient step - gap for each plane. A gap is taken from slopes
    alone, so that a jump in the value does not count. `most` is what the point's own plane promises.
    """
    from scipy.optimize import nnls  # few fits come here, and the import takes as long as a fit

    free, step = low < high, np.zeros(len(low))
    near = [point, *[other for other in seen if np.abs(other.z - point.z).max() < _NEAR]]
    moves = np.array([other.z - point.z for other in near])[:, free]
    slopes = np.array([other.gradient for other in near])[:, free] / most
    root = cholesky(curvature[np.ix_(free, free)] / most)
    gaps = np.maximum(np.abs(((slopes - slopes[0]) * moves).sum(axis=1)), ((moves @ root.T) ** 2).sum(axis=1) / 2)

    # With t^2 / (2 reach) added, which hardly matters as |t| <= 2, this is the shortest y with rows y >= ends, for
    # y = (root step, (t + reach) / sqrt(reach)). Lawson and Hanson solve that by non-negative least squares.
    reach, inverse = 20.0, solve_triangular(root, np.eye(len(root)))
    planes = np.column_stack([-slopes @ inverse, np.full(len(near), np.sqrt(reach))])
    box = np.column_stack([inverse, np.zeros(len(root))])
    rows, ends = np.vstack([planes, box, -box]), np.concatenate([reach - gaps, low[free], -high[free]])
    system = np.vstack([rows.T, ends]) / np.linalg.norm(rows, axis=1)
    target = np.eye(len(system))[-1]
    try:
        shares = nnls(system, target, maxiter=30 * len(ends))[0]
    except (RuntimeError, ValueError):
        return step, most
    rest = system @ shares - target
    y = -rest[:-1] / rest[-1]
    step[free] = inverse @ y[:-1]
    return np.clip(step, low, high), most * float(reach - np.sqrt(reach) * y[-1] - y[:-1] @ y[:-1] / 2)
