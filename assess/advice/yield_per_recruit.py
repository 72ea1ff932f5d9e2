"""Yield and spawners per recruit without a model: from a table at age, or from a growth curve."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from assess import growth
from assess.advice.equilibrium import Equilibrium, crossing, peak, spr_shares, tenth_of_slope
from assess.advice.options import CohortOptions, Life, PerRecruitOptions
from assess.advice.reference import COARSER, EQUILIBRIA, Equilibria, capture_variables, equilibrium_variables, labelled
from assess.advice.remarks import missing_per_recruit
from assess.errors import InputError, check_number, some
from assess.io.tables import InputTable, read_table
from assess.model.dataset import provenance
from assess.model.model import Model
from assess.model.result import Result
from assess.options import FilePath, job
from assess.results import tables
from assess.results.remarks import Remark, note, warning, with_remarks
from assess.results.tables import Variable, frame_of, variable
from assess.spec.account import remarks

_COLUMNS = ("age", "weight", "selectivity", "maturity", "mortality", "catch_weight")
_MOST_AGES = 100_000
_SIZES = 25  # at first capture
GROWTH = ("linf", "k", "t0")
ANY_WEIGHT = "weight"  # the unit is whatever the user's weights have
_OF_A_MODEL = "`assess reference-points` gives its curves per recruit."
_NO_MATURITY = warning("no-maturity", "No maturity is given, so all fish count as spawners.")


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

    def at(self, f: float) -> Equilibrium:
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
        return Equilibrium(float(caught @ self.catch_weight), float(spawners @ self.weight), recruits=1.0, f=f)

    @property
    def highest(self) -> float:
        return float(max(10.0, 20 * self.mortality.min()) / self.selectivity.max())

    def levels(self, shares: dict[str, float]) -> dict[str, float]:
        """F0.1, Fmax and F at each share of the unfished spawners."""
        levels = {"f01": tenth_of_slope(lambda f: self.at(f).catch, float, self.highest)}
        levels["f_max"] = peak(lambda f: self.at(f).catch, self.highest)
        for name, share in shares.items():
            levels[name] = crossing(lambda f: self.at(f).ssb, share * self.at(0.0).ssb, 0.0, self.highest)
        return levels

    def by_first_capture(self) -> tuple[Variable, list[AgeTable]]:
        ages = self.age[:: -(-len(self.age) // _SIZES)]
        edged = [replace(self, selectivity=(self.age >= age) * 1.0) for age in ages]
        return variable("first_capture", ages, "age at first capture", "year"), edged


def read_age_table(source: FilePath | pd.DataFrame, options: PerRecruitOptions) -> tuple[AgeTable, list[Remark]]:
    if given := [own.name for own in fields(Life) if getattr(options, own.name) != own.default]:
        raise InputError(f"a table has no use for {some(given)}", remedy="Those settings belong to a growth curve.")
    mortality, plus_group = options.mortality, options.plus_group
    table = (
        InputTable.from_frame(source, "the table")
        if isinstance(source, pd.DataFrame)
        else read_table(Path(source), expect=_COLUMNS)
    )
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
    columns.setdefault("maturity", np.ones(len(age)))
    table.refuse("maturity", columns["maturity"] > 1, "is above 1", "Give shares, not percentages.")
    columns.setdefault("catch_weight", columns["weight"])
    if mortality is not None:
        columns["mortality"] = np.full(len(age), float(mortality))
    if plus_group and columns["mortality"][-1] == 0:
        raise InputError("the plus group never dies", table.where(len(age) - 1), "Give it a natural mortality.")
    if not (columns["selectivity"] * columns["catch_weight"]).any():
        raise InputError("nothing can be caught", table.label, "Give some age a selectivity and a weight above 0.")
    notes, warnings = remarks(table.accounts())
    found = [*table.notes, *table.warnings]
    found += [note("skipped", text) for text in notes] + [warning("skipped", text) for text in warnings]
    found.append(note("plus-group", f"The last age is {'' if plus_group else 'not '}a plus group."))
    highest = columns["selectivity"].max()
    if abs(highest - 1) > 1e-3:
        text = f"F multiplies the selectivity as it is given, whose highest value is {highest:g}."
        found.append(note("selectivity-unscaled", text))
    if "maturity" not in table:
        found.append(_NO_MATURITY)
    return AgeTable(**columns, plus_group=plus_group, spawning_time=options.spawning_time), found


def _check_life(life: CohortOptions) -> None:
    if life.mortality is None:
        raise InputError("natural mortality is not given", remedy="Add --mortality.")
    check_number("natural mortality", life.mortality, 0, 100, open_ends=True)
    check_number("a of the weight", life.length_weight[0], 0, open_ends=True)
    check_number("b of the weight", life.length_weight[1], 0, 10, open_ends=True)
    if (life.capture_age is None) == (life.capture_length is None):
        raise InputError("first capture needs an age or a length", remedy="Give --capture-age or --capture-length.")
    if life.maturity_age is not None and life.maturity_length is not None:
        raise InputError("maturity has both an age and a length", remedy="Give one of them.")
    if life.capture_age is not None and life.capture_age < life.recruit_age:
        raise InputError("fish are caught before they recruit", remedy="Lower the age of recruits.")


def _nodes() -> tuple[np.ndarray, np.ndarray]:
    """Gauss-Legendre on 0 to 1, in panels that halve towards 0, so that one rule serves any F."""
    edges = np.concatenate([[0.0], 0.5 ** np.arange(12.0, -1.0, -1.0)])
    points, weights = np.polynomial.legendre.leggauss(6)
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (1 + points)).ravel(), (half * weights).ravel()


class Cohorts:
    """Beverton and Holt's cohort, under many growth curves at once. Natural mortality is constant.

    Yield is F x the integral of numbers x weight from first capture.
    """

    def __init__(self, life: CohortOptions, linf: np.ndarray, k: np.ndarray, t0: np.ndarray) -> None:
        self.life, self._growth = life, (linf[:, None], k[:, None], t0[:, None])
        assert life.mortality is not None
        self._mortality, self.highest = life.mortality, max(10.0, 20 * life.mortality)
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
        span = np.minimum(end - start, 40.0 / self._mortality)[:, None]
        age = start[:, None] + span * points
        weight = life.length_weight[0] * np.maximum(-linf * np.expm1(-k * (age - t0)), 0.0) ** life.length_weight[1]
        return age - self.capture[:, None], span * weights * weight * np.exp(
            -self._mortality * (age - life.recruit_age)
        )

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

    def at(self, f: float) -> Equilibrium:
        """Under the first curve."""
        return Equilibrium(self.yields(np.array([f]))[0], self.spawners(np.array([f]))[0], recruits=1.0, f=f)

    def levels(self, shares: dict[str, float]) -> dict[str, float]:
        """The points of the first curve."""
        return {name: float(values[0]) for name, values in self.points(shares).items()}

    def by_first_capture(self) -> tuple[Variable, list[Cohorts]]:
        linf, k, t0 = (column[0] for column in self._growth)
        edged = {
            length: Cohorts(replace(self.life, capture_age=None, capture_length=length), linf, k, t0)
            for length in np.linspace(0.05, 0.9, _SIZES) * linf
        }
        edged = {length: own for length, own in edged.items() if not own.problems[0]}
        return variable("first_capture", list(edged), "length at first capture", "length"), list(edged.values())


GrowthSubject: TypeAlias = growth.GrowthResult | growth.GrowthFit | Mapping[str, float] | str | os.PathLike[str]


class GrowthCurve(NamedTuple):
    """Von Bertalanffy's curve, with what is known of its error."""

    values: np.ndarray  # in the order of GROWTH
    covariance: np.ndarray | None = None
    draws: np.ndarray | None = None
    converged: bool = True

    def cohort(self, life: CohortOptions) -> Cohorts:
        _check_life(life)
        cohort = Cohorts(life, *self.values[:, None])
        if problem := cohort.problems[0]:
            raise InputError(f"with this growth curve, {problem}", remedy="Check the values and their units.")
        return cohort

    def remarks(self, life: Life) -> Iterator[Remark]:
        a, b = life.length_weight
        yield note("cohort", f"Weight is {a:g} x length^{b:g}, and recruits are of age {life.recruit_age:g}.")
        if not self.converged:
            yield warning("not-converged", "The growth fit behind this did not converge.")
        if life.maturity_age is None and life.maturity_length is None:
            yield _NO_MATURITY


