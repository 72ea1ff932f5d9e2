"""Other samples from a survey: the draws of the spatial bootstrap (Elvarsson et al. 2014), and fewer ages."""

import hashlib
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import fields, replace

import numpy as np
import pandas as pd

from assess.errors import InputError, some
from assess.results.remarks import Remark, note, warning
from assess.spec import limits
from assess.spec.surveys import FishRecords, Hauls

Draw = dict[str, dict[str, int]]  # for each system of units, how often each unit was drawn
_ENOUGH_UNITS = 10


def system_of(hauls: Hauls) -> str:
    """The key of a survey's units in a draw. Where hauls are the units, surveys of the very same hauls share it."""
    if hauls.unit_system:
        return hauls.unit_system
    content = repr(sorted(zip(hauls.name.tolist(), hauls.year.tolist(), hauls.step.tolist(), strict=True)))
    return f"hauls {hashlib.sha256(content.encode()).hexdigest()[:12]}"


class Resampler:
    """Draws sampling units with replacement, within strata, once for all years and all surveys that share them.

    `warnings` says where the bootstrap's intervals cannot be trusted.
    """

    def __init__(self, surveys: Iterable[Hauls] | Mapping[str, Hauls]) -> None:
        systems: dict[str, list[Hauls]] = defaultdict(list)
        for hauls in surveys.values() if isinstance(surveys, Mapping) else surveys:
            systems[system_of(hauls)].append(hauls)
        self.warnings: list[Remark] = []
        # Everything is sorted, so that a seed gives the same draw in whatever order surveys and hauls are listed.
        self._pools = {system: self._pools_of(systems[system]) for system in sorted(systems)}
        spatial = [system for system in self._pools if systems[system][0].unit_system]
        if len(spatial) > 1:
            cause = f"The surveys have different sampling units ({some(spatial)}), which are drawn independently"
            self._warn("different-units", f"{cause}. Give them the same units to keep their correlation.")

    def _warn(self, code: str, text: str) -> None:
        self.warnings.append(warning(code, text))

    @property
    def units(self) -> float:
        """The fewest units of any system, less one for each further stratum."""
        return min(sum(map(len, pools)) - len(pools) + 1 for pools in self._pools.values())

    @property
    def variance_shown(self) -> float:
        """The share of the sampling variance that draws show. Drawing n of n units gives (n - 1) / n of it."""
        sizes = [len(units) for pools in self._pools.values() for units in pools if len(units) > 1]
        return 1 - len(sizes) / sum(sizes) if sizes else 1.0

    def draw(self, rng: np.random.Generator) -> Draw:
        draw: Draw = {system: {} for system in self._pools}
        for system, pools in self._pools.items():
            for units in pools:
                times = np.bincount(rng.integers(len(units), size=len(units)), minlength=len(units))
                draw[system].update(zip(units, times.tolist(), strict=True))
        return draw

    def halves(self, rng: np.random.Generator) -> tuple[Draw, Draw]:
        """Two draws that share out the units of each stratum between them, for cross-validation."""
        first: Draw = {system: {} for system in self._pools}
        for system, pools in self._pools.items():
            for units in pools:
                first[system].update(zip(units, (rng.permutation(len(units)) % 2).tolist(), strict=True))
        return first, {system: {unit: 1 - times for unit, times in own.items()} for system, own in first.items()}

    def _pools_of(self, surveys: list[Hauls]) -> list[list[str]]:
        distinct = surveys if surveys[0].unit_system else surveys[:1]  # the others have the very same hauls
        label = some(dict.fromkeys(hauls.label for hauls in distinct))
        for hauls in distinct:
            self._check_units(hauls)
        pools: dict[tuple, list[str]] = defaultdict(list)
        for unit, place in sorted(_places(surveys).items()):
            pools[place].append(unit)
        # A stratum of one unit would never vary, so such strata are collapsed into one.
        collapsed: dict[tuple, list[str]] = defaultdict(list)
        for (*time, stratum), units in sorted(pools.items()):
            collapsed[(*time, stratum if len(units) > 1 else None)] += units
        alone = sorted({stratum for (*_, stratum), units in pools.items() if len(units) == 1 and stratum})
        if alone:
            cause = f"the strata {some(alone)} have one sampling unit each"
            self._warn("collapsed-strata", f"{label}: {cause}, so they are drawn as one stratum.")
        drawn = list(collapsed.values())
        kept = 1 - len(drawn) / sum(map(len, drawn))
        if kept < 0.8:
            cause = f"with so few units to draw from at a time, the bootstrap shows only about {kept:.0%}"
            self._warn("few-units", f"{label}: {cause} of the sampling variance. Use smaller units or fewer strata.")
        return drawn

    def _check_units(self, hauls: Hauls) -> None:
        count = len(set(hauls.unit))
        remedy = "Use smaller units, with the survey's setting `units`."
        if count < 2:
            raise InputError("all hauls lie in one sampling unit, so there is nothing to resample", hauls.label, remedy)
        if count < _ENOUGH_UNITS:
            effect = "With fewer than ten, the bootstrap's intervals are too narrow and cannot be trusted."
            self._warn("few-units", f"{hauls.label}: there are only {count} sampling units. {effect} {remedy}")
        if not hauls.unit_system:
            cause = "single hauls are drawn, within each year and step"
            effect = "This ignores that neighbouring hauls are alike; the setting `units` gives a spatial bootstrap."
            self._warn("single-hauls", f"{hauls.label}: {cause}. {effect}")


def _places(surveys: list[Hauls]) -> dict[str, tuple]:
    """Where each unit is drawn: the stratum that holds most of its hauls and, for a single haul, its year and step."""
    votes: dict[str, Counter[tuple]] = defaultdict(Counter)
    for hauls in surveys:
        strata = [""] * len(hauls) if hauls.stratum is None else hauls.stratum
        for unit, stratum, year, step in zip(hauls.unit, strata, hauls.year.tolist(), hauls.step.tolist(), strict=True):
            votes[unit][(stratum,) if hauls.unit_system else (year, step, stratum)] += 1
    return {
        unit: max((bool(place[-1]), count, place) for place, count in places.items())[-1]
        for unit, places in votes.items()
    }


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
    columns = {column.name: getattr(fish, column.name)[rows] for column in fields(FishRecords)}
    columns["count"] = np.concatenate([kept[with_age], (fish.count - kept)[without]])
    columns["raised"] *= columns["count"] / fish.count[rows]
    columns["age"][len(with_age) :] = np.nan
    text = f"{hauls.label}: the ages of {kept.sum():,} of {len(row):,} aged fish were kept, at random."
    return replace(hauls, fish=FishRecords(**columns), notes=(*hauls.notes, note("thinned-ages", text)))
