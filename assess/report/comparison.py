"""Several results side by side."""

from collections.abc import Callable
from functools import partial

import pandas as pd

from assess import style
from assess.estimate.diagnostics.residuals import series_of
from assess.report import marks
from assess.report.biology import selectivity_table
from assess.report.canvas import Canvas, shortened
from assess.report.parts import Chart, Parts, Table
from assess.report.source import Source
from assess.report.stock import series_table

_MOST_PANELS = 24


def histories(sources: list[Source]) -> Parts:
    order = [source.name for source in sources]
    for name in ("ssb", "recruits", "f", "catch", "f_bar", "depletion"):
        # Results in other units, or of another kind of F, would mislead on one axis.
        alike: dict[tuple[str, str], list[Source]] = {}
        for source in (source for source in sources if source.has_history and source.has(name)):
            alike.setdefault((source.names[name], source.units(name)), []).append(source)
        for number, ((title, units), own) in enumerate(alike.items(), 1):
            table = pd.concat([series_table(source, name).assign(result=source.name) for source in own])
            table = table[~table["partial"]].drop(columns="partial")
            caption = "Bands are each result's intervals." * ("lower" in table)
            draw = partial(_history, order, title, units)
            yield Chart(f"{name}{f'-{number}' * (number > 1)}", title, caption, table, draw)


def _history(order: list[str], title: str, units: str, canvas: Canvas, table: pd.DataFrame) -> None:
    panel, top = canvas.panel(), 2 * table["estimate"].max()
    marks.lines(panel, table, "year", "estimate", "result", order)
    for name, rows in table.groupby("result") if "lower" in table else ():
        colour = style.colour(order.index(name))
        marks.band(panel, rows["year"], rows["lower"], rows["upper"].clip(upper=top), colour=colour, alpha=0.15)
    for _, rows in table.dropna(subset="truth").groupby("result") if "truth" in table else ():
        panel.plot(rows["year"], rows["truth"], "--", color=style.BLACK, linewidth=1, label="truth")
    marks.whole(panel.xaxis)
    marks.label(panel.yaxis, title, units, zero=True)


def selectivities(sources: list[Source]) -> Parts:
    own = [source for source in sources if source.has("selectivity")]
    if not own:
        return
    table = pd.concat([selectivity_table(source).query("last").assign(result=source.name) for source in own])

    def draw(canvas: Canvas, table: pd.DataFrame) -> None:
        fleets = table.groupby("fleet", sort=False)
        for panel, (fleet, rows) in zip(canvas.panels(len(fleets), height=1.6), fleets, strict=True):
            marks.lines(panel, rows, "length", "selectivity", "result", [source.name for source in sources])
            panel.set_title(shortened(fleet))
            marks.label(panel.xaxis, "Length", own[0].units("length"))
            marks.label(panel.yaxis, "Selectivity", zero=True)

    yield Chart(
        "selectivity", "Selectivity at length", "In the last year.", table.drop(columns="last"), draw, wide=True
    )


def indices(sources: list[Source]) -> Parts:
    parts = [
        own.assign(series=f"{name}, {label}" if label else name, result=source.name)
        for source in sources
        for name, rows in source.observations.items()
        if source.types[name] == "index"
        for label, own in series_of(rows, ("area", "group", "age", "length"))
    ]
    if not parts:
        return
    table = pd.concat(parts)[["series", "result", "time", "observed", "predicted"]]

    def draw(canvas: Canvas, table: pd.DataFrame) -> None:
        series = table.groupby("series", sort=False)
        for panel, (name, rows) in zip(canvas.panels(len(series), height=1.5), series, strict=True):
            panel.plot(rows["time"], rows["observed"], "o", color=style.BLACK, markersize=2.5, label="observed")
            marks.lines(panel, rows, "time", "predicted", "result", [source.name for source in sources])
            panel.set_title(name)
            marks.whole(panel.xaxis)
            marks.label(panel.yaxis, "Index", zero=True)

    for page, rows in table.groupby(pd.factorize(table["series"])[0] // _MOST_PANELS + 1):
        yield Chart(f"indices{f'-{page}' * (page > 1)}", "Fit to the indices", "", rows, draw, wide=True)


def numbers(sources: list[Source]) -> Parts:
    for title, heading, caption in (
        ("Scores", "Component", "Unweighted, so they compare between results that have the same data."),
        ("Weights", "Component", ""),
        ("Parameters", "Parameter", ""),
    ):
        table = pd.DataFrame({source.name: pd.Series(getattr(source.result, title.lower())) for source in sources})
        if len(table):
            yield Table(
                title, caption, table.rename_axis(heading).reset_index(allow_duplicates=True), folded=len(table) > 25
            )


SECTIONS: dict[str, tuple[Callable[[list[Source]], Parts], ...]] = {
    "The stock": (histories,),
    "Gear and indices": (selectivities, indices),
    "Scores and parameters": (numbers,),
}
