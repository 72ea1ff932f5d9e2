"""Writing files so that nothing is half written, lost or run as a formula, and none of the user's is replaced.

A file is ours if a record in the folder lists it with its digest. One record lists the files of the result, and the
other those that were added later: pages, figures, tables and exports.

A result is written to a staging folder and then moved into place under a lock. The files that it displaces are moved
out before any new one is moved in, so the folder never shows two results at once, and a journal lets the next run undo
an exchange that a kill cut short.
"""

import csv
import hashlib
import io
import itertools
import json
import os
import re
import shutil
import uuid
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO, TYPE_CHECKING, Literal, NamedTuple

from filelock import lock_descriptor

from assess.errors import InputError, some
from assess.io import windows

if TYPE_CHECKING:
    import pandas as pd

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


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Report a full disk, a read-only folder and their like as bad input."""
    if windows.WINDOWS and (fault := windows.fault_of_name(path)):
        raise InputError(fault, str(path), "Choose another name.")
    try:
        yield
    except OSError as error:
        remedy = "Free some space, close programs that hold the file, or choose another folder with -o."
        if windows.WINDOWS and len(os.path.abspath(str(error.filename or ""))) > windows.LONGEST_PATH:
            remedy = "The path may be too long for Windows: choose a shorter one with -o."
        raise InputError(f"it cannot be written ({error.strerror or error})", str(path), remedy) from error


def check_writable(folder: Path, *, replacing: bool = True) -> None:
    """Fail now if a result could not be written to `folder` later. Nothing is left behind.

    With `replacing`, fail too if another program holds a file of the earlier result.
    """
    folder = Path(folder)
    with writing(folder):
        existing = next((path for path in (folder, *folder.absolute().parents) if os.path.lexists(path)), None)
        if existing is None:
            raise InputError("there is no such drive", str(folder), "Choose another folder with -o.")
        if not existing.is_dir():
            raise InputError(f"{existing} is a file, not a folder", str(folder), "Choose another folder with -o.")
        _probe(existing)
        if (folder / RECORDS).is_dir():
            with _locked(folder):
                _clear_abandoned(folder)
    held = [name for name in earlier_result(folder) if replacing and windows.is_held(folder / name)]
    if held:
        remedy = "Close it there, or choose another folder with -o."
        raise InputError(f"another program has {some(held)} open", str(folder), remedy)


def check_output(
    folder: Path, names: Iterable[str], *, keep: Iterable[Path] = (), addition: Addition | None = None
) -> None:
    """Fail now, before the run, if files of these names could not be written or would replace any of the user's."""
    folder, new = Path(folder), dict.fromkeys(names, "")
    check_writable(folder, replacing=addition is None)
    with writing(folder):
        _refuse_clashes(folder, plan(folder, new, keep, addition))
    if addition is None and "result.nc" not in new and "result.nc" in earlier_result(folder, new):
        raise InputError("this folder holds a result, which would be removed", str(folder), "Choose another with -o.")


def _refuse_clashes(folder: Path, steps: Plan) -> None:
    if steps.clashes:
        raise InputError(steps.cause(), str(folder), "Choose another place with -o, or move it away first.")


def add_files(folder: Path, files: Mapping[str, bytes], addition: Addition, *, keep: Iterable[Path] = ()) -> None:
    """Put files beside those of a folder, all or none. They replace only what we added before."""
    folder, keep = Path(folder), list(keep)
    home = _home_of_views(folder) if addition.kind in VIEWS else folder
    prefix = "" if home == folder else f"{folder.name}/"
    check_writable(folder, replacing=False)
    with writing(folder):
        new = {prefix + name: hashlib.sha256(content).hexdigest() for name, content in files.items()}
        _refuse_clashes(home, plan(home, new, keep, addition))
    with result_folder(home, keep=keep, addition=addition) as staging:
        (staging / prefix).mkdir(exist_ok=True)
        for name, content in files.items():
            (staging / prefix / name).write_bytes(content)


def _home_of_views(folder: Path) -> Path:
    """Figures and tables have their records one folder up: they go with a result there, and are alone in theirs."""
    apart = folder.name in ("", "..") or (folder / RECORDS).exists() or folder.is_symlink() or os.path.ismount(folder)
    return folder if apart or (folder.exists() and not os.access(folder.parent, os.W_OK)) else folder.parent


