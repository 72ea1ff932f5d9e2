"""Gadget's formulas, which put the operator first, as ours."""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

from assess.errors import suggest
from assess.io.gadget.words import Words, is_number
from assess.spec import limits

COMPARISON, SUM, PRODUCT, SIGN, POWER, ATOM = range(6)  # from the loosest to the tightest
_CALLS = {
    "sin": "sin",
    "cos": "cos",
    "log": "log",
    "ln": "log",
    "exp": "exp",
    "log10": "log10",
    "sqrt": "sqrt",
    "abs": "abs",
    "not": "not",
}
_OTHERS = ("+", "-", "*", "/", "power", "**", "^", "<", ">", "=", "and", "or", "if", "pi")


class Text(NamedTuple):
    """A formula, and how tightly its outermost operator binds."""

    text: str
    binding: int = ATOM

    def within(self, binding: int) -> str:
        return self.text if self.binding >= binding else f"({self.text})"

    def __format__(self, spec: str) -> str:
        return self.within(POWER)  # safe in the place of any operand but a power's base

    @property
    def value(self) -> float | str:
        """As it stands in a stock file."""
        return float(self.text) if is_number(self.text) else self.text


def constant(number: float) -> Text:
    text = str(int(number)) if float(number).is_integer() and abs(number) < 1e15 else repr(float(number))
    return Text(text, SIGN if number < 0 else ATOM)


def product(*factors: Text) -> Text:
    kept = [factor for factor in factors if factor.text != "1"] or [constant(1)]
    return kept[0] if len(kept) == 1 else Text(" * ".join(factor.within(PRODUCT) for factor in kept), PRODUCT)


def negative(operand: Text) -> Text:
    return constant(-float(operand.text)) if is_number(operand.text) else Text(f"-{operand.within(POWER)}", SIGN)


def read_formula(words: Words, switch: Callable[[str, float | None, str], Text], depth: int = 0) -> Text:
    """`switch(name, default, place)` gives the formula for a switch."""
    word = words.word("a number or a formula")
    if word != "(":
        default, mark, name = word.partition("#")
        if (default and not is_number(default)) or (mark and not name) or "`" in name:
            words.fail(f"'{word[:60]}' is neither a number, a #switch, a (formula) nor the name of a file")
        return switch(name, float(default) if default else None, words.where) if mark else constant(float(default))
    if depth > limits.FORMULA_DEPTH:
        words.fail(f"the formula is nested more than {limits.FORMULA_DEPTH} deep, which is the limit", "Nest fewer.")
    name = words.word("a function").lower()
    if name == "rand":
        words.fail("the function 'rand' is not supported, as it makes a model differ from run to run", "Use a #switch.")
    if name not in _CALLS and name not in _OTHERS:
        words.fail(f"there is no function '{name[:60]}'", suggest(name, [*_CALLS, *_OTHERS]))
    arguments = []
    while not words.has(")"):
        if not words:
            words.fail("a bracket is not closed", "Add a ')'.")
        arguments.append(read_formula(words, switch, depth + 1))
    if (result := _applied(name, arguments)) is None:
        words.fail(f"'{name}' cannot take {len(arguments)} argument(s)")
    if len(result.text) > limits.FORMULA_CHARACTERS:
        words.fail(
            f"the formula has more than {limits.FORMULA_CHARACTERS:,} characters, which is the limit", "Shorten it."
        )
    return result


def _applied(name: str, arguments: list[Text]) -> Text | None:
    count, listed = len(arguments), ", ".join(argument.text for argument in arguments)
    if name == "*":
        return product(*arguments)
    if name in ("+", "-", "/") and count < 2:
        if not count or name == "+":
            return arguments[0] if count else constant(name == "/")
        return negative(arguments[0]) if name == "-" else Text(f"1 / {arguments[0].within(SIGN)}", PRODUCT)
    if name in ("+", "-", "/"):
        binding = PRODUCT if name == "/" else SUM
        rest = [argument.within(binding + (name != "+")) for argument in arguments[1:]]
        return Text(f" {name} ".join([arguments[0].within(binding), *rest]), binding)
    if name in ("power", "**", "^") and count in (1, 2):
        base, exponent = [constant(10), *arguments][-2:]
        return Text(f"{base.within(ATOM)}^{exponent.within(ATOM)}", POWER)
    if name in ("<", ">", "=") and count > 1:
        pairs = [f"{a.within(SUM)} {'==' if name == '=' else name} {b.within(SUM)}" for a, b in pairwise(arguments)]
        return Text(pairs[0], COMPARISON) if count == 2 else Text(f"and({', '.join(pairs)})")
    if (name in ("and", "or") and count) or (name == "if" and count == 3) or (name in _CALLS and count == 1):
        return Text(f"{_CALLS.get(name, name)}({listed})")
    return Text("pi") if name == "pi" and not count else None
