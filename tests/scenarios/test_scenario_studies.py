import gc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import assess
from assess import InputError
from assess.autodiff import Program
from assess.estimate.fitter import Fitter
from assess.estimate.fitting import estimate
from assess.scenarios import scenario, study, study_cost, trials
from assess.scenarios.design import read_design

EXAMPLES = Path(__file__).parents[2] / "examples/studies"


@pytest.fixture
def written(sprat_file, tmp_path):
    def write(text, head=None):
        head = f"model = '{sprat_file}'\nyears = 20\nburn_in = 5\n" if head is None else head
        (tmp_path / "study.toml").write_text(f"format = 1\n{head}{text}")
        return tmp_path / "study.toml"

    return write


def test_the_shipped_designs_are_those_of_the_thesis():
    four, five = (read_design(EXAMPLES / f"paper-{number}.toml") for number in ("iv", "v"))
    assert four.fits == 31_500
    assert (len(five.scenarios), five.plan.bootstrap) == (108, 100)
    for cell in (*four.scenarios.values(), *five.scenarios.values()):
        assert (cell.estimation.deviations, cell.sampling.maturity, cell.estimation.reweight) == (False, False, True)
    assert all(read_design(file).scenarios for file in EXAMPLES.glob("*.toml"))


def test_init_copies_the_studies_with_the_model_that_they_name(tmp_path):
    assess.init(tmp_path, "studies")
    (cell, *_) = read_design(tmp_path / "studies/how-many-ages.toml").scenarios.values()
    assert (tmp_path / "studies" / cell.model / "model.toml").is_file()


def test_summaries_follow_from_the_tidy_table(written, tmp_path):
    text = 'replicates = 3\nbootstrap = 5\n[factors]\n"sampling.lengths" = [20, 2000]\n'
    result = study(written(text + '[precision]\nfactor = "sampling.lengths"\nmare = 0.5'), jobs=1)
    result.save(tmp_path / "out")
    fits, summary = (pd.read_csv(tmp_path / f"out/{name}.csv") for name in ("estimates", "performance"))
    fits, summary = (table.query("quantity == 'ssb'").set_index("sampling.lengths") for table in (fits, summary))
    error, held = fits["estimate"] / fits["true"] - 1, fits["true"].between(fits["lower"], fits["upper"])
    assert summary["mare"].to_dict() == pytest.approx(error.abs().groupby(level=0).median().to_dict())
    assert summary["coverage"].to_dict() == pytest.approx(held.groupby(level=0).mean().to_dict())
    assert summary.loc[2000, "median_width"] < summary.loc[20, "median_width"]
    assert "sampling.lengths = 20 is enough" in result.summary()


def test_a_trial_is_the_same_in_any_order_and_is_not_run_twice(written, tmp_path, monkeypatch):
    def estimates(levels, **options):
        dataset = study(written(f"[factors]\nsampling.ages = {levels}"), jobs=1, **options).dataset
        return dict(zip(dataset["factor_level"].values[:, 0], dataset["estimate"].values.tolist(), strict=True))

    first = estimates([5, 50], store=tmp_path / "kept")
    assert estimates([50, 5]) == first
    fitted, real = [], trials.fitted
    monkeypatch.setattr(trials, "fitted", lambda fitter: fitted.append(1) or real(fitter))
    assert estimates([20, 5, 50], store=tmp_path / "kept").items() >= first.items()
    assert len(fitted) == 1


def test_a_trial_leaves_nothing_behind_in_its_worker(written, monkeypatch):
    alive, real = [], trials.fitted

    def counting(fitter):
        gc.collect()
        alive.append(sum(type(item) is Program for item in gc.get_objects()))
        return real(fitter)

    monkeypatch.setattr(trials, "fitted", counting)
    study(written('[factors]\nfishery = ["fish-down", "flat-msy"]'), replicates=2, jobs=1)
    assert len(alive) == 4 and alive[2:] == alive[:2]


def test_one_failed_fit_does_not_stop_a_study(written):
    result = study(written('[sampling]\nlengths = 50\n[factors]\n"sampling.fraction" = [1e-12, 1e-3, 1e-2]'), jobs=1)
    assert result.dataset["convergence"].values.tolist() == [0, 1, 1]
    assert "1 of 3 fits failed" in result.warnings[0]
    assert "larger than the catch" in result.warnings[0]


def test_a_factor_sets_a_value_of_either_model(written):
    text = (
        'noise = false\n[factors]\n"operating_model.sprat.growth.k" = [0.5]\n"estimation_model.*.mortality" = [0.7, 1]'
    )
    dataset = study(written(text), jobs=1).dataset.isel(replicate=0)
    assert dataset["true"].sel(quantity="sprat.growth.k").values.tolist() == [0.5, 0.5]
    right, wrong = np.abs(dataset["relative_error"].sel(quantity="ssb").values)
    assert right < 0.005 < 0.02 < wrong


def test_a_study_reweights_as_a_fit_does(sprat):
    """The two start differently, so this needs stages with one optimum. Seed 0 gives one with two."""
    estimation = {"reweight": True, "likelihood": "sum-of-squares"}
    model = scenario(sprat, seed=1, years=20, estimation=estimation).estimation_model
    assert trials.fitted(Fitter(model)).weights == pytest.approx(estimate(Fitter(model)).weights, rel=0.03)


