"""Rows of a text file whose cells are separated by commas, semicolons, tabs, bars or spaces."""

import csv
import io
import itertools
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import TextIO

import numpy as np

from assess.errors import InputError
from assess.io.tables.cells import COMMENT
from assess.io.tables.header import SEARCHED_ROWS, Block, Header, RowSource, find_header, no_header
from assess.io.text import END_OF_FILE_MARK, encoding_of, not_text
from assess.results.remarks import Remark, note
from assess.spec import limits
from assess.spec.tables import TableOptions

_SEPARATORS = ("\t", ";", ",", "|", " ")  # in order of preference: the later ones also occur inside cells
_DECLARED_SEPARATOR = re.compile(r'"?sep=(.)"?[,;\s]*', re.IGNORECASE)
_CELLS_PER_BLOCK = 4_000  # small blocks stay in the processor's cache, and out of the garbage collector's way


def open_delimited(content: Path | bytes, label: str, options: TableOptions, expect: set[str]) -> RowSource:
    encoding = options.encoding or encoding_of(content if isinstance(content, bytes) else content.read_bytes(), label)
    if encoding is None:
        raise _not_in("UTF-8, UTF-16 or Windows-1252", label)
    line_count = _count_lines(content, label, encoding)
    with _opened(content, encoding) as file:
        numbered = ((number, line.lstrip("\ufeff")) for number, line in enumerate(file, 1) if line.strip(",; \t\n"))
        start = list(itertools.islice(numbered, (options.header or 1) - 1 + SEARCHED_ROWS))
    separators: Iterable[str] = _SEPARATORS
    if start and (declared := _DECLARED_SEPARATOR.fullmatch(start[0][1])):
        separators, start = declared[1].replace('"', ","), start[1:]
    if not start:
        raise InputError("the file is empty", label, "A table needs a line of column names, and rows below it.")
    start = [(number, line) for number, line in start if number >= (options.header or 1)][:SEARCHED_ROWS]

    def headers(marks: Iterable[str]) -> list[tuple[Header, str]]:
        tried = ((find_header(_split_start(start, mark), expect, options.header), mark) for mark in marks)
        return [(header, mark) for header, mark in tried if header]

    separators = options.separator or separators
    text = "".join(line for _, line in start)
    # A separator that does not occur can be right only for a table of one column.
    found = headers(mark for mark in separators if mark in text or (mark == " " and "\t" in text))
    if not any(header.splits for header, _ in found):
        found = headers(separators)
    if not found:
        raise no_header(label, expect)
    header, separator = max(found, key=lambda pair: _merit(*pair))
    notes: list[Remark] = []
    if encoding == "cp1252" and not options.encoding:
        text = f"{label}: this is not UTF-8, so it was read as Windows-1252. The setting `encoding` names another."
        notes.append(note("encoding", text))
    if separator in " \t" and _has_row_names(_split_start(start, separator), header):
        header = replace(header, cells=["", *header.cells])
    blocks = _blocks(content, label, encoding, separator, header, notes)
    return RowSource(label, header.cells, blocks, line_count, separator, notes)


def _opened(content: Path | bytes, encoding: str) -> TextIO:
    if isinstance(content, bytes):
        return io.TextIOWrapper(io.BytesIO(content), encoding)
    return open(content, encoding=encoding)


def _merit(header: Header, separator: str) -> tuple[bool, int, bool, bool]:
    single_names = not any(mark in cell for cell in header.cells for mark in "\t;," if mark != separator)
    return header.splits, header.matches, single_names, header.fit > 0.5


