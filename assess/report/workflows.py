"""What moved the answer since last year's assessment, and the precision of sampling designs."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

from assess import style
from assess.model.view import View
from assess.report import marks
from assess.report.canvas import Canvas, Chart, Parts
from assess.workflows.linearised import KINDS
from assess.workflows.update import Update

_RECENT = 15  # years
_TITLES = {"ssb_cv": "The last SSB", "advice_cv": "The advised catch"}


def refits(source: View) -> Parts:
    if not isinstance(source.result, Update):
        return
    table = source.columns("update", "change", "ssb", "f", "advice", "last_year", "rule", "converged")
    f_name, f_word = ("f_bar", "Fbar") if source.has("f_bar") else ("f", "F")
    titles = {"ssb": f"{source.names['ssb']} in {source.attrs['update_ssb_year']}"}
    titles["f"] = f"{f_word} in {source.attrs['update_f_year']}"
    if source.has("update_advice"):
        titles["advice"] = "Advice"

    def draw(canvas: Canvas, table: pd.DataFrame) -> None:
        rows = np.arange(len(table))
        panels = canvas.panels(len(titles), columns=1, height=0.2 + 0.2 * len(table))
        for panel, (name, title) in zip(panels, titles.items(), strict=True):
            panel.use_sticky_edges = False
            values = table[name].to_numpy()
            colours = np.where(np.diff(values) >= 0, style.BLUE, style.VERMILION)
            panel.barh(rows[1:], np.diff(values), 0.6, left=values[:-1], color=colours.tolist())
            panel.plot(values, rows, "o", color=style.BLACK, markersize=3)
            panel.axvline(values[0], color=style.BLACK, linewidth=0.6, linestyle=":")
            marks.names_down(panel, table["change"], 60)
            marks.label(panel.xaxis, title, source.units(f"update_{name}"))

    caption = "Each refit adds one change to those above it. The advice is for the year after that refit's data."
    yield Chart("update", "What moved the answer", caption, table, draw, wide=True)
    series = source.frame("updated_ssb", "updated_recruits", "updated_f")
    series = series[series["year"] > series["year"].max() - _RECENT]
    series.insert(1, "change", table["change"].to_numpy()[series["update"]])

    def draw_series(canvas: Canvas, table: pd.DataFrame) -> None:
        names = {"ssb": source.names["ssb"], "recruits": "Recruits", "f": source.names[f_name]}
        for panel, (name, title) in zip(canvas.panels(3, height=1.9), names.items(), strict=True):
            marks.lines(panel, table, "year", f"updated_{name}", "change")
            marks.by_year(panel, title, source.units(f"updated_{name}"), zero=True)

    yield Chart("update-series", "Recent years, after each change", "", series, draw_series, wide=True)
    yield from source.result.own_parts()


def designs(source: View) -> Parts:
    if source.kind != "precision":
        return
    yield from source.result.parts()
    table = source.columns("design", *KINDS, "measured_factor", "aged_factor", "cost", *_TITLES)
    kinds = [kind for kind in KINDS if table[kind].any()]
    for kind, other in (pair for pair in (KINDS, KINDS[::-1]) if pair[0] in kinds):
        rows = table[np.isin(table[f"{other}_factor"].round(6), (0.25, 1, 4)) & (table[kind] > 0)]
        caption = "The dot is today's sampling."
        if other in kinds:
            caption += f" Lines are for other numbers of {other} fish."
        draw = partial(_by_fish, source, kind, other)
        yield Chart(f"precision-{kind}", f"Precision by {kind} fish", caption, rows, draw, wide=True)
    caption = "The lowest CV that a yearly cost can buy."
    yield Chart("precision-cost", "Precision by cost", caption, table, partial(_by_cost, source), wide=True)


def _by_fish(source: View, kind: str, other: str, canvas: Canvas, table: pd.DataFrame) -> None:
    keys = [key for key in _TITLES if key in table]
    for panel, key in zip(canvas.panels(len(keys), columns=2), keys, strict=True):
        for index, (fish, rows) in enumerate(table.groupby(other)):
            label = f"{fish:,.0f} {other}" if fish else None
            panel.plot(
                rows[kind], 100 * rows[key], label=label, color=style.colour(index), linestyle=style.dashes(index)
            )
        _finish(source, panel, table, kind, key, f"Fish {kind} in a year")


def _by_cost(source: View, canvas: Canvas, table: pd.DataFrame) -> None:
    keys, table = [key for key in _TITLES if key in table], table.sort_values("cost")
    for panel, key in zip(canvas.panels(len(keys), columns=2), keys, strict=True):
        front = table[table[key] <= np.fmin.accumulate(table[key])]
        panel.plot(front["cost"], 100 * front[key], color=style.BLUE)
        best = table[table["design"] == source.attrs["cheapest"]]
        if len(best):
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
