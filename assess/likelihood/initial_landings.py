"""The landings of the equilibrium that the stock starts from."""

from typing import Literal

import numpy as np
from pydantic import Field

from assess.engine.equilibrium import initial_year
from assess.engine.summary import catch
from assess.likelihood.term import Context, Term, component
from assess.spec.components import Component
from assess.spec.section import Name, Real


@component("initial-landings")
class InitialLandings(Component):
    """(log((1 + added) x landings / (predicted + added x landings)) / sd)^2."""

    fleet: Name = Field(description="A fleet that has a rate in `initial.fishing`.")
    landings: Real = Field(gt=0, description="In a year of that equilibrium.")
    sd: Real = Field(gt=0, description="Of their logarithm.")
    measure: Literal["numbers", "biomass"] = "biomass"
    added: Real = Field(0, ge=0, description="A share of the landings that is added to both sides.")

    def term(self, context: Context) -> Term:
        run = context.run
        if not any(stock.initial and self.fleet in stock.initial.fishing for stock in run.stocks.values()):
            context.fail(
                f"'{self.fleet}' does not fish before the first year", "Add it to initial.fishing.", key="fleet"
            )
        landed = sum(
            catch(step, self.fleet, tuple(run.stocks), self.measure, "landings") for step in initial_year(run).steps
        )
        gap = np.log((1 + self.added) * self.landings / np.maximum(landed + self.added * self.landings, 1e-20))
        return Term((gap / self.sd) ** 2.0)
