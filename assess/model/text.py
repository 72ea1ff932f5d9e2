"""Results and models as a few lines of text."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

import pandas as pd

from assess.results.tables import Table, frame_of

if TYPE_CHECKING:
    import xarray as xr

YEARLY = ["ssb", "recruits", "catch", "f"]


def objective_text(value: float, effects: int) -> str:
    meaning = f" (negative log likelihood, with {effects:,} random effects integrated out)" if effects else ""
    return f"Objective {value:.10g}{meaning}"


def changes_text(changes: Mapping[str, object]) -> str:
    stated = (f"{name} = {json.dumps(own, ensure_ascii=False)}" for name, own in changes.items())
    return f"Changed from the model's files: {'; '.join(stated)}."


def heading(dataset: xr.Dataset) -> str:
    """The title and the kind of a result, how its search ended, and any changes from the model's files."""
    attributes = dataset.attrs
    text = f"{attributes.get('title', '')}: {attributes['kind']}".removeprefix(": ")
    if "evaluations" in attributes:
        outcome = "converged" if attributes["converged"] else "DID NOT CONVERGE"
        text += f", {outcome} ({attributes['evaluations']:,} evaluations, {attributes['seconds']:.1f} s)"
    return f"{text}\n{changes_text(json.loads(attributes['changes']))}" if "changes" in attributes else text


def run_parts(dataset: xr.Dataset) -> Iterator[Table | str]:
    """The objective, its components and the last three years."""
    attributes = dataset.attrs
    if attributes["kind"] in ("simulation", "fit") and dataset.sizes.get("component"):
        effects = int(dataset["parameter_random"].sum()) if "parameter_random" in dataset else 0
        yield objective_text(attributes["objective"], effects)
        yield components_table(frame_of(dataset, "component", "score", "weight"), folded=attributes["kind"] == "fit")
    if "ssb" in dataset and "partial" in dataset and attributes["kind"] in ("simulation", "fit", "scenario"):
        last = dataset[["partial", *YEARLY]].to_dataframe().tail(3)
        units = dataset["catch"].attrs["units"], dataset["ssb"].attrs["units"]
        yield years_table(last, *units, has_maturity=attributes["has_maturity"], f_kind=dataset["f"].attrs["kind"])


def components_table(components: pd.DataFrame, *, folded: bool = False) -> Table:
    """From each component's score and weight."""
    table = components.assign(weighted=components["score"] * components["weight"])
    return Table("", "", table.rename_axis("component").reset_index(), folded=folded)


def years_table(years: pd.DataFrame, weight: str, ssb_units: str, *, has_maturity: bool, f_kind: str) -> Table:
    """From the series `YEARLY` by year, and the column `partial` for years that the model covers only in part."""
    stock = "SSB" if has_maturity else "biomass"
    table = years[YEARLY].rename(columns={"ssb": stock, "f": f_kind})
    table.insert(0, "year", [f"{year} (part)" if part else year for year, part in years["partial"].items()])
    return Table("", "", table, units={stock: ssb_units, "catch": weight})
