"""A stock that starts at equilibrium is unchanged by ten more years, whatever its fish do."""

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import assess
from tests.helpers.gradients import gradient_error
from tests.helpers.small import small_model

AREAS = ["north", "south", "west"]
shares = st.sampled_from([0.02, 0.1, 0.3])


@st.composite
def stock_files(draw):
    """Changes to the small model. Old fish are many, so that the plus groups matter."""
    areas, steps = AREAS[: draw(st.integers(1, 3))], draw(st.sampled_from([[12], [3, 9]]))
    youngest = draw(st.integers(0, 2))
    female = {
        "ages": [youngest, youngest + draw(st.integers(1, 6))],
        "mortality": draw(st.sampled_from([0.03, 0.1, 0.4, "0.05 + 1e-6 * numbers(female)"])),
        "weight": "0.1 * (age + 1)^2",
        "maturity": f"age > {youngest}",
        "initial": {"equilibrium": True},
    }
    curve = draw(st.sampled_from([None, "beverton-holt", "ricker"]))
    recruits = {"type": curve, "r0": 1e4, "steepness": 0.7} if curve else {"numbers": 1e4}
    if draw(st.booleans()):
        growth = {"linf": 90, "k": draw(st.sampled_from([0.03, 0.1, 0.3])), "max_jump": 6}
        female |= {"lengths": {"from": 5, "to": 95, "by": 6}, "weight": {"a": 1e-5, "b": 3}, "growth": growth}
        recruits |= {"mean_length": 12, "sd_length": 3}
    if draw(st.booleans()):
        female["spawning"] = {"steps": [1], "mortality": draw(shares), "weight_loss": draw(st.sampled_from([0, 0.02]))}
    if len(areas) > 1:
        moves = {origin: {area: draw(shares) for area in areas if area != origin} for origin in areas}
        female["migration"] = {"steps": [len(steps)], "shares": moves}
        recruits["areas"] = areas[: draw(st.integers(1, len(areas)))]
    f = draw(st.sampled_from([0, 0.02, 0.05] if curve else [0, 0.05, 0.5]))
    female["initial"] |= {"fishing": {"trawl": f}} if f else {}
    stocks = {"female": female | {"recruitment": recruits}}
    if sexes := draw(st.sampled_from([None, "from birth", "straying", "transition", "both ways"])):
        stocks["male"] = female | {"ages": [youngest, female["ages"][1] + draw(st.integers(1, 3))], "mortality": 0.07}
        if sexes == "from birth":
            stocks["male"]["recruitment"] = recruits | ({"spawners": "female"} if curve else {})
        elif sexes == "transition":
            stocks["female"]["transition"] = {"into": "male"}
        else:
            stocks["female"]["straying"] = {"into": "male", "share": draw(shares), "steps": [1]}
        if sexes == "both ways":
            stocks["male"]["straying"] = {"into": "female", "share": draw(shares), "steps": [1]}
    trawl = {"fishing_mortality": f, "selectivity": f"age > {youngest}"}
    time = {"years": [2000, 2010], "steps": steps}
    return {"areas": areas, "time": time, "stocks": stocks, "fleets": {"trawl": trawl}}


@settings(max_examples=40, suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow])
@given(stock_files())
def test_an_equilibrium_is_unchanged_by_ten_more_years(tmp_path, changes):
    found = small_model(tmp_path, changes).simulate()
    first, last = (found["population"].isel(year=year).fillna(0).values for year in (0, -1))
    assert first.sum() > 1e3
    assert last == pytest.approx(first, rel=1e-6, abs=1e-9 * first.max())
    for name in ("ssb", "biomass", "recruits"):
        assert found[name].values == pytest.approx(found[name].values[0], rel=1e-6)
    if not changes["fleets"]["trawl"]["fishing_mortality"]:
        assert found["depletion"].values == pytest.approx(1, rel=1e-6)


