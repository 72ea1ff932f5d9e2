"""A sample of aged fish, as arrays with one entry for each record."""

import hashlib
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from assess.errors import InputError, some
from assess.results.remarks import Remark


@dataclass(frozen=True, eq=False)
class AgedFish:
    """`count` is the number of fish in a record, and `weight`, if any, their relative weight in the likelihood.

    `minimum` and `maximum` are the size limits under which each record was taken, infinite where there is none.
    `place` and `lines` say where the records came from: "fish.csv, line" and 7.
    """

    age: np.ndarray
    length: np.ndarray
    count: np.ndarray
    weight: np.ndarray | None
    minimum: np.ndarray
    maximum: np.ndarray
    factors: dict[str, pd.Categorical]
    place: str
    lines: np.ndarray
    left_out: dict[str, float] = field(default_factory=dict)
    warnings: tuple[Remark, ...] = ()

    @cached_property
    def size(self) -> float:
        return float(self.count.sum())

    @cached_property
    def number(self) -> np.ndarray:
        """What each record counts for. Weights share out the fish that were measured, and never add to them."""
        if self.weight is None:
            return self.count
        return self.count * self.weight * (self.size / (self.count @ self.weight))

    @cached_property
    def limited(self) -> bool:
        return bool(np.isfinite(self.minimum).any() or np.isfinite(self.maximum).any())

    @property
    def outside(self) -> np.ndarray:
        return (self.length < self.minimum) | (self.length > self.maximum)

    @property
    def source(self) -> str:
        return self.place.rpartition(",")[0]

    def where(self, mask: np.ndarray) -> str:
        return f"{self.place} {some(self.lines[mask].tolist(), 5)}"

    def take(self, rows: np.ndarray) -> "AgedFish":
        arrays = {name: value[rows] for name, value in vars(self).items() if name in _ARRAYS and value is not None}
        return replace(self, factors={name: values[rows] for name, values in self.factors.items()}, **arrays)

    def with_limits(self, minimum: float = -np.inf, maximum: float = np.inf) -> "AgedFish":
        return replace(self, minimum=np.full_like(self.age, minimum), maximum=np.full_like(self.age, maximum))

    def split(self, age: float | None) -> "AgedFish":
        """Apply the minimum only below this age, and the maximum only from it on, as Schueller et al. do."""
        if age is None:
            return self
        young = self.age < age
        return replace(
            self, minimum=np.where(young, self.minimum, -np.inf), maximum=np.where(young, np.inf, self.maximum)
        )

    def cut(self, minimum: float, maximum: float, split_age: float | None = None) -> "AgedFish":
        """The fish between two cut-offs, which become their limits where they are tighter than the stated ones.

        Keeping lengths recorded as 30 or more keeps fish from 29.5 up, so a limit goes halfway between recorded values.
        """
        step = recording_step(self.length)
        if step:
            origin = self.length[0]
            minimum = origin + step * (np.ceil((minimum - origin) / step - 1e-6) - 0.5)
            maximum = origin + step * (np.floor((maximum - origin) / step + 1e-6) + 0.5)
        new = self.with_limits(minimum, maximum).split(split_age)
        new = replace(new, minimum=np.maximum(new.minimum, self.minimum), maximum=np.minimum(new.maximum, self.maximum))
        return new.take(~new.outside)

    def mean_lengths(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Ages, their mean lengths and their numbers. Very many distinct ages are pooled into narrow classes."""
        classes, ages = pd.factorize(self.age)
        if ages.size > 300:
            classes = pd.factorize(np.round(300 * np.sqrt(self.age / self.age.max())))[0]
        number, length, _ = pooled_moments(classes, self.number, self.length)
        return np.bincount(classes, self.number * self.age) / number, length, number

    @property
    def mean_length(self) -> float:
        return float(np.average(self.length, weights=self.number))

    def grouping(self, by: list[str]) -> tuple[np.ndarray, list[dict[str, str]]]:
        """The index of each record's group, and the factors' values in each group."""
        if not by:
            return np.zeros(self.age.size, int), [{}]
        grouped = pd.DataFrame({name: self.factors[name] for name in by}).groupby(by, observed=True)
        return grouped.ngroup().to_numpy(), grouped.size().index.to_frame().astype(str).to_dict("records")

    def digest(self) -> str:
        arrays = [self.age, self.length, self.number, self.count, self.minimum, self.maximum]
        digest = hashlib.sha256()
        for array in [*arrays, *(factor.codes for factor in self.factors.values())]:
            digest.update(np.ascontiguousarray(array).data)
        return digest.hexdigest()

    def require_ages(self, needed: int, parameters: int) -> None:
        """Refuse a sample that cannot determine `parameters` numbers, `needed` of them the curve's."""
        ages = np.sort(pd.unique(self.age))
        if ages.size < needed:
            held = f"these have {ages.size}" + (f" ({some(f'{age:g}' for age in ages)})" if ages.size else "")
            remedy = "Add fish of other ages, or fix a parameter such as t0."
            raise InputError(f"too few ages: the curve needs {needed} or more, and {held}", self.source, remedy)
        if self.size <= parameters:
            cause = f"too few fish: {self.size:g} cannot determine {parameters} parameters"
            raise InputError(cause, self.source, "Add fish, fix a parameter or choose a simpler variance model.")


_ARRAYS = {"age", "length", "count", "weight", "minimum", "maximum", "lines"}


def pooled_moments(cell: np.ndarray, weights: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, ...]:
    """The total weight in each cell, and the weighted mean and variance of its values."""
    number = np.bincount(cell, weights)
    mean = np.bincount(cell, weights * values) / number
    return number, mean, np.bincount(cell, weights * (values - mean[cell]) ** 2) / number


def group_label(group: dict[str, str]) -> str:
    return ",".join(f"{name}={value}" for name, value in group.items()) or "all"


def recording_step(lengths: np.ndarray) -> float:
    """The unit to which lengths were recorded, or 0 if they lie on no common grid."""
    distinct = np.unique(lengths.round(9))
    if distinct.size < 2:
        return 0.0
    step = float(np.diff(distinct).min())
    steps = (distinct - distinct[0]) / step
    return step if step >= 1e-4 * distinct[-1] and np.abs(steps - steps.round()).max() <= 1e-3 else 0.0
