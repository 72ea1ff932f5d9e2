"""A draw of the random effects, given the fixed ones."""

import numpy as np

from assess.autodiff.laplace.marginal import Marginal, Mode

_MOVES, _STEPS = 3, 4


def drawn_effects(marginal: Marginal, mode: Mode, rng: np.random.Generator) -> np.ndarray:
    """All of x. It starts at a draw from the normal approximation, which Hamiltonian moves then correct for skew.

    A move follows the approximation exactly for a quarter of a turn, and takes only the rest of the density in steps
    (Shahbaba et al. 2014). Where the approximation is right, each move is an independent draw and is always accepted.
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
