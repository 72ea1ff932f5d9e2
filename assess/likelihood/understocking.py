"""The penalty for asking more of a stock than the cap on removals allows."""

from pydantic import Field

from assess.engine.predation import eaten
from assess.engine.removals import understocking
from assess.engine.run import Removals
from assess.errors import suggest
from assess.likelihood.term import Context, Term, component
from assess.spec.components import Component
from assess.spec.section import Names, Real
from assess.tape import Number, ratio, stack, total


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
                if amounts := [amount for removals in parts for amount in self._excesses(removals)]:
                    excesses.append(sum(amounts))
        return Term(total(stack(excesses, axis=1) ** self.power) if excesses else 0.0)

    def _excesses(self, removals: Removals) -> list[Number]:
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
                amounts.append(removals.fish[stock].total(measure, take.rate * take.selectivity * lost))
        return amounts
