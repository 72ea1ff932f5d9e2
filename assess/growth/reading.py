"""From a file or a data frame to a checked sample of fish."""

import operator
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from assess.errors import InputError, some, suggest
from assess.growth.fish import AgedFish, recording_step
from assess.growth.options import Reading, SizeLimits
from assess.io.tables import InputTable, TableOptions, read_table
from assess.io.tables.cells import column_name
from assess.io.tables.numbers import sentinels
from assess.options import FilePath
from assess.results.remarks import Remark, warning
from assess.spec.section import Findings, validated

Data: TypeAlias = pd.DataFrame | FilePath

_ORDERINGS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


def names_of(columns: str | Sequence[str] | None) -> list[str]:
    """One column or several, as the table reader spells them."""
    return list(dict.fromkeys(map(column_name, [columns] if isinstance(columns, str) else columns or [])))


def open_table(
    data: Data, required: Iterable[str], optional: Iterable[str] = (), options: TableOptions | None = None
) -> InputTable:
    """The named columns of a file or a data frame."""
    required = [column_name(name) for name in required]
    wanted = {*required, *map(column_name, optional)}
    if isinstance(data, pd.DataFrame):
        kept = [column_name(header) in wanted for header in data.columns]
        table = InputTable.from_frame(data.loc[:, kept], "the data frame", options)
    elif isinstance(data, str | os.PathLike):
        table = read_table(Path(data), options, expect=wanted, only_expected=True)
    else:
        raise InputError(f"the data are a {type(data).__name__}", remedy="Give a pandas DataFrame or a file's path.")
    for name in required:
        if name not in table:
            known = data.columns if isinstance(data, pd.DataFrame) else read_table(Path(data), options).columns
            raise InputError(f"there is no column '{name}'", table.label, suggest(name, known))
    return table


def refuse(table: InputTable, wrong: np.ndarray, cause: str, remedy: str = "Correct it.") -> None:
    """Fail at the first row that `wrong` marks, if any."""
    if wrong.any():
        others = f" (and in {wrong.sum() - 1} more rows)" if wrong.sum() > 1 else ""
        raise InputError(cause + others, table.where(int(wrong.argmax())), remedy)


def same_label(label: object) -> str | float:
    """What a label is compared by, so that 07, 7 and 7.0 are one area."""
    try:
        number = float(str(label))
    except ValueError:
        return str(label).strip()
    return number if np.isfinite(number) else str(label).strip()


def rows_labelled(table: InputTable, column: str, value: object) -> np.ndarray:
    """The rows that hold this value, of which there must be some."""
    codes, labels = table.categories(column)
    matching = np.array([same_label(label) == same_label(value) for label in labels], bool)
    if not matching[codes].any():
        known = [label for label in labels[np.unique(codes)] if label]
        raise InputError(f"no row has {column} = {value}", table.label, suggest(str(value), known))
    for label in labels[~matching]:
        if label.casefold() == str(value).casefold():
            text = f"Column '{column}' holds both '{value}' and '{label}', which are taken to differ."
            table.notes.append(warning("labels-differ-in-case", text))
    return matching[codes]


class Condition(NamedTuple):
    column: str
    relation: str
    value: object


def parse_conditions(where: Mapping[str, object] | Sequence[str] | str | None) -> list[Condition]:
    """Conditions from {"sex": "M", "year": [2001, 2002]}, or from texts such as "sex=M" and "age<50"."""
    if isinstance(where, Mapping):
        lists = {
            column: list(own) if isinstance(own, Iterable) and not isinstance(own, str) else [own]
            for column, own in where.items()
        }
        if empty := [column for column, values in lists.items() if not values]:
            raise InputError(f"no value is given for {empty[0]}", remedy="List the values to keep.")
        return [Condition(column_name(column), "=", value) for column, values in lists.items() for value in values]
    conditions = []
    for text in [where] if isinstance(where, str) else where or []:
        parts = re.fullmatch(r"\s*(.+?)\s*(<=|>=|!=|==|=|<|>)\s*(.+?)\s*", text)
        if parts is None or (parts[2] in _ORDERINGS and isinstance(same_label(parts[3]), str)):
            raise InputError(f"'{text}' is not a condition", remedy="Write it like sex=M, sex!=U or 'age<50'.")
        conditions.append(Condition(column_name(parts[1]), parts[2].replace("==", "="), parts[3]))
    return conditions


def select_rows(table: InputTable, conditions: list[Condition]) -> InputTable:
    """The rows that meet every condition. Several values for one column are alternatives."""
    keep = np.ones(len(table), bool)
    alternatives: dict[str, np.ndarray] = {}
    for column, relation, value in conditions:
        if relation == "=":
            alternatives[column] = rows_labelled(table, column, value) | alternatives.get(column, False)
        elif relation == "!=":
            keep &= ~rows_labelled(table, column, value)
        else:
            numbers = table.numbers(column, missing=True)
            keep &= _ORDERINGS[relation](numbers, float(str(value)))
    for rows in alternatives.values():
        keep &= rows
    if not keep.any():
        cause = "no row meets all the conditions" if conditions else "the table has no rows"
        raise InputError(cause, table.label, "Loosen or remove a condition." if conditions else "")
    return table if keep.all() else table.take(keep)


