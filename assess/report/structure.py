"""The stock by age, by area and as predator and prey."""

from functools import partial

import numpy as np
import pandas as pd

from assess import style
from assess.model.view import View, tidy
from assess.report import marks
from assess.report.canvas import Canvas, Chart, Parts, shortened


def ages(source: View) -> Parts:
    dataset = source.dataset
    if not source.has_history or dataset.sizes.get("age", 0) < 2:
        return
    if source.has("population"):
        numbers = dataset["population"].sel(stock=source.summary_stocks).sum(("stock", "area", "length"))
        table = tidy(numbers.rename("numbers")).query("numbers > 0")
        caption = "At the start of the year; the area of a bubble is in proportion to the fish."
        if len(table):
            yield Chart("numbers-at-age", "Numbers at age", caption, table, _numbers)
    if source.has("f_at_age") and (dataset["f_at_age"].sel(year=source.whole_years) > 0).any():
        table = tidy(dataset["f_at_age"].sel(year=source.whole_years))
        yield Chart("f-at-age", "F at age", "Instantaneous fishing mortality, in whole years.", table, _mortality)


def _numbers(canvas: Canvas, table: pd.DataFrame) -> None:
    panel, largest = canvas.panel(), table["numbers"].max()
    room = float(np.clip(420 / table["year"].nunique(), 6, 14))
    panel.scatter(table["year"], table["age"], room**2 * table["numbers"] / largest, alpha=0.6, linewidths=0)
    divisor, units = marks.readable(largest, "fish")
    panel.plot([], [], "o", color=style.BLUE, alpha=0.6, markersize=room, label=f"{largest / divisor:.0f} {units}")
    marks.whole(panel.xaxis)
    marks.whole(panel.yaxis, "Age (years)")


def _mortality(canvas: Canvas, table: pd.DataFrame) -> None:
    panel, wide = canvas.panel(), table.pivot(index="age", columns="year", values="f_at_age")
    cells = panel.pcolormesh(wide.columns, wide.index, wide.to_numpy(), vmin=0, shading="nearest", rasterized=True)
    canvas.figure.colorbar(cells, panel.inset_axes((1.03, 0, 0.04, 1)), label="F (per year)")
    marks.whole(panel.xaxis)
    marks.whole(panel.yaxis, "Age (years)")


def places(source: View) -> Parts:
    """Biomass by stock, and by area, which shows migration."""
    if not source.has("step_biomass"):
        return
    table = source.frame("step_biomass").rename(columns={"step_biomass": "biomass"})
    table["time"] = table["year"] + source.step_starts[table["step"].to_numpy() + 1]
    table = table.sort_values("time", kind="stable")
    if table["stock"].nunique() > 1:
        own = table.groupby(["stock", "year", "step", "time"], sort=False, as_index=False)["biomass"].sum()
        yield Chart("stocks", "Biomass by stock", "At the end of each step.", own, partial(_stocks, source))
    if table["area"].nunique() > 1:
        table["share"] = table["biomass"] / table.groupby(["stock", "time"])["biomass"].transform("sum")
        caption = "Biomass at the end of each step, and its mean spread over the areas by step, which shows migration."
        yield Chart("areas", "Biomass by area", caption, table, partial(_areas, source), wide=True)


def _stocks(source: View, canvas: Canvas, table: pd.DataFrame) -> None:
    panel = canvas.panel()
    marks.lines(panel, table, "time", "biomass", "stock", source.dataset["stock"].values.tolist(), linewidth=1.2)
    marks.whole(panel.xaxis)
    marks.label(panel.yaxis, "Biomass", source.units("step_biomass"), zero=True)


def _areas(source: View, canvas: Canvas, table: pd.DataFrame) -> None:
    order = source.dataset["area"].values.tolist()
    for stock, rows in table.groupby("stock", sort=False):
        amounts, shares = canvas.panels(2, height=1.6)
        marks.lines(amounts, rows, "time", "biomass", "area", order, linewidth=1.2)
        marks.stacked(
            shares, rows.groupby(["step", "area"], as_index=False)["share"].mean(), "step", "share", "area", order
        )
        amounts.set_title(shortened(stock))
        marks.whole(amounts.xaxis)
        marks.whole(shares.xaxis, "Step")
        marks.label(amounts.yaxis, "Biomass", source.units("step_biomass"), zero=True)
        marks.label(shares.yaxis, "Share of the biomass", zero=True)


def predation(source: View) -> Parts:
    if not source.has("consumption"):
        return
    eaten = source.frame("consumption")
    eaten["share"] = eaten["consumption"] / eaten.groupby(["stock", "year"])["consumption"].transform("sum")
    caption = "What each predator eats in a year, and each prey's share of it."
    yield Chart("consumption", "Consumption and diet", caption, eaten, partial(_consumption, source), wide=True)
    if source.has("feeding_level"):
        levels = source.frame("feeding_level").groupby(["stock", "length"], sort=False)["feeding_level"]
        table = levels.agg(["min", "mean", "max"]).reset_index()
        caption = "Consumption as a share of the most that a predator can eat: the mean and the range over the years."
        yield Chart("feeding-level", "Feeding level", caption, table, partial(_feeding, source))


def _consumption(source: View, canvas: Canvas, table: pd.DataFrame) -> None:
    order = list(table["prey"].unique())
    for predator, rows in table.groupby("stock", sort=False):
        amounts, shares = canvas.panels(2, height=1.8)
        for panel, column, name in ((amounts, "consumption", "Eaten"), (shares, "share", "Share of the diet")):
            marks.stacked(panel, rows.fillna(0.0), "year", column, "prey", order)
            marks.whole(panel.xaxis)
            marks.label(panel.yaxis, name, source.units(column), zero=True)
        amounts.set_title(f"Eaten by {shortened(predator)}")


def _feeding(source: View, canvas: Canvas, table: pd.DataFrame) -> None:
    panel = canvas.panel()
    marks.lines(panel, table, "length", "mean", "stock")
    for index, (_, rows) in enumerate(table.groupby("stock", sort=False)):
        marks.band(panel, rows["length"], rows["min"], rows["max"], colour=style.colour(index))
    marks.label(panel.xaxis, "Length of the predator", source.units("length"))
    marks.label(panel.yaxis, "Feeding level", zero=True)
