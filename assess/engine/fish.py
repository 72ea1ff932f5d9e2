"""The fish of one stock in one area, by age (rows) and length (columns), and how other fish join them."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cached_property, lru_cache, reduce
from typing import NamedTuple

import numpy as np

from assess.autodiff import Array, Matrix, Number, Pattern, identity, ratio, shape_of, stack, total
from assess.engine.grids import CLOSE, Grid, grid_of, open_ended, overlap, whole_shares
from assess.spec.stocks import Stock


class Shape(NamedTuple):
    """The axes of a stock. Gear and predators see its lengths as the groups of `prey`, growth as those of `growth`."""

    name: str
    ages: range
    grid: Grid
    growth: Grid
    prey: Grid

    @classmethod
    def of(cls, name: str, stock: Stock) -> Shape:
        grids = (grid_of(edges or stock.lengths) for edges in (None, stock.growth_lengths, stock.prey_lengths))
        return cls(name, stock.age_range, *grids)


class Fish:
    """Numbers by age and length, and their biomass as `curve` x numbers + `excess`.

    `curve` is the weight of one fish. Growth moves a fish along that curve and keeps its distance from it. So
    the excess moves just as the numbers do, and while all fish are on the curve there is none: that halves the work.
    `tagged` holds, for each tagging experiment, those of the numbers that carry its tag.
    """

    def __init__(
        self, numbers: Array, curve: Number, excess: Array | None = None, tagged: Mapping[str, Array] | None = None
    ) -> None:
        self.numbers, self.curve, self.excess, self.tagged = numbers, curve, excess, tagged or {}

    def with_tags(self, tagged: Mapping[str, Array]) -> Fish:
        return Fish(self.numbers, self.curve, self.excess, tagged)

    def each_tag(self, change: Callable[[Array], Array]) -> dict[str, Array]:
        return {tag: change(numbers) for tag, numbers in self.tagged.items()}

    @cached_property
    def biomass(self) -> Array:
        return self._plus_excess(self.numbers * self.curve)

    @cached_property
    def numbers_by_length(self) -> Array:
        return total(self.numbers, axis=0)

    @cached_property
    def biomass_by_length(self) -> Array:
        if shape_of(self.curve)[0] > 1:
            return total(self.biomass, axis=0)
        on_curve = self.numbers_by_length * self.curve
        return on_curve if self.excess is None else on_curve + total(self.excess, axis=0)

    def _plus_excess(self, on_curve: Array) -> Array:
        return on_curve if self.excess is None else on_curve + self.excess

    @property
    def mean_weight(self) -> Array:
        return ratio(self.biomass, self.numbers)

    def amount(self, measure: str, *, by_age: bool) -> Array:
        """Numbers or biomass, by length, and by age too if that is needed."""
        return getattr(self, measure if by_age else f"{measure}_by_length")

    def total(self, measure: str, share: Number = 1.0) -> Array:
        """The numbers or biomass of a share of the fish, which may differ by length and age."""
        return total(self.amount(measure, by_age=shape_of(share)[0] > 1), share)

    def scaled(self, share: Number) -> Fish:
        """A share of the fish, which may differ by age and length."""
        return self if isinstance(share, float) and share == 1.0 else self.mapped(lambda amounts: amounts * share)

    def mapped(self, change: Callable[[Array], Array]) -> Fish:
        """The fish after the same linear change to their numbers, excess and tags."""
        excess = None if self.excess is None else change(self.excess)
        return Fish(change(self.numbers), self.curve, excess, self.each_tag(change))

    def on(self, curve: Number, *, same_biomass: bool) -> Fish:
        """The fish under another weight curve. They keep their weight, or else their distance from the curve."""
        if curve is self.curve:
            return self
        if not same_biomass or (gap := difference(self.curve, curve)) is None:
            return Fish(self.numbers, curve, self.excess, self.tagged)
        return Fish(self.numbers, curve, self._plus_excess(self.numbers * gap), self.tagged)

    def kept(self) -> Fish:
        """These fish, safe to look at later: whatever arrives from now on is added to a copy."""
        for array in (self.numbers, self.excess, *self.tagged.values()):
            if array is not None:
                array.tape.close(array)
        return self


def difference(a: Number, b: Number) -> Number | None:
    """a - b, or None where that is 0 at any parameter values."""
    if identity(a) == identity(b):
        return None
    gap = a - b
    return gap if isinstance(gap, Array) or np.any(gap) else None


def writable(array: Array | None, like: Array) -> Array:
    """An array with these values, or zeros for None, that can be added to."""
    tape = like.tape
    return tape.zeros(*like.shape) if array is None else array if tape.is_open(array) else tape.copy(array)


def block(value: Number, rows: slice, columns: slice) -> Number:
    """Part of a value by age and length, which may be the same for all ages or all lengths."""
    height, width = shape_of(value)
    if height == width == 1 or isinstance(value, float):
        return value
    return value[rows if height > 1 else slice(None), columns if width > 1 else slice(None)]


class Route(NamedTuple):
    """Either one block of cells goes to another, or else a pattern shares them out."""

    source: tuple[slice, slice]
    target: tuple[slice, slice]
    pattern: Pattern | None


@lru_cache(maxsize=512)
@lru_cache(maxsize=256)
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
        added = block(own, *way.source) if way.pattern is None else tape.mapped(way.pattern, own, *fish.numbers.shape)
        tagged[tag] = writable(tagged.get(tag), fish.numbers)
        tape.add_to(tagged[tag][way.target], added, share)
    return Fish(new_numbers, fish.curve, new_excess, tagged)


def highest(value: Number, axis: int) -> Number:
    """The maximum down the rows (axis 0) or along the columns (axis 1). The axis is kept."""
    spans, every = (slice(at, at + 1) for at in range(shape_of(value)[axis])), slice(None)
    return reduce(np.maximum, (block(value, every, own) if axis else block(value, own, every) for own in spans))


def padded(column: Number, before: int, after: int, fill: float = 0.0) -> Matrix:
    """A value by age, with so many younger and older ages added."""
    if isinstance(column, Array) and not before and not after:
        return column
    parts = (np.full((before, 1), fill), column, np.full((after, 1), fill))
    return stack([part for part in parts if shape_of(part)[0]])
