"""What sets the fishing and the recruits of a step: the stock file, or a projection."""

from typing import NamedTuple

import numpy as np

from assess.engine.arrivals import stated_recruits
from assess.engine.fishing import rate_control, stated_amount
from assess.engine.run import Fishing, Pulse, Recruits, Run, Step
from assess.engine.spawning import in_years
from assess.engine.values import Place, is_zero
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
        factor = np.exp(0.0 if own.deviations is None else run.values.at(own.deviations, place))
        stated = stated * run.values.at(own.share, place)
        return Recruits(stated * factor, place, stated)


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
