"""Which values an estimation model frees, and where they start."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple, TypedDict

import numpy as np

from assess.engine.parameters import Parameter
from assess.errors import InputError, suggest
from assess.scenarios.restating import forms_under, rounded
from assess.scenarios.settings import EstimationSettings, Shares
from assess.spec.document import entry
from assess.spec.section import Path
from assess.spec.specification import Specification
from assess.spec.values import Estimate, Fixed, Form


class StartRange(NamedTuple):
    """A start lies between `near` and `far` times off the truth, and bounds lie `room` times beyond the start."""

    near: float
    far: float
    room: float


class Start(TypedDict):
    """The entry of an estimated value in a stock file."""

    start: float
    bounds: list[float]


SIZE, RATE, AMOUNT = StartRange(1.2, 1.35, 2), StartRange(1.4, 1.8, 4), StartRange(1.5, 3, 100)
SPREAD = StartRange(1.5, 3, 10)
_KINDS = dict.fromkeys(("k", "slope", "falling_slope", "sd_length", "decline", "sd_below", "sd_above"), RATE)
_KINDS |= dict.fromkeys(("asymptote", "half_saturation", "breakpoint", "numbers", "r0"), AMOUNT) | {"spread": SPREAD}
_RECRUITS = ("mean_length", "sd_length")


def _life_history(spec: Specification) -> Iterator[Path]:
    for name in spec.summary_stocks:
        path, stock = ("stocks", name), spec.file.stocks[name]
        yield from [(*path, "maturity"), (*path, "spawning", "share")]
        yield from ((*path, "maturation", key) for key in ("slope", "l50"))
        yield from ((*path, "growth", key) for key in ("linf", "k", "t0", "spread", "length_gain"))
        for position, table in enumerate(stock.recruitment):
            amounts = [key for key in table.coefficients() if not key.endswith("exponent")]
            yield from ((*path, "recruitment", position, key) for key in (*amounts, *_RECRUITS))
    for name, fleet in spec.file.fleets.items():
        # The level of a selectivity cannot be told from the fleet's rate.
        if set(spec.caught_by(name)) & set(spec.summary_stocks) and not isinstance(fleet.selectivity, Fixed):
            yield "fleets", name, "selectivity"


def all_but_the_known(spec: Specification) -> list[Form]:
    """The life history, the selectivities and what else the model estimates; never mortality or weight at length."""
    stocks = spec.file.stocks
    known = forms_under(
        spec, [("stocks", name, key) for name in stocks for key in ("mortality", "weight", "reference_weight")]
    )
    # Staging tells the stock that a fish is in, and not whether a mature one spawns.
    known |= forms_under(spec, [("stocks", name, "spawning") for name in spec.mature_stocks])
    sampled = [("stocks", name, key) for name in spec.summary_stocks for key in spec.document["stocks"][name]]
    others = forms_under(spec, [path for path in sampled if path[2] != "initial"])
    numbers = {
        form
        for form in forms_under(spec, _life_history(spec))
        if isinstance(form, Estimate)
        or (isinstance(form, Fixed) and form.path[-1] != "peak" and (form.number or form.path[-1] == "t0"))
    }
    wanted = (numbers | {form for form in others if isinstance(form, Estimate) and form.settings.estimate}) - known
    written = (form for form in spec.all_forms() if entry(spec.document, form.path) is not None)
    return [form for form in written if form in wanted and "deviations" not in form.path[2:]]


def kinds_of(spec: Specification) -> dict[Path, StartRange]:
    """One under [parameters] is of the narrowest kind of all the values that it feeds."""
    roots: dict[StartRange, list[Path]] = {AMOUNT: [], SPREAD: [], RATE: [], SIZE: []}
    for form in spec.all_forms():
        if form.path[0] != "parameters" and not form.parts:
            roots[next((_KINDS[key] for key in form.path[:1:-1] if key in _KINDS), SIZE)].append(form.path)
    named = {form.path: kind for kind, paths in roots.items() for form in forms_under(spec, paths)}
    return named | {path: kind for kind, paths in roots.items() for path in paths}


def distant(truth: float, kind: StartRange, distance: float, rng: np.random.Generator) -> Start:
    """A start and bounds. The bounds follow from the start, so they tell nothing more of the truth."""
    start = _start(truth, kind, distance, rng, -math.inf, math.inf)
    room = kind.room ** max(distance, 1)
    return {"start": start, "bounds": sorted([rounded(start / room), rounded(start * room)])}


def check_shares(settings: EstimationSettings, names: list[str]) -> None:
    for key in ("start_within", "bounds_within"):
        stated = getattr(settings, key)
        for part in stated if isinstance(stated, dict) else ():
            if not any(_is_part(part, name) for name in names):
                raise InputError(
                    f"no estimated parameter has '{part}' in its name", f"estimation.{key}", suggest(part, names)
                )


def _is_part(part: str, name: str) -> bool:
    return f".{part}." in f".{name}."


def _share(stated: Shares, parameter: Parameter) -> float | None:
    """The stated share; in a table, that for the longest part of the parameter's name. A truth of 0 has no share."""
    if isinstance(stated, dict):
        stated = stated.get(max((part for part in stated if _is_part(part, parameter.name)), key=len, default=""))
    return stated if parameter.value else None


