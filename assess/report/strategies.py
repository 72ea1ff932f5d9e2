"""A management strategy evaluation: which procedures are safe, what they yield, and how single futures look."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from assess import style
from assess.model.view import View, tidy
from assess.report import marks
from assess.report.advice import kobe_quadrants
from assess.report.canvas import Canvas, Chart, Parts, shortened
from assess.scenarios.evaluation import by_operating_model

_PAST, _SINGLE = 15, 3  # years of the history beside the futures, and replicates that are drawn one by one
_MARKERS = "osD^vP*X"
_HEIGHT = 2.0  # of a panel of trade-offs, in inches


def _panels(canvas: Canvas, table: pd.DataFrame, by: str, height: float = 2.0) -> list[tuple[Axes, pd.DataFrame]]:
    """A panel for each value of a column, with its rows. Several operating models or any procedures are named."""
    groups = table.groupby(by, sort=False)
    panels = canvas.panels(len(groups), height=height)
    for panel, (name, _) in zip(panels, groups, strict=True):
        panel.set_title(shortened(name) if len(panels) > 1 or by == "procedure" else "")
    return [(panel, rows) for panel, (_, rows) in zip(panels, groups, strict=True)]


def _accepted_risk(source: View, panel: Axes) -> None:
    accepted = 100 * source.attrs["accepted_risk"]
    panel.axhline(accepted, color=style.BLACK, linestyle=":", linewidth=1, label=f"{accepted:g}% risk")
    panel.update_datalim([(0, accepted)], updatex=False)


def trade_offs(source: View) -> Parts:
    if not source.has("risk_3"):
        return
    measures = {"risk_3": "Risk", "catch_change": "Yearly change in catch"}
    keys = [f"{key}{end}" for key in ("term_catch", *measures) for end in ("", "_se")]
    table = tidy(by_operating_model(source.dataset)[keys].sel(term="long"))

    def draw(canvas: Canvas, table: pd.DataFrame) -> None:
        for key, word in measures.items():
            panels = _panels(canvas, table, "case", _HEIGHT)
            for panel, rows in panels:
                for index, (_, own) in enumerate(rows.iterrows()):
                    x, y, colour = own["term_catch"], 100 * own[key], style.colour(index)
                    errors = np.nan_to_num([100 * own[f"{key}_se"], own["term_catch_se"]])
                    panel.errorbar(x, y, *errors, ecolor=colour, elinewidth=1)
                    panel.plot(x, y, color=colour, marker=_MARKERS[index % len(_MARKERS)], clip_on=False)
                if key == "risk_3":
                    _accepted_risk(source, panel)
            marks.share_data_limits([panel for panel, _ in panels])
            for panel, rows in panels:
                marks.label(panel.xaxis, "Mean catch", source.units("term_catch"))
                marks.label(panel.yaxis, word, "%")
                panel.set_ylim(0, 1.15 * max(panel.dataLim.y1, 1))
                marks.name_points(panel, rows["term_catch"], 100 * rows[key], rows["procedure"].tolist(), _HEIGHT)

    caption = "In the long term. Lower and further right is better. Bars are Monte Carlo errors."
    yield Chart("trade-offs", "Trade-offs", caption, table, draw, wide=True)


def trajectories(source: View) -> Parts:
    if not source.has("risk_3"):
        return
    dataset, models = by_operating_model(source.dataset), source.dataset["operating_model"].values
    for name, word in {"ssb": source.worded("SSB"), "catch": "Catch", "f": source.attrs["f_kind"]}.items():
        label, tables = word[0].upper() + word[1:], {}
        for model in models[:1] if name == "f" else models:
            ends = {f"yearly_{name}_{end}": end for end in ("lower", "median", "upper")}
            own = dataset.sel(case=model, operating_model=model)
            single = own[f"true_{name}"].isel(replicate=slice(_SINGLE)).to_dataset("replicate")
            future = tidy(own[list(ends)].rename(ends).merge(single.rename({n: f"replicate {n}" for n in single})))
            past = tidy(own[f"past_{name}"]).tail(_PAST).set_axis(["year", "past"], axis=1)
            tables[model] = pd.concat([past, future.rename(columns={"future_year": "year"})])
        top = pd.concat(tables).drop(columns=["year", "procedure"]).max().max()
        for model, table in tables.items():
            title = f"{label}, under {model}" if len(models) > 1 else label
            caption = "The true values: the median, 90% of the futures, and single futures as thin lines."
            limit = dataset["operating_model_limit"].sel(operating_model=model).item()
            key = f"futures-{name}" if model == models[0] else f"futures-{name}-{model}"
            yield Chart(key, title, caption, table, partial(_fans, source, name, label, limit, top), wide=True)
    risks = tidy(dataset["yearly_risk"])
    yield Chart("yearly-risk", "Risk by year", "", risks, partial(_risk, source), wide=len(models) > 1)
    if source.has("ssb_error"):
        errors = dataset["ssb_error"].median("replicate").rename("error")
        caption = source.worded("The median error of the last SSB, in the assessment behind each year's advice.")
        yield Chart("assessment-bias", "Bias of the assessment", caption, tidy(errors), _bias, wide=True)


def _fans(source: View, name: str, word: str, limit: float, top: float, canvas: Canvas, table: pd.DataFrame) -> None:
    """`top` is the highest value under any operating model, so that the figures of all have the same axes."""
    past = table[table["procedure"].isna()]
    for index, (panel, rows) in enumerate(_panels(canvas, table, "procedure", 1.6)):
        panel.plot(past["year"], past["past"], color=style.BLACK)
        marks.band(panel, rows["year"], rows["lower"], rows["upper"], colour=style.colour(index))
        panel.plot(rows["year"], rows.filter(like="replicate"), color=style.GREY, linewidth=0.6)
        panel.plot(rows["year"], rows["median"], color=style.colour(index), marker="o" if len(rows) == 1 else "")
        marks.future_starts(panel, rows["year"].iloc[0])
        if name == "ssb":
            panel.axhline(limit, color=style.BLACK, linestyle=":", linewidth=1, label="limit")
        panel.update_datalim([(0, top)], updatex=False)
        marks.whole(panel.xaxis, "")
        marks.label(panel.yaxis, word, source.units(f"true_{name}"), zero=True)


def _risk(source: View, canvas: Canvas, table: pd.DataFrame) -> None:
    panels = _panels(canvas, table.assign(risk=100 * table["yearly_risk"]), "case")
    for panel, rows in panels:
        marks.lines(panel, rows, "future_year", "risk", "procedure", clip_on=False)
        _accepted_risk(source, panel)
    marks.share_data_limits([panel for panel, _ in panels])
    for panel, _ in panels:
        marks.whole(panel.xaxis)
        marks.label(panel.yaxis, "Futures below the limit", "%", zero=True)


def _bias(canvas: Canvas, table: pd.DataFrame) -> None:
    panels = _panels(canvas, table.assign(error=100 * table["error"]), "operating_model")
    for panel, rows in panels:
        marks.lines(panel, rows, "future_year", "error", "procedure", table["procedure"].unique().tolist())
        panel.axhline(0, color=style.BLACK, linewidth=0.8)
    marks.share_data_limits([panel for panel, _ in panels])
    for panel, _ in panels:
        marks.whole(panel.xaxis)
        marks.label(panel.yaxis, "Error", "%")


def kobe(source: View) -> Parts:
    if not source.has("risk_3", "green"):
        return
    last = source.dataset.isel(future_year=-1)
    ratios = {
        key: last[f"true_{name}"] / last[f"operating_model_{key}"] for name, key in (("ssb", "b_msy"), ("f", "f_msy"))
    }
    table = tidy(ratios["b_msy"].to_dataset(name="ssb_over_b_msy").assign(f_over_f_msy=ratios["f_msy"]))

    def draw(canvas: Canvas, table: pd.DataFrame) -> None:
        right, top = (max(1.05 * table[key].quantile(0.99), 2.0) for key in ("ssb_over_b_msy", "f_over_f_msy"))
        for panel, rows in _panels(canvas, table, "procedure"):
            kobe_quadrants(panel, right, top)
            for index, (model, own) in enumerate(rows.groupby("operating_model", sort=False)):
                x, y = own["ssb_over_b_msy"].clip(upper=right), own["f_over_f_msy"].clip(upper=top)
                plot = partial(panel.plot, color=style.colour(index), clip_on=False)
                plot(x, y, "o", markersize=2.5, alpha=0.5, markeredgewidth=0)
                plot(x.median(), y.median(), "D", markeredgecolor=style.BLACK, label=shortened(model), zorder=3)
            panel.set(xlim=(0, right), ylim=(0, top), xlabel=source.worded("SSB / BMSY"), ylabel="F / FMSY")

    caption = "Dots are replicates, and diamonds the medians of the operating models. Far ones lie on the edge."
    yield Chart("kobe-futures", f"Status in {last['future_year'].item()}", caption, table, draw, wide=True)


def tuning(source: View) -> Parts:
    if not source.has("trial_f"):
        return

    def draw(canvas: Canvas, table: pd.DataFrame) -> None:
        table, panels = table.assign(risk=100 * table["risk"]), canvas.panels(2, columns=2)
        for panel, key in zip(panels, ("catch", "risk"), strict=True):
            marks.lines(panel, table, "f", key, "procedure", marker="o", markersize=3)
            chosen = table[table["chosen"].astype(bool)]
            panel.plot(chosen["f"], chosen[key], "D", color=style.BLACK, markerfacecolor="none", label="chosen")
            marks.label(panel.xaxis, "Target F", "1/year")
        _accepted_risk(source, panels[1])
        marks.label(panels[0].yaxis, "Mean catch", source.units("trial_catch"), zero=True)
        marks.label(panels[1].yaxis, "Risk", "%", zero=True)

    table = source.columns("trial", "procedure", "f", "catch", "risk", "chosen").drop(columns="trial")
    yield Chart("tuning", "Tuning", "In the long term, over all operating models.", table, draw, wide=True)
