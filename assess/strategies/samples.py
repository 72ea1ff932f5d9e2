"""A new year of one component's data, like its past ones. The component itself counts the operating model's fish."""

from __future__ import annotations

from collections.abc import Mapping
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from assess.advice.estimation_error import NEAR, Draw
from assess.autodiff import Number
from assess.likelihood.noise import Fitted, Noise, stated_errors
from assess.likelihood.term import Context, Term
from assess.model.future import Future
from assess.spec.components import DataComponent
from assess.spec.tables import Rows

Columns = dict[str, np.ndarray]
_SAMPLE, _WITHIN = ["step", "area"], ["length", "age", "group"]
_SERIES = ("index", "log-normal", "catch", "mean-length", "mean-weight")  # each cell is an observation of its own
_SPARSE = ("composition", "abundance", "stock-split")  # their tables may leave out cells without fish
_FOLLOW = {"length": ("length", "length_to"), "age": ("age", "age_to", "plus"), "group": ("stock",)}


class Sampler:
    """`component` and `tables` are as the operating model can score them, and `rows` as the estimation model has them.

    The component is recorded twice more: on the history, which gives its catchability and the size of its errors, and
    on the year to come, whose steps stand in for those of every year. So the cells of both are laid out alike.
    """

    def __init__(
        self, name: str, component: DataComponent, tables: Mapping[Any, Rows], rows: Rows, future: Future, x: np.ndarray
    ) -> None:
        objective, period = future.objective, future.year
        self.name, self.component, self.rows = name, component, rows
        ahead = copy(period.recorded)
        ahead.steps = [replace(period.steps[now.step - 1], now=now) for now in objective.spec.moments]
        with np.errstate(all="ignore"):
            self.context = Context(objective.run, name, component, tables)
            self.past: Term = component.term(self.context)
            self._ahead: Term = component.term(Context(ahead, name, component, tables))
        observations: Any = self.past.observations
        self._places, self._cells, self._columns = observations.rows, observations.cells, observations.columns
        self._observed = objective.run.tape.given[observations.observed.buffer]
        self.labels = pd.DataFrame(self.past.labels).fillna(-1)
        errors, width = self.past.errors, self._observed.shape[1]
        # With random effects, the residuals are smaller than the errors, whose size the likelihood estimates.
        self._stated = (
            objective.has_random and component is objective.components.get(name) and component.type == "log-normal"
        )
        self._weight, spread = objective.weights.get(name) or 1.0, []
        if self._stated and errors:
            spread = [errors.sd, np.eye(width) if errors.whitening is None else errors.whitening]
        self._at = objective.program([self.past.predicted, self.past.shown, *(self.past.lines or ()), *spread])
        self._fit = self._at.results(x)
        self._predicted, self._shown = self._fit[0].ravel(), self._fit[1].ravel() > 0
        self._logged = self.past.errors is not None or component.type == "catch"

    @property
    def outputs(self) -> list[Number]:
        """What `new_rows` needs of the year."""
        term = self._ahead
        return [term.predicted, term.fish, term.lines[0]] if term.lines else [term.predicted]

    @cached_property
    def years(self) -> np.ndarray:
        return np.unique(self.labels["year"][self._shown])

    @cached_property
    def _template(self) -> np.ndarray:
        """The cells that a new year has: the latest of each kind in the last two years with data."""
        keys = _SAMPLE + _WITHIN * (self.component.type in _SERIES)
        recent = self.labels[self._shown & self.labels["year"].isin(self.years[-2:])]
        latest = recent.groupby(keys, as_index=False)["year"].max()
        cells = self.labels.reset_index().merge(latest, on=[*keys, "year"])["index"].to_numpy()
        return np.isin(np.arange(len(self.labels)), cells) & self._shown

    @cached_property
    def _autocorrelation(self) -> float:
        """Of the log residuals of each series, from one sampled year to the next."""
        observed = self._observed.ravel()[: len(self._predicted)]
        usable = self._shown & (observed > 0) & (self._predicted > 0)
        gaps = self.labels[usable].assign(gap=np.log(observed[usable] / self._predicted[usable]))
        series = gaps.groupby(_SAMPLE + _WITHIN)["gap"]
        scores = (gaps["gap"] - series.transform("mean")) / series.transform("std")
        before = scores.groupby([gaps[key] for key in _SAMPLE + _WITHIN]).shift()
        return float(np.clip((scores * before).sum() / max(scores.count(), 1), 0.0, 0.9))

    @cached_property
    def _redrawn(self) -> Noise:
        assert self.past.redraw is not None
        return self.past.redraw(Fitted(self._observed.ravel(), self._predicted, self._shown))

    def begin(self, draw: Draw | None) -> None:
        """Start a replicate. For a draw from a covariance, the history's regression lines are linear in the draw."""
        self._noise: np.ndarray | None = None
        self._own = self._fit if draw is None else self._at.results(draw.x if draw.near is None else draw.near)
        if draw is not None and draw.near is not None:
            lines = [fit + (near - fit) / NEAR for fit, near in zip(self._fit[2:4], self._own[2:4], strict=True)]
            self._own = [*self._fit[:2], *lines, *self._at.results(draw.x)[4:]]

    def new_rows(self, year: int, outputs: list[np.ndarray], factor: float, rng: np.random.Generator | None) -> Columns:
        """`factor` is on the expected values. Without `rng` there is no noise."""
        centre = self._expected(outputs) * factor
        values = self._observed.ravel().copy()
        values[: len(centre)] = centre
        if rng is not None and self.past.redraw and self._logged:
            values[: len(centre)] *= np.exp(self._log_errors(rng))
        elif rng is not None and self.past.redraw:
            values = self._redrawn(centre, rng)
        places, cells, replaced, years = self._layout
        columns = self.rows.take(places).columns | replaced | {"year": np.full(len(places), year)}
        shared = np.bincount(cells[:, 0])[cells[:, 0]]  # rows that fall into one cell
        columns |= {name: values[cells[:, k]] / shared for k, name in enumerate(self._columns)}
        wanted = years < year  # the history's last year may have some of its samples already
        if self.component.type in _SPARSE or self._logged:
            wanted &= columns[self._columns[0]] > 0
        return {name: column[wanted] for name, column in columns.items()}

    def _expected(self, outputs: list[np.ndarray]) -> np.ndarray:
        if not self.past.lines:
            return outputs[0].ravel()
        (predicted, fish, level), (intercept, slope) = outputs, self._own[2:4]
        if self.component.type == "log-normal":
            return np.asarray(predicted * np.exp(intercept - level)).ravel()
        if self._logged:
            return np.asarray(np.exp(intercept + slope * np.log(np.maximum(fish, 1e-20)))).ravel()
        return np.asarray(intercept + slope * fish).ravel()

    def _log_errors(self, rng: np.random.Generator) -> np.ndarray:
        if self._stated:
            return stated_errors(*self._own[4:6], self._observed.shape, rng) / np.sqrt(self._weight)  # type: ignore[call-arg, arg-type]
        drawn = self._redrawn(self._predicted, rng)
        usable = (drawn > 0) & (self._predicted > 0)
        fresh, link = (
            np.log(np.where(usable, drawn, 1.0) / np.where(usable, self._predicted, 1.0)),
            self._autocorrelation,
        )
        self._noise = fresh if self._noise is None else link * self._noise + np.sqrt(1 - link**2) * fresh
        return np.asarray(self._noise)

    @cached_property
    def _layout(self) -> tuple[np.ndarray, np.ndarray, Columns, np.ndarray]:
        """For each row of a new year: the old row that it copies, its cells, other labels, and the old row's year."""
        first = self._cells[:, 0]
        kept = self._template[first]
        places, cells = self._places[kept], self._cells[kept]
        replaced = {name: self.rows[name][places] for own in _FOLLOW.values() for name in own if name in self.rows}
        if self.component.type in _SPARSE:
            empty = self.labels[self._template & ~np.isin(self.labels.index, first)]
            filled = self.labels.iloc[first].assign(place=self._places)
            sample = filled.groupby(["year", *_SAMPLE])["place"].first()
            found = {"sample": sample.reindex(pd.MultiIndex.from_frame(empty[["year", *_SAMPLE]])).to_numpy()}
            found |= {axis: empty[axis].map(filled.groupby(axis)["place"].last()).to_numpy() for axis in _FOLLOW}
            known = np.isfinite(np.array(list(found.values()), float)).all(axis=0)  # a bin that the past has a row for
            for axis, name in ((axis, name) for axis, own in _FOLLOW.items() for name in own if name in self.rows):
                replaced[name] = np.concatenate([replaced[name], self.rows[name][found[axis][known].astype(int)]])
            places = np.concatenate([places, found["sample"][known].astype(int)])
            cells = np.concatenate([cells, empty.index.to_numpy()[known, None]])
        return places, cells, replaced, self.rows["year"][places]
