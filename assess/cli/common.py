"""What commands share: flags from the options of jobs, and the state of the command that is running."""

from __future__ import annotations

import inspect
import re
import sys
from collections.abc import Callable, Iterable
from contextvars import ContextVar
from dataclasses import MISSING, dataclass
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import typer

from assess.options import Option, Options, declared, option

_TYPES = {"bool": bool, "int": int, "float": float, "str": str, "Path": Path, "FilePath": Path}


def _flag(parameter: inspect.Parameter, own: Option) -> inspect.Parameter:
    annotation, default = str(parameter.annotation), parameter.default
    kind: object = str if own.parse else next(_TYPES[word] for word in re.findall(r"\w+", annotation) if word in _TYPES)
    if own.repeated or (annotation.startswith("Sequence[") and not own.parse):
        kind, default = list[kind], None  # type: ignore[valid-type]
    elif own.parse and default not in (MISSING, parameter.empty):
        default = None
    name = f"--{parameter.name.replace('_', '-')}"
    flags = own.flags or [f"{name}/--no-{name[2:]}" if kind is bool and default is not False else name]
    flag = typer.Option(*flags, help=own.help, metavar=own.metavar or "|".join(own.choices) or None)
    return parameter.replace(kind=parameter.KEYWORD_ONLY, default=default, annotation=Annotated[kind, flag])


def with_flags(command: Callable[..., None]) -> Callable[..., None]:
    """The command as typer takes it: each parameter whose type is a class of `Options` becomes that class's flags."""
    signature = inspect.signature(command, eval_str=True)
    groups = {
        name: own.annotation
        for name, own in signature.parameters.items()
        if isinstance(own.annotation, type) and issubclass(own.annotation, Options)
    }
    flagged = {own[0].name: own for kind in groups.values() for own in declared(kind) if own[1].flags != ()}

    @wraps(command)
    def flat(**given: object) -> None:
        values: dict[str, object] = {"progress": True}
        for name, (_, own) in flagged.items():
            value = given.pop(name)
            if value is not None:
                values[name] = own.parse(value) if own.parse else value
        _remember(given | values)
        for name, kind in groups.items():
            given[name] = kind(**{own.name: values[own.name] for own, _ in declared(kind) if own.name in values})
        command(**given)

    plain = [own for name, own in signature.parameters.items() if name not in groups]
    parameters = [*plain, *(_flag(*own) for own in flagged.values())]
    vars(flat)["__signature__"] = signature.replace(parameters=parameters)
    flat.__annotations__ = {own.name: own.annotation for own in parameters}
    return flat


ModelArgument = Annotated[
    str,
    typer.Argument(
        metavar="MODEL", help="A stock file or its folder, a Gadget 2 or Stock Synthesis folder, or a shipped stock."
    ),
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
