"""What is assumed from the end of the history to the advice: catches, recruits and the start of the fishing year."""

from __future__ import annotations

import calendar
from collections.abc import Iterator, Mapping
from dataclasses import replace
from numbers import Integral

import numpy as np
import pandas as pd
import xarray as xr

from assess.advice.basis import Basis, span_text
from assess.advice.options import Catch, ProjectOptions
from assess.advice.recruitment import RESAMPLED_YEARS
from assess.advice.trajectory import MEASURES, Trajectory
from assess.errors import InputError, check_number, suggest
from assess.results.remarks import Remark, note, warning
from assess.results.tables import Layout, Table, stored, variable
from assess.results.units import RATE, WEIGHT, short

_COLUMNS = [
    stored("recruits", "Recruits", "median recruits", "fish"),
    stored("ssb", "{ssb}", "median SSB", WEIGHT),
    stored("f", "F", "median F, in the fleets' own terms", RATE),
    stored("f_bar", "Fbar", "median F, as a mean over ages", RATE),
    stored("catch", "Catch", "median catch", WEIGHT),
]
_INTERIM = Layout("interim", "interim", _COLUMNS)


def year_text(year: int, start: int) -> str:
    """A calendar year, or the fishing year that ends in it."""
    return (
        str(year)
        if start == 1
        else f"{calendar.month_name[start]} {year - 1} to {calendar.month_name[start - 1]} {year}"
    )


class Interim:
    """The assumptions that the options state, checked against the model.

    `catches` and `recruits` are by calendar year. For a fishing year that is not the calendar's, `late` has for each of
    `Future.drivers` the share of its step that follows the start of that year.
    """

    def __init__(self, basis: Basis, options: ProjectOptions) -> None:
        self._options, self.remarks = options, list[Remark]()
        self.catches = _catches(basis, options)
        self.recruits = dict(self._assumed_recruits(basis))
        last, first = int(basis.years[-1]), basis.interim_year
        if options.status_quo and first in self.catches:
            raise InputError(
                "the intermediate year has both a catch and the status quo F", remedy="Give one of the two."
            )
        fished = [last, *self.catches, first if options.status_quo else last]
        self.late = _late(basis, options.fishing_year_start)
        if self.late is not None:
            over = basis.spec.file.time.elapsed(basis.spec.moments[-1].step) if basis.future.rest_of_last_year else 0
            begun = (
                12 * over > options.fishing_year_start - 1 + 1e-6 or self.late @ basis.history.assumed.known_fishing[-1]
            )
            fished.append(last + 1 if begun else first)
        self.advice_year = max(fished) + 1 if options.advice_year is None else options.advice_year
        if self.advice_year <= max(fished):
            cause = (
                f"the advice cannot be for {self.advice_year}: the history and the interim years reach {max(fished)}"
            )
            raise InputError(cause, remedy=f"Give {max(fished) + 1} or later.")
        self.remarks += self._remarks(basis)

    def _assumed_recruits(self, basis: Basis) -> Iterator[tuple[int, float]]:
        assumed, span = self._options.assumed_recruits or {}, self._options.recruit_years
        if not isinstance(assumed, Mapping):
            raise InputError("the assumed recruits have no years", remedy="Give them as in {2026: 2e8}.")
        last = int(basis.years[-1])
        first = last + 1 - int(basis.separate_classes[:, basis.own_pulses].all(axis=1).sum())
        for year, number in assumed.items():
            _check_year("the assumed recruits", year, first, last + self._options.horizon)
            if year <= last and basis.future.whole[year - basis.years[0]] and not basis.recruits[year - basis.years[0]]:
                raise InputError(
                    f"the model has no recruits in {year} to replace", remedy="State them in the stock file."
                )
            how = ""
            if isinstance(number, str):
                if number != "geomean":
                    raise InputError(f"the recruits of {year} are '{number}'", remedy="Give a number, or geomean.")
                rows = np.flatnonzero(basis.recruit_years(span) & (basis.recruits > 0))
                rows = (
                    rows if span else np.setdiff1d(rows, [own - basis.years[0] for own in assumed])[-RESAMPLED_YEARS:]
                )
                how = f", the geometric mean of {span_text(basis.years[rows])}"
            value = float(np.exp(np.log(basis.recruits[rows]).mean())) if isinstance(number, str) else number
            check_number(f"the number of recruits in {year}", value, 0)
            self.remarks.append(note("recruits-stated", f"The recruits of {year} are taken as {short(value)}{how}."))
            yield year, value

    def _remarks(self, basis: Basis) -> Iterator[Remark]:
        options, units = self._options, basis.spec.file.units
        if self.late is not None:
            text = (
                f"The advice begins in {calendar.month_name[options.fishing_year_start]} {self.advice_year - 1}, and "
            )
            text += (
                f"the catch and F of {self.advice_year - 1} are those before that. Later ones are of fishing years, "
            )
            yield note("fishing-year", text + "named by the year in which they end. SSB is that of the calendar year.")
        totals = {year: sum(own.values()) if isinstance(own, Mapping) else own for year, own in self.catches.items()}
        weights = {"last TAC": options.last_tac, "last advice": options.last_advice}
        weights |= {f"interim catch of {year}": catch for year, catch in totals.items()}
        recruits = {f"number of recruits in {year}": number for year, number in self.recruits.items()}
        for stated, history, unit in (
            (weights, basis.series["catch"], units.weight),
            (recruits, basis.recruits, units.numbers),
        ):
            usual = float(np.median(history[history > 0][-3:])) if (history > 0).any() else np.nan
            for name, value in stated.items():
                if value and abs(np.log10(value / usual)) > 2:
                    text = f"The {name}, {short(value)}, is far from the recent {short(usual)}. Is it in {unit}?"
                    yield warning("unit-doubtful", text)

    def run(self, path: Trajectory) -> tuple[tuple[float, float], list[list[float]]]:
        """Bring a future up to the advice. Returns what `finish_last_year` does, and the measures of later years."""
        basis, last = path.basis, self.advice_year - 1

        def late(year: int) -> np.ndarray | None:
            return self.late if year == last else None

        if self.recruits:
            path.assume_recruits(self.recruits)
        again = self._options.status_quo or late(path.year) is not None
        rest = path.finish_last_year(self.catches, status_quo=again, late=late(path.year))
        before, years = [(basis.series["f"][-2:][0], basis.series["catch"][-2:][0])], []
        if last - 1 in path.interim:
            before = [tuple(path.interim[last - 1][MEASURES.index(name)] for name in ("f", "catch"))]
        for year in range(path.year + 1, last + 1):
            before.append((path.last_f, path.last_catch))
            years.append(path.interim_year(self.catches.get(year), late(year)))
        if self.late is not None:  # the fishing year before the advice has its share of the calendar year before
            pattern = basis.rates(1.0) * basis.own_drivers
            f, catch = np.multiply(before[-1], self.late @ pattern / pattern.sum())
            path.last_f, path.last_catch = path.last_f + f, path.last_catch + catch
            path.begin_fishing_years(self.late)
        path.last_tac = self._options.last_tac
        return rest, years

    def variables(self, basis: Basis, drawn: np.ndarray) -> xr.Dataset:
        """The medians of `Trajectory.interim`, which `drawn` holds by draw."""
        if not drawn.size:
            return xr.Dataset()
        medians, weight = np.median(drawn, axis=0), basis.spec.file.units.weight
        frame = pd.DataFrame(medians[:, : len(MEASURES)], columns=MEASURES).dropna(axis=1, how="all")
        variables = _INTERIM.variables(frame, weight)
        variables["interim_fleet_catch"] = variable(
            "interim interim_fleet", medians[:, len(MEASURES) :], "median catch of each fleet", weight, "interim_fleets"
        )
        years = np.arange(self.advice_year - len(medians), self.advice_year)
        return xr.Dataset(variables, {"interim": years, "interim_fleet": basis.future.fleets})


