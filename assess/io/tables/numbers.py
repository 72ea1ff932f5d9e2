"""Numbers and dates as different countries spell them, the evidence for a decimal mark, and codes such as 99."""

import datetime
import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from assess.io.tables.cells import MISSING_NUMBERS, CodedColumn

_SPACES = " \u00a0\u202f\u2009'\u2019"
_SPELLINGS = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?"
        rf"|[1-9]\d{{0,2}}(?:(?:[{other}]\d{{3}})+|(?:[{_SPACES}]\d{{3}})+|(?:[{other}]\d\d)+[{other}]\d{{3}})"
        rf"(?:[{mark}]\d*)?)",
        re.ASCII,
    )
    for mark, other in (".,", ",.")
}
_TO_PYTHON = {".": str.maketrans("", "", "," + _SPACES), ",": str.maketrans(",", ".", "." + _SPACES)}
_PLAIN_CHARACTERS = re.compile(r"[-+.0-9eE]*")
_SURELY_A_POINT = re.compile(r"\.(?!\d{3}\n)|\d{4}\.|(?<!\d)0?\.")
_BLOCK = 100_000


@dataclass(frozen=True)
class Readings:
    """The values of a column under each decimal mark: NaN where the text is no number under that mark."""

    point: np.ndarray
    comma: np.ndarray
    missing: np.ndarray
    plus: np.ndarray  # written as a plus group, 10+

    def under(self, mark: str) -> np.ndarray:
        return self.point if mark == "." else self.comma

    @property
    def unreadable(self) -> np.ndarray:
        return np.isnan(self.point) & np.isnan(self.comma) & ~self.missing

    @property
    def ambiguous(self) -> np.ndarray:
        return ~np.isnan(self.point) & ~np.isnan(self.comma) & (self.point != self.comma)

    def only_under(self, mark: str) -> np.ndarray:
        return ~np.isnan(self.under(mark)) & np.isnan(self.under("," if mark == "." else "."))

    @property
    def marks(self) -> set[str]:
        """The decimal marks that some value proves."""
        return {mark for mark in ".," if self.only_under(mark).any()}


def spelled_codes(codes: Iterable[str | float]) -> set[str]:
    return {code.strip().lower() if isinstance(code, str) else f"{code:.15g}" for code in codes}


def read_numbers(column: CodedColumn, missing_codes: Iterable[str | float] = ()) -> Readings:
    """Read each value of the column both ways."""
    point, comma = column.stored.copy(), column.stored.copy()
    missing, plus = np.zeros(len(point), bool), np.zeros(len(point), bool)
    codes = spelled_codes(missing_codes)
    words = MISSING_NUMBERS | codes
    spelled = np.flatnonzero(np.isnan(column.stored))
    for start in range(0, len(spelled), _BLOCK):
        block = spelled[start : start + _BLOCK]
        texts = column.texts[block].tolist()
        values = _with_plain_points(texts) if len(spelled) > _BLOCK else None
        if values is not None:
            point[block] = values
            comma[block] = np.where(np.strings.find(column.texts[block], ".") < 0, values, np.nan)
            missing[block] = np.isnan(values)
            continue
        for position, text in zip(block.tolist(), texts, strict=True):
            if text.lower() in words:
                missing[position] = True
                continue
            if text.isascii() and text.isdigit():
                point[position] = comma[position] = float(text)
                continue
            if text.endswith("+"):
                plus[position], text = True, text[:-1].rstrip()
            point[position], comma[position] = _number(text, "."), _number(text, ",")
    for code in codes:
        missing |= (point == _number(code, ".")) | (np.isnan(point) & (comma == _number(code, ".")))
    point[missing] = comma[missing] = np.nan
    return Readings(point, comma, missing, plus)


def _number(text: str, mark: str) -> float:
    text = text.replace("\u2212", "-")
    if _SPELLINGS[mark].fullmatch(text):
        return float(text.translate(_TO_PYTHON[mark]))
    return float(text) if text.lower() in ("inf", "+inf", "-inf") else np.nan


def _with_plain_points(texts: list[str]) -> np.ndarray | None:
    """A short cut for long columns of measurements, taken only where the block proves that points are decimal."""
    texts = ["" if text == "NA" else text for text in texts]
    if not _PLAIN_CHARACTERS.fullmatch("".join(texts)) or not _SURELY_A_POINT.search("\n".join(texts) + "\n"):
        return None
    try:
        return np.array([float(text) if text else np.nan for text in texts])
    except ValueError:
        return None


