"""Fits find known truths, and say what the data do not determine."""

import numpy as np
import pandas as pd
import pytest

import assess
from assess.estimate import standard_errors
from assess.estimate.fitter import NEXT_YEAR, Fitter, refit
from assess.estimate.quasi_newton import SearchPoint, cutting_step, descend
from tests.helpers.small import ROOT


def test_bfgs_finds_rosenbrocks_minimum_on_a_bound():
    def rosenbrock(z):
        gap = z[1] - z[0] ** 2
        return 100 * gap**2 + (1 - z[0]) ** 2, np.array([-400 * z[0] * gap - 2 * (1 - z[0]), 200 * gap])

    start, upper = np.array([-1.2, 1.0]), np.array([0.5, 9.0])
    found = descend(
        rosenbrock, SearchPoint(start, *rosenbrock(start)), np.full(2, -9.0), upper, None, tolerance=1e-16, steps=200
    )
    assert found.settled
    np.testing.assert_allclose(found.point.z, [0.5, 0.25], atol=1e-7)


def test_a_search_crosses_a_small_jump_on_its_way_down():
    def stairs(z):
        return 1e-3 * float((z[0] - 3) ** 2) + 0.02 * (z[0] > 1), 2e-3 * (z - 3)

    start, ends = np.zeros(1), np.array([[-9.0], [9.0]])
    found = descend(stairs, SearchPoint(start, *stairs(start)), *ends, None, tolerance=1e-14, steps=50)
    assert found.point.z == pytest.approx(3)
    assert found.hops == 1


def test_planes_from_both_sides_of_a_kink_give_the_step_along_it():
    """For |a| + (b - 1)^2 / 2 at the origin, it leads to (0, 1) and gains a half."""
    here, beyond = (SearchPoint(np.array([a, 0]), 0.5, np.array([np.sign(a), -1])) for a in (1e-9, -1e-9))
    step, fall = cutting_step(np.eye(2), here, [beyond], np.full(2, -9.0), np.full(2, 9.0), 1.0)
    assert step == pytest.approx([0, 1], abs=0.06)
    assert fall == pytest.approx(0.5, rel=0.01)


def test_the_truth_is_recovered_from_inside_a_collapse(assessment):
    model = assess.load(assessment())
    assert model.objective() > 1e10
    result = assess.fit(model)
    assert result.converged
    assert result.parameters == pytest.approx(
        {"size": 1e6, "fish.growth.k": 0.25, "trawl.selectivity.l50": 35}, rel=1e-5
    )


def test_standard_errors_are_those_of_the_normal_model(assessment, exact_data):
    """A parameter that scales the stock, under ten absolute indices of sd 0.1, has a cv of 0.1 / sqrt(10)."""
    changes = {
        "fleets.trawl": None,
        "components.lengths": None,
        "components.index.intercept": -14,
        "stocks.fish.growth.k": 0.25,
    }
    stated = {
        "components.index.weight": 1,
        "components.index.data": exact_data["index"].assign(cv=np.expm1(0.01) ** 0.5),
    }
    result = assess.fit(assess.load(assessment(changes), changes=stated)).dataset
    assert float(result.parameter_se[0] / result.parameter_value[0]) == pytest.approx(0.1 / 10**0.5, rel=1e-4)
    np.testing.assert_allclose(result.ssb_se / result.ssb, 0.1 / 10**0.5, rtol=1e-4)


def test_bounds_idle_parameters_and_ridges_are_named_and_the_rest_keeps_its_errors(assessment):
    plain = assess.fit(assess.load(assessment({"stocks.fish.growth.spread": 20}, noise=0.1))).dataset
    changes = {
        "parameters.a": {"start": 0.5, "bounds": [0.01, 9]},
        "parameters.b": {"start": 0.7, "bounds": [0.01, 9]},
        "parameters.idle": {"start": 1, "bounds": [0, 2]},
        "stocks.fish.growth.k": "a * b",
        "stocks.fish.growth.spread": {"start": 10, "bounds": [1, 20]},
    }
    result = assess.fit(assess.load(assessment(changes, noise=0.1)))
    table = result.tables()["parameters"].set_index("parameter")
    assert table.status[["a", "b", "idle", "fish.growth.spread", "size"]].tolist() == [
        "ridge",
        "ridge",
        "no effect",
        "upper bound",
        "",
    ]
    assert table.se[["a", "b", "idle", "fish.growth.spread"]].isna().all()
    assert any("(a, b)" in text for text in result.warnings)
    assert table.se["size"] == pytest.approx(float(plain.parameter_se.sel(parameter="size")), rel=1e-3)
    np.testing.assert_allclose(result.dataset.ssb_se, plain.ssb_se, rtol=1e-3)


def test_a_fit_that_is_cut_short_says_why(assessment):
    result = assess.fit(assess.load(assessment(noise=0.1)), max_evaluations=3)
    assert not result.converged
    assert "limit of 3 evaluations" in result.warnings[0]


def test_a_result_holds_its_model(assessment, tmp_path):
    result = assess.fit(assess.load(assessment(noise=0.1)), reweight=True, jobs=1)
    result.save(tmp_path / "result")
    saved = assess.load_result(tmp_path / "result")
    assert saved.dataset.identical(result.dataset)
    for model in (assess.load(tmp_path / "result"), saved.model, result.model):
        assert model.objective() == pytest.approx(result.objective, rel=1e-12)
    for params in ("result.nc", "parameters.csv"):
        assert assess.load(tmp_path / "model", tmp_path / "result" / params).start.tolist() == list(
            result.parameters.values()
        )


