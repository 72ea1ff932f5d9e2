"""The separable model of a folder, as the content of a stock file."""

import numpy as np

from assess.io.lowestoft.draft import THOUSANDS, LowestoftDraft
from assess.io.lowestoft.folder import Matrix
from assess.results.units import rounded
from assess.spec.section import Document

_BLOCK = 10  # years with one selectivity
_SD = {"start": 0.5, "bounds": [0.05, 3]}
# The old ages are free, since tying them biases SSB where selectivity falls. Without these priors on their logarithms,
# a fit can hide any number of old fish from the fishery.
_OLD_SD, _OLDEST_SD = 1, 0.5  # about the fully selected age; the oldest about the one before


def separable_model(draft: LowestoftDraft, f_ages: list[int] | None) -> Document:
    """A statistical catch-at-age model without random effects."""
    f_ages = f_ages or _guessed_f_ages(draft)
    selectivity, parameters = _selectivity(draft, f_ages)
    stock, fleets = _stock(draft), {"fishery": _fishery(draft, selectivity)}
    components = {"catch": _component(draft, "fishery", draft.catch, THOUSANDS, groups=3)}
    for name, survey in zip(draft.names, draft.surveys, strict=True):
        fleets[name], components[name] = {"timing": survey.timing}, _component(draft, name, survey.table)
        if survey.table.ages[0] < 0:
            fleets[name]["selectivity"], components[name]["measure"] = "stock.maturity", "biomass"
            draft.note("index-of-ssb", f"The survey '{survey.name}' has no ages, and is taken as an index of SSB.")
    content = {"summary": {"f_ages": f_ages}, "parameters": parameters}
    return content | {"stocks": {"stock": stock}, "fleets": fleets, "components": components}


def _stock(draft: LowestoftDraft) -> Document:
    recruits = rounded(3 * THOUSANDS * np.nansum(draft.catch.values, axis=1).mean(), 1)
    bounds = [recruits / 1e6, recruits * 1e3]
    first = f"{recruits:g} * exp(-0.5 * min(age - {draft.ages[0]}, 12))"
    return draft.biology() | {
        "initial": {"numbers": {"start": first, "bounds": bounds, "by": "age"}},
        "recruitment": {"numbers": {"start": recruits, "bounds": bounds, "by": "year"}},
    }


def _guessed_f_ages(draft: LowestoftDraft) -> list[int]:
    commonest = draft.ages[int(np.argmax(np.nansum(draft.catch.values, axis=0)))]
    low = min(commonest, draft.ages[-3])
    return draft.guess_f_ages([low, min(low + max(2, len(draft.ages) // 3), draft.ages[-2])])


def _in_blocks(draft: LowestoftDraft, prior_sd: float | None = None) -> Document:
    """A parameter in blocks of years. The last block ends with the catch. New ones follow as the model gains years."""
    years = draft.catch.years
    second = range(years[-1] + 1 - _BLOCK, years[0] + _BLOCK // 2, -_BLOCK)[-1:]
    free = {"start": 0.5, "bounds": [1e-5, 5], "blocks": [years[0], *second], "every": _BLOCK}
    return free | ({"start": 1, "prior": {"type": "log-normal", "median": 1, "sd": prior_sd}} if prior_sd else {})


def _selectivity(draft: LowestoftDraft, f_ages: list[int]) -> tuple[dict[int, object], Document]:
    """The selectivity from each age at which it changes, and the parameters that they name."""
    youngest, *_, before, oldest = draft.ages
    full, old = min(max(sum(f_ages) // 2, youngest + 1), before), _in_blocks(draft, _OLD_SD)
    pieces: dict[int, object] = {youngest: _in_blocks(draft) | {"by": "age"}, full: 1}
    parameters = {}
    if full + 1 < before:
        pieces[full + 1], parameters["old_selectivity"] = "old_selectivity", old | {"by": "age"}
    if full < before:
        pieces[before], parameters["second_oldest_selectivity"] = "second_oldest_selectivity", old
    pieces[oldest] = "second_oldest_selectivity * oldest_ratio" if full < before else "oldest_ratio"
    return pieces, parameters | {"oldest_ratio": _in_blocks(draft, _OLDEST_SD)}


def _fishery(draft: LowestoftDraft, selectivity: dict[int, object]) -> Document:
    years = draft.catch.years
    return {
        "fishing_mortality": {"start": 0.4, "bounds": [1e-4, 5], "by": "year", "years": [years[0], years[-1]]},
        "selectivity": {"age": {str(age): own for age, own in selectivity.items()}},
        "max_selectivity": 5,
        **draft.catch_weights(),
    }


def _component(draft: LowestoftDraft, fleet: str, matrix: Matrix, unit: float = 1.0, groups: int = 2) -> Document:
    """The youngest ages have a variance each, and the rest share one."""
    ages = [age for age in matrix.ages if age in draft.ages][:groups]
    sd = {"age": {str(age): _SD for age in ages}} if len(ages) > 1 else _SD
    return {"type": "log-normal", "fleet": fleet, "data": draft.data(matrix, unit), "sd": sd}
