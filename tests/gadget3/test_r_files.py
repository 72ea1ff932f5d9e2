"""Tables in R's files, which r_files/make.R wrote, and the labels of mfdb and gadget3 in any table."""

import gzip
import shutil
from pathlib import Path

import numpy as np
import pytest

from assess.errors import InputError
from assess.io.tables import TableOptions, read_table
from assess.workflows.drafting.data import RawData
from assess.workflows.drafting.options import DraftOptions
from tests.helpers.faults import load
from tests.helpers.small import fitted, score, small_model

FILES = Path(__file__).parent / "r_files"
MFDB = str(FILES / "mfdb.Rdata")


def with_data(folder, data, changes=None, kind="composition", **tables):
    component = {"type": kind, "data": data} | ({"fleet": "trawl"} if kind == "composition" else {})
    return small_model(folder, {"components.own": component} | (changes or {}), **tables)


@pytest.mark.parametrize("file", ["gzip.rds", "plain.rds", "bzip2.rda", "ascii.RData"])
def test_each_kind_of_column_is_read_in_each_format(file, tmp_path):
    table = read_table(shutil.copyfile(FILES / file, tmp_path / "any name"))
    assert table.integers("year").tolist() == [2001, 2002, 2003]
    np.testing.assert_allclose(table.numbers("value", missing=True), [0.1, np.nan, 1 / 3], rtol=1e-15)
    np.testing.assert_array_equal(table.numbers("count", missing=True), [np.nan, 2, 3])
    assert table.texts("port").tolist() == ["Höfn", "", "Vík"]
    assert table.dates("day", missing=True).astype(str).tolist() == ["2001-02-03", "NaT", "2003-12-31"]
    assert set(table.dates("time").astype(str)) == {"2001-02-03"}


@pytest.mark.parametrize("frame", ["indices$len44", "indices[[1]]$len44", 'indices[[1]][["len44"]]'])
def test_a_frame_in_a_list_is_named_as_in_r(frame):
    assert read_table(Path(MFDB), TableOptions(frame=frame)).numbers("number")[0] == 45


@pytest.mark.parametrize(
    ("file", "frame", "message"),
    [
        ("mfdb.Rdata", None, 'several data frames: ldist.trawl, .*frame = "ldist.trawl"'),
        ("mfdb.Rdata", "ldist.trowl", "Did you mean 'ldist.trawl'"),
        ("mfdb.Rdata", "indices", r"list of data frames.*indices\$len20"),
        ("matrix.Rdata", None, "no data frame in this file, only numbers.*as.data.frame"),
        ("gzip.rds", "kinds", "has no name"),
        ("params.txt", "params", "this is none"),
    ],
)
def test_a_frame_that_is_not_there_is_an_error_with_a_remedy(file, frame, message):
    with pytest.raises(InputError, match=message):
        read_table(FILES / file, TableOptions(frame=frame))


@pytest.mark.parametrize("unpacked", [False, True])
def test_a_file_that_is_cut_short_is_an_error(tmp_path, unpacked):
    content = Path(MFDB).read_bytes()
    (tmp_path / "cut.Rdata").write_bytes((gzip.decompress(content) if unpacked else content)[:500])
    with pytest.raises(InputError, match="damaged"):
        read_table(tmp_path / "cut.Rdata")


def test_mfdbs_bins_are_those_of_its_attributes_even_where_they_hold_no_fish(tmp_path):
    model = with_data(tmp_path / "r", {"file": MFDB, "frame": "ldist.trawl"})
    rows = {"year": np.repeat([2003, 2004], 5), "step": 1, "length": [20, 30, 40, 50, 60] * 2}
    plain = with_data(tmp_path / "csv", "own.csv", own=rows | {"number": [3, 0, 9, 4, 0, 5, 0, 0, 6, 0]})
    assert score(model, "own") == pytest.approx(score(plain, "own"), rel=1e-12)


def test_gadget3_counts_only_the_ages_that_a_group_lists(tmp_path):
    changes = {"conventions": "gadget3"}
    model = with_data(tmp_path / "r", {"file": MFDB, "frame": "ldist.trawl"}, changes)
    rows = {"year": np.repeat([2003, 2004], 5), "step": 1, "length": [0, 30, 40, 50, 60] * 2}
    rows |= {"number": [3, 0, 9, 4, 0, 5, 0, 0, 6, 0]}
    plain = with_data(tmp_path / "csv", "own.csv", changes | {"components.own.ages": [1, 5]}, own=rows)
    assert score(model, "own") == pytest.approx(score(plain, "own"), rel=1e-12)


