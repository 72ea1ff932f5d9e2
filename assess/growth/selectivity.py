"""Selectivity at length that is known beforehand, and simulated fish taken through it."""

import os
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, fields
from itertools import pairwise
from pathlib import Path
from statistics import NormalDist

import numpy as np
import pandas as pd

from assess.errors import InputError, check_name, check_number, some
from assess.growth.curve import mean_length
from assess.growth.fish import AgedFish
from assess.growth.options import KnownSelectivity, SelectivityCurve, parse_form
from assess.growth.reading import open_table
from assess.io.results import open_netcdf
from assess.options import FilePath
from assess.results.remarks import Remark, warning


class Selectivity(ABC):
    """The relative chance that a fish of each length is sampled. Its `repr` is kept with a fit."""

    @abstractmethod
    def log(self, length: np.ndarray) -> np.ndarray:
        """The log of the selectivity at positive lengths."""

    @abstractmethod
    def knots(self) -> np.ndarray:
        """Lengths between which the curve is smooth and changes gently, for integrating over it."""

    def __call__(self, length: np.ndarray) -> np.ndarray:
        length = np.asarray(length, float)
        with np.errstate(all="ignore"):
            return np.where(length > 0, np.exp(self.log(length)), 0.0)


@dataclass(frozen=True)
class Logistic(Selectivity):
    """S(l) = 1 / (1 + exp(-slope (l - l50))). A negative slope selects small fish."""

    slope: float
    l50: float

    def __post_init__(self) -> None:
        if not np.isfinite([self.slope, self.l50]).all() or self.slope == 0:
            raise InputError(f"{self} is no selectivity curve", remedy="Give a finite l50 and a slope other than 0.")

    def log(self, length: np.ndarray) -> np.ndarray:
        return -np.logaddexp(0, -self.slope * (length - self.l50))

    def knots(self) -> np.ndarray:
        return self.l50 + np.arange(-24, 25, 3) / self.slope


@dataclass(frozen=True)
class Gamma(Selectivity):
    """The dome S(l) = (l / m)^(eta - 1) exp(eta - 1 - l / (beta gamma)), which is 1 at m = (eta - 1) beta gamma."""

    eta: float
    beta: float
    gamma: float

    def __post_init__(self) -> None:
        if not (1 < self.eta < np.inf and 0 < self.beta < np.inf and 0 < self.gamma < np.inf):
            raise InputError(f"{self} is no dome", remedy="Give eta above 1, and beta and gamma above 0.")

    def log(self, length: np.ndarray) -> np.ndarray:
        relative = length / ((self.eta - 1) * self.beta * self.gamma)
        return (self.eta - 1) * (np.log(relative) + 1 - relative)

    def knots(self) -> np.ndarray:
        scale = self.beta * self.gamma
        return scale * np.concatenate([np.geomspace(1e-3, 1, 6), self.eta + np.arange(-8, 9) * np.sqrt(self.eta)])