def read_fish(data: Data, reading: Reading, factors: Sequence[str] = ()) -> AgedFish:
    """The aged fish of a table, with the columns named in `factors`. The factor `cohort` may come from year and age."""
    limits = reading if isinstance(reading, SizeLimits) else SizeLimits()
    if column_name(reading.age) == column_name(reading.length):
        raise InputError(f"'{reading.age}' is named as both the age and the length", remedy="Name two columns.")
    conditions = parse_conditions(reading.where)
    named = [limits.weights, limits.source, limits.minimum, limits.maximum, *(own.column for own in conditions)]
    table = select_rows(_open(data, reading, named, factors), conditions)
    age, length = table.numbers(reading.age, missing=True), table.numbers(reading.length, missing=True)
    keep, left_out = _usable_rows(table, {"age": age, "length": length}, reading, limits.weights, factors)
    table, age, length = table.take(keep), age[keep], length[keep]
    code = "Correct it. If it is a code for a missing value, give it with --missing."
    refuse(table, age < 0, "the age is negative", code)
    refuse(table, length <= 0, "the length is not positive", code)
    fraction, before_birthday = _time_since_birthday(table, reading, age)
    columns = {}
    for name in factors:
        if name in table:
            columns[name] = _factor(*table.categories(name))
        else:
            codes, cohorts = pd.factorize(table.integers(reading.year) - np.floor(age).astype(int) - before_birthday)
            columns[name] = _factor(codes, cohorts.astype(str))
    fish = AgedFish(
        age + fraction,
        length,
        table.numbers(reading.counts) if reading.counts else np.ones(len(table)),
        table.numbers(limits.weights) if limits.weights else None,
        _limit(table, limits.minimum, limits.source, -np.inf),
        _limit(table, limits.maximum, limits.source, np.inf),
        columns,
        table.where(0).rpartition(" ")[0],
        table.lines,
    )
    fish = _within_limits(fish, limits, left_out)
    warnings = table_warnings(table)
    for own in table.accounts():
        warnings += [warning("rows-skipped", own.sentence(part)) for part in own.skipped if part.what == "row"]
    if any(condition.column == column_name(reading.length) for condition in conditions):
        text = "Choosing fish by length biases growth, unless the same cut-off is given as a size limit."
        warnings.append(warning("chosen-by-length", text))
    warnings += _suspect_values(table, reading.age, age, length)
    for reason, number in left_out.items():
        warnings.append(
            warning("fish-left-out", f"{number:,.0f} fish {reason} {'was' if number == 1 else 'were'} left out.")
        )
    return replace(fish, left_out=left_out, warnings=tuple(warnings))


def table_warnings(table: InputTable) -> list[Remark]:
    """What the reader noted about a table. With so few columns, all of it needs attention."""
    return [warning(remark.code, remark) for remark in table.notes]


def _open(data: Data, reading: Reading, columns: Sequence[object], factors: Sequence[str]) -> InputTable:
    """The columns that `reading` names, the `factors`, and those of `columns` that are names."""
    stated = {"missing": reading.missing, "decimal": reading.decimal, "sheet": reading.sheet}
    stated = {key: value for key, value in stated.items() if value is not None}
    if twice := stated.keys() & (reading.table or {}):
        raise InputError(f"{some(twice)} is given twice", remedy="Leave it out of `table`.")
    try:
        settings = validated(TableOptions, {**stated, **(reading.table or {})})
    except Findings as error:
        path, cause, remedy = error.found[0]
        raise InputError(cause, f"the table setting '{path[0]}'", remedy) from None
    named = [reading.age, reading.length, reading.counts, reading.month, *columns]
    required = [name for name in named if isinstance(name, str)] + [name for name in factors if name != "cohort"]
    optional = ["cohort", reading.year] if "cohort" in factors else []
    table = open_table(data, required, optional, settings)
    if optional and not any(name in table for name in optional):
        remedy = "Name the column that holds the year of capture with --year."
        raise InputError(f"cohorts need a column 'cohort' or '{reading.year}'", table.label, remedy)
    return table


def _usable_rows(
    table: InputTable, measured: dict[str, np.ndarray], reading: Reading, weights: str | None, factors: Sequence[str]
) -> tuple[np.ndarray, dict[str, float]]:
    """The rows with all that the fit needs, and the number of fish left out for each reason."""
    lacking = {f"with no {name}": np.isnan(values) for name, values in measured.items()}
    for name in [*factors, *([reading.month] if reading.month else [])]:
        column = name if name in table else reading.year
        codes, labels = table.categories(column)
        lacking[f"with no {column}"] = lacking.get(f"with no {column}", False) | (labels == "")[codes]
    count = table.numbers(reading.counts, missing=True) if reading.counts else np.ones(len(table))
    used = ~np.any(list(lacking.values()), axis=0)
    refuse(table, used & ~(count >= 0), "the count is missing or negative")
    remedy = "Counts are fish that were measured. Give raised numbers as --weights, which leave standard errors honest."
    refuse(table, used & (count != count.round()), "the count is not a whole number", remedy)
    if weights:
        weight = table.numbers(weights, missing=True)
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


