"""Whatever happens to a run, the earlier result stays whole."""

import errno
import itertools
import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import assess
from assess.errors import InputError
from assess.io.output import RECORDS, check_writable, csv_text, result_folder, safe_name, write_csv, write_file
from assess.io.tables import read_table

OLD = {"result.nc": "old", "ssb.csv": "old", "figures/old.png": "old"}
NEW = {"result.nc": "new", "ssb.csv": "new", "report.html": "new"}


def publish(folder, files, **settings):
    with result_folder(folder, **settings) as staging:
        for name, text in files.items():
            write_file(staging / name, text)


def content(folder):
    files = (path for path in folder.rglob("*") if path.is_file() and RECORDS not in path.parts)
    return {path.relative_to(folder).as_posix(): path.read_text() for path in files}


@pytest.fixture
def folder(tmp_path):
    publish(tmp_path / "out", OLD)
    return tmp_path / "out"


def fail(number):
    def failing(*args, **settings):
        raise OSError(number, os.strerror(number))

    return failing


def test_a_new_result_replaces_the_old_and_spares_the_users_files(folder):
    (folder / "notes.txt").write_text("mine")
    publish(folder, NEW)
    assert content(folder) == NEW | {"notes.txt": "mine"}
    assert not (folder / "figures").exists()


def test_a_result_that_the_user_edited_is_kept(folder):
    (folder / "ssb.csv").write_text("edited")
    with pytest.warns(UserWarning, match="kept as ssb-kept-1.csv"):
        publish(folder, NEW)
    assert content(folder) == NEW | {"ssb-kept-1.csv": "edited"}


def test_the_users_own_table_is_not_overwritten_and_the_result_not_lost(tmp_path):
    (tmp_path / "ssb.csv").write_text("mine")
    with pytest.raises(InputError, match=r"would overwrite your own ssb.csv"):
        publish(tmp_path, NEW)
    assert content(tmp_path) == {"ssb.csv": "mine"} | {f"result-1/{name}": text for name, text in NEW.items()}


def test_inputs_and_a_model_in_the_folder_survive(folder, tmp_path):
    publish(folder, {"report.html": "new"}, keep=[folder / "ssb.csv"])
    assert content(folder) == {"ssb.csv": "old", "report.html": "new"}
    scenario = {"model.toml": "model", "data/landings.csv": "data"}
    publish(tmp_path / "scenario", scenario)
    for files in (OLD, NEW):
        publish(tmp_path / "scenario", files)
        assert content(tmp_path / "scenario") == scenario | files


def test_an_interrupt_while_writing_changes_nothing(folder):
    with pytest.raises(KeyboardInterrupt), result_folder(folder) as staging:
        (staging / "result.nc").write_text("half")
        raise KeyboardInterrupt
    assert content(folder) == OLD
    assert not list((folder / RECORDS).glob("run-*"))


@pytest.mark.parametrize("function", ["rename", "replace", "fsync"])
@pytest.mark.parametrize("error", [KeyboardInterrupt(), OSError(errno.ENOSPC, "No space left on device")], ids=repr)
def test_an_interrupt_or_a_full_disk_at_any_moment_leaves_the_old_result(folder, monkeypatch, function, error):
    real = getattr(os, function)
    for moment in itertools.count():
        calls = itertools.count()

        def failing(*args, calls=calls, moment=moment):
            if next(calls) == moment:
                raise error
            return real(*args)

        monkeypatch.setattr(os, function, failing)
        try:
            publish(folder, NEW)
        except (KeyboardInterrupt, InputError):
            assert content(folder) == OLD
        else:
            break
    assert moment > 2
    assert content(folder) == NEW


KILLED = """
import itertools, os, sys
from assess.io.output import result_folder
rename, calls = os.rename, itertools.count()
os.rename = lambda *paths: os._exit(9) if next(calls) == int(sys.argv[2]) else rename(*paths)
with result_folder(sys.argv[1]) as staging:
    for name in ("result.nc", "ssb.csv", "report.html"):
        (staging / name).write_text("new")
"""


