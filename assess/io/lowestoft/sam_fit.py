"""A fit of SAM as examples/sam/write_sam_fit.R writes it: its data, settings, fixed parameters and estimates."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from assess.errors import InputError, Problems, some
from assess.io.importing import MARGINAL
from assess.io.lowestoft.draft import SUMS_OF_PRODUCTS, THOUSANDS, LowestoftDraft
from assess.io.lowestoft.folder import Matrix, SurveyIndex
from assess.io.lowestoft.sam_settings import Entries, SamSettings, check_switches
from assess.results.remarks import RemarkLog
from assess.spec.specification import Reference, Setting

DATA_FILE = "sam-data.txt"
WRITE_IT = "`assess init --example sam DIR` gives an R function that writes a saved fit as a folder: see docs/sam.md."
_BIOLOGY = {
    "propMat": "maturity",
    "stockMeanWeight": "stock_weight",
    "natMor": "mortality",
    "propF": "f_before_spawning",
    "propM": "m_before_spawning",
    "catchMeanWeight": "catch_weight",
    "landFrac": "retention",
    "landMeanWeight": "landed_weight",
    "disMeanWeight": "discard_weight",
}
_FLEETS = {
    1: "a fleet with effort",
    5: "recaptures of tags",
    6: "an index of a spawning component",
    7: "the sum of several catch fleets",
}
_REFUSED_DATA = {"corList": "correlations that are given for each year", "RecruitClimate": "covariates of recruits"}
# What is read, what follows from that, and what acts only with a fleet or a setting that is refused.
_KNOWN_DATA = re.compile(
    r"(observed|weight)_\d+|fleet(Types|Names|CovarianceSize)|sampleTimes(Start|End)?|years|no(Fleets|Years|bs)"
    r"|m(in|ax)(AgePerFleet|Week)|idxCor|sumKey|auxData|TAC|Mcovariate"
)
_SERIES = {"logssb": "ssb", "logR": "recruits", "logCatch": "catch"}
_ONE_BY_ONE = {"logFpar", "logQpow", "logSdLogFsta", "logSdLogN", "logSdLogObs", "transfIRARdist", "itrans_rho"}
_ONE_BY_ONE |= {"logScale", "logXtraSd", "predVarObs", "rec_pars"}  # each may be fixed, shared or bounded
_TOGETHER = ("sigmaObsParUS", "sepFalpha", "sepFlogitRho", "sepFlogSd", "logF", "logN", "missing")
_USUAL_BOUND = 10  # of sigmaObsParUS


class SamParameter(NamedTuple):
    """One element of a parameter, on SAM's scale."""

    number: int  # of the first element that shares its estimate
    value: float
    bounds: tuple[float, float] = (-np.inf, np.inf)
    is_fixed: bool = False


