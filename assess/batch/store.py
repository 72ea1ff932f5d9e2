"""Finished outcomes on disk, and what they depend on: our code, the user's curves, and the files that a rule reads.

SQLite makes each write atomic, and its lock dies with the process that holds it.
"""

import hashlib
import importlib.util
import os
import site
import sqlite3
import sys
from collections.abc import Container, Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType
from typing import Any

import numpy as np

from assess.batch.task import decode
from assess.errors import InputError
from assess.spec.values import CURVES

_PACKAGE = Path(__file__).resolve().parents[1]


@cache
def package_digest() -> str:
    """A digest of our source, which also changes between releases. It is the same on every system."""
    digest = hashlib.sha256()
    for name in sorted(path.relative_to(_PACKAGE).as_posix() for path in _PACKAGE.rglob("*.py")):
        if not name.startswith("shipped/"):
            digest.update(name.encode() + (_PACKAGE / name).read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:16]


def code_digest() -> str:
    """A digest of our source, and of the curves that the user has added."""
    own = {name: item for name, item in CURVES.items() if not getattr(item, "__module__", "").startswith("assess.")}
    text = repr([package_digest(), *[(name, _described(own[name], set())) for name in sorted(own)]])
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def _described(item: object, seen: set[int]) -> object:
    """A function by its instructions and the values that it uses, since one from a prompt has no source."""
    if isinstance(item, CodeType):
        return item.co_code, item.co_names, [_described(own, seen) for own in item.co_consts]
    if isinstance(item, FunctionType) and id(item) not in seen:
        seen.add(id(item))
        used = [item.__globals__.get(name) for name in item.__code__.co_names]
        used += [item.__defaults__, item.__kwdefaults__, *[cell.cell_contents for cell in item.__closure__ or ()]]
        return [_described(own, seen) for own in (item.__code__, *used)]
    if isinstance(item, Mapping | list | tuple | np.ndarray):
        items = item.items() if isinstance(item, Mapping) else item.ravel() if isinstance(item, np.ndarray) else item
        return [_described(own, seen) for own in items]
    return item if isinstance(item, str | int | float | np.generic) else None


class Reads:
    """The user's files that were opened in `watching` blocks, each with the digest that it had then."""

    def __init__(self) -> None:
        self.digests: dict[str, str] = {}
        self._written: set[str] = set()

    @contextmanager
    def watching(self) -> Iterator[None]:
        _listen()
        token = _watcher.set(self)
        try:
            yield
        finally:
            _watcher.reset(token)

    def add(self, file: object, *, written: bool = False) -> None:
        if not isinstance(file, str | bytes | os.PathLike):
            return
        path = os.path.abspath(os.fsdecode(file))
        if path.endswith(".pyc"):
            with suppress(ValueError):
                path, written = importlib.util.source_from_cache(path), False
        if written:
            self._written.add(path)
        elif path not in self.digests and path not in self._written and not path.startswith(_installed()):
            self.digests[path] = _file_digest(path)

    def add_modules(self) -> None:
        """A module of the user's that was imported before is not opened again."""
        for name, module in list(sys.modules.items()):
            if name not in ("__main__", "__mp_main__"):
                self.add(getattr(module, "__dict__", {}).get("__file__"))


def unchanged(digests: Mapping[str, str]) -> bool:
    return all(_file_digest(path) == digest for path, digest in digests.items())


