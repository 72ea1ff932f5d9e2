"""What an operating model gives the assessors each year: samples and landings, in the estimation model's terms."""

from __future__ import annotations

from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from assess.advice.trajectory import Trajectory
from assess.autodiff import Number
from assess.batch import task_rng
from assess.engine.fishing import MEASURES
from assess.engine.summary import catch
from assess.errors import InputError, suggest
from assess.likelihood.groups import Lengths
from assess.likelihood.term import NoData
from assess.scenarios.editing import OF_TAGS
from assess.spec.components import DataComponent
from assess.spec.specification import Specification
from assess.spec.tables import Rows
from assess.spec.values import Fixed, Form
from assess.strategies.operating import OperatingModel
from assess.strategies.records import Records, Report, setting_of
from assess.strategies.samples import Sampler

_ENDED = 5  # a series without data in so many last years is not taken up again
_AMOUNTS = ("index", "log-normal", "catch", "abundance")  # other data are shares or means


class Monitoring:
    def __init__(self, operating: OperatingModel, assessed: Specification) -> None:
        self.operating, self.assessed, self.notes = operating, assessed, list[str]()
        _ = operating.recruit_settings
        self.true, self._period = operating.source.model.spec, operating.source.base.future.year
        _check_alike(self.true, assessed)
        self.samplers: dict[str, tuple[Sampler, int]] = {}
        for name in (name for name, own in assessed.data_components.items() if own.weight > 0):
            self._add(name)
        self._drifts = self._drift_by_component()
        self._landed = dict(self._landings())
        outputs = [output for sampler, _ in self.samplers.values() for output in sampler.outputs]
        self._read = self._period.reader([*outputs, *self._landed.values(), 0.0])

    def _add(self, name: str) -> None:
        rows, source = Records(self.assessed).real(name), self.operating.source
        every = setting_of(self.operating.settings.sampling, self.assessed, name, "every")
        of_tags = self.assessed.data_components[name].type in OF_TAGS  # no new fish are tagged
        if (
            every == 0
            or of_tags
            or not len(rows)
            or (every is None and rows["year"].max() < self.true.years[-1] - _ENDED)
        ):
            self.notes.append(f"'{name}' gets no new data.")
            return
        tables = {path: own for path, own in self.assessed.tables.items() if path[:2] == ("components", name)}
        path, own = ("components", name, "data"), self.true.data_components.get(name)
        if own and own.type == self.assessed.data_components[name].type and _same(rows, Records(self.true).real(name)):
            component, tables = own, self.true.tables | {path: rows}
        else:
            component, seen = _borrowed(name, self.assessed, self.true, rows)
            tables |= {path: seen}
        try:
            sampler = Sampler(name, component, tables, rows, source.base.future, source.x)
        except NoData:
            raise InputError(f"the operating model can give none of the data of '{name}'", self.true.name) from None
        if any("finer than the model" in note for note in sampler.context.notes) and component is not own:
            widths = [stock.lengths[1] - stock.lengths[0] for stock in self.assessed.file.stocks.values()]
            if np.diff(Lengths(sampler.context).edges).min() > max(widths) + 1e-9:
                remedy = "Give the operating model length groups as fine as the estimation model's."
                raise InputError(f"the bins of '{name}' are finer than the operating model's lengths", remedy=remedy)
        gaps = np.diff(sampler.years[-6:])
        self.samplers[name] = sampler, every or (int(np.median(gaps)) if len(gaps) else 1)

    def _landings(self) -> list[tuple[tuple[str, int, str], Number]]:
        """Of each fleet that landings drive in the estimation model, by its own steps and areas."""
        assessed, found = self.assessed, []
        for name, fleet in ((name, own) for name, own in assessed.file.fleets.items() if own.control in MEASURES):
            for number in range(1, len(assessed.file.time.steps) + 1):
                steps = self._period.steps if len(assessed.file.time.steps) == 1 else [self._period.steps[number - 1]]
                for area in assessed.areas_of(fleet):
                    own = [replace(s, removals={area: s.removals[area]}) if assessed.file.areas else s for s in steps]
                    stocks, measure = self.true.caught_by(name), MEASURES[str(fleet.control)]
                    found.append(((name, number, area), sum(catch(s, name, stocks, measure, "landings") for s in own)))
        return found

    def _is_catch(self, component: Any) -> bool:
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

    def report(self, path: Trajectory, draw: int) -> Report:
        """Of the year that the path has just finished. The noise depends on the draw, the year and the data alone."""
        operating, year, rows = self.operating, path.year, {}
        operating.rerun_for_sampling(path)
        outputs, reported = iter(self._read()), operating.reported(year)
        for name, (sampler, every) in self.samplers.items():
            own = list(islice(outputs, len(sampler.outputs)))
            if (year - sampler.years[-1]) % every == 0:
                drift = (1 + self._drifts.get(name, 0.0)) ** max(year + 1 - operating.first_changed, 0)
                factor = reported if self._is_catch(self.assessed.data_components[name]) else drift
                rng = task_rng(operating.settings.seed, "samples", draw, year, name) if operating.own.noise else None
                rows[name] = sampler.new_rows(year, own, factor, rng)
        landings = {driver: reported * float(next(outputs)[0, 0]) for driver in self._landed}
        return Report(rows, landings, reported * self._period.value("catch"), operating.factors(year))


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
    own: Any = assessed.data_components[name]
    new: dict[str, Any] = {"stocks": own.stocks if set(own.stocks or ()) <= set(true.file.stocks) else None}
    dropped = {"stock"} if own.type != "stock-split" and set(assessed.file.stocks) - set(true.file.stocks) else set()
    if own.type == "log-normal":
        new |= {"sd": Fixed(0.0 if {"sd", "cv"} & rows.columns.keys() else 1.0)}
        new |= dict.fromkeys(("catchability", "power", "age_correlation"))
    elif own.type == "composition" and (own.theta or own.sigma):
        new |= {"likelihood": "multinomial" if own.theta else "sum-of-squares", "theta": None, "sigma": None}
    if (
        "age" in rows
        and rows["age"].dtype.kind in "iuf"
        and not own.age_groups
        and not assessed.conventions.closed_bins
    ):
        youngest, oldest = (end(age for s in assessed.file.stocks.values() for age in s.ages) for end in (min, max))
        if (
            rows.columns.get("age_to", rows["age"]).max() >= oldest
        ):  # that age is a plus group there, and need not be one here
            new |= {"plus_group": True, "ages": own.ages or (max(int(rows["age"].min()), youngest), oldest)}
    if len(assessed.file.time.steps) < len(time := true.file.time.steps):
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
