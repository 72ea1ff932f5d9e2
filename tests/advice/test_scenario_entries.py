"""Without noise, a scenario gives the numbers of a stock file that states the same."""

import copy
from unittest import mock

import numpy as np
import pytest

import assess
from assess.advice.scenario_runs import ScenarioRuns

LAST, END = 2010, 2018
GEAR = {"type": "logistic", "slope": 0.3, "l50": 28}
HOOKS = {"type": "logistic", "slope": 0.2, "l50": 40}
STOCK = {
    "format": 1,
    "areas": ["north", "south"],
    "time": {"years": [2001, LAST], "steps": [4, 8]},
    "parameters": {"m": 0.4},
    "stocks": {
        "fish": {
            "ages": [1, 6],
            "lengths": {"from": 4, "to": 64, "by": 4},
            "mortality": "m",
            "weight": {"a": 1e-5, "b": 3},
            "maturity": {"type": "logistic", "slope": 0.4, "l50": 30},
            "growth": {"linf": 55, "k": 0.35, "max_jump": 5},
            "initial": {"numbers": "1e6 * exp(-0.6 * age)", "sd_length": 3},
            "recruitment": {"type": "beverton-holt", "r0": 1e6, "steepness": 0.7, "sd_length": 3},
            "migration": {"steps": [1], "shares": {"north": {"south": 0.2}}},
        }
    },
    "fleets": {
        "trawl": {"harvest_rate": 0.25, "selectivity": GEAR},
        "nets": {"harvest_rate": 0.1, "selectivity": HOOKS, "areas": ["south"]},
    },
}
RAMP = {2012: 1.0, 2013: 1.25, 2014: 1.5}


def by_year(before, **later):
    """As a stock file dates a value. A year is written as y2012."""
    return {"year": {"2001": before} | {year[1:]: value for year, value in later.items()}}


def by_area(north, south):
    return {"area": {"north": north, "south": south}}


