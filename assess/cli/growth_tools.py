"""The growth commands that fit nothing: drivers of growth, simulated samples, and blocks for a stock file."""

from dataclasses import fields
from pathlib import Path
from typing import Annotated, Any

import typer

from assess.cli.common import Json, Output, Seed, print_json, warn
from assess.cli.growth_options import Curve, Destination, Saved, number, pairs, with_options
from assess.errors import InputError, suggest


@with_options(to=Destination)
def drivers(
    result: Saved,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="Drivers by year, area or another of the groups.")],
    *,
    driver: Annotated[list[str], typer.Option(metavar="COL", help="A column of FILE to test. Repeatable.")],
    permutations: Annotated[int, typer.Option(help="Shuffles in each test.")] = 999,
    seed: Seed = 0,
    to: Destination,
) -> None:
    """Explain the groups' growth by drivers: redundancy analysis with permutation tests.

    \b
    Example:
      assess growth drivers bayes ocean.csv --driver temperature --driver capelin
    """
    from assess.growth import redundancy_analysis
    from assess.growth.summary import readable

    if to.output is not None and (to.output / "result.nc").exists():
        raise InputError("this folder holds a fit, which would be replaced", str(to.output), "Choose another with -o.")
    found = redundancy_analysis(result, file, driver, permutations=permutations, seed=seed)
    warn(found.warnings)
    if to.output is not None:
        from assess.growth.biplot import biplot
        from assess.growth.figures import png
        from assess.io.output import result_folder, write_csv, write_file

        with result_folder(to.output, keep=[file]) as new:
            for name in ("axes", "drivers", "parameters", "groups"):
                write_csv(getattr(found, name), new / f"redundancy_{name}.csv")
            if not to.no_report:
                write_file(new / "redundancy.png", png(biplot(found)))
    if to.json:
        print_json(found.to_dict())
        return
    print(f"The drivers explain {found.explained:.1%} of the variance ({found.adjusted:.1%} adjusted).")
    print(f"F = {found.f:.3g}, p = {found.p_value:.3g} from {permutations} permutations.")
    for table in (found.axes, found.drivers, found.parameters):
        print("\n" + readable(table.round(3)).to_string(index=False))


def sample(
    selectivity: Curve = None,
    setting: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="NAME=VALUE",
            help="linf, k, t0, recruits, mortality, sd_intercept, sd_plateau or sd_knee. Repeatable.",
        ),
    ] = None,
    ages: Annotated[tuple[int, int], typer.Option(metavar="FIRST LAST", help="The range of ages.")] = (1, 10),
    fraction: Annotated[float, typer.Option(help="The share of fully selected fish that are caught.")] = 1.0,
    longest: Annotated[float, typer.Option(help="Doming is measured from 0 to this length.")] = 200.0,
    seed: Seed = 0,
    output: Output = None,
    json: Json = False,
) -> None:
    """Simulate fish taken through a gear, and measure overlap and doming (Frater and Stefansson 2019).

    \b
    Example:
      assess growth sample --selectivity gamma:eta=5,beta=0.7,gamma=20 --set k=0.2 -o simulated
    """
    from assess.growth import Population
    from assess.io.output import Addition, add_files, csv_text

    values: dict[str, Any] = {name: number(value, "--set") for name, value in pairs(setting, "--set").items()}
    known = [field.name for field in fields(Population) if field.name != "ages"]
    for name in values.keys() - known:
        raise InputError(f"there is no setting '{name}'", "--set", suggest(name, known))
    population = Population(ages=ages, **values)
    fish = population.sample(selectivity, fraction=fraction, seed=seed)
    found = {"fish": len(fish), **population.measures(selectivity, longest=longest)}
    if output is not None:
        files = {"simulated_fish.csv": csv_text(fish.assign(origin="simulated")).encode()}
        add_files(output, files, Addition("export"))
    if json:
        print_json(found | {"population": vars(population)})
    else:
        print("\n".join(f"{name}: {value:.7g}" for name, value in found.items()))


def block(
    result: Saved,
    stock: Annotated[str, typer.Option(metavar="NAME", help="The stock's name in the stock file.")],
    fit: Annotated[str | None, typer.Option(metavar="NAME", help="Which of the fits, such as sex=F or L6.")] = None,
    priors: Annotated[bool, typer.Option("--priors", help="Write priors as well as start values.")] = False,
) -> None:
    """Print a saved fit as the growth block of a stock file.

    \b
    Example:
      assess growth block growth --stock cod --priors
    """
    from assess.growth import load_result

    saved = load_result(result)
    warn(saved.select(fit).warnings)
    if fit is None and len(saved.fits) > 1:
        warn([f"this is the fit '{saved.chosen}'. Choose another with --fit."], "Note")
    print(saved.stock_block(stock, fit=fit, priors=priors), end="")
