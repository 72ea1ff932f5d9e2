"""The layout of a DATRAS exchange file: blocks of HH, HL and CA records, each below its own header."""

import csv
import itertools
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from assess.errors import InputError
from assess.io.archives import open_archive
from assess.io.tables import Table, TableOptions
from assess.io.tables.cells import column_name
from assess.io.tables.rows import Block, Source, gather
from assess.io.text import check_file, decode, reading
from assess.spec import limits

_HEADER = re.compile(r'^[ "]*RecordType[ "]*([,;\t]).*', re.IGNORECASE | re.MULTILINE)
_LINE = re.compile(r".*\n?")
# The 2010 layout's names, and the 2018 layout's.
_RENAMED = {"lngtclas": "lngtclass", "age": "agerings", "noatalk": "canoatlngt", "valid_aphia": "validaphiaid"}
_ROWS_PER_BLOCK = 200


def read_records(path: Path, wanted: set[str]) -> dict[str, list[Table]]:
    """The file's blocks by record type. HH blocks keep every column, and the others those in `wanted`."""
    records: dict[str, list[Table]] = {"HH": [], "HL": [], "CA": []}
    for label, text in _texts(path):
        headers = list(_HEADER.finditer(text))
        ends = [header.start() for header in headers[1:]] + [len(text)]
        for header, end in zip(headers, ends, strict=False):
            table = _block(label, text, header, end, wanted)
            if len(table):
                codes, kinds = table.categories("recordtype")
                remedy = "Each block of HH, HL or CA records needs its own header."
                table.refuse("recordtype", codes != codes[0], "is not the record type of its block", remedy)
                records.setdefault(kinds[codes[0]].upper(), []).append(table)
    if not any(records.values()):
        remedy = "An exchange file has headers that begin with RecordType. Download 'Exchange Data' from DATRAS."
        raise InputError("this is not a DATRAS exchange file", str(path), remedy)
    return records


def _texts(path: Path) -> Iterator[tuple[str, str]]:
    check_file(path, limits.MAX_UNPACKED_BYTES)
    with reading(path):
        if not zipfile.is_zipfile(path):
            yield str(path), decode(path.read_bytes(), str(path))
            return
        with open_archive(path) as archive:
            # macOS adds a binary twin of each file to an archive.
            names = [name for name in archive.namelist() if name.lower().endswith(".csv") and "__MACOSX" not in name]
            for name in names:
                label = f"{path}, {name}" if len(names) > 1 else str(path)
                yield label, decode(archive.read(name), label)


def _block(label: str, text: str, header: re.Match[str], end: int, wanted: set[str]) -> Table:
    separator, line = header[1], text.count("\n", 0, header.start()) + 1
    names = [column_name(cell.strip(' "')) for cell in header[0].split(separator)]
    names = [_RENAMED.get(name, name) for name in names]
    positions = [at for at, name in enumerate(names) if name and (at == 0 or name in wanted or "hauldur" in names)]

    def blocks() -> Iterator[Block]:
        reader = csv.reader((match[0] for match in _LINE.finditer(text, header.end() + 1, end)), delimiter=separator)
        try:
            while rows := list(itertools.islice(reader, _ROWS_PER_BLOCK)):
                lines = np.arange(-len(rows), 0) + line + reader.line_num + 1
                for row, number in zip(rows, lines.tolist(), strict=True):
                    if len(row) < len(names) and any(map(str.strip, row)):
                        cause = f"the record has {len(row)} cells, but its header has {len(names)}"
                        raise InputError(
                            cause, f"{label}, line {number}", "The file may be cut off: download it again."
                        )
                yield rows, lines
        except csv.Error as error:
            raise InputError(
                f"the record cannot be read ({error})", f"{label}, line {line + reader.line_num}"
            ) from None

    columns, lines = gather(
        Source(label, names, blocks(), text.count("\n", header.end(), end), separator, []), positions
    )
    named = [(names[at], column) for at, column in zip(positions, columns, strict=True)]
    options = TableOptions(missing=(-9,), decimal="." if separator == "," else None)
    return Table(label, named, lines, options=options, separator=separator, headers=names)
