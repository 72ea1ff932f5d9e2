"""The years of the stock file, and what sets the fishing and recruits of a step: that file, or a projection."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from assess.autodiff import Number, Tape, ratio, shape_of, stack, total
from assess.engine.arrivals import arrival_steps, coefficients, filled_by_recruits, output_for, start, stated_numbers
from assess.engine.equilibrium import curves_unfished_ssb, initial_year, unborn_ssb
from assess.engine.fishing import Rates, at_rate, stated_amount
from assess.engine.parameters import Parameters
from assess.engine.process_error import sets_recruits
from assess.engine.run import Fishing, Pulse, Recruits, Run, Step
from assess.engine.simulator import advance
from assess.engine.spawning import from_steepness, offspring
from assess.engine.values import Place, count_effects, is_zero
from assess.spec import limits
from assess.spec.references import reached
from assess.spec.section import required, within
from assess.spec.stocks import Recruitment
from assess.spec.values import Random

BY_LANDINGS, STATED = "by landings", "as stated"  # the ways in which a projection drives a fleet, apart from its rate


class Stated:
    """The control of the history: fleets and recruits are as the stock file states them."""

    is_history = True

    def fishing(self, run: Run, step: Step, fleet: str, area: str) -> Fishing:
        return Fishing(str(run.spec.file.fleets[fleet].control), stated_amount(run, step, fleet, area), ruled=True)

    def recruits(self, run: Run, step: Step, pulse: Pulse, place: Place) -> Recruits | None:
        own = run.stocks[pulse.stock].recruitment[pulse.table]
        if not within(own.years, place.year) or pulse.area not in (own.areas or (pulse.area,)):
            return None
        stated = _stated_recruits(run, step, pulse, place)
        if is_zero(stated):
            return None
        factor = np.exp(_deviation(run, own, place) + run.values.at(own.regime, place))
        stated = stated * run.values.at(own.share, place)
        numbers: Number = stated * factor
        if pulse.stock in run.spec.summary_stocks and not sets_recruits(run, pulse.stock, place.year):
            numbers = run.with_class_factor(numbers, place.year)
        return Recruits(numbers, place, stated)


def _stated_recruits(run: Run, step: Step, pulse: Pulse, place: Place) -> Number:
    """The numbers that the stock file states, or that its curve gives."""
    own = run.stocks[pulse.stock].recruitment[pulse.table]
    if own.type is None:
        return stated_numbers(run, own, place)
    if place.step not in arrival_steps(run, pulse.stock, own):
        return 0.0
    given = coefficients(run, own, place)
    if (output := output_for(run, step, pulse.table, place, given)) is None:
        return 0.0
    if own.r0:
        unfished, parent = curves_unfished_ssb(run, own, place), run.spec.spawners_of(pulse.stock, own)
        if run.conventions.counts_unborn and run.control.is_history and parent in run.spec.early_spawners:
            unborn = run.cache.once(("unborn", parent, place.area), lambda: unborn_ssb(run, parent, place.area))
            unfished = unfished + unborn
            if place.year == run.spec.years[0]:
                step.unborn[parent, place.area], output = unborn, output + unborn
        given = from_steepness(own.type, given["r0"], given["steepness"], unfished)
    added = run.conventions.added_ssb if run.control.is_history else 0.0
    return offspring(own.type, output + added, given)


def centred_deviation(run: Run, own: Recruitment, place: Place) -> Number:
    """The log deviation of recruits, less its mean over some years if so stated."""
    if own.deviations is None:
        return 0.0
    deviation = run.values.at(own.deviations, place)
    if own.centred and within(own.centred, place.year):
        years = [year for year in run.spec.years if within(own.centred, year)]
        whole = sum(run.values.at(own.deviations, place._replace(year=year)) for year in years)
        deviation = deviation - whole / len(years)
    return deviation


def _deviation(run: Run, own: Recruitment, place: Place) -> Number:
    """That deviation, less b sd^2 / 2 under a bias correction."""
    deviation = centred_deviation(run, own, place)
    if own.bias_correction:
        deviation = deviation - own.bias_correction.share(place.year) * deviation_sd(run, own, place) ** 2.0 / 2
    return deviation


def deviation_sd(run: Run, own: Recruitment, place: Place) -> Number:
    """The sd of the recruits' log deviations: as stated, or else that of the one random effect in them."""
    if own.deviation_sd is not None:
        return own.deviation_sd
    sds = [sd for form in reached(run.spec, [own.deviations]) if isinstance(form, Random) and (sd := form.part("sd"))]
    if len(sds) != 1:
        cause = "'bias_correction' needs deviations with one sd"
        raise run.spec.error(required(own.deviations).path, cause, "Give `sd` in bias_correction.")
    return run.values.at(sds[0], place)


