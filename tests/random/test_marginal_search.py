"""Whether a fit with random effects has converged when it says so, and why it has not. All data are simulated."""

import re

import numpy as np
import pytest
from scipy import optimize

import assess
from assess.estimate.fitter import Fitter
from tests.helpers.small import ROOT

SD = {"start": 0.3, "bounds": [0.001, 5]}
BREAKPOINT = "stock.recruitment.2.breakpoint"


@pytest.mark.parametrize("free", ["sd", "process", "observation"])
@pytest.mark.parametrize("stiffer", [1, 1e9])
def test_a_refit_from_an_sd_of_nothing_finds_the_filters_optimum(linear, free, stiffer):
    """Near 0 the objective is flat in an sd, and the curvature of an earlier fit says nothing of it."""
    best = optimize.minimize_scalar(lambda sd: linear.kalman(**{free: sd})[0], bounds=(0.001, 5), method="bounded")
    fitter = Fitter(linear.model(f"only-{free}", **{free: SD}))
    first = fitter.search.minimise(fitter.objective.start)
    found = fitter.search.minimise(np.where(fitter.objective.random, first.x, 0.001), hessian=stiffer * first.hessian)
    assert found.converged
    assert found.value == pytest.approx(best.fun, abs=1e-5)


@pytest.fixture(scope="module")
def hockey_stick():
    return assess.load(ROOT / "tests/data/faults/hockey-stick-stalls")


def test_a_breakpoint_that_lies_on_an_ssb_is_named_soon_and_the_remedy_works(hockey_stick):
    stopped = assess.fit(hockey_stick, jobs=1)
    assert not stopped.converged
    assert stopped.dataset.attrs["evaluations"] < 200
    advised = re.search(rf"{BREAKPOINT} has come to lie on the SSB of 2018.* as at ([^ ]+),", stopped.warnings[0])
    fixed = assess.fit(hockey_stick.with_values({"stocks.stock.recruitment.2.breakpoint": float(advised[1])}), jobs=1)
    assert fixed.converged
    assert fixed.objective == pytest.approx(stopped.objective, abs=0.05)


def test_start_values_on_the_corner_are_no_error(hockey_stick):
    fitter = Fitter(hockey_stick)
    start = fitter.search.minimise(fitter.objective.start).x
    place = fitter.objective.names.index(BREAKPOINT)
    start[place] *= 0.998
    assert fitter.objective.at_mode(start)[2]  # there the random effects have no smooth optimum
    assert fitter.search.minimise(start).value < 46.6
