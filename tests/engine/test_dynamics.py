"""What is true of fish, in closed form."""

import numpy as np
import pytest
from scipy.stats import betabinom

from assess.engine.grids import beta_binomial, grid_of
from tests.helpers.gradients import gradient_error
from tests.helpers.small import YEARS, small_model

UNFISHED = {"fleets.trawl": None, "stocks.fish.recruitment": None}


def free(start):
    return {"start": start, "bounds": sorted([start / 10, start * 10])}


def test_jumps_are_beta_binomial():
    mean, grid = np.linspace(0.1, 8.5, 8)[None, :], grid_of(tuple(range(9)))
    expected = betabinom.pmf(np.arange(10)[:, None], 9, 20 * mean / (9 - mean), 20)
    np.testing.assert_allclose(beta_binomial(mean, 20.0, 9, grid), expected, rtol=1e-11)


def test_growth_ageing_and_migration_conserve_numbers(tmp_path):
    moves = {"areas": ["a", "b"], "stocks.fish.migration": {"steps": 1, "shares": {"a": {"b": "length / 100"}}}}
    numbers = small_model(tmp_path, UNFISHED | moves | {"stocks.fish.mortality": 0}).simulate().numbers
    np.testing.assert_allclose(numbers, 2e6 * np.exp(-0.3 * np.arange(2, 7)).sum(), rtol=1e-12)


def test_an_unfished_cohort_follows_von_bertalanffy_and_decays_at_its_mortality(tmp_path):
    cohort = {"stocks.fish.initial.ages": [2, 2], "stocks.fish.growth.t0": -0.5, "stocks.fish.lengths.to": 120}
    run = small_model(tmp_path, UNFISHED | cohort).simulate().sel(stock="fish", area="all", step=2, year=YEARS[:5])
    ages = np.arange(3, 8)
    np.testing.assert_allclose(run.step_mean_length, 80 * (1 - np.exp(-0.25 * (ages + 0.5))), rtol=1e-4)
    np.testing.assert_allclose(run.step_numbers, 1e6 * np.exp(-0.3 * ages), rtol=1e-12)


def test_instantaneous_fishing_follows_baranov(tmp_path):
    fleet = {"fishing_mortality": 0.4, "selectivity": [0, 0.5, 1, 1, 1, 1]}
    still = {
        "time.steps": [12],
        "stocks.fish.growth": None,
        "stocks.fish.initial.mean_length": 40,
        "stocks.fish.weight": 2,
    }
    run = small_model(tmp_path, UNFISHED | still | {"fleets.trawl": fleet}).simulate().sel(year=2000)
    f, numbers = 0.4 * np.array([0.5, 1, 1, 1, 1]), 1e6 * np.exp(-0.3 * np.arange(2, 7))
    assert float(run.catch) == pytest.approx(2 * np.sum(numbers * f / (f + 0.3) * (1 - np.exp(-f - 0.3))), rel=1e-12)
    assert float(run.step_numbers.sum()) == pytest.approx(np.sum(numbers * np.exp(-f - 0.3)), rel=1e-12)
    np.testing.assert_allclose(run.f_at_age[1:], f, rtol=1e-12)
    assert (float(run.f), run.f.kind) == (pytest.approx(0.4), "instantaneous F")


@pytest.mark.parametrize("substeps", [1, 3])
def test_yearly_landings_are_taken_in_full_over_uneven_steps(tmp_path, substeps):
    run = small_model(tmp_path, {"time.steps": [2, 10], "time.substeps": substeps}).simulate()
    np.testing.assert_allclose(run.catch, 1e5, rtol=1e-12)
    assert not run.understocking.any()


def test_no_more_than_95_percent_is_taken_and_the_rest_is_reported(tmp_path):
    model = small_model(tmp_path, {"time.steps": [12], "fleets.trawl": {"landings": 1e8, "selectivity": 1}})
    run = model.simulate()
    assert float(run.catch[0]) == pytest.approx(0.95 * float(run.biomass[0]))
    assert model.objective() == pytest.approx(float(((1e8 - run.catch) ** 2).sum()))
    assert "Understocking" in run.warnings


def test_recruits_follow_the_curve_and_may_enter_another_stock(tmp_path):
    curve = {
        "type": "beverton-holt",
        "asymptote": 2e6,
        "half_saturation": 3e5,
        "spawners": "fish",
        "mean_length": 12,
        "sd_length": 2,
    }
    young = {"ages": [0, 0], "lengths": {"from": 4, "to": 30, "by": 1}, "mortality": 1, "weight": {"a": 1e-5, "b": 3}}
    young |= {"recruitment": curve | {"deviations": "0.01 * (year - 2000)"}, "transition": {"into": "fish"}}
    changes = {"stocks.fish.recruitment": None, "stocks.young": young, "fleets.trawl": None}
    run = small_model(tmp_path, changes).simulate()
    np.testing.assert_allclose(run.recruits, 2e6 * run.ssb / (3e5 + run.ssb) * np.exp(0.01 * np.arange(10)), rtol=1e-12)
    arrived = run.population.sel(stock="fish", age=1).sum(("area", "length"))
    np.testing.assert_allclose(arrived[1:], run.recruits[:-1] * np.exp(-0.5), rtol=1e-12)


