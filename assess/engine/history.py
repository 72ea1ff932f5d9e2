"""The years of the stock file, from stated fish or from an equilibrium that the same simulator runs in."""

import numpy as np

from assess.autodiff import Tape, stack
from assess.engine.arrivals import filled_by_recruits, start
from assess.engine.control import Stated
from assess.engine.effects import count_effects
from assess.engine.equilibrium import initial_year
from assess.engine.parameters import Parameters
from assess.engine.run import Run, Step
from assess.engine.simulator import advance
from assess.errors import InputError
from assess.spec import limits


def record_history(parameters: Parameters) -> Run:
    """Record the years of the stock file on a new tape."""
    tape = Tape()
    if (effects := count_effects(parameters.spec)) > limits.RANDOM_EFFECTS:
        cause = f"the model has {effects:,} random effects, and the limit is {limits.RANDOM_EFFECTS:,}"
        raise InputError(cause, parameters.spec.where(()), "Let fewer values be random, or join ages in groups.")
    run = Run(parameters, tape, tape.input(np.zeros(limits.FREE_PARAMETERS + effects + 1), free=True), Stated())
    run.class_factors = tape.input(np.ones(len(run.spec.years)), varying=True)
    first = Step(run.spec.moments[0], {})
    start(run, first)
    _start_at_equilibrium(run, first)
    for now in run.spec.moments:
        advance(run, now)
    return run


def _start_at_equilibrium(run: Run, first: Step) -> None:
    initials = {
        name: stock.initial for name, stock in run.stocks.items() if stock.initial and stock.initial.equilibrium
    }
    if not initials:
        return
    before = initial_year(run)
    for (name, table, area), years in before.run.outputs.items():
        if run.spec.spawners_of(name, run.stocks[name].recruitment[table]) in initials:
            run.outputs[name, table, area] = years
    for (name, area), fish in before.state.items():
        if name in initials and (form := initials[name].deviations):
            place = run.place(first, name, area)
            logs = [
                0.0 if filled_by_recruits(run, first, name, age) else run.values.at(form, place._replace(age=age))
                for age in run.shapes[name].ages
            ]
            fish = fish.scaled(np.exp(stack(logs)))
        if name in initials:
            run.state[name, area] = fish
