"""A simulation study: error, precision and coverage against its factors, as in Frater's Papers IV and V."""

import math
import textwrap
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from assess import style
from assess.model.view import View
from assess.report import marks
from assess.report.canvas import LETTER, Canvas, Chart, Parts, paged, shortened
from assess.scenarios import performance

_MOST_PANELS, _MOST_QUANTITIES = 12, 40
_QUANTITIES = {"ssb": "SSB", "biomass": "total biomass", "depletion": "depletion", "recruits": "recruits", "f": "F"}


class _PlottedMeasure(NamedTuple):
    name: str
    axis: str
    caption: str
    quantities: tuple[str, ...] = ("ssb",)


_MEASURES = {
    "median_relative_error": _PlottedMeasure(
        "error", "Relative error", "The median and the quartiles over the replicates.", ("ssb", "biomass", "depletion")
    ),
    "mare": _PlottedMeasure("mare", "MARE", "The median absolute relative error.", ("ssb", "depletion")),
    "median_width": _PlottedMeasure("width", "Width of the interval", "The median width, over the true value."),
    "coverage": _PlottedMeasure(
        "coverage", "Coverage", "Intervals that hold the true value, with two standard errors."
    ),
}


def _title_of(quantity: str) -> str:
    return f"{_QUANTITIES[quantity]} in the last year" if quantity in _QUANTITIES else quantity


def _is_numeric(levels: pd.Series) -> bool:
    return bool(pd.to_numeric(levels, errors="coerce").notna().all())


def _roles(source: View) -> tuple[pd.DataFrame, str]:
    """Each scenario's place: one factor goes `across`, such as a sample size, one in `colour`, the rest by `panel`."""
    levels = source.dataset["factor_level"].to_pandas()
    asked = source.attrs.get("precision_factor")
    counts = {name: levels[name].str.match(r"-?\d").all() for name in levels}
    ranked = sorted(levels, key=lambda name: (name != asked, not counts[name], -levels[name].nunique()))
    across, colour, *_ = *ranked, "", ""

    def named(factor: str) -> pd.Series:
        return f"{factor.rpartition('.')[2]} " + levels[factor] if _is_numeric(levels[factor]) else levels[factor]

    places = pd.DataFrame(
        {"across": levels[across] if across else "all", "colour": named(colour) if colour else ""}, levels.index
    )
    places["panel"] = [", ".join(row) for row in zip(*map(named, ranked[2:]), strict=True)] or ""
    return places.reset_index(), across


def _in_order(levels: pd.Series) -> list[str]:
    return sorted(levels.unique(), key=float) if _is_numeric(levels) else list(levels.unique())


def _performance(source: View) -> pd.DataFrame:
    names = ("fits", *_MEASURES, "lower_quartile", "upper_quartile", "coverage_se")
    return source.frame(*[name for name in names if name in source.dataset])


def curves(source: View) -> Parts:
    if source.kind != "study":
        return
    (places, across), measured = _roles(source), _performance(source)
    for key, measure in _MEASURES.items():
        asked = [source.attrs["precision_quantity"]] if source.attrs.get("precision_measure") == key else []
        for quantity in dict.fromkeys([*asked, *measure.quantities]) if key in measured else ():
            table = places.merge(measured[measured["quantity"] == quantity]).dropna(subset=key)
            for name, rows in paged(f"{measure.name}-{quantity}", table, "panel", _MOST_PANELS):
                title = f"{measure.axis}: {_title_of(quantity)}"
                draw = partial(_curves, source, key, across, places)
                yield Chart(name, title, measure.caption, rows, draw, wide=table["panel"].nunique() > 1)


