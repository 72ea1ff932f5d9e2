"""How often does the 95% interval of a bootstrap of hauls hold the true curve? All data are simulated.

python validation/growth/cluster_coverage.py [SAMPLES]
"""

import sys

import numpy as np
import pandas as pd

from assess import growth

TRUTH = {"linf": 100.0, "k": 0.25, "t0": -0.5}


def haul(rng: np.random.Generator, *, unequal: bool) -> pd.DataFrame:
    """Each haul has its own Linf. Unequal ones also have their own K, number of fish and mean age."""
    age, k = rng.integers(1, 13, 40), TRUTH["k"]
    if unequal:
        size = int(np.clip(rng.lognormal(3.4, 0.8), 5, 300))
        age = np.clip(np.round(rng.lognormal(rng.normal(1.5, 0.3), 0.6, size)), 1, 15)
        k *= rng.normal(1, 0.08)
    mean = TRUTH["linf"] * rng.normal(1, 0.05) * (1 - np.exp(-k * (age - TRUTH["t0"])))
    return pd.DataFrame({"age": age, "length": mean * rng.normal(1, 0.08, len(age))})


def coverage(hauls: int, *, unequal: bool, samples: int) -> dict[str, float]:
    """Among the samples that determine the curve."""
    held = []
    for seed in range(samples):
        rng = np.random.default_rng(seed)
        fish = pd.concat([haul(rng, unequal=unequal).assign(haul=number) for number in range(hauls)])
        found = growth.fit(fish, intervals="bootstrap", replicates=100, cluster="haul", seed=seed, jobs=1)
        if found.converged:
            held.append({name: low < TRUTH[name] < high for name in TRUTH for low, high in [found.intervals[name]]})
    return pd.DataFrame(held).mean().round(3).to_dict()


if __name__ == "__main__":
    for count in (6, 40):
        for differ in (False, True):
            shares = coverage(count, unequal=differ, samples=int(sys.argv[1]) if sys.argv[1:] else 200)
            print(count, "unequal" if differ else "equal", "hauls:", shares, flush=True)