def growth_of(subject: GrowthSubject, fit: str | None = None) -> GrowthCurve:
    """From a growth fit, its folder, or the values of linf, k and t0. `fit` names one of several in a result."""
    found = growth.load_result(os.fspath(subject)) if isinstance(subject, str | os.PathLike) else subject
    if isinstance(found, growth.GrowthResult):
        found = found.select(fit)
    if not isinstance(found, growth.GrowthFit):
        if isinstance(found, Model | Result):
            raise InputError("this is a model or its result, and not a growth curve", remedy=_OF_A_MODEL)
        if lacking := [name for name in GROWTH[:2] if name not in found]:
            raise InputError(
                f"the growth curve lacks {some(lacking)}", remedy="Give linf and k, and t0 unless it is 0."
            )
        for name in GROWTH:
            check_number(name, found.get(name, 0.0))
        return GrowthCurve(np.array([found.get(name, 0.0) for name in GROWTH], float))
    if lacking := [name for name in GROWTH if np.isnan(found.parameters[name])]:
        raise InputError(f"the growth fit does not determine {some(lacking)}", remedy="Fix a value, or add older fish.")
    fixed = np.array([name in found.fixed for name in GROWTH])
    covariance = found.covariance.reindex(index=GROWTH, columns=GROWTH).to_numpy(float)
    values = np.array([found.parameters[name] for name in GROWTH])
    draws = None if found.draws is None else np.where(fixed, values, found.draws.reindex(columns=GROWTH))
    return GrowthCurve(values, np.where(fixed | fixed[:, None], 0.0, covariance), draws, found.converged)


