"""The equilibrium: the fish that the simulator's first year leaves unchanged, under constant recruits and fishing."""

from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from assess.autodiff import Array, FixedPoint, Number, identity, ratio, stack, total
from assess.engine.arrivals import arrival_steps, spawning_area, start, stated_numbers
from assess.engine.fish import Fish
from assess.engine.fishing import Rates, at_rate
from assess.engine.run import Fishing, Pulse, Recruits, Run, State, Step
from assess.engine.simulator import advance
from assess.engine.spawning import as_spawners, from_steepness, offspring, replacing_share
from assess.engine.summary import mature_fish, mature_share, ssb_step, stock_size
from assess.engine.values import Place, is_zero
from assess.spec.section import required, within
from assess.spec.specification import Specification
from assess.spec.stocks import Recruitment

_LEAST = 1e-6  # of r0: the recruits that are left under fishing that the stock cannot bear


class Steady(NamedTuple):
    """Constant rates. A stock with a curve has the recruits in `r0`, and any other those stated for the first year."""

    rates: Rates
    r0: dict[Pulse, Number]
    is_history: bool = False

    def fishing(self, run: Run, step: Step, fleet: str, area: str) -> Fishing:
        return at_rate(run, step, fleet, area, self.rates)

    def recruits(self, run: Run, step: Step, pulse: Pulse, place: Place) -> Recruits | None:
        tables = run.stocks[pulse.stock].recruitment
        own = tables[pulse.table]
        if pulse in self.r0:
            numbers = self.r0[pulse]
        elif own.type or any(table.r0 for table in tables):
            return None
        elif within(own.years, place.year) and pulse.area in (own.areas or (pulse.area,)):
            numbers = stated_numbers(run, own, place)
        else:
            return None
        return Recruits(numbers * run.values.at(own.share, place), place, 0.0)


class EquilibriumYear(NamedTuple):
    state: State  # at the start of a year
    steps: list[Step]  # of that year
    run: Run


def initial_year(run: Run) -> EquilibriumYear:
    """The equilibrium under the fishing before the first year, with the recruits that a curve then gives."""
    return run.cache.once("initial year", partial(_fished, run))


def _fished(run: Run) -> EquilibriumYear:
    control, initials = Steady(_initial_rates(run), _first_r0(run)), [own.initial for own in run.stocks.values()]
    stated = [own.on_curve for own in initials if own and own.on_curve is not None]
    found = None
    on_curves = any(stated) if stated else not run.conventions.starts_with_r0
    if on_curves and control.r0 and not all(map(is_zero, control.rates.values())):
        found, recruits = _on_curves(run, control)
        control = control._replace(r0=recruits)
    regimes = {
        pulse: run.values.at(initial.regime, place)
        for pulse, (_, place) in _r0_tables(run, 0).items()
        if (initial := run.stocks[pulse.stock].initial)
    }
    if all(map(is_zero, regimes.values())):
        return found or _equilibrium(run, control)
    shifted: dict[Pulse, Number] = {pulse: r0 * np.exp(regimes.get(pulse, 0.0)) for pulse, r0 in control.r0.items()}
    return _equilibrium(run, control._replace(r0=shifted))


def _on_curves(run: Run, control: Steady) -> tuple[EquilibriumYear | None, dict[Pulse, Number]]:
    """The recruits that a fished equilibrium's SSB gives, and that equilibrium if it had to be solved for.

    Under one curve and no density dependence the recruits have a closed form.
    """
    curves = {
        (own.type, identity(run.values.at(required(own.steepness), place)), *_parents(run, own, place)): (own, place)
        for own, place in _r0_tables(run, 0).values()
    }
    if len(curves) > 1 or not _is_proportional(run):
        found = _solved(run, control, on_curves=True)
        solved = _curves_recruits(run, found.run, found.steps)
        for pulse, recruits in solved.items():
            run.checks["collapse", pulse.stock, pulse] = (ratio(recruits, control.r0[pulse]), control.r0[pulse])
        return found, solved
    [(own, place)] = curves.values()
    fished, unfished = _equilibrium(run, control), curves_unfished_ssb(run, own, place)
    spr = ratio(_parents_ssb(fished.run, fished.steps, own, place), unfished)
    share = np.maximum(replacing_share(str(own.type), run.values.at(required(own.steepness), place), spr), _LEAST)
    run.checks["collapse", place.stock] = (share, 1.0)
    return None, {pulse: r0 * share for pulse, r0 in control.r0.items()}


