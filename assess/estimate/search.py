"""Finding the best parameters, from poor start values too."""

from collections import deque
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace

import numpy as np

from assess.errors import InputError, some
from assess.estimate.kinks import cutting_step
from assess.estimate.lifting import Abundance
from assess.estimate.quasi_newton import HIGHEST_HOP, Descent, Point, bounded_step, definite, descend, line_search
from assess.estimate.scaling import Scale
from assess.model.objective import Objective

TOLERANCE = 1e-9  # converged: a Newton step inside the bounds would lower the objective by less than this share of it
Watcher = Callable[[int, float], None]  # is told the evaluations so far and the objective
_NUDGE = 1e-7
_PLANES = 300  # evaluations that are remembered, for their tangent planes
_SOFT = 100.0  # the first stiffness of the understocking penalty
_AT_A_KINK = 1e-6  # the least tolerance for an optimum on a kink; ten times as much does, once no step gains anything
_FAR = 0.01  # a descent that gains this share of the objective did not start near the optimum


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
        self._first, self._met_wall = 0, False
        self._seen: deque[Point] = deque(maxlen=_PLANES)

    def slopes(self, z: np.ndarray) -> tuple[float, np.ndarray]:
        """The objective and its gradient on the search's scale."""
        x = self.scale.to_user(z)
        value, gradient = self.objective.value_and_gradient(x)
        if self._watcher:
            self._watcher(self._used, value)
        gradient = gradient * self.scale.slope(x)
        if np.isfinite(value + gradient.sum()):
            self._seen.append(Point(z, value, gradient))
        return value, gradient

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
        self._watcher, self._first, self._met_wall = watcher, self.objective.evaluations, False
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
                z, curvature = self._stiffen(z, None, tolerance)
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
        with self._softened(z, _SOFT):
            z = self._revived(z)
            return self._descend(z, None, 1e-4, 25, among=own).point.z if own.any() and not own.all() else z

    def _revived(self, z: np.ndarray) -> np.ndarray:
        """Long steps in one parameter at a time, while the gradient is false.

        It is so where the stock dies out, since fewer than 1e-20 fish count as none but keep their slopes.
        """
        for _ in range(5):
            value, gradient = self.slopes(z)
            probe = np.clip(z - 1e-6 * np.sign(gradient), self._lower, self._upper)
            promised, start = gradient @ (z - probe), z
            if not promised > 1e-3 * abs(value) or value - self.slopes(probe)[0] > 0.01 * promised:
                break
            for step in np.vstack([np.eye(len(z)), -np.eye(len(z))]) / 2:
                probe = np.clip(z + step, self._lower, self._upper)
                if (found := self.slopes(probe)[0]) < value:
                    z, value = probe, found
            if z is start:
                break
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

    def _stiffen(
        self, z: np.ndarray, curvature: np.ndarray | None, tolerance: float
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """Descend under a penalty that stiffens by stages.

        The user's own is a wall, along which a search only crawls.
        """
        stated, stiffness, effort = self.objective.weights, _SOFT, (max(tolerance / 30, 1e-7), 100 + 10 * len(z))
        while self._used < self.most_evaluations:
            with self._softened(z, stiffness):
                if self.objective.weights == stated:
                    break
                descent = self._descend(z, curvature, *effort)
                if curvature is not None and self.penalty_share(descent.point.z) > _FAR:  # it may have misled
                    descent = self._descend(descent.point.z, None, *effort)
            z, curvature, stiffness = descent.point.z, descent.curvature, stiffness * 100
            if not self.abundance.shortage(self.scale.to_user(z)) > 0 or stiffness > 1e40:
                break
            self._met_wall = True
        return z, curvature

    def _finish(self, z: np.ndarray, curvature: np.ndarray | None, tolerance: float) -> Optimum:
        """Descend on the user's own objective, until its measured Hessian shows that nothing is left to gain."""
        last, at_kink, best = np.inf, max(tolerance, _AT_A_KINK), None
        for _ in range(50):
            self._seen.clear()  # the weights may have changed
            before = self.slopes(z)[0]
            point, _, _, hops = self._descend(z, curvature, tolerance / 30, 100 + 10 * len(z))
            if best and hops and point.value > best.value * (1 - np.sign(best.value) * tolerance):
                return replace(best, evaluations=self._used)  # it lies at a jump, and nothing beyond that is lower
            gained, seen = before - point.value, self._seen.copy()
            measured = self.hessian(point.z, point.gradient, self._lower < self._upper)
            self._seen, curvature = seen, definite(measured)
            step, promised = bounded_step(curvature, point.gradient, *self._room(point.z))
            here = self._optimum(point.z, measured, "", measured=True)
            if promised <= tolerance * abs(point.value) + 1e-13:
                if (lower := self._further(point, step, tolerance)) is None:
                    return here
                z, curvature = lower, None
                continue
            best = here if best is None or here.value < best.value else best
            if gained < promised and np.isfinite(last):  # the model promises more than there is
                point, step, promised = self._along_kinks(point, curvature, at_kink)
                if promised <= at_kink * abs(point.value):
                    return self._optimum(point.z, measured, "", measured=True)
            z, stuck = point.z, not abs(last - point.value) > tolerance * abs(point.value)
            if stuck and promised <= 10 * at_kink * abs(point.value):
                return self._optimum(z, measured, "", measured=True)
            if stuck or self._used >= self.most_evaluations:
                break
            # The way on may lead along the wall. But among jumps, each further stage only wanders.
            if not self._met_wall or (gained > _FAR * abs(point.value) and not hops):
                z, curvature = self._stiffen(z, curvature, tolerance)
            last = point.value
        steepest = some(np.array(self.objective.names)[np.argsort(step * point.gradient)[:3]])
        gain = f"it could still gain about {promised:.2g}, most of all in {steepest}"
        reason = (
            f"it stopped at the limit of {self.most_evaluations:,} evaluations, and {gain}. "
            "Fit again with this result as --params."
            if self._used >= self.most_evaluations
            else f"the search is stuck, though {gain}. The objective may have a jump or a kink there: "
            "try other start values, or fix one of them."
        )
        return self._optimum(point.z, measured, reason, measured=True)

    def _further(self, point: Point, step: np.ndarray, tolerance: float) -> np.ndarray | None:
        """A lower point far along the step, if there is one. Under a stiff penalty, noise can pass for curvature."""
        for length in (1e2, 1e4) if self.penalty_share(point.z) > _FAR else ():
            z = np.clip(point.z + length * step, self._lower, self._upper)
            if self.slopes(z)[0] < point.value - 10 * tolerance * abs(point.value):
                return z
        return None

    def _room(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.maximum(self._lower - z, -1), np.minimum(self._upper - z, 1)

    def _along_kinks(self, point: Point, curvature: np.ndarray, tolerance: float) -> tuple[Point, np.ndarray, float]:
        """Steps that heed the slopes beyond each kink. Returns their end, the next step, and the fall it promises."""
        for _ in range(30):
            step, promised = bounded_step(curvature, point.gradient, *self._room(point.z))
            if promised > tolerance * abs(point.value):
                step, promised = cutting_step(curvature, point, self._seen, *self._room(point.z), promised)
            if promised <= tolerance * abs(point.value) or not step.any() or self._used >= self.most_evaluations:
                break
            highest = HIGHEST_HOP * abs(point.value)
            point = line_search(self.slopes, point, step, self._lower, self._upper, hop=highest) or point
        return point, step, promised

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
        # Each entry is measured twice. Rounding is in proportion to a slope's size, so the weaker parameter's counts.
        columns = np.nan_to_num(columns, posinf=0, neginf=0)
        noise = (columns**2).sum(axis=0) + 1e-300
        weighted = columns * (noise[:, None] / (noise[:, None] + noise))
        return weighted + weighted.T

    def _optimum(self, z: np.ndarray, hessian: np.ndarray, reason: str, *, measured: bool) -> Optimum:
        value, gradient = self.slopes(z)
        inside = np.where(((z <= self._lower) & (gradient > 0)) | ((z >= self._upper) & (gradient < 0)), 0.0, gradient)
        steepest = float(np.abs(inside).max(initial=0) / max(abs(value), 1e-300))
        reason = reason if np.isfinite(steepest + value) else "the objective is not a finite number."
        return Optimum(self.scale.to_user(z), value, not reason, reason, self._used, steepest, hessian, measured)
