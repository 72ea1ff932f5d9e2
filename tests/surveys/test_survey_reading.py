"""Tables of hauls and fish: what they mean, and what is wrong with them."""

import re
import tomllib
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import BaseModel, ValidationError

from assess.errors import InputError
from assess.io.hauls import read_survey
from assess.io.tables.frames import Sources
from assess.spec import surveys as spec
from assess.spec.account import remarks
from assess.spec.surveys import Samples, Survey
from assess.surveys import Aggregator, Resampler

SURVEY = """
units = { grid = [0.5, 1] }
hauls = { file = "hauls.csv", haul = "Tog", date = "Dags", effort = "Tími", latitude = "N", longitude = "E" }
fish = { file = "fish.csv", length = "Lengd" }
"""
HAULS = "Tog,Dags,Tími,N,E\n1,2005-03-31,1,64.2,-22.5\n2,2005-04-01,0.5,64.6,-22\n"
FISH = "Tog,Lengd\n1,30\n2,41.5\n"


@pytest.fixture
def read(tmp_path):
    def read(hauls=HAULS, fish=FISH, survey=SURVEY, more="", encoding="utf-8"):
        (tmp_path / "hauls.csv").write_text(hauls, encoding=encoding)
        (tmp_path / "fish.csv").write_text(fish, encoding=encoding)
        return read_survey(Survey.model_validate(tomllib.loads(survey + more)), Sources(tmp_path), [3, 3, 3, 3])

    return read


def test_columns_keep_the_users_names_and_spelling(read, tmp_path):
    saved = "Vorrall\n\nE;N;TÍMI;dags;Tog\n-22,5;64,2;1;31.3.2005;1,0\n-22;64,6;0,5;1.4.2005;2,0\n"
    for hauls in (read(), read(saved, "Lengd;Tog\n30;1\n41,5;2\n", encoding="cp1252")):
        assert (hauls.year.tolist(), hauls.step.tolist(), hauls.effort.tolist()) == ([2005, 2005], [1, 2], [1, 0.5])
        assert hauls.unit.tolist() == ["64N -23E", "64.5N -22E"]
        assert (hauls.fish.haul.tolist(), hauls.fish.length.tolist()) == ([0, 1], [30, 41.5])
        assert not hauls.year.flags.writeable
    read_survey(Survey.model_validate(tomllib.loads(SURVEY)), sources := Sources(tmp_path), [3, 3, 3, 3])
    assert sources.files == [tmp_path / "hauls.csv", tmp_path / "fish.csv"]


@pytest.mark.parametrize(
    ("hauls", "fish", "message"),
    [
        (HAULS, FISH + "7,30\n", r"fish.csv, line 4: 1 rows of fish have no haul.*'7'.*fish-without-haul"),
        (HAULS + "3,2005-04-01,1,,-22\n", FISH, r"hauls.csv, line 4: .*no position.*hauls-without-position"),
        (HAULS + "3,2005-04-01,0,64,-22\n", FISH, r"hauls.csv, line 4: .*no effort.*hauls-without-effort"),
        (HAULS + "1,2005-04-01,1,64,-22\n", FISH, r"line 4: the haul '1' is duplicated.*line 2"),
        (HAULS + ",2005-04-01,1,64,-22\n", FISH, r"line 4: .*does not name a haul"),
        (HAULS + "3,2005-04-01,1,6420,-22\n", FISH, r"line 4: '6420'.*not a latitude"),
        (HAULS, FISH + "1,1e308\n", r"line 4: '1e308'.*past the limit"),
        (HAULS, FISH + "1,-9\n", r"line 4: '-9'.*negative.*`missing`"),
        (HAULS, FISH.replace("Lengd", "Lengde"), r"no column 'Lengd'. Did you mean 'lengde'\? The setting `length`"),
    ],
)
def test_faulty_records_are_named(read, hauls, fish, message):
    with pytest.raises(InputError, match=message):
        read(hauls, fish)


def test_faulty_records_can_be_left_out(read):
    skip = 'skip = ["fish-without-haul", "hauls-without-position", "hauls-without-effort"]'
    hauls = read(HAULS + "3,2005-04-01,1,,\n4,2005-04-01,,64,-22\n", FISH + "3,50\n4,50\n9,50\n", more=skip)
    assert (hauls.name.tolist(), hauls.fish.length.tolist()) == (["1", "2"], [30, 41.5])
    assert sum("left out" in note for note in remarks(hauls.accounts)[0]) >= 3


def test_a_forgotten_column_of_counts_is_pointed_out(read):
    assert 'count = "number"' in remarks(read(fish="Tog,Lengd,Number\n1,30,12\n").accounts)[1][0]
    assert 'catch_number = "catch_number"' in remarks(read(HAULS.replace("E\n", "E,catch_number\n")).accounts)[1][0]


