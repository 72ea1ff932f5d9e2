"""Curves that only rise, or only fall."""

import numpy as np

from assess.autodiff import Number
from assess.engine.curves import curve


def inverse_logit(log_odds: Number) -> Number:
    # The floor keeps the result a normal number: denormal ones are a hundred times slower to multiply.
    return 1.0 / (1.0 + np.exp(np.minimum(-log_odds, 300.0)))


@curve("logistic")
def logistic(length: Number, *, slope: Number, l50: Number, peak: Number = 1.0) -> Number:
    """peak / (1 + exp(-slope (length - l50))). It falls if the slope is negative."""
    return peak * inverse_logit(slope * (length - l50))


@curve("richards")
def richards(
    length: Number,
    predator_length: Number,
    *,
    intercept: Number,
    slope: Number,
    predator_slope: Number = 0.0,
    peak: Number = 1.0,
    shape: Number = 1.0,
) -> Number:
    """(peak / (1 + exp(-(intercept + slope length + predator_slope predator_length))))^(1 / shape).

    As in Gadget, an intercept and a slope of one sign are read as a rising curve: the intercept counts as negative and
    the slope as positive.
    """
    alike = intercept * slope > 0.0
    log_odds = np.where(alike, -abs(intercept), intercept) + np.where(alike, abs(slope), slope) * length
    if not isinstance(predator_slope, float) or predator_slope:
        log_odds = log_odds + predator_slope * predator_length
    return (peak * inverse_logit(log_odds)) ** (1.0 / shape)


@curve("exponential")
def exponential(
    length: Number,
    predator_length: Number,
    *,
    intercept: Number,
    slope: Number,
    predator_slope: Number = 0.0,
    peak: Number = 1.0,
) -> Number:
    """The Richards curve with a shape of 1: a logistic curve, by its intercept."""
    return richards(length, predator_length, intercept=intercept, slope=slope, predator_slope=predator_slope, peak=peak)


@curve("linear")
def linear(length: Number, *, slope: Number, intercept: Number) -> Number:
    """intercept + slope length."""
    return intercept + slope * length


@curve("power")
def power(length: Number, *, a: Number, b: Number) -> Number:
    """a length^b. Its `type` may be left out."""
    return a * length**b


@curve("knife-edge")
def knife_edge(length: Number, *, l50: Number) -> Number:
    """1 from l50 up, and 0 below. It has no slope, so l50 cannot be estimated."""
    return (length >= l50) * 1.0
