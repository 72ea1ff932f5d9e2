"""What a fit estimates: parameters, random effects and weights, and the replicates or chains behind intervals."""

from functools import partial

import numpy as np
import pandas as pd

from assess import style
from assess.estimate.chains import ENOUGH, MIXED
from assess.estimate.diagnostics.residuals import STRONG, correlated_pairs
from assess.estimate.sampling import mixing_text
from assess.estimate.search import Scale
from assess.model.view import View
from assess.report import marks
from assess.report.canvas import Canvas, Chart, Parts, numbered
from assess.results.intervals import errors_origin
from assess.results.tables import Table

_MOST_PARAMETERS = 96  # to a figure
_CONFLICT = 2.0
_MOST_CHAINS, _WORST = 6, 15
_MOST_PANELS = 18


def parameter_table(source: View) -> pd.DataFrame:
    """The estimated parameters, without the random effects. `from` and `to` are the ends of their intervals."""
    dataset = source.dataset
    table = source.columns("parameter", "value", "se", "start", "lower", "upper", "status", "truth")
    table = table[dataset["parameter_estimated"].values.astype(bool)].reset_index(drop=True)
    if "interval_lower" in dataset:
        for column, key in (("from", "lower"), ("to", "upper"), ("se", "sd"), ("bias", "bias")):
            table[column] = dataset[f"interval_{key}"].values[: len(table)]
    elif "se" in table:
        table["from"], table["to"] = table["value"] - 1.96 * table["se"], table["value"] + 1.96 * table["se"]
    random = [name for name, is_random in source.result.by("parameter", "random").items() if is_random]
    return table[~table["parameter"].isin(random)].reset_index(drop=True)


