"""A growth result as a folder, and back."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from assess.errors import InputError
from assess.growth.estimate import GrowthFit
from assess.growth.fits import GrowthFits
from assess.io.output import result_folder, write_csv, write_file
from assess.io.results import open_netcdf, write_netcdf
from assess.version import __version__

FORMAT = 1
_OF_FIT = ("method", "interval_kind", "converged", "statistics", "fixed", "undetermined", "warnings", "group")
_OF_RESULT = ("kind", "chosen", "converged", "failures", "notes", "warnings", "left_out", "settings")


def save(result: GrowthFits, folder: Path, *, report: bool) -> None:
    if (folder / "result.nc").is_file() and not _is_growth(folder / "result.nc"):
        raise InputError("this folder holds a result of another kind", str(folder), "Choose another folder with -o.")
    inputs = [Path(str(result.settings.get(name))) for name in ("data", "landings", "fishery_lengths")]
    with result_folder(folder, keep=inputs) as new:
        write_netcdf(_dataset(result), new / "result.nc")
        write_csv(result.estimates, new / "estimates.csv")
        write_csv(result.overview, new / "fits.csv")
        if result.comparison is not None:
            write_csv(result.comparison, new / "comparison.csv")
        profiles = {(label, name): table for label, fit in result.fits.items() for name, table in fit.profiles.items()}
        if profiles:
            write_csv(pd.concat(profiles, names=["fit", "parameter"]).reset_index([0, 1]), new / "profiles.csv")
        if report:
            from assess.growth.figures import draw, png
            from assess.growth.summary import page

            image = png(draw(result))
            write_file(new / "growth.png", image)
            write_file(new / "report.html", page(result, image))


def _dataset(result: GrowthFits) -> Any:
    import xarray as xr

    fits = list(result.fits.values())
    names = list(dict.fromkeys(name for fit in fits for name in fit.optimum))
    by_parameter = {
        "estimate": [fit.parameters for fit in fits],
        "optimum": [fit.optimum for fit in fits],
        "standard_error": [fit.standard_errors for fit in fits],
        "lower": [{name: ends[0] for name, ends in fit.intervals.items()} for fit in fits],
        "upper": [{name: ends[1] for name, ends in fit.intervals.items()} for fit in fits],
    }
    variables: dict[str, Any] = {
        variable: (("fit", "parameter"), [[row.get(name, np.nan) for name in names] for row in rows])
        for variable, rows in by_parameter.items()
    }
    covariances = [fit.covariance.reindex(index=names, columns=names) for fit in fits]
    variables["covariance"] = (("fit", "parameter", "other_parameter"), np.array(covariances))
    if most := max(0 if fit.draws is None else len(fit.draws) for fit in fits):
        tables = [pd.DataFrame(fit.draws).reindex(index=range(most), columns=names) for fit in fits]
        variables["draws"] = (("fit", "draw", "parameter"), np.array(tables, float))
    details = {name: getattr(result, name) for name in _OF_RESULT}
    details["comparison"] = None if result.comparison is None else result.comparison.to_dict("list")
    details["fits"] = [
        {name: getattr(fit, name) for name in _OF_FIT}
        | {
            "names": list(fit.optimum),
            "profiles": {name: table.to_dict("list") for name, table in fit.profiles.items()},
        }
        for fit in fits
    ]
    variables["details"] = ((), json.dumps(details, default=_plain))
    attributes = {"format": FORMAT, "content": "growth", "version": __version__}
    attributes["units"] = "linf in the unit of the lengths; t0 in that of the ages, and k in its inverse"
    return xr.Dataset(variables, {"fit": list(result.fits), "parameter": names, "other_parameter": names}, attributes)


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else str(value)


def _is_growth(path: Path) -> bool:
    try:
        with open_netcdf(path) as dataset:
            return dataset.attrs.get("content") == "growth"
    except (OSError, ValueError):
        return False


def read(path: str | Path) -> GrowthFits:
    file = Path(path) / "result.nc" if Path(path).is_dir() else Path(path)
    if not _is_growth(file):
        raise InputError("there is no growth result here", str(path), "Give a folder that `assess growth` wrote.")
    try:
        with open_netcdf(file) as opened:
            dataset = opened.load()
        if dataset.attrs["format"] != FORMAT:
            raise InputError(f"this result has format {dataset.attrs['format']}", str(file), "Upgrade assess.")
        details = json.loads(dataset["details"].item())
        saved = zip(dataset["fit"].values.tolist(), details.pop("fits"), strict=True)
        fits = {label: _fit(dataset.sel(fit=label), own) for label, own in saved}
        comparison = details.pop("comparison")
        return GrowthFits(
            fits=fits, comparison=None if comparison is None else pd.DataFrame(comparison), **_frozen(details)
        )
    except InputError:
        raise
    except (OSError, KeyError, TypeError, ValueError, RuntimeError) as error:
        raise InputError(f"this result is damaged ({error})", str(file), "Run the fit again.") from None


def _fit(dataset: Any, details: dict[str, Any]) -> GrowthFit:
    names, profiles = details.pop("names"), details.pop("profiles")
    dataset = dataset.sel(parameter=names, other_parameter=names)
    ends = zip(names, dataset["lower"].values.tolist(), dataset["upper"].values.tolist(), strict=True)
    draws = pd.DataFrame(dataset["draws"].values if "draws" in dataset else None, columns=names).dropna()
    return GrowthFit(
        optimum=dict(zip(names, dataset["optimum"].values.tolist(), strict=True)),
        covariance=pd.DataFrame(dataset["covariance"].values, names, names),
        intervals={name: (lower, upper) for name, lower, upper in ends if not np.isnan(lower)},
        profiles={name: pd.DataFrame(table) for name, table in profiles.items()},
        draws=None if draws.empty else draws,
        **_frozen(details),
    )


def _frozen(details: dict[str, Any]) -> dict[str, Any]:
    return {name: tuple(value) if isinstance(value, list) else value for name, value in details.items()}
