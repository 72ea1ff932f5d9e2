"""Gadget's growth functions, as von Bertalanffy growth or as formulas for the gains."""

from collections.abc import Callable
from typing import Any

from assess.io.gadget.formulas import Text, constant, product
from assess.io.gadget.translation import Placed, Translation
from assess.io.gadget.words import Words

_SIMPLE = {"lengthvbsimple": 4, "lengthvpsimplet0": 5, "lengthgompertz": 5}
_OTHERS = (
    "lengthvb",
    "lengthpower",
    "fromfile",
    "multspec",
    "weightvb",
    "weightvbexpanded",
    "weightjones",
    "weightjonessimple",
)


def read_growth(
    model: Translation,
    words: Words,
    stock: Placed,
    areas: list[str],
    midpoints: dict[str, float],
    reference: Callable[[], Text],
) -> None:
    """Set the stock's growth, and its weight where the function has one. `midpoints` are those of the growth grid."""
    name = words.after("growthfunction").choice(*_SIMPLE, *_OTHERS, kind="growth function")
    growth = stock["growth"] = Placed(words.where, type="gains")
    if name in _SIMPLE:
        linf, k, *_, a, b = model.variables(words.after("growthparameters"), _SIMPLE[name])
        growth |= {"type": "von-bertalanffy", "linf": linf, "k": k}
        stock.put("weight", {"a": a, "b": b}, words)
        if name != "lengthvbsimple":
            model.warnings.append(
                f"{words.where}: as in Gadget, '{name}' is plain von Bertalanffy growth, without its third number."
            )
    elif name in ("lengthvb", "lengthpower"):
        first, second = model.variables(words.after("growthparameters"), 2)
        growth |= (
            {"type": "von-bertalanffy", "linf": first, "k": second}
            if name == "lengthvb"
            else {"length_gain": f"{second} * length^{first}"}
        )
        growth["keeps_condition"] = False
        stock.put("weight", _from_file(model, words.after("weightgrowthfile"), areas, midpoints, per_year=False), words)
    elif name == "fromfile":
        growth["length_gain"] = _from_file(model, words.after("lengthgrowthfile"), areas, midpoints, per_year=True)
        growth["weight_gain"] = _from_file(model, words.after("weightgrowthfile"), areas, midpoints, per_year=True)
    elif name in ("multspec", "weightjonessimple"):
        growth |= _simple_gains(
            name, model.variables(words.after("growthparameters"), 9 if name == "multspec" else 6), model.temperature()
        )
    else:
        growth |= _gains_by_condition(model, words, name, areas, reference())
    growth.put("spread", model.formula(words.after("beta")), words)
    growth.put("max_jump", words.after("maxlengthgroupgrowth").whole(), words)
    if growth["max_jump"] >= len(midpoints):
        model.warnings.append(
            f"{words.where}: 'maxlengthgroupgrowth' is not below the {len(midpoints)} length groups. We take it as "
            f"{len(midpoints)}, so Gadget's results may differ from ours. Give a smaller one to compare."
        )
    growth["max_jump"] = min(growth["max_jump"], len(midpoints))


def _simple_gains(name: str, p: list[Text], temperature: Text) -> dict[str, Any]:
    if name == "multspec":
        return {
            "length_gain": f"max(0, {p[0]} * ({p[2]} * {temperature} + {p[3]}) * length^{p[1]} * feeding_level)",
            "weight_gain": f"{p[4]} * ({p[7]} * {temperature} + {p[8]}) * weight^{p[5]} * (feeding_level - {p[6]})",
        }
    return {
        "length_gain": f"weight_gain / ({p[4]} * {p[5]} * length^({p[5]} - 1))",
        "weight_gain": f"max(0, {p[0]} * feeding_level * max_consumption - {p[1]} * exp({p[3]} * {temperature}) * "
        f"weight^{p[2]})",
        "weight_exponent": p[4],
    }


def _gains_by_condition(
    model: Translation, words: Words, name: str, areas: list[str], reference: Text
) -> dict[str, Any]:
    q = model.variables(words.after("wgrowthparameters"), 6)
    p = model.variables(words.after("lgrowthparameters"), 8 if name == "weightjones" else 9)
    temperature = model.temperature()
    if name == "weightjones":
        fed = "feeding_level"
        gain = (
            f"{fed} * max_consumption / ({q[0]} * weight^{q[1]}) - {q[2]} * exp({q[4]} * {temperature} + "
            f"{q[5]}) * weight^{q[3]}"
        )
    else:
        fed, effects = f"{p[8]}", []
        years, steps = range(model.time.years[0], model.time.years[1] + 1), range(1, len(model.time.steps) + 1)
        for axis, keys in (("year", years), ("step", steps), ("area", areas)) if name == "weightvbexpanded" else ():
            words.choice(f"{axis}effect")
            pieces = {str(key): model.formula(words) for key in keys}
            one = axis == "area" and len(model.areas) == 1
            effects.append(pieces[areas[0]] if one else model.name(f"{axis}_effect", {axis: pieces}, words.where))
        gain = (
            f"{product(*effects, q[0])} * exp({q[1]} * {temperature}) * ((weight / {q[2]})^{q[4]} - (weight / "
            f"{q[3]})^{q[5]})"
        )
    usual = f"({p[0]} + {fed} * ({p[1]} + {p[2]} * {fed})) * {reference}"
    part = f"max(0, min({p[3]} + {p[4]} * (weight - {usual}) / weight, {p[5]}))"
    length_gain = f"{part} * weight_gain / ({p[6]} * {p[7]} * length^({p[7]} - 1))"
    return {"length_gain": length_gain, "weight_gain": f"max(0, {gain})", "weight_exponent": p[7]}


def _from_file(
    model: Translation, words: Words, areas: list[str], midpoints: dict[str, float], *, per_year: bool
) -> Any:
    """A table by year, step, area and length, flat beyond its first and last midpoint. What has no row is 0."""
    file, lengths = model.open(words), {label.lower(): length for label, length in midpoints.items()}
    cells = {
        (*time, area, length): (constant(0), 1)
        for time in sorted(model.times)
        for area in areas
        for length in lengths.values()
    }
    sorter, given = model.sorter(file), set()
    for row in file.rows():
        key = (row.whole(), row.whole(), str(row.whole()), lengths.get(row.word("a label").lower(), -1.0))
        if (
            sorter.in_time(row.line, *key[:2])
            and sorter.in_area(row.line, key[2], areas, "the stock")
            and sorter.passes(row.line, key in cells, "the label is not one of 'growthandeatlengths'")
        ):
            if key in given:
                sorter.replaced(cells[key][1])
            given.add(key)
            text, duration = model.formula(row), model.time.moment(*key[:2]).duration
            if per_year:
                text = (
                    constant(text.value / duration)
                    if isinstance(text.value, float)
                    else product(text, constant(1 / duration))
                )
            cells[key] = (text, row.line)
    first, last = min(lengths.values()), max(lengths.values())
    ends = {(*key[:3], 0.0): cell for key, cell in cells.items() if key[3] == first and not per_year}
    ends |= {(*key[:3], 2 * last): cell for key, cell in cells.items() if key[3] == last and not per_year}
    return model.table(file.label, ("year", "step", "area", "length"), dict(sorted((cells | ends).items())))