def test_weights_are_points_over_the_emphasised_score_and_the_floor_is_reported(assessment):
    result = assess.fit(assess.load(assessment(noise=0.1)), reweight=True, variance_floor=0.04, jobs=1)
    own = float(result.dataset.stage_score.sel(stage="lengths", component="lengths"))
    assert own == result.dataset.stage_score.sel(component="lengths").min()
    assert result.weights == pytest.approx({"index": 25, "lengths": 150 / own, "understocking": 1})
    assert any("variance floor of 0.04" in text and "index" in text for text in result.warnings)


def test_groups_are_checked(assessment):
    with pytest.raises(assess.InputError, match=r"'lenghts' does not exist. Did you mean 'lengths'"):
        assess.fit(assess.load(assessment()), reweight=True, groups=[["index", "lenghts"]])


def test_gadgets_cod_from_cold(shared):
    result = assess.fit(assess.load(shared / "gadget/cod", shared / "gadget/cod/params.cold"))
    assert result.converged
    assert result.objective <= 35_022.7
    # The fish of 1961 reach the data, 23 years on, only as one number. The oldest move it a millionth as much as k.
    table = result.tables()["parameters"].set_index("parameter")
    assert set(table.index[table.status == "ridge"]) == {"mult", *[f"age{age}" for age in range(2, 12)]}
    assert table.se[["k", "bbin", "rec0"]].notna().all()
    assert np.isfinite(result.dataset.ssb_se.sel(year=slice(1985, None))).all()


@pytest.mark.slow
def test_the_anchovy_from_cold(shared):
    result = assess.fit(assess.load(shared / "gadget/anchovy/WGTS/main.final", shared / "gadget/anchovy/params.cold"))
    assert result.converged
    assert result.objective <= 11_293
    assert np.isfinite(result.dataset.ssb_se.sel(year=slice(1990, None))).all()


def test_the_example_finds_its_truth():
    result, truth = assess.fit(assess.load(ROOT / "examples/cod")), pd.read_csv(ROOT / "examples/cod/truth.csv")
    assert result.converged
    np.testing.assert_allclose(result.dataset.ssb, truth.ssb, rtol=0.15)


def test_the_ecosystem_example_recovers_migration_and_consumption():
    result, truth = (
        assess.fit(assess.load(ROOT / "examples/ecosystem")),
        pd.read_csv(ROOT / "examples/ecosystem/truth.csv"),
    )
    assert result.converged
    assert result.parameters == pytest.approx(dict(truth.values), rel=0.01)


@pytest.mark.slow
def test_the_anchovy_is_reweighted_as_by_rgadget(shared):
    folder = shared / "gadget/anchovy"
    groups = [["ldist.seine", "ldist.alkseine"], ["ecocadiz.survey", "pelagonumber.survey"]]
    result = assess.fit(
        assess.load(folder / "main", folder / "params.cold"), reweight=True, groups=groups, variance_floor=0.05
    )
    assert result.converged
    assert result.dataset.component_points.sel(component=["aldist.ecocadiz", "ldist.seine"]).values.tolist() == [
        380,
        2696,
    ]
    for name, theirs in assess.load(folder / "WGTS/main.final").problem.weights.items():
        assert (
            result.weights[name] == pytest.approx(20)
            if name in groups[1]
            else result.weights[name] >= (0.8 if name in groups[0] else 0.9) * theirs
        )


@pytest.mark.slow
def test_every_stage_of_gadgets_cod_converges(shared):
    result = assess.fit(assess.load(shared / "gadget/cod", shared / "gadget/cod/params.cold"), reweight=True)
    assert result.converged
    assert {"si.gp1+si.gp2+si.gp3", "si.gp1a+si.gp2a+si.gp3a"} < set(result.dataset.stage.values)


@pytest.mark.parametrize("deviations", [None, {"sd": 0.1}])
def test_weights_do_not_depend_on_whether_the_start_is_a_collapse(assessment, deviations):
    """Recruits vary, and only deviations can follow that. A collapse gives the index a first weight of almost 0."""
    weights = []
    for size in (1e4, 2e6):
        changes = {"parameters.size.start": size, "stocks.fish.recruitment.numbers": "size"}
        model = assess.load(assessment(changes | {"stocks.fish.recruitment.deviations": deviations}, noise=0.1))
        result = assess.fit(model, reweight=True, jobs=1)
        weights.append(result.weights)
    assert weights[0] == pytest.approx(weights[1], rel=0.1)
    assert any("its penalty assumes 0.1" in text for text in result.warnings) == bool(deviations)


def test_one_step_errors_that_failed_their_check_come_with_a_warning(assessment, monkeypatch):
    def failing(*_, **__):
        raise np.linalg.LinAlgError

    model = assess.load(assessment(noise=0.05))
    assert "errors-failed-check" not in [remark.code for remark in assess.fit(model, jobs=1).remarks]
    monkeypatch.setattr(standard_errors, "_refits_agree", lambda *_: False)
    monkeypatch.setattr(standard_errors, "fit_replicate", failing)
    result = assess.fit(model, jobs=1)
    (remark,) = (own for own in result.remarks if own.code == "errors-failed-check")
    assert result.dataset.attrs["errors"] == "one-step bootstrap"
    assert remark.level == "warning" and "only 0 of the 60 refits" in remark


def test_a_refit_starts_from_the_named_values_of_another_model(assessment):
    fitter = Fitter(assess.load(assessment()))
    earlier = {"size": 1.1e6, "fish.growth.k": 0.24, "of_another_model": 1.0}
    optimum = refit(fitter, earlier, NEXT_YEAR)
    assert optimum.converged
    assert fitter.objective.values(optimum.x) == pytest.approx(
        {"size": 1e6, "fish.growth.k": 0.25, "trawl.selectivity.l50": 35}, rel=1e-4
    )
