"""The control file, and the changes that Stock Synthesis makes to it. Unsupported options are refused as met."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from assess.io.synthesis.data import DEPLETION, EQUILIBRIUM, FISHERY, DataFile, Forecast, NumberStream, Row, Starter
from assess.results.remarks import RemarkLog

# The number of parameters of each pattern of selectivity. None follows from the fleet's special code.
_BY_LENGTH: dict[int, int | None] = {0: 0, 1: 2, 5: 2, 11: 2, 15: 0, 24: 6, 27: None}
_BY_AGE: dict[int, int | None] = {0: 0, 10: 0, 11: 2, 12: 2, 15: 0, 17: None, 20: 6, 27: None}
_MALE_OFFSETS = {1: 3, 20: 5, 24: 5}
# The columns of a parameter's line. A short line has the first seven, and a long one also says how the value varies.
_SHORT_LINE = ("low", "high", "start", "centre", "sd", "prior", "phase")
_LONG_LINE = (*_SHORT_LINE, "link", "deviation", "from", "to", "deviation_phase", "design", "block")
_LINK_PARAMETERS = {3: ["power"], 4: ["offset"], 5: ["offset"], 6: ["offset", "power"]}  # of a catchability


@dataclass(eq=False)
class Line:
    """One parameter. `blocks`, `effect`, `sd` and `deviations` are those that make it vary."""

    number: int  # of the line in the file
    columns: dict[str, float]
    value: float
    blocks: list[Line] = field(default_factory=list)
    effect: Line | None = None
    sd: Line | None = None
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
    initial_f: dict[int, Line] = field(default_factory=dict)  # by fleet, from 1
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
            if line["prior"] not in (-1, 0, 1, 2, 3, 4, 6) or line["phase"] <= -1000:
                self.words.refuse(f"the prior of type {line['prior']:g}, or the phase {line['phase']:g}", line.number)
        self.parts.setdefault(part, []).extend(found)
        return found

    def variation(self, part: str, position: int) -> None:
        """The short lines after a part's parameters, for those that vary."""
        generated = "parameters of variation that the program generates"
        for line in [line for line in self.parts.get(part, []) if line.varies]:
            if not self.generated[position]:
                self.words.refuse(f"{generated} (autogen 0)", line.number, stop=True)
            if not 0 <= line["design"] <= len(self.designs) or line["block"] not in range(4):
                self.words.refuse("a trend in a parameter, or blocks of another kind", line.number, stop=True)
            line.blocks = self.lines(part, len(self.designs[int(line["design"]) - 1]) if line["design"] else 0, 7)
            if line["link"] and line["link"] // 100 not in (1, 2):
                self.words.refuse(f"the environmental link {line['link']:g}", line.number, stop=True)
            line.effect = self.lines(part, 1, 7)[0] if line["link"] else None
            if line["deviation"] not in (0, 1, 2, 21, 22):
                self.words.refuse(f"deviations of type {line['deviation']:g}", line.number)
            line.sd = self.lines(part, 2, 7)[0] if line["deviation"] else None
            if any(own["low"] == -12345 for own in self.parts[part]):
                self.words.refuse(f"{generated} (-12345)", stop=True)


def read_control(words: NumberStream, data: DataFile) -> ControlFile:
    control = ControlFile(words, data)
    _read_structure(control)
    _read_biology(control)
    _read_recruitment(control)
    _read_fishing(control)
    _read_selectivity(control)
    words.option("the switch for 2D AR selectivity", 0, stop=True)
    words.option("the switch for tag parameters", 0, stop=True)
    for kind, fleet, value in (row.values for row in words.rows(3, "the variance adjustments")):
        control.adjustments[int(kind), int(fleet)] = value
    control.last_lambda_phase = max(words.whole("the last phase of lambdas"), 1)
    words.option("sd_offset", 1)
    control.lambda_changes = words.rows(5, "the lambdas")
    return control


