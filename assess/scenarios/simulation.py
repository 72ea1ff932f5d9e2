"""One scenario: a whole history or a fitted stock's future, its samples, and the model to fit to them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from assess.advice.projection import check_rule
from assess.advice.scenario_runs import rules_by_year
from assess.advice.source import source_of
from assess.advice.trajectory import MEASURES
from assess.batch import task_rng
from assess.errors import InputError, some
from assess.io.output import write_csv, write_file
from assess.io.results import write_dataset
from assess.io.saving import stock_files
from assess.model.changes import with_user_values
from assess.model.checks.values import impossible_values
from assess.model.dataset import describe
from assess.model.files import write_schema
from assess.model.loading import completed, model_in
from assess.model.model import Model
from assess.model.result import Result, Subject, model_of
from assess.options import FilePath, OfModel
from assess.results.remarks import Remark, note, with_remarks
from assess.results.tables import Table, variable
from assess.results.units import short
from assess.scenarios.assessment import Assessment, Records, with_new_fleets
from assess.scenarios.estimation import estimation_model, fishery_name
from assess.scenarios.monitoring import Monitoring
from assess.scenarios.operating import OperatingModel, Unsampled, unfitted_remarks
from assess.scenarios.restating import Edits, without_unused
from assess.scenarios.sampling import HaulSampler, Observer, Realisation, TrueHistory
from assess.scenarios.settings import ScenarioSettings, merged, with_file_read
from assess.scenarios.true_stock import TrueStock, true_history
from assess.spec.document import checked, dotted, name_of
from assess.spec.section import required
from assess.spec.specification import Specification
from assess.spec.surveys import Samples
from assess.spec.values import Estimate, Fixed


class RealisedFuture(NamedTuple):
    truth: pd.DataFrame  # the yearly series, past and future
    parameters: dict[str, float]  # their true values
    estimation_model: Model


def _where(path: tuple[str | int, ...]) -> str:
    return dotted(("future", *path))


class SampledFuture:
    """It is recorded once for any number of replicates. The truth is the model at its parameter values."""

    def __init__(self, model: Model, settings: ScenarioSettings, seed: int, folder: Path) -> None:
        if not model.spec.data_components:
            remedy = "Name the folder of a fit, or remove `future` and simulate a whole history."
            raise InputError("a future is sampled like the model's own data, and it has none", "future", remedy)
        self._settings, self._folder, own = settings, folder, required(settings.future)
        self.true = true = TrueStock(source_of(model), own, own.years, seed, settings.noise, _where, folder)
        check = partial(check_rule, limit=None)
        self._rules = rules_by_year(true.course, true.points, check, _where(("rule",)), folder)
        if (own.implementation_error or own.implementation_bias or own.unreported) and len(self._rules) < own.years:
            cause = "errors in following the advice need a rule in every year"
            raise InputError(cause, "future", 'Add one, such as rule = "recent:1".')
        self._assessment = Assessment(with_new_fleets(model, true.later_spec, own.fleets))
        self._assessment.check()
        self._monitoring = Monitoring(true, self._assessment.spec, {})
        self.sampled = list(self._monitoring.samplers)  # the components that get new data
        self.remarks = [*self._assumptions(), *self._monitoring.remarks, *unfitted_remarks(model)]

    def _assumptions(self) -> Iterator[Remark]:
        yield note("simulated-data", f"The data after {self.true.last_year} are simulated, like those before.")
        yield note("operating-model", f"In the future, recruits come {self.true.recruits(None)}.")

    def realise(self, replicate: int = 1, history: int = 1) -> RealisedFuture:
        """The samples' random numbers depend on `replicate`, and the stock's on `history`. Both count from 1."""
        path, records, rows = self.true.trajectory(history - 1), Records(self._assessment.spec), {}
        past = true_history(path)
        self._monitoring.begin(history - 1)
        records.reports[path.year] = self._monitoring.report(path, replicate - 1)
        for year in self.true.course.years:
            rows[year] = path.advance(self._rules.get(year))
            records.reports[year] = self._monitoring.report(path, replicate - 1)
        truth = pd.concat([past, pd.DataFrame(rows, MEASURES).T])
        is_changed = path.conditions and path.conditions.biology  # the model's unfished SSB then no longer holds
        truth["depletion"] = truth["ssb"] / (np.nan if is_changed else self.true.source.base.unfished_ssb)
        spec = _without_hauls(self._assessment.specification(records.as_of(path.year, 0, {}))[0])
        title = f"Simulated: {spec.file.title or spec.name}, continued to {path.year}"
        spec = with_user_values(spec, {"title": title} | self._settings.estimation_model, "estimation_model")
        spec = without_unused(spec) if self._settings.estimation_model else spec
        model = Model(completed(spec, self._folder))
        return RealisedFuture(truth, self._true_parameters(model), model)

    def _true_parameters(self, fitted: Model) -> dict[str, float]:
        """Those of the history; and for a fitted parameter of a year or a block, the true value in that year."""
        source, course = self.true.source, self.true.course
        values = source.model.problem.values(source.x)
        for item in fitted.problem.parameters.free:
            path = item.form.path
            if isinstance(item.form, Estimate) and item.form.settings.axes == ("year",):
                name, year = name_of(path), int(item.member[0])
            elif path[-2:-1] == ("year",) and not item.member:  # a piece, as in { year = { 2025 = { start = 0.2 } } }
                name, year = name_of(path[:-2]), int(str(path[-1]).split()[0])
            else:
                continue
            conditions = course.conditions(year)
            true = (conditions.future.spec if conditions else source.model.spec).forms.get(name)
            number = true.number if isinstance(true, Fixed) else values.get(name)
            if number is not None:
                values[item.name] = number * (conditions.factors.get(name, 1.0) if conditions else 1.0)
        return values


def _without_hauls(spec: Specification) -> Specification:
    """The new years have no hauls, so each table that was built from a survey becomes the component's own."""
    changes: Edits = {("surveys",): None}
    for name, own in spec.data_components.items():
        if isinstance(own.data, Samples):
            stated: dict[str, object] = {"data": f"{name}.csv", "ages": own.ages or own.data.ages}
            stated["plus_group"] = own.data.has_plus_group if own.plus_group is None else own.plus_group
            stated |= {"measure": own.data.measure} if own.type == "index" else {}
            changes |= {("components", name, key): content for key, content in stated.items()}
    return replace(spec.with_values(changes), tables=spec.tables, settings=spec.settings)


