"""The hauls and fish of DATRAS exchange files: blocks of HH, HL and CA records, each below its own header."""

import csv
import itertools
import re
import zipfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from assess.errors import InputError, some
from assess.io.hauls.fish_table import concatenate, join, raise_to_catch, read_ages, read_maturity
from assess.io.hauls.haul_table import HaulRows, among, amounts, haul_keys, keys_by_row, listed, read_hauls
from assess.io.tables import InputTable, TableOptions
from assess.io.tables.cells import column_name
from assess.io.tables.header import Block, RowSource, gather
from assess.io.text import check_file, decode, open_archive, reading
from assess.results.remarks import note
from assess.spec import limits
from assess.spec.account import Account, lines_text
from assess.spec.surveys import Datras, FishRecords, HaulTable, Survey

_HEADER = re.compile(r'^(?:"?[^,;\t\n]{0,12}"?[,;\t])?[ "]*Record(?:Type|Header)[ "]*([,;\t]).*', re.I | re.MULTILINE)
_LINE = re.compile(r".*\n?")
# Each field's other names: in the layout of 2010, in R's packages, and in DATRAS's newer downloads.
_OTHER_NAMES = {
    "recordtype": "recordheader",
    "ship": "platform",
    "stno": "stationname",
    "haulno": "haulnumber",
    "hauldur": "haulduration",
    "shootlat": "shootlatitude",
    "shootlong": "shootlongitude",
    "statrec": "statisticalrectangle",
    "haulval": "haulvalidity",
    "stdspecreccode": "standardspeciescode",
    "byspecreccode": "bycatchspeciescode bycspecreccode",
    "speccodetype": "speciescodetype",
    "speccode": "speciescode",
    "specval": "speciesvalidity",
    "sex": "speciessex individualsex",
    "totalno": "totalnumber",
    "catidentifier": "speciescategory",
    "subfactor": "subsamplingfactor",
    "subwgt": "subsampleweight",
    "catcatchwgt": "speciescategoryweight",
    "lngtcode": "lengthcode",
    "lngtclass": "lngtclas lengthclass",
    "devstage": "developmentstage",
    "maturity": "individualmaturity",
    "plusgr": "ageplusgroup",
    "agerings": "age individualage",
    "canoatlngt": "noatalk",
    "indwgt": "individualweight",
    "validaphiaid": "valid_aphia aphiaid",
}
_FIELDS = {other: name for name, others in _OTHER_NAMES.items() for other in others.split()}
_NUMBER_AT_LENGTH = ("noatlngt", "numberatlength")  # of HL or CA records
_ROWS_PER_BLOCK = 200


def field_name(header: str) -> str:
    name = column_name(header)
    return _FIELDS.get(name, name)


def read_records(path: Path, wanted: set[str], datras: Datras) -> dict[str, list[InputTable]]:
    """The file's blocks by record type. HH blocks keep every column, and the others those in `wanted`."""
    records: dict[str, list[InputTable]] = {"HH": [], "HL": [], "CA": []}
    for label, text in _texts(path):
        headers = list(_HEADER.finditer(text))
        ends = [header.start() for header in headers[1:]] + [len(text)]
        for header, end in zip(headers, ends, strict=False):
            table = _block(label, text, header, end, wanted, datras)
            if len(table):
                codes, kinds = table.categories("recordtype")
                remedy = "Each block of HH, HL or CA records needs its own header."
                table.refuse("recordtype", codes != codes[0], "is not the record type of its block", remedy)
                records.setdefault(kinds[codes[0]].upper(), []).append(table)
    if not any(records.values()):
        remedy = "An exchange file has headers that begin with RecordType. Download 'Exchange Data' from DATRAS."
        raise InputError("this is not a DATRAS exchange file", str(path), remedy)
    return records


def _texts(path: Path) -> Iterator[tuple[str, str]]:
    check_file(path, limits.MAX_UNPACKED_BYTES)
    with reading(path):
        if not zipfile.is_zipfile(path):
            yield str(path), decode(path.read_bytes(), str(path))
            return
        with open_archive(path) as archive:
            # macOS adds a binary twin of each file to an archive.
            names = [name for name in archive.namelist() if name.lower().endswith(".csv") and "__MACOSX" not in name]
            for name in names:
                label = f"{path}, {name}" if len(names) > 1 else str(path)
                yield label, decode(archive.read(name), label)


