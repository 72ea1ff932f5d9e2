"""The errors of SAM's observations, as the columns and keys of log-normal components.

In SAM a weight comes first, then a further sd (keyXtraSd), then a link to the prediction. No cell has two of them.
"""

from functools import partial
from itertools import compress
from typing import NamedTuple

import numpy as np

from assess.io.importing import InlineTable
from assess.io.lowestoft.draft import THOUSANDS, LowestoftDraft
from assess.io.lowestoft.sam_parameters import SamParameters, by_age, by_year_and_age, estimated
from assess.io.lowestoft.sam_settings import NONE, SamSettings
from assess.results.units import rounded
from assess.spec.section import Document
from assess.spec.values import LEAST_SD, PARTIAL_CORRELATIONS

_SCALE = {"start": 0.4, "bounds": [1e-9, 1e9]}  # of a variance that follows the prediction, where that is 1


class _Cells(NamedTuple):
    """A fleet's observations by year and age, with NaN or NONE where a cell lacks something."""

    values: np.ndarray
    precisions: np.ndarray
    fixed_sds: np.ndarray
    variances: np.ndarray  # these three hold the numbers of parameters
    factors: np.ndarray
    links: np.ndarray
    missing: np.ndarray  # the mask of those without a value, whose variance would follow the prediction


