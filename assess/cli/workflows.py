"""Commands that build on fits: mse, update, compare, precision, report and export."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

import assess
from assess.cli.common import (
    STORE,
    ModelArgument,
    Printed,
    Reported,
    deliver,
    loaded,
    note,
    output_folder,
    page_of,
    print_json,
    warn,
)
from assess.errors import InputError, some
from assess.exports.options import ExportOptions
from assess.options import Jobs
from assess.strategies.options import MseOptions
from assess.workflows.options import PrecisionOptions, UpdateOptions


def mse(
    file: Annotated[Path, typer.Argument(metavar="PLAN.toml", help="The plan: operating models and procedures.")],
    options: MseOptions,
    how: Reported,
) -> None:
    """Test harvest rules with the assessment in the loop. The same command resumes.

    Example: assess mse examples/mse/capelin.toml -n 10
    """
    folder = output_folder(how.output, file.stem, "mse")
    result = assess.mse(file, **vars(replace(options, store=folder / STORE)))
    deliver(result, folder, how, options.jobs, keep=result.inputs)


def update(
    result: Annotated[Path, typer.Argument(metavar="RESULT", help="Last year's fit, or its model to fit first.")],
    model: ModelArgument,
    options: UpdateOptions,
    how: Reported,
) -> None:
    """Fit this year's files, and show what moved last year's answer.

    Example: assess update results/cod-2025 cod-2026
    """
    found = loaded(model, options.params)
    folder = output_folder(how.output, found.name, "update")
    last = (result / "result.nc") if result.is_dir() else result
    if last.resolve().parent == folder.resolve():
        raise InputError("the update would replace last year's result", str(folder), "Name another folder with -o.")
    updated = assess.update(result, found, **vars(replace(options, params=None, changes=None)))
    deliver(updated, folder, how, options.jobs)


def compare(
    results: Annotated[list[Path], typer.Argument(metavar="RESULT...", help="Two or more. The first is the base.")],
    options: Jobs,
    how: Printed,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="A folder or an .html file. Default: results/comparison.")
    ] = None,
) -> None:
    """Set results side by side, with the differences of their models.

    Example: assess compare results/cod-fit results/cod-high-m
    """
    from assess.report import comparison
    from assess.report.page import sources_of, write_report
    from assess.results.tables import Table, as_text

    if len(results) < 2:
        raise InputError("there is nothing to compare one result with", remedy="Name two or more.")
    page = page_of(output or Path("results", "comparison"), results)
    sources = sources_of(results)
    write_report({source.name: source.result for source in sources}, page, jobs=options.jobs)
    values, found = comparison.last_values(sources), comparison.model_differences(sources)
    if how.json:
        listed = {name: table.to_dict("records") for name, table in found.items()}
        print_json({"report": page, "results": values.to_dict("records"), "differences": listed})
        return
    lines = [
        f"{name} differs in {some(table['entry'].unique(), 6)}."
        if len(table)
        else f"{name} has the same model and data."
        for name, table in found.items()
    ]
    print(as_text([Table("", "", values), *lines, f"Written to {page}"]))


def precision(
    model: Annotated[str, typer.Argument(metavar="RESULT", help="The result of a fit, or a model to fit first.")],
    options: PrecisionOptions,
    how: Reported,
) -> None:
    """Find how many fish must be measured and aged: precision against cost, and the cheapest design for a CV.

    Example: assess precision results/cod-fit --cv 0.1 --length-cost 0.5 --age-cost 8
    """
    from assess.model.loading import locate

    folder = output_folder(how.output, locate(model)[1], "precision")
    deliver(assess.precision(model, **vars(options)), folder, how, options.jobs)


def report(
    results: Annotated[list[Path], typer.Argument(metavar="DIR...", help="A result folder, or several to compare.")],
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", help="A folder or an .html file. Default: DIR, or results/comparison."),
    ] = None,
    figures: Annotated[
        str | None,
        typer.Option(metavar="png|pdf|svg", help="Also save each figure, with its numbers as CSV, in figures/."),
    ] = None,
    tables: Annotated[bool, typer.Option("--tables", help="Also save each table as CSV, in tables/.")] = False,
    *,
    options: Jobs,
    how: Printed,
) -> None:
    """Draw report.html for a result again, or one page that compares several.

    Example: assess report results/cod-fit --figures pdf
    """
    from assess.report import save_figures, save_tables, write_report
    from assess.report.page import check_format, sources_of

    if figures is not None:
        check_format(figures)
    own = results[0] if results[0].is_dir() else results[0].parent
    page = page_of(output or (own if len(results) == 1 else Path("results", "comparison")), results)
    named = {source.name: source.result for source in sources_of(results)}
    if (figures or tables) and page.name != "report.html":
        page_of(page.parent, results)  # figures/ and tables/ go with that page
    write_report(named, page, jobs=options.jobs)
    files = save_figures(named, page.parent / "figures", format=figures) if figures else []
    sheets = save_tables(named, page.parent / "tables") if tables else []
    if how.json:
        print_json({"report": str(page), "figures": list(map(str, files)), "tables": list(map(str, sheets))})
        return
    counts = {"figures": len(files) // 2, "tables": len(sheets)}
    more = " and ".join(f"{count} {name} in {page.parent / name}" for name, count in counts.items() if count)
    print(f"Written to {page}, with {more}" if more else f"Written to {page}")


_Result = Annotated[Path, typer.Argument(metavar="RESULT", help="A result folder, or its result.nc.")]


def export(result: _Result, options: ExportOptions, how: Printed) -> None:
    """Write a result in a format that other programs read.

    Example: assess export results/cod-fit --to xlsx -o cod.xlsx
    """
    from assess.exports.writing import write_export

    files, warnings, notes = write_export(result, options)
    warn(warnings)
    note(notes)
    if how.json:
        print_json({"format": options.to, "files": list(map(str, files)), "warnings": warnings, "notes": notes})
    else:
        print(f"Written to {files[0] if len(files) == 1 else files[0].parent}")
