"""Stocks by age, continuous fishing, discards and steepness, against closed forms."""

import numpy as np
import pandas as pd
import pytest

import assess
from assess.advice import FixedFbar, FortyTen
from assess.estimate.reweighting import factor
from tests.helpers.gradients import gradient_error
from tests.helpers.small import YEARS, small_model

AGES, M = np.arange(7), 0.3
WEIGHT, GEAR = 0.1 * (AGES + 1) ** 2, 1 / (1 + np.exp(1.5 * (2 - AGES)))
STOCK = {
    "ages": [0, 6],
    "mortality": M,
    "weight": "0.1 * (age + 1)^2",
    "maturity": "age >= 3",
    "initial": {"equilibrium": True},
    "recruitment": {"type": "beverton-holt", "r0": 1e6, "steepness": 0.7},
}
TRAWL = {"fishing_mortality": 0.4, "selectivity": {"type": "logistic-at-age", "slope": 1.5, "a50": 2}}


def aged(folder, changes=None, **tables):
    base = {"time.steps": None, "stocks.fish": STOCK, "fleets.trawl": TRAWL, "summary.f_ages": [2, 4]}
    return small_model(folder, base | (changes or {}), **tables)


def survivors(f=0.0):
    z = M + f * GEAR
    numbers = 1e6 * np.exp(-np.concatenate([[0], np.cumsum(z[:-1])]))
    numbers[-1] /= 1 - np.exp(-z[-1])
    return numbers


def baranov(f, gear=GEAR):
    return survivors() * f * GEAR / (M + f * gear) * (1 - np.exp(-M - f * gear))


SSB0 = survivors() @ (WEIGHT * (AGES >= 3))


@pytest.mark.parametrize("kind", ["beverton-holt", "ricker", "hockey-stick"])
def test_the_unfished_stock_stays_and_a_fifth_of_it_gives_the_steepness(tmp_path, kind):
    unfished = {"stocks.fish.recruitment.type": kind, "fleets.trawl.fishing_mortality": 0}
    found = aged(tmp_path / "whole", unfished).simulate()
    assert found["ssb"].values == pytest.approx(SSB0, rel=1e-10)
    assert found["recruits"].values == pytest.approx(1e6, rel=1e-10)
    fifth = aged(tmp_path / "fifth", unfished | {"stocks.fish.initial.deviations": float(np.log(0.2))}).simulate()
    assert fifth["recruits"].values[0] == pytest.approx(0.7e6, rel=1e-10)


def test_a_stock_with_lengths_starts_at_equilibrium_too(tmp_path):
    recruitment = STOCK["recruitment"] | {"sd_length": 2}
    changes = {
        "stocks.fish.initial": STOCK["initial"],
        "stocks.fish.recruitment": recruitment,
        "fleets.trawl.landings": 0,
    }
    found = small_model(tmp_path, changes).simulate()
    assert found["ssb"].values == pytest.approx(found["ssb"].values[0], rel=2e-3)
    assert found["recruits"].values == pytest.approx(1e6, rel=1e-3)


def test_a_curve_that_begins_later_has_the_same_unfished_ssb(tmp_path):
    tables = [{"numbers": 5, "years": [2000, 2000]}, STOCK["recruitment"] | {"years": [2001, 2009]}]
    found = aged(tmp_path, {"stocks.fish.recruitment": tables, "fleets.trawl.fishing_mortality": 0}).simulate()
    assert found["recruits"].values[:3] == pytest.approx([5, 1e6, 1e6], rel=1e-10)


def test_a_start_under_an_initial_f(tmp_path):
    found = aged(tmp_path, {"stocks.fish.initial.fishing": {"trawl": 0.25}}).simulate()
    spr = survivors(0.25) @ (WEIGHT * (AGES >= 3)) / SSB0
    expected = survivors(0.25) * (4 * 0.7 * spr - 0.3) / ((5 * 0.7 - 1) * spr)
    assert found["population"].isel(year=0).values.ravel()[1:] == pytest.approx(expected[1:], rel=1e-10)


@pytest.mark.parametrize("f", [0.05, 0.6, 3])
def test_landings_give_the_f_of_baranovs_equation(tmp_path, f):
    landings = {"fishing_mortality": None, "landings": "landings.csv", "catch_equation": "baranov"}
    changes = {f"fleets.trawl.{key}": item for key, item in landings.items()}
    found = aged(tmp_path, changes, landings={"year": [2000], "value": [baranov(f) @ WEIGHT]}).simulate()
    assert found["f"].values[0] == pytest.approx(f, rel=1e-9)
    assert found["understocking"].values.max() == 0


