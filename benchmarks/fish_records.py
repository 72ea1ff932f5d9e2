"""Time and peak memory to read and aggregate many fish records: `python benchmarks/fish_records.py [FISH]`.

The target for 5 million is under 30 s and 2 GB. Peak memory is measured on Linux and macOS only.
"""

import multiprocessing
import resource
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from assess.io.hauls import read_survey
from assess.io.tables.frames import Sources
from assess.spec.surveys import Samples, Survey
from assess.surveys import Aggregator, Resampler

SURVEY = {
    "hauls": {"file": "hauls.csv"}
    | {name: name for name in ("month", "effort", "catch_number", "latitude", "longitude")},
    "fish": {"file": "fish.csv", "age": "age", "weight": "weight", "maturity": "maturity"},
    "units": "ices-rectangles",
    "age_sampling": "by-length",
    "immature": [1],
    "mature": [2],
}
LENGTHS = {"lengths": {"from": 4, "to": 140, "by": 2}}
TABLES = {"index": LENGTHS, "lengths": LENGTHS, "age-lengths": LENGTHS, "maturity": LENGTHS, "mean-weight": {}}


def write_survey(folder: Path, fish: int) -> None:
    """Forty years of two surveys, with 100 fish a haul, of which a fifth are aged, weighed and staged."""
    rng, hauls = np.random.default_rng(1), fish // 100
    haul, age = rng.integers(hauls, size=fish), rng.geometric(0.3, fish).clip(max=20)
    length = (120 * (1 - np.exp(-0.13 * age)) * rng.lognormal(0, 0.1, fish)).round(1)
    examined = np.where(rng.random(fish) < 0.2, 1, np.nan)
    pd.DataFrame(
        {
            "haul": np.arange(hauls),
            "year": rng.integers(1985, 2025, hauls),
            "month": rng.choice([3, 10], hauls),
            "effort": rng.uniform(0.5, 2, hauls).round(2),
            "catch_number": np.bincount(haul, minlength=hauls) * rng.integers(1, 5, hauls),
            "latitude": rng.uniform(62, 68, hauls).round(4),
            "longitude": rng.uniform(-28, -10, hauls).round(4),
        }
    ).to_csv(folder / "hauls.csv", index=False)
    pd.DataFrame(
        {
            "haul": haul,
            "length": length,
            "age": age * examined,
            "weight": (7e-6 * length**3.1 * rng.lognormal(0, 0.1, fish)).round(3) * examined,
            "maturity": (1 + (length > rng.normal(60, 8, fish))) * examined,
        }
    ).to_csv(folder / "fish.csv", index=False)


def main(fish: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        # In another process, so that making the files does not count towards the peak memory.
        writer = multiprocessing.Process(target=write_survey, args=(Path(folder), fish))
        writer.start()
        writer.join()
        start = time.perf_counter()
        hauls = read_survey(Survey.model_validate(SURVEY), Sources(Path(folder)), [3, 3, 3, 3])
    read = time.perf_counter()
    aggregators = [Aggregator(hauls, Samples(survey="all", table=name, **bins)) for name, bins in TABLES.items()]
    rows = sum(len(aggregator.table()) for aggregator in aggregators)
    aggregated = time.perf_counter()
    draw = Resampler([hauls]).draw(np.random.default_rng(2))
    drawn = time.perf_counter()
    for aggregator in aggregators:
        aggregator.values(draw)
    replicate = time.perf_counter() - drawn
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    print(f"{fish:,} fish in {len(hauls):,} hauls, to {len(TABLES)} tables with {rows:,} rows")
    print(f"read {read - start:.1f} s, aggregated {aggregated - read:.1f} s, in all {aggregated - start:.1f} s")
    print(f"one bootstrap replicate of all tables {replicate * 1000:.0f} ms; peak memory {peak / 1e9:.2f} GB")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 5_000_000)
