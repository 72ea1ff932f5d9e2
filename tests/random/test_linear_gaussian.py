"""Where the Laplace approximation is exact, against the Kalman filter."""

import numpy as np
import pytest
from scipy import optimize

import assess
from assess.autodiff.sparsity import Factor
from assess.estimate.diagnostics.residuals import one_step_residuals
from assess.estimate.fitter import Fitter
from assess.estimate.fitting import estimate
from assess.estimate.sampling import JointPosterior

SD = {"start": 0.3, "bounds": [0.001, 5]}
FREE = {"sd": SD, "link": {"start": 0.2, "bounds": [-0.99, 0.99]}, "observation": SD}


@pytest.mark.parametrize("values", [{}, {"process": 0.002}, {"link": -0.4, "shared": -0.3, "sd": 2.0}])
def test_the_likelihood_is_the_kalman_filters(linear, values):
    assert linear.model("varied", **values).objective() == pytest.approx(linear.kalman(**values)[0], abs=1e-8)


def test_estimates_and_their_errors_are_those_of_that_likelihood(linear):
    def likelihood(x):
        return linear.kalman(**dict(zip(FREE, x, strict=True)))[0]

    result, best = (
        assess.fit(linear.model("free", **FREE)),
        optimize.minimize(likelihood, [0.4, 0.3, 0.3], method="Nelder-Mead", tol=1e-9),
    )
    names = ["fish.recruitment.numbers.sd", "fish.recruitment.numbers.autocorrelation", "survey.sd"]
    assert result.converged
    assert [result.parameters[name] for name in names] == pytest.approx(best.x, rel=1e-3)
    steps = 1e-4 * np.eye(3)
    signs = [(1, 1, 1), (1, -1, -1), (-1, 1, -1), (-1, -1, 1)]
    hessian = [[sum(s * likelihood(best.x + i * a + j * b) for i, j, s in signs) / 4e-8 for a in steps] for b in steps]
    errors = result.by("parameter", "se")
    assert [errors[name] for name in names] == pytest.approx(np.sqrt(np.diag(np.linalg.inv(hessian))), rel=5e-3)


def test_the_last_year_and_its_error_are_the_filters(linear, known):
    *_, mean, covariance = linear.kalman()
    last = known.dataset.isel(year=-1)
    assert np.log([last["recruits"], last["ssb"]]) == pytest.approx(mean[[0, 2]], abs=1e-7)
    errors = [last["recruits_se"] / last["recruits"], last["ssb_se"] / last["ssb"]]
    assert errors == pytest.approx(np.sqrt(np.diag(covariance))[[0, 2]], rel=1e-6)


def test_one_step_residuals_are_the_filters_innovations(linear, known):
    objective = known.model.problem
    found = one_step_residuals(objective, objective.start)
    assert found["residual"].to_numpy() == pytest.approx(linear.kalman()[1], abs=2e-4)


def test_a_projection_is_the_filters_forecast(linear, known):
    """SSB a year on is this year's age 2 with a process error; recruits follow their autoregression."""
    *_, mean, covariance = linear.kalman()
    found = assess.project(known, assess.advice.FixedF(0), draws=1500, years=1, jobs=1).dataset
    ssb, recruits = (np.log(found[f"projected_{name}"].values.ravel()) for name in ("ssb", "recruits"))
    assert ssb.mean() == pytest.approx(mean[1] - 0.3, abs=0.03)
    assert ssb.std() == pytest.approx(np.sqrt(covariance[1, 1] + 0.2**2), rel=0.07)
    assert recruits.mean() == pytest.approx(0.4 * np.log(1e6) + 0.6 * mean[0], abs=0.04)
    assert recruits.std() == pytest.approx(np.sqrt(0.36 * covariance[0, 0] + 0.25 * 0.64), rel=0.07)


def test_the_bootstrap_has_the_filters_spread(linear):
    found = assess.bootstrap(linear.model(), 200, jobs=1)
    *_, mean, covariance = linear.kalman()
    last = np.log(found.dataset["replicate_ssb"].values[:, -1])
    assert found.dataset.attrs["method"] == "parametric"
    assert last.mean() == pytest.approx(mean[2], abs=0.04)
    assert last.std() == pytest.approx(np.sqrt(covariance[2, 2]), rel=0.15)


