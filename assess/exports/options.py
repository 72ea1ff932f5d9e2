"""The options of an export."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, MISSING, dataclass
from typing import cast

from assess.errors import InputError
from assess.options import FilePath, Options, option

SUFFIXES = {"sag": ".xml", "flr": ".csv", "lowestoft": "", "xlsx": ".xlsx"}  # of each format's file


def _parse_fields(texts: Sequence[str]) -> dict[str, str]:
    fields: dict[str, str] = {}
    for text in texts:
        name, equals, value = (part.strip() for part in text.partition("="))
        if not equals or name in fields:
            cause = f"'{name}' is given twice" if equals else f"'{text}' has no value"
            raise InputError(cause, "--field", "Give each field once, as in StockCode=cod.27.47d20.")
        fields[name] = value
    return fields


@dataclass(frozen=True)
class ExportOptions(Options):
    to: str = option(
        cast(str, MISSING),
        "The XML of ICES's Stock Assessment Graphs, the table of FLCore's as.FLStock, Lowestoft files, or a workbook.",
        what="the format",
        choices=tuple(SUFFIXES),
    )
    path: FilePath | None = option(
        None,
        "The file, or a folder to hold it. Lowestoft files need a folder of their own. Default: results/NAME-FORMAT.",
        flags=["--output", "-o"],
    )
    _: KW_ONLY
    fields: Mapping[str, str | float] | None = option(
        None,
        "For sag: what only you know, by its name there, such as StockCode, or Blim in tonnes. Repeat the flag.",
        flags=["--field"],
        metavar="NAME=VALUE",
        parse=_parse_fields,
        repeated=True,
    )
