"""From raw tables to a stock file that is ready to fit, with the trial fits that set its weights and structure."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple, TypedDict

import numpy as np
import pandas as pd
import xarray as xr

from assess.batch import Failure, run_batch, task_rng, where_to_run
from assess.errors import InputError
from assess.estimate.fitter import Effort, Fitter, refit
from assess.estimate.replicates import Replicator, arranged
from assess.estimate.reweighting import factor
from assess.io.output import check_output, result_folder, write_csv, write_file
from assess.model.files import write_schema
from assess.model.loading import check_model_folder
from assess.model.model import Model, load
from assess.model.objective import Data, Objective
from assess.model.observations import observation_table, observation_variables
from assess.options import FilePath, job
from assess.results.tables import Table, as_text
from assess.spec.section import Document
from assess.spec.specification import Specification
from assess.workflows.drafting.biology import quantile
from assess.workflows.drafting.data import RawData
from assess.workflows.drafting.options import DraftOptions
from assess.workflows.drafting.stock_file import Choices, DraftedFile

_TRIAL = Effort(1e-5, 1e-5)
_FIRST_SIZE = 30  # fish, as which a typical aggregated sample counts in the first fit
_LEAST_CV = 0.1  # of an aggregated index
_ROUNDS, _SETTLED = 3, 1.25  # of weighting; and the factor by which a weight may still change
_STANDARD_ERRORS = 2  # by which a structure must be worse, to count as worse


class Structure(NamedTuple):
    domed: frozenset[str] = frozenset()
    estimates_mortality: bool = False

    @property
    def name(self) -> str:
        shape = f"domed {', '.join(sorted(self.domed))}" if self.domed else "no domes"
        return f"{shape}; M estimated" if self.estimates_mortality else shape

    @property
    def size(self) -> int:
        return len(self.domed) + self.estimates_mortality


class _Validation(TypedDict):
    deviances: dict[str, float]  # of the samples that were left out, by year
    estimates: dict[str, float]


def _fitted(objective: Objective, x: np.ndarray) -> pd.DataFrame:
    return observation_table(xr.Dataset(observation_variables(objective, x)))


def _start(objective: Objective, estimates: dict[str, float]) -> np.ndarray:
    return np.array([estimates.get(*own) for own in zip(objective.names, objective.start, strict=True)])


def _first_weights(model: Model) -> dict[str, float]:
    """Large stated samples would drag the first fit far from the index, so they start light."""
    weights = {}
    for name, rows in _fitted(model.problem, model.problem.start).groupby("component"):
        if model.spec.data_components[name].type == "composition" and not model.spec.uses_sampling_errors(name):
            weights[name] = min(_FIRST_SIZE / rows.groupby(["year", "step"])["observed"].sum().median(), 1.0)
    return weights


def _weights_from_residuals(objective: Objective, x: np.ndarray) -> dict[str, float]:
    """No sample counts for more than its fish, and no data from hauls for more than their sampling errors allow."""
    weights, scores = {}, objective.scores(x)
    for name, rows in _fitted(objective, x).groupby("component"):
        own, highest = objective.spec.data_components[name], 1.0
        if own.type == "index":
            found = (len(rows) - 1) / scores[name] if len(rows) > 3 else 1.0
            if not objective.spec.uses_sampling_errors(name):
                highest = max(np.median(objective.spec.tables["components", name, "data"]["cv"]) / _LEAST_CV, 1.0) ** 2
        elif own.type == "composition" and rows.groupby(["year", "step"]).ngroups > 3:
            try:
                found = factor(rows, "francis", name, conditional=getattr(own, "conditional", False))
            except InputError:  # it has no misfit, as where all fish are of one age
                continue
        else:
            continue
        weights[name] = min(found, highest)
    return weights


def _weighted_fit(
    model: Model, weights: dict[str, float], start: dict[str, float]
) -> tuple[dict[str, float], dict[str, float]]:
    """The weights and the estimates, by fitting and weighting in turn."""
    fitter, objective, x = Fitter(model), model.problem, _start(model.problem, start)
    for _ in range(_ROUNDS):
        with objective.using(weights=weights):
            x = refit(fitter, x, _TRIAL).x
        old, weights = weights, weights | _weights_from_residuals(objective, x)
        if all(1 / _SETTLED < weight / old.get(name, 1.0) < _SETTLED for name, weight in weights.items()):
            break
    return weights, objective.values(x)


def _halves(fitter: Replicator, seed: int) -> list[Data]:
    """The samples in two parts: by sampling units where they come from hauls, and else by years."""
    objective = fitter.objective
    halves: list[dict[str, tuple[np.ndarray, np.ndarray]]] = [{}, {}]
    draws = fitter.resampler.halves(task_rng(seed, "halves")) if fitter.aggregators else (None, None)
    for name, own in objective.spec.data_components.items():
        term = objective.terms[name]
        for side, (half, draw) in enumerate(zip(halves, draws, strict=True)):
            if own.type != "composition" or term.observations is None:
                continue
            if name in fitter.aggregators:
                half[name] = arranged(objective, name, fitter.aggregators[name], draw)
            else:
                observed, present = objective.data(name)
                kept = pd.factorize(term.labels["year"])[0].reshape(observed.shape) % 2 == side
                half[name] = observed * kept, present * kept
    return list(halves)


def _validated(shared: tuple[Model, dict[str, float], int], changes: Document) -> _Validation:
    """Fit each half of the samples, and score the other."""
    model, estimates, seed = shared
    fitter = Replicator(model.with_values(changes) if changes else model)
    objective, halves, deviances = fitter.objective, _halves(fitter, seed), []
    x, hessian = _start(objective, estimates), None
    for used, left_out in (halves, halves[::-1]):
        with objective.using(data=used):
            optimum = refit(fitter, x, _TRIAL, hessian=hessian)
        x, hessian = optimum.x, optimum.hessian
        with objective.using(data=left_out):
            rows = _fitted(objective, x).query("observed > 0")
        rows = rows[rows["component"].isin(left_out)]
        logs = np.log(rows["observed"] / np.maximum(rows["predicted"], 1e-4 * rows["observed"]))
        deviances.append(
            (2 * rows["component"].map(objective.weights) * rows["observed"] * logs).groupby(rows["year"]).sum()
        )
    by_year = pd.concat(deviances).groupby("year").sum()
    return {"deviances": dict(zip(by_year.index.astype(str), by_year, strict=True)), "estimates": objective.values(x)}


def _structures(draft: DraftedFile) -> list[Structure]:
    """Each dome alone, and all together. Unless swept area sets the scale, one fleet must see all the largest fish."""
    lengths = draft.biology.measured.groupby("fleet").apply(
        lambda own: quantile(own, "length", 0.95), include_groups=False
    )
    fleets = frozenset(draft.sampled)
    domes = [frozenset(), *(frozenset([name]) for name in draft.sampled), fleets - {lengths.idxmax()}, fleets]
    if not any(fleet.has_swept_area for fleet in draft.data.fleets.values()):
        domes = [own for own in domes if own != fleets]
    structures = [Structure(own) for own in dict.fromkeys(domes)]
    return structures if draft.options.mortality else [*structures, Structure(estimates_mortality=True)]


def _changes(draft: DraftedFile, old: Structure, new: Structure) -> Document:
    changes: Document = {
        f"{name}.selectivity": draft.selectivity(name, domed=name in new.domed)
        for name in sorted(old.domed ^ new.domed)
    }
    if old.estimates_mortality != new.estimates_mortality:
        changes[f"{draft.spawners}.mortality"] = draft.mortality(estimated=new.estimates_mortality)
    return changes


def choices_for(draft: DraftedFile) -> tuple[Choices, pd.DataFrame]:
    """What the trial fits chose, and how each structure scored.

    The simplest structure is taken that predicts the samples which were left out as well as the best one does.
    """
    options = draft.options
    model = load(draft.document(Choices()))
    weights, estimates = _weighted_fit(model, _first_weights(model), {})
    structures = _structures(draft) if options.choose else []
    if len(structures) < 2:
        return Choices(weights=weights), pd.DataFrame()
    shared = Model(model.spec.with_weights(weights)), estimates, options.seed
    tasks = {own.name: _changes(draft, Structure(), own) for own in structures}
    outcomes = run_batch(_validated, shared, tasks, label="Trial fits", **where_to_run(options))
    found = {}
    for own, outcome in zip(structures, outcomes.values(), strict=True):
        if isinstance(outcome, Failure):
            cause = f"the trial fit with {own.name} failed: {outcome.message}"
            raise InputError(cause, str(draft.data.source), "--no-choose drafts without trying structures.")
        found[own] = outcome
    deviances = pd.DataFrame({own.name: outcome["deviances"] for own, outcome in found.items()})
    excess = deviances.sub(deviances[deviances.sum().idxmin()], axis=0)
    # The samples of a single year cannot show that a structure is worse.
    scores = pd.DataFrame({"excess": excess.sum(), "se": excess.std().fillna(np.inf) * np.sqrt(len(excess))})
    good = [own for own in found if scores["excess"][own.name] <= _STANDARD_ERRORS * scores["se"][own.name]]
    chosen = min(good, key=lambda own: (own.size, scores["excess"][own.name]))
    if chosen != Structure():
        model = model.with_values(_changes(draft, Structure(), chosen))
        weights, estimates = _weighted_fit(model, weights, found[chosen]["estimates"])
    others = [own for own in good if own != chosen]
    evidence = f"Of {len(found)} structures that were fitted to half the samples and scored on the other half, this is "
    evidence += f"the simplest that is within {_STANDARD_ERRORS} standard errors of the best: {chosen.name}."
    scores["verdict"] = ["chosen" if own == chosen else "as good" if own in good else "worse" for own in found]
    alternatives = {own.name: _changes(draft, chosen, own) for own in others}
    return Choices(*chosen, weights, evidence, alternatives), scores


class DraftedModel(Model):
    """A model with the `text` of its stock file, what its `tables` were taken for, and the `structures` tried."""

    def __init__(self, spec: Specification, text: str, tables: dict[str, str], structures: pd.DataFrame) -> None:
        super().__init__(spec)
        self.text, self.tables, self.structures = text, tables, structures

    def _parts(self) -> Iterator[Table | str]:
        stocks, years = self.spec.file.stocks, self.spec.years
        yield from (f"{label}: {meaning}" for label, meaning in self.tables.items())
        if len(self.structures):
            table = self.structures.rename_axis("structure").reset_index().round(1)
            caption = "Excess is the deviance of samples that were left out, over that of the best structure."
            yield Table("Trial fits", caption, table)
        ages = "{} to {}".format(*next(iter(stocks.values())).ages)
        sexes = "two sexes" if len(stocks) > 1 else "one stock"
        span = f"{years[0]} to {years[-1]}"
        yield f"\nThe model has {sexes} of ages {ages}, the years {span}, and {len(self.free)} parameters."

    def summary(self) -> str:
        """What was read, tried and drafted."""
        return as_text(self._parts())


@job(DraftOptions)
def draft(tables: FilePath, options: DraftOptions) -> DraftedModel:
    """Draft a stock file from hauls, fish, landings, strata, indices and compositions. docs/draft.md has the rules.

    Parameters
    ----------
    tables : path
        A folder of tables, workbooks and DATRAS files, or one workbook.

    Returns
    -------
    Model
        Ready to fit. Its `text` is the stock file, which gives the reason for each choice.

    Examples
    --------
    >>> _ = assess.scenario("flatfish", years=25, burn_in=5).save("simulated")
    >>> model = assess.draft("simulated/data", "drafted", mortality=0.1, length_weight=(9.6e-6, 3), choose=False)
    >>> sorted(model.spec.file.fleets)
    ['fishery', 'survey']
    """
    source, folder = Path(tables), None if options.output is None else Path(options.output)
    stock_file = DraftedFile(RawData(source, options), options)
    written = ("model.toml", "stock.schema.json", "data")  # by an earlier draft into the folder of the tables
    inputs = [file for file in sorted(source.iterdir()) if file.name not in written] if source.is_dir() else [source]
    if folder:
        if (folder / "data").resolve() == source.resolve():
            cause = "the draft's copy of the data would be mixed with the tables"
            raise InputError(cause, str(folder / "data"), "Choose another folder with -o.")
        check_model_folder(folder)
        check_output(folder, ["model.toml", *stock_file.files], keep=inputs)
    choices, structures = choices_for(stock_file)
    text = stock_file.text(choices)
    if folder:
        with result_folder(folder, keep=inputs) as staging:
            (staging / "data").mkdir()
            for name, table in stock_file.files.items():
                write_csv(table, staging / name)
            write_file(staging / "model.toml", text)
            write_schema(staging)
    spec, remarks = load(folder or stock_file.document(choices)).spec, [*stock_file.data.remarks, *stock_file.remarks]
    warnings, notes = ([own for own in remarks if own.level == level] for level in ("warning", "note"))
    spec = replace(spec, warnings=(*warnings, *spec.warnings), notes=(*notes, *spec.notes))
    return DraftedModel(spec, text, dict(stock_file.data.taken), structures)
