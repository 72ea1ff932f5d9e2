"""ICES DATRAS exchange files, against a calculation that shares no code with the reader."""

import csv
import zipfile
from collections import Counter

import numpy as np
import pandas as pd
import pytest

from assess.errors import InputError
from assess.io.hauls import from_frames, plain_survey, read_survey, to_frames
from assess.io.tables.frames import Sources
from assess.spec import limits
from assess.spec.surveys import Samples, Survey
from assess.surveys import Aggregator

KEY = ("Year", "Quarter", "Country", "Ship", "Gear", "StNo", "HaulNo")
QUARTERS = [3, 3, 3, 3]


def records(path):
    with zipfile.ZipFile(path) as archive:
        text = archive.read(next(name for name in archive.namelist() if name.endswith(".csv"))).decode()
    found = {"HH": [], "HL": [], "CA": []}
    for row in csv.reader(text.splitlines()):
        if row and row[0] == "RecordType":
            header = row
        elif row and (row[0] == "HH" or row[header.index("SpecCode")] in ("164712", "126436")):
            record = dict(zip(header, row, strict=True))
            found[row[0]].append(record | {"haul": ":".join(record[name].replace("-9", "") for name in KEY)})
    return found


@pytest.mark.parametrize(("name", "aged_rows"), [("Exchange1", 1997), ("NS-IBTS_2005", 2709), ("BITS_2009", 11345)])
def test_cod_counts_agree_with_an_independent_calculation(shared, name, aged_rows):
    folder = shared / "data" / "datras"
    found = records(folder / f"{name}.zip")
    assert len(found["CA"]) == aged_rows
    valid = {row["haul"]: row for row in found["HH"] if row["HaulVal"] == "V"}
    in_quarter = Counter(int(row["Quarter"]) for row in valid.values())
    caught, per_hour, aged = Counter(), Counter(), Counter()
    for row in found["HL"]:
        if haul := valid.get(row["haul"]):
            hours, quarter = float(haul["HaulDur"]) / 60, int(row["Quarter"])
            count = float(row["HLNoAtLngt"]) * float(row["SubFactor"]) * (hours if haul["DataType"] == "C" else 1)
            length = int(row.get("LngtClass") or row["LngtClas"]) // (10 if row["LngtCode"] in ".0" else 1)
            caught[row["haul"]] += count
            per_hour[quarter, length] += count / hours / in_quarter[quarter]
    for row in found["CA"]:
        if row["haul"] in valid and (age := int(row.get("AgeRings") or row["Age"])) >= 0:
            aged[int(row["Quarter"]), age] += float(row.get("CANoAtLngt") or row["NoAtALK"])

    # The TSN code alone must also find the records that countries sent with the AphiaID.
    hauls = read_survey(Survey(datras={"file": f"{name}.zip", "species": 164712}), Sources(folder), QUARTERS)
    assert dict(zip(hauls.name, hauls.catch_number, strict=True)) == pytest.approx({key: caught[key] for key in valid})
    index = Aggregator(hauls, Samples(survey=name, table="index", lengths={"from": 0, "to": 200})).table()
    assert index.query("value > 0").set_index(["step", "length"]).value.to_dict() == pytest.approx(dict(per_hour))
    ages = Aggregator(hauls, Samples(survey=name, table="ages", raised=False)).table()
    assert ages.query("number > 0").set_index(["step", "age"]).number.to_dict() == pytest.approx(dict(aged))
    assert np.mean(hauls.unit == [valid[key]["StatRec"] for key in hauls.name]) > 0.98

    again = from_frames(plain_survey(hauls), *to_frames(hauls), step_months=QUARTERS)
    pd.testing.assert_frame_equal(*(Aggregator(h, Samples(survey=name, table="ages")).table() for h in (hauls, again)))


HAUL = "Year,Quarter,Country,Ship,Gear,StNo,HaulNo"
EXCHANGE = f"""RecordType,{HAUL},HaulDur,ShootLat,ShootLong,HaulVal,DataType,StdSpecRecCode,Stratum
HH,2009,1,DK,D,GOV,-9,1,30,55.3,7.1,V,R,1,-9
HH,2009,1,DK,D,GOV,-9,2,15,56.3,7.1,V,C,1,-9
HH,2009,1,DK,D,GOV,-9,3,30,56.3,6.1,V,R,1,-9
HH,2009,1,DK,D,GOV,-9,4,-9,-9,-9,I,R,1,-9

RecordType,{HAUL},SpecCodeType,SpecCode,SpecVal,Sex,CatIdentifier,TotalNo,CatCatchWgt,SubFactor,LngtCode,LngtClass,HLNoAtLngt
HL,2009,1,DK,D,GOV,-9,1,W,126436,1,-9,1,5,-9,2.5000,0,295,2
HL,2009,1,DK,D,GOV,-9,2,W,126436,1,-9,1,12,-9,1.0000,1,40,12
HL,2009,1,DK,D,GOV,-9,3,W,126437,1,-9,1,9,-9,1.0000,1,40,9
HL,2009,1,DK,D,GOV,-9,4,W,126436,0,-9,1,-9,-9,-9,-9,-9,-9
RecordType,{HAUL},SpecCodeType,SpecCode,LngtCode,LngtClass,Maturity,PlusGr,AgeRings,CANoAtLngt,IndWgt
CA,2009,1,DK,D,GOV,-9,1,W,126436,.,297,61,-9,2,1,250.0000
CA,2009,1,DK,D,GOV,-9,2,W,126436,1,40,62,-9,-9,2,-9
"""


