"""The fisheries of an estimation model: landings that are removed exactly, or yearly rates that are fitted to them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from assess.engine.fishing import MEASURES, rate_control
from assess.scenarios import restating
from assess.scenarios.operating import AMOUNT_KEYS, OperatingModel
from assess.scenarios.restating import Edits, rounded
from assess.scenarios.sampling import Realisation
from assess.scenarios.settings import ScenarioSettings
from assess.scenarios.start_values import RATE, distant
from assess.spec.document import name_of
from assess.spec.formula import quoted
from assess.spec.section import Document
from assess.spec.specification import Specification
from assess.spec.tables import Rows

_LEAST_WALK = 0.2  # the sd of a yearly change in the log rate, before the first sample


def with_fisheries(
    spec: Specification, operating: OperatingModel, settings: ScenarioSettings, found: Realisation
) -> tuple[Specification, dict[str, Document], dict[str, Rows]]:
    """The model, the components of its fisheries, and the rows of those that fit landings.

    Landings that are removed exactly make a stock unstable above FMSY: an error in one year grows in all later ones,
    and a search crawls along the edge of collapse. A rate for each year, fitted to the landings, has no such edge.
    """
    components, rows, members = dict[str, Document](), dict[str, Rows](), spec.settings
    table, landings_sd = found.history.landings, settings.estimation.landings_sd
    for name, fleet in spec.file.fleets.items():
        if fleet.control is None or (operating.own_history and fleet.control in MEASURES):
            continue
        own = table[(table["fleet"] == name) & table["year"].isin(spec.years)]
        own = own.drop(columns=["fleet"] if spec.file.areas else ["fleet", "area"])
        path = ("fleets", name)
        if not own["weight"].any():
            spec = spec.with_values({path: None})
        elif not landings_sd:
            idle: Edits = {(*path, key): None for key in AMOUNT_KEYS}
            if fleet.instantaneous and not spec.has_lengths:
                idle[*path, "catch_equation"] = "baranov"
            spec = restating.with_tables(
                spec.with_values(idle), {(*path, "landings"): _columns(own, own["weight"], 10)}
            )
        else:
            yearly = own.groupby("year", as_index=False)["weight"].sum()
            if fleet.rule or not operating.as_assessed:  # a rule jumps, which no search can follow
                distance = max(settings.estimation.distance, 0.1)
                start = distant(own["rate"].mean() / 2, RATE, distance, found.generators("start", name))
                spec, level = _with_yearly_rate(spec, name, own, start["start"])
                unsampled = yearly[(yearly["year"] <= found.first_sampled) & (yearly["weight"] > 0)]
                if settings.noise and settings.estimation.deviations and len(unsampled) > 1:
                    components[f"{name}_walk"] = _walk(level, unsampled)
            component = {"type": "catch", "fleet": name, "data": f"{name}_landings.csv", "yearly": True, "known": True}
            component |= {"part": "landings"} if fleet.retention else {}
            component["weight"] = rounded(landings_sd**-2)
            components[f"{name}_landings"] = component
            rows[f"{name}_landings"] = Rows(f"{name}_landings.csv", _columns(yearly, yearly["weight"], 10))
    return replace(spec, settings=members), components, rows


def _walk(level: str, landings: pd.DataFrame) -> Document:
    """A tie between the rates of the years before the first sample. They may vary as much as the landings do.

    Left free, those rates would explain the changes in landings that recruitment causes. The fit then invents a history
    of SSB at which recruits lie exactly on the curve, and that history flattens the curve.
    """
    sd = max(float(np.sqrt(np.mean(np.diff(np.log(landings["weight"])) ** 2))), _LEAST_WALK)
    years = [int(landings["year"].min()), int(landings["year"].max())]
    return {"type": "random-walk", "of": f"log({quoted(level)})", "sd": rounded(sd), "years": years}


def _columns(keys: pd.DataFrame, values: pd.Series, digits: int) -> dict[str, np.ndarray]:
    columns = {key: keys[key].to_numpy() for key in ("year", "step", "area") if key in keys}
    return columns | {"value": np.array([rounded(value, digits) for value in values])}


def _with_yearly_rate(spec: Specification, name: str, own: pd.DataFrame, start: float) -> tuple[Specification, str]:
    """Also the name of the yearly level. Its spread over steps and areas is known, as effort is."""
    level: Document = {"start": start, "bounds": [rounded(start / 1e4), rounded(start * 100)], "by": "year"}
    fished = own["year"][own["rate"] > 0]
    years = [int(fished.min()), int(fished.max())]
    if years != [spec.years[0], spec.years[-1]]:
        level["years"] = years
    path = ("fleets", name, rate_control(spec.file.fleets[name]))
    changes: Edits = {("fleets", name, key): None for key in AMOUNT_KEYS if key != "catchability"}
    pattern = (own["rate"] / own.groupby("year")["rate"].transform("mean")).fillna(0.0).round(6)
    if (pattern == 1).all():
        return spec.with_values(changes | {path: level}), name_of(path)
    by_year = pattern.to_numpy().reshape(len(spec.years), -1) if len(pattern) % len(spec.years) == 0 else None
    if by_year is not None and np.allclose(by_year, by_year[0], atol=2e-6):
        own, pattern = own.iloc[: by_year.shape[1]].drop(columns="year"), pattern.iloc[: by_year.shape[1]]
    names = [restating.free_name(f"{name}_{part}", spec.forms) for part in ("level", "pattern")]
    changes |= {path: " * ".join(map(quoted, names)), ("parameters", names[0]): level}
    spec = restating.with_tables(spec.with_values(changes), {("parameters", names[1]): _columns(own, pattern, 7)})
    return spec, names[0]
