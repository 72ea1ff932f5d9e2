"""Simulate the data of this example from a known stock: python examples/cod/simulate_data.py"""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import assess
from assess.engine.fishing import selectivity
from assess.engine.summary import catch

HERE = Path(__file__).parent
YEARS = np.arange(1985, 2025)
TRUTH = """
format = 1
time = { years = [1985, 2024], steps = [3, 3, 3, 3] }

[stocks.cod]
ages = [1, 12]
lengths = { from = 4, to = 132, by = 2 }
mortality = 0.2
weight = { a = 6.7e-6, b = 3.1 }
maturity = { type = "logistic", slope = 0.2, l50 = 64 }
growth = { linf = 125, k = 0.15, t0 = -0.1, spread = 60, max_jump = 7 }
initial = { numbers = "2.5e8 * exp(-0.3 * (age - 1))", ages = [2, 12], sd_length = "min(1.5 + age, 8)" }

[stocks.cod.recruitment]
type = "beverton-holt"
asymptote = 3e8
half_saturation = 1.07e8
sd_length = 2.5
deviations = "r.csv"

[fleets]
trawl = { harvest_rate = "h.csv", selectivity = { type = "logistic", slope = 0.2, l50 = 52 } }
spring = { selectivity = { type = "logistic", slope = 0.25, l50 = 24 } }
autumn = { selectivity = { type = "logistic", slope = 0.18, l50 = 32 } }
"""
# The steps of each fleet's samples, its first year, its hauls in a step, and the fish measured and aged in a haul.
SAMPLING = {"spring": ([2], 1985, 36, 20, 6), "autumn": ([4], 1996, 36, 16, 5), "trawl": ([1, 3], 1985, 12, 20, 8)}


def true_model(rng):
    harvest = np.interp(YEARS, [1985, 2002, 2012, 2024], [0.15, 0.6, 0.25, 0.2]) * rng.lognormal(0, 0.08, len(YEARS))
    with tempfile.TemporaryDirectory() as folder:
        pd.DataFrame({"year": YEARS, "value": harvest}).to_csv(Path(folder, "h.csv"), index=False)
        pd.DataFrame({"year": YEARS, "value": rng.normal(0, 0.4, len(YEARS))}).to_csv(
            Path(folder, "r.csv"), index=False
        )
        Path(folder, "model.toml").write_text(TRUTH)
        return assess.load(folder)


def sample(model, fleet, rng, richness, depth):
    """Hauls in 36 rectangles, which differ in how many fish they hold and, with depth, in how large those are."""
    objective, (steps, first_year, count, measured, aged) = model.problem, SAMPLING[fleet]
    run, hauls, fish = objective.run, [], []
    lengths = run.shapes["cod"].grid.midpoints[0]
    sampled = [step for step in run.steps if step.now.step in steps and step.now.year >= first_year]
    within_reach = [step.start["cod", "all"].numbers * selectivity(run, step, fleet, "cod", "all") for step in sampled]
    local = richness[:, None] * np.exp(0.004 * depth[:, None] * (lengths - 50))
    local /= local.mean(axis=0)
    for step, numbers in zip(sampled, objective.once(within_reach, objective.start), strict=True):
        for rectangle in np.sort(rng.choice(36, count, replace=False)):
            density = numbers * local[rectangle]
            swept = round(rng.uniform(0.06, 0.1), 3)
            caught = rng.poisson(density.sum() * swept * 2e-6 * rng.lognormal(-0.18, 0.6))
            haul = {"haul": len(hauls) + 1, "year": step.now.year, "step": step.now.step}
            haul["latitude"] = round(63 + (rectangle // 6 + rng.uniform(0.05, 0.95)) / 2, 2)
            haul["longitude"] = round(-26 + rectangle % 6 + rng.uniform(0.05, 0.95), 2)
            hauls.append(haul if fleet == "trawl" else haul | {"swept_km2": swept, "caught": caught})
            size = measured if fleet == "trawl" else min(caught, measured)
            rows, groups = np.divmod(rng.choice(density.size, size, p=density.ravel() / density.sum()), len(lengths))
            table = pd.DataFrame(
                {"haul": haul["haul"], "length": (lengths[groups] - rng.integers(2, size=size)).astype(int)}
            )
            table["age"] = pd.Series(rows + 1, dtype="Int64").where(np.arange(size) < aged)
            if fleet == "spring":
                mature = rng.random(size) < 1 / (1 + np.exp(-0.2 * (lengths[groups] - 64)))
                table["stage"] = pd.Series(1 + mature, dtype="Int64").where(table["age"].notna())
            fish.append(table)
    return pd.DataFrame(hauls), pd.concat(fish)


def main(folder=HERE):
    rng = np.random.default_rng(1985)
    model = true_model(rng)
    truth = model.simulate()[["ssb", "recruits", "catch", "f"]].to_dataframe()
    truth.to_csv(folder / "truth.csv", float_format="%.6g")
    objective = model.problem
    landed = objective.once([catch(step, "trawl", ["cod"]) for step in objective.run.steps], objective.start)
    rows = [
        (step.now.year, step.now.step, round(kg.item(), -3))
        for step, kg in zip(objective.run.steps, landed, strict=True)
    ]
    pd.DataFrame(rows, columns=["year", "step", "landings"]).astype(int).to_csv(
        folder / "data/landings.csv", index=False
    )
    richness, depth = rng.lognormal(0, 0.4, 36), rng.normal(0, 1, 36)
    for fleet in SAMPLING:
        for name, table in zip(("hauls", "fish"), sample(model, fleet, rng, richness, depth), strict=True):
            table.to_csv(folder / f"data/{fleet}_{name}.csv", index=False)


if __name__ == "__main__":
    main()
