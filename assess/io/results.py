"""result.nc: a labelled data set that also holds the model which gave it."""

from __future__ import annotations

import io
import os
import shutil
import tempfile
import uuid
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from assess.errors import InputError
from assess.io import windows
from assess.io.tables.frames import HeldTable
from assess.io.text import check_file, decode, reading
from assess.io.toml import parse_toml
from assess.spec import limits
from assess.spec.document import written_path
from assess.spec.section import Document
from assess.spec.section import Path as KeyPath
from assess.spec.specification import Setting, Specification
from assess.spec.stockfile import FORMAT

if TYPE_CHECKING:
    import xarray as xr


@contextmanager
def open_netcdf(path: Path, **options: Any) -> Iterator[xr.Dataset]:
    """`xarray.open_dataset`. Load what is needed before the block ends."""
    import xarray as xr

    with _within_reach(path, copy=True) as file, xr.open_dataset(file, engine="netcdf4", **options) as dataset:
        yield dataset


def write_netcdf(dataset: xr.Dataset, path: Path, *, append: bool = False, **options: Any) -> None:
    """`Dataset.to_netcdf`, with a refusal of the disk as an `OSError`."""
    with _within_reach(path, copy=append) as file:
        try:
            dataset.to_netcdf(file, mode="a" if append else "w", engine="netcdf4", **options)
        except RuntimeError as error:  # how the NetCDF library reports a full disk
            raise OSError(str(error)) from None
        if not _is_within_reach(path):
            shutil.copyfile(file, path)


def _is_within_reach(path: Path) -> bool:
    return not windows.WINDOWS or str(path.absolute()).isascii()


@contextmanager
def _within_reach(path: Path, *, copy: bool) -> Iterator[Path]:
    """The path itself if the library can open it, and else a temporary one, with a `copy` of the file."""
    if _is_within_reach(path):
        yield path.absolute() if windows.WINDOWS else path.resolve()  # Resolving would name a mapped drive's server.
        return
    folder = _ascii_folder(path)
    try:
        if copy:
            shutil.copyfile(path, folder / "copy.nc")
        yield folder / "copy.nc"
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def _ascii_folder(path: Path) -> Path:
    """A new temporary folder. The usual place holds the user's name, which may have accents too."""
    for place in (tempfile.gettempdir(), os.environ.get("PROGRAMDATA"), os.environ.get("PUBLIC")):
        if place and place.isascii():
            folder = Path(place, f"assess-{uuid.uuid4().hex[:12]}")
            try:
                folder.mkdir(0o700)
            except OSError:
                continue
            return folder
    cause = "NetCDF on Windows needs a path in ASCII, and no temporary folder has one"
    raise InputError(cause, str(path), "Set the environment variable TEMP to a folder without accents.")


# Raised when a release makes the same stock file mean something else. The first did not record it, and had 1.
DEFINITIONS = 3


def is_result(path: Path) -> bool:
    check_file(path, limits.MAX_TABLE_BYTES)
    with reading(path), open(path, "rb") as file:
        return file.read(4) == b"\x89HDF" or path.suffix == ".nc"


def packed(files: dict[str, str]) -> np.ndarray:
    """Files as the bytes of a zip archive, which is the same for the same files."""
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name, text in files.items():
            member = zipfile.ZipInfo(name)
            member.create_system = 3  # Unix, on Windows too
            archive.writestr(member, text, zipfile.ZIP_DEFLATED, 1)
    return np.frombuffer(content.getvalue(), np.uint8)


def write_dataset(dataset: xr.Dataset, path: Path) -> None:
    large = [name for name, own in dataset.data_vars.variables.items() if own.size > 5000 and own.dtype.kind in "fi"]
    write_netcdf(dataset, path, encoding={name: {"zlib": True, "complevel": 1} for name in large})


def growth_refusal(where: str) -> InputError:
    remedy = "Use `assess growth block` to carry it into a stock file."
    return InputError("this is the result of a growth fit, not of a model", where, remedy)


def read_dataset(path: Path, *, growth: bool = False) -> xr.Dataset:
    """The result of a model, or with `growth` that of a growth estimator too."""
    path = path / "result.nc" if path.is_dir() else path
    check_file(path, limits.MAX_TABLE_BYTES)
    try:
        with open_netcdf(path, decode_times=False, decode_timedelta=False) as opened:
            dataset = opened.load()
    except InputError:
        raise
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(f"this is not a result, or it is damaged ({error})", str(path), "Name a result.nc.") from None
    if dataset.attrs.get("content") == "growth" and not growth:
        raise growth_refusal(str(path))
    found = dataset.attrs.get("format")
    if not isinstance(found, int | np.integer):
        raise InputError("this NetCDF file is not a result of assess", str(path), "Name a result.nc.")
    if found > FORMAT:
        cause = f"this result has format {found}, and this version reads up to {FORMAT}"
        raise InputError(cause, str(path), "Upgrade fish-assess.")
    return dataset


def read_settings(path: Path) -> dict[str, Setting]:
    """The parameter values of a result. Bounds are the model's business."""
    dataset = read_dataset(path)
    if "parameter_value" not in dataset:
        raise InputError("this result holds no parameters", str(path), "Name the result of a fit.")
    names, values = dataset["parameter"].values.tolist(), dataset["parameter_value"].values.tolist()
    return {name: Setting(value, where=str(path)) for name, value in zip(names, values, strict=True)}


