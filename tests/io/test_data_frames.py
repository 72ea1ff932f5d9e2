"""Models that are built in Python, with data frames for tables."""

import tempfile
import tomllib

import cloudpickle
import numpy as np
import pandas as pd
import pytest

import assess
from assess.spec.document import edited
from tests.helpers.manual import blocks
from tests.helpers.small import ROOT, SMALL, YEARS, fitted

LANDINGS = pd.DataFrame({"year": YEARS, "step": 1, "value": np.linspace(5e4, 1.4e5, 10)})
AGES = pd.DataFrame(
    [(year, age, 10 * age + year % 10) for year in YEARS for age in (1, 2, 3)], columns=["year", "age", "number"]
)


def small(changes):
    return edited(SMALL, {tuple(key.split(".")): value for key, value in changes.items()})


def landing(table):
    return assess.load(small({"fleets.trawl.landings": table}))


def catch(model):
    return model.simulate()["catch"].values


@pytest.fixture
def no_temporary_files(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "absent"))


def test_the_manuals_model_finds_the_stock_that_gave_its_data(tmp_path):
    """The data came from the catch equation, with this SSB and errors of 3%."""
    exec(blocks("docs/python.md", "python")[0], found := {})
    result = found["result"]
    assert result.converged
    assert result.dataset["ssb"].values == pytest.approx(
        1000 * np.array([1900, 2352, 2435, 1960, 1441, 1155, 997, 924, 980, 1318]), rel=0.1
    )
    result.save(tmp_path / "fit")
    assert assess.load(tmp_path / "fit").objective() == pytest.approx(result.objective, rel=1e-9)
    assess.convert(result, tmp_path / "files")
    assert assess.load(tmp_path / "files").objective() == pytest.approx(result.objective, rel=1e-9)


@pytest.mark.parametrize(
    "table",
    [
        LANDINGS,
        LANDINGS.set_index("year"),
        LANDINGS.set_index(["year", "step"])["value"].rename(None),
        LANDINGS.astype({"year": "category", "step": "Int64", "value": "Float32"}),
        LANDINGS.astype(str),
        LANDINGS.assign(year=pd.period_range("2000", periods=10, freq="Y")),
        LANDINGS.pivot(index="step", columns="year"),
        pd.concat([LANDINGS[::-1], pd.DataFrame({"year": [np.nan]})]),
        {"file": LANDINGS.assign(other=1, kg=LANDINGS["value"], value=0), "column": "kg", "ignore": ["other", "value"]},
    ],
)
def test_landings_are_taken_from_frames_as_people_have_them(table, no_temporary_files):
    model = landing(table)
    assert catch(model) == pytest.approx(LANDINGS["value"], rel=1e-9)
    assert model.warnings == []


@pytest.mark.parametrize("columns", [[1, 2, 3], [1.0, 2.0, 3.0], pd.Index([1, 2, 3], name="age")])
def test_a_wide_frame_with_a_gap_gives_the_observations_of_the_long_one(columns):
    wide = AGES.pivot(index="year", columns="age", values="number").astype("Int64").set_axis(columns, axis=1)
    wide.iloc[0, 0] = pd.NA
    component = {"type": "log-normal", "fleet": "survey", "step": 2, "sd": 0.2, "data": wide}
    assert fitted(assess.load(small({"components.ages": component})), "ages")["observed"].tolist() == [
        *AGES["number"][1:]
    ]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (LANDINGS.assign(value=[1, 2, np.nan, *[4] * 7]), r"fleets\.trawl\.landings, row 3: 'value' is missing"),
        (LANDINGS.assign(value=[1, np.inf, *[4] * 8]), r"row 2: 'inf' in column 'value' is not a finite"),
        (LANDINGS.assign(year=LANDINGS["year"] + 0.5), r"row 1: '2000.5' in column 'year' is not a whole"),
        (LANDINGS.assign(step=3), r"landings, row 1: a year has no step 3"),
        (pd.concat([LANDINGS, pd.DataFrame({"year": ["Total"], "value": 9.5e5})]), r"row 11: .* row of totals"),
        (LANDINGS.set_index("year").rename_axis(None), r"landings: the index .* looks like years"),
        (LANDINGS[:0], r"landings: the table has no rows"),
        (LANDINGS.assign(value=[[1]] * 10), r"landings: some cells hold lists"),
        ({1, 2}, r"landings: a stock file cannot hold a set"),
    ],
)
def test_a_fault_is_named_by_its_key_and_row(table, message):
    with pytest.raises(assess.InputError, match=message):
        landing(table)


