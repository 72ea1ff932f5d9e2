"""Fish change area, by stated shares or by diffusion and drift; they change stock; and they grow a year older."""

from functools import cache, partial
from operator import itemgetter

import numpy as np

from assess.autodiff import NEGLIGIBLE, Array, Matrix, Number, identity, ratio, total
from assess.engine.fish import Fish, block, joined, route
from assess.engine.grids import gathered
from assess.engine.run import Run, Step
from assess.engine.smoothing import averaged
from assess.engine.values import is_zero, plain
from assess.spec.section import required, within
from assess.spec.stocks import Diffusion, Stock
from assess.spec.values import Form

_STRETCH, _DEGREE = 3.0, 26  # of the series for the normal tail, which is then exact to 1e-14


def _diffusion_shares(run: Run, step: Step, name: str, own: Diffusion) -> dict[str, dict[str, Number]]:
    """The share of each area's fish that ends the step in each area.

    Fish start evenly spread over their area. Each moves by drift x dt, and a normal step of variance 2 x rate x dt.
    Those that would leave all areas are shared like the rest.
    """
    place = run.place(step, name, None)._replace(length=None)
    given = [run.values.at(form, place) for form in (own.rate, own.north_ratio, own.east, own.north)]
    for form, value in zip((own.rate, own.north_ratio), given, strict=False):
        run.checks.positive(name, form, value)
    key = ("diffusion", name, step.now.duration, *map(identity, given))
    return run.cache.once(key, lambda: _shares(run, own, step.now.duration, *given))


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


def _overlap(lower: np.ndarray, upper: np.ndarray, spread: Number, drift: Number) -> Matrix:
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
    twice = 2.0 * (x - _STRETCH) / (x + _STRETCH)
    latest: Number = 0.0
    before: Number = 0.0
    first, *others = _series()
    for coefficient in reversed(others):
        latest, before = twice * latest - before + coefficient, latest
    return np.exp(-x * x) * (0.5 * twice * latest - before + first)


@cache
def _series() -> list[float]:
    from scipy.special import erfcx  # slow to import, and few models need it

    def scaled_tail(t: np.ndarray) -> np.ndarray:
        x = _STRETCH * (1 + t) / (1 - t)
        return 1 / np.sqrt(np.pi) - x * erfcx(x)

    return list(map(float, np.polynomial.Chebyshev.interpolate(scaled_tail, _DEGREE).coef))


def migrate(run: Run, step: Step) -> None:
    for name, stock in run.stocks.items():
        _migrate_by_shares(run, step, name, stock)
        if stock.diffusion and step.now.step in (stock.diffusion.steps or (step.now.step,)):
            shares = _diffusion_shares(run, step, name, stock.diffusion)
            _move(run, name, {area: _whole(shares.get(area, {area: 1.0}), area) for area in run.spec.areas_of(stock)})


def _migrate_by_shares(run: Run, step: Step, name: str, stock: Stock) -> None:
    for position, migration in enumerate(stock.migration):
        if step.now.step not in migration.steps or not within(migration.years, step.now.year):
            continue
        moves = {}
        for origin in run.spec.areas_of(stock):
            place = run.place(step, name, origin)
            shares = {area: run.by_cell(form, place) for area, form in migration.shares.get(origin, {}).items()}
            shares.setdefault(origin, 1.0 - sum(shares.values()))
            key = ("shares", name, position, origin, *map(identity, shares.values()))
            run.checks[key] = tuple(shares.values())
            moves[origin] = run.cache.once(key, lambda: _whole(shares, origin))  # noqa: B023
        _move(run, name, moves)


def _move(run: Run, name: str, moves: dict[str, dict[str, Number]]) -> None:
    """`moves` holds, for each of the stock's areas, the share that goes to each."""
    shape = run.shapes[name]
    way = required(route(shape.ages, shape.grid, 0, shape, False))
    before = {area: run.state[name, area].kept() for area in moves}
    after = {area: Fish(run.tape.zeros(*fish.numbers.shape), fish.curve) for area, fish in before.items()}
    for origin, shares in moves.items():
        for area, share in shares.items():
            if not is_zero(share):
                share = block(share, *way.source)
                after[area] = joined(after[area], before[origin], way, share, same_biomass=run.conventions.keeps_weight)
        after = {area: averaged(run, fish) for area, fish in after.items()}
    run.state.update({(name, area): fish for area, fish in after.items()})


def _whole(shares: dict[str, Number], origin: str) -> dict[str, Number]:
    """The shares of an area's fish, each held between 0 and 1, and scaled to sum to 1. If all are 0, the fish stay."""
    shares = {area: np.clip(share, 0.0, 1.0) for area, share in shares.items()}
    whole = sum(shares.values())
    return {
        area: plain(ratio(share, whole) + (area == origin) * (whole < NEGLIGIBLE) * 1.0)
        for area, share in shares.items()
    }


