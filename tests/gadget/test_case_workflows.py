"""Every feature of the reference cases works in every workflow. tests/scenarios does the same for scenarios."""

import numpy as np
import pytest

import assess
from tests.helpers.gadget_cases import CASES

# The data of these cases are random, and are fitted best by a stock that ends.
WITHOUT_FUTURE = {"composition-log": "the stock has collapsed", "all-together": "the stock never has recruits"}
MAY_COLLAPSE = {"growth-multspec"}  # among its many optima, rounding decides whether the search finds such a one


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)
def test_a_case_is_fitted_bootstrapped_projected_and_charted(case):
    model = assess.load(case)
    result = assess.bootstrap(model, 2, jobs=1)
    assert result.objective < model.objective(model.start)
    assert result.converged or any(
        "did not converge" in text or "replicates failed" in text for text in result.warnings
    )
    assert result.objective == pytest.approx(result.model.objective(result.model.start), rel=1e-9)
    assert np.isfinite(result.dataset["replicate_objective"]).all()
    refusal = WITHOUT_FUTURE.get(case.name)
    if case.name in MAY_COLLAPSE and result.dataset["f"].values[-1] > 1e6:
        refusal = "the stock has collapsed"
    if refusal:
        with pytest.raises(assess.InputError, match=refusal):
            assess.project(result.model, draws=2, years=3, jobs=1)
    future = assess.project(model if refusal else result.model, draws=2, years=3, jobs=1)
    assert np.isfinite(future.dataset["projected_biomass"]).all()
    charts = assess.report.figures(result)
    for name, points in model.problem.points().items():
        assert not points or any(chart.startswith(f"fit-{name}") for chart in charts), name
