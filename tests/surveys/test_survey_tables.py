"""Small surveys whose tables are worked out by hand."""

import numpy as np
import pytest
from pydantic import ValidationError

from assess.errors import InputError
from assess.spec.surveys import Samples
from assess.surveys import Aggregator, thin_ages

NA = np.nan


def aggregator(hauls, table, **settings):
    return Aggregator(hauls, Samples(survey="spring", table=table, **settings))


def values(hauls, table, **settings):
    return aggregator(hauls, table, **settings).values().ravel().tolist()


def test_index_keeps_zero_hauls_and_leaves_out_uncounted_ones(build):
    hauls = build({"haul": [1, 2, 3, 4], "catch_number": [10, 0, 6, NA], "effort": [2, 1, 0.5, 1]})
    assert aggregator(hauls, "index").table().to_dict("list") == {
        "year": [2000],
        "step": [1],
        "value": [pytest.approx(17 / 3)],
    }


def test_without_a_count_the_fish_are_the_catch(build):
    hauls = build({"haul": [1, 2, 3]}, {"haul": [1, 1, 3], "length": [20, NA, 30], "count": [4, 1, 1]})
    assert values(hauls, "index") == pytest.approx([2])
    assert values(hauls, "index", lengths=[0, 25, 50]) == pytest.approx([5 / 3, 1 / 3])


def test_strata_weigh_by_their_size(build):
    columns = {"haul": [1, 2, 3], "catch_number": [10, 20, 1], "stratum": ["bank", "bank", "deep"]}
    hauls = build(columns, {"haul": [1, 2, 3], "length": [10, 10, 50]}, strata={"bank": 100, "deep": 300})
    assert values(hauls, "index") == pytest.approx([4.5])
    assert values(hauls, "index", total=True) == pytest.approx([1800])
    assert values(hauls, "lengths", lengths=[0, 30, 60]) == pytest.approx([2.5, 0.5])
    assert values(build(columns, strata="equal"), "index") == pytest.approx([8])


def test_strata_without_sizes_do_not_weigh_and_say_so(build):
    hauls = build({"haul": [1, 2, 3], "catch_number": [10, 20, 0], "stratum": ["a", "a", "b"]})
    assert values(hauls, "index") == pytest.approx([10])
    assert "no sizes" in hauls.warnings[0]
    with pytest.raises(InputError, match="a total needs the size"):
        aggregator(hauls, "index", total=True)


def test_a_year_that_misses_a_stratum_is_named(build):
    columns = {"haul": [1, 2, 3], "year": [2000, 2000, 2001], "catch_number": [4, 0, 4], "stratum": ["a", "b", "a"]}
    index = aggregator(build(columns, strata={"a": 1, "b": 3}), "index")
    assert index.table().value.tolist() == [1, 4]
    assert "some strata have no haul in 2001 step 1" in index.warnings[0]


def test_each_area_has_its_own_rows_and_total(build):
    columns = {"haul": [1, 2, 3], "catch_number": [2, 4, 5], "area": ["w", "w", "e"], "stratum": ["a", "a", "b"]}
    table = aggregator(build(columns, strata={"a": 10, "b": 100}), "index", total=True).table()
    assert table.to_dict("list") == {"year": [2000] * 2, "step": [1, 1], "area": ["e", "w"], "value": [500, 30]}


def test_unmeasured_hauls_are_divided_like_their_own_stratum(build):
    columns = {"haul": [1, 2, 3], "catch_number": [10, 30, 20], "stratum": ["a", "a", "b"]}
    hauls = build(columns, {"haul": [1, 3], "length": [10, 50]}, strata="equal")
    assert values(hauls, "index", lengths=[0, 30, 60]) == pytest.approx([10, 10])


@pytest.fixture
def subsampled(build):
    fish = {"haul": [1, 1, 2, 2], "length": [10, 20, 20, 35], "age": [1, NA, 2, 4], "Sex": list("FMFF")}
    return lambda **settings: build(
        {"haul": [1, 2, 3], "catch_number": [100, 2, 0], "effort": [2, 0.2, 1]}, fish, age_sampling="random", **settings
    )


def test_composition_is_raised_but_sums_to_the_fish_measured(subsampled):
    lengths = aggregator(subsampled(), "lengths", lengths={"from": 0, "to": 40, "by": 10})
    assert list(lengths.table()) == ["year", "step", "length", "length_to", "number"]
    assert lengths.table().number.tolist() == pytest.approx(np.array([0, 25, 30, 5]) / 60 * 4)
    assert values(subsampled(), "lengths", lengths=[10, 20, 30, 40], raised=False) == pytest.approx([1, 2, 1])


