"""Where Stock Synthesis rewrites its input. Objectives are that program's, or follow from a change that it undoes."""

import json
import math
import shutil

import pytest

import assess
from assess.model.bridge import bridge_json
from assess.model.overview import at_other_estimates

SURVIVES = ("control.ss", 128, "3 31 9.1 10.3 10 0 1 0 0 0 0 0 0 0")  # a higher R0, for the start values
AS_IT_STANDS = 1613.29  # the program's objective of `simple` with that
AT_START = ["prior-on-floating-q", "deviations-before-first-year", "months-in-one-subseason", "data-after-last-year"]
AT_START += ["negative-discard", "first-mature-age-0"]


def edited(shared, folder, *edits, model="simple"):
    """An edit is a file, the number of a line, and what replaces that line."""
    shutil.copytree(shared / "synthesis" / model, folder, copy_function=shutil.copyfile, dirs_exist_ok=True)
    folder.chmod(0o755)
    for name in {edit[0] for edit in edits}:
        lines = (folder / name).read_text().split("\n")
        for _, number, text in (edit for edit in edits if edit[0] == name):
            lines[number - 1] = text
        (folder / name).write_text("\n".join(lines))
    return folder


def listed(shared, folder, name):
    own = json.loads((shared / "synthesis/edits/edits.json").read_text())[name]
    edited(shared, folder, *[(edit["file"], edit["line"], edit["new"]) for edit in own["edits"]], model=own["model"])
    return assess.load(folder, shared / "synthesis/edits" / own["par"] if "par" in own else None), own


@pytest.mark.parametrize("name", AT_START)
def test_an_edit_gives_the_programs_objective(shared, tmp_path, name):
    model, theirs = listed(shared, tmp_path / "model", name)
    assert model.objective() == pytest.approx(theirs["objective"], abs=0.01)
    if name == "prior-on-floating-q":
        assess.convert(model, tmp_path / "stock")
        assert assess.load(tmp_path / "stock").objective() == pytest.approx(model.objective(), rel=1e-10)


@pytest.mark.parametrize("name", ["prior-on-floating-q", "depletion-q-estimated"])
def test_an_edit_gives_the_programs_fit(shared, tmp_path, name):
    model, theirs = listed(shared, tmp_path, name)
    assert assess.fit(model, jobs=1).objective == pytest.approx(theirs["fitted"], abs=0.01)


def test_a_mirrored_catchability_has_its_prior_at_the_mirrored_value(shared, tmp_path):
    def model(own):
        edits = [
            ("control.ss", 189, "3 2 2 0 0 0"),
            ("control.ss", 196, own),
            ("control.ss", 194, "-7 5 0.5 0 1 0 1" + " 0" * 7),
        ]
        return assess.load(edited(shared, tmp_path, SURVIVES, *edits))

    plain, held = model("-9 5 -6 0 1 0 -1" + " 0" * 7), model("-9 5 -6 0.2 0.1 6 1" + " 0" * 7)
    assert held.free == plain.free
    assert held.objective() - plain.objective() == pytest.approx(((0.5 - 0.2) / 0.1) ** 2 / 2)


def test_the_limits_of_a_range_are_whole_and_have_no_phase_or_prior(shared, tmp_path):
    text = (shared / "synthesis/simple/control.ss").read_text().split("\n")
    line = next(number for number, own in enumerate(text, 1) if "maxage@sel=1_SURVEY2" in own)
    model = assess.load(edited(shared, tmp_path, SURVIVES, ("control.ss", line, "0 40 0.7 6 0.1 6 2" + " 0" * 7)))
    assert model.objective() == pytest.approx(AS_IT_STANDS, abs=0.01)
    assert any(f"line {line}: these parameters are not estimated" in note for note in model.notes)


def test_under_depletion_r0_is_estimated_and_perhaps_nothing_else(shared, tmp_path):
    def free(mode):
        edits = [("control.ss", 128, "3 31 9.1 10.3 10 0 -1" + " 0" * 7), ("control.ss", 193, f"4 1 {mode} 0 0 1")]
        return assess.load(edited(shared, tmp_path, *edits, model="simple-discards")).free

    assert set(free(0)) - set(free(2)) == {"log_r0"}
    assert free(1) == ["log_r0"]


def test_lambdas_are_those_of_the_phase_in_which_the_fit_ends(shared, tmp_path):
    def weight(last_phase):
        folder = edited(shared, tmp_path, ("control.ss", 317, "1 4 4 0.25 1\n1 9 1 0 1"), model="simple-discards")
        lines = (folder / "starter.ss").read_text().split("\n")
        (folder / "starter.ss").write_text(
            "\n".join(f"{last_phase}" if "last_estimation_phase" in own else own for own in lines)
        )
        return assess.load(folder).spec.file.components["Depletion_index"].weight

    assert [weight(10), weight(2)] == [0.25, 1]


def test_a_year_far_from_the_data_is_named(shared, tmp_path):
    text = (shared / "synthesis/simple/data.ss").read_text().split("\n")
    line = next(number for number, own in enumerate(text, 1) if "EndYr" in own)
    with pytest.raises(assess.InputError, match=f"data.ss, line {line}: the last year is 3001, and the catches"):
        assess.load(edited(shared, tmp_path, ("data.ss", line, "3001")))


def test_the_bridge_names_a_parameter_that_only_one_program_estimates(shared, tmp_path):
    folder = edited(shared, tmp_path, ("control.ss", 128, "3 31 8.8 10.3 10 0 -1" + " 0" * 7))
    found = bridge_json(at_other_estimates(assess.load(folder), folder))
    assert found["differently_estimated"] == {"SR_LN(R0)": {"other": 1, "own": 0}}
    assert not found["agrees"] and math.isclose(found["ssb"]["largest_difference"], 0, abs_tol=1e-4)


@pytest.mark.parametrize(
    ("line", "text", "message"),
    [
        (129, "0.2 1 0.7 0.7 0 6 -4" + " 0" * 7, "control.ss, line 129: the prior .* no finite value"),
        (136, "0", "control.ss: the main recruitment deviations cover no year"),
    ],
)
def test_settings_without_a_meaning_are_errors(shared, tmp_path, line, text, message):
    with pytest.raises(assess.InputError, match=message):
        assess.load(edited(shared, tmp_path, ("control.ss", line, text)))
