"""The settings of SAM (Nielsen and Berg 2014), as its `saveConf` writes them, with its defaults for the rest.

A matrix has a row for each fleet, the catch first, and a column for each age. Equal numbers share a parameter.
"""

from __future__ import annotations

import difflib
import re
from collections.abc import Iterable
from itertools import compress
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from assess.errors import InputError, Problems, some, suggest
from assess.io.importing import as_number, read_lines
from assess.io.lowestoft.draft import LowestoftDraft
from assess.results.remarks import RemarkLog

NONE = -1  # no parameter. NA is read as this too
_READ = [
    "minAge",
    "maxAge",
    "maxAgePlusGroup",
    "keyLogFsta",
    "corFlag",
    "keyLogFpar",
    "keyQpow",
    "keyVarF",
    "keyVarLogN",
    "keyVarObs",
    "obsCorStruct",
    "keyCorObs",
    "stockRecruitmentModelCode",
    "constRecBreaks",
    "noScaledYears",
    "keyScaledYears",
    "keyParScaledYA",
    "fbarRange",
    "keyBiomassTreat",
    "fixVarToWeight",
    "keyXtraSd",
    "predVarObsLink",
]
# Settings that must be switched off: what they hold then, and what they would add.
_OFF = {
    "obsLikelihoodFlag": (("LN",), "the additive logistic normal"),
    **dict.fromkeys(("fracMixF", "fracMixN", "fracMixObs"), (("0",), "a mixture with a t distribution")),
    **dict.fromkeys(
        ("stockWeightModel", "catchWeightModel", "matureModel", "mortalityModel"), (("0",), "biology as a process")
    ),
    "keyVarLogP": ((), "spawning components"),
    **dict.fromkeys(("logNMeanAssumption", "logNMeanCorrection"), (("0",), "a mean or a mode in place of the median")),
    "initState": (("0",), "a distribution for the first year"),
    **dict.fromkeys(("keyLogFmu", "keyLogFrho"), (("-1", "NA"), "an F that returns to a mean")),
    **dict.fromkeys(
        ("boundF", *[f"keyLogFbound{end}" for end in ("_kappa", "_alpha", "_tau", "TAC_kappa", "TAC_alpha")]),
        (("-1", "NA"), "bounds on F"),
    ),
    "recruitmentAutocorrelation": (("0",), "autocorrelation about the stock-recruit curve"),
    "recVarScaleDegree": (("0",), "a variance of recruits that follows the stock"),
    "keyLogFseason": (("-1", "NA"), "fishing by season"),
    "seasonTimes": (("0", "1"), "seasons"),
    "isFishingSeason": (("1",), "a season without fishing"),
    "keyScaleMModel": (("0",), "an estimated scaling of natural mortality"),
    "fecundityScaling": (("1",), "a fecundity that is not in proportion to weight"),
    "keyCompRisk": (("-1", "NA"), "further causes of death"),
}
# These act only with one of those, with a curve that is refused, or after the fit.
_IDLE = re.compile(
    r"key(StockWeight|CatchWeight|Mature|Mortality)(Mean|ObsVar|Covariate)|mortalityModelMeanStructure"
    r"|seasonFirstYear|seasonFixedEffect|hockeyStickCurve|simFlag|resFlag"
)
_CHOICES = {
    "corFlag": {0: "independent", 1: "compound symmetry", 2: "AR(1)", 3: "separable", 4: "parallel"},
    "stockRecruitmentModelCode": {
        0: "random walk",
        1: "Ricker",
        2: "Beverton-Holt",
        3: "piecewise constant",
        61: "hockey stick",
        62: "AR(1)",
    },
    "keyBiomassTreat": {0: "SSB", 1: "catch", 2: "fishable biomass", 5: "biomass", 6: "numbers", 10: "Fbar"},
}


def settings_file(folder: Path) -> Path | None:
    found = [path for path in sorted(folder.iterdir()) if path.suffix.lower() == ".cfg" and path.is_file()]
    found = [path for path in found if path.name.lower() == "model.cfg"] or found
    if len(found) > 1:
        cause = f"any of {some(path.name for path in found)} could hold SAM's settings"
        raise InputError(cause, str(folder), "Name one of them model.cfg.")
    return found[0] if found else None


