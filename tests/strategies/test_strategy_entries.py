"""The entries of a scenario in an operating model, and in a future that `scenario` samples."""

import tomllib

import cloudpickle
import numpy as np
import pytest

import assess
from assess.estimate.diagnostics.truth import with_any_truth
from assess.strategies.loop import Replicate
from assess.strategies.options import MseOptions
from assess.strategies.plan import read_plan
from assess.strategies.preparation import Preparation
from tests.helpers.small import run_json

LONGLINE = "fleets.longline.selectivity = [0, 0, 0.5, 1, 1]\ncatch.longline = { 2017 = 5e4 }\n"
EXACT = 'noise = false\nreplicates = 1\nprocedures.refit.rule = "f:0.3"\n'


def runs(file):
    return assess.mse(file, jobs=1).dataset.squeeze("replicate")


def test_each_entry_acts_from_its_year_as_in_a_projection(plan, stocks):
    entries = {
        "mesh": "changes.trawl.selectivity = { 2018 = [0, 0.2, 1, 1, 1] }",
        "deaths": 'factors."fish.mortality" = { ramp = { 2017 = 1, 2020 = 2 } }',
        "recruits": "factors.fish.recruitment = { 2018 = 0.5 }",
        "catch": "fleets.longline.selectivity = [0, 0, 0, 1, 1]\ncatch.longline = { 2018 = 5e4 }",
        "rate": 'fleets.longline = { selectivity = "age > 3", fishing_mortality = { 2018 = 0.1 } }',
    }
    text = 'noise = false\nreplicates = 1\nprocedures.a = { rule = "f:0.3", assessment = "perfect" }\n'
    text += "[operating_models.base]\n" + "".join(
        f"[operating_models.{name}]\n{own}\n" for name, own in entries.items()
    )
    found = runs(plan(text)).squeeze("procedure")
    scenarios = "".join(f'[scenarios.{name}]\nrule = "f:0.3"\n{own}\n' for name, own in entries.items())
    stated = tomllib.loads(f"format = 1\nyears = 6\n{scenarios}")
    options = {"draws": 2, "recruits": "curve", "recruit_sd": 0, "jobs": 1}
    projected = assess.project(stocks / "noisy" / "truth.toml", scenarios=stated, **options).content()["scenarios"]
    for name in entries:
        own, base = (found["true_catch"].sel(operating_model=key).values for key in (name, "base"))
        assert np.isclose(own, base, rtol=1e-7).tolist() == [True] * 2 + [False] * 4
        np.testing.assert_allclose(own, projected[name]["catch"]["median"], rtol=1e-7)


def test_the_ways_to_state_one_change_agree(plan):
    text = """replicates = 1\nrule = "f:0.3"\nprocedures.refit = {}
    procedures.cut = { assessment = "short-cut", assessment_error = 0.1 }
    operating_models.old = { future."fish.mortality" = 2, recruitment = 0.5, from_year = 2018 }
    operating_models.undated = { factors = { fish.mortality = 2, fish.recruitment = 0.5 }, from_year = 2018 }
    operating_models.dated = { changes.fish.mortality = { 2018 = 0.6 }, factors.fish.recruitment = { 2018 = 0.5 } }"""
    ssb = runs(plan(text))["true_ssb"].values
    np.testing.assert_allclose(ssb[1:], [ssb[0]] * 2, rtol=1e-5)


def test_a_short_cut_knows_a_change_once_it_is_in_the_data(plan):
    text = """noise = false\nreplicates = 1\nrule = "f:0.3"\nfactors = { fish.weight = 0.7, fish.mortality = 1.5 }
    procedures.a.assessment = "perfect"\nprocedures.b = { assessment = "short-cut", assessment_error = 0 }"""
    f = runs(plan(text))["true_f"].sel(procedure="b").values.ravel()
    assert (f[:2] > 0.4).all() and f[2:] == pytest.approx(0.3, rel=1e-6)


@pytest.mark.parametrize("entry", ["closed.all = [2017, 2018]", 'factors.trawl = { 2017 = 0, 2019 = "status-quo" }'])
def test_a_short_cut_advises_a_catch_again_as_soon_as_a_closure_ends(plan, entry):
    text = f"""noise = false\nreplicates = 1\nrule = "f:0.3"\n{entry}
    procedures.a = {{ assessment = "short-cut", assessment_error = 0 }}"""
    f = runs(plan(text))["true_f"].squeeze()
    assert not f.sel(future_year=[2017, 2018]).any()
    assert f.sel(future_year=2019) > 0.2  # the forecast still takes the catch that was advised for 2018
    assert f.sel(future_year=2021) == pytest.approx(0.3, rel=1e-6)


