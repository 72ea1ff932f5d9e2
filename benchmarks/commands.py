"""Time and memory of whole commands: python benchmarks/commands.py"""

import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np

ROOT = Path(__file__).resolve().parents[1]
EXAMPLE, GADGET_COD = ROOT / "examples/cod", ROOT.parent / "shared/gadget/cod"


def measure(*arguments, scratch, repeats=1, status=0):
    """The shortest wall time, and the most megabytes that one process held."""
    environment, times = os.environ | {"NUMBA_CACHE_DIR": str(scratch / "cache")}, []
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its byte code
    for _ in range(repeats):
        start, command = time.perf_counter(), [sys.executable, "-m", "assess", *map(str, arguments)]
        process = subprocess.Popen(
            command, cwd=scratch, env=environment, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        )
        _, code, usage = os.wait4(process.pid, 0)
        times.append(time.perf_counter() - start)
        assert os.waitstatus_to_exitcode(code) == status, command
    return min(times), usage.ru_maxrss / 1024


def bootstraps(scratch):
    """How much faster two jobs are than one: for the whole command, and for its replicates.

    Run again, the command finds its replicates stored, and so does all but those.
    """
    label, options = "`bootstrap examples/cod -n 100 --no-report`", ("-n", 100, "--no-report")
    runs = {"one job": (1, "one"), "two jobs": (2, "two"), "with its replicates stored": (2, "two")}
    rounds = [
        [
            measure("bootstrap", EXAMPLE, *options, "--jobs", jobs, "-o", f"{folder}{turn}", scratch=scratch)
            for jobs, folder in runs.values()
        ]
        for turn in range(3)
    ]
    medians = np.median(rounds, axis=0)
    for name, cost in zip(runs, medians, strict=True):
        show(f"{label}, {name}", cost)
    one, two, rest = medians[:, 0]
    return one / two, (one - rest) / (two - rest)


def show(label, cost):
    print("| {} | {:.2f} | {:.0f} |".format(label, *cost), flush=True)


def main():
    print("| command | seconds | MB in the largest process |\n|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        run = partial(measure, scratch=scratch)
        show("the first `fit examples/cod`, with compiling and report", run("fit", EXAMPLE))
        show("`simulate examples/cod`", run("simulate", EXAMPLE, repeats=3))
        show("`--help`", run("--help", repeats=5))
        speedups = bootstraps(scratch)
        if GADGET_COD.is_dir():
            show("`fit` of Gadget's cod, with report", run("fit", GADGET_COD, "--params", GADGET_COD / "params.cold"))
        (scratch / "huge.toml").write_text((ROOT / "stocks/cod.toml").read_text().replace("[1, 20]", "[1, 90000]"))
        show("refusing a model past the limit on cells", run("check", "huge.toml", status=2))
    print("\nTwo jobs against one: {:.2f} x for the whole bootstrap, {:.2f} x for its replicates.".format(*speedups))


if __name__ == "__main__":
    main()