def _names(header: str, separator: str, first_row: list[str], datras: Datras) -> list[str]:
    stated = {column_name(theirs): field_name(ours) for ours, theirs in datras.columns.items()}
    written = [column_name(cell.strip(' "\r')) for cell in header.split(separator)]
    names = [stated.get(name, field_name(name)) for name in written]
    count = "hlnoatlngt" if {"subfactor", "totalno"} & set(names) else "canoatlngt"
    names = [count if name in _NUMBER_AT_LENGTH else name for name in names]
    has_row_names = names[0] == "recordtype" and len(first_row) == len(names) + 1 and first_row[0].isdigit()
    return ["", *names] if has_row_names else names  # as R's write.table leaves them


def _block(label: str, text: str, header: re.Match[str], end: int, wanted: set[str], datras: Datras) -> InputTable:
    separator, line, notes = header[1], text.count("\n", 0, header.start()) + 1, []
    start = _LINE.match(text, min(header.end() + 1, end), end)
    first_row = [cell.strip(' "\r\n') for cell in (start[0] if start else "").split(separator)]
    names = _names(header[0], separator, first_row, datras)
    width = len(names)
    # Some downloads name more fields than any record has. The last cell is then not the field above it.
    unknown = names[len(first_row) - 1 :]
    if 1 < len(first_row) < width and not wanted.intersection(unknown):
        cause = f"the records are shorter than their header, so {some(unknown)} are not read"
        notes.append(note("short-records", f"{label}, line {line}: {cause}."))
        width, names = len(first_row), [*names[: len(first_row) - 1], "last cell"]
    positions = [at for at, name in enumerate(names) if name in wanted or (name and "hauldur" in names)]

    def blocks() -> Iterator[Block]:
        reader = csv.reader((match[0] for match in _LINE.finditer(text, header.end() + 1, end)), delimiter=separator)
        try:
            while rows := list(itertools.islice(reader, _ROWS_PER_BLOCK)):
                lines = np.arange(-len(rows), 0) + line + reader.line_num + 1
                for row, number in zip(rows, lines.tolist(), strict=True):
                    if len(row) < width and any(map(str.strip, row)):
                        cause = f"the record has {len(row)} cells, but its header has {width}"
                        remedy = "The file may be cut off: download it again."
                        raise InputError(cause, f"{label}, line {number}", remedy)
                yield rows, lines
        except csv.Error as error:
            where = f"{label}, line {line + reader.line_num}"
            raise InputError(f"the record cannot be read ({error})", where) from None

    source = RowSource(label, names, blocks(), text.count("\n", header.end(), end), separator, [])
    columns, lines = gather(source, positions)
    named = [(names[at], column) for at, column in zip(positions, columns, strict=True)]
    codes = {field_name(name): (code,) for name, code in datras.missing.items()}
    missing = {name: (-9, *codes.get(name, ())) for name in names}
    options = TableOptions(missing=missing, decimal="." if separator == "," else None, checked=datras.checked)
    account = Account(label, lines, tuple(name for name in names if name not in ("", "last cell")))
    return InputTable(account, named, options, separator=separator, notes=notes, headers=names)


_CRUISE = ("year", "quarter", "country", "ship", "gear")
_KEY = (*_CRUISE, "stno", "haulno")
_SPECIES = ("speccodetype", "speccode", "validaphiaid")
_CATEGORIES = ("specval", "sex", "catidentifier", "devstage")
_CATCHES = ("totalno", "catcatchwgt", "subfactor", "subwgt", "hlnoatlngt")
_AGES = ("maturity", "plusgr", "agerings", "canoatlngt", "indwgt")
_HAULS = ("hauldur", "haulval", "shootlat", "shootlong", "datatype", "stdspecreccode", "byspecreccode")
_WANTED = {"recordtype", *_KEY, *_HAULS, *_SPECIES, *_CATEGORIES, *_CATCHES, *_AGES, "lngtcode", "lngtclass"}
# Records are the same if they agree in these and in their haul and length.
_SAME_RECORD = {
    "HL": ("speccode", "sex", "catidentifier", "devstage"),
    "CA": ("speccode", "sex", "maturity", "agerings", "indwgt"),
}
_FEWEST_DOUBLED = {"HL": 2, "CA": 20}  # records of a cruise, all of which come in pairs, or in threes
# LngtCode: the centimetres in one unit of LngtClass, and the width of a class in centimetres.
_LENGTH_CODES = {".": (0.1, 0.1), "0": (0.1, 0.5), "1": (1, 1), "2": (1, 2), "5": (1, 5)}
# The AphiaID and TSN code of the IBTS's standard species: cod, haddock, whiting, saithe, Norway pout, herring, sprat,
# mackerel and plaice.
_STANDARD_SPECIES = {126436, 126437, 126438, 126441, 126444, 126417, 126425, 127023, 127143}
_STANDARD_SPECIES |= {164712, 164744, 164758, 164727, 164756, 161722, 161789, 172414, 172902}


