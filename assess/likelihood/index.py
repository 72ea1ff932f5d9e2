"""Components for survey estimates of abundance: indices, and numbers by age and length."""

from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field, PlainValidator, model_validator

from assess.autodiff import NEGLIGIBLE, Array, Number, ratio, stack, total
from assess.engine.grids import grid_of
from assess.engine.smoothing import above
from assess.likelihood import distances
from assess.likelihood.composition import COUNTS, KEYS
from assess.likelihood.groups import AgedComponent, Lengths
from assess.likelihood.lognormal import LogNormal
from assess.likelihood.noise import redraw_counts, redraw_residuals
from assess.likelihood.tally import (
    SampleSite,
    Tally,
    area_groups,
    arrange,
    catch,
    refuse_repeats,
    screen,
    stock_at_end,
    within_reach,
)
from assess.likelihood.term import Context, Errors, Term, component, density
from assess.spec.section import Real, finding, required
from assess.spec.surveys import Samples
from assess.spec.tables import ExpectedColumns
from assess.spec.values import Form, Value, read_value, value_or


def _coefficient(content: object) -> float | str:
    if content == "free":
        return "free"
    if isinstance(content, bool) or not isinstance(content, int | float) or not abs(content) < 1e300:
        raise finding(f"{content!r:.40} cannot be used here", 'Give a number, or "free".')
    return float(content)


Coefficient = Annotated[float | str, PlainValidator(_coefficient, json_schema_input_type=float | Literal["free"])]


def _intercept(content: object) -> float | str | Form:
    return read_value(content) if isinstance(content, dict) else _coefficient(content)


Intercept = Annotated[float | str | Form, PlainValidator(_intercept, json_schema_input_type=Literal["free"] | Value)]