# The entries of each scenario, and the changes to the stock file that state the same.
CASES = {
    "mesh": (
        {"changes": {"trawl.selectivity.l50": {2012: 36, 2015: "status-quo"}}},
        {"trawl.selectivity.l50": by_year(28, y2012=36, y2015=28)},
    ),
    "a ramp in the mesh": (
        {"changes": {"trawl": {"selectivity": {"l50": {"ramp": {2012: 30, 2014: 40}}}}}},
        {"trawl.selectivity.l50": by_year(28, y2012=30, y2013=35, y2014=40)},
    ),
    "another curve": (
        {"changes": {"trawl.selectivity": {2013: HOOKS}}},
        {"trawl.selectivity": by_year(GEAR, y2013=HOOKS)},
    ),
    "a parameter": ({"changes": {"m": {2012: "0.3 + 0.3 / age"}}}, {"m": by_year(0.4, y2012="0.3 + 0.3 / age")}),
    "weight": ({"changes": {"fish.weight.a": {2012: 9e-6}}}, {"fish.weight.a": by_year(1e-5, y2012=9e-6)}),
    "steepness": (
        {"changes": {"fish.recruitment.steepness": {2012: 0.5}}},
        {"fish.recruitment.steepness": by_year(0.7, y2012=0.5)},
    ),
    "migration": (
        {"changes": {"fish.migration.shares.north.south": {2012: 0.5}}},
        {"fish.migration.shares.north.south": by_year(0.2, y2012=0.5)},
    ),
    "new discards": (
        {"changes": {"trawl.retention": {2012: "length > 32"}}},
        {"trawl.retention": by_year(1, y2012="length > 32")},
    ),
    "a stated rate": (
        {"changes": {"trawl.harvest_rate": {2012: 0.4}}},
        {"trawl.harvest_rate": by_year(0.25, y2012=0.4)},
    ),
    "effort": (
        {"factors": {"trawl": {"ramp": {2012: 1, 2014: 1.5}}, "nets": {2015: 0}}},
        {"trawl.harvest_rate": by_year(0.25, y2013=0.3125, y2014=0.375), "nets.harvest_rate": by_year(0.1, y2015=0)},
    ),
    "recruits": ({"factors": {"fish.recruitment": {2013: 0.6}}}, {"fish.recruitment.share": by_year(1, y2013=0.6)}),
    "growth, weight and M": (
        {"factors": {"fish.growth.k": {2012: 0.8}, "fish.weight": {2013: 0.9}, "fish.mortality": {"ramp": RAMP}}},
        {
            "fish.growth.k": by_year(0.35, y2012=0.28),
            "fish.weight.a": by_year(1e-5, y2013=9e-6),
            "m": by_year(0.4, y2013=0.5, y2014=0.6),
        },
    ),
    "a new fleet's catch": (
        {"fleets": {"hooks": {"selectivity": HOOKS, "areas": "north"}}, "catch": {"hooks": {2013: 2e4}}},
        {"fleets.hooks": {"selectivity": HOOKS, "areas": "north", "landings": by_year(0, y2013=2e4)}},
    ),
    "a new fleet's rate": (
        {"fleets": {"hooks": {"selectivity": HOOKS, "fishing_mortality": 0.1}}, "factors": {"hooks": {"ramp": RAMP}}},
        {"fleets.hooks": {"selectivity": HOOKS, "fishing_mortality": by_year(0, y2012=0.1, y2013=0.125, y2014=0.15)}},
    ),
    "a new fleet's dated rate": (
        {"fleets": {"hooks": {"selectivity": HOOKS, "harvest_rate": {2014: 0.1}}}},
        {"fleets.hooks": {"selectivity": HOOKS, "harvest_rate": by_year(0, y2014=0.1)}},
    ),
    "effort lost": (
        {"closed": {"south": [2012, 2014]}},
        {
            "trawl.harvest_rate": by_year(0.25, y2012=by_area(0.25, 0), y2015=0.25),
            "nets.harvest_rate": by_year(0.1, y2012=0, y2015=0.1),
        },
    ),
    "effort displaced": (
        {"closed": {"south": {"years": [2012, 2030], "effort": "displaced", "fleets": "trawl", "steps": 2}}},
        {"trawl.harvest_rate": by_year(0.25, y2012={"step": {"1": 0.25, "2": by_area(0.5, 0)}})},
    ),
    "a rule": (
        {"rule": {2013: "f:0.7"}},
        {"trawl.harvest_rate": by_year(0.25, y2013=0.5), "nets.harvest_rate": by_year(0.1, y2013=0.2)},
    ),
    "a rule beside a closure": (
        {"rule": {2013: "f:0.7"}, "closed": {"north": [2014, 2030]}},
        {
            "trawl.harvest_rate": by_year(0.25, y2013=0.5, y2014=by_area(0, 0.5)),
            "nets.harvest_rate": by_year(0.1, y2013=0.2),
        },
    ),
    "a rule beside a stated rate": (
        {"rule": {2013: "f:0.7"}, "changes": {"nets.harvest_rate": {2013: 0.3}}},
        {"trawl.harvest_rate": by_year(0.25, y2013=0.4), "nets.harvest_rate": by_year(0.1, y2013=0.3)},
    ),
}


def projected(stock, scenarios, **plan):
    """Without the scenarios' own reference points, which would take most of the time."""
    plan |= {"years": END - LAST, "scenarios": scenarios}
    with mock.patch.object(ScenarioRuns, "points", lambda self, trial, rates, usual: usual):
        return assess.project(stock, scenarios=plan, recruits="curve", recruit_sd=0, jobs=1)


def simulated(stock, changes):
    return assess.load(stock, changes=changes | {"time.years": [2001, END]}).simulate().sel(year=slice(LAST + 1, None))


@pytest.fixture(scope="module")
def futures():
    return projected(STOCK, {name: entries for name, (entries, _) in CASES.items()}).dataset


def assert_alike(own, stated, within=1e-8):
    for name in ("ssb", "biomass", "recruits", "catch", "f"):
        assert own[f"future_{name}_median"].values == pytest.approx(stated[name].values, rel=within), name
    for fleet in stated["fleet"].values:
        taken = own["by_fleet_catch_median"].sel(future_fleet=fleet).values
        assert taken == pytest.approx(stated["fleet_catch"].sel(fleet=fleet).fillna(0).values, rel=within), fleet


@pytest.mark.parametrize("case", CASES)
def test_an_entry_gives_the_numbers_of_a_stock_file_that_states_it(futures, case):
    own = futures.sel(scenario=case)
    assert_alike(own, simulated(STOCK, CASES[case][1]))
    assert abs(own["difference_landings_median"]).max() > 0.01 * own["future_landings_median"].max()
    assert not own["projected_shortfall"].any()
    assert own["by_area_catch_median"].sum("future_area").values == pytest.approx(own["future_catch_median"].values)