def _probe(folder: Path) -> None:
    # Not `tempfile`, which on Windows answers a refusal by trying two thousand million other names.
    probe = partial_file(folder)
    try:
        probe.write_bytes(bytes(4096))
    finally:
        with suppress(OSError):
            probe.unlink()


def partial_file(folder: Path) -> Path:
    """A name for a file that is still being written. It is short, because Windows limits the length of a path."""
    return folder / f".{uuid.uuid4().hex[:12]}.partial"


@contextmanager
def result_folder(folder: Path, *, keep: Iterable[Path] = (), addition: Addition | None = None) -> Iterator[Path]:
    """Yield an empty folder to write into. If the block succeeds, its content replaces the earlier result in `folder`.

    Only files that we wrote and that nobody has changed since are deleted. Those in `keep` (the inputs of this run) are
    not, nor is a model that an earlier command wrote there. With `addition`, the content joins the earlier result.
    """
    folder = Path(folder)
    check_writable(folder, replacing=False)  # The work is done by now, and a held file must not cost it.
    with writing(folder), ExitStack() as stack:
        (folder / RECORDS).mkdir(parents=True, exist_ok=True)
        with _locked(folder):
            # Not `mkdtemp`: on Windows, files from its folders stay unreadable to other users after they are moved.
            run = folder / RECORDS / f"run-{uuid.uuid4().hex[:8]}"
            run.mkdir()
            stack.callback(_remove_run, run)
            _lock(stack.enter_context(open(run / "alive", "wb")), wait=False)
        (run / "new").mkdir()
        yield run / "new"
        with _locked(folder):
            _clear_abandoned(folder, own=run)
            try:
                _publish(folder, run, keep, addition)
            except PermissionError as error:
                if (run / "journal").exists():
                    raise
                cause = f"{Path(error.filename or folder).name} cannot be replaced ({error.strerror})"
                raise _set_apart(folder, run, cause, "Close the program that has it open.") from error


def _set_apart(folder: Path, run: Path, cause: str, remedy: str) -> InputError:
    """Keep a result that cannot take its place, and say where."""
    rescue = _free_name(folder / "result", "")
    windows.move(os.rename, run / "new", rescue)
    return InputError(cause, str(folder), f"Nothing was replaced, and the new files are in {rescue}. {remedy}")


def _publish(folder: Path, run: Path, keep: Iterable[Path], addition: Addition | None) -> None:
    new = {path.relative_to(run / "new").as_posix(): file_digest(path) for path in _files(run / "new")}
    steps = plan(folder, new, keep, addition)
    if steps.clashes:
        raise _set_apart(folder, run, steps.cause(), "Choose another folder with -o.")
    (run / "new" / RECORDS).mkdir()
    for name, record in steps.records.items():
        _write_json(run / "new" / name, record)
    aside = {name: _free_name(folder / name, "kept") for name in sorted(steps.aside)}
    old = [name for name in (*sorted(steps.removed), *steps.records) if (folder / name).exists()]
    moves = [(folder / name, run / "old" / name) for name in old]
    moves += [(folder / name, path) for name, path in aside.items()]
    moves += [(run / "new" / name, folder / name) for name in (*sorted(new.keys() - steps.unchanged), *steps.records)]
    _exchange(folder, run, moves)
    for name in steps.removed - new.keys():
        for parent in Path(name).parents[:-1]:
            with suppress(OSError):
                (folder / parent).rmdir()
    for name, path in aside.items():
        warnings.warn(f"{folder / name} was not as we wrote it, so it is kept as {path.name}", stacklevel=1)
    if "result.nc" in steps.removed and (exports := exports_in(folder)):
        warnings.warn(f"{folder}: {some(exports)} was exported before this result. Export it again.", stacklevel=1)


def _exchange(folder: Path, run: Path, moves: list[tuple[Path, Path]]) -> None:
    """Make all the moves or none. They count as made once the journal is gone."""
    for _, target in moves:
        target.parent.mkdir(parents=True, exist_ok=True)
    _write_json(run / "journal.partial", [[path.relative_to(folder).as_posix() for path in move] for move in moves])
    try:
        windows.move(os.replace, run / "journal.partial", run / "journal")
        for source, target in moves:
            windows.move(os.rename, source, target)
        (run / "journal").unlink()
    except BaseException:
        _undo(folder, run)
        raise


