"""One trial of a study: a data set, the fit to it, and its intervals."""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np

from assess.batch import task_rng
from assess.errors import InputError
from assess.estimate.fitter import Fitter, refit
from assess.estimate.fitting import Estimation, estimate
from assess.estimate.identification import last_years, unidentified
from assess.estimate.replicates import SelfSimulator
from assess.model.changes import with_user_values
from assess.model.loading import completed
from assess.model.model import Model
from assess.scenarios.design import Cell, Plan
from assess.scenarios.methods import intervals_of
from assess.scenarios.pilots import PILOT, SharedModel
from assess.scenarios.refits import fit_pilot, fitted, fitted_from
from assess.scenarios.scoring import ScoredSeries
from assess.scenarios.simulation import History, Realisation, SimulatedStock
from assess.scenarios.thinning import thinned
from assess.spec.specification import Specification
from assess.spec.surveys import Hauls

TERMINAL = ("ssb", "biomass", "depletion", "f")
_Kind = TypeVar("_Kind", bound=Fitter)


class Trial(NamedTuple):
    cell: Cell
    replicate: int
    pilot: Cell | None = None  # the scenario of the data set whose fit it starts from


class StudyModels:
    """What a worker needs for the trials of one study. It travels without its operating model.

    Of each kind of model only the last is kept, since a large one takes tens of MB.
    """

    def __init__(self, plan: Plan, sources: dict[Any, Model], folder: Path) -> None:
        self.plan, self.sources, self.folder = plan, sources, folder
        self.pilot_fits: dict[str, Any] = {}  # by the pilot's scenario, as `fit_pilot` gives them
        self._stock: dict[str, SimulatedStock] = {}
        self._simulator: dict[str, SelfSimulator] = {}
        self._shared: dict[str, SharedModel] = {}
        self._references: dict[str, dict[str, float]] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_stock": {}, "_simulator": {}, "_shared": {}}

    def self_simulator(self, cell: Cell) -> SelfSimulator:
        if (key := _as_stated_key(cell)) not in self._simulator:
            self._simulator.clear()
            simulator = _scored(SelfSimulator(Model(self._as_stated(cell))), cell)
            if not (base := estimate(simulator)).converged:
                raise InputError("the fit to its own data, which is the truth, does not converge", cell.model)
            simulator.set_truth(base, self.plan.seed)
            self._simulator[key] = simulator
        return self._simulator[key]

    def simulated(self, cell: Cell) -> SimulatedStock:
        if (key := repr((cell.source, SimulatedStock.key(cell)))) not in self._stock:
            self._stock.clear()
            self._stock[key] = SimulatedStock(self.sources[cell.source], cell, self.folder)
        return self._stock[key]

    def realised(self, cell: Cell, replicate: int) -> Realisation:
        plan = self.plan
        history = 1 if plan.same_recruits else replicate
        return self.simulated(cell).realise(cell, plan.seed, replicate, history, same_indices=plan.same_indices)

    def shared(self, pilot: Cell) -> SharedModel:
        if (key := repr(pilot)) not in self._shared:
            self._shared.clear()
            self._shared[key] = SharedModel(self.prepared(pilot, PILOT)[0])
        return self._shared[key]

    def truth(self, cell: Cell, history: History) -> dict[str, float]:
        if cell.scoring not in history.known:
            model, series = self.simulated(cell).operating.model, history.truth
            if cell.scoring.model_fields_set:
                series = ScoredSeries(model.problem, cell.scoring).at(history.x, depletion=True)
            history.known[cell.scoring] = _quantities(model, history.x, series)
        return dict(history.known[cell.scoring])

    def _reference(self, cell: Cell) -> dict[str, float]:
        if (key := _as_stated_key(cell)) not in self._references:
            self._references[key] = _with_all_ages(_scored(Fitter(Model(self._as_stated(cell))), cell))
        return self._references[key]

    def prepared(self, cell: Cell, replicate: int) -> tuple[Fitter, Callable[[], dict[str, float]]]:
        """The model to fit, and what gives the values that its estimates are compared with."""
        truth: Callable[[], dict[str, float]]
        if cell.self_test:
            model, truth = Model(self._as_stated(cell)), dict
        elif cell.thinning is None:
            found = self.realised(cell, replicate)
            model, truth = self.simulated(cell).estimation_model(cell, found), partial(self.truth, cell, found.history)
        else:
            fewer = thinned(self._as_stated(cell), cell.thinning, partial(task_rng, self.plan.seed, replicate))
            model, truth = Model(fewer), partial(self._reference, cell)
        _ = model.warnings  # which refuses impossible start values
        return _scored(Fitter(model), cell), truth

    def _as_stated(self, cell: Cell) -> Specification:
        spec = self.sources[cell.source].spec
        if "reweight" in cell.estimation.model_fields_set:
            spec = spec.with_values({("fit", "reweight"): cell.estimation.reweight})
        return completed(with_user_values(spec, cell.estimation_model, "estimation_model"), self.folder)


