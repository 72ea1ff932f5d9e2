"""Which format is written where."""

import os
import warnings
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
from assess.io.output import Addition, add_files, check_output, result_folder, safe_name, write_file, writing
from assess.io.ownership import earlier_result
from assess.kinds import load_result
from assess.model.result import Result
from assess.options import FilePath, job


class Exported(NamedTuple):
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
    with writing(path):
        path = _folder(path) if to == "lowestoft" else _file(path, to)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning), np.errstate(all="ignore"):  # gaps are NaN
        if to == "lowestoft":
            files = {name: text.encode() for name, text in lowestoft_files(own).items()}
        elif to == "xlsx":
            files = {path.name: workbook(own)}
        else:
            files = {path.name: (sag_xml(own, fields) if to == "sag" else flr_table(own)).encode()}
    if to == "lowestoft":
        check_output(path, files, keep=own.spec.files)
        with result_folder(path, keep=own.spec.files) as staging:
            for name, content in files.items():
                write_file(staging / name, content)
    else:
        add_files(path.parent, files, Addition("export"), keep=own.spec.files)
    written = [path / name for name in files] if to == "lowestoft" else [path]
    return Exported(written, list(own.texts("warning")), list(own.texts("note")))


def _loaded(result: Result | FilePath) -> Result:
    if isinstance(result, Result):
        return result
    remedy = "Export the result of `assess fit` or `assess simulate`."
    if not isinstance(result, str | os.PathLike):
        raise InputError(f"a {type(result).__name__} is not a result", remedy=remedy)
    if os.path.isdir(result) and not os.path.exists(Path(result, "result.nc")):
        raise InputError("this folder holds no result.nc", os.fspath(result), remedy)
    return load_result(result)


def _file(path: Path, to: str) -> Path:
    suffix = SUFFIXES[to]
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
