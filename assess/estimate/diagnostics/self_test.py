"""Refits to data that are simulated from the fit: can the model find a truth that it describes exactly?"""

from typing import Any

import numpy as np
import xarray as xr
from scipy import stats

from assess.estimate.diagnostics import common
from assess.estimate.diagnostics.common import SERIES, Examiner, Findings
from assess.estimate.diagnostics.residuals import FALSE_ALARMS, chance_of_mean

_TOLERANCE = 1e-7
_BIASED, _WIDER = 0.1, 1.5  # a bias that matters, and a spread against the standard error


def refit(examiner: Examiner, number: int) -> dict[str, Any]:
    base = examiner.base.optimum
    with examiner.simulating(number) as truth:
        optimum = examiner.search.minimise(truth, hessian=base.hessian, tolerance=_TOLERANCE)
    found, true = common.outcome(examiner, optimum), examiner.series.at(truth)
    with np.errstate(all="ignore"):
        return found | {name: found[name] / true[name] - 1 for name in SERIES}


def findings(examiner: Examiner, fit: xr.Dataset, tasks: list[int], outcomes: list[Any]) -> Findings:
    table, last, word = common.refits(outcomes), common.last_known(fit["ssb"].values), common.stock_word(fit)
    errors = {name: common.gathered(outcomes, name, fit.sizes["year"]) for name in SERIES}
    table = table.assign(ssb_error=errors["ssb"][:, last])
    meanings = {"ssb_error": "its last SSB over the true one, less 1"} | common.REFIT
    found = Findings(common.as_variables("simulation", "self_test", table, **meanings))
    for name, values in errors.items():
        about = {"long_name": f"{name} over its true value, less 1", "units": "1", "table": "self_test_errors"}
        found.variables[f"simulation_{name}"] = (("simulation", "year"), values, about)
    logs, failed = np.log1p(table["ssb_error"][table["converged"]].dropna().to_numpy()), (~table["converged"]).sum()
    if failed:
        first = table["problem"][~table["converged"]].iloc[0]
        remark = f"Self-test: {failed} of {len(table)} refits did not converge: {first}"
        (found.warnings if 5 * failed > len(table) else found.notes).append(remark)
    if len(logs) < 3:
        return found
    bias, spread, stated = np.expm1(logs.mean()), logs.std(ddof=1), float(fit["ssb_se"][last] / fit["ssb"][last])
    beside = f", where the fit gives {stated:.1%}" * bool(np.isfinite(stated))
    found.lines.append(
        f"Self-test on {len(logs)} simulated data sets: the last {word} is off by {bias:+.1%} on average, with an sd "
        f"of {spread:.1%}{beside}"
    )
    if abs(bias) > _BIASED and chance_of_mean(logs * np.sign(bias)) < FALSE_ALARMS:
        found.warnings.append(
            f"Self-test: on data simulated from itself, the model misses the last {word} by {bias:+.0%} on average. "
            "The estimate is biased even if the model is right: fix what the data hardly determine, or give it priors."
        )
    if (
        spread > _WIDER * stated
        and stats.chi2.sf((len(logs) - 1) * (spread / stated) ** 2, len(logs) - 1) < FALSE_ALARMS
    ):
        found.warnings.append(
            f"Self-test: the last {word} errs with an sd of {spread:.1%}{beside}, so its standard error is too small. "
            "Use `assess bootstrap`."
        )
    return found