@pytest.mark.parametrize(
    "stock",
    [
        {"ages": [1, 3], "mortality": 0.02, "growth.k": 0.01, "lengths.by": 0.5},
        {"predation": {"max_consumption": 0.3, "half_feeding": 1e5, "prey": {"fish": {"suitability": "length < 15"}}}},
        {"growth.k": "0.3 / (1 + biomass(fish) / 1e7)"},
        {"weight": "1e-5 * length^3 / (1 + biomass(fish) / 1e8)"},
    ],
    ids=["slow growth on a fine grid", "cannibals", "growth by density", "weight by density"],
)
def test_so_is_one_that_is_hard_to_reach(tmp_path, stock):
    stock = {"initial": {"equilibrium": True}, "mortality": 0.1, "recruitment.mean_length": 10} | stock
    changes = {f"stocks.fish.{key}": item for key, item in stock.items()} | {"fleets": None}
    found = small_model(tmp_path, changes).simulate()
    assert found["ssb"].values[0] > 0
    assert found["ssb"].values == pytest.approx(found["ssb"].values[0], rel=1e-9)


def estimated(start):
    return {"start": start, "bounds": [start / 10, start * 10]}


MOVING = {
    "areas": AREAS[:2],
    "stocks.fish.mortality": estimated(0.08),
    "stocks.fish.growth.k": estimated(0.1),
    "stocks.fish.initial": {"equilibrium": True, "fishing": {"trawl": estimated(0.05)}},
    "stocks.fish.migration": {"steps": [2], "shares": {"north": {"south": estimated(0.09)}, "south": {"north": 0.02}}},
    "fleets.trawl.landings": None,
    "fleets.trawl.harvest_rate": 0.2,
    "components.index": {"type": "log-normal", "measure": "ssb", "sd": 0.2, "yearly": True, "data": "index.csv"},
}
INDEX = {"year": [2000, 2003, 2006], "value": [2e7, 1e7, 9e6]}
CURVE = {"type": "beverton-holt", "r0": estimated(1e6), "steepness": 0.6, "sd_length": 2}


@pytest.mark.parametrize("mortality", [estimated(0.08), "m + 1e-9 * biomass(fish)"])
def test_the_gradient_passes_through_the_equilibrium(tmp_path, mortality):
    changes = {"stocks.fish.recruitment": CURVE, "stocks.fish.mortality": mortality, "parameters.m": estimated(0.05)}
    assert gradient_error(small_model(tmp_path, MOVING | changes, index=INDEX)) < 1e-6


def test_so_does_the_hessian_in_random_effects(tmp_path):
    recruits = {"numbers": {"random": "walk", "start": 1e6, "sd": 0.3}, "sd_length": 2}
    problem = small_model(tmp_path, MOVING | {"stocks.fish.recruitment": recruits}, index=INDEX).problem
    x, direction = problem.start, np.random.default_rng(0).normal(size=len(problem.start)) * problem.random
    ahead, behind = (problem.value_and_gradient(x + step * direction)[1] for step in (1e-5, -1e-5))
    assert problem.hessian_product(x, direction) == pytest.approx((ahead - behind) / 2e-5, rel=1e-5, abs=1e-5)


def test_a_result_does_not_depend_on_the_runs_before_it(tmp_path):
    model = small_model(tmp_path, MOVING, index=INDEX)
    value, gradient = model.objective_and_gradient()
    model.objective_and_gradient(model.start * 1.5)
    again = model.objective_and_gradient()
    assert (again[0], again[1].tolist()) == (value, gradient.tolist())


@pytest.mark.parametrize("growth", [{}, {"lengths": None, "growth": None, "recruitment": {"numbers": 10}}])
def test_fish_that_never_die_have_no_equilibrium(tmp_path, growth):
    stock = {"mortality": 0, "initial": {"equilibrium": True}, "weight": 1, "maturity": 1} | growth
    changes = {f"stocks.fish.{key}": item for key, item in stock.items()} | {"fleets": None}
    with pytest.raises(assess.InputError, match="has no equilibrium"):
        small_model(tmp_path, changes).simulate()
