"""Time and memory of whole commands: python benchmarks/commands.py"""

import os
import re
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np

ROOT = Path(__file__).resolve().parents[1]
EXAMPLE, GADGET_COD = ROOT / "examples/cod", ROOT.parent / "shared/gadget/cod"


def watch_workers(pid, ended, megabytes):
    """Until the command has ended, note the peak memory of each of its children, as Linux reports it."""
    while not ended.wait(0.2):
        with suppress(OSError):
            for child in Path(f"/proc/{pid}/task/{pid}/children").read_text().split():
                peaks = re.findall(r"VmHWM:\s*(\d+)", Path(f"/proc/{child}/status").read_text())
                megabytes += [int(peak) / 1024 for peak in peaks]


def measure(*arguments, scratch, repeats=1, status=0):
    """The shortest wall time, and the most megabytes that any process held, and that a worker did."""
    environment, times, workers = os.environ | {"NUMBA_CACHE_DIR": str(scratch / "cache")}, [], []
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its byte code
    for _ in range(repeats):
        start, command = time.perf_counter(), [sys.executable, "-m", "assess", *map(str, arguments)]
        process = subprocess.Popen(
            command, cwd=scratch, env=environment, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        )
        ended = threading.Event()
        threading.Thread(target=watch_workers, args=(process.pid, ended, workers), daemon=True).start()
        _, code, usage = os.wait4(process.pid, 0)
        times.append(time.perf_counter() - start)
        ended.set()
        assert os.waitstatus_to_exitcode(code) == status, command
    return min(times), usage.ru_maxrss / 1024, max(workers, default=np.nan)


def bootstraps(scratch, label, *model, turns):
    """How much faster two jobs are than one: for the whole command, and for its replicates.

    Run again, the command finds its replicates stored, and so does all but those.
    """
    run, rounds = partial(measure, "bootstrap", *model, "-n", 100, "--no-report", scratch=scratch), []
    for turn in (f"{label[:1]}{number}" for number in range(turns)):
        alone = run("--jobs", 1, "-o", f"one{turn}")
        together = run("--jobs", 2, "-o", f"two{turn}")
        resumed = run("--jobs", 2, "-o", f"two{turn}")
        rounds.append([alone, together, resumed])
    medians = np.median(rounds, axis=0)
    for name, cost in zip(("one job", "two jobs", "with its replicates stored"), medians, strict=True):
        show(f"100 bootstrap replicates of {label}, {name}", cost)
    one, two, rest = medians[:, 0]
    return one / two, (one - rest) / (two - rest)


def show(label, cost):
    print("| {} | {:.2f} | {:.0f} | {:.0f} |".format(label, *cost).replace("| nan", "| -"), flush=True)


def main():
    print("| command | seconds | MB in the largest process | MB in a worker |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        run = partial(measure, scratch=scratch)
        show("the first `fit examples/cod`, with compiling and report", run("fit", EXAMPLE))
        show("`simulate examples/cod`", run("simulate", EXAMPLE, repeats=3))
        show("`--help`", run("--help", repeats=5))
        speedups = {"examples/cod": bootstraps(scratch, "examples/cod", EXAMPLE, turns=3)}
        if GADGET_COD.is_dir():
            best = (GADGET_COD, "--params", GADGET_COD / "params.best")
            speedups["Gadget's cod"] = bootstraps(scratch, "Gadget's cod", *best, turns=1)
            show("`fit` of Gadget's cod, with report", run("fit", GADGET_COD, "--params", GADGET_COD / "params.cold"))
        (scratch / "huge.toml").write_text((ROOT / "stocks/cod.toml").read_text().replace("[1, 20]", "[1, 90000]"))
        show("refusing a model past the limit on cells", run("check", "huge.toml", status=2))
    print("\nTwo jobs against one:")
    for name, (whole, replicates) in speedups.items():
        print(f"  {name}: {whole:.2f} x for the whole bootstrap, {replicates:.2f} x for its replicates")


if __name__ == "__main__":
    main()
