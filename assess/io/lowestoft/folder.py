"""Lowestoft files, for reading and for writing: a table or the indices in one file, and which file holds what.

The code on a file's second line says what it holds, as it does for FLCore. SAM ignores that code, and many of its
users' files all have the same one. Those are told apart by their usual names, and failing that by their places in the
index file.
"""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from assess.errors import InputError, some
from assess.io.importing import WordStream, as_number, read_lines
from assess.io.text import read_text, resolve
from assess.results.remarks import RemarkLog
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


class FileKind(NamedTuple):
    """What a file may hold: its description, the code on its second line, and its usual names."""

    words: str
    code: int | None
    names: tuple[str, ...]


KINDS = {
    "landed_tonnes": FileKind("landings in tonnes", 1, ("la", "laton", "land")),
    "landed_numbers": FileKind("landings at age", 2, ("ln", "lanum")),
    "landed_weight": FileKind("weights in the landings", 3, ("lw", "weland")),
    "stock_weight": FileKind("weights in the stock", 4, ("sw", "west")),
    "mortality": FileKind("natural mortality", 5, ("nm", "natmor")),
    "maturity": FileKind("maturity", 6, ("mo", "matprop", "propmat")),
    "f_before_spawning": FileKind("share of F before spawning", 7, ("pf", "fprop", "propf")),
    "m_before_spawning": FileKind("share of M before spawning", 8, ("pm", "mprop", "propm")),
    "discard_tonnes": FileKind("discards in tonnes", 21, ("di", "diston")),
    "discard_numbers": FileKind("discards at age", 22, ("dn", "disnum")),
    "discard_weight": FileKind("weights in the discards", 23, ("dw", "wedis")),
    "catch_tonnes": FileKind("catch in tonnes", 24, ("ca", "caton")),
    "catch": FileKind("catch at age", 25, ("cn", "canum")),
    "catch_weight": FileKind("weights in the catch", 26, ("cw", "weca")),
    "retention": FileKind("landed share of the catch", None, ("lf",)),
    "surveys": FileKind("surveys", SURVEYS, ("survey", "surveys", "fleet", "tun", "tuning")),
}
_BY_CODE = {kind.code: name for name, kind in KINDS.items() if kind.code}
_IN_ORDER = 8  # an index file of the VPA suite starts with the kinds 1 to 8
_ESTIMATES = (9, 10, 11, 12, 13, 27, 28)  # the codes of F and of stock numbers
# Where nothing is discarded, files of the catch have the codes of landings.
_AS_LANDINGS = {"catch_tonnes": "landed_tonnes", "catch": "landed_numbers", "catch_weight": "landed_weight"}
_SUFFIXES = (".dat", ".txt", ".idx", ".ind", ".low", ".vpa", ".tun", "")
_FEWEST_LISTED = 5


class _File(NamedTuple):
    path: Path
    code: int | None
    named: str | None  # the kind whose usual name it has
    place: int | None = None  # in the index file, from 0


class Folder(RemarkLog):
    """`tables` has the file of each kind. The remarks name the files that are not used."""

    def __init__(self, index: Path | None) -> None:
        super().__init__()
        self.index = index
        self.tables: dict[str, Path] = {}
        self.surveys: list[Path] = []


def usual_kind(path: Path) -> str | None:
    last = re.split(r"[-_. ]", path.stem.lower())[-1]
    return next((name for name, kind in KINDS.items() if last in kind.names), None)


def _candidates(folder: Path) -> list[Path]:
    return [path for path in sorted(folder.iterdir()) if path.suffix.lower() in _SUFFIXES and path.is_file()]


def _listed(path: Path) -> list[tuple[int, str]]:
    """The lines of an index file that name files, after its title and its code of sex. Any other file has none."""
    if path.suffix.lower() not in _SUFFIXES or not path.is_file() or path.stat().st_size > 10_000:
        return []
    try:
        lines = [(number, line.strip().strip('"')) for number, line in enumerate(read_text(path).split("\n"), 1)]
    except InputError:
        return []
    lines = [(number, text) for number, text in lines[1:] if text and not text.startswith("#")]
    names = [text for _, text in lines[1 : 1 + _FEWEST_LISTED] if re.search(r"\.[A-Za-z]\w*$", text)]
    return lines[1:] if len(names) == _FEWEST_LISTED and lines[0][1].split()[0].isdigit() else []


def has_catch_at_age(path: Path) -> bool:
    """Whether this is an index file, or a folder that has one or has a file of the catch at age."""
    if not path.is_dir():
        return bool(_listed(path))
    return any(_listed(own) or usual_kind(own) == "catch" or kind_code(own) in (2, 25) for own in _candidates(path))


