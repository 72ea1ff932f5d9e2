"""Fishing, predation and natural mortality together: who survives a step, what was taken, and the F of landings."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np

from assess.autodiff import NEGLIGIBLE, Number, identity, ratio, shape_of, stack, total
from assess.engine.fish import Fish, block
from assess.engine.fishing import fish_with_fleets
from assess.engine.gear import gear_of, part_of, selectivity
from assess.engine.predation import hunt, other_food
from assess.engine.run import Removals, Run, Step, Take
from assess.engine.smoothing import below, counted_share, smooths_cells
from assess.engine.tagging import lose_tags
from assess.engine.values import is_zero

HIGHEST_F = 10.0  # per year: an instantaneous rate has no cap of its own
_ROUNDS, _ROUNDS_FOR_SEVERAL = 6, 12


def fishing_deaths(removals: Removals, stock: str) -> Number:
    """The instantaneous fishing mortality of a sub-step, by all fleets."""
    takes = (take for (_, name), take in removals.takes.items() if name == stock and take.instantaneous)
    return sum((take.rate * take.selectivity for take in takes), 0.0)


def mean_survival(deaths: Number) -> Number:
    """The mean share alive over an interval with total mortality Z: (1 - exp(-Z)) / Z."""
    return np.where(deaths < 1e-6, 1.0 - deaths / 2.0, ratio(1.0 - np.exp(-deaths), deaths))


def solve_for_landings(removals: Removals, duration: float) -> None:
    """Give each fleet with a target the F that lands it. A fixed number of rounds keeps that differentiable.

    A round shares F among the fleets as their landings ask, then takes a Newton step in a factor on all. Landings are
    concave in F, so the steps rise to the answer from below.
    """
    fleets, reachable = list(removals.targets), _Reachable(removals)
    # Each of these is a row, with a cell for each fleet.
    highest = np.array([[min(removals.highest.get(name, HIGHEST_F), HIGHEST_F) * duration for name in fleets]])
    landings = _side_by_side([amount for amount, _ in removals.targets.values()])
    rates: Number = 0.0
    for turn in range(_ROUNDS if len(fleets) == 1 else _ROUNDS_FOR_SEVERAL):
        if turn == 0 or len(fleets) > 1:
            rates = np.minimum(ratio(landings, reachable.per_unit(rates)[0]), highest)
        reach, slopes = reachable.per_unit(rates, with_slopes=True)
        wanted = np.minimum(ratio(landings, reach), 1e6)
        lacking = total(np.where(rates < highest, wanted - rates, 0.0))
        rates = np.clip(rates * (1.0 + ratio(lacking, total(rates * ratio(slopes, reach)))), 0.0, highest)
    missing = landings - rates * reachable.per_unit(rates)[0]
    missing, yearly = np.where(missing > 1e-6 * landings, missing, 0.0), rates / duration
    removals.shortfalls |= {name: _cell(missing, place) for place, name in enumerate(fleets)}
    for fleet, stock in reachable.landed:
        rate, per_year = (_cell(row, fleets.index(fleet)) for row in (rates, yearly))
        removals.takes[fleet, stock] = removals.takes[fleet, stock]._replace(rate=rate, yearly=per_year)


def _side_by_side(columns: Sequence[Number]) -> Number:
    return columns[0] if len(columns) == 1 else stack(columns, axis=1)


def _cell(row: Number, place: int) -> Number:
    return block(row, slice(None), slice(place, place + 1))


class _Reachable:
    """What the fleets with a target can land. Where no deaths vary by length, all are one matrix of ages by fleets."""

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
        self._fleets = list(removals.targets)
        self._together: tuple[Number, Number, Number] | None = None
        # For each stock: its other deaths, and by fleet the selectivity and the fish that would be landed.
        self._parts = [
            (others[stock], {fleet: (gears[fleet, own], fish[fleet, own]) for fleet, own in takes if own == stock})
            for stock in stocks
        ]
        if all(shape_of(value)[1] == 1 for value in (*others.values(), *gears.values())):
            ones = {stock: np.ones((removals.fish[stock].numbers.rows, 1)) for stock in stocks}

            def by_fleet(values: Mapping[tuple[str, str], Number]) -> Number:
                columns = (
                    [values.get((fleet, stock), 0.0) * ones[stock] for stock in stocks] for fleet in self._fleets
                )
                return _side_by_side([stack(column) for column in columns])

            by_age = {key: total(own, axis=1) for key, own in fish.items()}
            self._together = stack([others[stock] * ones[stock] for stock in stocks]), by_fleet(gears), by_fleet(by_age)

    def per_unit(self, rates: Number, *, with_slopes: bool = False) -> tuple[Number, Number]:
        """Rows of each fleet's landings per unit of F, and of their derivative in a factor on all these rates."""
        if self._together:
            others, gears, fish = self._together
            solved = 0.0 if is_zero(rates) else total(gears, rates, axis=1)
            mean, marginal = _survivals(others, solved, with_slopes=with_slopes)
            return total(fish, mean, axis=0), total(fish, marginal, axis=0) if with_slopes else 0.0
        reach: dict[str, Number] = dict.fromkeys(self._fleets, 0.0)
        slopes = dict(reach)
        for others, fleets in self._parts:
            solved = sum(_cell(rates, self._fleets.index(name)) * gear for name, (gear, _) in fleets.items())
            mean, marginal = _survivals(others, solved, with_slopes=with_slopes)
            for name, (_, fish) in fleets.items():
                reach[name] = reach[name] + total(fish, mean)
                slopes[name] = slopes[name] + total(fish, marginal) if with_slopes else 0.0
        return _side_by_side(list(reach.values())), _side_by_side(list(slopes.values()))