def _read_structure(control: ControlFile) -> None:
    words, years = control.words, control.data.years
    control.tables_of_weight = bool(words.whole("the switch for wtatage.ss", 0, 1))
    words.option("the number of growth patterns", 1, stop=True)
    words.option("the number of platoons", 1, stop=True)
    control.options["distribution"] = words.whole("the method that distributes recruits", 2, 4)
    words.number("an unused option")
    words.option("the number of settlements", 1, stop=True)
    words.number("an unused option")
    if tuple(words.row(4, "the settlement").values[[1, 3]]) != (1, 0):
        words.refuse("a settlement other than in month 1 at age 0")
    if control.data.areas > 1:
        words.refuse("movement between areas", stop=True)
    for count in words.row(words.whole("the number of block designs", 0, 1000), "the numbers of blocks").values:
        ends = words.row(2 * int(count), "the years of the blocks").values.astype(int).reshape(-1, 2).tolist()
        if any(0 <= last < first for first, last in ends):
            words.fail("a block ends before it starts", "Give the first and the last year of each block.")
        control.designs.append([range(first, (years[-1] if last in (-1, -2) else last) + 1) for first, last in ends])
    words.option("the method that bounds varying parameters", 1, 3)
    control.generated = words.row(5, "the switches for autogeneration").values


def _read_biology(control: ControlFile) -> None:
    words, data, options, ages = control.words, control.data, control.options, control.data.oldest + 1
    if by_age := words.option("the type of natural mortality", 0, 3, stop=True):
        control.vectors["mortality"] = words.row(data.sexes * ages, "mortality at age").values.reshape(-1, ages)
    words.option("the growth model", 1, stop=True)
    for key in ("young_age", "old_age", "plus_group", "unused", "added_sd"):
        options[key] = words.number("a setting of growth")
    options["spread"] = words.option("the pattern of the spread of lengths", 0, 1, 2, 3)
    options["maturity"] = words.option("the maturity option", 1, 2, 3, 4, 5, stop=True)
    if options["maturity"] in (3, 4):
        control.vectors["maturity"] = words.row(ages, "maturity at age").values
    if options["maturity"] == 5 and not control.tables_of_weight:
        words.refuse("fecundity from wtatage.ss without its weights")
    options["first_mature"] = words.whole("the first mature age")
    options["fecundity"] = words.whole("the fecundity option", 1, 5)
    words.option("the hermaphroditism option", 0, stop=True)
    options["offsets"] = words.whole("the approach to offsets", 1, 3)
    of_each_sex = ["length_young", "length_old", "k", "spread_young", "spread_old", "weight_a", "weight_b"]
    if not by_age:
        of_each_sex.insert(0, "mortality")
    for keys in [[*of_each_sex, "maturity_50", "maturity_slope", "eggs_a", "eggs_b"], of_each_sex][: data.sexes]:
        control.biology.append(dict(zip(keys, control.lines("biology", len(keys)), strict=True)))
    control.lines("biology", {2: 3, 3: 1, 4: 0}[int(options["distribution"])])
    [control.named["cohort_growth"]] = control.lines("biology", 1)
    control.lines("biology", 7 if any(sds.values[0] < 0 for _, sds in data.ageing) else 0)
    if any(fleet.has_parameters for fleet in data.fleets):
        words.refuse("the parameters of those fleets", stop=True)
    [control.named["female_share"]] = control.lines("biology", 1)
    for line in control.parts["biology"]:
        if line.varies and line not in [own.get("mortality") for own in control.biology]:
            words.refuse("growth, weight, maturity or sex ratio that vary in time", line.number)
    control.variation("biology", 0)
    if words.row(10, "the seasonal effects").values.any():
        words.refuse("seasonal effects on biology", stop=True)


def _read_recruitment(control: ControlFile) -> None:
    words, years = control.words, control.data.years
    words.option("the stock-recruit curve", 3, stop=True)
    control.options["initial_steepness"] = words.whole("the switch for steepness in the equilibrium")
    words.number("an unused option")
    lines = control.lines("recruitment", 5)
    control.named |= dict(zip(("log_r0", "steepness", "sd"), lines, strict=False))
    for line, what in zip(lines, ("R0", "steepness", "sigmaR", "the regime", "autocorrelation"), strict=True):
        if line.varies or (line in lines[2:] and line["phase"] > 0) or (line in lines[3:] and line.value):
            fault = "varies in time" if line.varies else "is estimated or in use"
            words.refuse(f"{what} of recruits {fault}", line.number)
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
        words.option("the period of recruitment cycles", 0, stop=True)
        own.bounds = words.number("the lowest deviation"), words.number("the highest deviation")
        if count := words.whole("the number of stated deviations", 0):
            words.refuse("stated recruitment deviations")
            words.row(2 * count, "the stated deviations")
    control.deviations = own if kind else None


