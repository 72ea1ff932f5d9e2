"""One Lowestoft file: a table by year and age, or the indices of several surveys."""

import re
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from assess.errors import InputError
from assess.io.importing import RemarkLog, WordStream, as_number, read_lines
from assess.spec.account import Account, lines_text

SURVEYS = 100  # a file of surveys has this, plus their number, in place of a kind of data
_OTHER_UNIT = 8  # the least factor between the efforts of two years that points to another unit
_MISSING = ("na", "nan", ".", "-")


def covering(ranges: list[range]) -> range:
    """The shortest range that holds all of these."""
    return range(min(own[0] for own in ranges), max(own[-1] for own in ranges) + 1)


class Matrix(NamedTuple):
    """The table of one file. `values` is years x ages, NaN where missing. `lines` gives the line of each year."""

    label: str
    years: range
    ages: range
    values: np.ndarray
    lines: np.ndarray

    def on(self, years: range, ages: range) -> np.ndarray:
        """The values in these years and at these ages, with NaN where the table has none."""
        values = np.full((len(years), len(ages)), np.nan)
        own = self.values[np.ix_(np.isin(self.years, years), np.isin(self.ages, ages))]
        values[np.ix_(np.isin(years, self.years), np.isin(ages, self.ages))] = own
        return values

    def extended(self, years: range, ages: range) -> "Matrix":
        """The table with these years and ages too, which take the values of its nearest ones."""
        years, ages = covering([self.years, years]), covering([self.ages, ages])
        rows = np.clip(np.array(years) - self.years[0], 0, len(self.years) - 1)
        columns = np.clip(np.array(ages) - self.ages[0], 0, len(self.ages) - 1)
        return Matrix(self.label, years, ages, self.values[np.ix_(rows, columns)], self.lines[rows])

    def account(self) -> Account:
        return Account(self.label, np.unique(self.lines))


class SurveyIndex(NamedTuple):
    """A survey's index by year and age, and its time as a share of the year."""

    name: str
    timing: float
    table: Matrix  # per unit of effort. A biomass index has the one age -1


class _Lines(WordStream):
    """A file whose words are whole lines. The first is a title, and is left out."""

    end_remedy = "Add it, or correct the years in the header."

    def __init__(self, path: Path) -> None:
        lines = read_lines(path, "#", lambda text: [text.strip()] if text.strip().strip(",;\x1a") else [])
        super().__init__(str(path), [(number, text) for number, text in lines if number > 1])

    def header(self, what: str, count: int) -> list[float]:
        """Numbers, which a comment may follow."""
        numbers = [as_number(word) for word in re.split(r"[\s,;]+", self.word(what))[:count]]
        if len(numbers) < count or np.isnan(numbers).any():
            self.fail(f"{what} should stand here", f"Give {count} number(s).")
        return numbers

    def span(self, what: str) -> range:
        first, last = self.header(f"the first and last {what}", 2)
        if first % 1 or last % 1 or not 0 <= last - first < 1000:
            self.fail(f"the {what}s cannot run from {first:g} to {last:g}", "Correct them.")
        return range(int(first), int(last) + 1)

    def rows(self, years: range | None, count: int, meaning: str, log: RemarkLog | None) -> tuple[np.ndarray, ...]:
        """The values and the line of each year's row, or of one row for all years.

        With a `log`, spare columns at the right are left out, and a warning names them.
        """
        values, lines, widths = [], list[int](), []
        for year in years or [None]:
            what = f"the row of {year or 'values'}"
            text = self.word(what)
            words = [word for word in re.split(r"[\s,;]+", text) if word]
            widths.append(len(words))
            lines.append(self.line)
            # Decimal commas and a leading column of years also make a row longer.
            shifted = words[:1] == [str(year)] or (re.search(r"\d,\d", text) and re.search(r"\d[\s;]+\d", text))
            spare = log is not None and len(words) == widths[0] > count and not shifted
            if not spare and (len(words) != count or widths[0] != count):
                what, wrong = (what, -1) if len(words) != count else ("the first row", 0)
                cause = f"{what} has {widths[wrong]} values, and the header asks for {count}: {meaning}"
                self.fail(cause, "Correct the row or the header. A decimal mark must be a point.", lines[wrong])
            values.append([self._number(word) for word in words[:count]])
        if log is not None and widths[0] > count:
            columns = f"column {count + 1} is" if widths[0] == count + 1 else f"columns {count + 1} to {widths[0]} are"
            text = f"{columns} left out, as in SAM and FLCore. The header asks for {count}: {meaning}."
            log.warn("spare-columns", f"{self.label}, {lines_text(lines)}: {text}")
        return np.array(values), np.array(lines)

    def _number(self, word: str) -> float:
        number = as_number(word)
        if np.isnan(number) and word.lower() not in _MISSING:
            self.fail(f"'{word[:40]}' is not a number", "Correct it, or write -1 for a missing value.")
        return number if number >= 0 else np.nan  # a negative value marks a missing one


