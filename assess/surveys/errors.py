"""The sampling errors of a survey's tables, from draws of its sampling units."""

from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from assess.errors import InputError
from assess.spec.surveys import Hauls
from assess.surveys.aggregator import Aggregator
from assess.surveys.resampling import Draw, Resampler

_DRAWS = 200  # which give a CV to about 5% of itself
_NEARLY_ALL = 0.9  # of the variance. A smaller loss is within the error of so many draws
_draws_of: WeakKeyDictionary[Hauls, tuple[list[Draw], float]] = WeakKeyDictionary()


def _draws(hauls: Hauls) -> tuple[list[Draw], float]:
    """The same for every table and every run, with the share of the variance that they show. One unit gives none."""
    if hauls not in _draws_of:
        try:
            resampler, rng = Resampler([hauls]), np.random.default_rng(0)
            shown = resampler.variance_shown if resampler.variance_shown < _NEARLY_ALL else 1.0
            _draws_of[hauls] = [resampler.draw(rng) for _ in range(_DRAWS)], shown
        except InputError:
            _draws_of[hauls] = [], 1.0
    return _draws_of[hauls]


def with_errors(hauls: Hauls, aggregator: Aggregator, *, conditional: bool = False) -> pd.DataFrame:
    """The table, with the `cv` of each value of an index, or the `effective_size` of each sample of counts.

    With `conditional`, the size is that of the ages within each length.
    """
    table = aggregator.table()
    draws, shown = ([], 1.0) if "mean" in table else _draws(hauls)
    if not draws:
        return table
    drawn = np.stack([aggregator.values(draw) for draw in draws])  # (draw, row, column)
    if "value" not in table:
        return table.assign(effective_size=_effective_sizes(table, drawn, conditional, shown))
    cv = pd.DataFrame(drawn[:, :, 0]).std() / np.sqrt(shown) / table["value"]
    # A value of 0, or one from a single unit, does not vary between draws. It is taken to be the least precise.
    cv = cv.where(cv > 1e-6)
    return table.assign(cv=cv.fillna(cv.max())) if cv.notna().any() else table


def _distributions(table: pd.DataFrame, conditional: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each count: its value, the number of its sample, and that of the distribution of which it is a share."""
    keys = list(table.filter(["year", "step", "area"]))
    sample = table.groupby(keys).ngroup().to_numpy()
    if "mature" in table:
        return table[["mature", "immature"]].to_numpy().ravel(), sample.repeat(2), np.arange(len(table)).repeat(2)
    distribution = table.groupby([*keys, "length"]).ngroup().to_numpy() if conditional and "length" in table else sample
    return table["number"].to_numpy(), sample, distribution


def _shares(counts: np.ndarray, distribution: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        return counts / np.bincount(distribution, counts)[distribution]


def _effective_sizes(table: pd.DataFrame, drawn: np.ndarray, conditional: bool, shown: float) -> np.ndarray:
    """The number of independent fish whose shares would vary as much, up to those handled."""
    counts, sample, distribution = _distributions(table, conditional)
    sizes, shares = np.bincount(distribution, counts)[distribution], np.nan_to_num(_shares(counts, distribution))
    variance = pd.DataFrame([_shares(own.ravel(), distribution) for own in drawn]).var().fillna(0.0).to_numpy() / shown
    found, if_independent = np.bincount(sample, sizes**2 * variance), np.bincount(sample, sizes * shares * (1 - shares))
    handled, varies = np.bincount(sample, counts), found > 1e-12
    effective = handled * np.minimum(if_independent / np.where(varies, found, 1.0), 1)
    # A sample from a single unit does not vary between draws. It is taken to be the least precise.
    effective = np.where(varies, effective, np.minimum(handled, effective[varies].min(initial=np.inf)))
    return effective[sample[:: drawn.shape[2]]]


def variance_per_point(table: pd.DataFrame, *, squares: bool, conditional: bool) -> float:
    """The score that sampling alone gives each data point of a table `with_errors`, under a weight of 1.

    Counts are scored by the sum of `squares` of their shares, or else by a multinomial.
    """
    if "cv" in table:
        return float(np.log1p(table["cv"] ** 2)[table["value"] > 0].mean())
    counts, sample, distribution = _distributions(table, conditional)
    seen = counts > 0
    effective = table["effective_size"].to_numpy().repeat(len(counts) // len(table))
    design_effect = np.bincount(sample, counts)[sample][seen] / effective[seen]
    if not squares:
        return float(design_effect.mean())
    shares = _shares(counts, distribution)[seen]
    return float(np.mean(design_effect * shares * (1 - shares) / np.bincount(distribution, counts)[distribution][seen]))
