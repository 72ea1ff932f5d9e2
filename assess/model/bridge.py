"""Our numbers beside those that another program left in the model's folder."""

from __future__ import annotations

import json
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from assess.errors import some
from assess.io.importing import MARGINAL
from assess.results.tables import Table, Variable, variable
from assess.results.units import short
from assess.spec.specification import Reference

if TYPE_CHECKING:
    import xarray as xr

SERIES = {"ssb": "SSB", "biomass": "biomass", "recruits": "recruits", "catch": "catch"}
POINTS = {"ssb0": "unfished SSB", "spr_ssb": "SSB at the target SPR", "spr_yield": "yield at the target SPR"}
POINTS |= {"b_msy": "BMSY", "msy": "MSY", "limit_ssb": "SSB at its limit of F", "limit_yield": "yield at that limit"}
_POINT_SHARE = 0.01  # the other program's search for a point may stop so far from it
_SHARE, _SCORE = 1e-3, 0.01  # differences within these are agreement


def with_bridge(dataset: xr.Dataset, reference: Reference, objective: float) -> xr.Dataset:
    """`other_ssb` and `own_ssb` and the like by year, and by `bridge` the other program's scores beside ours.

    Its catch holds the discards that survive, and so does `own_catch`.
    """
    years, variables = dataset["year"].values.tolist(), dict[str, Variable]()
    for name, theirs in reference.series.items():
        if theirs.keys() & set(years):
            units, meaning = dataset[name].attrs["units"], f"{SERIES[name]} by {reference.program}"
            other = [theirs.get(year, np.nan) for year in years]
            own = _whole_catch(dataset) if name == "catch" and "fleet_discards" in dataset else dataset[name]
            variables[f"other_{name}"] = variable("year", other, meaning, units, "bridge_series")
            variables[f"own_{name}"] = variable("year", own, SERIES[name], units, "bridge_series")
    scores = dataset["component_score"].to_series()
    weighted = scores * dataset["component_weight"].to_series()
    ours = [
        objective
        if label == MARGINAL
        else (scores if label in reference.unweighted else weighted).reindex(list(names)).sum(skipna=False)
        for label, (_, names) in reference.scores.items()
    ]
    other = [score for score, _ in reference.scores.values()]
    variables["bridge_other"] = variable(
        "bridge", np.array(other, float), f"score by {reference.program}", table="bridge"
    )
    variables["bridge_own"] = variable("bridge", np.array(ours, float), "score", table="bridge")
    unlike = {label: {"other": other, "own": own} for label, other, own in reference.estimated if other != own}
    compared = {"other_estimated": json.dumps(unlike)} if reference.estimated else {}
    dataset = dataset.assign_coords(bridge=np.array(list(reference.scores), str)).assign(variables)
    return dataset.assign_attrs(other_program=reference.program, other_file=reference.file.name, **compared)


def with_points(dataset: xr.Dataset, theirs: Mapping[str, float], ours: Mapping[str, float]) -> xr.Dataset:
    """The reference points that the other program gives, each with ours."""
    return dataset.assign_attrs(other_points=json.dumps({name: [theirs[name], ours[name]] for name in theirs}))


def _points(dataset: xr.Dataset) -> dict[str, tuple[float, float, float]]:
    """Theirs, ours, and ours over theirs less 1."""
    pairs = json.loads(dataset.attrs.get("other_points", "{}"))
    return {name: (theirs, ours, ours / theirs - 1) for name, (theirs, ours) in pairs.items()}


def differently_estimated(dataset: xr.Dataset) -> dict[str, dict[str, int]]:
    """By the other program's labels, how many parameters it estimates and how many we do, where those differ."""
    return dict(json.loads(dataset.attrs.get("other_estimated", "{}")))


def _whole_catch(dataset: xr.Dataset) -> xr.DataArray:
    return (dataset["fleet_landings"] + dataset["fleet_discards"]).fillna(dataset["fleet_catch"]).sum("fleet")


def largest_differences(dataset: xr.Dataset) -> dict[str, tuple[float, int]]:
    """For each series that both have: ours over theirs, less 1, where that is largest, and the year."""
    found = {}
    for name in (name for name in SERIES if f"other_{name}" in dataset):
        theirs = dataset[f"other_{name}"].to_series()
        gaps = (dataset[f"own_{name}"].to_series() / theirs - 1)[theirs > 0].dropna()
        if len(gaps):
            found[name] = float(gaps[gaps.abs().idxmax()]), int(gaps.abs().idxmax())
    return found


