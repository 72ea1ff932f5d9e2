"""The layout of a DATRAS exchange file: blocks of HH, HL and CA records, each below its own header."""

import csv
import itertools
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from assess.errors import InputError, some
from assess.io.tables import InputTable, TableOptions
from assess.io.tables.cells import column_name
from assess.io.tables.header import Block, RowSource, gather
from assess.io.text import check_file, decode, open_archive, reading
from assess.results.remarks import note
from assess.spec import limits
from assess.spec.account import Account
from assess.spec.surveys import Datras

_HEADER = re.compile(r'^(?:"?[^,;\t\n]{0,12}"?[,;\t])?[ "]*Record(?:Type|Header)[ "]*([,;\t]).*', re.I | re.MULTILINE)
_LINE = re.compile(r".*\n?")
# Each field's other names: in the layout of 2010, in R's packages, and in DATRAS's newer downloads.
_OTHER_NAMES = {
    "recordtype": "recordheader",
    "ship": "platform",
    "stno": "stationname",
    "haulno": "haulnumber",
    "hauldur": "haulduration",
    "shootlat": "shootlatitude",
    "shootlong": "shootlongitude",
    "statrec": "statisticalrectangle",
    "haulval": "haulvalidity",
    "stdspecreccode": "standardspeciescode",
    "byspecreccode": "bycatchspeciescode bycspecreccode",
    "speccodetype": "speciescodetype",
    "speccode": "speciescode",
    "specval": "speciesvalidity",
    "sex": "speciessex individualsex",
    "totalno": "totalnumber",
    "catidentifier": "speciescategory",
    "subfactor": "subsamplingfactor",
    "subwgt": "subsampleweight",
    "catcatchwgt": "speciescategoryweight",
    "lngtcode": "lengthcode",
    "lngtclass": "lngtclas lengthclass",
    "devstage": "developmentstage",
    "maturity": "individualmaturity",
    "plusgr": "ageplusgroup",
    "agerings": "age individualage",
    "canoatlngt": "noatalk",
    "indwgt": "individualweight",
    "validaphiaid": "valid_aphia aphiaid",
}
_FIELDS = {other: name for name, others in _OTHER_NAMES.items() for other in others.split()}
_NUMBER_AT_LENGTH = ("noatlngt", "numberatlength")  # of HL or CA records
_ROWS_PER_BLOCK = 200


def field_name(header: str) -> str:
    name = column_name(header)
    return _FIELDS.get(name, name)


def read_records(path: Path, wanted: set[str], datras: Datras) -> dict[str, list[InputTable]]:
    """The file's blocks by record type. HH blocks keep every column, and the others those in `wanted`."""
    records: dict[str, list[InputTable]] = {"HH": [], "HL": [], "CA": []}
    for label, text in _texts(path):
        headers = list(_HEADER.finditer(text))
        ends = [header.start() for header in headers[1:]] + [len(text)]
        for header, end in zip(headers, ends, strict=False):
            table = _block(label, text, header, end, wanted, datras)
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


def _names(header: str, separator: str, first_row: list[str], datras: Datras) -> list[str]:
    stated = {column_name(theirs): field_name(ours) for ours, theirs in datras.columns.items()}
    written = [column_name(cell.strip(' "\r')) for cell in header.split(separator)]
    names = [stated.get(name, field_name(name)) for name in written]
    count = "hlnoatlngt" if {"subfactor", "totalno"} & set(names) else "canoatlngt"
    names = [count if name in _NUMBER_AT_LENGTH else name for name in names]
    has_row_names = names[0] == "recordtype" and len(first_row) == len(names) + 1 and first_row[0].isdigit()
    return ["", *names] if has_row_names else names  # as R's write.table leaves them


def _block(label: str, text: str, header: re.Match[str], end: int, wanted: set[str], datras: Datras) -> InputTable:
    separator, line, notes = header[1], text.count("\n", 0, header.start()) + 1, []
    start = _LINE.match(text, min(header.end() + 1, end), end)
    first_row = [cell.strip(' "\r\n') for cell in (start[0] if start else "").split(separator)]
    names = _names(header[0], separator, first_row, datras)
    width = len(names)
    # Some downloads name more fields than any record has. The last cell is then not the field above it.
    unknown = names[len(first_row) - 1 :]
    if 1 < len(first_row) < width and not wanted.intersection(unknown):
        cause = f"the records are shorter than their header, so {some(unknown)} are not read"
        notes.append(note("short-records", f"{label}, line {line}: {cause}."))
        width, names = len(first_row), [*names[: len(first_row) - 1], "last cell"]
    positions = [at for at, name in enumerate(names) if name in wanted or (name and "hauldur" in names)]

    def blocks() -> Iterator[Block]:
        reader = csv.reader((match[0] for match in _LINE.finditer(text, header.end() + 1, end)), delimiter=separator)
        try:
            while rows := list(itertools.islice(reader, _ROWS_PER_BLOCK)):
                lines = np.arange(-len(rows), 0) + line + reader.line_num + 1
                for row, number in zip(rows, lines.tolist(), strict=True):
                    if len(row) < width and any(map(str.strip, row)):
                        cause = f"the record has {len(row)} cells, but its header has {width}"
                        remedy = "The file may be cut off: download it again."
                        raise InputError(cause, f"{label}, line {number}", remedy)
                yield rows, lines
        except csv.Error as error:
            where = f"{label}, line {line + reader.line_num}"
            raise InputError(f"the record cannot be read ({error})", where) from None

    source = RowSource(label, names, blocks(), text.count("\n", header.end(), end), separator, [])
    columns, lines = gather(source, positions)
    named = [(names[at], column) for at, column in zip(positions, columns, strict=True)]
    codes = {field_name(name): (code,) for name, code in datras.missing.items()}
    missing = {name: (-9, *codes.get(name, ())) for name in names}
    options = TableOptions(missing=missing, decimal="." if separator == "," else None, checked=datras.checked)
    account = Account(label, lines, tuple(name for name in names if name not in ("", "last cell")))
    return InputTable(account, named, options, separator=separator, notes=notes, headers=names)
