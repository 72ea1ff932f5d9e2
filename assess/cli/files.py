"""Commands that write or check a model's input: init, convert, check, aggregate and schema."""

from collections import Counter
from pathlib import Path
from typing import Annotated, Any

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
    from assess.model import files

    files.init(folder, example)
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
    from assess.model import files

    found = loaded(model, params, state_space)
    folder = output_folder(output, found.name, "converted")
    files.convert(found, folder)
    if json:
        print_json({"model": str(folder / "model.toml"), "warnings": found.warnings, "notes": found.notes})
    else:
        print(f"Written to {folder / 'model.toml'}")


def aggregate(model: ModelArgument, output: Output = None) -> None:
    """Write the indices and compositions that a model builds from hauls, one CSV file for each component.

    Example: assess aggregate my-stock -o tables
    """
    from assess.io.output import check_output, result_folder, safe_name, write_csv
    from assess.model import files
    from assess.model.loading import read_specification
    from assess.model.model import Model
    from assess.spec.account import remarks

    spec = read_specification(model, changes=CHANGES.get(None))
    notes, warnings = remarks(own for hauls in spec.surveys.values() for own in hauls.accounts)
    warn([*spec.warnings, *warnings])
    note([*spec.notes, *notes])
    tables = {f"{safe_name(name)}.csv": table for name, table in files.aggregate(Model(spec)).items()}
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
    from assess.model import files

    print_json(files.schema())


def check(model: ModelArgument, params: Params = None, json: Json = False) -> None:
    """Validate a model, and summarise it, its files and its free parameters.

    Example: assess check my-stock
    """
    from assess.model.bridge import bridge_json, bridge_text, verdict
    from assess.model.checks.data import accounts_of
    from assess.model.checks.run import concerns
    from assess.model.model import bridged, load
    from assess.model.text import table_text
    from assess.spec.account import by_file
    from assess.spec.document import name_of

    found = load(model, params, changes=CHANGES.get(None))
    objective, spec = found.problem, found.spec
    notes, warnings = concerns(objective, objective.start, found.outputs.dataset(objective.start))
    at_start = [f"At the start values: {text}" for text in warnings if text not in found.warnings]
    # A fit moves away from poor start values, so they need action only where nothing is estimated.
    notes = list(dict.fromkeys([*found.notes, *notes, *(at_start if found.free else ())]))
    warnings = [*found.warnings, *(() if found.free else at_start)]
    x, _, failure = objective.at_mode(objective.start)
    (warnings if failure.startswith("no data") else notes).extend([f"At the start values, {failure}"] * bool(failure))
    report, points = objective.report(x), objective.points()
    accounts = by_file(accounts_of(objective))
    beside = bridged(found, model)
    at_estimates = bool(spec.reference and spec.reference.estimates)
    if beside is not None and at_estimates and not verdict(beside)[0]:
        warnings.append(verdict(beside)[1])
    warn(warnings)
    warn(notes, "Note")
    if json:
        for name, item in report["components"].items():
            item |= {"type": objective.components[name].type, "points": points.get(name, 0)}
        report |= {"years": list(spec.file.time.years), "free": found.free, "warnings": warnings, "notes": notes}
        report |= {"random": found.random} | ({} if beside is None else {"bridge": bridge_json(beside)})
        print_json(report | {"files": {account.file: account.as_json() for account in accounts}})
        return

    def years_of(name: str) -> str:
        years = objective.terms[name].labels.get("year")
        return "" if years is None else f"{years.min()}-{years.max()}"

    time = spec.file.time
    print(
        f"{spec.file.title or spec.name}: {time.years[0]}-{time.years[1]}, "
        f"{len(time.steps)} step(s) a year, {len(spec.areas)} area(s)"
    )
    sections: dict[tuple[str, ...], list[Any]] = {
        ("stock", "ages", "lengths"): [
            (name, f"{s.ages[0]}-{s.ages[1]}", _lengths_text(s.lengths) if s.has_lengths else "none")
            for name, s in spec.file.stocks.items()
        ],
        ("fleet", "driven by"): [(name, fleet.control or "(a survey)") for name, fleet in spec.file.fleets.items()],
        ("file", "rows read", "used", "skipped"): [
            (own.file, f"{own.read:,}", f"{own.used:,}", f"{own.read - own.used:,}") for own in accounts
        ],
        ("component", "type", "years", "data points", "weight", "score at start"): [
            (
                name,
                objective.components[name].type,
                years_of(name),
                f"{points.get(name, 0):,}",
                item["weight"],
                item["score"],
            )
            for name, item in report["components"].items()
        ],
        ("free parameter", "start", "lower", "upper"): list(
            zip(found.free, found.start, found.lower, found.upper, strict=True)
        ),
    }
    counts = Counter(name_of(own.form.path) for own in objective.parameters.free if own.random)
    sections["random value", "process", "effects"] = [
        (name, spec.forms[name].settings.random, f"{count:,}")  # type: ignore[attr-defined]
        for name, count in counts.items()
    ]
    for header, rows in sections.items():
        print(f"\n{table_text(header, rows)}" if rows else "", end="\n" * bool(rows))
    if beside is not None:
        values = "its own estimates" if at_estimates else "the start values"
        print(f"\nBeside {beside.attrs['other_program']}, at {values}:\n{bridge_text(beside)}")
    print(f"\nThe model is valid, with {len(found.free)} free parameters and {len(warnings)} warning(s).")


def _lengths_text(edges: tuple[float, ...]) -> str:
    return f"{edges[0]:g}-{edges[-1]:g} by {edges[1] - edges[0]:g}"
