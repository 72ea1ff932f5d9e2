"""From a table as it was saved to the columns that a model needs."""

import re
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from assess.errors import InputError, Problems, some, suggest
from assess.io.tables import InputTable
from assess.io.tables.cells import column_name, label_key, looks_numeric
from assess.io.tables.header import INTERVAL, plain_label
from assess.io.tables.labels import EVERYTHING
from assess.spec import formula
from assess.spec.components import DataComponent
from assess.spec.specification import Specification
from assess.spec.tables import TEXT_COLUMNS, VALUE_KEYS, WHOLE_COLUMNS, ExpectedColumns, Rows
from assess.spec.values import Lookup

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


def header_of(table: InputTable, key: str) -> str | None:
    return next((name for name in (key, *SAME_AS.get(key, ())) if name in table), None)


def key_columns(
    table: InputTable,
    keys: tuple[str, ...],
    labels: tuple[str, ...],
    spec: Specification,
    names: list[str],
    ranges: tuple[str, ...],
) -> dict[str, np.ndarray]:
    """Those of the keys that the table has. A text that is one of `names` but for its case takes that spelling.

    A key among `ranges` may have cells such as 2-3, whose upper ends are then in a column such as `age_to`.
    """
    columns, problems = {}, Problems()
    for key in keys:
        header = header_of(table, key)
        if header is None:
            continue
        cells = table.peek(header)
        if key in ("step", "age", "length") and key not in labels and _all_match(EVERYTHING, cells):
            table.skip_columns([header], f"it says '{cells[0]}', so the rows are not split by {key}")
            continue
        with problems.collect():
            if key in TEXT_COLUMNS or key in labels:
                columns[key] = _as_named(table, header, names)
                table.refuse(header, columns[key] == "", "is missing", "Fill it in, or remove the row.")
                continue
            if key == "age":
                table.relabel(header, partial(plain_label, quantity=key))
            ends = table.split_ranges(header, key) if key in ranges else None
            if key in WHOLE_COLUMNS:
                columns |= _whole_key(table, key, header, ends)
            else:
                columns[key] = table.numbers(header, missing=key != "length", infinite=key == "length_to")
                table.refuse(header, columns[key] < 0, "is negative")
                if ends is not None and _all_match(INTERVAL, cells):
                    columns["length_to"] = np.nan_to_num(ends, nan=np.inf)
                elif ends is not None:
                    columns["length_to"] = _upper_edges(table, columns[key], ends)
            if header == "quarter":
                columns[key] = _steps_of_quarters(table, columns[key], spec.file.time.steps)
            if key in ("age", "length"):
                table.warn_of_sentinels(header, columns[key], key)
    problems.raise_any()
    return columns


def _all_match(pattern: re.Pattern[str], cells: np.ndarray) -> bool:
    return len(cells) > 0 and all(map(pattern.fullmatch, cells))


def _whole_key(table: InputTable, key: str, header: str, ends: np.ndarray | None) -> dict[str, np.ndarray]:
    """Years, steps or ages, with the ends of any ranges and the marks of any plus group."""
    columns = {key: table.integers(header)}
    if ends is not None:
        table.refuse(header, (ends % 1 > 0) | (ends > columns[key] + 1000), "is not a range of whole numbers")
        columns[f"{key}_to"] = np.fmax(ends, columns[key]).astype(int)
    table.refuse(header, np.abs(columns[key]) > (1000 if "age" in key else 100_000), f"is not a possible {key}")
    if key == "age":
        plus = np.strings.endswith(table.peek(header), "+")
        columns |= {"plus": plus.astype(int)} if plus.any() else {}
    return columns


