"""`assess growth ...`: growth curves from a table of fish, with no stock file."""

from pathlib import Path
from typing import Annotated, Any

import typer

from assess.cli import growth_tools
from assess.cli.common import STORE, Jobs, Scheduler, Seed
from assess.cli.growth_options import (
    BinWidth,
    By,
    Destination,
    Error,
    File,
    Fix,
    Variance,
    columns,
    design,
    gear,
    held,
    pairs,
    series,
    with_options,
)

app = typer.Typer(help="Estimate growth from a table of fish.", no_args_is_help=True, rich_markup_mode=None)


@app.command()
@with_options(reading=columns, limits=design, curve=gear, to=Destination)
def fit(
    file: File,
    *,
    reading: dict[str, Any],
    method: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="least-squares (the default, where it applies) or maximum-likelihood."),
    ] = None,
    error: Error = "normal",
    variance: Variance = None,
    fix: Fix = None,
    by: By = None,
    intervals: Annotated[
        str | None, typer.Option(metavar="KIND", help="profile (the default), normal or bootstrap.")
    ] = None,
    replicates: Annotated[
        int | None, typer.Option("--replicates", "-n", help="Bootstrap this many times. Default: 1000.")
    ] = None,
    cluster: Annotated[str | None, typer.Option(metavar="COL", help="Bootstrap whole hauls or trips.")] = None,
    limits: dict[str, Any],
    curve: Any,
    seed: Seed = 0,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    to: Destination,
) -> None:
    """Fit the von Bertalanffy curve, plain or corrected for size limits or selectivity.

    \b
    Examples:
      assess growth fit fish.csv --age age --length tl --where sex=M
      assess growth fit fish.csv --minimum 30 --intervals bootstrap -o growth
    """
    from assess import growth

    if intervals is None and (replicates is not None or cluster):
        intervals = "bootstrap"
    result = growth.fit(
        file,
        method=method,
        error=error,
        variance=variance,
        fixed=held(fix),
        selectivity=curve,
        by=by,
        intervals=intervals,
        replicates=1000 if replicates is None else replicates,
        cluster=cluster,
        seed=seed,
        jobs=jobs,
        scheduler=scheduler,
        store=None if to.output is None else to.output / STORE,
        **reading,
        **limits,
    )
    to.deliver(result)


@app.command()
@with_options(reading=columns, limits=design, to=Destination)
def sweep(
    file: File,
    *,
    reading: dict[str, Any],
    minima: Annotated[str | None, typer.Option(metavar="LIST", help="Lower cut-offs: 100,120 or 100:150:5.")] = None,
    maxima: Annotated[str | None, typer.Option(metavar="LIST", help="Upper cut-offs, likewise.")] = None,
    paired: Annotated[bool, typer.Option("--paired", help="Pair them in order, not in every combination.")] = False,
    error: Error = "normal",
    variance: Variance = None,
    fix: Fix = None,
    limits: dict[str, Any],
    to: Destination,
) -> None:
    """Repeat the truncated fit over a range of cut-offs (Schueller et al. 2014).

    \b
    Example:
      assess growth sweep fish.csv --minima 100:150:5 -o sweep
    """
    from assess.growth import sweep_limits

    cuts: dict[str, Any] = {
        "minima": series(minima, "--minima"),
        "maxima": series(maxima, "--maxima"),
        "paired": paired,
    }
    to.deliver(sweep_limits(file, error=error, variance=variance, fixed=held(fix), **cuts, **reading, **limits))


@app.command()
@with_options(reading=columns, curve=gear, limits=design, to=Destination)
def compare(
    file: File,
    *,
    reading: dict[str, Any],
    curve: Any,
    likelihood: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="One of L0 to L6. Repeatable. Default: all.")
    ] = None,
    t0: Annotated[float, typer.Option("--t0", help="The value at which L1 and L3 hold t0.")] = 0.0,
    error: Error = "normal",
    variance: Variance = "hockey-stick",
    limits: dict[str, Any],
    to: Destination,
) -> None:
    """Fit and compare the corrections L0 to L6 (Frater and Stefansson 2020).

    \b
    Examples:
      assess growth compare fish.csv --selectivity logistic:slope=0.1,l50=40
      assess growth compare fish.csv --assessment fitted --fleet spring
    """
    from assess.growth import compare_corrections

    model: dict[str, Any] = {"t0": t0, "error": error, "variance": variance}
    to.deliver(compare_corrections(file, selectivity=curve, likelihoods=likelihood, **model, **reading, **limits))


