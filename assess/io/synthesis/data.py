"""How Stock Synthesis's files are read, and the content of the starter, forecast and data files."""

import math
import re
from dataclasses import dataclass, field
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple, NoReturn

import numpy as np

from assess.errors import InputError
from assess.io.importing import WordStream, as_number, read_lines
from assess.io.text import read_text
from assess.results.remarks import RemarkLog
from assess.spec import limits
from assess.spec.account import lines_text

END = -9999  # ends a list
_LAYOUT_SINCE = (3, 30, 12)
_CONVERT = "Convert the model to version 3.30 with Stock Synthesis's ss_trans."


class Row(NamedTuple):
    """Numbers that belong together, and the line of the first. A row of data starts with year, month and fleet."""

    values: np.ndarray
    line: int

    @property
    def year(self) -> float:
        return self.values[0]


def version_of(path: Path) -> tuple[int, ...] | None:
    """That of the program which wrote a file, as its first line says. An unknown last part is 99."""
    written = re.match(r"\s*#V(\d)\.(\d\d)(?:\.(\d\d))?", read_text(path))
    return tuple(int(part) for part in written.groups(default="99")) if written else None


class NumberStream(WordStream):
    """A file is a stream of numbers, whose meaning follows from those before. # starts a comment.

    `refused` gathers the places of each setting that is not supported, so that one message can name them all.
    """

    end_remedy = "Check that it is whole, and of version 3.30."

    def __init__(self, path: Path, refused: dict[str, list[str]]) -> None:
        super().__init__(str(path), read_lines(path, "#"))
        self.name, self.refused, self.last_end = path.name, refused, float(END)
        self.version = version_of(path)

    def fail(self, cause: str, remedy: str = "Correct it.", line: int | None = None) -> NoReturn:
        """A file that cannot be read may say, in its first line, that it has an earlier layout."""
        if self.version and self.version < _LAYOUT_SINCE:
            version = ".".join(f"{part:02}" for part in self.version).lstrip("0").removesuffix(".99")
            cause += f". The file is of version {version}, and the layout has changed since"
            remedy = _CONVERT if self.version < (3, 30) else "Bring it to the layout of version 3.30.12 or later."
        super().fail(cause, remedy, line)

    def rest(self) -> list[str]:
        return [word for _, words in self.lines() for word in words][self._word :]

    def number(self, what: str) -> float:
        word = self.word(what)
        number = as_number(word)
        if math.isnan(number):
            remedy = "Give a number, or look for one too many before it."
            self.fail(f"'{word[:30]}' stands where {what} belongs", remedy)
        return number

    def whole(self, what: str, low: float = -1e6, high: float = 1e6) -> int:
        number = self.number(what)
        if number % 1 or not low <= number <= high:
            wanted = f"a whole number from {low:g} to {high:g}" if high < 1e6 else "a whole number"
            self.fail(f"{what} is {number:g}", f"Give {wanted}, or look for a number too many or too few before it.")
        return int(number)

    def row(self, count: int, what: str) -> Row:
        first = [self.number(what)] if count else []
        line = self.line
        return Row(np.array([*first, *[self.number(what) for _ in range(count - 1)]]), line)

    def rows(self, width: int, what: str, *, any_negative: bool = False) -> list[Row]:
        """The rows before the one that starts with -9999, or in some lists with any negative number."""
        found = []
        while (row := self.row(width, what)).values[0] != END and not (any_negative and row.values[0] < 0):
            found.append(row)
        self.last_end = row.values[0]
        return found

    def option(self, what: str, *supported: float) -> float:
        """A code that is refused unless it is a supported one."""
        number = self.number(what)
        if number not in supported:
            self.refuse(f"{what} is {number:g}")
        return number

    def note(self, log: RemarkLog, code: str, lines: list[int], text: str) -> None:
        """Remark on these lines of the file, if there are any."""
        if lines:
            log.note(code, f"{self.name}, {lines_text(lines)}: {text}.")

    def refuse(self, setting: str, line: int | None = None) -> None:
        self.refused.setdefault(setting, []).append(f"{self.label}, line {line or self.line}")


