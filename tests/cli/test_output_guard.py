"""No command replaces a file of the user's, and no file of an earlier result stays beside a new one."""

import shutil

import pytest
from typer.testing import CliRunner

import assess
from assess.cli import app
from assess.cli.common import TABLES
from assess.report import page
from tests.exports.cohorts import by_age
from tests.helpers.faults import FAULTS
from tests.helpers.small import ROOT


def run(command):
    return CliRunner().invoke(app, command, catch_exceptions=False)


def files(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file() and path.name != "lock"}


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("saved")
    for name, mortality in (("a", 0.2), ("b", 0.4)):
        by_age(folder / "m", {"stocks.fish.mortality": mortality})
        model = assess.load(folder / "m")
        assess.Result(model.simulate(), model).save(folder / name)
    shutil.copytree(FAULTS / "vpa-index-order-maturity", folder / "vpa")
    return folder


@pytest.fixture(autouse=True)
def here(saved, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(saved, tmp_path, dirs_exist_ok=True))
    monkeypatch.setattr(page, "_SECTIONS", {"The stock": page._SECTIONS["The stock"]})
    monkeypatch.setattr("assess.report.page._page", lambda sources, *_: f"page of {sources[0].name}")
    monkeypatch.setattr("assess.report.canvas.Chart.content", lambda chart, kind: chart.table.to_csv().encode())


@pytest.mark.parametrize(
    ("command", "mine"),
    [
        ("export a --to flr -o m/catch.csv", None),
        ("export a --to flr -o a/summary.csv", None),
        ("export a --to xlsx -o out/cod.xlsx", "out/cod.xlsx"),
        ("compare a b -o out", "out/report.html"),
        ("compare a b -o a", None),
        ("report b -o a/b.html --tables", None),
        ("report a", "a/report.html"),
        ("fit m -o out", "out/report.html"),
        ("fit m -o out", "out/fitted.csv"),
        ("fit cod -o out", "out/at_length.csv"),
        ("bootstrap m -o out", "out/replicates.csv"),
        ("project m -o out", "out/catch_options.csv"),
        ("fit m --params a/result.nc -o a", None),
        ("fit a -o a", None),
        ("project a -o a", None),
        ("convert m -o a", None),
        ("convert vpa -o vpa", None),
        ("growth sample -o out", "out/simulated_fish.csv"),
    ],
)
def test_a_clash_is_refused_before_the_run(command, mine, tmp_path, monkeypatch):
    monkeypatch.setattr("assess.model.objective.Objective.value_and_gradient", lambda *_: pytest.fail("the run began"))
    if mine:
        (tmp_path / mine).parent.mkdir(exist_ok=True)
        (tmp_path / mine).write_text("mine")
    before = files(tmp_path)
    with pytest.raises(assess.InputError, match="Choose another"):
        run(command)
    assert files(tmp_path) == before


def test_our_own_page_and_export_are_replaced_and_an_edited_one_is_kept(tmp_path):
    for result in "ab":
        run(f"report {result} -o out")
        run(f"export {result} --to flr -o out/stock.csv")
    assert sorted(path.name for path in tmp_path.glob("out/[!.]*")) == ["report.html", "stock.csv"]
    assert (tmp_path / "out/report.html").read_text() == "page of b"
    (tmp_path / "out/stock.csv").write_text("edited")
    with pytest.warns(UserWarning, match="kept as stock-kept-1.csv"):
        run("export a --to flr -o out/stock.csv")
    assert (tmp_path / "out/stock-kept-1.csv").read_text() == "edited"


def test_tables_and_figures_go_with_their_result(tmp_path):
    run("report a --tables --figures pdf")
    run("report a --figures svg")
    assert list(tmp_path.glob("a/tables/*.csv")) and (tmp_path / "a/figures/ssb.pdf").exists()
    (tmp_path / "a/figures/mine.pdf").write_text("mine")
    run("export a --to flr -o a")
    with pytest.warns(UserWarning, match="flr.csv was exported before this result"):
        run("simulate m -o a --no-report")
    assert not (tmp_path / "a/tables").exists() and not (tmp_path / "a/report.html").exists()
    assert [path.name for path in tmp_path.glob("a/figures/*")] == ["mine.pdf"]


def test_the_page_of_another_result_takes_away_the_tables_beside_it(tmp_path):
    assess.report.save_tables("a", "out/tables")
    assert list(tmp_path.glob("out/tables/*.csv"))
    run("report b -o out")
    assert not (tmp_path / "out/tables").exists()


def test_a_fit_among_exported_lowestoft_files_keeps_them_all(tmp_path):
    run("export a --to lowestoft -o files")
    before = {path: content for path, content in files(tmp_path / "files").items() if path.suffix != ".json"}
    run("simulate files -o files --no-report")
    assert before.items() <= files(tmp_path / "files").items()


@pytest.mark.parametrize(
    ("command", "file"),
    [(name, name) for name in ("fit", "bootstrap", "reference-points", "study")] + [("project", "projection")],
)
def test_the_tables_that_are_checked_first_are_those_that_a_command_writes(command, file):
    written = assess.load_result(ROOT / f"tests/release/format-1/{file}.nc").tables()
    assert set(TABLES[command].split()) <= set(written)
