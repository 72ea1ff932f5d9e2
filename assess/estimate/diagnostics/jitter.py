"""Refits from scattered start values."""

from typing import Any

import numpy as np
import xarray as xr

from assess.batch import task_rng
from assess.estimate.diagnostics import common
from assess.estimate.diagnostics.common import Examiner, Findings
from assess.estimate.scaling import Scale

_OPEN_RANGE = 4.0  # stands for the range of a parameter that lacks a bound, on the search's scale


def jittered(scale: Scale, x: np.ndarray, size: float, rng: np.random.Generator) -> np.ndarray:
    """Each parameter moved by up to `size` of the range between its bounds, on the search's scale."""
    z, span = scale.to_search(x), scale.upper - scale.lower
    reach = size * np.where(np.isfinite(span), span, _OPEN_RANGE)
    return scale.to_user(rng.uniform(np.maximum(z - reach, scale.lower), np.minimum(z + reach, scale.upper)))


def jitter(examiner: Examiner, task: tuple[int, float]) -> dict[str, Any]:
    (number, size), search = task, examiner.search
    start = jittered(search.scale, examiner.base.optimum.x, size, task_rng(examiner.seed, "jitter", number))
    start = np.where(examiner.objective.random, examiner.base.optimum.x, start)
    with examiner.objective.using(weights=examiner.base.weights):
        optimum = search.minimise(start)
    return common.outcome(examiner, optimum) | {"x": optimum.x}


def findings(examiner: Examiner, fit: xr.Dataset, tasks: list[Any], outcomes: list[Any]) -> Findings:
    table, base = common.refits(outcomes), common.reported(examiner, examiner.base.optimum)
    best = float(np.nanmin([base, *table["objective"]]))
    table = table.assign(
        at_best=table["objective"] <= best + common.least_gain(best), ssb_change=common.ssb_change(outcomes, fit)
    )
    meanings = {"at_best": "whether it reached the best objective", "ssb_change": "its last SSB over the fit's, less 1"}
    variables = common.as_variables("jitter", "jitters", table, **meanings, **common.REFIT)
    variables |= common.series_variables("jitter", outcomes, fit)
    variables["jitter_parameter"] = (
        ("jitter", "free"),
        common.gathered(outcomes, "x", len(examiner.objective.names))[:, ~examiner.objective.random],
        {"long_name": "the estimates from each start", "units": "those of the parameter", "table": "jitter_parameters"},
    )
    reached, word = f"{table['at_best'].sum()} of {len(table)}", common.stock_word(fit)
    found = Findings(variables, [f"Jitter: {reached} starts reach the best objective, {best:.10g}"])
    if base > best + common.least_gain(best):
        number = int(table["objective"].idxmin())
        found.warnings.append(
            f"Jitter {number + 1} found a better fit: its objective is {base - best:.3g} lower, and its last {word} "
            f"differs by {table['ssb_change'][number]:+.1%}. Fit again with --params best_parameters.csv."
        )
    elif table["at_best"].mean() < 0.5:
        found.warnings.append(
            f"Jitter: only {reached} starts reach the best fit, so the objective has other optima, and a better one "
            "may have been missed."
        )
    if (spread := table["ssb_change"][table["at_best"]]).max() - spread.min() > 0.05:
        found.warnings.append(
            f"Jitter: equally good fits differ by {spread.max() - spread.min():.0%} in their last {word}, so the data "
            "do not determine it."
        )
    return found
