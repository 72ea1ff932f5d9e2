"""assess diagnose, and assess report"""

from pathlib import Path
from typing import Annotated, Any

import typer

from assess.cli.common import STORE, Jobs, Json, ModelArgument, NoReport, Output, Params, Scheduler, Seed, print_json
from assess.cli.output import hand_over, loaded, output_folder, page_of
from assess.errors import InputError

_MOST_POINTS = 1000


def _profile(text: str) -> tuple[str, list[float] | None]:
    name, equals, values = text.rpartition("=")
    if not equals:
        return text, None
    try:
        if ":" not in values:
            return name, [float(value) for value in values.split(",")]
        low, high, *rest = values.split(":")
        (count,) = map(int, rest or ["7"])
        if 1 < count <= _MOST_POINTS:
            return name, [
                float(f"{float(low) + (float(high) - float(low)) * i / (count - 1):.12g}") for i in range(count)
            ]
    except ValueError:
        pass
    remedy = f"Write NAME, NAME=0.1,0.2,0.3 or NAME=FROM:TO:POINTS, with 2 to {_MOST_POINTS} points."
    raise InputError(f"'{values}' is neither a list nor a range of numbers", "--profile", remedy)


def diagnose(
    model: ModelArgument,
    params: Params = None,
    peels: Annotated[int | None, typer.Option(help="Years to peel off, one at a time. Default: 5.")] = None,
    jitters: Annotated[int, typer.Option(help="Refits from scattered start values.")] = 20,
    jitter_size: Annotated[float, typer.Option(help="The longest jitter, as a share of a parameter's range.")] = 0.1,
    profile: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME[=FROM:TO:POINTS]",
            help="A parameter or a fixed number to profile. May be repeated. Default: natural mortality, and the "
            "parameter that is most closely tied to the last SSB.",
        ),
    ] = None,
    no_profiles: Annotated[bool, typer.Option("--no-profiles", help="Skip the default profiles.")] = False,
    leave_out: Annotated[bool, typer.Option(help="Refit without each component, and each survey, in turn.")] = True,
    simulations: Annotated[int, typer.Option(help="Refits to data that are simulated from the fit.")] = 20,
    reweight: Annotated[
        bool | None,
        typer.Option(help="Reweight the base fit; refits keep its weights. Default: as the stock file says."),
    ] = None,
    output: Output = None,
    seed: Seed = 0,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    no_report: NoReport = False,
    json: Json = False,
) -> None:
    """Check whether a fit can be trusted.

    It runs retrospective peels, hindcasts, jitters, likelihood profiles, fits without each survey, a self-test on
    simulated data and tests of the residuals. The same command resumes.

    Example: assess diagnose examples/cod --profile cod.mortality=0.1:0.3:5
    """
    import assess

    profiles = dict(map(_profile, profile or ())) if profile or no_profiles else None
    found = loaded(model, params)
    folder = output_folder(output, found.name, "diagnose")
    result = assess.diagnose(
        found,
        peels=peels,
        jitters=jitters,
        jitter_size=jitter_size,
        profiles=profiles,
        leave_out=leave_out,
        simulations=simulations,
        reweight=reweight,
        seed=seed,
        store=folder / STORE,
        jobs=jobs,
        scheduler=scheduler,
        progress=True,
    )
    hand_over(
        result, folder, report=not no_report, jobs=jobs, json=_findings(result) if json else None, shown=found.warnings
    )


def _findings(result: Any) -> dict[str, Any]:
    from assess.estimate.diagnostics.common import SERIES, rows_of

    dataset = result.dataset
    tables = {"peels": "peel", "jitters": "jitter", "profiles": "profile", "omissions": "omission"}
    tables |= {"hindcasts": "skill", "runs_tests": "residual", "correlations": "pair"}
    tables |= {"self_test": "simulation", "one_step_tests": "ahead_test"}
    return {
        "objective": result.objective,
        "converged": result.converged,
        "aic": dataset.attrs["aic"],
        "mohn_rho": dataset["mohn_rho"].to_series().to_dict() if "mohn_rho" in dataset else dict.fromkeys(SERIES),
        "mase": float(dataset["mase"]) if "mase" in dataset else None,
        "jitter_share": float(dataset["jitter_at_best"].mean()) if "jitter_at_best" in dataset else None,
        "undetermined": {
            name: status for name, status in result.by("parameter", "status").items() if status not in ("", "fixed")
        },
    } | {key: rows_of(dataset, axis).to_dict("records") for key, axis in tables.items()}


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