def test_numpy_values_are_numbers_and_lists():
    stated = {"time.years": np.array([2000, 2009]), "stocks.fish.ages": (np.int8(1), 6)}
    stated |= {"stocks.fish.mortality": {"year": {np.int64(2000): np.float32(0.3)}}}
    assert assess.load(small(stated)).simulate()["ssb"].equals(assess.load(SMALL).simulate()["ssb"])


def test_a_model_keeps_its_frames_through_edits_workers_and_results(tmp_path, no_temporary_files):
    table = LANDINGS.assign(half=LANDINGS["value"] / 2)
    model = landing({"file": table})
    table["half"] = 0.0
    halved = cloudpickle.loads(cloudpickle.dumps(model)).with_values({"trawl.landings.column": "half"})
    assert catch(halved) == pytest.approx(LANDINGS["value"] / 2)
    result = assess.Result(halved.simulate())
    assert catch(result.model) == pytest.approx(LANDINGS["value"] / 2)
    for subject in (model, result, small({"fleets.trawl.landings": table})):
        changed = assess.load(subject, changes={"trawl.landings": LANDINGS.assign(value=7e4)})
        assert catch(changed) == pytest.approx(7e4)


def test_hauls_fish_and_strata_in_frames_give_the_stratified_mean():
    hauls = pd.DataFrame(
        {
            "date": pd.to_datetime(["2003-08-01", "2003-08-02", "2003-09-30"]),
            "stratum": pd.Categorical(["deep", "deep", "shallow"]),
            "caught": pd.array([2, 4, 10], "Int64"),
        },
        index=pd.Index([7, 8, 9], name="haul"),
    )
    fish = pd.DataFrame({"haul": [7.0, 8.0, 9.0], "length": np.float32([20.1, 30, 40]), "ripe": [False, True, True]})
    survey = {
        "hauls": {"file": hauls, "date": "date", "stratum": "stratum", "catch_number": "caught"},
        "fish": {"file": fish, "maturity": "ripe"},
        "strata": pd.Series([3, 1], pd.Index(["deep", "shallow"], name="stratum")),
        "mature": [True],
        "immature": [False],
    }
    index = {"type": "index", "fleet": "survey", "data": {"survey": "autumn", "table": "index"}}
    stated = small({"surveys.autumn": survey, "components.index": index})
    assert assess.aggregate(stated)["index"].values[:, :3].tolist() == [[2003, 2, (3 * 3 + 10) / 4]]
    found = assess.load(stated).spec.surveys["autumn"].fish
    assert (found.length.tolist(), found.mature.tolist()) == ([20.1, 30, 40], [0, 1, 1])


@pytest.mark.slow
def test_the_example_is_the_same_model_with_frames_for_its_files():
    def with_frames(content):
        if isinstance(content, dict):
            return {key: with_frames(item) for key, item in content.items()}
        return pd.read_csv(ROOT / "examples/cod" / content) if str(content).endswith(".csv") else content

    model = assess.load(with_frames(tomllib.loads((ROOT / "examples/cod/model.toml").read_text(encoding="utf-8"))))
    assert model.objective() == pytest.approx(assess.load("examples/cod").objective(), rel=1e-12)


def test_what_is_no_model_is_refused():
    with pytest.raises(assess.InputError, match="a DataFrame is not a model"):
        assess.load(LANDINGS)


def test_remarks_on_the_data_keep_their_codes_in_a_result():
    model = landing(LANDINGS[1:].rename(columns={"value": "tonnes"}))
    expected = {"tonnes", "missing-years"}
    assert {remark.code for remark in model.remarks if remark.level == "warning"} == expected
    assert expected <= {remark.code for remark in assess.Result(model.simulate()).remarks}


@pytest.mark.parametrize("in_file", [False, True])
def test_dates_and_quarters_follow_a_change_of_the_steps(tmp_path, in_file):
    tables = {
        "landings": pd.DataFrame({"year": YEARS, "quarter": 3, "value": 1e5}),
        "hauls": pd.DataFrame({"haul": [1, 2], "date": pd.to_datetime(["2003-08-01", "2004-11-02"]), "caught": 5}),
    }
    for name, table in tables.items() if in_file else ():
        tables[name] = tmp_path / f"{name}.csv"
        table.to_csv(tables[name], index=False)
    stated = small(
        {
            "fleets.trawl.landings": tables["landings"],
            "surveys.autumn.hauls": {"file": tables["hauls"], "date": "date", "catch_number": "caught"},
            "components.index": {"type": "index", "fleet": "survey", "data": {"survey": "autumn", "table": "index"}},
        }
    )
    changes = {"time.steps": [3, 3, 3, 3]}
    for model in (assess.load(stated, changes=changes), assess.load(stated).with_values(changes)):
        assert fitted(model, "index")["step"].tolist() == [3, 4]
        assert set(model.spec.tables["fleets", "trawl", "landings"]["step"]) == {3}
