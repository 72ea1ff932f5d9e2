"""Numbers or biomass with log-normal errors, whose variances can be estimated."""

from functools import partial
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from assess.likelihood.ageing import AgedComponent
from assess.likelihood.groups import Lengths
from assess.likelihood.redraw import redraw_residuals
from assess.likelihood.sampling import arrange, refuse_repeats, screen
from assess.likelihood.tally import Tally, catch
from assess.likelihood.term import Context, Observations, Term, component
from assess.spec.rows import Layout
from assess.spec.section import Names
from assess.spec.values import Value
from assess.tape import NEGLIGIBLE, Number, ratio, stack, total

_SMALL_SD = 0.01  # it keeps the score positive, since searches judge their gains against its size


@component("log-normal")
class LogNormal(AgedComponent):
    """The sum of (log(observed / predicted) / sd)^2 + 2 log(100 sd), for a fleet's catch or a survey's index."""

    LAYOUT: ClassVar = Layout(
        ("year", "step", "area", "fleet", "stock", "age", "sd", "cv"),
        {"value": ("value", "number", "numbers", "index", "biomass", "catch", "landings", "discards")},
        ("year",),
        wide=("age",),
    )
    fleet: Names = Field(description="The fleets whose catch it is, or the survey.")
    measure: Literal["numbers", "biomass"] = "numbers"
    sd: Value = Field(0, description="The sd of the logarithm, by age or year. It is added to a column `sd` or `cv`.")
    catchability: Value | None = Field(
        None, description="A factor on the prediction. Default: 1 for a catch; for a survey, the best for each age."
    )

    @property
    def has_own_scale(self) -> bool:
        return True

    def term(self, context: Context) -> Term:
        screen(context, ("value",))
        refuse_repeats(context)
        context.leave_out(context.rows["value"] == 0, "a value of 0 has no logarithm", warn=True)
        tally = Tally(context, arrange(context, whole_years=True), self.ages_as_read(context), Lengths(context))
        data = Observations(context, tally.shape, ("value",), tally.sampling.rows, tally.cells())
        shown, stated = data.present * (data.observed > 0.0), self._stated_sd(context, tally)
        sd = np.maximum(stated + self._by_cell(context, tally, self.sd), 1e-6)
        model: Number = tally.count(partial(catch, exact=True), self.measure)
        predicted = model if self.catchability is None else model * self._by_cell(context, tally, self.catchability)
        observed: Number = data.observed
        gaps = np.log(np.maximum(observed, NEGLIGIBLE)) - np.log(np.maximum(predicted, NEGLIGIBLE))
        level: Number = 0.0
        precision = shown / (sd * sd)
        if free := self.catchability is None and context.spec.are_surveys(self.fleet):
            level = ratio(total(gaps, precision, axis=0), total(precision, axis=0))
            gaps, predicted = gaps - level, predicted * np.exp(level)
        score = total(gaps * gaps, precision) + 2.0 * total(np.log(sd / _SMALL_SD), shown)
        weights = np.where(stated > 0, np.maximum(stated, 1e-6) ** -2.0, 1.0)
        redraw = redraw_residuals(tally.shape[1], log=True, fitted=int(free), weights=weights)
        lines = (context.run.tape.lift(level * np.ones(tally.shape)), context.run.tape.lift(np.ones(tally.shape)))
        return Term(score, data, predicted, shown, tally.labels(), redraw, lines, fish=model)

    def _stated_sd(self, context: Context, tally: Tally) -> np.ndarray:
        stated, rows = np.zeros(tally.shape), context.rows
        if column := next((name for name in ("sd", "cv") if name in rows), None):
            if (wrong := ~(rows[column] > 0)).any():
                context.fail(f"'{column}' is missing, or not positive", "Give one for every row.", rows=wrong)
            logs = rows["sd"] if column == "sd" else np.sqrt(np.log1p(rows["cv"] ** 2))
            stated.flat[tally.cells()] = logs[tally.sampling.rows]
        elif "sd" not in self.model_fields_set:
            context.fail("the errors have no size", "Give `sd`, which may be estimated, or a column 'sd' or 'cv'.")
        return stated

    def _by_cell(self, context: Context, tally: Tally, form: Value) -> Number:
        """A group of ages has the value of its youngest."""
        run, stock = context.run, context.stocks[0]
        ages = [group[0] if tally.ages.present else None for group in tally.ages.groups]
        places = (run.place(sample.steps[0], stock, sample.areas[0]) for sample in tally.sampling.samples)
        return stack(
            [stack([run.values.at(form, place._replace(age=age)) for age in ages], axis=1) for place in places]
        )
