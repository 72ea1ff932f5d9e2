"""The estimators that regress length on age: the plain fit, the sweep of a cut-off, the corrections L0 to L6.

They use least squares or maximum likelihood, and a bootstrap by fish or by clusters of them.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from assess.batch import run_batch, succeeded, task_rng, where_to_run
from assess.errors import InputError, check_name
from assess.growth.curve import CURVE, SPREADS, Scales, curve_parameters
from assess.growth.fish import AgedFish, group_label
from assess.growth.inference import FARTHEST_ASYMPTOTE, NORMAL_QUANTILE, GrowthFit, Solution, summarise
from assess.growth.likelihood import Likelihood
from assess.growth.optimise import GrowthProblem, best_of
from assess.growth.options import CorrectionOptions, GrowthFitOptions, SweepOptions
from assess.growth.reading import Data, names_of, read_fish, size_limit_warnings
from assess.growth.result import GrowthResult, aic_table, fit_each, gather
from assess.growth.selectivity import Logistic, Selectivity, check_selectivity, known_selectivity
from assess.io.output import safe_name
from assess.io.tables.cells import column_name
from assess.options import job
from assess.results.intervals import interval
from assess.results.remarks import Remark, note, warning

# Profiles take about a hundred times the work of a fit, and with this many distinct ages normal intervals are as good.
MOST_CELLS_TO_PROFILE = 5000


@dataclass(frozen=True)
class Regression:
    """A model of length at age. The size limits belong to the fish."""

    error: str = "normal"
    variance: str = "constant"
    least_squares: bool = False
    selectivity: Selectivity | None = None
    fixed: Mapping[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.error == "log-normal" and self.variance in ("cv", "proportional"):
            remedy = "Use the variance model 'constant', which on the log scale is already a constant CV."
            raise InputError(f"the variance model '{self.variance}' is for normal error", remedy=remedy)

    @classmethod
    def of(
        cls, options: GrowthFitOptions | SweepOptions, selectivity: Selectivity | None, *, limited: bool
    ) -> "Regression":
        """The model for a user's options: least squares, unless one of them needs a likelihood."""
        method = options.method if isinstance(options, GrowthFitOptions) else None
        corrected = limited or selectivity is not None
        needs_likelihood = corrected or options.variance not in (None, "constant")
        if method == "least-squares" and needs_likelihood:
            cause = "least squares takes no size limits, selectivity or changing variance"
            raise InputError(cause, remedy="Leave out the method, or choose maximum-likelihood.")
        variance = options.variance or ("cv" if corrected and options.error == "normal" else "constant")
        least_squares = not needs_likelihood and method != "maximum-likelihood"
        return cls(options.error, variance, least_squares, selectivity, dict(options.fixed or {}))

    def problem(self, fish: AgedFish) -> tuple[GrowthProblem, Likelihood]:
        spread, log_scale = SPREADS[self.variance], self.error == "log-normal"
        free = sum(name not in self.fixed for name in CURVE)
        names = spread.parameters(Scales(1, 1, 1, 2))
        fish.require_ages(max(free, 1), free + sum(name not in self.fixed for name in names))
        positive = log_scale or self.variance in ("cv", "proportional")
        curve = curve_parameters(fish, self.fixed, positive=positive)
        scales = Scales.around(curve, fish, 1e-4 * fish.mean_length)
        if log_scale:
            scales = scales._replace(sd=scales.sd / scales.length)
        latest = scales.youngest - 1e-9 if positive else scales.oldest
        curve["t0"] = curve["t0"]._replace(upper=min(curve["t0"].upper, latest))
        likelihood = Likelihood(fish, spread, scales, log_scale=log_scale, selectivity=self.selectivity)
        return GrowthProblem(likelihood, curve | spread.parameters(scales)).fixing(self.fixed), likelihood

    def fit(self, fish: AgedFish, *, profiled: bool | None = False) -> GrowthFit:
        """With `profiled` None, profile intervals are given unless the distinct ages are very many."""
        warnings = [] if self.selectivity is None else check_selectivity(fish, self.selectivity)
        problem, likelihood = self.problem(fish)
        starts: list[Mapping[str, float]] = [{}]
        if self.variance == "hockey-stick":
            # The knee can rest between any two ages, so the likelihood has a local optimum for several of them.
            knee = problem.parameters["sd_knee"]
            starts += [{"sd_knee": knee.lower + share * (knee.upper - knee.lower)} for share in (0.12, 0.75)]
        optimum = best_of(problem, starts)
        residuals, gradients = likelihood.by_record(problem.values(optimum.point), gradients=fish.weight is not None)
        if profiled is None:
            profiled = likelihood.cells.age.size <= MOST_CELLS_TO_PROFILE
        corrected = fish.limited or self.selectivity is not None
        solution = Solution(fish, problem, optimum, residuals, corrected, self.least_squares, gradients)
        return summarise(solution, self._describe(fish), warnings, profiled=profiled)

    def _describe(self, fish: AgedFish) -> str:
        parts = ["least squares" if self.least_squares else "maximum likelihood", f"{self.error} error"]
        parts += [] if self.least_squares else [f"{self.variance} variance"]
        parts += ["truncated at the size limits"] if fish.limited else []
        parts += [] if self.selectivity is None else [f"selectivity {self.selectivity}"]
        return ", ".join(parts + ([] if fish.weight is None else ["weighted records"]))


