import numpy as np
import pandas as pd
import pytest

import assess
from assess.advice import per_recruit, recruitment, reference_points
from assess.advice.basis import Basis
from assess.advice.equilibrium import YieldCurve, yield_curve
from assess.advice.interpolation import interpolation_of
from assess.advice.recruitment import fit_stock_recruit
from assess.errors import InputError
from assess.model.series import Series

SHARES = {"f_spr40": 0.4}

# MSY, FMSY, Flow and Fhigh as Gadget 2.3.11 gives them.
GADGET = {
    "cod": (3.69396e8, 0.1975, 0.0803, 0.4279),
    "flatfish": (3.77401e7, 0.1085, 0.0462, 0.2124),
    "capelin": (6.43224e8, 0.8844, 0.3969, 1.4893),
}


def curve_of(model, **options):
    return yield_curve(model.problem, model.start, **options)


def points(result):
    return result.dataset["reference_value"].to_series()


def assert_like_gadget(model, name):
    found = curve_of(model)
    assert (found.msy, found.f_msy, found.f_low, found.f_high) == pytest.approx(GADGET[name], rel=2e-3)


@pytest.mark.parametrize("name", GADGET)
def test_shipped_stocks_have_gadgets_msy(name):
    assert_like_gadget(assess.load(name), name)


@pytest.mark.parametrize("name", GADGET)
def test_gadgets_life_histories_have_its_msy(shared, name):
    assert_like_gadget(assess.load(shared / "gadget/life-histories" / name), name)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"fish.mortality": "0.3 + 2e-7 * biomass(fish)"},
        {"fish.recruitment": {"type": "ricker", "slope": 12, "decline": 4e-6, "sd_length": 2}},
    ],
    ids=["beverton-holt", "density-dependent mortality", "ricker"],
)
def test_an_equilibrium_is_where_a_long_history_ends(small, changes):
    model = small.with_values({"fish.recruitment.deviations": None}).with_values(changes)
    end = model.with_values({"time.years": [1, 150], "trawl.harvest_rate": 0.4}).simulate().isel(year=-1)
    found = curve_of(model).at(0.4)
    assert [found.catch, found.ssb, found.recruits] == pytest.approx(
        [float(end[name]) for name in ("catch", "ssb", "recruits")], rel=1e-6
    )


def test_landings_give_the_same_points_as_the_rates_behind_them(small):
    landed = small.with_values({"trawl.harvest_rate": None, "trawl.landings": 2e4, "time.steps": [12]})
    rated = small.with_values({"time.steps": [12]})
    assert curve_of(landed).f_msy == pytest.approx(curve_of(rated).f_msy, rel=1e-4)


def test_fleets_keep_their_recent_shares(small):
    gear = {"type": "logistic", "slope": 0.3, "l50": 40}
    found = curve_of(small.with_values({"fleets.line": {"harvest_rate": "0.1 * (year > 2010)", "selectivity": gear}}))
    assert found.rates(0.8) == pytest.approx([0.6, 0.6, 0.2, 0.2])


def test_after_a_closure_the_shares_are_those_before_it(small):
    found = curve_of(small.with_values({"trawl.harvest_rate": "0.3 * (year < 2015) * (step == 2)"}))
    assert found.rates(0.2) == pytest.approx([0.0, 0.4])


def test_f_is_reached_exactly_over_several_areas(shared):
    folder = shared / "gadget/cases/ecosystem/two-areas"
    assert curve_of(assess.load(folder, folder / "params.in")).at(0.3).f == pytest.approx(0.3, rel=1e-6)


def test_the_simulator_gives_beverton_and_holts_yield_per_recruit(small):
    # Recruits arrive at the end of the first step, and all are caught from then on.
    months, start = 0.125, 1 + 0.125 / 12
    fine = small.with_values(
        {
            "time": {"years": [1, 2], "steps": [months] * 96},
            "fish.lengths": {"from": 10, "to": 56, "by": 0.125},
            "fish.recruitment": {"numbers": 1e6, "sd_length": 0.2},
            "fleets.trawl": {"fishing_mortality": 0.5, "selectivity": 1},
        }
    )
    steady = curve_of(fine).per_recruit.at(0.5)
    terms = [u * np.exp(-n * 0.35 * start) / (0.9 + n * 0.35) for n, u in enumerate((1, -3, 3, -1))]
    assert steady.catch / steady.recruits == pytest.approx(0.5 * 1e-5 * 55**3 * sum(terms), rel=0.005)


def test_a_model_by_age_has_the_points_of_its_table(small):
    weight, gear, mature = [0.04, 0.1, 0.23, 0.38], [0.4, 0.9, 1.0, 1.0], [0.0, 0.5, 1.0, 1.0]
    by_age = small.with_values(
        {
            "time.steps": [12],
            "stocks.fish": {
                "ages": [0, 4],
                "lengths": [1, 2],
                "mortality": 0.5,
                "weight": [0.01, *weight],
                "maturity": [0, *mature],
                "recruitment": {"numbers": 1e6, "mean_length": 1.5, "sd_length": 1},
            },
            "fleets.trawl": {"fishing_mortality": 0.3, "selectivity": [0, *gear]},
        }
    )
    table = pd.DataFrame({"age": range(4), "weight": weight, "selectivity": gear, "maturity": mature})
    expected = per_recruit(table, mortality=0.5).dataset["point_f"].to_series()
    found = points(reference_points(by_age, curve="constant", first_capture=False))
    for name in ("f01", "f_max", "f_spr40"):
        assert found[name] == pytest.approx(expected[name], rel=1e-4)
    assert found["f_msy"] == pytest.approx(expected["f_max"], rel=1e-4)


