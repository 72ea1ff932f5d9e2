"""Fleet files and other food."""

from assess.io.gadget import curves
from assess.io.gadget.formulas import constant
from assess.io.gadget.translation import Placed, Translation
from assess.io.gadget.words import Words, is_number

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
        name = words.word("a name")
        if name.lower() in map(str.lower, model.fleets):
            words.fail(f"there is already a fleet '{name}'", "Rename one.")
        fleet = model.fleets[name] = Placed(words.where)
        areas = model.homes(words)
        fleet["areas"] = model.some_of(areas)
        if words.has("lengths"):
            words.rest_of_line()
        if words.has("multiplicative") and (scale := model.formula(words)) != constant(1):
            fleet.put("scale", scale, words)
        gear, places, unbounded = curves.suitabilities(model, words, _AFTER_SUITABILITY.get(kind, "amount"))
        if foods := [prey for prey in gear if prey in model.foods]:
            words.fail(f"a fleet that catches other food ('{foods[0]}') is not supported", "Make it a stock.")
        fleet["stocks"] = None if set(gear) == set(model.stocks) else list(gear)
        fleet["selectivity"], fleet.places["selectivity"] = curves.by_stock(gear), next(iter(places.values()))
        fleet["max_selectivity"] = 1e99 if unbounded else None
        if kind == "effortfleet":
            fleet.put("catchability", curves.by_stock(curves.by_prey(model, words, gear, "amount")), words)
        if kind == "quotafleet":
            fleet["rule"] = _rule(model, words, list(gear))
        file = model.open(words.after("amount") if kind in _AFTER_SUITABILITY else words)
        amounts = model.amounts(file, name, areas)
        fleet.put(_CONTROLS[kind], model.table(file.label, _KEYS, amounts), words)
        fished = {key for key, (amount, _) in amounts.items() if amount != constant(0)}
        if (
            "rule" in fleet
            and fleet["rule"]["yearly"]
            and (len(areas) > 1 or any((y, 1, a) not in fished for y, _, a in fished))
        ):
            model.warnings.append(
                f"{fleet.where}: we set a yearly quota in each area at the start of each year. "
                "Gadget keeps one for all areas, "
                "and an old one where step 1 has no amount, so its results will differ from ours."
            )


def _rule(model: Translation, words: Words, caught: list[str]) -> Placed:
    kinds = ("simple", "simplesum", "simpleselect", "annual", "annualsum", "annualselect", "ices")
    kind = words.choice(*kinds, kind="quota function")
    levels = [words.after("biomasslevel").number()]
    while is_number(words.peek()):
        levels.append(words.number())
    rule = Placed(words.where, biomass=levels, factors=[model.formula(words.after("quotalevel"))])
    rule["factors"] += [model.formula(words) for _ in levels]
    if kind.endswith(("select", "ices")):
        rule["stocks"] = [
            model.known(name, caught, "caught stock", words.where)
            for name in words.after("selectstocks").until("amount")
        ]
    flags = {
        "each_stock": kind in ("simple", "annual"),
        "yearly": kind.startswith("annual"),
        "interpolate": kind == "ices",
    }
    rule |= {key: flag or None for key, flag in flags.items()}
    return rule


def read_foods(model: Translation, words: Words) -> None:
    while words:
        name = words.after("[component]", "[foodcomponent]").after("foodname").word("a name")
        food = model.foods[name] = Placed(words.where)
        areas = model.homes(words)
        food["areas"] = model.some_of(areas)
        food.put("lengths", [words.after("lengths").number(), words.number()], words)
        if words.has("energycontent") and (energy := model.variable(words)) != constant(1):
            food.put("energy", energy, words)
        file = model.open(words.after("amount", "amounts"))
        amounts = model.amounts(file, name, areas)
        gaps = sum(amount != constant(0) for amount, _ in amounts.values()) < len(model.times) * len(areas)
        food.put("biomass", model.table(file.label, _KEYS, amounts, absent_is_zero=gaps), words)
        if gaps:
            model.warnings.append(
                f"{file.label}: in some steps '{name}' has no amount, and we take it as absent. "
                "Gadget lets predators eat the "
                "last amount again, so its results will differ from ours."
            )
        model.edible.add(name)