def files_of(path: Path) -> Folder:
    folder = path if path.is_dir() else path.parent
    indexes = [own for own in _candidates(path) if _listed(own)] if path.is_dir() else [path]
    if len(indexes) > 1:
        cause = f"any of {some(own.name for own in indexes)} could be the index file"
        raise InputError(cause, str(folder), "Name one of them in place of the folder.")
    found = Folder(indexes[0] if indexes else None)
    present = [_File(own, kind_code(own), usual_kind(own)) for own in _candidates(folder) if not _listed(own)]
    chosen = _files_in(found.index, found) if found.index else [own for own in present if own.named]
    _assign(chosen, {own.named for own in present}, found)
    others = [own for own in present if (own.code or own.named) and not any(own.path.samefile(c.path) for c in chosen)]
    _add_others(others, found)
    return found


def _files_in(index: Path, found: Folder) -> list[_File]:
    files: dict[Path, _File] = {}
    for place, (number, name) in enumerate(_listed(index)):
        where, last = f"{index}, line {number}", re.split(r"[/\\]", name)[-1]
        try:
            # An index often holds the paths of the computer on which it was written.
            path = resolve(index.parent, name if (index.parent / name.replace("\\", "/")).is_file() else last, where)
        except InputError:
            if place < _IN_ORDER or usual_kind(Path(last)):
                raise
            found.warn("file-missing", f"{where}: the file '{name}' is missing, and the model is made without it.")
            continue
        own = _File(path, kind_code(path), usual_kind(path), place)
        if path not in files:
            files[path] = own
        elif place < _IN_ORDER:  # one file may serve twice, as the weights in the catch and in the stock
            found.tables[_BY_CODE[place + 1]] = path
            files[path] = files[path]._replace(code=None, named=None)
    return list(files.values())


def _assign(files: list[_File], named: set[str | None], found: Folder) -> None:
    """`named` has the kinds whose usual names are in the folder."""
    found.surveys += [own.path for own in files if _is_of_surveys(own)]
    if len(found.surveys) > 1 and not found.index:
        raise _rivals(found.surveys, "surveys")
    files = [own for own in files if not _is_of_surveys(own)]
    counts = Counter(own.code for own in files)
    coded = {own: _BY_CODE[own.code] for own in files if own.code in _BY_CODE and counts[own.code] == 1}
    for own in files:
        if own.code in _ESTIMATES and not own.named:
            found.unused(f"{own.path} is not used: it holds F or numbers in the stock, which are estimated here.")
        elif (kind := _kind_of(own, coded, found)) is None:
            reason = "neither the code on its second line nor its name says what it holds"
            found.warn("file-not-used", f"{own.path} is not used: {reason}. docs/age-based.md lists both.")
        else:
            whole = next((whole for whole, landed in _AS_LANDINGS.items() if landed == kind), kind)
            if kind != own.named and kind in named and whole not in coded.values():
                kind = whole  # as cw.dat with the code 3, beside lw.dat
            if found.tables.setdefault(kind, own.path) != own.path:
                raise _rivals([found.tables[kind], own.path], kind)


def _is_of_surveys(file: _File) -> bool:
    return file.code == SURVEYS or (file.code is None and file.named == "surveys")


def _kind_of(file: _File, coded: dict[_File, str], found: Folder) -> str | None:
    """`coded` has the files whose code no other has. A code overrules a name whose kind another file's code claims."""
    by_code, by_name = coded.get(file), file.named
    if by_code and by_name not in (None, by_code, "retention") and _AS_LANDINGS.get(by_name) != by_code:
        replaced = {by_name, _AS_LANDINGS.get(by_name)} & set(coded.values())
        kind, other = (by_code, by_name) if replaced else (by_name, by_code)
        text = f"It is read as the {KINDS[kind].words}, and not as the {KINDS[other].words}."
        remedy = "Correct the code or the name."
        found.warn("file-kind", f"{file.path}, line 2: its code and its name disagree. {text} {remedy}")
        return kind
    if by_name == "retention" or (by_name and not by_code):
        return by_name
    if not by_code and file.place is not None and file.place < _IN_ORDER:
        kind = _BY_CODE[file.place + 1]
        found.note("file-kind", f"{file.path} is read as the {KINDS[kind].words}, by its place in the index file.")
        return kind
    return by_code


