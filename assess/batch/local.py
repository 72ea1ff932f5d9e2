"""Tasks on this machine, in this process or in a pool of loky's, which is started again when it breaks."""

import multiprocessing
import pickle
import sys
import tempfile
import threading
import warnings
from collections import Counter
from collections.abc import Generator, Mapping
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from contextlib import closing, suppress
from itertools import islice
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import Any

from assess.batch import worker
from assess.batch.task import Failure, Outcomes, TaskFunction, attempt, one_blas_thread
from assess.errors import InputError

# A forked worker starts with the parent's imports, kernels and recorded model, which saves it some seconds.
# System libraries on macOS do not survive a fork, and Windows has none.
START_METHOD = "fork" if sys.platform == "linux" else "spawn"
SHARED_ATTEMPTS = 2  # of a task beside others. A broken pool does not tell which of its tasks killed a worker.
ATTEMPTS = 3  # of a task alone, after those
PATIENCE = 1.0  # seconds that workers have to end
MOST_ON_WINDOWS = 60  # workers; it cannot wait for more than 63 handles at once


def available_cores() -> int:
    """The cores that this process may use, which under Slurm or in a container are fewer than the machine's."""
    import loky

    return int(loky.cpu_count())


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
        with one_blas_thread(), tempfile.TemporaryDirectory(prefix="assess-", ignore_cleanup_errors=True) as folder:
            work = (function, context) if START_METHOD == "fork" else None
            if work is None:
                worker.save_work(Path(folder), (function, context))
            yield from _run_until_done(work, Path(folder), left, jobs)
    except worker.UnsendableError as error:
        warnings.warn(f"the tasks run in one process, because they cannot be copied to others ({error})", stacklevel=1)
        yield from run_here(function, context, left)
    except OSError as error:
        cause = f"worker processes cannot be started, or write to the temporary folder ({error.strerror or error})"
        raise InputError(cause, remedy="Use fewer jobs, or one.") from None


def _run_until_done(work: worker.Work | None, folder: Path, left: dict[str, Any], jobs: int) -> Outcomes:
    """Start one pool after another until every task has an outcome. Each task that has one is taken out of `left`."""
    losses: Counter[str] = Counter()
    while left:
        shared = {name: task for name, task in left.items() if losses[name] < SHARED_ATTEMPTS}
        tasks, size = (shared, min(jobs, len(shared))) if shared else (dict(left), 1)
        with closing(_run_pool(work, folder, tasks, size)) as arrivals:
            for name, outcome in arrivals:
                if outcome is None:
                    losses[name] += 1
                    if losses.total() >= ATTEMPTS * jobs and not (folder / worker.STARTED).exists():
                        remedy = "Memory may have run out. Use fewer jobs, or one."
                        raise InputError("worker processes stop as they start", remedy=remedy)
                    if losses[name] < SHARED_ATTEMPTS + ATTEMPTS:
                        continue
                    outcome = Failure(f"its worker died {ATTEMPTS} times; memory may have run out")
                del left[name]
                yield name, outcome


def _run_pool(
    work: worker.Work | None, folder: Path, tasks: Mapping[str, Any], size: int
) -> Generator[tuple[str, str | Failure | None], None, None]:
    """The outcomes from one pool. If it breaks, the tasks that it was running give None, and the rest nothing."""
    import loky

    spawned = work is None
    context = None if spawned else multiprocessing.get_context("fork")
    waiting = iter(tasks)
    running: dict[Future[Path], str] = {}
    others = set(multiprocessing.active_children())
    with worker.starting(spawned):
        pool = loky.ProcessPoolExecutor(size, context=context, initializer=worker.start, initargs=(folder, work))
    try:
        try:
            with worker.starting(spawned):
                first = next(waiting)
                running[pool.submit(worker.run, folder, tasks[first])] = first  # This starts all the workers.
        finally:
            workers = set(multiprocessing.active_children()) - others
        while True:
            with suppress(BrokenExecutor):
                for name in islice(waiting, size - len(running)):
                    running[pool.submit(worker.run, folder, tasks[name])] = name
            if not running:
                return
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                name = running.pop(future)
                if isinstance(future.exception(), BrokenExecutor | SystemExit):
                    yield name, None
                else:
                    outcome = pickle.loads(future.result().read_bytes())
                    future.result().unlink()
                    yield name, outcome
    finally:
        # Killing takes loky a search of all processes for each worker, so idle forked ones are only asked to end.
        _shut_down(pool, workers, kill=spawned or bool(running))


def _shut_down(pool: Executor, workers: set[BaseProcess], *, kill: bool) -> None:
    """End the workers. Loky alone would hang if one was killed while idle, and leave those of a start that failed."""
    asking = threading.Thread(target=pool.shutdown, kwargs={"kill_workers": kill})
    asking.start()
    asking.join(PATIENCE)
    for process in workers:
        process.terminate()
    asking.join()
