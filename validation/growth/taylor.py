"""Taylor, Walters and Martell (2005), Table 1: 1,000 simulated fish from a stock with variable recruitment.

steady: F is 0, K or 1.  rising: F has risen by 0.1 a year, to 0.5 or to 1.
large: the likelihoods with fishing at F = 1 on 100,000 fish, with and without variable recruitment.
causes: the scatter of K under `full-fishing` at F = 1, by the variation of recruits, and with F known.
"""

import numpy as np
import pandas as pd
import study

from assess import growth

TRUTH = {"linf": np.exp(5), "k": 0.15, "t0": -0.25}
M, L50, SLOPE, LAMBDA1, LAMBDA2 = 0.2, 0.6 * np.exp(5), 0.1, 16, 0.5
AGES = np.arange(1, 26)
PARTS = {
    "steady": study.crossed(f=[0.0, 0.15, 1.0], rising=[False], fish=[1000], recruitment_sd=[0.5]),
    "rising": study.crossed(f=[0.5, 1.0], rising=[True], fish=[1000], recruitment_sd=[0.5]),
    "large": study.crossed(f=[1.0], rising=[False], fish=[100000], recruitment_sd=[0.5, 0.0]),
    "causes": study.crossed(recruitment_sd=[0.0, 0.25, 0.5], known_f=[False])
    + study.crossed(recruitment_sd=[0.5], known_f=[True]),
}


def selectivity(length):
    return 1 / (1 + np.exp(-SLOPE * (length - L50)))


def simulate(rng, f, rising=False, fish=1000, recruitment_sd=0.5):
    """Follow 2,001 growth types of each cohort through its life, and sample the survivors through the gear."""
    reached = 1 - np.exp(-TRUTH["k"] * (AGES - TRUTH["t0"]))
    sd = LAMBDA1 * np.exp(LAMBDA2 * (2 * (reached - reached[0]) / (reached[-1] - reached[0]) - 1))
    deviate = np.linspace(-7, 7, 2001)
    length = TRUTH["linf"] * reached[:, None] + sd[:, None] * deviate
    numbers = rng.lognormal(0, recruitment_sd, AGES.size)[:, None] * np.exp(-(deviate**2) / 2) * (length > 0)
    for now in range(AGES.size):
        for earlier in range(now):
            fishing = max(f - 0.1 * (now - earlier - 1), 0) if rising else f
            numbers[now] *= np.exp(-M - fishing * selectivity(length[now] * reached[earlier] / reached[now]))
    caught = (numbers * selectivity(length)).ravel()
    drawn = rng.choice(caught.size, fish, p=caught / caught.sum())
    return pd.DataFrame({"age": AGES[drawn // deviate.size], "length": length.ravel()[drawn]})


def replicate(rng, f, rising, fish, recruitment_sd):
    models = ["full-fishing", "reduced-fishing"] if fish > 1000 else None
    result = growth.fit_taylor(simulate(rng, f, rising, fish, recruitment_sd), models=models)
    return [
        {"model": name, "chosen": name == result.chosen, **study.curve_errors(fit, TRUTH)}
        for name, fit in result.fits.items()
    ]


def cause(rng, recruitment_sd, known_f):
    sample = simulate(rng, 1.0, recruitment_sd=recruitment_sd)
    fit = growth.fit_taylor(sample, models=["full-fishing"], fixed={"f": 1.0} if known_f else None).fits["full-fishing"]
    warned = any("steady recruitment" in text for text in fit.warnings)
    return [study.curve_errors(fit, TRUTH) | {"f": fit.optimum["f"], "warned": warned}]


def causes(given):
    runs, by = study.run(cause, PARTS["causes"], given), ["recruitment_sd", "known_f"]
    groups = runs.groupby(by)
    scatter = {f"k_{100 * share:.0f}": groups["k"].quantile(share) for share in (0.25, 0.75)}
    scatter |= {
        "k_with_f": groups.apply(lambda own: own["k"].rank().corr(own["f"].rank())),
        "warned": groups["warned"].mean(),
    }
    return study.median_bias(runs, by, ["k"]).merge(pd.DataFrame(scatter).reset_index())


def biases(given):
    runs, by = study.run(replicate, PARTS[given.part], given), ["f", "recruitment_sd", "model"]
    return study.median_bias(runs, by).merge(runs.groupby(by, as_index=False)["chosen"].mean())


if __name__ == "__main__":
    given = study.options(__doc__, 100, list(PARTS))
    study.show(causes(given) if given.part == "causes" else biases(given), given)
