"""What a search needs to know of a `Problem`, and how it finds the best parameters, from poor start values too."""

from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from itertools import product
from typing import Protocol

import numpy as np

from assess.errors import some
from assess.estimate.quasi_newton import (
    HIGHEST_HOP,
    MOST_HOPS,
    PATIENCE,
    Descent,
    SearchPoint,
    bounded_step,
    cutting_step,
    definite,
    descend,
    line_search,
)

Watcher = Callable[[int, float, bool], None]  # is told the evaluations so far, the objective, and if that is softened
_NUDGE = 1e-7
_PLANES = 300  # evaluations that are remembered, for their tangent planes
TOLERANCE = 1e-9  # converged: a Newton step inside the bounds would lower the objective by less than this share of it
_AT_A_KINK = 1e-6  # the least tolerance for an optimum on a kink; ten times as much does, once no step gains anything
_STEEP = 0.01  # a slope on the search's scale, over the objective, that no smooth optimum has
_PROBES = (3e-2, 1e-2, 1e-3, 1e-4)  # moves of one parameter, on the search's scale
_MOST_PROBINGS = 30
ROUGH = 1e-4  # the tolerance of a fit that also ends once it only crawls: if a window gains less than ten times that
_WINDOW, _BETWEEN_CHECKS = 50, 20  # evaluations
FAR = 0.01  # a descent that gains this share of the objective did not start near the optimum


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
    """A problem on the search's scale and inside its bounds, under whatever weights and data it has at the time."""

    def __init__(self, objective: Problem, *, most_evaluations: int | None = None) -> None:
        self.objective, self.scale = objective, Scale(objective.start, objective.lower, objective.upper)
        self.most_evaluations = most_evaluations or 20_000 + 200 * len(objective.names)
        self.lower, self.upper = self.scale.lower, self.scale.upper
        self.watcher: Watcher | None = None
        self.softened = False
        self.least_gain = 0.0  # the share of the objective that a descent must gain in each window, to go on
        self.allowed: Callable[[np.ndarray], bool] | None = None  # a descent asks it now and then, and ends on a no
        self.seen: deque[SearchPoint] = deque(maxlen=_PLANES)
        self._last: tuple[object, tuple[float, np.ndarray]] = (None, (np.nan, np.empty(0)))
        self.used, self.hops = 0, 0  # evaluations, and jumps that were gone up, since `begin`

    def begin(self, z: np.ndarray, held: np.ndarray, watcher: Watcher | None) -> None:
        """Count evaluations from now, and keep the parameters that `held` marks at z."""
        self.watcher, self.used, self.hops = watcher, 0, 0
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
            self.seen.append(SearchPoint(z, value, gradient))
        return value, gradient

    @property
    def among_jumps(self) -> bool:
        """Whether a rough fit has met so many jumps that they decide its value, and not its tolerance."""
        return self.least_gain > 0 and self.hops >= MOST_HOPS / 2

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
            return Descent(SearchPoint(z, value, gradient), np.eye(len(z)), False, 0)
        size = max(abs(value) * (0.01 if curvature is None else 1.0), 1e-30)

        def flattened(z: np.ndarray, known: tuple[float, np.ndarray] | None = None) -> tuple[float, np.ndarray]:
            value, gradient = known or self.slopes(z)
            return float(np.arcsinh(value / size)), gradient / np.hypot(value, size)

        lower, upper = (ends if among is None else np.where(among, ends, z) for ends in (self.lower, self.upper))
        curvature = None if curvature is None else curvature / np.hypot(value, size)
        steps = min(steps, max(self.most_evaluations - self.used, 0))
        ending = Ending(self)
        descent = descend(
            flattened,
            SearchPoint(z, *flattened(z, (value, gradient))),
            lower,
            upper,
            curvature,
            tolerance=tolerance,
            steps=steps,
            most_hops=most_hops,
            patience=patience,
            until=ending,
        )
        self.hops += descent.hops
        if self.least_gain and ending.lowest and ending.lowest.value < descent.point.value:  # a jump led nowhere
            descent = descent._replace(point=ending.lowest, settled=False)
        value = float(np.sinh(descent.point.value) * size)
        factor = float(np.hypot(value, size))
        return descent._replace(
            point=SearchPoint(descent.point.z, value, descent.point.gradient * factor),
            curvature=descent.curvature * factor,
        )

    def measured_hessian(self, x: np.ndarray) -> np.ndarray:
        z = self.scale.to_search(x)
        return self.hessian(z, self.slopes(z)[1], np.ones(len(z), bool))

    def hessian(self, z: np.ndarray, gradient: np.ndarray, movable: np.ndarray) -> np.ndarray:
        """The Hessian from differences of the exact gradient, each taken inside the bounds."""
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


