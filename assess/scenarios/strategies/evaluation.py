"""An evaluation, from a plan to a result."""

from __future__ import annotations

import os
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from assess.advice.rules import BuiltIn, Rule, inner_rule, is_built_in
from assess.batch import Failure, run_batch
from assess.batch.local import START_METHOD
from assess.batch.task import one_blas_thread
from assess.engine.summary import has_maturity
from assess.errors import InputError
from assess.io.results import write_dataset
from assess.io.saving import digest
from assess.model.description import provenance, with_remarks
from assess.model.result import Result
from assess.scenarios.strategies import layout, performance, tuning
from assess.scenarios.strategies.loop import COLUMNS, Setup, Task, run_replicate, with_f
from assess.scenarios.strategies.plan import ALL, Plan, read_plan
from assess.scenarios.strategies.preparation import Preparation
from assess.version import __version__

_MOST_YEARS = 20_000_000
_SHARED = {"seed", "years", "interim_catch", "sampling", "history"}  # the settings on which a replicate depends
_OF_THE_TABLES = {"weight", "limit", "rebuilt"}


class Evaluation(Result):
    """`dataset` has every replicate's years, and the performance by operating model, procedure and term."""

    inputs: tuple[Path, ...] = ()

    def tables(self) -> dict[str, pd.DataFrame]:
        def plain(name: str) -> str:
            return "operating_model" if name == "case" else name.removeprefix("term_").removeprefix("yearly_")

        return {name: table.rename(columns=plain) for name, table in super().tables().items()}

    def write_files(self, folder: Path) -> None:
        super().write_files(folder)
        write_dataset(self.dataset, folder / "mse.nc")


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
        prepared = Preparation(stated, rules, jobs)
    setup, warnings = prepared.setup, prepared.warnings
    runner = _Runner(stated, setup, rules, {"jobs": jobs, "scheduler": scheduler, "progress": progress}, store)
    tried = _tuned(runner, warnings) if tune else {}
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
    dataset.attrs["summary"] = "\n".join([layout.summary(dataset), *chosen])
    notes = [*prepared.notes, *_assumptions(setup)]
    dataset.attrs["assumptions"] = "\n".join(dict.fromkeys(notes))
    result = Evaluation(with_remarks(dataset, notes=notes, warnings=[*warnings, *layout.remarks(dataset, problems)]))
    result.inputs = tuple(prepared.files)
    return result


def _assumptions(setup: Setup) -> list[str]:
    notes = []
    for name, own in setup.operating.items():
        error = f" It holds {own.source.error_text}." * bool(own.source.replicates)
        notes.append(f"In the operating model '{name}', recruits come {own.recruits(None)}.{error}")
    return notes


class _Runner:
    """Each replicate is stored under a digest of all that it depends on, so a plan can grow without losing any."""

    def __init__(self, plan: Plan, setup: Setup, given: Mapping[str, Any], batch: dict[str, Any], store: Any) -> None:
        self.plan, self.setup, self._batch = plan, setup, batch
        self._files = {
            name: (plan.file.parent / text.partition(".py:")[0]).with_suffix(".py")
            for name, own in plan.procedures.items()
            if isinstance(text := given.get(name) or own.rule, str) and ".py:" in text
        }
        unnamed = [name for name, rule in setup.rules.items() if not is_built_in(rule) and name not in self._files]
        if unnamed and store is not None:
            remedy = 'Give no store, or put the function into a file and name it as "FILE.py:FUNCTION".'
            raise InputError(f"a change in the function of '{unnamed[0]}' could not be told on resuming", remedy=remedy)
        if not all(map(is_built_in, setup.rules.values())) and START_METHOD != "fork":
            batch["jobs"] = 1  # a worker cannot import a function from a script
        batch |= {"store": store and Path(store), "fingerprint": f"mse {__version__}"}
        self.digests = {name: self._digest(name) for name in setup.operating}

    def _digest(self, name: str) -> str:
        own, assessment = self.setup.operating[name], self.setup.assessments.get(name)
        draws = np.array([draw.x for draw in own.source.replicates.values()], np.float32)
        parts = {
            "model": own.source.model.archive[1],
            "draws": f"{own.source.origin} {draws.shape} {draws.sum():.4g}",
            "own": own.own.model_dump_json(exclude=_OF_THE_TABLES, warnings=False),
            "shared": self.setup.settings.model_dump_json(include=_SHARED, warnings=False),
        }
        return digest(parts) + " " + (assessment.model.archive[1] if assessment else "")

    def _name(self, task: Task) -> str:
        procedure, rule = self.setup.procedures[task.procedure], self.setup.rules[task.procedure]
        file = self._files.get(task.procedure)
        text = (
            f"{procedure.rule} {file.read_text(errors='replace')}"
            if file
            else repr(rule if task.f is None else with_f(rule, task.f))
        )
        parts = {
            "rule": text,
            "procedure": procedure.model_dump_json(exclude={"rule"}),
            "first": f"{self.setup.first_catch:.9g}",
        }
        return digest(
            parts | {"models": self.digests[task.operating], "name": task.procedure * (not is_built_in(rule))}
        )

    def run(
        self, targets: Mapping[str, float], procedures: list[str], warnings: list[str], label: str = "Replicates"
    ) -> tuple[np.ndarray, np.ndarray, dict[str, str]]:
        """The runs, their draws, and why refits failed. A replicate that is lost for one is left out for all."""
        cells = [Task(model, name, 0, targets.get(name)) for model in self.setup.operating for name in procedures]
        names, count = [self._name(cell) for cell in cells], self.setup.settings.replicates
        tasks = {
            f"{name} {draw}": cell._replace(draw=draw)
            for draw in range(count)
            for name, cell in zip(names, cells, strict=True)
        }
        done = run_batch(run_replicate, self.setup, tasks, label=label, **self._batch)
        lost = {tasks[name].draw: outcome.message for name, outcome in done.items() if isinstance(outcome, Failure)}
        if 2 * len(lost) > count or any(message.startswith("the rule") for message in lost.values()):
            raise InputError(next(iter(lost.values())), str(self.plan.file))
        if lost:
            warnings.append(f"{len(lost)} of {count} replicates stopped, and are left out: {next(iter(lost.values()))}")
        draws = np.array([draw for draw in range(count) if draw not in lost])
        outcomes = [[done[f"{name} {draw}"] for draw in draws] for name in names]
        problems = {
            cell.procedure: text
            for cell, row in zip(cells, outcomes, strict=True)
            for own in row
            for text in own["problems"]
        }
        runs = np.array([[own["rows"] for own in row] for row in outcomes])
        return runs.reshape(len(self.setup.operating), len(procedures), len(draws), -1, len(COLUMNS)), draws, problems