class YieldPerRecruit(Result):
    """The points and the curves per recruit of a cohort."""

    section = "Reference points"

    def parts(self) -> Iterator[tables.Table]:
        caption = "F is instantaneous, per year. A point without a value does not exist."
        yield labelled(self, EQUILIBRIA, "Reference points", caption)

    def content(self) -> dict[str, object]:
        points = frame_of(self.dataset, "point")
        return {**points["f"].drop("unfished"), "points": points}


@job(PerRecruitOptions)
def per_recruit(source: pd.DataFrame | GrowthSubject, options: PerRecruitOptions) -> YieldPerRecruit:
    """F0.1, Fmax and F at shares of the unfished spawners, with the curves against F and against first capture.

    Parameters
    ----------
    source : table, growth result or dict
        A table with age, weight, selectivity and, if known, maturity, mortality and catch_weight. Or a growth fit, or
        a mapping of linf, k and t0: those need `capture_age` or `capture_length`.

    Returns
    -------
    YieldPerRecruit

    Examples
    --------
    >>> growth = {"linf": 100, "k": 0.2, "t0": 0}
    >>> "point_f" in assess.advice.per_recruit(growth, mortality=0.2, capture_age=3).dataset
    True
    """
    shares, path = spr_shares(options.spr), Path(source) if isinstance(source, str | os.PathLike) else Path()
    if isinstance(source, str | os.PathLike) and _names_a_model(path):
        raise InputError("this is a model", str(path), _OF_A_MODEL)
    cohort: AgeTable | Cohorts
    attributes = provenance("per-recruit") | {"f_kind": "instantaneous F", "title": path.stem}
    if isinstance(source, pd.DataFrame) or (not path.is_dir() and path.suffix != ".nc"):
        cohort, found = read_age_table(source if isinstance(source, pd.DataFrame) else path, options)
    else:
        if options.spawning_time or not options.plus_group:
            raise InputError("a growth curve has no plus group or time of spawning", remedy="Those belong to a table.")
        curve = growth_of(source, options.fit)
        cohort, found = curve.cohort(options), list(curve.remarks(options))
        attributes["converged"] = int(curve.converged)
    levels = cohort.levels(shares)
    dataset = _variables(cohort, levels).assign_attrs(attributes, has_maturity=int(_NO_MATURITY not in found))
    missing = missing_per_recruit(levels, f"an F of {cohort.highest:.3g}")
    return YieldPerRecruit(with_remarks(dataset, [*missing, *found]))


def _names_a_model(path: Path) -> bool:
    return path.suffix == ".toml" or any((path / name).is_file() for name in ("model.toml", "main"))


def _variables(cohort: AgeTable | Cohorts, levels: dict[str, float]) -> xr.Dataset:
    reach = np.nanmax([3 * levels["f01"], *[1.4 * f for f in levels.values()], 0.0])
    fishing, points = np.linspace(0.0, min(reach or cohort.highest, cohort.highest), 101), {"unfished": 0.0, **levels}
    at_points, curve = (Equilibria([*map(cohort.at, own)], cohort.at(0.0).ssb) for own in (points.values(), fishing))
    sizes, edged = cohort.by_first_capture()
    found = np.array([[own.at(f)[:2] for f in fishing[::COARSER]] for own in edged]).reshape(len(edged), -1, 2)
    capture = capture_variables(sizes, fishing[::COARSER], np.moveaxis(found, -1, 0), ANY_WEIGHT)
    return equilibrium_variables(list(points), at_points, curve, ANY_WEIGHT).assign(capture)
