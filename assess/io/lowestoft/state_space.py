"""SAM's state-space model, as the content of a stock file."""

from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from itertools import groupby
from typing import Any

import numpy as np

from assess.io.lowestoft.draft import THOUSANDS, Draft
from assess.io.lowestoft.files import Matrix
from assess.io.lowestoft.sam_settings import NONE, Settings
from assess.spec.values import LEAST_SD

_F = 0.3  # the start value, at every age
_FREE: dict[str, dict[str, Any]] = {
    "f_sd": {"start": 0.2, "bounds": [LEAST_SD, 5]},
    "n_sd": {"start": 0.3, "bounds": [LEAST_SD, 5]},
    "sd": {"start": 0.4, "bounds": [LEAST_SD, 5]},
    "power": {"start": 1, "bounds": [0.05, 5]},
    "correlation": {"start": 0.4, "bounds": [0, 0.9999]},
    "reported": {"start": 1, "bounds": [0.01, 100]},
}
_MEASURES = {0: "ssb", 1: "biomass", 5: "biomass", 6: "numbers", 10: "f_bar"}
Key = tuple[str, int]  # the kind of a parameter, and SAM's number for it


def state_space_model(draft: Draft, settings: Settings) -> dict[str, Any]:
    """It is written twice: the first time shows which parameters are used in several places, and so need names."""
    first = _Writer(draft, settings, set())
    first.content()
    return _Writer(draft, settings, {key for key, count in first.uses.items() if count > 1}).content()


def _rounded(number: float) -> float:
    return float(f"{number:.1g}")


def _about(start: float, below: float = 1e4, above: float = 1e4) -> dict[str, Any]:
    start = _rounded(start)
    return {"start": start, "bounds": [_rounded(start / below), _rounded(start * above)]}


