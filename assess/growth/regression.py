"""Length given age, by least squares or maximum likelihood, and its bootstrap by fish or by clusters of them."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from assess.batch import run_batch, succeeded, task_rng, where_to_run
from assess.errors import InputError
from assess.growth.curve import CURVE, SPREADS, Scales, curve_parameters
from assess.growth.fish import AgedFish
from assess.growth.inference import FARTHEST_ASYMPTOTE, NORMAL_QUANTILE, GrowthFit, Solution, summarise
from assess.growth.likelihood import Likelihood
from assess.growth.optimise import GrowthProblem, best_of
from assess.growth.options import GrowthFitOptions, SweepOptions
from assess.growth.selectivity import Selectivity, check_selectivity
from assess.io.output import safe_name
from assess.io.tables.cells import column_name
from assess.results.intervals import interval
from assess.results.remarks import warning
from assess.version import __version__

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
        fingerprint=repr((__version__, fish.digest(), model, base.optimum, cluster, options.seed)),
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
