import numpy as np
import pandas as pd
import pytest

import assess
from tests.exports import cohorts as known
from tests.exports.cohorts import by_age, export, flr, simulated, ssb_of
from tests.helpers.small import ROOT, write_model


def test_every_slot_has_its_closed_form(plain, tmp_path):
    slots, warnings = flr(plain, tmp_path)
    landed, discarded = known.LANDED * known.LANDED_WEIGHT, known.DEAD_DISCARDS * known.DISCARD_WEIGHT
    dead = known.LANDED + known.DEAD_DISCARDS
    expected = {
        "catch": (landed + discarded).sum() / 1000,
        "catch.n": dead / 1000,
        "catch.wt": (landed + discarded) / dead,
        "landings": landed.sum() / 1000,
        "landings.n": known.LANDED / 1000,
        "landings.wt": known.LANDED_WEIGHT,
        "discards": discarded.sum() / 1000,
        "discards.n": known.DEAD_DISCARDS / 1000,
        "discards.wt": known.DISCARD_WEIGHT,
        "stock": known.NUMBERS @ known.WEIGHT / 1000,
        "stock.n": known.NUMBERS / 1000,
        "stock.wt": known.WEIGHT,
        "m": known.M,
        "mat": known.MATURE,
        "harvest": known.F,
        "harvest.spwn": 0.1,
        "m.spwn": 0.25,
    }
    assert slots.keys() == expected.keys()
    for slot, values in expected.items():
        np.testing.assert_allclose(slots[slot], np.broadcast_to(values, slots[slot].shape), 1e-9, err_msg=slot)
    assert "c(2, 3)" in warnings
    assert "survive" in warnings


@pytest.mark.parametrize(
    ("units", "thousands", "kilograms"),
    [({"weight": "g"}, 1e-3, 1e-3), ({"weight": "tonnes", "numbers": "thousand fish"}, 1, 1)],
)
def test_the_models_units_are_converted(units, thousands, kilograms, tmp_path):
    slots, _ = flr(simulated(by_age(tmp_path / "model", {"units": units})), tmp_path)
    assert slots["stock.n"][0] == pytest.approx(known.NUMBERS * thousands)
    assert slots["stock.wt"][0] == pytest.approx(known.WEIGHT * kilograms)


def test_two_sexes_are_summed_and_only_females_are_mature(tmp_path):
    male = {"stocks.male": {"like": "fish", "maturity": 0}, "summary.stocks": ["fish", "male"]}
    slots, warnings = flr(simulated(by_age(tmp_path / "model", male)), tmp_path)
    assert slots["stock.n"][-1] == pytest.approx(2 * known.NUMBERS / 1000)
    assert slots["mat"][-1] == pytest.approx(known.MATURE / 2)
    assert ssb_of(slots) == pytest.approx(known.SSB / 1000)
    assert "females" in warnings


def test_another_species_is_left_out_of_the_landings(tmp_path):
    result = simulated(by_age(tmp_path / "model", {"stocks.other": {"like": "fish"}, "summary.stocks": ["fish"]}))
    landed = known.LANDED @ known.LANDED_WEIGHT / 1000
    slots, warnings = flr(result, tmp_path)
    assert slots["landings"][:, 0] == pytest.approx(landed)
    assert known.sag(result, tmp_path)[1]["Landings"].to_numpy() == pytest.approx(landed)
    assert "without other" in warnings


def test_a_stock_with_lengths_keeps_its_recruits_its_landings_and_its_cohorts(tmp_path):
    """Its recruits arrive at the end of the first of two steps, and its last year has one step."""
    result = simulated(write_model(tmp_path / "model", {"time.last_step": 1, "summary.ssb_step": 2}))
    slots, warnings = flr(result, tmp_path)
    assert slots["stock.n"][:, 0] == pytest.approx([1000] * 9)
    assert slots["m"][0] == pytest.approx([0.15, *[0.3] * 5])
    assert slots["m.spwn"][0] == pytest.approx([0, *[0.5] * 5])
    assert slots["catch"][:, 0] == pytest.approx(100)
    left = slots["stock.n"] * np.exp(-slots["harvest"] - slots["m"])
    assert slots["stock.n"][1:, 1:-1] == pytest.approx(left[:-1, :-2])
    assert slots["stock.n"][1:, -1] == pytest.approx(left[:-1, -2:].sum(axis=1))
    assert ssb_of(slots) == pytest.approx(result.dataset["ssb"].values[:-1] / 1000)
    assert "only part of 2009" in warnings
    assert "Recruits of age 1" in warnings


def test_recruits_that_arrive_twice_a_year_have_the_mortality_that_leaves_their_survivors(tmp_path):
    changes = {"stocks.fish.recruitment.steps": [1, 2], "fleets.trawl.landings": 0}
    slots, _ = flr(simulated(write_model(tmp_path / "model", changes)), tmp_path)
    assert slots["m"][:, 0] == pytest.approx(-np.log((np.exp(-0.15) + 1) / 2))


def test_a_result_that_its_model_does_not_give_is_refused(plain, tmp_path):
    other = assess.Result(plain.dataset.assign(ssb=plain.dataset["ssb"] * 1.01), plain.source)
    with pytest.raises(assess.InputError, match="does not give the result's ssb"):
        export(other, "flr", tmp_path)


@pytest.mark.slow
def test_hake_has_stock_synthesiss_ssb_and_recruits(tmp_path):
    hake = ROOT / "examples/pacific-hake"
    slots, _ = flr(simulated(hake, hake / "synthesis_estimates.csv"), tmp_path)
    theirs = pd.read_csv(hake / "synthesis.csv", comment="#").set_index("year").loc[1966:2017]
    assert ssb_of(slots) == pytest.approx(theirs["ssb"].to_numpy(), rel=1e-4)
    assert slots["stock.n"][:, 0] == pytest.approx(theirs["recruits"].to_numpy(), rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("model", ["gadget/cod", "gadget/anchovy", "synthesis/simple-discards"])
def test_other_programs_models_export_one_catch_in_every_format(model, shared, tmp_path):
    result = simulated(shared / model)
    catch = result.dataset["catch"].values[~result.dataset["partial"].values]
    tonnes = catch / (1000 if model.startswith("gadget") else 1)
    assert flr(result, tmp_path)[0]["catch"][:, 0] == pytest.approx(tonnes)
    reported = ~result.dataset["assumed_fishing"].values.astype(bool)[~result.dataset["partial"].values]
    assert known.sag(result, tmp_path)[1]["Catches"].dropna().to_numpy() == pytest.approx(tonnes[reported])
    assert known.sheets(result, tmp_path)["Summary"].filter(like="Catch").max().item() == pytest.approx(catch.max())
    with pytest.raises(assess.InputError, match="no such data"):
        export(result, "lowestoft", tmp_path / "files")
