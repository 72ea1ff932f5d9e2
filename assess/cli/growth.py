"""`assess growth ...`: growth curves from a table of fish, with no stock file."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from assess import growth
from assess.cli.common import STORE, Reported, Written, deliver, print_json, warn
from assess.errors import check_name
from assess.growth.options import (
    BayesOptions,
    CatalanoOptions,
    CorrectionOptions,
    GearOptions,
    GrowthFitOptions,
    PermutationOptions,
    SweepOptions,
    TaylorOptions,
    parse_values,
)
from assess.options import Options, Seeded, option

if TYPE_CHECKING:
    from collections.abc import Callable

    from assess.growth.result import ResultOfFish

FishFile = Annotated[Path, typer.Argument(metavar="FILE", help="A table of fish: text, or a workbook.")]
SavedFit = Annotated[Path, typer.Argument(metavar="RESULT", help="A folder that a growth command wrote.")]


def _deliver(result: ResultOfFish, how: Reported) -> None:
    """A growth result writes its own report, which needs none of the libraries of a model's."""
    report = None if how.no_report else result.write_report
    deliver(result, how.output, replace(how, no_report=True), keep=result.inputs, also=report)


def _estimate(estimator: Callable[..., ResultOfFish], file: Path, options: Options, how: Reported) -> None:
    if how.output is not None:
        report = [] if how.no_report else ["growth.png", "report.html"]
        growth.GrowthResult.check_folder(how.output, ["result.nc", "estimates.csv", "fits.csv", *report])
    _deliver(estimator(file, **vars(options)), how)


def fit(context: typer.Context, file: FishFile, options: GrowthFitOptions, how: Reported) -> None:
    """Fit the von Bertalanffy curve, plain or corrected for size limits or selectivity.

    \b
    Examples:
      assess growth fit fish.csv --age age --length tl --where sex=M
      assess growth fit fish.csv --minimum 30 --intervals bootstrap -o growth
    """
    source = context.get_parameter_source("replicates")
    if options.intervals is None and (options.cluster or (source and source.name == "COMMANDLINE")):
        options = replace(options, intervals="bootstrap")
    _estimate(growth.fit, file, replace(options, store=how.output and how.output / STORE), how)


def sweep(file: FishFile, options: SweepOptions, how: Reported) -> None:
    """Repeat the truncated fit over a range of cut-offs (Schueller et al. 2014).

    \b
    Example:
      assess growth sweep fish.csv --minima 100:150:5 -o sweep
    """
    _estimate(growth.sweep_limits, file, options, how)


def compare(file: FishFile, options: CorrectionOptions, how: Reported) -> None:
    """Fit and compare the corrections L0 to L6 (Frater and Stefansson 2020).

    \b
    Examples:
      assess growth compare fish.csv --selectivity logistic:slope=0.1,l50=40
      assess growth compare fish.csv --assessment fitted --fleet spring
    """
    _estimate(growth.compare_corrections, file, options, how)


def taylor(file: FishFile, options: TaylorOptions, how: Reported) -> None:
    """Estimate growth, selectivity and mortality from one sample (Taylor, Walters and Martell 2005).

    \b
    Example:
      assess growth taylor fish.csv --fixed m=0.2 -o taylor
    """
    _estimate(growth.fit_taylor, file, options, how)


def catalano(file: FishFile, options: CatalanoOptions, how: Reported) -> None:
    """Estimate recruitment, M, growth and selectivity from several survey years (Catalano and Allen 2010).

    \b
    Example:
      assess growth catalano survey.csv --landings landings.csv \\
          --fishery-lengths lengths.csv --length-weight 1e-5,3 --fixed f0=0
    """
    _estimate(growth.fit_catalano, file, options, how)


def bayes(file: FishFile, options: BayesOptions, how: Reported) -> None:
    """Sample the Bayesian model by year or cohort, area and sex (Frater's thesis, Paper III).

    \b
    Examples:
      assess growth bayes fish.csv --by year --by sex -o bayes
      assess growth bayes fish.csv --by year --by cohort --by area --by sex --variants
      assess growth bayes cod.csv --prior linf=gamma:shape=22.61,rate=0.187
    """
    _estimate(growth.fit_bayes, file, options, how)


def drivers(
    result: SavedFit,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="Drivers by year, area or another of the groups.")],
    driver: Annotated[list[str], typer.Option(metavar="COL", help="A column of FILE to test. Repeatable.")],
    options: PermutationOptions,
    how: Reported,
) -> None:
    """Explain the groups' growth by drivers: redundancy analysis with permutation tests.

    \b
    Example:
      assess growth drivers bayes ocean.csv --driver temperature --driver capelin
    """
    from assess.growth.redundancy import Redundancy

    if how.output is not None:
        Redundancy.check_folder(how.output)
    _deliver(growth.redundancy_analysis(result, file, driver, **vars(options)), how)


@dataclass(frozen=True, kw_only=True)
class FishSampleOptions(GearOptions, Seeded):
    settings: dict[str, float] | None = option(
        None,
        "linf, k, t0, recruits, mortality, sd_intercept, sd_plateau or sd_knee. Repeatable.",
        flags=["--set"],
        metavar="NAME=VALUE",
        parse=partial(parse_values, flag="--set"),
        repeated=True,
    )
    fraction: float = option(1.0, "The share of fully selected fish that are caught.")
    longest: float = option(200.0, "Doming is measured from 0 to this length.")


def sample(
    options: FishSampleOptions,
    how: Written,
    ages: Annotated[tuple[int, int], typer.Option(metavar="FIRST LAST", help="The range of ages.")] = (1, 10),
) -> None:
    """Simulate fish taken through a gear, and measure overlap and doming (Frater and Stefansson 2019).

    \b
    Example:
      assess growth sample --selectivity gamma:eta=5,beta=0.7,gamma=20 --set k=0.2 -o simulated
    """
    from assess.io.output import Addition, add_files, csv_text
    from assess.results.units import short

    settings, known = options.settings or {}, [own.name for own in fields(growth.Population) if own.name != "ages"]
    for name in settings:
        check_name("setting", name, known, "--set")
    population = growth.Population(ages=ages, **settings)
    fish = population.sample(options.selectivity, fraction=options.fraction, seed=options.seed)
    found = {"fish": len(fish), **population.measures(options.selectivity, longest=options.longest)}
    if how.output is not None:
        files = {"simulated_fish.csv": csv_text(fish.assign(origin="simulated")).encode()}
        add_files(how.output, files, Addition("export"))
    if how.json:
        print_json(found | {"population": vars(population)})
    else:
        print("\n".join(f"{name}: {short(value, 7)}" for name, value in found.items()))


def block(
    result: SavedFit,
    stock: Annotated[str, typer.Option(metavar="NAME", help="The stock's name in the stock file.")],
    fit: Annotated[str | None, typer.Option(metavar="NAME", help="Which of the fits, such as sex=F or L6.")] = None,
    priors: Annotated[bool, typer.Option("--priors", help="Write priors as well as start values.")] = False,
) -> None:
    """Print a saved fit as the growth block of a stock file.

    \b
    Example:
      assess growth block growth --stock cod --priors
    """
    saved = growth.load_result(result)
    warn(saved.select(fit).warnings)
    if fit is None and len(saved.fits) > 1:
        warn([f"this is the fit '{saved.chosen}'. Choose another with --fit."], "Note")
    print(saved.stock_block(stock, fit=fit, priors=priors), end="")


COMMANDS = (fit, sweep, compare, taylor, catalano, bayes, drivers, sample, block)