def read_exchange_files(
    paths: Sequence[Path], survey: Survey, step_months: Sequence[float]
) -> tuple[pd.DataFrame, FishRecords, list[InputTable]]:
    """The hauls, with effort in hours, the fish, with lengths at the middle of their classes, and the tables read."""
    assert survey.datras is not None
    files = [read_records(path, _WANTED, survey.datras) for path in paths]
    records = {kind: [table for file in files for table in file[kind]] for kind in ("HH", "HL", "CA")}
    for kind in ("HH", "HL"):
        if not records[kind]:
            remedy = "Download the HH, HL and CA records together."
            raise InputError(f"there are no {kind} records", some(paths), remedy)
    codes = _species_codes(records["HL"] + records["CA"], survey.datras)
    hauls = _hauls(records["HH"], survey, survey.datras, step_months)
    unrecorded = _without_lengths(records["HL"], hauls)
    number, parts = np.zeros(len(hauls.frame)), []
    own = {kind: _of_species(records[kind], codes, required=kind == "HL") for kind in ("HL", "CA")}
    for kind, tables in own.items():
        _refuse_repeats(tables, kind)
    for table in own["HL"]:
        fish, caught = _measured(*join(table, _KEY, hauls, survey), hauls.frame)
        number += caught
        parts.append(fish)
    measured = raise_to_catch(concatenate(parts), number, hauls.table)
    aged = [_aged(*part, survey) for table in own["CA"] for part in _with_hauls(table, hauls, survey)]
    number = _known_catches(hauls.table, np.where(unrecorded, np.nan, number), codes)
    hauls.table.notes += [remark for table in records["HH"] for remark in table.notes]
    read = [hauls.table, *records["HL"], *records["CA"]]
    for kind, tables in (item for file in files for item in file.items() if item[0] not in records):
        for table in tables:
            read.append(table.keep(np.zeros(len(table), bool), f"records of type {kind}, which hold no hauls or fish"))
    return hauls.frame.assign(catch_number=number, catch_weight=np.nan), concatenate([measured, *aged]), read


def _known_catches(table: InputTable, number: np.ndarray, codes: set[float]) -> np.ndarray:
    """A haul without a record of the species is a zero catch only if the species would have been recorded."""
    trawled = ~among(table.texts("haulval"), "N")
    invalid = trawled & ~among(table.texts("datatype"), "RSCP")
    text = f"{invalid.sum():,} hauls have no valid DataType, so their catch is unknown, and no index counts them."
    table.warn_if(invalid, "unknown-catch", text)
    number = np.where(invalid, np.nan, number)
    doubts = {"StdSpecRecCode": ("not every standard species was", ~among(table.texts("stdspecreccode"), [1]))}
    if "byspecreccode" in table and not codes & _STANDARD_SPECIES:
        stated = table.texts("byspecreccode")
        if not (number[among(stated, [0])] > 0).any():  # or else it is a standard species of this survey
            doubts["BySpecRecCode"] = ("bycatch species, such as this one, were not all", ~among(stated, [1]))
    for column, (cause, rows) in doubts.items():
        doubtful = rows & trawled & (number == 0)
        text = (
            f"{doubtful.sum():,} hauls count as zero catches, though {cause} recorded in them. Where the species was "
            f"not recorded, an index is too low: to leave such hauls out, set where = {{ {column} = 1 }}."
        )
        table.warn_if(doubtful, "doubtful-zero-catch", text)
    return number


