"""The recognised tables as tidy frames, in kg, cm and square km, and by fleet."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from assess.errors import InputError, some
from assess.io.hauls import read_survey, to_frames
from assess.io.tables.frames import Sources
from assess.results.remarks import Remark, note, warning
from assess.spec.surveys import Datras, Survey
from assess.workflows.drafting.options import AREAS, LENGTHS, WEIGHTS, DraftOptions
from assess.workflows.drafting.recognition import Recognised, find_tables, wide_axis, words_of

_LONGEST = 200  # cm. Few fish are longer, and most are when they are measured in mm
_SEXES = {"f": "F", "female": "F", "m": "M", "male": "M"}
_MATURE = dict.fromkeys(["1", "true", "yes", "mature"], 1.0) | dict.fromkeys(["0", "false", "no", "immature"], 0.0)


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
        self._swept: dict[str, str | bool] = {}  # the unit of each survey's swept areas, if it has any
        tables, exchanges = find_tables(source)
        readers = {"landings": self._landings, "hauls": self._hauls, "fish": self._fish, "strata": self._strata}
        readers |= {"index": self._index, "composition": self._composition, "": lambda own: "not used"}
        for kind, reader in readers.items():
            for own in (own for own in tables if own.kind == kind):
                self._take(own, reader(self._of_the_species(own)))
        if exchanges:
            self._datras(exchanges)
        for name, fleet in self.fleets.items():
            if fleet.hauls is not None and fleet.fish is None and fleet.hauls.filter(like="catch").empty:
                raise InputError(f"the hauls of '{name}' have neither catches nor fish", str(source), "Add either.")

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
        if not own.kind:
            text = f"{table.label} is not used, as its columns are of no known table: {some(unread)}."
            if own.first("value", "weight", "count"):
                text += " If it holds landings or an index, head its values `landings` or `index`."
            self.remarks.append((warning if own.first("year", "haul") else note)("unused-table", text))
        elif unread:
            meaning += f"; without the column{'s' if len(unread) > 1 else ''} {some(unread)}"
        self.taken.append((label or table.label, meaning))
        self.remarks += [note("input", text) for text in table.notes]
        self.remarks += [warning("input", text) for text in table.warnings]

    def _of_the_species(self, own: Recognised) -> Recognised:
        if "species" not in own.columns or not own.kind:
            return own
        names = np.char.lower(own.table.texts(own.columns["species"]).astype(str))
        wanted = np.isin(names, [name.lower() for name in self._options.species] or names[:1])
        if not wanted.any() or not (wanted.all() or self._options.species):
            remedy = "Choose one with --species."
            raise InputError(f"the table holds the species {some(np.unique(names))}", own.table.label, remedy)
        return Recognised(own.table.keep(wanted, "another species"), own.kind, own.words, own.columns, own.units)

    def _times(self, own: Recognised) -> pd.DataFrame:
        """The year, with the step or the month if the table has one. Quarters are steps."""
        table, columns = own.table, own.columns
        dates = pd.DatetimeIndex(table.dates(columns["date"])) if "date" in columns else pd.DatetimeIndex([])
        times = pd.DataFrame({"year": table.integers(columns["year"]) if "year" in columns else dates.year})
        role = own.first("month", "date", "step", "quarter")
        if role:
            values = dates.month.to_numpy() if role == "date" else table.integers(columns[role])
            highest = 4 if role == "quarter" else self._options.steps or 12 if role == "step" else 12
            table.refuse(columns[role], (values < 1) | (values > highest), f"is not a {role} from 1 to {highest}")
            times["month" if role in ("month", "date") else "step"] = values
        return times

    def _by_fleet(self, own: Recognised, frame: pd.DataFrame, default: str, *roles: str) -> dict[str, pd.DataFrame]:
        role = own.first("fleet", *roles)
        if role is None:
            return {own.owner or default: frame}
        labels = own.table.texts(own.columns[role])
        own.table.refuse(own.columns[role], labels == "", "names no fleet")
        return {_name(label): rows for label, rows in frame.groupby(labels, sort=False)}

    def _amounts(self, own: Recognised, header: str, *, missing: bool = False) -> np.ndarray:
        values = own.table.numbers(header, missing=missing)
        own.table.refuse(header, values < 0, "is negative", "If it stands for a missing value, empty the cell.")
        return values

    def _landings(self, own: Recognised) -> str:
        times, role = self._times(own), own.first("catch", "weight", "value")
        if role:
            stated = own.units.get(role)
            frame = times.assign(value=self._amounts(own, own.columns[role]))
            fleets = self._by_fleet(own, frame, "fishery", "gear")
            units = dict.fromkeys(fleets, stated)
        else:  # a column for each fleet
            headers = [header for header in own.table.columns if header not in own.columns.values()]
            if not headers or "total" in headers:
                remedy = "Give a column `landings_t` beside `fleet`, or a column for each fleet and no total."
                raise InputError("it is not clear which columns hold the weight landed", own.table.label, remedy)
            fleets, units = {}, dict[str, str | None]()
            for header in headers:
                words = words_of(header)
                unit = words.pop() if len(words) > 1 and words[-1] in WEIGHTS else None
                fleets[_name(" ".join(words))] = times.assign(value=self._amounts(own, header))
                units[_name(" ".join(words))] = unit
        for name, rows in fleets.items():
            unit = units[name] or next((word for word in own.words if word in WEIGHTS), self._options.landings_unit)
            if self.fisheries and (unit is None) != (self.weight_unit != "kg"):
                raise InputError("only some landings have a unit", own.table.label, "Give the rest --landings-unit.")
            if self._fleet(name).landings is not None:
                raise InputError(f"a second table holds landings of '{name}'", own.table.label, "Join the two.")
            keys = [*times, own.columns["area"]] if "area" in own.columns else list(times)
            if "area" in own.columns:
                rows = rows.assign(**{keys[-1]: own.table.texts(keys[-1])[rows.index]})
            if "date" not in own.columns:
                repeated = np.isin(np.arange(len(times)), rows.index[rows.duplicated(keys)])
                own.table.refuse(own.columns["year"], repeated, f"is there twice for '{name}'", "Sum or remove them.")
            self.weight_unit = "kg" if unit else "units of the landings"
            summed = rows.groupby(list(times), as_index=False)["value"].sum()
            if summed["value"].any():
                self._fleet(name).landings = summed.assign(value=summed["value"] * WEIGHTS[unit or "kg"])
            else:
                del self.fleets[name]
        return f"landings of {some(fleets)}, in {some(dict.fromkeys(filter(None, units.values()))) or 'their own unit'}"

    def _haul_columns(self, own: Recognised) -> pd.DataFrame:
        table, columns = own.table, own.columns
        hauls = self._times(own)
        hauls.insert(0, "haul", table.texts(columns["haul"]))
        for label in (role for role in ("stratum", "unit") if role in columns):
            hauls[label] = table.texts(columns[label])
        if {"latitude", "longitude"} <= set(columns):
            for role in ("latitude", "longitude"):
                hauls[role] = table.numbers(columns[role], missing=True)
        return hauls

    def _hauls(self, own: Recognised) -> str:
        hauls, columns = self._haul_columns(own), own.columns
        role, area_unit = own.first("swept", "effort"), own.units.get("swept", self._options.area_unit)
        if role:
            hauls["effort"] = self._amounts(own, columns[role], missing=True)
        if role == "swept":
            hauls["effort"] *= AREAS.get(area_unit or "", 1.0)
        if role := own.first("catch_number", "count"):
            hauls["catch_number"] = self._amounts(own, columns[role], missing=True)
        role = own.first("catch", "weight")
        if role and own.units.get(role) in WEIGHTS:
            hauls["catch_weight"] = self._amounts(own, columns[role], missing=True) * WEIGHTS[own.units[role]]
        elif role and "catch_number" not in hauls:
            remedy = f"End its header in the unit, as in {columns[role]}_kg, or head a count catch_number."
            raise InputError(f"the column '{columns[role]}' could be a count or any weight", own.table.label, remedy)
        fleets = self._by_fleet(own, hauls, "survey")
        for name, rows in fleets.items():
            if self._fleet(name).hauls is not None:
                raise InputError(f"a second table holds hauls of '{name}'", own.table.label, "Join or rename them.")
            self._fleet(name).hauls = rows
            self._swept[name] = "swept" in columns and (area_unit or "unknown")
        return f"{len(hauls):,} hauls of {some(fleets)}"

    def _lengths(self, own: Recognised, lengths: np.ndarray) -> float:
        """The factor to cm."""
        unit = own.units.get("length", self._options.length_unit)
        if unit is None and np.nanquantile(lengths, 0.9) > _LONGEST:
            remedy = "Give --length-unit mm, or cm."
            raise InputError(f"lengths reach {np.nanmax(lengths):g}, so they may be in mm", own.table.label, remedy)
        return LENGTHS.get(unit or "cm", 1.0)

    def _fish(self, own: Recognised) -> str:
        table, columns = own.table, own.columns
        fish = pd.DataFrame({"haul": table.texts(columns["haul"]), "count": 1.0})
        for role in (role for role in ("length", "count", "raising", "age", "weight") if role in columns):
            fish[role] = self._amounts(own, columns[role], missing=role not in ("count", "raising"))
            table.warn_of_sentinels(
                columns[role], fish[role].to_numpy(), role if role in ("age", "length") else "amount"
            )
        fish["length"] *= self._lengths(own, fish["length"].to_numpy())
        if "weight" in fish:
            # Fulton's condition of a fish is near 1e-5 kg per cubic cm, which tells g from kg.
            heavy = (fish["weight"] / fish["length"] ** 3).median() > 3e-4
            fish["weight"] *= WEIGHTS.get(own.units.get("weight", "g" if heavy else "kg"), 1.0)
        if "sex" in columns:
            fish["sex"] = self._sexes(own)
        if "maturity" in columns:
            fish["maturity"] = self._maturity(own)
        fish = fish.dropna(axis=1, how="all")
        sampled = {name: fleet for name, fleet in self.fleets.items() if fleet.hauls is not None and fleet.fish is None}
        owners = [own.owner] if own.owner in sampled else list(sampled)
        if own.first("year", "date") and (own.owner in self.fisheries or not owners) and own.owner not in sampled:
            hauls = self._by_fleet(own, self._haul_columns(own), own.owner or "fishery", "gear")  # samples of landings
            for name, rows in hauls.items():
                self._fleet(name).hauls, self._fleet(name).fish = rows.drop_duplicates(), fish.loc[rows.index]
            return f"{fish['count'].sum():,.0f} fish in samples of {some(hauls)}"
        known = {name: fish["haul"].isin(pd.DataFrame(sampled[name].hauls)["haul"]).to_numpy() for name in owners}
        matches = sum(known.values(), np.zeros(len(fish), int))
        table.refuse(columns["haul"], matches == 0, "is in no table of hauls", "Add the haul, or remove its fish.")
        remedy = "Name the tables alike, as spring_hauls and spring_fish."
        table.refuse(columns["haul"], matches > 1, f"is a haul of several of {some(owners)}", remedy)
        for name in (name for name in owners if known[name].any()):
            self.fleets[name].fish = fish[known[name]]
        return f"{fish['count'].sum():,.0f} fish of {some(name for name in owners if known[name].any())}"

    def _sexes(self, own: Recognised) -> pd.Series:
        stated = pd.Series(own.table.texts(own.columns["sex"])).str.lower()
        if not stated.isin(_SEXES).any() and (stated != "").any():
            text = f"{own.table.label}: the sexes are pooled, since {some(stated.unique())} are not F and M."
            self.remarks.append(warning("unknown-sexes", text))
        return stated.map(_SEXES).fillna("U")

    def _maturity(self, own: Recognised) -> pd.Series:
        stages = pd.Series(own.table.texts(own.columns["maturity"])).str.lower()
        found, mature = sorted(set(stages) - {""}), [str(stage).lower() for stage in self._options.mature]
        if self._options.maturity_age or self._options.maturity_length:
            return pd.Series(np.nan, stages.index)
        if not mature and set(found) <= set(_MATURE):
            return stages.map(_MATURE)
        if not (mature and set(mature) < set(found)):
            remedy = "Name each mature one with --mature, or give --maturity-length or --maturity-age."
            raise InputError(f"the stages of maturity are {some(found, 12)}", own.table.label, remedy)
        return stages.isin(mature).astype(float).mask(stages == "")

    def _strata(self, own: Recognised) -> str:
        table, unit = own.table, own.units.get("area", self._options.area_unit)
        names, sizes = table.texts(own.columns["stratum"]), self._amounts(own, own.columns["area"])
        table.refuse(own.columns["stratum"], pd.Series(names).duplicated().to_numpy(), "is there twice")
        stratified = {name: fleet for name, fleet in self.fleets.items() if "stratum" in pd.DataFrame(fleet.hauls)}
        owners = [own.owner] if own.owner in stratified else [name for name in stratified if name not in self.fisheries]
        if not owners:
            raise InputError("no table of hauls has a column stratum", table.label, "Add it, or move this table away.")
        for name in owners:
            swept = self._swept.get(name)
            if swept and (swept == "unknown" or unit is None):
                remedy = "End both headers in their unit, as in swept_km2 and area_km2, or give --area-unit."
                raise InputError("the unit of the swept areas or of the strata is not known", table.label, remedy)
            stratified[name].strata = dict(zip(names, (sizes * AREAS.get(unit or "", 1.0)).tolist(), strict=True))
            stratified[name].has_swept_area = bool(swept)
        return f"{len(names)} strata of {some(owners)}"

    def _index(self, own: Recognised) -> str:
        role = own.first("index", "value", "weight", "catch", "count")
        if role is None:
            raise InputError("no column holds the index", own.table.label, "Head it `index`, `biomass` or `number`.")
        header = own.columns[role]
        index = self._times(own).assign(value=self._amounts(own, header, missing=True))
        if "cv" in own.columns:
            index["cv"] = self._amounts(own, own.columns["cv"], missing=True)
        measure = "numbers" if role == "count" or "abundance" in header or "numbers" in own.words else "biomass"
        fleets = self._by_fleet(own, index, "survey")
        for name, rows in fleets.items():
            repeated = np.isin(
                np.arange(len(index)), rows.index[rows.duplicated(rows.columns.difference(["value", "cv"]))]
            )
            own.table.refuse(
                own.columns["year"], repeated, "has a second value", "Tell them apart in a column `survey`."
            )
            if self._fleet(name).index is not None:
                raise InputError(f"a second table holds an index of '{name}'", own.table.label, "Rename one.")
            self._fleet(name).index, self._fleet(name).measure = rows.dropna(subset="value"), measure
        return f"an index of {measure} from {some(fleets)}"

    def _composition(self, own: Recognised) -> str:
        if axis := wide_axis(own.table, own.words):
            columns = own.columns | {axis: axis, "count": "number"}
            own = Recognised(own.table.melt(axis, "number"), own.kind, own.words, columns, own.units)
        table, columns = own.table, own.columns
        counts = self._times(own)
        if "age" in columns:
            counts["age"] = table.integers(columns["age"])
        if "length" in columns:
            upper = table.split_ranges(columns["length"], "length")
            lower = self._amounts(own, columns["length"])
            upper = table.numbers(columns["length_to"]) if "length_to" in columns else upper
            counts["length"] = lower * self._lengths(own, lower)
            if upper is not None and not np.isnan(upper).any():
                counts["length_to"] = upper * self._lengths(own, lower)
        if "sex" in columns and {"age", "length"} <= set(columns):
            counts["sex"] = self._sexes(own)
        keys = list(counts)
        counts["number"] = self._amounts(own, columns[own.first("count", "value") or ""], missing=True)
        kind = "age_lengths" if {"age", "length"} <= set(keys) else "ages" if "age" in keys else "lengths"
        landed = any(word in ("landed", "landings", "catch") for word in own.words)
        candidates = [name for name in self.fleets if not landed or name in self.fisheries]
        if not (own.owner or own.first("fleet", "gear")) and len(candidates) != 1:
            remedy = f"Add a column `fleet`, or put one of {some(candidates)} in the table's name."
            raise InputError("it is not clear whose samples these are", table.label, remedy)
        fleets = self._by_fleet(own, counts, candidates[0] if candidates else "", "gear")
        for name, rows in fleets.items():
            if landed and name not in self.fisheries:
                raise InputError(f"the fleet '{name}' has no landings", table.label, f"Name one of {some(candidates)}.")
            if kind in self._fleet(name).compositions:
                raise InputError(f"a second table holds such samples of '{name}'", table.label, "Join the two.")
            self._fleet(name).compositions[kind] = rows.groupby(keys, as_index=False)["number"].sum()
        return f"{kind.replace('age_', 'ages at ')} from {some(fleets)}"

    def _datras(self, files: list[Path]) -> None:
        if not self._options.species or not all(str(code).isdigit() for code in self._options.species):
            remedy = "Give its AphiaID and its TSN code, as in --species 126436 --species 164712 for cod."
            raise InputError("DATRAS files hold many species", str(files[0]), remedy)
        exchange = Datras(file=tuple(map(str, files)), species=tuple(map(int, self._options.species)))
        survey = Survey(datras=exchange, immature=(1, 61, "A"), mature=(2, 3, 4, 62, 63, 64, 65, "B", "C", "D"))
        records = read_survey(survey, Sources(Path()), [3] * 4)
        hauls, fish = to_frames(records)
        for quarter, rows in hauls.groupby("step"):
            self.fleets[f"survey_q{quarter}"] = FleetData(hauls=rows, fish=fish[fish["haul"].isin(rows["haul"])])
        self.remarks += [warning("input", text) for text in records.warnings]
        self.taken.append((some(file.name for file in files), f"{len(hauls):,} hauls of DATRAS, a survey a quarter"))


def _name(label: str) -> str:
    """A fleet's name that formulas can use."""
    name = "_".join(words_of(label))
    return name if name[:1].isalpha() else f"fleet_{name}"
