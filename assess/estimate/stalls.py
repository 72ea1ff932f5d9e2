"""Why the search of a model with random effects has stalled."""

import numpy as np

from assess.autodiff.laplace.marginal import NoMode
from assess.model.objective import Objective
from assess.model.random import failure_text
from assess.model.series import Series
from assess.spec.document import name_of

_ON_IT = 0.01  # the share by which an SSB may lie from the breakpoint
_ASIDE = 1.02


def stall_text(objective: Objective, x: np.ndarray, failure: NoMode) -> str:
    """The Laplace approximation needs a smooth optimum of the random effects, and a kink can hold them."""
    spec, values, ssb = objective.spec, objective.values(x), Series(objective).at(x, depletion=False)["ssb"]
    tables = [table for stock in spec.file.stocks.values() for table in stock.recruitment]
    sticks = [table for table in tables if table.type == "hockey-stick"]
    for name in (name_of(table.breakpoint.path) for table in sticks if table.breakpoint):
        gaps = np.nan_to_num(np.abs(ssb / values.get(name, np.nan) - 1), nan=np.inf)
        if gaps.min() < _ON_IT:
            return (
                f"{name} has come to lie on the SSB of {spec.years[gaps.argmin()]}, and the Laplace approximation does "
                f"not hold on that corner. Fix the breakpoint a little to one side, as at {_ASIDE * values[name]:.3g}, "
                "or use a Beverton-Holt curve."
            )
    if failure.flat:
        return f"wherever the search goes on, {failure_text(failure)}"
    kink = (
        "the breakpoint of the hockey stick" if sticks else "a kink, such as a min or max in a formula or a limit on F"
    )
    return (
        f"wherever the search goes on, the random effects have no smooth optimum, worst in {failure.effect}. They may "
        f"lie on {kink}. Use a smooth curve there, or try other start values."
    )
