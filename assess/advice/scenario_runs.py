"""The futures of every scenario of a plan, on the same random draws, and what the fleets take in them."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property, partial, reduce
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np

from assess.advice.course import Course
from assess.advice.draws import DrawnFutures, ProjectionPlan, before_advice, run_blocks, starts
from assess.advice.equilibrium import YieldCurve
from assess.advice.recruitment import FutureRecruits
from assess.advice.rule_text import NamedPoints, rule_of
from assess.advice.rules import BuiltIn, Rule, is_built_in, name_of
from assess.advice.scenario_path import ScenarioPath, StatusQuo, own_yields
from assess.advice.scenario_plan import ANY, Price, ScenarioPlan
from assess.advice.trajectory import Trajectory
from assess.autodiff import Number, ratio, stack, total
from assess.engine.gear import lengths_caught
from assess.engine.grids import overlap
from assess.engine.removals import caught
from assess.engine.run import Removals, Run, Step
from assess.engine.summary import amount, by_summary_age, fishing_fleets, summary_ages
from assess.errors import InputError, located, suggest
from assess.io.toml import place_of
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


_FLEETS = "fleet results"


class ScenarioFutures(NamedTuple):
    """The futures by trial of a plan. `means` are by trial and year, and `series` by trial, draw and year."""

    drawn: DrawnFutures  # with the trials in place of rules
    series: dict[str, np.ndarray]
    means: dict[str, np.ndarray]


class ScenarioRuns:
    """Making one refuses a plan that cannot be run. It can be sent to a worker, which records its years again."""

    def __init__(self, projection: ProjectionPlan, plan: ScenarioPlan) -> None:
        self.projection, self.plan, spec = projection, plan, projection.source.model.spec
        new = sorted({name for trial in plan.trials for name in trial.entries.fleets} - set(spec.file.fleets))
        self.results = FleetResults(spec, [*fishing_fleets(spec), *new], plan.settings.prices)
        first = spec.years[-1] + 1
        self.years = range(first + projection.interim_years, first + projection.options.horizon)
        self.rules: list[dict[int, Rule]] = [{} for _ in plan.trials]  # by trial and year
        _ = self.courses  # whatever is refused comes before any future
        self._check_prices()

    def __getstate__(self) -> dict[str, object]:
        return {name: item for name, item in vars(self).items() if name != "courses"}

    @cached_property
    def courses(self) -> list[Course]:
        base, plan = self.projection.source.base, self.plan
        _ = base.highest  # the year is recorded at the estimate, whichever replicate comes first
        base.future.further = {_FLEETS: self.results}
        del base.future.year
        recruits = FutureRecruits(base, self.projection.recruits)
        return [
            Course(trial.entries, recruits, self.years, partial(plan.where, trial.scenario), plan.folder)
            for trial in plan.trials
        ]

    def _check_prices(self) -> None:
        settings, spec, fleets = self.plan.settings, self.projection.source.model.spec, self.results.fleets
        for key, known in (("prices", [ANY, *fleets, *spec.file.stocks]), ("costs", fleets)):
            for name in (name for name in getattr(settings, key) if name not in known):
                where, what = place_of(self.plan.places, (key, name)), "fleet or stock" if key == "prices" else "fleet"
                raise InputError(f"there is no fishing {what} '{name}'", where, suggest(name, known))
        for name in (name for name in fleets if settings.costs and name not in settings.costs):
            raise InputError(f"'{name}' has no cost", place_of(self.plan.places, ("costs",)), "Add it, if only 0.")
        if not settings.prices:
            return
        where = place_of(self.plan.places, ("prices",))
        for own in (course.spec(self.years[-1]) for course in self.courses):
            for fleet, stock in [(name, prey) for name in fishing_fleets(own) for prey in own.caught_by(name)]:
                if (price := price_of(settings.prices, fleet, stock)) is None:
                    raise InputError(f"the '{stock}' that '{fleet}' lands has no price", where, "Add it, if only 0.")
                if price.length and not has_sizes(own, stock):
                    raise InputError(f"'{stock}' has no lengths", where, "Give its price by age, or as one number.")

    def resolve_rules(self, points: NamedPoints, check: Callable[[str, Rule, YieldCurve], None]) -> None:
        places = (self.plan.where(trial.scenario, ("rule",)) for trial in self.plan.trials)
        self.rules = [
            rules_by_year(course, points, check, where, self.plan.folder)
            for course, where in zip(self.courses, places, strict=True)
        ]

    def points(self, trial: int, rates: np.ndarray, usual: NamedPoints) -> NamedPoints:
        """Under the last year's conditions, and its shares of the `rates`, which are by fleet, step and area."""
        course, year, results = self.courses[trial], self.years[-1], self.results
        if (conditions := course.conditions(year)) is None:
            return usual
        drivers = conditions.future.drivers
        own = [rates[results.fleets.index(fleet), step - 1, results.areas.index(area)] for fleet, step, area in drivers]
        return usual.under(own_yields(course, year, usual.yields.curve, np.array(own)))

    def run(self, projection: ProjectionPlan) -> ScenarioFutures:
        """`projection` is the one that this was made with, and now has its draws of the estimate."""
        self.projection = projection
        portable = all(is_built_in(rule) for rules in self.rules for rule in rules.values())
        runs = sum(3 if rules else 2 for rules in self.rules)
        outcomes, order = run_blocks(self.projection, _block, self, runs, portable=portable)
        blocks = [ScenarioFutures(*own) for own in outcomes]  # a worker returns plain lists
        drawn = DrawnFutures(
            *(np.concatenate(own)[order] for own in zip(*(block.drawn for block in blocks), strict=True))
        )
        series = {
            name: np.concatenate([block.series[name] for block in blocks], axis=1)[:, order]
            for name in blocks[0].series
        }
        means = {name: reduce(np.add, (block.means[name] for block in blocks)) for name in blocks[0].means}
        return ScenarioFutures(drawn, series, means)


