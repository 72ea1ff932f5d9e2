"""What sets the fishing and the recruits of a step: the stock file, an equilibrium, or a projection."""

from typing import NamedTuple

import numpy as np

from assess.engine.arrivals import stated_recruits
from assess.engine.fishing import rate_control, stated_amount
from assess.engine.run import Fishing, Pulse, Recruits, Run, Step
from assess.engine.spawning import in_years
from assess.engine.values import Place, is_zero
from assess.spec.stocks import Recruitment
from assess.tape import Number, ratio, shape_of, total


class Stated:
    def fishing(self, run: Run, step: Step, fleet: str, area: str) -> Fishing:
        return Fishing(str(run.spec.file.fleets[fleet].control), stated_amount(run, step, fleet, area), ruled=True)

    def recruits(self, run: Run, step: Step, pulse: Pulse, place: Place) -> Recruits | None:
        own = run.stocks[pulse.stock].recruitment[pulse.table]
        if not in_years(own.years, place.year) or pulse.area not in (own.areas or (pulse.area,)):
            return None
        if is_zero(stated := stated_recruits(run, step, own, place)):
            return None
        factor = np.exp(_deviation(run, own, place))
        stated = stated * run.values.at(own.share, place)
        return Recruits(stated * factor, place, stated)


def _deviation(run: Run, own: Recruitment, place: Place) -> Number:
    if own.deviations is None:
        return 0.0
    deviation = run.values.at(own.deviations, place)
    if own.centred and in_years(own.centred, place.year):
        years = [year for year in run.spec.years if in_years(own.centred, year)]
        deviation = deviation - sum(run.values.at(own.deviations, place._replace(year=year)) for year in years) / len(
            years
        )
    if own.bias_correction:
        deviation = deviation - own.bias_correction.share(place.year) * (own.deviation_sd or 0.0) ** 2 / 2
    return deviation


class Steady(NamedTuple):
    """Constant rates by fleet; and r0, whichever years its curve holds in, or else the first year's stated recruits."""

    rates: dict[str, Number]

    def fishing(self, run: Run, step: Step, fleet: str, area: str) -> Fishing:
        return Fishing(rate_control(run.spec.file.fleets[fleet]), self.rates.get(fleet, 0.0), ruled=False)

    def recruits(self, run: Run, step: Step, pulse: Pulse, place: Place) -> Recruits | None:
        own = run.stocks[pulse.stock].recruitment[pulse.table]
        if pulse.area not in (own.areas or (pulse.area,)):
            return None
        if not any(table.r0 for table in run.stocks[pulse.stock].recruitment):
            numbers = (
                stated_recruits(run, step, own, place) if not own.type and in_years(own.years, place.year) else 0.0
            )
        elif own.r0 and pulse.step in (own.steps or run.spec.spawning[run.spec.spawners_of(pulse.stock, own)].steps):
            numbers = run.values.at(own.r0, place)
        else:
            return None
        return Recruits(numbers * run.values.at(own.share, place), place, 0.0)


class Projected(NamedTuple):
    rates: dict[tuple[str, int, str], Number]  # per year, by fleet, step and area
    # The year whose sizes a pulse copies, a number of recruits, and a factor on those of the stock-recruit curve.
    pulses: dict[Pulse, tuple[int, Number, Number]]

    def fishing(self, run: Run, step: Step, fleet: str, area: str) -> Fishing:
        rate = self.rates.get((fleet, step.now.step, area), 0.0)
        return Fishing(rate_control(run.spec.file.fleets[fleet]), rate, ruled=False)

    def recruits(self, run: Run, step: Step, pulse: Pulse, place: Place) -> Recruits | None:
        if pulse not in self.pulses:
            return None
        own, (year, numbers, factor) = run.stocks[pulse.stock].recruitment[pulse.table], self.pulses[pulse]
        place = place._replace(year=year)
        stated = stated_recruits(run, step, own, place)
        if shape_of(stated)[1] > 1:
            numbers = numbers * ratio(stated, total(stated * place.length.real))
        if own.type:
            stated = stated * run.values.at(own.share, place)
            numbers = numbers + stated * factor
        return Recruits(numbers, place, stated)
