"""What needs attention in a run: clipped growth, understocking, and landings that seem to be in another unit."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from assess.engine.fishing import MEASURES
from assess.errors import some
from assess.likelihood.priors import Deviations
from assess.model.checks.values import value_remarks, watched
from assess.model.objective import Objective
from assess.results.remarks import Remark, note, warning
from assess.spec.document import name_of

if TYPE_CHECKING:
    import xarray as xr


def run_remarks(objective: Objective, x: np.ndarray, dataset: xr.Dataset) -> Iterator[Remark]:
    """Remarks on the run at x, which `dataset` holds."""
    yield from value_remarks(objective, x)
    if not dataset.attrs["has_maturity"]:
        effect = "total biomass at the start of the year stands in its place"
        yield note("no-maturity", f"The model has no maturity, so it has no SSB: {effect}.")
    partial = dataset["year"].values[dataset["partial"].values]
    if len(partial):
        text = f"The model covers only part of {some(partial)}, so catch and F there are not those of a whole year."
        yield note("partial-year", text)
    yield from _clipped_growth(objective, x, dataset)
    yield from _fishing(objective, dataset)
    yield from _wide_deviations(objective, x)


def _clipped_growth(objective: Objective, x: np.ndarray, dataset: xr.Dataset) -> Iterator[Remark]:
    """The length groups whose fish would shrink, and those whose fish would pass the longest jump."""
    clipped: dict[tuple[str, str], np.ndarray] = defaultdict(lambda: np.array(False))
    for (_, name, _), (mean, longest) in watched(objective, x, ("jump",)):
        grid = objective.run.shapes[name].grid
        mean = np.broadcast_to(mean, (1, grid.padded))[0, : grid.size]
        clipped[name, "shrinks"] = clipped[name, "shrinks"] | (mean < 0)
        clipped[name, "too fast"] = clipped[name, "too fast"] | (mean >= longest)
    for (name, cause), groups in clipped.items():
        if not groups.any():
            continue
        grid, unit = objective.run.shapes[name].grid, objective.spec.file.units.length
        low, high = grid.edges[:-1][groups].min(), grid.edges[1:][groups].max()
        text = f"Growth of '{name}' is clipped from {low:g} to {high:g} {unit}"
        if cause == "shrinks":
            yield note("above-linf", f"{text}: these fish lie above Linf, and do not grow.")
            continue
        by_length = dataset["population"].sel(stock=name).sum(("area", "year", "age"))
        fish = by_length.sel(length=grid.midpoints[0, : grid.size], method="nearest").values
        remark = warning if fish[groups].sum() > 1e-3 * fish.sum() else note
        remedy = "Raise max_jump, or widen the length groups."
        yield remark("clipped-growth", f"{text}, where the mean jump would pass the longest. {remedy}")


def _wide_deviations(objective: Objective, x: np.ndarray) -> Iterator[Remark]:
    scaled, values = defaultdict(list), objective.values(x)
    for parameter in filter(Deviations.covers, objective.parameters.free):
        if prior := parameter.prior:
            scaled[name_of(parameter.form.path), prior.sd].append(values[parameter.name] - (prior.mean or 0.0))
    for (name, sd), deviations in scaled.items():
        found = np.sqrt(np.mean(np.square(deviations)))
        if len(deviations) >= 10 and found > 1.5 * sd:
            text = f"{name} has an sd of {found:.2g}, and its penalty assumes {sd:g}. That evens out the recruits."
            yield warning("wide-deviations", text)


def _fishing(objective: Objective, dataset: xr.Dataset) -> Iterator[Remark]:
    spec, years = objective.spec, dataset["year"].values
    landing = [name for name, fleet in spec.file.fleets.items() if fleet.control in MEASURES]
    components = spec.data_components.values()
    absolute = any(own.type == "abundance" or getattr(own, "sets_scale", False) for own in components)
    if components and objective.names and not absolute and not any(own.control for own in spec.file.fleets.values()):
        text = "Nothing is landed, and no survey has a known catchability, so numbers and biomass are only relative."
        yield warning("relative-scale", text)
    unit, explained = spec.file.units.weight, np.zeros(len(years), bool)
    for name in landing:
        shortfall = dataset["fleet_shortfall"].sel(fleet=name).values
        short = shortfall > 1e-3
        if short.any():
            explained |= short
            text = (
                f"Understocking: the stock cannot give up to {np.nanmax(shortfall):.1%} of the landings of '{name}' in "
                f"{some(years[short])}. The model holds too few fish there."
            )
            if np.median(shortfall[short]) > 0.9:
                text += (
                    " If higher start values do not mend that, the landings may be in a smaller unit than the weights."
                )
            yield warning("understocking", text)
    capped = (dataset["understocking"].values > 0) & ~explained
    if capped.any():
        cause = f"in {some(years[capped])}, fleets or predators want more than 95% of some length groups"
        missed = float(dataset["understocking"][capped].sum())
        yield warning("understocking", f"Understocking: {cause}, and go without {missed:.3g} {unit} in all.")
    if landing and "fleet_f" in dataset:
        caught, rate = (float(dataset[key].sel(fleet=landing).sum("fleet").max()) for key in ("fleet_catch", "fleet_f"))
        if 0 < rate < 2e-3 and caught > 20 * len(landing) * len(spec.areas):
            cause = f"The landings never come to more than {rate:.2%} of the fish within reach"
            remedy = f"Are they in tonnes, against weights in {unit}? Then set scale = 1000 in the fleet."
            yield warning("landings-unit", f"{cause}. {remedy}")
