"""When each fleet is sampled, and the fish that are there to be sampled."""

from typing import NamedTuple

import numpy as np

from assess.autodiff import Number, stack, total
from assess.engine.gear import lengths_caught
from assess.engine.removals import caught, surveyed_share
from assess.engine.run import Run, Step
from assess.engine.summary import catch, mature_share
from assess.errors import InputError, suggest
from assess.model.objective import Objective
from assess.scenarios.operating import OperatingModel, catches_own
from assess.scenarios.settings import Sampling

_FIRST_SAMPLED = 0.7  # of the history


class Occasion(NamedTuple):
    fleet: str
    year: int
    step: int
    area: str


class Cells(NamedTuple):
    """Fish by age, length and stock: those within reach of a survey, or those that a fleet lands."""

    numbers: np.ndarray
    age: np.ndarray
    length: np.ndarray
    mature: np.ndarray  # a share


class Landed(NamedTuple):
    weight: float
    rate: float  # per year, in the fleet's own terms


class Observer:
    """Reads the samples' populations and the landings from a run of the operating model."""

    def __init__(self, operating: OperatingModel, sampling: Sampling) -> None:
        objective, self._future = operating.model.problem, operating.series.future
        self._run, spec = objective.run, objective.spec
        at = {(step.now.year, step.now.step): step for step in self._run.steps}
        self._stocks: dict[Occasion, list[str]] = {}
        outputs: list[Number] = []
        for fleet, times in _times(operating, sampling).items():
            for step, area in ((at[time], area) for time in times for area in spec.areas_of(spec.file.fleets[fleet])):
                for stock in (name for name in spec.summary_stocks if name in spec.caught_by(fleet)):
                    if (fish := _fish(self._run, step, fleet, stock, area)) is not None:
                        self._stocks.setdefault(Occasion(fleet, step.now.year, step.now.step, area), []).append(stock)
                        mature = 1.0 if stock in spec.mature_stocks else mature_share(self._run, step, stock, area)
                        outputs += [fish, mature]
        self._landed = [
            Occasion(name, step.now.year, step.now.step, area)
            for name, fleet in spec.file.fleets.items()
            for step in self._run.steps
            for area in (spec.areas_of(fleet) if fleet.control else ())
        ]
        weights = [
            catch(
                Step(at[year, step].now, {}, {area: at[year, step].removals[area]}),
                fleet,
                spec.caught_by(fleet),
                part="landings",
            )
            for fleet, year, step, area in self._landed
        ]
        self._program = objective.program([stack([*weights, 0.0], axis=1), *outputs])

    def read(self, x: np.ndarray) -> tuple[dict[Occasion, Cells], dict[Occasion, Landed]]:
        """The fish of each sample, and the weight that is landed in each step."""
        landings, *rest = self._program.results(x)
        arrays, fish = iter(rest), {}
        for occasion, stocks in self._stocks.items():
            parts = []
            for stock in stocks:
                shape = self._run.shapes[stock]
                ages, grid = np.array(shape.ages)[:, None], self._run.key_grids.get(stock, shape.grid)
                columns = np.broadcast_arrays(next(arrays), ages, grid.midpoints, next(arrays))
                parts.append([column[:, : grid.size].ravel() for column in columns])
            fish[occasion] = Cells(*map(np.concatenate, zip(*parts, strict=True)))
        rates, first = self._future.history(x).rates, self._run.spec.years[0]
        column = {driver: position for position, driver in enumerate(self._future.drivers)}
        return fish, {
            key: Landed(weight, rates[key.year - first, column[key.fleet, key.step, key.area]])
            for key, weight in zip(self._landed, landings[0].tolist(), strict=False)
        }


def _fish(run: Run, step: Step, fleet: str, stock: str, area: str) -> Number:
    if (stock, area) not in step.start:
        return None
    parts, is_survey = step.removals[area], run.spec.file.fleets[fleet].control is None
    if is_survey:
        taken = [parts[0].fish[stock].numbers * surveyed_share(run, step, fleet, stock, area)]
    else:
        fished = (part for part in parts if (fleet, stock) in part.takes)
        taken = [part.fish[stock].numbers * caught(part, fleet, stock, "landings")[1] for part in fished]
    if taken and stock in run.key_grids:
        lengths = lengths_caught(run, step, fleet, stock, area, "catch" if is_survey else "landings").lengths
        return total(sum(taken), axis=1) * lengths
    return sum(taken) if taken else None


def _times(operating: OperatingModel, sampling: Sampling) -> dict[str, list[tuple[int, int]]]:
    """A fleet that the model has samples of keeps their steps; and under its own history, their years."""
    spec = operating.model.spec
    count, years = len(spec.file.time.steps), spec.years
    fleets = [name for name in spec.file.fleets if catches_own(spec, name)]
    stated = sampling.steps if isinstance(sampling.steps, dict) else dict.fromkeys(fleets, sampling.steps)
    if unknown := [name for name in stated if name not in fleets]:
        raise InputError(f"no fleet '{unknown[0]}' fishes this stock", "sampling.steps", suggest(unknown[0], fleets))
    if wrong := [step for steps in stated.values() for step in steps or () if not 1 <= step <= count]:
        raise InputError(f"a year has no step {wrong[0]}", "sampling.steps", f"Choose from 1 to {count}.")
    usual = max(years[0], years[-1] - 30) if operating.own_history else round(_FIRST_SAMPLED * years[-1])
    first = usual if sampling.first_year is None else sampling.first_year
    if not years[0] <= first < years[-1]:
        cause = f"samples cannot start in year {first}"
        raise InputError(cause, "sampling.first_year", f"Choose from {years[0]} to {years[-1] - 1}.")
    taken, times = _taken(operating.source.problem), {}
    for fleet in fleets:
        own, chosen = taken.get(fleet, set()), stated.get(fleet)
        steps = chosen or {step for _, step in own if step} or {(count + 1) // 2, count}
        is_survey = spec.file.fleets[fleet].control is None
        if own and operating.own_history and sampling.first_year is None:
            wanted = {(year, step) for year, when in own for step in (steps if chosen or not when else [when])}
        else:
            steps = steps if is_survey or chosen or len(steps) <= 2 else {(count + 1) // 2, count}
            wanted = {(year, step) for year in years if year >= first for step in steps}
        times[fleet] = [(now.year, now.step) for now in spec.moments if (now.year, now.step) in wanted]
    return times


def _taken(objective: Objective) -> dict[str, set[tuple[int, int]]]:
    """The years and steps of each fleet's data. A step of 0 stands for a whole year."""
    taken: dict[str, set[tuple[int, int]]] = {}
    for name, component in objective.spec.data_components.items():
        if labels := objective.terms[name].labels:
            for fleet in component.fleet or ():
                taken.setdefault(fleet, set()).update(
                    zip(labels["year"].tolist(), labels["step"].tolist(), strict=True)
                )
    return taken