POINTS = ("msy", "f_msy", "f_low", "f_high", "b_msy", "ssb0")
_HEADING = """\
# An estimation model for simulated data, from `assess scenario`. Its start values {start},
# which is in truth.nc and is no input of this model. Next: `assess fit` or `assess bootstrap` on this folder.
"""


class SimulatedStock:
    """An operating model, recorded once for any number of replicates and sample sizes."""

    def __init__(self, source: Model, settings: ScenarioSettings, folder: Path) -> None:
        self.operating, self.folder = OperatingModel(source, settings, folder), folder
        self.observer = Observer(self.operating, settings.sampling)
        self._last: dict[str, TrueHistory] = {}

    @staticmethod
    def key(settings: ScenarioSettings) -> str:
        """Equal for the settings that can share one of these."""
        history = (settings.fishery, settings.years, settings.burn_in, settings.operating_model, settings.variation)
        return repr((*history, settings.sampling.first_year, settings.sampling.steps))

    def _history(self, settings: ScenarioSettings, seed: int, number: int) -> TrueHistory:
        key = repr((settings.recruitment, settings.noise, seed, number))
        if key not in self._last:
            generators = (lambda name: task_rng(seed, name, number)) if settings.noise else None
            self._last = {key: self.observer.read(self.operating.draw(settings.recruitment, generators))}
        return self._last[key]

    def realise(
        self, settings: ScenarioSettings, seed: int, replicate: int = 1, history: int = 1, *, same_indices: bool = False
    ) -> Realisation:
        """The random numbers depend on these three numbers alone, so scenarios that differ in a setting share them."""
        run, generators = self._history(settings, seed, history), partial(task_rng, seed, replicate)
        of_catches = partial(task_rng, seed, "indices", history) if same_indices else None
        sampler = HaulSampler(
            self.operating.stated, settings.sampling, generators if settings.noise else None, of_catches
        )
        samples = sampler.samples(run)
        if not samples:
            raise Unsampled("no fleet or survey finds any fish", "sampling", "Check their selectivity and areas.")
        return Realisation(run, samples, generators, sampler.notes)

    def estimation_model(self, settings: ScenarioSettings, found: Realisation) -> Model:
        for part in (1, 0.5, 0.25):  # a start so far off that fish leave the grid of lengths is drawn nearer
            estimation = settings.estimation.model_copy(update={"distance": part * settings.estimation.distance})
            own = settings.model_copy(update={"estimation": estimation})
            model = Model(estimation_model(self.operating, own, found, self.folder))
            if not impossible_values(model.problem, model.problem.start):
                break
        return model


