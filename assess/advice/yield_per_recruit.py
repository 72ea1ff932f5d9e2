"""Yield and spawners per recruit without a model."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from assess import growth
from assess.advice.equilibrium import crossing, peak, tenth_of_slope
from assess.advice.layout import Variables, spr_shares
from assess.advice.reference_layout import capture_variables
from assess.advice.remarks import label, missing_per_recruit
from assess.errors import InputError, check_number, some
from assess.io.tables import Table, read_table
from assess.model.description import provenance
from assess.model.result import Result
from assess.model.text import table_text
from assess.results.remarks import with_remarks
from assess.results.tables import variable
from assess.results.units import RATE
from assess.spec.account import remarks

_COLUMNS = ("age", "weight", "selectivity", "maturity", "mortality", "catch_weight")
_MOST_AGES = 100_000


@dataclass(frozen=True)
class AgeTable:
    """Baranov's catch equation over classes of any width. F multiplies the selectivity."""

    age: np.ndarray
    weight: np.ndarray
    catch_weight: np.ndarray
    selectivity: np.ndarray
    maturity: np.ndarray
    mortality: np.ndarray
    plus_group: bool
    spawning_time: float  # as a share of the way through each class

    def per_recruit(self, f: float) -> tuple[float, float]:
        """Yield and spawners."""
        widths = np.diff(self.age)
        widths = np.append(widths, widths[-1])
        fishing = f * self.selectivity * widths
        deaths = fishing + self.mortality * widths
        numbers = np.exp(deaths - np.cumsum(deaths))
        if self.plus_group:
            numbers[-1] /= -np.expm1(-deaths[-1])
        caught = numbers * fishing * -np.expm1(-deaths) / np.maximum(deaths, 1e-300)
        # Fish spawn once a year, so a class counts by its width.
        spawners = numbers * np.exp(-self.spawning_time * deaths) * self.maturity * widths
        return float(caught @ self.catch_weight), float(spawners @ self.weight)

    def first_caught_at(self, age: float) -> AgeTable:
        return replace(self, selectivity=(self.age >= age) * 1.0)


def read_age_table(
    source: str | os.PathLike[str] | pd.DataFrame, mortality: float | None, plus_group: bool, spawning_time: float
) -> tuple[AgeTable, bool, list[str]]:
    """The table, whether it has maturity, and notes."""
    check_number("the time of spawning, a share of the year,", spawning_time, 0, 1)
    frame = isinstance(source, pd.DataFrame)
    table = Table.from_frame(source, "the table") if frame else read_table(Path(source), expect=_COLUMNS)  # type: ignore[arg-type]
    table.require(*_COLUMNS[:3])
    if ("mortality" in table) == (mortality is not None):
        cause = "natural mortality is " + ("not given" if mortality is None else "given twice")
        raise InputError(cause, table.label, "Give either a column 'mortality' or --mortality.")
    columns = {name: table.numbers(name, plus=name == "age") for name in _COLUMNS if name in table}
    for name, values in columns.items():
        table.refuse(name, values < 0, "is negative")
    age = columns["age"]
    if not 2 <= len(age) <= _MOST_AGES:
        raise InputError(f"the table has {len(age):,} ages", table.label, f"Give from 2 to {_MOST_AGES:,}.")
    table.refuse("age", np.diff(age, prepend=-1) <= 0, "is not above the age before", "Give each once, youngest first.")
    has_maturity = "maturity" in columns
    columns.setdefault("maturity", np.ones(len(age)))
    table.refuse("maturity", columns["maturity"] > 1, "is above 1", "Give shares, not percentages.")
    columns.setdefault("catch_weight", columns["weight"])
    if mortality is not None:
        check_number("natural mortality", mortality, 0, open_ends=True)
        columns["mortality"] = np.full(len(age), float(mortality))
    if plus_group and columns["mortality"][-1] == 0:
        raise InputError("the plus group never dies", table.where(len(age) - 1), "Give it a natural mortality.")
    if not (columns["selectivity"] * columns["catch_weight"]).any():
        raise InputError("nothing can be caught", table.label, "Give some age a selectivity and a weight above 0.")
    notes = [
        *table.notes,
        *remarks(table.accounts())[0],
        f"The last age is {'' if plus_group else 'not '}a plus group.",
    ]
    if abs((highest := columns["selectivity"].max()) - 1) > 1e-3:
        notes.append(f"F multiplies the selectivity as it is given, whose highest value is {highest:g}.")
    return AgeTable(**columns, plus_group=plus_group, spawning_time=spawning_time), has_maturity, notes