@pytest.fixture
def read(tmp_path):
    def read(*texts, species=126436, **settings):
        names = [f"exchange{number}.csv" for number in range(len(texts))]
        for name, text in zip(names, texts, strict=True):
            (tmp_path / name).write_text(text, newline="\r\n")
        return read_survey(Survey(datras={"file": names, "species": species}, **settings), Sources(tmp_path), QUARTERS)

    return read


@pytest.mark.parametrize("text", [EXCHANGE, EXCHANGE.replace(",", ";").replace("2.5000", "2,5").replace(".0000", "")])
def test_an_unzipped_file_is_converted_to_the_models_units(read, text):
    hauls = read(text, immature=[61], mature=[62])
    assert (hauls.catch_number.tolist(), hauls.effort.tolist()) == ([5, 3, 0], [0.5, 0.25, 0.5])
    assert hauls.fish.length.tolist() == pytest.approx([29.75, 40.5, 29.75, 40.5])
    assert hauls.fish.count.tolist() == [2, 3, 1, 2]
    np.testing.assert_array_equal(hauls.fish.weight[2:], [0.25, np.nan])
    np.testing.assert_array_equal(hauls.fish.age[2:], [2, np.nan])
    assert hauls.fish.mature[2:].tolist() == [0, 1]
    assert not hauls.warnings


@pytest.mark.parametrize(
    ("record", "expected"),
    [("4,-9,1,7,-9", 7), ("1,-9,1,-9,-9", 0), ("6,-9,1,-9,800", np.nan), ("0,-9,1,7,-9", np.nan)],
)
def test_a_record_without_lengths_is_a_count_a_zero_or_unknown(read, record, expected):
    text = EXCHANGE.replace("126437,1,-9,1,9,-9,1.0000,1,40,9", f"126436,{record},-9,-9,-9,-9")
    np.testing.assert_array_equal(read(text).catch_number, [5, 3, expected])


def test_several_files_are_joined_and_must_not_overlap(read):
    assert read(EXCHANGE, EXCHANGE.replace("2009", "2010")).year.tolist() == [2009] * 3 + [2010] * 3
    with pytest.raises(InputError, match=r"exchange1.csv, line 2: .* is duplicated.*exchange0.csv, line 2"):
        read(EXCHANGE, EXCHANGE)
    with pytest.raises(InputError, match="no HL records of any species"):
        read(EXCHANGE, EXCHANGE.replace("2009", "2010").split("\n\n")[0])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (EXCHANGE.replace("126436", "164712"), "no HL record has the species code 126436"),
        (EXCHANGE.replace("55.3,7.1", "-9,-9"), "line 2: .*no position"),
        (EXCHANGE.replace("-9,1,W,126436,.", "-9,8,W,126436,."), "line 13: 1 rows of fish have no haul"),
        (EXCHANGE.replace(",0,295", ",7,295"), "line 8: '7' in column 'lngtcode'"),
        (EXCHANGE[:-12], "line 14: .*cut off"),
        (EXCHANGE.split("\n\n")[0], "no HL records"),
        (EXCHANGE.replace("HaulVal", "Valid"), "no column 'haulval'"),
        (EXCHANGE.replace(",V,", ",I,"), "no haul is left"),
        ("year,length\n2005,3\n", "not a DATRAS exchange file"),
    ],
    ids=range(9),
)
def test_faulty_files_are_named(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_an_archive_past_the_limit_is_refused(tmp_path, monkeypatch):
    with zipfile.ZipFile(tmp_path / "big.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("exchange.csv", EXCHANGE + "\n" * 100_000)
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 50_000)
    with pytest.raises(InputError, match=r"unpacks to .* the limit is 50,000"):
        read_survey(Survey(datras={"file": "big.zip", "species": 126436}), Sources(tmp_path), QUARTERS)


IN_CM = "HL,2009,1,DK,D,GOV,-9,2,W,126436,1,-9,1,12,-9,1.0000,1,40,12"


@pytest.mark.parametrize("in_mm", [[".,400,12"], ["0,400,5", "0,405,7"]])
def test_a_haul_that_is_given_in_centimetres_and_in_millimetres_is_refused(read, in_mm):
    again = "\n".join(IN_CM.replace("1,40,12", record) for record in in_mm)
    header = EXCHANGE.splitlines()[6]
    for texts in ([EXCHANGE, f"{header}\n{again}\n"], [EXCHANGE.replace(IN_CM, f"{IN_CM}\n{again}")]):
        with pytest.raises(InputError, match=r"HL records repeat others, .* also at .*exchange0.csv, line 9"):
            read(*texts)


def test_fish_of_one_haul_may_differ_in_their_unit_of_length(read):
    both = "\n".join(IN_CM.replace("1,40,12", record) for record in ("1,40,8", ".,403,4"))
    assert read(EXCHANGE.replace(IN_CM, both)).catch_number.tolist() == [5, 3, 0]
    small = IN_CM.replace("1,40,12", ".,40,4")
    assert read(EXCHANGE, f"{EXCHANGE.splitlines()[6]}\n{small}\n").catch_number.tolist() == [5, 4, 0]
