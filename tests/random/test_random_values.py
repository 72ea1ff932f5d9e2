"""Any value can be random, in a stock with lengths too. All data are simulated."""

import jsonschema
import numpy as np
import pytest
from scipy import stats

import assess
from tests.helpers.gradients import gradient_error
from tests.helpers.small import YEARS, small_model

INDEX = {"year": YEARS, "step": 1, "value": 2e6 * np.exp(np.random.default_rng(0).normal(0, 0.2, 10))}
SURVEY = {"type": "log-normal", "fleet": "survey", "data": "index.csv", "sd": 0.2, "catchability": 1}
BASE = {"components.index": SURVEY, "stocks.fish.initial.numbers": "1e6 * exp(-0.3 * age)"}
LOGISTIC = {"type": "logistic", "slope": 0.3}
RANDOM = {
    "recruits": {"stocks.fish.recruitment.deviations": {"random": "ar1"}},
    "mortality": {"stocks.fish.mortality": {"random": "ar1", "median": 0.3, "ages": [2, 4], "age_correlation": 0.5}},
    "growth": {
        "stocks.fish.growth.k": {"random": "walk", "median": 0.25, "sd": {"start": 0.05, "bounds": [0.01, 1]}},
        "components.index.measure": "biomass",
        "components.index.catchability": 3,
    },
    "selectivity": {"fleets.survey.selectivity": LOGISTIC | {"l50": {"random": "independent", "mean": 20}}},
    "catchability": {"components.index.catchability": {"random": "walk", "start": 1}},
    "F at age": {
        "fleets.trawl.landings": None,
        "fleets.trawl.fishing_mortality": {
            "random": "independent",
            "median": {"start": 0.2, "bounds": [0.01, 1]},
            "age_groups": [[1, 2], 3, [4, 5, 6]],
            "age_structure": "unstructured",
        },
    },
    "survival": {"stocks.fish.process_error": {"age_structure": "equal", "age_correlation": 0.3}},
}


@pytest.mark.parametrize("changes", RANDOM.values(), ids=RANDOM)
def test_the_marginal_gradient_is_right_and_the_model_is_saved_whole(tmp_path, changes):
    model = small_model(tmp_path / "model", BASE | changes, index=INDEX)
    assert model.random
    assert gradient_error(model) < 2e-6
    jsonschema.validate(model.spec.document, assess.schema())
    moved = model.start * 1.1
    assess.Result(model.simulate(moved), model).save(tmp_path / "result")
    assert assess.load(tmp_path / "result").objective() == pytest.approx(model.objective(moved), abs=1e-7)
    future = assess.project(model, draws=4, years=3, jobs=1).dataset["projected_biomass"].values
    assert np.isfinite(future).all()


def test_a_random_catchability_is_an_error_of_the_index(tmp_path):
    """Independent errors of 0.15 and 0.2 are one of 0.25."""
    changes = {"components.index.catchability": {"random": "independent", "median": 1, "sd": 0.15}}
    predicted = assess.Result(small_model(tmp_path, BASE, index=INDEX).simulate()).fitted()["predicted"]
    expected = -stats.norm.logpdf(np.log(INDEX["value"] / predicted), 0, 0.25).sum()
    assert small_model(tmp_path, BASE | changes, index=INDEX).objective() == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize(
    ("structure", "correlation", "matrix"),
    [
        ("ar1", {"age": {"2": 0.5, "3": -0.4}}, [[1, 0.5, -0.2], [0.5, 1, -0.4], [-0.2, -0.4, 1]]),
        ("equal", 0.3, [[1, 0.3, 0.3], [0.3, 1, 0.3], [0.3, 0.3, 1]]),
        (
            "unstructured",
            {"start": 0.6, "bounds": [-1, 1], "by": "age"},
            [[1, 0.6, 0.6], [0.6, 1, 0.744], [0.6, 0.744, 1]],
        ),
    ],
)
def test_correlated_errors_have_the_multivariate_normal_density(tmp_path, structure, correlation, matrix):
    table = {"year": [2001] * 3 + [2002] * 2, "step": 1, "age": [2, 3, 4, 2, 4], "value": [9e5, 3e5, 4e5, 7e5, 2e5]}
    own = SURVEY | {"age_structure": structure, "age_correlation": correlation}
    model = small_model(tmp_path, {"components.index": own}, index=table)
    rows, covariance = assess.Result(model.simulate()).fitted(), 0.04 * np.array(matrix)
    gaps = np.log(rows["observed"] / rows["predicted"]).to_numpy()
    expected = stats.multivariate_normal.logpdf(gaps[:3], cov=covariance)
    expected += stats.multivariate_normal.logpdf(gaps[3:], cov=covariance[::2, ::2])
    assert model.problem.negative_log_likelihood(model.objective()) == pytest.approx(-expected, abs=1e-10)


