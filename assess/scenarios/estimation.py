"""The estimation model of a scenario: the operating model's structure, the samples, and distant start values."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path as FilePath

import numpy as np

from assess.engine.summary import summary_ages
from assess.errors import InputError, suggest
from assess.model.changes import with_user_values
from assess.model.loading import completed
from assess.scenarios import restating
from assess.scenarios.fisheries import with_fisheries
from assess.scenarios.operating import OperatingModel, deviations
from assess.scenarios.restating import Columns, Edits, rounded
from assess.scenarios.sampling import FleetRecords, Generators, Realisation
from assess.scenarios.settings import ScenarioSettings
from assess.scenarios.start_values import AMOUNT, SIZE, check_shares, distant, kinds_of, started
from assess.spec import formula
from assess.spec.document import entry, name_of
from assess.spec.grids import is_even
from assess.spec.section import Document, Path
from assess.spec.specification import Setting, Specification
from assess.spec.values import Estimate, Lookup

LEAST_VARIANCE = 1e-4  # of an index, so that data without noise get a finite weight
_LENGTH_BINS, _AGED_BINS = 40, 20
_LONGEST_LEAD = 20  # years before the first sample, in which the fish of the initial stock die out
_LEAST_SD = 0.1  # of estimated deviations


def estimation_model(
    operating: OperatingModel, settings: ScenarioSettings, found: Realisation, folder: FilePath
) -> Specification:
    history, samples, generators, _ = found
    spec = _with_distant_start(operating, settings, generators)
    sd = max(operating.recruitment_sd(settings.recruitment), _LEAST_SD)
    unexplained = 0.0 if settings.estimation.deviations or not settings.noise else sd**2 / 2
    if not operating.own_history:
        spec = replace(_shortened(spec, settings, found.first_sampled), settings=spec.settings)
    if not operating.as_assessed:
        numbers = history.truth["numbers"][spec.years[0] - operating.stated.years[0]]
        unseen = settings.estimation.deviations and found.first_sampled - spec.years[0] >= len(summary_ages(spec))
        spec = _with_free_initial_stock(spec, numbers, settings.estimation.distance, generators, with_priors=unseen)
    if not (operating.as_assessed and settings.estimation.deviations):
        spec = spec.with_values(deviations(spec, sd if settings.estimation.deviations else None))
    spec, of_fisheries, landings = with_fisheries(spec, operating, settings, found)
    idle = [name for name, fleet in spec.file.fleets.items() if not fleet.control and name not in samples]
    spec = restating.without_unused(spec.with_values({("fleets", name): None for name in idle}))
    variance = min(0.01, *[max(own.variance, LEAST_VARIANCE) for own in samples.values()])
    title = operating.source.spec.file.title or operating.source.name
    changes: Edits = {
        ("title",): f"Simulated: {title}, {fishery_name(settings)}",
        ("surveys",): {name: own.survey for name, own in samples.items()},
        ("components",): components(spec, samples, settings, unexplained) | of_fisheries,
        ("fit",): {"variance_floor": rounded(variance)},
    }
    changes |= {("fit", "reweight"): True} if settings.estimation.reweight else {}
    spec = replace(spec.with_values(changes), surveys={name: own.hauls for name, own in samples.items()}, places={})
    spec = replace(spec, tables=spec.tables | {("components", name, "data"): rows for name, rows in landings.items()})
    spec = with_user_values(spec, settings.estimation_model, "estimation_model")
    spec = completed(restating.without_unused(spec) if settings.estimation_model else spec, folder)
    return spec.with_weights(sum_of_squares_weights(spec))


def fishery_name(settings: ScenarioSettings) -> str:
    return "stated fishery" if isinstance(settings.fishery, dict) else settings.fishery or "own history"


def _with_distant_start(operating: OperatingModel, settings: ScenarioSettings, generators: Generators) -> Specification:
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
    changes: Edits = {}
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


def _shortened(spec: Specification, settings: ScenarioSettings, sampled: int) -> Specification:
    """A fit costs in proportion to its years, and those long before the first sample add little."""
    lead = min(2 * max(spec.file.stocks[name].ages[1] for name in spec.summary_stocks), _LONGEST_LEAD)
    first = settings.estimation.first_year
    if first is not None and not spec.years[0] <= first <= sampled:
        cause = f"the estimation model cannot start in year {first}"
        raise InputError(cause, "estimation.first_year", f"Choose from {spec.years[0]} to {sampled}.")
    return spec.with_values(
        {("time", "years"): [max(sampled - lead, spec.years[0]) if first is None else first, spec.years[-1]]}
    )


def _with_free_initial_stock(
    spec: Specification, numbers: float, distance: float, generators: Generators, *, with_priors: bool
) -> Specification:
    """Two parameters, a level and a decline with age, in place of the numbers with which the operating model began.

    If those fish are gone before the first sample, a hundredfold stock fits about as well, unless wide priors hold it.
    """
    names = [restating.free_name(name, spec.forms) for name in ("initial_numbers", "initial_decline")]
    ages = [spec.file.stocks[name].ages for name in spec.summary_stocks]
    youngest, oldest = min(ages)[0], max(age for _, age in ages)
    decline = rounded(min(5 / (oldest + 1), 1.5))
    level = numbers * -np.expm1(-decline) / len(spec.areas)
    by_age = f"{names[0]} * exp(-{names[1]} * (age - {youngest}))"
    start = distant(max(level, 1.0), AMOUNT, max(distance, 0.1), generators("start", names[0]))
    changes: Edits = {("parameters", names[0]): start, ("parameters", names[1]): {"start": decline, "bounds": [0, 3]}}
    if with_priors:
        changes["parameters", names[0], "prior"] = {"type": "log-normal", "median": start["start"], "sd": 1}
        changes["parameters", names[1], "prior"] = {"mean": decline, "sd": decline / 2}
    tables: dict[Path, Columns] = {}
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
            changes[path] = f"{formula.quoted(f'{name}_initial')} * {names[0]} / {rounded(level)}"
    changed = restating.with_tables(spec.with_values(changes), tables, formulas=True)
    starts = tuple(f"{name_of(path)}." for path in changes if isinstance(path, tuple))
    return replace(
        changed, settings={name: item for name, item in spec.settings.items() if not name.startswith(starts)}
    )


def _as_shares_at_age(columns: dict[str, np.ndarray], by_age: str) -> dict[str, np.ndarray]:
    """Initial numbers by length: each age is spread evenly over the lengths at which the table lists it."""
    groups = np.unique(columns.get("age", np.zeros(len(columns["value"]))), return_inverse=True)[1]
    return columns | {"value": np.array([f"{by_age} / {count}" for count in np.bincount(groups)[groups]], object)}


def components(
    spec: Specification, samples: dict[str, FleetRecords], settings: ScenarioSettings, unexplained: float
) -> dict[str, Document]:
    """`unexplained` is the variance that an index gets from recruitment which the model does not estimate."""
    found = {}
    for survey, own in samples.items():
        fleet = own.fleet
        scope: Document = {"fleet": fleet}
        scope |= {"part": "landings"} if spec.file.fleets[fleet].retention else {}
        if len(spec.summary_stocks) < len(spec.file.stocks):
            scope["stocks"] = list(spec.summary_stocks)
        areas = sorted(set(spec.areas if own.hauls.area is None else own.hauls.area))
        if len(areas) < len(spec.areas):
            scope["areas"] = areas
        variance = own.variance + unexplained
        for name, kind, table, options in _of_fleet(spec, fleet, own._replace(variance=variance), settings):
            found[f"{survey}_{name}"] = {"type": kind, **scope, "data": {"survey": survey, **table}, **options}
            if group := _group(own, kind, settings):
                found[f"{survey}_{name}"]["group"] = group
    # Under Gadget's conventions, nothing else keeps a fit from leaving landings uncaught.
    return found | ({} if spec.conventions.implied_understocking else {"understocking": {"type": "understocking"}})


def _group(samples: FleetRecords, kind: str, settings: ScenarioSettings) -> str | None:
    if settings.estimation.grouped != "by-length":
        return samples.fleet if settings.estimation.grouped else None
    return "indices" + (f" from {samples.lengths[0]:g}" if samples.lengths else "") if kind == "index" else None


def _of_fleet(
    spec: Specification, fleet: str, samples: FleetRecords, settings: ScenarioSettings
) -> Iterator[tuple[str, str, Document, Document]]:
    """For each of a fleet's components: the end of its name, its type, its table, and its other keys."""
    fish, likelihood = samples.hauls.fish, settings.estimation.likelihood
    if spec.file.fleets[fleet].control is None and (samples.lengths or not settings.sampling.index_lengths):
        options: Document = {"weight": rounded(1 / max(samples.variance, LEAST_VARIANCE)), "zeros": "skip"}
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
    aged = np.isfinite(fish.age)
    if not spec.can_be_measured:
        if aged.any():
            ages = fish.age[aged]
            table = {"table": "ages", "ages": [int(ages.min()), int(ages.max())], **plain}
            yield "ages", "composition", table, scored | error
        return
    stated = _stated_bins(spec, settings.estimation.length_bin)
    lengths = stated or _bins(spec, fish.length, _LENGTH_BINS)
    yield "lengths", "composition", {"table": "lengths", "lengths": lengths, **plain}, scored
    if aged.any():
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


def _bins(spec: Specification, lengths: np.ndarray, most: int) -> dict[str, float] | list[float]:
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
