"""Growth, selectivity, maturity, weight and natural mortality."""

from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.collections import LineCollection

from assess import style
from assess.estimate.diagnostics.residuals import midpoints
from assess.model.view import View, tidy
from assess.report import marks
from assess.report.canvas import Canvas, Chart, Parts

_QUANTILES = {"q05": 0.05, "q25": 0.25, "median": 0.5, "q75": 0.75, "q95": 0.95}


def _populations(source: View) -> dict[str, list[str]]:
    """The stocks of the yearly results together, and each other stock alone."""
    others = [name for name in source.dataset["stock"].values.tolist() if name not in source.summary_stocks]
    return {" + ".join(source.summary_stocks): source.summary_stocks} | {name: [name] for name in others}


def growth(source: View) -> Parts:
    if not source.has("population") or not source.has_lengths:
        return
    populations = _populations(source)
    for name, stocks in populations.items():
        fish = source.dataset["population"].sel(stock=stocks).sum("area")
        if fish.sizes["year"] > 1:
            fish = fish.isel(year=slice(1, None))  # the first year's lengths are stated, not grown
        curves = [_length_at_age(fish.sum("stock")).assign(of="model")]
        curves += [
            _length_at_age(fish.sel(stock=own)).assign(of="stock", stock=own) for own in stocks if len(stocks) > 1
        ]
        if curves[0].empty:
            continue
        table = pd.concat([*curves, *_aged_fish(source, stocks, len(populations) == 1)], ignore_index=True)
        caption = "Length at age at the start of the year, over all years. The oldest age is a plus group."
        if "number" in table:
            caption += " Sampled fish lie above it at ages that the gear selects only in part."
        first = stocks is source.summary_stocks
        title = "Growth" if len(populations) == 1 else f"Growth of {name}"
        yield Chart("growth" if first else f"growth-{name}", title, caption, table, partial(_growth, source))


def _length_at_age(fish: xr.DataArray) -> pd.DataFrame:
    counts, lengths = fish.sum("year").transpose("age", "length").values, fish["length"].values
    rows = []
    for age, own in zip(fish["age"].values, counts, strict=True):
        if own.sum() > 1e-9 * counts.sum():
            held = own > 0
            below = (np.cumsum(own[held]) - own[held] / 2) / own.sum()
            rows.append([age, *np.interp(list(_QUANTILES.values()), below, lengths[held])])
    return pd.DataFrame(rows, columns=["age", *_QUANTILES])


def _aged_fish(source: View, stocks: list[str], alone: bool) -> list[pd.DataFrame]:
    """The fish with an age and a length, at their age on the day of sampling."""
    found = []
    for name, rows in source.observations.items():
        stated = source.stock_file.get("components", {}).get(name, {})
        counted = np.atleast_1d(
            stated.get("stocks")
            or source.stock_file.get("fleets", {}).get(str(stated.get("fleet")), {}).get("stocks")
            or []
        )
        ours = alone or (len(counted) > 0 and set(counted) <= set(stocks))
        if ours and source.types[name] in ("composition", "abundance") and min(rows[["age", "length"]].nunique()) > 1:
            age = rows["age"] + source.step_starts[rows["step"].to_numpy(int)]
            counts = rows[["observed", "predicted"]].set_axis(["number", "fitted"], axis=1)
            found.append(counts.assign(age=age, length=midpoints(rows["length"])))
    if not found:
        return []
    return [pd.concat(found).groupby(["age", "length"], as_index=False).sum().assign(of="sample")]


def _growth(source: View, canvas: Canvas, table: pd.DataFrame) -> None:
    panel, model = canvas.panel(2.4), table[table["of"] == "model"]
    if len(sample := table[table["of"] == "sample"]):
        fish, ages = sample[sample["number"] > 0], np.floor(sample["age"])
        means = sample[["age", "length"]].mul(sample["fitted"], axis=0).groupby(ages).sum()
        means = means.div(sample["fitted"].groupby(ages).sum(), axis=0)
        panel.plot(means["age"], means["length"], "+", color=style.BLACK, zorder=4, label="fitted, as sampled")
        share = fish["number"] / fish.groupby("age")["number"].transform("max")
        panel.scatter(
            fish["age"], fish["length"], 0.3 + 12 * share, color=style.GREY, linewidths=0, label="sampled fish"
        )
    marks.band(panel, model["age"], model["q05"], model["q95"], "50% and 90% of fish", alpha=0.15)
    marks.band(panel, model["age"], model["q25"], model["q75"])
    panel.plot(model["age"], model["median"], color=style.BLUE, marker="." if len(model) < 3 else "", label="median")
    if "stock" in table:
        own = table[table["of"] == "stock"]
        marks.lines(panel, own, "age", "median", "stock", [None, *own["stock"].unique()], linewidth=1, linestyle="--")
    marks.whole(panel.xaxis, "Age (years)")
    marks.label(panel.yaxis, "Length", source.units("length"), zero=True)


