"""Which format is written where."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from assess.errors import InputError, suggest
from assess.exports.assessment import Assessment
from assess.exports.flr import flr_table
from assess.exports.lowestoft import lowestoft_files
from assess.exports.sag import sag_xml
from assess.exports.xlsx import workbook
from assess.io.output import Addition, add_files, check_output, result_folder, safe_name, write_file, writing
from assess.io.ownership import earlier_result
from assess.kinds import load_result
from assess.model.result import Result
from assess.report.canvas import quietly

_SUFFIXES = {"sag": ".xml", "flr": ".csv", "lowestoft": "", "xlsx": ".xlsx"}


class Exported(NamedTuple):
    files: list[Path]
    warnings: list[str]
    notes: list[str]


def write_export(
    result: Result | str | os.PathLike[str],
    to: str,
    path: str | os.PathLike[str] | None,
    fields: Mapping[str, str | float],
) -> Exported:
    """Without a path, the export is results/NAME-FORMAT."""
    if to not in _SUFFIXES:
        raise InputError(f"there is no format '{to}'", remedy=suggest(str(to), _SUFFIXES))
    if fields and to != "sag":
        raise InputError(f"the format {to} has no fields to fill in", remedy="Leave them out: they are for sag.")
    own = Assessment(_loaded(result))
    path = Path(path) if path is not None else Path("results", safe_name(f"{own.spec.name.lower()}-{to}"))
    with writing(path):
        path = _folder(path) if to == "lowestoft" else _file(path, to)
    if to == "lowestoft":
        with quietly():
            files = lowestoft_files(own)
        check_output(path, files, keep=own.spec.files)
        with result_folder(path, keep=own.spec.files) as staging:
            for name, text in files.items():
                write_file(staging / name, text)
        return Exported([path / name for name in files], own.warnings, own.notes)
    with quietly():
        content = sag_xml(own, fields) if to == "sag" else flr_table(own) if to == "flr" else workbook(own)
    content = content.encode() if isinstance(content, str) else content
    add_files(path.parent, {path.name: content}, Addition("export"), keep=own.spec.files)
    return Exported([path], own.warnings, own.notes)


def _loaded(result: Result | str | os.PathLike[str]) -> Result:
    if isinstance(result, Result):
        return result
    remedy = "Export the result of `assess fit` or `assess simulate`."
    if not isinstance(result, str | os.PathLike):
        raise InputError(f"a {type(result).__name__} is not a result", remedy=remedy)
    if os.path.isdir(result) and not os.path.exists(Path(result, "result.nc")):
        raise InputError("this folder holds no result.nc", os.fspath(result), remedy)
    return load_result(result)


def _file(path: Path, to: str) -> Path:
    suffix = _SUFFIXES[to]
    if path.is_dir() or not (path.suffix or path.exists()):
        return path / f"{to}{suffix}"
    if path.suffix.lower() != suffix:
        raise InputError(f"the format {to} is a {suffix} file", str(path), f"End the name in {suffix}.")
    return path


def _folder(path: Path) -> Path:
    """Other files would be replaced, or be read together with these."""
    exported_before = "index.txt" in earlier_result(path, ["index.txt"])
    if path.is_dir() and not exported_before and any(not own.name.startswith(".") for own in path.iterdir()):
        raise InputError("this folder holds other files", str(path), "Give the Lowestoft files a new or empty folder.")
    return path