def test_two_fleets_both_get_their_landings(tmp_path):
    own = {"catch_equation": "baranov"}
    fleets = {
        "fleets.trawl": own | {"landings": "6e5 * (year == 2000)", "selectivity": TRAWL["selectivity"]},
        "fleets.line": own | {"landings": "5e5 * (year == 2000)", "selectivity": "age >= 5"},
    }
    found = aged(tmp_path, fleets).simulate()["fleet_catch"].sel(fleet=["trawl", "line"], year=2000)
    assert found.values == pytest.approx([6e5, 5e5], rel=1e-6)


def test_landings_beyond_the_stock_are_understocking(tmp_path):
    model = aged(tmp_path, {"fleets.trawl": {"landings": 1e8, "catch_equation": "baranov"}})
    assert model.objective() > 1e15
    assert any("Understocking" in warning for warning in assess.Result(model.simulate()).warnings)


def test_discards_that_survive_stay_in_the_stock(tmp_path):
    changes = {"retention": "0.2 + 0.8 * (age >= 3)", "discard_mortality": 0.25, "discard_weight": 0.3}
    found = aged(tmp_path, {f"fleets.trawl.{key}": item for key, item in changes.items()}).simulate().sel(year=2000)
    kept = 0.2 + 0.8 * (AGES >= 3)
    caught = baranov(0.4, GEAR * (kept + 0.25 * (1 - kept)))
    landings, discards = caught @ (kept * WEIGHT), 0.3 * caught @ (1 - kept)
    own = found.sel(fleet="trawl")
    assert [own["fleet_landings"], own["fleet_discards"]] == pytest.approx([landings, discards], rel=1e-10)
    assert found["catch"] == pytest.approx(landings + 0.25 * discards, rel=1e-10)


def test_a_survey_and_spawning_have_their_times_within_the_step(tmp_path):
    changes = {
        "stocks.fish.recruitment": {"numbers": 1e6},
        "stocks.fish.f_before_spawning": 0.2,
        "stocks.fish.m_before_spawning": 0.5,
        "fleets.survey.timing": 0.75,
        "components.index": {
            "type": "log-normal",
            "fleet": "survey",
            "data": "index.csv",
            "sd": 0.2,
            "catchability": 1,
        },
    }
    expected = survivors() * np.exp(-0.75 * (M + 0.4 * GEAR))
    model = aged(tmp_path, changes, index={"year": 2000, "age": AGES, "value": expected * np.exp(0.1)})
    assert model.objective() == pytest.approx(7 * (0.25 + 2 * np.log(20)), rel=1e-10)
    spawners = survivors() * np.exp(-0.5 * M - 0.2 * 0.4 * GEAR) * (AGES >= 3)
    assert model.simulate()["ssb"].values[0] == pytest.approx(spawners @ WEIGHT, rel=1e-10)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"fleets.trawl.selectivity": {"type": "logistic", "slope": 1, "l50": 2}},
            "depends on length, and 'fish' has none",
        ),
        ({"stocks.fish.growth": {"linf": 80, "k": 0.2}}, "'growth' needs length groups"),
        ({"stocks.fish.recruitment.asymptote": 5}, "has no 'asymptote'"),
        ({"stocks.fish.initial.numbers": 5}, "either 'numbers', or equilibrium"),
        ({"fleets.trawl.discard_mortality": 0.5}, "needs a fleet that discards"),
        (
            {"stocks.fish.f_before_spawning": 0.5, "fleets.trawl": {"landings": 1}},
            "spawns at the start or end of a step",
        ),
        ({"stocks.fish.recruitment.steepness": 70}, "between 0.2 and 1"),
        ({"stocks.male": {"like": "fsh"}}, "Did you mean 'fish'"),
    ],
)
def test_what_cannot_apply_is_refused(tmp_path, changes, message):
    with pytest.raises(assess.InputError, match=message):
        aged(tmp_path, changes)


def test_a_projection_reaches_its_fbar_and_follows_the_40_10_rule(tmp_path):
    model = aged(tmp_path, {"fleets.trawl.retention": "age >= 2"})
    found = assess.project(model, [FixedFbar(0.33), FortyTen(0.3)], recruit_sd=0, status_quo=True, jobs=1).dataset
    assert found["projected_f"].values[0, 0, 0] == pytest.approx(0.4)
    assert found["projected_f_bar"].values[0, 0, 1:] == pytest.approx(0.33, abs=1e-7)
    assert (found["projected_landings"] + found["projected_discards"]).values == pytest.approx(
        found["projected_catch"].values
    )
    plain = assess.project(model, assess.advice.FixedF(0.3), recruit_sd=0, status_quo=True, jobs=1).dataset
    depletion = float(found["projected_ssb"][1, 0, 1]) / SSB0
    assert 0.1 < depletion < 0.4
    share = float(found["projected_catch"][1, 0, 1] / plain["projected_catch"][0, 0, 1])
    assert share == pytest.approx((depletion - 0.1) / depletion * 4 / 3, rel=1e-6)