@dataclass(frozen=True, kw_only=True)
class Life:
    """Beverton and Holt's cohort: constant mortality, and capture and maturity from an age or a length on.

    Weight is a x length^b. Without a maturity, all fish count as spawners.
    """

    mortality: float
    capture_age: float | None = None
    capture_length: float | None = None
    maturity_age: float | None = None
    maturity_length: float | None = None
    recruit_age: float = 0.0
    max_age: float | None = None
    length_weight: tuple[float, float] = (1.0, 3.0)

    def __post_init__(self) -> None:
        if self.mortality is None:
            raise InputError("natural mortality is not given", remedy="Add --mortality.")
        check_number("natural mortality", self.mortality, 0, 100, open_ends=True)
        check_number("a of the weight", self.length_weight[0], 0, open_ends=True)
        check_number("b of the weight", self.length_weight[1], 0, 10, open_ends=True)
        for name, value in vars(self).items():
            if name.endswith(("age", "length")) and value is not None:
                check_number(f"the {name.replace('_', ' ')}", value, 0)
        if (self.capture_age is None) == (self.capture_length is None):
            raise InputError("first capture needs an age or a length", remedy="Give --capture-age or --capture-length.")
        if self.maturity_age is not None and self.maturity_length is not None:
            raise InputError("maturity has both an age and a length", remedy="Give one of them.")
        if self.capture_age is not None and self.capture_age < self.recruit_age:
            raise InputError("fish are caught before they recruit", remedy="Lower the age of recruits.")

    @property
    def has_maturity(self) -> bool:
        return self.maturity_age is not None or self.maturity_length is not None


def _nodes() -> tuple[np.ndarray, np.ndarray]:
    """Gauss-Legendre on 0 to 1, in panels that halve towards 0, so that one rule serves any F."""
    edges = np.concatenate([[0.0], 0.5 ** np.arange(12.0, -1.0, -1.0)])
    points, weights = np.polynomial.legendre.leggauss(6)
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (1 + points)).ravel(), (half * weights).ravel()