def has_earlier_definitions(dataset: xr.Dataset) -> bool:
    """Whether the result is from when equilibria and stock-recruit curves gave other fish."""
    return "format" in dataset.attrs and dataset.attrs.get("definitions", 1) < 2


def with_saved_definitions(spec: Specification, dataset: xr.Dataset) -> Specification:
    """The model of a saved result, with the defaults of its time stated. Before the third, hauls set no weights."""
    if has_earlier_definitions(dataset):
        spec = _with_first_lags(spec)
    weighted = [name for name in spec.data_components if spec.uses_sampling_errors(name)]
    if weighted and "format" in dataset.attrs and dataset.attrs.get("definitions", 1) < 3:
        spec = spec.with_values({("components", name, "sampling_errors"): False for name in weighted})
    return spec


def _with_first_lags(spec: Specification) -> Specification:
    """Under the first definitions, a curve without `lag` took the spawners of the same year."""
    changes: dict[str | KeyPath, object] = {
        (*written_path(spec.document, ("stocks", name, "recruitment", position)), "lag"): 0
        for name, stock in spec.file.stocks.items()
        for position, own in enumerate(stock.recruitment)
        if own.type and own.lag is None and stock.lag_of(own)
    }
    return spec.with_values(changes) if changes else spec


def as_fitted(spec: Specification, dataset: xr.Dataset) -> Specification:
    """The specification with the parameter values and the weights of a result."""
    free = dataset["parameter_estimated"].values.astype(bool)
    values = zip(dataset["parameter"].values[free].tolist(), dataset["parameter_value"].values[free], strict=True)
    weights = zip(dataset["component"].values.tolist(), dataset["component_weight"].values, strict=True)
    spec = spec.with_weights(dict(weights)).with_start(dict(values))
    return spec.with_values({("fit", "reweight"): None}) if "stage" in dataset.dims and spec.file.fit.reweight else spec


def stock_file_in(dataset: xr.Dataset, where: str) -> tuple[Document, dict[KeyPath, str]]:
    """The content of the stock file that a result was made from, with its tables held, and the place of each key."""
    if "specification" not in dataset:
        raise InputError("this result holds no model", where, "Name the result of a fit or a simulation.")
    try:
        with zipfile.ZipFile(io.BytesIO(dataset["specification"].values.tobytes())) as archive:
            if sum(member.file_size for member in archive.infolist()) > limits.MAX_UNPACKED_BYTES:
                cause = f"its model unpacks to more than the limit of {limits.MAX_UNPACKED_BYTES:,} bytes"
                raise InputError(cause, where)
            text = decode(archive.read("model.toml"), where)
            names = set(archive.namelist()) - {"model.toml"}
            tables = {name: HeldTable(name, archive.read(name), f"{where}: {name}") for name in names}
    except (zipfile.BadZipFile, zlib.error, OSError, EOFError, KeyError) as error:
        raise InputError(f"the model in this result cannot be unpacked ({error})", where) from None

    def with_held(content: Any) -> Any:
        if isinstance(content, dict):
            return {key: with_held(item) for key, item in content.items()}
        return list(map(with_held, content)) if isinstance(content, list) else tables.get(content, content)

    document, places = parse_toml(text, f"{where}: model.toml")
    return with_held(document), places


# The CSV file of the variables that have these axes. A variable's attribute `table` names another, or "" for none.
_TABLES = {
    "year": "summary",
    "parameter": "parameters",
    "component": "components",
    "year age": "f_at_age",
    "stock year": "stocks",
    "fleet year": "fleets",
    "stock area year step": "steps",
    "stock area year age length": "population",
    "fleet stock year length": "selectivity",
    "stock year length": "at_length",
    "stock prey year": "consumption",
}


def tidy_tables(dataset: xr.Dataset) -> dict[str, pd.DataFrame]:
    groups: dict[str, dict[str, xr.Variable]] = {}
    for name, variable in dataset.data_vars.variables.items():
        if table := variable.attrs.get("table", _TABLES.get(" ".join(map(str, variable.dims)))):
            groups.setdefault(table, {})[str(name)] = variable
    return {table: _tidy_table(dataset, table, variables) for table, variables in groups.items()}


def _tidy_table(dataset: xr.Dataset, table: str, variables: dict[str, xr.Variable]) -> pd.DataFrame:
    """A row for each cell that holds a value, or in the population any fish."""
    sizes = {str(axis): size for variable in variables.values() for axis, size in variable.sizes.items()}
    columns = {name: variable.set_dims(sizes).values.ravel() for name, variable in variables.items()}
    if table == "population":
        rows = np.flatnonzero(columns["population"] > 1e-3)
    else:
        rows = np.flatnonzero(np.any([pd.notna(column) for column in columns.values()], axis=0))
    places = zip(sizes, np.unravel_index(rows, tuple(sizes.values())) if sizes else (), strict=True)
    labels = {axis: dataset.get_index(axis)[place] for axis, place in places}
    prefix = {"intervals": "interval_", "fleets": "fleet_", "steps": "step_"}.get(table, f"{next(iter(sizes), '')}_")
    prefix = "" if any(name.removeprefix(prefix) in sizes for name in columns) else prefix
    return pd.DataFrame(labels | {name.removeprefix(prefix): column[rows] for name, column in columns.items()})
