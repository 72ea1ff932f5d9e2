"""Results and models as a few lines of text."""

from __future__ import annotations

import json
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import xarray as xr


def short(number: Any, digits: int = 4) -> str:
    """A number for reading: grouped thousands, and no more digits than matter."""
    if isinstance(number, str):
        return number
    if math.isnan(number):
        return "-"
    if 10**digits <= abs(number) < 1e13:
        return f"{round(number, digits - 1 - int(math.log10(abs(number)))):,.0f}"
    return f"{number:.{digits}g}"


def in_tonnes(unit: str) -> tuple[float, str]:
    """The factor and the label with which a terminal shows a stock's weights. An unknown unit stays as it is."""
    factor = {"kg": 1e-3, "g": 1e-6}.get(unit.lower())
    return (factor, "t") if factor else (1.0, unit)


def shown_units(weight: str, ssb: str | None) -> tuple[float, str, str]:
    """As `in_tonnes`, and the label of SSB. Where that has a unit of its own, nothing is scaled."""
    factor, unit = in_tonnes(weight)
    return (factor, unit, unit) if ssb in (None, weight) else (1.0, weight, str(ssb))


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


def summary_text(dataset: xr.Dataset, *, components: bool = True) -> str:
    """The attribute `summary` holds what only this kind of result has to say."""
    attributes, lines = dataset.attrs, []
    heading = f"{attributes.get('title', '')}: {attributes['kind']}"
    if "evaluations" in attributes:
        outcome = "converged" if attributes["converged"] else "DID NOT CONVERGE"
        heading += f", {outcome} ({attributes['evaluations']:,} evaluations, {attributes['seconds']:.1f} s)"
    lines.append(heading.removeprefix(": "))
    lines += [changes_text(json.loads(attributes["changes"]))] if "changes" in attributes else []
    if attributes["kind"] in ("simulation", "fit") and dataset.sizes.get("component"):
        columns = [dataset[name].values.tolist() for name in ("component", "component_score", "component_weight")]
        scores = {name: {"score": score, "weight": weight} for name, score, weight in zip(*columns, strict=True)}
        effects = int(dataset["parameter_random"].sum()) if "parameter_random" in dataset else 0
        lines.append(objective_text(attributes["objective"], effects))
        lines += [components_text(scores)] if components or attributes["kind"] == "simulation" else []
    if "ssb" in dataset and "partial" in dataset and attributes["kind"] in ("simulation", "fit", "scenario"):
        last = dataset.isel(year=slice(-3, None))
        rows = zip(
            *[last[name].values.tolist() for name in ("year", "partial", "ssb", "recruits", "catch", "f")], strict=True
        )
        units = last["catch"].attrs["units"], last["ssb"].attrs["units"]
        lines += ["", years_text(rows, units, attributes["has_maturity"], last["f"].attrs["kind"])]
    return "\n".join([*lines, *([attributes["summary"]] if "summary" in attributes else [])])
