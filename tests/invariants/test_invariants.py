"""What must hold of every kind of model, in every command that gives numbers."""

import tomllib
from functools import cache

import numpy as np
import pytest

import assess
from assess.advice.source import source_of
from assess.engine.summary import fishing_fleets
from tests.helpers.kinds import FIRST, KINDS, LAST, model_of

REWRITINGS = {
    "weights times ten": {"weights": 10},
    "tonnes": {"unit": 1e-3},
    "other years": {"shift": -37},
    "half fleets": {"fleets": 2},
    "half areas": {"areas": 2},
}
# The density of random effects is a prior, against which the weights of data do count.
# gadget3's smooth limits lie at 0.001 of whatever unit the weights have.
# The weight of its model's walk states the width of that prior, whose centres the errors redraw.
UNLIKE = [("state-space", "weights times ten"), ("gadget3-fast", "tonnes"), ("gadget3-fast", "weights times ten")]
PAIRS = [(kind, how) for kind in KINDS for how in REWRITINGS if (kind, how) not in UNLIKE]
# The default run has two or more rewritings of each kind, and each rewriting twice or more.
QUICK = [(kind, list(REWRITINGS)[place]) for row, kind in enumerate(KINDS) for place in (0, 1 + row % 4)]
QUICK += [("state-space", "tonnes"), ("ages", "half areas"), ("gadget", "half fleets")]
MARKED = [pytest.param(*own, marks=() if own in QUICK else pytest.mark.slow) for own in PAIRS]
IMPORTED = (pytest.param("imported gadget", marks=pytest.mark.slow), "imported synthesis")


@pytest.fixture(scope="module")
def fits(tmp_path_factory, request):
    @cache
    def fit(kind, **version):
        if kind == "imported gadget":
            model = assess.load(request.getfixturevalue("shared") / "gadget/redfish", "params.final")
        elif kind == "imported synthesis":
            model = assess.load(request.getfixturevalue("shared") / "synthesis/simple")
        else:
            model = model_of(kind, tmp_path_factory.mktemp("model"), **version)
        result = assess.fit(model, jobs=1)
        assert result.converged
        return result

    return fit


def pair(fits, kind, how):
    """Two fits that must agree, and the second's unit of weight."""
    # Weights of exactly 1 declare a likelihood, whose errors come from its Hessian. Any others are alike.
    first = {"weights": 3} if (kind, how) == ("synthesis", "weights times ten") else {}
    return fits(kind, **first), fits(kind, **REWRITINGS[how]), REWRITINGS[how].get("unit", 1.0)


def cv(result, name):
    return (result.dataset[f"{name}_se"] / result.dataset[name]).values


def advice(result, **options):
    """The catch in the year of the advice at the recent F, and the SSB a year on."""
    future = assess.project(result, years=2, draws=200, jobs=1, **options).dataset.isel(rule=0)
    return np.array([future["future_catch_median"].values[0], future["future_ssb_median"].values[-1]])


@pytest.mark.parametrize(("kind", "how"), MARKED)
def test_a_rewriting_changes_no_estimate_error_or_advice(fits, kind, how):
    first, second, unit = pair(fits, kind, how)
    for name, factor in (("ssb", unit), ("recruits", 1), ("f", 1)):
        assert second.dataset[name].values == pytest.approx(first.dataset[name].values * factor, rel=2e-3)
        assert cv(second, name) == pytest.approx(cv(first, name), rel=0.02, nan_ok=True)
    assert 0.01 < cv(first, "ssb")[-1] < 0.5
    assert advice(second) == pytest.approx(advice(first) * unit, rel=0.03)


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "how"), PAIRS)
def test_a_rewriting_changes_no_other_commands_numbers(fits, kind, how):
    first, second, unit = pair(fits, kind, how)

    def numbers(result, unit):
        points = assess.reference_points(result, first_capture=False, jobs=1).dataset
        replicates = assess.bootstrap(result.model, 5, jobs=1).dataset
        peels = assess.diagnose(result.model, peels=2, jitters=0, profiles=[], leave_out=False, simulations=0, jobs=1)
        designs = assess.precision(
            result, draws=100, **{"measured" if result.model.spec.has_lengths else "aged": 500}
        ).dataset
        return {
            "recent F": points["reference_value"].sel(reference="f_recent").item(),
            "unfished SSB": points["reference_value"].sel(reference="ssb0").item() / unit,
            "catch at FMSY": np.nan_to_num(points["reference_value"].sel(reference="catch_at_f_msy").item() / unit),
            "replicates": replicates["replicate_ssb"].values[:, -1] / unit,
            "peels": peels.dataset["peel_ssb"].values / unit,
            "precision": designs["design_ssb_cv"].sel(design=designs.attrs["today"]).item(),
        }

    wanted = numbers(first, 1.0)
    for name, values in numbers(second, unit).items():
        assert values == pytest.approx(wanted[name], rel=0.02, nan_ok=True), name
        assert np.isfinite(values).any(), name


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "how"), PAIRS)
def test_a_rewriting_changes_no_update_or_strategy_evaluation(fits, kind, how, tmp_path):
    first, second, unit = pair(fits, kind, how)

    def numbers(result, unit, folder):
        refits = assess.update(result, result, changes={"fish.mortality": 0.25}, rule="f:0.2", jobs=1).dataset
        futures = closed_loop(result, folder, "fit")
        weights = [refits["update_ssb"], refits["update_advice"], futures["true_ssb"], futures["advice"]]
        assert futures["procedure_failed"].item() == 0 < futures["procedure_refits"].item()
        return np.concatenate([own.values.ravel() for own in weights]) / unit

    assert numbers(second, unit, tmp_path / "b") == pytest.approx(numbers(first, 1.0, tmp_path / "a"), rel=0.02)


