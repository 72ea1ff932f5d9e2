"""The recognised tables, joined to one another and given to their fleets."""

import re
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd

from assess.errors import InputError, some, suggest
from assess.io.hauls import read_survey, to_frames
from assess.io.tables.frames import Sources
from assess.results.remarks import Remark, note, warning
from assess.spec.surveys import Datras, Survey
from assess.workflows.drafting import columns
from assess.workflows.drafting.columns import amounts, labels, refuse
from assess.workflows.drafting.options import AREAS, WEIGHTS, DraftOptions
from assess.workflows.drafting.recognition import (
    Recognised,
    find_tables,
    fleet_name,
    wide_axis,
    with_edits_as_remedies,
)

_LANDED = "landed|landings?|commercial|market|port|fishery"  # in the name of a table of samples from the landings
_FULL_SAMPLE = 10  # the fewest fish that show a limit on the size of samples, if most hauls have just so many
_SEASON = 3  # so many months without a haul part two seasons


@dataclass
class FleetData:
    """A fishery, if it has landings, or else a survey."""

    landings: pd.DataFrame | None = None
    hauls: pd.DataFrame | None = None
    fish: pd.DataFrame | None = None
    index: pd.DataFrame | None = None
    measure: str = "biomass"  # of that index
    compositions: dict[str, pd.DataFrame] = field(default_factory=dict)  # "lengths", "ages" and "age_lengths"
    strata: dict[str, float] | None = None
    has_swept_area: bool = False  # the effort of its hauls, in the unit of its strata
    has_raising: bool = False  # whether its table of fish states raising factors

    @property
    def has_only_fish(self) -> bool:
        """Whether nothing but the fish that were measured shows what its hauls caught."""
        return _lacks_catches(self) and self.fish is not None and not self.has_raising

    @property
    def has_index_from_hauls(self) -> bool:
        return self.hauls is not None and self.landings is None and not (self.has_only_fish and self.index is not None)

    @property
    def samples(self) -> list[pd.DataFrame]:
        """Every table of fish by length or age, with the columns year and count."""
        tables = [own.rename(columns={"number": "count"}) for own in self.compositions.values()]
        if self.fish is not None and self.hauls is not None:
            tables.append(self.fish.merge(self.hauls.filter(["haul", "year", "step", "month"])))
        return [own[own["count"] > 0] for own in tables]


