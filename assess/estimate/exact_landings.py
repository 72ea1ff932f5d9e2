"""The search for a model with exact landings: fit yearly harvest rates to them, and then tighten that fit to exact.

A search under exact landings can end on the edge of a collapse, far from the optimum. Under yearly rates there is no
such edge. A penalty that stiffens by stages narrows the gaps between catch and landings, and Newton steps close them.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from assess.engine.fishing import free_rates
from assess.estimate.model_search import ModelSearch
from assess.estimate.quasi_newton import HIGHEST_HOP, Descent, definite
from assess.estimate.search import Optimum
from assess.model.relaxed import Relaxed

# A gap g, in logarithms, adds g^2 x this share of the objective: at first, then, and at last.
_LOOSE, _FIRM, _TIGHT = 0.1, 3.0, 100.0
_TIGHTER, _MOST_STIFFENINGS = 30.0, 4  # further factors, for data that pull hard against the landings
_FAR_ABOVE = 0.25  # the share by which a fit under exact landings may lie above the firm one, and count as its like
_WIDE = 0.03  # a sum of squared gaps that the second of those should never leave
_SMOOTHING = 0.003  # likewise for a change in the log rate between years. At first, it keeps a fit from a near collapse
_FIRST_RATE = 0.3  # the highest rate to start from, where the start values give a collapse
_UNSTABLE = 1e3  # a slope of the mean log rate on the search's scale, beyond which differences cannot be trusted
_STIFF = 100.0  # such a slope, beyond which the last digits of the optimum are found only with the rates
_VERY_UNSTABLE = 1e5  # such a slope, beyond which one coordinate cannot take up the instability
_AS_GOOD = 1e-6  # the share of the objective within which a converged fit is preferred to a lower one
_SAME = 1e-3  # the share of the objective that closing the gaps may cost
_LEAST = 1e-6  # stands for the objective of a perfect fit
_NUDGE = 1e-6


class LandingsSearch(ModelSearch):
    """The search for any stock model without random effects."""

    _with_rates: tuple[Optimum, Optimum] | None = None  # the last optimum that `with_rates` was given, and its answer

    @cached_property
    def relaxed(self) -> Relaxed | None:
        """The objective with yearly rates, if any fleet takes its landings exactly."""
        if not free_rates(self.objective.run).rates:
            return None
        relaxed = Relaxed(self.objective)
        return relaxed if len(relaxed.names) > len(self.objective.names) else None

    @cached_property
    def joint(self) -> "JointSearch":
        assert self.relaxed
        return JointSearch(self.relaxed, most_evaluations=self.most_evaluations)

    def amplification(self, x: np.ndarray) -> float:
        """The steepest slope of the mean log harvest rate, on the search's scale."""
        return float(np.abs(self.relaxed.rate_slopes(x) * self.scale.slope(x)).max()) if self.relaxed else 0.0

    def unstable(self, z: np.ndarray) -> bool:
        """Whether the landings magnify a small change in some parameter into a vast change in the stock."""
        return not self.amplification(self.scale.to_user(z)) < _UNSTABLE

    def needs_rates(self, optimum: Optimum) -> bool:
        """Whether refits from this optimum go faster with the rates, as they do unless those are far more."""
        if not self.relaxed or not self.unstable(self.scale.to_search(optimum.x)):
            return False
        return len(self.relaxed.names) < 3 * len(optimum.x) or self.amplification(optimum.x) > _VERY_UNSTABLE

    def with_rates(self, optimum: Optimum) -> tuple["JointSearch", Optimum]:
        """The search of parameters and rates under a tight penalty, and this optimum as one of that search."""
        joint = self.joint
        joint.tighten(self.objective.value(optimum.x))
        x = joint.objective.with_exact_rates(optimum.x)
        joint.begin(joint.scale.to_search(x), np.zeros(len(x), bool), None)
        if self._with_rates is None or self._with_rates[0] is not optimum:
            self._with_rates = optimum, replace(optimum, x=x, hessian=joint.measured_hessian(x), measured=True)
        return joint, self._with_rates[1]

    def reparameterised_descent(
        self, z: np.ndarray, hessian: np.ndarray, tolerance: float, patience: int
    ) -> Descent | None:
        if self.amplification(self.scale.to_user(z)) > _VERY_UNSTABLE:
            return None
        return super().reparameterised_descent(z, hessian, tolerance, patience)

    def from_near(self, z: np.ndarray, hessian: np.ndarray, tolerance: float, measured: bool, patience: int) -> Optimum:
        """The `hessian` may be that of the parameters and the rates together, from `with_rates`."""
        if len(hessian) == len(z):
            return super().from_near(z, hessian, tolerance, measured, patience)
        start = self._begin_joint(z)
        self.joint.tighten(self.slopes(z)[0])
        found = self._as_exact(self.joint.from_near(start, hessian, tolerance, measured, patience), tolerance)
        return found or self.from_afar(z, tolerance)

    def resumed(self, z: np.ndarray, tolerance: float) -> Optimum:
        if self.amplification(self.scale.to_user(z)) > (_UNSTABLE if tolerance < _AS_GOOD else _VERY_UNSTABLE):
            return self.from_afar(z, tolerance)
        exact = super().resumed(z, tolerance)
        if not self.relaxed or self._is_final(exact, tolerance):
            return exact
        return self._lowest([exact, self.from_afar(self.scale.to_search(exact.x), tolerance)])

    def from_afar(self, z: np.ndarray, tolerance: float) -> Optimum:
        """A loose penalty can lead far from an unstable start. If that ends higher, the penalty is tight throughout."""
        found = self._by_rates(z, tolerance)
        if not self.unstable(z) or self.infeasible(z):
            return found
        value = self.value(z)
        if not found.value > value + _SAME * abs(value):
            return found
        start = self._begin_joint(z)
        self.joint.tighten(value * _TIGHTER**2)
        nearby = self._as_exact(self.joint.by_stages(start, None, tolerance), tolerance)
        return self._lowest([found, nearby or self._finish(z, None, tolerance)])

    def _by_rates(self, z: np.ndarray, tolerance: float) -> Optimum:
        """A stable stock is finished under its exact landings, and an unstable one under a tight penalty."""
        if not self.relaxed:
            return super().from_afar(z, tolerance)
        found = self._while_stable(z, tolerance)
        if found and self._is_stable(self.scale.to_search(found[0].x)) and self._is_final(found[0], tolerance):
            return found[0]
        joint = self.joint
        rough = joint.roughly(self._begin_joint(z), tolerance)
        point, firm, curvature = rough.point.z, rough.point.value, rough.curvature
        z, exact_curvature = joint.exactly(point, curvature)
        self.used = joint.used
        most = _STIFF if tolerance < _AS_GOOD else _UNSTABLE
        if self.amplification(self.scale.to_user(z)) < most and not self.infeasible(z):
            found.append(self.by_stages(z, exact_curvature, tolerance))
            # Closing wide gaps can carry a depleted stock over to an optimum with far more fish.
            if self._is_final(found[-1], tolerance) and found[-1].value <= firm + _FAR_ABOVE * abs(firm):
                return self._lowest(found)
        elif joint.has_strayed(point):
            found.append(self.by_stages(self.approach(z), None, tolerance))
            if self.amplification(found[-1].x) < _STIFF and self._is_final(found[-1], tolerance):
                return self._lowest(found)
        joint.used = self.used
        if tight := self._as_exact(joint.tightly(point, curvature, tolerance), tolerance):
            found.append(tight)
        return self._lowest(found or [self.by_stages(self.approach(z), None, tolerance)])

    def _while_stable(self, z: np.ndarray, tolerance: float) -> list[Optimum]:
        """The optimum under exact landings, if the whole way there keeps clear of a collapse."""
        if self.least_gain or not self._is_stable(z):  # a rough fit takes no longer with the rates
            return []
        self.allowed = self._is_stable
        try:
            with self._softer(z):
                descent = self.descend(z, None, max(tolerance / 30, 1e-9), 100 + 10 * len(z))
        finally:
            self.allowed = None
        z = descent.point.z
        return [self._finish(z, descent.curvature, tolerance)] if self._is_stable(z) else []

    def _is_stable(self, z: np.ndarray) -> bool:
        x = self.scale.to_user(z)
        return self.amplification(x) < _STIFF and not self.stock_size.shortage(x) > 0

    def _is_final(self, exact: Optimum, tolerance: float) -> bool:
        """A kink away from the cap on removals may be a narrow ridge, along which the rates lead further."""
        if not exact.converged or not exact.kinked or tolerance >= _AS_GOOD:
            return exact.converged
        return self.penalty_share(self.scale.to_search(exact.x)) > 0 or self.amplification(exact.x) < _STIFF

    def _lowest(self, optima: list[Optimum]) -> Optimum:
        lowest = min(own.value for own in optima)
        alike = [own for own in optima if not own.value > lowest + _AS_GOOD * abs(lowest)]
        return replace(min(alike, key=lambda own: (not own.converged, own.value)), evaluations=self.used)

    def _begin_joint(self, z: np.ndarray) -> np.ndarray:
        """The joint search takes over the count and the held parameters. Returns z with its log rates."""
        rates = self.joint.objective.with_exact_rates(self.scale.to_user(z))[len(z) :]
        start = np.r_[z, np.minimum(rates, np.log(_FIRST_RATE)) if self.infeasible(z) else rates]
        self.joint.begin(start, np.r_[self.lower >= self.upper, np.zeros(len(rates), bool)], self.watcher)
        self.joint.used, self.joint.hops, self.joint.least_gain = self.used, self.hops, self.least_gain
        return start

    def _as_exact(self, tight: Optimum, tolerance: float) -> Optimum | None:
        """The joint optimum with its gaps closed, unless that spoils it."""
        tight = self.joint.tighter(tight, tolerance)
        self.used = self.joint.used
        z, curvature = self.joint.exactly(self.joint.scale.to_search(tight.x), definite(tight.hessian))
        if curvature is None:
            return None
        cost = HIGHEST_HOP if self.joint.among_jumps else _SAME
        value, highest = self.slopes(z)[0], tight.value + cost * max(abs(tight.value), _LEAST)
        if value <= highest:
            return replace(tight, x=self.scale.to_user(z), value=value, hessian=curvature)
        # On the edge of overfishing, the least change can take it into the penalty, from which the way back is short.
        back = (
            self.by_stages(z, curvature, tolerance)
            if 0 < self.stock_size.shortage(self.scale.to_user(z)) < _SAME
            else None
        )
        return back if back and back.value <= highest else None


