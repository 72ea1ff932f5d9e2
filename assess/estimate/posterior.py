"""The posterior of a model on a scale without bounds, where it is nearly standard normal, and a chain on it."""

from functools import cached_property
from typing import NamedTuple, TypedDict

import numpy as np
from scipy.special import expit, logit

from assess.autodiff.laplace.conditional import Conditional, Departure, Point, drawn_effects
from assess.autodiff.laplace.marginal import Marginal, NoMode, RoughMarginal
from assess.batch import task_rng
from assess.estimate.chains import draw_chains
from assess.estimate.estimation import Estimation
from assess.estimate.fitter import Fitter
from assess.estimate.marginal_search import MarginalSearch
from assess.estimate.problem import Problem
from assess.estimate.quasi_newton import definite
from assess.estimate.search import Optimum
from assess.estimate.uncertainty import Effects
from assess.model.objective import Objective
from assess.model.random_effects import sd_parameters, spread_parameters

_LEAST_PRECISION = 0.3  # that of a flat prior between two bounds
_EDGE = 1e-4  # the share of its range by which a parameter on a bound starts inside
_TRIALS = 50
_MOST_IF_DENSE = 150  # parameters: a dense Hessian costs a hundred gradients or more at every step
_DEPLETION_EVERY = 5  # draws: each needs the unfished equilibrium


