"""Fleet files, other food, and the quotas that set the landings of fleets."""

from collections.abc import Collection

from assess.errors import some
from assess.io.gadget.functions import by_prey, suitabilities
from assess.io.gadget.translation import Translation
from assess.io.gadget.words import ONE, ZERO, Text, Words, negative
from assess.io.importing import Placed, one_or_each
from assess.spec.section import Document

_CONTROLS = {
    "totalfleet": "landings",
    "numberfleet": "landed_numbers",
    "linearfleet": "harvest_rate",
    "effortfleet": "effort",
    "quotafleet": "harvest_rate",
}
_AFTER_SUITABILITY = {"effortfleet": "catchability", "quotafleet": "quotafunction"}
_KEYS = ("year", "step", "area")


def read_fleets(model: Translation, words: Words) -> None:
    while words:
        kind = words.after("[component]", "[fleetcomponent]").choice(*_CONTROLS, kind="fleet type")
        name = words.new_name(model.fleets, "fleet")
        fleet = model.fleets[name] = Placed(words.where)
        areas = model.homes(words)
        fleet["areas"] = model.some_of(areas)
        if words.has("lengths"):
            words.rest_of_line()
        if words.has("multiplicative"):
            fleet.put("scale", model.formula(words), words, ONE)
        gear, places, unbounded = suitabilities(model, words, _AFTER_SUITABILITY.get(kind, "amount"))
        if foods := [prey for prey in gear if prey in model.foods]:
            words.fail(f"a fleet that catches other food ('{foods[0]}') is not supported", "Make it a stock.")
        fleet["stocks"] = None if set(gear) == set(model.stocks) else list(gear)
        fleet["selectivity"], fleet.places["selectivity"] = one_or_each("stock", gear), next(iter(places.values()))
        fleet["max_selectivity"] = 1e99 if unbounded else None
        if kind == "effortfleet":
            fleet.put("catchability", one_or_each("stock", by_prey(model, words, gear, "amount")), words)
        if kind == "quotafleet":
            fleet["rule"] = _rule(model, words, list(gear))
        file = model.open(words.after("amount") if kind in _AFTER_SUITABILITY else words)
        amounts = model.amounts(file, name, areas)
        fleet.put(_CONTROLS[kind], model.table(file.label, _KEYS, amounts), words)
        fished = {key for key, (amount, _) in amounts.items() if amount != ZERO}
        yearly = "rule" in fleet and fleet["rule"]["yearly"]
        if yearly and (len(areas) > 1 or any((year, 1, area) not in fished for year, _, area in fished)):
            model.differs(
                f"{fleet.where}: we set a yearly quota in each area at the start of each year. Gadget keeps one for "
                "all areas, and an old one where step 1 has no amount, so its results will differ from ours."
            )


def _rule(model: Translation, words: Words, caught: list[str]) -> Placed:
    kinds = ("simple", "simplesum", "simpleselect", "annual", "annualsum", "annualselect", "ices")
    kind = words.choice(*kinds, kind="quota function")
    levels = words.after("biomasslevel").several(Words.number)
    rule = Placed(words.where, biomass=levels, factors=model.formulas(words.after("quotalevel"), len(levels) + 1))
    if kind.endswith(("select", "ices")):
        rule["stocks"] = model.names(words.after("selectstocks"), caught, "caught stock", "amount")
    rule["each_stock"] = kind in ("simple", "annual") or None
    rule["yearly"] = kind.startswith("annual") or None
    rule["interpolate"] = kind == "ices" or None
    return rule


def read_foods(model: Translation, words: Words) -> None:
    while words:
        name = words.after("[component]", "[foodcomponent]").after("foodname").word("a name")
        food = model.foods[name] = Placed(words.where)
        areas = model.homes(words)
        food["areas"] = model.some_of(areas)
        food.put("lengths", [words.after("lengths").number(), words.number()], words)
        if words.has("energycontent"):
            food.put("energy", model.variable(words), words, ONE)
        file = model.open(words.after("amount", "amounts"))
        amounts = model.amounts(file, name, areas)
        gaps = sum(amount != ZERO for amount, _ in amounts.values()) < len(model.times) * len(areas)
        food.put("biomass", model.table(file.label, _KEYS, amounts, absent="zero" if gaps else None), words)
        if gaps:
            model.differs(
                f"{file.label}: in some steps '{name}' has no amount, and we take it as absent. Gadget lets predators "
                "eat the last amount again, so its results will differ from ours."
            )
        model.edible.add(name)


def read_quota(model: Translation, words: Words) -> Placed:
    """A `proglikelihood` scores nothing: it is a harvest rule that multiplies the landings of fleets."""
    quota = Placed(words.where)
    fleets = _names(model, words.after("fleetnames"), model.fleets, "fleet", "stocknames")
    if others := [name for name in fleets if "landings" not in model.fleets[name]]:
        words.fail(f"'{others[0]}' is no 'totalfleet', so in Gadget the quota has no effect on it", "Make it one.")
    stocks = _names(model, words.after("stocknames"), model.stocks, "stock", "biocoeffs")
    quota["stocks"] = None if set(stocks) == set(model.stocks) else stocks
    if missed := [name for name in stocks if _lives_in_late_areas(model, name)]:
        model.differs(
            f"{words.where}: Gadget leaves out the fish of {some(missed)} in the last areas of the area file, and we "
            "do not, so its results will differ from ours."
        )
    for key, keyword in (("reference", "biocoeffs"), ("trigger", "triggercoeffs")):
        words.choice(keyword)
        quota.put(key, one_or_each("stock", {name: _share(model, words) for name in stocks}), words)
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
        model.imitates(f"{words.where}: as in Gadget, 'maxchange' has no effect: the quota may change freely.")
    words.after("functionnumber").whole()  # Gadget has one rule, whatever the number
    quota.put("first_year", words.after("firsttacyear").whole(), words)
    quota.put("step", words.after("assessmentstep").whole(), words)
    quota.put("assessment_error", model.variable(words.after("asserr")), words)
    if not words.has("implerr"):
        words.fail("'implerr' is missing, and without it Gadget's fleets take none of the quota", "Add 'implerr 1'.")
    quota.put("implementation_error", model.variable(words), words)
    quota["scales_landings"] = True
    return quota


def _names(model: Translation, words: Words, choices: Collection[str], kind: str, until: str) -> list[str]:
    names = model.names(words, choices, kind, until)
    if not names or len(set(names)) < len(names):
        words.fail(f"this names no {kind}, or one twice")
    return names


def _lives_in_late_areas(model: Translation, stock: str) -> bool:
    areas = model.stocks[stock].get("areas") or model.areas
    return max(map(model.areas.index, areas)) > len(areas)


def _share(model: Translation, words: Words) -> Document:
    """The share of the fish that count, by length. It falls with length where its first number is positive."""
    slope, l50, peak = model.formulas(words, 3)
    return {"type": "logistic", "slope": negative(slope), "l50": l50, "peak": None if peak == ONE else peak}


def _formulas(model: Translation, words: Words, until: str) -> list[Text]:
    found = [model.formula(words)]
    while words.peek() != until:
        found.append(model.formula(words))
    return found
