"""Curves that rise and then fall."""

import numpy as np

from assess.autodiff import Number
from assess.engine.curves import curve
from assess.engine.curves.rising import inverse_logit


def bell(exponent: Number) -> Number:
    return np.exp(np.maximum(exponent, -300.0))


@curve("double-normal")
def double_normal(length: Number, *, mode: Number, sd_below: Number, sd_above: Number) -> Number:
    """exp(-(length - mode)^2 / (2 sd^2)), with one sd below the mode and another above it."""
    return bell(-0.5 * ((length - mode) / np.where(length < mode, sd_below, sd_above)) ** 2.0)


@curve("double-logistic")
def double_logistic(
    length: Number, *, slope: Number, l50: Number, falling_slope: Number, falling_l50: Number
) -> Number:
    """A rising logistic curve times a falling one. Both slopes are positive."""
    return inverse_logit(slope * (length - l50)) * inverse_logit(falling_slope * (falling_l50 - length))


@curve("gamma")
def gamma(length: Number, *, shape: Number, scale: Number) -> Number:
    """The gamma density over its peak, which lies at (shape - 1) scale."""
    mode = (shape - 1.0) * scale
    return bell((shape - 1.0) * (1.0 + np.log(length / mode)) - length / scale)


@curve("andersen")
def andersen(
    length: Number,
    predator_length: Number,
    *,
    log_ratio: Number,
    width_small: Number,
    width_large: Number,
    floor: Number = 0.0,
    peak: Number = 1.0,
    reference_length: Number = None,
) -> Number:
    """floor + peak exp(-(log(predator_length / length) - log_ratio)^2 / width), by whether the prey is small or large.

    A fleet gives a `reference_length`, which stands in for the predator's.
    """
    distance = np.log((predator_length if reference_length is None else reference_length) / length) - log_ratio
    width = np.abs(np.where(distance > 0.0, width_small, width_large))
    return floor + peak * bell(-(distance * distance) / np.where(width < 1e-20, 1.0, width))
