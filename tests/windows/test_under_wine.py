"""The installed wheel on Windows Python, under Wine, against the numbers of this system."""

import json
import os
import shutil
import signal
import sqlite3
import subprocess
import sys
import time
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import numpy as np
import pytest

import assess
from tests.helpers.small import ROOT, run

SCRIPT = ROOT.parent / "shared/windows-python"
BOOTSTRAP = ("bootstrap", "cod", "-n", "24", "--jobs", "2", "--no-report")
ENVIRONMENT = {name: value for name, value in os.environ.items() if not name.startswith(("PYTHON", "PYTEST"))}

psutil = pytest.importorskip("psutil")
pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not SCRIPT.is_file(), reason="../shared/windows-python is missing"),
    pytest.mark.skipif(sys.platform != "linux" or not shutil.which("micromamba"), reason="needs Linux and micromamba"),
]


def install():
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    subprocess.run([SCRIPT, "install", ROOT, "pytest"], env=ENVIRONMENT | {"PATH": path}, check=True)


def windows(folder, *arguments):
    done = subprocess.run([SCRIPT, *arguments], cwd=folder, env=ENVIRONMENT, capture_output=True, encoding="utf-8")
    assert done.returncode == 0 and "Traceback" not in done.stderr, done.stdout + done.stderr
    return done


def both(folder, *arguments):
    """The results of a command here and on Windows."""
    run(*arguments, "--no-report", "-o", "linux", cwd=folder)
    assert "Written to útkoma 鱈" in windows(folder, "-m", "assess", *arguments, "-o", "útkoma 鱈").stdout
    return [assess.load_result(folder / name) for name in ("linux", "útkoma 鱈")]


def assert_close(found, expected, names, tolerance):
    for name in names:
        print(name, np.nanmax(np.abs(found.dataset[name] / expected.dataset[name] - 1)))
        np.testing.assert_allclose(found.dataset[name], expected.dataset[name], rtol=tolerance, err_msg=name)


def pythons(folder):
    """The Windows processes that run in this folder, which is the test's own, with the oldest first."""
    found = []
    for process in psutil.process_iter():
        with suppress(psutil.Error):
            if process.name() == "python.exe" and Path(process.cwd()) == folder:
                found.append(process)
    return sorted(found, key=lambda process: process.create_time())


def wait_until(condition):
    deadline = time.monotonic() + 600
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.1)


@contextmanager
def running_bootstrap(folder):
    """The command, once it has two workers and the process in which loky tracks their locks."""
    arguments = [SCRIPT, "-m", "assess", *BOOTSTRAP, "-o", "boot"]
    with subprocess.Popen(arguments, cwd=folder, env=ENVIRONMENT, stderr=subprocess.PIPE, encoding="utf-8") as command:
        try:
            wait_until(lambda: len(pythons(folder)) == 4 or command.poll() is not None)
            assert command.poll() is None, command.stderr.read()
            yield command
        finally:
            for process in pythons(folder):
                process.kill()


def stored(folder):
    """The number of finished replicates, from a copy of the store, which its run has locked."""
    with suppress(OSError, sqlite3.Error):
        shutil.copyfile(folder / "boot/finished/outcomes.sqlite", folder / "copy.sqlite")
        with closing(sqlite3.connect(folder / "copy.sqlite")) as database:
            return database.execute("SELECT count(*) FROM outcomes").fetchone()[0]
    return 0


def check_simulation(folder):
    linux, found = both(folder, "simulate", "cod")
    assert_close(found, linux, ["ssb", "population", "component_score"], 1e-8)


def check_fits(folder):
    for model in ("cod", "examples/north-sea-cod"):
        linux, found = both(folder, "fit", model)
        assert found.converged and found.objective == pytest.approx(linux.objective, rel=1e-7)
        assert_close(found, linux, ["ssb", "recruits"], 1e-4)
        page = (folder / "útkoma 鱈/report.html").read_text("utf-8")
        assert page.count("data:image/png") > 10 and "The report lacks" not in page
    again = json.loads(windows(folder, "-m", "assess", "simulate", "útkoma 鱈", "--no-report", "--json").stdout)
    assert again["objective"] == pytest.approx(found.objective, rel=1e-7)


def check_interruptions(folder):
    with running_bootstrap(folder) as command:
        wait_until(lambda: stored(folder) >= 2)
        for process in pythons(folder):
            process.send_signal(signal.SIGINT)  # which Wine hands on as Ctrl-C
        assert "Traceback" not in command.communicate(timeout=120)[1]
        assert command.returncode == 130 and not pythons(folder)
    interrupted = stored(folder)
    with running_bootstrap(folder):
        wait_until(lambda: stored(folder) >= interrupted + 2)
        pythons(folder)[0].kill()
        wait_until(lambda: not pythons(folder))
    killed = stored(folder)
    assert 2 <= interrupted < killed < 24
    assert " of 24 are stored" in windows(folder, "-m", "assess", *BOOTSTRAP, "-o", "boot").stderr
    run(*BOOTSTRAP, "-o", "linux", cwd=folder)
    linux, found = (assess.load_result(folder / name) for name in ("linux", "boot"))
    assert found.dataset["replicate_converged"].all()
    assert_close(found, linux, ["replicate_objective"], 1e-7)  # a replicate stops within about 1e-8 of its optimum
    assert_close(found, linux, ["replicate_ssb"], 1e-3)


def check_files(folder):
    shutil.copy(ROOT / "tests/windows/test_windows_files.py", folder)
    assert "skipped" not in windows(folder, "-m", "pytest", "-q", "test_windows_files.py").stdout


def test_windows_gives_the_numbers_of_linux(tmp_path):
    """One test, because all its parts use the one installation."""
    install()
    for check in (check_simulation, check_fits, check_interruptions, check_files):
        folder = tmp_path.resolve() / f"Þorskur á 鱈 {check.__name__}"
        shutil.copytree(ROOT / "examples/cod", folder / "cod")
        check(folder)
