"""Percentile intervals, as every result computes them."""

import warnings

import numpy as np
import xarray as xr

from assess.errors import check_number


def check_level(level: float) -> None:
    check_number("the level of the intervals", level, 0, 1, open_ends=True)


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
        ends = np.nanquantile(values, shares, axis=axis, method="weibull")
    return dict(zip(("lower", "median", "upper"), ends, strict=True))


def expanded_level(level: float, units: float) -> float:
    """The level of the percentiles that covers `level`, in a bootstrap of so many units (Hesterberg 2015).

    Drawing n of n units gives (n - 1) / n of the variance, and that variance is known only to n - 1 degrees of freedom.
    """
    from scipy.special import ndtr, stdtrit

    if not 1 < units < np.inf:
        return level
    return float(2 * ndtr(np.sqrt(units / (units - 1)) * stdtrit(units - 1, (1 + level) / 2)) - 1)
