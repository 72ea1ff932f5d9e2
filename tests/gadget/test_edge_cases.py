"""Corners of Gadget's behaviour. Each objective is what Gadget 2.3.11 gave for the edited case."""

import shutil

import pytest

import assess
from tests.helpers.faults import FAULTS
from tests.helpers.gadget_cases import BASE, changed

INITIAL = "minlength 4\nmaxlength 60\ndl 2\nnormalparamfile imm.start"


def edited(tmp_path, *edits, case=BASE):
    folder, _ = changed(tmp_path, case, *edits)
    return assess.load(folder, folder / "params.in")


def sdev(factor):
    return ("imm", INITIAL, INITIAL.replace("dl 2", f"dl 2\nsdev {factor}"))


EDITS = {
    "a negative renewal adds nothing": ([("recruits", "2001 ", "2001 1 1 1 -3 12 2 1e-5 3\n2001 ")], 45.2479337488543),
    "offset renewal": ([("imm", "minlength 4\nmaxlength 30", "minlength 4.5\nmaxlength 30.5")], 45.2747914077924),
    "from 0.1": ([("imm", INITIAL, INITIAL.replace(" 4", " 0.1").replace("60", "60.1"))], 45.2708437020675),
    "an sd under the limit before sdev": ([sdev(100), ("imm.start", " 2.7 ", " 0.03 ")], 43.8578066820951),
    "an sd under the limit after sdev": (
        [sdev(0.01), ("imm.start", "(* #linf (- 1 (exp (* -1 #k 1))))", "13")],
        45.4480889271924,
    ),
    "the longest jump": ([("imm", "maxlengthgroupgrowth 5", "maxlengthgroupgrowth 27")], 45.1870350426371),
}


@pytest.mark.parametrize(("edits", "objective"), EDITS.values(), ids=EDITS)
def test_an_edge_case_gives_gadgets_objective(tmp_path, edits, objective):
    model = edited(tmp_path, *edits)
    assess.convert(model, tmp_path / "converted")
    for version in (model, assess.load(tmp_path / "converted")):
        assert version.objective(version.start) == pytest.approx(objective, rel=1e-10)


@pytest.mark.parametrize(
    ("edit", "warning"),
    [
        (("imm", "maxlengthgroupgrowth 5", "maxlengthgroupgrowth 28"), "line 14: 'maxlengthgroupgrowth' is not below"),
        (("fleets", "amount amounts", "imm function constant 0.5\namount amounts"), "line 8: 'imm' is listed twice"),
        (("amounts", "", "2000 5 1 comm 9\n"), "(line 1): a year of the model has no step 5"),
        (("amounts", "", "2000 1 2 comm 9\n"), "(line 1): 'comm' is not in area 2"),
        (("amounts", "", "2000 1 1 comm 9\n"), "(line 1): as in Gadget, a later row"),
        (("amounts", "", "2000 1 1 com 9\n"), "(line 1): there is no fleet or food 'com'"),
        (("recruits", "", "2001 1 1 9 3 12 2 1e-5 3\n"), "(line 1): the age is not within 1 to 5"),
        (("imm.start", "", "1 2 1 1 12 2 1e-5 3\n"), "(line 1): the stock is not in area 2"),
        (("imm.start", "", "1 1 1 1 12 2 1e-5 3\n"), "(line 1): as in Gadget, a later row"),
        (("index.data", "", "2001 7 area1 small 3\n"), "(line 1): a year of the model has no step 7"),
        (("index.data", "", "2001 2 area1 small 3\n"), "(line 1): as in Gadget, a later row"),
    ],
)
def test_what_is_left_out_or_differs_is_named(tmp_path, edit, warning):
    [found] = edited(tmp_path, edit).warnings
    assert warning in found


def test_a_weighted_fit_with_a_negative_slope_is_warned_of(tmp_path):
    def warnings(folder, values):
        fit = ("likelihood", "fixedslopeloglinearfit\nslope 1", "weightlinearfit")
        folder, _ = changed(folder, BASE, fit)
        rows = [f"{year} 2 area1 small {value} 1" for year, value in values.items()]
        (folder / "index.data").write_text("\n".join(rows))
        return [text for text in assess.load(folder, folder / "params.in").warnings if "negative slope" in text]

    assert len(warnings(tmp_path / "a", {2001: 1, 2002: 2}) + warnings(tmp_path / "b", {2001: 2, 2002: 1})) == 1


@pytest.mark.parametrize(("size", "objective"), [(1, 41156950113.08), (0.37, 41952462570.27), (4.1, 43875219383.92)])
def test_gadget_stops_counting_the_landings_of_an_extinct_stock(size, objective):
    folder = FAULTS / "understocking-extinct"
    model = assess.load(folder, folder / "params.in")
    assert model.objective([size]) == pytest.approx(objective, rel=1e-11)


def test_without_gadgets_conventions_all_missing_landings_count(tmp_path):
    folder = shutil.copytree(FAULTS / "understocking-extinct", tmp_path / "gadget")
    model = assess.load(folder, folder / "params.in")
    assert model.simulate()["understocking"].values[-12:] == pytest.approx(50_000)
    own = model.with_values({"conventions": "assess"})
    assert own.objective(own.start) == pytest.approx(73656950113.08, rel=1e-11)
