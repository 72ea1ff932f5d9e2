"""Stock Synthesis folders, against that program's own summaries."""

import re
import shutil

import numpy as np
import pytest

import assess
from assess.advice.reference import points_for_bridge
from assess.estimate.estimation import estimate
from assess.estimate.fitter import Fitter
from tests.helpers.small import run, run_json, small_model

MODELS = ["hake", "simple", "simple-discards", "flathead-sole", "aleutian-cod", "sablefish", "petrale"]
MODELS += ["yellowtail", "sablefish-2023", "skate", "gulf-cod", "swordfish"]


def models(quick):
    return [pytest.param(name, marks=[pytest.mark.slow] * (name not in quick)) for name in MODELS]


def summary(folder):
    lines = (line.split() for line in (folder / "ss_summary.sso").read_text().splitlines())
    return {own[0]: float(own[1]) for own in lines if len(own) > 1 and re.fullmatch(r"[-+.e\d]+", own[1])}


def at_estimates(folder):
    return assess.load(folder, next(folder.glob("*.par")))


def changed(shared, tmp_path, *edits):
    """A copy of `simple`. An edit gives a file, the comment that marks a line, and a new first value for that line."""
    folder = shutil.copytree(shared / "synthesis" / "simple", tmp_path / "model", copy_function=shutil.copyfile)
    folder.chmod(0o755)
    for name, comment, value in edits:
        text, count = re.subn(rf"(?m)^ *[^#\s]+(?=.*{comment})", value, (folder / name).read_text(), count=1)
        assert count
        (folder / name).write_text(text)
    return folder


@pytest.mark.parametrize("name", models(MODELS[:5]))
def test_a_model_gives_its_programs_numbers_and_so_does_its_stock_file(shared, tmp_path, name):
    folder = shared / "synthesis" / name
    model, theirs = at_estimates(folder), summary(folder)
    ours = model.simulate()
    for label, series in (("SSB", "ssb"), ("Recr", "recruits"), ("TotCatch", "own_catch")):
        expected = [theirs[f"{label}_{year}"] for year in ours["year"].values]
        assert ours[series].values == pytest.approx(expected, rel=1e-3, abs=1e-4)
    assert {"Survey", "Recruitment", "TOTAL_LogL"} < set(ours["bridge"].values)
    for label, score in ours["bridge_own"].to_series().items():
        assert score == pytest.approx(theirs[label], rel=1e-3, abs=0.01), label
    assert model.objective() == pytest.approx(theirs["TOTAL_LogL"], rel=1e-5, abs=0.01)
    assert ours.attrs["other_estimated"] == "{}"
    points = points_for_bridge(model)
    assert {"ssb0", "spr_ssb", "spr_yield"} <= model.spec.reference.points.keys()
    assert points["ssb0"] == pytest.approx(theirs["SSB_unfished"], rel=1e-3)
    for point, value in model.spec.reference.points.items():
        assert points[point] == pytest.approx(value, rel=1e-3), point
    assess.convert(model, tmp_path / "stock")
    assert assess.load(tmp_path / "stock").objective() == pytest.approx(model.objective(), rel=1e-10)


@pytest.mark.parametrize("name", models(["simple"]))
def test_a_fit_from_the_control_file_reaches_their_objective(shared, name):
    model = assess.load(shared / "synthesis" / name)
    found = estimate(Fitter(model))  # without standard errors, which for the swordfish take 60 refits
    assert found.converged
    assert model.objective(found.optimum.x) < summary(shared / "synthesis" / name)["TOTAL_LogL"] + 0.1


def test_an_ssb_with_a_unit_of_its_own_is_not_shown_in_tonnes(tmp_path):
    result = assess.Result(small_model(tmp_path, {"units.ssb": "eggs"}).simulate())
    assert "SSB (eggs)" in result.summary() and "catch (t)" in result.summary()
    assert f"{round(result.dataset['ssb'].values[-1], -3):,.0f}" in result.summary()


def test_the_gradient_is_that_of_the_reported_objective(shared):
    model = assess.load(shared / "synthesis" / "simple-discards")
    step = 1e-6 * np.random.default_rng(0).normal(size=len(model.start)) * np.maximum(np.abs(model.start), 0.01)
    difference = (model.objective(model.start + step) - model.objective(model.start - step)) / 2
    assert model.objective_and_gradient()[1] @ step == pytest.approx(difference, rel=1e-5)