FEWEST_REPLICATES, FEWEST_CLUSTERS = 40, 5
_FEWEST_UNITS = 4.0  # that clusters count for, however unequal they are


def bootstrap(base: GrowthFit, model: Regression, fish: AgedFish, label: str, options: GrowthFitOptions) -> GrowthFit:
    """The fit with draws and percentile intervals. With clusters, the covariance too comes from the draws."""
    replicates, cluster = options.replicates, options.cluster and column_name(options.cluster)
    clusters = pd.factorize(fish.factors[cluster].codes)[0] if cluster else None
    if clusters is not None and clusters.max() + 1 < FEWEST_CLUSTERS:
        cause = f"{label}: {clusters.max() + 1} values of '{cluster}' are too few to resample"
        raise InputError(cause, fish.source, "Choose smaller clusters, such as hauls.")
    outcomes = run_batch(
        _replicate,
        (model, fish, clusters, base.optimum, options.seed, label),
        {str(number): number for number in range(replicates)},
        store=None if options.store is None else Path(options.store, safe_name(label)),
        fingerprint=repr((fish.digest(), model, base.optimum, cluster, options.seed)),
        label=f"Bootstrap of {label}",
        **where_to_run(options),
    )
    kept = [outcome for outcome in succeeded(outcomes.values()) if outcome]
    warnings = list(base.warnings)
    if len(kept) < replicates:
        warnings.append(
            warning("replicates-failed", f"{replicates - len(kept)} of {replicates} bootstrap replicates failed.")
        )
    if len(kept) < 0.9 * replicates:
        text = "Too many for their intervals to be trusted, so these are not bootstrap intervals."
        return replace(base, warnings=(*warnings, warning("bootstrap-failed", text)))
    # Drawing n of n units gives (n - 1) / n of the variance, which is known only to n - 1 degrees of freedom.
    units, problem = _units(fish, clusters), model.problem(fish)[0]
    unbiased, student = np.sqrt(units / (units - 1)), stdtrit(units - 1, 0.975) / NORMAL_QUANTILE
    draws = _widened(problem, base, kept, unbiased * student)
    covariance = base.covariance
    if clusters is not None:
        covariance = _widened(problem, base, kept, unbiased).cov().where(covariance.notna())
    ends = {name: interval(draws[name].to_numpy(), 0.95) for name in draws if name not in base.fixed}
    intervals = {name: (float(own["lower"]), float(own["upper"])) for name, own in ends.items()}
    # Such replicates stay in: without them the interval would be too narrow.
    endless = (draws["linf"] > FARTHEST_ASYMPTOTE * fish.length.max()).mean()
    if "linf" in intervals and endless:
        warnings.append(
            warning("replicates-without-asymptote", f"{endless:.1%} of the bootstrap replicates show no asymptote.")
        )
        if endless >= 0.025:
            intervals["linf"] = (intervals["linf"][0], np.inf)
    return replace(
        base,
        draws=draws,
        intervals=intervals,
        interval_kind="bootstrap",
        covariance=covariance,
        statistics=base.statistics | {"replicates": len(kept)},
        warnings=tuple(warnings),
    )


