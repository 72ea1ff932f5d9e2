"""How the landings, which are recorded without error, enter an estimation model."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from assess.engine.fishing import MEASURES, rate_control
from assess.scenarios import editing
from assess.scenarios.occasions import Landed, Occasion
from assess.scenarios.operating import AMOUNT_KEYS, OperatingModel
from assess.scenarios.parameters import RATE, distant
from assess.scenarios.sampling import Generators
from assess.scenarios.settings import Estimation
from assess.spec.formula import quoted
from assess.spec.specification import Specification
from assess.spec.tables import Rows


def with_fleets(
    spec: Specification,
    operating: OperatingModel,
    settings: Estimation,
    landings: dict[Occasion, Landed],
    generators: Generators,
) -> tuple[Specification, dict[str, tuple[dict[str, Any], Rows]]]:
    """The model, and the components that fit the landings, each with its rows.

    Landings that are removed exactly make a stock unstable above FMSY: an error in one year grows in all later ones,
    and a search crawls along the edge of collapse. A rate for each year, fitted to the landings, has no such edge.
    """
    table = pd.DataFrame(
        [(*key, *landed) for key, landed in landings.items()], columns=[*Occasion._fields, *Landed._fields]
    )
    catches, members = {}, spec.settings
    for name, fleet in spec.file.fleets.items():
        if fleet.control is None or (operating.own_history and fleet.control in MEASURES):
            continue
        own = table[(table["fleet"] == name) & table["year"].isin(spec.years)]
        own = own.drop(columns=["fleet", *["area"] * (not spec.file.areas)])
        path, idle = ("fleets", name), {("fleets", name, key): None for key in AMOUNT_KEYS}
        if not own["weight"].any():
            spec = spec.with_values({path: None})
        elif not settings.landings_sd:
            idle |= {(*path, "catch_equation"): "baranov"} if fleet.instantaneous and not spec.has_lengths else {}  # type: ignore[dict-item]
            spec = editing.with_tables(spec.with_values(idle), {(*path, "landings"): _columns(own, own["weight"], 10)})  # type: ignore[arg-type]
        else:
            if fleet.rule or not operating.as_assessed:  # a rule jumps, which no search can follow
                start = distant(own["rate"].mean() / 2, RATE, max(settings.distance, 0.1), generators("start", name))
                spec = _with_yearly_rate(spec, name, own, start["start"])
            yearly = own.groupby("year", as_index=False)["weight"].sum()
            component = {"type": "catch", "fleet": name, "data": f"{name}_landings.csv", "yearly": True, "known": True}
            component |= {"part": "landings"} if fleet.retention else {}
            component["weight"] = editing.rounded(settings.landings_sd**-2)
            catches[f"{name}_landings"] = (
                component,
                Rows(f"{name}_landings.csv", _columns(yearly, yearly["weight"], 10)),
            )
    return replace(spec, settings=members), catches


def _columns(keys: pd.DataFrame, values: pd.Series, digits: int) -> dict[str, np.ndarray]:
    columns = {key: keys[key].to_numpy() for key in ("year", "step", "area") if key in keys}
    return columns | {"value": np.array([editing.rounded(value, digits) for value in values])}


def _with_yearly_rate(spec: Specification, name: str, own: pd.DataFrame, start: float) -> Specification:
    """The level of each year is estimated. Its spread over steps and areas is known, as effort is."""
    level: dict[str, Any] = {
        "start": start,
        "bounds": [editing.rounded(start / 1e4), editing.rounded(start * 100)],
        "by": "year",
    }
    fished = own["year"][own["rate"] > 0]
    if (years := [int(fished.min()), int(fished.max())]) != [spec.years[0], spec.years[-1]]:
        level["years"] = years
    path = ("fleets", name, rate_control(spec.file.fleets[name]))
    changes: dict[Any, Any] = {("fleets", name, key): None for key in AMOUNT_KEYS if key != "catchability"}
    pattern = (own["rate"] / own.groupby("year")["rate"].transform("mean")).fillna(0.0).round(6)
    if (pattern == 1).all():
        return spec.with_values(changes | {path: level})
    by_year = pattern.to_numpy().reshape(len(spec.years), -1) if len(pattern) % len(spec.years) == 0 else None
    if by_year is not None and np.allclose(by_year, by_year[0], atol=2e-6):
        own, pattern = own.iloc[: by_year.shape[1]].drop(columns="year"), pattern.iloc[: by_year.shape[1]]
    names = [editing.free_name(f"{name}_{part}", spec.forms) for part in ("level", "pattern")]
    changes |= {path: " * ".join(map(quoted, names)), ("parameters", names[0]): level}
    return editing.with_tables(spec.with_values(changes), {("parameters", names[1]): _columns(own, pattern, 7)})
