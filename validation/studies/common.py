"""What the two pages share: a tidy table of the fits, a grid of panels, and the rule for a verdict."""

from contextlib import contextmanager

import numpy as np
import pandas as pd

from assess import style

STOCKS, FISHERIES = ("cod", "flatfish", "capelin"), ("fish-down", "two-way-trip", "flat-msy")
MU, LAMBDA = "recruitment.asymptote", "recruitment.half_saturation"
SMALL = 0.02  # a change in a relative error that counts as none


def tidy(result, *variables):
    """One row for each converged fit and quantity, with the factors' levels. Sizes and shares are numbers."""
    dataset = result.dataset
    levels = dataset["factor_level"].to_pandas().rename(columns=lambda name: name.removeprefix("sampling."))
    levels = levels.astype({name: float for name in levels if name not in ("stock", "fishery")})
    fits = dataset[[*variables, "converged"]].to_dataframe().reset_index().join(levels, on="scenario")
    return fits[fits["converged"].astype(bool) & fits["true"].notna()]


@contextmanager
def panels(title, fits):
    """A figure, and for each stock and fishery its panel and its rows. The legend is that of the first panel."""
    with style.figure(10, 7) as figure:
        grid = figure.subplots(len(STOCKS), len(FISHERIES), sharex=True)
        own = []
        for (row, column), panel in np.ndenumerate(grid):
            panel.set_title(f"{STOCKS[row]}, {FISHERIES[column]}")
            panel.axhline(0, color=style.BLACK, linewidth=0.8)
            own.append((panel, fits[(fits["stock"] == STOCKS[row]) & (fits["fishery"] == FISHERIES[column])]))
        yield figure, own
        figure.supylabel(title, fontsize=10)
        figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=8)


def verdict(change, error, expected):
    """`expected` is the sign that the thesis gives the change, or 0 for none. Two standard errors decide."""
    low, high = change - 2 * error, change + 2 * error
    if not expected:
        return (
            "agrees" if low > -SMALL and high < SMALL else "differs" if low > SMALL or high < -SMALL else "cannot tell"
        )
    return (
        "agrees"
        if min(low * expected, high * expected) > 0
        else "differs"
        if max(low * expected, high * expected) < 0
        else "cannot tell"
    )


def conclusions(rows):
    table = pd.DataFrame(rows, columns=["claim", "stock", "before", "after", "change", "se", "expected"])
    return table.assign(verdict=[verdict(*row) for row in table[["change", "se", "expected"]].to_numpy()])