def _upper_edges(table: InputTable, lower: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Both 20-29 and 20-30 end at 30, if the next bin starts there. A bin without an end reaches to the next."""
    starts = np.append(np.unique(lower), np.inf)
    following = starts[np.searchsorted(starts, lower, "right")]
    gaps = (following - ends)[np.abs(following - ends - 0.5) <= 0.5]
    # Without a neighbour to tell by, a range such as 20-29 or 20-24 names the last whole unit that it holds.
    step = gaps.min() if len(gaps) else np.where((ends + 1 - lower) % 5 == 0, 1, 0)
    upper = np.round(np.where(np.isnan(ends), following, ends + step), 9)
    row = int(np.isfinite(ends).argmax())
    held = f"the fish from {lower[row]:g} to below {upper[row]:g}"
    table.note("length-range", f"a range such as {lower[row]:g}-{ends[row]:g} holds {held}.")
    return upper


def _as_named(table: InputTable, header: str, names: list[str]) -> np.ndarray:
    codes, labels = table.categories(header, exact=True)
    spelt = labels.copy()
    for position, label in enumerate(labels):
        alike = {name for name in names if label_key(name) == label_key(label)}
        if label not in names and len(alike) == 1:
            spelt[position] = alike.pop()
            table.note("label-spelling", f"in column '{header}', {label!r} is read as {spelt[position]!r}.")
    return spelt[codes]


def _steps_of_quarters(table: InputTable, quarters: np.ndarray, months: tuple[float, ...]) -> np.ndarray:
    remedy = 'If the column holds steps, write { file = "...", columns = { step = "quarter" } }.'
    table.refuse("quarter", (quarters < 1) | (quarters > 4), "is not a quarter", remedy)
    ends = np.cumsum(months)
    first, last = (np.searchsorted(ends, month) + 1 for month in (3 * quarters - 3 + 1e-6, 3 * quarters - 1e-6))
    if (first != last).any():
        row = int(np.argmax(first != last))
        cause = f"'quarter' is {quarters[row]}, which covers steps {first[row]} to {last[row]} of this model"
        raise InputError(cause, table.where(row), f"Give a column 'step' in its place. {remedy}")
    if (first != quarters).any():
        table.note("quarters", "each 'quarter' is read as the step of the model in which it lies.")
    return first


def groups_of(columns: list[np.ndarray], rows: int) -> np.ndarray:
    """A number for each row, the same for rows that agree in all the columns."""
    frame = pd.DataFrame(dict(enumerate([np.zeros(rows), *columns])))
    return frame.groupby(list(frame), dropna=False, sort=False).ngroup().to_numpy()


def varies_within(groups: np.ndarray, values: np.ndarray) -> bool:
    return bool(groups_of([groups, values], len(groups)).max() > groups.max())


def account_for_unread(table: InputTable, keys: dict[str, np.ndarray], across: str | None = None) -> None:
    """Warn of each unread column that would have changed the result. `across` is what a wide table's headers are."""
    if not (len(table) and table.unread()):
        return
    groups = groups_of(list(keys.values()), len(table))
    for name in table.unread():
        cells, ignore = table.peek(name), IGNORE.format(name)
        if varies_within(groups, cells) or (name in _TELLING and len(set(map(label_key, set(cells.tolist())))) > 1):
            table.skip_columns([name], f"so rows that differ in it count as one kind. {ignore}", warn=True)
        elif across and name not in _ABOUT_A_SAMPLE and any(map(looks_numeric, set(cells.tolist()))):
            reason = f"it holds numbers, and its header is not one {across}, such as 8 or 8+. {ignore}"
            table.skip_columns([name], reason, warn=True)


_SUMS = ("landings", "landed_numbers", "effort", "numbers")
_TONNES = re.compile(r"(?<![a-z])(k?t|tons?|tonnes?)(?![a-z])")
_WITHIN_A_SAMPLE = ("age", "age_to", "plus", "length", "length_to", "stock")
_SHARES = ("proportion", "proportions", "prop", "share", "fraction", "percent", "percentage", "pct")
_SIZE = re.compile(
    r"n|ess|(eff(ective)?|input)[ _.]?n|((eff(ective)?|input)[ _.]?)?samp(le)?[ _.]?size"
    r"|n(o|um|umber)?[ _.]?(samp|sample|eff|fish|(fish[ _.]?)?(aged|measured|sampled))"
)


def headers_of(layout: ExpectedColumns) -> list[str]:
    return [*layout.keys, *sum(layout.measures.values(), ()), *sum(SAME_AS.values(), ())]


def _names(spec: Specification, *more: object) -> list[str]:
    """What the model calls its areas, stocks and fleets, and the groups of a component."""
    file, groups = spec.file, [name for named in more if isinstance(named, dict) for name in named]
    return [*(file.areas or ()), *file.stocks, *file.foods, *file.fleets, *groups]


def component_rows(table: InputTable, layout: ExpectedColumns, component: DataComponent, spec: Specification) -> Rows:
    if "proportion" in layout.measures.get("number", ()):
        layout = replace(layout, measures={**layout.measures, "number": (*layout.measures["number"], *_SHARES[1:])})
    found = {
        name: next((header for header in headers if header in table), None) for name, headers in layout.measures.items()
    }
    across = _across(table, layout, component, spec) if list(found.values()) in ([None], ["n"]) else None
    if across:
        table = table.melt(across, next(iter(found)))
        found = {name: name for name in found}
    table.require(*layout.required, *[header or name for name, header in found.items()])
    problems, keys, measures = Problems(), {}, {}
    is_labelled = "length" in table and _all_match(re.compile(r"len[\d.]+"), table.peek("length"))
    with problems.collect():
        names = _names(spec, component.areas, component.age_groups, getattr(component, "prey", None))
        wanted = tuple(key for key in layout.keys if key not in found.values())
        keys = key_columns(table, wanted, layout.labels, spec, names, ("age", "length", "read_age"))
    keys.pop("read_age_to", None)  # a group of read ages is known by its first
    for name, header in found.items():
        with problems.collect():
            measures[name] = table.numbers(str(header), missing=True)
    problems.raise_any()
    for name, header in found.items():
        if name != "number":  # a count of 99 or 999 fish is nothing odd
            table.warn_of_sentinels(str(header), measures[name])
        counts = "proportion" in layout.measures[name] and name == "number"
        sizes = list(filter(_SIZE.fullmatch, table.columns)) if counts else []
        for other in (other for other in (*layout.measures[name], *sizes) if other in table.unread()):
            measures[name] = _one_of_two(table, keys, str(header), measures[name], other, counts=name == "number")
        if counts:
            _warn_of_bare_shares(table, keys, measures[name])
    account_for_unread(table, keys, across)
    ages = spec.ages_of(spec.file.stocks)
    if "age_to" in keys and (keys["age"] <= ages[0]).all() and (keys["age_to"] >= ages[-1]).all():
        keys = {key: column for key, column in keys.items() if key not in ("age", "age_to", "plus")}
    rows = table.as_rows(keys | measures)
    if table.length_edges and "length" in rows and not component.lengths:
        return _with_every_bin(rows, table, list(measures), spec)
    if is_labelled and not component.lengths and "length_to" not in rows and len(set(rows["length"])) == 1:
        cause = "is the only label of length, and does not say where the group ends"
        table.refuse("length", np.ones(len(table), bool), cause, "State the component's `lengths`, as [from, to].")
    return rows


def _with_every_bin(rows: Rows, table: InputTable, measures: list[str], spec: Specification) -> Rows:
    """A bin that is open below starts with the shortest fish. One without rows gets a count of 0 in each sample."""
    edges = np.array(table.length_edges)
    in_first = rows["length"] < edges[1]
    if edges[0] == 0:
        shortest = min(stock.sampled_lengths[0] for stock in spec.file.stocks.values())
        edges[0] = rows["length"][in_first] = min((*rows["length"][in_first], shortest if shortest < edges[1] else 0))
    bins = np.searchsorted(edges, rows["length"], "right") - 1
    absent = np.setdiff1d(np.arange(len(edges) - 1), bins)
    if not len(absent) or not set(measures) <= {"number", "mature", "immature"}:
        return rows
    keys = {key: column for key, column in rows.columns.items() if key not in measures}
    firsts, count = np.unique(_samples(table, keys), return_index=True)[1], len(rows)
    bins = np.concatenate([bins, np.tile(absent, len(firsts))])
    rows = rows.take(np.concatenate([np.arange(count), np.repeat(firsts, len(absent))]))
    for name in measures:
        rows[name][count:] = 0.0
    return replace(rows, columns=rows.columns | {"length": edges[bins], "length_to": edges[bins + 1]})


def _samples(table: InputTable, keys: dict[str, np.ndarray]) -> np.ndarray:
    return groups_of([column for key, column in keys.items() if key not in _WITHIN_A_SAMPLE], len(table))


def _warn_of_bare_shares(table: InputTable, keys: dict[str, np.ndarray], counts: np.ndarray) -> None:
    """Shares count as samples of one fish, which is not meant where another column could hold the sample's size."""
    if not (len(table) and table.unread()):
        return
    samples = _samples(table, keys)
    for name in table.unread() if np.allclose(np.bincount(samples, np.nan_to_num(counts)), 1, rtol=0.03) else ():
        if all(map(looks_numeric, set(table.peek(name).tolist()))) and not varies_within(samples, table.peek(name)):
            remedy = f'If it is, write {{ file = "...", columns = {{ n = "{name}" }} }}. {IGNORE.format(name)}'
            table.skip_columns(
                [name], f"the data are shares, and it is not taken as the sample size. {remedy}", warn=True
            )


def _one_of_two(
    table: InputTable, keys: dict[str, np.ndarray], header: str, values: np.ndarray, other: str, *, counts: bool
) -> np.ndarray:
    """The data, where a second column could also hold them. Shares beside the size of their sample give counts."""
    if not len(table) or not any(map(looks_numeric, set(table.peek(other).tolist()))):
        return values
    if counts:
        samples, second = _samples(table, keys), table.numbers(other, missing=True)
        is_size = bool(_SIZE.fullmatch(other))
        is_share = other in _SHARES or (header == "n" and not is_size)
        shares, sizes = (second, values) if is_share else (values, second)
        sums, whole = (np.bincount(samples, np.nan_to_num(column))[samples] for column in (shares, sizes))
        scale = next((scale for scale in (1, 100) if np.allclose(sums[sums > 0], scale, rtol=0.03)), None)
        if is_size and np.allclose(sums, sizes, rtol=1e-3):
            table.skip_columns([other], "it is the sum of the sample's counts")
            return values
        if scale and (is_share or is_size) and not varies_within(samples, sizes):
            if header == "n" or is_share or "number" not in table.headers or scale == 1:
                table.refuse(header if is_share else other, np.isnan(sizes) & (shares > 0), "is missing")
                table.note("shares-to-counts", "the counts are each row's share x the size of its sample.")
                return shares / scale * sizes
        elif np.allclose(shares * whole, sizes * sums, rtol=0, atol=0.01 * whole * sums, equal_nan=True):
            table.skip_columns([other], f"it says the same as '{header}'")
            return values
    reason = f"the data are taken from '{header}', though this column could hold them. {IGNORE.format(other)}"
    table.skip_columns([other], reason, warn=True)
    return values


def _across(table: InputTable, layout: ExpectedColumns, component: DataComponent, spec: Specification) -> str | None:
    """What the numbers in the header of a wide table are."""
    fitting = [key for key in layout.wide if not header_of(table, key) and table.wide_columns(key)]
    if len(fitting) < 2:
        return fitting[0] if fitting else None
    if component.headers or bool(component.lengths) != bool(component.ages or component.age_groups):
        return component.headers or ("length" if component.lengths else "age")
    numbers, stocks = np.array(list(table.wide_columns("age").values())), spec.file.stocks.values()
    oldest, longest = max(stock.ages[1] for stock in stocks), max(stock.lengths[-1] for stock in stocks)
    if numbers.max() > 2 * oldest + 10 or (numbers % 1).any():
        return "length"
    if numbers.max() <= oldest and numbers.max() < longest / 4:
        return "age"
    remedy = 'Set headers = "age" or headers = "length" in the component.'
    raise InputError("the numbers in the header could be ages or lengths", table.label, remedy)


def value_rows(table: InputTable, form: Lookup, spec: Specification) -> Rows:
    """The rows of a table of values that belong to the fleet or stock whose value it is."""
    settings, problems, across = form.table, Problems(), None
    others = [header for header in table.columns if header not in (*VALUE_KEYS, *sum(SAME_AS.values(), ()))]
    wanted = [settings.column] if settings.column else [str(form.path[1]), str(form.path[-1]), "value"]
    header = next((name for name in map(column_name, wanted) if name in others), None)
    if header is None and not settings.column:
        if len(others) == 1:
            header = others[0]
        elif across := _across_values(table, spec):
            table, header = table.melt(across, "value"), "value"
    if header is None:
        remedy = suggest(settings.column, others) if settings.column else 'Name it: { file = "...", column = "..." }.'
        cause = f"it is not clear which column holds the values ({some(others) or 'there is none'})"
        raise InputError(cause, table.label, remedy)
    keys, values = {}, np.empty(0)
    with problems.collect():
        keys = key_columns(table, VALUE_KEYS, (), spec, _names(spec), ("year", "age", "length"))
        keys.pop("plus", None)
    with problems.collect():
        values = _formulas(table, header) if settings.formulas else _numbers(table, header, settings.absent == "zero")
    problems.raise_any()
    if not keys and len(table) > 1:
        remedy = 'Name the column of years, or of another key: { file = "...", columns = { year = "..." } }.'
        raise InputError(f"no column says what each row is for ({some(table.headers)})", table.label, remedy)
    if not settings.formulas:
        table.warn_of_sentinels(header, values)
    if form.path[-1] == "landings" and form.path[0] == "fleets":
        _warn_of_tonnes(table, header, str(form.path[1]), spec)
    account_for_unread(table, keys, across)
    return _without_ranges(_own_rows(table, table.as_rows(keys | {"value": values}), form, spec), form, spec)


def _without_ranges(rows: Rows, form: Lookup, spec: Specification) -> Rows:
    """A value for a range of ages or years holds for each of them, and one for a bin of length at its middle."""
    for key in ("year", "age", "length"):
        if f"{key}_to" not in rows:
            continue
        columns = dict(rows.columns)
        first, last = columns[key], columns.pop(f"{key}_to")
        rows = replace(rows, columns=columns)
        if key == "year" and (last == first + 1).all() and np.isin(last, first).any():
            continue  # fishing seasons, such as 2001-2002 and 2002-2003, are known by their first year
        last = np.where(np.isfinite(last), last, first)
        widest = max(np.diff(own.lengths).max() for own in spec.file.stocks.values()) if key == "length" else 0
        too_wide = last - first > widest + 1e-9
        if form.path[-1] in _SUMS and too_wide.any():
            row = int(too_wide.argmax())
            cause = f"it is not clear how the amount of {key}s {first[row]:g}-{last[row]:g} is shared among them"
            raise InputError(cause, rows.where(row), f"Give one for each {key}{' group' if widest else ''}.")
        if key == "length":
            columns[key] = (first + last) / 2
        else:
            rows = rows.take(np.repeat(np.arange(len(rows)), last - first + 1))
            rows.columns[key] = np.concatenate([np.arange(a, b + 1) for a, b in zip(first, last, strict=True)])
    return rows


def _across_values(table: InputTable, spec: Specification) -> str | None:
    """What the numbers in the header of a wide table of values are: bare ones are years, or else ages."""
    fitting = [key for key in ("year", "age", "length") if not header_of(table, key) and table.wide_columns(key)]
    if fitting == ["year"] or ("year" in fitting and set(table.wide_columns("year").values()) >= {spec.years[-1]}):
        return "year"
    if fitting[-2:] == ["age", "length"]:
        ages = np.array(list(table.wide_columns("age").values()))
        if ages.max() > 2 * max(stock.ages[1] for stock in spec.file.stocks.values()) + 10 or (ages % 1).any():
            remedy = "Head each column like age5 or length20."
            raise InputError("the numbers in the header are not ages of this model", table.label, remedy)
    return next((key for key in fitting if key != "year"), None)


def _warn_of_tonnes(table: InputTable, header: str, fleet: str, spec: Specification) -> None:
    units = [text.lower() for name in ("unit", "units") if name in table for text in set(table.peek(name).tolist())]
    unscaled = spec.file.units.weight == "kg" and "scale" not in spec.document["fleets"][fleet]
    if unscaled and any(map(_TONNES.search, [header, *units])):
        cause = f"the column '{header if _TONNES.search(header) else 'unit'}' speaks of tonnes"
        table.warn("tonnes", f"{cause}, and the model's weights are kg. For tonnes, set scale = 1000 in the fleet.")


def _numbers(table: InputTable, header: str, empty_is_zero: bool) -> np.ndarray:
    values = table.numbers(header, missing=True)
    if not empty_is_zero and np.isnan(values).any():
        remedy = 'A missing value is not zero: fill it in. If it does mean 0, write { file = "...", absent = "zero" }.'
        raise InputError(f"'{header}' is missing", table.where(int(np.isnan(values).argmax())), remedy)
    return np.nan_to_num(values)


def _formulas(table: InputTable, header: str) -> np.ndarray:
    texts = table.texts(header, exact=True)
    for row, text in enumerate(texts):
        try:
            formula.parse(text)
        except InputError as error:
            raise InputError(error.cause, table.where(row), error.remedy) from None
    return texts.astype(object)


def _own_rows(table: InputTable, rows: Rows, form: Lookup, spec: Specification) -> Rows:
    file = spec.file
    steps = len(file.time.steps)
    if "step" in rows:
        for row in np.flatnonzero((rows["step"] < 1) | (rows["step"] > steps)).tolist():
            raise InputError(
                f"a year has no step {rows['step'][row]}", rows.where(row), f"Steps run from 1 to {steps}."
            )
    for column, known in (("fleet", file.fleets), ("stock", file.stocks | file.foods), ("area", file.areas)):
        if column in rows and known:
            for row in np.flatnonzero(~np.isin(rows[column], list(known))).tolist():
                name = rows[column][row]
                raise InputError(f"there is no {column} '{name}'", rows.where(row), suggest(name, known))
    if "fleet" in rows:
        if form.path[0] != "fleets":
            cause = "the table has a column 'fleet', and this is no value of a fleet"
            raise InputError(cause, rows.label, "Remove it.")
        own = rows["fleet"] == form.path[1]
        table.keep(own, "of a fleet that does not take this value from the file")
        rows = rows.take(own)
        if not len(rows):
            raise InputError(f"no row is of the fleet '{form.path[1]}'", rows.label, "Add its rows.")
    if "area" in rows and not file.areas and len(set(rows["area"])) > 1:
        cause = f"the rows are of several areas ({some(dict.fromkeys(rows['area']))}), and the model has one"
        raise InputError(cause, rows.label, "List them in `areas`, or add the rows up.")
    dropped = ("fleet",) if file.areas else ("fleet", "area")
    return replace(rows, columns={name: column for name, column in rows.columns.items() if name not in dropped})
