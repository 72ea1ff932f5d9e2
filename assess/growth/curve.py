"""The mean and the standard deviation of length at age, with start values for their parameters.

The mean is the von Bertalanffy curve, L(a) = Linf (1 - exp(-K (a - t0))). Each model of the standard deviation accepts
complex numbers, which gives its derivatives.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from assess.growth.fish import AgedFish
from assess.growth.optimise import GrowthParameter

CURVE = ("linf", "k", "t0")


def mean_length(values: Mapping[str, float], age: np.ndarray) -> np.ndarray:
    return -values["linf"] * np.expm1(-values["k"] * (age - values["t0"]))


def mean_length_and_slopes(values: Mapping[str, float], age: np.ndarray) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The curve, and its derivative by each of its parameters."""
    linf, k, since = values["linf"], values["k"], age - values["t0"]
    reached = -np.expm1(-k * since)
    left = linf * (1 - reached)
    return linf * reached, {"linf": reached, "k": left * since, "t0": -left * k}


def curve_parameters(fish: AgedFish, fixed: Mapping[str, float], *, positive: bool) -> dict[str, GrowthParameter]:
    """Start values and wide bounds, from mean lengths at age. If `positive`, the curve starts above zero at every age.

    For a given K the curve is A - B exp(-K a), which is linear in A and B. A search over K alone therefore finds the
    least-squares optimum, with no guess from the user.
    """
    age, length, number = fish.mean_lengths()
    youngest, oldest, longest = float(age.min()), float(age.max()), float(length.max())
    span = oldest - youngest or max(oldest, 1.0)
    latest_t0 = youngest - 1e-6 * span if positive else oldest
    root = np.sqrt(number)
    best, least = {"linf": 1.1 * longest, "k": 2 / span, "t0": youngest - 0.3 * span}, np.inf
    with np.errstate(all="ignore"):
        for k in [fixed["k"]] if "k" in fixed else np.geomspace(0.02, 60, 36) / span:
            decay = np.exp(-k * (age - youngest))
            if "t0" in fixed:
                shape = -np.expm1(-k * (age - fixed["t0"]))
                linf, t0 = fixed.get("linf", (number * shape) @ length / (number @ shape**2)), fixed["t0"]
            else:
                if "linf" in fixed:
                    linf = fixed["linf"]
                    gap = (number * decay) @ (linf - length) / (number @ decay**2)
                else:
                    linf, gap = np.linalg.lstsq(np.column_stack([root, -root * decay]), root * length)[0]
                t0 = youngest + np.log(min(gap / linf, 0.97) if positive else gap / linf) / k
            values = {"linf": float(linf), "k": float(k), "t0": float(t0)}
            if linf > 0 and (error := number @ (length - mean_length(values, age)) ** 2) < least:
                best, least = values, error
    return {
        "linf": GrowthParameter(best["linf"], 0.01 * longest, 50 * longest),
        "k": GrowthParameter(best["k"], 1e-4 / span, 300 / span),
        "t0": GrowthParameter(best["t0"], youngest - 30 * span, latest_t0, unit=span / 2),
    }


COMPLEX_STEP = 1e-30
# The hockey stick's corner is rounded over this share of its age, because an optimum often lies on a sampled age.
CORNER = 0.005


class Scales(NamedTuple):
    """What sets start values: a typical length and standard deviation, and the range of ages."""

    length: float
    sd: float
    youngest: float
    oldest: float

    @classmethod
    def around(cls, curve: Mapping[str, GrowthParameter], fish: AgedFish, smallest_sd: float) -> "Scales":
        """From the fish's residuals about the start values of the curve."""
        residual = fish.length - mean_length({name: parameter.start for name, parameter in curve.items()}, fish.age)
        sd = max(float(np.sqrt(np.average(residual**2, weights=fish.number))), smallest_sd)
        return cls(fish.mean_length, sd, float(fish.age.min()), float(fish.age.max()))


