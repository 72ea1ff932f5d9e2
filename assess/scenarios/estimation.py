"""The estimation model of a scenario: the operating model's structure, the samples, and distant start values."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path as FilePath
from typing import Any

import numpy as np

from assess.errors import InputError, suggest
from assess.model.changes import with_user_values
from assess.model.loading import completed
from assess.scenarios import editing
from assess.scenarios.components import LEAST_VARIANCE, components, sum_of_squares_weights
from assess.scenarios.landings import with_fleets
from assess.scenarios.occasions import Landed, Occasion
from assess.scenarios.operating import OperatingModel, deviations
from assess.scenarios.parameters import AMOUNT, SIZE, check_shares, distant, kinds_of, started
from assess.scenarios.sampling import Generators, Samples
from assess.scenarios.settings import Settings
from assess.spec import formula
from assess.spec.document import entry, name_of
from assess.spec.specification import Setting, Specification
from assess.spec.values import Estimate, Lookup

_LONGEST_LEAD = 20  # years before the first sample, in which the fish of the initial stock die out
_LEAST_SD = 0.1  # of estimated deviations


def estimation_model(
    operating: OperatingModel,
    settings: Settings,
    truth: dict[str, np.ndarray],
    landings: dict[Occasion, Landed],
    samples: dict[str, Samples],
    generators: Generators,
    folder: FilePath,
) -> Specification:
    spec = _with_distant_start(operating, settings, generators)
    sd = max(operating.recruitment_sd(settings.recruitment), _LEAST_SD)
    unexplained = 0.0 if settings.estimation.deviations or not settings.noise else sd**2 / 2
    if not operating.own_history:
        spec = replace(_shortened(spec, settings, samples), settings=spec.settings)
    if not operating.as_assessed:
        numbers = truth["numbers"][spec.years[0] - operating.stated.years[0]]
        spec = _with_free_initial_stock(spec, numbers, settings.estimation.distance, generators)
    if not (operating.as_assessed and settings.estimation.deviations):
        spec = spec.with_values(deviations(spec, sd if settings.estimation.deviations else None))  # type: ignore[arg-type]
    spec, catches = with_fleets(spec, operating, settings.estimation, landings, generators)
    idle = [name for name, fleet in spec.file.fleets.items() if not fleet.control and name not in samples]
    spec = editing.without_unused(spec.with_values({("fleets", name): None for name in idle}))
    variance = min(0.01, *[max(own.variance, LEAST_VARIANCE) for own in samples.values()])
    title = operating.source.spec.file.title or operating.source.name
    changes: dict[Any, Any] = {
        ("title",): f"Simulated: {title}, {fishery_name(settings)}",
        ("surveys",): {name: own.survey for name, own in samples.items()},
        ("components",): components(spec, samples, settings, unexplained)
        | {name: own for name, (own, _) in catches.items()},
        ("fit",): {"variance_floor": editing.rounded(variance)},
    }
    changes |= {("fit", "reweight"): True} if settings.estimation.reweight else {}
    spec = replace(spec.with_values(changes), surveys={name: own.hauls for name, own in samples.items()}, places={})
    spec = replace(
        spec, tables=spec.tables | {("components", name, "data"): rows for name, (_, rows) in catches.items()}
    )
    spec = with_user_values(spec, settings.estimation_model, "estimation_model")
    spec = completed(editing.without_unused(spec) if settings.estimation_model else spec, folder)
    return spec.with_weights(sum_of_squares_weights(spec))


def fishery_name(settings: Settings) -> str:
    return "stated fishery" if isinstance(settings.fishery, dict) else settings.fishery or "own history"


def _with_distant_start(operating: OperatingModel, settings: Settings, generators: Generators) -> Specification:
    spec, kinds, own = operating.stated, kinds_of(operating.stated), settings.estimation
    youngest = min(spec.file.stocks[name].ages[0] for name in spec.summary_stocks)
    free = [item for item in operating.model.problem.parameters.all if item.form.path in operating.free]
    fixed = [
        f"{stock}{name[1:]}" if name.startswith("*.") else name
        for name in own.fixed or ()
        for stock in spec.summary_stocks
    ]
    for name in fixed:
        if not any(f"{item.name}.".startswith(f"{name}.") for item in free):
            raise InputError(f"'{name}' is not estimated", "estimation.fixed", suggest(name, [p.name for p in free]))
    check_shares(own, [item.name for item in free])
    held = tuple(f"{name}." for name in fixed)
    free = [item for item in free if not f"{item.name}.".startswith(held)]
    changes: dict[Any, Any] = {}
    members = {name: setting._replace(estimate=False) for name, setting in spec.settings.items()}
    for item in operating.model.problem.parameters.all:
        if not item.member and isinstance(spec.forms.get(item.name), Estimate):
            changes[item.form.path] = item.value
    for item in free:
        path, stated = item.form.path, spec.settings.get(item.name)
        new = started(item, kinds.get(path, SIZE), own, youngest, generators("start", item.name))
        if not item.member:
            prior = entry(spec.document, (*path, "prior"))
            changes[path] = new | ({"prior": prior} if prior else {})
        elif "deviations" in path[2:] and own.distance and item.lower <= 0 <= item.upper and item.value:
            members.pop(item.name, None)
        elif stated is None or stated.estimate or not operating.as_assessed:
            members[item.name] = Setting(new["start"], new["bounds"][0], new["bounds"][1], True)
    return replace(spec.with_values(changes), settings=members)


def _shortened(spec: Specification, settings: Settings, samples: dict[str, Samples]) -> Specification:
    """A fit costs in proportion to its years, and those long before the first sample add little."""
    sampled = min(int(own.hauls.year.min()) for own in samples.values())
    lead = min(2 * max(spec.file.stocks[name].ages[1] for name in spec.summary_stocks), _LONGEST_LEAD)
    first = settings.estimation.first_year
    if first is not None and not spec.years[0] <= first <= sampled:
        cause = f"the estimation model cannot start in year {first}"
        raise InputError(cause, "estimation.first_year", f"Choose from {spec.years[0]} to {sampled}.")
    return spec.with_values(
        {("time", "years"): [max(sampled - lead, spec.years[0]) if first is None else first, spec.years[-1]]}
    )


def _with_free_initial_stock(
    spec: Specification, numbers: float, distance: float, generators: Generators
) -> Specification:
    """Two parameters, a level and a decline with age, in place of the numbers with which the operating model began."""
    names = [editing.free_name(name, spec.forms) for name in ("initial_numbers", "initial_decline")]
    ages = [spec.file.stocks[name].ages for name in spec.summary_stocks]
    youngest, oldest = min(ages)[0], max(age for _, age in ages)
    decline = editing.rounded(min(5 / (oldest + 1), 1.5))
    level = numbers * -np.expm1(-decline) / len(spec.areas)
    by_age = f"{names[0]} * exp(-{names[1]} * (age - {youngest}))"
    changes: dict[Any, Any] = {
        ("parameters", names[0]): distant(max(level, 1.0), AMOUNT, max(distance, 0.1), generators("start", names[0])),
        ("parameters", names[1]): {"start": decline, "bounds": [0, 3]},
    }
    tables = {}
    for name in spec.summary_stocks:
        initial, path = spec.file.stocks[name].initial, ("stocks", name, "initial", "numbers")
        if initial and (initial.equilibrium or not spec.file.stocks[name].has_lengths):
            spread = next((own.sd_length for own in spec.file.stocks[name].recruitment if own.sd_length), None)
            changes[path[:-1]] = {"numbers": by_age} | (
                {"sd_length": formula.quoted(name_of(spread.path))} if spread else {}
            )
        elif initial and initial.sd_length is not None:
            changes[path] = by_age
        elif initial and isinstance(initial.numbers, Lookup):
            tables[path] = _as_shares_at_age(spec.tables[path].columns, by_age)
        elif initial:
            changes["parameters", f"{name}_initial"] = entry(spec.document, path)
            changes[path] = f"{formula.quoted(f'{name}_initial')} * {names[0]} / {editing.rounded(level)}"
    changed = editing.with_tables(spec.with_values(changes), tables, formulas=True)
    starts = tuple(f"{name_of(path)}." for path in changes)
    return replace(
        changed, settings={name: item for name, item in spec.settings.items() if not name.startswith(starts)}
    )


def _as_shares_at_age(columns: dict[str, np.ndarray], by_age: str) -> dict[str, np.ndarray]:
    """Initial numbers by length: each age is spread evenly over the lengths at which the table lists it."""
    groups = np.unique(columns.get("age", np.zeros(len(columns["value"]))), return_inverse=True)[1]
    return columns | {"value": np.array([f"{by_age} / {count}" for count in np.bincount(groups)[groups]], object)}
