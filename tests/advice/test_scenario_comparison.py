"""Scenarios side by side: common draws, paired differences, their own reference points, the search and the page."""

import gc
import json
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from python_calamine import CalamineWorkbook
from typer.testing import CliRunner

import assess
from assess.cli import app

EXAMPLES = Path(__file__).parents[2] / "examples"
MESH = "trawl.selectivity.l50"
SCENARIOS = {
    "mesh": {"changes": {MESH: {2023: 34}}},
    "none": {},
    "pause": {"factors": {"trawl": {2022: 0, 2023: 3}}},
    "rule": {"rule": "ices:f=f_msy,trigger=b_msy"},
}
NOISY = {"years": 12, "draws": 30, "recruits": "curve", "assessment_error": 0.1, "implementation_error": 0.1, "jobs": 1}


@pytest.fixture(scope="module")
def result(small):
    return assess.project(small, scenarios={"scenarios": SCENARIOS}, **NOISY)


def test_the_status_quo_and_a_rule_are_those_of_a_plain_projection(small, result):
    plain, futures = assess.project(small, ["recent:1", SCENARIOS["rule"]["rule"]], **NOISY).dataset, result.dataset
    assert futures["scenario"].values.tolist() == ["status-quo", *SCENARIOS]
    for name in ("projected_ssb", "projected_catch", "projected_recruits", "future_risk"):
        assert np.array_equal(futures[name].sel(scenario=["status-quo", "none", "rule"]), plain[name][[0, 0, 1]])
    early = futures["projected_catch"].sel(future_year=[2021, 2022])
    assert np.array_equal(early.sel(scenario="mesh"), early.sel(scenario="status-quo"))


@pytest.mark.slow
def test_the_order_of_scenarios_and_the_jobs_change_nothing(small, monkeypatch):
    options = NOISY | {"draws": 60}  # which are two tasks
    result = assess.project(small, scenarios={"scenarios": SCENARIOS}, **options)
    monkeypatch.setattr("assess.advice.draws._WORTH_PROCESSES", 0)
    backwards = {"scenarios": dict(reversed(SCENARIOS.items()))}
    other = assess.project(small, scenarios=backwards, **options | {"jobs": 2}).dataset
    for name, values in result.dataset.data_vars.items():
        if "scenario" in values.dims:
            assert values.equals(other[name].sel(scenario=values["scenario"])), name


def test_differences_are_paired_and_a_loss_is_made_up_when_the_sums_cross(result):
    futures = result.dataset
    landings = futures["projected_landings"]
    paired = (landings.sel(scenario="pause") - landings.sel(scenario="status-quo")).values
    own = futures.sel(scenario="pause")
    assert own["difference_landings_median"].values == pytest.approx(np.median(paired, axis=0))
    assert own["difference_landings_upper"].values == pytest.approx(np.quantile(paired, 0.95, axis=0, method="weibull"))
    assert own["loss"].item() >= np.median(-paired[:, 1]) > 0
    summed = np.cumsum(paired, axis=1)
    years = [next((2021 + at for at in range(12) if (row[at:] >= 0).all()), np.inf) for row in summed]
    assert own["made_up_median"].item() == sorted(years)[14] > 2022
    assert f"is made up in {sorted(years)[14]}" in result.sentence("pause")
    assert "loss" not in result.sentence("none") and np.isnan(futures["made_up_median"].sel(scenario="none"))


@pytest.mark.parametrize(
    ("entries", "changes"),
    [
        (SCENARIOS["mesh"], {MESH: 34}),
        (
            {"factors": {"fish.recruitment": 0.6, "fish.mortality": 1.25}},
            {"fish.recruitment.share": 0.6, "fish.mortality": 0.5},
        ),
    ],
)
def test_a_scenario_has_the_reference_points_and_the_long_run_of_such_a_stock(small, entries, changes):
    plan = {
        "years": 80,
        "scenarios": {"own": entries, "msy": entries | {"rule": "f:f_msy"}, "f01": entries | {"rule": "f:f01"}},
    }
    futures = assess.project(small, scenarios=plan, recruits="curve", recruit_sd=0).dataset.isel(future_year=-1)
    stated = assess.reference_points(small, changes=changes, first_capture=False).dataset
    points = stated["reference_value"].to_series()
    for name in ("f_msy", "msy", "b_msy", "ssb0", "f01"):
        assert futures[f"scenario_{name}"].sel(scenario="own").item() == pytest.approx(points[name], rel=1e-4)
    assert futures["scenario_msy"].sel(scenario="status-quo").item() != pytest.approx(points["msy"], rel=0.02)
    assert futures["future_catch_median"].sel(scenario="msy").item() == pytest.approx(points["msy"], rel=1e-4)
    per_recruit = (futures["future_landings_median"] / futures["future_recruits_median"]).sel(scenario="f01")
    assert per_recruit.item() == pytest.approx(stated["point_yield_per_recruit"].sel(point="f01").item(), rel=1e-4)


