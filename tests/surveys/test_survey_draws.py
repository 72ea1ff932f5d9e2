"""The draws of the spatial bootstrap."""

import numpy as np
import pytest

from assess.errors import InputError
from assess.spec.surveys import Samples
from assess.surveys import Aggregator, Resampler
from assess.surveys.tally import SurveyDesign

INDEX = Samples(survey="spring", table="index")


@pytest.fixture
def survey(build):
    def survey(squares, catch=1, **columns):
        hauls = {"haul": range(len(squares)), "Square": squares, "catch_number": catch} | columns
        return build(hauls, units={"column": "Square"}, **({"strata": "equal"} if "stratum" in columns else {}))

    return survey


def test_one_draw_serves_all_years_and_surveys(survey):
    squares = list(range(12))
    spring, autumn = (
        survey(squares * 2, squares * 2, year=[2000] * 12 + [2001] * 12),
        survey(squares[::-1], squares[::-1]),
    )
    draw = Resampler([spring, autumn]).draw(np.random.default_rng(1))
    expected = sum(int(square) * times for square, times in draw["square"].items()) / 12
    assert [*Aggregator(spring, INDEX).values(draw)[:, 0], *Aggregator(autumn, INDEX).values(draw)[:, 0]] == (
        pytest.approx([expected] * 3)
    )
    assert sum(draw["square"].values()) == 12
    assert draw == Resampler({"autumn": autumn, "spring": spring}).draw(np.random.default_rng(1))


def test_each_stratum_keeps_its_number_of_units(survey):
    # The unit 0 reaches into the second stratum, and is drawn where most of its hauls are.
    hauls = survey([0, 0, *range(30)], stratum=["b"] + ["a"] * 11 + ["b"] * 20)
    resampler, rng = Resampler([hauls]), np.random.default_rng(2)
    for _ in range(20):
        times = resampler.draw(rng)["square"]
        assert [sum(times[str(unit)] for unit in units) for units in (range(10), range(10, 30))] == [10, 20]


@pytest.mark.parametrize("strata", [{}, {"stratum": range(40)}], ids=["no strata", "each unit a stratum"])
def test_spread_of_the_draws_is_the_standard_error_of_a_mean(survey, strata):
    rng = np.random.default_rng(3)
    catch = rng.gamma(2, 10, 40)
    hauls = survey(range(40), catch, **strata)
    index, resampler = Aggregator(hauls, INDEX), Resampler([hauls])
    spread = np.std([index.values(resampler.draw(rng)) for _ in range(1500)])
    assert spread == pytest.approx(catch.std() / 40**0.5, rel=0.06)


def test_a_year_left_with_no_haul_is_missing_and_one_with_no_fish_is_zero(survey):
    hauls = survey(["a", "b", "a", "b"], [3, 0, 5, 7], year=[2000, 2000, 2001, 2002])
    np.testing.assert_array_equal(Aggregator(hauls, INDEX).values({"square": {"a": 0, "b": 2}}), [[0], [np.nan], [7]])


def test_few_units_are_reported(survey):
    assert "only 9 sampling units. With fewer than ten" in Resampler([survey(range(9))]).warnings[0]
    assert not Resampler([survey(range(10))]).warnings
    assert "about 50%" in Resampler([survey(range(20), stratum=np.arange(20) // 2)]).warnings[0]
    with pytest.raises(InputError, match="one sampling unit"):
        Resampler([survey([1, 1])])


def test_without_units_hauls_are_drawn_within_their_year(build):
    hauls = build({"haul": range(30), "year": [2000] * 10 + [2001] * 20, "catch_number": 1})
    resampler = Resampler([hauls])
    design = SurveyDesign(hauls)
    assert design.per_occasion(design.times_drawn(resampler.draw(np.random.default_rng(4)))).tolist() == [10, 20]
    assert "single hauls are drawn" in resampler.warnings[0]


def test_different_units_are_drawn_apart_and_reported(build, survey):
    other = build({"haul": range(12), "Port": range(12), "catch_number": 1}, units={"column": "Port"})
    assert "drawn independently" in Resampler([survey(range(12)), other]).warnings[0]
    with pytest.raises(InputError, match="does not cover"):
        Aggregator(other, INDEX).values(Resampler([survey(range(12))]).draw(np.random.default_rng(5)))
