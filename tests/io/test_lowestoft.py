"""Folders of Lowestoft files, on a small simulated stock."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest

import assess
from tests.helpers.faults import FAULTS

YEARS, AGES = 8, 4
CATCH = np.round(1000 * np.exp(-0.6 * np.arange(AGES)) * (1 + 0.2 * np.sin(np.arange(YEARS)))[:, None])
WEIGHTS = np.array([0.5, 1, 2, 4])


def matrix(values, code=1):
    rows = [" ".join(f"{value:g}" for value in row) for row in np.atleast_2d(values)]
    return "\n".join(["Simulated", "1 2", "2001 2008", "1 4", str(code), *rows, ""])


FILES = {
    "la.dat": matrix((CATCH @ WEIGHTS)[:, None], 5),
    "cn.dat": matrix(CATCH),
    "cw.dat": matrix(WEIGHTS, 2),
    "sw.dat": matrix(WEIGHTS * np.ones((YEARS, 1))),
    "nm.dat": matrix(0.2, 3),
    "mo.dat": matrix([0, 0.5, 1, 1], 2),
    "pf.dat": matrix(0.25, 3),
    "pm.dat": matrix(0, 3),
    "survey.dat": "Simulated\n102\nSpring survey: RV\n2007 2009\n1 1 0.2 0.4\n1 2\n2 10 6\n1 -1 4\n4 20 8\n"
    "Eggs\n2001 2002\n1 1 0 0\n-1 -1\n1 30\n1 40\n",
}


def written(folder, changes=None, names=None):
    for name, text in FILES.items():
        old, new = (changes or {}).get(name, ("", ""))
        assert old in text
        (folder / (names or {}).get(name, name)).write_text(text.replace(old, new, 1))
    return folder


def test_every_format_code_effort_and_a_later_survey(tmp_path):
    model = assess.load(written(tmp_path))
    assert [text for text in model.warnings if "f_ages" not in text] == []
    result = assess.Result(model.simulate())
    assert result.dataset["year"].values[-1] == 2009
    assert result.fitted("catch")["observed"].tolist() == (1000 * CATCH).ravel().tolist()
    assert result.fitted("Spring_survey")["observed"].tolist() == [5, 3, 4, 5, 2]
    assert result.fitted("Eggs")["observed"].tolist() == [30, 40]
    assert result.dataset["mortality"].values == pytest.approx(0.2)
    assert result.dataset["maturity_at_age"].values[0, -1].tolist() == [0, 0.5, 1, 1]
    assess.convert(model, tmp_path / "converted")
    assert assess.load(tmp_path / "converted").objective() == pytest.approx(model.objective(), rel=1e-12)


def test_an_index_file_names_the_files(tmp_path):
    names = {name: f"file{number}.txt" for number, name in enumerate(FILES)}
    (tmp_path / "other").mkdir()
    (written(tmp_path / "other", names=names) / "index.txt").write_text("\n".join(["Simulated", "1", *names.values()]))
    expected = assess.load(written(tmp_path)).objective()
    assert [assess.load(tmp_path / path).objective() for path in ("other", "other/index.txt")] == [expected] * 2


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("cn.dat", "2001 2008", "2001 2009", "cn.dat, line 13: the file ends before the row of 2009"),
        ("cn.dat", "2001 2008", "2001 2007", "cn.dat, line 13: there are 1 more row"),
        ("cn.dat", "1 4\n", "1 5\n", "cn.dat, line 6: the row of 2001 has 4 values, and the header asks for 5"),
        ("mo.dat", "0.5", "half", "mo.dat, line 6: 'half' is not a number"),
        ("mo.dat", "0.5", "-1", "mo.dat, line 6: a value is missing"),
        ("nm.dat", "\n3\n", "\n4\n", "nm.dat, line 5: there is no format code 4"),
        ("nm.dat", "2001", "2003", "nm.dat, line 3: its years are 2003 to 2008"),
        ("survey.dat", "2007 2009", "2007 2008", "survey.dat, line 9: a survey has more rows than its years"),
    ],
)
def test_a_fault_is_named_with_its_line(tmp_path, file, old, new, message):
    with pytest.raises(assess.InputError, match=message):
        assess.load(written(tmp_path, {file: (old, new)}))


def test_sums_of_products_are_set_against_the_landings(tmp_path):
    warnings = assess.load(written(tmp_path, {"la.dat": (f"{CATCH[0] @ WEIGHTS:g}", "9000")})).warnings
    assert any("la.dat, line 6: in 2001, the sums of products" in warning for warning in warnings)


@pytest.mark.parametrize(("state_space", "median_error"), [(None, 1e-4), (False, 0.1)])
def test_north_sea_cod_fits_as_it_is_converted(shared, tmp_path, state_space, median_error):
    assess.convert(assess.load(shared / "data/north-sea-cod", state_space=state_space), tmp_path)
    assert len((tmp_path / "model.toml").read_text().splitlines()) < 60
    result = assess.fit(assess.load(tmp_path))
    assert result.converged
    assert result.warnings == []
    theirs = np.loadtxt(shared / "data/north-sea-cod/sam.csv", delimiter=",", skiprows=1)[:, 1]
    assert np.median(np.abs(result.dataset["ssb"].values / 1e3 / theirs - 1)) < median_error


def last_year(folder):
    result = assess.fit(assess.load(folder), jobs=1)
    return result.dataset.sel(year=2010)


def copied(name, tmp_path):
    return shutil.copytree(FAULTS / name, tmp_path / name)


def test_discards_in_the_layout_of_flcore_are_part_of_the_catch():
    model = assess.load(FAULTS / "vpa-flr-discards-dropped")
    assert [text for text in model.warnings if "f_ages" not in text] == []
    listed = (FAULTS / "vpa-flr-discards-dropped/dab-INDEX.txt").read_text().split()[2:]
    assert set(listed) <= {Path(own.file).name for own in model.spec.accounts.values()}
    found = last_year(FAULTS / "vpa-flr-discards-dropped")
    assert [found["catch"], found["ssb"]] == pytest.approx([371_783, 1_098_829], rel=0.01)
    assert found["fleet_landings"].sel(fleet="fishery") == pytest.approx(269_433, rel=0.01)


@pytest.mark.parametrize("gone", [("CANUM", "WECA", "CATON"), ("DISNUM",), ("LANUM",), ("INDEX",)], ids="+".join)
def test_any_two_of_landings_discards_and_catch_give_the_third(tmp_path, gone):
    folder = copied("vpa-flr-discards-dropped", tmp_path)
    whole, index = assess.load(folder).simulate(), folder / "dab-INDEX.txt"
    index.write_text(re.sub(rf"dab-({'|'.join(gone)})\.txt\n", "", index.read_text()))
    for name in gone:
        (folder / f"dab-{name}.txt").unlink()
    model = assess.load(folder)
    assert [text for text in model.warnings if "f_ages" not in text] == []
    for name in ("observation_observed", "fleet_landings", "fleet_discards"):
        np.testing.assert_allclose(model.simulate()[name], whole[name], rtol=1e-4)


def test_the_empty_slots_of_a_stock_without_discards_are_no_error(tmp_path):
    folder = copied("vpa-flr-discards-dropped", tmp_path)
    for name in ("CANUM", "WECA", "CATON", "DISNUM", "WEDIS", "DISTON"):
        lines = (file := folder / f"dab-{name}.txt").read_text().split("\n")
        file.write_text("\n".join([*lines[:5], *[re.sub(r"\S+", "NA", line) for line in lines[5:]]]))
    (folder / "dab-F.txt").write_text("F\n1 12\n2001 2010\n1 5\n3\n0.4\n")
    with open(folder / "dab-INDEX.txt", "a") as index:
        index.write("dab-F.txt\n")
    model = assess.load(folder)
    assert assess.Result(model.simulate()).fitted("catch")["observed"][0] == pytest.approx(8266.65)
    for name in ("DISNUM", "CANUM", "F"):
        assert any(f"dab-{name}.txt is not used" in note for note in model.notes)


@pytest.mark.parametrize("name", ["vpa-index-order-maturity", "vpa-survey-spare-ages"])
def test_the_order_of_an_index_and_spare_ages_do_not_change_the_stock(name):
    assert last_year(FAULTS / name)["ssb"] == pytest.approx(858_112, rel=0.01)


def test_a_spare_column_is_named():
    warnings = assess.load(FAULTS / "vpa-survey-spare-ages").warnings
    assert any("fleet.txt, lines 7-16: column 5 is left out" in text for text in warnings)


@pytest.mark.parametrize("with_index", [True, False])
def test_codes_tell_files_apart_whatever_their_names(tmp_path, with_index):
    folder = copied("vpa-index-order-maturity", tmp_path)
    expected, names = assess.load(folder).objective(), (folder / "index.txt").read_text().split()[2:]
    (folder / "index.txt").unlink()
    for number, name in enumerate(names):
        (folder / name).rename(folder / f"HER{number}.DAT")
    if with_index:
        (folder / "HER.DAT").write_text("\n".join(["Herring", "1", *[f"her{n}.dat" for n in range(len(names))][::-1]]))
    assert assess.load(folder).objective() == expected


def test_a_code_overrules_a_name_and_says_so(tmp_path):
    folder = copied("vpa-index-order-maturity", tmp_path)
    expected, texts = assess.load(folder).simulate()["ssb"], [(folder / f"{k}prop.txt").read_text() for k in "fm"]
    for kind, text in zip("mf", texts, strict=True):
        (folder / f"{kind}prop.txt").write_text(text)
    model = assess.load(folder)
    np.testing.assert_array_equal(model.simulate()["ssb"], expected)
    assert any("fprop.txt, line 2: its code and its name disagree" in text for text in model.warnings)


@pytest.mark.parametrize(
    ("file", "old", "new"),
    [
        ("mo.dat", "0.5", "0,5"),
        ("survey.dat", "2 10 6", "2 10 6 3"),
        ("survey.dat", "1 30\n1 40", "2001 1 30\n2002 1 40"),
    ],
)
def test_decimal_commas_ragged_rows_and_years_are_no_spare_columns(tmp_path, file, old, new):
    with pytest.raises(assess.InputError, match=rf"{file}, line \d+: .* and the header asks for"):
        assess.load(written(tmp_path, {file: (old, new)}))


def test_settings_of_a_newer_sam_pass_only_when_switched_off(tmp_path):
    folder = copied("newer-sam-keys", tmp_path)
    text = (folder / "model.cfg").read_text()
    expected = assess.load(folder).objective()
    off = dict.fromkeys(["keyLogFmu", "keyLogFrho", "keyLogFseason", "keyLogFboundTAC_kappa", "keyOfNextYear"], "-1 -1")
    off |= {"seasonFirstYear": "-Inf", "keyCompRisk": "", "mortalityModelMeanStructure": -1, "recVarScaleDegree": 0}
    (folder / "model.cfg").write_text(text + "".join(f"${key}\n{value}\n" for key, value in off.items()))
    assert assess.load(folder).objective() == expected
    (folder / "model.cfg").write_text(text.replace("0 1", "0 0.5 1") + "$keyOfNextYear\n0 1\n")
    with pytest.raises(assess.InputError, match=r"(?s)seasonTimes asks for seasons.*keyOfNextYear is not a setting"):
        assess.load(folder)


def test_a_result_among_the_files_does_not_hide_an_edit(tmp_path):
    model = assess.load(written(tmp_path))
    assess.Result(model.simulate(), model).save(tmp_path)
    written(tmp_path, {"nm.dat": ("0.2", "0.4")})
    assert assess.load(tmp_path).simulate()["mortality"].values == pytest.approx(0.4)
    assert assess.load(tmp_path / "result.nc").simulate()["mortality"].values == pytest.approx(0.2)
