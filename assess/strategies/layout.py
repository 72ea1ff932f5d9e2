"""The result of an evaluation as labelled variables."""

from typing import Any

import numpy as np
import xarray as xr

from assess.advice.rules import name_of
from assess.engine.summary import f_kind
from assess.strategies import performance
from assess.strategies.loop import COLUMNS, FAILED, Setup
from assess.strategies.performance import MEANINGS, Levels
from assess.strategies.plan import ALL

_MEANINGS = {
    "advice": "the catch that was advised",
    "shortfall": "what the fleets aimed for and could not take",
    "ssb_error": "the relative error of the last SSB in the assessment behind this year's advice",
    "f_error": "the relative error of its last F",
    "refit": "0 without a refit, 1 if it converged, 2 if it failed",
}
_WEIGHTS = ("ssb", "biomass", "catch", "landings", "discards", "advice", "shortfall", "limit", "rebuilt", "b_msy")
_ENDS = {"lower": 0.05, "median": 0.5, "upper": 0.95}
_RUN = ("operating_model", "procedure", "replicate", "future_year")


def levels_of(setup: Setup) -> Levels:
    rows = [
        (own.own.weight, own.limit, own.rebuilt, own.points.values["b_msy"], own.points.values["f_msy"])
        for own in setup.operating.values()
    ]
    weights, *others = np.array(rows, float).T
    return Levels(weights / weights.sum(), *others)


def evaluation_dataset(setup: Setup, runs: np.ndarray, replicates: np.ndarray) -> xr.Dataset:
    """`runs` is by operating model, procedure, replicate, year and COLUMNS."""
    first, levels, terms = next(iter(setup.operating.values())), levels_of(setup), performance.terms_of(setup.settings)
    spec, models = first.source.model.spec, list(setup.operating)
    rate = {"f": "1/year", "f_bar": "1/year", "f_msy": "1/year", "recruits": "fish", "rebuilding": "year"}

    def about(name: str, meaning: str, table: str) -> dict[str, str]:
        units = spec.file.units.weight if name in _WEIGHTS else rate.get(name, "1")
        return {"long_name": meaning, "units": units, "table": table}

    years = first.last_year + 1 + np.arange(setup.settings.years)
    variables: dict[str, Any] = {
        f"{'true_' * (name not in _MEANINGS)}{name}": (
            _RUN,
            runs[..., column],
            about(name, _MEANINGS.get(name, f"the true {name}"), ""),
        )
        for column, name in enumerate(COLUMNS)
    }
    cases = {ALL: slice(None)} | {name: slice(row, row + 1) for row, name in enumerate(models) if len(models) > 1}
    counts = performance.resamples(len(replicates))
    found = np.array(
        [
            list(
                performance.with_errors(
                    performance.measures(runs[own, column], levels.of(own), span, counts), len(replicates)
                ).values()
            )
            for own in cases.values()
            for column in range(runs.shape[1])
            for span in terms.values()
        ]
    ).reshape(len(cases), runs.shape[1], len(terms), len(MEANINGS), 2)
    for position, (name, meaning) in enumerate(MEANINGS.items()):
        for part, (end, words) in enumerate((("", meaning), ("_se", f"the Monte Carlo error of {meaning}"))):
            variables[f"{name}{end}" if name not in ("ssb", "catch", "f") else f"term_{name}{end}"] = (
                ("case", "procedure", "term"),
                found[..., position, part],
                about(name, words, "performance"),
            )
    for name in ("ssb", "catch", "f"):
        for end, share in _ENDS.items():
            values = [
                _quantiles(runs[own, ..., COLUMNS.index(name)], levels.weight[own], share) for own in cases.values()
            ]
            variables[f"yearly_{name}_{end}"] = (
                ("case", "procedure", "future_year"),
                values,
                about(name, f"the {share:.0%} quantile of {name}", "yearly"),
            )
    below = (runs[..., 0] < levels.limit[:, None, None, None]).mean(axis=2)
    risks = [np.average(below[own], axis=0, weights=levels.weight[own]) for own in cases.values()]
    variables["yearly_risk"] = (
        ("case", "procedure", "future_year"),
        risks,
        about("risk", "the chance of SSB below the limit", "yearly"),
    )
    for name, values in levels._asdict().items():
        variables[f"operating_model_{name}"] = ("operating_model", values, about(name, name, "operating_models"))
    past = np.arange(min(own.source.model.spec.years[0] for own in setup.operating.values()), years[0])
    for name in ("ssb", "catch", "f"):
        bases = [own.source.base for own in setup.operating.values()]
        values = [
            np.pad(
                np.where(own.future.whole | (name == "ssb"), own.series[name], np.nan),
                (len(past) - len(own.years), 0),
                constant_values=np.nan,
            )
            for own in bases
        ]
        variables[f"past_{name}"] = (
            ("operating_model", "past_year"),
            values,
            about(name, f"{name} at the estimate", ""),
        )
    refits = runs[..., COLUMNS.index("refit")]
    columns = {
        "rule": np.array([name_of(rule) for rule in setup.rules.values()], str),
        "assessment": np.array([own.assessment for own in setup.procedures.values()], str),
        "refits": (refits > 0).sum(axis=(0, 2, 3)),
        "failed": (refits == FAILED).sum(axis=(0, 2, 3)),
    }
    variables |= {f"procedure_{name}": ("procedure", own, {"table": "procedures"}) for name, own in columns.items()}
    for position, end in enumerate(("first", "last")):
        variables[f"term_{end}_year"] = ("term", [years[span][-position] for span in terms.values()], {"table": ""})
    labels = {"operating_model": models, "case": list(cases), "procedure": list(setup.procedures), "term": list(terms)}
    coordinates: dict[str, Any] = {name: np.array(own, str) for name, own in labels.items()}
    dataset = xr.Dataset(
        variables, coordinates | {"replicate": replicates + 1, "future_year": years, "past_year": past}
    )
    return dataset.assign_attrs(f_kind=f_kind(spec), accepted_risk=setup.settings.risk)


def _quantiles(values: np.ndarray, weights: np.ndarray, share: float) -> np.ndarray:
    """By procedure and year, over the operating models and the replicates."""
    each = np.repeat(weights, values.shape[2])[None]
    pooled = values.transpose(1, 3, 0, 2).reshape(values.shape[1], values.shape[3], -1)
    return np.apply_along_axis(lambda own: performance.weighted_quantile(own, each, share)[0], -1, pooled)