def _units(fish: AgedFish, clusters: np.ndarray | None) -> float:
    """How many equal units the sample is worth (Kish's effective number)."""
    if clusters is None:
        return max(fish.size, _FEWEST_UNITS)
    sizes = np.bincount(clusters, fish.number)
    return max(float(sizes.sum() ** 2 / (sizes @ sizes)), _FEWEST_UNITS)


def _widened(
    problem: GrowthProblem, base: GrowthFit, replicates: list[dict[str, float]], factor: float
) -> pd.DataFrame:
    """Each moves away from the estimate on the scale of the search, so that a positive parameter stays positive."""
    centre = problem.point(base.optimum)
    points = [centre + factor * (problem.point(values) - centre) for values in replicates]
    return pd.DataFrame([problem.values(np.clip(point, *problem.bounds)) for point in points])


def _replicate(context: tuple, number: int) -> dict[str, float] | None:
    model, fish, clusters, start, seed, label = context
    rng = task_rng(seed, label, number)
    if clusters is None:
        count = rng.multinomial(round(fish.size), fish.count / fish.size).astype(float)
    else:
        size = clusters.max() + 1
        count = fish.count * np.bincount(rng.integers(size, size=size), minlength=size)[clusters]
    problem, _ = model.problem(replace(fish, count=count).take(count > 0))
    optimum = best_of(problem, [start], tolerance=1e-7)
    return problem.values(optimum.point) if optimum.converged else None


@job(GrowthFitOptions)
def fit(data: Data, options: GrowthFitOptions) -> GrowthResult:
    """Fit the von Bertalanffy curve to a data frame or a file, whose columns `age` and `length` name.

    The `method` is least squares, or maximum likelihood where size limits (`minimum`, `maximum`), a `selectivity` or
    a `variance` model call for it. The fit named "all" is of all fish, and `by` adds one for each group. `intervals`
    are "profile" (the default), "normal" or "bootstrap"; a bootstrap resamples fish, or the values of the column
    `cluster`, and resumes from the folder `store`.

    Parameters
    ----------
    data : pandas.DataFrame or path
        A row for each fish: its age in years, and its length.

    Returns
    -------
    GrowthResult

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> age, noise = np.tile(np.arange(1, 11), 30), np.random.default_rng(0).normal(1, 0.05, 300)
    >>> fish = pd.DataFrame({"age": age, "length": 100 * (1 - np.exp(-0.3 * age)) * noise})
    >>> round(assess.growth.fit(fish).parameters["k"], 1)
    0.3
    """
    groups, bootstrapped = names_of(options.by), options.intervals == "bootstrap"
    if options.cluster and not bootstrapped:
        raise InputError("clusters are used only by the bootstrap", remedy="Ask for bootstrap intervals too.")
    if bootstrapped and options.replicates < FEWEST_REPLICATES:
        cause = f"{options.replicates} replicates cannot give a 95% interval"
        raise InputError(cause, remedy=f"Ask for {FEWEST_REPLICATES} or more; 1000 is usual.")
    curve = known_selectivity(options)
    fish = read_fish(data, options, [*groups, *names_of(options.cluster)])
    model = Regression.of(options, curve, limited=fish.limited)
    profiled = None if options.intervals is None else options.intervals == "profile"
    index, levels = fish.grouping(groups)

    def fit_group(at: int) -> GrowthFit:
        return replace(model.fit(fish.take(index == at), profiled=profiled), group=levels[at])

    fits = {"all": model.fit(fish, profiled=profiled)}
    found, failures = fit_each(fit_group, {group_label(group): at for at, group in enumerate(levels) if group})
    fits |= found
    for label, own in fits.items():
        if bootstrapped and own.converged and own.sample is not None:
            fits[label] = bootstrap(own, model, own.sample, label, options)
    comparison = None
    # Each group's weights are scaled to its own fish, so weighted likelihoods do not add up.
    if groups and not failures and fish.weight is None:
        separate = sum(own.statistics["aic"] for own in found.values())
        comparison = aic_table({"one curve": fits["all"].statistics["aic"], f"by {', '.join(groups)}": separate})
    settings = replace(options, variance=model.variance, selectivity=curve)
    converged = not failures and all(own.converged for own in fits.values())
    return gather("fit", fish, settings, fits, failures, "all", size_limit_warnings(fish), comparison, converged)