def _count_lines(content: Path | bytes, label: str, encoding: str) -> int:
    """The number of lines. It is held to its limit, and so is their length."""
    lines = unfinished = 0
    try:
        with _opened(content, encoding) as file:
            while text := file.read(limits.MAX_LINE_LENGTH):
                if "\0" in text:
                    raise not_text(label)
                if unfinished + len(text.partition("\n")[0]) > limits.MAX_LINE_LENGTH:
                    cause = f"the line is longer than the limit of {limits.MAX_LINE_LENGTH:,} characters"
                    raise InputError(cause, f"{label}, line {lines + 1}", "Check that the file is a table.")
                unfinished = len(text) - 1 - text.rfind("\n")
                lines += text.count("\n")
                if lines > limits.MAX_ROWS + 1:
                    cause = f"the table has more rows than the limit of {limits.MAX_ROWS:,}"
                    raise InputError(cause, label, "Combine equal rows, with a column that counts them.")
    except UnicodeError:
        raise _not_in(encoding, label) from None
    return lines + 1


def _not_in(encoding: str, label: str) -> InputError:
    remedy = 'Save it as UTF-8, or name its encoding: { file = "...", encoding = "cp1250" }.'
    return InputError(f"the file is not text in {encoding}", label, remedy)


def _reader(lines: Iterable[str], separator: str) -> "csv._reader":  # type: ignore[name-defined]
    if separator == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _split_start(start: list[tuple[int, str]], separator: str) -> list[tuple[int, list[str]]]:
    """Each line on its own, so that a stray quote in a title cannot hide the header."""
    rows: list[tuple[int, list[str]]] = []
    for number, line in start:
        try:
            rows.append((number, next(_reader([line], separator), [])[: limits.MAX_COLUMNS + 1]))
        except csv.Error:
            continue
    return rows


def _has_row_names(rows: list[tuple[int, list[str]]], header: Header) -> bool:
    """R's write.table numbers the rows, and gives that column no cell in the header."""
    below = [cells for number, cells in rows if number > header.line and cells]
    return len(below) > 1 and all(
        len(cells) == len(header.cells) + 1 and cells[0] == str(row) and cells[-1] for row, cells in enumerate(below, 1)
    )


def _blocks(
    content: Path | bytes, label: str, encoding: str, separator: str, header: Header, notes: list[Remark]
) -> Iterator[Block]:
    width = len(header.cells)
    hidden: list[str] = []

    def without_comments(lines: Iterable[str]) -> Iterator[str]:
        for line in lines:
            if "#" in line and COMMENT.match(line):
                if line.count(separator) >= width - 1 and separator != " ":
                    hidden.append(line[:40].strip())
                line = "\n"
            yield line.rstrip(END_OF_FILE_MARK)

    with _opened(content, encoding) as file:
        reader = _reader(without_comments(itertools.islice(file, header.line, None)), separator)
        while True:
            first = header.line + reader.line_num + 1
            try:
                rows = list(itertools.islice(reader, max(200, _CELLS_PER_BLOCK // max(width, 1))))
            except csv.Error:
                where = f"{label}, before line {header.line + reader.line_num}"
                raise InputError("a cell is far too long", where, "Look for a quote that is not closed.") from None
            if not rows:
                break
            lines = np.arange(first, first + len(rows))
            if header.line + reader.line_num != lines[-1]:
                lines = _lines_of_broken_rows(rows, first, separator, width, label)
            yield rows, lines
    if hidden:
        text = f"{label}: {len(hidden)} rows that start with # were left out as comments, such as '{hidden[0]}'."
        notes.append(note("comment-rows", text))


def _lines_of_broken_rows(rows: list[list[str]], line: int, separator: str, width: int, label: str) -> np.ndarray:
    """The line on which each row starts, where quoted cells hold line ends. Such a cell must not swallow rows."""
    lines = []
    for row in rows:
        lines.append(line)
        for cell in row:
            continued = cell.split("\n")[1:]
            if continued and (cell.endswith("\n") and row[-1] is cell and cell.count("\n") > 1):
                swallowed = any(separator in part for part in continued) or width == 1
            else:
                swallowed = any(part.count(separator) >= max(width - 1, 1) for part in continued)
            if swallowed:
                cause = "a quote opens here and takes in the rows below"
                raise InputError(cause, f"{label}, line {lines[-1]}", "Close the quote, or remove it.")
            line += len(continued)
        line += 1
    return np.array(lines)
