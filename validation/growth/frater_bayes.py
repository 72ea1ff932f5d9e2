"""Frater's Paper III on simulated cod whose Linf differs by sex and follows temperature, and whose K differs by area.

effects: how well the model by year, area and sex recovers them.  variants: the twelve models, by DIC.
"""

import numpy as np
import pandas as pd
import study

from assess import growth

YEARS, FACTORS = np.arange(2001, 2013), ["year", "area", "sex"]


def simulate(rng, fish=30000, years=YEARS):
    """Fish with the true values of their group, and a table of two drivers, of which only temperature matters."""
    drivers = pd.DataFrame({"year": years, "temperature": rng.normal(size=len(years))})
    drivers["salinity"] = rng.normal(size=len(years))
    at = rng.integers(len(years), size=fish)
    table = pd.DataFrame(
        {"year": years[at], "area": rng.choice(["north", "south"], fish), "sex": rng.choice(["F", "M"], fish)}
    )
    table["age"] = age = 1 + rng.binomial(17, rng.beta(1.2, 2.5, fish))
    table["linf"] = np.where(table["sex"] == "F", 130, 118) * np.exp(0.04 * drivers["temperature"].to_numpy()[at])
    table["k"], table["t0"] = np.where(table["area"] == "south", 0.17, 0.14), -0.3
    median = table["linf"] * (1 - np.exp(-table["k"] * (age - table["t0"])))
    table["length"] = rng.lognormal(np.log(median), 0.08 * age * np.exp(-0.5 * age) + 0.08)
    return table, drivers


def effects(rng, fish):
    table, drivers = simulate(rng, fish)
    result = growth.fit_bayes(table, by=FACTORS, seed=int(rng.integers(2**31)), jobs=1)
    truth = table.groupby(FACTORS)[["linf", "k", "t0"]].first().to_numpy()
    medians = result.overview[["linf", "k", "t0"]].to_numpy()
    ends = np.array([[fit.intervals[name] for name in ("linf", "k", "t0")] for fit in result.fits.values()])
    logs = np.log(medians[:, :2]).reshape(-1, 2, 2, 2)  # year, area, sex, parameter
    p_values = growth.redundancy_analysis(result, drivers, ["temperature", "salinity"]).drivers["p_value"]
    return [
        {
            "r_hat": result.comparison["r_hat"][0],
            "coverage": np.mean((ends[..., 0] < truth) & (truth < ends[..., 1])),
            "female_linf": np.exp(np.mean(logs[:, :, 0, 0] - logs[:, :, 1, 0])),
            "southern_k": np.exp(np.mean(logs[:, 1, :, 1] - logs[:, 0, :, 1])),
            "per_degree": np.polyfit(drivers["temperature"], logs[..., 0].mean(axis=(1, 2)), 1)[0],
            "p_temperature": p_values[0],
            "p_salinity": p_values[1],
        }
    ]


def variants(rng, fish):
    result = growth.fit_bayes(simulate(rng, fish)[0], by=[*FACTORS, "cohort"], variants=True, jobs=1)
    return result.comparison.to_dict("records")


if __name__ == "__main__":
    given = study.options(__doc__, 1, ["effects", "variants"])
    print(f"True: female_linf {130 / 118:.4f}, southern_k {0.17 / 0.14:.4f}, per_degree 0.04, coverage 0.95")
    study.show(study.run({"effects": effects, "variants": variants}[given.part], [{"fish": 30000}], given), given)
