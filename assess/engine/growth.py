"""Growth in length and weight over one step, and which of the fish that grow also mature and leave their stock."""

import operator
from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from assess.autodiff import NEGLIGIBLE, Array, Number, identity, ratio, total
from assess.engine.curves import inverse_logit
from assess.engine.fish import Fish, Shape, block, writable
from assess.engine.grids import Grid, beta_binomial, folded, gathered, groups_reached
from assess.engine.moving import hand_over, unclaimed
from assess.engine.predation import feeding_level, numbers_and_weight
from assess.engine.removals import Survival, Survivors
from assess.engine.run import Run, Step
from assess.engine.smoothing import above, averaged, below
from assess.engine.values import Place, is_zero
from assess.spec.section import required
from assess.spec.stocks import Growth, Maturation
from assess.spec.values import Form


def mature(run: Run, step: Step, area: str, maturing: dict[str, Fish]) -> None:
    """The fish that matured as they grew join their mature stocks."""
    for name, fish in maturing.items():
        into = required(run.stocks[name].maturation).into
        if run.conventions.matures_before_growth and not is_zero(back := unclaimed(run, step, name, area, into)):
            run.state[name, area] = _with_returned(run.state[name, area], fish.scaled(back))
        first = 0 if run.conventions.matures_anywhere else run.first_group_in(name, into)
        hand_over(run, step, name, area, fish, run.shapes[name].ages, first, into)


def _with_returned(fish: Fish, returned: Fish) -> Fish:
    """Fish that no mature stock takes go back, at the mean weight of those that stayed."""
    excess = None if fish.excess is None else fish.excess + returned.numbers * ratio(fish.excess, fish.numbers)
    tagged = {tag: own + returned.tagged[tag] for tag, own in fish.tagged.items()}
    return Fish(fish.numbers + returned.numbers, fish.curve, excess, tagged)


def maturing_shares(run: Run, step: Step, name: str, area: str, longest: int, fish: Fish) -> list[Number | None] | None:
    """The share of each age that matures, by jump and length.

    It is None for an age that is too young, and the whole result is None in a step in which no fish mature.
    """
    stock, shape = run.stocks[name], run.shapes[name]
    maturation = stock.maturation
    if maturation is None or (maturation.steps and step.now.step not in maturation.steps):
        return None
    youngest = min(run.shapes[target].ages[0] for target in maturation.into)
    if run.conventions.matures_before_growth or (run.conventions.matures_anywhere and maturation.type == "knife-edge"):
        youngest = 0
    place, forms = run.place(step, name, area), maturation.coefficients()
    by_age = any("age" in run.values.depends(form) for form in forms.values())
    shares: list[Number | None] = []
    given: dict[str, Number] = {}
    for row, age in enumerate(shape.ages):
        if age < youngest:
            shares.append(None)
            continue
        if by_age or not given:
            given = {key: run.values.at(form, place._replace(age=age)) for key, form in forms.items()}
            known = tuple(map(identity, given.values()))
        extra: Number = 0.0 if is_zero(given.get("age_slope", 0.0)) else given["age_slope"] * (age - given["a50"])
        if "condition_slope" in given:
            reference = run.values.at(stock.reference_weight or stock.weight, place._replace(age=age))
            condition = ratio(fish.mean_weight[row], gathered(reference, _judged_at(run, longest, shape.grid)))
            extra = extra + given["condition_slope"] * (condition - given["condition50"])
        key = ("matures", name, step.now.duration, known, identity(extra))
        shares.append(run.cache.once(key, lambda: _shares(run, step, name, maturation, longest, given, extra)))  # noqa: B023
    return shares if any(share is not None for share in shares) else None


def _judged_at(run: Run, longest: int, grid: Grid) -> np.ndarray:
    """The length group that decides: the one reached, but for a jump into the plus group the one left.

    Where fish mature by their length before growth, it is always the one left.
    """
    ends = groups_reached(longest, grid)
    return np.where((ends == grid.size - 1) | run.conventions.matures_before_growth, grid.group, ends)


def _shares(
    run: Run, step: Step, name: str, maturation: Maturation, longest: int, given: dict[str, Number], extra: Number
) -> Number:
    """A share p = logistic(slope (length - l50) + extra) matures; or, continuously, p x the rise in log odds."""
    grid, jump = run.shapes[name].grid, np.arange(longest + 1.0)[:, None]
    groups, first = _judged_at(run, longest, grid), run.first_group_in(name, maturation.into)
    on_grid = (groups_reached(longest, grid) >= first) | run.conventions.matures_before_growth
    if maturation.type == "knife-edge":
        share = gathered((grid.midpoints > given["l50"] - 1e-12) * 1.0, groups)
        return share if run.conventions.matures_anywhere else share * (on_grid * 1.0)
    share = inverse_logit(gathered(given["slope"] * (grid.midpoints - given["l50"]), groups) + extra)
    if maturation.type == "continuous":
        rise = given["slope"] * (jump * grid.width) + given["age_slope"] * step.now.duration
        smooth = run.conventions.smooth_limits
        share = above(below(share * rise, 1.0, 1e5), 0.0, 1e5) if smooth else np.clip(share * rise, 0.0, 1.0)
    if run.conventions.matures_anywhere:
        on_grid = (groups + jump if maturation.type == "continuous" else groups) >= first
    return share * (on_grid * 1.0)


