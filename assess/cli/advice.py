"""assess reference-points, and assess project"""

import re
from typing import Annotated, Any

import typer

from assess.cli.common import Jobs, Json, NoReport, Output, Params, Scheduler, Seed, note
from assess.cli.output import hand_over, output_folder, subject
from assess.cli.per_recruit import Level, Shares, by_name, growth_error, per_recruit
from assess.errors import InputError

Subject = Annotated[
    str,
    typer.Argument(metavar="MODEL", help="The result of a fit, a bootstrap or a sample, or any other model."),
]
Curve = Annotated[
    str | None,
    typer.Option(
        metavar="NAME",
        help="The stock-recruit curve to fit: beverton-holt, ricker, hockey-stick or constant. "
        "Default: the model's own, or else beverton-holt.",
    ),
]
RecruitYears = Annotated[str | None, typer.Option(metavar="FIRST-LAST", help="The years whose recruits are used.")]
RecentYears = Annotated[int, typer.Option(help="How many whole years give the recent F and the fleets' shares.")]
EstimationError = Annotated[
    bool, typer.Option(help="Carry the error of the estimate: from a fit's covariance, a bootstrap or a sample.")
]


def _span(text: str | None) -> tuple[int, int] | None:
    if text is None:
        return None
    if not (found := re.fullmatch(r"\s*(\d{1,9})\s*[-:,]\s*(\d{1,9})\s*", text)):
        raise InputError(f"'{text}' is not a span of years", "--recruit-years", "Write it as 2005-2020.")
    return int(found[1]), int(found[2])


def reference_points(
    model: Subject,
    params: Params = None,
    curve: Curve = None,
    recruit_years: RecruitYears = None,
    spr: Shares = None,
    recent_years: RecentYears = 3,
    first_capture: Annotated[bool, typer.Option(help="Also vary the length at first capture.")] = True,
    estimation_error: EstimationError = True,
    level: Level = 0.95,
    output: Output = None,
    seed: Seed = 0,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    no_report: NoReport = False,
    ices: Annotated[
        bool, typer.Option("--ices", help="Add Blim, Bpa, FMSY, its range and Fp05, from long stochastic runs.")
    ] = False,
    blim: Annotated[float | None, typer.Option(help="An agreed Blim for those, in the model's unit of weight.")] = None,
    json: Json = False,
) -> None:
    """Give MSY, per-recruit points and stock status; from a fit, with intervals. With -o, write the result.

    Example: assess reference-points cod
    """
    from assess import advice

    folder = output and output_folder(output, model, "reference-points")
    result = advice.reference_points(
        **subject(model, params),
        curve=curve,
        recruit_years=_span(recruit_years),
        spr=spr or (),
        recent_years=recent_years,
        first_capture=first_capture and folder is not None,
        ices=ices,
        b_lim=blim,
        estimation_error=estimation_error,
        level=level,
        seed=seed,
        jobs=jobs,
        scheduler=scheduler,
        progress=True,
    )
    attributes, points = result.dataset.attrs, by_name(result, "reference")
    content = {name: point.pop("value") for name, point in points.items()}
    content |= {key: attributes[key] for key in ("f_kind", "stock_recruit", "yield")} | {
        "fitted": bool(attributes["fitted"])
    }
    content |= {"points": by_name(result, "point")} | ({"intervals": points} if "level" in attributes else {})
    content |= {"ices": result.dataset["ices_value"].to_series().to_dict()} if "ices_value" in result.dataset else {}
    note(attributes["assumptions"].splitlines())
    hand_over(result, folder, report=not no_report, jobs=jobs, json=content if json else None)


