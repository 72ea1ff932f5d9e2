"""Reported catch, for fleets that a rate drives."""

from functools import partial
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from assess.autodiff import total
from assess.likelihood.groups import Ages, Lengths
from assess.likelihood.redraw import redraw_residuals
from assess.likelihood.sampling import arrange, screen
from assess.likelihood.tally import Tally, catch
from assess.likelihood.term import Context, Observations, Term, component
from assess.spec.components import DataComponent
from assess.spec.section import Names, Real
from assess.spec.tables import Layout


@component("catch")
class Catch(DataComponent):
    """The sum of (log(predicted + epsilon) - log(observed + epsilon))^2. Rows of one time and area are added."""

    LAYOUT: ClassVar = Layout(
        ("year", "step", "area", "fleet", "stock"),
        {"value": ("value", "catch", "landings", "biomass", "number")},
        ("year",),
    )
    fleet: Names = Field(description="The fleets whose catch it is.")
    measure: Literal["numbers", "biomass"] = "biomass"
    epsilon: Real = Field(10, gt=0, description="Added to both sides, so that a catch of 0 has a logarithm.")
    known: bool = Field(False, description="With true, reweighting keeps its weight, and a bootstrap its data.")

    @property
    def has_own_scale(self) -> bool:
        return self.known

    def term(self, context: Context) -> Term:
        if surveys := [name for name in self.fleet if context.spec.file.fleets[name].control is None]:
            context.fail(
                f"'{surveys[0]}' removes no fish", "Give it a harvest_rate or a fishing_mortality.", key="fleet"
            )
        screen(context, ("value",))
        tally = Tally(context, arrange(context, whole_years=True), Ages(context), Lengths(context))
        data = Observations(context, tally.shape, ("value",), tally.sampling.rows, tally.cells())
        predicted = tally.count(partial(catch, exact=True), self.measure)
        gaps = np.log(predicted + self.epsilon) - np.log(data.observed + self.epsilon)
        score = total(gaps * gaps, 1.0 if context.conventions.scores_empty else data.present)
        redraw = None if self.known else redraw_residuals(log=True)
        return Term(score, data, predicted, data.present, tally.labels(), redraw)
