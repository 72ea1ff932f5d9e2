"""Settings of the process in which a command runs."""

import atexit
import gc
import io
import os
import sys
import warnings
from collections.abc import Sequence

# Commands that can run a rule from the user's own Python file, or MCMC. Either may need any library.
_OPEN_ENDED = {"project", "mse", "scenario", "study", "sample", "growth"}


def prepare_process() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # matrices here are small, and idle threads slow the start
    os.environ.setdefault("VECLIB_MAXIMUM_THREADS", "1")  # the same for macOS, whose BLAS cannot be limited later
    # Imports and recording make millions of lasting objects. Collecting among them takes a fifth of a short command.
    gc.set_threshold(300_000, 10, 10)
    gc.callbacks.append(_freeze_once)
    atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # names may hold letters that the terminal lacks
            if sys.platform == "win32" and "PYTHONIOENCODING" not in os.environ:
                # A file or pipe would get the ANSI code page, and every other file that we write is UTF-8.
                stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    warnings.formatwarning = lambda message, *_: f"Warning: {message}\n"


def _freeze_once(*_: object) -> None:
    """The first collection would only go through the imported libraries, which stay to the end."""
    gc.freeze()
    gc.callbacks.remove(_freeze_once)


def hide_optional_libraries(arguments: Sequence[str]) -> None:
    """Where these are installed, pandas and xarray import them unasked, which takes as long as a small fit."""
    if not any(word in _OPEN_ENDED or word.startswith("--scheduler") for word in arguments):
        for name in ("dask", "distributed", "pyarrow"):
            sys.modules.setdefault(name, None)  # type: ignore[arg-type]  # Python then finds no such module
