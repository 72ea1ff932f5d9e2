"""One equilibrium, one unfished SSB and one lag."""

import numpy as np
import pytest

import assess
from assess.advice import FixedF, FortyTen
from tests.helpers.faults import changed, load

WEIGHT, MATURE = np.array([0.1, 0.4, 0.9, 1.5, 2, 2.5]), np.array([0, 0, 0.5, 1, 1, 1])


def spawners_per_recruit(mortality):
    numbers = np.exp(-mortality * np.arange(6))
    numbers[-1] /= 1 - np.exp(-mortality)
    return numbers @ (WEIGHT * MATURE)


def beverton_holt(ssb, r0=1000, steepness=0.5):
    return 4 * steepness * r0 * ssb / (r0 * spawners_per_recruit(0.3) * (1 - steepness) + ssb * (5 * steepness - 1))


def points(model, **options):
    return assess.reference_points(model, jobs=1, **options).dataset["reference_value"].to_series()


@pytest.mark.parametrize(
    ("name", "ssb"), [("equilibrium-sex-change", 18_754.360), ("equilibrium-slow-growth", 52_059.07)]
)
def test_the_first_ssb_is_that_of_a_long_run(name, ssb):
    assert load(name).simulate()["ssb"].values == pytest.approx(ssb, rel=1e-7)


def test_the_series_and_the_likelihood_share_their_unfished_ssb():
    result = assess.Result(load("depletion-late-mortality").simulate())
    assert result.dataset["depletion"].values[0] == pytest.approx(1)
    assert result.fitted("status")["predicted"].values == pytest.approx(1)
    assert "the biology and the r0 of 2001" in result.dataset["depletion"].attrs["long_name"]


def test_a_virgin_stock_with_stated_recruits_is_not_depleted():
    found = changed("depletion-late-mortality", {"fish.recruitment": {"numbers": 1000}}).simulate()
    assert found["depletion"].values == pytest.approx(1)


@pytest.mark.parametrize("name", ["r0-regime-down", "lag-lost-blim"])
def test_catch_options_and_the_40_10_rule_have_the_unfished_ssb_of_the_series(name):
    model = changed(name, {"fish.mortality": {"year": {"2001": 0.3, "2020": 0.4}}})
    found = assess.project(model, FortyTen(0.2), curve="ricker", recruit_sd=0, years=1, jobs=1).dataset
    unfished = float(found["ssb"][0] / found["depletion"][0])
    assert (found["option_next_ssb"] / found["option_depletion"]).values == pytest.approx(unfished)
    depletion = float(found["projected_ssb"][0, 0, 0]) / unfished
    assert 0.1 < depletion < 0.4
    full = assess.project(model, FixedF(0.2), curve="ricker", recruit_sd=0, years=1, jobs=1).dataset
    share = float(found["projected_catch"].sum() / full["projected_catch"].sum())
    assert share == pytest.approx((depletion - 0.1) / 0.3 * 0.4 / depletion)


CURVE = {"type": "beverton-holt", "steepness": 0.5}
TWO_TABLES = [CURVE | {"r0": 1000, "years": [2001, 2010]}, CURVE | {"r0": 400, "years": [2011, 2100]}]


@pytest.mark.parametrize("changes", [{}, {"fish.recruitment": TWO_TABLES}])
def test_a_new_r0_moves_the_unfished_ssb_of_its_curve(changes):
    model = changed("r0-regime-down", changes)
    assert model.simulate()["recruits"].values[[0, 9, -1]] == pytest.approx([1000, 1000, 400], rel=1e-6)
    assert points(model)["ssb0"] == pytest.approx(1444.59, abs=0.005)


def test_a_new_r0_in_one_area_leaves_the_other_alone():
    r0 = {"area": {"north": 1000, "south": {"year": {"2001": 1000, "2011": 400}}}}
    found = changed("r0-regime-down", {"areas": ["north", "south"], "fish.recruitment.r0": r0}).simulate()
    assert found["population"].isel(year=-1, age=0).values.ravel() == pytest.approx([1000, 400], rel=1e-6)


def test_a_refitted_curve_keeps_the_models_lag():
    found = points(load("lag-lost-blim"), curve="hockey-stick")
    assert found[["b_msy", "f_msy"]].tolist() == pytest.approx([1200, 0.32407], rel=1e-4)


@pytest.mark.slow
def test_so_does_blim():
    found = assess.reference_points(load("lag-lost-blim"), ices=True, jobs=1).dataset["ices_value"]
    assert float(found.sel(ices_point="b_lim")) == pytest.approx(1200, rel=1e-5)


def test_the_pairs_that_are_shown_lie_on_the_models_curve():
    found = assess.reference_points(load("lag-lost-blim")).dataset
    assert found["pair_recruits"].values == pytest.approx(1000 * np.minimum(found["pair_ssb"].values / 1200, 1))


def test_three_year_olds_come_from_the_ssb_of_three_years_before():
    found = load("recruits-age-3-same-year").simulate()
    assert found["recruits"].values[:4] == pytest.approx(1000)
    assert found["recruits"].values[3:] == pytest.approx(beverton_holt(found["ssb"].values[:-3]))


def test_a_stated_lag_of_0_is_kept():
    found = changed("recruits-age-3-same-year", {"fish.recruitment.lag": 0}).simulate()
    assert found["recruits"].values == pytest.approx(beverton_holt(found["ssb"].values))


def test_each_area_has_its_own_earlier_spawners():
    fishing = {"area": {"north": 0.8, "south": 0}}
    both = changed("recruits-age-3-same-year", {"areas": ["north", "south"], "trawl.fishing_mortality": fishing})
    alone = load("recruits-age-3-same-year").simulate()["recruits"].values
    assert both.simulate()["recruits"].values == pytest.approx(alone + 1000)


@pytest.mark.parametrize(
    "curve",
    [
        {"type": "fecundity", "length_exponent": 0, "age_exponent": 0, "number_exponent": 1, "weight_exponent": 1},
        {"type": "proportional"},
    ],
)
def test_every_kind_of_curve_has_the_lag(curve):
    found = changed("lag-lost-blim", {"fish.recruitment": curve | {"slope": 0.4}}).simulate()
    assert found["recruits"].values[3:] == pytest.approx(0.4 * found["ssb"].values[:-3])


def test_a_lag_reaches_across_a_history_that_ends_in_mid_year():
    whole = {"time.steps": [6, 6], "time.years": [2001, 2012]}
    expected = changed("recruits-age-3-same-year", whole).simulate()["recruits"].values[7:]
    short = changed("recruits-age-3-same-year", whole | {"time.years": [2001, 2007], "time.last_step": 1})
    found = assess.project(short, recruit_sd=0, years=5, jobs=1).dataset["projected_recruits"]
    assert found.values[0, 0] == pytest.approx(expected)
