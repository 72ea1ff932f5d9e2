"""Compositions of a catch or a survey by length, by age, or by both."""

from typing import ClassVar, Literal

import numpy as np
from pydantic import Field, model_validator

from assess.autodiff import NEGLIGIBLE, Array, Number, Pattern, ratio, total
from assess.likelihood import distances
from assess.likelihood.ageing import AgedComponent
from assess.likelihood.groups import Lengths
from assess.likelihood.redraw import redraw_counts
from assess.likelihood.sampling import area_groups, arrange, screen
from assess.likelihood.tails import pooled_cells
from assess.likelihood.tally import Tally, catch
from assess.likelihood.term import Context, Observations, Term, component
from assess.spec.section import Names, Real, Whole, finding
from assess.spec.tables import Layout
from assess.spec.values import Value

KEYS = ("year", "step", "area", "fleet", "stock", "age", "length", "length_to")
COUNTS = Layout(
    KEYS,
    {"number": ("number", "numbers", "count", "n", "frequency", "proportion", "value")},
    ("year",),
    wide=("length", "age"),
)
_NEEDS = {"dirichlet-multinomial": "theta", "multivariate-normal": "sigma", "multivariate-logistic": "sigma"}


@component("composition")
class Composition(AgedComponent):
    """Counts of fish against the stock at the start of the step x selectivity x the fleet's rate."""

    LAYOUT: ClassVar = COUNTS
    fleet: Names = Field(description="The fleet or survey that took the samples, or several.")
    likelihood: Literal[
        "sum-of-squares",
        "multinomial",
        "dirichlet-multinomial",
        "pearson",
        "gamma",
        "log-total",
        "multivariate-normal",
        "multivariate-logistic",
    ] = "sum-of-squares"
    conditional: bool = Field(False, description="Whether ages are compared within each bin of length.")
    epsilon: Real = Field(10, gt=0, description="Fish added to each prediction by pearson and gamma.")
    added: Real = Field(0, ge=0, description="A share that is added to each bin, observed and predicted.")
    by_stock: bool = Field(False, description="Whether the stocks, such as two sexes, have cells of their own.")
    pooled_bins: Whole = Field(0, ge=0, description="So many first bins hold all the stocks together, even so.")
    tail: Real | None = Field(None, ge=0, lt=1, description="End bins are pooled until they hold more than this share.")
    theta: Value | None = Field(None, description="The Dirichlet-multinomial's concentration per fish.")
    sigma: Value | None = Field(None, description="The standard deviation of the multivariate likelihoods.")
    autoregression: tuple[Value, ...] = Field((), description="The multivariate normal's coefficient for each lag.")

    @model_validator(mode="after")
    def _complete(self) -> "Composition":
        for key in ("theta", "sigma"):
            if (getattr(self, key) is not None) != (needed := _NEEDS.get(self.likelihood) == key):
                cause = f"the likelihood '{self.likelihood}' {'needs' if needed else 'has no'} '{key}'"
                raise finding(cause, "Add it." if needed else "Remove it.", "likelihood")
        if self.likelihood.startswith("multivariate") and (self.by_stock or self.tail is not None):
            raise finding("the multivariate likelihoods take neither `by_stock` nor `tail`", "Remove it.", "likelihood")
        if self.pooled_bins and not self.by_stock:
            raise finding("the stocks are pooled in all bins already", "Set by_stock = true.", "pooled_bins")
        return self

    def term(self, context: Context) -> Term:
        if self.by_stock and "stock" not in context.rows:
            context.fail("the data have no column 'stock'", "Add it, or remove this.", key="by_stock")
        screen(context, ("number",), apart=("stock",) * self.by_stock)
        ages, lengths = (
            self.ages_as_read(context, tails=not context.conventions.closed_bins),
            Lengths(context, tails=not context.conventions.closed_bins),
        )
        if not (ages.present or lengths.present or context.conventions.lenient):
            context.fail(
                "the data have neither a column 'length' nor 'age'",
                "Add one, or name its header in `columns`.",
                key="data",
            )
        if self.conditional and not (ages.present or context.conventions.lenient):
            context.fail("the data have no ages to compare within lengths", "Remove it.", key="conditional")
        parts = context.stocks if self.by_stock else ("",)
        tally = Tally(context, arrange(context), ages, lengths, len(parts))
        width = len(ages.groups) * len(parts) if self.conditional else tally.shape[1]
        shape = (tally.shape[0] * tally.shape[1] // width, width)
        cells = tally.cells(np.array([parts.index(name) for name in context.rows["stock"]]) if self.by_stock else 0)
        data = Observations(context, shape, ("number",), tally.sampling.rows, cells)
        counts = tally.count(catch, split=lambda step, stock, area: [(parts.index(stock) if self.by_stock else 0, 1.0)])
        predicted, scored = counts.reshape(*shape), distances.sampled(data.observed, context.conventions.scores_empty)
        traced = predicted + context.conventions.trace if self.conditional else predicted
        observed: Number = data.observed
        used: np.ndarray = np.ones((1, width))
        if self.tail is not None or self.pooled_bins:
            if ages.present and lengths.present and not self.conditional:
                context.fail("only bins of age, or of length, can be pooled", "Remove it, or set conditional = true.")
            tape = context.run.tape
            targets = pooled_cells(
                tape.given[observed.buffer].reshape(shape[0], -1, len(parts)), self.tail, self.pooled_bins
            )
            pattern, used = (
                Pattern(targets, np.arange(len(targets))),
                (np.bincount(targets, None, len(targets)) > 0).reshape(shape) * 1.0,
            )
            observed, traced = (tape.mapped(pattern, own, *shape) for own in (observed, traced))
        if self.added:
            observed = (observed + self.added * used * total(observed, axis=1)) / (
                1 + self.added * used.sum(axis=1, keepdims=True)
            )
            traced = traced + self.added * used * total(traced, axis=1)
        score = self._score(context, observed, traced, scored, len(ages.groups))
        if self.likelihood not in ("pearson", "gamma", "log-total"):
            predicted = distances.shares(predicted) * total(data.observed, axis=1)
        shown = distances.sampled(data.observed, False) * np.ones((1, width))
        redraw = redraw_counts(width, by_size=self.conditional or self.likelihood.endswith("multinomial"))
        return Term(score, data, predicted, shown, tally.labels(parts), redraw)

    def _score(self, context: Context, observed: Array, predicted: Array, scored: Number, ages: int) -> Number:
        place = context.run.place(context.run.steps[0], None, context.spec.areas[0])

        def value(form: Value) -> Number:
            if context.run.values.depends(form):
                context.fail("this is one number for the whole component", "Let it not vary.", key=str(form.path[2]))
            return context.run.values.at(form, place)

        match self.likelihood:
            case "sum-of-squares":
                return distances.sum_of_squares(observed, predicted, scored)
            case "multinomial" if context.conventions.own_densities:
                return distances.multinomial_with_factorials(observed, predicted, self.epsilon)
            case "multinomial":
                return distances.multinomial(observed, predicted)
            case "dirichlet-multinomial":
                return distances.dirichlet_multinomial(observed, predicted, value(self.theta))
            case "pearson" | "gamma":
                return getattr(distances, self.likelihood)(observed, predicted, scored, self.epsilon)
            case "log-total":
                return distances.log_total(observed, predicted, scored)
        bins, sigma = observed.columns // ages, value(self.sigma)
        samples = total(scored * np.ones((observed.rows, 1)))

        def at_age(counts: Array, age: int) -> Array:
            picked = np.eye(observed.columns)[:, age::ages]
            return counts if ages == 1 else context.run.grids.regridded(counts, (context.name, age), lambda: picked)

        if self.likelihood == "multivariate-normal":
            gaps = distances.shares(observed) - distances.shares(predicted)
            covariance = _covariance(
                bins, sigma, list(map(value, self.autoregression)), context.conventions.own_densities
            )
            parts = [distances.multivariate_normal(at_age(gaps, age), covariance, scored) for age in range(ages)]
            return sum(score for score, _ in parts) + parts[0][1] * samples * (
                1 if context.conventions.own_densities else ages
            )
        squares: Number = 0.0
        predicted = predicted * (predicted > 0.0)  # fish that were rounded to none keep slopes, which the log magnifies
        for age in range(ages):
            logs = [np.log(distances.shares(at_age(counts, age)) + NEGLIGIBLE) for counts in (observed, predicted)]
            gaps = logs[0] - logs[1]
            squares = squares + total((gaps - total(gaps, axis=1) / bins) ** 2.0, scored)
        terms = samples / len(area_groups(context)) if context.conventions.own_densities else 2.0 * samples * ages
        return ratio(squares, sigma * sigma) + np.log(sigma) * (bins - 1) * terms


def _covariance(bins: int, sigma: Number, coefficients: list[Number], doubled: bool) -> list[list[Number]]:
    """Of an autoregression along length, which starts from 0 before the first bin.

    With `doubled`, the lags count twice in a variance.
    """
    matrix: list[list[Number]] = [[0.0] * bins for _ in range(bins)]
    for row in range(bins):
        for column in range(row + 1):
            earlier = (
                coefficient * matrix[row - lag][column] for lag, coefficient in enumerate(coefficients, 1) if lag <= row
            )
            shared = sum(earlier, 0.0)
            matrix[row][column] = matrix[column][row] = (
                shared if row > column else shared * (1 + doubled) + sigma * sigma
            )
    return matrix