class Jumps(NamedTuple):
    """The share of one age that makes each jump, and the weight that it gains, where that is stated."""

    shares: Number
    weight_gains: Number = 0.0


def weight_curve(run: Run, step: Step, stock: str, area: str) -> Number:
    return run.by_cell(run.stocks[stock].weight, run.midway(run.place(step, stock, area)))


def weigh(run: Run, step: Step) -> None:
    """Give the fish the weights that are stated for this step, unless they keep theirs."""
    for (name, area), fish in run.state.items():
        if not (run.conventions.keeps_weight or run.stocks[name].grows_by_weight):
            run.state[name, area] = fish.on(weight_curve(run, step, name, area), same_biomass=False)
    step.start = dict(run.state)


def longest_jump(growth: Growth, shape: Shape) -> int:
    return min(growth.max_jump, shape.growth.size)


def grow(run: Run, step: Step, area: str, survivors: Survivors) -> dict[str, Fish]:
    """Put an area's survivors into the state at their new lengths, and return those that mature, by stock."""
    maturing = {}
    for name, (fish, survival) in survivors.items():
        stay, leaving = _grown(run, step, name, area, fish, survival)
        run.state[name, area] = averaged(run, stay) if run.stocks[name].growth else stay
        if leaving:
            maturing[name] = averaged(run, leaving)
    return maturing


def _grown(run: Run, step: Step, name: str, area: str, fish: Fish, survival: Survival) -> tuple[Fish, Fish | None]:
    """The fish that stay in the stock, and those that have matured."""
    growth, shape = run.stocks[name].growth, run.shapes[name]
    by_weight = run.stocks[name].grows_by_weight
    curve = 0.0 if by_weight else weight_curve(run, step, name, area)
    run.checks.positive(name, run.stocks[name].weight, curve)
    if growth is None:
        return survival.applied(fish if run.conventions.keeps_weight else fish.on(curve, same_biomass=False)), None
    jumps = _jumps_by_age(run, step, name, area, growth)
    longest = longest_jump(growth, shape)
    maturing = maturing_shares(run, step, name, area, longest, fish)
    if growth.keeps_condition:
        fish = fish.on(curve, same_biomass=run.conventions.keeps_weight or by_weight)
    else:
        fish = Fish(fish.numbers, curve, None, fish.tagged)

    def moved(amounts: Array, tables: Sequence[Number | None]) -> Array:
        return _moved(run, amounts, tables, survival, longest, shape.grid)

    shares = [item.shares for item in jumps]
    numbers = moved(fish.numbers, shares)
    excess = None if fish.excess is None else moved(fish.excess, shares)
    alive: Number = 1.0
    if by_weight:
        gained = moved(fish.numbers, [item.shares * item.weight_gains for item in jumps])
        excess = gained if excess is None else excess + gained
        if run.conventions.drops_weightless:  # small fish that do not jump can lose more than they weigh
            alive = excess > NEGLIGIBLE
            numbers, excess = numbers * alive, excess * alive
    tagged = fish.each_tag(lambda own: moved(own, shares) * alive)
    if maturing is None:
        return Fish(numbers, curve, excess, tagged), None
    pairs = zip(shares, maturing, strict=True)
    tables = [None if share is None else run.cache.of("maturing", (own, share), operator.mul) for own, share in pairs]
    matured, matured_tagged = moved(fish.numbers, tables) * alive, fish.each_tag(lambda own: moved(own, tables) * alive)
    tagged = {tag: own - matured_tagged[tag] for tag, own in tagged.items()}
    if fish.excess is not None and run.conventions.matures_before_growth and not by_weight:
        matured_excess: Array | None = moved(fish.excess, tables)
    else:  # they take their cell's mean weight
        matured_excess = None if excess is None else excess * ratio(matured, numbers)
    numbers = writable(numbers, numbers)
    run.tape.add_to(numbers, matured, -1.0)
    stay = Fish(numbers, curve, None if excess is None else excess - required(matured_excess), tagged)
    return stay, Fish(matured, curve, matured_excess, matured_tagged)


def _moved(
    run: Run, amounts: Array, tables: Sequence[Number | None], survival: Survival, longest: int, grid: Grid
) -> Array:
    """The amounts after survival and growth, by one table for each age. An age whose table is None gives nothing."""
    whole = None
    for _, group in groupby(range(len(tables)), key=lambda age: id(tables[age])):
        ages = list(group)
        rows, table = slice(ages[0], ages[-1] + 1), tables[ages[0]]
        if table is not None:
            ready = run.cache.of("folded", (table, grid), lambda table, grid: folded(run.tape, table, longest, grid))
            by_age = block(survival.by_age, rows, slice(None))
            if len(ages) == amounts.rows:
                return run.tape.grow(amounts, ready, longest, survival.by_length, by_age)
            whole = run.tape.zeros(*amounts.shape) if whole is None else whole
            run.tape.grow(amounts[rows], ready, longest, survival.by_length, by_age, into=whole[rows])
    return run.tape.zeros(*amounts.shape) if whole is None else whole


