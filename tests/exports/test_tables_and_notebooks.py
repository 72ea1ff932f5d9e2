import pandas as pd
import pytest

import assess
from tests.exports import cohorts as known


def test_the_reports_tables_are_saved_one_by_one(projection, tmp_path):
    files = assess.report.save_tables(projection, tmp_path)
    assert sorted(files) == sorted(tmp_path.iterdir())
    assert pd.read_csv(tmp_path / "catch-options-for-2010.csv")["Option"][0] == "'=1+1"
    yearly = pd.read_csv(tmp_path / "the-stock-year-by-year.csv")
    assert yearly["SSB (t)"].to_numpy() == pytest.approx(known.SSB / 1000, rel=1e-4)


def test_a_result_plots_its_series_in_the_units_of_its_titles(projection):
    figure = projection.plot()
    ssb, recruits, f, _ = figure.axes
    assert [panel.get_title("left") for panel in (ssb, recruits, f)] == [
        "SSB (t)",
        "Recruits (thousand fish)",
        "Mean F",
    ]
    assert ssb.lines[0].get_ydata() == pytest.approx(known.SSB / 1000, rel=1e-4)
    assert recruits.lines[0].get_ydata() == pytest.approx(1000, rel=1e-4)
    assert list(ssb.lines[1].get_xdata()) == [2010, 2011, 2012]
    band = ssb.collections[0].get_paths()[0].vertices[:, 1]
    assert band.max() == pytest.approx(assess.report.figures(projection)["ssb"].table["upper"].max() / 1000)
    assert figure._repr_png_().startswith(b"\x89PNG")


def test_a_result_without_a_history_points_to_the_report(plain):
    with pytest.raises(assess.InputError, match=r"report\.figures"):
        assess.Result(plain.dataset.drop_vars("ssb")).plot()


def test_a_notebook_shows_a_title_as_text(plain):
    shown = assess.Result(plain.dataset.assign_attrs(title="<b>cod"))._repr_html_()
    assert "&lt;b&gt;cod" in shown
