"""Tasks on this machine.

The standard library's pools either hang or give up on every task when one worker dies. Here each worker has its own
pipe and one task at a time, so the task that it died on is known, and only that one is tried again.
"""

import math
import os
import sys
import warnings
from collections import Counter, deque
from collections.abc import Mapping
from contextlib import closing, suppress
from multiprocessing.connection import wait
from pathlib import Path
from typing import Any

from assess.batch.task import Failure, Outcomes, TaskFunction, attempt, one_blas_thread
from assess.batch.worker import Stage, UnsendableError, Work, Worker, pickled
from assess.errors import InputError

# A forked worker starts with the parent's imports, kernels and recorded model.
# System libraries on macOS do not survive a fork, and Windows has none.
START_METHOD = "fork" if sys.platform == "linux" else "spawn"
ATTEMPTS = 3
MOST_ON_WINDOWS = 60  # workers; it cannot wait for more than 63 pipes at once


def available_cores() -> int:
    """The cores that this process may use, which under Slurm or in a container are fewer than the machine's."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    with suppress(OSError, ValueError):
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text("ascii").split()
        cores = min(cores, math.ceil(int(quota) / int(period)))
    return cores


def run_here(function: TaskFunction, context: Any, tasks: Mapping[str, Any]) -> Outcomes:
    """Run the tasks in this process, one after the other."""
    with one_blas_thread():
        for name, task in tasks.items():
            yield name, attempt(function, context, task)


def run_in_processes(function: TaskFunction, context: Any, tasks: Mapping[str, Any], jobs: int) -> Outcomes:
    """Run the tasks in `jobs` worker processes, and yield each outcome as it arrives."""
    jobs = min(jobs, MOST_ON_WINDOWS) if sys.platform == "win32" else jobs
    left = dict(tasks)
    try:
        work = (function, context) if START_METHOD == "fork" else pickled(function, context)
        with closing(_run_in_workers(work, tasks, jobs)) as arrivals:
            for name, outcome in arrivals:
                del left[name]
                yield name, outcome
    except UnsendableError as error:
        warnings.warn(f"the tasks run in one process, because they cannot be copied to others ({error})", stacklevel=1)
        yield from run_here(function, context, left)


def _run_in_workers(work: Work, tasks: Mapping[str, Any], jobs: int) -> Outcomes:
    waiting = deque(tasks)
    deaths: Counter[str] = Counter()
    workers: dict[Any, Worker] = {}
    with one_blas_thread():
        try:
            # A worker that is still starting has no task, and is not waited for once all are done.
            while waiting or any(own.task is not None for own in workers.values()):
                while len(waiting) > sum(own.task is None for own in workers.values()) and len(workers) < jobs:
                    worker = Worker(work)
                    workers[worker.pipe] = worker
                for pipe in wait(list(workers)):
                    worker = workers[pipe]
                    try:
                        outcome = worker.pipe.recv()
                    except (EOFError, OSError):
                        status = workers.pop(pipe).stop()
                        if worker.task is None:
                            _check_start(status, deaths)
                            continue
                        deaths[worker.task] += 1
                        if deaths[worker.task] < ATTEMPTS:
                            waiting.appendleft(worker.task)
                        else:
                            cause = f"its worker died {ATTEMPTS} times (exit status {status}); memory may have run out"
                            yield worker.task, Failure(cause)
                        continue
                    if isinstance(outcome, UnsendableError):
                        raise outcome
                    if outcome is Stage.STARTED:
                        worker.give_work()
                        continue
                    finished = worker.task
                    if waiting:
                        name = waiting.popleft()
                        worker.give(name, tasks[name])
                    else:
                        workers.pop(pipe).stop()
                    if finished is not None:
                        yield finished, outcome
        finally:
            for worker in workers.values():
                worker.stop()


def _check_start(status: int | None, deaths: Counter[Any]) -> None:
    """Count a worker that died before its first task, and give up when that keeps happening."""
    deaths[None] += 1
    if deaths[None] >= ATTEMPTS:
        cause = f"worker processes stop as they start (exit status {status})"
        raise InputError(cause, remedy="Memory may have run out. Use fewer jobs, or one.")