def test_all_that_is_not_supported_is_named_in_one_message(shared, tmp_path):
    """The numbers of each are passed over, so that what stands far behind them is still read in its place."""
    edits = [
        ("starter.ss", "retro_yr", "-2"),
        ("data.ss", "Nareas", "2"),
        ("control.ss", "unused option", "0 1 1 1 0 0 #"),
        ("control.ss", "natM_type", "2 4"),
        ("control.ss", "F_Method:", "2 3 0.1 2"),
        ("control.ss", "use 2D_AR1", "1  1 1980 1990 2 5 2 0 2 3 0 0  0 4 1 1 0.1 0 -4  -9999" + " 0" * 10),
        ("control.ss", "sd_offset", "0"),
    ]
    folder = changed(shared, tmp_path, *edits)
    control = (folder / "control.ss").read_text().split("\n")
    control[22], control[165], control[166] = "", "0", ""  # the settlement and the settings of F now stand earlier
    (folder / "control.ss").write_text("\n".join(control))
    message = run("check", folder, status=2).stderr
    wanted = ["starter.ss, line 33.*retrospective", "line 20.*2 areas", "line 52.*natural mortality", "F as parameters"]
    assert all(re.search(own, message) for own in [*wanted, "2D AR selectivity", "sd_offset"]), message
    assert "Reading stopped" not in message


@pytest.mark.parametrize(
    ("name", "edit", "wanted"),
    [
        ("starter.ss", lambda text: re.sub(r"(?m)^3\.30 ", "999 ", text), "version 3.24 or earlier.*ss_trans"),
        ("data.ss", lambda text: "#V3.24z\n" + text.replace("\n2 #_Nsubseasons", "\n#"), "version 3.24.*ss_trans"),
        ("data.ss", lambda text: "#V3.30.08\n" + text.replace("\n2 #_Nsubseasons", "\n#"), "version 3.30.08"),
    ],
)
def test_an_older_format_is_named(shared, tmp_path, name, edit, wanted):
    file = changed(shared, tmp_path) / name
    file.write_text(edit(file.read_text()))
    with pytest.raises(assess.InputError, match=wanted):
        assess.load(file.parent)


def test_check_and_reference_points_follow_the_benchmark_years(shared):
    folder = shared / "synthesis" / "hake"
    bridge, theirs = run_json("check", folder)["bridge"], summary(folder)
    assert bridge["agrees"] and bridge["reference_points"]["b_msy"]["other"] == theirs["SSB_MSY"]
    points = assess.reference_points(at_estimates(folder)).dataset["reference_value"].to_series()
    assert [points["b_msy"], points["msy"]] == pytest.approx([theirs["SSB_MSY"], theirs["Dead_Catch_MSY"]], rel=1e-4)


def test_a_file_that_ends_early_is_refused_with_its_name(shared, tmp_path):
    file = changed(shared, tmp_path) / "data.ss"
    file.write_text(file.read_text()[:9000])
    with pytest.raises(assess.InputError, match=r"data\.ss"):
        assess.load(file.parent)


def test_the_bridge_of_check_finds_a_changed_setting(shared, tmp_path):
    assert run_json("check", shared / "synthesis" / "simple")["bridge"]["agrees"]
    found = run_json("check", changed(shared, tmp_path, ("control.ss", "First_Mature_Age", "8")))
    assert not found["bridge"]["agrees"] and found["bridge"]["ssb"]["largest_difference"] < -0.1
    assert any("differ by more than" in text for text in found["warnings"])


def test_the_bridge_of_a_gadget_model_has_its_final_scores(shared):
    bridge = run_json("check", shared / "gadget" / "anchovy")["bridge"]
    assert bridge["program"] == "Gadget" and bridge["agrees"]


@pytest.mark.slow
def test_jitters_report_the_objective_of_the_fit(shared):
    found = assess.diagnose(assess.load(shared / "synthesis" / "simple"), peels=1, jitters=2, simulations=0, jobs=1)
    assert found.dataset["jitter_objective"].min().item() == pytest.approx(1306.38, abs=0.01)
