"""The sd of log-normal data cell by cell, and an index with a fleet's selection pattern. All data are simulated."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import assess
from assess.estimate.diagnostics.residuals import one_step_residuals
from assess.likelihood.noise import Absorbed
from assess.model.simulation import data_simulators

YEARS, AGES = np.arange(2001, 2031), np.arange(1, 4)
F, M, WEIGHTS = np.array([0.1, 0.4, 0.5]), 0.2, np.array([0.5, 1.0, 3.0])
NUMBERS = 1000 * np.exp(F + M - np.cumsum(F + M))  # in equilibrium, without a plus group
CELLS = pd.DataFrame({"year": np.repeat(YEARS, 3), "age": np.tile(AGES, len(YEARS))})
EXPECTED = np.tile(NUMBERS, len(YEARS))
POWER = {"variance_power": 1.2, "variance_reference": 500}


def model_of(data, stock=None, survey=None, **component):
    cod = {"ages": [1, 3], "mortality": M, "weight": 1, "maturity": 1, "plus_group": False}
    cod |= {"initial": {"numbers": NUMBERS.tolist()}, "recruitment": {"numbers": 1000}} | (stock or {})
    index = {"type": "log-normal", "fleet": "survey", "data": data, "catchability": 1} | component
    return assess.load(
        {
            "time": {"years": [int(YEARS[0]), int(YEARS[-1])]},
            "stocks": {"cod": cod},
            "fleets": {"trawl": {"fishing_mortality": F.tolist()}, "survey": survey or {}},
            "components": {"index": index},
        }
    )


def observed(sd, seed=1):
    return CELLS.assign(value=EXPECTED * np.exp(np.random.default_rng(seed).normal(0, sd, len(CELLS))))


def sd_at(expected, sd=0.3):
    """A log-normal's CV^2 is exp(sd^2) - 1, and its variance is CV^2 mean^2."""
    variance = np.expm1(sd**2) * 500**2 * (expected / 500) ** 1.2
    return np.sqrt(np.log1p(variance / expected**2))


PRECISION = np.where(CELLS["year"] < 2010, 4.0, np.nan)
CASES = {
    "precision": ({"precision": PRECISION}, {}, np.where(CELLS["year"] < 2010, 0.15, 0.3)),
    "fixed_sd": ({"fixed_sd": PRECISION / 40}, POWER, np.where(CELLS["year"] < 2010, 0.1, sd_at(EXPECTED))),
    "sd_factor": (
        {},
        {"sd_factor": {"year": {"2001": 1, "2020": {"age": {"1": 2, "2": 1}}}}},
        np.where((CELLS["year"] >= 2020) & (CELLS["age"] == 1), 0.6, 0.3),
    ),
    "variance_power": ({}, POWER, sd_at(EXPECTED)),
}


@pytest.mark.parametrize(("columns", "keys", "sd"), CASES.values(), ids=CASES)
def test_each_cell_is_scored_and_drawn_with_its_own_sd(columns, keys, sd):
    data = observed(sd).assign(**columns)
    model = model_of(data, sd=0.3, **keys)
    density = stats.norm.logpdf(np.log(data["value"]), np.log(EXPECTED), sd).sum()
    assert model.objective() == pytest.approx(-2 * density - len(data) * np.log(2 * np.pi * 0.01**2))

    x, rng = model.problem.start, np.random.default_rng(2)
    simulator = data_simulators(model.problem, x, {"index": 1.0}, {"index": Absorbed()})["index"]
    stated = np.log([simulator.draw(EXPECTED, rng, x) / EXPECTED for _ in range(1000)])
    assert stated.std(axis=0) == pytest.approx(sd, rel=0.1)
    # From the residuals each age has its own level, and the cells keep their proportions.
    shares = (np.log([simulator.draw(EXPECTED, rng) / EXPECTED for _ in range(1000)]).std(axis=0) / sd).reshape(-1, 3)
    assert shares / shares.mean(axis=0) == pytest.approx(1, rel=0.1)


def test_data_of_a_smaller_stock_are_drawn_with_its_larger_sd():
    model = model_of(observed(sd_at(EXPECTED)), sd=0.3, **POWER)
    x, rng, few = model.problem.start, np.random.default_rng(2), EXPECTED / 30
    simulator = data_simulators(model.problem, x, {"index": 1.0}, {"index": Absorbed()})["index"]
    drawn = np.log([simulator.next_year(few, rng, x) / few for _ in range(1000)])
    assert drawn.std(axis=0) == pytest.approx(sd_at(few), rel=0.1)


def test_one_step_residuals_are_centred_where_the_variance_follows_the_prediction():
    """Recruits are seen once each, so a residual is the error of their prior, in units of its sd."""
    stock = {"recruitment": {"numbers": {"random": "independent", "median": 1000, "sd": 0.5}}}
    data = CELLS[CELLS["age"] == 1].assign(value=1000.0)
    objective = model_of(data, stock, sd=0.5, **POWER).problem
    residuals = one_step_residuals(objective, objective.at_mode(objective.start)[0])["residual"]
    assert residuals.to_numpy()[1:] == pytest.approx(0, abs=0.005)


def test_an_index_with_the_selection_pattern_of_a_fleet():
    data, survey = pd.DataFrame({"year": YEARS, "value": 1.0}), {"timing": 0.5, "weight": WEIGHTS.tolist()}
    model = model_of(data, survey=survey, sd=0.3, measure="biomass", selected_by="trawl")
    fishable = (F / F.sum() * NUMBERS * np.exp(-(F + M) / 2) * WEIGHTS).sum()
    assert assess.Result(model.simulate()).fitted("index")["predicted"].to_numpy() == pytest.approx(fishable)


@pytest.mark.parametrize(
    ("columns", "keys", "message"),
    [
        ({"precision": 0.0}, {}, "'precision' is not positive"),
        ({}, {"sd_factor": 0}, r"sd_factor\): this must be positive"),
        ({}, {"variance_power": 1.5}, "go together"),
        ({}, POWER | {"catchability": None}, "a survey's catchability is a parameter"),
        ({}, {"selected_by": "survey"}, "there is no fishing fleet 'survey'"),
        ({}, {"selected_by": "trawl", "fleet": "trawl"}, "a catch has its own selection pattern"),
    ],
)
def test_what_cannot_be_meant_is_refused(columns, keys, message):
    with pytest.raises(assess.InputError, match=message):
        model_of(observed(0.3).assign(**columns), sd=0.3, **keys).objective()
