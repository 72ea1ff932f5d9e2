"""assess fit, and assess bootstrap"""

from json import loads
from typing import Annotated

import typer

from assess.cli.common import STORE, Jobs, Json, ModelArgument, NoReport, Output, Params, Scheduler, Seed
from assess.cli.output import hand_over, loaded, output_folder, run_json

Groups = Annotated[
    list[str] | None, typer.Option("--group", metavar="A,B", help="Components to reweight together. May be repeated.")
]
Floor = Annotated[
    float | None, typer.Option("--variance-floor", metavar="V", help="The least variance of an index. Default: 0.01.")
]


def split_groups(groups: list[str] | None) -> list[list[str]]:
    return [[name.strip() for name in group.split(",")] for group in groups or ()]


def fit(
    model: ModelArgument,
    params: Params = None,
    reweight: Annotated[
        bool | None, typer.Option(help="Find all weights by reweighting, or none. Default: those that are not stated.")
    ] = None,
    group: Groups = None,
    variance_floor: Floor = None,
    max_evaluations: Annotated[
        int | None, typer.Option(min=1, help="Stop a search after about this many evaluations.")
    ] = None,
    output: Output = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    no_report: NoReport = False,
    json: Json = False,
) -> None:
    """Estimate a model's free parameters.

    Example: assess fit examples/cod --reweight -o results/cod
    """
    from assess.estimate import fitting

    found = loaded(model, params)
    folder = output_folder(output, found.name, "fit")
    result = fitting.fit(
        found,
        reweight=reweight,
        groups=split_groups(group),
        variance_floor=variance_floor,
        max_evaluations=max_evaluations,
        jobs=jobs,
        scheduler=scheduler,
        progress=True,
    )
    dataset, content = result.dataset, run_json(result)
    content |= {
        "converged": result.converged,
        **{key: dataset.attrs[key] for key in ("evaluations", "seconds", "gradient", "aic", "errors")},
        "unidentified": loads(dataset.attrs["unidentified"]),
    }
    content |= {
        key: dict(
            zip(
                dataset["free"].values.tolist(),
                dataset[f"parameter_{column}"].sel(parameter=dataset["free"]).values,
                strict=True,
            )
        )
        for key, column in (("standard_errors", "se"), ("status", "status"))
    }
    for name, points in zip(result.scores, dataset["component_points"].values, strict=True):
        content["components"][name]["points"] = points
    if "stage" in dataset.dims:
        content["stages"] = {
            stage: {
                "converged": dataset["stage_converged"].values[row],
                "scores": dict(zip(result.scores, dataset["stage_score"].values[row], strict=True)),
            }
            for row, stage in enumerate(dataset["stage"].values.tolist())
        }
    hand_over(result, folder, report=not no_report, jobs=jobs, json=content if json else None, shown=found.warnings)


def bootstrap(
    model: ModelArgument,
    replicates: Annotated[int, typer.Option("-n", "--replicates", help="The number of replicates.")] = 100,
    params: Params = None,
    reweight: Annotated[
        bool, typer.Option("--reweight", help="Reweight every replicate, not only the base fit.")
    ] = False,
    group: Groups = None,
    variance_floor: Floor = None,
    level: Annotated[float, typer.Option(help="The coverage of the intervals.")] = 0.95,
    redraw_priors: Annotated[
        bool, typer.Option(help="Give each replicate its own centres of priors and recruitment deviations.")
    ] = True,
    output: Output = None,
    seed: Seed = 0,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    no_report: NoReport = False,
    json: Json = False,
) -> None:
    """Give intervals by the spatial bootstrap. The same command resumes, and a larger -n adds replicates.

    Example: assess bootstrap examples/cod -n 100
    """
    from assess.estimate import bootstrap as method
    from assess.estimate.percentiles import intervals_by_name

    found = loaded(model, params)
    folder = output_folder(output, found.name, "bootstrap")
    result = method.bootstrap(
        found,
        replicates,
        reweight=reweight,
        groups=split_groups(group),
        variance_floor=variance_floor,
        level=level,
        redraw_priors=redraw_priors,
        seed=seed,
        store=folder / STORE,
        jobs=jobs,
        scheduler=scheduler,
        progress=True,
    )
    dataset = result.dataset
    content = {
        "replicates": replicates,
        "converged": int(dataset["replicate_converged"].sum()),
        "method": dataset.attrs["method"],
        "level": level,
    }
    hand_over(
        result,
        folder,
        report=not no_report,
        jobs=jobs,
        json=content | {"intervals": intervals_by_name(dataset)} if json else None,
        shown=found.warnings,
    )
