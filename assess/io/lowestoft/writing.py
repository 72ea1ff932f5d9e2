"""The text of a folder of Lowestoft files."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from assess.io.lowestoft.folder import KINDS

_UNITS = {"landed_numbers": "thousands", "discard_numbers": "thousands", "catch": "thousands"}
# Where nothing is discarded, the catch has the codes of landings, and la.dat holds its tonnes.
_ALL_LANDED = {"catch": "landed_numbers", "catch_weight": "landed_weight"}


class Index(NamedTuple):
    name: str
    timing: float  # as a share of the year
    table: pd.DataFrame  # years x ages. An index of SSB has the one age -1


def folder_texts(
    title: str, tables: Mapping[str, pd.DataFrame | pd.Series], indices: Sequence[Index]
) -> dict[str, str]:
    """By file name. A table is years x ages, with no year or age between its ends missing; a series is by year."""
    title, files, listed = _line(title), {}, dict[int, str]()
    for kind, table in tables.items():
        code = KINDS[kind if "retention" in tables else _ALL_LANDED.get(kind, kind)].code
        unit, by_age = "kg" if kind.endswith("weight") else _UNITS.get(kind), table.ndim == 2
        meaning = f"{KINDS[kind].words}, in {unit}" if unit else KINDS[kind].words
        listed |= {code: _name(kind)} if code else {}
        ages = (table if by_age else tables["catch"]).columns
        head = [f"{title}: {meaning}", f"1 {code or 2}", _span(table.index), _span(ages), "1" if by_age else "5"]
        files[_name(kind)] = [*head, *map(_row, pd.DataFrame(table).to_numpy())]
    surveys = [f"{title}: surveys", str(100 + len(indices))]
    for name, timing, table in indices:
        name = _line(name) if re.match("[A-Za-z]", name) else f"survey {_line(name)}"
        surveys += [name, _span(table.index), _row([1, 1, timing, timing]), _span(table.columns)]
        surveys += [_row([1, *values]) for values in table.to_numpy()]  # each with an effort of 1
    files[_name("surveys")] = surveys
    files["index.txt"] = [title, "1", *[listed[code] for code in sorted(listed)], _name("surveys")]
    return {name: "\n".join(lines) + "\n" for name, lines in files.items()}


def _name(kind: str) -> str:
    return f"{KINDS[kind].names[0]}.dat"


def _line(text: str) -> str:
    """Without line ends, and without the signs that begin a comment, a quotation or a formula."""
    return re.sub(r"[^\w.,:()/-]+", " ", text).strip(" -") or "Stock"


def _span(labels: pd.Index) -> str:
    return f"{labels[0]} {labels[-1]}"


def _row(values: Iterable[float]) -> str:
    """A missing value is NA, since FLR would take -1 for a number."""
    return " ".join(f"{value:.12g}" if np.isfinite(value) else "NA" for value in values)