def _curves(source: View, key: str, across: str, places: pd.DataFrame, canvas: Canvas, table: pd.DataFrame) -> None:
    levels, colours = _in_order(places["across"]), list(places["colour"].unique())
    groups = table.groupby("panel", sort=False)
    panels = canvas.panels(len(groups), height=2.1 if len(groups) < 4 else 1.5)
    for panel, (title, own) in zip(panels, groups, strict=True):
        for name, rows in own.assign(x=own["across"].map(levels.index)).sort_values("x").groupby("colour", sort=False):
            index = colours.index(name)
            x, y = rows["x"] + 0.4 * (index - (len(colours) - 1) / 2) / len(colours), 100 * rows[key]
            dashes = style.dashes(index) if places["across"].str.match(r"-?\d").all() else ""
            panel.plot(
                x, y, marker="o", markersize=4, color=style.colour(index), linestyle=dashes, label=shortened(name)
            )
            if key == "median_relative_error":
                panel.vlines(x, 100 * rows["lower_quartile"], 100 * rows["upper_quartile"], color=style.colour(index))
            elif key == "coverage":
                reach = 200 * rows["coverage_se"]
                panel.vlines(x, np.maximum(y - reach, 0), np.minimum(y + reach, 100), color=style.colour(index))
        _goal(source, key, table["quantity"].iloc[0], panel)
        _name_levels(
            panel, levels, room=(canvas.width / (2 if len(groups) == 4 else min(len(groups), 3)) - 0.9) / LETTER
        )
        panel.set(xlim=(-0.5, len(levels) - 0.5), xlabel=shortened(across))
        panel.set_title(title)
    ends = np.array([panel.get_ylim() for panel in panels])
    for panel in panels:
        panel.set_ylim(
            ends.min() if key == "median_relative_error" else 0, 104 if key == "coverage" else 1.05 * ends.max()
        )
        marks.label(panel.yaxis, _MEASURES[key].axis, "%")


def _name_levels(panel: Axes, levels: list[str], room: float) -> None:
    """Within `room` letters: numbers are thinned, and names wrapped."""
    if _is_numeric(pd.Series(levels)):
        every = math.ceil((max(map(len, levels)) + 1) * len(levels) / room)
        panel.set_xticks(range(0, len(levels), every), levels[::every])
    else:
        width = max(int(room / len(levels)), 2)
        panel.set_xticks(
            range(len(levels)), [textwrap.fill(name, width, max_lines=5, placeholder="…") for name in levels]
        )


def _goal(source: View, key: str, quantity: str, panel: Axes) -> None:
    attrs = source.attrs
    if key == "median_relative_error":
        panel.axhline(0, color=style.BLACK, linewidth=0.8)
    elif key == "coverage":
        panel.axhline(100 * attrs["level"], color=style.BLACK, linestyle=":", linewidth=1, label="nominal")
    elif (attrs.get("precision_measure"), attrs.get("precision_quantity")) == (key, quantity):
        panel.axhline(100 * attrs["precision_target"], color=style.BLACK, linestyle=":", linewidth=1, label="target")


def quantities(source: View) -> Parts:
    if source.kind != "study":
        return
    places, across = _roles(source)
    table = places.merge(_performance(source)).dropna(subset="mare")
    table = table[table["quantity"].isin(table["quantity"].unique()[:_MOST_QUANTITIES])]
    keys = ["median_relative_error", "coverage" if source.has("coverage") else "mare"]

    def draw(canvas: Canvas, table: pd.DataFrame) -> None:
        (row, names), levels = pd.factorize(table["quantity"]), _in_order(places["across"])
        for panel, key in zip(canvas.panels(2, height=0.24 * len(names) + 0.2), keys, strict=True):
            for index, level in enumerate(levels):
                own, shift = (table["across"] == level).to_numpy(), 0.6 * (index - (len(levels) - 1) / 2) / len(levels)
                colour = style.ramp(index, len(levels)) if _is_numeric(places["across"]) else style.colour(index)
                name = shortened(f"{across}: {level}" if across else "", 44)
                panel.plot(
                    100 * table[key][own].clip(-1, 1), row[own] + shift, "o", color=colour, markersize=3, label=name
                )
            panel.axvline(100 * source.attrs["level"] * (key == "coverage"), color=style.BLACK, linewidth=0.8)
            marks.names_down(panel, [_QUANTITIES.get(name, name) for name in names], 26)
            marks.label(panel.xaxis, _MEASURES[key].axis, "%")

    if len(table):
        caption = "One point for each scenario, over its replicates. Errors beyond 100% are drawn there."
        yield Chart("quantities", "Every quantity", caption, table, draw, wide=True)


def answers(source: View) -> Parts:
    return performance.answers(source.dataset)
