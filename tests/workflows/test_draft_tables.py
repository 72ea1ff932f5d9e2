"""Tables as people have them. Each form gives the data of the tidy tables, or a message that says what to change."""

import shutil
import zipfile

import numpy as np
import pandas as pd
import pytest

import assess
from assess.errors import InputError
from assess.workflows.drafting.data import RawData
from assess.workflows.drafting.options import DraftOptions
from assess.workflows.drafting.stock_file import Choices, DraftedFile

YEARS = range(2001, 2007)


def tidy():
    """Six years of six hauls, the last of which is empty, with four fish in each other one. Two of those are aged."""
    rng = np.random.default_rng(1)
    hauls = pd.DataFrame([(100 * year + n, year) for year in YEARS for n in range(1, 7)], columns=["haul", "year"])
    caught = 4 * (hauls.haul % 100 < 6)
    hauls = hauls.assign(month=6, stratum=["north", "south"] * 18, swept_km2=0.05, catch_number=caught)
    hauls["catch_kg"] = 1.25 * caught
    fish = pd.DataFrame({"haul": hauls.haul.repeat(caught).to_numpy(), "age": rng.integers(1, 7, 120)})
    fish["length_cm"] = np.round(70 * (1 - np.exp(-0.3 * (fish.age + 0.5))) + rng.normal(0, 2, 120))
    fish = fish.assign(weight_kg=(1e-5 * fish.length_cm**3).round(2), age=fish.age.where(fish.index % 2 == 0))
    landings = [(year, fleet, size + year % 7) for year in YEARS for fleet, size in (("trawl", 90.5), ("line", 20.5))]
    lengths = [(year, length, length // 10 + year % 3) for year in YEARS for length in (30, 40, 50, 60)]
    return {
        "hauls": hauls,
        "fish": fish,
        "strata": pd.DataFrame({"stratum": ["north", "south"], "area_km2": [1500.5, 2500.5]}),
        "landings": pd.DataFrame(landings, columns=["year", "fleet", "landings_t"]),
        "trawl_lengths": pd.DataFrame(lengths, columns=["year", "length_cm", "number"]),
    }


HAULS, FISH, STRATA, LANDINGS, LENGTHS = tidy().values()
WIDE = LANDINGS.pivot_table("landings_t", "year", "fleet").add_suffix(" (t)").reset_index()
INDEX = pd.DataFrame({"year": YEARS, "index": [5.5, 6, 7, 6, 5, 4]})
SAMPLES = FISH.assign(year=FISH.haul // 100, sample=FISH.haul % 100).drop(columns="haul")
STATIONS = HAULS.drop(columns=["catch_number", "catch_kg"])
CATCHES = HAULS.loc[HAULS.catch_kg > 0, ["haul", "catch_number", "catch_kg"]]
MEASURED = FISH.groupby(["haul", "length_cm"]).size().reset_index(name="count")
AGED_APART = {"fish": None, "lengths": MEASURED, "otoliths": FISH.dropna()}


def write(folder, changes=None, **how):
    """The tidy tables with these in their place. None removes one, and a text is a file's content."""
    folder.mkdir(exist_ok=True)
    for name, table in (tidy() | (changes or {})).items():
        if isinstance(table, str):
            (folder / name).write_text(table, encoding="utf-8")
        elif table is not None:
            table.to_csv(folder / f"{name}.csv", index=False, **how)
    return folder


def read(source, **flags):
    return RawData(source, DraftOptions(**flags))


def loaded(source, **flags):
    options = DraftOptions(**flags)
    return assess.load(DraftedFile(RawData(source, options), options).document(Choices()))


def headed(table, old, new, factor=1):
    return table.assign(**{old: table[old] * factor}).rename(columns={old: new})


def spoilt(table, column, value, row=2):
    return table.assign(**{column: table[column].astype(object).mask(table.index == row, value)})


def of_two_species(table):
    return pd.concat([table.assign(species="Cod"), table.assign(species="Ling")])


def assert_is_tidy(data):
    assert set(data.fleets) == {"trawl", "line", "survey"}
    survey = data.fleets["survey"]
    hauls = HAULS.rename(columns={"swept_km2": "effort", "catch_kg": "catch_weight"})
    fish = FISH.rename(columns={"length_cm": "length", "weight_kg": "weight"}).assign(count=1, year=FISH.haul // 100)
    lengths = LENGTHS.rename(columns={"length_cm": "length"})
    pairs = [(survey.hauls, hauls), (survey.samples[0], fish), (data.fleets["trawl"].compositions["lengths"], lengths)]
    for name, rows in LANDINGS.groupby("fleet"):
        pairs.append((data.fisheries[name], pd.DataFrame({"year": rows.year, "value": 1000 * rows.landings_t})))
    for found, expected in pairs:
        for column in expected.columns.drop("haul", errors="ignore"):
            assert found[column].tolist() == pytest.approx(expected[column].tolist(), nan_ok=True), column
    assert survey.strata == pytest.approx({"north": 1500.5, "south": 2500.5})
    assert survey.has_swept_area


def by_station(table):
    return table.assign(year=table.haul // 100, haul=table.haul % 100).rename(columns={"haul": "Station"})


SAME = {
    "tidy": {},
    "mm and g": {"fish": headed(headed(FISH, "length_cm", "Length (mm)", 10), "weight_kg", "WeightG", 1000)},
    "grams unnamed": {"fish": headed(FISH, "weight_kg", "Weight", 1000)},
    "pounds": {"hauls": headed(HAULS, "catch_kg", "Catch, lbs", 1 / 0.45359237)},
    "tons": {"landings": headed(LANDINGS, "landings_t", "Landings in metric tons")},
    "thousand tonnes": {"landings": headed(LANDINGS, "landings_t", "Catch ('000 t)", 1e-3)},
    "unit in the name": {"landings": None, "landings_kg": headed(LANDINGS, "landings_t", "landings", 1000)},
    "nautical miles": {"strata": headed(STRATA, "area_km2", "Area (nm^2)", 1.852**-2)},
    "square metres": {"hauls": headed(HAULS, "swept_km2", "AreaSwept m²", 1e6)},
    "tow beside the identifier": {"hauls": headed(HAULS, "haul", "Trawl_id").assign(Tow=1)},
    "dates": {"hauls": HAULS.drop(columns=["year", "month"]).assign(Date=[f"21.06.{year}" for year in HAULS.year])},
    "stations numbered anew": {"hauls": by_station(HAULS), "fish": by_station(FISH)},
    "a column a fleet": {"landings": WIDE},
    "with a total and remarks": {"landings": WIDE.assign(Total=WIDE.iloc[:, 1:].sum(axis=1), Notes="revised")},
    "a column a year": {
        "landings": None,
        "landings (tonnes)": LANDINGS.pivot_table("landings_t", "fleet", "year").reset_index(),
    },
    "by country": {"landings": pd.concat([headed(LANDINGS, "landings_t", "t", 0.5).assign(country=c) for c in "AB"])},
    "a column a length": {"trawl_lengths": LENGTHS.pivot_table("number", "year", "length_cm").reset_index()},
    "mfdb": {"trawl_lengths": LENGTHS.assign(area="all", age="all", length_cm="len" + LENGTHS.length_cm.astype(str))},
    "intervals": {"trawl_lengths": LENGTHS.assign(length_cm=[f"[{n},{n + 10})" for n in LENGTHS.length_cm])},
    "classes": {"trawl_lengths": LENGTHS.assign(length_cm=[f"{n}-{n + 9}" for n in LENGTHS.length_cm])},
    "a column of units": {"landings": headed(LANDINGS, "landings_t", "landings", 1000).assign(Unit="Kg")},
    "exponents": {"trawl_lengths": LENGTHS.assign(length_cm=LENGTHS.length_cm.map("{:.1E}".format))},
    "catches apart": {"hauls": STATIONS, "catches": CATCHES},
    "a file a year": {"hauls": None, "fish": None}
    | {f"hauls_{year}": HAULS[HAULS.year == year] for year in YEARS}
    | {f"fish_{year}": FISH[FISH.haul // 100 == year] for year in YEARS},
    "the stock in each name": dict.fromkeys(tidy()) | {f"cod_{name}": table for name, table in tidy().items()},
}


@pytest.mark.parametrize("form", SAME)
def test_another_form_gives_the_same_data(form, tmp_path):
    assert_is_tidy(read(write(tmp_path, SAME[form])))


def test_semicolons_and_decimal_commas(tmp_path):
    assert_is_tidy(read(write(tmp_path, sep=";", decimal=",", encoding="utf-8-sig")))


def test_a_workbook_with_titles_notes_and_empty_and_hidden_sheets(tmp_path):
    with pd.ExcelWriter(tmp_path / "cod.xlsx", engine="xlsxwriter") as book:
        for name, table in (tidy() | {"Landings 1999": LANDINGS}).items():
            table.to_excel(book, sheet_name=name.title(), index=False, startrow=3)
            book.sheets[name.title()].write_column(0, 0, ["Cod in the fjord", "Updated in May"])
        book.sheets["Landings 1999"].hide()
        book.book.add_worksheet("Notes").write_column(0, 0, ["From the institute.", "Ask Ann."])
        book.book.add_worksheet("Sheet7")
    data = read(tmp_path / "cod.xlsx")
    assert_is_tidy(data)
    [unread] = [remark for remark in data.remarks if remark.code == "unused-file"]
    assert all(name in unread for name in ("Landings 1999", "Notes", "Sheet7"))


def test_stray_files_are_named_and_not_used(tmp_path):
    strays = {"notes.txt": "Ask Ann, or Bo.", "plot.R": "plot(1)", "results": INDEX.assign(ssb=1, biomass=2)}
    strays["weight_at_age"] = pd.DataFrame({"year": YEARS, "age1": 0.1, "age2": 0.4, "age3": 0.9})
    (write(tmp_path, strays) / "old").mkdir()
    with zipfile.ZipFile(tmp_path / "photos.zip", "w") as archive:
        archive.writestr("cod.jpg", "")
    data = read(tmp_path)
    assert_is_tidy(data)
    for name in ("notes.txt", "plot.R", "results.csv", "weight_at_age.csv", "old", "photos.zip"):
        assert any(name in remark for remark in data.remarks), name


@pytest.mark.parametrize("apart", [False, True])
def test_hauls_that_caught_only_other_species_stay_as_empty_ones(apart, tmp_path):
    catches = pd.concat([HAULS.assign(species="Ling", catch_kg=9), HAULS[HAULS.catch_kg > 0].assign(species="Cod")])
    tables = {"hauls": catches.sort_values("haul"), "fish": of_two_species(FISH), "landings": of_two_species(LANDINGS)}
    if apart:
        tables |= {"hauls": STATIONS, "catch": catches[["species", *CATCHES]]}
    assert_is_tidy(read(write(tmp_path, tables), species=["cod"]))


def test_catches_of_no_stated_species_draw_a_warning(tmp_path):
    data = read(write(tmp_path, {"fish": of_two_species(FISH), "landings": of_two_species(LANDINGS)}), species=["cod"])
    [warning] = [remark for remark in data.remarks if remark.level == "warning"]
    assert "hauls.csv names no species" in warning


def test_ages_in_a_table_of_their_own_add_no_lengths(tmp_path):
    apart = write(tmp_path / "apart", AGED_APART)
    fish = read(apart).fleets["survey"].fish
    assert ((fish["count"] * fish.raising).sum(), fish.age.count()) == (120, 60)
    assert np.isfinite(loaded(apart).objective())


def test_fish_with_a_column_for_each_length(tmp_path):
    fish = read(write(tmp_path, {"fish": pd.crosstab(FISH.haul, FISH.length_cm).reset_index()})).fleets["survey"].fish
    assert (fish.length * fish["count"]).sum() == FISH.length_cm.sum()


@pytest.mark.parametrize(
    ("column", "names"), [("survey", ["spring", "fall"]), ("season", ["survey_spring", "survey_fall"])]
)
def test_surveys_and_seasons_in_one_table_are_told_apart(column, names, tmp_path):
    hauls = pd.concat([HAULS.assign(month=3, **{column: "Spring"}), HAULS.assign(month=10, **{column: "Fall"})])
    fish = pd.concat([FISH.assign(**{column: "Spring"}), FISH[:100].assign(**{column: "Fall"})])
    fleets = read(write(tmp_path, {"hauls": hauls, "fish": fish})).fleets
    assert [(len(fleets[name].fish), fleets[name].has_swept_area) for name in names] == [(120, True), (100, True)]
    assert set(names) < set(loaded(tmp_path).spec.file.fleets)


@pytest.mark.parametrize(
    "samples",
    [
        {"line_samples": SAMPLES},
        {"samples": SAMPLES.assign(fleet="Line")},
        {"commercial samples": SAMPLES.assign(gear="Line")},
    ],
)
def test_samples_of_landings_need_no_hauls(samples, tmp_path):
    line = read(write(tmp_path, samples)).fleets["line"]
    assert (line.hauls.haul.nunique(), len(line.samples[0])) == (30, 120)
    assert "line_lengths" in loaded(tmp_path).spec.file.components


def test_two_spellings_of_a_fleet_are_not_lost(tmp_path):
    landings = LANDINGS.replace({"line": "long-line"})
    fisheries = read(write(tmp_path, {"landings": spoilt(landings, "fleet", "long line", 1)})).fisheries
    assert fisheries["long_line"].value.sum() == 1000 * LANDINGS.landings_t[1::2].sum()


TOTAL = pd.DataFrame({"year": ["Total"], "landings_t": [LANDINGS.landings_t.sum()]})
SEASONS = HAULS.assign(month=[3, 10] * 18)
REFUSED = {
    r"fish\.csv: lengths reach .*--length-unit": {"fish": headed(FISH, "length_cm", "length", 10)},
    r"fish\.csv: by these units.*length_mm": {"fish": headed(FISH, "weight_kg", "weight_g")},
    r"fish\.csv, line 4: '99'.*empty the cell": {"fish": spoilt(FISH, "age", 99)},
    r"fish\.csv, line 4: '-9'.*empty the cell": {"fish": spoilt(FISH, "age", -9)},
    r"fish\.csv, line 4: '\?'.*empty the cell": {"fish": spoilt(FISH, "age", "?")},
    r"fish\.csv, line 4: '7'.*no table of hauls": {"fish": spoilt(FISH, "haul", 7)},
    r"fish\.csv.*to number the fish.*fish_id": {"fish": FISH.assign(number=FISH.index % 4 + 1)},
    r"fish\.csv.*several hauls.*`year`": {"hauls": by_station(HAULS), "fish": FISH.assign(haul=FISH.haul % 100)},
    r"fish\.csv: the stages of maturity are 1, 2, 3.*--mature": {"fish": FISH.assign(maturity=FISH.index % 3 + 1)},
    r"fish\.csv: no fish has a length": {"fish": FISH.assign(length_cm=np.nan)},
    r"fish\.csv: there is no table of these hauls": {"hauls": None, "fish": by_station(FISH)},
    r"fish\.csv: each of the columns length_cm, fork_length": {"fish": FISH.assign(fork_length=1)},
    r"fish\.csv: a second table holds fish": {"fish - Copy": FISH},
    r"ages\.csv: these fish have ages but no lengths": {"ages": FISH[["haul", "age"]]},
    r"hauls\.csv, line 38: '200103'.*twice.*Remove": {"hauls": pd.concat([HAULS, HAULS[2:3]])},
    r"hauls\.csv, line 4: .*no effort": {"hauls": spoilt(HAULS, "swept_km2", None)},
    r"hauls\.csv, line 4: .*names no stratum": {"hauls": spoilt(HAULS, "stratum", None)},
    r"hauls\.csv, line 7: .*Write 0": {"hauls": HAULS.replace(0, np.nan)},
    r"hauls\.csv: .*several seasons.*`season`": {"hauls": SEASONS},
    r"hauls\.csv.*Write the dates as": {"hauls": HAULS.drop(columns="month").assign(date="03/04/2003")},
    r"hauls\.csv: .*a count or any weight": {"hauls": STATIONS.assign(catch=3)},
    r"hauls\.csv: the tables hold the species cod, ling.*--species": {"hauls": of_two_species(HAULS)},
    r"fish\.csv: the tables hold the species": {
        "hauls": HAULS.assign(species="cod"),
        "fish": FISH.assign(species="ling"),
    },
    r"strata\.csv: the strata south .* missing": {"strata": STRATA[:1]},
    r"strata\.csv: the unit .*--area-unit": {"strata": headed(STRATA, "area_km2", "area")},
    r"landings\.csv, line 14: .*totals.*Remove that row": {"landings": pd.concat([LANDINGS, TOTAL])},
    r"landings\.csv, line 14: '2001'.*twice": {"landings": pd.concat([LANDINGS, LANDINGS[:1]])},
    r"landings\.csv, line 4: .*missing value is not zero": {"landings": spoilt(LANDINGS, "landings_t", None)},
    r"landings\.csv, line 4: '202'.*four digits": {"landings": spoilt(LANDINGS, "year", 202)},
    r"landings\.csv.*not the sum of line, trawl": {"landings": WIDE.assign(total=5)},
    r"landings\.csv: the fleet or the unit": {"landings": WIDE.rename(columns={"line (t)": "line (million lb)"})},
    r"landings_old\.csv: a second table holds landings": {"landings_old": LANDINGS},
    r"total_landings\.csv: these landings equal": {
        "total_landings": LANDINGS.groupby("year").landings_t.sum().reset_index()
    },
    r"no landings for 2003\. Add them": {"landings": LANDINGS[LANDINGS.year != 2003]},
    r"landings\.csv: the table has quarters, but the year has 12": {
        "landings": LANDINGS.assign(quarter=4),
        "index": INDEX.assign(step=12),
    },
    r"index\.csv.*Write a CV of 25%": {"index": INDEX.assign(cv=25)},
    r"index\.csv, line 8: .*second value": {"index": pd.concat([INDEX, INDEX[:1]])},
    r"index\.csv: this could be either landings or an index": {"index": INDEX.assign(catch=1)},
    r"trawler_lengths\.csv: 'trawler' has no landings": {"trawler_lengths": LENGTHS},
    r"lengths\.csv: it is not clear whose.*`fleet`": {"lengths": LENGTHS},
    r"line_fish\.csv: .*no numbers of fish.*`sample`": {"line_fish": SAMPLES.drop(columns="sample")},
    r"strata\.csv: strata need .*`area_km2`": {"strata": headed(STRATA, "area_km2", "acres")},
    r"trawl_lengths\.csv: the table holds no fish": {"trawl_lengths": LENGTHS.assign(number=np.nan)},
    r"landings\.csv, line 3: 't'.*one unit": {"landings": LANDINGS.assign(unit=["kg", "t"] * 6)},
    r"landings\.csv: 'all_fleets' looks like a total": {"landings": LANDINGS.replace({"line": "All fleets"})},
    r"line_samples_2002\.csv: a second table holds samples": {
        f"line_samples_{year}": SAMPLES[SAMPLES.year == year] for year in (2001, 2002)
    },
    r"hauls\.csv: .*months 1, 12.*New Year": {"hauls": HAULS.assign(month=[12, 1] * 18, season="winter")},
    r"--mortality, since the oldest age looks like a plus group": {"fish": FISH.assign(age=FISH.age.clip(upper=4))},
    r"empty\.csv.*move it away": {"empty.csv": ""},
    r"book\.xlsx: this is not a workbook": {"book.xlsx": "damaged"},
}


@pytest.mark.parametrize("message", REFUSED)
def test_what_is_ambiguous_or_wrong_gets_a_message_with_its_remedy(message, tmp_path):
    with pytest.raises(InputError, match=message):
        loaded(write(tmp_path, REFUSED[message]))


@pytest.mark.parametrize(
    ("code", "changes"),
    [
        ("assumed-unit", {"fish": headed(FISH, "length_cm", "length")}),
        ("unknown-sexes", {"fish": FISH.assign(sex=FISH.index % 2 + 1)}),
        ("long-fish", {"fish": spoilt(FISH, "length_cm", 450)}),
        ("invalid-hauls", {"hauls": HAULS.assign(valid=["yes", "no"] * 18)}),
        ("no-empty-hauls", {"hauls": HAULS[HAULS.catch_kg > 0]}),
        ("unused-discards", {"landings": LANDINGS.assign(discards_t=3)}),
        ("repeated-row", {"trawl_lengths": pd.concat([LENGTHS, LENGTHS[:1]])}),
    ],
)
def test_what_is_taken_on_trust_is_said(code, changes, tmp_path):
    assert [remark.code for remark in read(write(tmp_path, changes)).remarks] == [code]


@pytest.mark.parametrize("flag", [{"length_weight": (0.01, 3)}, {"growth": (700, 0.3, 0)}, {"maturity_length": 400}])
def test_a_flag_in_grams_or_millimetres_is_refused(flag, tmp_path):
    with pytest.raises(InputError, match=f"--{next(iter(flag)).replace('_', '-')}: .*in cm and weights in kg"):
        loaded(write(tmp_path), **flag)


def test_hauls_that_were_only_weighed_raise_their_fish(tmp_path):
    """Each catch is three times its measured fish."""
    weights = HAULS.haul.map((1e-5 * FISH.length_cm**3).groupby(FISH.haul).sum()).fillna(0)
    model = loaded(write(tmp_path, {"hauls": STATIONS.assign(catch_kg=3 * weights)}), length_weight=(1e-5, 3))
    assert model.spec.surveys["survey"].catch_number == pytest.approx(3 * HAULS.catch_number.to_numpy())
    assert model.spec.file.components["survey_index"].data.measure == "biomass"


def test_three_hauls_in_a_stratum_give_the_textbook_cv(tmp_path):
    catches = np.random.default_rng(0).gamma(2, size=len(HAULS))
    rows = loaded(write(tmp_path, {"hauls": HAULS.assign(catch_kg=catches)})).spec.tables[
        "components", "survey_index", "data"
    ]
    by_stratum = pd.Series(catches).groupby([HAULS.year, HAULS.stratum])
    areas = STRATA.set_index("stratum")["area_km2"]
    expected = np.sqrt(by_stratum.var().unstack() @ areas**2 / 3) / (by_stratum.mean().unstack() @ areas)
    assert np.mean(rows["cv"] / expected) == pytest.approx(1, abs=0.05)


def test_a_draft_can_be_repeated_beside_its_tables_but_never_joins_them(tmp_path, monkeypatch):
    monkeypatch.setattr("assess.workflows.drafting.drafting.choices_for", lambda _: (Choices(), pd.DataFrame()))
    tables = write(tmp_path / "data")
    for mortality in (0.2, 0.3):
        assess.draft(tables, tables, mortality=mortality)
    assert "mortality = 0.3" in (tables / "model.toml").read_text("utf-8")
    with pytest.raises(InputError, match="mixed with the tables"):
        assess.draft(tables, tmp_path)


def test_the_ages_reach_down_to_the_fish_that_mature_or_are_measured(tmp_path):
    old = {"fish": FISH[FISH.length_cm > 52].assign(age=lambda own: own.age + 2), "trawl_lengths": None}
    flags = {"mortality": 0.2, "growth": (70, 0.3, 0)}
    stocks = [
        loaded(write(tmp_path / str(number), old | changes), **flags, **more).spec.file.stocks["stock"]
        for number, (changes, more) in enumerate(
            [({}, {}), ({}, {"maturity_age": 4}), ({"trawl_lengths": LENGTHS}, {})]
        )
    ]
    assert [stock.ages[0] for stock in stocks] == [6, 2, 2]
    assert stocks[1].recruitment[0].at == "start"


def test_landings_that_end_within_the_last_year_are_late_and_not_zero(tmp_path):
    landings = LANDINGS.merge(pd.DataFrame({"quarter": [1, 2, 3, 4]}), how="cross").query("year < 2006 or quarter < 3")
    rows = loaded(write(tmp_path, {"landings": landings})).spec.tables["fleets", "trawl", "landings"]
    assert list(rows["step"][rows["year"] == 2006]) == [1, 2]


def test_the_tables_of_noaas_survey_are_read_as_they_come(shared):
    """The counts are those that the data's description gives."""
    survey = read(shared / "data/lingcod").fleets["survey"]
    assert (len(survey.hauls), len(survey.fish), survey.fish.age.count()) == (10_840, 25_619, 9_231)
    assert (survey.hauls.month.min(), survey.hauls.month.max(), survey.hauls.catch_number.isna().sum()) == (5, 10, 8)
    assert survey.hauls.effort[0] == pytest.approx(0.01656714800772)


def test_datras_files_need_the_species(shared, tmp_path):
    shutil.copyfile(shared / "data/datras/Exchange1.zip", tmp_path / "Exchange1.zip")
    with pytest.raises(InputError, match="--species 126436"):
        read(tmp_path)
    assert list(read(tmp_path, species=["126436", "164712"]).fleets) == ["survey_q1"]


@pytest.mark.slow
def test_two_surveys_of_datras_are_not_pooled(shared):
    fleets = read(shared / "data/datras", species=["126436", "164712"]).fleets
    assert {"bits_q1", "ns_ibts_q1"} < set(fleets)


MARKET_HAULS = STATIONS[["haul", "year", "month"]].assign(haul=STATIONS.haul + 50)
MARKET = {"otter_hauls": MARKET_HAULS, "otter_fish": FISH.assign(haul=FISH.haul + 50), "trawl_lengths": None}
TOTALS = LANDINGS.groupby("year", as_index=False)["landings_t"].sum()


def test_hauls_without_catches_or_effort_are_samples_of_unnamed_landings_and_give_no_index(tmp_path):
    folder = write(tmp_path, MARKET | {"landings": TOTALS})
    assert "samples-of-landings" in [remark.code for remark in read(folder).remarks]
    stock_file = loaded(folder, mortality=0.2).spec.file
    assert set(stock_file.fleets) == {"otter", "survey"}
    assert [name for name, own in stock_file.components.items() if own.type == "index"] == ["survey_index"]
    assert read(folder).fisheries["otter"]["value"].tolist() == (1000 * TOTALS["landings_t"]).tolist()


@pytest.mark.parametrize("changes", [MARKET, {"hauls": STATIONS, "fish": FISH.assign(count=5)}])
def test_samples_that_cannot_be_placed_are_refused_and_not_made_an_index(tmp_path, changes):
    with pytest.raises(InputError, match="look like samples, which give no index"):
        read(write(tmp_path, changes))


def survey_index(folder, **flags):
    return loaded(folder, **flags).spec.tables["components", "survey_index", "data"]["value"]


IN_THE_SEA = (4 * 1500.5 + 8 / 3 * 2500.5) / 0.05  # each northern haul has 4 fish, and the southern ones 4, 4 and 0


@pytest.mark.parametrize("fish", [{}, AGED_APART])
def test_the_fish_of_hauls_without_catches_give_an_index_only_if_all_were_measured(tmp_path, fish):
    folder = write(tmp_path, {"hauls": STATIONS} | fish)
    with pytest.raises(InputError, match="may be only a sample") as refusal:
        read(folder)
    assert "--all-measured" in refusal.value.remedy
    assert survey_index(folder, all_measured=True) == pytest.approx(IN_THE_SEA)


def test_raising_factors_stand_for_the_catches(tmp_path):
    folder = write(tmp_path, {"hauls": STATIONS, "fish": FISH.assign(raising=3)})
    assert survey_index(folder) == pytest.approx(3 * IN_THE_SEA)


def test_samples_of_landings_with_their_ages_apart_give_no_index(tmp_path):
    apart = {f"otter_{name}": own.assign(haul=own.haul + 50) for name, own in AGED_APART.items() if own is not None}
    data = read(write(tmp_path, MARKET | {"otter_fish": None, "landings": TOTALS} | apart))
    assert list(data.fisheries) == ["otter"]


def test_a_survey_with_an_index_of_its_own_gets_none_from_its_samples(tmp_path):
    folder = write(tmp_path, {"hauls": STATIONS, "fish": FISH.assign(count=5), "index": INDEX})
    indices = [name for name, own in loaded(folder, mortality=0.2).spec.file.components.items() if own.type == "index"]
    assert indices == ["survey_aggregated_index"]
