"""The table of hauls, with the time, effort, catch and sampling unit of each, and the filters and keys of surveys."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import pandas as pd

from assess.errors import InputError, Problems, some, suggest
from assess.io.tables import InputTable
from assess.io.tables.cells import cell_text, column_name, label_key
from assess.spec import limits
from assess.spec.surveys import Code, ColumnUnits, Except, Filters, GridUnits, HaulTable, Interval, Survey

Item = TypeVar("Item")
_TRUTH_VALUES = {"true": "1", "false": "0"}


def listed(value: Item | tuple[Item, ...]) -> tuple[Item, ...]:
    return value if isinstance(value, tuple) else (value,)


def require(table: InputTable, columns: Iterable[tuple[str, str]]) -> None:
    """Report each absent column with the setting that names it."""
    problems = Problems()
    for setting, header in columns:
        if header not in table:
            remedy = f"{suggest(header, table.headers)} The setting `{setting}` names it."
            problems.add(f"there is no column '{header}'", table.label, remedy)
    problems.raise_any()


def warn_of_unused(table: InputTable, used: Iterable[str], likely: Mapping[str, Iterable[str]]) -> None:
    """A column of counts or effort that the stock file forgets to name would change every result."""
    unused = set(table.headers) - set(map(column_name, used))
    for setting, headers in likely.items():
        for header in sorted(unused.intersection(headers)):
            reason = f'no setting names it. If it should be used, set {setting} = "{header}"'
            table.skip_columns([header], reason, warn=True)


def amounts(table: InputTable, name: str, *, missing: bool = True) -> np.ndarray:
    """A column that cannot be negative."""
    values = table.numbers(name, missing=missing)
    table.refuse(name, values < 0, "is negative", "If it stands for a missing value, list it in the setting `missing`.")
    table.refuse(name, values > limits.MAX_AMOUNT, f"is past the limit of {limits.MAX_AMOUNT:g}")
    return values


def labels(table: InputTable, name: str) -> np.ndarray:
    """A column of names, none of which may be missing."""
    texts = table.texts(name)
    table.refuse(name, texts == "", "is missing", "Fill it in, or leave the row out with the setting `where`.")
    return texts


def among(texts: np.ndarray, codes: Iterable[Code]) -> np.ndarray:
    """Which texts are one of the codes, in any case. A code given as a number also matches 01, 1,0 and TRUE."""
    words = {label_key(cell_text(code)) for code in codes}
    numbers = [code for code in codes if not isinstance(code, str)]
    spelled = [_TRUTH_VALUES.get(text.lower(), text.replace(",", ".")) for text in texts]
    values = pd.to_numeric(pd.Series(spelled, dtype=object), errors="coerce")
    return np.array([label_key(text) in words for text in texts], dtype=bool) | values.isin(numbers).to_numpy()


def selected(table: InputTable, filters: Filters) -> np.ndarray:
    """Which rows pass every filter."""
    keep = np.ones(len(table), bool)
    for name, wanted in filters.items():
        if isinstance(wanted, Interval):
            values = table.numbers(name, missing=True)
            lowest = -np.inf if wanted.lowest is None else wanted.lowest
            highest = np.inf if wanted.highest is None else wanted.highest
            passes = (values >= lowest) & (values <= highest)
        else:
            codes, texts = table.categories(name)
            named: tuple[Code, ...] = listed(wanted.values if isinstance(wanted, Except) else wanted)
            for code in named:
                if not among(texts, [code]).any():
                    table.warn("unmatched-filter", f"no row has {name} = {code}. {suggest(str(code), texts)}")
            passes = among(texts, named)[codes] != isinstance(wanted, Except)
        keep &= passes
        if len(table) and not keep.any():
            remedy = f"The column holds {some(sorted(table.categories(name)[1]), 12)}."
            raise InputError(f"no row is left by the filter on '{name}'", table.label, remedy)
    return keep


def keys_by_row(table: InputTable, names: Iterable[str]) -> np.ndarray:
    codes, keys = haul_keys(table, names)
    return keys[codes]


def filtered_out(filters: Filters) -> str:
    return f"by the filter on {some(filters)}"


def haul_keys(table: InputTable, names: Iterable[str]) -> tuple[np.ndarray, np.ndarray]:
    """The haul of each row as `codes` and distinct `keys`. The parts of a key are joined by colons."""
    codes, keys = np.zeros(len(table), np.int64), np.array([""], dtype=object)
    for position, name in enumerate(names):
        part, texts = table.categories(name, exact=True)
        codes, pairs = pd.factorize(codes * len(texts) + part)
        keys = keys[pairs // len(texts)] + (":" if position else "") + texts[pairs % len(texts)]
    return codes, keys


_RECTANGLE_LETTERS = "ABCDEFGHJKLM"  # ICES has no I


def grid_cells(latitude: np.ndarray, longitude: np.ndarray, height: float, width: float) -> list[str]:
    """Each position's cell, named by its south-west corner."""
    south, west = _below(latitude, height) * height, _below(longitude, width) * width
    return [f"{y + 0.0:.10g}N {x + 0.0:.10g}E" for y, x in zip(south.tolist(), west.tolist(), strict=True)]


