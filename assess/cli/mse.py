"""assess mse"""

from pathlib import Path
from typing import Annotated

import typer

from assess.cli.common import CHANGES, STORE, Jobs, Json, NoReport, Output, Scheduler
from assess.cli.output import hand_over, output_folder


def mse(
    file: Annotated[Path, typer.Argument(metavar="PLAN.toml", help="The plan: operating models and procedures.")],
    replicates: Annotated[
        int | None, typer.Option("-n", "--replicates", min=1, help="Futures of each. Default: as the plan says.")
    ] = None,
    tune: Annotated[
        bool, typer.Option("--tune", help="Find each rule's F with the most catch at the accepted risk.")
    ] = False,
    output: Output = None,
    seed: Annotated[
        int | None, typer.Option(min=0, help="Seed of the random draws. Default: as the plan says.")
    ] = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    no_report: NoReport = False,
    json: Json = False,
) -> None:
    """Test harvest rules with the assessment in the loop. The same command resumes.

    Example: assess mse examples/mse/capelin.toml -n 10
    """
    from assess.strategies import evaluation, text

    folder = output_folder(output, file.stem, "mse")
    result = evaluation.mse(
        file,
        changes=CHANGES.get(None),
        replicates=replicates,
        seed=seed,
        tune=tune,
        store=folder / STORE,
        jobs=jobs,
        scheduler=scheduler,
        progress=True,
    )
    content = text.headline(result) if json else None
    hand_over(result, folder, report=not no_report, jobs=jobs, json=content, keep=result.inputs)
