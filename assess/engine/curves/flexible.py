"""Curves with many shapes: a dome with a flat top, and a cubic spline."""

import inspect

import numpy as np

from assess.autodiff import Array, Number, ratio
from assess.engine.curves import curve
from assess.errors import InputError

MOST_KNOTS = 12


def plateau(
    length: Number,
    *,
    peak: Number,
    end: Number,
    rise: Number,
    fall: Number,
    height: Number = 1.0,
    initial: Number = None,
    final: Number = None,
    first: Number = 0.0,
    last: Number = 0.0,
) -> Number:
    """exp(-(length - peak)^2 / rise) up to `peak`, `height` until `end`, then exp(-(length - end)^2 / fall).

    The limbs are joined smoothly. They are stretched to reach `initial` at `first` and `final` at `last`, if those are
    given. Below `first`, the curve falls with the square of the length.
    """

    def limb(x: Number, centre: Number, variance: Number, level: Number, at: Number) -> Number:
        bell = np.exp(-np.minimum((x - centre) ** 2.0 / variance, 600.0))
        if level is None:
            return height * bell
        floor = np.exp(-np.minimum((at - centre) ** 2.0 / variance, 600.0))
        return level + (height - level) * ratio(bell - floor, 1.0 - floor)

    def past(x: Number, point: Number) -> Number:
        return 1.0 / (1.0 + np.exp(-20.0 * (x - point) / (1.0 + abs(x - point))))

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
    knots, values = ([points.get(f"{key}{n}") for n in range(1, count + 1)] for key in ("knot", "value"))
    plain = not any(own is None or isinstance(own, Array) for own in (*knots, until))
    if len(points) % 2 or count < 2 or not plain or any(own is None for own in values) or (np.diff(knots) <= 0).any():  # type: ignore[arg-type]
        raise InputError("a spline needs fixed knots that rise, each with its value", remedy="Number them from 1.")
    # The spline is linear in its values and slopes, so each is multiplied by the spline of a unit in it.
    units = np.eye(count + 2)
    basis = CubicSpline(knots, units[:count], bc_type=((1, units[count]), (1, units[count + 1])))(
        np.minimum(length, until)
    )
    weights = (basis[..., n] if basis.ndim > 1 else float(basis[n]) for n in range(count + 2))
    stated: list[Number] = [*values, first_slope, last_slope]
    return sum(own * weight for own, weight in zip(stated, weights, strict=True))


def _register(name: str, function: Number, arguments: list[inspect.Parameter]) -> None:
    """As a curve of length, and of age."""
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
