"""Which files of an output folder are ours to replace. Every output asks here, before its run and again as it writes.

A file is ours if a record in the folder lists it with its digest. One record lists the files of the result, and the
other those that were added later: pages, figures, tables and exports.
"""

import hashlib
import json
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Literal, NamedTuple

from assess.errors import some

RECORDS = ".assess-output"  # the lock, the records, and staging folders
MANIFEST, ADDITIONS = f"{RECORDS}/manifest.json", f"{RECORDS}/additions.json"
PAGE = "report.html"
VIEWS = ("figures", "tables")  # the folders beside the page, which go with it
_MARK_OF_A_PAGE = b"""content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">\n<link rel="icon" """


class Addition(NamedTuple):
    """Files that join a folder. `source` is a digest of the results that they show."""

    kind: Literal["page", "figures", "tables", "export"]
    source: str = ""


class Plan(NamedTuple):
    removed: set[str]  # ours, and replaced or out of date
    unchanged: set[str]  # already there, with the same content
    aside: set[str]  # ours once but changed since, and so kept under another name
    clashes: list[str]  # the user's own, and in the way
    records: dict[str, Mapping[str, object]]

    def cause(self) -> str:
        return f"the output would overwrite your own {some(self.clashes)}"


def plan(folder: Path, new: Mapping[str, str], keep: Iterable[Path], addition: Addition | None = None) -> Plan:
    """What it takes to put `new`, the digests of files by name, into the folder. `keep` lists the run's inputs."""
    manifest, added = _manifest(folder), _additions(folder)
    if addition is None:
        earlier = earlier_result(folder, new)
        outdated = [name for name in added if name == PAGE or name.partition("/")[0] in VIEWS]
    else:
        earlier = {name: digest for name, digest in manifest.items() if name in new and name == PAGE}
        outdated = [name for name, own in added.items() if _is_outdated(name, own[1], new, addition)]
    earlier |= {name: added[name][0] for name in outdated}
    kept = {Path(path).resolve() for path in keep}
    inputs = {name for name in (*earlier, *new) if (folder / name).resolve() in kept}
    removed = {name for name, digest in earlier.items() if _holds(folder / name, digest)} - inputs
    unchanged = {name for name in new.keys() - removed if _holds(folder / name, new[name])}
    in_the_way = {name for name in new.keys() - removed - unchanged if os.path.lexists(folder / name)}

    # A result that was copied without its records is still ours. A table beside a stock file may be its input.
    copied = addition is None and not earlier and (folder / "result.nc").exists() and not any(folder.glob("*.toml"))
    foreign = {name for name in in_the_way if name not in earlier and not _looks_ours(folder / name)}
    clashes = sorted((set() if copied else foreign) | (in_the_way & inputs))

    written = {name: digest for name, digest in new.items() if name not in unchanged}
    added = {name: own for name, own in added.items() if name not in earlier}
    if addition is None:
        manifest = written
    else:
        manifest = {name: digest for name, digest in manifest.items() if name not in earlier}
        added |= {name: (digest, addition) for name, digest in written.items()}
    records: dict[str, Mapping[str, object]] = {MANIFEST: manifest, ADDITIONS: added}
    return Plan(removed, unchanged, in_the_way, clashes, records)


def _is_outdated(name: str, earlier: Addition, new: Mapping[str, str], addition: Addition) -> bool:
    """Figures and tables of other results must not stay among the new ones, or beside the new page."""
    if name in new:
        return earlier.kind == addition.kind or "export" not in (earlier.kind, addition.kind)
    if earlier.kind not in VIEWS or earlier.source == addition.source:
        return False
    among = earlier.kind == addition.kind and Path(name).parent in {Path(own).parent for own in new}
    return among or (PAGE in new and name.partition("/")[0] in VIEWS)


def earlier_result(folder: Path, new: Iterable[str] = ()) -> dict[str, str]:
    """The files of the last result in the folder, with their digests, if a result with the files `new` replaces it."""
    earlier = _manifest(folder)
    models = {name for name in earlier if (name.endswith(".toml") and "/" not in name) or name == "index.txt"}
    # A model that we wrote, such as a scenario, stays when it is fitted in its own folder.
    return {} if models - set(new) else earlier


def exports_in(folder: Path) -> list[str]:
    return [name for name, (_, own) in _additions(folder).items() if own.kind == "export" and (folder / name).exists()]


def _manifest(folder: Path) -> dict[str, str]:
    try:
        record = json.loads((folder / MANIFEST).read_text(encoding="utf-8"))
        return {name: digest for name, digest in record.items() if inside(name)}
    except (OSError, ValueError, AttributeError):
        return {}


def _additions(folder: Path) -> dict[str, tuple[str, Addition]]:
    try:
        record = json.loads((folder / ADDITIONS).read_text(encoding="utf-8"))
        return {name: (digest, Addition(*own)) for name, (digest, own) in record.items() if inside(name)}
    except (OSError, ValueError, AttributeError, TypeError):
        return {}


def _looks_ours(path: Path) -> bool:
    """A result or a page that has no record, because it was copied here or an earlier version wrote it."""
    if path.suffix.lower() not in (".html", ".htm") or not path.is_file():
        return path.suffix == ".nc"
    with open(path, "rb") as file:
        return _MARK_OF_A_PAGE in file.read(1000)


def inside(name: str) -> bool:
    return not Path(name).anchor and ".." not in Path(name).parts


def file_digest(path: Path) -> str:
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _holds(path: Path, digest: str) -> bool:
    return bool(digest) and path.is_file() and file_digest(path) == digest
