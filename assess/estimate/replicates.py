"""One replicate of a bootstrap: new data, and a fit to them."""

from functools import cached_property
from typing import Any

import numpy as np

from assess.batch import task_rng
from assess.estimate.fitter import Fitter
from assess.estimate.fitting import Estimation
from assess.estimate.reweighting import reweight
from assess.likelihood.redraw import Fitted
from assess.model.objective import Data
from assess.model.observations import predictions
from assess.spec.surveys import Samples
from assess.surveys import Aggregator, Resampler
from assess.tape import Array

TOLERANCE = 1e-8


class Replicator(Fitter):
    """Components built from hauls are rebuilt from a draw of sampling units; others get new noise."""

    base: Estimation
    reweighted: bool
    seed: int
    redraw_priors: bool

    @cached_property
    def aggregators(self) -> dict[str, Aggregator]:
        spec, terms = self.objective.spec, self.objective.terms
        sources = {name: item.data for name, item in spec.data_components.items() if terms[name].observations}
        return {
            name: Aggregator(spec.surveys[data.survey], data)
            for name, data in sources.items()
            if isinstance(data, Samples)
        }

    @cached_property
    def resampler(self) -> Resampler:
        used = {aggregator.samples.survey for aggregator in self.aggregators.values()}
        return Resampler({name: hauls for name, hauls in self.objective.spec.surveys.items() if name in used})

    @property
    def redrawn(self) -> list[str]:
        return [name for name, term in self.objective.terms.items() if term.redraw and name not in self.aggregators]

    @cached_property
    def _fitted(self) -> dict[str, list[np.ndarray]]:
        return predictions(self.objective, self.base.optimum.x) if self.redrawn else {}

    @cached_property
    def _keeps_misfit(self) -> bool:
        """Whether new data lie about the old, not about the fit: beside hauls, or where an index fixes the scale."""
        components = self.objective.components
        fixed = (getattr(components[name], "intercept", "free") != "free" for name in self.redrawn)
        return bool(self.aggregators) or any(fixed)

    def data(self, number: int) -> tuple[Data, int]:
        """The data of a replicate, and how many values of indices the draw left without fish."""
        objective, data, emptied = self.objective, {}, 0
        draw = self.resampler.draw(task_rng(self.seed, "units", number)) if self.aggregators else None
        for name, aggregator in self.aggregators.items():
            observations: Any = objective.terms[name].observations
            data[name] = observations.arranged(dict(zip(aggregator.columns, aggregator.values(draw).T, strict=True)))
            if objective.components[name].type == "index":
                emptied += int(np.count_nonzero((objective.data(name)[0] > 0) & ~(data[name][0] > 0)))
        for name in self.redrawn:
            (observed, present), (predicted, shown, *_) = objective.data(name), self._fitted[name]
            redraw: Any = objective.terms[name].redraw
            # Draws of hauls keep their own pull on the fit. So must these, or the replicates lie off the estimate.
            centre = observed.ravel()[: len(predicted)] if self._keeps_misfit else predicted
            new = redraw(Fitted(observed.ravel(), predicted, shown > 0, centre), task_rng(self.seed, name, number))
            data[name] = (new.reshape(observed.shape), present)
        return data, emptied

    @property
    def priors(self) -> dict[str, Array]:
        """The shifts of the components whose centres are redrawn."""
        terms, weights = self.objective.terms.items(), self.objective.weights
        own = {name: term.shifts for name, term in terms if term.shifts is not None and weights[name] > 0}
        return own if self.redraw_priors else {}

    def shifts(self, number: int) -> dict[Array, np.ndarray]:
        """New centres, drawn from the priors themselves: randomised maximum likelihood (Oliver, He and Reynolds 1996).

        Hauls show nothing of how far a prior, or the stock-recruit curve under the deviations, may be off.
        """
        return {
            shifts: task_rng(self.seed, name, number).normal(
                0, self.objective.weights[name] ** -0.5, (1, shifts.columns)
            )
            for name, shifts in self.priors.items()
        }


def fit_replicate(fitter: Replicator, number: int) -> dict[str, Any]:
    """It starts from the base fit, with that fit's curvature."""
    objective, base = fitter.objective, fitter.base
    data, emptied = fitter.data(number)
    weights, stages_converged, evaluations = base.weights, True, 0
    with objective.using(data=data, shifts=fitter.shifts(number)):
        if fitter.reweighted and base.reweighting:
            stages = reweight(
                fitter, base.reweighting.groups, base.variance_floor, like=base.reweighting, jobs=1, progress=False
            )
            weights, evaluations = weights | stages.weights, stages.evaluations
            stages_converged = all(stage.converged for stage in stages.stages.values())
        with objective.using(weights=weights):
            optimum = fitter.search.minimise(base.optimum.x, hessian=base.optimum.hessian, tolerance=TOLERANCE)
    return {
        "x": optimum.x,
        "objective": optimum.value,
        "problem": optimum.reason or ("" if stages_converged else "a stage of its reweighting did not converge."),
        "evaluations": optimum.evaluations + evaluations,
        "weights": list(weights.values()),
        "emptied": emptied,
        "series": fitter.series.at(optimum.x, depletion=True),
    }