def test_mfdbs_groups_of_ages_are_ranges_and_a_plus_group(tmp_path):
    model = with_data(tmp_path / "r", {"file": MFDB, "frame": "adist.trawl"})
    groups = {"components.own.age_groups": [1, [2, 3], [4, 5, 6]]}
    plain = with_data(
        tmp_path / "csv", "own.csv", groups, own="year,step,age,number\n2003,1,1,2\n2003,1,2,7\n2003,1,4,5"
    )
    assert score(model, "own") == pytest.approx(score(plain, "own"), rel=1e-12)


@pytest.mark.parametrize("label", [None, "[20,44)", "20:44"])
def test_an_index_of_one_length_group_ends_where_that_does(tmp_path, label):
    rows = {"year": range(2000, 2010), "step": 1, "number": range(21, 31)}
    data = "own.csv" if label else {"file": MFDB, "frame": "indices$len20"}
    model = with_data(tmp_path / "label", data, kind="index", own=rows | {"length": label})
    plain = with_data(tmp_path / "csv", "own.csv", {"components.own.lengths": [20, 44]}, "index", own=rows)
    assert score(model, "own") == pytest.approx(score(plain, "own"), rel=1e-12)


def test_one_label_without_its_end_is_refused(tmp_path):
    with pytest.raises(InputError, match="does not say where the group ends"):
        with_data(tmp_path, "own.csv", kind="index", own="year,step,length,number\n2001,1,len20,3\n2002,1,len20,4")


def test_mfdbs_labels_in_a_text_file():
    rows = fitted(load("mfdb-labels"), "lengths")
    assert rows["length"].tolist() == [20, 25, 30] and rows["observed"].tolist() == [3, 9, 4]
    assert "age" not in rows or rows["age"].isna().all()


@pytest.mark.parametrize(
    ("lengths", "ages"),
    [
        (["len12", "len30"], ["age1", "age2"]),
        (["[12,30)", "[30,Inf)"], ["[1,2)", "[2,3)"]),
        (["12:30", "30:Inf"], [1, 2]),
    ],
)
def test_labels_score_as_the_numbers_that_they_stand_for(tmp_path, lengths, ages):
    rows, closed = {"year": 2003, "step": 1, "number": [3, 5]}, {"conventions": "gadget3"}
    model = with_data(tmp_path / "labels", "own.csv", closed, own=rows | {"length": lengths, "age": ages})
    plain = with_data(tmp_path / "plain", "own.csv", closed, own=rows | {"length": [12, 30], "age": [1, 2]})
    assert score(model, "own") == pytest.approx(score(plain, "own"), rel=1e-12)


def test_a_value_takes_a_file_of_rs_by_its_name_alone(tmp_path):
    shutil.copyfile(FILES / "gzip.rds", tmp_path / "m.rds")
    with pytest.raises(InputError, match=r"m\.rds, row 2: 'value' is missing"):
        small_model(tmp_path, {"stocks.fish.mortality": "m.rds"})
    model = small_model(tmp_path, {"fleets.trawl.landings": {"file": MFDB, "frame": "landings.trawl"}})
    assert model.simulate()["catch"].values == pytest.approx(1e5 + np.arange(10))


def test_skip_leaves_out_the_rows_that_have_all_the_values_of_an_entry():
    skip = [{"year": 2003, "length": ["len20", 50]}, {"year": "2004+", "length": "45-55"}, {"year": "1990-1995"}]
    table = read_table(Path(MFDB), TableOptions(frame="ldist.trawl", skip=skip))
    assert table.numbers("number").tolist() == [9, 5]
    assert table.accounts()[0].skipped_items("row").tolist() == [1, 3, 5]
    assert ["no row has year 1990-1995" in text for text in table.warnings] == [True]
    with pytest.raises(InputError, match="no column 'yaer'"):
        read_table(Path(MFDB), TableOptions(frame="ldist.trawl", skip={"yaer": 2003}))


def test_a_draft_takes_each_frame_of_a_file_as_a_table():
    (trawl,) = RawData(FILES / "draft", DraftOptions(landings_unit="kg")).fleets.values()
    assert trawl.landings["value"].tolist() == (1e5 + np.arange(10)).tolist()
    assert trawl.compositions["lengths"][["length", "number"]].values.tolist()[:3] == [[20, 3], [40, 9], [50, 4]]