class Entries:
    """A file of named values, as `saveConf` writes one. Without a file there are none."""

    def __init__(self, file: Path | None) -> None:
        self.file, self.words, self._lines = file, dict[str, list[str]](), dict[str, int]()
        self.rows: dict[str, list[int]] = {}  # the lines that hold the words
        key = ""
        for number, words in read_lines(file, "#", lambda line: line.replace('"', " ").split()) if file else ():
            if words[0].startswith("$"):
                key = words.pop(0)[1:]
                if key in self.words:
                    raise InputError(f"${key} is given twice", f"{file}, line {number}", "Remove one.")
                self.words[key], self.rows[key], self._lines[key] = [], [], number
            if words and not key:
                raise InputError("this belongs to no $setting", f"{file}, line {number}", "Start a comment with #.")
            if words:
                self.words[key] += words
                self.rows[key].append(number)

    def __contains__(self, key: str) -> bool:
        return key in self.words

    def where(self, key: str) -> str:
        return f"{self.file}, line {self._lines[key]}" if key in self._lines else str(self.file or "SAM's defaults")

    def refuse(self, key: str, cause: str, remedy: str) -> InputError:
        return InputError(f"${key} {cause}", self.where(key), remedy)

    def unsupported(self, key: str, what: str, remedy: str = "") -> InputError:
        return self.refuse(key, f"asks for {what}, which is not supported.", remedy)

    def floats(self, key: str, count: int | None = None, *, required: bool = True) -> np.ndarray:
        """An entry's numbers, of which there must be `count`. NA is NaN."""
        if required and key not in self:
            raise self.refuse(key, "is missing", "Write the folder again.")
        try:
            found = np.array([np.nan if word == "NA" else float(word) for word in self.words.get(key, ())])
        except ValueError:
            raise self.refuse(key, "must hold numbers", "Correct it.") from None
        if count is not None and len(found) != count:
            raise self.refuse(key, f"has {len(found)} values, and needs {count}", "Correct it.")
        return found

    def matrix(self, key: str) -> np.ndarray:
        found = self.floats(key)
        if not len(found) or len(found) % len(self.rows[key]):
            raise self.refuse(key, "must have rows of one length", "Correct it.")
        return found.reshape(len(self.rows[key]), -1)

    def span(self, key: str, values: np.ndarray, within: range | None = None) -> range:
        """The years or ages that these values of an entry are."""
        first = int(values[0]) if len(values) and np.isfinite(values[0]) else 0
        span = range(first, first + len(values))
        if not span or values.tolist() != list(span) or not set(span) <= set(within or span):
            raise self.refuse(key, "must have the model's years and ages, one after the other", "Correct it.")
        return span


def check_switches(entries: Entries, ageless: Iterable[bool], problems: Problems, log: RemarkLog) -> None:
    """Refuse what is switched on and not supported. `ageless` marks the fleets that have no ages."""
    for key, words in entries.words.items():
        if key in _OFF and any(_plain(word) not in _OFF[key][0] for word in words):
            off = "0 1" if key == "seasonTimes" else "".join(_OFF[key][0][:1])
            problems.found.append(
                entries.unsupported(key, _OFF[key][1], f"To go without, set it to {off or 'nothing'}.")
            )
        elif key in _CHOICES:
            chosen = compress(words, ageless) if key == "keyBiomassTreat" else words
            choices = ", ".join(f"{number} ({meaning})" for number, meaning in _CHOICES[key].items())
            for word in sorted(word for word in set(chosen) if as_number(word) not in _CHOICES[key]):
                problems.found.append(entries.refuse(key, f"is {word}, which is not supported", f"Use {choices}."))
        elif key not in (*_OFF, *_READ) and not _IDLE.fullmatch(key):
            # A later version's setting is switched off if it couples no parameter. A misspelt one is always refused.
            misspelt = difflib.get_close_matches(key.lower(), [own.lower() for own in _READ], cutoff=0.9)
            if misspelt or any(_plain(word) not in ("-1", "NA") for word in words):
                remedy = suggest(key, [*_READ, *_OFF], "If SAM makes no use of it, remove it.")
                problems.found.append(entries.refuse(key, "is not a setting that is known", remedy))
            else:
                log.unused(f"{entries.where(key)}: ${key} is not known, and is switched off.")


