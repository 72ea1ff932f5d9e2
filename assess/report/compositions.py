"""Observed against fitted, for samples: counts and mean sizes by age and length, and shares between groups."""

import math
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from assess import style
from assess.estimate.diagnostics.residuals import log_residuals, midpoints, sample_means
from assess.model.view import View
from assess.report import marks
from assess.report.canvas import Canvas, Chart, Parts, numbered, shortened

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
        cells = {
            f"{year}, step {step}" if steps else str(year): own[[axis, *BOTH]].to_numpy().T
            for (year, step), own in table.groupby(["year", "step"])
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