class Scenario(Result):
    """`dataset` is the truth, as truth.nc holds it, and `estimation_model` is ready to fit."""

    @cached_property
    def estimation_model(self) -> Model:
        if "estimation_specification" not in self.dataset:
            raise InputError("this truth.nc holds no estimation model", remedy="Load the model.toml beside it.")
        own = self.dataset[["estimation_specification"]].rename(estimation_specification="specification")
        return Model(model_in(own, "the scenario"))

    def parts(self) -> Iterator[Table | str]:
        yield from super().parts()
        attrs, sampled = self.dataset.attrs, self.dataset["year"].values[self.dataset["sampled"].values]
        if "surveys" not in attrs:  # an earlier release saved these lines as text
            return
        if "f_msy" in attrs:
            rates = ", ".join(f"{name} {short(attrs[name])}" for name in ("f_low", "f_msy", "f_high"))
            yield f"\nThe fleets' {attrs['f_kind']}: {rates}. Recruitment sd {attrs['recruitment_sd']:g}."
        yield f"Samples of {attrs['surveys']} in {sampled[0]}-{sampled[-1]}."
        yield f"The estimation model covers {attrs['estimation_years']}, with {attrs['free']} free parameters."

    def content(self) -> dict[str, object]:
        dataset = self.dataset
        content = {key: dataset.attrs[key] for key in ("fishery", "seed", *POINTS) if key in dataset.attrs}
        content |= {"f_kind": dataset["f"].attrs["kind"], "years": dataset["year"].values}
        return content | {name: dataset[name].values for name in ("ssb", "depletion", "recruits", "catch", "f")}

    def write_files(self, folder: Path) -> None:
        if "estimation_specification" not in self.dataset:
            return super().write_files(folder)
        is_future = self.dataset.attrs.get("fishery") == "future"
        start = "come from the last fit, and not the truth" if is_future else "lie well away from the truth"
        for name, text in stock_files(self.estimation_model.spec).items():
            write_file(folder / name, _HEADING.format(start=start) + text if name == "model.toml" else text)
        write_schema(folder)
        write_dataset(self.dataset, folder / "truth.nc")
        write_csv(self.tables()["summary"], folder / "truth.csv")


