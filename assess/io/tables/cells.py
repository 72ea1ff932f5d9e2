"""What the text of a single cell means, and compact storage for a column of cells."""

import datetime
import itertools
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

TEXT = np.dtypes.StringDType()
MISSING_WORDS = frozenset({"", "na", "n/a", "n.a.", "#n/a", "nan", "<na>", "nat", "null"})
MISSING_NUMBERS = MISSING_WORDS | {"-", "\u2013", "\u2014", ".", "..", "none"}
# A spreadsheet's failed formulas (#N/A, #DIV/0!, #NAME?, ###) start like comments, but their rows are data.
COMMENT = re.compile(r"\s*#(?!N/[ADV]\b|[A-Z/0]+[!?]|#{2,}[,;\t])")
_NUMBER_LIKE = re.compile(r"[-+\u2212]?[.,]?\d[\d.,' \u00a0\u202f]*([eE][-+]?\d+)?\+?")
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f"))
_DISTINCT_AT_ONCE = 200_000


def cell_text(cell: object) -> str:
    """A cell of a file, workbook or data frame as trimmed text."""
    if isinstance(cell, str):
        text = cell if cell.isascii() else unicodedata.normalize("NFC", cell.translate(_INVISIBLE))
        return text.strip()
    if isinstance(cell, datetime.date):
        return cell.isoformat()
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e18:
        return str(int(cell))
    return "" if cell is None else str(cell)


def column_name(cell: object) -> str:
    """A header without its case and padding."""
    return " ".join(unescape(cell_text(cell)).lower().split())


def label_key(text: str) -> str:
    """What spellings of one label share: they may differ in case and in white space."""
    return " ".join(text.casefold().split())


def looks_numeric(text: str) -> bool:
    return _NUMBER_LIKE.fullmatch(text) is not None


def is_word(text: str) -> bool:
    """Whether a cell is neither missing nor a number."""
    return text.lower() not in MISSING_NUMBERS and not looks_numeric(text)


def escape(text: str) -> str:
    """Put an apostrophe before text that would be taken for a formula, a comment or a missing value."""
    return "'" + text if _needs_escape(text) else text


def unescape(text: str) -> str:
    return text[1:] if text.startswith("'") and _needs_escape(text[1:]) else text


def _needs_escape(text: str) -> bool:
    bare = text.lstrip("'").strip()
    if bare.startswith(("=", "+", "-", "@", "#")):
        return not re.fullmatch(r"[-+]\d+(\.\d+)?([eE][-+]?\d+)?", bare)
    return bool(bare) and bare.lower() in MISSING_WORDS


@dataclass(frozen=True)
class CodedColumn:
    """Cells as positions in a list of values, so that each value is stored and parsed about once."""

    codes: np.ndarray  # (row,) positions in the two arrays below
    texts: np.ndarray  # (value,)
    stored: np.ndarray  # (value,) the number, where the source held one and not its spelling; otherwise NaN

    @classmethod
    def of(cls, codes: np.ndarray, values: Sequence[object]) -> "CodedColumn":
        texts = np.array([cell_text(value) for value in values], dtype=TEXT)
        return cls(codes, texts, np.array([_stored_number(value) for value in values], dtype=float))

    @classmethod
    def of_series(cls, series: pd.Series) -> "CodedColumn":
        codes, values = pd.factorize(series)
        codes = np.where(codes < 0, len(values), codes).astype(np.int32)
        if isinstance(values.dtype, np.dtype) and values.dtype.kind in "iu":  # quicker, as for the numbers of hauls
            return cls(codes, np.array([*map(str, values.tolist()), ""], dtype=TEXT), np.append(values, np.nan))
        return cls.of(codes, [*values.tolist(), ""])

    def take(self, rows: np.ndarray) -> "CodedColumn":
        return replace(self, codes=self.codes[rows])

    def text(self, row: int) -> str:
        return str(self.texts[self.codes[row]])

    def among(self, words: Iterable[str]) -> np.ndarray:
        """For each value, whether it is one of these lower-case words."""
        known = frozenset(words)
        return np.fromiter((text.lower() in known for text in self.texts), bool, len(self.texts))


def _stored_number(value: object) -> float:
    if isinstance(value, str | bool) or not isinstance(value, int | float | np.integer | np.floating):
        return np.nan
    return float(value)


def concatenate(columns: Sequence[CodedColumn]) -> CodedColumn:
    starts = itertools.accumulate((len(column.texts) for column in columns), initial=0)
    return CodedColumn(
        np.concatenate([column.codes + start for column, start in zip(columns, starts, strict=False)]),
        np.concatenate([column.texts for column in columns]),
        np.concatenate([column.stored for column in columns]),
    )


class ColumnBuilder:
    """Collects a column block by block, holding only a bounded number of Python objects."""

    def __init__(self) -> None:
        self._parts: list[CodedColumn] = []
        self._start_part()

    def extend(self, cells: Iterable[object], count: int) -> None:
        self._codes.append(np.fromiter(map(self._positions.__getitem__, cells), np.int32, count))
        if len(self._positions) > _DISTINCT_AT_ONCE:
            self._end_part()

    def finish(self) -> CodedColumn:
        self._end_part()
        parts, self._parts = self._parts, []
        return concatenate(parts)

    def _start_part(self) -> None:
        self._positions: dict[object, int] = defaultdict(itertools.count().__next__)
        self._codes = [np.empty(0, np.int32)]

    def _end_part(self) -> None:
        self._parts.append(CodedColumn.of(np.concatenate(self._codes), list(self._positions)))
        self._start_part()


def with_index_as_columns(frame: pd.DataFrame) -> pd.DataFrame:
    """The named levels of the index count as columns."""
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    return frame.reset_index(levels) if levels else frame
