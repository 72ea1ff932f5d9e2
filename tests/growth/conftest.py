import importlib
import json
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from threadpoolctl import threadpool_limits

from assess.cli import main


@pytest.fixture(autouse=True, scope="module")
def one_thread():
    """These matrices are small, and threads only contend for them."""
    with threadpool_limits(1):
        yield


@pytest.fixture
def real(shared):
    return shared / "data" / "growth"


@pytest.fixture
def simulated_fish():
    """Makes fish with Linf 100, K 0.25, t0 -0.5 and a CV of 0.1."""

    def make(size=600, ages=range(1, 13), seed=0, linf=100, k=0.25):
        rng = np.random.default_rng(seed)
        age = np.resize(np.array(ages), size)
        return pd.DataFrame({"age": age, "length": linf * (1 - np.exp(-k * (age + 0.5))) * rng.normal(1, 0.1, size)})

    return make


@pytest.fixture
def example(monkeypatch):
    """Imports a script of validation/growth, whose simulators share no code with the estimators."""
    monkeypatch.syspath_prepend(Path(__file__).resolve().parents[2] / "validation" / "growth")
    return importlib.import_module


class Run(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture
def command(monkeypatch, capsys, tmp_path):
    """Runs `assess growth ...` in a temporary folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["assess", "growth", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        return Run(stop.value.code, *capsys.readouterr())

    return run
