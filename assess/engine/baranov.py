"""Continuous fishing: the share that dies, and the F that gives stated landings."""

import numpy as np

from assess.autodiff import Number, ratio, shape_of, stack, total
from assess.engine.gear import part_of
from assess.engine.run import Removals

HIGHEST_F = 10.0  # per year: an instantaneous rate has no cap of its own
_ROUNDS, _ROUNDS_FOR_SEVERAL = 6, 12


def fishing_deaths(removals: Removals, stock: str) -> Number:
    """The instantaneous fishing mortality of a sub-step, by all fleets."""
    takes = (
        take for (_, name), take in removals.takes.items() if name == stock and take.control == "fishing_mortality"
    )
    return sum((take.rate * take.selectivity for take in takes), 0.0)


def mean_survival(deaths: Number) -> Number:
    """(1 - exp(-Z)) / Z."""
    return np.where(deaths < 1e-6, 1.0 - deaths / 2.0, ratio(1.0 - np.exp(-deaths), deaths))


def solve_for_landings(removals: Removals, duration: float) -> None:
    """Give each fleet with a target the F that lands it. A fixed number of rounds keeps that differentiable.

    A round shares F among the fleets as their landings ask, then takes a Newton step in a factor on all. Landings are
    concave in F, so the steps rise to the answer from below.
    """
    fleets, reachable = list(removals.targets), _Reachable(removals)
    highest = {name: min(removals.highest.get(name, HIGHEST_F), HIGHEST_F) * duration for name in fleets}
    rates: dict[str, Number] = dict.fromkeys(fleets, 0.0)
    for turn in range(_ROUNDS if len(fleets) == 1 else _ROUNDS_FOR_SEVERAL):
        if turn == 0 or len(fleets) > 1:
            reach = reachable.per_unit(rates)[0]
            rates = {name: np.minimum(ratio(removals.targets[name][0], reach[name]), highest[name]) for name in fleets}
        reach, slopes = reachable.per_unit(rates, with_slopes=True)
        wanted = {name: np.minimum(ratio(removals.targets[name][0], reach[name]), 1e6) for name in fleets}
        slope = sum(rates[name] * ratio(slopes[name], reach[name]) for name in fleets)
        factor = 1.0 + ratio(
            sum(np.where(rates[name] < highest[name], wanted[name] - rates[name], 0.0) for name in fleets), slope
        )
        rates = {name: np.clip(rates[name] * factor, 0.0, highest[name]) for name in fleets}
    reach = reachable.per_unit(rates)[0]
    for name, (landings, _) in removals.targets.items():
        missing = landings - rates[name] * reach[name]
        removals.shortfalls[name] = np.where(missing > 1e-6 * landings, missing, 0.0)
    for fleet, stock in reachable.landed:
        take = removals.takes[fleet, stock]
        removals.takes[fleet, stock] = take._replace(rate=rates[fleet], yearly=rates[fleet] / duration)


class _Reachable:
    """What the fleets with a target can land. Where no deaths vary by length, the stocks are one column of ages."""

    def __init__(self, removals: Removals) -> None:
        takes = {key: take for key, take in removals.takes.items() if key[0] in removals.targets}
        self.landed = list(takes)
        stocks = list(dict.fromkeys(stock for _, stock in takes))
        others = {stock: fishing_deaths(removals, stock) + removals.mortality[stock] for stock in stocks}
        fish: dict[tuple[str, str], Number] = {}
        for (fleet, stock), take in takes.items():
            share = take.selectivity * (1.0 - removals.allowed.get(stock, 0.0))
            weighed, share = part_of(removals.fish[stock], take, "landings", share)
            fish[fleet, stock] = weighed.amount(removals.targets[fleet][1], by_age=True) * share
        gears = {key: take.selectivity for key, take in takes.items()}
        # For each part of the fish: its other deaths, and by fleet the selectivity and the fish that would be landed.
        self._parts = [
            (others[stock], {fleet: (gears[fleet, own], fish[fleet, own]) for fleet, own in takes if own == stock})
            for stock in stocks
        ]
        if all(shape_of(value)[1] == 1 for value in (*others.values(), *gears.values())):
            ones = {stock: np.ones((removals.fish[stock].numbers.rows, 1)) for stock in stocks}

            def column(values: dict[tuple[str, str], Number], fleet: str) -> Number:
                return stack([values.get((fleet, stock), 0.0) * ones[stock] for stock in stocks])

            by_age = {key: total(own, axis=1) for key, own in fish.items()}
            fleets = {fleet: (column(gears, fleet), column(by_age, fleet)) for fleet in removals.targets}
            self._parts = [(stack([others[stock] * ones[stock] for stock in stocks]), fleets)]

    def per_unit(self, rates: dict[str, Number], *, with_slopes: bool = False) -> tuple[dict[str, Number], ...]:
        """By fleet: the landings per unit of F, and their slope in a factor on all these rates."""
        reach: dict[str, Number] = dict.fromkeys(rates, 0.0)
        slopes = dict(reach)
        for others, fleets in self._parts:
            solved = sum(rates[name] * gear for name, (gear, _) in fleets.items())
            deaths = others + solved
            mean = mean_survival(deaths)
            marginal = mean + ratio(solved, deaths) * (np.exp(-deaths) - mean) if with_slopes else 0.0
            for name, (_, fish) in fleets.items():
                reach[name] = reach[name] + total(fish, mean)
                slopes[name] = slopes[name] + total(fish, marginal) if with_slopes else 0.0
        return reach, slopes
