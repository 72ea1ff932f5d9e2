import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import assess
from assess.estimate.fitter import Fitter
from assess.estimate.fitting import estimate
from assess.scenarios import scenario

SHORT = {"years": 40, "burn_in": 5}


def errors(result, model=None):
    """Relative errors of the parameters, and of the last SSB."""
    fitter = Fitter(model or result.estimation_model)
    found = estimate(fitter)
    assert found.converged, found.optimum.reason
    true = result.parameters | {"ssb": float(result.dataset["ssb"][-1])}
    estimates = fitter.objective.values(found.optimum.x) | {"ssb": fitter.series.at(found.optimum.x)["ssb"][-1]}
    return {name: value / true[name] - 1 for name, value in estimates.items() if true.get(name)}


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"estimation": {"deviations": False, "likelihood": "sum-of-squares", "landings_sd": 0}},
        {"sampling": {"ageing_error": {"sd": 0.4}}},
        {"operating_model": {"trawl.harvest_rate": None, "trawl.fishing_mortality": {"step": {"1": 0.1, "2": 0.5}}}},
    ],
)
def test_data_without_noise_give_back_the_truth(sprat, settings):
    found = errors(scenario(sprat, "fish-down", noise=False, **SHORT, **settings))
    assert max(abs(found[name]) for name in ("ssb", "sprat.growth.linf", "sprat.growth.k")) < 0.005


def test_all_but_mortality_and_weight_are_free_and_start_far_off(sprat):
    result = scenario(sprat, **SHORT)
    model = result.estimation_model
    starts = dict(zip(model.free, model.start, strict=True))
    true = {"growth.linf": 15, "growth.k": 0.6, "growth.t0": -0.2, "growth.spread": 40, "maturity.l50": 10}
    true |= {"maturity.slope": 1.5, "recruitment.asymptote": 2e9, "recruitment.half_saturation": 3e6}
    true = {f"sprat.{name}": value for name, value in true.items()} | {"trawl.selectivity.l50": 11}
    assert all(abs(starts[name] / value - 1) > 0.1 for name, value in true.items())
    assert {name: result.parameters[name] for name in true} == true
    assert not [name for name in starts if "mortality" in name or "weight" in name]
    assert {value for name, value in starts.items() if "deviations" in name} == {0}
    assert len({value for name, value in starts.items() if "harvest_rate" in name}) == 1


def test_a_start_with_no_fish_at_the_sampled_lengths_has_a_true_gradient():
    far = {"capelin.growth.linf": 27, "capelin.growth.k": 0.87, "capelin.recruitment.sd_length": 0.6}
    far = {f"{name}.start": value for name, value in far.items()} | {"capelin.growth.t0.start": -0.5}
    far |= {"capelin.growth.linf.bounds": [12, 50], "capelin.growth.k.bounds": [0.2, 3]}
    model = scenario(assess.load("capelin"), years=20).estimation_model.with_values(far)
    x, k = model.start, np.array(model.free) == "capelin.growth.k"
    difference = (model.objective(x + 1e-7 * k) - model.objective(x - 1e-7 * k)) / 2e-7
    assert model.objective_and_gradient(x)[1][k] == pytest.approx(difference, rel=1e-3)


def test_a_start_at_which_the_stock_dies_out_is_left_behind():
    result = scenario(assess.load("capelin"))
    starts = {"growth.linf": 15, "growth.k": 0.3, "maturity.l50": 17, "maturity.slope": 3.3}
    far = {f"capelin.{name}": {"start": start, "bounds": [start / 4, start * 4]} for name, start in starts.items()}
    model = result.estimation_model.with_values(far)
    assert model.simulate()["numbers"][-1] < 1e-15
    assert abs(errors(result, model)["ssb"]) < 0.1


def test_too_high_an_assumed_mortality_inflates_the_recruits(sprat):
    result = scenario(sprat, noise=False, estimation_model={"*.mortality": 0.9}, **SHORT)
    assert result.dataset["mortality"].max() == pytest.approx(0.7)
    assert errors(result)["sprat.recruitment.asymptote"] > 0.1


