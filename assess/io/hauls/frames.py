"""A survey as two plain tables, which can be stored in a result or written out, and read again."""

import numpy as np
import pandas as pd

from assess.spec.hauls import Hauls
from assess.spec.surveys import ColumnUnits, FishTable, HaulTable, Survey


def to_frames(hauls: Hauls) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The hauls and the fish, in the model's units. `plain_survey` describes their columns."""
    haul_columns = {
        "haul": hauls.name,
        "year": hauls.year,
        "step": hauls.step,
        "area": hauls.area,
        "stratum": hauls.stratum,
        "unit": hauls.unit if hauls.unit_system else None,
        "effort": hauls.effort,
        "catch_number": hauls.catch_number,
        "catch_weight": hauls.catch_weight if _any_known(hauls.catch_weight) else None,
    }
    fish = hauls.fish
    fish_columns = {
        "haul": hauls.name[fish.haul],
        "length": fish.length,
        "count": fish.count,
        "raising": fish.raised / fish.count,
    }
    return (
        pd.DataFrame({name: values for name, values in haul_columns.items() if values is not None}),
        pd.DataFrame(fish_columns | _recorded(hauls)),
    )


def plain_survey(hauls: Hauls, hauls_file: str = "hauls.csv", fish_file: str = "fish.csv") -> Survey:
    """The survey that gives these records again from the two tables of `to_frames`, or from files that hold them."""
    recorded = _recorded(hauls)
    return Survey(
        hauls=HaulTable(
            file=hauls_file,
            step="step",
            effort="effort",
            catch_number="catch_number",
            catch_weight="catch_weight" if _any_known(hauls.catch_weight) else None,
            area=None if hauls.area is None else "area",
            stratum=None if hauls.stratum is None else "stratum",
        ),
        fish=FishTable.model_validate(
            {"file": fish_file, "count": "count", "raising": "raising"} | {name: name for name in recorded}
        ),
        strata=hauls.stratum_sizes,
        units=ColumnUnits(column="unit", name=hauls.unit_system) if hauls.unit_system else "hauls",
        age_sampling="by-length" if hauls.length_class else "random",
        length_class=hauls.length_class or 1,
        mature=(1,) if "maturity" in recorded else (),
        immature=(0,) if "maturity" in recorded else (),
        length_weight=hauls.length_weight,
    )


def _recorded(hauls: Hauls) -> dict[str, np.ndarray]:
    columns = {"age": hauls.fish.age, "weight": hauls.fish.weight, "maturity": hauls.fish.mature}
    return {name: values for name, values in columns.items() if _any_known(values)}


def _any_known(values: np.ndarray) -> bool:
    return not np.isnan(values).all()
