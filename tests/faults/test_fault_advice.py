"""Advice and intervals rest on what the data saw."""

import numpy as np
import pandas as pd
import pytest

import assess
from assess.advice import FixedF
from assess.likelihood.noise import FittedData, redraw_counts
from tests.helpers.faults import load
from tests.helpers.small import YEARS, small_model


def points(source):
    return assess.reference_points(source, first_capture=False).dataset["reference_value"].to_series()


def test_a_curve_that_ended_adds_no_recruits():
    assert points(load("ended-curve-returns"))["msy"] == pytest.approx(528, abs=0.5)


def test_recruits_after_the_data_are_no_history():
    assert points(assess.fit(load("placeholder-recruits")))["msy"] == pytest.approx(241.2, abs=0.05)


def test_depletion_does_not_follow_a_start_value():
    model = load("depletion-follows-start-value")
    other = model.spec.with_start(dict.fromkeys([name for name in model.free if "2019" in name], 10_000))
    assert other.settings
    first, second = (assess.fit(own).dataset["depletion"].values[-1] for own in (model, assess.Model(other)))
    assert first == pytest.approx(second, rel=1e-5)


def test_a_projection_keeps_the_mean_of_stated_deviations():
    future = assess.project(
        load("projection-offset"), FixedF(0.1), recruits="curve", autocorrelation=0, draws=500, jobs=1
    )
    assert float(future.dataset["projected_recruits"].mean()) == pytest.approx(936, rel=0.05)


def test_years_without_recruits_are_resampled_too(tmp_path):
    recruits = {"year": YEARS, "value": [1000, 0] * 5}
    model = small_model(tmp_path, {"stocks.fish.recruitment.numbers": "recruits.csv"}, recruits=recruits)
    future = assess.project(model, FixedF(0.1), draws=300, jobs=1)
    assert float(future.dataset["projected_recruits"].mean()) == pytest.approx(500, rel=0.08)


def test_selectivity_after_the_last_data_is_not_used(tmp_path):
    def f_msy(folder, last):
        changes = {
            "time.years": [2000, last],
            "fleets.trawl.landings": None,
            "fleets.trawl.fishing_mortality": 0.2,
            "fleets.trawl.selectivity.l50": {"start": 20, "bounds": [5, 70], "by": "year"},
            "components.ages": {"type": "composition", "fleet": "trawl", "step": 1, "data": "ages.csv"},
        }
        rows = [(year, age, count) for year in YEARS[:6] for age, count in enumerate([1, 5, 30, 60, 50, 70], 1)]
        model = small_model(folder, changes, ages=pd.DataFrame(rows, columns=["year", "age", "number"]))
        seen = {name: 45 for name in model.free if int(name[-4:]) <= 2005}
        return points(assess.Model(model.spec.with_start(seen)))["f_msy"]

    assert f_msy(tmp_path / "on", 2009) == pytest.approx(f_msy(tmp_path / "ends", 2005), rel=1e-6)


def test_an_f_that_a_closed_area_forbids_is_not_passed_over(tmp_path):
    fleet = {"fleets.trawl.landings": None, "fleets.trawl.fishing_mortality": {"area": {"open": 0.2, "closed": 0}}}
    model = small_model(tmp_path, {"areas": ["open", "closed"], **fleet})
    values = points(model)
    assert values["f_low"] < values["f_msy"] < values["f_high"]
    future = assess.project(model, FixedF(1.5), draws=2, jobs=1)
    assert (future.dataset["projected_catch"] > 0).all()
    assert any("reach the F" in warning for warning in future.warnings)


def test_a_peel_drops_the_catch_of_a_year_that_it_cuts_short(tmp_path):
    changes = {
        "time.last_step": 1,
        "fleets.trawl.landings": None,
        "fleets.trawl.fishing_mortality": 0.3,
        "stocks.fish.recruitment.numbers": {"start": 1e6, "bounds": [1e4, 1e8]},
    }
    catch = small_model(tmp_path / "truth", changes).simulate()["catch"].values
    changes["components.catch"] = {"type": "catch", "fleet": "trawl", "yearly": True, "data": "catch.csv"}
    model = small_model(tmp_path / "model", changes, catch={"year": YEARS[:-1], "value": catch[:-1]})
    found = assess.diagnose(model, peels=2, jitters=0, profiles=(), leave_out=False, jobs=1)
    assert abs(float(found.dataset["mohn_rho"].sel(rho_of="ssb"))) < 1e-5


def test_a_bootstrap_of_hauls_and_a_table_holds_the_estimate():
    ssb = assess.bootstrap(load("mixed-bootstrap-off-centre"), 60, jobs=1).dataset["replicate_ssb"].values[:, 0]
    assert np.quantile(ssb, 0.1) < 200 < np.quantile(ssb, 0.9)


def test_a_bootstrap_follows_the_cv_of_each_year(tmp_path):
    cv = np.array([0.02, 1.0] * 5)
    sd = np.sqrt(np.log1p(cv**2))
    changes = {
        "parameters.size": {"start": 1, "bounds": [0.01, 100]},
        "fleets.trawl": None,
        "stocks.fish.initial.numbers": "size * 1e6 * exp(-0.3 * age)",
        "stocks.fish.recruitment.numbers": "size * 1e6",
    }
    truth = small_model(tmp_path / "truth", changes).simulate()["step_numbers"].sel(step=1).values.ravel()
    changes["components.index"] = {"type": "index", "step": 1, "intercept": 0, "data": "index.csv"}
    index = {"year": YEARS, "value": truth * np.exp(sd * np.array([1, 1, -1, -1, 1, 1, -1, -1, 0, 0])), "cv": cv}
    result = assess.bootstrap(small_model(tmp_path / "model", changes, index=index), 150, jobs=1)
    assert np.log(result.dataset["replicate_ssb"].values[:, -1]).std() == pytest.approx((sd**-2).sum() ** -0.5, rel=0.2)


@pytest.mark.parametrize("by_size", [True, False])
def test_redrawn_samples_keep_their_own_sizes(by_size):
    rng, chances, sizes = np.random.default_rng(1), np.array([0.1, 0.2, 0.3, 0.4]), np.array([20, 20_000] * 20)
    seen, expected = rng.multinomial(sizes, chances).ravel() * 1.0, np.outer(sizes, chances).ravel()
    draw = redraw_counts(4, by_size=by_size)(FittedData(seen, expected, expected > 0))
    drawn = np.array([draw(expected, rng).reshape(-1, 4) for _ in range(200)])
    spread = (drawn[..., 0] / drawn.sum(axis=2)).std(axis=0)
    assert spread == pytest.approx(np.sqrt(0.1 * 0.9 / sizes), rel=0.35)


def test_a_stiff_model_has_all_its_standard_errors():
    errors = assess.fit(load("stiff-hessian")).dataset["parameter_se"].to_series()
    assert errors.notna().all()
    # The valley bends so sharply that its curvature varies by some per cent within the tolerance of the fit.
    assert errors[["top", "m"]].tolist() == pytest.approx([126_700, 0.01545], rel=0.05)
