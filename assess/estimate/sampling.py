"""The posterior of a model by MCMC, and whether its chains can be trusted.

Chains move on a scale without bounds, on which the posterior is nearly standard normal.
"""

from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import NamedTuple, TypedDict

import numpy as np
import xarray as xr
from scipy.special import expit, logit

from assess.autodiff.laplace import (
    Conditional,
    Departure,
    Marginal,
    NoMode,
    Point,
    RoughMarginal,
    drawn_effects,
)
from assess.batch import Failure, run_batch, succeeded, task_rng, where_to_run
from assess.errors import InputError, some
from assess.estimate.bootstrap import SERIES, intervals_of, last_year_table, replicate_values, series_in, with_intervals
from assess.estimate.chains import ENOUGH, MIXED, MOST_DEPTH, STATISTICS, UNMIXED, draw_chains, libraries, mixing
from assess.estimate.estimation import PointEstimate, estimate
from assess.estimate.fitter import Fitter
from assess.estimate.fitting import fit_dataset
from assess.estimate.marginal_search import MarginalSearch
from assess.estimate.options import SampleOptions
from assess.estimate.quasi_newton import definite
from assess.estimate.search import Optimum, Problem
from assess.estimate.shooting import Shooting, scale_parameters
from assess.estimate.uncertainty import Effects
from assess.io.results import write_netcdf
from assess.model.objective import Objective, sd_parameters, spread_parameters
from assess.model.result import Result, Subject, model_of
from assess.options import job
from assess.results.remarks import Remark, note, warning, with_remarks
from assess.results.tables import Table

_LEAST_PRECISION = 0.3  # that of a flat prior between two bounds
_EDGE = 1e-4  # the share of its range by which a parameter on a bound starts inside
_TRIALS = 50
_CURVED = 3.0  # times the fall of a normal density
_MOST_IF_DENSE = 150  # parameters: a dense Hessian costs a hundred gradients or more at every step
_DEPLETION_EVERY = 5  # draws: each needs the unfished equilibrium
_MOST_NUMBERS = 200_000_000


class Unbounded:
    """Transforms bounded parameters to the whole real line.

    A parameter without a prior is uniform between its bounds; log-uniform if they are 20 times apart and it is no sd.
    """

    def __init__(self, objective: Objective, places: np.ndarray) -> None:
        self._lower, self._upper = lower, upper = objective.lower[places], objective.upper[places]
        free = objective.parameters.free
        priors = [free[place].prior for place in places]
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
    """The posterior of the fixed effects, in coordinates that are uncorrelated by the Hessian at the fit."""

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
        """All the model's parameters at this point of the sampler, with any random effects."""
        return self._from_normal(normal)[0]

    def _log_density(self, normal: np.ndarray) -> tuple[float, np.ndarray]:
        x, slopes, flat, flat_slopes = self._from_normal(normal)
        value, gradient = self._problem.value_and_gradient(x)
        return flat - value / 2, (flat_slopes - gradient * slopes / 2) @ self._root

    def log_density(self, normal: np.ndarray) -> tuple[float, np.ndarray]:
        """The log of the posterior density, up to a constant, and its gradient."""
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

    def fall(self) -> float:
        """How far the log density typically falls at a standard normal point, over its fall if it were normal."""
        top, points = self.log_density(np.zeros(self.size))[0], np.random.default_rng(0).normal(size=(7, self.size))
        return float(np.median([(top - self.log_density(own)[0]) / (own @ own / 2) for own in points]))


