"""Data that cannot be right draw a warning before the fit, and every row and column is accounted for."""

import shutil

import pandas as pd
import pytest

import assess
from tests.helpers.small import ROOT, YEARS, run, run_json, small_model, write_model


def spoilt_cod(tmp_path, file, spoil):
    folder = shutil.copytree(ROOT / "examples/cod", tmp_path / "cod")
    table = pd.read_csv(folder / "data" / file, dtype={"age": "Int64", "landings": float})
    spoil(table)
    table.to_csv(folder / "data" / file, index=False)
    return assess.load(folder).warnings


def scaled(first, last, factor):
    def spoil(table):
        table.loc[table["year"].between(first, last), "landings"] *= factor

    return spoil


def coded_99(table):
    table.loc[100:139, "age"] = 99


@pytest.mark.parametrize(
    ("file", "spoil", "rows"),
    [
        ("landings.csv", scaled(2020, 2024, 1e-3), "lines 142-161"),
        ("landings.csv", scaled(2005, 2005, 10), "lines 82-85"),
        ("landings.csv", scaled(1985, 2024, 1e-3), "lines 2-161"),
        ("spring_fish.csv", coded_99, "lines 102-141"),
    ],
)
def test_a_spoilt_copy_of_the_example_draws_a_warning_with_the_rows(tmp_path, file, spoil, rows):
    assert any(file in warning and rows in warning for warning in spoilt_cod(tmp_path, file, spoil))


@pytest.mark.parametrize("source", [ROOT / "examples/cod", "cod", "capelin", "flatfish"])
def test_clean_models_draw_no_warning(source):
    assert assess.load(source).warnings == []


AGES = {"components.ages": {"type": "composition", "fleet": "survey", "step": 2, "data": "ages.csv"}}


@pytest.mark.parametrize("header", ["PG", "older", "age4p", "4+"])
def test_the_last_column_of_a_wide_table_may_be_a_plus_group(tmp_path, header):
    model = small_model(tmp_path, AGES, ages=f"year,1,2,3,{header}\n2001,40,30,20,25\n")
    assert assess.Result(model.simulate()).fitted("ages")["observed"].tolist() == [40, 30, 20, 25]


@pytest.mark.parametrize(("header", "named"), [("aeg4", "aeg4"), ("", "column")])
def test_a_wide_column_that_is_not_understood_is_named(tmp_path, header, named):
    try:
        said = small_model(tmp_path, AGES, ages=f"year,1,2,3,{header}\n2001,40,30,20,25\n").warnings
    except assess.InputError as error:
        said = [str(error)]
    assert any("ages.csv" in text and named in text for text in said)


def test_a_catch_that_is_summed_over_ages_says_so(tmp_path):
    catch = {"components.catch": {"type": "catch", "fleet": "trawl", "yearly": True, "data": "catch.csv"}}
    model = small_model(tmp_path, catch, catch="year,age,value\n2001,2,40000\n2001,3,60000\n")
    assert any("'age'" in warning for warning in model.warnings)


def test_yearly_recruits_that_arrive_in_every_step_are_pointed_out(tmp_path):
    changes = {"stocks.fish.recruitment.numbers": "recruits.csv", "stocks.fish.recruitment.steps": [1, 2]}
    model = small_model(tmp_path, changes, recruits={"year": YEARS, "value": 1e6})
    assert any("recruits" in warning and "step" in warning for warning in model.warnings)


def test_f_ages_beyond_the_ages_are_named(tmp_path):
    with pytest.raises(assess.InputError, match="f_ages"):
        small_model(tmp_path, {"summary.f_ages": [8, 12]})


def test_check_counts_the_rows_of_each_file(tmp_path):
    folder = write_model(tmp_path, AGES, ages="year,age,number\n1990,1,5\n2001,1,5\n2001,2,7\n")
    [account] = run_json("check", folder)["files"].values()
    assert (account["read"], account["used"], account["reasons"][0]["lines"]) == (3, 2, [2])


def test_notes_are_behind_verbose(tmp_path):
    folder = write_model(tmp_path, AGES, ages="year,age,number\n1990,1,5\n2001,1,5\n2001,2,7\n")
    assert "outside the years" not in run("simulate", folder).stderr
    assert "outside the years" in run("simulate", folder, "--verbose").stderr
