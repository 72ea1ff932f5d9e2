"""A fit says what the size of the stock rests on."""

import pytest

import assess
from tests.helpers.kinds import KINDS, model_of


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    return model_of("hauls", tmp_path_factory.mktemp("hauls"))


def last_ssb(result):
    return float(result.dataset["ssb"][-1])


def test_each_row_is_the_fit_of_that_model(model):
    result = assess.fit(model, changes={"alternatives": {"late": {"fish.maturity.l50": 45}}}, jobs=1)
    rows = result.by("assumption", "last_ssb")
    for name, changes in {"M x 1.25": {"fish.mortality": 0.375}, "late": {"fish.maturity.l50": 45}}.items():
        assert rows[name] == pytest.approx(last_ssb(assess.fit(model, changes=changes, sensitivity=False)), rel=5e-3)
    assert any(name.startswith("selectivity halved") for name in rows)
    assert "M x 0.8" in result.summary() and "assumptions" in assess.report.figures(result)


def test_a_factor_of_two_comes_with_its_range(model):
    quiet = assess.fit(model, jobs=1)
    result = assess.fit(model, changes={"alternatives": {"late": {"fish.maturity.l50": 58}}}, jobs=1)
    assert result.by("assumption", "last_ssb")["late"] < last_ssb(result) / 2
    assert "open-scale" not in [remark.code for remark in quiet.remarks]
    assert result.remarks[0].code == "open-scale" and "could as well be" in result.warnings[0]


def test_what_follows_a_fit_says_that_its_scale_is_open(model, tmp_path):
    late = model.with_values({"alternatives": {"late": {"fish.maturity.l50": 58}}})
    fitted = assess.fit(late, jobs=1)
    fitted.save(tmp_path / "fit")
    for result in (
        assess.bootstrap(tmp_path / "fit", 2, jobs=1),
        assess.update(fitted, late, jobs=1),
        assess.reference_points(tmp_path / "fit", jobs=1),
    ):
        assert "open-scale" in [remark.code for remark in result.remarks]


def test_an_alternative_that_names_nothing_is_refused_before_the_fit(model):
    with pytest.raises(assess.InputError, match="alternatives"):
        assess.fit(model, changes={"alternatives": {"late": {"fish.maturiti.l50": 45}}})


@pytest.mark.parametrize("kind", KINDS)
def test_it_moves_no_estimate_in_any_kind_of_model(kind, tmp_path):
    model = model_of(kind, tmp_path)
    result = assess.fit(model, sensitivity=True, jobs=1)
    assert result.parameters == assess.fit(model, sensitivity=False, jobs=1).parameters
    assert result.by("assumption", "plausible")["M x 1.25"]
    assert result.by("assumption", "last_ssb")["M x 1.25"] != pytest.approx(last_ssb(result), rel=0.01)
