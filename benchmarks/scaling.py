"""How the cost of examples/cod grows with its size: python benchmarks/scaling.py"""

import shutil
import statistics
import tempfile
import time
import tracemalloc
from pathlib import Path

import pandas as pd
from versus_gadget import median_time

import assess
from assess.model.loading import read_specification

EXAMPLE = Path(__file__).resolve().parents[1] / "examples/cod"
SAFE = {
    "cod.recruitment.asymptote": 4e8,
    "cod.initial.numbers": "4e8 * exp(-0.3 * age)",
}  # a stock that does not collapse


def copies(folder, *, shift_years):
    """Ten copies of the data: each 40 years before the last, or else as further hauls in the same years."""
    for file in (folder / "data").glob("*.csv"):
        table = pd.read_csv(file)
        if shift_years or "haul" in table:
            steps = {"haul": 100_000, "year": -40 * shift_years}
            parts = [
                table.assign(**{key: table[key] + n * step for key, step in steps.items() if key in table})
                for n in range(10)
            ]
            pd.concat(parts).to_csv(file, index=False)


def loaded(folder, changes):
    """The model, and the seconds and megabytes of loading it."""

    def load():
        model = assess.Model(read_specification(folder)).with_values(SAFE | changes)
        model.objective_and_gradient(None)
        return model

    start, model = time.perf_counter(), load()
    seconds = time.perf_counter() - start
    tracemalloc.start()
    load()
    megabytes = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    return model, seconds, megabytes


def gradient_time(model):
    return median_time(lambda: model.objective_and_gradient(None), 0.1)


def main():
    assess.load(EXAMPLE).objective_and_gradient(None)
    base, base_seconds, base_megabytes = loaded(EXAMPLE, {})
    print(
        f"examples/cod: loading {base_seconds:.2f} s and {base_megabytes:.0f} MB, "
        f"a gradient {1e3 * gradient_time(base):.2f} ms, {len(base.free)} parameters\n"
    )
    print("| variant | free parameters | loading | memory | gradient |\n|---|---|---|---|---|")
    variants = {
        "ten times the years": ({"time.years": [1625, 2024]}, True),
        "ten times the length groups": ({"cod.lengths.by": 0.2}, None),
        "ten times the data rows": ({}, False),
        "mortality by year and age": (
            {"cod.mortality": {"start": 0.2, "bounds": [0.01, 1], "by": ["year", "age"]}},
            None,
        ),
    }
    for label, (changes, shift_years) in variants.items():
        with tempfile.TemporaryDirectory() as scratch:
            folder = Path(shutil.copytree(EXAMPLE, Path(scratch, "model")))
            if shift_years is not None:
                copies(folder, shift_years=shift_years)
            model, seconds, megabytes = loaded(folder, changes)
        slower = statistics.median(gradient_time(model) / gradient_time(base) for _ in range(9))  # in turns
        ratios = " | ".join(f"{own:.2f} x" for own in (seconds / base_seconds, megabytes / base_megabytes, slower))
        print(f"| {label} | {len(model.free)} | {ratios} |")


if __name__ == "__main__":
    main()
