"""What needs attention in a run: clipped growth, understocking, and landings that seem to be in another unit."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from assess.engine.fishing import MEASURES
from assess.errors import some
from assess.likelihood.priors import Deviations
from assess.model.checks.values import clipped_values, falling_indices, impossible_values, watched
from assess.model.objective import Objective
from assess.spec.document import name_of


def _clipped_growth(objective: Objective, x: np.ndarray) -> dict[tuple[str, bool], np.ndarray]:
    """For each stock, the length groups that would shrink (False), and that would pass the longest jump (True)."""
    clipped: dict[tuple[str, bool], Any] = defaultdict(bool)
    for (_, name, _), (mean, longest) in watched(objective, x, ("jump",)):
        grid = objective.run.shapes[name].grid
        mean = np.broadcast_to(mean, (1, grid.padded))[0, : grid.size]
        clipped[name, False] |= mean < 0
        clipped[name, True] |= mean >= longest
    return {key: groups for key, groups in clipped.items() if groups.any()}


def concerns(objective: Objective, x: np.ndarray, dataset: Any) -> tuple[list[str], list[str]]:
    """Notes and warnings about a run."""
    spec, notes = objective.spec, list[str]()
    warnings = [str(fault) for fault in impossible_values(objective, x)]
    (notes if spec.conventions.lenient else warnings).extend(clipped_values(objective, x))
    warnings += falling_indices(objective, x, fitted=True)
    if not dataset.attrs["has_maturity"]:
        notes.append(
            "The model has no maturity, so it has no SSB: total biomass at the start of the year stands in its place."
        )
    if partial := dataset["year"].values[dataset["partial"].values].tolist():
        notes.append(
            f"The model covers only part of {some(partial)}, so catch and F there are not those of a whole year."
        )
    for (name, too_fast), groups in _clipped_growth(objective, x).items():
        grid = objective.run.shapes[name].grid
        lengths = f"from {grid.edges[:-1][groups].min():g} to {grid.edges[1:][groups].max():g} {spec.file.units.length}"
        fish = (
            dataset["population"]
            .sel(stock=name)
            .sum(("area", "year", "age"))
            .sel(length=grid.midpoints[0, : grid.size], method="nearest")
            .values
        )
        if too_fast:
            text = (
                f"Growth of '{name}' is clipped {lengths}, where the mean jump would pass the longest. "
                "Raise max_jump, or widen the length groups."
            )
            (warnings if fish[groups].sum() > 1e-3 * fish.sum() else notes).append(text)
        else:
            notes.append(f"Growth of '{name}' is clipped {lengths}: these fish lie above Linf, and do not grow.")
    return notes, [*warnings, *_fishing(objective, dataset), *_wide_deviations(objective, x)]


def _wide_deviations(objective: Objective, x: np.ndarray) -> Iterator[str]:
    scaled, values = defaultdict(list), objective.values(x)
    for parameter in filter(Deviations.covers, objective.parameters.free):
        if prior := parameter.prior:
            scaled[name_of(parameter.form.path), prior.sd].append(values[parameter.name] - (prior.mean or 0.0))
    for (name, sd), deviations in scaled.items():
        if len(deviations) >= 10 and (found := float(np.sqrt(np.mean(np.square(deviations))))) > 1.5 * sd:
            yield f"{name} has an sd of {found:.2g}, and its penalty assumes {sd:g}. That evens out the recruits."


def _fishing(objective: Objective, dataset: Any) -> Iterator[str]:
    spec, years = objective.spec, dataset["year"].values
    landing = [name for name, fleet in spec.file.fleets.items() if fleet.control in MEASURES]
    components = spec.data_components.values()
    absolute = any(own.type == "abundance" or getattr(own, "intercept", "free") != "free" for own in components)
    if components and objective.names and not absolute and not any(own.control for own in spec.file.fleets.values()):
        yield "Nothing is landed, and no survey has a known catchability, so numbers and biomass are only relative."
    short = np.zeros(len(years), bool)
    for name in landing:
        shortfall = dataset["fleet_shortfall"].sel(fleet=name).values
        if (own := shortfall > 1e-3).any():
            short |= own
            units = (
                " If higher start values do not mend that, the landings may be in a smaller unit than the weights."
                if np.median(shortfall[shortfall > 1e-3]) > 0.9
                else ""
            )
            yield (
                f"Understocking: the stock cannot give up to {np.nanmax(shortfall):.1%} of the landings of "
                f"'{name}' in {some(years[own])}. "
                f"The model holds too few fish there.{units}"
            )
    if (capped := (dataset["understocking"].values > 0) & ~short).any():
        yield (
            f"Understocking: in {some(years[capped])}, fleets or predators want more than 95% of some "
            "length groups, and "
            f"go without {float(dataset['understocking'][capped].sum()):.3g} {spec.file.units.weight} in all."
        )
    if landing and "fleet_f" in dataset:
        caught, rate = (float(dataset[key].sel(fleet=landing).sum("fleet").max()) for key in ("fleet_catch", "fleet_f"))
        if 0 < rate < 2e-3 and caught > 20 * len(landing) * len(spec.areas):
            yield (
                f"The landings never come to more than {rate:.2%} of the fish within reach. "
                "Are they in tonnes, against weights in "
                f"{spec.file.units.weight}? Then set scale = 1000 in the fleet."
            )
