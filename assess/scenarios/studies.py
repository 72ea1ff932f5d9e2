"""A simulation study: factors crossed with replicates, on the batch runner."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Iterator, Mapping
from functools import partial
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np

from assess.advice.equilibrium import NEXT_CATCH
from assess.batch import Failure, run_batch, where_to_run
from assess.batch.local import available_cores
from assess.errors import InputError
from assess.estimate.fitter import Fitter
from assess.io.saving import digest
from assess.io.text import shipped_models
from assess.model.changes import changes_attribute
from assess.model.dataset import provenance
from assess.model.model import Model, load
from assess.options import FilePath, job
from assess.results.remarks import Remark, note, warning, with_remarks
from assess.scenarios.design import Cell, Design, ModelKey, read_design
from assess.scenarios.operating import Unsampled
from assess.scenarios.options import DesignOptions, StudyOptions
from assess.scenarios.performance import Study, check_quantity, study_dataset, study_warnings, with_precision
from assess.scenarios.pilots import pilots_of
from assess.scenarios.trials import (
    TERMINAL,
    StudyModels,
    StudyTrial,
    TrialOutcome,
    compared,
    converged_fit,
    run_pilot,
    run_trial,
)

_MOST_CHECKED, _MOST_TIMED, _TIMED_BOOTSTRAP, _ROUND = 12, 3, 3, 5


class Cost(NamedTuple):
    """`core_hours` is projected from `pilots` trials on this machine."""

    scenarios: int
    replicates: int
    bootstrap: int
    fits: int
    pilots: int
    core_hours: float

    def summary(self, jobs: int | None = None) -> str:
        each = f" x (1 + {self.bootstrap:,} bootstrap replicates)" if self.bootstrap else ""
        count = f"{self.scenarios:,} scenarios x {self.replicates:,} replicates{each} = {self.fits:,} fits"
        if not self.pilots:
            return f"{count}\nThe time is not known, because the fits that were tried failed."
        cores = jobs or available_cores()
        hours = self.core_hours / min(cores, self.scenarios * self.replicates)
        wall = f"{hours:,.1f} hours" if hours > 1.5 else f"{hours * 60:.2g} minutes"
        timed = f"About {self.core_hours:.3g} core-hours, or {wall} with --jobs {cores}, from {self.pilots} timed here."
        return f"{count}\n{timed}"


@job(StudyOptions)
def study(file: FilePath, options: StudyOptions) -> Study:
    """Run a study file.

    Parameters
    ----------
    file : path
        The study file.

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
    design = _design(file, options)
    models, plan = _study_models(design, options.changes), design.plan
    remarks = list(_checked_models(design, models))
    digests = {key: model.archive[1] for key, model in models.sources.items()}
    cells, pilots = list(design.scenarios.values()), pilots_of(design)
    names = [_name(cell, pilot, digests[cell.source], design) for cell, pilot in zip(cells, pilots, strict=True)]
    run = partial(run_batch, store=options.store, fingerprint="study", **where_to_run(options))
    first = {f"pilot {_name(own, None, digests[own.source], design, pilot=True)}": own for own in pilots if own}
    fits = run(run_pilot, models, first, label="Pilot fits") if first else {}
    models.pilot_fits = {repr(first[name]): fit for name, fit in fits.items() if not isinstance(fit, Failure)}
    tasks = {
        f"{names[row]} {replicate}": StudyTrial(cells[row], replicate, pilots[row])
        for row, replicate in _in_order(pilots, plan.replicates)
    }
    if failed := [fit.message for fit in fits.values() if isinstance(fit, Failure)]:
        text = f"{len(failed)} pilot fits failed, so their scenarios are fitted from the start values: {failed[0]}"
        remarks.append(warning("failed-pilots", text))
    done = run(run_trial, models, tasks, label="Data sets")
    outcomes = [[done[f"{name} {replicate + 1}"] for replicate in range(plan.replicates)] for name in names]
    dataset = study_dataset(design, outcomes, _shared_names(design, models, outcomes))
    seconds = float(dataset["seconds"].sum()) + sum(own["seconds"] for own in models.pilot_fits.values())
    dataset.attrs = provenance("study", plan.seed) | {
        "title": plan.title or design.file.stem,
        "design": design.file.read_text(encoding="utf-8", errors="replace"),
        "data_digest": digest({repr(key): text for key, text in digests.items()}),
        "bootstrap": plan.bootstrap,
        "level": plan.level,
        "reference": "fit" if all(cell.thinning for cell in design.scenarios.values()) else "truth",
        "converged": int(2 * dataset["converged"].sum() > dataset["converged"].size),
        "core_hours": seconds / 3600,
    }
    dataset = with_precision(design, dataset).assign_attrs(changes_attribute(options.changes or {}))
    result = Study(with_remarks(dataset, [*study_warnings(plan, dataset), *remarks]))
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


@job(DesignOptions)
def study_cost(file: FilePath, options: DesignOptions) -> Cost:
    """Check a study file, count its fits, and project their time from one trial for each of up to three models.

    Parameters
    ----------
    file : path
        A study file.

    Returns
    -------
    Cost
    """
    return projected_cost(file, options)


def projected_cost(file: FilePath, options: DesignOptions) -> Cost:
    design = _design(file, options)
    models, plan = _study_models(design, options.changes), design.plan
    list(_checked_models(design, models))
    models.plan = plan.model_copy(update={"bootstrap": min(plan.bootstrap, _TIMED_BOOTSTRAP)})
    by_model: dict[ModelKey, list[StudyTrial]] = {}
    for cell, pilot in zip(design.scenarios.values(), pilots_of(design), strict=True):
        by_model.setdefault(cell.source, []).append(StudyTrial(cell, 1, pilot))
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


