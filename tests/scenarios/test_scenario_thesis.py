"""The options that give the set-up of Papers IV and V, and fits that share a pilot's model."""

import subprocess
import time
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import assess
from assess import InputError
from assess.estimate.fitter import Fitter
from assess.estimate.reweighting import groups_of
from assess.estimate.uncertainty import expected_hessian
from assess.model.objective import Objective
from assess.scenarios import scenario, studies, study, trials
from assess.scenarios.design import read_design
from tests.helpers.small import command, environment

EXAMPLES = Path(__file__).parents[2] / "examples/studies"
SHARED = """
same_recruits = true
same_indices = true
methods = ["hessian"]
recruitment.sd = 0.05
scoring = { ssb_from_age = 2, ssb_step = 2, depletion_year = 4 }
sampling = { index_lengths = [8, 11], maturity = false, first_year = 8 }

[estimation]
first_year = 1
deviations = false
landings_sd = 0
likelihood = "sum-of-squares"
length_bin = 1
reweight = true
grouped = "by-length"
start_within = 0.05
bounds_within = 0.2
fixed = ["*.maturity", "*.recruitment.half_saturation"]

[factors]
"sampling.lengths" = [100, 400]
"sampling.ages" = [0, 50]
"""


@pytest.fixture(scope="module")
def written(sprat_file, tmp_path_factory):
    def write(text):
        file = tmp_path_factory.mktemp("study") / "study.toml"
        file.write_text(f"format = 1\nmodel = '{sprat_file}'\nyears = 20\nburn_in = 5\n{text}")
        return file

    return write


@pytest.fixture(scope="module")
def warm_file(written):
    return written(f"replicates = 3\nwarm_start = true\n{SHARED}")


@pytest.fixture(scope="module")
def warm(warm_file):
    return study(warm_file, jobs=1)


def test_the_cod_of_paper_iv_has_the_authors_components_groups_starts_and_bounds():
    design = read_design(EXAMPLES / "paper-iv.toml")
    fitter, truth = studies._study_models(design, None).prepared(design.scenarios["cod", "fish-down", "50", "25"], 1)
    objective = fitter.objective
    kinds = [own.type for own in objective.spec.data_components.values()]
    assert (kinds.count("index"), kinds.count("composition"), len(kinds)) == (10, 6, 16)
    groups = list(groups_of(objective).values())
    assert sorted(map(len, groups)) == [1] * 6 + [2] * 5
    assert ["spring_30_to_45_index", "autumn_30_to_45_index"] in groups
    steps = {name: set(objective.terms[f"{name}_ages"].labels["step"]) for name in ("spring", "autumn", "fishery")}
    assert steps == {"spring": {2}, "autumn": {3}, "fishery": {1, 2, 3, 4}}
    assert set(np.diff(np.unique(objective.terms["spring_lengths"].labels["length"]))) == {1}
    found = dict(zip(objective.names, zip(objective.start, objective.lower, objective.upper, strict=True), strict=True))
    for name, value, within in (("cod.growth.linf", 125, 0.05), ("cod.recruitment.asymptote", 3e8, 0.02)):
        assert truth()[name] == value != found[name][0]
        assert found[name] == (pytest.approx(value, rel=within), 0.8 * value, 1.2 * value)
    assert (found["cod.growth.t0"], found["spring.selectivity.l50"]) == ((-0.5, -2, 0), (15, 1, 60))


def test_ssb_by_age_is_the_biomass_of_those_ages_and_depletion_is_over_its_year(sprat, written):
    dataset = study(written("scoring = { ssb_from_age = 3, depletion_year = 7 }"), jobs=1).dataset.isel(
        scenario=0, replicate=0
    )
    truth = scenario(sprat, years=20, burn_in=5).dataset
    fish = truth["population"].sel(age=slice(3, None))
    older = (fish * 1e-5 * truth["length"] ** 3).sum([own for own in fish.dims if own != "year"])
    assert dataset["true"].sel(quantity="ssb") == pytest.approx(older[-1].item())
    assert dataset["true"].sel(quantity="depletion") == pytest.approx((older[-1] / older.sel(year=7)).item())