@dataclass
class Starter:
    """What starter.ss says that bears on the fit."""

    data: str
    control: str
    from_estimates: bool  # whether the run starts from the .par file
    fixed_priors: bool  # whether the priors of fixed parameters count
    soft_bounds: bool
    last_phase: int
    f_kind: int = 0  # what it reports as F. 4 and 5 are means over `f_ages`, by numbers and plain
    f_ages: tuple[int, int] | None = None
    keeps_curve: bool = False  # whether benchmarks keep the stock-recruit curve of the first year's biology


def read_starter(words: NumberStream) -> Starter:
    numbers = [as_number(word) for word in words.rest()]
    if (words.version and words.version < (3, 30)) or (999 in numbers[-3:] and 3.3 not in numbers[-6:]):
        raise InputError(
            "this is a model of version 3.24 or earlier, whose files have another layout", words.label, _CONVERT
        )
    data, control = words.word("the data file"), words.word("the control file")
    from_estimates = words.whole("the source of start values")
    words.number("the display detail")
    if words.whole("the output detail") == 3:
        words.rows(1, "the chosen reports")
    words.row(3, "the options for output")
    priors, soft = words.whole("the switch for priors of fixed parameters"), words.whole("the switch for soft bounds")
    words.number("the number of data files")
    last_phase = words.whole("the last phase")
    words.row(5, "the options for MCMC, jitter and reported years")
    words.row(words.whole("the number of further years", 0), "the further years")
    words.number("the criterion of convergence")
    words.option("the retrospective year", 0)
    starter = Starter(data, control, bool(from_estimates), bool(priors), bool(soft), last_phase)
    words.row(4, "the options for reported biomass and SPR")
    starter.f_kind = words.whole("the kind of F that is reported")
    if starter.f_kind in (4, 5):
        starter.f_ages = words.whole("the first age of that F"), words.whole("its last age")
    later = list(takewhile(lambda number: number != 3.3, map(as_number, words.rest())))
    starter.keeps_curve = bool(len(later) > 4 and later[4])  # after the basis of F, two options, and the seed
    return starter


@dataclass
class Forecast:
    """What forecast.ss says that bears on the fit and on reference points. Years from 0 down count from the last."""

    runs: bool = False  # without a forecast there are no deviations after the main ones
    base: str = ""  # how recruits after the main deviations depart from the curve, if they do
    benchmarks: int = 0  # 0 for none. 2 has F0.1 in place of a target of SSB
    seeks_msy: bool = False  # whether its MSY is the highest dead catch, and no proxy
    spr_target: float = 0.4
    years: dict[str, tuple[int, int]] = field(default_factory=dict)  # of biology, selectivity and fishing
    shares: list[Row] = field(default_factory=list)  # season, fleet and relative F, in place of years of fishing


def read_forecast(words: NumberStream) -> Forecast:
    forecast = Forecast(benchmarks=words.whole("the switch for benchmarks"))
    method = words.whole("the method for MSY")
    if method == 5:
        words.number("the units of MEY")
        words.rows(4, "the costs and prices")
    forecast.seeks_msy, forecast.spr_target = method == 2, words.number("the target of SPR")
    words.row(1 + (forecast.benchmarks == 3), "the targets of SSB")
    years = words.row(10, "the years of benchmarks").values.astype(int).tolist()
    forecast.years = {
        key: (years[2 * n], years[2 * n + 1]) for n, key in enumerate(("biology", "selectivity", "fishing"))
    }
    as_forecast = words.whole("the basis of the benchmarks' relative F") == 2
    option = words.whole("the forecast option")
    forecast.runs = option >= 0
    fishing, shares = _read_forecast_settings(words, forecast) if option > 0 else ((0, 0), [])
    if as_forecast:
        forecast.years["fishing"], forecast.shares = fishing, shares
    return forecast


