"""The control file, and the changes that Stock Synthesis makes to it.

An option that is not supported is refused, and its numbers are passed over, so that one message can name them all.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from assess.io.synthesis.data import (
    BYCATCH,
    DEPLETION,
    EQUILIBRIUM,
    PREDATOR,
    DataFile,
    Forecast,
    NumberStream,
    Row,
    Starter,
)
from assess.results.remarks import RemarkLog

_SUPPORTED = {"length": (0, 1, 5, 11, 15, 24, 27), "age": (0, 10, 11, 12, 15, 17, 20, 27)}  # patterns of selectivity
# The number of parameters of each pattern, and how many more it has for each unit of the fleet's special code.
_PATTERNS = {0: (0, 0), 1: (2, 0), 2: (6, 0), 5: (2, 0), 6: (2, 1), 8: (8, 0), 9: (6, 0), 10: (0, 0), 11: (2, 0)}
_PATTERNS |= {12: (2, 0), 13: (8, 0), 15: (0, 0), 16: (2, 0), 18: (8, 0), 19: (6, 0), 20: (6, 0), 21: (0, 2)}
_PATTERNS |= {22: (4, 0), 23: (6, 0), 24: (6, 0), 25: (3, 0), 26: (3, 0), 27: (3, 2), 42: (5, 2), 43: (4, 1)}
_MALE_OFFSETS = {1: 3, 2: 5, 20: 5, 24: 5}
_DISCARD_LINES = {1: 4, 2: 8, 4: 11}
_CURVE_LINES = {2: 2, 3: 2, 4: 2, 5: 3, 6: 2, 7: 3, 8: 3, 9: 3, 10: 4}  # of each stock-recruit curve
_MISPLACED = "Correct it, or look for a number too many or too few before it."
_AGEING = ("first_age", "bias_young", "bias_old", "bias_bend", "sd_young", "sd_old", "sd_bend")
# The columns of a parameter's line. A short line has the first seven, and a long one also says how the value varies.
_SHORT_LINE = ("low", "high", "start", "centre", "sd", "prior", "phase")
_LONG_LINE = (*_SHORT_LINE, "link", "deviation", "from", "to", "deviation_phase", "design", "block")
_LINK_PARAMETERS = {3: ["power"], 4: ["offset"], 5: ["offset"], 6: ["offset", "power"]}  # of a catchability


@dataclass(eq=False)
class Line:
    """One parameter. `blocks`, `effects`, `sd`, `autocorrelation` and `deviations` are those that make it vary."""

    number: int  # of the line in the file
    columns: dict[str, float]
    value: float
    blocks: list[Line] = field(default_factory=list)
    effects: list[Line] = field(default_factory=list)  # of the environment
    sd: Line | None = None
    autocorrelation: Line | None = None
    deviations: list[float] | None = None
    is_limit: bool = False  # of a range of selectivity, which keeps its value whatever its variation

    def __getitem__(self, key: str) -> float:
        return self.columns.get(key, 0.0)

    @property
    def varies(self) -> bool:
        return bool(self["link"] or self["deviation"] or self["design"])


class CatchabilitySetup(NamedTuple):
    """How a fleet's index follows the stock. Link 2 mirrors the fleet that `info` names."""

    link: float
    info: float
    floats: bool  # whether it takes its best value in closed form
    of_depletion: bool
    line: int
    parameters: dict[str, Line]


class SelectivityCodes(NamedTuple):
    """A fleet's selectivity by length or by age."""

    pattern: int
    discards: int
    male: int
    special: int
    line: int
    own: list[Line]
    retention: list[Line]
    offsets: list[Line]


@dataclass
class RecruitDeviations:
    """The settings of recruitment deviations. The defaults are those of a file without the advanced options."""

    kind: int
    main: range
    phase: float
    ramp: tuple[float, ...]
    early_start: int = 0
    early_phase: float = -4
    late_phase: float = 0
    late_is_estimated: bool = False
    late_weight: float = 1
    bounds: tuple[float, float] = (-5, 5)


