"""Redundancy analysis, against regression and against the rate of false alarms that a test should have."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

import assess
from assess import growth
from assess.errors import InputError


@pytest.fixture
def by_year(example):
    fish, drivers = example("frater_bayes").simulate(np.random.default_rng(0), 40000)
    return growth.fit(fish, by=["year", "sex"], error="log-normal", intervals="normal"), drivers


def test_one_driver_explains_its_mean_squared_correlation(by_year):
    result, drivers = by_year
    estimates = result.overview.iloc[1:]
    temperature = np.repeat(drivers["temperature"], 2)
    shares = [stats.linregress(temperature, estimates[name]).rvalue ** 2 for name in ("linf", "k", "t0")]
    found = growth.redundancy_analysis(result, drivers, ["temperature"], permutations=99)
    assert found.explained == approx(np.mean(shares))
    assert found.axes["explained"].tolist() == approx([np.mean(shares)])
    assert found.f == approx(22 * np.mean(shares) / (1 - np.mean(shares)))


def test_the_true_driver_is_found_and_the_idle_one_is_not(by_year):
    found = growth.redundancy_analysis(*by_year, ["temperature", "salinity"])
    assert (found.drivers["p_value"] < 0.05).tolist() == [True, False]


def test_groups_of_one_year_are_not_taken_for_independent_evidence(simulated_fish):
    rng = np.random.default_rng(0)
    years = [simulated_fish(120, seed=year).assign(year=year) for year in range(10)]
    fish = pd.concat([year.assign(area=area) for year in years for area in "abcde"])
    result = growth.fit(fish, by=["year", "area"], intervals="normal")
    table = pd.MultiIndex.from_product([range(10), list("abcde")], names=["year", "area"]).to_frame(index=False)
    p_values = [
        growth.redundancy_analysis(result, table.assign(noise=np.repeat(noise, 5)), ["noise"], permutations=39).p_value
        for noise in rng.normal(size=(40, 10))
    ]
    assert np.mean(np.array(p_values) <= 0.05) <= 0.15


def test_gaps_and_repeats_in_the_drivers_are_named(by_year):
    result, drivers = by_year
    found = growth.redundancy_analysis(result, drivers.iloc[1:], ["temperature"], permutations=19)
    assert found.warnings == ["Left out, without drivers: year=2001,sex=F, year=2001,sex=M."]
    with pytest.raises(InputError, match="year is given twice"):
        growth.redundancy_analysis(result, pd.concat([drivers, drivers]), ["temperature"])
    with pytest.raises(InputError, match="combination of the others"):
        growth.redundancy_analysis(result, drivers.assign(f=drivers["temperature"] * 1.8 + 32), ["temperature", "f"])


def test_an_analysis_opens_as_it_was_saved_and_never_replaces_a_fit(by_year, tmp_path):
    found = growth.redundancy_analysis(*by_year, ["temperature", "salinity"], permutations=19)
    found.save(tmp_path / "drivers", report=False)
    assert assess.load_result(tmp_path / "drivers").to_dict() == found.to_dict()
    by_year[0].save(tmp_path / "fit", report=False)
    with pytest.raises(InputError, match="another kind"):
        found.save(tmp_path / "fit")
    with pytest.raises(InputError, match="no growth result"):
        growth.load_result(tmp_path / "drivers")