def searched(small, **options):
    plan = {"years": 60, "scenarios": {"effort": {"factors": {"trawl": {"range": [0.5, 6], "by": 0.5}}}}}
    return assess.project(small, scenarios=plan, recruits="curve", recruit_sd=0, **options)


def test_a_search_finds_the_most_landings_at_the_accepted_risk(small):
    """The recent F is 0.3, so the best factor is that nearest FMSY / 0.3, or the last that keeps SSB above a limit."""
    free = searched(small, limit=0)
    assert free.content()["scenarios"]["effort"]["search"]["best"] == pytest.approx(
        free.dataset["scenario_f_msy"][0].item() / 0.3, abs=0.3
    )
    at_recent_f = free.dataset["future_ssb_median"].sel(scenario="status-quo")[-1].item()
    held = searched(small, limit=0.99 * at_recent_f)
    search = held.content()["scenarios"]["effort"]["search"]
    assert search["best"] == 1 and search["risk"].tolist() == [0, 0] + [1] * 10
    assert held.dataset["difference_ssb_median"].values == pytest.approx(0, abs=1e-9 * at_recent_f)
    hopeless = searched(small, limit=10 * at_recent_f)
    assert hopeless.content()["scenarios"]["effort"]["search"]["best"] is None
    assert "no-safe-value" in [remark.code for remark in hopeless.remarks]


def test_interim_years_come_before_any_entry(small):
    options = {"interim_catch": 2e4, "draws": 2, "years": 4}
    futures = assess.project(small, scenarios={"scenarios": {"half": {"factors": {"trawl": 0.5}}}}, **options).dataset
    assert futures["by_fleet_catch_median"].values[:, 0] == pytest.approx(2e4)
    assert futures["future_f_median"].sel(scenario="half").values[1:] == pytest.approx(0.15)
    with pytest.raises(assess.InputError, match="2021 is an interim year"):
        assess.project(small, scenarios={"scenarios": {"half": {"factors": {"trawl": {2021: 0.5}}}}}, **options)


PLAN = """format = 1
years = 6
prices = 2

[scenarios."wide <mesh>"]
changes."trawl.selectivity.l50" = { 2022 = { range = [30, 40], by = 5 } }

[scenarios.hooks]
fleets.hooks = { selectivity = { type = "logistic", slope = 0.2, l50 = 40 } }
catch.hooks = { 2023 = 5e3 }
"""


def command(small_file, tmp_path, plan, *more):
    (tmp_path / "plan.toml").write_text(plan)
    words = ["project", small_file, "--scenarios", tmp_path / "plan.toml", "-n", 5, "-o", tmp_path / "out", *more]
    return CliRunner().invoke(app, [*map(str, words), "--jobs", "1"], catch_exceptions=False)


def test_the_command_gives_lists_beside_the_years_and_a_result_that_opens(small_file, tmp_path):
    content = json.loads(command(small_file, tmp_path, PLAN, "--json", "--no-report").stdout)
    assert content["years"] == list(range(2021, 2027))
    assert list(content["scenarios"]) == ["status-quo", "wide <mesh>", "hooks"]
    own = content["scenarios"]["hooks"]
    assert own["fleets"]["hooks"]["median"] == pytest.approx([0, 0, 5e3, 5e3, 5e3, 5e3])
    assert np.all(np.diff([own["ssb"][end] for end in ("lower", "median", "upper")], axis=0) >= 0)
    assert own["revenue"]["median"] == pytest.approx(2 * np.array(own["catch"]["median"]))
    saved = assess.load_result(tmp_path / "out")
    assert "Under wide <mesh>, with changes.trawl.selectivity.l50.2022 = " in saved.summary()
    assert {"by_fleet.csv", "differences.csv", "search.csv"} <= {file.name for file in (tmp_path / "out").iterdir()}


def test_years_that_are_asked_for_replace_those_of_the_plan(small):
    assert (
        len(
            assess.project(small, scenarios={"years": 3, "scenarios": {"none": {}}}, years=10, draws=2).content()[
                "years"
            ]
        )
        == 10
    )


@pytest.mark.slow
def test_a_further_future_takes_no_more_memory_than_its_results(small):
    def peak(draws):
        gc.disable()
        tracemalloc.start()
        assess.project(small, scenarios={"scenarios": {"mesh": SCENARIOS["mesh"]}}, draws=draws, jobs=1)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        gc.enable()
        return most

    peak(2)
    # Two scenarios of ten years have about 20 series, of 8 bytes a number, which are copied a few times.
    assert (peak(550) - peak(50)) / 500 < 5 * (2 * 10 * 20 * 8)


