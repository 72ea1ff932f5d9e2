"""From a table to a checked sample of fish."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, TypedDict

import numpy as np
import pandas as pd

from assess.errors import InputError, suggest
from assess.growth.fish import Fish
from assess.growth.records import (
    Data,
    Where,
    open_table,
    parse_conditions,
    refuse,
    rows_labelled,
    same_label,
    select_rows,
)
from assess.io.tables import Table, TableOptions
from assess.io.tables.cells import column_name
from assess.io.tables.numbers import sentinels
from assess.spec.section import Findings, validated

Limit = float | str | Mapping[Any, float] | None


class Reading(TypedDict, total=False):
    """The keywords with which every estimator reads its table. docs/growth.md describes each."""

    age: str
    length: str
    where: Where
    counts: str | None
    weights: str | None
    month: str | None
    birth_month: int
    year: str
    minimum: Limit
    maximum: Limit
    source: str | None
    split_age: float | None
    drop_outside: bool
    table: Mapping[str, Any] | None


@dataclass(frozen=True)
class _Settings:
    age: str = "age"
    length: str = "length"
    where: Where = None
    counts: str | None = None
    weights: str | None = None
    month: str | None = None
    birth_month: int = 1
    year: str = "year"
    minimum: Limit = None
    maximum: Limit = None
    source: str | None = None
    split_age: float | None = None
    drop_outside: bool = False
    table: Mapping[str, Any] | None = None


def read_fish(data: Data, reading: Reading, factors: Sequence[str] = ()) -> Fish:
    """The aged fish of a table, with the columns named in `factors`. The factor `cohort` may come from year and age."""
    known = [field.name for field in fields(_Settings)]
    for name in reading:
        if name not in known:
            raise InputError(f"there is no option '{name}'", remedy=suggest(name, known))
    settings = _Settings(**reading)
    if column_name(settings.age) == column_name(settings.length):
        raise InputError(f"'{settings.age}' is named as both the age and the length", remedy="Name two columns.")
    table, warnings = _open(data, settings, factors)
    age, length = table.numbers(settings.age, missing=True), table.numbers(settings.length, missing=True)
    keep, left_out = _usable_rows(table, {"age": age, "length": length}, settings, factors)
    table, age, length = table.take(keep), age[keep], length[keep]
    code = "Correct it. If it is a code for a missing value, give it with --missing."
    refuse(table, age < 0, "the age is negative", code)
    refuse(table, length <= 0, "the length is not positive", code)
    warnings += _doubts_about_ages(table, settings.age, age)
    if (coded := sentinels(length, "length")).any():
        where = table.where(int(coded.argmax()))
        warnings.append(
            f"{where}: length {length[coded][0]:g} is far above the others. If it is a code, give it as missing."
        )
    fraction, before_birthday = _time_since_birthday(table, settings, age)
    columns = {}
    for name in factors:
        if name in table:
            columns[name] = _factor(*table.categories(name))
        else:
            codes, cohorts = pd.factorize(table.integers(settings.year) - np.floor(age).astype(int) - before_birthday)
            columns[name] = _factor(codes, cohorts.astype(str))
    fish = Fish(
        age + fraction,
        length,
        table.numbers(settings.counts) if settings.counts else np.ones(len(table)),
        table.numbers(settings.weights) if settings.weights else None,
        _limit(table, settings.minimum, settings.source, -np.inf),
        _limit(table, settings.maximum, settings.source, np.inf),
        columns,
        table.where(0).rpartition(" ")[0],
        table.lines,
    )
    fish = _within_limits(fish, settings, left_out)
    for reason, number in left_out.items():
        warnings.append(f"{number:,.0f} fish {reason} {'was' if number == 1 else 'were'} left out.")
    skipped = [own.sentence(part) for own in table.accounts() for part in own.skipped if part.what == "row"]
    return replace(fish, left_out=left_out, warnings=tuple(dict.fromkeys([*table.notes, *skipped, *warnings])))


def table_options(given: Mapping[str, Any] | None) -> TableOptions:
    try:
        return validated(TableOptions, dict(given or {}))
    except Findings as error:
        path, cause, remedy = error.found[0]
        raise InputError(cause, f"the table setting '{path[0]}'", remedy) from None


def _open(data: Data, settings: _Settings, factors: Sequence[str]) -> tuple[Table, list[str]]:
    conditions = parse_conditions(settings.where)
    named = [settings.age, settings.length, settings.counts, settings.weights, settings.month, settings.source]
    named += [settings.minimum, settings.maximum]  # type: ignore[list-item]
    named += [condition.column for condition in conditions] + [name for name in factors if name != "cohort"]
    required = [name for name in named if isinstance(name, str)]
    optional = ["cohort", settings.year] if "cohort" in factors else []
    table = open_table(data, required, optional, table_options(settings.table))
    if optional and not any(name in table for name in optional):
        remedy = "Name the column that holds the year of capture with --year."
        raise InputError(f"cohorts need a column 'cohort' or '{settings.year}'", table.label, remedy)
    warnings = []
    if any(condition.column == column_name(settings.length) for condition in conditions):
        warnings.append("Choosing fish by length biases growth, unless the same cut-off is given as a size limit.")
    return select_rows(table, conditions), warnings


def _usable_rows(
    table: Table, measured: dict[str, np.ndarray], settings: _Settings, factors: Sequence[str]
) -> tuple[np.ndarray, dict[str, float]]:
    """The rows with all that the fit needs, and the number of fish left out for each reason."""
    lacking = {f"with no {name}": np.isnan(values) for name, values in measured.items()}
    for name in [*factors, *([settings.month] if settings.month else [])]:
        column = name if name in table else settings.year
        codes, labels = table.categories(column)
        lacking[f"with no {column}"] = lacking.get(f"with no {column}", False) | (labels == "")[codes]
    count = table.numbers(settings.counts, missing=True) if settings.counts else np.ones(len(table))
    used = ~np.any(list(lacking.values()), axis=0)
    refuse(table, used & ~(count >= 0), "the count is missing or negative")
    remedy = "Counts are fish that were measured. Give raised numbers as --weights, which leave standard errors honest."
    refuse(table, used & (count != count.round()), "the count is not a whole number", remedy)
    if settings.weights:
        weight = table.numbers(settings.weights, missing=True)
        refuse(table, used & ~(weight >= 0), "the record weight is missing or negative")
        lacking["with a record weight of 0"] = weight == 0
    keep, left_out = count > 0, {}
    for reason, rows in lacking.items():
        if (keep & rows).any():
            left_out[reason] = float(count[keep & rows].sum())
            keep &= ~rows
    if not keep.any():
        reasons = "".join(f"; {number:,.0f} {reason}" for reason, number in left_out.items())
        raise InputError(f"no fish can be used{reasons}", table.label, "Check the columns and conditions.")
    return keep, left_out


def _doubts_about_ages(table: Table, column: str, age: np.ndarray) -> list[str]:
    ages = np.sort(pd.unique(age))
    oldest = age == ages[-1]
    place = table.where(int(oldest.argmax()))
    if ages[-1].is_integer() and any(text.endswith("+") for text in set(table.take(oldest).texts(column))):
        return [f"{place}: the plus group is read as age {ages[-1]:g}, which makes its fish look long for their age."]
    if ages.size > 3 and (ages[-1] > 3 * ages[-2] or sentinels(age, "age").any()):
        return [f"{place}: age {ages[-1]:g} is far above the next, {ages[-2]:g}. If it is a code, give it as missing."]
    return []


def _time_since_birthday(table: Table, settings: _Settings, age: np.ndarray) -> tuple[Any, Any]:
    """Years from the start of the birth month to the middle of the month of capture; whether New Year lay between."""
    if settings.birth_month not in range(1, 13) or (settings.month is None and settings.birth_month != 1):
        raise InputError(f"the birth month is {settings.birth_month}", remedy="Give 1 to 12, with a month column.")
    if settings.month is None:
        return 0.0, 0
    month = table.integers(settings.month)
    refuse(table, (month < 1) | (month > 12), "the month is not 1 to 12")
    refuse(table, age != age.round(), "the age already has a fraction", "Leave out the month, or give whole ages.")
    return ((month - settings.birth_month) % 12 + 0.5) / 12, month < settings.birth_month


def _factor(codes: np.ndarray, labels: np.ndarray) -> pd.Categorical:
    """Labels in their natural order: numbers by size, then words."""
    keys = [same_label(label) for label in labels]
    names = dict(zip(keys[::-1], labels[::-1], strict=True))
    order = {key: index for index, key in enumerate(sorted(names, key=lambda key: (isinstance(key, str), key)))}
    return pd.Categorical.from_codes(np.array([order[key] for key in keys])[codes], [names[key] for key in order])


def _limit(table: Table, limit: Limit, source: str | None, none: float) -> np.ndarray:
    values = np.full(len(table), none)
    if isinstance(limit, str):
        values = table.numbers(limit, missing=True, infinite=True)
        return np.where(np.isnan(values), none, values)
    if isinstance(limit, Mapping):
        if source is None:
            raise InputError("size limits are given by source", remedy="Name the sources' column with --source.")
        for name, value in limit.items():
            values[rows_labelled(table, source, name)] = value
    elif limit is not None:
        values[:] = limit
    if np.isnan(values).any():
        raise InputError("a size limit is not a number", remedy="Give a length, or leave the limit out.")
    return values


def _within_limits(fish: Fish, settings: _Settings, left_out: dict[str, float]) -> Fish:
    if settings.source and not any(isinstance(limit, Mapping) for limit in (settings.minimum, settings.maximum)):
        raise InputError("a source column is named, but no limit by source", remedy="Write --minimum SOURCE=LENGTH.")
    if settings.split_age is not None and (settings.minimum is None or settings.maximum is None):
        raise InputError("a split age shares the fish between two limits", remedy="Give a minimum and a maximum.")
    fish = fish.split(settings.split_age)
    if (crossed := fish.minimum >= fish.maximum).any():
        raise InputError("the minimum size is not below the maximum", fish.where(crossed), "Correct the limits.")
    outside = fish.outside
    if not outside.any():
        return fish
    number = float(fish.count[outside].sum())
    if outside.all() or not settings.drop_outside:
        cause = f"{number:,.0f} of {fish.size:,.0f} fish lie outside the stated size limits"
        lengths = f"(their lengths run from {fish.length[outside].min():g} to {fish.length[outside].max():g})"
        remedy = "Check the limits and their unit" + ("." if outside.all() else ", or pass --drop-outside.")
        raise InputError(f"{cause} {lengths}", fish.where(outside), remedy)
    left_out["outside the size limits"] = number
    return fish.take(~outside)
