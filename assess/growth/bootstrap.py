"""Bootstrap intervals, by resampling fish or whole clusters of them."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from assess.batch import Failure, run_batch, task_rng
from assess.errors import InputError
from assess.growth.estimate import GrowthFit
from assess.growth.fish import Fish
from assess.growth.inference import FARTHEST_ASYMPTOTE
from assess.growth.optimise import best_of
from assess.growth.regression import Regression
from assess.io.output import safe_name
from assess.version import __version__

FEWEST_REPLICATES, FEWEST_CLUSTERS = 40, 5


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
        draws = pd.DataFrame(kept)
        free = [name for name in draws if name not in base.fixed]
        intervals = {name: (draws[name].quantile(0.025), draws[name].quantile(0.975)) for name in free}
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
            covariance=base.covariance if clusters is None else draws.cov().where(base.covariance.notna()),
            statistics=base.statistics | {"replicates": len(kept)},
            warnings=tuple(warnings),
        )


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
