"""The replicates of a plan as a batch."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from assess.advice.rule_text import FileRule
from assess.advice.rules import ChangeLimit, Rule, inner_rule, is_built_in
from assess.batch import Failure, run_batch
from assess.batch.store import unchanged
from assess.errors import InputError
from assess.io.saving import digest
from assess.strategies.loop import COLUMNS, Setup, Task, run_replicate, with_f
from assess.strategies.plan import Plan

_SHARED = {"seed", "years", "interim_catch", "sampling", "history"}  # the settings on which a replicate depends
_OF_THE_TABLES = {"weight", "limit", "rebuilt"}


def _described(rule: Rule) -> str:
    """A function by its name, and by the files that it has read before the replicates."""
    if isinstance(rule, ChangeLimit):
        return f"{_described(rule.rule)} {rule.change} {rule.down}"
    return f"{rule.__name__} {sorted(rule.reads.digests.items())}" if isinstance(rule, FileRule) else ""


def _replicate(setup: Setup, task: Task) -> dict[str, Any]:
    """With the files that its rule has read by then, and the folder from which it named them."""
    outcome, rule = run_replicate(setup, task), inner_rule(setup.rules[task.procedure])
    return outcome | ({"files": rule.reads.digests, "folder": os.getcwd()} if isinstance(rule, FileRule) else {})


def _is_current(outcome: dict[str, Any]) -> bool:
    return "files" not in outcome or (outcome["folder"] == os.getcwd() and unchanged(outcome["files"]))


class Runner:
    """Each replicate is stored under a digest of all that it depends on, so a plan can grow without losing any."""

    def __init__(self, plan: Plan, setup: Setup, batch: dict[str, Any], store: Any) -> None:
        self.plan, self.setup, self._batch = plan, setup, batch
        unnamed = [
            name
            for name, rule in setup.rules.items()
            if not (is_built_in(rule) or isinstance(inner_rule(rule), FileRule))
        ]
        if unnamed and store is not None:
            remedy = 'Give no store, or put the function into a file and name it as "FILE.py:FUNCTION".'
            raise InputError(f"a change in the function of '{unnamed[0]}' could not be told on resuming", remedy=remedy)
        batch |= {"store": store and Path(store), "fingerprint": "mse"}
        self._rules = {name: _described(rule) for name, rule in setup.rules.items()}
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
        text = (
            repr(rule if task.f is None else with_f(rule, task.f)) if is_built_in(rule) else self._rules[task.procedure]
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
        done = run_batch(_replicate, self.setup, tasks, is_current=_is_current, label=label, **self._batch)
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
