"""Gadget's functions of suitability, selection and growth, as our curves and formulas."""

from collections.abc import Collection

from assess.io.gadget.translation import Cell, Home, Translation
from assess.io.gadget.words import ONE, ZERO, Text, Words, constant, negative, product
from assess.io.importing import InlineTable, Placed
from assess.spec.section import Document

_SPELLINGS = {
    "expsuitfunca": "exponential",
    "constsuitfunc": "constant",
    "newexponentiall50": "exponentiall50",
    "expsuitfuncl50": "exponentiall50",
    "andersensuitfunc": "andersen",
}
_ANDERSEN = "floor log_ratio peak width_small width_large"
_SUITABILITIES = {
    "exponentiall50": ("logistic", "slope l50"),
    "newinverse": ("logistic", "slope l50"),
    "exponential": ("exponential", "intercept slope predator_slope peak"),
    "richards": ("richards", "intercept slope predator_slope peak shape"),
    "straightline": ("linear", "slope intercept"),
    "straightlineunbounded": ("linear", "slope intercept"),
    "andersen": ("andersen", _ANDERSEN),
    "andersenfleet": ("andersen", f"{_ANDERSEN} reference_length"),
    "gamma": ("gamma", "shape scale further_scale"),
    "constant": ("", "value"),
}
_DEFAULTS = {"predator_slope": ZERO, "peak": ONE, "floor": ZERO}


def suitability(model: Translation, words: Words) -> tuple[Text | Document, bool]:
    """The curve, and whether it may exceed 1."""
    name = words.choice(*_SUITABILITIES, *_SPELLINGS, kind="suitability function")
    name = _SPELLINGS.get(name, name)
    kind, keys = _SUITABILITIES[name]
    given = {key: model.variable(words) for key in keys.split()}
    if name == "newinverse":
        given["slope"] = negative(given["slope"])
    if name == "gamma":
        given["scale"] = product(given["scale"], given.pop("further_scale"))
    curve = {"type": kind, **{key: text for key, text in given.items() if text != _DEFAULTS.get(key)}}
    return given["value"] if name == "constant" else curve, name == "straightlineunbounded"


def selection(model: Translation, words: Words, of: str = "length") -> Text | Document:
    """A function of the spawning file or of natural mortality.

    Its exponential falls where its first number is positive.
    """
    name = words.choice("constant", "straightline", "exponential", kind="function")
    if name == "constant":
        return model.variable(words)
    first, second = model.variables(words, 2)
    if name == "straightline":
        linear = {"type": "linear", "slope": first, "intercept": second}
        return Text(f"{first} * age + {second}") if of == "age" else linear
    logistic = {"type": "logistic", "slope": negative(first), "l50": second}
    return Text(f"1 / (1 + exp({first} * (age - {second})))") if of == "age" else logistic


def suitabilities(model: Translation, words: Words, until: str) -> tuple[Document, dict[str, str], bool]:
    """The curve and the place of each prey that can be eaten, and whether any curve may exceed 1."""
    curves, places, bounds = {}, {}, set()
    words.choice("suitability")
    while not words.has(until):
        name = words.word(f"the keyword '{until}'")
        if words.has("suitfile"):
            remedy = "Give a function; or convert the model, and give `selectivity` or `suitability` a table."
            words.fail("'suitfile' is not supported for a fleet or predator, in Gadget after 2.0.07 either", remedy)
        curve, unbounded = suitability(model, words.after("function"))
        prey = next((known for known in model.edible if known.lower() == name.lower()), None)
        if prey is None:
            model.imitates(
                f"{words.where}: no stock or food '{name}' is eaten, so as in Gadget this line has no effect."
            )
            continue
        if prey in curves:
            model.differs(
                f"{words.where}: '{prey}' is listed twice. We use this line alone, where Gadget stops. Remove one."
            )
        curves[prey], places[prey] = curve, words.where
        bounds.add(unbounded)
    if not curves:
        words.fail("none of these is a stock or a food that is eaten", "Correct the names, or set 'iseaten 1'.")
    if len(bounds) > 1:
        cause = "'straightlineunbounded' is not supported beside other functions"
        words.fail(cause, "Use it for all prey or for none.")
    return curves, places, bounds.pop()


def by_prey(model: Translation, words: Words, prey: Collection[str], *until: str) -> dict[str, Text]:
    """A list of names with one formula each."""
    found: dict[str, Text] = {}
    while words.peek() not in until:
        name, text = words.word(f"the keyword '{until[0]}'").lower(), model.formula(words)
        found |= {known: text for known in prey if known.lower() == name}
    if missing := [name for name in prey if name not in found]:
        words.fail(f"there is no value for '{missing[0]}'", "Give one for each prey.")
    return found


_SIMPLE = {"lengthvbsimple": 4, "lengthvpsimplet0": 5, "lengthgompertz": 5}
_BY_LENGTH = ("lengthvb", "lengthpower")
_BY_FEEDING = {"multspec": 9, "weightjonessimple": 6}
_BY_CONDITION = ("weightvb", "weightvbexpanded", "weightjones")
_GROWTH = (*_SIMPLE, *_BY_LENGTH, "fromfile", *_BY_FEEDING, *_BY_CONDITION)


