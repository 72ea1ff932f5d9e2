"""The likelihood components that compare an estimation model with a scenario's samples."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from assess.engine.summary import summary_ages
from assess.scenarios.editing import rounded
from assess.scenarios.sampling import Samples
from assess.scenarios.settings import Settings
from assess.spec.grids import is_even
from assess.spec.specification import Specification

LEAST_VARIANCE = 1e-4  # of an index, so that data without noise get a finite weight
_LENGTH_BINS, _AGED_BINS = 40, 20


def components(
    spec: Specification, samples: dict[str, Samples], settings: Settings, unexplained: float
) -> dict[str, dict[str, Any]]:
    """`unexplained` is the variance that an index gets from recruitment which the model does not estimate."""
    found = {}
    for survey, own in samples.items():
        fleet = own.fleet
        scope: dict[str, Any] = {"fleet": fleet}
        scope |= {"part": "landings"} if spec.file.fleets[fleet].retention else {}
        if len(spec.summary_stocks) < len(spec.file.stocks):
            scope["stocks"] = list(spec.summary_stocks)
        if len(areas := sorted(set(spec.areas if own.hauls.area is None else own.hauls.area))) < len(spec.areas):
            scope["areas"] = areas
        for name, kind, table, options in _of_fleet(
            spec, fleet, own._replace(variance=own.variance + unexplained), settings
        ):
            found[f"{survey}_{name}"] = {"type": kind, **scope, "data": {"survey": survey, **table}, **options}
            if group := _group(own, kind, settings):
                found[f"{survey}_{name}"]["group"] = group
    # Under Gadget's conventions, nothing else keeps a fit from leaving landings uncaught.
    return found | ({} if spec.conventions.implied_understocking else {"understocking": {"type": "understocking"}})


def _group(samples: Samples, kind: str, settings: Settings) -> str | None:
    if settings.estimation.grouped != "by-length":
        return samples.fleet if settings.estimation.grouped else None
    return "indices" + (f" from {samples.lengths[0]:g}" if samples.lengths else "") if kind == "index" else None


def _of_fleet(spec: Specification, fleet: str, samples: Samples, settings: Settings) -> Iterator[tuple[Any, ...]]:
    fish, likelihood = samples.hauls.fish, settings.estimation.likelihood
    if spec.file.fleets[fleet].control is None and (samples.lengths or not settings.sampling.index_lengths):
        options = {"weight": rounded(1 / max(samples.variance, LEAST_VARIANCE)), "zeros": "skip"}
        yield (
            "index",
            "index",
            {"table": "index"},
            options | ({"lengths": [*samples.lengths]} if samples.lengths else {}),
        )
    if not len(fish.length):
        return
    # The fish are a simple random sample of the whole catch, so raising them haul by haul would only add noise.
    plain = {"raised": False}
    multinomial = {"likelihood": "multinomial"} | ({"epsilon": 1e9} if spec.conventions.own_densities else {})
    scored = multinomial if likelihood == "multinomial" else {}
    misread = settings.sampling.ageing_error if settings.estimation.ageing_error else None
    error = {"ageing_error": misread.model_dump(exclude_defaults=True)} if misread else {}
    if not spec.can_be_measured:
        if len(ages := fish.age[np.isfinite(fish.age)]):
            table = {"table": "ages", "ages": [int(ages.min()), int(ages.max())], **plain}
            yield "ages", "composition", table, scored | error
        return
    stated = _stated_bins(spec, settings.estimation.length_bin)
    lengths = stated or _bins(spec, fish.length, _LENGTH_BINS)
    yield "lengths", "composition", {"table": "lengths", "lengths": lengths, **plain}, scored
    if (aged := np.isfinite(fish.age)).any():
        table = {"table": "age-lengths", "lengths": stated or _bins(spec, fish.length[aged], _AGED_BINS)}
        ages = np.array(summary_ages(spec)) if stated else fish.age[aged]
        table |= {"ages": [int(ages.min()), int(ages.max())]}
        options = dict(scored | {"conditional": True} if scored else {})  # their lengths are counted already
        options |= error
        yield "ages", "composition", table | ({} if samples.hauls.length_class else plain), options
    mature, immature = (fish.length[fish.mature == stage] for stage in (1, 0))
    if len(mature) and len(immature):
        # Beyond the lengths at which both kinds occur, a bin says nothing more.
        ends = np.array([mature.min(), immature.max()])
        table = {"table": "maturity", "lengths": stated or _bins(spec, ends, _AGED_BINS), **plain}
        yield "maturity", "maturity", table, multinomial


def _stated_bins(spec: Specification, width: float | None) -> dict[str, float] | None:
    """Bins of this width over all the model's lengths, whatever was sampled."""
    if width is None:
        return None
    edges = np.concatenate([spec.file.stocks[name].sampled_lengths for name in spec.summary_stocks])
    count = int(np.ceil(np.ptp(edges) / width - 1e-9))
    return {"from": float(edges.min()), "to": round(float(edges.min()) + count * width, 9), "by": width}


def _bins(spec: Specification, lengths: np.ndarray, most: int) -> Any:
    """About `most` bins over these lengths, or fewer, whose edges cut through no length group of the model."""
    stocks = [spec.file.stocks[name] for name in spec.summary_stocks]
    grids = [np.round(stock.prey_lengths or stock.sampled_lengths, 9) for stock in stocks]
    edges = np.unique(np.concatenate(grids))
    shared = np.all([np.isin(edges, grid) | (edges < grid[0]) | (edges > grid[-1]) for grid in grids], axis=0)
    edges = edges[shared] if shared.sum() > 3 else max(grids, key=np.ptp)
    first = min(max(int(np.searchsorted(edges, lengths.min())) - 1, 0), len(edges) - 2)
    last = max(min(int(np.searchsorted(edges, lengths.max())), len(edges) - 1), first + 1)
    stride = -(-(last - first) // most)
    chosen = edges[first : last + stride : stride].tolist()
    if len(chosen) > 2 and is_even(tuple(chosen)):
        return {"from": chosen[0], "to": chosen[-1], "by": round(chosen[1] - chosen[0], 9)}
    return chosen


def sum_of_squares_weights(spec: Specification) -> dict[str, float]:
    """What reweighting would find if sampling were the only error: the cells with fish, over the expected score."""
    weights = {}
    for name, component in spec.data_components.items():
        if getattr(component, "likelihood", "") == "sum-of-squares" and "weight" not in component.model_fields_set:
            rows = spec.tables["components", name, "data"]
            if "number" in rows:
                occasions = len(set(zip(*[rows[key] for key in ("year", "step", "area") if key in rows], strict=True)))
                weights[name] = sum_of_squares_weight(rows["number"], occasions)
    return weights


def sum_of_squares_weight(numbers: np.ndarray, occasions: int) -> float:
    return rounded(np.count_nonzero(numbers) * numbers.sum() / occasions**2)
