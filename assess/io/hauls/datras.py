"""What the records of ICES DATRAS exchange files say about one species."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from assess.errors import InputError, some
from assess.io.hauls.columns import Remarks, among, amounts, haul_keys, listed
from assess.io.hauls.exchange import read_records
from assess.io.hauls.fish_table import concatenate, join, read_ages, read_maturity
from assess.io.hauls.haul_table import HaulRows, read_hauls
from assess.io.hauls.raising import raise_to_catch
from assess.io.tables import Table
from assess.spec.hauls import Fish
from assess.spec.surveys import Datras, HaulTable, Survey

_KEY = ("year", "quarter", "country", "ship", "gear", "stno", "haulno")
_SPECIES = ("speccodetype", "speccode", "validaphiaid")
_LENGTHS = ("specval", "sex", "catidentifier", "totalno", "catcatchwgt", "subfactor", "hlnoatlngt")
_AGES = ("maturity", "plusgr", "agerings", "canoatlngt", "indwgt")
_WANTED = {*_KEY, *_SPECIES, *_LENGTHS, *_AGES, "lngtcode", "lngtclass"}
# LngtCode: the centimetres in one unit of LngtClass, and the width of a class in centimetres.
_LENGTH_CODES = {".": (0.1, 0.1), "0": (0.1, 0.5), "1": (1, 1), "2": (1, 2), "5": (1, 5)}


def read_exchange_files(
    paths: Sequence[Path], survey: Survey, step_months: Sequence[float], remarks: Remarks
) -> tuple[pd.DataFrame, Fish]:
    """The hauls, with effort in hours, and the fish, with lengths at the middle of their classes."""
    assert survey.datras is not None
    files = [read_records(path, _WANTED) for path in paths]
    records = {kind: [table for file in files for table in file[kind]] for kind in ("HH", "HL", "CA")}
    for kind in ("HH", "HL"):
        if not records[kind]:
            raise InputError(
                f"there are no {kind} records", some(paths), "Download the HH, HL and CA records together."
            )
    codes = _species_codes(records["HL"] + records["CA"], survey.datras)
    hauls = _hauls(records["HH"], survey, survey.datras, step_months, remarks)
    _check_lengths_exist(records["HL"], hauls)
    number, parts = np.zeros(len(hauls.frame)), []
    for table in records["HL"]:
        table, haul = join(_of_species(table, codes, remarks, required=True), _KEY, hauls, survey, remarks)
        fish, caught = _measured(table, haul, hauls.frame, remarks)
        number += caught
        parts.append(fish)
    measured = raise_to_catch(concatenate(parts), number, hauls.table.label, remarks)
    aged = [
        _aged(*join(_of_species(table, codes, remarks, required=False), _KEY, hauls, survey, remarks), survey, remarks)
        for table in records["CA"]
    ]
    if doubtful := np.count_nonzero((number == 0) & ~hauls.frame["all_species"]):
        remarks.warnings.append(
            f"{hauls.table.label}: {doubtful:,} hauls count as zero catches, though not every standard species was "
            "recorded in them. To leave such hauls out, set where = { StdSpecRecCode = 1 }."
        )
    return hauls.frame.assign(catch_number=number, catch_weight=np.nan), concatenate([measured, *aged])


def _hauls(
    tables: list[Table], survey: Survey, datras: Datras, step_months: Sequence[float], remarks: Remarks
) -> HaulRows:
    columns = HaulTable(
        file="HH",
        haul=_KEY,
        quarter="quarter",
        effort="hauldur",
        latitude="shootlat",
        longitude="shootlong",
        stratum=datras.stratum,
        where=datras.where,
    )
    table = Table.concatenate(tables)
    known = pd.Index(haul_keys(table, _KEY)[1], dtype=object)
    validity = table.texts("haulval")
    valid = among(validity, datras.validity)
    if left_out := Counter(validity[~valid]):
        counts = some(f"{count} with '{code}'" for code, count in sorted(left_out.items()))
        remarks.notes.append(f"{table.label}: hauls were left out for their HaulVal: {counts}. See `validity`.")
    if left_out["N"]:
        remarks.warnings.append(
            f"{table.label}: {left_out['N']} stations without oxygen (HaulVal N) were left out, which raises an index. "
            'To count them as zero catches, set validity = ["V", "N"].'
        )
    hauls = read_hauls(table.take(valid), columns, survey, step_months, remarks, repeated=False)
    table = hauls.table
    for name in ("survey", "gear", "quarter"):
        if name in table and (table.texts(name) != "").all():
            kinds = pd.Series(table.texts(name)).groupby(hauls.frame["step"]).unique()
            if mixed := [sorted(values) for values in kinds if len(values) > 1]:
                remarks.warnings.append(
                    f"{table.label}: hauls that differ in {name} ({some(mixed[0])}) are pooled. To keep them apart, "
                    f'set where = {{ {name} = "{mixed[0][0]}" }}.'
                )
    frame = hauls.frame.assign(
        effort=hauls.frame["effort"] / 60,
        per_hour=among(table.texts("datatype"), ["C"]),
        all_species=among(table.texts("stdspecreccode"), [1]),
    )
    return replace(hauls, frame=frame, known=known)


def _check_lengths_exist(tables: list[Table], hauls: HaulRows) -> None:
    """A cruise whose HL records were not downloaded would read as one that caught nothing."""
    keys = np.concatenate([haul_keys(table, _KEY)[1] for table in tables])
    surveys = [hauls.frame["year"], hauls.table.texts("quarter")]
    recorded = hauls.frame["name"].isin(keys).groupby(surveys).transform("any").to_numpy()
    remedy = "Add its HL records, or leave it out with the setting `where`."
    hauls.table.refuse("year", ~recorded, "has hauls in a quarter with no HL records of any species", remedy)


def _species_codes(tables: list[Table], datras: Datras) -> set[float]:
    """The codes asked for, with those that the files give as their synonyms: countries differ in which they use."""
    asked = {float(code) for code in listed(datras.species)}
    pairs: set[tuple[float, float]] = set()
    for table in tables:
        if "validaphiaid" in table:
            both = pd.DataFrame({name: table.numbers(name, missing=True) for name in ("speccode", "validaphiaid")})
            pairs |= set(both.dropna().drop_duplicates().itertuples(index=False, name=None))
    accepted = {aphia for code, aphia in pairs if aphia in asked or code in asked}
    if len(accepted) > len(asked):
        cause = f"the species code stands for several species, with AphiaID {some(f'{code:.0f}' for code in accepted)}"
        raise InputError(cause, tables[0].label, "Give the AphiaID of one.")
    return asked | accepted | {code for code, aphia in pairs if aphia in accepted}


def _of_species(table: Table, codes: set[float], remarks: Remarks, *, required: bool) -> Table:
    rows = np.isin(table.numbers("speccode", missing=True), list(codes))
    remedy = "Give both its AphiaID and its TSN code, as in species = [126436, 164712] for cod."
    if required and not rows.any():
        cause = f"no HL record has the species code {some(f'{code:.0f}' for code in sorted(codes))}"
        raise InputError(cause, table.label, remedy)
    systems = table.texts("speccodetype")
    if "validaphiaid" not in table and rows.any() and (absent := set(systems) - set(systems[rows]) - {""}):
        remarks.warnings.append(f"{table.label}: the species has no record with SpecCodeType {some(absent)}. {remedy}")
    return table.take(rows)


def _measured(table: Table, haul: np.ndarray, hauls: pd.DataFrame, remarks: Remarks) -> tuple[Fish, np.ndarray]:
    """The fish of HL records, and the number that they give for each haul."""
    # DataType C states numbers per hour, which are turned back into the fish of the haul.
    hours = np.where(hauls["per_hour"], hauls["effort"], 1)[haul]
    length, count = _lengths(table), amounts(table, "hlnoatlngt") * hours
    factor, validity = amounts(table, "subfactor"), table.texts("specval")
    measured = ~np.isnan(length + count) & (validity != "0")
    if (unraised := measured & ~(factor > 0)).any():
        where = table.where(int(unraised.argmax()))
        remarks.warnings.append(f"{where}: {unraised.sum():,} HL records have no SubFactor, which is taken as 1.")
    raised = count * np.where(factor > 0, factor, 1)

    # A category that was only counted has its number in TotalNo. A valid record of nothing is a zero catch.
    total = amounts(table, "totalno") * hours
    nothing = (validity == "1") & np.isnan(total) & np.isnan(length) & ~(amounts(table, "catcatchwgt") > 0)
    total = np.where(validity == "0", np.nan, np.where(nothing, 0, total))
    category = pd.Series(haul_keys(table, (*_KEY, "speccode", "sex", "catidentifier"))[0])
    only_counted = ~category.isin(category[measured]) & ~category.duplicated()
    caught = np.bincount(haul, np.where(measured, raised, np.where(only_counted, total, 0)), len(hauls))
    unknown = np.full(measured.sum(), np.nan)
    return Fish(haul[measured], count[measured], raised[measured], length[measured], unknown, unknown, unknown), caught


def _aged(table: Table, haul: np.ndarray, survey: Survey, remarks: Remarks) -> Fish:
    if plus := np.count_nonzero(table.texts("plusgr") == "+"):
        remarks.warnings.append(
            f"{table.label}: {plus:,} CA records give the age of a plus group, which is taken as the fish's age. "
            "Let the last age of a table be no higher."
        )
    weight = amounts(table, "indwgt") / 1000
    return Fish(
        haul=haul,
        count=np.nan_to_num(amounts(table, "canoatlngt"), nan=1),
        raised=np.zeros(len(table)),
        length=_lengths(table),
        age=read_ages(table, "agerings"),
        weight=np.where(weight > 0, weight, np.nan),
        mature=read_maturity(table, "maturity", survey, remarks) if survey.mature else np.full(len(table), np.nan),
    )


def _lengths(table: Table) -> np.ndarray:
    """LngtClass is the lower edge of a class, so its middle is the length that gives unbiased means."""
    codes, texts = table.categories("lngtcode")
    unit, width = np.array([_LENGTH_CODES.get(text, (np.nan, np.nan)) for text in texts]).reshape(-1, 2)[codes].T
    lower = amounts(table, "lngtclass")
    table.refuse("lngtcode", np.isnan(unit) & ~np.isnan(lower), f"is not one of {some(map(repr, _LENGTH_CODES))}")
    return lower * unit + width / 2
