"""Models of the standard deviation of length at age. Each accepts complex numbers, which gives its derivatives."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from assess.growth.curve import mean_length_and_slopes
from assess.growth.notation import check_choice
from assess.growth.optimise import Parameter

COMPLEX_STEP = 1e-30
# The hockey stick's corner is rounded over this share of its age, because an optimum often lies on a sampled age.
CORNER = 0.005


class Scales(NamedTuple):
    """What sets start values: a typical length and standard deviation, and the range of ages."""

    length: float
    sd: float
    youngest: float
    oldest: float


@dataclass(frozen=True)
class Spread:
    """`sd(values, age, mean length, scales)`, and the parameters that it adds."""

    sd: Callable[[Mapping[str, Any], np.ndarray, np.ndarray, Scales], np.ndarray]
    parameters: Callable[[Scales], dict[str, Parameter]]
    follows_curve: bool = False


def _constant(values: Mapping[str, Any], age: np.ndarray, mean: np.ndarray, scales: Scales) -> np.ndarray:
    return np.full(age.shape, values["sd"])


def _cv(values: Mapping[str, Any], age: np.ndarray, mean: np.ndarray, scales: Scales) -> np.ndarray:
    """sd = cv L(a)"""
    return values["cv"] * mean


def _proportional(values: Mapping[str, Any], age: np.ndarray, mean: np.ndarray, scales: Scales) -> np.ndarray:
    """variance = dispersion L(a)"""
    return np.sqrt(values["dispersion"] * mean)


def _hockey_stick(values: Mapping[str, Any], age: np.ndarray, mean: np.ndarray, scales: Scales) -> np.ndarray:
    """sd = sd_intercept + (sd_plateau - sd_intercept) min(a / sd_knee, 1)"""
    share = age / values["sd_knee"]
    rounded = share - (share - 1 + CORNER) ** 2 / (4 * CORNER)
    share = np.where(share.real < 1 - CORNER, share, np.where(share.real < 1 + CORNER, rounded, 1))
    return values["sd_intercept"] + (values["sd_plateau"] - values["sd_intercept"]) * share


def _ricker(values: Mapping[str, Any], age: np.ndarray, mean: np.ndarray, scales: Scales) -> np.ndarray:
    """sd = alpha a exp(-beta a) + c"""
    return values["alpha"] * age * np.exp(-values["beta"] * age) + values["c"]


def _fournier(values: Mapping[str, Any], age: np.ndarray, mean: np.ndarray, scales: Scales) -> np.ndarray:
    """sd = lambda1 exp(lambda2 (2 x - 1)), with x the mean length, from 0 at the youngest age to 1 at the oldest"""
    span = scales.oldest - scales.youngest or 1.0
    share = np.expm1(-values["k"] * (age - scales.youngest)) / np.expm1(-values["k"] * span)
    return values["lambda1"] * np.exp(values["lambda2"] * (2 * share - 1))


def _around(start: float, below: float = 1e-4) -> Parameter:
    return Parameter(start, below * start, 1e3 * start)


def _hockey_stick_parameters(scales: Scales) -> dict[str, Parameter]:
    oldest = max(scales.oldest, 1e-3)
    knee = Parameter(0.6 * scales.youngest + 0.4 * oldest, max(scales.youngest, 0.01 * oldest), 1.01 * oldest)
    return {"sd_intercept": _around(0.6 * scales.sd, 0.05), "sd_plateau": _around(scales.sd, 0.01), "sd_knee": knee}


def _ricker_parameters(scales: Scales) -> dict[str, Parameter]:
    beta = 4 / max(scales.oldest, 1e-3)
    return {
        "alpha": _around(scales.sd * beta),
        "beta": Parameter(beta, 0.01 * beta, 30 * beta),
        "c": _around(0.7 * scales.sd, 0.02),
    }


SPREADS = {
    "constant": Spread(_constant, lambda scales: {"sd": _around(scales.sd)}),
    "cv": Spread(_cv, lambda scales: {"cv": _around(scales.sd / scales.length)}, follows_curve=True),
    "proportional": Spread(
        _proportional, lambda scales: {"dispersion": _around(scales.sd**2 / scales.length)}, follows_curve=True
    ),
    "hockey-stick": Spread(_hockey_stick, _hockey_stick_parameters),
    "ricker": Spread(_ricker, _ricker_parameters),
    "fournier": Spread(
        _fournier,
        lambda scales: {"lambda1": _around(scales.sd, 0.01), "lambda2": Parameter(0.1, -3, 3, unit=1.0)},
        follows_curve=True,
    ),
}


def spread_named(name: str) -> Spread:
    check_choice("variance model", name, SPREADS)
    return SPREADS[name]


class AtAge(NamedTuple):
    """The mean and standard deviation at each age, and their derivatives, shaped (parameter, age)."""

    mean: np.ndarray
    sd: np.ndarray
    mean_slopes: np.ndarray
    sd_slopes: np.ndarray


def at_age(spread: Spread, values: Mapping[str, float], age: np.ndarray, scales: Scales) -> AtAge:
    """The distribution of length at each age. `values` holds the curve's and the spread's parameters, and no others."""
    mean, slopes = mean_length_and_slopes(values, age)
    mean_slopes, sd_slopes = np.zeros((2, len(values), age.size))
    for row, name in enumerate(values):
        moved_mean = mean
        if name in slopes:
            mean_slopes[row] = slopes[name]
            if not spread.follows_curve:
                continue
            moved_mean = mean + 1j * COMPLEX_STEP * slopes[name]
        moved = {**values, name: values[name] + 1j * COMPLEX_STEP}
        sd_slopes[row] = spread.sd(moved, age, moved_mean, scales).imag / COMPLEX_STEP
    return AtAge(mean, spread.sd(values, age, mean, scales), mean_slopes, sd_slopes)
