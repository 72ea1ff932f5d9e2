"""Download the data of the northern lingcod from NOAA's assessment of 2021, and write them as five tables."""

import argparse
import hashlib
import io
import sys
import urllib.request
import warnings
from pathlib import Path

import pandas as pd
import rdata

SOURCE = "https://raw.githubusercontent.com/pfmc-assessments/lingcod/4153fbdbbaeb73be098cfd81abb4af4d4893b8dc"
MODEL = "models/2021.n.023.001_fixWAreccatchhistory"
DIGESTS = {  # SHA-256
    "data/catch.WCGBTS.rda": "9ff4c976132735d9bfd48b7c8ddcced18ade52e813179fe311d9733346c9a5fa",
    "data/bio.WCGBTS.rda": "701b46d36553160e4cf75eafb1a085d4479eb8fabd430048220a6d6f0eb5d4fe",
    f"{MODEL}/tables/Catches_All_Years.csv": "f3623c535bac7a7daf43a9bc88736901749971d4f91667022a2a11011c9e1c6b",
    f"{MODEL}/ling_data.ss": "1cb65136fbdc4e8c48ad3b70fd5d333cc2e3a6366dbaa3fce68ccac9f6e4b69f",
}
BORDER = 40 + 10 / 60  # the latitude at which the northern stock begins
LAST_YEAR = 2020
FLEETS = {1: "trawl", 2: "fixed_gear", 3: "recreational", 4: "recreational", 5: "recreational"}
# The survey's own areas of its depths north of the border, which is taken to the nearest half degree.
STRATA = pd.DataFrame({"stratum": ["shelf", "slope", "deep"], "area_ha": [2_330_850, 781_597, 2_402_796]})
DEPTHS = [55, 183, 400, 1280]  # m, between the strata


def checked_file(path: str, copies: Path | None) -> bytes:
    """The content of a pinned file, from the repository or from a folder of copies."""
    place = f"{SOURCE}/{path}" if copies is None else copies / Path(path).name
    try:
        if isinstance(place, Path):
            content = place.read_bytes()
        else:
            with urllib.request.urlopen(place, timeout=60) as response:
                content = response.read()
    except OSError as error:
        sys.exit(f"{place} cannot be read ({error}). Save {SOURCE}/{path} in a folder, and name that with --copies.")
    digest = hashlib.sha256(content).hexdigest()
    if digest != DIGESTS[path]:
        sys.exit(f"{place} has the SHA-256 digest {digest}, not {DIGESTS[path]}. Get it again from {SOURCE}/{path}.")
    return content


def northern_rows(content: bytes) -> pd.DataFrame:
    """The one table in a file of R, north of the border."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Missing constructor")  # for dates, which then stay days since 1970
        [table] = rdata.read_rda(io.BytesIO(content)).values()
    return table[table["Latitude_dd"] > BORDER].sort_values("Trawl_id", kind="stable")


def hauls(catch: pd.DataFrame) -> pd.DataFrame:
    uncounted = (catch["total_catch_numbers"] == 0) & (catch["total_catch_wt_kg"] > 0)
    columns = {
        "haul": catch["Trawl_id"],
        "year": catch["Year"],
        "date": pd.to_datetime(catch["Date"], unit="D"),
        "latitude": catch["Latitude_dd"].round(4),
        "longitude": catch["Longitude_dd"].round(4),
        "depth_m": catch["Depth_m"].round(),
        "stratum": pd.cut(catch["Depth_m"], DEPTHS, right=False, labels=STRATA["stratum"]),
        "swept_ha": catch["Area_Swept_ha"].round(4),
        "catch_number": catch["total_catch_numbers"].mask(uncounted),
        "catch_kg": catch["total_catch_wt_kg"],
    }
    return pd.DataFrame(columns)


def fish(bio: pd.DataFrame) -> pd.DataFrame:
    names = {"Trawl_id": "haul", "Sex": "sex", "Length_cm": "length_cm", "Weight": "weight_kg", "Age": "age"}
    return bio[list(names)].rename(columns=names)


def landings(content: bytes) -> pd.DataFrame:
    """The three recreational fleets count as one, and the assessment's dead discards as a fleet."""
    catches = pd.read_csv(io.BytesIO(content), index_col="Year").rename_axis("year")
    fleets = catches.iloc[:, : len(FLEETS)].T.groupby(list(FLEETS.values()), sort=False).sum().T
    fleets["dead_discards"] = catches["Total Dead"] - catches["Total Landings"]
    return fleets.rename_axis(columns="fleet").stack().round(1).reset_index(name="tonnes")


def landed_lengths(content: bytes) -> pd.DataFrame:
    """The length compositions of Stock Synthesis's data file, each scaled to its sample size, with sexes pooled."""
    lines = content.decode().splitlines()
    start = lines.index("#_lencomp")
    lengths = [int(word) for word in lines[start - 2].split("#")[0].split()]
    rows = []
    for line in lines[start + 2 :]:
        year, _, fleet, _, partition, size, *shares = map(float, line.split("#")[0].split())
        if year == -9999:
            break
        if fleet in FLEETS and 0 < year <= LAST_YEAR and partition != 1:  # which holds the discards
            for length, share in zip(lengths + lengths, shares, strict=True):  # females, and then males
                rows.append((FLEETS[int(fleet)], int(year), length, size * share / sum(shares)))
    table = pd.DataFrame(rows, columns=["fleet", "year", "length", "number"])
    return table.groupby(["fleet", "year", "length"], as_index=False).sum().round(2).query("number > 0")


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--copies", type=Path, help="a folder that holds the four files, in place of the network")
    parser.add_argument(
        "-o", "--output", type=Path, default=Path(__file__).parent / "tables", help="the folder to write"
    )
    options = parser.parse_args(arguments)
    catch, bio, catches, synthesis = (checked_file(path, options.copies) for path in DIGESTS)
    tables = {
        "hauls": hauls(northern_rows(catch)),
        "fish": fish(northern_rows(bio)),
        "strata": STRATA,
        "landings": landings(catches),
        "landed_lengths": landed_lengths(synthesis),
    }
    options.output.mkdir(parents=True, exist_ok=True)
    for name, table in tables.items():
        table.to_csv(options.output / f"{name}.csv", index=False, float_format="%.10g")
        print(f"{options.output / name}.csv: {len(table):,} rows")


if __name__ == "__main__":
    main()
