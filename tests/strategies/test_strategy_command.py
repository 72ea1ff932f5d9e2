import pandas as pd
import pytest
import xarray as xr

import assess
from assess.strategies import evaluation
from tests.helpers.small import run, run_json

RULE = 'procedures.a.rule = "f:0.3"\n'


def test_the_command_writes_it_all(plan, tmp_path):
    (tmp_path / "mine.py").write_text("import assess\ndef half(stock): return assess.advice.FixedCatch(stock.ssb / 9)")
    text = """years = 4\noperating_models.base.weight = 3\noperating_models.poor.recruitment = 0.2
    procedures.refit.rule = "f:0.3"\nprocedures."<b>=1" = { rule = "mine.py:half", assessment = "perfect" }"""
    found = run_json("mse", plan(text), "-n", "3", "-o", tmp_path / "out", "--jobs", "2")
    saved = xr.load_dataset(tmp_path / "out" / "mse.nc").sel(procedure="refit", future_year=[2018, 2019])
    own, weights = found["procedures"]["refit"], xr.DataArray([0.75, 0.25], dims="operating_model")
    assert own["catch"] == pytest.approx(saved["true_catch"].weighted(weights).mean().item())
    below = saved["true_ssb"] < saved["operating_model_limit"]
    assert own["risk"] == pytest.approx(below.weighted(weights).mean(("operating_model", "replicate")).max().item())
    assert own["risk"] > 0 and saved["true_ssb"].min() < own["ssb"] < saved["true_ssb"].max()
    assert (own["failed"], own["refits"]) == (0, 18)
    assert not [text for text in found["warnings"] if "report" in text]
    table = pd.read_csv(tmp_path / "out" / "performance.csv")
    assert len(table) == 3 * 2 * 4 and {"operating_model", "term", "risk_1", "catch", "catch_se"} <= set(table)
    page = (tmp_path / "out" / "report.html").read_text()
    assert "&lt;b&gt;=1" in page and "<b>=1" not in page and "The report lacks" not in page
    assert {"trade-offs", "futures-ssb", "futures-ssb-poor", "kobe-futures"} <= set(
        assess.report.figures(tmp_path / "out")
    )
    assert "--seed" in run("mse", "--help").stdout


