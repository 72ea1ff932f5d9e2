"""Writing a model's input as files: the example, a converted model, the tables built from hauls, the schema."""

from __future__ import annotations

import json
import shutil
from pathlib import Path
from typing import TYPE_CHECKING

from assess.errors import InputError, suggest
from assess.io.output import result_folder, write_file
from assess.io.text import shipped_folder
from assess.options import Changed, ConvertOptions, FilePath, InitOptions, job

if TYPE_CHECKING:
    import pandas as pd

    from assess.model.model import Subject
    from assess.spec.section import Document

SCHEMA_FILE = "stock.schema.json"


def schema() -> Document:
    """Describe every key of a stock file.

    Returns
    -------
    dict
        A JSON Schema.

    Examples
    --------
    >>> "stocks" in assess.schema()["properties"]
    True
    """
    import assess.engine.curves
    import assess.likelihood  # noqa: F401  (curves and components register themselves)
    from assess.spec.stockfile import stock_file_schema

    return stock_file_schema()


def write_schema(folder: Path) -> None:
    """Put the schema beside model.toml, and name it there, in the comment that TOML editors look for."""
    write_file(folder / SCHEMA_FILE, json.dumps(schema(), indent=1) + "\n")
    file = folder / "model.toml"
    write_file(file, f"#:schema ./{SCHEMA_FILE}\n{file.read_text(encoding='utf-8')}")


@job(InitOptions)
def init(folder: FilePath, options: InitOptions) -> None:
    """Copy an example assessment, the example studies or plans, or the R function for a fit of SAM.

    Parameters
    ----------
    folder : path
        A new or empty folder.

    Examples
    --------
    >>> _ = assess.init("my-stock")
    >>> assess.load("my-stock").warnings
    []
    """
    folder, example, shipped = Path(folder), options.example, shipped_folder("examples")
    # Which folder goes where. Some studies use the stocks beside them.
    examples = {file.parent.name: {file.parent.name: "."} for file in sorted(shipped.glob("*/model.toml"))}
    examples["lingcod"] = {"lingcod": "."}  # whose stock file is drafted
    examples["sam"] = {"sam": "."}  # the R function that writes a saved fit
    examples["studies"] = {name: name for name in ("studies", "cod", "north-sea-cod")}
    examples["mse"] = {name: name for name in ("mse", "cod", "north-sea-cod")}
    examples["futures"] = {name: name for name in ("futures", "cod", "ecosystem")}
    if example not in examples:
        raise InputError(f"there is no example '{example}'", remedy=suggest(example, examples))
    if folder.is_dir() and any(not item.name.startswith(".") for item in folder.iterdir()):
        raise InputError("this folder is not empty", str(folder), "Name a new folder.")
    with result_folder(folder) as staging:
        skipped = shutil.ignore_patterns("__pycache__", "simulate_data.py", "tables", "results", ".*")
        for source, target in examples[example].items():
            shutil.copytree(shipped / source, staging / target, False, skipped, shutil.copyfile, dirs_exist_ok=True)
        for inner in (staging, *[path for path in staging.rglob("*") if path.is_dir()]):
            inner.chmod(0o755)  # the installation may be read-only
        for file in list(staging.rglob("model.toml")):
            write_schema(file.parent)


@job(ConvertOptions)
def convert(model: Subject, options: ConvertOptions) -> None:
    """Write any model as model.toml and CSV files, which give the same numbers.

    Parameters
    ----------
    model : Model, Result, dict or path
        As for `load`.

    Examples
    --------
    >>> _ = assess.convert(assess.load("cod"), "copy")
    >>> assess.load("copy").objective()
    0.0
    """
    from assess.io.gadget import folded
    from assess.io.saving import stock_files
    from assess.model.loading import check_model_folder
    from assess.model.model import load

    spec = load(model, options.params, state_space=options.state_space, changes=options.changes).spec
    check_model_folder(Path(options.folder))
    with result_folder(Path(options.folder), keep=spec.files) as staging:
        for name, text in stock_files(folded(spec)).items():
            write_file(staging / name, text)
        write_schema(staging)


@job(Changed)
def aggregate(model: Subject, options: Changed) -> dict[str, pd.DataFrame]:
    """Build the data of the components that come from hauls.

    Parameters
    ----------
    model : Model, Result, dict or path
        As for `load`.

    Returns
    -------
    dict of pandas.DataFrame
        For each such component, rows by year, step, area and group, with their `cv` or `effective_size`.
        Where those do not weight the component, their names start with `sampling_`.

    Examples
    --------
    >>> model = assess.load("examples/cod")
    >>> "value" in assess.aggregate(model)["spring_index"]
    True
    """
    from assess.model.loading import table_with_errors
    from assess.model.model import load
    from assess.spec.surveys import Samples

    spec = load(model, changes=options.changes).spec
    sources = [name for name, item in spec.data_components.items() if isinstance(item.data, Samples)]
    if not sources:
        remedy = 'Give one data = { survey = "...", table = "..." }.'
        raise InputError("no component builds its data from hauls", spec.where(()), remedy)
    # A component that reads `cv` or `effective_size` is weighted by it, and these tables must give the same model.
    unused = {"cv": "sampling_cv", "effective_size": "sampling_effective_size"}
    return {
        name: table_with_errors(spec, name).rename(columns={} if spec.uses_sampling_errors(name) else unused)
        for name in sources
    }
