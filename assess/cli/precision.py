"""assess precision"""

from typing import Annotated

import typer

from assess.cli.common import Jobs, Json, NoReport, Output, Params, Seed, note
from assess.cli.output import hand_over, output_folder, subject


def precision(
    model: Annotated[str, typer.Argument(metavar="RESULT", help="The result of a fit.")],
    cv: Annotated[float | None, typer.Option(help="The highest CV of the last SSB. Default: today's.")] = None,
    advice_cv: Annotated[float | None, typer.Option(help="The highest CV of the advised catch.")] = None,
    length_cost: Annotated[float, typer.Option(help="The cost of measuring a fish, in any currency.")] = 1.0,
    age_cost: Annotated[float, typer.Option(help="The cost of ageing one.")] = 10.0,
    measured: Annotated[
        float | None, typer.Option(help="Fish measured in a recent year, where the data do not hold the counts.")
    ] = None,
    aged: Annotated[float | None, typer.Option(help="Fish aged in a recent year, likewise.")] = None,
    rule: Annotated[
        str | None,
        typer.Option(metavar="KIND:SETTINGS", help="What gives the advice, as in `assess project`. Default: FMSY."),
    ] = None,
    draws: Annotated[int, typer.Option("-n", "--draws", help="Draws of the data, which give their noise.")] = 400,
    params: Params = None,
    output: Output = None,
    seed: Seed = 0,
    jobs: Jobs = None,
    no_report: NoReport = False,
    json: Json = False,
) -> None:
    """Find how many fish must be measured and aged: precision against cost, and the cheapest design for a CV.

    Example: assess precision results/cod-fit --cv 0.1 --length-cost 0.5 --age-cost 8
    """
    import assess
    from assess.model.loading import locate

    folder = output_folder(output, locate(model)[1], "precision")
    result = assess.precision(
        **subject(model, params),
        cv=cv,
        advice_cv=advice_cv,
        length_cost=length_cost,
        age_cost=age_cost,
        measured=measured,
        aged=aged,
        rule=rule,
        draws=draws,
        seed=seed,
    )
    attributes, designs = result.dataset.attrs, result.tables()["designs"].to_dict("records")
    content = {key: designs[attributes[key] - 1] if attributes[key] else None for key in ("today", "cheapest")}
    note(attributes["assumptions"].splitlines())
    hand_over(result, folder, report=not no_report, jobs=jobs, json=content | {"designs": designs} if json else None)
