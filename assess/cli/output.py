"""How a command hands over its result."""

from __future__ import annotations

import shlex
import sys
import zlib
from collections.abc import Callable, Collection, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

from assess.cli.common import CHANGES, NOT_CONVERGED, VERBOSE, note, print_json, warn

if TYPE_CHECKING:
    from assess.model.model import Model
    from assess.model.result import Result

_REPLACED = ", in place of the earlier result"


def output_folder(output: Path | None, name: str, command: str) -> Path:
    """The folder to write, by default results/NAME-COMMAND. It is tried now, so that no long run is lost to it."""
    from assess.io.output import check_writable, safe_name

    # A variant must not replace the base, nor another variant.
    changed = "".join(f"-{key}-{value}" for key, value in CHANGES.get({}).items())
    if changed and (len(changed) > 60 or safe_name(changed) != changed):
        changed = f"{changed[:50]}-{zlib.crc32(changed.encode()):08x}"
    folder = output or Path("results", safe_name(f"{name.lower()}-{command}{changed}"))
    check_writable(folder)
    return folder


def loaded(model: str, params: Path | None, state_space: bool | None = None) -> Model:
    """The model, with its warnings shown before any long run."""
    from assess.model.model import load

    found = load(model, params, state_space=state_space, changes=CHANGES.get(None))
    warn(found.warnings)
    note(found.notes)
    return found


def subject(model: str, params: Path | None) -> dict[str, Any]:
    """The arguments of a function that takes a model or its name."""
    from assess.model.model import load

    if changes := CHANGES.get(None):
        return {"model": load(model, params, changes=changes)}
    return {"model": model, "params": params}


def hand_over(
    result: Result,
    folder: Path | None,
    *,
    report: bool,
    json: dict[str, Any] | None,
    jobs: int | None = None,
    shown: Collection[str] = (),
    keep: Iterable[Path] = (),
    also: Callable[[Path], None] | None = None,
) -> None:
    """Write the folder whole, print the summary or the JSON, and exit with 3 if the result did not converge.

    `shown` lists warnings that were already printed, `keep` the inputs, and `also` writes further files.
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
            if report:
                _draw(result, staging, jobs)
    warn(text for text in result.warnings if text not in shown)
    note(text for text in result.notes if not result.source or text not in result.source.notes)
    if json is not None:
        print_json(json | {"warnings": result.warnings, "notes": result.notes})
    else:
        print(result.summary(components=VERBOSE.get()))
        if folder is not None:
            print(f"Written to {folder}{replaces * _REPLACED}")
    if not result.converged:
        raise typer.Exit(NOT_CONVERGED)


def _draw(result: Result, folder: Path, jobs: int | None) -> None:
    """No fault of the report, nor an interruption of it, may cost the user a finished result."""
    try:
        from assess.report import write_report

        write_report(result, folder, jobs=jobs)
    except (Exception, KeyboardInterrupt) as error:
        cause = str(error) or type(error).__name__
        warn([f"report.html was not drawn ({cause}). The result is whole, and `assess report` tries again."])


def run_json(result: Result) -> dict[str, Any]:
    components = {name: {"score": score, "weight": result.weights[name]} for name, score in result.scores.items()}
    return {"objective": result.objective, "components": components, "parameters": result.parameters}


def page_of(output: Path) -> Path:
    return output if output.suffix.lower() in (".html", ".htm") else output / "report.html"
