"""assess scenario, and assess study"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated

import typer

import assess
from assess.cli.common import CHANGES, STORE, ModelArgument, Reported, deliver, loaded, output_folder, print_json, warn
from assess.errors import InputError
from assess.options import Jobs, OfModel, Seeded, option, parse_changes
from assess.scenarios.options import StudyOptions

_SECTIONS = ("stocks", "fleets", "foods", "parameters", "components", "surveys", "summary", "time", "units")
_THESIS = {
    "sampling.maturity": False,
    "estimation.deviations": False,
    "estimation.likelihood": "sum-of-squares",
    "estimation.reweight": True,
}


@dataclass(frozen=True, kw_only=True)
class ScenarioFlags(OfModel, Seeded, Jobs):
    """Short ways to write the settings that are used most."""

    fishery: str | None = option(
        None,
        "fish-down, two-way-trip or flat-msy; own, for the model's own history; points such as "
        '"20: 0, 100: 1.5 * f_msy"; or a table of year and f. Default: two-way-trip.',
    )
    lengths: int | None = option(None, "Fish measured in each sample. Default: 500.")
    ages: int | None = option(None, "Measured fish that are also aged. Default: 100.")
    no_noise: bool = option(False, "No chance in the recruits or in the data.")
    thesis: bool = option(False, "As Frater: no recruitment deviations or maturity data; reweighted sums of squares.")
    changes: Mapping[str, object] | None = option(
        None,
        "A setting of a study file, as in recruitment.sd=0.4 or future.years=8, or an entry of the stock file with its "
        "section, as in stocks.cod.mortality=0.25. May be repeated.",
        flags=["--set"],
        metavar="KEY=VALUE",
        parse=parse_changes,
        repeated=True,
    )


def scenario(model: ModelArgument, flags: ScenarioFlags, how: Reported) -> None:
    """Simulate a fishing history and its samples. The folder is ready to fit, and truth.nc holds the answer.

    Example: assess scenario capelin --fishery fish-down -o results/capelin
    """
    from assess.scenarios.settings import merged

    short = {
        "fishery": flags.fishery,
        "sampling.lengths": flags.lengths,
        "sampling.ages": flags.ages,
        "noise": False if flags.no_noise else None,
    }
    settings = {name: value for name, value in short.items() if value is not None} | (_THESIS if flags.thesis else {})
    stated, of_model = merged({}, settings), {}
    for name, value in (flags.changes or {}).items():
        if name.partition(".")[0] in _SECTIONS:
            of_model[name] = value
        elif value is None or name in ("model", "seed", "params", "changes"):
            remedy = "Write a setting and its value, as in sampling.sd=0.3."
            raise InputError(f"'{name}={'' if value is None else value}' cannot be set", "--set", remedy)
        else:
            stated = merged(stated, {name: value})
    CHANGES.set(of_model)
    found = loaded(model, flags.params)
    folder = output_folder(how.output, found.name, "scenario")
    deliver(assess.scenario(found, seed=flags.seed, **stated), folder, how, flags.jobs, keep=found.spec.files)


def study(
    file: Annotated[Path, typer.Argument(metavar="STUDY.toml", help="The study file.")],
    options: StudyOptions,
    how: Reported,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Check the study, count its fits and estimate their time.")
    ] = False,
) -> None:
    """Run a factorial simulation study. The same command resumes, and further levels or replicates add to it.

    Example: assess study examples/studies/paper-iv.toml --only stock=flatfish --only fishery=flat-msy -n 1
    """
    from assess.scenarios.studies import projected_cost

    if dry_run:
        warn(["Checking the study, and timing up to three of its fits."], "Note")
        cost = projected_cost(file, options)
        return print_json(cost._asdict()) if how.json else print(cost.summary(options.jobs))
    folder = output_folder(how.output, file.stem, "study")
    result = assess.study(file, **vars(replace(options, store=folder / STORE)))
    deliver(result, folder, how, options.jobs, keep=result.inputs)
