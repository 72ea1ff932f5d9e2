"""The stock: its history, and its structure by age, by area and as predator and prey."""

from functools import partial

import numpy as np
import pandas as pd

from assess import style
from assess.estimate.fitting import FitResult
from assess.model.view import View, tidy
from assess.report import marks
from assess.report.canvas import Canvas, Chart, Parts, shortened
from assess.results.intervals import interval_name, series_table
from assess.results.tables import Table


def history(source: View) -> Parts:
    if not source.has_history:
        return
    for name in ("ssb", "recruits", "f", "catch", "f_bar", "depletion"):
        if name == "catch" and source.has("fleet_catch") and (source.dataset["catch"] > 0).any():
            yield _catch(source)
        elif source.has(name) and (name == "ssb" or (source.dataset[name] > 0).any()):
            table = series_table(source.dataset, name)
            yield Chart(name, source.names[name], _caption(source, name, table), table, partial(_series, source, name))
    yield from _stock_and_recruits(source)


def errors(source: View) -> Parts:
    if not (source.has_history and source.has("true_ssb")):
        return
    tables = [series_table(source.dataset, name).assign(series=source.names[name]) for name in ("ssb", "recruits", "f")]
    table = pd.concat(tables).query("truth > 0 and not partial").drop(columns="partial")

    def draw(canvas: Canvas, table: pd.DataFrame) -> None:
        for panel, name, rows in canvas.facets(table, "series", 1.6):
            error = 100 * rows.filter(["estimate", "lower", "upper"]).div(rows["truth"], axis=0) - 100
            panel.axhline(0, color=style.BLACK, linestyle="--", linewidth=1, label="truth")
            panel.plot(rows["year"], error["estimate"], color=style.BLUE, label="estimate")
            if "lower" in error:
                top = max(100, 2 * error["estimate"].max())
                marks.band(
                    panel, rows["year"], error["lower"], error["upper"].clip(upper=top), interval_name(source.dataset)
                )
            marks.by_year(panel, f"Error in {name[0].lower() + name[1:] if name != 'SSB' else name}", "%")

    yield Chart("errors", "Estimate against truth", "Estimate / truth - 1.", table, draw, wide=True)


def yearly_table(source: View) -> Parts:
    if not source.has_history:
        return
    years = source.dataset["year"].values
    columns: dict[str, object] = {"Year": [year if year in source.whole_years else f"{year} (part)" for year in years]}
    for name in (name for name in ("ssb", "recruits", "catch", "f", "f_bar", "depletion") if source.has(name)):
        table = series_table(source.dataset, name)
        divisor, units = marks.readable(table["estimate"].max(), source.units(name))
        heading = source.names[name] + (f" ({units})" if units not in ("1", "1/year") else "")
        columns[heading] = table["estimate"] / divisor
        if name == "ssb" and "lower" in table:
            columns |= {"from": table["lower"] / divisor, "to": table["upper"] / divisor}
    yield Table("The stock, year by year", "", pd.DataFrame(columns), folded=True)


def _caption(source: View, name: str, table: pd.DataFrame) -> str:
    about = source.dataset[name].attrs
    text = {
        "ssb": f"Spawning stock biomass {about.get('timing', '')}".strip() + "."
        if source.attrs.get("has_maturity", 1)
        else "The model has no maturity, so total biomass at the start of the year stands in for SSB.",
        "recruits": "Fish that enter the model in each year.",
        "f": "Fishing pressure on fully selected fish, summed over fleets and steps.",
        "f_bar": "Instantaneous fishing mortality.",
        "depletion": f"{about.get('long_name')}.",
    }.get(name, "")
    if "upper" in table and (table["upper"].isna() & (table["estimate"] > 0)).any():
        text += " Years without a band are not determined by the data."
    if "upper" in table and table["upper"].max() > 2 * table["estimate"].max():
        text += " The band runs off the top."
    return text


def _series(source: View, name: str, canvas: Canvas, table: pd.DataFrame) -> None:
    panel, whole = canvas.panel(), table[~table["partial"]]
    own = {"scenario": "truth", "simulation": "simulated"}.get(source.kind, "estimate")
    panel.plot(whole["year"], whole["estimate"], marker="." if name == "recruits" or len(whole) < 3 else "", label=own)
    if "lower" in table:
        top = 2 * table.filter(["estimate", "truth"]).max().max()
        marks.band(panel, whole["year"], whole["lower"], whole["upper"].clip(upper=top), interval_name(source.dataset))
    if "truth" in table:
        panel.plot(whole["year"], whole["truth"], "--", color=style.BLACK, linewidth=1.2, label="truth")
    if source.has("sampled") and len(years := table["year"][source.dataset["sampled"].values.astype(bool)]):
        panel.axvspan(years.min(), years.max(), color=style.GREY, alpha=0.12, linewidth=0, label="years with samples")
    if len(part := table[table["partial"]]):
        panel.plot(
            part["year"], part["estimate"], "o", color=style.BLUE, markerfacecolor="none", label="part of a year"
        )
    marks.by_year(panel, source.names[name], source.units(name), zero=True)