@app.command()
@with_options(reading=columns, to=Destination)
def taylor(
    file: File,
    *,
    reading: dict[str, Any],
    model: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="fabens, full, reduced, full-fishing or reduced-fishing. Default: all."),
    ] = None,
    variance: Variance = "fournier",
    dome: Annotated[bool, typer.Option("--dome", help="Let selectivity fall again for long fish.")] = False,
    bin_width: BinWidth = None,
    age_step: Annotated[float, typer.Option(help="Years between age classes.")] = 1.0,
    fix: Fix = None,
    profile: Annotated[bool, typer.Option("--profile", help="Give profile intervals, which take longer.")] = False,
    to: Destination,
) -> None:
    """Estimate growth, selectivity and mortality from one sample (Taylor, Walters and Martell 2005).

    \b
    Example:
      assess growth taylor fish.csv --fixed m=0.2 -o taylor
    """
    from assess.growth import fit_taylor

    table: dict[str, Any] = {"bin_width": bin_width, "age_step": age_step, "variance": variance}
    to.deliver(fit_taylor(file, models=model, dome=dome, fixed=held(fix), profile=profile, **table, **reading))


@app.command()
@with_options(reading=columns, to=Destination)
def catalano(
    file: File,
    *,
    reading: dict[str, Any],
    landings: Annotated[Path, typer.Option(metavar="FILE", help="A table of year and landings.")],
    fishery_lengths: Annotated[Path, typer.Option(metavar="FILE", help="A table of year, length and number.")],
    length_weight: Annotated[str, typer.Option(metavar="A,B", help="A fish weighs A L^B, in the landings' unit.")],
    equal_effort: Annotated[
        bool, typer.Option("--equal-effort", help="The survey's yearly numbers of fish follow abundance.")
    ] = False,
    survey_selectivity: Annotated[str, typer.Option(metavar="SHAPE", help="dome or logistic.")] = "dome",
    fishery_selectivity: Annotated[str, typer.Option(metavar="SHAPE", help="dome or logistic.")] = "dome",
    variance: Variance = "fournier",
    bin_width: BinWidth = None,
    tied_cohorts: Annotated[
        int | None, typer.Option(help="How many of the oldest cohorts get the mean recruitment.")
    ] = None,
    fix: Fix = None,
    to: Destination,
) -> None:
    """Estimate recruitment, M, growth and selectivity from several survey years (Catalano and Allen 2010).

    \b
    Example:
      assess growth catalano survey.csv --landings landings.csv \\
          --fishery-lengths lengths.csv --length-weight 1e-5,3 --fixed f0=0
    """
    from assess.growth import fit_catalano

    result = fit_catalano(
        file,
        landings=landings,
        fishery_lengths=fishery_lengths,
        length_weight=series(length_weight, "--length-weight"),
        equal_effort=equal_effort,
        survey_selectivity=survey_selectivity,
        fishery_selectivity=fishery_selectivity,
        variance=variance or "fournier",
        bin_width=bin_width,
        tied_cohorts=tied_cohorts,
        fixed=held(fix),
        **reading,
    )
    to.deliver(result)


@app.command()
@with_options(reading=columns, to=Destination)
def bayes(
    file: File,
    *,
    reading: dict[str, Any],
    by: By = None,
    variants: Annotated[bool, typer.Option("--variants", help="Fit every subset of --by, and choose by DIC.")] = False,
    prior: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=FORM",
            help="normal:mean=,sd=  log-normal:median=,sd=  gamma:shape=,rate=  or uniform:lower=,upper=. Repeatable.",
        ),
    ] = None,
    chains: Annotated[int, typer.Option(help="Chains to run.")] = 4,
    draws: Annotated[
        int | None, typer.Option(help="Draws to keep from each chain. Default: 1500, or 4500 if needed.")
    ] = None,
    tune: Annotated[int, typer.Option(help="Draws that tune each chain first.")] = 500,
    seed: Seed = 0,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    to: Destination,
) -> None:
    """Sample the Bayesian model by year or cohort, area and sex (Frater's thesis, Paper III).

    \b
    Examples:
      assess growth bayes fish.csv --by year --by sex -o bayes
      assess growth bayes fish.csv --by year --by cohort --by area --by sex --variants
      assess growth bayes cod.csv --prior linf=gamma:shape=22.61,rate=0.187
    """
    from assess.growth import fit_bayes

    sampling: dict[str, Any] = {"chains": chains, "draws": draws, "tune": tune, "seed": seed}
    priors = pairs(prior, "--prior")
    to.deliver(
        fit_bayes(file, by=by, variants=variants, priors=priors, jobs=jobs, scheduler=scheduler, **sampling, **reading)
    )


for command in (growth_tools.drivers, growth_tools.sample, growth_tools.block):
    app.command()(command)
