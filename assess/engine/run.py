"""A run in the making: the tape, the values, the fish as they are now, and the record of each step."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from assess.engine.fish import Fish, Shape
from assess.engine.grids import Grid, grid_of
from assess.engine.parameters import Parameters
from assess.engine.values import Place, Values
from assess.spec.grids import Moment
from assess.spec.values import Value
from assess.tape import Array, Number, Pattern, Tape, identity, shape_of

State: TypeAlias = dict[tuple[str, str], Fish]  # by stock and area


class Take(NamedTuple):
    """What one fleet asks of one stock in a sub-step: `rate` x `selectivity` of its fish, or that as a Baranov F."""

    rate: Number
    selectivity: Number
    control: str
    yearly: Number  # the rate per year, or the effort, that would have the same effect
    available: Number = None  # what the landings were divided by


class Meal(NamedTuple):
    """What one predator asks of one prey in a sub-step: demand x appeal is the share of each prey length."""

    demand: Number  # by predator length, down the rows
    appeal: Number  # by predator length and prey length


@dataclass
class Removals:
    """One sub-step in one area.

    `wanted` and `allowed` are the shares of each stock or food before and after the cap.
    """

    fish: dict[str, Fish]
    takes: dict[tuple[str, str], Take] = field(default_factory=dict)  # by fleet and stock
    meals: dict[tuple[str, str], Meal] = field(default_factory=dict)  # by predator and prey
    # By fleet: the landings asked for, and the fish within its reach, which they were divided by.
    landings: dict[str, tuple[Number, Number]] = field(default_factory=dict)
    wanted: dict[str, Number] = field(default_factory=dict)
    allowed: dict[str, Number] = field(default_factory=dict)
    mortality: dict[str, Number] = field(default_factory=dict)  # natural, over this sub-step
    feeding: dict[str, tuple[Number, Number]] = field(default_factory=dict)  # feeding level, and what a sated one eats


class Pulse(NamedTuple):
    """Recruits that enter one stock in one area, by one of its recruitment tables."""

    stock: str
    table: int
    step: int
    area: str


@dataclass
class Step:
    """The record of one step. `end` is after recruits have arrived, and before fish age."""

    now: Moment
    start: State
    removals: dict[str, list[Removals]] = field(default_factory=dict)  # by area
    spawners: dict[tuple[str, str], Fish] = field(default_factory=dict)
    recruits: dict[Pulse, Number] = field(default_factory=dict)
    offspring: dict[Pulse, Number] = field(default_factory=dict)  # by the stock-recruit curve, without deviations
    end: State = field(default_factory=dict)


class Controls(NamedTuple):
    """What a projection puts in place of the stock file's fishing and recruits."""

    rates: dict[tuple[str, int, str], Number]  # per year, by fleet, step and area
    # The year whose sizes a pulse copies, a number of recruits, and a factor on those of the stock-recruit curve.
    pulses: dict[Pulse, tuple[int, Number, Number]]


class Run:
    def __init__(self, parameters: Parameters, tape: Tape, vector: Array, controls: Controls | None = None) -> None:
        self.spec, self.tape, self.vector, self.controls = parameters.spec, tape, vector, controls
        self.values = Values(parameters, vector)
        self.gadget = self.spec.gadget
        self.stocks = self.spec.file.stocks
        self.shapes = {name: Shape.of(name, stock) for name, stock in self.stocks.items()}
        self.state: State = {}
        self.steps: list[Step] = []
        self.factors: dict[tuple[str, str, str], Number] = {}  # of yearly harvest rules, by fleet, stock and area
        self.watched: dict[tuple[Any, ...], tuple[Any, ...]] = {}  # what the result checks for trouble
        self._known: dict[Hashable, Any] = {}

    def once(self, key: Hashable, compute: Callable[[], Any]) -> Any:
        if key not in self._known:
            self._known[key] = compute()
        return self._known[key]

    def place(self, step: Step, stock: str | None, area: str, grid: Grid | None = None) -> Place:
        """A place at the start of a step, on the stock's own grid unless another is given."""
        grid = grid or (self.shapes[stock].grid if stock in self.shapes else None)
        span = grid and self.once(("span", grid), lambda: grid_of((grid.edges[0], grid.edges[-1])))
        return Place(step.now.year, step.now.step, area, stock, None, grid, span, step.start)

    def midway(self, place: Place) -> Place:
        """Where Gadget reads a stock variable in the middle of a step, it sees the fish as they are by then."""
        return place._replace(state=self.state) if self.gadget else place

    def by_cell(self, form: Value, place: Place) -> Number:
        return self.values.by_age(form, place, self.shapes[place.stock].ages)

    def held(self, form: Value, value: Number, highest: float = 1.0) -> Number:
        """A form's value, kept between 0 and `highest`. A result says so if that changes it."""
        self.watched["held", form, identity(value)] = (value, form, highest)
        return np.clip(value, 0.0, highest)

    def share(self, form: Value, place: Place) -> Number:
        return self.held(form, self.by_cell(form, place))

    def regridded(self, value: Number, name: Hashable, matrix: Callable[[], np.ndarray]) -> Number:
        """value @ matrix, for a value by length and a sparse matrix that `name` stands for."""
        rows, columns = shape_of(value)
        if columns == 1:
            return value
        dense = self.once(("matrix", name), matrix)
        if not isinstance(value, Array):
            return value @ dense

        def pattern() -> Pattern:
            source, target = np.nonzero(dense)
            row = np.arange(rows)[:, None]
            weights = np.tile(dense[source, target], rows)
            return Pattern((row * dense.shape[1] + target).ravel(), (row * columns + source).ravel(), weights)

        return self.tape.mapped(self.once(("pattern", name, rows), pattern), value, rows, dense.shape[1])

    def pooled(self, value: Number, fine: Grid, coarse: Grid) -> Number:
        """Sums over the groups of a coarser grid."""
        return value if fine is coarse else self.regridded(value, ("pool", fine, coarse), lambda: _inside(fine, coarse))

    def repeated(self, value: Number, coarse: Grid, fine: Grid) -> Number:
        """The value of each coarse group, for each fine group in it."""
        if fine is coarse:
            return value
        return self.regridded(value, ("repeat", coarse, fine), lambda: _inside(fine, coarse).T)


def _inside(fine: Grid, coarse: Grid) -> np.ndarray:
    return (coarse.group_of(fine.midpoints[0])[:, None] == np.arange(coarse.padded)) * fine.real.T
