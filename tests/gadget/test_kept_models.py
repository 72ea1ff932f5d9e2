"""A converted model can be kept: it is short, takes Gadget's parameter files, and goes on into a further year."""

import tomllib

import numpy as np
import pandas as pd
import pytest

import assess
from assess.io.gadget import read_parameter_file
from assess.io.gadget.formulas import rewritten
from tests.helpers.gadget_cases import BASE, FOLDER, changed
from tests.helpers.small import run, run_json

YEARS = range(2000, 2007)
REAL = {
    "cod": ("main", "params.best"),
    "haddock": ("main", "params.in"),
    "anchovy": ("WGTS/main.final", "WGTS/params.final"),
    "redfish": ("main", "params.final"),
    "simulated-cod": ("main", "params.final"),
}


def converted(model, folder):
    assess.convert(model, folder)
    return tomllib.loads((folder / "model.toml").read_text())


def add_a_year(folder, *names):
    """Each of these tables repeats its last twelve months."""
    for file in (folder / "data" / f"{name}.csv" for name in names):
        table = pd.read_csv(file)
        time = table["year"] + table.get("step", 0) / 100
        pd.concat([table, table[time > time.max() - 0.999].eval("year = year + 1")]).to_csv(file, index=False)


def renamed(tmp_path, switch, formula="(* #{} 1)"):
    """The base case, in which the recruits' switches have other names."""
    edits = [("recruits", f"(* #rec{year} 1)", formula.format(switch(year))) for year in YEARS[1:]]
    return changed(tmp_path, BASE, *edits, *[("params.in", f"rec{year} ", f"{switch(year)} ") for year in YEARS[1:]])[0]


def missing(model):
    return [str(remark) for remark in model.remarks if remark.code == "missing-years"]


@pytest.mark.parametrize(
    ("switch", "formula", "pattern"),
    [
        (lambda year: f"ling.rec.{year}", "(* #imm.start (exp (/ #{} 100)))", None),
        (lambda year: f"rec{year % 100:02}", "#{}", "rec{yy}"),
        (lambda year: f"n.{year + 1}", "(* 2 #{} 0.5)", "n.{year+1}"),
        (lambda year: f"r{year - 2000}.cod", "#{}", "r{year-2000}.cod"),
    ],
)
def test_switches_by_year_become_one_parameter_that_gadgets_files_still_set(tmp_path, switch, formula, pattern):
    folder, kept = renamed(tmp_path, switch, formula), tmp_path / "kept"
    parameters = converted(folder, kept)["parameters"]
    assert [own.get("switch") for own in parameters.values() if own.get("by") == "year"] == [pattern]
    assert not parameters.keys() & set(map(switch, YEARS[1:]))

    original = assess.load(folder)
    x = original.start * np.linspace(0.9, 1.1, len(original.start))
    assess.Result(original.simulate(x)).save(tmp_path / "gadget")
    for params in (tmp_path / "gadget/params.out", tmp_path / "gadget"):
        model = assess.load(kept, params)
        assert model.objective() == pytest.approx(original.objective(x), rel=1e-12)
        assert sorted(model.upper) == sorted(original.upper) and not set(model.warnings) - set(original.warnings)

    assess.Result(model.simulate()).save(tmp_path / "ours")
    ours, theirs = (read_parameter_file(tmp_path / name / "params.out")[0] for name in ("ours", "gadget"))
    assert {name: own[:4] for name, own in ours.items()} == {name: own[:4] for name, own in theirs.items()}
    assert assess.load(kept, tmp_path / "ours").objective() == pytest.approx(model.objective(), rel=1e-12)


def test_a_switch_in_another_case_is_set_and_one_that_was_fixed_stays_so(tmp_path):
    folder, _ = changed(tmp_path, BASE, ("params.in", "103.468 1", "103.468 0"))
    converted(folder, tmp_path / "kept")
    (tmp_path / "values").write_text("switches REC2005 rec2006\n20 21\n")
    model = assess.load(tmp_path / "kept", tmp_path / "values")
    assert "rec.2006" not in model.free
    assert model.objective() == pytest.approx(assess.load(folder, tmp_path / "values").objective(), rel=1e-12)


def test_a_switch_that_is_used_elsewhere_too_stays_one_parameter(tmp_path):
    folder, _ = changed(tmp_path, BASE, ("imm", "beta #spread", "beta (* #spread (/ #rec2003 20))"))
    assert {"rec", "rec2003"} <= converted(folder, tmp_path / "kept")["parameters"].keys()
    assert len(assess.load(tmp_path / "kept").free) == len(assess.load(folder).free)


def test_growth_that_is_listed_for_every_step_becomes_one_value_for_each_and_goes_on(tmp_path):
    rows = "".join(f"{year} {step} (* {step / 2} #k)\n" for year in YEARS for step in range(1, 5))
    folder, _ = changed(tmp_path, BASE, ("imm", "#linf #k", "#linf rates"), ("rates", "", f"k\ntimedata\n{rows}"))
    steps = {"1": "0.5 * k", "2": "k", "3": "1.5 * k", "4": "2 * k"}
    assert converted(folder, tmp_path / "kept")["parameters"]["rates"] == {"step": steps}
    assert assess.load(tmp_path / "kept").objective() == pytest.approx(assess.load(folder).objective(), rel=1e-12)


