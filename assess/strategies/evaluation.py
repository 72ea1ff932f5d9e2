"""An evaluation, from a plan to a result."""

from __future__ import annotations

import os
import time
from collections.abc import Mapping
from typing import Any

import numpy as np

from assess.advice.rules import Rule
from assess.batch.task import one_blas_thread
from assess.engine.summary import has_maturity
from assess.errors import InputError
from assess.io.saving import digest
from assess.model.changes import changes_attribute
from assess.model.description import provenance, with_own_units
from assess.results.remarks import with_remarks
from assess.scenarios.evaluation import Evaluation
from assess.strategies import layout, text, tuning
from assess.strategies.loop import Setup, with_f
from assess.strategies.plan import read_plan
from assess.strategies.preparation import Preparation
from assess.strategies.runner import Runner

_MOST_YEARS = 20_000_000


def mse(
    plan: str | os.PathLike[str],
    *,
    rules: Mapping[str, Rule | str] | None = None,
    replicates: int | None = None,
    seed: int | None = None,
    tune: bool = False,
    store: str | os.PathLike[str] | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
    changes: Mapping[str, Any] | None = None,
) -> Evaluation:
    """Test harvest rules with the assessment in the loop. docs/mse.md describes the plan and the methods.

    Parameters
    ----------
    plan : path
        The plan file.
    rules : dict, optional
        Rules or functions by name. Each replaces the rule of that procedure, or makes a new one.
    replicates, seed : int, optional
        They replace those that the plan states.
    tune : bool
        Whether each rule's F is replaced by the one with the most long-term catch at the accepted risk.
    store : path, optional
        A folder that keeps each replicate as it finishes, so that the same call resumes.
    jobs : int, optional
        Worker processes. Default: one for each core.
    scheduler : str, optional
        The address of a Dask scheduler, whose workers are used instead.
    progress : bool
        Whether to report progress on standard error.
    changes : dict, optional
        Entries to replace in each model that it names, as in `load`.

    Returns
    -------
    Evaluation
        `true_ssb`, `true_catch` and others by operating model, procedure, replicate and year, and the performance.

    Examples
    --------
    >>> _ = open("plan.toml", "w").write('format = 1\\nmodel = "cod"\\nassessment = "perfect"\\nyears = 8\\n')
    >>> assess.mse("plan.toml", rules={"msy": "f:f_msy"}, replicates=2, jobs=1).dataset["true_ssb"].shape
    (1, 1, 2, 8)
    """
    began, rules = time.perf_counter(), dict(rules or {})
    stated = read_plan(
        plan, {key: own for key, own in (("replicates", replicates), ("seed", seed)) if own is not None}, list(rules)
    )
    settings = stated.settings
    if (size := settings.replicates * settings.years * len(stated.operating) * len(stated.procedures)) > _MOST_YEARS:
        cause = f"that is {size:,} simulated years, and the limit is {_MOST_YEARS:,}"
        raise InputError(cause, str(stated.file), "Ask for fewer replicates, years, models or procedures.")
    with one_blas_thread():
        prepared = Preparation(stated, rules, jobs, changes)
    setup, warnings = prepared.setup, prepared.warnings
    runner = Runner(stated, setup, {"jobs": jobs, "scheduler": scheduler, "progress": progress}, store)
    tried = tuning.tuned(runner, warnings) if tune else {}
    runs, draws, problems = runner.run({name: own[1] for name, own in tried.items()}, list(setup.procedures), warnings)
    setup.rules |= {name: with_f(setup.rules[name], own[1]) for name, own in tried.items()}
    dataset = layout.evaluation_dataset(setup, runs, draws)
    rows = [(name, f, *outcome, f == own[1]) for name, own in tried.items() for f, outcome in own[0].items()]
    for key, column in zip(("procedure", "f", "catch", "risk", "chosen"), zip(*rows, strict=True), strict=False):
        units = {"f": "1/year", "catch": dataset["true_catch"].attrs["units"]}.get(key, "1")
        dataset[f"trial_{key}"] = ("trial", np.array(column), {"units": units, "table": "tuning"})
    refits, failed = (int(dataset[f"procedure_{key}"].sum()) for key in ("refits", "failed"))
    dataset.attrs |= provenance("strategy evaluation", settings.seed) | {
        "title": settings.title or stated.file.stem,
        "plan": stated.file.read_text(encoding="utf-8", errors="replace"),
        "data_digest": digest(runner.digests),
        "has_maturity": int(has_maturity(next(iter(setup.operating.values())).source.model.spec)),
        "random": int(any(own.noise for own in stated.operating.values())),
        "converged": int(2 * failed <= refits),
        "seconds": time.perf_counter() - began,
    }
    chosen = [f"'{name}' is tuned to F = {own[1]:g}." for name, own in tried.items()]
    dataset.attrs["summary"] = "\n".join([text.summary(dataset), *chosen])
    notes = [*prepared.notes, *_assumptions(setup)]
    dataset.attrs["assumptions"] = "\n".join(dict.fromkeys(notes))
    dataset = with_own_units(dataset, next(iter(setup.operating.values())).source.model.spec)
    dataset.attrs |= changes_attribute(changes or {})
    result = Evaluation(with_remarks(dataset, notes=notes, warnings=[*warnings, *text.remarks(dataset, problems)]))
    result.inputs = tuple(prepared.files)
    return result


def _assumptions(setup: Setup) -> list[str]:
    notes = []
    for name, own in setup.operating.items():
        error = f" It holds {own.source.error_text}." * bool(own.source.replicates)
        notes.append(f"In the operating model '{name}', recruits come {own.recruits(None)}.{error}")
    return notes