def _initial_rates(run: Run) -> Rates:
    """The rates before the first year. An effort is that which gives the stated rate on the most catchable stock."""
    time, rates = run.spec.file.time, {}
    fishing = {name: form for own in run.stocks.values() if own.initial for name, form in own.initial.fishing.items()}
    for name, form in fishing.items():
        fleet = run.spec.file.fleets[name]
        for step in range(1, len(time.steps) + 1):
            for area in run.spec.areas_of(fleet):
                place = run.place(Step(time.moment(time.years[0], step), {}), None, area)
                rate = run.values.at(form, place)
                if fleet.catchability:
                    places = (place._replace(stock=stock) for stock in run.spec.caught_by(name))
                    each = [run.values.at(fleet.catchability, own) for own in places]
                    rate = ratio(rate, reduce(np.maximum, each))
                rates[name, step, area] = rate
    return rates


def states_unfished_stock(spec: Specification, stocks: Sequence[str]) -> bool:
    """Whether these stocks have an unfished state of the model's own: by `r0`, or by a start at equilibrium."""
    own = [spec.file.stocks[name] for name in stocks]
    others = [stock for stock in own if not any(table.r0 for table in stock.recruitment)]
    if any(table.type for stock in others for table in stock.recruitment):
        return False
    return len(others) < len(own) or any(stock.initial and stock.initial.equilibrium for stock in own)


def unfished_ssb(run: Run, stocks: Sequence[str]) -> Number:
    """The unfished SSB that depletion is measured against, under the biology and the recruits of the first year."""
    found = _equilibrium(run, Steady({}, _first_r0(run)))
    return stock_size(found.run, found.steps, stocks)


def curves_unfished_ssb(run: Run, own: Recruitment, place: Place) -> Number:
    """The SSB from which a curve gives its `r0`: under the biology of the first year, and the `r0` of this one."""
    first, now = _first_r0(run), run.cache.once(("r0", place.year), partial(_r0, run, place.year))
    factor: Number = 1.0
    changes = {(identity(now[pulse]), identity(first[pulse])) for pulse in now.keys() & first.keys()}
    if now.keys() == first.keys() and len(changes) == 1 and _is_proportional(run):
        pulse = next(iter(now))
        factor = 1.0 if identity(now[pulse]) == identity(first[pulse]) else ratio(now[pulse], first[pulse])
        now = first
    found = _equilibrium(run, Steady({}, now))
    return _parents_ssb(found.run, found.steps, own, place) * factor


def _parents(run: Run, own: Recruitment, place: Place) -> tuple[str, str]:
    """The stock and the area of the spawners of a place's recruits."""
    return run.spec.spawners_of(place.stock, own), spawning_area(run, place.stock, own, place.area)


def _parents_ssb(run: Run, steps: Sequence[Step], own: Recruitment, place: Place) -> Number:
    """The SSB of the parents of a place's recruits, in a year at equilibrium. It is 0 where they do not spawn."""
    parent, area = _parents(run, own, place)
    if run.stocks[place.stock].follows_ssb(own):
        found = mature_fish(run, steps[ssb_step(run, parent) - 1], parent).get(area)
        return found[0].total("biomass", found[1]) if found else 0.0
    spawners = (step.spawners[parent, area] for step in steps if (parent, area) in step.spawners)
    return next((fish.total("biomass") for fish in spawners), 0.0)


