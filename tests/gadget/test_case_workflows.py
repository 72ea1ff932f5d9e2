"""Every feature of the reference cases works in every workflow. tests/scenarios does the same for scenarios."""

from pathlib import Path

import numpy as np
import pytest

import assess

CASES = sorted((Path(__file__).resolve().parents[3] / "shared/gadget/cases").glob("*/*"))


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)
def test_a_case_is_fitted_bootstrapped_projected_and_charted(case):
    model = assess.load(case)
    result = assess.bootstrap(model, 2, jobs=1)
    assert result.objective <= model.objective(model.start)
    assert result.converged or result.warnings
    assert np.isfinite(result.dataset["replicate_objective"]).all()
    future = assess.project(result.model, draws=2, years=3, jobs=1)
    assert np.isfinite(future.dataset["projected_biomass"]).all()
    charts = assess.report.figures(result)
    for name, points in model._objective.points().items():
        assert not points or any(chart.startswith(f"fit-{name}") for chart in charts), name
