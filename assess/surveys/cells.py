"""The age and length groups of a table, and the group of each fish."""

import numpy as np
import pandas as pd

from assess.spec.surveys import Samples

_DECIMALS = 9  # lengths and edges are rounded, so that 290 mm times 0.1 is on the edge at 29 cm


def length_classes(length: np.ndarray, width: float) -> np.ndarray:
    return np.floor(np.round(length / width, _DECIMALS))


class Cells:
    """Ages by length groups. A table without one of the two has a single group of it."""

    def __init__(self, samples: Samples, ages_found: np.ndarray) -> None:
        self._edges = None if samples.edges is None else np.round(np.array(samples.edges, float), _DECIMALS)
        self._plus_group = samples.has_plus_group
        self._ages = None
        if samples.by_age:
            youngest, oldest = samples.ages or (int(ages_found.min()), int(ages_found.max()))
            self._ages = np.arange(youngest, oldest + 1)
        self._lengths = 1 if self._edges is None else len(self._edges) - 1
        self.count = self._lengths * (1 if self._ages is None else len(self._ages))

    def locate(self, age: np.ndarray, length: np.ndarray, count: np.ndarray) -> tuple[np.ndarray, list[str]]:
        """The cell of each fish, -1 for none, and what became of the fish beyond the first and last groups."""
        axes = []
        if self._ages is not None:
            words = f"younger than {self._ages[0]}", f"older than {self._ages[-1]}"
            axes.append((age.astype(int) - self._ages[0], len(self._ages), *words))
        if self._edges is not None:
            group = np.searchsorted(self._edges, np.round(length, _DECIMALS), side="right") - 1
            axes.append((group, self._lengths, f"shorter than {self._edges[0]:g}", f"of {self._edges[-1]:g} or longer"))
        cell, outside, remarks = np.zeros(len(count), int), np.zeros(len(count), bool), []
        for group, groups, low, high in axes:
            below, above = group < 0, group >= groups
            if below.any():
                remarks.append(f"{count[below].sum():,.0f} fish {low} are left out")
            if above.any():
                fate = "join the plus group" if self._plus_group else "are left out"
                remarks.append(f"{count[above].sum():,.0f} fish {high} {fate}")
            outside |= below if self._plus_group else below | above
            cell = cell * groups + np.minimum(group, groups - 1)
        return np.where(outside, -1, cell), remarks

    def labels(self, cells: np.ndarray) -> pd.DataFrame:
        age, group = np.divmod(cells, self._lengths)
        columns = {} if self._ages is None else {"age": self._ages[age]}
        if self._edges is not None:
            columns |= {"length": self._edges[group], "length_to": self._edges[group + 1]}
        return pd.DataFrame(columns, index=range(len(cells)))