def test_commercial_samples_need_only_one_file_and_give_no_index(read):
    survey = """
    hauls = { file = "fish.csv", haul = ["year", "trip"], month = "month", where = { species = "cod" } }
    fish = { file = "fish.csv" }
    """
    fish = "year,month,trip,species,length\n2001,5,1,cod,50\n2001,5,1,cod,70\n2001,5,1,ling,70\n2002,12,1,cod,70\n"
    hauls = read(fish=fish, survey=survey)
    table = Aggregator(hauls, Samples(survey="trawl", table="lengths", lengths=[40, 60, 80])).table()
    assert table[["year", "step", "number"]].to_numpy().tolist() == [[2001, 2, 1]] * 2 + [[2002, 4, 0], [2002, 4, 1]]
    with pytest.raises(InputError, match="a row for every haul"):
        Aggregator(hauls, Samples(survey="trawl", table="index"))
    with pytest.raises(InputError, match=r"line 6: '6' in column 'month' differs"):
        read(fish=fish + "2001,6,1,cod,50\n", survey=survey)


@pytest.mark.parametrize(
    ("where", "kept"),
    [
        ({"Gear": "gov"}, "13"),
        ({"Gear": {"except": ["GOV"]}}, "2"),
        ({"Depth": {"from": 50, "to": 100}}, "12"),
        ({"Depth": [50, 300], "Gear": "GOV"}, "13"),
    ],
)
def test_filters_leave_out_hauls_with_their_fish(build, where, kept):
    columns = {"haul": [1, 2, 3], "Gear": ["GOV", "beam", "GOV"], "Depth": [50, 100, 300]}
    hauls = build(columns, {"haul": [1, 2, 3], "length": [1, 2, 3]}, haul_settings={"where": where})
    assert hauls.name.tolist() == [f"{length:.0f}" for length in hauls.fish.length] == list(kept)


def test_filters_that_are_likely_mistakes_are_reported(build):
    columns = {"haul": [1, 1, 2], "Species": ["cod", "ling", "ling"], "catch_number": [3, 4, 5]}
    assert "hauls with no catch" in build(columns, haul_settings={"where": {"Species": "cod"}}).warnings[0]
    assert "Did you mean 'ling'" in build(columns, haul_settings={"where": {"Species": ["cod", "lign"]}}).warnings[0]
    with pytest.raises(InputError, match="no row is left by the filter on 'Species'"):
        build(columns, haul_settings={"where": {"Species": "tusk"}})


@pytest.mark.parametrize(
    ("column", "step_months", "settings", "expected"),
    [
        ({"month": [1, 2, 3, 12]}, [2, 10], {}, [1, 1, 2, 2]),
        ({"quarter": [1, 2, 3, 4]}, [6, 6], {}, [1, 1, 2, 2]),
        ({"date": ["2000-01-15", "2000-01-17", "2000-02-01", "2000-12-31"]}, [0.5, 0.5, 11], {}, [1, 2, 3, 3]),
        ({"month": [3, 4, 3, 4]}, [3] * 4, {"step": 2}, [2] * 4),
        ({"step": [4, 3, 2, 1]}, [3] * 4, {}, [4, 3, 2, 1]),
    ],
)
def test_hauls_fall_in_the_models_steps(build, column, step_months, settings, expected):
    hauls = build({"haul": range(4), "catch_number": 1} | column, step_months=step_months, **settings)
    assert hauls.step.tolist() == expected


@pytest.mark.parametrize(
    ("column", "settings", "message"),
    [
        ({}, {}, "the hauls' is not given"),
        ({"quarter": 1}, {}, "spans several steps"),
        ({"month": 13}, {}, "not a month"),
        ({"date": "1999-12-30"}, {}, "not in the haul's year"),
        ({}, {"step": 3}, "the model's year has 2"),
        ({"stratum": "nort"}, {"step": 1, "strata": {"north": 1}}, "has no size.*Did you mean 'north'"),
    ],
)
def test_hauls_that_cannot_be_placed_are_refused(build, column, settings, message):
    with pytest.raises(InputError, match=message):
        build({"haul": [1], "catch_number": 1} | column, step_months=[2, 10], **settings)


def test_ices_rectangles_have_their_official_names(build):
    positions = {"latitude": [36, 55.334, 57.5, 63.9, 60, 70.1], "longitude": [-44, 7.03, -0.5, -22.1, 359.5, 30.5]}
    hauls = build({"haul": range(6), "catch_number": 1} | positions, units="ices-rectangles")
    assert hauls.unit.tolist() == ["01A0", "39F7", "44E9", "56C7", "49E9", "69J0"]
    with pytest.raises(InputError, match="outside the ICES rectangles"):
        build({"haul": [1], "catch_number": 1, "latitude": 45, "longitude": -124}, units="ices-rectangles")


