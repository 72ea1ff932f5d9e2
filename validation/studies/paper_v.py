"""Paper V: the intervals of the spatial bootstrap against the share of fish that are aged."""

import numpy as np
from common import MU, STOCKS, conclusions, panels, tidy

from assess import style

TITLES = {MU: "the Beverton-Holt asymptote", "depletion": "depletion", "ssb": "SSB in year 100"}
FEW, SOME, MOST = {"aged_share": (0, 0.1)}, {"aged_share": (0.25, 0.5)}, {"aged_share": (0.75, 1)}
# For each claim: the quantity, its measure, the two sets of scenarios, and the sign of the change for each stock.
CLAIMS = {
    "width for the asymptote, from up to 10% aged to 75% or more": (MU, "relative_width", FEW, MOST, (-1, -1, -1)),
    "the same, from 25% or 50% aged": (MU, "relative_width", SOME, MOST, (-1, 0, -1)),
    "width for depletion, from up to 10% aged to 75% or more": ("depletion", "relative_width", FEW, MOST, (-1, 0, -1)),
    "width for SSB, likewise": ("ssb", "relative_width", FEW, MOST, (0, 0, -1)),
    "error in the asymptote, likewise": (MU, "error", FEW, MOST, (-1, 0, -1)),
    "error in depletion, likewise": ("depletion", "error", FEW, MOST, (-1, 0, -1)),
    "width for the asymptote, from 50 lengths to 200": (
        MU,
        "relative_width",
        {"lengths": 50},
        {"lengths": 200},
        (-1, -1, -1),
    ),
    "width for SSB, likewise (lengths)": ("ssb", "relative_width", {"lengths": 50}, {"lengths": 200}, (-1, -1, -1)),
}
_LEVELS = ["stock", "fishery", "lengths", "aged_share"]


def fits_of(result):
    fits = tidy(result, "true", "relative_error", "lower", "upper", "relative_width", "covered", "bootstrap_converged")
    ends = {end: fits[end] / fits["true"] - 1 for end in ("lower", "upper")}
    return fits.assign(error=fits["relative_error"].abs(), **ends)


def figures(fits):
    """The thesis's Figures 10.39 to 10.41, relative to the truth."""
    shares = sorted(fits["aged_share"].unique())
    for key, (quantity, title) in zip(("asymptote", "depletion", "ssb"), TITLES.items(), strict=True):
        label = f"Error in {title}, and 95% interval (%), simulated"
        with panels(label, fits[fits["quantity"] == quantity]) as (figure, own):
            for panel, rows in own:
                for index, (lengths, cells) in enumerate(rows.groupby("lengths")):
                    x, colour = np.searchsorted(shares, cells["aged_share"]) + 0.24 * index - 0.12, style.colour(index)
                    panel.vlines(x, 100 * cells["lower"], 100 * cells["upper"], color=colour)
                    panel.plot(
                        x,
                        100 * cells["relative_error"],
                        "o",
                        color=colour,
                        markersize=4,
                        label=f"{lengths:.0f} measured",
                    )
                panel.set_xticks(range(len(shares)), [f"{share:.0%}" for share in shares])
            figure.supxlabel("Share of the measured fish that are aged", fontsize=10)
        yield key, figure


def _claim(fits, measure, sets):
    """A scenario has one data set, so the error of a change is its scatter over the levels of the other factors."""
    others = [name for name in _LEVELS if name not in sets[0]]
    before, after = (
        fits[fits[name].isin(np.atleast_1d(level))].groupby(others)[measure].mean()
        for levels in sets
        for name, level in levels.items()
    )
    return before.mean(), after.mean(), (after - before).mean(), (after - before).sem()


def tables(result, fits):
    rows = [
        (claim, stock, *_claim(fits[(fits["stock"] == stock) & (fits["quantity"] == quantity)], measure, sets), sign)
        for claim, (quantity, measure, *sets, signs) in CLAIMS.items()
        for stock, sign in zip(STOCKS, signs, strict=True)
    ]
    shown = fits[fits["quantity"].isin([*TITLES, "growth.k"])]
    hessian = result.dataset["interval_coverage"].sel(interval="hessian").to_series().rename("hessian_covered")
    shown = shown.join(hessian, on=["scenario", "quantity"])
    columns = ["quantity", "relative_error", "lower", "upper", "covered", "hessian_covered", "bootstrap_converged"]
    coverage = shown.groupby(["stock", "quantity"], sort=False)[["covered", "hessian_covered"]].agg(["sum", "count"])
    coverage.columns = ["bootstrap_held", "bootstrap_intervals", "hessian_held", "hessian_intervals"]
    return {
        "intervals": shown[[*_LEVELS, *columns]],
        "conclusions": conclusions(rows),
        "coverage": coverage.reset_index(),
    }
