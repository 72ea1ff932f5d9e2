"""Figures of advice: projections, scenarios and their risk, curves of yield, the Kobe plot, and error from growth."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from assess import style
from assess.advice.equilibrium import label
from assess.advice.scenario_plan import STATUS_QUO
from assess.model.view import View, tidy
from assess.report import marks
from assess.report.canvas import Canvas, Chart, Parts, shortened
from assess.results.intervals import ENDS, series_table

_MARKERS = "osD^vP*X"
_CURVES = {  # the figure, its axis, and which points it marks
    "catch": ("yield-curve", "Yield", ("f_low", "f_msy", "f_high", "f_recent")),
    "ssb": ("equilibrium-ssb", "SSB", ("f_low", "f_msy", "f_high", "f_recent")),
    "yield_per_recruit": ("yield-per-recruit", "Yield per recruit", ("f01", "f_max", "f_recent")),
    "spr": ("spawners-per-recruit", "SSB per recruit / unfished", ("f_spr", "f_recent")),
}
_PAST = 25  # years of the history beside a fan


def point_name(source: View, name: str) -> str:
    return source.worded(label(name))


def curves(source: View) -> Parts:
    for key, (name, axis, marked) in _CURVES.items():
        if source.has(f"equilibrium_{key}"):
            curve = pd.DataFrame(
                {"f": source.dataset["fishing"].values, key: source.dataset[f"equilibrium_{key}"].values}
            )
            own = source.columns("point", "f", key).dropna()
            table = pd.concat([curve.assign(point=""), own[own["point"].str.startswith(marked)]], ignore_index=True)
            title = source.worded(f"{axis} at equilibrium" if key in ("catch", "ssb") else axis)
            is_yield = key in ("catch", "yield_per_recruit") and "yield" in source.attrs
            caption = f"Yield is {source.attrs['yield']}." if is_yield else ""
            yield Chart(name, title, caption, table, partial(_curve, source, key, source.worded(axis)))
    if source.has("curve_recruits", "pair_ssb"):
        curve = pd.DataFrame(
            {"ssb": source.dataset["spawners"].values, "curve": source.dataset["curve_recruits"].values}
        )
        table = pd.concat([source.columns("pair", "ssb", "recruits").rename(columns={"pair": "year"}), curve])
        yield Chart("recruitment-curve", "The recruitment behind them", "", table, partial(_recruitment, source))
    if source.has("capture_yield_per_recruit") and source.dataset.sizes["first_capture"] > 1:
        table = source.frame("capture_yield_per_recruit", "capture_spawners_per_recruit")
        caption = "For a knife-edged gear that takes all fish from first capture on."
        yield Chart("first-capture", "Size at first capture", caption, table, partial(_capture, source), wide=True)


def _f_axis(source: View, panel: Axes) -> None:
    kind = str(source.attrs.get("f_kind", "F"))
    marks.label(panel.xaxis, kind[0].upper() + kind[1:], "1/year")


def _curve(source: View, key: str, axis: str, canvas: Canvas, table: pd.DataFrame) -> None:
    panel, curve = canvas.panel(), table[table["point"] == ""]
    panel.plot(curve["f"], curve[key], color=style.BLUE)
    for index, row in enumerate(table[table["point"] != ""].to_dict("records")):
        colour = style.BLACK if row["point"] == "f_recent" else style.colour(index + 1)
        marker = "x" if row["point"] == "f_recent" else _MARKERS[index % len(_MARKERS)]
        panel.plot(row["f"], row[key], marker, color=colour, label=f"{label(row['point'])} {row['f']:.3g}")
    _f_axis(source, panel)
    marks.label(panel.yaxis, axis, source.units(f"equilibrium_{key}"), zero=True)


def _recruitment(source: View, canvas: Canvas, table: pd.DataFrame) -> None:
    panel = canvas.panel()
    panel.plot(table["ssb"], table["recruits"], "o", color=style.BLACK, markersize=3, label="years")
    panel.plot(table["ssb"], table["curve"], color=style.BLUE, label=f"curve: {source.attrs.get('stock_recruit', '')}")
    marks.label(panel.xaxis, source.names["ssb"], source.units("pair_ssb"), zero=True)
    marks.label(panel.yaxis, "Recruits", source.units("pair_recruits"), zero=True)


def _capture(source: View, canvas: Canvas, table: pd.DataFrame) -> None:
    size = source.dataset["first_capture"].attrs
    for panel, key, name in zip(canvas.panels(2, height=2.3), ("yield", "spawners"), ("Yield", "SSB"), strict=True):
        column = f"capture_{key}_per_recruit"
        wide = table.pivot_table(column, "first_capture", "capture_f")
        levels = MaxNLocator(9).tick_values(wide.min().min(), wide.max().max())
        filled = panel.contourf(wide.columns, wide.index, wide.to_numpy(), levels)
        bar = canvas.figure.colorbar(filled, panel.inset_axes((1.03, 0, 0.04, 1)))
        bar.ax.tick_params(labelsize=8)
        panel.set_title(source.worded(f"{name} per recruit ({source.units(column)})"))
        _f_axis(source, panel)
        marks.label(panel.yaxis, size["long_name"].capitalize(), size["units"])


def kobe_quadrants(panel: Axes, right: float, top: float) -> None:
    for across, up, colour in (((0, 1), (1, top), style.VERMILION), ((1, right), (0, 1), style.GREEN)):
        panel.fill_between(across, *up, color=colour, alpha=0.16, linewidth=0)
    panel.axhline(1, color=style.GREY, linewidth=0.8)
    panel.axvline(1, color=style.GREY, linewidth=0.8)


def kobe(source: View) -> Parts:
    if not source.has("f_over_f_msy", "ssb_over_b_msy"):
        return
    names = [f"{name}{end}" for name in ("ssb_over_b_msy", "f_over_f_msy") for end in ("", "_lower", "_upper")]
    table = source.frame(*[name for name in names if name in source.dataset]).dropna(subset=names[::3])

    def draw(canvas: Canvas, table: pd.DataFrame) -> None:
        panel, x, y = canvas.panel(2.8), table["ssb_over_b_msy"], table["f_over_f_msy"]
        right, top = (max(1.1 * table.filter(like=name).max().max(), 2.0) for name in names[::3])
        kobe_quadrants(panel, right, top)
        panel.plot(x, y, color=style.GREY, linewidth=0.8)
        years = panel.scatter(x, y, 12, table["year"], cmap="viridis", zorder=3)
        marks.whole(canvas.figure.colorbar(years, panel.inset_axes((1.03, 0, 0.04, 1))).ax.yaxis, "")
        last = table.iloc[-1]
        if names[1] in table:
            panel.plot(
                last[names[1:3]], [y.iloc[-1]] * 2, [x.iloc[-1]] * 2, last[names[4:]], color=style.BLACK, zorder=4
            )
        year = f"{last['year']:.0f}"
        panel.plot(x.iloc[-1], y.iloc[-1], "o", color=style.BLACK, markerfacecolor="white", zorder=5, label=year)
        panel.set(xlim=(0, right), ylim=(0, top), xlabel=point_name(source, names[0]), ylabel="F / FMSY")
        panel.grid(False)

    if len(table):
        caption = "Upper left: too few fish, and fished too hard. Lower right: neither."
        if names[1] in table:
            caption += " The cross is the interval."
        yield Chart("kobe", "Kobe plot", caption, table, draw)


def growth_error(source: View) -> Parts:
    if not source.has("draw_value", "quantity_reference"):
        return
    draws = source.frame("draw_value").merge(source.columns("quantity", "reference").dropna(), on="quantity")
    units = source.dataset["quantity_units"].to_series()

    def draw(canvas: Canvas, table: pd.DataFrame) -> None:
        for panel, name, rows in canvas.facets(table, "quantity", 1.3):
            (low, high), reference = rows["draw_value"].quantile([0.002, 0.998]), rows["reference"].iloc[0]
            margin = 0.01 * abs(reference)  # systematic error alone gives draws that are all alike
            counts, edges = np.histogram(
                rows["draw_value"], 30, (min(low, reference) - margin, max(high, reference) + margin)
            )
            panel.stairs(counts, edges, fill=True, color=style.SKY, label="draws")
            panel.axvline(reference, color=style.BLACK, label="at the estimated growth")
            marks.label(panel.xaxis, point_name(source, name), units[name])
            marks.label(panel.yaxis, "Draws")

    yield Chart("growth-error", "Error that comes from growth", "", draws, draw, wide=True)


def fans(source: View) -> Parts:
    if not (source.has("future_ssb_median") and "rule" in source.dataset.dims):
        return
    for name, word in {"ssb": source.worded("SSB"), "catch": "catch", "f": "F", "recruits": "recruits"}.items():
        table, caption = _after_history(source, name)
        yield Chart(f"projected-{name}", f"Projected {word}", caption, table, partial(_fan, source, name))

    def draw(canvas: Canvas, table: pd.DataFrame) -> None:
        panel, table = canvas.panel(), table.assign(risk=100 * table["future_risk"])
        marks.lines(panel, table, "future_year", "risk", "rule", marker="o", markersize=3, clip_on=False)
        panel.axhline(5, color=style.BLACK, linestyle=":", linewidth=1, label="5%")
        marks.by_year(panel, "Futures below the limit", "%", zero=True)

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
    marks.by_year(panel, source.names[name], source.units(name), zero=True)


def scenarios(source: View) -> Parts:
    if not source.has("compared_value_median"):
        return
    level, ssb = f"{100 * source.attrs['level']:g}%", source.worded("SSB")
    yield _trade_off(source)
    yield from _searches(source)
    for name, word in {"ssb": ssb, "catch": "Catch"}.items():
        table, caption = _after_history(source, name)
        yield Chart(f"scenario-{name}", word, caption, table, partial(_fans, source, name, word), wide=True)
    caption = f"Each future less the same future under the status quo: the median, and {level} of them."
    table, draw = _ends(source, "difference_landings"), partial(_differences, source)
    yield Chart("scenario-differences", "Landings gained and lost", caption, table, draw, wide=True)
    for axis in (axis for axis in ("fleet", "area") if source.dataset.sizes[f"future_{axis}"] > 1):
        table, draw = source.frame(f"by_{axis}_landings_median"), partial(_stacks, source, axis)
        yield Chart(f"scenario-{axis}s", f"Landings by {axis}", "Medians.", table, draw, wide=True)
    by_scenario = {
        "risk": ("future_risk", "Risk", f"The share of futures with {ssb} below the limit."),
        "catch-per-effort": ("by_fleet_catch_per_effort_median", "Catch per effort", "Medians, for an F of 1."),
        "discards": ("future_discards_median", "Discards", "Medians."),
        "revenue": ("future_revenue_median", "Revenue", "Medians, in the money of the prices, and not discounted."),
        "stocks": ("by_stock_biomass_median", "Biomass of each stock", "Medians."),
    }
    for key, (name, title, caption) in by_scenario.items():
        if source.has(name) and (key == "risk" or source.dataset[name].fillna(0).any()):
            table, wide = source.frame(name), source.dataset[name].size > source.dataset["future_risk"].size
            yield Chart(f"scenario-{key}", title, caption, table, partial(_lines, source, name, title), wide=wide)
    yield _sizes(source)


def _ends(source: View, name: str) -> pd.DataFrame:
    ends = {f"{name}_{end}": end for end in ENDS}
    return source.frame(*ends).rename(columns=ends | {"future_year": "year"})


def _after_history(source: View, name: str) -> tuple[pd.DataFrame, str]:
    """The table and the caption of a fan."""
    past = series_table(source.dataset, name).query("~partial").tail(_PAST)[["year", "estimate"]]
    caption = f"The median, and {100 * source.attrs['level']:g}% of the futures."
    return pd.concat([past, _ends(source, f"future_{name}")]), caption


def _names(source: View) -> list[str]:
    return [str(name) for name in source.dataset["scenario"].values]


def _finish(source: View, panels: list[Axes], name: str, units: str, *, zero: bool = True) -> None:
    """The same axes for all the panels, and a line where the future starts."""
    for panel in panels:
        marks.future_starts(panel, int(source.dataset["future_year"][0]))
    marks.share_data_limits(panels)
    for panel in panels:
        marks.whole(panel.xaxis)
        marks.label(panel.yaxis, name, units, zero=zero)


def _bands(source: View, canvas: Canvas, table: pd.DataFrame) -> dict[str, Axes]:
    """A panel with the median and the interval of each scenario. The status quo has one only if it is alone."""
    names = _names(source)
    shown = names[1:] or names
    panels = dict(zip(shown, canvas.panels(len(shown), height=1.6), strict=True))
    for name, panel in panels.items():
        rows, colour = table[table["scenario"] == name], style.colour(names.index(name))
        marks.band(panel, rows["year"], rows["lower"], rows["upper"], colour=colour)
        panel.plot(rows["year"], rows["median"], color=colour, marker="o" if len(rows) == 1 else "")
        panel.set_title(shortened(name))
    return panels


def _fans(source: View, name: str, word: str, canvas: Canvas, table: pd.DataFrame) -> None:
    past, usual = table[table["scenario"].isna()], table[table["scenario"] == STATUS_QUO]
    panels = list(_bands(source, canvas, table).values())
    for panel in panels:
        panel.plot(past["year"], past["estimate"], color=style.BLACK, label="history")
        panel.plot(usual["year"], usual["median"], "--", color=style.colour(0), label=STATUS_QUO)
        if name == "ssb":
            panel.axhline(source.attrs["limit"], color=style.BLACK, linestyle=":", linewidth=1, label="limit")
    _finish(source, panels, word, source.units(name))


def _differences(source: View, canvas: Canvas, table: pd.DataFrame) -> None:
    panels = _bands(source, canvas, table)
    for name, panel in panels.items():
        panel.axhline(0, color=style.BLACK, linewidth=0.8)
        if np.isfinite(year := source.dataset["made_up_median"].sel(scenario=name).item()):
            panel.plot(year, 0, "D", color=style.BLACK, markersize=4, label="the loss is made up")
    _finish(source, list(panels.values()), "Difference", source.units("catch"), zero=False)


def _stacks(source: View, axis: str, canvas: Canvas, table: pd.DataFrame) -> None:
    by, name, panels = f"future_{axis}", table.columns[-1], canvas.panels(len(_names(source)), height=1.4)
    for panel, (scenario, rows) in zip(panels, table.groupby("scenario", sort=False), strict=True):
        marks.stacked(panel, rows, "future_year", name, by, source.dataset[by].values.tolist())
        panel.set_title(shortened(scenario))
    _finish(source, panels, "Landings", source.units(name))


def _lines(source: View, name: str, title: str, canvas: Canvas, table: pd.DataFrame) -> None:
    """A line for each scenario, in a panel for each fleet or stock. Those differ in size, and have their own scales."""
    by = next((axis for axis in ("future_fleet", "future_stock") if axis in table), None)
    groups = list(table.groupby(by, sort=False)) if by else [("", table)]
    factor, units = (100, "%") if name == "future_risk" else (1, source.units(name))
    for panel, (owner, rows) in zip(canvas.panels(len(groups)), groups, strict=True):
        marks.lines(
            panel, rows.assign(y=factor * rows[name]), "future_year", "y", "scenario", _names(source), clip_on=False
        )
        if name == "future_risk":
            panel.axhline(100 * source.attrs["accepted_risk"], color=style.BLACK, linestyle=":", label="accepted")
        panel.set_title(shortened(owner))
        _finish(source, [panel], title.removesuffix(" of each stock"), units)


def _trade_off(source: View) -> Chart:
    measures = source.dataset[["compared_value_median", "measure_label"]].sel(measure=["long_ssb", "long_landings"])
    table = pd.DataFrame(measures["compared_value_median"].values, columns=["ssb", "landings"])
    table.insert(0, "scenario", _names(source))
    across, up = (source.worded(str(label)) for label in measures["measure_label"].values)

    def draw(canvas: Canvas, table: pd.DataFrame) -> None:
        panel = canvas.panel(2.4)
        panel.scatter(table["ssb"], table["landings"], 30, [*map(style.colour, range(len(table)))], zorder=3)
        marks.label(panel.xaxis, across, source.units("ssb"), zero=True)
        marks.label(panel.yaxis, up, source.units("catch"), zero=True)
        marks.name_points(panel, table["ssb"], table["landings"], table["scenario"].tolist(), 2.4)

    return Chart("scenario-trade-off", source.worded("Landings against SSB"), "Medians of the long term.", table, draw)


def _searches(source: View) -> Parts:
    if not source.has("trial_value"):
        return
    trials = source.columns("trial", "scenario", "entry", "value", "best", "risk", *[f"landings_{end}" for end in ENDS])

    def draw(canvas: Canvas, table: pd.DataFrame) -> None:
        landings, risk = panels = canvas.panels(2)
        marks.band(landings, table["value"], table["landings_lower"], table["landings_upper"])
        landings.plot(table["value"], table["landings_median"], "o-", color=style.BLUE, markersize=3)
        risk.plot(table["value"], 100 * table["risk"], "o-", color=style.VERMILION, markersize=3, clip_on=False)
        risk.axhline(100 * source.attrs["accepted_risk"], color=style.BLACK, linestyle=":", label="accepted risk")
        best = table[table["best"].astype(bool)].iloc[0]
        word = "best" if best["risk"] <= source.attrs["accepted_risk"] else "least risk"
        for panel in panels:
            panel.axvline(best["value"], color=style.GREEN, linewidth=1, label=f"{word}: {best['value']:g}")
            marks.label(panel.xaxis, best["entry"])
        marks.label(landings.yaxis, "Landings", source.units("catch"), zero=True)
        marks.label(risk.yaxis, "Highest risk", "%", zero=True)

    for name, rows in trials.drop(columns="trial").groupby("scenario", sort=False):
        yield Chart(f"search-{name}", f"The range of {name}", "Over the long term.", rows, draw, wide=True)


def _sizes(source: View) -> Chart:
    first, size = source.dataset["term_first_year"].sel(term="long").item(), source.dataset["size"].attrs
    numbers = source.dataset["mean_numbers"].sel(future_year=slice(first, None)).sum("future_fleet").mean("future_year")

    def draw(canvas: Canvas, table: pd.DataFrame) -> None:
        panel = canvas.panel()
        marks.lines(panel, table, "size", "mean_numbers", "scenario")
        marks.label(panel.xaxis, size["long_name"].capitalize(), size["units"])
        marks.label(panel.yaxis, "Caught in a year", "fish", zero=True)

    return Chart(
        "scenario-sizes", f"The catch by {size['long_name']}", f"The mean from {first} on.", tidy(numbers), draw
    )
