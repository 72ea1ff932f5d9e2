"""A simulation study: factors crossed with replicates, on the batch runner."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Mapping
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from assess.batch import Failure, run_batch
from assess.errors import InputError
from assess.estimate.fitter import Fitter
from assess.estimate.fitting import estimate
from assess.io.saving import digest
from assess.io.text import shipped_models
from assess.model.changes import changes_attribute
from assess.model.description import provenance
from assess.model.model import Model, load
from assess.model.result import Result
from assess.results.remarks import with_remarks
from assess.scenarios import findings
from assess.scenarios.design import Cell, Design, read_design
from assess.scenarios.operating import Unsampled
from assess.scenarios.performance import study_dataset
from assess.scenarios.pilots import pilots_of
from assess.scenarios.trials import TERMINAL, StudyModels, Trial, compared, run_pilot, run_trial
from assess.version import __version__

_MOST_CHECKED, _MOST_TIMED, _TIMED_BOOTSTRAP, _ROUND = 12, 3, 3, 5


class Study(Result):
    """Its tables have a column for each factor."""

    inputs: tuple[Path, ...] = ()

    def tables(self) -> dict[str, pd.DataFrame]:
        tables, levels = super().tables(), self.dataset["factor_level"].to_pandas()
        for table in tables.values():
            for position, factor in enumerate(levels.columns, 1):
                name = f"{factor}_level" if factor in table else factor
                table.insert(position, name, table["scenario"].map(levels[factor]))
        return tables


class Cost(NamedTuple):
    """`core_hours` is projected from `pilots` trials on this machine."""

    scenarios: int
    replicates: int
    bootstrap: int
    fits: int
    pilots: int
    core_hours: float


def study(
    file: str | os.PathLike[str],
    *,
    seed: int | None = None,
    replicates: int | None = None,
    store: str | os.PathLike[str] | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
    only: Mapping[str, Any] | None = None,
    changes: Mapping[str, Any] | None = None,
) -> Study:
    """Run a study file.

    Parameters
    ----------
    file : path
        The study file.
    seed, replicates : int, optional
        They replace those that it states.
    store : path, optional
        A folder that keeps each task as it finishes, so that the same call resumes, and a larger one adds more.
    jobs : int, optional
        Worker processes. Default: one for each core.
    scheduler : str, optional
        The address of a Dask scheduler, whose workers are used instead.
    progress : bool
        Whether to report progress on standard error.
    only : dict, optional
        For some factors, the level or the list of levels to run. Their fits are those of the whole study.
    changes : dict, optional
        Entries to replace in each model that it names, as in `load`.

    Returns
    -------
    Study
        Errors of each quantity, by scenario and replicate.

    Examples
    --------
    >>> _ = open("study.toml", "w").write('format = 1\\nmodel = "capelin"\\nyears = 20\\nburn_in = 5\\n')
    >>> assess.study("study.toml", replicates=1, jobs=1).dataset.attrs["kind"]
    'study'
    """
    design = _design(file, seed, replicates).only(only or {})
    models, plan = _study_models(design, changes), design.plan
    notes, warnings = _checked_models(design, models)
    digests = {key: model.archive[1] for key, model in models.sources.items()}
    cells, pilots = list(design.scenarios.values()), pilots_of(design)
    names = [_name(cell, pilot, digests[cell.source], design) for cell, pilot in zip(cells, pilots, strict=True)]
    batch: dict[str, Any] = {"jobs": jobs, "scheduler": scheduler, "progress": progress}
    batch |= {"store": None if store is None else Path(store), "fingerprint": f"study {__version__}"}
    first = {f"pilot {_name(own, None, digests[own.source], design, pilot=True)}": own for own in pilots if own}
    fits = run_batch(run_pilot, models, first, label="Pilot fits", **batch) if first else {}
    models.pilot_fits = {repr(first[name]): fit for name, fit in fits.items() if not isinstance(fit, Failure)}
    tasks = {
        f"{names[row]} {replicate}": Trial(cells[row], replicate, pilots[row])
        for row, replicate in _in_order(pilots, plan.replicates)
    }
    if failed := [fit.message for fit in fits.values() if isinstance(fit, Failure)]:
        warnings.append(
            f"{len(failed)} pilot fits failed, so their scenarios are fitted from the start values: {failed[0]}"
        )
    done = run_batch(run_trial, models, tasks, label="Data sets", **batch)
    outcomes = [[done[f"{name} {replicate + 1}"] for replicate in range(plan.replicates)] for name in names]
    dataset = study_dataset(design, outcomes, _shared_names(design, models, outcomes))
    dataset.attrs = provenance("study", plan.seed) | {
        "title": plan.title or design.file.stem,
        "design": design.file.read_text(encoding="utf-8", errors="replace"),
        "data_digest": digest({repr(key): text for key, text in digests.items()}),
        "bootstrap": plan.bootstrap,
        "level": plan.level,
        "reference": "fit" if all(cell.thinning for cell in design.scenarios.values()) else "truth",
        "converged": int(2 * dataset["converged"].sum() > dataset["converged"].size),
        "core_hours": (float(dataset["seconds"].sum()) + sum(own["seconds"] for own in models.pilot_fits.values()))
        / 3600,
        "summary": findings.summary(design, dataset),
    }
    dataset = findings.with_precision(design, dataset).assign_attrs(changes_attribute(changes or {}))
    result = Study(with_remarks(dataset, notes=notes, warnings=[*findings.concerns(design, dataset), *warnings]))
    result.inputs = (design.file, *[path for model in models.sources.values() for path in model.spec.files])
    return result


def _in_order(pilots: list[Cell | None], replicates: int) -> list[tuple[int, int]]:
    """Scenarios and replicates in rounds, so that a run which is cut short has covered every scenario alike.

    Those with one pilot stand together, for several replicates, since a worker keeps only the last model.
    """
    keys = [repr(pilot) for pilot in pilots]
    first = {key: row for row, key in reversed(list(enumerate(keys)))}
    together = _ROUND if any(pilots) else 1
    pairs = product(range(len(keys)), range(1, replicates + 1))
    return sorted(pairs, key=lambda pair: ((pair[1] - 1) // together, first[keys[pair[0]]], pair))


def study_cost(
    file: str | os.PathLike[str],
    *,
    seed: int | None = None,
    replicates: int | None = None,
    only: Mapping[str, Any] | None = None,
    changes: Mapping[str, Any] | None = None,
) -> Cost:
    """Check a study file, count its fits, and project their time from one trial for each of up to three models.

    Parameters
    ----------
    file : path
        A study file.
    seed : int
        Of the random numbers.
    replicates : int
        How many to draw.
    only : dict, optional
        For some factors, the level or the list of levels to run.
    changes : dict, optional
        Entries to replace in each model that it names, as in `load`.

    Returns
    -------
    Cost
    """
    design = _design(file, seed, replicates).only(only or {})
    models, plan = _study_models(design, changes), design.plan
    _checked_models(design, models)
    models.plan = plan.model_copy(update={"bootstrap": min(plan.bootstrap, _TIMED_BOOTSTRAP)})
    by_model: dict[Any, list[Trial]] = {}
    for cell, pilot in zip(design.scenarios.values(), pilots_of(design), strict=True):
        by_model.setdefault(cell.source, []).append(Trial(cell, 1, pilot))
    seconds, counts = [], []
    for cells in list(by_model.values())[:_MOST_TIMED]:
        trial, shared = cells[len(cells) // 2], 0.0
        fit = run_batch(run_pilot, models, {"": trial.pilot}, progress=False)[""] if trial.pilot else Failure("")
        if not isinstance(fit, Failure):
            models.pilot_fits[repr(trial.pilot)] = fit
            shared = fit["seconds"] / sum(own.pilot is trial.pilot for own in cells) / plan.replicates
        found = run_batch(run_trial, models, {"": trial}, progress=False)[""]
        if not isinstance(found, Failure):
            each = (found["seconds"] - found["fit_seconds"]) / max(models.plan.bootstrap, 1)
            seconds.append(shared + found["fit_seconds"] + max(plan.bootstrap, 1) * each)
            counts.append(len(cells))
    trials = len(design.scenarios) * plan.replicates
    hours = float(np.average(seconds, weights=counts)) * trials / 3600 if seconds else np.nan
    return Cost(len(design.scenarios), plan.replicates, plan.bootstrap, design.fits, len(seconds), hours)


def _design(file: str | os.PathLike[str], seed: int | None, replicates: int | None) -> Design:
    changes = {"seed": seed, "replicates": replicates}
    return read_design(Path(file), {key: value for key, value in changes.items() if value is not None})


def _study_models(design: Design, changes: Mapping[str, Any] | None) -> StudyModels:
    folder, sources = design.file.parent, dict[Any, Model]()
    for name, params, fit_first in dict.fromkeys(cell.source for cell in design.scenarios.values()):
        path = folder / name
        is_shipped = name in shipped_models() and not (path.is_file() or (path / "model.toml").is_file())
        model = load(shipped_models()[name] if is_shipped else path, params and folder / params, changes=changes)
        sources[name, params, fit_first] = _at_its_estimates(model) if fit_first else model
    return StudyModels(design.plan, sources, folder.resolve())


def _at_its_estimates(model: Model) -> Model:
    found = estimate(Fitter(model))
    if not found.converged:
        raise InputError("the fit to its own data does not converge", model.name, "Look into it with `assess fit`.")
    return Model(model.spec.with_start(dict(zip(model.problem.names, found.optimum.x, strict=True))))


def _checked_models(design: Design, models: StudyModels) -> tuple[list[str], list[str]]:
    """Set up the models before a long run, so that a wrong name stops it now. Returns their notes and warnings."""
    distinct: dict[str, Cell] = {}
    for cell in design.scenarios.values():
        key: tuple[Any, ...] = (
            cell.source,
            list(cell.operating_model),
            list(cell.estimation_model),
            cell.estimation.fixed,
        )
        key += (cell.scoring, cell.sampling.index_lengths, cell.estimation.start_within, cell.estimation.bounds_within)
        distinct.setdefault(repr(key), cell)
    notes, warnings, quantities = list[str](), list[str](), set[str]()
    for cell in list(distinct.values())[:_MOST_CHECKED]:
        try:
            model = models.prepared(cell, 1)[0].model
            warnings += model.warnings
            quantities.update(compared(model))
            model.objective_and_gradient()  # so that no trial's time includes loading the kernels
        except InputError as error:
            if not isinstance(error, Unsampled) or len(design.scenarios) == 1:
                inside = not error.where or str(error.where).split(".")[0] in Cell.model_fields
                where = f"{design.file} ({error.where or cell.model})" if inside else error.where
                raise InputError(error.cause, where, error.remedy) from None
        if cell.self_test:
            notes.append("These data are simulated from the model's own fit, so the model is right by construction.")
        elif cell.thinning is None:
            operating = models.simulated(cell).operating
            notes, warnings = [*notes, "These data are simulated.", *operating.notes], warnings + operating.warnings
            if (
                not cell.sampling.maturity
                and any("matur" in str(path) for path in operating.free)
                and not cell.estimation.fixed
                and cell.scoring.ssb_from_age is None
            ):
                warnings.append(
                    "Maturity is estimated without data on it, so SSB and depletion are barely determined. Total "
                    "biomass does not depend on it."
                )
        else:
            notes.append("Errors are relative to the fit with all the ages, since the truth is not known.")
    if (goal := design.plan.precision) and quantities and len(distinct) <= _MOST_CHECKED:
        shared = {name.partition(".")[2] for name in quantities if len(models.sources) > 1}  # see _shared_names
        findings.check_quantity(design, goal.quantity, [*TERMINAL, *sorted(quantities | shared)])
    return notes, warnings


def _name(cell: Cell, start: Cell | None, model_digest: str, design: Design, *, pilot: bool = False) -> str:
    """It covers all that a trial's outcome depends on, so that an edited study reuses only what is still valid."""
    plan, values = design.plan, repr((cell.operating_model, cell.estimation_model))
    tables = [
        path.read_bytes()
        for text in values.split("'")
        if "." in text and os.path.isfile(path := design.file.parent / text)
    ]
    own = (plan.seed, plan.same_recruits, plan.same_indices, start)
    intervals = pilot or (
        plan.bootstrap,
        plan.reweight_bootstrap,
        plan.redraw_priors,
        plan.all_methods,
        plan.draws,
        plan.level,
    )
    stated = sorted(cell.sampling.model_fields_set), "reweight" in cell.estimation.model_fields_set
    return hashlib.sha256(repr((cell, stated, model_digest, own, intervals, tables)).encode()).hexdigest()[:20]


def _shared_names(design: Design, models: StudyModels, outcomes: list[list[Any]]) -> list[dict[str, str]]:
    """Where models of one stock each are compared, cod.growth.k and capelin.growth.k are both growth.k."""
    stocks = [list(models.sources[cell.source].spec.file.stocks) for cell in design.scenarios.values()]
    if any(len(own) > 1 for own in stocks) or len({own[0] for own in stocks}) == 1:
        return [{} for _ in stocks]
    return [
        {
            name: name.removeprefix(f"{own[0]}.")
            for item in row
            if not isinstance(item, Failure)
            for name in item["names"]
        }
        for own, row in zip(stocks, outcomes, strict=True)
    ]