def test_each_operating_model_has_its_own_verdict_and_panels(plan):
    text = """noise = false\nreplicates = 1\nassessment = "perfect"\nlimit = 6e5\nprocedures.hard.rule = "f:0.4"
    procedures.light.rule = "f:0.02"\noperating_models = { base.weight = 99, poor.recruitment = 0.4 }"""
    result = assess.mse(plan(text), jobs=1)
    lowest = result.dataset["true_ssb"].isel(future_year=slice(3, None)).min(("replicate", "future_year"))
    assert (lowest < 6e5).values.tolist() == [[False, False], [True, False]]
    opening, base, of_base, poor, of_poor = (part for part in result.parts() if not getattr(part, "folded", False))
    assert "light keeps" in opening and "hard" not in opening  # though its risk is 1% on average
    assert "hard, light keep" in base and "hard gives the most catch" in base and "poor: light keeps" in poor
    assert [own.table["Risk (%)"].tolist() for own in (of_base, of_poor)] == [["0", "0"], ["100", "0"]]
    figures = assess.report.figures(result)
    first, second = figures["trade-offs"]().axes[:2]
    assert first.axis() == second.axis() and {text.get_text() for text in first.texts} == {"hard", "light"}
    first, second = (figures[name]().axes[0] for name in ("futures-ssb", "futures-ssb-poor"))
    assert first.axis() == second.axis() and [2015.5, 2015.5] in [list(line.get_xdata()) for line in first.lines]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"{RULE}sampling.surveys.lag = 0", r"line \d+ \(sampling.surveys\).*no fleet, survey or component.*'survey'"),
        (f"{RULE}catchability_drift.acoustic = 0.1", "no index or survey 'acoustic'"),
        (f'{RULE}changes."longline.selectivity" = 1', "the model has no 'longline.selectivity'"),
        (f'{RULE}changes."fleets.longline".selectivity = 1', "the new fleet 'longline' catches nothing"),
        (f'{RULE}changes."fleets.longline".fishing_mortality = "0.2 * (year > 2016)"', "new fleet 'longline'"),
        (f'{RULE}future."fish.mortalty" = 1.1', r"\(future.*fish.mortalty.*fish.mortality"),
        (f'{RULE}future."trawl.fishing_mortality" = 1.1', "no effect on the years to come"),
        (f'{RULE}factors."components.index.sd" = 2', "New data are like the past ones"),
        (f"{RULE}factors.trawl = 2", "a rule sets the fishing of trawl"),
        (f"{RULE}catch.trawl = 1e5", "every fleet has its own catch"),
        (f"{RULE}closed.north = [2017, 2018]", "no area 'north'"),
        (f"{RULE}fleets.longline.selectivity = 1", "nothing else says what it takes"),
        (f'{RULE}changes."fish.mortality" = {{ 2010 = 1 }}', "2010 lies inside the history"),
        (f'{RULE}changes."fish.mortality".year = {{ 2001 = 0.3, 2018 = 1 }}', "for years after 2015"),
        (f'{RULE}future."fish.mortality" = 2\nfactors."fish.mortality" = 3', "factors under two keys"),
        (f'{RULE}operating_models.base.rule = "f:0.1"', "the procedures have the rules"),
        (f'{RULE}limit = "b_lim"', "'b_lim' is neither a number nor a reference point"),
        (f"{RULE}from_year = 2010", "not among the years to come"),
        (f"{RULE}points.b_lim = 1", "under a hundredth of the lowest SSB"),
        (f"{RULE}advice_lag = 0\nsampling.survey.lag = 0", "would need that year's data"),
        (f"{RULE}intervall = 2", "no key 'intervall'.*'interval'"),
        (f'{RULE}assessment = "short-cut"', "needs its error"),
        (f'{RULE}assessment = "none"', "this rule needs an assessment"),
        (f'{RULE}estimation_model = "capelin"', "needs data, and the model has none"),
        ('procedures.a.rule = "ices:f=0.3,trigger=b_trigger"', r"\(procedures.a.rule\).*'b_trigger' is neither"),
        ('procedures.a.rule = "index:acoustic"', "no component 'acoustic'"),
        ('procedures.a.rule = "mean-length:index,target=30"', "no column 'length'"),
        ('procedures.a.rule = "f:400"', "more fish in a step than there are"),
        ("procedures.a.interval = 2", "has no rule"),
        ("", "has no procedure"),
    ],
)
def test_a_wrong_plan_is_refused_before_anything_runs(plan, monkeypatch, text, message):
    monkeypatch.setattr(evaluation, "run_batch", lambda *_, **__: pytest.fail("a replicate ran"))
    with pytest.raises(assess.InputError, match=message):
        assess.mse(plan(text), jobs=1)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("survey", "acoustic", "the operating model has no fleet or survey 'acoustic'"),
        ("[2001, 2015]", "[2001, 2014]", "it ends in 2014"),
        ('bounds = [1e-4, 5], by = "year"', "bounds = [1e-4, 5]", "cannot follow a change in fishing"),
    ],
)
def test_an_estimation_model_that_does_not_suit_is_refused(plan, stocks, tmp_path, old, new, message):
    text = (stocks / "noisy" / "assessed.toml").read_text().replace(old, new)
    for name in ("weight", "catch", "index"):
        text = text.replace(f'"{name}.csv"', f"'{stocks / 'noisy' / name}.csv'")
    (tmp_path / "other.toml").write_text(text)
    with pytest.raises(assess.InputError, match=message):
        assess.mse(plan(f'{RULE}estimation_model = "other.toml"'), jobs=1)
