"""Settings of the process in which a command runs."""

import atexit
import gc
import io
import os
import sys
import warnings


def prepare_process() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # matrices here are small, and idle threads slow the start
    # Imports and recording make millions of lasting objects. Collecting among them takes a fifth of a short command.
    gc.set_threshold(200_000, 10, 10)
    atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # names may hold letters that the terminal lacks
    warnings.formatwarning = lambda message, *_: f"Warning: {message}\n"
