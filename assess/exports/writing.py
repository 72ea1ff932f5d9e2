"""Which format is written where."""

import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from assess.errors import InputError
from assess.exports.assessment import ExportView
from assess.exports.flr import flr_table
from assess.exports.lowestoft import lowestoft_files
from assess.exports.options import SUFFIXES, ExportOptions
from assess.exports.sag import sag_xml
from assess.exports.xlsx import workbook
from assess.io.output import (
    Addition,
    add_files,
    check_output,
    earlier_result,
    result_folder,
    safe_name,
    write_file,
    writing,
)
from assess.kinds import load_result
from assess.model.result import Result
from assess.options import FilePath, job


class Exported(NamedTuple):
    """The files that an export wrote, and its remarks."""

    files: list[Path]
    warnings: list[str]
    notes: list[str]


@job(ExportOptions)
def export(result: Result | FilePath, options: ExportOptions) -> Exported:
    """Write a result for another program, whole or not at all. docs/export.md says what each format holds.

    Parameters
    ----------
    result : Result or path
        A fit, a bootstrap, a sample, a projection, reference points or a simulation.

    Returns
    -------
    named tuple
        `files`, and the `warnings` and `notes` of the export. The warnings are also issued.

    Examples
    --------
    >>> fit = assess.fit(assess.load("examples/north-sea-cod"))
    >>> assess.export(fit, "xlsx", "cod.xlsx").files[0].name
    'cod.xlsx'
    """
    exported = write_export(result, options)
    for text in exported.warnings:
        warnings.warn(text, stacklevel=3)
    return exported


def write_export(result: Result | FilePath, options: ExportOptions) -> Exported:
    """Like `export`, without issuing the warnings."""
    to, path, fields = options.to, options.path, options.fields or {}
    if fields and to != "sag":
        raise InputError(f"the format {to} has no fields to fill in", remedy="Leave them out: they are for sag.")
    own = ExportView(_loaded(result))
    path = Path(path) if path is not None else Path("results", safe_name(f"{own.spec.name.lower()}-{to}"))
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning), np.errstate(all="ignore"):  # gaps are NaN
        files = _write_folder(own, path) if to == "lowestoft" else _write_file(own, path, to, fields)
    return Exported(files, list(own.texts("warning")), list(own.texts("note")))


def _loaded(result: Result | FilePath) -> Result:
    if isinstance(result, Result):
        return result
    remedy = "Export the result of `assess fit` or `assess simulate`."
    if not isinstance(result, str | os.PathLike):
        raise InputError(f"a {type(result).__name__} is not a result", remedy=remedy)
    if os.path.isdir(result) and not os.path.exists(Path(result, "result.nc")):
        raise InputError("this folder holds no result.nc", os.fspath(result), remedy)
    return load_result(result)


def _write_file(own: ExportView, path: Path, to: str, fields: Mapping[str, str | float]) -> list[Path]:
    suffix = SUFFIXES[to]
    with writing(path):
        if path.is_dir() or not (path.suffix or path.exists()):
            path /= f"{to}{suffix}"
    if path.suffix.lower() != suffix:
        raise InputError(f"the format {to} is a {suffix} file", str(path), f"End the name in {suffix}.")
    content = workbook(own) if to == "xlsx" else (sag_xml(own, fields) if to == "sag" else flr_table(own)).encode()
    add_files(path.parent, {path.name: content}, Addition("export"), keep=own.spec.files)
    return [path]


def _write_folder(own: ExportView, path: Path) -> list[Path]:
    """Write Lowestoft files. Other files in the folder would be replaced, or be read together with these."""
    with writing(path):
        exported_before = "index.txt" in earlier_result(path, ["index.txt"])
        if path.is_dir() and not exported_before and any(not file.name.startswith(".") for file in path.iterdir()):
            remedy = "Give the Lowestoft files a new or empty folder."
            raise InputError("this folder holds other files", str(path), remedy)
    files = lowestoft_files(own)
    check_output(path, files, keep=own.spec.files)
    with result_folder(path, keep=own.spec.files) as staging:
        for name, text in files.items():
            write_file(staging / name, text)
    return [path / name for name in files]
