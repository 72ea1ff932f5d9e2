"""The table of hauls."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from assess.errors import InputError, some, suggest
from assess.io.hauls import timing
from assess.io.hauls.columns import Remarks, among, amounts, filtered_out, haul_keys, labels, listed, require, selected
from assess.io.hauls.positions import grid_cells, ices_rectangles
from assess.io.tables import Table
from assess.io.tables.cells import column_name
from assess.spec import limits
from assess.spec.surveys import ColumnUnits, GridUnits, HaulTable, Survey

_OTHER_UNIT = 5  # the least factor between the usual efforts of two years that points to another unit
_CATCHES = ("catch_number", "catch_weight", "sample_weight")
_OPTIONAL = (
    "year",
    "step",
    "quarter",
    "month",
    "date",
    "area",
    "effort",
    "stratum",
    "latitude",
    "longitude",
    *_CATCHES,
)


@dataclass(frozen=True)
class HaulRows:
    """The hauls that are used."""

    frame: pd.DataFrame  # name, year, step, effort and unit; area, stratum and catches if they are given
    table: Table  # the same rows as they stand in the file
    known: pd.Index  # the keys of all hauls, also those that were left out
    lines: np.ndarray  # of all rows that passed the filter


def haul_columns(survey: Survey, columns: HaulTable) -> list[tuple[str, str]]:
    """Each setting that names a column, with that name."""
    named = [("haul", name) for name in listed(columns.haul)]
    named += [(setting, getattr(columns, setting)) for setting in _OPTIONAL if getattr(columns, setting)]
    named += [("where", name) for name in columns.where]
    if not columns.year and not columns.date:
        named.append(("year", "year"))
    if isinstance(survey.units, ColumnUnits):
        named.append(("units", survey.units.column))
    return named


def unit_system(survey: Survey) -> str | None:
    if isinstance(survey.units, ColumnUnits):
        return column_name(survey.units.name or survey.units.column)
    if isinstance(survey.units, GridUnits):
        height, width = _cell_size(survey.units)
        return f"grid of {height:g} by {width:g} degrees"
    return "ices-rectangles" if survey.units == "ices-rectangles" else None


def read_hauls(
    table: Table, columns: HaulTable, survey: Survey, step_months: Sequence[float], remarks: Remarks, *, repeated: bool
) -> HaulRows:
    """With `repeated`, the table has a row for each fish, and the rows of a haul must agree."""
    named = haul_columns(survey, columns)
    require(table, named)
    key = listed(columns.haul)
    codes, keys = haul_keys(table, key)
    keep = selected(table, columns.where, remarks)
    if not repeated and len(keys) < len(table) and (lost := len(keys) - len(np.unique(codes[keep]))):
        remarks.warnings.append(
            f"{table.label}: hauls have several rows, and the filter leaves none of {lost:,} hauls. If it picks a "
            "species, these are hauls with no catch, and an index without them is too high: give each a row with 0."
        )
    table, codes, lines = table.keep(keep, filtered_out(columns.where)), codes[keep], table.lines[keep]
    table.refuse(key[0], np.array([not name.strip(":") for name in keys], bool)[codes], "does not name a haul")
    first = ~pd.Series(codes).duplicated().to_numpy()
    if repeated:
        _check_agreement(table, codes, keys, [name for setting, name in named if setting != "where"])
    elif not first.all():
        _refuse_duplicate(table, codes, keys, np.flatnonzero(~first))
    table, names = table.take(first), keys[codes[first]]
    table, names = _usable(table, names, columns, survey)
    if not len(table):
        raise InputError("no haul is left", table.label, "Check the settings `where` and `skip`.")
    return HaulRows(_frame(table, names, columns, survey, step_months), table, pd.Index(keys, dtype=object), lines)


def _refuse_duplicate(table: Table, codes: np.ndarray, keys: np.ndarray, repeats: np.ndarray) -> None:
    code = codes[repeats[0]]
    more = f" ({len(repeats):,} rows repeat a haul)" if len(repeats) > 1 else ""
    cause = f"the haul '{keys[code]}' is duplicated: it is also at {table.where(int(np.argmax(codes == code)))}{more}"
    remedy = 'Remove one row. If hauls are numbered anew each year, name several columns: haul = ["year", "station"].'
    raise InputError(cause, table.where(repeats[0]), remedy)


def _check_agreement(table: Table, codes: np.ndarray, keys: np.ndarray, names: list[str]) -> None:
    first = np.zeros(len(keys), int)
    distinct, rows = np.unique(codes, return_index=True)
    first[distinct] = rows
    for name in names:
        values, _ = table.categories(name)
        remedy = 'If samples are numbered anew each year, name several columns: haul = ["year", "sample"].'
        table.refuse(name, values != values[first[codes]], "differs from an earlier row of the same haul", remedy)


def _usable(table: Table, names: np.ndarray, columns: HaulTable, survey: Survey) -> tuple[Table, np.ndarray]:
    faults = {}
    if columns.effort:
        faults["effort"] = ~(_effort(table, columns.effort, survey) > 1 / limits.MAX_AMOUNT)
    if isinstance(survey.units, ColumnUnits):
        faults["position"] = table.texts(survey.units.column) == ""
    elif unit_system(survey):
        faults["position"] = np.isnan(sum(_positions(table, columns)))
    usable = np.ones(len(table), bool)
    for lacking, wrong in faults.items():
        if not wrong.any():
            continue
        what = "position, and so no sampling unit" if lacking == "position" else "effort above zero"
        cause = f"{wrong.sum():,} of the hauls have no {what}: {some(names[wrong])}"
        if f"hauls-without-{lacking}" not in survey.skip:
            remedy = f'Fill it in, or leave them out with skip = ["hauls-without-{lacking}"].'
            raise InputError(cause, table.where(int(wrong.argmax())), remedy)
        table.keep(~wrong, f"no {what}")
        usable &= ~wrong
    return table.take(usable), names[usable]


def _effort(table: Table, name: str, survey: Survey) -> np.ndarray:
    effort = amounts(table, name)
    # DATRAS's stations without oxygen are not trawled. Their catch is 0 for any effort.
    return np.where(~(effort > 0) & among(table.texts("haulval"), ["N"]), 60.0, effort) if survey.datras else effort


def _frame(
    table: Table, names: np.ndarray, columns: HaulTable, survey: Survey, step_months: Sequence[float]
) -> pd.DataFrame:
    frame = {
        "name": names,
        "year": timing.years(table, columns),
        "step": timing.steps(table, columns, survey.step, step_months),
        "effort": _effort(table, columns.effort, survey) if columns.effort else np.ones(len(table)),
        "unit": _units(table, columns, survey) if unit_system(survey) else names,
    }
    frame |= {setting: amounts(table, name) for setting in _CATCHES if (name := getattr(columns, setting))}
    for setting in ("effort", *_CATCHES):
        if name := getattr(columns, setting):
            table.warn_of_sentinels(name, frame[setting])
    if columns.effort and not (survey.datras or columns).checked:
        _warn_of_another_unit(table, columns.effort, frame["year"], frame["effort"])
    if columns.area or survey.area:
        frame["area"] = labels(table, columns.area) if columns.area else np.full(len(table), survey.area, object)
    if columns.stratum:
        frame["stratum"] = strata = labels(table, columns.stratum)
        if isinstance(survey.strata, dict) and (unknown := ~pd.Index(strata).isin(list(survey.strata))).any():
            remedy = f"{suggest(strata[unknown][0], survey.strata)} Or leave its hauls out with the setting `where`."
            table.refuse(columns.stratum, unknown, "has no size in the setting `strata`", remedy)
    return pd.DataFrame(frame)


def _warn_of_another_unit(table: Table, name: str, years: np.ndarray, effort: np.ndarray) -> None:
    usual = pd.Series(effort).groupby(years).median()
    factors = usual / usual.shift()
    for year in factors.index[np.abs(np.log(factors)) > np.log(_OTHER_UNIT)]:
        table.warnings.append(
            f"{table.where(int(np.argmax(years == year)))}: the usual '{name}' of a haul is {usual[year]:.4g} in "
            f"{year}, and {usual.shift()[year]:.4g} before. In another unit, it makes the index wrong by that factor. "
            "If it is right, set checked = true for this file."
        )


def _units(table: Table, columns: HaulTable, survey: Survey) -> np.ndarray:
    if isinstance(survey.units, ColumnUnits):
        return table.texts(survey.units.column)
    if isinstance(survey.units, GridUnits):
        return np.array(grid_cells(*_positions(table, columns), *_cell_size(survey.units)), dtype=object)
    rectangles = np.array(ices_rectangles(*_positions(table, columns)), dtype=object)
    remedy = "Check the latitude and the longitude, or use units = { grid = [0.5, 1] }."
    table.refuse(str(columns.latitude), rectangles == "", "belongs to a position outside the ICES rectangles", remedy)
    return rectangles


def _positions(table: Table, columns: HaulTable) -> tuple[np.ndarray, np.ndarray]:
    remedy = "Give decimal degrees. If it stands for a missing value, list it in the setting `missing`."
    north, east = str(columns.latitude), str(columns.longitude)
    latitude, longitude = table.numbers(north, missing=True), table.numbers(east, missing=True)
    table.refuse(north, np.abs(latitude) > 90, "is not a latitude", remedy)
    table.refuse(east, (longitude < -180) | (longitude > 360), "is not a longitude", remedy)
    return latitude, np.where(longitude >= 180, longitude - 360, longitude)


def _cell_size(units: GridUnits) -> tuple[float, float]:
    return units.grid if isinstance(units.grid, tuple) else (units.grid, units.grid)
