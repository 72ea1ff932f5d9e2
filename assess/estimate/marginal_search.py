"""The search for a model with random effects: BFGS on the fixed effects, with the random ones integrated out."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from assess.autodiff.laplace import Marginal, Mode, NoMode
from assess.errors import InputError
from assess.estimate.model_search import ModelSearch
from assess.estimate.quasi_newton import SearchPoint, definite
from assess.estimate.search import TOLERANCE, Optimum, Search, Watcher
from assess.model.objective import Objective, failure_text, sd_parameters
from assess.model.series import Series
from assess.spec.document import name_of

_ON_IT = 0.01  # the share by which an SSB may lie from the breakpoint
_ASIDE = 1.02
_NUDGE = 1e-5
_STEP = 1e-4  # of a difference for the Hessian, in standard errors
_MOST_FAILURES = 12  # inner searches that fail while the outer one gains under _PROGRESS
_PROGRESS = 1e-3
_SMALL_SDS = (0.001, 0.003, 0.01, 0.03, 0.1)
_PROBES = (1e-2, 1e-3)  # moves of one parameter, on the search's scale
_LEAPS = (-0.1, -0.03, 0.03, 0.1)  # likewise, over a kink
_MOST_RESTARTS = 6


def stall_text(objective: Objective, x: np.ndarray, failure: NoMode) -> str:
    """The Laplace approximation needs a smooth optimum of the random effects, and a kink can hold them."""
    spec, values, ssb = objective.spec, objective.values(x), Series(objective).at(x, depletion=False)["ssb"]
    tables = [table for stock in spec.file.stocks.values() for table in stock.recruitment]
    sticks = [table for table in tables if table.type == "hockey-stick"]
    for name in (name_of(table.breakpoint.path) for table in sticks if table.breakpoint):
        gaps = np.nan_to_num(np.abs(ssb / values.get(name, np.nan) - 1), nan=np.inf)
        if gaps.min() < _ON_IT:
            return (
                f"{name} has come to lie on the SSB of {spec.years[gaps.argmin()]}, and the Laplace approximation does "
                f"not hold on that corner. Fix the breakpoint a little to one side, as at {_ASIDE * values[name]:.3g}, "
                "or use a Beverton-Holt curve."
            )
    if failure.flat:
        return f"wherever the search goes on, {failure_text(failure)}"
    kink = (
        "the breakpoint of the hockey stick" if sticks else "a kink, such as a min or max in a formula or a limit on F"
    )
    return (
        f"wherever the search goes on, the random effects have no smooth optimum, worst in {failure.effect}. They may "
        f"lie on {kink}. Use a smooth curve there, or try other start values."
    )


class _Stalled(Exception):
    """The way down leads only to where the random effects have no optimum."""


class OuterSearch(Search):
    """The gradient has errors near 1e-8, so its differences are taken along axes that suit the curvature."""

    guide: np.ndarray
    lowest: SearchPoint | None = None
    _failures: int | None = None  # since the last progress; None outside a search
    _mark = np.inf  # the objective then

    def search(
        self, start: np.ndarray, hessian: np.ndarray | None, held: np.ndarray, tolerance: float, watcher: Watcher | None
    ) -> Optimum | None:
        """The optimum, or None if the search stalls. `lowest` is then the best point that it reached."""
        self.lowest, self._failures, self._mark = None, 0, np.inf
        try:
            return self.minimise(start, hessian=hessian, held=held, tolerance=tolerance, watcher=watcher)
        except _Stalled:
            return None
        finally:
            self._failures = None

    def slopes(self, z: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = super().slopes(z)
        if self._failures is None:
            return value, gradient
        if value < (self.lowest.value if self.lowest else np.inf):
            self.lowest = SearchPoint(z, value, gradient)
        if value < self._mark - _PROGRESS:
            self._mark, self._failures = value, 0
        self._failures += not np.isfinite(value)
        if self._failures > _MOST_FAILURES and self.lowest:
            raise _Stalled
        return value, gradient

    def hessian(self, z: np.ndarray, gradient: np.ndarray, movable: np.ndarray) -> np.ndarray:
        """Parameters at a bound, or nearly, are moved one at a time and inward."""
        size = np.minimum(np.abs(np.diag(self.guide)) ** -0.5, 1.0)
        free = movable & (np.minimum(z - self.scale.lower, self.scale.upper - z) > 10 * _STEP)
        steps = np.diag(np.where(z + _STEP < self.scale.upper, _STEP, -_STEP) * size)
        values, axes = np.linalg.eigh((self.guide * np.outer(size, size))[np.ix_(free, free)])
        axes = axes * size[free, None] / np.sqrt(np.maximum(np.abs(values), 1e-12))
        steps[np.ix_(free, free)] = _STEP * axes / np.maximum(np.abs(axes).max(axis=0, initial=0), 1.0)
        steps, hessian = steps[np.ix_(movable, movable)], np.zeros((len(z), len(z)))
        changes = np.zeros(steps.shape)
        for column, step in enumerate(steps.T):
            probe = z.copy()
            probe[movable] += step
            changes[:, column] = (self.slopes(probe)[1] - gradient)[movable]
        along, back = np.nan_to_num(steps.T @ changes), np.linalg.inv(steps)
        hessian[np.ix_(movable, movable)] = back.T @ (along + along.T) @ back / 2
        return hessian

    def stiffen(
        self, z: np.ndarray, curvature: np.ndarray | None, tolerance: float
    ) -> tuple[np.ndarray, np.ndarray | None]:
        descent = self.descend(z, self.guide if curvature is None else curvature, tolerance / 30, 100 + 10 * len(z))
        self.guide = descent.curvature
        return descent.point.z, descent.curvature


class MarginalSearch:
    """Minimises the marginal objective. Starts and optima hold all parameters, and Hessians only the fixed effects."""

    def __init__(self, penalised: ModelSearch, most_evaluations: int | None) -> None:
        self.penalised, self.objective, self.scale = penalised, penalised.objective, penalised.scale
        self.marginal: Marginal = self.objective.marginal
        self.outer = OuterSearch(
            self.marginal, most_evaluations=most_evaluations or 500 + 30 * len(self.marginal.names)
        )

    def minimise(
        self,
        start: np.ndarray,
        *,
        hessian: np.ndarray | None = None,
        held: np.ndarray | None = None,
        tolerance: float = TOLERANCE,
        watcher: Watcher | None = None,
    ) -> Optimum:
        objective, marginal, used = self.objective, self.marginal, 0
        held = np.zeros(len(start), bool) if held is None else held
        # Where landings can empty the stock, or a Hessian is dear, a penalised fit of all the parameters comes first.
        if hessian is None and (self.penalised.penalties or self.objective.spec.has_lengths):
            first = self.penalised.minimise(start, held=held, tolerance=1e-6)
            start, used = first.x, first.evaluations
        marginal.begin(start)

        def shown(evaluations: int, value: float, softened: bool) -> None:
            assert watcher is not None
            watcher(used + evaluations, objective.negative_log_likelihood(value), softened)

        outer, fixed, held = self.outer, start[marginal.fixed], held[marginal.fixed]
        for _ in range(_MOST_RESTARTS):
            mode = self._first_mode(fixed, held)
            fixed = mode.x[marginal.fixed]
            outer.guide = curvature = definite(hessian) if hessian is not None and hessian.size else self._guess(mode)
            ended, failure = outer.search(fixed, hessian, held, tolerance, watcher and shown), marginal.failure
            found, used = ended or self._stalled(), used + outer.used
            x = marginal.mode(found.x).x
            if ended is None:
                moves = self._leaps(found.x)
            elif found.converged:
                moves = self._doubts(found, found.hessian if found.measured else curvature, tolerance)
            else:
                reason = f" On the way, {failure_text(failure)}" if failure else ""
                found = replace(found, reason=found.reason + reason)
                break
            if (lower := self._lower(found, moves, held, tolerance)) is None:
                break
            fixed, hessian = lower, None
        else:
            reason = found.reason or "small moves still lower the objective. Fit again with this result as --params."
            found = replace(found, converged=False, reason=reason)
        value = objective.negative_log_likelihood(found.value)
        return replace(found, x=x, value=value, evaluations=used)

    def _first_mode(self, fixed: np.ndarray, held: np.ndarray) -> Mode:
        """A start at which the random effects lie on a kink is moved a little."""
        scale, sides, failures = self.outer.scale, (-1) ** np.arange(len(fixed)), []
        for leap in (0.0, *_LEAPS):
            moved = scale.to_user(scale.to_search(fixed) + leap * sides)
            try:
                return self.marginal.mode(np.where(held | (leap == 0), fixed, moved))
            except NoMode as failure:
                failures.append(failure)
                if failure.flat:
                    break
        raise InputError(f"at the start values, {failure_text(failures[0])}", self.objective.spec.where(()))

    def _stalled(self) -> Optimum:
        outer, failure = self.outer, self.marginal.failure
        assert outer.lowest and failure
        point = outer.lowest
        fixed, steepest = outer.scale.to_user(point.z), float(np.abs(point.gradient).max() / abs(point.value))
        reason = stall_text(self.objective, self.marginal.mode(fixed).x, failure)
        return Optimum(fixed, point.value, False, reason, outer.used, steepest, outer.guide, measured=False)

    def _leaps(self, fixed: np.ndarray) -> Iterator[tuple[int, float]]:
        z = self.outer.scale.to_search(fixed)
        for leap in _LEAPS:
            yield from enumerate(self.outer.scale.to_user(z + leap))

    def _doubts(self, found: Optimum, curvature: np.ndarray, tolerance: float) -> Iterator[tuple[int, float]]:
        """Other values of single parameters, where the search's model of the objective may have misled it.

        It does near an sd of 0, where the objective is flat and then may fall; and where BFGS has spoilt a curvature.
        """
        scale, sds = self.outer.scale, sd_parameters(self.objective)[self.marginal.fixed]
        for place in np.flatnonzero(sds & (found.x < _SMALL_SDS[-2])).tolist():
            yield from ((place, value) for value in (found.x[place] / 1.2, found.x[place] * 1.2, *_SMALL_SDS))
        z = scale.to_search(found.x)
        slopes = self.outer.slopes(z)[1]
        steep = slopes**2 / 2 > np.abs(np.diag(curvature)) * _least_gain(found, tolerance)
        for size in _PROBES:
            downhill = scale.to_user(z - size * np.sign(slopes))
            yield from ((place, downhill[place]) for place in np.flatnonzero(steep).tolist())

    def _lower(
        self, found: Optimum, moves: Iterator[tuple[int, float]], held: np.ndarray, tolerance: float
    ) -> np.ndarray | None:
        """The fixed effects after the best of these moves, if that gains anything."""
        marginal, lowest = self.marginal, found.value - _least_gain(found, tolerance)

        def objective(place: int, value: float) -> float:
            if held[place] or not marginal.lower[place] <= value <= marginal.upper[place]:
                return np.inf
            try:
                return marginal.mode(np.where(np.arange(len(held)) == place, value, found.x)).value
            except NoMode:
                return np.inf

        reached, place, value = min(((objective(*move), *move) for move in moves), default=(np.inf, 0, 0.0))
        if not reached < lowest:
            return None
        step = value - found.x[place]
        while (further := objective(place, value + step)) < reached:
            reached, value, step = further, value + step, 1.5 * step
        return np.where(np.arange(len(held)) == place, value, found.x)

    def measured_hessian(self, x: np.ndarray) -> np.ndarray:
        """The Hessian of the fixed effects, at an optimum that another search found."""
        self.marginal.begin(x)
        outer, fixed = self.outer, x[self.marginal.fixed]
        outer.guide, z = self._guess(self.marginal.mode(fixed)), outer.scale.to_search(fixed)
        return outer.hessian(z, outer.slopes(z)[1], np.ones(len(z), bool))

    def joint_curvature(self, mode: Mode) -> tuple[np.ndarray, np.ndarray]:
        """The joint objective's Hessian from the fixed effects, on the search's scale: to them, and to the random."""
        marginal, scale = self.marginal, self.outer.scale
        z, rows = scale.to_search(mode.x[marginal.fixed]), []
        for axis in np.eye(len(z)):
            ends, slopes = [np.clip(z + side * _NUDGE * axis, scale.lower, scale.upper) for side in (-1, 1)], []
            for end in ends:
                x = mode.x.copy()
                x[marginal.fixed] = scale.to_user(end)
                slopes.append(self.objective.value_and_gradient(x)[1])
                slopes[-1][marginal.fixed] *= scale.slope(x[marginal.fixed])
            rows.append((slopes[1] - slopes[0]) / ((ends[1] - ends[0]) @ axis))
        whole = np.reshape(rows, (len(z), len(mode.x)))
        return whole[:, marginal.fixed], whole[:, marginal.random]

    def _guess(self, mode: Mode) -> np.ndarray:
        """A first curvature: the joint objective's along the modes; for an sd, as if a few errors were seen."""
        if not self.marginal.names:
            return np.zeros((0, 0))
        own, mixed = self.joint_curvature(mode)
        guess = (own + own.T) / 2 - mixed @ mode.factor.solve(mixed.T)
        spreads = self.penalised.spreads[self.marginal.fixed]
        guess[spreads], guess[:, spreads] = 0.0, 0.0
        guess[spreads, spreads] = np.abs(np.diag(own))[spreads] + 20.0
        return definite(guess + np.eye(len(guess)))


def _least_gain(found: Optimum, tolerance: float) -> float:
    return 2 * tolerance * abs(found.value) if found.converged else 10 * _PROGRESS
