"""Finding the row of column names below titles and comments."""

import bisect
import statistics
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from assess.io.tables.cells import COMMENT, cell_text, column_name, is_word, looks_numeric

SEARCHED_ROWS = 200
_COMPARED_ROWS = 30


@dataclass(frozen=True)
class Header:
    line: int
    cells: list[str]
    matches: int  # how many expected names it holds
    splits: bool  # whether it and the rows below have several cells
    fit: float  # the share of the rows below that have as many cells as it has


def find_header(rows: Sequence[tuple[int, Sequence[Any]]], expect: set[str], line: int | None) -> Header | None:
    """The header among the first rows, which come with their line numbers. `line` is the user's own answer.

    It is the row with the most expected names; if no row has any, the first row of words that is as full as the rows
    below it. A comment is the header only if it has more of the expected names than any other row.
    """
    texts = [(number, [cell_text(cell) for cell in row]) for number, row in rows]
    texts = [(number, cells) for number, cells in texts if any(cells)]
    plain = [(number, cells) for number, cells in texts if not COMMENT.match(cells[0])]
    plain_lines = [number for number, _ in plain]
    best: tuple[tuple[int, bool, bool], Header] | None = None
    for number, cells in texts:
        if best and expect and best[0] == (len(expect), True, True):
            break
        commented = COMMENT.match(cells[0]) is not None
        if line is None and not commented and not any(map(is_word, cells)):
            continue
        following = bisect.bisect(plain_lines, number)
        below = [row for _, row in plain[following : following + _COMPARED_ROWS]]
        if commented:
            cells = _without_comment_mark(cells, below)
        matches = len(expect.intersection(map(column_name, cells))) if expect else 0
        if line is not None:
            if number != line:
                continue
        elif (commented and not matches) or (best and matches < best[0][0]) or not any(map(is_word, cells)):
            continue
        elif best and not matches and best[0] >= (0, True, True):
            # A second row of words directly after the first makes the first a title, such as "Stock, cod".
            previous = plain_lines[following - 2] if following > 1 else 0
            numbers_follow = bool(below) and any(map(looks_numeric, below[0]))
            if best[0][0] or previous != best[1].line or not numbers_follow or not _names_only(cells, best[1].cells):
                continue
            best = None
        widths = [len(row) for row in below] or [len(cells)]
        splits = len(cells) > 1 and statistics.median_high(widths) > 1
        header = Header(number, cells, matches, splits, widths.count(len(cells)) / len(widths))
        rank = (matches, not commented, _spans(cells, below))
        # Without a known name, a row below rows of numbers is one of the data, not their header.
        if not matches and line is None and _numbers_above(plain, number):
            continue
        if best is None or rank > best[0]:
            best = rank, header
    return best[1] if best else None


def _without_comment_mark(cells: list[str], below: list[list[str]]) -> list[str]:
    first = cells[0].lstrip("# ")
    mark_is_extra = not first and bool(below) and len(cells) > len(below[0])
    return cells[1:] if mark_is_extra else [first, *cells[1:]]


def _names_only(cells: list[str], title: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    return len(filled) >= sum(map(bool, title)) and all(is_word(cell) and cell[0] not in "([" for cell in filled)


def _spans(cells: list[str], below: list[list[str]]) -> bool:
    """Whether the row names the columns that the rows below fill. A first column of row numbers needs no name."""
    if not below:
        return True
    named = sum(map(bool, cells))
    filled = statistics.median_low(sum(map(bool, row)) for row in below)
    width = statistics.median_high(len(row) for row in below)
    return named + (named > 1) >= filled and (len(cells) <= width or not all(map(is_word, below[0])))


def _numbers_above(rows: list[tuple[int, list[str]]], line: int) -> bool:
    return any(sum(map(bool, cells)) > 1 and not any(map(is_word, cells)) for number, cells in rows if number < line)
