"""Folders of Lowestoft files, on a small simulated stock."""

import numpy as np
import pytest

import assess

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
    assert len((tmp_path / "model.toml").read_text().splitlines()) < 50
    result = assess.fit(assess.load(tmp_path))
    assert result.converged
    assert result.warnings == []
    theirs = np.loadtxt(shared / "data/north-sea-cod/sam.csv", delimiter=",", skiprows=1)[:, 1]
    assert np.median(np.abs(result.dataset["ssb"].values / 1e3 / theirs - 1)) < median_error
