"""Curves of age, with the shapes of those of length."""

from assess.autodiff import Number
from assess.engine.curves import curve
from assess.engine.curves.domes import double_normal
from assess.engine.curves.rising import logistic


@curve("logistic-at-age")
def logistic_at_age(age: Number, *, slope: Number, a50: Number, peak: Number = 1.0) -> Number:
    return logistic(age, slope=slope, l50=a50, peak=peak)


@curve("double-normal-at-age")
def double_normal_at_age(age: Number, *, mode: Number, sd_below: Number, sd_above: Number) -> Number:
    return double_normal(age, mode=mode, sd_below=sd_below, sd_above=sd_above)
