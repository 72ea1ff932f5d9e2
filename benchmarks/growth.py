"""Time and peak memory of growth commands on 500,000 simulated fish, from the start of the process to its end.

Run `python benchmarks/growth.py` on Linux or macOS. A small fit goes first, so that compiling is left aside.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

FISH, MINIMUM = 500_000, 30
CASES = {
    "truncated, whole ages": ["fit", "whole.csv", "--minimum", "29.5"],
    "truncated, ages by month": ["fit", "whole.csv", "--minimum", "29.5", "--month", "month"],
    "truncated, no two records equal": ["fit", "distinct.csv", "--minimum", str(MINIMUM)],
    "Bayesian, 40 years x 2 sexes": ["bayes", "all.csv", "--by", "year", "--by", "sex", "--jobs", "2"],
}


def write_fish(folder, count=FISH):
    rng, size = np.random.default_rng(1), 2 * count
    fish = pd.DataFrame({"year": rng.integers(1985, 2025, size), "sex": rng.choice(["F", "M"], size)})
    fish["month"], fish["age"] = rng.integers(1, 13, size), 1 + rng.binomial(19, rng.beta(1.2, 3, size))
    exact = fish["age"] + (fish["month"] - rng.random(size)) / 12
    linf = np.where(fish["sex"] == "F", 130, 120) * rng.lognormal(0, 0.04, 40)[fish["year"] - 1985]
    length = linf * (1 - np.exp(-0.15 * (exact + 0.3))) * rng.normal(1, 0.1, size)
    fish["length"] = length.round()
    fish.head(count).to_csv(folder / "all.csv", index=False)
    fish.head(500).to_csv(folder / "few.csv", index=False)
    fish[fish["length"] >= MINIMUM].head(count).to_csv(folder / "whole.csv", index=False)
    distinct = pd.DataFrame({"age": exact, "length": length})[length >= MINIMUM]
    distinct.head(count).to_csv(folder / "distinct.csv", index=False, float_format="%.7f")


def measure(arguments, folder):
    command = [sys.executable, "-m", "assess", "growth", *arguments, "--json"]
    started = time.perf_counter()
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        printed = process.stdout.read()
        _, _, usage = os.wait4(process.pid, 0)
    result = json.loads(printed)
    return {
        "seconds": round(time.perf_counter() - started, 2),
        "cpu_seconds": round(usage.ru_utime + usage.ru_stime, 2),
        "megabytes": round(usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)),
        "converged": result["converged"],
        "r_hat": round(result["comparison"][0]["r_hat"], 4) if result["kind"] == "bayes" else "",
    }


if __name__ == "__main__":
    if len(sys.argv) > 1:
        write_fish(Path(sys.argv[1]))
        sys.exit()
    with tempfile.TemporaryDirectory() as name:
        # In a process of its own, since a child's peak memory starts from its parent's.
        subprocess.run([sys.executable, __file__, name], check=True)
        measure(["bayes", "few.csv", "--draws", "100"], name)
        print(pd.DataFrame({case: measure(arguments, name) for case, arguments in CASES.items()}).T.to_string())