def test_thinning_is_measured_against_all_the_ages(sprat, written, tmp_path):
    scenario(sprat, years=20, sampling={"ages": 40}).save(tmp_path / "stock")
    file = written('[factors]\n"thinning.share" = [0, 0.25, 1]', head='model = "stock"\n')
    dataset = study(file, jobs=1).dataset.sel(quantity="ssb", replicate=1)
    assert dataset["true"].values == pytest.approx(
        float(assess.fit(assess.load(tmp_path / "stock")).dataset["ssb"][-1])
    )
    none, some, every = np.abs(dataset["relative_error"].values)
    assert every < 1e-6 < min(none, some)


def test_a_dry_run_counts_the_fits(written):
    cost = study_cost(written('replicates = 50\nbootstrap = 9\n[factors]\nfishery = ["flat-msy", "fish-down"]'))
    assert cost.fits == 1000
    assert cost.core_hours > 0


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("replicats = 3", r"study.toml, line 5 .*Did you mean 'replicates'"),
        ("replicates = 0", "line 5"),
        ("replicates = 2_000_000", "the limit is 1,000,000"),
        ("[factors]\n" + "".join(f"f{n} = [1, 2, 3, 4]\n" for n in range(40)), "the limit is 1,000,000"),
        ('[factors]\n"sampling.agse" = [1]', r"line 6 .*Did you mean 'ages'"),
        ('[factors]\n"sampling.ages" = [1, 1]', "listed twice"),
        ('[factors]\n"sampling.ages" = 3', "a factor is a list"),
        ('[factors]\n"sampling.ages" = [10, 900]', "line 6 .*more ages than lengths.*add skip"),
        ("[factors]\nnoise = [true]\n[factors.other]\na = { noise = false }", "two factors set 'noise'"),
        ('[estimation_model]\n"sprat.mortalty" = 1', "Did you mean 'mortality'"),
        ("[thinning]\nshare = 0.5", "simulates none"),
        ('[precision]\nfactor = "ages"\nmare = 0.1', "there is no factor 'ages'"),
    ],
    ids=lambda text: text[:30],
)
def test_a_faulty_study_is_refused_with_its_place(written, text, message):
    with pytest.raises(InputError, match=message):
        study(written(text), jobs=1)


def test_the_answer_counts_all_the_fish_aged_in_a_year(written):
    """A survey and a fleet, each sampled twice a year."""
    text = '[factors]\n"sampling.ages" = [30]\n[precision]\nfactor = "sampling.ages"\nmare = 9\n'
    assert "30 is enough. That is 120 fish aged a year" in study(written(text), jobs=1).summary()
    with pytest.raises(InputError, match="no quantity"):
        study_cost(written(text + 'quantity = "cod.growth.k"'))


@pytest.mark.slow
def test_a_study_compares_the_catch_at_fmsy_that_a_user_gets(written, sprat):
    text = 'advice = true\nmethods = ["fit", "bootstrap"]\nbootstrap = 5\nfishery = "flat-msy"\nrecruitment.sd = 0'
    text += '\nestimation.fixed = "*.recruitment"'
    found = study(written(text), jobs=1).dataset.sel(quantity="catch_at_f_msy").squeeze()
    simulated = scenario(
        sprat, "flat-msy", years=20, burn_in=5, recruitment={"sd": 0}, estimation={"fixed": "*.recruitment"}
    )
    points = assess.reference_points(assess.fit(simulated.estimation_model, sensitivity=False, jobs=1), jobs=1).dataset
    points = points.sel(reference="catch_at_f_msy")
    assert found["true"].item() == pytest.approx(simulated.dataset.attrs["msy"], rel=0.02)  # it is at its equilibrium
    assert found["estimate"].item() == pytest.approx(points["reference_value"].item(), rel=1e-3)
    width = (points["reference_upper"] - points["reference_lower"]).item() / found["true"].item()
    assert found["interval_median_width"].sel(interval="fit").item() == pytest.approx(width, rel=0.3)
    assert found["lower"] < found["upper"]


@pytest.mark.slow
def test_a_curve_on_its_bound_still_gives_fmsy_an_interval(sprat):
    """The bound lies just above the estimate. A covariance would hold the curve there, and FMSY with it."""
    simulated = scenario(sprat, "two-way-trip", years=20, burn_in=5).estimation_model
    name, options = "sprat.recruitment.half_saturation", {"sensitivity": False, "jobs": 1}
    least = 1.02 * assess.fit(simulated, **options).parameters[name]
    fit = assess.fit(simulated.with_values({name: {"start": 2 * least, "bounds": [least, 100 * least]}}), **options)
    assert fit.parameters[name] == least
    result = assess.reference_points(fit, first_capture=False, jobs=1)
    assert any(own.code == "curve-undetermined" and name in own for own in result.remarks)
    points = result.dataset.sel(reference="f_msy")
    replicates = assess.reference_points(assess.bootstrap(fit, 40, jobs=1), first_capture=False, jobs=1).dataset
    assert points["reference_se"].item() == pytest.approx(replicates["reference_se"].sel(reference="f_msy"), rel=0.5)
