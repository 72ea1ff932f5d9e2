"""The Bayesian fit by group, and the choice among groupings by DIC."""

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any, Unpack

import numpy as np
import pandas as pd

from assess.batch import Failure, available_cores, run_batch, task_rng
from assess.errors import InputError, some
from assess.growth.bayes.priors import NAMES, Prior, choose_priors
from assess.growth.curve import CURVE, mean_length, mean_length_and_slopes
from assess.growth.estimate import GrowthFit
from assess.growth.fish import Fish, group_label
from assess.growth.inference import FARTHEST_ASYMPTOTE
from assess.growth.misfit import signs_of_misfit
from assess.growth.notation import names_of
from assess.growth.reading import Reading, read_fish
from assess.growth.records import Data
from assess.growth.regression import Regression
from assess.growth.result import GrowthResult, gather

LARGEST_R_HAT, SMALLEST_EFFECTIVE_SIZE, MOST_DIVERGENT = 1.01, 400, 0.01
DRAWS, LONGER = 1500, 3
MOST_VALUES = 100_000_000  # chains x draws x parameters
# A group's own fish leave a parameter to its prior if they alone would give it this relative standard error.
LEFT_TO_PRIOR = {"linf": 0.3, "k": 0.6}


def fit_bayes(
    data: Data,
    *,
    by: str | Sequence[str] | None = None,
    variants: bool = False,
    priors: Mapping[str, str | Mapping[str, Any]] | None = None,
    chains: int = 4,
    draws: int | None = None,
    tune: int = 500,
    seed: int = 0,
    jobs: int | None = None,
    scheduler: str | None = None,
    **reading: Unpack[Reading],
) -> GrowthResult:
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
    by : str or list, optional
        Columns whose groups get their own curves.
    variants : bool
        Whether to compare the subsets of `by`.
    priors : dict, optional
        By parameter.
    chains : int
        Of the sampler.
    draws : int
        How many to keep.
    tune : int
        Draws to discard at the start of each chain.
    seed : int
        Of the random numbers.
    jobs : int, optional
        Worker processes.
    scheduler : str, optional
        The address of a Dask scheduler.
    **reading
        Which columns and rows to read, and the size limits. See docs/growth.md.

    Returns
    -------
    GrowthResult
    """
    from assess.estimate.chains import libraries
    from assess.growth.bayes.posterior import Chains  # here, so that the other methods do not load numba

    libraries()
    may_lengthen, draws = draws is None, DRAWS if draws is None else draws
    if chains < 2 or draws < 100 or tune < 100:
        raise InputError("the chains are too few or too short to be checked", remedy="Run 2 or more, of 100 or more.")
    factors = names_of(by)
    fish = read_fish(data, reading, factors)
    fish.require_plain("the Bayesian model")
    fish.require_ages(3, len(NAMES))
    chosen_priors = choose_priors(fish, priors or {})
    _require_a_curve(fish, set(priors or {}))
    groupings = _subsets(factors, names_of(reading.get("year", "year"))[0]) if variants else [factors]
    tasks = {" x ".join(grouping) or "one curve": grouping for grouping in groupings}
    if chains * draws * 3 * sum(len(fish.grouping(grouping)[1]) for grouping in groupings) > MOST_VALUES:
        raise InputError("the draws of so many groups would not fit in memory", remedy="Use fewer groups or draws.")

    # The sampler runs chains on threads of its own, which do not survive a fork, so local variants run in turn.
    sampling = {"chains": chains, "draws": draws, "tune": tune, "cores": 1 if scheduler else jobs or available_cores()}
    context = (fish, chosen_priors, sampling, seed, may_lengthen)
    if variants or scheduler:
        outcomes = run_batch(_sample, context, tasks, jobs=1, scheduler=scheduler, label="Variants")
    else:
        outcomes = {name: _sample(context, grouping) for name, grouping in tasks.items()}
    failures = {name: outcome.message for name, outcome in outcomes.items() if isinstance(outcome, Failure)}
    sampled = {name: Chains(*outcome) for name, outcome in outcomes.items() if name not in failures}
    if not sampled:
        raise InputError(f"no variant could be sampled: {next(iter(failures.values()))}")
    table = pd.DataFrame([{"model": name, **_diagnostics(found)} for name, found in sampled.items()])
    table.insert(3, "delta_dic", table["dic"] - table["dic"].min())
    best = table.sort_values(["converged", "dic"], ascending=[False, True]).iloc[0]
    fits = _group_fits(fish, tasks[best["model"]], sampled[best["model"]], chosen_priors, bool(best["converged"]))
    written = {name: str(prior) for name, prior in chosen_priors.items()}
    notes = ["Priors: " + "; ".join(f"{name} {prior}" for name, prior in written.items()) + "."]
    notes += [f"The fits are those of '{best['model']}', the best by DIC of the variants that converged."] * variants
    return gather(
        "bayes",
        fish,
        fits,
        {"by": factors, "variants": variants, "priors": written, **sampling, "seed": seed, **reading}
        | {"draws": None if may_lengthen else draws},
        failures=failures,
        warnings=_sampling_warnings(table),
        chosen="all" if "all" in fits else None,
        converged=bool(best["converged"]),
        comparison=table,
        notes=tuple(notes),
    )


def _require_a_curve(fish: Fish, informed: set[str]) -> None:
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


def _sample(context: tuple, grouping: list[str]) -> tuple:
    from assess.growth.bayes.posterior import Posterior, pool

    fish, priors, sampling, seed, may_lengthen = context
    posterior = Posterior(fish, pool(fish, fish.grouping(grouping)[0]), priors)
    rng = task_rng(seed, *grouping)
    found = posterior.sample(seed=int(rng.integers(2**62)), **sampling)
    if may_lengthen and found.r_hat.max() >= LARGEST_R_HAT:
        longer = sampling | {"draws": LONGER * sampling["draws"], "tune": LONGER * sampling["tune"]}
        found = posterior.sample(seed=int(rng.integers(2**62)), **longer)
    return tuple(found)


def _diagnostics(chains: Any) -> dict[str, Any]:
    """The effective number of parameters is half the variance of the deviance, as in the paper's R2jags."""
    effective = float(chains.deviance.var(ddof=1) / 2)
    return {
        "groups": chains.values.shape[2] - 1,
        "dic": float(chains.deviance.mean()) + effective,
        "pd": effective,
        "r_hat": float(chains.r_hat.max()),
        "ess": float(chains.effective_size.min()),
        "divergences": chains.divergences,
        "converged": bool(
            chains.r_hat.max() < LARGEST_R_HAT and chains.divergences <= MOST_DIVERGENT * chains.deviance.size
        ),
    }


