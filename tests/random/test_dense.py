"""Recruits that are random where each year acts on all later ones, so that the Hessian is dense. Data are simulated."""

import numpy as np
import pytest
from scipy import optimize

import assess
from assess.autodiff.sparsity import Sparsity
from assess.errors import InputError
from tests.helpers.small import ROOT, write_model

YEARS, AGES, M, MEDIAN, Q, ERROR = 12, 12, 0.5, 1e6, 1e-3, 0.1
SURVIVAL = np.tril(np.exp(-M * np.subtract.outer(range(YEARS), range(YEARS))))  # from a year's recruits to later years
INDEX = Q * SURVIVAL @ np.random.default_rng(3).lognormal(np.log(MEDIAN), 0.6, YEARS)
INDEX *= np.random.default_rng(4).lognormal(0, ERROR, YEARS)
PENALISED = {"sd": 0.3}


def laplace(median, sd):
    """The negative log marginal likelihood of a survey of all fish, with derivatives in closed form."""
    deviations = np.zeros(YEARS)
    for _ in range(40):
        fish = SURVIVAL * median * np.exp(deviations)
        shares, residuals = fish / fish.sum(axis=1, keepdims=True), np.log(Q * fish.sum(axis=1) / INDEX)
        expected = shares.T @ shares / ERROR**2 + np.eye(YEARS) / sd**2
        deviations = deviations - np.linalg.solve(expected, shares.T @ residuals / ERROR**2 + deviations / sd**2)
    hessian = expected + (np.diag(residuals @ shares) - shares.T * residuals @ shares) / ERROR**2
    squares = residuals @ residuals / ERROR**2 + deviations @ deviations / sd**2
    return (squares + np.linalg.slogdet(hessian)[1] + YEARS * np.log(2 * np.pi * ERROR**2 * sd**2)) / 2


def model_with(folder, deviations):
    stock = {"ages": [1, AGES], "mortality": M, "weight": 1, "maturity": 1, "initial": {"numbers": 0}}
    stock["recruitment"] = {"numbers": {"start": 5e5, "bounds": [1e4, 1e8]}} | deviations
    survey = {"type": "log-normal", "fleet": "survey", "data": "survey.csv", "catchability": Q, "sd": ERROR}
    changes = {"time": {"years": [1, YEARS]}, "stocks.fish": stock, "components.survey": survey}
    changes["fleets"] = {"survey": {}, "trawl": {"fishing_mortality": 0}}
    return assess.load(write_model(folder, changes, survey={"year": np.arange(YEARS) + 1, "value": INDEX}))


def test_the_sd_of_recruits_and_its_error_are_those_of_the_closed_form(tmp_path):
    result = assess.fit(model_with(tmp_path, {"deviations": PENALISED}), random_recruits=True)
    assert result.converged

    def objective(logs):
        return laplace(*np.exp(logs))

    best = optimize.minimize(objective, np.log([MEDIAN, 0.5]), method="Nelder-Mead", tol=1e-7)
    moves = 1e-3 * np.eye(2)
    corners = [(1, 1), (1, -1), (-1, 1), (-1, -1)]
    hessian = [
        [sum(a * b * objective(best.x + a * i + b * j) for a, b in corners) / 4e-6 for i in moves] for j in moves
    ]
    names = ["fish.recruitment.numbers", "fish.recruitment.deviations.sd"]
    errors = result.dataset["parameter_se"].sel(parameter=names).values
    assert result.objective == pytest.approx(best.fun, abs=1e-6)
    assert [result.parameters[name] for name in names] == pytest.approx(np.exp(best.x), rel=5e-4)
    assert errors == pytest.approx(np.exp(best.x) * np.sqrt(np.diag(np.linalg.inv(hessian))), rel=2e-3)


@pytest.mark.parametrize(
    ("deviations", "message"),
    [({}, "no deviations to make random"), ({"deviations": "0.1 * sin(year)"}, "not simply one a year")],
)
def test_recruits_that_cannot_be_made_random_are_refused(tmp_path, deviations, message):
    with pytest.raises(InputError, match=message):
        assess.fit(model_with(tmp_path, deviations), random_recruits=True)


@pytest.mark.parametrize(("size", "reach", "share"), [(1, 1, 1), (9, 9, 1), (200, 3, 1), (200, 12, 0.3), (60, 60, 0.1)])
def test_few_products_give_the_entries_and_any_weighted_sum_of_them(size, reach, share):
    rng, gaps = np.random.default_rng(0), np.subtract.outer(range(size), range(size))
    pattern = (gaps == 0) | ((gaps > 0) & (gaps < reach) & (rng.random(gaps.shape) < share))
    matrix, weights = (own + own.T for own in rng.normal(size=(2, size, size)) * pattern)
    sparsity = Sparsity(np.flatnonzero(pattern), size)
    products = sparsity.directions @ matrix
    assert len(products) <= reach
    assert sparsity.entries(products) == pytest.approx(matrix[pattern], abs=1e-12)
    assert np.vdot(sparsity.paired(weights[pattern]), products) == pytest.approx(np.vdot(weights, matrix))
    assert sparsity.is_whole(matrix[pattern], matrix.__matmul__)
    assert reach == size * share or not sparsity.is_whole(matrix[pattern], (matrix + 0.01 * ~pattern).__matmul__)


@pytest.mark.slow
def test_the_sd_of_the_example_cods_recruits_is_recovered():
    result = assess.fit(ROOT / "examples/cod", random_recruits=True)
    assert result.converged
    assert result.parameters["cod.recruitment.deviations.sd"] == pytest.approx(0.4, abs=0.06)  # as it was simulated
