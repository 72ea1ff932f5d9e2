"""Run the manual's commands from a plain install, with workers spawned as Windows and macOS start them.

Long jobs are cut short, and only the first steps draw their reports. Pages about the reader's own files are left to
`python -m pytest -m slow tests/docs`, which runs every page in full.
"""

import importlib.util
import os
import shutil
import sys
import tempfile
import time
import warnings
from pathlib import Path

import assess
from assess.batch import local
from assess.cli import app
from assess.cli.process import prepare_process

ROOT = Path(__file__).resolve().parents[1]
sys.path.append(str(ROOT))  # last, so that it cannot hide the installed package

from tests.helpers.manual import PAGES, all_commands, blocks, commands_in  # noqa: E402

OF_OWN_FILES = ("age-based", "gadget", "growth", "synthesis", "year")
WITH_REPORTS = ("docs/start.md",)
NEEDS_MORE = {"at_age.csv", "--scheduler", "sample"}  # a file of the reader's, or an extra
SHORTER = {
    "bootstrap": "-n 3",
    "diagnose": "--peels 1 --jitters 1 --simulations 0 --no-profiles --no-leave-out",
    "project": "-n 20",
}
IN_PARALLEL = {"bootstrap", "diagnose", "fit", "mse", "study"}


def shortened(arguments: list[str], page: str) -> list[str]:
    """The last of two values of an option counts."""
    flags = {flag for own in all_commands()[arguments[0]].params for flag in own.opts}
    more = SHORTER.get(arguments[0], "").split()
    more += ["--jobs", "2"] if "--jobs" in flags and "--jobs" not in arguments else []
    return arguments + more + (["--no-report"] if "--no-report" in flags and page not in WITH_REPORTS else [])


def main() -> None:
    assert Path(assess.__file__).parent != ROOT / "assess", "this is the checkout, and not an install"
    assert (Path(assess.__file__).parent / "py.typed").exists()
    assert not any(map(importlib.util.find_spec, ("distributed", "nutpie", "pytest"))), "an extra is installed"
    prepare_process()
    warnings.filterwarnings("error", "the tasks run in one process|The report lacks")
    local.START_METHOD, spawned, save = "spawn", set(), local.save_work  # only spawned workers need their work saved
    local.save_work = lambda *work: spawned.add(arguments[0]) or save(*work)
    for page in (page for page in PAGES if Path(page).stem not in OF_OWN_FILES):
        with tempfile.TemporaryDirectory() as folder:
            os.chdir(folder)
            shutil.copytree(ROOT / "examples", "examples")
            for arguments in commands_in("".join(blocks(page, "sh", "text"))):
                if not NEEDS_MORE & set(arguments):
                    started = time.monotonic()
                    status = app(shortened(arguments, page), standalone_mode=False)
                    print(
                        f"== {page}: assess {' '.join(arguments)} took {time.monotonic() - started:.0f} s", flush=True
                    )
                    assert not status, f"its exit status is {status}"
            assert page not in WITH_REPORTS or list(Path().rglob("report.html"))
            os.chdir(ROOT)
    assert spawned >= IN_PARALLEL, f"no worker was spawned by {IN_PARALLEL - spawned}"


if __name__ == "__main__":
    main()
