"""Measures, tuning, rules and the extension of a model, against values worked out by hand."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import assess
from assess.advice import Escapement, IndexRule, MeanLengthRule
from assess.advice.rule_text import parse_rule
from assess.model.extension import extended
from assess.model.model import Model
from assess.scenarios.evaluation import MEASURES, Futures, resamples, with_error
from assess.strategies import evaluation


def futures(ssb, catch, counts, **levels):
    """Any other variable is 1."""
    values = dict.fromkeys(("true_biomass", "true_f"), 1) | {"true_ssb": ssb, "true_catch": catch, "advice": catch}
    variables = {name: (("model", "replicate", "year"), own * np.ones(np.shape(ssb))) for name, own in values.items()}
    variables |= {f"operating_model_{name}": ("model", own) for name, own in levels.items()}
    return Futures(xr.Dataset(variables), slice(None), counts)


def test_the_measures_of_a_small_case():
    ssb = [[[5, 20, 20, 30], [5, 5, 20, 20]], [[20, 20, 20, 20], [20, 20, 20, 5]]]
    levels = {"weight": [3, 1], "limit": [10, 10], "rebuilt": [20, 20], "b_msy": [20, 20], "f_msy": [2, 2]}
    case, measures = futures(ssb, [0, 2, 4, 2], np.ones((1, 2)), **levels), {own.name: own for own in MEASURES}
    risk_1 = 0.75 * 3 / 8 + 0.25 / 8
    expected = {"risk_1": risk_1, "risk_2": 0.75 + 0.25 / 2, "risk_3": 0.75, "green": 1 - risk_1}
    assert {name: measures[name].value(case).item() for name in expected} == pytest.approx(expected)
    expected = {"term_catch": 2, "catch_change": 1, "closures": 0.25, "term_ssb": 20, "rebuilding": 1}
    assert {name: measures[name].value(case).item() for name in expected} == expected


def test_the_monte_carlo_error_of_a_risk_is_binomial():
    case = futures((np.arange(400) >= 80).reshape(1, 400, 1), 1, resamples(400), weight=[1], limit=[1])
    assert with_error(case.risk(), 400) == pytest.approx((0.2, np.sqrt(0.2 * 0.8 / 400)), rel=0.12)


@pytest.mark.parametrize(("start", "riskless", "best"), [(0.1, 9, 0.4), (2, 9, 0.4), (0.6, 0.25, 0.25), (0.3, 0, None)])
def test_tuning_finds_the_peak_or_the_edge_of_the_risk(start, riskless, best):
    tried = evaluation.tune(lambda f: (f * np.exp(-f / 0.4), float(f > riskless)), start, 3.0, 0.05)
    assert evaluation.best_f(tried, 0.05) == (best and pytest.approx(best, rel=0.04))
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
