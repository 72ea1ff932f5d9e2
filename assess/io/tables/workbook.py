"""Rows of one sheet of a spreadsheet workbook."""

import re
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from assess.errors import InputError, some, suggest
from assess.io.tables.cells import COMMENT
from assess.io.tables.header import SEARCHED_ROWS, Block, RowSource, find_header, no_header
from assess.io.text import open_archive
from assess.results.remarks import note
from assess.spec import limits
from assess.spec.tables import TableOptions

_FILLED_CELL = re.compile(rb'<(?:\w+:)?c [^<>]*?\br="([A-Z]{1,7})(\d{1,12})"[^<>]*(?<!/)>')


def open_workbook(path: Path, options: TableOptions, expect: set[str]) -> RowSource:
    """The sheet that the settings name; otherwise the one visible sheet with the most expected columns."""
    if zipfile.is_zipfile(path):
        _check_extent(path)
    try:
        with open(path, "rb") as file:
            workbook = CalamineWorkbook.from_filelike(file)
        names = _sheet_names(workbook, options.sheet, path)
        sheets = {name: workbook.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in names}
    except BaseException as error:
        # A panic of the Rust library on a damaged file has a class that cannot be imported.
        if not isinstance(error, CalamineError) and type(error).__name__ != "PanicException":
            raise
        cause = f"this is not a workbook that can be read ({error})"
        raise InputError(cause, str(path), "Save it again, as .xlsx without a password or as .csv.") from None

    first = (options.header or 1) - 1
    headers = {
        name: header
        for name, rows in sheets.items()
        if (header := find_header(list(enumerate(rows[first:][:SEARCHED_ROWS], first + 1)), expect, options.header))
    }
    if not headers:
        raise no_header(str(path), expect)
    merits = {name: (header.matches, header.splits, name.lower() in expect) for name, header in headers.items()}
    best = [name for name, merit in merits.items() if merit == max(merits.values())]
    if len(best) > 1:
        remedy = f'Choose one: {{ file = "{path.name}", sheet = "{best[0]}" }}.'
        raise InputError(f"several sheets could hold the table: {some(best)}", str(path), remedy)
    name = best[0]
    label = f"{path}, sheet '{name}'" if len(workbook.sheet_names) > 1 else str(path)
    chosen = note("sheet", f"{path}: the sheet '{name}' was read; the setting `sheet` chooses another.")
    notes = [chosen] if len(headers) > 1 else []
    return RowSource(
        label, headers[name].cells, _blocks(sheets[name], headers[name].line), len(sheets[name]), "", notes
    )


def _sheet_names(workbook: CalamineWorkbook, wanted: str | int | None, path: Path) -> list[str]:
    names = workbook.sheet_names
    if wanted is None:
        return [
            sheet.name
            for sheet in workbook.sheets_metadata
            if sheet.typ == SheetTypeEnum.WorkSheet and sheet.visible == SheetVisibleEnum.Visible
        ]
    if isinstance(wanted, int) and wanted <= len(names):
        return [names[wanted - 1]]
    if matches := [name for name in names if name.strip().lower() == str(wanted).strip().lower()]:
        return matches
    raise InputError(f"the workbook has no sheet '{wanted}'", str(path), suggest(str(wanted), names))


def _check_extent(path: Path) -> None:
    """A sheet is loaded as a full rectangle, so one cell in a far corner would exhaust the memory."""
    with open_archive(path) as archive:
        for name in archive.namelist():
            if "worksheets/" not in name or not name.endswith(".xml"):
                continue
            rows = columns = 0
            with archive.open(name) as member:
                tail = b""
                while block := member.read(1 << 20):
                    cells = _FILLED_CELL.findall(tail + block)
                    tail = block[-200:]
                    rows = max([rows, *(int(row) for _, row in cells)])
                    columns = max([columns, *map(_column_number, {letters for letters, _ in cells})])
                    if rows * columns > limits.MAX_SHEET_CELLS:
                        cause = f"a sheet spans more cells than the limit of {limits.MAX_SHEET_CELLS:,}"
                        raise InputError(cause, str(path), "Delete stray cells far from the table, or save it as .csv.")


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(letters)))


def _blocks(rows: list[list[Any]], header_line: int) -> Iterator[Block]:
    kept = [
        # True equals 1 as a dictionary key, so it is made text before the cells are pooled.
        (line, [str(cell) if isinstance(cell, bool) else cell for cell in row])
        for line, row in enumerate(rows[header_line:], header_line + 1)
        if not (isinstance(row[0], str) and COMMENT.match(row[0]) and not any(row[1:]))
    ]
    yield [row for _, row in kept], np.array([line for line, _ in kept], dtype=int)
