"""What the history hands to the future at some parameter values: the fish, the recent fishing and the recruits."""

from __future__ import annotations

from copy import copy
from functools import cached_property
from typing import NamedTuple

import numpy as np

from assess.advice.estimation_error import Centring, extrapolated, extrapolated_history, extrapolated_state
from assess.autodiff.tape import Number
from assess.errors import InputError
from assess.likelihood.noise import autoregression
from assess.likelihood.process import course_of
from assess.model.coverage import NOMINAL, data_years
from assess.model.future import RECENT_YEARS, Future, History, Period
from assess.model.objective import Objective
from assess.model.series import Series
from assess.spec.document import name_of
from assess.spec.references import reached
from assess.spec.specification import Specification
from assess.spec.values import Form, Prior, Random


class _Process(NamedTuple):
    last: np.ndarray  # by group of ages
    link: np.ndarray  # to the year before
    sd: np.ndarray
    root: np.ndarray  # of the covariance of a year's innovations


def recruit_forms(spec: Specification) -> set[Form]:
    """The values that set the number of recruits of the summary's stocks."""
    tables = [table for name in spec.summary_stocks for table in spec.file.stocks[name].recruitment]
    return reached(spec, [own for table in tables for own in (table.deviations, *table.coefficients().values())])


def _of_recruits(objective: Objective, form: Random) -> np.ndarray:
    """The mask of a process's groups of ages that set the recruits of the summary's stocks."""
    spec, ages = objective.spec, objective.run.values.extent(form).ages
    if form.is_state:
        youngest = spec.file.stocks[str(form.path[1])].ages[0]
        return np.array([form.path[1] in spec.summary_stocks and age == youngest for age in ages])
    return np.full(len(ages), form in recruit_forms(spec))


class Processes:
    """A model's random processes, each of which runs on from the end of the history. All replicates share them."""

    def __init__(self, objective: Objective, forms: list[Random]) -> None:
        self.recruits = {form: _of_recruits(objective, form) for form in forms}
        self.has_recruits = any(mask.any() for mask in self.recruits.values())
        self.names = [name_of(form.path) for form in forms]
        outputs: list[Number] = []
        for form in forms:
            deviations, sd, link, correlation = course_of(objective.run, form)
            outputs += [deviations, link, sd, correlation.whitening()]
        self._evaluator = objective.program(outputs) if forms else None

    def at(self, x: np.ndarray) -> dict[Random, _Process]:
        found, results = {}, iter(self._evaluator.results(x) if self._evaluator else ())
        for form in self.recruits:
            deviations, link, sd, whitening = (next(results) for _ in range(4))
            last, link, sd = np.broadcast_arrays(deviations[:, -1], link[:, -1], sd[:, -1])
            narrower = np.sqrt(1.0 - link**2) if form.settings.random == "ar1" else 1.0
            last = last * (form.settings.random != "walk")  # the future of a walk is counted from its last value
            found[form] = _Process(last, link, sd, (sd * narrower)[:, None] * np.linalg.inv(whitening))
        return found

    def paths(
        self, processes: dict[Random, _Process], years: int, rng: np.random.Generator | None, *, recruits: bool
    ) -> list[dict[Form, np.ndarray]]:
        """What `Period.set_effects` takes, for the last year of the history and for so many after it.

        Without `rng` there are no new errors. Without `recruits`, those are left to be set in another way.
        """
        paths: list[dict[Form, np.ndarray]] = [{} for _ in range(years + 1)]
        for form, (offset, link, _, root) in processes.items():
            kept = ~self.recruits[form] | recruits
            noise = np.zeros((years, len(link))) if rng is None else rng.standard_normal((years, len(link))) @ root.T
            paths[0][form] = offset * kept * (not form.is_state)  # that year's fish have had their error
            for path, effects in zip(paths[1:], autoregression(noise, link, offset), strict=True):
                path[form] = effects * kept
        return paths


def _own_drivers(future: Future) -> np.ndarray:
    """The mask of the drivers whose fleets catch the summary's stocks."""
    stocks = set(future.spec.summary_stocks)
    return np.array([bool(stocks & set(future.spec.caught_by(name))) for name, _, _ in future.drivers], bool)


