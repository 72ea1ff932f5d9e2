"""Which of the fish that grow also mature, and so leave for another stock."""

import numpy as np

from assess.autodiff import Number, identity, ratio
from assess.engine.curves import inverse_logit
from assess.engine.fish import Fish
from assess.engine.grids import Grid, gathered, groups_reached
from assess.engine.moving import hand_over
from assess.engine.run import Run, Step
from assess.engine.values import is_zero
from assess.spec.section import required
from assess.spec.stocks import Maturation


def mature(run: Run, step: Step, area: str, maturing: dict[str, Fish]) -> None:
    """The fish that matured as they grew join their mature stocks."""
    for name, fish in maturing.items():
        into = required(run.stocks[name].maturation).into
        first = 0 if run.conventions.matures_anywhere else run.first_group_in(name, into)
        hand_over(run, step, name, area, fish, run.shapes[name].ages, first, into)


def maturing_shares(run: Run, step: Step, name: str, area: str, longest: int, fish: Fish) -> list[Number | None] | None:
    """The share of each age that matures, by jump and length.

    It is None for an age that is too young, and the whole result is None in a step in which no fish mature.
    """
    stock, shape = run.stocks[name], run.shapes[name]
    maturation = stock.maturation
    if maturation is None or (maturation.steps and step.now.step not in maturation.steps):
        return None
    youngest = min(run.shapes[target].ages[0] for target in maturation.into)
    if run.conventions.matures_anywhere and maturation.type == "knife-edge":
        youngest = 0
    place, forms = run.place(step, name, area), maturation.coefficients()
    by_age = any("age" in run.values.depends(form) for form in forms.values())
    shares: list[Number | None] = []
    given: dict[str, Number] = {}
    for row, age in enumerate(shape.ages):
        if age < youngest:
            shares.append(None)
            continue
        if by_age or not given:
            given = {key: run.values.at(form, place._replace(age=age)) for key, form in forms.items()}
            known = tuple(map(identity, given.values()))
        extra: Number = 0.0 if is_zero(given.get("age_slope", 0.0)) else given["age_slope"] * (age - given["a50"])
        if "condition_slope" in given:
            reference = run.values.at(stock.reference_weight or stock.weight, place._replace(age=age))
            condition = ratio(fish.mean_weight[row], gathered(reference, _judged_at(longest, shape.grid)))
            extra = extra + given["condition_slope"] * (condition - given["condition50"])
        key = ("matures", name, step.now.duration, known, identity(extra))
        shares.append(run.cache.once(key, lambda: _shares(run, step, name, maturation, longest, given, extra)))  # noqa: B023
    return shares if any(share is not None for share in shares) else None


def _judged_at(longest: int, grid: Grid) -> np.ndarray:
    """The length group that decides: the one reached, but for a jump into the plus group the one left."""
    ends = groups_reached(longest, grid)
    return np.where(ends == grid.size - 1, grid.group, ends)


def _shares(
    run: Run, step: Step, name: str, maturation: Maturation, longest: int, given: dict[str, Number], extra: Number
) -> Number:
    """A share p = logistic(slope (length - l50) + extra) matures; or, continuously, p x the rise in log odds."""
    grid, jump = run.shapes[name].grid, np.arange(longest + 1.0)[:, None]
    groups, first = _judged_at(longest, grid), run.first_group_in(name, maturation.into)
    on_grid = groups_reached(longest, grid) >= first
    if maturation.type == "knife-edge":
        share = gathered((grid.midpoints > given["l50"] - 1e-12) * 1.0, groups)
        return share if run.conventions.matures_anywhere else share * (on_grid * 1.0)
    share = inverse_logit(gathered(given["slope"] * (grid.midpoints - given["l50"]), groups) + extra)
    if maturation.type == "continuous":
        rise = given["slope"] * (jump * grid.width) + given["age_slope"] * step.now.duration
        share = np.clip(share * rise, 0.0, 1.0)
    if run.conventions.matures_anywhere:
        on_grid = (groups + jump if maturation.type == "continuous" else groups) >= first
    return share * (on_grid * 1.0)
