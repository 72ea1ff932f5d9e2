"""The variables of a result of reference points."""

import numpy as np

from assess.advice.basis import Basis
from assess.advice.equilibrium import YieldCurve, by_first_capture, yield_words
from assess.advice.layout import Variables
from assess.results.tables import variable
from assess.results.units import RATE
from assess.spec.specification import Specification

# Each ratio of status: the series, the point that divides it, and its meaning.
STATUS = {"f_over_f_msy": ("f", "f_msy", "F / FMSY"), "ssb_over_b_msy": ("ssb", "b_msy", "SSB / BMSY")}
_WEIGHTS, _STEPS, _COARSER = ("msy", "b_msy", "ssb0"), 48, 4


def per_recruit_unit(spec: Specification) -> str:
    units = spec.file.units
    return units.weight if units.numbers == "fish" else f"{units.weight} per {units.numbers}"


def levels_of(yields: YieldCurve, shares: dict[str, float]) -> dict[str, float]:
    """The level of fishing at each point."""
    steady = yields.per_recruit
    return {
        "f_msy": yields.level_msy,
        "f_low": yields.level_low,
        "f_high": yields.level_high,
        "f01": steady.level_01,
        "f_max": steady.level_max,
        **{name: steady.level_spr(share) for name, share in shares.items()},
    }


def status_years(basis: Basis) -> dict[str, int]:
    """The position of the last whole year, for F, and of the last year with an SSB."""
    return {"f": int(basis.recent[-1]), "ssb": int(max(np.flatnonzero(np.isfinite(basis.series["ssb"])), default=0))}


def values_of(yields: YieldCurve, levels: dict[str, float]) -> dict[str, float]:
    basis, years = yields.basis, status_years(yields.basis)
    values = {"msy": yields.msy, "b_msy": yields.b_msy, "ssb0": yields.ssb0}
    for name, level in levels.items():
        values[name] = (yields if name in ("f_msy", "f_low", "f_high") else yields.per_recruit).at_level(level).f
    values["f_recent"] = basis.recent_f
    return values | {name: basis.series[over][years[over]] / values[point] for name, (over, point, _) in STATUS.items()}


def curve_variables(yields: YieldCurve, levels: dict[str, float]) -> Variables:
    basis, weight, values = yields.basis, yields.basis.spec.file.units.weight, values_of(yields, levels)
    units = [weight if name in _WEIGHTS else "1" if name in STATUS else RATE for name in values]
    variables = {
        "reference": ("reference", np.array(list(values), str)),
        "reference_value": variable("reference", list(values.values()), "reference point", "", "reference_points"),
        "reference_units": variable("reference", np.array(units, str), "its units", "", "reference_points"),
        "year": ("year", basis.years),
    }
    fished = basis.future.whole & ~basis.history.assumed.fishing
    for name, (over, point, meaning) in STATUS.items():
        ratio = basis.series[over] / values[point]
        variables[name] = variable("year", np.where(fished | (over != "f"), ratio, np.nan), meaning, "1", "status")

    recent = yields.level_of(basis.recent_f) if basis.recent_f <= basis.highest else np.nan
    points = {"unfished": 0.0, **levels, "f_recent": recent if recent <= basis.highest * (1 + 1e-6) else np.nan}
    variables["point"] = ("point", np.array(list(points), str))
    variables |= _equilibria(yields, "point", list(points.values()), "point_", "equilibria")
    reach = np.nanmax([1.4 * level for level in points.values()] + [3 * levels["f01"], 2.5 * levels["f_msy"]])
    grid = np.linspace(0.0, np.nanmin([reach or np.inf, basis.highest, yields.level_of_highest_f]), _STEPS + 1)
    curves = _equilibria(yields, "fishing", grid.tolist(), "equilibrium_", "yield_curve")
    _, f, attributes = curves.pop("equilibrium_f")
    variables |= {"fishing": ("fishing", f, attributes | {"kind": yields.f_kind}), **curves}
    return variables | _stock_recruit(yields)


def _equilibria(yields: YieldCurve, axis: str, levels: list[float], prefix: str, table: str) -> Variables:
    weight, unfished = yields.basis.spec.file.units.weight, yields.per_recruit.at_level(0.0)
    full, steady = (
        dict(zip(unfished._fields, np.array([curve.at_level(level) for level in levels], float).T, strict=True))
        for curve in (yields, yields.per_recruit)
    )
    each, words = per_recruit_unit(yields.basis.spec), yield_words(yields.basis.spec)
    columns = {
        "f": (full["f"], f"F, as {yields.f_kind}", RATE),
        "f_bar": (full["f_bar"], "instantaneous fishing mortality, as a mean over ages", RATE),
        "catch": (full["catch"], f"yield at equilibrium: {words}", weight),
        "ssb": (full["ssb"], "SSB at equilibrium", weight),
        "recruits": (full["recruits"], "recruits at equilibrium", "fish"),
        "yield_per_recruit": (steady["catch"] / steady["recruits"], f"yield per recruit: {words}", each),
        "spawners_per_recruit": (steady["ssb"] / steady["recruits"], "SSB per recruit", each),
        "spr": (steady["ssb"] / (unfished.ssb or np.nan), "SSB per recruit, as a share of the unfished", "1"),
    }
    if not yields.basis.spec.file.summary.f_ages:
        del columns["f_bar"]
    return {prefix + name: variable(axis, *column, table) for name, column in columns.items()}


def _stock_recruit(yields: YieldCurve) -> Variables:
    basis, curve, weight = yields.basis, yields.curve, yields.basis.spec.file.units.weight
    came = basis.recruit_years() & np.isfinite(basis.parents)
    own = (basis.years[came], basis.parents[came], basis.recruits[came])
    years, ssb, recruits = (curve.years, curve.ssb, curve.recruits) if curve else own
    spawners = np.linspace(0.0, 1.1 * np.nanmax([*ssb, yields.b_msy, 1e-9]), 101)
    return {
        "pair": ("pair", years, {"long_name": "the year in which the recruits arrived"}),
        "pair_ssb": variable("pair", ssb, "the SSB that gave the recruits", weight, "stock_recruit"),
        "pair_recruits": variable("pair", recruits, "recruits", "fish", "stock_recruit"),
        "spawners": variable("spawners", spawners, "spawning stock biomass", weight),
        "curve_recruits": variable("spawners", yields.recruits_at(spawners), "recruits by the curve", "fish"),
    }


def first_capture_variables(yields: YieldCurve, fishing: np.ndarray) -> Variables:
    units, f = yields.basis.spec.file.units, fishing[::_COARSER]
    (lengths, catch, ssb), each = by_first_capture(yields.per_recruit, f), per_recruit_unit(yields.basis.spec)
    return capture_variables(lengths, f, catch, ssb, ("length at first capture", units.length), each)


def capture_variables(
    sizes: np.ndarray, f: np.ndarray, catch: np.ndarray, ssb: np.ndarray, size: tuple[str, str], weight: str
) -> Variables:
    """`size` is the meaning and the unit of `sizes`."""
    axes, table = "first_capture capture_f", "first_capture"
    return {
        "first_capture": variable("first_capture", sizes, *size),
        "capture_f": variable("capture_f", f, "F on the fish from first capture on", RATE),
        "capture_yield_per_recruit": variable(axes, catch, "yield per recruit", weight, table),
        "capture_spawners_per_recruit": variable(axes, ssb, "SSB per recruit", weight, table),
    }
