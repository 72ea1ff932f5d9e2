"""The fits of one estimator, as numbers and tables."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from assess.errors import InputError, some, suggest
from assess.growth.curve import CURVE
from assess.growth.estimate import GrowthFit
from assess.growth.stock_block import stock_block


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class GrowthFits:
    """One or more `fits` by name: of groups, of cut-offs or of rival methods.

    `parameters`, `standard_errors`, `covariance`, `intervals` and `draws` are those of the `chosen` fit, and
    `select` gives any other. `failures` names fits that could not be made, with the reason. `comparison` sets models
    side by side, where there are rivals. `notes` hold conclusions, and `warnings` all that should give pause.
    """

    kind: str
    fits: dict[str, GrowthFit]
    chosen: str | None
    converged: bool
    failures: dict[str, str] = field(default_factory=dict)
    comparison: pd.DataFrame | None = None
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    left_out: dict[str, float] = field(default_factory=dict)
    settings: dict[str, Any] = field(default_factory=dict)

    def select(self, name: str | None = None) -> GrowthFit:
        """The fit of this name, or the chosen one."""
        name = self.chosen if name is None else name
        if name is None:
            raise InputError("this result holds several fits", remedy=f"Name one of: {some(self.fits, 12)}.")
        if name in self.failures:
            raise InputError(f"the fit '{name}' could not be made: {self.failures[name]}")
        if name not in self.fits:
            raise InputError(f"there is no fit '{name}'", remedy=suggest(name, self.fits))
        return self.fits[name]

    @property
    def parameters(self) -> dict[str, float]:
        return self.select().parameters

    @property
    def standard_errors(self) -> dict[str, float]:
        return self.select().standard_errors

    @property
    def covariance(self) -> pd.DataFrame:
        return self.select().covariance

    @property
    def intervals(self) -> dict[str, tuple[float, float]]:
        return self.select().intervals

    @property
    def draws(self) -> pd.DataFrame | None:
        return self.select().draws

    @property
    def estimates(self) -> pd.DataFrame:
        """A row for each parameter of each fit."""
        rows = []
        for label, fit in self.fits.items():
            errors = fit.standard_errors
            for name, value in fit.parameters.items():
                status = "fixed" if name in fit.fixed else "not determined" if name in fit.undetermined else ""
                status = status or ("estimated" if fit.converged else "doubtful")
                rows.append([label, name, value, errors[name], *fit.intervals.get(name, (np.nan, np.nan)), status])
        return pd.DataFrame(rows, columns=["fit", "parameter", "estimate", "se", "lower", "upper", "status"])

    @property
    def overview(self) -> pd.DataFrame:
        """A row for each fit."""
        rows = []
        for label, fit in self.fits.items():
            values, errors = fit.parameters, fit.standard_errors
            curve = {
                key: value for name in CURVE for key, value in [(name, values[name]), (f"{name}_se", errors[name])]
            }
            rows.append({"fit": label, **curve, **fit.statistics, "converged": fit.converged})
        return pd.DataFrame(rows)

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints: the chosen fit at the top, and all of them under `fits`."""
        return ({} if self.chosen is None else self.select().to_dict()) | {
            "kind": self.kind,
            "converged": self.converged,
            "chosen": self.chosen,
            "left_out": self.left_out,
            "notes": list(self.notes),
            "warnings": list(self.warnings),
            "failures": self.failures,
            "comparison": [] if self.comparison is None else self.comparison.to_dict("records"),
            "fits": {label: fit.to_dict() for label, fit in self.fits.items()},
        }

    def stock_block(self, stock: str, *, fit: str | None = None, priors: bool = False) -> str:
        """The growth block of a stock file, with the estimates as start values, and as priors too if asked."""
        return stock_block(self.select(fit), stock, priors=priors)