def rules_by_year(
    course: Course, points: NamedPoints, check: Callable[[str, Rule, YieldCurve], None], where: str, folder: Path
) -> dict[int, Rule]:
    """A course's rules, with numbers for the points that they name: those of the year's gear, biology and recruits."""
    rules, known = dict[int, Rule](), dict[object, Rule]()
    for year in (year for year in course.years if course.rule(year) is not None):
        stated, conditions = course.rule(year), course.conditions(year)
        biology = conditions.biology if conditions else ()
        if (key := (id(stated), biology)) not in known:
            with located(where):
                rule = rule_of(stated, folder)
                is_own = biology and _names_points(rule)
                own = points.under(own_yields(course, year, points.yields.curve)) if is_own else points
                known[key] = own.resolved(rule)
                check(name_of(rule), known[key], own.yields)
        rules[year] = known[key]
    return rules


def _names_points(rule: object) -> bool:
    settings = vars(rule).values() if isinstance(rule, BuiltIn) else ()
    return any(isinstance(own, str) or _names_points(own) for own in settings)


def _block(runs: ScenarioRuns, task: tuple[int | None, range]) -> ScenarioFutures:
    """The means hold these draws' part of the mean over all."""
    _ = runs.courses  # a worker records their years before it runs any
    measures, outputs, before = [], [], []
    for trunk, _, interim in starts(runs.projection, runs.projection.source.basis(task[0]), task[1]):
        before.append(before_advice(trunk))
        paths = list(_paths(runs, StatusQuo(trunk)))
        measures.append([interim + own for own, _ in paths])
        outputs.append([[year[_FLEETS] for year in path.further[-len(interim + own) :]] for own, path in paths])
    found = runs.results.split(np.array(outputs).swapaxes(0, 1))
    series = {f"fleet_{name}": found[name].sum(axis=-1) for name in PARTS}
    series |= {f"area_{name}": found[name].sum(axis=-2) for name in PARTS}
    series |= {"fleet_effort": found["effort"].copy(), "fleet_revenue": found["revenue"].copy()}
    numbers = found["numbers"].sum(axis=-2)
    with np.errstate(invalid="ignore"):  # a year without a catch has no size
        series |= {
            "stock_biomass": found["biomass"].copy(),
            "size": numbers @ runs.results.sizes / numbers.sum(axis=-1),
        }
    means = {name: found[name].sum(axis=1) / runs.projection.options.draws for name in (*PARTS, "rates", "numbers")}
    return ScenarioFutures(
        DrawnFutures(np.array(measures), np.empty((len(before), 0)), *map(np.array, zip(*before, strict=True))),
        series,
        means,
    )


def _paths(runs: ScenarioRuns, usual: StatusQuo) -> Iterator[tuple[list[list[float]], Trajectory]]:
    """For each trial, the measures of one future by year, and its path. It is the status quo until its first entry."""
    for course, rules in zip(runs.courses, runs.rules, strict=True):
        first = min([course.first_year, *rules])
        path = ScenarioPath.following(usual.after(first - 1), course, usual)
        yield [path.advance(rules.get(year)) if year >= first else usual.measures[year] for year in runs.years], path
        path.latest = None  # the two refer to each other, and would stay in memory until the collector runs
