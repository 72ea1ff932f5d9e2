"""The standard normal distribution between two limits, accurate far into either tail."""

import numpy as np
from scipy.special import log_ndtr

LOG_ROOT_TWO_PI = 0.5 * np.log(2 * np.pi)
# Stands in for an infinite limit, whose product with a density of zero would be NaN.
FAR = 1e6


def between(lower: np.ndarray, upper: np.ndarray, moments: int) -> tuple[np.ndarray, list[np.ndarray]]:
    """log P(lower < z < upper), and E[z], E[z^2], ... given that z lies there.

    With P that probability, E[z^n] = (n - 1) E[z^(n-2)] + (lower^(n-1) phi(lower) - upper^(n-1) phi(upper)) / P.
    """
    lower, upper = np.clip(lower, -FAR, FAR), np.clip(upper, -FAR, FAR)
    mirrored = lower + upper > 0  # Only the left tail keeps its digits.
    log_high = log_ndtr(np.where(mirrored, -lower, upper))
    log_low = log_ndtr(np.where(mirrored, -upper, lower))
    log_mass = log_high + np.log1p(-np.exp(log_low - log_high))
    at_lower = np.exp(-0.5 * lower * lower - LOG_ROOT_TWO_PI - log_mass)
    at_upper = np.exp(-0.5 * upper * upper - LOG_ROOT_TWO_PI - log_mass)
    found = [np.ones_like(log_mass), at_lower - at_upper]
    for order in range(2, moments + 1):
        at_lower, at_upper = at_lower * lower, at_upper * upper
        found.append((order - 1) * found[-2] + at_lower - at_upper)
    return log_mass, found[1:]
