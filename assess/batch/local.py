"""Tasks on this machine.

The standard library's pools either hang or give up on every task when one worker dies. Here each worker has its own
pipe and one task at a time, so the task that it died on is known, and only that one is tried again.
"""

import math
import multiprocessing
import os
import signal
import sys
import threading
import warnings
from collections import Counter, deque
from collections.abc import Mapping
from contextlib import suppress
from multiprocessing.connection import Connection, wait
from pathlib import Path
from typing import Any

from assess.batch.task import Failure, Outcomes, TaskFunction, attempt, one_blas_thread
from assess.errors import InputError

# A forked worker starts with the parent's imports, kernels and recorded model, and does not rerun the user's script.
# System libraries on macOS do not survive a fork, and Windows has none.
START_METHOD = "fork" if sys.platform == "linux" else "spawn"
ATTEMPTS = 3


def available_cores() -> int:
    """The cores that this process may use, which under Slurm or in a container are fewer than the machine's."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    with suppress(OSError, ValueError):
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        cores = min(cores, math.ceil(int(quota) / int(period)))
    return cores


def run_here(function: TaskFunction, context: Any, tasks: Mapping[str, Any]) -> Outcomes:
    """Run the tasks in this process, one after the other."""
    with one_blas_thread():
        for name, task in tasks.items():
            yield name, attempt(function, context, task)


def run_in_processes(function: TaskFunction, context: Any, tasks: Mapping[str, Any], jobs: int) -> Outcomes:
    """Run the tasks in `jobs` worker processes, and yield each outcome as it arrives."""
    waiting = deque(tasks)
    deaths: Counter[str] = Counter()
    workers: dict[Any, _Worker] = {}
    with one_blas_thread():
        try:
            while waiting or workers:
                while waiting and len(workers) < jobs:
                    worker = _Worker(function, context)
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
        raise InputError(
            f"worker processes stop as they start (exit status {status})",
            remedy='In a script on Windows or macOS, put the work under `if __name__ == "__main__":`. Or use one job.',
        )


class _Worker:
    """The parent's handle on a worker process, and the name of the task that it is running."""

    def __init__(self, function: TaskFunction, context: Any) -> None:
        processes: Any = multiprocessing.get_context(START_METHOD)
        self.pipe, far_end = processes.Pipe()
        self.task: str | None = None
        self._process = processes.Process(target=_serve, args=(far_end, function, context), daemon=True)
        with warnings.catch_warnings():
            # Python warns of any fork beside a thread, and a notebook always has some. Workers use none of their locks.
            warnings.filterwarnings("ignore", message=".*fork", category=DeprecationWarning)
            self._process.start()
        far_end.close()

    def give(self, name: str, task: Any) -> None:
        self.task = name
        with suppress(OSError):  # A dead worker shows at the next read.
            self.pipe.send(task)

    def stop(self) -> int | None:
        self._process.kill()
        self._process.join()
        self.pipe.close()
        return self._process.exitcode


def _serve(pipe: Connection, function: TaskFunction, context: Any) -> None:
    """The life of a worker: say that it is ready, then answer each task with its outcome."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle.
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    one_blas_thread()
    with suppress(EOFError, OSError):
        pipe.send(None)
        while True:
            outcome = attempt(function, context, pipe.recv())
            sys.stdout.flush()  # The parent ends a worker without warning.
            pipe.send(outcome)


def _exit_with_parent() -> None:
    parent = multiprocessing.parent_process()
    if parent is not None:
        parent.join()
        os._exit(1)
