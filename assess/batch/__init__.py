"""Runs many independent tasks, here or on a Dask cluster, shows their progress, and resumes after an interruption."""

import hashlib
import json
import multiprocessing
import operator
import sys
import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack, closing
from datetime import timedelta
from functools import partial
from pathlib import Path
from typing import TypedDict

import numpy as np

from assess.batch import local
from assess.batch.cluster import run_on_cluster
from assess.batch.local import available_cores, run_here, run_in_processes
from assess.batch.store import Store
from assess.batch.task import Context, Failure, Outcome, Task, decode, inside_task, succeeded
from assess.errors import InputError
from assess.options import FilePath, Parallel

__all__ = ["Failure", "available_cores", "forked_map", "run_batch", "succeeded", "task_rng", "where_to_run"]

SECONDS_BETWEEN_LINES = 15.0


class Meter:
    """Counts finished tasks. It starts no thread, because workers are forked while it runs."""

    def __init__(self, label: str, total: int, stored: int, *, visible: bool) -> None:
        self.label, self.total, self.stored = label or "Tasks", total, stored
        self.done, self.failed = stored, 0
        self._visible = visible
        self._started = self._last_line = time.monotonic()
        self._bar = None
        if stored:
            self.say(f"{stored} of {total} are stored from an earlier run")
        if visible and stored < total and sys.stderr.isatty():
            from rich.console import Console
            from rich.progress import BarColumn, Progress, TextColumn

            self._bar = Progress(
                TextColumn("{task.fields[label]}", markup=False),
                BarColumn(),
                TextColumn("{task.description}", markup=False),
                console=Console(stderr=True),
                auto_refresh=False,
                redirect_stdout=False,
                redirect_stderr=False,
            )
            self._row = self._bar.add_task(self._status(), total=total, completed=stored, label=self.label)
            self._bar.start()

    def advance(self, *, failed: bool) -> None:
        self.done += 1
        self.failed += failed
        now = time.monotonic()
        if self._bar is not None:
            self._bar.update(self._row, completed=self.done, description=self._status(), refresh=True)
        elif self.done == self.total or now - self._last_line >= SECONDS_BETWEEN_LINES:
            self._last_line = now
            self.say(self._status())

    def say(self, text: str) -> None:
        if self._bar is not None:
            self._bar.console.print(f"{self.label}: {text}", markup=False, highlight=False)
        elif self._visible:
            print(f"{self.label}: {text}", file=sys.stderr, flush=True)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.stop()

    def _status(self) -> str:
        text = f"{self.done} of {self.total}" + (f", {self.failed} failed" if self.failed else "")
        elapsed = time.monotonic() - self._started
        if self.done == self.total:
            return f"{text}, in {timedelta(seconds=round(elapsed))}"
        if self.done == self.stored:
            return text
        left = elapsed / (self.done - self.stored) * (self.total - self.done)
        return f"{text}, about {timedelta(seconds=round(left))} left"


class Where(TypedDict):
    jobs: int | None
    scheduler: str | None
    progress: bool


def where_to_run(options: Parallel) -> Where:
    """The keywords of `run_batch` that the options of a job decide."""
    return Where(jobs=options.jobs, scheduler=options.scheduler, progress=options.progress)


def run_batch(
    function: Callable[[Context, Task], Outcome],
    context: Context,
    tasks: Mapping[str, Task],
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    store: FilePath | None = None,
    fingerprint: str = "",
    is_current: Callable[[Outcome], bool] = lambda outcome: True,
    label: str = "",
    progress: bool = True,
) -> dict[str, Outcome | Failure]:
    """Call the module-level `function(context, task)` for each task, and return the outcomes in the tasks' order.

    An outcome is nested dicts and lists of numbers, strings, None and arrays. A task that raises an error, or keeps
    killing its worker, gives a `Failure`. Each worker has its own copy of `context`, and may cache things on it.

    The tasks run in `jobs` processes (by default one per core), or on the Dask `scheduler`. One job, one task, or a
    batch started inside a task runs in this process, on `context` itself.

    Outcomes are kept in the folder `store` as they arrive, and a task whose name is there is not run again; failures
    are not kept. `fingerprint` must therefore cover all that an outcome depends on, apart from its task's name and
    our code. A stored outcome is also run again if `is_current` rejects it.
    """
    if jobs is not None and jobs < 1:
        raise InputError(f"the number of jobs is {jobs}", remedy="Give 1 or more.")
    work, nested = partial(function, context), inside_task.get()
    with ExitStack() as stack:
        kept = None if store is None else stack.enter_context(closing(Store(Path(store), fingerprint)))
        stored = {} if kept is None else kept.outcomes(tasks)
        outcomes = {name: outcome for name, outcome in stored.items() if is_current(outcome)}
        pending = {name: task for name, task in tasks.items() if name not in outcomes}
        meter = stack.enter_context(closing(Meter(label, len(tasks), len(outcomes), visible=progress and not nested)))
        if kept is not None and kept.outdated:
            meter.say(
                f"{kept.outdated} that were stored are not used, because the code of assess or of a curve has changed"
            )
        if len(stored) > len(outcomes):
            meter.say(f"{len(stored) - len(outcomes)} that were stored are run again, because a file has changed")
        processes = min(jobs or available_cores(), len(pending))
        if scheduler is not None and pending and not nested:
            arrivals = run_on_cluster(work, pending, scheduler)
        elif processes <= 1 or nested or multiprocessing.current_process().daemon:
            arrivals = run_here(work, pending)
        else:
            arrivals = run_in_processes(work, pending, processes)
        for name, outcome in stack.enter_context(closing(arrivals)):
            if kept is not None and isinstance(outcome, str):
                kept.put(name, outcome)
            outcomes[name] = decode(outcome) if isinstance(outcome, str) else outcome
            meter.advance(failed=isinstance(outcome, Failure))
    return {name: outcomes[name] for name in tasks}


def forked_map(function: Callable[[int], Outcome], count: int, jobs: int | None) -> list[Outcome]:
    """`function` of each number below `count`. Where workers are forked they share that, so it may be any closure.

    A call that fails is made again here, and so raises its error.
    """
    jobs, tasks = jobs if local.START_METHOD == "fork" else 1, {str(number): number for number in range(count)}
    outcomes = run_batch(operator.call, function, tasks, jobs=jobs, progress=False).values()
    return [function(number) if isinstance(own, Failure) else own for number, own in enumerate(outcomes)]


def task_rng(seed: int, *key: str | int | float) -> np.random.Generator:
    """The random numbers of the task named by `key`: the same on any worker, whatever else has been drawn."""
    if seed < 0:
        raise InputError(f"the seed is {seed}", remedy="Give a whole number, 0 or more.")
    parts = [part.item() if isinstance(part, np.generic) else part for part in key]
    digest = hashlib.sha256(json.dumps(parts).encode()).digest()
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=np.frombuffer(digest, "<u4").tolist()))
