"""The columns that say what a row is about, and those that a model has no use for."""

import numpy as np
import pandas as pd

from assess.errors import InputError, Problems
from assess.io.tables import Table
from assess.io.tables.cells import label_key, looks_numeric
from assess.spec.rows import TEXT_COLUMNS, WHOLE_COLUMNS
from assess.spec.specification import Specification

SAME_AS = {
    "year": ("yr",),
    "step": ("quarter", "season"),
    "length": ("len", "length_from", "lngt"),
    "age": ("ages",),
    "area": ("region",),
}
# Rows that differ in a column like these are not of one kind.
_TELLING = ("month", "sex", "gear", "species", "survey", "country", "unit", "units")
_ABOUT_A_SAMPLE = ("n", "total", "sum", "samples", "nsamp", "sample_size", "hauls", "column 1")
IGNORE = 'If that is meant, write {{ file = "...", ignore = "{}" }}'


def header_of(table: Table, key: str) -> str | None:
    return next((name for name in (key, *SAME_AS.get(key, ())) if name in table), None)


def key_columns(
    table: Table,
    keys: tuple[str, ...],
    labels: tuple[str, ...],
    spec: Specification,
    names: list[str],
    ranges: tuple[str, ...] = ("age", "length", "read_age"),
) -> dict[str, np.ndarray]:
    """Those of the keys that the table has. A text that is one of `names` but for its case takes that spelling.

    A key among `ranges` may have cells such as 2-3, whose upper ends are then in a column such as `age_to`.
    """
    columns, problems = {}, Problems()
    for key in keys:
        if (header := header_of(table, key)) is None:
            continue
        with problems.collect():
            if key in TEXT_COLUMNS or key in labels:
                columns[key] = _as_named(table, header, names)
                table.refuse(header, columns[key] == "", "is missing", "Fill it in, or remove the row.")
                continue
            ends = table.split_ranges(header, key) if key in ranges else None
            if key in WHOLE_COLUMNS:
                columns[key] = table.integers(header)
                if ends is not None:
                    table.refuse(
                        header, (ends % 1 > 0) | (ends > columns[key] + 1000), "is not a range of whole numbers"
                    )
                    columns[f"{key}_to"] = np.fmax(ends, columns[key]).astype(int)
                table.refuse(
                    header, np.abs(columns[key]) > (1000 if "age" in key else 100_000), f"is not a possible {key}"
                )
                if key == "age" and (plus := np.strings.endswith(table.peek(header), "+")).any():
                    columns["plus"] = plus * 1
                if header == "quarter":
                    columns[key] = _steps_of_quarters(table, columns[key], spec.file.time.steps)
            else:
                columns[key] = table.numbers(header, missing=key != "length", infinite=key == "length_to")
                table.refuse(header, columns[key] < 0, "is negative")
                if ends is not None:
                    columns["length_to"] = _upper_edges(table, columns[key], ends)
            if key in ("age", "length"):
                table.warn_of_sentinels(header, columns[key], key)
    problems.raise_any()
    return columns


def _upper_edges(table: Table, lower: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Both 20-29 and 20-30 end at 30, if the next bin starts there. A bin without an end reaches to the next."""
    starts = np.append(np.unique(lower), np.inf)
    following = starts[np.searchsorted(starts, lower, "right")]
    gaps = (following - ends)[np.abs(following - ends - 0.5) <= 0.5]
    # Without a neighbour to tell by, a range such as 20-29 or 20-24 names the last whole unit that it holds.
    step = gaps.min() if len(gaps) else np.where((ends + 1 - lower) % 5 == 0, 1, 0)
    upper = np.round(np.where(np.isnan(ends), following, ends + step), 9)
    row = int(np.isfinite(ends).argmax())
    table.notes.append(
        f"{table.label}: a range such as {lower[row]:g}-{ends[row]:g} holds the fish from {lower[row]:g} to below "
        f"{upper[row]:g}."
    )
    return upper


def _as_named(table: Table, header: str, names: list[str]) -> np.ndarray:
    codes, labels = table.categories(header, exact=True)
    spelt = labels.copy()
    for position, label in enumerate(labels):
        alike = {name for name in names if label_key(name) == label_key(label)}
        if label not in names and len(alike) == 1:
            spelt[position] = alike.pop()
            table.notes.append(f"{table.label}: in column '{header}', {label!r} is read as {spelt[position]!r}.")
    return spelt[codes]


def _steps_of_quarters(table: Table, quarters: np.ndarray, months: tuple[float, ...]) -> np.ndarray:
    remedy = 'If the column holds steps, write { file = "...", columns = { step = "quarter" } }.'
    table.refuse("quarter", (quarters < 1) | (quarters > 4), "is not a quarter", remedy)
    ends = np.cumsum(months)
    first, last = (np.searchsorted(ends, month) + 1 for month in (3 * quarters - 3 + 1e-6, 3 * quarters - 1e-6))
    if (split := np.flatnonzero(first != last)).size:
        row = split[0]
        cause = f"'quarter' is {quarters[row]}, which covers steps {first[row]} to {last[row]} of this model"
        raise InputError(cause, table.where(row), f"Give a column 'step' in its place. {remedy}")
    if (first != quarters).any():
        table.notes.append(f"{table.label}: each 'quarter' is read as the step of the model in which it lies.")
    return first


def groups_of(columns: list[np.ndarray], rows: int) -> np.ndarray:
    """A number for each row, the same for rows that agree in all the columns."""
    frame = pd.DataFrame(dict(enumerate([np.zeros(rows), *columns])))
    return frame.groupby(list(frame), dropna=False, sort=False).ngroup().to_numpy()


def varies_within(groups: np.ndarray, values: np.ndarray) -> bool:
    return bool(groups_of([groups, values], len(groups)).max() > groups.max())


def account_for_unread(table: Table, keys: dict[str, np.ndarray], across: str | None = None) -> None:
    """Warn of each unread column that would have changed the result. `across` is what a wide table's headers are."""
    groups = groups_of(list(keys.values()), len(table)) if len(table) and table.unread() else None
    for name in table.unread() if groups is not None else ():
        cells, ignore = table.peek(name), IGNORE.format(name)
        if varies_within(groups, cells) or (name in _TELLING and len(set(map(label_key, set(cells.tolist())))) > 1):  # type: ignore[arg-type]
            table.skip_columns([name], f"so rows that differ in it count as one kind. {ignore}", warn=True)
        elif across and name not in _ABOUT_A_SAMPLE and any(map(looks_numeric, set(cells.tolist()))):
            reason = f"it holds numbers, and its header is not one {across}, such as 8 or 8+. {ignore}"
            table.skip_columns([name], reason, warn=True)
