"""Every reference model against what Gadget 2.3.11 computed for it, as it stands and after `convert`."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import assess
from assess.io.gadget import read_parameter_file
from tests.helpers.gadget_cases import BASE, CASES, FOLDER
from tests.helpers.gradients import gradient_error

MODELS = [("cod", "main", "params.best"), ("anchovy", "WGTS/main.final", "WGTS/params.final")]


def assert_scores(model, folder):
    expected, found = json.loads((folder / "expected.json").read_text()), model.problem.report(model.start)
    assert found["objective"] == pytest.approx(expected["objective"], rel=1e-8)
    scores = {name: item["score"] for name, item in found["components"].items()}
    assert scores == pytest.approx(expected["scores"], rel=1e-8, abs=1e-12)


def assert_stocks(model, folder):
    expected, found = pd.read_csv(folder / "expected.csv"), model.outputs.dataset(model.start)
    expected["area"] = expected["area"].astype(str) if found.sizes["area"] > 1 else "all"
    found = found.sel({axis: xr.DataArray(expected[axis].to_numpy()) for axis in ("stock", "year", "step", "area")})
    for ours, theirs in (("step_numbers", "number"), ("step_biomass", "biomass"), ("step_mean_length", "mean_length")):
        np.testing.assert_allclose(found[ours], expected[theirs], rtol=1e-8, atol=1e-12)


def assert_agrees_before_and_after_convert(model, folder, tmp_path):
    assess.convert(model, tmp_path)
    for version in (model, assess.load(tmp_path)):
        assert_scores(version, folder)
        assert_stocks(version, folder)


def test_every_made_up_case_is_there():
    assert len(CASES) == 54


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)
def test_a_made_up_case_gives_gadgets_numbers_and_an_exact_gradient(tmp_path, case):
    model = assess.load(case, case / "params.in")
    assert_agrees_before_and_after_convert(model, case, tmp_path)
    assert gradient_error(model) < 1e-5


@pytest.mark.parametrize(("name", "main", "params"), MODELS, ids=[name for name, *_ in MODELS])
def test_a_real_model_gives_gadgets_numbers_and_an_exact_gradient(shared, tmp_path, name, main, params):
    folder = shared / "gadget" / name
    model = assess.load(folder / main, folder / params)
    assert_agrees_before_and_after_convert(model, folder, tmp_path)
    # They stand at their optimum, where the gradient is 0 or differences span a bound.
    assert gradient_error(model, np.clip(model.start * 1.03, model.lower * 1.01 + 1e-4, model.upper * 0.99)) < 1e-5


@pytest.mark.parametrize(
    ("name", "params"),
    [
        ("haddock", "params.in"),
        ("simulated-cod", "params.final"),
        ("redfish", "params.final"),
        pytest.param("barents", "params.in", marks=pytest.mark.slow),
    ],
)
def test_other_peoples_models_give_gadgets_scores(shared, name, params):
    folder = shared / "gadget" / name
    assert_scores(assess.load(folder, folder / params), folder)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["haddock", "simulated-cod", "redfish"])
def test_other_peoples_models_are_fitted_at_least_as_well_as_by_gadget(shared, name):
    folder = shared / "gadget" / name
    result = assess.fit(assess.load(folder, folder / "params.in"))
    assert result.converged
    assert result.objective <= json.loads((folder / "expected.json").read_text())["objective"]
    assert any("the index falls" in warning for warning in result.warnings) == (name == "simulated-cod")


@pytest.mark.parametrize(("name", "gadgets"), [("simulated-cod", 2.57614787886673e19), ("redfish", 15404.0146109499)])
def test_they_give_gadgets_objective_far_from_the_fit_too(shared, name, gadgets):
    assert assess.load(shared / "gadget" / name, "params.in").objective() == pytest.approx(gadgets, rel=1e-8)


def test_a_converted_model_takes_gadgets_parameter_files(shared, tmp_path):
    folder = shared / "gadget/cod"
    assess.convert(assess.load(folder, folder / "params.cold"), tmp_path)
    assert_scores(assess.load(tmp_path, folder / "params.best"), folder)


def test_the_published_prey_grid_changes_nothing_and_is_warned_of(shared, tmp_path):
    folder = Path(shutil.copytree(shared / "gadget/cod", tmp_path / "cod", copy_function=shutil.copyfile))
    for stock, own in (("cod.imm", "len.imm.agg"), ("cod.mat", "len.mat.agg")):
        (path := folder / "Modelfiles" / stock).write_text(path.read_text().replace(own, "len2.agg"))
    model = assess.load(folder, folder / "params.best")
    assert_scores(model, folder)
    assert [text for text in model.warnings if "cod.mat" in text and "its results will differ" in text]


def test_gaps_in_an_age_group_and_cut_length_groups_are_warned_of(shared):
    anchovy, cod = (
        assess.load(shared / "gadget" / name / main, shared / "gadget" / name / params)
        for name, main, params in MODELS[:2][::-1]
    )
    assert sum("'0 3' means these ages alone" in text for text in anchovy.warnings) == 3
    assert any("'si.gp2'" in text and "17, 33" in text and "left out" in text for text in cod.warnings)


def test_parameters_go_back_in_gadgets_format(tmp_path):
    folder = FOLDER / BASE
    assess.Result(assess.load(folder).simulate()).save(tmp_path)
    written, given = (read_parameter_file(path)[0] for path in (tmp_path / "params.out", folder / "params.in"))
    assert {name: item[:4] for name, item in written.items()} == {name: item[:4] for name, item in given.items()}


@pytest.mark.parametrize("name", ["cod", "capelin", "flatfish"])
def test_shipped_stocks_are_the_life_histories(shared, name):
    ours, theirs = (
        assess.load(model).outputs.series.at(np.empty(0)) for model in (name, shared / "gadget/life-histories" / name)
    )
    for series in ("ssb", "catch", "recruits"):
        np.testing.assert_allclose(ours[series], theirs[series], rtol=1e-6)