def read_growth(model: Translation, words: Words, home: Home, midpoints: dict[str, float]) -> None:
    """Set the stock's growth, and its weight where the function has one. `midpoints` are those of the growth grid."""
    stock, areas = home.stock, home.areas
    name = words.after("growthfunction").choice(*_GROWTH, kind="growth function")
    growth = stock["growth"] = Placed(words.where, type="gains")
    if name in _SIMPLE:
        linf, k, *_, a, b = model.variables(words.after("growthparameters"), _SIMPLE[name])
        growth |= {"type": "von-bertalanffy", "linf": linf, "k": k}
        stock.put("weight", {"a": a, "b": b}, words)
        if name != "lengthvbsimple":
            model.imitates(
                f"{words.where}: as in Gadget, '{name}' is plain von Bertalanffy growth, without its third number."
            )
    elif name in _BY_LENGTH:
        first, second = model.variables(words.after("growthparameters"), 2)
        if name == "lengthvb":
            growth |= {"type": "von-bertalanffy", "linf": first, "k": second}
        else:
            growth["length_gain"] = f"{second} * length^{first}"
        growth["keeps_condition"] = False
        stock.put("weight", _from_file(model, words.after("weightgrowthfile"), areas, midpoints, per_year=False), words)
    elif name == "fromfile":
        growth["length_gain"] = _from_file(model, words.after("lengthgrowthfile"), areas, midpoints, per_year=True)
        growth["weight_gain"] = _from_file(model, words.after("weightgrowthfile"), areas, midpoints, per_year=True)
    elif name in _BY_FEEDING:
        coefficients = model.variables(words.after("growthparameters"), _BY_FEEDING[name])
        growth |= _gains_by_feeding(name, coefficients, model.temperature())
    else:
        growth |= _gains_by_condition(model, words, name, areas, home.reference())
    growth.put("spread", model.formula(words.after("beta")), words)
    growth.put("max_jump", words.after("maxlengthgroupgrowth").whole(), words)
    if growth["max_jump"] >= len(midpoints):
        model.differs(
            f"{words.where}: 'maxlengthgroupgrowth' is not below the {len(midpoints)} length groups. We take it as "
            f"{len(midpoints)}, so Gadget's results may differ from ours. Give a smaller one to compare."
        )
    growth["max_jump"] = min(growth["max_jump"], len(midpoints))


def _gains_by_feeding(name: str, p: list[Text], temperature: Text) -> Document:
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


def _gains_by_condition(model: Translation, words: Words, name: str, areas: list[str], reference: Text) -> Document:
    q = model.variables(words.after("wgrowthparameters"), 6)
    p = model.variables(words.after("lgrowthparameters"), 8 if name == "weightjones" else 9)
    temperature = model.temperature()
    if name == "weightjones":
        fed = "feeding_level"
        intake = f"{fed} * max_consumption / ({q[0]} * weight^{q[1]})"
        gain = f"{intake} - {q[2]} * exp({q[4]} * {temperature} + {q[5]}) * weight^{q[3]}"
    else:
        fed, effects = f"{p[8]}", []
        years, steps = range(model.time.years[0], model.time.years[1] + 1), range(1, len(model.time.steps) + 1)
        for axis, keys in (("year", years), ("step", steps), ("area", areas)) if name == "weightvbexpanded" else ():
            words.choice(f"{axis}effect")
            pieces = {str(key): model.formula(words) for key in keys}
            one = axis == "area" and len(model.areas) == 1
            effects.append(pieces[areas[0]] if one else model.name(f"{axis}_effect", {axis: pieces}, words.where))
        rate = f"{product(*effects, q[0])} * exp({q[1]} * {temperature})"
        gain = f"{rate} * ((weight / {q[2]})^{q[4]} - (weight / {q[3]})^{q[5]})"
    usual = f"({p[0]} + {fed} * ({p[1]} + {p[2]} * {fed})) * {reference}"
    part = f"max(0, min({p[3]} + {p[4]} * (weight - {usual}) / weight, {p[5]}))"
    length_gain = f"{part} * weight_gain / ({p[6]} * {p[7]} * length^({p[7]} - 1))"
    return {"length_gain": length_gain, "weight_gain": f"max(0, {gain})", "weight_exponent": p[7]}


def _from_file(
    model: Translation, words: Words, areas: list[str], midpoints: dict[str, float], *, per_year: bool
) -> InlineTable | int:
    """A table by year, step, area and length, flat beyond its first and last midpoint. What has no row is 0."""
    file, lengths = model.open(words), {label.lower(): length for label, length in midpoints.items()}
    cells: dict[tuple[int, int, str, float], Cell] = {}
    checks = model.row_filter(file)
    for row in file.rows():
        key = (row.whole(), row.whole(), str(row.whole()), lengths.get(row.word("a label").lower(), -1.0))
        if (
            checks.in_time(row.line, *key[:2])
            and checks.in_area(row.line, key[2], areas, "the stock")
            and checks.passes(row.line, key[3] >= 0, "the label is not one of 'growthandeatlengths'")
        ):
            text, duration = model.formula(row), model.time.moment(*key[:2]).duration
            if per_year and isinstance(text.value, float):
                text = constant(text.value / duration)
            elif per_year:
                text = product(text, constant(1 / duration))
            checks.keep(cells, key, text, row.line)
    cells = {(*time, area, at): (ZERO, 1) for time in model.times for area in areas for at in lengths.values()} | cells
    first, last = min(lengths.values()), max(lengths.values())
    ends = {(*key[:3], 0.0): cell for key, cell in cells.items() if key[3] == first and not per_year}
    ends |= {(*key[:3], 2 * last): cell for key, cell in cells.items() if key[3] == last and not per_year}
    return model.table(file.label, ("year", "step", "area", "length"), dict(sorted((cells | ends).items())))