class Basis:
    """Many of these can share one `Series`, and with it the recorded year. `shares` replaces the recent pattern.

    For a draw from a covariance, `near` holds the fit's own basis and a point a little way towards the draw.
    """

    def __init__(
        self,
        series: Series,
        x: np.ndarray,
        recent_years: int = RECENT_YEARS,
        *,
        shares: np.ndarray | None = None,
        near: tuple[Basis, np.ndarray] | None = None,
        centring: Centring | None = None,
    ) -> None:
        self.future, self.x, self.recent_years = series.future, np.asarray(x, float), recent_years
        future, spec = self.future, self.future.spec
        self.spec, self.years, self._series = spec, np.array(spec.years), series
        self._near, self._centring = near, centring
        self._before: dict[int, tuple[np.ndarray, np.ndarray]] = {}
        self._scales: np.ndarray | float = 1.0  # on the values of `Future.scaled`
        self.variants: dict[object, Basis] = {}  # a place for those that scenarios make from it
        self.history: History
        self.series: dict[str, np.ndarray]
        if near is None:
            self.history, self.series = future.history(self.x), series.at(self.x)
        else:
            self.history = extrapolated_history(future, near[0].history, near[1])
            self.series = {name: extrapolated(near[0].series[name], own) for name, own in series.at(near[1]).items()}
        if centring:
            self.history = centring.history(self.history)
            self.series = {name: own * centring.series[name] for name, own in self.series.items()}
        self.mean_recruits = future.mean_recruits(self.history)

        # Other species keep their own recent fishing and their own recruits, whatever is done to this one.
        self.own_drivers = _own_drivers(future)
        self.own_pulses = future.summary_pulses & future.lasting
        self.curve_pulses = future.from_curve & future.lasting
        self.has_curve = bool((self.own_pulses & self.curve_pulses).any())

        usable = np.flatnonzero(future.whole) if future.whole.any() else np.arange(len(self.years))
        known = usable[~self.history.assumed.fishing[usable]]
        usable = usable[usable <= known[-1]] if len(known) else usable
        f = np.nan_to_num(self.series["f"])
        self.recent = usable[-recent_years:]
        self.recent_f = float(f[self.recent].mean())
        fished = usable[f[usable] > NOMINAL * f.max()]
        # After a closure, the fleets' shares are those of the last years with a fishery.
        self.fished = self.recent if np.isin(self.recent, fished).any() else fished[-recent_years:]
        rates = np.nan_to_num(self.history.rates)
        self.other_rates = rates[self.recent].mean(axis=0) * ~self.own_drivers
        if shares is None:
            shares = rates[self.fished].mean(axis=0) if len(self.fished) else np.ones(len(future.drivers))
        self._shares = shares * self.own_drivers

    def at_benchmarks(self, *, keeps_shares: bool = False) -> Basis:
        """For reference points: a copy with the biology, the gear and the fleets' shares that [benchmarks] names."""
        own = self.spec.file.benchmarks
        if own is None or self.future.is_for_benchmarks:
            return self
        new = copy(self)
        new.future, new.variants = self.future.for_benchmarks, {}
        vars(new).pop("_unit", None)
        shares = self._shares
        if own.shares:
            stated = ((own.shares.get(fleet, (0.0,)), step) for fleet, step, _ in self.future.drivers)
            shares = np.array([rates[(step - 1) % len(rates)] for rates, step in stated])
        elif own.fishing_years:
            rows = np.flatnonzero(np.isin(self.years, self.spec.years_within(own.fishing_years)))
            rates = np.nan_to_num(self.history.rates[rows]).mean(axis=0)
            if (rates * self.own_drivers).any():  # otherwise the recent shares stay, and a remark names their years
                shares, new.fished = rates, rows
        vars(new)["_shares"] = self._shares if keeps_shares else shares * self.own_drivers
        return new

    def prepare(self, period: Period | None = None) -> None:
        """Set a period to come, by default the year, to these parameters and recent years. Other bases share it."""
        period = period or self.future.year
        period.set_parameters(self.x, self.recent_years)
        period.set_factors(self._scales, self._scales)

    def try_year(self, future: Future, rates: np.ndarray | float = 0.0, scales: np.ndarray | float = 1.0) -> None:
        """Run a year of a scenario's future, from the end of the history and with the mean recruits."""
        self.prepare(future.year)
        future.year.set_factors(scales, scales)
        rates = np.broadcast_to(rates, len(future.drivers))
        future.year.run(self.history.state, rates, self.mean_recruits, np.zeros(len(future.pulses)))

    @cached_property
    def unfished_ssb(self) -> float:
        """That of depletion."""
        return self._series.unfished_ssb(self.x)

    @cached_property
    def unfished_basis(self) -> str:
        return self._series.unfished_basis(self.x)

    @cached_property
    def _unit(self) -> tuple[np.ndarray, float]:
        year, idle = self.future.year, np.zeros(len(self.future.pulses))
        if not self._shares.any():
            return self._shares, 0.0
        # Rates so light that no cap bites, on fish of every size, even if the history ended in a collapse.
        light = self._shares * (1e-6 / self._shares.max())
        self.prepare()
        state = self.history.state
        for _ in range(3):
            state = year.run(state, light, self.mean_recruits, idle)
        f = year.value("f")
        return (light / f, f / year.pressure()) if f > 0 else (0.0 * light, 0.0)

    @property
    def highest(self) -> float:
        """The highest level of fishing that the simulator honours: there, a step takes 95% of some length group."""
        return self._unit[1]

    def rates(self, level: float | np.ndarray) -> np.ndarray:
        """The recent pattern of fleets, steps and areas, at a level.

        The level is F itself, unless F depends on where the fish are (several areas, or catchability by stock).
        """
        return self.other_rates + level * self._unit[0]

    def with_rates(self, future: Future, fixed: np.ndarray, per_level: np.ndarray) -> Basis:
        """For a year of a scenario: a copy whose `rates` are these, by the drivers of that scenario's future."""
        new = copy(self)
        new.future, new.spec, new.other_rates, new.variants = future, future.spec, fixed, {}
        new.own_drivers = _own_drivers(future)
        vars(new)["_unit"] = per_level, self.highest
        return new

    def under(self, future: Future, rates: np.ndarray, scales: np.ndarray, recruits: np.ndarray) -> Basis:
        """For the equilibria of a scenario: a copy with its pattern of rates, factors on values and mean recruits."""
        own = _own_drivers(future)
        new = self.with_rates(future, rates * ~own, rates)
        new.mean_recruits = recruits
        vars(new).update(_shares=rates * own, _scales=scales)
        for name in ("_unit", "recruit_shares"):
            vars(new).pop(name, None)
        return new

    @cached_property
    def recruit_shares(self) -> np.ndarray:
        """How the stock's recruits are spread over the pulses."""
        own = self.mean_recruits * self.own_pulses
        return own / own.sum() if own.any() else own

    @cached_property
    def recruits(self) -> np.ndarray:
        """The stock's recruits by year."""
        return np.nansum(self.history.recruits[:, self.own_pulses], axis=1)

    @cached_property
    def informed(self) -> np.ndarray:
        """The years from the first with data to the last. Those before only run the model in."""
        first, last = data_years(self.future.objective)
        return (self.years >= first) & (self.years <= last)

    @property
    def lowest_ssb(self) -> float:
        """The lowest of the `informed` years."""
        return float(np.nanmin(self.series["ssb"][self.informed]))

    @cached_property
    def unseen(self) -> np.ndarray:
        """The years whose recruits no data bear on, so that they are still a guess."""
        return self.history.assumed.recruits[:, self.own_pulses].any(axis=1) & (self.recruits > 0)

    @cached_property
    def unset_classes(self) -> list[int]:
        """The positions of the years whose recruits are start values, which a projection replaces.

        That is no longer possible once they have joined a plus group.
        """
        unset = self.history.assumed.unset_recruits & self.own_pulses & (self.history.recruits > 0)
        return np.flatnonzero(unset.any(axis=1) & ~(unset & ~self.separate_classes).any(axis=1)).tolist()

    @property
    def separate_classes(self) -> np.ndarray:
        """By year and pulse, whether those recruits have not joined a plus group by the end of the history."""
        stocks = [self.spec.file.stocks[name] for name in self.spec.summary_stocks]
        oldest = min((stock.ages[1] for stock in stocks if stock.plus_group), default=np.inf)
        ages = self.recruit_ages + (self.years[-1] + self.spec.moments[-1].ends_year - self.years)[:, None]
        return np.asarray(ages < oldest)

    @cached_property
    def recruit_ages(self) -> np.ndarray:
        """By pulse."""
        stocks = self.spec.file.stocks
        return np.array([stocks[p.stock].age_of(stocks[p.stock].recruitment[p.table]) for p in self.future.pulses])

    def recruit_years(self, span: tuple[int, int] | None = None) -> np.ndarray:
        """Which years ran for long enough to have all their recruits: within a span, or else those the data saw."""
        whole = np.isfinite(self.history.recruits[:, self.own_pulses]).all(axis=1)
        came = whole & self.future.recruit_years(self.history, self.own_pulses)
        if span is None:
            seen = whole & self.future.informed_years(self.history, self.own_pulses)
            return next((years for years in (seen, came) if self.recruits[years].any()), self.recruits > 0)
        chosen = came & (self.years >= span[0]) & (self.years <= span[1])
        if not self.recruits[chosen].any():
            remedy = f"Choose years from {self.years[0]} to {self.years[-1]}, the earlier one first."
            raise InputError(f"the model has no whole year of recruits in {span[0]}-{span[1]}", remedy=remedy)
        return chosen

    @cached_property
    def deviations(self) -> tuple[np.ndarray, np.ndarray]:
        """The positions of the years whose recruits came from the model's curve, and their log deviations from it."""
        pulses = self.own_pulses & self.curve_pulses
        came, expected = (
            np.nansum(table[:, pulses], axis=1) for table in (self.history.recruits, self.history.offspring)
        )
        rows = np.flatnonzero((came > 0) & (expected > 0))
        return rows, np.log(came[rows] / expected[rows])

    @cached_property
    def unset_years(self) -> int:
        """How many last years have no fishing that was meant, so that a projection must fish them."""
        return int(np.argmin([*self.history.assumed.unset_fishing[:0:-1], False]))

    @property
    def interim_year(self) -> int:
        """The year of an interim catch that names none: the last, if it is unfinished or lacks catches; or the next."""
        return int(self.years[-1]) + (self.spec.moments[-1].ends_year and not self.future.ends_in_intermediate_year)

    def before(self, years: int) -> tuple[np.ndarray, np.ndarray]:
        """The state at the start of so many last years; and by year, the recruits that are then still to come."""
        if years not in self._before:
            state, recruits = self.future.before_last_year(self._near[1] if self._near else self.x, self.history, years)
            if self._near:
                state = extrapolated_state(self.future, self._near[0].before(years)[0], state)
            self._before[years] = state * self._centring.state if self._centring else state, recruits
        return self._before[years]

    @cached_property
    def processes(self) -> Processes:
        objective = self.future.objective
        return objective.run.cache.once("processes", lambda: Processes(objective, self.future.processes))

    @cached_property
    def courses(self) -> dict[Random, _Process]:
        """Where each random process stands, and how it goes on."""
        return self.processes.at(self.x)

    @property
    def recruit_sd(self) -> float:
        """Of the random process that sets the recruits."""
        masks = self.processes.recruits
        return float(np.sqrt(sum((own.sd[masks[form]] ** 2).sum() for form, own in self.courses.items())))

    @property
    def bias_correction(self) -> float:
        """How far the log of the median recruits lies below the model's curve."""
        own = (item for name in self.spec.summary_stocks for item in self.spec.file.stocks[name].recruitment)
        return next(((item.deviation_sd or self.recruit_sd) ** 2 / 2 for item in own if item.bias_correction), 0.0)

    @property
    def deviation_offset(self) -> float:
        """The mean of deviations whose values are stated, where it is too far from 0 to be chance; else 0."""
        stated = self.deviations[1]
        if self.deviation_prior or self.processes.has_recruits or not len(stated):
            return 0.0
        mean = float(stated.mean())
        return mean if abs(mean) > max(0.05, 2 * stated.std() / np.sqrt(len(stated))) else 0.0

    @cached_property
    def deviation_prior(self) -> Prior | None:
        """What the stock file says of the deviations, where it does not state their values."""
        stocks = self.spec.file.stocks
        forms = reached(
            self.spec, (own.deviations for name in self.spec.summary_stocks for own in stocks[name].recruitment)
        )
        priors = (p.prior for p in self.future.objective.parameters.all if p.form in forms and p.member)
        return next(filter(None, priors), None)

    @cached_property
    def lag(self) -> int:
        return self.future.lag(self.history)

    @cached_property
    def parents(self) -> np.ndarray:
        """By year, the SSB that gave its recruits. NaN before the history."""
        return np.concatenate([np.full(self.lag, np.nan), self.series["ssb"]])[: len(self.years)]


def span_text(years: np.ndarray) -> str:
    return str(years[0]) if len(years) == 1 else f"{years[0]}-{years[-1]}"
