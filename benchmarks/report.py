"""The time that a report and the diagnostics of Gadget's cod take.

python benchmarks/report.py [--jobs N]
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

COD = Path(__file__).resolve().parents[2] / "shared" / "gadget" / "cod"


def timed(*arguments: object) -> str:
    """A command as a user runs it, with start-up and output."""
    began, before = time.perf_counter(), os.times()
    subprocess.run([sys.executable, "-m", "assess", *map(str, arguments)], check=True, capture_output=True)
    return f"{time.perf_counter() - began:.1f} s, {sum(os.times()[2:4]) - sum(before[2:4]):.1f} s of processor time"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int, default=2)
    jobs = parser.parse_args().jobs
    if not COD.is_dir():
        sys.exit(f"{COD} is missing.")
    with tempfile.TemporaryDirectory() as folder:
        fit, model = Path(folder, "fit"), (COD, "--params", COD / "params.cold")
        timed("fit", *model, "-o", fit, "--no-report")
        took = timed("report", fit)
        print(f"report: {took}, {(fit / 'report.html').stat().st_size / 1e6:.1f} MB (targets: 15 s, 8 MB)")
        checks = ("--peels", 5, "--jitters", 20, "--no-profiles", "--no-leave-out", "--jobs", jobs)
        took = timed("diagnose", *model, *checks, "-o", Path(folder, "diagnose"))
        print(f"five peels and twenty jitters, with the fit and the report: {took} (target: 180 s on 2 cores)")


if __name__ == "__main__":
    main()
