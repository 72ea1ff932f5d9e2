"""New data for the components of a model: for a bootstrap, a self-test, or the years of a strategy evaluation."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
import pandas as pd

from assess.autodiff import ratio
from assess.likelihood.noise import Absorbed, FittedData, Noise, autocorrelated, sd_of_larger
from assess.likelihood.term import Term
from assess.model.objective import Evaluator, Objective
from assess.model.observations import predictions
from assess.spec.section import required

_SERIES = ["step", "area", "length", "age", "group"]  # the labels that the cells of one time series share


class DataSimulator:
    """Draws one component's data about any expected values. All arrays are flat, and laid out like its observations.

    The errors have the distribution that the component chose in `Term.redraw`, and the size that the residuals of
    `predicted` show, which is the fit at `x`. `shown` marks the cells that are scored.
    """

    def __init__(
        self,
        objective: Objective,
        term: Term,
        x: np.ndarray,
        predicted: np.ndarray,
        shown: np.ndarray,
        weight: float = 1.0,
        absorbed: Absorbed | None = None,
    ) -> None:
        assert term.observations is not None
        self._objective, self._term, self._x, self._weight = objective, term, x, weight or 1.0
        self.shape = term.observations.shape
        observed = objective.run.tape.given[term.observations.observed.buffer]
        self.fit = FittedData(observed.ravel(), predicted.ravel(), shown.ravel() > 0, absorbed or Absorbed())
        self._last_errors: np.ndarray | None = None

    def draw(
        self,
        centre: np.ndarray,
        rng: np.random.Generator,
        stated_at: np.ndarray | None = None,
        expected: np.ndarray | None = None,
    ) -> np.ndarray:
        """A data set about `centre`. Data that are known without error come back as `centre`.

        With the parameters `stated_at`, a component whose likelihood states the size of its errors uses that size at
        those parameters. This matters under random effects, where residuals are smaller than the errors.
        A variance that follows the prediction follows `expected`, which by default is the centre.
        """
        if self._term.redraw is None:
            return centre
        if stated_at is not None and self._term.errors and self._term.errors.stated:
            drawn = np.where(self.fit.shown, centre * np.exp(self._stated_errors(stated_at, rng)), 0.0)
        else:
            drawn = self._noise(centre, rng)
        return self._rescaled(drawn, centre, centre if expected is None else expected, stated_at)

    def _rescaled(
        self, drawn: np.ndarray, centre: np.ndarray, expected: np.ndarray, x: np.ndarray | None
    ) -> np.ndarray:
        """Data whose errors have the sds of the predictions at x, with those of `expected` instead."""
        if self._term.errors is None or self._term.errors.variance_power is None:
            return drawn
        found = self._variances.results(self._objective.inside(self._x if x is None else x))
        sd, power, predicted = (np.broadcast_to(own, self.shape).ravel() for own in found)
        scale = sd_of_larger(sd, ratio(expected, predicted), power) / sd
        return np.asarray(centre * ratio(drawn, centre) ** scale)

    def restart(self) -> None:
        """Forget the errors of the last `next_year`, at the start of another replicate."""
        self._last_errors = None

    def next_year(
        self, centre: np.ndarray, rng: np.random.Generator, stated_at: np.ndarray | None = None
    ) -> np.ndarray:
        """As `draw`, but log-normal errors follow those of the last call, with the residuals' autocorrelation."""
        term, predicted = self._term, self.fit.predicted
        if not term.log_errors or term.redraw is None or (stated_at is not None and term.errors and term.errors.stated):
            return self.draw(centre, rng, stated_at)
        drawn = self._noise(predicted, rng)
        usable = (drawn > 0) & (predicted > 0)
        fresh = np.log(np.where(usable, drawn, 1.0) / np.where(usable, predicted, 1.0))
        self._last_errors = autocorrelated(fresh[None], self._autocorrelation, self._last_errors)[0]
        return self._rescaled(centre * np.exp(self._last_errors), centre, centre, None)

    @cached_property
    def _noise(self) -> Noise:
        assert self._term.redraw is not None
        if not (self._term.errors and self._term.errors.stated):
            return self._term.redraw(self.fit)
        sd = self._covariance.results(self._objective.inside(self._x))[0]
        return self._term.redraw(self.fit._replace(sd=np.broadcast_to(sd, self.shape).flatten()))

    @cached_property
    def _variances(self) -> Evaluator:
        errors = required(self._term.errors)
        return self._objective.program([errors.sd, required(errors.variance_power), self._term.predicted])

    @cached_property
    def _covariance(self) -> Evaluator:
        errors = required(self._term.errors)
        whitening = np.eye(self.shape[1]) if errors.whitening is None else errors.whitening
        return self._objective.program([errors.sd, whitening])

    def _stated_errors(self, x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        sd, whitening = self._covariance.results(self._objective.inside(x))
        errors = np.linalg.solve(whitening, rng.standard_normal(self.shape).T).T * sd
        return np.asarray(errors.ravel() / np.sqrt(self._weight))

    @cached_property
    def _autocorrelation(self) -> float:
        """The mean lag-one correlation of each series' log residuals, from one sampled year to the next."""
        observed, predicted, shown, *_ = self.fit
        usable = shown & (observed > 0) & (predicted > 0)
        labels = pd.DataFrame(self._term.labels).fillna(-1)[usable]
        residuals = pd.Series(np.log(observed[usable] / predicted[usable]), labels.index)
        keys = [labels[key] for key in _SERIES]
        scores = (residuals - residuals.groupby(keys).transform("mean")) / residuals.groupby(keys).transform("std")
        products = scores * scores.groupby(keys).shift()
        return float(np.clip(products.sum() / max(scores.count(), 1), 0.0, 0.9))


def data_simulators(
    objective: Objective, x: np.ndarray, weights: Mapping[str, float], absorbed: Mapping[str, Absorbed]
) -> dict[str, DataSimulator]:
    """A simulator for each component that `absorbed` names, from the fit at x."""
    fitted = predictions(objective, x) if absorbed else {}
    return {
        name: DataSimulator(objective, objective.terms[name], x, fitted[name][0], fitted[name][1], weights[name], own)
        for name, own in absorbed.items()
    }
