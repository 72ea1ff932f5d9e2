import json

import pytest
from typer.testing import CliRunner

import assess
from assess.cli import app
from tests.exports.cohorts import by_age, export, simulated
from tests.helpers.small import run


def test_the_command_writes_a_saved_result(plain, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plain.save(tmp_path / "run")
    printed = CliRunner().invoke(app, "export run --to sag -o a.xml --field StockCode=x=y --json").stdout
    done = json.loads(printed[printed.index("{") :])  # older versions of typer mix standard error into it
    assert (done["format"], done["files"]) == ("sag", ["a.xml"])
    assert done["warnings"]
    assert "<StockCode>x=y</StockCode>" in (tmp_path / "a.xml").read_text()
    assert "has no value" in run("export", "run", "--to", "sag", "--field", "x", cwd=tmp_path, status=2).stderr


def test_python_issues_the_warnings(plain, tmp_path):
    with pytest.warns(UserWarning, match="not a fit"):
        assert assess.export(plain, "xlsx", tmp_path / "new/a.xlsx").files == [tmp_path / "new/a.xlsx"]


def test_a_fit_that_did_not_converge_says_so(fit, tmp_path):
    assert not export(fit, "xlsx", tmp_path).warnings
    failed = assess.Result(fit.dataset.assign_attrs(converged=0), fit.source)
    assert "did not converge" in export(failed, "xlsx", tmp_path).warnings[0]


def test_bad_requests_leave_what_was_there(plain, tmp_path):
    (tmp_path / "a.csv").write_text("mine")
    pounds = simulated(by_age(tmp_path / "model", {"units.weight": "lb"}))
    for result, to, path, message in [
        (plain, "xls", "a.csv", "Did you mean 'xlsx'"),
        (plain, "sag", "a.csv", "End the name in .xml"),
        (plain, "lowestoft", "a.csv", "not a folder"),
        (plain, "flr", "a.csv/b.csv", "a.csv is a file, not a folder"),
        (pounds, "flr", "a.csv", "'lb' cannot be converted"),
        (plain.source, "flr", "a.csv", "Model is not a result"),
        (tmp_path / "model", "flr", "a.csv", "no result.nc"),
        (assess.Result(plain.dataset.drop_vars("ssb")), "flr", "a.csv", "no history"),
    ]:
        with pytest.raises(assess.InputError, match=message):
            export(result, to, tmp_path / path)
    assert (tmp_path / "a.csv").read_text() == "mine"
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.csv", "model"]
