"""The variables and the summary of an update."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from assess.errors import some
from assess.model.differences import NEW, REVISED, SETTING, Difference, difference_table
from assess.model.text import table_text
from assess.results.units import shown_units

_SHOWN = 5  # of a table's revisions, in the terminal


class Outcome(NamedTuple):
    """Of one refit."""

    label: str
    years: range
    series: dict[str, np.ndarray]
    advice: float
    rule: str
    objective: float
    converged: bool
    assumed_fishing: np.ndarray  # by year


def with_update(
    dataset: xr.Dataset, outcomes: list[Outcome], found: list[Difference], moved: list[Difference], last_year: int
) -> xr.Dataset:
    """SSB is compared in last year's last year, and F in the last that it could estimate from a catch."""
    years, f = dataset["year"].values, "f_bar" if "f_bar" in dataset else "f"
    series = {
        name: np.array([pd.Series(own.series[key], own.years).reindex(years) for own in outcomes], float)
        for name, key in (("ssb", "ssb"), ("recruits", "recruits"), ("f", f))
    }
    fished = (outcomes[0].series["f"] > 0) & ~outcomes[0].assumed_fishing
    at = {"ssb": last_year, "f": outcomes[0].years[np.flatnonzero(fished)[-1]] if fished.any() else last_year}
    units = {"ssb": dataset["ssb"].units, "recruits": dataset["recruits"].units, "f": dataset[f].units}
    columns: dict[str, tuple[Any, str, str]] = {
        "change": ([own.label for own in outcomes], "what this refit adds to the one before", "1"),
        **{name: (series[name][:, list(years).index(at[name])], f"in {at[name]}", units[name]) for name in at},
        "advice": ([own.advice for own in outcomes], "the catch of the next year", dataset["catch"].units),
        "last_year": ([own.years[-1] for own in outcomes], "of the model", "1"),
        "rule": ([own.rule for own in outcomes], "what gives the advice", "1"),
        "objective": ([own.objective for own in outcomes], "which compares only between the same data", "1"),
        "converged": ([own.converged for own in outcomes], "whether the refit converged", "1"),
    }
    variables: dict[str, Any] = {"update": ("update", np.arange(len(outcomes)))}
    for key, (values, meaning, unit) in columns.items():
        variables[f"update_{key}"] = (
            "update",
            np.array(values),
            {"long_name": meaning, "units": unit, "table": "update"},
        )
    for name, values in series.items():
        variables[f"updated_{name}"] = (("update", "year"), values, {"units": units[name], "table": "update_series"})
    table = difference_table(found)
    table.loc[[own in moved for own in found], "kind"] = "extended"
    if found:
        variables["change"] = ("change", np.arange(1, len(found) + 1))
        variables |= {f"change_{key}": ("change", np.array(table[key], str), {"table": "changes"}) for key in table}
    dataset = dataset.assign(variables).assign_attrs(update_ssb_year=at["ssb"], update_f_year=at["f"])
    return dataset.assign_attrs(summary="\n".join(["", *_changes_text(found), "", _refits_text(dataset)]))


def _changes_text(found: list[Difference]) -> Iterator[str]:
    if not found:
        yield "Nothing differs from last year's model."
    for kind, heading in ((REVISED, "Revisions of old data:"), (NEW, "New data:"), (SETTING, "Settings:")):
        tables = defaultdict[str, list[Difference]](list)
        for own in (own for own in found if own.kind == kind):
            tables[own.entry].append(own)
        yield from [heading] * bool(tables)
        for name, rows in tables.items():
            for own in rows[:_SHOWN]:
                change = own.new if kind == NEW else f"{own.old or 'none':.60} -> {own.new or 'none':.60}"
                yield f"  {name}{f', {own.row}' * bool(own.row)}: {change}"
            yield from [f"  {name}: {len(rows) - _SHOWN:,} more, in changes.csv"] * (len(rows) > _SHOWN)


def _refits_text(dataset: xr.Dataset) -> str:
    factor, weight, of_ssb = shown_units(dataset["catch"].units, dataset["ssb"].units)
    header = (
        "refit",
        f"SSB {dataset.update_ssb_year} ({of_ssb})",
        f"{'Fbar' if 'f_bar' in dataset else 'F'} {dataset.update_f_year}",
        f"advice ({weight})",
        "under",
    )
    labels = [
        f"{label:.60}{' (not converged)' * (not converged)}"
        for label, converged in zip(dataset["update_change"].values, dataset["update_converged"].values, strict=True)
    ]
    ssb, f, advice, rules = (dataset[f"update_{key}"].values for key in ("ssb", "f", "advice", "rule"))
    return table_text(header, zip(labels, factor * ssb, f, factor * advice, rules, strict=True))


def warnings(outcomes: list[Outcome], moved: list[Difference]) -> Iterator[str]:
    if failed := [own.label for own in outcomes[:-1] if not own.converged]:
        yield f"These refits of the update did not converge, so their share of the change is not known: {some(failed)}."
    if moved:
        spans = some(f"{own.entry} to {own.new}" for own in moved)
        yield f"The update extended {spans}. Write that in the stock file, or keep its years with --no-extend."
