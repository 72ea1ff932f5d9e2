"""Observed against fitted, for shares between groups: mature and immature, stocks, prey or areas."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from assess import style
from assess.model.view import View
from assess.report import marks
from assess.report.canvas import Canvas, shortened
from assess.report.compositions import (
    BOTH,
    SAMPLE,
    at_midpoints,
    axes_of,
    axis_name,
    by_sample,
    pearson,
    residual_panel,
)
from assess.report.parts import Chart, Parts


def charts(source: View, name: str, title: str, rows: pd.DataFrame) -> Parts:
    axis, groups = next(reversed(axes_of(rows)), None), list(rows["group"].unique())
    table = at_midpoints(rows)[[*SAMPLE, *axes_of(rows), "group", *BOTH]]
    # Of two groups, one tells all. The mature fish are the ones that people look at.
    shown = ("mature" if "mature" in groups else groups[-1]) if len(groups) == 2 and axis else None
    caption = "Points are observed shares, and lines fitted ones. Pearson residuals"
    caption += f"{f' of {shown}' if shown else ''} are scaled to a standard deviation of 1."
    heading = f"{title}: {source.types[name].replace('-', ' ')}"
    yield Chart(f"fit-{title}", heading, caption, table, partial(_overview, source, axis, shown), wide=True)
    if shown and axis:
        own = _shares(table, [*SAMPLE, axis])
        yield from by_sample(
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


def _overview(source: View, axis: str | None, shown: str | None, canvas: Canvas, table: pd.DataFrame) -> None:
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
        residual_panel(source, canvas, own.assign(residual=pearson(own, binomial=True)), axis)
    else:
        panel = canvas.panel(0.25 * len(groups) + 0.2)
        row = np.array([groups.index(group) for group in in_time["group"]])
        room = marks.bubble_room(in_time["time"].nunique(), 1, 1)
        marks.bubbles(panel, in_time["time"], row, pearson(in_time, binomial=True), room=room)
        marks.whole(panel.xaxis)
        marks.names_down(panel, groups, 16)
