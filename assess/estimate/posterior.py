"""The posterior of a model on a scale without bounds, where it is nearly standard normal."""

from typing import Any

import numpy as np
from scipy.special import expit, logit

from assess.estimate.fitter import Fitter
from assess.estimate.marginal_search import MarginalSearch
from assess.estimate.quasi_newton import definite
from assess.estimate.search import Optimum
from assess.laplace.conditional import Conditional, Departure, Point
from assess.laplace.marginal import Marginal, NoMode
from assess.model.objective import Objective
from assess.model.random import sd_parameters, spread_parameters

_LEAST_PRECISION = 0.3  # that of a flat prior between two bounds
_EDGE = 1e-4  # the share of its range by which a parameter on a bound starts inside


class Unbounded:
    """No prior means a flat one between the bounds: in the logarithm if they are 20 times apart, but for an sd."""

    def __init__(self, objective: Objective) -> None:
        lower, upper, priors = objective.lower, objective.upper, [own.prior for own in objective.parameters.free]
        wide = (lower > 0) & (upper > 20 * lower) & ~sd_parameters(objective)
        self.logged = np.array(
            [own.type == "log-normal" if own else flat for own, flat in zip(priors, wide, strict=True)]
        )
        low, high = (np.log(ends, out=ends.copy(), where=self.logged) for ends in (lower, upper))
        self._two, self._one = np.isfinite(low) & np.isfinite(high), np.isfinite(low) != np.isfinite(high)
        self._origin = np.where(np.isfinite(low), low, np.where(np.isfinite(high), high, 0.0))
        self._span = np.where(self._two, high - self._origin, np.where(self._one & np.isfinite(high), -1.0, 1.0))
        self.bounded = self._two | self._one

    def from_user(self, x: np.ndarray) -> np.ndarray:
        share = (np.log(x, out=x.copy(), where=self.logged) - self._origin) / self._span
        return np.select(
            [self._two, self._one], [logit(np.clip(share, _EDGE, 1 - _EDGE)), np.log(np.maximum(share, 1e-8))], share
        )

    def to_user(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray, float, np.ndarray]:
        """x and dx / dy; and the log density that makes the prior flat, with its gradient."""
        inside, beyond = expit(y), np.exp(y * self._one)
        share = np.where(self._two, inside, np.where(self._one, beyond, y))
        slope = np.where(self._two, inside * (1 - inside), beyond)
        x = self._origin + self._span * share
        x = np.exp(x, out=x, where=self.logged)
        slopes = self._span * slope * np.where(self.logged, x, 1.0)
        return x, slopes, float(np.log(slope).sum()), np.where(self._two, 1 - 2 * inside, self._one)


class Posterior:
    """A sampler moves in numbers that the Hessian at the fit makes independent. Random effects move with the rest."""

    def __init__(self, fitter: Fitter, optimum: Optimum) -> None:
        self.objective = objective = fitter.objective
        self.scale, self.size = Unbounded(objective), len(optimum.x)
        self._fixed, search = np.flatnonzero(~objective.random), fitter.search
        self._centre, self._effects = self.scale.from_user(optimum.x), None
        outer = search.outer.scale if isinstance(search, MarginalSearch) else search.scale
        stretch = self.scale.to_user(self._centre)[1][self._fixed] / outer.slope(optimum.x[self._fixed])
        hessian = optimum.hessian if optimum.measured else search.measured_hessian(optimum.x)
        precision = hessian * np.outer(stretch, stretch) / 2
        precision += np.diag(
            np.where(self.scale.bounded[self._fixed], _LEAST_PRECISION, 1e-3 / outer.slope(optimum.x[self._fixed]) ** 2)
        )
        # With the variances last, they depend on the last axes alone.
        spreads = spread_parameters(objective)[self._fixed] & objective.has_random
        order, self._axes = np.argsort(spreads, kind="stable"), slice(int((~spreads).sum()), len(spreads))
        self._root, self.has_variances = precision, bool(spreads.any())
        if len(order):
            root = np.linalg.inv(np.linalg.cholesky(definite(precision)[np.ix_(order, order)])).T
            self._root = root[np.argsort(order)]
        if isinstance(search, MarginalSearch):
            effects: Any = fitter.uncertainty(optimum).approximation.effects
            self._effects = effects._replace(slopes=effects.slopes * stretch)
            fit = Point(optimum.x[effects.places], effects.factor)
            sides = [self._sides(search.marginal, optimum.x, fit, axis) for axis in self._root.T[self._axes]]
            self._conditional = Conditional(fit, sides)
        self._lowest = objective.value_and_gradient(optimum.x)[0]

    def _sides(self, marginal: Marginal, x: np.ndarray, fit: Point, axis: np.ndarray) -> tuple[Point, Point]:
        """Where the random effects have no like optimum on both sides, they keep the spread of the fit."""
        found = []
        for side in (-1, 1):
            y = self._centre.copy()
            y[self._fixed] += side * axis
            marginal.begin(x)
            try:
                mode = marginal.mode(self.scale.to_user(y)[0][self._fixed])
            except NoMode:
                return fit, fit
            if mode.factor.lower.shape != fit.factor.lower.shape:
                return fit, fit
            found.append(Point(mode.x[marginal.random], mode.factor))
        return found[0], found[1]

    def _unbounded(self, normal: np.ndarray) -> tuple[np.ndarray, Departure | None]:
        y, move, departure = self._centre.copy(), self._root @ normal[: len(self._fixed)], None
        y[self._fixed] += move
        if own := self._effects:
            departure = self._conditional.at(normal[self._axes], normal[len(move) :])
            y[own.places] += own.slopes @ move + departure.effects
        return y, departure

    def parameters(self, normal: np.ndarray) -> np.ndarray:
        return np.clip(self.scale.to_user(self._unbounded(normal)[0])[0], self.objective.lower, self.objective.upper)

    def log_density(self, normal: np.ndarray) -> tuple[float, np.ndarray]:
        """With its gradient."""
        with np.errstate(all="ignore"):
            y, departure = self._unbounded(normal)
            x, slopes, flat, flat_slopes = self.scale.to_user(y)
            value, gradient = self.objective.value_and_gradient(x)
            gradient = flat_slopes - gradient * slopes / 2
            if (own := self._effects) and departure:
                axes, random = departure.back(gradient[own.places])
                fixed = (gradient[self._fixed] + gradient[own.places] @ own.slopes) @ self._root
                fixed[self._axes] += axes
                gradient, flat = np.concatenate([fixed, random]), flat + departure.log_jacobian
            else:
                gradient = gradient @ self._root
        usable = np.isfinite(value + flat + gradient.sum())
        return (flat - value / 2, gradient) if usable else (-np.inf, np.zeros(self.size))

    def start(self, rng: np.random.Generator) -> np.ndarray:
        """A draw from the approximation, so that chains start apart; drawn in, where that would empty the stock."""
        normal = rng.standard_normal(self.size)
        for _ in range(20):
            if self.objective.value_and_gradient(self.parameters(normal))[0] < self._lowest + 20 * self.size + 100:
                break
            normal *= 0.7
        return normal
