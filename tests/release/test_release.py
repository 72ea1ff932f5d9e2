"""The two promises: programs keep working, and saved files keep opening.

The files beside this one were written by the release that their names give. Add to them, and never change them.
Their data are simulated.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from typer.testing import CliRunner

import assess
from assess.cli import app
from tests.helpers.surface import key_paths, surface

HERE = Path(__file__).parent
SAVED = HERE / "format-1"
JSON_KEYS = json.loads((HERE / "json-keys-0.1.json").read_text())


def test_every_name_argument_default_and_flag_is_still_there():
    pinned, now = set((HERE / "surface-0.1.txt").read_text().splitlines()), set(surface())
    loosened = {line.split(" = ")[0] + " required" for line in now} | {f"{line} required" for line in now}
    assert pinned - now - loosened == set()
    owners = {line.split("(")[0].split(" -")[0] for line in pinned}
    demands = {line for line in now - pinned if line.endswith(" required")}
    assert {line for line in demands if line.split("(")[0].split(" -")[0] in owners} == set()


@pytest.mark.parametrize("command", JSON_KEYS)
def test_json_keeps_its_keys(command, tmp_path, monkeypatch):
    shutil.copytree(SAVED, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    outcome = CliRunner().invoke(app, [*command.split(), "--json"], catch_exceptions=False)
    assert set(JSON_KEYS[command]) - set(key_paths(json.loads(outcome.stdout))) == set()


def test_a_saved_stock_file_gives_its_saved_fit():
    saved, result = xr.load_dataset(SAVED / "fit.nc"), assess.fit(assess.load(SAVED / "stock"))
    assert result.model.free == saved["free"].values.tolist()
    assert result.dataset["ssb"].values == pytest.approx(saved["ssb"].values, rel=1e-3)


@pytest.mark.parametrize("name", ["fit.nc", "reweighted.nc", "bootstrap.nc", "diagnosis.nc", "stock/truth.nc"])
def test_a_saved_result_runs_again(name):
    result = assess.load_result(SAVED / name)
    again = result.model.simulate().sel(year=result.dataset["year"])
    assert again["ssb"].values == pytest.approx(result.dataset["ssb"].values, rel=1e-8)


@pytest.mark.parametrize("file", sorted(SAVED.glob("*.nc")), ids=lambda file: file.name)
def test_a_saved_result_opens_whole(file):
    saved, result = xr.load_dataset(file), assess.load_result(file)
    xr.testing.assert_equal(result.dataset[list(saved)], saved)
    assert result.summary() and result.tables() and assess.report.figures(result)


def test_a_saved_growth_fit_opens():
    saved = assess.growth.load_result(SAVED / "growth")
    again = assess.growth.fit(SAVED / "simulated_fish.csv", age="age", length="length")
    assert saved.parameters == pytest.approx(again.parameters, rel=1e-6)
    np.testing.assert_allclose(saved.covariance, again.covariance, rtol=1e-3)
