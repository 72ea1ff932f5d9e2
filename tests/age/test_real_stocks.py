"""North Sea cod beside SAM, and Pacific hake beside Stock Synthesis."""

import numpy as np
import pandas as pd
import pytest

import assess
from tests.helpers.small import ROOT, run

COD, HAKE = ROOT / "examples/north-sea-cod", ROOT / "examples/pacific-hake"


def test_north_sea_cod_lies_near_sam():
    result = assess.fit(assess.load(COD))
    assert result.converged
    assert np.median(np.abs(result.dataset["ssb"].values / 1e3 / pd.read_csv(COD / "sam.csv")["ssb"] - 1)) < 0.1


def test_hake_at_stock_synthesiss_estimates_gives_its_numbers():
    model, theirs = assess.load(HAKE, HAKE / "synthesis_estimates.csv"), pd.read_csv(HAKE / "synthesis.csv")
    assert model.warnings == []
    found = model.simulate()
    for name in ("ssb", "recruits"):
        assert found[name].values / 1e3 == pytest.approx(theirs[name], rel=1e-4)


@pytest.mark.slow
def test_hake_is_fitted_from_neutral_values():
    result = assess.fit(assess.load(HAKE))
    assert result.converged
    assert result.dataset["ssb"].values / 1e3 == pytest.approx(pd.read_csv(HAKE / "synthesis.csv")["ssb"], rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("example", ["north-sea-cod", "pacific-hake"])
def test_every_command_runs(example, tmp_path):
    run("init", "stock", "--example", example, cwd=tmp_path)
    run("fit", "stock", "-o", "fit", cwd=tmp_path)
    for command in (
        "diagnose stock --peels 2 --jitters 1",
        "bootstrap stock -n 3",
        "project fit -n 20",
        "reference-points fit",
    ):
        run(*command.split(), "-o", command.split()[0], cwd=tmp_path)
        assert "could not be drawn" not in (tmp_path / command.split()[0] / "report.html").read_text(encoding="utf-8")