def test_a_variance_that_goes_to_zero_is_named(tmp_path):
    exact = INDEX | {"value": assess.Result(small_model(tmp_path, BASE, index=INDEX).simulate()).fitted()["predicted"]}
    result = assess.fit(
        small_model(
            tmp_path,
            BASE | RANDOM["recruits"] | {"stocks.fish.recruitment.deviations.random": "independent"},
            index=exact,
        )
    )
    assert result.converged
    assert any("The variance goes to zero in fish.recruitment.deviations.sd" in text for text in result.warnings)


def test_effects_that_no_data_see_are_named(tmp_path):
    """The survey sees only recruits, before any of them die."""
    recruits = BASE | {"fleets.survey.selectivity": "age == 1", "stocks.fish.recruitment.at": "start"}
    walk, about = {"random": "walk", "start": 0.3, "sd": 0.1}, {"random": "independent", "median": 0.3, "sd": 0.1}
    recruits["fleets.trawl.landings"] = 0
    with pytest.raises(assess.InputError, match=r"no data decide the random effect fish\.mortality\.log\."):
        assess.fit(small_model(tmp_path, recruits | {"stocks.fish.mortality": walk}, index=INDEX))
    result = assess.fit(small_model(tmp_path, recruits | {"stocks.fish.mortality": about}, index=INDEX))
    assert any("No data bear on the random effects fish.mortality" in text for text in result.warnings)


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ({"random": "independent"}, "has no centre"),
        ({"random": "ar2", "median": 1}, "Did you mean 'ar1'"),
        ({"random": "ar1", "start": 0.2}, "only a walk has a start"),
        ({"random": "walk", "start": 0.2, "autocorrelation": 0.5}, "only an ar1"),
        ({"random": "walk", "start": 0.2, "age_correlation": 0.5}, "one value for all ages"),
        ({"random": "walk", "start": 0.2, "sd": 0}, "cannot be an sd"),
        ({"random": "walk", "start": 0.2, "by": "age", "age_correlation": 1}, "a correlation cannot be 1"),
        ({"random": "walk", "start": 0.2, "age_groups": [1, 2]}, "age 3 is in none of the age_groups"),
    ],
)
def test_a_faulty_process_is_refused_by_its_key(tmp_path, value, message):
    with pytest.raises(assess.InputError, match=rf"stocks\.fish\.mortality.*{message}"):
        small_model(tmp_path, BASE | {"stocks.fish.mortality": value}, index=INDEX)


BY_AGE = {"ages": [1, 3], "mortality": 0.2, "weight": [1, 2, 3], "maturity": [0, 1, 1], "initial": {"numbers": 1000}}
PLAIN = {"time.steps": None, "fleets": {"trawl": {"fishing_mortality": [0.1, 0.3, 0.5]}}, "summary.f_ages": [2, 3]}
CURVE = {"type": "beverton-holt", "asymptote": 2000, "half_saturation": 3000}


@pytest.mark.parametrize("lag", [0, 1, 2])
def test_a_curve_takes_the_ssb_of_its_lag_after_the_deaths_before_spawning(tmp_path, lag):
    stock = BY_AGE | {"recruitment": CURVE | {"lag": lag}, "f_before_spawning": 0.5, "m_before_spawning": 0.25}
    model = small_model(tmp_path, PLAIN | {"stocks.fish": stock})
    found = model.simulate()
    ssb, recruits = found["ssb"].values, found["recruits"].values
    assert ssb[0] == pytest.approx(2000 * np.exp(-0.2) + 3000 * np.exp(-0.3))
    assert recruits[lag:] == pytest.approx((2000 * ssb / (3000 + ssb))[: len(ssb) - lag])
    assert found["f_bar"].values == pytest.approx(0.4)
    assert found["f"].values == pytest.approx(0.4)
    longer = model.with_values({"time.years": [2000, 2014]}).simulate()["ssb"].values[10:]
    future = assess.project(model, years=5, recruits="curve", jobs=1).dataset["projected_ssb"].values.ravel()
    assert future == pytest.approx(longer, rel=1e-6)
