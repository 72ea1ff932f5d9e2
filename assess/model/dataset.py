"""A run as a labelled data set."""

from __future__ import annotations

import json
import platform
import re
from collections.abc import Hashable
from importlib import metadata
from typing import Any, Protocol

import numpy as np
import xarray as xr

from assess.autodiff import Number, ratio, shape_of, total
from assess.engine import summary
from assess.engine.fishing import MEASURES, stated_amount
from assess.engine.gear import selectivity
from assess.engine.growth import weight_curve
from assess.engine.predation import eaten, feeding_level
from assess.engine.removals import understocking
from assess.engine.run import Run, Step
from assess.errors import InputError
from assess.io.results import DEFINITIONS
from assess.model.bridge import with_bridge
from assess.model.changes import changes_attribute
from assess.model.checks.run import run_remarks
from assess.model.checks.values import OF_THE_VALUES
from assess.model.objective import Objective
from assess.model.observations import effect_variables, observation_variables
from assess.model.series import Series, steps_by_year
from assess.model.text import changes_text
from assess.results.remarks import Remark, note, with_remarks
from assess.spec.specification import Specification
from assess.spec.stockfile import FORMAT
from assess.version import __version__

# The axes, the meaning and the unit of each variable. W and L stand for the model's units of weight and length.
_VARIABLES = {
    "ssb": ("year", "spawning stock biomass", "W"),
    "biomass": ("year", "biomass at the start of the year", "W"),
    "numbers": ("year", "fish at the start of the year", "fish"),
    "recruits": ("year", "recruits", "fish"),
    "catch": ("year", "catch", "W"),
    "f": ("year", "fishing pressure, in the fleets' own terms", "1/year"),
    "f_bar": ("year", "instantaneous fishing mortality, as a mean over ages", "1/year"),
    "depletion": ("year", "SSB over the unfished SSB", "1"),
    "f_at_age": ("year age", "instantaneous fishing mortality", "1/year"),
    "understocking": ("year", "biomass that was wanted and that the stock could not give", "W"),
    "stock_ssb": ("stock year", "spawning stock biomass", "W"),
    "stock_recruits": ("stock year", "recruits", "fish"),
    "fleet_catch": ("fleet year", "catch", "W"),
    "fleet_landings": ("fleet year", "landings", "W"),
    "fleet_discards": ("fleet year", "discards, dead or alive", "W"),
    "fleet_f": ("fleet year", "fishing pressure, in the fleet's own terms", "1/year"),
    "fleet_shortfall": ("fleet year", "share of the stated landings that the stock could not give", "1"),
    "population": ("stock area year age length", "fish at the start of the year", "fish"),
    "step_numbers": ("stock area year step", "fish at the end of the step, before ageing", "fish"),
    "step_biomass": ("stock area year step", "biomass at the end of the step, before ageing", "W"),
    "step_mean_length": ("stock area year step", "mean length at the end of the step, before ageing", "L"),
    "selectivity": ("fleet stock year length", "selectivity; where it varies by age, the mean over the fish", "1"),
    "selectivity_at_age": ("fleet year age", "selectivity, as the mean over the fish of an age", "1"),
    "maturity": ("stock year length", "share of the fish that is mature, at the start of the year", "1"),
    "weight": ("stock year length", "mean weight of a fish, at the start of the year", "W"),
    "maturity_at_age": ("stock year age", "share of the fish that is mature, in a model without lengths", "1"),
    "weight_at_age": ("stock year age", "weight of a fish, in a model without lengths", "W"),
    "mortality": ("stock year age", "natural mortality, as the mean over the fish of an age", "1/year"),
    "consumption": ("stock prey year", "biomass eaten", "W"),
    "feeding_level": ("stock year length", "feeding level, as the mean over steps and areas", "1"),
}


