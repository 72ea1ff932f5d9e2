"""The yearly series of a result, with the intervals that its figures, tables and exports show."""

import numpy as np
import pandas as pd
import xarray as xr

from assess.results.intervals import errors_origin, interval

_OVER_A_YEAR = ("catch", "f", "f_bar")  # a year that is covered in part has too little of these


def has(dataset: xr.Dataset, *names: str) -> bool:
    """Whether these variables are there, each with some value."""
    return all(name in dataset and bool(dataset[name].notnull().any()) for name in names)


def has_history(dataset: xr.Dataset) -> bool:
    return has(dataset, "ssb", "recruits", "catch", "f") and dataset["ssb"].dims == ("year",)


def has_replicates(dataset: xr.Dataset) -> bool:
    return has_history(dataset) and has(dataset, "replicate_ssb") and bool(dataset["replicate_converged"].any())


def whole_years(dataset: xr.Dataset) -> np.ndarray:
    years = dataset["year"].values
    return years[~dataset["partial"].values.astype(bool)] if "partial" in dataset else years


def series_table(dataset: xr.Dataset, name: str) -> pd.DataFrame:
    """A yearly series, with its interval and its true value where the result has them."""
    table = pd.DataFrame({"year": dataset["year"].values, "estimate": dataset[name].values})
    if has(dataset, f"{name}_lower", f"{name}_upper", "interval_median"):
        table["lower"] = dataset[f"{name}_lower"].values
        table["median"] = dataset["interval_median"].sel(quantity=[f"{name}.{year}" for year in table["year"]]).values
        table["upper"] = dataset[f"{name}_upper"].values
    elif has(dataset, f"replicate_{name}") and dataset["replicate_converged"].any():
        converged = dataset[f"replicate_{name}"].values[dataset["replicate_converged"].values.astype(bool)]
        table = table.assign(**interval(converged, dataset.attrs.get("level", 0.95)))
    elif has(dataset, f"{name}_se") and not has_replicates(dataset):
        cv = dataset[f"{name}_se"].values / table["estimate"].where(table["estimate"] > 0)
        factor = np.exp(1.96 * np.sqrt(np.log1p(cv**2)))
        table["lower"], table["upper"] = table["estimate"] / factor, table["estimate"] * factor
    if has(dataset, f"true_{name}"):
        table["truth"] = dataset[f"true_{name}"].values
    cut_short = (name in _OVER_A_YEAR) | (table["estimate"] == 0)  # recruits may arrive in a step that is missing
    return table.assign(partial=~table["year"].isin(whole_years(dataset)) & cut_short)


def interval_name(dataset: xr.Dataset) -> str:
    if not has_replicates(dataset):
        return f"95% from {errors_origin(dataset)}"
    kind = "posterior" if dataset.attrs.get("draws_from") == "sample" else "bootstrap"
    return f"{100 * dataset.attrs.get('level', 0.95):g}% {kind} interval"
