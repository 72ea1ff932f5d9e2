"""A table whose cells become numbers, text or dates on request, with errors that name the file and the line."""

import copy
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NoReturn

import numpy as np
import pandas as pd

from assess.errors import InputError, Problems, some, suggest
from assess.io.tables.cells import (
    MISSING_NUMBERS,
    MISSING_WORDS,
    TEXT,
    CodedColumn,
    column_name,
    concatenate,
    is_word,
    label_key,
    unescape,
    with_index_as_columns,
)
from assess.io.tables.header import header_end, header_number, header_numbers, is_plus_group, plain_label, ranges_from_r
from assess.io.tables.numbers import LATEST_YEAR, ORDERS, Readings, read_date, read_numbers, sentinels, spelled_codes
from assess.results.remarks import Remark, note, warning
from assess.spec.account import Account, lines_text
from assess.spec.tables import Rows, TableOptions

_WHOLE_WITH_DECIMALS = re.compile(r"-?\d+[.,]0{1,2}")
_MAY_HAVE_A_PLUS_GROUP = re.compile(r"age|len")
_LARGEST_EXACT_INTEGER = 2**53


def renamed_columns(options: TableOptions) -> dict[str, str]:
    return {column_name(ours): column_name(theirs) for ours, theirs in options.columns.items()}


def named_positions(headers: Sequence[str], renamed: Mapping[str, str], label: str) -> list[tuple[str, int]]:
    """Each column's name and position. A renamed column hides one that had its new name; a blank is `column N`."""
    headers = [header or f"column {position + 1}" for position, header in enumerate(headers)]
    for ours, theirs in renamed.items():
        if theirs not in headers:
            raise InputError(f"there is no column '{theirs}' to take '{ours}' from", label, suggest(theirs, headers))
    names = []
    for position, header in enumerate(headers):
        new_names = [ours for ours, theirs in renamed.items() if theirs == header]
        names += [(name, position) for name in new_names or ([] if header in renamed else [header])]
    return names


