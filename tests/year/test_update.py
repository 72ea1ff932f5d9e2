"""The annual update, on North Sea cod cut at 2013 and on a small model with known changes."""

import shutil
import tomllib

import numpy as np
import pandas as pd
import pytest

import assess
from assess.estimate.diagnostics.retrospective import _cut
from assess.io.toml import toml_text
from assess.model.differences import differences
from assess.model.extension import extended
from tests.helpers.small import ROOT, run, run_json, write_model

COD = ROOT / "examples" / "north-sea-cod"


@pytest.fixture(scope="module")
def cod(tmp_path_factory):
    """Last year's files end in 2013, and have a catch at age 3 in 2009 that is twice this year's."""
    folder = shutil.copytree(COD, tmp_path_factory.mktemp("cod") / "old")
    (folder / "model.toml").write_text((COD / "model.toml").read_text().replace("[1963, 2015]", "[1963, 2013]"))
    for file in (folder / "data").iterdir():
        table = pd.read_csv(file).query("year <= 2013")
        if file.name == "catch.csv":
            table.loc[(table["year"] == 2009) & (table["age"].astype(str) == "3"), "value"] *= 2
        table.to_csv(file, index=False)
    last = assess.fit(assess.load(folder))
    return last, assess.update(last, COD)


def test_the_update_ends_at_sams_estimates_and_names_the_revision(cod):
    last, updated = cod
    assert updated.converged and updated.objective == pytest.approx(145.5167, abs=1e-3)  # SAM's
    changes, refits = (updated.tables()[name] for name in ("changes", "update"))
    (revised,) = changes[changes["kind"] == "revised"].itertuples()
    assert (revised.entry, revised.row) == ("components.catch.data", "year 2009, age 3")
    assert float(revised.old) == pytest.approx(2 * float(revised.new))
    assert set(changes[changes["kind"] == "new rows"]["row"]) == {"year 2014", "year 2014 to 2015"}
    assert list(refits["change"])[:3] == ["last year", "revised catch", "years to 2015, and their catch"]
    assert len(refits) == 5 and refits["converged"].all()
    ends = [own.dataset["ssb"].sel(year=2013).item() for own in cod]
    assert refits["ssb"].iloc[[0, -1]].tolist() == pytest.approx(ends)
    assert refits["objective"][0] == last.objective


def test_the_report_has_the_bridging_figure_and_the_result_gives_advice(cod, tmp_path):
    chart = assess.report.figures(cod[1])["update"]
    assert len(chart().axes) == 3 and len(chart.table) == 5
    cod[1].save(tmp_path / "updated")
    assert assess.advice.source.Source(tmp_path / "updated").fitted


def small(folder, last, model_last=None, **changes):
    years = np.arange(2000, last + 1)
    deviations = {"start": 0, "by": "year", "years": [2000, 2007], "prior": {"mean": 0, "sd": 0.3}}
    stated = {
        "time.years": [2000, model_last or last],
        "stocks.fish.recruitment.numbers": {"start": 1e6, "bounds": [1e5, 1e7]},
        "stocks.fish.recruitment.deviations": deviations,
        "fleets.trawl.landings": "landings.csv",
        "components.index": {"type": "index", "fleet": "survey", "step": 1, "data": "index.csv", "weight": 100},
    }
    index = {"year": years, "value": 100 * np.exp(0.1 * np.sin(years))}
    return write_model(folder, stated | changes, index=index, landings={"year": years, "value": 1e5})


@pytest.mark.slow
def test_years_that_the_stock_file_leaves_move_on_with_the_data(tmp_path):
    run("fit", small(tmp_path / "old", 2009), "-o", tmp_path / "fit", "--no-report")
    files = small(tmp_path / "new", 2011, 2009)
    options = ["--set", "fish.mortality=0.25", "--rule", "f:0.2", "-o", tmp_path / "update", "--no-report"]
    found = run_json("update", tmp_path / "fit", files, *options)
    moved = {own["entry"]: own["new"] for own in found["changes"] if own["kind"] == "extended"}
    assert moved == {"time.years": "[2000, 2011]", "stocks.fish.recruitment.deviations.years": "[2000, 2009]"}
    assert [own["change"] for own in found["refits"]][-2:] == ["new data of survey", "changed fish.mortality"]
    by_hand = {"fish.mortality": 0.25, "fish.recruitment.deviations.years": [2000, 2009], "time.years": [2000, 2011]}
    assert found["objective"] == pytest.approx(assess.fit(assess.load(files, changes=by_hand)).objective, rel=1e-6)
    assert (
        "Name last year's result first"
        in run("update", tmp_path / "update", tmp_path / "old", status=2, cwd=tmp_path).stderr
    )


def test_a_row_that_is_removed_or_added_among_the_old_is_a_revision(tmp_path):
    old = assess.load(folder := small(tmp_path, 2009))
    table = pd.read_csv(folder / "index.csv")
    new = assess.load(folder, changes={"components.index.data": table[table["year"] != 2004]})
    ((removed,), (added,)) = differences(old.spec, new.spec), differences(new.spec, old.spec)
    assert (removed.kind, removed.new, added.kind, added.old) == ("revised", "", "revised", "")
    assert "year 2004" in removed.row and float(removed.old) == pytest.approx(table["value"][4])


def test_a_default_that_is_written_out_is_no_change(tmp_path):
    folder = small(tmp_path, 2009)
    left_out, same, other = (assess.load(folder, changes={"components.index.weight": own}).spec for own in (None, 1, 2))
    assert not differences(left_out, same) and not differences(same, left_out)
    assert [own.new for own in differences(left_out, other)] == ["2"]


def test_the_ramp_and_the_centred_years_of_the_hake_move_on_to_those_of_its_assessors():
    hake = ROOT / "examples/pacific-hake"
    earlier = {
        "hake.recruitment.centred": [1970, 2014],
        "hake.recruitment.bias_correction.years": [1965, 1971, 2014, 2015],
    }
    old = assess.load(hake, changes=earlier | {"time.years": [1966, 2015]}).spec
    assert extended(old, 2017).document["stocks"] == assess.load(hake).spec.document["stocks"]


def test_late_deviations_begin_later_when_the_main_ones_get_a_year(tmp_path):
    """As Stock Synthesis's models state them. Each year must keep a parameter of its own, in a peel too."""
    deviations = {"start": 0, "by": "year", "prior": {"mean": 0, "sd": 0.3}}
    stated = {
        "parameters": {"main": deviations | {"years": [2000, 2007]}, "late": deviations | {"years": [2008, 2009]}},
        "stocks.fish.recruitment.deviations": {"year": {"2000": "main", "2008": "late"}},
    }
    spec = assess.load(small(tmp_path, 2010, 2009, **stated)).spec
    for other, last in ((extended(spec, 2010), 2010), (_cut(spec, 2, {}), 2007)):
        names = [f"{'late' if year >= last - 1 else 'main'}.{year}" for year in range(2000, last + 1)]
        assert [name for name in assess.Model(other).free if name[:4] in ("main", "late")] == names


def test_a_long_entry_is_written_on_short_lines_and_read_as_it_was():
    curve = {"type": "spline"} | {f"knot{n}": {"start": n / 7, "bounds": [0, 9]} for n in range(12)}
    text = " + ".join(f'`rate "{n}"` * x' for n in range(40))
    document = {"fleets": {"a": {"selectivity": curve, "scale": text, "list": [text, {"b": text, "c": [0.123] * 60}]}}}
    written = toml_text(document, lambda path: len(path) < 3)
    assert max(map(len, written.splitlines())) <= 160 and tomllib.loads(written) == document
