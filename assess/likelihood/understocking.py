"""The penalty for asking more of a stock than the cap on removals allows."""

from functools import reduce

import numpy as np
from pydantic import Field

from assess.autodiff import NEGLIGIBLE, Number, ratio, stack, total
from assess.engine.fish import Fish
from assess.engine.predation import eaten
from assess.engine.removals import beyond_cap, understocking, unmet_landings
from assess.engine.run import Removals
from assess.errors import suggest
from assess.likelihood.term import Context, Term, component
from assess.spec.components import Component
from assess.spec.section import Names, Real


@component("understocking")
class Understocking(Component):
    """The sum over steps and areas of (biomass wanted beyond the cap)^power."""

    power: Real = Field(2, gt=0)
    by: Names | None = Field(None, description="The fleets and predators whose excess counts. Default: all.")

    def term(self, context: Context) -> Term:
        known = [*context.spec.file.fleets, *context.spec.file.stocks]
        for name in (name for name in self.by or () if name not in known):
            context.fail(f"there is no fleet or predator '{name}'", suggest(name, known), key="by")
        excesses = []
        for step in context.run.steps:
            for parts in step.removals.values():
                if amounts := [
                    amount
                    for removals in parts
                    for amount in self._excesses(removals, context.conventions.forgets_extinct)
                ]:
                    excesses.append(sum(amounts))
        return Term(total(stack(excesses, axis=1) ** self.power) if excesses else 0.0)

    def _excesses(self, removals: Removals, forgets: bool) -> list[Number]:
        if self.by is None and forgets:
            pairs = zip(removals.wanted, beyond_cap(removals), strict=False)
            return [*[excess * _still_fished(removals, name) for name, excess in pairs], *removals.shortfalls.values()]
        if self.by is None:
            return understocking(removals)
        amounts = [
            total(eaten(removals, predator, prey, lost=True))
            for predator, prey in removals.meals
            if predator in self.by
        ]
        for (fleet, stock), take in removals.takes.items():
            if fleet in self.by and take.control != "fishing_mortality":
                lost = ratio(removals.wanted[stock] - removals.allowed[stock], removals.wanted[stock])
                measure = "numbers" if take.control == "landed_numbers" else "biomass"
                excess = removals.fish[stock].total(measure, take.rate * take.selectivity * lost)
                amounts.append(excess * _still_fished(removals, stock) if forgets else excess)
        for fleet, unmet in unmet_landings(removals).items():
            if fleet in self.by and forgets:  # which misses landings only where no fish are left at all
                left = [total(_counted(removals.fish[stock])) for name, stock in removals.takes if name == fleet]
                amounts.append(removals.landings[fleet][0] * (sum(left, 0.0) < NEGLIGIBLE) * 1.0)
            elif fleet in self.by:
                amounts.append(unmet)
        return amounts + [missing for fleet, missing in removals.shortfalls.items() if fleet in self.by]


def _counted(fish: Fish) -> Number:
    """The biomass by length. Groups with negligible numbers do not count. Judging each age would slow every run."""
    return fish.biomass_by_length * (fish.numbers_by_length >= NEGLIGIBLE)


def _still_fished(removals: Removals, stock: str) -> Number:
    """0 where only fleets with landings want the stock, and none of it counts within their reach; else 1."""
    takes = [take for (_, name), take in removals.takes.items() if name == stock]
    if any(take.available is None for take in takes) or any(prey == stock for _, prey in removals.meals):
        return 1.0
    reach = total(_counted(removals.fish[stock]), reduce(np.maximum, [take.selectivity for take in takes]))
    return (reach >= NEGLIGIBLE) * 1.0
