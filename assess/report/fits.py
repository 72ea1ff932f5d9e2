"""Which data there are, and observed against fitted for every component."""

import math
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from assess import style
from assess.estimate.diagnostics.residuals import LEVEL, log_residuals, midpoints, runs_tests, sample_means, series_of
from assess.model.view import View
from assess.report import marks
from assess.report.canvas import Canvas, Chart, Parts, numbered, paged, shortened
from assess.results.tables import Table

_MOST_PANELS = 15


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
            yield from group_shares(source, name, name, rows.assign(group=rows["area"], area=""))
        elif kind == "recaptures":
            yield from _recapture_charts(source, name, rows)
        elif kind != "series":
            for area, own in series_of(rows, ("area",)):
                yield from _BY_SIZE[kind](source, name, f"{name}, {area}" if area else name, own)


def _recapture_charts(source: View, name: str, rows: pd.DataFrame) -> Parts:
    for axis in ("time", *axes_of(rows)):
        sums = at_midpoints(rows).groupby(["group", "area", axis], as_index=False)[BOTH].sum()
        found = [own.assign(series=label) for label, own in series_of(sums, ("group", "area"))]
        stem = f"fit-{name}" if axis == "time" else f"fit-{name}-{axis}"
        for key, table in paged(stem, pd.concat(found, ignore_index=True), "series", _MOST_PANELS):
            caption, draw = "The tagged fish in the catch, for each experiment.", partial(_recaptures, source, axis)
            yield Chart(key, f"{name}: recaptures by {axis}", caption, table, draw, wide=len(found) > 1)


def _recaptures(source: View, axis: str, canvas: Canvas, table: pd.DataFrame) -> None:
    for panel, label, rows in canvas.facets(table, "series", 1.6):
        marks.observed_and_fitted(panel, rows[axis], rows["observed"], rows["predicted"], in_time=axis == "time")
        panel.set_title(label)
        marks.whole(panel.xaxis, *([] if axis == "time" else [axis_name(source, axis)]))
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


BOTH = ["observed", "predicted"]
SAMPLE = ["year", "step", "time"]
_MOST_SAMPLES = 120  # to a figure, which then fills a printed page
_RARE = 0.002  # a share below this is taken as this in a residual, so that one stray fish does not dwarf the rest


def axes_of(rows: pd.DataFrame) -> list[str]:
    return [axis for axis in ("age", "length") if rows[axis].nunique() > 1]


def axis_name(source: View, axis: str) -> str:
    return "Age (years)" if axis == "age" else f"Length ({source.units('length')})"


