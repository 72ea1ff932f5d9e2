"""Raising the measured fish of each haul to its catch."""

from dataclasses import replace

import numpy as np
import pandas as pd

from assess.errors import some
from assess.io.hauls.columns import Remarks
from assess.io.hauls.fish_table import take
from assess.spec.hauls import Fish


def catches(frame: pd.DataFrame, fish: Fish, label: str, remarks: Remarks) -> tuple[np.ndarray, np.ndarray]:
    """The number and weight that each haul caught, NaN where unknown. Without a count, the fish are the catch."""
    unknown = np.full(len(frame), np.nan)
    number, weight, sample = (
        frame[name].to_numpy() if name in frame else unknown
        for name in ("catch_number", "catch_weight", "sample_weight")
    )
    names = frame["name"].to_numpy()
    recorded = np.bincount(fish.haul, fish.raised, len(frame))
    if "sample_weight" in frame:
        weighed = (sample > 0) & (recorded > 0)
        number = np.where(np.isnan(number) & weighed, recorded * weight / np.where(weighed, sample, 1), number)
    elif "catch_number" not in frame:
        number = np.where((recorded == 0) & (weight > 0), np.nan, recorded)
        if len(fish.haul):
            remarks.notes.append(
                f"{label}: with no column catch_number, the fish of a haul are taken as its whole catch."
            )
    number = np.where(np.isnan(number) & (weight == 0) & (recorded == 0), 0, number)

    handled = np.bincount(fish.haul, fish.count * (fish.raised > 0), len(frame))
    if (excess := np.minimum(handled, recorded) > number * (1 + 1e-9)).any():
        remarks.warnings.append(
            f"{label}: in {excess.sum():,} hauls more fish were measured than caught: {some(names[excess])}. "
            "The fish are taken as the catch."
        )
        number = np.where(excess, recorded, number)
    if (contradicted := (number == 0) & (weight > 0)).any():
        remarks.warnings.append(
            f"{label}: {contradicted.sum():,} hauls caught a weight but 0 fish: {some(names[contradicted])}. "
            "They are taken as not counted."
        )
        number = np.where(contradicted, np.nan, number)
    return number, np.where(np.isnan(weight) & (number == 0) & ("catch_weight" in frame), 0, weight)


def raise_to_catch(fish: Fish, number: np.ndarray, label: str, remarks: Remarks) -> Fish:
    """The fish with a length share their haul's catch. Where that is unknown, they stand for what they did."""
    raised = np.where(np.isnan(fish.length), 0, fish.raised)
    measured = np.bincount(fish.haul, raised, len(number))
    factor = np.divide(number, measured, out=np.ones(len(number)), where=(measured > 0) & ~np.isnan(number))
    if partly := np.count_nonzero(factor > 1 + 1e-9):
        remarks.notes.append(
            f"{label}: in {partly:,} hauls part of the catch was measured, and is raised to the whole."
        )
    return replace(fish, raised=raised * factor[fish.haul])


def keep_subset(frame: pd.DataFrame, fish: Fish, chosen: np.ndarray, number: np.ndarray) -> tuple[Fish, np.ndarray]:
    """Part of the raised fish, and its catch. A haul with no measured fish gets the share of its year and step."""
    whole, part = (np.bincount(fish.haul, fish.raised * rows, len(frame)) for rows in (1, chosen))
    densities = pd.DataFrame({"whole": whole, "part": part}).div(frame["effort"], axis=0)
    pooled = densities.groupby([frame["year"], frame["step"]]).transform("sum")
    share = np.divide(part, whole, out=np.array(pooled["part"] / pooled["whole"]), where=whole > 0)
    return take(fish, chosen), np.where(number == 0, 0, number * share)
