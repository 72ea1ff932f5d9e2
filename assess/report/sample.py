"""The chains of `assess sample`."""

import numpy as np
import pandas as pd

from assess import style
from assess.estimate.sampling import ENOUGH, MIXED
from assess.model.view import View
from assess.report import marks
from assess.report.canvas import Canvas, Chart, Parts
from assess.results.tables import Table

_MOST_CHAINS, _WORST = 6, 15


def chains(source: View) -> Parts:
    if source.kind != "sample":
        return
    dataset, count = source.dataset, int(source.attrs["chains"])
    yield " ".join(source.attrs["summary"].splitlines()[:2]).rpartition(". ")[0] + "."
    fitted = dataset["ssb"].to_series().dropna()
    year, draws = fitted.index[-1], dataset.sizes["replicate"] // count
    table = pd.DataFrame(
        {"chain": np.repeat(np.arange(count) + 1, draws), "draw": np.tile(np.arange(draws) + 1, count)}
    )
    table["ssb"], table["diverged"] = (
        dataset["replicate_ssb"].sel(year=year).values,
        dataset["replicate_diverging"].values,
    )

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
