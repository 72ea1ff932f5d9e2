"""SAM's state-space model, as the content of a stock file. SAM counts fish in thousands, and biomass in tonnes."""

from collections.abc import Iterator, Sequence
from copy import copy
from functools import partial

import numpy as np

from assess.io.lowestoft.draft import THOUSANDS, LowestoftDraft
from assess.io.lowestoft.folder import Matrix
from assess.io.lowestoft.sam_errors import ObservationErrors
from assess.io.lowestoft.sam_fit import SavedFit
from assess.io.lowestoft.sam_parameters import (
    Key,
    SamParameters,
    by_age,
    by_year_and_age,
    estimated,
    estimates_in,
    runs,
    together,
)
from assess.io.lowestoft.sam_settings import NONE, SamSettings
from assess.results.units import rounded
from assess.spec.section import Document
from assess.spec.values import LEAST_SD

_F = 0.3  # the start value, at every age
_MEASURES = {0: "ssb", 1: "biomass", 2: "biomass", 5: "biomass", 6: "numbers", 10: "f_bar"}


def state_space_model(draft: LowestoftDraft, settings: SamSettings, fit: SavedFit | None) -> Document:
    """SAM's model, which starts at the estimates of a saved fit.

    A trial shows which parameters are used in several places, and so need names.
    """
    trial = copy(draft)
    trial.accounts = []
    first = _Writer(trial, settings, fit, set())
    first.content()
    content = _Writer(
        draft, settings, fit, {key for key, count in first.parameters.uses.items() if count > 1}
    ).content()
    draft.start_values = dict(estimates_in(content))
    return content


def _about(start: float, below: float = 1e4, above: float = 1e4) -> Document:
    start = rounded(start, 1)
    return {"start": start, "bounds": [rounded(start / below, 1), rounded(start * above, 1)]}


def _times(factor: float) -> partial[float]:
    return partial(float.__mul__, float(factor))


