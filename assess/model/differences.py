"""What differs between two models: entries of their stock files, and rows of their tables."""

import json
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from assess.spec.document import dotted, entry
from assess.spec.section import Path, Section
from assess.spec.specification import Specification
from assess.spec.tables import TEXT_COLUMNS, WHOLE_COLUMNS, Rows

SETTING, REVISED, NEW = "setting", "revised", "new rows"
_KEYS = (*WHOLE_COLUMNS, *TEXT_COLUMNS, "length", "length_to", "group", "plus", "age_to")
_SAME = 1e-9


class Difference(NamedTuple):
    """`row` says which rows of a table. What one model lacks is ""."""

    kind: str
    path: Path
    row: str
    old: str
    new: str

    @property
    def entry(self) -> str:
        return dotted(self.path)


def differences(old: Specification, new: Specification) -> list[Difference]:
    """Of models from `model_in`, which gives any files one form.

    Rows after the last of the old model are new. Start values of estimated parameters are left out.
    """
    tables = old.tables.keys() & new.tables.keys()
    found = [own for own in _settings(old.document, new.document, (), tables) if not _states_the_default(own, old, new)]
    for path in (path for path in new.tables if path in tables):
        found += _rows(path, old.tables[path], new.tables[path], old.years[-1])
    held = [{name: own.value for name, own in spec.settings.items() if own.estimate is False} for spec in (old, new)]
    for name in (name for name in held[0] | held[1] if held[0].get(name) != held[1].get(name)):
        found.append(Difference(SETTING, ("parameter_file",), name, *[_text(own.get(name)) for own in held]))
    return found


def _settings(old: object, new: object, path: Path, tables: set[Path]) -> Iterator[Difference]:
    if path in tables and path[0] != "components":  # only the options of a table of values are settings
        old, new = (
            {key: own[key] for key in ("absent",) if isinstance(own, dict) and key in own} for own in (old, new)
        )
    elif path in tables and not (entry(old, ["survey"]) or entry(new, ["survey"])):
        return
    if path in (("parameter_file",), ("surveys",)) or old == new:
        return
    if isinstance(old, dict) and isinstance(new, dict):
        estimated = all("start" in own and own.get("estimate", True) for own in (old, new))
        for key in (key for key in old | new if not (estimated and key == "start")):
            yield from _settings(old.get(key), new.get(key), (*path, key), tables)
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new) and isinstance(old[0], dict):
        for position, pair in enumerate(zip(old, new, strict=True)):
            yield from _settings(*pair, (*path, position), tables)
    else:
        yield Difference(SETTING, path, "", _text(old), _text(new))


def _states_the_default(found: Difference, old: Specification, new: Specification) -> bool:
    """Whether one model leaves out a key, and the other gives it the value that it has anyway."""
    values: list[Any] = [old.file, new.file]
    for key in found.path:
        values = [getattr(own, str(key), None) if isinstance(own, Section) else entry(own, [key]) for own in values]
    return "" in (found.old, found.new) and isinstance(values[0], int | float | str) and values[0] == values[1]


def _text(value: object) -> str:
    value = value.item() if isinstance(value, np.generic) else value
    if value is None or (isinstance(value, float) and np.isnan(value)):
        return ""
    if isinstance(value, float):
        return f"{value:.10g}"
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def earlier(rows: Rows, like: Rows, last_year: int) -> np.ndarray:
    """The mask of the rows that are no later than the last of `like` up to this year."""
    axis = next((axis for axis in ("year", "cohort") if axis in rows and axis in like), None)
    if axis is None:
        return np.ones(len(rows), bool)
    times, known = (
        own[axis] + (own["step"] / 1000 if "step" in rows and "step" in like else 0.0) for own in (rows, like)
    )
    return np.asarray(times <= known[known < last_year + 1].max(initial=-np.inf))


def _rows(path: Path, old: Rows, new: Rows, last_year: int) -> Iterator[Difference]:
    keys = [[key for key in own.columns if key in _KEYS] for own in (old, new)]
    if set(keys[0]) != set(keys[1]):
        yield Difference(REVISED, path, "its columns", *[", ".join(own.columns) for own in (old, new)])
        return
    frames = [pd.DataFrame(own.columns) for own in (old, new)]
    masks = [earlier(own, old, last_year) for own in (old, new)]
    yield from _cells(path, keys[1], *[frame[mask] for frame, mask in zip(frames, masks, strict=True)])
    before, after = (frame[~mask] for frame, mask in zip(frames, masks, strict=True))
    if len(after) and any(_cells(path, keys[1], before, after)):
        axis = "year" if "year" in new else "cohort"
        span = " to ".join(dict.fromkeys(str(int(end)) for end in (after[axis].min(), after[axis].max())))
        yield Difference(NEW, path, f"{axis} {span}", "", "1 row" if len(after) == 1 else f"{len(after):,} rows")


def _cells(path: Path, keys: list[str], old: pd.DataFrame, new: pd.DataFrame) -> Iterator[Difference]:
    """Rows that have the same keys are paired in their order."""
    numbered = [own.assign(repeat=own.groupby(keys, dropna=False).cumcount() if keys else 0) for own in (old, new)]
    measures = [name for name in dict.fromkeys([*old, *new]) if name not in keys]
    old, new = (own.set_index([*keys, "repeat"]).reindex(columns=measures) for own in numbered)
    old, new = old.align(new, axis=0)
    for name in measures:
        if object in (old[name].dtype, new[name].dtype) or not pd.api.types.is_numeric_dtype(old[name] + new[name]):
            same = old[name].map(_text) == new[name].map(_text)
        else:
            same = np.isclose(old[name], new[name], rtol=_SAME, atol=0, equal_nan=True)
        for labels, before, after in zip(old.index[~same], old[name][~same], new[name][~same], strict=True):
            row = [f"{key} {_text(own)}" for key, own in zip(keys, labels if keys else (), strict=False)]
            row = [text for text in row if not text.startswith("plus ")]
            if len(measures) > 1:
                row.append(name)
            yield Difference(REVISED, path, ", ".join(row), _text(before), _text(after))


def difference_table(found: list[Difference]) -> pd.DataFrame:
    return pd.DataFrame(
        [(own.kind, own.entry, own.row, own.old, own.new) for own in found],
        columns=["kind", "entry", "row", "old", "new"],
    )
