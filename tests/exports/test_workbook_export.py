import zipfile

import pytest

import assess
from tests.exports import cohorts as known
from tests.exports.cohorts import sheets


def test_the_sheets_have_the_models_units(plain, tmp_path):
    book = sheets(plain, tmp_path)
    assert list(book) == ["Summary", "Numbers at age", "F at age", "About"]
    last = book["Summary"].iloc[-1]
    assert last["SSB (kg)"] == pytest.approx(known.SSB)
    assert last["Dead discards (kg)"] == pytest.approx(known.DEAD_DISCARDS @ known.DISCARD_WEIGHT)
    assert book["Numbers at age"]["Age 4+ (fish)"].to_numpy() == pytest.approx(known.NUMBERS[-1])
    assert book["F at age"].iloc[0].to_numpy() == pytest.approx([2000, *known.F])
    assert book["About"]["Text"].str.contains("not a fit").any()


def test_catch_options_are_there_and_a_rules_name_is_no_formula(projection, tmp_path):
    book = sheets(projection, tmp_path)
    options = book["Catch options"].set_index("Option")
    assert book["About"]["Text"].str.contains("Catch options for 2010").any()
    assert options.loc["no fishing", "Catch (kg)"] == 0
    assert options.loc["=1+1", "F"] == pytest.approx(0.3)
    assert book["Projection"]["Year"].tolist() == [2010, 2011, 2012]
    assert (book["Summary"]["SSB, low (kg)"] < book["Summary"]["SSB (kg)"]).iloc[-1]
    with zipfile.ZipFile(tmp_path / "xlsx.xlsx") as archive:
        assert not any(b"<f>" in archive.read(name) for name in archive.namelist())


@pytest.mark.parametrize("title", ["=SUM(A1)", "<r><t>a & b</r>", "Þorskur <b>", "007"])
def test_a_title_stays_text(title, plain, tmp_path):
    book = sheets(assess.Result(plain.dataset.assign_attrs(title=title), plain.source), tmp_path)
    assert book["About"]["Text"][0] == title


def test_reference_points_have_their_units(plain, tmp_path):
    points = sheets(assess.reference_points(plain), tmp_path)["Reference points"].set_index("Point")
    assert points.loc["recent F", "Estimate"] == pytest.approx(0.4)
    assert points.loc["MSY", "Units"] == "kg"