class SavedFit:
    """`weights` holds those of each fleet's observations, with NaN where there is none. Fleets count from 0."""

    def __init__(self, folder: Path) -> None:
        self.files = [folder / f"sam-{name}.txt" for name in ("data", "settings", "map", "estimates")]
        for file in (file for file in self.files if not file.is_file()):
            raise InputError("this file of a saved fit is missing", str(file), "Write the folder again.")
        self.data, self.conf, self.map, self.estimates = map(Entries, self.files)
        for entries in (self.estimates, self.map):  # older versions name the two parameters of a curve
            if "rec_loga" in entries or "rec_logb" in entries:
                both = [entries.words.pop(key, [str(place)]) for place, key in enumerate(("rec_loga", "rec_logb"))]
                entries.words["rec_pars"] = both[0] + both[1]
        self.weights: dict[int, np.ndarray] = {}

    def read(self) -> tuple[LowestoftDraft, SamSettings]:
        """One error names all that is not supported."""
        problems, types = Problems(), self.data.floats("fleetTypes")
        self._check_fleets(types, problems)
        has_other_fleets = bool(problems.found)
        self._check_data(types, problems)
        self._check_map(problems)
        if has_other_fleets:
            check_switches(self.conf, types == 3, problems, RemarkLog())
            problems.raise_any()
        draft = self._draft(types)
        settings = SamSettings(self.conf, draft).checked(problems)
        for key in self.estimates.words.keys() - {"objective", "convergence", *_SERIES, *_ONE_BY_ONE, *_TOGETHER}:
            if np.isfinite(self._levels(key)).any():
                problems.found.append(self.estimates.refuse(key, "is estimated, and is not supported", ""))
        problems.raise_any()
        if self.estimates.floats("convergence").any():
            draft.warn("other-not-converged", f"{self.files[3]}: SAM's fit did not converge, so ours may go further.")
        return draft, settings

    def _check_fleets(self, types: np.ndarray, problems: Problems) -> None:
        for code in sorted(set(types) - {0, 2, 3}):
            fleets, what = some(np.flatnonzero(types == code) + 1), _FLEETS.get(int(code), f"the type {code:g}")
            problems.found.append(self.data.unsupported("fleetTypes", f"{what} (fleet {fleets})"))
        if np.flatnonzero(types == 0).tolist() != [0]:
            count = np.count_nonzero(types == 0)
            problems.found.append(self.data.unsupported("fleetTypes", f"a model with {count} catch fleets"))

    def _check_data(self, types: np.ndarray, problems: Problems) -> None:
        data = self.data
        for key in (key for key, words in data.words.items() if words and key not in _BIOLOGY):
            if key in _REFUSED_DATA:
                problems.found.append(data.unsupported(key, _REFUSED_DATA[key]))
            elif not _KNOWN_DATA.fullmatch(key):
                problems.found.append(data.refuse(key, "is not known", "If SAM makes no use of it, remove it."))
        if "sampleTimesEnd" in data:
            start, end = (data.floats(f"sampleTimes{side}", len(types)) for side in ("Start", "End"))
            if (end - start)[types == 0].min(initial=1) < 1:
                problems.found.append(data.unsupported("sampleTimesEnd", "a catch in a part of the year"))
            if (end != start)[np.isin(types, (2, 3))].any():
                problems.found.append(data.unsupported("sampleTimesEnd", "a survey that spans a part of the year"))

    def _check_map(self, problems: Problems) -> None:
        """Where our parameters are not SAM's one by one, none can be fixed, shared or bounded."""

        def constrained(key: str) -> list[bool]:
            return [self.is_constrained(key, number) for number in range(len(self._levels(key)))]

        for key in (key for key in _TOGETHER if any(constrained(key))):
            problems.found.append(self.map.unsupported(key, "values that are fixed, shared or bounded"))
        code, levels = self.conf.floats("stockRecruitmentModelCode").tolist(), self._levels("rec_pars")
        if code != [3] and len(levels) == 2 and levels[0] == levels[1]:
            problems.found.append(self.map.unsupported("rec_pars", "one value for both parameters"))
        elif code == [2] and any(constrained("rec_pars")[:1]) and np.isfinite(levels).any():
            problems.found.append(self.map.unsupported("rec_pars", "a Beverton-Holt curve with its slope alone held"))

    def _levels(self, name: str) -> np.ndarray:
        """For each element of a parameter: the number of the estimate that it takes, or NaN if it is fixed."""
        count = len(self.estimates.words.get(name, ()))
        return self.map.floats(name, count) if name in self.map else np.arange(1.0, count + 1)

    def parameter(self, name: str, number: int) -> SamParameter:
        values, levels = self.estimates.floats(name), self._levels(name)
        if number >= len(values) or not np.isfinite(values[number]):
            raise self.estimates.refuse(name, f"lacks its element {number}", "Write the folder again.")
        if np.isnan(level := levels[number]):
            return SamParameter(number, values[number], is_fixed=True)
        lower, upper = (
            own[int(level - 1) % len(own)] if len(own := self.map.floats(key, required=False)) else default
            for key, default in ((f"lower_{name}", -np.inf), (f"upper_{name}", np.inf))
        )
        return SamParameter(int(np.argmax(levels == level)), values[number], (lower, upper))

    def is_constrained(self, name: str, number: int) -> bool:
        """Whether an element is fixed, shared or bounded."""
        if not {name, f"lower_{name}", f"upper_{name}"} & self.map.words.keys():
            return False
        levels, own = self._levels(name), self.parameter(name, number)
        widest = _USUAL_BOUND if name == "sigmaObsParUS" else np.inf
        return np.count_nonzero(levels == levels[number]) != 1 or own.bounds != (-widest, widest)

    def _draft(self, types: np.ndarray) -> LowestoftDraft:
        data, [youngest], [oldest] = self.data, self.conf.floats("minAge", 1), self.conf.floats("maxAge", 1)
        years, ages = data.span("years", data.floats("years")), self.conf.span("maxAge", np.r_[youngest : oldest + 1])
        catch, *indices = (self._observations(fleet, years, ages, code) for fleet, code in enumerate(types))
        names = data.words.get("fleetNames", [])
        names = names if len(names) == len(types) else [f"survey_{fleet + 1}" for fleet in range(len(types))]
        times = data.floats("sampleTimesStart" if "sampleTimesStart" in data else "sampleTimes", len(types))
        read, log = {kind: self._biology(key, years, ages) for key, kind in _BIOLOGY.items()}, RemarkLog()
        _reconcile_weights(read, catch, log)
        draft = LowestoftDraft(read | {"catch": catch}, [*map(SurveyIndex, names[1:], times[1:], indices)], years, ages)
        draft.remarks += log.remarks
        return draft

    def _observations(self, fleet: int, years: range, ages: range, code: float) -> Matrix:
        """The first row of such a table has the ages, and its first column the years."""
        data, key, weights = self.data, f"observed_{fleet + 1}", f"weight_{fleet + 1}"
        table = data.matrix(key)
        own_years, own_ages = (
            data.span(key, table[1:, 0], years),
            data.span(key, table[0, 1:], ages if code < 3 else None),
        )
        if code == 3 and list(own_ages) != [-1]:
            raise data.refuse(key, "is an index without ages, and must have the one age -1", "Correct it.")
        if weights in data:
            self.weights[fleet] = data.floats(weights, table.size).reshape(table.shape)[1:, 1:]
            if ((self.weights[fleet] <= 0) | np.isinf(self.weights[fleet]))[table[1:, 1:] > 0].any():
                raise data.refuse(weights, "must be positive and finite wherever there is an observation", "")
        return Matrix(str(data.file), own_years, own_ages, table[1:, 1:], np.array(data.rows[key][1:]))

    def _biology(self, key: str, years: range, ages: range) -> Matrix:
        """As in SAM, rows count from the first year and columns from the youngest age."""
        values = self.data.matrix(key)[: len(years), : len(ages)]
        values, lines = np.where(values >= 0, values, np.nan), np.array(self.data.rows[key][: len(years)])
        return Matrix(str(self.data.file), years[: len(values)], ages[: values.shape[1]], values, lines)

    def reference(self, years: range, estimates: dict[str, Setting]) -> Reference:
        series = {}
        for key in (key for key in _SERIES if key in self.estimates):
            amounts = zip(years, THOUSANDS * np.exp(self.estimates.floats(key)), strict=False)
            series[_SERIES[key]] = {year: float(amount) for year, amount in amounts if amount > 0}
        scores: dict[str, tuple[float, tuple[str, ...]]] = {
            MARGINAL: (float(self.estimates.floats("objective", 1)[0]), ())
        }
        return Reference("SAM", self.files[3], scores, series, {name: own.value for name, own in estimates.items()})


