"""The two models of a folder, as the content of a stock file: a separable one, and SAM's state-space model."""

from collections import Counter
from collections.abc import Iterable, Sequence
from copy import copy
from itertools import groupby
from typing import TypeVar

import numpy as np

from assess.io.lowestoft.draft import THOUSANDS, LowestoftDraft
from assess.io.lowestoft.folder import Matrix
from assess.io.lowestoft.sam_settings import NONE, SamSettings
from assess.results.units import rounded
from assess.spec.section import Document
from assess.spec.values import LEAST_SD

_BLOCK = 10  # years with one selectivity
_SD = {"start": 0.5, "bounds": [0.05, 3]}
# The old ages are free, since tying them biases SSB where selectivity falls. Without these priors on their logarithms,
# a fit can hide any number of old fish from the fishery.
_OLD_SD, _OLDEST_SD = 1, 0.5  # about the fully selected age; the oldest about the one before


def separable_model(draft: LowestoftDraft, f_ages: list[int] | None) -> Document:
    """A statistical catch-at-age model without random effects."""
    f_ages = f_ages or _guessed_f_ages(draft)
    selectivity, parameters = _selectivity(draft, f_ages)
    stock, fleets = _stock(draft), {"fishery": _fishery(draft, selectivity)}
    components = {"catch": _component(draft, "fishery", draft.catch, THOUSANDS, groups=3)}
    for name, survey in zip(draft.names, draft.surveys, strict=True):
        fleets[name], components[name] = {"timing": survey.timing}, _component(draft, name, survey.table)
        if survey.table.ages[0] < 0:
            fleets[name]["selectivity"], components[name]["measure"] = "stock.maturity", "biomass"
            draft.note("index-of-ssb", f"The survey '{survey.name}' has no ages, and is taken as an index of SSB.")
    content = {"summary": {"f_ages": f_ages}, "parameters": parameters}
    return content | {"stocks": {"stock": stock}, "fleets": fleets, "components": components}


def _stock(draft: LowestoftDraft) -> Document:
    recruits = rounded(3 * THOUSANDS * np.nansum(draft.catch.values, axis=1).mean(), 1)
    bounds = [recruits / 1e6, recruits * 1e3]
    first = f"{recruits:g} * exp(-0.5 * min(age - {draft.ages[0]}, 12))"
    return draft.biology() | {
        "initial": {"numbers": {"start": first, "bounds": bounds, "by": "age"}},
        "recruitment": {"numbers": {"start": recruits, "bounds": bounds, "by": "year"}},
    }


