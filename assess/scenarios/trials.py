"""One trial of a study: a data set, the fit to it, and its intervals."""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import NamedTuple, TypedDict, TypeVar

import numpy as np

from assess.advice.equilibrium import NEXT_CATCH
from assess.autodiff import Number, ratio
from assess.batch import task_rng
from assess.engine.run import Step
from assess.engine.summary import has_maturity, mature_share, summary_ages
from assess.errors import InputError
from assess.estimate.fitter import Fitter, refit
from assess.estimate.fitting import PointEstimate, estimate
from assess.estimate.identification import last_years, unidentified
from assess.estimate.replicates import SelfSimulator
from assess.model.changes import with_user_values
from assess.model.loading import completed
from assess.model.model import Model
from assess.model.objective import Objective
from assess.model.series import Series, steps_by_year
from assess.scenarios.design import Cell, ModelKey, Scoring, StudyPlan, Thinning
from assess.scenarios.intervals import FitIntervals, IntervalEnds, next_catch
from assess.scenarios.pilots import PILOT, PilotFit, SharedModel, fit_pilot, fitted, fitted_from
from assess.scenarios.sampling import Generators, Realisation, TrueHistory
from assess.scenarios.simulation import SampledFuture, SimulatedStock
from assess.spec.specification import Specification
from assess.spec.surveys import Hauls, Samples
from assess.surveys import thin_ages

TERMINAL = ("ssb", "biomass", "depletion", "f")
_Kind = TypeVar("_Kind", bound=Fitter)


class StudyTrial(NamedTuple):
    cell: Cell
    replicate: int
    pilot: Cell | None = None  # the scenario of the data set whose fit it starts from


class TrialOutcome(TypedDict):
    names: list[str]  # of the quantities that are compared
    true: np.ndarray
    estimate: np.ndarray
    problem: str
    evaluations: int
    aged: float
    unidentified: dict[str, dict[str, str]]  # as `identification.unidentified` gives them
    intervals: dict[str, IntervalEnds]  # by method
    fit_seconds: float
    seconds: float


def converged_fit(fitter: Fitter, what: str, where: str) -> PointEstimate:
    found = estimate(fitter)
    if not found.converged:
        raise InputError(f"{what} does not converge", where, "Look into it with `assess fit`.")
    return found


class StudyModels:
    """What a worker needs for the trials of one study. It travels without its operating model.

    Of each kind of model only the last is kept, since a large one takes tens of MB.
    """

    def __init__(self, plan: StudyPlan, sources: dict[ModelKey, Model], folder: Path) -> None:
        self.plan, self.sources, self.folder = plan, sources, folder
        self.pilot_fits: dict[str, PilotFit] = {}  # by the pilot's scenario, as `fit_pilot` gives them
        self._stock: dict[str, SimulatedStock] = {}
        self._future: dict[str, SampledFuture] = {}
        self._simulator: dict[str, SelfSimulator] = {}
        self._shared: dict[str, SharedModel] = {}
        self._references: dict[str, dict[str, float]] = {}

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_stock": {}, "_future": {}, "_simulator": {}, "_shared": {}}

    def self_simulator(self, cell: Cell) -> SelfSimulator:
        key = _as_stated_key(cell)
        if key not in self._simulator:
            self._simulator.clear()
            simulator = _scored(SelfSimulator(Model(self._as_stated(cell))), cell)
            base = converged_fit(simulator, "the fit to its own data, which is the truth,", cell.model)
            simulator.set_truth(base, self.plan.seed)
            self._simulator[key] = simulator
        return self._simulator[key]

    def simulated(self, cell: Cell) -> SimulatedStock:
        key = repr((cell.source, SimulatedStock.key(cell)))
        if key not in self._stock:
            self._stock.clear()
            self._stock[key] = SimulatedStock(self.sources[cell.source], cell, self.folder)
        return self._stock[key]

    def future(self, cell: Cell) -> SampledFuture:
        if repr(cell) not in self._future:
            self._future = {repr(cell): SampledFuture(self.sources[cell.source], cell, self.plan.seed, self.folder)}
        return self._future[repr(cell)]

    def realised(self, cell: Cell, replicate: int) -> Realisation:
        plan = self.plan
        history = 1 if plan.same_recruits else replicate
        return self.simulated(cell).realise(cell, plan.seed, replicate, history, same_indices=plan.same_indices)

    def shared(self, pilot: Cell) -> SharedModel:
        key = repr(pilot)
        if key not in self._shared:
            self._shared.clear()
            self._shared[key] = SharedModel(self.prepared(pilot, PILOT)[0])
        return self._shared[key]

    def truth(self, cell: Cell, history: TrueHistory) -> dict[str, float]:
        key = repr(cell.scoring)
        if key not in history.quantities:
            model, series = self.simulated(cell).operating.model, history.truth
            if cell.scoring.model_fields_set:
                series = ScoredSeries(model.problem, cell.scoring).at(history.x, depletion=True)
            history.quantities[key] = _reference_values(model, history.x, series, self.plan)
        return dict(history.quantities[key])

    def _reference(self, cell: Cell) -> dict[str, float]:
        key = _as_stated_key(cell)
        if key not in self._references:
            self._references[key] = _with_all_ages(_scored(Fitter(Model(self._as_stated(cell))), cell), self.plan)
        return self._references[key]

    def prepared(self, cell: Cell, replicate: int) -> tuple[Fitter, Callable[[], dict[str, float]]]:
        """The model to fit, and what gives the values that its estimates are compared with."""
        truth: Callable[[], dict[str, float]]
        if cell.self_test:
            model, truth = Model(self._as_stated(cell)), dict
        elif cell.future:
            series, values, model = self.future(cell).realise(replicate, 1 if self.plan.same_recruits else replicate)
            truth = ({_label(name): own for name, own in values.items()} | dict(series[list(TERMINAL)].iloc[-1])).copy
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


