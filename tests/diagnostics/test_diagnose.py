"""`diagnose` on a stock whose dynamics can be done by hand, on scenarios, and on Gadget's cod."""

import json

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import assess
from assess import diagnose
from assess.cli import app
from assess.results.tables import rows_of
from assess.scenarios import scenario

YEARS = np.arange(2001, 2017)
LOG_INDEX = 10 - 0.3 * (YEARS - 2001) + np.random.default_rng(4).normal(0, 0.2, len(YEARS)) + 0.4 * (YEARS > 2012)
ONLY = {"peels": 0, "jitters": 0, "profiles": [], "leave_out": False, "jobs": 1}

# One plus group that only dies, so the log of an index is a straight line with the slope -M.
DYING = """
format = 1
time.years = [2001, 2016]

[stocks.fish]
ages = [1, 1]
lengths = { from = 10, to = 20, by = 10 }
mortality = %s
weight = { a = 1e-5, b = 3 }
initial = { numbers = 1e6, mean_length = 15, sd_length = 3 }

[components.survey]
type = "index"
data = "survey.csv"
weight = 1

[components.second]
type = "index"
data = "second.csv"
weight = %g
"""


def dying(folder, mortality="{ start = 0.5, bounds = [0.01, 2] }", second=0, more=""):
    (folder / "model.toml").write_text(more + DYING % (mortality, second))
    pd.DataFrame({"year": YEARS, "value": np.exp(LOG_INDEX)}).to_csv(folder / "survey.csv", index=False)
    pd.DataFrame({"year": YEARS, "value": np.exp(-0.1 * (YEARS - 2001))}).to_csv(folder / "second.csv", index=False)
    return assess.load(folder)


def line(years):
    return np.polyfit(YEARS[:years] - 2001, LOG_INDEX[:years], 1)


def test_peels_and_hindcasts_are_those_of_regressions_on_fewer_years(tmp_path):
    found = diagnose(dying(tmp_path), **ONLY | {"peels": 4}).dataset
    kept = [15, 14, 13, 12]
    errors = [np.exp((line(years)[0] - line(16)[0]) * (years - 1)) - 1 for years in kept]
    assert found["peel_last_year"].values.tolist() == [2015, 2014, 2013, 2012]
    assert found["peel_ssb_error"].values == pytest.approx(errors, abs=1e-4)
    assert float(found["mohn_rho"].sel(rho_of="ssb")) == pytest.approx(np.mean(errors), abs=1e-4)

    hindcasts = rows_of(found, "hindcast").query("component == 'survey'")
    forecasts = np.array([np.polyval(line(years), years) for years in kept])
    assert hindcasts["year"].tolist() == [2016, 2015, 2014, 2013]
    assert np.log(hindcasts["predicted"]).tolist() == pytest.approx(forecasts, abs=1e-4)
    naive = np.abs(np.diff(LOG_INDEX))[-4:].mean()
    assert found["skill_mase"].values[0] == pytest.approx(np.abs(forecasts - LOG_INDEX[kept]).mean() / naive, abs=1e-3)


def test_a_peel_moves_back_the_years_in_which_recruits_are_estimated(tmp_path):
    """The last four years share one estimate of recruits, in this year's assessment and in last year's."""

    def assessment(last_year):
        numbers = {"start": 1e3, "bounds": [1e-3, 1e7], "by": "year", "years": [2001, last_year - 3]}
        recruitment = {"numbers": numbers, "mean_length": 15, "sd_length": 3}
        changes = {"fish.initial.numbers": 1e3, "fish.recruitment": recruitment, "components.second": None}
        model = dying(tmp_path, "1.5").with_values(changes | {"components.survey.intercept": 0})
        return model.with_values({"time.years": [2001, last_year]})

    found = diagnose(assessment(2016), **ONLY | {"peels": 1, "simulations": 0}).dataset
    last_year = assess.fit(assessment(2015), jobs=1)
    assert found["peel_objective"].item() == pytest.approx(last_year.objective, rel=1e-5)
    assert found["peel_ssb"].values[0, :-1] == pytest.approx(last_year.dataset["ssb"].values, rel=1e-3)


def test_a_saved_diagnosis_shows_what_the_fresh_one_did(tmp_path):
    fresh = diagnose(dying(tmp_path, second=1), peels=2, jitters=2, simulations=3, jobs=1)
    fresh.save(tmp_path / "saved")
    saved = assess.load_result(tmp_path / "saved")
    assert type(saved) is type(fresh) and saved.summary() == fresh.summary()
    assert "Mohn's rho over 2 peels" in saved.summary() and "Self-test on 3 simulated" in saved.summary()
    assert "rests-on-one-component" in [remark.code for remark in saved.remarks]


def squares(mortality):
    return np.var(LOG_INDEX + mortality * (YEARS - 2001)) * len(YEARS)


def test_a_profile_splits_the_objective_by_component(tmp_path):
    values = [0.1, 0.2, 0.4]
    found = diagnose(dying(tmp_path, second=3), **ONLY | {"profiles": {"fish.mortality": values}}).dataset
    second = [3 * np.var((value - 0.1) * YEARS) * len(YEARS) for value in values]
    assert found["profile_score"].sel(component="survey").values == pytest.approx(list(map(squares, values)))
    assert found["profile_score"].sel(component="second").values == pytest.approx(second, abs=1e-9)
    assert found["profile_objective"].values == pytest.approx(found["profile_score"].sum("component").values)


