"""The commands, and what they write."""

import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pytest import approx

import assess
from assess import growth
from assess.errors import InputError

RELEASED = Path(__file__).parents[1] / "release" / "format-1" / "growth"


@pytest.mark.parametrize(
    "name", ["fit", "sweep", "compare", "taylor", "catalano", "bayes", "drivers", "sample", "block"]
)
def test_help_has_an_example(command, name):
    assert f"  assess growth {name} " in command(name, "--help").out


def test_help_loads_no_numerical_library():
    code = "import sys, assess.cli.growth; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_fit_prints_json(command, real):
    run = command("fit", real / "Croaker2.csv", "--age", "age", "--length", "tl", "--where", "sex=M", "--json")
    assert (run.status, run.json["converged"]) == (0, True)
    assert [run.json["parameters"][name] for name in ("linf", "k", "t0")] == approx([366.414, 0.315, -1.714], rel=1e-3)


def test_no_asymptote_gives_status_3_and_the_profile(command, simulated_fish):
    simulated_fish(28, ages=[1, 2, 3], linf=1000, k=0.01).to_csv("fish.csv")
    run = command("fit", "fish.csv", "-o", "out")
    assert run.status == 3
    assert "Linf is not determined" in run.err
    assert "Profile of Linf" in run.out
    assert "linf" in set(pd.read_csv("out/profiles.csv")["parameter"])
    assert command("fit", "fish.csv", "--json").json["parameters"]["linf"] is None
    assert command("block", "out", "--stock", "cod").status == 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["fit", "absent.csv"], "absent.csv"),
        (["fit", "fish.csv", "--fixed", "t0"], "not NAME=VALUE"),
        (["fit", "fish.csv", "--fixed", "t0=x"], "not a number"),
        (["fit", "fish.csv", "--decimal", "x"], "decimal"),
        (["fit", "fish.csv", "--minimum", "40"], "fish.csv, line 2,"),
        (["fit", "fish.csv", "--fleet", "trawl"], "--assessment"),
        (["fit", "fish.csv", "--assessment", "fish.csv"], "no assessment's selectivity"),
        (["fit", "fish.csv", "-o", "fish.csv"], "not a folder"),
        (["sweep", "fish.csv", "--minima", "50:40:1"], "FIRST:LAST:STEP"),
        (["sample", "--set", "lnf=3"], "Did you mean 'linf'"),
        (["block", "fish.csv", "--stock", "cod"], "no growth result"),
    ],
)
def test_bad_input_gives_status_2(command, simulated_fish, arguments, message):
    simulated_fish().to_csv("fish.csv")
    run = command(*arguments)
    assert (run.status, run.out) == (2, "")
    assert message in run.err


def test_a_saved_fit_loads_whole(simulated_fish, tmp_path):
    fish = simulated_fish().assign(sex=np.repeat(["<b>$\\x$", "M"], 300))
    result = growth.fit(fish, by="sex", fixed={"t0": -0.5}, intervals="bootstrap", replicates=40, jobs=1)
    result.save(tmp_path)
    loaded = growth.load_result(tmp_path)
    np.testing.assert_equal(loaded.to_dict(), result.to_dict())
    assert loaded.select("sex=M").draws.equals(result.select("sex=M").draws)
    assert xr.load_dataset(tmp_path / "result.nc").attrs["format"] == 1
    assert "<b>" not in (tmp_path / "report.html").read_text()
    assert len(loaded.figure().axes[0].lines) == 3


def test_a_saved_fit_opens_as_its_kind_with_the_codes_of_its_remarks(simulated_fish, tmp_path):
    growth.fit(simulated_fish(28, ages=[1, 2, 3], linf=1000, k=0.01)).save(tmp_path, report=False)
    loaded = assess.load_result(tmp_path)
    assert isinstance(loaded, growth.GrowthResult) and not loaded.converged
    assert loaded.remarks[0].code == loaded.select().warnings[0].code == "no-asymptote"


def test_a_fit_of_the_last_release_is_shown():
    saved = assess.load_result(RELEASED)
    assert saved.converged and "Estimates" in saved.summary()
    assert saved.tables()["estimates"]["parameter"].tolist() == ["linf", "k", "t0", "sd"]