def run_pilot(models: StudyModels, cell: Cell) -> PilotFit:
    began = time.process_time()
    fitter, true = models.shared(cell).fitter, models.truth(cell, models.realised(cell, PILOT).history)
    objective = fitter.objective
    near = np.array(
        [true.get(_label(name), start) for name, start in zip(objective.names, objective.start, strict=True)]
    )
    return fit_pilot(fitter, near, task_rng(models.plan.seed, "pilot")) | {"seconds": time.process_time() - began}


def run_trial(models: StudyModels, trial: StudyTrial) -> TrialOutcome:
    began, plan, cell = time.process_time(), models.plan, trial.cell
    if cell.self_test:
        simulator = models.self_simulator(cell)
        with simulator.simulating(trial.replicate) as x:
            true = _reference_values(simulator.model, x, simulator.series.at(x, depletion=True), plan)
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
    found = estimate(fitter) if cell.thinning or cell.future else fitted(fitter)
    return _outcome(fitter, found, truth(), plan, trial.replicate, began)


def _outcome(
    fitter: Fitter, found: PointEstimate, true: dict[str, float], plan: StudyPlan, replicate: int, began: float
) -> TrialOutcome:
    model, series = fitter.model, fitter.series.at(found.optimum.x, depletion=True)
    names, last = [name for name in [*TERMINAL, *compared(model)] if name in true], last_years(model.spec, series)

    def quantities(x: np.ndarray, series: dict[str, np.ndarray]) -> np.ndarray:
        values = _quantities(model, x, series, last)
        return np.array([values[name] for name in names])

    problem = found.optimum.reason or ("" if found.converged else "a stage of its reweighting did not converge.")
    fit_seconds, seed = time.process_time() - began, int(task_rng(plan.seed, "bootstrap", replicate).integers(2**62))
    with fitter.objective.using(weights=found.weights):
        undetermined = {} if problem else unidentified(fitter.uncertainty(found.optimum))
        catch = next_catch(model, found.optimum.x) if plan.advice else None
        methods = FitIntervals(fitter, found, plan, seed, quantities, catch)
        intervals = {} if problem else {method: methods.by(method) for method in plan.all_methods}
    estimates = dict(zip(names, quantities(found.optimum.x, series), strict=True))
    estimates |= {} if catch is None else {NEXT_CATCH: catch}
    return TrialOutcome(
        names=list(estimates),
        true=np.array([true[name] for name in estimates]),
        estimate=np.array(list(estimates.values())),
        problem=problem,
        evaluations=found.evaluations,
        aged=_aged_in_a_year(fitter.surveys or model.spec.surveys),
        unidentified=undetermined,
        intervals=intervals,
        fit_seconds=fit_seconds,
        seconds=time.process_time() - began,
    )


def _aged_in_a_year(surveys: Mapping[str, Hauls]) -> float:
    """Over all surveys, fleets and steps, as a mean over the years in which any fish were aged."""
    aged = [(hauls, ~np.isnan(hauls.fish.age)) for hauls in surveys.values()]
    years = {year for hauls, rows in aged for year in np.unique(hauls.year[hauls.fish.haul[rows]]).tolist()}
    return sum(float(hauls.fish.count[rows].sum()) for hauls, rows in aged) / max(len(years), 1)


