"""The two promises: the programs that the manual showed keep working, and saved files keep opening.

The files beside this one come from the last release. `manual.json` has the commands and programs of each page, which
`tests/docs` runs, and `json-keys.json` the keys that the pages named. The data in `format-1` are simulated.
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
from tests.helpers.manual import PAGES, RELEASED, commands_in, parse

HERE = Path(__file__).parent
SAVED = HERE / "format-1"
JSON_KEYS = json.loads((HERE / "json-keys.json").read_text())


def key_paths(content, above=""):
    """The dotted keys of a JSON object. The items of a list share one path."""
    if isinstance(content, dict):
        for key, item in content.items():
            yield above + key
            yield from key_paths(item, f"{above}{key}.")
    elif isinstance(content, list):
        for item in content:
            yield from key_paths(item, above)


@pytest.mark.parametrize("page", RELEASED)
def test_the_released_commands_are_still_accepted(page):
    assert page in PAGES, "The tests that run a page would miss these: list them under the page that replaces it."
    for arguments in commands_in("\n".join(RELEASED[page]["commands"])):
        parse(arguments)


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
