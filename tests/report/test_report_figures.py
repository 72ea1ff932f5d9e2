"""Figures: their numbers, their files, and whether they can be read."""

import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from PIL import Image, ImageFilter
from typer.testing import CliRunner

import assess
from assess import advice, style
from assess.cli import app
from assess.report import figures, save_figures, write_report
from assess.report.raster import pixels
from assess.results.units import readable
from assess.scenarios import scenario, study
from tests.report.inspection import NAMES, all_faults, drawn_texts, faults

EXAMPLES = Path(__file__).parents[2] / "examples"


def simulated(*model):
    return assess.Result(assess.load(*model).simulate())


def test_the_inspection_sees_overlaps_and_empty_panels():
    with style.figure() as figure:
        panel = figure.subplots()
        figure.text(0.02, 0.01, "one")
        figure.text(0.03, 0.01, "other")
        panel.set_xlabel("x")
    assert faults(figure) == ["'one' overlaps 'other'", "panel 0 is empty"]


def test_every_figure_of_a_diagnosis_can_be_read(diagnosis):
    charts = figures(diagnosis)
    assert {"ssb", "growth", "data", "retrospective", "hindcasts", "jitter", "leave-out", "parameters"} <= set(charts)
    assert {f"fit-{name}" for name in NAMES} <= set(charts)
    assert all_faults(charts) == []


@pytest.mark.parametrize("name", ["stock-recruits", "data", f"fit-{NAMES[1]}", f"samples-{NAMES[1]}"])
def test_the_page_shows_a_figure_as_matplotlib_draws_it(diagnosis, name):
    """Texts move by up to half a pixel, which the blur hides."""
    chart = figures(diagnosis)[name]
    images = pixels(chart()), Image.fromarray(drawn_texts(chart())[1])
    ours, theirs = (np.asarray(image.filter(ImageFilter.BoxBlur(4)), float) for image in images)
    assert np.abs(ours - theirs).max() < 24


def test_names_stay_text_in_figures(diagnosis):
    figure = figures(diagnosis)["selectivity"]()
    assert isinstance(figure, Figure)
    assert set(NAMES) <= {text.strip("\u200b") for text, _ in drawn_texts(figure)[0]}


def test_a_figure_draws_the_numbers_of_its_table(diagnosis):
    chart = figures(diagnosis)["f"]
    assert chart.table["estimate"].tolist() == diagnosis.dataset["f"].values.tolist()
    line, part = chart().axes[0].lines
    # Five fleets at 0.05 a year, and half of that in the half year that ends the run.
    assert line.get_xdata()[-1] == 2011 and line.get_ydata() == pytest.approx(0.25)
    assert part.get_xydata().tolist() == [[2012, pytest.approx(0.125)]]


@pytest.mark.parametrize(
    ("size", "units", "expected"),
    [
        (1.5e9, "kg", (1e6, "thousand t")),
        (900, "kg", (1, "kg")),
        (3e8, "fish", (1e6, "million fish")),
        (5e7, "g", (1e6, "t")),
    ],
)
def test_large_numbers_get_larger_units(size, units, expected):
    assert readable(size, units) == expected


def test_figures_are_saved_with_their_numbers_and_stay_in_their_folder(diagnosis, tmp_path, monkeypatch):
    charts = {name: chart for name, chart in figures(diagnosis).items() if name in ("catch", "fit-Þorskur/ýsa")}
    monkeypatch.setattr("assess.report.page.figures", lambda *_, **__: charts)
    files = save_figures(diagnosis, tmp_path, format="pdf")
    assert sorted(files) == sorted(tmp_path.glob("[!.]*")) and len(files) == 4
    assert (tmp_path / "catch.pdf").read_bytes().startswith(b"%PDF")
    catch = pd.read_csv(tmp_path / "catch.csv")
    assert catch.groupby("year")["catch"].sum().tolist() == pytest.approx(diagnosis.dataset["catch"].values)
    assert "'=1+1" in set(catch["fleet"])
    charts["catch"].save(tmp_path / "catch.png")
    assert (tmp_path / "catch.png").read_bytes().startswith(b"\x89PNG")


def test_the_band_of_a_bootstrap_is_its_interval(model_folder):
    result = assess.bootstrap(assess.load(model_folder), 6, level=0.8, jobs=1)
    charts = figures(result)
    ends = [float(result.dataset[f"interval_{end}"].sel(quantity="ssb.2010")) for end in ("lower", "upper")]
    assert charts["ssb"].table.set_index("year").loc[2010, ["lower", "upper"]].tolist() == pytest.approx(ends)
    assert all_faults(charts, "ssb", "replicates") == []


