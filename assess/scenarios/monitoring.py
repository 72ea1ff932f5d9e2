"""What an operating model gives the assessors each year: samples and landings, in the estimation model's terms."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from copy import copy
from dataclasses import replace
from functools import cached_property
from itertools import chain, islice

import numpy as np
import pandas as pd

from assess.advice.estimation_error import NEAR, Draw
from assess.advice.scenario_path import ScenarioPath
from assess.autodiff import Number
from assess.batch import task_rng
from assess.engine.fishing import MEASURES
from assess.engine.summary import catch
from assess.errors import InputError, some, suggest
from assess.likelihood.composition import Composition
from assess.likelihood.groups import Lengths
from assess.likelihood.term import Context, NoData, Term
from assess.model.future import Future, Period
from assess.model.simulation import DataSimulator
from assess.results.remarks import Remark, note, warning
from assess.scenarios.assessment import Records, Report, SamplingSchedule, setting_of
from assess.scenarios.restating import OF_TAGS
from assess.scenarios.true_stock import TrueStock, rerun_for_sampling
from assess.spec.components import DataComponent
from assess.spec.section import Path, required
from assess.spec.specification import Specification
from assess.spec.tables import Rows
from assess.spec.values import Fixed, Form

Columns = dict[str, np.ndarray]
_Driver = tuple[str, int, str]  # a fleet, a step and an area
_SAMPLE, _WITHIN = ["step", "area"], ["length", "age", "group"]
_SERIES = ("index", "log-normal", "catch", "mean-length", "mean-weight")  # each cell is an observation of its own
_SPARSE = ("composition", "abundance", "stock-split")  # their tables may leave out cells without fish
_FOLLOW = {"length": ("length", "length_to"), "age": ("age", "age_to", "plus"), "group": ("stock",)}
_ENDED = 5  # a series without data in so many last years is not taken up again
_AMOUNTS = ("index", "log-normal", "catch", "abundance")  # other data are shares or means


class YearlySampler:
    """Draws a new year of one component's data, like its past ones, from the operating model's fish.

    `component` and `tables` are as the operating model can score them, and `rows` as the estimation model has them.

    The component is recorded twice more: on the history, which gives its catchability and the size of its errors, and
    on the year to come, whose steps stand in for those of every year. So the cells of both are laid out alike.
    """

    def __init__(
        self,
        name: str,
        component: DataComponent,
        tables: Mapping[Path, Rows],
        rows: Rows,
        future: Future,
        x: np.ndarray,
    ) -> None:
        objective = future.objective
        self.name, self.component, self.rows, self._tables = name, component, rows, tables
        self._is_own = component is objective.components.get(name)
        with np.errstate(all="ignore"):
            self.context = Context(objective.run, name, component, tables)
            self.past: Term = component.term(self.context)
        assert self.past.observations is not None
        self._observations, self.labels = self.past.observations, pd.DataFrame(self.past.labels).fillna(-1)
        self._at = objective.program([*(self.past.lines or ()), self.past.predicted, self.past.shown])
        *self._fitted_lines, predicted, shown = self._at.results(x)
        self._simulator = DataSimulator(objective, self.past, x, predicted, shown, objective.weights.get(name, 1.0))
        self._shown, self._x = self._simulator.fit.shown, x
        # With random effects, the residuals are smaller than the errors, whose size the likelihood estimates.
        self._stated = objective.has_random and self._is_own

    def outputs(self, period: Period) -> list[Number]:
        """What `new_rows` needs of a year. One under a scenario's changes has its own copy of each component."""
        ahead = copy(period.recorded)
        ahead.steps = [replace(period.steps[now.step - 1], now=now) for now in ahead.spec.moments]
        component = ahead.spec.data_components[self.name] if self._is_own else self.component
        with np.errstate(all="ignore"):
            term = component.term(Context(ahead, self.name, component, self._tables))
        return [term.predicted, required(term.fish), term.lines[0]] if term.lines else [term.predicted]

    @cached_property
    def years(self) -> np.ndarray:
        return np.unique(self.labels["year"][self._shown])

    @cached_property
    def _template(self) -> np.ndarray:
        """The cells that a new year has: the latest of each kind in the last two years with data."""
        keys = _SAMPLE + _WITHIN if self.component.type in _SERIES else _SAMPLE
        recent = self.labels[self._shown & self.labels["year"].isin(self.years[-2:])]
        latest = recent.groupby(keys, as_index=False)["year"].max()
        cells = self.labels.reset_index().merge(latest, on=[*keys, "year"])["index"].to_numpy()
        return np.isin(np.arange(len(self.labels)), cells) & self._shown

    def begin(self, draw: Draw | None) -> None:
        """Start a replicate. For a draw from a covariance, the history's regression lines are linear in the draw."""
        self._simulator.restart()
        self._stated_at = (self._x if draw is None else draw.x) if self._stated else None
        self._lines = self._fitted_lines
        if draw is not None and self.past.lines:
            self._lines = self._at.results(draw.x if draw.near is None else draw.near)[:2]
            if draw.near is not None:
                pairs = zip(self._fitted_lines, self._lines, strict=True)
                self._lines = [fit + (near - fit) / NEAR for fit, near in pairs]

    def new_rows(self, year: int, outputs: list[np.ndarray], factor: float, rng: np.random.Generator | None) -> Columns:
        """`factor` is on the expected values. Without `rng` there is no noise."""
        centre = self._expected(outputs) * factor
        drawn = centre if rng is None else self._simulator.next_year(centre, rng, self._stated_at)
        values = np.concatenate([drawn, self._simulator.fit.observed[len(drawn) :]])  # mean sizes keep their counts
        places, cells, replaced, years = self._layout
        columns = self.rows.take(places).columns | replaced | {"year": np.full(len(places), year)}
        shared = np.bincount(cells[:, 0])[cells[:, 0]]  # rows that fall into one cell
        columns |= {name: values[cells[:, k]] / shared for k, name in enumerate(self._observations.columns)}
        wanted = years < year  # the history's last year may have some of its samples already
        if self.component.type in _SPARSE or self.past.log_errors:
            wanted &= columns[self._observations.columns[0]] > 0
        return {name: column[wanted] for name, column in columns.items()}

    def _expected(self, outputs: list[np.ndarray]) -> np.ndarray:
        if not self.past.lines:
            return outputs[0].ravel()
        (predicted, fish, level), (intercept, slope) = outputs, self._lines
        if self.component.type == "log-normal":
            return np.asarray(predicted * np.exp(intercept - level)).ravel()
        if self.past.log_errors:
            return np.asarray(np.exp(intercept + slope * np.log(np.maximum(fish, 1e-20)))).ravel()
        return np.asarray(intercept + slope * fish).ravel()

    @cached_property
    def _layout(self) -> tuple[np.ndarray, np.ndarray, Columns, np.ndarray]:
        """For each row of a new year: the old row that it copies, its cells, other labels, and the old row's year."""
        rows, first = self._observations.rows, self._observations.cells[:, 0]
        kept = self._template[first]
        places, cells = rows[kept], self._observations.cells[kept]
        replaced = {name: self.rows[name][places] for own in _FOLLOW.values() for name in own if name in self.rows}
        if self.component.type in _SPARSE:
            empty = self.labels[self._template & ~np.isin(self.labels.index, first)]
            filled = self.labels.iloc[first].assign(place=rows)
            sample = filled.groupby(["year", *_SAMPLE])["place"].first()
            found = {"sample": sample.reindex(pd.MultiIndex.from_frame(empty[["year", *_SAMPLE]])).to_numpy()}
            found |= {axis: empty[axis].map(filled.groupby(axis)["place"].last()).to_numpy() for axis in _FOLLOW}
            known = np.isfinite(np.array(list(found.values()), float)).all(axis=0)  # a bin that the past has a row for
            for axis, name in ((axis, name) for axis, own in _FOLLOW.items() for name in own if name in self.rows):
                replaced[name] = np.concatenate([replaced[name], self.rows[name][found[axis][known].astype(int)]])
            places = np.concatenate([places, found["sample"][known].astype(int)])
            cells = np.concatenate([cells, empty.index.to_numpy()[known, None]])
        return places, cells, replaced, self.rows["year"][places]