def _design(file: FilePath, options: DesignOptions) -> Design:
    stated = {"seed": options.seed, "replicates": options.replicates}
    design = read_design(Path(file), {key: value for key, value in stated.items() if value is not None})
    return design.only(options.only or {})


def _study_models(design: Design, changes: Mapping[str, object] | None) -> StudyModels:
    folder, sources = design.file.parent, {}
    for name, params, fit_first in dict.fromkeys(cell.source for cell in design.scenarios.values()):
        path = folder / name
        is_shipped = name in shipped_models() and not (path.is_file() or (path / "model.toml").is_file())
        model = load(shipped_models()[name] if is_shipped else path, params and folder / params, changes=changes)
        sources[name, params, fit_first] = _at_its_estimates(model) if fit_first else model
    return StudyModels(design.plan, sources, folder.resolve())


def _at_its_estimates(model: Model) -> Model:
    found = converged_fit(Fitter(model), "the fit to its own data", model.name)
    return Model(model.spec.with_start(dict(zip(model.problem.names, found.optimum.x, strict=True))))


def _checked_models(design: Design, models: StudyModels) -> Iterator[Remark]:
    """Set up the models before a long run, so that a wrong name stops it now, and give their remarks."""
    distinct: dict[str, Cell] = {}
    for cell in design.scenarios.values():
        own = cell.estimation
        names = (
            cell.source,
            list(cell.operating_model),
            list(cell.estimation_model),
            own.fixed,
            cell.scoring,
            cell.future,
        )
        distinct.setdefault(repr((names, cell.sampling.index_lengths, own.start_within, own.bounds_within)), cell)
    quantities = set[str]()
    for cell in list(distinct.values())[:_MOST_CHECKED]:
        try:
            model = models.prepared(cell, 1)[0].model
            yield from (own for own in model.remarks if own.level == "warning")
            quantities.update(compared(model))
            model.objective_and_gradient()  # so that no trial's time includes loading the kernels
        except InputError as error:
            if not isinstance(error, Unsampled) or len(design.scenarios) == 1:
                inside = not error.where or str(error.where).split(".")[0] in Cell.model_fields
                where = f"{design.file} ({error.where or cell.model})" if inside else error.where
                raise InputError(error.cause, where, error.remedy) from None
        yield from _remarks_on_data(models, cell)
    if design.plan.precision and quantities and len(distinct) <= _MOST_CHECKED:
        shared = {name.partition(".")[2] for name in quantities if len(models.sources) > 1}  # see _shared_names
        advised = [NEXT_CATCH] if design.plan.advice else []
        check_quantity(design, design.plan.precision.quantity, [*TERMINAL, *advised, *sorted(quantities | shared)])


def _remarks_on_data(models: StudyModels, cell: Cell) -> Iterator[Remark]:
    if cell.self_test:
        text = "These data are simulated from the model's own fit, so the model is right by construction."
        yield note("self-test", text)
    elif cell.future:
        yield from models.future(cell).remarks
    elif cell.thinning:
        yield note("thinned-ages", "Errors are relative to the fit with all the ages, since the truth is not known.")
    else:
        operating = models.simulated(cell).operating
        yield from operating.remarks
        unstaged = not cell.sampling.maturity and any("matur" in str(path) for path in operating.free)
        if unstaged and not cell.estimation.fixed and cell.scoring.ssb_from_age is None:
            text = "Maturity is estimated without data on it, so SSB and depletion are barely determined."
            yield warning("maturity-without-data", f"{text} Total biomass does not depend on it.")


def _name(cell: Cell, start: Cell | None, model_digest: str, design: Design, *, pilot: bool = False) -> str:
    """It covers all that a trial's outcome depends on, so that an edited study reuses only what is still valid."""
    plan, values = design.plan, repr((cell.operating_model, cell.estimation_model, cell.future))
    tables = [
        path.read_bytes()
        for text in values.split("'")
        if "." in text and os.path.isfile(path := design.file.parent / text)
    ]
    own = (plan.seed, plan.same_recruits, plan.same_indices, start)
    bootstrap = (plan.bootstrap, plan.reweight_bootstrap, plan.redraw_priors, plan.year_effects)
    intervals = pilot or (*bootstrap, plan.all_methods, plan.draws, plan.level, plan.advice)
    stated = sorted(cell.sampling.model_fields_set), "reweight" in cell.estimation.model_fields_set
    return hashlib.sha256(repr((cell, stated, model_digest, own, intervals, tables)).encode()).hexdigest()[:20]


def _shared_names(
    design: Design, models: StudyModels, outcomes: list[list[TrialOutcome | Failure]]
) -> list[dict[str, str]]:
    """Where models of one stock each are compared, cod.growth.k and capelin.growth.k are both growth.k."""
    stocks = [list(models.sources[cell.source].spec.file.stocks) for cell in design.scenarios.values()]
    if any(len(own) > 1 for own in stocks) or len({own[0] for own in stocks}) == 1:
        return [{} for _ in stocks]
    names = ({name for own in row if not isinstance(own, Failure) for name in own["names"]} for row in outcomes)
    return [{name: name.removeprefix(f"{stock}.") for name in own} for (stock,), own in zip(stocks, names, strict=True)]
