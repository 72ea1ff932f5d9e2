"""The bootstrap: its spread, and that neither workers nor interruptions change it."""

import json
import shutil
import subprocess
import time

import numpy as np
import pandas as pd
import pytest

import assess
from tests.helpers.small import ROOT, YEARS, command, environment, fitted, run, run_json, write_model

SURVEY = {"hauls": {"file": "hauls.csv", "catch_number": "caught"}, "step": 1, "units": {"column": "cell"}}
ONE_PARAMETER = {
    "fleets.trawl": None,
    "parameters.size": {"start": 1e6, "bounds": [1e3, 1e9]},
    "stocks.fish.recruitment.numbers": "size",
    "stocks.fish.initial.numbers": "size * exp(-0.3 * age)",
    "components.index": {"type": "index", "intercept": -12, "data": {"survey": "s", "table": "index"}},
    "surveys.s": SURVEY,
}


def hauls(richness):
    """Each cell has one haul a year, and catches the same in all years."""
    cells = np.tile(np.arange(len(richness)), len(YEARS))
    return {
        "haul": range(len(cells)),
        "year": np.repeat(YEARS, len(richness)),
        "cell": cells,
        "caught": np.array(richness)[cells],
    }


@pytest.fixture
def surveyed(tmp_path):
    return write_model(tmp_path / "model", ONE_PARAMETER, hauls=hauls(range(10, 70, 2)))


def test_one_draw_serves_all_years(surveyed):
    """The estimate is in proportion to the mean catch, so it has that mean's cv, however many years there are."""
    result, catches = (
        assess.bootstrap(assess.load(surveyed), 400, jobs=1, year_effects=False).dataset.sel(quantity="size"),
        np.arange(10, 70, 2),
    )
    assert float(result.interval_sd / result.interval_estimate) == pytest.approx(
        catches.std() / 30**0.5 / catches.mean(), rel=0.1
    )
    assert result.method == "spatial"


@pytest.mark.parametrize(("redraw", "share"), [(True, 0.5**0.5), (False, 0.5)])
def test_a_prior_as_good_as_the_data_halves_the_variance_if_it_is_redrawn(tmp_path, redraw, share):
    """That is the normal posterior. A centre that stays put leaves a quarter."""
    catches = np.arange(10, 70, 2)
    cv = float(catches.std() / 30**0.5 / catches.mean())
    changes = {
        "components.index.weight": 1 / cv**2 / len(YEARS),
        "parameters.size.prior": {"type": "log-normal", "median": 2e6, "sd": cv},
    }
    model = assess.load(write_model(tmp_path, ONE_PARAMETER | changes, hauls=hauls(catches)))
    result = assess.bootstrap(model, 400, redraw_priors=redraw, year_effects=False, jobs=1).dataset.sel(quantity="size")
    assert float(result.interval_sd / result.interval_estimate) == pytest.approx(share * cv, rel=0.1)


def test_an_index_year_without_fish_is_left_out_and_reported(tmp_path):
    table = pd.DataFrame(hauls(range(10, 22)))
    table.loc[(table.year == 2004) & (table.cell > 0), "caught"] = 0
    result = assess.bootstrap(assess.load(write_model(tmp_path, ONE_PARAMETER, hauls=table)), 30, jobs=1)
    assert result.dataset.replicate_converged.all()
    assert 3 < result.dataset.replicate_empty_indices.sum() < 20
    assert any("without fish" in text for text in result.warnings)


def test_few_units_are_warned_of(tmp_path):
    result = assess.bootstrap(assess.load(write_model(tmp_path, ONE_PARAMETER, hauls=hauls([5, 9, 20]))), 3, jobs=1)
    assert any("only 3 sampling units" in text for text in result.warnings)


def test_aggregated_data_get_a_residual_bootstrap_that_says_so(assessment, exact_data):
    changes = {
        "fleets.trawl": None,
        "components.lengths": None,
        "components.index.intercept": -14,
        "stocks.fish.growth.k": 0.25,
    }
    index = exact_data["index"].assign(value=lambda rows: rows["value"] * np.exp(0.1 * np.cos(2.5 * np.arange(10))))
    result = assess.bootstrap(assess.load(assessment(changes), changes={"components.index.data": index}), 400, jobs=1)
    table, size = result.fitted("index"), result.dataset.sel(quantity="size")
    gaps = np.log(table.observed / table.predicted).to_numpy()
    # The mean of ten errors that show no positive autocorrelation; 9/7 is the variance of Student's t.
    variance = gaps.var(ddof=1) * 9 / 7 / 10
    assert float(size.interval_sd / size.interval_estimate) == pytest.approx(variance**0.5, rel=0.1)
    assert "residual bootstrap" in result.warnings[0]


def test_reweighted_replicates_have_their_own_weights(assessment):
    result = assess.bootstrap(assess.load(assessment(noise=0.2)), 4, reweight=True, jobs=1).dataset
    assert result.replicate_converged.all()
    assert len(set(result.replicate_weight.sel(component="lengths").values)) == 4


