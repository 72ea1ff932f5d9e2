"""Options and output that commands share."""

from __future__ import annotations

import inspect
import sys
from collections.abc import Callable, Iterable
from contextvars import ContextVar
from dataclasses import dataclass
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import typer

from assess.cli.flags import with_flags
from assess.options import Options, option, parse_changes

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

_Verbose = Annotated[bool, typer.Option("--verbose", "-v", help="Also show notes and details that need no action.")]
_Set = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="NAME=VALUE", help="Replace an entry of the stock file. May be repeated."),
]

VERBOSE = ContextVar("verbose", default=False)
CHANGES = ContextVar[dict[str, Any]]("changes")  # of --set
INPUTS = ContextVar[tuple[Path, ...]]("inputs", default=())  # the files that the output must not replace
SHOWN = ContextVar[tuple[str, ...]]("shown", default=())  # the warnings that were printed before the run
WITH_REPORT = ContextVar("with_report", default=False)
NOT_CONVERGED = 3
STORE = "finished"  # the folder, inside the output, whose fits a command resumes from


def note(notes: Iterable[str]) -> None:
    """What needs no action is shown only with --verbose. Results and reports always hold it."""
    warn(notes if VERBOSE.get() else (), "Note")


def warn(warnings: Iterable[str], label: str = "Warning") -> None:
    for warning in warnings:
        print(f"{label}: {warning}", file=sys.stderr)


@dataclass(frozen=True, kw_only=True)
class Printed(Options):
    json: bool = option(False, "Print one JSON object in place of the summary.")
    verbose: bool = option(False, "Also show notes and details that need no action.", flags=["--verbose", "-v"])


@dataclass(frozen=True, kw_only=True)
class Written(Printed):
    output: Path | None = option(None, "The folder to write.", flags=["--output", "-o"])


@dataclass(frozen=True, kw_only=True)
class Reported(Written):
    no_report: bool = option(False, "Do not draw report.html.")


def print_json(content: object) -> None:
    from assess.results.rendering import as_json

    print(as_json(content, indent=2))


def _remember(values: dict[str, Any]) -> None:
    VERBOSE.set(values.get("verbose", False))
    CHANGES.set(values.get("changes") or {})
    INPUTS.set(tuple(Path(values[key]) for key in ("model", "params", "file") if values.get(key)))
    SHOWN.set(())
    WITH_REPORT.set(not values.get("no_report", True))


def change_of(text: str) -> tuple[str, Any]:
    return next(iter(parse_changes([text]).items()))


def with_shared_options(command: Callable[..., None]) -> Callable[..., None]:
    """The command with the option --verbose, and with --set if it reads a model."""
    signature, shared = inspect.signature(command, eval_str=True), dict[str, Any](verbose=(_Verbose, False))
    if any(
        isinstance(own.annotation, type) and issubclass(own.annotation, Options)
        for own in signature.parameters.values()
    ):
        return with_flags(command, _remember)

    @wraps(command)
    def wrapped(*, verbose: bool = False, stated: list[str] | None = None, **options: Any) -> None:
        _remember(options | {"verbose": verbose, "changes": parse_changes(stated or ())})
        command(**options)

    if "changes" not in signature.parameters and (
        "model" in signature.parameters or command.__name__ in ("study", "mse")
    ):
        shared = {"stated": (_Set, None)} | shared
    added = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=kind)
        for name, (kind, default) in shared.items()
    ]
    wrapped.__signature__ = signature.replace(parameters=[*signature.parameters.values(), *added])  # type: ignore[attr-defined]
    wrapped.__annotations__ = command.__annotations__ | {own.name: own.annotation for own in added}
    return wrapped
