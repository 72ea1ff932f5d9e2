"""Several results side by side, or one beside another program's."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

import pandas as pd

from assess import style
from assess.advice import reference_points
from assess.errors import InputError
from assess.estimate.diagnostics.residuals import series_of
from assess.model import bridge
from assess.model.differences import difference_table, differences
from assess.model.loading import model_in
from assess.model.view import View
from assess.report import marks
from assess.report.advice import point_name
from assess.report.biology import selectivity_table
from assess.report.canvas import Canvas, Chart, Parts, numbered, paged, shortened
from assess.results.intervals import series_table
from assess.results.tables import Table
from assess.workflows.update import changes_table

_MOST_PANELS = 24


def histories(sources: list[View]) -> Parts:
    order = [source.name for source in sources]
    for name in ("ssb", "recruits", "f", "catch", "f_bar", "depletion"):
        # Results in other units, or of another kind of F, would mislead on one axis.
        alike: dict[tuple[str, str], list[View]] = {}
        for source in (source for source in sources if source.has_history and source.has(name)):
            alike.setdefault((source.names[name], source.units(name)), []).append(source)
        for number, ((title, units), own) in enumerate(alike.items(), 1):
            table = pd.concat([series_table(source.dataset, name).assign(result=source.name) for source in own])
            table = table[~table["partial"]].drop(columns="partial")
            caption = "Bands are each result's intervals." if "lower" in table else ""
            draw = partial(_history, order, title, units)
            yield Chart(numbered(name, number), title, caption, table, draw)


def _history(order: list[str], title: str, units: str, canvas: Canvas, table: pd.DataFrame) -> None:
    panel, top = canvas.panel(), 2 * table["estimate"].max()
    marks.lines(panel, table, "year", "estimate", "result", order)
    for name, rows in table.groupby("result") if "lower" in table else ():
        colour = style.colour(order.index(name))
        marks.band(panel, rows["year"], rows["lower"], rows["upper"].clip(upper=top), colour=colour, alpha=0.15)
    for _, rows in table.dropna(subset="truth").groupby("result") if "truth" in table else ():
        panel.plot(rows["year"], rows["truth"], "--", color=style.BLACK, linewidth=1, label="truth")
    marks.by_year(panel, title, units, zero=True)


def selectivities(sources: list[View]) -> Parts:
    own = [source for source in sources if source.has("selectivity")]
    if not own:
        return
    table = pd.concat([selectivity_table(source).query("last").assign(result=source.name) for source in own])

    def draw(canvas: Canvas, table: pd.DataFrame) -> None:
        for panel, fleet, rows in canvas.facets(table, "fleet", 1.6):
            marks.lines(panel, rows, "length", "selectivity", "result", [source.name for source in sources])
            panel.set_title(shortened(fleet))
            marks.label(panel.xaxis, "Length", own[0].units("length"))
            marks.label(panel.yaxis, "Selectivity", zero=True)

    yield Chart(
        "selectivity", "Selectivity at length", "In the last year.", table.drop(columns="last"), draw, wide=True
    )


def indices(sources: list[View]) -> Parts:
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
        for panel, name, rows in canvas.facets(table, "series", 1.5):
            panel.plot(rows["time"], rows["observed"], "o", color=style.BLACK, markersize=2.5, label="observed")
            marks.lines(panel, rows, "time", "predicted", "result", [source.name for source in sources])
            panel.set_title(name)
            marks.by_year(panel, "Index", zero=True)

    for name, rows in paged("indices", table, "series", _MOST_PANELS):
        yield Chart(name, "Fit to the indices", "", rows, draw, wide=True)


def numbers(sources: list[View]) -> Parts:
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


def last_values(sources: list[View]) -> pd.DataFrame:
    """In the last year that all the results with a history have."""
    own = [source for source in sources if source.has_history]
    year = max(
        set.intersection(*[set(source.dataset["year"].values.tolist()) for source in own]) if own else (), default=None
    )
    rows = []
    for source in sources:
        row: dict[str, object] = {"result": source.name, "objective": source.result.objective}
        row["converged"] = "yes" if source.result.converged else "NO"
        for name in ("ssb", "f_bar" if source.has("f_bar") else "f") if year is not None and source in own else ():
            row[f"{source.names[name]} in {year} ({source.units(name)})"] = source.dataset[name].sel(year=year).item()
        rows.append(row)
    return pd.DataFrame(rows)


def summary(sources: list[View]) -> Parts:
    table = last_values(sources).rename(
        columns={name: name.capitalize() for name in ("result", "objective", "converged")}
    )
    caption = "Objectives compare only between results that have the same data and weights."
    yield Table("At a glance", caption, table, (table["Converged"] != "yes").to_numpy())


def _points(source: View) -> pd.Series:
    """Those that the result holds, or else those of its model by default."""
    if not source.has("reference_value"):
        with suppress(InputError):
            found = reference_points(source.result, first_capture=False, estimation_error=False, jobs=1)
            return _points(View(found))
        return pd.Series(dtype=float)
    table = source.columns("reference", "value", "units")
    labels = [
        point_name(source, name) + ("" if units == "1" else f" ({units})")
        for name, units in zip(table["reference"], table["units"], strict=True)
    ]
    return pd.Series(table["value"].to_numpy(), labels)


def points(sources: list[View]) -> Parts:
    table = pd.DataFrame(
        {source.name: _points(source) for source in sources if source.has_history and source.stock_file}
    )
    if len(table):
        caption = (
            "A result without reference points of its own has those that `assess reference-points` gives by default."
        )
        yield Table("Reference points", caption, table.rename_axis("Point").reset_index(allow_duplicates=True))


def model_differences(sources: list[View]) -> dict[str, pd.DataFrame]:
    """Of each result from the first that holds a model."""
    specs = {source.name: model_in(source.dataset, source.name) for source in sources if source.stock_file}
    return {name: difference_table(differences(next(iter(specs.values())), specs[name])) for name in list(specs)[1:]}


def models(sources: list[View]) -> Parts:
    for name, table in model_differences(sources).items():
        base = next(source.name for source in sources if source.stock_file)
        yield (
            changes_table(table, f"From {base} to {name}")
            if len(table)
            else f"{name} has the model and the data of {base}."
        )


SECTIONS: dict[str, tuple[Callable[[list[View]], Parts], ...]] = {
    "The stock": (summary, histories),
    "Reference points": (points,),
    "Differences of the models": (models,),
    "Gear and indices": (selectivities, indices),
    "Scores and parameters": (numbers,),
}


def other_program(source: View) -> Parts:
    """Another program's numbers beside ours, which a reviewer needs before accepting a change of software."""
    if "other_program" not in source.attrs or "bridge" not in source.dataset.dims:
        return
    program, names = source.attrs["other_program"], list(bridge.largest_differences(source.dataset))
    values = "fitted here" if source.attrs.get("fitted", source.kind != "simulation") else "as they were given"
    origin = f"Theirs are from {source.attrs['other_file']}, and our parameters are {values}."
    yield f"{bridge.verdict(source.dataset)[1]} {origin}"

    def draw(canvas: Canvas, table: pd.DataFrame) -> None:
        above, below = (canvas.panels(len(names), height=height) for height in (1.7, 1.0))
        for name, panel, gaps in zip(names, above, below, strict=True):
            ours, theirs = table[f"own_{name}"], table[f"other_{name}"]
            panel.plot(table["year"], ours, color=style.BLUE, label="assess")
            panel.plot(table["year"], theirs, "o", color=style.BLACK, markersize=1.5, label=program)
            gaps.plot(table["year"], 100 * (ours / theirs.where(theirs > 0) - 1), color=style.VERMILION)
            marks.label(panel.yaxis, source.names[name], source.units(name), zero=True)
            marks.label(gaps.yaxis, "Difference", "%")
            marks.whole(panel.xaxis, "")
            marks.whole(gaps.xaxis)

    if names:
        table = source.frame(*[f"{whose}_{name}" for name in names for whose in ("own", "other")])
        yield Chart("bridge", f"Beside {program}", "", table, draw, wide=True)
    yield bridge.bridge_table(source.dataset, "Likelihood components and series")
