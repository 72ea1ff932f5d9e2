"""NetCDF files at any path. On Windows the library garbles a path outside ASCII, so it works on a copy elsewhere."""

from __future__ import annotations

import os
import shutil
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from assess.errors import InputError
from assess.io import windows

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
