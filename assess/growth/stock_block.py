"""A fit as the growth block of a stock file."""

from typing import Any

import numpy as np
import tomlkit

from assess.errors import InputError
from assess.growth.curve import CURVE
from assess.growth.estimate import GrowthFit


def stock_block(fit: GrowthFit, stock: str, *, priors: bool) -> str:
    if not fit.converged:
        cause = "this fit did not converge, or the data do not determine its curve"
        raise InputError(cause, remedy="Deal with its warnings before it goes into an assessment.")
    if not stock.strip():
        raise InputError("the stock has no name", remedy="Give the name that it has in the stock file.")
    block = tomlkit.table()
    block.add(tomlkit.comment(f"From {fit.statistics['fish']:,.0f} fish: {' '.join(fit.method.split())}."))
    if "log-normal" in fit.method:
        block.add(tomlkit.comment("This curve is the median length. The mean is exp(sd^2 / 2) times as long."))
    if priors:
        block.add(tomlkit.comment("The priors omit the estimates' correlation. Do not fit the same fish again."))
    block["type"] = "von-bertalanffy"
    for name in CURVE:
        value, error = fit.parameters[name], fit.standard_errors[name]
        if name in fit.fixed:
            block[name] = value
            continue
        # The bounds leave the assessment room to disagree with these fish.
        if name == "t0":
            reach = max(5 * error, 0.25 / fit.parameters["k"])
            # A t0 above the recruits' age would give them a negative length.
            bounds = [value - reach, min(value + reach, max(value, 0) + 0.5)]
            prior = {"type": "normal", "mean": _rounded(value, 6), "sd": _rounded(error, 3)}
        else:
            factor = float(np.exp(max(5 * error / value, 0.5)))
            bounds = [value / factor, value * factor]
            prior = {"type": "log-normal", "median": _rounded(value, 6), "sd": _rounded(error / value, 3)}
        entry = _inline({"start": _rounded(value, 6), "bounds": [_rounded(bound, 3) for bound in bounds]})
        if priors:
            entry["prior"] = _inline(prior)
        block[name] = entry
    return tomlkit.dumps({"stocks": {stock: {"growth": block}}})


def _inline(entries: dict[str, Any]) -> Any:
    table = tomlkit.inline_table()
    table.update(entries)
    return table


def _rounded(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}")
