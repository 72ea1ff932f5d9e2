"""The Bayesian growth model of Frater's thesis (Paper III): its fit by group, and the choice among groupings by DIC."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import minimize
from scipy.special import logit

from assess.batch import Failure, available_cores, run_batch, task_rng, where_to_run
from assess.errors import InputError, some
from assess.estimate.chains import ENOUGH, MIXED, draw_chains, libraries, mixing
from assess.growth.curve import CURVE, curve_parameters, mean_length, mean_length_and_slopes
from assess.growth.density import NAMES, GrowthPrior, Pooled, choose_priors, evaluate, packed, whitened
from assess.growth.fish import AgedFish, group_label, pooled_moments
from assess.growth.inference import FARTHEST_ASYMPTOTE, GrowthFit, misfit_warnings
from assess.growth.likelihood import LOG_ROOT_TWO_PI
from assess.growth.options import BayesOptions
from assess.growth.reading import Data, names_of, read_fish
from assess.growth.regression import Regression
from assess.growth.result import GrowthResult, gather
from assess.io.tables.cells import column_name
from assess.options import job
from assess.results.remarks import Remark, note, warning

MOST_DIVERGENT = 0.01  # of the steps of a converged fit
DRAWS, LONGER = 1500, 3
MOST_VALUES = 100_000_000  # chains x draws x parameters
# A group's own fish leave a parameter to its prior if they alone would give it this relative standard error.
LEFT_TO_PRIOR = {"linf": 0.3, "k": 0.6}
# Short steps cost little here, and groups with few ages have curved ridges on which long ones diverge.
TARGET_ACCEPTANCE = 0.95


class PosteriorDraws(NamedTuple):
    """`values` are shaped (chain, draw, row, 3), with a row for each group's curve and a last for the spread.

    `r_hat` and `effective_size` (the lesser of bulk and tail) are shaped (row, 3), and `deviance` (chain, draw).
    """

    values: np.ndarray
    deviance: np.ndarray
    r_hat: np.ndarray
    effective_size: np.ndarray
    divergences: int


def pool_by_group(fish: AgedFish, group: np.ndarray) -> Pooled:
    """The number, mean and variance of log length in each group and age are all that the likelihood needs."""
    age_class, ages = pd.factorize(fish.age, sort=True)
    cell, keys = pd.factorize(group * ages.size + age_class, sort=True)
    number, mean, variance = pooled_moments(cell, fish.count, np.log(fish.length))
    starts = np.searchsorted(keys // ages.size, np.arange(group.max() + 2))
    mean_age = np.bincount(group, fish.count * fish.age) / np.bincount(group, fish.count)
    share_at_age = np.bincount(age_class, fish.count) / fish.size
    return Pooled(starts, keys % ages.size, number, mean, variance, ages, mean_age, share_at_age)


@dataclass(frozen=True)
class GrowthPosterior:
    fish: AgedFish
    data: Pooled
    priors: dict[str, GrowthPrior]

    def sample(self, options: BayesOptions, seed: int) -> PosteriorDraws:
        centre, roots = self._normal_approximation()
        priors = packed(self.priors)
        plain_data, plain_priors = tuple(self.data), tuple(priors)
        white, statistics = draw_chains(
            lambda white: whitened(white, centre, roots, plain_data, plain_priors),
            centre.size,
            # Starts are wider than the posterior, so that R-hat can show chains that have not mixed.
            lambda seed: np.random.default_rng(seed).uniform(-2, 2, centre.size),
            chains=options.chains,
            draws=options.draws or DRAWS,
            warmup=options.tune,
            acceptance=TARGET_ACCEPTANCE,
            seed=seed,
            cores=1 if options.scheduler else options.jobs or available_cores(),
        )
        points = centre + np.einsum("rij,cdrj->cdri", roots, white.reshape(*white.shape[:2], *centre.shape))
        values, gradient, deviance = np.empty(points.shape), np.empty_like(centre), np.empty(points.shape[:2])
        constant = self.fish.count @ (np.log(self.fish.length) + LOG_ROOT_TWO_PI)
        for at in np.ndindex(deviance.shape):
            deviance[at] = 2 * (constant - evaluate(points[at].copy(), self.data, priors, gradient, values[at])[0])
        r_hat, effective_size = mixing(values.transpose(2, 3, 0, 1))
        return PosteriorDraws(values, deviance, r_hat, effective_size, int(statistics["diverging"].sum()))

    def _normal_approximation(self) -> tuple[np.ndarray, np.ndarray]:
        """The mode, and a square root of each row's covariance there. The sampler then starts nearly tuned."""
        centre, data, priors = self._start(), tuple(self.data), tuple(packed(self.priors))

        def loss(white: np.ndarray, centre: np.ndarray, roots: np.ndarray) -> tuple[float, np.ndarray]:
            value, gradient = whitened(white, centre, roots, data, priors)
            return -value if np.isfinite(value) else 1e30, -gradient

        for _ in range(12):
            roots = self._roots(centre)
            effort = {"maxiter": 30, "ftol": 0, "gtol": 0.01}
            found = minimize(loss, np.zeros(centre.size), (centre, roots), "L-BFGS-B", jac=True, options=effort)
            centre = centre + np.einsum("rij,rj->ri", roots, found.x.reshape(centre.shape))
            if np.abs(found.x).max() < 0.1:
                break
        if found.fun >= 1e30:
            raise InputError("these priors give the fish no probability", remedy="Check that they are in their units.")
        return centre, self._roots(centre)

    def _roots(self, centre: np.ndarray) -> np.ndarray:
        """Groups are independent given the spread, so one step in every group gives a column of every block."""
        priors, hessian = packed(self.priors), np.empty((len(centre), 3, 3))

        def gradient_at(point: np.ndarray) -> np.ndarray:
            gradient = np.empty_like(point)
            evaluate(point, self.data, priors, gradient, np.empty_like(point))
            return gradient

        for rows in (slice(0, -1), slice(-1, None)):
            for column in range(3):
                step = np.zeros_like(centre)
                step[rows, column] = 1e-5
                hessian[rows, column] = (gradient_at(centre - step) - gradient_at(centre + step))[rows] / 2e-5
        eigenvalues, vectors = np.linalg.eigh(np.nan_to_num(hessian + hessian.transpose(0, 2, 1)) / 2)
        return np.ascontiguousarray(vectors / np.sqrt(np.maximum(np.abs(eigenvalues), 1.0))[:, None, :])

    def _start(self) -> np.ndarray:
        """Every group on the least-squares curve of all the fish."""
        curve = curve_parameters(self.fish, {}, positive=True)
        values = {name: parameter.start for name, parameter in curve.items()}
        youngest = self.data.ages[0]
        values["t0"] = min(values["t0"], youngest - 0.01 / values["k"])
        centre = np.empty((self.data.mean_age.size + 1, 3))
        centre[:-1, 0] = np.log(mean_length(values, self.data.mean_age))
        centre[:-1, 1:] = np.log([values["k"], youngest - values["t0"]])
        for column, (name, value) in enumerate(values.items()):
            kind, lower, upper = self.priors[name]
            if kind == "uniform":
                centre[:-1, column] = logit(np.clip((value - lower) / (upper - lower), 0.05, 0.95))
        residual = np.log(self.fish.length / mean_length(values, self.fish.age))
        centre[-1] = np.log(residual.std() + 1e-3), -1.0, np.log(2 / self.data.mean_age.mean())
        return centre


