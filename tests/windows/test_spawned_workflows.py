"""Each workflow gives the numbers of one process in spawned workers, as Windows and macOS start them.

The model has a curve that no worker can import, as one from a script or a notebook.
"""

import shutil

import loky
import numpy as np
import pytest

import assess
from assess import growth
from assess.advice import draws, reference
from assess.batch import local
from assess.spec.values import CURVES
from tests.helpers.small import ROOT

SAVED = ROOT / "tests/release/format-1"
STUDY = 'format = 1\nmodel = "stock"\nfishery = "own"\nreplicates = 2\nsampling = { units = 12, lengths = 40 }\n'
PLAN = """format = 1\nmodel = "stock"\nyears = 3\nreplicates = 2
procedures.own = { rule = "règle.py:ninth", assessment = "perfect" }\nprocedures.refit.rule = "f:0.2"\n"""
RULE = "from assess.advice import FixedCatch\nSHARE = 1 / 9\ndef ninth(stock): return FixedCatch(SHARE * stock.ssb)"


def model():
    return assess.load("stock")


def of_growth(jobs):
    return growth.fit(SAVED / "simulated_fish.csv", intervals="bootstrap", replicates=100, jobs=jobs).fits["all"].draws


WORKFLOWS = {
    "reweighting": lambda jobs: assess.fit(model(), reweight=True, jobs=jobs),
    "bootstrap": lambda jobs: assess.bootstrap(model(), 3, jobs=jobs),
    "diagnose": lambda jobs: assess.diagnose(model(), peels=1, jitters=1, simulations=1, jobs=jobs),
    "sample": lambda jobs: assess.sample(model(), 20, chains=2, warmup=20, jobs=jobs),
    "study": lambda jobs: assess.study("study.toml", jobs=jobs),
    "mse": lambda jobs: assess.mse("plan.toml", jobs=jobs),
    "project": lambda jobs: assess.project(model(), "f:0.2", years=3, draws=60, jobs=jobs),
    "reference points": lambda jobs: assess.reference_points(assess.bootstrap(model(), 3, jobs=1), jobs=jobs),
    "growth": of_growth,
}


@pytest.fixture
def given(tmp_path, monkeypatch):
    """The tasks that spawned workers were given."""
    folder = tmp_path / "Þorskur á"
    shutil.copytree(SAVED / "stock", folder / "stock", ignore=shutil.ignore_patterns("truth.nc"))
    monkeypatch.chdir(folder)
    logistic = CURVES["logistic"]
    monkeypatch.setitem(CURVES, "own", lambda length, *, slope, l50: logistic(length, slope=slope, l50=l50))
    stock = (folder / "stock/model.toml").read_text("utf-8")
    files = {"stock/model.toml": stock.replace('"logistic", slope = {', '"own", slope = {')}
    assert '"own"' in files["stock/model.toml"]
    for name, text in (files | {"study.toml": STUDY, "plan.toml": PLAN, "règle.py": RULE}).items():
        (folder / name).write_text(text, "utf-8")
    monkeypatch.setattr(local, "START_METHOD", "spawn")
    for module in (draws, reference):
        monkeypatch.setattr(module, "_WORTH_PROCESSES", 0)
    tasks, submit = [], loky.ProcessPoolExecutor.submit
    monkeypatch.setattr(loky.ProcessPoolExecutor, "submit", lambda *call: tasks.append(call[-1]) or submit(*call))
    return tasks


def numbers(result):
    if not isinstance(result, assess.Result):
        return {"draws": np.asarray(result)}
    variables = result.dataset.data_vars.items()
    return {name: own.values for name, own in variables if own.dtype.kind in "fb" and "seconds" not in name}


@pytest.mark.slow
@pytest.mark.parametrize("name", WORKFLOWS)
def test_spawned_workers_give_the_numbers_of_one_process(name, given, capfd):
    alone = numbers(WORKFLOWS[name](1))
    assert alone and not given
    np.testing.assert_equal(numbers(WORKFLOWS[name](2)), alone)
    assert len(given) >= 2
    assert all(line.startswith("Bootstrap of") for line in capfd.readouterr().err.splitlines())
