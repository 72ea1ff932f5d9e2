"""Shares, ranges, dates, effort and DATRAS downloads are read as their authors meant."""

import shutil

import numpy as np
import pytest

import assess
from tests.helpers.faults import FAULTS, load
from tests.helpers.small import YEARS, fitted, small_model
from tests.io.test_lowestoft import written

AGES = {"components.ages": {"type": "composition", "fleet": "survey", "step": 2, "data": "ages.csv"}}


def edited(name, tmp_path, **files):
    folder = shutil.copytree(FAULTS / name, tmp_path / "model", dirs_exist_ok=True)
    for file, text in files.items():
        (folder / f"{file}.csv").write_text(text)
    return assess.load(folder)


def test_a_sample_size_beside_proportions_gives_counts():
    assert fitted(load("proportions-sample-size"), "ages")["observed"].tolist() == pytest.approx([80, 60, 40, 20])


@pytest.mark.parametrize(
    "text",
    [
        "year,Nsamp,1,2\n2001,200,0.4,0.6",
        "year,Sample size,1,2\n2001,200,0.4,0.6",
        "year,age,proportion,n_aged\n2001,1,0.4,200\n2001,2,0.6,200",
        "year,age,value,N\n2001,1,0.4,200\n2001,2,0.6,200",
        "year,age,percent,n\n2001,1,40,200\n2001,2,60,200",
        "year,age,number,sample_size\n2001,1,80,200\n2001,2,120,200",
    ],
)
def test_other_names_and_layouts_of_shares_give_the_same_counts(text, tmp_path):
    model = small_model(tmp_path, AGES, ages=text)
    assert (fitted(model, "ages")["observed"].tolist(), model.warnings) == (pytest.approx([80, 120]), [])


def test_shares_beside_a_column_that_could_be_their_size_draw_a_warning(tmp_path):
    model = small_model(tmp_path, AGES, ages="year,age,proportion,otoliths\n2001,1,0.4,200\n2001,2,0.6,200")
    assert any("'otoliths'" in text and "sample size" in text for text in model.warnings)


def test_a_range_in_a_header_is_the_group_that_the_stock_file_could_state(tmp_path):
    model = load("wide-range-header-cut")
    edited("wide-range-header-cut", tmp_path, ages="year,step,2,4\n2001,1,75,25\n2002,1,78,22")
    (tmp_path / "model/lengths.csv").write_text(
        (FAULTS / "wide-range-header-cut/lengths.csv").read_text().replace("-29", "").replace("-39", "")
    )
    groups = {"components.ages.age_groups": [[2, 3], [4, 5, 6]], "components.small.lengths": [20, 30, 40]}
    stated = assess.load(tmp_path / "model", changes=groups)
    assess.convert(model, tmp_path / "converted")
    for own in (model, assess.load(tmp_path / "converted")):
        for name in ("ages", "small"):
            assert fitted(own, name)["predicted"].tolist() == pytest.approx(fitted(stated, name)["predicted"].tolist())


def test_ranges_in_cells_and_in_tables_of_values(tmp_path):
    wide = small_model(tmp_path / "a", AGES, ages="year,1,2-3,4+\n2001,5,7,9")
    long = small_model(tmp_path / "b", AGES, ages="year,age,number\n2001,1,5\n2001,2-3,7\n2001,4+,9")
    assert fitted(wide, "ages").equals(fitted(long, "ages"))
    with pytest.raises(assess.InputError, match="age 3 is in two different ranges"):
        fitted(small_model(tmp_path / "c", AGES, ages="year,2-3,3-4\n2001,5,7"), "ages")
    model = small_model(tmp_path / "d", {"stocks.fish.mortality": "m.csv"}, m="age,value\n1,0.5\n2-6,0.2")
    assert model.simulate()["mortality"].values[0, 0].tolist() == pytest.approx([0.5, *[0.2] * 5])
    with pytest.raises(assess.InputError, match="line 2: it is not clear how the amount of years 2000-2009"):
        small_model(tmp_path / "e", {"fleets.trawl.landings": "t.csv"}, t="year,value\n2000-2009,5")


@pytest.mark.parametrize("name", ["YY", "OTHER"])
def test_a_cruise_without_hl_records_is_no_zero_catch(name, tmp_path):
    text = (FAULTS / "datras-country-without-hl/x.csv").read_text()
    model = edited(
        "datras-country-without-hl", tmp_path, x=text if name == "YY" else text.replace("YY,BOAT", "XX,OTHER")
    )
    assert fitted(model, "index")["observed"].tolist() == pytest.approx([10])
    assert any(name in text and "no HL record of any species" in text for text in model.warnings)


