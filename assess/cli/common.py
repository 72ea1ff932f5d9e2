"""What commands share: flags from the options of jobs, the state of the running command, and delivery of a result."""

from __future__ import annotations

import inspect
import re
import shlex
import sys
import zlib
from collections.abc import Callable, Iterable
from contextvars import ContextVar
from dataclasses import MISSING, dataclass
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from assess.errors import InputError
from assess.options import FilePath, Option, Options, declared, option
from assess.results.remarks import remarks_content

if TYPE_CHECKING:
    from assess.model.model import Model
    from assess.model.result import Result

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
    from assess.results.tables import as_json

    print(as_json(content, indent=2))


def _remember(values: dict[str, Any]) -> None:
    VERBOSE.set(values.get("verbose", False))
    CHANGES.set(values.get("changes") or {})
    INPUTS.set(tuple(Path(values[key]) for key in ("model", "params", "file") if values.get(key)))
    SHOWN.set(())
    WITH_REPORT.set(not values.get("no_report", True))


_REPLACED = ", in place of the earlier result"
_OF_A_RUN = "summary parameters components population steps stocks fleets selectivity f_at_age"
_OF_A_FIT = f"{_OF_A_RUN} fitted"
# The tables that each command is known to write. Any other is checked as it is written.
TABLES = {
    "simulation": _OF_A_RUN,
    "fit": _OF_A_FIT,
    "bootstrap": f"{_OF_A_FIT} intervals replicates replicate_parameters replicate_series",
    "sample": f"{_OF_A_FIT} intervals",
    "diagnose": f"{_OF_A_FIT} peels peel_series mohn_rho jitters profiles omissions runs_tests correlations",
    "update": f"{_OF_A_FIT} update update_series",
    "project": "summary parameters projection rules catch_options",
    "reference-points": "summary parameters reference_points status equilibria yield_curve",
    "study": "estimates performance fits scenarios",
    "mse": "procedures performance",
    "precision": "designs samples",
}
OF_THE_MODEL = ContextVar[tuple[str, ...]]("of_the_model", default=())  # the further files of its runs
_OF_A_MODEL = {"converted": ["model.toml"], "scenario": ["model.toml", "truth.nc", "truth.csv"]}


def default_folder(name: str, command: str) -> Path:
    """results/NAME-COMMAND. A variant must not replace the base, nor another variant."""
    from assess.io.output import safe_name

    changed = "".join(f"-{key}-{value}" for key, value in CHANGES.get({}).items())
    if changed and (len(changed) > 60 or safe_name(changed) != changed):
        changed = f"{changed[:50]}-{zlib.crc32(changed.encode()):08x}"
    return Path("results", safe_name(f"{name.lower()}-{command}{changed}"))


def output_folder(output: Path | None, name: str, command: str) -> Path:
    """The folder to write. It is checked now, so that no long run is lost to it."""
    from assess.io.output import check_output
    from assess.model.loading import check_model_folder, locate

    folder = output or default_folder(name, command)
    if command in _OF_A_MODEL:
        check_model_folder(folder)
    tables = [f"{table}.csv" for table in TABLES.get(command, "").split()]
    tables += OF_THE_MODEL.get() if "population.csv" in tables else ()
    page = ["report.html"] if WITH_REPORT.get() else []
    named = [locate(str(path))[0] for path in INPUTS.get() if (path / "result.nc").is_file()]
    check_output(folder, [*_OF_A_MODEL.get(command, ["result.nc"]), *tables, *page], keep=[*INPUTS.get(), *named])
    return folder


def loaded(model: str, params: FilePath | None, state_space: bool | None = None) -> Model:
    """The model, with its warnings shown before any long run."""
    from assess.model.model import load

    found = load(model, params, state_space=state_space, changes=CHANGES.get(None))
    INPUTS.set((*INPUTS.get(), *found.spec.files))
    OF_THE_MODEL.set(_files_of_some_models(found))
    warn(found.warnings)
    SHOWN.set(tuple(found.warnings))
    note(found.notes)
    return found


def _files_of_some_models(model: Model) -> tuple[str, ...]:
    written = {
        "params.out": model.spec.file.conventions == "gadget",
        "at_length.csv": model.spec.has_lengths,
        "consumption.csv": any(stock.predation for stock in model.spec.file.stocks.values()),
        "random_effects.csv": bool(model.random),
        "bridge.csv": model.spec.reference is not None,
    }
    return tuple(name for name, holds in written.items() if holds)


def deliver(
    result: Result,
    folder: Path | None,
    how: Printed,
    jobs: int | None = None,
    *,
    keep: Iterable[Path] = (),
    also: Callable[[Path], None] | None = None,
) -> None:
    """Write the folder whole, print the summary or the JSON, and exit with 3 if the result did not converge.

    `keep` lists further inputs, and `also` writes further files.
    """
    from assess.io.output import result_folder

    if result.source and (result.source.spec.folder / "truth.nc").is_file():
        from assess.estimate.diagnostics.truth import with_any_truth

        result = with_any_truth(result)
    result.dataset.attrs["command"] = shlex.join(["assess", *sys.argv[1:]]).encode(errors="replace").decode()
    replaces = folder is not None and (folder / "result.nc").exists()
    if folder is not None:
        with result_folder(folder, keep=[*keep, *(result.source.spec.files if result.source else ())]) as staging:
            result.write_files(staging)
            if also:
                also(staging)
            if isinstance(how, Reported) and not how.no_report:
                _draw(result, staging, jobs)
    warn(text for text in result.warnings if text not in SHOWN.get())
    note(text for text in result.notes if not result.source or text not in result.source.notes)
    if how.json:
        print_json(result.content() | remarks_content(result.remarks))
    else:
        print(result.summary(components=how.verbose))
        if folder is not None:
            print(f"Written to {folder}{_REPLACED if replaces else ''}")
    if not result.converged:
        raise typer.Exit(NOT_CONVERGED)


def _draw(result: Result, folder: Path, jobs: int | None) -> None:
    """No fault of the report, nor an interruption of it, may cost the user a finished result."""
    try:
        from assess.io.output import write_file
        from assess.report import page

        write_file(folder / "report.html", page.drawn(page.sources_of(result), jobs))
    except (Exception, KeyboardInterrupt) as error:
        cause = str(error) or type(error).__name__
        warn([f"report.html was not drawn ({cause}). The result is whole, and `assess report` tries again."])


def page_of(output: Path, results: list[Path]) -> Path:
    """The page to write. In a result's folder, report.html shows that result alone."""
    from assess.report.page import page_path

    page = page_path(output)
    homes = [(result if result.is_dir() else result.parent).resolve() for result in results]
    if page.name == "report.html" and (page.parent / "result.nc").exists() and homes != [page.parent.resolve()]:
        raise InputError("this page belongs to the result beside it", str(page), "Choose another place with -o.")
    return page