def parameters(source: View) -> Parts:
    if not source.has("parameter_value", "parameter_status"):
        return
    table = parameter_table(source)
    bounded = table[np.isfinite(table["upper"] - table["lower"])]
    caption = "Where each estimate lies between its bounds. A wide positive range is on a log scale, as in the search."
    pages = np.array_split(bounded.index, -(-len(bounded) // _MOST_PARAMETERS)) if len(bounded) else []
    for number, rows in enumerate(pages, 1):
        name, more = numbered("parameters", number), ", continued" if number > 1 else ""
        yield Chart(name, f"Parameters within their bounds{more}", caption, bounded.loc[rows], _positions, wide=True)
    headings = {"parameter": "Parameter", "value": "Estimate", "truth": "Truth", "se": "SE", "from": "From", "to": "To"}
    headings |= {"bias": "Bias", "start": "Start", "lower": "Lower bound", "upper": "Upper bound", "status": "Remark"}
    shown, marked = table.filter(headings).rename(columns=headings), (table["status"] != "").to_numpy()
    origin = {"bootstrap": "the bootstrap", "sample": "the posterior"}.get(source.kind, errors_origin(source.dataset))
    caption = f"Standard errors and intervals come from {origin}."
    yield Table("Estimated parameters", caption, shown, marked, folded=len(table) > 25)
    fixed = source.frame("parameter_value", "parameter_estimated").query("~parameter_estimated")
    if len(fixed):
        shown = pd.DataFrame({"Parameter": fixed["parameter"], "Value": fixed["parameter_value"]})
        yield Table("Fixed parameters", "", shown, folded=True)
    if "covariance" in source.dataset and len(pairs := correlated_pairs(source.dataset)):
        caption = f"Pairs whose correlation passes {STRONG:g} in size. The data hardly tell them apart."
        pairs.columns = ["Parameter", "Other parameter", "Correlation"]
        yield Table("Correlated parameters", caption, pairs.head(100), folded=len(pairs) > 12)


def _place(table: pd.DataFrame, column: str) -> np.ndarray:
    start, lower, upper = (table[key].to_numpy() for key in ("start", "lower", "upper"))
    scale = Scale(start, lower, upper)
    return (scale.to_search(np.clip(table[column].to_numpy(), lower, upper)) - scale.lower) / (
        scale.upper - scale.lower
    )


def _positions(canvas: Canvas, table: pd.DataFrame) -> None:
    columns = 1 if len(table) < 8 else 2 if table["parameter"].str.len().max() > 14 or len(table) < 30 else 3
    rows = -(-len(table) // columns)
    for first, panel in zip(range(0, len(table), rows), canvas.panels(columns, height=0.165 * rows + 0.1), strict=True):
        own = table.iloc[first : first + rows]
        y, value, remarked = np.arange(len(own)), _place(own, "value"), (own["status"] != "").to_numpy()
        panel.plot(_place(own, "start"), y, "|", color=style.GREY, label="start")
        if own["from"].notna().any():
            panel.hlines(y, _place(own, "from"), _place(own, "to"), color=style.SKY, linewidth=3, label="interval")
        panel.plot(value[~remarked], y[~remarked], "o", color=style.BLUE, markersize=3.5, label="estimate")
        if remarked.any():
            label = "on a bound, or undetermined"
            panel.plot(value[remarked], y[remarked], "D", color=style.VERMILION, markersize=4, label=label)
        if "truth" in own and own["truth"].notna().any():
            panel.plot(_place(own, "truth"), y, "x", color=style.BLACK, markersize=4, label="truth")
        marks.names_down(panel, own["parameter"].tolist(), 32)
        panel.set(xlim=(-0.04, 1.04), ylim=(rows - 0.4, -0.6))
        panel.set_xticks([0, 1], ["lower", "upper"])


def weights(source: View) -> Parts:
    dataset = source.dataset
    if not source.has("component_score") or not source.observations:
        return
    table = source.columns("component", "type", "points", "score", "weight").rename(columns=str.capitalize)
    table["Weighted"] = table["Score"] * table["Weight"]
    table["Per point"] = table["Weighted"] / table["Points"].where(table["Points"] > 0)
    floored = dataset["component_floored"].values.astype(bool) if "component_floored" in dataset else None
    if floored is not None and floored.any():
        table["Remark"] = np.where(floored, "variance floor", "")
    has_random = source.has("parameter_random")
    meaning = ": the negative log likelihood, with the random effects integrated out" if has_random else ""
    aic = f" AIC is {aic:.2f}." if np.isfinite(aic := source.attrs.get("aic", np.nan)) else ""
    caption = (
        f"The objective is {source.result.objective:.10g}{meaning}.{aic} The weights "
        f"{'come from iterative reweighting' if 'stage' in dataset.dims else 'were stated'}. A weight of 1 / variance "
        "gives about 1 per point."
    )
    yield Table("Scores and weights", caption, table, floored)
    if source.has("stage_score"):
        yield _conflicts(source)


def _conflicts(source: View) -> Table:
    dataset = source.dataset
    scores = dataset["stage_score"].transpose("component", "stage").to_pandas()
    scores["final fit"] = dataset["component_score"].values
    scores = scores[np.isfinite(dataset["component_first_weight"].values)]
    ratios = scores.div(scores.min(axis=1), axis=0).astype(float).round(2)
    stages = [f"{number}: {name}" for number, name in enumerate(scores.columns[:-1], 1)]
    ratios.columns = [*map(str, range(1, len(stages) + 1)), "Final fit"]
    caption = (
        "Each component's score when a stage emphasises some data, over its lowest score. High ratios show which data "
        f"pull against which. One above {_CONFLICT:g} in the final fit is marked: that fit is far from what those data "
        f"alone would give. The stages emphasise {'; '.join(stages)}."
    )
    marked = np.zeros((len(ratios), ratios.shape[1] + 1), bool)
    marked[:, -1] = ratios["Final fit"] > _CONFLICT
    return Table("Conflicts between the data", caption, ratios.rename_axis("Component").reset_index(), marked)


def replicates(source: View) -> Parts:
    if source.kind != "bootstrap":
        return
    dataset = source.dataset
    good = dataset["replicate_converged"].values.astype(bool)
    yield f"{good.sum()} of {len(good)} replicates of the {source.attrs.get('method', '')} bootstrap converged."
    table = source.frame("replicate_ssb").rename(columns={"replicate_ssb": "ssb"})
    table = table[table["replicate"].isin(dataset["replicate"].values[good][:200])]
    base = dataset["ssb"].to_series()

    def draw(canvas: Canvas, table: pd.DataFrame) -> None:
        courses, last = canvas.panels(2)
        wide = table.pivot(index="year", columns="replicate", values="ssb")
        courses.plot(wide.index, wide.to_numpy(), color=style.SKY, linewidth=0.5, alpha=0.5)
        courses.plot([], [], color=style.SKY, label="replicates")
        courses.plot(base.index, base, color=style.BLACK, label="the fit")
        last.hist(wide.iloc[-1].dropna(), bins=min(max(wide.shape[1] // 5, 5), 25), color=style.SKY)
        last.axvline(base[wide.index[-1]], color=style.BLACK)
        marks.whole(courses.xaxis)
        marks.whole(last.yaxis, "Replicates")
        marks.label(courses.yaxis, source.names["ssb"], source.units("ssb"), zero=True)
        marks.label(last.xaxis, f"{source.names['ssb']} in {wide.index[-1]}", source.units("ssb"))

    if len(table):
        caption = "A fit that lies off the middle of its replicates is biased."
        if good.sum() > 200:
            caption += " The first 200 are shown."
        yield Chart("replicates", "Replicates", caption, table, draw, wide=True)
    if not good.all():
        failed = {"Replicate": dataset["replicate"].values[~good], "Why": dataset["replicate_problem"].values[~good]}
        yield Table("Replicates that failed", "", pd.DataFrame(failed), folded=True)


def chains(source: View) -> Parts:
    if source.kind != "sample":
        return
    dataset, count = source.dataset, int(source.attrs["chains"])
    yield mixing_text(dataset)
    fitted = dataset["ssb"].to_series().dropna()
    year, draws = fitted.index[-1], dataset.sizes["replicate"] // count
    table = pd.DataFrame(
        {"chain": np.repeat(np.arange(count) + 1, draws), "draw": np.tile(np.arange(draws) + 1, count)}
    )
    table["ssb"] = dataset["replicate_ssb"].sel(year=year).values
    table["diverged"] = dataset["replicate_diverging"].values

    def draw(canvas: Canvas, table: pd.DataFrame) -> None:
        (trace, spread), word = canvas.panels(2), f"{source.names['ssb']} in {year}"
        edges = np.linspace(table["ssb"].min(), table["ssb"].quantile(0.999), 31).tolist()
        for chain, rows in table[table["chain"] <= _MOST_CHAINS].groupby("chain"):
            colour = style.colour(chain - 1)
            trace.plot(rows["draw"], rows["ssb"], color=colour, linewidth=0.4, alpha=0.7)
            spread.hist(rows["ssb"], edges, histtype="step", color=colour, label=f"chain {chain}")
        if (diverged := table["diverged"].astype(bool)).any():
            trace.plot(table["draw"][diverged], table["ssb"][diverged], "x", color=style.BLACK, label="diverged")
        spread.axvline(fitted[year], color=style.BLACK, label="the fit")
        marks.whole(trace.xaxis, "Draw")
        marks.whole(spread.yaxis, "Draws")
        marks.label(trace.yaxis, word, source.units("ssb"))
        marks.label(spread.xaxis, word, source.units("ssb"))

    yield Chart("chains", "Chains", "Chains that agree cover the same range, without drifting.", table, draw, wide=True)
    worst = source.frame("interval_r_hat", "interval_ess").nlargest(_WORST, "interval_r_hat")
    marked = ((worst["interval_r_hat"] > MIXED) | (worst["interval_ess"] < ENOUGH)).to_numpy()
    shown = {"Quantity": worst["quantity"], "R-hat": worst["interval_r_hat"].map("{:.3f}".format)}
    caption = f"R-hat should be under {MIXED}, with {ENOUGH} effective draws or more."
    shown["Effective draws"] = worst["interval_ess"].round()
    yield Table("Where the chains agree least", caption, pd.DataFrame(shown), marked, folded=not marked.any())


def random_effects(source: View) -> Parts:
    if not source.has("effect_value"):
        return
    for name, table in source.columns("effect").groupby("name", sort=False):
        if table["year"].nunique() > 1:
            table, state = table.dropna(axis=1, how="all"), str(name).endswith(".process_error")
            caption = "The most likely values"
            if state:
                caption = "The log of the numbers at age, over those that the year before leaves."
            elif "lower" in table:
                caption += ", with 95% intervals from the Hessian."
            many = "age" in table and table["age"].nunique() > 1
            yield Chart(f"random-{name}", str(name), caption, table, partial(_effects_by_year, state, many), wide=many)


def _effects_by_year(state: bool, many: bool, canvas: Canvas, table: pd.DataFrame) -> None:
    if many and (state or table["age"].nunique() > _MOST_PANELS):
        values = table["value"] if state else table["value"] - table["value"].median()
        ages, centre = table["age"].map("age {:g}".format), "the survivors" if state else "the median"
        marks.bubble_rows(canvas, table["year"], ages, values, marks.bubble_unit(values), centre)
        return
    groups = list(table.groupby("age")) if many else [(None, table)]
    for panel, (age, rows) in zip(canvas.panels(len(groups), height=1.6), groups, strict=True):
        if "lower" in rows:
            marks.band(panel, rows["year"], rows["lower"], rows["upper"])
        panel.plot(rows["year"], rows["value"], color=style.BLUE)
        panel.set_title("" if age is None else f"age {age:g}")
        marks.by_year(panel, "Value", zero=True)