class InputTable:
    """Rows with named columns. `lines` holds the line of each row in its file, and `notes` what the user should know.

    Converting a column can add a note, so read `notes` and `accounts()` last. Tables that are made from this one share
    both. Rows are left out with `keep`, which records why; `take` is for rows that are all used, in turn.
    """

    latest_year = LATEST_YEAR  # that a date with a year of two digits can mean
    length_edges: tuple[float, ...] = ()  # of all its bins, also those without a row, where R's attributes give them

    def __init__(
        self,
        account: Account,
        columns: Sequence[tuple[str, CodedColumn]],
        options: TableOptions,
        *,
        separator: str = "",
        notes: Iterable[Remark] = (),
        headers: Sequence[str] = (),
    ) -> None:
        self.label, self.lines, self.line_word = account.file, account.lines, account.line_word
        self.notes = list(notes)
        self.warnings: list[Remark] = []
        self._columns = dict(columns)
        self._repeated = {name for name, count in Counter(name for name, _ in columns).items() if count > 1}
        self._options, self._separator, self._headers = options, separator, list(headers)
        self._files: np.ndarray | None = None  # the label of each row, where rows come from several files
        self._accounts = [account]
        self._read: set[str] = set()

    @classmethod
    def from_frame(cls, frame: pd.DataFrame, label: str, options: TableOptions | None = None) -> "InputTable":
        """A data frame under the same rules as a file. Named levels of its index count as columns."""
        options = options or TableOptions()
        frame = with_index_as_columns(frame)
        names = named_positions([column_name(header) for header in frame.columns], renamed_columns(options), label)
        columns = [(name, CodedColumn.of_series(frame.iloc[:, position])) for name, position in names]
        account = Account(label, np.arange(1, len(frame) + 1), tuple(dict(columns)), line_word="row")
        return cls(account, columns, options)

    @classmethod
    def concatenate(cls, tables: Sequence["InputTable"]) -> "InputTable":
        """The rows of several tables, with the columns that all have and the settings of the first."""
        names = [name for name in tables[0].columns if all(name in table for table in tables)]
        columns = {name: concatenate([table._column(name) for table in tables]) for name in names}
        joined = tables[0]._with(columns, np.concatenate([table.lines for table in tables]))
        joined.label, joined._headers = some(dict.fromkeys(table.label for table in tables), 2), names
        joined._files = np.repeat(np.array([table.label for table in tables], dtype=object), list(map(len, tables)))
        joined._accounts = [account for table in tables for account in table._accounts]
        joined._read = set()
        return joined

    @property
    def columns(self) -> list[str]:
        return list(self._columns)

    @property
    def headers(self) -> list[str]:
        """The names of all columns of the file, also those that were not read."""
        return self._headers or self.columns

    def __contains__(self, name: object) -> bool:
        return column_name(name) in self._columns

    def __len__(self) -> int:
        return len(self.lines)

    def where(self, row: int) -> str:
        return f"{self.label if self._files is None else self._files[row]}, {self.line_word} {self.lines[row]}"

    def as_rows(self, columns: dict[str, np.ndarray]) -> Rows:
        """Converted columns, with the place of each row."""
        return Rows(self.label, columns, self.lines, self.line_word)

    def note(self, code: str, text: str) -> None:
        remark = note(code, f"{self.label}: {text}")
        if remark not in self.notes:
            self.notes.append(remark)

    def warn(self, code: str, text: str) -> None:
        self.warnings.append(warning(code, f"{self.label}: {text}"))

    def warn_if(self, rows: np.ndarray, code: str, text: str) -> None:
        """Warn if a mask marks any row, and name the first."""
        if rows.any():
            self.warnings.append(warning(code, f"{self.where(int(rows.argmax()))}: {text}"))

    def require(self, *names: str) -> None:
        """Report every one of these columns that is absent or occurs twice."""
        problems = Problems()
        for name in map(column_name, names):
            if name in self._repeated:
                problems.add(f"two columns are named '{name}'", self.label, "Rename or remove one of them.")
            elif name not in self._columns:
                others = [header for header in self.headers if header not in names]
                longer = [header for header in others if name in re.split(r"[\W_]+", header)]
                hint = f"Did you mean '{longer[0]}'?" if longer else suggest(name, others)
                remedy = f'{hint} Name its header with {{ file = "...", columns = {{ {name} = "..." }} }}.'
                problems.add(f"there is no column '{name}'", self.label, remedy)
        problems.raise_any()

    def refuse(self, name: str, wrong: np.ndarray, cause: str, remedy: str = "Correct it.") -> None:
        """Fail if the mask `wrong` marks any row, quoting the first such cell of the column before `cause`."""
        if wrong.any():
            text = self._column(name).text(int(wrong.argmax()))[:60]
            self._fail(wrong, f"'{text}' in column '{name}' {cause}", remedy)

    def keep(self, rows: np.ndarray, reason: str, *, warn: bool = False) -> "InputTable":
        """The rows that a mask marks. The others go into the account, with the reason."""
        if rows.all():
            return self
        for account, own in self._by_account():
            account.skip(self.lines[~rows & own], reason, warn=warn, kept=self.lines[rows & own])
        return self.take(rows)

    def _by_account(self) -> Iterator[tuple[Account, np.ndarray | bool]]:
        """Each account, with the mask of its rows."""
        for account in self._accounts:
            yield account, self._files is None or (self._files == account.file) & np.isin(self.lines, account.lines)

    def skip_columns(self, names: Sequence[str], reason: str, *, warn: bool = False) -> None:
        for account in self._accounts:
            account.skip_columns([name for name in names if name in account.columns], reason, warn=warn)

    def warn_of_sentinels(self, name: str, values: np.ndarray, quantity: str = "amount") -> None:
        """Warn of codes such as 99 among the `values` of a column, which are ages, lengths or amounts."""
        if self._options.checked:
            return
        rows = sentinels(values, quantity)
        if rows.any():
            codes = [f"{code:.10g}" for code in np.unique(values[rows])]
            text = (
                f"{self.label}, {lines_text(self.lines[rows], self.line_word)}: '{name}' is {some(codes)}, which looks "
                "like a code for a missing value and is used as a number. If it is a code, set "
                f"missing = {{ {name} = {codes[0]} }} for this file; if not, checked = true."
            )
            self.warnings.append(warning("missing-value-code", text))

    def peek(self, name: str) -> np.ndarray:
        """The cells of a column as they are written. The column does not count as read."""
        column = self._columns[column_name(name)]
        return column.texts[column.codes]

    def relabel(self, name: str, change: Callable[[str], str]) -> None:
        """Replace the text of each cell of a column. The column does not count as read."""
        self.require(name)
        old = self._columns[column_name(name)]
        texts = np.array(list(map(change, old.texts.tolist())), dtype=TEXT)
        new = replace(old, texts=texts, stored=np.where(texts == old.texts, old.stored, np.nan))
        self._columns = self._columns | {column_name(name): new}

    def unread(self) -> list[str]:
        """The columns that nothing has asked for so far."""
        return [name for name in self._columns if name not in self._read]

    def accounts(self) -> list[Account]:
        """The account of each file, once reading is done: it names the columns that nothing asked for."""
        for account in self._accounts:
            account.skip_columns([name for name in account.columns if name not in self._read], "not needed")
        return list(self._accounts)

    def take(self, rows: np.ndarray | Sequence[int]) -> "InputTable":
        """The rows that a mask or a list of positions selects."""
        chosen = np.asarray(rows) if len(rows) else np.empty(0, int)
        table = self._with({name: column.take(chosen) for name, column in self._columns.items()}, self.lines[chosen])
        table._files = None if self._files is None else self._files[chosen]
        return table

    def numbers(self, name: str, *, missing: bool = False, plus: bool = False, infinite: bool = False) -> np.ndarray:
        """The column as floats. A missing value is an error, or NaN with `missing`.

        The plus group `10+` reads as 10 with `plus`, and in any column whose name speaks of age or length. There,
        labels such as `len20` are numbers too.
        """
        if quantity := _MAY_HAVE_A_PLUS_GROUP.search(name.lower()):
            self.relabel(name, partial(plain_label, quantity="age" if quantity[0] == "age" else "length"))
        column = self._column(name)
        readings = read_numbers(column, self._codes(name))
        plus = plus or quantity is not None
        remedy = "Correct it. If it stands for a missing value, list it in the setting `missing`."
        self._refuse(name, readings.unreadable | (readings.plus & (not plus)), "is not a number", remedy)
        values = readings.under(self._decimal_mark(name, readings))
        if not infinite:
            self._refuse(name, np.isinf(values), "is not a finite number", "Correct it.")
        if not missing:
            self._refuse_missing(name, readings.missing)
        return values[column.codes]

    def integers(self, name: str, *, missing: bool = False) -> np.ndarray:
        """The column as whole numbers, which may be written 2005.0 or 10+. With `missing`, floats that may be NaN."""
        values = self.numbers(name, missing=missing, plus=True)
        wrong = ~np.isnan(values) & ((values != np.round(values)) | (np.abs(values) > _LARGEST_EXACT_INTEGER))
        self.refuse(name, wrong, "is not a whole number")
        return values if missing else values.astype(np.int64)

    def texts(self, name: str, *, exact: bool = False) -> np.ndarray:
        """The column as strings, empty where missing. A code that was saved as the number 3.0 reads as "3".

        Spellings that differ only in case or white space become the commonest of them, unless `exact` is set.
        """
        codes, labels = self.categories(name, exact=exact)
        return labels[codes]

    def categories(self, name: str, *, exact: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """The column as `codes` and distinct `labels`, where `labels[codes]` is `texts(name)`."""
        column = self._column(name)
        absent = MISSING_WORDS | spelled_codes(self._codes(name))
        texts = column.texts.tolist()
        labels = [text.rstrip("0")[:-1] if _WHOLE_WITH_DECIMALS.fullmatch(text) else text for text in texts]
        labels = ["" if label.lower() in absent else unescape(label) for label in labels]
        if not exact:
            labels = self._spelt_alike(name, labels, np.bincount(column.codes, minlength=len(labels)))
        codes, distinct = pd.factorize(np.array(labels, dtype=object))
        return codes.astype(np.int32)[column.codes], distinct

    def _spelt_alike(self, name: str, labels: list[str], counts: np.ndarray) -> list[str]:
        keys, usual = list(map(label_key, labels)), dict[str, str]()
        for position in np.argsort(-counts, kind="stable").tolist():
            usual.setdefault(keys[position], labels[position])
        changed = {label: usual[key] for label, key, n in zip(labels, keys, counts, strict=True) if n}
        pairs = [f"{old!r} as {new!r}" for old, new in changed.items() if old != new]
        if pairs:
            self.note("label-spelling", f"in column '{name}', spellings of one label count together: {some(pairs)}.")
        return [usual[key] for key in keys]

    def dates(self, name: str, *, missing: bool = False) -> np.ndarray:
        """The column as datetime64[D]. The order of day and month is the only one that fits every row."""
        column = self._column(name)
        absent = column.among(MISSING_NUMBERS | spelled_codes(self._codes(name)))
        if not missing:
            self._refuse_missing(name, absent)
        texts = column.texts.tolist()
        used = np.bincount(column.codes, minlength=len(texts)).astype(bool) & ~absent
        readings = {
            order: np.array([read_date(text, order, self.latest_year) for text in texts], dtype="datetime64[D]")
            for order in ([self._options.dates] if self._options.dates else ORDERS)
        }
        # Rows that were filtered out still show how the file writes its dates.
        failures = {order: np.isnat(dates[~absent]).sum() for order, dates in readings.items()}
        fitting = [order for order, count in failures.items() if count == min(failures.values())]
        dates = np.where(absent, np.datetime64("NaT"), readings[fitting[0]])
        remedy = "Write it as 2005-04-03, and write every date of the column in the same order."
        self._refuse(name, np.isnat(dates) & used, "is not a date like the others", remedy)
        for order in fitting[1:]:
            remedy = f'State the order: {{ file = "...", dates = "{fitting[0]}" }}, or dates = "{order}".'
            self._refuse(name, (readings[order] != dates) & used, f"could be {fitting[0]} or {order}", remedy)
        return dates[column.codes]

    def wide_columns(self, name: str) -> dict[str, float]:
        """The columns whose header is a value of `name` (age, length or year), with that value."""
        return header_numbers(self.columns, column_name(name))

    def melt(self, name: str, value: str) -> "InputTable":
        """A wide table made long: each cell of `wide_columns(name)` becomes a row with `name` and `value`.

        An empty cell gives no row, as it would have none in a long table.
        """
        wide = self._checked_wide_columns(name)
        cells = concatenate([self._column(header) for header in wide])
        # Row by row, so that the first error that is reported is the first in the file.
        order = np.arange(len(cells.codes)).reshape(len(wide), len(self)).T.ravel()
        present = ~read_numbers(cells, self._codes(value)).missing[cells.codes[order]]
        for account in self._accounts:
            account.skip_cells(np.repeat(self.lines, len(wide))[~present], "empty, so no observation")
        order = order[present]
        position, rows = np.divmod(order, max(len(self), 1))
        columns = {header: column.take(rows) for header, column in self._columns.items() if header not in wide}
        labels = [f"{number:.15g}+" if is_plus_group(header) else number for header, number in wide.items()]
        ranges = ranges_from_r(self.columns)
        for at, (header, number) in enumerate(wide.items()):
            end = header_end(ranges.get(header, header), column_name(name))
            if end is not None:
                labels[at] = f"{number:.15g}-{end:.15g}"
            if header_number(header, column_name(name)) is None:
                self.note("plus-group-column", f"the column '{header}' is read as {name} {number:g}+.")
        columns |= {column_name(name): CodedColumn.of(position, labels), column_name(value): cells.take(order)}
        return self._with(columns, self.lines[rows])

    def split_ranges(self, name: str, quantity: str) -> np.ndarray | None:
        """The upper ends of cells such as 2-3, and NaN for the rest; None without any. The lower ends stay."""
        column = self._column(name)
        texts = [text.lower() for text in column.texts.tolist()]
        ends = [header_end(text, quantity) if header_number(text, quantity) is not None else None for text in texts]
        if not any(ends):
            return None
        cells = [
            header_number(text.lower(), quantity) if end else text
            for text, end in zip(column.texts.tolist(), ends, strict=True)
        ]
        self._columns = self._columns | {column_name(name): CodedColumn.of(column.codes, cells)}
        return np.array(ends, float)[column.codes]

    def _checked_wide_columns(self, name: str) -> dict[str, float]:
        wide = self.wide_columns(name)
        if not wide:
            remedy = f"Give a column '{name}', or a column for each {name} with a header such as 10 or {name}10."
            raise InputError(f"there is no column '{name}', and no header is a number", self.label, remedy)
        if name in self:
            raise InputError(f"'{name}' is both a column and the headers {some(wide)}", self.label, "Keep one layout.")
        self.require(*wide)
        counts = Counter(wide.values())
        if same := [header for header, number in wide.items() if counts[number] > 1]:
            raise InputError(f"the columns {some(same)} stand for the same {name}", self.label, "Keep one of them.")
        # A group such as "<10" must not be dropped in silence.
        for header in self._columns:
            if header not in wide and re.search(r"^[\W\d]*\d|^plus|^\+|^column \d", header):
                inside = self.columns.index(header) > self.columns.index(next(iter(wide)))
                if inside or not header.startswith("column"):
                    remedy = f"Head each column with the lowest {name} that it holds, such as 10 or 10+."
                    raise InputError(f"the header '{header}' cannot be read as one {name}", self.label, remedy)
        return wide

    def _with(self, columns: dict[str, CodedColumn], lines: np.ndarray) -> "InputTable":
        table = copy.copy(self)
        table._columns, table.lines, table._files = columns, lines, None
        return table

    def _column(self, name: str) -> CodedColumn:
        self.require(name)
        self._read.add(column_name(name))
        return self._columns[column_name(name)]

    def _codes(self, name: str) -> tuple[str | float, ...]:
        """The user's codes for a missing value in this column."""
        stated = self._options.missing
        if not isinstance(stated, dict):
            return stated
        return next((codes for key, codes in stated.items() if column_name(key) == column_name(name)), ())

    def _decimal_mark(self, name: str, readings: Readings) -> str:
        """The decimal mark of a column: the setting, or else what the column, the table or the separator proves."""
        marks = {self._options.decimal} if self._options.decimal else readings.marks
        if marks:
            mark = max(sorted(marks, reverse=True), key=lambda mark: np.count_nonzero(readings.only_under(mark)))
            remedy = "Write every number of the column with the same decimal mark, and check the setting `decimal`."
            cause = f"is not a number with the decimal mark '{mark}' of this column"
            self._refuse(name, readings.only_under("," if mark == "." else "."), cause, remedy)
        elif readings.ambiguous.any():
            mark = self._mark_from_context(name, readings)
        else:
            return "."
        column = self._column(name)
        grouped = readings.ambiguous & (np.strings.find(column.texts, mark) < 0)
        if grouped.any() and not self._options.decimal:
            first = int(grouped.argmax())
            reading = f"'{column.texts[first]}' was read as {readings.under(mark)[first]:.0f}"
            self.note(
                "thousands-mark", f"in column '{name}', {reading}, as other numbers have the decimal mark '{mark}'."
            )
        return mark

    def _mark_from_context(self, name: str, readings: Readings) -> str:
        """The mark of a column in which every marked number is like 1,234 or 1.234."""
        doubtful = self._column(name).texts[readings.ambiguous]
        written = {mark for mark in ".," if (np.strings.find(doubtful, mark) >= 0).any()}
        if written == {"."} and self._separator == ",":
            return "."
        elsewhere: set[str] = set()
        for other_name, column in self._columns.items():
            if not any(map(is_word, column.texts[:20].tolist())):
                other = read_numbers(column, self._codes(other_name))
                elsewhere |= set() if other.unreadable.any() else other.marks
        if written == {"."} and "," not in elsewhere and (elsewhere or self._separator != ";"):
            return "."
        if written == {","} and "." not in elsewhere and (elsewhere or self._separator == ";"):
            return ","
        # Another column proves that this one groups thousands only if the separator speaks for the same mark.
        if elsewhere == {"," if self._separator == ";" else "."} and self._separator in (",", ";"):
            return elsewhere.pop()
        remedy = 'State the decimal mark: { file = "...", decimal = "," } or decimal = ".".'
        self._refuse(name, readings.ambiguous, "is ambiguous: its mark could be decimal, or group thousands", remedy)
        return "."

    def _refuse_missing(self, name: str, absent: np.ndarray) -> None:
        rows = absent[self._column(name).codes]
        if rows.any():
            self._fail(rows, f"'{name}' is missing", "A missing value is not zero: fill it in, or remove the row.")

    def _refuse(self, name: str, wrong_values: np.ndarray, cause: str, remedy: str) -> None:
        """Fail if a row holds one of the column's values that `wrong_values` marks."""
        if wrong_values.any():
            self.refuse(name, wrong_values[self._column(name).codes], cause, remedy)

    def _fail(self, rows: np.ndarray, cause: str, remedy: str) -> NoReturn:
        first = int(rows.argmax())
        others = np.setdiff1d(self.lines[rows], self.lines[first])
        likewise = f" (likewise {self.line_word} {some(others, 5)})" if len(others) else ""
        raise InputError(cause + likewise, self.where(first), remedy)