def test_without_feedback_recruits_are_those_of_a_steady_run_times_the_deviations(sprat):
    def recruits(**settings):
        return scenario(sprat, "fish-down", years=20, burn_in=5, **settings).dataset

    steady, fed, plain = recruits(noise=False), recruits(), recruits(recruitment={"feedback": False})
    drawn = [fed["parameter_value"].sel(parameter=f"sprat.recruitment.deviations.{year}") for year in range(1, 21)]
    assert np.log(plain["recruits"] / steady["recruits"]).values == pytest.approx(np.array(drawn), abs=1e-9)
    assert np.abs(np.log(fed["recruits"] / plain["recruits"])).max() > 0.01


def test_indices_by_length_count_the_whole_catch_however_few_fish_are_measured(sprat):
    settings = {"years": 20, "noise": False, "estimation": {"distance": 0, "first_year": -19}}
    model = scenario(sprat, sampling={"lengths": 5, "ages": 0, "index_lengths": [8, 11]}, **settings).estimation_model
    whole = scenario(sprat, sampling={"lengths": 5, "ages": 0}, **settings).estimation_model.problem.data(
        "survey_index"
    )[0]
    parts = [model.problem.data(f"survey_{name}_index")[0] for name in ("2_to_8", "8_to_11", "11_to_18")]
    assert sum(parts) == pytest.approx(whole)
    assert min(part.min() for part in parts) > 0


def test_a_fit_from_the_pilot_ends_where_one_from_its_own_start_values_does(warm, written):
    cold = study(written(f"replicates = 3\n{SHARED}"), jobs=1).dataset
    assert warm.dataset["converged"].all() and cold["converged"].all()
    errors = [own["relative_error"].sel(quantity=["ssb", "f", "sprat.growth.k"]) for own in (warm.dataset, cold)]
    assert errors[0].values == pytest.approx(errors[1].values, abs=0.005)
    assert np.ptp(errors[0].sel(quantity="ssb").values) > 0.02
    assert warm.dataset["evaluations"].sum() < cold["evaluations"].sum() / 2  # about a third, by the processor


def test_replicates_of_a_pilot_record_no_model(warm_file, monkeypatch):
    def recorded(replicates):
        count, real = [], Objective.__init__
        with monkeypatch.context() as patch:
            patch.setattr(Objective, "__init__", lambda *both: count.append(1) or real(*both))
            study(warm_file, replicates=replicates, jobs=1, only={"sampling.ages": 50})
        return len(count)

    assert recorded(1) == recorded(3)


def same_tables(found, expected):
    for name, table in expected.items():
        pd.testing.assert_frame_equal(
            found[name].drop(columns="seconds", errors="ignore"), table.drop(columns="seconds", errors="ignore")
        )


def test_a_part_of_a_study_has_the_fits_of_the_whole(warm, warm_file):
    part = study(warm_file, jobs=2, replicates=2, only={"sampling.lengths": 100, "sampling.ages": [50]}).dataset
    assert np.array_equal(part["estimate"][0], warm.dataset["estimate"][1, :2], equal_nan=True)
    with pytest.raises(InputError, match="has no level '7'"):
        study(warm_file, only={"sampling.ages": 7})


@pytest.mark.slow
def test_a_study_that_is_killed_and_resumed_gives_the_same_tables(warm, warm_file, tmp_path):
    store = tmp_path / "finished/outcomes.sqlite"
    for outcomes in (1, 4):  # among the pilots, and among the fits
        arguments, seen = command("study", warm_file, "-o", tmp_path, "--jobs", 2, "--no-report"), set()
        with subprocess.Popen(arguments, env=environment(), stderr=subprocess.DEVNULL) as process:
            while process.poll() is None and len(seen) < outcomes + 1:
                seen |= {store.stat().st_mtime_ns} if store.exists() else set()
                time.sleep(0.01)
            process.kill()
    assert not (tmp_path / "result.nc").exists()
    same_tables(study(warm_file, store=store.parent, jobs=1).tables(), warm.tables())


@pytest.mark.slow
def test_dask_gives_the_same_tables(warm, warm_file):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        same_tables(study(warm_file, scheduler=cluster.scheduler_address).tables(), warm.tables())


def test_a_failed_replicate_leaves_the_shared_model_as_it_was(warm, warm_file, monkeypatch):
    calls, real = [], trials.fitted_from

    def failing(*both):
        calls.append(1)
        return real(*both) if len(calls) != 2 else 1 / 0

    monkeypatch.setattr(trials, "fitted_from", failing)
    result = study(warm_file, jobs=1)
    good = result.dataset["converged"].values
    assert (~good).sum() == 1
    assert "1 of 12 fits failed" in result.warnings[0]
    assert np.array_equal(
        result.dataset["estimate"].values[good], warm.dataset["estimate"].values[good], equal_nan=True
    )