def _catch(source: View) -> Chart:
    table = source.frame("fleet_catch").rename(columns={"fleet_catch": "catch"})
    # Gadget's surveys land a nominal amount.
    totals = table.groupby("fleet")["catch"].transform("sum")
    table = table[totals > 1e-5 * totals.max()].assign(partial=lambda rows: ~rows["year"].isin(source.whole_years))

    def draw(canvas: Canvas, table: pd.DataFrame) -> None:
        panel = canvas.panel()
        marks.stacked(panel, table, "year", "catch", "fleet")
        if len(part := table[table["partial"]].groupby("year")["catch"].sum()):
            panel.plot(part.index, part, "o", color=style.BLACK, markerfacecolor="white", label="part of a year")
        marks.by_year(panel, "Catch", source.units("catch"), zero=True)

    others = len(source.summary_stocks) < source.dataset.sizes["stock"]
    return Chart(
        "catch", "Catch", f"What each fleet takes in the model{', of all stocks' if others else ''}.", table, draw
    )


def _recruit_lag(source: View) -> int:
    """The years from spawning to recruitment. A result that does not state them ran its curves without a lag."""
    if "lag" in source.dataset["recruits"].attrs:
        return int(source.dataset["recruits"].attrs["lag"])
    lags = []
    for name in source.summary_stocks:
        stock = source.stock_file.get("stocks", {}).get(name, {})
        stated = stock.get("recruitment", [])
        for entry in stated if isinstance(stated, list) else [stated]:
            lags.append(0 if "type" in entry else entry.get("age", np.min(stock["ages"])))
    return int(min(lags, default=0))


def _stock_and_recruits(source: View) -> Parts:
    lag, dataset = _recruit_lag(source), source.dataset
    table = source.frame("ssb").assign(
        recruits=lambda rows: dataset["recruits"].to_series().reindex(rows["year"] + lag).values
    )
    found = [(name.partition(".deviations."), value) for name, value in source.result.parameters.items()]
    deviations = {year: value for (_, word, year), value in found if word}
    if len({owner for (owner, word, _), _ in found if word}) == 1:
        table["curve"] = table["recruits"] / np.exp((table["year"] + lag).astype(str).map(deviations).astype(float))
    table = table[table["recruits"] > 0]

    def draw(canvas: Canvas, table: pd.DataFrame) -> None:
        panel = canvas.panel()
        if "curve" in table and len(curve := table.dropna().sort_values("ssb")):
            panel.plot(curve["ssb"], curve["curve"], color=style.VERMILION, label="without the yearly deviation")
        points = panel.scatter(table["ssb"], table["recruits"], 16, table["year"], cmap="viridis", zorder=3)
        bar = canvas.figure.colorbar(points, panel.inset_axes((1.03, 0, 0.04, 1)))
        marks.whole(bar.ax.yaxis, "")
        marks.label(panel.xaxis, source.names["ssb"], source.units("ssb"), zero=True)
        marks.label(panel.yaxis, "Recruits", source.units("recruits"), zero=True)

    if len(table) > 1:
        when = f"{lag} year{'s' if lag > 1 else ''} earlier" if lag else "in the same year, as the model links them"
        yield Chart("stock-recruits", "Stock and recruits", f"Recruits against the stock {when}.", table, draw)


def scale(source: View) -> Parts:
    if isinstance(source.result, FitResult):
        yield from source.result.scale()
    if not source.has("assumption_ssb"):
        return
    table = source.frame("assumption_ssb").rename(columns={"assumption_ssb": "ssb"})
    table = table[table["assumption"].map(source.result.by("assumption", "plausible")).astype(bool)]

    def draw(canvas: Canvas, table: pd.DataFrame) -> None:
        panel = canvas.panel(2.6)
        panel.plot(source.dataset["year"], source.dataset["ssb"], color=style.BLACK, linewidth=2.4, label="estimate")
        marks.lines(panel, table, "year", "ssb", "assumption", linewidth=1.1)
        marks.by_year(panel, source.names["ssb"], source.units("ssb"), zero=True)

    caption = "Refits under the other assumptions that are plausible."
    yield Chart("assumptions", f"{source.names['ssb']} under other assumptions", caption, table, draw, wide=True)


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
    marks.by_year(panel, "Biomass", source.units("step_biomass"), zero=True)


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
            marks.by_year(panel, name, source.units(column), zero=True)
        amounts.set_title(f"Eaten by {shortened(predator)}")


def _feeding(source: View, canvas: Canvas, table: pd.DataFrame) -> None:
    panel = canvas.panel()
    marks.lines(panel, table, "length", "mean", "stock")
    for index, (_, rows) in enumerate(table.groupby("stock", sort=False)):
        marks.band(panel, rows["length"], rows["min"], rows["max"], colour=style.colour(index))
    marks.label(panel.xaxis, "Length of the predator", source.units("length"))
    marks.label(panel.yaxis, "Feeding level", zero=True)
