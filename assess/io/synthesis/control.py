"""The control file, as it stands. Options that are not supported are refused here, as they are met."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from assess.io.synthesis.data import DEPLETION, EQUILIBRIUM, FISHERY, Data
from assess.io.synthesis.words import Row, Words

# The number of parameters of each pattern of selectivity. None follows from the fleet's special code.
_BY_LENGTH: dict[int, int | None] = {0: 0, 1: 2, 5: 2, 11: 2, 15: 0, 24: 6, 27: None}
_BY_AGE: dict[int, int | None] = {0: 0, 10: 0, 11: 2, 12: 2, 15: 0, 17: None, 20: 6, 27: None}
_MALE_OFFSETS = {1: 3, 20: 5, 24: 5}


@dataclass(eq=False)
class Line:
    """One parameter. `blocks`, `effect`, `sd` and `deviations` are those that make it vary."""

    row: Row
    value: float
    blocks: list[Line] = field(default_factory=list)
    effect: Line | None = None
    sd: Line | None = None
    deviations: np.ndarray | None = None
    is_limit: bool = False  # of a range of selectivity, which keeps its value whatever its variation

    def __getitem__(self, key: str) -> float:
        keys = (
            "low",
            "high",
            "",
            "centre",
            "sd",
            "prior",
            "phase",
            "link",
            "deviation",
            "from",
            "to",
            "deviation_phase",
            "design",
            "block",
        )
        return float(self.row.values[at]) if (at := keys.index(key)) < len(self.row.values) else 0.0

    @property
    def varies(self) -> bool:
        return bool(self["link"] or self["deviation"] or self["design"])


class Gear(NamedTuple):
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
class Deviations:
    """Of recruits. The defaults are those of a file without the advanced options."""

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
class Control:
    words: Words
    data: Data
    tables_of_weight: bool = False
    designs: list[list[range]] = field(default_factory=list)
    generated: np.ndarray = field(default_factory=lambda: np.zeros(5))
    options: dict[str, float] = field(default_factory=dict)
    vectors: dict[str, np.ndarray] = field(default_factory=dict)  # mortality by sex, and maturity
    biology: list[dict[str, Line]] = field(default_factory=list)  # by sex
    named: dict[str, Line] = field(default_factory=dict)
    deviations: Deviations | None = None
    initial_f: dict[int, Line] = field(default_factory=dict)  # by fleet, from 1
    catchability: dict[int, tuple[Row, dict[str, Line]]] = field(default_factory=dict)
    gears: dict[str, list[Gear]] = field(default_factory=dict)  # "length" and "age", by fleet
    thetas: list[Line] = field(default_factory=list)
    adjustments: dict[tuple[int, int], float] = field(default_factory=dict)  # by kind and fleet
    lambdas: dict[tuple[int, int], float] = field(default_factory=dict)  # likewise; 0 for no fleet
    lambda_changes: list[Row] = field(default_factory=list)
    last_lambda_phase: int = 1
    # The parameters of each part of the file, in the order of the .par file.
    parts: dict[str, list[Line]] = field(default_factory=dict)

    def lines(self, part: str, count: int, width: int = 14) -> list[Line]:
        rows = [self.words.row(width, "a parameter") for _ in range(count)]
        found = [Line(row, float(row.values[2])) for row in rows]
        for line in found:
            if line["prior"] not in (-1, 0, 1, 2, 3, 4, 6) or line["phase"] <= -1000:
                self.words.refuse(f"the prior of type {line['prior']:g}, or the phase {line['phase']:g}", line.row.line)
        self.parts.setdefault(part, []).extend(found)
        return found

    def variation(self, part: str, position: int) -> None:
        """The short lines after a part's parameters, for those that vary."""
        for line in [line for line in self.parts.get(part, []) if line.varies]:
            if not self.generated[position]:
                self.words.refuse(
                    "parameters of variation that the program generates (autogen 0)", line.row.line, stop=True
                )
            if not 0 <= line["design"] <= len(self.designs) or line["block"] not in range(4):
                self.words.refuse("a trend in a parameter, or blocks of another kind", line.row.line, stop=True)
            line.blocks = self.lines(part, len(self.designs[int(line["design"]) - 1]) if line["design"] else 0, 7)
            if line["link"] and line["link"] // 100 not in (1, 2):
                self.words.refuse(f"the environmental link {line['link']:g}", line.row.line, stop=True)
            line.effect = self.lines(part, 1, 7)[0] if line["link"] else None
            if line["deviation"] not in (0, 1, 2, 21, 22):
                self.words.refuse(f"deviations of type {line['deviation']:g}", line.row.line)
            line.sd = self.lines(part, 2, 7)[0] if line["deviation"] else None
            if any(own.row.values[0] == -12345 for own in self.parts[part]):
                self.words.refuse("parameters of variation that the program generates (-12345)", stop=True)


