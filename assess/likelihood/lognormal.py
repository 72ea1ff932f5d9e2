"""Numbers or biomass with log-normal errors, whose variances can be estimated."""

from collections.abc import Iterator
from functools import partial
from itertools import groupby
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field, model_validator

from assess.autodiff import NEGLIGIBLE, Array, Number, Pattern, ratio, shape_of, stack, total
from assess.engine.equilibrium import states_unfished_stock, unfished_ssb
from assess.engine.fish import Fish
from assess.engine.gear import selectivity
from assess.engine.history import centred_deviation
from assess.engine.run import Step
from assess.engine.summary import f_bar, fleet_rate, ssb, stock_size
from assess.likelihood.groups import AgedComponent, Lengths
from assess.likelihood.noise import redraw_residuals, sd_of_larger
from assess.likelihood.process import AgeCorrelation
from assess.likelihood.tally import Tally, arrange, catch, refuse_repeats, screen
from assess.likelihood.term import SMALL_SD, Context, Errors, Term, component, normal_constant
from assess.spec.section import Name, finding, within
from assess.spec.surveys import Samples
from assess.spec.tables import ExpectedColumns
from assess.spec.values import (
    AGE_CORRELATION,
    AGE_STRUCTURE,
    PARTIAL_CORRELATIONS,
    AgeStructure,
    Value,
    check_age_structure,
    value_or,
)

_YEARLY = ("ssb", "f_bar", "depletion", "recruits", "recruit_factor")


