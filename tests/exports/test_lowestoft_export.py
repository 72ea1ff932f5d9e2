import numpy as np
import pandas as pd
import pytest

import assess
from tests.exports import cohorts as known
from tests.exports.cohorts import by_age, export, rows, simulated
from tests.helpers.small import YEARS


def values(path):
    return np.genfromtxt(path, skip_header=5)


@pytest.mark.parametrize("state_space", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_north_sea_cod_converted_again_has_the_same_data(state_space, shared, tmp_path):
    source = shared / "data/north-sea-cod"
    first = assess.load(source, state_space=state_space)
    export(assess.Result(first.simulate(), first), "lowestoft", tmp_path / "files")
    for name in ("cn", "sw", "nm", "mo", "lf", "lw", "dw", "pf", "pm"):
        theirs = values(source / f"{name}.dat")
        np.testing.assert_allclose(values(tmp_path / f"files/{name}.dat")[: len(theirs)], theirs, 1e-10, err_msg=name)
    assess.convert(first, tmp_path / "first")
    assess.convert(assess.load(tmp_path / "files", state_space=state_space), tmp_path / "second")
    before, after = (sorted((tmp_path / name).rglob("*.csv")) for name in ("first", "second"))
    assert [path.name for path in before] == [path.name for path in after]
    assert len(before) >= 9
    for pair in zip(before, after, strict=True):
        pd.testing.assert_frame_equal(*map(pd.read_csv, pair), rtol=1e-10, atol=0)
    for name in ("first", "second"):
        text = (tmp_path / name / "model.toml").read_text()
        assert "timing = 0.125" in text
        assert "timing = 0.625" in text


def test_the_files_hold_the_data_and_not_the_fit(tmp_path):
    catch = rows(2 * known.CAUGHT).drop(index=5)
    done = export(
        simulated(by_age(tmp_path / "model", {"title": "=a\n#'b"}, catch=catch)), "lowestoft", tmp_path / "out"
    )
    expected = np.tile(2 * known.CAUGHT / 1000, (10, 1))
    expected[1, 1] = np.nan
    np.testing.assert_allclose(values(tmp_path / "out/cn.dat"), expected)
    weight = known.KEPT * known.LANDED_WEIGHT + (1 - known.KEPT) * known.DISCARD_WEIGHT
    for name, row in {"cw": weight, "lf": known.KEPT, "mo": known.MATURE, "pf": 0.1, "pm": 0.25}.items():
        assert values(tmp_path / f"out/{name}.dat")[3] == pytest.approx(row)
    assert values(tmp_path / "out/ca.dat")[0] == pytest.approx(expected[0] @ weight)
    assert values(tmp_path / "out/la.dat")[0] == pytest.approx(expected[0] * known.KEPT @ known.LANDED_WEIGHT)
    lines = (tmp_path / "out/survey.dat").read_text().split("\n")
    assert lines[:6] == ["a b: surveys", "101", "index", "2000 2009", "1 1 0.75 0.75", "1 4"]
    assert np.array(lines[6].split(), float) == pytest.approx([1, *known.INDEX])
    assert any("survive" in text for text in done.warnings)


def test_surveys_have_their_time_in_the_year_and_other_data_are_named(tmp_path):
    index = {"type": "log-normal", "data": "total.csv", "sd": 0.2}
    changes = {
        "time.steps": [3, 9],
        "components.catch.yearly": True,
        "components.index.step": 2,
        "components.spawners": index | {"measure": "ssb", "yearly": True},
        "components.acoustic": index | {"measure": "biomass", "fleet": "survey", "step": 1},
    }
    result = simulated(by_age(tmp_path / "model", changes, total={"year": YEARS, "value": 7}))
    done = export(result, "lowestoft", tmp_path / "out")
    lines = (tmp_path / "out/survey.dat").read_text().split("\n")
    assert (lines[1], lines[4]) == ("102", f"1 1 {0.25 + 0.75 * 0.75} {0.25 + 0.75 * 0.75}")
    assert lines[16:21] == ["spawners", "2000 2009", "1 1 0 0", "-1 -1", "1 7"]
    assert any("left out" in text and "acoustic" in text for text in done.warnings)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"components.catch": None}, "no such data"),
        ({"components.catch.measure": "biomass"}, "no such data"),
        ({"components.catch.part": "landings"}, "landings alone"),
        ({"fleets.line": {"fishing_mortality": 0.1}}, "not of all the fleets"),
        ({"time.steps": [6, 6], "components.catch.step": 1, "components.index.step": 1}, "whole years"),
        ({"components.catch.ages": [1, 3], "components.catch.plus_group": True}, "plus group"),
        ({"areas": ["a", "b"], "components.catch.areas": ["a"], "components.index": None}, "all areas"),
        ({"stocks.fish.maturity": None}, "mature"),
    ],
)
def test_what_is_not_the_whole_catch_by_age_is_refused(changes, message, tmp_path):
    result = simulated(by_age(tmp_path / "model", changes))
    with pytest.raises(assess.InputError, match=message):
        export(result, "lowestoft", tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_an_export_replaces_an_earlier_one_but_never_a_result(plain, tmp_path):
    export(plain, "lowestoft", tmp_path / "out")
    landed = simulated(by_age(tmp_path / "model", {"fleets.trawl": {"fishing_mortality": 0.4}}))
    export(landed, "lowestoft", tmp_path / "out")
    assert not (tmp_path / "out/lf.dat").exists()
    plain.save(tmp_path / "result")
    with pytest.raises(assess.InputError, match="other files"):
        export(plain, "lowestoft", tmp_path / "result")
    assert (tmp_path / "result/result.nc").exists()