def _hauls(tables: list[InputTable], survey: Survey, datras: Datras, step_months: Sequence[float]) -> HaulRows:
    columns = HaulTable(
        file="HH",
        haul=_KEY,
        quarter="quarter",
        effort="hauldur",
        latitude="shootlat",
        longitude="shootlong",
        stratum=datras.stratum and field_name(datras.stratum),
        where={name if name in tables[0] else field_name(name): wanted for name, wanted in datras.where.items()},
    )
    table = InputTable.concatenate(tables)
    table.texts("recordtype")  # it was used to sort the records, and must not be listed as unread
    known = pd.Index(haul_keys(table, _KEY)[1], dtype=object)
    validity = table.texts("haulval")
    valid = among(validity, datras.validity)
    for code in sorted(set(validity[~valid])):
        oxygen = "stations without oxygen (HaulVal N). That raises an index: to count them as zero catches, set "
        reason = f'{oxygen}validity = ["V", "N"]' if code == "N" else f"HaulVal '{code}' is not in `validity`"
        table.keep(validity != code, reason, warn=code == "N")
    hauls = read_hauls(table.take(valid), columns, survey, step_months, repeated=False)
    table = hauls.table
    for name in ("survey", "gear", "quarter"):
        if name in table and (table.texts(name) != "").all():
            kinds = pd.Series(table.texts(name)).groupby(hauls.frame["step"]).unique()
            mixed = next((sorted(values) for values in kinds if len(values) > 1), None)
            if mixed:
                remedy = f'To keep them apart, set where = {{ {name} = "{mixed[0]}" }}.'
                table.warn("pooled-hauls", f"hauls that differ in {name} ({some(mixed)}) are pooled. {remedy}")
    frame = hauls.frame.assign(effort=hauls.frame["effort"] / 60, per_hour=among(table.texts("datatype"), ["C"]))
    return replace(hauls, frame=frame, known=known)


def _without_lengths(tables: list[InputTable], hauls: HaulRows) -> np.ndarray:
    """The hauls of cruises with no HL record of any species, which would read as cruises that caught nothing."""
    keys, table = np.concatenate([haul_keys(own, _KEY)[1] for own in tables]), hauls.table
    has_records = hauls.frame["name"].isin(keys)
    recorded = has_records.groupby([hauls.frame["year"], table.texts("quarter")]).transform("any").to_numpy()
    remedy = "Add its HL records, or leave it out with the setting `where`."
    table.refuse("year", ~recorded, "has hauls in a quarter with no HL records of any species", remedy)
    codes, cruises = haul_keys(table, _CRUISE)
    lacking = ~has_records.groupby(codes).transform("any").to_numpy() & ~among(table.texts("haulval"), "N")
    text = (
        f"the cruises {some(cruises[np.unique(codes[lacking])])} have {lacking.sum():,} hauls but no HL record of any "
        "species, so their catch is unknown, and no index counts them. If they caught none of this species, download "
        "the HL records of all species."
    )
    table.warn_if(lacking, "unknown-catch", text)
    return lacking


def _refuse_repeats(tables: list[InputTable], kind: str) -> None:
    """Downloads that overlap hold records twice, whose fish would be added up."""
    tables = [table for table in tables if len(table)]
    if not tables:
        return
    names = [name for name in _SAME_RECORD[kind] if all(name in table for table in tables)]
    if all("validaphiaid" in table and (table.texts("validaphiaid") != "").all() for table in tables):
        names[names.index("speccode")] = "validaphiaid"  # two downloads may differ in their kind of code

    def joined(column: Callable[[InputTable], np.ndarray]) -> pd.Series:
        return pd.Series(np.concatenate([column(table) for table in tables]))

    category = joined(lambda table: keys_by_row(table, (*_KEY, *names))).factorize()[0]
    # Records may differ in their unit of length, so they are compared in the widest class of their category.
    lower, width = joined(lambda table: _length_classes(table)[0]), joined(lambda table: _length_classes(table)[1])
    length_class = np.floor((lower / width.groupby(category).transform("max")).round(9))
    record = length_class.groupby([category, length_class], dropna=False).ngroup().to_numpy()
    block = pd.Series(np.repeat(np.arange(len(tables)), list(map(len, tables))))
    # Within one block, a few records may well be alike, but not all those of a cruise.
    cruises = pd.Series(np.bincount(record)[record]).groupby(joined(lambda table: keys_by_row(table, _CRUISE)))
    doubled = (cruises.transform(lambda copies: np.gcd.reduce(copies.to_numpy())) > 1) & (
        cruises.transform("size") >= _FEWEST_DOUBLED[kind]
    )
    repeats = (block != block.groupby(record).transform("first")) | (doubled & pd.Series(record).duplicated())
    in_other_unit = (width != width.groupby(record).transform("first")) & lower.notna()
    if kind == "HL" and in_other_unit.any():  # Only TotalNo can show that these are other fish.
        raised = joined(lambda table: amounts(table, "hlnoatlngt") * np.fmax(amounts(table, "subfactor"), 1))
        total = joined(lambda table: amounts(table, "totalno"))
        repeats |= in_other_unit & ~np.isclose(raised.groupby(category).transform("sum"), total, rtol=1e-3)
    if repeats.any():
        starts, row = np.cumsum([0, *map(len, tables)]), int(repeats.argmax())
        first, second = (
            tables[block[at]].where(at - starts[block[at]]) for at in (int(np.argmax(record == record[row])), row)
        )
        cause = f"{repeats.sum():,} {kind} records repeat others, and this one is also at {first}"
        raise InputError(cause, second, "Give each record once: two downloads may overlap.")


