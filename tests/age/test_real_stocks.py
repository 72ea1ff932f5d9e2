"""North Sea cod beside SAM, and Pacific hake beside Stock Synthesis."""

import numpy as np
import pandas as pd
import pytest

import assess
from tests.helpers.small import ROOT, run

COD, HAKE = ROOT / "examples/north-sea-cod", ROOT / "examples/pacific-hake"


@pytest.fixture(scope="module")
def result():
    return assess.fit(assess.load(COD))


def test_the_year_with_a_survey_and_no_catch_is_the_intermediate_one(result):
    fixed = {"estimation_error": False}

    def first_ssb(**interim):
        found = assess.project(
            result, assess.advice.FixedFbar(0.33), draws=3, years=2, jobs=1, **fixed, **interim
        ).dataset
        assert found.attrs["advice_year"] == 2016
        assert found["projected_f_bar"].values == pytest.approx(0.33, abs=1e-7)
        return found["projected_ssb"].values[0, :, 0]

    modelled = float(result.dataset["catch"][-1])
    assert first_ssb(interim_catch=modelled) == pytest.approx(first_ssb(), rel=1e-7)
    assert (first_ssb(interim_catch=1.5 * modelled) < 0.9 * first_ssb()).all()


def test_the_ices_points_are_eqsims(result):
    """EqSim is the R package msy (ices-tools-prod/msy, f410827), here on SAM's own fit of this stock.

    Its settings: 1,000 draws of Segreg, the mean biology of 2013-2015, the selectivity of 2015, Fcv 0.212, Fphi 0.423
    and for Fp05 a Btrigger of Bpa. FMSY and its range were read from a spline through its median landings.
    """
    found = assess.reference_points(result, b_lim=1.18e8, estimation_error=False).dataset
    points = found["ices_value"].to_series()
    assert points["b_pa"] == pytest.approx(1.18e8 * np.exp(1.645 * 0.2))
    eqsim = {"f_lower": 0.218, "f_msy": 0.327, "f_upper": 0.490, "f_p05": 0.931}
    assert points[list(eqsim)].to_dict() == pytest.approx(eqsim, rel=0.03)
    # From seed to seed, this median has an sd of 1.7%.
    assert float(found["long_run_landings"].max()) == pytest.approx(186_944e3, rel=0.04)


def test_a_blim_that_binds_caps_f_msy_and_moves_its_range(result):
    found = assess.reference_points(result, b_lim=8e8, b_pa=9e8, estimation_error=False).dataset
    points = found["ices_value"].to_series()
    assert points["b_trigger"] == 9e8
    assert points["f_lower"] < points["f_msy"] == points["f_upper"] == points["f_p05"] < points["f_msy_uncapped"]
    lower, capped = found["long_run_landings"].interp(long_run_f=points[["f_lower", "f_msy"]].values, method="cubic")
    assert float(lower / capped) == pytest.approx(0.95, abs=0.002)


SAMS_FORECASTS = [
    ({}, {"ssb": [166_663, 189_844, 203_366], "catch": [52_010, 54_617, 54_932], "landings": [40_045, 43_292, 44_008]}),
    pytest.param(
        {2015: 6e7, 2016: 5e7},
        {"ssb": [161_144, 185_719, 199_658], "catch": [50_000, 53_476, 54_337], "landings": [38_450, 42_406, 43_538]},
        marks=pytest.mark.slow,
    ),
]


@pytest.mark.parametrize(("interim", "tonnes"), SAMS_FORECASTS)
def test_the_forecast_has_sams_medians(result, interim, tonnes):
    """They are of 2016-2018, from `forecast` of SAM (fishfollower/SAM, c6cfd03) on the fit that its tests keep.

    Its settings: `fval` 0.33 after an `fscale` of 1 (5,000 draws) or after `catchval.exact` (3,000), `ave.years`
    2013-2015 and `rec.years` 2006-2015.
    """
    options = {"years": 3, "recruit_years": (2006, 2015), "interim_catch": interim, "jobs": 1}
    found = assess.project(result, "fbar:0.33", **options).dataset
    for name, medians in tonnes.items():
        assert found[f"future_{name}_median"].values[0] / 1e3 == pytest.approx(medians, rel=0.03)