def test_contradictions_in_the_catch_are_reported(build):
    columns = {"haul": [1, 2, 3], "catch_number": [1, 0, np.nan], "catch_weight": [2, 5, 0]}
    hauls = build(columns, {"haul": [1, 1], "length": [10, 20]})
    np.testing.assert_array_equal(hauls.catch_number, [2, np.nan, 0])
    assert "more fish were measured than caught: 1" in hauls.warnings[0]
    assert "a weight but 0 fish: 2" in hauls.warnings[1]


def test_unlisted_stages_are_not_taken_for_immature(build):
    fish = {"haul": 1, "length": 10, "maturity": ["1", "ii", "02", "-9", None]}
    hauls = build({"haul": [1]}, fish, immature=[1], mature=["II", 2])
    np.testing.assert_array_equal(hauls.fish.mature, [0, 1, 1, np.nan, np.nan])
    assert "the stages -9" in hauls.warnings[0]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"fish": {"file": "f", "age": "a"}}, "age_sampling"),
        ({"fish": {"file": "f", "maturity": "m"}}, "lists of stages"),
        ({"units": "ices-rectangles"}, "latitude and longitude"),
        ({"strata": {"a": 1}}, "name the column stratum"),
        ({"datras": {"file": "d", "species": 1}}, "either datras"),
        ({"hauls": {"file": "h", "month": "m", "date": "d"}}, "only one of"),
    ],
)
def test_an_incomplete_description_is_refused(settings, message):
    with pytest.raises(ValidationError, match=message):
        Survey.model_validate({"hauls": "h", "fish": "f"} | settings)


def test_descriptions_are_documented_and_survive_json():
    models = [value for value in vars(spec).values() if isinstance(value, type) and issubclass(value, BaseModel)]
    assert all(field.description for model in models if model is not BaseModel for field in model.model_fields.values())
    where = {"a": {"from": 1}, "b": {"except": "x"}, "c": [1, "y"], "d": 2.5}
    survey = Survey.model_validate({"hauls": {"file": "h", "where": where}, "fish": "f", "units": {"column": "u"}})
    for by_alias in (True, False):
        assert Survey.model_validate_json(survey.model_dump_json(by_alias=by_alias)) == survey
    assert "hauls" in Survey.model_json_schema()["properties"]


def test_the_manuals_examples_are_valid():
    manual = (Path(__file__).parents[2] / "docs" / "surveys.md").read_text(encoding="utf-8")
    examples = [tomllib.loads(text) for text in re.findall(r"```toml\n(.*?)```", manual, re.DOTALL)]
    surveys = {name: Survey(**table) for example in examples for name, table in example.get("surveys", {}).items()}
    tables = [Samples(**table["data"]) for example in examples for table in example.get("components", {}).values()]
    assert tables and {samples.survey for samples in tables} <= surveys.keys()


@given(st.data())
def test_any_small_survey_gives_finite_tables_or_a_message(build, data):
    def column(size, *choices):
        return data.draw(st.lists(st.sampled_from(choices), min_size=size, max_size=size))

    hauls = {"haul": range(5), "year": column(5, 2000, 2001), "catch_number": column(5, 0, 1, 50, np.nan)}
    hauls |= {"effort": column(5, 0.5, 2), "stratum": column(5, "a", "b"), "Unit": [1, 2, *column(3, 1, 2, 3)]}
    fish = {"haul": column(6, *range(5)), "length": column(6, 0, 10, 25, 90, np.nan), "age": column(6, 0, 3, np.nan)}
    fish |= {"count": column(6, 0, 0.5, 1, 7), "maturity": column(6, 0, 1, np.nan)}
    sampling = data.draw(st.sampled_from(["random", "by-length"]))
    survey = build(
        hauls, fish, age_sampling=sampling, strata="equal", units={"column": "Unit"}, mature=[1], immature=[0]
    )
    draw = Resampler([survey]).draw(np.random.default_rng(data.draw(st.integers(0, 9))))
    by_length = {"lengths": [5, 20, 40]}
    for table, settings in (
        ("index", by_length),
        ("age-lengths", by_length),
        ("maturity", by_length),
        ("mean-length", {}),
    ):
        try:
            aggregator = Aggregator(survey, Samples(survey="s", table=table, **settings))
        except InputError:
            continue
        assert np.isfinite(aggregator.values()).all()
        drawn = aggregator.values(draw)
        assert drawn.shape == aggregator.values().shape
        assert (np.isnan(drawn).all(axis=1) | (np.isfinite(drawn) & (drawn >= 0)).all(axis=1)).all()
