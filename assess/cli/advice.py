"""assess reference-points, project, per-recruit and growth-error"""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

import assess
from assess.advice.options import GrowthErrorOptions, PerRecruitOptions, ProjectOptions, ReferenceOptions, parse_numbers
from assess.cli.common import Reported, deliver, output_folder
from assess.errors import InputError

Subject = Annotated[
    str, typer.Argument(metavar="MODEL", help="The result of a fit, a bootstrap or a sample, or any other model.")
]
Growth = Annotated[str | None, typer.Option(metavar="LINF,K,T0", help="A growth curve, in place of a fit.")]


def reference_points(model: Subject, options: ReferenceOptions, how: Reported) -> None:
    """Give MSY, per-recruit points and stock status; from a fit, with intervals. With -o, write the result.

    Example: assess reference-points cod
    """
    folder = how.output and output_folder(how.output, model, "reference-points")
    if folder is None:  # only files show the size at first capture
        options = replace(options, first_capture=False)
    deliver(assess.reference_points(model, **vars(options)), folder, how, options.jobs)


def project(
    model: Subject,
    options: ProjectOptions,
    how: Reported,
    f: Annotated[
        list[str] | None, typer.Option("--f", metavar="F", help="A fixed F: a number, or a point such as 0.8*f_msy.")
    ] = None,
    fbar: Annotated[list[float] | None, typer.Option(help="A fixed Fbar, over the stock file's f_ages.")] = None,
    catch: Annotated[list[str] | None, typer.Option(metavar="WEIGHT", help="A fixed yearly catch.")] = None,
) -> None:
    """Project the stock, and give catch options for next year.

    With no options: ten years at the mean F of the last three whole years, with recent recruits resampled.
    --f, --fbar, --catch and --rule may each be repeated.
    --scenarios compares changes to the fishery with the status quo.

    Example: assess project cod --f f_msy --rule ices:f=0.3,trigger=b_msy --recruits curve
    """
    from assess.advice.rule_text import quantity
    from assess.advice.rules import FixedCatch, FixedF, FixedFbar, Rule
    from assess.model.loading import locate

    folder = output_folder(how.output, locate(model)[1], "project")
    rules: list[Rule | str] = [FixedF(quantity(text)) for text in f or ()]
    rules += [FixedFbar(value) for value in fbar or ()]
    rules += [FixedCatch(quantity(text)) for text in catch or ()]
    rules += options.listed_rules
    deliver(assess.project(model, **vars(replace(options, rules=rules))), folder, how, options.jobs)


def per_recruit(
    options: PerRecruitOptions,
    how: Reported,
    source: Annotated[
        Path | None,
        typer.Argument(
            metavar="[TABLE|FIT]", help="A table of age, weight, selectivity and maturity, or a growth fit."
        ),
    ] = None,
    growth: Growth = None,
) -> None:
    """Give yield and spawners per recruit from a table at age or a growth curve. With -o, write the result.

    Example: assess per-recruit --growth 125,0.15,-0.35 --mortality 0.2 --capture-age 3 --maturity-age 5
    """
    folder = how.output and output_folder(how.output, "", "per-recruit")
    deliver(assess.advice.per_recruit(_subject(source, growth), **vars(options)), folder, how, keep=_inputs(source))


def growth_error(
    options: GrowthErrorOptions,
    how: Reported,
    source: Annotated[Path | None, typer.Argument(metavar="[FIT]", help="The folder of a growth fit.")] = None,
    growth: Growth = None,
    se: Annotated[str | None, typer.Option(metavar="LINF,K,T0", help="Standard errors, in place of a fit's.")] = None,
    correlations: Annotated[
        str | None, typer.Option(metavar="R,R,R", help="With --se: of Linf and k, of Linf and t0, and of k and t0.")
    ] = None,
) -> None:
    """Carry the error of a growth curve into F0.1 and the spawner-based points. With -o, write the result.

    Example: assess growth-error --growth 125,0.15,-0.35 --se 5,0.01,0.1 --mortality 0.2 --capture-age 3
    """
    import numpy as np

    folder = how.output and output_folder(how.output, "", "growth-error")
    if correlations and not se:
        raise InputError("correlations need standard errors", remedy="Add --se.")
    if se:
        errors = parse_numbers(se, "--se", "LINF,K,T0")
        a, b, c = parse_numbers(correlations or "0,0,0", "--correlations", "R,R,R")
        if min(errors) < 0:
            raise InputError("a standard error is negative", "--se", "Give 0 or more.")
        options = replace(options, covariance=np.outer(errors, errors) * np.array([[1, a, b], [a, 1, c], [b, c, 1]]))
    deliver(assess.advice.growth_error(_subject(source, growth), **vars(options)), folder, how, keep=_inputs(source))


def _subject(path: Path | None, growth: str | None) -> Path | dict[str, float]:
    if (path is None) == (growth is None):
        raise InputError("this needs either a file or --growth", remedy="Give one of the two.")
    return path or dict(zip(("linf", "k", "t0"), parse_numbers(str(growth), "--growth", "LINF,K,T0"), strict=True))


def _inputs(source: Path | None) -> list[Path]:
    return [] if source is None else [source / "result.nc" if source.is_dir() else source]
