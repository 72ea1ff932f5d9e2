from pathlib import Path

import numpy as np
import pytest

import assess
from assess import InputError
from assess.scenarios import scenario
from assess.scenarios.settings import RecruitmentSettings, ScenarioSettings
from assess.scenarios.simulation import SimulatedStock
from assess.spec.document import checked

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
    draws = np.array([operating.draw(stated, lambda _: rng) for _ in range(4000)])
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


def test_the_later_years_of_a_scenario_are_a_projection_from_its_earlier_ones(sprat):
    early, whole = (scenario(sprat, "5: 0.4", noise=False, years=years, burn_in=2) for years in (7, 12))
    projected = assess.project(early.model, rules=["f:0.4"], years=5, recruits="curve", recruit_sd=0, draws=2, jobs=1)
    ssb = projected.dataset["future_ssb_median"].squeeze().values[-5:]
    assert ssb == pytest.approx(whole.dataset["ssb"].values[-5:], rel=1e-6)
    assert ssb[0] > 1.001 * ssb[-1]


@pytest.mark.parametrize(
    ("kind", "earlier"), [("beverton-holt", 0.2), ("ricker", 0.2), ("hockey-stick", 0.2), ("hockey-stick", 1.0)]
)
def test_a_curve_by_steepness_stays_the_same_curve_after_a_change_in_mortality(sprat, kind, earlier):
    recruitment = {"type": kind, "r0": 1e9, "steepness": 0.6, "sd_length": 1}
    model = sprat.with_values({"sprat.recruitment": recruitment, "sprat.mortality": {"year": {"1": earlier, "4": 0.4}}})
    points = assess.reference_points(model, first_capture=False).dataset["reference_value"]
    found = scenario(model, "flat-msy", noise=False, **SHORT).dataset.attrs
    for name in ("msy", "f_msy", "b_msy"):
        assert found[name] == pytest.approx(points.sel(reference=name).item(), rel=1e-3)


def test_a_saved_scenario_opens_as_a_scenario_with_its_estimation_model(sprat, tmp_path):
    result = scenario(sprat, "flat-msy", **SHORT)
    result.save(tmp_path / "saved")
    again = assess.load_result(tmp_path / "saved")
    assert type(again) is type(result)
    assert again.summary() == result.summary()
    assert again.estimation_model.objective() == pytest.approx(assess.load(tmp_path / "saved").objective(), rel=1e-12)
    assert again.estimation_model.free == result.estimation_model.free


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


@pytest.mark.parametrize("variation", [{"sprat.mortality": 0.3}, {"*": {"mortality": 0.3}}])
def test_a_number_varies_in_the_truth_alone(sprat, variation):
    """Without fishing, the fish of age 1 that reach age 2 show each year's M."""
    result = scenario(sprat, {1: 0, 59: 0, 60: 0.01}, years=60, burn_in=0, variation=variation)
    numbers = result.dataset["population"].sum(["stock", "area", "length"]).values
    logs = np.log(np.log(numbers[:-2, 1] / numbers[1:-1, 2]) / 0.7)
    assert logs == pytest.approx([result.parameters[f"sprat_mortality_variation.{year}"] for year in range(1, 59)])
    assert logs.std() == pytest.approx(0.3, rel=0.25)
    assert result.estimation_model.spec.document["stocks"]["sprat"]["mortality"] == 0.7


@pytest.mark.parametrize(
    ("name", "message"), [("trawl.selectivity", "is not one number"), ("sprat.grwth.k", r"no value.*sprat\.growth\.k")]
)
def test_only_a_number_of_the_model_can_vary(sprat, name, message):
    with pytest.raises(InputError, match=message):
        scenario(sprat, variation={name: 0.1}, **SHORT)
