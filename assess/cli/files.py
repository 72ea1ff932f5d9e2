"""Commands that write a model's input: init, convert, aggregate and schema."""

from pathlib import Path
from typing import Annotated

import typer

from assess.cli.common import CHANGES, Json, ModelArgument, Output, Params, note, print_json, warn
from assess.cli.output import default_folder, loaded, output_folder


def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A new or empty folder.")],
    example: Annotated[
        str, typer.Option(help="Which example: cod, north-sea-cod, pacific-hake, ecosystem, lingcod or studies.")
    ] = "cod",
) -> None:
    """Copy the example assessment, to be edited.

    Example: assess init my-stock
    """
    from assess.model import exports

    exports.init(folder, example)
    if example == "studies":
        return print(f"Written to {folder}. Run `assess study {folder / 'studies' / 'how-many-ages.toml'} --dry-run`.")
    print(
        f"Written to {folder}. Edit {folder / 'model.toml'}, "
        f"then run `assess check {folder}` and `assess fit {folder}`."
    )


def convert(
    model: ModelArgument,
    output: Output = None,
    params: Params = None,
    state_space: Annotated[
        bool | None,
        typer.Option(
            "--state-space/--separable",
            help="For Lowestoft files: SAM's model, or a separable one. Default: SAM's, if its model.cfg is there.",
        ),
    ] = None,
    json: Json = False,
) -> None:
    """Write a Gadget 2 or Stock Synthesis model, Lowestoft files or a result's model as a stock file.

    Example: assess convert gadget-cod --params gadget-cod/params.final -o cod
    """
    from assess.model import exports

    found = loaded(model, params, state_space)
    folder = output_folder(output, found.name, "converted")
    exports.convert(found, folder)
    if json:
        print_json({"model": str(folder / "model.toml"), "warnings": found.warnings, "notes": found.notes})
    else:
        print(f"Written to {folder / 'model.toml'}")


def aggregate(model: ModelArgument, output: Output = None) -> None:
    """Write the indices and compositions that a model builds from hauls, one CSV file for each component.

    Example: assess aggregate my-stock -o tables
    """
    from assess.io.output import check_output, result_folder, safe_name, write_csv
    from assess.model import exports
    from assess.model.loading import read_specification
    from assess.model.model import Model
    from assess.spec.account import remarks

    spec = read_specification(model, changes=CHANGES.get(None))
    notes, warnings = remarks(own for hauls in spec.surveys.values() for own in hauls.accounts)
    warn([*spec.warnings, *warnings])
    note([*spec.notes, *notes])
    tables = {f"{safe_name(name)}.csv": table for name, table in exports.aggregate(Model(spec)).items()}
    folder = output or default_folder(spec.name, "tables")
    check_output(folder, tables, keep=spec.files)
    with result_folder(folder, keep=spec.files) as staging:
        for name, table in tables.items():
            write_csv(table, staging / name)
    print(f"{len(tables)} tables written to {folder}")


def schema() -> None:
    """Print the JSON Schema of stock files, for an editor.

    Example: assess schema > stock.schema.json
    """
    from assess.model import exports

    print_json(exports.schema())