def read_control(control: Control) -> None:
    _read_structure(control)
    _read_biology(control)
    _read_recruitment(control)
    _read_fishing(control)
    _read_selectivity(control)
    words = control.words
    words.option("the switch for 2D AR selectivity", 0, stop=True)
    words.option("the switch for tag parameters", 0, stop=True)
    for kind, fleet, value in (row.values for row in words.rows(3, "the variance adjustments")):
        control.adjustments[int(kind), int(fleet)] = value
    control.last_lambda_phase = max(words.whole("the last phase of lambdas"), 1)
    words.option("sd_offset", 1)
    control.lambda_changes = words.rows(5, "the lambdas")


def _read_structure(control: Control) -> None:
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


def _read_biology(control: Control) -> None:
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
    options["first_mature"], options["fecundity"] = (
        words.whole("the first mature age"),
        words.whole("the fecundity option", 1, 5),
    )
    words.option("the hermaphroditism option", 0, stop=True)
    options["offsets"] = words.whole("the approach to offsets", 1, 3)
    for sex in range(data.sexes):
        keys = [*["mortality"] * (not by_age), "length_young", "length_old", "k", "spread_young", "spread_old"]
        keys += ["weight_a", "weight_b", *["maturity_50", "maturity_slope", "eggs_a", "eggs_b"] * (not sex)]
        control.biology.append(dict(zip(keys, control.lines("biology", len(keys)), strict=True)))
    control.lines("biology", {2: 3, 3: 1, 4: 0}[int(options["distribution"])])
    [control.named["cohort_growth"]] = control.lines("biology", 1)
    control.lines("biology", 7 * any(sds.values[0] < 0 for _, sds in data.ageing))
    if any("multiplier" in str(error) or "predator" in str(error) for error in words.problems.found):
        words.refuse("the parameters of those fleets", stop=True)
    [control.named["female_share"]] = control.lines("biology", 1)
    for line in control.parts["biology"]:
        if line.varies and line not in [own.get("mortality") for own in control.biology]:
            words.refuse("growth, weight, maturity or sex ratio that vary in time", line.row.line)
    control.variation("biology", 0)
    if words.row(10, "the seasonal effects").values.any():
        words.refuse("seasonal effects on biology", stop=True)


def _read_recruitment(control: Control) -> None:
    words, years = control.words, control.data.years
    words.option("the stock-recruit curve", 3, stop=True)
    control.options["initial_steepness"] = words.whole("the switch for steepness in the equilibrium")
    words.number("an unused option")
    lines = control.lines("recruitment", 5)
    control.named |= dict(zip(("log_r0", "steepness", "sd"), lines, strict=False))
    for line, what in zip(lines, ("R0", "steepness", "sigmaR", "the regime", "autocorrelation"), strict=True):
        if line.varies or (line in lines[2:] and line["phase"] > 0) or (line in lines[3:] and line.value):
            words.refuse(
                f"{what} of recruits {'varies in time' if line.varies else 'is estimated or in use'}", line.row.line
            )
    control.variation("recruitment", 1)
    kind = int(words.option("the kind of recruitment deviations", 0, 1, 2))
    first, last, phase = (
        words.whole(f"the {what} of the main deviations") for what in ("first year", "last year", "phase")
    )
    main = range(max(first, years[0] - control.data.oldest), min(last, years[-1]) + 1)
    own = Deviations(kind, main, phase, (years[0] - 1000, years[0] - control.data.oldest, last, years[-1] + 1, 1))
    if words.whole("the switch for advanced options", 0, 1):
        early, own.early_phase, own.late_phase, own.late_weight, *ramp = words.row(
            9, "an advanced option"
        ).values.tolist()
        own.early_start, own.ramp = int(early), tuple(ramp)
        words.option("the period of recruitment cycles", 0, stop=True)
        own.bounds = words.number("the lowest deviation"), words.number("the highest deviation")
        if count := words.whole("the number of stated deviations", 0):
            words.refuse("stated recruitment deviations")
            words.row(2 * count, "the stated deviations")
    control.deviations = own if kind else None