def test_maturing_loses_no_fish_between_unlike_grids(tmp_path):
    adults = {"ages": [2, 4], "lengths": {"from": 21, "to": 66, "by": 3}, "mortality": 0, "weight": {"a": 2e-5, "b": 3}}
    moves = {"stocks.fish.maturity": None, "stocks.fish.maturation": {"into": "adults", "slope": 0.2, "l50": 40}}
    run = small_model(tmp_path, UNFISHED | moves | {"stocks.fish.mortality": 0, "stocks.adults": adults}).simulate()
    np.testing.assert_allclose(run.numbers, run.numbers[0], rtol=1e-12)
    adult = run.population.sel(stock="adults").sum(("area", "age"))
    np.testing.assert_allclose(run.ssb, (adult * 2e-5 * run.length**3).sum("length"), rtol=1e-12)


def test_growth_can_differ_by_cohort(tmp_path):
    changes = {
        "stocks.fish.growth.k": {"cohort": {"1990": 0.25, "2002": 0.4, "2003": 0.25}},
        "stocks.fish.recruitment.mean_length": 20,
    }
    fish = small_model(tmp_path, {"fleets.trawl": None} | changes).simulate().population.sum(("stock", "area"))
    mean = (fish * fish.length).sum("length") / fish.sum("length")
    for year, k in ((2004, 0.25), (2005, 0.4), (2006, 0.25)):
        assert float(mean.sel(year=year, age=3)) == pytest.approx(80 - 60 * np.exp(-1.5 * k), rel=1e-5)


def test_a_sated_predator_eats_its_maximum(tmp_path):
    predation = {"max_consumption": 0.01, "half_feeding": 0, "prey": {"krill": {"suitability": 1}}}
    changes = {
        "time.steps": [12],
        "foods.krill": {"biomass": 1e9, "lengths": [1, 3], "energy": 4},
        "stocks.fish.predation": predation,
    }
    run = small_model(tmp_path, changes).simulate()
    np.testing.assert_allclose(run.consumption.sel(stock="fish", prey="krill"), run.numbers * 0.01 * 12 / 4, rtol=1e-12)


INDEX = {"type": "index", "fleet": "trawl", "measure": "biomass", "data": "index.csv"}
FEATURES = {
    "double normal": {
        "fleets.trawl.selectivity": {
            "type": "double-normal",
            "mode": free(41.3),
            "sd_below": free(9),
            "sd_above": free(20),
        }
    },
    "double logistic": {
        "fleets.trawl.selectivity": {
            "type": "double-logistic",
            "slope": free(0.3),
            "l50": free(30),
            "falling_slope": free(0.1),
            "falling_l50": free(60),
        }
    },
    "selectivity by age": {"fleets.trawl.selectivity": free(0.5) | {"by": "age"}},
    "blocks": {"fleets.trawl.selectivity.l50": free(35) | {"blocks": [2000, 2005]}},
    "Baranov beside landings": {
        "fleets.other": {"fishing_mortality": free(0.2) | {"by": "year"}, "selectivity": "length / 90"}
    },
    "mortality by length": {"parameters.m": free(0.3), "stocks.fish.mortality": "m * (length / 40)^-0.5 + 0.01 * age"},
    "density": {"parameters.m": free(3e-7), "stocks.fish.mortality": "m * biomass(fish)"},
    "growth by cohort": {"stocks.fish.growth.k": free(0.25) | {"by": "cohort"}},
    "weight by year": {"stocks.fish.weight.a": free(1e-5) | {"by": "year"}},
    "priors": {"stocks.fish.growth.linf": free(80.5) | {"prior": {"type": "log-normal", "median": 70, "sd": 0.1}}},
    "spawning costs": {"stocks.fish.spawning": {"mortality": free(0.2), "weight_loss": free(0.1)}},
    "deviations": {"stocks.fish.recruitment.deviations": {"sd": 0.5, "start": 0.1}},
}


@pytest.mark.parametrize("name", FEATURES)
def test_gradients_of_what_gadget_lacks(tmp_path, name):
    index = {"year": YEARS, "step": 2, "value": np.random.default_rng(1).lognormal(0, 0.3, 10)}
    assert gradient_error(small_model(tmp_path, FEATURES[name] | {"components.index": INDEX}, index=index)) < 1e-5
