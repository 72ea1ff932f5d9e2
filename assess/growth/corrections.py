"""The seven likelihoods that Frater and Stefansson (2020) compare for fish sampled through a selective gear."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Unpack

import numpy as np
import pandas as pd

from assess.errors import InputError
from assess.growth.estimate import GrowthFit
from assess.growth.fish import Fish
from assess.growth.fitting import fit_each
from assess.growth.misfit import check_selectivity, doubts_about_limits
from assess.growth.notation import check_choice
from assess.growth.reading import Reading, read_fish
from assess.growth.records import Data
from assess.growth.regression import Regression
from assess.growth.result import GrowthResult, gather
from assess.growth.selectivity import Logistic, Selectivity, as_selectivity

LIKELIHOODS = {
    "L0": "no correction",
    "L1": "t0 fixed",
    "L2": "poorly sampled lengths dropped",
    "L3": "poorly sampled lengths dropped, t0 fixed",
    "L4": "Linf fixed at the longest fish",
    "L5": "truncated",
    "L6": "weighted by selectivity",
}
# The paper's thresholds: L2 and L3 drop lengths selected at 0.5 or less, and L5 cuts a dome at 0.3.
WELL_SAMPLED, DOME_CUT_OFF, LOGISTIC_CUT_OFF = 0.5, 0.3, 0.6
CLEAR_DIFFERENCE = 10.0  # in AIC


def compare_corrections(
    data: Data,
    *,
    selectivity: Selectivity | str | None = None,
    likelihoods: Sequence[str] | None = None,
    t0: float = 0.0,
    error: str = "normal",
    variance: str = "hockey-stick",
    **reading: Unpack[Reading],
) -> GrowthResult:
    """Fit L0 to L6, or the named `likelihoods`, and compare them. L1 and L3 hold t0 at the given value.

    L2, L3 and L6 need the gear's `selectivity`. L5 uses the stated size limits, or else cuts where selectivity is low.

    Parameters
    ----------
    data : pandas.DataFrame or path
        A row for each fish: its age in years, and its length.
    selectivity : Selectivity, optional
        The gear's, at length.
    likelihoods : list of str, optional
        Some of "L0" to "L6".
    t0 : float
        In years.
    error : {"normal", "log-normal"}
        Of length at age.
    variance : str
        How the sd of length depends on age, such as "constant" or "cv".
    **reading
        Which columns and rows to read, and the size limits. See docs/growth.md.

    Returns
    -------
    GrowthResult
    """
    for name in likelihoods or ():
        check_choice("likelihood", name, LIKELIHOODS)
    fish = read_fish(data, reading)
    curve = None if selectivity is None else as_selectivity(selectivity)
    if curve is not None:
        check_selectivity(fish, curve)
    model = Regression(error, variance)
    fits, failures = fit_each(
        {name: partial(_fit_one, name, model, fish, curve, t0) for name in likelihoods or LIKELIHOODS}
    )
    table = pd.DataFrame({"model": list(fits), "correction": [LIKELIHOODS[name] for name in fits]})
    # A likelihood of fewer fish is larger for that reason alone.
    aic = pd.Series([fit.statistics["aic"] if fit.statistics["fish"] == fish.size else np.nan for fit in fits.values()])
    table["delta_aic"] = aic - aic.min()
    notes, warnings = _check_of_selectivity(fits, fish)
    chosen = next((name for name in ("L6", "L5") if name in fits), None)
    return gather(
        "compare",
        fish,
        fits,
        {"selectivity": curve, "likelihoods": likelihoods, "t0": t0, "error": error, "variance": variance, **reading},
        failures=failures,
        warnings=doubts_about_limits(fish) + warnings,
        chosen=chosen,
        converged=fits[chosen].converged if chosen else any(fit.converged for fit in fits.values()),
        comparison=table,
        notes=(*notes, "AIC compares only the likelihoods that keep every fish."),
    )


def _fit_one(name: str, model: Regression, fish: Fish, selectivity: Selectivity | None, t0: float) -> GrowthFit:
    if name == "L5" and fish.limited:
        sample = fish
    elif name in ("L0", "L1", "L4"):
        sample = fish.with_limits()
    elif selectivity is None:
        raise InputError("it needs the gear's selectivity" + (" or size limits." if name == "L5" else "."))
    elif name == "L5":
        sample = fish.cut(*_cut_offs(selectivity, float(fish.length.max())))
    elif name == "L6":
        sample, model = fish, replace(model, selectivity=selectivity)
    else:
        sample = fish.with_limits().take(selectivity(fish.length) > WELL_SAMPLED)
    fixed = {"L1": {"t0": t0}, "L3": {"t0": t0}, "L4": {"linf": float(fish.length.max())}}.get(name, {})
    found = replace(model, fixed=fixed).fit(sample)
    return replace(found, method=f"{name} ({LIKELIHOODS[name]}), {found.method}")


def _cut_offs(selectivity: Selectivity, longest: float) -> tuple[float, float]:
    if isinstance(selectivity, Logistic) and selectivity.slope > 0:
        return LOGISTIC_CUT_OFF * selectivity.l50, np.inf
    lengths = np.linspace(0, 3 * longest, 30001)[1:]
    sampled = np.flatnonzero(selectivity(lengths) > DOME_CUT_OFF)
    if not sampled.size:
        raise InputError(f"the selectivity is under {DOME_CUT_OFF} at all of these lengths.")
    first, last = sampled[[0, -1]]
    return lengths[first] if first > 0 else -np.inf, lengths[last] if last < lengths.size - 1 else np.inf


def _check_of_selectivity(fits: dict[str, GrowthFit], fish: Fish) -> tuple[list[str], list[str]]:
    """Notes and warnings. L6 has no more parameters than the same fit without selectivity, so it should fit better."""
    rival = "L5" if fish.limited else "L0"
    if "L6" not in fits or rival not in fits:
        return [], []
    gain = fits[rival].statistics["aic"] - fits["L6"].statistics["aic"]
    if gain < -CLEAR_DIFFERENCE:
        return [], [
            f"These fish speak against the selectivity, or the variance model: L6's AIC is {-gain:.1f} above {rival}'s."
        ]
    if gain > CLEAR_DIFFERENCE:
        return [f"These fish favour the selectivity over none: L6's AIC is {gain:.1f} below {rival}'s."], []
    return [f"These fish cannot tell the selectivity from none: L6 and {rival} differ by {abs(gain):.1f} in AIC."], []
