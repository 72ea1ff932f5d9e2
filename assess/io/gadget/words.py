"""The syntax of Gadget's files: keywords, numbers, and formulas that put the operator first."""

import math
import re
from collections.abc import Callable, Iterable, Iterator
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple, TypeVar

from assess.errors import suggest
from assess.io.importing import WordStream, read_lines
from assess.spec import formula, limits

Item = TypeVar("Item")
_NUMBER = re.compile(r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")


def is_number(word: str) -> bool:
    return _NUMBER.fullmatch(word) is not None and math.isfinite(float(word))


class Words(WordStream):
    """A Gadget file. Keywords come in any case, and a semicolon starts a comment."""

    end_cause = "{} is missing"

    @classmethod
    def read(cls, path: Path) -> "Words":
        return cls(str(path), read_lines(path, ";", lambda line: line.replace("(", " ( ").replace(")", " ) ").split()))

    def new_name(self, taken: Iterable[str], kind: str) -> str:
        """The next word, which must differ from the names `taken` in more than its case."""
        name = self.word("a name")
        if name.lower() in map(str.lower, taken):
            self.fail(f"there is already a {kind} '{name}'", "Rename one.")
        return name

    def choice(self, *keywords: str, kind: str = "keyword") -> str:
        """The next word, in lower case, which must be one of these."""
        word = self.word(f"the {kind} '{keywords[0]}'")
        if word.lower() not in keywords:
            expected = f"'{keywords[0]}' belongs here." if len(keywords) < 3 else suggest(word, keywords)
            self.fail(f"the {kind} '{word[:60]}' is unknown or not supported here", expected)
        return word.lower()

    def has(self, *keywords: str) -> bool:
        """Take the next word if it is one of these."""
        return self.peek() in keywords and bool(self.word())

    def after(self, *keywords: str) -> "Words":
        self.choice(*keywords)
        return self

    def number(self) -> float:
        word = self.word("a number")
        if not is_number(word):
            self.fail(f"'{word[:60]}' is not a number")
        return float(word)

    def whole(self) -> int:
        number = self.number()
        if not number.is_integer() or abs(number) > 1e9:
            self.fail(f"{number:g} is not a whole number of a possible size")
        return int(number)

    def flag(self, *keywords: str, default: bool | None = None) -> bool:
        """The 0 or 1 after a keyword. With a default, the keyword may be absent."""
        if default is not None and self.peek() not in keywords:
            return default
        number = self.after(*keywords).whole()
        if number not in (0, 1):
            self.fail(f"'{keywords[0]}' is 0 or 1, not {number}")
        return bool(number)

    def wholes(self) -> list[int]:
        return self.several(Words.whole)

    def several(self, read: Callable[["Words"], Item]) -> list[Item]:
        """One item, and further ones as long as numbers follow."""
        found = [read(self)]
        while is_number(self.peek()):
            found.append(read(self))
        return found

    def until(self, *keywords: str) -> list[str]:
        """The words before one of these keywords, or before the end."""
        found = []
        while self and self.peek() not in keywords:
            found.append(self.word())
        return found

    def rest_of_line(self) -> list[str]:
        found = []
        while self and self._word:
            found.append(self.word())
        return found

    def rows(self) -> Iterator["Words"]:
        """Each remaining line, as a stream of its own."""
        return (Words(self.label, [line]) for line in self.lines())

    def end(self) -> None:
        if self:
            self.fail(f"'{self.word()[:60]}' is unknown or not supported here", "Nothing more belongs here.")


COMPARISON, SUM, PRODUCT, SIGN, POWER, ATOM = range(6)  # from the loosest to the tightest
_CALLS = ("sin", "cos", "log", "ln", "exp", "log10", "sqrt", "abs", "not")  # of one argument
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
        """The number or the formula, as a stock file holds it."""
        return float(self.text) if is_number(self.text) else self.text


def constant(number: float) -> Text:
    text = str(int(number)) if float(number).is_integer() and abs(number) < 1e15 else repr(float(number))
    return Text(text, SIGN if number < 0 else ATOM)


ZERO, ONE = constant(0), constant(1)


def parameter(name: str) -> Text:
    like_a_file = re.search(r"\.(csv|tsv|txt|dat|xls.?|ods)$", name.lower())  # such as rec.dat
    return Text(f"`{name}`" if like_a_file else formula.quoted(name))


def product(*factors: Text) -> Text:
    kept = [factor for factor in factors if factor.text != "1"] or [ONE]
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
    result = _applied(name, arguments)
    if result is None:
        words.fail(f"'{name}' cannot take {len(arguments)} argument(s)")
    if len(result.text) > limits.FORMULA_CHARACTERS:
        cause = f"the formula has more than {limits.FORMULA_CHARACTERS:,} characters, which is the limit"
        words.fail(cause, "Shorten it.")
    return result


def _applied(name: str, arguments: list[Text]) -> Text | None:
    """The formula of a function of these arguments, or None if it cannot take so many."""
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
        return Text(f"{'log' if name == 'ln' else name}({listed})")
    return Text("pi") if name == "pi" and not count else None