class RawData:
    """`taken` says what each table was taken for. `weight_unit` is kg, unless that of the landings is not known."""

    def __init__(self, source: Path, options: DraftOptions) -> None:
        self.source, self._options = source, options
        self.fleets: dict[str, FleetData] = {}
        self.taken: list[tuple[str, str]] = []
        self.remarks: list[Remark] = []
        self.weight_unit = "kg"
        self._swept: dict[str, str | None] = {}  # the unit of the swept areas, for each survey that has them
        self._species: set[str] = set()
        found = find_tables(source)
        if found.others:
            text = f"These are not read as tables: {some(found.others, 20)}. Save any data in them as CSV files."
            self.remarks.append(note("unused-file", text))
        if found.exchanges:
            self._datras(found.exchanges)
        readers = {"landings": self._landings, "hauls": self._hauls, "catches": self._catches, "fish": self._fish}
        readers |= {"strata": self._strata, "index": self._index, "composition": self._composition, "": self._unused}
        for kind, reader in readers.items():
            # Lengths come before any table of the aged fish among them.
            for own in sorted((own for own in found.tables if own.kind == kind), key=lambda own: "age" in own.columns):
                with with_edits_as_remedies():
                    self._take(own, reader(own if kind in ("hauls", "catches", "") else self._of_the_species(own)))
        self._check_quarters([own for own in found.tables if own.kind])
        for own in found.tables if len(self._species) > 1 else ():
            if own.kind and not own.first("species") and own.first("catch", "catch_number"):
                text = f"{own.table.label} names no species, so its catches are taken to be of the chosen one alone."
                self.remarks.append(warning("no-species", text))
        self._place_bare_samples()
        for name, fleet in self.fleets.items():
            if fleet.hauls is not None:
                self._finish(name, fleet, fleet.hauls)

    @property
    def title(self) -> str:
        path = self.source.resolve()
        return path.parent.name if path.stem.lower() in ("data", "tables") else path.stem

    @property
    def fisheries(self) -> dict[str, pd.DataFrame]:
        """The landings of each fleet that has any."""
        return {name: own.landings for name, own in self.fleets.items() if own.landings is not None}

    def _fleet(self, name: str) -> FleetData:
        return self.fleets.setdefault(name, FleetData())

    def _take(self, own: Recognised, meaning: str) -> None:
        table, label = own.table, own.table.label.removeprefix(str(self.source)).lstrip("/\\, ")
        unread = table.unread()
        if own.kind and unread:
            meaning += f"; without the column{'s' if len(unread) > 1 else ''} {some(unread, 30)}"
        self.taken.append((label or table.label, meaning))
        if own.kind:
            skipped = [(account, part) for account in table.accounts() for part in account.skipped]
            self.remarks += [note("input", one.sentence(part)) for one, part in skipped if part.what == "row"]
            self.remarks += [remark for remark in (*table.notes, *table.warnings) if remark not in self.remarks]

    def _unused(self, own: Recognised) -> str:
        text = f"{own.table.label} is not used, as its name and columns ({some(own.table.columns)}) are of no known "
        text += "table. If it holds data, head them as in `year`, `haul`, `length_cm`, `number` or `landings_t`."
        is_minor = len(own.table) < 5 or own.is_named("pattern")  # a scenario's pattern of fishing
        self.remarks.append((note if is_minor else warning)("unused-table", text))
        return "not used"

    def _is_the_species(self, own: Recognised) -> np.ndarray:
        """Which rows are. Without --species, all tables must name the same one."""
        if not own.first("species"):
            return np.ones(len(own.table), bool)
        names = pd.Series(own.table.texts(own.columns["species"])).str.lower()
        wanted, named = [str(name).lower() for name in self._options.species], set(names) - {""}
        self._species |= named
        if not wanted and len(self._species) > 1:
            remedy = "Choose one with --species, and repeat that for each of its names."
            raise InputError(f"the tables hold the species {some(sorted(self._species))}", own.table.label, remedy)
        if wanted and named and not named.intersection(wanted):
            remedy = f"{suggest(wanted[0], named)} Add that name with another --species, or move the table away."
            raise InputError(f"no row is of the species {some(wanted)}", own.table.label, remedy)
        return names.isin(wanted).to_numpy() if wanted and named else np.ones(len(names), bool)

    def _of_the_species(self, own: Recognised) -> Recognised:
        return replace(own, table=own.table.keep(self._is_the_species(own), "another species"))

    def _by_fleet(self, own: Recognised, frame: pd.DataFrame, default: str, *roles: str) -> dict[str, pd.DataFrame]:
        """Each season of a survey is a survey of its own."""
        role = own.first("fleet", *roles)
        names = pd.Series(labels(own, role) if role else own.owner or default, range(len(own.table)))
        if own.first("season"):
            names = names.where(
                names.isin(self.fisheries) | (own.kind == "landings"), names + " " + labels(own, "season")
            )
        names = names.map({name: fleet_name(name) for name in names.unique()})
        return {str(name): rows for name, rows in frame.groupby(names[frame.index], sort=False)}

    def _landings(self, own: Recognised) -> str:
        if not own.first("year", "date"):
            own = columns.melted(own, "year", "catch")
        own = columns.with_stated_unit(own)
        times, role = columns.times(own, self._options), own.first("catch", "weight", "value")
        if role:
            frame = times.assign(value=amounts(own, own.columns[role]))
            fleets = self._by_fleet(own, frame, "fishery", "gear")
            units: dict[str, str | None] = dict.fromkeys(fleets, own.units.get(role))
        else:
            wide = columns.landings_by_column(own)
            fleets = {name: times.assign(value=values) for name, (values, _) in wide.items()}
            units = {name: unit for name, (_, unit) in wide.items()}
        if any(re.search(r"(?<!metric.)tons?\b", header) for header in own.table.columns):
            own.table.note("assumed-unit", "a ton is taken as 1,000 kg. Convert short tons to lb.")
        if discards := [header for header in own.table.unread() if "discard" in header]:
            text = f"{some(discards)} is not counted. Give the dead discards rows of their own, as a fleet `discards`."
            own.table.warn("unused-discards", text)
        parts = {
            role: own.table.texts(own.columns[role])
            for role in filter(own.first, ("area", "gear", "country", "season"))
        }
        for name, rows in fleets.items():
            if len(fleets) > 1 and columns.TOTAL.match(name):
                remedy = "Remove its rows, or rename it if it is a fleet."
                raise InputError(f"'{name}' looks like a total, which would be counted twice", own.table.label, remedy)
            unit = units[name] = units[name] or own.unit("catch") or self._options.landings_unit
            if self.fisheries and (unit is None) != (self.weight_unit != "kg"):
                raise InputError("only some landings have a unit", own.table.label, "Give the rest --landings-unit.")
            self.weight_unit = "kg" if unit else "units of the landings"
            if not own.first("date"):
                repeated = times.assign(**parts).loc[rows.index].duplicated()
                refuse(own, "year", repeated, f"is there twice for '{name}'", "Sum the rows, or remove one.")
            summed = rows.groupby(list(times), as_index=False)["value"].sum()
            if summed["value"].any():
                self._add_landings(own, name, summed.assign(value=summed["value"] * WEIGHTS[unit or "kg"]))
            else:
                own.table.note("no-landings", f"'{name}' landed nothing, and is no fleet of the model.")
        return f"landings of {some(fleets)}, in {some(dict.fromkeys(filter(None, units.values()))) or 'their own unit'}"

    def _add_landings(self, own: Recognised, name: str, rows: pd.DataFrame) -> None:
        """Other tables may hold a fleet's other years."""
        earlier = self._fleet(name).landings
        if earlier is not None and (list(earlier) != list(rows) or rows["year"].isin(earlier["year"]).any()):
            remedy = "Keep one of the two, or name each one's fleet in a column `fleet`."
            raise InputError(f"a second table holds landings of '{name}'", own.table.label, remedy)
        if self.fisheries and not own.first("fleet", "gear") and own.first("catch", "weight", "value"):
            others = pd.concat(self.fisheries.values()).groupby("year")["value"].sum()
            ratios = (rows.groupby("year")["value"].sum() / others).dropna()
            if len(ratios) > 2 and np.isclose(ratios, 1, rtol=1e-3).mean() > 0.8:
                remedy = "If it is a copy or a total, move it away; if not, name its fleet in a column `fleet`."
                raise InputError(f"these landings equal those of {some(self.fisheries)}", own.table.label, remedy)
        self._fleet(name).landings = pd.concat([earlier, rows], ignore_index=True)

    def _check_quarters(self, tables: list[Recognised]) -> None:
        steps = [
            own.table.integers(own.columns["step"]) for own in tables if own.first("month", "date", "step") == "step"
        ]
        count = self._options.steps or max((4, *(own.max() for own in steps)))
        for own in tables:
            if count != 4 and own.columns.get("quarter") not in (None, *own.table.unread()):
                remedy = "Give quarters or months in every table, and no --steps."
                raise InputError(f"the table has quarters, but the year has {count} steps", own.table.label, remedy)

    def _hauls(self, own: Recognised) -> str:
        """A table with a row for each haul and species keeps the hauls that caught only others, as empty ones."""
        hauls, ours = columns.hauls(own, self._options), self._is_the_species(own)
        hauls.loc[~ours, list(hauls.filter(like="catch"))] = 0.0
        fleets, count = self._by_fleet(own, hauls, "survey"), 0
        for name, stated in fleets.items():
            rows = stated.iloc[np.argsort(~ours[stated.index], kind="stable")]
            rows = rows[ours[rows.index] | ~rows.duplicated(["year", "haul"])].sort_index()
            earlier = self._fleet(name).hauls
            if earlier is not None and list(earlier) != list(rows):
                remedy = "Give both the same columns, or name each one's survey in a column `survey`."
                raise InputError(f"a second table holds hauls of '{name}'", own.table.label, remedy)
            joined = pd.concat([earlier, rows])
            remedy = "Remove the copy. Different hauls of one year and survey need different names."
            refuse(own, "haul", joined.duplicated(["year", "haul"]).tail(len(rows)), "is there twice", remedy)
            self._check_season(own, name, joined)
            self._fleet(name).hauls, count = joined.reset_index(drop=True), count + len(rows)
            if own.first("swept"):
                self._swept[name] = own.units.get("swept", self._options.area_unit)
        if not ours.all():
            own.table.note("other-species", "a haul with rows of other species only is taken to have caught none.")
        return f"{count:,} hauls of {some(fleets)}"

    def _check_season(self, own: Recognised, name: str, rows: pd.DataFrame) -> None:
        """A survey that is dated by months counts at their mean, which must be a time at which it ran."""
        if "month" in rows and name not in self.fisheries:
            months = np.unique(rows["month"])
            if (np.diff(months) > _SEASON).any():
                remedy = "Name each season in a column `season`, or give a column `quarter` and no month or date. "
                remedy += "If it runs over New Year, date all of a cruise in January, with the ages of that year."
                raise InputError(f"'{name}' ran in several seasons: months {some(months, 12)}", own.table.label, remedy)

    def _in_hauls(self, own: Recognised, frame: pd.DataFrame) -> dict[str, pd.DataFrame]:
        """The rows of each survey, with the year of their haul."""
        surveys = {name: fleet.hauls for name, fleet in self.fleets.items() if fleet.hauls is not None}
        keys = pd.DataFrame({"haul": frame["haul"]})
        if own.first("year"):
            keys["year"] = own.table.integers(own.columns["year"])
        elif own.first("date") and any(hauls["haul"].duplicated().any() for hauls in surveys.values()):
            keys["year"] = columns.times(own, self._options)["year"]
        if not surveys:
            remedy = "Add one, with the empty hauls too. For samples of landings, add the columns `year` and `fleet`."
            raise InputError("there is no table of these hauls", own.table.label, remedy)
        known = pd.concat(surveys, names=["fleet"]).reset_index("fleet")[["fleet", "haul", "year"]]
        named = self._by_fleet(own, keys, "survey")
        if set(named) <= set(surveys):
            keys = pd.concat([rows.assign(fleet=name) for name, rows in named.items()])
        matches = keys.reset_index(names="row").merge(known).set_index("row").sort_index()
        counts = matches.index.value_counts().reindex(frame.index, fill_value=0)
        remedy = "Add the haul, or remove the row. For samples of landings, add the columns `year` and `fleet`."
        refuse(own, "haul", counts == 0, "is in no table of hauls", remedy)
        refuse(own, "haul", counts > 1, "could be several hauls", "Add a column `year` or `survey` that tells which.")
        return {str(name): rows for name, rows in frame.assign(year=matches["year"]).groupby(matches["fleet"])}

    def _catches(self, own: Recognised) -> str:
        """The catches of the hauls in another table. With no such table, these are the hauls themselves."""
        lacking = [name for name, fleet in self.fleets.items() if _lacks_catches(fleet)]
        if own.first("year", "date") and not (lacking and own.owner in ("", *lacking)):
            return self._hauls(own)
        own = self._of_the_species(own)
        surveys = self._in_hauls(own, columns.catches(own).assign(haul=labels(own, "haul")))
        for name, rows in surveys.items():
            if name not in lacking:
                raise InputError(f"a second table holds catches of '{name}'", own.table.label, "Keep one of the two.")
            refuse(own, "haul", rows.duplicated(["year", "haul"]), "has a second catch", "Sum the rows, or remove one.")
            hauls = pd.DataFrame(self.fleets[name].hauls).merge(rows, how="left", on=["year", "haul"], indicator=True)
            hauls.loc[hauls.pop("_merge") == "left_only", list(rows.filter(like="catch"))] = 0.0
            self.fleets[name].hauls = hauls
        return f"catches of {some(surveys)}, where a haul without a row caught nothing"

    def _fishery_of(self, own: Recognised) -> str:
        """The only fishery, for a table whose name says that it is of the landings."""
        is_landed = own.is_named(_LANDED + "|catch") and len(self.fisheries) == 1
        return next(iter(self.fisheries)) if is_landed and own.owner in ("", *_LANDED.split("|")) else own.owner

    def _fish(self, own: Recognised) -> str:
        if not own.first("length"):
            if own.first("age"):
                raise InputError("these fish have ages but no lengths", own.table.label, "Add a column `length_cm`.")
            own = columns.melted(own, "length", "count")
        fish, meaning = columns.fish(own, self._options), "fish"
        is_landed = own.is_named(_LANDED) or all(fleet.hauls is None for fleet in self.fleets.values())
        named = self._by_fleet(
            replace(own, owner=self._fishery_of(own)), fish, "survey", *(["gear"] if is_landed else [])
        )
        if own.first("year", "date") and all(
            name in self.fisheries and self.fleets[name].hauls is None for name in named
        ):
            samples = columns.times(own, self._options).assign(haul=fish["haul"])
            for name, rows in named.items():
                self._samples_of_landings(self.fleets[name], samples.loc[rows.index], rows)
            return f"{fish['count'].sum():,.0f} fish in samples of {some(named)}"
        for name in (name for name in named if name in self.fisheries and _lacks_catches(self.fleets[name])):
            if self.fleets[name].fish is not None and "age" not in set(fish) - set(
                pd.DataFrame(self.fleets[name].fish)
            ):
                raise InputError(f"a second table holds samples of '{name}'", own.table.label, "Join the two.")
        surveys = self._in_hauls(own, fish)
        for name, rows in surveys.items():
            earlier = self.fleets[name].fish
            self.fleets[name].has_raising |= "raising" in rows
            if earlier is None:
                self.fleets[name].fish = rows
                continue
            shared = rows[["year", "haul"]].merge(earlier[["year", "haul"]].drop_duplicates())
            if len(shared) and ("age" in earlier or "age" not in rows):
                remedy = "Keep one table of all fish, or one of lengths without a column `age` and one of aged fish."
                raise InputError(
                    f"a second table holds fish of the haul '{shared['haul'][0]}'", own.table.label, remedy
                )
            joined = pd.concat([earlier, rows.assign(raising=0.0) if len(shared) else rows], ignore_index=True)
            self.fleets[name].fish = joined.fillna({"raising": 1.0, "sex": "U"})
            meaning = "aged fish, among those measured," if len(shared) else meaning
        return f"{fish['count'].sum():,.0f} {meaning} of {some(surveys)}"

    @staticmethod
    def _samples_of_landings(fleet: FleetData, samples: pd.DataFrame, fish: pd.DataFrame) -> None:
        """One name in two months or steps of a year is two samples."""
        if samples.drop_duplicates().duplicated(["year", "haul"]).any():
            samples = samples.assign(haul=samples.iloc[:, 1].astype(str) + ":" + samples["haul"])
        fleet.hauls, fleet.fish = samples.drop_duplicates(), fish.assign(haul=samples["haul"], year=samples["year"])

    def _place_bare_samples(self) -> None:
        """Fish that are only a sample of their hauls would give a false index. They may be of the landings."""
        surveys = {name: own for name, own in self.fleets.items() if own.has_index_from_hauls or own.index is not None}
        bare = {
            name: own
            for name, own in surveys.items()
            if own.has_only_fish
            and own.has_index_from_hauls
            and (_has_full_samples(own) or (len(surveys) > 1 and _lacks_effort(own)))
        }
        for name, fleet in bare.items():
            unnamed = self.fleets["fishery"] if list(self.fisheries) == ["fishery"] else None
            if len(bare) > 1 or not _lacks_effort(fleet) or not unnamed or unnamed.samples or unnamed.index is not None:
                cause = f"the hauls of '{name}' have no catches, and their fish look like samples, which give no index"
                remedy = (
                    f"For a survey, add `catch_number` or `catch_kg`. For a fishery, name its landings '{name}' too."
                )
                raise InputError(cause, str(self.source), remedy)
            fleet.landings = self.fleets.pop("fishery").landings
            text = f"The hauls of '{name}' have neither catches nor effort, so they are taken for samples of the "
            text += "landings. If they are of a survey, add `catch_number` or `catch_kg`."
            self.remarks.append(warning("samples-of-landings", text))

    def _finish(self, name: str, fleet: FleetData, hauls: pd.DataFrame) -> None:
        """Hauls that are numbered anew each year get the year into their names."""
        if fleet.fish is None and _lacks_catches(fleet):
            remedy = "Add a column `catch_kg` or `catch_number`, or a table of their fish."
            raise InputError(f"the hauls of '{name}' have neither catches nor fish", str(self.source), remedy)
        caught = hauls.filter(like="catch")
        if fleet.landings is None and not caught.empty and not (caught == 0).any(axis=None):
            text = (
                f"Every haul of '{name}' caught fish. If empty hauls are left out, add them, or its index is too high."
            )
            self.remarks.append(warning("no-empty-hauls", text))
        if fleet.has_index_from_hauls and fleet.has_only_fish and not self._options.all_measured:
            cause = f"the hauls of '{name}' have no catches, and their fish may be only a sample of what they caught"
            remedy = "Add `catch_number` or `catch_kg` to the hauls. If every fish was measured, give --all-measured."
            raise InputError(cause, str(self.source), remedy)
        if hauls["haul"].duplicated().any():
            fleet.hauls = _named_with_year(hauls)
            fleet.fish = None if fleet.fish is None else _named_with_year(fleet.fish)
        if fleet.fish is not None:
            fleet.fish = fleet.fish.drop(columns="year")

    def _strata(self, own: Recognised) -> str:
        table, unit = own.table, own.units.get("area", self._options.area_unit)
        if not (own.first("stratum") and own.first("area")):
            remedy = "Head them `stratum` and `area_km2`, or move the table away."
            raise InputError("strata need a column of names and one of areas", table.label, remedy)
        strata = pd.DataFrame({"stratum": labels(own, "stratum"), "area": amounts(own, own.columns["area"])})
        refuse(own, "area", strata["area"] == 0, "is no area", "Correct it, or remove the stratum.")
        stratified = [name for name, fleet in self.fleets.items() if "stratum" in pd.DataFrame(fleet.hauls)]
        surveys = self._by_fleet(own, strata, "")
        if not set(surveys) <= set(stratified):
            surveys = {name: strata for name in stratified if name not in self.fisheries}
        if not surveys:
            raise InputError("no table of hauls has a column stratum", table.label, "Add it, or move this table away.")
        for name, rows in surveys.items():
            fleet = self.fleets[name]
            refuse(own, "stratum", rows["stratum"].duplicated(), "is there twice", "Sum the rows, or remove one.")
            if fleet.strata:
                remedy = "Keep one, or name each one's survey in a column `survey`."
                raise InputError(f"a second table holds strata of '{name}'", table.label, remedy)
            if unknown := sorted(set(pd.DataFrame(fleet.hauls)["stratum"]) - set(rows["stratum"])):
                remedy = "Add them, spelt as in the hauls, or remove those hauls."
                raise InputError(
                    f"the strata {some(unknown)} of the hauls of '{name}' are missing", table.label, remedy
                )
            if name in self._swept and not (self._swept[name] and unit):
                remedy = "End both headers in their unit, as in swept_km2 and area_km2, or give --area-unit."
                raise InputError("the unit of the swept areas or of the strata is not known", table.label, remedy)
            fleet.strata = dict(zip(rows["stratum"], (rows["area"] * AREAS[unit or "km2"]).tolist(), strict=True))
            fleet.has_swept_area = name in self._swept
        return f"{len(strata)} strata of {some(surveys)}"

    def _index(self, own: Recognised) -> str:
        role = own.first("index", "value", "weight", "catch", "count")
        if role is None:
            remedy = "Head it `index`, `biomass` or `number`, with a row for each survey and a column `survey`."
            raise InputError("no column holds the index", own.table.label, remedy)
        header = own.columns[role]
        index = columns.times(own, self._options).assign(value=amounts(own, header, missing=True))
        if own.first("cv"):
            index["cv"] = amounts(own, own.columns["cv"], missing=True)
            refuse(own, "cv", index["cv"] > 3, "is too large for a CV", "Write a CV of 25% as 0.25.")
        index = index.dropna(subset="value")
        if index.empty:
            raise InputError(f"the column '{header}' is empty", own.table.label, "Fill it in, or move the table away.")
        is_count = role == "count" or "abundance" in header or "number" in header or own.is_named("numbers|abundance")
        fleets = self._by_fleet(own, index, "survey")
        for name, rows in fleets.items():
            times = rows.filter(["year", "step", "month"] if name in self.fisheries else ["year", "step"])
            refuse(own, "year", times.duplicated(), "has a second value", "Tell them apart in a column `survey`.")
            self._check_season(own, name, rows)
            if self._fleet(name).index is not None:
                remedy = "Keep one, or name each one's survey in a column `survey`."
                raise InputError(f"a second table holds an index of '{name}'", own.table.label, remedy)
            self._fleet(name).index, self._fleet(name).measure = rows, "numbers" if is_count else "biomass"
        return f"an index of {'numbers' if is_count else 'biomass'} from {some(fleets)}"

    def _composition(self, own: Recognised) -> str:
        if axis := wide_axis(own):
            own = columns.melted(own, axis, "count")
        counts = columns.composition(own, self._options)
        kind = "lengths" if "age" not in counts else "age_lengths" if "length" in counts else "ages"
        is_landed = own.is_named("landed|landings?|catch")
        candidates = list(self.fisheries if is_landed else self.fleets)
        only = candidates[0] if len(candidates) == 1 else ""
        fleets = self._by_fleet(replace(own, owner=self._fishery_of(own)), counts, only, "gear")
        for name, rows in fleets.items():
            if name not in candidates and self.fisheries:
                whose = f"'{name}' has no landings{'' if is_landed else ', hauls or index'}"
                cause = whose if own.owner or own.first("fleet", "gear") else "it is not clear whose samples these are"
                remedy = f"Name one of {some(candidates)} in a column `fleet`, or in the table's name."
                raise InputError(cause, own.table.label, remedy)
            if kind in self._fleet(name).compositions:
                raise InputError(f"a second table holds such samples of '{name}'", own.table.label, "Join the two.")
            cells = list(counts.columns.drop("number"))
            self._fleet(name).compositions[kind] = rows.groupby(cells, as_index=False)["number"].sum()
        return f"{kind.replace('age_', 'ages at ')} from {some(fleets)}"

    def _datras(self, surveys: dict[Path, str]) -> None:
        """Each quarter of each of ICES's surveys is a survey of the model."""
        options = self._options
        codes = tuple(int(code) for code in options.species if str(code).isdecimal())
        if not codes:
            remedy = "Give its AphiaID and its TSN code, as in --species 126436 --species 164712 for cod."
            raise InputError("DATRAS files hold many species", str(next(iter(surveys))), remedy)
        if len(set(surveys.values()) - {""}) < 2:
            surveys = dict.fromkeys(surveys, "")
        for label in dict.fromkeys(surveys.values()):
            files = [file for file in surveys if surveys[file] == label]
            exchange = Datras(file=tuple(map(str, files)), species=codes)
            survey = Survey(datras=exchange, immature=(1, 61, "A"), mature=(2, 3, 4, 62, 63, 64, 65, "B", "C", "D"))
            records = read_survey(survey, Sources(Path()), [3] * 4)
            hauls, fish = to_frames(records)
            if options.maturity_age or options.maturity_length:
                fish = fish.drop(columns="maturity", errors="ignore")
            quarters = {fleet_name(f"{label or 'survey'} q{step}"): rows for step, rows in hauls.groupby("step")}
            for name, rows in quarters.items():
                self.fleets[name] = FleetData(hauls=rows, fish=fish.merge(rows[["haul", "year"]]))
            self.remarks += [note("input", text) for text in records.notes]
            self.remarks += [warning("input", text) for text in records.warnings]
            self.taken.append((some(file.name for file in files), f"{len(hauls):,} hauls of {some(quarters)}"))


def _lacks_catches(fleet: FleetData) -> bool:
    return fleet.hauls is not None and fleet.hauls.filter(like="catch").empty


def _lacks_effort(fleet: FleetData) -> bool:
    return "effort" not in pd.DataFrame(fleet.hauls) and not fleet.strata


def _has_full_samples(fleet: FleetData) -> bool:
    fish = pd.DataFrame(fleet.fish)
    counts = (fish["count"] * fish.get("raising", 1.0)).groupby([fish["year"], fish["haul"]]).sum()
    return bool(counts.max() >= _FULL_SAMPLE and (counts == counts.max()).mean() > 0.5)


def _named_with_year(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.assign(haul=rows["year"].astype(str) + ":" + rows["haul"])
