"""The measures of the diagnostics, against worked examples."""

from itertools import permutations

import numpy as np
import pandas as pd
import pytest

from assess.estimate.diagnostics.residuals import runs_test, runs_tests, sample_means
from assess.estimate.diagnostics.retrospective import is_steady, mase, mohn_rho, peel_errors
from assess.estimate.diagnostics.sensitivity import jittered
from assess.estimate.search import Scale

NAN = np.nan


def test_each_peel_is_compared_in_its_own_last_year():
    base = np.array([100.0, 200, 400, 500, 800])
    peels = np.array([[90, 210, 380, 600, NAN], [95, 230, 440, NAN, NAN], [101, 180, NAN, NAN, NAN]])
    # 600 / 500, 440 / 400 and 180 / 200. A year earlier they would be -5%, +15% and +1%.
    assert peel_errors(base, peels) == pytest.approx([0.2, 0.1, -0.1])
    assert mohn_rho(base, peels) == pytest.approx(0.2 / 3)


def test_a_peel_that_failed_does_not_count_as_zero():
    assert mohn_rho(np.array([1.0, 1, 1]), np.array([[1, 1.3, NAN], [NAN, NAN, NAN]])) == pytest.approx(0.3)


@pytest.mark.parametrize(
    ("levels", "steady"), [([1.03, 1.07, 1.10, 1.14, 1.17], True), ([1.12, 1.10, 1.13, 1.09, 1.11], False)]
)
def test_revisions_are_steady_only_if_every_year_adds_to_them(levels, steady):
    peels = np.array([[level] * (9 - k) + [NAN] * (k + 1) for k, level in enumerate(levels)])
    assert is_steady(np.ones(10), peels) == steady


def test_jitter_moves_a_parameter_that_starts_at_zero_and_keeps_within_the_bounds():
    start = np.array([0.0, 0.0, 0.0, 1.0, 5e8])
    lower, upper = np.array([-10, 0, -np.inf, 0, 1e3]), np.array([10, 1, np.inf, 1, 2e9])
    scale, rng = Scale(start, lower, upper), np.random.default_rng(1)
    draws = np.array([jittered(scale, start, 0.1, rng) for _ in range(300)])
    assert (draws != start).all() and (draws >= lower).all() and (draws <= upper).all()
    assert 1.9 < np.abs(draws[:, 0]).max() <= 2  # a tenth of the range from -10 to 10


def test_the_chance_of_few_runs_is_that_of_counting_all_orders():
    signs = (1, 1, 1, 1, -1, -1, -1)
    orders = np.array(sorted(set(permutations(signs))), float)
    runs = 1 + (np.diff(orders) != 0).sum(axis=1)
    for order, count in zip(orders, runs, strict=True):
        assert runs_test(order) == (count, pytest.approx((runs <= count).mean()))


def test_residuals_of_one_sign_are_as_unlikely_as_so_many_heads():
    assert runs_test(np.ones(11)) == (1, pytest.approx(2 / 2**11))


def indices(residuals):
    rows = [
        (f"index {number}", year, 1, "all", NAN, NAN, "", 10 + residual, 10.0)
        for number, own in enumerate(residuals)
        for year, residual in enumerate(own)
    ]
    names = ["component", "year", "step", "area", "age", "length", "group", "observed", "predicted"]
    table = pd.DataFrame(rows, columns=names)
    return runs_tests(table, dict.fromkeys(table["component"], "index"))


def test_many_random_series_do_not_fail_and_one_with_a_trend_does():
    random = np.random.default_rng(0).normal(size=(60, 30))
    table = indices([*random, np.linspace(-1, 1, 30)])
    assert (table["p"][:60] < 0.05).any()
    assert table["failed"].tolist() == [False] * 60 + [True]


def test_mean_length_is_taken_at_the_middle_of_the_bins():
    counts = {"length": [10.0, 20, 30], "observed": [1.0, 0, 1], "predicted": [0.0, 0, 2]}
    means = sample_means(pd.DataFrame(counts).assign(area="all", year=2000, step=1), "length")
    assert means[["observed", "predicted"]].iloc[0].tolist() == [25, 35]


def test_mase_is_the_ratio_of_mean_absolute_errors_in_logarithms():
    logs = pd.DataFrame({"observed": [1.0, 2.0], "predicted": [1.1, 1.7], "naive": [0.4, 1.0]})
    assert mase(np.exp(logs)) == pytest.approx((0.1 + 0.3) / (0.6 + 1.0))