@component("log-normal")
class LogNormal(AgedComponent):
    """The sum of (log(observed / predicted) / sd)^2 + 2 log(100 sd), for a fleet's catch or a survey's index."""

    LAYOUT: ClassVar = ExpectedColumns(
        ("year", "step", "area", "fleet", "stock", "age", "sd", "cv", "precision", "fixed_sd"),
        {"value": ("value", "number", "numbers", "index", "biomass", "catch", "landings", "discards")},
        ("year",),
        wide=("age",),
    )
    measure: Literal["numbers", "biomass", "f", "ssb", "f_bar", "depletion", "recruits", "recruit_factor"] = Field(
        "numbers",
        description="Of the fleet's catch or within the survey's reach; the fleet's F; or the year's own. "
        "The recruit factor is exp(deviation), without a bias correction.",
    )
    per_effort: bool = Field(False, description="Whether a fleet's catch is divided by its rate, as an index is.")
    selected_by: Name | None = Field(
        None, description="A fleet whose selection pattern weights a survey's fish: each age by its share of the F."
    )
    sd: Value = value_or(0, "The sd of the logarithm, by age or year. It is added to a column `sd` or `cv`.")
    sd_factor: Value = value_or(1, "A factor on the sd, by age or year. A column `precision` divides the variance.")
    variance_power: Value | None = Field(
        None, description="The variance of the data follows the prediction to this power. Default: 2, a constant sd."
    )
    variance_reference: Value = value_or(1, "Under a `variance_power`, the prediction at which the sd holds.")
    catchability: Value | None = Field(
        None, description="A factor on the prediction. Default: 1 for a catch; for a survey, the best for each age."
    )
    power: Value | None = Field(None, description="The prediction is in proportion to the fish to this power.")
    reference: Value = value_or(1, "Under a power, the amount of fish at which the catchability holds.")
    age_correlation: Value | None = Field(None, description=AGE_CORRELATION)
    age_structure: AgeStructure = Field("ar1", description=AGE_STRUCTURE)

    @model_validator(mode="before")
    @classmethod
    def _with_partial_correlations(cls, content: object) -> object:
        if isinstance(content, dict) and content.get("age_structure") == "unstructured":
            return {"age_correlation": PARTIAL_CORRELATIONS, **content}
        return content

    @model_validator(mode="after")
    def _consistent(self) -> "LogNormal":
        yearly = self.measure in _YEARLY
        if (self.fleet is None) != yearly:
            cause = f"an index of {self.measure} is of no fleet" if yearly else "the key 'fleet' is missing"
            raise finding(cause, "Remove `fleet`." if yearly else "Add it.")
        if self.age_correlation and isinstance(self.data, Samples):
            raise finding("correlated errors need a table of data", "Write one with `assess aggregate`.", "data")
        if self.selected_by and (yearly or self.measure == "f"):
            raise finding(f"an index of {self.measure} has no selection pattern", "Remove it.", "selected_by")
        if (self.variance_power is None) == ("variance_reference" in self.model_fields_set):
            remedy = "Give both or neither. A good reference is a usual value of the data."
            raise finding("variance_power and variance_reference go together", remedy)
        check_age_structure(self.age_structure, self.age_correlation)
        return self

    @property
    def has_own_scale(self) -> bool:
        return True

    def term(self, context: Context) -> Term:
        tally, model, predicted = self._predicted(context)
        data = tally.observations("value")
        shown = data.present * (data.observed > 0.0)
        observed: Number = data.observed
        gaps = np.log(np.maximum(observed, NEGLIGIBLE) / np.maximum(predicted, NEGLIGIBLE))
        sd, variance_power = self._sd(context, tally, predicted)
        level: Number = 0.0
        relative = context.spec.are_surveys(self.fleet) or self.per_effort or self.measure == "f"
        free = self.catchability is None and relative
        if free:
            if self.age_correlation or self.variance_power:
                reason = "correlated errors" if self.age_correlation else "a variance_power"
                remedy = 'Add catchability = { start = ..., bounds = [...], by = "age" }.'
                context.fail(f"under {reason}, a survey's catchability is a parameter", remedy)
            precision = shown / (sd * sd)
            level = ratio(total(gaps, precision, axis=0), total(precision, axis=0))
            context.run.cache.once(("log catchability", context.name), lambda: level)  # a prior may be on it
            gaps, predicted = gaps - level, predicted * np.exp(level)
        errors, log_determinant = self._independent(context, tally, context.run.tape.lift(gaps * (shown / sd)), sd)
        score = total(errors.scores, errors.scores) + 2.0 * total(np.log(sd / SMALL_SD), shown) + log_determinant
        errors = errors._replace(variance_power=variance_power)
        redraw = redraw_residuals(tally.shape[1], log=True, fitted=int(free))
        lines = (context.run.tape.lift(level * np.ones(tally.shape)), context.run.tape.lift(np.ones(tally.shape)))
        constant = normal_constant(total(shown), bare=context.conventions.bare_densities)
        return Term(score, data, predicted, shown, tally.labels(), redraw, lines, model, None, constant, errors, True)

    def sds(self, context: Context) -> Number:
        """The sd of each sample and age of the context's rows."""
        tally, _, predicted = self._predicted(context)
        return self._sd(context, tally, predicted)[0]

    def _predicted(self, context: Context) -> tuple[Tally, Number, Number]:
        """The cells of the rows, the model's fish in each, and what those predict under any stated catchability."""
        screen(context, ("value",))
        refuse_repeats(context)
        context.leave_out(context.rows["value"] == 0, "a value of 0 has no logarithm", warn=True)
        tally = Tally(context, arrange(context, whole_years=True), self.ages_as_read(context), Lengths(context))
        predicted = model = self._model(context, tally)
        if self.power is not None:
            reference, power = (self._by_cell(context, tally, form) for form in (self.reference, self.power))
            predicted = reference * np.maximum(model / reference, NEGLIGIBLE) ** power
        if self.catchability is not None:
            predicted = predicted * self._by_cell(context, tally, self.catchability)
        return tally, model, predicted

    def _model(self, context: Context, tally: Tally) -> Number:
        run = context.run
        if self.measure == "f":
            return tally.summed(partial(fleet_rate, run))
        if self.selected_by:
            fishing = [name for name, fleet in run.spec.file.fleets.items() if fleet.control]
            context.check_names("fishing fleet", [self.selected_by], fishing, "selected_by")
            if not run.spec.are_surveys(self.fleet):
                context.fail("a catch has its own selection pattern", "Name a survey as `fleet`.", key="selected_by")
            return tally.count(partial(_selected_by, self.selected_by), self.measure)
        if self.measure not in _YEARLY:
            return tally.count(partial(catch, exact=True), self.measure)
        if tally.ages.present or len({sample.area for sample in tally.sampling.samples}) > 1:
            context.fail(f"an index of {self.measure} has one value a year", "Remove the ages and areas.", key="data")
        if self.measure == "f_bar" and not run.spec.file.summary.f_ages:
            context.fail("Fbar is not defined for this model", "Set f_ages under [summary].", key="measure")
        years = {year: list(steps) for year, steps in groupby(run.steps, key=lambda step: step.now.year)}
        steps = [years[sample.year] for sample in tally.sampling.samples]
        if self.measure == "f_bar":
            return run.tape.lift(stack([f_bar(run, own) for own in steps]))
        stocks = self.stocks or run.spec.summary_stocks
        if self.measure == "recruits":
            arrived = (
                [n for step in own for pulse, n in step.recruits.items() if pulse.stock in stocks] for own in steps
            )
            return run.tape.lift(stack([sum(own, 0.0) for own in arrived]))
        if self.measure == "recruit_factor":
            return run.tape.lift(np.exp(stack([_recruit_deviation(context, stocks[0], own[0]) for own in steps])))
        if self.measure == "ssb":
            return run.tape.lift(stack([sum(ssb(run, own, name) for name in stocks) for own in steps]))
        if not states_unfished_stock(run.spec, stocks):
            remedy = "Give its recruitment by `r0`, or start it at equilibrium."
            context.fail("the model has no unfished SSB of its own", remedy, key="measure")
        return run.tape.lift(ratio(stack([stock_size(run, own, stocks) for own in steps]), unfished_ssb(run, stocks)))

    def _independent(self, context: Context, tally: Tally, scores: Array, sd: Number) -> tuple[Errors, Number]:
        """The errors, and the log determinant of their correlations. Samples with the same ages go together."""
        if self.age_correlation is None:
            return Errors(scores, sd, stated=True), 0.0
        if not tally.ages.present:
            context.fail("the data have no ages", "Remove it.", key="age_correlation")
        run, width, ages = context.run, tally.shape[1], [group[0] for group in tally.ages.groups]
        place = run.place(tally.sampling.samples[0].steps[0], context.stocks[0], context.spec.areas[0])
        correlation = AgeCorrelation(run.values, self.age_correlation, self.age_structure, place, ages)
        present = np.bincount(tally.cells(), minlength=width * tally.shape[0]).reshape(tally.shape) > 0
        independent = run.tape.zeros(*tally.shape)
        log_determinant: Number = 0.0
        for mask in np.unique(present[present.any(axis=1)], axis=0):
            rows, kept = np.flatnonzero((present == mask).all(axis=1)), np.flatnonzero(mask)
            cells = (rows * width + kept[:, None]).ravel()
            own = run.tape.mapped(Pattern(np.arange(len(cells)), cells), scores, len(kept), len(rows))
            whitened, each = correlation.removed(own, kept.tolist())
            run.tape.scatter(independent, Pattern(cells, np.arange(len(cells))), whitened)
            log_determinant = log_determinant + len(rows) * each
        return Errors(independent, sd, correlation.whitening(), stated=True), log_determinant

    def _sd(self, context: Context, tally: Tally, predicted: Number) -> tuple[Number, Number | None]:
        """The sd of each cell, and the power of the prediction that its variance follows, if it has one."""
        precision, fixed = (_optional_column(context, tally, name) for name in ("precision", "fixed_sd"))
        modelled = (fixed == 0) * 1.0
        sd = self._stated_sd(context, tally, needed=bool(modelled.flat[tally.cells()].any()))
        sd = (sd + self._by_cell(context, tally, self.sd)) * self._positive(context, tally, self.sd_factor)
        if precision.any():
            sd = sd * np.where(precision > 0, precision, 1.0) ** -0.5
        sd = np.maximum(sd * modelled + fixed if fixed.any() else sd, 1e-6)
        if self.variance_power is None:
            return sd, None
        power = 2.0 + (self._by_cell(context, tally, self.variance_power) - 2.0) * modelled
        return sd_of_larger(sd, predicted / self._positive(context, tally, self.variance_reference), power), power

    def _positive(self, context: Context, tally: Tally, form: Value) -> Number:
        value = self._by_cell(context, tally, form)
        if not isinstance(value, Array) and np.any(value <= 0):
            context.fail("this must be positive", "Correct it.", key=str(form.path[2]))
        return value

    def _stated_sd(self, context: Context, tally: Tally, *, needed: bool) -> np.ndarray:
        rows = context.rows
        column = next((name for name in ("sd", "cv") if name in rows), None)
        if column is None:
            if needed and "sd" not in self.model_fields_set:
                context.fail("the errors have no size", "Give `sd`, which may be estimated, or a column 'sd' or 'cv'.")
            return np.zeros(tally.shape)
        if (wrong := ~(rows[column] > 0)).any():
            context.fail(f"'{column}' is missing, or not positive", "Give one for every row.", rows=wrong)
        return tally.by_cell(rows["sd"] if column == "sd" else np.sqrt(np.log1p(rows["cv"] ** 2)))

    def _by_cell(self, context: Context, tally: Tally, form: Value) -> Number:
        """A group of ages has the value of its youngest."""
        run, stock = context.run, context.stocks[0]
        ages = [group[0] if tally.ages.present else None for group in tally.ages.groups]
        samples = tally.sampling.samples[: 1 if run.values.depends(form) <= {"age", "stock"} else None]
        places = (run.place(sample.steps[0], stock, sample.areas[0]) for sample in samples)
        return stack(
            [stack([run.values.at(form, place._replace(age=age)) for age in ages], axis=1) for place in places]
        )