def selectivity_table(source: View) -> pd.DataFrame:
    """Each fleet's selectivity at length in the last year, and in each earlier year after which it changed."""
    table = source.frame("selectivity")
    kept = []
    for fleet, rows in table.groupby("fleet", sort=False):
        spread = rows.groupby(["year", "length"])["selectivity"].agg(["min", "max"])
        alike = (spread["max"] - spread["min"]).max() < 1e-3
        for stock, own in [("", rows)] if alike else rows.groupby("stock", sort=False):
            wide = own.pivot_table("selectivity", "year", "length")
            wide = wide[~(wide.diff(-1).abs().max(axis=1) < 1e-4)]
            curves = wide.stack().rename("selectivity").reset_index()
            kept.append(
                curves.assign(fleet=f"{fleet} on {stock}" if stock else fleet, last=curves["year"] == wide.index[-1])
            )
    return pd.concat(kept, ignore_index=True)[["fleet", "year", "last", "length", "selectivity"]]


def selectivity(source: View) -> Parts:
    if source.has("selectivity") and source.has_lengths:
        table = selectivity_table(source)
        caption = "In the last year." if table["last"].all() else "In the last year. Thin lines are earlier years."
        yield Chart("selectivity", "Selectivity at length", caption, table, partial(_selectivity, source))
    if source.has("selectivity_at_age") and source.dataset.sizes["age"] > 1:
        table = source.frame("selectivity_at_age")
        table = table[table["year"] > table.groupby("fleet")["year"].transform("max") - 5]
        table = table.groupby(["fleet", "age"], as_index=False)["selectivity_at_age"].mean()
        draw = partial(_curves, source, "age", "selectivity_at_age", "fleet", "Selectivity")
        caption = "The mean over the fish of an age, in the last five years."
        yield Chart("selectivity-at-age", "Selectivity at age", caption, table, draw)


def _selectivity(source: View, canvas: Canvas, table: pd.DataFrame) -> None:
    panel = canvas.panel(2.4)
    marks.lines(panel, table[table["last"]], "length", "selectivity", "fleet", list(table["fleet"].unique()))
    for index, (_, rows) in enumerate(table.groupby("fleet", sort=False)):
        earlier = [own[["length", "selectivity"]].to_numpy() for _, own in rows[~rows["last"]].groupby("year")]
        panel.add_collection(LineCollection(earlier, color=style.colour(index), linewidth=0.6, alpha=0.6))
    marks.label(panel.xaxis, "Length", source.units("length"))
    marks.label(panel.yaxis, "Selectivity", zero=True)


def life_history(source: View) -> Parts:
    if not source.has("population", "maturity", "weight", "mortality"):
        return
    dataset, caption = source.dataset, "The mean over the fish at the start of the last five years."
    recent = dataset[["population", "maturity", "weight", "mortality"]].isel(year=slice(-5, None))
    size = "length" if source.has_lengths else "age"
    if size == "age":
        recent = recent.assign({name: dataset[f"{name}_at_age"] for name in ("maturity", "weight")})
    for name, axis, title in (
        ("maturity", size, "Share mature"),
        ("weight", size, "Weight"),
        ("mortality", "age", "Natural mortality"),
    ):
        means = []
        for population, stocks in _populations(source).items():
            own = recent.sel(stock=stocks)
            # Where no fish are left, an ogive still holds, but shares between two stocks do not.
            least = 0.0 if name == "maturity" and len(stocks) > 1 else 1e-30
            fish = own["population"].sum(("area", "age" if axis == "length" else "length")) + least
            mean = own[name].weighted(fish).mean(("stock", "year")).rename(name)
            if name != "maturity" or (mean > 0).any():
                means.append(tidy(mean).assign(stock=population))
        if means:
            draw = partial(_curves, source, axis, name, "stock", title)
            yield Chart(name, f"{title} at {axis}", caption, pd.concat(means, ignore_index=True), draw)


def _curves(source: View, x: str, y: str, by: str, name: str, canvas: Canvas, table: pd.DataFrame) -> None:
    panel = canvas.panel(1.9)
    order = source.dataset["fleet"].values.tolist() if by == "fleet" else []
    marks.lines(panel, table, x, y, by, order)
    if x == "age":
        marks.whole(panel.xaxis, "Age (years)")
    else:
        marks.label(panel.xaxis, "Length", source.units("length"))
    marks.label(panel.yaxis, name, source.units(y), zero=True)