def at_midpoints(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.assign(length=midpoints(rows["length"])) if "length" in axes_of(rows) else rows


def charts(source: View, name: str, title: str, rows: pd.DataFrame) -> Parts:
    axes = axes_of(rows)
    if not axes:
        return
    # Both are over the observed total, so a likelihood that also fits the total shows its misfit.
    shares = rows[BOTH].div(rows.groupby("time")["observed"].transform("sum"), axis=0)
    table = pd.concat([rows[["area", *SAMPLE, *axes]], shares], axis=1)
    caption = (
        "Shares of each sample: their mean, the mean of each sample, and Pearson residuals scaled to a standard "
        "deviation of 1."
    )
    if len(axes) > 1:
        caption += " Then mean length at age, in the sample and in the model's catch."
    yield Chart(
        f"fit-{title}", f"{title}: {' and '.join(axes)}", caption, table, partial(_overview, source, axes), wide=True
    )
    margin = _margin(table, axes[0])
    yield from _by_sample(source, title, margin, axes[0], "Share", bars=True)


def _margin(table: pd.DataFrame, axis: str) -> pd.DataFrame:
    table = table.assign(length=midpoints(table["length"])) if axis == "length" else table
    return table.groupby([*SAMPLE, axis], as_index=False)[BOTH].sum()


def _by_sample(source: View, title: str, table: pd.DataFrame, axis: str, y_name: str, *, bars: bool) -> Parts:
    times = np.unique(table["time"])
    size = 8 * math.ceil(len(times) / math.ceil(len(times) / _MOST_SAMPLES) / 8)
    pages = [times[first : first + size] for first in range(0, len(times), size)]

    def draw(canvas: Canvas, table: pd.DataFrame) -> None:
        values = table[[axis, *BOTH]].to_numpy()
        cells = {
            f"{year}, step {step}" if steps else str(year): values[own].T
            for (year, step), own in sorted(table.groupby(["year", "step"]).indices.items())
        }
        marks.lattice(canvas, cells, axis_name(source, axis), y_name, bars=bars)

    steps = table["step"].nunique() > 1
    for number, page in enumerate(pages if len(times) > 1 else (), 1):
        own = table[table["time"].isin(page)]
        span = f", {own['year'].min()} to {own['year'].max()}" if len(pages) > 1 else ""
        name, heading = numbered(f"samples-{title}", number), f"{title}: each sample by {axis}{span}"
        yield Chart(name, heading, "Peaks above the common scale are cut." if bars else "", own, draw, wide=True)


def _overview(source: View, axes: list[str], canvas: Canvas, table: pd.DataFrame) -> None:
    axis, margin = axes[0], _margin(table, axes[0])
    pooled, means = canvas.panels(2, height=1.5)
    mean = margin.groupby(axis)[BOTH].mean()
    marks.observed_and_fitted(pooled, mean.index, mean["observed"], mean["predicted"])
    pooled.set_xlabel(axis_name(source, axis))
    marks.label(pooled.yaxis, "Mean share", zero=True)
    yearly = sample_means(table, axis)
    marks.observed_and_fitted(means, np.unique(table["time"]), yearly["observed"], yearly["predicted"], in_time=True)
    marks.whole(means.xaxis)
    means.set_ylabel(f"Mean {axis_name(source, axis).lower()}")
    if axis == "age":
        marks.whole(pooled.xaxis, axis_name(source, axis))
    _residual_panel(source, canvas, margin.assign(residual=_pearson(margin)), axis)
    if len(axes) > 1:
        table = at_midpoints(table)
        keys = [table["age"], table["time"]]
        counts = table[BOTH].groupby(keys).sum()
        lengths = table[BOTH].mul(table["length"], axis=0).groupby(keys).sum() / counts
        panel = canvas.panel(2.0)
        by_age(panel, lengths[counts["observed"] > 0].reset_index())
        marks.label(panel.yaxis, "Mean length", source.units("length"))


def _pearson(table: pd.DataFrame, *, binomial: bool = False) -> pd.Series:
    """Residuals of shares. Effective sample sizes are not known, so they are scaled to a root mean square of 1."""
    variance = table["predicted"] * (1 - table["predicted"] * binomial)
    residuals = (table["observed"] - table["predicted"]) / np.sqrt(np.maximum(variance, _RARE))
    counted = (variance > _RARE) | ((table["observed"] - table["predicted"]).abs() > _RARE)
    return residuals / (np.nan_to_num(np.sqrt((residuals[counted] ** 2).mean())) or 1.0)


def _residual_panel(source: View, canvas: Canvas, table: pd.DataFrame, axis: str, unit: float = 2.0) -> None:
    down = table[axis].nunique()
    height = float(np.clip(0.3 + 0.13 * down, 1.0, 2.6))
    panel, room = canvas.panel(height), marks.bubble_room(table["time"].nunique(), down, height)
    marks.bubbles(panel, table["time"], table[axis], table["residual"], room, unit)
    panel.margins(0.02, 0.12 / height)
    marks.whole(panel.xaxis)
    marks.whole(panel.yaxis, axis_name(source, axis))


def by_age(panel: Axes, table: pd.DataFrame) -> None:
    """Observed and fitted in time, for up to ten ages, each named at the end of its line."""
    ages = np.unique(table["age"])
    ages = ages[:: -(-len(ages) // 10)]
    for index, age in enumerate(ages):
        rows, colour = table[table["age"] == age], style.ramp(index, len(ages))
        panel.plot(rows["time"], rows["observed"], "o", color=colour, markersize=2)
        panel.plot(rows["time"], rows["predicted"], color=colour, linewidth=1.1)
    low, high = panel.get_ylim()
    ends = table[table["age"].isin(ages)].groupby("age")["predicted"].last().dropna().sort_values()
    last = -np.inf
    for age, end in ends.items():
        if end - last > 0.075 * (high - low):
            last, colour = end, style.ramp(int(np.searchsorted(ages, age)), len(ages))
            panel.text(
                0.997,
                end,
                f"age {age:g}",
                transform=panel.get_yaxis_transform(),
                ha="right",
                va="center",
                color=colour,
                fontsize=8,
            )
    first, final = table["time"].min(), table["time"].max()
    panel.set_xlim(first - 0.02 * (final - first) - 0.1, final + 0.07 * (final - first) + 0.1)
    marks.whole(panel.xaxis)


def mean_sizes(source: View, name: str, title: str, rows: pd.DataFrame) -> Parts:
    axes = axes_of(rows)
    if not axes:
        return
    quantity = source.types[name].removeprefix("mean-")
    table = at_midpoints(rows)[[*SAMPLE, *axes, *BOTH]].assign(residual=log_residuals(rows))

    def draw(canvas: Canvas, table: pd.DataFrame) -> None:
        axis = axes[-1]
        table = table.groupby(["time", axis], as_index=False)[[*BOTH, "residual"]].mean()
        panel, mean = canvas.panel(1.8), table.groupby(axis)[BOTH].mean()
        if axis == "age" and table["time"].nunique() > 1:
            by_age(panel, table)
            marks.observed_and_fitted(panel, [], [], [])
        else:
            marks.observed_and_fitted(panel, mean.index, mean["observed"], mean["predicted"])
            panel.set_xlabel(axis_name(source, axis))
        marks.label(panel.yaxis, f"Mean {quantity}", source.units(quantity))
        _residual_panel(source, canvas, table, axis, marks.bubble_unit(table["residual"]))

    yield Chart(
        f"fit-{title}", f"{title}: mean {quantity}", "Residuals are log(observed / fitted).", table, draw, wide=True
    )


def group_shares(source: View, name: str, title: str, rows: pd.DataFrame) -> Parts:
    """Shares between groups: mature and immature fish, stocks, prey or areas."""
    axis, groups = next(reversed(axes_of(rows)), None), list(rows["group"].unique())
    table = at_midpoints(rows)[[*SAMPLE, *axes_of(rows), "group", *BOTH]]
    # Of two groups, one tells all. The mature fish are the ones that people look at.
    shown = ("mature" if "mature" in groups else groups[-1]) if len(groups) == 2 and axis else None
    caption = "Points are observed shares, and lines fitted ones. Pearson residuals"
    caption += f"{f' of {shown}' if shown else ''} are scaled to a standard deviation of 1."
    heading = f"{title}: {source.types[name].replace('-', ' ')}"
    yield Chart(f"fit-{title}", heading, caption, table, partial(_group_overview, source, axis, shown), wide=True)
    if shown and axis:
        own = _shares(table, [*SAMPLE, axis])
        yield from _by_sample(
            source, title, own[own["group"] == shown], axis, f"Share of {shortened(shown, 16)}", bars=False
        )


def _shares(table: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    sums = table.groupby([*keys, "group"], as_index=False)[BOTH].sum()
    return sums.assign(**sums[BOTH].div(sums.groupby(keys)["observed"].transform("sum"), axis=0))


def _by_group(panel: Axes, table: pd.DataFrame, x: str, groups: list[str]) -> None:
    marks.lines(panel, table, x, "predicted", "group", groups)
    for group, rows in table.groupby("group"):
        panel.plot(rows[x], rows["observed"], "o", color=style.colour(groups.index(group)), markersize=2.5)
    marks.label(panel.yaxis, "Share", zero=True)


def _group_overview(source: View, axis: str | None, shown: str | None, canvas: Canvas, table: pd.DataFrame) -> None:
    groups, panels = list(table["group"].unique()), canvas.panels(2 if axis else 1, height=1.6)
    if axis:
        _by_group(panels[0], _shares(table, [axis]), axis, groups)
        marks.whole(panels[0].xaxis, axis_name(source, axis))
    in_time = _shares(table, ["time"])
    _by_group(panels[-1], in_time, "time", groups)
    marks.whole(panels[-1].xaxis)
    if shown and axis:
        own = _shares(table, ["time", axis])
        own = own[own["group"] == shown]
        _residual_panel(source, canvas, own.assign(residual=_pearson(own, binomial=True)), axis)
    else:
        panel = canvas.panel(0.25 * len(groups) + 0.2)
        row = np.array([groups.index(group) for group in in_time["group"]])
        room = marks.bubble_room(in_time["time"].nunique(), 1, 1)
        marks.bubbles(panel, in_time["time"], row, _pearson(in_time, binomial=True), room, 2.0)
        marks.whole(panel.xaxis)
        marks.names_down(panel, groups, 16)


_BY_SIZE = {
    "composition": charts,
    "abundance": charts,
    "mean-length": mean_sizes,
    "mean-weight": mean_sizes,
    "maturity": group_shares,
    "stock-split": group_shares,
    "diet": group_shares,
}
