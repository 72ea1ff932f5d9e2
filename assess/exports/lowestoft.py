"""An assessment's input as Lowestoft files: its catch and survey data by age, and the model's biology."""

import numpy as np
import pandas as pd
import xarray as xr

from assess.errors import InputError, some
from assess.exports.assessment import ExportView, at_age
from assess.io.lowestoft.folder import IndexSeries, folder_texts
from assess.likelihood.index import Index
from assess.likelihood.lognormal import LogNormal
from assess.model.observations import observation_table, observation_variables

_Counts = LogNormal | Index  # the components whose data these files can hold
_INSTEAD = "The format flr holds the catch at age that the model estimates."


def lowestoft_files(own: ExportView) -> dict[str, str]:
    objective = own.model.problem
    rows = observation_table(xr.Dataset(observation_variables(objective, objective.start)))
    data = {str(name): table for name, table in rows.groupby("component", sort=False)}
    name = _catch_component(own, data)
    catch = _by_year_and_age(data.pop(name)) * own.thousands
    if not (own.attrs["has_maturity"] and own.ssb_is_weight):
        remedy = "Give the stock a `maturity`, with an SSB that is a weight, or export to flr."
        raise InputError("Lowestoft files need the share that is mature at each age", remedy=remedy)
    found = at_age(own)

    def table(values: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame(values, found.years, own.ages)

    catch = catch.loc[found.years[0] : found.years[-1]]
    landed, discarded = found.landings, found.discards
    share = np.nan_to_num(landed.numbers / (landed.numbers + discarded.numbers), nan=1.0)
    of_catch = {"catch_weight": share * landed.weight + (1 - share) * discarded.weight}
    if discarded.numbers.any():
        of_catch |= {"retention": share, "landed_weight": landed.weight, "discard_weight": discarded.weight}
    tables = {kind: table(values).reindex_like(catch) for kind, values in of_catch.items()}
    tables["catch"], parts = catch, {"landed": catch * tables["catch_weight"]}
    if "retention" in tables:
        tables["landed_numbers"] = catch * tables["retention"]
        tables["discard_numbers"] = catch - tables["landed_numbers"]
        parts = {part: tables[f"{part}_numbers"] * tables[f"{part}_weight"] for part in ("landed", "discard")}
        parts["catch"] = catch * tables["catch_weight"]
    tables |= {f"{part}_tonnes": weights.sum(axis=1, min_count=1) for part, weights in parts.items()}
    biology = {"stock_weight": found.stock.weight, "mortality": found.m, "maturity": found.maturity}
    biology |= {"f_before_spawning": found.f_before, "m_before_spawning": found.m_before}
    tables |= {kind: table(values) for kind, values in biology.items()}

    if found.maturity.max() > 1 + 1e-9:
        own.redefined("mo.dat has values above 1, which `assess convert` and other readers may not keep.")

    indices = [index for name, rows in data.items() if (index := _index(own, name, rows))]
    _remark(own, catch, [name for name in data if name not in [index.name for index in indices]], indices)
    return folder_texts(own.title, tables, indices)


def _by_year_and_age(rows: pd.DataFrame) -> pd.DataFrame:
    table = rows.astype({"age": int}).pivot(index="year", columns="age", values="observed")
    years, ages = (range(axis.min(), axis.max() + 1) for axis in table.axes)
    return table.reindex(index=years, columns=ages)


def _of_whole_stock(own: ExportView, component: _Counts, rows: pd.DataFrame) -> bool:
    """Whether it has one value for each year and age, which counts the fish of this stock and no others."""
    counted = set(component.stocks or own.spec.file.stocks)
    if component.fleet:
        counted &= {stock for fleet in component.fleet for stock in own.spec.caught_by(fleet)}
    single = rows["length"].isna().all() and not rows.duplicated(["year", "age"]).any()
    return bool(single and counted == set(own.spec.summary_stocks))


def _counts_ages(own: ExportView, component: _Counts, rows: pd.DataFrame) -> bool:
    measure = getattr(component.data, "measure", None) or component.measure or "numbers"
    table = own.spec.tables["components", rows["component"].iloc[0], "data"]
    by_age = "age" in table and "age_to" not in table and not component.age_groups
    return bool(measure == "numbers" and by_age and _of_whole_stock(own, component, rows))


def _catch_component(own: ExportView, data: dict[str, pd.DataFrame]) -> str:
    spec, found = own.spec, {}
    for name, rows in data.items():
        component = spec.file.components[name]
        if isinstance(component, LogNormal) and not component.per_effort and _counts_ages(own, component, rows):
            found[name] = component
    found = {name: component for name, component in found.items() if set(component.fleet or ()) & set(own.fleets)}
    if not found:
        cause = "Lowestoft files hold the catch in numbers by year and age, and this model has no such data"
        raise InputError(cause, remedy=f"Give them in a log-normal component of the fishery. {_INSTEAD}")
    for name, component in found.items():
        rows = data[name]
        areas = {area for group in (component.areas or {}).values() for area in group}
        faults = {
            f"is not of all the fleets ({some(own.fleets)})": set(component.fleet or ()) != set(own.fleets),
            "is not of whole years": len(spec.file.time.steps) > 1 and rows["step"].any(),
            "is not of all areas together": len(spec.areas) > 1
            and (rows["area"].nunique() > 1 or not _all_areas(own, areas, rows)),
            f"holds the {component.part} alone": component.part != "catch" and spec.has_discards,
            "has a plus group below the model's": _has_lower_plus_group(own, component, rows),
        }
        if not any(faults.values()):
            return name
    fault = next(text for text, holds in faults.items() if holds)
    cause = f"Lowestoft files hold one table of the whole catch by year and age, and the component '{name}' {fault}"
    raise InputError(cause, remedy=f"Give the model such a table. {_INSTEAD}")


def _all_areas(own: ExportView, stated: set[str], rows: pd.DataFrame) -> bool:
    return stated == set(own.spec.areas) if stated else rows["area"].iloc[0] not in own.spec.areas


def _has_lower_plus_group(own: ExportView, component: _Counts, rows: pd.DataFrame) -> bool:
    table = own.spec.tables["components", rows["component"].iloc[0], "data"]
    stated = getattr(component.data, "has_plus_group", False) if component.plus_group is None else component.plus_group
    return bool((stated or ("plus" in table and np.any(table["plus"] > 0))) and rows["age"].max() < own.ages[-1])


def _index(own: ExportView, name: str, rows: pd.DataFrame) -> IndexSeries | None:
    """The index of a survey in numbers by age, or of SSB. Other data have no place in these files."""
    component = own.spec.file.components[name]
    if not isinstance(component, _Counts) or getattr(component, "source", "stock") != "stock":
        return None
    if isinstance(component, LogNormal) and component.selected_by:
        return None
    time, fleets = own.spec.file.time, [own.spec.file.fleets[fleet] for fleet in component.fleet or ()]
    steps = set(rows["step"]) if len(time.steps) > 1 else {1}
    of_ssb = _is_of_ssb(own, component, rows)
    if any(fleet.control for fleet in fleets) or len({fleet.timing for fleet in fleets}) > 1:
        return None
    if component.measure == "ssb" and of_ssb:
        timing = 0.0
    elif (of_ssb or _counts_ages(own, component, rows)) and len(steps) == 1 and (step := steps.pop()):
        start, end = time.elapsed(step - 1), time.elapsed(step)
        timing = start + (end - start) * fleets[0].timing if fleets else end
    else:
        return None
    if not of_ssb and _has_lower_plus_group(own, component, rows):
        own.redefined(f"The oldest age of '{name}' is a plus group, which the files cannot say.")
    if len(own.spec.areas) > 1:
        own.explain(f"'{name}' is written as an index of the whole stock, whatever areas it covers.")
    return IndexSeries(name, timing, _by_year_and_age(rows.assign(age=-1) if of_ssb else rows))


def _is_of_ssb(own: ExportView, component: _Counts, rows: pd.DataFrame) -> bool:
    """Whether an index is of SSB, by its measure or because its survey's selectivity is the maturity."""
    gears = [own.stock_file["fleets"][fleet].get("selectivity") for fleet in component.fleet or ()]
    mature = component.measure == "biomass" and gears == [f"{own.spec.summary_stocks[0]}.maturity"]
    yearly = not rows["year"].duplicated().any() and not component.ages
    return bool((component.measure == "ssb" or mature) and yearly and _of_whole_stock(own, component, rows))


def _remark(own: ExportView, catch: pd.DataFrame, left_out: list[str], indices: list[IndexSeries]) -> None:
    own.say_history_only()
    if left_out:
        own.left_out(f"These data are left out, as no survey index by age or of SSB: {some(left_out, 30)}.")
    if not indices:
        own.left_out("The file of surveys is empty.")
    if not own.plus_group or catch.columns[-1] < own.ages[-1]:
        own.redefined("The oldest age of the catch is no plus group, which the files cannot say.")
    if own.discards_survive:
        own.redefined("The catch counts discards that survive, and a reader of these files takes all as dead.")
    span = own.spec.file.summary.f_ages
    f_bar = f"Fbar's ages {span[0]}-{span[1]}" if span else "Fbar"
    own.explain(f"The files hold no settings: no errors of the data, nor {f_bar}.")
    own.explain("Biology is the model's at this result's values. A survey starts and ends at its time in the model.")
    own.explain("Tonnes are sums of products of numbers and weights. NA stands for a value that is missing or 0.")
