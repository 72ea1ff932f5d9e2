"""Finding the best parameters, from poor start values too."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass

import numpy as np

from assess.errors import InputError, some
from assess.estimate.lifting import Abundance
from assess.estimate.quasi_newton import Descent, Point, bounded_step, definite, descend
from assess.estimate.scaling import Scale
from assess.model.objective import Objective

TOLERANCE = 1e-9  # converged: a Newton step inside the bounds would lower the objective by less than this share of it
Watcher = Callable[[int, float], None]  # is told the evaluations so far and the objective
_NUDGE = 1e-7
_SOFT = 100.0  # the first stiffness of the understocking penalty
_AT_A_KINK = 1e-5  # no step gains anything, and the model promises less than this share: the optimum lies on a kink


@dataclass(frozen=True)
class Optimum:
    """`hessian` is on the search's scale, from differences of the gradient if `measured`, or else from BFGS."""

    x: np.ndarray
    value: float
    converged: bool
    reason: str  # why it did not converge
    evaluations: int
    gradient: float  # the steepest slope inside the bounds on the search's scale, over the objective
    hessian: np.ndarray
    measured: bool


class Search:
    """Fits of one objective, with whatever weights and data it has at the time."""

    def __init__(self, objective: Objective, *, most_evaluations: int | None = None) -> None:
        self.objective, self.abundance = objective, Abundance(objective)
        self.scale = Scale(objective.start, objective.lower, objective.upper)
        self.most_evaluations = most_evaluations or 20_000 + 200 * len(objective.names)
        self.penalties = [name for name, component in objective.components.items() if component.type == "understocking"]
        self._watcher: Watcher | None = None
        self._lower, self._upper = self.scale.lower, self.scale.upper
        self._first = 0

    def slopes(self, z: np.ndarray) -> tuple[float, np.ndarray]:
        """The objective and its gradient on the search's scale."""
        x = self.scale.to_user(z)
        value, gradient = self.objective.value_and_gradient(x)
        if self._watcher:
            self._watcher(self._used, value)
        return value, gradient * self.scale.slope(x)

    @property
    def _used(self) -> int:
        return self.objective.evaluations - self._first

    def minimise(
        self,
        start: np.ndarray,
        *,
        hessian: np.ndarray | None = None,
        held: np.ndarray | None = None,
        tolerance: float = TOLERANCE,
        rough: bool = False,
        watcher: Watcher | None = None,
    ) -> Optimum:
        """Parameters that `held` marks stay at their start. A `rough` search does not measure whether it has converged.

        With the `hessian` of a like fit, the start is taken to be near, and BFGS's update of it judges convergence.
        """
        self._watcher, self._first = watcher, self.objective.evaluations
        z = self.scale.to_search(start)
        held = np.zeros(len(z), bool) if held is None else held
        self._lower, self._upper = np.where(held, z, self.scale.lower), np.where(held, z, self.scale.upper)
        try:
            with np.errstate(all="ignore"):
                if held.all():
                    return self._optimum(z, np.eye(len(z)), "", measured=False)
                if hessian is not None and not self._overfished(z):
                    descent = self._descend(z, definite(hessian), tolerance, 60 + 3 * len(z))
                    z = descent.point.z
                    if descent.settled and self.penalty_share(z) == 0:
                        return self._optimum(z, descent.curvature, "", measured=False)
                else:
                    z = self._approach(z)
                z, curvature = self._stiffen(z, tolerance)
                if rough:
                    descent = self._descend(z, curvature, tolerance, 100 + 10 * len(z))
                    return self._optimum(descent.point.z, descent.curvature, "", measured=False)
                return self._finish(z, curvature, tolerance)
        finally:
            self._watcher = None

    def penalty_share(self, z: np.ndarray) -> float:
        """How much of the objective is understocking."""
        scores, weights = self.objective.scores(self.scale.to_user(z)), self.objective.weights
        whole = sum(abs(weights[name] * score) for name, score in scores.items())
        return sum(weights[name] * scores[name] for name in self.penalties) / whole if whole else 0.0

    def _overfished(self, z: np.ndarray) -> bool:
        return not self.abundance.shortage(self.scale.to_user(z)) < 1e-3 or self.penalty_share(z) > 0.1

    def _approach(self, z: np.ndarray) -> np.ndarray:
        """Out of a collapse, and then to the right abundance with all else held."""
        scale, objective, own = self.scale, self.objective, self.abundance.parameters
        if self._overfished(z):
            z = np.clip(scale.to_search(self.abundance.lifted(scale.to_user(z))), self._lower, self._upper)
        value, gradient = self.slopes(z)
        if not np.isfinite(value) or not np.isfinite(gradient).all():
            scores = objective.scores(scale.to_user(z))
            culprit = next(
                (f"the score of '{name}'" for name, score in scores.items() if not np.isfinite(score)), "the gradient"
            )
            remedy = "Look for a formula or a curve that divides by 0 there, and change the start values."
            raise InputError(f"{culprit} is not a finite number at the start values", objective.spec.where(()), remedy)
        if own.any() and not own.all():
            with self._softened(z, _SOFT):
                z = self._descend(z, None, 1e-4, 25, among=own).point.z
        return z

    def _softened(self, z: np.ndarray, stiffness: float) -> AbstractContextManager[None]:
        """Understocking weighted so that missing a whole step's catch costs `stiffness` times the rest of the
        objective.
        """
        x, weights = self.scale.to_user(z), self.objective.weights
        rest = sum(
            abs(weights[name] * score) for name, score in self.objective.scores(x).items() if name not in self.penalties
        )
        weight = stiffness * rest / max(self.abundance.typical(x), 1e-30) ** 2
        return self.objective.using(weights={name: min(weights[name], weight) for name in self.penalties})

    def _stiffen(self, z: np.ndarray, tolerance: float) -> tuple[np.ndarray, np.ndarray | None]:
        """Descend under a penalty that stiffens by stages.

        The user's own is a wall, along which a search only crawls.
        """
        stated, curvature, stiffness = self.objective.weights, None, _SOFT
        while self._used < self.most_evaluations:
            with self._softened(z, stiffness):
                if self.objective.weights == stated:
                    break
                descent = self._descend(z, curvature, max(tolerance, 1e-7), 100 + 10 * len(z))
            z, curvature, stiffness = descent.point.z, descent.curvature, stiffness * 100
            if not self.abundance.shortage(self.scale.to_user(z)) > 0 or stiffness > 1e40:
                break
        return z, curvature

    def _finish(self, z: np.ndarray, curvature: np.ndarray | None, tolerance: float) -> Optimum:
        """Descend on the user's own objective, until its measured Hessian shows that nothing is left to gain."""
        last, reason = np.inf, ""
        for _ in range(50):
            point = self._descend(z, curvature, tolerance / 30, 100 + 10 * len(z)).point
            z, measured = point.z, self.hessian(point.z, point.gradient, self._lower < self._upper)
            curvature = definite(measured)
            step, promised = bounded_step(
                curvature, point.gradient, np.maximum(self._lower - z, -1), np.minimum(self._upper - z, 1)
            )
            if promised <= tolerance * abs(point.value) + 1e-13:
                return self._optimum(z, measured, "", measured=True)
            steepest = some(np.array(self.objective.names)[np.argsort(step * point.gradient)[:3]])
            reason = f"it could still gain about {promised:.2g}, most of all in {steepest}"
            if self._used >= self.most_evaluations:
                reason = (
                    f"it stopped at the limit of {self.most_evaluations:,} evaluations, and {reason}. "
                    "Fit again with this result as --params."
                )
                return self._optimum(z, measured, reason, measured=True)
            if not last - point.value > tolerance * abs(point.value):
                if promised <= max(_AT_A_KINK, 10 * tolerance) * abs(point.value):
                    return self._optimum(z, measured, "", measured=True)
                break
            last = point.value
        reason = (
            f"the search is stuck, though {reason}. The objective may have a jump or a kink there: "
            "try other start values, or fix one of them."
        )
        return self._optimum(z, measured, reason, measured=True)

    def _descend(
        self, z: np.ndarray, curvature: np.ndarray | None, tolerance: float, steps: int, among: np.ndarray | None = None
    ) -> Descent:
        """BFGS on asinh(objective / size), which is its logarithm where it is large, so that a cliff does not spoil the
        model.

        The point and the curvature go in and come out as those of the objective itself.
        """
        value, gradient = self.slopes(z)
        if not np.isfinite(value) or not np.isfinite(gradient).all():
            return Descent(Point(z, value, gradient), np.eye(len(z)), False, 0)
        size = max(abs(value) * (0.01 if curvature is None else 1.0), 1e-30)

        def flattened(z: np.ndarray, known: tuple[float, np.ndarray] | None = None) -> tuple[float, np.ndarray]:
            value, gradient = known or self.slopes(z)
            return float(np.arcsinh(value / size)), gradient / np.hypot(value, size)

        lower, upper = (ends if among is None else np.where(among, ends, z) for ends in (self._lower, self._upper))
        curvature = None if curvature is None else curvature / np.hypot(value, size)
        steps = min(steps, max(self.most_evaluations - self._used, 0))
        descent = descend(
            flattened,
            Point(z, *flattened(z, (value, gradient))),
            lower,
            upper,
            curvature,
            tolerance=tolerance,
            steps=steps,
        )
        value = float(np.sinh(descent.point.value) * size)
        factor = float(np.hypot(value, size))
        return descent._replace(
            point=Point(descent.point.z, value, descent.point.gradient * factor), curvature=descent.curvature * factor
        )

    def hessian(self, z: np.ndarray, gradient: np.ndarray, movable: np.ndarray) -> np.ndarray:
        """From differences of the exact gradient, each taken inside the bounds."""
        columns = np.zeros((len(z), len(z)))
        for i in np.flatnonzero(movable):
            probe = z.copy()
            probe[i] += (nudge := _NUDGE if z[i] + _NUDGE < self.scale.upper[i] else -_NUDGE)
            columns[i] = (self.slopes(probe)[1] - gradient) / nudge * movable
        return np.nan_to_num((columns + columns.T) / 2, posinf=0, neginf=0)

    def _optimum(self, z: np.ndarray, hessian: np.ndarray, reason: str, *, measured: bool) -> Optimum:
        value, gradient = self.slopes(z)
        inside = np.where(((z <= self._lower) & (gradient > 0)) | ((z >= self._upper) & (gradient < 0)), 0.0, gradient)
        steepest = float(np.abs(inside).max(initial=0) / max(abs(value), 1e-300))
        reason = reason if np.isfinite(steepest + value) else "the objective is not a finite number."
        return Optimum(self.scale.to_user(z), value, not reason, reason, self._used, steepest, hessian, measured)