def _survivals(others: Number, solved: Number, *, with_slopes: bool) -> tuple[Number, Number]:
    """The mean survival, and the derivative of a factor on the solved deaths times that survival."""
    deaths = others + solved
    mean = mean_survival(deaths)
    return mean, mean + ratio(solved, deaths) * (np.exp(-deaths) - mean) if with_slopes else 0.0


class Survival(NamedTuple):
    """Shares that survive. They are left for the growth kernel to apply, which saves a pass over the fish."""

    by_length: Number = 1.0
    by_age: Number = 1.0

    def applied(self, fish: Fish) -> Fish:
        return fish.scaled(self.by_length).scaled(self.by_age)


Survivors: TypeAlias = dict[str, tuple[Fish, Survival]]  # by stock


def survive(run: Run, step: Step, area: str, *, trial: bool = False) -> Survivors:
    """Take an area's fish through the sub-steps. A `trial` leaves the state of the run as it is."""
    survivors = {name: (run.state[name, area], Survival()) for name in run.stocks_in(area)}
    for _ in range(step.now.substeps):
        alive = {name: survival.applied(fish) for name, (fish, survival) in survivors.items()}
        survivors = _remove(run, step, area, alive)
    if not trial and run.values.follow_the_state:
        run.state.update({(name, area): survival.applied(fish) for name, (fish, survival) in survivors.items()})
    return survivors


def _remove(run: Run, step: Step, area: str, fish: dict[str, Fish]) -> Survivors:
    """One sub-step. Landings, harvest rates and predators take their shares at once; F acts on the rest."""
    removals = Removals({name: item.kept() for name, item in fish.items()} | other_food(run, step, area))
    step.removals.setdefault(area, []).append(removals)
    fish_with_fleets(run, step, area, removals)
    hunt(run, step, area, removals)

    pulses = ((stock, take) for (_, stock), take in removals.takes.items() if not take.instantaneous)
    shares = [(stock, take.rate * take.selectivity) for stock, take in pulses]
    shares += [(prey, total(meal.demand, meal.appeal, axis=0)) for (_, prey), meal in removals.meals.items()]
    for name, share in shares:
        removals.wanted[name] = removals.wanted.get(name, 0.0) + share
    for name, wanted in removals.wanted.items():
        cap = run.conventions.removal_cap**step.now.substeps
        if smooths_cells(run) and name in fish:
            removals.reached[name] = wanted * counted_share(removals.fish[name].biomass)
        share = run.tape.lift(removals.reached.get(name, wanted))
        removals.allowed[name] = below(share, cap) if run.conventions.smooth_limits else np.minimum(share, cap)

    spared, duration = {}, step.now.duration / step.now.substeps
    for name in fish:
        rate = run.by_cell(run.stocks[name].mortality, run.place(step, name, area))
        run.checks.positive(name, run.stocks[name].mortality, rate)
        natural = run.cache.once(("mortality", identity(rate), duration), partial(_natural, rate, duration))
        removals.mortality[name], spared[name] = natural
    if removals.targets:
        solve_for_landings(removals, duration)

    survivors = {}
    for name, item in fish.items():
        factors = [spared[name], 1.0 - removals.allowed.get(name, 0.0), np.exp(-fishing_deaths(removals, name))]
        survival = Survival()
        for factor in factors:
            rows, columns = shape_of(factor)
            if rows > 1 and columns > 1:
                item = item.scaled(factor)
            elif columns > 1:
                survival = Survival(factor * survival.by_length, survival.by_age)
            elif not isinstance(factor, float) or factor != 1.0:
                survival = Survival(survival.by_length, factor * survival.by_age)
        survivors[name] = (lose_tags(run, step, name, area, item), survival)
    return survivors