def test_changes_without_a_date_alter_the_past_beside_dated_ones(plan):
    text = """noise = false\nreplicates = 1\nprocedures.a.rule = "catch:1e5"\n[operating_models.both.changes]
    fish.mortality.year = { 2001 = 0.3, 2010 = 0.5 }\nfish.maturity.age = { 1 = 0, 3 = 1 }
    fish.recruitment.asymptote = { 2018 = 6e5 }\n[operating_models.base]"""
    found = runs(plan(text))
    changes = {"fish.mortality": {"year": {"2001": 0.3, "2010": 0.5}}, "fish.maturity": {"age": {"1": 0, "3": 1}}}
    model = assess.load(found.attrs["plan"].split('"')[1], changes=changes)
    np.testing.assert_allclose(found["past_ssb"].sel(operating_model="both"), model.simulate()["ssb"], rtol=1e-9)
    recruits = found["true_recruits"].sel(operating_model="both").values.ravel()
    assert recruits[:2].min() > 6e5 > recruits[2:].max()


@pytest.mark.parametrize("timing", ["", "sampling.survey.lag = 0\n"])
def test_the_assessors_get_the_landings_of_a_new_fleet(replicate, timing):
    own = replicate(LONGLINE + timing + EXACT, "exact")
    errors = own.run()[:, -3]
    landed = [report.landings["longline", 1, "all"] for report in own.records.reports.values()]
    assert landed == pytest.approx([0, 0] + [5e4] * 4) and np.abs(errors).max() < 1e-3


def test_a_new_fleet_that_the_assessors_cannot_state_is_named(plan):
    text = 'changes."parameters.peak" = 4\nchanges."trawl.selectivity" = "age / peak"\n'
    text += 'fleets.longline = { selectivity = "age >= peak", fishing_mortality = 0.05 }\nyears = 2\n'
    (remark,) = (own for own in assess.mse(plan(text + EXACT), jobs=1).remarks if own.code == "fleet-not-assessed")
    assert "longline" in remark


def test_a_new_survey_gear_reaches_the_data(replicate):
    indices = []
    for change in ("", 'changes."survey.selectivity" = { 2018 = 0.5 }\n'):
        own = replicate(f'{change}noise = false\nprocedures.a.rule = "index:index"', "exact")
        own.rule = assess.advice.FixedCatch(2e5)
        own.run()
        indices.append([own.records.reports[year].rows["index"]["value"] for year in (2017, 2018, 2020)])
    np.testing.assert_allclose(np.divide(*indices[::-1]), [[1] * 5, [0.5] * 5, [0.5] * 5], rtol=1e-7)


def test_a_worker_records_the_entries_again_and_a_store_notices_their_tables(plan, tmp_path):
    file = plan(
        f'years = 3\nchanges."fish.mortality" = {{ 2017 = "m.csv" }}\n{LONGLINE}procedures.a.rule = "index:index"'
    )
    ends = []
    for mortality in (0.3, 0.9):
        (tmp_path / "m.csv").write_text("age,value\n" + "".join(f"{age},{mortality}\n" for age in range(1, 6)))
        ends.append(assess.mse(file, jobs=1, store=tmp_path / "store").dataset["true_ssb"].values[0, 0, 0])
    assert ends[1][-1] < 0.7 * ends[0][-1]
    options = MseOptions(jobs=1)
    setup = cloudpickle.loads(cloudpickle.dumps(Preparation(read_plan(file, options), options).setup))
    np.testing.assert_allclose(
        Replicate(setup, "base", setup.procedures["a"], setup.rules["a"], 0).run()[:, 0], ends[1]
    )


