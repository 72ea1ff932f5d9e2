"""Percentile intervals, and the yearly series of a result with the intervals that its figures and exports show."""

import warnings

import numpy as np
import pandas as pd
import xarray as xr

ENDS = ("lower", "median", "upper")


def errors_origin(dataset: xr.Dataset) -> str:
    """Where the standard errors of a result come from."""
    origins = {"one-step bootstrap": "a one-step bootstrap", "bootstrap": "a bootstrap"}
    return origins.get(dataset.attrs.get("errors", ""), "the Hessian")


def interval(values: np.ndarray, level: float, axis: int = 0) -> dict[str, np.ndarray]:
    """Percentiles over the values that exist. The k-th of n stands at k / (n + 1), so a further one lies between the
    ends with the chance `level`, however few they are.
    """
    shares = [(1 - level) / 2, 0.5, (1 + level) / 2]
    with warnings.catch_warnings(action="ignore"):  # of points that exist in no draw
        quantile = np.nanquantile if np.isnan(values).any() else np.quantile  # the first is far slower
        ends = quantile(values, shares, axis=axis, method="weibull")
    return dict(zip(ENDS, ends, strict=True))


def expanded_level(level: float, units: float) -> float:
    """The level of the percentiles that covers `level`, in a bootstrap of so many units (Hesterberg 2015).

    Drawing n of n units gives (n - 1) / n of the variance, and that variance is known only to n - 1 degrees of freedom.
    """
    from scipy.special import ndtr, stdtrit

    if not 1 < units < np.inf:
        return level
    return float(2 * ndtr(np.sqrt(units / (units - 1)) * stdtrit(units - 1, (1 + level) / 2)) - 1)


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
