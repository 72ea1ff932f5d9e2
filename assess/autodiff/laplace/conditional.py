"""The random effects given the fixed ones: draws of them, and a non-centred parameterisation for a sampler.

Effects shrink with their sd, which gives the posterior a funnel. As standard normal numbers, whose centre and Cholesky
factor follow the variances, they have none. How closely these follow decides only the speed, and never the answer.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import lapack

from assess.autodiff.laplace.marginal import Marginal, Mode
from assess.autodiff.laplace.sparsity import Factor

_REACH = 4.0  # in standard errors: the factor and the centre's bend follow no further than this


class Point(NamedTuple):
    """The best random effects, and the factor of their Hessian there."""

    effects: np.ndarray
    factor: Factor


class Departure(NamedTuple):
    """How far the effects lie from their linear prediction by the fixed ones.

    `back` turns a gradient in the effects into those in the axes of the variances and in the normal numbers.
    """

    effects: np.ndarray
    log_jacobian: float
    back: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


def _unit_band(factor: Factor) -> np.ndarray:
    """The columns of the factor over its diagonal, whose logarithm stands in the first row."""
    lower = factor.lower
    return np.vstack([np.log(lower[0]), lower[1:] / lower[0]])


class Conditional:
    """`sides` are the points one standard error below and above the fit, along each axis of the variances."""

    def __init__(self, fit: Point, sides: Sequence[tuple[Point, Point]]) -> None:
        self._band = _unit_band(fit.factor)
        slopes = [(_unit_band(high.factor) - _unit_band(low.factor)).ravel() / 2 for low, high in sides]
        bends = [(high.effects + low.effects) / 2 - fit.effects for low, high in sides]
        self._slopes = np.reshape(slopes, (len(sides), self._band.size))
        self._bends = np.reshape(bends, (len(sides), len(fit.effects)))

    def at(self, axes: np.ndarray, normal: np.ndarray) -> Departure:
        along = _REACH * np.tanh(axes / _REACH)
        band = self._band + (along @ self._slopes).reshape(self._band.shape)
        size = 2**0.5 * np.exp(-band[0])  # the Hessian is that of -2 log density
        scatter = lapack.dtbtrs(band, (size * normal)[:, None], uplo="L", trans="T", diag="U")[0][:, 0]

        def back(gradient: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            pulled = lapack.dtbtrs(band, gradient[:, None], uplo="L", diag="U")[0][:, 0]
            entries = -sliding_window_view(np.r_[scatter, np.zeros(len(band) - 1)], len(scatter)) * pulled
            entries[0] = -pulled * size * normal - 1.0
            in_along = self._slopes @ entries.ravel() + 2 * along * (self._bends @ gradient)
            return in_along * (1 - (along / _REACH) ** 2), size * pulled

        return Departure(scatter + along**2 @ self._bends, float((self._band[0] - band[0]).sum()), back)


_MOVES, _STEPS = 3, 4


def drawn_effects(marginal: Marginal, mode: Mode, rng: np.random.Generator) -> np.ndarray:
    """All parameters, with the random effects drawn from their conditional distribution.

    A draw from the normal approximation is corrected for skew by split Hamiltonian moves (Shahbaba et al. 2014).
    A move follows the approximation exactly for a quarter of a turn, and takes only the rest of the density in steps.
    Where the approximation is right, each move is an independent draw and is always accepted.
    """
    lowest = mode.value - mode.factor.log_determinant + len(marginal.random) * np.log(4 * np.pi)

    def at(normal: np.ndarray) -> tuple[np.ndarray, float, np.ndarray]:
        """x; and by how much the negative log density exceeds that of the approximation, with its gradient."""
        x = mode.x.copy()
        x[marginal.random] += mode.factor.solve_root(2**0.5 * normal, transposed=True)
        value, gradient = marginal.joint.value_and_gradient(x)
        slopes = mode.factor.solve_root(gradient[marginal.random]) / 2**0.5 - normal
        return x, (value - lowest - normal @ normal) / 2, slopes

    with np.errstate(all="ignore"):
        normal = rng.standard_normal(len(marginal.random))
        x, excess, slopes = at(normal)
        for _ in range(50):  # A draw that empties the stock is drawn in.
            if excess < len(normal) + 10:
                break
            normal = 0.7 * normal
            x, excess, slopes = at(normal)
        angle = np.pi / 2 / _STEPS
        for _ in range(_MOVES):
            position, momentum, new_slopes = normal, rng.standard_normal(len(normal)), slopes
            before = excess + (position @ position + momentum @ momentum) / 2
            for _ in range(_STEPS):
                momentum = momentum - angle / 2 * new_slopes
                position, momentum = (
                    np.cos(angle) * position + np.sin(angle) * momentum,
                    np.cos(angle) * momentum - np.sin(angle) * position,
                )
                new_x, new_excess, new_slopes = at(position)
                momentum = momentum - angle / 2 * new_slopes
            if new_excess + (position @ position + momentum @ momentum) / 2 - before < rng.exponential():
                normal, x, excess, slopes = position, new_x, new_excess, new_slopes
            else:
                angle /= 2
    return x
