"""A result says when its last SSB is set by a bound, or by nothing. All data are simulated."""

import json

import pandas as pd
import pytest

import assess
from assess.estimate.fitter import Fitter, refit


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


@pytest.mark.parametrize("case", ["a year that only a walk holds", "a year on its bound"])
def test_a_scalar_on_yearly_recruits_changes_no_other_standard_error(assessment, exact_data, case):
    """The scalar adds nothing to the model, so growth and SSB must be as well known as without it."""
    changes = {
        "parameters.scalar": {"start": 1e4, "bounds": [1e3, 1e5]},
        "parameters.rec": {"start": 100, "bounds": [1e-3, 1e4], "by": "year"},
        "stocks.fish.initial.numbers": "1e6 * exp(-0.3 * age)",
        "stocks.fish.recruitment.numbers": "scalar * rec",
        "stocks.fish.growth.k": {"start": 0.25, "bounds": [0.05, 1]},
        "parameters.size": 1,
    }
    index = exact_data["index"].copy()
    if case == "a year that only a walk holds":
        changes["components.walk"] = {"type": "random-walk", "of": "log(rec)", "sd": 0.5}
        index = index[:-1]
    else:
        index.loc[9, "value"] *= 0.1

    def errors(more):
        model = assess.load(assessment(changes | more, noise=0.1), changes={"components.index.data": index})
        fitter = Fitter(model)
        found = fitter.uncertainty(refit(fitter, model.start))
        assert ("lower bound" in found.status) == (case == "a year on its bound")
        assert "flat-objective" not in [text.code for text in found.warnings]
        return found.parameter_errors[model.free.index("fish.growth.k")], *found.errors["ssb"][1:-1]

    assert errors({}) == pytest.approx(errors({"parameters.scalar": 1e4}), rel=0.01)
