"""The options of a job, stated once. Its function's keywords and docstring, its flags and its reference follow.

Each package states the options of its jobs in its own `options.py`. Those files import nothing heavy, since the command
line reads them all to show its help.
"""

from __future__ import annotations

import inspect
import math
import os
import re
import textwrap
import tomllib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import MISSING, dataclass, field, fields
from functools import wraps
from numbers import Integral
from typing import Concatenate, ParamSpec, TypeAlias, TypeVar, cast

from assess.errors import InputError, check_number, suggest

FilePath: TypeAlias = str | os.PathLike[str]
Keywords = ParamSpec("Keywords")
Default = TypeVar("Default")
Subject = TypeVar("Subject")
Outcome = TypeVar("Outcome")
Stated = TypeVar("Stated", bound="Options")


@dataclass(frozen=True)
class Option:
    """What is known of one option, beside its type and default. `option` describes the fields."""

    help: str
    what: str
    low: float
    high: float
    open_ends: bool
    choices: Sequence[str]
    flags: Sequence[str] | None
    metavar: str | None
    parse: Callable[..., object] | None
    repeated: bool


def option(
    default: Default,
    help: str,
    *,
    what: str = "",
    low: float = -math.inf,
    high: float = math.inf,
    open_ends: bool = False,
    choices: Sequence[str] = (),
    flags: Sequence[str] | None = None,
    metavar: str | None = None,
    parse: Callable[..., object] | None = None,
    repeated: bool = False,
) -> Default:
    """A field of `Options`. A default of `dataclasses.MISSING` makes it required.

    A number must lie from `low` to `high`, or between them with `open_ends`. Messages call the option `what`.
    `flags` replace the usual --name-with-dashes, and an empty tuple leaves the option to Python. `parse` turns a flag's
    text into the value or, if the flag may be `repeated`, the list of its texts. A `Sequence` is repeated anyway.
    """
    own = Option(help, what, low, high, open_ends, choices, flags, metavar, parse, repeated)
    return cast(Default, field(default=default, metadata={"option": own}))


@dataclass(frozen=True)
class Options:
    """Subclasses are frozen data classes, whose fields come from `option`. Making one checks its values."""

    def __post_init__(self) -> None:
        for own in fields(self):
            value, rules, kind = getattr(self, own.name), own.metadata["option"], own.type
            assert isinstance(kind, str), "Options are declared under `from __future__ import annotations`."
            what = rules.what or f"the {own.name.replace('_', ' ')}"
            if value is None and "None" in kind:
                continue
            if kind.removesuffix(" | None") in ("int", "float"):
                check_number(what, value, rules.low, rules.high, open_ends=rules.open_ends)
                if kind.startswith("int") and not isinstance(value, Integral):
                    raise InputError(f"{what} is {value}", remedy="Give a whole number.")
            if rules.choices and value not in rules.choices:
                raise InputError(f"{what} cannot be '{value}'", remedy=suggest(str(value), rules.choices))


def declared(options: type[Options]) -> list[tuple[inspect.Parameter, Option]]:
    """Each option as a parameter of a function: positional ones, then the class's own, then those that it inherits."""
    parameters, rules = inspect.signature(options).parameters, {own.name: own.metadata for own in fields(options)}
    names = dict.fromkeys(name for kind in options.__mro__ for name in inspect.get_annotations(kind) if name in rules)
    return sorted(((parameters[name], rules[name]["option"]) for name in names), key=lambda own: own[0].kind)


class UnknownOptionError(InputError, TypeError):
    """A keyword that a job does not have. Python's own functions raise a TypeError for that."""