def _tuned(runner: _Runner, warnings: list[str]) -> dict[str, tuple[dict[float, tuple[float, float]], float]]:
    """For each rule with an F: the catch and the risk of those that were tried, and the best."""
    setup, found = runner.setup, {}
    levels, years, accepted = layout.levels_of(setup), performance.terms_of(setup.settings)["long"], setup.settings.risk
    rules: dict[str, Any] = {name: inner_rule(rule) for name, rule in setup.rules.items()}
    starts = {name: rule.f for name, rule in rules.items() if isinstance(rule, BuiltIn) and getattr(rule, "f", 0)}
    if not starts:
        remedy = 'Give a procedure a rule with one, such as "ices:f=0.3,trigger=b_trigger".'
        raise InputError("no rule has an F above 0 to tune", str(runner.plan.file), remedy)
    for name, start in starts.items():

        def outcome(f: float, name: str = name) -> tuple[float, float]:
            runs, draws, _ = runner.run({name: f}, [name], [], f"'{name}' at F = {f:g}")
            own = performance.measures(runs[:, 0], levels, years, np.ones((1, len(draws))))
            return float(own["catch"][0]), float(own["risk_3"][0])

        highest = min(own.source.base.highest for own in setup.operating.values())
        tried = tuning.tune(outcome, float(start), highest, accepted)
        if (best := tuning.best_f(tried, accepted)) is None:
            warnings.append(f"For '{name}', even F = {min(tried):g} has a risk above {100 * accepted:g}%. It is shown.")
        found[name] = tried, best or min(tried)
    return found


def headline(result: Result) -> dict[str, Any]:
    """What `--json` prints: for each procedure the long term over all operating models, and then each of those."""
    dataset, table = (
        result.dataset,
        Evaluation(result.dataset).tables()["performance"].set_index(["procedure", "operating_model", "term"]),
    )
    found: dict[str, Any] = {}
    for name in dataset["procedure"].values.tolist():
        own, long = dataset.sel(procedure=name), table.loc[(name, ALL, "long")]
        found[name] = {"risk": long["risk_3"], "risk_se": long["risk_3_se"], "catch": long["catch"], "ssb": long["ssb"]}
        found[name] |= {key: own[f"procedure_{key}"].item() for key in ("failed", "refits", "rule", "assessment")}
        cases = {case: table.loc[name].loc[case].to_dict("index") for case in dataset["case"].values.tolist()}
        found[name] |= {"terms": cases.pop(ALL), "operating_models": cases}
        if "trial" in dataset.dims and (chosen := (dataset["trial_procedure"] == name) & dataset["trial_chosen"]).any():
            found[name]["tuned_f"] = dataset["trial_f"][chosen].item()
    return {"replicates": dataset.sizes["replicate"], "seconds": dataset.attrs["seconds"], "procedures": found}