def _suspect_values(table: InputTable, age_column: str, age: np.ndarray, length: np.ndarray) -> Iterator[Remark]:
    """A plus group, and ages or lengths that look like codes for a missing value."""
    ages = np.sort(pd.unique(age))
    oldest = age == ages[-1]
    place, remedy = table.where(int(oldest.argmax())), "If it is a code, give it as missing."
    if ages[-1].is_integer() and any(text.endswith("+") for text in set(table.take(oldest).texts(age_column))):
        text = f"{place}: the plus group is read as age {ages[-1]:g}, which makes its fish look long for their age."
        yield warning("plus-group", text)
    elif ages.size > 3 and (ages[-1] > 3 * ages[-2] or sentinels(age, "age").any()):
        yield warning("suspect-age", f"{place}: age {ages[-1]:g} is far above the next, {ages[-2]:g}. {remedy}")
    if (coded := sentinels(length, "length")).any():
        place = table.where(int(coded.argmax()))
        yield warning("suspect-length", f"{place}: length {length[coded][0]:g} is far above the others. {remedy}")


def _time_since_birthday(table: InputTable, reading: Reading, age: np.ndarray) -> tuple[ArrayLike, ArrayLike]:
    """Years from the start of the birth month to the middle of the month of capture; whether New Year lay between."""
    if reading.month is None and reading.birth_month != 1:
        raise InputError(f"the birth month is {reading.birth_month}", remedy="Name the column of months with --month.")
    if reading.month is None:
        return 0.0, 0
    month = table.integers(reading.month)
    refuse(table, (month < 1) | (month > 12), "the month is not 1 to 12")
    refuse(table, age != age.round(), "the age already has a fraction", "Leave out the month, or give whole ages.")
    return ((month - reading.birth_month) % 12 + 0.5) / 12, month < reading.birth_month


def _factor(codes: np.ndarray, labels: np.ndarray) -> pd.Categorical:
    """Labels in their natural order: numbers by size, then words."""
    keys = [same_label(label) for label in labels]
    names = dict(zip(keys[::-1], labels[::-1], strict=True))
    order = {key: index for index, key in enumerate(sorted(names, key=lambda key: (isinstance(key, str), key)))}
    return pd.Categorical.from_codes(np.array([order[key] for key in keys])[codes], [names[key] for key in order])


def _limit(
    table: InputTable, limit: float | str | Mapping[Any, float] | None, source: str | None, none: float
) -> np.ndarray:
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


def _within_limits(fish: AgedFish, limits: SizeLimits, left_out: dict[str, float]) -> AgedFish:
    if limits.source and not any(isinstance(limit, Mapping) for limit in (limits.minimum, limits.maximum)):
        raise InputError("a source column is named, but no limit by source", remedy="Write --minimum SOURCE=LENGTH.")
    if limits.split_age is not None and (limits.minimum is None or limits.maximum is None):
        raise InputError("a split age shares the fish between two limits", remedy="Give a minimum and a maximum.")
    fish = fish.split(limits.split_age)
    if (crossed := fish.minimum >= fish.maximum).any():
        raise InputError("the minimum size is not below the maximum", fish.where(crossed), "Correct the limits.")
    outside = fish.outside
    if not outside.any():
        return fish
    number = float(fish.count[outside].sum())
    if outside.all() or not limits.drop_outside:
        cause = f"{number:,.0f} of {fish.size:,.0f} fish lie outside the stated size limits"
        lengths = f"(their lengths run from {fish.length[outside].min():g} to {fish.length[outside].max():g})"
        remedy = "Check the limits and their unit" + ("." if outside.all() else ", or pass --drop-outside.")
        raise InputError(f"{cause} {lengths}", fish.where(outside), remedy)
    left_out["outside the size limits"] = number
    return fish.take(~outside)


def size_limit_warnings(fish: AgedFish) -> Iterator[Remark]:
    """Stated limits that no fish comes near, or that coarse measurement makes ambiguous."""
    if not fish.limited:
        return
    step, scatter = recording_step(fish.length), float(fish.length.std())
    for name, limit, side in (("minimum", fish.minimum, -1), ("maximum", fish.maximum, 1)):
        gap = side * (limit - fish.length)
        if np.isfinite(limit).any() and gap.min() > 3 * scatter:
            yield warning(
                "distant-limit", f"No fish comes near the {name} size, so it corrects little. Check its unit."
            )
        elif step > 0.02 * scatter and fish.count[gap == 0].sum() > 0.005 * fish.size:
            example = limit[gap == 0][0]
            yield warning(
                "rounded-limit",
                f"Lengths are recorded in steps of {step:g}, and some equal the {name} size. If they were rounded"
                f" before that limit was applied, the true limit is {example + side * step / 2:g}, not {example:g}.",
            )
