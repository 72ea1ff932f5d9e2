"""The weight of each haul in a stratified mean per unit of effort."""

import numpy as np
import pandas as pd

from assess.errors import InputError
from assess.spec.hauls import Hauls
from assess.surveys.resampling import Draw, system_of


def ratio(numerator: np.ndarray, denominator: np.ndarray, otherwise: float = 0.0) -> np.ndarray:
    """The quotient, or `otherwise` where the denominator is not above zero."""
    out = np.full(np.broadcast_shapes(numerator.shape, denominator.shape), otherwise)
    return np.divide(numerator, denominator, out=out, where=denominator > 0)


class Design:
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
