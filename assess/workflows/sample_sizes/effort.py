"""The fish behind each component's data, and the share of its scatter that comes from there being only so many."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from assess.errors import InputError, some
from assess.likelihood.distances import shares
from assess.model.objective import Objective
from assess.model.observations import predictions
from assess.spec.surveys import Samples

KINDS = ("measured", "aged")
RECENT = 5  # years up to a fleet's last sample, whose mean is today's sampling
_COUNTS, _AMOUNTS = ("composition", "abundance"), ("log-normal", "index")


class Sampled(NamedTuple):
    """`origin` says where the numbers of fish come from: "hauls", "table", "scatter", "stated", or "" for none."""

    kind: str
    fleet: tuple[str, ...]
    fish: pd.Series  # by year
    explained: float  # the scatter that a random sample of so many gives, over that of the residuals
    origin: str
    of_counts: float = 0.0  # for a table of counts: `explained`, were its rows' totals the fish

    @property
    def share(self) -> float:
        return min(self.explained, 1.0)


def sampled_components(objective: Objective, x: np.ndarray, stated: Mapping[str, float | None]) -> dict[str, Sampled]:
    """Those that depend on measured or aged fish. `stated` gives the true number of each kind in a recent year."""
    found = {}
    for name, (predicted, shown, *_) in predictions(objective, x).items():
        if objective.weights[name] > 0 and (own := _sampled(objective, name, x, predicted, shown > 0)):
            found[name] = own
    if not any(len(own.fish) for own in found.values()):
        raise InputError("no data of this model are by length or by age", objective.spec.name, "Add such samples.")
    for kind, number in ((kind, number) for kind, number in stated.items() if number is not None):
        if not (present := fish_a_year(found)[kind]):
            raise InputError(f"no data of this model are of {kind} fish alone", f"--{kind}", "Leave it out.")
        for name, own in found.items():
            if own.kind == kind and own.origin:
                factor = number / present
                found[name] = own._replace(fish=own.fish * factor, explained=own.explained / factor, origin="stated")
    return found


def fish_a_year(components: Mapping[str, Sampled]) -> dict[str, float]:
    """By kind, over all fleets. Several components of one fleet are of the same fish."""
    numbers = dict.fromkeys(KINDS, 0.0)
    for kind in KINDS:
        own = {name: item for name, item in components.items() if item.kind == kind and item.fish.any()}
        ends, by_fleet = {name: item.fish.index[item.fish > 0].max() for name, item in own.items()}, dict[Any, float]()
        for name in (name for name in own if ends[name] > max(ends.values()) - RECENT):
            years = own[name].fish.index
            recent = own[name].fish[years > ends[name] - RECENT].sum() / min(RECENT, ends[name] - years.min() + 1)
            by_fleet[own[name].fleet or name] = max(by_fleet.get(own[name].fleet or name, 0.0), float(recent))
        numbers[kind] = sum(by_fleet.values())
    return numbers


def _sampled(
    objective: Objective, name: str, x: np.ndarray, predicted: np.ndarray, shown: np.ndarray
) -> Sampled | None:
    component: Any = objective.components[name]
    labels, observed = objective.terms[name].labels, objective.data(name)[0]
    aged, by_length = (len(np.unique(labels[key][np.isfinite(labels[key])])) > 1 for key in ("age", "length"))
    of_hauls = isinstance(component.data, Samples)
    if not (aged or (by_length and component.type in _COUNTS + _AMOUNTS * of_hauls)) or not shown.any():
        return None
    kind, fleet = KINDS[aged], component.fleet or ()
    if component.type not in (*_COUNTS, *_AMOUNTS):  # a mean size or a share at age, whose fish are counted elsewhere
        return Sampled(kind, fleet, pd.Series(dtype=float), 1.0, "")
    predicted, shown = (values.reshape(observed.shape) for values in (predicted, shown))
    rows = shown.any(axis=1) & (observed.sum(axis=1) > 0)
    years = labels["year"].reshape(observed.shape)[rows, 0]
    if component.type in _COUNTS:
        sizes, of_counts = observed[rows].sum(axis=1), _explained(observed[rows], predicted[rows])
    else:
        sizes, of_counts = np.full(len(years), _effective_size(objective, name, x, predicted, shown)), 0.0
    fish, explained = pd.Series(sizes).groupby(years).sum(), of_counts or 1.0
    if of_hauls:
        counted, unevenness = _in_hauls(objective, component.data, kind)
        counted = counted.reindex(fish.index, fill_value=0.0)
        return Sampled(kind, fleet, counted, explained * unevenness * fish.sum() / counted.sum(), "hauls", of_counts)
    if of_counts and explained <= 2:
        return Sampled(kind, fleet, fish, explained, "table", of_counts)
    return Sampled(kind, fleet, fish * explained, 1.0, "scatter", of_counts)  # so few fish would scatter far more


def _explained(observed: np.ndarray, predicted: np.ndarray) -> float:
    sizes, chances = observed.sum(axis=1), shares(predicted)
    scatter = sizes @ ((shares(observed) - chances) ** 2).sum(axis=1)
    return float((chances * (1 - chances)).sum() / max(scatter, 1e-300))


def _effective_size(objective: Objective, name: str, x: np.ndarray, predicted: np.ndarray, shown: np.ndarray) -> float:
    """The random sample whose log numbers at age would scatter as these do: (1 - p) / (n p) is their variance."""
    observed, errors = objective.data(name)[0], objective.terms[name].errors
    usable = shown & (observed > 0) & (predicted > 0)
    gaps = np.log(np.where(usable, observed, 1.0) / np.where(usable, predicted, 1.0))
    variances = (gaps**2).sum(axis=0) / np.maximum(usable.sum(axis=0), 1)
    if errors and objective.spec.data_components[name].has_own_scale:  # random effects absorb much of the residuals
        variances = objective.once([errors.sd], x)[0] ** 2 / objective.weights[name]
    chances = shares(predicted * usable)
    return float(np.median((1 - chances[usable]) / np.maximum(chances * variances, 1e-12)[usable]))


def _in_hauls(objective: Objective, table: Samples, kind: str) -> tuple[pd.Series, float]:
    """The fish by year, and how many times their variance grows because raising weighs them unevenly (Kish's)."""
    hauls = objective.spec.surveys[table.survey]
    rows = np.isfinite(hauls.fish.age) if kind == "aged" else hauls.fish.raised > 0
    haul, count = hauls.fish.haul[rows], hauls.fish.count[rows]
    handled = np.bincount(haul, count, len(hauls))
    catch = np.where(np.isnan(hauls.catch_number), handled, hauls.catch_number) / hauls.effort
    even = not table.raised or (kind == "aged" and hauls.length_class)
    weight = np.ones(len(haul)) if even else catch[haul] / handled[haul]
    sums = pd.DataFrame({"fish": count, "raised": count * weight, "squares": count * weight**2})
    sums = sums.groupby([hauls.year[haul], hauls.step[haul]]).sum()
    unevenness = np.average(sums["fish"] * sums["squares"] / sums["raised"] ** 2, weights=sums["fish"])
    return sums["fish"].groupby(level=0).sum().astype(float), float(unevenness)


def doubts(components: Mapping[str, Sampled]) -> Iterator[str]:
    """What the user must know about the numbers of fish."""
    for kind in KINDS:
        of = {
            origin: some(name for name, own in components.items() if (own.kind, own.origin) == (kind, origin))
            for origin in ("table", "scatter")
        }
        remedy = f"Give the number of fish that are {kind} in a year with --{kind}."
        if of["table"]:
            yield f"The counts of {of['table']} are taken as {kind} fish. They may be trips, or raised. {remedy}"
        if of["scatter"]:
            yield (
                f"There are no counts of the fish behind {of['scatter']}. All their scatter is taken to come from a "
                f"random sample, which makes the numbers too low and each fish worth too much. {remedy}"
            )
