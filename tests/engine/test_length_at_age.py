"""Length at age, Pope's equation and what goes with them, against closed forms."""

import numpy as np
import pytest
from scipy import stats
from scipy.interpolate import CubicSpline

from assess.engine.curves import plateau, spline
from assess.likelihood.composition import pooled_cells
from tests.helpers.small import fitted, score, small_model

AGES, EDGES = np.arange(1, 7), np.arange(4, 85, 2.0)
START = 1e6 * np.exp(-0.3 * (AGES - 1))
GROWTH = {"length_young": 15, "age_young": 1, "length_old": 80, "k": 0.25, "spread_young": 0.1, "spread_old": 0.1}
STOCK = {
    "ages": [1, 6],
    "length_at_age": {"lengths": {"from": 4, "to": 84, "by": 2}, **GROWTH},
    "mortality": 0.3,
    "weight": {"a": 1e-5, "b": 3},
    "maturity": 1,
    "initial": {"numbers": "1e6 * exp(-0.3 * (age - 1))", "ages": [2, 6]},
    "recruitment": {"numbers": 1e6},
}
WEIGHTS = 1e-5 * (EDGES[:-1] + 1) ** 3


def key(passed):
    means = (80 - 65 * np.exp(-0.25 * (AGES + passed - 1)))[:, None]
    return np.diff(stats.norm.cdf(EDGES[1:-1], means, 0.1 * means), prepend=0, append=1)


def model(folder, changes=None, **tables):
    return small_model(folder, {"stocks.fish": STOCK, "time.steps": [12]} | (changes or {}), **tables)


def test_ssb_and_a_surveys_lengths_follow_the_normal_distribution_at_their_time(tmp_path):
    changes = {"fleets.trawl": None, "fleets.survey.timing": 0.25}
    changes["components.lengths"] = {"type": "composition", "fleet": "survey", "data": "lengths.csv"}
    own = model(tmp_path, changes, lengths={"year": 2000, "length": EDGES[:-1], "number": 1})
    assert own.simulate()["ssb"].values[0] == pytest.approx(START @ key(0) @ WEIGHTS, rel=1e-6)
    predicted = fitted(own, "lengths")["predicted"].to_numpy()
    assert predicted / predicted.sum() == pytest.approx(START @ key(0.25) / START.sum(), abs=1e-6)


def test_popes_equation_takes_the_landings_after_half_the_natural_deaths(tmp_path):
    trawl = {"landed_numbers": 2e5, "catch_equation": "pope"}
    numbers = model(tmp_path, {"fleets.trawl": trawl}).simulate()["numbers"].values
    assert numbers[1] == pytest.approx((START.sum() * np.exp(-0.15) - 2e5) * np.exp(-0.15) + 1e6, rel=1e-9)


def test_discards_score_minus_twice_the_log_of_students_density(tmp_path):
    changes = {"fleets.trawl": {"fishing_mortality": 0.2, "retention": 0.7}}
    options = {"type": "discards", "fleet": "trawl", "share": True, "degrees_of_freedom": 5, "data": "thrown.csv"}
    scores = [
        score(model(tmp_path, changes | {"components.d": options}, thrown=f"year,value,sd\n2003,{value},0.05"), "d")
        for value in (0.3, 0.42)
    ]
    assert scores[1] - scores[0] == pytest.approx(2 * (stats.t.logpdf(0, 5) - stats.t.logpdf(0.12 / 0.05, 5)))


def test_the_flexible_curves_pass_through_their_points():
    lengths, points = np.array([10.0, 25, 50, 75]), {"knot1": 0, "knot2": 30, "knot3": 60}
    points |= {"value1": -2, "value2": 0, "value3": -1}
    expected = CubicSpline([0, 30, 60], [-2, 0, -1], bc_type=((1, 0.1), (1, 0)))(np.minimum(lengths, 60))
    assert spline(lengths, first_slope=0.1, last_slope=0, until=60, **points) == pytest.approx(expected)
    dome = plateau(lengths, peak=40, end=60, rise=225, fall=225, initial=0.05, first=10)
    assert dome[[0, 2, 3]] == pytest.approx([0.05, 1, np.exp(-1)], abs=1e-6)


def test_thin_tails_and_small_fish_of_both_sexes_are_pooled():
    females, males = [1, 30, 30, 1], [2, 20, 16, 0]
    cells = pooled_cells(np.array([females, males]).T[None], 0.02, 1).reshape(4, 2).T
    assert cells.tolist() == [[0, 2, 4, 4], [0, 3, 5, 5]]
