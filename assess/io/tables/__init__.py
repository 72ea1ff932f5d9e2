"""The one reader for every table, whoever saved it and however.

It leaves out the rows that are not data: repeated headers, units, footnotes and totals.
"""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from assess.errors import InputError, suggest
from assess.io.tables.cells import CodedColumn, column_name, looks_numeric
from assess.io.tables.delimited import open_delimited
from assess.io.tables.frames import HeldTable
from assess.io.tables.header import RowSource, gather
from assess.io.tables.labels import with_labels, without_skipped
from assess.io.tables.numbers import read_numbers
from assess.io.tables.r_files import is_r_file, open_r_file
from assess.io.tables.table import InputTable, named_positions, renamed_columns
from assess.io.tables.workbook import open_workbook
from assess.io.text import check_file, reading
from assess.spec import limits
from assess.spec.account import Account
from assess.spec.tables import TableFile, TableOptions

__all__ = ["InputTable", "TableFile", "TableOptions", "read_table"]

_TOTAL = re.compile(
    r"((grand|sub|\d+)[ -]?)?(totals?|totalt|totale|totaal|sum|summa|summe|suma|somme|gesamt|samtals|alls|i alt"
    r"|yhteensä|razem|all years)( [\d(][\d\u2013() -]*| all.*)? ?:?",
    re.IGNORECASE,
)
_UNIT = re.compile(r"[(\[][^\d].*[)\]]|\(.000.*\)|[-\u2013\u2014=_]+")
_UNIT_WORD = re.compile(
    r"[kmg]?g|k?t|tonnes|[cm]?m|km2|n|no\.?|%|years?|yrs?|numbers?|thousands|millions", re.IGNORECASE
)
_FOOTNOTE = re.compile(r"#.*|[*(].*[^\W\d].*|[^\W\d].*[ :].*", re.DOTALL)
# "Total" is also a way to measure a fish.
_NOT_A_GROUPING = re.compile(r"type|method|measure|comment|note|remark")


def data_rows(
    headers: Sequence[str], columns: Sequence[CodedColumn], totals: str | None, account: Account
) -> np.ndarray:
    """Which rows are data. A row of totals is an error unless the setting `totals` says what to do with it."""
    lines = account.lines
    keep = ~_repeated_headers(headers, columns)
    account.skip(lines[~keep], "the header again")
    if len(lines) and _holds_units(_filled(columns, 0)):
        keep[0] = False
        account.skip(lines[0], "the row of units; nothing was converted")
    for row in range(len(lines) - 1, 0, -1):
        filled = _filled(columns, row)
        if len(columns) < 2 or len(filled) != 1 or not _FOOTNOTE.fullmatch(filled[0]):
            break
        keep[row] = False
        account.skip(lines[row], f"the footnote '{filled[0][:60]}'")
    if totals == "keep":
        return keep
    found = np.flatnonzero(_labelled_totals(headers, columns) & keep)
    if not len(found):
        found = _unlabelled_total(columns, np.flatnonzero(keep))
    if len(found) and totals is None:
        remedy = 'Set totals = "skip" to leave such rows out, as in { file = "...", totals = "skip" }, or "keep".'
        where = f"{account.file}, {account.line_word} {lines[found[0]]}"
        raise InputError("this looks like a row of totals, which would be counted twice", where, remedy)
    keep[found] = False
    account.skip(lines[found], "rows of totals")
    return keep


def _filled(columns: Sequence[CodedColumn], row: int) -> list[str]:
    return [text for column in columns if (text := column.text(row))]


def _holds_units(cells: list[str]) -> bool:
    """Units in brackets, or bare ones beside dashes for the columns that have none."""
    marked = [_UNIT.fullmatch(text) is not None for text in cells]
    return any(marked) and all(mark or _UNIT_WORD.fullmatch(text) for mark, text in zip(marked, cells, strict=True))


def _repeated_headers(headers: Sequence[str], columns: Sequence[CodedColumn]) -> np.ndarray:
    """Files that were joined end to end repeat their header."""
    repeated = np.ones(len(columns[0].codes), bool)
    for header, column in zip(headers, columns, strict=True):
        if header and repeated.any():
            repeated &= column.among([header, column_name(header)])[column.codes]
    return repeated