@job(SweepOptions)
def sweep_limits(data: Data, options: SweepOptions) -> GrowthResult:
    """The truncated fit at each cut-off, beside the plain one (Schueller et al. 2014).

    Each fit leaves out the fish beyond its cut-offs. With both `minima` and `maxima`, every combination is fitted, or
    with `paired` the first of each, the second of each and so on.

    Parameters
    ----------
    data : pandas.DataFrame or path
        A row for each fish: its age in years, and its length.

    Returns
    -------
    GrowthResult

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> age, noise = np.tile(np.arange(1, 11), 30), np.random.default_rng(0).normal(1, 0.05, 300)
    >>> fish = pd.DataFrame({"age": age, "length": 100 * (1 - np.exp(-0.3 * age)) * noise})
    >>> assess.growth.sweep_limits(fish, minima=[30]).converged
    True
    """
    lows, highs = [float(low) for low in options.minima], [float(high) for high in options.maxima]
    if not (lows or highs) or not np.isfinite([*lows, *highs]).all():
        raise InputError("a sweep needs cut-offs", remedy="Give minima, maxima or both, as finite lengths.")
    if options.paired and len(lows) != len(highs):
        cause = f"{len(lows)} minima cannot be paired with {len(highs)} maxima"
        raise InputError(cause, remedy="Give as many of each.")
    if options.split_age is not None and not (lows and highs):
        raise InputError("a split age shares the fish between two limits", remedy="Give minima and maxima.")
    fish = read_fish(data, replace(options, split_age=None))
    model = Regression.of(options, None, limited=True)

    def fit_between(limits: tuple[float, float]) -> GrowthFit:
        kept = fish.cut(*limits, options.split_age)
        if not kept.size:
            raise InputError("no fish lies within these cut-offs", remedy="Check their unit.")
        return replace(model.fit(kept), group=_named_limits(*limits))

    pairs = zip(lows, highs, strict=True) if options.paired else product(lows or [-np.inf], highs or [np.inf])
    plain = {"no cut-off": model.fit(fish)}
    fits, failures = fit_each(fit_between, {group_label(_named_limits(*limits)): limits for limits in pairs})
    text = "Each cut-off keeps other fish, so AIC cannot choose among them. Look for where estimates level off."
    settings, remarks = replace(options, variance=model.variance), [note("aic-not-comparable", text)]
    converged = any(own.converged for own in fits.values())
    return gather("sweep", fish, settings, plain | fits, failures, None, remarks, converged=converged)


def _named_limits(low: float, high: float) -> dict[str, str]:
    return {name: f"{limit:g}" for name, limit in (("minimum", low), ("maximum", high)) if np.isfinite(limit)}


LIKELIHOODS = {
    "L0": "no correction",
    "L1": "t0 fixed",
    "L2": "poorly sampled lengths dropped",
    "L3": "poorly sampled lengths dropped, t0 fixed",
    "L4": "Linf fixed at the longest fish",
    "L5": "truncated",
    "L6": "weighted by selectivity",
}
# The paper's thresholds: L2 and L3 drop lengths selected at 0.5 or less, and L5 cuts a dome at 0.3.
WELL_SAMPLED, DOME_CUT_OFF, LOGISTIC_CUT_OFF = 0.5, 0.3, 0.6
CLEAR_DIFFERENCE = 10.0  # in AIC