class Monitoring:
    """Samples an operating model for each component of the estimation model, and reports its landings."""

    def __init__(self, operating: TrueStock, assessed: Specification, sampling: Mapping[str, SamplingSchedule]) -> None:
        self.operating, self.assessed, self._sampling, self.remarks = operating, assessed, sampling, list[Remark]()
        self.true, later = operating.source.model.spec, operating.later_spec
        _check_alike(later, assessed)
        if lacking := [
            name for name, own in later.file.fleets.items() if own.control and name not in assessed.file.fleets
        ]:
            text = f"The estimation model lacks {some(lacking)}, whose catch it will never learn of."
            self.remarks.append(warning("fleet-not-assessed", text))
        self.samplers: dict[str, tuple[YearlySampler, int]] = {}
        for name in (name for name, own in assessed.data_components.items() if own.weight > 0):
            self._add(name)
        self._drifts = self._drift_by_component()
        self._readers = {future.year: self._reader(future.year) for future in operating.futures}

    def _reader(self, period: Period) -> Callable[[], tuple[dict[str, list[np.ndarray]], dict[_Driver, float]]]:
        """A function that gives, of the period's latest run, each sampler's outputs and the landings."""
        outputs = {name: sampler.outputs(period) for name, (sampler, _) in self.samplers.items()}
        landed = dict(self._landings(period))
        results = period.reader([*chain(*outputs.values()), *landed.values(), 0.0])

        def read() -> tuple[dict[str, list[np.ndarray]], dict[_Driver, float]]:
            found = iter(results())
            by_sampler = {name: list(islice(found, len(own))) for name, own in outputs.items()}
            return by_sampler, {driver: float(next(found)[0, 0]) for driver in landed}

        return read

    def _add(self, name: str) -> None:
        rows, source = Records(self.assessed).real(name), self.operating.source
        every = setting_of(self._sampling, self.assessed, name, "every")
        of_tags = self.assessed.data_components[name].type in OF_TAGS  # no new fish are tagged
        has_ended = not len(rows) or (every is None and rows["year"].max() < self.true.years[-1] - _ENDED)
        if every == 0 or of_tags or has_ended:
            self.remarks.append(note("no-new-data", f"'{name}' gets no new data."))
            return
        tables = {path: own for path, own in self.assessed.tables.items() if path[:2] == ("components", name)}
        path, own = ("components", name, "data"), self.true.data_components.get(name)
        if own and own.type == self.assessed.data_components[name].type and _same(rows, Records(self.true).real(name)):
            component, tables = own, self.true.tables | {path: rows}
        else:
            component, seen = _borrowed(name, self.assessed, self.true, rows)
            tables |= {path: seen}
        try:
            sampler = YearlySampler(name, component, tables, rows, source.base.future, source.x)
        except NoData:
            raise InputError(f"the operating model can give none of the data of '{name}'", self.true.name) from None
        if any(remark.code == "bins-pooled" for remark in sampler.context.notes) and component is not own:
            widths = [stock.lengths[1] - stock.lengths[0] for stock in self.assessed.file.stocks.values()]
            if np.diff(Lengths(sampler.context).edges).min() > max(widths) + 1e-9:
                remedy = "Give the operating model length groups as fine as the estimation model's."
                raise InputError(f"the bins of '{name}' are finer than the operating model's lengths", remedy=remedy)
        gaps = np.diff(sampler.years[-6:])
        self.samplers[name] = sampler, every or (int(np.median(gaps)) if len(gaps) else 1)

    def _landings(self, period: Period) -> list[tuple[_Driver, Number]]:
        """The true landings of each fleet that landings drive in the estimation model, by its own steps and areas."""
        assessed, found = self.assessed, []
        for name, fleet in ((name, own) for name, own in assessed.file.fleets.items() if own.control in MEASURES):
            for number in range(1, len(assessed.file.time.steps) + 1):
                steps = period.steps if len(assessed.file.time.steps) == 1 else [period.steps[number - 1]]
                for area in assessed.areas_of(fleet):
                    own = [replace(s, removals={area: s.removals[area]}) if assessed.file.areas else s for s in steps]
                    stocks, measure = self.operating.later_spec.caught_by(name), MEASURES[str(fleet.control)]
                    found.append(((name, number, area), sum(catch(s, name, stocks, measure, "landings") for s in own)))
        return found

    def _is_catch(self, component: DataComponent) -> bool:
        return not self.assessed.are_surveys(component.fleet) and (
            component.type in ("catch", "log-normal") or getattr(component, "source", "") == "catch"
        )

    def _drift_by_component(self) -> dict[str, float]:
        drift, components = self.operating.own.catchability_drift, self.assessed.data_components
        indices = {name: own for name, own in components.items() if own.type in _AMOUNTS and not self._is_catch(own)}
        known = [key for name, own in indices.items() for key in (name, *(own.fleet or ()))]
        if not isinstance(drift, dict):
            return dict.fromkeys(indices, drift)
        if unknown := [name for name in drift if name not in known]:
            raise InputError(f"there is no index or survey '{unknown[0]}' to drift", remedy=suggest(unknown[0], known))
        return {name: drift[key] for name, own in indices.items() for key in (*(own.fleet or ()), name) if key in drift}

    def begin(self, draw: int) -> None:
        replicates = list(self.operating.source.replicates.values())
        for sampler, _ in self.samplers.values():
            sampler.begin(replicates[draw % len(replicates)] if replicates else None)

    def report(self, path: ScenarioPath, draw: int) -> Report:
        """The data of the path's last year. Their noise depends on the draw, the year and the component alone."""
        operating, year, period, rows = self.operating, path.year, path.basis.future.year, {}
        rerun_for_sampling(path)
        (outputs, landed), reported = self._readers[period](), operating.reported(year)
        for name, (sampler, every) in self.samplers.items():
            if (year - sampler.years[-1]) % every == 0:
                drift = (1 + self._drifts.get(name, 0.0)) ** max(year + 1 - operating.first_changed, 0)
                factor = reported if self._is_catch(self.assessed.data_components[name]) else drift
                rng = task_rng(operating.seed, "samples", draw, year, name) if operating.noise else None
                rows[name] = sampler.new_rows(year, outputs[name], factor, rng)
        landings = {driver: reported * amount for driver, amount in landed.items()}
        return Report(
            rows, landings, reported * period.value("catch"), path.conditions.factors if path.conditions else {}
        )