def _curves_recruits(of: Run, run: Run, steps: Sequence[Step]) -> dict[Pulse, Number]:
    """What the curves of the first year give from the spawners of these steps."""
    found = {}
    for pulse, (own, place) in _r0_tables(of, 0).items():
        kind, r0, steepness = str(own.type), _first_r0(of)[pulse], of.values.at(required(own.steepness), place)
        given = from_steepness(kind, r0, steepness, curves_unfished_ssb(of, own, place))
        found[pulse] = np.maximum(offspring(kind, _parents_ssb(run, steps, own, place), given), _LEAST * r0)
    return found


def unborn_ssb(run: Run, parent: str, area: str) -> Number:
    """What the `r0` recruits of the first year would add to SSB, if they were there when their parents spawn."""
    found = _equilibrium(run, Steady({}, _first_r0(run)))
    step = found.steps[ssb_step(run, parent) - 1]
    fish = as_spawners(found.run, step.start[parent, area], found.run.place(step, parent, area))
    whole = fish.total("biomass", mature_share(found.run, step, parent, area))
    return whole - step.spawners[parent, area].total("biomass")


def _first_r0(run: Run) -> dict[Pulse, Number]:
    return run.cache.once("first r0", lambda: _r0(_another(run, Steady({}, {})), 0))


def _r0(run: Run, year: int) -> dict[Pulse, Number]:
    return {pulse: run.values.at(required(own.r0), place) for pulse, (own, place) in _r0_tables(run, year).items()}


def _r0_tables(run: Run, year: int) -> dict[Pulse, tuple[Recruitment, Place]]:
    """The curves with an `r0` that hold in a year. A stock that has none then takes those of the nearest year."""
    found, (first, last) = {}, run.spec.file.time.years
    for name, stock in run.stocks.items():
        spans = {table: own.years or (first, last) for table, own in enumerate(stock.recruitment) if own.r0}
        years = [min(max(year, low, first), high) for low, high in spans.values()]
        nearest = min(years, key=lambda own: abs(own - max(year, first)), default=year)
        for table in (table for table, span in spans.items() if within(span, nearest)):
            own = stock.recruitment[table]
            for step in arrival_steps(run, name, own):
                for area in own.areas or run.spec.areas_of(stock):
                    place = Place(nearest, step, area, name, stock.age_of(own), run.shapes[name].grid)
                    found[Pulse(name, table, step, area)] = own, place
    return found


def _is_proportional(run: Run) -> bool:
    """Whether the fish are in proportion to `r0`: no other recruits join them, and nothing depends on density."""
    tables = [[bool(own.r0) for own in stock.recruitment] for stock in run.stocks.values()]
    return all(any(own) for own in tables if own) and not depends_on_density(run)


def depends_on_density(run: Run) -> bool:
    return run.values.follow_the_state or any(stock.predation for stock in run.stocks.values())


def years_to_fill(run: Run) -> int:
    """The years that recruits take to reach the oldest age."""
    return len(run.spec.ages_of(run.stocks))


def _another(of: Run, control: Steady) -> Run:
    """A new run on the same tape, with the values of the history."""
    run = Run(of.stated_values.parameters, of.tape, of.vector, control)
    run.values = of.stated_values
    return run


def _equilibrium(of: Run, control: Steady) -> EquilibriumYear:
    key = [(name, identity(value)) for own in (control.rates, control.r0) for name, value in own.items()]
    return of.cache.once(("equilibrium", *key), partial(_solved, of, control))


def _solved(of: Run, control: Steady, *, on_curves: bool = False) -> EquilibriumYear:
    """Record the equilibrium under a control. With `on_curves`, the recruits are solved for with the fish."""
    run = _another(of, control)
    start(run, Step(run.spec.file.time.moment(run.spec.years[0], 1), {}), stated=False)
    off_curve: list[bool] = []
    while off_curve != _off_curve(run):  # until it shows which fish leave their weight curve
        off_curve = _off_curve(run)
        _year(run)
    delay = years_to_fill(run)
    moves = any(own.growth or own.destinations or own.migration or own.diffusion for own in run.stocks.values())
    if on_curves or moves or any(off_curve) or depends_on_density(run):
        state, steps = _fixed_point(run, control, delay, partial(_curves_recruits, of, run) if on_curves else None)
    else:
        state = _summed(run, delay)
        run.state, run.outputs = dict(state), {}
        steps = _year(run)
    recruits = sum(numbers for step in steps for numbers in step.recruits.values())
    for (name, area), fish in state.items():
        # Where fish never die, a search can end at so many that a year's recruits are lost in their rounding.
        rounding = 1e-12 * total(abs(fish.numbers))
        change = ratio(total(abs(run.state[name, area].numbers - fish.numbers)) + rounding, recruits)
        of.checks["equilibrium", name, identity(change)] = (change,)
    return EquilibriumYear(state, steps, run)


