"""Harvest rules without a model: last year's catch is scaled by what an index or the mean length has done."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from assess.advice.rules import BuiltIn, FixedCatch
from assess.errors import InputError


class _OnData(BuiltIn):
    """`data` names a component of the estimation model, whose rows the rule gets from `stock.data(name)`."""

    NAMES: ClassVar = ("data",)
    data: str
    recent: int

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("recent", "earlier", "target"):
            if (value := vars(self).get(name)) is not None and (value <= 0 or (name != "target" and value % 1)):
                wanted = "a number above 0" if name == "target" else "a whole number of years, 1 or more"
                raise InputError(f"'{name}' of the rule is {value:g}", remedy=f"Give {wanted}.")

    def _rows(self, stock: Any, *columns: str) -> pd.DataFrame:
        rows: pd.DataFrame = stock.data(self.data)
        if lacking := [column for column in columns if column not in rows]:
            remedy = "Name an index for an index rule, and a composition by length for a mean-length rule."
            raise InputError(f"the data of '{self.data}' have no column '{lacking[0]}'", remedy=remedy)
        return rows.dropna(subset=list(columns))

    def _last(self, series: pd.Series, count: float) -> np.ndarray:
        if len(series) < count:
            cause = f"the rule needs {count:g} years of '{self.data}', and there are {len(series)}"
            raise InputError(cause, remedy="Let it use fewer.")
        return series.to_numpy()[-int(count) :]


@dataclass(frozen=True)
class IndexRule(_OnData):
    """The last catch x `multiple` x the mean index of the `recent` years over that of the `earlier` ones before them.

    With a `target`, it is over that instead. Below a `threshold`, the catch also falls in step with the last index.
    A year's index is the sum over its ages, lengths and areas, and the mean over its steps.
    """

    data: str
    recent: int = 2
    earlier: int = 3
    target: float | None = None
    threshold: float | None = None
    multiple: float = 1.0

    def __call__(self, stock: Any) -> FixedCatch:
        rows = self._rows(stock, "value")
        index = rows.groupby([key for key in ("year", "step") if key in rows])["value"].sum().groupby("year").mean()
        values, recent = self._last(index, self.recent + (0 if self.target else self.earlier)), int(self.recent)
        before = self.target or values[:-recent].mean()
        easing = min(values[-1] / self.threshold, 1.0) if self.threshold else 1.0
        trend = max(values[-recent:].mean() / before, 0.0) if before > 0 else 1.0
        return FixedCatch(float(stock.last_catch * self.multiple * trend * max(easing, 0.0)))

    def __str__(self) -> str:
        base = f"a target of {self.target:g}" if self.target else f"the {self.earlier:g} before"
        return f"{self.data}, the last {self.recent:g} years over {base}"


@dataclass(frozen=True)
class MeanLengthRule(_OnData):
    """The last catch x `multiple` x the mean length of the `recent` years over the `target`.

    The mean is of the fish in the bins from `from_length` up, each at the middle of its bin.
    """

    data: str
    target: float
    from_length: float = 0.0
    recent: int = 1
    multiple: float = 1.0

    def __call__(self, stock: Any) -> FixedCatch:
        rows = self._rows(stock, "length", "number")
        lower = np.unique(rows["length"])
        widths = np.diff(lower, append=2 * lower[-1] - lower[max(len(lower) - 2, 0)])
        rows = rows[(rows["length"] >= self.from_length) & (rows["number"] > 0)]
        middles = rows["length"] + widths[np.searchsorted(lower, rows["length"])] / 2
        means = (middles * rows["number"]).groupby(rows["year"]).sum() / rows.groupby("year")["number"].sum()
        return FixedCatch(float(stock.last_catch * self.multiple * self._last(means, self.recent).mean() / self.target))

    def __str__(self) -> str:
        return f"mean length in {self.data} over {self.target:g}"
