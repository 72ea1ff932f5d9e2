"""The keys that Stock Synthesis's models need, in plain stock files and against closed forms."""

import numpy as np
import pandas as pd
import pytest

import assess

M, F, R0, OLDEST = 0.3, 0.2, 1000.0, 12
CURVE = {"type": "beverton-holt", "r0": R0, "steepness": 0.7}
AGES = np.arange(OLDEST + 1)


def model(stock=None, **top):
    """Unfished at the start. All fish from age 2 are mature, and weigh 1."""
    own = {"ages": [0, OLDEST], "mortality": M, "weight": 1, "maturity": "age >= 2", "recruitment": CURVE}
    stocks = {"cod": own | {"initial": {"equilibrium": True}} | (stock or {})}
    fleets = {"trawl": {"fishing_mortality": F, "selectivity": "age >= 1"}}
    return assess.load({"format": 1, "time": {"years": [2001, 2006]}, "stocks": stocks, "fleets": fleets} | top)


def points(own):
    return assess.reference_points(own).dataset["reference_value"].to_series()[["msy", "b_msy", "f_msy", "ssb0"]]


def test_recruits_of_a_later_step_come_from_the_ssb_of_their_year():
    recruitment = CURVE | {"spawning_step": 1, "steps": 2, "counted_after": 0.25}
    stock = {"recruitment": recruitment, "f_before_spawning": 0.5, "m_before_spawning": 0.5}
    found = model(stock, time={"years": [2001, 2006], "steps": [6, 6]}).simulate()
    # They are counted at an age of 0.75, and spawn from 2.25 on.
    unfished = R0 * np.exp(-1.5 * M) / (1 - np.exp(-M))
    ssb = found["ssb"].values
    assert ssb[0] == pytest.approx(unfished * np.exp(-F / 4))
    assert found["recruits"].values == pytest.approx(2.8 * R0 * ssb / (0.3 * unfished + 2.5 * ssb))


def test_recruits_cannot_arrive_before_they_are_spawned():
    with pytest.raises(assess.InputError, match="before they are spawned"):
        model({"recruitment": CURVE | {"spawning_step": 2, "steps": 2}}, time={"years": [2001, 2006], "steps": [6, 6]})


def test_a_regime_scales_recruits_and_leaves_the_unfished_stock():
    plain = model().simulate()
    shifted = model({"initial": {"equilibrium": True, "regime": -0.5}}).simulate()
    assert shifted["ssb"][0] == pytest.approx(plain["ssb"][0] * np.exp(-0.5))
    later = model({"recruitment": CURVE | {"regime": {"year": {"2001": 0, "2004": 0.4}}}})
    assert (later.simulate()["recruits"] / plain["recruits"])[:5].values == pytest.approx(np.exp([0, 0, 0, 0.4, 0.4]))
    assert points(later).values == pytest.approx(points(model()).values, rel=1e-4)


def test_length_at_age_follows_richards_curve():
    growth = {"lengths": {"from": 0, "to": 120, "by": 0.5}, "length_young": 10, "length_old": 100, "k": 0.3}
    growth |= {"shape": -0.5, "spread": "sd", "spread_young": 1, "spread_old": 1}
    found = model({"length_at_age": growth, "weight": "length", "maturity": "age == 5"}).simulate()
    length = (100**-0.5 + (10**-0.5 - 100**-0.5) * np.exp(-0.3 * 5)) ** -2
    assert found["ssb"][0] == pytest.approx(R0 * np.exp(-5 * M) * length, rel=1e-5)


def test_an_estimated_ageing_error_gives_the_score_and_the_slope_of_fixed_ones():
    data = pd.DataFrame({"year": 2003, "age": AGES[1:], "number": 100 / AGES[1:]})

    def misread(error, **top):
        ages = {"type": "composition", "fleet": "trawl", "likelihood": "multinomial", "data": data}
        return model(components={"ages": ages | {"ageing_error": error}}, **top)

    free = misread({"mean": "age + 0.5", "sd": "sd"}, parameters={"sd": {"start": 0.8, "bounds": [0.1, 3]}})
    below, at, above = (misread({"sd": sd}).objective() for sd in (0.799, 0.8, 0.801))
    score, [slope] = free.objective_and_gradient()
    assert [score, slope] == pytest.approx([at, (above - below) / 0.002], rel=1e-3)


def test_a_prior_on_f_sees_the_f_of_its_ages():
    prior = {"type": "f-prior", "year": 2003, "f": 0.1, "sd": 0.5, "ages": [0, 3]}
    assert model(components={"guess": prior}).objective() == pytest.approx((np.log(0.1 / (0.75 * F)) / 0.5) ** 2, 1e-4)


def test_benchmarks_are_those_of_a_model_that_always_had_their_mean_values():
    def fleets(first, second):
        return {"trawl": {"selectivity": first, "fishing_mortality": F}, "net": second | {"selectivity": "age >= 4"}}

    gear = {"year": {"2001": "age >= 1", "2003": "age >= 3", "2005": "age >= 6"}}
    changing = {"fleets": fleets(gear, {"fishing_mortality": {"year": {"2001": 0.6, "2004": 0}}})}
    mortality = {"mortality": {"year": {"2001": 0.2, "2002": 0.4, "2003": 0.6}}}
    years = {"biology_years": [2001, 2002], "selectivity_years": [2002, -3], "moves_curve": True}
    expected = points(model(fleets=fleets("((age >= 1) + (age >= 3)) / 2", {"fishing_mortality": 0.6})))
    for shares in ({"fishing_years": [2001, 2003]}, {"shares": {"trawl": 1, "net": 3}}):
        own = model(mortality, benchmarks=years | shares, **changing)
        assert points(own).values == pytest.approx(expected.values, rel=1e-4)
    future = assess.project(own, rules="f:f_msy", draws=1, years=3, jobs=1)
    assert future.dataset["projected_f"].values.ravel()[-1] == pytest.approx(expected["f_msy"], rel=1e-3)
