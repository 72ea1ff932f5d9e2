"""Random effects by year, and the residuals of a model that has them."""

from functools import partial

import numpy as np
import pandas as pd
from scipy.special import ndtri

from assess import style
from assess.estimate.diagnostics.common import rows_of
from assess.estimate.diagnostics.residuals import series_of
from assess.model.view import View
from assess.report import marks
from assess.report.canvas import Canvas, Chart, Parts, shortened
from assess.results.tables import Table

_MOST_PANELS = 18


def courses(source: View) -> Parts:
    if not source.has("effect_value"):
        return
    for name, table in rows_of(source.dataset, "effect").groupby("name", sort=False):
        if table["year"].nunique() > 1:
            table, state = table.dropna(axis=1, how="all"), str(name).endswith(".process_error")
            caption = (
                "The log of the numbers at age, over those that the year before leaves."
                if state
                else "The most likely values" + ", with 95% intervals from the Hessian." * ("lower" in table)
            )
            many = "age" in table and table["age"].nunique() > 1
            yield Chart(f"random-{name}", str(name), caption, table, partial(_course, state, many), wide=many)


def _course(state: bool, many: bool, canvas: Canvas, table: pd.DataFrame) -> None:
    if many and (state or table["age"].nunique() > _MOST_PANELS):
        row, ages = pd.factorize(table["age"])
        panel, values = canvas.panel(0.22 * len(ages) + 0.3), table["value"] - table["value"].median() * (not state)
        unit = float(f"{np.quantile(values.abs(), 0.9):.1g}") or 1.0
        room, centre = marks.bubble_room(table["year"].nunique(), 1, 1), "the survivors" if state else "the median"
        marks.bubbles(panel, table["year"], row, values, room=room, unit=unit, centre=centre)
        marks.whole(panel.xaxis)
        marks.names_down(panel, [f"age {age:g}" for age in ages])
        return
    groups = list(table.groupby("age")) if many else [(None, table)]
    for panel, (age, rows) in zip(canvas.panels(len(groups), height=1.6), groups, strict=True):
        if "lower" in rows:
            marks.band(panel, rows["year"], rows["lower"], rows["upper"])
        panel.plot(rows["year"], rows["value"], color=style.BLUE)
        panel.set_title("" if age is None else f"age {age:g}")
        marks.whole(panel.xaxis)
        marks.label(panel.yaxis, "Value", zero=True)


def one_step_residuals(source: View) -> Parts:
    if not source.has("ahead_residual"):
        return
    rows = rows_of(source.dataset, "ahead").assign(group="")
    table = pd.concat(
        own.assign(series=f"{component}, {label}" if label else component)
        for component, part in rows.groupby("component", sort=False)
        for label, own in series_of(part)
    )[["component", "series", "year", "residual"]]

    def bubbles(canvas: Canvas, table: pd.DataFrame) -> None:
        row, names = pd.factorize(table["series"])
        panel = canvas.panel(0.22 * len(names) + 0.2)
        marks.bubbles(
            panel, table["year"], row, table["residual"], room=marks.bubble_room(table["year"].nunique(), 1, 1)
        )
        marks.whole(panel.xaxis)
        marks.names_down(panel, list(names))

    def quantiles(canvas: Canvas, table: pd.DataFrame) -> None:
        groups = table.groupby("component", sort=False)
        for panel, (name, own) in zip(canvas.panels(len(groups), height=1.8), groups, strict=True):
            normal = ndtri((np.arange(len(own)) + 0.5) / len(own))
            panel.plot(normal, normal, color=style.BLACK, linewidth=0.8)
            panel.plot(normal, np.sort(own["residual"]), "o", color=style.BLUE, markersize=2.5)
            panel.set_title(shortened(name, 34))
            marks.label(panel.xaxis, "Normal quantile")
            marks.label(panel.yaxis, "Residual")

    caption = "Each value against what the earlier ones predict. If the model is right, they have no pattern."
    yield Chart("one-step-residuals", "One-step-ahead residuals", caption, table, bubbles, wide=True)
    caption = "If the model is right, they lie along the line."
    yield Chart("one-step-quantiles", "Those residuals against the normal", caption, table, quantiles, wide=True)
    if len(tests := rows_of(source.dataset, "ahead_test")):
        shown = tests[["component", "points", "mean", "sd", "autocorrelation", "failed"]]
        shown.columns = ["Component", "Residuals", "Mean", "SD", "Autocorrelation", "Fails in"]
        caption = "The mean and the autocorrelation should be near 0, and the SD near 1."
        yield Table("Tests of those residuals", caption, shown, (tests["failed"] != "").to_numpy())