def _file_digest(path: str) -> str:
    """Empty if there is no such file, so that its arrival is a change too."""
    token = _watcher.set(None)
    try:
        if not os.path.isfile(path):
            return ""
        with open(path, "rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except (OSError, ValueError):
        return ""
    finally:
        _watcher.reset(token)


@cache
def _installed() -> tuple[str, ...]:
    folders = [own for own in (*site.getsitepackages(), site.getusersitepackages()) if own.endswith("-packages")]
    folders += [os.path.dirname(os.__file__), str(_PACKAGE)]
    return tuple(os.path.join(os.path.abspath(folder), "") for folder in (*folders, "/proc", "/sys", "/dev"))


_watcher: ContextVar[Reads | None] = ContextVar("watcher", default=None)


@cache
def _listen() -> None:
    """Python reports each file that it opens and each program that it starts. The hook stays for good."""

    def heard(event: str, arguments: tuple[object, ...]) -> None:
        if event not in ("open", "subprocess.Popen", "os.system") or (reads := _watcher.get()) is None:
            return
        if event == "open":
            flags = arguments[2] if isinstance(arguments[2], int) else 0
            reads.add(arguments[0], written=bool(flags & (os.O_WRONLY | os.O_CREAT)))
            return
        # What another program reads cannot be seen, but its command names its script.
        command = arguments[event == "subprocess.Popen"]
        for argument in command if isinstance(command, list | tuple) else [command]:
            text = os.fsdecode(argument) if isinstance(argument, str | bytes | os.PathLike) else ""
            for word in filter(os.path.isfile, {text, *[own.strip("\"'") for own in text.split()]}):
                reads.add(word)

    sys.addaudithook(heard)


FILE_NAME = "outcomes.sqlite"


class Store:
    """A folder of outcomes that belong to one fingerprint. Only one run at a time can have it open.

    Outcomes that other code gave are removed, and `outdated` counts them.
    """

    def __init__(self, folder: Path, fingerprint: str) -> None:
        self.folder, self.outdated = folder, 0
        with self._explained():
            folder.mkdir(parents=True, exist_ok=True)
            self._database = sqlite3.connect(folder / FILE_NAME, timeout=1.0, isolation_level=None)
            try:
                self._claim(fingerprint)
            except BaseException:
                self.close()
                raise

    def _claim(self, fingerprint: str) -> None:
        execute = self._database.execute
        execute("PRAGMA locking_mode = EXCLUSIVE")
        execute("BEGIN EXCLUSIVE")
        execute("CREATE TABLE IF NOT EXISTS batch (fingerprint TEXT NOT NULL)")
        execute("CREATE TABLE IF NOT EXISTS outcomes (name TEXT PRIMARY KEY, outcome TEXT NOT NULL)")
        execute("CREATE TABLE IF NOT EXISTS code (digest TEXT NOT NULL)")
        if execute("SELECT digest FROM code").fetchone() != (code := code_digest(),):
            self.outdated = execute("DELETE FROM outcomes").rowcount
            execute("DELETE FROM code")
            execute("INSERT INTO code VALUES (?)", (code,))
        holds_outcomes = execute("SELECT 1 FROM outcomes LIMIT 1").fetchone() is not None
        if holds_outcomes and execute("SELECT fingerprint FROM batch").fetchone() != (fingerprint,):
            raise InputError(
                "these results come from a different model, data, seed or settings, and cannot be mixed with new ones",
                str(self.folder),
                "Choose another output folder, or delete this folder to start again.",
            )
        execute("DELETE FROM batch")
        execute("INSERT INTO batch VALUES (?)", (fingerprint,))
        execute("COMMIT")

    def outcomes(self, names: Container[str]) -> dict[str, Any]:
        """The stored outcomes of these tasks."""
        with self._explained():
            rows = self._database.execute("SELECT name, outcome FROM outcomes")
            try:
                return {name: decode(text) for name, text in rows if name in names}
            except (ValueError, KeyError, TypeError, EOFError) as error:
                raise self._damaged(error) from None

    def put(self, name: str, outcome: str) -> None:
        with self._explained():
            self._database.execute("INSERT OR REPLACE INTO outcomes VALUES (?, ?)", (name, outcome))

    def close(self) -> None:
        self._database.close()

    def _damaged(self, error: Exception) -> InputError:
        remedy = "Delete this folder to start again."
        return InputError(f"the stored results are damaged ({error})", str(self.folder), remedy)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        where = str(self.folder)
        try:
            yield
        except (OSError, sqlite3.Error) as error:
            code = getattr(error, "sqlite_errorname", "")
            if code == "SQLITE_BUSY":
                remedy = "Wait for it to finish, or choose another output folder."
                raise InputError("another run is writing its results here", where, remedy) from None
            if code in ("SQLITE_NOTADB", "SQLITE_CORRUPT", "SQLITE_ERROR"):
                raise self._damaged(error) from None
            remedy = "Choose a writable output folder on a disk with free space."
            raise InputError(f"results cannot be stored here ({error})", where, remedy) from None
