"""The formulas of a converted model, rewritten as a person would state them."""

import math
from collections.abc import Mapping

from assess.io.gadget.words import ATOM, COMPARISON, ONE, POWER, PRODUCT, SIGN, SUM, ZERO, Text, negative, parameter
from assess.io.toml import number_text
from assess.spec import formula


def rewritten(text: str) -> str:
    """A formula with its numbers multiplied out."""
    return _text(formula.parse(text)).text


def in_terms_of_age(cells: Mapping[tuple[int, int], str]) -> dict[tuple[int, int], str]:
    """Formulas by age and row. Those that are one formula, with each age written in as a number, get `age` back."""
    found = dict(cells)
    for (oldest, _), text in sorted(cells.items(), reverse=True)[:: max(len(cells) // 6, 1)]:
        general = _replaced(formula.parse(text), formula.Node("number", oldest), formula.Node("variable", "age"))
        matches = [key for key, own in found.items() if _at_age(general, key[0]) == rewritten(own)]
        if len({_at_age(general, age) for age, _ in matches}) >= 3 and parameters_in(text):
            found |= dict.fromkeys(matches, _text(general).text)
    return found


def parameters_in(text: str) -> list[str]:
    return [str(node.head) for node in formula.nodes(formula.parse(text)) if node.kind == "parameter"]


def _at_age(tree: formula.Node, age: int) -> str:
    return _text(_replaced(tree, formula.Node("variable", "age"), formula.Node("number", float(age)))).text


def _replaced(tree: formula.Node, old: formula.Node, new: formula.Node) -> formula.Node:
    return new if tree == old else tree._replace(parts=tuple(_replaced(part, old, new) for part in tree.parts))


def _number(value: float) -> Text:
    return Text(str(value) if 0.001 <= abs(value) < 1 else number_text(value), SIGN if value < 0 else ATOM)


def _text(node: formula.Node) -> Text:
    head, parts = node.head, [_text(part) for part in node.parts]
    if isinstance(head, float):
        return _number(head)
    if isinstance(head, str):
        if node.kind != "call":
            return Text(head) if node.kind == "variable" else parameter(head)
        return negative(parts[0]) if head == "negative" else Text(f"{head}({', '.join(own.text for own in parts)})")
    if node.kind == "total":
        return Text(f"{head[0]}({', '.join(map(formula.quoted, head[1:]))})")
    if head[0] == "^":
        return parts[0] if parts[1] == ONE else Text("^".join(own.within(ATOM) for own in parts), POWER)
    if head[0] in ("*", "/"):
        return _product(list(zip(("*", *head), parts, strict=True)))
    if head[0] in ("+", "-"):
        return _sum(list(zip(("+", *head), parts, strict=True)))
    return Text(f" {head[0]} ".join(own.within(SUM) for own in parts), COMPARISON)


def _product(factors: list[tuple[str, Text]]) -> Text:
    numbers = [own.value for sign, own in factors if sign == "*" and isinstance(own.value, float)]
    scale = float(f"{math.prod(numbers):.15g}") if len(numbers) > 1 else math.prod(numbers)
    if not math.isfinite(scale):
        return _chain(factors, PRODUCT)
    rest = [(sign, own) for sign, own in factors if sign == "/" or isinstance(own.value, str)]
    if abs(scale) != 1 or not rest or rest[0][0] == "/":
        return _chain([("*", _number(scale)), *rest], PRODUCT)
    return _chain([("*", negative(rest[0][1]) if scale < 0 else rest[0][1]), *rest[1:]], PRODUCT)


def _sum(terms: list[tuple[str, Text]]) -> Text:
    signed = [own.value * (-1 if sign == "-" else 1) for sign, own in terms if isinstance(own.value, float)]
    if len(signed) == len(terms) and math.isfinite(sum(signed)):
        return _number(float(f"{sum(signed):.15g}"))
    (sign, first), *rest = [term for term in terms if term[1] != ZERO]
    return _chain([("+", negative(first) if sign == "-" else first), *rest], SUM)


def _chain(operands: list[tuple[str, Text]], binding: int) -> Text:
    (_, first), *rest = operands
    others = "".join(f" {sign} {own.within(binding + (sign in '-/'))}" for sign, own in rest)
    return Text(first.within(binding) + others, binding) if rest else first
