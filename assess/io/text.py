"""Finding and opening input files: text in the usual encodings, zip archives, and the models that ship with assess."""

import codecs
import math
import os
import stat
import unicodedata
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from charset_normalizer import from_bytes

from assess.errors import InputError, some, suggest
from assess.spec import limits

_ENCODINGS = ["ascii", "utf_8", "utf_16", "utf_32", "cp1252"]  # here UTF-16 and UTF-32 need a byte-order mark
_WIDE_ENCODINGS = ["utf_16", "utf_32", "utf_16_le", "utf_16_be"]
_BYTE_ORDER_MARKS = (codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
_BINARY_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"\x89HDF", b"\x89PNG", b"%PDF-")
END_OF_FILE_MARK = "\x1a"  # DOS programs end a file with it


def read_text(path: Path) -> str:
    """The text of a file in UTF-8, UTF-16 or Windows-1252, with every line end as a line feed."""
    check_file(path, limits.MAX_TEXT_BYTES)
    with reading(path):
        return decode(Path(path).read_bytes(), str(path))


def decode(content: bytes, where: str) -> str:
    """Bytes as text, by the rules of `read_text`."""
    encoding = encoding_of(content, where)
    text = content.decode(encoding) if encoding else ""
    if encoding is None or "\0" in text:
        raise not_text(where)
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip(END_OF_FILE_MARK)


def encoding_of(content: bytes, where: str) -> str | None:
    """Which of the encodings of `read_text` the bytes are in, or None."""
    if content.startswith(_BINARY_SIGNATURES):
        raise not_text(where)
    # The library's measures of likely text mislead it on short files: it would take Windows-1252 for UTF-16, and UTF-8
    # for Windows-1252. So UTF-16 needs a mark or zero bytes, no text is too unlikely, and Windows-1252 comes last.
    candidates = _WIDE_ENCODINGS if 0 in content[:8] else _ENCODINGS
    matches = from_bytes(content, cp_isolation=candidates, threshold=math.inf, preemptive_behaviour=False)
    match = min(matches, key=lambda match: match.encoding == "cp1252", default=None)
    if match is None or (content.startswith(_BYTE_ORDER_MARKS) and not match.bom):
        return None
    return "utf_8_sig" if match.encoding == "utf_8" else match.encoding


def not_text(where: str) -> InputError:
    return InputError("this is not a text file, or it is damaged", where, "Save it as plain text, in UTF-8.")


@contextmanager
def reading(path: Path | str) -> Iterator[None]:
    """Report a failure of the operating system to read `path` as bad input."""
    try:
        yield
    except OSError as error:
        raise InputError(f"the file cannot be read ({error.strerror or error})", str(path)) from None


def check_file(path: Path, most_bytes: int) -> None:
    """Refuse what is missing, is not an ordinary file (a pipe would block), or is larger than `most_bytes`."""
    path = Path(path)
    if not os.path.exists(path):
        raise InputError(
            "there is no such file", str(path), suggest(path.name, _names_in(path.parent), "Check the path.")
        )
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
                remedy = suggest(part, names, "Check the path.")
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


@contextmanager
def open_archive(path: Path) -> Iterator[zipfile.ZipFile]:
    """An archive to read from, in memory only. `zipfile` never yields more of a member than its stated size."""
    try:
        with zipfile.ZipFile(path) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
            if unpacked > limits.MAX_UNPACKED_BYTES:
                cause = f"the archive unpacks to {unpacked:,} bytes, and the limit is {limits.MAX_UNPACKED_BYTES:,}"
                raise InputError(cause, str(path), "Split it into several files.")
            yield archive
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, UnicodeError) as error:
        cause = f"the archive is damaged or has a password ({error})"
        raise InputError(cause, str(path), "Download or save it again.") from None


_PACKAGE = Path(__file__).resolve().parents[1]


def shipped_folder(name: str) -> Path:
    """`stocks` or `examples`: inside an installed package, and beside it in a checkout."""
    inside = _PACKAGE / "shipped" / name
    return inside if inside.is_dir() else _PACKAGE.parent / name


def shipped_models() -> dict[str, Path]:
    """Stocks by name, and examples by their path in a checkout, unless the working folder has that path."""
    stocks = {file.stem: file for file in sorted(shipped_folder("stocks").glob("*.toml"))}
    examples = {
        f"examples/{file.parent.name}": file for file in sorted(shipped_folder("examples").glob("*/model.toml"))
    }
    return stocks | {name: file for name, file in examples.items() if not os.path.lexists(name)}
