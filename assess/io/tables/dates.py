"""Dates in their common spellings."""

import datetime
import re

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