def test_first_capture_is_the_model_with_that_knife_edge(small):
    dataset = reference_points(small).dataset.isel(first_capture=5, capture_f=3)
    edged = small.with_values({"trawl.selectivity": f"length > {float(dataset['first_capture'])}"})
    expected = curve_of(edged).per_recruit.at(float(dataset["capture_f"]))
    assert dataset["capture_yield_per_recruit"] == pytest.approx(expected.catch / expected.recruits, rel=1e-6)
    assert dataset["capture_spawners_per_recruit"] == pytest.approx(expected.ssb / expected.recruits, rel=1e-6)


def test_fmsy_of_a_hockey_stick_is_found_at_its_cliff(small):
    stick = {"type": "hockey-stick", "asymptote": 1e6, "breakpoint": 5e5, "sd_length": 2}
    assert curve_of(small.with_values({"fish.recruitment": stick})).b_msy == pytest.approx(5e5, rel=1e-3)


@pytest.mark.parametrize(
    ("changes", "missing", "reason"),
    [
        ({"trawl.selectivity.l50": 50}, "f_max", "Fmax does not exist: yield per recruit still rises"),
        ({"fish.recruitment": {"type": "proportional", "slope": 30, "sd_length": 2}}, "msy", "grows without end"),
        ({"fish.recruitment.half_saturation": 1e7}, "msy", "dies out even without fishing"),
    ],
)
def test_a_point_that_does_not_exist_is_explained(small, changes, missing, reason):
    result = reference_points(small.with_values(changes), first_capture=False)
    assert np.isnan(points(result)[missing])
    assert any(reason in text for text in result.warnings)


def test_a_stock_without_a_fishery_has_no_points(small):
    idle = small.with_values({"trawl.harvest_rate": None})
    with pytest.raises(InputError, match="no fleet fishes"):
        reference_points(idle)


@pytest.mark.parametrize(
    ("kind", "truth", "recruits"),
    [
        ("beverton-holt", {"asymptote": 900, "half_saturation": 30}, lambda ssb: 900 * ssb / (30 + ssb)),
        ("ricker", {"slope": 20, "decline": 0.02}, lambda ssb: 20 * ssb * np.exp(-0.02 * ssb)),
        ("hockey-stick", {"asymptote": 700, "breakpoint": 42}, lambda ssb: 700 * np.minimum(ssb / 42, 1)),
    ],
)
def test_curves_are_recovered(kind, truth, recruits):
    ssb = np.linspace(5, 120, 25)
    found = fit_stock_recruit(kind, np.arange(25), ssb, recruits(ssb), 1)
    assert found.parameters == pytest.approx(truth, rel=1e-5)
    assert not found.doubt


def test_recruits_without_a_limit_do_not_give_a_boundless_curve():
    ssb = np.linspace(50, 100, 12)
    found = fit_stock_recruit("beverton-holt", np.arange(12), ssb, ssb**1.4 * np.exp(0.3 * np.sin(2.3 * ssb)), 1)
    assert "no limit" in found.doubt
    assert 100 <= found.bend < 500


def test_free_recruits_are_paired_with_their_parents_and_doubted(free_recruits):
    result = reference_points(free_recruits, first_capture=False)
    dataset = result.dataset
    assert dataset["pair_ssb"].sel(pair=2010) == dataset["ssb"].sel(year=2009)
    assert dataset["pair_recruits"].sel(pair=2010) == pytest.approx(8e5 * np.exp(0.4 * np.sin(2.3 * 2010)))
    assert any("do not determine the stock-recruit curve" in text for text in result.warnings)


def with_free_values(model, changes):
    """The same model's equilibria at the start values, and with M and the selectivity a fifth higher."""
    free = {"fish.mortality": 0.4, "trawl.selectivity.l50": 28}
    free = {name: {"start": value, "bounds": [0.1 * value, 2 * value]} for name, value in free.items()}
    model = model.with_values(free | changes)
    series = Series(model.problem)
    return [Basis(series, factor * model.start) for factor in (1.0, 1.2)]


@pytest.mark.parametrize("curve", [None, "beverton-holt", "ricker", "hockey-stick", "constant"])
def test_interpolated_points_of_a_replicate_are_its_exact_ones(small, curve):
    fit, replicate = with_free_values(small, {})
    interpolation = interpolation_of(YieldCurve(fit, recruitment.curve_of(fit, curve)), SHARES)
    quick, exact = (YieldCurve(replicate, recruitment.curve_of(replicate, curve)) for _ in range(2))
    solved = quick.per_recruit.states
    quick = interpolation.of(quick)
    assert quick.values(quick.levels(SHARES)) == pytest.approx(exact.values(exact.levels(SHARES)), 3e-4, nan_ok=True)
    assert 0 < len(solved) < len(exact.per_recruit.states) / 2


def test_points_are_not_interpolated_where_density_acts_on_the_fish(small):
    fit, _ = with_free_values(small, {"fish.mortality": "0.3 + 2e-7 * biomass(fish)"})
    assert interpolation_of(YieldCurve(fit), SHARES) is None


def test_the_catch_at_fmsy_is_msy_at_its_equilibrium_and_follows_the_stock():
    """Gadget gives the MSY. Twice the fish give twice the catch at one F."""
    msy, f_msy, *_ = GADGET["capelin"]
    model = assess.load("capelin", changes={"fishery.harvest_rate": f_msy})
    result = reference_points(model, first_capture=False)
    assert points(result)["catch_at_f_msy"] == pytest.approx(msy, rel=3e-3)
    assert "Catch at FMSY in 121" in result.summary()
    doubled = {"capelin.recruitment.asymptote": 1.6e11, "capelin.recruitment.half_saturation": 1e8}
    larger = reference_points(model.with_values(doubled), first_capture=False)
    assert points(larger)["catch_at_f_msy"] == pytest.approx(2 * msy, rel=3e-3)
