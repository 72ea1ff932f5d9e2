"""A descent along the narrow, curved valley that exact landings make.

Where the landings of many years are taken from a stock with few parameters, a change of 0.01% in one of them can
halve the last biomass. Straight steps soon leave such a valley, and BFGS needs hundreds of them. So the log of the last
biomass takes the place of one parameter, the pivot, which is solved for. In those coordinates the valley is straight.
"""

from functools import cached_property

import numpy as np

from assess.engine.fishing import MEASURES
from assess.estimate.quasi_newton import Descent, Point, definite, descend
from assess.estimate.scaled_objective import ScaledObjective
from assess.estimate.scaling import Scale
from assess.model.objective import Evaluator, Objective

_NARROW = 30.0  # the highest curvature over the next
_ALIGNED = 0.99  # the cosine between its direction and the slope of the last biomass
_CLOSE = 0.01  # how near the biomass is solved for, over the root of the tolerance


class Valley:
    def __init__(self, objective: Objective, scale: Scale) -> None:
        self._objective, self._scale = objective, scale

    @cached_property
    def _biomass(self) -> Evaluator:
        fished = {stock for name in self._fleets for stock in self._objective.spec.caught_by(name)}
        fish = self._objective.run.steps[-1].end
        return self._objective.program(
            [sum(fish[key].total("biomass") for key in fish if key[0] in fished)], gradient=True
        )

    @cached_property
    def _fleets(self) -> list[str]:
        spec = self._objective.spec
        own = (name for name, fleet in spec.file.fleets.items() if fleet.control in MEASURES)
        return [name for name in own if set(spec.caught_by(name)) & set(spec.file.stocks)]

    def biomass(self, z: np.ndarray) -> float:
        return self._biomass.run(self._scale.to_user(z))

    def slopes(self, z: np.ndarray, biomass: float) -> np.ndarray:
        """Those of the log of the `biomass` that was last computed."""
        return self._biomass.gradient() * self._scale.slope(self._scale.to_user(z)) / biomass

    def descend(
        self, search: ScaledObjective, z: np.ndarray, hessian: np.ndarray, tolerance: float, patience: int
    ) -> Descent | None:
        """As the search's own, or None if the objective has no such valley here."""
        if not self._fleets or len(z) < 2 or not np.isfinite(hessian).all():
            return None
        values, axes = np.linalg.eigh(hessian)
        if not values[-1] > _NARROW * abs(values[-2]) or not (biomass := self.biomass(z)) > 0:
            return None
        slopes = self.slopes(z, biomass)
        leverage = np.abs(slopes) * np.minimum(np.minimum(z - search.lower, search.upper - z), 1)
        if not (abs(axes[:, -1] @ slopes) > _ALIGNED * np.linalg.norm(slopes) and leverage.max() > 0):
            return None
        return _Straightened(self, search, z, biomass, slopes, int(leverage.argmax())).descend(
            hessian, tolerance, patience
        )


class _Straightened:
    """The objective in u, which is z with the log of the last biomass in the place of the pivot."""

    def __init__(
        self, valley: Valley, search: ScaledObjective, z: np.ndarray, biomass: float, slopes: np.ndarray, pivot: int
    ) -> None:
        self.valley, self.search, self.pivot = valley, search, pivot
        self.start = z.copy()
        self.start[pivot] = np.log(biomass)
        self.solved = [(self.start, z, slopes)]  # each u so far, with its z and the slopes of the log biomass there

    def descend(self, hessian: np.ndarray, tolerance: float, patience: int) -> Descent:
        search, (_, z, slopes) = self.search, self.solved[0]
        value, gradient = search.slopes(z)
        size, to_z = max(abs(value), 1e-30), np.linalg.inv(self._jacobian(slopes))

        def function(u: np.ndarray) -> tuple[float, np.ndarray]:
            if (found := self._solve(u, _CLOSE * np.sqrt(tolerance))) is None:
                return np.inf, np.zeros(len(u))
            value, gradient = search.slopes(found[1])
            return value / size, np.linalg.solve(self._jacobian(found[2]).T, gradient) / size

        free = np.arange(len(z)) == self.pivot
        descent = descend(
            function,
            Point(self.start, value / size, to_z.T @ gradient / size),
            np.where(free, -np.inf, search.lower),
            np.where(free, np.inf, search.upper),
            definite(to_z.T @ hessian @ to_z) / size,
            tolerance=tolerance,
            steps=min(60 + 3 * len(z), max(search.most_evaluations - search.used, 0)),
            most_hops=0,
            patience=patience,
        )
        _, z, slopes = self._nearest(descent.point.z)
        to_u = self._jacobian(slopes)
        point = Point(z, descent.point.value * size, to_u.T @ descent.point.gradient * size)
        return descent._replace(point=point, curvature=to_u.T @ descent.curvature @ to_u * size)

    def _jacobian(self, slopes: np.ndarray) -> np.ndarray:
        """du / dz"""
        matrix = np.eye(len(slopes))
        matrix[self.pivot] = slopes
        return matrix

    def _nearest(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return min(self.solved, key=lambda known: float(np.abs(known[0] - u).sum()))

    def _solve(self, u: np.ndarray, close: float) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
        """The pivot that gives the biomass, by secants within a bracket. None if it lies beyond its bounds."""
        pivot, wanted = self.pivot, np.exp(u[self.pivot])
        near, z, slopes = self._nearest(u)
        z = np.where(np.arange(len(u)) == pivot, z + np.linalg.solve(self._jacobian(slopes), u - near), u)
        ends = [self.search.lower[pivot], self.search.upper[pivot]]
        slope, reach, last = slopes[pivot] * wanted, 1.0, None
        for _ in range(30):
            z[pivot] = np.clip(z[pivot], *ends)
            biomass = self.valley.biomass(z)
            if abs(biomass / wanted - 1) < close:
                found = self.valley.slopes(z, biomass)
                if not (np.isfinite(found).all() and found[pivot] * slopes[pivot] > 0):
                    return None
                self.solved.append((u, z, found))
                return self.solved[-1]
            ends[int((biomass > wanted) == (slopes[pivot] > 0))] = z[pivot]
            if not (ends[0] < ends[1] and np.isfinite(biomass)):
                return None
            alive = biomass > 0.02 * wanted  # a collapsed stock shows no slope
            if alive and last and (secant := (biomass - last[1]) / (z[pivot] - last[0])) * slope > 0:
                slope = secant
            last, reach = (z[pivot], biomass) if alive else last, 1.0 if alive else 3 * reach
            new = z[pivot] + reach * (wanted - biomass) / slope
            bounds = (self.search.lower[pivot], self.search.upper[pivot])
            z[pivot] = new if ends[0] < new < ends[1] or np.clip(new, *ends) in bounds else sum(ends) / 2
        return None
