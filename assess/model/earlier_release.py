"""Whether a result of an earlier release still is what its model gives."""

import numpy as np
import xarray as xr

from assess.errors import InputError
from assess.io.results import has_earlier_definitions
from assess.model.loading import model_in
from assess.model.model import Model
from assess.model.result import Result
from assess.model.series import Series
from assess.results.remarks import Remark, warning

_SAME, _NEAR = 1e-7, 0.005  # shares of SSB


def check_saved_run(model: Model, dataset: xr.Dataset) -> list[Remark]:
    """Fail if new definitions take this model far from the result that gave its values; if not far, say so.

    A difference that comes from the user's own edits of the model is not one of these.
    """
    if not has_earlier_definitions(dataset) or "ssb" not in dataset or "specification" not in dataset:
        return []
    gap = _gap(model, dataset)
    if gap <= _SAME:
        return []
    unmarked = dataset.drop_attrs(deep=False)
    has_same_lags = model_in(unmarked, model.name).document == model_in(dataset, model.name).document
    if has_same_lags and _gap(Result(dataset).model, dataset) <= _SAME:
        return []
    cause = "these values were fitted by an earlier release, whose equilibria or stock-recruit curves differed"
    if gap <= _NEAR:
        effect = f"The model is run as it is now, which moves SSB by up to {gap:.2%}."
        return [warning("dated-result", f"{cause.capitalize()}. {effect}")]
    remedy = "Fit the model again, and name the new result."
    remedy += "" if has_same_lags else " For the old curve, write `lag = 0` in the stock file."
    raise InputError(f"{cause}, and the model no longer gives the saved SSB", model.name, remedy)


def _gap(model: Model, dataset: xr.Dataset) -> float:
    """The largest difference in SSB, as a share."""
    problem, saved = model.problem, dataset["ssb"].reindex(year=list(model.spec.years)).values
    again = Series(problem).at(problem.start)["ssb"]
    counted = saved > 0
    return float(np.abs(again[counted] / saved[counted] - 1).max(initial=0.0))