def test_a_fixed_number_can_be_profiled(tmp_path):
    dying(tmp_path, "0.25")
    free = {"fish.initial.numbers": {"start": 1e6, "bounds": [1, 1e9]}, "components.survey.intercept": 0}
    found = diagnose(assess.load(tmp_path).with_values(free), **ONLY | {"profiles": ["fish.mortality"]}).dataset
    assert len(found["profile_value"]) == 7
    assert found["profile_objective"].values == pytest.approx(list(map(squares, found["profile_value"].values)))


def test_a_fixed_number_that_the_data_reject_is_flagged(tmp_path):
    free = {"fish.initial.numbers": {"start": 1e6, "bounds": [1, 1e9]}, "components.survey.intercept": 0}
    for mortality, flagged in (("0.25", False), ("0.15", True)):
        model = dying(tmp_path, mortality).with_values(free | {"components.survey.weight": 25})
        warnings = diagnose(model, **ONLY | {"profiles": None}).warnings
        assert any(text.startswith("Profile: fish.mortality is fixed") for text in warnings) == flagged


def test_leaving_out_one_index_gives_the_fit_to_the_other(tmp_path):
    result = diagnose(dying(tmp_path, second=1), **ONLY | {"leave_out": True})
    both = (0.1 - line(16)[0]) / 2
    expected = [np.exp((both - alone) * 15) - 1 for alone in (0.1, -line(16)[0])]
    assert result.dataset["omission_component"].values.tolist() == ["survey", "second"]
    assert result.dataset["omission_ssb_change"].values == pytest.approx(expected, rel=1e-3)
    assert any("rests on single components" in text for text in result.warnings)


def test_jitter_finds_the_better_of_two_optima_and_hands_over_its_parameters(tmp_path):
    # M comes no lower than 0.5 near m = 1, and reaches the data's 0.27 near m = -1.
    dying(tmp_path, '"0.35 + 0.15 * m + 0.3 * (m^2 - 1)^2"', more="parameters.m = { start = 1, bounds = [-1.05, 1.2] }")
    options = ["--peels", "0", "--no-profiles", "--jitters", "8", "--jitter-size", "1", "--jobs", "1", "--no-report"]
    run = CliRunner().invoke(app, ["diagnose", str(tmp_path), "-o", str(tmp_path / "out"), "--json", *options])
    found = json.loads(run.stdout)
    assert 0 < found["jitter_share"] < 1 and "found a better fit" in found["warnings"][0]
    assert found["mohn_rho"]["ssb"] is None
    better = assess.load(tmp_path, tmp_path / "out" / "best_parameters.csv")
    assert better.objective() == pytest.approx(squares(-line(16)[0]), rel=1e-5)


def test_the_command_resumes_and_gives_the_same_numbers_on_two_processes(tmp_path):
    dying(tmp_path, second=1)

    def run(folder, jobs):
        options = ["--jitters", "2", "--peels", "3", "--profile", "fish.mortality=0.1:0.3:3", "--json", "--no-report"]
        done = CliRunner().invoke(
            app, ["diagnose", str(tmp_path), "-o", str(tmp_path / folder), "--jobs", jobs, *options]
        )
        assert done.exit_code == 0
        return json.loads(done.stdout)

    first = run("one", "1")
    assert [point["value"] for point in first["profiles"]] == [0.1, 0.2, 0.3]
    assert first == run("one", "1") == run("two", "2")
    assert pd.read_csv(tmp_path / "one" / "mohn_rho.csv")["mohn_rho"][0] == pytest.approx(first["mohn_rho"]["ssb"])
    dying(tmp_path, second=2)
    assert run("one", "1")["mohn_rho"] != first["mohn_rho"]  # an edited model does not take over the old refits


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"peels": 14}, "from 0 to 13"),
        ({"jitters": -1}, "jitters"),
        ({"jitter_size": float("nan")}, "size of a jitter"),
        ({"profiles": ["fish.mortalty"]}, "Did you mean 'fish.mortality'"),
        ({"profiles": {"fish.mortality": [0.1, 3]}}, "within its bounds"),
    ],
)
def test_bad_settings_are_refused(tmp_path, options, message):
    with pytest.raises(assess.InputError, match=message):
        diagnose(dying(tmp_path), **ONLY | options)


@pytest.mark.slow
def test_a_mortality_that_doubles_unnoticed_is_flagged_and_its_twin_is_not():
    small = {"cod.ages": [1, 12], "cod.lengths": {"from": 2, "to": 130, "by": 4}, "cod.growth.max_jump": 5}
    cod = assess.load("cod").with_values(small)
    doubled = {
        "operating_model": {"cod.mortality": "if(year > 50, 0.4, 0.2)"},
        "estimation_model": {"cod.mortality": 0.2},
    }
    sound, unsound = (
        diagnose(scenario(cod, "fish-down", years=60, seed=2, **own).estimation_model, **ONLY | {"peels": 5})
        for own in ({}, doubled)
    )
    assert unsound.warnings[0].startswith("Retrospective pattern") and "overestimated" in unsound.warnings[0]
    assert not [text for text in sound.warnings if text.startswith(("Retrospective", "Hindcast", "Runs test"))]


@pytest.mark.slow
def test_a_peel_of_gadgets_cod_ends_in_the_same_step_and_knows_nothing_of_later_recruits(shared):
    folder = shared / "gadget" / "cod"
    found = diagnose(assess.load(folder, folder / "params.best"), **ONLY | {"peels": 1}).dataset
    peel = found.sel(peel=1)
    # The run ends in step 1 of 2012: it has that year's SSB, but neither its F nor any sight of its recruits.
    last = {name: int(peel[f"peel_{name}"].dropna("year")["year"][-1]) for name in ("ssb", "recruits", "f")}
    assert last == {"ssb": 2012, "recruits": 2011, "f": 2011}
    assert set(found["hindcast_year"].values) == {2012}
