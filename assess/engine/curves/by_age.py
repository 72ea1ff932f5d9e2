"""Curves of age."""

import numpy as np

from assess.engine.curves import curve
from assess.tape import Number


@curve("logistic-at-age")
def logistic(age: Number, *, slope: Number, a50: Number, peak: Number = 1.0) -> Number:
    return peak / (1.0 + np.exp(np.minimum(slope * (a50 - age), 700.0)))


@curve("double-normal-at-age")
def double_normal(age: Number, *, mode: Number, sd_below: Number, sd_above: Number) -> Number:
    return np.exp(-0.5 * ((age - mode) / np.where(age - mode < 0.0, sd_below, sd_above)) ** 2.0)
