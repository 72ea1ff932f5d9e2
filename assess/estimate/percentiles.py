"""Intervals from the replicates of a bootstrap, or the draws of a sample."""

import warnings
from typing import Any

import numpy as np
import xarray as xr

from assess.model.text import table_text
from assess.results.intervals import interval
from assess.results.units import in_tonnes

SERIES = ("ssb", "biomass", "recruits", "f", "f_bar", "depletion")
STATISTICS = ("estimate", "lower", "median", "upper", "bias", "sd")


def with_intervals(dataset: xr.Dataset, level: float) -> xr.Dataset:
    return _with_yearly_intervals(dataset.assign(_interval_variables(dataset, level)))


def intervals_by_name(dataset: xr.Dataset) -> dict[str, dict[str, float]]:
    keys = [key for key in (*STATISTICS, "r_hat", "ess") if f"interval_{key}" in dataset]
    columns = {key: dataset[f"interval_{key}"].values.tolist() for key in keys}
    names = dataset["quantity"].values.tolist()
    return {name: {key: column[row] for key, column in columns.items()} for row, name in enumerate(names)}


def _interval_variables(dataset: xr.Dataset, level: float) -> dict[str, Any]:
    """Percentile intervals over the replicates that converged. Bias is their mean less the estimate."""
    good, free = dataset["replicate_converged"].values, dataset["parameter_estimated"].values
    names = dataset["parameter"].values[free].tolist()
    estimates, draws = [dataset["parameter_value"].values[free]], [dataset["replicate_parameter"].values[good][:, free]]
    for name in (name for name in SERIES if name in dataset):
        labels = [f"{name}.{year}" for year in dataset["year"].values]
        names = [f"parameter.{own}" if own in labels else own for own in names] + labels
        estimates.append(dataset[name].values)
        draws.append(dataset[f"replicate_{name}"].values[good])
    base, values = np.concatenate(estimates), np.hstack(draws) if good.any() else np.full((2, len(names)), np.nan)
    with warnings.catch_warnings(action="ignore"):  # of years in which a series is not known
        ends = interval(values, level).values()
        table = [base, *ends, np.nanmean(values, axis=0) - base, np.nanstd(values, axis=0, ddof=1)]
    variables: dict[str, Any] = {"quantity": ("quantity", np.array(names, str))}
    return variables | {
        f"interval_{key}": ("quantity", column, {"table": "intervals"})
        for key, column in zip(STATISTICS, table, strict=True)
    }


def _with_yearly_intervals(dataset: xr.Dataset) -> xr.Dataset:
    """The table by year shows the intervals, in place of the Hessian's errors."""
    for name in (name for name in SERIES if name in dataset):
        labels, units = [f"{name}.{year}" for year in dataset["year"].values], dataset[name].attrs["units"]
        for end in ("lower", "upper"):
            dataset[f"{name}_{end}"] = (
                "year",
                dataset[f"interval_{end}"].sel(quantity=labels).values,
                {"units": units},
            )
        if f"{name}_se" in dataset:
            dataset[f"{name}_se"].attrs["table"] = ""
    return dataset


def last_year_text(dataset: xr.Dataset) -> str:
    whole = dataset["year"].values[~dataset["partial"].values]
    years = {
        name: whole[-1] if name.startswith("f") and len(whole) else dataset["year"].values[-1]
        for name in SERIES
        if name in dataset
    }
    found, rows = intervals_by_name(dataset), []
    for name, year in years.items():
        weight, (factor, unit) = name in ("ssb", "biomass"), in_tonnes(dataset[name].attrs["units"])
        ends = [found[f"{name}.{year}"][key] * (factor if weight else 1) for key in STATISTICS[:5]]
        rows.append((f"{name}.{year}{f' ({unit})' * weight}", *ends))
    return table_text(("", *STATISTICS[:5]), rows)
