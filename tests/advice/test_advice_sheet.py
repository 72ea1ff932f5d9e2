"""The assumptions of an advice sheet, against Baranov's equation written out."""

import json

import numpy as np
import pytest
from scipy import optimize

import assess
from assess.advice import FixedCatch, FixedF, FixedFbar
from assess.advice.options import parse_catches, parse_recruits
from assess.errors import InputError
from tests.helpers.small import run

M, WEIGHT, MATURITY = 0.2, np.array([0.5, 1, 2, 3, 4]), np.array([0, 0.3, 1, 1, 1])
TRAWL, LINE = 0.3 * np.array([0.4, 1, 1, 1, 1]), 0.1 * np.array([0, 0.2, 1, 1, 1])
RECENT = TRAWL + LINE
STOCK = """
format = 1
[time]
years = [2001, 2020]
[summary]
f_ages = [3, 4]
[stocks.fish]
ages = [1, 5]
mortality = 0.2
weight = [0.5, 1, 2, 3, 4]
maturity = [0, 0.3, 1, 1, 1]
initial = { numbers = 500 }
recruitment = { numbers = 1000 }
[fleets.trawl]
fishing_mortality = 0.3
selectivity = [0.4, 1, 1, 1, 1]
[fleets.line]
fishing_mortality = 0.1
selectivity = [0, 0.2, 1, 1, 1]
"""


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    path = tmp_path_factory.mktemp("sheet") / "stock.toml"
    path.write_text(STOCK)
    return path


@pytest.fixture(scope="module")
def model(file):
    return assess.load(file)


def catch(numbers, f, others=0.0, years=1.0):
    z = f + others + M
    return (numbers * WEIGHT * f / z * (1 - np.exp(-z * years))).sum()


def aged(numbers, f, recruits=1000.0):
    left = numbers * np.exp(-f - M)
    return np.array([recruits, *left[:-2], left[-2:].sum()])


def ssb(numbers):
    return numbers @ (WEIGHT * MATURITY)


def at_start(year, recruits={}):  # noqa: B006
    numbers = np.array([1000.0, 500, 500, 500, 500])
    for following in range(2002, year + 1):
        numbers = aged(numbers, RECENT, recruits.get(following, 1000.0))
    return numbers


def f_for(numbers, wanted, pattern=RECENT, others=0.0):
    return pattern * optimize.brentq(lambda level: catch(numbers, level * pattern, others) - wanted, 0, 20, xtol=1e-13)


def projected(model, rule="fbar:0.2", **options):
    return assess.project(model, rule, **{"years": 6, "draws": 2, "jobs": 1} | options)


def series(result, name):
    return result.dataset[f"future_{name}_median"].values[0]


def test_several_interim_years_in_all_by_fleet_and_at_the_recent_f(model):
    result = projected(model, interim_catch={2021: 900, 2023: {"line": 400}}, advice_year=2025)
    first = at_start(2021)
    second = aged(first, f_for(first, 900))
    third = aged(second, RECENT)
    line = f_for(third, 400, LINE, TRAWL)
    fifth = aged(aged(third, TRAWL + line), RECENT)
    options = result.dataset.sel(option="Fbar = 0.2")
    assert result.dataset.attrs["advice_year"] == 2025
    assert float(options["option_ssb"]) == pytest.approx(ssb(fifth), rel=1e-7)
    assert float(options["option_catch"]) == pytest.approx(catch(fifth, RECENT / 2), rel=1e-7)
    by_fleet = result.dataset["interim_fleet_catch"].sel(interim=2023).to_series().to_dict()
    assert by_fleet == pytest.approx({"trawl": catch(third, TRAWL, line), "line": 400}, rel=1e-7)
    assert series(result, "catch")[:2] == pytest.approx([900, catch(second, RECENT)], rel=1e-7)


def test_each_fleet_takes_its_catch_even_one_that_lay_idle(model):
    idle = model.with_values({"line.fishing_mortality": {"year": {"2001": 0.1, "2010": 0}}})
    result = projected(idle, interim_catch={"trawl": 0, "line": 700})
    assert result.dataset["interim_fleet_catch"].values[0] == pytest.approx([0, 700], rel=1e-7)


def test_a_fleets_catch_that_cannot_be_taken_is_a_shortfall(model):
    result = projected(model, interim_catch={"line": 1e5})
    lacking = result.dataset["projected_shortfall"].values[0, 0, 0]
    assert 0 < 1e5 - lacking < at_start(2021) @ WEIGHT
    assert any("cannot give" in text for text in result.warnings)


