"""Catches that are late for some fleets, steps or areas. The stock is at equilibrium under an F of 0.3."""

import numpy as np
import pytest

import assess
from assess.advice import FixedF
from tests.helpers.by_age import SELECTIVITY, WEIGHT, by_age, catch_at, per_recruit, ssb_at

FIXED = {"estimation_error": False, "jobs": 1}
YEARS = np.arange(2001, 2011)
CATCH = catch_at(0.3)
BARANOV = {"catch_equation": "baranov", "selectivity": SELECTIVITY.tolist()}


def model(folder, fishing, fleets, changes=None, **tables):
    start = {"stocks.fish.initial": {"equilibrium": True, "fishing": fishing}, "fleets": fleets}
    return by_age(folder, start | (changes or {}), **tables)


def two_fleets(folder, first, second, control="landings"):
    """Each has a table, of so many years as it has values."""
    gear = BARANOV if control == "landings" else {"selectivity": SELECTIVITY.tolist()}
    tables = {name: {"year": YEARS[: len(own)], "value": own} for name, own in (("a", first), ("b", second))}
    return model(folder, {"a": 0.2, "b": 0.1}, {name: {control: f"{name}.csv", **gear} for name in "ab"}, **tables)


def advice(subject, **options):
    found = assess.project(subject, FixedF(0.3), years=1, draws=1, **options, **FIXED).dataset
    return found.attrs["advice_year"], found.attrs["last_catch"], found["projected_catch"].item()


def assert_stays_put(subject):
    for options in ({}, {"status_quo": True}, {"interim_catch": CATCH}):
        assert advice(subject, **options) == pytest.approx((2011, CATCH, CATCH), rel=1e-6)


@pytest.mark.parametrize(("first", "second"), [(10, 9), (10, 8), (9, 8)])
def test_a_fleet_whose_landings_are_late_fishes_as_it_did(tmp_path, first, second):
    late = two_fleets(tmp_path, [CATCH * 2 / 3] * first, [CATCH / 3] * second)
    assert late.simulate()["assumed_fishing"].values.tolist() == [year >= second for year in range(10)]
    assert_stays_put(late)


@pytest.mark.parametrize("first", [10, 9])
def test_so_does_one_whose_table_of_f_ends_early(tmp_path, first):
    assert_stays_put(two_fleets(tmp_path, [0.2] * first, [0.1] * 9, "fishing_mortality"))


def test_and_one_whose_free_f_has_no_catch_to_follow(tmp_path):
    rate = {"start": 0.6, "bounds": [0.001, 3], "by": "year"}
    fleets = {name: {"fishing_mortality": rate, "selectivity": SELECTIVITY.tolist()} for name in "ab"}
    scored = {"type": "log-normal", "measure": "biomass", "sd": 0.05}
    components = {name: scored | {"fleet": name, "data": f"{name}.csv"} for name in "ab"}
    tables = {"a": {"year": YEARS, "value": CATCH * 2 / 3}, "b": {"year": YEARS[:-1], "value": CATCH / 3}}
    assert_stays_put(assess.fit(model(tmp_path, {"a": 0.2, "b": 0.1}, fleets, {"components": components}, **tables)))


def test_the_landings_that_are_known_are_kept(tmp_path):
    """Twice the F of the first fleet, beside the usual F of the second."""
    numbers, deaths = 1000 * per_recruit(0.3), 0.3 + 0.5 * SELECTIVITY
    whole = (numbers * WEIGHT * 0.5 * SELECTIVITY / deaths * (1 - np.exp(-deaths))).sum()
    late = two_fleets(tmp_path, [CATCH * 2 / 3] * 9 + [0.8 * whole], [CATCH / 3] * 9)
    assert advice(late)[1] == pytest.approx(whole, rel=1e-7)
    with pytest.raises(assess.InputError, match=r"less than the .* that the model already has for 2010"):
        advice(late, interim_catch=0.7 * whole)


@pytest.mark.parametrize("second", [[100.0] * 9 + [0.0], [1.0] * 9, [100.0] * 7 + [0.0, 100.0]])
def test_a_closed_or_minor_or_occasional_fleet_leaves_the_year_known(tmp_path, second):
    assert not two_fleets(tmp_path, [250.0] * 10, second).simulate()["assumed_fishing"].any()