def _off_curve(run: Run) -> list[bool]:
    return [fish.excess is not None for fish in run.state.values()]


def _year(run: Run) -> list[Step]:
    time = run.spec.file.time
    steps = [advance(run, time.moment(time.years[0], step)) for step in range(1, len(time.steps) + 1)]
    run.state = run.snapshot()
    return steps


def _summed(run: Run, delay: int) -> State:
    """Where fish only age, each cell of the plus group fills by a geometric series, whose sum needs no search."""
    states = [dict(run.state)]
    for _ in range(delay + 1):
        _year(run)
        states.append(dict(run.state))
    found = {}
    for key, last in run.state.items():
        earlier, before = (state[key].numbers for state in states[-3:-1])
        gained = last.numbers - before
        survival = np.clip(ratio(total(gained, axis=0), total(before - earlier, axis=0)), 0.0, 1.0 - 1e-4)
        found[key] = Fish(last.numbers + gained * (survival / (1.0 - survival)), last.curve)
    return found


def _fixed_point(
    run: Run, control: Steady, delay: int, curves: Callable[[list[Step]], dict[Pulse, Number]] | None
) -> tuple[State, list[Step]]:
    """Record one year from fish that are an input of the tape, which solves for them whenever it runs.

    With `curves`, that input also holds the recruits and a count of years. No fish would give no recruits, so the
    recruits are `r0` until they have filled the ages.
    """
    tape = run.tape
    by_state = {key for key in run.state if "state" in run.values.depends(run.stocks[key[0]].weight)}

    def parts() -> dict[tuple[tuple[str, str], str], Array]:
        names = {key: ("numbers", "excess", "curve") if key in by_state else ("numbers", "excess") for key in run.state}
        found = {(key, name): getattr(fish, name) for key, fish in run.state.items() for name in names[key]}
        return {key: part for key, part in found.items() if isinstance(part, Array)}

    shapes = {key: part.shape for key, part in parts().items()}
    ends = np.cumsum([rows * columns for rows, columns in shapes.values()]).tolist()
    sources = [own.buffer for own in (run.vector, *control.r0.values()) if isinstance(own, Array)]
    size = ends[-1] + (len(control.r0) + 1 if curves else 0)
    varying = any(tape.varying[own] for own in sources)
    flat = tape.input(np.zeros(size), free=tape.active[run.vector.buffer], varying=varying)
    given = {
        key: flat[:, end - rows * columns : end].reshape(rows, columns)
        for (key, (rows, columns)), end in zip(shapes.items(), ends, strict=True)
    }
    state = {
        key: Fish(given[key, "numbers"], given.get((key, "curve"), fish.curve), given.get((key, "excess")))
        for key, fish in run.state.items()
    }
    run.state, run.outputs = dict(state), {}
    if curves:
        count, solved = flat[0, size - 1], [flat[0, at] for at in range(ends[-1], size - 1)]
        pulses = zip(control.r0.items(), solved, strict=True)
        recruits: dict[Pulse, Number] = {pulse: np.where(count < delay - 0.5, r0, own) for (pulse, r0), own in pulses}
        run.control = control._replace(r0=recruits)
    steps = _year(run)
    image: list[Number] = [part.reshape(1, part.rows * part.columns) for part in parts().values()]
    if curves:
        image += [*curves(steps).values(), np.minimum(count + 1.0, delay)]
    tape.fixed_points.append(FixedPoint(flat, tape.lift(stack(image, axis=1)), 2 * delay if curves else delay))
    return state, steps
