"""A model with random effects in each command. All data are simulated."""

import numpy as np
import pandas as pd
import pytest

import assess
from tests.helpers.small import run_json


def test_sample_prints_its_intervals_and_mixing_and_draws_a_report(linear, tmp_path):
    linear.model()
    options = ["-n", "600", "--chains", "2", "--warmup", "100", "--jobs", "1", "-o", tmp_path / "out"]
    found = run_json("sample", linear.folder / "true", *options)
    *_, mean, covariance = linear.kalman()
    last = found["intervals"]["ssb.2019"]
    ends = mean[2] + 1.96 * np.sqrt(covariance[2, 2]) * np.array([-1, 1])
    assert np.log([last["lower"], last["upper"]]) == pytest.approx(ends, abs=0.06)
    assert 1 < found["r_hat_max"] < 1.05
    assert found["ess_min"] > 100
    assert found["divergences"] == 0
    assert not any("figure" in text for text in found["warnings"])
    assert (tmp_path / "out/report.html").exists()


def test_weights_that_make_the_objective_no_likelihood_are_named(linear):
    model = linear.model().with_values({"components.survey.weight": 3})
    found = assess.sample(model, 10, chains=2, warmup=10, jobs=1)
    assert any("no likelihood" in text and "survey" in text for text in found.warnings)


@pytest.mark.slow
def test_a_study_finds_the_coverage_that_the_filter_is_known_to_have(linear, tmp_path):
    linear.model()
    lines = ["format = 1", f"model = '{linear.folder / 'true'}'", "self_test = true", "level = 0.8", "replicates = 40"]
    lines += ['methods = ["hessian", "bootstrap", "sample"]', "bootstrap = 30", "draws = 50"]
    (tmp_path / "study.toml").write_text("\n".join(lines))
    assess.study(tmp_path / "study.toml", jobs=1).save(tmp_path / "out")
    table = pd.read_csv(tmp_path / "out/coverage.csv").query("quantity == 'ssb'")
    assert table["interval"].tolist() == ["hessian", "bootstrap", "sample"]
    assert table["coverage"].tolist() == pytest.approx([0.8] * 3, abs=0.15)
    width = 2 * np.sinh(1.2816 * np.sqrt(linear.kalman()[3][2, 2]))
    assert table["median_width"].tolist() == pytest.approx([width] * 3, rel=0.15)


def test_the_projection_of_a_fit_is_wider_than_its_last_estimate(known, tmp_path):
    known.save(tmp_path / "fit")
    options = ["--f", "0", "--years", "1", "-n", "300", "--no-report", "--jobs", "1", "-o", tmp_path / "out"]
    found, last = run_json("project", tmp_path / "fit", *options), known.dataset.isel(year=-1)
    assert np.log(found["ssb"]["upper"][0] / found["ssb"]["lower"][0]) > 2 * 1.645 * last["ssb_se"] / last["ssb"]
    assert "the error of the estimate" in found["sources_of_error"][0]


def test_every_figure_of_the_checks_is_drawn(linear):
    checks = assess.diagnose(linear.model(), peels=1, jitters=0, profiles=[], simulations=5, jobs=1)
    figures = assess.report.figures(checks)
    own = [name for name in figures if name.startswith(("random-", "one-step", "self-test"))]
    assert len(own) >= 4
    for name in own:
        assert figures[name]().axes
        assert len(figures[name].table)
