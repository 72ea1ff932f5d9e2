"""The parts that the multinomial models of Taylor et al. (2005) and Catalano and Allen (2010) share.

Both predict the numbers sampled in each cell of a table of ages by length bins. Arrays are shaped (age, length), and
derivatives come as a dict of such arrays, by parameter.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from assess.errors import InputError
from assess.growth.curve import SPREADS, Scales, Spread, at_age, curve_parameters
from assess.growth.fish import AgedFish, recording_step
from assess.growth.likelihood import truncated_normal
from assess.growth.optimise import GrowthParameter, Score
from assess.growth.options import LengthAgeOptions

Slopes = dict[str, np.ndarray]
MOST_BINS, MOST_AGES = 400, 200


def length_edges(lengths: np.ndarray, width: float | None) -> np.ndarray:
    """Edges of bins from zero to well beyond the longest fish: that none was seen there is information too.

    Lengths recorded to a unit are taken as rounded to it, and a bin holds a whole number of units. Otherwise some bins
    would get more of the recorded values than others.
    """
    longest, unit = float(lengths.max()), recording_step(lengths)
    if width is None:
        width = max(round(longest / 45 / unit), 1) * unit if unit else longest / 45
    elif not longest / MOST_BINS <= width <= longest / 5:
        remedy = f"For these fish, choose {longest / MOST_BINS:.3g} to {longest / 5:.3g}."
        raise InputError(f"a bin width of {width:g} gives too many or too few bins", remedy=remedy)
    elif unit and abs(width / unit - round(width / unit)) > 1e-3 and width < 20 * unit:
        cause = f"lengths are recorded in steps of {unit:g}, which bins of {width:g} would split unevenly"
        raise InputError(cause, remedy="Choose a multiple of that step.")
    first = (lengths.min() - unit / 2) % width if unit else 0.0
    edges = np.arange(first, 1.3 * longest + width, width)
    return np.concatenate([[0.0], edges[edges > 1e-6 * width]])


def age_classes(fish: AgedFish, step: float) -> tuple[np.ndarray, np.ndarray]:
    """Every age from the youngest to the oldest in steps of `step` years, and the class of each record."""
    steps = (fish.age - fish.age.min()) / step
    if (between_classes := np.abs(steps - steps.round()) > 0.02).any():
        cause = f"a table of length by age needs ages in steps of {step:g} from the youngest, {fish.age.min():g}"
        raise InputError(cause, fish.where(between_classes), "Use fish of one season, and round their ages.")
    if steps.max() > MOST_AGES:
        cause = f"the ages span more than {MOST_AGES} classes"
        raise InputError(cause, fish.where(steps > MOST_AGES), "Give ages in years, and codes as missing.")
    classes = steps.round().astype(int)
    return fish.age.min() + step * np.arange(classes.max() + 1), classes


def selectivity_parameters(
    prefix: str, lengths: np.ndarray, numbers: np.ndarray, dome: bool
) -> dict[str, GrowthParameter]:
    """Start values for `thompson`: a curve that rises through the shortest fish that are common in the sample."""
    short, middle, long = np.quantile(lengths, [0.05, 0.3, 0.99], weights=numbers, method="inverted_cdf")
    slope = 4 / max(middle - short, 0.05 * long)
    parameters = {
        prefix + "l50": GrowthParameter(middle, 0.01 * long, 2 * long),
        prefix + "slope": GrowthParameter(slope, 1 / long, 400 / long),
    }
    return parameters | ({prefix + "dome": GrowthParameter(0.05, 1e-6, 0.95, unit=0.3)} if dome else {})


class LogSelectivity(NamedTuple):
    """The log of a selectivity, and its derivatives by length and by its parameters."""

    log: np.ndarray
    by_length: np.ndarray
    slopes: Slopes


def thompson(values: Mapping[str, float], prefix: str, length: np.ndarray) -> LogSelectivity:
    """Thompson's (1994) selectivity, with parameters `prefix` + l50, slope and dome (gamma in the papers).

        S(l) = ((1 - g) / g)^g / (1 - g) x exp(g x) / (1 + exp(x)),  x = slope (l50 - l),  0 <= g < 1

    Its peak is 1. With no dome it is the logistic curve; with one, l50 is only roughly the length at half selection.
    """
    slope, gap, dome = values[prefix + "slope"], values[prefix + "l50"] - length, values.get(prefix + "dome", 0.0)
    x = slope * gap
    softplus = np.maximum(x, 0) + np.log1p(np.exp(-np.abs(x)))
    by_x = dome - np.exp(x - softplus)
    height = -(1 - dome) * np.log1p(-dome) - dome * np.log(dome) if dome > 0 else 0.0
    slopes = {prefix + "l50": by_x * slope, prefix + "slope": by_x * gap}
    if prefix + "dome" in values:
        slopes[prefix + "dome"] = x + np.log((1 - dome) / max(dome, 1e-300))
    return LogSelectivity(height + dome * x - softplus, -by_x * slope, slopes)


@dataclass(frozen=True)
class LengthAgeGrid:
    """The table's ages and length bins, and the model of length at age on it."""

    ages: np.ndarray
    edges: np.ndarray
    spread: Spread
    scales: Scales
    growth: dict[str, GrowthParameter]

    @classmethod
    def for_fish(
        cls, fish: AgedFish, ages: np.ndarray, lengths: np.ndarray, options: LengthAgeOptions
    ) -> "LengthAgeGrid":
        """The grid that holds these ages and lengths, with start values from the uncorrected curve through the fish."""
        edges, spread = length_edges(lengths, options.bin_width), SPREADS[options.variance]
        curve = curve_parameters(fish, options.fixed or {}, positive=True)
        scales = Scales.around(curve, fish, np.diff(edges).max() / 4)._replace(oldest=ages[-1])
        return cls(ages, edges, spread, scales, curve | spread.parameters(scales))

    def bin_of(self, lengths: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.edges, lengths, side="right") - 1

    @property
    def midpoints(self) -> np.ndarray:
        return (self.edges[:-1] + self.edges[1:]) / 2

    def log_length_given_age(self, values: Mapping[str, float]) -> tuple[np.ndarray, Slopes]:
        """log P(l | a): the normal probability of each bin, with the last bin open."""
        model = at_age(self.spread, {name: values[name] for name in self.growth}, self.ages, self.scales)
        z = (np.append(self.edges[:-1], np.inf) - model.mean[:, None]) / model.sd[:, None]
        log_mass, (first, second) = truncated_normal(z[:, :-1], z[:, 1:], moments=2)
        by_mean, by_sd = model.mean_slopes / model.sd, model.sd_slopes / model.sd
        slopes = by_mean[:, :, None] * first + by_sd[:, :, None] * (second - 1)
        return log_mass, dict(zip(self.growth, slopes, strict=True))

    def past_selectivity(
        self, values: Mapping[str, float], prefix: str, past_ages: np.ndarray
    ) -> tuple[np.ndarray, Slopes]:
        """The selectivity that the fish now in a cell met at an earlier age, shaped (pair, length).

        `past_ages` has a row (age now, earlier age) for each pair. Fish share K and t0 and differ in Linf, so one of
        length l at age a had length l f(a') / f(a) at age a', where f(a) = 1 - exp(-K (a - t0)). Before t0, that is 0.
        """
        since = np.maximum(past_ages - values["t0"], 0)
        reached = -np.expm1(-values["k"] * since)
        ratio = reached[:, 1] / reached[:, 0]
        curve = thompson(values, prefix, np.outer(ratio, self.midpoints))
        selected = np.exp(curve.log)
        slopes = {name: selected * slope for name, slope in curve.slopes.items()}
        by_ratio = selected * curve.by_length * self.midpoints
        for name, inner in {"k": since, "t0": -values["k"] * (since > 0)}.items():
            by_name = (1 - reached) * inner
            slopes[name] = by_ratio * ((by_name[:, 1] - ratio * by_name[:, 0]) / reached[:, 0])[:, None]
        return selected, slopes

    def stacked(self, names: list[str], *parts: Slopes) -> np.ndarray:
        """The sum of these derivatives, shaped (parameter, age, length)."""
        total = np.zeros((len(names), self.ages.size, self.edges.size - 1))
        for part in parts:
            for name, slope in part.items():
                total[names.index(name)] += slope
        return total

    def residuals(self, fish: AgedFish, expected: np.ndarray, row: np.ndarray) -> np.ndarray:
        """Each record's distance from the mean length in its `row` of `expected` numbers, in standard deviations."""
        share = expected / np.maximum(expected.sum(axis=1, keepdims=True), 1e-300)
        mean = share @ self.midpoints
        sd = np.sqrt(np.maximum(share @ self.midpoints**2 - mean**2, np.diff(self.edges).max() ** 2 / 12))
        return (fish.length - mean[row]) / sd[row]


def multinomial(samples: int, counts: np.ndarray, log_expected: np.ndarray, slopes: np.ndarray) -> Score:
    """-sum n log p, where p is `exp(log_expected)` scaled to sum to 1 in each sample.

    `counts` is one sample, or has `samples` of them on its first axis. `slopes` holds the derivatives of
    `log_expected` by parameter on a further first axis, and is overwritten.
    """
    counts, log_expected = counts.reshape(samples, -1), log_expected.reshape(samples, -1)
    slopes = slopes.reshape(len(slopes), samples, -1)
    shifted = log_expected - log_expected.max(axis=1, keepdims=True)
    share = np.exp(np.maximum(shifted, -200))  # The floor avoids slow denormal numbers.
    total = share.sum(axis=1, keepdims=True)
    share /= total
    sizes = counts.sum(axis=1)
    expected = (share * sizes[:, None]).ravel()
    slopes -= np.einsum("psc,sc->ps", slopes, share)[:, :, None]
    centred = slopes.reshape(len(slopes), -1)
    gradient = -(centred @ counts.ravel())
    centred *= np.sqrt(expected)
    return Score(-float(np.vdot(counts, shifted - np.log(total))), gradient, centred @ centred.T)
