import json

import numpy as np
import pytest
from typer.testing import CliRunner

import assess
from assess.advice import project, reference_points
from assess.advice.equilibrium import yield_curve
from assess.cli import app


def run(*arguments):
    outcome = CliRunner().invoke(app, [*map(str, arguments), "--json", "--no-report"], catch_exceptions=False)
    assert outcome.exit_code == 0, outcome.output
    return json.loads(outcome.stdout)


@pytest.fixture(scope="module")
def assessment(small, small_file):
    """The small stock with two free parameters, and a noisy index simulated from it."""
    folder, truth = small_file.parent, small.simulate()
    index = truth["step_biomass"].sel(step=1).squeeze().values * np.exp(np.random.default_rng(1).normal(0, 0.05, 20))
    rows = "".join(f"{year},1,{value}\n" for year, value in zip(truth["year"].values, index, strict=True))
    (folder / "index.csv").write_text("year,step,biomass\n" + rows)
    text = small_file.read_text().replace("asymptote = 1e6", "asymptote = { start = 3e6, bounds = [1e5, 1e8] }")
    text += '\n[components.index]\ntype = "index"\ndata = "index.csv"\nweight = 100\n'
    (folder / "model.toml").write_text(text)
    return folder / "model.toml"


@pytest.fixture(scope="module")
def replicates(assessment):
    result = assess.bootstrap(assess.load(assessment), 6, jobs=1)
    result.save(folder := assessment.parent / "bootstrap")
    return folder


def test_reference_points_has_every_key_even_where_a_point_is_missing(small_file, tmp_path):
    (file := tmp_path / "late.toml").write_text(small_file.read_text().replace("l50 = 28", "l50 = 50"))
    found = run("reference-points", file, "--spr", 0.9, "-o", tmp_path / "out")
    assert {"msy", "f_msy", "f_low", "f_high", "b_msy", "f01", "f_max", "f_spr40", "f_spr90"} <= found.keys()
    assert (found["f_max"], found["f_kind"]) == (None, "harvest rate")
    assert {"result.nc", "reference_points.csv", "yield_curve.csv"} <= {p.name for p in (tmp_path / "out").iterdir()}


def test_project_lists_its_years(small_file, tmp_path):
    found = run("project", small_file, "--catch", 3e4, "--f", "f01", "--years", 3, "-n", 4, "-o", tmp_path / "out")
    assert found["years"] == [2021, 2022, 2023]
    assert len(found["ssb"]["median"]) == len(found["catch"]["median"]) == 3
    assert found["rules"]["catch = 30000"]["catch"]["median"] == pytest.approx([3e4] * 3)
    assert (tmp_path / "out/catch_options.csv").is_file()


def test_start_values_are_called_so_and_a_fit_is_not(assessment, replicates, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for command in (["reference-points"], ["project", "-n", 2]):
        assert "never fitted" in run(*command, assessment)["warnings"][0]
        for model in ([replicates], [assessment, "--params", replicates]):
            found = run(*command, *model)
            assert found["fitted"]
            assert not any("never fitted" in text for text in found["warnings"])


def test_a_model_edited_after_its_fit_is_not_fitted(replicates):
    result = project(assess.load(replicates).with_values({"fish.mortality": 0.2}), draws=2, years=1)
    assert not result.dataset.attrs["fitted"]
    assert "never fitted" in result.warnings[0]


@pytest.mark.slow
def test_a_gadget_parameter_file_is_judged_by_its_fit(shared):
    for name, cold in (("params.cold", True), ("params.best", False)):
        result = reference_points(shared / "gadget/cod", shared / "gadget/cod" / name, first_capture=False)
        assert any("never fitted" in text for text in result.warnings) == cold


def test_each_replicate_has_its_own_points_and_status(replicates):
    bootstrap, found = assess.load_result(replicates), reference_points(replicates, first_capture=False).dataset
    x = bootstrap.dataset["replicate_parameter"].sel(replicate=4, parameter=bootstrap.model.free).values
    own, curve = found["replicate_reference"].sel(replicate=4), yield_curve(bootstrap.model.problem, x)
    assert own.sel(reference="msy") == pytest.approx(curve.msy)
    ssb = bootstrap.dataset["replicate_ssb"].sel(replicate=4, year=2020)
    assert own.sel(reference="ssb_over_b_msy") == pytest.approx(float(ssb) / curve.b_msy)
    assert (found["ssb_over_b_msy_lower"] < found["ssb_over_b_msy_upper"]).all()


def test_projections_take_the_replicates_in_turn(replicates):
    result = project(assess.load_result(replicates), draws=12, years=1)
    start = result.dataset["projected_biomass"].values[0, :, 0]
    np.testing.assert_array_equal(start[:6], start[6:])
    last = result.dataset["replicate_biomass"].sel(year=2020).values
    assert np.argsort(start[:6]).tolist() == np.argsort(last).tolist()


def test_per_recruit_reads_a_file(tmp_path):
    (file := tmp_path / "table.csv").write_text("Age;Weight;Selectivity;Maturity\n1;1,5;0;0\n2+;2,5;1;1\n")
    found = run("per-recruit", file, "--mortality", 0.3)
    assert found["f_spr40"] == pytest.approx(-np.log(1 - (1 - np.exp(-0.3)) / 0.4) - 0.3)


def test_growth_error_takes_stated_errors():
    errors = ["--se", "5,0.02,0", "--correlations", "-0.9995,0,0"]
    found = run("growth-error", "--growth", "100,0.2,0", *errors, "--mortality", 0.2, "--capture-age", 2, "-n", 200)
    assert found["draws"] == 200
    assert found["f01"]["lower"] < found["f01"]["reference"] < found["f01"]["upper"]
