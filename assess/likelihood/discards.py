"""Discards, as an amount or as a share of the catch."""

from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from assess.autodiff import NEGLIGIBLE, Number, ratio, stack
from assess.engine.summary import catch
from assess.likelihood.groups import Ages, Lengths
from assess.likelihood.redraw import redraw_stated
from assess.likelihood.sampling import arrange, refuse_repeats, screen
from assess.likelihood.tally import Tally
from assess.likelihood.term import Context, Observations, Term, component, density
from assess.spec.components import DataComponent
from assess.spec.section import Names, Real
from assess.spec.tables import Layout


@component("discards")
class Discards(DataComponent):
    """-2 log density of normal or Student's errors with a stated sd."""

    LAYOUT: ClassVar = Layout(
        ("year", "step", "fleet"), {"value": ("value", "discards", "share"), "sd": ("sd",)}, ("year",)
    )
    fleet: Names = Field(description="The fleets whose discards they are.")
    measure: Literal["numbers", "biomass"] = "biomass"
    share: bool = Field(False, description="Whether the values are shares of the catch.")
    log: bool = Field(False, description="Whether the errors, and the sd, are of the logarithm.")
    degrees_of_freedom: Real | None = Field(None, gt=0, description="Of Student's errors. Default: normal errors.")

    @property
    def has_own_scale(self) -> bool:
        return True

    def term(self, context: Context) -> Term:
        if keeping := [name for name in self.fleet if context.spec.file.fleets[name].retention is None]:
            context.fail(f"'{keeping[0]}' discards nothing", "Give it a `retention`.", key="fleet")
        if self.areas:
            context.fail("discards are those of all the fleet's areas", "Remove it.", key="areas")
        screen(context, ("value", "sd"))
        refuse_repeats(context)
        if (wrong := (context.rows["sd"] <= 0) | (self.log & (context.rows["value"] <= 0))).any():
            context.fail("an sd, or a value whose logarithm is needed, is 0", "Correct it, or remove it.", rows=wrong)
        tally = Tally(context, arrange(context, whole_years=True), Ages(context), Lengths(context))
        if len(np.unique(cells := tally.cells())) < len(cells):
            context.fail("several rows fall into one pooled year", "Give one row for each sample.", key="data")
        data, sd = Observations(context, tally.shape, ("value",), tally.sampling.rows, cells), np.ones(tally.shape)
        sd.flat[cells] = context.rows["sd"][tally.sampling.rows]

        def amount(part: str) -> Number:
            by_sample = [
                [(step, fleet) for step in own.steps for fleet in self.fleet] for own in tally.sampling.samples
            ]
            return stack([sum(catch(*pair, context.stocks, self.measure, part) for pair in own) for own in by_sample])

        predicted: Number = context.run.tape.lift(
            ratio(amount("discards"), amount("catch")) if self.share else amount("discards")
        )
        observed: Number = data.observed
        gaps = (
            np.log(np.maximum(observed, NEGLIGIBLE) / np.maximum(predicted, NEGLIGIBLE))
            if self.log
            else observed - predicted
        )
        score, constant = density(context, gaps, sd, data.present, self.degrees_of_freedom)
        redraw = redraw_stated(sd.ravel(), log=self.log)
        return Term(score, data, predicted, data.present, tally.labels(), redraw, constant=constant)
