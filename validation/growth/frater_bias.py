"""Frater's Paper I: the bias of an uncorrected fit to simulated fish taken through logistic or gamma selectivity.

base: the base case.  sweeps: one parameter of Table 6.1 at a time, at five values.  random: all drawn at once, and
summarised by overlap and by doming.
"""

import numpy as np
import pandas as pd
import study

from assess import growth

# Table 6.1: the base case, and the lowest and highest value. "spread" multiplies the standard deviation.
TABLE = {
    "linf": (100, 50, 150),
    "k": (0.25, 0.01, 0.5),
    "t0": (-0.5, -2, 0),
    "spread": (1, 0.05, 5),
    "slope": (0.15, 0.01, 1),
    "l50": (30, 0, 80),
    "eta": (5, 2, 8),
    "beta": (0.7, 0.1, 1.1),
    "gamma": (20, 10, 30),
}
BASE = {name: values[0] for name, values in TABLE.items()}
GEARS = {
    "none": ["linf", "k", "t0", "spread"],
    "logistic": list(TABLE)[:6],
    "dome": [*list(TABLE)[1:4], *list(TABLE)[6:]],
}
PARTS = {
    "base": study.crossed(gear=GEARS, varied=["spread"], value=[1.0, 3.0]),
    "sweeps": [
        {"gear": gear, "varied": name, "value": round(float(value), 4)}
        for gear, names in GEARS.items()
        for name in names
        for value in np.linspace(*TABLE[name][1:], 5)
    ],
    "random": study.crossed(gear=["logistic", "dome"], varied=["all"], value=[0]),
}


def replicate(rng, gear, varied, value):
    if varied == "all":
        truth = {name: rng.uniform(*values[1:]) for name, values in TABLE.items()}
        truth |= {"t0": 0.0, "spread": rng.uniform(0.05, 3)}
    else:
        truth = BASE | {varied: value} | ({"l50": value / 2} if varied == "linf" else {})
    population = growth.Population(linf=truth["linf"], k=truth["k"], t0=truth["t0"], sd_plateau=5 * truth["spread"])
    selectivity = {
        "none": None,
        "logistic": growth.Logistic(truth["slope"], truth["l50"]),
        "dome": growth.Gamma(truth["eta"], truth["beta"], truth["gamma"]),
    }[gear]
    fish = population.sample(selectivity, seed=rng)
    # The paper takes the observed variance of each age as known, which is least squares weighted by its inverse.
    fish["precision"] = 1 / fish.groupby("age")["length"].transform("var")
    fit = growth.fit(fish.dropna(), weights="precision", intervals="normal").select()
    return [study.curve_errors(fit, truth) | population.measures(selectivity)]


if __name__ == "__main__":
    given = study.options(__doc__, 100, list(PARTS))
    runs, by = study.run(replicate, PARTS[given.part], given), ["gear", "varied", "value"]
    if given.part == "random":
        runs["shape"] = runs["doming"].where(runs["gear"] == "dome", runs["steepest_slope"])
        for name in ("overlap", "shape"):
            runs[name] = runs.groupby("gear")[name].transform(lambda x: pd.qcut(x.rank(), 3, ["low", "middle", "high"]))
        runs, by = runs.sort_values(["gear", "overlap", "shape"]), ["gear", "overlap", "shape"]
    study.show(study.median_bias(runs, by), given)
