"""Column names: finding them below titles, reading those of a wide table as numbers, and gathering the rows below."""

import bisect
import re
import statistics
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from assess.errors import InputError, some
from assess.io.tables.cells import COMMENT, CodedColumn, ColumnBuilder, cell_text, column_name, is_word, looks_numeric
from assess.results.remarks import Remark
from assess.spec import limits

SEARCHED_ROWS = 200
_COMPARED_ROWS = 30


@dataclass(frozen=True)
class Header:
    line: int
    cells: list[str]
    matches: int  # how many expected names it holds
    splits: bool  # whether it and the rows below have several cells
    fit: float  # the share of the rows below that have as many cells as it has


def find_header(rows: Sequence[tuple[int, Sequence[object]]], expect: set[str], line: int | None) -> Header | None:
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


Block = tuple[list[list[Any]], np.ndarray]  # rows, and the line of each


class Group(NamedTuple):
    """What a label stands for: the ages from `first` to `last`, or the lengths from `first` to below `last`."""

    first: float
    last: float
    open_below: bool
    open_above: bool


@dataclass(frozen=True)
class RowSource:
    """A file whose header has been found, and whose rows are still to be read."""

    label: str
    header: list[str]
    blocks: Iterator[Block]
    most_rows: int
    separator: str  # empty for a workbook
    notes: list[Remark]
    frame: pd.DataFrame | None = None  # which holds the rows, in place of `blocks`
    groups: dict[str, dict[str, Group]] = field(default_factory=dict)  # of ages and lengths, by their labels


def no_header(where: str, expect: Iterable[str]) -> InputError:
    example = f", such as {some(sorted(expect))}" if expect else ""
    return InputError("no line of column names was found", where, f"Put the names above the data{example}.")


def gather(source: RowSource, positions: Sequence[int]) -> tuple[list[CodedColumn], np.ndarray]:
    """The columns at these positions and the line of each row. Empty rows are left out."""
    width = len(source.header)
    if width > limits.MAX_COLUMNS or source.most_rows * len(positions) > limits.MAX_TABLE_CELLS:
        cause = f"the table is past the limit of {limits.MAX_COLUMNS:,} columns or {limits.MAX_TABLE_CELLS:,} cells"
        raise InputError(cause, source.label, "Leave out the columns that are not needed.")
    if source.frame is not None:
        rows_used = np.flatnonzero(source.frame.notna().any(axis=1))
        try:
            return [CodedColumn.of_series(source.frame.iloc[rows_used, at]) for at in positions], rows_used + 1
        except TypeError:
            raise InputError("some cells hold lists or tables", source.label, "Give each cell one value.") from None
    named = max((position + 1 for position, name in enumerate(source.header) if name), default=0)
    builders = [ColumnBuilder() for _ in positions]
    all_lines = [np.empty(0, int)]
    for rows, lines in source.blocks:
        if source.separator:
            filled = list(map(str.strip, map("".join, rows)))
        else:
            filled = ["".join(map(cell_text, row)) for row in rows]
        if not all(filled):
            keep = [position for position, text in enumerate(filled) if text]
            rows, lines = [rows[position] for position in keep], lines[keep]
        if named < width or set(map(len, rows)) != {width}:
            rows = [_fitted(row, line, source, named) for row, line in zip(rows, lines.tolist(), strict=True)]
        for position, builder in zip(positions, builders, strict=True):
            builder.extend(map(itemgetter(position), rows), len(rows))
        all_lines.append(lines)
    return [builder.finish() for builder in builders], np.concatenate(all_lines)


def _fitted(row: list[Any], line: int, source: RowSource, named: int) -> list[Any]:
    """The row at the header's width. Cells past the last name may be empty, or remarks in an unnamed column."""
    width = len(source.header)
    beyond = [cell_text(cell) for cell in row[named:]]
    spilled = bool(source.separator) and (any(beyond[width - named :]) or any(map(looks_numeric, beyond[:1])))
    if spilled and beyond[0].startswith("#"):
        return row[:named] + [""] * (width - named)
    # Spaces cannot show which cell of a short row is the empty one.
    if spilled or (source.separator == " " and len(row) < width):
        remedies = {
            ",": "A decimal comma or a comma between thousands splits a number: put such cells in quotes, or save "
            "the file with semicolons.",
            " ": "With spaces between cells, write NA for a missing value, and put text with spaces in quotes.",
        }
        remedy = remedies.get(source.separator, "Name every column, or state the setting `separator`.")
        cause = f"the row has {len(row)} cells, but the header names {named} columns"
        raise InputError(cause, f"{source.label}, line {line}", remedy)
    return row + [""] * (width - len(row))


