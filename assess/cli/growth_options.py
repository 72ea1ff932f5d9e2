"""Options and output that the growth commands share."""

import inspect
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from assess.cli.common import NOT_CONVERGED, Json, NoReport, Output, print_json, warn
from assess.errors import InputError

if TYPE_CHECKING:
    from assess.growth import GrowthResult

File = Annotated[Path, typer.Argument(metavar="FILE", help="A table of fish: text, or a workbook.")]
Saved = Annotated[Path, typer.Argument(metavar="RESULT", help="A folder that a growth command wrote.")]
Error = Annotated[str, typer.Option("--error", metavar="NAME", help="normal or log-normal.")]
Variance = Annotated[
    str | None,
    typer.Option("--variance", metavar="NAME", help="constant, cv, proportional, hockey-stick, ricker or fournier."),
]
Fix = Annotated[list[str] | None, typer.Option("--fixed", metavar="NAME=VALUE", help="Hold a parameter. Repeatable.")]
By = Annotated[
    list[str] | None,
    typer.Option("--by", metavar="COL", help="Fit each group: a column, or cohort (year less age). Repeatable."),
]
BinWidth = Annotated[float | None, typer.Option("--bin-width", help="Of length bins. Default: about 45 bins.")]
Curve = Annotated[
    str | None,
    typer.Option(
        "--selectivity",
        metavar="CURVE",
        help="logistic:slope=S,l50=L, gamma:eta=E,beta=B,gamma=G, or a file with the columns length and selectivity.",
    ),
]


def with_options(**groups: Callable[..., Any]) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Replace a command's named parameters by the options of a function each, and pass it what that returns."""

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        options = {name: inspect.signature(group).parameters for name, group in groups.items()}

        @wraps(command)
        def expanded(**given: Any) -> None:
            built = {name: groups[name](**{key: given.pop(key) for key in keys}) for name, keys in options.items()}
            command(**given, **built)

        parameters = [
            option.replace(kind=inspect.Parameter.KEYWORD_ONLY)
            for name, own in inspect.signature(command).parameters.items()
            for option in (options[name].values() if name in options else [own])
        ]
        expanded.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        expanded.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return expanded

    return decorate


def columns(
    age: Annotated[str, typer.Option(metavar="COL", help="The column of ages, in years.")] = "age",
    length: Annotated[str, typer.Option(metavar="COL", help="The column of lengths, in any one unit.")] = "length",
    where: Annotated[
        list[str] | None,
        typer.Option(metavar="COL=VALUE", help="Keep these rows; also != < <= > >=. Repeatable."),
    ] = None,
    counts: Annotated[str | None, typer.Option(metavar="COL", help="How many measured fish each row is.")] = None,
    month: Annotated[str | None, typer.Option(metavar="COL", help="Month of capture, for fractional ages.")] = None,
    birth_month: Annotated[int, typer.Option(help="The month in which fish turn a year older.")] = 1,
    year: Annotated[str, typer.Option(metavar="COL", help="Year of capture, where one is needed.")] = "year",
    missing: Annotated[list[str] | None, typer.Option(metavar="CODE", help="A code for missing, such as -9.")] = None,
    decimal: Annotated[str | None, typer.Option(metavar="MARK", help="The decimal mark, if ambiguous.")] = None,
    sheet: Annotated[str | None, typer.Option(metavar="NAME", help="The sheet of a workbook.")] = None,
) -> dict[str, Any]:
    table = {"missing": missing or (), "decimal": decimal, "sheet": sheet}
    timing = {"month": month, "birth_month": birth_month, "year": year}
    return {"age": age, "length": length, "where": where, "counts": counts, "table": table, **timing}