def test_the_descent_along_the_valley_finds_the_optimum_of_the_plain_search_much_sooner(sprat, monkeypatch):
    estimation = {"deviations": False, "landings_sd": 0, "distance": 0, "first_year": 1, "fixed": ["*.maturity"]}
    settings = {"years": 60, "recruitment": {"sd": 0.005}, "sampling": {"lengths": 20, "ages": 5}}
    model = scenario(sprat, "fish-down", estimation=estimation, **settings).estimation_model
    search = Fitter(model).penalised
    start = search.minimise(model.start).x
    shares = {name: own / 30 for name, own in model.problem.weights.items() if name.endswith(("lengths", "ages"))}
    with model.problem.using(weights=shares):
        hessian = expected_hessian(search, search.scale.to_search(start))
        quick = search.minimise(start, hessian=hessian)
        monkeypatch.setattr(type(search), "reparameterised_descent", lambda *_: None)
        plain = search.minimise(start, hessian=hessian)
    assert quick.converged and quick.value <= plain.value * (1 + 1e-7)
    assert quick.evaluations < plain.evaluations / 2


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("warm_start = true", "Add same_recruits"),
        ("scoring.ssb_from_age = 9", "no age 9"),
        ("scoring.depletion_year = -3", "estimation.first_year"),
        ("sampling.index_lengths = [9, 8]", "do not increase"),
        ("sampling.index_lengths = [90]", "between 2 and 18"),
        ("sampling.steps = { trawler = 1 }", "Did you mean 'trawl'"),
        ("sampling.steps = { trawl = 'a' }", r"steps\.trawl.*not a number"),
        ("estimation.start_within = { lnif = 0.1 }", "'lnif' in its name"),
        ("estimation.bounds_within = 20", "below 1"),
        ("estimation.grouped = 'length'", "by-length"),
    ],
)
def test_a_faulty_option_is_refused(written, text, message):
    with pytest.raises(InputError, match=message):
        study(written(text), jobs=1)


@pytest.mark.slow
@pytest.mark.parametrize(("fishery", "ages"), [("flat-msy", 0), ("fish-down", 10)])
def test_warm_fits_do_not_depend_on_the_start_values(fishery, ages):
    """Under flat-msy, ten fish give another best optimum than the pilot's. Under fish-down, the stages are unstable."""
    only = {"stock": "capelin", "fishery": fishery, "sampling.lengths": 10, "sampling.ages": ages}
    near, far = (
        study(EXAMPLES / file, only=only, replicates=3, jobs=1).dataset["estimate"].sel(quantity="ssb").values
        for file in ("paper-iv.toml", "paper-iv-starts.toml")
    )
    assert far == pytest.approx(near, rel=0.02)


@cache
def capelin_without_ages(file):
    """The fit to the thesis's capelin under fish-down, from the start values of this study, and the true last SSB."""
    levels = {"stock": "capelin", "fishery": "fish-down", "sampling.lengths": 1000, "sampling.ages": 0}
    design = read_design(EXAMPLES / file).only(levels)
    (cell,) = design.scenarios.values()
    models = trials.StudyModels(design.plan, {cell.source: assess.load(EXAMPLES / cell.model)}, EXAMPLES)
    result = assess.fit(models.prepared(cell, 0)[0].model, reweight=False, sensitivity=False)
    return result, models.realised(cell, 0).history.truth["ssb"][-1]


@pytest.mark.slow
def test_a_depleted_stock_has_the_same_fit_from_far_other_starts():
    """Its optimum lies next to a collapse. Another, with 14 times the true SSB, is far easier to reach."""
    (near, truth), (far, _) = map(capelin_without_ages, ("paper-iv.toml", "paper-iv-starts.toml"))
    assert far.objective == pytest.approx(near.objective, rel=1e-4)
    assert far.dataset["ssb"].values[-1] < 3 * truth


@pytest.mark.slow
def test_a_fit_that_ends_on_many_bounds_tries_other_starts():
    result, truth = capelin_without_ages("paper-iv.toml")
    first, *others = result.dataset["start_objective"].values
    assert len(others) == 6
    assert result.objective <= min(first, *others) * (1 + 1e-6)
    assert result.dataset["ssb"].values[-1] < 3 * truth
