"""The normal distribution of the estimates, as a linear map of independent standard normal numbers."""

from typing import NamedTuple

import numpy as np

from assess.autodiff.laplace.band import Factor
from assess.estimate.scaling import Scale


class Effects(NamedTuple):
    """Random effects follow the fixed ones, and vary about that by the inverse of the inner Hessian."""

    places: np.ndarray  # in x
    slopes: np.ndarray  # in the fixed effects, on their scale
    factor: Factor


class Approximation(NamedTuple):
    """The fixed effects, at `fixed` in x, lie `root` x the first numbers off their estimates on the search's scale."""

    x: np.ndarray
    fixed: np.ndarray
    scale: Scale
    root: np.ndarray
    effects: Effects | None = None
    mixing: np.ndarray | None = None  # where the Hessian gives no covariance: it turns the normal numbers into others

    @property
    def size(self) -> int:
        if self.mixing is not None:
            return self.mixing.shape[1]
        return self.root.shape[1] + (len(self.effects.places) if self.effects else 0)

    def point(self, normal: np.ndarray) -> np.ndarray:
        """Parameters that would pass their bounds stop there."""
        normal = normal if self.mixing is None else self.mixing @ normal
        x, move = self.x.copy(), self.root @ normal[: self.root.shape[1]]
        x[self.fixed] = np.where(
            move == 0, x[self.fixed], self.scale.to_user(self.scale.to_search(x[self.fixed]) + move)
        )
        if own := self.effects:
            x[own.places] += own.slopes @ move + own.factor.solve_root(
                2**0.5 * normal[self.root.shape[1] :], transposed=True
            )
        return x

    def slopes(self, gradients: np.ndarray) -> np.ndarray:
        """Rows of gradients in x as gradients in the normal numbers. The length of a row is a standard error."""
        fixed = gradients[:, self.fixed] * self.scale.slope(self.x[self.fixed])
        if own := self.effects:
            random = gradients[:, own.places]
            rows = np.hstack([(fixed + random @ own.slopes) @ self.root, 2**0.5 * own.factor.solve_root(random.T).T])
        else:
            rows = fixed @ self.root
        return rows if self.mixing is None else rows @ self.mixing
