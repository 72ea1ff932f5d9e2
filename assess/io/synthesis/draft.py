"""The stock file that a Stock Synthesis model is becoming: its parameters, tables and remarks."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from assess.io.synthesis.control import Control, Line
from assess.io.synthesis.starter import Starter
from assess.spec.formula import quoted
from assess.spec.specification import Setting
from assess.spec.tables import Rows

_MARGIN = 1e-4  # by which its beta priors lie beyond the bounds


class Draft:
    """`groups` holds, for each label of ss_summary.sso, the components that make it up."""

    def __init__(self, starter: Starter, control: Control) -> None:
        self.starter, self.control, self.data = starter, control, control.data
        self.sexes = ["female", "male"] if self.data.sexes == 2 else ["stock"]
        self.parameters: dict[str, Any] = {}
        self.fleets: dict[str, dict[str, Any]] = {}
        self.components: dict[str, dict[str, Any]] = {}
        self.groups: dict[str, list[str]] = {}
        self.tables: dict[Any, Rows] = {}
        self.settings: dict[str, Setting] = {}
        self.notes: list[str] = []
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

    def define(self, name: str, content: Any) -> str:
        """An entry of [parameters], as a formula names it."""
        name = re.sub(r"\W", "_", name)
        self.parameters[name] = content
        return quoted(name)

    def value(self, line: Line, name: str) -> str:
        """A parameter with its blocks, its environmental effect and its deviations."""
        if line not in self._whole:
            parts = [
                self._blocks(line, name) if line.blocks else self._plain(line, f"{name}_base" if line.varies else name)
            ]
            if line.effect:
                effect = f"{self._plain(line.effect, f'{name}_effect')} * {self._environment(int(line['link'] % 100))}"
                parts.append(f"* exp({effect})" if line["link"] < 200 else f"+ {effect}")
            if line.sd:
                step = f"{self._plain(line.sd, f'{name}_sd')} * {self._deviations(line, name)}"
                parts = [
                    f"({' '.join(parts)})" if parts[1:] else parts[0],
                    f"* exp({step})" if line["deviation"] % 10 == 1 else f"+ {step}",
                ]
            self._whole[line] = self.define(name, " ".join(parts)) if parts[1:] else parts[0]
        return self._whole[line]

    def _plain(self, line: Line, name: str) -> str:
        self.names[line] = re.sub(r"\W", "_", name)
        if not self.is_free(line):
            return self.define(name, line.value)
        low, high = line["low"], line["high"]
        if not low - 1e-6 <= line.value <= high + 1e-6:
            self.control.words.fail(
                f"the value {line.value:g} lies outside its bounds", "Move it, or them.", line.row.line
            )
        prior = prior_of(line)
        return self.define(
            name,
            {"start": min(max(line.value, low), high), "bounds": [low, high]} | ({"prior": prior} if prior else {}),
        )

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
        return self.define(name, self.table(("parameters", name), columns, absent="zero"))

    def _deviations(self, line: Line, name: str) -> str:
        years = self.data.years
        span = range(max(int(line["from"]), years[0]), min(int(line["to"]), years[-1]) + 1)
        if not span:
            return "0"
        if line.deviations is not None and not len(span) <= len(line.deviations) <= line["to"] - span.start + 1:
            cause = f"the .par file has {len(line.deviations)} deviations for {span[0]} to {line['to']:g}"
            self.control.words.fail(cause, "Name the .par file of a run of these very files.", line.row.line)
        estimated = self.is_estimated(line["deviation_phase"])
        own = self.yearly(f"{name}_deviations", span, 1.0, (-10, 10), estimated, line.deviations)
        self.estimated_deviations["parameters"] += len(span) * estimated
        self.deviations.append(own.strip("`"))
        lasts = line["deviation"] > 20
        return self.define(
            f"{name}_deviation",
            {"year": pieces({year: own if year in span or (lasts and year > span[-1]) else 0 for year in years})},
        )

    def yearly(
        self, name: str, span: range, sd: float, bounds: Sequence[float], estimated: bool, values: Any, by: str = "year"
    ) -> str:
        """A deviation for each year or age of the span."""
        content: dict[str, Any] = {"start": 0, "bounds": list(bounds), "by": by, "prior": {"mean": 0, "sd": sd}}
        content |= {"years": [span[0], span[-1]]} if by == "year" else {}
        own = self.define(name, content | ({} if estimated else {"estimate": False}))
        for member, value in zip(span, () if values is None else values, strict=False):
            if abs(value) > 1e-9:  # a deviation that acts on nothing is 0, and does not come into being
                self.settings[f"{own.strip('`')}.{member}"] = Setting(float(np.clip(value, bounds[0], bounds[1])))
        return own

    def table(self, path: tuple[str, ...], columns: Mapping[str, Any], **options: Any) -> Any:
        """What the stock file says of a table with these rows."""
        file = re.sub(r"[^\w.]", "_", "_".join(path[1:]).removesuffix("_data")) + ".csv"
        kinds = {"year": int, "age": int, "read_age": int, "stock": object}
        self.tables[path] = Rows(file, {key: np.array(own, kinds.get(key, float)) for key, own in columns.items()})
        return {"file": file, **options} if options else file

    def add(self, label: str, name: str, content: dict[str, Any], weight: float = 1.0) -> str:
        """A component, under a name that is still free."""
        name = next(own for n in range(1, 9999) if (own := f"{name}_{n}" if n > 1 else name) not in self.components)
        self.components[name] = content | ({} if weight == 1 else {"weight": weight})
        self.groups.setdefault(label, []).append(name)
        return name


def pieces(values: Mapping[int, Any]) -> dict[str, Any]:
    """Each year or age at which the value changes."""
    return {str(key): value for key, value in values.items() if key - 1 not in values or values[key - 1] != value}


def prior_of(line: Line) -> dict[str, Any] | None:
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
    prior, (low, high, value) = prior_of(line) or {"type": "none"}, (line["low"], line["high"], line.value)
    with np.errstate(all="ignore"):
        match prior.get("type"):
            case None:
                return float(((value - prior["mean"]) / prior["sd"]) ** 2 / 2)
            case "log-normal":
                return float((np.log(value / prior["median"]) / prior["sd"]) ** 2 / 2)
            case "edges":
                return float(
                    -prior["strength"]
                    * np.log(4 * (value - low + _MARGIN) * (high - value + _MARGIN) / (high - low) ** 2)
                )
            case "beta":
                mean, share = prior["mean"], (prior["mean"] - low) / (high - low)
                size = (mean - low) * (high - mean) / prior["sd"] ** 2 - 1
                rising = (1 - size * share) * np.log((value - low + _MARGIN) / (mean - low + _MARGIN))
                return float(
                    rising + (1 - size * (1 - share)) * np.log((high - value + _MARGIN) / (high - mean + _MARGIN))
                )
    return 0.0
