"""What changed since last year's assessment, and what each change moved."""

import numpy as np
import pandas as pd

from assess import style
from assess.model.view import View
from assess.report import marks
from assess.report.canvas import Canvas, Chart, Parts
from assess.results.tables import Table

_RECENT = 15  # years


def refits(source: View) -> Parts:
    if not source.has("update_ssb"):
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
            marks.whole(panel.xaxis)
            marks.label(panel.yaxis, title, source.units(f"updated_{name}"), zero=True)

    yield Chart("update-series", "Recent years, after each change", "", series, draw_series, wide=True)
    shown = {"change": "Refit", **titles, "last_year": "Last year", "rule": "Rule"}
    shown = {key: title + f" ({source.units(f'update_{key}')})" * (key in titles) for key, title in shown.items()}
    cells = table.astype({"last_year": str})[list(shown)].rename(columns=shown)
    yield Table("Refits", "A marked refit did not converge.", cells, ~table["converged"].to_numpy(bool))


def changes(source: View) -> Parts:
    if source.has("change_kind"):
        yield from listed(
            source.columns("change", "kind", "entry", "row", "old", "new").drop(columns="change"), "Changes"
        )


def listed(table: pd.DataFrame, title: str) -> Parts:
    """Of a table with many revisions, the first stand for all."""
    counts = table.groupby(["kind", "entry"])["row"].transform("size")
    kept = table[table.groupby(["kind", "entry"]).cumcount() < 20]
    cut = (
        f"{name} has {count:,}" for name, count in dict(zip(table["entry"], counts, strict=True)).items() if count > 20
    )
    caption = "Start values of estimated parameters are left out."
    caption += f" The first 20 changes of a table are shown: {', '.join(cut)}." * (len(kept) < len(table))
    yield Table(title, caption, kept.rename(columns=str.capitalize), folded=len(kept) > 40)