@job(BayesOptions)
def fit_bayes(data: Data, options: BayesOptions) -> GrowthResult:
    """The log-normal von Bertalanffy model, with a curve for each combination of the columns in `by`.

    `by` may name "cohort", which is the `year` less the age. With `variants`, every subset of `by` is fitted, never
    with both year and cohort, and the result holds the one with the lowest DIC: by year, cohort, area and sex, those
    are the paper's twelve models. `priors` maps linf, k, t0, alpha, beta or c to a text such as
    ``gamma:shape=22.61,rate=0.187``, or to the same as a mapping with the key `type`. Unless `draws` is given, each
    chain keeps 1,500, and a model whose R-hat is then too high is sampled again for three times as long.

    Parameters
    ----------
    data : pandas.DataFrame or path
        A row for each fish: its age in years, and its length.

    Returns
    -------
    GrowthResult
    """
    libraries()
    factors = names_of(options.by)
    fish = read_fish(data, options, factors)
    fish.require_ages(3, len(NAMES))
    priors = choose_priors(fish, options.priors or {})
    _require_a_curve(fish, set(options.priors or {}))
    groupings = _subsets(factors, column_name(options.year)) if options.variants else [factors]
    tasks = {" x ".join(grouping) or "one curve": grouping for grouping in groupings}
    groups = sum(len(fish.grouping(grouping)[1]) for grouping in groupings)
    if options.chains * (options.draws or DRAWS) * 3 * groups > MOST_VALUES:
        raise InputError("the draws of so many groups would not fit in memory", remedy="Use fewer groups or draws.")

    # The sampler runs chains on threads of its own, which do not survive a fork, so local variants run in turn.
    context = (fish, priors, options)
    if options.variants or options.scheduler:
        outcomes = run_batch(_sample, context, tasks, label="Variants", **where_to_run(replace(options, jobs=1)))
    else:
        outcomes = {name: _sample(context, grouping) for name, grouping in tasks.items()}
    failures = {name: outcome.message for name, outcome in outcomes.items() if isinstance(outcome, Failure)}
    sampled = {name: PosteriorDraws(*own) for name, own in outcomes.items() if not isinstance(own, Failure)}
    if not sampled:
        raise InputError(f"no variant could be sampled: {next(iter(failures.values()))}")
    table = pd.DataFrame([{"model": name, **_diagnostics(found)} for name, found in sampled.items()])
    table.insert(3, "delta_dic", table["dic"] - table["dic"].min())
    best = table.sort_values(["converged", "dic"], ascending=[False, True]).iloc[0]
    fits = _group_fits(fish, tasks[best["model"]], sampled[best["model"]], priors, bool(best["converged"]))
    written = "; ".join(f"{name} {prior}" for name, prior in priors.items())
    remarks = [*_sampling_warnings(table), note("priors", f"Priors: {written}.")]
    if options.variants:
        text = f"The fits are those of '{best['model']}', the best by DIC of the variants that converged."
        remarks.append(note("lowest-dic", text))
    settings = replace(options, priors={name: str(prior) for name, prior in priors.items()})
    return gather("bayes", fish, settings, fits, failures, "all" if "all" in fits else None, remarks, table)