def scenario(
    model: Subject,
    fishery: FilePath | Mapping[int, float | str] | None = None,
    *,
    seed: int = 0,
    params: FilePath | None = None,
    changes: Mapping[str, object] | None = None,
    **settings: object,
) -> Scenario:
    """Simulate a fishing history on any model, sample it, and set up a model to fit to the samples.

    Parameters
    ----------
    model : Model, Result or path
        The operating model.
    fishery : str, dict or table
        "fish-down", "two-way-trip" (the default), "flat-msy", "own", or points such as {20: 0, 100: "1.5 * f_msy"}.
    seed : int
        Seed of the random draws. The same seed gives the same numbers.
    params, changes : optional
        Parameter values, and entries that replace those of the stock file, as in `load`.
    **settings
        Those of a study file, such as sampling={"lengths": 200, "ages": 25} or noise=False. With
        future={"years": 8, "factors": {"cod.mortality": 1.5}}, a fitted stock goes on from its last year instead.

    Returns
    -------
    Scenario
        The truth, and the `estimation_model` to fit.

    Examples
    --------
    >>> assess.scenario(assess.load("capelin"), "fish-down", years=20, burn_in=5).estimation_model.free != []
    True
    """
    named = {} if fishery is None else {"fishery": with_file_read(fishery, Path(), "fishery")}
    stated = checked(ScenarioSettings, merged(named, settings))
    source = model_of(model, OfModel(params=params, changes=changes))
    result = (_future if stated.future else _history)(source, stated, seed)
    dataset, fitted = result.dataset, result.estimation_model
    meaning = "the estimation model's stock file and its tables, as a zip archive"
    dataset["estimation_specification"] = variable("estimation_byte", fitted.archive[0], meaning)
    dataset.attrs |= {
        "kind": "scenario",
        "seed": seed,
        "title": fitted.spec.file.title,
        "settings": stated.model_dump_json(exclude_unset=True, warnings=False, fallback=repr),
        "estimation_years": f"{fitted.spec.years[0]}-{fitted.spec.years[-1]}",
        "free": len(fitted.free),
    }
    return result


def _result(
    dataset: xr.Dataset, true: Model | None, fitted: Model, remarks: list[Remark], sampled: Iterable[int]
) -> Scenario:
    """Asking for the estimation model's remarks also checks it."""
    remarks = [*remarks, *[own for own in fitted.remarks if own.level == "warning"]]
    dataset["sampled"] = ("year", np.isin(dataset["year"], list(sampled)), {"long_name": "whether samples were taken"})
    result = Scenario(with_remarks(dataset, remarks, first=True), true)
    result.estimation_model = fitted
    return result


def _history(source: Model, settings: ScenarioSettings, seed: int) -> Scenario:
    simulated = SimulatedStock(source, settings, Path())
    operating, found = simulated.operating, simulated.realise(settings, seed)
    fitted = simulated.estimation_model(settings, found)
    dataset = describe(operating.model, found.history.x)
    if not operating.own_history:
        dataset = dataset.sel(year=slice(1, None))
    dataset.attrs |= {
        "fishery": fishery_name(settings),
        "burn_in": 0 if operating.own_history else settings.burn_in,
        "surveys": some(fitted.spec.surveys),
    }
    if curve := operating.curve:
        dataset.attrs |= {name: float(getattr(curve, name)) for name in POINTS} | {"f_kind": curve.f_kind}
        dataset.attrs["recruitment_sd"] = operating.recruitment_sd(settings.recruitment) if settings.noise else 0.0
    years = (year for hauls in fitted.spec.surveys.values() for year in hauls.year.tolist())
    return _result(dataset, operating.model, fitted, [*operating.remarks, *found.notes], years)


def _future(source: Model, settings: ScenarioSettings, seed: int) -> Scenario:
    """No stock file states such a future, so its truth has the yearly series and the parameters, but no model."""
    future = SampledFuture(source, settings, seed, Path())
    (truth, parameters, fitted), past = future.realise(), describe(source, future.true.source.x)
    series = [name for name in (*MEASURES, "depletion") if name in past and past[name].dims == ("year",)]
    dataset = past[series].reindex(year=truth.index.to_numpy()).assign_coords(parameter=np.array(list(parameters), str))
    dataset = dataset.assign({name: dataset[name].copy(data=truth[name]) for name in series})
    dataset["partial"] = ("year", np.zeros(len(truth), bool), past["partial"].attrs)
    dataset["parameter_value"] = ("parameter", list(parameters.values()))
    dataset.attrs |= {"fishery": "future", "surveys": some(future.sampled)}
    return _result(dataset, None, fitted, future.remarks, future.true.course.years)