def _check_alike(true: Specification, assessed: Specification) -> None:
    def refuse(cause: str, remedy: str) -> None:
        raise InputError(cause, assessed.where(()), remedy)

    if true.years[-1] != assessed.years[-1]:
        refuse(f"it ends in {assessed.years[-1]}, and the operating model in {true.years[-1]}", "End both in one year.")
    if assessed.file.time.steps not in (true.file.time.steps, (12,)):
        refuse("its steps are not those of the operating model", "Give it the same steps, or one a year.")
    if unknown := [area for area in assessed.file.areas or () if area not in true.areas]:
        refuse(f"the operating model has no area '{unknown[0]}'", "Give it the same areas, or none.")
    if assessed.file.units != true.file.units:
        refuse("its units are not those of the operating model", "State both in the same units.")
    for name, fleet in assessed.file.fleets.items():
        if name not in true.file.fleets:
            refuse(f"the operating model has no fleet or survey '{name}'", suggest(name, true.file.fleets))
        if fleet.control and not true.file.fleets[name].control:
            refuse(f"'{name}' removes no fish in the operating model", "Make it a survey in both, or in neither.")


def _same(rows: Rows, other: Rows) -> bool:
    return rows.columns.keys() == other.columns.keys() and all(
        np.array_equal(column, other[name], equal_nan=column.dtype.kind == "f") for name, column in rows.columns.items()
    )


