"""One trial of a study: a data set, the fit to it, and its intervals."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from assess.batch import task_rng
from assess.errors import InputError
from assess.estimate.fitter import Fitter
from assess.estimate.fitting import Estimation, estimate
from assess.estimate.identification import last_years, unidentified
from assess.estimate.replicates import TOLERANCE
from assess.estimate.reweighting import Reweighting, groups_of, reweight
from assess.estimate.simulation import SelfSimulator
from assess.model.loading import completed
from assess.model.model import Model
from assess.scenarios.design import Cell, Plan
from assess.scenarios.editing import with_user_values
from assess.scenarios.methods import intervals_of
from assess.scenarios.simulation import SimulatedStock
from assess.scenarios.thinning import thinned
from assess.spec.specification import Specification

TERMINAL = ("ssb", "biomass", "depletion", "f")
_FIRST_TOLERANCE = 1e-6  # of the fit that reweighting starts from


class Trial(NamedTuple):
    cell: Cell
    replicate: int


class StudyModels:
    """What a worker needs for the trials of one study. It travels without its operating model."""

    def __init__(self, plan: Plan, sources: dict[Any, Model], folder: Path) -> None:
        self.plan, self.sources, self.folder = plan, sources, folder
        self._stock: dict[str, SimulatedStock] = {}  # only the last, since a large one takes tens of MB
        self._simulator: dict[str, SelfSimulator] = {}
        self._references: dict[str, dict[str, float]] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_stock": {}, "_simulator": {}}

    def self_simulator(self, cell: Cell) -> SelfSimulator:
        if (key := repr((cell.source, cell.estimation_model, cell.estimation.reweight))) not in self._simulator:
            self._simulator.clear()
            simulator = SelfSimulator(Model(self._as_stated(cell)))
            if not (base := estimate(simulator, jobs=1)).converged:
                raise InputError("the fit to its own data, which is the truth, does not converge", cell.model)
            simulator.set_truth(base, self.plan.seed)
            self._simulator[key] = simulator
        return self._simulator[key]

    def simulated(self, cell: Cell) -> SimulatedStock:
        if (key := repr((cell.source, SimulatedStock.key(cell)))) not in self._stock:
            self._stock.clear()
            self._stock[key] = SimulatedStock(self.sources[cell.source], cell, self.folder)
        return self._stock[key]

    def _reference(self, cell: Cell) -> dict[str, float]:
        if (key := repr((cell.source, cell.estimation_model, cell.estimation.reweight))) not in self._references:
            self._references[key] = _with_all_ages(Model(self._as_stated(cell)))
        return self._references[key]

    def prepared(self, cell: Cell, replicate: int) -> tuple[Model, Callable[[], dict[str, float]]]:
        """The model to fit, and what gives the values that its estimates are compared with."""
        plan = self.plan
        if cell.self_test:
            return Model(self._as_stated(cell)), dict
        if cell.thinning is None:
            simulated = self.simulated(cell)
            found = simulated.realise(cell, plan.seed, replicate, 1 if plan.same_recruits else replicate)
            return found.model, partial(_quantities, simulated.operating.model, found.x, found.truth)
        fewer = thinned(self._as_stated(cell), cell.thinning, partial(task_rng, plan.seed, replicate))
        return Model(fewer), partial(self._reference, cell)

    def _as_stated(self, cell: Cell) -> Specification:
        spec = self.sources[cell.source].spec
        if "reweight" in cell.estimation.model_fields_set:
            spec = spec.with_values({("fit", "reweight"): cell.estimation.reweight})
        return completed(with_user_values(spec, cell.estimation_model, "estimation_model"), self.folder)


def run_trial(models: StudyModels, trial: Trial) -> dict[str, Any]:
    began, plan, cell = time.process_time(), models.plan, trial.cell
    if cell.self_test:
        simulator = models.self_simulator(cell)
        with simulator.simulating(trial.replicate) as x:
            true = _quantities(simulator.model, x, simulator.series.at(x, depletion=True))
            base = simulator.base
            optimum = simulator.search.minimise(x)
            found = replace(base, optimum=optimum, reweighting=None, evaluations=optimum.evaluations)
            return _outcome(simulator, found, true, plan, trial.replicate, began)
    model, truth = models.prepared(cell, trial.replicate)
    fitter = Fitter(model)
    _ = model.warnings  # which refuses impossible start values
    found = _fitted(fitter) if cell.thinning is None else estimate(fitter, jobs=1)
    return _outcome(fitter, found, truth(), plan, trial.replicate, began)


def _outcome(
    fitter: Fitter, found: Estimation, true: dict[str, float], plan: Plan, replicate: int, began: float
) -> dict[str, Any]:
    model, series = fitter.model, fitter.series.at(found.optimum.x, depletion=True)
    names, last = [name for name in [*TERMINAL, *compared(model)] if name in true], last_years(model.spec, series)

    def quantities(x: np.ndarray, series: dict[str, np.ndarray]) -> np.ndarray:
        values = _quantities(model, x, series, last)
        return np.array([values[name] for name in names])

    problem = found.optimum.reason or ("" if found.converged else "a stage of its reweighting did not converge.")
    outcome = {
        "names": names,
        "true": np.array([true[name] for name in names]),
        "estimate": quantities(found.optimum.x, series),
        "problem": problem,
        "evaluations": found.evaluations,
        "aged": _aged_in_a_year(model.spec),
        "fit_seconds": time.process_time() - began,
    }
    with fitter.objective.using(weights=found.weights):
        uncertainty = None if problem else fitter.uncertainty(found.optimum)
        outcome["unidentified"] = unidentified(fitter.objective, fitter.series, uncertainty) if uncertainty else {}
    seed = int(task_rng(plan.seed, "bootstrap", replicate).integers(2**62))
    outcome["intervals"] = {} if problem else intervals_of(fitter, found, plan, seed, quantities)
    return outcome | {"seconds": time.process_time() - began}


def _aged_in_a_year(spec: Specification) -> float:
    """Over all surveys, fleets and steps, as a mean over the years in which any fish were aged."""
    aged = [(hauls, ~np.isnan(hauls.fish.age)) for hauls in spec.surveys.values()]
    years = {year for hauls, rows in aged for year in np.unique(hauls.year[hauls.fish.haul[rows]]).tolist()}
    return sum(float(hauls.fish.count[rows].sum()) for hauls, rows in aged) / max(len(years), 1)


def _fitted(fitter: Fitter) -> Estimation:
    """As `fit` does it, but the stages of reweighting start from a fit under the scenario's weights, which are near."""
    objective, search, floor = fitter.objective, fitter.search, fitter.objective.spec.file.fit.variance_floor
    if not objective.spec.file.fit.reweight or objective.has_random:
        return estimate(fitter, jobs=1)
    first, groups = search.minimise(objective.start, tolerance=_FIRST_TOLERANCE), groups_of(objective)
    near = Reweighting(groups, {}, dict.fromkeys(groups, first), {}, {}, [], first.x, 0, [])
    stages = reweight(fitter, groups, floor, like=near, jobs=1, progress=False)
    with objective.using(weights=stages.weights):
        optimum, weights = search.minimise(first.x, hessian=first.hessian, tolerance=TOLERANCE), objective.weights
    return Estimation(
        optimum, weights, stages, floor, first.evaluations + stages.evaluations + optimum.evaluations, 0.0
    )


def _with_all_ages(model: Model) -> dict[str, float]:
    fitter = Fitter(model)
    found = estimate(fitter, jobs=1)
    if not found.converged:
        raise InputError("the fit to all the ages, which the others are compared with, does not converge", model.name)
    return _quantities(model, found.optimum.x, fitter.series.at(found.optimum.x, depletion=True))


def compared(model: Model) -> list[str]:
    """A deviation lies about 0, so it has no relative error."""
    free = (item for item in model.problem.parameters.free if not item.random)
    return [_label(item.name) for item in free if "deviations" not in item.form.path[2:] or item.form.path[-1] == "sd"]


def _label(parameter: str) -> str:
    return f"parameter.{parameter}" if parameter in TERMINAL else parameter


def _quantities(
    model: Model, x: np.ndarray, series: dict[str, np.ndarray], last: dict[str, int] | None = None
) -> dict[str, float]:
    """The parameters, and each series in its last year."""
    last = last_years(model.spec, series) if last is None else last
    values = {_label(name): value for name, value in model.problem.values(x).items()}
    return values | {name: float(series[name][last[name]]) if name in last else np.nan for name in TERMINAL}
