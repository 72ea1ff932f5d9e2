"""What the results of this package have in common: labelled variables, intervals, and checks of settings."""

import math
import warnings
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np

from assess.errors import InputError

Variables = dict[str, Any]
RATE = "1/year"


def variable(axes: str, values: Any, meaning: str, units: str = "1", table: str = "") -> tuple[Any, ...]:
    return axes.split(), np.asarray(values), {"long_name": meaning, "units": units, "table": table}


def interval(values: np.ndarray, level: float, axis: int = 0) -> dict[str, np.ndarray]:
    """Percentiles over the values that exist."""
    shares = [(1 - level) / 2, 0.5, (1 + level) / 2]
    with warnings.catch_warnings(action="ignore"):  # of points that exist in no draw
        ends = np.nanquantile(values, shares, axis=axis, method="median_unbiased")
    return dict(zip(("lower", "median", "upper"), ends, strict=True))


def spr_shares(shares: Sequence[float]) -> dict[str, float]:
    """Shares of the unfished spawners per recruit, by the name of their F. 40% is always among them."""
    for share in shares:
        check_number("a share of the unfished spawners", share, 0, 1, open_ends=True)
    return {f"f_spr{100 * share:g}": float(share) for share in sorted({0.4, *shares})}


def check_number(
    what: str, value: Any, low: float = -math.inf, high: float = math.inf, *, open_ends: bool = False
) -> None:
    number = isinstance(value, Real) and math.isfinite(value)
    if number and (low < value < high if open_ends else low <= value <= high):
        return
    if high < math.inf:
        wanted = f" between {low:g} and {high:,.10g}"
    else:
        wanted = "" if low == -math.inf else f" above {low:g}" if open_ends else f" of {low:g} or more"
    raise InputError(f"{what} is {value!s:.40}", remedy=f"Give a number{wanted}.")
