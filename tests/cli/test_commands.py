"""The commands as a user runs them."""

import subprocess

import pandas as pd
import pytest
import xarray as xr

import assess
from tests.helpers.small import ROOT, YEARS, command, environment, run, run_json, write_model

FITTED = {
    "stocks.fish.mortality": {"start": 0.3, "bounds": [0.05, 2]},
    "components.index": {"type": "index", "data": "index.csv", "step": 1},
}


@pytest.fixture
def model(tmp_path):
    return write_model(
        tmp_path / "model", FITTED, index={"year": YEARS, "value": [9, 11, 10, 12, 13, 12, 14, 13, 15, 14]}
    )


def test_init_then_fit_gives_a_whole_result(tmp_path):
    run("init", "x", cwd=tmp_path)
    found = run_json("fit", "x", cwd=tmp_path)
    assert found["converged"] is True
    assert found["objective"] == pytest.approx(
        sum(item["score"] * item["weight"] for item in found["components"].values())
    )
    assert found["evaluations"] > 0 < found["seconds"]
    folder = tmp_path / "results/x-fit"
    with xr.open_dataset(folder / "result.nc") as result:
        assert (result.format, result.ssb.dims, result.ssb.units) == (1, ("year",), "kg")
        assert pd.read_csv(folder / "summary.csv").ssb.tolist() == pytest.approx(result.ssb.values)
    assert (folder / "report.html").stat().st_size > 10_000
    assert "not empty" in run("init", "x", cwd=tmp_path, status=2).stderr


def test_simulate_takes_a_shipped_stock_and_agrees_with_its_saved_form(tmp_path, model):
    assert "369,400  " in run("simulate", "cod", cwd=tmp_path).stdout  # Gadget's yield at this harvest rate
    quick, saved = run_json("simulate", model), run_json("simulate", model, "-o", tmp_path / "out", "--no-report")
    assert all(quick[key] == saved[key] for key in ("objective", "components", "parameters"))


def test_a_fit_that_does_not_converge_exits_with_3_and_is_written(model, tmp_path):
    assert (
        "did not converge"
        in run("fit", model, "--max-evaluations", 1, "-o", tmp_path / "out", "--no-report", status=3).stderr
    )
    assert not assess.load_result(tmp_path / "out").converged


def test_an_output_folder_that_cannot_be_written_is_reported_before_the_fit(model):
    errors = run("fit", model, "-o", model / "model.toml/out", status=2).stderr
    assert "not a folder" in errors
    assert "Fitting" not in errors


def test_tables_built_from_hauls_can_stand_in_for_them(tmp_path):
    run("aggregate", ROOT / "examples/cod", "-o", tmp_path)
    model = assess.load(ROOT / "examples/cod")
    names = [name for name, points in model.problem.points().items() if points]
    changes = {f"components.{name}.data": str(tmp_path / f"{name}.csv") for name in names}
    changes |= {f"components.{name}.ages": [1, 12] for name in names if name.endswith("ages")}
    assert model.with_values(changes).objective() == pytest.approx(model.objective(), rel=1e-12)


@pytest.mark.parametrize("name", ["<script>alert(1)</script>", "=1+1", "../../up", "Þorskur/ýsa"])
def test_any_name_stays_text_and_inside_the_folder(tmp_path, name):
    changes = {("fleets", name): {"landings": "l.csv", "selectivity": {"start": 0.5, "bounds": [0, 1]}}}
    changes["components", name] = {"type": "index", "fleet": name, "data": "i.csv", "step": 1}
    model = assess.load(
        write_model(tmp_path / "a/model", changes, l={"year": YEARS, "landings": 99}, i={"year": YEARS, "value": 1})
    )
    assess.convert(model, tmp_path / "a/b/converted")
    assess.Result(model.simulate()).save(tmp_path / "a/b/result")
    assert {path.relative_to(tmp_path).parts[1] for path in tmp_path.glob("*/**/*.*")} == {"model", "b"}
    assert assess.load(tmp_path / "a/b/converted", tmp_path / "a/b/result/parameters.csv").free == [
        f"{name}.selectivity"
    ]
    assert name in assess.load_result(tmp_path / "a/b/result").dataset.fleet


@pytest.mark.slow
def test_two_first_runs_share_the_compile_cache(model, tmp_path):
    settings = environment(ASSESS_CACHE_DIR=str(tmp_path / "cache"))
    runs = [
        subprocess.Popen(command("simulate", model, "--json"), env=settings, stdout=subprocess.PIPE) for _ in range(2)
    ]
    outputs = [process.communicate()[0] for process in runs]
    assert outputs[0] == outputs[1] == subprocess.check_output(command("simulate", model, "--json"), env=settings)
    (cached,) = (tmp_path / "cache").iterdir()
    cached.write_bytes(cached.read_bytes()[:5000])  # as a full disk leaves it
    assert outputs[0] == subprocess.check_output(command("simulate", model, "--json"), env=settings)


@pytest.mark.slow
def test_it_runs_where_no_cache_can_be_written(model, tmp_path):
    (tmp_path / "file").touch()
    settings = environment(ASSESS_CACHE_DIR=str(tmp_path / "file" / "cache"))
    done = subprocess.run(command("simulate", model), env=settings, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