def test_two_last_years_without_landings_each_take_their_catch(model, tmp_path):
    landings = tmp_path / "landings.csv"
    landings.write_text("year,value\n" + "".join(f"{year},800\n" for year in range(2001, 2019)))
    gear = {"landings": str(landings), "catch_equation": "baranov", "selectivity": [0.4, 1, 1, 1, 1]}
    late = model.with_values({"fleets": {"trawl": gear}})
    numbers = at_start(2001)
    for wanted in [800] * 18 + [300, 1200]:
        numbers = aged(numbers, f_for(numbers, wanted, TRAWL))
    result = projected(late, interim_catch={2019: 300, 2020: {"trawl": 1200}})
    assert series(result, "ssb")[0] == pytest.approx(ssb(numbers), rel=1e-5)


def test_assumed_recruits_replace_estimated_and_drawn_ones(model):
    assumed = {2019: 300.0, 2020: 2000.0, 2022: 50.0}
    result = projected(model, "recent:1", assumed_recruits=assumed)
    assert series(result, "ssb") == pytest.approx([ssb(at_start(year, assumed)) for year in range(2021, 2027)])
    assert series(result, "recruits")[:3] == pytest.approx([1000, 50, 1000])


def test_the_geometric_mean_leaves_out_the_years_that_it_replaces(model):
    varied = model.with_values({"fish.recruitment.numbers": "1000 * exp(0.1 * (year - 2000))"})
    found = projected(varied, assumed_recruits={2020: "geomean", 2021: "geomean"})
    assert series(found, "recruits")[0] == pytest.approx(1000 * np.exp(1.45))  # of 2010-2019
    found = projected(varied, assumed_recruits={2021: "geomean"}, recruit_years=(2001, 2003))
    assert series(found, "recruits")[0] == pytest.approx(1000 * np.exp(0.2))


def test_a_fishing_year_takes_the_late_steps_of_one_year_and_the_early_steps_of_the_next(model):
    result = projected(model.with_values({"time.steps": [8, 4]}), interim_catch=500, fishing_year_start=9)
    start, f = at_start(2021), RECENT / 2
    level = optimize.brentq(lambda level: catch(start, level * RECENT, years=2 / 3) - 500, 0, 5, xtol=1e-13)
    september = start * np.exp(-(level * RECENT + M) * 2 / 3)
    january = aged(start, level * RECENT * 2 / 3 + f / 3)
    wanted = catch(september, f, years=1 / 3) + catch(january, f, years=2 / 3)
    option = result.dataset.sel(option="Fbar = 0.2")
    found = [float(option[f"option_{name}"]) for name in ("catch", "f_bar", "ssb", "next_ssb")]
    assert found == pytest.approx([wanted, 0.2, ssb(january), ssb(aged(january, f))], rel=1e-7)
    assert series(result, "catch")[:2] == pytest.approx([500, wanted], rel=1e-7)
    assert "Catch options for September 2021 to August 2022" in result.summary()


def test_within_one_step_a_fishing_year_shares_out_f_and_loses_no_catch(model):
    result = projected(model, FixedCatch(600), fishing_year_start=10, years=3)
    f_bars, numbers, taken = series(result, "f_bar"), at_start(2021), 0.0
    assert f_bars[0] == pytest.approx(0.4 * 0.75)
    for f_bar in (f_bars[0] + f_bars[1] / 4, 0.75 * f_bars[1] + f_bars[2] / 4, 0.75 * f_bars[2]):
        taken, last, numbers = (
            taken + catch(numbers, RECENT * f_bar / 0.4),
            numbers,
            aged(numbers, RECENT * f_bar / 0.4),
        )
    assert series(result, "catch")[1:] == pytest.approx([600, 600], rel=1e-7)
    assert series(result, "catch").sum() == pytest.approx(taken, rel=1e-7)
    assert series(result, "ssb")[-1] == pytest.approx(ssb(last), rel=1e-7)


@pytest.mark.parametrize(("month", "year"), [(7, 2021), (10, 2021), (4, 2022)])
def test_a_history_that_ends_mid_year_advises_on_the_first_fishing_year_not_yet_begun(model, month, year):
    halved = model.with_values({"time.steps": [6, 6], "time.last_step": 1})
    result = projected(halved, "recent:1", fishing_year_start=month)
    assert result.dataset.attrs["advice_year"] == year
    assert series(result, "ssb")[-1] == pytest.approx(ssb(at_start(2026)), rel=1e-7)
    assert series(result, "catch")[-1] == pytest.approx(catch(at_start(2026), RECENT), rel=1e-4)  # nearly at rest


