"""One Lowestoft file: a table by year and age, or the indices of several surveys."""

import re
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from assess.errors import InputError
from assess.io.text import read_text
from assess.spec.account import Account, lines_text

SURVEYS = 100  # a file of surveys has this, plus their number, in place of a kind of data
_OTHER_UNIT = 8  # the least factor between the efforts of two years that points to another unit
_MISSING = ("na", "nan", ".", "-")


Rows = tuple[np.ndarray, np.ndarray]  # the values, and the line of each row


class Matrix(NamedTuple):
    """`values` is years x ages, NaN where missing. `lines` gives the line of each year."""

    label: str
    years: range
    ages: range
    values: np.ndarray
    lines: np.ndarray

    def on(self, years: range, ages: range) -> np.ndarray:
        """Its values in these years and at these ages, and NaN where it has none."""
        values = np.full((len(years), len(ages)), np.nan)
        own = self.values[np.ix_(np.isin(self.years, years), np.isin(self.ages, ages))]
        values[np.ix_(np.isin(years, self.years), np.isin(ages, self.ages))] = own
        return values

    def account(self) -> Account:
        return Account(self.label, np.unique(self.lines))


class Survey(NamedTuple):
    name: str
    timing: float
    table: Matrix  # per unit of effort. A biomass index has the one age -1


class _Lines:
    def __init__(self, path: Path) -> None:
        self.label = str(path)
        every = [(number, text.partition("#")[0].strip()) for number, text in enumerate(read_text(path).split("\n"), 1)]
        self.left = [(number, text) for number, text in every[1:] if text.strip(",;\x1a")]  # the first is a title
        self.line = 1

    def fail(self, cause: str, remedy: str) -> InputError:
        return InputError(cause, f"{self.label}, line {self.line}", remedy)

    def text(self, what: str) -> str:
        if not self.left:
            raise self.fail(f"the file ends before {what}", "Add it, or correct the years in the header.")
        self.line, text = self.left.pop(0)
        return text

    def header(self, what: str, count: int) -> list[float]:
        """Numbers, which a comment may follow."""
        words = re.split(r"[\s,;]+", self.text(what))[:count]
        try:
            if len(words) == count and np.isfinite(numbers := list(map(float, words))).all():
                return numbers
        except ValueError:
            pass
        raise self.fail(f"{what} should stand here", f"Give {count} number(s).")

    def span(self, what: str) -> range:
        first, last = self.header(f"the first and last {what}", 2)
        if first % 1 or last % 1 or not 0 <= last - first < 1000:
            raise self.fail(f"the {what}s cannot run from {first:g} to {last:g}", "Correct them.")
        return range(int(first), int(last) + 1)

    def rows(self, years: range | None, count: int, meaning: str, warnings: list[str] | None) -> Rows:
        """A row for each year, or one for all. With `warnings`, spare columns at the right are left out and named."""
        values, lines, widths = [], list[int](), []
        for year in years or [None]:
            what = f"the row of {year or 'values'}"
            text = self.text(what)
            words = [word for word in re.split(r"[\s,;]+", text) if word]
            widths.append(len(words))
            # Decimal commas and a leading column of years also make a row longer.
            shifted = words[:1] == [str(year)] or (re.search(r"\d,\d", text) and re.search(r"\d[\s;]+\d", text))
            spare = warnings is not None and len(words) == widths[0] > count and not shifted
            if not spare and (len(words) != count or widths[0] != count):
                self.line, width = (self.line, len(words)) if len(words) != count else (lines[0], widths[0])
                what = what if len(words) != count else "the first row"
                cause = f"{what} has {width} values, and the header asks for {count}: {meaning}"
                raise self.fail(cause, "Correct the row or the header. A decimal mark must be a point.")
            values.append([self._number(word) for word in words[:count]])
            lines.append(self.line)
        if warnings is not None and (extra := widths[0] - count):
            columns = f"column {count + 1} is" if extra == 1 else f"columns {count + 1} to {widths[0]} are"
            warnings.append(
                f"{self.label}, {lines_text(lines)}: {columns} left out, as in SAM and FLCore. The header asks for "
                f"{count}: {meaning}."
            )
        return np.array(values), np.array(lines)

    def _number(self, word: str) -> float:
        try:
            if np.isfinite(number := float(word)):
                return number if number >= 0 else np.nan  # a negative value marks a missing one
        except ValueError:
            pass
        if word.lower() in _MISSING:
            return np.nan
        raise self.fail(f"'{word[:40]}' is not a number", "Correct it, or write -1 for a missing value.")


