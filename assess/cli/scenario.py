"""assess scenario, and assess study"""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from assess.cli.common import (
    CHANGES,
    STORE,
    Jobs,
    Json,
    ModelArgument,
    NoReport,
    Output,
    Params,
    Scheduler,
    Seed,
    change_of,
    print_json,
    warn,
)
from assess.cli.output import hand_over, loaded, output_folder
from assess.errors import InputError

_SECTIONS = ("stocks", "fleets", "foods", "parameters", "components", "surveys", "summary", "time", "units")
_THESIS = {
    "sampling.maturity": False,
    "estimation.deviations": False,
    "estimation.likelihood": "sum-of-squares",
    "estimation.reweight": True,
}


def _setting(text: str) -> tuple[str, Any]:
    name, _, value = (part.strip() for part in text.partition("="))
    if not (name and value) or name in ("model", "seed"):
        raise InputError(f"'{text}' cannot be set", "--set", "Write a setting and its value, as in sampling.sd=0.3.")
    return change_of(text)


def scenario(
    model: ModelArgument,
    fishery: Annotated[
        str,
        typer.Option(
            help="fish-down, two-way-trip or flat-msy; own, for the model's own history; points such as "
            '"20: 0, 100: 1.5 * f_msy"; or a table of year and f.'
        ),
    ] = "two-way-trip",
    params: Params = None,
    lengths: Annotated[int | None, typer.Option(help="Fish measured in each sample. Default: 500.")] = None,
    ages: Annotated[int | None, typer.Option(help="Those of them that are aged. Default: 100.")] = None,
    no_noise: Annotated[bool, typer.Option("--no-noise", help="No chance in the recruits or in the data.")] = False,
    thesis: Annotated[
        bool,
        typer.Option(
            "--thesis", help="As Frater: no recruitment deviations or maturity data; reweighted sums of squares."
        ),
    ] = False,
    changes: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="KEY=VALUE",
            help="A setting of a study file, as in recruitment.sd=0.4, or an entry of the stock file with its section, "
            "as in stocks.cod.mortality=0.25. May be repeated.",
        ),
    ] = None,
    output: Output = None,
    seed: Seed = 0,
    jobs: Jobs = None,
    no_report: NoReport = False,
    json: Json = False,
) -> None:
    """Simulate a fishing history and its samples. The folder is ready to fit, and truth.nc holds the answer.

    Example: assess scenario capelin --fishery fish-down -o results/capelin
    """
    from assess.scenarios import simulation
    from assess.scenarios.settings import merged

    stated: dict[str, Any] = {"fishery": fishery} | (_THESIS if thesis else {}) | ({"noise": False} if no_noise else {})
    stated |= {f"sampling.{key}": size for key, size in (("lengths", lengths), ("ages", ages)) if size is not None}
    of_model = [text for text in changes or () if text.partition(".")[0].strip() in _SECTIONS]
    settings = merged({}, stated | dict(_setting(text) for text in changes or () if text not in of_model))
    CHANGES.set(dict(map(change_of, of_model)))
    found = loaded(model, params)
    folder = output_folder(output, found.name, "scenario")
    result = simulation.scenario(found, seed=seed, **settings)
    dataset = result.dataset
    content = {key: dataset.attrs[key] for key in ("fishery", "seed", *simulation.POINTS) if key in dataset.attrs}
    content |= {"f_kind": dataset["f"].attrs["kind"], "years": dataset["year"].values}
    content |= {name: dataset[name].values for name in ("ssb", "depletion", "recruits", "catch", "f")}
    hand_over(
        result,
        folder,
        report=not no_report,
        jobs=jobs,
        json=content if json else None,
        shown=found.warnings,
        keep=found.spec.files,
    )


def study(
    file: Annotated[Path, typer.Argument(metavar="STUDY.toml", help="The study file.")],
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Check the study, count its fits and estimate their time.")
    ] = False,
    replicates: Annotated[
        int | None,
        typer.Option("-n", "--replicates", min=1, help="Data sets for each scenario. Default: as the file says."),
    ] = None,
    only: Annotated[
        list[str] | None,
        typer.Option(metavar="FACTOR=LEVEL", help="Run only the scenarios with this level. May be repeated."),
    ] = None,
    output: Output = None,
    seed: Annotated[
        int | None, typer.Option(min=0, help="Seed of the random draws. Default: as the file says.")
    ] = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    no_report: NoReport = False,
    json: Json = False,
) -> None:
    """Run a factorial simulation study. The same command resumes, and further levels or replicates add to it.

    Example: assess study examples/studies/paper-iv.toml --only stock=flatfish --only fishery=flat-msy -n 1
    """
    from assess.batch.local import available_cores
    from assess.scenarios import studies

    levels: dict[str, list[str]] = {}
    for factor, _, level in (text.partition("=") for text in only or ()):
        levels.setdefault(factor.strip(), []).append(level.strip())
    options: dict[str, Any] = {"seed": seed, "replicates": replicates, "only": levels, "changes": CHANGES.get(None)}
    if dry_run:
        warn(["Checking the study, and timing up to three of its fits."], "Note")
        cost, cores = studies.study_cost(file, **options), jobs or available_cores()
        if json:
            return print_json(cost._asdict())
        each = f" x (1 + {cost.bootstrap:,} bootstrap replicates)" * bool(cost.bootstrap)
        print(f"{cost.scenarios:,} scenarios x {cost.replicates:,} replicates{each} = {cost.fits:,} fits")
        hours = cost.core_hours / min(cores, cost.scenarios * cost.replicates)
        wall = f"{hours:,.1f} hours" if hours > 1.5 else f"{hours * 60:.2g} minutes"
        timed = f"About {cost.core_hours:.3g} core-hours, or {wall} with --jobs {cores}, from {cost.pilots} timed here."
        return print(timed if cost.pilots else "The time is not known, because the fits that were tried failed.")
    folder = output_folder(output, file.stem, "study")
    result = studies.study(file, store=folder / STORE, jobs=jobs, scheduler=scheduler, progress=True, **options)
    converged = result.dataset["converged"].values
    content = {"scenarios": len(converged), "fits": converged.size, "converged": int(converged.sum())}
    content["core_hours"] = result.dataset.attrs["core_hours"]
    tables = result.tables() if json else {}
    table = {name: tables[name].to_dict("records") for name in ("performance", "coverage") if name in tables}
    hand_over(
        result, folder, report=not no_report, jobs=jobs, json=content | table if json else None, keep=result.inputs
    )


COMMANDS: tuple[Callable[..., None], ...] = (scenario, study)