def test_results_are_compared_and_one_without_maturity_is_kept_apart(model_folder, diagnosis):
    model = assess.load(model_folder)
    others = {"high M": {"fish.mortality": 0.5}, "no maturity": {"fish.maturity": None}}
    charts = figures(
        {"base": diagnosis} | {k: assess.Result(model.with_values(v).simulate()) for k, v in others.items()}
    )
    assert set(charts["ssb"].table["result"]) == {"base", "high M"}
    assert (charts["ssb-2"].title, set(charts["ssb-2"].table["result"])) == ("Total biomass", {"no maturity"})
    assert all_faults(charts, "ssb", "selectivity", "indices") == []


def test_advice_has_its_figures(diagnosis):
    growth = {"linf": 125, "k": 0.15, "t0": -0.35}
    life = {"mortality": 0.2, "capture_age": 3}
    for result, names in (
        (advice.reference_points(diagnosis), ("kobe", "yield-", "spawners-", "first-capture", "recruitment-curve")),
        (
            advice.project(diagnosis, [advice.FixedF(0.1), advice.FixedF(0.4)], draws=20, jobs=1),
            ("projected-ssb", "projected-catch", "risk"),
        ),
        (advice.per_recruit(growth, **life), ("yield-per-recruit",)),
        (advice.growth_error(growth, draws=50, covariance=np.diag([25, 1e-4, 0.01]), **life), ("growth-error",)),
    ):
        charts = figures(result)
        assert [fault for name in names for fault in all_faults(charts, name)] == []


def test_a_fit_in_the_folder_of_a_scenario_shows_the_truth(model_folder, tmp_path):
    truth = scenario(assess.load("capelin"), "flat-msy", years=20)
    truth.save(tmp_path)
    assert all_faults(figures(tmp_path), "ssb") == []
    CliRunner().invoke(app, ["fit", str(tmp_path), "-o", str(tmp_path / "fit"), "--no-report"], catch_exceptions=False)
    (tmp_path / "truth.nc").unlink()  # the result keeps it
    charts = figures(tmp_path / "fit")
    table = charts["ssb"].table
    assert table["truth"].tolist() == truth.dataset["ssb"].sel(year=table["year"].values).values.tolist()
    stated = tomllib.loads((EXAMPLES.parent / "stocks" / "capelin.toml").read_text())["stocks"]["capelin"]["growth"]
    assert charts["parameters"].table.set_index("parameter")["truth"]["capelin.growth.linf"] == stated["linf"]
    assert all_faults(charts, "ssb", "errors") == []
    with pytest.raises(assess.InputError, match="no year in common"):
        figures(simulated(model_folder), truth=truth)


def test_a_study_draws_its_errors_against_the_sample_size(tmp_path):
    design = (
        'format = 1\nmodel = "capelin"\nyears = 15\nreplicates = 2\nbootstrap = 2\n[factors]\n"sampling.ages" = [50, 5]'
    )
    (tmp_path / "study.toml").write_text(design)
    result = study(tmp_path / "study.toml", jobs=1)
    charts, errors = figures(result), result.dataset["relative_error"].sel(quantity="ssb").values
    assert charts["mare-ssb"]().axes[0].lines[0].get_ydata() == pytest.approx(100 * np.abs(errors).mean(axis=1)[::-1])
    assert all_faults(charts, "error-ssb", "coverage", "quantities") == []
    assert "The report lacks" not in write_report(result, tmp_path).read_text("utf-8")


def test_predators_and_areas_have_their_figures():
    charts = figures(simulated(EXAMPLES / "ecosystem"))
    names = ("areas", "consumption", "feeding-level", "fit-cod_areas", "fit-stomachs")
    assert [fault for name in names for fault in all_faults(charts, name)] == []


@pytest.mark.parametrize(
    ("case", "kind"),
    [
        ("catch-in-weight", "catch"),
        ("mean-length-and-weight", "mean-length"),
        ("mean-length-and-weight", "mean-weight"),
        ("stock-split-multinomial", "stock-split"),
        ("survey-distribution", "abundance"),
    ],
)
def test_each_type_of_component_has_its_figure(shared, case, kind):
    folder = shared / "gadget" / "cases" / "single-species" / case
    result = simulated(folder, folder / "params.in")
    name = result.dataset["component"].values[result.dataset["component_type"].values == kind][0]
    assert all_faults(figures(result), f"fit-{name}") == []


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "params"), [("cod", "cod/params.best"), ("anchovy/WGTS/main.final", "anchovy/params.in")]
)
def test_every_figure_of_a_real_assessment_can_be_read(shared, model, params):
    assert all_faults(figures(assess.fit(assess.load(shared / "gadget" / model, shared / "gadget" / params)))) == []
