"""Sums over the sampled fish of each age and length group, raised to the catch under a stratified design.

They are sparse products, which a bootstrap's draw only reweights.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from assess.errors import InputError
from assess.spec import limits
from assess.spec.surveys import Hauls, Samples
from assess.surveys.resampling import Draw, system_of


def ratio(numerator: np.ndarray, denominator: np.ndarray, otherwise: float = 0.0) -> np.ndarray:
    """The quotient, or `otherwise` where the denominator is not above zero."""
    out = np.full(np.broadcast_shapes(numerator.shape, denominator.shape), otherwise)
    return np.divide(numerator, denominator, out=out, where=denominator > 0)


class SurveyDesign:
    """Hauls by occasion (a year, step and area, which has its own rows in every table) and by stratum."""

    def __init__(self, hauls: Hauls) -> None:
        keys = {"year": hauls.year, "step": hauls.step} | ({} if hauls.area is None else {"area": hauls.area})
        grouped = pd.DataFrame(keys).groupby(list(keys))
        self.occasion: np.ndarray = grouped.ngroup().to_numpy()  # (haul,)
        self.occasions: pd.DataFrame = grouped.size().index.to_frame(index=False)
        self._effort, self._label, self._system = hauls.effort, hauls.label, system_of(hauls)
        self._unit, units = pd.factorize(hauls.unit)
        self._units = units.tolist()

        stratum, names = pd.factorize(hauls.stratum if hauls.stratum_sizes else np.zeros(len(hauls)))
        sizes = np.array([hauls.stratum_sizes[name] if hauls.stratum_sizes else 1.0 for name in names])
        # A visit is one stratum on one occasion.
        visits, first, self._visit = np.unique(
            self.occasion * len(names) + stratum, return_index=True, return_inverse=True
        )
        self._visit_occasion, self._visit_size = visits // len(names), sizes[visits % len(names)]
        units_in_stratum = pd.Series(self._unit).groupby(stratum).nunique().to_numpy()
        self._visit_haul, self._in_one_unit = first, units_in_stratum[visits % len(names)] == 1

        area = np.zeros(len(hauls), int) if hauls.area is None else pd.factorize(hauls.area)[0]
        covered = np.zeros((area.max() + 1, len(names)), bool)
        covered[area, stratum] = True
        self.strata_span_areas = bool((covered.sum(axis=0) > 1).any())
        self.extent = np.zeros(len(self.occasions))  # the size of all strata of the occasion's area
        self.extent[self.occasion] = (covered @ sizes)[area]

    def times_drawn(self, draw: Draw | None) -> np.ndarray:
        """How often each haul is in a replicate."""
        if draw is None:
            return np.ones(len(self._unit))
        try:
            drawn = draw[self._system]
            return np.array([drawn[unit] for unit in self._units], dtype=float)[self._unit]
        except KeyError:
            remedy = "Make the draw from all the surveys that it is used for."
            raise InputError("the draw does not cover this survey's sampling units", self._label, remedy) from None

    def per_occasion(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.occasion, values, len(self.occasions))

    def weights(self, times: np.ndarray, usable: np.ndarray) -> np.ndarray:
        """Weights whose product with the catches, summed over an occasion, is its mean per unit of effort.

        A stratum without a usable haul is taken to be like the mean of the others.
        """
        hauls = np.bincount(self._visit, times * usable)
        # A stratum that lies within one unit is itself what was drawn.
        size = self._visit_size * (hauls > 0) * np.where(self._in_one_unit, times[self._visit_haul], 1)
        share = ratio(size, np.bincount(self._visit_occasion, size)[self._visit_occasion])
        return ratio(share, hauls)[self._visit] * times * usable / self._effort

    def sample_weights(self, weights: np.ndarray, catch: np.ndarray, sampled: np.ndarray) -> np.ndarray:
        """Weights under which the sampled hauls of a stratum also stand for the catch of its other hauls."""
        whole, part = np.bincount(self._visit, weights * catch), np.bincount(self._visit, weights * catch * sampled)
        return weights * ratio(whole, part)[self._visit]

    def coverage(self, usable: np.ndarray) -> np.ndarray:
        """The share of each occasion's strata, by size, that have a usable haul."""
        visited = np.bincount(self._visit, usable) > 0
        return np.bincount(self._visit_occasion, self._visit_size * visited) / self.extent


_DECIMALS = 9  # lengths and edges are rounded, so that 290 mm times 0.1 is on the edge at 29 cm


