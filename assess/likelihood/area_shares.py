"""How a stock is spread over areas."""

from typing import ClassVar, Literal

import numpy as np

from assess.autodiff import total
from assess.likelihood import distances
from assess.likelihood.groups import Ages, Lengths
from assess.likelihood.redraw import redraw_counts
from assess.likelihood.sampling import area_groups, arrange, screen
from assess.likelihood.tally import Tally, stock_at_end, within_reach
from assess.likelihood.term import Context, Observations, Term, component
from assess.spec.components import DataComponent
from assess.spec.tables import Layout


@component("area-shares")
class AreaShares(DataComponent):
    """The sum of squared differences between the observed and the predicted share of the stock in each area."""

    LAYOUT: ClassVar = Layout(
        ("year", "step", "area", "stock"),
        {"value": ("value", "share", "proportion", "biomass", "number")},
        ("year", "area"),
    )
    measure: Literal["numbers", "biomass"] = "biomass"

    def term(self, context: Context) -> Term:
        screen(context, ("value",))
        tally = Tally(context, arrange(context, every_area=True), Ages(context), Lengths(context))
        areas = len(area_groups(context))
        shape = (tally.shape[0] // areas, areas)
        data = Observations(context, shape, ("value",), tally.sampling.rows, tally.cells())
        observed, counts = (
            data.observed,
            tally.count(within_reach if self.fleet else stock_at_end, self.measure).reshape(*shape),
        )
        score = distances.sum_of_squares(
            observed, counts, distances.sampled(observed, context.conventions.scores_empty)
        )
        predicted, shown = distances.shares(counts) * total(observed, axis=1), distances.sampled(observed, False)
        redraw = redraw_counts(areas, by_size=False)
        return Term(score, data, predicted, shown * np.ones((1, areas)), tally.labels(), redraw)