def kind_code(path: Path) -> int | None:
    """The kind of data that the header states; 0 if it states none, and None if this is no Lowestoft file."""
    try:
        lines = _Lines(path)
        codes = re.findall(r"(?<![^\s,;])\d+(?![^\s,;])", lines.text("the codes"))
        has_name = bool(lines.left) and not re.match(r"\d+[\s,;]+\d+", lines.left[0][1])
        if has_name:
            lines.text("a name")
        lines.span("year")
        lines.header("the ages, or the times of a survey", 4 if has_name else 2)
    except InputError:
        return None
    return SURVEYS if has_name else int(codes[1]) if codes[1:] else 0


def read_matrix(path: Path, warnings: list[str]) -> Matrix:
    """Format 1 has a row for each year, 2 one row for all years, 3 one value for all, and 5 one value for each year."""
    lines = _Lines(path)
    lines.header("the codes of sex and of the kind of data", 1)
    years, ages = lines.span("year"), lines.span("age")
    [code] = lines.header("the format code", 1)
    if code not in (1, 2, 3, 5):
        raise lines.fail(f"there is no format code {code:g}", "Use 1, 2, 3 or 5.")
    width, meaning = (len(ages), f"ages {ages[0]} to {ages[-1]}") if code < 3 else (1, f"format {code:g}")
    rows, numbers = lines.rows(years if code in (1, 5) else None, width, meaning, warnings if code < 3 else None)
    if extra := len(lines.left):
        lines.text("")
        cause = f"there are {extra} more row(s) than the header asks for: {years[0]} to {years[-1]} in format {code:g}"
        raise lines.fail(cause, "Correct the header, or remove them.")
    values = np.broadcast_to(rows, (len(years), len(ages)))
    return Matrix(lines.label, years, ages, values.copy(), np.broadcast_to(numbers, len(years)).copy())


def _other_units(table: Matrix, effort: np.ndarray, name: str) -> list[str]:
    """An effort that jumps while the catches do not follow it was probably written in another unit."""
    totals = np.nansum(table.values, axis=1)
    known = np.flatnonzero(totals > 0)
    return [
        f"{table.label}, line {table.lines[row]}: the effort of '{name}' in {table.years[row]} is {factor:.3g} times "
        "that before, and its catches do not follow. Check that it has one unit in all years."
        for before, row in pairwise(known)
        if not 1 / _OTHER_UNIT < (factor := effort[row] / effort[before]) < _OTHER_UNIT
        and np.log(totals[before] / totals[row]) / np.log(factor) > 0.5
    ]


def read_surveys(path: Path, warnings: list[str]) -> list[Survey]:
    """Each row is the effort, then the catch at each age."""
    lines, surveys = _Lines(path), []
    lines.header("100 plus the number of surveys", 1)
    while lines.left:
        name = lines.text("a name").strip(",; ")
        if re.fullmatch(r"[-+\d.eE\s,;]+", name) and len(name.split()) > 1:
            raise lines.fail("a survey has more rows than its years", "Correct its header, or remove the row.")
        years = lines.span("year")
        *_, start, end = lines.header("two codes, then the start and end of the survey as shares of the year", 4)
        if not 0 <= start <= end <= 1:
            raise lines.fail(f"a survey cannot last from {start:g} to {end:g} of the year", "Give shares from 0 to 1.")
        ages = lines.span("age")
        meaning = f"the effort, and ages {ages[0]} to {ages[-1]} of '{name}'"
        rows, numbers = lines.rows(years, len(ages) + 1, meaning, warnings)
        indices = rows[:, 1:] / np.where(rows[:, :1] > 0, rows[:, :1], np.nan)
        warnings += _other_units(Matrix(lines.label, years, ages, indices, numbers), rows[:, 0], name)
        surveys.append(Survey(name, (start + end) / 2, Matrix(lines.label, years, ages, indices, numbers)))
    return surveys
