"""Time and memory of whole commands: python benchmarks/commands.py"""

import os
import subprocess
import sys
import tempfile
import time
from itertools import product
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
EXAMPLE, GADGET_COD = ROOT / "examples/cod", ROOT.parent / "shared/gadget/cod"


def measure(label, *arguments, scratch, repeats=1, status=0):
    """The shortest wall time, and the most memory that one process held."""
    environment, times = os.environ | {"NUMBA_CACHE_DIR": str(scratch / "cache")}, []
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its byte code
    for _ in range(repeats):
        start, command = time.perf_counter(), [sys.executable, "-m", "assess", *map(str, arguments)]
        process = subprocess.Popen(
            command, cwd=scratch, env=environment, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        )
        _, code, usage = os.wait4(process.pid, 0)
        times.append(time.perf_counter() - start)
        assert os.waitstatus_to_exitcode(code) == status, label
    print(f"| {label} | {min(times):.2f} | {usage.ru_maxrss / 1024:.0f} |", flush=True)
    return min(times)


def bootstraps(scratch):
    """How much faster two jobs are than one: for the whole command, and for what 98 more replicates add to it."""
    seconds = {}
    for turn, replicates, jobs in product(range(3), (2, 100), (1, 2)):
        options = ("-n", replicates, "--jobs", jobs, "--no-report")
        label, folder = f"`bootstrap examples/cod {' '.join(map(str, options))}`", f"bootstrap{turn}{replicates}{jobs}"
        found = measure(label, "bootstrap", EXAMPLE, *options, "-o", folder, scratch=scratch)
        seconds[replicates, jobs] = min(found, seconds.get((replicates, jobs), found))
    added = [seconds[100, jobs] - seconds[2, jobs] for jobs in (1, 2)]
    return seconds[100, 1] / seconds[100, 2], added[0] / added[1]


def main():
    print("| command | seconds | MB in the largest process |\n|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        measure("the first `fit examples/cod`, with compiling and report", "fit", EXAMPLE, scratch=scratch)
        measure("`simulate examples/cod`", "simulate", EXAMPLE, scratch=scratch, repeats=3)
        measure("`--help`", "--help", scratch=scratch, repeats=5)
        speedups = bootstraps(scratch)
        if GADGET_COD.is_dir():
            measure(
                "`fit` of Gadget's cod, with report",
                "fit",
                GADGET_COD,
                "--params",
                GADGET_COD / "params.cold",
                scratch=scratch,
            )
        (scratch / "huge.toml").write_text((ROOT / "stocks/cod.toml").read_text().replace("[1, 20]", "[1, 90000]"))
        measure("refusing a model past the limit on cells", "check", "huge.toml", scratch=scratch, status=2)
    print("\nTwo jobs against one: {:.2f} x for the whole bootstrap, {:.2f} x for its replicates.".format(*speedups))


if __name__ == "__main__":
    main()
