"""A management strategy evaluation: which procedures are safe, what they yield, and how single futures look."""

from functools import partial

import numpy as np
import pandas as pd

from assess import style
from assess.model.view import View, tidy
from assess.report import marks
from assess.report.advice import kobe_quadrants
from assess.report.canvas import Canvas, Chart, Parts, shortened
from assess.scenarios.evaluation import Evaluation

_PAST, _SINGLE = 15, 3  # years of the history beside the futures, and replicates that are drawn one by one
_MARKERS = "osD^vP*X"


def tables(source: View) -> Parts:
    if isinstance(source.result, Evaluation):
        yield from source.result.parts()
        yield from _trade_offs(source)


def _trade_offs(source: View) -> Parts:
    keys = [f"{key}{end}" for key in ("risk_3", "term_catch", "catch_change") for end in ("", "_se")]
    table = tidy(source.dataset[keys].sel(term="long"))

    def draw(canvas: Canvas, table: pd.DataFrame) -> None:
        panels = canvas.panels(2, columns=2, height=2.4)
        for panel, key in zip(panels, ("risk_3", "catch_change"), strict=True):
            for index, (name, rows) in enumerate(table.groupby("procedure", sort=False)):
                whole, parts = rows.iloc[0], rows.iloc[1:]
                colour, marker = style.colour(index), _MARKERS[index % len(_MARKERS)]
                plot = partial(panel.plot, color=colour, marker=marker, linestyle="", clip_on=False)
                plot(parts["term_catch"], 100 * parts[key], markerfacecolor="none")
                errors = np.nan_to_num([100 * whole[f"{key}_se"], whole["term_catch_se"]])
                panel.errorbar(whole["term_catch"], 100 * whole[key], *errors, ecolor=colour, elinewidth=1)
                plot(whole["term_catch"], 100 * whole[key], label=shortened(name))
            marks.label(panel.xaxis, "Mean catch", source.units("term_catch"))
        accepted = 100 * source.attrs["accepted_risk"]
        panels[0].axhline(accepted, color=style.BLACK, linestyle=":", linewidth=1, label=f"{accepted:g}% risk")
        for panel, name in zip(panels, ("Risk", "Change in catch from year to year"), strict=True):
            marks.label(panel.yaxis, name, "%")
            panel.set_ylim(bottom=0)

    caption = "In the long term. Lower and further right is better. Bars are Monte Carlo errors."
    if source.dataset.sizes["case"] > 1:
        caption += " Open marks are single operating models."
    yield Chart("trade-offs", "Trade-offs", caption, table, draw, wide=True)


def trajectories(source: View) -> Parts:
    if not source.has("risk_3"):
        return
    dataset, first = source.dataset, source.dataset["operating_model"].values[0]
    several = dataset.sizes["case"] > 1
    for name, word in {"ssb": source.worded("SSB"), "catch": "Catch", "f": source.attrs["f_kind"]}.items():
        label = word[0].upper() + word[1:]
        for model in dataset["operating_model"].values if name == "ssb" else [first]:
            ends = {f"yearly_{name}_{end}": end for end in ("lower", "median", "upper")}
            own = dataset.sel(case=model if several else "all", operating_model=model)
            single = own[f"true_{name}"].isel(replicate=slice(_SINGLE)).to_dataset("replicate")
            future = tidy(own[list(ends)].rename(ends).merge(single.rename({n: f"replicate {n}" for n in single})))
            past = tidy(own[f"past_{name}"]).tail(_PAST).set_axis(["year", "past"], axis=1)
            table = pd.concat([past, future.rename(columns={"future_year": "year"})])
            title = f"{label}, under {model}" if several else label
            caption = "The true values: the median, 90% of the futures, and single futures as thin lines."
            draw = partial(_fans, source, name, label, own["operating_model_limit"].item())
            key = f"futures-{name}" if model == first else f"futures-{name}-{model}"
            yield Chart(key, title, caption, table, draw, wide=True)
    yield Chart("yearly-risk", "Risk by year", "", tidy(dataset["yearly_risk"].sel(case="all")), partial(_risk, source))
    if source.has("ssb_error"):
        errors = dataset["ssb_error"].median("replicate").rename("error")
        caption = source.worded("The median error of the last SSB, in the assessment behind each year's advice.")
        yield Chart("assessment-bias", "Bias of the assessment", caption, tidy(errors), _bias, wide=True)