def closed_loop(result, folder, assessment, entries=""):
    """Three years of one future without noise, at a fixed F."""
    result.save(folder / "fit")
    plan = f'format = 1\nmodel = "fit"\nyears = 3\nnoise = false\nassessment = "{assessment}"\n{entries}'
    (folder / "plan.toml").write_text(plan)
    return assess.mse(folder / "plan.toml", rules={"f": "f:0.2"}, replicates=1, jobs=1).dataset


SOME_KINDS = [pytest.param(kind, marks=() if kind == "ages" else pytest.mark.slow) for kind in KINDS]


@pytest.mark.parametrize("kind", SOME_KINDS)
def test_an_update_without_changes_is_the_same_fit(fits, kind, tmp_path):
    assess.update(fits(kind), fits(kind), jobs=1).save(tmp_path)
    updated = assess.load_result(tmp_path)
    assert "Nothing differs" in updated.summary() and updated.content()["changes"] == []
    assert updated.dataset["ssb"].values == pytest.approx(fits(kind).dataset["ssb"].values, rel=1e-4)


@pytest.mark.parametrize("kind", [own for own in SOME_KINDS if own.values != ("state-space",)])  # its F is random
def test_a_closed_loop_with_perfect_knowledge_is_a_projection(fits, kind, tmp_path):
    futures = closed_loop(fits(kind), tmp_path, "perfect")
    options = {"recruits": "curve", "recruit_sd": 0, "estimation_error": False}
    projected = assess.project(fits(kind), "f:0.2", years=3, draws=2, jobs=1, **options).dataset
    for name in ("ssb", "catch"):
        assert futures[f"true_{name}"].values.ravel() == pytest.approx(
            projected[f"future_{name}_median"].values[0], rel=1e-6
        )


@pytest.mark.parametrize("kind", SOME_KINDS)
def test_a_sampled_future_is_an_operating_model_that_its_saved_assessment_can_follow(fits, kind, tmp_path):
    entries = "fleets.new.selectivity = 1\ncatch.new = { 2016 = 2e4 }\nfactors.fish.recruitment = { 2016 = 0.7 }\n"
    entries += 'closed.n0 = { years = [2016, 2017], fleets = "boats0" }' if kind == "areas" else ""
    futures = closed_loop(fits(kind), tmp_path, "perfect", entries)
    found = assess.scenario(fits(kind), noise=False, future=tomllib.loads(entries) | {"years": 3, "rule": "f:0.2"})
    assert found.dataset["ssb"].values[-3:] == pytest.approx(futures["true_ssb"].values.ravel(), rel=1e-8)
    found.save(tmp_path / "future")
    saved = assess.load(tmp_path / "future")
    assert saved.objective() == pytest.approx(found.estimation_model.objective(), rel=1e-8)
    assert assess.fit(saved, jobs=1).dataset["ssb"].values == pytest.approx(found.dataset["ssb"].values, rel=0.1)
    refitted = closed_loop(fits(kind), tmp_path / "loop", "fit", entries)
    assert refitted["procedure_failed"].item() == 0 and abs(refitted["ssb_error"]).max() < 0.1


