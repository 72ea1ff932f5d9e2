"""Gadget's suitability and selection functions as our curves."""

from typing import Any

from assess.io.gadget.formulas import Text, constant, negative, product
from assess.io.gadget.translation import Translation
from assess.io.gadget.words import Words

_SPELLINGS = {
    "expsuitfunca": "exponential",
    "constsuitfunc": "constant",
    "newexponentiall50": "exponentiall50",
    "expsuitfuncl50": "exponentiall50",
    "andersensuitfunc": "andersen",
}
_ANDERSEN = "floor log_ratio peak width_small width_large"
_CURVES = {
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
_DEFAULTS = {"predator_slope": constant(0), "peak": constant(1), "floor": constant(0)}


def suitability(model: Translation, words: Words) -> tuple[Any, bool]:
    """The curve, and whether it may exceed 1."""
    name = words.choice(*_CURVES, *_SPELLINGS, kind="suitability function")
    name = _SPELLINGS.get(name, name)
    kind, keys = _CURVES[name]
    given = {key: model.variable(words) for key in keys.split()}
    if name == "newinverse":
        given["slope"] = negative(given["slope"])
    if name == "gamma":
        given["scale"] = product(given["scale"], given.pop("further_scale"))
    curve = {"type": kind, **{key: text for key, text in given.items() if text != _DEFAULTS.get(key)}}
    return given["value"] if name == "constant" else curve, name == "straightlineunbounded"


def selection(model: Translation, words: Words, of: str = "length") -> Any:
    """A function of the spawning file or of natural mortality.

    Its exponential falls where its first number is positive.
    """
    name = words.choice("constant", "straightline", "exponential", kind="function")
    if name == "constant":
        return model.variable(words)
    first, second = model.variables(words, 2)
    if of == "age":
        return Text(
            f"{first} * age + {second}" if name == "straightline" else f"1 / (1 + exp({first} * (age - {second})))"
        )
    if name == "straightline":
        return {"type": "linear", "slope": first, "intercept": second}
    return {"type": "logistic", "slope": negative(first), "l50": second}


def suitabilities(model: Translation, words: Words, until: str) -> tuple[dict[str, Any], dict[str, str], bool]:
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
            model.warnings.append(
                f"{words.where}: no stock or food '{name}' is eaten, so as in Gadget this line has no effect."
            )
            continue
        if prey in curves:
            model.warnings.append(
                f"{words.where}: '{prey}' is listed twice. We use this line alone, where Gadget stops. Remove one."
            )
        curves[prey], places[prey] = curve, words.where
        bounds.add(unbounded)
    if not curves:
        words.fail("none of these is a stock or a food that is eaten", "Correct the names, or set 'iseaten 1'.")
    if len(bounds) > 1:
        words.fail(
            "'straightlineunbounded' is not supported beside other functions", "Use it for all prey or for none."
        )
    return curves, places, bounds.pop()


def by_prey(model: Translation, words: Words, prey: Any, *until: str) -> dict[str, Text]:
    """A list of names with one formula each."""
    found: dict[str, Text] = {}
    while words.peek() not in until:
        name, text = words.word(f"the keyword '{until[0]}'").lower(), model.formula(words)
        found |= {known: text for known in prey if known.lower() == name}
    if missing := [name for name in prey if name not in found]:
        words.fail(f"there is no value for '{missing[0]}'", "Give one for each prey.")
    return found


def by_stock(values: dict[str, Any]) -> Any:
    first = next(iter(values.values()))
    return first if all(value == first for value in values.values()) else {"stock": values}
