"""Years and year classes that no data give are the same ones for recent F, projections, peels and exports."""

import shutil

import numpy as np
import pandas as pd
import pytest

import assess
from assess.advice import FixedF
from tests.exports.cohorts import sag
from tests.helpers.faults import FAULTS, changed, load

FIXED = {"estimation_error": False, "jobs": 1}


def points(source):
    return assess.reference_points(source, first_capture=False, **FIXED).dataset["reference_value"].to_series()


def rho(model, peels=4):
    found = assess.diagnose(model, peels=peels, jitters=0, profiles=(), leave_out=False, simulations=0, jobs=1)
    return found.dataset["mohn_rho"].to_series()


def test_recruits_after_an_exact_fit_are_no_history():
    assert points(assess.fit(load("exact-fit-recruits")))["msy"] == pytest.approx(246.6, rel=0.02)


@pytest.mark.parametrize("interim", [{"interim_catch": 372.508}, {"status_quo": True}, {}])
def test_a_last_year_without_landings_is_the_intermediate_one(interim):
    """The data are of a stock at equilibrium under an F of 0.3."""
    result = assess.fit(load("interim-year-skipped"))
    found = assess.project(result, FixedF(0.3), years=2, draws=2, **interim, **FIXED).dataset
    assert found.attrs["advice_year"] == 2011
    assert found["projected_catch"].values == pytest.approx(372.508, rel=1e-4)
    assert points(result)["f_recent"] == pytest.approx(0.3, rel=1e-4)


def test_two_years_without_landings_are_both_fished():
    model = changed("interim-year-skipped", {"time.years": [2001, 2011], "fish.recruitment.numbers": 1000})
    found = assess.project(model, FixedF(0.3), years=1, **FIXED).dataset
    assert found.attrs["advice_year"] == 2012
    assert found["projected_catch"].values == pytest.approx(372.508, rel=1e-4)


def test_a_stated_closure_is_no_assumption():
    landings = {"file": "landings.csv", "absent": "zero"}
    model = changed("interim-year-skipped", {"trawl.landings": landings, "fish.recruitment.numbers": 1000})
    assert not model.simulate()["assumed_fishing"].any()
    assert points(model)["f_recent"] == pytest.approx(0.2, rel=1e-4)


def test_recent_f_leaves_out_the_intermediate_year():
    result = assess.fit(load("intermediate-year-f-cut"))
    assert result.dataset["assumed_fishing"].values.tolist() == [False] * 10 + [True]
    assert points(result)["f_recent"] == pytest.approx(0.5, rel=0.01)


@pytest.fixture(scope="module")
def unseen():
    return assess.fit(load("sag-start-value-recruits"))


def test_recruits_at_their_start_value_are_not_exported(unseen, tmp_path):
    _, years, _ = sag(unseen, tmp_path)
    assert years["Recruitment"].isna().tolist() == [False] * 10 + [True]


@pytest.mark.parametrize("interim", [{}, {"status_quo": True}])
def test_a_projection_does_not_follow_their_start_value(unseen, interim):
    [name] = [name for name in unseen.model.free if "recruitment" in name and "2011" in name]
    other = assess.Model(unseen.model.spec.with_start({name: 50 * unseen.parameters[name]}))
    first, second = (
        assess.project(own, FixedF(0.3), years=2, draws=20, **interim, **FIXED).dataset for own in (unseen, other)
    )
    assert first["projected_ssb"].values == pytest.approx(second["projected_ssb"].values, rel=1e-9)
    assert first["projected_biomass"].values[0, :, 0].std() > 0


def test_nor_does_it_resample_them_from_a_span_of_years(unseen):
    found = assess.project(unseen, recruit_years=(2008, 2011), years=1, draws=2, **FIXED).dataset
    assert found.attrs["recruitment"] == "resampled from 2008-2010"


def test_mohns_rho_leaves_out_the_recruits_that_a_peel_has_not_seen():
    assert rho(load("retro-unseen-recruits"))["recruits"] == pytest.approx(-0.036, abs=0.001)


def test_a_year_class_is_not_seen_for_being_centred_with_others():
    found = assess.fit(changed("retro-centred", {"fish.recruitment.centred": [2001, 2016]})).dataset
    assert found["year"].values[found["assumed_recruits"].values].tolist() == [2016]


def test_peels_move_centred_back():
    assert rho(load("retro-centred"))["ssb"] == pytest.approx(-0.182, abs=0.001)


def test_peels_move_the_bias_ramp_back():
    def ending(last):
        ramp = {"years": [2001, 2003, last - 3, last]}
        return changed("retro-unseen-recruits", {"time.years": [2001, last], "fish.recruitment.bias_correction": ramp})

    full, earlier = (assess.fit(ending(last)).dataset["ssb"].sel(year=2015) for last in (2016, 2015))
    assert rho(ending(2016), 1)["ssb"] == pytest.approx(float(earlier / full - 1), abs=1e-5)


def test_a_peel_has_an_intermediate_year_too(tmp_path):
    folder = shutil.copytree(FAULTS / "intermediate-year-f-cut", tmp_path / "earlier")
    for name, last in (("cn.dat", 2010), ("survey.dat", 2011)):
        lines = (folder / name).read_text().replace(f"2001 {last}", f"2001 {last - 1}").splitlines()
        (folder / name).write_text("\n".join(lines[:-1]) + "\n")
    for name in ("nm.dat", "mo.dat", "cw.dat", "sw.dat"):
        (folder / name).write_text((folder / name).read_text().replace("2001 2010", "2001 2009"))
    model = load("intermediate-year-f-cut")
    full, earlier = (assess.fit(own).dataset for own in (model, assess.load(folder)))
    found = rho(model, 1)
    assert found["ssb"] == pytest.approx(float(earlier["ssb"][-1] / full["ssb"][-2] - 1), abs=1e-4)
    assert found["f"] == pytest.approx(float(earlier["f"][-2] / full["f"][-3] - 1), abs=1e-4)
    assert found["f_bar"] == pytest.approx(float(earlier["f_bar"][-2] / full["f_bar"][-3] - 1), abs=1e-4)


def test_values_for_later_years_are_named():
    model = load("future-pieces-ignored")
    for warnings in (model.warnings, assess.project(model, draws=1, years=1, jobs=1).warnings):
        named = [text for text in warnings if "from 2022 has no effect" in text]
        assert ["trawl.selectivity.l50" in named[0], "longline.harvest_rate" in named[1]] == [True, True]


def test_so_is_a_later_year_in_a_formula():
    model = changed("future-pieces-ignored", {"trawl.selectivity.l50": "if(year >= 2025, 70, 40)"})
    assert any("l50" in text and "from 2025 has no effect" in text for text in model.warnings)


def test_so_are_later_tables_spans_and_formulas(tmp_path):
    pd.DataFrame({"year": np.arange(2000, 2023), "value": 0.2}).to_csv(tmp_path / "m.csv", index=False)
    recruits = [{"numbers": 1e6, "sd_length": 3}, {"numbers": 5e6, "sd_length": 3, "years": [2024, 2030]}]
    changes = {"fish.mortality": str(tmp_path / "m.csv"), "fish.recruitment": recruits, "fish.growth.k": "year / 1e4"}
    found = assess.reference_points(changed("future-pieces-ignored", changes), first_capture=False)
    text = " ".join([*found.warnings, *found.notes])
    assert "its start in 2024" in text and "m.csv for 2020-2022" in text and "growth.k is a formula of the year" in text
