"""One fitted growth curve, with what is known of its error."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from assess.growth.curve import mean_length
from assess.growth.fish import Fish


@dataclass(frozen=True, eq=False, kw_only=True)
class GrowthFit:
    """`parameters`, `standard_errors` and `covariance` are NaN for whatever the data do not determine.

    `optimum` is the point at which the search ended, determined or not; in a Bayesian fit, the posterior median.
    `intervals` hold 95%, and an open end is infinite. `profiles` have the columns value, deviance and threshold.
    `draws` are bootstrap or posterior draws, with a column for each parameter. `converged` is true only if the search
    succeeded and the data determine the curve.
    """

    method: str
    optimum: dict[str, float]
    covariance: pd.DataFrame
    intervals: dict[str, tuple[float, float]]
    interval_kind: str
    converged: bool
    statistics: dict[str, float]
    fixed: tuple[str, ...] = ()
    undetermined: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    group: dict[str, str] = field(default_factory=dict)
    profiles: dict[str, pd.DataFrame] = field(default_factory=dict, repr=False)
    draws: pd.DataFrame | None = field(default=None, repr=False)
    # For figures only, and not saved.
    sample: Fish | None = field(default=None, repr=False)
    sample_residuals: np.ndarray | None = field(default=None, repr=False)

    @property
    def parameters(self) -> dict[str, float]:
        return {name: np.nan if name in self.undetermined else value for name, value in self.optimum.items()}

    @property
    def standard_errors(self) -> dict[str, float]:
        return dict(zip(self.covariance.index, np.sqrt(np.diag(self.covariance)).tolist(), strict=True))

    def length_at(self, age: Any) -> np.ndarray:
        """The curve at these ages: the mean length, or the median if the error is log-normal."""
        return mean_length(self.parameters, np.asarray(age, float))

    def to_dict(self) -> dict[str, Any]:
        """All but the draws, as plain data."""
        return {
            "method": self.method,
            "converged": self.converged,
            "group": self.group,
            "parameters": self.parameters,
            "standard_errors": self.standard_errors,
            "interval_kind": self.interval_kind,
            "intervals": {name: {"lower": low, "upper": high} for name, (low, high) in self.intervals.items()},
            "covariance": self.covariance.to_dict(),
            "fixed": list(self.fixed),
            "undetermined": list(self.undetermined),
            **self.statistics,
            "profiles": {name: table.to_dict("list") for name, table in self.profiles.items()},
            "warnings": list(self.warnings),
        }
