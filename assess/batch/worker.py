"""One worker process: how it starts on each system, what it does, and how it ends.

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
import threading
import time
import uuid
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import cloudpickle

from assess.batch.task import TaskFunction, attempt, one_blas_thread

Work = tuple[TaskFunction, Any]  # the function and its context
STARTED = "started"  # the file that shows that a worker was ready for a task

_inherited: Work | None = None  # by a forked worker


class UnsendableError(Exception):
    """The function or its context cannot be copied to a spawned worker."""


def save_work(folder: Path, work: Work) -> None:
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


def start(folder: Path, work: Work | None) -> None:
    """The first thing that a worker does. A forked one is handed its work here."""
    global _inherited
    _inherited = work
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle.
    gc.freeze()  # Loky collects garbage, which would copy all the memory that is shared with the parent.
    os.environ.setdefault("PYTHONFAULTHANDLER", "")  # Loky's own handler fails where standard error is no file.
    threading.Thread(target=_exit_with_parent, args=(folder,), daemon=True).start()


def run(folder: Path, task: Any) -> Path:
    """Run a task, and return the file that holds its outcome."""
    outcome = attempt(*_work(folder), task)
    if sys.stdout is not None:  # Under pythonw.exe there is none.
        sys.stdout.flush()  # The parent ends a worker without warning.
    file = folder / uuid.uuid4().hex
    file.write_bytes(pickle.dumps(outcome))
    return file


@cache
def _work(folder: Path) -> Work:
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
