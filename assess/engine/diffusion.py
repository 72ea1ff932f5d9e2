"""Migration by diffusion and drift, between areas that are made of rectangles of latitude and longitude."""

from functools import cache

import numpy as np

from assess.autodiff import NEGLIGIBLE, Number, identity, ratio, total
from assess.engine.jumps import gathered
from assess.engine.run import Run, Step
from assess.spec.stocks import Diffusion

_STRETCH, _DEGREE = 3.0, 26  # of the series for the normal tail, which is then exact to 1e-14


def diffusion_shares(run: Run, step: Step, name: str, own: Diffusion) -> dict[str, dict[str, Number]]:
    """From each area, the share that ends the step in each. Fish that would leave them all are shared like the rest.

    Fish start evenly spread over their area. Each moves by drift x dt, and a normal step of variance 2 x rate x dt.
    """
    place = run.place(step, name, None)._replace(length=None)  # type: ignore[arg-type]
    given = [run.values.at(form, place) for form in (own.rate, own.north_ratio, own.east, own.north)]
    for form, value in zip((own.rate, own.north_ratio), given, strict=False):
        run.checks["positive", name, identity(value)] = (value, form)
    key = ("diffusion", name, step.now.duration, *map(identity, given))
    return run.cache.once(key, lambda: _shares(run, own, step.now.duration, *given))  # type: ignore[no-any-return]


def _shares(
    run: Run, own: Diffusion, duration: float, rate: Number, north_ratio: Number, east: Number, north: Number
) -> dict[str, dict[str, Number]]:
    south_edge, west_edge, north_edge, east_edge = np.concatenate(list(own.rectangles.values())).T
    width, height = east_edge - west_edge, north_edge - south_edge
    surface = width * (np.sin(np.radians(north_edge)) - np.sin(np.radians(south_edge)))
    weights = surface if run.conventions.weighs_rectangles_twice else surface / (width * height)
    flows = (
        _overlap(west_edge, east_edge, rate * duration, east * duration)
        * _overlap(south_edge, north_edge, rate * north_ratio * duration, north * duration)
        * (weights[:, None] / weights.max() * (rate > NEGLIGIBLE) * (north_ratio > NEGLIGIBLE))
    )
    ends = np.cumsum([len(rectangles) for rectangles in own.rectangles.values()]).tolist()
    spans = dict(zip(own.rectangles, map(slice, [0, *ends], ends), strict=False))
    shares = {}
    for origin, rows in spans.items():
        whole = total(flows[rows, :])
        shares[origin] = {area: ratio(total(flows[rows, columns]), whole) for area, columns in spans.items()}
    return shares


def _overlap(lower: np.ndarray, upper: np.ndarray, spread: Number, drift: Number) -> Number:
    """The width of each interval (a row) x the chance that a fish of it ends in each interval (a column).

    It is half a second difference, over their ends, of the mean distance E|gap - drift + normal step|.
    """
    pairs = ((upper, lower), (lower, upper), (upper, upper), (lower, lower))
    gaps, index = np.unique([end[None, :] - start[:, None] for end, start in pairs], return_inverse=True)
    index = index.reshape(4, len(lower), len(lower))
    distance, scale = abs(gaps[None, :] - drift), 2.0 * np.sqrt(np.maximum(spread, NEGLIGIBLE))

    def differenced(row: Number) -> Number:
        a, b, c, d = (gathered(row, cells) for cells in index)
        return (a + b) - (c + d)

    # Apart, so that the small second term is not lost in the rounding of the first.
    return np.maximum(differenced(distance) + differenced(scale * _tail(distance / scale)), 0.0) / 2.0


def _tail(x: Number) -> Number:
    """The integral of erfc from x up, for x of 0 or more. The tape has no erfc, so this sums a Chebyshev series."""
    x = np.minimum(x, 20.0)
    twice, latest, before = 2.0 * (x - _STRETCH) / (x + _STRETCH), 0.0, 0.0
    first, *others = _series()
    for coefficient in reversed(others):
        latest, before = twice * latest - before + coefficient, latest
    return np.exp(-x * x) * (0.5 * twice * latest - before + first)


@cache
def _series() -> list[float]:
    from scipy.special import erfcx  # slow to import, and few models need it

    def scaled_tail(t: Number) -> Number:
        x = _STRETCH * (1 + t) / (1 - t)
        return 1 / np.sqrt(np.pi) - x * erfcx(x)

    return list(map(float, np.polynomial.chebyshev.chebinterpolate(scaled_tail, _DEGREE)))
