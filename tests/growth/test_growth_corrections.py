"""Frater's sampler and its measures, and the likelihoods L0 to L6."""

import numpy as np
import pytest
import xarray as xr
from pytest import approx
from scipy import integrate, special, stats

from assess import growth
from assess.errors import InputError

REDFISH = growth.Population(
    linf=60, k=0.07, t0=-1, ages=(0, 45), recruits=10000, mortality=0.1, sd_intercept=0.5, sd_plateau=9, sd_knee=4
)
DOME = growth.Gamma(6, 0.3, 20)


def test_the_sampler_catches_each_fish_with_its_selectivity():
    fish = growth.Population(recruits=200000).sample(growth.Logistic(0.15, 30), fraction=0.5).query("age == 2")
    lengths = np.linspace(30, 60, 2001)
    caught = stats.norm.pdf(lengths, 100 * (1 - np.exp(-0.625)), 2) * special.expit(0.15 * (lengths - 30))
    assert len(fish) == approx(0.5 * 200000 * np.exp(-0.4) * integrate.simpson(caught, x=lengths), rel=0.01)
    assert fish["length"].mean() == approx(np.average(lengths, weights=caught), abs=0.025)


def test_overlap_steepness_and_doming_follow_their_definitions():
    age, lengths = np.arange(1, 11)[:, None], np.linspace(0, 150, 30001)
    mean = 100 * (1 - np.exp(-0.25 * (age + 0.5)))
    density = stats.norm.pdf(lengths, mean, np.minimum(age, 5))
    logistic = growth.Population().measures(growth.Logistic(0.15, 30))
    assert logistic["overlap"] == approx(np.trapezoid(np.minimum(density[1:], density[:-1]), lengths).sum(), rel=1e-5)
    assert logistic["steepest_slope"] == approx(stats.logistic.pdf(mean, 30, 1 / 0.15).max(), rel=1e-6)
    area = stats.gamma.cdf(200, 5, scale=14) / stats.gamma.pdf(56, 5, scale=14)
    assert growth.Population().measures(growth.Gamma(5, 0.7, 20))["doming"] == approx(200 / area, rel=1e-6)


def test_a_dome_lowers_linf_and_raises_k_and_l6_undoes_it():
    fish = REDFISH.sample(DOME)
    result = growth.compare_corrections(fish, selectivity=DOME)
    fits = result.fits
    assert list(fits) == ["L0", "L1", "L2", "L3", "L4", "L5", "L6"]
    assert fits["L0"].parameters["linf"] < 0.9 * 60
    assert fits["L0"].parameters["k"] > 1.1 * 0.07
    truth = {"linf": 60, "k": 0.07, "t0": -1, "sd_plateau": 9, "sd_knee": 4}
    for name, value in truth.items():
        assert result.parameters[name] == approx(value, abs=3 * result.standard_errors[name])
    assert fits["L1"].parameters["t0"] == fits["L3"].parameters["t0"] == 0
    assert fits["L4"].parameters["linf"] == fish["length"].max()
    selected = stats.gamma.pdf(fish["length"], 6, scale=6) / stats.gamma.pdf(30, 6, scale=6)
    assert fits["L2"].statistics["fish"] == fits["L3"].statistics["fish"] == np.sum(selected > 0.5)
    assert fits["L5"].statistics["fish"] == approx(np.sum(selected > 0.3), abs=15)
    assert result.comparison.set_index("model")["delta_aic"].dropna().index.tolist() == ["L0", "L1", "L4", "L6"]


def test_without_a_selectivity_the_rest_are_still_compared():
    result = growth.compare_corrections(REDFISH.sample(fraction=0.02))
    assert list(result.fits) == ["L0", "L1", "L4"]
    assert "needs the gear's selectivity" in result.failures["L6"]


@pytest.fixture
def assessment(tmp_path):
    """A result with a domed fleet, and one whose selectivity changes between years."""
    length = np.arange(0.5, 110)
    curves = np.full((2, 2, 2, length.size), np.nan)
    curves[0, 0] = DOME(length)
    curves[1, 0] = [special.expit(0.5 * (length - 30)), special.expit(0.5 * (length - 35))]
    labels = {"fleet": ["net", "trawl"], "stock": ["redfish", "other"], "year": [2001, 2002], "length": length}
    xr.Dataset({"selectivity": (list(labels), curves)}, labels).to_netcdf(tmp_path / "result.nc")
    return tmp_path


def test_l6_checks_an_assessments_selectivity(assessment):
    fish = REDFISH.sample(DOME, fraction=0.2)

    def compare(**choice):
        selectivity = growth.assessment_selectivity(assessment, **choice)
        return growth.compare_corrections(fish, selectivity=selectivity, likelihoods=["L0", "L6"])

    exact = growth.fit(fish, selectivity=DOME, variance="hockey-stick", intervals="normal")
    assert compare(fleet="net").parameters["linf"] == approx(exact.parameters["linf"], rel=2e-3)
    assert "speak against the selectivity" in " ".join(compare(fleet="trawl", year=2001).warnings)


@pytest.mark.parametrize(
    ("choice", "message"),
    [
        ({}, "differs by fleet"),
        ({"fleet": "trawl"}, "differs by year"),
        ({"fleet": "trwal"}, "Did you mean 'trawl'"),
        ({"fleet": "net", "stock": "other"}, "selects no fish"),
    ],
)
def test_an_ambiguous_selectivity_is_refused(assessment, choice, message):
    with pytest.raises(InputError, match=message):
        growth.assessment_selectivity(assessment, **choice)
