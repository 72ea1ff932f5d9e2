"""Bootstrap intervals, by resampling fish or whole clusters of them."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from assess.batch import Failure, run_batch, task_rng
from assess.errors import InputError
from assess.growth.estimate import GrowthFit
from assess.growth.fish import Fish
from assess.growth.inference import FARTHEST_ASYMPTOTE, NORMAL_QUANTILE
from assess.growth.optimise import Problem, best_of
from assess.growth.regression import Regression
from assess.io.output import safe_name
from assess.results.intervals import interval
from assess.version import __version__

FEWEST_REPLICATES, FEWEST_CLUSTERS = 40, 5
_FEWEST_UNITS = 4.0  # that clusters count for, however unequal they are


@dataclass(frozen=True)
class Bootstrap:
    replicates: int
    cluster: str | None
    seed: int
    jobs: int | None
    scheduler: str | None
    store: Path | None

    def __post_init__(self) -> None:
        if self.replicates < FEWEST_REPLICATES:
            cause = f"{self.replicates} replicates cannot give a 95% interval"
            raise InputError(cause, remedy=f"Ask for {FEWEST_REPLICATES} or more; 1000 is usual.")

    def add_to(self, base: GrowthFit, model: Regression, fish: Fish, label: str) -> GrowthFit:
        """The fit with draws and percentile intervals. With clusters, the covariance too comes from the draws."""
        clusters = None if self.cluster is None else pd.factorize(fish.factors[self.cluster].codes)[0]
        if clusters is not None and clusters.max() + 1 < FEWEST_CLUSTERS:
            cause = f"{label}: {clusters.max() + 1} values of '{self.cluster}' are too few to resample"
            raise InputError(cause, fish.source, "Choose smaller clusters, such as hauls.")
        outcomes = run_batch(
            _replicate,
            (model, fish, clusters, base.optimum, self.seed, label),
            {str(number): number for number in range(self.replicates)},
            jobs=self.jobs,
            scheduler=self.scheduler,
            store=None if self.store is None else Path(self.store) / safe_name(label),
            fingerprint=repr((__version__, fish.digest(), model, base.optimum, self.cluster, self.seed)),
            label=f"Bootstrap of {label}",
        )
        kept = [outcome for outcome in outcomes.values() if outcome and not isinstance(outcome, Failure)]
        warnings = list(base.warnings)
        if len(kept) < self.replicates:
            warnings.append(f"{self.replicates - len(kept)} of {self.replicates} bootstrap replicates failed.")
        if len(kept) < 0.9 * self.replicates:
            warnings.append("Too many for their intervals to be trusted, so these are not bootstrap intervals.")
            return replace(base, warnings=tuple(warnings))
        # Drawing n of n units gives (n - 1) / n of the variance, which is known only to n - 1 degrees of freedom.
        units, problem = _units(fish, clusters), model.problem(fish)[0]
        unbiased, student = np.sqrt(units / (units - 1)), stdtrit(units - 1, 0.975) / NORMAL_QUANTILE
        draws = _widened(problem, base, kept, unbiased * student)
        covariance = base.covariance
        if clusters is not None:
            covariance = _widened(problem, base, kept, unbiased).cov().where(covariance.notna())
        free = [name for name in draws if name not in base.fixed]
        ends = interval(draws[free].to_numpy(), 0.95)
        intervals = dict(zip(free, zip(ends["lower"].tolist(), ends["upper"].tolist(), strict=True), strict=True))
        # Such replicates stay in: without them the interval would be too narrow.
        if "linf" in free and (endless := (draws["linf"] > FARTHEST_ASYMPTOTE * fish.length.max()).mean()):
            warnings.append(f"{endless:.1%} of the bootstrap replicates show no asymptote.")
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


def _units(fish: Fish, clusters: np.ndarray | None) -> float:
    """How many equal units the sample is worth (Kish's effective number)."""
    if clusters is None:
        return max(fish.size, _FEWEST_UNITS)
    sizes = np.bincount(clusters, fish.number)
    return max(float(sizes.sum() ** 2 / (sizes @ sizes)), _FEWEST_UNITS)


def _widened(problem: Problem, base: GrowthFit, replicates: list[dict[str, float]], factor: float) -> pd.DataFrame:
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
