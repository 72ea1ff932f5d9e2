"""Sums over the sampled fish of each cell, raised to the catch, as sparse products that a draw only reweights."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from assess.errors import InputError
from assess.spec import limits
from assess.spec.hauls import Hauls
from assess.surveys.cells import length_classes
from assess.surveys.design import Design, ratio


class Sums(NamedTuple):
    handled: np.ndarray  # (occasion, cell) fish that were really measured, aged or staged
    raised: np.ndarray  # (quantity, occasion, cell) each quantity, summed over the catch that they stand for
    whole: np.ndarray  # (occasion,) the raised number of fish, inside the cells or not


class Tally:
    """The fish in `rows`, each with its cell (or -1) and its value of some quantities.

    `method` says what a fish stands for: "plain", itself; "measured", its raised number; "random", an equal share of
    its haul's catch; "key", an equal share of its occasion's catch in its length class.
    """

    def __init__(
        self,
        hauls: Hauls,
        design: Design,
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

    def __init__(self, hauls: Hauls, design: Design, rows: np.ndarray) -> None:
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
