"""Fish join a stock: matured, moved or newly arrived, perhaps from another grid."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from assess.autodiff import Number, Pattern
from assess.engine.fish import Fish, Shape, block, difference, writable
from assess.engine.grids import CLOSE, Grid, open_ended, overlap, whole_shares


class Route(NamedTuple):
    """Either one block of cells goes to another, or else a pattern shares them out."""

    source: tuple[slice, slice]
    target: tuple[slice, slice]
    pattern: Pattern | None


@lru_cache(maxsize=512)
def route(ages: range, grid: Grid, first_group: int, target: Shape, lossy: bool) -> Route | None:
    """How fish of these ages, from `first_group` of a grid up, enter a stock. None if none of them do.

    Those beyond its ages or lengths join its nearest group; with `lossy` they vanish.
    """
    lower, upper = grid.edges[:-1], grid.edges[1:]
    shares = (
        whole_shares(lower, upper, target.grid.edges) if lossy else overlap(lower, upper, open_ended(target.grid.edges))
    )
    shares[:first_group] = 0
    source, arrival = np.nonzero(shares)
    new_ages = np.clip(ages, target.ages[0], target.ages[-1])
    rows = np.flatnonzero(new_ages == ages) if lossy else np.arange(len(ages))
    if not len(source) or not len(rows):
        return None
    new_rows = new_ages[rows] - target.ages[0]
    in_step = all(np.all(np.diff(index) == 1) for index in (source, arrival, new_rows))
    if in_step and np.all(np.abs(shares[source, arrival] - 1) < CLOSE):
        spans = [slice(int(index[0]), int(index[-1]) + 1) for index in (rows, source, new_rows, arrival)]
        return Route((spans[0], spans[1]), (spans[2], spans[3]), None)
    pattern = Pattern(
        target=(new_rows[:, None] * target.grid.padded + arrival).ravel(),
        source=(rows[:, None] * grid.padded + source).ravel(),
        weight=np.tile(shares[source, arrival], len(rows)),
    )
    everything = (slice(None), slice(None))
    return Route(everything, everything, pattern)


def joined(fish: Fish, newcomers: Fish, way: Route | None, share: Number, *, same_biomass: bool) -> Fish:
    """`fish` with `share` of the newcomers added. They keep their weight, or else their distance from the curve."""
    if way is None:
        return fish
    tape = fish.numbers.tape
    if way.pattern is None:
        numbers = block(newcomers.numbers, *way.source)
        excess = None if newcomers.excess is None else block(newcomers.excess, *way.source)
        gap = difference(block(newcomers.curve, *way.source), block(fish.curve, *way.target)) if same_biomass else None
    else:
        numbers = tape.mapped(way.pattern, newcomers.numbers, *fish.numbers.shape)
        moved = newcomers.biomass if same_biomass else newcomers.excess
        excess = None if moved is None else tape.mapped(way.pattern, moved, *fish.numbers.shape)
        gap = -fish.curve if same_biomass else None
    new_numbers, new_excess = writable(fish.numbers, fish.numbers), fish.excess
    tape.add_to(new_numbers[way.target], numbers, share)
    if excess is not None or gap is not None:
        new_excess = writable(fish.excess, fish.numbers)
        if excess is not None:
            tape.add_to(new_excess[way.target], excess, share)
        if gap is not None:
            tape.add_to(new_excess[way.target], numbers, gap * share)
    tagged = dict(fish.tagged)
    for tag, own in newcomers.tagged.items():
        own = block(own, *way.source) if way.pattern is None else tape.mapped(way.pattern, own, *fish.numbers.shape)
        tagged[tag] = writable(tagged.get(tag), fish.numbers)
        tape.add_to(tagged[tag][way.target], own, share)
    return Fish(new_numbers, fish.curve, new_excess, tagged)
