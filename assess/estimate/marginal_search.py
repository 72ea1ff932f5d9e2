"""The search for a model with random effects: BFGS on the fixed effects, with the random ones integrated out."""

from dataclasses import replace

import numpy as np

from assess.errors import InputError
from assess.estimate.barrier import ModelSearch
from assess.estimate.quasi_newton import definite
from assess.estimate.scaled_objective import Watcher
from assess.estimate.search import TOLERANCE, Optimum, Search
from assess.laplace.marginal import Marginal, Mode, NoMode
from assess.model.random import failure_text

_NUDGE = 1e-5
_STEP = 1e-4  # of a difference for the Hessian, in standard errors


class OuterSearch(Search):
    """The gradient has errors near 1e-8, so its differences are taken along axes that suit the curvature."""

    guide: np.ndarray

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
    """It takes and gives all the parameters. An optimum's `hessian` is that of the fixed ones alone."""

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
        try:
            if hessian is not None and hessian.size:
                self.outer.guide = definite(hessian)
            else:
                self.outer.guide = self._guess(marginal.mode(start[marginal.fixed]))
        except NoMode as failure:
            raise InputError(f"at the start values, {failure_text(failure)}", objective.spec.where(())) from None

        def shown(evaluations: int, value: float, softened: bool) -> None:
            assert watcher is not None
            watcher(evaluations, objective.negative_log_likelihood(value), softened)

        found = self.outer.minimise(
            start[marginal.fixed],
            hessian=hessian,
            held=held[marginal.fixed],
            tolerance=tolerance,
            watcher=watcher and shown,
        )
        x, reason = marginal.mode(found.x).x, found.reason
        if reason and marginal.failure:
            reason += f" On the way, {failure_text(marginal.failure)}"
        value = objective.negative_log_likelihood(found.value)
        return replace(found, x=x, value=value, reason=reason, evaluations=used + found.evaluations)

    def measured_hessian(self, x: np.ndarray) -> np.ndarray:
        """Of the fixed effects, at an optimum that another search found."""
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
        guess, spreads = (
            (own + own.T) / 2 - mixed @ mode.factor.solve(mixed.T),
            self.penalised.spreads[self.marginal.fixed],
        )
        guess[spreads], guess[:, spreads] = 0.0, 0.0
        guess[spreads, spreads] = np.abs(np.diag(own))[spreads] + 20.0
        return definite(guess + np.eye(len(guess)))
