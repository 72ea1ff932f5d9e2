"""Paper IV: errors against the numbers of measured and aged fish."""

import numpy as np
import pandas as pd
from common import FISHERIES, LAMBDA, MU, STOCKS, conclusions, panels, tidy

from assess import style

RATIO = "asymptote over half saturation"
TITLES = {"ssb": "SSB in year 100", "depletion": "depletion", MU: "the Beverton-Holt asymptote", RATIO: RATIO}
MEASURES = {
    "MARE": lambda errors: np.nanmedian(np.abs(errors), axis=-1),
    "bias": lambda errors: np.abs(np.nanmedian(errors, axis=-1)),
    "spread": lambda errors: np.subtract(*np.nanquantile(errors, [0.75, 0.25], axis=-1)),
}
POOREST, MIDDLE, RICHEST = {"lengths": 10, "ages": 0}, {"lengths": 25, "ages": 25}, {"lengths": 1000, "ages": 1000}
# For each claim: the quantity, its measure, the two sets of scenarios, and the sign of the change for each stock.
CLAIMS = {
    "error in SSB, from the fewest fish to the most": ("ssb", "MARE", POOREST, RICHEST, (-1, 0, -1)),
    "bias in SSB, likewise": ("ssb", "bias", POOREST, RICHEST, (-1, 0, -1)),
    "spread of SSB, likewise": ("ssb", "spread", POOREST, RICHEST, (-1, 0, -1)),
    "error in SSB, from no ages to 10": ("ssb", "MARE", {"ages": 0}, {"ages": 10}, (-1, 0, -1)),
    "bias in SSB, from 25 of each to the most": ("ssb", "bias", MIDDLE, RICHEST, (0, 0, 0)),
    "bias in depletion, likewise": ("depletion", "bias", MIDDLE, RICHEST, (-1, 0, -1)),
    "bias in SSB, from the other fisheries to fish-down": (
        "ssb",
        "bias",
        {"fishery": FISHERIES[1:]},
        {"fishery": FISHERIES[0]},
        (1, 0, 1),
    ),
    "spread of the asymptote, from the fewest fish to the most": (MU, "spread", POOREST, RICHEST, (-1, -1, -1)),
    "bias in the asymptote, likewise": (MU, "bias", POOREST, RICHEST, (-1, 1, -1)),
    "bias in the half saturation, likewise": (LAMBDA, "bias", POOREST, RICHEST, (0, 0, 0)),
    "error in their ratio, likewise": (RATIO, "MARE", POOREST, RICHEST, (-1, -1, -1)),
    "bias in Linf, likewise": ("growth.linf", "bias", POOREST, RICHEST, (0, 0, 0)),
    "bias in k, likewise": ("growth.k", "bias", POOREST, RICHEST, (0, 0, 0)),
    "bias in the L50 of maturity, likewise": ("maturity.l50", "bias", POOREST, RICHEST, (0, 0, 0)),
}


def fits_of(result):
    fits = tidy(result, "true", "relative_error")
    mu, half = (fits[fits["quantity"] == name].set_index(["scenario", "replicate"]) for name in (MU, LAMBDA))
    ratio = mu.assign(quantity=RATIO, relative_error=(1 + mu["relative_error"]) / (1 + half["relative_error"]) - 1)
    return pd.concat([fits, ratio.reset_index()])


def figures(fits):
    """The thesis's Figures 9.35 to 9.38, with the median and the quartiles in place of its boxes."""
    lengths, ages = (sorted(fits[name].unique()) for name in ("lengths", "ages"))
    for key, (quantity, title) in zip(("ssb", "depletion", "asymptote", "ratio"), TITLES.items(), strict=True):
        with panels(f"Relative error in {title} (%), simulated", fits[fits["quantity"] == quantity]) as (figure, own):
            for panel, rows in own:
                for index, aged in enumerate(ages):
                    errors = (
                        100
                        * rows[rows["ages"] == aged]
                        .groupby("lengths")["relative_error"]
                        .quantile([0.25, 0.5, 0.75])
                        .unstack()
                    )
                    x = np.searchsorted(lengths, errors.index) + 0.1 * (index - (len(ages) - 1) / 2)
                    colour = style.ramp(index - 1, len(ages) - 1) if aged else style.VERMILION
                    panel.vlines(x, errors[0.25], errors[0.75], color=colour, linewidth=1.2)
                    panel.plot(x, errors[0.5], "o", color=colour, markersize=3, label=f"{aged:,.0f} aged")
                panel.set_xticks(range(len(lengths)), [f"{size:,.0f}" for size in lengths])
            figure.supxlabel("Fish measured in each sample", fontsize=10)
        yield key, figure


def _measured(fits, measure, levels, draws):
    """The mean of a measure over some scenarios, for each row of replicate numbers in `draws`."""
    chosen = fits[np.all([fits[name].isin(np.atleast_1d(level)) for name, level in levels.items()], axis=0)]
    errors = chosen.pivot(index="scenario", columns="replicate", values="relative_error")
    return MEASURES[measure](errors.reindex(columns=draws[0]).to_numpy()[:, draws - 1]).mean(axis=0)


def tables(result, fits):
    """Monte Carlo errors come from resampling the replicates, whose random numbers all scenarios share."""
    numbers = result.dataset["replicate"].values
    draws, rows = np.vstack([numbers, np.random.default_rng(0).choice(numbers, (300, len(numbers)))]), []
    for claim, (quantity, measure, *sets, signs) in CLAIMS.items():
        for stock, sign in zip(STOCKS, signs, strict=True):
            own = fits[(fits["stock"] == stock) & (fits["quantity"] == quantity)]
            before, after = (_measured(own, measure, levels, draws) for levels in sets)
            rows.append((claim, stock, before[0], after[0], after[0] - before[0], np.std((after - before)[1:]), sign))
    dataset, levels = result.dataset, fits.groupby("scenario")[["stock", "fishery", "lengths", "ages"]].first()
    summary = dataset[
        ["fits", "median_relative_error", "lower_quartile", "upper_quartile", "mare", "mare_se", "unidentified"]
    ]
    summary = summary.assign(intervals=dataset["interval_count"][0], coverage=dataset["interval_coverage"][0])
    summary = (
        summary.drop_vars("interval")
        .sel(quantity=["ssb", "depletion", MU, "growth.k"])
        .to_dataframe(["scenario", "quantity"])
    )
    summary = levels.join(summary.reset_index("quantity"))
    ssb = summary[summary["quantity"] == "ssb"].assign(held=lambda own: own["coverage"] * own["intervals"])
    coverage = (
        ssb.assign(flagged=ssb["unidentified"] * ssb["fits"])
        .groupby("stock", sort=False)[["fits", "flagged", "intervals", "held"]]
        .sum()
    )
    return {"performance": summary, "conclusions": conclusions(rows), "coverage": coverage.reset_index()}