def test_mcmc_has_the_filters_spread_and_arviz_opens_it(linear, tmp_path):
    options = {"chains": 2, "warmup": 150, "store": tmp_path / "store"}
    found = assess.sample(linear.model(), 600, jobs=1, **options)
    *_, mean, covariance = linear.kalman()
    last = np.log(found.dataset["replicate_ssb"].values[:, -1])
    assert last.mean() == pytest.approx(mean[2], abs=0.02)
    assert last.std() == pytest.approx(np.sqrt(covariance[2, 2]), rel=0.1)
    assert found.converged
    assert not any("no likelihood" in text for text in found.warnings)
    found.save(tmp_path / "sample")
    opened = assess.estimate.chains.libraries()[0].from_netcdf(tmp_path / "sample/posterior.nc")
    assert opened.posterior["ssb"].shape == (2, 600, 20)
    assert int(opened.sample_stats["diverging"].sum()) == found.dataset.attrs["divergences"]
    more = assess.sample(linear.model(), 600, jobs=2, **options | {"chains": 3})
    assert (more.dataset["replicate_ssb"][:1200] == found.dataset["replicate_ssb"]).all()
    assert "MCMC draws" in assess.project(more, draws=20, years=1, jobs=1).dataset.attrs["sources_of_error"]


def test_the_posterior_of_an_sd_is_its_likelihood_under_a_flat_prior(linear):
    grid = np.linspace(0.05, 2, 400)
    density = np.exp([-linear.kalman(sd=sd)[0] for sd in grid])
    found = assess.sample(linear.model("one", sd=SD), 1000, chains=2, warmup=200, jobs=1).dataset
    draws = found["replicate_parameter"].sel(parameter="fish.recruitment.numbers.sd")
    assert float(draws.mean()) == pytest.approx(grid @ density / density.sum(), rel=0.04)


def test_the_self_test_finds_the_filters_error(linear):
    options = {"peels": 2, "jitters": 0, "profiles": [], "simulations": 150, "jobs": 1}
    found = assess.diagnose(linear.model(), **options)
    errors = np.log1p(found.dataset["simulation_ssb_error"].values)
    assert np.sqrt(np.mean(errors**2)) == pytest.approx(np.sqrt(linear.kalman()[3][2, 2]), rel=0.25)
    assert [text for text in found.warnings if "Self-test" in text or "One-step" in text] == []
    # A peel's forecast is the filter's: age 2 survives from the last recruits that it saw.
    mean = linear._replace(logs=linear.logs[:-1]).kalman()[2]
    forecasts = found.tables()["hindcasts"].query("peel == 1 and series == 'age 2'")
    assert forecasts["predicted"].item() == pytest.approx(1e-3 * np.exp(mean[0] - 0.3), rel=1e-6)


def test_errors_that_are_stated_too_small_fail_the_one_step_test(linear):
    model = linear.model("narrow", observation=0.05, process=0.02)
    found = assess.diagnose(model, peels=0, jitters=0, profiles=[], simulations=0, jobs=1)
    assert any("One-step-ahead residuals have the wrong spread in survey" in text for text in found.warnings)


@pytest.mark.parametrize(("size", "reach"), [(50, 3), (70, 20), (9, 8), (1, 0)])
def test_the_band_of_an_inverse(size, reach):
    rng = np.random.default_rng(size)
    rows, columns = np.nonzero(np.abs(np.subtract.outer(range(size), range(size))) <= reach)
    matrix = np.zeros((size, size))
    matrix[rows, columns] = rng.normal(size=len(rows))
    matrix = matrix + matrix.T + 4 * (reach + 2) * np.eye(size)
    band = np.array([np.pad(np.diag(matrix, -below), (0, below)) for below in range(reach + 1)])
    assert Factor(band).inverse_at(rows, columns) == pytest.approx(np.linalg.inv(matrix)[rows, columns], abs=1e-13)


def test_the_joint_density_has_its_gradient_and_no_neck(linear):
    """With the effects at their centres, the density of the variances is their marginal one, whatever they are."""
    fitter = Fitter(linear.model("free", **FREE))
    optimum, rng = estimate(fitter).optimum, np.random.default_rng(0)
    posterior = JointPosterior(fitter, optimum, fitter.uncertainty(optimum).approximation.effects)
    point, direction = rng.normal(size=(2, posterior.size))
    ends = [posterior.log_density(point + side * 1e-6 * direction)[0] for side in (-1, 1)]
    assert posterior.log_density(point)[1] @ direction == pytest.approx((ends[1] - ends[0]) / 2e-6, rel=1e-6)
    for axis in (1, 2):  # the two sds
        far = np.zeros(posterior.size)
        far[axis], far[3:] = -1.5, point[3:]
        slopes = posterior.log_density(far)[1][3:]
        assert np.abs(slopes + point[3:]).mean() < 0.1  # as for standard normal numbers
