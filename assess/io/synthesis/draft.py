"""The stock file that a Stock Synthesis model is becoming: its parameters, tables and remarks."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from assess.io.importing import Draft, InlineTable, Placed
from assess.io.synthesis.control import ControlFile, Line
from assess.io.synthesis.data import Starter
from assess.spec.formula import quoted
from assess.spec.section import Document
from assess.spec.specification import Setting
from assess.spec.tables import Rows

Pair = tuple[float, float]
_MARGIN = 1e-4  # by which its beta priors lie beyond the bounds


class SynthesisDraft(Draft):
    """The stock file of a model. `groups` holds, for each label of ss_summary.sso, the components that make it up."""

    def __init__(self, starter: Starter, control: ControlFile) -> None:
        super().__init__()
        self.starter, self.control, self.data = starter, control, control.data
        self.sexes = ["female", "male"] if self.data.sexes == 2 else ["stock"]
        self.parameters = Placed(control.words.label)
        self.fleets: dict[str, Document] = {}
        self.components: dict[str, Document] = {}
        self.groups: dict[str, list[str]] = {}
        self.names: dict[Line, str] = {}  # of the parameters that are used, without their variation
        self.deviations: list[str] = []  # of parameters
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
        text = self._blocks(line, name) if line.blocks else self._plain(line, f"{name}_base" if line.varies else name)
        if line.effect:
            effect = f"{self._plain(line.effect, f'{name}_effect')} * {self._environment(int(line['link'] % 100))}"
            text += f" * exp({effect})" if line["link"] < 200 else f" + {effect}"
        if line.sd:
            step = f"{self._plain(line.sd, f'{name}_sd')} * {self._deviations(line, name)}"
            text = f"({text})" if line.effect else text
            text += f" * exp({step})" if line["deviation"] % 10 == 1 else f" + {step}"
        self._whole[line] = self.define(name, text) if line.effect or line.sd else text
        return self._whole[line]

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

    def _blocks(self, line: Line, name: str) -> str:
        base, years = self._plain(line, f"{name}_base"), self.data.years
        by_year, total = dict.fromkeys(years, base), base
        for span, block in zip(self.control.designs[int(line["design"]) - 1], line.blocks, strict=True):
            own = self._plain(block, f"{name}_{span.start}")
            total += f" + {own}"
            value = (f"{base} * exp({own})", f"{base} + {own}", own, total)[int(line["block"])]
            by_year |= dict.fromkeys([year for year in span if year in years], value)
        return self.define(f"{name}_blocks" if line.effect or line.sd else name, {"year": pieces(by_year)})

    def _environment(self, number: int) -> str:
        rows = [row.values for row in self.data.rows.get("environment", []) if row.values[1] == number]
        if any(row[0] < 0 for row in rows) or not rows:
            self.data.words.refuse(f"the environmental series {number} is missing, or is to be scaled")
        name = f"environment_{number}"
        columns = {"year": [int(row[0]) for row in rows], "value": [row[2] for row in rows]}
        return self.define(name, inline_table(name, columns, absent="zero"))

    def _deviations(self, line: Line, name: str) -> str:
        years = self.data.years
        span = range(max(int(line["from"]), years[0]), min(int(line["to"]), years[-1]) + 1)
        if not span:
            return "0"
        if line.deviations is not None and not len(span) <= len(line.deviations) <= line["to"] - span.start + 1:
            cause = f"the .par file has {len(line.deviations)} deviations for {span[0]} to {line['to']:g}"
            self.control.words.fail(cause, "Name the .par file of a run of these very files.", line.number)
        estimated = self.is_estimated(line["deviation_phase"])
        own = self.yearly(f"{name}_deviations", span, 1.0, (-10, 10), estimated, line.deviations or [])
        self.estimated_deviations["parameters"] += len(span) if estimated else 0
        self.deviations.append(own.strip("`"))
        last = years[-1] if line["deviation"] > 20 else span[-1]  # types 21 and 22 keep the last deviation
        by_year = {year: own if span[0] <= year <= last else 0 for year in years}
        return self.define(f"{name}_deviation", {"year": pieces(by_year)})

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

    def add(self, label: str, name: str, content: Document, weight: float = 1.0) -> str:
        """Add a component to those of a label of ss_summary.sso, under a name that is still free."""
        choices = [name, *(f"{name}_{n}" for n in range(2, len(self.components) + 2))]
        name = next(choice for choice in choices if choice not in self.components)
        self.components[name] = content | {"weight": None if weight == 1 else weight}
        self.groups.setdefault(label, []).append(name)
        return name


def inline_table(name: str, columns: Mapping[str, Sequence[object] | np.ndarray], **options: object) -> InlineTable:
    kinds = {"year": int, "age": int, "read_age": int, "stock": object}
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
