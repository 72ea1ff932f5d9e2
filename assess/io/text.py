"""Text files in the encodings that people save them in, and paths as they write them."""

import codecs
import os
import stat
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from assess.errors import InputError, some, suggest
from assess.spec import limits

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_BINARY_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"\x89HDF", b"\x89PNG", b"%PDF-")
END_OF_FILE_MARK = "\x1a"  # DOS programs end a file with it


def read_text(path: Path) -> str:
    """The text of a file in UTF-8, UTF-16 or Windows-1252, with every line end as a line feed."""
    check_file(path, limits.MAX_TEXT_BYTES)
    with reading(path):
        return decode(Path(path).read_bytes(), str(path))


def decode(content: bytes, where: str) -> str:
    """Bytes as text, by the rules of `read_text`."""
    for encoding in likely_encodings(content[:4096], where):
        try:
            text = content.decode(encoding)
        except UnicodeError:
            continue
        if "\0" not in text:
            return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip(END_OF_FILE_MARK)
    raise not_text(where)


def likely_encodings(start: bytes, where: str) -> tuple[str, ...]:
    """The encodings to try, in order, for a file that begins with these bytes."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if start.startswith(mark):
            return (encoding,)
    if start.startswith(_BINARY_SIGNATURES):
        raise not_text(where)
    # In UTF-16 without a mark, every other byte of Latin text is zero.
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4:
        return ("utf-16-le" if odd > even else "utf-16-be",)
    return ("utf-8", "cp1252")


def not_text(where: str) -> InputError:
    return InputError("this is not a text file, or it is damaged", where, "Save it as plain text, in UTF-8.")


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Report a failure of the operating system to read `path` as bad input."""
    try:
        yield
    except OSError as error:
        raise InputError(f"the file cannot be read ({error.strerror or error})", str(path)) from None


def check_file(path: Path, most_bytes: int) -> None:
    """Refuse what is missing, is not an ordinary file (a pipe would block), or is larger than `most_bytes`."""
    path = Path(path)
    if not os.path.exists(path):
        raise InputError("there is no such file", str(path), _nearest(path.name, _names_in(path.parent)))
    with reading(path):
        status = path.stat()
    if stat.S_ISDIR(status.st_mode):
        raise InputError("this is a folder, not a file", str(path), "Name a file in it.")
    if not stat.S_ISREG(status.st_mode):
        raise InputError("this is not an ordinary file", str(path), "Save the data to a file, and name that.")
    if status.st_size > most_bytes:
        cause = f"the file has {status.st_size:,} bytes, and the limit is {most_bytes:,}"
        raise InputError(cause, str(path), "Check that it is the right file, or leave out what is not needed.")


def resolve(folder: Path, name: str, where: str = "") -> Path:
    """The existing file or folder that a model file in `folder` means by `name`.

    A backslash separates folders. An exact match wins; failing that, case and the way accents are composed are
    ignored, as they are on Windows and macOS.
    """
    written = name.strip().replace("\\", "/")
    if not written:
        raise InputError("the file name is empty", where)
    if os.path.exists(Path(folder, written)):
        return Path(folder, written)
    found = Path(folder)
    for part in Path(os.path.expanduser(written)).parts:
        if not os.path.exists(found / part):
            names = _names_in(found)
            matches = [candidate for candidate in names if _fold(candidate) == _fold(part)]
            if len(matches) > 1:
                raise InputError(f"'{name}' could be any of {some(matches)}", where, "Write the name exactly.")
            if not matches:
                remedy = _nearest(part, names)
                if any(character < " " for character in name):
                    remedy = "A backslash in double quotes starts an escape: write the path with / instead."
                raise InputError(f"the file '{name}' is missing: {found} holds no '{part}'", where, remedy)
            part = matches[0]
        found /= part
    return found


def _fold(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()


def _names_in(folder: Path) -> list[str]:
    try:
        return sorted(os.listdir(folder))
    except (OSError, ValueError):
        return []


def _nearest(name: str, names: list[str]) -> str:
    remedy = suggest(name, names)
    return remedy if remedy.startswith("Did you mean") else "Check the path."
