"""Hauls give the errors of their tables, and those weight the data."""

import numpy as np
import pandas as pd
import pytest

import assess
from tests.helpers.small import ROOT

YEARS, HAULS, FISH = range(2001, 2007), 150, 20
BINS = {"from": 10, "to": 50, "by": 10}


def survey(alike):
    """Catches with a CV of 0.8 between hauls. The fish of a haul are `alike`, or else independent."""
    rng = np.random.default_rng(1)
    hauls = pd.DataFrame({"year": np.repeat(YEARS, HAULS)}).rename_axis("haul").reset_index()
    hauls["weight"] = rng.gamma(1 / 0.8**2, 100, len(hauls))
    lengths = rng.choice([15.0, 25, 35, 45], (len(hauls), 1 if alike else FISH)) * np.ones((1, FISH))
    fish = pd.DataFrame({"haul": hauls["haul"].repeat(FISH).to_numpy(), "length": lengths.ravel()})
    return {"hauls": {"file": hauls, "catch_weight": "weight"}, "fish": {"file": fish}, "step": 1}


def model(alike=False, index=(), lengths=(), **more):
    stock = {
        "ages": [1, 4],
        "lengths": BINS,
        "mortality": 0.3,
        "weight": 1,
        "growth": {"linf": 50, "k": 0.4, "t0": 0, "max_jump": 2},
        "initial": {"equilibrium": True},
        "recruitment": {"numbers": {"start": 100, "bounds": [1, 1e4]}, "sd_length": 8},
    }
    of_index = {"survey": "s", "table": "index", "measure": "biomass"}
    of_lengths = {"survey": "s", "table": "lengths", "lengths": BINS}
    components = {
        "index": {"type": "index", "fleet": "s", "data": of_index, **dict(index)},
        "lengths": {"type": "composition", "fleet": "s", "likelihood": "multinomial", "data": of_lengths},
    }
    components["lengths"] |= dict(lengths)
    document = {"time": {"years": [2001, 2006]}, "stocks": {"fish": stock}, "fleets": {"s": {"selectivity": 1}}}
    return assess.load(document | {"surveys": {"s": survey(alike)}, "components": components, **more})


def scores(loaded):
    return assess.Result(loaded.simulate()).scores


def test_the_cv_of_an_index_is_that_of_a_mean():
    hauls = survey(False)["hauls"]["file"].groupby("year")["weight"]
    assert assess.aggregate(model())["index"]["cv"].values == pytest.approx(hauls.sem() / hauls.mean(), rel=0.15)


@pytest.mark.parametrize(("alike", "size"), [(False, HAULS * FISH), (True, HAULS)])
def test_the_effective_size_is_the_number_of_fish_or_else_of_hauls(alike, size):
    table = assess.aggregate(model(alike))["lengths"]
    assert table["effective_size"].mean() == pytest.approx(size, rel=0.1)
    assert table.groupby("year")["number"].sum().values == pytest.approx(HAULS * FISH)


def test_one_otolith_does_not_count_for_half_a_year():
    table = assess.aggregate(ROOT / "tests/data/faults/one-otolith")["ages"]
    assert table["number"].max() > 0.45 * table["number"].sum()
    assert table["effective_size"].max() < 10


def test_they_are_the_default_weights():
    weighted, tables = model(True), assess.aggregate(model(True))
    plain = model(True, index={"weight": 1}, lengths={"weight": 1})
    rows = assess.Result(weighted.simulate()).fitted("index")
    assert rows["cv"].values == pytest.approx(tables["index"]["cv"].values)
    by_hand = (np.log(rows["observed"] / rows["predicted"]) ** 2 / np.log1p(rows["cv"] ** 2)).sum()
    assert scores(weighted)["index"] == pytest.approx(by_hand)
    assert scores(weighted)["lengths"] / scores(plain)["lengths"] == pytest.approx(1 / FISH, rel=0.15)


def test_a_sum_of_squares_is_put_on_the_scale_of_pearsons_chi_square():
    squares = model(True, lengths={"likelihood": "sum-of-squares"})
    rows = assess.Result(squares.simulate()).fitted("lengths")
    size = rows.groupby("year")["observed"].transform("sum")
    assert size.mean() == pytest.approx(HAULS, rel=0.1)
    # Four even shares each vary by (1/4)(3/4) / size.
    by_hand = (((rows["observed"] - rows["predicted"]) / size) ** 2 * size / (3 / 16)).sum()
    assert scores(squares)["lengths"] == pytest.approx(by_hand, rel=0.02)


def test_the_written_tables_give_the_same_objective():
    tables = assess.aggregate(model(True))
    of_files = model(True, index={"data": tables["index"], "measure": "biomass"}, lengths={"data": tables["lengths"]})
    assert of_files.objective() == pytest.approx(model(True).objective(), rel=1e-12)


def test_a_saved_fit_keeps_them(tmp_path):
    result = assess.fit(model(True, index={"catchability": 1}))
    result.save(tmp_path / "fit")
    assert set(result.weights.values()) == {1}
    assert assess.load_result(tmp_path / "fit").model.objective() == pytest.approx(result.objective, rel=1e-9)


def test_reweighting_gives_no_more_weight_than_the_hauls_allow():
    recruits = {"fish.recruitment.numbers": {"start": 100, "bounds": [1, 1e4], "by": "year"}}
    flexible = model(index={"catchability": 1}, fit={"reweight": True}).with_values(recruits)
    cv = assess.aggregate(flexible)["index"]["sampling_cv"]
    assert assess.fit(flexible).weights["index"] == pytest.approx(1 / np.log1p(cv**2).mean())
    assert assess.fit(flexible, variance_floor=0.01).weights["index"] == pytest.approx(100)


@pytest.mark.parametrize(
    "index",
    [
        {"catchability": {"start": 1, "bounds": [0.1, 10], "prior": {"type": "log-normal", "median": 0.5, "sd": 0.2}}},
        {"intercept": {"start": 0, "prior": {"mean": np.log(0.5), "sd": 0.2}}},
    ],
)
def test_a_prior_on_catchability_sets_the_size_of_an_unfished_stock(index):
    """Nothing else does, so the stock is the index over the prior's median, and as uncertain as the prior."""
    result = assess.fit(model(index=index))
    rows = result.fitted("index")
    mean = np.exp(np.average(np.log(rows["observed"]), weights=1 / np.log1p(rows["cv"] ** 2)))
    assert result.by("component", "catchability")["index"] == pytest.approx(0.5, rel=0.05)
    assert result.dataset["biomass"].values == pytest.approx(
        mean / result.by("component", "catchability")["index"], rel=1e-3
    )
    assert (result.dataset["biomass_se"] / result.dataset["biomass"]).values == pytest.approx(0.2, rel=0.15)


def test_errors_are_refused_where_hauls_give_none():
    with pytest.raises(assess.InputError, match="hauls give errors only"):
        model(lengths={"likelihood": "pearson", "sampling_errors": True})
