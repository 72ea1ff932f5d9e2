"""The checks of `assess diagnose`."""

from functools import partial

import numpy as np
import pandas as pd
from scipy.special import ndtri

from assess import style
from assess.estimate.diagnostics.common import SERIES
from assess.estimate.diagnostics.residuals import series_of
from assess.model.view import View
from assess.report import marks
from assess.report.canvas import Canvas, Chart, Parts, paged, shortened
from assess.results.intervals import series_table
from assess.results.tables import Table

_MOST_PANELS = 18
_MOST_LINES = 8


def retrospective(source: View) -> Parts:
    if not source.has("peel_ssb"):
        return
    peels, rho = source.columns("peel"), source.dataset["mohn_rho"]
    first = peels["last_year"].min() - 14
    table = source.frame(*[f"peel_{name}" for name in SERIES]).rename(columns=lambda name: name.removeprefix("peel_"))
    base = {name: series_table(source.dataset, name).query("~partial").set_index("year")["estimate"] for name in SERIES}
    table = pd.concat([pd.DataFrame(base).reset_index().assign(peel=0), table], ignore_index=True)

    def draw(canvas: Canvas, table: pd.DataFrame) -> None:
        for panel, name in zip(canvas.panels(3), SERIES, strict=True):
            for peel, rows in table[table["year"] >= first].dropna(subset=name).groupby("peel"):
                colour = style.ramp(len(peels) - peel + 1, len(peels) + 1) if peel else style.BLACK
                label = f"to {source.dataset['year'].values[-1] - peel}"
                panel.plot(rows["year"], rows[name], "o-", c=colour, ms=3.5, markevery=[-1], lw=1.2, label=label)
            panel.set_title(f"Mohn's rho {float(rho.sel(rho_of=name)):+.3f}".replace("+nan", "is not known"))
            marks.by_year(panel, source.names[name], source.units(name), zero=True)

    low, high = rho.attrs["usual_range"]
    caption = (
        "Refits without the last years. Mohn's rho is the mean relative error of each in its own last year; for "
        f"{source.names['ssb']}, {low:g} to {high:g} is usual."
    )
    yield Chart("retrospective", "Retrospective peels", caption, table, draw, wide=True)
    errors = {f"Error in {source.names[name]}": peels[f"{name}_error"] for name in SERIES}
    shown = pd.DataFrame({"Last year": peels["last_year"], **errors, "Converged": peels["converged"]})
    yield Table("The peels", "", shown, ~peels["converged"].to_numpy(bool), folded=True)


def hindcasts(source: View) -> Parts:
    if not source.has("skill_mase"):
        return
    forecasts = source.columns("hindcast")
    skill = source.columns("skill").set_index(["component", "series"])["mase"]
    parts = []
    for component in forecasts["component"].unique():
        rows = source.observations[component]
        for name, own in series_of(rows[rows["observed"] > 0]):
            if (component, name) in skill.index:
                mine = forecasts[(forecasts["component"] == component) & (forecasts["series"] == name)]
                recent = own.loc[own["year"] >= forecasts["year"].min() - 8, ["year", "observed", "predicted"]]
                recent["forecast"] = recent["year"].map(mine.set_index("year")["predicted"])
                parts.append(
                    recent.assign(series=f"{component}, {name}" if name else component, mase=skill[component, name])
                )

    def draw(canvas: Canvas, table: pd.DataFrame) -> None:
        for panel, name, rows in canvas.facets(table, "series", 1.3):
            marks.observed_and_fitted(panel, rows["year"], rows["observed"], rows["predicted"])
            panel.vlines(rows["year"], rows["observed"], rows["forecast"], color=style.VERMILION, linewidth=0.7)
            panel.plot(rows["year"], rows["forecast"], "D", color=style.VERMILION, markersize=3.5, label="forecast")
            panel.set_title(f"{shortened(name, 60)}: MASE\N{NO-BREAK SPACE}{rows['mase'].iloc[0]:.2f}")
            marks.by_year(panel, "Index", zero=True)

    caption = (
        "Each peel's forecast of the next year's index. With a MASE below 1 it beats the last observed value. Over all "
        f"the series, MASE is {float(source.dataset['mase']):.2f}."
    )
    for name, rows in paged("hindcasts", pd.concat(parts), "series", _MOST_PANELS) if parts else ():
        yield Chart(name, "Hindcasts", caption, rows, draw, wide=len(parts) > 1)