def test_a_sampled_future_follows_baranov_and_its_exact_data_give_it_back(stocks):
    yearly = {"start": "0.3 + 0.1 * sin(year)", "bounds": [0.01, 5], "by": "year"}
    model = assess.load(stocks / "exact" / "truth.toml", changes={"trawl.fishing_mortality": yearly})
    future = {"years": 4, "changes": {"fish.mortality": {2018: 0.5}}, "rule": "f:0.4"}
    truth = assess.scenario(model, future=future, noise=False).dataset
    ages, gear, mature = np.arange(1, 6), np.array([0.2, 0.6, 1, 1, 1]), np.array([0, 0.3, 0.8, 1, 1])
    numbers = 1e6 * np.exp(-0.5 * (ages - 1))
    for year in range(2001, 2020):
        numbers[0] = truth["recruits"].sel(year=year).item()
        f = gear * (0.3 + 0.1 * np.sin(year) if year < 2016 else 0.4)
        z = f + (0.3 if year < 2018 else 0.5)
        if year > 2015:
            assert truth["ssb"].sel(year=year) == pytest.approx(numbers @ (0.4 * ages * mature), rel=1e-8)
            assert truth["catch"].sel(year=year) == pytest.approx(
                numbers @ (0.4 * ages * f / z * -np.expm1(-z)), rel=1e-8
            )
        left = numbers * np.exp(-z)
        numbers = np.array([0, *left[:3], left[3:].sum()])

    fit = assess.fit(stocks / "exact" / "assessed.toml", jobs=1)
    errors = []
    for known in ({}, {"fish.mortality": {"year": {"2001": 0.3, "2018": 0.5}}}):
        found = assess.scenario(fit, future=future, noise=False, estimation_model=known)
        errors.append(assess.fit(found.estimation_model, jobs=1).dataset["ssb"][-1] / found.dataset["ssb"][-1] - 1)
    assert abs(errors[0]) > 0.02 and abs(errors[1]) < 1e-3


@pytest.mark.slow
def test_the_command_writes_a_future_that_is_ready_to_fit(stocks, tmp_path):
    assess.fit(stocks / "noisy" / "assessed.toml", jobs=1).save(tmp_path / "fit")
    flags = ["--set", "future.years=3", "--set", "future.factors.trawl={2017=2}", "--no-report"]
    found = run_json("scenario", tmp_path / "fit", *flags, "-o", tmp_path / "future")
    assert found["years"] == list(range(2001, 2019)) and found["f"][-1] == pytest.approx(2 * found["f"][-3])
    fit = with_any_truth(assess.fit(tmp_path / "future", jobs=1)).dataset
    np.testing.assert_allclose(fit["true_ssb"], found["ssb"])
    np.testing.assert_allclose(fit["ssb"], found["ssb"], rtol=0.3)
    assert assess.load_result(tmp_path / "future").estimation_model.spec.years[-1] == 2018


def test_a_study_shows_the_error_that_an_unknown_change_leaves(stocks, tmp_path):
    (tmp_path / "study.toml").write_text(
        f"""format = 1\nmodel = '{stocks / "exact" / "assessed.toml"}'\nfit_first = true\nnoise = false
        future.years = 4\nfactors."future.factors.fish.mortality" = [1, 2]\n[factors.assessment]\nconstant = {{}}
        free."estimation_model.fish.mortality" = {{ start = 0.3, bounds = [0.1, 1], blocks = [2001, 2016] }}"""
    )
    rows = assess.study(tmp_path / "study.toml", jobs=1).tables()["estimates"].set_index("quantity")
    same, _, changed, _ = (rows["estimate"] / rows["true"] - 1).abs()["ssb"]
    assert same < 1e-3 and changed > 0.05
    later = rows.loc["fish.mortality.2016"].dropna(subset="true")
    assert later["true"].tolist() == [0.3, 0.6] and later["estimate"].tolist() == pytest.approx([0.3, 0.6], rel=0.02)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"fishery": "flat-msy"}, "fishery.*keeps the model's own history"),
        ({"sampling": {"ages": 10}}, "sampling.*keeps the model's own history"),
        ({"future": {"factors": {"seine": 2}}}, r"future.factors.seine.*no fleet or value 'seine'"),
        ({"future": {"rule": "f:b_nothing"}}, "future.rule.*b_nothing"),
        ({"future": {"unreported": 0.2}}, "need a rule"),
    ],
)
def test_a_wrong_future_is_refused(stocks, settings, message):
    with pytest.raises(assess.InputError, match=message):
        assess.scenario(stocks / "noisy" / "assessed.toml", **{"future": {"years": 2}} | settings)
