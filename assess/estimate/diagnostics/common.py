"""What the checks share: the base fit, refits near it, and the form of their findings."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from assess.batch import Failure
from assess.estimate.fitter import Fitter, refit
from assess.estimate.identification import last_known as last_known
from assess.estimate.replicates import SelfSimulator
from assess.estimate.search import Optimum
from assess.model.loading import completed
from assess.model.model import Model
from assess.spec.specification import Specification

SERIES = ("ssb", "recruits", "f")


class Examiner(SelfSimulator):
    """Every refit keeps the weights of the base fit."""

    def variant(self, spec: Specification) -> Fitter:
        """An edited model, under the weights of the base fit."""
        return Fitter(Model(completed(spec.with_weights(self.base.weights))), most_evaluations=self.most_evaluations)

    def refitted(self, spec: Specification) -> tuple[Fitter, Optimum]:
        """An edited model, and its fit from the estimates of the base fit."""
        fitter = self.variant(spec)
        return fitter, refit(fitter, self.objective.values(self.base.optimum.x))


@dataclass
class Findings:
    variables: dict[str, Any] = field(default_factory=dict)
    lines: list[str] = field(default_factory=list)  # for the terminal
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def outcome(fitter: Fitter, optimum: Optimum) -> dict[str, Any]:
    series, value = fitter.series.at(optimum.x), reported(fitter, optimum)
    return {"objective": value, "problem": optimum.reason, **{name: series[name] for name in SERIES}}


def reported(fitter: Fitter, optimum: Optimum) -> float:
    """The objective as results show it."""
    with fitter.objective.using(weights=fitter.base.weights if isinstance(fitter, Examiner) else None):
        return fitter.objective.reported(optimum.value)


def problem(found: Any) -> str:
    return found.message if isinstance(found, Failure) else found["problem"]


def gathered(outcomes: list[Any], key: str, size: int | None = None) -> np.ndarray:
    """One number of each outcome, or a row padded to `size`. It is NaN where the task failed."""
    rows = np.full((len(outcomes), size or 1), np.nan)
    for row, found in zip(rows, outcomes, strict=True):
        if not isinstance(found, Failure):
            row[: np.size(found[key])] = found[key]
    return rows if size else rows[:, 0]


def series_variables(axis: str, outcomes: list[Any], fit: xr.Dataset) -> dict[str, Any]:
    return {
        f"{axis}_{name}": (
            (axis, "year"),
            gathered(outcomes, name, fit.sizes["year"]),
            fit[name].attrs | {"table": f"{axis}_series"},
        )
        for name in SERIES
    }


def as_variables(axis: str, table: str, rows: pd.DataFrame, **meanings: str) -> dict[str, Any]:
    """A table's columns along a numbered axis, each with its meaning. `rows_of` gives the table back."""
    variables: dict[str, Any] = {axis: (axis, np.arange(1, len(rows) + 1))}
    for column, meaning in meanings.items():
        values = rows[column].to_numpy(None if rows[column].dtype.kind in "biuf" else str)
        variables[f"{axis}_{column}"] = (axis, values, {"long_name": meaning, "units": "1", "table": table})
    return variables if len(rows) else {}


def rows_of(dataset: xr.Dataset, axis: str) -> pd.DataFrame:
    own = {str(name): variable.values for name, variable in dataset.variables.items() if variable.dims == (axis,)}
    return pd.DataFrame({name.removeprefix(f"{axis}_"): values for name, values in own.items()})


def refits(outcomes: list[Any]) -> pd.DataFrame:
    problems = [problem(found) for found in outcomes]
    columns = {"converged": [not text for text in problems], "problem": problems}
    return pd.DataFrame(columns | {"objective": gathered(outcomes, "objective")})


REFIT = {"objective": "the objective", "converged": "whether it converged", "problem": "why it did not converge"}


def ssb_change(outcomes: list[Any], fit: xr.Dataset) -> np.ndarray:
    """The last SSB of each refit over that of the base fit, less 1."""
    last = last_known(fit["ssb"].values)
    return gathered(outcomes, "ssb", fit.sizes["year"])[:, last] / fit["ssb"].values[last] - 1


def stock_word(fit: xr.Dataset) -> str:
    return "SSB" if fit.attrs["has_maturity"] else "total biomass"


def least_gain(objective: float) -> float:
    """Objectives that lie closer than this are taken to be the same optimum."""
    return 1e-5 * abs(objective) + 1e-8