def _recruit_deviation(context: Context, stock: str, step: Step) -> Number:
    run = context.run
    tables = [own for own in run.stocks[stock].recruitment if own.deviations and within(own.years, step.now.year)]
    if len(tables) != 1:
        cause = f"'{stock}' has {len(tables)} recruitment tables with deviations in {step.now.year}"
        context.fail(cause, "Give it one, or name another stock in `stocks`.", key="measure")
    return centred_deviation(run, tables[0], run.place(step, stock, run.spec.areas_of(run.stocks[stock])[0]))


def _optional_column(context: Context, tally: Tally, name: str) -> np.ndarray:
    """A column of positive numbers by cell, with 0 where it is empty or absent."""
    values = context.rows.columns.get(name, np.full(len(context.rows), np.nan))
    if (values <= 0).any():
        context.fail(f"'{name}' is not positive", "Correct it, or leave the cell empty.", rows=values <= 0)
    return tally.by_cell(np.nan_to_num(values))


def _selected_by(fleet: str, context: Context, step: Step, stock: str, area: str) -> Iterator[tuple[Fish, Number]]:
    """The fish within a survey's reach, times the fleet's F over the sum of the F at all the stock's ages."""
    if stock not in context.spec.caught_by(fleet):
        return
    pattern, numbers = selectivity(context.run, step, fleet, stock, area), step.removals[area][0].fish[stock].numbers
    if shape_of(pattern)[1] > 1:
        by_age: Number = ratio(total(numbers, pattern, axis=1), total(numbers, axis=1))
    else:
        by_age = pattern * np.ones((numbers.shape[0], 1))
    for fish, share in catch(context, step, stock, area):
        yield fish, share * ratio(pattern, total(by_age))
