"""A start at a fished equilibrium stays put, with the recruits that its curve gives."""

import numpy as np
import pytest
from scipy import optimize

import assess
from assess.advice import FixedCatch
from tests.helpers.by_age import SELECTIVITY, by_age, ssb_at
from tests.helpers.gradients import gradient_error

CURVES = {  # the share of r0 that a share of the unfished SSB gives, at a steepness of 0.7
    "beverton-holt": lambda share: 2.8 * share / (0.3 + 2.5 * share),
    "ricker": lambda share: share * 3.5 ** (1.25 * (1 - share)),
    "hockey-stick": lambda share: min(3.5 * share, 1),
}


def fished(folder, f, changes, fleet=None, **tables):
    trawl = (fleet or {"fishing_mortality": f}) | {"selectivity": SELECTIVITY.tolist()}
    start = {"stocks.fish.initial": {"equilibrium": True, "fishing": {"trawl": f}}, "fleets.trawl": trawl}
    return by_age(folder, start | changes, **tables)


def curve(kind="beverton-holt", **more):
    return {"stocks.fish.recruitment": {"type": kind, "r0": 1000, "steepness": 0.7, **more}}


def ssb_on(kind, f):
    spr = ssb_at(f) / ssb_at(0)
    return ssb_at(f) * optimize.brentq(lambda share: CURVES[kind](share * spr) - share, 1e-6, 5, xtol=1e-14)


@pytest.mark.parametrize("kind", CURVES)
@pytest.mark.parametrize("lag", [0, 2])
def test_it_lies_on_the_curve(tmp_path, kind, lag):
    found = fished(tmp_path, 0.3, curve(kind, lag=lag)).simulate()
    assert found["ssb"].values == pytest.approx(ssb_on(kind, 0.3), rel=1e-9)


@pytest.mark.parametrize("kind", CURVES)
def test_each_area_has_its_own_fishing_and_recruits(tmp_path, kind):
    found = fished(tmp_path, {"area": {"north": 0.35, "south": 0.1}}, curve(kind) | {"areas": ["north", "south"]})
    assert found.simulate()["ssb"].values == pytest.approx(ssb_on(kind, 0.35) + ssb_on(kind, 0.1), rel=1e-9)


def test_each_step_has_its_own_fishing(tmp_path):
    found = fished(tmp_path, {"step": {"1": 0, "2": 0.6}}, {"time.steps": [6, 6]}).simulate()
    assert found["ssb"].values == pytest.approx(ssb_at(0.3), rel=1e-9)


def test_a_fleet_with_an_effort_has_the_stated_harvest_rate(tmp_path):
    by_effort = fished(tmp_path, 0.2, {}, {"effort": 200, "catchability": 0.001}).simulate()["ssb"].values
    assert by_effort == pytest.approx(fished(tmp_path, 0.2, {}, {"harvest_rate": 0.2}).simulate()["ssb"].item(0))


def test_stock_synthesis_keeps_r0(tmp_path):
    found = fished(tmp_path, 0.3, curve() | {"conventions": "synthesis"}).simulate()
    assert found["ssb"].item(0) == pytest.approx(ssb_at(0.3), rel=1e-9)


@pytest.mark.parametrize("areas", [["north"], ["north", "south"]])
def test_fishing_that_the_stock_cannot_bear_is_named(tmp_path, areas):
    model = fished(tmp_path, 2.0, curve() | {"areas": areas})
    assert model.simulate()["ssb"].item(0) < 1e-5 * ssb_at(0)
    assert any("cannot bear" in text for text in model.warnings)


@pytest.mark.parametrize("areas", [["north"], ["north", "south"]])
def test_the_gradient_passes_through_the_curve(tmp_path, areas):
    free = curve("ricker", r0={"start": 1000, "bounds": [10, 1e4]}, steepness={"start": 0.7, "bounds": [0.3, 1]})
    index = {"type": "log-normal", "measure": "ssb", "sd": 0.2, "catchability": 1, "data": "index.csv"}
    changes = free | {"areas": areas, "components.index": index}
    rows = {"year": [2001, 2005], "value": [900, 1200]}
    model = fished(tmp_path, {"start": 0.2, "bounds": [0, 1]}, changes, {"fishing_mortality": 0.3}, index=rows)
    assert gradient_error(model) < 1e-6


def test_a_catch_of_msy_lands_msy_where_fish_are_discarded(tmp_path):
    model = fished(tmp_path, 0.1, curve(), {"fishing_mortality": 0.1, "retention": [0, 0, 0, 0.5, 1, 1]})
    msy = assess.reference_points(model).dataset["reference_value"].sel(reference="msy").item()
    found = assess.project(model, FixedCatch("msy"), years=300, recruits="curve", jobs=1).dataset
    assert np.ravel(found["projected_landings"])[-1] == pytest.approx(msy, rel=0.01)


def test_a_scenario_starts_unfished_and_estimates_a_possible_steepness(tmp_path):
    found = assess.scenario(fished(tmp_path, 0.4, curve()), "flat-msy", years=20, burn_in=2, noise=False)
    assert found.dataset["ssb"].item(0) == pytest.approx(ssb_at(0), rel=1e-6)
    model = found.estimation_model
    at = model.free.index("fish.recruitment.steepness")
    assert (model.lower[at], model.upper[at]) == (0.2, 1)