def design(
    weights: Annotated[str | None, typer.Option(metavar="COL", help="Record weights, such as catch numbers.")] = None,
    minimum: Annotated[
        list[str] | None,
        typer.Option(metavar="LIMIT", help="The minimum size: a length, a column, or SOURCE=LENGTH (repeatable)."),
    ] = None,
    maximum: Annotated[list[str] | None, typer.Option(metavar="LIMIT", help="The maximum size, likewise.")] = None,
    source: Annotated[str | None, typer.Option(metavar="COL", help="The column that holds each SOURCE.")] = None,
    split_age: Annotated[
        float | None, typer.Option(help="Apply the minimum only below this age, and the maximum only from it on.")
    ] = None,
    drop_outside: Annotated[bool, typer.Option("--drop-outside", help="Leave out fish beyond the limits.")] = False,
) -> dict[str, Any]:
    limits = {"minimum": _limit(minimum, "--minimum"), "maximum": _limit(maximum, "--maximum")}
    return {"weights": weights, **limits, "source": source, "split_age": split_age, "drop_outside": drop_outside}


def gear(
    selectivity: Curve = None,
    assessment: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Take the selectivity from this fitted assessment.")
    ] = None,
    fleet: Annotated[str | None, typer.Option(metavar="NAME", help="The assessment's fleet.")] = None,
    stock: Annotated[str | None, typer.Option(metavar="NAME", help="The assessment's stock.")] = None,
    selectivity_year: Annotated[int | None, typer.Option(metavar="YEAR", help="The assessment's year.")] = None,
) -> Any:
    if assessment is None:
        if fleet or stock or selectivity_year is not None:
            raise InputError("a fleet, stock or year is named, but no assessment", remedy="Add --assessment DIR.")
        return selectivity
    if selectivity is not None:
        raise InputError("two selectivities are given", remedy="Give --selectivity or --assessment.")
    from assess.growth import assessment_selectivity

    return assessment_selectivity(assessment, fleet=fleet, stock=stock, year=selectivity_year)


@dataclass(frozen=True)
class Destination:
    output: Output = None
    no_report: NoReport = False
    json: Json = False

    def __post_init__(self) -> None:
        if self.output is not None:
            from assess.io.output import check_output

            page = [] if self.no_report else ["growth.png", "report.html"]
            check_output(self.output, ["result.nc", "estimates.csv", "fits.csv", *page])

    def deliver(self, result: "GrowthResult") -> None:
        from assess.growth.summary import summary

        warn(result.warnings)
        if self.output is not None:
            result.save(self.output, report=not self.no_report)
        if self.json:
            print_json(result.to_dict())
        else:
            print(summary(result))
        if not result.converged:
            raise typer.Exit(NOT_CONVERGED)


def pairs(texts: list[str] | None, flag: str) -> dict[str, str]:
    found: dict[str, str] = {}
    for text in texts or []:
        name, equals, value = (part.strip() for part in text.partition("="))
        if not (name and equals and value):
            raise InputError(f"'{text}' is not NAME=VALUE", flag)
        if name in found:
            raise InputError(f"{name} is given twice", flag, "Give it once.")
        found[name] = value
    return found


def number(text: str, flag: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"'{text}' is not a number", flag, "Write it with a decimal point, such as 0.5.")
    return value


def held(texts: list[str] | None) -> dict[str, float]:
    return {name.lower(): number(value, "--fixed") for name, value in pairs(texts, "--fixed").items()}


def series(text: str | None, flag: str) -> list[float]:
    """The numbers in ``100,110,125`` or ``100:150:5``."""
    if text is None or ":" not in text:
        return [number(part, flag) for part in text.split(",")] if text else []
    numbers = [number(part, flag) for part in text.split(":")]
    if len(numbers) != 3 or numbers[2] == 0 or not 0 <= (steps := (numbers[1] - numbers[0]) / numbers[2]) <= 1000:
        raise InputError(f"'{text}' is not FIRST:LAST:STEP with at most 1000 steps", flag, "Write it like 100:150:5.")
    return [numbers[0] + index * numbers[2] for index in range(int(steps + 1e-9) + 1)]


def _limit(texts: list[str] | None, flag: str) -> float | str | dict[str, float] | None:
    if not texts:
        return None
    if len(texts) > 1 or "=" in texts[0]:
        return {name: number(value, flag) for name, value in pairs(texts, flag).items()}
    try:
        return float(texts[0])
    except ValueError:
        return texts[0]
