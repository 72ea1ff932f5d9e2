"""Tasks on this machine, in this process or in a pool of loky's, which is started again when it breaks.

Outcomes, and the work for spawned workers, travel as files in a temporary folder. A large message in loky's pipes would
hold up each start until it is read, and would hang the pool for good if a worker were killed while sending it.
"""

import gc
import multiprocessing
import os
import pickle
import shutil
import signal
import sys
import tempfile
import threading
import time
import uuid
import warnings
from collections import Counter, deque
from collections.abc import Callable, Generator, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from contextlib import closing, contextmanager, suppress
from functools import cache
from itertools import islice
from multiprocessing.process import BaseProcess
from pathlib import Path

import cloudpickle

from assess.batch.task import Failure, Outcomes, Task, Work, attempt, one_blas_thread
from assess.errors import InputError

# A forked worker starts with the parent's imports, kernels and recorded model, which saves it some seconds.
# System libraries on macOS do not survive a fork, and Windows has none.
START_METHOD = "fork" if sys.platform == "linux" else "spawn"
SHARED_ATTEMPTS = 2  # of a task beside others. A broken pool does not tell which of its tasks killed a worker.
ATTEMPTS = 3  # of a task alone, after those
QUICK = 0.08  # seconds. Quicker tasks go to a worker several at a time, since each message costs a millisecond
PATIENCE = 1.0  # seconds that workers have to end
MOST_ON_WINDOWS = 60  # workers; it cannot wait for more than 63 handles at once
STARTED = "started"  # the file that shows that a worker was ready for a task

_inherited: Callable[..., object] | None = None  # by a forked worker


def available_cores() -> int:
    """The cores that this process may use, which under Slurm or in a container are fewer than the machine's."""
    import loky

    return int(loky.cpu_count())


def run_here(work: Work[Task], tasks: Mapping[str, Task]) -> Outcomes:
    """Run the tasks in this process, one after the other."""
    with one_blas_thread():
        for name, task in tasks.items():
            yield name, attempt(work, task)


def run_in_processes(work: Work[Task], tasks: Mapping[str, Task], jobs: int) -> Outcomes:
    """Run the tasks in `jobs` worker processes, and yield each outcome as it arrives."""
    jobs = min(jobs, MOST_ON_WINDOWS) if sys.platform == "win32" else jobs
    left = dict(tasks)
    try:
        with one_blas_thread(), tempfile.TemporaryDirectory(prefix="assess-", ignore_cleanup_errors=True) as folder:
            inherited = work if START_METHOD == "fork" else None
            if inherited is None:
                save_work(Path(folder), work)
            yield from _run_until_done(inherited, Path(folder), left, jobs)
    except UnsendableError as error:
        warnings.warn(f"the tasks run in one process, because they cannot be copied to others ({error})", stacklevel=1)
        yield from run_here(work, left)
    except OSError as error:
        cause = f"worker processes cannot be started, or write to the temporary folder ({error.strerror or error})"
        raise InputError(cause, remedy="Use fewer jobs, or one.") from None


def _run_until_done(work: Work[Task] | None, folder: Path, left: dict[str, Task], jobs: int) -> Outcomes:
    """Start one pool after another until every task has an outcome. Each task that has one is taken out of `left`."""
    losses: Counter[str] = Counter()
    while left:
        shared = {name: task for name, task in left.items() if losses[name] < SHARED_ATTEMPTS}
        tasks, size = (shared, min(jobs, len(shared))) if shared else (dict(left), 1)
        with closing(_run_pool(work, folder, tasks, size)) as arrivals:
            for name, outcome in arrivals:
                if outcome is None:
                    losses[name] += 1
                    if losses.total() >= ATTEMPTS * jobs and not (folder / STARTED).exists():
                        remedy = "Memory may have run out. Use fewer jobs, or one."
                        raise InputError("worker processes stop as they start", remedy=remedy)
                    if losses[name] < SHARED_ATTEMPTS + ATTEMPTS:
                        continue
                    outcome = Failure(f"its worker died {ATTEMPTS} times; memory may have run out")
                del left[name]
                yield name, outcome