def test_long_fish_join_the_plus_group_of_a_composition_but_not_of_an_index(subsampled):
    composition = aggregator(subsampled(), "lengths", lengths=[15, 25, 30], raised=False)
    assert composition.table().number.tolist() == pytest.approx([2, 1])
    assert "1 fish shorter than 15 are left out" in composition.notes[0]
    assert "join the plus group" in composition.notes[1]
    assert values(subsampled(), "index", lengths=[15, 30]) == pytest.approx([10])
    assert values(subsampled(), "index", lengths=[15, 30], plus_group=True) == pytest.approx([35 / 3])


def test_fish_aged_at_random_share_their_hauls_catch(subsampled):
    assert values(subsampled(), "ages") == pytest.approx(np.array([50, 5, 0, 5]) / 60 * 3)
    assert values(subsampled(), "index", ages=(1, 2)) == pytest.approx([50 / 3, 5 / 3])


def test_biomass_comes_from_lengths(subsampled):
    hauls = subsampled(length_weight={"a": 0.01, "b": 2})
    assert values(hauls, "index", measure="biomass") == pytest.approx([(25 * 1 + 30 * 4 + 5 * 12.25) / 3])
    with pytest.raises(InputError, match="length_weight"):
        aggregator(subsampled(), "index", measure="biomass")


def test_a_subset_keeps_only_its_share_of_the_catch(subsampled):
    assert values(subsampled(fish_settings={"subset": {"Sex": "F"}}), "index") == pytest.approx([35 / 3])
    everything = subsampled(fish_settings={"where": {"Sex": "F"}})
    assert values(everything, "index") == pytest.approx([20])
    assert any("`subset`" in note for note in everything.notes)


def test_samples_are_raised_by_weight(build):
    hauls = build(
        {"haul": [1, 2], "catch_weight": [90, 5], "sample_weight": [10, 5]}, {"haul": [1, 2], "length": [5, 9]}
    )
    assert values(hauls, "lengths", lengths=[0, 8, 10]) == pytest.approx([1.8, 0.2])


def test_millimetres_fall_on_the_right_side_of_an_edge(build):
    millimetres = list(range(1, 1000))
    hauls = build({"haul": [1]}, {"haul": 1, "length": millimetres}, fish_settings={"length_scale": 0.1})
    assert values(hauls, "lengths", lengths={"from": 0.1, "to": 100, "by": 0.1}) == pytest.approx([1] * 999)
    unscaled = build({"haul": [1]}, {"haul": 1, "length": millimetres})
    assert "length_scale" in aggregator(unscaled, "lengths", lengths=[0, 100]).warnings[0]


@pytest.fixture
def keyed(build):
    """90 fish of 10 cm and 10 of 30 cm, of which two each were aged."""
    ages = {
        "haul": 1,
        "length": [10, 10, 30, 30],
        "age": [1, 2, 2, 3],
        "maturity": [1, 1, 2, 3],
        "weight": [1, 1, 9, 9],
    }

    def keyed(lengths=(10, 30), counts=(90, 10)):
        fish = {"haul": 1, "length": lengths, "count": counts}
        return build({"haul": [1]}, fish, ages, age_sampling="by-length", mature=[2, 3], immature=[1])

    return keyed


def test_age_length_key_undoes_sampling_by_length(keyed):
    assert values(keyed(), "index", ages=(1, 3)) == pytest.approx([45, 50, 5])
    assert values(keyed(), "ages") == pytest.approx([1.8, 2, 0.2])
    assert values(keyed(), "age-lengths", lengths=[0, 20, 40]) == pytest.approx([1.8, 0, 1.8, 0.2, 0, 0.2])
    assert values(keyed(), "lengths", lengths=[0, 20, 40]) == pytest.approx([90, 10])
    assert "misrepresent" in aggregator(keyed(), "ages", raised=False).warnings[0]


def test_mean_size_and_maturity_allow_for_the_key(keyed):
    assert values(keyed(), "mean-length") == pytest.approx([1, 10, 0, 2, 12, 6 * 2**0.5, 1, 30, 0])
    assert aggregator(keyed(), "mean-weight").table()["mean"].tolist() == pytest.approx([1, 1.8, 9])
    assert values(keyed(), "maturity", ages=(1, 3)) == pytest.approx([0, 1, 0.2, 1.8, 1, 0])
    table = aggregator(keyed(), "maturity", lengths=[0, 20, 25, 40]).table()
    assert table[["length", "mature", "immature"]].to_numpy().tolist() == [[0, 0, 2], [25, 2, 0]]