def project(
    model: Subject,
    params: Params = None,
    f: Annotated[
        list[str] | None, typer.Option("--f", metavar="F", help="A fixed F: a number, or a point such as 0.8*f_msy.")
    ] = None,
    fbar: Annotated[list[float] | None, typer.Option(help="A fixed Fbar, over the stock file's f_ages.")] = None,
    catch: Annotated[list[str] | None, typer.Option(metavar="WEIGHT", help="A fixed yearly catch.")] = None,
    rule: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KIND:SETTINGS",
            help="ices:f=F,trigger=SSB[,limit=SSB,fbar=1]; share:share=0.2[,age=4,trigger=SSB,memory=0.5]; "
            "recent:MULTIPLE; 40-10:f=f_spr40; "
            "or FILE.py:FUNCTION. Add ,change=0.2 to limit the yearly change. Rules, Fs and catches may be repeated.",
        ),
    ] = None,
    years: Annotated[int, typer.Option(help="The years to project.")] = 10,
    draws: Annotated[int, typer.Option("-n", "--draws", help="The number of projections.")] = 1000,
    limit: Annotated[
        str | None, typer.Option(metavar="SSB", help="Risk is of SSB below this. Default: the lowest of the history.")
    ] = None,
    interim_catch: Annotated[
        float | None, typer.Option(help="The catch still to be taken before the year of the advice.")
    ] = None,
    status_quo: Annotated[
        bool, typer.Option("--status-quo", help="Fish an intermediate year at the recent F, before that of the advice.")
    ] = False,
    blim: Annotated[
        float | None, typer.Option(help="Blim, in the model's unit of weight. Risk is of SSB below it.")
    ] = None,
    bpa: Annotated[float | None, typer.Option(help="Bpa, likewise.")] = None,
    btrigger: Annotated[float | None, typer.Option(help="MSY Btrigger, likewise. It adds the MSY approach.")] = None,
    recruits: Annotated[
        str | None,
        typer.Option(
            metavar="resample|curve|process",
            help="Default: the model's random process, if it has one; or else resample those of the last ten years.",
        ),
    ] = None,
    curve: Curve = None,
    recruit_years: RecruitYears = None,
    recruit_sd: Annotated[
        float | None, typer.Option(help="The sd of log recruits about the curve. Default: as in the history.")
    ] = None,
    autocorrelation: Annotated[
        float | None, typer.Option(help="Of recruits. Default: 0 if resampled, and else as in the history.")
    ] = None,
    assessment_error: Annotated[float, typer.Option(help="The log sd of the stock as a rule sees it.")] = 0.0,
    assessment_bias: Annotated[float, typer.Option(help="0.1 means that it sees 10% too much.")] = 0.0,
    assessment_autocorrelation: Annotated[float, typer.Option(help="Of that error, between years.")] = 0.0,
    implementation_error: Annotated[float, typer.Option(help="The log sd of the catch about the advice.")] = 0.0,
    implementation_bias: Annotated[float, typer.Option(help="0.1 means that 10% too much is caught.")] = 0.0,
    max_f: Annotated[float | None, typer.Option(help="The highest F that the fleets can exert.")] = None,
    recent_years: RecentYears = 3,
    estimation_error: EstimationError = True,
    level: Level = 0.9,
    output: Output = None,
    seed: Seed = 0,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    no_report: NoReport = False,
    json: Json = False,
) -> None:
    """Project the stock, and give catch options for next year.

    With no options: ten years at the mean F of the last three whole years, with recent recruits resampled.

    Example: assess project cod --f f_msy --rule ices:f=0.3,trigger=b_msy --recruits curve
    """
    from assess import advice
    from assess.advice.rule_text import quantity
    from assess.model.loading import locate

    folder = output_folder(output, locate(model)[1], "project")
    rules: list[Any] = [advice.FixedF(quantity(text)) for text in f or ()]
    rules += [advice.FixedFbar(value) for value in fbar or ()]
    rules += [advice.FixedCatch(quantity(text)) for text in catch or ()]
    result = advice.project(
        **subject(model, params),
        rules=[*rules, *(rule or ())],
        years=years,
        draws=draws,
        limit=None if limit is None else quantity(limit),
        interim_catch=interim_catch,
        status_quo=status_quo,
        b_lim=blim,
        b_pa=bpa,
        b_trigger=btrigger,
        recruits=recruits,
        curve=curve,
        recruit_years=_span(recruit_years),
        recruit_sd=recruit_sd,
        autocorrelation=autocorrelation,
        assessment_error=assessment_error,
        assessment_bias=assessment_bias,
        assessment_autocorrelation=assessment_autocorrelation,
        implementation_error=implementation_error,
        implementation_bias=implementation_bias,
        max_f=max_f,
        recent_years=recent_years,
        estimation_error=estimation_error,
        level=level,
        seed=seed,
        jobs=jobs,
        scheduler=scheduler,
        progress=True,
    )
    note(result.dataset.attrs["assumptions"].splitlines())
    hand_over(result, folder, report=not no_report, jobs=jobs, json=_projection_json(result) if json else None)


def _projection_json(result: Any) -> dict[str, Any]:
    """The first rule at the top, and all of them under `rules`."""
    dataset, rules = result.dataset, {}
    for name in dataset["rule"].values.tolist():
        one = dataset.sel(rule=name)
        rules[name] = {
            measure.replace("_", ""): {
                end: one.get(f"future_{measure}_{end}", one["future_risk"] * float("nan")).values
                for end in ("lower", "median", "upper")
            }
            for measure in ("ssb", "biomass", "recruits", "catch", "f", "f_bar", "landings", "discards")
            if measure == "f_bar" or f"future_{measure}_median" in one
        } | {"risk": one["future_risk"].values, "shortfall": one["projected_shortfall"].mean("draw").values}
    return {
        "years": dataset["future_year"].values,
        **next(iter(rules.values())),
        **{key: dataset.attrs[key] for key in ("f_kind", "limit", "level", "advice_year", "recruitment")},
        "fitted": bool(dataset.attrs["fitted"]),
        "draws": dataset.sizes["draw"],
        "sources_of_error": dataset.attrs["sources_of_error"].splitlines(),
        "catch_options": by_name(result, "option"),
        "rules": rules,
    }


COMMANDS = (reference_points, project, per_recruit, growth_error)