def test_a_refusal_names_the_line_of_the_plan(small_file, tmp_path):
    with pytest.raises(
        assess.InputError, match=r"plan.toml, line 10 \(scenarios.hooks.catch.hook\): there is no fleet"
    ):
        command(small_file, tmp_path, PLAN.replace("catch.hooks", "catch.hook"))
    with pytest.raises(assess.InputError, match="both rules and scenarios"):
        command(small_file, tmp_path, PLAN, "--f", 0.2)
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_the_page_leads_with_each_scenario_against_the_status_quo(small_file, tmp_path):
    command(small_file, tmp_path, PLAN)
    page, result = (tmp_path / "out/report.html").read_text(), assess.load_result(tmp_path / "out")
    assert "The report lacks" not in page and "<mesh>" not in page
    assert page.index("Under wide &lt;mesh&gt;") < page.index("Under hooks") < page.index("State of the stock")
    figures = assess.report.figures(result)
    for name in ("scenario-ssb", "scenario-differences", "scenario-fleets"):
        panels = figures[name]().axes
        assert len(panels) > 1 and len({(panel.get_xlim(), panel.get_ylim()) for panel in panels}) == 1
        assert all([2020.5, 2020.5] in [list(line.get_xdata()) for line in panel.lines] for panel in panels)
    labels = {text.get_text() for text in figures["scenario-trade-off"]().axes[0].texts}
    assert labels == {"status-quo", "wide <mesh>", "hooks"}
    assert len(result.plot().legends[0].texts) == 3
    with pytest.warns(UserWarning, match="not a fit"):
        assess.export(result, "xlsx", tmp_path / "futures.xlsx")
    assert "Projection" in CalamineWorkbook.from_path(tmp_path / "futures.xlsx").sheet_names


@pytest.mark.slow
@pytest.mark.parametrize(("plan", "model"), [("cod", "cod"), ("cod-mesh", "cod"), ("ecosystem", "ecosystem")])
def test_the_example_plans_run(plan, model):
    fit = assess.fit(EXAMPLES / model, sensitivity=False, jobs=1)
    futures = assess.project(fit, scenarios=EXAMPLES / f"futures/{plan}.toml", draws=10, jobs=1).dataset
    landings = futures["by_fleet_landings_median"].sum("future_fleet")
    assert (abs(landings[1:] / landings[0] - 1).max("future_year") > 0.05).all()
    assert not futures["projected_shortfall"].any()


# The medians of SAM's `forecast` for 2016-2018, in tonnes, from the fit that its own tests hold (April 2018): with the
# recruits of 2006-2015 and the biology of the last year, at an Fbar of 0.3 and under a catch of 40,000 t.
SAM = {
    ("fbar", "ssb"): [162256, 190692, 207723],
    ("fbar", "catch"): [47326, 50792, 51588],
    ("catch", "ssb"): [162544, 198867, 229620],
}


@pytest.mark.slow
def test_the_forecast_of_north_sea_cod_is_sams():
    plan = {"years": 3, "scenarios": {"fbar": {"rule": "fbar:0.3"}, "catch": {"catch": {"fishery": 4e7}}}}
    options = {"recruits": "resample", "recruit_years": (2006, 2015), "recent_years": 1, "draws": 2000, "jobs": 1}
    futures = assess.project(assess.fit(EXAMPLES / "north-sea-cod", jobs=1), scenarios=plan, **options).dataset
    for (scenario, name), medians in SAM.items():
        own = futures[f"future_{name}_median"].sel(scenario=scenario).values / 1e3
        assert own == pytest.approx(medians, rel=0.03)


@pytest.mark.slow
def test_scenarios_for_the_northern_lingcod(shared):
    """From the survey's hauls and the landings to a draft, a fit, and what a manager might ask of it."""
    draft = assess.draft(shared / "data/lingcod-north", mortality=0.41, maturity_age=3.23, choose=False)
    scenarios = {
        "size-limit": {
            "changes": {"recreational": {"retention": {2023: "length > 70"}, "discard_mortality": {2023: 0.07}}}
        },
        "more-trawling": {"factors": {"trawl": {"ramp": {2022: 1, 2030: 4}}}},
        "quotas": {"catch": {"trawl": {2023: 1.5e6}, "fixed_gear": {2023: 5e5}}},
        "poor-recruits": {"factors": {"*.recruitment": {2024: 0.5}}},
    }
    fit = assess.fit(draft, sensitivity=False, jobs=1)
    futures = assess.project(fit, scenarios={"years": 40, "scenarios": scenarios}, draws=20, jobs=1).dataset
    change = futures["compared_change_median"].to_pandas()
    assert change.loc["size-limit", "short_landings"] < 0 < change.loc["size-limit", ["long_ssb", "long_size"]].min()
    assert change.loc["more-trawling", "long_ssb"] < 0 < change.loc["more-trawling", "long_landings"]
    # At the same F, half the recruits of both sexes give half the stock, once the older fish are gone.
    assert change.loc["poor-recruits", ["long_ssb", "long_landings"]].values == pytest.approx([-0.5, -0.5], abs=0.01)
    quotas = futures["by_fleet_landings_median"].sel(scenario="quotas", future_year=2030)
    assert quotas.sel(future_fleet=["trawl", "fixed_gear"]).values == pytest.approx([1.5e6, 5e5])
    points = futures["scenario_f_msy"].to_series()
    assert points["size-limit"] > points["status-quo"] > points["poor-recruits"]