def jitters(source: View) -> Parts:
    if not source.has("jitter_objective"):
        return
    table = source.columns("jitter").assign(change=lambda rows: rows["objective"] - source.result.objective)

    def draw(canvas: Canvas, table: pd.DataFrame) -> None:
        gain, stock = canvas.panels(2, height=1.5)
        others = table[~table["at_best"]]
        for name, rows, marker, colour in (
            ("reached the best fit", table[table["at_best"]], "o", style.BLUE),
            ("another optimum", others[others["converged"]], "D", style.VERMILION),
            ("did not converge", others[~others["converged"]], "x", style.BLACK),
        ):
            if len(rows):
                gain.plot(rows["jitter"], rows["change"], marker, color=colour, markersize=4, label=name)
                stock.plot(rows["jitter"], 100 * rows["ssb_change"], marker, color=colour, markersize=4)
        for panel, name in ((gain, "Objective less the fit's"), (stock, f"Change in the last {source.names['ssb']}")):
            panel.axhline(0, color=style.GREY, linewidth=0.8)
            panel.set_ylim(min(panel.get_ylim()[0], -1), max(panel.get_ylim()[1], 1))  # or rounding would fill it
            marks.whole(panel.xaxis, "Start")
            marks.label(panel.yaxis, name, "%" if panel is stock else "")

    caption = f"Refits from scattered start values: {table['at_best'].sum()} of {len(table)} reach the best fit."
    yield Chart("jitter", "Jitter", caption, table, draw, wide=True)


def profiles(source: View) -> Parts:
    if not source.has("profile_objective"):
        return
    points = source.columns("profile").dropna(subset="objective")
    scores = source.frame("profile_score").rename(columns={"profile_score": "score"})
    # The score of a random process is offset by the determinant of the Laplace approximation, so alone it misleads.
    scores = scores[scores["component"].map(source.types) != "random-effects"]
    for name, rows in points.groupby("name", sort=False):
        table = rows[["profile", "value", "base", "converged", "objective", "ssb_change"]].merge(scores, on="profile")
        caption = (
            "The rise of the objective and of the components that move most, each from its own lowest point. "
            "Components whose lowest points lie apart are in conflict. The dotted line is the value in the fit."
        )
        yield Chart(f"profile-{name}", f"Profile of {name}", caption, table, partial(_profile, source, name), wide=True)


def _profile(source: View, name: str, canvas: Canvas, table: pd.DataFrame) -> None:
    (rise, stock), points = canvas.panels(2, height=2.2), table.drop_duplicates("value")
    table = table.assign(rise=table["score"] - table.groupby("component")["score"].transform("min"))
    moving = table.groupby("component")["rise"].max().nlargest(_MOST_LINES - 2)
    moving = moving.index[moving > 1e-3 * moving.max()]
    total = points["objective"] - points["objective"].min()
    rise.plot(points["value"], total, color=style.BLACK, linewidth=2.4, marker="o", markersize=4, label="total")
    marks.lines(rise, table[table["component"].isin(moving)], "value", "rise", "component", list(moving), linewidth=1.2)
    rest = table[~table["component"].isin(moving)].groupby("value")["score"].sum()
    if len(rest) and np.ptp(rest) > 0:
        rise.plot(rest.index, rest - rest.min(), "--", color=style.GREY, linewidth=1.2, label="all others")
    if not points["converged"].all():
        bad = ~points["converged"]
        rise.plot(points["value"][bad], total[bad], "x", color=style.VERMILION, markersize=9, label="did not converge")
    stock.plot(points["value"], 100 * points["ssb_change"], color=style.BLACK, marker="o", markersize=4)
    for panel in (rise, stock):
        panel.axvline(points["base"].iloc[0], color=style.GREY, linestyle=":")
        marks.label(panel.xaxis, shortened(name, 44))
    marks.label(rise.yaxis, "Rise of weight x score", zero=True)
    marks.label(stock.yaxis, f"Change in the last {source.names['ssb']}", "%")