def _run_pool(
    work: Work[Task] | None, folder: Path, tasks: Mapping[str, Task], size: int
) -> Generator[tuple[str, str | Failure | None], None, None]:
    """The outcomes from one pool. If it breaks, the tasks that it was running give None, and the rest nothing."""
    import loky

    spawned = work is None
    context = None if spawned else multiprocessing.get_context("fork")
    waiting, together = deque(tasks), 1
    running: dict[Future[Path], tuple[list[str], float]] = {}

    def submit() -> None:
        names = list(islice(waiting, min(together, 1 + len(waiting) // (4 * size))))
        running[pool.submit(run_tasks, folder, [tasks[name] for name in names])] = names, time.monotonic()
        for _ in names:
            waiting.popleft()

    others = set(multiprocessing.active_children())
    with starting(spawned):
        pool = loky.ProcessPoolExecutor(size, context=context, initializer=start_worker, initargs=(folder, work))
    try:
        try:
            with starting(spawned):
                submit()  # This starts all the workers.
        finally:
            workers = set(multiprocessing.active_children()) - others
        while True:
            with suppress(BrokenExecutor):
                while waiting and len(running) < size:
                    submit()
            if not running:
                return
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                names, sent = running.pop(future)
                if isinstance(future.exception(), BrokenExecutor | SystemExit):
                    yield from ((name, None) for name in names)
                    continue
                is_quick = size > 1 and time.monotonic() - sent < QUICK
                together = 2 * len(names) if is_quick else max(len(names) // 2, 1)
                outcomes = pickle.loads(future.result().read_bytes())
                future.result().unlink()
                yield from zip(names, outcomes, strict=True)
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


class UnsendableError(Exception):
    """The function or its context cannot be copied to a spawned worker."""


def save_work(folder: Path, work: Work[Task]) -> None:
    """Leave the work for spawned workers. Functions of a script, a notebook or a rule's file travel with their code."""
    try:
        content = cloudpickle.dumps(work)
    except Exception as error:
        raise UnsendableError(f"{type(error).__name__}: {error}") from None
    (folder / "work").write_bytes(content)


@contextmanager
def starting(spawned: bool) -> Iterator[None]:
    """A process that is started in this block does not get Ctrl-C, which would break its imports with a traceback."""
    if sys.platform == "win32":
        import ctypes

        if hasattr(ctypes.windll.ntdll, "wine_get_version"):
            _mend_loky_for_wine()
        ctypes.windll.kernel32.SetConsoleCtrlHandler(None, True)
        try:
            yield
        finally:
            ctypes.windll.kernel32.SetConsoleCtrlHandler(None, False)
    else:
        if spawned:
            from multiprocessing import resource_tracker

            resource_tracker.ensure_running()  # The first spawn would start it, and that unblocks the signal.
        blocked = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        try:
            # Python warns of any fork beside a thread, and a notebook always has some. Workers use none of their locks.
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", message=".*fork", category=DeprecationWarning)
                yield
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, blocked)


def _mend_loky_for_wine() -> None:
    """A pool wakes its thread with empty messages, on which the pipes of Wine hang. This gives them a byte."""
    from loky.process_executor import _ThreadWakeup

    _ThreadWakeup.wakeup = lambda own: own._closed or own._writer.send_bytes(b".")  # noqa: SLF001


def start_worker(folder: Path, work: Work[Task] | None) -> None:
    """The first thing that a worker does. A forked one is handed its work here."""
    global _inherited
    _inherited = work
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle.
    gc.freeze()  # Loky collects garbage, which would copy all the memory that is shared with the parent.
    os.environ.setdefault("PYTHONFAULTHANDLER", "")  # Loky's own handler fails where standard error is no file.
    threading.Thread(target=_exit_with_parent, args=(folder,), daemon=True).start()


def run_tasks(folder: Path, tasks: list[object]) -> Path:
    """Run some tasks, and return the file that holds their outcomes."""
    outcomes = [attempt(_work(folder), task) for task in tasks]
    if sys.stdout is not None:  # Under pythonw.exe there is none.
        sys.stdout.flush()  # The parent ends a worker without warning.
    file = folder / uuid.uuid4().hex
    file.write_bytes(pickle.dumps(outcomes))
    return file


@cache
def _work(folder: Path) -> Work[object]:
    try:
        work = _inherited or pickle.loads((folder / "work").read_bytes())
    except Exception as error:
        raise UnsendableError(f"{type(error).__name__}: {error}") from None
    one_blas_thread()
    (folder / STARTED).touch()
    return work


def _exit_with_parent(folder: Path) -> None:
    parent = multiprocessing.parent_process()
    if parent is None:
        return
    if parent.sentinel is not None:
        parent.join()
    else:  # Loky gives a spawned worker nothing to wait on, except on Windows.
        while os.getppid() == parent.pid:
            time.sleep(0.2)
    shutil.rmtree(folder, ignore_errors=True)
    os._exit(1)
