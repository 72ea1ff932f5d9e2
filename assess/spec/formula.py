"""Formulas, parsed into trees. Nothing here or elsewhere runs a user's text as code."""

from __future__ import annotations

import math
import re
from collections.abc import Container, Iterator, Mapping
from functools import lru_cache
from typing import NamedTuple

from assess.errors import InputError, check_name
from assess.spec import limits

VARIABLES = frozenset(
    {"year", "step", "months", "age", "cohort", "length", "predator_length"}
    | {"weight", "weight_gain", "feeding_level", "max_consumption", "pi"}
)
# The fewest and the most arguments of each function.
FUNCTIONS: dict[str, tuple[int, float]] = {
    **dict.fromkeys(("exp", "log", "log10", "sqrt", "abs", "sin", "cos", "not", "highest"), (1, 1)),
    **dict.fromkeys(("min", "max", "and", "or"), (1, math.inf)),
    "if": (3, 3),
}
TOTALS = ("biomass", "numbers")  # functions of the state, whose arguments are stocks

_NAME = r"[^\W\d][\w.]*"
_TOKEN = re.compile(
    rf"\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)|(?P<name>{_NAME})|`(?P<quoted>[^`]+)`"
    r"|(?P<sign>\*\*|<=|>=|==|[-+*/^<>(),])|(?P<other>\S))"
)
_LEVELS = (("<", ">", "<=", ">=", "=="), ("+", "-"), ("*", "/"))  # from the loosest to the tightest


class Node(NamedTuple):
    """`kind` is number, parameter, variable, total, call or chain. A chain's `head` holds its operators in order."""

    kind: str
    head: float | str | tuple[str, ...]
    parts: tuple[Node, ...] = ()


def nodes(tree: Node) -> Iterator[Node]:
    waiting = [tree]
    while waiting:
        node = waiting.pop()
        yield node
        waiting += reversed(node.parts)


def names_only(text: str, variables: Container[str]) -> bool:
    """Whether a formula depends on nothing but these variables."""
    named = (node for node in nodes(parse(text)) if node.kind in ("parameter", "total", "variable"))
    return all(node.kind == "variable" and node.head in variables for node in named)


def quoted(name: str) -> str:
    """A parameter's name as a formula must spell it."""
    return name if re.fullmatch(_NAME, name) and name not in VARIABLES else f"`{name}`"


def renamed(text: str, names: Mapping[str, str]) -> str:
    """A formula in which some parameters have other names."""

    def token(match: re.Match[str]) -> str:
        name = match["name"] or match["quoted"]
        return f" {quoted(names[name])}" if name in names else match[0]

    return _TOKEN.sub(token, text).strip()


@lru_cache(maxsize=4096)
def parse(text: str) -> Node:
    if len(text) > limits.FORMULA_CHARACTERS:
        cause = f"the formula has {len(text):,} characters, and the limit is {limits.FORMULA_CHARACTERS:,}"
        raise InputError(cause, remedy="Name its parts under [parameters].")
    parser = _Parser(text)
    tree = parser.chain(0, 0)
    if parser.kind != "end":
        raise parser.unexpected("an operator such as * or +")
    return tree


class _Parser:
    """A recursive-descent parser. `kind` and `token` are those of the next token."""

    def __init__(self, text: str) -> None:
        self.text = text
        self._tokens = _TOKEN.finditer(text.rstrip())
        self.kind = self.token = ""
        self.advance()

    def advance(self) -> str:
        passed, match = self.token, next(self._tokens, None)
        self.kind, self.token = (str(match.lastgroup), match[str(match.lastgroup)]) if match else ("end", "")
        return passed

    def at(self, *signs: str) -> bool:
        return self.kind == "sign" and self.token in signs

    def expect(self, sign: str) -> None:
        if not self.at(sign):
            raise self.unexpected(f"'{sign}'")
        self.advance()

    def unexpected(self, wanted: str) -> InputError:
        found = "ends" if self.kind == "end" else f"has '{self.token[:30]}'"
        remedy = "Write a decimal point, not a comma." if re.search(r"\d,\d", self.text) else "Correct the formula."
        return InputError(f"the formula '{self.text[:80]}' {found} where {wanted} belongs", remedy=remedy)

    def chain(self, level: int, depth: int) -> Node:
        if level == len(_LEVELS):
            return self.signed(depth)
        parts, operators = [self.chain(level + 1, depth)], list[str]()
        while self.at(*_LEVELS[level]) and not (level == 0 and operators):
            operators.append(self.advance())
            parts.append(self.chain(level + 1, depth))
        return Node("chain", tuple(operators), tuple(parts)) if operators else parts[0]

    def signed(self, depth: int) -> Node:
        """A power binds tighter than a sign, so -x^2 is -(x^2)."""
        if depth > limits.FORMULA_DEPTH:
            cause = f"the formula is nested more than {limits.FORMULA_DEPTH} deep, which is the limit"
            raise InputError(cause, remedy="Use fewer brackets.")
        if self.at("+", "-"):
            negative = self.advance() == "-"
            operand = self.signed(depth + 1)
            return Node("call", "negative", (operand,)) if negative else operand
        base = self.atom(depth)
        if self.at("^", "**"):
            self.advance()
            return Node("chain", ("^",), (base, self.signed(depth + 1)))
        return base

    def atom(self, depth: int) -> Node:
        kind = self.kind
        if self.at("("):
            self.advance()
            inner = self.chain(0, depth + 1)
            self.expect(")")
            return inner
        if kind not in ("number", "name", "quoted") or (kind == "number" and math.isinf(float(self.token))):
            raise self.unexpected("a number or a name")
        token = self.advance()
        if kind == "number":
            return Node("number", float(token))
        if kind == "name" and self.at("("):
            return self.call(token, depth)
        return Node("variable" if kind == "name" and token in VARIABLES else "parameter", token)

    def call(self, name: str, depth: int) -> Node:
        check_name("function", name, [*FUNCTIONS, *TOTALS])
        arguments: list[Node] = []
        while not arguments or self.at(","):
            self.advance()
            arguments.append(self.chain(0, depth + 1))
        self.expect(")")
        if name in TOTALS:
            if any(argument.kind not in ("parameter", "variable") for argument in arguments):
                raise InputError(f"{name}() takes names of stocks", remedy=f"Write, for example, {name}(cod).")
            return Node("total", (name, *[str(argument.head) for argument in arguments]))
        fewest, most = FUNCTIONS[name]
        if not fewest <= len(arguments) <= most:
            cause = f"{name}() takes {fewest} argument(s), not {len(arguments)}"
            raise InputError(cause, remedy="Correct the formula.")
        return Node("call", name, tuple(arguments))
