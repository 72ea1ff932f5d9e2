"""Finished outcomes on disk. SQLite makes each write atomic, and its lock dies with the process that holds it."""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from assess.batch.dependence import code_digest
from assess.errors import InputError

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

    def get(self, name: str) -> str | None:
        with self._explained():
            row = self._database.execute("SELECT outcome FROM outcomes WHERE name = ?", (name,)).fetchone()
        return None if row is None else row[0]

    def put(self, name: str, outcome: str) -> None:
        with self._explained():
            self._database.execute("INSERT OR REPLACE INTO outcomes VALUES (?, ?)", (name, outcome))

    def close(self) -> None:
        self._database.close()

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
                remedy = "Delete this folder to start again."
                raise InputError(f"the stored results are damaged ({error})", where, remedy) from None
            remedy = "Choose a writable output folder on a disk with free space."
            raise InputError(f"results cannot be stored here ({error})", where, remedy) from None
