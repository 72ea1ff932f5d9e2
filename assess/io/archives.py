"""Zip archives, opened within the limit on their unpacked size."""

import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from assess.errors import InputError
from assess.spec import limits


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
