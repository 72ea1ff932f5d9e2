"""How a command hands over its result."""

from __future__ import annotations

import shlex
import sys
import zlib
from collections.abc import Callable, Iterable
from contextvars import ContextVar
from pathlib import Path
from typing import TYPE_CHECKING

import typer

from assess.cli.common import (
    CHANGES,
    INPUTS,
    NOT_CONVERGED,
    SHOWN,
    WITH_REPORT,
    Printed,
    Reported,
    note,
    print_json,
    warn,
)
from assess.errors import InputError
from assess.options import FilePath

if TYPE_CHECKING:
    from assess.model.model import Model
    from assess.model.result import Result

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
        remarks = [{"code": own.code, "level": own.level, "text": own} for own in result.remarks]
        print_json(result.content() | {"warnings": result.warnings, "notes": result.notes, "remarks": remarks})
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
        from assess.report import contents, page

        write_file(folder / "report.html", page.drawn(contents.sources_of(result), jobs))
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