def _fans(source: View, name: str, word: str, limit: float, canvas: Canvas, table: pd.DataFrame) -> None:
    past, groups = table[table["procedure"].isna()], table.groupby("procedure", sort=False)
    top = 1.05 * table.drop(columns=["year", "procedure"]).max().max()
    for index, (panel, (procedure, rows)) in enumerate(
        zip(canvas.panels(len(groups), height=1.6), groups, strict=True)
    ):
        panel.plot(past["year"], past["past"], color=style.BLACK)
        marks.band(panel, rows["year"], rows["lower"], rows["upper"], colour=style.colour(index))
        panel.plot(rows["year"], rows.filter(like="replicate"), color=style.GREY, linewidth=0.6)
        panel.plot(rows["year"], rows["median"], color=style.colour(index), marker="o" if len(rows) == 1 else "")
        if name == "ssb":
            panel.axhline(limit, color=style.BLACK, linestyle=":", linewidth=1, label="limit")
        panel.update_datalim([(rows["year"].iloc[0], top)])
        panel.set_title(shortened(procedure))
        marks.whole(panel.xaxis, "")
        marks.label(panel.yaxis, word, source.units(f"true_{name}"), zero=True)


def _risk(source: View, canvas: Canvas, table: pd.DataFrame) -> None:
    panel, accepted = canvas.panel(), 100 * source.attrs["accepted_risk"]
    marks.lines(panel, table.assign(risk=100 * table["yearly_risk"]), "future_year", "risk", "procedure", clip_on=False)
    panel.axhline(accepted, color=style.BLACK, linestyle=":", linewidth=1, label=f"{accepted:g}%")
    marks.whole(panel.xaxis)
    marks.label(panel.yaxis, "Futures below the limit", "%", zero=True)


def _bias(canvas: Canvas, table: pd.DataFrame) -> None:
    groups, table = table.groupby("operating_model", sort=False).ngroups, table.assign(error=100 * table["error"])
    for panel, (model, rows) in zip(canvas.panels(groups), table.groupby("operating_model", sort=False), strict=True):
        marks.lines(panel, rows, "future_year", "error", "procedure", table["procedure"].unique().tolist())
        panel.axhline(0, color=style.BLACK, linewidth=0.8)
        panel.update_datalim(
            [(rows["future_year"].iloc[0], end) for end in (table["error"].min(), table["error"].max())]
        )
        panel.autoscale_view()
        panel.set_title(shortened(model))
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
        groups = table.groupby("procedure", sort=False)
        for index, (panel, (name, rows)) in enumerate(zip(canvas.panels(len(groups)), groups, strict=True)):
            kobe_quadrants(panel, right, top)
            x, y = rows["ssb_over_b_msy"].clip(upper=right), rows["f_over_f_msy"].clip(upper=top)
            panel.plot(
                x, y, "o", color=style.colour(index), markersize=2.5, alpha=0.5, markeredgewidth=0, clip_on=False
            )
            panel.plot(x.median(), y.median(), "D", color=style.BLACK, markersize=5, label="median", clip_on=False)
            panel.set(xlim=(0, right), ylim=(0, top), xlabel=source.worded("SSB / BMSY"), ylabel="F / FMSY")
            panel.set_title(shortened(name))

    caption = "A dot for each replicate of each operating model. Those beyond the axes lie on the edge."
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
        panels[1].axhline(100 * source.attrs["accepted_risk"], color=style.BLACK, linestyle=":", linewidth=1)
        marks.label(panels[0].yaxis, "Mean catch", source.units("trial_catch"), zero=True)
        marks.label(panels[1].yaxis, "Risk", "%", zero=True)

    table = source.columns("trial", "procedure", "f", "catch", "risk", "chosen").drop(columns="trial")
    yield Chart("tuning", "Tuning", "In the long term, over all operating models.", table, draw, wide=True)