@pytest.mark.slow
@pytest.mark.parametrize(("conventions", "within"), [("gadget", 1e-8), ("synthesis", 1e-6)])
def test_so_it_does_under_the_conventions_of_other_programs(conventions, within):
    """Stock Synthesis adds a trace to the SSB of its curve, which only a history follows."""
    stock, names = STOCK | {"conventions": conventions}, ["weight", "growth, weight and M", "a new fleet's catch"]
    futures = projected(stock, {name: CASES[name][0] for name in names}).dataset
    for name in names:
        assert_alike(futures.sel(scenario=name), simulated(stock, CASES[name][1]), within)


def test_a_closed_area_gives_no_catch_and_a_stated_catch_is_taken_outside_it():
    entries = {"closed": {"north": [2012, 2014]}, "catch": {"trawl": {2011: 5e4}}}
    own = projected(STOCK, {"closed": entries}).dataset.sel(scenario="closed")
    assert (own["by_area_catch_median"].sel(future_area="north").values > 0).tolist() == [1, 0, 0, 0, 1, 1, 1, 1]
    assert own["by_fleet_catch_median"].sel(future_fleet="trawl").values == pytest.approx(5e4, rel=1e-9)


def test_the_catch_of_a_rule_is_shared_by_the_open_areas_and_the_fleets_that_have_none_of_their_own():
    entries = {"closed": {"north": [2012, 2014]}, "catch": {"nets": 1e4}, "rule": "catch:6e4"}
    own = projected(STOCK, {"quota": entries}).dataset.sel(scenario="quota")
    assert own["by_fleet_catch_median"].values == pytest.approx(np.tile([5e4, 1e4], (8, 1)), rel=1e-8)


# A stock by age, against Baranov's equation.

M, F, RECRUITS = 0.25, 0.4, 1e6
WEIGHT, MATURE = np.array([0.2, 0.6, 1.2, 2.0, 3.0]), np.array([0, 0.2, 0.8, 1, 1])
SELECTED, KEPT, LARGE = np.array([0.1, 0.5, 1, 1, 1]), np.array([0, 0.6, 1, 1, 1]), np.array([0, 0, 0.3, 1, 1])
START = RECRUITS * np.exp(-0.5 * np.arange(5))
PRICE = np.array([0, 1, 1, 3, 3])
BY_AGE = {
    "format": 1,
    "time": {"years": [2001, LAST]},
    "stocks": {
        "fish": {
            "ages": [1, 5],
            "mortality": M,
            "weight": WEIGHT,
            "maturity": MATURE,
            "initial": {"numbers": START},
            "recruitment": {"numbers": RECRUITS},
        }
    },
    "fleets": {"trawl": {"fishing_mortality": F, "selectivity": SELECTED, "retention": KEPT}},
}


def baranov(year_of):
    """`year_of(year, numbers)` gives M, the recruits, and the F at age of each fleet."""
    numbers, years = START.copy(), []
    for year in range(2001, END + 1):
        m, numbers[0], _ = year_of(year, numbers)
        _, _, rates = year_of(year, numbers)
        z = m + sum(rates)
        years.append((numbers @ (WEIGHT * MATURE), [f / z * (1 - np.exp(-z)) * numbers for f in rates]))
        alive = numbers * np.exp(-z)
        numbers = np.array([0, *alive[:-2], alive[-2] + alive[-1]])
    ssb, caught = zip(*years[LAST - END :], strict=True)
    return np.array(ssb), np.array(caught)  # numbers caught by year, fleet and age


def f_for(catch, gear, other_deaths, numbers):
    low, high = 0.0, 10.0
    for _ in range(60):
        f = (low + high) / 2
        z = other_deaths + f * gear
        low, high = (f, high) if (f * gear / z * (1 - np.exp(-z)) * numbers) @ WEIGHT < catch else (low, f)
    return f


