"""Gathering the rows below a header into columns."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from operator import itemgetter
from typing import Any

import numpy as np

from assess.errors import InputError, some
from assess.io.tables.cells import Column, ColumnBuilder, cell_text, looks_numeric
from assess.spec import limits

Block = tuple[list[list[Any]], np.ndarray]  # rows, and the line of each


@dataclass(frozen=True)
class Source:
    """A file whose header has been found, and whose rows are still to be read."""

    label: str
    header: list[str]
    blocks: Iterator[Block]
    most_rows: int
    separator: str  # empty for a workbook
    notes: list[str]


def no_header(where: str, expect: Iterable[str]) -> InputError:
    example = f", such as {some(sorted(expect))}" if expect else ""
    return InputError("no line of column names was found", where, f"Put the names above the data{example}.")


def gather(source: Source, positions: Sequence[int]) -> tuple[list[Column], np.ndarray]:
    """The columns at these positions and the line of each row. Empty rows are left out."""
    width = len(source.header)
    if width > limits.MAX_COLUMNS or source.most_rows * len(positions) > limits.MAX_TABLE_CELLS:
        cause = f"the table is past the limit of {limits.MAX_COLUMNS:,} columns or {limits.MAX_TABLE_CELLS:,} cells"
        raise InputError(cause, source.label, "Leave out the columns that are not needed.")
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


def _fitted(row: list[Any], line: int, source: Source, named: int) -> list[Any]:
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
