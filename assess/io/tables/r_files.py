"""Data frames in R's own files, as `save` and `saveRDS` write them, with the groups that mfdb attaches to them."""

from __future__ import annotations

import bz2
import gzip
import lzma
import re
import warnings
import zlib
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from assess.errors import InputError, some, suggest
from assess.io.tables.header import Group, RowSource, header_end, header_number
from assess.spec import limits

if TYPE_CHECKING:
    from rdata.parser import RObject

SUFFIXES = (".rdata", ".rda", ".rds")
_PACKED = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_SIGNATURE = re.compile(rb"(RD[XAB][23]\r?\n)?(X\n\0\0\0[\2\3]|B\n[\2\3]\0\0\0|A\r?\n[23]\r?\n\d)")
_DAMAGED = (OSError, EOFError, zlib.error, lzma.LZMAError)


def _unpacked(path: Path, most: int) -> bytes:
    with open(path, "rb") as file:
        start = file.read(5)
    opener = next((own for magic, own in _PACKED.items() if start.startswith(magic)), open)
    with opener(path, "rb") as file:  # type: ignore[operator]
        return bytes(file.read(most))


def is_r_file(path: Path) -> bool:
    """By its content; or by its extension, if it is too damaged to tell."""
    try:
        return _SIGNATURE.match(_unpacked(path, 20)) is not None
    except _DAMAGED:
        return path.suffix.lower() in SUFFIXES


def frames_in(path: Path) -> dict[str, RObject]:
    """Each data frame by its name in R, such as fit$params. A list of one adds nothing to a name."""
    status = path.stat()
    return _frames(path.resolve(), str(path), (status.st_mtime_ns, status.st_size))


@lru_cache(maxsize=2)  # one file often holds the tables of several fleets
def _frames(path: Path, label: str, _version: tuple[int, int]) -> dict[str, RObject]:
    from rdata.parser import parse_data  # slow to import

    try:
        content = _unpacked(path, limits.MAX_UNPACKED_BYTES + 1)
    except _DAMAGED as error:
        raise InputError(f"this file of R's is damaged ({error})", label, "Copy or save it again.") from None
    if len(content) > limits.MAX_UNPACKED_BYTES:
        cause = f"unpacked, the file is past the limit of {limits.MAX_UNPACKED_BYTES:,} bytes"
        raise InputError(cause, label, "Save only the tables that are needed.")
    is_workspace = content.startswith(b"RD")
    try:
        with warnings.catch_warnings(action="ignore"):
            whole = parse_data(content, extension=".rda" if is_workspace else ".rds").object
        objects = _pairs(whole) if is_workspace else {"": whole}
        found = {name: frame for top, own in objects.items() for name, frame in _frames_below(own, top)}
    except Exception as error:  # the parser has no errors of its own
        cause = f"this file of R's is damaged, or holds an object that cannot be read ({type(error).__name__})"
        raise InputError(cause, label, "Save only the data frames, with save() or saveRDS().") from None
    if not found:
        cause = f"there is no data frame in this file{f', only {some(objects)}' if is_workspace else ''}"
        raise InputError(cause, label, "Make the table one with as.data.frame(), and save it again.")
    return found


def headers_of(frame: RObject) -> list[str]:
    return [str(header or "") for header in _attribute(frame, "names")]


def _kind(value: RObject) -> str:
    return str(value.info.type.name)


def _pairs(pairs: RObject | None) -> dict[str, RObject]:
    """The items of a workspace, of attributes or of a call. One without a name goes by its position."""
    found: dict[str, RObject] = {}
    while pairs is not None and _kind(pairs) in ("LIST", "LANG"):
        found[_symbol(pairs.tag) if pairs.tag else str(len(found))], pairs = pairs.value
    return found


def _symbol(symbol: RObject) -> str:
    return str(_text((symbol.referenced_object or symbol).value))


def _text(cell: RObject) -> str | None:
    try:
        return None if cell.value is None else cell.value.decode()
    except UnicodeDecodeError:  # R on Windows before version 4.2
        return str(cell.value.decode("cp1252", "replace"))


def _attribute(value: RObject, name: str) -> list[object]:
    found = _pairs(value.attributes).get(name)
    return [] if found is None else _cells(found)


def _items(value: RObject) -> dict[str, RObject]:
    """Those of a list, by name; or by position from 1, where the name is empty or repeated."""
    names = _attribute(value, "names") or [""] * len(value.value)
    return {
        str(name if name and names.count(name) == 1 else position): item
        for position, (name, item) in enumerate(zip(names, value.value, strict=True), 1)
    }


def _frames_below(value: RObject, name: str) -> Iterator[tuple[str, RObject]]:
    if _kind(value) == "VEC" and "data.frame" in _attribute(value, "class"):
        yield name, value
    elif _kind(value) == "VEC":
        for key, item in _items(value).items():
            yield from _frames_below(item, name if len(value.value) == 1 else f"{name}${key}".lstrip("$"))


