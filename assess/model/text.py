"""Results and models as a few lines of text."""

from __future__ import annotations

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from assess.results.tables import Table, frame_of
from assess.results.units import short, shown_units

if TYPE_CHECKING:
    import xarray as xr


def table_text(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    """Columns that line up: the first to the left, the others to the right."""
    cells = [list(header), *[[short(cell) for cell in row] for row in rows]]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = (
        [row[0].ljust(widths[0]), *[cell.rjust(width) for cell, width in zip(row[1:], widths[1:], strict=True)]]
        for row in cells
    )
    return "\n".join("  " + "  ".join(line).rstrip() for line in lines)


def components_text(components: dict[str, dict[str, float]]) -> str:
    rows = ((name, item["score"], item["weight"], item["score"] * item["weight"]) for name, item in components.items())
    return table_text(("component", "score", "weight", "weighted"), rows)


def objective_text(value: float, effects: int) -> str:
    meaning = f" (negative log likelihood, with {effects:,} random effects integrated out)" * bool(effects)
    return f"Objective {value:.10g}{meaning}"


def years_text(rows: Iterable[Sequence[Any]], units: tuple[str, str | None], has_maturity: bool, f_kind: str) -> str:
    """Rows of year, whether it is partial, SSB, recruits, catch and F."""
    factor, unit, of_ssb = shown_units(*units)
    header = ("year", f"{'SSB' if has_maturity else 'biomass'} ({of_ssb})", "recruits", f"catch ({unit})", f_kind)
    cells = [
        (f"{year}{' (part)' * partial}", ssb * factor, recruits, catch * factor, f)
        for year, partial, ssb, recruits, catch, f in rows
    ]
    return table_text(header, cells)


def changes_text(changes: Mapping[str, Any]) -> str:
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
        scores = frame_of(dataset, "component", "score", "weight").eval("weighted = score * weight")
        yield Table("", "", scores.reset_index(), folded=attributes["kind"] == "fit")
    if "ssb" in dataset and "partial" in dataset and attributes["kind"] in ("simulation", "fit", "scenario"):
        last = dataset.isel(year=slice(-3, None))
        stock = "SSB" if attributes["has_maturity"] else "biomass"
        names = {stock: "ssb", "recruits": "recruits", "catch": "catch", last["f"].attrs["kind"]: "f"}
        years = [f"{year} (part)" if part else year for year, part in last["partial"].to_series().items()]
        table = pd.DataFrame({"year": years} | {word: last[name].values for word, name in names.items()})
        yield Table("", "", table, units={word: last[names[word]].attrs["units"] for word in (stock, "catch")})
    if "summary" in attributes:
        yield attributes["summary"]
