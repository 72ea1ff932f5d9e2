"""What each table of a folder or workbook holds, as its columns and its name show."""

import re
import unicodedata
import zipfile
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path

from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from assess.errors import InputError, some
from assess.io.tables import InputTable, TableOptions, read_table
from assess.io.tables.labels import EVERYTHING
from assess.io.tables.r_files import SUFFIXES, frames_in
from assess.io.text import open_archive, reading
from assess.workflows.drafting.options import AREAS, LENGTHS, WEIGHTS

_WORKBOOKS, _TEXTS = (".xlsx", ".xlsm", ".xls", ".ods"), (".csv", ".tsv", ".txt", ".dat")
_PROSE = r"(read_?me|licen[cs]e|disclaimer|notes?|metadata|contents|about|legend)(_.*)?"
_SPELLINGS = {
    r"(1?_?000_?s?|thousands?(_of)?)_(t|ton(ne)?s)": "kt",
    r"(metric_)?ton(ne)?s?": "t",
    r"grams?": "g",
    r"kgs|kilo(gram)?s": "kg",
    r"pounds": "lb",
    r"hectares?": "ha",
    r"sq_?(k?m|nmi?)|(k?m|nmi?)_?2": r"\g<2>\g<3>2",
}

# The headers of each role, in lower case, with _ between their words and without any unit at their end. Where several
# columns have one role, a later pattern of its list yields to an earlier one.
_ID = r"_?(id|no|nr|number|code)"
_ROLES = {
    "haul": [
        r"(haul|trawl|tow|set)_?id",
        rf"(haul|tow|set)({_ID})?",
        rf"sample({_ID})?",
        rf"(station|trip)({_ID})?",
        rf"trawl{_ID}",
    ],
    "year": [r"year|yr", r"(survey|sample|landing)_?year"],
    "date": [r"date_?time.*", r"(haul|tow|sample|sampling|landing)?_?date"],
    "month": [r"month"],
    "quarter": [r"quarter|qtr"],
    "step": [r"step"],
    "season": [r"season"],
    "latitude": [r"(start|shoot)?_?lat(itude)?(_dd|_start)?"],
    "longitude": [r"(start|shoot)?_?lon(g|gitude)?(_dd|_start)?"],
    "stratum": [r"strat(um|a)(_?id|_?name|_?code)?"],
    "unit": [r"(sampling_?)?unit|square|(ices|stat)?_?rec(tangle)?"],
    "valid": [r"(haul_?)?val(id|idity)?|performance"],
    "swept": [r"(area_?swept|swept(_?area)?)(_[^_]+$)?"],
    "effort": [r"effort", r"(tow|haul)?_?dur(ation.*)?|hours|minutes"],
    "catch_number": [r"(total_?)?catch_?(numbers?|no|n|count)|total_?(numbers?|no)|(number_)?caught"],
    "catch": [r"(total_?)?(catch(es)?|landings?|landed)(_?weight|_?wt|_?wgt)?|total_?weight|"],
    "length": [r"(total|fork|fish)?_?len(gth)?(_?class|_?bin|_?group|_from)?|tl|fl"],
    "length_to": [r"length_to"],
    "age": [r"age(_years?|_yrs?)?"],
    "sex": [r"sex|gender"],
    "weight": [r"(fish|ind|individual|whole|round|live|body)?_?(weight|wt|wgt)"],
    "maturity": [r"maturity(_?stage)?|mature", r"stage"],
    "count": [r"counts?|numbers?|freq(uency)?", r"n|proportion"],
    "raising": [r"raising(_?factor)?"],
    "fleet": [r"fleet|fishery", r"survey"],
    "gear": [r"gear"],
    "country": [r"country|nation|port"],
    "index": [r"((biomass|abundance|survey)_)?index|cpue(_.*)?", r"biomass|abundance"],
    "value": [r"value"],
    "cv": [r"cv"],
    "area": [r"(stratum_?)?(area|size)"],
    "species": [r"species(_?name)?", r"common_?name", r"scientific_?name", r"species_?(code|id)|aphia_?id"],
    "result": [r"ssb(_.*)?|fbar|recruit(s|ment)"],
    "quota": [r"tac|quota|advice"],
}
_UNITS = {"length": LENGTHS, "length_to": LENGTHS, "swept": AREAS, "area": AREAS}
_UNITS |= dict.fromkeys(["catch", "weight", "index", "value", "result", "quota"], WEIGHTS)
_HEADERS = ("haul", "year", "date", "length", "age", "stratum", "fleet", "number", "landings", "index")
# The words of a table's name that name no fleet.
_KIND_WORDS = r"hauls?|tows|stations?|fish|bio|biology|catch(es)?|landings?|landed|lengths?|ages?|a?l?dist|si|index"
_KIND_WORDS += r"|indices|comp(osition)?s?|data|samples?|strata|at|by|of|and|year|sheet\d*|alk|freq(uency|uencies)?"
_KIND_WORDS += r"|otoliths?|numbers|measurements|distributions?|copy|old|new|final|backup|v\d+|\d|(19|20)\d\d"

