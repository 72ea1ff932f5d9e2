"""A draft of simulated tables finds their truth, and one of real tables agrees with the accepted assessment."""

import tomllib

import numpy as np
import pandas as pd
import pytest

import assess
from tests.helpers.small import run

BIOLOGY = {
    "cod": {"mortality": 0.2, "length_weight": (6.7e-6, 3.1)},
    "capelin": {"mortality": 1, "length_weight": (7.1e-6, 3.15)},
    "flatfish": {"mortality": 0.1, "length_weight": (9.6e-6, 3)},
}


def last_ssb(result):
    return float(result.dataset["ssb"][-1])


@pytest.fixture(scope="module")
def capelin(tmp_path_factory):
    folder = tmp_path_factory.mktemp("capelin") / "simulated"
    truth = assess.scenario("capelin", fishery="fish-down", years=20, burn_in=5, seed=1)
    truth.save(folder)
    return folder / "data", truth


def test_a_draft_finds_the_truth_and_stands_alone(capelin, tmp_path):
    tables, truth = capelin
    model = assess.draft(tables, tmp_path / "draft", **BIOLOGY["capelin"], landings_unit="kg", choose=False)
    assert model.tables["survey_hauls.csv"].endswith("hauls of survey")
    assert tomllib.loads(model.text) == tomllib.loads((tmp_path / "draft/model.toml").read_text("utf-8"))
    assert all(tmp_path in file.parents for file in map(type(tmp_path), model.spec.files))
    result = assess.fit(tmp_path / "draft", sensitivity=False, jobs=1)
    assert result.converged
    assert last_ssb(result) == pytest.approx(last_ssb(truth), rel=0.2)
    assert result.parameters["stock.growth.linf"] == pytest.approx(20, rel=0.05)


def test_tables_that_lack_something_get_a_message_and_no_file(capelin, tmp_path):
    (tmp_path / "tables").mkdir()
    (tmp_path / "tables/landings.csv").write_bytes((capelin[0] / "fishery_landings.csv").read_bytes())
    message = run("draft", tmp_path / "tables", "-o", tmp_path / "draft", status=2).stderr
    assert "five years of survey hauls" in message and "lengths" in message and "landings by year" not in message
    assert not (tmp_path / "draft").exists()


@pytest.mark.slow
@pytest.mark.parametrize(("stock", "fishery"), [("cod", "fish-down"), ("flatfish", "two-way-trip")])
def test_other_stocks_are_found(stock, fishery, tmp_path):
    truth = assess.scenario(stock, fishery=fishery, seed=1)
    truth.save(tmp_path / "simulated")
    model = assess.draft(tmp_path / "simulated/data", **BIOLOGY[stock])
    result = assess.fit(model, sensitivity=False)
    assert model.structures["verdict"]["no domes"] == "chosen"
    assert result.converged and last_ssb(result) == pytest.approx(last_ssb(truth), rel=0.3)


@pytest.mark.slow
def test_the_lingcod_agrees_with_its_accepted_assessment(shared):
    model = assess.draft(shared / "data/lingcod-north", mortality=0.41, maturity_age=3.23)
    result = assess.fit(model, sensitivity=False)
    official = pd.read_csv(shared / "data/lingcod-north-official.csv", index_col="year")["female_ssb"]
    ratios = (result.dataset["ssb"].to_series() / 1000 / official).loc[2003:2020]
    assert result.converged and list(model.spec.file.stocks) == ["female", "male"]
    assert np.abs(np.log(ratios)).max() < np.log(1.6)
    width = np.sqrt(result.scores["survey_index"] * result.weights["survey_index"] / len(result.fitted("survey_index")))
    assert width == pytest.approx(1, rel=0.3)


@pytest.mark.slow
def test_a_workbook_without_hauls_gives_a_fit(shared):
    assert assess.fit(assess.draft(shared / "data/anchovy/anch.xlsx"), sensitivity=False).converged