@pytest.mark.parametrize(("length", "expected"), [(5, [95, 100, 5]), (20, [70, 100, 30]), (21, [45, 100, 55])])
def test_a_class_with_no_aged_fish_borrows_from_the_nearest(keyed, length, expected):
    index = aggregator(keyed((10, 30, length), (90, 10, 100)), "index", ages=(1, 3))
    assert index.table().value.tolist() == pytest.approx(expected)
    assert "50% of the catch" in index.warnings[0]


def test_key_recovers_the_ages_of_a_simulated_catch(build):
    rng = np.random.default_rng(5)
    age = rng.choice([1, 2, 3, 4], 40_000, p=[0.6, 0.25, 0.1, 0.05])
    length = np.floor(rng.normal(15 * age, 4).clip(1))
    aged = np.concatenate([np.flatnonzero(length == value)[:40] for value in np.unique(length)])
    hauls = build(
        {"haul": [1]},
        {"haul": 1, "length": length},
        {"haul": 1, "length": length[aged], "age": age[aged]},
        age_sampling="by-length",
    )
    assert np.array(values(hauls, "ages")) / len(aged) == pytest.approx([0.6, 0.25, 0.1, 0.05], abs=0.01)
    assert aggregator(hauls, "mean-length").table()["mean"].tolist() == pytest.approx([14.5, 29.5, 44.5, 59.5], abs=0.5)


def test_a_year_with_no_fish_has_an_index_of_zero_and_no_composition(build):
    hauls = build({"haul": [1, 2], "year": [2000, 2001]}, {"haul": [1], "length": [10]})
    assert values(hauls, "index", lengths=[0, 20]) == [1, 0]
    assert aggregator(hauls, "lengths", lengths=[0, 20]).rows.year.tolist() == [2000]


def test_a_survey_split_by_the_end_of_a_step_is_pointed_out(build):
    hauls = build({"haul": range(21), "month": [3] * 20 + [4], "catch_number": 1}, step_months=[3] * 4)
    assert "far fewer hauls than usual in 2000 step 2" in aggregator(hauls, "index").warnings[0]


def test_tables_that_the_data_cannot_give_are_refused(subsampled):
    with pytest.raises(InputError, match="no fish has its length and maturity"):
        aggregator(subsampled(), "maturity", lengths=[0, 50])
    with pytest.raises(InputError, match="no fish lie in the table's groups"):
        aggregator(subsampled(), "lengths", lengths=[100, 200])


def test_a_table_past_the_limit_is_refused(build):
    hauls = build({"haul": range(9), "year": range(9)}, {"haul": [1], "length": [9], "age": [1]}, age_sampling="random")
    with pytest.raises(InputError, match="limit of 20,000,000"):
        aggregator(hauls, "age-lengths", lengths={"from": 0, "to": 10_000}, ages=(0, 500))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"table": "lengths"}, "give the length groups"),
        ({"table": "lengths", "lengths": [5, 5]}, "must rise"),
        ({"table": "lengths", "lengths": {"from": 0, "to": 9, "by": 2}}, "do not fill"),
        ({"table": "lengths", "lengths": {"from": 0, "to": 1e9}}, "the limit is 10,000"),
        ({"table": "ages", "ages": [3, 1]}, "youngest, oldest"),
        ({"table": "ages", "measure": "biomass"}, "belong to an index"),
        ({"table": "maturity"}, "lengths or ages"),
    ],
)
def test_contradictory_requests_are_refused(settings, message):
    with pytest.raises(ValidationError, match=message):
        Samples(survey="spring", **settings)


def test_thinning_splits_counted_rows_and_nests(build):
    fish = {"haul": [1, 1, 2], "length": [10, 20, 30], "age": [1, 2, 3], "count": [60, 40, 3]}
    hauls = build({"haul": [1, 2], "year": [2000, 2001]}, fish, age_sampling="random")

    def aged(**size):
        return np.array(values(thin_ages(hauls, np.random.default_rng(6), **size), "ages", raised=False)).reshape(2, 3)

    assert aged(number=10).sum(axis=1) == pytest.approx([10, 3])
    assert aged(share=0.5).sum(axis=1) == pytest.approx([50, 2])
    assert all((aged(number=n) <= aged(number=n + 1) + 1e-9).all() for n in range(1, 8))
    none = thin_ages(hauls, np.random.default_rng(6), number=0)
    assert np.isnan(none.fish.age).all()
    assert values(none, "index", lengths=[0, 15, 50]) == pytest.approx([60, 40, 0, 3])
    with pytest.raises(InputError, match="either the number"):
        thin_ages(hauls, np.random.default_rng(6))