def _read_forecast_settings(words: NumberStream, forecast: Forecast) -> tuple[tuple[int, int], list[Row]]:
    """Returns the years of the forecast's relative F, and any rows that state it."""
    words.row(2, "the years and the F of the forecast")
    if words.number("the years for averages") == -12345:
        rows = [row.values[2:] for row in words.rows(4, "the years for averages") if row.values[0] == 11]
        first, last = (rows[-1][0], 0 if rows[-1][1] == -999 else rows[-1][1]) if rows else (0, 0)
    else:
        first, last = words.row(6, "the years for averages").values[1:3]
    if words.row(3, "the control rule").values[2] < 0:
        words.number("its level of protection")
    if words.number("the buffer") < 0:
        words.rows(2, "the buffers", any_negative=True)
    words.row(2, "the forecast loops")
    option, factor = words.number("the base of forecast recruits"), words.number("its factor")
    if option > 0 and (option, factor) != (1, 1):
        forecast.base = f"forecast recruits by option {option:g} with {factor:g}"
    stated = words.row(8, "the settings of caps, rebuilding and relative F").values[6] == 2
    return (int(first), int(last)), words.rows(3, "the relative F of the forecast") if stated else []


FISHERY, BYCATCH, SURVEY, PREDATOR = 1, 2, 3, 4
DEPLETION = 34  # the units of an index
_YEARS_WITHOUT_DATA = (200, 50)  # the most that a model may start before its data, and end after them
EQUILIBRIUM = -999  # the year of the catch before the first


class FleetInfo(NamedTuple):
    """A fleet as the data file defines it."""

    name: str
    kind: int
    whole_season: bool  # whether its samples are of the catch, and not of one moment
    in_numbers: bool
    has_multiplier: bool  # a parameter by which the stated catch exceeds the true one


class CompositionOptions(NamedTuple):
    """How a fleet's compositions by length or by age enter the likelihood."""

    tail: float
    added: float
    pooled_bins: int
    likelihood: int
    theta: int  # the number of its Dirichlet parameter
    least_size: float


@dataclass
class DataFile:
    """The content of the data file."""

    words: NumberStream
    years: range = range(0)
    seasons: tuple[float, ...] = (12,)  # in months
    subseasons: int = 2
    spawning_month: float = 1
    sexes: int = 1
    female_share_in_ssb: bool = False
    oldest: int = 0
    areas: int = 1
    fleets: list[FleetInfo] = field(default_factory=list)
    rows: dict[str, list[Row]] = field(default_factory=dict)  # by kind of data
    index_kinds: dict[int, Row] = field(default_factory=dict)  # by fleet, from 1
    discard_kinds: dict[int, Row] = field(default_factory=dict)
    degrees_of_freedom: float = 0.0  # of mean sizes
    lengths: np.ndarray = field(default_factory=lambda: np.empty(0))  # the edges of the population's groups
    length_bins: np.ndarray = field(default_factory=lambda: np.empty(0))  # lower edges
    age_bins: np.ndarray = field(default_factory=lambda: np.empty(0))
    ageing: list[tuple[Row, Row]] = field(default_factory=list)  # the means and the sds of each definition
    sampling: dict[str, list[CompositionOptions]] = field(default_factory=dict)  # of "lengths" and "ages", by fleet
    bin_method: int = 1  # how the lengths of conditional ages are given
    thetas: int = 0  # the number of Dirichlet parameters
    tag_groups: int = 0

    def season_of(self, month: float) -> tuple[int, float]:
        """The season of a month, from 1, and the share of it that has then passed."""
        starts = np.cumsum([0, *self.seasons[:-1]])
        season = max(int(np.searchsorted(starts, month - 1 + 1e-8)), 1)
        return season, round(max(float((month - 1 - starts[season - 1]) / self.seasons[season - 1]), 0.0), 12)

    def subseason_of(self, share: float) -> int:
        """From 0."""
        return int(share * self.subseasons + 1e-8)

    def catches(self, fleet: int) -> dict[tuple[int, int], float]:
        """By year and season, with the year EQUILIBRIUM. Season 0 stands for all, and one beyond them for the last."""
        seasons = range(1, len(self.seasons) + 1)
        found = {(year, season): 0.0 for year in (EQUILIBRIUM, *self.years) for season in seasons}
        for year, season, _, amount, _ in (row.values.tolist() for row in self.rows["catch"] if row.values[2] == fleet):
            for own in seasons if season <= 0 else [min(int(season), seasons[-1])]:
                if (year, own) in found:
                    found[year, own] += amount / (len(seasons) if season <= 0 else 1)
        return found