def length_classes(length: np.ndarray, width: float) -> np.ndarray:
    return np.floor(np.round(length / width, _DECIMALS))


class Cells:
    """Ages by length groups. A table without one of the two has a single group of it."""

    def __init__(self, samples: Samples, ages_found: np.ndarray) -> None:
        self._edges = None if samples.edges is None else np.round(np.array(samples.edges, float), _DECIMALS)
        self._plus_group = samples.has_plus_group
        self._ages = None
        if samples.by_age:
            youngest, oldest = samples.ages or (int(ages_found.min()), int(ages_found.max()))
            self._ages = np.arange(youngest, oldest + 1)
        self._lengths = 1 if self._edges is None else len(self._edges) - 1
        self.count = self._lengths * (1 if self._ages is None else len(self._ages))

    def locate(self, age: np.ndarray, length: np.ndarray, count: np.ndarray) -> tuple[np.ndarray, list[str]]:
        """The cell of each fish, -1 for none, and what became of the fish beyond the first and last groups."""
        axes = []
        if self._ages is not None:
            words = f"younger than {self._ages[0]}", f"older than {self._ages[-1]}"
            axes.append((age.astype(int) - self._ages[0], len(self._ages), *words))
        if self._edges is not None:
            group = np.searchsorted(self._edges, np.round(length, _DECIMALS), side="right") - 1
            axes.append((group, self._lengths, f"shorter than {self._edges[0]:g}", f"of {self._edges[-1]:g} or longer"))
        cell, outside, remarks = np.zeros(len(count), int), np.zeros(len(count), bool), []
        for group, groups, low, high in axes:
            below, above = group < 0, group >= groups
            if below.any():
                remarks.append(f"{count[below].sum():,.0f} fish {low} are left out")
            if above.any():
                fate = "join the plus group" if self._plus_group else "are left out"
                remarks.append(f"{count[above].sum():,.0f} fish {high} {fate}")
            outside |= below if self._plus_group else below | above
            cell = cell * groups + np.minimum(group, groups - 1)
        return np.where(outside, -1, cell), remarks

    def labels(self, cells: np.ndarray) -> pd.DataFrame:
        age, group = np.divmod(cells, self._lengths)
        columns = {} if self._ages is None else {"age": self._ages[age]}
        if self._edges is not None:
            columns |= {"length": self._edges[group], "length_to": self._edges[group + 1]}
        return pd.DataFrame(columns, index=range(len(cells)))


class Sums(NamedTuple):
    handled: np.ndarray  # (occasion, cell) fish that were really measured, aged or staged
    raised: np.ndarray  # (quantity, occasion, cell) each quantity, summed over the catch that they stand for
    whole: np.ndarray  # (occasion,) the raised number of fish, inside the cells or not