class Outputs:
    """Every variable of a result, recorded once."""

    def __init__(self, objective: Objective, series: Series) -> None:
        self.objective, self.series, spec = objective, series, objective.spec
        run, stocks = objective.run, spec.file.stocks
        midpoints = [np.round(shape.grid.midpoints[0, : shape.grid.size], 9) for shape in run.shapes.values()]
        self.coords: dict[str, Any] = {
            "year": list(spec.years),
            "step": list(range(1, len(spec.file.time.steps) + 1)),
            "age": list(range(min(s.ages[0] for s in stocks.values()), max(s.ages[1] for s in stocks.values()) + 1)),
            "length": np.unique(np.concatenate(midpoints)),
            "stock": list(stocks),
            "area": list(spec.areas),
            "fleet": list(spec.file.fleets),
            "prey": [*stocks, *spec.file.foods],
        }
        self._lengths = {
            name: np.searchsorted(self.coords["length"], own) for name, own in zip(stocks, midpoints, strict=True)
        }
        self._cells: list[tuple[str, tuple[np.ndarray | slice, ...], Number]] = []
        with np.errstate(all="ignore"):
            for year, steps in steps_by_year(objective).items():
                self._record_stocks(run, year, steps)
                self._record_fleets(run, year, steps)
                self._record_predators(run, year, steps)

    def _put(self, name: str, value: Number, **place: Hashable) -> None:
        """`place` gives each axis; for age and length it names the stock whose ages and lengths the value has."""
        index: list[np.ndarray | slice] = []
        for axis in _VARIABLES[name][0].split():
            if axis == "length":
                index.append(self._lengths[str(place[axis])])
            elif axis == "age":
                run, youngest = self.objective.run, self.coords["age"][0]
                ages = summary.summary_ages(run.spec) if place[axis] is None else run.shapes[str(place[axis])].ages
                index.append(slice(ages.start - youngest, ages.stop - youngest))
            else:
                position = self.coords[axis].index(place[axis])
                index.append(slice(position, position + 1))
        self._cells.append((name, tuple(index), value))

    def _record_stocks(self, run: Run, year: int, steps: list[Step]) -> None:
        first = steps[0]
        self._put("f_at_age", summary.f_at_age(run, steps), year=year, age=None)
        parts = (part for step in steps for parts in step.removals.values() for part in parts)
        self._put("understocking", sum(excess for part in parts for excess in understocking(part)), year=year)
        for name, stock in run.stocks.items():
            own, home = {"stock": name, "year": year, "age": name, "length": name}, run.spec.areas_of(stock)[0]
            fish = first.start[name, home]
            self._put("stock_ssb", summary.ssb(run, steps, name), **own)
            recruits = sum(n for step in steps for pulse, n in step.recruits.items() if pulse.stock == name)
            self._put("stock_recruits", recruits, **own)
            mature, weight = summary.mature_share(run, first, name, home), weight_curve(run, first, name, home)
            self._put("maturity", _over_ages(mature, fish.numbers), **own)
            actual, curve = ratio(fish.biomass_by_length, fish.numbers_by_length), _over_ages(weight, fish.numbers)
            self._put("weight", np.where(fish.numbers_by_length > 1e-9, actual, curve), **own)
            if not run.spec.has_lengths:
                ones = np.ones((len(run.shapes[name].ages), 1))
                self._put("maturity_at_age", mature * ones, **own)
                self._put("weight_at_age", weight * ones, **own)
            duration = sum(step.now.duration for step in steps)
            natural = sum(part.mortality[name] for step in steps for part in step.removals[home]) / duration
            if shape_of(natural)[1] > 1:
                natural = ratio(total(fish.numbers, natural, axis=1), total(fish.numbers, axis=1))
            self._put("mortality", natural, **own)
            for area in run.spec.areas_of(stock):
                self._put("population", first.start[name, area].numbers, area=area, **own)
                for step in steps:
                    end, place = step.end[name, area], {"area": area, "step": step.now.step, **own}
                    self._put("step_numbers", end.total("numbers"), **place)
                    self._put("step_biomass", end.total("biomass"), **place)
                    lengths = end.total("numbers", run.shapes[name].grid.midpoints)
                    self._put("step_mean_length", ratio(lengths, end.total("numbers")), **place)

    def _record_fleets(self, run: Run, year: int, steps: list[Step]) -> None:
        for name, fleet in run.spec.file.fleets.items():
            own, caught = {"fleet": name, "year": year}, run.spec.caught_by(name)
            if fleet.control:
                self._put("fleet_catch", sum(summary.catch(step, name, caught) for step in steps), **own)
                for part in ("landings", "discards") if fleet.retention else ():
                    amount = sum(summary.catch(step, name, caught, part=part) for step in steps)
                    self._put(f"fleet_{part}", amount, **own)
                self._put("fleet_f", sum(summary.fleet_rate(run, step, name) for step in steps), **own)
            if fleet.control in MEASURES:
                areas = run.spec.areas_of(fleet)
                stated = sum(stated_amount(run, step, name, area) for step in steps for area in areas)
                taken = sum(summary.catch(step, name, caught, MEASURES[fleet.control], "landings") for step in steps)
                self._put("fleet_shortfall", ratio(stated - taken, stated), **own)
            reached: Number = 0.0
            present: Number = 0.0
            for stock in caught:
                area = next((area for area in run.spec.areas_of(fleet) if (stock, area) in steps[0].start), None)
                fishing = [step for step in steps if area and (name, stock) in step.removals[area][0].takes]
                if area is None or not _stated_in(run, name, (fishing or steps)[0], stock, area):
                    continue
                step = (fishing or steps)[0]
                gear, numbers = selectivity(run, step, name, stock, area), step.start[stock, area].numbers
                self._put("selectivity", _over_ages(gear, numbers), stock=stock, length=stock, **own)
                if stock in run.spec.summary_stocks:
                    reached = reached + summary.by_summary_age(run, stock, total(numbers, gear, axis=1))
                    present = present + summary.by_summary_age(run, stock, total(numbers, axis=1))
            if not isinstance(present, float):
                at_age = np.where(present > 0.0, ratio(reached, present), np.nan)
                self._put("selectivity_at_age", at_age, age=None, **own)

    def _record_predators(self, run: Run, year: int, steps: list[Step]) -> None:
        for name, stock in run.stocks.items():
            if stock.predation:
                places = [(step, area) for step in steps for area in run.spec.areas_of(stock)]
                level = sum(feeding_level(run, step, name, area) for step, area in places) / len(places)
                level = run.grids.repeated(level, run.shapes[name].growth, run.shapes[name].grid)
                self._put("feeding_level", level, stock=name, year=year, length=name)
                parts = [part for step, area in places for part in step.removals[area]]
                for prey in stock.predation.prey:
                    amount = sum(total(eaten(part, name, prey)) for part in parts if (name, prey) in part.meals)
                    self._put("consumption", amount, stock=name, prey=prey, year=year)

    def dataset(self, x: np.ndarray) -> xr.Dataset:
        spec, arrays = self.objective.spec, self.series.at(x, depletion=True)
        values = self.objective.once([value for _, _, value in self._cells], x)
        for (name, index, _), value in zip(self._cells, values, strict=True):
            axes = _VARIABLES[name][0].split()
            if name not in arrays:
                arrays[name] = np.full([len(self.coords[axis]) for axis in axes], np.nan)
            if isinstance(index[-1], np.ndarray):
                value = value[:, : index[-1].size]  # without the padding of its lengths
            arrays[name][index] = value.T if axes[-1] == "age" else value
        units = {"W": spec.file.units.weight, "L": spec.file.units.length}
        variables: dict[str, Any] = {
            name: (axes.split(), arrays[name], {"long_name": meaning, "units": units.get(unit, unit)})
            for name, (axes, meaning, unit) in _VARIABLES.items()
            if name in arrays
        }
        partial = [year not in spec.file.time.whole_years() for year in spec.years]
        meaning = "whether the model covers only part of the year, and so of its catch and F"
        variables["partial"] = ("year", partial, {"long_name": meaning})
        future = self.series.future
        fishing, recruits = future.assumed_years(x)
        variables["assumed_fishing"] = ("year", fishing, {"long_name": "whether no data give the year's catch and F"})
        variables["assumed_recruits"] = ("year", recruits, {"long_name": "whether no data inform the year's recruits"})
        variables["recruits"][2]["lag"] = future.lag(future.history(x))
        used = {axis for axes, *_ in variables.values() for axis in np.atleast_1d(axes)}
        dataset = xr.Dataset(variables, {axis: labels for axis, labels in self.coords.items() if axis in used})
        dataset["length"].attrs = {"long_name": "midpoint of the length group", "units": units["L"]}
        dataset["f"].attrs["kind"] = summary.f_kind(spec)
        dataset["ssb"].attrs["timing"] = _timing_of_ssb(spec)
        dataset["depletion"].attrs["long_name"] += f", which rests on {self.series.unfished_basis(x)}"
        has_maturity = summary.has_maturity(spec)
        if not has_maturity:
            dataset["ssb"].attrs["long_name"] = "total biomass, in place of SSB: the model has no maturity"
        return dataset.assign_attrs(summary_stocks=", ".join(spec.summary_stocks), has_maturity=int(has_maturity))