def started(
    parameter: Parameter, kind: StartRange, settings: EstimationSettings, youngest: int, rng: np.random.Generator
) -> Start:
    """A start and bounds for a parameter of the operating model: near the truth where that is stated."""
    truth = parameter.value
    if share := _share(settings.bounds_within, parameter):
        lower, upper = (rounded(truth + sign * share * abs(truth), 10) for sign in (-1, 1))
        parameter = replace(parameter, lower=max(lower, parameter.lower), upper=min(upper, parameter.upper))
    found = _moved(parameter, kind, settings.distance, youngest, rng)
    if share := _share(settings.start_within, parameter):
        lower, upper = found["bounds"]
        found["start"] = float(np.clip(rounded(truth * rng.uniform(1 - share, 1 + share), 4), lower, upper))
    return found


def _moved(parameter: Parameter, kind: StartRange, distance: float, youngest: int, rng: np.random.Generator) -> Start:
    """A distant start, within any bounds that the parameter has."""
    truth, lower, upper = parameter.value, parameter.lower, parameter.upper
    if parameter.form.path[-1] == "steepness":  # only that of a Ricker curve can pass 1
        lower, upper = max(lower, 0.2), min(upper, 1.0 if truth <= 1 else math.ceil(2 * truth))
    bounded = math.isfinite(lower) or math.isfinite(upper)
    if parameter.form.path[-1] == "t0" or truth == 0:
        # An earlier t0 keeps the length of the youngest fish positive.
        shift = distance * rng.uniform(0.3, 0.6) * min(upper - lower, 1)
        start = round(truth - shift if truth - shift > lower else truth + shift, 2) if distance else truth
        if not bounded:
            lower, upper = math.floor(start - 2), max(youngest + 0.0, math.ceil(truth))
        return {"start": min(max(start, lower), upper), "bounds": [lower, upper]}
    if bounded:
        return {"start": _start(truth, kind, distance, rng, lower, upper), "bounds": [lower, upper]}
    return distant(truth, kind, distance, rng)


def _start(
    truth: float, kind: StartRange, distance: float, rng: np.random.Generator, lower: float, upper: float
) -> float:
    factor = rng.uniform(kind.near, kind.far) ** (distance * rng.choice([-1, 1]))
    halfway = (truth + (lower if truth - lower > upper - truth else upper)) / 2
    starts = (rounded(truth * factor), rounded(truth / factor), rounded(halfway), halfway)
    return next((start for start in starts if lower < start < upper), truth) if distance else truth
