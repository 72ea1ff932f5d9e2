"""Flags, from the options of jobs."""

import inspect
import re
from collections.abc import Callable
from dataclasses import MISSING
from functools import wraps
from pathlib import Path
from typing import Annotated

import typer

from assess.options import Option, Options, declared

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


def with_flags(command: Callable[..., None], before: Callable[[dict[str, object]], None]) -> Callable[..., None]:
    """The command as typer takes it: each parameter whose type is a class of `Options` becomes that class's flags.

    `before` is given the value of every argument and flag.
    """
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
        before(given | values)
        for name, kind in groups.items():
            given[name] = kind(**{own.name: values[own.name] for own, _ in declared(kind) if own.name in values})
        command(**given)

    plain = [own for name, own in signature.parameters.items() if name not in groups]
    parameters = [*plain, *(_flag(*own) for own in flagged.values())]
    vars(flat)["__signature__"] = signature.replace(parameters=parameters)
    flat.__annotations__ = {own.name: own.annotation for own in parameters}
    return flat