def interim_table(dataset: xr.Dataset, ssb: str) -> Table:
    caption = "Medians. Where the history ends within a year, F and catch are those of the rest of it."
    own, by_fleet = _INTERIM.table(dataset, "Before the advice", caption, ssb=ssb), dataset["interim_fleet_catch"]
    fleets = {f"Catch, {name}": catch.values for name, catch in by_fleet.to_pandas().items() if catch.any()}
    table = own.table.rename(columns={"Interim": "Year"}).assign(**fleets if len(fleets) > 1 else {})
    return replace(own, table=table, units={**own.units, **dict.fromkeys(fleets, by_fleet.attrs["units"])})


def _check_year(what: str, year: object, first: int, last: int) -> None:
    if not isinstance(year, Integral) or not first <= int(year) <= last:
        raise InputError(f"{what} cannot be of {year!r}", remedy=f"Give a year from {first} to {last}.")


def _catches(basis: Basis, options: ProjectOptions) -> dict[int, Catch]:
    """By year. A catch without a year is that of `Basis.interim_year`."""
    stated, future, last = options.interim_catch, basis.future, int(basis.years[-1])
    items = stated.items() if isinstance(stated, Mapping) else [] if stated is None else [("", stated)]
    open_years = future.after_catches[0] if future.ends_in_intermediate_year else bool(future.rest_of_last_year)
    catches: dict[int, Catch] = {}
    for key, catch in items:
        year = basis.interim_year if isinstance(key, str) else key
        _check_year("an interim catch", year, last + 1 - max(open_years, basis.unset_years), last + options.horizon)
        own = {key: catch} if isinstance(key, str) and key and not isinstance(catch, Mapping) else catch
        if isinstance(key, str) and key and own is catch:
            raise InputError(f"the interim catch has '{key}' for a year", remedy="Give the year as a whole number.")
        others = catches.get(year)
        if isinstance(others, Mapping) and isinstance(own, Mapping) and not others.keys() & own.keys():
            own = {**others, **own}
        elif others is not None:
            raise InputError(f"the interim catch of {year} is stated twice", remedy="Give it in all, or by fleet.")
        for fleet, weight in own.items() if isinstance(own, Mapping) else [(None, own)]:
            check_number("the interim catch", weight, 0)
            if fleet is not None:
                _check_fleet(basis, fleet, year)
        if own != {}:
            catches[year] = own
    return catches


def _check_fleet(basis: Basis, fleet: str, year: int) -> None:
    names = np.array([name for name, _, _ in basis.future.drivers])
    fleets = list(dict.fromkeys(names[basis.own_drivers].tolist()))
    if fleet not in fleets:
        raise InputError(f"no fleet '{fleet}' fishes the stock", "the interim catch", suggest(fleet, fleets))
    if year <= basis.years[-1] and basis.history.assumed.known_fishing[year - basis.years[0], names == fleet].all():
        remedy = "Leave that fleet out, or change its data."
        raise InputError(f"the model already has the fishing of '{fleet}' in {year}", "the interim catch", remedy)


def _late(basis: Basis, start: int) -> np.ndarray | None:
    if start == 1:
        return None
    months = np.array(basis.spec.file.time.steps)
    shares = np.clip((months.cumsum() - (start - 1)) / months, 0.0, 1.0)
    return np.asarray(shares[[step - 1 for _, step, _ in basis.future.drivers]] * basis.own_drivers)