@dataclass
class ControlFile:
    """The content of the control file."""

    words: NumberStream
    data: DataFile
    tables_of_weight: bool = False
    designs: list[list[range]] = field(default_factory=list)
    generated: np.ndarray = field(default_factory=lambda: np.zeros(5))
    options: dict[str, float] = field(default_factory=dict)
    vectors: dict[str, np.ndarray] = field(default_factory=dict)  # mortality by sex, and maturity
    biology: list[dict[str, Line]] = field(default_factory=list)  # by sex
    named: dict[str, Line] = field(default_factory=dict)
    deviations: RecruitDeviations | None = None
    ageing: dict[str, Line] = field(default_factory=dict)  # the parameters of an ageing error
    multipliers: dict[int, Line] = field(default_factory=dict)  # of the catch, by fleet from 1
    initial_f: dict[tuple[int, int], Line] = field(default_factory=dict)  # by fleet and season
    catchability: dict[int, CatchabilitySetup] = field(default_factory=dict)
    gears: dict[str, list[SelectivityCodes]] = field(default_factory=dict)  # "length" and "age", by fleet
    thetas: list[Line] = field(default_factory=list)
    adjustments: dict[tuple[int, int], float] = field(default_factory=dict)  # by kind and fleet
    lambdas: dict[tuple[int, int], float] = field(default_factory=dict)  # likewise; 0 for no fleet
    lambda_changes: list[Row] = field(default_factory=list)
    last_lambda_phase: int = 1
    # The parameters of each part of the file, in the order of the .par file.
    parts: dict[str, list[Line]] = field(default_factory=dict)

    def all_lines(self) -> list[Line]:
        return [line for part in self.parts.values() for line in part]

    def lines(self, part: str, count: int, width: int = 14) -> list[Line]:
        rows = [self.words.row(width, "a parameter") for _ in range(count)]
        found = [Line(at, dict(zip(_LONG_LINE, row.tolist(), strict=False)), float(row[2])) for row, at in rows]
        for line in found:
            if line["prior"] not in (-1, 0, 1, 2, 3, 4, 6):
                self.words.refuse(f"the prior of type {line['prior']:g}", line.number)
            if line["phase"] <= -1000 and part != "tags":
                self.words.refuse("a phase of -1000 or less", line.number)
        self.parts.setdefault(part, []).extend(found)
        return found

    def variation(self, part: str, position: int) -> None:
        """The short lines after a part's parameters, for those that vary."""
        words, generated = self.words, "parameters of variation that the program generates"
        for line in [line for line in self.parts.get(part, []) if line.varies]:
            design, link = int(line["design"]), int(abs(line["link"]) // 100)
            if design > len(self.designs) or (design > 0 and line["block"] not in range(4)):
                words.fail("there is no such design or kind of blocks", "Correct the last two columns.", line.number)
            if design < 0:
                words.refuse("a trend in a parameter", line.number)
            if line["link"] and (line["link"] < 0 or link not in (1, 2, 4)):
                words.refuse(f"the environmental link {line['link']:g}", line.number)
            if line["deviation"] not in (0, 1, 2, 3, 4, 5, 21, 22, 23, 24, 25):
                words.refuse(f"deviations of type {line['deviation']:g}", line.number)
            if not self.generated[position]:
                words.refuse(f"{generated} (autogen 0)", line.number)
                continue
            blocks = self.lines(part, len(self.designs[design - 1]) if design > 0 else 3 * (design < 0), 7)
            line.blocks = blocks if design > 0 else []
            line.effects = self.lines(part, 1 + (link == 4) if line["link"] else 0, 7)
            if line["deviation"]:
                line.sd, line.autocorrelation = self.lines(part, 2, 7)
        for line in (line for line in self.parts.get(part, []) if line["low"] == -12345):
            words.refuse(f"{generated} (-12345)", line.number)
            line.columns["phase"] = -1


def read_control(words: NumberStream, data: DataFile) -> ControlFile:
    control = ControlFile(words, data)
    _read_structure(control)
    _read_biology(control)
    _read_recruitment(control)
    _read_fishing(control)
    _read_selectivity(control)
    if words.whole("the switch for 2D AR selectivity"):
        words.refuse("2D AR selectivity")
        while (own := words.row(11, "the settings of 2D AR selectivity").values)[0] >= 0:
            control.lines("selectivity", int(np.clip(own[5], own[3], own[4]) - own[3] + 1 + 2 * (own[6] == 1)), 7)
    if words.whole("the switch for tag parameters") and data.tag_groups:
        control.lines("tags", 3 * data.tag_groups + 2 * sum(fleet.kind <= BYCATCH for fleet in data.fleets))
    for kind, fleet, value in (row.values for row in words.rows(3, "the variance adjustments")):
        control.adjustments[int(kind), int(fleet)] = value
    control.last_lambda_phase = max(words.whole("the last phase of lambdas"), 1)
    words.option("sd_offset", 1)
    control.lambda_changes = words.rows(5, "the lambdas")
    return control


def _read_structure(control: ControlFile) -> None:
    words, years = control.words, control.data.years
    control.tables_of_weight = bool(words.whole("the switch for wtatage.ss", 0, 1))
    options = control.options
    options["patterns"] = words.option("the number of growth patterns", 1)
    if (platoons := int(words.option("the number of platoons", 1))) > 1:
        options["platoon_lines"] = words.row(1 + platoons, "the spread and shares of platoons").values[0] < 0
    method = words.whole("the method that distributes recruits", 2, 4)
    words.number("an unused option")
    count = int(words.option("the number of settlements", 1))
    words.number("an unused option")
    settlements = [words.row(4, "a settlement") for _ in range(count)]
    times = {(row.values[1], row.values[3]) for row in settlements}
    options["distribution_lines"] = {2: options["patterns"] + control.data.areas + len(times), 3: count, 4: 0}[method]
    _read_settlement(control, settlements[0] if settlements else Row(np.array([1, 1, 1, 0]), words.line))
    if control.data.areas > 1 and (moves := words.whole("the number of movements", 0)):
        words.refuse("movement between areas")
        words.row(1 + 6 * moves, "the movements")
        options["movement_lines"] = 2 * moves
    for count in words.row(words.whole("the number of block designs", 0, 1000), "the numbers of blocks").values:
        ends = words.row(2 * int(count), "the years of the blocks").values.astype(int).reshape(-1, 2).tolist()
        if any(0 <= last < first for first, last in ends):
            words.fail("a block ends before it starts", "Give the first and the last year of each block.")
        control.designs.append([range(first, (years[-1] if last in (-1, -2) else last) + 1) for first, last in ends])
    words.option("the method that bounds varying parameters", 1, 3)
    control.generated = words.row(5, "the switches for autogeneration").values


def _read_settlement(control: ControlFile, row: Row) -> None:
    """Recruits settle at age 0 in the year of their spawning, or at age 1 in the first season of the next."""
    data, (_, month, _, age) = control.data, row.values.tolist()
    control.options["settlement_month"], control.options["settlement_age"] = month, age
    if not 1 <= month < 13:
        control.words.fail(f"the month of settlement is {month:g}", "Give one from 1 to below 13.", row.line)
    (season, _), (spawning, passed) = data.season_of(month), data.season_of(data.spawning_month)
    in_time = month >= data.spawning_month and (season > spawning or not passed)
    if not (in_time if age == 0 else (age, season) == (1, 1)):
        setting = f"settlement in month {month:g} at age {age:g}, after spawning in month {data.spawning_month:g}"
        control.words.refuse(setting, row.line)


def _read_mortality(control: ControlFile) -> list[str]:
    """Returns the names of a sex's parameters of natural mortality."""
    words, data = control.words, control.data
    match words.option("the type of natural mortality", 0, 1, 3):
        case 1:
            breaks = words.row(words.whole("the number of breakpoints", 1, 100), "the breakpoints of mortality")
            control.vectors["breakpoints"] = breaks.values
            return [f"mortality_{number + 1}" for number in range(len(breaks.values))]
        case 3 | 4:
            rows = data.sexes * int(control.options["patterns"])
            by_age = words.row(rows * (data.oldest + 1), "mortality at age").values
            control.vectors["mortality"] = by_age.reshape(rows, -1)
            return []
        case 2:
            words.number("the reference age of mortality")
        case 6:
            words.row(2, "the reference ages of mortality")
        case 5:
            further = 5 if words.number("the kind of that mortality") == 3 else 3
            return ["mortality", *(f"mortality_{number}" for number in range(further))]
    return ["mortality"]


def _read_growth(control: ControlFile) -> list[str]:
    """Returns the names of a sex's parameters of growth."""
    words, options = control.words, control.options
    model = words.option("the growth model", 1, 2)
    if model not in (1, 2, 3, 4, 5, 8):
        words.fail("there is no such growth model", _MISPLACED)
    for key in ("young_age", "old_age", "plus_group", "unused"):
        options[key] = words.number("a setting of growth")
    further = ["shape"] if model in (2, 8) else []
    if model in (3, 4, 5):
        further = [f"k_{age:g}" for age in words.row(words.whole("the number of ages with a K", 0), "those").values]
    options["added_sd"] = words.number("the sd that is added to lengths")
    options["spread"] = words.option("the pattern of the spread of lengths", 0, 1, 2, 3)
    return ["length_young", "length_old", "k", *further, "spread_young", "spread_old"]


def _read_biology(control: ControlFile) -> None:
    words, data, options = control.words, control.data, control.options
    of_each_sex = [*_read_mortality(control), *_read_growth(control), "weight_a", "weight_b"]
    patterns = int(options["patterns"])
    options["maturity"] = kind = words.whole("the maturity option", 1, 6)
    if size := {3: data.oldest + 1, 4: data.oldest + 1, 6: len(data.lengths) - 1}.get(kind):
        control.vectors["maturity"] = words.row(patterns * size, "the maturity").values[:size]
    if kind == 5 and not control.tables_of_weight:
        words.refuse("fecundity from wtatage.ss without its weights")
    options["first_mature"] = words.whole("the first mature age")
    options["fecundity"] = words.whole("the fecundity option", 1, 5)
    if changes_sex := words.option("the hermaphroditism option", 0):
        words.row(2, "the settings of hermaphroditism")
    options["offsets"] = words.whole("the approach to offsets", 1, 3)
    for keys in [[*of_each_sex, "maturity_50", "maturity_slope", "eggs_a", "eggs_b"], of_each_sex][: data.sexes]:
        control.biology.append(dict(zip(keys, control.lines("biology", len(keys) * patterns), strict=False)))
    control.lines("biology", 3 * bool(changes_sex) + int(options["distribution_lines"]))
    [control.named["cohort_growth"]] = control.lines("biology", 1)
    control.lines("biology", int(options.get("movement_lines", 0) + options.get("platoon_lines", 0)))
    if any(sds.values[0] < 0 for _, sds in data.ageing):
        control.ageing = dict(zip(_AGEING, control.lines("biology", len(_AGEING)), strict=True))
    for number in (number for number, fleet in enumerate(data.fleets, 1) if fleet.has_multiplier):
        [control.multipliers[number]] = control.lines("biology", 1)
    control.named["female_share"] = control.lines("biology", patterns)[0]
    seasons = len(data.seasons)
    control.lines("biology", sum(fleet.kind == PREDATOR for fleet in data.fleets) * (1 + seasons * (seasons > 1)))
    mortality = [line for own in control.biology for key, line in own.items() if key.startswith("mortality")]
    for line in control.parts["biology"]:
        if line.varies and line not in (*mortality, *control.ageing.values(), *control.multipliers.values()):
            words.refuse("growth, weight, maturity or the distribution of recruits that vary in time", line.number)
    control.variation("biology", 0)
    if effects := np.count_nonzero(words.row(10, "the seasonal effects").values):
        words.refuse("seasonal effects on biology")
        control.lines("biology", int(effects) * seasons, 7)


def _read_recruitment(control: ControlFile) -> None:
    words, years = control.words, control.data.years
    curve = int(words.option("the stock-recruit curve", 3))
    if curve not in _CURVE_LINES:
        words.fail("there is no such stock-recruit curve", _MISPLACED)
    control.options["initial_steepness"] = words.whole("the switch for steepness in the equilibrium")
    words.number("an unused option")
    r0, steepness, *_, sd, regime, autocorrelation = control.lines("recruitment", _CURVE_LINES[curve] + 3)
    control.named |= {"log_r0": r0, "steepness": steepness, "sd": sd, "regime": regime}
    for line in (sd, autocorrelation):  # the program reads no variation of these
        line.columns |= dict.fromkeys(("link", "deviation", "design"), 0.0)
    for line, what in ((r0, "R0"), (steepness, "steepness")):
        if line.varies:
            words.refuse(f"{what} that varies in time", line.number)
    if sd["phase"] > 0:
        words.refuse("an estimated sigmaR", sd.number)
    if autocorrelation["phase"] > 0 or autocorrelation.value:
        words.refuse("autocorrelation of recruits", autocorrelation.number)
    control.variation("recruitment", 1)
    kind = int(words.option("the kind of recruitment deviations", 0, 1, 2))
    first, last, phase = (words.whole(f"the {x} of the main deviations") for x in ("first year", "last year", "phase"))
    main = range(max(first, years[0] - control.data.oldest), min(last, years[-1]) + 1)
    own = RecruitDeviations(
        kind, main, phase, (years[0] - 1000, years[0] - control.data.oldest, last, years[-1] + 1, 1)
    )
    if words.whole("the switch for advanced options", 0, 1):
        advanced = words.row(9, "an advanced option").values.tolist()
        early, own.early_phase, own.late_phase, own.late_weight, *ramp = advanced
        own.early_start, own.ramp = int(early), tuple(ramp)
        cycle = int(words.option("the period of recruitment cycles", 0))
        own.bounds = words.number("the lowest deviation"), words.number("the highest deviation")
        if count := words.whole("the number of stated deviations", 0):
            words.refuse("stated recruitment deviations")
        words.row(14 * cycle + 2 * count, "the cycle and the stated deviations")
    control.deviations = own if kind else None


def _read_fishing(control: ControlFile) -> None:
    words, data = control.words, control.data
    control.options["ballpark"] = words.number("the ballpark F")
    control.options["ballpark_year"] = words.whole("its year")
    control.options["f_method"] = method = words.whole("the F method", 1, 4)
    control.options["max_f"] = words.number("the highest F")
    if method == 2:
        words.refuse("F as parameters")
        words.row(6 * max(int(words.row(3, "the settings of F").values[2]), 0), "the details of F")
    for row in words.rows(3, "the F of each fleet", any_negative=True) if method == 4 else ():
        if row.values[2] < 99:
            words.refuse("F as parameters", row.line)
    detailed = method == 4 and words.last_end == -9998
    words.row(int(method > 2), "the number of iterations for F")
    for row in words.rows(6, "the details of F", any_negative=True) if detailed else ():
        words.refuse("F as parameters", row.line)
    catches = {number: data.catches(number) for number, own in enumerate(data.fleets, 1) if own.kind <= BYCATCH}
    for season in range(1, len(data.seasons) + 1):
        for fleet in (fleet for fleet, own in catches.items() if own[EQUILIBRIUM, season]):
            [control.initial_f[fleet, season]] = control.lines("initial_f", 1, 7)
    for row in (row for row in data.rows["catch"] if row.year == EQUILIBRIUM and row.values[3] < 0):
        data.words.refuse("a negative equilibrium catch, for which the program resets the initial F", row.line)
    if control.initial_f and method == 1:
        words.refuse("an initial F under Pope's method")
    for row in sorted(words.rows(6, "the catchabilities", any_negative=True), key=lambda row: row.values[0]):
        fleet, link, info, extra, adjusted, floats = row.values
        if fleet not in data.index_kinds:
            words.fail(f"there is no fleet {fleet:g}", "Correct it.", row.line)
        of_depletion = data.index_kinds[int(fleet)].values[1] == DEPLETION
        floats = bool(floats) and not of_depletion
        if link not in (0, 1, 2, 3, 5, 6) or (floats and (adjusted or link > 1)):
            further = (" with float" if floats else "") + (" and bias adjustment" if adjusted else "")
            words.refuse(f"the catchability link {link:g}{further}", row.line)
        keys = ["log_q", *_LINK_PARAMETERS.get(int(link), []), *(["extra_sd"] if extra else [])]
        parameters = dict(zip(keys, control.lines("catchability", len(keys)), strict=True))
        control.catchability[int(fleet)] = CatchabilitySetup(link, info, floats, of_depletion, row.line, parameters)
    control.variation("catchability", 2)


def _count_of_pattern(data: DataFile, pattern: int, special: int) -> int | None:
    """The number of parameters of a pattern of selectivity, if there is such a pattern."""
    if pattern in (17, 41):
        return (abs(special) or data.oldest) + 1 + 2 * (pattern == 41)
    if pattern in (44, 45):
        return 2 + data.sexes * (1 + special)
    if pattern in _PATTERNS:
        return _PATTERNS[pattern][0] + _PATTERNS[pattern][1] * special
    return data.oldest + 1 if pattern == 14 else None


def _read_selectivity(control: ControlFile) -> None:
    words, data = control.words, control.data
    rows = {axis: [words.row(4, f"the selectivity by {axis}") for _ in data.fleets] for axis in _SUPPORTED}
    for axis, own in rows.items():
        control.gears[axis] = []
        for row in own:
            pattern, discards, male, special = map(int, row.values)
            count = _count_of_pattern(data, pattern % 100, special)
            offsets = 0 if not male else 4 if male < 3 else _MALE_OFFSETS.get(pattern % 100)
            faults = {
                f"the pattern {pattern} of selectivity by {axis}": pattern not in _SUPPORTED[axis],
                f"the male option {male} of pattern {pattern}": male not in range(5) or offsets is None,
                f"the discard option {discards} by {axis}": discards > 3 or (discards < 0 and axis == "age"),
            }
            for setting in (setting for setting, is_fault in faults.items() if is_fault):
                words.refuse(setting, row.line)
            if count is None or offsets is None:
                words.fail("there is no such selectivity", _MISPLACED, row.line)
            parts = [control.lines("selectivity", n or 0) for n in (count, _DISCARD_LINES.get(discards), offsets)]
            if any(faults.values()):  # the rest of the model is still looked through, with a plain gear in its place
                pattern, discards, male, parts = 0, 3 * bool(discards), 0, [[], [], []]
            control.gears[axis].append(SelectivityCodes(pattern, discards, male, special, row.line, *parts))
    control.thetas = control.lines("selectivity", data.thetas)
    control.variation("selectivity", 4)


_IN_READING_ORDER = ("index", "discards", "mean_size", "lengths", "ages", "size_at_age")
_WITHOUT_DATA = (1, 2, 3, 4, 5, 7, 9)  # the lambdas that are 0 while depletion alone is fitted


def adjust(starter: Starter, control: ControlFile, forecast: Forecast, log: RemarkLog) -> None:
    """Rewrite the settings as Stock Synthesis does before it runs, and note what the files do not show."""
    _share_times(control.data, log)
    _fix_unestimable(control, log)
    # Under an index of depletion, 0 puts a phase for R0 before the others, 1 has that phase alone, 2 changes nothing.
    depletion = _depletion_fleets(control)
    mode = int(control.catchability[depletion[-1]].info) if depletion else 2
    if mode < 2:
        _put_depletion_first(starter, control, mode, log)
    _set_late_phase(starter, control, mode)
    _choose_lambdas(starter, control, forecast, mode, log)


def _share_times(data: DataFile, log: RemarkLog) -> None:
    """A fleet has one time in a subseason: that of the first row read, even one that does not count."""
    first: dict[tuple[float, ...], Row] = {}
    moved, indices = [], set()
    for kind, row in ((own, row) for own in _IN_READING_ORDER for row in data.rows.get(own, ())):
        year, month, fleet = row.values[0], abs(row.values[1]), int(abs(row.values[2]))
        if year not in data.years:
            continue
        of_catch = data.fleets[fleet - 1].whole_season and month < 1000
        season, passed = data.season_of(month % 1000)
        key = (year, fleet, season, data.subseason_of(0.5 if of_catch else passed))
        earlier = abs(first.setdefault(key, row).values[1])
        if kind == "index" and key in indices:
            data.words.refuse("two indices of a fleet in one subseason, of which the program predicts one", row.line)
        if kind == "index":
            indices.add(key)
        if earlier != month and row.values[1] > 0 and not (of_catch and earlier < 1000):
            row.values[1] = earlier
            moved.append(row.line)
    reason = "take the month of their fleet's first row in that subseason, as in Stock Synthesis"
    data.words.note(log, "as-in-synthesis", moved, f"these rows {reason}")


def _fix_unestimable(control: ControlFile, log: RemarkLog) -> None:
    """A catchability that floats or is of depletion, and the limits of a range of selectivity, are never estimated."""
    fixed = [own.parameters["log_q"] for own in control.catchability.values() if own.of_depletion or own.floats]
    for gear in (gear for gears in control.gears.values() for gear in gears if gear.pattern in (5, 11)):
        for line in gear.own:
            line.columns["prior"], line.is_limit = 0, True
        fixed += gear.own
    cohort = control.named["cohort_growth"]
    if cohort.value == 0 or cohort["low"] == cohort["high"]:
        cohort.columns["prior"] = 0
        fixed.append(cohort)
    changed = [line.number for line in fixed if line["phase"] >= 0]
    for line in fixed:
        line.columns["phase"] = -1
    reason = "are not estimated, whatever their phase, as in Stock Synthesis"
    control.words.note(log, "as-in-synthesis", changed, f"these parameters {reason}")


def _depletion_fleets(control: ControlFile) -> list[int]:
    """The fleets that have data of an index of depletion."""
    with_rows = {abs(row.values[2]) for row in control.data.rows["index"] if row.year >= control.data.years[0]}
    return [number for number, own in control.catchability.items() if own.of_depletion and number in with_rows]


def _put_depletion_first(starter: Starter, control: ControlFile, mode: int, log: RemarkLog) -> None:
    for line in control.all_lines():
        line.columns |= {key: line[key] + 1 for key in ("phase", "deviation_phase") if line[key] > 0}
    control.named["log_r0"].columns["phase"] = 1
    if own := control.deviations:
        phases = (own.phase, own.early_phase, own.late_phase)
        own.phase, own.early_phase, own.late_phase = (phase + 1 if phase > 0 else phase for phase in phases)
    control.last_lambda_phase = max(control.last_lambda_phase, 2)
    if mode == 1:
        starter.last_phase = 1
    effect = "R0 is estimated, and nothing else" if mode else "R0 is estimated first, and each phase is one later"
    log.note("as-in-synthesis", f"Under an index of depletion with link_info {mode}, {effect}, as in Stock Synthesis.")


def _set_late_phase(starter: Starter, control: ControlFile, mode: int) -> None:
    """Phase 0 stands for one after all others, which is run even if the starter file stops before it."""
    own = control.deviations
    if own is None:
        return
    if own.late_phase == 0:
        own.late_is_estimated = starter.last_phase > 0 and mode != 1
        own.late_phase = _last_phase(starter, control) + 1
    else:
        own.late_is_estimated = 0 < own.late_phase <= starter.last_phase


def _last_phase(starter: Starter, control: ControlFile) -> float:
    """The last phase in which a parameter comes into play, apart from the late deviations."""
    lines, own = control.all_lines(), control.deviations
    phases = [line["phase"] for line in lines] + [line["deviation_phase"] for line in lines if line["deviation"]]
    phases += [own.phase, *([own.early_phase] if own.early_start else [])] if own else []
    return max([1, *[phase for phase in phases if phase <= starter.last_phase]])


def _choose_lambdas(starter: Starter, control: ControlFile, forecast: Forecast, mode: int, log: RemarkLog) -> None:
    """Set the lambdas of the phase in which the fit ends. A change of an unknown fleet, kind or phase is skipped."""
    last, own, fleets = _last_phase(starter, control), control.deviations, range(1, len(control.data.fleets) + 1)
    if own and own.late_is_estimated and forecast.runs:
        last = max(last, own.late_phase)
    last = min(last, control.last_lambda_phase)
    if mode < 2 and last == 1:
        control.lambdas |= {(kind, fleet): 0.0 for kind in _WITHOUT_DATA for fleet in fleets} | {
            (10, 0): 0.0,
            (17, 0): 0.0,
        }
        control.lambdas |= {(1, fleet): 1.0 for fleet in _depletion_fleets(control)}
    idle = []
    for row in control.lambda_changes:
        kind, fleet, phase, value, _ = row.values
        if phase > last or kind > 18 or (kind <= 9 and fleet not in fleets):
            idle.append(row.line)
        else:
            control.lambdas[int(kind), int(fleet) if kind <= 9 else 0] = value
    reason = "have no effect in either program: their fleet or kind does not exist, or the fit ends before their phase"
    control.words.note(log, "input-not-used", idle, f"these lambdas {reason}")