def _add_others(files: list[_File], found: Folder) -> None:
    """Files that the index does not list, or that have no usual name, may supply the kinds that are lacking."""
    taken = {*found.tables, *map(_AS_LANDINGS.get, found.tables), *(["surveys"] if found.surveys else [])}
    taken |= {whole for whole, landed in _AS_LANDINGS.items() if landed in found.tables and found.index}
    offers: dict[str, list[_File]] = {}
    for own in files:
        kind = "surveys" if _is_of_surveys(own) else own.named or _BY_CODE.get(own.code or 0)
        # An index file is the whole list, but for what it has no place for.
        if kind == "discard_numbers" and kind not in taken and found.index:
            found.warn("file-not-used", f"{own.path} holds discards, but is not used: the index file does not list it.")
        elif kind and kind not in taken and (not found.index or kind == "surveys" or own.named):
            offers.setdefault(kind, []).append(own)
        else:
            found.unused(f"{own.path} is not used.")
    for kind, rivals in offers.items():
        best = [own.path for own in rivals if own.named] or [own.path for own in rivals]
        if len(best) > 1:
            raise _rivals(best, kind)
        for own in (own for own in rivals if own.path != best[0]):
            found.unused(f"{own.path} is not used.")
        if kind == "surveys":
            found.surveys = best
        else:
            found.tables[kind] = best[0]


def _rivals(paths: list[Path], kind: str) -> InputError:
    cause = f"both {paths[0].name} and {paths[1].name} could hold the {KINDS[kind].words}"
    remedy = "Keep one, or list one in an index file. If they hold different things, correct the codes on line 2."
    return InputError(cause, str(paths[0].parent), remedy)


def require(kinds: Iterable[str], found: Iterable[str], folder: Path) -> None:
    for kind in (KINDS[name] for name in kinds if name not in found):
        code = "" if kind.code == SURVEYS else f", or a file with the code {kind.code} on its second line"
        remedy = f"Add {kind.names[0]}.dat or {kind.names[1]}.txt{code}. An index file must list it."
        raise InputError(f"there is no file of the {kind.words}", str(folder), remedy)


_UNITS = {"landed_numbers": "thousands", "discard_numbers": "thousands", "catch": "thousands"}
# Where nothing is discarded, the catch has the codes of landings, and la.dat holds its tonnes.
_ALL_LANDED = {"catch": "landed_numbers", "catch_weight": "landed_weight"}


class IndexSeries(NamedTuple):
    """A survey index that is to be written."""

    name: str
    timing: float  # as a share of the year
    table: pd.DataFrame  # years x ages. An index of SSB has the one age -1


def folder_texts(
    title: str, tables: Mapping[str, pd.DataFrame | pd.Series], indices: list[IndexSeries]
) -> dict[str, str]:
    """The text of each file. A table is years x ages, with none missing between its ends; a series is by year."""
    title, files, listed = _line(title), {}, dict[int, str]()
    for kind, table in tables.items():
        code = KINDS[kind if "retention" in tables else _ALL_LANDED.get(kind, kind)].code
        unit, by_age = "kg" if kind.endswith("weight") else _UNITS.get(kind), table.ndim == 2
        meaning = f"{KINDS[kind].words}, in {unit}" if unit else KINDS[kind].words
        listed |= {code: _name(kind)} if code else {}
        ages = (table if by_age else tables["catch"]).columns
        head = [f"{title}: {meaning}", f"1 {code or 2}", _span(table.index), _span(ages), "1" if by_age else "5"]
        files[_name(kind)] = [*head, *map(_row, pd.DataFrame(table).to_numpy())]
    surveys = [f"{title}: surveys", str(100 + len(indices))]
    for name, timing, table in indices:
        name = _line(name) if re.match("[A-Za-z]", name) else f"survey {_line(name)}"
        surveys += [name, _span(table.index), _row([1, 1, timing, timing]), _span(table.columns)]
        surveys += [_row([1, *values]) for values in table.to_numpy()]  # each with an effort of 1
    files[_name("surveys")] = surveys
    files["index.txt"] = [title, "1", *[listed[code] for code in sorted(listed)], _name("surveys")]
    return {name: "\n".join(lines) + "\n" for name, lines in files.items()}


def _name(kind: str) -> str:
    return f"{KINDS[kind].names[0]}.dat"


def _line(text: str) -> str:
    """A title without line ends, and without the signs that begin a comment, a quotation or a formula."""
    return re.sub(r"[^\w.,:()/-]+", " ", text).strip(" -") or "Stock"


def _span(labels: pd.Index) -> str:
    return f"{labels[0]} {labels[-1]}"


def _row(values: Iterable[float]) -> str:
    """A missing value is NA, since FLR would take -1 for a number."""
    return " ".join(f"{value:.12g}" if np.isfinite(value) else "NA" for value in values)