def test_the_option_for_an_agreed_ssb_leads_to_it(tmp_path):
    model = aged(tmp_path)
    last = float(model.simulate()["ssb"][-1])
    agreed = {"b_lim": 0.9 * last, "b_pa": 1.1 * last, "b_trigger": 2 * last}
    found = assess.project(model, FixedFbar(0.3), recruit_sd=0, years=2, jobs=1, **agreed).dataset
    assert found["option_next_ssb"].sel(option=["SSB to Blim", "SSB to Bpa"]).values == pytest.approx(
        [0.9 * last, 1.1 * last]
    )
    advice = found.sel(option="MSY approach")
    assert advice["option_f_bar"] == pytest.approx(0.3 * float(advice["option_ssb"]) / (2 * last), rel=1e-6)


def test_a_simulated_stock_with_discards_and_two_sexes_is_recovered(tmp_path):
    free = {"bounds": [0.01, 5]}
    changes = {
        "stocks.fish.mortality": {"start": 0.3, **free},
        "stocks.fish.recruitment.share": 0.5,
        "stocks.fish.recruitment.r0": {"start": 1e6, "bounds": [1e5, 1e8]},
        "stocks.male": {"like": "fish", "maturity": 0, "weight": "0.07 * (age + 1)^2"},
        "fleets.trawl.fishing_mortality": None,
        "fleets.trawl.landings": "1e5 + 1.5e4 * (year - 2000)",
        "fleets.trawl.catch_equation": "baranov",
        "fleets.trawl.selectivity.a50": {"start": 2, **free},
        "fleets.trawl.retention": {"type": "logistic-at-age", "slope": 2, "a50": {"start": 2.5, **free}},
        "fleets.trawl.discard_mortality": 0.5,
    }
    by_age = pd.DataFrame([(year, age, 1.0) for year in YEARS for age in AGES], columns=["year", "age", "value"])
    for name, own in {"landed": {"part": "landings"}, "discarded": {"part": "discards", "stocks": "male"}}.items():
        changes[f"components.{name}"] = {
            "type": "log-normal",
            "fleet": "trawl",
            "data": f"{name}.csv",
            "sd": 0.1,
            **own,
        }
    truth = aged(tmp_path / "truth", changes, landed=by_age, discarded=by_age)
    exact = assess.Result(truth.simulate())
    data = {name: by_age.assign(value=exact.fitted(name)["predicted"].to_numpy()) for name in ("landed", "discarded")}
    model = aged(tmp_path / "model", changes, **data)
    assert model.free == truth.free and len(model.free) == 4
    assert gradient_error(model, 1.2 * model.start) < 1e-6
    elsewhere = assess.Model(model.spec.with_start(dict(zip(model.free, 1.4 * model.start, strict=True))))
    assert assess.fit(elsewhere).model.start == pytest.approx(truth.start, rel=1e-3)
    sexes = exact.dataset["stock_recruits"].values
    assert sexes[0] == pytest.approx(sexes[1])


@pytest.mark.parametrize("method", ["francis", "mcallister-ianelli"])
def test_weighting_finds_samples_that_are_a_tenth_of_their_stated_size(tmp_path, method):
    rng, chances, years = np.random.default_rng(0), survivors() / survivors().sum(), np.repeat(range(400), 7)
    counts = 10.0 * rng.multinomial(50, chances, 400).ravel()
    rows = pd.DataFrame({"year": years, "step": 1, "area": "all", "age": np.tile(AGES, 400), "observed": counts})
    assert factor(rows.assign(predicted=np.tile(chances, 400)), method) == pytest.approx(0.1, rel=0.15)
    changes = {
        "fit.weighting": method,
        "fleets.trawl.fishing_mortality": 0,
        "stocks.fish.mortality": {"start": 0.2, "bounds": [0.05, 1]},
        "components.ages": {"type": "composition", "fleet": "survey", "likelihood": "multinomial", "data": "ages.csv"},
    }
    result = assess.fit(
        aged(tmp_path, changes, ages={"year": 2000 + years[:70], "age": rows["age"][:70], "number": counts[:70]})
    )
    assert result.converged
    assert result.weights["ages"] == pytest.approx(factor(result.fitted("ages"), method), rel=0.02)
    assert 0.03 < result.weights["ages"] < 0.4


def test_the_mean_weight_of_the_discards(tmp_path):
    own = {"type": "mean-weight", "fleet": "trawl", "part": "discards", "data": "mean.csv"}
    changes = {"fleets.trawl.retention": "age >= 3", "components.mean": own}
    model = aged(tmp_path, changes, mean="year,number,mean,sd\n2000,50,0.5,0.2\n")
    expected = np.average(WEIGHT[:3], weights=baranov(0.4)[:3])
    assert assess.Result(model.simulate()).fitted("mean")["predicted"].tolist() == pytest.approx([expected])
