"""A Stock Synthesis file is a stream of numbers, whose meaning follows from those before. # starts a comment."""

import math
from pathlib import Path
from typing import NamedTuple, NoReturn

import numpy as np

from assess.errors import InputError, Problems
from assess.io.text import read_text

END = -9999  # ends a list
REMEDY = "docs/synthesis.md lists what is supported."


class Row(NamedTuple):
    values: np.ndarray
    line: int


class Words:
    """What is not supported goes to `problems`, so that one message can name it all."""

    def __init__(self, path: Path, problems: Problems) -> None:
        self.path, self.problems, self._next = path, problems, 0
        lines = enumerate(read_text(path).splitlines(), 1)
        self._words = [(word, number) for number, line in lines for word in line.partition("#")[0].split()]
        self.line = 1

    def where(self, line: int | None = None) -> str:
        return f"{self.path}, line {line or self.line}"

    def word(self, what: str) -> str:
        if self._next == len(self._words):
            self.fail(f"the file ends before {what}", "Check that it is whole, and of version 3.30.")
        (word, self.line), self._next = self._words[self._next], self._next + 1
        return word

    def rest(self) -> list[str]:
        return [word for word, _ in self._words[self._next :]]

    def number(self, what: str) -> float:
        word = self.word(what)
        try:
            if math.isfinite(number := float(word)):
                return number
        except ValueError:
            pass
        self.fail(f"'{word[:30]}' stands where {what} belongs", "Give a number, or look for one too many before it.")

    def whole(self, what: str, low: float = -1e6, high: float = 1e6) -> int:
        if (number := self.number(what)) % 1 or not low <= number <= high:
            wanted = f"a whole number{f' from {low:g} to {high:g}' * (high < 1e6)}"
            self.fail(f"{what} is {number:g}", f"Give {wanted}, or look for a number too many or too few before it.")
        return int(number)

    def row(self, count: int, what: str) -> Row:
        first = [self.number(what)] if count else []
        line = self.line
        return Row(np.array([*first, *[self.number(what) for _ in range(count - 1)]]), line)

    def rows(self, width: int, what: str) -> list[Row]:
        """Up to the row that starts with -9999."""
        found = []
        while (row := self.row(width, what)).values[0] != END:
            found.append(row)
        return found

    def option(self, what: str, *supported: float, stop: bool = False) -> float:
        """With `stop`, an option that is not supported changes what follows, so reading cannot go on."""
        if (number := self.number(what)) not in supported:
            self.refuse(f"{what} is {number:g}", stop=stop)
        return number

    def refuse(self, setting: str, line: int | None = None, *, stop: bool = False) -> None:
        self.problems.add(f"not supported: {setting}", self.where(line))
        if stop:
            raise Stopped

    def fail(self, cause: str, remedy: str, line: int | None = None) -> NoReturn:
        raise InputError(cause, self.where(line), remedy)


class Stopped(Exception):
    """The rest of a file cannot be read, for a reason that is among the problems."""
