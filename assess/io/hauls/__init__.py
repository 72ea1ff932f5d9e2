"""The hauls and fish of a survey: from tables, DATRAS files or data frames to checked records, and back to tables."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from assess.errors import InputError, some
from assess.io.hauls.datras import read_exchange_files
from assess.io.hauls.fish_table import catches, concatenate, fish_columns, keep_subset, raise_to_catch, read_fish, take
from assess.io.hauls.haul_table import (
    filtered_out,
    haul_columns,
    listed,
    read_hauls,
    unit_system,
    warn_of_unused,
)
from assess.io.tables import InputTable, read_table
from assess.io.tables.frames import Sources
from assess.spec.surveys import ColumnUnits, FishRecords, FishTable, Hauls, HaulTable, Survey

__all__ = ["Hauls", "from_frames", "plain_survey", "read_survey", "to_frames"]


def read_survey(survey: Survey, sources: Sources, step_months: Sequence[float], years: Sequence[int] = ()) -> Hauls:
    """Read a survey for a model with steps of these lengths and these years."""
    stated = (survey.datras, survey.hauls, survey.fish, survey.ages)
    found = [sources.find(name) for source in stated if source for name in listed(source.file)]
    if survey.hauls is None:
        paths = [path for path in found if isinstance(path, Path)]
        if len(paths) < len(found):
            raise InputError("DATRAS data are read from their files", remedy="Give data frames as `hauls` and `fish`.")
        defaults = {"units": survey.units or "ices-rectangles", "age_sampling": survey.age_sampling or "by-length"}
        survey = survey.model_copy(update=defaults)
        return _assemble(some(paths, 2), survey, *read_exchange_files(paths, survey, step_months))
    named = [haul_columns(survey, survey.hauls)]
    named += [fish_columns(table, listed(survey.hauls.haul)) for table in (survey.fish, survey.ages) if table]
    tables = [
        read_table(path, options, expect=[name for _, name in names], only_expected=True)
        for path, options, names in zip(found, (survey.hauls, survey.fish, survey.ages), named, strict=False)
    ]
    if years:  # A year of two digits is in the century about the model's years.
        tables[0].latest_year = max((years[0] + years[-1]) // 2 + 50, years[-1])
    return _from_tables(survey, tables, step_months)


def from_frames(survey: Survey, *frames: pd.DataFrame | None, step_months: Sequence[float]) -> Hauls:
    """A survey from simulated tables of hauls, fish and ages, as far as it has them. Its file names label messages."""
    stated = [options for options in (survey.hauls, survey.fish, survey.ages) if options]
    given = [frame for frame in frames if frame is not None]
    tables = [InputTable.from_frame(frame, options.file, options) for options, frame in zip(stated, given, strict=True)]
    return _from_tables(survey, tables, step_months)


def _from_tables(survey: Survey, tables: list[InputTable], step_months: Sequence[float]) -> Hauls:
    assert survey.hauls is not None
    columns, label = survey.hauls, tables[0].label
    key = listed(columns.haul)
    repeated = len(tables) > 1 and tables[1].label == label
    hauls = read_hauls(tables[0], columns, survey, step_months, repeated=repeated)
    likely = {name: [name] for name in ("effort", "catch_number", "stratum") if not getattr(columns, name)}
    warn_of_unused(tables[0], (name for _, name in haul_columns(survey, columns)), likely)
    fish, chosen = concatenate([]), np.empty(0, bool)
    if survey.fish:
        rows = tables[1]
        if repeated:  # In a file that holds both, a row that is no haul of ours is no fish of ours either.
            rows = rows.keep(np.isin(rows.lines, hauls.lines), filtered_out(columns.where))
        fish, chosen = read_fish(rows, survey.fish, key, hauls, survey)
        if survey.fish.where and (columns.catch_number or columns.sample_weight):
            remedy = "For a part of the catch, such as one sex, use `subset` in its place."
            rows.note("filter-before-raising", f"the fish that `where` keeps are raised to the whole catch. {remedy}")
    number, weight = catches(hauls, fish)
    fish = raise_to_catch(fish, number, hauls.table)
    unknown = np.full(len(number), np.nan)
    if not chosen.all():
        (fish, number), weight = keep_subset(hauls.frame, fish, chosen, number), unknown
    if survey.ages:
        aged = take(*read_fish(tables[2], survey.ages, key, hauls, survey))
        fish = concatenate([fish, replace(aged, raised=np.zeros(len(aged.haul)))])
    # A table of fish cannot show the hauls that caught none, so it must not give an index.
    if repeated or not (survey.fish or columns.catch_number):
        number = unknown
    frame = hauls.frame.assign(catch_number=number, catch_weight=unknown if repeated else weight)
    return _assemble(label, survey, frame, fish, tables)


def _assemble(label: str, survey: Survey, frame: pd.DataFrame, fish: FishRecords, tables: list[InputTable]) -> Hauls:
    def names(column: str) -> np.ndarray:
        return frame[column].to_numpy(dtype=object)

    sizes = dict.fromkeys(sorted(set(names("stratum"))), 1.0) if survey.strata == "equal" else survey.strata
    if "stratum" in frame and sizes is None:
        cause = "the strata have no sizes, so they guide only the bootstrap, and all hauls weigh alike"
        tables[0].warn("strata-without-sizes", f"{cause}. Give their sizes with the setting `strata`.")
    empty = sorted(set(sizes) - set(names("stratum"))) if sizes else []
    if empty:
        tables[0].warn("empty-strata", f"no haul lies in the strata {some(empty)}, so they count for nothing.")
    return Hauls(
        label=label,
        name=names("name"),
        year=frame["year"].to_numpy(),
        step=frame["step"].to_numpy(),
        area=names("area") if "area" in frame else None,
        effort=frame["effort"].to_numpy(),
        catch_number=frame["catch_number"].to_numpy(),
        catch_weight=frame["catch_weight"].to_numpy(),
        stratum=names("stratum") if "stratum" in frame else None,
        unit=names("unit"),
        fish=take(fish, fish.count > 0),
        stratum_sizes=sizes,
        unit_system=unit_system(survey),
        length_class=survey.length_class if survey.age_sampling == "by-length" else None,
        length_weight=survey.length_weight,
        notes=tuple(dict.fromkeys(remark for table in tables for remark in table.notes)),
        warnings=tuple(dict.fromkeys(remark for table in tables for remark in table.warnings)),
        accounts=tuple(account for table in tables for account in table.accounts()),
    )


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