class Ending:
    """Tells whether a descent that starts now has left what its search allows, or only crawls."""

    def __init__(self, search: ScaledObjective) -> None:
        self._search, self._allowed = search, search.allowed
        self._to_beat, self._gained, self._asked = np.inf, search.used, search.used
        self.lowest: SearchPoint | None = None

    def __call__(self, point: SearchPoint) -> bool:
        used, least_gain = self._search.used, self._search.least_gain
        if self.lowest is None or point.value < self.lowest.value:
            self.lowest = point
        if point.value < self._to_beat:
            self._to_beat, self._gained = point.value - least_gain, used
        if self._allowed and used >= self._asked + _BETWEEN_CHECKS:
            self._asked = used
            if not self._allowed(point.z):
                return True
        return least_gain > 0 and used > self._gained + max(_WINDOW, len(point.z) // 2)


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
    kinked: bool = False  # whether it lies on a kink or at a jump, where other starts may well end lower


class Search(ScaledObjective):
    """Any number of fits of one `Problem`."""

    met_barrier = False  # whether a descent has ended against the penalty

    def minimise(
        self,
        start: np.ndarray,
        *,
        hessian: np.ndarray | None = None,
        held: np.ndarray | None = None,
        tolerance: float = TOLERANCE,
        watcher: Watcher | None = None,
        measured: bool = False,
        patience: int = PATIENCE,
    ) -> Optimum:
        """Parameters that `held` marks stay at their start.

        With the `hessian` of a like fit, the start is taken to be near, and BFGS's update of it judges convergence,
        unless that is to be `measured`.
        """
        z = self.scale.to_search(start)
        held = np.zeros(len(z), bool) if held is None else held
        self.begin(z, held, watcher)
        self.met_barrier, self.least_gain = False, 10 * tolerance * (tolerance >= ROUGH)
        try:
            with np.errstate(all="ignore"):
                if held.all():
                    return self._optimum(z, np.eye(len(z)), "", measured=False)
                if hessian is not None and not self.infeasible(z):
                    return self.from_near(z, hessian, tolerance, measured, patience)
                at_start = self.slopes(z)[0]
                found = self.from_afar(self.approach(z), tolerance)
                if found.value > at_start + max(tolerance, _AT_A_KINK) * abs(at_start) + 1e-13:
                    # The softer problems on the way have led off a start that was better than where they ended.
                    again = self._finish(z, None, tolerance)
                    return replace(min(found, again, key=lambda own: own.value), evaluations=self.used)
                return found
        finally:
            self.watcher, self.least_gain = None, 0.0

    def from_near(self, z: np.ndarray, hessian: np.ndarray, tolerance: float, measured: bool, patience: int) -> Optimum:
        descent = self._near_descent(z, hessian, tolerance, patience)
        z = descent.point.z
        if not descent.settled or self.penalty_share(z) > 0:
            return self.resumed(z, tolerance)
        if measured:
            return self._finish(z, descent.curvature, tolerance)
        return self._optimum(z, descent.curvature, "", measured=False)

    def from_afar(self, z: np.ndarray, tolerance: float) -> Optimum:
        """The search from a start that need not lie near the optimum."""
        return self.by_stages(z, None, tolerance)

    def resumed(self, z: np.ndarray, tolerance: float) -> Optimum:
        """The search from where a descent with a borrowed Hessian has failed to settle."""
        return self.by_stages(z, None, tolerance)

    def by_stages(self, z: np.ndarray, curvature: np.ndarray | None, tolerance: float) -> Optimum:
        return self._finish(*self.stiffen(z, curvature, tolerance), tolerance)

    def _near_descent(self, z: np.ndarray, hessian: np.ndarray, tolerance: float, patience: int) -> Descent:
        if descent := self.reparameterised_descent(z, hessian, tolerance, patience):
            if descent.settled:
                return descent
            z, hessian = descent.point.z, descent.curvature
        descent = self.descend(z, definite(hessian), tolerance, 60 + 3 * len(z), patience=patience)
        return descent._replace(settled=descent.settled and not self.unstable(descent.point.z))

    # A problem with a steep penalty overrides these six.

    def unstable(self, z: np.ndarray) -> bool:
        """Whether the objective is so stiff there that a plain descent stalls short of the optimum."""
        return False

    def reparameterised_descent(
        self, z: np.ndarray, hessian: np.ndarray, tolerance: float, patience: int
    ) -> Descent | None:
        """A descent in coordinates that suit the problem better, if there are any."""
        return None

    def penalty_share(self, z: np.ndarray) -> float:
        """How much of the objective is the penalty."""
        return 0.0

    def infeasible(self, z: np.ndarray) -> bool:
        return False

    def approach(self, z: np.ndarray) -> np.ndarray:
        """A point from which to descend."""
        return z

    def stiffen(
        self, z: np.ndarray, curvature: np.ndarray | None, tolerance: float
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """The end of descents under softer penalties, and the curvature there."""
        return z, curvature

    def _finish(self, z: np.ndarray, curvature: np.ndarray | None, tolerance: float) -> Optimum:
        """Slopes can mislead at a kink or a jump, so an optimum there counts only once no probe finds a lower point."""
        optimum = self._settle(z, curvature, tolerance)
        for _ in range(_MOST_PROBINGS):
            # A rough fit is only a start or a stage, and is not probed.
            if not (optimum.converged and optimum.kinked) or tolerance >= _AT_A_KINK:
                return optimum
            z, value = self.probed(self.scale.to_search(optimum.x), _PROBES)
            if not value < optimum.value - _AT_A_KINK * abs(optimum.value):
                return replace(optimum, evaluations=self.used)
            optimum = replace(optimum, x=self.scale.to_user(z), value=value, evaluations=self.used)
            if self.used >= self.most_evaluations:
                break
            further = self._settle(z, definite(optimum.hessian), tolerance)
            optimum = further if further.value <= value else optimum
        reason = "small moves of single parameters still lower the objective. Fit again with this result as --params."
        return replace(optimum, converged=False, reason=reason, evaluations=self.used)

    def probed(self, z: np.ndarray, sizes: Iterable[float]) -> tuple[np.ndarray, float]:
        """The lowest point that moves of one parameter at a time lead to, and the objective there."""
        lowest = self.value(z)
        for size, place, side in product(sizes, np.flatnonzero(self.lower < self.upper), (-1, 1)):
            probe = z.copy()
            probe[place] = np.clip(z[place] + side * size, self.lower[place], self.upper[place])
            if probe[place] != z[place] and (value := self.value(probe)) < lowest:
                z, lowest = probe, value
        return z, lowest

    def value(self, z: np.ndarray) -> float:
        return self.slopes(z)[0]

    def _settle(self, z: np.ndarray, curvature: np.ndarray | None, tolerance: float) -> Optimum:
        """Descend on the user's own objective, until its measured Hessian shows that nothing is left to gain."""
        last, at_kink, best, retried = np.inf, max(tolerance, _AT_A_KINK), None, False
        measured_at = np.inf  # the objective where the Hessian was measured
        for _ in range(50):
            self.seen.clear()  # the weights may have changed
            before = self.slopes(z)[0]
            point, learned, settled, hops = self.descend(z, curvature, tolerance / 30, 100 + 10 * len(z))
            if best and self.least_gain and point.value > best.value - self.least_gain * abs(best.value):
                here = self._optimum(point.z, best.hessian, "", measured=False)
                return replace(min(best, here, key=lambda own: own.value), evaluations=self.used)
            if not settled and (further := self.reparameterised_descent(point.z, learned, tolerance / 30, PATIENCE)):
                point = further.point
            if best and hops and point.value > best.value * (1 - np.sign(best.value) * tolerance):
                return replace(best, evaluations=self.used, kinked=True)  # nothing beyond this jump is lower
            gained, seen = before - point.value, self.seen.copy()
            if retried or not abs(measured_at - point.value) < tolerance * abs(point.value):
                measured, measured_at = self.hessian(point.z, point.gradient, self.lower < self.upper), point.value
            self.seen, curvature = seen, definite(measured)
            step, promised = bounded_step(curvature, point.gradient, *self.room(point.z))
            here = self._optimum(point.z, measured, "", measured=True)
            if promised <= tolerance * abs(point.value) + 1e-13:
                if (lower := self._further(point, step, tolerance)) is None:
                    # A kink can pass for great curvature. Rough fits are steep anyway, and so are perfect ones.
                    steep = here.gradient > _STEEP and tolerance < _AT_A_KINK < here.value
                    return replace(here, kinked=steep or self.penalty_share(point.z) > 0)
                z, curvature = lower, None
                continue
            best = here if best is None or here.value < best.value else best
            if gained < promised and np.isfinite(last):  # the model promises more than there is
                point, step, promised = self._along_kinks(point, curvature, at_kink)
                if promised <= at_kink * abs(point.value):
                    return replace(self._optimum(point.z, measured, "", measured=True), kinked=True)
            z, stuck = point.z, not abs(last - point.value) > tolerance * abs(point.value)
            if stuck and promised <= 10 * at_kink * abs(point.value):
                return replace(self._optimum(z, measured, "", measured=True), kinked=True)
            if (stuck and retried) or self.used >= self.most_evaluations:
                break
            # The way on may lead along the barrier. But among jumps, each further stage only wanders.
            if stuck or not self.met_barrier or (gained > FAR * abs(point.value) and not hops):
                z, curvature = self.stiffen(z, None if stuck else curvature, tolerance)
            last, retried = point.value, retried or stuck
        steepest = some(np.array(self.objective.names)[np.argsort(step * point.gradient)[:3]])
        gain = f"it could still gain about {promised:.2g}, most of all in {steepest}"
        reason = (
            f"it stopped at the limit of {self.most_evaluations:,} evaluations, and {gain}. "
            "Fit again with this result as --params."
            if self.used >= self.most_evaluations
            else f"the search is stuck, though {gain}. The objective may have a jump or a kink there: "
            "try other start values, or fix one of them."
        )
        return self._optimum(point.z, measured, reason, measured=True)

    def _further(self, point: SearchPoint, step: np.ndarray, tolerance: float) -> np.ndarray | None:
        """A lower point far along the step, if there is one. Under a stiff penalty, noise can pass for curvature."""
        for length in (1e2, 1e4) if self.penalty_share(point.z) > FAR else ():
            z = np.clip(point.z + length * step, self.lower, self.upper)
            if self.slopes(z)[0] < point.value - 10 * tolerance * abs(point.value):
                return z
        return None

    def _along_kinks(
        self, point: SearchPoint, curvature: np.ndarray, tolerance: float
    ) -> tuple[SearchPoint, np.ndarray, float]:
        """Steps that heed the slopes beyond each kink. Returns their end, the next step, and the fall it promises."""
        for _ in range(30):
            step, promised = bounded_step(curvature, point.gradient, *self.room(point.z))
            if promised > tolerance * abs(point.value):
                step, promised = cutting_step(curvature, point, self.seen, *self.room(point.z), promised)
            if promised <= tolerance * abs(point.value) or not step.any() or self.used >= self.most_evaluations:
                break
            highest = HIGHEST_HOP * abs(point.value)
            point = line_search(self.slopes, point, step, self.lower, self.upper, hop=highest) or point
        return point, step, promised

    def _optimum(self, z: np.ndarray, hessian: np.ndarray, reason: str, *, measured: bool) -> Optimum:
        value, gradient = self.slopes(z)
        inside = np.where(((z <= self.lower) & (gradient > 0)) | ((z >= self.upper) & (gradient < 0)), 0.0, gradient)
        steepest = float(np.abs(inside).max(initial=0) / max(abs(value), 1e-300))
        reason = reason if np.isfinite(steepest + value) else "the objective is not a finite number."
        return Optimum(self.scale.to_user(z), value, not reason, reason, self.used, steepest, hessian, measured)