def differing_scores(dataset: xr.Dataset) -> np.ndarray:
    theirs = dataset["bridge_other"].values
    share = np.where(dataset["bridge"].values == MARGINAL, 0, _SHARE)  # the size of a whole likelihood means nothing
    return np.asarray(~(np.abs(dataset["bridge_own"].values - theirs) <= np.maximum(_SCORE, share * np.abs(theirs))))


def verdict(dataset: xr.Dataset) -> tuple[bool, str]:
    """Whether the two agree, and the largest differences in words."""
    series, gaps = largest_differences(dataset), (dataset["bridge_own"] - dataset["bridge_other"]).to_series()
    parts = [f"{SERIES[name]} {100 * gap:+.2g}% (in {year})" for name, (gap, year) in series.items()]
    if gaps.notna().any():
        parts.append(f"scores {gaps[gaps.abs().idxmax()]:+.2g} (in {gaps.abs().idxmax()})")
    agrees = all(abs(gap) <= _SHARE for gap, _ in series.values()) and not differing_scores(dataset).any()
    of_scores = "or 0.01 in the likelihood" if MARGINAL in gaps else "in a score, also by more than 0.01"
    outcome = "agree" if agrees else f"differ by more than 0.1% ({of_scores})"
    program, unlike = dataset.attrs["other_program"], differently_estimated(dataset)
    text = f"assess and {program} {outcome}. The largest differences: {', '.join(parts)}."
    if points := _points(dataset):
        apart = [
            f"{POINTS[name]} {100 * gap:+.2g}%" for name, (*_, gap) in points.items() if not abs(gap) <= _POINT_SHARE
        ]
        text += (
            f" Their reference points differ: {', '.join(apart)}."
            if apart
            else " Their reference points agree within 1%."
        )
        agrees &= not apart
    if unlike:
        counts = (f"{label} ({own['other']} there, {own['own']} here)" for label, own in unlike.items())
        text += f" They do not estimate the same parameters, so their fits will differ: {some(counts)}."
    elif "other_estimated" in dataset.attrs:
        text += " They estimate the same parameters."
    return agrees and not unlike, text


def bridge_table(dataset: xr.Dataset, title: str) -> Table:
    """The scores, and each series in its first and last year and where the two programs differ most."""
    scores = zip(*[dataset[f"bridge{key}"].values for key in ("", "_other", "_own")], strict=True)
    rows = [(label, short(theirs, 7), short(ours, 7), short(ours - theirs, 2)) for label, theirs, ours in scores]
    for name, (_, worst) in largest_differences(dataset).items():
        for year in sorted({worst, *dataset["year"].values[[0, -1]].tolist()}):
            theirs, ours = (dataset[key].sel(year=year).item() for key in (f"other_{name}", f"own_{name}"))
            gap = f"{short(100 * (ours / theirs - 1), 2)}%" if theirs > 0 else "-"
            rows.append((f"{SERIES[name]} in {year}", short(theirs, 6), short(ours, 6), gap))
    for name, (theirs, ours, share) in _points(dataset).items():
        rows.append((POINTS[name], short(theirs, 6), short(ours, 6), f"{short(100 * share, 2)}%"))
    headings = [dataset.attrs["other_file"], dataset.attrs["other_program"], "assess", "difference"]
    marked = np.pad(differing_scores(dataset), (0, len(rows) - dataset.sizes["bridge"]))
    return Table(title, "", pd.DataFrame(rows, columns=headings), marked)


def bridge_json(dataset: xr.Dataset) -> dict[str, object]:
    rows = zip(*[dataset[f"bridge{key}"].values.tolist() for key in ("", "_other", "_own")], strict=True)
    series = {
        name: {"largest_difference": gap, "year": year} for name, (gap, year) in largest_differences(dataset).items()
    }
    found = {"program": dataset.attrs["other_program"], "agrees": verdict(dataset)[0], **series}
    found |= {"differently_estimated": differently_estimated(dataset)} if "other_estimated" in dataset.attrs else {}
    if points := _points(dataset):
        found["reference_points"] = {name: {"other": theirs, "own": ours} for name, (theirs, ours, _) in points.items()}
    return found | {"components": {label: {"other": theirs, "own": ours} for label, theirs, ours in rows}}
