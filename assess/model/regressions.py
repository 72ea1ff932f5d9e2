"""Indices whose regression on the model runs the wrong way."""

from collections.abc import Iterator

import numpy as np

from assess.likelihood.index import Index
from assess.model.objective import Objective


def falling_indices(objective: Objective, x: np.ndarray, *, fitted: bool) -> Iterator[str]:
    """Before a fit, only those that Gadget scores otherwise."""
    for name, own in objective.components.items():
        if not isinstance(own, Index) or own.slope != "free" or not (lines := objective.terms[name].lines):
            continue
        weighted = "weight" in objective.spec.tables["components", name, "data"]
        differs = objective.spec.conventions.lenient and weighted and not own.log
        if (
            (fitted or differs)
            and objective.weights[name] > 0
            and (slope := objective.once([lines[1]], x)[0].min()) < 0
        ):
            yield (
                f"Component '{name}': the index falls where the model's fish rise (slope {slope:.3g}), which its score "
                "does not penalise. Fix the slope, or leave the index out."
                + " Gadget gives a weighted fit with a negative slope another score than we do."
                * differs
            )