def test_a_stock_by_age_follows_baranovs_equation():
    def changed(year, numbers):
        m, trawl = M * (1.2 if year >= 2014 else 1), F * np.interp(year, [2012, 2016], [1, 0.5])
        trawl = trawl * (LARGE if year >= 2015 else SELECTED)
        hooks = f_for(5e4, LARGE, m + trawl, numbers) if year >= 2013 else 0
        return m, RECRUITS * (0.6 if year >= 2012 else 1), [trawl, hooks * LARGE]

    entries = {
        "changes": {"trawl.selectivity": {2015: LARGE}},
        "factors": {
            "trawl": {"ramp": {2012: 1, 2016: 0.5}},
            "fish.mortality": {2014: 1.2},
            "*.recruitment": {2012: 0.6},
        },
        "fleets": {"hooks": {"selectivity": LARGE}},
        "catch": {"hooks": {2013: 5e4}},
    }
    money = {"prices": {"age": {2: 1, 4: 3}}, "costs": {"trawl": 1e5, "hooks": 0}, "discount": 0.1}
    plan = {"years": END - LAST, "scenarios": {"all": entries}} | money
    own = assess.project(BY_AGE, scenarios=plan, jobs=1).dataset.sel(scenario="all")
    ssb, caught = baranov(changed)
    landed, effort = caught * WEIGHT * [KEPT, np.ones(5)], F * np.interp(range(2011, 2019), [2012, 2016], [1, 0.5])
    revenue = (landed * PRICE).sum(axis=(1, 2))
    expected = {
        "future_ssb_median": ssb,
        "by_fleet_catch_median": caught @ WEIGHT,
        "by_fleet_landings_median": landed.sum(axis=2),
        "future_discards_median": caught[:, 0] @ (WEIGHT * (1 - KEPT)),
        "mean_numbers": caught,
        "future_size_median": caught.sum(axis=1) @ np.arange(1, 6) / caught.sum(axis=(1, 2)),
        "future_revenue_median": revenue,
    }
    for name, values in expected.items():
        assert own[name].values == pytest.approx(values, rel=1e-8), name
    assert own["by_fleet_catch_per_effort_median"].values[:, 0] == pytest.approx(
        caught[:, 0] @ WEIGHT / effort, rel=1e-8
    )
    present = own["compared_value_median"].sel(measure=["present_revenue", "present_profit"]).values
    assert present == pytest.approx([revenue @ 1.1 ** -np.arange(8), (revenue - 1e5 * effort) @ 1.1 ** -np.arange(8)])


def test_a_catch_holds_the_dead_discards_and_stated_recruits_replace_the_drawn():
    def changed(year, numbers):
        f = f_for(3e5, SELECTED, M, numbers) if year >= 2012 else F
        return M, 7e5 if year >= 2014 else RECRUITS, [f * SELECTED]

    entries = {"catch": {"trawl": {2012: 3e5}}, "changes": {"fish.recruitment.numbers": {2014: 7e5}}}
    result = assess.project(BY_AGE, scenarios={"years": END - LAST, "scenarios": {"own": entries}}, jobs=1)
    own, (ssb, caught) = result.dataset.sel(scenario="own"), baranov(changed)
    assert own["future_ssb_median"].values == pytest.approx(ssb, rel=1e-8)
    assert own["future_landings_median"].values == pytest.approx(caught[:, 0] @ (WEIGHT * KEPT), rel=1e-8)
    points = result.dataset["scenario_ssb0"].values
    assert points[1] / points[0] == pytest.approx(0.7, rel=1e-3)


def test_landings_in_place_of_an_f_keep_baranovs_equation():
    def changed(year, numbers):
        return M, RECRUITS, [(f_for(3e5, LARGE, M, numbers) if year >= 2012 else F) * LARGE]

    stock = BY_AGE | {"fleets": {"trawl": {"fishing_mortality": F, "selectivity": LARGE}}}
    plan = {"years": END - LAST, "scenarios": {"own": {"changes": {"trawl.landings": {2012: 3e5}}}}}
    assert assess.project(stock, scenarios=plan).dataset["future_ssb_median"][1].values == pytest.approx(
        baranov(changed)[0], rel=1e-8
    )


def test_a_catch_that_cannot_be_taken_is_a_shortfall():
    stock = copy.deepcopy(BY_AGE)
    del stock["fleets"]["trawl"]["retention"]
    result = assess.project(stock, scenarios={"scenarios": {"greedy": {"catch": {"trawl": {2012: 3e6}}}}}, jobs=1)
    own = result.content()["scenarios"]["greedy"]
    assert (own["shortfall"] + own["catch"]["median"])[1:] == pytest.approx(3e6)
    assert own["shortfall"][0] == 0 < own["shortfall"][1]
    assert any(remark.code == "shortfall" and "first in 2012" in remark for remark in result.remarks)


