"""MCMC on an invented stock that was fished far down under exact landings."""

import numpy as np
import pandas as pd
import pytest

import assess
from assess.estimate.fitter import Fitter
from assess.estimate.fitting import estimate
from assess.estimate.sampling import Posterior, StraightPosterior, posterior_of

YEARS = np.arange(1, 41)


def stock(r0, deviations, fleet):
    recruits = {"type": "beverton-holt", "r0": r0, "steepness": 0.8, "deviations": deviations}
    fish = {"ages": [1, 8], "mortality": 0.15, "weight": "age", "maturity": "age > 2", "recruitment": recruits}
    fleets = {"trawl": fleet | {"selectivity": "age > 2"}, "survey": {}}
    stocks = {"fish": fish | {"initial": {"equilibrium": True}}}
    return {"format": 1, "time": {"years": [1, 40]}, "stocks": stocks, "fleets": fleets}


@pytest.fixture(scope="module")
def model():
    truth = assess.load(stock(1e6, 0, {"fishing_mortality": "0.02 * year"})).simulate()
    landings = pd.DataFrame({"year": YEARS, "landings": truth["catch"].values})
    index = pd.DataFrame({"year": YEARS, "value": truth["biomass"].values})[25:]
    r0, fleet = {"start": 1.2e6, "bounds": [1e5, 1e7]}, {"landings": landings, "catch_equation": "baranov"}
    survey = {"type": "log-normal", "fleet": "survey", "measure": "biomass", "data": index, "sd": 0.1}
    return assess.load(stock(r0, {"sd": 0.5}, fleet) | {"components": {"survey": survey | {"catchability": 1}}})


def test_the_straight_posterior_is_the_plain_one_in_other_coordinates(model):
    fitter, rng = Fitter(model), np.random.default_rng(0)
    optimum = estimate(fitter).optimum
    plain, straight = Posterior(fitter, optimum), posterior_of(fitter, optimum)
    assert isinstance(straight, StraightPosterior)

    def as_plain(normal):
        return np.linalg.solve(plain._root, plain.scale.from_user(straight.parameters(normal, rng)) - plain._centre)

    normal, step = rng.normal(size=plain.size), 0.01 * np.eye(plain.size)
    jacobian = np.linalg.det([(as_plain(normal + own) - as_plain(normal - own)) / 0.02 for own in step])
    value, gradient = straight.log_density(normal)
    assert abs(np.log(jacobian)) > 0.02
    assert value == pytest.approx(plain.log_density(as_plain(normal))[0] + np.log(jacobian), abs=5e-3)
    slopes = [(straight.log_density(normal + own)[0] - straight.log_density(normal - own)[0]) / 0.02 for own in step]
    assert gradient == pytest.approx(slopes, abs=0.02)
