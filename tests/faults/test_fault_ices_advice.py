"""Advice that can be handed in: its yield, its biology and its catch options."""

import numpy as np
import pandas as pd
import pytest

import assess
from assess.advice import FixedF, FixedFbar
from tests.helpers.faults import changed, load
from tests.helpers.small import ROOT, YEARS, small_model


def options(result):
    return result.dataset[[name for name in result.dataset if name.startswith("option_")]].to_dataframe()


@pytest.mark.parametrize(
    ("conventions", "words", "msy", "f_msy", "within"),
    [("assess", "landings", 194.982, 0.230278, 1e-5), ("synthesis", "landings and dead discards", 360, 0.388, 2e-3)],
)
def test_yield_is_landings_except_in_stock_synthesis(conventions, words, msy, f_msy, within):
    result = assess.reference_points(changed("msy-counts-discards", {"conventions": conventions}))
    found = result.dataset["reference_value"].to_series()
    assert found[["msy", "f_msy"]].tolist() == pytest.approx([msy, f_msy], rel=within)
    assert f"Yield is {words}." in result.summary()


def test_yield_per_recruit_is_labelled_with_the_unit_of_the_recruits():
    units = {"weight": "t", "numbers": "thousand fish", "ssb": "eggs"}
    result = assess.reference_points(changed("msy-counts-discards", {("units",): units}))
    assert result.dataset["point_yield_per_recruit"].attrs["units"] == "t per thousand fish"
    assert result.dataset["point_spawners_per_recruit"].attrs["units"] == "eggs per thousand fish"
    assert "Yield / recruit (t per thousand fish)" in result.summary()


def test_the_option_f40_has_an_spr_of_40_percent_over_several_areas():
    found = options(assess.project(load("option-spr-areas"), years=1, jobs=1))
    assert found.loc["F40%", "option_spr"] == pytest.approx(0.4, abs=1e-5)


@pytest.fixture(scope="module")
def plain():
    return assess.fit(load("no-zero-catch"))


def advice(result, **more):
    return assess.project(result, FixedFbar(0.3), status_quo=True, years=2, draws=40, jobs=1, **more)


def test_no_catch_is_advised_where_blim_cannot_be_reached(plain):
    result = advice(plain, b_lim=2e7, b_trigger=2.8e7)
    found = options(result)
    assert found.loc["MSY approach", "option_catch"] == 0
    assert found.loc["SSB to Blim"].isna().all()
    assert "SSB to Blim cannot be reached" in result.summary()
    assert any("'SSB to Blim' cannot be reached: even without any catch" in text for text in result.warnings)


def test_the_msy_approach_gives_way_to_blim_and_else_follows_its_rule(plain):
    usual = options(advice(plain))["option_next_ssb"]
    fished, unfished = usual["Fbar = 0.3"], usual["no fishing"]
    b_lim = 0.2 * fished + 0.8 * unfished
    found = options(advice(plain, b_lim=b_lim, b_trigger=b_lim))
    assert found.loc[["MSY approach", "SSB to Blim"], "option_next_ssb"].values == pytest.approx(b_lim, rel=1e-4)
    found = options(advice(plain, b_lim=0.3 * fished, b_trigger=0.4 * fished))
    assert found.loc["MSY approach", "option_catch"] == pytest.approx(found.loc["Fbar = 0.3", "option_catch"])
    found = options(advice(plain, b_trigger=2 * found["option_ssb"].iloc[0]))
    assert found.loc["MSY approach", "option_f_bar"] == pytest.approx(0.15)


def test_an_ssb_below_what_any_f_leaves_cannot_be_reached(plain):
    result = advice(plain, b_lim=0.05 * float(plain.dataset["ssb"][-1]), max_f=0.4)
    assert any("even at the highest F" in text for text in result.warnings)


@pytest.mark.slow
def test_the_row_ssb_to_blim_of_north_sea_cod_shows_blim():
    result = assess.fit(assess.load(ROOT / "examples/north-sea-cod"))
    agreed = {"b_lim": 1.18e8, "b_pa": 1.65e8, "b_trigger": 1.65e8}
    found = options(assess.project(result, FixedFbar(0.33), draws=200, jobs=1, **agreed))["option_next_ssb"]
    assert found[["SSB to Blim", "SSB to Bpa"]].tolist() == pytest.approx([1.18e8, 1.65e8], rel=1e-4)


def test_the_future_has_the_mean_weights_of_three_years(plain):
    usual, heavier = (
        advice(own, estimation_error=False).dataset["projected_ssb"].values
        for own in (plain, assess.fit(load("last-year-biology")))
    )
    assert heavier / usual == pytest.approx(3.2 / 3, rel=1e-3)


def by_age(folder, changes, **tables):
    stock = {"ages": [1, 3], "mortality": 0.3, "weight": 2, "maturity": 0.6, "recruitment": {"numbers": 1000}}
    trawl = {"fishing_mortality": 0.2, "retention": 0.7, "landed_weight": 3}
    base = {"time.steps": None, "stocks.fish": stock | {"initial": {"numbers": 500}}, "fleets": {"trawl": trawl}}
    return small_model(folder, base | changes, **tables)


@pytest.mark.parametrize("recent", [1, 3, 5])
@pytest.mark.parametrize(
    "key", ["stocks.fish.mortality", "stocks.fish.maturity", "fleets.trawl.retention", "fleets.trawl.landed_weight"]
)
def test_reference_points_have_the_mean_of_each_yearly_table(tmp_path, key, recent):
    values = np.array([0.3] * 5 + [0.2, 0.5, 0.25, 0.3, 0.4])
    table = by_age(tmp_path / "table", {key: "yearly.csv"}, yearly={"year": YEARS, "value": values})
    mean = by_age(tmp_path / "mean", {key: float(values[-recent:].mean())})
    found, expected = (
        assess.reference_points(own, curve="constant", recent_years=recent).dataset.sel(point="f_spr40")
        for own in (table, mean)
    )
    for name in ("point_f", "point_catch", "point_ssb"):
        assert float(found[name]) == pytest.approx(float(expected[name]), rel=1e-5)


def test_a_weight_of_0_in_a_year_without_such_fish_is_not_averaged(tmp_path):
    table = pd.DataFrame({"year": YEARS, "value": [3] * 8 + [0, 3]})
    models = by_age(tmp_path / "a", {"fleets.trawl.landed_weight": "w.csv"}, w=table), by_age(tmp_path / "b", {})
    found, expected = (assess.project(own, FixedF(0.2), years=1, jobs=1).dataset for own in models)
    assert found["projected_landings"].values == pytest.approx(expected["projected_landings"].values)


@pytest.mark.slow
def test_a_scenario_has_the_same_recent_biology(tmp_path):
    values = [0.3] * 7 + [0.2, 0.25, 0.45]
    table = by_age(tmp_path / "table", {"stocks.fish.mortality": "m.csv"}, m={"year": YEARS, "value": values})
    models = table, by_age(tmp_path / "mean", {})
    found, expected = (assess.scenario(own, years=5).dataset["mortality"].values for own in models)
    assert found == pytest.approx(expected)