def _natural(rate: Number, duration: float) -> tuple[Number, Number]:
    mortality = np.maximum(rate, 0.0) * duration
    return mortality, np.exp(-mortality)


def caught_share(removals: Removals, fleet: str, stock: str, *, capped: bool = True) -> Number:
    """The share of the fish at the start of a sub-step that a fleet kills."""
    take = removals.takes[fleet, stock]
    share = take.rate * take.selectivity
    if take.instantaneous:
        # Baranov: F / Z (1 - exp(-Z)).
        dying = mean_survival(fishing_deaths(removals, stock) + removals.mortality[stock])
        return share * dying * (1.0 - removals.allowed.get(stock, 0.0))
    return share * ratio(removals.allowed[stock], removals.wanted[stock]) if capped else share


def caught(removals: Removals, fleet: str, stock: str, part: str, *, capped: bool = True) -> tuple[Fish, Number]:
    """A part of a fleet's catch, as fish and the share of them."""
    dying = caught_share(removals, fleet, stock, capped=capped)
    return part_of(removals.fish[stock], removals.takes[fleet, stock], part, dying)


def surviving(parts: list[Removals], stock: str, fishing: Number, natural: Number, *, even: bool = False) -> Number:
    """The share of a step's fish that is left after these shares of its fishing and of its natural mortality."""
    left: Number = 1.0
    for part in parts:
        if not is_zero(fishing):
            taken = part.allowed.get(stock, 0.0)
            pulse = (1.0 - taken) ** fishing if even else 1.0 - fishing * taken
            left = left * pulse * np.exp(-fishing * fishing_deaths(part, stock))
        left = left if is_zero(natural) else left * np.exp(-natural * part.mortality[stock])
    return left


def surveyed_share(run: Run, step: Step, fleet: str, stock: str, area: str) -> Number:
    """The share of the fish at the start of a step that a fleet's gear reaches, at its time within the step."""
    timing = run.spec.file.fleets[fleet].timing
    share = selectivity(run, step, fleet, stock, area)
    even = run.conventions.even_pulses
    return share * surviving(step.removals[area], stock, timing, timing, even=even) if timing else share


def caught_per_effort(run: Run, step: Step, fleet: str, stock: str, area: str, part: str) -> tuple[Fish, Number]:
    """The catch for each unit of a fleet's rate in the first sub-step, even if that rate is 0. See `caught`."""
    removals, (dying, gear) = step.removals[area][0], gear_of(run, step, fleet, stock, area)
    if run.spec.file.fleets[fleet].instantaneous:
        deaths = fishing_deaths(removals, stock) + removals.mortality[stock]
        dying = dying * mean_survival(deaths) * (1.0 - removals.allowed.get(stock, 0.0))
    return part_of(removals.fish[stock], Take(0.0, dying, "", 0.0, gear=gear), part, dying)


def unmet_landings(removals: Removals) -> dict[str, Number]:
    """The landings of each fleet that has no fish at all within its reach, and so asks no share of any stock."""
    return {name: asked * (available < NEGLIGIBLE) * 1.0 for name, (asked, available) in removals.landings.items()}


def understocking(removals: Removals) -> list[Number]:
    """All that was wanted and could not be taken."""
    return [*beyond_cap(removals), *unmet_landings(removals).values()]


def beyond_cap(removals: Removals) -> list[Number]:
    """For each stock and food, the biomass that was wanted and that the cap did not allow."""
    return [
        removals.fish[name].total("biomass", removals.reached.get(name, wanted) - removals.allowed[name])
        for name, wanted in removals.wanted.items()
    ] + list(removals.shortfalls.values())