class _Writer:
    def __init__(self, draft: LowestoftDraft, settings: SamSettings, fit: SavedFit | None, shared: set[Key]) -> None:
        self.draft, self.settings, self.fit, self.ages = draft, settings, fit, np.array(draft.ages)
        self.parameters = SamParameters(fit, shared)
        self.errors = ObservationErrors(draft, settings, self.parameters)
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
            if "selected_by" in components[name]:
                fleets[name] = {"timing": 0.5, "weight": draft.catch_weight()}
            elif components[name]["fleet"] == name:
                fleets[name] = {"timing": float(survey.timing)}
        for fleet, name in enumerate(list(components)):
            if missing := self.errors.missing(fleet, name):
                components[f"{name}-missing"] = missing
        parts = {"stocks": {"stock": stock}, "fleets": fleets, "components": components}
        return {"summary": {"f_ages": settings.f_ages}, "parameters": self.parameters.named or None, **parts}

    def _states(self, name: str, count: int) -> np.ndarray:
        """SAM's random effects, with a column for each year. Without a saved fit there are no columns."""
        shape = (count, len(self.draft.years) if self.fit else 0)
        return self.fit.estimates.floats(name, shape[0] * shape[1]).reshape(shape) if self.fit else np.empty(shape)

    def _effects(self, label: str, values: np.ndarray, ages: Sequence[int] = (), skip: int = 0) -> dict[str, float]:
        """Effects by age and year, or one row for all ages, under the endings of their names."""

        def named() -> Iterator[tuple[str, float]]:
            for age, row in zip([f".{age}" for age in ages] or [""], np.atleast_2d(values), strict=True):
                pairs = list(zip(self.draft.years, row, strict=False))[skip:]
                yield from ((f"{label}.{year}{age}", value) for year, value in pairs)

        return dict(named())

    def _stock(self) -> Document:
        settings, ages, years = self.settings, self.draft.ages, self.draft.years
        recruits, sd = rounded(self.numbers[0], 1), partial(self.parameters.one, "n_sd")
        decline = np.log(self.numbers[0] / self.numbers[-1]) / (len(ages) - 1)
        first = {"random": "flat", "start": f"{recruits:g} * exp(-{decline:.1g} * (age - {ages[0]}))", "by": "age"}
        logs, curve = self._states("logN", len(ages)) + np.log(THOUSANDS), self._curve(recruits)
        recruitment: object
        if curve:
            numbers = estimated({"random": "flat", "start": recruits}, self._effects(".log", logs[0, :1]))
            recruitment = [
                {"numbers": numbers, "years": [years[0], years[0]]},
                curve | {"lag": ages[0] or None, "years": [years[1], years[-1]]},
            ]
        else:
            recruitment = {"numbers": estimated(self._recruits(recruits), self._effects(".log", logs[0]))}
        own = slice(0 if curve else 1, None)
        error = {"ages": [ages[0], ages[-1]] if curve else None, "sd": by_age(ages[own], settings.n_variances[own], sd)}
        parts = {
            "plus_group": None if settings.plus_groups[0] else False,
            "process_error": estimated(error, self._effects(".log_numbers", logs[own], ages[own], skip=1)),
            "initial": {"numbers": estimated(first, self._effects(".log", logs[1:, :1], ages[1:]))},
            "recruitment": recruitment,
        }
        return self.draft.biology() | parts

    def _curve(self, recruits: float) -> Document | None:
        one, code, larger = partial(self.parameters.one, "recruitment"), self.settings.recruitment, _times(THOUSANDS)
        if code == 1:
            decline = one(1, _about(0.5 / self.ssb, 1e6), _times(1 / THOUSANDS))
            return {"type": "ricker", "slope": one(0, _about(2 * recruits / self.ssb)), "decline": decline}
        if code == 2:  # SAM's is a S / (1 + b S)
            asymptote = one(0, _about(2 * recruits), _times(larger(self.parameters.estimate("half_saturation", 1))))
            half = self.parameters.one("half_saturation", 1, _about(self.ssb, 1e6), larger)
            return {"type": "beverton-holt", "asymptote": asymptote, "half_saturation": half}
        if code == 61:
            asymptote, breakpoint = one(0, _about(recruits), larger), one(1, _about(self.ssb / 2), larger)
            return {"type": "hockey-stick", "asymptote": asymptote, "breakpoint": breakpoint}
        return None

    def _recruits(self, start: float) -> Document:
        """Recruits that do not depend on the spawners."""
        settings, parameters, years = self.settings, self.parameters, self.draft.years
        key, median = int(settings.n_variances[0]), partial(parameters.one, "recruitment", free=_about(start))
        if settings.recruitment == 0:
            return {"random": "walk", "start": start, "sd": parameters.one("n_sd", key)}
        if settings.recruitment == 3:
            periods = runs(years, [int((settings.breaks < max(year, years[1])).sum()) for year in years])
            pieces = {year: median(period, ours=_times(THOUSANDS)) for year, period in periods}
            medians = together(pieces, blocks=list(pieces)) or {"year": {str(y): own for y, own in pieces.items()}}
            process = {"random": "independent", "median": medians if len(pieces) > 1 else pieces[years[0]]}
            return process | {"free_start": True, "sd": parameters.one("n_sd", key)}
        # SAM's sd is that of a year's innovation, and ours that of the recruits.
        is_tied = key in settings.n_variances[1:] or parameters.is_constrained("n_sd", key)
        link = parameters.one("recruit_autocorrelation", 1, in_formula=is_tied)
        if is_tied:
            sd: object = f"{parameters.one('n_sd', key, in_formula=True)} / sqrt(1 - ({link})^2)"
        else:
            found = parameters.estimate("recruit_autocorrelation", 1)
            sd = parameters.one("n_sd", key, ours=lambda innovation: innovation / np.sqrt(1 - found**2))
        process = {"random": "ar1", "median": median(0, ours=_times(THOUSANDS)), "free_start": True}
        return process | {"sd": sd, "autocorrelation": link}

    def _fishery(self) -> Document:
        f = self._separable_f() if self.settings.f_correlation == 3 else self._walking_f()
        by_part = self.fit is not None or 1 not in self.settings.measures
        return {"fishing_mortality": f, **self.draft.catch_weights(by_part=by_part)}

    def _separable_f(self) -> Document:
        """Log F is a level, plus effects of age that sum to 0. Each is an autoregression."""
        states, named = self.settings.f_states, self.parameters.named
        keys = np.unique(states[states > NONE]).tolist()
        logs, names = self._states("logF", len(keys)), [f"f_age_{key}" for key in keys[:-1]]
        # SAM states the intercepts and the sds of the innovations: first of the ages, and last of the level.
        intercepts, links, sds = (
            self.fit.estimates.floats(name, count) if self.fit else np.zeros(count)
            for name, count in (("sepFalpha", len(keys)), ("sepFlogitRho", 2), ("sepFlogSd", 2))
        )

        def free(start: float, low: float, high: float, estimate: float) -> Document:
            return estimated({"start": start, "bounds": [low, high]}, {"": estimate} if self.fit else {})

        def process(mean: Document, sd: object, autocorrelation: object, effects: np.ndarray) -> Document:
            own = {"random": "ar1", "mean": mean, "sd": sd, "autocorrelation": autocorrelation, "free_start": True}
            return estimated(own, self._effects("", effects))

        spreads = [free(0.4, LEAST_SD, 50, own) for own in np.exp(sds) * np.cosh(links)]
        links, level = np.tanh(links), logs.mean(axis=0)
        alike = [free(0.8, -0.9999, 0.9999, own) for own in links]
        mean = free(round(np.log(_F), 1), -30, 30, -intercepts[-1] / (1 - links[1]))
        named["f_level"] = process(mean, spreads[1], alike[1], level)
        if names:
            named |= {"f_age_sd": spreads[0], "f_age_autocorrelation": alike[0]}
        for name, intercept, own in zip(names, intercepts, logs - level, strict=False):
            named[name] = process(
                free(0, -30, 30, intercept / (1 - links[0])), "f_age_sd", "f_age_autocorrelation", own
            )
        sums = [f"f_level + {name}" for name in names] + [" - ".join(["f_level", *names])]
        rates = {key: f"exp({text})" for key, text in zip(keys, sums, strict=True)}
        return {"age": {str(age): rates.get(key, 0) for age, key in runs(self.draft.ages, states.tolist())}}

    def _walking_f(self) -> Document:
        settings, states = self.settings, self.settings.f_states
        groups = [self.ages[states == state].tolist() for state in np.unique(states[states > NONE])]
        leading = sorted(group[0] for group in groups)
        own_ages = groups == [[age] for age in self.ages]
        f: Document = {"random": "walk", "start": _F}
        f |= {"by": "age"} if own_ages else {"age_groups": [own if len(own) > 1 else own[0] for own in groups]}
        keys = settings.f_variances[np.array(leading) - self.ages[0]]
        f["sd"] = by_age(leading, keys, partial(self.parameters.one, "f_sd"))
        if settings.f_correlation and len(groups) > 1:
            lowest = -0.9999 if settings.f_correlation == 2 else -np.floor(9999 / (len(groups) - 1)) / 1e4
            free = {"start": 0.5, "bounds": [float(lowest), 0.9999]}
            f["age_correlation"] = (
                0.99 if settings.f_correlation == 4 else self.parameters.one("f_correlation", 0, free)
            )
            f["age_structure"] = None if settings.f_correlation == 2 else "equal"
        return estimated(f, self._effects(".log", self._states("logF", len(groups)), [group[0] for group in groups]))

    def _catch(self) -> Document:
        catch, settings = self.draft.catch, self.settings
        fished = settings.f_states[settings.columns(0)] > NONE
        if (catch.values[:, ~fished] > 0).any():
            ages = ", ".join(map(str, np.array(catch.ages)[~fished]))
            self.draft.unused(f"{catch.label}: as in SAM, catches of ages without F ({ages}) are left out.")
        content = {"type": "log-normal", "fleet": "fishery", "data": self.errors.data(0)} | self.errors.keys(0)
        if settings.scaled:  # the share of the catch that is reported is the inverse of SAM's scaling
            rows = [list(settings.scaled.get(year, [NONE] * len(self.ages))) for year in self.draft.years]
            reported = partial(self.parameters.one, "reported")
            content["catchability"] = by_year_and_age(self.draft.years, self.draft.ages, rows, reported)
        return content

    def _index(self, fleet: int, name: str) -> Document:
        settings, table, parameters = self.settings, self.settings.tables[fleet], self.parameters
        columns, code = settings.columns(fleet), int(settings.measures[fleet]) if table.ages[0] < 0 else NONE
        content: Document = {"type": "log-normal", "fleet": name}
        ages, model, powers = self.ages[columns].tolist(), self.numbers[columns], settings.powers[fleet, columns]
        if table.ages[0] < 0:
            biomass = self.numbers @ self._mean("stock_weight")
            sizes = {0: self.ssb, 1: _F * biomass / 2, 2: biomass / len(self.ages), 6: self.numbers.sum(), 10: _F}
            model, powers = np.array([sizes.get(code, biomass)]), powers if code in (0, 2) else np.array([NONE])
            content |= {"measure": _MEASURES[code], "fleet": {0: None, 1: "fishery", 10: None}.get(code, name)}
            content |= {"selected_by": "fishery"} if code == 2 else {}
        elif settings.plus_groups[fleet] and ages[-1] < self.ages[-1]:
            content |= {"ages": [ages[0], ages[-1]], "plus_group": True}
        content["data"] = self.errors.data(fleet)
        keys, start = settings.catchabilities[fleet, columns], _about(_typical(table, model))
        unit = 1.0 if code == 10 else THOUSANDS
        reference = self._reference(keys, model) if (powers > NONE).any() else unit

        def catchability(key: int) -> object:
            power = powers[np.argmax(keys == key)]
            factor = (reference / unit) ** (parameters.estimate("power", power) if power > NONE else 1) / reference
            return 1 / unit if key == NONE else parameters.one("catchability", key, start, _times(factor))

        content["catchability"] = by_age(ages, keys, catchability)
        if (powers > NONE).any():
            content |= {"power": by_age(ages, powers, partial(parameters.one, "power")), "reference": reference}
        return content | self.errors.keys(fleet)

    def _reference(self, keys: np.ndarray, model: np.ndarray) -> float:
        """Any amount gives SAM's model, unless a catchability is fixed, or is shared by ages with different powers."""
        every, powers = self.settings.catchabilities, self.settings.powers
        alike = all(key > NONE and len(set(powers[every == key])) == 1 for key in keys)
        own = all(np.count_nonzero(every == key) == np.count_nonzero(keys == key) for key in keys)
        free = alike and own and not any(self.parameters.is_constrained("catchability", key) for key in keys)
        return rounded(np.exp(np.log(model).mean()), 1) if free else THOUSANDS


def _typical(table: Matrix, model: np.ndarray) -> float:
    """The geometric mean of the data over the model's values by age."""
    ratios = table.values / model
    return float(np.exp(np.log(ratios[ratios > 0]).mean())) if (ratios > 0).any() else 1.0
