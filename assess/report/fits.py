"""Which data there are, and observed against fitted for every component."""

from functools import partial

import numpy as np
import pandas as pd

from assess import style
from assess.estimate.diagnostics.residuals import LEVEL, log_residuals, runs_tests, series_of
from assess.model.view import View
from assess.report import compositions, marks
from assess.report.canvas import Canvas, Chart, Parts, paged
from assess.results.tables import Table

_MOST_PANELS = 15
_BY_SIZE = {
    "composition": compositions.charts,
    "abundance": compositions.charts,
    "mean-length": compositions.mean_sizes,
    "mean-weight": compositions.mean_sizes,
    "maturity": compositions.group_shares,
    "stock-split": compositions.group_shares,
    "diet": compositions.group_shares,
}


def coverage(source: View) -> Parts:
    if not source.observations:
        return
    parts = []
    if source.has("fleet_catch"):
        catch = source.frame("fleet_catch")
        catch = catch[catch["fleet_catch"] > 1e-6 * catch["fleet_catch"].max()]
        parts.append(catch.assign(data=catch["fleet"] + " (catch)", type="catch", amount=catch["fleet_catch"]))
    for name, rows in source.observations.items():
        counted = source.types[name] in ("composition", "maturity", "stock-split", "recaptures")
        amounts = rows.groupby("year")["observed"].agg("sum" if counted else "size").rename("amount").reset_index()
        parts.append(amounts.assign(data=name, type=source.types[name]))
    table = pd.concat(parts, ignore_index=True)[["data", "type", "year", "amount"]]
    caption = "Within a row, the area of a dot is in proportion to the year's catch, its fish, or its number of values."
    yield Chart("data", "Data by year", caption, table, partial(_coverage, source), wide=True)


def _coverage(source: View, canvas: Canvas, table: pd.DataFrame) -> None:
    row, names = pd.factorize(table["data"])
    panel, years = canvas.panel(0.2 * len(names) + 0.15), source.dataset["year"].values
    share = table["amount"] / table.groupby("data")["amount"].transform("max")
    room = min(420 / len(years), 10)
    for index, (kind, rows) in enumerate(table.groupby("type", sort=False)):
        panel.scatter(
            rows["year"], row[rows.index], 2 + room**2 * share[rows.index], color=style.colour(index), linewidths=0
        )
        panel.plot([], [], "o", color=style.colour(index), label=kind)
    panel.set_xlim(years[0] - 0.8, years[-1] + 0.8)
    marks.whole(panel.xaxis)
    marks.names_down(panel, list(names))


def _kind(source: View, name: str) -> str:
    """A table with one cell to a sample is a series in time, whatever its type; so is one of the user's own types."""
    rows, kind = source.observations[name], source.types[name]
    if kind in ("area-shares", "recaptures") or (
        kind in _BY_SIZE and rows[["age", "length", "group"]].nunique().max() > 1
    ):
        return kind
    return "series"


def series(source: View) -> Parts:
    residuals = []
    for name in (name for name in source.observations if _kind(source, name) == "series"):
        found = list(series_of(source.observations[name], ("area", "group", "age", "length")))
        labelled = pd.concat([rows.assign(series=label) for label, rows in found]).dropna(axis=1, how="all")
        for key, table in paged(f"fit-{name}", labelled, "series", _MOST_PANELS):
            draw, caption = partial(_series, source, name), _line_in_words(table)
            yield Chart(key, f"{name}: {source.types[name]}", caption, table, draw, wide=len(found) > 1)
        residuals += [
            pd.DataFrame(
                {"series": f"{name}, {label}" if label else name, "time": rows["time"], "residual": log_residuals(rows)}
            )
            for label, rows in found
        ]
    if residuals and len(table := pd.concat(residuals, ignore_index=True).dropna()):
        caption = (
            "log(observed / fitted). Long runs of one kind, or a year alike in all rows, show what the model misses."
        )
        yield Chart("index-residuals", "Residuals of the series", caption, table, _residuals, wide=True)