def test_records_that_are_given_twice_are_refused(tmp_path):
    with pytest.raises(assess.InputError, match=r"HL-again.csv, line 2: 2 HL records repeat.*HL.csv, line 2"):
        load("datras-hl-file-twice")
    header, first, second = (FAULTS / "datras-hl-file-twice/HL.csv").read_text().splitlines()
    parts = {"HL": f"{header}\n{first}", "HL-again": f"{header}\n{second}"}
    assert fitted(edited("datras-hl-file-twice", tmp_path, **parts), "index")["observed"].tolist() == [10]
    with pytest.raises(assess.InputError, match="2 HL records repeat"):
        edited(
            "datras-hl-file-twice",
            tmp_path,
            HL=f"{header}\n{first}\n{first}",
            **{"HL-again": f"{header}\n{second}\n{second}"},
        )


def test_so_are_records_that_come_thrice_or_under_another_code(tmp_path):
    header, *rows = (FAULTS / "datras-hl-file-twice/HL.csv").read_text().splitlines()
    with pytest.raises(assess.InputError, match="2 HL records repeat"):
        edited(
            "datras-hl-file-twice", tmp_path, **{"HL-again": "\n".join([header, *rows]).replace("W,126436", "T,164712")}
        )
    parts = {"HL": "\n".join([header, *[rows[0]] * 3]), "HL-again": "\n".join([header, *[rows[1]] * 3])}
    with pytest.raises(assess.InputError, match="4 HL records repeat"):
        edited("datras-hl-file-twice", tmp_path, **parts)


def test_a_repeated_record_counts_once_if_the_total_says_so(tmp_path):
    header, first, second = (FAULTS / "datras-hl-file-twice/HL.csv").read_text().splitlines()
    for record, mean in ((first, 10), (first.replace(",-9,10,1,10,", ",-9,20,1,20,"), 15)):
        parts = {"HL": f"{header}\n{record}\n{record}", "HL-again": f"{header}\n{second}"}
        model = edited("datras-hl-file-twice", tmp_path, **parts)
        assert fitted(model, "index")["observed"].tolist() == [mean]
        assert any("counts once" in text for text in model.warnings) == (mean == 10)


def test_ranges_are_known_after_r_has_put_dots_in_them(tmp_path):
    model = edited("wide-range-header-cut", tmp_path, ages="year,step,X2.3,X4.6\n2001,1,75,25\n2002,1,78,22")
    assert fitted(model, "ages").equals(fitted(load("wide-range-header-cut"), "ages"))


def surveyed(folder, hauls, changes=None, **columns):
    survey = {"hauls": {"file": "hauls.csv", "haul": "haul", "catch_number": "fish", **columns}, "step": 1}
    return small_model(folder, {"surveys.s": survey} | (changes or {}), hauls=hauls)


@pytest.mark.parametrize(("years", "expected"), [([1930, 1939], 1935), ([2030, 2039], 2035)])
def test_a_year_of_two_digits_is_near_the_models_years(years, expected, tmp_path):
    model = surveyed(tmp_path, "haul,date,fish\n1,23-Apr-35,5", {"time.years": years}, date="date")
    assert model.spec.surveys["s"].year.tolist() == [expected]


@pytest.mark.parametrize("factor", [1, 24, 1 / 60])
def test_effort_in_another_unit_from_some_year_on_draws_a_warning(factor, tmp_path):
    effort = (1 + 0.1 * np.sin(YEARS)) * np.where(np.array(YEARS) >= 2006, factor, 1)
    fleet = {"fleets.trawl": {"effort": "effort.csv", "catchability": 1e-3, "selectivity": 1}}
    of_fleet = small_model(tmp_path / "a", fleet, effort={"year": YEARS, "value": effort}).warnings
    hauls = {"haul": YEARS, "year": YEARS, "hours": effort, "fish": 7}
    of_hauls = surveyed(tmp_path / "b", hauls, effort="hours").warnings
    of_survey = assess.load(written(tmp_path, {"survey.dat": ("4 20 8", f"{2 * factor} 10 4")})).warnings
    found = [
        any("effort.csv, lines 8-11: the values of 2006-2009" in text for text in of_fleet),
        any("hauls.csv, line 8: the usual 'hours'" in text for text in of_hauls),
        any("line 9: the effort of 'Spring survey: RV' in 2009" in text for text in of_survey),
    ]
    assert found == [factor != 1] * 3
