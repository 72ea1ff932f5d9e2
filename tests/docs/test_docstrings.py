"""Each public function is described in full, and its example runs."""

import doctest
import inspect
import shutil

import pytest

import assess
from assess.spec.values import CURVES
from tests.helpers.small import ROOT

FUNCTIONS = {
    f"{function.__module__}.{name}": function
    for package in (assess, assess.advice, assess.growth, assess.scenarios)
    for name in package.__all__
    if inspect.isfunction(function := getattr(package, name))
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_every_parameter_is_described(name):
    function = FUNCTIONS[name]
    lines = inspect.getdoc(function).split("\n")
    described = {
        word for line in lines if " : " in line or "**" in line for word in line.split(" : ")[0].strip("*").split(", ")
    }
    assert set(inspect.signature(function).parameters) <= described


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name, function in FUNCTIONS.items() if ">>>" in function.__doc__])
def test_the_example_runs(name, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    test = doctest.DocTestParser().get_doctest(FUNCTIONS[name].__doc__, {"assess": assess}, name, None, 0)
    failed, attempted = doctest.DocTestRunner().run(test)
    CURVES.pop("proportional-to-length", None)
    assert attempted
    assert not failed
