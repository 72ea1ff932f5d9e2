"""The text of a folder of Lowestoft files."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from assess.io.lowestoft.folder import NAMES

# What each file holds, and the code of that kind of data in its header. The index lists the first eight.
_KINDS = {
    "landings": ("catch, in tonnes", 1),
    "catch": ("catch at age, in thousands", 2),
    "catch_weight": ("weight in the catch, in kg", 3),
    "stock_weight": ("weight in the stock, in kg", 4),
    "mortality": ("natural mortality", 5),
    "maturity": ("share that is mature", 6),
    "f_before_spawning": ("share of F before spawning", 7),
    "m_before_spawning": ("share of M before spawning", 8),
    "retention": ("share of the catch that is landed", 2),
    "landed_weight": ("weight in the landings, in kg", 3),
    "discard_weight": ("weight in the discards, in kg", 23),
}
_LISTED = 8


class Index(NamedTuple):
    name: str
    timing: float  # as a share of the year
    table: pd.DataFrame  # years x ages. An index of SSB has the one age -1


def folder_texts(
    title: str, tables: Mapping[str, pd.DataFrame | pd.Series], indices: Sequence[Index]
) -> dict[str, str]:
    """By file name. A table is years x ages, with no year or age between its ends missing; a series is by year."""
    title, files = _line(title), {}
    for kind, table in tables.items():
        (meaning, code), by_age = _KINDS[kind], table.ndim == 2
        ages = (table if by_age else tables["catch"]).columns
        head = [f"{title}: {meaning}", f"1 {code}", _span(table.index), _span(ages), "1" if by_age else "5"]
        files[_name(kind)] = [*head, *map(_row, pd.DataFrame(table).to_numpy())]
    surveys = [f"{title}: surveys", str(100 + len(indices))]
    for name, timing, table in indices:
        name = _line(name) if re.match("[A-Za-z]", name) else f"survey {_line(name)}"
        surveys += [name, _span(table.index), _row([1, 1, timing, timing]), _span(table.columns)]
        surveys += [_row([1, *values]) for values in table.to_numpy()]  # each with an effort of 1
    files[_name("surveys")] = surveys
    files["index.txt"] = [title, "1", *map(_name, [*list(_KINDS)[:_LISTED], "surveys"])]
    return {name: "\n".join(lines) + "\n" for name, lines in files.items()}


def _name(kind: str) -> str:
    return f"{NAMES[kind][0]}.dat"


def _line(text: str) -> str:
    """Without line ends, and without the signs that begin a comment, a quotation or a formula."""
    return re.sub(r"[^\w.,:()/-]+", " ", text).strip(" -") or "Stock"


def _span(labels: pd.Index) -> str:
    return f"{labels[0]} {labels[-1]}"


def _row(values: Iterable[float]) -> str:
    """A missing value is NA, since FLR would take -1 for a number."""
    return " ".join(f"{value:.12g}" if np.isfinite(value) else "NA" for value in values)