class StraightPosterior(Posterior):
    """The mean log biomass is sampled in place of the parameter at `place`, which sets the scale of the stock."""

    def __init__(self, fitter: Fitter, plain: Posterior, place: int) -> None:
        vars(self).update(vars(plain))
        self._shooting = Shooting(self.objective, fitter.series, self.scale.to_user, self._centre, place)

    def start(self, rng: np.random.Generator) -> np.ndarray:
        self._shooting.begin()
        return super().start(rng)

    def parameters(self, normal: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        with np.errstate(all="ignore"):
            return self.scale.to_user(self._shooting.point(self._centre + self._root @ normal))[0]

    def _log_density(self, normal: np.ndarray) -> tuple[float, np.ndarray]:
        y = self._shooting.point(straight := self._centre + self._root @ normal)
        if np.isnan(y).any():
            return -np.inf, normal
        x, slopes, flat, flat_slopes = self.scale.to_user(y)
        value, gradient = self._problem.value_and_gradient(x)
        jacobian, gradient = self._shooting.pulled_back(straight, y, flat_slopes - gradient * slopes / 2)
        return flat + jacobian - value / 2, gradient @ self._root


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
        return _straightest(fitter, Posterior(fitter, optimum))
    sparsity = objective.marginal.sparsity
    large = sparsity is not None and sparsity.is_dense and len(objective.names) > _MOST_IF_DENSE
    kinked = any(
        own.type == "hockey-stick" for stock in objective.spec.file.stocks.values() for own in stock.recruitment
    )
    if spread_parameters(objective).any() and not (large or kinked or objective.spec.has_lengths):
        marginal = MarginalPosterior(fitter, optimum, effects)
        if not marginal.has_gaps():
            return marginal
    return JointPosterior(fitter, optimum, effects)


def _straightest(fitter: Fitter, plain: Posterior) -> Posterior:
    """A step in other coordinates costs twice as much, so they must be far nearer to normal."""
    places = [] if fitter.objective.has_random else scale_parameters(fitter.objective).tolist()
    if not places or (fall := plain.fall()) < _CURVED:
        return plain
    with np.errstate(all="ignore"):
        falls = {own: own.fall() for own in (StraightPosterior(fitter, plain, place) for place in places)}
    return min((own for own in falls if falls[own] < fall / 2), key=falls.__getitem__, default=plain)


class ChainSettings(NamedTuple):
    draws: int = 1000
    warmup: int = 400
    acceptance: float | None = None
    seed: int = 0


class Sampler(Fitter):
    base: PointEstimate
    settings: ChainSettings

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


class Sample(Result):
    """A fit with draws from its posterior. Its folder also holds posterior.nc, for ArviZ."""

    section = "MCMC"

    def parts(self) -> Iterator[Table | str]:
        yield mixing_text(self.dataset)
        yield last_year_table(self.dataset)

    def content(self) -> dict[str, object]:
        attributes = self.dataset.attrs
        return {key: attributes[key] for key in ("r_hat_max", "ess_min", "divergences", "chains", "level")} | {
            "draws": self.dataset.sizes["replicate"] // attributes["chains"],
            "converged": self.converged,
            "intervals": intervals_of(self.dataset),
        }

    def groups(self) -> dict[str, xr.Dataset]:
        """`posterior` and `sample_stats`, by chain and draw, as ArviZ lays them out."""
        dataset, chains = self.dataset, int(self.dataset.attrs["chains"])
        coords = {"chain": np.arange(chains), "draw": np.arange(dataset.sizes["replicate"] // chains)}

        def by_chain(name: str, *axes: str) -> tuple[list[str], np.ndarray]:
            values = dataset[f"replicate_{name}"].values
            return ["chain", "draw", *axes], values.reshape(chains, -1, *values.shape[1:])

        variables = {name: by_chain(name, "year") for name in series_in(dataset) if name != "depletion"}
        variables["parameters"] = by_chain("parameter", "parameter")
        posterior = xr.Dataset(variables, coords | {axis: dataset[axis].values for axis in ("year", "parameter")})
        return {
            "posterior": posterior.isel(parameter=dataset["parameter_estimated"].values.astype(bool)),
            "sample_stats": xr.Dataset({name: by_chain(name) for name in STATISTICS.values()}, coords),
        }

    def write_files(self, folder: Path) -> None:
        super().write_files(folder)
        for number, (name, group) in enumerate(self.groups().items()):
            write_netcdf(group, folder / "posterior.nc", append=number > 0, group=name)


@job(SampleOptions)
def sample(model: Subject, options: SampleOptions) -> Sample:
    """Fit the model, and then draw from its posterior with the No-U-Turn sampler. Chains keep the weights of the fit.

    Parameters
    ----------
    model : Model, Result or path
        A model from `load`, an earlier result, or what `load` takes.

    Returns
    -------
    Sample
        The fit, with series by draw (as `replicate`) and year, their intervals, R-hat and effective sample sizes.

    Examples
    --------
    >>> result = assess.sample(assess.load("examples/north-sea-cod"), 20, chains=2, warmup=20, jobs=1)
    >>> result.groups()["posterior"]["ssb"].shape
    (2, 20, 53)
    """
    sampler = Sampler(model_of(model, options))
    model = sampler.model
    size = options.chains * options.draws * (len(model.problem.names) + len(SERIES) * len(model.spec.years))
    if size > _MOST_NUMBERS:
        cause = f"the draws would hold {size:,} numbers, and the limit is {_MOST_NUMBERS:,}"
        raise InputError(cause, remedy="Draw fewer.")
    libraries()
    sampler.base = estimate(sampler, options)
    sampler.settings = ChainSettings(options.draws, options.warmup, options.acceptance, options.seed)
    outcomes = run_batch(
        run_chain,
        sampler,
        {f"chain {number}": number for number in range(1, options.chains + 1)},
        store=options.store,
        fingerprint=repr((model.archive[1], sampler.settings, sampler.base.weights)),
        label="Chains",
        **where_to_run(options),
    )
    for name, outcome in outcomes.items():
        if isinstance(outcome, Failure):
            remedy = "Look into the fit with `assess diagnose`."
            raise InputError(f"{name} failed: {outcome.message}", model.name, remedy)
    dataset = fit_dataset(sampler, sampler.base)
    dataset = with_intervals(dataset.assign(_draw_variables(dataset, succeeded(outcomes.values()))), options.level)
    dataset = _with_mixing(dataset, options.chains)
    dataset.attrs |= {"kind": "sample", "draws_from": "sample", "seed": options.seed, "level": options.level}
    return Sample(with_remarks(dataset, _remarks(dataset), first=True, without=["standard-errors"]), model)


def _draw_variables(dataset: xr.Dataset, chains: list[Chain]) -> dict[str, object]:
    points, hidden = np.vstack([chain["x"] for chain in chains]), {"table": ""}
    every = np.tile(dataset["parameter_value"].values, (len(points), 1))
    every[:, dataset["parameter_estimated"].values] = points
    variables: dict[str, object] = {
        "replicate": ("replicate", np.arange(1, len(points) + 1), {"long_name": "the draws of each chain in turn"}),
        "replicate_converged": ("replicate", np.ones(len(points), bool), hidden),
        "replicate_parameter": (("replicate", "parameter"), every, hidden),
    }
    for name in STATISTICS.values():
        values = np.concatenate([chain["statistics"][name] for chain in chains])
        variables[f"replicate_{name}"] = ("replicate", values, hidden)
    for name in series_in(dataset):
        values = np.vstack([chain["series"][name] for chain in chains])
        variables[f"replicate_{name}"] = (("replicate", "year"), values, dataset[name].attrs | hidden)
    return variables


def _with_mixing(dataset: xr.Dataset, chains: int) -> xr.Dataset:
    """The data set with R-hat and the effective sample size of each quantity that has an interval."""
    r_hat, size = mixing(replicate_values(dataset).T.reshape(dataset.sizes["quantity"], chains, -1))
    stuck = np.isnan(r_hat).all()  # no chain ever moved
    worst, about = np.inf if stuck else float(np.nanmax(r_hat)), {"table": "intervals"}
    dataset = dataset.assign(interval_r_hat=("quantity", r_hat, about), interval_ess=("quantity", size, about))
    return dataset.assign_attrs(
        chains=chains,
        r_hat_max=worst,
        ess_min=0.0 if stuck else float(np.nanmin(size)),
        divergences=int(dataset["replicate_diverging"].sum()),
        converged=int(worst <= UNMIXED),
    )


def _remarks(dataset: xr.Dataset) -> Iterator[Remark]:
    attributes, count = dataset.attrs, dataset.sizes["replicate"]
    r_hat, size = (dataset[f"interval_{key}"].to_series().dropna() for key in ("r_hat", "ess"))
    if attributes["r_hat_max"] > MIXED:
        yield warning(
            "chains-disagree",
            f"The chains {'disagree' if attributes['r_hat_max'] > UNMIXED else 'do not quite agree'}: R-hat reaches "
            f"{attributes['r_hat_max']:.3f}, and should be under {MIXED}. It is worst in "
            f"{some(r_hat[r_hat > MIXED].nlargest(50).index, 3)}. Ask for more --draws, or give those priors.",
        )
    if attributes["ess_min"] < ENOUGH:
        yield warning(
            "few-effective-draws",
            f"The {count:,} draws are worth only {attributes['ess_min']:.0f} independent ones in "
            f"{some(size[size < ENOUGH].nsmallest(50).index, 3)}, and the ends of an interval need {ENOUGH}. "
            "Ask for more --draws.",
        )
    if attributes["divergences"]:
        yield warning(
            "divergences",
            f"{attributes['divergences']:,} of the {count:,} draws diverged: the sampler met a cliff or a narrow neck "
            "in the posterior, and may have missed what lies there. Try --acceptance 0.99; if that does not help, "
            "look for an sd near 0, or a stock at the edge of understocking.",
        )
    deep = float((dataset["replicate_tree_depth"] >= MOST_DEPTH).mean())
    if deep > 0.2:
        text = f"{deep:.0%} of the draws took the most steps allowed, so the data hardly determine some parameters."
        yield warning("tree-depth", text)
    if attributes["no_likelihood"]:
        yield warning(
            "no-likelihood",
            f"The objective is no likelihood: {attributes['no_likelihood']}. These draws are then of no true "
            "posterior, and their intervals widen or narrow with the weights. `assess bootstrap` does not rest on "
            "them.",
        )
    yield note(
        "flat-priors",
        "A parameter without a prior is flat between its bounds; in its logarithm, if they are positive and over 20 "
        "times apart and it is no sd.",
    )


def mixing_text(dataset: xr.Dataset) -> str:
    attributes, chains = dataset.attrs, dataset.attrs["chains"]
    agree = "agree" if attributes["r_hat_max"] <= MIXED else "do not yet agree"
    last = f"ssb.{dataset['ssb'].dropna('year')['year'].values[-1]}"
    return (
        f"MCMC: {chains} chains of {dataset.sizes['replicate'] // chains:,} draws. The chains {agree} (R-hat at most "
        f"{attributes['r_hat_max']:.3f}), with {attributes['divergences']} divergences.\n"
        f"The draws are worth {float(dataset['interval_ess'].sel(quantity=last)):,.0f} independent ones for {last}, "
        f"and at least {attributes['ess_min']:,.0f} for everything."
    )
