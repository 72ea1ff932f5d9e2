"""The error that bad input raises, and helpers for wording it."""

import difflib
import math
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from numbers import Real
from typing import Any


class InputError(ValueError):
    """Something the user supplied cannot be used. Commands print it and exit with status 2.

    `where` is the place, such as ``data/landings.csv, line 7``; `remedy` says what to change.
    """

    def __init__(self, cause: str, where: str = "", remedy: str = "") -> None:
        super().__init__(cause, where, remedy)
        self.cause, self.where, self.remedy = cause, where, remedy

    def __str__(self) -> str:
        text = f"{self.where}: {self.cause}" if self.where else self.cause
        return f"{text.rstrip('.')}. {self.remedy}" if self.remedy else text


@contextmanager
def located(where: str) -> Iterator[None]:
    """An error that names no place gets this one."""
    try:
        yield
    except InputError as error:
        raise InputError(error.cause, error.where or where, error.remedy) from None


class Problems:
    """Collects errors, so that one pass over the input reports all of them."""

    def __init__(self) -> None:
        self.found: list[InputError] = []

    def add(self, cause: str, where: str = "", remedy: str = "") -> None:
        self.found.append(InputError(cause, where, remedy))

    @contextmanager
    def collect(self) -> Iterator[None]:
        """Keep an `InputError` raised in the block, and carry on after it."""
        try:
            yield
        except InputError as error:
            self.found.append(error)

    def raise_any(self) -> None:
        if len(self.found) == 1:
            raise self.found[0]
        if self.found:
            raise InputError("\n".join(dict.fromkeys(map(str, self.found))))


def suggest(name: str, known: Iterable[str], otherwise: str = "") -> str:
    """A remedy for an unknown name: the nearest known one; if none is near, `otherwise` or else the choices."""
    choices = {str(choice).lower(): str(choice) for choice in known}
    if nearest := difflib.get_close_matches(name.lower(), choices, n=1, cutoff=0.6):
        return f"Did you mean '{choices[nearest[0]]}'?"
    listed = f"Choose from: {some(choices.values(), 20)}." if choices else "There is none to choose from."
    return otherwise or listed


def check_name(what: str, name: object, known: Collection[str], where: str = "") -> None:
    """Refuse a name that is not among the known ones."""
    if name not in known:
        raise InputError(f"there is no {what} '{name}'", where, suggest(str(name), known))


def some(items: Iterable[object], most: int = 6) -> str:
    """The items as a list in a sentence, cut short after `most`."""
    texts = [str(item) for item in items]
    rest = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest


def check_number(
    what: str, value: Any, low: float = -math.inf, high: float = math.inf, *, open_ends: bool = False
) -> None:
    number = isinstance(value, Real) and math.isfinite(value)
    if number and (low < value < high if open_ends else low <= value <= high):
        return
    if high < math.inf:
        wanted = f" between {low:g} and {high:,.10g}"
    else:
        wanted = "" if low == -math.inf else f" above {low:g}" if open_ends else f" of {low:g} or more"
    raise InputError(f"{what} is {value!s:.40}", remedy=f"Give a number{wanted}.")
