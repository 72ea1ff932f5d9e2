"""Tables that are held in memory, and Python's values as those that a stock file can hold."""

from __future__ import annotations

import itertools
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from assess.errors import InputError, some
from assess.io.tables.cells import cell_text, with_index_as_columns
from assess.io.text import resolve


class HeldTable(str):
    """The name of a table whose `content` is in memory: a data frame, or the bytes of a CSV file inside a result.

    It stands in a document where the name of a file would, and so follows the model through edits and to workers.
    Messages call it `label`.
    """

    content: pd.DataFrame | bytes
    label: str

    def __new__(cls, name: str, content: pd.DataFrame | bytes = b"", label: str = "") -> HeldTable:
        held = super().__new__(cls, name)
        held.content, held.label = content, label
        return held

    def __deepcopy__(self, memo: object) -> HeldTable:
        return self


def held_tables(content: object) -> Iterator[HeldTable]:
    if isinstance(content, HeldTable):
        yield content
    elif isinstance(content, dict | list):
        for item in content.values() if isinstance(content, dict) else content:
            yield from held_tables(item)


class Sources:
    """Finds the tables that a document names, in memory or from `folder`. `files` lists those found on disk."""

    def __init__(self, folder: Path, document: object = None) -> None:
        self._folder, self._held = folder, {str(held): held for held in held_tables(document)}
        self.files: list[Path] = []

    def find(self, name: str, where: str = "") -> Path | HeldTable:
        if name in self._held:
            return self._held[name]
        self.files.append(resolve(self._folder, name, where))
        return self.files[-1]


class Converter:
    """Turns Python's values into those of TOML, and data frames into held tables.

    Equal frames become one table, as a file that is named twice is one. New tables get names that `document` lacks.
    """

    def __init__(self, document: object = None) -> None:
        self._taken = set(held_tables(document))
        self._keys: dict[HeldTable, list[str]] = {}

    def plain(self, value: object, key: str = "") -> Any:
        """`key` is the dotted name of the value. An entry that is None is left out."""
        if isinstance(value, pd.DataFrame | pd.Series):
            frame = _with_flat_labels(value, key)
            return _sizes_of_strata(frame, key) if key.rpartition(".")[2] == "strata" else self._held(frame, key)
        if isinstance(value, np.ndarray | np.generic | pd.Index | pd.api.extensions.ExtensionArray):
            value = _widened(value).tolist()
        if isinstance(value, Mapping):
            given = {str(name): item for name, item in value.items() if item is not None}
            return {name: self.plain(item, f"{key}.{name}".lstrip(".")) for name, item in given.items()}
        if isinstance(value, list | tuple | range):
            return [self.plain(item, f"{key}.{position}") for position, item in enumerate(value, 1)]
        if isinstance(value, os.PathLike):
            return os.fspath(value)
        if value is None or isinstance(value, str | int | float):
            return value
        remedy = "Give a number, text, a list, a dictionary or a pandas data frame."
        raise InputError(f"a stock file cannot hold a {type(value).__name__}", key, remedy)

    def _held(self, frame: pd.DataFrame, key: str) -> HeldTable:
        held = next((held for held in self._keys if frame.equals(held.content)), None)
        if held is None:
            names = (f"<data frame {number}>.csv" for number in itertools.count(1))
            held = HeldTable(next(name for name in names if name not in self._taken), frame.copy())
            self._taken.add(held)
        self._keys.setdefault(held, []).append(key.removesuffix(".file"))
        held.label = f"the data frame of {some(self._keys[held], 3)}"
        return held


def _widened(values: Any) -> Any:
    """Numbers of 32 bits as the decimals that they show. Otherwise 20.1 would become 20.100000381."""
    if str(values.dtype).lower() in ("float32", "float16"):
        return values.astype(str).astype(float)
    return values


def _with_flat_labels(table: pd.DataFrame | pd.Series, key: str) -> pd.DataFrame:
    """With one row of headers, and the named levels of the index as columns."""
    frame = table.to_frame("value" if table.name is None else table.name) if isinstance(table, pd.Series) else table
    headers = frame.columns
    while headers.nlevels > 1 and headers.get_level_values(0).nunique() == 1:  # as `pivot` leaves them
        headers = headers.droplevel(0)
    if headers.nlevels > 1:
        raise InputError("the columns of this data frame have several levels", key, "Make it long, with `stack`.")
    if headers.name in ("age", "length", "year"):
        headers = [f"{headers.name}{header}" if str(header)[:1].isdigit() else header for header in headers]
    frame = frame.set_axis(headers, axis=1)
    if _has_unnamed_years(frame):
        remedy = 'Name it, with `rename_axis("year")`, or remove it, with `reset_index(drop=True)`.'
        raise InputError("the index of this data frame looks like years, but has no name", key, remedy)
    frame = with_index_as_columns(frame).reset_index(drop=True)
    for position, dtype in enumerate(frame.dtypes):
        if dtype.kind == "f" and dtype.itemsize < 8:
            frame.isetitem(position, _widened(frame.iloc[:, position].to_numpy(f"f{dtype.itemsize}", na_value=np.nan)))
    return frame


def _has_unnamed_years(frame: pd.DataFrame) -> bool:
    """Whether an index without a name holds years or dates, and no column says when a row is from."""
    dated = {"year", "yr", "date", "cohort", "haul"} & {str(header).lower() for header in frame.columns}
    if dated or frame.empty or frame.index.names != [None]:
        return False
    return bool(frame.index.astype(str).str.match(r"(19|20)\d\d(\D|$)").all())


def _sizes_of_strata(frame: pd.DataFrame, key: str) -> dict[str, object]:
    if frame.shape[1] != 2:
        remedy = "Give two columns, the stratum and its size. A named index counts as the first."
        raise InputError(f"the table of strata has {frame.shape[1]} columns", key, remedy)
    names = frame.iloc[:, 0].map(cell_text)
    if names.duplicated().any():
        row = int(names.duplicated().argmax())
        raise InputError(f"the stratum '{names[row]}' is listed twice", f"{key}, row {row + 1}", "Remove one.")
    return dict(zip(names, frame.iloc[:, 1].tolist(), strict=True))