@pytest.mark.parametrize("kind", [*KINDS, *IMPORTED])
def test_the_draws_behind_advice_are_centred_on_the_estimate(fits, kind):
    source = source_of(fits(kind)).with_estimation_error(True, 100, seed=0)
    draws = [source.basis(number) for number in source.replicates]
    for measure in (lambda own: own.series["ssb"][-1], lambda own: own.history.state.sum(), lambda own: own.recent_f):
        values = np.array([measure(own) for own in draws]) / measure(source.base)
        assert np.median(values) == pytest.approx(1, abs=0.02)
        assert values.std() > 0.005
    assert advice(fits(kind)) == pytest.approx(advice(fits(kind), estimation_error=False), rel=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("command", ["bootstrap", "sample"])
def test_the_median_of_replicates_lies_near_the_estimate(fits, kind, command):
    model = fits(kind).model
    drawn = (
        assess.bootstrap(model, 80, jobs=1)
        if command == "bootstrap"
        else assess.sample(model, chains=2, draws=300, jobs=1)
    )
    logs = np.log(drawn.dataset["replicate_ssb"].values[:, -1] / drawn.dataset["ssb"].values[-1])
    assert abs(np.median(logs)) < 0.6 * logs.std()
    assert advice(drawn) == pytest.approx(advice(drawn, estimation_error=False), rel=0.1)


@pytest.mark.parametrize("kind", KINDS)
def test_a_projection_without_noise_is_the_simulation_run_on(tmp_path, kind):
    future = assess.project(model_of(kind, tmp_path / "a", steady_until=LAST), years=4, draws=2).dataset.isel(rule=0)
    run_on = model_of(kind, tmp_path / "b", steady_until=LAST + 4).simulate().sel(year=future["future_year"].values)
    for name in ("ssb", "catch", "recruits"):
        assert future[f"future_{name}_median"].values == pytest.approx(run_on[name].values, rel=1e-6)


@pytest.mark.parametrize("kind", KINDS)
def test_a_scenario_without_noise_is_the_simulation_of_the_same_changes(tmp_path, kind):
    rate = "fishing_mortality" if kind in ("state-space", "synthesis") else "harvest_rate"
    entries = {"changes": {"fish.mortality": {LAST + 2: 0.4}}, "factors": {"boats0": {LAST + 3: 2}}}
    model = model_of(kind, tmp_path / "a", steady_until=LAST)
    future = assess.project(model, scenarios={"years": 4, "scenarios": {"own": entries}}).dataset.sel(scenario="own")
    changes = {
        "fish.mortality": {"year": {FIRST: 0.3, LAST + 2: 0.4}},
        f"boats0.{rate}": {"year": {FIRST: 0.3, LAST + 3: 0.6}},
    }
    run_on = model_of(kind, tmp_path / "b", steady_until=LAST + 4).with_values(changes).simulate()
    for name in ("ssb", "catch", "recruits"):
        assert future[f"future_{name}_median"].values == pytest.approx(run_on[name].values[-4:], rel=1e-8)


@pytest.mark.parametrize(
    "kind", [*SOME_KINDS, *[pytest.param(f"imported {own}", marks=pytest.mark.slow) for own in ("gadget", "synthesis")]]
)
def test_the_status_quo_is_the_plain_projection_and_entries_that_change_nothing_keep_to_it(fits, kind):
    spec, options = fits(kind).model.spec, {"years": 3, "draws": 10, "jobs": 1}
    fleet, stock = fishing_fleets(spec)[0], spec.summary_stocks[0]
    idle = {
        "factors": {fleet: 1, f"{stock}.mortality": 1, "*.recruitment": 1},
        "fleets": {"new": {}},
        "catch": {"new": 0},
    }
    futures = assess.project(fits(kind), scenarios={"scenarios": {"idle": idle}}, **options).dataset
    plain = assess.project(fits(kind), **options).dataset
    for name in ("projected_ssb", "projected_catch"):
        assert np.array_equal(futures[name][0], plain[name][0])
        assert futures[name][1].values == pytest.approx(plain[name][0].values, rel=1e-9)
    assert futures["scenario_ssb0"][1].item() == pytest.approx(futures["scenario_ssb0"][0].item(), nan_ok=True)


@pytest.mark.parametrize("kind", KINDS)
def test_assumptions_that_restate_the_status_quo_change_no_future(tmp_path, kind):
    model = model_of(kind, tmp_path, steady_until=LAST, fleets=2)

    def ssb(**options):
        return assess.project(model, years=5, draws=2, **options).dataset["future_ssb_median"].values[0]

    usual = assess.project(model, years=5, draws=2, advice_year=LAST + 3).dataset
    catches = {LAST + 1: usual["interim_catch"].values[0]}
    catches[LAST + 2] = {"boats1": usual["interim_fleet_catch"].sel(interim_fleet="boats1").values[1]}
    recruits = dict.fromkeys((LAST, LAST + 2), usual["interim_recruits"].values[0])
    wanted = usual["future_ssb_median"].values[0]
    assert ssb(interim_catch=catches, assumed_recruits=recruits) == pytest.approx(wanted, rel=1e-6)
    assert ssb(fishing_year_start=9) == pytest.approx(wanted, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_the_long_run_yield_is_near_that_of_the_equilibrium(fits, kind):
    model = fits(kind).model.with_values({"summary.f_ages": [3, 4]})
    found = assess.reference_points(model, ices=True, curve="constant", first_capture=False).dataset
    steady = np.interp(found["long_run_f"], found["equilibrium_f_bar"], found["equilibrium_catch"], right=np.nan)
    known = np.isfinite(steady)
    assert known.sum() > 3
    assert found["long_run_landings"].values[known] == pytest.approx(steady[known], rel=0.1)


@pytest.mark.parametrize("kind", [*KINDS, *IMPORTED])
def test_no_small_move_of_one_parameter_lowers_a_converged_fit(fits, kind):
    model = fits(kind).model
    lowest, sizes = model.objective(), np.minimum(np.maximum(np.abs(model.start), 0.1), model.upper - model.lower)
    for move in np.vstack([share * np.diag(sizes) for share in (0.01, -0.01, 1e-4, -1e-4)]):
        assert model.objective(np.clip(model.start + move, model.lower, model.upper)) > lowest - 1e-6 * abs(lowest)