def _with_all_ages(fitter: Fitter, plan: StudyPlan) -> dict[str, float]:
    model = fitter.model
    found = converged_fit(fitter, "the fit to all the ages, which the others are compared with,", model.name)
    return _reference_values(model, found.optimum.x, fitter.series.at(found.optimum.x, depletion=True), plan)


def _reference_values(model: Model, x: np.ndarray, series: dict[str, np.ndarray], plan: StudyPlan) -> dict[str, float]:
    return _quantities(model, x, series) | ({NEXT_CATCH: next_catch(model, x)} if plan.advice else {})


def compared(model: Model) -> list[str]:
    """A deviation lies about 0, so it has no relative error."""
    free = (item for item in model.problem.parameters.free if not item.random)
    return [_label(item.name) for item in free if "deviations" not in item.form.path[2:] or item.form.path[-1] == "sd"]


def _label(parameter: str) -> str:
    return f"parameter.{parameter}" if parameter in (*TERMINAL, NEXT_CATCH) else parameter


def _quantities(
    model: Model, x: np.ndarray, series: dict[str, np.ndarray], last: dict[str, int] | None = None
) -> dict[str, float]:
    """The parameters, and each series in its last year."""
    last = last_years(model.spec, series) if last is None else last
    values = {_label(name): value for name, value in model.problem.values(x).items()}
    return values | {name: float(series[name][last[name]]) if name in last else np.nan for name in TERMINAL}


def thinned(spec: Specification, thinning: Thinning, generators: Generators) -> Specification:
    """The tables at age are built again. A component whose survey has no ages left is removed."""
    at_age = {
        name: component.data.survey
        for name, component in spec.data_components.items()
        if isinstance(component.data, Samples) and component.data.by_age
    }
    if not at_age:
        remedy = "Describe the hauls and fish under [surveys], or simulate samples with the fishery 'own'."
        raise InputError("no component takes ages from hauls, so there is nothing to thin", spec.where(()), remedy)
    surveys = {
        name: thin_ages(spec.surveys[name], generators("ages", name), number=thinning.ages, share=thinning.share)
        for name in set(at_age.values())
    }
    emptied = [name for name, survey in at_age.items() if np.isnan(surveys[survey].fish.age).all()]
    spec = spec.with_values({("components", name): None for name in emptied})
    stale = {("components", name, "data") for name in at_age}
    tables = {path: rows for path, rows in spec.tables.items() if path not in stale}
    return completed(replace(spec, surveys=spec.surveys | surveys, tables=tables))


class ScoredSeries(Series):
    def __init__(self, objective: Objective, scoring: Scoring) -> None:
        _check(objective.spec, scoring)
        self._scoring, self.counts_mature = scoring, scoring.ssb_from_age is None
        super().__init__(objective)

    def _summary(self, steps: list[Step]) -> dict[str, Number]:
        found = self._without_depletion(steps)
        if self._scoring.depletion_year is None:
            return found
        return found | {"depletion": ratio(found["ssb"], self._first_ssb)}

    @cached_property
    def _first_ssb(self) -> Number:
        return self._without_depletion(steps_by_year(self.objective)[self._scoring.depletion_year or 0])["ssb"]

    def _without_depletion(self, steps: list[Step]) -> dict[str, Number]:
        found, (youngest, wanted) = super()._summary(steps), (self._scoring.ssb_from_age, self._scoring.ssb_step)
        if youngest is None and wanted is None:
            return found
        step = next((step for step in steps if step.now.step == (wanted or 1)), None)
        return found | {"ssb": np.nan if step is None else self._ssb(step, youngest)}

    def _ssb(self, step: Step, youngest: int | None) -> Number:
        run = self.objective.run
        whole: Number = 0.0
        for (name, area), fish in step.start.items():
            if name not in run.spec.summary_stocks:
                continue
            if youngest is not None:
                share: Number = (np.array(run.shapes[name].ages)[:, None] >= youngest) * 1.0
            else:
                share = mature_share(run, step, name, area) if has_maturity(run.spec) else 1.0
            whole = whole + fish.total("biomass", share)
        return whole


def _check(spec: Specification, scoring: Scoring) -> None:
    choices = {
        "ssb_from_age": ("age", summary_ages(spec)),
        "ssb_step": ("step", range(1, len(spec.file.time.steps) + 1)),
        "depletion_year": ("year", spec.years),
    }
    for key, (word, known) in choices.items():
        stated = getattr(scoring, key)
        if stated is not None and stated not in known:
            remedy = f"Choose from {known[0]} to {known[-1]}."
            if word == "year" and stated < known[0]:
                remedy += " estimation.first_year lets the fit begin earlier."
            raise InputError(f"the model has no {word} {stated}", f"scoring.{key}", remedy)
