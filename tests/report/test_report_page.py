"""The page, as a browser shows it, and the commands that write it."""

import base64
import csv
import html
import io

import pytest
from typer.testing import CliRunner

import assess
from assess.cli import app
from assess.report import stock, write_report
from assess.results.remarks import warning, with_remarks
from tests.report.inspection import NAMES


def run(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


@pytest.fixture
def brief(monkeypatch):
    """Reports with one section, for tests that are not about figures."""
    monkeypatch.setattr("assess.report.page._SECTIONS", {"The stock": (stock.yearly_table,)})


@pytest.mark.parametrize("width", [400, 1200])
def test_the_page_works_offline_and_fits_the_screen(browser, page, width):
    assert not browser.faults(page, width)
    assert browser.value("document.images.length") > 20


def test_clipped_text_and_a_broken_image_are_found(browser, tmp_path):
    (page := tmp_path / "page.html").write_text(
        '<p style="width: 2em; overflow: hidden">Melanogrammus</p><img alt="lost" src="data:image/png;base64,AA">'
    )
    found = str(browser.faults(page, 400))
    assert "Melanogrammus" in found and "lost" in found


def test_every_link_leads_to_a_section_or_to_a_table(browser, page):
    browser.open(page, 1200)
    links = browser.value("[...document.links].map(link => link.getAttribute('href'))")
    places = browser.value("[...document.querySelectorAll('[id]')].map(item => '#' + item.id)")
    tables = [link.removeprefix("data:text/csv;base64,") for link in links if link not in places]
    assert len(links) > len(tables) > 20
    for table in tables:
        rows = list(csv.reader(io.StringIO(base64.b64decode(table, validate=True).decode())))
        assert len(rows) > 1 and len(set(map(len, rows))) == 1


def test_names_stay_text_in_the_page(browser, page):
    browser.open(page, 1200)
    assert browser.value("document.scripts.length") == 0
    assert browser.value("document.title") == "</title><script>alert(2)</script>"
    assert set(NAMES) <= set(browser.value("[...document.querySelectorAll('td')].map(cell => cell.textContent)"))


def test_names_stay_text_in_tables_and_netcdf(diagnosis, tmp_path):
    diagnosis.save(tmp_path)
    again = assess.load_result(tmp_path).dataset
    assert again["fleet"].values.tolist() == again["omission_component"].values.tolist() == list(NAMES)
    cells = {
        cell
        for file in tmp_path.glob("*.csv")
        for row in csv.reader(file.read_text("utf-8").splitlines())
        for cell in row
    }
    assert "'=1+1" in cells and "Þorskur/ýsa" in cells
    assert not [cell for cell in cells if cell.startswith("=")]


def test_the_page_opens_with_the_state_and_then_every_warning(diagnosis, page):
    text = html.unescape(page.read_text("utf-8"))
    opening = text[text.index("State of the stock") : text.index("<nav")]
    # The model ends half way through 2012, so catch and F are those of 2011.
    assert "SSB, 2012" in opening and "Harvest rate, 2011" in opening and "Catch, 2011" in opening
    assert diagnosis.warnings and all(warning in opening for warning in diagnosis.warnings)
    assert "lacks" not in opening


def test_a_result_that_did_not_converge_says_so_first(diagnosis, tmp_path, brief):
    dataset = with_remarks(
        diagnosis.dataset.assign_attrs(converged=0, warnings="[]"), [warning("understocking", "Understocking.")]
    )
    text = write_report(assess.Result(dataset), tmp_path).read_text("utf-8")
    assert text.index("did not converge") < text.index("State of the stock")
    assert text.index("The estimation did not converge") < text.index("Understocking.")


def test_fit_draws_a_report_unless_told_not_to_and_report_draws_it_again(model_folder, tmp_path, brief):
    assert run("fit", model_folder, "-o", tmp_path).exit_code == 0
    first = (tmp_path / "report.html").read_bytes()
    assert run("fit", model_folder, "-o", tmp_path, "--no-report").exit_code == 0
    assert not (tmp_path / "report.html").exists()
    assert run("report", tmp_path).exit_code == 0
    assert (tmp_path / "report.html").read_bytes() == first


def test_a_bootstrap_draws_one_report(model_folder, tmp_path, monkeypatch):
    drawn = []
    monkeypatch.setattr("assess.report.page.drawn", lambda sources, _: drawn.append(sources[0].kind) or b"")
    run("bootstrap", model_folder, "-n", 3, "--jobs", 1, "-o", tmp_path)
    assert drawn == ["bootstrap"]


def test_a_figure_that_fails_costs_only_itself(model_folder, tmp_path, monkeypatch):
    monkeypatch.setattr("assess.report.page._SECTIONS", {"The stock": (stock.history,)})
    monkeypatch.setattr(stock, "_series", lambda *_: 1 / 0)
    with pytest.warns(UserWarning, match="The report lacks the figure"):
        assert run("fit", model_folder, "-o", tmp_path).exit_code == 0
    text = html.unescape((tmp_path / "report.html").read_text("utf-8"))
    assert "lacks the figure 'SSB'" in text and 'alt="Catch"' in text


def test_a_report_that_fails_does_not_cost_the_fit(model_folder, tmp_path, monkeypatch):
    monkeypatch.setattr("assess.report.page.drawn", lambda *_, **__: 1 / 0)
    done = run("fit", model_folder, "-o", tmp_path)
    assert done.exit_code == 0 and "report.html was not drawn" in done.stderr
    assert assess.load_result(tmp_path).converged


def test_bad_requests_are_refused_before_anything_is_written(diagnosis, tmp_path):
    diagnosis.save(tmp_path / "result")
    for arguments, message in (
        ([tmp_path / "nothing"], "nothing"),
        ([tmp_path / "result", "--figures", "gif"], "png, pdf or svg"),
        ([tmp_path / "result" / "summary.csv"], "not a result"),
    ):
        with pytest.raises(assess.InputError, match=message):
            run("report", *arguments)
    assert not list(tmp_path.rglob("*.html"))


@pytest.mark.slow
def test_the_report_of_gadgets_cod_is_whole_and_small(shared, tmp_path, browser):
    folder = shared / "gadget" / "cod"
    page = write_report(assess.fit(assess.load(folder, folder / "params.best")), tmp_path)
    browser.open(page, 400)
    assert page.stat().st_size < 8e6 and "The report lacks" not in page.read_text("utf-8")
    assert browser.value("document.documentElement.scrollWidth") <= 400
