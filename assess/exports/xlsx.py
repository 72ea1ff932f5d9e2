"""A workbook with the tables of an advice sheet, in the model's own units."""

import io
from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr
import xlsxwriter
from xlsxwriter.format import Format
from xlsxwriter.worksheet import Worksheet

from assess.advice.projection import Projection
from assess.advice.reference import ReferencePoints
from assess.exports.assessment import ExportView
from assess.results.intervals import interval_name, series_table
from assess.results.tables import Table
from assess.results.units import CHANGE, PERCENT
from assess.version import __version__

Sheets = Iterator[tuple[str, str, pd.DataFrame]]  # each with its name, and what it holds


def workbook(own: ExportView) -> bytes:
    sheets = [*_summary(own), *_by_age(own), *_advice(own)]
    about = [("Title", own.title), ("Result", own.kind), ("Written by", f"assess {__version__}")]
    for key in (key for key in ("command", "data_digest") if key in own.attrs):
        about.append((key.replace("_", " ").capitalize(), own.attrs[key]))
    about += [(name, meaning) for name, meaning, _ in sheets]
    about += [("Warning", text) for text in (*own.texts("warning"), *own.result.warnings)]
    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"in_memory": True}) as book:
        for name, _, table in sheets:
            _write(book, name, table)
        sheet = _write(book, "About", pd.DataFrame(about, columns=["Item", "Text"]))
        sheet.set_column(1, 1, 120, book.add_format({"text_wrap": True}))
    return content.getvalue()


def _write(book: xlsxwriter.Workbook, name: str, table: pd.DataFrame) -> Worksheet:
    sheet = book.add_worksheet(name)
    sheet.freeze_panes(1, 1)
    heading = book.add_format({"bold": True, "text_wrap": True, "valign": "top", "bottom": 1})
    large, small = (book.add_format({"num_format": form}) for form in ("#,##0", "0.000"))
    for column, (title, cells) in enumerate(table.items()):
        _write_text(sheet, 0, column, str(title), heading)
        longest = max([14, *[len(cell) for cell in cells if isinstance(cell, str)]])
        sheet.set_column(column, column, min(longest, 50) + 2)
        for row, cell in enumerate(cells, 1):
            if isinstance(cell, str):
                _write_text(sheet, row, column, cell)
            elif np.isfinite(cell):
                look = large if abs(cell) >= 100 else small
                sheet.write_number(row, column, cell, None if isinstance(cell, int) else look)
    return sheet


def _write_text(sheet: Worksheet, row: int, column: int, text: str, *look: Format) -> None:
    """Write a cell as text, never as a formula, a link or a number."""
    text = text.encode(errors="replace").decode()
    if text.startswith("<r>"):  # XlsxWriter would take it for its own markup, unless it comes in pieces
        sheet.write_rich_string(row, column, text[0], text[1], text[2:], *look)
    elif text:
        sheet.write_string(row, column, text, *look)


def _heading(name: str, units: str) -> str:
    return name if units in ("", "1", "1/year") else f"{name} ({units})"


def _summary(own: ExportView) -> Sheets:
    columns: dict[str, object] = {"Year": own.years}
    for name in filter(own.has, ("recruits", "ssb", "biomass", "catch", "f_bar", "f", "depletion")):
        table, word, units = series_table(own.dataset, name), own.names[name], own.units(name)
        for end, suffix in (("estimate", ""), ("lower", ", low"), ("upper", ", high")):
            if end in table:
                columns[_heading(word + suffix, units)] = table[end].to_numpy()
        if name == "catch" and own.catch_parts["discards"].any():
            parts = {"Landings": own.catch_parts["landings"], "Dead discards": own.catch_parts["discards"]}
            columns |= {_heading(word, units): values.to_numpy() for word, values in parts.items()}
    remarks = {year: "The model covers only part of this year" for year in own.years if year not in own.whole_years}
    texts = ("No catch data: catch and F are assumptions", "No data inform the recruits: they are an assumption")
    for text, assumed in zip(texts, own.assumed, strict=True):
        remarks |= {year: f"{remarks[year]}. {text}" if year in remarks else text for year in own.years[assumed]}
    if remarks:
        columns["Remark"] = [remarks.get(year, "") for year in own.years]
    meaning = "The model's estimates. Catch is landings plus the discards that die."
    if own.attrs["has_maturity"]:
        meaning += f" SSB is {own.dataset['ssb'].attrs['timing']}."
    if own.has("depletion"):
        meaning += f" Depletion is {own.dataset['depletion'].attrs['long_name']}."
    if any(", low" in heading for heading in columns):
        meaning += f" Low and high: {interval_name(own.dataset)}."
    yield "Summary", meaning, pd.DataFrame(columns)


def _by_age(own: ExportView) -> Sheets:
    numbers = own.dataset["population"].sel(stock=list(own.spec.summary_stocks)).sum(["stock", "area", "length"])
    headings = [f"Age {age}+" if age == own.ages[-1] and own.plus_group else f"Age {age}" for age in own.ages]

    def table(values: xr.DataArray, units: str) -> pd.DataFrame:
        cells = values.sel(age=list(own.ages)).transpose("year", "age").values
        columns = [_heading(heading, units) for heading in headings]
        return pd.DataFrame(cells, pd.Index(own.years, name="Year"), columns).reset_index()

    meaning = "At the start of the year, without the recruits that arrive later in it."
    yield "Numbers at age", meaning, table(numbers, own.units("population"))
    yield "F at age", "Instantaneous fishing mortality, per year.", table(own.dataset["f_at_age"], "")


def _advice(own: ExportView) -> Sheets:
    if own.has("option_catch"):
        yield _sheet("Catch options", Projection(own.dataset).catch_options())
    if own.has("future_ssb_median"):
        headings = {
            f"future_{name}_{end}": _heading(f"{own.names[name]}, {word}", own.units(f"future_{name}_{end}"))
            for name in ("recruits", "ssb", "catch", "f_bar", "f")
            for end, word in (("median", "median"), ("lower", "low"), ("upper", "high"))
            if own.has(f"future_{name}_{end}")
        } | {"future_risk": "Risk (share)"}
        table = own.frame(*headings).rename(
            columns=headings | {"rule": "Rule", "scenario": "Scenario", "future_year": "Year"}
        )
        yield "Projection", f"Low and high hold {100 * own.attrs['level']:g}% of the futures.", table
    if own.has("reference_value"):
        yield from (_sheet(table.title, table) for table in ReferencePoints(own.dataset).estimates())


def _sheet(name: str, table: Table) -> tuple[str, str, pd.DataFrame]:
    units = {word: "share" if unit in (PERCENT, CHANGE) else unit for word, unit in table.units.items()}
    meaning = table.caption if table.title == name else f"{table.title}. {table.caption}"
    return name, meaning, table.table.rename(columns=lambda word: _heading(word, units.get(word, "")))
