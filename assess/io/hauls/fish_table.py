"""A table of fish, joined to their hauls and raised to the catch."""

from collections.abc import Sequence
from dataclasses import fields, replace

import numpy as np
import pandas as pd

from assess.errors import InputError, some
from assess.io.hauls.haul_table import (
    HaulRows,
    among,
    amounts,
    filtered_out,
    haul_keys,
    listed,
    require,
    selected,
    warn_of_unused,
)
from assess.io.tables import InputTable
from assess.spec import limits
from assess.spec.account import lines_text
from assess.spec.surveys import FishRecords, FishTable, Survey

_OPTIONAL = ("count", "raising", "age", "weight", "maturity")
_HEADERS_OF_COUNTS = ("count", "number", "numbers", "n", "freq", "frequency")


def fish_columns(columns: FishTable, haul_key: Sequence[str]) -> list[tuple[str, str]]:
    """Each setting that names a column, with that name."""
    named = [("haul", name) for name in listed(columns.haul or tuple(haul_key))] + [("length", columns.length)]
    named += [(setting, getattr(columns, setting)) for setting in _OPTIONAL if getattr(columns, setting)]
    return named + [("where", name) for name in columns.where] + [("subset", name) for name in columns.subset]


def read_fish(
    table: InputTable, columns: FishTable, haul_key: Sequence[str], hauls: HaulRows, survey: Survey
) -> tuple[FishRecords, np.ndarray]:
    """The fish, raised only by their own column, and which of them are in the subset."""
    named = fish_columns(columns, haul_key)
    require(table, named)
    warn_of_unused(table, (name for _, name in named), {} if columns.count else {"count": _HEADERS_OF_COUNTS})
    if columns.where:
        table = table.keep(selected(table, columns.where), filtered_out(columns.where))
    table, haul = join(table, listed(columns.haul or tuple(haul_key)), hauls, survey)
    unknown = np.full(len(table), np.nan)
    count = amounts(table, columns.count, missing=False) if columns.count else np.ones(len(table))
    length, weight = (amounts(table, name) if name else unknown for name in (columns.length, columns.weight))
    table.warn_of_sentinels(columns.length, length, "length")
    table.warn_of_sentinels(columns.weight or "", weight)
    if np.isnan(length).any():
        lines = lines_text(table.lines[np.isnan(length)], table.line_word)
        table.note("unmeasured-fish", f"the fish of {lines} have no length, so no table by length counts them.")
    fish = FishRecords(
        haul=haul,
        count=count,
        raised=count * amounts(table, columns.raising, missing=False) if columns.raising else count,
        length=length * columns.length_scale + columns.length_offset,
        age=read_ages(table, columns.age) if columns.age else unknown,
        weight=weight * columns.weight_scale,
        mature=read_maturity(table, columns.maturity, survey) if columns.maturity else unknown,
    )
    chosen = selected(table, columns.subset)
    table.keep(chosen, f"not in the subset of {some(columns.subset)}, so they serve only to raise the others")
    return fish, chosen


def join(table: InputTable, key: Sequence[str], hauls: HaulRows, survey: Survey) -> tuple[InputTable, np.ndarray]:
    """The rows whose haul is used, and the position of that haul."""
    codes, keys = haul_keys(table, key)
    index = pd.Index(keys, dtype=object)
    orphans = ~index.isin(hauls.known)
    if orphans.any():
        rows = orphans[codes]
        cause = f"{rows.sum():,} rows of fish have no haul in {hauls.table.label}: {some(map(repr, keys[orphans]))}"
        if "fish-without-haul" not in survey.skip or orphans.all():
            remedy = (
                f"Hauls there are named like '{hauls.known[0]}'. Add the hauls, correct the setting `haul`, or leave "
                'these fish out with skip = ["fish-without-haul"].'
            )
            raise InputError(cause, table.where(int(rows.argmax())), remedy)
        table.keep(~rows, f"no haul in {hauls.table.label}")
    haul = pd.Index(hauls.frame["name"], dtype=object).get_indexer(index).astype(np.int32)[codes]
    return (table, haul) if (haul >= 0).all() else (table.keep(haul >= 0, "their haul is left out"), haul[haul >= 0])


def read_ages(table: InputTable, name: str) -> np.ndarray:
    ages = table.integers(name, missing=True)
    remedy = "If it stands for a missing value, list it in the setting `missing`."
    table.refuse(name, (ages < 0) | (ages > limits.MAX_AGE), f"is not an age from 0 to {limits.MAX_AGE}", remedy)
    table.warn_of_sentinels(name, ages, "age")
    return ages