def _timing_of_ssb(spec: Specification) -> str:
    steps = [spec.spawning[name].steps for name in spec.summary_stocks if name in spec.spawning]
    if steps and not spec.file.summary.ssb_step:
        return f"at spawning, after the fishing of step {min(steps[0])}"
    step = spec.file.summary.ssb_step
    return f"at the start of step {step}" if step else "at the start of the year"


def _over_ages(value: Number, numbers: Number) -> Number:
    """By length: a value that also varies by age as its mean over the fish."""
    if shape_of(value)[0] > 1:
        return ratio(total(numbers + 1e-15, value, axis=0), total(numbers + 1e-15, axis=0))
    return value


def _stated_in(run: Run, fleet: str, step: Step, stock: str, area: str) -> bool:
    """Whether a fleet has a selectivity then: a table or pieces may leave out the years in which it is idle."""
    try:
        selectivity(run, step, fleet, stock, area)
    except InputError:
        if not run.values.depends(run.spec.file.fleets[fleet].selectivity) & {"year", "step"}:
            raise
        return False
    return True


class Described(Protocol):
    @property
    def spec(self) -> Specification: ...
    @property
    def problem(self) -> Objective: ...
    @property
    def outputs(self) -> Outputs: ...
    @property
    def archive(self) -> tuple[np.ndarray, str]: ...
    @property
    def remarks(self) -> tuple[Remark, ...]: ...