@pytest.mark.parametrize(
    "job",
    [assess.load, assess.fit, assess.report.figures, lambda result: assess.export(result, "flr", "flr.csv")],
)
def test_what_needs_a_model_refuses_a_growth_result(job, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for result in (RELEASED, assess.load_result(RELEASED)):
        with pytest.raises(InputError, match="result of a growth fit, not of a model"):
            job(result)


def test_replicates_on_the_command_line_ask_for_a_bootstrap(command, simulated_fish):
    simulated_fish(120).to_csv("fish.csv")
    assert command("fit", "fish.csv", "-n", 40, "--jobs", 1, "--json").json["replicates"] == 40
    assert command("fit", "fish.csv", "--json").json["interval_kind"] == "profile"


def test_a_later_format_and_an_assessment_are_left_alone(simulated_fish, tmp_path):
    xr.Dataset(attrs={"format": 2, "content": "growth"}).to_netcdf(tmp_path / "result.nc")
    with pytest.raises(InputError, match="format 2"):
        growth.load_result(tmp_path)
    xr.Dataset({"ssb": 1.0}, attrs={"format": 1}).to_netcdf(tmp_path / "result.nc")
    with pytest.raises(InputError, match="another kind"):
        growth.fit(simulated_fish()).save(tmp_path)


def test_a_fit_becomes_a_stock_block(command, simulated_fish):
    simulated_fish().to_csv("fish.csv")
    fitted = command("fit", "fish.csv", "--fixed", "t0=-0.5", "-o", "out", "--no-report", "--json").json
    block = tomllib.loads(command("block", "out", "--stock", "þorskur 2", "--priors").out)["stocks"]["þorskur 2"][
        "growth"
    ]
    linf, error = fitted["parameters"]["linf"], fitted["standard_errors"]["linf"]
    assert (block["type"], block["t0"]) == ("von-bertalanffy", -0.5)
    assert block["linf"]["bounds"][0] < block["linf"]["start"] < block["linf"]["bounds"][1]
    assert block["linf"]["prior"] == {
        "type": "log-normal",
        "median": approx(linf, 1e-5),
        "sd": approx(error / linf, 0.01),
    }
    assert "prior" not in command("block", "out", "--stock", "cod").out


def test_a_sample_is_corrected_by_compare_and_swept(command):
    gear = ["--selectivity", "gamma:eta=5,beta=0.7,gamma=20"]
    assert command("sample", *gear, "--set", "sd_plateau=12", "--set", "recruits=5000", "-o", "made").status == 0
    fits = command("compare", "made/simulated_fish.csv", *gear, "--json").json["fits"]
    assert fits["L0"]["parameters"]["linf"] < 98 < fits["L6"]["parameters"]["linf"] < 102
    run = command("sweep", "made/simulated_fish.csv", "--minima", "30:40:10", "--maxima", "95,90", "--paired", "--json")
    assert list(run.json["fits"]) == ["no cut-off", "minimum=30,maximum=95", "minimum=40,maximum=90"]


def test_taylor_and_catalano_run_from_files(command, example):
    rng = np.random.default_rng(0)
    example("taylor").simulate(rng, f=0, fish=5000).to_csv("fish.csv")
    run = command("taylor", "fish.csv", "--model", "reduced", "--json")
    assert run.json["parameters"]["linf"] == approx(np.exp(5), rel=0.03)
    tables, truth = example("catalano").simulate(rng, 8, 0.7, "rising", "logistic", 1, 20000)
    for name in ("data", "landings", "fishery_lengths"):
        tables[name].to_csv(f"{name}.csv", index=False)
    files = ["data.csv", "--landings", "landings.csv", "--fishery-lengths", "fishery_lengths.csv", "--counts", "number"]
    run = command("catalano", *files, "--length-weight", "1e-5,3", "--equal-effort", "--fixed", "f0=0", "-o", "out")
    assert run.status == 0
    assert growth.load_result("out").parameters["m"] == approx(truth["m"], rel=0.15)


def test_drivers_explain_a_saved_bayesian_fit(command, example):
    pytest.importorskip("nutpie", reason="needs the extra `bayes`")
    fish, drivers = example("frater_bayes").simulate(np.random.default_rng(0), 40000)
    fish.to_csv("fish.csv")
    drivers.to_csv("ocean.csv")
    assert command("bayes", "fish.csv", "--by", "year", "--jobs", 1, "-o", "bayes", "--no-report").status == 0
    run = command(
        "drivers", "bayes", "ocean.csv", "--driver", "temperature", "--driver", "salinity", "-o", "rda", "--json"
    )
    assert run.json["drivers"][0]["p_value"] < 0.05
    assert Path("rda/redundancy.png").read_bytes().startswith(b"\x89PNG")
