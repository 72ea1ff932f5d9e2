"""From a table as it was saved to the columns that a model needs."""

import re

import numpy as np

from assess.errors import InputError, Problems, some, suggest
from assess.io.tables import Table
from assess.io.tables.cells import column_name
from assess.io.tables.wide import header_number
from assess.spec import formula
from assess.spec.components import DataComponent
from assess.spec.rows import TEXT_COLUMNS, VALUE_KEYS, WHOLE_COLUMNS, Layout, Rows
from assess.spec.specification import Specification
from assess.spec.values import Lookup

_SAME_AS = {
    "year": ("yr",),
    "step": ("quarter", "season"),
    "length": ("len", "length_from", "lngt"),
    "age": ("ages",),
    "area": ("region",),
}
# A column like these, left unread, would let rows that differ in it be added up or taken for one another.
_TELLING = ("month", "sex", "gear", "species", "survey", "country", "unit", "units")
_TONNES = re.compile(r"(?<![a-z])(k?t|tons?|tonnes?)(?![a-z])")


def headers_of(layout: Layout) -> list[str]:
    return [*layout.keys, *sum(layout.measures.values(), ()), *sum(_SAME_AS.values(), ())]


def _keys(table: Table, keys: tuple[str, ...], labels: tuple[str, ...], problems: Problems) -> dict[str, np.ndarray]:
    columns = {}
    for key in keys:
        header = next((name for name in (key, *_SAME_AS.get(key, ())) if name in table), None)
        if header is None:
            continue
        with problems.collect():
            if key in TEXT_COLUMNS or key in labels:
                columns[key] = table.texts(header, exact=True)
                table.refuse(header, columns[key] == "", "is missing", "Fill it in, or remove the row.")
            elif key in WHOLE_COLUMNS:
                columns[key] = table.integers(header)
                table.refuse(
                    header, np.abs(columns[key]) > (1000 if "age" in key else 100_000), f"is not a possible {key}"
                )
                if key == "age" and (plus := np.array([text.endswith("+") for text in table.texts(header)])).any():
                    columns["plus"] = plus * 1
            else:
                columns[key] = table.numbers(header, missing=key != "length", infinite=key == "length_to")
                table.refuse(header, columns[key] < 0, "is negative")
    return columns


def component_rows(table: Table, layout: Layout, component: DataComponent, spec: Specification) -> Rows:
    found = {
        name: next((header for header in headers if header in table), None) for name, headers in layout.measures.items()
    }
    if len(found) == 1 and None in found.values() and (across := _across(table, layout, component, spec)):
        table = table.melt(across, next(iter(found)))
        found = {name: name for name in found}
    table.require(*layout.required, *[header or name for name, header in found.items()])
    problems = Problems()
    columns = _keys(table, tuple(key for key in layout.keys if key not in found.values()), layout.labels, problems)
    for name, header in found.items():
        with problems.collect():
            columns[name] = table.numbers(str(header), missing=True)
    problems.raise_any()
    for header in (header for header in _TELLING if header in table and len(set(table.texts(header))) > 1):
        table.notes.append(
            f"{table.label}: the column '{header}' is not used, so rows that differ only in it count as one group."
        )
    return Rows(table.label, columns, table.lines)


def _across(table: Table, layout: Layout, component: DataComponent, spec: Specification) -> str | None:
    """What the numbers in the header of a wide table are."""
    open_keys = [
        key for key in layout.wide if key not in table and not any(name in table for name in _SAME_AS.get(key, ()))
    ]
    fitting = [key for key in open_keys if table.wide_columns(key)]
    if len(fitting) < 2:
        return fitting[0] if fitting else None
    if component.headers or bool(component.lengths) != bool(component.ages or component.age_groups):
        return component.headers or ("length" if component.lengths else "age")
    numbers, stocks = np.array(list(table.wide_columns("age").values())), spec.file.stocks.values()
    oldest, longest = max(stock.ages[1] for stock in stocks), max(stock.lengths[-1] for stock in stocks)
    if numbers.max() > 2 * oldest + 10 or (numbers % 1).any():
        return "length"
    if numbers.max() <= oldest and numbers.max() < longest / 4:
        return "age"
    remedy = 'Set headers = "age" or headers = "length" in the component.'
    raise InputError("the numbers in the header could be ages or lengths", table.label, remedy)


