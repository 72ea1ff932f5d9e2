"""Files on Windows. Other systems take the same branches, with its refusals imitated."""

import errno
import os
import string
import sys
import tempfile
import threading
from contextlib import contextmanager
from pathlib import Path

import pytest
import xarray as xr

from assess.errors import InputError
from assess.io import windows
from assess.io.output import RECORDS, check_writable, result_folder, write_file
from assess.io.results import open_netcdf, write_netcdf

OLD = {"a.csv": "old", "result.nc": "old", "summary.csv": "old"}
NEW = dict.fromkeys(OLD, "new")
only_windows = pytest.mark.skipif(sys.platform != "win32", reason="needs Windows")


@pytest.fixture(autouse=True)
def as_on_windows(monkeypatch):
    monkeypatch.setattr(windows, "WINDOWS", True)
    monkeypatch.setattr(windows, "PAUSES", (0.01,))


@contextmanager
def held(file):
    """The file is open in another program."""

    def refusing(move):
        def moved(source, target):
            if file in (source, target):
                raise PermissionError(errno.EACCES, "It is being used by another process", str(source))
            move(source, target)

        return moved

    with open(file, "rb"), pytest.MonkeyPatch.context() as patch:
        if sys.platform != "win32":
            patch.setattr(os, "rename", refusing(os.rename))
            patch.setattr(os, "replace", refusing(os.replace))
        yield


def publish(folder, files):
    with result_folder(folder) as staging:
        for name, text in files.items():
            write_file(staging / name, text)


def content(folder):
    files = (path for path in folder.rglob("*") if path.is_file() and RECORDS not in path.parts)
    return {path.relative_to(folder).as_posix(): path.read_text("utf-8") for path in files}


@pytest.fixture
def folder(tmp_path):
    publish(tmp_path / "Þorskur á 鱈", OLD)
    return tmp_path / "Þorskur á 鱈"


def test_an_open_table_is_reported_before_the_run(folder):
    with held(folder / "summary.csv"):
        with pytest.raises(InputError, match=r"another program has summary\.csv open\. Close it"):
            check_writable(folder)
        check_writable(folder, replacing=False)
    check_writable(folder)
    assert content(folder) == OLD


def test_a_table_opened_during_the_run_costs_neither_result(folder):
    with held(folder / "summary.csv"), pytest.raises(InputError, match=r"summary\.csv cannot be replaced.*result-1"):
        publish(folder, NEW)
    assert content(folder) == OLD | {f"result-1/{name}": text for name, text in NEW.items()}


def test_an_open_file_is_not_replaced_and_nothing_is_left_beside_it(folder):
    with held(folder / "a.csv"), pytest.raises(InputError, match=r"a\.csv: it cannot be written.*close programs"):
        write_file(folder / "a.csv", "new")
    assert content(folder) == OLD


def test_a_file_that_a_scanner_holds_for_a_moment_is_waited_for(folder, monkeypatch):
    scanner = held(folder / "summary.csv")
    scanner.__enter__()
    monkeypatch.setattr(windows.time, "sleep", lambda _: scanner.__exit__(None, None, None))
    windows.move(lambda source, target: os.rename(source, target), folder / "summary.csv", folder / "moved.csv")
    assert content(folder) == {"a.csv": "old", "result.nc": "old", "moved.csv": "old"}


@pytest.mark.parametrize("name", ["nul", "Aux/fit", "COM1.old", "run 12:30", "why?", "fit.", "fit /a"])
def test_names_that_windows_refuses_or_changes_are_bad_input(tmp_path, name):
    with pytest.raises(InputError, match=r"Windows.*Choose another name"):
        check_writable(tmp_path / name)


@pytest.mark.parametrize("name", ["C:\\a b\\é", "\\\\server\\share\\fit", "..\\auxiliary", "C:fit", "com10", ".a"])
def test_other_names_are_accepted(name):
    assert not windows.fault_of_name(Path(name))


@only_windows
def test_a_missing_drive_is_bad_input():
    drive = next(letter for letter in string.ascii_uppercase[7:] if not os.path.exists(f"{letter}:\\"))
    with pytest.raises(InputError, match="no such drive"):
        check_writable(Path(f"{drive}:\\fit"))


@only_windows
@pytest.mark.slow
def test_a_run_waits_for_the_lock_beyond_the_ten_seconds_of_windows(folder):
    import msvcrt

    with open(folder / RECORDS / "lock", "ab") as lock:
        msvcrt.locking(lock.fileno(), msvcrt.LK_NBLCK, 1)
        (run := threading.Thread(target=publish, args=(folder, NEW))).start()
        run.join(12)
        assert run.is_alive()
    run.join()
    assert content(folder) == NEW


def test_netcdf_works_where_the_folder_and_the_users_name_have_accents(folder, tmp_path, monkeypatch):
    (plain := tmp_path / "plain").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    monkeypatch.setenv("PROGRAMDATA", str(plain))
    dataset = xr.Dataset({"ssb": ("year", [1.5, 2.5]), "name": "þorskur"})
    for group in ("first", "second"):
        write_netcdf(dataset, folder / "é.nc", append=group == "second", group=group)
    for group in ("first", "second"):
        with open_netcdf(folder / "é.nc", group=group) as found:
            assert found.identical(dataset) and list(found) == ["ssb", "name"]
            assert found.encoding["source"].isascii()
    assert not list(plain.iterdir())

    monkeypatch.delenv("PROGRAMDATA")
    monkeypatch.delenv("PUBLIC", raising=False)
    with pytest.raises(InputError, match="Set the environment variable TEMP"):
        write_netcdf(dataset, folder / "é.nc")
