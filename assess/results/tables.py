"""Tables of a result. Each is stated once, and serves the data set, the terminal, the page, CSV files and JSON."""

from __future__ import annotations

import html
import json
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import PurePath
from typing import TYPE_CHECKING, Generic, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from assess.results.units import CHANGE, PERCENT, RATE, WEIGHT, in_tonnes, short

if TYPE_CHECKING:
    import xarray as xr

Found = TypeVar("Found")
Variable = tuple[list[str], np.ndarray, dict[str, str]]


def variable(axes: str, values: ArrayLike, meaning: str, units: str = "1", table: str = "") -> Variable:
    """A variable of a data set. `axes` are names with spaces between them, and `table` is its CSV file, if any."""
    return axes.split(), np.asarray(values), {"long_name": meaning, "units": units, "table": table}


@dataclass(frozen=True)
class Table:
    """A table to be read. The columns of `table` are its headings, and `units` has their units by heading.

    `marked` is true for the cells that need attention, or for whole rows. A `folded` table opens on a click, and the
    terminal shows it only with --verbose.
    """

    title: str
    caption: str
    table: pd.DataFrame
    marked: np.ndarray | None = None
    folded: bool = False
    units: Mapping[str, str] = field(default_factory=dict)

    def shown(self) -> pd.DataFrame:
        """With a stock's weights in tonnes, shares as percentages, and the units in the headings."""
        table, headings = self.table.copy(), {}
        for heading, units in self.units.items():
            factor, label = (100.0, "%") if units in (PERCENT, CHANGE) else in_tonnes(units)
            if heading in table and label not in ("", "1", RATE):
                table[heading], headings[heading] = factor * table[heading], f"{heading} ({label})"
        return table.rename(columns=headings)


@dataclass(frozen=True)
class Column(Generic[Found]):
    """`value` computes the column from what a job found, or gives None where a model has no such column.

    A column without a `heading` is saved, but not shown. A heading may name attributes of the result in braces.
    """

    name: str
    heading: str
    meaning: str
    units: str
    value: Callable[[Found], ArrayLike | None]


def stored(name: str, heading: str, meaning: str, units: str = "1") -> Column[pd.DataFrame]:
    """A column that a job's data frame holds under the same name, if it has one."""
    return Column(name, heading, meaning, units, lambda frame: list(frame[name]) if name in frame else None)


@dataclass(frozen=True)
class Layout(Generic[Found]):
    """A table with one row for each label of `axis`. The data set holds a column as the variable AXIS_NAME."""

    axis: str
    file: str
    columns: Sequence[Column[Found]]

    def variables(self, found: Found, weight: str = "") -> dict[str, Variable]:
        """`weight` is the model's unit of weight."""
        variables = {}
        for column in self.columns:
            values = column.value(found)
            units = "1" if column.units in (PERCENT, CHANGE) else column.units.replace(WEIGHT, weight)
            if values is not None:
                variables[f"{self.axis}_{column.name}"] = variable(self.axis, values, column.meaning, units, self.file)
        return variables

    def table(self, dataset: xr.Dataset, title: str, caption: str = "", **words: object) -> Table:
        """Of the columns that the data set has. `words` fill the braces in headings, as its attributes do."""
        content, units = {self.axis.replace("_", " ").capitalize(): dataset[self.axis].values}, {}
        for column in self.columns:
            values = dataset.get(f"{self.axis}_{column.name}")
            if column.heading and values is not None:
                heading = column.heading.format_map(dataset.attrs | words)
                content[heading] = values.values
                units[heading] = column.units if column.units in (PERCENT, CHANGE) else values.attrs.get("units", "")
        return Table(title, caption, pd.DataFrame(content), units=units)


def frame_of(dataset: xr.Dataset, axis: str, *names: str) -> pd.DataFrame:
    """The variables AXIS_NAME that lie on this axis alone, indexed by its labels. Without names, all of them."""
    own = {
        str(name).removeprefix(f"{axis}_"): values.values
        for name, values in dataset.data_vars.variables.items()
        if values.dims == (axis,) and str(name).startswith(f"{axis}_")
    }
    index = pd.Index(dataset[axis].values if axis in dataset.dims else [], name=axis)
    return pd.DataFrame({name: own[name] for name in names or own if name in own}, index=index)


def rows_of(dataset: xr.Dataset, axis: str, *names: str) -> pd.DataFrame:
    """As `frame_of`, with the labels of the axis as the first column."""
    return frame_of(dataset, axis, *names).reset_index()


def _cell(value: object, units: str | None) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if not isinstance(value, float | np.floating):
        return str(value)
    if units in (PERCENT, CHANGE) and math.isfinite(value):
        return format(
            round(float(value), 1) + 0.0, "+.1f" if units == CHANGE else ".1f"
        )  # adding 0 drops the sign of -0
    return short(float(value))


def _rows(table: Table) -> list[list[str]]:
    """The headings, and then each row."""
    shown, units = table.shown(), [table.units.get(heading) for heading in table.table.columns]
    return [list(map(str, shown.columns)), *(list(map(_cell, row, units)) for row in shown.itertuples(index=False))]


def as_text(parts: Iterable[Table | str], *, folded: bool = True) -> str:
    """A table's first column is set to the left, and the others to the right. `folded` includes folded tables."""
    lines = []
    for part in parts:
        if isinstance(part, str):
            lines.append(part)
        elif folded or not part.folded:
            rows = _rows(part)
            widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
            lines.append(f"\n{part.title}:" if part.title else "")
            for first, *others in rows:
                lines.append("  ".join(["", first.ljust(widths[0]), *map(str.rjust, others, widths[1:])]).rstrip())
            if part.caption:
                lines.append(f"  {part.caption}")
    return "\n".join(lines)


def as_html(part: Table | str) -> str:
    if isinstance(part, str):
        return f"<p>{html.escape(part)}</p>"
    headings, *rows = _rows(part)
    marked = np.zeros(len(rows), bool) if part.marked is None else part.marked
    marked = np.broadcast_to(marked[:, None] if marked.ndim == 1 else marked, part.table.shape)
    kinds = ["number" if dtype.kind in "iuf" else "" for dtype in part.table.dtypes]

    def row(tag: str, texts: list[str], marks: Iterable[bool]) -> str:
        classes = [f"{kind} marked" if mark else kind for kind, mark in zip(kinds, marks, strict=True)]
        cells = (f'<{tag} class="{own}">{html.escape(text)}</{tag}>' for own, text in zip(classes, texts, strict=True))
        return f"<tr>{''.join(cells)}</tr>\n"

    head = row("th", headings, [False] * len(headings))
    body = "".join(row("td", texts, marks) for texts, marks in zip(rows, marked, strict=True))
    caption = f'<p class="quiet">{html.escape(part.caption)}</p>' if part.caption else ""
    return (
        f'<details class="table"{"" if part.folded else " open"}>\n<summary>{html.escape(part.title)}</summary>\n'
        f'{caption}<div class="scroll" tabindex="0"><table>\n<thead>{head}</thead>\n<tbody>\n{body}</tbody>\n'
        "</table></div>\n</details>"
    )


def as_json(content: object, indent: int | None = None) -> str:
    """Strict JSON. A number that is not finite becomes null, and a data frame an object for each label of its index."""
    return json.dumps(_plain(content), indent=indent, allow_nan=False)


def _plain(value: object) -> object:
    if isinstance(value, pd.DataFrame):
        return _plain(value.to_dict("index"))
    if isinstance(value, Mapping | pd.Series):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, PurePath):
        return str(value)
    return None if isinstance(value, float) and not math.isfinite(value) else value