def job(
    options: Callable[Keywords, Stated],
) -> Callable[[Callable[[Subject, Stated], Outcome]], Callable[Concatenate[Subject, Keywords], Outcome]]:
    """Turn `function(subject, options)` into `function(subject, option=..., ...)`.

    The function's docstring describes the subject under "Parameters", and the options are added there.
    """
    listed = declared(cast(type[Options], options))

    def decorate(function: Callable[[Subject, Stated], Outcome]) -> Callable[Concatenate[Subject, Keywords], Outcome]:
        inner = inspect.signature(function)
        first = next(iter(inner.parameters.values()))
        signature = inner.replace(parameters=[first, *(parameter for parameter, _ in listed)])

        @wraps(function)
        def public(*arguments: object, **keywords: object) -> Outcome:
            for name in keywords.keys() - signature.parameters:
                raise UnknownOptionError(f"there is no option '{name}'", remedy=suggest(name, signature.parameters))
            given = signature.bind(*arguments, **keywords).arguments
            subject = given.pop(first.name, first.default)
            return function(subject, cast(Callable[..., Stated], options)(**given))

        entries = "".join(
            f"\n{parameter.name} : {parameter.annotation}\n{textwrap.indent(textwrap.fill(own.help, 112), '    ')}"
            for parameter, own in listed
        )
        parts = re.split(r"(?=\n\n(?:Returns|Examples)\n-)", inspect.getdoc(function) or "", maxsplit=1)
        public.__doc__ = entries.join([parts[0], "".join(parts[1:])])
        vars(public)["__signature__"] = signature
        return public

    return decorate


def parse_changes(texts: Sequence[str]) -> dict[str, object]:
    """NAME=VALUE, where the value is TOML, or else text such as a formula or a file. No value removes the entry."""
    changes = {}
    for text in texts:
        name, equals, value = text.partition("=")
        if not (equals and name.strip()):
            raise InputError(f"'{text}' is not NAME=VALUE", "--set", "Write it as in stocks.cod.mortality=0.25.")
        try:
            changes[name.strip()] = tomllib.loads(f"value = {value}")["value"]
        except (ValueError, RecursionError):
            changes[name.strip()] = value.strip() or None
    return changes


@dataclass(frozen=True, kw_only=True)
class Changed(Options):
    changes: Mapping[str, object] | None = option(
        None,
        "Entries of the stock file by their dotted names, in place of its own. The flag may be repeated.",
        flags=["--set"],
        metavar="NAME=VALUE",
        parse=parse_changes,
        repeated=True,
    )


@dataclass(frozen=True, kw_only=True)
class OfModel(Changed):
    params: FilePath | None = option(
        None, "Parameter values: a Gadget or .par file, a parameter table or an earlier result."
    )


@dataclass(frozen=True, kw_only=True)
class Seeded(Options):
    seed: int = option(0, "Seed of the random draws. The same seed gives the same numbers with any jobs.", low=0)


@dataclass(frozen=True, kw_only=True)
class Jobs(Options):
    jobs: int | None = option(
        None, "Processes to run at once. Default: one per core.", what="the number of jobs", low=1
    )
    progress: bool = option(False, "Whether to report progress on standard error.", flags=())


@dataclass(frozen=True, kw_only=True)
class Parallel(Jobs):
    scheduler: str | None = option(None, "Run on the workers of the Dask scheduler at this address.", metavar="ADDRESS")


@dataclass(frozen=True, kw_only=True)
class Resumable(Parallel):
    store: FilePath | None = option(
        None, "A folder that keeps each finished fit, so that a second call resumes.", flags=()
    )


@dataclass(frozen=True)
class InitOptions(Options):
    example: str = option(
        "cod", "The example: cod, north-sea-cod, pacific-hake, ecosystem, lingcod, studies, mse, futures or sam."
    )


@dataclass(frozen=True, kw_only=True)
class OfForeignModel(OfModel):
    state_space: bool | None = option(
        None,
        "For Lowestoft files: SAM's model, or a separable one. Default: SAM's, if its model.cfg is there.",
        flags=["--state-space/--separable"],
    )


@dataclass(frozen=True)
class ConvertOptions(OfForeignModel):
    folder: FilePath = option(MISSING, "The folder to write.")  # type: ignore[assignment]
