"""How procedures did, by operating model and by term, with Monte Carlo errors from resampling the replicates."""

from typing import Any, NamedTuple

import numpy as np

from assess.batch import task_rng
from assess.strategies.loop import COLUMNS, FAILED
from assess.strategies.plan import Settings

_RESAMPLES = 200
# Each measure, and its meaning. Those without a unit in UNITS are shares.
MEANINGS = {
    "risk_1": "the mean yearly chance of SSB below the limit",
    "risk_2": "the chance of SSB below the limit at least once",
    "risk_3": "the highest yearly chance of SSB below the limit",
    "catch": "the mean true catch",
    "catch_change": "the change in catch from year to year, over the catch",
    "closures": "the share of years in which no catch is advised",
    "short": "the share of years in which the fleets cannot take what they aim for",
    "ssb": "the median SSB",
    "f": "the median F",
    "green": "the share of years with SSB at or above BMSY and F at or below FMSY",
    "rebuilding": "the median years until SSB first reaches its target",
    "ssb_bias": "the median relative error of the assessment's last SSB",
    "f_bias": "the median relative error of the assessment's last F",
    "failed": "the share of refits that failed",
}


class Levels(NamedTuple):
    """For each operating model."""

    weight: np.ndarray
    limit: np.ndarray
    rebuilt: np.ndarray
    b_msy: np.ndarray
    f_msy: np.ndarray

    def of(self, models: slice) -> "Levels":
        return Levels(*(values[models] for values in self))


def terms_of(settings: Settings) -> dict[str, slice]:
    """By default the first quarter of the years, the second, and the last half."""
    short, medium = settings.terms or (settings.years // 4, settings.years // 2)
    spans = {
        "short": (0, short),
        "medium": (short, medium),
        "long": (medium, settings.years),
        "all": (0, settings.years),
    }
    return {name: slice(*span) for name, span in spans.items() if span[1] > span[0]}


def resamples(replicates: int, count: int = _RESAMPLES) -> np.ndarray:
    """How often each replicate counts: once in the first row, and as drawn in the others."""
    drawn = task_rng(0, "resamples").multinomial(replicates, np.full(replicates, 1 / replicates), count)
    return np.vstack([np.ones(replicates), drawn])


def weighted_quantile(values: np.ndarray, weights: np.ndarray, share: float = 0.5) -> np.ndarray:
    """For each row of weights. Values that are NaN do not count."""
    known = np.flatnonzero(~np.isnan(values))
    order = known[np.argsort(values[known], kind="stable")]
    if not len(order):
        return np.full(len(weights), np.nan)
    sums = np.cumsum(weights[:, order], axis=1)
    wanted, slack = share * sums[:, -1:], 1e-9 * sums[:, -1:]
    low, high = (
        values[order][np.minimum((sums < wanted + side).sum(axis=1), len(order) - 1)] for side in (-slack, slack)
    )
    return np.where(sums[:, -1] > 0, np.where(low == high, low, (low + high) / 2), np.nan)


def measures(runs: np.ndarray, levels: Levels, years: slice, counts: np.ndarray) -> dict[str, np.ndarray]:
    """`runs` is by operating model, replicate, year and COLUMNS. Each measure has a value for each row of `counts`."""
    whole = {name: runs[..., column] for column, name in enumerate(COLUMNS)}
    own = {name: values[..., years] for name, values in whole.items()}
    weights = (levels.weight[:, None] * counts[:, None, :]).reshape(len(counts), -1)
    weights = weights / weights.sum(axis=1, keepdims=True)
    limit, rebuilt, b_msy, f_msy = (values[:, None, None] for values in levels[1:])

    def by_year(values: np.ndarray) -> np.ndarray:
        return weights @ values.reshape(weights.shape[1], -1)

    def mean(values: Any) -> np.ndarray:
        return by_year(values).mean(axis=1)

    def median(values: np.ndarray) -> np.ndarray:
        return weighted_quantile(values.ravel(), np.repeat(weights, values.size // weights.shape[1], axis=1))

    below, reached = own["ssb"] < limit, whole["ssb"] >= rebuilt
    changes = np.abs(np.diff(own["catch"]))
    green = mean((own["ssb"] >= b_msy * (1 - 1e-6)) & (own["f"] <= f_msy * (1 + 1e-6)))
    rebuilding = median(np.where(reached.any(axis=-1), reached.argmax(axis=-1), np.inf))
    with np.errstate(all="ignore"):
        return {
            "risk_1": mean(below),
            "risk_2": mean(below.any(axis=-1)),
            "risk_3": by_year(below).max(axis=1),
            "catch": mean(own["catch"]),
            "catch_change": (mean(changes) if changes.size else np.nan) / mean(own["catch"]),
            "closures": mean(own["advice"] <= 1e-6 * own["biomass"]),
            "short": mean(own["shortfall"] > 0),
            "ssb": median(own["ssb"]),
            "f": median(own["f"]),
            "green": green if np.isfinite(b_msy * f_msy).all() else green * np.nan,
            "rebuilding": np.where(
                np.isfinite(rebuilding) & (own["ssb"].shape == whole["ssb"].shape), rebuilding, np.nan
            ),
            "ssb_bias": median(own["ssb_error"]),
            "f_bias": median(own["f_error"]),
            "failed": mean(own["refit"] == FAILED) / mean(own["refit"] > 0),
        }


def with_errors(found: dict[str, np.ndarray], replicates: int) -> dict[str, tuple[float, float]]:
    """Each measure, and its Monte Carlo standard error."""

    def error(values: np.ndarray) -> float:
        known = values[1:][np.isfinite(values[1:])]
        return float(known.std()) if len(known) > 1 and replicates > 1 and np.isfinite(values[0]) else np.nan

    return {name: (float(values[0]), error(values)) for name, values in found.items()}