def _read_fishing(control: ControlFile) -> None:
    words, data = control.words, control.data
    words.number("the ballpark F")
    if words.number("its year") >= data.years[0]:
        words.refuse("a ballpark F")
    control.options["f_method"] = method = words.option("the F method", 1, 3, 4, stop=True)
    control.options["max_f"] = words.number("the highest F")
    for row in words.rows(3, "the F of each fleet") if method == 4 else ():
        if row.values[2] < 99:
            words.refuse("F as parameters", row.line)
    words.row(int(method > 1), "the number of iterations for F")
    equilibrium = [row for row in data.rows["catch"] if row.year == EQUILIBRIUM]
    before = {int(row.values[2]) for row in equilibrium if row.values[3]}
    for fleet in sorted(number for number in before if data.fleets[number - 1].kind == FISHERY):
        [control.initial_f[fleet]] = control.lines("initial_f", 1, 7)
    for row in (row for row in equilibrium if row.values[3] < 0):
        data.words.refuse("a negative equilibrium catch, for which the program resets the initial F", row.line)
    if control.initial_f and (control.options["initial_steepness"] or method == 1):
        words.refuse("an initial F with steepness in its equilibrium, or under Pope's method")
    for row in sorted(words.rows(6, "the catchabilities"), key=lambda row: row.values[0]):
        fleet, link, info, extra, adjusted, floats = row.values
        if fleet not in data.index_kinds:
            words.fail(f"there is no fleet {fleet:g}", "Correct it.", row.line)
        of_depletion = data.index_kinds[int(fleet)].values[1] == DEPLETION
        floats = bool(floats) and not of_depletion
        if link not in (1, 2, 3) or (floats and (adjusted or link != 1)):
            further = (" with float" if floats else "") + (" and bias adjustment" if adjusted else "")
            words.refuse(f"the catchability link {link:g}{further}", row.line)
        keys = ["log_q", *_LINK_PARAMETERS.get(int(link), []), *(["extra_sd"] if extra else [])]
        parameters = dict(zip(keys, control.lines("catchability", len(keys)), strict=True))
        control.catchability[int(fleet)] = CatchabilitySetup(link, info, floats, of_depletion, row.line, parameters)
    control.variation("catchability", 2)


def _read_selectivity(control: ControlFile) -> None:
    words, data = control.words, control.data
    kinds = {"length": _BY_LENGTH, "age": _BY_AGE}
    rows = {axis: [words.row(4, f"the selectivity by {axis}") for _ in data.fleets] for axis in kinds}
    known = len(words.refused)
    for axis, row in ((axis, row) for axis, own in rows.items() for row in own):
        pattern, discards, male, _ = row.values
        if pattern not in kinds[axis]:
            words.refuse(f"the pattern {pattern:g} of selectivity by {axis}", row.line)
        elif male not in range(5) or (male > 2 and pattern not in _MALE_OFFSETS):
            words.refuse(f"the male option {male:g} of pattern {pattern:g}", row.line)
        if discards not in (0, 1, 2) and not (axis == "length" and -len(data.fleets) <= discards < 0):
            words.refuse(f"the discard option {discards:g} by {axis}", row.line)
    if len(words.refused) > known:
        words.refuse("the parameters of that selectivity", stop=True)
    for axis, own in rows.items():
        control.gears[axis] = []
        for row in own:
            pattern, discards, male, special = map(int, row.values)
            by_special = 3 + 2 * special if pattern == 27 else (abs(special) or data.oldest) + 1
            offsets = 0 if not male else 4 if male < 3 else _MALE_OFFSETS[pattern]
            listed = kinds[axis][pattern]
            counts = (by_special if listed is None else listed, 4 * max(discards, 0), offsets)
            parts = (control.lines("selectivity", count) for count in counts)
            control.gears[axis].append(SelectivityCodes(pattern, discards, male, special, row.line, *parts))
    thetas = {own.theta for fleets in data.sampling.values() for own in fleets if own.likelihood}
    control.thetas = control.lines("selectivity", max(thetas, default=0))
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
        key = (year, fleet, int((0.5 if of_catch else (month % 1000 - 1) / 12) * data.subseasons + 1e-9))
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
        control.lambdas |= {(kind, fleet): 0.0 for kind in _WITHOUT_DATA for fleet in fleets} | {(10, 0): 0.0}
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
