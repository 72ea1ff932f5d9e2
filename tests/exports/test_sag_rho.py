"""The retrospective record of ICES's Stock Assessment Graphs."""

from xml.etree import ElementTree

import pytest

import assess
from assess.exports.options import ExportOptions
from assess.exports.writing import write_export
from tests.helpers.small import ROOT

DIAGNOSIS = ROOT / "tests/release/format-1/diagnosis.nc"


def record(folder, **fields):
    done = write_export(DIAGNOSIS, ExportOptions("sag", folder, fields=fields))
    assert not any("rho" in text for text in done.warnings)
    return {own.tag: own.text for own in ElementTree.parse(done.files[0]).find("Assessment_retro-bias")}


def test_a_diagnosis_fills_in_the_record(tmp_path):
    found, dataset = record(tmp_path, Fbarrho="19%"), assess.load_result(DIAGNOSIS).dataset
    assert float(found["SSBrho"]) == pytest.approx(dataset["peel_ssb_error"].mean().item(), abs=1e-4)
    assert int(found["RetroAssessment"]) == dataset.sizes["peel"]
    assert (found["Fbarrho"], found["SSBrhoYear"], int(found["TerminalYear"])) == ("0.19", "N", dataset["year"][-1])


@pytest.mark.parametrize(("name", "value"), [("SSBrho", 19), ("Fbarrho", -19.0), ("SSBrhoYear", 2020)])
def test_a_percentage_or_a_year_in_its_place_is_refused(name, value, tmp_path):
    with pytest.raises(assess.InputError, match=f"the field {name} is"):
        record(tmp_path, **{name: value})
