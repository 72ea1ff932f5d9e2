"""The data file, as it stands."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from assess.io.synthesis.words import Row, Words
from assess.spec import limits

FISHERY, SURVEY = 1, 3
DEPLETION = 34  # the units of an index
_YEARS_WITHOUT_DATA = (200, 50)  # the most that a model may start before its data, and end after them
EQUILIBRIUM = -999  # the year of the catch before the first


class Fleet(NamedTuple):
    name: str
    kind: int
    whole_season: bool  # whether its samples are of the catch, and not of one moment
    in_numbers: bool


class Sampling(NamedTuple):
    """Of a fleet's compositions."""

    tail: float
    added: float
    pooled_bins: int
    likelihood: int
    theta: int  # the number of its Dirichlet parameter
    least_size: float


@dataclass
class Data:
    words: Words
    years: range = range(0)
    subseasons: int = 2
    sexes: int = 1
    female_share_in_ssb: bool = False
    oldest: int = 0
    areas: int = 1
    fleets: list[Fleet] = field(default_factory=list)
    rows: dict[str, list[Row]] = field(default_factory=dict)  # by kind of data
    index_kinds: dict[int, Row] = field(default_factory=dict)  # by fleet, from 1
    discard_kinds: dict[int, Row] = field(default_factory=dict)
    degrees_of_freedom: float = 0.0  # of mean sizes
    lengths: np.ndarray = field(default_factory=lambda: np.empty(0))  # the edges of the population's groups
    length_bins: np.ndarray = field(default_factory=lambda: np.empty(0))  # lower edges
    age_bins: np.ndarray = field(default_factory=lambda: np.empty(0))
    ageing: list[tuple[Row, Row]] = field(default_factory=list)  # the means and the sds of each definition
    sampling: dict[str, list[Sampling]] = field(default_factory=dict)  # of "lengths" and "ages", by fleet
    bin_method: int = 1  # how the lengths of conditional ages are given


def read_data(data: Data) -> None:
    words = data.words
    first, first_line = words.whole("the first year"), words.line
    data.years, last_line = range(first, words.whole("the last year", first, first + limits.STEPS) + 1), words.line
    seasons = words.whole("the number of seasons", 1, 365)
    if seasons > 1:
        words.refuse(f"{seasons} seasons")
    if abs(words.row(seasons, "the months of the seasons").values.sum() - 12) > 0.11:
        words.refuse("a year of other than 12 months")
    data.subseasons = words.whole("the number of subseasons", 2, 366)
    words.option("the month of spawning", 1)
    sexes = words.whole("the number of sexes", -1, 2)
    data.sexes, data.female_share_in_ssb = max(sexes, 1), sexes == -1
    data.oldest = words.whole("the oldest age", 1, 1000)
    data.areas = int(words.option("the number of areas", 1))
    for _ in range(words.whole("the number of fleets", 1, 1000)):
        kind, timing, _, units, multiplier = words.row(5, "a fleet").values
        data.fleets.append(
            Fleet(name := words.word("the name of a fleet"), int(kind), timing < 0 and kind != SURVEY, units == 2)
        )
        if kind not in (FISHERY, SURVEY) or multiplier:
            words.refuse(
                f"'{name}' has a catch multiplier" if multiplier else f"'{name}' is a bycatch fleet or a predator"
            )
        if name in [fleet.name for fleet in data.fleets[:-1]]:
            words.fail(f"two fleets are named '{name}'", "Rename one.")
    words.row(6 * sum(fleet.kind == 2 for fleet in data.fleets), "the settings of bycatch")
    data.rows["catch"] = _of_fleets(data, words.rows(5, "the catch"))
    data.index_kinds = {number + 1: words.row(4, "the units of indices") for number in range(len(data.fleets))}
    data.rows["index"] = _of_fleets(data, words.rows(5, "the indices"))
    if count := words.whole("the number of fleets with discards", 0, len(data.fleets)):
        data.discard_kinds = {
            int(row.values[0]): row for row in (words.row(3, "the units of discards") for _ in range(count))
        }
        data.rows["discards"] = _of_fleets(data, words.rows(5, "the discards"))
    if words.whole("the switch for mean sizes", 0, 1):
        data.degrees_of_freedom = words.number("the degrees of freedom of mean sizes")
        data.rows["mean_size"] = _of_fleets(data, words.rows(7, "the mean sizes"))
    _read_lengths(data)
    _read_ages(data)
    _check_years(data, first_line, last_line)
    if words.whole("the number of environmental series", 0):
        data.rows["environment"] = words.rows(3, "the environmental data")
    for what in ("size-frequency methods", "tag data", "morph compositions", "selectivity priors"):
        if words.number(f"the switch for {what}"):
            words.refuse(what)
            return
    if words.number("the closing 999") != 999:
        words.fail("the closing 999 is not here", "Look for a number too many or too few before it.")


