"""A switch with which a search lets a fleet fish at a rate of its choice, in place of taking its landings exactly.

Exact landings make a heavily fished stock unstable: too few fish in one year are fished harder, and leave fewer still.
Under a rate, the catch follows the stock and such errors die out. A run is exact unless a search sets a switch.
"""

from dataclasses import dataclass

import numpy as np

from assess.autodiff import NEGLIGIBLE, Number
from assess.engine.run import Run
from assess.spec import limits


@dataclass
class YearlyRate:
    """The harvest rate of one fleet in one area, in the first step of a year in which it has landings."""

    place: int  # in `FreeRates.switches`
    slot: int  # of its logarithm, in the run's vector
    exact: Number  # the logarithm of the rate that takes the landings exactly
    gap: Number  # the logarithm of the factor on all that year's landings: 0, unless the switch is 1
    landings: Number = 0.0  # of the whole year


class FreeRates:
    """`rates` are by fleet, area and year. They take the last slots of the run's vector."""

    def __init__(self, run: Run) -> None:
        spec, self._vector = run.spec, run.vector
        most = len(spec.years) * sum(len(spec.areas_of(fleet)) for fleet in spec.file.fleets.values())
        self.switches = run.tape.input(np.zeros(max(most, 1)), varying=True)
        self.rates: dict[tuple[str, str, int], YearlyRate] = {}

    def add(self, key: tuple[str, str, int], landings: Number, available: Number) -> None:
        place = len(self.rates)
        slot = self._vector.columns - 1 - min(place, limits.FREE_PARAMETERS)
        exact = np.log((abs(landings) + NEGLIGIBLE) / (abs(available) + NEGLIGIBLE))
        self.rates[key] = YearlyRate(place, slot, exact, self.switches[0, place] * (self._vector[0, slot] - exact))


def free_rates(run: Run) -> FreeRates:
    found: FreeRates = run.cache.once("free rates", lambda: FreeRates(run))
    return found