def test_north_sea_cod_gives_sams_numbers(result):
    found, theirs = result.dataset, pd.read_csv(COD / "sam.csv")
    assert result.converged
    assert result.objective == pytest.approx(145.5167, abs=1e-4)
    assert found.attrs["aic"] == pytest.approx(2 * 145.5167 + 2 * 34, abs=1e-3)
    for name, unit, rounding in (("ssb", 1e3, 1e-4), ("recruits", 1e3, 1e-4), ("f_bar", 1, 1e-3)):
        assert found[name].values / unit == pytest.approx(theirs[name], rel=rounding)
    assert (found["ssb_se"] / found["ssb"]).values == pytest.approx(theirs["ssb_log_sd"], rel=0.01)


def test_a_saved_state_space_fit_runs_again(result, tmp_path):
    result.save(tmp_path)
    again = assess.load(tmp_path)
    assert (len(again.free), len(again.random)) == (34, 636)
    assert again.objective() == pytest.approx(result.objective, abs=1e-7)
    assert again.simulate()["ssb"].values == pytest.approx(result.dataset["ssb"].values, rel=1e-7)


def test_the_first_projected_ssb_is_no_surer_than_the_last_estimate(result):
    def log_sd(**options):
        found = assess.project(result, draws=120, years=1, jobs=1, **options).dataset
        return float(np.log(found["future_ssb_upper"] / found["future_ssb_lower"])[0, 0]) / 3.29, found

    (whole, found), (processes, _) = log_sd(), log_sd(estimation_error=False)
    assert 0.11 < whole < 0.2
    assert 0.02 < processes < 0.11
    assert "covariance" in found.attrs["sources_of_error"]
    assert "stock.process_error" in found.attrs["sources_of_error"]


def test_hake_at_stock_synthesiss_estimates_gives_its_numbers():
    model, theirs = assess.load(HAKE, HAKE / "synthesis_estimates.csv"), pd.read_csv(HAKE / "synthesis.csv")
    assert model.warnings == []
    found = model.simulate()
    for name in ("ssb", "recruits"):
        assert found[name].values / 1e3 == pytest.approx(theirs[name], rel=1e-4)


@pytest.mark.slow
def test_hake_is_fitted_from_neutral_values():
    result = assess.fit(assess.load(HAKE))
    assert result.converged
    assert result.dataset["ssb"].values / 1e3 == pytest.approx(pd.read_csv(HAKE / "synthesis.csv")["ssb"], rel=1e-3)


@pytest.mark.slow
def test_the_chains_for_hake_agree():
    found = assess.sample(assess.load(HAKE)).dataset
    assert found.attrs["r_hat_max"] < 1.02  # the highest of hundreds, which is 1.006 to 1.016 from seed to seed
    assert found["interval_ess"].sel(quantity="ssb.2017") > 400


@pytest.mark.slow
@pytest.mark.parametrize("example", ["north-sea-cod", "pacific-hake"])
def test_every_command_runs(example, tmp_path):
    run("init", "stock", "--example", example, cwd=tmp_path)
    run("fit", "stock", "-o", "fit", cwd=tmp_path)
    for command in (
        "bootstrap stock -n 3",
        "diagnose stock --peels 2 --jitters 1 --simulations 3",
        "sample stock -n 300 --acceptance 0.6",
        "project sample -n 20",
        "reference-points bootstrap",
        "scenario fit",
        "project fit -n 20",
        "reference-points fit",
    ):
        run(*command.split(), "-o", command.split()[0], cwd=tmp_path, status=(0, 3) if "sample " in command else 0)
        assert "could not be drawn" not in (tmp_path / command.split()[0] / "report.html").read_text(encoding="utf-8")
