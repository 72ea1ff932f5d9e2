"""The kinds of result, and what each job takes."""

from pathlib import Path

import pandas as pd
import pytest

import assess
from assess.advice import growth_error, per_recruit
from assess.advice.options import ProjectOptions
from assess.errors import InputError
from assess.model.future import RECENT_YEARS
from assess.results.tables import as_json

RELEASED = Path(__file__).parents[1] / "release/format-1"
CURVE, LIFE = {"linf": 100, "k": 0.2}, {"mortality": 0.2, "capture_age": 3}
JOBS = {
    "project": lambda model: assess.project(model, ["f:0.1", "f:0.2"], years=2, draws=3),
    "reference_points": lambda model: assess.reference_points(model, first_capture=False),
    "per_recruit": lambda _: per_recruit(CURVE, **LIFE),
    "growth_error": lambda _: growth_error(CURVE, ageing_scale=0.9, draws=3, **LIFE),
}


@pytest.mark.parametrize("job", JOBS)
def test_a_saved_result_shows_as_it_did(job, small, tmp_path):
    result = JOBS[job](small)
    result.save(tmp_path / "saved")
    opened = assess.load_result(tmp_path / "saved")
    assert type(opened) is type(result) is not assess.Result
    assert (opened.summary(), as_json(opened.content())) == (result.summary(), as_json(result.content()))
    assert {"fleet-shares", "cohort"} & {remark.code for remark in opened.remarks}


@pytest.mark.parametrize(("file", "rows"), [("projection.nc", "no fishing"), ("reference-points.nc", "BMSY")])
def test_results_of_the_last_release_show(file, rows):
    result = assess.load_result(RELEASED / file)
    assert rows in result.summary() and result.content()["f_kind"] == "harvest rate"


def test_the_catch_options_have_the_same_columns_everywhere(small):
    result = assess.project(small, draws=3, years=1)
    shown, saved = result.catch_options().table, result.tables()["catch_options"]
    pd.testing.assert_frame_equal(shown.set_axis(saved.columns, axis=1), saved, check_dtype=False)
    assert list(result.content()["catch_options"]) == list(saved)[1:]


def test_a_model_a_result_and_a_name_take_changes_alike(small, small_file):
    def catch(subject, **options):
        return assess.project(subject, "f:0.2", years=1, draws=1, **options).dataset["projected_catch"].item()

    changes = {"fish.mortality": 0.1}
    expected = catch(small.with_values(changes))
    assert expected > 1.1 * catch(small)
    for subject in (small, assess.Result(small.simulate()), small_file):
        assert catch(subject, changes=changes) == pytest.approx(expected, rel=1e-12)


def test_a_model_is_sent_from_per_recruit_to_reference_points(small, small_file):
    for subject in (small, assess.Result(small.simulate()), small_file):
        with pytest.raises(InputError, match="reference-points"):
            per_recruit(subject, **LIFE)


def test_advice_and_depletion_have_the_same_recent_years():
    assert ProjectOptions().recent_years == RECENT_YEARS