class ObservationErrors:
    def __init__(self, draft: LowestoftDraft, settings: SamSettings, parameters: SamParameters) -> None:
        self.draft, self.settings, self.parameters = draft, settings, parameters
        self._cells = [self._of_fleet(fleet) for fleet in range(len(settings.tables))]

    def _of_fleet(self, fleet: int) -> _Cells:
        settings, fit = self.settings, self.parameters.fit
        table, columns = settings.tables[fleet], settings.columns(fleet)
        seen = (table.values > 0) & (settings.f_states[columns] > NONE if fleet == 0 else True)
        stated = fit.weights.get(fleet, np.nan) if fit else np.nan
        weights = np.where(seen, stated, np.nan)
        is_variance, unweighted = settings.weights_are_variances[fleet], seen & np.isnan(weights)
        factors, by_ages = np.full(seen.shape, NONE), table.ages[0] >= 0
        for own, year, age, key in settings.further_sds[::-1]:  # the first row for a cell counts
            if by_ages and own == fleet + 1 and year in table.years and age in table.ages:
                factors[table.years.index(year), table.ages.index(age)] = key
        links = np.where(np.isnan(stated) & (factors == NONE) & by_ages, settings.links[fleet, columns], NONE)
        return _Cells(
            np.where(seen, table.values, np.nan),
            np.where(is_variance, np.nan, weights),
            np.where(is_variance, np.sqrt(weights), np.nan),
            np.where(unweighted if is_variance else seen, settings.variances[fleet, columns], NONE),
            np.where(unweighted, factors, NONE),
            np.where(seen, links, NONE),
            ~seen & (links > NONE) & (seen & (links > NONE)).any(axis=0),
        )

    def data(self, fleet: int) -> InlineTable:
        cells = self._cells[fleet]
        table = self.settings.tables[fleet]._replace(values=cells.values)
        return self.draft.data(table, _unit(fleet), precision=cells.precisions, fixed_sd=cells.fixed_sds)

    def missing(self, fleet: int, name: str) -> Document | None:
        """The component of the values that a fleet's component lacks, where they bear on SAM's likelihood."""
        table, missing = self.settings.tables[fleet], self._cells[fleet].missing
        rows = zip(table.years, missing, strict=True)
        cells = [[year, list(compress(table.ages, row))] for year, row in rows if row.any()]
        return {"type": "missing-values", "of": name, "cells": cells} if cells else None

    def keys(self, fleet: int) -> Document:
        """The keys of a fleet's component that describe its errors."""
        settings, cells, one = self.settings, self._cells[fleet], self.parameters.one
        years, columns = settings.tables[fleet].years, settings.columns(fleet)
        ages, content = self.draft.ages[columns[0] : columns[-1] + 1], Document()
        if (used := cells.variances > NONE).any():
            pairs = _filled(np.stack([cells.variances, cells.links], axis=-1), used)
            content["sd"] = by_year_and_age(years, ages, [[*map(tuple, row)] for row in pairs], self._sd)
        if (cells.links > NONE).any():
            power = partial(one, "variance_power")
            content["variance_power"] = by_year_and_age(years, ages, pairs[..., 1], lambda k: 2 if k < 0 else power(k))
            amounts = [_unit(fleet) * (self._reference(key) or 1) for key in pairs[0, :, 0]]
            content["variance_reference"] = by_age(ages, amounts, float)
        if (cells.factors > NONE).any():  # years to come have none
            rows, later = [*cells.factors, [NONE] * len(ages)], range(years[0], years[-1] + 2)
            content["sd_factor"] = by_year_and_age(later, ages, rows, partial(one, "sd_factor"))
        columns = columns[settings.f_states[columns] > NONE] if fleet == 0 else columns
        ages, distances = self.draft.ages[columns[0] : columns[-1] + 1], settings.distances[fleet]
        if settings.structures[fleet] == "US" and len(columns) > 1:
            content["age_structure"] = "unstructured"
            content["age_correlation"] = self._partial_correlations(fleet, ages)
        elif settings.structures[fleet] == "AR" and (distances[columns[0] : columns[-1]] > NONE).any():
            content["age_correlation"] = by_age(
                ages[:-1], distances[columns[0] : columns[-1]], partial(one, "correlation")
            )
        return content

    def _under(self, variance: int, name: str) -> np.ndarray:
        """A field of all fleets' cells that have this parameter of variance."""
        return np.concatenate([getattr(own, name)[own.variances == variance] for own in self._cells])

    def _reference(self, variance: int) -> float | None:
        """A usual observation, at which our sd holds. There is none where SAM's own parameter is needed."""
        links, values = self._under(variance, "links"), self._under(variance, "values")
        if len(set(links)) > 1 or links[0] == NONE or self.parameters.is_constrained("sd", variance):
            return None
        return rounded(np.exp(np.log(values).mean()), 1)

    def _sd(self, keys: tuple[int, int]) -> object:
        """Under a link, SAM's parameter is the squared CV of a prediction of 1."""
        (variance, link), parameters = keys, self.parameters
        if reference := self._reference(variance):
            factor = reference ** (parameters.estimate("variance_power", link) - 2)
            return parameters.one("sd", variance, ours=lambda scale: np.sqrt(np.log1p(scale * factor)))
        size = rounded(np.exp(np.nan_to_num(np.log(self._under(variance, "precisions"))).mean() / 2), 1)
        free = {"start": rounded(0.4 * size, 1), "bounds": [LEAST_SD * min(size, 1), rounded(5 * size, 1)]}
        is_scale = (self._under(variance, "links") > NONE).any()
        entry = parameters.one("sd", variance, _SCALE if is_scale else free, in_formula=link > NONE)
        return entry if link == NONE else f"sqrt(log(1 + {entry}))"

    def _partial_correlations(self, fleet: int, ages: range) -> Document | None:
        """SAM's parameters fill the rows of a Cholesky factor with 1 on its diagonal, fleet after fleet."""
        if (fit := self.parameters.fit) is None:
            return None
        tables = zip(self.settings.tables, self.settings.structures, strict=True)
        counts = [len(table.ages) * (len(table.ages) - 1) // 2 * (own == "US") for table, own in tables]
        root = np.eye(len(ages))
        below = np.tril_indices(len(ages), -1)
        first = sum(counts[:fleet])
        root[below] = [fit.parameter("sigmaObsParUS", first + place).value for place in range(len(below[0]))]
        left = np.sqrt(np.cumsum(root[:, ::-1] ** 2, axis=1))[:, ::-1]
        pairs = zip(*below, strict=True)
        return estimated(PARTIAL_CORRELATIONS, {f".{ages[j]}.{ages[i]}": root[i, j] / left[i, j] for i, j in pairs})


def _unit(fleet: int) -> float:
    return 1.0 if fleet else THOUSANDS


def _filled(keys: np.ndarray, used: np.ndarray) -> np.ndarray:
    """Cells that need no keys take those of the nearest year, or else age, so that they add no pieces or parameters."""
    for age in np.flatnonzero(used.any(axis=0)):
        keys[:, age] = keys[_nearest(used[:, age]), age]
    return keys[:, _nearest(used.max(axis=0))]


def _nearest(used: np.ndarray) -> np.ndarray:
    return np.flatnonzero(used)[np.maximum(np.cumsum(used) - 1, 0)]
