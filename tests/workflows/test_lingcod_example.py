"""The script of examples/lingcod, on small made-up files in the layouts of NOAA's."""

import hashlib
import importlib.util
from pathlib import Path

import pandas as pd
import pytest
import rdata

import assess

CATCHES = """"Year","1_Comm_Trawl","2_Comm_Fix","3_Rec_WA","4_Rec_OR","5_Rec_CA","Total Landings","Total Dead"
2020,10,20,1,2,3,36,40
"""
SYNTHESIS = """10 12 #_lbin_vector
#
#_lencomp
#_Yr Seas FltSvy Gender Part Nsamp f10 f12 m10 m12
2020 7 1 3 2 80 1 2 1 4 #_landed
2020 7 1 0 1 50 1 1 0 0 #_discarded
2021 7 1 3 2 50 1 1 0 0 #_after the landings
2020 7 3 0 0 10 1 0 0 0
2020 7 4 0 0 20 1 1 0 0
2020 7 7 3 0 50 1 1 0 0 #_the survey
-9999 0 0 0 0 0 0 0 0 0
"""


@pytest.fixture
def script(tmp_path, monkeypatch):
    """As `init` copies it, with the digests of the files in the folder `copies` in place of its own."""
    assess.init(tmp_path / "example", "lingcod")
    spec = importlib.util.spec_from_file_location("make_tables", tmp_path / "example/make_tables.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    monkeypatch.chdir(tmp_path)
    copies = tmp_path / "copies"
    copies.mkdir()
    places = {"Trawl_id": ["1", "2", "3"], "Latitude_dd": [40.1, 40.2, 45.0]}
    catch = {"Year": 2003, "Date": 12262.0, "Longitude_dd": -124.0, "Depth_m": [60.0, 182.9, 183.0]}
    catch |= {"Area_Swept_ha": 1.5, "total_catch_numbers": [1.0, 2.0, 3.0], "total_catch_wt_kg": 4.0}
    bio = {"Sex": ["F", "M", "F"], "Length_cm": [30.0, 40.0, 50.0], "Weight": 1.0, "Age": 2.0}
    for name, columns in (("catch", catch), ("bio", bio)):
        table = pd.DataFrame(places | columns)
        table = table.astype(dict.fromkeys(table.filter(["Trawl_id", "Sex"]), "string[python]"))
        rdata.write_rda(copies / f"{name}.WCGBTS.rda", {name: table})
    (copies / "Catches_All_Years.csv").write_text(CATCHES)
    (copies / "ling_data.ss").write_text(SYNTHESIS)
    for path in module.DIGESTS:
        module.DIGESTS[path] = hashlib.sha256((copies / Path(path).name).read_bytes()).hexdigest()
    return module


def test_the_tables_hold_the_northern_stock(script):
    script.main(["--copies", "copies"])
    tables = {file.stem: pd.read_csv(file) for file in Path("example/tables").iterdir()}
    hauls = tables["hauls"][["haul", "date", "stratum", "catch_number"]]
    assert hauls.values.tolist() == [[2, "2003-07-29", "shelf", 2], [3, "2003-07-29", "slope", 3]]
    assert tables["fish"].values.tolist() == [[2, "M", 40, 1, 2], [3, "F", 50, 1, 2]]
    landings = tables["landings"].set_index("fleet")["tonnes"].to_dict()
    assert landings == {"trawl": 10, "fixed_gear": 20, "recreational": 6, "dead_discards": 4}
    assert tables["landed_lengths"].values.tolist() == [
        ["recreational", 2020, 10, 20],
        ["recreational", 2020, 12, 10],
        ["trawl", 2020, 10, 20],
        ["trawl", 2020, 12, 60],
    ]


def test_a_file_with_another_digest_is_refused_and_nothing_is_written(script):
    Path("copies/ling_data.ss").write_text(SYNTHESIS.replace("80", "81"))
    with pytest.raises(SystemExit, match=r"ling_data\.ss has the SHA-256 digest"):
        script.main(["--copies", "copies"])
    assert not Path("example/tables").exists()


def test_a_missing_copy_is_named_with_its_address(script):
    Path("copies/bio.WCGBTS.rda").unlink()
    with pytest.raises(SystemExit, match=r"cannot be read .* Save https://.*/data/bio\.WCGBTS\.rda"):
        script.main(["--copies", "copies"])
