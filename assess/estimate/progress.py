"""Showing how a search is going, on standard error."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

from assess.estimate.scaled_objective import Watcher


@contextmanager
def watching(label: str, visible: bool) -> Iterator[Watcher | None]:
    """One line that a terminal redraws; a log gets a new one every ten seconds."""
    live, began = sys.stderr.isatty(), time.monotonic()
    due, lowest, text, was_softened = began, float("inf"), "", False

    def watcher(evaluations: int, value: float, softened: bool) -> None:
        nonlocal due, lowest, text, was_softened
        lowest, was_softened = min(lowest, value) if softened == was_softened else value, softened
        if (now := time.monotonic()) >= due:
            due, what = now + (0.1 if live else 10), "softened objective" if softened else "objective"
            text = f"{label}: {what} {lowest:.9g} after {evaluations:,} evaluations, {now - began:.0f} s"
            print(f"\r{text:<78}" if live else text, end="" if live else "\n", file=sys.stderr, flush=True)

    try:
        yield watcher if visible else None
    finally:
        if live and text:
            print(f"\r{'':<{max(78, len(text))}}\r", end="", file=sys.stderr, flush=True)
