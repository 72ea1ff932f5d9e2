"""The age-length key of a stock that has a distribution of length at age."""

from functools import partial

import numpy as np

from assess.autodiff import Number, ratio, shape_of, stack, total
from assess.engine.cache import Cache
from assess.engine.grids import grid_of
from assess.engine.values import Place, Values
from assess.spec.section import required
from assess.spec.stocks import LengthAtAge

_POLYNOMIAL = (1.330274429, -1.821255978, 1.781477937, -0.356563782, 0.319381530)


def key_at(values: Values, cache: Cache, place: Place, timing: float) -> Number:
    """The share of each age (a row) in each length group, when this share of the step has passed."""
    stock, time = values.spec.file.stocks[place.stock], values.spec.file.time
    own = required(stock.length_at_age)
    timing = int(timing * own.updates + 1e-6) / own.updates if own.updates else timing
    passed = time.elapsed(place.step - 1) + timing * (time.elapsed(place.step) - time.elapsed(place.step - 1))
    forms = (own.length_young, own.length_old, own.k, own.shape, own.spread_young, own.spread_old)
    given = tuple(values.at(form, place._replace(age=None, length=None)) for form in forms)
    return cache.of(("key", place.stock, passed), given, partial(_key, own, stock.ages, passed))


def averaged(cache: Cache, key: Number, value: Number) -> Number:
    """The mean of a value by length over the lengths of each age, under an age-length key."""
    if shape_of(value)[1] == 1:
        return value
    return cache.of("averaged", (key, value), lambda key, value: total(key * value, axis=1))


def _key(own: LengthAtAge, span: tuple[int, int], passed: float, *given: Number) -> Number:
    """Lengths are normal about the growth curve. The end groups hold the tails."""
    young, old, k, shape, spread_young, spread_old = given
    grid, years = grid_of(own.lengths), np.arange(span[0], span[1] + 1.0)[:, None]
    ages = np.maximum(years + passed - own.age_offset, 0.0)
    # The powers of lengths follow von Bertalanffy's curve, which is Richards's curve as Schnute (1981) writes it.
    first, limit = young**shape, old**shape
    if own.age_old is not None:
        limit = first + (limit - first) / (1.0 - np.exp(-k * (own.age_old - own.age_young)))

    def grown(power: Number, time: np.ndarray | float) -> Number:
        return (limit + (power - limit) * np.exp(-k * time)) ** (1.0 / shape)

    entering = grown(first, span[1] - own.age_offset - own.age_young)
    oldest = grown(_plus_length(own, span[1], entering, limit ** (1.0 / shape), k) ** shape, passed)
    early, plus = (ages < own.age_young) * 1.0, (years == span[1]) * 1.0
    line = grid.edges[0] + (young - grid.edges[0]) * (ages / max(own.age_young, 1e-6))
    on_curve = grown(first, np.maximum(ages - own.age_young, 0.0))
    mean = early * line + (1.0 - early) * ((1.0 - plus) * on_curve + plus * oldest)
    last = min(own.age_old or span[1], span[1])
    by_age = own.spread_by == "age"
    way = (ages - own.age_young) / (last - own.age_young) if by_age else ratio(mean - young, old - young)
    late = (ages >= last) * (1.0 - early)
    spread = spread_young + (spread_old - spread_young) * (way * (1.0 - early - late) + late)
    sd = np.maximum(own.added_sd + (spread * mean if own.spread == "cv" else spread), 1e-6)
    below = normal_share((grid.edges[None, 1:-1] - mean) / sd)
    ones, padding = np.ones((len(ages), 1)), np.zeros((len(ages), grid.padded - grid.size))
    shares = stack([below, ones], axis=1) - stack([0.0 * ones, below], axis=1)
    return stack([shares, padding], axis=1) if padding.size else shares


def _plus_length(own: LengthAtAge, age: int, length: Number, linf: Number, k: Number) -> Number:
    """The mean length of the plus group at the start of a year, whose youngest fish have this length."""
    if own.plus_decay is None:
        return length
    further = np.arange(age + 1.0 if own.plus_growth == "even" else 2.0 * age + 1)[None, :]
    weights = np.exp(-own.plus_decay * further)
    grown = further / age if own.plus_growth == "even" else 1.0 - np.exp(-k * further)
    return length + (linf - length) * total(grown * (weights / weights.sum()))


def normal_share(z: Number) -> Number:
    """The normal distribution function, to 1e-7 (Abramowitz and Stegun 1964, 26.2.17)."""
    side = np.where(z < 0.0, -1.0, 1.0)
    t = 1.0 / (1.0 + 0.2316419 * side * z)
    series: Number = 0.0
    for coefficient in _POLYNOMIAL:
        series = (series + coefficient) * t
    tail = series * np.exp(-0.5 * np.minimum(z * z, 400.0)) / np.sqrt(2.0 * np.pi)
    return np.where(z < 0.0, tail, 1.0 - tail)
