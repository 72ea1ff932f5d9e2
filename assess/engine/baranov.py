"""Continuous fishing: the share that dies, and the F that gives stated landings."""

import numpy as np

from assess.engine.gear import landed_per_rate
from assess.engine.run import Removals
from assess.tape import Number, ratio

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
    fleets, highest = list(removals.targets), HIGHEST_F * duration
    rates: dict[str, Number] = dict.fromkeys(fleets, 0.0)
    for turn in range(_ROUNDS if len(fleets) == 1 else _ROUNDS_FOR_SEVERAL):
        if turn == 0 or len(fleets) > 1:
            reach = _per_unit(removals, rates, duration)[0]
            rates = {name: np.minimum(ratio(removals.targets[name][0], reach[name]), highest) for name in fleets}
        reach, slopes = _per_unit(removals, rates, duration)
        wanted = {name: np.minimum(ratio(removals.targets[name][0], reach[name]), 1e6) for name in fleets}
        slope = sum(rates[name] * ratio(slopes[name], reach[name]) for name in fleets)
        factor = 1.0 + ratio(
            sum(np.where(rates[name] < highest, wanted[name] - rates[name], 0.0) for name in fleets), slope
        )
        rates = {name: np.clip(rates[name] * factor, 0.0, highest) for name in fleets}
    reach = _per_unit(removals, rates, duration)[0]
    for name, (landings, _) in removals.targets.items():
        missing = landings - rates[name] * reach[name]
        removals.shortfalls[name] = np.where(missing > 1e-6 * landings, missing, 0.0)


def _per_unit(
    removals: Removals, rates: dict[str, Number], duration: float
) -> tuple[dict[str, Number], dict[str, Number]]:
    """Set the rates. Then by fleet: the landings per unit of F, and their slope in a factor on all these rates."""
    solved: dict[str, Number] = {}
    for (fleet, stock), take in removals.takes.items():
        if fleet in rates:
            removals.takes[fleet, stock] = take._replace(rate=rates[fleet], yearly=rates[fleet] / duration)
            solved[stock] = solved.get(stock, 0.0) + rates[fleet] * take.selectivity
    reach: dict[str, Number] = dict.fromkeys(rates, 0.0)
    slopes = dict(reach)
    for (fleet, stock), take in removals.takes.items():
        if fleet in rates:
            deaths, left = (
                fishing_deaths(removals, stock) + removals.mortality[stock],
                1.0 - removals.allowed.get(stock, 0.0),
            )
            mean = mean_survival(deaths)
            marginal = mean + ratio(solved[stock], deaths) * (np.exp(-deaths) - mean)
            for totals, share in ((reach, mean), (slopes, marginal)):
                totals[fleet] = totals[fleet] + landed_per_rate(
                    removals.fish[stock], take, removals.targets[fleet][1], share * left
                )
    return reach, slopes