class JointSearch(ModelSearch):
    """The search over the model's parameters and the log harvest rates together."""

    objective: Relaxed
    _weight = 0.0  # of the tight penalty
    _last_slopes: tuple[np.ndarray, np.ndarray] | None = None

    def roughly(self, z: np.ndarray, tolerance: float) -> Descent:
        """The end of descents under a loose and then a firm penalty. Its value leaves out understocking."""
        relaxed, steps = self.objective, 100 + 10 * len(z)
        with relaxed.using(weights=dict.fromkeys(self.penalties, 0.0)):
            self.softened = True
            relaxed.set_penalty(share=_LOOSE, smoothing=_SMOOTHING)
            descent = self.descend(z, None, max(tolerance, 1e-6), steps, most_hops=3)
            curvature = self._stiffer(descent.point.z, descent.curvature, (_FIRM - _LOOSE) * abs(descent.point.value))
            relaxed.set_penalty(share=_FIRM)
            descent = self.descend(descent.point.z, curvature, max(tolerance / 10, 1e-7), steps, most_hops=3)
            self.softened = False
        return descent

    def has_strayed(self, z: np.ndarray) -> bool:
        """Whether the rates serve other data more than the landings, so that the tight penalty would be far off."""
        return bool(np.sum(self._gaps(z) ** 2) > _WIDE)

    def tightly(self, z: np.ndarray, curvature: np.ndarray, tolerance: float) -> Optimum:
        """From the end of `roughly`: the optimum under a tight penalty, and the model's own understocking."""
        relaxed = self.objective
        with relaxed.using(weights=dict.fromkeys(self.penalties, 0.0)):
            relaxed.set_penalty()
            value = self.slopes(z)[0]
        self.tighten(value)
        return self.by_stages(z, self._stiffer(z, curvature, (_TIGHT - _FIRM) * abs(value)), tolerance)

    def tighter(self, tight: Optimum, tolerance: float) -> Optimum:
        """Stiffen the penalty until it is a small part of its optimum, since closing the gaps costs as much again."""
        for _ in range(_MOST_STIFFENINGS):
            z = self.scale.to_search(tight.x)
            if not self._weight * np.sum(self._gaps(z) ** 2) > _SAME / 2 * max(abs(tight.value), _LEAST):
                break
            curvature = self._stiffer(z, definite(tight.hessian), (_TIGHTER - 1) * self._weight)
            self._weight *= _TIGHTER
            self.objective.set_penalty(weight=self._weight)
            tight = self.by_stages(z, curvature, tolerance)
        return tight

    def tighten(self, value: float) -> None:
        """Set the tight penalty for an objective of about this value."""
        self._weight = _TIGHT * max(abs(value), _LEAST)
        self.objective.set_penalty(weight=self._weight)

    def exactly(self, z: np.ndarray, curvature: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        """The model's parameters at the nearest point without gaps, and the curvature under exact landings."""
        slopes, size = self._gap_slopes(z), len(self.objective.exact.names)
        try:
            z = self._closed(z, self._corrections(z, curvature, slopes))
            # How the parameters and the rates move with each parameter, once the rates follow the landings.
            follow = np.vstack([np.eye(size), -np.linalg.solve(slopes[:, size:], slopes[:, :size])])
            return z[:size], definite(follow.T @ curvature @ follow)
        except np.linalg.LinAlgError:
            return z[:size], None

    def closing(self, x: np.ndarray, hessian: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """For points close to this optimum: what gives the model's parameters at the nearest point without gaps."""
        z, size = self.scale.to_search(x), len(self.objective.exact.names)
        corrections = self._corrections(z, definite(hessian), self._gap_slopes(z))
        return lambda near: self.scale.to_user(self._closed(self.scale.to_search(near), corrections))[:size]

    def _corrections(self, z: np.ndarray, curvature: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        """A column for each gap: the move that changes it alone, by 1, at the least cost."""
        inside, moves = (z > self.lower) & (z < self.upper), np.zeros(slopes.T.shape)
        moves[inside] = np.linalg.solve(curvature[np.ix_(inside, inside)], slopes.T[inside])
        return np.asarray(moves @ np.linalg.inv(slopes @ moves))

    def _closed(self, z: np.ndarray, corrections: np.ndarray) -> np.ndarray:
        """An unstable stock magnifies any gap, so they are closed as far as rounding allows."""
        gaps = self._gaps(z)
        for _ in range(40):
            trial = np.clip(z - corrections @ gaps, self.lower, self.upper)
            left = self._gaps(trial)
            if not np.linalg.norm(left) < np.linalg.norm(gaps):
                break
            z, gaps = trial, left
        return z

    def _stiffer(self, z: np.ndarray, curvature: np.ndarray, weight: float) -> np.ndarray:
        slopes = self._gap_slopes(z)
        return np.asarray(curvature + 2 * weight * slopes.T @ slopes)

    def _gaps(self, z: np.ndarray) -> np.ndarray:
        return self.objective.gaps_at(self.scale.to_user(z))

    def _gap_slopes(self, z: np.ndarray) -> np.ndarray:
        """A row for each gap. Neither weights nor data change them, so those of the last point are kept."""
        if self._last_slopes is None or not np.array_equal(z, self._last_slopes[0]):
            nudges = np.where(z + _NUDGE < self.scale.upper, _NUDGE, -_NUDGE)
            moved = np.array([self._gaps(z + step) for step in np.diag(nudges)])
            self._last_slopes = z.copy(), np.nan_to_num((moved - self._gaps(z)).T / nudges)
        return self._last_slopes[1]
