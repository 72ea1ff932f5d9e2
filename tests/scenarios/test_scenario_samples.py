import numpy as np
import pandas as pd
import pytest
from scipy import stats

from assess.io.hauls import to_frames
from assess.scenarios import scenario

SHORT = {"years": 25, "burn_in": 5}


def frames(result, fleet="survey"):
    hauls, fish = to_frames(result.estimation_model.spec.surveys[fleet])
    return hauls, fish.merge(hauls[["haul", "year", "step", "unit"]])


def within_reach(result, year):
    """By age and length, from the truth's own variables."""
    dataset = result.dataset.sel(year=year, stock="sprat")
    return (dataset["population"].isel(area=0) * dataset["selectivity"].sel(fleet="survey")).to_pandas()


@pytest.fixture(scope="module")
def large(sprat):
    return scenario(sprat, "flat-msy", sampling={"lengths": 4000, "ages": 1000, "fraction": 0.01}, **SHORT)


def test_each_survey_and_sample_of_landings_has_its_stated_size(large):
    for fleet in ("survey", "trawl"):
        _, fish = frames(large, fleet)
        measured = fish.groupby(["year", "step"])["count"].sum()
        assert list(measured.index) == [(year, step) for year in range(18, 26) for step in (1, 2)]
        assert set(measured) == {4000}
        assert set(fish.dropna(subset="age").groupby(["year", "step"])["count"].sum()) == {1000}


def test_hauls_have_poisson_shares_and_log_normal_errors(large):
    hauls, _ = frames(large)
    catches = hauls.pivot(index=["year", "step"], columns="unit", values="catch_number")
    assert catches.shape[1] == 100
    logs = np.log(catches.loc[:, catches.min() > 0])
    residuals = logs.sub(logs.mean(axis=1), axis=0).pipe(lambda table: table - table.mean())
    assert residuals.to_numpy().std() == pytest.approx(0.2, rel=0.1)
    shares = catches.sum() / catches.sum().mean()
    assert shares.var() == pytest.approx(1 / 3, rel=0.4)
    expected = [0.01 * within_reach(large, year).to_numpy().sum() for year in range(18, 26)]
    assert catches.xs(1, level="step").sum(axis=1).to_numpy() == pytest.approx(expected, rel=0.1)


def test_ages_and_lengths_are_those_within_reach(large):
    _, fish = frames(large)
    fish, expected = fish.query("year == 25 and step == 1").dropna(subset="age"), within_reach(large, 25)
    seen = fish.pivot_table("count", "age", "length", "sum").reindex_like(expected).fillna(0).to_numpy()
    expected = 1000 * expected.to_numpy() / expected.to_numpy().sum()
    common = expected > 5
    assert stats.chi2.sf(((seen - expected)[common] ** 2 / expected[common]).sum(), common.sum()) > 0.001


def test_maturity_follows_the_ogive(large):
    _, fish = frames(large)
    for length in (8.5, 10.5):
        own = fish[fish["length"] == length]
        expected = 1 / (1 + np.exp(-1.5 * (length - 10)))
        assert np.average(own["maturity"], weights=own["count"]) == pytest.approx(expected, abs=0.02)


def test_ageing_by_length_takes_as_many_from_each_class(sprat):
    sampling = {"lengths": 3000, "ages": 40, "age_sampling": "by-length", "length_class": 2}
    _, fish = frames(scenario(sprat, "flat-msy", sampling=sampling, **SHORT))
    fish = fish.query("year == 25 and step == 1")
    measured, aged = (table.groupby(table["length"] // 2)["count"].sum() for table in (fish, fish.dropna(subset="age")))
    assert aged.sum() == 40
    assert np.ptp(aged[measured > 20]) <= 1


def test_ages_are_misread_as_often_as_the_normal_error_says(sprat):
    exact, misread = (
        frames(scenario(sprat, "flat-msy", noise=False, sampling={"ageing_error": error}, **SHORT))[1]
        for error in (None, {"sd": 0.5})
    )
    true, read = (table.groupby("age")["count"].sum().to_numpy() for table in (exact, misread))
    assert read[0] == pytest.approx(true @ stats.norm.cdf(1.5, [1, 2, 3, 4], 0.5), rel=1e-4)


def test_one_seed_gives_one_scenario_and_nests_the_ages(sprat):
    few, again, many, other = (
        frames(scenario(sprat, seed=seed, sampling={"ages": ages}, **SHORT))[1]
        for seed, ages in ((1, 10), (1, 10), (1, 50), (2, 10))
    )
    pd.testing.assert_frame_equal(few, again)
    assert not few.equals(other)
    aged = [set(map(tuple, table.dropna()[["haul", "length", "age"]].to_numpy())) for table in (few, many)]
    assert aged[0] < aged[1]


def test_fish_that_are_alike_within_hauls_still_match_the_stock(sprat):
    """The share of the variance that lies between hauls is the stated correlation, less what whole centimetres lose."""
    sampling = {"lengths": 4000, "fraction": 0.01, "haul_correlation": 0.5}
    result = scenario(sprat, "flat-msy", sampling=sampling, **SHORT)
    fish = frames(result)[1].query("step == 1")
    fish = fish.loc[fish.index.repeat(fish["count"])]
    within = fish.groupby("haul")["length"].transform(lambda own: own - own.mean())
    assert 1 - within.var() / fish.groupby("year")["length"].var().mean() == pytest.approx(0.5, abs=0.07)
    reach = sum(
        table.sum() / table.to_numpy().sum() for table in (within_reach(result, year) for year in range(18, 26))
    )
    assert fish["length"].mean() == pytest.approx(np.average(reach.index, weights=reach), rel=0.025)
