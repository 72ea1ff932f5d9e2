"""The multinomial models, on fish from the examples' own simulators."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.optimize import approx_fprime

from assess import growth
from assess.errors import InputError
from assess.growth import catalano, taylor


@pytest.fixture
def fished_down(example):
    rng = np.random.default_rng(0)
    return example("catalano").simulate(rng, oldest=8, f=0.7, trend="stable", survey="dome", duration=1, fish=50000)


def test_taylors_likelihoods_with_fishing_recover_table_1(example):
    fish = example("taylor").simulate(np.random.default_rng(0), f=0.15, fish=2000000, recruitment_sd=0)
    result = growth.fit_taylor(fish.round().query("length > 0").value_counts().reset_index(), counts="count")
    truth = {"linf": np.exp(5), "k": 0.15, "l50": 0.6 * np.exp(5), "slope": 0.1, "lambda1": 16}
    for name in ("full-fishing", "reduced-fishing"):
        assert {key: result.fits[name].parameters[key] for key in truth} == approx(truth, rel=0.03)
    assert (result.parameters["m"], result.parameters["f"]) == approx((0.2, 0.15), abs=0.015)
    assert result.fits["fabens"].parameters["k"] > 1.1 * 0.15
    assert result.fits["full"].parameters["linf"] < 0.95 * np.exp(5)
    assert result.chosen == "full-fishing"


def test_aic_prefers_a_reduced_likelihood_only_where_recruitment_varies(example):
    def fitted(recruitment_sd):
        fish = example("taylor").simulate(np.random.default_rng(1), f=0, fish=3000, recruitment_sd=recruitment_sd)
        return growth.fit_taylor(fish, models=["full", "reduced"])

    steady, variable = fitted(0), fitted(0.5)
    assert (steady.chosen, variable.chosen) == ("full", "reduced")
    assert "steady recruitment" in " ".join(variable.warnings)
    assert "steady recruitment" not in " ".join(steady.warnings)


def test_a_tie_in_aic_between_different_curves_is_reported(example):
    result = growth.fit_taylor(example("taylor").simulate(np.random.default_rng(3), f=0.15))
    assert result.chosen == "reduced"
    assert "AIC cannot separate 'reduced' from reduced-fishing" in " ".join(result.warnings)


def test_skewed_lengths_of_perch_are_not_taken_for_selectivity(real):
    result = growth.fit_taylor(real / "pop_samples.csv", models=["full", "reduced"], bin_width=2)
    assert not result.fits["reduced"].converged
    assert result.chosen == "full"


def test_ages_off_the_grid_are_refused(simulated_fish):
    fish = simulated_fish(ages=np.arange(1, 9, 0.5))
    with pytest.raises(InputError, match=r"row 2, .* ages in steps of 1"):
        growth.fit_taylor(fish)
    assert growth.fit_taylor(fish, age_step=0.5, models=["reduced"]).parameters["k"] == approx(0.25, rel=0.15)


@pytest.mark.parametrize("equal_effort", [True, False])
def test_catalano_recovers_a_fished_stock(fished_down, equal_effort):
    arguments, truth = fished_down
    result = growth.fit_catalano(**arguments | {"equal_effort": equal_effort})
    assert result.converged
    assert result.parameters["linf"] == approx(40, rel=0.02)
    assert result.standard_errors["f.2005"] < 0.1
    for name in result.parameters.keys() & truth.keys():
        allowed = 3.5 * result.standard_errors[name] + 0.005 * abs(truth[name])
        assert result.parameters[name] == approx(truth[name], abs=allowed), name


def test_a_year_without_a_survey_is_bridged(fished_down):
    arguments, truth = fished_down
    result = growth.fit_catalano(**arguments, where="year!=2004")
    assert result.parameters["f.2004"] == approx(truth["f.2004"], rel=0.1)


def test_exact_gradients_match_differences(fished_down, example, monkeypatch):
    problems, real_search = [], taylor.best_of

    def recording(problem, *arguments, **options):
        problems.append(problem)
        return real_search(problem, *arguments, **options)

    for module in (taylor, catalano):
        monkeypatch.setattr(module, "best_of", recording)
    growth.fit_taylor(example("taylor").simulate(np.random.default_rng(0), f=0.15), dome=True, models=["full-fishing"])
    growth.fit_catalano(**fished_down[0] | {"fishery_selectivity": "dome"}, tied_cohorts=2)
    assert len(problems) >= 2
    for problem in problems:
        point = problem.point()
        differences = approx_fprime(point, lambda at, problem=problem: problem.score(at).value, 1e-7)
        assert problem.score(point).gradient == approx(differences, rel=1e-3, abs=1e-6 * np.abs(differences).max())


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("landings", lambda table: table.drop(index=2), "no landings for 2003"),
        ("landings", lambda table: pd.concat([table, table.head(1)]), "given twice"),
        ("landings", lambda table: table.assign(landings=0), "nothing was landed"),
        ("fishery_lengths", lambda table: table.assign(length=10 * table["length"]), "one unit"),
        ("data", lambda table: table.query("year == 2001"), "assess growth taylor"),
        ("length_weight", lambda pair: pair[::-1], "Give a, then b"),
    ],
)
def test_bad_tables_are_explained(fished_down, name, change, message):
    arguments, _ = fished_down
    with pytest.raises(InputError, match=message):
        growth.fit_catalano(**arguments | {name: change(arguments[name])})
