import numpy as np
import pytest

import assess
from assess.advice import BiomassShare, ChangeLimit, FixedCatch, FixedF, IcesRule, draws, project, reference_points
from assess.advice.rule_text import parse_rule
from assess.errors import InputError


def paths(result, name, rule=0):
    """By draw and year."""
    return result.dataset[f"projected_{name}"].values[rule]


@pytest.fixture(scope="module")
def at_new_year(small):
    """SSB is taken before any fishing, so a rule sees the very SSB that is reported."""
    return small.with_values({("summary",): {"ssb_step": 1}})


def test_the_default_is_ten_years_at_the_recent_f_with_recent_recruits(small):
    result = project(small, draws=30)
    assert result.dataset["future_year"].values.tolist() == list(range(2021, 2031))
    np.testing.assert_allclose(paths(result, "f"), 0.3)
    recent = result.dataset["recruits"].sel(year=slice(2011, 2020)).values
    np.testing.assert_allclose(np.unique(paths(result, "recruits").round(3)), np.sort(recent))


@pytest.mark.parametrize("age", [None, 0, 1])
def test_fmsy_without_noise_ends_at_msy(small, free_recruits, age):
    model = small if age is None else free_recruits
    if age == 0:
        model = model.with_values({"fish.ages": [0, 8], "fish.growth.t0": -1})
    expected = reference_points(model, first_capture=False).dataset["reference_value"].to_series()
    result = project(model, FixedF("f_msy"), years=150, recruit_sd=0)
    assert paths(result, "catch")[0, -1] == pytest.approx(expected["msy"], rel=1e-5)
    assert paths(result, "ssb")[0, -1] == pytest.approx(expected["b_msy"], rel=1e-5)


def test_gadgets_cod_at_fmsy_ends_at_msy(shared):
    model = assess.load(shared / "gadget/cod", shared / "gadget/cod/params.best")
    expected = reference_points(model, first_capture=False).dataset["reference_value"].to_series()
    result = project(model, FixedF("f_msy"), years=100, recruit_sd=0)
    found = paths(result, "catch")[0, -1], paths(result, "ssb")[0, -1]
    assert found == pytest.approx((expected["msy"], expected["b_msy"]), rel=0.005)
    assert any("No data inform the recruits of 2013" in text for text in result.warnings)


def test_a_catch_is_taken_in_full_or_its_shortfall_is_reported(small):
    result = project(small, [FixedCatch(4e4), FixedCatch(4e5)], draws=5)
    np.testing.assert_allclose(paths(result, "catch"), 4e4, rtol=1e-8)
    np.testing.assert_allclose(paths(result, "catch", 1) + paths(result, "shortfall", 1), 4e5, rtol=1e-8)
    (warning,) = [text for text in result.warnings if "cannot give the catch" in text]
    assert "catch = 400000" in warning


def test_the_ices_rule(at_new_year):
    result = project(at_new_year, IcesRule(1.5, 3e5, 1.5e5), draws=20, recruits="curve")
    ssb = paths(result, "ssb")
    assert (ssb < 1.5e5).any()
    assert (ssb > 3e5).any()
    np.testing.assert_allclose(paths(result, "f"), 1.5 * np.minimum(ssb / 3e5, 1) * (ssb >= 1.5e5), rtol=1e-6)


def test_the_icelandic_rule(small):
    result = project(small, BiomassShare(0.2, age=3, memory=0.5), years=1, draws=1)
    longer = small.with_values({"time.years": [2001, 2021]}).simulate().sel(year=2021)
    reference = (longer["population"].sel(age=slice(3, None)) * 1e-5 * longer["length"] ** 3).sum()
    expected = (0.2 * reference + result.dataset["catch"].sel(year=2020)) / 2
    assert paths(result, "catch")[0, 0] == pytest.approx(float(expected), rel=1e-8)


def test_a_limit_on_change_gives_way_only_to_cuts_below_the_trigger(small):
    result = project(small, [ChangeLimit(FixedF(0.05), 0.1), ChangeLimit(IcesRule(0.05, 1e9), 0.1)], years=4, draws=2)
    last = float(result.dataset["catch"].sel(year=2020))
    np.testing.assert_allclose(paths(result, "catch")[0], last * 0.9 ** np.arange(1, 5), rtol=1e-8)
    assert paths(result, "catch", 1)[0, 0] < 0.01 * last
    rising = project(small, ChangeLimit(IcesRule(1.5, 1e6), 0.1), years=1, draws=1)
    assert paths(rising, "catch")[0, 0] == pytest.approx(1.1 * last)


def test_rules_share_their_draws_and_a_function_is_a_rule(small):
    def own(stock):
        return FixedCatch(stock.catch_at(0.2))

    options = {"draws": 6, "recruits": "curve", "assessment_error": 0.2, "implementation_error": 0.1}
    both = project(small, [own, FixedF(0.2)], **options)
    np.testing.assert_allclose(paths(both, "ssb", 0), paths(both, "ssb", 1), rtol=1e-6)
    np.testing.assert_array_equal(paths(project(small, FixedF(0.2), **options), "ssb"), paths(both, "ssb", 1))
    assert not np.allclose(paths(project(small, FixedF(0.2), seed=1, **options), "ssb"), paths(both, "ssb", 1))


