"""The Bayesian model, and redundancy analysis of fitted groups."""

import sys

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats
from scipy.optimize import approx_fprime

from assess import growth
from assess.errors import InputError
from assess.growth.bayes import GrowthPosterior, pool_by_group
from assess.growth.density import choose_priors, evaluate, packed
from assess.growth.options import Reading
from assess.growth.reading import read_fish

pytest.importorskip("nutpie", reason="needs the extra `bayes`")

COD = {
    "linf": "gamma:shape=22.61,rate=0.187",
    "k": "gamma:shape=4.499,rate=25.761",
    "t0": "uniform:lower=-3,upper=-0.01",
}
OTHERS = {"linf": "uniform:lower=50,upper=200", "k": "normal:mean=0.2,sd=0.1", "c": "gamma:shape=2,rate=20"}


def distribution(kind, first, second):
    if kind == "log-normal":
        return stats.lognorm(second, scale=first)
    if kind == "gamma":
        return stats.gamma(first, scale=1 / second)
    return stats.norm(first, second) if kind == "normal" else stats.uniform(first, second - first)


@pytest.mark.parametrize("given", [{}, COD, OTHERS])
def test_the_density_is_likelihood_times_prior_times_jacobian(simulated_fish, given):
    fish = read_fish(simulated_fish(60), Reading())
    group = np.arange(60) // 30
    posterior = GrowthPosterior(fish, pool_by_group(fish, group), choose_priors(fish, given))

    def ours(point):
        gradient, values = np.empty((2, 3, 3))
        total = sum(evaluate(point.reshape(3, 3), posterior.data, packed(posterior.priors), gradient, values))
        return total, gradient.ravel(), values

    def expected(point):
        values = ours(point)[2]
        (linf, k, t0), (alpha, beta, c) = values[group].T, values[2]
        sd = alpha * fish.age * np.exp(-beta * fish.age) + c
        total = stats.lognorm.logpdf(fish.length, sd, scale=linf * (1 - np.exp(-k * (fish.age - t0)))).sum()
        for prior, drawn in zip(posterior.priors.values(), [*values[:2].T, alpha, beta, c], strict=True):
            total += np.sum(distribution(*prior).logpdf(drawn))
        return total + np.linalg.slogdet(approx_fprime(point, lambda at: ours(at)[2].ravel(), 1e-7))[1]

    one, other = posterior._start().ravel() + np.random.default_rng(0).normal(0, 0.2, (2, 9))
    assert ours(one)[0] - ours(other)[0] == approx(expected(one) - expected(other), abs=1e-4)
    assert ours(one)[1] == approx(approx_fprime(one, lambda at: ours(at)[0], 1e-7), rel=1e-3, abs=1e-3)


def test_with_many_fish_the_posterior_is_the_likelihood(example):
    fish = example("frater_bayes").simulate(np.random.default_rng(0), 20000)[0]
    result = growth.fit_bayes(fish, draws=700, jobs=1)
    likelihood = growth.fit(fish, error="log-normal", variance="ricker", intervals="normal")
    for name in ("linf", "k", "t0"):
        error = likelihood.standard_errors[name]
        assert result.parameters[name] == approx(likelihood.parameters[name], abs=0.2 * error)
        assert result.standard_errors[name] == approx(error, rel=0.1)
    assert result.comparison["dic"][0] == approx(likelihood.select().statistics["aic"], abs=2)
    assert growth.fit_bayes(fish, draws=700, jobs=2).draws.equals(result.draws)


def test_dic_finds_the_factor_that_matters(simulated_fish, tmp_path):
    fish = pd.concat([simulated_fish().assign(sex="F"), simulated_fish(seed=1, linf=90).assign(sex="M")])
    fish["area"] = np.resize(np.repeat(["north", "south"], 12), len(fish))
    result = growth.fit_bayes(fish, by=["sex", "area"], variants=True, priors=COD, draws=1000, tune=300, jobs=1)
    assert result.comparison["model"].tolist() == ["one curve", "sex", "area", "sex x area"]
    assert (result.comparison["delta_dic"] < 100).tolist() == [False, True, False, True]
    for fit in result.fits.values():
        assert fit.parameters["linf"] == approx({"F": 100, "M": 90}[fit.group["sex"]], rel=0.04)
    assert result.converged
    result.save(tmp_path, report=False)
    assert all(fit.draws.equals(result.select(name).draws) for name, fit in growth.load_result(tmp_path).fits.items())


def test_priors_never_stand_in_for_an_asymptote_unasked(simulated_fish):
    fish = simulated_fish(28, ages=[1, 2, 3], linf=1000, k=0.01)
    with pytest.raises(InputError, match=r"no asymptote.*give priors"):
        growth.fit_bayes(fish)
    assert "rest on their priors" in " ".join(growth.fit_bayes(fish, priors=COD, draws=200, jobs=1).warnings)


def test_a_prior_in_another_unit_is_named(simulated_fish):
    result = growth.fit_bayes(simulated_fish(6000, linf=1000), priors=COD, draws=200, jobs=1)
    assert "at odds with the prior of linf" in " ".join(result.warnings)


@pytest.mark.parametrize(
    "priors",
    [{"k": "gamma:shape=-1,rate=2"}, {"t0": "gamma:shape=1,rate=1"}, {"t0": "uniform:lower=0,upper=5"}, {"x": "1"}],
)
def test_impossible_priors_are_refused(simulated_fish, priors):
    with pytest.raises(InputError, match=r"prior|distribution"):
        growth.fit_bayes(simulated_fish(), priors=priors)


def test_a_missing_extra_names_its_command(simulated_fish, monkeypatch):
    monkeypatch.setitem(sys.modules, "arviz", None)
    with pytest.raises(InputError, match=r'pip install "fish-assess\[bayes\]"'):
        growth.fit_bayes(simulated_fish())


@pytest.mark.slow
def test_all_twelve_variants_converge_on_perch(real):
    by = ["year", "cohort", "major_stat_area_code", "sex"]
    table = growth.fit_bayes(real / "pop_samples.csv", by=by, variants=True, jobs=1).comparison
    print(table.to_string())
    assert len(table) == 12
    assert table["r_hat"].max() < 1.01
    assert "sex" in table["model"][table["dic"].idxmin()]