def _species_codes(tables: list[InputTable], datras: Datras) -> set[float]:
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


def _of_species(tables: list[InputTable], codes: set[float], *, required: bool) -> list[InputTable]:
    own = [
        table.keep(np.isin(table.numbers("speccode", missing=True), list(codes)), "other species") for table in tables
    ]
    remedy = "Give both its AphiaID and its TSN code, as in species = [126436, 164712] for cod."
    if required and not any(map(len, own)):
        cause = f"no HL record has the species code {some(f'{code:.0f}' for code in sorted(codes))}"
        raise InputError(cause, tables[0].label, remedy)
    found = {system for table in own for system in table.texts("speccodetype")}
    for table, kept in zip(tables, own, strict=True):
        absent = set(table.texts("speccodetype")) - found - {""} if found and "validaphiaid" not in table else ()
        if absent:
            table.warn("species-code", f"the species has no record with SpecCodeType {some(absent)}. {remedy}")
        elif required and not len(kept):
            table.warn("species-absent", "no HL record is of the species, so these hauls are zero catches.")
    return own


def _with_hauls(table: InputTable, hauls: HaulRows, survey: Survey) -> list[tuple[InputTable, np.ndarray]]:
    """CA records with their hauls. Those that name only an area join the age-length key of their cruise.

    A key pools all hauls, so the haul matters only to the bootstrap, for which they are dealt to the hauls in turn.
    """
    loose = (table.texts("haulno", exact=True) == "") & (survey.age_sampling == "by-length")
    parts = [join(table.take(~loose), _KEY, hauls, survey)] if not loose.all() else []
    if loose.any():
        table = table.take(loose)
        ours, theirs = keys_by_row(table, _CRUISE), keys_by_row(hauls.table, _CRUISE)
        haul = np.full(len(table), -1)
        for cruise in set(ours) & set(theirs):
            haul[ours == cruise] = np.resize(np.flatnonzero(theirs == cruise), np.count_nonzero(ours == cruise))
        parts.append((table.keep(haul >= 0, "no haul of their cruise is used"), haul[haul >= 0]))
        fate = "join the age-length key of their year and quarter, whatever their area"
        table.note("ages-without-haul", f"{np.count_nonzero(haul >= 0):,} CA records name no haul, and {fate}.")
    return parts


