"""Refits that leave out one component, or one survey, at a time."""

from typing import Any

import numpy as np
import xarray as xr

from assess.errors import some
from assess.estimate.diagnostics import common
from assess.estimate.diagnostics.common import Examiner, Findings

_LARGE = 0.25


def _choices(examiner: Examiner) -> dict[str, list[str]]:
    """The components of each run. Without its catches, nothing would decide the F of a state-space model."""
    objective, surveys = examiner.objective, dict[str, list[str]]()
    names = [name for name, points in objective.points().items() if points and examiner.base.weights[name] > 0]
    for name in names:
        if objective.spec.are_surveys(fleets := objective.spec.data_components[name].fleet):
            surveys.setdefault(" and ".join(fleets or [name]), []).append(name)
    whole = {f"all of {survey}" if len(own) > 1 else own[0]: own for survey, own in surveys.items()}
    runs = whole if objective.has_random else {name: [name] for name in names} | whole
    return {label: own for label, own in runs.items() if len(own) < len(names)}


def omissible(examiner: Examiner) -> list[str]:
    return list(_choices(examiner))


def leave_out(examiner: Examiner, name: str) -> dict[str, Any]:
    with examiner.objective.using(weights=examiner.base.weights | dict.fromkeys(_choices(examiner)[name], 0.0)):
        optimum = examiner.search.minimise(examiner.base.optimum.x)
    own, base = (examiner.series.at(x)["biomass"][-1] for x in (optimum.x, examiner.base.optimum.x))
    return common.outcome(examiner, optimum) | {"biomass_change": own / base - 1}


def findings(examiner: Examiner, fit: xr.Dataset, tasks: list[str], outcomes: list[Any]) -> Findings:
    table = common.refits(outcomes).assign(component=tasks, ssb_change=common.ssb_change(outcomes, fit))
    meanings = {
        "component": "the component or survey that is left out",
        "ssb_change": "its last SSB over the fit's, less 1",
    }
    found = Findings(common.as_variables("omission", "omissions", table, **meanings, **common.REFIT))
    found.variables |= common.series_variables("omission", outcomes, fit)
    ranked, word = table.dropna().sort_values("ssb_change", key=np.abs, ascending=False), common.stock_word(fit)
    changes = [f"{row.component} ({row.ssb_change:+.1%})" for row in ranked.itertuples()]
    found.lines += [
        f"Leaving out one component or survey: the last {word} moves most without {change}" for change in changes[:1]
    ]
    # Without its maturity data any model loses its SSB, so the fish themselves must change too.
    both = np.minimum(ranked["ssb_change"].abs(), np.abs(common.gathered(outcomes, "biomass_change"))[ranked.index])
    if large := [change for change, size in zip(changes, both, strict=True) if size > _LARGE]:
        found.warnings.append(
            f"The last {word} rests on single components or surveys: it moves much without {some(large)}."
        )
    if len(bad := table[~table["converged"]]):
        found.notes.append(f"The fits without {some(bad['component'])} did not converge: {bad['problem'].iloc[0]}")
    return found