class SamSettings:
    """The settings of a folder, with SAM's defaults for those that it lacks. `checked` reads them into attributes."""

    def __init__(self, entries: Entries, draft: LowestoftDraft) -> None:
        self.entries, self.draft, self.refuse, self._words = entries, draft, entries.refuse, entries.words
        self.tables = [draft.catch, *[survey.table for survey in draft.surveys]]
        if entries.file and not self._words:
            remedy = "Save it again, or remove it and give --state-space."
            raise InputError("it holds no settings", str(entries.file), remedy)

    def numbers(self, key: str, default: ArrayLike, *, whole: bool = True) -> np.ndarray:
        """The numbers of a setting, in the shape of the default unless that is empty."""
        default = np.asarray(default)
        if key not in self._words:
            return default
        found = np.array([NONE if word == "NA" else as_number(word) for word in self._words[key]], float)
        if np.isnan(found).any() or (whole and np.any(found % 1)):
            raise self.refuse(key, "must hold whole numbers" if whole else "must hold numbers", "Correct it.")
        too_wide = default.ndim == 2 and found.size > default.size and len(self.entries.rows[key]) == len(default)
        if too_wide and found.size % len(default) == 0:
            text = f"{self.entries.file}: ${key} has more columns than ages. As in SAM, the first count."
            self.draft.warn("spare-columns", text)
            found = found.reshape(len(default), -1)[:, : default.shape[1]]
        if default.size and found.size != default.size:
            shape = " x ".join(map(str, default.shape)) or "1"
            remedy = f"The files have {len(self.tables)} fleets, the catch among them, and {len(self.draft.ages)} ages."
            raise self.refuse(key, f"has {found.size} values, and needs {shape}", remedy)
        return (np.maximum(found, NONE).astype(int) if whole else found).reshape(default.shape if default.size else -1)

    def stated_f_ages(self) -> list[int] | None:
        return self.numbers("fbarRange", [0, 0]).tolist() if "fbarRange" in self._words else None

    def checked(self, problems: Problems) -> SamSettings:
        """Read every setting, and refuse all that cannot be followed in one message, with any earlier problems."""
        check_switches(self.entries, [table.ages[0] < 0 for table in self.tables], problems, self.draft)
        for read in (self._read_ages, self._read_processes, self._read_observations, self._read_scaling):
            with problems.collect():
                read()
        problems.raise_any()
        return self

    def _read_ages(self) -> None:
        ages = self.draft.ages
        for key, age in (("minAge", ages[0]), ("maxAge", ages[-1])):
            if (stated := int(self.numbers(key, age))) != age:
                raise self.refuse(key, f"is {stated}, and that of the data is {age}", "Make them agree.")
        self.plus_groups = np.array([table.ages[-1] == ages[-1] for table in self.tables])
        if len(self._words.get("maxAgePlusGroup", ())) == 1:  # older files give it for the catch alone
            self.plus_groups[0] = self.numbers("maxAgePlusGroup", 1) > 0
        else:
            self.plus_groups = self.numbers("maxAgePlusGroup", self.plus_groups) > 0
        self.f_ages = self.stated_f_ages() or self._usual_f_ages()

    def _usual_f_ages(self) -> list[int]:
        """The middle half of the ages, by their log catches and their weights."""
        catch, weights = self.draft.catch, self.draft.read["catch_weight"]
        sums = dict(zip(weights.ages, np.nansum(weights.values, axis=0), strict=True))
        sizes = np.log(np.where(catch.values > 0, catch.values, 1.0)).sum(axis=0) * [sums.get(a, 0) for a in catch.ages]
        low, high = (int(np.argmax(np.cumsum(own) / (sizes.sum() or 1) >= 0.25)) for own in (sizes, sizes[::-1]))
        return self.draft.guess_f_ages(sorted([catch.ages[low], catch.ages[-1 - high]]))

    def columns(self, fleet: int) -> np.ndarray:
        """The columns of a fleet's ages in a matrix of settings. An index without ages has the first."""
        return np.maximum(np.array(self.tables[fleet].ages) - self.draft.ages[0], 0)

    def _keys(self, columns: dict[int, np.ndarray], *, by_age: bool) -> np.ndarray:
        """The default matrix: each fleet has one parameter, or one for each age, of which the two oldest share."""
        keys = np.full((len(self.tables), len(self.draft.ages)), NONE)
        for fleet, own in columns.items():
            keys[fleet, own] = keys.max() + 1 + by_age * np.minimum(np.arange(len(own)), max(len(own) - 2, 0))
        return keys

    def _read_processes(self) -> None:
        caught, count = self.columns(0)[(self.draft.catch.values > 0).any(axis=0)], len(self.draft.ages)
        states = self.numbers("keyLogFsta", self._keys({0: caught}, by_age=True))
        if (states[1:] > NONE).any() or states.max() == NONE:
            raise self.refuse("keyLogFsta", "must give F states to the first fleet, and to no other", "Correct it.")
        self.f_states = states[0]
        self.f_variances = self.numbers("keyVarF", self._keys({0: self.columns(0)}, by_age=False))[0]
        self.f_correlation = int(self.numbers("corFlag", 2))
        self.n_variances = self.numbers("keyVarLogN", np.minimum(np.arange(count), 1))
        keys, leading = np.unique(self.f_states, return_index=True)
        self._need("keyVarF", self.f_variances[leading[(keys > NONE) & (self.f_correlation != 3)]])
        self._need("keyVarLogN", self.n_variances)
        self.recruitment = int(self.numbers("stockRecruitmentModelCode", 0))
        self.breaks = self.numbers("constRecBreaks", [], whole=False)
        maturity = self.draft.read["maturity"]
        if (
            self.recruitment in (1, 2, 61)
            and self.draft.ages[0] == 0
            and (maturity.on(maturity.years, range(1)) > 0).any()
        ):
            cause = "asks for a curve of an SSB that holds its own recruits"
            raise self.refuse("stockRecruitmentModelCode", cause, "Set the maturity of age 0 to 0.")

    def _need(self, key: str, keys: np.ndarray) -> None:
        if (keys == NONE).any():
            raise self.refuse(key, "lacks a parameter for an age that needs one", "Give it a number, 0 or more.")

    def _read_observations(self) -> None:
        fleets = {fleet: self.columns(fleet) for fleet in range(len(self.tables))}
        surveys, ageless = dict(list(fleets.items())[1:]), [table.ages[0] < 0 for table in self.tables]
        self.catchabilities = self.numbers("keyLogFpar", self._keys(surveys, by_age=True))
        self.powers = self.numbers("keyQpow", self._keys({}, by_age=False))
        self.variances = self.numbers("keyVarObs", self._keys(fleets, by_age=False))
        self.distances = self.numbers("keyCorObs", self._keys({}, by_age=False)[:, 1:])
        self.links = self.numbers("predVarObsLink", self._keys({}, by_age=False))
        self.further_sds = self.numbers("keyXtraSd", [])  # rows of a fleet from 1, a year, an age and a parameter
        if len(self.further_sds) % 4 or (self.further_sds[3::4] < 0).any():
            raise self.refuse("keyXtraSd", "needs rows of a fleet, a year, an age and a number", "Correct it.")
        self.further_sds = self.further_sds.reshape(-1, 4)
        one_for_all = len(self._words.get("fixVarToWeight", ())) == 1
        stated = self.numbers("fixVarToWeight", 0 if one_for_all else [0] * len(fleets))
        self.weights_are_variances = np.broadcast_to(stated == 1, len(fleets))
        self.measures = self.numbers("keyBiomassTreat", np.where(ageless, 0, NONE))
        self.structures = self._words.get("obsCorStruct", ["ID"] * len(fleets))
        if len(self.structures) != len(fleets) or set(self.structures) - {"ID", "AR", "US"}:
            raise self.refuse("obsCorStruct", f'needs "ID", "AR" or "US" for {len(fleets)} fleets', "Correct it.")
        for fleet, own in fleets.items():
            own = own if fleet or not hasattr(self, "f_states") else own[self.f_states[own] > NONE]
            self._need("keyVarObs", self.variances[fleet, own])
            if self.structures[fleet] == "AR" and len(own) and (self.distances[fleet, own[:-1]] > NONE).any():
                self._need("keyCorObs", self.distances[fleet, own[0] : own[-1]])

    def _read_scaling(self) -> None:
        count, self.scaled = int(self.numbers("noScaledYears", 0)), dict[int, np.ndarray]()
        if count > 0:
            if missing := {"keyScaledYears", "keyParScaledYA"} - self._words.keys():
                raise self.refuse("noScaledYears", f"is {count}, and ${min(missing)} is missing", "Add it.")
            years = self.numbers("keyScaledYears", np.zeros(count, int))
            keys = self.numbers("keyParScaledYA", np.zeros((count, len(self.draft.ages)), int))
            self.scaled = {
                year: row for year, row in zip(years.tolist(), keys, strict=True) if year in self.draft.years
            }


def _plain(word: str) -> str:
    return re.sub(r"\.0*$", "", word)
