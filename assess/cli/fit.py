"""assess fit, and assess bootstrap"""

from json import loads
from typing import Annotated, Any

import typer

from assess.cli.common import STORE, Jobs, Json, ModelArgument, NoReport, Output, Params, Scheduler, Seed
from assess.cli.output import hand_over, loaded, output_folder, run_json
from assess.errors import InputError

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
