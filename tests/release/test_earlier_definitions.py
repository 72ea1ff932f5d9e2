"""Results of the first release, whose curves had no lag by default and whose fished starts had r0 recruits."""

import io
import zipfile
from pathlib import Path

import pytest

import assess
from assess.model.result import check_saved_run

SAVED = Path(__file__).parent / "format-1"
FIXED = {"years": 2, "recruits": "curve", "estimation_error": False, "jobs": 1}


@pytest.mark.parametrize("opened", [assess.load_result, str])
def test_a_curve_keeps_the_lag_with_which_it_was_fitted(opened, tmp_path):
    """The first release projected these numbers."""
    found = assess.project(opened(SAVED / "curve-without-lag.nc"), **FIXED)
    found.save(tmp_path / "projection")
    for own in (found, assess.project(tmp_path / "projection", **FIXED)):
        assert own.dataset["projected_ssb"].values.ravel() == pytest.approx([1611.921081, 1560.652681], rel=1e-8)
        assert own.dataset.attrs["fitted"]


def test_its_values_do_not_go_with_the_new_lag(tmp_path):
    saved = assess.load_result(SAVED / "curve-without-lag.nc").dataset
    zipfile.ZipFile(io.BytesIO(saved["specification"].values.tobytes())).extractall(tmp_path)
    with pytest.raises(assess.InputError, match="write `lag = 0`"):
        assess.project(tmp_path, params=SAVED / "curve-without-lag.nc", **FIXED)


def test_an_edit_of_the_users_is_not_blamed_on_the_release():
    edited = assess.load(SAVED / "fit.nc", changes={"trawl.scale": 0.5})
    assert check_saved_run(edited, assess.load_result(SAVED / "fit.nc").dataset) == []


def test_a_start_that_has_moved_must_be_fitted_again(tmp_path):
    saved = assess.load_result(SAVED / "fished-start.nc")
    with pytest.raises(assess.InputError, match="Fit the model again"):
        assess.update(saved, saved.model)
    with pytest.raises(assess.InputError, match="Fit the model again"):
        assess.reference_points(saved)
    with pytest.raises(assess.InputError, match="Fit the model again"):
        assess.export(saved, "flr", tmp_path / "files")
    assert assess.project(assess.fit(saved.model), **FIXED).dataset.attrs["fitted"]
