"""The state of a run, and the record that each step leaves."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np

from assess.autodiff import Array, Number, Tape, identity
from assess.engine.cache import Cache
from assess.engine.fish import Fish, Shape
from assess.engine.grids import Grid, Regridding, grid_of
from assess.engine.length_at_age import averaged, key_at
from assess.engine.parameters import Parameters
from assess.engine.values import Place, Values
from assess.spec.grids import Moment
from assess.spec.values import Value


class Checks(dict[tuple[Any, ...], tuple[Any, ...]]):
    """The values of a run that may turn out impossible, or be held within limits. Results look them up and say so.

    A key begins with the kind of check. An entry holds the recorded values, then what a message needs.
    """

    def held(self, form: Value, value: Number, highest: float = 1.0) -> Number:
        """A form's value, kept between 0 and `highest`."""
        self["held", form, identity(value)] = (value, form, highest)
        return np.clip(value, 0.0, highest)

    def positive(self, owner: str, form: Value, value: Number) -> Number:
        """The value of an entry of a stock or tag, which must not be negative."""
        self["positive", owner, identity(value)] = (value, form)
        return value


State: TypeAlias = dict[tuple[str, str], Fish]  # by stock and area


class Gear(NamedTuple):
    """How the parts of a catch ("dead", "catch", "landings" and "discards") relate to the fish that it kills."""

    shares: dict[str, Number]  # for each fish that dies, the fish in that part. Default: 1
    weights: dict[str, Number]  # of a fish. Default: the stock's


class Take(NamedTuple):
    """What one fleet asks of one stock in a sub-step: `rate` x `selectivity` of its fish, or that as a Baranov F."""

    rate: Number
    selectivity: Number
    control: str
    yearly: Number  # the rate per year, or the effort, that would have the same effect
    available: Number | None = None  # what the landings were divided by
    gear: Gear = Gear({"discards": 0.0}, {})

    @property
    def instantaneous(self) -> bool:
        return self.control == "fishing_mortality"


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
    targets: dict[str, tuple[Number, str]] = field(default_factory=dict)  # landings whose F is solved for, and measure
    highest: dict[str, float] = field(default_factory=dict)  # the F per year that some of those fleets cannot pass
    shortfalls: dict[str, Number] = field(default_factory=dict)  # what of those the highest F does not take
    wanted: dict[str, Number] = field(default_factory=dict)
    allowed: dict[str, Number] = field(default_factory=dict)
    reached: dict[str, Number] = field(default_factory=dict)  # what of `wanted` meets the cap, under smooth limits
    mortality: dict[str, Number] = field(default_factory=dict)  # natural, over this sub-step
    feeding: dict[str, tuple[Number, Number]] = field(default_factory=dict)  # feeding level, and what a sated one eats


class Pulse(NamedTuple):
    """Recruits that enter one stock in one area, by one of its recruitment tables."""

    stock: str
    table: int
    step: int
    area: str


# For each curve with a lag, by the stock and table of its recruits and the area of its spawners: their spawning output
# in this year, and in each year before it.
Outputs: TypeAlias = dict[tuple[str, int, str], list[Number]]


@dataclass
class Step:
    """The record of one step. `end` is after recruits have arrived, and before fish age."""

    now: Moment
    start: State
    removals: dict[str, list[Removals]] = field(default_factory=dict)  # by area
    spawners: dict[tuple[str, str], Fish] = field(default_factory=dict)
    unborn: dict[tuple[str, str], Number] = field(default_factory=dict)  # further SSB, under `counts_unborn`
    recruits: dict[Pulse, Number] = field(default_factory=dict)
    offspring: dict[Pulse, Number] = field(default_factory=dict)  # by the stock-recruit curve, without deviations
    outputs: Outputs = field(default_factory=dict)  # those of the run, as the step found them
    expected: dict[tuple[str, bool], Number] = field(default_factory=dict)  # before process error; True: youngest age
    end: State = field(default_factory=dict)


class Fishing(NamedTuple):
    """What a fleet is to do in a step and area."""

    control: str  # the key of a fleet that has this meaning
    amount: Number  # landings in the step, or a rate per year
    ruled: bool  # whether the fleet's own harvest rule applies


class Allocation(NamedTuple):
    """A fleet's part of a quota in one step."""

    landings: Number
    scales: bool  # whether it multiplies the stated landings, or replaces them


