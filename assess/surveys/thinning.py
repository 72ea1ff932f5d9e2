"""What a survey would have given with fewer otoliths read."""

from dataclasses import fields, replace

import numpy as np
import pandas as pd

from assess.errors import InputError
from assess.spec import limits
from assess.spec.hauls import Fish, Hauls


def thin_ages(
    hauls: Hauls, rng: np.random.Generator, *, number: int | None = None, share: float | None = None
) -> Hauls:
    """The survey with ages kept for `number` fish, or a `share` of those aged, chosen at random in each year and step.

    The others keep their length, weight and maturity. With one seed, a smaller sample is part of every larger one.
    """
    if (number is None) == (share is None) or (number or 0) < 0 or not 0 <= (share or 0) <= 1:
        raise InputError("give either the number of ages to keep, or a share from 0 to 1", hauls.label)
    fish = hauls.fish
    aged = np.flatnonzero(~np.isnan(fish.age))
    count = fish.count[aged]
    if (count != np.round(count)).any() or count.sum() > limits.MAX_ROWS:
        cause = f"ages can be thinned only where counts are whole fish, {limits.MAX_ROWS:,} at most"
        raise InputError(cause, hauls.label, "Give the numbers that were aged, not raised ones.")
    row = rng.permutation(np.repeat(aged, count.astype(int)))
    occasions = pd.Series(row).groupby([hauls.year[fish.haul[row]], hauls.step[fish.haul[row]]])
    wanted = number if share is None else np.floor(share * occasions.transform("size").to_numpy() + 0.5)
    kept = np.bincount(row[occasions.cumcount().to_numpy() < wanted], minlength=len(fish.age))

    # A row of several fish becomes two: those that keep their age, and the rest.
    with_age, without = np.flatnonzero(kept), np.flatnonzero(kept < fish.count)
    rows = np.concatenate([with_age, without])
    columns = {column.name: getattr(fish, column.name)[rows] for column in fields(Fish)}
    columns["count"] = np.concatenate([kept[with_age], (fish.count - kept)[without]])
    columns["raised"] *= columns["count"] / fish.count[rows]
    columns["age"][len(with_age) :] = np.nan
    note = f"{hauls.label}: the ages of {kept.sum():,} of {len(row):,} aged fish were kept, at random."
    return replace(hauls, fish=Fish(**columns), notes=(*hauls.notes, note))