def hand_over(
    run: Run, step: Step, name: str, area: str, fish: Fish, ages: range, first: int, into: dict[str, Form]
) -> None:
    """Share fish of these ages, from length group `first` up, among other stocks."""
    for target, share in _shares_of(run, step, name, area, into).items():
        shape, moving = run.shapes[target], fish
        shared = range(max(ages.start, shape.ages.start), min(ages.stop, shape.ages.stop))
        if run.conventions.moves_whole_ages:
            if not shared:
                continue
            rows = slice(shared.start - ages.start, shared.stop - ages.start)
            moving = fish.mapped(itemgetter(rows))
            moving.curve = block(fish.curve, rows, slice(None))
            way = route(shared, run.shapes[name].grid, run.first_group_in(name, [target]), shape, False)
        else:
            way = route(ages, run.shapes[name].grid, first, shape, run.conventions.drops_strays)
        by_weight = run.stocks[name].grows_by_weight or run.stocks[target].grows_by_weight
        same_biomass = run.conventions.keeps_weight or by_weight
        whole = joined(run.state[target, area], moving, way, share, same_biomass=same_biomass)
        run.state[target, area] = averaged(run, whole, slice(shared.start - shape.ages[0], shared.stop - shape.ages[0]))


def _shares_of(run: Run, step: Step, name: str, area: str, into: dict[str, Form]) -> dict[str, Number]:
    shares = {target: run.values.at(form, run.place(step, name, area)) for target, form in into.items()}
    return {key: 1.0 if len(shares) == 1 else plain(ratio(own, sum(shares.values()))) for key, own in shares.items()}


def unclaimed(run: Run, step: Step, name: str, area: str, into: dict[str, Form]) -> Number:
    """For each age of a stock, the share of its fish that would go to stocks without that age."""
    lacking = {key: np.array([[age not in run.shapes[key].ages] for age in run.shapes[name].ages]) for key in into}
    shares = _shares_of(run, step, name, area, into)
    return sum(shares[key] * (ages * 1.0) for key, ages in lacking.items() if ages.any())


def stray(run: Run, step: Step, area: str) -> None:
    """A share of the fish joins other stocks. All leave before any arrive.

    Only the ages that the other stocks span stray, from their shortest length up.
    """
    leaving = {}
    for name, stock in run.stocks.items():
        own, shape = stock.straying, run.shapes[name]
        if own is None or step.now.step not in own.steps or area not in (own.areas or run.spec.areas_of(stock)):
            continue
        ages = [age for target in own.into for age in run.shapes[target].ages]
        able = np.array([[min(ages) <= age <= max(ages)] for age in shape.ages]) * shape.grid.real
        able[:, : run.first_group_in(name, own.into)] = 0
        share, fish = run.share(own.share, run.place(step, name, area)) * able, run.state[name, area]
        leaving[name], run.state[name, area] = (fish.scaled(share), own.into), fish.scaled(1.0 - share)
    for name, (fish, into) in leaving.items():
        hand_over(run, step, name, area, fish, run.shapes[name].ages, 0, into)


def change_age(run: Run, step: Step) -> None:
    """The oldest age moves to its next stock, as far as that has its lengths; at the year's end all fish age."""
    now = step.now
    for area in run.spec.areas:
        leaving = {}
        for name in run.stocks_in(area):
            stock, fish = run.stocks[name], run.state[name, area]
            if stock.transition and now.step == (stock.transition.step or len(run.spec.file.time.steps)):
                first = run.first_group_in(name, stock.transition.into)
                oldest = fish.mapped(itemgetter(-1))
                oldest.curve = block(fish.curve, slice(-1, None), slice(None))
                leaving[name] = (oldest, first, stock.transition.into)
                staying = np.ones(fish.numbers.shape)
                staying[-1, 0 if run.conventions.moves_whole_ages else first :] = 0
                fish = fish.scaled(staying)
            if now.ends_year:
                fish = fish.mapped(partial(_older, plus_group=stock.plus_group))
                fish = fish if stock.transition else averaged(run, fish, slice(-1, None))
            run.state[name, area] = fish
        for name, (fish, first, into) in leaving.items():
            age = run.shapes[name].ages[-1] + now.ends_year
            hand_over(run, step, name, area, fish, range(age, age + 1), first, into)


def _older(amounts: Array, plus_group: bool) -> Array:
    if amounts.rows == 1 and plus_group:
        return amounts
    older = amounts.tape.zeros(*amounts.shape)
    if amounts.rows > 1:
        amounts.tape.add_to(older[1:], amounts[:-1])
    if plus_group:
        amounts.tape.add_to(older[-1], amounts[-1])
    return older