_NUMBER = r"\d+(?:[.,]\d+)?"
_HEADER = re.compile(
    rf"(?P<prefix>[^\W\d_]*)[ _.]?(?:\[|>=|≥)? ?(?P<number>{_NUMBER})"
    rf"(?: ?(?:-|\u2013|_|to|, ) ?(?P<last>{_NUMBER})(?P<open>\))?)?"
    r" ?(?:cm|mm)? ?(?P<plus>\+|[ _.]?(?:plus|p|pg|gp)|\.)?"
)
_NEUTRAL_PREFIXES = ("", "x", "n")  # R puts an X before a header that is a number
_PREFIXES = {"age": ("a", "ages"), "length": ("l", "len", "lngt", "lengths", "cm"), "year": ("y", "yr")}
_PLUS_GROUP = re.compile(r"\+ ?gp|(?:age|length)?[ _.]?(?:pg|older|longer|(?:plus|\+)(?:[ _.-]?(?:group|grp|gp))?)")
# As R's cut and gadget3 write them: [3.5,4), [22,Inf), 20:24 and 100:Inf. Each leaves out its upper end.
INTERVAL = re.compile(r"(?:\[ ?([\d.]+), ?(?:([\d.]+)|inf)\)|([\d.]+):(?:([\d.]+)|inf))", re.IGNORECASE)


def _parsed(header: str) -> re.Match[str] | None:
    if interval := INTERVAL.fullmatch(header):
        first, last = interval[1] or interval[3], interval[2] or interval[4]
        header = f"[{first}, {last})" if last else f"{first}+"
    return _HEADER.fullmatch(header)


def header_number(header: str, quantity: str) -> float | None:
    """The number in a header such as 10, 10.5, 10+, age1, len_20 or X10; of a range such as 10-12, its lower end."""
    match = _parsed(header)
    if match is None or match["prefix"] not in (quantity, *_NEUTRAL_PREFIXES, *_PREFIXES.get(quantity, ())):
        return None
    return float(match["number"].replace(",", "."))


def header_end(header: str, quantity: str) -> float | None:
    """The upper end of a range such as 2-3. Of ages or years written as [2, 4), it is the last that is inside."""
    match = _parsed(header)
    if match is None or match["last"] is None or match["plus"]:
        return None
    first, last = (float(match[part].replace(",", ".")) for part in ("number", "last"))
    last -= 1 if match["open"] and quantity != "length" else 0
    return last if last > first else None


def plain_label(cell: str, quantity: str) -> str:
    """A cell such as len20, age3 or [22,Inf) as 20, 3 or 22+, and the ages [3,4) as 3. Any other stays as it is."""
    text = cell.lower()
    number = header_number(text, quantity) if text.startswith((quantity[:3], "[")) or ":" in text else None
    if number is None or header_end(text, quantity) is not None:
        return cell
    return f"{number:.15g}{'+' * is_plus_group(text)}"


def ranges_from_r(headers: list[str]) -> dict[str, str]:
    """R turns 20-29 into X20.29. Such headers are ranges again if each begins where the one before it ended."""
    found = {header: re.fullmatch(r"x(\d+)\.(\d+)", header) for header in headers}
    ends = {header: (int(match[1]), int(match[2])) for header, match in found.items() if match}
    rise = all(first < last for first, last in ends.values())
    join = all(after[0] - before[1] in (0, 1) for before, after in pairwise(sorted(ends.values())))
    return {header: f"{own[0]}-{own[1]}" for header, own in ends.items()} if len(ends) > 1 and rise and join else {}


def is_plus_group(header: str) -> bool:
    """Whether a header such as 10+, age8p or PG says that its column also holds all older or longer fish."""
    match = _parsed(header)
    return bool(match["plus"]) if match else _PLUS_GROUP.fullmatch(header) is not None


def header_numbers(headers: list[str], quantity: str) -> dict[str, float]:
    """The headers that are values of a quantity. A bare plus group after evenly spaced ones takes the next value."""
    found, ranges = dict[str, float](), ranges_from_r(headers)
    for header in headers:
        values = list(found.values())
        if (number := header_number(ranges.get(header, header), quantity)) is not None:
            found[header] = number
        elif _PLUS_GROUP.fullmatch(header):
            steps = {round(upper - lower, 9) for lower, upper in pairwise(values)}
            if len(steps) == 1:
                found[header] = values[-1] + steps.pop()
    return found
