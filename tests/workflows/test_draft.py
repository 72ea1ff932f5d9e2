"""A draft of simulated tables finds their truth, and one of real tables agrees with the accepted assessment."""

import tomllib

import numpy as np
import pandas as pd
import pytest

import assess
from assess.workflows.drafting.data import RawData
from assess.workflows.drafting.options import DraftOptions
from assess.workflows.drafting.stock_file import Choices, DraftedFile
from tests.helpers.raw_tables import MORTALITY, T0, K, raw_tables, written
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


def test_swept_area_gives_the_true_size_without_ages_and_with_fish_of_age_0(tmp_path):
    """The survey is in October, so SSB on 1 January is far from that at the end of a step that reaches the survey."""
    tables, truth = raw_tables({"autumn": 10}, survey_l50=10)
    tables["fish"] = tables["fish"].drop(columns=["age", "maturity"])
    tables["trawl_samples"] = tables["trawl_samples"].drop(columns=["age", "maturity"])
    tables["landings"] = tables["landings"].groupby(["year", "fleet"], as_index=False)["landings_t"].sum()
    given = {"mortality": MORTALITY, "growth": (40, K, T0), "maturity_length": 24}
    model = assess.draft(written(tables, tmp_path), **given, choose=False)
    result = assess.fit(model, sensitivity=False, jobs=1)
    assert result.converged and model.spec.file.stocks["stock"].ages[0] == 0
    assert result.dataset["ssb"].values == pytest.approx(truth[1].to_numpy(), rel=0.2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("surveys", "linfs"), [({"spring": 5}, (40,)), ({"autumn": 10}, (44, 35)), ({"a": 1, "b": 7, "c": 12}, (40,))]
)
def test_swept_area_gives_the_true_size_in_any_month(surveys, linfs, tmp_path):
    tables, truth = raw_tables(surveys, linfs=linfs)
    tables["landings"] = tables["landings"].groupby(["year", "fleet"], as_index=False)["landings_t"].sum()
    model = assess.draft(written(tables, tmp_path), mortality=MORTALITY, choose=False)
    result = assess.fit(model, sensitivity=False, jobs=1)
    assert result.converged and len(model.spec.file.stocks) == len(linfs)
    assert result.dataset["ssb"].values[3:] == pytest.approx(truth[1].to_numpy()[3:], rel=0.25)


def test_aggregated_lengths_of_two_sexes_include_the_unsexed_fish(tmp_path):
    fish = pd.DataFrame(
        [(y, s, a) for y in range(2001, 2007) for s in "FM" for a in range(1, 7)], columns=["year", "sex", "age"]
    )
    fish["length_cm"] = (np.where(fish.sex == "F", 60, 40) * (1 - np.exp(-0.4 * (fish.age + 0.5)))).round()
    fish = fish.assign(number=10, sex=fish.sex.mask(fish.age == 1, "U"))
    years = fish[["year"]].drop_duplicates()
    tables = {"survey_alk": fish, "survey_index": years.assign(index=5), "landings": years.assign(landings_t=9)}
    options = DraftOptions(mortality=0.3)
    drafted = DraftedFile(RawData(written(tables, tmp_path), options), options)
    components = drafted.document(Choices())["components"]
    assert components["survey_lengths"]["data"]["number"].sum() == 720 and "stocks" not in components["survey_lengths"]
    assert components["survey_female_age_lengths"]["conditional"]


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
