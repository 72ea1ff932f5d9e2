"""Tasks on a Dask cluster. Everything travels through the scheduler, so no disk has to be shared."""

import pickle
import sys
import threading
import uuid
import warnings
from collections.abc import Callable, Iterator, Mapping, Sized
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING

import cloudpickle

from assess.batch.store import package_digest
from assess.batch.task import Failure, Outcomes, Task, Work, attempt, one_blas_thread
from assess.errors import InputError

if TYPE_CHECKING:
    from distributed import Client, Future

CONNECT_SECONDS = 10.0
SECONDS_BETWEEN_LOOKS = 2.0  # at the number of workers

# One context per thread: the threads of a Dask worker must not share a model and its work arrays.
_unpacked = threading.local()


def run_on_cluster(work: Work[Task], tasks: Mapping[str, Task], address: str) -> Outcomes:
    """Run the tasks on the scheduler at `address`, and yield each outcome as it arrives."""
    with _connect(address) as client, _watching_workers(client.nthreads, address):
        from distributed import KilledWorker, as_completed

        batch = uuid.uuid4().hex
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", message="Sending large graph")
            # A task, not scattered data: the scheduler can make it again after the workers that held it have died.
            sent = client.submit(bytes, cloudpickle.dumps(work), key=f"context-{batch}")

        def submit(name: str) -> "Future":
            # Pickled, because Dask would look for its own keys and calls inside a list or tuple.
            task = cloudpickle.dumps(tasks[name])
            return client.submit(_run_task, sent, batch, package_digest(), task, key=f"task-{uuid.uuid4().hex}")

        def outcome_of(future: "Future") -> str | Failure:
            try:
                return future.result()
            except KilledWorker:
                return Failure("its worker died repeatedly; memory may have run out")
            except (CancelledError, OSError):
                remedy = "Start it again and repeat the command: stored results are kept."
                raise InputError("the connection to the Dask scheduler was lost", address, remedy) from None
            except (ImportError, AttributeError) as error:
                remedy = "Install the same packages on the workers as here."
                raise InputError(f"a Dask worker cannot load the task ({error})", address, remedy) from None

        names = {submit(name): name for name in tasks}
        suspects = []
        for future in as_completed(names, loop=client.loop):
            name = names.pop(future)
            if future.status == "error" and isinstance(future.exception(), KilledWorker):
                suspects.append(name)
            else:
                yield name, outcome_of(future)
        # Dask also blames the tasks that were queued behind a fatal one, so each suspect gets a turn alone.
        for name in suspects:
            yield name, outcome_of(submit(name))


@contextmanager
def _watching_workers(workers: Callable[[], Sized], address: str) -> Iterator[None]:
    """Say when there is no worker, with or without progress. Waiting is right, as workers may be in a queue."""
    done = threading.Event()

    def watch() -> None:
        waiting, cause = False, "there is no Dask worker yet"
        with suppress(OSError, CancelledError, RuntimeError):  # The run itself reports a lost scheduler.
            while True:
                if (not workers()) != waiting and not done.is_set():
                    waiting = not waiting
                    remedy = (
                        f"Start one with `dask worker {address}`, or stop with Ctrl-C and repeat the command later."
                    )
                    print(f"Waiting: {cause}. {remedy}" if waiting else "A Dask worker has come.", file=sys.stderr)
                cause = cause if waiting else "all Dask workers are gone"
                if done.wait(SECONDS_BETWEEN_LOOKS):
                    return

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    try:
        yield
    finally:
        done.set()
        watcher.join(CONNECT_SECONDS)


def _connect(address: str) -> "Client":
    try:
        from distributed import Client
    except ImportError:
        remedy = 'Install it with: pip install "fish-assess[cluster]"'
        raise InputError("running on a scheduler needs Dask", remedy=remedy) from None
    try:
        return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        remedy = "Give the address that `dask scheduler` prints, such as tcp://HOST:8786."
        raise InputError(f"no Dask scheduler answers ({error})", address, remedy) from None


def _run_task(work: bytes, batch: str, code: str, task: bytes) -> str | Failure:
    if code != package_digest():
        raise ImportError("its copy of fish-assess is not the same as this one")
    if getattr(_unpacked, "batch", None) != batch:
        _unpacked.work, _unpacked.batch = pickle.loads(work), batch
        one_blas_thread()
    return attempt(_unpacked.work, pickle.loads(task))