def read_maturity(table: InputTable, name: str, survey: Survey) -> np.ndarray:
    codes, stages = table.categories(name)
    mature = np.select([among(stages, survey.mature), among(stages, survey.immature)], [1.0, 0.0], np.nan)
    rows = np.bincount(codes, minlength=len(stages))
    unlisted = np.isnan(mature) & (stages != "") & (rows > 0)
    if unlisted.any():
        cause = f"the stages {some(sorted(stages[unlisted]), 20)} are listed as neither mature nor immature"
        table.warn("unlisted-stages", f"{cause}, so {rows[unlisted].sum():,} rows count as not staged.")
    return mature[codes]


def take(fish: FishRecords, rows: np.ndarray) -> FishRecords:
    """The rows that a mask selects."""
    return fish if rows.all() else FishRecords(*(getattr(fish, column.name)[rows] for column in fields(FishRecords)))


def concatenate(parts: Sequence[FishRecords]) -> FishRecords:
    if len(parts) == 1:
        return parts[0]
    empty = {column.name: np.empty(0, np.int32 if column.name == "haul" else float) for column in fields(FishRecords)}
    return FishRecords(
        *(np.concatenate([start, *(getattr(part, name) for part in parts)]) for name, start in empty.items())
    )


def catches(hauls: HaulRows, fish: FishRecords) -> tuple[np.ndarray, np.ndarray]:
    """The number and weight that each haul caught, NaN where unknown. Without a count, the fish are the catch."""
    frame, table = hauls.frame, hauls.table
    unknown = np.full(len(frame), np.nan)
    number, weight, sample = (
        frame[name].to_numpy() if name in frame else unknown
        for name in ("catch_number", "catch_weight", "sample_weight")
    )
    names = frame["name"].to_numpy()
    recorded = np.bincount(fish.haul, fish.raised, len(frame))
    if "sample_weight" in frame:
        weighed = (sample > 0) & (recorded > 0)
        number = np.where(np.isnan(number) & weighed, recorded * weight / np.where(weighed, sample, 1), number)
    elif "catch_number" not in frame:
        number = np.where((recorded == 0) & (weight > 0), np.nan, recorded)
        if len(fish.haul):
            table.note("whole-catch", "with no column catch_number, the fish of a haul are taken as its whole catch.")
    number = np.where(np.isnan(number) & (weight == 0) & (recorded == 0), 0, number)

    handled = np.bincount(fish.haul, fish.count * (fish.raised > 0), len(frame))
    excess = np.minimum(handled, recorded) > number * (1 + 1e-9)
    cause = f"in {excess.sum():,} hauls more fish were measured than caught: {some(names[excess])}"
    table.warn_if(excess, "more-measured-than-caught", f"{cause}. The fish are taken as the catch.")
    number = np.where(excess, recorded, number)
    contradicted = (number == 0) & (weight > 0)
    cause = f"{contradicted.sum():,} hauls caught a weight but 0 fish: {some(names[contradicted])}"
    table.warn_if(contradicted, "weight-without-fish", f"{cause}. They are taken as not counted.")
    number = np.where(contradicted, np.nan, number)
    return number, np.where(np.isnan(weight) & (number == 0) & ("catch_weight" in frame), 0, weight)


def raise_to_catch(fish: FishRecords, number: np.ndarray, table: InputTable) -> FishRecords:
    """The fish with a length share their haul's catch. Where that is unknown, they stand for what they did."""
    raised = np.where(np.isnan(fish.length), 0, fish.raised)
    measured = np.bincount(fish.haul, raised, len(number))
    factor = np.divide(number, measured, out=np.ones(len(number)), where=(measured > 0) & ~np.isnan(number))
    if partly := np.count_nonzero(factor > 1 + 1e-9):
        table.note("raised-catch", f"in {partly:,} hauls part of the catch was measured, and is raised to the whole.")
    return replace(fish, raised=raised * factor[fish.haul])


def keep_subset(
    frame: pd.DataFrame, fish: FishRecords, chosen: np.ndarray, number: np.ndarray
) -> tuple[FishRecords, np.ndarray]:
    """Part of the raised fish, and its catch. A haul with no measured fish gets the share of its year and step."""
    whole, part = (np.bincount(fish.haul, fish.raised * rows, len(frame)) for rows in (1, chosen))
    densities = pd.DataFrame({"whole": whole, "part": part}).div(frame["effort"], axis=0)
    pooled = densities.groupby([frame["year"], frame["step"]]).transform("sum")
    share = np.divide(part, whole, out=np.array(pooled["part"] / pooled["whole"]), where=whole > 0)
    return take(fish, chosen), np.where(number == 0, 0, number * share)