def _guessed_f_ages(draft: LowestoftDraft) -> list[int]:
    commonest = draft.ages[int(np.argmax(np.nansum(draft.catch.values, axis=0)))]
    low = min(commonest, draft.ages[-3])
    return draft.guess_f_ages([low, min(low + max(2, len(draft.ages) // 3), draft.ages[-2])])


def _in_blocks(draft: LowestoftDraft, prior_sd: float | None = None) -> Document:
    """A parameter in blocks of years. The last block ends with the catch. New ones follow as the model gains years."""
    years = draft.catch.years
    second = range(years[-1] + 1 - _BLOCK, years[0] + _BLOCK // 2, -_BLOCK)[-1:]
    free = {"start": 0.5, "bounds": [1e-5, 5], "blocks": [years[0], *second], "every": _BLOCK}
    return free | ({"start": 1, "prior": {"type": "log-normal", "median": 1, "sd": prior_sd}} if prior_sd else {})


def _selectivity(draft: LowestoftDraft, f_ages: list[int]) -> tuple[dict[int, object], Document]:
    """The selectivity from each age at which it changes, and the parameters that they name."""
    youngest, *_, before, oldest = draft.ages
    full, old = min(max(sum(f_ages) // 2, youngest + 1), before), _in_blocks(draft, _OLD_SD)
    pieces: dict[int, object] = {youngest: _in_blocks(draft) | {"by": "age"}, full: 1}
    parameters = {}
    if full + 1 < before:
        pieces[full + 1], parameters["old_selectivity"] = "old_selectivity", old | {"by": "age"}
    if full < before:
        pieces[before], parameters["second_oldest_selectivity"] = "second_oldest_selectivity", old
    pieces[oldest] = "second_oldest_selectivity * oldest_ratio" if full < before else "oldest_ratio"
    return pieces, parameters | {"oldest_ratio": _in_blocks(draft, _OLDEST_SD)}


def _fishery(draft: LowestoftDraft, selectivity: dict[int, object]) -> Document:
    years = draft.catch.years
    return {
        "fishing_mortality": {"start": 0.4, "bounds": [1e-4, 5], "by": "year", "years": [years[0], years[-1]]},
        "selectivity": {"age": {str(age): own for age, own in selectivity.items()}},
        "max_selectivity": 5,
        **draft.catch_weights(),
    }


def _component(draft: LowestoftDraft, fleet: str, matrix: Matrix, unit: float = 1.0, groups: int = 2) -> Document:
    """The youngest ages have a variance each, and the rest share one."""
    ages = [age for age in matrix.ages if age in draft.ages][:groups]
    sd = {"age": {str(age): _SD for age in ages}} if len(ages) > 1 else _SD
    return {"type": "log-normal", "fleet": fleet, "data": draft.data(matrix, unit), "sd": sd}


_F = 0.3  # the start value, at every age
_FREE: dict[str, Document] = {
    "f_sd": {"start": 0.2, "bounds": [LEAST_SD, 5]},
    "n_sd": {"start": 0.3, "bounds": [LEAST_SD, 5]},
    "sd": {"start": 0.4, "bounds": [LEAST_SD, 5]},
    "power": {"start": 1, "bounds": [0.05, 5]},
    "correlation": {"start": 0.4, "bounds": [0, 0.9999]},
    "reported": {"start": 1, "bounds": [0.01, 100]},
}
_MEASURES = {0: "ssb", 1: "biomass", 5: "biomass", 6: "numbers", 10: "f_bar"}
Item = TypeVar("Item")
Key = tuple[str, int]  # the kind of a parameter, and SAM's number for it


def state_space_model(draft: LowestoftDraft, settings: SamSettings) -> Document:
    """SAM's model. A trial shows which parameters are used in several places, and so need names."""
    trial = copy(draft)
    trial.accounts = []
    first = _Writer(trial, settings, set())
    first.content()
    return _Writer(draft, settings, {key for key, count in first.uses.items() if count > 1}).content()


def _about(start: float, below: float = 1e4, above: float = 1e4) -> Document:
    start = rounded(start, 1)
    return {"start": start, "bounds": [rounded(start / below, 1), rounded(start * above, 1)]}


class _Writer:
    """The writer of SAM's model. The parameters in `shared` get names under [parameters]."""

    def __init__(self, draft: LowestoftDraft, settings: SamSettings, shared: set[Key]) -> None:
        self.draft, self.settings, self.shared, self.ages = draft, settings, shared, np.array(draft.ages)
        self.uses, self.parameters = Counter[Key](), Document()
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

    def content(self) -> Document:
        draft, settings = self.draft, self.settings
        stock, fleets = self._stock(), {"fishery": self._fishery()}
        components = {"catch": self._catch()}
        for fleet, (name, survey) in enumerate(zip(draft.names, draft.surveys, strict=True), 1):
            components[name] = self._index(fleet, name)
            if components[name]["fleet"] == name:
                fleets[name] = {"timing": survey.timing}
        parts = {"stocks": {"stock": stock}, "fleets": fleets, "components": components}
        return {"summary": {"f_ages": settings.f_ages}, "parameters": self.parameters or None, **parts}

    def _one(self, kind: str, number: int, free: Document | None = None) -> object:
        """The entry for one of SAM's parameters: its name if it is shared, and otherwise its definition."""
        if number == NONE:
            return 1
        self.uses[kind, number] += 1
        if (kind, number) not in self.shared:
            return free or _FREE[kind]
        self.parameters.setdefault(f"{kind}_{number}", free or _FREE[kind])
        return f"{kind}_{number}"

    def _by_age(self, kind: str, ages: Sequence[int], keys: Iterable[int], free: Document | None = None) -> object:
        """A value for each run of ages that share a parameter."""
        pieces = {str(age): self._one(kind, int(key), free) for age, key in _runs(ages, keys)}
        own = list(pieces.values())
        if len(own) == len(ages) > 1 and isinstance(own[0], dict) and all(item == own[0] for item in own):
            return own[0] | {"by": "age"}
        return {"age": pieces} if len(own) > 1 else own[0]

    def _stock(self) -> Document:
        settings, ages, years = self.settings, self.draft.ages, self.draft.years
        recruits, code = rounded(self.numbers[0], 1), settings.recruitment
        decline = np.log(self.numbers[0] / self.numbers[-1]) / (len(ages) - 1)
        first = {"random": "flat", "start": f"{recruits:g} * exp(-{decline:.1g} * (age - {ages[0]}))", "by": "age"}
        curves = {
            1: {"type": "ricker", "slope": _about(2 * recruits / self.ssb), "decline": _about(0.5 / self.ssb, 1e6)},
            2: {"type": "beverton-holt", "asymptote": _about(2 * recruits), "half_saturation": _about(self.ssb, 1e6)},
            61: {"type": "hockey-stick", "asymptote": _about(recruits), "breakpoint": _about(self.ssb / 2)},
        }
        recruitment: object
        if code in curves:
            if ages[0] == 0 and self._mean("maturity")[0] > 0:
                cause = "asks for a curve of an SSB that holds its own recruits"
                raise settings.refuse("stockRecruitmentModelCode", cause, "Set the maturity of age 0 to 0.")
            recruitment = [
                {"numbers": {"random": "flat", "start": recruits}, "years": [years[0], years[0]]},
                curves[code] | {"lag": ages[0] or None, "years": [years[1], years[-1]]},
            ]
            error = {"ages": [ages[0], ages[-1]], "sd": self._by_age("n_sd", ages, settings.n_variances)}
        else:
            later = sorted({int(year) + 1 for year in settings.breaks if years[1] <= year < years[-1]})
            median = _about(recruits) | {"blocks": [years[0], *later] if later and code == 3 else None}
            process: Document = {"random": "walk", "start": recruits}
            if code != 0:
                process = {"random": "ar1" if code == 62 else "independent", "median": median, "free_start": True}
            recruitment = {"numbers": process | {"sd": self._one("n_sd", int(settings.n_variances[0]))}}
            error = {"sd": self._by_age("n_sd", ages[1:], settings.n_variances[1:])}
        closed = {"plus_group": None if settings.plus_groups[0] else False}
        parts = {"process_error": error, "initial": {"numbers": first}, "recruitment": recruitment}
        return self.draft.biology() | closed | parts

    def _fishery(self) -> Document:
        f = self._separable_f() if self.settings.f_correlation == 3 else self._walking_f()
        return {"fishing_mortality": f, **self.draft.catch_weights(by_part=1 not in self.settings.measures)}

    def _separable_f(self) -> Document:
        """Log F is a level, plus effects of age that sum to 0. Each is an autoregression."""
        states = self.settings.f_states
        keys, link = np.unique(states[states > NONE]).tolist(), {"start": 0.8, "bounds": [-0.9999, 0.9999]}

        def process(mean: float, sd: object, autocorrelation: object) -> Document:
            centre = {"start": mean, "bounds": [-30, 30]}
            return {"random": "ar1", "mean": centre, "sd": sd, "autocorrelation": autocorrelation, "free_start": True}

        spread, names = {"start": 0.4, "bounds": [LEAST_SD, 50]}, [f"f_age_{key}" for key in keys[:-1]]
        self.parameters["f_level"] = process(round(np.log(_F), 1), spread, link)
        if names:
            self.parameters |= {"f_age_sd": spread, "f_age_autocorrelation": link}
        self.parameters |= dict.fromkeys(names, process(0, "f_age_sd", "f_age_autocorrelation"))
        sums = [f"f_level + {name}" for name in names] + [" - ".join(["f_level", *names])]
        rates = {key: f"exp({text})" for key, text in zip(keys, sums, strict=True)}
        return {"age": {str(age): rates.get(key, 0) for age, key in _runs(self.draft.ages, states.tolist())}}

    def _walking_f(self) -> Document:
        settings, states = self.settings, self.settings.f_states
        groups = [self.ages[states == state].tolist() for state in np.unique(states[states > NONE])]
        leading = sorted(group[0] for group in groups)
        own_ages = groups == [[age] for age in self.ages]
        f: Document = {"random": "walk", "start": _F}
        f |= {"by": "age"} if own_ages else {"age_groups": [own if len(own) > 1 else own[0] for own in groups]}
        f["sd"] = self._by_age("f_sd", leading, settings.f_variances[np.array(leading) - self.ages[0]])
        if settings.f_correlation and len(groups) > 1:
            lowest = -0.9999 if settings.f_correlation == 2 else -np.floor(9999 / (len(groups) - 1)) / 1e4
            free = {"start": 0.5, "bounds": [float(lowest), 0.9999]}
            f["age_correlation"] = 0.99 if settings.f_correlation == 4 else free
            f["age_structure"] = None if settings.f_correlation == 2 else "equal"
        return f

    def _catch(self) -> Document:
        catch, columns = self.draft.catch, self.settings.columns(0)
        fished = self.settings.f_states[columns] > NONE
        if (catch.values[:, ~fished] > 0).any():
            ages = ", ".join(map(str, np.array(catch.ages)[~fished]))
            self.draft.unused(f"{catch.label}: as in SAM, catches of ages without F ({ages}) are left out.")
        data = self.draft.data(catch._replace(values=np.where(fished, catch.values, np.nan)), THOUSANDS)
        content = {"type": "log-normal", "fleet": "fishery", "data": data} | self._errors(0, columns[fished])
        return content | {"catchability": self._reported() if self.settings.scaled else None}

    def _reported(self) -> Document:
        """The share of the catch that is reported: the inverse of SAM's scaling."""
        years, none = self.draft.years, np.full(len(self.ages), NONE)
        rows = [tuple(self.settings.scaled.get(year, none)) for year in years]
        pieces = {year: self._by_age("reported", self.draft.ages, row) for year, row in _runs(years, rows)}
        yearly = [pieces.get(year) == _FREE["reported"] and pieces.get(year + 1) is not None for year in years]
        for is_yearly, own in groupby(zip(years, yearly, strict=True), key=lambda pair: pair[1]):
            run = [year for year, _ in own]
            if is_yearly and len(run) > 1:
                pieces = {year: item for year, item in pieces.items() if year not in run[1:]}
                pieces[run[0]] = _FREE["reported"] | {"by": "year"}
        return {"year": {str(year): item for year, item in pieces.items()}}

    def _errors(self, fleet: int, columns: np.ndarray) -> Document:
        settings, ages = self.settings, self.ages[columns].tolist()
        content = {"sd": self._by_age("sd", ages, settings.variances[fleet, columns])}
        links = settings.distances[fleet, columns[0] : columns[-1]]
        if settings.structures[fleet] == "US" and len(ages) > 1:
            content["age_structure"] = "unstructured"
        elif settings.structures[fleet] == "AR" and (links > NONE).any():
            content["age_correlation"] = self._by_age("correlation", range(ages[0], ages[-1]), links)
        return content

    def _index(self, fleet: int, name: str) -> Document:
        settings, table = self.settings, self.settings.tables[fleet]
        columns, code = settings.columns(fleet), int(settings.measures[fleet])
        content: Document = {"type": "log-normal", "fleet": name}
        ages, model, powers = self.ages[columns].tolist(), self.numbers[columns], settings.powers[fleet, columns]
        if table.ages[0] < 0:
            biomass = self.numbers @ self._mean("stock_weight")
            model = np.array([{0: self.ssb, 1: _F * biomass / 2, 5: biomass, 6: self.numbers.sum(), 10: _F}[code]])
            content |= {"measure": _MEASURES[code], "fleet": {0: None, 1: "fishery", 10: None}.get(code, name)}
            powers = powers if code == 0 else np.array([NONE])
        elif settings.plus_groups[fleet] and ages[-1] < self.ages[-1]:
            content |= {"ages": [ages[0], ages[-1]], "plus_group": True}
        content["data"] = self.draft.data(table)
        keys, start = settings.catchabilities[fleet, columns], _about(_typical(table, model))
        content["catchability"] = self._by_age("catchability", ages, keys, start)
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
        return rounded(np.exp(np.log(model).mean()), 1) if alike and own else THOUSANDS


def _runs(places: Sequence[int], keys: Iterable[Item]) -> list[tuple[int, Item]]:
    """Where each run of equal keys starts, with its key."""
    return [(next(own)[0], key) for key, own in groupby(zip(places, keys, strict=True), key=lambda pair: pair[1])]


def _typical(table: Matrix, model: np.ndarray) -> float:
    """The geometric mean of the data over the model's values by age."""
    ratios = table.values / model
    return float(np.exp(np.log(ratios[ratios > 0]).mean())) if (ratios > 0).any() else 1.0


def _in_thousands(content: object) -> object:
    if isinstance(content, dict) and "age" in content:
        return {"age": {age: _in_thousands(item) for age, item in content["age"].items()}}
    return 1 / THOUSANDS if content == 1 else content