def test_the_folder_is_fitted_and_bootstrapped_without_its_truth(sprat_file, tmp_path):
    options = ["--fishery", "flat-msy", "--set", "years=25", "--ages", "50", "--no-report", "--json"]
    command = [sys.executable, "-m", "assess", "scenario", str(sprat_file), "-o", str(tmp_path), *options]
    printed = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    truth = xr.load_dataset(tmp_path / "truth.nc")
    assert truth["ssb"].values.tolist() == printed["ssb"]
    assert truth["year"].values.tolist() == list(range(1, 26))
    for file in tmp_path.glob("truth.*"):
        file.unlink()
    result = assess.bootstrap(assess.load(tmp_path), 4, jobs=1)
    assert result.dataset.attrs["method"] == "spatial"
    assert result.dataset["replicate_converged"].all()
    assert float(result.dataset["ssb"][-1]) == pytest.approx(printed["ssb"][-1], rel=0.15)


def test_the_own_history_of_an_assessment_is_kept(sprat, tmp_path):
    scenario(sprat, "flat-msy", **SHORT).save(tmp_path)
    fit = assess.fit(assess.load(tmp_path), jobs=1)
    again = scenario(fit.model, "own", seed=5)
    assert again.dataset["ssb"].values == pytest.approx(fit.dataset["ssb"].values)
    assert again.estimation_model.free == fit.model.free
    assert np.abs(again.estimation_model.start / fit.model.start - 1).min() > 0.1
    assert abs(errors(again)["ssb"]) < 0.15


def test_a_gadget_model_of_two_stocks_is_recovered(shared, tmp_path):
    source = assess.load(shared / "gadget/cases/single-species/fleet-effort")
    result = scenario(source, noise=False, years=25)
    result.save(tmp_path)
    found = errors(result, assess.load(tmp_path))
    assert max(abs(found[name]) for name in ("ssb", "linf", "k")) < 0.005


@pytest.mark.slow
@pytest.mark.parametrize("fishery", ["fish-down", "two-way-trip", "flat-msy"])
@pytest.mark.parametrize("stock", ["cod", "flatfish", "capelin"])
def test_the_shipped_stocks_are_recovered_without_noise(stock, fishery):
    found = errors(scenario(assess.load(stock), fishery, noise=False))
    assert max(abs(found[name]) for name in ("ssb", f"{stock}.growth.linf", f"{stock}.growth.k")) < 0.005


@pytest.mark.slow
def test_every_gadget_case_gives_a_folder_that_loads(shared, tmp_path):
    for case in sorted(Path(shared, "gadget/cases").glob("*/*")):
        scenario(assess.load(case), years=20, sampling={"units": 10, "lengths": 50}).save(tmp_path / case.name)
        value, gradient = assess.load(tmp_path / case.name).objective_and_gradient()
        assert np.isfinite([value, *gradient]).all(), case.name


@pytest.mark.slow
def test_the_years_before_any_sample_have_a_plausible_ssb_that_does_not_move_the_last():
    found = assess.scenario("capelin", "fish-down", seed=3)
    fit = assess.fit(found.estimation_model, jobs=1)
    ratios = fit.dataset["ssb"] / found.dataset["ssb"]
    assert ratios.min() > 0.25 and ratios.max() < 4 and not fit.warnings
    free = fit.model.with_values({f"parameters.initial_{name}.prior": None for name in ("numbers", "decline")})
    assert assess.fit(free, jobs=1).dataset["ssb"][-1].item() == pytest.approx(fit.dataset["ssb"][-1].item(), rel=1e-3)


def test_the_rates_before_the_first_sample_cannot_invent_a_collapse():
    """With free rates, the fit to these data puts the SSB of those years at 1% of the truth."""
    found = assess.scenario("capelin", seed=5)
    fit = assess.fit(found.estimation_model, sensitivity=False, jobs=1)
    ratios = fit.dataset["ssb"] / found.dataset["ssb"]
    assert ratios.sel(year=slice(62, 69)).min() > 0.25


def test_those_rates_may_change_as_much_as_the_landings_do(sprat):
    steady, jumping = (
        scenario(
            sprat, f"2: 0.1 * f_msy, 9: 0.1 * f_msy, 10: {last} * f_msy", years=20, burn_in=5, recruitment={"sd": 0}
        )
        for last in (0.1, 1)
    )
    walks = [own.estimation_model.spec.file.components["trawl_walk"] for own in (steady, jumping)]
    assert walks[0].years == (6, 14) and walks[0].sd == 0.2
    assert walks[1].sd == pytest.approx(np.log(10) / np.sqrt(8), rel=0.2)  # one tenfold change among eight