def _labelled_totals(headers: Sequence[str], columns: Sequence[CodedColumn]) -> np.ndarray:
    found = np.zeros(len(columns[0].codes), bool)
    for header, column in zip(headers, columns, strict=True):
        if _NOT_A_GROUPING.search(header):
            continue
        labels = np.zeros(len(column.texts), bool)
        # Only text that ends or begins with a letter can match, which spares the search on columns of numbers.
        words = np.flatnonzero(np.strings.str_len(np.strings.strip(column.texts, "0123456789.,-")) > 2)
        labels[words] = [_TOTAL.fullmatch(text) is not None for text in column.texts[words]]
        rows = labels[column.codes]
        if not rows.all():
            found |= rows
    return found


def _unlabelled_total(columns: Sequence[CodedColumn], rows: np.ndarray) -> np.ndarray:
    """The last row, if it has no first cell and one of its numbers is the sum of those above."""
    if len(rows) > 2 and not columns[0].text(rows[-1]) and columns[0].text(rows[-2]):
        for column in columns[1:]:
            if looks_numeric(column.text(rows[-1])):
                readings = read_numbers(column)
                for mark in ".,":
                    values = np.nan_to_num(readings.under(mark)[column.codes[rows]], posinf=0, neginf=0)
                    if np.count_nonzero(values) > 2 and np.isclose(values[:-1].sum(), values[-1], rtol=1e-4, atol=0):
                        return rows[-1:]
    return rows[:0]


_WORKBOOK_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def read_table(
    file: Path | HeldTable,
    options: TableOptions | None = None,
    *,
    expect: Iterable[str] = (),
    only_expected: bool = False,
    listed_ages: bool = False,
) -> InputTable:
    """Read a text table, a workbook, a file of R's or a data frame. The content of a file decides its kind.

    `expect` lists column names that the table may have, which tell its header from the titles above it. With
    `only_expected`, other columns take no memory. A table without rows is an error. With `listed_ages`, a group of
    mfdb's holds only the ages that it lists, even if it is marked as open-ended.
    """
    options = options or TableOptions()
    renamed = renamed_columns(options)
    expected = {column_name(name) for name in (*expect, *options.labels, *(key for own in options.skip for key in own))}
    with reading(file):
        source = _open(file, options, (expected - set(renamed)) | set(renamed.values()))
        headers = [column_name(cell) for cell in source.header]
        names = named_positions(headers, renamed, source.label)
        ignored = [column_name(name) for name in options.ignore]
        for name in set(ignored) - {name for name, _ in names}:
            raise InputError(f"there is no column '{name}' to ignore", source.label, suggest(name, dict(names)))
        # The first column is always read, because totals and footnotes are labelled there.
        wanted = [(name, at) for name, at in names if not only_expected or name in expected or at == 0]
        positions = sorted({position for _, position in wanted} | {0})
        columns, lines = gather(source, positions)
    account = Account(source.label, lines, line_word="line" if source.frame is None else "row")
    keep = data_rows([headers[position] for position in positions], columns, options.totals, account)
    if not keep.any():
        raise InputError("the table has no rows below its header", source.label, "Add the data, or do not name it.")
    by_position = dict(zip(positions, columns, strict=True))
    named = [
        (name, by_position[position])
        for name, position in wanted
        if headers[position] or name in renamed or any(by_position[position].texts)
    ]
    unloaded = [name for name, position in names if position not in by_position and headers[position]]
    account.columns = (*dict(named), *unloaded)
    account.skip_columns(ignored, "listed in `ignore`")
    table = InputTable(
        account,
        [(name, column) for name, column in named if name not in ignored],
        options,
        separator=source.separator,
        notes=source.notes,
        headers=[name for name, _ in names],
    )
    table = without_skipped(table if keep.all() else table.take(keep), options)
    return with_labels(table, options, source.groups, listed_ages=listed_ages)


def _open(file: Path | HeldTable, options: TableOptions, expect: set[str]) -> RowSource:
    if not isinstance(file, HeldTable):
        check_file(file, limits.MAX_TABLE_BYTES)
        with open(file, "rb") as opened:
            is_workbook = opened.read(4) in _WORKBOOK_SIGNATURES
        path = Path(file)
        if is_r_file(path):
            return open_r_file(path, options.frame or (options.sheet if isinstance(options.sheet, str) else None))
        if options.frame:
            raise InputError("`frame` names a data frame in a file of R's, and this is none", str(path), "Remove it.")
        return open_workbook(path, options, expect) if is_workbook else open_delimited(path, str(path), options, expect)
    if isinstance(file.content, bytes):
        return open_delimited(file.content, file.label, options, expect)
    if file.content.empty:
        raise InputError("the table has no rows", file.label, "Add the data, or do not name it.")
    return RowSource(file.label, list(file.content.columns), iter(()), len(file.content), "", [], file.content)
