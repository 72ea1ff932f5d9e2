"""What the assessors know. Estimation models and rules get nothing else from an operating model."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from assess.errors import InputError, suggest
from assess.model.extension import joined_rows
from assess.spec.specification import Specification
from assess.spec.tables import Rows
from assess.strategies.plan import Sampling


class Report(NamedTuple):
    """One year's."""

    rows: dict[str, dict[str, np.ndarray]]  # by component
    landings: dict[tuple[str, int, str], float]  # by fleet, step and area
    catch: float
    factors: dict[str, float]  # on values of the operating model, of which weights and maturity can be seen


def setting_of(sampling: Mapping[str, Sampling], spec: Specification, name: str, key: str) -> int | None:
    """What a plan says of a component, or else of its fleet."""
    component = spec.data_components.get(name)
    names = (name, *(component.fleet or ())) if component else (name,)
    stated = (getattr(sampling[own], key) for own in names if own in sampling)
    return next((value for value in stated if value is not None), None)


@dataclass
class Records:
    """The estimation model's own data, and the reports and the advice of the years since."""

    spec: Specification
    reports: dict[int, Report] = field(default_factory=dict)
    advice: dict[int, float] = field(default_factory=dict)

    def real(self, name: str) -> Rows:
        """Without any rows that lie after the model's end."""
        rows, last = self.spec.tables["components", name, "data"], self.spec.moments[-1]
        steps = rows["step"] if "step" in rows else self.spec.data_components[name].step or 1
        return rows.take((rows["year"] < last.year) | ((rows["year"] == last.year) & (steps <= last.step)))

    def as_of(self, year: int, lag: int, sampling: Mapping[str, Sampling]) -> Known:
        """In the assessment of that year."""
        fleets = [name for name, fleet in self.spec.file.fleets.items() if fleet.control]

        def until(name: str) -> int:
            return year - (lag if (own := setting_of(sampling, self.spec, name, "lag")) is None else own)

        return Known(
            self, {name: until(name) for name in self.spec.data_components}, {name: until(name) for name in fleets}
        )


class Known(NamedTuple):
    """The records up to the last year that has come in of each component, and of each fleet's landings."""

    records: Records
    data_until: dict[str, int]
    landings_until: dict[str, int]

    @property
    def last_year(self) -> int:
        return max([*self.data_until.values(), *self.landings_until.values()])

    def rows(self, name: str) -> Rows:
        real, reports = self.records.real(name), self.records.reports.items()
        new = [own.rows[name] for year, own in reports if year <= self.data_until[name] and name in own.rows]
        return joined_rows(real.label, [real.columns, *new])

    def frame(self, name: Any) -> pd.DataFrame:
        if name not in self.data_until:
            raise InputError(f"there is no component '{name}' with data", remedy=suggest(str(name), self.data_until))
        return pd.DataFrame(self.rows(name).columns)
