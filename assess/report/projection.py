"""Projections: fan charts, risk and catch options."""

from functools import partial

import pandas as pd

from assess import style
from assess.model.view import View
from assess.report import marks
from assess.report.canvas import Canvas, Chart, Parts
from assess.results.history import series_table
from assess.results.tables import Table

_PAST = 25  # years of the history beside a fan
_HEADINGS = {
    "catch": "Catch",
    "landings": "Landings",
    "discards": "Discards",
    "f": "F",
    "f_bar": "Mean F",
    "ssb": "SSB",
    "next_ssb": "SSB a year on",
    "depletion": "Depletion",
    "spr": "SPR",
    "ssb_change": "SSB change",
    "catch_change": "Catch change",
    "risk": "Risk",
    "short": "Short of the catch",
    "mean_catch": "Mean catch",
    "final_ssb": "Last SSB",
    "highest_risk": "Highest risk",
    "risk_ever": "Ever below the limit",
}


def fans(source: View) -> Parts:
    if not source.has("future_ssb_median"):
        return
    for name, word in {"ssb": source.worded("SSB"), "catch": "catch", "f": "F", "recruits": "recruits"}.items():
        ends = {f"future_{name}_{end}": end for end in ("lower", "median", "upper")}
        future = source.frame(*ends).rename(columns=ends | {"future_year": "year"})
        past = series_table(source.dataset, name).query("~partial").tail(_PAST)[["year", "estimate"]]
        caption = f"The median, and {100 * source.attrs['level']:g}% of the futures."
        table = pd.concat([past, future])
        yield Chart(f"projected-{name}", f"Projected {word}", caption, table, partial(_fan, source, name))

    def draw(canvas: Canvas, table: pd.DataFrame) -> None:
        panel = canvas.panel()
        marks.lines(
            panel,
            table.assign(risk=100 * table["future_risk"]),
            "future_year",
            "risk",
            "rule",
            marker="o",
            markersize=3,
            clip_on=False,
        )
        panel.axhline(5, color=style.BLACK, linestyle=":", linewidth=1, label="5%")
        marks.whole(panel.xaxis)
        marks.label(panel.yaxis, "Futures below the limit", "%", zero=True)

    divisor, units = marks.readable(source.attrs["limit"], source.units("ssb"))
    caption = source.worded(f"The share of futures with SSB below {source.attrs['limit'] / divisor:.4g} {units}.")
    yield Chart("risk", "Risk", caption, source.frame("future_risk"), draw)


def _fan(source: View, name: str, canvas: Canvas, table: pd.DataFrame) -> None:
    panel, past, future = canvas.panel(), table[table["rule"].isna()], table[table["rule"].notna()]
    panel.plot(past["year"], past["estimate"], color=style.BLACK)
    marks.lines(panel, future, "year", "median", "rule")
    for index, (_, rows) in enumerate(future.groupby("rule", sort=False)):
        marks.band(panel, rows["year"], rows["lower"], rows["upper"], colour=style.colour(index), alpha=0.15)
        join = [past["year"].iloc[-1], rows["year"].iloc[0]], [past["estimate"].iloc[-1], rows["median"].iloc[0]]
        panel.plot(*join, ":", color=style.colour(index), linewidth=1)
    if name == "ssb":
        panel.axhline(source.attrs["limit"], color=style.BLACK, linestyle=":", linewidth=1, label="limit")
    marks.whole(panel.xaxis)
    marks.label(panel.yaxis, source.names[name], source.units(name), zero=True)


def options(source: View) -> Parts:
    if source.has("option_catch"):
        caption = source.worded("Medians. Risk is the share of futures with SSB below the limit a year on.")
        if source.has("option_depletion"):
            caption += source.worded(f" Depletion is the {source.dataset['option_depletion'].attrs['long_name']}.")
        if source.dataset["option_catch"].isnull().any():
            caption += " An option without values cannot be reached."
        yield Table(f"Catch options for {source.attrs['advice_year']}", caption, _readable(source, "option"))
    if source.has("rule_mean_catch"):
        yield Table("The rules over all the years", "Catch change is from year to year.", _readable(source, "rule"))


def _readable(source: View, axis: str) -> pd.DataFrame:
    table = source.columns(axis, *_HEADINGS)
    shown = {axis.capitalize(): table.pop(axis)}
    for key, column in table.items():
        divisor, units = marks.readable(column.max(), source.units(f"{axis}_{key}"))
        heading = source.worded(_HEADINGS[key])
        if units == "1":
            shown[f"{heading} (%)"] = (100 * column).round(1) + 0.0
        else:
            shown[heading + f" ({units})".replace(" t", "\N{NO-BREAK SPACE}t") * (units != "1/year")] = column / divisor
    return pd.DataFrame(shown)
