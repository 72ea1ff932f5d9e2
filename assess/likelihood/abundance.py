"""Numbers in the stock by age and length, as an acoustic or swept-area survey estimates them."""

from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from assess.autodiff import Number, ratio, stack, total
from assess.engine.grids import grid_of
from assess.likelihood import distances
from assess.likelihood.ageing import AgedComponent
from assess.likelihood.composition import COUNTS
from assess.likelihood.groups import Lengths
from assess.likelihood.redraw import redraw_counts
from assess.likelihood.sampling import Sample, arrange, screen
from assess.likelihood.tally import Tally, stock_at_end, within_reach
from assess.likelihood.term import Context, Observations, Term, component
from assess.spec.section import Real
from assess.spec.values import Value


@component("abundance")
class Abundance(AgedComponent):
    """Counts against catchability x selectivity x (the stock at the end of the step + offset)^power."""

    LAYOUT: ClassVar = COUNTS
    likelihood: Literal["pearson", "multinomial", "gamma", "log-total"] = "pearson"
    catchability: Value = 1
    selectivity: Value = Field(1, description="At the midpoint of each bin. With a `fleet`, its selectivity acts too.")
    offset: Value = 0
    power: Value = 1
    epsilon: Real = Field(1, gt=0, description="Fish added to each prediction.")

    def term(self, context: Context) -> Term:
        screen(context, ("number",))
        ages, lengths = self.ages_as_read(context), Lengths(context)
        tally = Tally(context, arrange(context), ages, lengths)
        data = Observations(context, tally.shape, ("number",), tally.sampling.rows, tally.cells())
        observed, scored = data.observed, distances.sampled(data.observed, context.conventions.scores_empty)
        longest = max(shape.grid.edges[-1] for shape in lengths.shapes)
        grid = grid_of(tuple(np.where(np.isfinite(lengths.edges), lengths.edges, max(longest, lengths.edges[-2] + 1))))
        widened = np.repeat(np.eye(grid.padded, grid.size), len(ages.groups), axis=1)

        def by_cell(form: Value, sample: Sample) -> Number:
            value = context.run.values.at(form, context.run.place(sample.steps[-1], None, sample.areas[0], grid))
            return context.run.grids.regridded(value, (context.name, "cells"), lambda: widened)

        catchability, selectivity, offset, power = (
            stack([by_cell(form, sample) for sample in tally.sampling.samples])
            for form in (self.catchability, self.selectivity, self.offset, self.power)
        )
        fish = tally.count(within_reach if self.fleet else stock_at_end) / np.array(
            [[len(s.steps)] for s in tally.sampling.samples]
        )
        predicted = catchability * context.run.checks.held(self.selectivity, selectivity) * (fish + offset) ** power
        if self.likelihood == "multinomial":
            mean_log = ratio(total(observed, np.log(predicted + self.epsilon), axis=1), total(observed, axis=1))
            score = total(np.log(total(predicted + self.epsilon, axis=1)) - mean_log, scored)
        elif self.likelihood == "log-total":
            score = distances.log_total(observed, predicted, scored)
        else:
            score = getattr(distances, self.likelihood)(observed, predicted, scored, self.epsilon)
        shown = distances.sampled(observed, False) * np.ones((1, tally.shape[1]))
        return Term(score, data, predicted, shown, tally.labels(), redraw_counts(tally.shape[1], by_size=False))