def test_the_highest_f_holds_back_a_factor_a_rate_and_a_catch():
    stock = BY_AGE | {"fleets": {"trawl": {"fishing_mortality": F, "selectivity": SELECTED}}}
    scenarios = {
        "factor": {"factors": {"trawl": {2012: 3}}},
        "rate": {"changes": {"trawl.fishing_mortality": {2012: 2}}},
        "catch": {"catch": {"trawl": {2012: 3e6}}},
    }
    result = assess.project(stock, scenarios={"years": END - LAST, "scenarios": scenarios}, max_f=0.6, jobs=1)
    ssb, caught = baranov(lambda year, _: (M, RECRUITS, [(0.6 if year >= 2012 else F) * SELECTED]))
    found = result.content()["scenarios"]
    for name in scenarios:
        assert found[name]["ssb"]["median"] == pytest.approx(ssb, rel=1e-8), name
        assert found[name]["shortfall"][0] == 0 < found[name]["shortfall"][1]
    assert found["catch"]["shortfall"][1:] == pytest.approx(3e6 - caught[1:, 0] @ WEIGHT)


def test_effort_beyond_what_the_stock_can_bear_gets_a_warning():
    scenarios = {
        "factor": {"factors": {"trawl": {2012: 2, 2014: 20}}},
        "rate": {"fleets": {"hooks": {"selectivity": HOOKS, "harvest_rate": {2013: 5}}}},
        "bearable": {"factors": {"trawl": 2}, "catch": {"nets": 1e4}},
    }
    stock = STOCK | {"areas": ["south"], "stocks": {"fish": STOCK["stocks"]["fish"] | {"migration": None}}}
    found = [str(own) for own in projected(stock, scenarios).remarks if own.code == "effort-too-high"]
    assert [text.split(" is ")[0] for text in found] == [
        "Under 'factor' the effort of 2014",
        "Under 'rate' the effort of 2013",
    ]


@pytest.mark.parametrize("options", [{}, {"curve": "constant", "recruit_sd": 0.5}])
def test_stated_recruits_are_a_mean_about_which_they_vary_as_the_status_quos_do(options):
    stock = copy.deepcopy(BY_AGE)
    stock["stocks"]["fish"]["recruitment"]["numbers"] = by_year(1e6, y2006=3e6)
    plan = {"years": 3, "scenarios": {"own": {"changes": {"fish.recruitment.numbers": 7e5}}}}
    usual, own = assess.project(stock, scenarios=plan, draws=10, jobs=1, **options).dataset["projected_recruits"].values
    mean = np.sqrt(3) * 1e6 * np.exp(0.5**2 / 2) if options else 2e6
    assert usual.std() > 0.2 * mean
    assert own == pytest.approx(usual * 7e5 / mean)


def test_the_sizes_and_prices_of_a_stock_with_a_length_at_age():
    """All fish of an age have one length, so a price by length is one by age."""
    stock = copy.deepcopy(BY_AGE)
    line = {"age_young": 1.5, "length_young": 10, "age_old": 5.5, "length_old": 50, "k": 1e-4}
    spread = {"spread": "sd", "spread_young": 0.1, "spread_old": 0.1}
    stock["stocks"]["fish"]["length_at_age"] = {"lengths": {"from": 5, "to": 55, "by": 10}} | line | spread
    plan = {"years": END - LAST, "prices": {"length": {15: 1, 35: 3}}, "scenarios": {"none": {}}}
    own = assess.project(stock, scenarios=plan, jobs=1).dataset.sel(scenario="none")
    _, caught = baranov(lambda *_: (M, RECRUITS, [F * SELECTED]))
    assert own["size"].values.tolist() == [10, 20, 30, 40, 50]
    assert own["mean_numbers"].values == pytest.approx(caught, rel=1e-8)
    assert own["future_revenue_median"].values == pytest.approx(caught[:, 0] @ (WEIGHT * KEPT * PRICE), rel=1e-8)


