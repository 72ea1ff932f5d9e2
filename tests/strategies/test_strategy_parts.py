"""Measures, tuning, rules and the extension of a model, against values worked out by hand."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import assess
from assess.advice import Escapement, IndexRule, MeanLengthRule
from assess.advice.rule_text import parse_rule
from assess.model.extension import extended
from assess.model.model import Model
from assess.strategies import performance, tuning
from assess.strategies.loop import COLUMNS


def test_the_measures_of_a_small_case():
    runs = np.ones((2, 2, 4, len(COLUMNS)))
    runs[..., 0] = [[[5, 20, 20, 30], [5, 5, 20, 20]], [[20, 20, 20, 20], [20, 20, 20, 5]]]
    runs[..., COLUMNS.index("catch")] = runs[..., COLUMNS.index("advice")] = [0, 2, 4, 2]
    levels = performance.Levels(*np.array([[3, 1], [10, 10], [20, 20], [20, 20], [2, 2]], float))
    found = {key: own[0] for key, own in performance.measures(runs, levels, slice(0, 4), np.ones((1, 2))).items()}
    assert found["risk_1"] == pytest.approx(0.75 * 3 / 8 + 0.25 / 8)
    assert found["risk_2"] == pytest.approx(0.75 + 0.25 / 2)
    assert found["risk_3"] == pytest.approx(0.75)
    assert found["green"] == pytest.approx(1 - found["risk_1"])
    assert [found[key] for key in ("catch", "catch_change", "closures", "ssb", "rebuilding")] == [2, 1, 0.25, 20, 1]


def test_the_monte_carlo_error_of_a_risk_is_binomial():
    runs = np.ones((1, 400, 1, len(COLUMNS)))
    runs[0, :80, 0, 0] = 0
    levels = performance.Levels(*np.ones((5, 1)))
    found = performance.with_errors(performance.measures(runs, levels, slice(0, 1), performance.resamples(400)), 400)
    assert found["risk_3"] == pytest.approx((0.2, np.sqrt(0.2 * 0.8 / 400)), rel=0.12)


@pytest.mark.parametrize(("start", "riskless", "best"), [(0.1, 9, 0.4), (2, 9, 0.4), (0.6, 0.25, 0.25), (0.3, 0, None)])
def test_tuning_finds_the_peak_or_the_edge_of_the_risk(start, riskless, best):
    tried = tuning.tune(lambda f: (f * np.exp(-f / 0.4), float(f > riskless)), start, 3.0, 0.05)
    assert tuning.best_f(tried, 0.05) == (best and pytest.approx(best, rel=0.04))
    assert len(tried) < 20


def test_tuning_without_noise_finds_fmsy(plan):
    text = 'model = "capelin"\nyears = 60\nnoise = false\nlimit = 1\n'
    text += 'procedures.a = { rule = "f:0.3", assessment = "perfect" }'
    found = assess.mse(plan(text, None), replicates=1, tune=True, jobs=1).dataset
    f_msy = assess.reference_points(assess.load("capelin")).by("reference", "value")["f_msy"]
    assert (
        found["trial_f"][found["trial_chosen"]].item()
        == found["term_f"].max().round(6)
        == pytest.approx(f_msy, rel=0.04)
    )


def with_data(**columns):
    return SimpleNamespace(last_catch=100.0, year=2020, data=lambda name: pd.DataFrame(columns))


def test_rules_on_data():
    stock = with_data(year=np.repeat(range(2014, 2020), 2), value=np.repeat([99, 1, 2, 3, 3, 2], 2))
    assert IndexRule("survey")(stock).catch == pytest.approx(100 * 5 / 4)
    assert IndexRule("survey", recent=1, target=2, threshold=8, multiple=0.9)(stock).catch == pytest.approx(90)
    assert parse_rule("index:survey,change=0.2")(stock).catch == pytest.approx(120)
    stock = with_data(year=[2018, 2019, 2019, 2019], length=[10, 10, 20, 30], number=[5, 7, 1, 3])
    assert MeanLengthRule("lengths", 26, from_length=20)(stock).catch == pytest.approx(100 * 32.5 / 26)
    with pytest.raises(assess.InputError, match="Use `assess mse`"):
        assess.project(assess.load("capelin"), "index:survey")


def test_escapement_leaves_its_ssb():
    rules = [Escapement(6e8), Escapement(6e8, cap=0.2), Escapement(1e10)]
    model = assess.load("capelin").with_values({"summary.ssb_step": 1})
    found = assess.project(model, rules, years=6, draws=3, recruit_sd=0.1, jobs=1).dataset
    np.testing.assert_allclose(found["projected_ssb"][0, :, 1:], 6e8, rtol=1e-6)
    np.testing.assert_allclose(found["projected_f"][1:, :, -1], [[0.2] * 3, [0] * 3], atol=1e-6)


def test_a_longer_model_keeps_its_past_and_gets_new_yearly_parameters(shared):
    for model, new in (
        (assess.load("examples/pacific-hake"), "hake.recruitment.deviations.{}"),
        (assess.load(shared / "gadget" / "cod", shared / "gadget" / "cod" / "params.best"), "rec1{}"),
    ):
        end = model.spec.years[-1]
        longer = Model(extended(model.spec, end + 2))
        added = set(longer.free) - set(model.free)
        assert set(model.free) <= set(longer.free)
        assert sum(name.startswith(new.format("")) for name in added) == 2
        before, after = (own.simulate()["ssb"].sel(year=slice(None, end - 6)) for own in (model, longer))
        np.testing.assert_allclose(after, before, rtol=1e-9)
        assert (longer.simulate()["recruits"][-2:] > 0).all()
