"""Draws of a stock-recruit curve from a covariance."""

import numpy as np
import pytest

import assess
from assess.advice.estimation_error import covariance_draws
from assess.estimate.fitter import Fitter
from assess.estimate.search import Scale
from assess.estimate.uncertainty import Approximation

STOCK = """
format = 1
time = {{ years = [1, 9] }}
parameters = {{ {parameter} }}

[stocks.fish]
ages = [1, 5]
mortality = 0.5
weight = 1
maturity = 1
initial = {{ numbers = "2000 * exp(-0.5 * age)" }}
recruitment = {{ {curve} }}

[fleets.trawl]
harvest_rate = 0.1
selectivity = 1
"""
BEVERTON_HOLT = 'type = "beverton-holt", asymptote = 2000, half_saturation = '
CURVES = {  # the parameter p, the curve, and its log recruits but for a constant
    "flat": ("p = { start = 300, bounds = [1, 1e6] }", BEVERTON_HOLT + '"p"', lambda p, ssb: -np.log(p + ssb)),
    "bent": ("p = { start = 3, bounds = [0.01, 1e3] }", BEVERTON_HOLT + '"1e3 * p"', lambda p, s: -np.log(1e3 * p + s)),
    "ricker": (
        "p = { start = 1e-4, bounds = [1e-7, 1] }",
        'type = "ricker", slope = 0.7, decline = "p"',
        lambda p, ssb: -p * ssb,
    ),
}


def drawn(tmp_path, kind, error):
    """The estimate of p, 40 draws of it with this error on the search's scale, and the lowest SSB."""
    parameter, curve, _ = CURVES[kind]
    (tmp_path / "model.toml").write_text(STOCK.format(parameter=parameter, curve=curve))
    model = assess.load(tmp_path)
    normal = Approximation(model.start, np.arange(1), Scale(model.start, model.lower, model.upper), np.eye(1) * error)
    draws = covariance_draws(Fitter(model), normal, model.series, 40, 1)
    ssb = model.simulate()["ssb"].min().item()
    return model.start[0], np.array([own.x[0] for own in draws.values()]), ssb


@pytest.mark.parametrize("kind", CURVES)
def test_opposite_draws_change_log_recruits_by_opposite_amounts(tmp_path, kind):
    estimate, draws, ssb = drawn(tmp_path, kind, 0.25)
    changes = CURVES[kind][2](draws, ssb) - CURVES[kind][2](estimate, ssb)
    assert np.abs(changes).min() > 0
    assert changes[::2] == pytest.approx(-changes[1::2], rel=1e-3)


def test_a_half_saturation_within_two_errors_of_zero_has_flat_curves_among_its_draws(tmp_path):
    estimate, draws, _ = drawn(tmp_path, "flat", 0.8)
    assert draws.min() == 1
    assert draws.max() < 3.5 * estimate  # on the log scale it would be 6 times


def test_draws_from_a_bound_are_those_of_a_bounded_estimate(tmp_path):
    """Of two normal estimates with a correlation of 0.6, the first is bounded. The second keeps its other error."""
    parameters = "h = { start = 1, bounds = [0.2, 1] }, m = { start = 0.5, bounds = [0.1, 0.9] }"
    text = STOCK.format(parameter=parameters, curve='type = "beverton-holt", r0 = 2000, steepness = "h"')
    (tmp_path / "model.toml").write_text(text.replace("mortality = 0.5", 'mortality = "m"'))
    model = assess.load(tmp_path)
    scale, root = Scale(model.start, model.lower, model.upper), 0.01 * np.array([[1, 0], [0.6, 0.8]])
    normal = Approximation(model.start, np.arange(2), scale, root / scale.slope(model.start)[:, None])
    h, m = np.array([own.x for own in covariance_draws(Fitter(model), normal, model.series, 4000, 1).values()]).T
    held = h > 1 - 1e-12
    assert held.mean() == pytest.approx(0.5, abs=0.01)
    assert h[~held].mean() == pytest.approx(1 - 0.01 * np.sqrt(2 / np.pi), abs=4e-4)
    assert (m[held].mean(), m[held].std()) == pytest.approx((0.5, 0.008), abs=5e-4)


@pytest.mark.parametrize(("error", "reached"), [(0.5, 0.5), (0.4, 0.5), (0.6, 0.6)])
def test_draws_reach_as_far_as_a_likelihood_that_is_flatter_than_its_hessian(tmp_path, error, reached):
    """A log-normal prior is the whole likelihood, so the upper end is known. A larger error moves it further."""
    parameter = 'p = { start = 300, bounds = [1, 1e6], prior = { type = "log-normal", median = 300, sd = 0.5 } }'
    (tmp_path / "model.toml").write_text(STOCK.format(parameter=parameter, curve=BEVERTON_HOLT + '"p"'))
    model = assess.load(tmp_path)
    normal = Approximation(model.start, np.arange(1), Scale(model.start, model.lower, model.upper), np.eye(1) * error)
    draws = [own.x[0] for own in covariance_draws(Fitter(model), normal, model.series, 2000, 1).values()]
    assert np.log(np.quantile(draws, 0.975) / 300) == pytest.approx(1.96 * reached, rel=0.06)
    assert np.median(draws) == pytest.approx(300, rel=0.01)
