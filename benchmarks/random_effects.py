"""The cost of fits with random effects: python benchmarks/random_effects.py

The long stock is simulated here, with six ages, one survey, and processes in F, recruits and survival.
"""

import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import assess

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"
AGES, M = np.arange(1, 7), 0.3
STOCK = """format = 1
time = { years = [1, LAST] }

[stocks.fish]
ages = [1, 6]
mortality = 0.3
weight = "0.2 * age^2"
maturity = [0, 0.1, 0.4, 0.8, 1, 1]
initial = { numbers = { random = "flat", start = "5e8 * exp(-0.8 * (age - 1))", by = "age" } }
recruitment = { numbers = { random = "walk", start = 5e8 } }
process_error = {}

[fleets]
survey = {}
[fleets.fishery.fishing_mortality]
random = "walk"
start = 0.3
by = "age"
age_correlation = { start = 0.5, bounds = [-0.9999, 0.9999] }

[components.catch]
type = "log-normal"
fleet = "fishery"
data = "catch.csv"
sd = { start = 0.4, bounds = [0.001, 5] }

[components.survey]
type = "log-normal"
fleet = "survey"
data = "survey.csv"
catchability = { start = 1e-5, bounds = [1e-9, 0.1], by = "age" }
sd = { start = 0.4, bounds = [0.001, 5] }
"""


def simulated(folder, years):
    rng = np.random.default_rng(1)
    numbers, log_f, log_recruits, rows = 5e8 * np.exp(-0.7 * (AGES - 1)), np.zeros(6), 0.0, []
    for year in range(1, years + 1):
        f = np.array([0.1, 0.4, 0.6, 0.6, 0.6, 0.6]) * np.exp(log_f)
        survivors = numbers * np.exp(-f - M)
        catch, index = (numbers - survivors) * f / (f + M), 2e-5 * numbers
        rows.append(pd.DataFrame({"year": year, "age": AGES, "catch": catch, "survey": index}))
        log_f = 0.95 * log_f + rng.normal(0, 0.08) + rng.normal(0, 0.05, 6)
        log_recruits = 0.9 * log_recruits + rng.normal(0, 0.4)
        older = np.r_[survivors[:-2], survivors[-2:].sum()] * rng.lognormal(0, 0.12, 5)
        numbers = np.r_[5e8 * np.exp(log_recruits), older]
    table = pd.concat(rows)
    for name, sd in (("catch", 0.15), ("survey", 0.3)):
        values = table[name] * rng.lognormal(0, sd, len(table))
        table[["year", "age"]].assign(value=values).to_csv(folder / f"{name}.csv", index=False)
    (folder / "model.toml").write_text(STOCK.replace("LAST", str(years)))
    return folder


def row(label, folder, **options):
    start = time.perf_counter()
    result = assess.fit(assess.load(folder), jobs=1, **options)
    seconds, model = time.perf_counter() - start, result.model
    assert result.converged, result.warnings
    print(f"| {label} | {len(model.free)} | {len(model.random):,} | {seconds:.1f} |", flush=True)


def main():
    assess.fit(assess.load(EXAMPLES / "north-sea-cod"))  # anything that must be compiled
    print("| model | fixed effects | random effects | seconds |\n|---|---|---|---|")
    row("examples/north-sea-cod", EXAMPLES / "north-sea-cod")
    for years in (50, 500):
        with tempfile.TemporaryDirectory() as scratch:
            row(f"a simulated stock of {years} years", simulated(Path(scratch), years))
    for name in ("cod", "pacific-hake"):
        row(f"examples/{name} with random recruits", EXAMPLES / name, random_recruits=True)


if __name__ == "__main__":
    main()