def ices_rectangles(latitude: np.ndarray, longitude: np.ndarray) -> list[str]:
    """Each position's statistical rectangle, such as 39F7; empty outside 36-85.5 N and 44 W-69 E."""
    rows, degrees = _below(latitude - 36, 0.5).astype(int) + 1, _below(longitude, 1).astype(int)
    return [
        # The letter A covers only four degrees, which are numbered from 44 W.
        f"{row:02d}{_RECTANGLE_LETTERS[degree // 10 + 5]}{degree + 44 if degree < -40 else degree % 10}"
        if 1 <= row <= 99 and -44 <= degree < 69
        else ""
        for row, degree in zip(rows.tolist(), degrees.tolist(), strict=True)
    ]


def _below(degrees: np.ndarray, size: float) -> np.ndarray:
    # Rounded first, since 0.3 / 0.1 is just under 3.
    return np.floor(np.round(degrees / size, 9))


_OTHER_UNIT = 5  # the least factor between the usual efforts of two years that points to another unit
_CATCHES = ("catch_number", "catch_weight", "sample_weight")
_TIMES = ("year", "step", "quarter", "month", "date")
_OPTIONAL = (*_TIMES, "area", "effort", "stratum", "latitude", "longitude", *_CATCHES)


@dataclass(frozen=True)
class HaulRows:
    """The hauls that are used."""

    frame: pd.DataFrame  # name, year, step, effort and unit; area, stratum and catches if they are given
    table: InputTable  # the same rows as they stand in the file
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
    table: InputTable, columns: HaulTable, survey: Survey, step_months: Sequence[float], *, repeated: bool
) -> HaulRows:
    """With `repeated`, the table has a row for each fish, and the rows of a haul must agree."""
    named = haul_columns(survey, columns)
    require(table, named)
    key = listed(columns.haul)
    codes, keys = haul_keys(table, key)
    keep = selected(table, columns.where)
    lost = len(keys) - len(np.unique(codes[keep]))
    if lost and not repeated and len(keys) < len(table):
        table.warn(
            "empty-hauls-lost",
            f"hauls have several rows, and the filter leaves none of {lost:,} hauls. If it picks a species, these are "
            "hauls with no catch, and an index without them is too high: give each a row with 0.",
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


def _refuse_duplicate(table: InputTable, codes: np.ndarray, keys: np.ndarray, repeats: np.ndarray) -> None:
    code = codes[repeats[0]]
    more = f" ({len(repeats):,} rows repeat a haul)" if len(repeats) > 1 else ""
    cause = f"the haul '{keys[code]}' is duplicated: it is also at {table.where(int(np.argmax(codes == code)))}{more}"
    remedy = 'Remove one row. If hauls are numbered anew each year, name several columns: haul = ["year", "station"].'
    raise InputError(cause, table.where(repeats[0]), remedy)


def _check_agreement(table: InputTable, codes: np.ndarray, keys: np.ndarray, names: list[str]) -> None:
    first = np.zeros(len(keys), int)
    distinct, rows = np.unique(codes, return_index=True)
    first[distinct] = rows
    for name in names:
        values, _ = table.categories(name)
        remedy = 'If samples are numbered anew each year, name several columns: haul = ["year", "sample"].'
        table.refuse(name, values != values[first[codes]], "differs from an earlier row of the same haul", remedy)


def _usable(table: InputTable, names: np.ndarray, columns: HaulTable, survey: Survey) -> tuple[InputTable, np.ndarray]:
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


def _effort(table: InputTable, name: str, survey: Survey) -> np.ndarray:
    effort = amounts(table, name)
    # DATRAS's stations without oxygen are not trawled. Their catch is 0 for any effort.
    return np.where(~(effort > 0) & among(table.texts("haulval"), ["N"]), 60.0, effort) if survey.datras else effort


def _frame(
    table: InputTable, names: np.ndarray, columns: HaulTable, survey: Survey, step_months: Sequence[float]
) -> pd.DataFrame:
    frame = {
        "name": names,
        "year": _years(table, columns),
        "step": _steps(table, columns, survey.step, step_months),
        "effort": _effort(table, columns.effort, survey) if columns.effort else np.ones(len(table)),
        "unit": _units(table, columns, survey) if unit_system(survey) else names,
    }
    for setting in ("effort", *_CATCHES):
        if name := getattr(columns, setting):
            if setting != "effort":
                frame[setting] = amounts(table, name)
            table.warn_of_sentinels(name, frame[setting])
    if columns.effort and not (survey.datras or columns).checked:
        _warn_of_another_unit(table, columns.effort, frame["year"], frame["effort"])
    if columns.area or survey.area:
        frame["area"] = labels(table, columns.area) if columns.area else np.full(len(table), survey.area, object)
    if columns.stratum:
        frame["stratum"] = strata = labels(table, columns.stratum)
        if isinstance(survey.strata, dict):
            unknown = ~pd.Index(strata).isin(list(survey.strata))
            remedy = (
                f"{suggest(strata[unknown.argmax()], survey.strata)} Or leave its hauls out with the setting `where`."
            )
            table.refuse(columns.stratum, unknown, "has no size in the setting `strata`", remedy)
    return pd.DataFrame(frame)


def _warn_of_another_unit(table: InputTable, name: str, years: np.ndarray, effort: np.ndarray) -> None:
    usual = pd.Series(effort).groupby(years).median()
    factors = usual / usual.shift()
    for year in factors.index[np.abs(np.log(factors)) > np.log(_OTHER_UNIT)]:
        text = (
            f"the usual '{name}' of a haul is {usual[year]:.4g} in {year}, and {usual.shift()[year]:.4g} before. In "
            "another unit, it makes the index wrong by that factor. If it is right, set checked = true for this file."
        )
        table.warn_if(years == year, "effort-unit", text)


def _units(table: InputTable, columns: HaulTable, survey: Survey) -> np.ndarray:
    if isinstance(survey.units, ColumnUnits):
        return table.texts(survey.units.column)
    if isinstance(survey.units, GridUnits):
        return np.array(grid_cells(*_positions(table, columns), *_cell_size(survey.units)), dtype=object)
    rectangles = np.array(ices_rectangles(*_positions(table, columns)), dtype=object)
    remedy = "Check the latitude and the longitude, or use units = { grid = [0.5, 1] }."
    table.refuse(str(columns.latitude), rectangles == "", "belongs to a position outside the ICES rectangles", remedy)
    return rectangles


def _positions(table: InputTable, columns: HaulTable) -> tuple[np.ndarray, np.ndarray]:
    remedy = "Give decimal degrees. If it stands for a missing value, list it in the setting `missing`."
    north, east = str(columns.latitude), str(columns.longitude)
    latitude, longitude = table.numbers(north, missing=True), table.numbers(east, missing=True)
    table.refuse(north, np.abs(latitude) > 90, "is not a latitude", remedy)
    table.refuse(east, (longitude < -180) | (longitude > 360), "is not a longitude", remedy)
    return latitude, np.where(longitude >= 180, longitude - 360, longitude)


def _cell_size(units: GridUnits) -> tuple[float, float]:
    return units.grid if isinstance(units.grid, tuple) else (units.grid, units.grid)


_FIX_THE_STEP = "Give every haul one step with the survey's setting `step`"


def _years(table: InputTable, columns: HaulTable) -> np.ndarray:
    if columns.date and not columns.year:
        return _years_of(table.dates(columns.date))
    name = columns.year or "year"
    values = table.integers(name)
    table.refuse(name, (values < 0) | (values > 9999), "is not a year")
    return values


def _steps(table: InputTable, columns: HaulTable, fixed: int | None, step_months: Sequence[float]) -> np.ndarray:
    """The step of each haul, from 1."""
    if fixed is not None and fixed > len(step_months):
        raise InputError(f"the survey is in step {fixed}, but the model's year has {len(step_months)}", table.label)
    if columns.step:
        return _counted_from_one(table, columns.step, len(step_months), "a step of the model's year")
    if fixed is not None or len(step_months) == 1:
        return np.full(len(table), fixed or 1)
    ends = np.cumsum(step_months)[:-1]
    if columns.date:
        dates = table.dates(columns.date)
        remedy = f"Correct it. If a survey runs over New Year: {_FIX_THE_STEP.lower()}."
        table.refuse(columns.date, _years_of(dates) != _years(table, columns), "is not in the haul's year", remedy)
        months = dates.astype("datetime64[M]")
        days = (months + 1).astype("datetime64[D]") - months.astype("datetime64[D]")
        elapsed = months.astype(int) % 12 + ((dates - months).astype(int) + 0.5) / days.astype(int)
        return np.searchsorted(ends, elapsed) + 1
    name = columns.month or columns.quarter
    if name:
        span, word = (1, "a month") if columns.month else (3, "a quarter")
        end = span * _counted_from_one(table, name, 12 // span, word)
        first, last = np.searchsorted(ends, end - span + 1e-6), np.searchsorted(ends, end - 1e-6)
        remedy = f"{_FIX_THE_STEP}, or name a date column."
        table.refuse(name, first != last, "spans several steps of the model", remedy)
        return first + 1
    remedy = f"{_FIX_THE_STEP}, or name a column of the hauls as step, quarter, month or date."
    raise InputError(f"the model's year has {len(step_months)} steps, and the hauls' is not given", table.label, remedy)


def _years_of(dates: np.ndarray) -> np.ndarray:
    return dates.astype("datetime64[Y]").astype(int) + 1970


def _counted_from_one(table: InputTable, name: str, last: int, meaning: str) -> np.ndarray:
    values = table.integers(name)
    table.refuse(name, (values < 1) | (values > last), f"is not {meaning}, from 1 to {last}")
    return values