_NINES = (99, 99.9, 99.99, 999, 999.9, 999.99, 9999, 9999.9, 99_999, 999_999, 9_999_999, 99_999_999)
_CODES_OF_AGES = (77, 88, 98)


def sentinels(values: np.ndarray, quantity: str) -> np.ndarray:
    """Which values are all nines and do not belong among the others, which are ages, lengths or amounts."""
    coded = np.isin(values, _NINES + _CODES_OF_AGES if quantity == "age" else _NINES)
    others = values[~coded & (values > 0)]
    found = np.zeros(len(values), bool)
    for code in np.unique(values[coded]) if len(others) else ():
        rows, above = values == code, others[others > code]
        if quantity in ("age", "length"):
            found |= rows & (code > 1.5 * others.max())
        elif code >= 999 or len(above) in (0, len(others)):
            apart = code > 5 * others.max() or code < others.min() / 5
            repeated = rows.sum() > 2 and np.unique(others, return_counts=True)[1].max() < rows.sum() / 2
            found |= rows & (len(others) >= 5 and (apart or repeated))
    return found


ORDERS = ("day-first", "month-first", "year-first")

_MONTHS = (
    "january jan januar janúar janvier janv enero ene",
    "february feb februar febrúar février févr febrero",
    "march mar mars marts märz mär mrz marzo",
    "april apr apríl avril avr abril abr",
    "may mai maí maj mayo",
    "june jun juni júní juin junio",
    "july jul juli júlí juillet juil julio",
    "august aug ágúst août agosto ago",
    "september sep sept septembre septiembre",
    "october oct okt oktober október octobre octubre",
    "november nov nóvember novembre noviembre",
    "december dec des dez desember dezember décembre déc diciembre dic",
)
_MONTH_NUMBERS = {name: number for number, names in enumerate(_MONTHS, 1) for name in names.split()}
_TIME = re.compile(r"(?:t|,? +(?:at +)?)\d{1,2}:\d\d.*$|(?<=\d)t\d{4,6}z?$")
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[.,]? +")
_SPREADSHEET_EPOCH = datetime.date(1899, 12, 30)
# Below this, a count of days could as well be R's, from 1970; as R's, this one would be in 2040.
_FIRST_SPREADSHEET_DAY = 25_569
LATEST_YEAR = 2049  # that two digits stand for, where no model says which years are meant
_YEARS = range(1800, 2200)


def read_date(text: str, order: str, latest_year: int = LATEST_YEAR) -> datetime.date | None:
    """The date as written, whatever the time and zone; None if the text is no date in this order.

    The order matters only to dates of three numbers that do not begin with a four-digit year. A year of two digits is
    the last such year up to `latest_year`.
    """

    def dated(year: str, month: str, day: str) -> datetime.date | None:
        try:
            number = latest_year - (latest_year - int(year)) % 100 if len(year) == 2 else int(year)
            return datetime.date(number, int(month), int(day)) if number in _YEARS else None
        except (ValueError, OverflowError):
            return None

    if len(text) > 60:
        return None
    text = _WEEKDAY.sub("", _TIME.sub("", text.lower()))
    if match := re.fullmatch(r"(\d{4})(\d\d)(\d\d)(?:\.0+)?", text):
        return dated(match[1], match[2], match[3])
    if match := re.fullmatch(r"(\d{5})(?:[.,]\d+)?", text):
        days = int(match[1])
        return _SPREADSHEET_EPOCH + datetime.timedelta(days) if days >= _FIRST_SPREADSHEET_DAY else None
    parts = re.findall(r"\d+|[^\W\d]+", re.sub(r"(?<=\d)(?:st|nd|rd|th)\b| (?:of|de)\b", "", text))
    if len(parts) != 3:
        return None
    first, second, third = (str(_MONTH_NUMBERS.get(part, part)) for part in parts)
    if len(first) == 4:
        return dated(first, second, third)
    if parts[0] in _MONTH_NUMBERS:
        return dated(third, first, second)
    if parts[1] in _MONTH_NUMBERS or order == "day-first":
        return dated(third, second, first)
    if order == "month-first":
        return dated(third, first, second)
    return dated(first, second, third) if len(second) == len(third) == 2 else None