class Projected(NamedTuple):
    """The control of a projection: fleets fish at given rates, and recruits are given or follow the stock file."""

    rates: Rates
    # The year whose sizes a pulse copies, a number of recruits, and a factor on those that the stock file gives.
    pulses: dict[Pulse, tuple[int, Number, Number]]
    # For these fleets, `rates` holds the landings of a step, or a factor on the amount that the stock file states.
    controls: Mapping[str, str] = {}
    is_history: bool = False

    def fishing(self, run: Run, step: Step, fleet: str, area: str) -> Fishing:
        given = at_rate(run, step, fleet, area, self.rates)
        if self.controls.get(fleet) == STATED:
            stated = Stated().fishing(run, step, fleet, area)
            return stated._replace(amount=stated.amount * given.amount)
        return given._replace(control="landings") if fleet in self.controls else given

    def recruits(self, run: Run, step: Step, pulse: Pulse, place: Place) -> Recruits | None:
        if pulse not in self.pulses:
            return None
        own, (year, numbers, factor) = run.stocks[pulse.stock].recruitment[pulse.table], self.pulses[pulse]
        place = place._replace(year=year)
        stated = _stated_recruits(run, step, pulse, place)
        if shape_of(stated)[1] > 1:
            numbers = numbers * ratio(stated, total(stated * required(place.length).real))
        stated = stated * run.values.at(own.share, place)
        if own.deviations and any(isinstance(form, Random) for form in reached(run.spec, [own.deviations])):
            factor = factor * np.exp(run.values.at(own.deviations, place))
        return Recruits(numbers + stated * factor, place, stated)


def record_history(parameters: Parameters) -> Run:
    """Record the years of the stock file on a new tape."""
    tape = Tape()
    if (effects := count_effects(parameters.spec)) > limits.RANDOM_EFFECTS:
        cause = f"the model has {effects:,} random effects, and the limit is {limits.RANDOM_EFFECTS:,}"
        raise parameters.spec.error((), cause, "Let fewer values be random, or join ages in groups.")
    run = Run(parameters, tape, tape.input(np.zeros(limits.FREE_PARAMETERS + effects + 1), free=True), Stated())
    run.class_factors = tape.input(np.ones(len(run.spec.years)), varying=True)
    first = Step(run.spec.moments[0], {})
    start(run, first)
    _start_at_equilibrium(run, first)
    for now in run.spec.moments:
        advance(run, now)
    return run


def _start_at_equilibrium(run: Run, first: Step) -> None:
    """Give the stocks that start at equilibrium its fish, times their deviations, and its spawning output."""
    initials = {name: own.initial for name, own in run.stocks.items() if own.initial and own.initial.equilibrium}
    if not initials:
        return
    before = initial_year(run)
    for (name, table, area), years in before.run.outputs.items():
        if run.spec.spawners_of(name, run.stocks[name].recruitment[table]) in initials:
            run.outputs[name, table, area] = years
    for (name, area), fish in before.state.items():
        if name not in initials:
            continue
        if form := initials[name].deviations:
            place = run.place(first, name, area)
            logs = [
                0.0 if filled_by_recruits(run, first, name, age) else run.values.at(form, place._replace(age=age))
                for age in run.shapes[name].ages
            ]
            fish = fish.scaled(np.exp(stack(logs)))
        run.state[name, area] = fish
