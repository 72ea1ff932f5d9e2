"""The scale on which parameters are searched, where a step of 1 is a large one for each."""

import numpy as np


class Scale:
    """A wide positive range is on a log scale, shifted so that a parameter can reach its lower bound and leave it."""

    def __init__(self, start: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> None:
        self._lower, self._upper = lower, upper
        self.logged = (lower >= 0) & (upper > 20 * lower) & ((start > 0) | np.isfinite(upper))
        size = np.where(start > 0, start, np.where(np.isfinite(upper), upper, 1.0) / 10)
        self._shift = np.where(
            self.logged, np.maximum(np.maximum(size, np.where(np.isfinite(upper), upper, 0) / 1e4) / 50 - lower, 0), 0
        )
        self._unit = np.minimum((upper - lower) / 4, np.maximum(np.abs(start), 1.0))
        self.lower, self.upper = self.to_search(lower), self.to_search(upper)

    def to_search(self, x: np.ndarray) -> np.ndarray:
        return np.where(self.logged, np.log(np.where(self.logged, x + self._shift, 1.0)), x / self._unit)

    def to_user(self, z: np.ndarray) -> np.ndarray:
        x = np.where(self.logged, np.exp(np.minimum(z, 700.0)) - self._shift, z * self._unit)
        return np.where(
            z <= self.lower, self._lower, np.where(z >= self.upper, self._upper, np.clip(x, self._lower, self._upper))
        )

    def slope(self, x: np.ndarray) -> np.ndarray:
        """dx / dz."""
        return np.where(self.logged, x + self._shift, self._unit)
