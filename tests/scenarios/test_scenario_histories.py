from pathlib import Path

import numpy as np
import pytest

import assess
from assess import InputError
from assess.scenarios import scenario
from assess.scenarios.settings import RecruitmentSettings, ScenarioSettings, checked
from assess.scenarios.simulation import SimulatedStock

SHORT = {"years": 25, "burn_in": 5}
F_MSY, F_HIGH = 0.8844, 1.4893  # of capelin, by Gadget 2.3.11


def truth(model, **settings):
    stated = checked(ScenarioSettings, settings)
    operating = SimulatedStock(model, stated, Path()).operating
    series = operating.truth(operating.draw(stated.recruitment, None))
    return {name: dict(zip(operating.stated.years, values, strict=True)) for name, values in series.items()}


@pytest.mark.parametrize(
    ("fishery", "expected"),
    [
        ("fish-down", {-19: 0, 20: 0, 60: F_HIGH / 2, 100: F_HIGH}),
        ("two-way-trip", {20: 0, 44: F_HIGH / 2, 68: F_HIGH, 84: (F_HIGH + F_MSY) / 2, 100: F_MSY}),
        ("flat-msy", {19: 0, 20: F_MSY, 100: F_MSY}),
    ],
)
def test_the_thesis_histories_follow_gadgets_reference_points(fishery, expected):
    series = truth(assess.load("capelin"), fishery=fishery)
    assert len(series["f"]) == 120
    assert {year: series["f"][year] for year in expected} == pytest.approx(expected, rel=1e-3)
    if fishery == "flat-msy":
        assert series["catch"][100] == pytest.approx(6.43224e8, rel=1e-3)


def test_a_path_is_given_as_text_as_points_or_as_a_table(sprat, tmp_path):
    (tmp_path / "f.csv").write_text("year,f\n5,0.1\n15,0.5\n20,0.5 * f_msy\n")
    for path in ("5: 0.1, 15: 0.5, 20: 0.5 f_msy", {5: 0.1, 15: 0.5, 20: "0.5*f_msy"}, tmp_path / "f.csv"):
        dataset = scenario(sprat, path, **SHORT).dataset
        half = dataset.attrs["f_msy"] / 2
        assert dataset["f"].sel(year=[4, 5, 10, 15, 20, 25]).values == pytest.approx([0, 0.1, 0.3, 0.5, half, half])


def test_deviations_have_the_stated_spread_and_autocorrelation(sprat):
    operating = SimulatedStock(sprat, checked(ScenarioSettings, SHORT), Path()).operating
    rng, stated = np.random.default_rng(1), RecruitmentSettings(sd=0.5, autocorrelation=0.6, bias_correction=True)
    draws = np.array([operating.draw(stated, rng) for _ in range(4000)])
    assert draws.std(axis=0)[[0, -1]] == pytest.approx(0.5, rel=0.04)
    assert np.corrcoef(draws[:, :-1].ravel(), draws[:, 1:].ravel())[0, 1] == pytest.approx(0.6, abs=0.02)
    assert np.exp(draws).mean() == pytest.approx(1, abs=0.01)


def test_recruits_scatter_about_beverton_and_holt(sprat):
    result = scenario(sprat, "flat-msy", **SHORT)
    ssb, recruits = result.dataset["ssb"].values, result.dataset["recruits"].values
    deviations = [result.parameters[f"sprat.recruitment.deviations.{year}"] for year in range(1, 26)]
    assert np.log(recruits / (2e9 * ssb / (3e6 + ssb))) == pytest.approx(deviations)
    assert 0.1 < np.std(deviations) < 0.3


def test_a_value_that_varies_in_the_source_keeps_its_last(sprat):
    varying = {
        "sprat.mortality": {"year": {"1": 0.3, "6": "0.1 + 0.06 * year"}},
        "trawl.selectivity.l50": {"start": "6 + year / 2", "bounds": [5, 15], "by": "year"},
    }
    expected = truth(sprat, fishery="flat-msy", **SHORT)["ssb"]
    assert truth(sprat.with_values(varying), fishery="flat-msy", **SHORT)["ssb"] == pytest.approx(expected)


def test_a_change_to_the_operating_model_may_vary_by_year(sprat):
    shift = {"sprat.mortality": {"year": {"-10": 0.7, "20": 0.9}}}
    mortality = scenario(sprat, "5: 0.2", operating_model=shift, **SHORT).dataset["mortality"].isel(stock=0, age=0)
    assert mortality.sel(year=[19, 20]).values == pytest.approx([0.7, 0.9])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"fishery": "fishdown"}, "Did you mean 'fish-down'"),
        ({"fishery": "5: 2 * fmsy"}, "Did you mean 'f_msy'"),
        ({"fishery": "5: -0.2"}, "neither an F of 0 or more"),
        ({"fishery": "1990: 0.2"}, "outside the history"),
        ({"fishery": "5: 40"}, "more than 95%"),
        ({"fishery": "1: 1.8", "operating_model": {"trawl.selectivity.l50": 4}}, "the stock collapses"),
        ({"sampling": {"lengths": 20, "ages": 30}}, "more ages than lengths"),
        ({"sampling": {"lengths": 5000, "fraction": 1e-7}}, "sample is larger than the catch"),
        ({"sampling": {"steps": [3]}}, "no step 3"),
        ({"sampling": {"lenghts": 3}}, "Did you mean 'lengths'"),
        ({"estimation": {"fixed": ["sprat.growth.lnf"]}}, "Did you mean 'sprat.growth.linf'"),
        ({"operating_model": {"herring.mortality": 1}}, "no 'herring.mortality'"),
        ({"fishery": "own"}, "keeps the model's years"),
    ],
)
def test_what_cannot_be_simulated_is_explained(sprat, settings, message):
    with pytest.raises(InputError, match=message):
        scenario(sprat, **SHORT | settings)
