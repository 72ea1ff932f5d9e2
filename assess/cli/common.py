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

from assess.errors import InputError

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
WITH_REPORT = ContextVar("with_report", default=False)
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


def with_shared_options(command: Callable[..., None]) -> Callable[..., None]:
    """The command with the option --verbose, and with --set if it reads a model."""

    @wraps(command)
    def wrapped(*, verbose: bool = False, stated: list[str] | None = None, **options: Any) -> None:
        VERBOSE.set(verbose)
        CHANGES.set(dict(map(change_of, stated or ())))
        INPUTS.set(tuple(Path(options[key]) for key in ("model", "params", "file") if options.get(key)))
        WITH_REPORT.set(not options.get("no_report", True))
        command(**options)

    signature, shared = inspect.signature(command), dict[str, Any](verbose=(_Verbose, False))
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


def change_of(text: str) -> tuple[str, Any]:
    """The value is TOML, or else text, such as a formula or a file. Without one, the entry is removed."""
    import tomllib

    name, equals, value = text.partition("=")
    if not (equals and name.strip()):
        raise InputError(f"'{text}' is not NAME=VALUE", "--set", "Write it as in stocks.cod.mortality=0.25.")
    try:
        return name.strip(), tomllib.loads(f"value = {value}")["value"]
    except (ValueError, RecursionError):
        return name.strip(), value.strip() or None


def warn(warnings: Iterable[str], label: str = "Warning") -> None:
    for warning in warnings:
        print(f"{label}: {warning}", file=sys.stderr)
