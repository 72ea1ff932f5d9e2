"""Tags, straying, diffusion, quotas and the further components, against what Gadget 2.3.11 computed."""

import json
import re

import numpy as np
import pytest

import assess
from tests.gadget import further_cases as cases
from tests.gadget.further_cases import EXPECTED, FURTHER, written
from tests.helpers.gadget_cases import BASE, changed
from tests.helpers.gradients import gradient_error

GADGETS = json.loads(EXPECTED.read_text())
QUICK = ["tags-migration", "tags-substeps", "tags-straying", "tags-impossible-recapture", "recapture-lengths"]
QUICK += ["straying-both-ways", "diffusion", "migration-penalty-odd-power", "prey-counts", "quota-four-triggers"]


def loaded(folder):
    return assess.load(folder, folder / "params.in")


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name not in QUICK)) for name in FURTHER]
)
def test_a_case_gives_gadgets_scores_before_and_after_convert_and_an_exact_gradient(tmp_path, name):
    model, expected = loaded(written(tmp_path, name)), GADGETS[name]
    scores = {key: score for key, score in expected["scores"].items() if key != "rule"}
    assert model.problem.scores(model.start) == pytest.approx(scores, rel=1e-11, abs=1e-12)
    assess.convert(model, tmp_path / "converted")
    assert assess.load(tmp_path / "converted").objective() == pytest.approx(expected["objective"], rel=1e-11)
    if name != "tags-impossible-recapture":  # its score of 1e10 swamps differences
        assert gradient_error(model) < 1e-6


def test_a_listed_suitability_is_the_function_that_it_lists(tmp_path):
    model = loaded(changed(tmp_path, cases.SURVEY, cases.survey_suitability(listed=True))[0])
    assert model.objective() == pytest.approx(GADGETS["survey-suitability"]["objective"], rel=1e-11)


@pytest.mark.parametrize(
    ("name", "edit", "warning"),
    [
        ("tags-maturation", ("released", "", "T1 2002 2 31 70\n"), "forgets a further release.*2002 step 2"),
        ("tags-maturation", ("mat", "minlength 4", "minlength 6"), "recaptures of 'mat' the lengths of the grid"),
        ("tags-transition", ("released", "", "T1 2002 2 91 70\n"), "line 1.*the length lies outside"),
        ("tags-growth", ("recaptured", "", "T1 2000 2 area1 len40 3\n"), "line 1.*before the release"),
        ("tags-growth", ("released", "", "T1 2001 2 5 70\n"), "more fish are tagged than the model has"),
        ("tags-maturation-and-transition", ("released", "", ""), "'T1' in 'mat' count 2 times"),
        ("tags-growth", ("tags", "#shed", "-0.1"), "negative.*counts as 0.*will differ"),
        ("straying", ("mat.stray", "1 3", "4"), "two years older"),
        ("prey-counts", ("counts", "", "2000 2 area1 medium fry 3\n"), "as many as the data have steps"),
        ("quota", ("likelihood", "maxchange 0", "maxchange 0.2"), "'maxchange' has no effect"),
    ],
)
def test_where_gadget_differs_or_passes_over_something_is_named(tmp_path, name, edit, warning):
    assert [text for text in loaded(written(tmp_path, name, edit)).warnings if re.search(warning, text)]


def test_initial_ages_below_the_stocks_are_warned_of(tmp_path):
    folder, _ = changed(tmp_path, BASE, ("mat", "initialconditions\nminage 3", "initialconditions\nminage 2"))
    assert any("the factors of a younger one" in text for text in loaded(folder).warnings)


@pytest.mark.parametrize(
    ("name", "edit", "message"),
    [
        ("tags-growth", ("recaptured", "", "T9 2002 2 area1 len40 3\n"), "recaptured, line 1.*no tagging exp.* 'T9'"),
        ("tags-growth", ("released", "", "T1 2002 2 40 -3\n"), "released, line 1.*negative"),
        ("tags-migration", ("tags", "tagarea 2", "tagarea 3"), "tags, line 4.*no area 3"),
        ("diffusion", ("west", "63 -24 64", "65 -24 64"), "west.*is not a rectangle"),
        ("diffusion", ("map", "number 2", "number 1"), "map, line 7.*defined twice"),
        ("diffusion", cases.penalty("2 1")[-1], "'migrationpenalty' is not supported with 'diffusion'"),
        ("quota", ("likelihood", "implerr 1.05", ""), "'implerr' is missing"),
        ("quota", ("likelihood", "quotasteps 2", "quotasteps 0"), "steps_ahead.*Give 1 or more"),
        ("quota", ("fleets", "totalfleet comm", "numberfleet comm"), "'comm' is no 'totalfleet'"),
    ],
)
def test_a_fault_is_refused(tmp_path, name, edit, message):
    with pytest.raises(assess.InputError, match=message):
        loaded(written(tmp_path, name, edit))


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["recapture-lengths", "tags-diffusion", "straying", "prey-counts", "quota", "migration-penalty"]
)
def test_a_case_is_fitted_bootstrapped_projected_and_charted(tmp_path, name):
    model = loaded(written(tmp_path, name))
    result = assess.bootstrap(model, 2, jobs=1)
    assert result.objective < model.objective()
    assert np.isfinite(result.dataset["replicate_objective"]).all()
    assert np.isfinite(assess.project(result.model, draws=2, years=3, jobs=1).dataset["projected_biomass"]).all()
    charts = assess.report.figures(result)
    for component, points in model.problem.points().items():
        assert not points or any(chart.startswith(f"fit-{component}") for chart in charts), component