@pytest.mark.parametrize(
    ("text", "plain"),
    [
        ("10000 * 0.1 * a * 100", "100000 * a"),
        ("exp(-1 * (m + f) * 1)", "exp(-(m + f))"),
        ("a / (2 * 3) / (b * c) - (0 - d) - (e - f)", "a / 6 / (b * c) - -d - (e - f)"),
        ("1 / a * -1", "-1 / a"),
        ("(-2)^(a + 1) * (b^2)^c * d^(2 - 1)", "(-2)^(a + 1) * (b^2)^c * d"),
        ("2 * (a < b + 0) * `rec.dat`", "2 * (a < b) * `rec.dat`"),
    ],
)
def test_numbers_are_multiplied_out(text, plain):
    assert rewritten(text) == plain


def test_a_further_year_of_a_converted_model_has_recruits_and_its_missing_catch_is_named(tmp_path):
    converted(FOLDER / BASE, tmp_path)
    assert not missing(assess.load(tmp_path))
    longer = assess.load(tmp_path, changes={"time.years": [2000, 2007]})
    assert "rec.2007" in longer.free and longer.simulate()["recruits"].sel(year=2007) > 0
    (text,) = missing(longer)
    assert "no row for 2007, so 'comm' does not fish" in text
    add_a_year(tmp_path, "comm_landings")
    assert not missing(assess.load(tmp_path, changes={"time.years": [2000, 2007]}))


def test_a_further_year_of_a_gadget_folder_is_as_in_gadget_and_says_what_it_lacks(tmp_path):
    folder, _ = changed(tmp_path, BASE, ("time", "lastyear 2006", "lastyear 2007"))
    recruits, catch = missing(assess.load(folder))
    assert "'imm' has no recruits for 2007" in recruits and "no row for 2007, so 'comm' does not fish" in catch
    with (folder / "amounts").open("a") as file:
        file.write("2007 1 1 comm 5000\n2007 2 1 comm 0\n")
    assert "no row for step 3-4 of 2007" in missing(assess.load(folder))[1]


def test_a_switch_must_fit_the_axis(tmp_path):
    converted(FOLDER / BASE, tmp_path)
    with pytest.raises(assess.InputError, match="a switch needs by"):
        assess.load(tmp_path, changes={"rec.switch": "rec{age}"})


@pytest.mark.parametrize("name", ["haddock", *[pytest.param(name, marks=pytest.mark.slow) for name in list(REAL)[2:]]])
def test_a_real_model_is_short_and_has_the_same_objective(shared, tmp_path, name):
    main, params = (shared / "gadget" / name / file for file in REAL[name])
    original = assess.load(main, params)
    assert len(converted(original, tmp_path)["parameters"]) < 35
    assert max(map(len, (tmp_path / "model.toml").read_text().splitlines())) <= 160
    assert assess.load(tmp_path, params).objective() == pytest.approx(original.objective(), rel=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "catch", "new"),
    [
        ("cod", "comm_landings", {"rec.2014"}),
        ("haddock", "future_harvest_rate", set()),
        ("anchovy", "seine_landed_numbers", {"rec.2022", "rec.2023", "P2.2022", "P2.2023", "P3.2022", "P4.2022"}),
    ],
)
def test_update_adds_a_year_to_a_real_model(shared, tmp_path, name, catch, new):
    converted(assess.load(*[shared / "gadget" / name / file for file in REAL[name]]), tmp_path)
    last = assess.fit(assess.load(tmp_path), jobs=1)
    add_a_year(tmp_path, catch)
    updated = assess.update(last, tmp_path, jobs=1)
    year = updated.dataset.sel(year=last.model.spec.years[-1] + 1)
    assert year["recruits"] > 0 and year["catch"] > 0 and not missing(updated)
    assert set(updated.model.free) - set(last.model.free) == new


@pytest.mark.slow
def test_a_fit_of_gadgets_files_is_updated_twice_by_their_converted_model(tmp_path):
    run("fit", FOLDER / BASE, "-o", tmp_path / "2006", "--no-report", "--jobs", "1")
    run("convert", FOLDER / BASE, "-o", tmp_path / "kept")
    for year in (2007, 2008):
        add_a_year(tmp_path / "kept", "comm_landings")
        options = ["-o", tmp_path / str(year), "--no-report", "--jobs", "1"]
        found = run_json("update", tmp_path / str(year - 1), tmp_path / "kept", *options)
        assert {own["kind"] for own in found["changes"]} == {"extended", "new rows"}
        assert f"rec{year}" in read_parameter_file(tmp_path / str(year) / "params.out")[0]


def test_effort_and_mortality_with_a_switch_for_each_year_get_one_for_a_further_year(tmp_path):
    effort = "".join(f"{year} {step} 1 comm (* {step} #f{year})\n" for year in YEARS for step in (1, 3))
    rates = "m\ntimedata\n" + "".join(f"{year} 1 #m{year % 100:02}\n" for year in YEARS)
    values = "".join(f"f{year} 0.{year % 9 + 1} 0 1 1\nm{year % 100:02} 0.{year % 3 + 1} 0 1 1\n" for year in YEARS)
    folder, _ = changed(
        tmp_path,
        "single-species/fleet-linear",
        ("fleets", "amount amounts", "amount effort"),
        ("effort", "", effort),
        ("imm", "(+ #m 0.300)", "rates"),
        ("rates", "", rates),
        ("params.in", "rec2006 ", f"{values}rec2006 "),
    )
    converted(folder, tmp_path / "kept")
    model, longer = (assess.load(tmp_path / "kept", changes={"time.years": [2000, last]}) for last in (2006, 2007))
    assert model.objective() == pytest.approx(assess.load(folder).objective(), rel=1e-12)
    assert set(longer.free) - set(model.free) == {"f.2007", "m_from_2000.2007", "rec.2007"}
    assert longer.simulate()["catch"].sel(year=2007) > 0 and not missing(longer)
