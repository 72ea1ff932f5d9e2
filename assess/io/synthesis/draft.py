"""The stock file that a Stock Synthesis model is becoming: its parameters, tables and remarks."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from assess.io.importing import Draft, InlineTable, Placed
from assess.io.synthesis.control import ControlFile, Line
from assess.io.synthesis.data import Row, Starter
from assess.spec.formula import quoted
from assess.spec.section import Document, required
from assess.spec.specification import Setting
from assess.spec.tables import Rows

Pair = tuple[float, float]
_MARGIN = 1e-4  # by which its beta priors lie beyond the bounds


class SynthesisDraft(Draft):
    """The stock file of a model. `groups` holds, for each label of ss_summary.sso, the components that make it up."""

    def __init__(self, starter: Starter, control: ControlFile, version: tuple[int, ...] | None) -> None:
        super().__init__()
        self.version = version  # of the program whose estimates the model has, by its summary in the folder
        self.starter, self.control, self.data = starter, control, control.data
        self.sexes = ["female", "male"] if self.data.sexes == 2 else ["stock"]
        self.parameters = Placed(control.words.label)
        self.fleets: dict[str, Document] = {}
        self.components: dict[str, Document] = {}
        self.groups: dict[str, list[str]] = {}
        self.names: dict[Line, str] = {}  # of the parameters that are used, without their variation
        self.deviations: list[str] = []  # of parameters
        self.deviation_priors: dict[str, Document] = {}  # of those that are steps of a walk
        self.other_deviations: set[int] = set()  # the years in which our recruits' deviations are not the program's
        self.estimated_deviations = Counter[str]()  # within the model's years, by kind
        self.floating: dict[Line, str] = {}  # the index whose best catchability takes the place of each parameter
        self.mirrors: dict[Line, Line] = {}  # likewise, the catchability of another fleet
        self._whole: dict[Line, str] = {}

    def is_estimated(self, phase: float) -> bool:
        return 0 <= phase <= self.starter.last_phase

    def is_free(self, line: Line) -> bool:
        return self.is_estimated(line["phase"]) and line["low"] < line["high"]

    def is_constant(self, line: Line) -> bool:
        return line.is_limit or not (self.is_free(line) or line.varies)

    def define(self, name: str, content: object) -> str:
        """Add an entry to [parameters], and return its name as a formula writes it."""
        name = re.sub(r"\W", "_", name)
        self.parameters[name] = content
        return quoted(name)

    def value(self, line: Line, name: str) -> str:
        """A parameter with its blocks, its environmental effect and its deviations."""
        if line in self._whole:
            return self._whole[line]
        further = bool(line.effects or line.sd)
        if line.blocks:
            by_year = {year: self._in_blocks(line, name, year) for year in self.data.years}
            text = self.define(f"{name}_blocks" if further else name, {"year": pieces(by_year)})
        else:
            text = self._plain(line, f"{name}_base" if line.varies else name)
        if line.effects:
            text = self._with_effect(line, name, text, self._environment(int(line["link"] % 100)))
        if line.sd:
            text = self._with_deviations(line, name, f"({text})" if line.effects else text)
        self._whole[line] = self.define(name, text) if further else text
        return self._whole[line]

    def value_in(self, line: Line, name: str, year: int) -> str:
        """A formula for its value in one year, which may be the year before the first."""
        span = self._deviating_years(line) if line.sd else range(0)
        if year in span or (span and year > span[-1] and line["deviation"] > 20):
            self.control.words.refuse("a regime beside deviations of M in the last year", line.number)
        text = self._in_blocks(line, name, year) if line.varies else self._plain(line, name)
        if line.effects:
            rows = [row.values for row in self.data.rows.get("environment", [])]
            level = sum(row[2] for row in rows if (row[0], row[1]) == (year, line["link"] % 100))
            text = self._with_effect(line, name, f"({text})", f"({level:.12g})")
        return f"({text})"

    def _plain(self, line: Line, name: str) -> str:
        self.names[line] = re.sub(r"\W", "_", name)
        self.parameters.places[self.names[line]] = f"{self.control.words.label}, line {line.number}"
        if not self.is_free(line):
            return self.define(name, line.value)
        low, high = line["low"], line["high"]
        if not low - 1e-6 <= line.value <= high + 1e-6:
            cause = f"the value {line.value:g} lies outside its bounds"
            self.control.words.fail(cause, "Move it, or them.", line.number)
        start = min(max(line.value, low), high)
        return self.define(name, {"start": start, "bounds": [low, high], "prior": prior_of(line)})

    def _in_blocks(self, line: Line, name: str, year: int) -> str:
        """Only a block that starts just before the first year holds in that year before."""
        found = total = base = self._plain(line, f"{name}_base")
        designs = self.control.designs[int(line["design"]) - 1] if line.blocks else []
        for span, block in zip(designs, line.blocks, strict=True):
            own = self._plain(block, f"{name}_{span.start}")
            total += f" + {own}"
            if year in span and (year in self.data.years or span.start == year):
                found = (f"{base} * exp({own})", f"{base} + {own}", own, total)[int(line["block"])]
        return found

    def _with_effect(self, line: Line, name: str, text: str, series: str) -> str:
        effect = self._plain(line.effects[-1], f"{name}_effect")
        if len(line.effects) > 1:
            return (
                f"{text} * 2 / (1 + exp(-{effect} * ({series} - {self._plain(line.effects[0], f'{name}_midpoint')})))"
            )
        return f"{text} * exp({effect} * {series})" if line["link"] < 200 else f"{text} + {effect} * {series}"

    def _environment(self, number: int) -> str:
        rows = [row.values for row in self.data.rows.get("environment", []) if row.values[1] == number]
        if any(row[0] < 0 for row in rows) or not rows:
            self.data.words.refuse(f"the environmental series {number} is missing, or is to be scaled")
        name = f"environment_{number}"
        columns = {"year": [int(row[0]) for row in rows], "value": [row[2] for row in rows]}
        return self.define(name, inline_table(name, columns, absent="zero"))

    def _deviating_years(self, line: Line) -> range:
        return range(max(int(line["from"]), self.data.years[0]), min(int(line["to"]), self.data.years[-1]) + 1)

    def _with_deviations(self, line: Line, name: str, text: str) -> str:
        """Kind 1 multiplies, 2 adds, 3 is a random walk, 4 one that reverts, and 5 that within the bounds."""
        span, kind, sd = (
            self._deviating_years(line),
            line["deviation"] % 10,
            self._plain(required(line.sd), f"{name}_sd"),
        )
        if not span:
            return text
        if line.deviations is not None and not len(span) <= len(line.deviations) <= line["to"] - span.start + 1:
            cause = f"the .par file has {len(line.deviations)} deviations for {span[0]} to {line['to']:g}"
            self.control.words.fail(cause, "Name the .par file of a run of these very files.", line.number)
        estimated = self.is_estimated(line["deviation_phase"])
        self.estimated_deviations["parameters"] += len(span) if estimated else 0
        if kind < 3:
            own = self.yearly(f"{name}_deviations", span, 1.0, (-10, 10), estimated, line.deviations or [])
            self.deviations.append(own.strip("`"))
            levels = dict.fromkeys(span, own)
        else:
            levels = self._walk(line, name, span, estimated)
        after = levels[span[-1]] if line["deviation"] > 20 else 0  # those kinds keep the last deviation
        by_year = {year: levels.get(year, after if year > span[-1] else 0) for year in self.data.years}
        step = f"{sd} * {self.define(f'{name}_deviation', {'year': pieces(by_year)})}"
        if kind == 5:
            low, high = line["low"], line["high"]
            odds = f"({high + 1e-7:.12g} - {text}) / ({text} - ({low - 1e-7:.12g})) * exp(-{step})"
            return f"{low:.12g} + {high - low:.12g} / (1 + {odds})"
        return f"{text} * exp({step})" if kind == 1 else f"{text} + {step}"

    def _walk(self, line: Line, name: str, span: range, estimated: bool) -> dict[int, str]:
        """The level in each year. Each step is a parameter of its own, so that a peel leaves the formulas whole."""
        reverts = line["deviation"] % 10 > 3
        memory = self._plain(required(line.autocorrelation), f"{name}_autocorrelation") if reverts else "1"
        levels, before = dict[int, str](), "0"
        for year, value in zip(span, line.deviations or [0.0] * len(span), strict=False):
            step = self.define(f"{name}_step_{year}", {"start": value, "bounds": [-10, 10]} if estimated else value)
            score = f"({step} - {memory} * {before}) / sqrt(1 - {memory}^2)" if reverts else step
            self.deviation_priors[step.strip("`")] = {"of": score, "mean": 0, "sd": 1}
            levels[year] = self.define(f"{name}_level_{year}", f"{memory} * {levels.get(year - 1, 0)} + {step}")
            before = step
        return levels

    def yearly(
        self, name: str, span: range, sd: float, bounds: Pair, estimated: bool, values: list[float], by: str = "year"
    ) -> str:
        """Define a deviation for each year or age of the span, with these start values."""
        content = {"start": 0, "bounds": bounds, "by": by, "prior": {"mean": 0, "sd": sd}}
        years = [span[0], span[-1]] if by == "year" else None
        own = self.define(name, content | {"years": years, "estimate": None if estimated else False})
        for member, value in zip(span, values, strict=False):
            if abs(value) > 1e-9:  # a deviation that acts on nothing is 0, and does not come into being
                self.start_values[f"{own.strip('`')}.{member}"] = Setting(float(np.clip(value, bounds[0], bounds[1])))
        return own

    def times(self, rows: Sequence[Row]) -> dict[str, np.ndarray]:
        """The columns that give the time of these rows of data."""
        columns = {"year": np.array([row.year for row in rows])}
        if len(self.data.seasons) > 1:
            columns["step"] = np.array([self.data.season_of(row.values[1] % 1000)[0] for row in rows])
        return columns

    def add(self, label: str, name: str, content: Document, weight: float = 1.0) -> str:
        """Add a component to those of a label of ss_summary.sso, under a name that is still free."""
        choices = [name, *(f"{name}_{n}" for n in range(2, len(self.components) + 2))]
        name = next(choice for choice in choices if choice not in self.components)
        self.components[name] = content | {"weight": None if weight == 1 else weight}
        self.groups.setdefault(label, []).append(name)
        return name


def inline_table(name: str, columns: Mapping[str, Sequence[object] | np.ndarray], **options: object) -> InlineTable:
    kinds = {"year": int, "step": int, "age": int, "stock": object}
    label = re.sub(r"[^\w.]", "_", name) + ".csv"
    return InlineTable(Rows(label, {key: np.array(columns[key], kinds.get(key, float)) for key in columns}), options)


def pieces(values: Mapping[int, object]) -> Document:
    """The value at each year or age at which it changes."""
    return {str(key): value for key, value in values.items() if key - 1 not in values or values[key - 1] != value}


def prior_of(line: Line) -> Document | None:
    centre, sd = line["centre"], line["sd"]
    match line["prior"]:
        case 6:
            return {"mean": centre, "sd": sd}
        case 3 | 4 if line["low"] > 0:
            return {"type": "log-normal", "median": math.exp(centre - (line["prior"] == 4) * sd**2 / 2), "sd": sd}
        case 2:
            return {"type": "beta", "mean": centre, "sd": sd}
        case 1:
            return {"type": "edges", "strength": sd}
    return None


def fixed_prior(line: Line) -> float:
    """The negative log of a parameter's prior at its value, with the constants of Stock Synthesis."""
    prior = prior_of(line) or {"type": "none"}
    low, high, value, mean, sd = np.array([line["low"], line["high"], line.value, line["centre"], line["sd"]])
    above, below = value - low + _MARGIN, high - value + _MARGIN
    with np.errstate(all="ignore"):
        match prior.get("type"):
            case None:
                return float(((value - mean) / sd) ** 2 / 2)
            case "log-normal":
                return float((np.log(value / prior["median"]) / sd) ** 2 / 2)
            case "edges":
                return float(-sd * np.log(4 * above * below / (high - low) ** 2))
            case "beta":
                share, size = (mean - low) / (high - low), (mean - low) * (high - mean) / sd**2 - 1
                rising = (1 - size * share) * np.log(above / (mean - low + _MARGIN))
                return float(rising + (1 - size * (1 - share)) * np.log(below / (high - mean + _MARGIN)))
    return 0.0
