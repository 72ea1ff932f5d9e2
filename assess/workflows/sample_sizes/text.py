"""Sampling designs in words."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from assess.model.text import table_text
from assess.results.units import short
from assess.workflows.sample_sizes.effort import KINDS, RECENT

WORDS = {"ssb": "the last SSB", "advice": "the advice"}
_SHOWN = (0, 0.125, 0.25, 0.5, 2, 4)


def _percent(cv: float) -> str:
    return "over 100%" if np.isnan(cv) else f"{cv:.1%}"


def summary(own: xr.Dataset) -> str:
    names = [name for name in WORDS if f"design_{name}_cv" in own]
    kinds = [kind for kind in KINDS if own[f"design_{kind}"].any()]

    def row(label: str, number: Any) -> list[Any]:
        one = own.sel(design=number)
        amounts = [round(float(one[f"design_{key}"])) for key in (*kinds, "cost")]
        return [label, *amounts, *[_percent(float(one[f"design_{name}_cv"])) for name in names]]

    rows = [row("today", own.attrs["today"])]
    for kind, factor in ((kind, factor) for kind in kinds for factor in _SHOWN):
        other = KINDS[kind == "measured"]
        found = np.isclose(own[f"design_{kind}_factor"], factor) & (own[f"design_{other}_factor"].values == 1)
        rows += [row(f"{factor:g} x {kind}", number) for number in own["design"].values[found]]
    rows += [row("cheapest", own.attrs["cheapest"])] if own.attrs["cheapest"] else []
    prices = {"measured": f"{own.attrs['length_cost']:g} for a length", "aged": f"{own.attrs['age_cost']:g} for an age"}
    heading = f"Fish in a year, at a cost of {' and '.join(prices[kind] for kind in kinds)}."
    heading += f" The advice is the catch at {own.attrs['rule']}." if "rule" in own.attrs else ""
    header = ("design", *kinds, "cost", *[f"CV of {'SSB' if name == 'ssb' else name}" for name in names])
    return "\n".join([heading, table_text(header, rows), _verdict(own, kinds)])


def _verdict(own: xr.Dataset, kinds: list[str]) -> str:
    targets = {name: own.attrs[f"target_{name}_cv"] for name in WORDS if f"target_{name}_cv" in own.attrs}
    wanted = " and ".join(f"{_percent(target)} in {WORDS[name]}" for name, target in targets.items())
    wanted = f"For a CV of {wanted}" + ", as today" * (not own.attrs["targets_stated"])
    if not own.attrs["cheapest"]:
        best = " and ".join(_percent(float(own[f"design_{name}_cv"].min())) for name in targets)
        return (
            f"{wanted}, no design will do: with up to 8 times today's fish, the best is {best}. Other errors dominate."
        )
    one, today = (own.sel(design=own.attrs[key]) for key in ("cheapest", "today"))
    fish = " and ".join(f"{short(round(float(one[f'design_{kind}'])), 2)} {kind}" for kind in kinds)
    share = float(one["design_cost"] / today["design_cost"])
    least = any(0 < one[f"design_{kind}_factor"] < 1 / 31 for kind in kinds)
    return f"{wanted}, the cheapest design has {fish} a year, at {share:.0%} of today's cost." + (
        " Fewer than a 32nd of today's fish were not tried." * least
    )


def concerns(own: xr.Dataset) -> Iterator[str]:
    if own.attrs["cheapest"]:
        one = own.sel(design=own.attrs["cheapest"])
        if min(float(one[f"design_{kind}_factor"]) for kind in KINDS) < 0.25:
            yield (
                "The cheapest design has under a quarter of today's measured or aged fish. So far off, a fit may be "
                "biased or fail, which these CVs do not show. Try it in a study before you cut the samples."
            )
    without = own["design_ssb_cv"].values[(own["design_aged_factor"] == 0) & (own["design_measured_factor"] == 1)]
    if (without < 0.95 * own["design_ssb_cv"].sel(design=own.attrs["today"]).item()).any():
        yield "SSB would be more precise with no ages at all, so the fit weighs them more than their noise allows."


def assumptions(own: xr.Dataset, *, spatial: bool) -> list[str]:
    noise = "draws of the sampling units" if spatial else "draws of data like the model's own"
    return [
        f"Today's sampling is each fleet's mean over its last {RECENT} years. A design changes the samples of all "
        "years and fleets in proportion, and takes its fish from the same hauls. As many are staged as today.",
        f"The CVs are those of the bootstrap, to first order, from {own.attrs['draws']:,} {noise}. Each has a Monte "
        f"Carlo error of about {(2 * own.attrs['draws']) ** -0.5:.1%} of itself, which the designs share.",
        "What more fish would leave of the noise is a small difference, so beyond twice today's the gain is uncertain.",
        "The model is taken to be right, so the CVs hold no bias. Ages also show whether it is, which no CV counts.",
    ] + ["No fleet fishes this stock, or it has no recruits, so there is no advice."] * ("rule" not in own.attrs)