# The reader's remedies name settings of a stock file, which a draft does not have yet.
_EDITS = {
    r"totals =": "Remove that row.",
    r"dates =": "Write the dates as 2005-04-03.",
    r"decimal =|setting `decimal`": "Write the column with one decimal mark, and no mark between thousands.",
    r"setting `missing`": "Correct it. If it stands for a missing value, empty the cell.",
    r"setting `separator`": "Name every column.",
}


@dataclass(frozen=True)
class Recognised:
    """`kind` is hauls, catches, fish, strata, landings, index or composition; or empty for a table that is not used."""

    table: InputTable
    kind: str
    words: list[str]  # of the name of its file or sheet
    columns: dict[str, str]  # the header of each role
    units: dict[str, str]  # by role, where the header gives one
    owner: str = ""  # the fleet or survey that its name gives

    def first(self, *roles: str) -> str | None:
        return next((role for role in roles if role in self.columns), None)

    def unit(self, role: str) -> str | None:
        """That of the header, or else the one in the table's name."""
        return self.units.get(role) or next((word for word in self.words if word in _UNITS[role]), None)

    def is_named(self, pattern: str) -> bool:
        return any(re.fullmatch(pattern, word) for word in self.words)


@dataclass
class Found:
    tables: list[Recognised] = field(default_factory=list)
    exchanges: dict[Path, str] = field(default_factory=dict)  # DATRAS files, with the survey that each names, if any
    others: list[str] = field(default_factory=list)  # files, folders and sheets that are not read


