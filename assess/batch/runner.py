"""The one way in which many fits are run."""

import hashlib
import json
import multiprocessing
from collections.abc import Callable, Mapping
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

import numpy as np

from assess.batch.cluster import run_on_cluster
from assess.batch.encoding import decode
from assess.batch.local import available_cores, run_here, run_in_processes
from assess.batch.progress import Meter
from assess.batch.store import Store
from assess.batch.task import Failure, TaskFunction, inside_task
from assess.errors import InputError


def run_batch(
    function: TaskFunction,
    context: Any,
    tasks: Mapping[str, Any],
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    store: Path | None = None,
    fingerprint: str = "",
    is_current: Callable[[Any], bool] = lambda outcome: True,
    label: str = "",
    progress: bool = True,
) -> dict[str, Any]:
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
    nested = inside_task.get()
    with ExitStack() as stack:
        kept = None if store is None else stack.enter_context(closing(Store(Path(store), fingerprint)))
        stored = {} if kept is None else _stored_outcomes(kept, tasks)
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
            arrivals = run_on_cluster(function, context, pending, scheduler)
        elif processes <= 1 or nested or multiprocessing.current_process().daemon:
            arrivals = run_here(function, context, pending)
        else:
            arrivals = run_in_processes(function, context, pending, processes)
        for name, outcome in stack.enter_context(closing(arrivals)):
            if kept is not None and isinstance(outcome, str):
                kept.put(name, outcome)
            outcomes[name] = decode(outcome) if isinstance(outcome, str) else outcome
            meter.advance(failed=isinstance(outcome, Failure))
    return {name: outcomes[name] for name in tasks}


def _stored_outcomes(store: Store, tasks: Mapping[str, Any]) -> dict[str, Any]:
    try:
        return {name: decode(text) for name in tasks if (text := store.get(name)) is not None}
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, EOFError) as error:
        remedy = "Delete this folder to start again."
        raise InputError(f"the stored results are damaged ({error})", str(store.folder), remedy) from None


def task_rng(seed: int, *key: str | int | float) -> np.random.Generator:
    """The random numbers of the task named by `key`: the same on any worker, whatever else has been drawn."""
    if seed < 0:
        raise InputError(f"the seed is {seed}", remedy="Give a whole number, 0 or more.")
    parts = [part.item() if isinstance(part, np.generic) else part for part in key]
    digest = hashlib.sha256(json.dumps(parts).encode()).digest()
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=np.frombuffer(digest, "<u4").tolist()))