@dataclass(frozen=True)
class Spread:
    """`sd(values, age, mean length, scales)`, and the parameters that it adds."""

    sd: Callable[[Mapping[str, complex], np.ndarray, np.ndarray, Scales], np.ndarray]
    parameters: Callable[[Scales], dict[str, GrowthParameter]]
    follows_curve: bool = False


def _constant(values: Mapping[str, complex], age: np.ndarray, mean: np.ndarray, scales: Scales) -> np.ndarray:
    return np.full(age.shape, values["sd"])


def _cv(values: Mapping[str, complex], age: np.ndarray, mean: np.ndarray, scales: Scales) -> np.ndarray:
    """sd = cv L(a)"""
    return values["cv"] * mean


def _proportional(values: Mapping[str, complex], age: np.ndarray, mean: np.ndarray, scales: Scales) -> np.ndarray:
    """variance = dispersion L(a)"""
    return np.sqrt(values["dispersion"] * mean)


def _hockey_stick(values: Mapping[str, complex], age: np.ndarray, mean: np.ndarray, scales: Scales) -> np.ndarray:
    """sd = sd_intercept + (sd_plateau - sd_intercept) min(a / sd_knee, 1)"""
    share = age / values["sd_knee"]
    rounded = share - (share - 1 + CORNER) ** 2 / (4 * CORNER)
    share = np.where(share.real < 1 - CORNER, share, np.where(share.real < 1 + CORNER, rounded, 1))
    return values["sd_intercept"] + (values["sd_plateau"] - values["sd_intercept"]) * share


def _ricker(values: Mapping[str, complex], age: np.ndarray, mean: np.ndarray, scales: Scales) -> np.ndarray:
    """sd = alpha a exp(-beta a) + c"""
    return values["alpha"] * age * np.exp(-values["beta"] * age) + values["c"]


def _fournier(values: Mapping[str, complex], age: np.ndarray, mean: np.ndarray, scales: Scales) -> np.ndarray:
    """sd = lambda1 exp(lambda2 (2 x - 1)), with x the mean length, from 0 at the youngest age to 1 at the oldest"""
    span = scales.oldest - scales.youngest or 1.0
    share = np.expm1(-values["k"] * (age - scales.youngest)) / np.expm1(-values["k"] * span)
    return values["lambda1"] * np.exp(values["lambda2"] * (2 * share - 1))


def _around(start: float, below: float = 1e-4) -> GrowthParameter:
    return GrowthParameter(start, below * start, 1e3 * start)


def _hockey_stick_parameters(scales: Scales) -> dict[str, GrowthParameter]:
    oldest = max(scales.oldest, 1e-3)
    knee = GrowthParameter(0.6 * scales.youngest + 0.4 * oldest, max(scales.youngest, 0.01 * oldest), 1.01 * oldest)
    return {"sd_intercept": _around(0.6 * scales.sd, 0.05), "sd_plateau": _around(scales.sd, 0.01), "sd_knee": knee}


def _ricker_parameters(scales: Scales) -> dict[str, GrowthParameter]:
    beta = 4 / max(scales.oldest, 1e-3)
    return {
        "alpha": _around(scales.sd * beta),
        "beta": GrowthParameter(beta, 0.01 * beta, 30 * beta),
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
        lambda scales: {"lambda1": _around(scales.sd, 0.01), "lambda2": GrowthParameter(0.1, -3, 3, unit=1.0)},
        follows_curve=True,
    ),
}


class MeanAndSd(NamedTuple):
    """The mean and standard deviation at each age, and their derivatives, shaped (parameter, age)."""

    mean: np.ndarray
    sd: np.ndarray
    mean_slopes: np.ndarray
    sd_slopes: np.ndarray


def at_age(spread: Spread, values: Mapping[str, float], age: np.ndarray, scales: Scales) -> MeanAndSd:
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
    return MeanAndSd(mean, spread.sd(values, age, mean, scales), mean_slopes, sd_slopes)
