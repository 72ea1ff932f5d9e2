"""Tables from files or data frames, and the choice of their rows."""

import operator
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from assess.errors import InputError, suggest
from assess.io.tables import Table, TableOptions, read_table
from assess.io.tables.cells import column_name

Data: TypeAlias = pd.DataFrame | str | Path
Where = Mapping[str, Any] | Sequence[str] | str | None

_ORDERINGS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


def open_table(
    data: Data, required: Iterable[str], optional: Iterable[str] = (), options: TableOptions | None = None
) -> Table:
    """The named columns of a file or a data frame."""
    required = [column_name(name) for name in required]
    wanted = {*required, *map(column_name, optional)}
    if isinstance(data, pd.DataFrame):
        kept = [column_name(header) in wanted for header in data.columns]
        table = Table.from_frame(data.loc[:, kept], "the data frame", options)
    elif isinstance(data, str | Path):
        table = read_table(Path(data), options, expect=wanted, only_expected=True)
    else:
        raise InputError(f"the data are a {type(data).__name__}", remedy="Give a pandas DataFrame or a file's path.")
    for name in required:
        if name not in table:
            known = data.columns if isinstance(data, pd.DataFrame) else read_table(Path(data), options).columns
            raise InputError(f"there is no column '{name}'", table.label, suggest(name, known))
    return table


def refuse(table: Table, wrong: np.ndarray, cause: str, remedy: str = "Correct it.") -> None:
    """Fail at the first row that `wrong` marks, if any."""
    if wrong.any():
        others = f" (and in {wrong.sum() - 1} more rows)" if wrong.sum() > 1 else ""
        raise InputError(cause + others, table.where(int(wrong.argmax())), remedy)


def same_label(label: object) -> str | float:
    """What a label is compared by, so that 07, 7 and 7.0 are one area."""
    try:
        number = float(str(label))
    except ValueError:
        return str(label).strip()
    return number if np.isfinite(number) else str(label).strip()


def rows_labelled(table: Table, column: str, value: object) -> np.ndarray:
    """The rows that hold this value, of which there must be some."""
    codes, labels = table.categories(column)
    matching = np.array([same_label(label) == same_label(value) for label in labels], bool)
    if not matching[codes].any():
        known = [label for label in labels[np.unique(codes)] if label]
        raise InputError(f"no row has {column} = {value}", table.label, suggest(str(value), known))
    for label in labels[~matching]:
        if label.casefold() == str(value).casefold():
            table.notes.append(f"Column '{column}' holds both '{value}' and '{label}', which are taken to differ.")
    return matching[codes]


class Condition(NamedTuple):
    column: str
    relation: str
    value: Any


def parse_conditions(where: Where) -> list[Condition]:
    """Conditions from {"sex": "M", "year": [2001, 2002]}, or from texts such as "sex=M" and "age<50"."""
    if isinstance(where, Mapping):
        lists = {column: value if pd.api.types.is_list_like(value) else [value] for column, value in where.items()}
        if empty := [column for column, values in lists.items() if not len(values)]:
            raise InputError(f"no value is given for {empty[0]}", remedy="List the values to keep.")
        return [Condition(column_name(column), "=", value) for column, values in lists.items() for value in values]
    conditions = []
    for text in [where] if isinstance(where, str) else where or []:
        parts = re.fullmatch(r"\s*(.+?)\s*(<=|>=|!=|==|=|<|>)\s*(.+?)\s*", text)
        if parts is None or (parts[2] in _ORDERINGS and isinstance(same_label(parts[3]), str)):
            raise InputError(f"'{text}' is not a condition", remedy="Write it like sex=M, sex!=U or 'age<50'.")
        conditions.append(Condition(column_name(parts[1]), parts[2].replace("==", "="), parts[3]))
    return conditions


def select_rows(table: Table, conditions: list[Condition]) -> Table:
    """The rows that meet every condition. Several values for one column are alternatives."""
    keep = np.ones(len(table), bool)
    alternatives: dict[str, np.ndarray] = {}
    for column, relation, value in conditions:
        if relation == "=":
            alternatives[column] = rows_labelled(table, column, value) | alternatives.get(column, False)
        elif relation == "!=":
            keep &= ~rows_labelled(table, column, value)
        else:
            numbers = table.numbers(column, missing=True)
            keep &= _ORDERINGS[relation](numbers, float(value))
    for rows in alternatives.values():
        keep &= rows
    if not keep.any():
        cause = "no row meets all the conditions" if conditions else "the table has no rows"
        raise InputError(cause, table.label, "Loosen or remove a condition." if conditions else "")
    return table if keep.all() else table.take(keep)