def _borrowed(name: str, assessed: Specification, true: Specification, rows: Rows) -> tuple[DataComponent, Rows]:
    """A component of the estimation model without its parameters, and its rows, in the operating model's terms."""
    own = assessed.data_components[name]
    new: dict[str, object] = {"stocks": own.stocks if set(own.stocks or ()) <= set(true.file.stocks) else None}
    dropped = {"stock"} if own.type != "stock-split" and set(assessed.file.stocks) - set(true.file.stocks) else set()
    if own.type == "log-normal":
        new |= {"sd": Fixed(0.0 if {"sd", "cv"} & rows.columns.keys() else 1.0)}
        new |= dict.fromkeys(("sd_factor", "variance_reference"), Fixed(1.0))
        new |= dict.fromkeys(("catchability", "power", "age_correlation", "variance_power"))
    elif isinstance(own, Composition) and (own.theta or own.sigma):
        new |= {"likelihood": "multinomial" if own.theta else "sum-of-squares", "theta": None, "sigma": None}
    if (
        "age" in rows
        and rows["age"].dtype.kind in "iuf"
        and not own.age_groups
        and not assessed.conventions.closed_bins
    ):
        youngest, oldest = (end(age for s in assessed.file.stocks.values() for age in s.ages) for end in (min, max))
        # That age is a plus group there, and need not be one here.
        if rows.columns.get("age_to", rows["age"]).max() >= oldest:
            new |= {"plus_group": True, "ages": own.ages or (max(int(rows["age"].min()), youngest), oldest)}
    time = true.file.time.steps
    if len(assessed.file.time.steps) < len(time):
        dropped.add("step")
        timing = assessed.file.fleets[own.fleet[0]].timing if own.fleet else 1.0
        step = min(int(np.searchsorted(np.cumsum(time) / 12, timing, side="right")) + 1, len(time))
        surveyed = true.are_surveys(own.fleet) and getattr(own, "measure", "") != "f_bar"
        new |= {"step": step if surveyed else None, "yearly": not surveyed}
    own = own.model_copy(update=new)
    if estimated := [key for key, form in own if isinstance(form, Form) and not isinstance(form, Fixed)]:
        remedy = "Give the operating model a component of this name, with the same data."
        raise InputError(
            "the operating model cannot give these data", assessed.where(("components", name, estimated[0])), remedy
        )
    return own, Rows(rows.label, {key: column for key, column in rows.columns.items() if key not in dropped})