def value_rows(table: Table, form: Lookup, spec: Specification) -> Rows:
    """The rows of a table of values that belong to the fleet or stock whose value it is."""
    settings, problems = form.table, Problems()
    keys = [*VALUE_KEYS, *sum(_SAME_AS.values(), ())]
    others = [header for header in table.columns if header not in keys]
    wanted = [settings.column] if settings.column else [str(form.path[1]), str(form.path[-1]), "value"]
    header = next((name for name in map(column_name, wanted) if name in others), None)
    if header is None and not settings.column and len(others) == 1:
        header = others[0]
    if (
        header is None
        and not settings.column
        and others
        and all(header_number(name, "length") is None for name in others)
        and table.wide_columns("age")
    ):
        table, header = table.melt("age", "value"), "value"
    if header is None:
        remedy = suggest(settings.column, others) if settings.column else 'Name it: { file = "...", column = "..." }.'
        raise InputError(
            f"it is not clear which column holds the values ({some(others) or 'there is none'})", table.label, remedy
        )
    if len(others) > 1 and (unread := [name for name in _TELLING if name in others and name != header]):
        table.notes.append(f"{table.label}: the column '{unread[0]}' is not used.")
    columns = _keys(table, VALUE_KEYS, (), problems)
    columns.pop("plus", None)
    with problems.collect():
        columns["value"] = (
            _formulas(table, header) if settings.formulas else _numbers(table, header, settings.absent == "zero")
        )
    problems.raise_any()
    if len(columns) == 1 and len(table) > 1:
        remedy = 'Name the column of years, or of another key: { file = "...", columns = { year = "..." } }.'
        raise InputError(f"no column says what each row is for ({some(table.headers)})", table.label, remedy)
    in_kilograms = spec.file.units.weight == "kg" and form.path[-1] == "landings" and _TONNES.search(header)
    if in_kilograms and "scale" not in spec.document["fleets"][form.path[1]]:
        table.warnings.append(
            f"{table.label}: the column '{header}' speaks of tonnes, and the model's weights are kg. "
            "For tonnes, set scale = 1000 in the fleet."
        )
    rows = _own_rows(Rows(table.label, columns, table.lines), form, spec)
    if "year" in rows and (outside := np.count_nonzero(~np.isin(rows["year"], spec.years))):
        table.notes.append(f"{table.label}: {outside:,} rows lie outside the years of the model.")
    return rows


def _numbers(table: Table, header: str, empty_is_zero: bool) -> np.ndarray:
    values = table.numbers(header, missing=True)
    if not empty_is_zero and np.isnan(values).any():
        remedy = 'A missing value is not zero: fill it in. If it does mean 0, write { file = "...", absent = "zero" }.'
        raise InputError(f"'{header}' is missing", table.where(int(np.isnan(values).argmax())), remedy)
    return np.nan_to_num(values)


def _formulas(table: Table, header: str) -> np.ndarray:
    texts = table.texts(header, exact=True)
    for row, text in enumerate(texts):
        try:
            formula.parse(text)
        except InputError as error:
            raise InputError(error.cause, table.where(row), error.remedy) from None
    return texts.astype(object)


def _own_rows(rows: Rows, form: Lookup, spec: Specification) -> Rows:
    file = spec.file
    steps = len(file.time.steps)
    if "step" in rows and (wrong := np.flatnonzero((rows["step"] < 1) | (rows["step"] > steps))).size:
        raise InputError(
            f"a year has no step {rows['step'][wrong[0]]}", rows.where(wrong[0]), f"Steps run from 1 to {steps}."
        )
    for column, known in (("fleet", file.fleets), ("stock", file.stocks | file.foods), ("area", file.areas)):
        if column in rows and known:
            for row in np.flatnonzero(~np.isin(rows[column], list(known)))[:1]:
                raise InputError(
                    f"there is no {column} '{rows[column][row]}'", rows.where(row), suggest(rows[column][row], known)
                )
    if "fleet" in rows:
        if form.path[0] != "fleets":
            raise InputError(
                "the table has a column 'fleet', and this is no value of a fleet", rows.label, "Remove it."
            )
        rows = rows.take(rows["fleet"] == form.path[1])
        if not len(rows):
            raise InputError(f"no row is of the fleet '{form.path[1]}'", rows.label, "Add its rows.")
    if "area" in rows and not file.areas and len(set(rows["area"])) > 1:
        cause = f"the rows are of several areas ({some(dict.fromkeys(rows['area']))}), and the model has one"
        raise InputError(cause, rows.label, "List them in `areas`, or add the rows up.")
    dropped = ("fleet", *(() if file.areas else ("area",)))
    return Rows(rows.label, {name: column for name, column in rows.columns.items() if name not in dropped}, rows.lines)
