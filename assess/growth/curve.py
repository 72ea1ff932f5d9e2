"""The von Bertalanffy curve, L(a) = Linf (1 - exp(-K (a - t0))), and start values for it."""

from collections.abc import Mapping

import numpy as np

from assess.growth.optimise import Parameter

CURVE = ("linf", "k", "t0")


def mean_length(values: Mapping[str, float], age: np.ndarray) -> np.ndarray:
    return -values["linf"] * np.expm1(-values["k"] * (age - values["t0"]))


def mean_length_and_slopes(values: Mapping[str, float], age: np.ndarray) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The curve, and its derivative by each of its parameters."""
    linf, k, since = values["linf"], values["k"], age - values["t0"]
    reached = -np.expm1(-k * since)
    left = linf * (1 - reached)
    return linf * reached, {"linf": reached, "k": left * since, "t0": -left * k}


def curve_parameters(
    age: np.ndarray, length: np.ndarray, number: np.ndarray, fixed: Mapping[str, float], *, positive: bool
) -> dict[str, Parameter]:
    """Start values and wide bounds, from mean lengths at age. If `positive`, the curve starts above zero at every age.

    For a given K the curve is A - B exp(-K a), which is linear in A and B. A search over K alone therefore finds the
    least-squares optimum, with no guess from the user.
    """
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
        "linf": Parameter(best["linf"], 0.01 * longest, 50 * longest),
        "k": Parameter(best["k"], 1e-4 / span, 300 / span),
        "t0": Parameter(best["t0"], youngest - 30 * span, latest_t0, unit=span / 2),
    }
