"""The population and likelihood of Catalano and Allen (2010): cohorts by length and age, fished down by known landings.

    N(t, a, l) = R(t - a) P(l | a) exp(-M a - sum over lags j of F(t - j) V(l f(a - j) / f(a)))
    F(t) = -log(1 - landings(t) / sum of N V weight)

Here a counts years since recruitment and V is the fishery's selectivity. Before the first year, F is f0.
"""

import operator
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from assess.growth.length_age import Grid, multinomial, thompson
from assess.growth.optimise import Score


class History(NamedTuple):
    """log N shaped (year, age, length) and F by year, each with its derivatives by parameter on a leading axis."""

    log_numbers: np.ndarray
    log_number_slopes: np.ndarray
    fishing: np.ndarray
    fishing_slopes: np.ndarray


@dataclass(frozen=True)
class Cohorts:
    """`survey` holds counts by (year, age, length), and `fishery` by (year, length). `weight` is by length.

    The `tied` oldest cohorts have the mean recruitment of the others, which `recruitments` names in order.
    """

    grid: Grid
    survey: np.ndarray
    fishery: np.ndarray
    landings: np.ndarray
    weight: np.ndarray
    recruitments: list[str]
    tied: int
    equal_effort: bool

    @cached_property
    def _pairs(self) -> tuple[np.ndarray, np.ndarray]:
        """Each age class, with each earlier one."""
        now, earlier = np.tril_indices(self.grid.ages.size, -1)
        return now, earlier

    def _by_lag(self, by_pair: np.ndarray) -> np.ndarray:
        """Values by (pair, length) as a matrix of lags by cells."""
        now, earlier = self._pairs
        table = np.zeros((self.grid.ages.size - 1, self.grid.ages.size, by_pair.shape[1]))
        table[now - earlier - 1, now] = by_pair
        return table.reshape(len(table), -1)

    def _log_recruits(self, values: Mapping[str, float]) -> tuple[np.ndarray, np.ndarray]:
        """By cohort, oldest first, with derivatives shaped (parameter, cohort)."""
        names = list(values)
        sharing = np.zeros((len(names), self.tied + len(self.recruitments)))
        rows = [names.index(name) for name in self.recruitments]
        sharing[rows, self.tied + np.arange(len(rows))] = 1
        sharing[rows, : self.tied] = 1 / len(rows)
        recruits = np.array(list(values.values())) @ sharing
        return np.log(recruits), sharing / recruits

    def history(self, values: Mapping[str, float]) -> History:
        """Run the years in order, with derivatives. Landings above the vulnerable biomass give NaN."""
        names, grid = list(values), self.grid
        (years, ages, bins), size = self.survey.shape, len(names)
        log_mass, by_growth = grid.log_length_given_age(values)
        lived = (grid.ages - grid.ages[0])[:, None]
        unfished, unfished_slopes = log_mass - values["m"] * lived, grid.stacked(names, by_growth, {"m": -lived})
        log_recruits, recruit_slopes = self._log_recruits(values)
        selected, slopes = grid.past_selectivity(values, "fishery_", grid.ages[np.column_stack(self._pairs)])
        past, past_slopes = self._by_lag(selected), np.array([self._by_lag(slope) for slope in slopes.values()])
        past_rows = [names.index(name) for name in slopes]
        fishery = thompson(values, "fishery_", grid.midpoints)

        before = ages - 1
        fishing, fishing_slopes = np.full(before + years, values["f0"]), np.zeros((size, before + years))
        fishing_slopes[names.index("f0"), :before] = 1
        log_numbers, number_slopes = np.empty((years, ages, bins)), np.empty((size, years, ages, bins))
        for year in range(years):
            cohort, lagged = year + before - np.arange(ages), year + before - 1 - np.arange(before)
            log_numbers[year] = unfished + log_recruits[cohort, None] - (fishing[lagged] @ past).reshape(ages, bins)
            fished = fishing_slopes[:, lagged] @ past
            fished[past_rows] += fishing[lagged] @ past_slopes
            number_slopes[:, year] = (
                unfished_slopes + recruit_slopes[:, cohort, None] - fished.reshape(size, ages, bins)
            )

            biomass = np.exp(np.maximum(log_numbers[year] + fishery.log, -200)) * self.weight
            biomass_slopes = np.einsum("pal,al->p", number_slopes[:, year], biomass)
            for name, slope in fishery.slopes.items():
                biomass_slopes[names.index(name)] += biomass.sum(axis=0) @ slope
            harvest = self.landings[year] / biomass.sum()
            fishing[before + year] = -np.log1p(-harvest)
            fishing_slopes[:, before + year] = -harvest / (1 - harvest) * biomass_slopes / biomass.sum()
        return History(log_numbers, number_slopes, fishing[before:], fishing_slopes[:, before:])

    def __call__(self, values: Mapping[str, float]) -> Score:
        names, history = list(values), self.history(values)
        if not np.isfinite(history.fishing).all():
            return Score.impossible(len(names))
        survey, fishery = (thompson(values, gear, self.grid.midpoints) for gear in ("survey_", "fishery_"))

        numbers = np.exp(np.maximum(history.log_numbers, -200))
        at_length = numbers.sum(axis=1)
        slopes = np.einsum("pyal,yal->pyl", history.log_number_slopes, numbers / at_length[:, None])
        for name, slope in fishery.slopes.items():
            slopes[names.index(name)] += slope
        from_fishery = multinomial(self.fishery, np.log(at_length) + fishery.log, slopes)

        sampled = self.survey.any(axis=(1, 2))
        slopes = history.log_number_slopes if sampled.all() else history.log_number_slopes[:, sampled]
        for name, slope in survey.slopes.items():
            slopes[names.index(name)] += slope
        samples = 1 if self.equal_effort else int(sampled.sum())
        from_survey = multinomial(
            self.survey[sampled].reshape(samples, -1),
            (history.log_numbers[sampled] + survey.log).reshape(samples, -1),
            slopes.reshape(len(names), samples, -1),
        )
        return Score(*map(operator.add, from_survey, from_fishery))