def _require_a_curve(fish: AgedFish, informed: set[str]) -> None:
    """A default prior would turn fish that say nothing of the curve into a plausible-looking estimate."""
    plain = Regression("log-normal").fit(fish)
    if set(plain.undetermined) & set(CURVE) and not informed & set(CURVE):
        remedy = "Or give priors from another source: the default ones would decide the answer."
        raise InputError(plain.warnings[0], fish.source, remedy)


def _subsets(factors: list[str], year: str) -> list[list[str]]:
    if not 1 <= len(factors) <= 6:
        raise InputError("variants need 1 to 6 columns to group by", remedy="Name them: year, cohort, area and sex.")
    subsets = [list(subset) for size in range(len(factors) + 1) for subset in combinations(factors, size)]
    return [subset for subset in subsets if not {year, "cohort"} <= set(subset)]


def _sample(context: tuple[AgedFish, dict[str, GrowthPrior], BayesOptions], grouping: list[str]) -> tuple:
    fish, priors, options = context
    posterior = GrowthPosterior(fish, pool_by_group(fish, fish.grouping(grouping)[0]), priors)
    rng = task_rng(options.seed, *grouping)
    found = posterior.sample(options, int(rng.integers(2**62)))
    if options.draws is None and found.r_hat.max() >= MIXED:
        longer = replace(options, draws=LONGER * DRAWS, tune=LONGER * options.tune)
        found = posterior.sample(longer, int(rng.integers(2**62)))
    return tuple(found)


