"""Progress and time left on standard error: a bar on a terminal, a line now and then in a log."""

import sys
import time
from datetime import timedelta

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn

SECONDS_BETWEEN_LINES = 15.0


class Meter:
    """Counts finished tasks. It starts no thread, because workers are forked while it runs."""

    def __init__(self, label: str, total: int, stored: int, *, visible: bool) -> None:
        self.label, self.total, self.stored = label or "Tasks", total, stored
        self.done, self.failed = stored, 0
        self._visible = visible
        self._started = self._last_line = time.monotonic()
        self._bar: Progress | None = None
        if stored:
            self.say(f"{stored} of {total} are stored from an earlier run")
        if visible and stored < total and sys.stderr.isatty():
            self._bar = Progress(
                TextColumn("{task.fields[label]}", markup=False),
                BarColumn(),
                TextColumn("{task.description}", markup=False),
                console=Console(stderr=True),
                auto_refresh=False,
                redirect_stdout=False,
                redirect_stderr=False,
            )
            self._row = self._bar.add_task(self._status(), total=total, completed=stored, label=self.label)
            self._bar.start()

    def advance(self, *, failed: bool) -> None:
        self.done += 1
        self.failed += failed
        now = time.monotonic()
        if self._bar is not None:
            self._bar.update(self._row, completed=self.done, description=self._status(), refresh=True)
        elif self.done == self.total or now - self._last_line >= SECONDS_BETWEEN_LINES:
            self._last_line = now
            self.say(self._status())

    def say(self, text: str) -> None:
        if self._bar is not None:
            self._bar.console.print(f"{self.label}: {text}", markup=False, highlight=False)
        elif self._visible:
            print(f"{self.label}: {text}", file=sys.stderr, flush=True)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.stop()

    def _status(self) -> str:
        text = f"{self.done} of {self.total}" + (f", {self.failed} failed" if self.failed else "")
        elapsed = time.monotonic() - self._started
        if self.done == self.total:
            return f"{text}, in {timedelta(seconds=round(elapsed))}"
        if self.done == self.stored:
            return text
        left = elapsed / (self.done - self.stored) * (self.total - self.done)
        return f"{text}, about {timedelta(seconds=round(left))} left"
