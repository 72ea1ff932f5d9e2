"""Percentile intervals, as every result computes them."""

import warnings

import numpy as np

from assess.errors import check_number


def check_level(level: float) -> None:
    check_number("the level of the intervals", level, 0, 1, open_ends=True)


def interval(values: np.ndarray, level: float, axis: int = 0) -> dict[str, np.ndarray]:
    """Percentiles over the values that exist."""
    shares = [(1 - level) / 2, 0.5, (1 + level) / 2]
    with warnings.catch_warnings(action="ignore"):  # of points that exist in no draw
        ends = np.nanquantile(values, shares, axis=axis, method="median_unbiased")
    return dict(zip(("lower", "median", "upper"), ends, strict=True))