@job(CorrectionOptions)
def compare_corrections(data: Data, options: CorrectionOptions) -> GrowthResult:
    """Fit and compare Frater and Stefansson's (2020) L0 to L6, or the named `likelihoods`.

    L2, L3 and L6 need the gear's `selectivity`. L5 uses the stated size limits, or else cuts where selectivity is low.

    Parameters
    ----------
    data : pandas.DataFrame or path
        A row for each fish: its age in years, and its length.

    Returns
    -------
    GrowthResult
    """
    for name in options.likelihoods or ():
        check_name("likelihood", name, LIKELIHOODS)
    curve, fish = known_selectivity(options), read_fish(data, options)
    if curve is not None:
        check_selectivity(fish, curve)
    fit_one = partial(_fit_corrected, Regression(options.error, options.variance), fish, curve, options.t0)
    fits, failures = fit_each(fit_one, {name: name for name in options.likelihoods or LIKELIHOODS})
    # A likelihood of fewer fish is larger for that reason alone.
    aic = {name: own.statistics["aic"] if own.statistics["fish"] == fish.size else np.nan for name, own in fits.items()}
    table = aic_table(aic).drop(columns="aic")
    table.insert(1, "correction", [LIKELIHOODS[name] for name in fits])
    remarks = [*size_limit_warnings(fish), *_test_of_selectivity(aic, "L5" if fish.limited else "L0")]
    remarks.append(note("aic-not-comparable", "AIC compares only the likelihoods that keep every fish."))
    chosen = next((name for name in ("L6", "L5") if name in fits), None)
    return gather("compare", fish, replace(options, selectivity=curve), fits, failures, chosen, remarks, table)


def _fit_corrected(
    model: Regression, fish: AgedFish, selectivity: Selectivity | None, t0: float, name: str
) -> GrowthFit:
    if name == "L5" and fish.limited:
        sample = fish
    elif name in ("L0", "L1", "L4"):
        sample = fish.with_limits()
    elif selectivity is None:
        raise InputError("it needs the gear's selectivity" + (" or size limits." if name == "L5" else "."))
    elif name == "L5":
        sample = fish.cut(*_cut_offs(selectivity, float(fish.length.max())))
    elif name == "L6":
        sample, model = fish, replace(model, selectivity=selectivity)
    else:
        sample = fish.with_limits().take(selectivity(fish.length) > WELL_SAMPLED)
    fixed = {"L1": {"t0": t0}, "L3": {"t0": t0}, "L4": {"linf": float(fish.length.max())}}.get(name, {})
    found = replace(model, fixed=fixed).fit(sample)
    return replace(found, method=f"{name} ({LIKELIHOODS[name]}), {found.method}")


def _cut_offs(selectivity: Selectivity, longest: float) -> tuple[float, float]:
    if isinstance(selectivity, Logistic) and selectivity.slope > 0:
        return LOGISTIC_CUT_OFF * selectivity.l50, np.inf
    lengths = np.linspace(0, 3 * longest, 30001)[1:]
    sampled = np.flatnonzero(selectivity(lengths) > DOME_CUT_OFF)
    if not sampled.size:
        raise InputError(f"the selectivity is under {DOME_CUT_OFF} at all of these lengths.")
    first, last = sampled[[0, -1]]
    return lengths[first] if first > 0 else -np.inf, lengths[last] if last < lengths.size - 1 else np.inf


def _test_of_selectivity(aic: dict[str, float], rival: str) -> Iterator[Remark]:
    """L6 has no more parameters than `rival`, the same fit without selectivity, so it should fit better."""
    if "L6" not in aic or rival not in aic:
        return
    gain = aic[rival] - aic["L6"]
    if gain < -CLEAR_DIFFERENCE:
        text = f"speak against the selectivity, or the variance model: L6's AIC is {-gain:.1f} above {rival}'s."
        yield warning("selectivity-rejected", f"These fish {text}")
    elif gain > CLEAR_DIFFERENCE:
        text = f"These fish favour the selectivity over none: L6's AIC is {gain:.1f} below {rival}'s."
        yield note("selectivity-supported", text)
    else:
        text = f"These fish cannot tell the selectivity from none: L6 and {rival} differ by {abs(gain):.1f} in AIC."
        yield note("selectivity-untested", text)
