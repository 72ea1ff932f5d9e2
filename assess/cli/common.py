"""Options and output that commands share."""

import inspect
import json
import math
import sys
from collections.abc import Callable, Iterable
from contextvars import ContextVar
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import typer

ModelArgument = Annotated[
    str,
    typer.Argument(
        metavar="MODEL", help="A stock file or its folder, a Gadget 2 or Stock Synthesis folder, or a shipped stock."
    ),
]
Params = Annotated[
    Path | None,
    typer.Option("--params", help="Parameter values: a Gadget or .par file, a parameter table or an earlier result."),
]
Output = Annotated[Path | None, typer.Option("--output", "-o", help="The folder to write.")]
Seed = Annotated[int, typer.Option("--seed", min=0, help="Seed of the random draws.")]
Jobs = Annotated[int | None, typer.Option("--jobs", min=1, help="Processes to run at once. Default: one per core.")]
Scheduler = Annotated[str | None, typer.Option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler.")]
NoReport = Annotated[bool, typer.Option("--no-report", help="Do not draw report.html.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object in place of the summary.")]

VERBOSE = ContextVar("verbose", default=False)
NOT_CONVERGED = 3
STORE = "finished"  # the folder, inside the output, whose fits a command resumes from


def print_json(content: dict[str, Any]) -> None:
    """Print strict JSON: a number that is not finite becomes null."""
    print(json.dumps(_plain(content), indent=2, allow_nan=False))


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if hasattr(value, "tolist"):
        return _plain(value.tolist())
    return None if isinstance(value, float) and not math.isfinite(value) else value


def note(notes: Iterable[str]) -> None:
    """What needs no action is shown only with --verbose. Results and reports always hold it."""
    warn(notes if VERBOSE.get() else (), "Note")


def with_verbose(command: Callable[..., None]) -> Callable[..., None]:
    """The command with the option --verbose."""

    @wraps(command)
    def wrapped(*, verbose: bool = False, **options: Any) -> None:
        VERBOSE.set(verbose)
        command(**options)

    flag = Annotated[bool, typer.Option("--verbose", "-v", help="Also show notes and details that need no action.")]
    signature = inspect.signature(command)
    added = inspect.Parameter("verbose", inspect.Parameter.KEYWORD_ONLY, default=False, annotation=flag)
    wrapped.__signature__ = signature.replace(parameters=[*signature.parameters.values(), added])  # type: ignore[attr-defined]
    wrapped.__annotations__ = command.__annotations__ | {"verbose": flag}
    return wrapped


def warn(warnings: Iterable[str], label: str = "Warning") -> None:
    for warning in warnings:
        print(f"{label}: {warning}", file=sys.stderr)