def _measured(table: InputTable, haul: np.ndarray, hauls: pd.DataFrame) -> tuple[FishRecords, np.ndarray]:
    """The fish of HL records, and the number that they give for each haul."""
    # DataType C states numbers per hour, which are turned back into the fish of the haul.
    hours = np.where(hauls["per_hour"], hauls["effort"], 1)[haul]
    length, count = _lengths(table), amounts(table, "hlnoatlngt") * hours
    total, validity = amounts(table, "totalno") * hours, table.texts("specval")
    measured = ~np.isnan(length + count) & (validity != "0")
    stages = ["devstage"] if "devstage" in table else []
    category = pd.Series(haul_keys(table, (*_KEY, "speccode", "sex", "catidentifier", *stages))[0])
    again = _counted_again(table, category, length, count, total)
    table.keep(~again, "they repeat a record, and TotalNo shows that it counts once", warn=True)
    measured = measured & ~again
    raised = count * _raising(table, measured, total / (count * pd.Series(measured)).groupby(category).transform("sum"))

    # A category that was only counted has its number in TotalNo. A valid record of nothing is a zero catch.
    nothing = (validity == "1") & np.isnan(total) & np.isnan(length) & ~(amounts(table, "catcatchwgt") > 0)
    total = np.where(validity == "0", np.nan, np.where(nothing, 0, total))
    only_counted = (~category.isin(category[measured]) & ~category.duplicated()).to_numpy()
    table.keep(measured | only_counted | again, "no length, in a category whose number other rows give")
    caught = np.bincount(haul, np.where(measured, raised, np.where(only_counted, total, 0)), len(hauls))
    unknown = np.full(measured.sum(), np.nan)
    return FishRecords(
        haul[measured], count[measured], raised[measured], length[measured], unknown, unknown, unknown
    ), caught


def _counted_again(
    table: InputTable, category: pd.Series, length: np.ndarray, count: np.ndarray, total: np.ndarray
) -> np.ndarray:
    """The records that repeat an earlier one, in the categories that add up to their TotalNo only without them."""
    again = pd.DataFrame({"category": category, "length": length, "count": count}).duplicated().to_numpy()
    raised = count * amounts(table, "subfactor")
    once, whole = (pd.Series(own).groupby(category).transform("sum").to_numpy() for own in (raised * ~again, raised))
    return np.asarray(again & np.isclose(once, total, rtol=1e-3) & ~np.isclose(whole, total, rtol=1e-3))


def _raising(table: InputTable, measured: np.ndarray, by_number: pd.Series) -> np.ndarray:
    """SubFactor; or else the category's TotalNo over its measured fish, or its weight over its sample's."""
    factor = amounts(table, "subfactor")
    with np.errstate(all="ignore"):
        by_weight = amounts(table, "catcatchwgt") / amounts(table, "subwgt") if "subwgt" in table else np.nan
    for source, other in (("TotalNo", by_number.to_numpy()), ("CatCatchWgt / SubWgt", by_weight)):
        taken = measured & ~(factor > 0) & np.isfinite(other) & (other > 0.999)
        if taken.any():
            table.note("no-subfactor", f"with no SubFactor, {source} raises {lines_text(table.lines[taken])}.")
            factor = np.where(taken, other, factor)
    unraised = measured & ~(factor > 0)
    table.warn_if(unraised, "no-subfactor", f"{unraised.sum():,} HL records have no SubFactor, which is taken as 1.")
    return np.where(factor > 0, factor, 1)


def _aged(table: InputTable, haul: np.ndarray, survey: Survey) -> FishRecords:
    plus = table.texts("plusgr") == "+"
    cause = f"{plus.sum():,} CA records give the age of a plus group, which is taken as the fish's age"
    table.warn_if(plus, "plus-group-ages", f"{cause}. Let the last age of a table be no higher.")
    weight = amounts(table, "indwgt") / 1000
    return FishRecords(
        haul=haul,
        count=np.nan_to_num(amounts(table, "canoatlngt"), nan=1),
        raised=np.zeros(len(table)),
        length=_lengths(table),
        age=read_ages(table, "agerings"),
        weight=np.where(weight > 0, weight, np.nan),
        mature=read_maturity(table, "maturity", survey) if survey.mature else np.full(len(table), np.nan),
    )


def _length_classes(table: InputTable) -> tuple[np.ndarray, np.ndarray]:
    """The lower edge and the width of each record's class, in centimetres."""
    codes, texts = table.categories("lngtcode")
    unit, width = np.array([_LENGTH_CODES.get(text, (np.nan, np.nan)) for text in texts]).reshape(-1, 2)[codes].T
    return table.numbers("lngtclass", missing=True) * unit, width


def _lengths(table: InputTable) -> np.ndarray:
    """LngtClass is the lower edge of a class, so its middle is the length that gives unbiased means."""
    lower, width = _length_classes(table)
    unknown_unit = np.isnan(width) & ~np.isnan(amounts(table, "lngtclass"))
    table.refuse("lngtcode", unknown_unit, f"is not one of {some(map(repr, _LENGTH_CODES))}")
    return lower + width / 2