def read_data(words: NumberStream) -> DataFile:
    data = DataFile(words)
    first, first_line = words.whole("the first year"), words.line
    data.years, last_line = range(first, words.whole("the last year", first, first + limits.STEPS) + 1), words.line
    months = words.row(words.whole("the number of seasons", 1, 365), "the months of the seasons").values
    if months.min() <= 0:
        words.fail("a season has no length", "Give each its months.")
    if months.sum() < 11.9:
        words.refuse("a year of under 12 months, as when seasons stand in for years")
    data.seasons = tuple((12 * months / months.sum()).tolist())
    data.subseasons = words.whole("the number of subseasons", 2, 366)
    data.spawning_month = words.number("the month of spawning")
    if not 1 <= data.spawning_month < 13:
        words.fail(f"the month of spawning is {data.spawning_month:g}", "Give one from 1 to below 13.")
    sexes = words.whole("the number of sexes", -1, 2)
    data.sexes, data.female_share_in_ssb = max(sexes, 1), sexes == -1
    data.oldest = words.whole("the oldest age", 1, 1000)
    data.areas = words.whole("the number of areas", 1, 1000)
    if data.areas > 1:
        words.refuse(f"{data.areas} areas")
    for _ in range(words.whole("the number of fleets", 1, 1000)):
        kind, timing, _, units, multiplier = words.row(5, "a fleet").values
        name = words.word("the name of a fleet")
        if kind not in (FISHERY, SURVEY):
            words.refuse(f"'{name}' is a bycatch fleet or a predator")
        if name in [fleet.name for fleet in data.fleets]:
            words.fail(f"two fleets are named '{name}'", "Rename one.")
        multiplied = multiplier == 1 and kind <= BYCATCH
        data.fleets.append(FleetInfo(name, int(kind), timing < 0 and kind != SURVEY, units == 2, multiplied))
    words.row(6 * sum(fleet.kind == BYCATCH for fleet in data.fleets), "the settings of bycatch")
    _read_rows(data, "catch", 5, "the catch")
    data.index_kinds = {number + 1: words.row(4, "the units of indices") for number in range(len(data.fleets))}
    _read_rows(data, "index", 5, "the indices")
    if count := words.whole("the number of fleets with discards", 0, len(data.fleets)):
        rows = [words.row(3, "the units of discards") for _ in range(count)]
        data.discard_kinds = {int(row.values[0]): row for row in rows}
        _read_rows(data, "discards", 5, "the discards")
    if words.whole("the switch for mean sizes") > 0:
        data.degrees_of_freedom = words.number("the degrees of freedom of mean sizes")
        _read_rows(data, "mean_size", 7, "the mean sizes")
    _read_lengths(data)
    _read_ages(data)
    _check_years(data, first_line, last_line)
    if words.whole("the number of environmental series", 0):
        data.rows["environment"] = words.rows(3, "the environmental data")
    _skip_size_frequencies(data)
    if option := words.whole("the switch for tag data"):
        words.refuse("tag data")
        data.tag_groups, recaptures = words.whole("the number of releases", 0), words.whole("that of recaptures", 0)
        words.row(2 + (option == 2) + 8 * data.tag_groups + 5 * recaptures, "the tag data")
    for what in ("morph compositions", "selectivity priors"):
        if words.number(f"the switch for {what}"):
            words.refuse(what)
            return data
    if words.number("the closing 999") != 999:
        words.fail("the closing 999 is not here", "Look for a number too many or too few before it.")
    return data


def _skip_size_frequencies(data: DataFile) -> None:
    words = data.words
    if not (option := words.whole("the number of size-frequency methods")):
        return
    words.refuse("size-frequency methods")
    count = option if option > 0 else words.whole("the number of size-frequency methods", 0)
    settings = words.row((7 if option == -1 else 5) * count, "their settings").values.reshape(-1, count)
    if option == -1:
        data.thetas = max(data.thetas, int(settings[6].max()))
    bins, samples = settings[0], settings[4]
    words.row(int(bins.sum() + samples @ (7 + data.sexes * bins)), "the size frequencies")


