"""MCMC through the Laplace marginal, against the Kalman filter and closed forms. All data are simulated."""

import numpy as np
import pytest
from scipy import special

import assess
from assess.autodiff.laplace import Marginal, drawn_effects
from assess.estimate.fitter import Fitter
from assess.estimate.fitting import estimate
from assess.estimate.sampling import JointPosterior, MarginalPosterior, posterior_of
from tests.helpers.small import ROOT

SD = {"start": 0.3, "bounds": [0.001, 5]}


def test_the_density_is_the_filters_likelihood_with_its_gradient(linear):
    fitter = Fitter(linear.model("two", sd=SD, observation=SD))
    posterior, rng = posterior_of(fitter, estimate(fitter).optimum), np.random.default_rng(0)
    assert isinstance(posterior, MarginalPosterior)
    posterior.start(rng)

    def exact(normal):
        sd, observation = x = posterior.parameters(normal, rng)[~fitter.objective.random]
        return np.log((x - 0.001) * (5 - x)).sum() - linear.kalman(sd=sd, observation=observation)[0]

    centre = posterior.log_density(np.zeros(2))[0] - exact(np.zeros(2))
    for point in 2 * rng.normal(size=(4, 2)):
        value, gradient = posterior.log_density(point)
        assert value - centre == pytest.approx(exact(point), abs=1e-3)
        slopes = [(exact(point + step) - exact(point - step)) / 2e-5 for step in 1e-5 * np.eye(2)]
        assert gradient == pytest.approx(slopes, abs=1e-3)


def test_an_sd_that_may_be_zero_is_sampled_down_to_there_and_the_effects_follow(linear):
    grid = np.linspace(0.001, 0.8, 200)
    filters = [linear.kalman(process=sd) for sd in grid]
    density = np.exp([-own[0] for own in filters])
    density /= density.sum()
    assert density[0] > 0.05 * density.max()
    found = assess.sample(linear.model("process", process=SD), 700, chains=2, warmup=150, jobs=1).dataset
    draws = found["replicate_parameter"].sel(parameter="fish.process_error.sd").values
    assert [np.mean(draws < end) for end in (0.05, 0.2)] == pytest.approx(
        [density[grid < end].sum() for end in (0.05, 0.2)], abs=0.06
    )
    means, variances = np.array([(mean[2], covariance[2, 2]) for *_, mean, covariance in filters]).T
    last = np.log(found["replicate_ssb"].values[:, -1])
    assert last.mean() == pytest.approx(density @ means, abs=0.02)
    assert last.var() == pytest.approx(density @ (variances + (means - density @ means) ** 2), rel=0.15)


def test_a_kink_in_the_random_effects_is_not_sampled_through_the_marginal():
    """The marginal does not exist where an SSB lies on the breakpoint, and chains would leave those values out."""
    fitter = Fitter(assess.load(ROOT / "tests/data/faults/hockey-stick-stalls"))
    optimum = estimate(fitter).optimum
    assert MarginalPosterior(fitter, optimum, fitter.uncertainty(optimum).approximation.effects).has_gaps()
    assert isinstance(posterior_of(fitter, optimum), JointPosterior)


class LogGamma:
    """Four effects, each the logarithm of a gamma variate of shape 2. Its mode is log 2, and its mean 0.27 less."""

    names = ["a", "b", "c", "d"]
    start, lower, upper = np.zeros(4), np.full(4, -np.inf), np.full(4, np.inf)

    def value_and_gradient(self, x):
        return 2 * float(np.sum(np.exp(x) - 2 * x)), 2 * (np.exp(x) - 2)

    def hessian_product(self, x, direction):
        return 2 * np.exp(x) * direction


def test_drawn_effects_have_the_skew_that_the_normal_approximation_lacks():
    marginal, rng = Marginal(LogGamma(), np.arange(4), np.arange(4)), np.random.default_rng(0)
    mode = marginal.mode(np.zeros(0))
    draws = np.array([drawn_effects(marginal, mode, rng) for _ in range(1000)])
    assert draws.mean() == pytest.approx(special.digamma(2), abs=0.05)
    assert draws.var() == pytest.approx(special.polygamma(1, 2), rel=0.12)


@pytest.mark.slow
def test_the_chains_of_north_sea_cod_agree():
    found = assess.sample(assess.load(ROOT / "examples/north-sea-cod")).dataset
    assert found.attrs["r_hat_max"] <= 1.01
    assert found.attrs["ess_min"] > 400
