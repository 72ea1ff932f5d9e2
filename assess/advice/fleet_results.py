"""What the fleets take in a year to come: by area and by size, for what effort, and for what revenue."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import product

import numpy as np

from assess.advice.scenario_plan import ANY, Price
from assess.autodiff import Number, ratio, stack, total
from assess.engine.gear import lengths_caught
from assess.engine.grids import overlap
from assess.engine.removals import caught
from assess.engine.run import Removals, Run, Step
from assess.engine.summary import amount, by_summary_age, fishing_fleets, summary_ages
from assess.spec.specification import Specification

PARTS = {"catch": "dead", "landings": "landings", "discards": "discards"}  # with their names in the simulator


def price_of(prices: Mapping[str, Price], fleet: str, stock: str) -> Price | None:
    return prices.get(fleet) or prices.get(stock) or prices.get(ANY)


def has_sizes(spec: Specification, stock: str) -> bool:
    return bool(spec.file.stocks[stock].has_lengths or spec.file.stocks[stock].length_at_age)


class FleetResults:
    """A further output of `Future`. It has the same layout in every scenario, so `fleets` names those of them all.

    Weights are of every stock that a fleet catches. Sizes are of the summary's stocks: their lengths, or else ages.
    """

    def __init__(self, spec: Specification, fleets: Sequence[str], prices: Mapping[str, Price]) -> None:
        self.fleets, self.areas, self.stocks, self._prices = list(fleets), spec.areas, list(spec.file.stocks), prices
        self.by_length = all(has_sizes(spec, name) for name in spec.summary_stocks)
        self.sizes = np.array(summary_ages(spec), float)
        if self.by_length:
            grids = [spec.file.stocks[name].sampled_lengths for name in spec.summary_stocks]
            self._edges = np.unique(np.concatenate(grids))
            self.sizes = (self._edges[:-1] + self._edges[1:]) / 2
        self._shapes: dict[str, tuple[int, ...]] = dict.fromkeys(PARTS, (len(fleets), len(self.areas)))
        self._shapes |= {"rates": (len(fleets), len(spec.file.time.steps), len(self.areas))}
        self._shapes |= {"effort": (len(fleets),), "revenue": (len(fleets),), "biomass": (len(self.stocks),)}
        self._shapes |= {"numbers": (len(fleets), len(self.sizes))}

    def split(self, rows: np.ndarray) -> dict[str, np.ndarray]:
        """The parts of outputs that lie along the last axis, each with its own axes."""
        ends = np.cumsum([math.prod(shape) for shape in self._shapes.values()])
        parts = zip(self._shapes.items(), np.split(rows, ends[:-1], axis=-1), strict=True)
        return {name: part.reshape(*rows.shape[:-1], *shape) for (name, shape), part in parts}

    def __call__(self, run: Run, steps: Sequence[Step]) -> Number:
        by_step = {step.now.step: step for step in steps}
        found: list[Number] = []
        for part, fleet, area in product(PARTS.values(), self.fleets, self.areas):
            taken = (caught(own, fleet, stock, part) for _, own, stock, _ in _takes(steps, fleet, [area]))
            found.append(sum((fish.total("biomass", share) for fish, share in taken), 0.0))
        for fleet, when, area in product(self.fleets, range(1, len(run.spec.file.time.steps) + 1), self.areas):
            found.append(_rate(run, by_step[when], fleet, area) if when in by_step else 0.0)
        found += [_effort(run, steps, fleet) for fleet in self.fleets]
        found += [self._revenue(run, steps, fleet) if self._prices else 0.0 for fleet in self.fleets]
        found += [amount(steps[0].start, [stock], "biomass") for stock in self.stocks]
        found += [self._numbers(run, steps, fleet) for fleet in self.fleets]
        return stack(found, axis=1)

    def _revenue(self, run: Run, steps: Sequence[Step], fleet: str) -> Number:
        revenue: Number = 0.0
        for step, removals, stock, area in _takes(steps, fleet, self.areas):
            (fish, share), stated = caught(removals, fleet, stock, "landings"), price_of(self._prices, fleet, stock)
            price: Number
            if stated is None:  # a plan that lacks a price is refused
                price = 0.0
            elif stated.age:
                price = stated.at(np.array(run.shapes[stock].ages))[:, None]
            elif stock in run.key_grids:
                landed = lengths_caught(run, step, fleet, stock, area, "landings")
                value = landed.lengths * landed.weight * stated.at(run.key_grids[stock].midpoints)
                price = ratio(total(value, axis=1), landed.mean_weight)
            else:
                price = stated.at(run.shapes[stock].grid.midpoints)
            revenue = revenue + fish.total("biomass", share * price)
        return revenue

    def _numbers(self, run: Run, steps: Sequence[Step], fleet: str) -> Number:
        """The fish that it kills, by size."""
        by_stock: dict[str, Number] = {}
        for step, removals, stock, area in _takes(steps, fleet, self.areas):
            fish, share = caught(removals, fleet, stock, "dead")
            numbers: Number = fish.numbers
            if stock in run.key_grids and self.by_length:
                numbers = total(numbers, share, axis=1)
                share = lengths_caught(run, step, fleet, stock, area, "dead").lengths
            by_stock[stock] = by_stock.get(stock, 0.0) + total(numbers, share, axis=0 if self.by_length else 1)
        found: Number = np.zeros((1, len(self.sizes)))
        for stock in (name for name in run.spec.summary_stocks if name in by_stock):
            if self.by_length:
                grid = run.key_grids.get(stock) or run.shapes[stock].grid
                shares = overlap(grid.edges[:-1], grid.edges[1:], self._edges)[grid.group] * grid.real.T
                found = found + run.grids.regridded(by_stock[stock], ("sizes", stock), shares.copy)
            else:
                found = found + run.tape.lift(by_summary_age(run, stock, by_stock[stock])).reshape(1, len(self.sizes))
        return found


def _takes(steps: Sequence[Step], fleet: str, areas: Sequence[str]) -> Iterator[tuple[Step, Removals, str, str]]:
    """Each sub-step in which a fleet fishes a stock: its step, its removals, the stock and the area."""
    for step, area in product(steps, areas):
        for removals in step.removals[area]:
            yield from ((step, removals, stock, area) for own, stock in removals.takes if own == fleet)


def _rate(run: Run, step: Step, fleet: str, area: str) -> Number:
    """The fleet's rate per year in its own terms, even where its landings set that."""
    rates: dict[int, Number] = {}
    for _, removals, stock, _ in _takes([step], fleet, [area]):
        take, catchability = removals.takes[fleet, stock], run.spec.file.fleets[fleet].catchability
        by_landings = catchability and take.control != "effort"
        each = run.values.at(catchability, run.place(step, stock, area)) if catchability and by_landings else 1.0
        rates.setdefault(id(removals), take.yearly / each)
    return sum(rates.values(), 0.0) / step.now.substeps


def _effort(run: Run, steps: Sequence[Step], fleet: str) -> Number:
    """Its mean rate over the year and over its areas."""
    areas = run.spec.areas_of(run.spec.file.fleets[fleet]) if fleet in fishing_fleets(run.spec) else ()
    return sum(
        (_rate(run, step, fleet, area) * (step.now.duration / len(areas)) for step in steps for area in areas), 0.0
    )
