"""Schueller et al. (2014): simulated fish cut off below 0.6, above 0.9 or both, fitted with and without adjustment.

sizes: the paper's sample sizes, and 10,000.  spread: its CVs, with 400 fish.  ages: fewer old fish than young.
"""

import numpy as np
import pandas as pd
import study

from assess import growth

TRUTH = {"linf": 1.0, "k": 0.4, "t0": -0.5}
AGES = np.arange(1, 9)
LIMITS = {"minimum": {"minimum": 0.6}, "maximum": {"maximum": 0.9}, "both": {"minimum": 0.6, "maximum": 0.9}}
PARTS = {
    "sizes": study.crossed(limits=LIMITS, fish=[100, 200, 400, 1000, 10000], cv=[0.1], decay=[0.0]),
    "spread": study.crossed(limits=LIMITS, fish=[400], cv=[0.05, 0.1, 0.15, 0.2], decay=[0.0]),
    "ages": study.crossed(limits=LIMITS, fish=[1000], cv=[0.1], decay=[0.4, 1.8]),
}


def simulate(rng, fish, cv=0.1, decay=0.0):
    share = np.exp(-decay * AGES)
    age = rng.choice(AGES, fish, p=share / share.sum()) if decay else np.resize(AGES, fish)
    mean = TRUTH["linf"] * (1 - np.exp(-TRUTH["k"] * (age - TRUTH["t0"])))
    return pd.DataFrame({"age": age, "length": rng.normal(mean, cv * mean)})


def replicate(rng, limits, fish, cv, decay):
    table, limit = simulate(rng, fish, cv, decay), LIMITS[limits]
    table = table[table["length"].between(limit.get("minimum", 0), limit.get("maximum", np.inf))]
    return [
        {
            "fit": name,
            **study.curve_errors(growth.fit(table, variance="cv", intervals="normal", **used).select(), TRUTH),
        }
        for name, used in {"plain": {}, "adjusted": limit}.items()
    ]


if __name__ == "__main__":
    given = study.options(__doc__, 200, list(PARTS))
    runs = study.run(replicate, PARTS[given.part], given)
    study.show(study.median_bias(runs, ["limits", "fish", "cv", "decay", "fit"]), given)
