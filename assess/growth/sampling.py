"""Simulated fish taken through a selective gear, and measures of the bias to expect (Frater and Stefansson 2019)."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from statistics import NormalDist

import numpy as np
import pandas as pd

from assess.errors import InputError
from assess.growth.curve import mean_length
from assess.growth.selectivity import Selectivity, as_selectivity

MOST_FISH = 20_000_000


@dataclass(frozen=True, kw_only=True)
class Population:
    """A stable population with normal lengths at age. The defaults are the paper's base case.

    There are `recruits` exp(-`mortality` a) fish of each age a, from the first to the last of `ages`. The standard
    deviation runs in a straight line from `sd_intercept` at age 0 to `sd_plateau` at age `sd_knee`, and is then level.
    """

    linf: float = 100.0
    k: float = 0.25
    t0: float = -0.5
    ages: Sequence[int] = (1, 10)
    recruits: float = 1000.0
    mortality: float = 0.2
    sd_intercept: float = 0.0
    sd_plateau: float = 5.0
    sd_knee: float = 5.0

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if name != "ages" and not np.isfinite(value):
                raise InputError(f"{name} is {value}", remedy="Give a finite number.")
            positive = name in ("linf", "k", "recruits", "sd_plateau", "sd_knee")
            if (positive and value <= 0) or (name in ("mortality", "sd_intercept") and value < 0):
                raise InputError(f"{name} is {value:g}", remedy="Give a positive number.")
        if len(self.ages) != 2 or not 0 <= self.ages[0] < self.ages[1] <= 1000:
            raise InputError(f"the ages are {self.ages}", remedy="Give the youngest and the oldest, such as 1 and 10.")
        _, mean, sd, number = self._at_age()
        if mean[0] <= 0 or sd[0] <= 0:
            cause = f"fish of age {self.ages[0]} would have no length or no spread"
            raise InputError(cause, remedy="Put t0 below that age, and give age 0 a positive sd_intercept.")
        if number.sum() > MOST_FISH:
            raise InputError(f"the population has over {MOST_FISH:,} fish", remedy="Give fewer recruits.")

    def _at_age(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        age = np.arange(self.ages[0], self.ages[1] + 1)
        sd = np.interp(age, [0, self.sd_knee], [self.sd_intercept, self.sd_plateau])
        return age, mean_length(vars(self), age), sd, np.round(self.recruits * np.exp(-self.mortality * age))

    def sample(
        self,
        selectivity: Selectivity | str | None = None,
        *,
        fraction: float = 1.0,
        seed: int | np.random.Generator = 0,
    ) -> pd.DataFrame:
        """The age and length of the fish caught, each with probability `fraction` times its selectivity."""
        if not 0 < fraction <= 1:
            raise InputError(f"the sampling fraction is {fraction:g}", remedy="Give more than 0, and at most 1.")
        rng = np.random.default_rng(seed)
        age, mean, sd, number = self._at_age()
        met = np.repeat(np.arange(age.size), rng.binomial(number.astype(int), fraction))
        length = rng.normal(mean[met], sd[met])
        caught = length > 0
        if selectivity is not None:
            caught &= rng.random(length.size) < as_selectivity(selectivity)(length)
        return pd.DataFrame({"age": age[met][caught], "length": length[caught]})

    def measures(self, selectivity: Selectivity | str | None = None, *, longest: float = 200.0) -> dict[str, float]:
        """`overlap`: the area that the length distributions of neighbouring ages share, summed over ages.

        With a selectivity, also `steepest_slope`, its largest slope at any age's mean length, and `doming`: `longest`
        over the area under it from 0 to `longest`.
        """
        _, mean, sd, _ = self._at_age()
        found = {"overlap": sum(one.overlap(other) for one, other in pairwise(map(NormalDist, mean, sd)))}
        if selectivity is None:
            return found
        if not 0 < longest < np.inf:
            raise InputError(f"the longest length is {longest:g}", remedy="Give a positive length.")
        curve, step, lengths = as_selectivity(selectivity), 1e-6 * mean, np.linspace(0, longest, 20001)
        area = float(np.trapezoid(curve(lengths), lengths))
        found["steepest_slope"] = float(np.max((curve(mean + step) - curve(mean - step)) / (2 * step)))
        return found | {"doming": longest / area if area > 0 else np.inf}