def _reconcile_weights(read: dict[str, Matrix], catch: Matrix, log: RemarkLog) -> None:
    """SAM weighs its catch apart from its landings. As in its forecast, the discards weigh what those leave."""
    whole, kinds = read["catch_weight"], ("retention", "landed_weight", "discard_weight")
    share, landed, discarded = (read.pop(kind).on(whole.years, whole.ages) for kind in kinds)
    if not (share < 1).any():
        return
    with np.errstate(all="ignore"):
        parts = share * np.nan_to_num(landed) + (1 - share) * np.nan_to_num(discarded)
        numbers = catch.on(whole.years, whole.ages)
        sums = [np.nansum(numbers * own, axis=1) for own in (whole.values, parts)]
        change = np.nanmax(np.abs(sums[1] / sums[0] - 1), initial=0)
        rest = (whole.values - share * landed) / (1 - share)
    is_left = np.isfinite(rest) & (rest > 0)  # elsewhere all fish have the weight of the catch
    weights = (np.where(is_left, own, whole.values) for own in (landed, rest))
    read |= {kind: whole._replace(values=own) for kind, own in zip(kinds, (share, *weights), strict=True)}
    if change > 1e-3:
        cause = f"by their weights, landings and discards lie up to {change:.1%} off the catch of a year"
        remark = log.warn if change > SUMS_OF_PRODUCTS else log.note
        remark("discard-weights", f"{whole.label}: {cause}. The discards are given what the landings leave of it.")
