import shutil
import sys
from pathlib import Path

import pytest
from hypothesis import settings

from tests.report.browser import Browser

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The folder of reference models and data, which is not part of the repository."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not folder.is_dir():
        pytest.skip("the reference models and data in ../shared are missing")
    return folder


@pytest.fixture(scope="session")
def browser(tmp_path_factory):
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if sys.platform == "win32":
        pytest.skip("Chromium is started through a POSIX shell")
    if program is None:
        pytest.skip("Chromium is not on PATH")
    found = Browser(program, tmp_path_factory.mktemp("profile"))
    yield found
    found.close()
