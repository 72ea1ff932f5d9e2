"""Fleets: their landings, their selectivity by length and by age for each sex, and what they discard."""

from collections.abc import Sequence

import numpy as np

from assess.io.importing import one_or_each
from assess.io.synthesis.control import Line
from assess.io.synthesis.data import EQUILIBRIUM, FISHERY, SURVEY
from assess.io.synthesis.draft import SynthesisDraft, inline_table, pieces
from assess.io.synthesis.stocks import WeightTables
from assess.spec.section import Document

_KEYS = {
    1: ("l50", "width"),
    12: ("a50", "width"),
    **dict.fromkeys((20, 24), ("peak", "top", "rise", "fall", "initial", "final")),
}
_OFFSETS = {
    3: ("l50", "width", "height"),
    4: ("knee", "first", "at_knee", "last"),
    5: ("peak", "rise", "fall", "final", "height"),
}
_RETENTION = ("retention_50", "retention_width", "retention_most", "retention_male")
_DISCARD_MORTALITY = ("dying_50", "dying_width", "dying_least", "dying_male")
_MOST_KNOTS = 12


def _logistic(logit: str) -> str:
    return f"1 / (1 + exp(-({logit})))"


class FleetSelectivity:
    """A fleet's selectivity by length or by age. `by_sex` has a formula for each sex, or None where it is 1."""

    def __init__(self, draft: SynthesisDraft, number: int, axis: str, earlier: list["FleetSelectivity"]) -> None:
        self.draft, self.axis, self.earlier = draft, axis, earlier
        self.gear = draft.control.gears[axis][number]
        self.name, edges = f"{draft.data.fleets[number].name}_{axis}", draft.data.lengths
        self.points = (edges[:-1] + edges[1:]) / 2 if axis == "length" else np.arange(draft.data.oldest + 1.0)
        self.by_sex: list[str | None] = self._by_sex()

    def _refuse(self, what: str) -> None:
        self.draft.control.words.refuse(f"{what}, in the selectivity by {self.axis}", self.gear.line)

    def _values(self, lines: list[Line], keys: Sequence[str], prefix: str = "") -> dict[str, str]:
        pairs = zip(keys, lines, strict=False)
        return {key: self.draft.value(line, f"{self.name}_{prefix}{key}") for key, line in pairs}

    def _fixed(self, lines: list[Line], what: str) -> list[float]:
        if not all(map(self.draft.is_constant, lines)):
            self._refuse(f"{what} that are estimated or vary")
        return [line.value for line in lines]

    def _by_sex(self) -> list[str | None]:
        gear, draft = self.gear, self.draft
        if gear.pattern in (5, 15):
            if not 0 < gear.special <= len(self.earlier) or gear.male:
                self._refuse("a mirror of a later fleet, or one with male offsets")
                return [None] * draft.data.sexes
            within = f" * {self._within()}" if gear.pattern == 5 else ""
            return [f"{own or 1}{within}" if own or within else None for own in self.earlier[gear.special - 1].by_sex]
        plain = self._curve("", {})
        if not gear.male or draft.data.sexes == 1:
            return [plain] * draft.data.sexes
        other = draft.sexes[gear.male % 2]
        offsets = self._values(gear.offsets, _OFFSETS[len(gear.offsets)], f"{other}_offset_")
        pair = [plain, self._curve(f"_{other}", offsets)] if gear.male > 2 else self._with_knee(plain or "1", offsets)
        return pair if gear.male % 2 else pair[::-1]

    def _within(self) -> str:
        low, high = map(int, self._fixed(self.gear.own, "limits"))
        if self.axis == "age":
            return f"(age >= {low}) * (age <= {high})"
        low, high = (self.points[min(end, len(self.points)) - 1] for end in (max(low, 1), high if high > 0 else 10**6))
        return f"max((length >= {low:.12g}) * (length <= {high:.12g}), 1e-10)"

    def _curve(self, suffix: str, offsets: dict[str, str]) -> str | None:
        gear, name = self.gear, self.name + suffix
        own = self._values(gear.own, _KEYS.get(gear.pattern, ()))
        own |= {key: f"({own[key]} + {offset})" for key, offset in offsets.items() if key in own}
        height = offsets.get("height", "1")
        match gear.pattern:
            case 10:
                return "(age >= 1)"
            case 11:
                every_age = self.axis == "age" and gear.own[0].value <= 0 and gear.own[1].value >= self.points[-1]
                return None if every_age else self._within()
            case 1 | 12:
                distance = f"{self.axis} - {own['l50' if gear.pattern == 1 else 'a50']}"
                return self.draft.define(name, f"{height} / (1 + exp(-log(19) * ({distance}) / {own['width']}))")
            case 20 | 24:
                return self.draft.define(name, self._plateau(own, height))
            case 17 | 27:
                logs = self._walk() if gear.pattern == 17 else self._spline()
                first = next((age for age, line in enumerate(gear.own) if line.value != -1000), 0)
                lower = f"(age >= {first}) * " if first and gear.pattern == 17 else ""
                upper = f"(age <= {-gear.special}) * " if gear.special < 0 else ""
                return self.draft.define(name, f"{lower}{upper}exp({logs} - {self._highest(logs)})")
        return None

    def _highest(self, name: str) -> str:
        return self.draft.define(f"{name.strip('`')}_highest", f"highest({name})")

    def _plateau(self, own: dict[str, str], height: str) -> Document:
        """The double normal curve."""
        data, (initial, final) = self.draft.data, (line.value for line in self.gear.own[4:])
        if min(initial, final) < -1000:
            self._refuse("a start or an end below -1000")
        first, width, last = 0.0, 1.0, float(self.points[-1])
        if self.axis == "length":
            edges = data.lengths
            first_bin = np.searchsorted(edges, data.length_bins[0] - 1e-9) if len(data.length_bins) else 0
            first = float(self.points[first_bin])
            width = float(np.diff(edges)[max(len(self.points) // 2 - 1, 0)])
        start = f"{own['peak']} + {width:.12g}"
        curve: Document = {"type": "plateau-at-age" if self.axis == "age" else "plateau", "peak": own["peak"]}
        curve["end"] = f"{start} + ({0.99 * last:.12g} - ({start})) / (1 + exp(-{own['top']}))"
        curve |= {key: f"exp({own[key]})" for key in ("rise", "fall")}
        curve["height"] = None if height == "1" else height
        curve["initial"] = _logistic(own["initial"]) if initial > -999 else None
        scaled = f"{height} * " if height != "1" and self.axis == "length" else ""
        curve["final"] = scaled + _logistic(own["final"]) if final > -999 else None
        return curve | {"first": first, "last": last}

    def _walk(self) -> str:
        """The logarithm rises by a parameter from each age to the next. -999 repeats the last rise."""
        logs, rise = dict[int, str | int]({0: 0}), ""
        for age, line in enumerate(self.gear.own[1:], 1):
            if line.value > -999:
                flat = self.draft.is_constant(line) and not line.value
                rise = "" if flat else self.draft.value(line, f"{self.name}_rise_{age}")
            total = f"{logs[age - 1]} + {rise}".removeprefix("0 + ")
            logs[age] = self.draft.define(f"{self.name}_log_{age}", total) if rise else logs[age - 1]
        return self.draft.define(f"{self.name}_log", {"age": pieces(logs)})

    def _spline(self) -> str:
        gear, count = self.gear, self.gear.special
        if gear.own[0].value or not 2 <= count <= _MOST_KNOTS or max(line.value for line in gear.own[1:3]) > 1e29:
            self._refuse(f"a spline with the set-up code {gear.own[0].value:g}, free end slopes, or {count} knots")
        knots = self._fixed(gear.own[3 : 3 + count], "knots")
        curve: Document = {"type": "spline-at-age" if self.axis == "age" else "spline"}
        curve |= self._values(gear.own[1:3], ("first_slope", "last_slope"))
        curve |= {f"knot{n}": knot for n, knot in enumerate(knots, 1)}
        curve |= self._values(gear.own[3 + count :], [f"value{n}" for n in range(1, count + 1)])
        until = self.points[min(int(np.searchsorted(self.points, knots[-1], "right")), len(self.points) - 1)]
        return self.draft.define(f"{self.name}_log", curve | {"until": float(until)})

    def _with_knee(self, plain: str, own: dict[str, str]) -> list[str | None]:
        """The other sex's logarithm differs by two straight lines. The higher of the two sexes then peaks at 1."""
        x, first, last, define = self.axis, float(self.points[0]), float(self.points[-1]), self.draft.define
        knee = f"({own['knee']} - 0.00001)" if x == "age" else own["knee"]
        below = f"{own['first']} + ({x} - {first:g}) / ({knee} - {first:g}) * ({own['at_knee']} - {own['first']})"
        above = f"{own['at_knee']} + ({x} - {knee}) / ({last:g} - {knee}) * ({own['last']} - {own['at_knee']})"
        pair = [define(f"{self.name}_unscaled", plain)]
        pair.append(define(f"{self.name}_offset", f"{plain} * exp(if({x} <= {knee}, {below}, {above}))"))
        top = define(f"{self.name}_highest", f"max({', '.join(map(self._highest, pair))})")
        return [f"{own} / {top}" for own in pair]

    def discarding(self) -> dict[str, list[str]]:
        """Retention, and the mortality of discards, by sex."""
        if self.gear.discards == 3:  # all are discarded, and die
            return {"retention": ["0"] * self.draft.data.sexes}
        if self.gear.discards < 0:
            if -self.gear.discards > len(self.earlier):
                self._refuse("retention that mirrors a later fleet's")
                return {}
            return self.earlier[-self.gear.discards - 1].discarding()
        own, found = self._values(self.gear.retention, _RETENTION + _DISCARD_MORTALITY), {}

        def rising(kind: str) -> list[str]:
            halves = [own[f"{kind}_50"], f"{own[f'{kind}_50']} - {own[f'{kind}_male']}"][: self.draft.data.sexes]
            return [f"(1 + exp(min(-({self.axis} - {half}) / {own[f'{kind}_width']}, 300)))" for half in halves]

        if own:
            most = self.gear.retention[2]
            level = {-999: "0", 999: "1"}.get(int(most.value)) if not most.varies else None
            height = level or _logistic(own["retention_most"])
            found["retention"] = [f"{height} / {below}" for below in rising("retention")]
        if "dying_50" in own:
            found["discard_mortality"] = [f"1 - (1 - {own['dying_least']}) / {below}" for below in rising("dying")]
        return found


def _by_sex(draft: SynthesisDraft, values: Sequence[object]) -> object:
    return one_or_each("stock", dict(zip(draft.sexes, values, strict=True)))


def add_fleets(draft: SynthesisDraft, weights: WeightTables | None) -> None:
    control, data = draft.control, draft.data
    fisheries = [number for number, fleet in enumerate(data.fleets, 1) if fleet.kind == FISHERY]
    catches, years = [row for row in data.rows["catch"] if row.values[3]], (*data.years, EQUILIBRIUM)
    idle = [row.line for row in catches if row.values[2] not in fisheries or row.year not in years]
    reason = "are outside the model's years or of no fishery, and count in neither program"
    data.words.note(draft, "input-not-used", idle, f"these catches {reason}")
    axes: dict[str, list[FleetSelectivity]] = {"length": [], "age": []}
    for number, fleet in enumerate(data.fleets):
        for axis, earlier in axes.items():
            earlier.append(FleetSelectivity(draft, number, axis, list(earlier)))
        by_length, by_age = axes["length"][-1], axes["age"][-1]
        if (weights or by_age.gear.discards) and (by_length.gear.pattern or by_length.gear.discards):
            setting = "selectivity by length beside wtatage.ss or beside retention by age"
            control.words.refuse(setting, by_length.gear.line)
        products = [" * ".join(filter(None, pair)) or 1 for pair in zip(by_length.by_sex, by_age.by_sex, strict=True)]
        own: Document = {"selectivity": _by_sex(draft, products), "max_selectivity": 1000}
        own |= {key: _by_sex(draft, values) for key, values in (by_length.discarding() or by_age.discarding()).items()}
        if weights:
            own["weight"] = weights.table(f"{fleet.name}_weight", number + 1, list(range(data.sexes)))
        if fleet.kind != SURVEY:
            landed = {time: amount for time, amount in data.catches(number + 1).items() if time[0] in data.years}
            columns = {"year": [year for year, _ in landed]}
            columns |= {"step": [season for _, season in landed]} if len(data.seasons) > 1 else {}
            key = "landed_numbers" if fleet.in_numbers else "landings"
            own[key] = inline_table(f"{fleet.name}_{key}", {**columns, "value": list(landed.values())})
            if fleet.has_multiplier:
                own["scale"] = f"1 / {draft.value(control.multipliers[number + 1], f'{fleet.name}_catch_multiplier')}"
            baranov = {"catch_equation": "baranov", "max_f": control.options["max_f"]}
            own |= {"catch_equation": "pope"} if control.options["f_method"] == 1 else baranov
        draft.fleets[fleet.name] = own
