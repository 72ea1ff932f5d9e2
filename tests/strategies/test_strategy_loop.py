"""The loop: against projections, equilibria and a truth that the data determine, and what it may not see."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import assess
from assess.advice import FixedCatch
from assess.scenarios.assessment import Assessment
from tests.helpers.faults import FAULTS

REFIT = 'procedures.refit.rule = "f:0.3"\n'


def runs(file, **options):
    return assess.mse(file, jobs=1, **options).dataset


@pytest.mark.parametrize("stock", ["cod", "capelin"])
def test_perfect_knowledge_at_fmsy_gives_msy(plan, stock):
    text = (
        f'model = "{stock}"\nyears = 200\nnoise = false\nprocedures.a = {{ rule = "f:f_msy", assessment = "perfect" }}'
    )
    found = runs(plan(text, None), replicates=1).sel(term="long", case="all", procedure="a")
    msy = assess.reference_points(assess.load(stock)).by("reference", "value")["msy"]
    assert found["term_catch"].item() == pytest.approx(msy, rel=1e-3)
    assert found["risk_3"].item() == 0


def test_perfect_knowledge_gives_the_futures_of_a_projection(plan, stocks):
    file = stocks / "noisy" / "assessed.toml"
    text = f"""model = '{file}'\nfit_first = true\nreplicates = 7\nimplementation_error = 0.1\nassessment = "perfect"
    procedures.a.rule = "f:0.4"\nprocedures.b.rule = "ices:f=0.4,trigger=1e6,change=0.1"\n"""
    found = runs(plan(text, None)).isel(operating_model=0)
    rules = ["f:0.4", "ices:f=0.4,trigger=1e6,change=0.1"]
    options = {"years": 6, "draws": 7, "recruits": "curve", "implementation_error": 0.1, "jobs": 1}
    projected = assess.project(assess.fit(assess.load(file)), rules, **options).dataset
    assert found["true_ssb"].std("replicate").min() > 0
    for name in ("ssb", "catch", "f"):
        np.testing.assert_allclose(found[f"true_{name}"], projected[f"projected_{name}"], rtol=1e-7)


@pytest.mark.parametrize("timing", ["", "advice_lag = 0", "sampling.survey.lag = 0", "data_lag = 2\ninterval = 2"])
def test_exact_data_give_the_true_stock(plan, timing):
    found = runs(plan(f"noise = false\nreplicates = 1\n{timing}\n{REFIT}", "exact"))
    assessed = found["ssb_error"].notnull().values.ravel()
    assert assessed.tolist() == [True, "interval" not in timing] * 3
    assert abs(found["ssb_error"]).max() < 1e-3 and abs(found["f_error"]).max() < 1e-3
    assert found["procedure_refits"].item() >= 2 and found["procedure_failed"].item() == 0
    if "interval" in timing:
        np.testing.assert_array_equal(found["advice"][..., ::2], found["advice"][..., 1::2])


def test_refits_get_the_landings_of_the_intermediate_year(plan):
    text = f"model = '{FAULTS / 'interim-year-skipped'}'\nfit_first = true\nnoise = false\nreplicates = 1\n{REFIT}"
    assert abs(runs(plan(text, None))["ssb_error"]).max() < 0.01


def test_a_short_cut_without_error_or_surprises_is_perfect_knowledge(plan):
    text = """noise = false\nreplicates = 1\nrule = "ices:f=0.5,trigger=2e6"\nprocedures.a.assessment = "perfect"
    procedures.b = { assessment = "short-cut", assessment_error = 0 }
    procedures.c = { assessment = "short-cut", assessment_error = 0, assessment_bias = 0.2 }"""
    found = runs(plan(text)).squeeze()
    np.testing.assert_allclose(found["advice"].sel(procedure="b"), found["advice"].sel(procedure="a"), rtol=1e-6)
    np.testing.assert_allclose(found["ssb_error"].sel(procedure="c"), 0.2)
    assert found["advice"].sel(procedure="c")[0] > 1.2 * found["advice"].sel(procedure="a")[0]


@pytest.mark.parametrize(("timing", "first_told"), [("", 2020), ("advice_lag = 0", 2019), ("data_lag = 2", 2021)])
def test_the_assessment_learns_of_a_change_only_through_data_that_have_come_in(plan, timing, first_told):
    text = f"""replicates = 1\n{timing}\n{REFIT}\nprocedures.index.rule = "index:index"\noperating_models.base = {{}}
    operating_models.worse = {{ future = {{ "fish.mortality" = 2 }}, recruitment = 0.3, from_year = 2018 }}"""
    found = runs(plan(text)).squeeze("replicate")
    base, worse = (found.sel(operating_model=name) for name in ("base", "worse"))
    assert (worse["true_recruits"] < 0.31 * base["true_recruits"]).sel(future_year=2018).all()
    same = (worse["advice"] == base["advice"]).values
    assert (same == (found["future_year"].values < first_told)).all()


def test_the_estimation_model_holds_no_later_row_and_no_true_value(replicate, monkeypatch):
    own = replicate(f'changes = {{ "fish.mortality" = 0.45 }}\nsampling.survey.lag = 0\n{REFIT}')
    seen, refit = [], Assessment.refit
    monkeypatch.setattr(Assessment, "refit", lambda *arguments: seen.append(refit(*arguments)) or seen[-1])
    own.run()
    assert len(seen) == 6
    for year, fit in enumerate(seen, 2015):
        spec = fit.fitter.model.spec
        ends = {name: spec.tables["components", name, "data"]["year"].max() for name in ("catch", "index")}
        assert ends == {"catch": max(year - 1, 2015), "index": year} and spec.years[-1] == year
        assert spec.document["stocks"]["fish"]["mortality"] == 0.3


def test_unreported_catch_is_taken_and_not_seen(replicate):
    own = replicate(f"noise = false\nunreported = 0.3\nfrom_year = 2017\n{REFIT}", "exact")
    rows = pd.DataFrame(own.run()[:, [3, 8]], range(2016, 2022), ["catch", "advice"])
    np.testing.assert_allclose(rows["advice"] / rows["catch"], [1] + [0.7] * 5, rtol=1e-6)
    for year in range(2016, 2021):
        reported = own.records.reports[year].rows["catch"]
        assert reported["value"] @ (0.4 * reported["age"]) == pytest.approx(rows["advice"][year], rel=1e-6)


def test_a_drifting_survey_and_lighter_fish_reach_the_data(replicate):
    text = 'noise = false\nprocedures.a.rule = "catch:1"\nprocedures.b.rule = "f:0.3"\n'
    reports = []
    for change in ("", 'catchability_drift.survey = 0.1\nfuture."fish.weight" = 0.8\n'):
        own = replicate(text + change, "exact")
        own.monitoring = own.setup.monitoring("base")
        own.run()
        reports.append(own.records.reports)
    ratios = [
        reports[1][year].rows["index"]["value"][-1] / reports[0][year].rows["index"]["value"][-1]
        for year in (2016, 2017)
    ]
    np.testing.assert_allclose(ratios, [1.1, 1.21], rtol=1e-4)
    weights = own.assessment.specification(own.records.as_of(2018, 1, {}))[0].tables["stocks", "fish", "weight"]
    np.testing.assert_allclose(weights["value"][weights["age"] == 5][-3:], [2, 1.6, 1.6])


def test_new_data_scatter_like_the_old(replicate):
    logs = {}
    for noise in ("true", "false"):
        own = replicate(
            f'years = 150\nrecruit_sd = 0\nnoise = {noise}\nsampling.index.every = 2\nprocedures.a.rule = "index:index"'
        )
        own.rule = FixedCatch(2e5)
        own.run()
        rows = {
            name: [report.rows[name] for report in own.records.reports.values() if name in report.rows]
            for name in ("catch", "index")
        }
        logs[noise] = {name: np.log(np.concatenate([part["value"] for part in parts])) for name, parts in rows.items()}
    assert sorted({int(part["year"][0]) for part in rows["index"][1:]}) == list(range(2017, 2165, 2))
    for name, sd in (("catch", 0.1), ("index", 0.2)):
        errors = logs["true"][name] - logs["false"][name]
        assert abs(errors.mean()) < 0.3 * sd and errors.std() == pytest.approx(sd, rel=0.25)


@pytest.mark.parametrize("history", ["", pytest.param("history = { years = 8, burn_in = 2 }", marks=pytest.mark.slow)])
def test_a_fleet_that_an_operating_model_adds_takes_its_share(plan, history):
    text = f"""model = "capelin"\nyears = 3\nreplicates = 1\nnoise = false\n{history}\noperating_models.base = {{}}
    operating_models.new.changes."fleets.longline" = {{ selectivity = "length > 15", harvest_rate = 0.1 }}
    procedures.a = {{ rule = "f:0.3", assessment = "perfect" }}"""
    base, new = runs(plan(text, None))["true_catch"].values[..., -1].ravel()
    assert abs(new / base - 1) > 0.01


def test_a_new_fleet_that_has_stopped_fishing_is_named(plan):
    text = 'changes."fleets.longline".fishing_mortality = "0.2 * (year < 2005)"\nprocedures.a.rule = "catch:1e5"'
    (remark,) = (own for own in assess.mse(plan(text), jobs=1).remarks if own.code == "fleet-without-future")
    assert "'longline'" in remark


def test_procedures_meet_the_same_random_numbers(plan):
    text = 'curve = "constant"\nimplementation_error = 0.1\nprocedures.a.rule = "catch:1e5"\n'
    found = runs(plan(text + 'procedures.b = { rule = "f:0.2", assessment = "perfect" }')).squeeze()
    for values in (found["true_recruits"], found["true_catch"] / found["advice"]):
        assert values.std("replicate").min() > 0
        np.testing.assert_allclose(values[0], values[1], rtol=1e-7)


@pytest.mark.parametrize("fallback", ['"last-fit"', "0.8"])
def test_a_failed_refit_falls_back_and_is_counted(plan, monkeypatch, fallback):
    refit = Assessment.refit

    def failing(self, known, last):
        return replace(refit(self, known, last), problem="it is stuck." if known.last_year == 2017 else "")

    file = plan(f"noise = false\nreplicates = 1\nfallback = {fallback}\n{REFIT}", "exact")
    sound = runs(file)["advice"].values.ravel()
    monkeypatch.setattr(Assessment, "refit", failing)
    result = assess.mse(file, jobs=1)
    advice = result.dataset["advice"].values.ravel()
    assert result.dataset["refit"].values.ravel().tolist() == [0, 1, 1, 2, 1, 1]
    assert result.dataset["failed"].sel(term="all").item() == pytest.approx(0.2)
    assert any("1 of 5 refits failed" in text and "it is stuck" in text for text in result.warnings)
    assert advice[3] == pytest.approx(
        0.8 * advice[2] if fallback == "0.8" else sound[3], rel=1e-9 if fallback == "0.8" else 0.1
    )


def test_the_numbers_do_not_depend_on_jobs_or_on_resuming(plan, tmp_path, monkeypatch):
    file = plan(f"years = 3\nreplicates = 3\n{REFIT}")
    whole = runs(file)
    assess.mse(file, replicates=2, jobs=2, store=tmp_path / "store")
    begun, refit = [], Assessment.refit
    monkeypatch.setattr(Assessment, "refit", lambda *arguments: begun.append(1) or refit(*arguments))
    xr.testing.assert_equal(runs(file, store=tmp_path / "store"), whole)
    assert len(begun) == 2  # those of the third replicate alone
    other = runs(plan('years = 3\nreplicates = 3\nprocedures.refit.rule = "f:0.2"'), store=tmp_path / "store")
    assert (other["advice"] < whole["advice"])[..., 0].all()


def test_a_users_function_sees_the_data_and_the_assessment(plan):
    seen = []

    def rule(stock):
        seen.append((stock.year, stock.data("index")["year"].max(), stock.ssb))
        return FixedCatch(0.1 * stock.ssb)

    found = runs(plan("replicates = 1\nyears = 3\ninterim_catch = 1234"), rules={"mine": rule})
    assert [own[:2] for own in seen] == [(2017, 2015), (2018, 2016)]
    np.testing.assert_allclose(found["advice"].values.ravel(), [1234, *[0.1 * own[2] for own in seen]])
    with pytest.raises(
        assess.InputError, match=r"the rule 'rule' failed in 2016.*without an assessment there is no 'ssb'"
    ):
        runs(plan('assessment = "none"'), rules={"mine": rule})


@pytest.mark.slow
def test_a_length_based_model_recovers_its_own_stock_and_feeds_a_length_rule(plan):
    text = """model = "capelin"\nyears = 4\nreplicates = 1\nnoise = false\nadvice_lag = 0
    history = { years = 8, burn_in = 2, noise = false, fishery = "flat-msy", estimation.landings_sd = 0 }
    procedures.a.rule = "f:0.3"\nprocedures.b.rule = "mean-length:fishery_lengths,target=30"\n"""
    found = runs(plan(text, None)).squeeze(("operating_model", "replicate"))
    assert abs(found["ssb_error"].sel(procedure="a")).max() < 0.01 and found["procedure_failed"].sum() == 0
    np.testing.assert_allclose(found["true_f"].sel(procedure="a"), 0.3, rtol=0.02)
    shrinks = found["advice"].sel(procedure="b").values
    assert (shrinks[1:] / shrinks[:-1] > 8 / 30).all() and (shrinks[1:] / shrinks[:-1] < 16 / 30).all()


@pytest.mark.slow
@pytest.mark.parametrize(("name", "bias"), [("north-sea-cod", 0.25), ("capelin", 0.25), ("cod", 0.25)])
def test_the_shipped_plans_run(name, bias):
    found = assess.mse(f"examples/mse/{name}.toml", replicates=2).dataset
    assert found["procedure_failed"].sum() <= 0.05 * found["procedure_refits"].sum() > 0
    assert abs(found["ssb_bias"].sel(case="base", term="all")[0]) < bias


def test_a_future_factor_on_the_numbers_of_recruits_scales_them(plan):
    text = """replicates = 1\nprocedures.f = { rule = "f:0.2", assessment = "perfect" }\noperating_models.base = {}
    operating_models.half = { future = { "fish.recruitment.numbers" = 0.5 } }"""
    first = runs(plan(text))["true_recruits"].isel(future_year=0).squeeze()
    assert first.sel(operating_model="half") / first.sel(operating_model="base") == pytest.approx(0.5)
