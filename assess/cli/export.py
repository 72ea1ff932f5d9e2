"""assess export"""

from pathlib import Path
from typing import Annotated

import typer

from assess.cli.common import Json, note, print_json, warn
from assess.errors import InputError


def export(
    result: Annotated[Path, typer.Argument(metavar="RESULT", help="A result folder, or its result.nc.")],
    to: Annotated[
        str,
        typer.Option(
            metavar="sag|flr|lowestoft|xlsx",
            help="ICES's Stock Assessment Graphs, FLCore's table, Lowestoft files, or a workbook.",
        ),
    ],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="The file, or a folder. Default: results/NAME-FORMAT.")
    ] = None,
    field: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=VALUE", help="For sag: a field such as StockCode, or Blim in tonnes. Repeat it."),
    ] = None,
    json: Json = False,
) -> None:
    """Write a result in a format that other programs read.

    Example: assess export results/cod-fit --to xlsx -o cod.xlsx
    """
    fields: dict[str, str] = {}
    for text in field or ():
        name, equals, value = (part.strip() for part in text.partition("="))
        if not equals or name in fields:
            cause = f"'{name}' is given twice" if equals else f"'{text}' has no value"
            raise InputError(cause, "--field", "Give each field once, as in StockCode=cod.27.47d20.")
        fields[name] = value
    from assess.exports.writing import write_export

    files, warnings, notes = write_export(result, to, output, fields)
    warn(warnings)
    note(notes)
    if json:
        print_json({"format": to, "files": list(map(str, files)), "warnings": warnings, "notes": notes})
    else:
        print(f"Written to {files[0] if len(files) == 1 else files[0].parent}")
