"""What became of the rows, columns and cells of an input. Every reader keeps an account, and one text is made of it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from assess.errors import some
from assess.spec.section import Document


class Skipped(NamedTuple):
    """`items` holds the line of each row or cell, or the name of each column."""

    what: Literal["row", "cell", "column"]
    items: np.ndarray
    reason: str
    warn: bool  # whether its author probably meant it to count


@dataclass(eq=False)
class Account:
    """One use of one file: the `lines` of its rows, the names of its `columns`, and which of them are skipped and why.

    A reason follows a colon and has no full stop, as in "outside the years of the model". A remedy may follow it.
    """

    file: str
    lines: np.ndarray
    columns: tuple[str, ...] = ()
    skipped: list[Skipped] = field(default_factory=list)
    line_word: str = "line"

    def skip(self, lines: ArrayLike, reason: str, *, warn: bool = False, kept: ArrayLike = ()) -> None:
        """Rows are left out. A line that is also among `kept`, as in a wide table, loses only some cells."""
        lines = np.asarray(lines, int).ravel()
        in_part = np.isin(lines, kept)
        self.add("row", np.unique(lines[~in_part]), reason, warn)
        self.add("cell", lines[in_part], reason, warn)

    def skip_cells(self, lines: ArrayLike, reason: str, *, warn: bool = False) -> None:
        """Cells are left out of rows that are otherwise used. `lines` holds the line of each."""
        self.add("cell", np.asarray(lines, int).ravel(), reason, warn)

    def skip_columns(self, names: Iterable[str], reason: str, *, warn: bool = False) -> None:
        self.add("column", np.array(list(names), object), reason, warn)

    def copy(self) -> Account:
        return replace(self, skipped=list(self.skipped))

    def skipped_items(self, what: str) -> np.ndarray:
        parts = [skipped.items for skipped in self.skipped if skipped.what == what]
        return np.concatenate([np.empty(0, object if what == "column" else int), *parts])

    @property
    def read(self) -> int:
        return len(self.lines)

    @property
    def used(self) -> int:
        return int(np.count_nonzero(~np.isin(self.lines, self.skipped_items("row"))))

    def as_json(self) -> Document:
        reasons = [
            {"what": what, "columns" if what == "column" else "lines": items.tolist(), "reason": reason}
            for what, items, reason, _ in self.skipped
        ]
        return {"read": self.read, "used": self.used, "skipped": self.read - self.used, "reasons": reasons}

    def sentence(self, skipped: Skipped) -> str:
        count = len(skipped.items)
        amount = f"{count:,} {skipped.what}{' is' if count == 1 else 's are'} left out"
        if skipped.what == "column":
            which = some((f"'{name}'" for name in skipped.items), 8)
        else:
            which = lines_text(skipped.items, self.line_word)
        return f"{self.file}: {amount} ({which}): {skipped.reason.rstrip('.')}."

    def add(self, what: Literal["row", "cell", "column"], items: np.ndarray, reason: str, warn: bool) -> None:
        items = items if what == "cell" else items[~np.isin(items, self.skipped_items(what))]
        if not len(items):
            return
        for position, old in enumerate(self.skipped):
            if (old.what, old.reason) == (what, reason):
                self.skipped[position] = Skipped(what, np.concatenate([old.items, items]), reason, warn or old.warn)
                return
        self.skipped.append(Skipped(what, items, reason, warn))


def by_file(accounts: Iterable[Account]) -> list[Account]:
    """One account for each file. What one use of a file skips and another takes counts as used."""
    uses: dict[str, list[Account]] = defaultdict(list)
    for account in accounts:
        uses[account.file].append(account)
    return [own[0] if len(own) == 1 else _joined(own) for own in uses.values()]


def _joined(uses: list[Account]) -> Account:
    joined = replace(uses[0], lines=reduce(np.union1d, (use.lines for use in uses)), skipped=[])
    used: dict[str, ArrayLike] = {
        "row": np.concatenate([use.lines[~np.isin(use.lines, use.skipped_items("row"))] for use in uses]),
        "column": [name for use in uses for name in use.columns if name not in use.skipped_items("column")],
    }
    # Where two uses skip one row, the reason that warns is the one to give.
    for what, items, reason, warn in sorted((part for use in uses for part in use.skipped), key=lambda s: not s.warn):
        if what != "cell":
            joined.add(what, items[~np.isin(items, used[what])], reason, warn)
        elif not any(old.reason == reason and np.array_equal(old.items, items) for old in joined.skipped):
            joined.add(what, items, reason, warn)
    return joined


def remarks(accounts: Iterable[Account]) -> tuple[list[str], list[str]]:
    """The notes and the warnings that name all that was skipped."""
    said = [(skipped.warn, account.sentence(skipped)) for account in by_file(accounts) for skipped in account.skipped]
    return [text for warn, text in said if not warn], [text for warn, text in said if warn]


def lines_text(lines: ArrayLike, word: str = "line") -> str:
    """Line numbers as a text, such as "lines 3-7, 12"."""
    lines = np.unique(lines)
    return f"{word}{'s' if len(lines) > 1 else ''} {spans_text(lines)}"


def spans_text(numbers: ArrayLike, most: int = 6) -> str:
    """Whole numbers, with those that follow one another as a range: "1999, 2003-2007"."""
    numbers = np.unique(np.asarray(numbers, int))
    breaks = np.flatnonzero(np.diff(numbers) > 1)
    firsts, lasts = numbers[np.r_[0, breaks + 1]], numbers[np.r_[breaks, -1]]
    shown = zip(firsts[:most], lasts[:most], strict=True)
    spans = [f"{first}-{last}" if last > first else str(first) for first, last in shown]
    rest = np.count_nonzero(numbers > lasts[:most][-1])
    return ", ".join(spans) + (f" and {rest:,} more" if rest else "")
