"""Mean length or weight, by age or by length."""

from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from assess.autodiff import Number, ratio, total
from assess.likelihood.composition import KEYS
from assess.likelihood.groups import AgedComponent, Lengths
from assess.likelihood.noise import redraw_means
from assess.likelihood.tally import Sampling, Tally, arrange, catch, refuse_repeats, screen
from assess.likelihood.term import Context, Observations, Term, component, density
from assess.spec.section import Names, Real
from assess.spec.tables import ExpectedColumns


class MeanSize(AgedComponent):
    """The sum of number x (observed mean - predicted mean)^2 / variance."""

    LAYOUT: ClassVar = ExpectedColumns(
        (*KEYS, "sd"),
        {"mean": ("mean", "mean_length", "mean_weight", "value"), "number": ("number", "n", "count")},
        ("year",),
    )
    fleet: Names = Field(description="The fleet or survey that took the samples, or several.")
    variance: Literal["data", "model", "none"] | None = Field(
        None, description="From the column 'sd', from the model's lengths, or 1. Default: the first that there is."
    )
    likelihood: Literal["squares", "normal", "student"] = Field(
        "squares", description="The last two are densities, in which the log of the variance counts too."
    )
    degrees_of_freedom: Real = Field(30, gt=0, description="Of Student's errors.")

    @property
    def has_own_scale(self) -> bool:
        return self.likelihood != "squares"

    def screen_further(self, context: Context) -> None:
        """Leave out rows for reasons of this kind's own."""

    def arranged(self, context: Context) -> Sampling:
        return arrange(context)

    def term(self, context: Context) -> Term:
        of_length = self.type != "mean-weight"
        kind = self.variance or ("data" if "sd" in context.rows else "model" if of_length else "none")
        if (kind == "data" and "sd" not in context.rows) or (kind == "model" and not of_length):
            context.fail(
                f"there is no variance from the {kind}", "Add a column 'sd', or choose another.", key="variance"
            )
        screen(context, ("mean", "number"))
        self.screen_further(context)
        refuse_repeats(context)
        ages, lengths = self.ages_as_read(context), Lengths(context)
        tally = Tally(context, self.arranged(context), ages, lengths)
        cells, size = tally.cells(), tally.shape[0] * tally.shape[1]
        if len(np.unique(cells)) < len(cells):
            remedy = "Means cannot be added: give one row for each sample and group of the model."
            context.fail("several rows fall into one group or one pooled year", remedy, key="data")
        columns = ("mean", "number", *(["sd"] if kind == "data" else []))
        layers = cells[:, None] + size * np.arange(len(columns))
        data = Observations(context, (len(columns), size), columns, tally.sampling.rows, layers)
        mean: Number = data.observed[0]
        number: Number = data.observed[1]

        def mean_of(measure: str, power: int) -> Number:
            return ratio(tally.count(catch, measure, power=power), fish).reshape(1, size)

        fish = tally.count(catch)
        predicted = mean_of("numbers", 1) if of_length else mean_of("biomass", 0)
        variance: Number = data.observed[2] ** 2.0 if kind == "data" else 1.0
        if kind == "model":
            variance = mean_of("numbers", 2) - predicted * predicted
            variance = np.where(variance < 1e-9, 0.0, variance)  # what is left of one length group is rounding
        weights = ratio(number, variance) * data.present[0]
        shown = data.present[0] * (number > 0.0)
        score: Number = total((mean - predicted) ** 2.0, weights)
        constant: Number = 0.0
        if self.has_own_scale:
            sd = np.sqrt(np.maximum(variance, 1e-12) / np.where(number > 0.0, number, 1.0))
            freedom = self.degrees_of_freedom if self.likelihood == "student" else None
            score, constant = density(context, mean - predicted, sd, shown, freedom)
        return Term(score, data, predicted, shown, tally.labels(), redraw_means(size), constant=constant)


@component("mean-length")
class MeanLength(MeanSize):
    """Mean length at age: the sum of number x (observed - predicted)^2 / variance."""


@component("mean-weight")
class MeanWeight(MeanSize):
    """Mean weight at age or at length: the sum of number x (observed - predicted)^2 / variance."""