@component("index")
class Index(AgedComponent):
    """The residual sum of squares of log index = intercept + slope x log model."""

    LAYOUT: ClassVar = ExpectedColumns(
        (*KEYS, "weight", "cv"),
        {"value": ("value", "index", "number", "numbers", "biomass", "cpue")},
        ("year",),
        wide=("length", "age"),
    )
    measure: Literal["numbers", "biomass"] | None = Field(None, description="What the index counts. Default: numbers.")
    source: Literal["stock", "catch", "effort"] = Field(
        "stock",
        description="The stock: with a `fleet`, at the start of the step x its selectivity; without, "
        "at the end of the step. "
        "Or the fleet's catch, or its harvest rate.",
    )
    slope: Coefficient = Field(1, description='A number, or "free".')
    intercept: Intercept = Field("free", description='The log of the catchability: a value, or "free" for the best.')
    catchability: Value | None = Field(None, description="In place of `intercept`: a value, which may have a prior.")
    log: bool = Field(True, description="With false, the regression is on the plain values.")
    zeros: Literal["refuse", "skip"] = Field("refuse", description="What becomes of values that have no logarithm.")

    @model_validator(mode="after")
    def _consistent(self) -> "Index":
        if self.source != "stock" and not self.fleet:
            raise finding(f"an index of {self.source} needs a fleet", "Name it in 'fleet'.", "source")
        if self.catchability is not None and ("intercept" in self.model_fields_set or not self.log):
            raise finding("this is exp(intercept) of a regression on logs", "Keep one of the two.", "catchability")
        if isinstance(self.data, Samples) and self.measure not in (None, self.data.measure):
            raise finding(
                f"the survey's table measures {self.data.measure}", "State the measure there alone.", "measure"
            )
        return self

    @property
    def sets_scale(self) -> bool:
        """Whether the index says how large the stock is, and not only how it changes."""
        return self.intercept != "free" or self.catchability is not None

    def term(self, context: Context) -> Term:
        floor = None if isinstance(self.data, Samples) else context.conventions.log_of_zero
        floored = floor is not None
        screen(context, ("value",), signed=("value",), apart=("fleet",) if self.source == "effort" else ())
        refuse_repeats(context)
        self._check_values(context, floor)
        ages, lengths = self.ages_as_read(context), Lengths(context)
        parts = tuple(self.fleet or ()) if self.source == "effort" else ("",)
        tally = Tally(context, arrange(context, every_area=True), ages, lengths, len(parts))
        cells = tally.parts_of_rows("fleet", parts) if len(parts) > 1 and "fleet" in context.rows else tally.cells()
        data = tally.observations("value", width=len(area_groups(context)) * tally.shape[1], cells=cells)
        shape = data.shape
        model, observed = self._model(context, tally).reshape(*shape), data.observed

        weights = np.ones(shape)
        if "weight" in context.rows or "cv" in context.rows:
            weights *= 0.0
            weights.flat[cells] = self._weights(context)[tally.sampling.rows]
        used: Number = np.ones(shape) if floored else data.present * (observed > 0.0 if self.log else 1.0)
        if self.log and floored:
            used = np.maximum(abs(observed), model) > NEGLIGIBLE
        smooth = self.log and context.conventions.smooth_limits
        x, y = (self._scaled(above(values) if smooth else values, floor) for values in (model, observed))
        intercept, slope = self._line(context, tally, x, y, used if floored else used * weights)
        fitted = intercept + slope * x
        residuals = (y - fitted) * used
        score = total(residuals * residuals, weights * (total(used, axis=0) > 1.5 if floored else 1.0))
        free = [self.slope == "free", not self.sets_scale].count(True)
        stated = "cv" in context.rows and "weight" not in context.rows
        redraw = redraw_residuals(shape[1], log=self.log, fitted=free, weights=weights, stated=stated)
        lines = context.run.tape.lift(intercept * np.ones(shape)), context.run.tape.lift(slope * np.ones(shape))
        shown = data.present * (observed > 0.0 if self.log else 1.0)
        predicted = np.exp(fitted) if self.log else fitted
        errors = Errors(residuals * np.sqrt(weights), np.maximum(weights, NEGLIGIBLE) ** -0.5) if self.log else None
        labels = tally.labels(parts)
        if stated and self.log:
            labels["cv"] = np.sqrt(np.expm1(1 / np.where(weights > 0, weights, np.nan))).ravel()
        return Term(score, data, predicted, shown, labels, redraw, lines, model, errors=errors, log_errors=self.log)

    def _check_values(self, context: Context, floor: float | None) -> None:
        wrong = context.rows["value"] <= 0
        if not self.log or not wrong.any():
            return
        if floor is not None:
            context.warn(
                "log-of-zero",
                f"{np.count_nonzero(wrong)} values are 0 or less. "
                f"As in {context.conventions.program}, their logarithm is taken as {floor:g}.",
            )
        elif self.zeros == "refuse":
            remedy = f'To leave such years out, set zeros = "skip" in [components.{context.name}].'
            context.fail("an index of 0 or less has no logarithm", remedy, rows=wrong)
        else:
            context.account_for(wrong, "an index of 0 or less has no logarithm")

    def _weights(self, context: Context) -> np.ndarray:
        column = "weight" if "weight" in context.rows else "cv"
        values = context.rows[column]
        if column == "weight" and "cv" in context.rows:
            context.warn(
                "weight-and-cv",
                f"{context.rows.label} has both 'weight' and 'cv', and only 'weight' is used. Remove one.",
            )
        if (wrong := ~(values >= 0) | ((values == 0) & (column == "cv"))).any():
            context.fail(
                f"'{column}' is missing, or not positive", "Give one for every row, or remove the column.", rows=wrong
            )
        if column == "weight":
            return values
        return 1 / (np.log1p(values**2) if self.log else np.maximum((values * context.rows["value"]) ** 2, NEGLIGIBLE))

    def _model(self, context: Context, tally: Tally) -> Array:
        samples = tally.sampling.samples
        if self.source == "effort":
            rates = [stack([_rate(context, sample, fleet) for fleet in self.fleet or ()], axis=1) for sample in samples]
            return context.run.tape.lift(stack(rates))
        measure = self.data.measure if isinstance(self.data, Samples) else self.measure or "numbers"
        if self.source == "catch":
            return tally.count(catch, measure)
        counts = tally.count(within_reach if self.fleet else stock_at_end, measure)
        return counts / np.array([[len(sample.steps)] for sample in samples]) if self.yearly else counts

    def _scaled(self, values: Number, floor: float | None) -> Number:
        if not self.log:
            return values
        logs = np.log(np.maximum(values, NEGLIGIBLE))
        return logs if floor is None else np.where(values < NEGLIGIBLE, floor, logs)

    def _stated_intercept(self, context: Context) -> Number | None:
        form = self.intercept if self.catchability is None else self.catchability
        if not isinstance(form, Form):
            return None if form == "free" else float(form)
        return context.constant(form) if self.catchability is None else np.log(context.constant(form))

    def _line(self, context: Context, tally: Tally, x: Number, y: Number, weights: Number) -> tuple[Number, Number]:
        """Least squares; but under a stated intercept the line goes through the means, as in Gadget."""
        intercept, bins, conventions = self._stated_intercept(context), len(tally.lengths), context.conventions

        def of_one_line() -> np.ndarray:
            within_area = np.kron(np.ones((bins, bins)), np.eye(tally.shape[1] // bins))
            return np.kron(np.eye(len(area_groups(context))), within_area)

        def summed(a: Number, b: Number = 1.0) -> Number:
            sums, is_pooled = total(a, b, axis=0), conventions.pools_index_lengths and bins > 1
            return context.run.grids.regridded(sums, (context.name, "lines"), of_one_line) if is_pooled else sums

        mean_x, mean_y = (ratio(summed(values, weights), summed(weights)) for values in (x, y))
        if self.slope != "free":
            slope: Number = float(self.slope)
        elif intercept is None or conventions.smooth_limits:
            spread = (x - mean_x) * weights
            squares = summed(spread, x - mean_x)
            slope = ratio(summed(spread, y - mean_y), above(squares) if conventions.smooth_limits else squares)
        else:
            slope = ratio(mean_y - intercept, mean_x)
        return mean_y - slope * mean_x if intercept is None else intercept, slope


def _rate(context: Context, sample: SampleSite, fleet: str) -> Number:
    """The fleet's rate in a sub-step, summed over the stocks and areas, as Gadget has it."""
    rate: Number = 0.0
    for parts in (step.removals[area] for step in sample.steps for area in sample.areas):
        for stock in context.stocks:
            if take := parts[-1].takes.get((fleet, stock)):
                share: Number = 1.0
                if take.available is not None:
                    share = ratio(take.available, sum(required(part.takes[fleet, stock].available) for part in parts))
                rate = rate + take.rate * share
    return rate


@component("scaled-index")
class ScaledIndex(LogNormal):
    """-2 log density of normal or Student's errors about catchability x (the model's value + offset)^power."""

    catchability: Value = value_or(1, "A factor on the prediction.")
    offset: Value = value_or(0, "It is added to the model's value.")
    log: bool = Field(False, description="Whether the errors, and the sd, are of the logarithm.")
    log_measure: bool = Field(False, description="Whether the model's value is the logarithm of `measure`.")
    degrees_of_freedom: Real | None = Field(None, gt=0, description="Of Student's errors. Default: normal errors.")

    def term(self, context: Context) -> Term:
        if self.age_correlation or self.variance_power or (not self.log and "cv" in context.rows):
            remedy = "Remove `age_correlation`, `variance_power` and any cv."
            context.fail("its errors are independent, and have a stated sd", remedy)
        screen(context, ("value",), signed=() if self.log else ("value",))
        refuse_repeats(context)
        context.leave_out(self.log & (context.rows["value"] == 0), "a value of 0 has no logarithm", warn=True)
        tally = Tally(context, arrange(context, whole_years=True), self.ages_as_read(context), Lengths(context))
        data, model = tally.observations("value"), self._model(context, tally)
        catchability, offset, reference = (
            self._by_cell(context, tally, form) for form in (self.catchability, self.offset, self.reference)
        )
        predicted = (np.log(np.maximum(model, NEGLIGIBLE)) if self.log_measure else model) + offset
        if self.power is not None:
            power = self._by_cell(context, tally, self.power)
            predicted = reference * np.maximum(predicted / reference, NEGLIGIBLE) ** power
        predicted = predicted * catchability
        observed: Number = data.observed
        gaps = observed - predicted
        if self.log:
            gaps = np.log(np.maximum(observed, NEGLIGIBLE) / np.maximum(predicted, NEGLIGIBLE))
        sd = self._sd(context, tally, predicted)[0]
        score, constant = density(context, gaps, sd, data.present, self.degrees_of_freedom)
        weights = sd**-2.0 if isinstance(sd, np.ndarray) else None
        redraw = redraw_residuals(tally.shape[1], log=self.log, weights=weights)
        return Term(score, data, predicted, data.present, tally.labels(), redraw, constant=constant)


@component("abundance")
class Abundance(AgedComponent):
    """Counts against catchability x selectivity x (the stock at the end of the step + offset)^power."""

    LAYOUT: ClassVar = COUNTS
    likelihood: Literal["pearson", "multinomial", "gamma", "log-total"] = "pearson"
    catchability: Value = value_or(1, "A factor on the prediction.")
    selectivity: Value = value_or(1, "At the midpoint of each bin. With a `fleet`, its selectivity acts too.")
    offset: Value = value_or(0, "Fish that are added to the stock in each cell.")
    power: Value = value_or(1, "The prediction is in proportion to the fish to this power.")
    epsilon: Real = Field(1, gt=0, description="Fish added to each prediction.")

    def term(self, context: Context) -> Term:
        screen(context, ("number",))
        ages, lengths = self.ages_as_read(context), Lengths(context)
        tally = Tally(context, arrange(context), ages, lengths)
        data = tally.observations("number")
        observed, scored = data.observed, distances.sampled(data.observed, context.conventions.scores_empty)
        longest = max(shape.grid.edges[-1] for shape in lengths.shapes)
        grid = grid_of(tuple(np.where(np.isfinite(lengths.edges), lengths.edges, max(longest, lengths.edges[-2] + 1))))
        widened = np.repeat(np.eye(grid.padded, grid.size), len(ages.groups), axis=1)

        def by_cell(form: Value, sample: SampleSite) -> Number:
            value = context.run.values.at(form, context.run.place(sample.steps[-1], None, sample.areas[0], grid))
            return context.run.grids.regridded(value, (context.name, "cells"), lambda: widened)

        catchability, selectivity, offset, power = (
            stack([by_cell(form, sample) for sample in tally.sampling.samples])
            for form in (self.catchability, self.selectivity, self.offset, self.power)
        )
        steps = np.array([[len(sample.steps)] for sample in tally.sampling.samples])
        fish = tally.count(within_reach if self.fleet else stock_at_end) / steps
        predicted = catchability * context.run.checks.held(self.selectivity, selectivity) * (fish + offset) ** power
        if self.likelihood == "multinomial":
            mean_log = ratio(total(observed, np.log(predicted + self.epsilon), axis=1), total(observed, axis=1))
            score = total(np.log(total(predicted + self.epsilon, axis=1)) - mean_log, scored)
        elif self.likelihood == "log-total":
            score = distances.log_total(observed, context.run.tape.lift(predicted), scored)
        else:
            score = getattr(distances, self.likelihood)(observed, predicted, scored, self.epsilon)
        shown = distances.sampled(observed, False) * np.ones((1, tally.shape[1]))
        return Term(score, data, predicted, shown, tally.labels(), redraw_counts(tally.shape[1], by_size=False))
