"""Paper IV under other conditions: a history for each replicate, a drafted model, and other start values."""

import numpy as np
import pandas as pd
from common import STOCKS, panels, tidy

from assess import style

MODELS = ("the thesis's model", "drafted model")
CELL = ["fishery", "lengths", "ages"]


def _ssb(result):
    return tidy(result, "true", "relative_error").query("quantity == 'ssb'")


def beside_drafts(result, drafts):
    """A figure of the errors in the last SSB, and a table by stock. `drafts` is the table that drafted.py writes."""
    fits, drafts = _ssb(result), drafts[drafts["converged"]]
    errors = pd.concat(
        [fits.assign(model=MODELS[0]), drafts.assign(model=MODELS[1], relative_error=drafts["ssb_estimate"])]
    )
    with panels("Relative error in the last SSB (%), simulated", errors) as (figure, own):
        for panel, rows in own:
            for place, model in enumerate(MODELS):
                values = 100 * rows.loc[rows["model"] == model, "relative_error"]
                x = place + np.linspace(-0.15, 0.15, len(values))
                panel.plot(x, values, "o", color=style.colour(place), markersize=4, label=model)
            panel.set(xticks=[], xlim=(-0.5, 1.5))
    table = errors.groupby(["stock", "model"])["relative_error"].agg(
        fits="count", median="median", mare=lambda own: own.abs().median()
    )
    ssb = result.dataset.sel(quantity="ssb", interval="fit")
    counts = pd.DataFrame(
        {"intervals": ssb["interval_count"], "held": ssb["interval_count"] * ssb["interval_coverage"]}
    )
    counts = counts.groupby(ssb["factor_level"].sel(factor="stock").values).sum()
    held = (drafts["ssb_lower"] <= 0) & (drafts["ssb_upper"] >= 0)
    of_drafts = pd.DataFrame({"intervals": drafts["ssb_lower"].notna(), "held": held}).groupby(drafts["stock"]).sum()
    table = table.join(pd.concat([counts, of_drafts], keys=MODELS).rename_axis(["model", "stock"]))
    return figure, table.reorder_levels(["stock", "model"]).loc[list(STOCKS)].reset_index()


def other_starts(result, other):
    """By cell: the median error in SSB from each set of start values, over the replicates that both have."""
    first, second = (_ssb(own).query("stock == 'capelin'").set_index([*CELL, "replicate"]) for own in (result, other))
    errors = first[["relative_error"]].join(second["relative_error"], how="inner", rsuffix="_other")
    table = errors.groupby(CELL).median()
    # The standard error of a median of normal values, for both sets together.
    table["se"] = 1.2533 * np.sqrt((errors.groupby(CELL).sem() ** 2).sum(axis=1))
    table["same"] = (table["relative_error"] - table["relative_error_other"]).abs() <= 2 * table["se"]
    return table.reset_index()