def test_errors_have_the_stated_size(small):
    errors = {"assessment_error": 0.2, "assessment_bias": 0.1, "implementation_error": 0.1, "implementation_bias": -0.1}
    result = project(small, BiomassShare(0.1), draws=8, years=200, assessment_autocorrelation=0.6, **errors)
    seen = np.log(paths(result, "advice") / (0.1 * paths(result, "biomass")))
    taken = np.log(paths(result, "catch") / paths(result, "advice"))
    assert (seen.mean(), seen.std()) == pytest.approx((np.log(1.1), 0.2), abs=0.025)
    assert (taken.mean(), taken.std()) == pytest.approx((np.log(0.9), 0.1), abs=0.01)
    assert np.corrcoef(seen[:, 1:].ravel(), seen[:, :-1].ravel())[0, 1] == pytest.approx(0.6, abs=0.06)


def test_recruits_have_the_stated_sd_and_autocorrelation(small):
    result = project(small, draws=10, years=300, recruit_sd=0.5, autocorrelation=0.7)
    ssb = paths(result, "ssb")
    deviations = np.log(paths(result, "recruits") / (1e6 * ssb / (5e4 + ssb)))
    assert deviations.std() == pytest.approx(0.5, rel=0.07)
    assert np.corrcoef(deviations[:, 1:].ravel(), deviations[:, :-1].ravel())[0, 1] == pytest.approx(0.7, abs=0.05)


def test_resampled_recruits_can_be_autocorrelated(small):
    recruits = paths(project(small, draws=10, years=200, autocorrelation=0.8), "recruits")
    assert np.corrcoef(recruits[:, 1:].ravel(), recruits[:, :-1].ravel())[0, 1] == pytest.approx(0.75, abs=0.08)


def test_risk_and_options_agree_with_the_draws(small):
    result = project(small, draws=40, limit=5.7e5)
    dataset, ssb = result.dataset, paths(result, "ssb")
    np.testing.assert_allclose(dataset["future_risk"][0], (ssb < 5.7e5).mean(axis=0))
    assert 0 < dataset["future_risk"].mean() < 1
    assert dataset["option_next_ssb"].sel(option="recent F") == pytest.approx(np.median(ssb[:, 1]))
    assert dataset["option_catch"].sel(option="catch + 20%") == pytest.approx(1.2 * float(dataset["catch"][-1]))


def test_an_interim_catch_moves_the_advice_a_year(small):
    result = project(small, FixedF(0.1), draws=2, interim_catch=5e4)
    assert result.dataset.attrs["advice_year"] == 2022
    assert (paths(result, "catch")[0, 0], paths(result, "f")[0, 1]) == pytest.approx((5e4, 0.1))


@pytest.mark.slow
def test_processes_change_nothing(small, monkeypatch):
    monkeypatch.setattr(draws, "_WORTH_PROCESSES", 0)
    one, two = (project(small, "ices:0.4,trigger=b_msy,change=0.2", draws=120, jobs=jobs) for jobs in (1, 2))
    np.testing.assert_array_equal(paths(one, "ssb"), paths(two, "ssb"))


@pytest.mark.parametrize(
    ("rules", "options", "message"),
    [
        ("ices:f=0.3,trigger=1e5,limit=2e5", {}, "lies below its limit"),
        ("ices:f=0.3,trigger=0.5*b_msy,limit=b_msy", {}, "lies below its limit"),
        ("ices:f=0.3,trigger=1e5", {"limit": 2e5}, "lies below the limit"),
        ("ices:f=0.3", {}, "also needs trigger"),
        ("f:fmsy", {}, "Did you mean 'f_msy'"),
        ("f:5", {}, "more fish in a step than there are"),
        ("catch:-1", {}, "0 or more"),
        ("share:20", {}, "between 0 and 1"),
        ("share:0.2,age=30", {}, "whole age up to 8"),
        (lambda stock: 0.2, {}, r"Return FixedF\(number\)"),
        (lambda stock: 1 / 0, {}, "failed in 2021: ZeroDivisionError"),
        ((), {"recruit_years": (1950, 1960)}, "no whole year of recruits"),
        ((), {"autocorrelation": 1}, "between -1 and 1"),
        ((), {"years": 0}, "number of years"),
    ],
)
def test_bad_settings_are_refused(small, rules, options, message):
    with pytest.raises(InputError, match=message):
        project(small, rules, draws=2, **options)


def test_a_rule_is_read_from_a_file(tmp_path):
    (file := tmp_path / "own.py").write_text("def half(stock):\n    return stock / 2\n")
    rule = parse_rule(f"{file}:half,change=0.2")
    assert (rule.rule(3), rule.change) == (1.5, 0.2)
