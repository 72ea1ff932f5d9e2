"""assess sample"""

from typing import Annotated

import typer

from assess.cli.common import STORE, Jobs, Json, ModelArgument, NoReport, Output, Params, Scheduler, Seed
from assess.cli.output import hand_over, loaded, output_folder


def sample(
    model: ModelArgument,
    params: Params = None,
    draws: Annotated[int, typer.Option("-n", "--draws", help="The draws that each chain keeps.")] = 1000,
    chains: Annotated[int, typer.Option(help="The number of chains.")] = 4,
    warmup: Annotated[int, typer.Option(help="The draws with which each chain first tunes itself.")] = 400,
    acceptance: Annotated[
        float | None,
        typer.Option(
            help="The share of steps to accept. Default: 0.8, or 0.95 if random effects move with their variances."
        ),
    ] = None,
    reweight: Annotated[
        bool | None,
        typer.Option(help="Reweight the fit; the chains keep its weights. Default: as the stock file says."),
    ] = None,
    level: Annotated[float, typer.Option(help="The coverage of the intervals.")] = 0.95,
    output: Output = None,
    seed: Seed = 0,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    no_report: NoReport = False,
    json: Json = False,
) -> None:
    """Draw from the posterior by MCMC. The same command resumes, and more --chains add to those that are done.

    Example: assess sample examples/pacific-hake
    """
    from assess.estimate import sampling
    from assess.estimate.percentiles import intervals_by_name

    found = loaded(model, params)
    folder = output_folder(output, found.name, "sample")
    result = sampling.sample(
        found,
        draws,
        chains=chains,
        warmup=warmup,
        acceptance=acceptance,
        reweight=reweight,
        level=level,
        seed=seed,
        store=folder / STORE,
        jobs=jobs,
        scheduler=scheduler,
        progress=True,
    )
    content = {key: result.dataset.attrs[key] for key in ("r_hat_max", "ess_min", "divergences", "chains", "level")}
    content |= {"draws": draws, "converged": result.converged, "intervals": intervals_by_name(result.dataset)}
    hand_over(result, folder, report=not no_report, jobs=jobs, json=content if json else None, shown=found.warnings)
