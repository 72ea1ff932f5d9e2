"""Components that compare shares: by length and age, by maturity, by stock and by area."""

from dataclasses import replace
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field, model_validator

from assess.autodiff import NEGLIGIBLE, Array, Number, Pattern, ratio, total
from assess.engine.run import Step
from assess.likelihood import distances
from assess.likelihood.groups import AgedComponent, Ages, Lengths
from assess.likelihood.noise import redraw_counts
from assess.likelihood.tally import Tally, area_groups, arrange, catch, screen, stock_at_end, within_reach
from assess.likelihood.term import Context, Observations, Term, component
from assess.spec.components import DataComponent
from assess.spec.section import Names, Real, Whole, finding, required
from assess.spec.tables import ExpectedColumns
from assess.spec.values import Value

KEYS = ("year", "step", "area", "fleet", "stock", "age", "length", "length_to")
COUNTS = ExpectedColumns(
    KEYS,
    {"number": ("number", "numbers", "count", "n", "frequency", "proportion", "value")},
    ("year",),
    wide=("length", "age"),
)
_NEEDS = {"dirichlet-multinomial": "theta", "multivariate-normal": "sigma", "multivariate-logistic": "sigma"}


def term_of_shares(
    score: Number, data: Observations, counts: Number, labels: dict[str, np.ndarray], *, by_size: bool
) -> Term:
    """The term of a component whose rows are distributions. The model's `counts` are scaled to the observed totals.

    With `by_size`, a row's total is its number of sampled fish.
    """
    predicted, width = distances.shares(counts) * total(data.observed, axis=1), data.shape[1]
    shown = distances.sampled(data.observed, False) * np.ones((1, width))
    return Term(score, data, predicted, shown, labels, redraw_counts(width, by_size=by_size))


@component("composition")
class Composition(AgedComponent):
    """Counts of fish against the stock at the start of the step x selectivity x the fleet's rate."""

    LAYOUT: ClassVar = ExpectedColumns((*KEYS, "effective_size"), COUNTS.measures, COUNTS.required, wide=COUNTS.wide)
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
        by_default = context.conventions.samples_by_stock and "by_stock" not in self.model_fields_set
        by_stock = self.by_stock or (by_default and "stock" in context.rows)
        screen(context, ("number",), apart=("stock",) if by_stock else ())
        tails = not context.conventions.closed_bins
        ages, lengths = self.ages_as_read(context, tails=tails), Lengths(context, tails=tails)
        if not (ages.present or lengths.present or context.conventions.lenient):
            remedy = "Add one, or name its header in `columns`."
            context.fail("the data have neither a column 'length' nor 'age'", remedy, key="data")
        if self.conditional and not (ages.present or context.conventions.lenient):
            context.fail("the data have no ages to compare within lengths", "Remove it.", key="conditional")
        parts = context.stocks if by_stock else ("",)
        tally = Tally(context, arrange(context), ages, lengths, len(parts))
        width = len(ages.groups) * len(parts) if self.conditional else tally.shape[1]
        cells = tally.parts_of_rows("stock", parts) if by_stock else None
        data = tally.observations("number", width=width, cells=cells)
        shape = data.shape
        counts = tally.count(catch, split=lambda step, stock, area: [(parts.index(stock) if by_stock else 0, 1.0)])
        predicted, scored = counts.reshape(*shape), distances.sampled(data.observed, context.conventions.scores_empty)
        traced = predicted + context.conventions.trace if self.conditional else predicted
        observed = data.observed
        used: np.ndarray = np.ones((1, width))
        if self.tail is not None or self.pooled_bins:
            if ages.present and lengths.present and not self.conditional:
                context.fail("only bins of age, or of length, can be pooled", "Remove it, or set conditional = true.")
            tape = context.run.tape
            by_bin = tape.given[observed.buffer].reshape(shape[0], -1, len(parts))
            targets = pooled_cells(by_bin, self.tail, self.pooled_bins)
            pattern = Pattern(targets, np.arange(len(targets)))
            used = (np.bincount(targets, None, len(targets)) > 0).reshape(shape) * 1.0
            observed, traced = (tape.mapped(pattern, own, *shape) for own in (observed, traced))
        if self.added:
            observed = (observed + self.added * used * total(observed, axis=1)) / (
                1 + self.added * used.sum(axis=1, keepdims=True)
            )
            traced = traced + self.added * used * total(traced, axis=1)
        if context.conventions.multinomial_by_age and self.likelihood == "multinomial" and not self.conditional:
            observed, traced = (_lengths_in_rows(own, len(lengths)) for own in (observed, traced))
        score = self._score(context, observed, traced, scored, len(ages.groups))
        by_size = self.conditional or self.likelihood.endswith("multinomial")
        term = term_of_shares(score, data, predicted, tally.labels(parts), by_size=by_size)
        return replace(term, predicted=predicted) if self.likelihood in ("pearson", "gamma", "log-total") else term

    def _score(self, context: Context, observed: Array, predicted: Array, scored: Number, ages: int) -> Number:
        value, smooth = context.constant, context.conventions.smooth_limits
        match self.likelihood:
            case "sum-of-squares" if smooth and "effective_size" not in context.rows:
                gap = distances.smooth_shares(observed) - distances.smooth_shares(predicted)
                return total(gap, gap)
            case "sum-of-squares":
                return distances.sum_of_squares(observed, predicted, scored, sized="effective_size" in context.rows)
            case "multinomial" if context.conventions.own_densities:
                return distances.multinomial_with_factorials(observed, predicted, self.epsilon, smooth=smooth)
            case "multinomial":
                return distances.multinomial(observed, predicted)
            case "dirichlet-multinomial":
                return distances.dirichlet_multinomial(observed, predicted, value(required(self.theta)))
            case "pearson" | "gamma":
                return getattr(distances, self.likelihood)(observed, predicted, scored, self.epsilon)
            case "log-total":
                return distances.log_total(observed, predicted, scored)
        bins, sigma = observed.columns // ages, value(required(self.sigma))
        samples = total(scored * np.ones((observed.rows, 1)))

        def at_age(counts: Number, age: int) -> Array:
            picked = np.eye(observed.columns)[:, age::ages]
            own = counts if ages == 1 else context.run.grids.regridded(counts, (context.name, age), lambda: picked)
            return context.run.tape.lift(own)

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