def kind_code(path: Path) -> int | None:
    """The kind of data that the header states; 0 if it states none, and None if this is no Lowestoft file."""
    try:
        lines = _Lines(path)
        codes = re.findall(r"(?<![^\s,;])\d+(?![^\s,;])", lines.word("the codes"))
        has_name = bool(lines) and not re.match(r"\d+[\s,;]+\d+", lines.peek())
        if has_name:
            lines.word("a name")
        lines.span("year")
        lines.header("the ages, or the times of a survey", 4 if has_name else 2)
    except InputError:
        return None
    return SURVEYS if has_name else int(codes[1]) if codes[1:] else 0


def read_matrix(path: Path, log: RemarkLog) -> Matrix:
    """Format 1 has a row for each year, 2 one row for all years, 3 one value for all, and 5 one value for each year."""
    lines = _Lines(path)
    lines.header("the codes of sex and of the kind of data", 1)
    years, ages = lines.span("year"), lines.span("age")
    [code] = lines.header("the format code", 1)
    if code not in (1, 2, 3, 5):
        lines.fail(f"there is no format code {code:g}", "Use 1, 2, 3 or 5.")
    width, meaning = (len(ages), f"ages {ages[0]} to {ages[-1]}") if code < 3 else (1, f"format {code:g}")
    rows, numbers = lines.rows(years if code in (1, 5) else None, width, meaning, log if code < 3 else None)
    if extra := len(lines.lines()):
        lines.word()
        cause = f"there are {extra} more row(s) than the header asks for: {years[0]} to {years[-1]} in format {code:g}"
        lines.fail(cause, "Correct the header, or remove them.")
    values = np.broadcast_to(rows, (len(years), len(ages)))
    return Matrix(lines.label, years, ages, values.copy(), np.broadcast_to(numbers, len(years)).copy())


def _check_efforts(table: Matrix, effort: np.ndarray, name: str, log: RemarkLog) -> None:
    """An effort that jumps while the catches do not follow it was probably written in another unit."""
    totals = np.nansum(table.values, axis=1)
    for before, row in pairwise(np.flatnonzero(totals > 0)):
        factor = effort[row] / effort[before]
        if not 1 / _OTHER_UNIT < factor < _OTHER_UNIT and np.log(totals[before] / totals[row]) / np.log(factor) > 0.5:
            jump = f"the effort of '{name}' in {table.years[row]} is {factor:.3g} times that before"
            text = f"{jump}, and its catches do not follow. Check that it has one unit in all years."
            log.warn("effort-unit", f"{table.label}, line {table.lines[row]}: {text}")


def read_surveys(path: Path, log: RemarkLog) -> list[SurveyIndex]:
    """The surveys of a file. Each row is the effort, then the catch at each age."""
    lines, surveys = _Lines(path), []
    lines.header("100 plus the number of surveys", 1)
    while lines:
        name = lines.word("a name").strip(",; ")
        if re.fullmatch(r"[-+\d.eE\s,;]+", name) and len(name.split()) > 1:
            lines.fail("a survey has more rows than its years", "Correct its header, or remove the row.")
        years = lines.span("year")
        *_, start, end = lines.header("two codes, then the start and end of the survey as shares of the year", 4)
        if not 0 <= start <= end <= 1:
            lines.fail(f"a survey cannot last from {start:g} to {end:g} of the year", "Give shares from 0 to 1.")
        ages = lines.span("age")
        meaning = f"the effort, and ages {ages[0]} to {ages[-1]} of '{name}'"
        rows, numbers = lines.rows(years, len(ages) + 1, meaning, log)
        indices = rows[:, 1:] / np.where(rows[:, :1] > 0, rows[:, :1], np.nan)
        surveys.append(SurveyIndex(name, (start + end) / 2, Matrix(lines.label, years, ages, indices, numbers)))
        _check_efforts(surveys[-1].table, rows[:, 0], name, log)
    return surveys
