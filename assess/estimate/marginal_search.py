"""The search for a model with random effects: BFGS on the fixed effects, with the random ones integrated out."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace

import numpy as np

from assess.autodiff.laplace import Marginal, Mode, NoMode, RoughMarginal
from assess.errors import InputError
from assess.estimate.model_search import ModelSearch
from assess.estimate.quasi_newton import MOST_HOPS, Descent, SearchPoint, definite, descend
from assess.estimate.search import TOLERANCE, Optimum, Search, Watcher
from assess.model.objective import Objective, failure_text, sd_parameters
from assess.model.series import Series
from assess.spec.document import name_of

_ON_IT = 0.01  # the share by which an SSB may lie from the breakpoint
_ASIDE = 1.02
_NUDGE = 1e-7
_STEP = 1e-3  # of a difference of rough gradients for the Hessian, in standard errors; of exact ones, a tenth of it
_BIAS = 1e-2  # of a rough gradient that can serve for the Hessian, in standard errors
_UNEVEN = 1e-2  # the most by which the two measurements of an entry of the Hessian may differ, in those units
_NEAR = 1e-4  # what a search on rough gradients leaves to gain
_LOOSE = 1e-7  # the tolerance of its inner searches, over the gain of its last step
_MOST_ROUGH, _MOST_TRIALS = 60, 3  # its evaluations: in all, and for one step
_LONG_WAY = 0.3  # on the search's scale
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
    """The search of the fixed effects: on rough gradients as far as they lead, and then on exact ones."""

    guide: np.ndarray  # a curvature, whose axes suit the differences for the Hessian
    lowest: SearchPoint | None = None
    _failures: int | None = None  # since the last progress; None outside a search
    _mark = np.inf  # the objective then

    def __init__(self, joint: Objective, spreads: np.ndarray, most_evaluations: int | None) -> None:
        self.marginal = marginal = joint.marginal
        super().__init__(marginal, most_evaluations=most_evaluations or 500 + 30 * len(marginal.names))
        self._spreads, self._sds = spreads[marginal.fixed], sd_parameters(joint)[marginal.fixed]
        self._curvature: tuple[Mode, np.ndarray, np.ndarray, np.ndarray] | None = None

    def search(
        self, mode: Mode, hessian: np.ndarray | None, held: np.ndarray, tolerance: float, watcher: Watcher | None
    ) -> Optimum | None:
        """The optimum, or None if the search stalls. `lowest` is then the best point that it reached."""
        self.lowest, self._mark, start = None, np.inf, mode.x[self.marginal.fixed]
        self.begin(self.scale.to_search(start), held, watcher)
        if not held.all():
            with np.errstate(all="ignore"):
                start = np.where(held, start, self._approached(mode, guessed=hessian is None))
        used, self._failures = self.used, 0
        later = watcher and (lambda count, value, softened: watcher(used + count, value, softened))
        try:
            hessian = None if hessian is None else self.guide
            return self.minimise(start, hessian=hessian, held=held, tolerance=tolerance, watcher=later, patience=0)
        except _Stalled:
            return None
        finally:
            self._failures, self.used = None, self.used + used

    @contextmanager
    def _roughly(self, mode: Mode, solved: float) -> Iterator[RoughMarginal]:
        self.objective = rough = RoughMarginal(self.marginal, self._trend)
        rough.solved = solved
        rough.begin(mode.x, mode.factor)
        self.joint_curvature(mode)
        try:
            yield rough
        finally:
            self.objective = self.marginal

    def _trend(self, fixed: np.ndarray) -> np.ndarray:
        assert self._curvature
        return np.asarray(self._curvature[3] @ self.scale.to_search(fixed))

    def _approached(self, mode: Mode, *, guessed: bool) -> np.ndarray:
        """The fixed effects after BFGS on rough gradients, whose curvature may be `guessed` anew after each long way.

        A kink spoils those gradients, so it ends at the first step that is hard to find, and keeps no curvature then.
        """
        start, reached, first, settled = mode.x[self.marginal.fixed], mode, self.guide, False
        with self._roughly(mode, 1e-9) as rough:
            z = self.scale.to_search(start)
            point = SearchPoint(z, *self.slopes(z))
            while (used := self.used) < min(_MOST_ROUGH, self.most_evaluations) and np.isfinite(point.gradient).all():
                new, self.guide, settled, _ = descend(
                    self.slopes, point, self.lower, self.upper, self.guide, tolerance=_NEAR, steps=1, patience=0
                )
                if not new.value < point.value or self.used > used + _MOST_TRIALS:
                    break
                reached = rough.mode(self.scale.to_user(new.z))
                point, rough.solved = new, _LOOSE * min(point.value - new.value, 10.0)
                if guessed and np.abs(point.z - z).max() > _LONG_WAY:
                    z, self.guide = point.z, self.guess(reached)
        for end in (reached, mode):
            self.marginal.begin(end.x, end.factor)
            with suppress(NoMode):
                mode = self.marginal.mode(end.x[self.marginal.fixed])
                break
            settled = False
        if not settled:
            self.guide = self.guess(mode) if guessed else first
        return mode.x[self.marginal.fixed]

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
        """From differences of rough gradients, unless those are biased, or the result is not symmetric."""
        steps, hessian = self._steps(z, movable), np.zeros((len(z), len(z)))
        along, rough = np.zeros((len(steps), len(steps))), np.ones(len(steps), bool)
        if not np.isfinite(gradient).all() or not len(steps):
            return hessian
        with self._roughly(self.marginal.mode(self.scale.to_user(z)), 1e-16):
            base = self.slopes(z)[1]
            if unbiased := np.abs(steps @ (base - gradient)).max() < _BIAS * _STEP:
                along[:] = [steps @ (self.slopes(z + step)[1] - base) for step in steps]
        while rough.any():
            uneven = np.nan_to_num(np.abs(along - along.T), nan=1.0) / _STEP**2
            if unbiased and not uneven[rough].max() > _UNEVEN:
                break
            worst = np.where(rough, (uneven**2).sum(axis=1), -1).argmax()
            along[worst], rough[worst] = 10 * steps @ (self.slopes(z + steps[worst] / 10)[1] - gradient), False
        along, back = np.nan_to_num(along), np.linalg.inv(steps[:, movable])
        hessian[np.ix_(movable, movable)] = back @ (along + along.T) @ back.T / 2
        return hessian

    def _steps(self, z: np.ndarray, movable: np.ndarray) -> np.ndarray:
        """A row for each axis of the guide. Parameters at a bound, or nearly, are moved one at a time and inward."""
        size = np.minimum(np.abs(np.diag(self.guide)) ** -0.5, 1.0)
        free = movable & (np.minimum(z - self.scale.lower, self.scale.upper - z) > _STEP)
        steps = np.diag(np.where(z + _STEP < self.scale.upper, _STEP, -_STEP) * size)
        values, axes = np.linalg.eigh((self.guide * np.outer(size, size))[np.ix_(free, free)])
        axes = axes * size[free, None] / np.sqrt(np.maximum(np.abs(values), 1e-12))
        steps[np.ix_(free, free)] = _STEP * axes / np.maximum(np.abs(axes).max(axis=0, initial=0), 1.0)
        return steps.T[movable]

    def descend(
        self,
        z: np.ndarray,
        curvature: np.ndarray | None,
        tolerance: float,
        steps: int,
        among: np.ndarray | None = None,
        most_hops: int = MOST_HOPS,
        patience: int = 0,
    ) -> Descent:
        """Steps are too dear to take any that promise nothing."""
        return super().descend(z, curvature, tolerance, steps, among, most_hops, patience)

    def stiffen(
        self, z: np.ndarray, curvature: np.ndarray | None, tolerance: float
    ) -> tuple[np.ndarray, np.ndarray | None]:
        descent = self.descend(z, self.guide if curvature is None else curvature, tolerance / 30, 100 + 10 * len(z))
        self.guide = descent.curvature
        return descent.point.z, descent.curvature

    def joint_curvature(self, mode: Mode) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The joint objective's Hessian in the fixed effects, on the search's scale, and the slopes of the mode.

        The first Hessian holds the random effects still, and in the second they follow.
        """
        if self._curvature is None or self._curvature[0] is not mode:
            marginal, scale, fixed = self.marginal, self.scale, mode.x[self.marginal.fixed]
            z, slope, rows = scale.to_search(fixed), scale.slope(fixed), np.zeros((len(fixed), len(mode.x)))
            for row, place in enumerate(marginal.fixed):
                x = mode.x.copy()
                x[place] += slope[row] * (_NUDGE if z[row] + _NUDGE < scale.upper[row] else -_NUDGE)
                rows[row] = (marginal.joint.value_and_gradient(x)[1] - mode.gradient) / (x - mode.x)[place] * slope[row]
            own, slopes = rows[:, marginal.fixed] * slope, -mode.factor.solve(rows[:, marginal.random].T)
            # As on a plain log scale, where the constant of a normal density has no curvature.
            bend = np.where(scale.logged, slope**2 / np.where(self._sds & (fixed > 0), fixed, slope), 0.0)
            own = (own + own.T) / 2 + np.diag(bend * mode.gradient[marginal.fixed])
            self._curvature = mode, own, own + rows[:, marginal.random] @ slopes, slopes
        return self._curvature[1:]

    def guess(self, mode: Mode) -> np.ndarray:
        """The joint objective's curvature along the modes; for the sds, the average information (Gilmour et al. 1995).

        That takes the place of the log determinant's curvature, which cannot exceed the number of random effects.
        A correlation gets a modest curvature of its own, which BFGS then corrects.
        """
        if not self.marginal.names:
            return np.zeros((0, 0))
        own, guess, _ = self.joint_curvature(mode)
        added, others = (own - guess) / 2, self._spreads & ~self._sds
        share = self._sds * np.sqrt(np.minimum(len(self.marginal.random) / np.maximum(np.diag(added), 1e-9), 1.0))
        # Between an sd and the rest, half the curvature foresees the residuals that are left after a whole step.
        guess = guess * (1 - np.abs(np.subtract.outer(share**2, share**2)) / 2) + added * np.outer(share, share)
        guess[others], guess[:, others] = 0.0, 0.0
        guess[others, others] = np.abs(np.diag(own))[others] / 10 + 20.0
        return definite(np.nan_to_num(guess) + np.eye(len(guess)))


class MarginalSearch:
    """Minimises the marginal objective. Starts and optima hold all parameters, and Hessians only the fixed effects."""

    def __init__(self, penalised: ModelSearch, most_evaluations: int | None) -> None:
        self.penalised, self.objective, self.scale = penalised, penalised.objective, penalised.scale
        self.marginal: Marginal = self.objective.marginal
        self.outer = OuterSearch(self.objective, penalised.spreads, most_evaluations)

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
            outer.guide = curvature = definite(hessian) if hessian is not None and hessian.size else outer.guess(mode)
            ended, failure = outer.search(mode, hessian, held, tolerance, watcher and shown), marginal.failure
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
        outer.guide, z = outer.guess(self.marginal.mode(fixed)), outer.scale.to_search(fixed)
        return outer.hessian(z, outer.slopes(z)[1], np.ones(len(z), bool))


def _least_gain(found: Optimum, tolerance: float) -> float:
    return 2 * tolerance * abs(found.value) if found.converged else 10 * _PROGRESS
