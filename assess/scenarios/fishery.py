"""Fishing histories: F by year, from a few points that are numbers or multiples of a reference point."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from assess.advice.equilibrium import YieldCurve
from assess.errors import InputError, suggest
from assess.io.tables import TableFile, read_table
from assess.io.text import resolve
from assess.spec.section import finding

OWN = "own"
# Frater's three, with the years as shares of the history: 20, 68 and 100 of 100.
HISTORIES: dict[str, dict[float, Any]] = {
    "fish-down": {0.2: 0, 1.0: "f_high"},
    "two-way-trip": {0.2: 0, 0.68: "f_high", 1.0: "f_msy"},
    "flat-msy": {0.2: "f_msy"},
}
POINTS = ("f_msy", "f_low", "f_high", "f01", "f_max", "f_spr40", "f_recent")
_MULTIPLE = re.compile(r"\s*(?P<factor>(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d{1,2})?)?\s*\*?\s*(?P<point>[A-Za-z]\w*)?\s*")
_EXAMPLE = 'Write year: F pairs, such as "20: 0, 60: 1.5 * f_msy, 100: 0.1".'


class Target(NamedTuple):
    """`factor` x a reference point, or F itself if there is no `point`."""

    factor: float
    point: str | None


Fishery = str | dict[int, Target] | None  # a name, a path, or None for the model's own history


def read_fishery(content: Any) -> Fishery:
    if isinstance(content, str):
        if content in (OWN, *HISTORIES):
            return None if content == OWN else content
        if ":" not in content:
            raise finding(f"there is no fishery '{content}'", suggest(content, [*HISTORIES, OWN]))
        pairs = [pair.partition(":")[::2] for pair in content.split(",")]
    elif isinstance(content, Mapping) and content:
        pairs = list(content.items())
    else:
        raise finding(f"{content!r:.40} is not a fishery", f"Name one of {', '.join(HISTORIES)}. Or: {_EXAMPLE}")
    path = {}
    for year, f in pairs:
        if not re.fullmatch(r"\s*-?[0-9]{1,6}\s*", str(year)):
            raise finding(f"'{year}' is not a year", _EXAMPLE)
        if int(year) in path:
            raise finding(f"the year {int(year)} is given twice", "Remove one.")
        path[int(year)] = _target(f)
    return dict(sorted(path.items()))


def _target(content: Any) -> Target:
    match = _MULTIPLE.fullmatch(str(content))
    if not match or not (match["factor"] or match["point"]):
        raise finding(f"'{content}' is neither an F of 0 or more nor a multiple of a reference point", _EXAMPLE)
    if match["point"] and match["point"].lower() not in POINTS:
        raise finding(f"there is no reference point '{match['point']}'", suggest(match["point"], POINTS))
    return Target(float(match["factor"] or 1), match["point"] and match["point"].lower())


def with_file_read(fishery: Any, folder: Path, where: str) -> Any:
    """A fishery that names a table of `year` and `f`, as its points. Any other is left as it is."""
    if not isinstance(fishery, str | Path) or not re.search(r"\.(csv|tsv|txt|xlsx?|ods)$", str(fishery), re.IGNORECASE):
        return fishery
    table = read_table(resolve(folder, str(fishery), where), TableFile(file=str(fishery)), expect=["year", "f"])
    table.require("year", "f")
    years = table.integers("year").tolist()
    table.refuse("year", np.array([year in years[:row] for row, year in enumerate(years)]), "is given twice")
    return dict(zip(map(str, years), table.texts("f").tolist(), strict=True))


def levels_by_year(fishery: Fishery, years: range, curve: YieldCurve, warnings: list[str]) -> np.ndarray:
    """The level of fishing: none before the first point, linear between points, and flat after the last."""
    if isinstance(fishery, str):
        fishery = {round(share * years[-1]): _target(f) for share, f in HISTORIES[fishery].items()}
    assert fishery is not None
    if outside := [year for year in fishery if year not in years]:
        cause = f"the year {outside[0]} lies outside the history, which runs from 1 to {years[-1]}"
        raise InputError(cause, "fishery", "Count years from the end of the burn-in, or change the setting `years`.")
    levels = []
    for year, (factor, point) in fishery.items():
        f = factor * (_reference(point, curve, warnings) if point else 1.0)
        levels.append(curve.level_of(f) if f > 0 else 0.0)
        if levels[-1] > curve.basis.highest * (1 + 1e-6):
            cause = f"an F of {f:.3g} in year {year} asks for more than 95% of some length groups in one step"
            highest = curve.at_level(curve.basis.highest).f
            raise InputError(cause, "fishery", f"The fleets can reach {highest:.3g}, in {curve.f_kind}.")
    return np.interp(years, list(fishery), levels, left=0.0)


def _reference(point: str, curve: YieldCurve, warnings: list[str]) -> float:
    per_recruit = curve.per_recruit
    if point == "f_recent":
        return curve.basis.recent_f
    if point in ("f01", "f_max", "f_spr40"):
        name = {"f01": "level_01", "f_max": "level_max"}.get(point)
        f = per_recruit.at_level(getattr(per_recruit, name) if name else per_recruit.level_spr(0.4)).f
        if not f > 0:
            raise InputError(f"this model has no {point}", "fishery", "Use another reference point, or give F itself.")
        return f
    if (f := getattr(curve, point)) > 0:
        return float(f)
    # A yield that never peaks, or never falls again, has no such point.
    share = {"f_low": 0.6, "f_msy": 0.4, "f_high": 0.2}[point]
    level = np.fmin(per_recruit.level_spr(share), (1 - share) * curve.basis.highest)
    level = np.fmax(level, curve.level_msy) if point == "f_high" else level
    f = per_recruit.at_level(float(level)).f
    warnings.append(
        f"The yield curve has no {point}, so {f:.3g} stands in for it: the F that leaves about {share:.0%} of the "
        "spawners per recruit, as far as the fleets can fish."
    )
    return f