def _line_in_words(table: pd.DataFrame) -> str:
    if "slope" not in table or (table["slope"] == 1).all():
        return ""
    slopes = ", ".join(f"{slope:.3g}" for slope in table.groupby("series", sort=False)["slope"].first())
    return f"The slope of the regression on the model is {slopes}."


def _series(source: View, name: str, canvas: Canvas, table: pd.DataFrame) -> None:
    measure = source.stock_file.get("components", {}).get(name, {}).get("measure", "biomass")
    title, units = {
        "catch": ("Catch", source.units("catch") if measure == "biomass" else "fish"),
        "mean-length": ("Mean length", source.units("length")),
        "recapture-length": ("Mean length", source.units("length")),
        "mean-weight": ("Mean weight", source.units("weight")),
        "index": ("Index", ""),
    }.get(source.types[name], ("Value", ""))
    for panel, label, rows in canvas.facets(table, "series", 1.6):
        marks.observed_and_fitted(panel, rows["time"], rows["observed"], rows["predicted"], in_time=True)
        if "cv" in rows:
            reach = np.exp(1.96 * np.sqrt(np.log1p(rows["cv"] ** 2)))
            ends = rows["observed"] / reach, rows["observed"] * reach
            panel.vlines(rows["time"], *ends, color=style.GREY, linewidth=0.8, zorder=1, label="95% from the CV")
        panel.set_title(label)
        marks.by_year(panel, title, units, zero=True)


def _residuals(canvas: Canvas, table: pd.DataFrame) -> None:
    marks.bubble_rows(canvas, table["time"], table["series"], table["residual"], marks.bubble_unit(table["residual"]))


def samples(source: View) -> Parts:
    for name, rows in source.observations.items():
        kind = _kind(source, name)
        if kind == "area-shares":
            yield from compositions.group_shares(source, name, name, rows.assign(group=rows["area"], area=""))
        elif kind == "recaptures":
            yield from _recapture_charts(source, name, rows)
        elif kind != "series":
            for area, own in series_of(rows, ("area",)):
                yield from _BY_SIZE[kind](source, name, f"{name}, {area}" if area else name, own)


def _recapture_charts(source: View, name: str, rows: pd.DataFrame) -> Parts:
    for axis in ("time", *compositions.axes_of(rows)):
        sums = compositions.at_midpoints(rows).groupby(["group", "area", axis], as_index=False)[compositions.BOTH].sum()
        found = [own.assign(series=label) for label, own in series_of(sums, ("group", "area"))]
        stem = f"fit-{name}" if axis == "time" else f"fit-{name}-{axis}"
        for key, table in paged(stem, pd.concat(found, ignore_index=True), "series", _MOST_PANELS):
            caption, draw = "The tagged fish in the catch, for each experiment.", partial(_recaptures, source, axis)
            yield Chart(key, f"{name}: recaptures by {axis}", caption, table, draw, wide=len(found) > 1)


def _recaptures(source: View, axis: str, canvas: Canvas, table: pd.DataFrame) -> None:
    for panel, label, rows in canvas.facets(table, "series", 1.6):
        marks.observed_and_fitted(panel, rows[axis], rows["observed"], rows["predicted"], in_time=axis == "time")
        panel.set_title(label)
        marks.whole(panel.xaxis, *([] if axis == "time" else [compositions.axis_name(source, axis)]))
        marks.label(panel.yaxis, "Recaptures", "fish", zero=True)


def runs(source: View) -> Parts:
    if not source.observations or "evaluations" not in source.attrs:
        return
    tests = runs_tests(pd.concat(source.observations.values(), ignore_index=True), source.types)
    if len(tests):
        verdict = np.select([tests["failed"], tests["p"] < LEVEL], ["fails", "doubtful"], "passes")
        table = tests.drop(columns="failed").assign(verdict=verdict)
        table.columns = ["Component", "Series", "Points", "RMSE of logs", "Runs", "p", "Verdict"]
        caption = (
            "p is the chance of so few runs of one sign among random residuals. A series is doubtful below 0.05, and "
            "fails below 0.01 after allowing for the number of series."
        )
        yield Table("Runs test", caption, table, tests["failed"].to_numpy())
