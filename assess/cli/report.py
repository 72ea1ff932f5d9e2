"""assess report"""

from pathlib import Path
from typing import Annotated

import typer

from assess.cli.common import Jobs, Json, print_json
from assess.cli.output import page_of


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
    jobs: Jobs = None,
    json: Json = False,
) -> None:
    """Draw report.html for a result again, or one page that compares several.

    Example: assess report results/cod-fit --figures pdf
    """
    from assess.report import save_figures, save_tables, write_report
    from assess.report.contents import check_format, sources_of

    if figures is not None:
        check_format(figures)
    own = results[0] if results[0].is_dir() else results[0].parent
    page = page_of(output or (own if len(results) == 1 else Path("results", "comparison")), results)
    named = {source.name: source.result for source in sources_of(results)}
    if (figures or tables) and page.name != "report.html":
        page_of(page.parent, results)  # figures/ and tables/ go with that page
    write_report(named, page, jobs=jobs)
    files = save_figures(named, page.parent / "figures", format=figures) if figures else []
    sheets = save_tables(named, page.parent / "tables") if tables else []
    if json:
        print_json({"report": str(page), "figures": list(map(str, files)), "tables": list(map(str, sheets))})
        return
    counts = {"figures": len(files) // 2, "tables": len(sheets)}
    more = " and ".join(f"{count} {name} in {page.parent / name}" for name, count in counts.items() if count)
    print(f"Written to {page}" + f", with {more}" * bool(more))
