"""A fit finds its optimum, and its errors and advice do not follow the scale of the weights."""

import numpy as np
import pandas as pd
import pytest

import assess
from assess.estimate.estimation import estimate
from assess.estimate.fitter import Fitter
from assess.estimate.replicates import Replicator, fit_replicate
from assess.estimate.search import Search
from assess.likelihood.noise import AUTOCORRELATIONS, common_autocorrelation, serial_errors
from assess.model.observations import predictions
from assess.results.intervals import interval
from tests.helpers.faults import FAULTS, load
from tests.helpers.kinds import model_of
from tests.helpers.small import ROOT, run


def exact_landings(stock, fishery, seed):
    """The estimation model of a scenario, the same model at the true values, and the true last SSB."""
    made = assess.scenario(assess.load(stock), fishery, seed=seed, estimation={"landings_sd": 0})
    return made.estimation_model, made.parameters, made.dataset["ssb"].values[-1]


def last_cv(result):
    return (result.dataset["ssb_se"] / result.dataset["ssb"]).dropna("year").values[-1]


def median_catch(result, *rules, **options):
    future = assess.project(result, *rules, years=2, jobs=1, **options).dataset
    return future["future_catch_median"].sel(future_year=future.attrs["advice_year"]).values[0]


@pytest.mark.parametrize(("fishery", "seed"), [("flat-msy", 1), ("two-way-trip", 3)])
def test_exact_landings_give_the_true_stock_and_its_errors(fishery, seed):
    """Landings magnify a change in the second stock ten billion times."""
    model, _, truth = exact_landings("capelin", fishery, seed)
    result = assess.fit(model, sensitivity=False, jobs=1)
    assert result.converged and result.dataset["ssb"].values[-1] == pytest.approx(truth, rel=0.05)
    landings = pd.DataFrame(model.spec.tables["fleets", "fishery", "landings"].columns).groupby("year")["value"].sum()
    assert result.dataset["catch"].values == pytest.approx(landings.to_numpy(), rel=1e-6)
    assert 0.01 < last_cv(result) < 0.08
    assert median_catch(result) == pytest.approx(median_catch(result, estimation_error=False), rel=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("stock", ["capelin", "cod", "flatfish"])
@pytest.mark.parametrize("fishery", ["fish-down", "two-way-trip", "flat-msy"])
def test_exact_landings_reach_what_a_start_from_the_truth_does(stock, fishery):
    model, true, ssb = exact_landings(stock, fishery, 2)
    fitter = Fitter(model)
    found = estimate(fitter).optimum
    start = np.clip([true.get(*pair) for pair in zip(model.free, model.start, strict=True)], model.lower, model.upper)
    assert found.converged and found.value < fitter.search.minimise(start).value * (1 + 1e-5)
    assert fitter.series.at(found.x)["ssb"][-1] == pytest.approx(ssb, rel=0.1)


def test_peels_and_profiles_under_exact_landings_stay_near_the_truth():
    model, _, _ = exact_landings("capelin", "flat-msy", 3)
    options = {"peels": 2, "jitters": 0, "leave_out": False, "simulations": 0, "jobs": 1}
    found = assess.diagnose(model, profiles={"capelin.mortality": [0.95, 1.05]}, **options).dataset
    assert found["peel_converged"].all() and found["profile_converged"].all()
    assert np.nanmax(np.abs(found["peel_ssb"] / found["ssb"] - 1)[:, 15:]) < 0.15
    assert np.abs(found["profile_ssb_change"]).max() < 0.15


class Ledge:
    """Its slopes lead to a kink at 0. A step down lies 0.005 beyond that, and the true optimum on it."""

    names, start, lower, upper = ["a", "b"], np.array([-1.0, 0.5]), np.full(2, -2.0), np.full(2, 2.0)

    def value_and_gradient(self, x):
        return 10 + abs(x[0]) + x[1] ** 2 - 0.5 * (0.005 < x[0] < 0.05), np.array([np.sign(x[0]) or 1.0, 2 * x[1]])


def test_a_kink_is_probed_before_it_counts_as_the_optimum():
    optimum = Search(Ledge()).minimise(Ledge.start)
    assert optimum.converged and optimum.value == pytest.approx(9.505, abs=0.006)


@pytest.mark.slow
def test_other_starts_lead_the_anchovy_off_its_kink(shared):
    """The authors' own optimum lies in a basin at 11,109; their start values lead to 10,854."""
    folder = shared / "gadget/anchovy"
    result = assess.fit(assess.load(folder / "WGTS/main.final", folder / "WGTS/params.final"))
    assert result.converged and result.objective < 10_860 and result.dataset["start_objective"].values[0] > 11_000
    assert any("other starts were tried" in text and "last SSB lies" in text for text in result.notes + result.warnings)
    assert result.dataset.attrs["errors"] == "bootstrap"
    assert median_catch(result) == pytest.approx(median_catch(result, estimation_error=False), rel=0.1)


def test_a_kink_under_random_effects_gives_a_result(tmp_path):
    run("fit", FAULTS / "kink-traceback", "-o", tmp_path, "--no-report", status=(0, 3))
    assert assess.load_result(tmp_path).parameters["m"] == pytest.approx(0, abs=0.01)


def test_a_parameter_on_a_ridge_has_no_standard_error():
    found = assess.fit(load("ridge-has-se"), sensitivity=False, jobs=1).dataset
    assert found["parameter_status"].sel(parameter="scalar") == "ridge"
    assert found["parameter_se"].sel(parameter="scalar").isnull() and np.isfinite(found["ssb_se"].values[-1])


def test_errors_and_advice_do_not_follow_the_scale_of_a_weight():
    folder = FAULTS / "advice-follows-weights"
    results = [
        assess.fit(assess.load(folder, changes={"components.index.weight": w}), sensitivity=False, jobs=1)
        for w in (0.01, 100)
    ]
    assert last_cv(results[0]) == pytest.approx(last_cv(results[1]), rel=1e-3)
    assert [median_catch(result) for result in results] == pytest.approx([390e3] * 2, rel=0.05)


def test_the_errors_of_the_cod_are_those_of_refits_under_any_scale_of_its_weights():
    model = assess.load(ROOT / "examples/cod")
    heavier = {f"components.{name}.weight": 10 * own.weight for name, own in model.spec.data_components.items()}
    cv = last_cv(assess.fit(model, sensitivity=False, jobs=1))
    assert last_cv(assess.fit(model.with_values(heavier), sensitivity=False, jobs=1)) == pytest.approx(cv, rel=0.05)
    assert 1 / 1.3 < cv / last_cv(assess.bootstrap(model, 40, seed=1, jobs=1)) < 1.3


@pytest.mark.parametrize("kind", ["synthesis", "state-space"])
def test_a_likelihood_keeps_its_hessian_and_the_one_step_bootstrap_agrees(tmp_path, kind):
    results = [assess.fit(model_of(kind, tmp_path / str(w), weights=w), sensitivity=False, jobs=1) for w in (1, 1.001)]
    assert [result.dataset.attrs["errors"] for result in results] == ["hessian", "one-step bootstrap"]
    assert 1 / 1.5 < last_cv(results[0]) / last_cv(results[1]) < 1.5


def test_the_error_of_an_estimated_sd_does_not_follow_the_weights(tmp_path):
    free = {"components.index.sd": {"start": 0.15, "bounds": [0.01, 2]}}
    fits = [
        assess.fit(model_of("synthesis", tmp_path / str(w), weights=w).with_values(free), sensitivity=False, jobs=1)
        for w in (3, 30)
    ]
    errors = [own.dataset["parameter_se"].sel(parameter=own.model.free).values for own in fits]
    assert errors[0] == pytest.approx(errors[1], rel=0.02)


def test_a_parameter_that_only_a_beta_prior_holds_keeps_that_priors_spread(tmp_path):
    prior = {"start": 0.5, "bounds": [0, 1], "prior": {"type": "beta", "mean": 0.5, "sd": 0.05}}
    model = model_of("ages", tmp_path).with_values({"parameters.mature": prior, "fish.maturity": "mature"})
    found = assess.fit(model, sensitivity=False, jobs=1).dataset
    assert found["parameter_se"].sel(parameter="mature") == pytest.approx(0.05, rel=0.15)


def test_advice_from_the_parameters_of_a_fit_has_that_fits_weights(tmp_path):
    model = model_of("ages", tmp_path / "model")
    result = assess.fit(model, reweight=True, sensitivity=False, jobs=1)
    result.save(tmp_path / "fit")
    ends = [
        assess.project(subject, years=2, jobs=1, **params).dataset["future_ssb_lower"].values
        for subject, params in ((result, {}), (tmp_path / "model", {"params": tmp_path / "fit"}))
    ]
    assert ends[0] == pytest.approx(ends[1], rel=1e-3)


@pytest.mark.slow
def test_the_advice_for_gadgets_haddock_is_centred(shared):
    result = assess.fit(assess.load(shared / "gadget/haddock"))
    assert median_catch(result, "f:f_msy") == pytest.approx(46.5e6, rel=0.1) and last_cv(result) < 0.25


def test_a_weight_that_is_not_stated_is_estimated(tmp_path):
    """The index of this model was drawn with an sd of 0.1, which is also the floor."""
    model = model_of("ages", tmp_path)
    open_index = model.with_values({"components.index.weight": None})
    found = assess.fit(open_index, variance_floor=1e-4, sensitivity=False, jobs=1)
    assert found.weights["shares"] == 1000 and found.weights["index"] > 50
    assert any("No weight is stated for index" in text for text in found.notes)
    assert assess.fit(open_index, sensitivity=False, jobs=1).weights["index"] == pytest.approx(100)
    assert assess.fit(open_index, reweight=False, sensitivity=False, jobs=1).weights["index"] == 1
    assert (
        assess.fit(model.with_values({"components.index.weight": 1}), sensitivity=False, jobs=1).weights["index"] == 1
    )
    both = open_index.with_values({"components.shares.weight": None})
    assert assess.fit(both, sensitivity=False, jobs=1).weights == pytest.approx(
        assess.fit(model, reweight=True, sensitivity=False, jobs=1).weights
    )


def test_another_programs_model_keeps_a_weight_of_one(tmp_path):
    model = model_of("gadget", tmp_path).with_values({"components.index.weight": None})
    assert assess.fit(model, sensitivity=False, jobs=1).weights["index"] == 1


def autoregression(rng, shape, link):
    """Along the last axis."""
    noise = rng.standard_normal(shape)
    for place in range(1, shape[-1]):
        noise[..., place] = link * noise[..., place - 1] + np.sqrt(1 - link**2) * noise[..., place]
    return noise


def test_the_errors_behind_residuals_are_found_where_the_fit_absorbs_their_slow_part():
    rng, times = np.random.default_rng(0), np.arange(30)
    smooth = np.linalg.qr(np.vander(times / 30, 6, increasing=True))[0]
    hat = smooth[:, 1:] @ smooth[:, 1:].T
    residuals = 0.2 * autoregression(rng, (200, 30), 0.5) @ (np.eye(30) - smooth @ smooth.T)
    found = [serial_errors(own, times, hat, smooth[:, :1]) for own in residuals]
    place = common_autocorrelation(found)
    assert (residuals[:, 1:] * residuals[:, :-1]).mean() / residuals.var() < 0.25  # what they seem to show
    assert AUTOCORRELATIONS[place] == pytest.approx(0.5, abs=0.051)
    assert np.mean([own.variances[place] for own in found]) == pytest.approx(0.04, rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize(("in_time", "in_ages", "least", "most"), [(0.5, 0.7, 0.9, 0.98), (0, 0, 0.92, 0.98)])
def test_the_bootstrap_covers_the_truth_under_correlated_errors(in_time, in_ages, least, most):
    fitter = Replicator(load("correlated-index"))
    objective, covered = fitter.objective, []
    expected = {name: own[0] for name, own in predictions(objective, objective.start).items()}
    truth = fitter.series.at(objective.start)["ssb"][-1]
    for seed in range(300):
        rng = np.random.default_rng(seed)
        index = expected["index"] * np.exp(0.2 * autoregression(rng, (12,), in_time))
        ages = expected["ages"].reshape(12, 5) * np.exp(0.3 * autoregression(rng, (12, 5), in_ages))
        data = {"index": index.reshape(12, 1), "ages": 100 * ages / ages.sum(axis=1, keepdims=True)}
        with objective.using(data={name: (own, objective.data(name)[1]) for name, own in data.items()}):
            fitter.prepare(estimate(fitter), seed, 100, reweighted=False, redraw_priors=True)
            ssb = [fit_replicate(fitter, number, rough=True)["series"]["ssb"][-1] for number in range(1, 101)]
        ends = interval(np.array(ssb), fitter.percentile_level(0.95))
        covered.append(ends["lower"] <= truth <= ends["upper"])
    print(f"coverage {np.mean(covered):.3f}")
    assert least <= np.mean(covered) <= most