def _check_years(data: DataFile, first_line: int, last_line: int) -> None:
    years = [row.year for rows in data.rows.values() for row in rows if row.year in data.years]
    if not years:
        data.words.fail("no catch or sample is of the model's years", "Correct the first and last year.", first_line)
    if min(years) - data.years[0] > _YEARS_WITHOUT_DATA[0]:
        cause = f"the first year is {data.years[0]}, and the catches and samples start in {min(years):g}"
        data.words.fail(cause, "Correct it, or give a catch, even of 0, for that year.", first_line)
    if data.years[-1] - max(years) > _YEARS_WITHOUT_DATA[1]:
        cause = f"the last year is {data.years[-1]}, and the catches and samples end in {max(years):g}"
        data.words.fail(cause, "Correct it, or give a catch, even of 0, for that year.", last_line)


def _read_rows(data: DataFile, kind: str, width: int, what: str) -> None:
    data.rows[kind] = data.words.rows(width, what)
    for row in data.rows[kind]:
        if abs(row.values[2]) not in range(1, len(data.fleets) + 1):
            remedy = "Correct it, or look for a number too many or too few before it."
            data.words.fail(f"there is no fleet {row.values[2]:g}", remedy, row.line)


def _rising(words: NumberStream, count: int, what: str) -> np.ndarray:
    edges = words.row(count, what).values
    if (np.diff(edges) <= 0).any():
        words.fail(f"{what} do not rise", "Put them in order, or look for a number too many or too few.")
    return edges


def _read_sampling(data: DataFile, kind: str) -> None:
    data.sampling[kind] = []
    for fleet in data.fleets:
        tail, added, pooled, compressed, likelihood, theta, least = data.words.row(7, f"the options of {kind}").values
        if compressed or likelihood not in (0, 1):
            setting = "compressed upper bins" if compressed else f"the likelihood {likelihood:g}"
            data.words.refuse(f"{setting} for the {kind} of '{fleet.name}'")
        data.sampling[kind].append(
            CompositionOptions(tail, added, int(pooled), int(likelihood), int(theta), max(least, 0.001))
        )
        data.thetas = max(data.thetas, int(theta) if likelihood else 0)


def _read_lengths(data: DataFile) -> None:
    words, lower = data.words, np.empty(0)
    method = words.whole("the method for length groups", 1, 3)
    if method == 2:
        width, shortest, longest = words.row(3, "the length groups").values
        if not 0 < width < longest - shortest < width * limits.LENGTH_GROUPS:
            words.fail("these give no usable length groups", "Give a width, the shortest and the longest.")
        lower = shortest + width * np.arange(int((longest - shortest) / width + 1e-9) + 1)
    elif method == 3:
        lower = _rising(words, words.whole("the number of length groups", 2, limits.LENGTH_GROUPS), "the length groups")
    option = words.option("the switch for length compositions", 0, 1)
    if option > 1:
        words.fail("options by partition are not read", "Give 1, and one row of options for each fleet.")
    if option:
        _read_sampling(data, "lengths")
        count = words.whole("the number of length bins", 2, limits.LENGTH_GROUPS)
        data.length_bins = _rising(words, count, "the length bins")
        _read_rows(data, "lengths", 6 + data.sexes * count, "the length compositions")
    lower = data.length_bins if method == 1 else lower
    if len(lower) < 2:
        words.fail("the length groups are those of the data, and there are none", "Choose method 2.")
    lower = np.where(lower == 0, 0.001, lower)
    data.lengths = np.append(lower, 2 * lower[-1] - lower[-2])


def _read_ages(data: DataFile) -> None:
    words = data.words
    if count := words.whole("the number of age bins", 0, 1000):
        data.age_bins = _rising(words, count, "the age bins")
        if (data.age_bins % 1).any() or data.age_bins[0] < 0 or data.age_bins[-1] > data.oldest:
            words.refuse("age bins other than whole ages of the population")
        for _ in range(words.whole("the number of ageing errors", 0, 1000)):
            data.ageing.append((words.row(data.oldest + 1, "the mean ages"), words.row(data.oldest + 1, "their sds")))
        _read_sampling(data, "ages")
        data.bin_method = words.whole("the method for the lengths of ages", 1, 3)
        _read_rows(data, "ages", 9 + data.sexes * count, "the age compositions")
    if words.whole("the switch for size at age") > 0:
        _read_rows(data, "size_at_age", 7 + 2 * data.sexes * count, "the sizes at age")
