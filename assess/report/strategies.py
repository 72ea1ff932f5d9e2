"""A management strategy evaluation: which procedures are safe, what they yield, and how single futures look."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from assess import style
from assess.errors import some
from assess.model.view import View, tidy
from assess.report import marks
from assess.report.advice import kobe_quadrants
from assess.report.canvas import Canvas, Chart, Parts, shortened
from assess.results.tables import Table

_PAST, _SINGLE = 15, 3  # years of the history beside the futures, and replicates that are drawn one by one
_MARKERS = "osD^vP*X"
_HEADINGS = {
    "risk_3": "Risk",
    "risk_1": "Mean risk",
    "risk_2": "Ever below",
    "term_catch": "Catch",
    "catch_change": "Catch change",
    "closures": "Years closed",
    "term_ssb": "SSB",
    "term_f": "F",
    "green": "Years in green",
    "rebuilding": "Years to rebuild",
    "ssb_bias": "SSB bias",
    "f_bias": "F bias",
    "failed": "Failed refits",
}
_MAIN = ("risk_3", "term_catch", "catch_change", "closures", "term_ssb", "ssb_bias")


def _span(source: View, term: str) -> str:
    own = source.dataset.sel(term=term)
    return f"{own['term_first_year'].item()} to {own['term_last_year'].item()}"


def _verdict(source: View) -> str:
    long, accepted = source.dataset.sel(term="long", case="all"), source.attrs["accepted_risk"]
    names, safe = long["procedure"].values, long["risk_3"].values <= accepted + 1e-12
    opening = f"In the long term, {_span(source, 'long')}, "
    bound = source.worded(f"the yearly chance of SSB below the limit at {100 * accepted:g}% or less")
    if not safe.any():
        return f"{opening}no procedure keeps {bound}."
    best = names[safe][np.argmax(long["term_catch"].values[safe])]
    most = f" Of those, {best} gives the most catch." * bool(safe.sum() > 1)
    failing = source.dataset["risk_3"].sel(term="long", procedure=best) > accepted + 1e-12
    but = f" It is not safe under {some(failing['case'].values[failing.values])}." * bool(failing.any())
    return f"{opening}{some(names[safe], 12)} keep{'s' * bool(safe.sum() == 1)} {bound}.{most}{but}"


def _table(source: View, title: str, caption: str, keys: Any, **chosen: Any) -> Table:
    """Each value with its Monte Carlo error. Risks above the accepted one are marked."""
    own = source.dataset[[f"{key}{end}" for key in keys for end in ("", "_se")]].sel(chosen, drop=True)
    axes = [axis for axis in ("procedure", "case", "term") if axis in own.dims]
    rows = own.to_dataframe(axes).reset_index()
    shown = {{"case": "Operating model"}.get(axis, axis.capitalize()): rows[axis] for axis in axes}
    for key in (key for key in keys if rows[key].notna().any()):
        divisor, units = marks.readable(rows[key].max(), source.units(key))
        divisor, units = (0.01, "%") if units == "1" else (divisor, {"1/year": "", "years": ""}.get(units, units))
        top = max(np.nanmax(np.abs(rows[key])) / divisor, 1e-9)
        digits = 1 if units == "%" else max(2 - int(np.floor(np.log10(top))), 0) * (key != "rebuilding")
        heading = source.worded(_HEADINGS[key]) + f" ({units})".replace(" t", "\N{NO-BREAK SPACE}t") * bool(units)
        shown[heading] = [_with_error(value, se, digits) for value, se in rows[[key, f"{key}_se"]].to_numpy() / divisor]
    table = pd.DataFrame(shown)
    marked = np.zeros(table.shape, bool)
    marked[:, len(axes)] = rows["risk_3"] > source.attrs["accepted_risk"] + 1e-12
    return Table(title, source.worded(caption), table, marked, folded=len(table) > 12 and "term" in axes)


def _with_error(value: float, error: float, digits: int) -> str:
    if np.isnan(value):
        return "-"
    space = "\N{NO-BREAK SPACE}"
    return f"{round(value, digits) + 0.0:,.{digits}f}" + f"{space}±{space}{error:,.{digits}f}" * bool(error > 0)


def tables(source: View) -> Parts:
    if not source.has("risk_3"):
        return
    yield _verdict(source)
    several = source.dataset.sizes["case"] > 1
    caption = (
        "Risk is the highest yearly chance of SSB below the limit. Catch is a mean and SSB a median, both true. "
        "Bias is the median error of the assessment. ± is the Monte Carlo error."
    ) + " 'all' weighs the operating models together." * several
    case: dict[str, Any] = {} if several else {"case": "all"}
    yield _table(source, f"Procedures in the long term, {_span(source, 'long')}", caption, _MAIN, term="long", **case)
    yield from _trade_offs(source)
    spans = ", ".join(f"{term} is {_span(source, term)}" for term in source.dataset["term"].values)
    caption = f"Mean risk and Ever below are ICES's risks 1 and 2, and Risk is its risk 3. Of the terms, {spans}."
    yield _table(source, "Risk and catch by term", caption, list(_HEADINGS)[:6], case="all")
    caption = "Green is SSB at or above BMSY with F at or below FMSY. A dash for rebuilding: most futures never do."
    yield _table(source, "Stock and assessment by term", caption, ["risk_3", *list(_HEADINGS)[6:]], case="all")
    procedures = source.columns("procedure", "rule", "assessment", "refits", "failed")
    yield Table("The procedures", "", procedures.rename(columns=str.capitalize))
    models = source.columns("operating_model", "weight", "limit", "rebuilt", "b_msy", "f_msy")
    divisor, units = marks.readable(models["limit"].max(), source.units("true_ssb"))
    models[["limit", "rebuilt", "b_msy"]] /= divisor
    names = ["Operating model", "Weight", *[f"{name} ({units})" for name in ("Limit", "Rebuilt at", "BMSY")], "FMSY"]
    yield Table("The operating models", "", models.set_axis(names, axis=1))


def _trade_offs(source: View) -> Parts:
    keys = [f"{key}{end}" for key in ("risk_3", "term_catch", "catch_change") for end in ("", "_se")]
    table = tidy(source.dataset[keys].sel(term="long"))

    def draw(canvas: Canvas, table: pd.DataFrame) -> None:
        panels = canvas.panels(2, columns=2, height=2.4)
        for panel, key in zip(panels, ("risk_3", "catch_change"), strict=True):
            for index, (name, rows) in enumerate(table.groupby("procedure", sort=False)):
                whole, parts = rows.iloc[0], rows.iloc[1:]
                look: Any = {"color": style.colour(index), "marker": _MARKERS[index % len(_MARKERS)], "clip_on": False}
                panel.plot(parts["term_catch"], 100 * parts[key], linestyle="", markerfacecolor="none", **look)
                errors = np.nan_to_num([100 * whole[f"{key}_se"], whole["term_catch_se"]])
                panel.errorbar(whole["term_catch"], 100 * whole[key], *errors, ecolor=look["color"], elinewidth=1)
                panel.plot(whole["term_catch"], 100 * whole[key], linestyle="", label=shortened(name), **look)
            marks.label(panel.xaxis, "Mean catch", source.units("term_catch"))
        accepted = 100 * source.attrs["accepted_risk"]
        panels[0].axhline(accepted, color=style.BLACK, linestyle=":", linewidth=1, label=f"{accepted:g}% risk")
        for panel, name in zip(panels, ("Risk", "Change in catch from year to year"), strict=True):
            marks.label(panel.yaxis, name, "%")
            panel.set_ylim(bottom=0)

    caption = "In the long term. Lower and further right is better. Bars are Monte Carlo errors."
    caption += " Open marks are single operating models." * (source.dataset.sizes["case"] > 1)
    yield Chart("trade-offs", "Trade-offs", caption, table, draw, wide=True)


def trajectories(source: View) -> Parts:
    if not source.has("risk_3"):
        return
    dataset, first = source.dataset, source.dataset["operating_model"].values[0]
    for name, word in {"ssb": source.worded("SSB"), "catch": "Catch", "f": source.attrs["f_kind"]}.items():
        for model in dataset["operating_model"].values if name == "ssb" else [first]:
            ends = {f"yearly_{name}_{end}": end for end in ("lower", "median", "upper")}
            own = dataset.sel(case=model if dataset.sizes["case"] > 1 else "all", operating_model=model)
            single = own[f"true_{name}"].isel(replicate=slice(_SINGLE)).to_dataset("replicate")
            future = tidy(own[list(ends)].rename(ends).merge(single.rename({n: f"replicate {n}" for n in single})))
            past = tidy(own[f"past_{name}"]).tail(_PAST).set_axis(["year", "past"], axis=1)
            table = pd.concat([past, future.rename(columns={"future_year": "year"})])
            title = f"{word[0].upper()}{word[1:]}" + f", under {model}" * (dataset.sizes["case"] > 1)
            caption = "The true values: the median, 90% of the futures, and single futures as thin lines."
            draw = partial(_fans, source, name, word[0].upper() + word[1:], own["operating_model_limit"].item())
            yield Chart(f"futures-{name}" + f"-{model}" * (model != first), title, caption, table, draw, wide=True)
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
        panel.plot(rows["year"], rows["median"], color=style.colour(index), marker="o" * (len(rows) == 1))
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
    if not source.has("risk_3") or not source.has("green"):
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