def test_the_options_are_set_against_an_agreed_f_msy_the_last_tac_and_the_last_advice(model):
    now = at_start(2021)
    rules = [FixedF("f_msy"), FixedFbar("0.5*f_msy"), "fbar:0.01,change=0.1"]
    result = projected(model, rules, f_msy=0.25, last_tac=700, last_advice=500, b_trigger=2 * ssb(now))
    table = result.dataset[["option_catch", "option_f_bar", "option_tac_change", "option_advice_change"]].to_dataframe()
    wanted = catch(now, RECENT * 0.25 / 0.4)
    assert table.loc["FMSY"].tolist() == pytest.approx([wanted, 0.25, wanted / 700 - 1, wanted / 500 - 1], rel=1e-7)
    assert table["option_f_bar"].iloc[:2].tolist() == pytest.approx([0.25, 0.125], rel=1e-3)
    assert table["option_catch"].iloc[2] == pytest.approx(630)
    assert table.loc["MSY approach", "option_f_bar"] == pytest.approx(0.125)
    assert table.loc[["TAC - 20%", "same TAC"], "option_catch"].tolist() == pytest.approx([560, 700])
    assert "Flow" not in table.index


def test_no_change_is_given_from_an_advice_of_no_catch(model):
    assert projected(model, last_advice=0).dataset["option_advice_change"].isnull().all()


def test_a_weight_in_the_wrong_unit_draws_a_warning(model):
    assert any("last TAC" in text and "Is it in" in text for text in projected(model, last_tac=0.7).warnings)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"interim_catch": {2020: 500}}, "cannot be of 2020"),
        ({"interim_catch": {"trawls": 500}}, "no fleet 'trawls'"),
        ({"interim_catch": {2021: 500, "line": 3}}, "stated twice"),
        ({"interim_catch": {2021: {"line": -1}}}, "interim catch"),
        ({"interim_catch": {"2021": {"line": 1}}}, "for a year"),
        ({"interim_catch": {2021: 5}, "status_quo": True}, "both a catch and the status quo"),
        ({"interim_catch": {2022: 500}, "advice_year": 2022}, "cannot be for 2022"),
        ({"advice_year": 2030}, "the projection ends in 2026"),
        ({"assumed_recruits": {2017: 500}}, "cannot be of 2017"),
        ({"assumed_recruits": {2021: "median"}}, "are 'median'"),
        ({"assumed_recruits": 500}, "no years"),
        ({"f_msy": 50}, "cannot reach an Fbar"),
    ],
)
def test_assumptions_that_cannot_hold_are_refused(model, options, words):
    with pytest.raises(InputError, match=words):
        projected(model, **options)


@pytest.mark.parametrize(
    ("parse", "texts"),
    [
        (parse_catches, ["5", "6"]),
        (parse_catches, ["2021=5", "2021.line=6"]),
        (parse_catches, ["2021.line=5", "2021=6"]),
        (parse_catches, ["line=much"]),
        (parse_recruits, ["5e8"]),
        (parse_recruits, ["2021-2022=5", "2022=6"]),
    ],
)
def test_flags_that_repeat_or_cannot_be_read_are_refused(parse, texts):
    with pytest.raises(InputError):
        parse(texts)


def test_the_command_takes_them_all_and_writes_the_interim_years(file, tmp_path):
    flags = (
        "--interim-catch 900 --interim-catch 2022.line=100 --interim-catch 2022.trawl=300 --fmsy 0.25 --last-tac 700"
    )
    flags += " --last-advice 500 --assumed-recruits 2021-2022=800 --fishing-year-start 9 --json --no-report"
    found = json.loads(run("project", file, *flags.split(), "-o", "out", cwd=tmp_path).stdout)
    assert (found["advice_year"], found["last_tac"]) == (2023, 700)
    assert found["interim_fleets"]["2022"] == pytest.approx({"trawl": 300, "line": 100})
    assert found["interim"]["2021"]["recruits"] == pytest.approx(800)
    assert (tmp_path / "out/interim_fleets.csv").exists()


def test_scenarios_start_after_the_same_interim_years(model):
    stated = {"interim_catch": {2021: 900, 2022: {"line": 400}}, "assumed_recruits": {2020: 300, 2023: 50}}
    plan = {"scenarios": {"no line": {"factors": {"line": 0}}, "agreed": {"rule": "fbar:f_msy"}}}
    found = assess.project(model, scenarios=plan, years=4, draws=2, f_msy=0.2, **stated).dataset
    first = at_start(2021, {2020: 300})
    second = aged(first, f_for(first, 900))
    third = aged(second, TRAWL + f_for(second, 400, LINE, TRAWL), 50)
    wanted = [catch(third, f) for f in (RECENT, TRAWL, RECENT / 2)]
    assert found["future_catch_median"].sel(future_year=2023).values == pytest.approx(wanted, rel=1e-5)
    assert found["by_fleet_catch_median"].sel(future_year=2022).values[:, -1] == pytest.approx(400)
    with pytest.raises(InputError, match="fishing year"):
        assess.project(model, scenarios=plan, fishing_year_start=9)
