"""One figure of a result's history and futures, for a notebook. The report has the rest."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from assess import style
from assess.errors import InputError
from assess.results.intervals import errors_origin, interval
from assess.results.units import in_tonnes

_WORDS = {1: "", 1e3: "thousand ", 1e6: "million ", 1e9: "billion "}
_Band = tuple[np.ndarray, np.ndarray, str]  # the ends, and what they are


def history_figure(dataset: xr.Dataset) -> Figure:
    if not all(name in dataset and dataset[name].dims == ("year",) for name in ("ssb", "recruits", "catch", "f")):
        remedy = "`assess.report.figures(result)` has its figures."
        raise InputError("this result holds no history of one stock", remedy=remedy)
    kind = str(dataset["f"].attrs.get("kind", "F"))
    titles = {"ssb": "SSB" if dataset.attrs.get("has_maturity", 1) else "Total biomass", "recruits": "Recruits"}
    titles |= {"f_bar": "Mean F"} if "f_bar" in dataset else {"f": kind[0].upper() + kind[1:]}
    with style.figure(7.5, 5) as figure, np.errstate(all="ignore"):
        panels = figure.subplots(2, 2, sharex=True).ravel()
        for panel, (name, title) in zip(panels, (titles | {"catch": "Catch"}).items(), strict=True):
            _draw(panel, dataset, name, title)
        figure.suptitle(str(dataset.attrs.get("title", "")), x=0.01, ha="left")
        keys = {label: mark for panel in panels for mark, label in zip(*panel.get_legend_handles_labels(), strict=True)}
        if keys:
            figure.legend(keys.values(), keys, loc="outside lower center", ncols=min(len(keys), 3))
    return figure


def _draw(panel: Axes, dataset: xr.Dataset, name: str, title: str) -> None:
    years, values = dataset["year"].values, dataset[name].values
    factor, units = _scale(dataset[name])
    # A year that is covered in part has too little catch and F, and may lack its recruits.
    shown = np.where(
        dataset["partial"].values.astype(bool) & ((name not in ("ssb", "recruits")) | (values == 0)), np.nan, factor
    )
    panel.plot(years, values * shown, color=style.BLACK)
    if band := _band(dataset, name):
        panel.fill_between(years, band[0] * shown, band[1] * shown, color=style.GREY, alpha=0.3, lw=0, label=band[2])
    highest = [np.nanmax(values * shown, initial=0)]
    for index, rule in enumerate(dataset["rule"].values if f"future_{name}_median" in dataset else ()):
        low, median, high = (dataset[f"future_{name}_{end}"][index] * factor for end in ("lower", "median", "upper"))
        label = f"{rule}: median, and {100 * dataset.attrs['level']:g}% of futures"
        panel.plot(dataset["future_year"], median, color=style.colour(index), label=label)
        panel.fill_between(dataset["future_year"], low, high, color=style.colour(index), alpha=0.2, lw=0)
        highest.append(float(median.max()))
    panel.set_ylim(0, min(panel.get_ylim()[1], 2.5 * max(highest) or 1))
    panel.set_title(f"{title} ({units})" if units != "1/year" else title)
    panel.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))


def _scale(series: xr.DataArray) -> tuple[float, str]:
    factor, units = in_tonnes(str(series.attrs.get("units", "")))
    if units.startswith("thousand "):
        factor, units = 1e3, units.removeprefix("thousand ")
    divisor = max(size for size in _WORDS if size == 1 or 10 * size <= float(series.max()) * factor)
    return factor / divisor, _WORDS[divisor] + units


def _band(dataset: xr.Dataset, name: str) -> _Band | None:
    """The interval that the report shows."""
    level = float(dataset.attrs.get("level", 0.95))
    drawn = f"{100 * level:g}% {'posterior' if dataset.attrs.get('draws_from') == 'sample' else 'bootstrap'} interval"
    if f"{name}_lower" in dataset:
        return dataset[f"{name}_lower"].values, dataset[f"{name}_upper"].values, drawn
    if f"replicate_{name}" in dataset and (good := dataset["replicate_converged"].values.astype(bool)).any():
        ends = interval(dataset[f"replicate_{name}"].values[good], level)
        return ends["lower"], ends["upper"], drawn
    if f"{name}_se" in dataset and dataset[f"{name}_se"].notnull().any():
        values = dataset[name].values
        spread = np.exp(1.96 * np.sqrt(np.log1p((dataset[f"{name}_se"].values / values) ** 2)))
        return values / spread, values * spread, f"95% from {errors_origin(dataset)}"
    return None