def test_the_steps_that_are_not_yet_reported_are_fished(tmp_path):
    numbers, deaths = 1000 * per_recruit(0.3), 0.3 + 0.3 * SELECTIVITY
    first = numbers * WEIGHT * 0.3 * SELECTIVITY / deaths * (1 - np.exp(-deaths / 4))
    rows = [(year, step + 1, (first * np.exp(-deaths * step / 4)).sum()) for year in YEARS for step in range(4)]
    table = dict(zip(("year", "step", "value"), zip(*rows[:-3], strict=True), strict=True))
    assert_stays_put(
        model(tmp_path, {"a": 0.3}, {"a": {"landings": "a.csv", **BARANOV}}, {"time.steps": [3] * 4}, a=table)
    )


def test_and_so_are_the_areas(tmp_path):
    rows = [(year, area, CATCH) for year in YEARS for area in ("north", "south")]
    table = dict(zip(("year", "area", "value"), zip(*rows[:-1], strict=True), strict=True))
    late = model(tmp_path, {"a": 0.3}, {"a": {"landings": "a.csv", **BARANOV}}, {"areas": ["north", "south"]}, a=table)
    assert advice(late) == pytest.approx((2011, 2 * CATCH, 2 * CATCH), rel=1e-6)


@pytest.mark.parametrize(("last", "mean"), [(1.2, 3.2 / 3), (1.1, 3.3 / 3)])
def test_weights_that_an_intermediate_year_only_repeats_count_once(tmp_path, last, mean):
    factors = [1.0] * 8 + [1.2, last]
    weights = {"year": np.repeat(YEARS, 6), "age": np.tile(range(6), 10), "value": np.outer(factors, WEIGHT).ravel()}
    fleets = {"a": {"fishing_mortality": "f.csv", "selectivity": SELECTIVITY.tolist()}}
    late = model(
        tmp_path, {"a": 0.3}, fleets, {"stocks.fish.weight": "w.csv"}, w=weights, f={"year": YEARS[:-1], "value": 0.3}
    )
    assert advice(late) == pytest.approx((2011, last * CATCH, mean * CATCH), rel=1e-7)


def test_an_update_compares_f_in_the_last_year_with_all_its_catches(tmp_path):
    index = {"type": "log-normal", "measure": "ssb", "sd": 0.1, "catchability": 1, "data": "index.csv"}
    changes = {"components.index": index, "stocks.fish.recruitment.numbers": {"start": 800, "bounds": [10, 1e4]}}
    tables = {"a": {"year": YEARS, "value": CATCH * 2 / 3}, "b": {"year": YEARS[:-1], "value": CATCH / 3}}
    fleets = {name: {"landings": f"{name}.csv", **BARANOV} for name in "ab"}
    late = model(tmp_path, {"a": 0.2, "b": 0.1}, fleets, changes, index={"year": YEARS, "value": ssb_at(0.3)}, **tables)
    found = assess.update(assess.fit(late), late).dataset
    assert found.attrs["update_f_year"] == 2009
    assert found["update_f"].values == pytest.approx(0.3, rel=1e-4)


def test_a_yearly_table_of_the_length_at_which_fish_move_to_the_mature_stock_gives_its_mean(tmp_path):
    def unfished(l50):
        grown = {"ages": [0, 5], "lengths": {"from": 10, "to": 100, "by": 5}, "growth": {"linf": 90, "k": 0.2}}
        grown |= {"mortality": 0.3, "weight": {"a": 1e-5, "b": 3}, "initial": {"equilibrium": True}}
        young = {"recruitment": {"numbers": 1000, "mean_length": 15, "sd_length": 3}}
        young["maturation"] = {"into": "adult", "slope": 0.2, "l50": l50}
        changes = {"stocks": {"young": grown | young, "adult": grown}, "fleets.a.harvest_rate": 0.1}
        stock = by_age(tmp_path, changes, l50={"year": YEARS, "value": [50] * 9 + [44]})
        points = assess.reference_points(stock, curve="constant", first_capture=False).dataset
        return points["reference_value"].sel(reference="ssb0").item()

    assert unfished("l50.csv") == pytest.approx(unfished(48), rel=1e-6)
