"""What to change when the `spread` of growth ends on its upper bound.

A jump of mean g in n trials has the variance g (1 - g / n) (1 + (n - 1) / (1 + spread n / (n - g))). No spread takes
it below g (1 - g / n), and real fish often vary less than that. Only a smaller n or narrower length groups do.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from assess.errors import some
from assess.model.health import watched
from assess.model.objective import Objective
from assess.spec.references import reached

_NEAR_FLOOR = 0.25  # the share by which the variance may exceed its least, for a wider bound to be of little use
_ROOM = 1.1  # for the fastest growth to rise in the next fit


class _Jumps(NamedTuple):
    fastest: float  # the largest mean jump, in length groups
    longest: int
    spread: float


def spread_warnings(objective: Objective, x: np.ndarray, at_upper: Iterable[str]) -> dict[str, str]:
    """For those of the parameters on their upper bounds that a wider bound would not help: what would."""
    spec, on_bound, warnings = objective.spec, set(at_upper), {}
    sources = {name: reached(spec, [stock.growth.spread]) for name, stock in spec.file.stocks.items() if stock.growth}
    for parameter in (own for own in objective.parameters.free if own.name in on_bound):
        stocks = [name for name, forms in sources.items() if parameter.form in forms]
        jumps = [own for name in stocks if (own := _jumps(objective, x, name))]
        if jumps and all(own.longest - 1 < _NEAR_FLOOR * (1 + own.spread) for own in jumps):
            least = int(_ROOM * max(own.fastest for own in jumps)) + 1
            remedy = (
                f"Lower max_jump of {some(stocks)} to {least}, the least that holds the fastest growth; or if the "
                "spread then falls to its lower bound, to a little more."
                if least < max(own.longest for own in jumps)
                else f"Halve the width of the length groups of {some(stocks)}, and double max_jump."
            )
            warnings[parameter.name] = (
                f"{parameter.name} is on its upper bound: fish of one age differ less in length than any spread "
                f"allows, so a wider bound gains little. {remedy}"
            )
    return warnings


def _jumps(objective: Objective, x: np.ndarray, name: str) -> _Jumps | None:
    growth, size = objective.spec.file.stocks[name].growth, objective.run.shapes[name].grid.size
    checks = [(key[0], *values) for key, values in watched(objective, x, ("jump", "positive")) if key[1] == name]
    means = [(np.ravel(mean)[:size].max(), longest) for kind, mean, longest in checks if kind == "jump"]
    spreads = [np.max(value) for _, value, form in checks if growth and form is growth.spread]
    return _Jumps(*max(means), max(spreads)) if means and spreads else None
