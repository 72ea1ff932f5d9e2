"""`proglikelihood`, which scores nothing: it is a harvest rule that multiplies the landings of fleets."""

from typing import Any

from assess.errors import some
from assess.io.gadget.curves import by_stock
from assess.io.gadget.formulas import Text, constant, negative
from assess.io.gadget.translation import Placed, Translation
from assess.io.gadget.words import Words


def read_quota(model: Translation, words: Words) -> Placed:
    quota = Placed(words.where)
    fleets = _names(model, words.after("fleetnames"), model.fleets, "fleet", "stocknames")
    if others := [name for name in fleets if "landings" not in model.fleets[name]]:
        words.fail(f"'{others[0]}' is no 'totalfleet', so in Gadget the quota has no effect on it", "Make it one.")
    stocks = _names(model, words.after("stocknames"), model.stocks, "stock", "biocoeffs")
    quota["stocks"] = None if set(stocks) == set(model.stocks) else stocks
    if missed := [name for name in stocks if _lives_in_late_areas(model, name)]:
        model.warnings.append(
            f"{words.where}: Gadget leaves out the fish of {some(missed)} in the last areas of the area file, and we "
            "do not, so its results will differ from ours."
        )
    for key, keyword in (("reference", "biocoeffs"), ("trigger", "triggercoeffs")):
        words.choice(keyword)
        quota.put(key, by_stock({name: _share(model, words) for name in stocks}), words)
    quota.put("biomass", _formulas(model, words.after("triggervalues"), "harvestrates"), words)
    rates = _formulas(model, words.after("harvestrates"), "quotasteps")
    if (len(quota["biomass"]), len(rates)) not in ((2, 2), (4, 3)):
        words.fail("2 trigger values go with 2 harvest rates, and 4 with 3")
    quota.put("harvest_rates", rates if len(rates) == 2 else [*rates[:2], *rates[1:]], words)
    quota.put("steps_ahead", words.after("quotasteps").wholes(), words)
    words.choice("quotaproportions")
    quota.put("step_shares", [words.number() for _ in quota["steps_ahead"]], words)
    words.choice("fleetproportions")
    quota.put("fleets", {name: model.formula(words) for name in fleets}, words)
    quota.put("last_quota_weight", model.formula(words.after("weightoflastyearstac")), words)
    if words.after("maxchange").number():
        model.warnings.append(f"{words.where}: as in Gadget, 'maxchange' has no effect: the quota may change freely.")
    words.after("functionnumber").whole()  # Gadget has one rule, whatever the number
    quota.put("first_year", words.after("firsttacyear").whole(), words)
    quota.put("step", words.after("assessmentstep").whole(), words)
    quota.put("assessment_error", model.variable(words.after("asserr")), words)
    if not words.has("implerr"):
        words.fail("'implerr' is missing, and without it Gadget's fleets take none of the quota", "Add 'implerr 1'.")
    quota.put("implementation_error", model.variable(words), words)
    quota["scales_landings"] = True
    return quota


def _names(model: Translation, words: Words, choices: Any, kind: str, until: str) -> list[str]:
    names = [model.known(name, choices, kind, words.where) for name in words.until(until)]
    if not names or len(set(names)) < len(names):
        words.fail(f"this names no {kind}, or one twice")
    return names


def _lives_in_late_areas(model: Translation, stock: str) -> bool:
    areas = model.stocks[stock].get("areas") or model.areas
    return max(map(model.areas.index, areas)) > len(areas)


def _share(model: Translation, words: Words) -> Any:
    """It falls with length where its first number is positive."""
    slope, l50, peak = (model.formula(words) for _ in range(3))
    return {"type": "logistic", "slope": negative(slope), "l50": l50, "peak": None if peak == constant(1) else peak}


def _formulas(model: Translation, words: Words, until: str) -> list[Text]:
    found = [model.formula(words)]
    while words.peek() != until:
        found.append(model.formula(words))
    return found
