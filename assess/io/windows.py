"""What Windows refuses of files: certain names, and moving a file that a program has open."""

import os
import re
import sys
import time
from collections.abc import Callable
from pathlib import Path, PureWindowsPath

WINDOWS = sys.platform == "win32"
LONGEST_PATH = 247  # of a folder, unless long paths are switched on
PAUSES = (0.02, 0.05, 0.1, 0.3, 0.5, 1.0)  # seconds

_DEVICE = re.compile(r"(con|prn|aux|nul|com[\d¹²³]|lpt[\d¹²³]) *(\.|$)", re.IGNORECASE)


def is_device(name: str) -> bool:
    return _DEVICE.match(name) is not None


def fault_of_name(path: Path) -> str:
    """Why Windows would refuse this path, or take it for another. Empty if it would not."""
    own = PureWindowsPath(path)
    for part in own.parts[bool(own.anchor) :]:
        if is_device(part):
            return f"Windows keeps the name '{part}' for a device"
        if found := re.search(r'[<>:"|?*\x00-\x1f]', part):
            return f"Windows allows no {found[0]!r} in a name"
        if part != ".." and part.endswith((".", " ")):
            return f"Windows allows no name to end in a dot or a space, as '{part}' does"
    return ""


def move(how: Callable[[Path, Path], None], source: Path, target: Path) -> None:
    """`os.rename` or `os.replace`, tried again for a while: virus scanners and indexers hold a new file briefly."""
    for pause in PAUSES if WINDOWS else ():
        try:
            return how(source, target)
        except PermissionError:
            time.sleep(pause)
    return how(source, target)


def is_held(file: Path) -> bool:
    """Whether a program has the file open so that it cannot be moved. Renaming it to its own name changes nothing."""
    try:
        if WINDOWS:
            move(os.rename, file, file)
    except OSError as error:
        return isinstance(error, PermissionError)
    return False
