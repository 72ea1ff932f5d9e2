"""assess per-recruit, and assess growth-error"""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from assess.cli.common import Json, NoReport, Output, Seed
from assess.cli.growth_options import with_options
from assess.cli.output import hand_over, output_folder
from assess.errors import InputError

if TYPE_CHECKING:
    from assess.model.result import Result

Shares = Annotated[
    list[float] | None,
    typer.Option("--spr", metavar="SHARE", help="Also give F at this share of the unfished spawners. May be repeated."),
]
Level = Annotated[float, typer.Option(help="The coverage of the intervals.")]
Mortality = Annotated[float | None, typer.Option("--mortality", metavar="M", help="Natural mortality, per year.")]


def _numbers(text: str, option: str, names: str) -> list[float]:
    try:
        numbers = [float(part) for part in text.split(",")]
    except ValueError:
        numbers = []
    if len(numbers) != names.count(",") + 1:
        raise InputError(f"'{text}' cannot be read", option, f"Give the numbers {names}.")
    return numbers


@dataclass
class Cohort:
    """The options that turn a growth curve into a cohort."""

    growth: Annotated[str | None, typer.Option(metavar="LINF,K,T0", help="A growth curve, in place of a fit.")] = None
    fit: Annotated[str | None, typer.Option(metavar="NAME", help="Which fit, if the result has several.")] = None
    capture_age: Annotated[float | None, typer.Option(help="The age at first capture.")] = None
    capture_length: Annotated[float | None, typer.Option(help="Or the length at first capture.")] = None
    maturity_age: Annotated[float | None, typer.Option(help="The age at maturity.")] = None
    maturity_length: Annotated[float | None, typer.Option(help="Or the length at maturity.")] = None
    recruit_age: Annotated[float | None, typer.Option(help="The age of a recruit. Default: 0.")] = None
    max_age: Annotated[float | None, typer.Option(help="The age at which all fish die. Default: none.")] = None
    length_weight: Annotated[str | None, typer.Option(metavar="A,B", help="Weight is A x length^B. Default: 1,3.")] = (
        None
    )

    def source(self, path: Path | None) -> Any:
        if (path is None) == (self.growth is None):
            raise InputError("this needs either a file or --growth", remedy="Give one of the two.")
        return path or dict(zip(("linf", "k", "t0"), _numbers(str(self.growth), "--growth", "LINF,K,T0"), strict=True))

    def settings(self) -> dict[str, Any]:
        given = {name: value for name, value in vars(self).items() if value is not None and name != "growth"}
        if self.length_weight:
            given["length_weight"] = tuple(_numbers(self.length_weight, "--length-weight", "A,B"))
        return given


def by_name(result: "Result", axis: str) -> dict[str, dict[str, Any]]:
    """For each name on an axis, the variables that have only that axis."""
    dataset = result.dataset
    columns = {str(name): item.values for name, item in dataset.data_vars.items() if item.dims == (axis,)}
    return {
        name: {key.removeprefix(f"{axis}_"): values[row] for key, values in columns.items()}
        for row, name in enumerate(dataset[axis].values.tolist())
    }


@with_options(cohort=Cohort)
def per_recruit(
    source: Annotated[
        Path | None,
        typer.Argument(
            metavar="[TABLE|FIT]", help="A table of age, weight, selectivity and maturity, or a growth fit."
        ),
    ] = None,
    *,
    mortality: Mortality = None,
    spr: Shares = None,
    plus_group: Annotated[bool, typer.Option(help="Whether a table's last age is a plus group.")] = True,
    spawning_time: Annotated[float, typer.Option(help="For a table: the share of the year before spawning.")] = 0.0,
    cohort: Cohort,
    output: Output = None,
    no_report: NoReport = False,
    json: Json = False,
) -> None:
    """Give yield and spawners per recruit from a table at age or a growth curve. With -o, write the result.

    Example: assess per-recruit --growth 125,0.15,-0.35 --mortality 0.2 --capture-age 3 --maturity-age 5
    """
    from assess import advice

    folder = output and output_folder(output, "", "per-recruit")
    result = advice.per_recruit(
        cohort.source(source),
        mortality=mortality,
        spr=spr or (),
        plus_group=plus_group,
        spawning_time=spawning_time,
        **cohort.settings(),
    )
    points = by_name(result, "point")
    content = {name: point["f"] for name, point in points.items() if name != "unfished"} | {"points": points}
    hand_over(result, folder, report=not no_report, json=content if json else None, keep=_inputs(source))


@with_options(cohort=Cohort)
def growth_error(
    source: Annotated[Path | None, typer.Argument(metavar="[FIT]", help="The folder of a growth fit.")] = None,
    *,
    mortality: Mortality = None,
    cohort: Cohort,
    draws: Annotated[int, typer.Option("-n", "--draws", help="The number of draws.")] = 1000,
    distribution: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="normal, log-normal, student, uniform, or draws: the fit's bootstrap or posterior, the default "
            "if it has one.",
        ),
    ] = None,
    se: Annotated[str | None, typer.Option(metavar="LINF,K,T0", help="Standard errors, in place of a fit's.")] = None,
    correlations: Annotated[
        str | None, typer.Option(metavar="R,R,R", help="With --se: of Linf and k, of Linf and t0, and of k and t0.")
    ] = None,
    ageing_scale: Annotated[float, typer.Option(help="Ages are read as this x the true age.")] = 1.0,
    ageing_shift: Annotated[float, typer.Option(help="And this many years too old.")] = 0.0,
    spr: Shares = None,
    level: Level = 0.95,
    output: Output = None,
    seed: Seed = 0,
    no_report: NoReport = False,
    json: Json = False,
) -> None:
    """Carry the error of a growth curve into F0.1 and the spawner-based points. With -o, write the result.

    Example: assess growth-error --growth 125,0.15,-0.35 --se 5,0.01,0.1 --mortality 0.2 --capture-age 3
    """
    import numpy as np

    from assess import advice

    folder, covariance = output and output_folder(output, "", "growth-error"), None
    if correlations and not se:
        raise InputError("correlations need standard errors", remedy="Add --se.")
    if se:
        errors, (a, b, c) = (
            _numbers(se, "--se", "LINF,K,T0"),
            _numbers(correlations or "0,0,0", "--correlations", "R,R,R"),
        )
        if min(errors) < 0:
            raise InputError("a standard error is negative", "--se", "Give 0 or more.")
        covariance = np.outer(errors, errors) * np.array([[1, a, b], [a, 1, c], [b, c, 1]])
    result = advice.growth_error(
        cohort.source(source),
        mortality=mortality,  # type: ignore[arg-type]
        draws=draws,
        distribution=distribution,
        covariance=covariance,
        ageing_scale=ageing_scale,
        ageing_shift=ageing_shift,
        spr=spr or (),
        level=level,
        seed=seed,
        **cohort.settings(),
    )
    counts = {"draws": result.dataset.sizes["draw"], "impossible": result.dataset.attrs["impossible"]}
    content = counts | by_name(result, "quantity")
    hand_over(result, folder, report=not no_report, json=content if json else None, keep=_inputs(source))


def _inputs(source: Path | None) -> list[Path]:
    return [] if source is None else [source / "result.nc" if source.is_dir() else source]
