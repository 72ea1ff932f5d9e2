"""Figures of a plan's scenarios against the status quo."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from assess import style
from assess.model.view import View, tidy
from assess.report import marks
from assess.report.canvas import Canvas, Chart, Parts, shortened
from assess.results.intervals import ENDS, series_table

_PAST = 15  # years of the history beside the futures


def figures(source: View) -> Parts:
    if not source.has("compared_value_median"):
        return
    level, ssb = f"{100 * source.attrs['level']:g}%", source.worded("SSB")
    yield _trade_off(source)
    yield from _searches(source)
    for name, word in {"ssb": ssb, "catch": "Catch"}.items():
        past = series_table(source.dataset, name).query("~partial").tail(_PAST)[["year", "estimate"]]
        table, caption = pd.concat([past, _ends(source, f"future_{name}")]), f"The median, and {level} of the futures."
        yield Chart(f"scenario-{name}", word, caption, table, partial(_fans, source, name, word), wide=True)
    caption = f"Each future less the same future under the status quo: the median, and {level} of them."
    table, draw = _ends(source, "difference_landings"), partial(_differences, source)
    yield Chart("scenario-differences", "Landings gained and lost", caption, table, draw, wide=True)
    for axis in (axis for axis in ("fleet", "area") if source.dataset.sizes[f"future_{axis}"] > 1):
        table, draw = source.frame(f"by_{axis}_landings_median"), partial(_stacks, source, axis)
        yield Chart(f"scenario-{axis}s", f"Landings by {axis}", "Medians.", table, draw, wide=True)
    by_scenario = {
        "risk": ("future_risk", "Risk", f"The share of futures with {ssb} below the limit."),
        "catch-per-effort": ("by_fleet_catch_per_effort_median", "Catch per effort", "Medians, for an F of 1."),
        "discards": ("future_discards_median", "Discards", "Medians."),
        "revenue": ("future_revenue_median", "Revenue", "Medians, in the money of the prices, and not discounted."),
        "stocks": ("by_stock_biomass_median", "Biomass of each stock", "Medians."),
    }
    for key, (name, title, caption) in by_scenario.items():
        if source.has(name) and (key == "risk" or source.dataset[name].fillna(0).any()):
            table, wide = source.frame(name), source.dataset[name].size > source.dataset["future_risk"].size
            yield Chart(f"scenario-{key}", title, caption, table, partial(_lines, source, name, title), wide=wide)
    yield _sizes(source)


def _ends(source: View, name: str) -> pd.DataFrame:
    ends = {f"{name}_{end}": end for end in ENDS}
    return source.frame(*ends).rename(columns=ends | {"future_year": "year"})


def _names(source: View) -> list[str]:
    return [str(name) for name in source.dataset["scenario"].values]


def _finish(source: View, panels: list[Axes], name: str, units: str, *, zero: bool = True) -> None:
    """The same axes for all the panels, and a line where the future starts."""
    for panel in panels:
        marks.future_starts(panel, int(source.dataset["future_year"][0]))
    marks.share_data_limits(panels)
    for panel in panels:
        marks.whole(panel.xaxis)
        marks.label(panel.yaxis, name, units, zero=zero)


def _fans(source: View, name: str, word: str, canvas: Canvas, table: pd.DataFrame) -> None:
    names, past = _names(source), table[table["scenario"].isna()]
    usual, panels = table[table["scenario"] == names[0]], canvas.panels(max(len(names) - 1, 1), height=1.6)
    for index, panel in enumerate(panels, min(len(names) - 1, 1)):
        rows, colour = table[table["scenario"] == names[index]], style.colour(index)
        panel.plot(past["year"], past["estimate"], color=style.BLACK, label="history")
        panel.plot(usual["year"], usual["median"], "--", color=style.colour(0), label=names[0])
        marks.band(panel, rows["year"], rows["lower"], rows["upper"], colour=colour)
        panel.plot(rows["year"], rows["median"], color=colour, marker="o" if len(rows) == 1 else "")
        if name == "ssb":
            panel.axhline(source.attrs["limit"], color=style.BLACK, linestyle=":", linewidth=1, label="limit")
        panel.set_title(shortened(names[index]))
    _finish(source, panels, word, source.units(name))


def _differences(source: View, canvas: Canvas, table: pd.DataFrame) -> None:
    names = _names(source)
    panels = canvas.panels(max(len(names) - 1, 1), height=1.6)
    for index, panel in enumerate(panels, min(len(names) - 1, 1)):
        rows, colour = table[table["scenario"] == names[index]], style.colour(index)
        panel.axhline(0, color=style.BLACK, linewidth=0.8)
        marks.band(panel, rows["year"], rows["lower"], rows["upper"], colour=colour)
        panel.plot(rows["year"], rows["median"], color=colour, marker="o" if len(rows) == 1 else "")
        if np.isfinite(year := source.dataset["made_up_median"][index].item()):
            panel.plot(year, 0, "D", color=style.BLACK, markersize=4, label="the loss is made up")
        panel.set_title(shortened(names[index]))
    _finish(source, panels, "Difference", source.units("catch"), zero=False)


def _stacks(source: View, axis: str, canvas: Canvas, table: pd.DataFrame) -> None:
    by, name, panels = f"future_{axis}", table.columns[-1], canvas.panels(len(_names(source)), height=1.4)
    for panel, (scenario, rows) in zip(panels, table.groupby("scenario", sort=False), strict=True):
        marks.stacked(panel, rows, "future_year", name, by, source.dataset[by].values.tolist())
        panel.set_title(shortened(scenario))
    _finish(source, panels, "Landings", source.units(name))


def _lines(source: View, name: str, title: str, canvas: Canvas, table: pd.DataFrame) -> None:
    """A line for each scenario, in a panel for each fleet or stock. Those differ in size, and have their own scales."""
    by = next((axis for axis in ("future_fleet", "future_stock") if axis in table), None)
    groups = list(table.groupby(by, sort=False)) if by else [("", table)]
    factor, units = (100, "%") if name == "future_risk" else (1, source.units(name))
    for panel, (owner, rows) in zip(canvas.panels(len(groups)), groups, strict=True):
        marks.lines(
            panel, rows.assign(y=factor * rows[name]), "future_year", "y", "scenario", _names(source), clip_on=False
        )
        if name == "future_risk":
            panel.axhline(100 * source.attrs["accepted_risk"], color=style.BLACK, linestyle=":", label="accepted")
        panel.set_title(shortened(owner))
        _finish(source, [panel], title.removesuffix(" of each stock"), units)


def _trade_off(source: View) -> Chart:
    measures = source.dataset[["compared_value_median", "measure_label"]].sel(measure=["long_ssb", "long_landings"])
    table = pd.DataFrame(measures["compared_value_median"].values, columns=["ssb", "landings"])
    table.insert(0, "scenario", _names(source))
    across, up = (source.worded(str(label)) for label in measures["measure_label"].values)

    def draw(canvas: Canvas, table: pd.DataFrame) -> None:
        panel = canvas.panel(2.4)
        panel.scatter(table["ssb"], table["landings"], 30, [*map(style.colour, range(len(table)))], zorder=3)
        marks.label(panel.xaxis, across, source.units("ssb"), zero=True)
        marks.label(panel.yaxis, up, source.units("catch"), zero=True)
        marks.name_points(panel, table["ssb"], table["landings"], table["scenario"].tolist(), 2.4)

    return Chart("scenario-trade-off", source.worded("Landings against SSB"), "Medians of the long term.", table, draw)


def _searches(source: View) -> Parts:
    if not source.has("trial_value"):
        return
    trials = source.columns("trial", "scenario", "entry", "value", "best", "risk", *[f"landings_{end}" for end in ENDS])

    def draw(canvas: Canvas, table: pd.DataFrame) -> None:
        landings, risk = panels = canvas.panels(2)
        marks.band(landings, table["value"], table["landings_lower"], table["landings_upper"])
        landings.plot(table["value"], table["landings_median"], "o-", color=style.BLUE, markersize=3)
        risk.plot(table["value"], 100 * table["risk"], "o-", color=style.VERMILION, markersize=3, clip_on=False)
        risk.axhline(100 * source.attrs["accepted_risk"], color=style.BLACK, linestyle=":", label="accepted risk")
        best = table[table["best"].astype(bool)].iloc[0]
        word = "best" if best["risk"] <= source.attrs["accepted_risk"] else "least risk"
        for panel in panels:
            panel.axvline(best["value"], color=style.GREEN, linewidth=1, label=f"{word}: {best['value']:g}")
            marks.label(panel.xaxis, best["entry"])
        marks.label(landings.yaxis, "Landings", source.units("catch"), zero=True)
        marks.label(risk.yaxis, "Highest risk", "%", zero=True)

    for name, rows in trials.drop(columns="trial").groupby("scenario", sort=False):
        yield Chart(f"search-{name}", f"The range of {name}", "Over the long term.", rows, draw, wide=True)


def _sizes(source: View) -> Chart:
    first, size = source.dataset["term_first_year"].sel(term="long").item(), source.dataset["size"].attrs
    numbers = source.dataset["mean_numbers"].sel(future_year=slice(first, None)).sum("future_fleet").mean("future_year")

    def draw(canvas: Canvas, table: pd.DataFrame) -> None:
        panel = canvas.panel()
        marks.lines(panel, table, "size", "mean_numbers", "scenario")
        marks.label(panel.xaxis, size["long_name"].capitalize(), size["units"])
        marks.label(panel.yaxis, "Caught in a year", "fish", zero=True)

    return Chart(
        "scenario-sizes", f"The catch by {size['long_name']}", f"The mean from {first} on.", tidy(numbers), draw
    )
