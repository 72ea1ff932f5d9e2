"""What each table of a folder or workbook holds, as its columns and its name show."""

import re
import zipfile
from dataclasses import dataclass
from pathlib import Path

from python_calamine import CalamineError, CalamineWorkbook

from assess.errors import InputError, some
from assess.io.tables import InputTable, TableOptions, read_table
from assess.workflows.drafting.options import AREAS, LENGTHS, WEIGHTS

_WORKBOOKS, _TEXTS = (".xlsx", ".xlsm", ".xls", ".ods"), (".csv", ".tsv", ".txt", ".dat")
_UNITS = {*WEIGHTS, *LENGTHS, *AREAS}
_SPELLINGS = {"tonne": "t", "tons": "t", "grams": "g", "hectares": "ha", "sqkm": "km2", "km²": "km2", "m²": "m2"}

# The headers of each role, in lower case, with _ between their words and without any unit at their end.
_ROLES = {
    "haul": r"(haul|trawl|tow|station|sample|set|trip)_?(id|no|number|code)?",
    "year": r"year|yr",
    "date": r"(haul_|tow_|sample_)?date",
    "month": r"month",
    "quarter": r"quarter|qtr",
    "step": r"step",
    "latitude": r"(start_)?lat(itude)?(_dd)?",
    "longitude": r"(start_)?lon(g|gitude)?(_dd)?",
    "stratum": r"strat(um|a)(_id|_name)?",
    "unit": r"(sampling_)?unit|square|(ices_|stat)?rec(tangle)?",
    "swept": r".*swept.*",
    "effort": r"effort|(tow_|haul_)?duration.*|hours|minutes",
    "catch_number": r"(total_)?catch_(numbers?|n|count)|total_numbers?|caught",
    "catch": r"(total_)?(catch(es)?|landings?|landed)(_weight|_wt)?|",
    "length": r"(total_|fork_|fish_)?len(gth)?(_class|_bin|_group)?|tl|fl",
    "length_to": r"length_to",
    "age": r"age(_years?)?",
    "sex": r"sex",
    "weight": r"(fish_)?(weight|wt)",
    "maturity": r"maturity(_stage)?|mature|stage",
    "count": r"counts?|numbers?|n|freq(uency)?|proportion",
    "raising": r"raising(_factor)?",
    "fleet": r"fleet|fishery|survey",
    "gear": r"gear",
    "index": r"index|cpue|biomass|abundance",
    "value": r"value",
    "cv": r"cv",
    "area": r"(stratum_)?(area|size)",
    "species": r"species|(common|scientific)_name",
}
_HEADERS = ("haul", "year", "date", "length", "age", "stratum", "fleet", "number", "landings", "index")
_KIND_WORDS = r"hauls?|tows|stations|fish|bio|catch(es)?|landings?|landed|lengths?|ages?|a?l?dist|si|index|indices"
_KIND_WORDS += r"|comp(osition)?s?|data|samples?|strata|at|sheet\d*|alk|freq(uency|uencies)?"


@dataclass(frozen=True)
class Recognised:
    """`kind` is hauls, fish, strata, landings, index or composition; or empty for a table that is not used."""

    table: InputTable
    kind: str
    words: list[str]  # of the name of its file or sheet
    columns: dict[str, str]  # the header of each role
    units: dict[str, str]  # by role, where the header gives one

    @property
    def owner(self) -> str:
        """The fleet or survey that the table's name gives, if any."""
        return "_".join(word for word in self.words if not re.fullmatch(_KIND_WORDS, word))

    def first(self, *roles: str) -> str | None:
        return next((role for role in roles if role in self.columns), None)


def words_of(text: str) -> list[str]:
    return [_SPELLINGS.get(word, word) for word in re.findall(r"[^\W_]+", text.lower())]


def find_tables(source: Path) -> tuple[list[Recognised], list[Path]]:
    """The tables, and the DATRAS exchange files."""
    if not source.exists():
        raise InputError("there is no such folder or workbook", str(source), "Check the path.")
    files = sorted(source.iterdir()) if source.is_dir() else [source]
    tables, exchanges = [], []
    for file in (file for file in files if file.is_file() and not file.name.startswith((".", "~$"))):
        if _is_exchange(file):
            exchanges.append(file)
        elif file.suffix.lower() in _WORKBOOKS:
            sheets = _sheets(file)
            tables += [_recognised(file, sheet if len(sheets) > 1 else file.stem, sheet) for sheet in sheets]
        elif file.suffix.lower() in _TEXTS and not re.match("readme|licen[cs]e", file.stem.lower()):
            tables.append(_recognised(file, file.stem))
    return tables, exchanges


def _is_exchange(file: Path) -> bool:
    with open(file, "rb") as opened:
        start = opened.read(40).lower()
    return b"recordtype" in start or (file.suffix.lower() == ".zip" and zipfile.is_zipfile(file))


def _sheets(file: Path) -> list[str]:
    """Those with a header and a row below it."""
    try:
        workbook = CalamineWorkbook.from_path(file)
        return [name for name in workbook.sheet_names if workbook.get_sheet_by_name(name).height > 1]
    except CalamineError as error:
        raise InputError(f"this is not a workbook that can be read ({error})", str(file), "Save it again.") from None


def _recognised(file: Path, name: str, sheet: str | None = None) -> Recognised:
    table = read_table(file, TableOptions(sheet=sheet), expect=_HEADERS)
    headers: dict[str, list[str]] = {}
    units: dict[str, str] = {}
    for header in table.columns:
        words = words_of(header)
        unit = words.pop() if words and words[-1] in _UNITS else None
        role = next((role for role, pattern in _ROLES.items() if re.fullmatch(pattern, "_".join(words))), None)
        if role and (words or unit in WEIGHTS):
            headers.setdefault(role, []).append(header)
            units |= {role: unit} if unit else {}
    kind = _kind(table, set(headers), words_of(name))
    for role, own in headers.items():
        if kind and len(own) > 1 and role != "species":
            remedy = "Remove or rename all but one."
            raise InputError(f"each of the columns {some(own)} could be the {role}", table.label, remedy)
    return Recognised(table, kind, words_of(name), {role: own[0] for role, own in headers.items()}, units)


def _kind(table: InputTable, roles: set[str], words: list[str]) -> str:
    name, dated = " ".join(words), bool(roles & {"year", "date"})
    if "haul" in roles:
        return "fish" if "length" in roles else "hauls" if dated else ""
    if not dated:
        return "strata" if {"stratum", "area"} <= roles else ""
    if roles & {"length", "age"}:
        return "composition" if roles & {"count", "value"} or wide_axis(table, words) else ""
    if wide_axis(table, words):
        return "composition"
    if "index" in roles or "cv" in roles or re.search(r"\b(si|index|indices|cpue)\b", name):
        return "index"
    if "catch" in roles or re.search(r"\b(landings?|catch(es)?)\b", name):
        return "landings"
    return ""


def wide_axis(table: InputTable, words: list[str]) -> str | None:
    """Whether the headers of a table are lengths or ages. Where they could be either, its name decides."""
    axes = [axis for axis in ("length", "age") if axis not in table and len(table.wide_columns(axis)) > 2]
    if len(axes) > 1:
        axes = [axis for axis in axes if any(re.fullmatch(rf"{axis}s?|{axis[0]}dist", word) for word in words)]
        if len(axes) != 1:
            remedy = "Put `lengths` or `ages` in the table's name."
            raise InputError("the numbers in the header could be either lengths or ages", table.label, remedy)
    return axes[0] if axes else None
