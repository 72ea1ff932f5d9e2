"""One worker process: how it starts on each system, what it does, and how it ends."""

import multiprocessing
import os
import pickle
import signal
import sys
import threading
import types
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from enum import Enum
from typing import Any

import cloudpickle

from assess.batch.task import TaskFunction, attempt, one_blas_thread
from assess.errors import InputError

# The function and its context: as they are for a forked worker, and pickled for a spawned one.
Work = tuple[TaskFunction, Any] | bytes

_hiding = threading.Lock()


class Stage(Enum):
    """What a worker says before its first task."""

    STARTED = 1  # a spawned worker, which now waits for the work
    READY = 2


class UnsendableError(Exception):
    """The function or its context cannot be copied to a spawned worker."""


def pickled(function: TaskFunction, context: Any) -> bytes:
    """The work for a spawned worker. Functions of a script, a notebook or a rule's file travel with their code."""
    try:
        return bytes(cloudpickle.dumps((function, context)))
    except Exception as error:
        raise UnsendableError(f"{type(error).__name__}: {error}") from None


class Worker:
    """The parent's handle on a worker process, and the name of the task that it is running."""

    def __init__(self, work: Work) -> None:
        self.task: str | None = None
        self._work = work
        spawned = isinstance(work, bytes)
        processes: Any = multiprocessing.get_context("spawn" if spawned else "fork")
        try:
            self.pipe, far_end = processes.Pipe()
            # Pickled work follows through the pipe. As an argument, it would hold up the parent until it is read.
            self._process = processes.Process(target=_serve, args=(far_end, None if spawned else work), daemon=True)
            with far_end, _without_script() if spawned else _without_fork_warning(), _without_ctrl_c(spawned):
                self._process.start()
        except OSError as error:
            cause = f"a worker process cannot be started ({error.strerror or error})"
            raise InputError(cause, remedy="Use fewer jobs, or one.") from None

    def give_work(self) -> None:
        with suppress(OSError):  # A dead worker shows at the next read.
            self.pipe.send_bytes(self._work)

    def give(self, name: str, task: Any) -> None:
        self.task = name
        with suppress(OSError):
            self.pipe.send(task)

    def stop(self) -> int | None:
        self._process.kill()
        self._process.join()
        self.pipe.close()
        return self._process.exitcode


@contextmanager
def _without_fork_warning() -> Iterator[None]:
    """Python warns of any fork beside a thread, and a notebook always has some. Workers use none of their locks."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=".*fork", category=DeprecationWarning)
        yield


@contextmanager
def _without_script() -> Iterator[None]:
    """Hide the user's script from multiprocessing, which would run it again in each spawned worker."""
    with _hiding:
        script = sys.modules["__main__"]
        stand_in = types.ModuleType("__main__")
        vars(stand_in).update(vars(script), __file__=None, __spec__=None)
        sys.modules["__main__"] = stand_in
        try:
            yield
        finally:
            sys.modules["__main__"] = script


@contextmanager
def _without_ctrl_c(spawned: bool) -> Iterator[None]:
    """A process that is started in this block does not get Ctrl-C, which would break its imports with a traceback."""
    if sys.platform == "win32":
        import ctypes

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
            yield
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, blocked)


def _serve(pipe: Any, work: tuple[TaskFunction, Any] | None) -> None:
    """The life of a worker: get the work, say that it is ready, then answer each task with its outcome."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle.
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    with suppress(EOFError, OSError):
        if work is None:
            pipe.send(Stage.STARTED)
            content = pipe.recv_bytes()
            try:
                work = pickle.loads(content)
            except Exception as error:
                pipe.send(UnsendableError(f"{type(error).__name__}: {error}"))
                return
        function, context = work
        one_blas_thread()
        pipe.send(Stage.READY)
        while True:
            outcome = attempt(function, context, pipe.recv())
            if sys.stdout is not None:  # Under pythonw.exe there is none.
                sys.stdout.flush()  # The parent ends a worker without warning.
            pipe.send(outcome)


def _exit_with_parent() -> None:
    parent = multiprocessing.parent_process()
    if parent is not None:
        parent.join()
        os._exit(1)