def omissions(source: View) -> Parts:
    if not source.has("omission_ssb"):
        return
    refits = source.columns("omission")[["omission", "component", "converged", "ssb_change"]]
    table = refits.merge(source.frame("omission_ssb").rename(columns={"omission_ssb": "ssb"}), on="omission")
    base = source.dataset["ssb"].to_series()

    def draw(canvas: Canvas, table: pd.DataFrame) -> None:
        ranked = table.drop_duplicates("component").sort_values("ssb_change", key=np.abs, ascending=False)
        names, panel = ranked["component"].tolist(), canvas.panel(1.8)
        colours = [style.colour(index) if index < _MOST_LINES - 2 else "#C8C8C8" for index in range(len(names))]
        for name, colour in reversed(list(zip(names, colours, strict=True))):
            rows = table[table["component"] == name]
            panel.plot(rows["year"], rows["ssb"], color=colour, linewidth=1.1)
        panel.plot(base.index, base, "--", color=style.BLACK, linewidth=1.1, label="with all the data")
        marks.by_year(panel, source.names["ssb"], source.units("ssb"), zero=True)
        bars = canvas.panel(0.18 * len(names) + 0.1)
        bars.barh(range(len(names)), 100 * ranked["ssb_change"], 0.7, color=colours)
        bars.axvline(0, color=style.BLACK, linewidth=0.8)
        marks.names_down(
            bars, [name if good else f"{name} *" for name, good in zip(names, ranked["converged"], strict=True)]
        )
        marks.label(bars.xaxis, f"Change in the last {source.names['ssb']} without it", "%")

    caption = "Refits without one component or survey, each in the colour of its bar."
    if not refits["converged"].all():
        caption += " * did not converge."
    yield Chart("leave-out", "Leaving out one component or survey", caption, table, draw, wide=True)


def self_test(source: View) -> Parts:
    if not source.has("simulation_ssb") or not (good := source.dataset["simulation_converged"].astype(bool)).any():
        return
    table = source.frame(*[f"simulation_{name}" for name in SERIES]).rename(columns=lambda key: key.split("_")[-1])
    table = table[table["simulation"].isin(good["simulation"][good].values)].replace([np.inf, -np.inf], np.nan)

    def draw(canvas: Canvas, table: pd.DataFrame) -> None:
        names = [name for name in SERIES if table[name].notna().any()]
        for panel, name in zip(canvas.panels(len(names)), names, strict=True):
            errors = 100 * table.pivot(index="year", columns="simulation", values=name)
            panel.plot(errors.index, errors.to_numpy(), color=style.SKY, linewidth=0.5, alpha=0.6)
            panel.plot([], [], color=style.SKY, label="refits")
            panel.plot(errors.index, errors.median(axis=1), color=style.BLUE, label="their median")
            panel.axhline(0, color=style.BLACK, linestyle="--", linewidth=1, label="truth")
            panel.set_title(source.names[name])
            marks.by_year(panel, "Error", "%")

    caption = "Refits to data simulated from this fit. A median away from 0 is a bias of the estimator itself."
    yield Chart("self-test", "Self-test", caption, table, draw, wide=True)


def one_step_residuals(source: View) -> Parts:
    if not source.has("ahead_residual"):
        return
    rows = source.columns("ahead").assign(group="")
    table = pd.concat(
        own.assign(series=f"{component}, {label}" if label else component)
        for component, part in rows.groupby("component", sort=False)
        for label, own in series_of(part)
    )[["component", "series", "year", "residual"]]

    def bubbles(canvas: Canvas, table: pd.DataFrame) -> None:
        marks.bubble_rows(canvas, table["year"], table["series"], table["residual"], 2.0)

    def quantiles(canvas: Canvas, table: pd.DataFrame) -> None:
        for panel, name, own in canvas.facets(table, "component", 1.8):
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
    if len(tests := source.columns("ahead_test")):
        shown = tests[["component", "points", "mean", "sd", "autocorrelation", "failed"]]
        shown.columns = ["Component", "Residuals", "Mean", "SD", "Autocorrelation", "Fails in"]
        caption = "The mean and the autocorrelation should be near 0, and the SD near 1."
        yield Table("Tests of those residuals", caption, shown, (tests["failed"] != "").to_numpy())
