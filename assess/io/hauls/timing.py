"""The year and step of the model in which each haul falls."""

from collections.abc import Sequence

import numpy as np

from assess.errors import InputError
from assess.io.tables import Table
from assess.spec.surveys import HaulTable

_FIX_THE_STEP = "Give every haul one step with the survey's setting `step`"


def years(table: Table, columns: HaulTable) -> np.ndarray:
    if columns.date and not columns.year:
        return _years_of(table.dates(columns.date))
    name = columns.year or "year"
    values = table.integers(name)
    table.refuse(name, (values < 0) | (values > 9999), "is not a year")
    return values


def steps(table: Table, columns: HaulTable, fixed: int | None, step_months: Sequence[float]) -> np.ndarray:
    """The step of each haul, from 1."""
    if fixed is not None and fixed > len(step_months):
        raise InputError(f"the survey is in step {fixed}, but the model's year has {len(step_months)}", table.label)
    if columns.step:
        return _counted_from_one(table, columns.step, len(step_months), "a step of the model's year")
    if fixed is not None or len(step_months) == 1:
        return np.full(len(table), fixed or 1)
    ends = np.cumsum(step_months)[:-1]
    if columns.date:
        dates = table.dates(columns.date)
        remedy = f"Correct it. If a survey runs over New Year: {_FIX_THE_STEP.lower()}."
        table.refuse(columns.date, _years_of(dates) != years(table, columns), "is not in the haul's year", remedy)
        months = dates.astype("datetime64[M]")
        days = (months + 1).astype("datetime64[D]") - months.astype("datetime64[D]")
        elapsed = months.astype(int) % 12 + ((dates - months).astype(int) + 0.5) / days.astype(int)
        return np.searchsorted(ends, elapsed) + 1
    if name := columns.month or columns.quarter:
        span, word = (1, "a month") if columns.month else (3, "a quarter")
        end = span * _counted_from_one(table, name, 12 // span, word)
        first, last = np.searchsorted(ends, end - span + 1e-6), np.searchsorted(ends, end - 1e-6)
        table.refuse(
            name, first != last, "spans several steps of the model", f"{_FIX_THE_STEP}, or name a date column."
        )
        return first + 1
    remedy = f"{_FIX_THE_STEP}, or name a column of the hauls as step, quarter, month or date."
    raise InputError(f"the model's year has {len(step_months)} steps, and the hauls' is not given", table.label, remedy)


def _years_of(dates: np.ndarray) -> np.ndarray:
    return dates.astype("datetime64[Y]").astype(int) + 1970


def _counted_from_one(table: Table, name: str, last: int, meaning: str) -> np.ndarray:
    values = table.integers(name)
    table.refuse(name, (values < 1) | (values > last), f"is not {meaning}, from 1 to {last}")
    return values
