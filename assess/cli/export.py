"""assess export"""

from pathlib import Path
from typing import Annotated

import typer

from assess.cli.common import Printed, note, print_json, warn
from assess.exports.options import ExportOptions

_Result = Annotated[Path, typer.Argument(metavar="RESULT", help="A result folder, or its result.nc.")]


def export(result: _Result, options: ExportOptions, how: Printed) -> None:
    """Write a result in a format that other programs read.

    Example: assess export results/cod-fit --to xlsx -o cod.xlsx
    """
    from assess.exports.writing import write_export

    files, warnings, notes = write_export(result, options)
    warn(warnings)
    note(notes)
    if how.json:
        print_json({"format": options.to, "files": list(map(str, files)), "warnings": warnings, "notes": notes})
    else:
        print(f"Written to {files[0] if len(files) == 1 else files[0].parent}")
