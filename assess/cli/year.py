"""assess update, and assess compare"""

from pathlib import Path
from typing import Annotated

import typer

from assess.cli.common import Jobs, Json, ModelArgument, NoReport, Output, Params, print_json
from assess.cli.output import hand_over, loaded, output_folder, page_of, run_json
from assess.errors import InputError


def update(
    result: Annotated[Path, typer.Argument(metavar="RESULT", help="Last year's fit.")],
    model: ModelArgument,
    params: Params = None,
    rule: Annotated[
        str | None,
        typer.Option(metavar="KIND:SETTINGS", help="What gives the advice, as in `assess project`. Default: FMSY."),
    ] = None,
    extend: Annotated[bool, typer.Option(help="Let years that are as last year's move on with the data.")] = True,
    output: Output = None,
    jobs: Jobs = None,
    no_report: NoReport = False,
    json: Json = False,
) -> None:
    """Fit this year's files, and show what moved last year's answer.

    Example: assess update results/cod-2025 cod-2026
    """
    import assess

    found = loaded(model, params)
    folder = output_folder(output, found.name, "update")
    last = (result / "result.nc") if result.is_dir() else result
    if last.resolve().parent == folder.resolve():
        raise InputError("the update would replace last year's result", str(folder), "Name another folder with -o.")
    updated = assess.update(result, found, rule=rule, extend=extend, jobs=jobs, progress=True)
    tables = updated.tables()
    content = run_json(updated) | {"converged": updated.converged, "refits": tables["update"].to_dict("records")}
    content["changes"] = tables["changes"].to_dict("records") if "changes" in tables else []
    hand_over(updated, folder, report=not no_report, jobs=jobs, json=content if json else None, shown=found.warnings)


def compare(
    results: Annotated[list[Path], typer.Argument(metavar="RESULT...", help="Two or more. The first is the base.")],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="A folder or an .html file. Default: results/comparison.")
    ] = None,
    jobs: Jobs = None,
    json: Json = False,
) -> None:
    """Set results side by side, with the differences of their models.

    Example: assess compare results/cod-fit results/cod-high-m
    """
    from assess.model.text import table_text
    from assess.report import write_report
    from assess.report.comparison import last_values, model_differences
    from assess.report.contents import sources_of

    if len(results) < 2:
        raise InputError("there is nothing to compare one result with", remedy="Name two or more.")
    page = page_of(output or Path("results", "comparison"), results)
    sources = sources_of(results)
    write_report({source.name: source.result for source in sources}, page, jobs=jobs)
    values, found = last_values(sources), model_differences(sources)
    if json:
        listed = {name: table.to_dict("records") for name, table in found.items()}
        return print_json({"report": str(page), "results": values.to_dict("records"), "differences": listed})
    print(table_text(list(values), values.itertuples(index=False)))
    for name, table in found.items():
        entries = list(dict.fromkeys(table["entry"]))
        more = f", and {len(entries) - 6} more" * (len(entries) > 6)
        print(
            f"{name} differs in {', '.join(entries[:6])}{more}." if entries else f"{name} has the same model and data."
        )
    return print(f"Written to {page}")