def test_a_kill_at_any_moment_never_mixes_results_and_is_undone_by_the_next_run(folder):
    for moment in itertools.count():
        command = [sys.executable, "-c", KILLED, str(folder), str(moment)]
        status = subprocess.run(command, cwd=Path(assess.__file__).parents[1], check=False).returncode
        if status != 9:
            break
        assert len(set(content(folder).values())) <= 1
        check_writable(folder)
        assert content(folder) == OLD
    assert (status, content(folder)) == (0, NEW)
    assert moment > 5


def test_runs_at_once_do_not_mix(folder):
    together = threading.Barrier(4, timeout=30)

    def run(name):
        with result_folder(folder) as staging:
            for file in ("result.nc", "ssb.csv", f"{name}.csv"):
                (staging / file).write_text(name)
            together.wait()

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(run, "abcd"))
    winner = content(folder)["result.nc"]
    assert content(folder) == dict.fromkeys(("result.nc", "ssb.csv", f"{winner}.csv"), winner)


def test_a_folder_that_cannot_be_written_is_reported_first(folder, monkeypatch):
    with pytest.raises(InputError, match="is a file, not a folder"):
        check_writable(folder / "ssb.csv" / "out")
    check_writable(folder / "new" / "deeper")
    assert not (folder / "new").exists()
    # Permissions do not bind an administrator, so the refusal of a read-only disk is simulated.
    monkeypatch.setattr(Path, "write_bytes", fail(errno.EROFS))
    with pytest.raises(InputError, match=r"cannot be written.*another folder"), result_folder(folder):
        pytest.fail("the work began")
    assert content(folder) == OLD


def test_a_single_file_is_replaced_whole_or_not_at_all(folder, monkeypatch):
    monkeypatch.setattr(os, "fsync", fail(errno.ENOSPC))
    with pytest.raises(InputError, match=r"ssb.csv: it cannot be written"):
        write_file(folder / "ssb.csv", "new")
    assert content(folder) == OLD


def test_text_is_not_written_as_a_formula():
    frame = pd.DataFrame({"=name": ["=1+1", "@a", "-b", "cod"], "value": [-1.5, 2, 3, np.nan]})
    assert csv_text(frame) == "'=name,value\n'=1+1,-1.5\n'@a,2.0\n'-b,3.0\ncod,\n"


NAMES = st.text("=+-@#',;\" aNAþ1", min_size=1, max_size=6).filter(lambda name: name == name.strip())


@given(st.lists(st.tuples(NAMES, st.floats(allow_infinity=False)), min_size=1, max_size=4))
def test_written_tables_read_back_unchanged(tmp_path_factory, records):
    path = tmp_path_factory.getbasetemp() / "written.csv"
    frame = pd.DataFrame(records, columns=["name", "value"])
    write_csv(frame, path)
    table = read_table(path, expect=["name", "value"])
    assert table.texts("name").tolist() == frame["name"].tolist()
    np.testing.assert_array_equal(table.numbers("value", missing=True), frame["value"])


@given(st.lists(st.text(max_size=300) | st.sampled_from(["..", "../a", "C:\\a", "con", "Cod", "cod"]), unique=True))
def test_names_stay_in_the_folder_and_apart(names):
    safe = [safe_name(name) for name in names]
    assert len({name.lower() for name in safe}) == len(names)
    assert all(name.strip(".") and name != "con" and len(name) < 100 and not set(name) & set("/\\:\0") for name in safe)


@pytest.mark.parametrize(
    ("cells", "lines"),
    [
        (["cod", "NA", None], ["cod", "'NA", "NA"]),
        ([0.0, -0.0, 0.1, 1e-5, float("nan"), 0.1], ["0.0", "-0.0", "0.1", "1e-05", "NA", "0.1"]),
    ],
)
def test_a_lone_column_marks_its_missing_cells(cells, lines):
    assert csv_text(pd.DataFrame({"name": cells})).split() == ["name", *lines]
