"""The made-up Gadget models, each with what Gadget 2.3.11 computed for it."""

import shutil
from pathlib import Path

FOLDER = Path(__file__).resolve().parents[1] / "data/gadget-cases"
CASES = sorted(path.parent for path in FOLDER.glob("*/*/main"))
BASE = "single-species/base"


def changed(tmp_path, case, *edits):
    """A copy of a case, and the line of the first edit. Each is a file, a text in it and its replacement."""
    folder, lines = Path(shutil.copytree(FOLDER / case, tmp_path / "model", copy_function=shutil.copyfile)), []
    folder.chmod(0o755)
    for file, old, new in edits:
        text = (folder / file).read_text() if old or (folder / file).exists() else ""
        lines.append(text[: text.index(old)].count("\n") + 1)
        (folder / file).write_text(text.replace(old, new, 1))
    return folder, lines[0]
