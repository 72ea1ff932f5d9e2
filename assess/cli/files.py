"""Commands that write, check or run a model: draft, init, convert, check, simulate, aggregate and schema."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

import assess
from assess.cli.common import (
    ModelArgument,
    Printed,
    Reported,
    Written,
    default_folder,
    deliver,
    loaded,
    note,
    output_folder,
    print_json,
    warn,
)
from assess.options import Changed, InitOptions, OfForeignModel, OfModel
from assess.workflows.drafting.options import DraftOptions


def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A new or empty folder.")],
    options: InitOptions,
    how: Printed,
) -> None:
    """Copy the example assessment, to be edited.

    Example: assess init my-stock
    """
    assess.init(folder, **vars(options))
    advice = {
        "studies": f"Run `assess study {folder / 'studies' / 'how-many-ages.toml'} --dry-run`.",
        "lingcod": f"{folder / 'README.md'} says how to get the data and draft the stock file.",
        "sam": f"Run `Rscript {folder / 'write_sam_fit.R'} model.RData my-fit`, then `assess check my-fit`.",
        "mse": f"Run `assess mse {folder / 'mse' / 'capelin.toml'}`.",
        "futures": f"Run `assess project {folder / 'cod'} --scenarios {folder / 'futures' / 'cod.toml'}`.",
    }
    usual = f"Edit {folder / 'model.toml'}, then run `assess check {folder}` and `assess fit {folder}`."
    if how.json:
        print_json({"folder": folder})
    else:
        print(f"Written to {folder}. {advice.get(options.example, usual)}")


def convert(model: ModelArgument, options: OfForeignModel, how: Written) -> None:
    """Write a Gadget 2 or Stock Synthesis model, Lowestoft files or a result's model as a stock file.

    Example: assess convert gadget-cod --params gadget-cod/params.final -o cod
    """
    found = loaded(model, options.params, options.state_space)
    folder = output_folder(how.output, found.name, "converted")
    assess.convert(found, folder)
    if how.json:
        print_json({"model": folder / "model.toml", "warnings": found.warnings, "notes": found.notes})
    else:
        print(f"Written to {folder / 'model.toml'}")


def check(model: ModelArgument, options: OfModel, how: Printed) -> None:
    """Validate a model, and summarise it, its files and its free parameters.

    Example: assess check my-stock
    """
    from assess.model.model import Model
    from assess.model.overview import Overview
    from assess.results.tables import as_text

    def points(own: Model) -> dict[str, float]:
        from assess.advice.reference import points_for_bridge

        return points_for_bridge(own)

    overview = Overview(assess.load(model, **vars(options)), model, points)
    warn(overview.texts("warning"))
    warn(overview.texts("note"), "Note")
    if how.json:
        print_json(overview.content())
    else:
        print(as_text(overview.parts()))


def aggregate(model: ModelArgument, options: Changed, how: Written) -> None:
    """Write the indices and compositions that a model builds from hauls, one CSV file for each component.

    Example: assess aggregate my-stock -o tables
    """
    from assess.io.output import check_output, result_folder, safe_name, write_csv
    from assess.model.loading import read_specification
    from assess.spec.account import remarks

    spec = read_specification(model, changes=options.changes)
    notes, warnings = remarks(account for hauls in spec.surveys.values() for account in hauls.accounts)
    notes, warnings = [*spec.notes, *notes], [*spec.warnings, *warnings]
    warn(warnings)
    note(notes)
    tables = {f"{safe_name(name)}.csv": table for name, table in assess.aggregate(assess.Model(spec)).items()}
    folder = how.output or default_folder(spec.name, "tables")
    check_output(folder, tables, keep=spec.files)
    with result_folder(folder, keep=spec.files) as staging:
        for name, table in tables.items():
            write_csv(table, staging / name)
    if how.json:
        print_json({"files": [folder / name for name in tables], "warnings": warnings, "notes": notes})
    else:
        print(f"{len(tables)} tables written to {folder}")


def schema() -> None:
    """Print the JSON Schema of stock files, for an editor.

    Example: assess schema > stock.schema.json
    """
    print_json(assess.schema())


def simulate(model: ModelArgument, options: OfModel, how: Reported) -> None:
    """Run a model forward and score its data. With -o, also write the result.

    Example: assess simulate cod -o results/cod
    """
    found = loaded(model, options.params)
    if how.output is None:
        from assess.model.overview import quick_summary
        from assess.results.tables import as_text

        parts, content = quick_summary(found)
        print_json(content) if how.json else print(as_text(parts))
    else:
        from assess.model.result import Result

        folder = output_folder(how.output, found.name, "simulation")
        deliver(Result(found.simulate(), found), folder, how)


def draft(
    tables: Annotated[
        Path, typer.Argument(metavar="TABLES", help="A folder of tables or DATRAS files, or a workbook.")
    ],
    options: DraftOptions,
    how: Printed,
) -> None:
    """Draft a stock file from hauls, fish, landings, strata, indices and compositions.

    Example: assess draft my-tables --mortality 0.2 --maturity-length 60 -o my-stock
    """
    folder = Path(options.output or default_folder(tables.resolve().stem, "draft"))
    model = assess.draft(tables, **vars(replace(options, output=folder)))
    warn(model.warnings)
    note(model.notes)
    if how.json:
        content = {"model": folder / "model.toml", "tables": model.tables, "structures": model.structures}
        print_json(content | {"free": model.free, "warnings": model.warnings, "notes": model.notes})
    else:
        print(f"{model.summary()}\nWritten to {folder / 'model.toml'}. Read it, then run `assess fit {folder}`.")
