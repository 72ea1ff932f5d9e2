"""Yield and spawners per recruit without a model."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from assess.advice.cohort import AgeTable, Cohorts, Life, read_age_table
from assess.advice.growth_source import GrowthSubject, growth_of
from assess.advice.layout import Variables, spr_shares
from assess.advice.points import crossing, peak, tenth_of_slope
from assess.advice.reference_layout import capture_variables
from assess.advice.reference_text import label, missing_per_recruit
from assess.errors import InputError, some
from assess.model.description import provenance
from assess.model.result import Result
from assess.model.text import table_text
from assess.results.remarks import with_remarks
from assess.results.tables import variable
from assess.results.units import RATE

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