MESH = "trawl.selectivity.l50"
REFUSED = {
    "there is no fleet or value 'trawler'.*Did you mean 'trawl'": {"factors": {"trawler": {2012: 2}}},
    "there is no fleet 'hooks'": {"catch": {"hooks": {2012: 1}}},
    "there is no area 'east'": {"closed": {"east": [2012, 2013]}},
    "no coefficient 'l51'": {"changes": {"trawl.selectivity.l51": {2012: 1}}},
    "no key 'mortalty'": {"changes": {"fish.mortalty": {2012: 1}}},
    "'fish.mortalty' is not a value": {"factors": {"fish.mortalty": {2012: 1}}},
    "the model has no 'cod.mortality'": {"changes": {"cod.mortality": {2012: 1}}},
    "there is no key 'factor'": {"factor": {"trawl": 2}},
    "2010 lies inside the history": {"changes": {MESH: {2010: 40}}},
    "2005 lies inside the history": {"closed": {"north": [2005, 2015]}},
    "2009 lies inside the history": {"factors": {"trawl": {"ramp": {2009: 1, 2015: 2}}}},
    "begins in 2040, and the future ends in 2018": {"catch": {"trawl": {2040: 1}}},
    "both a factor on its effort and a stated catch": {"catch": {"trawl": {2014: 1}}, "factors": {"trawl": {2012: 2}}},
    "both this catch and its own harvest_rate": {"catch": {"nets": 1}, "changes": {"nets.harvest_rate": {2013: 0.1}}},
    "contradicts the change to 'trawl.selectivity'": {"changes": {"trawl.selectivity": 1, MESH: {2012: 40}}},
    "contradicts the change to 'fish.mortality'": {"changes": {"fish.mortality": 1}, "factors": {"fish.mortality": 2}},
    "'nets' has no open area": {"catch": {"nets": {2012: 1}}, "closed": {"south": [2014, 2015]}},
    "a rule has none to act on": {"catch": {"nets": 1, "trawl": 1}, "rule": "f:0.2"},
    "this factor would have no effect": {"factors": {"nets": 2, "trawl": 2}, "rule": "f:0.2"},
    "no other area to go to": {"closed": {"south": {"years": [2012, 2013], "effort": "displaced", "fleets": "nets"}}},
    "already has a fleet 'nets'": {"fleets": {"nets": {}}},
    "nothing else says what it takes": {"fleets": {"hooks": {}}, "factors": {"hooks": {2012: 2}}},
    "no effect on the years to come.*history": {"changes": {"fish.initial.numbers": {2012: 1}}},
    "'fish.ages' is not a value": {"changes": {"fish.ages": {2012: [1, 5]}}},
    "Name one inside it, such as 'fish.growth": {"factors": {"fish.growth": 0.9}},
    "in 2013, 'fish.mortality' is negative": {"changes": {"m": {"ramp": {2012: 0.1, 2014: -0.3}}}},
    "'trawl.retention' reaches 80": {"changes": {"trawl.retention": 80}},
    "'nets.selectivity' reaches 1.4": {"factors": {"nets.selectivity": 1.5}},
    "migration.*north' sums to more than 1": {"factors": {"fish.migration.shares.north.south": 6}},
    "nothing is estimated": {"changes": {MESH: {2012: {"start": 40}}}},
    "cannot itself depend on the year": {"changes": {MESH: {2012: "year - 1980"}}},
    "Give a number of 0 or more": {"factors": {"trawl": {2012: -1}}},
    "a ramp needs two or more years": {"factors": {"trawl": {"ramp": {2012: 1}}}},
    "must be whole years": {"changes": {MESH: {"2012 step 2": 40}}},
    "there is no rule 'fixed'": {"rule": "fixed:0.2"},
    "needs new data each year": {"rule": "index:survey"},
    "can have one range": {"factors": {"trawl": {"range": [0, 1]}, "nets": {"range": [0, 1]}}},
}


@pytest.mark.parametrize("message", REFUSED)
def test_a_plan_that_cannot_be_followed_is_refused_before_any_future_runs(message, monkeypatch):
    monkeypatch.delattr("assess.advice.scenario_runs.run_blocks")
    with pytest.raises(assess.InputError, match=message) as refusal:
        projected(STOCK, {"wrong": REFUSED[message]})
    assert "scenarios.wrong" in str(refusal.value)


def test_a_change_to_a_curve_that_the_recruits_do_not_follow_is_refused():
    with pytest.raises(assess.InputError, match=r"has no effect.*resampled"):
        assess.project(STOCK, scenarios={"scenarios": {"own": CASES["steepness"][0]}})


@pytest.mark.parametrize(
    ("top", "message"),
    [
        ({"prices": {"trawl": 1}}, "the 'fish' that 'nets' lands has no price"),
        ({"prices": {"cod": 1}}, "no fishing fleet or stock 'cod'"),
        ({"prices": {0: 1, 30: 2}}, "by length or by age"),
        ({"prices": 1, "costs": {"trawl": 1}}, "'nets' has no cost"),
        ({"costs": {"trawl": 1, "nets": 1}}, "without prices there is no revenue"),
    ],
)
def test_prices_and_costs_must_be_whole(top, message):
    with pytest.raises(assess.InputError, match=message):
        projected(STOCK, {"none": {}}, **top)