def _lengths_in_rows(counts: Array, bins: int) -> Array:
    """With a row for each sample, age and stock, unless there are no lengths to compare within those."""
    if bins in (1, counts.columns):
        return counts
    cells = np.arange(counts.rows * counts.columns).reshape(counts.rows, bins, -1).transpose(0, 2, 1).ravel()
    return counts.tape.mapped(Pattern(np.arange(len(cells)), cells), counts, len(cells) // bins, bins)


def pooled_cells(observed: np.ndarray, tail: float | None, pooled_bins: int) -> np.ndarray:
    """For each cell of samples x bins x stocks, the flat cell that it counts in.

    In the first `pooled_bins` bins, all stocks count as the first. A stock's end bins then join their neighbours until
    they hold more than the share `tail` of the sample, unless all its fish are in one bin.
    """
    samples, bins, parts = observed.shape
    row, to_bin, to_part = map(np.array, np.indices(observed.shape))
    to_part[:, :pooled_bins] = 0
    shares = np.zeros(observed.shape)
    np.add.at(shares, (row, to_bin, to_part), observed / np.maximum(observed.sum(axis=(1, 2), keepdims=True), 1e-300))
    if tail is not None:
        first = np.where(np.arange(parts) > 0, pooled_bins, 0)
        thin_below = (np.cumsum(shares, axis=1) <= tail).sum(axis=1)
        thin_above = (np.cumsum(shares[:, ::-1], axis=1) <= tail).sum(axis=1)
        spread = (shares > 0).sum(axis=1) > 1
        low = np.where(spread, np.clip(thin_below, first, bins - 1), first)
        high = np.where(spread, np.maximum(bins - 1 - thin_above, low), bins - 1)
        to_bin = np.clip(to_bin, low[row, to_part], high[row, to_part])
    return np.ravel_multi_index((row, to_bin, to_part), (samples, bins, parts)).ravel()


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


class _Split(AgedComponent):
    fleet: Names = Field(description="The fleet or survey that took the samples, or several.")
    likelihood: Literal["sum-of-squares", "multinomial"] = "sum-of-squares"
    epsilon: Real = Field(10, gt=0, description="Under Gadget's conventions, no share is below 1 / (parts x epsilon).")

    def _tally(self, context: Context, parts: int) -> Tally:
        ages, lengths = self.ages_as_read(context), Lengths(context)
        return Tally(context, arrange(context), ages, lengths, parts)

    def _term(self, context: Context, tally: Tally, data: Observations, counts: Array, parts: tuple[str, ...]) -> Term:
        observed, predicted, conventions = data.observed, counts.reshape(*data.shape), context.conventions
        traced = predicted + conventions.trace
        if self.likelihood == "sum-of-squares":
            scored = distances.sampled(observed, conventions.scores_empty)
            score = distances.sum_of_squares(observed, traced, scored, sized="effective_size" in context.rows)
        elif conventions.own_densities:
            score = distances.multinomial_with_factorials(observed, predicted, self.epsilon)
        else:
            score = distances.multinomial(observed, traced)
        return term_of_shares(score, data, predicted, tally.labels(parts), by_size=True)


@component("maturity")
class Maturity(_Split):
    """Mature and immature fish against the share under the ogive, or in the mature stocks."""

    LAYOUT: ClassVar = ExpectedColumns(
        (*KEYS, "effective_size"), {"mature": ("mature",), "immature": ("immature",)}, ("year",)
    )

    def term(self, context: Context) -> Term:
        run, spec = context.run, context.spec
        ogives = {
            name: run.stocks[name].maturity or getattr(spec.spawning.get(name), "share", None)
            for name in context.stocks
        }
        if not any(ogives.values()) and not spec.mature_stocks & set(context.stocks):
            context.fail("its stocks have no maturity", "Give a stock a `maturity` ogive, or a `maturation` table.")

        def split(step: Step, stock: str, area: str) -> list[tuple[int, Number]]:
            if stock in spec.mature_stocks or ogives[stock] is None:
                return [(0 if stock in spec.mature_stocks else 1, 1.0)]
            share = run.share(required(ogives[stock]), run.place(step, stock, area))
            return [(0, share), (1, 1.0 - share)]

        parts = ("mature", "immature")
        screen(context, parts)
        tally = self._tally(context, 2)
        data = tally.observations(*parts, width=2, cells=np.stack([tally.cells(0), tally.cells(1)], axis=1))
        return self._term(context, tally, data, tally.count(catch, split=split), parts)


@component("stock-split")
class StockSplit(_Split):
    """Counts by stock against each stock's share of the catch."""

    LAYOUT: ClassVar = ExpectedColumns(KEYS, COUNTS.measures, ("year", "stock"), wide=COUNTS.wide)

    def term(self, context: Context) -> Term:
        screen(context, ("number",), apart=("stock",))
        stocks = context.stocks
        tally = self._tally(context, len(stocks))
        data = tally.observations("number", width=len(stocks), cells=tally.parts_of_rows("stock", stocks))
        counts = tally.count(catch, split=lambda step, stock, area: [(stocks.index(stock), 1.0)])
        return self._term(context, tally, data, counts, stocks)


@component("area-shares")
class AreaShares(DataComponent):
    """The sum of squared differences between the observed and the predicted share of the stock in each area."""

    LAYOUT: ClassVar = ExpectedColumns(
        ("year", "step", "area", "stock"),
        {"value": ("value", "share", "proportion", "biomass", "number")},
        ("year", "area"),
    )
    measure: Literal["numbers", "biomass"] = "biomass"

    def term(self, context: Context) -> Term:
        screen(context, ("value",))
        tally = Tally(context, arrange(context, every_area=True), Ages(context), Lengths(context))
        data = tally.observations("value", width=len(area_groups(context)))
        counts = tally.count(within_reach if self.fleet else stock_at_end, self.measure).reshape(*data.shape)
        scored = distances.sampled(data.observed, context.conventions.scores_empty)
        score = distances.sum_of_squares(data.observed, counts, scored)
        return term_of_shares(score, data, counts, tally.labels(), by_size=False)