class Recruits(NamedTuple):
    """The recruits of one pulse."""

    numbers: Number
    place: Place  # whose sizes they have
    offspring: Number  # what the stock-recruit curve gave, without deviations


class Control(Protocol):
    """What sets the fishing and the recruits of a step."""

    @property
    def is_history(self) -> bool: ...

    def fishing(self, run: Run, step: Step, fleet: str, area: str) -> Fishing: ...

    def recruits(self, run: Run, step: Step, pulse: Pulse, place: Place) -> Recruits | None: ...


class Run:
    """The state of the time loop. `steps` is its record, from which each caller takes the series that it wants."""

    def __init__(self, parameters: Parameters, tape: Tape, vector: Array, control: Control) -> None:
        self.spec, self.tape, self.vector, self.control = parameters.spec, tape, vector, control
        # The years to come replace `values`. Equilibria keep those that the history has.
        self.values = self.stated_values = Values(parameters, vector)
        self.conventions, self.stocks = self.spec.conventions, self.spec.file.stocks
        self.shapes = {name: Shape.of(name, stock) for name, stock in self.stocks.items()}
        # The length groups of the stocks that have a length at age.
        self.key_grids = {
            name: grid_of(own.length_at_age.lengths) for name, own in self.stocks.items() if own.length_at_age
        }
        self.cache, self.checks = Cache(), Checks()
        self.grids = Regridding(tape, self.cache)
        self.state: State = {}
        self.steps: list[Step] = []
        self.outputs: Outputs = {}
        # By year: 1, but for the trials that find the year classes which no data see. Only the history has them.
        self.class_factors: Array | None = None
        self.factors: dict[tuple[str, str, str], Number] = {}  # of yearly harvest rules, by fleet, stock and area
        self.last_quotas: dict[str, Number] = {}
        self.allocations: dict[tuple[str, int, int], Allocation] = {}  # by fleet, year and step
        self.first_releases: dict[str, tuple[int, int]] = {}  # the year and step of each tagging experiment

    def stocks_in(self, area: str) -> list[str]:
        return [name for name in self.stocks if (name, area) in self.state]

    def snapshot(self) -> State:
        """The fish as they are now, which no later process changes."""
        return {key: fish.kept() for key, fish in self.state.items()}

    def first_group_in(self, name: str, others: Iterable[str]) -> int:
        """The first length group of a stock that lies on the grid of any of the others."""
        shortest = min(self.shapes[other].grid.edges[0] for other in others)
        return max(int(self.shapes[name].grid.group_of(shortest)), 0)

    def with_class_factor(self, recruits: Number, year: int) -> Number:
        """The recruits times their year's factor. Those that depend on no parameter stay constants of the tape."""
        if self.class_factors is None or not (isinstance(recruits, Array) and self.tape.active[recruits.buffer]):
            return recruits
        return recruits * self.class_factors[0, year - self.spec.years[0]]

    def place(self, step: Step, stock: str | None, area: str | None, grid: Grid | None = None) -> Place:
        """A place at the start of a step, on the stock's own grid unless another is given."""
        grid = grid or (self.shapes[stock].grid if stock in self.shapes else None)
        span = grid and self.cache.once(("span", grid), lambda: grid_of((grid.edges[0], grid.edges[-1])))
        return Place(step.now.year, step.now.step, area or "", stock or "", None, grid, span, step.start)

    def midway(self, place: Place) -> Place:
        """The place for values that are read in the middle of a step, which may see the fish as they are by then."""
        return place._replace(state=self.state) if self.conventions.midstep_state else place

    def by_cell(self, form: Value, place: Place) -> Number:
        """A value by age and length.

        In a stock with a length at age it is the mean over each age's lengths, unless the place is on their grid.
        """
        grid = self.key_grids.get(place.stock)
        if grid and place.length is not grid and "length" in self.values.depends(form):
            return self.at_age(self.by_cell(form, place._replace(length=grid)), place, 0.0)
        return self.values.by_age(form, place, self.shapes[place.stock].ages)

    def key(self, place: Place, timing: float) -> Number:
        """The age-length key of a stock with a length at age, when this share of the step has passed."""
        return key_at(self.values, self.cache, place, timing)

    def at_age(self, value: Number, place: Place, timing: float) -> Number:
        """The mean over the lengths at each age, when this share of the step has passed."""
        return averaged(self.cache, self.key(place, timing), value)

    def share(self, form: Value, place: Place) -> Number:
        """A value by age and length that is held between 0 and 1."""
        return self.checks.held(form, self.by_cell(form, place))
