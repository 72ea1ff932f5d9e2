"""Frater's Paper II: the likelihoods L0 to L6 on simulated cod, capelin and redfish.

true: with the selectivity that took the fish, at three sampling fractions.  wrong: with a misspecified one.
"""

import study

from assess import growth

# Table 7.3, with the rows for the standard deviation's intercept and plateau exchanged.
FIELDS = ("linf", "k", "t0", "sd_intercept", "sd_plateau", "sd_knee", "mortality", "ages")
STOCKS = {
    "cod": ((125, 0.15, -0.5, 1, 4, 5, 0.2, (0, 20)), (0.1, 40), (7, 0.5, 20)),
    "capelin": ((25, 0.4, -0.1, 0.5, 4, 2.5, 0.4, (0, 5)), (0.4, 10), (5, 0.3, 10)),
    "redfish": ((60, 0.07, -1, 0.5, 9, 4, 0.1, (0, 45)), (0.1, 20), (6, 0.3, 20)),
}
WRONG = {"logistic": ["half-l50", "double-l50", "dome"], "dome": ["steeper", "shallower", "logistic"]}
PARTS = {
    "true": [
        scenario | {"assumed": scenario["gear"]}
        for scenario in study.crossed(stock=STOCKS, gear=WRONG, fraction=[1.0, 0.1, 0.01])
    ],
    "wrong": [
        scenario
        for gear, wrong in WRONG.items()
        for scenario in study.crossed(stock=STOCKS, gear=[gear], fraction=[0.1], assumed=wrong)
    ],
}


def replicate(rng, stock, gear, fraction, assumed):
    life, (slope, l50), (eta, beta, gamma) = STOCKS[stock]
    truth = dict(zip(FIELDS, life, strict=True))
    curves = {
        "logistic": growth.Logistic(slope, l50),
        "half-l50": growth.Logistic(slope, l50 / 2),
        "double-l50": growth.Logistic(slope, 2 * l50),
        "dome": growth.Gamma(eta, beta, gamma),
        "steeper": growth.Gamma(2 * eta, beta / 2, gamma),
        "shallower": growth.Gamma(eta / 2, 2 * beta, gamma),
    }
    fish = growth.Population(recruits=10000, **truth).sample(curves[gear], fraction=fraction, seed=rng)
    likelihoods = None if assumed == gear else ["L2", "L3", "L5", "L6"]
    result = growth.compare_corrections(fish, selectivity=curves[assumed], likelihoods=likelihoods)
    return [{"likelihood": name, **study.curve_errors(fit, truth)} for name, fit in result.fits.items()]


if __name__ == "__main__":
    given = study.options(__doc__, 1000, list(PARTS))
    runs = study.run(replicate, PARTS[given.part], given)
    study.show(study.median_bias(runs, ["stock", "gear", "fraction", "assumed", "likelihood"]), given)