class Unbounded:
    """No prior means a flat one between the bounds: in the logarithm if they are 20 times apart, but for an sd."""

    def __init__(self, objective: Objective, places: np.ndarray) -> None:
        self._lower, self._upper = lower, upper = objective.lower[places], objective.upper[places]
        priors = [objective.parameters.free[place].prior for place in places]
        wide = (lower > 0) & (upper > 20 * lower) & ~sd_parameters(objective)[places]
        self.logged = np.array(
            [own.type == "log-normal" if own else flat for own, flat in zip(priors, wide, strict=True)], bool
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
        x = np.clip(np.exp(x, out=x, where=self.logged), self._lower, self._upper)
        slopes = self._span * slope * np.where(self.logged, x, 1.0)
        return x, slopes, float(np.log(slope).sum()), np.where(self._two, 1 - 2 * inside, self._one)


class Posterior:
    """Of the fixed effects. A sampler moves in numbers that the Hessian at the fit makes independent."""

    acceptance = 0.8  # the share of steps to accept, unless the user says

    def __init__(self, fitter: Fitter, optimum: Optimum) -> None:
        self.objective, self._fit, search = fitter.objective, optimum.x, fitter.search
        self._problem: Problem = self.objective
        self._fixed = np.flatnonzero(~self.objective.random)
        self.scale, self.size = Unbounded(self.objective, self._fixed), len(self._fixed)
        self._centre = self.scale.from_user(optimum.x[self._fixed])
        self._search_scale = search.outer.scale if isinstance(search, MarginalSearch) else search.scale
        unit = self._search_scale.slope(optimum.x[self._fixed])
        self._stretch = self.scale.to_user(self._centre)[1] / unit
        hessian = optimum.hessian if optimum.measured else search.measured_hessian(optimum.x)
        precision = hessian * np.outer(self._stretch, self._stretch) / 2
        precision += np.diag(np.where(self.scale.bounded, _LEAST_PRECISION, 1e-3 / unit**2))
        # With the variances last, they depend on the last axes alone.
        self._spreads = spread_parameters(self.objective)[self._fixed] & self.objective.has_random
        order, self._root = np.argsort(self._spreads, kind="stable"), precision
        if len(order):
            root = np.linalg.inv(np.linalg.cholesky(definite(precision)[np.ix_(order, order)])).T
            self._root = root[np.argsort(order)]

    def _from_normal(self, normal: np.ndarray) -> tuple[np.ndarray, np.ndarray, float, np.ndarray]:
        return self.scale.to_user(self._centre + self._root @ normal[: len(self._fixed)])

    def parameters(self, normal: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """All of x."""
        return self._from_normal(normal)[0]

    def _log_density(self, normal: np.ndarray) -> tuple[float, np.ndarray]:
        x, slopes, flat, flat_slopes = self._from_normal(normal)
        value, gradient = self._problem.value_and_gradient(x)
        return flat - value / 2, (flat_slopes - gradient * slopes / 2) @ self._root

    def log_density(self, normal: np.ndarray) -> tuple[float, np.ndarray]:
        """With its gradient."""
        with np.errstate(all="ignore"):
            value, gradient = self._log_density(normal)
        return (value, gradient) if np.isfinite(value + gradient.sum()) else (-np.inf, np.zeros(self.size))

    def start(self, rng: np.random.Generator) -> np.ndarray:
        """A draw from the approximation, so that chains start apart; drawn in, where that would empty the stock."""
        normal = rng.standard_normal(self.size)
        least = self.log_density(np.zeros(self.size))[0] - 10 * self.size - 50
        for _ in range(20):
            if self.log_density(normal)[0] > least:
                break
            normal *= 0.7
        return normal


class MarginalPosterior(Posterior):
    """The random effects are integrated out by the Laplace approximation, and then drawn for each set of fixed ones.

    As an sd nears 0 the effects are pressed together, which stops a sampler that moves them too. Here it does not.
    """

    def __init__(self, fitter: Fitter, optimum: Optimum, effects: Effects) -> None:
        super().__init__(fitter, optimum)
        scale = self._search_scale
        self._marginal = RoughMarginal(self.objective.marginal, lambda fixed: effects.slopes @ scale.to_search(fixed))
        self._problem = self._marginal

    def start(self, rng: np.random.Generator) -> np.ndarray:
        self._marginal.begin(self._fit)  # so that a chain does not depend on the one before it
        return super().start(rng)

    def has_gaps(self) -> bool:
        """Whether the random effects lack a smooth optimum at some of the fixed effects that a chain would visit."""
        rng = np.random.default_rng(0)
        self.start(rng)
        return sum(np.isinf(self.log_density(point)[0]) for point in rng.standard_normal((_TRIALS, self.size))) > 1

    def parameters(self, normal: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return drawn_effects(self._marginal, self._marginal.mode(self._from_normal(normal)[0]), rng)


class JointPosterior(Posterior):
    """The random effects move with the fixed ones, at one gradient a step."""

    def __init__(self, fitter: Fitter, optimum: Optimum, effects: Effects) -> None:
        super().__init__(fitter, optimum)
        self.size, self._places = len(optimum.x), effects.places
        self._slopes = (effects.slopes * self._stretch) @ self._root
        self._axes = slice(int((~self._spreads).sum()), len(self._fixed))
        if self._spreads.any():
            self.acceptance = 0.95  # where an sd may near 0, steps must be shorter
        fit = Point(optimum.x[effects.places], effects.factor)
        sides = [self._sides(self.objective.marginal, fit, axis) for axis in np.eye(len(self._fixed))[self._axes]]
        self._conditional = Conditional(fit, sides)

    def _sides(self, marginal: Marginal, fit: Point, axis: np.ndarray) -> tuple[Point, Point]:
        """Where the random effects have no like optimum on both sides, they keep the spread of the fit."""
        found = []
        for side in (-1, 1):
            marginal.begin(self._fit)
            try:
                mode = marginal.mode(self._from_normal(side * axis)[0])
            except NoMode:
                return fit, fit
            if mode.factor.lower.shape != fit.factor.lower.shape:
                return fit, fit
            found.append(Point(mode.x[marginal.random], mode.factor))
        return found[0], found[1]

    def _with_effects(self, fixed: np.ndarray, normal: np.ndarray) -> tuple[np.ndarray, Departure]:
        x, departure = self._fit.copy(), self._conditional.at(normal[self._axes], normal[len(fixed) :])
        x[self._fixed] = fixed
        x[self._places] += self._slopes @ normal[: len(fixed)] + departure.effects
        return x, departure

    def parameters(self, normal: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return self._with_effects(self._from_normal(normal)[0], normal)[0]

    def _log_density(self, normal: np.ndarray) -> tuple[float, np.ndarray]:
        fixed, slopes, flat, flat_slopes = self._from_normal(normal)
        x, departure = self._with_effects(fixed, normal)
        value, gradient = self.objective.value_and_gradient(x)
        in_effects = -gradient[self._places] / 2
        in_axes, in_random = departure.back(in_effects)
        in_fixed = (flat_slopes - gradient[self._fixed] * slopes / 2) @ self._root + in_effects @ self._slopes
        in_fixed[self._axes] += in_axes
        return flat + departure.log_jacobian - value / 2, np.concatenate([in_fixed, in_random])


def posterior_of(fitter: Fitter, optimum: Optimum) -> Posterior:
    """Free variances are sampled through the marginal, unless that would take hours, or a kink leaves gaps in it."""
    objective = fitter.objective
    effects = fitter.uncertainty(optimum).approximation.effects if objective.has_random else None
    if effects is None:
        return Posterior(fitter, optimum)
    large = objective.marginal.sparsity.is_dense and len(objective.names) > _MOST_IF_DENSE
    kinked = any(
        own.type == "hockey-stick" for stock in objective.spec.file.stocks.values() for own in stock.recruitment
    )
    if spread_parameters(objective).any() and not (large or kinked or objective.spec.has_lengths):
        marginal = MarginalPosterior(fitter, optimum, effects)
        if not marginal.has_gaps():
            return marginal
    return JointPosterior(fitter, optimum, effects)


class Settings(NamedTuple):
    draws: int = 1000
    warmup: int = 400
    acceptance: float | None = None
    seed: int = 0


class Sampler(Fitter):
    base: Estimation
    settings: Settings

    @cached_property
    def posterior(self) -> Posterior:
        return posterior_of(self, self.base.optimum)


class Chain(TypedDict):
    """By draw: the parameters, the yearly series, and the sampler's own statistics."""

    x: np.ndarray
    series: dict[str, np.ndarray]
    statistics: dict[str, np.ndarray]


def run_chain(sampler: Sampler, number: int) -> Chain:
    settings = sampler.settings
    rng = task_rng(settings.seed, "chain", number)
    with sampler.objective.using(weights=sampler.base.weights):
        posterior = sampler.posterior
        start = posterior.start(rng)
        chain = draw_chains(
            posterior.log_density,
            posterior.size,
            lambda _: start,
            chains=1,
            draws=settings.draws,
            warmup=settings.warmup,
            acceptance=settings.acceptance or posterior.acceptance,
            seed=int(rng.integers(2**62)),
        )
        points = [posterior.parameters(normal, rng) for normal in chain.points[0]]
    series = [sampler.series.at(x, depletion=draw % _DEPLETION_EVERY == 0) for draw, x in enumerate(points)]
    unknown = np.full(len(series[0]["ssb"]), np.nan)
    return {
        "x": np.array(points),
        "series": {name: np.array([own.get(name, unknown) for own in series]) for name in series[0]},
        "statistics": {name: values[0] for name, values in chain.statistics.items()},
    }
