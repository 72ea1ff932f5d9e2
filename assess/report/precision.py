"""The precision of SSB and of the advice, against the fish that are sampled and against their cost."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

from assess import style
from assess.model.view import View
from assess.report import marks
from assess.report.canvas import Canvas, Chart, Parts
from assess.results.tables import Table

_KINDS = ("measured", "aged")
_TITLES = {"ssb_cv": "The last SSB", "advice_cv": "The advised catch"}


def designs(source: View) -> Parts:
    if source.kind != "precision":
        return
    lines = source.attrs["summary"].splitlines()
    yield from (lines[-1], lines[0])
    table = source.columns("design", *_KINDS, "measured_factor", "aged_factor", "cost", *_TITLES)
    kinds = [kind for kind in _KINDS if table[kind].any()]
    for kind, other in (pair for pair in (_KINDS, _KINDS[::-1]) if pair[0] in kinds):
        rows = table[np.isin(table[f"{other}_factor"].round(6), (0.25, 1, 4)) & (table[kind] > 0)]
        caption = "The dot is today's sampling." + f" Lines are for other numbers of {other} fish." * (other in kinds)
        yield Chart(
            f"precision-{kind}",
            f"Precision by {kind} fish",
            caption,
            rows,
            partial(_by_fish, source, kind, other),
            wide=True,
        )
    caption = "The lowest CV that a yearly cost can buy."
    yield Chart("precision-cost", "Precision by cost", caption, table, partial(_by_cost, source), wide=True)
    samples = source.columns("fish_data", "kind", "fish", "share")
    samples["share"] = (100 * samples["share"]).round()
    samples.columns = pd.Index(["Component", "Fish", "In a recent year", "Scatter from the sample of fish (%)"])
    caption = "The rest of the scatter comes from the hauls or from the model, and more fish would not remove it."
    yield Table("The samples", caption, samples)


def _by_fish(source: View, kind: str, other: str, canvas: Canvas, table: pd.DataFrame) -> None:
    keys = [key for key in _TITLES if key in table]
    for panel, key in zip(canvas.panels(len(keys), columns=2), keys, strict=True):
        for index, (fish, rows) in enumerate(table.groupby(other)):
            look: Any = {"color": style.colour(index), "linestyle": style.dashes(index)}
            panel.plot(rows[kind], 100 * rows[key], label=f"{fish:,.0f} {other}" if fish else None, **look)
        _finish(source, panel, table, kind, key, f"Fish {kind} in a year")


def _by_cost(source: View, canvas: Canvas, table: pd.DataFrame) -> None:
    keys, table = [key for key in _TITLES if key in table], table.sort_values("cost")
    for panel, key in zip(canvas.panels(len(keys), columns=2), keys, strict=True):
        front = table[table[key] <= np.fmin.accumulate(table[key])]
        panel.plot(front["cost"], 100 * front[key], color=style.BLUE)
        if len(best := table[table["design"] == source.attrs["cheapest"]]):
            panel.plot(best["cost"], 100 * best[key], "D", color=style.VERMILION, label="cheapest that will do")
        _finish(source, panel, table, "cost", key, "Cost in a year")


def _finish(source: View, panel: Axes, table: pd.DataFrame, x: str, key: str, name: str) -> None:
    today = table[table["design"] == source.attrs["today"]]
    panel.plot(today[x], 100 * today[key], "o", color=style.BLACK, markersize=4, label="today")
    if np.isfinite(target := source.attrs.get(f"target_{key}", np.nan)):
        panel.axhline(100 * target, color=style.BLACK, linestyle=":", linewidth=1, label="target")
    panel.set(xscale="log", xlabel=name)
    panel.xaxis.set_major_locator(LogLocator(subs=(1, 3) if table[x].max() < 600 * table[x].min() else (1,)))
    panel.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.0f}" if value >= 1 else f"{value:g}"))
    panel.xaxis.set_minor_locator(NullLocator())
    panel.set_title(source.worded(_TITLES[key]))
    marks.label(panel.yaxis, "CV", "%", zero=True)