def _read_fishing(control: Control) -> None:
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
    before = {int(row.values[2]) for row in data.rows["catch"] if row.values[0] == EQUILIBRIUM and row.values[3]}
    for fleet in sorted(number for number in before if data.fleets[number - 1].kind == FISHERY):
        [control.initial_f[fleet]] = control.lines("initial_f", 1, 7)
    for row in (row for row in data.rows["catch"] if row.values[0] == EQUILIBRIUM and row.values[3] < 0):
        data.words.refuse("a negative equilibrium catch, for which the program resets the initial F", row.line)
    if control.initial_f and (control.options["initial_steepness"] or method == 1):
        words.refuse("an initial F with steepness in its equilibrium, or under Pope's method")
    for row in sorted(words.rows(6, "the catchabilities"), key=lambda row: row.values[0]):
        fleet, link, _, extra, adjusted, floats = row.values
        if fleet not in data.index_kinds:
            words.fail(f"there is no fleet {fleet:g}", "Correct it.", row.line)
        floats *= data.index_kinds[int(fleet)].values[1] != DEPLETION
        if link not in (1, 2, 3) or (floats and (adjusted or link != 1)):
            further = " with float" * bool(floats) + " and bias adjustment" * bool(adjusted)
            words.refuse(f"the catchability link {link:g}{further}", row.line)
        keys = [
            "log_q",
            *{3: ["power"], 4: ["offset"], 5: ["offset"], 6: ["offset", "power"]}.get(int(link), []),
            *["extra_sd"] * bool(extra),
        ]
        control.catchability[int(fleet)] = row, dict(zip(keys, control.lines("catchability", len(keys)), strict=True))
    control.variation("catchability", 2)


def _read_selectivity(control: Control) -> None:
    words, data = control.words, control.data
    kinds = {"length": _BY_LENGTH, "age": _BY_AGE}
    rows = {axis: [words.row(4, f"the selectivity by {axis}") for _ in data.fleets] for axis in kinds}
    known = len(words.problems.found)
    for axis, row in ((axis, row) for axis, own in rows.items() for row in own):
        pattern, discards, male, _ = row.values
        if pattern not in kinds[axis]:
            words.refuse(f"the pattern {pattern:g} of selectivity by {axis}", row.line)
        elif male not in range(5) or (male > 2 and pattern not in _MALE_OFFSETS):
            words.refuse(f"the male option {male:g} of pattern {pattern:g}", row.line)
        if discards not in (0, 1, 2) and not (axis == "length" and -len(data.fleets) <= discards < 0):
            words.refuse(f"the discard option {discards:g} by {axis}", row.line)
    if len(words.problems.found) > known:
        words.refuse("the parameters of that selectivity", stop=True)
    for axis, own in rows.items():
        control.gears[axis] = []
        for row in own:
            pattern, discards, male, special = map(int, row.values)
            by_special = 3 + 2 * special if pattern == 27 else (abs(special) or data.oldest) + 1
            offsets = 0 if not male else 4 if male < 3 else _MALE_OFFSETS[pattern]
            counts = (by_special if (count := kinds[axis][pattern]) is None else count, 4 * max(discards, 0), offsets)
            parts = (control.lines("selectivity", count) for count in counts)
            control.gears[axis].append(Gear(pattern, discards, male, special, row.line, *parts))
    thetas = {own.theta for fleets in data.sampling.values() for own in fleets if own.likelihood}
    control.thetas = control.lines("selectivity", max(thetas, default=0))
    control.variation("selectivity", 4)
