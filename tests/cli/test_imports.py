"""Imports are half of a short command's time, so each command imports only what it needs."""

import subprocess
import sys

import pytest

from tests.helpers.small import YEARS, environment, write_model

PROGRAM = """
import atexit, sys
atexit.register(lambda: print(*(name for name, module in sys.modules.items() if module), file=sys.stderr))
from assess.cli import main
main()
"""
FOR_OTHER_COMMANDS = {
    *("matplotlib", "jinja2", "rich", "loky", "dask", "distributed", "pyarrow"),
    *("scipy.optimize", "scipy.stats", "scipy.interpolate"),
    *("assess.advice", "assess.growth", "assess.report", "assess.scenarios", "assess.exports"),
}
FITTED = {
    "stocks.fish.mortality": {"start": 0.3, "bounds": [0.05, 2]},
    "components.index": {"type": "index", "data": "index.csv", "step": 1},
}


def imported(line, folder):
    arguments = [sys.executable, "-c", PROGRAM, *line.split()]
    done = subprocess.run(arguments, cwd=folder, env=environment(), capture_output=True, text=True, check=True)
    return set(done.stderr.splitlines()[-1].split())


@pytest.mark.parametrize("line", ["--help", "fit --help", "project --help", "growth fit --help"])
def test_help_imports_no_numerical_library(line, tmp_path):
    found = imported(line, tmp_path)
    assert "typer" in found
    assert not found & {"numpy", "pandas", "rich", "assess.spec.section"}


@pytest.mark.parametrize(
    ("line", "needed", "needless"),
    [
        ("simulate model", "pandas", {"xarray", "netCDF4", "scipy.linalg", "tomlkit", "assess.estimate"}),
        ("check model", "xarray", {"netCDF4", "scipy.linalg", "assess.estimate"}),
        ("fit model --no-report --jobs 1", "netCDF4", set()),
    ],
)
def test_a_command_imports_nothing_for_the_others(line, needed, needless, tmp_path):
    write_model(tmp_path / "model", FITTED, index={"year": YEARS, "value": [9, 11, 10, 12, 13, 12, 14, 13, 15, 14]})
    found = imported(line, tmp_path)
    assert needed in found
    assert not found & (FOR_OTHER_COMMANDS | needless)