def _jumps_by_age(run: Run, step: Step, name: str, area: str, growth: Growth) -> list[Jumps]:
    shape, forms = run.shapes[name], [*growth.coefficients().values(), growth.spread]
    depends = run.cache.once(("growth depends", name), lambda: frozenset().union(*map(run.values.depends, forms)))
    known = _conditions(run, step, name, area, depends)
    place = run.midway(run.place(step, name, area, shape.growth))._replace(known=known)
    if "age" in depends:
        return [_jumps(run, step, growth, shape, place._replace(age=age)) for age in shape.ages]
    return [_jumps(run, step, growth, shape, place)] * len(shape.ages)


def _conditions(run: Run, step: Step, name: str, area: str, depends: frozenset[str]) -> dict[str, Number]:
    """The variables of growth formulas that follow the state, by length on the growth grid."""
    shape, removals, known = run.shapes[name], step.removals[area][-1], dict[str, Number]()
    if "weight" in depends:
        weight = numbers_and_weight(run, removals.fish[name], shape)[1]
        known["occupied"] = weight > NEGLIGIBLE
        known["weight"] = np.where(known["occupied"], weight, 1.0)  # an empty group must not give 0 / 0
    eats = name in removals.feeding
    if "feeding_level" in depends:
        known["feeding_level"] = feeding_level(run, step, name, area) if eats else 0.0
    if "max_consumption" in depends:
        known["max_consumption"] = removals.feeding[name][1] if eats else 0.0
    return known


def _jumps(run: Run, step: Step, growth: Growth, shape: Shape, place: Place) -> Jumps:
    """The beta-binomial jumps whose mean is the gain in length: (linf - length) (1 - exp(-k dt)), or as stated."""
    values, duration, longest = run.values, step.now.duration, longest_jump(growth, shape)
    spread = run.checks.positive(shape.name, growth.spread, values.at(growth.spread, place._replace(length=shape.grid)))

    def table(gain: Number) -> Number:
        mean = _interpolated(run, gain, shape) / shape.grid.width
        run.checks["jump", shape.name, identity(mean)] = (mean, longest)
        if run.conventions.smooth_limits:  # of a gain from the curve, and then of any jump
            curved = growth.type == "von-bertalanffy"
            mean = above(above(mean * shape.grid.width) / shape.grid.width if curved else mean)
            return beta_binomial(mean, above(spread), longest, shape.grid)
        return beta_binomial(mean, spread, longest, shape.grid)

    if growth.type == "von-bertalanffy":
        linf, k = values.at(required(growth.linf), place), values.at(required(growth.k), place)
        key = ("jumps", shape.name, duration, identity(linf), identity(k), identity(spread))
        lengths = shape.growth.midpoints
        return run.cache.once(key, lambda: Jumps(table((linf - lengths) * (1.0 - np.exp(-k * duration)))))

    def gain(form: Form, place: Place) -> Number:
        yearly = values.at(form, place)
        return yearly * required(place.known["occupied"]) if "weight" in values.depends(form) else yearly

    weight_gain = None if growth.weight_gain is None else gain(growth.weight_gain, place)
    length_gain = gain(required(growth.length_gain), place._replace(known={**place.known, "weight_gain": weight_gain}))
    known = ("jumps", shape.name, duration, identity(length_gain), identity(spread))
    shares = run.cache.once(known, lambda: table(length_gain * duration))
    if weight_gain is None:
        return Jumps(shares)
    # A jump adds weight as the length-weight power says; the rest of the mean gain is the same for all jumps.
    fish = step.removals[place.area][-1].fish[shape.name]
    per_group = values.at(growth.weight_exponent, place) * (shape.grid.width / shape.grid.midpoints)
    per_group = ratio(fish.biomass_by_length, fish.numbers_by_length) * per_group
    jump = np.arange(longest + 1.0)[:, None]
    mean_gain = _interpolated(run, weight_gain * duration, shape)
    return Jumps(shares, mean_gain + per_group * (jump - total(shares, jump, axis=0)))


def _interpolated(run: Run, gain: Number, shape: Shape) -> Number:
    """A gain on the growth grid, moved to the stock's grid: linear between midpoints, and flat beyond them."""
    coarse, fine = shape.growth, shape.grid

    def matrix() -> np.ndarray:
        units = np.eye(coarse.padded, coarse.size)
        return np.array([np.interp(fine.midpoints[0], coarse.midpoints[0, : coarse.size], unit) for unit in units])

    return gain if coarse is fine else run.grids.regridded(gain, ("interpolate", coarse, fine), matrix)