def _as_stated_key(cell: Cell) -> str:
    return repr((cell.source, cell.estimation_model, cell.estimation.reweight, cell.scoring))


def _scored(fitter: _Kind, cell: Cell) -> _Kind:
    if cell.scoring.model_fields_set:
        fitter.series_of = partial(ScoredSeries, scoring=cell.scoring)
        _ = fitter.series  # which refuses a scoring that does not suit the model
    return fitter


def run_pilot(models: StudyModels, cell: Cell) -> dict[str, Any]:
    began = time.process_time()
    fitter, true = models.shared(cell).fitter, models.truth(cell, models.realised(cell, PILOT).history)
    objective = fitter.objective
    near = np.array(
        [true.get(_label(name), start) for name, start in zip(objective.names, objective.start, strict=True)]
    )
    return fit_pilot(fitter, near, task_rng(models.plan.seed, "pilot")) | {"seconds": time.process_time() - began}


def run_trial(models: StudyModels, trial: Trial) -> dict[str, Any]:
    began, plan, cell = time.process_time(), models.plan, trial.cell
    if cell.self_test:
        simulator = models.self_simulator(cell)
        with simulator.simulating(trial.replicate) as x:
            true = _quantities(simulator.model, x, simulator.series.at(x, depletion=True))
            base = simulator.base
            optimum = refit(simulator, x)
            found = replace(base, optimum=optimum, reweighting=None, evaluations=optimum.evaluations)
            return _outcome(simulator, found, true, plan, trial.replicate, began)
    if trial.pilot and (pilot := models.pilot_fits.get(repr(trial.pilot))):
        shared, realised = models.shared(trial.pilot), models.realised(cell, trial.replicate)
        with shared.holding({name: own.hauls for name, own in realised.samples.items()}) as fitter:
            if fitter and (found := fitted_from(fitter, pilot)).converged:
                return _outcome(fitter, found, models.truth(cell, realised.history), plan, trial.replicate, began)
    fitter, truth = models.prepared(cell, trial.replicate)
    found = fitted(fitter) if cell.thinning is None else estimate(fitter)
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
        "aged": _aged_in_a_year(fitter.surveys or model.spec.surveys),
        "fit_seconds": time.process_time() - began,
    }
    with fitter.objective.using(weights=found.weights):
        uncertainty = None if problem else fitter.uncertainty(found.optimum)
        outcome["unidentified"] = unidentified(uncertainty) if uncertainty else {}
    seed = int(task_rng(plan.seed, "bootstrap", replicate).integers(2**62))
    outcome["intervals"] = {} if problem else intervals_of(fitter, found, plan, seed, quantities)
    return outcome | {"seconds": time.process_time() - began}


def _aged_in_a_year(surveys: Mapping[str, Hauls]) -> float:
    """Over all surveys, fleets and steps, as a mean over the years in which any fish were aged."""
    aged = [(hauls, ~np.isnan(hauls.fish.age)) for hauls in surveys.values()]
    years = {year for hauls, rows in aged for year in np.unique(hauls.year[hauls.fish.haul[rows]]).tolist()}
    return sum(float(hauls.fish.count[rows].sum()) for hauls, rows in aged) / max(len(years), 1)


def _with_all_ages(fitter: Fitter) -> dict[str, float]:
    model, found = fitter.model, estimate(fitter)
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
