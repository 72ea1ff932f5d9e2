"""A Gadget file as a stream of words. Keywords come in any case, and a semicolon starts a comment."""

import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NoReturn

from assess.errors import InputError, suggest
from assess.io.text import read_text

_WORD = re.compile(r"[()]|[^\s()]+")
_NUMBER = re.compile(r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")


def is_number(word: str) -> bool:
    return _NUMBER.fullmatch(word) is not None and math.isfinite(float(word))


class Words:
    def __init__(self, label: str, lines: list[tuple[int, list[str]]]) -> None:
        self.label, self._lines = label, lines
        self._line = self._word = 0
        self.line = lines[0][0] if lines else 1  # of the last word that was taken

    @classmethod
    def read(cls, path: Path) -> "Words":
        lines = enumerate(read_text(path).split("\n"), 1)
        return cls(
            str(path), [(number, words) for number, line in lines if (words := _WORD.findall(line.partition(";")[0]))]
        )

    @property
    def where(self) -> str:
        return f"{self.label}, line {self.line}"

    def fail(self, cause: str, remedy: str = "Correct it.") -> NoReturn:
        raise InputError(cause, self.where, remedy)

    def __bool__(self) -> bool:
        return self._line < len(self._lines)

    def peek(self) -> str:
        return self._lines[self._line][1][self._word].lower() if self else ""

    def word(self, wanted: str = "a word") -> str:
        if not self:
            self.fail(f"{wanted} is missing", "Add it.")
        self.line, words = self._lines[self._line]
        word = words[self._word]
        self._line, self._word = (self._line + 1, 0) if self._word + 1 == len(words) else (self._line, self._word + 1)
        return word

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
        if not is_number(word := self.word("a number")):
            self.fail(f"'{word[:60]}' is not a number")
        return float(word)

    def whole(self) -> int:
        if not (number := self.number()).is_integer() or abs(number) > 1e9:
            self.fail(f"{number:g} is not a whole number of a possible size")
        return int(number)

    def flag(self, *keywords: str) -> bool:
        if (number := self.after(*keywords).whole()) not in (0, 1):
            self.fail(f"'{keywords[0]}' is 0 or 1, not {number}")
        return bool(number)

    def wholes(self) -> list[int]:
        found = [self.whole()]
        while is_number(self.peek()):
            found.append(self.whole())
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
        return (Words(self.label, [line]) for line in self._lines[self._line :])

    def lines(self) -> list[tuple[int, list[str]]]:
        return self._lines[self._line :]

    def end(self) -> None:
        if self:
            self.fail(f"'{self.word()[:60]}' is unknown or not supported here", "Nothing more belongs here.")
