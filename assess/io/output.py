"""Writing files so that nothing is half written, lost or run as a formula."""

import hashlib
import os
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

from assess.io import windows
from assess.io.ownership import Addition
from assess.io.publish import add_files, check_output, check_writable, partial_file, result_folder, writing

if TYPE_CHECKING:
    import pandas as pd

__all__ = [
    "Addition",
    "add_files",
    "check_output",
    "check_writable",
    "csv_text",
    "result_folder",
    "safe_name",
    "write_csv",
    "write_file",
]


def write_file(path: Path, content: bytes | str) -> None:
    """Replace the file whole or not at all. Text is written as UTF-8, and missing folders are made."""
    path = Path(path)
    partial = partial_file(path.parent)
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with open(partial, "wb") as file:
                file.write(content.encode() if isinstance(content, str) else content)
                file.flush()
                os.fsync(file.fileno())
            windows.move(os.replace, partial, path)
        finally:
            partial.unlink(missing_ok=True)


def write_csv(frame: "pd.DataFrame", path: Path) -> None:
    """Write `csv_text(frame)` to a file."""
    write_file(path, csv_text(frame))


def csv_text(frame: "pd.DataFrame") -> str:
    """The columns, without the index, as CSV that the table reader reads back unchanged.

    Floats keep every digit. Text that a spreadsheet would run as a formula gets an apostrophe before it.
    """
    from assess.io.tables.cells import escape  # here, so that writing other files does not import pandas

    def protected(cell: Any) -> Any:
        return escape(cell) if isinstance(cell, str) else cell

    frame = frame.copy(deep=False)
    for position, dtype in enumerate(frame.dtypes):
        if dtype.kind not in "biufM":
            column = frame.iloc[:, position].astype(object)
            changed = any(protected(cell) is not cell for cell in column.unique())
            frame.isetitem(position, column.map(protected) if changed else column)
    frame.columns = [protected(header) for header in frame.columns]
    # An empty cell alone on its line would be an empty row, which readers skip.
    return str(frame.to_csv(index=False, lineterminator="\n", na_rep="NA" if frame.shape[1] == 1 else ""))


def safe_name(text: str) -> str:
    """A file name for a user's name, which stays in its folder and differs for different names on any system.

    A plain lower-case name is kept. Any other gets a digest of the original, since some systems ignore case.
    """
    if re.fullmatch(r"[a-z0-9_]([a-z0-9_.-]{0,78}[a-z0-9_])?", text) and not windows.is_device(text):
        return text
    readable = re.sub(r"[^A-Za-z0-9_]+", "_", text).strip("_")[:60] or "name"
    return f"{readable}~{hashlib.sha256(text.encode(errors='backslashreplace')).hexdigest()[:10]}"
