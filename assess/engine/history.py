"""The years of the stock file, from stated fish or from an equilibrium that the same simulator runs in."""

import numpy as np

from assess.engine.arrivals import filled_by_recruits, start
from assess.engine.control import Stated, Steady
from assess.engine.effects import count_effects
from assess.engine.fish import Fish
from assess.engine.parameters import Parameters
from assess.engine.run import Run, State, Step
from assess.engine.simulator import advance
from assess.errors import InputError
from assess.spec import limits
from assess.tape import Number, Tape, ratio, stack, total

_TO_GROW = 10  # further years, in which the fish of a plus group come near their final sizes


def record_history(parameters: Parameters) -> Run:
    """Record the years of the stock file on a new tape."""
    tape = Tape()
    if (effects := count_effects(parameters.spec)) > limits.RANDOM_EFFECTS:
        cause = f"the model has {effects:,} random effects, and the limit is {limits.RANDOM_EFFECTS:,}"
        raise InputError(cause, parameters.spec.where(()), "Let fewer values be random, or join ages in groups.")
    run = Run(parameters, tape, tape.input(np.zeros(limits.FREE_PARAMETERS + effects + 1), free=True), Stated())
    first = Step(run.spec.moments[0], {})
    start(run, first)
    find_unfished_ssb(run)
    _start_at_equilibrium(run, first)
    for now in run.spec.moments:
        advance(run, now)
    return run


def find_unfished_ssb(run: Run) -> None:
    if any(own.r0 for stock in run.stocks.values() for own in stock.recruitment):
        for step in reversed(_equilibrium(run, {})[1]):
            run.unfished_ssb |= {key: fish.total("biomass") for key, fish in step.spawners.items()}


def initial_year(run: Run) -> tuple[State, list[Step]]:
    """The equilibrium under the fishing before the first year: its fish at the start of a year, and that year."""
    place = run.place(Step(run.spec.moments[0], {}), None, run.spec.areas[0])
    fishing = (own.initial.fishing for own in run.stocks.values() if own.initial)
    return _equilibrium(run, {fleet: run.values.at(form, place) for own in fishing for fleet, form in own.items()})


def _start_at_equilibrium(run: Run, first: Step) -> None:
    initials = {
        name: stock.initial for name, stock in run.stocks.items() if stock.initial and stock.initial.equilibrium
    }
    if not initials:
        return
    for (name, area), fish in initial_year(run)[0].items():
        if name in initials and (form := initials[name].deviations):
            place = run.place(first, name, area)
            logs = [
                0.0 if filled_by_recruits(run, first, name, age) else run.values.at(form, place._replace(age=age))
                for age in run.shapes[name].ages
            ]
            fish = fish.scaled(np.exp(stack(logs)))
        if name in initials:
            run.state[name, area] = fish


def _equilibrium(of: Run, rates: dict[str, Number]) -> tuple[State, list[Step]]:
    """Under the values of the first year: the fish at the start of a year, and the steps of that year."""

    def compute() -> tuple[State, list[Step]]:
        run, time = Run(of.values.parameters, of.tape, of.vector, Steady(rates)), of.spec.file.time
        run.values = of.values
        moments = [time.moment(time.years[0], step) for step in range(1, len(time.steps) + 1)]
        start(run, Step(moments[0], {}), stated=False)
        ages = [age for stock in run.stocks.values() for age in stock.ages]
        states = []
        for _ in range(max(ages) - min(ages) + 3 + _TO_GROW * run.spec.has_lengths):
            for now in moments:
                advance(run, now)
            states.append({key: fish.kept() for key, fish in run.state.items()})
        state = {key: _limit(*(own[key] for own in states[-3:])) for key in run.state}
        run.state = {key: fish.kept() for key, fish in state.items()}
        return state, [advance(run, now) for now in moments]

    found: tuple[State, list[Step]] = of.cache.once(("equilibrium", bool(rates)), compute)
    return found


def _limit(earlier: Fish, before: Fish, last: Fish) -> Fish:
    """Only the plus group still fills, by a geometric series."""
    gained = last.numbers - before.numbers
    survival = np.clip(ratio(total(gained), total(before.numbers - earlier.numbers)), 0.0, 0.999)
    to_come = survival / (1.0 - survival)
    excess = last.excess
    if excess is not None and before.excess is not None:
        excess = excess + (excess - before.excess) * to_come
    return Fish(last.numbers + gained * to_come, last.curve, excess)