def test_failed_replicates_are_counted_and_shown(surveyed, monkeypatch):
    from assess.estimate.replicates import Replicator

    data = Replicator.data
    monkeypatch.setattr(Replicator, "data", lambda fitter, number: 1 / 0 if number == 2 else data(fitter, number))
    result = assess.bootstrap(assess.load(surveyed), 5, jobs=1)
    assert result.dataset.replicate_converged.values.tolist() == [True, False, True, True, True]
    assert "1 of 5 replicates failed (numbers 2)" in result.warnings[0]


@pytest.mark.slow
def test_jobs_and_a_larger_n_change_nothing_and_a_changed_model_is_refused(surveyed, tmp_path):
    options = ("bootstrap", surveyed, "--seed", 7, "--no-report", "-o", tmp_path / "out")
    expected = assess.bootstrap(assess.load(surveyed), 12, seed=7, jobs=1).dataset.sel(quantity="ssb.2009")
    run(*options, "-n", 5, "--jobs", 1)
    found = run_json(*options, "-n", 12, "--jobs", 2)
    assert (found["replicates"], found["converged"]) == (12, 12)
    assert [found["intervals"]["ssb.2009"][key] for key in ("lower", "median", "upper")] == [
        expected.interval_lower,
        expected.interval_median,
        expected.interval_upper,
    ]
    (surveyed / "model.toml").write_text(
        (surveyed / "model.toml").read_text().replace("mortality = 0.3", "mortality = 0.31")
    )
    assert "cannot be mixed" in run(*options, "-n", 12, status=2).stderr


@pytest.mark.slow
def test_dask_gives_the_same_intervals(surveyed):
    distributed = pytest.importorskip("distributed")
    model = assess.load(surveyed)
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        shutil.rmtree(surveyed)  # workers need no shared disk
        remote = assess.bootstrap(model, 12, seed=7, scheduler=cluster.scheduler_address).dataset
    assert remote.replicate_ssb.identical(assess.bootstrap(model, 12, seed=7, jobs=1).dataset.replicate_ssb)


@pytest.mark.parametrize("kills", [2, pytest.param(20, marks=pytest.mark.slow)])
def test_a_bootstrap_that_is_killed_and_resumed_gives_the_same_intervals(surveyed, tmp_path, kills):
    options = ("bootstrap", surveyed, "-n", 150 * kills, "--no-report", "--json", "-o")
    store, rng = tmp_path / "broken/finished/outcomes.sqlite", np.random.default_rng(kills)
    for kill in range(kills):
        written = store.stat().st_mtime_ns if store.exists() else 0
        arguments = command(*options, tmp_path / "broken", "--jobs", 1 + kill % 2)
        with subprocess.Popen(
            arguments, env=environment(), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        ) as process:
            while process.poll() is None and not (store.exists() and store.stat().st_mtime_ns > written):
                time.sleep(0.01)
            time.sleep(rng.uniform(0, 0.4 if kill % 2 == 0 else 3))
            process.kill()
    resumed, unbroken = (
        json.loads(run(*options, tmp_path / name, "--jobs", 1).stdout) for name in ("broken", "unbroken")
    )
    assert resumed == unbroken


@pytest.mark.slow
def test_the_example_bootstraps():
    assert assess.bootstrap(assess.load(ROOT / "examples/cod"), 100).dataset.replicate_converged.sum() >= 98


def test_the_lingcod_fits_and_bootstraps(shared, tmp_path):
    shutil.copyfile(ROOT / "tests/data/lingcod-survey/model.toml", tmp_path / "model.toml")
    shutil.copytree(shared / "data/lingcod", tmp_path / "data", copy_function=shutil.copyfile)
    result = assess.bootstrap(assess.load(tmp_path), 50, jobs=1)
    assert result.converged
    assert result.dataset.replicate_converged.sum() >= 49
    assert any("only relative" in text for text in result.warnings)


@pytest.mark.parametrize("year_effects", [True, False])
def test_an_error_that_all_hauls_of_a_year_share_widens_the_interval(tmp_path, year_effects):
    """The log estimate is a mean of n log indices, so year effects add their variance over n to the cells'."""
    years, cells = np.arange(2000, 2040), np.arange(30, 50)
    changes = ONE_PARAMETER | {"time.years": [2000, 2039]}
    table = pd.DataFrame({"year": years.repeat(len(cells)), "cell": np.tile(cells, len(years))})
    table = table.assign(haul=table.index, caught=table["cell"])
    stock = fitted(assess.load(write_model(tmp_path / "plain", changes, hauls=table)), "index")["predicted"].to_numpy()
    effects = np.resize([0.4, -0.4], len(years))
    table["caught"] *= (stock / stock.mean() * np.exp(effects)).repeat(len(cells))
    model = assess.load(write_model(tmp_path / "model", changes, hauls=table))
    result = assess.bootstrap(model, 300, jobs=1, year_effects=year_effects)
    size, of_cells = result.dataset.sel(quantity="size"), cells.std() / len(cells) ** 0.5 / cells.mean()
    expected = np.hypot(of_cells, year_effects * 0.4 / len(years) ** 0.5)
    assert float(size.interval_sd / size.interval_estimate) == pytest.approx(expected, rel=0.12)
    assert ("year-effects" in [own.code for own in result.remarks]) == year_effects
