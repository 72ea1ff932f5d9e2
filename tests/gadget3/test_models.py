"""Stock files under gadget3's conventions, against the numbers that gadget3 0.14 gave for models/run.R."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import assess
from assess.autodiff import stack
from assess.errors import InputError
from assess.estimate.fitter import Fitter, refit
from assess.model.bridge import bridge_json
from tests.helpers.small import small_model, write_model

HERE = Path(__file__).parent
MODELS = HERE / "models"


def at_starts_of_years(model, stock, measure):
    firsts = [step.start for step in model.problem.run.steps if step.now.step == 1]
    sums = [sum(fish.total(measure) for (name, _), fish in state.items() if name == stock) for state in firsts]
    return model.problem.once([stack(sums, axis=1)], model.start)[0][0]


def assert_agrees(model, name, tolerance):
    expected = pd.read_csv(MODELS / f"{name}.expected.csv")
    for (measure, stock), rows in expected.dropna().groupby(["quantity", "of"]):
        assert at_starts_of_years(model, stock, measure) == pytest.approx(rows["value"].to_numpy(), rel=tolerance)
    scores = expected[expected["quantity"] == "score"].set_index("of")["value"].to_dict()
    assert model.problem.scores(model.start) == pytest.approx(scores, rel=tolerance, abs=1e-15)
    assert model.objective() == pytest.approx(expected["value"].iloc[-1], rel=tolerance)


@pytest.mark.parametrize("name", ["single-stock", "substocks", "recruitment", "two-areas"])
def test_numbers_biomass_and_scores_are_gadget3s(name):
    assert_agrees(assess.load(MODELS / f"{name}.toml"), name, 1e-9)


def test_a_stock_of_many_fish_has_nearly_the_same_numbers_without_the_smoothing_of_cells():
    assert_agrees(assess.load(MODELS / "substocks.toml", changes={"conventions": "gadget3-fast"}), "substocks", 1e-6)


def test_the_gradient_is_that_of_the_objective_and_a_converted_model_is_the_same(tmp_path):
    model = assess.load(MODELS / "two-areas.toml")
    move = 1e-6 * model.start * np.random.default_rng(0).standard_normal(len(model.start))
    change = model.problem.value(model.start + move) - model.problem.value(model.start - move)
    assert 2 * model.problem.value_and_gradient(model.start)[1] @ move == pytest.approx(change, rel=1e-5)
    assess.convert(model, tmp_path / "copy")
    assert assess.load(tmp_path / "copy").objective() == pytest.approx(model.objective(), rel=1e-12)


def test_recruits_that_miss_the_grid_are_a_warning_and_fewer():
    model = assess.load(MODELS / "two-areas.toml", changes={"imm.recruitment.mean_length": 0.2})
    assert any("the grid runs from 4 to 64" in text for text in model.warnings)
    density = np.exp(-0.5 * ((np.arange(6, 64, 4) - 0.2) / 1.2) ** 2).sum() / (1.2 * np.sqrt(2 * np.pi))
    share = density / (np.logaddexp(1000 * density, 0) / 1000)
    assert model.simulate()["recruits"].values == pytest.approx(2 * 80e4 * share)


@pytest.mark.parametrize("file", ["params.Rdata", "params.txt"])
def test_a_table_of_parameters_gives_values_bounds_and_weights(file):
    model = assess.load(MODELS / "two-areas.toml", HERE / "r_files" / file)
    found = {own.name: (own.value, own.lower, own.upper) for own in model.problem.parameters.all}
    assert found["K"][0] == 0.31 and "K" not in model.free
    assert found["rec.2000"] == (90, 1, 500) and found["rec.2001"] == (1000.2, 1, 1000.2)
    assert model.problem.weights["lengths"] == 7 and model.problem.weights["counts"] == 1e-3
    assert any("1 of the fixed parameters" in text and "project_years" in text for text in model.notes)


def test_parameters_that_the_table_lacks_and_other_conventions_are_named(tmp_path):
    changes = {"parameters.K": {"start": 0.2}, "stocks.fish.growth": {"k": "K", "linf": {"start": 80}}}
    warnings = assess.load(write_model(tmp_path, changes), HERE / "r_files/params.txt").warnings
    assert any("no values for fish.growth.linf," in text for text in warnings)
    assert any('need conventions = "gadget3"' in text for text in warnings)


def test_a_walk_scores_the_squared_changes_within_its_years(tmp_path):
    walk = {"type": "random-walk", "of": "log(rec)", "sd": 0.5, "years": [2002, 2005]}
    changes = {"parameters.rec": {"start": "1e6 * exp(0.1 * (year - 2000)^2)", "by": "year"}, "components.walk": walk}
    model = small_model(tmp_path, changes | {"stocks.fish.recruitment.numbers": "rec"})
    assert model.problem.scores(model.start)["walk"] == pytest.approx((0.5**2 + 0.7**2 + 0.9**2) / 0.5**2)
    with pytest.raises(InputError, match=r"components\.walk\.of.*the same in every year"):
        small_model(tmp_path, {"components.walk": walk | {"of": 3}})


@pytest.fixture(scope="module")
def blue_ling(shared, tmp_path_factory):
    folder = tmp_path_factory.mktemp("blue-ling")
    shutil.copytree(shared / "gadget3/blue-ling", folder, copy_function=shutil.copyfile, dirs_exist_ok=True)
    folder.chmod(0o755)
    shutil.copyfile(HERE / "blue-ling.toml", folder / "model.toml")
    return folder


@pytest.mark.slow
def test_the_blue_ling_is_gadget3s_at_its_estimates(blue_ling):
    model = assess.load(blue_ling, blue_ling / "fit.Rdata")
    bridge = bridge_json(model.simulate())
    assert len(model.free) == 81
    for series in ("biomass", "ssb", "recruits", "catch"):
        assert abs(bridge[series]["largest_difference"]) < 1e-5
    assert len(bridge["components"]) == 12
    for name, scores in bridge["components"].items():  # indices.Rdata was revised after the fit
        assert scores["own"] == pytest.approx(scores["other"], rel=0.03 if name.startswith("si_") else 1e-5)


@pytest.mark.slow
def test_the_blue_lings_indices_score_as_in_gadget3_on_the_values_that_its_fit_holds(blue_ling):
    theirs = assess.load(blue_ling, blue_ling / "fit.Rdata")
    groups = {f"si_len{length:03}_AUT" for length in (20, 44, 56, 68, 80, 92, 104)}
    table = {"file": "fit.Rdata", "frame": "fit$sidat", "columns": {"value": "observed", "part": "fleet"}}
    changes = {f"components.{name}.data": table | {"skip": {"part": sorted(groups - {name})}} for name in groups}
    model = assess.load(blue_ling, blue_ling / "fit.Rdata", changes=changes)
    expected = {name: theirs.spec.reference.scores[name][0] for name in groups}
    assert {name: model.problem.scores(model.start)[name] for name in groups} == pytest.approx(expected, rel=1e-5)


@pytest.mark.slow
def test_a_fit_of_the_blue_ling_is_as_good_as_gadget3s_and_k_has_an_error(blue_ling):
    theirs, fitter = assess.load(blue_ling, blue_ling / "fit.Rdata"), Fitter(assess.load(blue_ling))
    optimum = refit(fitter, fitter.objective.start)
    assert optimum.converged and optimum.value <= fitter.objective.value(theirs.start)
    assert optimum.x[0] == pytest.approx(0.13175, rel=2e-3)
    found = fitter.uncertainty(optimum)
    assert not [text for text in found.warnings if text.code == "flat-objective"]
    # By central differences of the gradient, without the scalar of the recruits and the parameters on bounds.
    assert found.parameter_errors[0] == pytest.approx(0.001554, rel=0.05)
