"""A result in the formats of other programs. Each format has a file."""

import os
import warnings
from collections.abc import Mapping

from assess.exports.writing import Exported, write_export
from assess.report.contents import One

__all__ = ["export"]


def export(
    result: One, to: str, path: str | os.PathLike[str], *, fields: Mapping[str, str | float] | None = None
) -> Exported:
    """Write a result for another program, whole or not at all. docs/export.md says what each format holds.

    Parameters
    ----------
    result : Result or path
        A fit, a bootstrap, a sample, a projection, reference points or a simulation.
    to : {"sag", "flr", "lowestoft", "xlsx"}
        The XML of ICES's Stock Assessment Graphs, the table of FLCore's `as.FLStock`, Lowestoft files, or a workbook.
    path : path
        The file, or a folder to hold it. Lowestoft files need a folder of their own.
    fields : dict, optional
        For "sag": what only you know, by its name in that format, as in {"StockCode": "cod.27.47d20"}.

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
    exported = write_export(result, to, path, fields or {})
    for text in exported.warnings:
        warnings.warn(text, stacklevel=2)
    return exported
