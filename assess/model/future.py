"""Years after the last, one at a time, on the same simulator: the base of equilibria and projections.

In them, each step has the values that it had the last time that the history covered it, or for an estimated value,
that data bore on it. Biology from yearly tables is the mean of the recent years. Fleets are driven by rates, and each
pulse of recruits has the sizes that it had the last time that it came.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from copy import copy
from functools import cached_property, partial
from itertools import compress
from typing import NamedTuple, TypeVar

import numpy as np

from assess.autodiff import Array, Number, Program, Tape, identity, settled, stack, total
from assess.engine.equilibrium import depends_on_density, years_to_fill
from assess.engine.fish import Fish
from assess.engine.fishing import MEASURES
from assess.engine.growth import weight_curve
from assess.engine.history import Projected
from assess.engine.removals import HIGHEST_F
from assess.engine.run import Outputs, Pulse, Run, State, Step
from assess.engine.simulator import advance
from assess.engine.summary import SERIES, by_summary_age, catch, fishing_fleets, fleet_rate, year_summary
from assess.engine.values import Place, Values
from assess.model import coverage
from assess.model.objective import Evaluator, Objective
from assess.spec.account import spans_text
from assess.spec.references import yearly_biology
from assess.spec.section import required
from assess.spec.specification import Specification
from assess.spec.values import Form, Lookup, Random, Value

PARTS = ("landings", "discards")
RECENT_YEARS = 3
_OF_GEAR = ("selectivity", "retention", "discard_mortality")
_OF_NUMBERS = ("initial", "recruitment", "process_error")  # the keys of a stock that are not its biology
_Item = TypeVar("_Item")


class History(NamedTuple):
    """At some parameter values: the state after the last step, and by year, the rates and the pulses of recruits."""

    state: np.ndarray
    rates: np.ndarray  # years x Future.drivers; NaN in a step that the run does not cover
    recruits: np.ndarray  # years x Future.pulses, likewise
    offspring: np.ndarray  # what the stock-recruit curve gave, without deviations; 0 for a pulse of stated numbers
    assumed: coverage.Assumed


def drivers_of(spec: Specification) -> list[tuple[str, int, str]]:
    """The fleet, step and area of each rate."""
    steps, fleets = range(1, len(spec.file.time.steps) + 1), spec.file.fleets
    return [
        (name, step, area) for name in fishing_fleets(spec) for step in steps for area in spec.areas_of(fleets[name])
    ]


class Future:
    """`drivers` lists the (fleet, step, area) of each rate, and `pulses` the recruits that can be set."""

    def __init__(self, objective: Objective) -> None:
        self.objective, self.spec, run = objective, objective.spec, objective.run
        self.fleets, self.drivers = fishing_fleets(self.spec), drivers_of(self.spec)
        self.last_years = {pulse: step.now.year for step in run.steps for pulse in step.recruits}
        self.pulses = sorted(self.last_years)
        self.from_curve = np.array([bool(run.stocks[p.stock].recruitment[p.table].type) for p in self.pulses], bool)
        covered = Counter(now.year for now in self.spec.moments)
        self.whole = np.array([covered[year] == len(self.spec.file.time.steps) for year in self.spec.years])
        # The values that `Period.set_factors` can change. Set them before a year is recorded.
        self.scaled: Sequence[Form] = ()
        # Likewise: further outputs of every run by their names, each a row; and the fleets that no rate drives.
        self.further: Mapping[str, Callable[[Run, Sequence[Step]], Number]] = {}
        self.controls: Mapping[str, str] = {}
        # A scenario's copy has another `spec`. These are then its parameters, and its forms of the model's values.
        self.parameters = objective.parameters
        self.counterparts: Mapping[Form, Form] | None = None
        self.summary_pulses = np.array([pulse.stock in self.spec.summary_stocks for pulse in self.pulses], bool)
        self._latest: tuple[bytes, int, coverage.Assumed] | None = None  # for these parameters and data
        self.is_for_benchmarks = False
        self._starts: dict[int, Evaluator] = {}
        self._x = objective.start  # of the latest history; start values may give a stock that no data can see

    def restated(self, by_form: Mapping[Form, _Item]) -> dict[Form, _Item]:
        """What is known of the model's values, by their forms in `spec`. Those that a scenario replaces drop out."""
        if self.counterparts is None:
            return dict(by_form)
        return {self.counterparts[form]: item for form, item in by_form.items() if form in self.counterparts}

    @cached_property
    def processes(self) -> list[Random]:
        """The random values that last to the end of the history, and so run on."""
        values = self.objective.run.values
        forms = (form for form in values.effects if isinstance(form, Random))
        return [form for form in forms if values.extent(form).years[-1] == self.spec.years[-1]]

    @cached_property
    def lasting(self) -> np.ndarray:
        """The pulses that go on. Where a curve took over from another or from stated numbers, only the later does."""
        last_whole = max((year for year, whole in zip(self.spec.years, self.whole, strict=True) if whole), default=0)
        kinds = [(p.stock, p.table if curve else None) for p, curve in zip(self.pulses, self.from_curve, strict=True)]
        latest: dict[tuple[str, int | None], int] = {}
        for kind, pulse in zip(kinds, self.pulses, strict=True):
            latest[kind] = max(latest.get(kind, self.last_years[pulse]), self.last_years[pulse])
        of_stock = {stock: max(year for (own, _), year in latest.items() if own == stock) for stock, _ in latest}
        return np.array([latest[kind] >= min(of_stock[kind[0]], last_whole) for kind in kinds], bool)

    def recruit_years(self, history: History, pulses: np.ndarray) -> np.ndarray:
        """The years for which these pulses have a number, which may be 0.

        Those beyond a table's rows have none. Nor does a start value count, unless there is nothing else.
        """
        years, came = np.array(self.spec.years), np.nansum(history.recruits[:, pulses], axis=1) > 0
        stated = np.maximum.accumulate(came) & np.maximum.accumulate(came[::-1])[::-1]
        for pulse in compress(self.pulses, pulses) if not self.spec.conventions.lenient else ():
            own = self.spec.file.stocks[pulse.stock].recruitment[pulse.table]
            first, last = own.years or self.spec.file.time.years
            if own.type is None:
                listed = (years >= first) & (years <= last)
                if isinstance(own.numbers, Lookup) and not own.numbers.table.absent:
                    listed &= np.isin(years, self.spec.tables[own.numbers.path].columns.get("year", years))
                stated |= listed
        meant = stated & ~history.assumed.unset_recruits[:, pulses].any(axis=1)
        return meant if np.nansum(history.recruits[meant][:, pulses]) > 0 else stated

    def informed_years(self, history: History, pulses: np.ndarray) -> np.ndarray:
        """Those of the `recruit_years` that the data saw; or all, if they saw none."""
        years, (first, last) = np.array(self.spec.years), coverage.data_years(self.objective)
        stated = self.recruit_years(history, pulses)
        known = stated & (years >= first) & (years <= last) & ~history.assumed.recruits[:, pulses].any(axis=1)
        return known if np.nansum(history.recruits[known][:, pulses]) > 0 else stated

    def mean_recruits(self, history: History) -> np.ndarray:
        """By pulse, the mean over the `informed_years` of its stock's pulses of that kind. 0 if it does not go on."""
        mean, stocks = np.zeros(len(self.pulses)), np.array([pulse.stock for pulse in self.pulses])
        for column in np.flatnonzero(self.lasting):
            alike = (stocks == stocks[column]) & (self.from_curve == self.from_curve[column]) & self.lasting
            counted = self.informed_years(history, alike) & np.isfinite(history.recruits[:, column])
            mean[column] = history.recruits[counted, column].sum() / max(counted.sum(), 1)
        return mean

    def lag(self, history: History) -> int:
        """The years from spawning to most of the summary's recruits: that of their curve, or else their age."""
        own = self.summary_pulses & self.lasting
        if not own.any():
            return 0
        own &= self.from_curve if (own & self.from_curve).any() else own
        pulse = self.pulses[int(np.argmax(np.where(own, self.mean_recruits(history), -1.0)))]
        stock = self.spec.file.stocks[pulse.stock]
        return stock.lag_of(stock.recruitment[pulse.table])

    @cached_property
    def last_informed(self) -> dict[Form, int]:
        """The values that go on as they were in an earlier year than the last, because no data bear on the later."""
        return coverage.last_seen_years(self.objective, self._x)

    @cached_property
    def year(self) -> Period:
        """A whole year."""
        return Period(self, 1)

    @cached_property
    def for_benchmarks(self) -> Future:
        """A copy whose year has the mean biology and gear of the years under [benchmarks]."""
        new = copy(self)
        new.is_for_benchmarks = True
        vars(new).pop("year", None)
        return new

    @cached_property
    def rest_of_last_year(self) -> Period | None:
        """The steps that are left of the last year, if the history ends before it does."""
        last = self.spec.moments[-1]
        return None if last.ends_year else Period(self, last.step + 1)

    @cached_property
    def _history(self) -> Evaluator:
        run, first = self.objective.run, self.spec.years[0]
        tables: list[list[list[Number]]] = [
            [[*(np.nan for _ in columns), 0.0] for _ in self.spec.years]
            for columns in (self.drivers, self.pulses, self.pulses)
        ]
        for step in run.steps:
            rates, recruits, offspring = (table[step.now.year - first] for table in tables)
            for column, (fleet, when, area) in enumerate(self.drivers):
                if when == step.now.step:
                    takes = [
                        next((t.yearly for key, t in part.takes.items() if key[0] == fleet), 0.0)
                        for part in step.removals[area]
                    ]
                    rates[column] = sum(takes) / len(takes)
            for column, pulse in enumerate(self.pulses):
                if pulse.step == step.now.step:
                    recruits[column], offspring[column] = step.recruits.get(pulse, 0.0), step.offspring.get(pulse, 0.0)
        state = _packed(run.state, run.outputs, _curves(run))
        return self.objective.program([state, *[stack([stack(row, axis=1) for row in table]) for table in tables]])

    def history(self, x: np.ndarray) -> History:
        self._x = x = self.objective.inside(x)
        state, rates, recruits, offspring = self.tables(x)
        if self._latest is None or self._latest[:2] != (x.tobytes(), self.objective.changes):
            assumed = self._assumed(x, rates, recruits)
            self._latest = x.tobytes(), self.objective.changes, assumed
        return History(state, rates, recruits, offspring, self._latest[2])

    def _assumed(self, x: np.ndarray, rates: np.ndarray, recruits: np.ndarray) -> coverage.Assumed:
        objective = self.objective

        def following(chosen: np.ndarray, drivers: np.ndarray | bool = True) -> tuple[np.ndarray, np.ndarray]:
            """By year: which of these drivers, and which pulses, follow these parameters."""
            if not chosen.any():
                return np.zeros(rates.shape, bool), np.zeros(recruits.shape, bool)
            _, new_rates, new_recruits, _ = self.tables(coverage.moved(objective, x, chosen))
            change = np.abs(new_rates - rates) * drivers
            years = np.nansum(change, axis=1) > coverage.STEP / 10 * np.nansum(rates, axis=1)
            return years[:, None] & (change > 0), np.abs(new_recruits - recruits) > 1e-6 * recruits

        unseen = coverage.unseen_parameters(objective, x)
        bare = np.array([not (own.prior or own.random) for own in objective.parameters.free], bool)
        by_rate = np.array([self.spec.file.fleets[fleet].control not in MEASURES for fleet, _, _ in self.drivers], bool)
        (guessed, classes), (unset_rates, unset_classes) = following(unseen), following(unseen & bare, by_rate)
        fishing, unset_fishing = np.asarray(guessed.any(axis=1)), np.asarray(unset_rates.any(axis=1))
        years, lacks_landings = self.after_catches
        # Over a longer span than catches are late by, the fishing is a scenario of the model's own.
        unset_fishing &= not unset_fishing[-coverage.LONGEST_DELAY - 1 :].all()
        fishing[len(rates) - years :] = True
        unset_fishing[len(rates) - years :] |= lacks_landings
        known = unset_fishing[:, None] & np.isfinite(rates) & ~unset_rates & ~self._late_fishing
        known[len(rates) - self._without_catches[0] :] = False
        if objective.names and objective.points():
            estimated = following(np.ones(len(x), bool))[1]
            stocks = np.array([pulse.stock for pulse in self.pulses])
            unseen_years = coverage.unseen_classes(objective, x, estimated[:, self.summary_pulses])
            classes |= estimated & self.summary_pulses & unseen_years[:, None]
            for stock in set(stocks):  # numbers that are stated for the years after the last that are estimated
                rows = np.flatnonzero(estimated[:, stocks == stock].any(axis=1))
                if len(rows):
                    classes[rows[-1] + 1 :, stocks == stock] = True
        return coverage.Assumed(fishing, unset_fishing, classes, unset_classes & ~self.from_curve, known)

    def assumed_years(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """By year: whether the fishing is assumed, and whether any recruits of the summary's stocks are."""
        history = self.history(x)
        return history.assumed.fishing, (history.assumed.recruits & self.summary_pulses & (history.recruits > 0)).any(
            axis=1
        )

    def tables(self, x: np.ndarray) -> list[np.ndarray]:
        """The first four parts of a `History`."""
        state, *tables = self._history.results(x)
        return [state[0], *[table[:, :-1] for table in tables]]

    @cached_property
    def _without_catches(self) -> tuple[int, bool]:
        return coverage.years_after_catches(self.objective)

    @cached_property
    def _late_fishing(self) -> np.ndarray:
        return coverage.late_fishing(self.objective, self.drivers)

    @cached_property
    def after_catches(self) -> tuple[int, bool]:
        """How many last years lack all or some of their catch data, and whether the model then lacks their fishing."""
        late = int(np.maximum.accumulate(self._late_fishing.any(axis=1)).sum())
        return (late, True) if late >= max(self._without_catches[0], 1) else self._without_catches

    @cached_property
    def repeated_biology(self) -> dict[Form, int]:
        """For each yearly table of biology, the years after the catches that only repeat it. Means leave them out."""
        spec, most = self.spec, self.after_catches[0]
        return {
            form: coverage.repeated_years(spec.tables[form.path], spec.years[-1], most) for form in yearly_biology(spec)
        }

    def biology_years(self, recent_years: int) -> str:
        """The years over which the tables of biology are averaged, in words."""
        years, skips = self.spec.years, sorted(set(self.repeated_biology.values()))
        spans = [spans_text(years[: len(years) - skip][-recent_years:]) for skip in skips] or [str(years[-1])]
        return " or ".join(spans)

    @property
    def ends_in_intermediate_year(self) -> bool:
        """Whether the last year is whole and lacks catch data, so that its fishing is an assumption."""
        return bool(self.whole[-1] and self.after_catches[0])

    def before_last_year(self, x: np.ndarray, history: History, years: int = 1) -> tuple[np.ndarray, np.ndarray]:
        """The state at the start of so many last years; and by year, the recruits that are then still to come."""
        stocks, run = self.spec.file.stocks, self.objective.run
        if years not in self._starts:
            first = next(step for step in run.steps if step.now.year == self.spec.years[-years])
            self._starts[years] = self.objective.program([_packed(first.start, first.outputs, _curves(run))])
        there = [
            p.step == 1 and stocks[p.stock].arrives_at_start(stocks[p.stock].recruitment[p.table]) for p in self.pulses
        ]
        recruits = history.recruits[-years:].copy()
        recruits[0, there] = 0.0
        return self._starts[years].results(self.objective.inside(x))[0][0], recruits

    @cached_property
    def stock_cells(self) -> dict[tuple[str, str], tuple[slice, slice]]:
        """Where a state holds the numbers and the biomass of each stock and area. Spawning outputs follow them."""
        start, cells = 0, {}
        for key, fish in self.objective.run.state.items():
            size = fish.numbers.rows * fish.numbers.columns
            cells[key] = slice(start, start + size), slice(start + size, start + 2 * size)
            start += 2 * size
        return cells

    @cached_property
    def state_size(self) -> int:
        run = self.objective.run
        cells = sum(2 * fish.numbers.rows * fish.numbers.columns for fish in run.state.values())
        return cells + sum(map(len, run.outputs.values()))

    def cells_of_age(self, age: int) -> np.ndarray:
        """The mask of the cells of a state that hold the summary's fish of one age."""
        run, mask = self.objective.run, np.zeros(self.state_size, bool)
        for (name, area), (numbers, biomass) in self.stock_cells.items():
            rows = (np.array(run.shapes[name].ages) == age) & (name in self.spec.summary_stocks)
            mask[numbers] = mask[biomass] = np.repeat(rows, run.state[name, area].numbers.columns)
        return mask

    def at_rest(self, state: np.ndarray, rates: np.ndarray, recruits: np.ndarray) -> np.ndarray | None:
        """The equilibrium under constant recruits, whose year is then the latest run.

        None if there is none; or if density acts on the fish, since only a run shows whether they cycle about it.
        """
        if depends_on_density(self.objective.run):
            return None
        year = partial(self.year.run, rates=rates, recruits=recruits, factors=np.zeros(len(recruits)))
        with np.errstate(all="ignore"):
            state = np.maximum(settled(year, state, years_to_fill(self.objective.run)), 0.0)
        change = np.abs(year(state) - state)
        moved = sum(change[numbers].sum() for numbers, _ in self.stock_cells.values())
        return state if moved <= 1e-6 * recruits.sum() else None

    def unfished_ssb(self, x: np.ndarray) -> float:
        """The SSB at unfished equilibrium, with recruits from the curve or else at their mean. NaN if there is none."""
        if not self.pulses or len({step.step for step in self.spec.moments}) < len(self.spec.file.time.steps):
            return np.nan
        history, idle = self.history(x), np.zeros(len(self.drivers))
        mean = self.mean_recruits(history)
        if not mean.any():
            return np.nan
        self.year.set_parameters(x)
        state, factors = history.state, (self.from_curve & self.lasting) * 1.0
        if not factors.any() and self.at_rest(state, idle, mean) is not None:
            return self.year.value("ssb")
        for _ in range(10):  # the history's recruits first bring a collapsed stock back
            state = self.year.run(state, idle, mean, np.zeros(len(mean)))
        start, before = state.sum(), state
        for year in range(1, 3001):
            earlier, before, state = before, state, self.year.run(state, idle, mean * ~self.from_curve, factors)
            if not state.sum() > 1e-9 * start:
                break
            if np.abs(state - before).sum() <= 1e-11 * state.sum():
                return self.year.value("ssb")
            state = state if year % 4 else extrapolated(earlier, before, state)
        return np.nan


def extrapolated(earlier: np.ndarray, before: np.ndarray, state: np.ndarray) -> np.ndarray:
    """The plus group fills by a geometric series. Once the changes show its ratio, jump to its sum (Aitken)."""
    first, second = before - earlier, state - before
    ratio = np.abs(second).sum() / np.abs(first).sum()
    if ratio < 1 and np.abs(second - ratio * first).sum() < 0.2 * (1 - ratio) * np.abs(second).sum():
        return np.maximum(state + second * (ratio / (1 - ratio)), 0.0)
    return state


def _curves(run: Run) -> dict[tuple[str, str], Number]:
    """The weight curves at the end of the history, for the fish that keep their distance from their curve."""
    last = Step(run.spec.moments[-1], {})
    return {
        (name, area): weight_curve(run, last, name, area)
        for name, stock in run.stocks.items()
        for area in run.spec.areas_of(stock)
        if not (run.conventions.keeps_weight or (stock.growth and stock.growth.weight_gain))
        and "state" not in run.values.depends(stock.weight)
    }


def _packed(state: State, outputs: Outputs, curves: dict[tuple[str, str], Number]) -> Number:
    """The numbers and the biomass of every stock and area, and the spawning that still gives recruits, in one row.

    Biomass is taken against the same `curves` in every year, so that a change of weights is not read as one of fatness.
    """
    fish = [own.on(curves.get(key, own.curve), same_biomass=False) for key, own in state.items()]
    rows = [array.reshape(1, array.rows * array.columns) for own in fish for array in (own.numbers, own.biomass)]
    return stack(rows + [output for key in sorted(outputs) for output in outputs[key]], axis=1)


class _BenchmarkValues(Values):
    """Biology and gear are means over the years that [benchmarks] names, each year as the history has it."""

    def __init__(self, history: Values) -> None:
        super().__init__(history.parameters, history.vector)
        own, self._history, self._years = required(self.spec.file.benchmarks), history, dict[Form, range]()
        for form in self.spec.all_forms():
            section, key = form.path[0], "".join(map(str, form.path[2:3]))
            span = own.selectivity_years if section == "fleets" and key in _OF_GEAR else None
            if (section == "stocks" and key not in _OF_NUMBERS) or (section == "fleets" and key.endswith("weight")):
                span = own.biology_years
            if span and "year" in self.depends(form):
                self._years[form] = self.spec.years_within(span)

    def at(self, form: Value, place: Place) -> Number:
        if form not in self._years:
            return super().at(form, place)
        return _mean([self._history.at(form, place._replace(year=year)) for year in self._years[form]])

    def by_age(self, form: Form, place: Place, ages: range) -> Number:
        if form not in self._years:
            return super().by_age(form, place, ages)
        return _mean([self._history.by_age(form, place._replace(year=year), ages) for year in self._years[form]])


def _mean(values: list[Number]) -> Number:
    """Values that are the same in several years are added once."""
    counts, distinct = Counter(map(identity, values)), {identity(value): value for value in values}
    return sum(value * (counts[key] / len(values)) for key, value in distinct.items())


class Period:
    """The steps from one of them to the end of the year. `recorded` and `steps` are its run and that run's record."""

    def __init__(self, future: Future, first_step: int) -> None:
        history, spec, tape = future.objective.run, future.spec, Tape()
        self._objective, self._slot_order = future.objective, future.objective.parameters.slot_order
        # What follows from the parameters alone, such as the tables of growth, is not computed again each year.
        vector = tape.input(np.zeros(history.vector.columns))
        lengths = (future.state_size, len(future.drivers) + 1, len(future.pulses) + 1, len(future.pulses) + 1)
        state, rates, recruits, factors = (tape.input(np.zeros(length), varying=True) for length in lengths)
        inputs = [vector, state, rates, recruits, factors]
        pulses: dict[Pulse, tuple[int, Number, Number]] = {
            pulse: (future.last_years[pulse], recruits[0, i], factors[0, i]) for i, pulse in enumerate(future.pulses)
        }
        control = Projected({driver: rates[0, i] for i, driver in enumerate(future.drivers)}, pulses, future.controls)
        run, as_fitted = (Run(own, tape, vector, control) for own in (future.parameters, future.objective.parameters))
        curves, run.stated_values = _curves(as_fitted), as_fitted.values
        if future.is_for_benchmarks:
            run.values = _BenchmarkValues(as_fitted.values)
            run.stated_values = run.values if required(spec.file.benchmarks).moves_curve else as_fitted.values
        run.values.last_years = future.restated(future.last_informed)
        year_weights = {skip: tape.input(np.zeros((len(spec.years), 1))) for skip in future.repeated_biology.values()}
        run.values.averaged = {
            form: year_weights[skip] for form, skip in future.restated(future.repeated_biology).items()
        }
        rows: dict[Form, int] = {form: history.values.effects[form].rows for form in future.processes}
        offsets = {form: tape.input(np.zeros((rows[form], 1)), varying=True) for form in rows}
        run.values.future = future.restated(offsets)
        latest = {now.step: now for now in spec.moments}
        moments = [
            latest.get(step) or spec.file.time.moment(spec.years[-1], step)
            for step in range(1, len(spec.file.time.steps) + 1)
        ]
        scales = [tape.input(np.ones(len(future.scaled) + 1), varying=True) for _ in ("last year", "this year")]
        with np.errstate(all="ignore"):
            run.values.scale({form: scales[0][0, i] for i, form in enumerate(future.scaled)})
            _unpack(run, future, state, Step(moments[first_step - 2], {}), curves)
            run.values.scale({form: scales[1][0, i] for i, form in enumerate(future.scaled)})
            steps = [advance(run, now) for now in moments[first_step - 1 :]]
            outputs = _outputs(run, steps, future) | {name: own(run, steps) for name, own in future.further.items()}
            self._pressures = [_pressure(run, step) for step in steps]
        self.recorded, self.steps, self._tape = run, steps, tape
        kept = {key: run.outputs[key] for key in history.outputs}
        self._program = Program(tape, [_packed(run.state, kept, curves), *outputs.values()])
        self._inputs = [*inputs, *offsets.values(), *scales, *year_weights.values()]
        self._year_weights = {skip: self._program.view(array)[:, 0] for skip, array in year_weights.items()}
        self._years = slice(0)
        self._scales = [self._program.view(array)[0] for array in scales]
        self._offsets = {form: self._program.view(array)[:, 0] for form, array in offsets.items()}
        self._vector, self._state, self._rates, self._recruits, self._factors = (
            self._program.view(array)[0] for array in inputs
        )
        self._new, *views = (self._program.view(output) for output in self._program.outputs)
        self._views = dict(zip(outputs, views, strict=True))
        self.further = {name: self._views.pop(name)[0] for name in future.further}  # each run overwrites them
        self.x: np.ndarray | None = None  # the parameters that are set

    def set_parameters(self, x: np.ndarray, recent_years: int = RECENT_YEARS) -> None:
        self._vector[self._slot_order], self.x = self._objective.inside(x), x
        self._refresh(slice(recent_years))
        self.set_effects({})
        self.set_factors(1.0, 1.0)

    def set_biology(self, years: slice) -> None:
        """The years, counted back from the last, over which the tables of biology are averaged.

        Without a start, they begin after any `Future.repeated_biology`.
        """
        if years != self._years and self.recorded.values.averaged:
            self._refresh(years)

    def _refresh(self, years: slice) -> None:
        self._years = years
        for skip, weights in self._year_weights.items():
            weights[:] = 0.0
            weights[skip if years.start is None else 0 :][years] = 1.0
        self._program.refresh()

    def set_factors(self, last_year: np.ndarray | float, this_year: np.ndarray | float) -> None:
        """Set the factors on `Future.scaled`. A state is read with the weights of the year that left it."""
        self._scales[0][:-1], self._scales[1][:-1] = last_year, this_year

    def set_effects(self, offsets: Mapping[Form, np.ndarray]) -> None:
        """How far each random value lies off its centre, or a walk off its last value, by group of ages. Default: 0."""
        for form, memory in self._offsets.items():
            memory[:] = offsets.get(form, 0.0)

    def run(self, state: np.ndarray, rates: np.ndarray, recruits: np.ndarray, factors: np.ndarray) -> np.ndarray:
        """The state at the start of the next year. A pulse brings `recruits`, plus `factors` x what its curve gives."""
        self._state[:], self._rates[:-1], self._recruits[:-1], self._factors[:-1] = state, rates, recruits, factors
        self._program.run()
        return self._new[0].copy()

    def reader(self, outputs: Sequence[Number]) -> Callable[[], list[np.ndarray]]:
        """A function that gives further outputs of the latest run, which would slow every run if they were its own."""
        program = Program(self._tape, [self._tape.lift(item) for item in outputs])

        def read() -> list[np.ndarray]:
            for array in self._inputs:
                program.view(array)[:] = self._program.view(array)
            program.refresh()
            return program.results()

        return read

    @cached_property
    def _read_pressures(self) -> Callable[[], list[np.ndarray]]:
        return self.reader([item for items in self._pressures for item in items] or [0.0])

    def pressure(self) -> float:
        """After a run: the heaviest fishing on any fish, as a share of the most that the simulator can honour."""
        return max(float(np.max(item)) for item in self._read_pressures())

    def value(self, name: str) -> float:
        """One of the yearly series, after a run."""
        return float(self._views[name].item(0))

    def offspring(self) -> np.ndarray:
        """After a run: by pulse, what the stock-recruit curve gave."""
        return self._views["offspring"].ravel()[:-1].copy()

    def results(self) -> dict[str, np.ndarray]:
        """After a run: the yearly series, `fleet_catch`, `fleet_f`, `offspring` by pulse and `biomass_at_age`."""
        return {
            name: view[0, 0].copy() if name in (*SERIES, *PARTS) else view.ravel()[:-1].copy()
            for name, view in self._views.items()
        }


def _unpack(run: Run, future: Future, state: Array, before: Step, curves: dict[tuple[str, str], Number]) -> None:
    history = future.objective.run
    parts = {
        key: [state[:, own].reshape(*history.state[key].numbers.shape) for own in cells]
        for key, cells in future.stock_cells.items()
    }
    start = future.state_size - sum(map(len, history.outputs.values()))
    for curve, years in sorted(history.outputs.items()):
        run.outputs[curve], start = [state[0, start + back] for back in range(len(years))], start + len(years)
    before.start = run.state = {key: Fish(numbers, 0.0, biomass) for key, (numbers, biomass) in parts.items()}
    run.state = {
        key: fish.on(curves.get(key, 0.0), same_biomass=True).on(
            weight_curve(run, before, *key), same_biomass=key not in curves
        )
        for key, fish in run.state.items()
    }


def _pressure(run: Run, step: Step) -> list[Number]:
    shares: dict[tuple[str, str], Number] = {}
    cap, duration = run.conventions.removal_cap**step.now.substeps, step.now.duration / step.now.substeps
    for area, parts in step.removals.items():
        for (_, stock), take in parts[0].takes.items():
            if stock in run.spec.summary_stocks:
                most = HIGHEST_F * duration if take.control == "fishing_mortality" else cap
                share = take.rate * take.selectivity * (run.shapes[stock].grid.real / most)
                shares[stock, area] = shares.get((stock, area), 0.0) + share
    return list(shares.values())


def _outputs(run: Run, steps: list[Step], future: Future) -> dict[str, Number]:
    stocks, offspring = run.spec.summary_stocks, {pulse: n for step in steps for pulse, n in step.offspring.items()}
    by_age = [
        by_summary_age(run, name, total(fish.biomass, axis=1))
        for (name, _), fish in steps[0].start.items()
        if name in stocks
    ]
    lists = {
        "fleet_catch": [sum(catch(step, fleet, stocks) for step in steps) for fleet in future.fleets],
        "fleet_f": [sum(fleet_rate(run, step, fleet) for step in steps) for fleet in future.fleets],
        "offspring": [offspring.get(pulse, 0.0) for pulse in future.pulses],
        "biomass_at_age": [sum(by_age)],
    }
    parts = {
        part: sum(catch(step, fleet, stocks, part=part) for step in steps for fleet in future.fleets) for part in PARTS
    }
    rows = {name: stack([*items, 0.0]) for name, items in lists.items()}  # the 0 keeps each from being empty
    return year_summary(run, steps) | parts | rows