def _undo(folder: Path, run: Path) -> None:
    if not (run / "journal").exists():
        return
    for source, target in reversed(json.loads((run / "journal").read_text(encoding="utf-8"))):
        made = not os.path.lexists(folder / source) and os.path.lexists(folder / target)
        if made and inside(source) and inside(target):
            windows.move(os.rename, folder / target, folder / source)
    (run / "journal").unlink()


def _clear_abandoned(folder: Path, own: Path | None = None) -> None:
    """Undo and remove what killed runs left. A run that is alive holds the lock on its own file."""
    for run in (folder / RECORDS).glob("run-*"):
        if own is not None and run.name == own.name:
            continue
        try:
            with open(run / "alive", "ab") as alive:
                abandoned = _lock(alive, wait=False)
        except FileNotFoundError:
            continue
        if abandoned:
            _undo(folder, run)
            _remove_run(run)


def _remove_run(run: Path) -> None:
    # While a journal remains, the folder holds part of the earlier result.
    if not (run / "journal").exists():
        shutil.rmtree(run, ignore_errors=True)


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    with open(folder / RECORDS / "lock", "ab") as file:
        _lock(file, wait=True)
        yield


def _lock(file: IO[bytes], *, wait: bool) -> bool:
    """Lock an open file until it is closed or its process dies. False if it is taken, or the disk has no locks."""
    try:
        return lock_descriptor(file.fileno(), blocking=wait)
    except OSError:
        return False


def _write_json(path: Path, content: object) -> None:
    with open(path, "w", encoding="utf-8") as file:
        json.dump(content, file, indent=1)
        file.flush()
        os.fsync(file.fileno())


def _files(folder: Path) -> list[Path]:
    """The files of a staging folder, flushed, so that a full disk shows before anything is replaced."""
    files = [path for path in folder.rglob("*") if path.is_file()]
    for path in files:
        with suppress(PermissionError), open(path, "ab") as file:
            os.fsync(file.fileno())
    return files


def _free_name(path: Path, word: str) -> Path:
    names = (path.with_stem("-".join(filter(None, (path.stem, word, str(n))))) for n in itertools.count(1))
    return next(name for name in names if not os.path.lexists(name))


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
    # Here, so that writing other files imports neither.
    import numpy as np

    from assess.io.tables.cells import escape

    # An empty cell alone on its line would be an empty row, which readers skip.
    missing = "NA" if frame.shape[1] == 1 else ""

    def protected(cell: object) -> object:
        return escape(cell) if isinstance(cell, str) else cell

    def cells(column: "pd.Series") -> list[object]:
        if column.dtype == float:  # Finding the digits takes most of the time, so it is done once for each value.
            bits, places = np.unique(column.to_numpy().view(np.int64), return_inverse=True)
            texts = [repr(number) if number == number else missing for number in bits.view(float).tolist()]
            return np.array(texts, object)[places].tolist()
        own = (column.astype(str) if column.dtype.kind in "fM" else column).to_numpy(object)
        if column.dtype.kind not in "biufM" and any(protected(cell) is not cell for cell in set(own)):
            own = np.fromiter(map(protected, own), object, len(own))
        return np.where(column.isna(), missing, own).tolist()

    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(protected, frame.columns))
    writer.writerows(zip(*[cells(column) for _, column in frame.items()], strict=True))
    return text.getvalue()


def safe_name(text: str) -> str:
    """A file name for a user's name, which stays in its folder and differs for different names on any system.

    A plain lower-case name is kept. Any other gets a digest of the original, since some systems ignore case.
    """
    if re.fullmatch(r"[a-z0-9_]([a-z0-9_.-]{0,78}[a-z0-9_])?", text) and not windows.is_device(text):
        return text
    readable = re.sub(r"[^A-Za-z0-9_]+", "_", text).strip("_")[:60] or "name"
    return f"{readable}~{hashlib.sha256(text.encode(errors='backslashreplace')).hexdigest()[:10]}"