class _Writer:
    def __init__(self, draft: Draft, settings: Settings, shared: set[Key]) -> None:
        self.draft, self.settings, self.shared, self.ages = draft, settings, shared, np.array(draft.ages)
        self.uses, self.parameters = Counter[Key](), dict[str, Any]()
        # A rough stock, for start values: in equilibrium under one F, and as large as the catches ask.
        self._f = _F * (settings.f_states > NONE)
        deaths = self._f + self._mean("mortality")
        left = np.exp(deaths - np.cumsum(deaths))
        caught = (left * self._f / np.maximum(deaths, 1e-9) * -np.expm1(-deaths))[settings.columns(0)]
        self.numbers = left * _typical(draft.catch, np.where(caught > 0, caught, np.nan)) * THOUSANDS
        self.ssb = float(self.numbers @ (self._mean("maturity") * self._mean("stock_weight"))) or 1.0

    def _mean(self, kind: str) -> np.ndarray:
        table = self.draft.read[kind]
        return np.interp(self.ages, table.ages, np.nan_to_num(table.values).mean(axis=0))

    def content(self) -> dict[str, Any]:
        draft, settings = self.draft, self.settings
        stock, fleets = self._stock(), {"fishery": self._fishery()}
        components = {"catch": self._catch()}
        for fleet, (name, survey) in enumerate(zip(draft.names, draft.surveys, strict=True), 1):
            components[name] = self._index(fleet, name)
            fleets |= {name: {"timing": survey.timing}} if components[name].get("fleet") == name else {}
        named = {"parameters": self.parameters} if self.parameters else {}
        parts = {"stocks": {"stock": stock}, "fleets": fleets, "components": components}
        return {"summary": {"f_ages": settings.f_ages}, **named, **parts}

    def _one(self, kind: str, number: int, free: dict[str, Any] | None = None) -> Any:
        if number == NONE:
            return 1
        self.uses[kind, number] += 1
        if (kind, number) not in self.shared:
            return free or _FREE[kind]
        self.parameters.setdefault(name := f"{kind}_{number}", free or _FREE[kind])
        return name

    def _by_age(self, kind: str, ages: Sequence[int], keys: Any, free: Callable[[int], Any] = lambda age: None) -> Any:
        """A value for each run of ages that share a parameter."""
        pieces = {str(age): self._one(kind, int(key), free(age)) for age, key in _runs(ages, keys)}
        own = list(pieces.values())
        if len(own) == len(ages) > 1 and isinstance(own[0], dict) and all(item == own[0] for item in own):
            return own[0] | {"by": "age"}
        return {"age": pieces} if len(own) > 1 else own[0]

    def _stock(self) -> dict[str, Any]:
        settings, ages, years = self.settings, self.draft.ages, self.draft.years
        recruits, code = _rounded(self.numbers[0]), settings.recruitment
        decline = np.log(self.numbers[0] / self.numbers[-1]) / (len(ages) - 1)
        first = {"random": "flat", "start": f"{recruits:g} * exp(-{decline:.1g} * (age - {ages[0]}))", "by": "age"}
        curves = {
            1: {"type": "ricker", "slope": _about(2 * recruits / self.ssb), "decline": _about(0.5 / self.ssb, 1e6)},
            2: {"type": "beverton-holt", "asymptote": _about(2 * recruits), "half_saturation": _about(self.ssb, 1e6)},
            61: {"type": "hockey-stick", "asymptote": _about(recruits), "breakpoint": _about(self.ssb / 2)},
        }
        recruitment: Any
        if code in curves:
            if ages[0] == 0 and self._mean("maturity")[0] > 0:
                cause = "asks for a curve of an SSB that holds its own recruits"
                raise settings.refuse("stockRecruitmentModelCode", cause, "Set the maturity of age 0 to 0.")
            recruitment = [
                {"numbers": {"random": "flat", "start": recruits}, "years": [years[0], years[0]]},
                curves[code] | ({"lag": ages[0]} if ages[0] else {}) | {"years": [years[1], years[-1]]},
            ]
            error = {"ages": [ages[0], ages[-1]], "sd": self._by_age("n_sd", ages, settings.n_variances)}
        else:
            later = sorted({int(year) + 1 for year in settings.breaks if years[1] <= year < years[-1]})
            median = _about(recruits) | ({"blocks": [years[0], *later]} if later and code == 3 else {})
            process: dict[str, Any] = {
                "random": "ar1" if code == 62 else "independent",
                "median": median,
                "free_start": True,
            }
            process = {"random": "walk", "start": recruits} if code == 0 else process
            recruitment = {"numbers": process | {"sd": self._one("n_sd", int(settings.n_variances[0]))}}
            error = {"sd": self._by_age("n_sd", ages[1:], settings.n_variances[1:])}
        closed = {} if settings.plus_groups[0] else {"plus_group": False}
        parts = {"process_error": error, "initial": {"numbers": first}, "recruitment": recruitment}
        return self.draft.biology() | closed | parts

    def _fishery(self) -> dict[str, Any]:
        f = self._separable_f() if self.settings.f_correlation == 3 else self._walking_f()
        return {"fishing_mortality": f, **self.draft.catch_weights(by_part=1 not in self.settings.measures)}

    def _separable_f(self) -> dict[str, Any]:
        """Log F is a level, plus effects of age that sum to 0. Each is an autoregression."""
        states = self.settings.f_states
        keys, link = np.unique(states[states > NONE]).tolist(), {"start": 0.8, "bounds": [-0.9999, 0.9999]}

        def process(mean: float, sd: Any, autocorrelation: Any) -> dict[str, Any]:
            centre = {"start": mean, "bounds": [-30, 30]}
            return {"random": "ar1", "mean": centre, "sd": sd, "autocorrelation": autocorrelation, "free_start": True}

        spread, names = {"start": 0.4, "bounds": [LEAST_SD, 50]}, [f"f_age_{key}" for key in keys[:-1]]
        self.parameters["f_level"] = process(round(np.log(_F), 1), spread, link)
        self.parameters |= {"f_age_sd": spread, "f_age_autocorrelation": link} if names else {}
        self.parameters |= dict.fromkeys(names, process(0, "f_age_sd", "f_age_autocorrelation"))
        sums = [f"f_level + {name}" for name in names] + [" - ".join(["f_level", *names])]
        rates = {key: f"exp({text})" for key, text in zip(keys, sums, strict=True)}
        return {"age": {str(age): rates.get(key, 0) for age, key in _runs(self.draft.ages, states.tolist())}}

    def _walking_f(self) -> dict[str, Any]:
        settings, states = self.settings, self.settings.f_states
        groups = [self.ages[states == state].tolist() for state in np.unique(states[states > NONE])]
        leading = sorted(group[0] for group in groups)
        own_ages = groups == [[age] for age in self.ages]
        f: dict[str, Any] = {"random": "walk", "start": _F}
        f |= {"by": "age"} if own_ages else {"age_groups": [own if len(own) > 1 else own[0] for own in groups]}
        f["sd"] = self._by_age("f_sd", leading, settings.f_variances[np.array(leading) - self.ages[0]])
        if settings.f_correlation and len(groups) > 1:
            lowest = -0.9999 if settings.f_correlation == 2 else -np.floor(9999 / (len(groups) - 1)) / 1e4
            free = {"start": 0.5, "bounds": [float(lowest), 0.9999]}
            f["age_correlation"] = 0.99 if settings.f_correlation == 4 else free
            f |= {} if settings.f_correlation == 2 else {"age_structure": "equal"}
        return f

    def _catch(self) -> dict[str, Any]:
        catch, columns = self.draft.catch, self.settings.columns(0)
        fished = self.settings.f_states[columns] > NONE
        if (catch.values[:, ~fished] > 0).any():
            ages = ", ".join(map(str, np.array(catch.ages)[~fished]))
            self.draft.notes.append(f"{catch.label}: as in SAM, catches of ages without F ({ages}) are left out.")
        data = self.draft.data("catch", catch._replace(values=np.where(fished, catch.values, np.nan)), THOUSANDS)
        content = {"type": "log-normal", "fleet": "fishery", "data": data} | self._errors(0, columns[fished])
        return content | ({"catchability": self._reported()} if self.settings.scaled else {})

    def _reported(self) -> Any:
        """The share of the catch that is reported: the inverse of SAM's scaling."""
        years, none = self.draft.years, np.full(len(self.ages), NONE)
        rows = [tuple(self.settings.scaled.get(year, none)) for year in years]
        pieces = {year: self._by_age("reported", self.draft.ages, row) for year, row in _runs(years, rows)}
        yearly = [pieces.get(year) == _FREE["reported"] and pieces.get(year + 1) is not None for year in years]
        for is_yearly, own in groupby(zip(years, yearly, strict=True), key=lambda pair: pair[1]):
            if is_yearly and len(run := [year for year, _ in own]) > 1:
                pieces = {year: item for year, item in pieces.items() if year not in run[1:]}
                pieces[run[0]] = _FREE["reported"] | {"by": "year"}
        return {"year": {str(year): item for year, item in pieces.items()}}

    def _errors(self, fleet: int, columns: np.ndarray) -> dict[str, Any]:
        settings, ages = self.settings, self.ages[columns].tolist()
        content = {"sd": self._by_age("sd", ages, settings.variances[fleet, columns])}
        links = settings.distances[fleet, columns[0] : columns[-1]]
        if settings.structures[fleet] == "US" and len(ages) > 1:
            content["age_structure"] = "unstructured"
        elif settings.structures[fleet] == "AR" and (links > NONE).any():
            content["age_correlation"] = self._by_age("correlation", range(ages[0], ages[-1]), links)
        return content

    def _index(self, fleet: int, name: str) -> dict[str, Any]:
        settings, table = self.settings, self.settings.tables[fleet]
        columns, code = settings.columns(fleet), int(settings.measures[fleet])
        content: dict[str, Any] = {"type": "log-normal", "fleet": name}
        ages, model, powers = self.ages[columns].tolist(), self.numbers[columns], settings.powers[fleet, columns]
        if table.ages[0] < 0:
            biomass = self.numbers @ self._mean("stock_weight")
            model = np.array([{0: self.ssb, 1: _F * biomass / 2, 5: biomass, 6: self.numbers.sum(), 10: _F}[code]])
            content |= {"measure": _MEASURES[code]} | ({"fleet": "fishery"} if code == 1 else {})
            content = {key: item for key, item in content.items() if key != "fleet" or code not in (0, 10)}
            powers = powers if code == 0 else np.array([NONE])
        elif settings.plus_groups[fleet] and ages[-1] < self.ages[-1]:
            content |= {"ages": [ages[0], ages[-1]], "plus_group": True}
        content["data"] = self.draft.data(name, table)
        keys, start = settings.catchabilities[fleet, columns], _about(_typical(table, model))
        content["catchability"] = self._by_age("catchability", ages, keys, lambda age: start)
        if (keys == NONE).any() and code != 10:  # SAM's fish are in thousands, and its biomass in tonnes
            content["catchability"] = _in_thousands(content["catchability"])
        if (powers > NONE).any():
            content |= {"power": self._by_age("power", ages, powers), "reference": self._reference(keys, model)}
        return content | self._errors(fleet, columns)

    def _reference(self, keys: np.ndarray, model: np.ndarray) -> float:
        """Any amount gives SAM's model, unless a catchability is fixed, or is shared by ages with different powers."""
        every, powers = self.settings.catchabilities, self.settings.powers
        alike = all(key > NONE and len(set(powers[every == key])) == 1 for key in keys)
        own = all(np.count_nonzero(every == key) == np.count_nonzero(keys == key) for key in keys)
        return _rounded(np.exp(np.log(model).mean())) if alike and own else THOUSANDS


def _runs(places: Sequence[int], keys: Sequence[Hashable]) -> list[tuple[int, Any]]:
    """Where each run of equal keys starts, with its key."""
    return [(next(own)[0], key) for key, own in groupby(zip(places, keys, strict=True), key=lambda pair: pair[1])]


def _typical(table: Matrix, model: np.ndarray) -> float:
    """The geometric mean of the data over the model's values by age."""
    ratios = table.values / model
    return float(np.exp(np.log(ratios[ratios > 0]).mean())) if (ratios > 0).any() else 1.0


def _in_thousands(content: Any) -> Any:
    if isinstance(content, dict) and "age" in content:
        return {"age": {age: _in_thousands(item) for age, item in content["age"].items()}}
    return 1 / THOUSANDS if content == 1 else content
