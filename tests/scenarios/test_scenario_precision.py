"""Precision against the numbers of fish, beside the Hessian, the bootstrap and the root of n."""

import json
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import assess
from assess.errors import InputError
from assess.model.model import Model
from assess.model.objective import spread_parameters
from assess.spec.specification import Setting
from tests.helpers.small import command, environment

EXAMPLES = Path(__file__).parents[2] / "examples"


def last_cv(fit):
    return float((fit.dataset["ssb_se"] / fit.dataset["ssb"])[-1])


def design(result, measured, aged):
    table = result.tables()["designs"]
    return table[np.isclose(table["measured_factor"], measured) & np.isclose(table["aged_factor"], aged)].iloc[0]


@pytest.fixture(scope="module")
def fit():
    """Its fish are a simple random sample, and the likelihood is multinomial, so the Hessian gives the true errors."""
    sampling = {"lengths": 240, "ages": 80, "first_year": 8, "units": 500, "fraction": 1e-4}
    estimation = {"fixed": ["*.maturity", "*.recruitment.half_saturation"], "distance": 0.3, "deviations": False}
    settings = {"years": 25, "burn_in": 5, "recruitment": {"sd": 0}, "sampling": sampling, "estimation": estimation}
    settings["estimation_model"] = {"components.survey_index.weight": 0.001}  # so that the fish decide
    found = assess.scenario(assess.load("capelin"), "fish-down", **settings)
    return assess.fit(found.estimation_model)


@pytest.fixture(scope="module")
def found(fit):
    return assess.precision(fit, cv=1.5 * last_cv(fit), length_cost=2, age_cost=7, draws=300)


def test_where_random_fish_decide_all_the_cv_is_the_hessians_and_follows_the_root_of_their_number(fit, found):
    today = design(found, 1, 1)["ssb_cv"]
    assert today == pytest.approx(last_cv(fit), rel=0.15)
    assert design(found, 0.25, 0.25)["ssb_cv"] == pytest.approx(2 * today, rel=0.1)
    assert design(found, 2, 2)["ssb_cv"] == pytest.approx(today / 2**0.5, rel=0.1)


def test_the_fish_are_those_in_the_hauls_and_each_has_its_cost(found):
    today = design(found, 1, 1)
    assert (today["measured"], today["aged"]) == (4 * 240, 4 * 80)  # a survey and a fishery, twice a year
    assert today["cost"] == 2 * 960 + 7 * 320
    table = found.tables()["designs"]
    assert (table["aged"] <= table["measured"] + 1e-9).all()


def test_no_cheaper_design_meets_the_target(fit, found):
    table, cheapest = found.tables()["designs"].set_index("design"), found.dataset.attrs["cheapest"]
    assert table["ssb_cv"][cheapest] <= 1.5 * last_cv(fit)
    assert (table["ssb_cv"][table["cost"] < table["cost"][cheapest]].fillna(9) > 1.5 * last_cv(fit)).all()
    assert "the cheapest design has" in found.summary()


def test_the_command_says_so_when_no_design_will_do_and_draws_its_page(fit, tmp_path):
    fit.save(tmp_path / "fit")
    arguments = command("precision", tmp_path / "fit", "--cv", "0.0001", "-n", "20", "-o", tmp_path / "out", "--json")
    printed = json.loads(subprocess.check_output(arguments, env=environment()))
    assert printed["cheapest"] is None
    assert printed["today"]["advice_cv"] > 0
    page = (tmp_path / "out/report.html").read_text()
    assert "no design will do" in page
    assert "Precision by cost" in page
    assert "The report lacks" not in page


def test_what_was_not_fitted_and_impossible_numbers_are_refused(fit):
    with pytest.raises(InputError, match="that of a fit"):
        assess.precision(assess.load("capelin"))
    for options in ({"cv": 10}, {"age_cost": -1}, {"aged": 0}, {"rule": "f:0"}):
        with pytest.raises(InputError):
            assess.precision(fit, draws=10, **options)


@pytest.mark.slow
def test_a_quarter_of_the_aged_cod_gives_the_laplace_errors_under_doubled_sds():
    fit = assess.fit(assess.load(EXAMPLES / "north-sea-cod"))
    result, fitted = assess.precision(fit), fit.model
    assert any("no counts of the fish" in text for text in result.warnings)
    assert design(result, 1, 1)["ssb_cv"] == pytest.approx(last_cv(fit), rel=0.12)

    objective, spec = fitted.problem, fitted.spec
    sds = {
        name: x
        for name, x, own in zip(objective.names, objective.start, spread_parameters(objective), strict=True)
        if own
    }
    held = {
        name: Setting(float(x) * (2 if name.startswith(("catch.", "IBTS")) else 1), estimate=False)
        for name, x in sds.items()
    }
    assert sum(own.value != sds[name] for name, own in held.items()) == 7
    wider = assess.fit(Model(replace(spec, settings=spec.settings | held)))
    assert design(result, 1, 0.25)["ssb_cv"] == pytest.approx(last_cv(wider), rel=0.12)
    stated = assess.precision(fit, aged=10 * design(result, 1, 1)["aged"])
    assert design(stated, 1, 8)["ssb_cv"] > 0.9 * design(stated, 1, 1)["ssb_cv"]  # nine tenths of the noise stay


@pytest.mark.slow
def test_the_cv_of_today_is_that_of_the_spatial_bootstrap():
    drawn = assess.bootstrap(assess.load(EXAMPLES / "cod"), 200)
    spread = np.log(drawn.dataset["replicate_ssb"][:, -1]).std().item()
    assert design(assess.precision(drawn), 1, 1)["ssb_cv"] == pytest.approx(spread, rel=0.2)
