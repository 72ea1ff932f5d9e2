"""How the fish of each age and length divide: into mature and immature, or among stocks."""

from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from assess.autodiff import Number, total
from assess.engine.run import Step
from assess.likelihood import distances
from assess.likelihood.ageing import AgedComponent
from assess.likelihood.composition import COUNTS, KEYS
from assess.likelihood.groups import Lengths
from assess.likelihood.redraw import redraw_counts
from assess.likelihood.sampling import arrange, screen
from assess.likelihood.tally import Tally, catch
from assess.likelihood.term import Context, Observations, Term, component
from assess.spec.section import Names, Real
from assess.spec.tables import Layout


class _Split(AgedComponent):
    fleet: Names = Field(description="The fleet or survey that took the samples, or several.")
    likelihood: Literal["sum-of-squares", "multinomial"] = "sum-of-squares"
    epsilon: Real = Field(10, gt=0, description="Under Gadget's conventions, no share is below 1 / (parts x epsilon).")

    def _tally(self, context: Context, parts: int) -> Tally:
        ages, lengths = self.ages_as_read(context), Lengths(context)
        return Tally(context, arrange(context), ages, lengths, parts)

    def _term(self, context: Context, tally: Tally, data: Observations, counts: Number, parts: tuple[str, ...]) -> Term:
        observed, predicted, conventions = data.observed, counts.reshape(*data.shape), context.conventions
        traced = predicted + conventions.trace
        if self.likelihood == "sum-of-squares":
            score = distances.sum_of_squares(observed, traced, distances.sampled(observed, conventions.scores_empty))
        elif conventions.own_densities:
            score = distances.multinomial_with_factorials(observed, predicted, self.epsilon)
        else:
            score = distances.multinomial(observed, traced)
        expected, shown = distances.shares(predicted) * total(observed, axis=1), distances.sampled(observed, False)
        redraw = redraw_counts(len(parts), by_size=True)
        return Term(score, data, expected, shown * np.ones((1, len(parts))), tally.labels(parts), redraw)


@component("maturity")
class Maturity(_Split):
    """Mature and immature fish against the share under the ogive, or in the mature stocks."""

    LAYOUT: ClassVar = Layout(KEYS, {"mature": ("mature",), "immature": ("immature",)}, ("year",))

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
            share = run.share(ogives[stock], run.place(step, stock, area))
            return [(0, share), (1, 1.0 - share)]

        parts = ("mature", "immature")
        screen(context, parts)
        tally = self._tally(context, 2)
        cells = np.stack([tally.cells(0), tally.cells(1)], axis=1)
        data = Observations(context, (tally.shape[0] * tally.shape[1] // 2, 2), parts, tally.sampling.rows, cells)
        return self._term(context, tally, data, tally.count(catch, split=split), parts)


@component("stock-split")
class StockSplit(_Split):
    """Counts by stock against each stock's share of the catch."""

    LAYOUT: ClassVar = Layout(KEYS, COUNTS.measures, ("year", "stock"), wide=COUNTS.wide)

    def term(self, context: Context) -> Term:
        screen(context, ("number",), apart=("stock",))
        stocks = context.stocks
        tally = self._tally(context, len(stocks))
        cells = tally.cells(np.array([stocks.index(stock) for stock in context.rows["stock"]]))
        shape = (tally.shape[0] * tally.shape[1] // len(stocks), len(stocks))
        data = Observations(context, shape, ("number",), tally.sampling.rows, cells)
        counts = tally.count(catch, split=lambda step, stock, area: [(stocks.index(stock), 1.0)])
        return self._term(context, tally, data, counts, stocks)