class Tabulated(Selectivity):
    """Straight lines between the given points, level beyond the first and the last."""

    def __init__(self, lengths: Sequence[float] | np.ndarray, values: Sequence[float] | np.ndarray, source: str = ""):
        lengths, values = np.asarray(lengths, float), np.asarray(values, float)
        if lengths.ndim != 1 or lengths.shape != values.shape or len(set(lengths)) != lengths.size:
            raise InputError("a selectivity table needs one value for each length, and each length once", source)
        if not (np.isfinite([lengths, values]).all() and (values >= 0).all() and values.any()):
            raise InputError("a selectivity table needs finite values, none negative and some above 0", source)
        order = np.argsort(lengths)
        self.lengths, self.values, self.source = lengths[order], values[order] / values.max(), source

    def __repr__(self) -> str:
        return f"Tabulated({self.source or f'{self.lengths.size} lengths'})"

    def log(self, length: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return np.log(np.interp(length, self.lengths, self.values))

    def knots(self) -> np.ndarray:
        return self.lengths


def as_selectivity(given: SelectivityCurve | str) -> Selectivity:
    """A curve, a text such as ``logistic:slope=0.1,l50=40``, or the path of a table of length and selectivity."""
    if isinstance(given, Selectivity):
        return given
    if os.path.isfile(str(given)):
        table = open_table(str(given), ["length", "selectivity"])
        return Tabulated(table.numbers("length"), table.numbers("selectivity"), table.label)
    curves: dict[str, type[Logistic | Gamma]] = {"logistic": Logistic, "gamma": Gamma}
    forms = {kind: [field.name for field in fields(curve)] for kind, curve in curves.items()}
    kind, values = parse_form(given, forms, "a file or a selectivity curve")
    return curves[kind](**values)


def assessment_selectivity(
    result: FilePath, *, fleet: str | None = None, stock: str | None = None, year: int | None = None
) -> Tabulated:
    """The selectivity at length in an assessment's result folder, or in its ``result.nc``.

    A fleet, stock or year need only be named where the choice changes the curve.

    Parameters
    ----------
    result : path
        The folder that `assess fit` wrote.
    fleet : str, optional
        The fleet whose curve is wanted.
    stock : str, optional
        The stock that the fleet fishes.
    year : int, optional
        The year of the curve.

    Returns
    -------
    Tabulated
    """
    path = Path(result) / "result.nc" if Path(result).is_dir() else Path(result)
    try:
        with open_netcdf(path) as dataset:
            curves = dataset["selectivity"].load()
    except (OSError, ValueError, KeyError):
        remedy = "Give a folder that `assess fit` wrote."
        raise InputError("no assessment's selectivity can be read here", str(path), remedy) from None
    source = [str(path)]
    for dimension, choice in {"fleet": fleet, "stock": stock, "year": year}.items():
        if choice is not None:
            known = [str(label) for label in curves[dimension].values] if dimension in curves.dims else []
            check_name(dimension, str(choice), known, str(path))
            curves = curves.isel({dimension: known.index(str(choice))})
            source.append(f"{dimension} {choice}")
    for dimension in [str(name) for name in curves.dims if name != "length"]:
        others = [name for name in curves.dims if name != dimension]
        curves = curves.isel({dimension: (curves > 0).any(others)})
        if curves.size == 0:
            raise InputError("this fleet selects no fish", ", ".join(source), "Choose another fleet, stock or year.")
        if (curves.max(dimension) - curves.min(dimension)).max() > 1e-6 * curves.max():
            remedy = f"Choose the {dimension} that your fish come from: {some(curves[dimension].values, 20)}."
            raise InputError(f"selectivity differs by {dimension}", ", ".join(source), remedy)
        curves = curves.max(dimension)
    curves = curves.dropna("length")
    return Tabulated(curves["length"].values, curves.values, ", ".join(source))


def known_selectivity(options: KnownSelectivity) -> Selectivity | None:
    """The curve that these options state, or take from an assessment."""
    if options.assessment is None:
        if options.fleet or options.stock or options.selectivity_year is not None:
            raise InputError("a fleet, stock or year is named, but no assessment", remedy="Add --assessment DIR.")
        return None if options.selectivity is None else as_selectivity(options.selectivity)
    if options.selectivity is not None:
        raise InputError("two selectivities are given", remedy="Give --selectivity or --assessment.")
    year = options.selectivity_year
    return assessment_selectivity(options.assessment, fleet=options.fleet, stock=options.stock, year=year)


def check_selectivity(fish: AgedFish, selectivity: Selectivity) -> list[Remark]:
    """Refuse a selectivity that could not have taken these fish, and doubt one that seems to be in another unit."""
    if (impossible := np.isneginf(selectivity.log(fish.length))).any():
        remedy = "Check that lengths and selectivity share one unit, and that the fish come from this gear."
        raise InputError("the selectivity is 0 at the length of these fish", fish.where(impossible), remedy)
    selected = selectivity(fish.length)
    lengths = f"lengths of {fish.length.min():g} to {fish.length.max():g}"
    first, last = selectivity.lengths[[0, -1]] if isinstance(selectivity, Tabulated) else (0, np.inf)
    if np.average((fish.length < first) | (fish.length > last), weights=fish.count) > 0.2:
        state = f"given from {first:g} to {last:g}, for fish with {lengths}"
    elif selected.min() > 0.95 * selected.max():
        state = f"nearly level over {lengths}, so it corrects nothing"
    elif np.median(selected) < 0.01:
        state = f"under 1% for most of these fish, with {lengths}"
    else:
        return []
    return [warning("selectivity-units", f"The selectivity is {state}. Check the units.")]


MOST_FISH = 20_000_000


@dataclass(frozen=True, kw_only=True)
class Population:
    """A stable population with normal lengths at age. The defaults are Frater and Stefansson's (2019) base case.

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
        check_number("t0", self.t0)
        for name in ("linf", "k", "recruits", "sd_plateau", "sd_knee"):
            check_number(name, getattr(self, name), 0, open_ends=True)
        for name in ("mortality", "sd_intercept"):
            check_number(name, getattr(self, name), 0)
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
        selectivity: SelectivityCurve | str | None = None,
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

    def measures(
        self, selectivity: SelectivityCurve | str | None = None, *, longest: float = 200.0
    ) -> dict[str, float]:
        """`overlap`: the area that the length distributions of neighbouring ages share, summed over ages.

        With a selectivity, also `steepest_slope`, its largest slope at any age's mean length, and `doming`: `longest`
        over the area under it from 0 to `longest`.
        """
        _, mean, sd, _ = self._at_age()
        found = {"overlap": sum(one.overlap(other) for one, other in pairwise(map(NormalDist, mean, sd)))}
        if selectivity is None:
            return found
        check_number("the longest length", longest, 0, open_ends=True)
        curve, step, lengths = as_selectivity(selectivity), 1e-6 * mean, np.linspace(0, longest, 20001)
        area = float(np.trapezoid(curve(lengths), lengths))
        found["steepest_slope"] = float(np.max((curve(mean + step) - curve(mean - step)) / (2 * step)))
        return found | {"doming": longest / area if area > 0 else np.inf}
