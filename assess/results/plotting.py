"""One figure of a result's history and futures, for a notebook. The report has the rest."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from assess import style
from assess.errors import InputError
from assess.results.intervals import has_history, interval_name, series_table
from assess.results.units import readable


def history_figure(dataset: xr.Dataset) -> Figure:
    if not has_history(dataset):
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
    table = series_table(dataset, name).set_index("year")
    divisor, units = readable(table["estimate"].max(), dataset[name].attrs.get("units", ""))
    shown = table.drop(columns="partial").mask(table["partial"], axis=0) / divisor
    panel.plot(shown["estimate"], color=style.BLACK)
    if "lower" in shown:
        label = interval_name(dataset)
        panel.fill_between(shown.index, shown["lower"], shown["upper"], color=style.GREY, alpha=0.3, lw=0, label=label)
    highest = [np.nanmax(shown["estimate"].to_numpy(), initial=0)]
    futures = dataset.get(f"future_{name}_median")  # by rule or by scenario
    for index, rule in enumerate(() if futures is None else futures[futures.dims[0]].values):
        low, median, high = (dataset[f"future_{name}_{end}"][index] / divisor for end in ("lower", "median", "upper"))
        label = f"{rule}: median, and {100 * dataset.attrs['level']:g}% of futures"
        panel.plot(dataset["future_year"], median, color=style.colour(index), label=label)
        panel.fill_between(dataset["future_year"], low, high, color=style.colour(index), alpha=0.2, lw=0)
        highest.append(float(median.max()))
    panel.set_ylim(0, min(panel.get_ylim()[1], 2.5 * max(highest) or 1))
    panel.set_title(f"{title} ({units})" if units != "1/year" else title)
    panel.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