class RaisedCounts:
    """The fish in `rows`, each with its cell (or -1) and its value of some quantities.

    `method` says what a fish stands for: "plain", itself; "measured", its raised number; "random", an equal share of
    its haul's catch; "key", an equal share of its occasion's catch in its length class.
    """

    def __init__(
        self,
        hauls: Hauls,
        design: SurveyDesign,
        rows: np.ndarray,
        cell: np.ndarray,
        cells: int,
        quantities: Sequence[np.ndarray],
        method: str,
    ) -> None:
        fish, occasions = hauls.fish, len(design.occasions)
        self._design, self._method, self._shape = design, method, (occasions, cells + 1)
        haul, count = fish.haul[rows], fish.count[rows]
        measured, handled = np.bincount(fish.haul, fish.raised, len(hauls)), np.bincount(haul, count, len(hauls))
        # A haul that was not counted stands for the fish that it has.
        self._catch = np.where(np.isnan(hauls.catch_number), np.maximum(measured, handled), hauls.catch_number)
        self._usable = ~np.isnan(hauls.catch_number) | (self._catch > 0)
        self._sampled = (handled if method == "random" else measured) > 0

        stands_for, classes = count, 1
        if method == "measured":
            stands_for = fish.raised[rows]
        elif method == "random":
            stands_for = count * ratio(self._catch, handled)[haul]
        # One more cell holds the fish outside the groups, which have their share of the catch all the same.
        place = design.occasion[haul] * (cells + 1) + np.where(cell < 0, cells, cell)
        if method == "key":
            self._key = AgeLengthKey(hauls, design, rows)
            classes = self._key.classes
            place = place * classes + self._key.sample_class
        entry, places = pd.factorize(place)
        self._place, self._class = np.divmod(places, classes)
        self._handled = _by_haul(entry, len(places), haul, len(hauls), count)
        self._raised = [
            _by_haul(entry, len(places), haul, len(hauls), stands_for * quantity) for quantity in (1, *quantities)
        ]

    def sums(self, times: np.ndarray) -> Sums:
        """The sums when each haul is drawn so many times. The first quantity is 1, which gives numbers."""
        weights, factor = times, np.ones(1)
        if self._method == "key":
            factor = self._key.factors(self._weights(times), times)[self._place // self._shape[1], self._class]
        elif self._method != "plain":
            weights = self._weights(times)
        raised = np.array([self._per_cell(matrix @ weights * factor) for matrix in self._raised])
        return Sums(self._per_cell(self._handled @ times)[:, :-1], raised[:, :, :-1], raised[0].sum(axis=1))

    def borrowed(self) -> np.ndarray:
        """The share of each occasion's catch that lies in length classes without a sampled fish."""
        times = np.ones(len(self._catch))
        return self._key.borrowed(self._weights(times), times) if self._method == "key" else np.zeros(self._shape[0])

    def _weights(self, times: np.ndarray) -> np.ndarray:
        return self._design.sample_weights(self._design.weights(times, self._usable), self._catch, self._sampled)

    def _per_cell(self, entries: np.ndarray) -> np.ndarray:
        return np.bincount(self._place, entries, self._shape[0] * self._shape[1]).reshape(self._shape)


class AgeLengthKey:
    """One key for each occasion, which pools the sampled fish of all its hauls."""

    def __init__(self, hauls: Hauls, design: SurveyDesign, rows: np.ndarray) -> None:
        fish = hauls.fish
        length_class = length_classes(np.nan_to_num(fish.length), hauls.length_class or 1)
        self._classes = np.unique(length_class)
        self.classes = len(self._classes)
        size = len(design.occasions) * self.classes
        if self.classes > limits.MAX_BINS or size > limits.MAX_AGGREGATED_CELLS:
            cause = f"the age-length keys have {self.classes:,} length classes and {size:,} in all, past the limit"
            raise InputError(cause, hauls.label, "Widen them with the survey's setting `length_class`.")
        position = np.searchsorted(self._classes, length_class)
        self.sample_class = position[rows]
        place = design.occasion[fish.haul] * self.classes + position
        self._caught = _by_haul(place, size, fish.haul, len(hauls), fish.raised)
        self._sampled = _by_haul(place[rows], size, fish.haul[rows], len(hauls), fish.count[rows])

    def factors(self, weights: np.ndarray, times: np.ndarray) -> np.ndarray:
        """(occasion, class): the catch that one sampled fish stands for.

        The catch of a class without a sampled fish goes to the nearest class with one; halves, if two are as near.
        """
        caught, sampled = self._at_length(weights, times)
        positions = np.arange(self.classes)
        below = np.maximum.accumulate(np.where(sampled > 0, positions, -1), axis=1)
        above = np.minimum.accumulate(np.where(sampled > 0, positions, self.classes)[:, ::-1], axis=1)[:, ::-1]
        classes = np.append(self._classes, np.inf)  # at both -1 and the end, where there is no neighbour
        down, up = np.abs(classes[below] - self._classes), classes[above] - self._classes
        downward = np.where(down == up, 0.5, down < up)
        moved, occasion = np.zeros((len(caught), self.classes + 1)), np.arange(len(caught))[:, None]
        np.add.at(moved, (occasion, below), caught * downward)
        np.add.at(moved, (occasion, above), caught * (1 - downward))
        return ratio(moved[:, :-1], sampled)

    def borrowed(self, weights: np.ndarray, times: np.ndarray) -> np.ndarray:
        caught, sampled = self._at_length(weights, times)
        return ratio((caught * (sampled == 0)).sum(axis=1), caught.sum(axis=1)) * sampled.any(axis=1)

    def _at_length(self, weights: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return (self._caught @ weights).reshape(-1, self.classes), (self._sampled @ times).reshape(-1, self.classes)


def _by_haul(entry: np.ndarray, entries: int, haul: np.ndarray, hauls: int, values: np.ndarray) -> sparse.csr_array:
    return sparse.csr_array((values, (entry.astype(np.int32), haul)), shape=(entries, hauls))
