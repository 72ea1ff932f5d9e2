"""Spawning files."""

from typing import Any

from assess.io.gadget.curves import selection
from assess.io.gadget.formulas import Text, constant, product
from assess.io.gadget.translation import Placed, Translation, even_edges, grid_entry
from assess.io.gadget.words import Words

_CURVES = {
    "simplessb": ("proportional", "slope"),
    "ricker": ("ricker", "slope decline"),
    "bevertonholt": ("beverton-holt", "asymptote half_saturation"),
    "hockeystick": ("hockey-stick", "asymptote breakpoint"),
    "fecundity": ("fecundity", "slope length_exponent age_exponent number_exponent weight_exponent"),
    "baleen": ("pella-tomlinson", "slope resilience capacity exponent"),
}


def stocks_and_ratios(model: Translation, words: Words, *until: str) -> dict[str, Text]:
    found: dict[str, Text] = {}
    while not found or words.peek() not in until:
        name = model.known(words.word(f"the keyword '{until[0]}'"), model.stocks, "stock", words.where)
        found[name] = model.formula(words)
    return found


def read_spawning(model: Translation, words: Words, areas: list[str]) -> tuple[Placed, dict[str, Text], Placed | None]:
    """The spawning table, the share of each stock that gets recruits, and what their recruitment has in common."""
    steps = words.after("spawnsteps", "spawnstep").wholes()
    spawning = Placed(words.where, steps=list(dict.fromkeys(steps)))
    spawning["areas"] = model.some_of(
        [area for area in model.homes(words, ("spawnareas", "spawnarea")) if area in areas], areas
    )
    first = words.whole() if words.has("firstspawnyear") else model.time.years[0]
    last = words.whole() if words.has("lastspawnyear") else model.time.years[1]
    if first > model.time.years[0] or last < model.time.years[1]:
        spawning.put("years", [first, last], words)
    has_young = words.choice("spawnstocksandratios", "onlyparent") != "onlyparent"
    targets = stocks_and_ratios(model, words, "proportionfunction") if has_young else {}
    for key, keyword in (
        ("share", "proportionfunction"),
        ("mortality", "mortalityfunction"),
        ("weight_loss", "weightlossfunction"),
    ):
        if (curve := selection(model, words.after(keyword))) != constant(0) or key == "share":
            spawning.put(key, curve, words)
    recruitment = None
    if has_young:
        kind, keys = _CURVES[words.after("recruitment").choice(*_CURVES, kind="recruitment function")]
        recruitment = Placed(words.where, type=kind, **{key: model.variable(words) for key in keys.split()})
        if kind == "hockey-stick":
            recruitment["asymptote"] = product(constant(10_000), recruitment["asymptote"])
        mean, sd, a, b = model.variables(words.after("stockparameters"), 4)
        recruitment |= {"mean_length": mean, "sd_length": sd, "weight": {"a": a, "b": b}}
    words.end()
    return spawning, targets, recruitment


def add_offspring(
    model: Translation,
    words: Words,
    parent: str,
    targets: dict[str, Text],
    common: Placed,
    edges: dict[str, tuple[float, ...]],
) -> None:
    """Recruits are spread over one grid that spans all their stocks, at the youngest age of any."""
    grids = [edges[name] for name in targets]
    width = min(grid[1] - grid[0] for grid in grids)
    union = even_edges(words, min(grid[0] for grid in grids), max(grid[-1] for grid in grids), width)
    age = min(model.stocks[name]["ages"][0] for name in targets)
    for name, ratio in targets.items():
        stock = model.stocks[name]
        if stock["ages"][0] > age:
            model.warnings.append(
                f"{common.where}: '{name}' has no age {age}, so as in Gadget its share of the recruits is lost."
            )
            continue
        own: dict[str, Any] = {
            "spawners": None if parent == name else parent,
            "lengths": None if union == edges[name] else grid_entry(union),
        }
        if len(targets) > 1:
            own["share"] = f"{ratio} / ({' + '.join(f'{other}' for other in targets.values())})"
        if common["weight"] == stock["weight"] and union == edges[name]:
            own["weight"] = None
        if "maturation" in stock:
            own["spawners"] = parent
        stock["recruitment"].append(Placed(common.where, **(common | own)))
