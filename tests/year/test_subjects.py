"""`update` and `precision` take a model, a result or a name alike."""

import pytest

import assess
from tests.helpers.kinds import model_of


@pytest.fixture(scope="module")
def subjects(tmp_path_factory):
    folder = tmp_path_factory.mktemp("subjects")
    model = model_of("ages", folder / "model")
    fit = assess.fit(model, jobs=1)
    fit.save(folder / "fit")
    return {"fit": fit, "saved fit": folder / "fit", "model": model, "folder": folder / "model"}


@pytest.mark.parametrize("way", ["fit", "saved fit", "model", "folder"])
def test_an_update_leads_from_one_fit_to_the_other(subjects, way):
    changes = {"fish.mortality": 0.25}
    updated = assess.update(subjects[way], subjects[way], changes=changes, jobs=1)
    ends = [subjects["fit"], assess.fit(subjects["model"], changes=changes, jobs=1)]
    assert updated.dataset["update_ssb"].values == pytest.approx(
        [own.dataset["ssb"].values[-1] for own in ends], rel=1e-4
    )
    assert any(own.code == "fitted-first" for own in updated.remarks) == (way in ("model", "folder"))


def test_precision_is_that_of_the_fit_and_opens_as_it_was_saved(subjects, tmp_path):
    first, *others = (assess.precision(own, aged=500, draws=10, jobs=1) for own in subjects.values())
    for other in others:
        assert other.content()["today"] == pytest.approx(first.content()["today"], rel=1e-3)
    first.save(tmp_path)
    assert assess.load_result(tmp_path).summary() == first.summary()