def _check_years(data: Data, first_line: int, last_line: int) -> None:
    years = [row.values[0] for rows in data.rows.values() for row in rows if row.values[0] in data.years]
    if not years:
        data.words.fail("no catch or sample is of the model's years", "Correct the first and last year.", first_line)
    if min(years) - data.years[0] > _YEARS_WITHOUT_DATA[0]:
        cause = f"the first year is {data.years[0]}, and the catches and samples start in {min(years):g}"
        data.words.fail(cause, "Correct it, or give a catch, even of 0, for that year.", first_line)
    if data.years[-1] - max(years) > _YEARS_WITHOUT_DATA[1]:
        cause = f"the last year is {data.years[-1]}, and the catches and samples end in {max(years):g}"
        data.words.fail(cause, "Correct it, or give a catch, even of 0, for that year.", last_line)


def _of_fleets(data: Data, rows: list[Row]) -> list[Row]:
    for row in rows:
        if abs(row.values[2]) not in range(1, len(data.fleets) + 1):
            remedy = "Correct it, or look for a number too many or too few before it."
            data.words.fail(f"there is no fleet {row.values[2]:g}", remedy, row.line)
    return rows


def _rising(words: Words, count: int, what: str) -> np.ndarray:
    if (np.diff(edges := words.row(count, what).values) <= 0).any():
        words.fail(f"{what} do not rise", "Put them in order, or look for a number too many or too few.")
    return edges


def _read_sampling(data: Data, kind: str) -> None:
    data.sampling[kind] = []
    for fleet in data.fleets:
        tail, added, pooled, compressed, likelihood, theta, least = data.words.row(7, f"the options of {kind}").values
        if compressed or likelihood not in (0, 1):
            setting = "compressed upper bins" if compressed else f"the likelihood {likelihood:g}"
            data.words.refuse(f"{setting} for the {kind} of '{fleet.name}'")
        data.sampling[kind].append(Sampling(tail, added, int(pooled), int(likelihood), int(theta), max(least, 0.001)))


def _read_lengths(data: Data) -> None:
    words, lower = data.words, np.empty(0)
    method = words.whole("the method for length groups", 1, 3)
    if method == 2:
        width, shortest, longest = words.row(3, "the length groups").values
        if not 0 < width < longest - shortest < width * limits.LENGTH_GROUPS:
            words.fail("these give no usable length groups", "Give a width, the shortest and the longest.")
        lower = shortest + width * np.arange(int((longest - shortest) / width + 1e-9) + 1)
    elif method == 3:
        lower = _rising(words, words.whole("the number of length groups", 2, limits.LENGTH_GROUPS), "the length groups")
    if words.option("the switch for length compositions", 0, 1, stop=True):
        _read_sampling(data, "lengths")
        data.length_bins = _rising(
            words, words.whole("the number of length bins", 2, limits.LENGTH_GROUPS), "the length bins"
        )
        data.rows["lengths"] = _of_fleets(
            data, words.rows(6 + data.sexes * len(data.length_bins), "the length compositions")
        )
    if len(lower := data.length_bins if method == 1 else lower) < 2:
        words.fail("the length groups are those of the data, and there are none", "Choose method 2.")
    lower = np.where(lower == 0, 0.001, lower)
    data.lengths = np.append(lower, 2 * lower[-1] - lower[-2])


def _read_ages(data: Data) -> None:
    words = data.words
    if count := words.whole("the number of age bins", 0, 1000):
        data.age_bins = _rising(words, count, "the age bins")
        if (data.age_bins % 1).any() or data.age_bins[0] < 0 or data.age_bins[-1] > data.oldest:
            words.refuse("age bins other than whole ages of the population")
        for _ in range(words.whole("the number of ageing errors", 0, 1000)):
            data.ageing.append((words.row(data.oldest + 1, "the mean ages"), words.row(data.oldest + 1, "their sds")))
            if data.ageing[-1][1].values[0] < 0:
                words.refuse("an ageing error from parameters", data.ageing[-1][1].line)
        _read_sampling(data, "ages")
        data.bin_method = words.whole("the method for the lengths of ages", 1, 3)
        data.rows["ages"] = _of_fleets(data, words.rows(9 + data.sexes * count, "the age compositions"))
    if words.whole("the switch for size at age", 0, 1):
        data.rows["size_at_age"] = _of_fleets(data, words.rows(7 + 2 * data.sexes * count, "the sizes at age"))