def _sampling_warnings(table: pd.DataFrame) -> list[str]:
    warnings = []
    for row in table.itertuples():
        state = f"(R-hat {row.r_hat:.3f}, effective sample size {row.ess:.0f}, {row.divergences} divergent steps)"
        if not row.converged:
            warnings.append(f"{row.model}: the chains did not converge {state}. Run them longer, or tighten priors.")
        elif row.ess < SMALLEST_EFFECTIVE_SIZE or row.divergences:
            warnings.append(f"{row.model}: the ends of intervals may be imprecise {state}.")
    return warnings


def _group_fits(
    fish: Fish, grouping: list[str], chains: Any, priors: dict[str, Prior], converged: bool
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
        warnings = signs_of_misfit(own, residuals, corrected=False)
        loose = _left_to_prior(own, median, sd)
        if "linf" in loose or upper["linf"] > FARTHEST_ASYMPTOTE * own.length.max():
            warnings.append("These fish show no asymptote, so Linf and K rest on their priors.")
        elif loose:
            warnings.append("These fish show little of the curve's rise, so K and t0 rest on their priors.")
        if at_odds := [name for name in CURVE if not plausible[name][0] < median[name] < plausible[name][1]]:
            warnings.append(f"The fish are at odds with the prior of {some(at_odds)}. Check its unit and its source.")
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


def _left_to_prior(fish: Fish, values: dict[str, float], sd: np.ndarray) -> list[str]:
    mean, slopes = mean_length_and_slopes(values, fish.age)
    by_log = np.array([slopes["linf"] * values["linf"], slopes["k"] * values["k"], slopes["t0"] / values["k"]])
    by_log *= np.sqrt(fish.count) / (mean * sd)
    errors = dict(zip(CURVE, np.sqrt(np.diag(np.linalg.inv(by_log @ by_log.T + 1e-4 * np.eye(3)))), strict=True))
    return [name for name, limit in LEFT_TO_PRIOR.items() if errors[name] > limit]
