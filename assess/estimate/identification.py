"""Reported quantities that rest on parameters which the data do not determine."""

from collections.abc import Iterator, Mapping

import numpy as np

from assess.errors import some
from assess.estimate.uncertainty import Uncertainty
from assess.model.objective import Objective, spread_parameters
from assess.results.remarks import Remark, warning
from assess.spec.references import reached
from assess.spec.specification import Specification

WORDS = {"ssb": "SSB", "biomass": "biomass", "f": "F", "depletion": "depletion"}
_MATTERS = 0.2  # a change in the logarithm of a quantity
_FURTHEST = 2.0  # on the search's scale
_NUDGE = 1e-3
_CAUSES = {"lower bound": "on its lower bound", "upper bound": "on its upper bound", "ridge": "on a ridge"}
_CAUSES |= {"no effect": "without effect on the fit", "": "the objective is flat in it"}


def unidentified(uncertainty: Uncertainty) -> dict[str, dict[str, str]]:
    """For each quantity of the last year, the parameters that it rests on, and why the data do not decide them.

    It rests on one if it would change by a fifth, to first order, were that moved to the middle of its bounds and
    the others refitted.
    """
    objective, series = uncertainty.objective, uncertainty.series
    normal = uncertainty.approximation._replace(mixing=None)
    ogives = _of_unseen_maturity(objective) if series.counts_mature else []
    found = {name: dict.fromkeys(ogives, "no data are of maturity") for name in ("ssb", "depletion") if ogives}
    doubtful = list(_doubtful(objective, uncertainty))
    fitted = series.at(normal.x, depletion=True) if doubtful else {}
    years = last_years(objective.spec, fitted) if doubtful else {}
    for place, cause, direction in doubtful:
        along = normal._replace(root=direction[:, None])
        moved = series.at(along.point(_NUDGE * np.eye(1, along.size)[0]), depletion=True)
        for name, year in years.items():
            if fitted[name][year] > 0 and abs(moved[name][year] / fitted[name][year] - 1) > _NUDGE * _MATTERS:
                found.setdefault(name, {}).setdefault(objective.names[place], cause)
    return {name: found[name] for name in WORDS if name in found}


def last_known(values: np.ndarray) -> int:
    """The place of the last value that is a number, or -1."""
    return int(max(np.flatnonzero(np.isfinite(values)), default=-1))


def last_years(spec: Specification, series: dict[str, np.ndarray]) -> dict[str, int]:
    """The place of the last year that has each series; for F, of the last whole year."""
    whole = np.isin(spec.years, spec.file.time.whole_years())
    known = {name: np.flatnonzero(np.isfinite(series[name]) & (whole | (name != "f"))) for name in WORDS}
    return {name: int(years[-1]) for name, years in known.items() if len(years)}


def _doubtful(objective: Objective, uncertainty: Uncertainty) -> Iterator[tuple[int, str, np.ndarray]]:
    """For each undetermined parameter: its place in x, the cause, and how all fixed effects would move with it."""
    normal, spreads = uncertainty.approximation, spread_parameters(objective)
    scale, z = normal.scale, normal.scale.to_search(normal.x[normal.fixed])
    reach = np.minimum((scale.upper - scale.lower) / 2, _FURTHEST)
    for own, place in enumerate(normal.fixed[: len(uncertainty.covariance)]):
        status = uncertainty.status[place]
        if spreads[place] or not (status or np.isnan(uncertainty.parameter_errors[place])):
            continue
        # Those that are determined follow it, as a refit would have them.
        direction = np.eye(1, len(z), own)[0] - normal.root @ (normal.root.T @ uncertainty.hessian[:, own]) / 2
        if direction[own] > 1e-3:
            inward = 1.0 if z[own] - scale.lower[own] <= scale.upper[own] - z[own] else -1.0
            yield place, _CAUSES[status], inward * direction / np.abs(direction / reach).max()


def _of_unseen_maturity(objective: Objective) -> list[str]:
    """The parameters of an ogive without data or a prior. They act only through recruits, and follow their noise."""
    spec = objective.spec
    used = [own for name, own in spec.data_components.items() if objective.weights[name] > 0]
    seen = any(own.type == "maturity" or getattr(own, "measure", "") == "ssb" for own in used)
    ogives = set() if seen else reached(spec, [spec.file.stocks[name].maturity for name in spec.summary_stocks])
    others = reached(spec, [own.selectivity for own in spec.file.fleets.values()])
    others |= reached(spec, [getattr(own.growth, "linf", None) for own in spec.file.stocks.values()])
    return [own.name for own in objective.parameters.free if own.form in ogives - others and own.prior is None]


def identification_warnings(found: Mapping[str, Mapping[str, str]]) -> list[Remark]:
    """Quantities that rest on the same parameters share a warning."""
    groups: dict[str, list[str]] = {}
    for name, causes in found.items():
        groups.setdefault(some((f"{key} ({cause})" for key, cause in causes.items()), 4), []).append(WORDS[name])
    return [
        warning(
            "unidentified",
            f"Not identified: the last {some(words)}. The data do not determine {causes}, and another value would give "
            "another answer. Fix such a parameter at a value that you trust, give it a prior, or add data on it.",
        )
        for causes, words in groups.items()
    ]
