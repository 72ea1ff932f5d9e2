"""Curves of length or age, for selectivity, maturity, weight or any other value."""

import inspect
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from assess.autodiff import Array, Number, ratio
from assess.errors import InputError
from assess.spec.values import CURVES

_Function = TypeVar("_Function", bound=Callable[..., object])


def curve(name: str) -> Callable[[_Function], _Function]:
    """Make a function available to stock files as `{ type = name, ... }`.

    It takes `length` (and `predator_length`, if it needs that), then its coefficients as keyword-only arguments. It is
    numpy arithmetic, with `numpy.where` in place of `if`; its derivative follows by itself.

    Parameters
    ----------
    name : str
        Its `type` in a stock file.

    Returns
    -------
    callable
        The decorator.

    Examples
    --------
    >>> @assess.curve("proportional-to-length")
    ... def rising(length, *, full):
    ...     return length / full
    """

    def register(function: _Function) -> _Function:
        CURVES[name] = function
        return function

    return register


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
    log_odds = np.where(alike, -np.abs(intercept), intercept) + np.where(alike, np.abs(slope), slope) * length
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
    reference_length: Number | None = None,
) -> Number:
    """floor + peak exp(-(log(predator_length / length) - log_ratio)^2 / width), by whether the prey is small or large.

    A fleet gives a `reference_length`, which stands in for the predator's.
    """
    distance = np.log((predator_length if reference_length is None else reference_length) / length) - log_ratio
    width = np.abs(np.where(distance > 0.0, width_small, width_large))
    return floor + peak * bell(-(distance * distance) / np.where(width < 1e-20, 1.0, width))


@curve("logistic-at-age")
def logistic_at_age(age: Number, *, slope: Number, a50: Number, peak: Number = 1.0) -> Number:
    return logistic(age, slope=slope, l50=a50, peak=peak)


@curve("double-normal-at-age")
def double_normal_at_age(age: Number, *, mode: Number, sd_below: Number, sd_above: Number) -> Number:
    return double_normal(age, mode=mode, sd_below=sd_below, sd_above=sd_above)


MOST_KNOTS = 12


def plateau(
    length: Number,
    *,
    peak: Number,
    end: Number,
    rise: Number,
    fall: Number,
    height: Number = 1.0,
    initial: Number | None = None,
    final: Number | None = None,
    first: Number = 0.0,
    last: Number = 0.0,
) -> Number:
    """exp(-(length - peak)^2 / rise) up to `peak`, `height` until `end`, then exp(-(length - end)^2 / fall).

    The limbs are joined smoothly. They are stretched to reach `initial` at `first` and `final` at `last`, if those are
    given. Below `first`, the curve falls with the square of the length.
    """

    def limb(x: Number, centre: Number, variance: Number, level: Number | None, at: Number) -> Number:
        bell = np.exp(-np.minimum((x - centre) ** 2.0 / variance, 600.0))
        if level is None:
            return height * bell
        floor = np.exp(-np.minimum((at - centre) ** 2.0 / variance, 600.0))
        return level + (height - level) * ratio(bell - floor, 1.0 - floor)

    def past(x: Number, point: Number) -> Number:
        return 1.0 / (1.0 + np.exp(-20.0 * (x - point) / (1.0 + np.abs(x - point))))

    x = np.maximum(length, first)
    top = height + past(x, end) * (limb(x, end, fall, final, last) - height)
    rising = limb(x, peak, rise, initial, first)
    return (rising + past(x, peak) * (top - rising)) * np.where(length < first, ratio(length, first) ** 2.0, 1.0)


def spline(
    length: Number, *, first_slope: Number, last_slope: Number, until: Number = np.inf, **points: Number
) -> Number:
    """A cubic spline through (knot1, value1), (knot2, value2) and so on, with these end slopes, flat from `until`."""
    from scipy.interpolate import CubicSpline

    count = len(points) // 2
    names = {key: [f"{key}{n}" for n in range(1, count + 1)] for key in ("knot", "value")}
    knots, values = ([points[name] for name in own if name in points] for own in names.values())
    paired = len(knots) == len(values) == len(points) / 2
    fixed = not any(isinstance(own, Array) for own in (*knots, until))
    if count < 2 or not paired or not fixed or (np.diff(np.array(knots)) <= 0).any():
        raise InputError("a spline needs fixed knots that rise, each with its value", remedy="Number them from 1.")
    # The spline is linear in its values and slopes, so each is multiplied by the spline of a unit in it.
    units = np.eye(count + 2)
    splines = CubicSpline(knots, units[:count], bc_type=((1, units[count]), (1, units[count + 1])))
    basis = splines(np.minimum(length, until))
    weights = (basis[..., n] if basis.ndim > 1 else float(basis[n]) for n in range(count + 2))
    stated: list[Number] = [*values, first_slope, last_slope]
    return sum(own * weight for own, weight in zip(stated, weights, strict=True))


def _register(name: str, function: Callable[..., Number], arguments: list[inspect.Parameter]) -> None:
    """Register a function both as a curve of length and as one of age."""
    for axis, suffix in (("length", ""), ("age", "-at-age")):

        def own(x: Number, **given: Number) -> Number:
            return function(x, **given)

        own.__doc__ = function.__doc__
        own.__signature__ = inspect.Signature([arguments[0].replace(name=axis), *arguments[1:]])  # type: ignore[attr-defined]
        curve(name + suffix)(own)


_POINTS = [
    inspect.Parameter(f"{key}{n}", inspect.Parameter.KEYWORD_ONLY, default=None)
    for key in ("knot", "value")
    for n in range(1, MOST_KNOTS + 1)
]
_register("plateau", plateau, [*inspect.signature(plateau).parameters.values()])
_register("spline", spline, [*inspect.signature(spline).parameters.values()][:-1] + _POINTS)