def _cells(vector: RObject) -> list[object]:
    """The values of a vector, with None for NA. In a list, only the items that are one value count as that."""
    kind, classes = _kind(vector), _attribute(vector, "class") if vector.attributes else []
    if kind == "STR":
        return list(map(_text, vector.value))
    if kind == "VEC":
        return [own[0] if len(own := _cells(item)) == 1 else f"<{len(own)} values>" for item in vector.value]
    if kind not in ("INT", "REAL", "LGL"):
        return []
    if "integer64" in classes:  # as databases give counts
        return [None if own == -(2**63) else own for own in np.asarray(vector.value, float).view(np.int64).tolist()]
    cells = [None if own != own else own for own in np.ma.asarray(vector.value).tolist()]
    if "factor" in classes:
        levels = _attribute(vector, "levels")
        return [own and levels[own - 1] for own in cells]
    if "Date" in classes or "POSIXct" in classes:
        times = pd.to_datetime(np.array(cells, float), unit="D" if "Date" in classes else "s", utc=True)
        zone = next(iter(_attribute(vector, "tzone")), None) or "UTC"
        return [None if pd.isna(own) else own.date() for own in times.tz_convert(zone)]
    return cells


def open_r_file(path: Path, wanted: str | None) -> RowSource:
    """The data frame that `wanted` names, or else the only one."""
    frames = frames_in(path)
    if wanted is None and len(frames) > 1:
        remedy = f'Choose one: {{ file = "{path.name}", frame = "{next(iter(frames))}" }}.'
        raise InputError(f"the file holds several data frames: {some(frames, 12)}", str(path), remedy)
    name = next(iter(frames)) if wanted is None else _named(wanted, frames, path)
    label, frame = f"{path}, frame '{name}'" if len(frames) > 1 else str(path), frames[name]
    headers = headers_of(frame)
    try:
        columns = [pd.Series(_cells(column), dtype=object) for column in frame.value]
    except (LookupError, ValueError, OverflowError) as error:
        raise InputError(f"a column cannot be read ({error})", label, "Make it text, with as.character().") from None
    nested = ["data.frame" in _attribute(column, "class") for column in frame.value]
    if any(nested) or len(set(map(len, columns))) > 1:
        raise InputError("a column is itself a matrix or a table", label, "Give each cell one value.")
    if not columns or columns[0].empty:
        raise InputError("the table has no rows", label, "Add the data, or do not name it.")
    groups: dict[str, dict[str, Group]] = {
        key: own
        for key in ("age", "length")
        if key in headers and (own := _groups(frame, key, frame.value[headers.index(key)], label))
    }
    return RowSource(label, headers, iter(()), len(columns[0]), "", [], pd.concat(columns, axis=1), groups)


def _named(wanted: str, frames: dict[str, RObject], path: Path) -> str:
    """R's own [[2]] and [["name"]] may stand for a $, and the [[1]] of a list of one may be written."""
    for text in (wanted, wanted.replace("[[1]]", "")):
        if (name := re.sub(r"\[\[['\"]?(.*?)['\"]?]]", r"$\1", text).lstrip("$")) in frames:
            return name
    if inside := [own for own in frames if own.startswith(f"{name}$")]:
        raise InputError(f"'{wanted}' is a list of data frames", str(path), f"Name one of {some(inside, 12)}.")
    remedy = suggest(wanted, frames) if any(frames) else "Its one data frame has no name: remove `frame`."
    raise InputError(f"the file has no data frame '{wanted}'", str(path), remedy)


def _groups(frame: RObject, key: str, column: RObject, label: str) -> dict[str, Group]:
    """What each label of a column stands for: by mfdb's attribute of the frame, or by the levels that `cut` made."""
    stated = _pairs(frame.attributes).get(key)
    if stated is not None and _kind(stated) == "VEC":
        return {name: _group(own, key, name, label) for name, own in _items(stated).items()}
    levels, groups = [str(level) for level in _attribute(column, "levels")] if key == "length" else [], {}
    for level in levels:
        if not level.startswith("[") or (first := header_number(level.lower(), key)) is None:
            return {}
        last = header_end(level.lower(), key)
        groups[level] = Group(first, last or first, False, last is None)
    return groups


def _group(stated: RObject, key: str, name: str, label: str) -> Group:
    """mfdb lists the members, or keeps a call of seq() in their place. Lengths end where its `max` says."""
    is_call = _kind(stated) == "LANG"
    parts = list(_pairs(stated).values())[1:3] if is_call else [stated]
    members = sorted(own for part in parts for own in _cells(part) if isinstance(own, int | float))
    if not members or (key == "age" and not is_call and (np.diff(members) > 1).any()):
        remedy = f"Remove the attribute '{key}' of the data frame, and state the groups in the component."
        raise InputError(f"the group '{name}' is not one range of {key}s", label, remedy)
    ends = [members[0], members[-1]]
    if key == "length":
        edges = [own for end in ("min", "max") for own in _attribute(stated, end) if isinstance(own, int | float)]
        ends = edges if len(edges) == 2 else ends
    below, above = (_attribute(stated, f"{end}_open_ended") == [True] for end in ("min", "max"))
    return Group(ends[0], ends[1], below, above)