class Cohorts:
    """A `Life` under many growth curves at once. Yield is F x the integral of numbers x weight from first capture."""

    def __init__(self, life: Life, linf: np.ndarray, k: np.ndarray, t0: np.ndarray) -> None:
        self.life, self._growth = life, (linf[:, None], k[:, None], t0[:, None])
        oldest = np.inf if life.max_age is None else life.max_age
        with np.errstate(all="ignore"):
            self.capture = self._age(life.capture_age, life.capture_length)
            mature = self._age(life.maturity_age, life.maturity_length)
            reasons = {
                "Linf is not positive": ~(linf > 0),
                "k is not positive": ~(k > 0),
                "Linf is below the length at first capture": ~np.isfinite(self.capture),
                "t0 is above the age at first capture": t0 > self.capture,
                "Linf is below the length at maturity": ~np.isfinite(mature),
                "fish die of age before they are caught or mature": np.maximum(self.capture, mature) >= oldest,
            }
            self.problems = np.select(list(reasons.values()), list(reasons), "")
            mature = np.maximum(mature, t0)
            self._caught = self._integral(self.capture, oldest)
            self._spared = self._integral(mature, np.maximum(mature, self.capture))[1].sum(axis=1)
            self._exposed = self._integral(np.maximum(mature, self.capture), oldest)

    def _age(self, age: float | None, length: float | None) -> np.ndarray:
        linf, k, t0 = (column[:, 0] for column in self._growth)
        found = np.full(len(k), age or 0.0) if length is None else t0 - np.log1p(-length / linf) / k
        return np.maximum(found, self.life.recruit_age)

    def _integral(self, start: np.ndarray, end: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
        """At each node: the years since first capture, and its part of the unfished biomass per recruit."""
        life, (linf, k, t0), (points, weights) = self.life, self._growth, _nodes()
        span = np.minimum(end - start, 40.0 / life.mortality)[:, None]
        age = start[:, None] + span * points
        weight = life.length_weight[0] * np.maximum(-linf * np.expm1(-k * (age - t0)), 0.0) ** life.length_weight[1]
        return age - self.capture[:, None], span * weights * weight * np.exp(-life.mortality * (age - life.recruit_age))

    def yields(self, f: np.ndarray) -> np.ndarray:
        years, biomass = self._caught
        return f * (biomass * np.exp(-f[:, None] * years)).sum(axis=1)

    def slopes(self, f: np.ndarray) -> np.ndarray:
        """Of yield against F."""
        years, biomass = self._caught
        return (biomass * (1 - f[:, None] * years) * np.exp(-f[:, None] * years)).sum(axis=1)

    def spawners(self, f: np.ndarray) -> np.ndarray:
        years, biomass = self._exposed
        return self._spared + (biomass * np.exp(-f[:, None] * years)).sum(axis=1)

    @property
    def highest(self) -> float:
        return max(10.0, 20 * self.life.mortality)

    def points(self, shares: dict[str, float]) -> dict[str, np.ndarray]:
        """F0.1, Fmax and F at each share of the unfished spawners, for every curve. NaN where there is none."""
        zero = np.zeros(len(self.capture))
        targets = {"f01": (self.slopes, 0.1), "f_max": (self.slopes, 0.0)}
        targets |= {name: (self.spawners, share) for name, share in shares.items()}
        found = {}
        for name, (curve, share) in targets.items():
            value, low, high = share * curve(zero), zero, zero + self.highest
            exists = curve(high) < value
            for _ in range(24):
                middle = (low + high) / 2
                before = curve(middle) > value
                low, high = np.where(before, middle, low), np.where(before, high, middle)
            found[name] = np.where(exists, (low + high) / 2, np.nan)
        return found


GROWTH = ("linf", "k", "t0")
GrowthSubject: TypeAlias = growth.GrowthResult | growth.GrowthFit | Mapping[str, float] | str | os.PathLike[str]


class Growth(NamedTuple):
    values: np.ndarray  # in the order of GROWTH
    covariance: np.ndarray | None = None
    draws: np.ndarray | None = None
    converged: bool = True

    def cohort(self, life: Life) -> Cohorts:
        cohort = Cohorts(life, *self.values[:, None])
        if problem := cohort.problems[0]:
            raise InputError(f"with this growth curve, {problem}", remedy="Check the values and their units.")
        return cohort

    @property
    def warnings(self) -> list[str]:
        return [] if self.converged else ["The growth fit behind this did not converge."]


def growth_of(subject: GrowthSubject, fit: str | None = None) -> Growth:
    """From a growth fit, its folder, or the values of linf, k and t0. `fit` names one of several in a result."""
    found: Any = growth.load_result(os.fspath(subject)) if isinstance(subject, str | os.PathLike) else subject
    if isinstance(found, growth.GrowthResult):
        found = found.select(fit)
    if not isinstance(found, growth.GrowthFit):
        if lacking := [name for name in GROWTH[:2] if name not in found]:
            raise InputError(
                f"the growth curve lacks {some(lacking)}", remedy="Give linf and k, and t0 unless it is 0."
            )
        for name in GROWTH:
            check_number(name, found.get(name, 0.0))
        return Growth(np.array([found.get(name, 0.0) for name in GROWTH], float))
    if lacking := [name for name in GROWTH if np.isnan(found.parameters[name])]:
        raise InputError(f"the growth fit does not determine {some(lacking)}", remedy="Fix a value, or add older fish.")
    fixed = np.array([name in found.fixed for name in GROWTH])
    covariance = found.covariance.reindex(index=GROWTH, columns=GROWTH).to_numpy(float)
    values = np.array([found.parameters[name] for name in GROWTH])
    draws = None if found.draws is None else np.where(fixed, values, found.draws.reindex(columns=GROWTH))
    return Growth(values, np.where(fixed | fixed[:, None], 0.0, covariance), draws, found.converged)


NO_MATURITY = "No maturity is given, so all fish count as spawners."
WEIGHT = "weight"  # the unit is whatever the user's weights have
_Curves = Callable[[float], tuple[float, float]]  # yield and spawners at an F
_SIZES = 25


def per_recruit(
    source: pd.DataFrame | GrowthSubject,
    *,
    mortality: float | None = None,
    spr: Sequence[float] = (),
    plus_group: bool = True,
    spawning_time: float = 0.0,
    fit: str | None = None,
    **life: Any,
) -> Result:
    """F0.1, Fmax and F at shares of the unfished spawners, with the curves against F and against first capture.

    `source` is a table with age, weight, selectivity and, if known, maturity, mortality and catch_weight; to it belong
    `plus_group` and `spawning_time`. Or it is a growth fit, or a mapping of linf, k and t0; then `life` holds
    capture_age or capture_length, and may hold maturity_age or maturity_length, recruit_age, max_age and
    length_weight=(a, b).

    Parameters
    ----------
    source : table, growth result or dict
        As above.
    mortality : float
        Natural, per year.
    spr : sequence of float
        Further shares of the unfished spawners per recruit.
    plus_group : bool
        Whether the last age of a table holds all older fish.
    spawning_time : float
        The share of the year that precedes spawning.
    fit : str, optional
        Which fit of a growth result.
    **life
        Ages in years, and lengths in the unit of the fit.

    Returns
    -------
    Result

    Examples
    --------
    >>> growth = {"linf": 100, "k": 0.2, "t0": 0}
    >>> "point_f" in assess.advice.per_recruit(growth, mortality=0.2, capture_age=3).dataset
    True
    """
    shares, named = spr_shares(spr), isinstance(source, str | os.PathLike)
    path = Path(source) if named else Path()  # type: ignore[arg-type]
    if named and (path.suffix == ".toml" or any((path / name).is_file() for name in ("model.toml", "main"))):
        raise InputError("this is a model", str(path), "`assess reference-points` gives its curves per recruit.")
    if isinstance(source, pd.DataFrame) or (named and not path.is_dir() and path.suffix != ".nc"):
        if life:
            raise InputError(f"a table has no use for {some(life)}", remedy="Those settings belong to a growth curve.")
        table, has_maturity, notes = read_age_table(source, mortality, plus_group, spawning_time)  # type: ignore[arg-type]
        dataset, warnings = _from_table(table, shares), []
    else:
        if spawning_time or not plus_group:
            raise InputError("a growth curve has no plus group or time of spawning", remedy="Those belong to a table.")
        curve, stated = growth_of(source, fit), Life(mortality=mortality, **life)  # type: ignore[arg-type]
        dataset, warnings = _from_growth(curve.cohort(stated), curve.values, shares), curve.warnings
        has_maturity, notes = stated.has_maturity, [weight_note(stated)]
        dataset.attrs["converged"] = int(curve.converged)
    dataset.attrs |= provenance("per-recruit") | {"has_maturity": int(has_maturity), "title": path.stem}
    return Result(with_remarks(dataset, notes=notes, warnings=warnings + [NO_MATURITY] * (not has_maturity)))


def weight_note(life: Life) -> str:
    a, b = life.length_weight
    return f"Weight is {a:g} x length^{b:g}, and recruits are of age {life.recruit_age:g}."


def _from_table(table: AgeTable, shares: dict[str, float]) -> xr.Dataset:
    highest = max(10.0, 20 * table.mortality.min()) / table.selectivity.max()
    unfished = table.per_recruit(0.0)[1]

    def yields(f: float) -> float:
        return table.per_recruit(f)[0]

    points = {"f01": tenth_of_slope(yields, float, highest), "f_max": peak(yields, highest)}
    for name, share in shares.items():
        points[name] = crossing(lambda f: table.per_recruit(f)[1], share * unfished, 0.0, highest)
    ages = table.age[:: -(-len(table.age) // _SIZES)]
    edged: dict[float, _Curves] = {age: table.first_caught_at(age).per_recruit for age in ages}
    return _dataset(table.per_recruit, points, highest, edged, ("age at first capture", "year"))


def _from_growth(cohort: Cohorts, growth: np.ndarray, shares: dict[str, float]) -> xr.Dataset:
    def curves(one: Cohorts) -> _Curves:
        return lambda f: (one.yields(np.array([f]))[0], one.spawners(np.array([f]))[0])

    lives = {
        length: replace(cohort.life, capture_age=None, capture_length=length)
        for length in np.linspace(0.05, 0.9, _SIZES) * growth[0]
    }
    others = {length: Cohorts(life, *growth[:, None]) for length, life in lives.items()}
    edged = {length: curves(other) for length, other in others.items() if not other.problems[0]}
    points = {name: float(values[0]) for name, values in cohort.points(shares).items()}
    return _dataset(curves(cohort), points, cohort.highest, edged, ("length at first capture", "length"))


def _dataset(
    curves: _Curves, points: dict[str, float], highest: float, edged: dict[float, _Curves], size: tuple[str, str]
) -> xr.Dataset:
    unfished = curves(0.0)[1]
    reach = np.nanmax([3 * points["f01"], *[1.4 * f for f in points.values()], 0.0])
    fishing, marked = np.linspace(0.0, min(reach or highest, highest), 101), {"unfished": 0.0, **points}

    def columns(axis: str, prefix: str, rates: Any, table: str) -> Variables:
        catch, spawners = np.array([curves(f) for f in rates]).T
        found = {
            "yield_per_recruit": (catch, "yield per recruit", WEIGHT),
            "spawners_per_recruit": (spawners, "SSB per recruit", WEIGHT),
            "spr": (spawners / (unfished or np.nan), "SSB per recruit, as a share of the unfished", "1"),
        }
        return {prefix + name: variable(axis, *column, table) for name, column in found.items()}

    grid = np.array([[other(f) for f in fishing[::4]] for other in edged.values()]).reshape(len(edged), -1, 2)
    dataset = xr.Dataset(
        {
            "fishing": variable("fishing", fishing, "F, as instantaneous F", RATE),
            **columns("fishing", "equilibrium_", fishing, "yield_curve"),
            "point": ("point", np.array(list(marked), str)),
            "point_f": variable("point", list(marked.values()), "F, as instantaneous F", RATE, "equilibria"),
            **columns("point", "point_", marked.values(), "equilibria"),
            **capture_variables(np.array(list(edged)), fishing[::4], grid[..., 0], grid[..., 1], size, WEIGHT),
        }
    )
    names = ("f", "yield_per_recruit", "spawners_per_recruit", "spr")
    rows = zip(map(label, marked), *[dataset[f"point_{name}"].values for name in names], strict=True)
    table = table_text(("", "F", "yield / recruit", "SSB / recruit", "SPR"), rows)
    dataset.attrs |= {"f_kind": "instantaneous F", "summary": f"F is instantaneous, per year.\n{table}"}
    return with_remarks(dataset, warnings=missing_per_recruit(points, f"an F of {highest:.3g}"))
