"""Scores against textbook formulas, and what becomes of data that do not fit the model's grid."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import assess
from tests.helpers.gradients import gradient_error
from tests.helpers.small import YEARS, fitted, score, small_model

LENGTHS = {"type": "composition", "fleet": "survey", "data": "data.csv"}
INDEX = {"type": "index", "data": "data.csv", "step": 1}


def with_data(folder, component, data, changes=None, **tables):
    return small_model(folder, {"components.c": component} | (changes or {}), data=data, **tables)


def counts(lengths, numbers=10, year=2003, **more):
    return {"year": year, "step": 1, "length": lengths, "number": numbers, **more}


def start_of(model, year=2003):
    return model.simulate().population.sel(year=year).sum(("stock", "area"))


def test_groups_that_straddle_bins_are_shared_in_proportion(tmp_path):
    grid = {"stocks.fish.lengths": {"from": 1, "to": 137, "by": 2}}
    model = with_data(tmp_path, LENGTHS | {"lengths": [20, 40, 60], "plus_group": False}, counts([20, 40]), grid)
    fish = start_of(model).sum("age")
    halves = np.array(
        [fish.sel(length=slice(low, low + 20)).sum() - fish.sel(length=[low, low + 20]).sum() / 2 for low in (20, 40)]
    )
    np.testing.assert_allclose(fitted(model, "c").predicted, 20 * halves / halves.sum(), rtol=1e-12)
    assert "shared between bins in proportion" in model.notes[0]


def test_finer_bins_are_pooled_to_the_models(tmp_path):
    fine = with_data(tmp_path / "fine", LENGTHS, counts(range(20, 60), range(40)))
    coarse = with_data(tmp_path / "coarse", LENGTHS, counts(range(20, 60, 2), range(1, 80, 4)))
    assert fine.objective() == pytest.approx(coarse.objective(), rel=1e-12)
    assert "pooled" in fine.notes[0]


def test_longer_and_older_fish_join_the_plus_groups(tmp_path):
    beyond = with_data(tmp_path / "a", LENGTHS, counts([40, 82, 90, 120], [5, 1, 2, 4], age=[3, 6, 6, 9]))
    within = with_data(tmp_path / "b", LENGTHS, counts([40, 82], [5, 7], age=[3, 6]))
    assert beyond.objective() == pytest.approx(within.objective(), rel=1e-12)
    assert "4 fish are older" in beyond.notes[0]
    assert "6 fish are longer" in beyond.notes[1]


def test_rows_outside_the_years_are_counted_and_unknown_names_refused(tmp_path):
    model = with_data(tmp_path, LENGTHS, counts([20, 40, 20, 40], year=[2003, 2003, 1990, 2020]))
    assert "2 rows are left out (lines 4-5): outside the years" in model.notes[0]
    for column, name, meant in (("fleet", "survy", "survey"), ("stock", "fsh", "fish"), ("area", "nort", "north")):
        with pytest.raises(
            assess.InputError, match=rf"data.csv, line 2: there is no {column} '{name}'. Did you mean '{meant}'"
        ):
            with_data(tmp_path, LENGTHS, counts([20, 40], **{column: name}), {"areas": ["north"]})


def test_a_repeated_index_year_is_refused_and_repeated_counts_are_added(tmp_path):
    with pytest.raises(assess.InputError, match=r"data.csv, lines 2 and 4: year 2001 appears twice"):
        with_data(tmp_path, INDEX, {"year": [2001, 2002, 2001], "value": 1})
    assert fitted(with_data(tmp_path, LENGTHS, counts([20, 40, 20], [1, 2, 4])), "c").observed.tolist() == [5, 2]


@pytest.mark.parametrize("value", [0, -3])
def test_an_index_without_a_logarithm_is_refused_unless_it_is_to_be_skipped(tmp_path, value):
    data = {"year": YEARS[:4], "value": [4, value, 5, 7]}
    with pytest.raises(assess.InputError, match=r'data.csv, line 3: .*zeros = "skip"'):
        with_data(tmp_path, INDEX, data)
    skipped = with_data(tmp_path, INDEX | {"zeros": "skip"}, data).objective()
    assert skipped == pytest.approx(with_data(tmp_path, INDEX, pd.DataFrame(data).drop(index=1)).objective())


@pytest.mark.parametrize("slope", [1, "free"])
def test_an_index_is_a_regression_on_the_stock_at_the_end_of_the_step(tmp_path, slope):
    values = np.random.default_rng(0).lognormal(0, 0.3, 10)
    model = with_data(tmp_path, INDEX | {"slope": slope, "measure": "biomass"}, {"year": YEARS, "value": values})
    x, y = np.log(model.simulate().step_biomass.sel(step=1).values.ravel()), np.log(values)
    expected = 10 * np.var(y - x) if slope == 1 else np.polyfit(x, y, 1, full=True)[1][0]
    assert score(model, "c") == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize("likelihood", ["sum-of-squares", "multinomial", "pearson", "gamma", "log-total"])
def test_empty_samples_add_nothing_and_absent_fish_keep_all_finite(tmp_path, likelihood):
    component, changes = (
        LENGTHS | {"likelihood": likelihood},
        {"stocks.fish.mortality": {"start": 0.3, "bounds": [0.1, 1]}},
    )
    changes["fleets.survey.selectivity"] = "length > 30"
    empty = with_data(
        tmp_path / "a", component, counts([20, 30, 20, 30], [3, 4, 0, 0], year=[2003, 2003, 2004, 2004]), changes
    )
    value, gradient = empty.objective_and_gradient(empty.start)
    assert value == pytest.approx(with_data(tmp_path / "b", component, counts([20, 30], [3, 4]), changes).objective())
    assert np.isfinite(gradient).all()
    assert empty.problem.points() == {"c": 2}


def test_multinomial_and_dirichlet_multinomial_are_scipys(tmp_path):
    seen, data = np.array([30, 12, 8]), counts([4, 40, 50], [30, 12, 8])
    plain = with_data(tmp_path, LENGTHS | {"likelihood": "multinomial"}, data)
    shares = fitted(plain, "c").predicted.to_numpy() / 50
    deviance = 2 * (
        stats.multinomial.logpmf(seen, 50, seen / 50) - stats.multinomial.logpmf(seen, 50, shares / shares.sum())
    )
    assert score(plain, "c") == pytest.approx(deviance, rel=1e-9)
    free = {"stocks.fish.mortality": {"start": 0.3, "bounds": [0.1, 1]}}
    spread = with_data(
        tmp_path,
        LENGTHS | {"likelihood": "dirichlet-multinomial", "theta": {"start": 0.4, "bounds": [0.01, 9]}},
        data,
        free,
    )
    assert score(spread, "c") == pytest.approx(-2 * stats.dirichlet_multinomial.logpmf(seen, 20 * shares, 50), rel=1e-9)
    assert gradient_error(spread) < 1e-5


def test_ageing_error_moves_fish_between_ages(tmp_path):
    data, matrix = {"year": 2003, "step": 2, "age": range(1, 7), "number": 10}, 0.8 * np.eye(6) + 0.2 * np.eye(6, k=1)
    matrix[-1, -1] = 1
    exact = fitted(with_data(tmp_path, LENGTHS, data), "c").predicted.to_numpy()
    wide = pd.DataFrame(matrix, columns=range(1, 7)).assign(age=range(1, 7))
    misread = with_data(tmp_path, LENGTHS | {"ageing_error": "error.csv"}, data, error=wide)
    np.testing.assert_allclose(fitted(misread, "c").predicted, exact @ matrix, rtol=1e-12)
    normal = with_data(tmp_path, LENGTHS | {"ageing_error": {"sd": 0.5}}, data)
    chances = np.diff(stats.norm.cdf([-np.inf, 1.5, 2.5, 3.5, 4.5, 5.5, np.inf], np.arange(1, 7)[:, None], 0.5))
    np.testing.assert_allclose(fitted(normal, "c").predicted, exact @ chances, rtol=1e-7)


def test_maturity_is_the_share_under_the_ogive(tmp_path):
    data = {"year": 2003, "step": 1, "length": [36, 38, 40], "length_to": [38, 40, 42], "mature": 3, "immature": 7}
    table = fitted(with_data(tmp_path, LENGTHS | {"type": "maturity"}, data), "c").query("group == 'mature'")
    np.testing.assert_allclose(table.predicted, 10 / (1 + np.exp(-0.3 * (np.array([37, 39, 41]) - 40))), rtol=1e-12)


def test_yearly_data_pool_the_steps(tmp_path):
    rate = {"fleets.trawl.landings": None, "fleets.trawl.harvest_rate": 0.3}
    pooled = {"fleet": "trawl", "data": "data.csv", "yearly": True}
    model = with_data(tmp_path, pooled | {"type": "catch"}, {"year": YEARS, "catch": 1e5}, rate)
    np.testing.assert_allclose(fitted(model, "c").predicted, (weight := model.simulate().catch), rtol=1e-12)
    numbers = fitted(
        with_data(tmp_path, pooled | {"type": "catch", "measure": "numbers"}, {"year": YEARS, "value": 1}, rate), "c"
    )
    mean = fitted(
        with_data(tmp_path, pooled | {"type": "mean-weight"}, {"year": YEARS, "number": 9, "mean": 1}, rate), "c"
    )
    np.testing.assert_allclose(mean.predicted, weight / numbers.predicted.to_numpy(), rtol=1e-12)


def test_priors_and_deviations_cost_their_squared_z(tmp_path):
    prior = {"start": 80, "bounds": [50, 99], "prior": {"mean": 74, "sd": 2}}
    model = small_model(
        tmp_path, {"stocks.fish.growth.linf": prior, "stocks.fish.recruitment.deviations": {"sd": 0.5, "start": 0.25}}
    )
    assert (score(model, "priors"), score(model, "deviations")) == pytest.approx((9, 10 * 0.25))


def test_beyond_a_bound_gadgets_penalty_applies(tmp_path):
    changes = {
        "stocks.fish.mortality": {"start": 0.3, "bounds": [0.1, 0.5]},
        "components.b": {"type": "bounds", "upper_weight": 7},
    }
    model = with_data(tmp_path, INDEX, {"year": YEARS, "value": 1}, changes)
    assert model.objective([2.5]) == pytest.approx(model.objective([0.5]) + 7 * 2**2)
    assert model.objective_and_gradient([2.5])[1] == pytest.approx([28])


@pytest.mark.parametrize(
    "text",
    [
        "year,step,20,30,40\n2003,1,5,6,7\n",
        "Lengths of the survey\n\nYear ;Step;len20;len30;len40\n2003.0;1;5,0;6;7\n",
        "sep=\t\nNUMBER\tlength\tstep\tyear\n5\t20\t1\t2003\n6\t30\t1\t2003\n7\t40+\t1\t2003\nNA\t30\t2\t2003\n",
    ],
)
def test_compositions_as_people_lay_them_out(tmp_path, text):
    expected = with_data(tmp_path, LENGTHS, counts([20, 30, 40], [5, 6, 7])).objective()
    assert with_data(tmp_path, LENGTHS, text).objective() == expected


def test_a_header_that_could_be_ages_or_lengths_is_not_guessed(tmp_path):
    with pytest.raises(assess.InputError, match='headers = "age"'):
        with_data(tmp_path, LENGTHS, "year,step,4,6,8,10\n2003,1,5,6,7,8\n")
