"""Finding a value in a table."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from assess.autodiff import Number, stack
from assess.engine.grids import CLOSE, Grid
from assess.errors import InputError, some
from assess.spec.tables import Rows

Key: TypeAlias = tuple[int | str, ...]  # a year, step, area, stock, cohort or age for each of a table's axes


class LookupTable:
    """The rows of a table of values, by their keys. Several lengths under one key make a curve."""

    def __init__(self, rows: Rows, *, absent_is_zero: bool) -> None:
        self.rows, self.absent_is_zero = rows, absent_is_zero
        self.axes = [axis for axis in ("year", "step", "area", "stock", "cohort", "age") if axis in rows]
        self._index: dict[Key, list[int]] = {}
        self._asked: set[Key] = set()
        keys = zip(*[rows[axis].tolist() for axis in self.axes], strict=True) if self.axes else [()] * len(rows)
        seen: dict[tuple[Key, float | None], int] = {}
        for row, key in enumerate(keys):
            whole_key = (key, rows["length"][row] if "length" in rows else None)
            if whole_key in seen:
                cause = f"there are two rows for {self._describe(key) or 'one value'}"
                raise InputError(cause, rows.where(seen[whole_key], row), "Remove one, or add them up.")
            seen[whole_key] = row
            self._index.setdefault(key, []).append(row)

    def _describe(self, key: Key) -> str:
        return ", ".join(f"{axis} {item}" for axis, item in zip(self.axes, key, strict=True))

    def unused(self) -> np.ndarray:
        """The mask of the rows that nothing has asked for."""
        unused = np.ones(len(self.rows), bool)
        unused[[row for key in self._asked for row in self._index.get(key, ())]] = False
        return unused

    def has(self, key: Key) -> bool:
        return self.absent_is_zero or key in self._index

    def at(self, key: Key, grid: Grid | None, cell: Callable[[str | float], Number]) -> Number:
        """The value under a key: on the `grid`, for a table by length. `cell` turns a cell's content into a number."""
        found = self._index.get(key)
        self._asked.add(key)
        if found is None:
            if self.absent_is_zero:
                return 0.0
            remedy = 'Add the row. If what has no row is 0, write { file = "...", absent = "zero" }.'
            if "year" in self.rows and int(key[0]) > self.rows["year"].max(initial=0):
                remedy += " To let its last year go on, write repeat_last = true in place of that."
            raise InputError(f"there is no row for {self._describe(key)}", self.rows.label, remedy)
        if grid is None:
            return cell(self.rows["value"][found[0]])
        found = sorted(found, key=self.rows["length"].__getitem__)
        lengths, values = self.rows["length"][found], [cell(self.rows["value"][row]) for row in found]
        if self.absent_is_zero:
            return self._by_group(found, grid.group_of(lengths), values, grid)
        wanted = grid.midpoints[0]
        if wanted[0] < lengths[0] - CLOSE or wanted[-1] > lengths[-1] + CLOSE:
            cause = f"its lengths, {lengths[0]:g} to {lengths[-1]:g}, do not reach from {wanted[0]:g} to {wanted[-1]:g}"
            raise InputError(cause, self.rows.label, "Add rows, so that it covers the midpoint of every length group.")
        if all(isinstance(value, float) for value in values):
            return np.interp(wanted, lengths, np.array(values))[None, :]
        position = np.interp(wanted, lengths, np.arange(len(lengths)))
        below, part = position.astype(int), position % 1
        above = np.minimum(below + 1, len(values) - 1)
        return stack([values[i] * (1 - p) + values[j] * p for i, j, p in zip(below, above, part, strict=True)], axis=1)

    def _by_group(self, found: list[int], groups: np.ndarray, values: list[Number], grid: Grid) -> Number:
        if outside := [row for row, group in zip(found, groups, strict=True) if not 0 <= group < grid.size]:
            lengths = some(f"{length:g}" for length in self.rows["length"][outside])
            cause = f"the length {lengths} lies outside the grid of {grid.edges[0]:g} to {grid.edges[-1]:g}"
            raise InputError(cause, self.rows.where(outside[0]), "Correct it, or widen the grid.")
        sums: list[Number] = [0.0] * grid.padded
        for group, value in zip(groups, values, strict=True):
            sums[group] = sums[group] + value
        return stack(sums, axis=1)
