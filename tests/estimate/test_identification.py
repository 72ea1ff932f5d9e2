"""A result says when its last SSB is set by a bound, or by nothing. All data are simulated."""

import json

import pandas as pd

import assess


def unidentified(folder):
    result = assess.fit(assess.load(folder), jobs=1)
    found = json.loads(result.dataset.attrs["unidentified"])
    assert any(text.startswith("Not identified") for text in result.warnings) == bool(found)
    return found


def test_a_model_that_the_data_determine_is_not_flagged(assessment):
    assert unidentified(assessment(noise=0.05)) == {}


def test_an_ogive_without_data_leaves_ssb_open_and_biomass_not(assessment):
    found = unidentified(assessment({"stocks.fish.maturity.l50": {"start": 40, "bounds": [20, 70]}}, noise=0.05))
    assert found["ssb"] == {"fish.maturity.l50": "no data are of maturity"}
    assert "biomass" not in found


def test_a_prior_decides_an_ogive(assessment):
    l50 = {"start": 40, "bounds": [20, 70], "prior": {"mean": 40, "sd": 2}}
    assert unidentified(assessment({"stocks.fish.maturity.l50": l50}, noise=0.05)) == {}


def test_a_bound_that_sets_the_size_of_the_stock_is_named(assessment):
    """The truth is 1e6."""
    found = unidentified(assessment({"parameters.size": {"start": 3e6, "bounds": [2e6, 1e8]}}, noise=0.05))
    assert found["ssb"]["size"] == found["f"]["size"] == "on its lower bound"


def test_a_study_counts_the_fits_whose_ssb_is_not_identified(tmp_path):
    lines = [
        "format = 1",
        'model = "capelin"',
        "years = 20",
        "burn_in = 5",
        "factors = { 'sampling.maturity' = [true, false] }",
    ]
    (tmp_path / "study.toml").write_text("\n".join(lines))
    result = assess.study(tmp_path / "study.toml", jobs=1)
    result.save(tmp_path / "out")
    table = pd.read_csv(tmp_path / "out/performance.csv").query("quantity == 'ssb'")
    assert table["unidentified"].tolist() == [0, 1]
    assert any("In 1 of 2 fits the last SSB is not identified" in text for text in result.warnings)