def _diagnostics(chains: PosteriorDraws) -> dict[str, float]:
    """The effective number of parameters is half the variance of the deviance, as in the paper's R2jags."""
    effective = float(chains.deviance.var(ddof=1) / 2)
    return {
        "groups": chains.values.shape[2] - 1,
        "dic": float(chains.deviance.mean()) + effective,
        "pd": effective,
        "r_hat": float(chains.r_hat.max()),
        "ess": float(chains.effective_size.min()),
        "divergences": chains.divergences,
        "converged": bool(chains.r_hat.max() < MIXED and chains.divergences <= MOST_DIVERGENT * chains.deviance.size),
    }


def _sampling_warnings(table: pd.DataFrame) -> Iterator[Remark]:
    for row in table.itertuples():
        state = f"(R-hat {row.r_hat:.3f}, effective sample size {row.ess:.0f}, {row.divergences} divergent steps)"
        if not row.converged:
            text = f"{row.model}: the chains did not converge {state}. Run them longer, or tighten priors."
            yield warning("not-converged", text)
        elif row.ess < ENOUGH or row.divergences:
            yield warning("imprecise-intervals", f"{row.model}: the ends of intervals may be imprecise {state}.")


def _group_fits(
    fish: AgedFish, grouping: list[str], chains: PosteriorDraws, priors: dict[str, GrowthPrior], converged: bool
) -> dict[str, GrowthFit]:
    index, groups = fish.grouping(grouping)
    members = np.split(np.argsort(index, kind="stable"), np.cumsum(np.bincount(index))[:-1])
    plausible = {name: prior.quantiles([0.001, 0.999]) for name, prior in priors.items()}
    fits = {}
    for row, (group, records) in enumerate(zip(groups, members, strict=True)):
        own, rows = fish.take(records), [row, -1]
        draws = pd.DataFrame(chains.values[:, :, rows].reshape(-1, len(NAMES)), columns=list(NAMES))
        lower, median, upper = draws.quantile([0.025, 0.5, 0.975]).to_dict("records")
        sd = median["alpha"] * own.age * np.exp(-median["beta"] * own.age) + median["c"]
        residuals = np.log(own.length / mean_length(median, own.age)) / sd
        warnings = list(misfit_warnings(own, residuals, corrected=False))
        loose = _left_to_prior(own, median, sd)
        if "linf" in loose or upper["linf"] > FARTHEST_ASYMPTOTE * own.length.max():
            warnings.append(
                warning("rests-on-prior", "These fish show no asymptote, so Linf and K rest on their priors.")
            )
        elif loose:
            text = "These fish show little of the curve's rise, so K and t0 rest on their priors."
            warnings.append(warning("rests-on-prior", text))
        if at_odds := [name for name in CURVE if not plausible[name][0] < median[name] < plausible[name][1]]:
            text = f"The fish are at odds with the prior of {some(at_odds)}. Check its unit and its source."
            warnings.append(warning("prior-conflict", text))
        fits[group_label(group)] = GrowthFit(
            method="Bayesian, log-normal error, ricker variance",
            optimum=median,
            covariance=draws.cov(),
            intervals={name: (lower[name], upper[name]) for name in NAMES},
            interval_kind="posterior",
            converged=converged,
            statistics={
                "fish": own.size,
                "r_hat": float(chains.r_hat[rows].max()),
                "ess": float(chains.effective_size[rows].min()),
                "rests_on_prior": bool(loose),
            },
            warnings=tuple(warnings),
            group=group,
            draws=draws,
            sample=own,
            sample_residuals=residuals,
        )
    return fits


def _left_to_prior(fish: AgedFish, values: dict[str, float], sd: np.ndarray) -> list[str]:
    mean, slopes = mean_length_and_slopes(values, fish.age)
    by_log = np.array([slopes["linf"] * values["linf"], slopes["k"] * values["k"], slopes["t0"] / values["k"]])
    by_log *= np.sqrt(fish.count) / (mean * sd)
    errors = dict(zip(CURVE, np.sqrt(np.diag(np.linalg.inv(by_log @ by_log.T + 1e-4 * np.eye(3)))), strict=True))
    return [name for name, limit in LEFT_TO_PRIOR.items() if errors[name] > limit]
