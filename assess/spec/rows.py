"""A table after it has been read, and what the reader is told to expect of one."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

WHOLE_COLUMNS = ("year", "step", "cohort", "age", "read_age")
TEXT_COLUMNS = ("area", "stock", "fleet", "prey", "tag")
VALUE_KEYS = ("year", "step", "area", "stock", "fleet", "cohort", "age", "length")


@dataclass(frozen=True)
class Layout:
    """`keys` may say what a row is about. `measures` hold the numbers, each under one of its headers."""

    keys: tuple[str, ...]
    measures: Mapping[str, tuple[str, ...]]
    required: tuple[str, ...] = ()
    labels: tuple[str, ...] = ()  # keys that hold names of groups where they usually hold numbers
    wide: tuple[str, ...] = ()  # keys that may be spread over the headers


@dataclass(frozen=True, eq=False)
class Rows:
    """Columns of one length. `lines` holds the place of each row in the file that `label` names."""

    label: str
    columns: dict[str, np.ndarray]
    lines: np.ndarray = field(default_factory=lambda: np.empty(0, int))

    def __len__(self) -> int:
        return len(next(iter(self.columns.values()), ()))

    def __contains__(self, name: str) -> bool:
        return name in self.columns

    def __getitem__(self, name: str) -> np.ndarray:
        return self.columns[name]

    def where(self, *rows: int) -> str:
        if not len(self.lines):
            return self.label
        return f"{self.label}, line{'s' * (len(rows) > 1)} {' and '.join(str(self.lines[row]) for row in rows)}"

    def take(self, rows: np.ndarray) -> "Rows":
        columns = {name: column[rows] for name, column in self.columns.items()}
        return Rows(self.label, columns, self.lines[rows] if len(self.lines) else self.lines)
