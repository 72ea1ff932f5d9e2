"""Catalano and Allen (2010): 32 scenarios of simulated surveys and fisheries, with errors pooled as in their tables.

The paper gives neither its growth, M nor sample sizes. Those here are ours.
small: 2,000 fish a year in the survey and in the fishery.  large: 100,000.
"""

import numpy as np
import pandas as pd
import study
from scipy.optimize import fsolve

from assess import growth

LIVES = {8: {"k": 0.35, "m": 0.5}, 15: {"k": 0.2, "m": 0.28}}  # by oldest age
GROWTH = {"linf": 40.0, "t0": -0.5, "lambda1": 2.5, "lambda2": 0.3}
FISHERY = {"fishery_l50": 24.0, "fishery_slope": np.log(9) / 4}
LENGTH_WEIGHT, RECRUITMENT_CV, FIRST_YEAR = (1e-5, 3), 0.5, 2001
FACTORS = {
    "oldest": LIVES,
    "f": [0.2, 0.7],
    "trend": ["rising", "stable"],
    "survey": ["logistic", "dome"],
    "duration": [1.0, 0.5],
}
PARTS = {"small": study.crossed(**FACTORS, fish=[2000]), "large": study.crossed(**FACTORS, fish=[100000])}


def thompson(length, l50, slope, dome=0.0):
    x = slope * (l50 - length)
    return (((1 - dome) / dome) ** dome / (1 - dome) if dome else 1) * np.exp(dome * x) / (1 + np.exp(x))


def _misses_of_dome(values):
    """The paper's dome is 0.5 at 0.3 Linf and at Linf, and peaks at 0.5 Linf."""
    l50, slope, dome = values
    return [*(thompson(np.array([12, 40]), *values) - 0.5), l50 + np.log((1 - dome) / dome) / slope - 20]


SURVEYS = {"logistic": [12.0, np.log(9) / 4], "dome": fsolve(_misses_of_dome, [14, 0.4, 0.1]).tolist()}


def simulate(rng, oldest, f, trend, survey, duration, fish):
    """The arguments of `fit_catalano`, and the true values. Lengths are followed in steps of 0.1 and rounded to 1."""
    truth = GROWTH | LIVES[oldest] | FISHERY
    truth |= dict(zip(["survey_l50", "survey_slope", "survey_dome"], SURVEYS[survey], strict=False))
    ages, years, length = np.arange(1, oldest + 1), int(np.ceil(duration * oldest)), np.arange(0.55, 70.5, 0.1)
    reached = 1 - np.exp(-truth["k"] * (ages - truth["t0"]))
    sd = truth["lambda1"] * np.exp(truth["lambda2"] * (2 * (reached - reached[0]) / np.ptp(reached) - 1))
    at_age = np.exp(-0.5 * ((length - truth["linf"] * reached[:, None]) / sd[:, None]) ** 2)
    # Both series begin with the year in which the oldest fish of the first survey recruited.
    recruits = 1e6 * rng.lognormal(0, np.sqrt(np.log1p(RECRUITMENT_CV**2)), years + oldest - 1)
    fishing = np.full(recruits.size, f)
    if trend == "rising":
        fishing = f * np.maximum(np.arange(recruits.size) - oldest + 2, 0) / years
    numbers = np.empty((years, oldest, length.size))
    for age in range(oldest):
        met = thompson(np.outer(reached[:age] / reached[age], length), *FISHERY.values())
        for year in range(years):
            cohort = year + oldest - 1 - age
            survival = np.exp(-truth["m"] * age - fishing[cohort : cohort + age] @ met)
            numbers[year, age] = recruits[cohort] * at_age[age] / at_age[age].sum() * survival
    vulnerable = numbers.sum(axis=1) * thompson(length, *FISHERY.values())
    landings = -np.expm1(-fishing[oldest - 1 :]) * (vulnerable @ (LENGTH_WEIGHT[0] * length ** LENGTH_WEIGHT[1]))

    surveyed = (numbers * thompson(length, *SURVEYS[survey])).reshape(years, oldest, -1, 10).sum(axis=-1)
    counts = rng.multinomial(fish * years, surveyed.ravel() / surveyed.sum()).reshape(surveyed.shape)
    landed = vulnerable.reshape(years, -1, 10).sum(axis=-1)
    measured = rng.multinomial(fish, landed / landed.sum(axis=1, keepdims=True))
    truth |= {f"recruitment.{FIRST_YEAR - oldest + 1 + at}": value for at, value in enumerate(recruits)}
    truth |= {f"f.{FIRST_YEAR + at}": value for at, value in enumerate(fishing[oldest - 1 :])}
    arguments = {
        "data": _table(counts, year=FIRST_YEAR, age=1, length=1),
        "counts": "number",
        "landings": pd.DataFrame({"year": FIRST_YEAR + np.arange(years), "landings": landings}),
        "fishery_lengths": _table(measured, year=FIRST_YEAR, length=1),
        "length_weight": LENGTH_WEIGHT,
        "equal_effort": True,
        "survey_selectivity": survey,
        "fishery_selectivity": "logistic",
        "fixed": {"f0": 0.0} if trend == "rising" else {},
    }
    return arguments, truth


def _table(counts, **firsts):
    cells = counts.nonzero()
    columns = {name: first + index for (name, first), index in zip(firsts.items(), cells, strict=True)}
    return pd.DataFrame(columns | {"number": counts[cells]})


GROUPS = {
    "recruitment": ("recruitment.",),
    "m": ("m",),
    "growth": ("linf", "k", "t0", "lambda"),
    "fishery": ("fishery_",),
    "surveyed": ("survey_",),
    "fishing": ("f.",),
}


def replicate(rng, **scenario):
    arguments, truth = simulate(rng, **scenario)
    fit = growth.fit_catalano(**arguments).select()
    errors = {name: value / truth[name] - 1 for name, value in fit.optimum.items() if name in truth}
    pooled = {group: [errors[name] for name in errors if name.startswith(starts)] for group, starts in GROUPS.items()}
    return [pooled | {"converged": fit.converged}]


if __name__ == "__main__":
    given = study.options(__doc__, 200, list(PARTS))
    runs = study.run(replicate, PARTS[given.part], given)
    study.show(study.median_bias(runs, list(FACTORS), GROUPS), given)
    print("All scenarios together:")
    print(study.median_bias(runs, ["fish"], GROUPS).round(4).to_string(index=False))
