"""Task functions, in a module that worker processes can import."""

import os
import signal
import sys
import threading
import time
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_info

from assess.batch import run_batch, task_rng


def draw(context, task):
    matrix = task_rng(context["seed"], "draw", task).normal(size=(40, 40))
    return {"product": matrix @ matrix.T, "trace": np.trace(matrix), 2024: (task, None, "text", float("inf"))}


def draw_and_log(context, task):
    """Leaves a file for each run, and waits at the tasks from `gate` on until the file `open` exists."""
    folder = Path(context["folder"])
    (folder / f"ran-{task}-{os.getpid()}").touch()
    while task >= context["gate"] and not (folder / "open").exists():
        time.sleep(0.02)
    return draw(context, task)


def misbehave(context, task):
    if task == "raise":
        raise ZeroDivisionError("no fish")
    if task == "slow":
        time.sleep(0.3)
    if task == "exit":
        sys.exit(1)
    if task == "die" or (task == "die once" and not Path(context).exists()):
        if task == "die once":
            Path(context).touch()
        os.kill(os.getpid(), signal.SIGTERM)
    return object() if task == "object" else task


def die_after_returning(folder, seconds):
    """Returns a large outcome. The first time, its worker is killed so many seconds later."""
    if not (folder / str(seconds)).exists():
        (folder / str(seconds)).touch()
        threading.Timer(seconds, os._exit, [1]).start()
    return "x" * 5_000_000


def describe_worker(context, task):
    context["calls"] = context.get("calls", 0) + 1
    threads = {library["num_threads"] for library in threadpool_info()}
    return {"pid": os.getpid(), "calls": context["calls"], "threads": sorted(threads)}


def nest(context, task):
    inner = run_batch(describe_worker, {}, {"a": 0, "b": 1}, jobs=2)
    return [os.getpid(), *(outcome["pid"] for outcome in inner.values())]