def describe(model: Described, x: np.ndarray) -> xr.Dataset:
    """The run at x, under the weights and data that the objective has now."""
    objective, spec = model.problem, model.spec
    dataset, report = model.outputs.dataset(x), objective.report(x)
    parameters, points = objective.parameters.all, objective.points()
    by_parameter = {
        "value": list(report["parameters"].values()),
        "start": [parameter.value for parameter in parameters],
        "lower": [parameter.lower for parameter in parameters],
        "upper": [parameter.upper for parameter in parameters],
        "estimated": np.array([parameter.slot is not None for parameter in parameters], bool),
    }
    if objective.has_random:
        by_parameter["random"] = np.array([parameter.random for parameter in parameters], bool)
    by_component = {
        "type": np.array([component.type for component in objective.components.values()], str),
        "score": [item["score"] for item in report["components"].values()],
        "weight": [item["weight"] for item in report["components"].values()],
        "points": np.array([points.get(name, 0) for name in objective.components], int),
    }
    dataset = dataset.assign_coords(
        parameter=np.array(list(report["parameters"]), str), component=np.array(list(objective.components), str)
    )
    dataset = dataset.assign({f"parameter_{key}": ("parameter", column) for key, column in by_parameter.items()})
    dataset = dataset.assign({f"component_{key}": ("component", column) for key, column in by_component.items()})
    dataset = dataset.assign(observation_variables(objective, x) | effect_variables(objective, x))
    archive, digest = model.archive
    dataset["specification"] = ("byte", archive, {"long_name": "the stock file and its tables, as a zip archive"})
    dataset = with_bridge(dataset, spec.reference, report["objective"]) if spec.reference else dataset
    remarks = [remark for remark in model.remarks if remark.code not in OF_THE_VALUES]
    remarks += run_remarks(objective, x, dataset)
    dataset.attrs |= provenance("simulation") | {"model": spec.name, "title": spec.file.title or spec.name}
    dataset.attrs |= {"objective": report["objective"], "data_digest": digest}
    dataset.attrs |= {"conventions_of_model": spec.file.conventions} | changes_attribute(spec.changes)
    if spec.changes:
        remarks.append(note("changes", changes_text(spec.changes)))
    return with_remarks(with_own_units(dataset, spec), remarks)


def with_own_units(dataset: xr.Dataset, spec: Specification) -> xr.Dataset:
    """Numbers, and an SSB that is not a weight, get the units that the stock file names."""
    units = spec.file.units
    for name, variable in dataset.variables.items():
        if variable.attrs.get("units") == "fish":
            variable.attrs["units"] = units.numbers
        elif (
            units.ssb
            and str(variable.attrs.get("units")).partition(" per ")[0] == units.weight
            and re.search("ssb|spawners|b_msy|limit|rebuilt", str(name))
        ):
            variable.attrs["units"] = units.ssb + variable.attrs["units"].removeprefix(units.weight)
    if units.ssb and "reference_units" in dataset:
        of_ssb = dataset["reference"].isin(["b_msy", "ssb0"])
        dataset["reference_units"] = dataset["reference_units"].where(~of_ssb, units.ssb)
    return dataset


def provenance(kind: str, seed: int = 0) -> dict[str, object]:
    """The attributes that every result has."""
    versions = {"assess": __version__, "python": platform.python_version()}
    versions |= {name: metadata.version(name) for name in ("numpy", "scipy", "llvmlite", "pandas", "xarray")}
    return {"format": FORMAT, "definitions": DEFINITIONS, "kind": kind, "seed": seed, "versions": json.dumps(versions)}
