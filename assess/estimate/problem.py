"""What an optimiser needs to know of the thing that it estimates, and how a search sees that: scaled and bounded."""

from collections import deque
from collections.abc import Callable
from typing import Protocol

import numpy as np

from assess.estimate.quasi_newton import MOST_HOPS, PATIENCE, Descent, Point, descend

Watcher = Callable[[int, float, bool], None]  # is told the evaluations so far, the objective, and if that is softened
_NUDGE = 1e-7
_PLANES = 300  # evaluations that are remembered, for their tangent planes


class Problem(Protocol):
    """An objective of named, bounded parameters in the user's units, on the scale of -2 log likelihood."""

    @property
    def names(self) -> list[str]: ...
    @property
    def start(self) -> np.ndarray: ...
    @property
    def lower(self) -> np.ndarray: ...
    @property
    def upper(self) -> np.ndarray: ...
    def value_and_gradient(self, x: np.ndarray) -> tuple[float, np.ndarray]: ...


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


class ScaledObjective:
    """It follows whatever weights and data the objective has at the time."""

    def __init__(self, objective: Problem, *, most_evaluations: int | None = None) -> None:
        self.objective, self.scale = objective, Scale(objective.start, objective.lower, objective.upper)
        self.most_evaluations = most_evaluations or 20_000 + 200 * len(objective.names)
        self.lower, self.upper = self.scale.lower, self.scale.upper
        self.watcher: Watcher | None = None
        self.softened = False
        self.seen: deque[Point] = deque(maxlen=_PLANES)
        self._last: tuple[object, tuple[float, np.ndarray]] = (None, (np.nan, np.empty(0)))
        self.used = 0  # evaluations since `begin`

    def begin(self, z: np.ndarray, held: np.ndarray, watcher: Watcher | None) -> None:
        """Count evaluations from now, and keep the parameters that `held` marks at z."""
        self.watcher, self.used = watcher, 0
        self.lower, self.upper = np.where(held, z, self.scale.lower), np.where(held, z, self.scale.upper)

    def slopes(self, z: np.ndarray) -> tuple[float, np.ndarray]:
        """The objective and its gradient on the search's scale."""
        x = self.scale.to_user(z)
        # A search often asks again at its best point. Only a problem that counts its changes can be spared that.
        if (key := (x.tobytes(), getattr(self.objective, "changes", object()))) != self._last[0]:
            self._last = (key, self.objective.value_and_gradient(x))
        value, gradient = self._last[1]
        self.used += 1
        if self.watcher:
            self.watcher(self.used, value, self.softened)
        gradient = gradient * self.scale.slope(x)
        if np.isfinite(value + gradient.sum()):
            self.seen.append(Point(z, value, gradient))
        return value, gradient

    def room(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.maximum(self.lower - z, -1), np.minimum(self.upper - z, 1)

    def descend(
        self,
        z: np.ndarray,
        curvature: np.ndarray | None,
        tolerance: float,
        steps: int,
        among: np.ndarray | None = None,
        most_hops: int = MOST_HOPS,
        patience: int = PATIENCE,
    ) -> Descent:
        """BFGS on asinh(objective / size), a logarithm where it is large, so that a cliff does not spoil the model.

        The point and the curvature go in and come out as those of the objective itself.
        """
        value, gradient = self.slopes(z)
        if not np.isfinite(value) or not np.isfinite(gradient).all():
            return Descent(Point(z, value, gradient), np.eye(len(z)), False, 0)
        size = max(abs(value) * (0.01 if curvature is None else 1.0), 1e-30)

        def flattened(z: np.ndarray, known: tuple[float, np.ndarray] | None = None) -> tuple[float, np.ndarray]:
            value, gradient = known or self.slopes(z)
            return float(np.arcsinh(value / size)), gradient / np.hypot(value, size)

        lower, upper = (ends if among is None else np.where(among, ends, z) for ends in (self.lower, self.upper))
        curvature = None if curvature is None else curvature / np.hypot(value, size)
        steps = min(steps, max(self.most_evaluations - self.used, 0))
        descent = descend(
            flattened,
            Point(z, *flattened(z, (value, gradient))),
            lower,
            upper,
            curvature,
            tolerance=tolerance,
            steps=steps,
            most_hops=most_hops,
            patience=patience,
        )
        value = float(np.sinh(descent.point.value) * size)
        factor = float(np.hypot(value, size))
        return descent._replace(
            point=Point(descent.point.z, value, descent.point.gradient * factor), curvature=descent.curvature * factor
        )

    def measured_hessian(self, x: np.ndarray) -> np.ndarray:
        z = self.scale.to_search(x)
        return self.hessian(z, self.slopes(z)[1], np.ones(len(z), bool))

    def hessian(self, z: np.ndarray, gradient: np.ndarray, movable: np.ndarray) -> np.ndarray:
        """From differences of the exact gradient, each taken inside the bounds."""
        columns = np.zeros((len(z), len(z)))
        for i in np.flatnonzero(movable):
            probe = z.copy()
            probe[i] += (nudge := _NUDGE if z[i] + _NUDGE < self.scale.upper[i] else -_NUDGE)
            columns[i] = (self.slopes(probe)[1] - gradient) / nudge * movable
        # Each entry is measured twice. Rounding is in proportion to a slope's size, so the weaker parameter's counts.
        columns = np.nan_to_num(columns, posinf=0, neginf=0)
        noise = (columns**2).sum(axis=0) + 1e-300
        weighted = columns * (noise[:, None] / (noise[:, None] + noise))
        return weighted + weighted.T