def words_of(text: str) -> list[str]:
    """In lower case, and with each unit in one spelling."""
    joined = "_".join(re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", text).lower()))
    for spelling, unit in _SPELLINGS.items():
        joined = re.sub(rf"(?<![^_])({spelling})(?![^_])", unit, joined)
    return joined.split("_") if joined else []


def fleet_name(label: str) -> str:
    """A name that formulas can use."""
    name = "_".join(words_of(label))
    return name if name[:1].isalpha() else f"fleet_{name}"


def owner_in(words: list[str], without: Collection[str] = ()) -> str:
    """The fleet that the words of a table's name or of a header give, if any."""
    own = [word for word in words if not (re.fullmatch(_KIND_WORDS, word) or word in (*WEIGHTS, *LENGTHS, *without))]
    return fleet_name(" ".join(own)) if own else ""


@contextmanager
def with_edits_as_remedies(more: str = "") -> Iterator[None]:
    try:
        yield
    except InputError as error:
        remedy = next((edit for setting, edit in _EDITS.items() if re.search(setting, error.remedy)), error.remedy)
        raise InputError(error.cause, error.where, f"{remedy} {more}".strip()) from None


def find_tables(source: Path) -> Found:
    if not source.exists():
        raise InputError("there is no such folder or workbook", str(source), "Check the path.")
    with reading(source):
        files = sorted(source.iterdir()) if source.is_dir() else [source]
    files, found = [file for file in files if not file.name.startswith((".", "~$"))], Found()
    workbooks = [file for file in files if file.suffix.lower() in _WORKBOOKS and file.is_file()]
    for file in files:
        with with_edits_as_remedies("If the file holds no data, move it away."):
            if file in workbooks:
                _read_workbook(file, found, file.stem if len(workbooks) > 1 else "")
            elif not file.is_file() or _is_prose(file.stem):
                found.others.append(file.name)
            elif file.suffix.lower() in SUFFIXES:
                frames = list(frames_in(file))
                found.tables += [
                    _recognised(file, own if len(frames) > 1 else file.stem, own or None) for own in frames
                ]
            elif (survey := _datras_survey(file)) is not None:
                found.exchanges[file] = survey
            elif file.suffix.lower() in _TEXTS:
                found.tables.append(_recognised(file, file.stem))
            else:
                found.others.append(file.name)
    # A word that is in every name, as in cod_hauls and cod_landings, is the stock's and no fleet's.
    names = [set(own.words) for own in found.tables if own.kind]
    shared = set.intersection(*names) if len(names) > 1 else set()
    found.tables = [replace(own, owner=owner_in(own.words, shared)) for own in found.tables]
    return found


def _is_prose(name: str) -> bool:
    return re.fullmatch(_PROSE, "_".join(words_of(name))) is not None


def _datras_survey(file: Path) -> str | None:
    """The survey of an exchange file, which is empty in the old layout; None for any other file."""
    with reading(file), open(file, "rb") as opened:
        starts = [opened.read(4000)]
    if file.suffix.lower() == ".zip" and zipfile.is_zipfile(file):
        with open_archive(file) as archive:
            starts = [archive.open(name).read(4000) for name in archive.namelist()]
    for start in starts:
        if b"recordtype" in start[:40].lower():
            named = re.search(rb'(?i)recordtype\W+survey\W.*\n"?\w\w\W+([\w-]+)', start)
            return named[1].decode() if named else ""
    return None


def _read_workbook(file: Path, found: Found, prefix: str) -> None:
    try:
        workbook = CalamineWorkbook.from_path(file)
        sheets = [
            sheet.name
            for sheet in workbook.sheets_metadata
            if (sheet.typ, sheet.visible) == (SheetTypeEnum.WorkSheet, SheetVisibleEnum.Visible)
            and not _is_prose(sheet.name)
        ]
    except (CalamineError, OSError) as error:
        raise InputError(f"this is not a workbook that can be read ({error})", str(file), "Save it again.") from None
    tables = {}
    for sheet in sheets:
        try:
            tables[sheet] = _recognised(file, f"{prefix} {sheet}" if len(sheets) > 1 else file.stem, sheet)
        except InputError:
            if workbook.get_sheet_by_name(sheet).height > 1:
                raise
    found.tables += tables.values()
    found.others += [f"{file.name}, sheet '{name}'" for name in workbook.sheet_names if name not in tables]


def _role_of(header: str) -> tuple[str, int, str | None] | None:
    """The role of a column, the rank of its header among those of the role, and its unit."""
    text = "_".join(words_of(header))
    for role, patterns in _ROLES.items():
        for rank, pattern in enumerate(patterns):
            match = re.fullmatch(rf"(?:{pattern})(?:_in)?_?(?P<unit>{'|'.join(_UNITS.get(role, ['$^']))})", text)
            if match or (text and re.fullmatch(pattern, text)):
                return role, rank, match["unit"] if match else None
    return None


def _recognised(file: Path, name: str, sheet: str | None = None) -> Recognised:
    table = read_table(file, TableOptions(sheet=sheet), expect=_HEADERS)
    candidates: dict[str, list[tuple[int, str | None, str]]] = {}
    for header in table.columns:
        if (known := _role_of(header)) and not all(map(EVERYTHING.fullmatch, set(table.peek(header).tolist()))):
            candidates.setdefault(known[0], []).append((*known[1:], header))
    best = {role: min(own, key=lambda one: (one[0], one[1] is None)) for role, own in candidates.items()}
    columns, words = {role: own[2] for role, own in best.items()}, words_of(name)
    own = Recognised(table, "", words, columns, {role: own[1] for role, own in best.items() if own[1]})
    own = replace(own, kind=_kind(own))
    spare = ("result", "quota", "valid", "country", "" if own.kind == "index" else "index")
    for role, (rank, _, header) in best.items() if own.kind else ():
        rivals = [one[2] for one in candidates[role] if one[0] == rank]
        if role not in spare and any((table.peek(rival) != table.peek(header)).any() for rival in rivals):
            remedy = "Remove or rename all but one."
            raise InputError(f"each of the columns {some(rivals)} could be the {role}", table.label, remedy)
    return own


def _kind(own: Recognised) -> str:
    table, dated = own.table, own.first("year", "date")
    if own.first("haul"):
        if own.first("length", "age") or len(table.wide_columns("length")) > 2:
            return "fish"
        if own.first("catch", "catch_number", "weight", "count"):
            return "hauls" if dated and own.first("swept", "effort", "latitude", "stratum", "unit") else "catches"
        return "hauls" if dated else ""
    is_landings = own.first("catch") or own.is_named("landings?|catch(es)?")
    if not dated:
        if is_landings and len(table.wide_columns("year")) > 2:
            return "landings"
        return "strata" if own.first("stratum") or own.is_named("strata") else ""
    if own.first("result") or own.is_named("weights?|maturity|mortality|selectivity"):
        return ""
    if own.first("length", "age"):
        is_counted = own.first("count", "catch_number", "value") or own.first("length")
        return "composition" if is_counted or wide_axis(own) else ""
    if wide_axis(own):
        return "composition"
    if own.first("index", "cv") and own.first("catch"):
        remedy = "Put the index in a table of its own, or remove the column that is not needed."
        raise InputError("this could be either landings or an index", table.label, remedy)
    if own.first("index", "cv") or own.is_named("si|index|indices|cpue"):
        return "index"
    if is_landings:
        return "landings"
    if own.first("value", "weight", "count") and not own.is_named("pattern|effort"):
        remedy = "Head its values `landings` or `index`."
        raise InputError("this could be either landings or an index", table.label, remedy)
    return ""


def wide_axis(own: Recognised) -> str | None:
    """Whether the headers of a table are lengths or ages. Where they could be either, its name decides."""
    axes = [axis for axis in ("length", "age") if not own.first(axis) and len(own.table.wide_columns(axis)) > 2]
    if len(axes) > 1:
        axes = [axis for axis in axes if own.is_named(f"{axis}s?|{axis[0]}dist")]
        if len(axes) != 1:
            remedy = "Put `lengths` or `ages` in the table's name."
            raise InputError("the numbers in the header could be either lengths or ages", own.table.label, remedy)
    return axes[0] if axes else None
