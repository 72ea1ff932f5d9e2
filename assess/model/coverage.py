"""Which years and parameters the data cover. The others are assumptions, and advice must not rest on them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from assess.autodiff import Array
from assess.engine.fishing import MEASURES, stated_amount
from assess.engine.summary import fishing_fleets
from assess.likelihood.process import RandomEffects
from assess.model.objective import Objective
from assess.spec.references import reached
from assess.spec.tables import Rows
from assess.spec.values import Estimate, Form, Lookup

STEP = 0.01  # the share by which parameters are moved, to find what follows them
NOMINAL = 1e-4  # of the heaviest fishing: less than this is the token landings of a survey
_MINOR = 0.05  # of a year's fishing: fleets with less may stop without leaving the year unknown
_REGULAR = 3  # years in a row with fishing, after which a missing row is late and not 0
LONGEST_DELAY = 2  # years by which catches may be reported after surveys. A longer gap is no such delay


class Assumed(NamedTuple):
    """The years and year classes that no data give. Those that are `unset` have not even a value that was meant."""

    fishing: np.ndarray  # by year
    unset_fishing: np.ndarray  # landings or rates lack a row, or a rate is a start value
    recruits: np.ndarray  # by year and pulse
    unset_recruits: np.ndarray  # they are a start value
    known_fishing: np.ndarray  # by year and driver: in a year whose fishing is unset, the part that is given


def data_years(objective: Objective) -> tuple[int, int]:
    """The first and last year with data that count. Where nothing is estimated, the last is the model's."""
    weights, years = objective.weights, objective.spec.years
    own = [term.labels["year"] for name, term in objective.terms.items() if term.observations and weights[name] > 0]
    found = np.concatenate([np.empty(0, int), *own])
    if not len(found):
        return years[0], years[-1]
    return int(found.min()), int(found.max()) if objective.names else years[-1]


def years_after_catches(objective: Objective) -> tuple[int, bool]:
    """How many last years have no catch data, and whether the model lacks landings for them."""
    spec = objective.spec
    fleets = [name for name in fishing_fleets(spec) if set(spec.caught_by(name)) & set(spec.summary_stocks)]
    landed = {name: _all_landings(objective, name) for name in fleets if spec.file.fleets[name].control in MEASURES}
    most = max(filter(np.isfinite, landed.values()), default=0.0)
    landing = [name for name, amount in landed.items() if amount > NOMINAL * most]
    ends = [_landings_end(objective, name) for name in landing]
    ends += [year for name in fleets if name not in landed for year in _years_of_rates(objective, name)]
    gap = spec.years[-1] - max(ends, default=spec.years[-1])
    return (gap, bool(landing)) if 0 < gap <= min(LONGEST_DELAY, len(spec.years) - 1) else (0, False)


def late_fishing(objective: Objective, drivers: Sequence[tuple[str, int, str]]) -> np.ndarray:
    """By year and by (fleet, step, area): regular fishing whose reports end a year or two before the model does."""
    spec, run = objective.spec, objective.run
    years, steps = np.array(spec.years), {(step.now.year, step.now.step): step for step in run.steps}
    late, usual = np.zeros((len(years), len(drivers)), bool), np.zeros(len(drivers))
    for column, (fleet, step, area) in enumerate(drivers):
        if not set(spec.caught_by(fleet)) & set(spec.summary_stocks):
            continue
        covered = np.array([(year, step) in steps for year in spec.years])
        lacking = covered & (years > _reported_until(objective, fleet, step, area))
        before = years[covered & ~lacking][-_REGULAR:]
        amounts = [stated_amount(run, steps[year, step], fleet, area) for year in before]
        sizes = np.array([np.inf if isinstance(own, Array) else own for own in amounts])
        if len(sizes) and sizes.all() and not lacking[:-LONGEST_DELAY].any():
            late[:, column], usual[column] = lacking, sizes.mean()
    controls = np.array([spec.file.fleets[fleet].control for fleet, _, _ in drivers])
    for alike in (controls == control for control in set(controls)):
        if usual[alike & late.any(axis=0)].sum() <= _MINOR * usual[alike & np.isfinite(usual)].sum():
            late[:, alike] = False
    return late


def _reported_until(objective: Objective, fleet: str, step: int, area: str) -> int:
    """The last year of a table of amounts; or of a fleet's data, if its rate is free while others' data go on."""
    spec = objective.spec
    rows = _amounts_by_year(objective, fleet)
    if rows is not None:
        rows = rows.take(rows["area"] == area) if "area" in rows else rows
        # A row for a later step shows that the reports have come in.
        return int(np.max(rows["year"] - (rows.columns.get("step", step) < step), initial=spec.years[0] - 1))
    own = spec.file.fleets[fleet]
    ends = [] if own.control in MEASURES else _years_of_rates(objective, fleet)
    if not ends:
        return spec.years[-1]
    estimates = (
        form.settings for form in reached(spec, [getattr(own, str(own.control))]) if isinstance(form, Estimate)
    )
    free_until = [
        (how.years or spec.years)[-1] for how in estimates if how.estimate and "year" in how.by and not how.prior
    ]
    is_free = max(free_until, default=0) > max(ends)
    return max(ends) if is_free and not years_after_catches(objective)[0] else spec.years[-1]


def _all_landings(objective: Objective, fleet: str) -> float:
    """Infinite where parameters or the stock decide them."""
    run = objective.run
    areas = run.spec.areas_of(run.spec.file.fleets[fleet])
    amounts = [stated_amount(run, step, fleet, area) for step in run.steps for area in areas]
    return np.inf if any(isinstance(own, Array) for own in amounts) else float(np.sum(np.array(amounts)))


def _amounts_by_year(objective: Objective, fleet: str) -> Rows | None:
    """The table of its landings or rates, unless nothing can be missing from it."""
    spec = objective.spec
    form = getattr(spec.file.fleets[fleet], str(spec.file.fleets[fleet].control))
    by_quota = any(fleet in quota.fleets for quota in spec.file.quotas.values())
    if by_quota or not isinstance(form, Lookup) or form.table.absent or "year" not in spec.tables[form.path]:
        return None
    return spec.tables[form.path]


def _landings_end(objective: Objective, fleet: str) -> int:
    """The last year for which they are stated, if only as 0."""
    rows = _amounts_by_year(objective, fleet)
    return objective.spec.years[-1] if rows is None else int(rows["year"].max())


def _years_of_rates(objective: Objective, fleet: str) -> list[int]:
    """The last year of each of the fleet's sets of data, and of any table of numbers that its rate follows."""
    spec = objective.spec
    terms = (objective.terms[name] for name, own in spec.data_components.items() if fleet in (own.fleet or ()))
    forms = reached(spec, [getattr(spec.file.fleets[fleet], str(spec.file.fleets[fleet].control))])
    tables = (spec.tables[form.path] for form in forms if isinstance(form, Lookup))
    years = [rows["year"] for rows in tables if "year" in rows and len(rows) and rows["value"].dtype != object]
    return [int(own.max()) for own in years + [term.labels["year"] for term in terms if term.observations]]


def repeated_years(rows: Rows, last: int, most: int) -> int:
    """How many last years of a table, up to `most`, only repeat the year before."""

    def of(year: int) -> list[list[object]]:
        own = rows.take(rows["year"] == year)
        return [column.tolist() for name, column in own.columns.items() if name != "year"]

    differs = (back for back in range(most) if "year" not in rows or of(last - back) != of(last - back - 1))
    return next(differs, most)


def _penalties(objective: Objective) -> list[str] | None:
    """The components that are not data. None if the model has no data, or no parameter."""
    # Data bear on the numbers at age of other years through the process error.
    states = [
        name for name, own in objective.components.items() if isinstance(own, RandomEffects) and own.form.is_state
    ]
    names = [name for name, term in objective.terms.items() if not term.observations and name not in states]
    return names if objective.names and len(names) + len(states) < len(objective.terms) else None


def unseen_parameters(objective: Objective, x: np.ndarray) -> np.ndarray:
    """The mask of the free parameters that have no effect on the fit to any data."""
    penalties = _penalties(objective)
    if penalties is None:
        return np.zeros(len(x), bool)
    with objective.using(weights=dict.fromkeys(penalties, 0.0)):
        unseen = objective.value_and_gradient(objective.inside(x))[1] == 0
        if unseen.any():  # a slope is also 0 where the data are fitted exactly, but not beside that
            unseen &= objective.value_and_gradient(objective.inside(moved(objective, x, np.ones(len(x)))))[1] == 0
    return np.asarray(unseen)


def unseen_classes(objective: Objective, x: np.ndarray, estimated: np.ndarray) -> np.ndarray:
    """By year: the last year classes with `estimated` pulses, as far back as no data notice a change in them."""
    unseen, factors = np.zeros(len(estimated), bool), objective.run.class_factors
    penalties = _penalties(objective)
    if penalties is None or factors is None:
        return unseen
    names = [name for name, weight in objective.weights.items() if weight > 0 and name not in penalties]

    def scores(year: int | None) -> np.ndarray:
        with objective.using(shifts={factors: np.where(np.arange(len(unseen)) == year, 1.5, 1.0)[None]}):
            found = objective.scores(x)
        return np.array([found[name] for name in names])

    fitted = scores(None)
    for year in np.flatnonzero(estimated.any(axis=1))[::-1]:
        if not np.allclose(scores(year), fitted, rtol=1e-12, atol=0):
            break
        unseen[year] = True
    return unseen


def moved(objective: Objective, x: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """x with the chosen parameters a little changed, each by its own share so that no two changes cancel."""
    step = STEP * np.maximum(np.abs(x), 0.1) * np.linspace(1.0, 1.5, len(x))
    return x + chosen * np.where(x + step <= objective.upper, step, -step)


def last_seen_years(objective: Objective, x: np.ndarray) -> dict[Form, int]:
    """For each value whose last years follow parameters that no data bear on, the year before those."""
    recorded = [item for item in objective.run.values.by_year() if isinstance(item[2], Array)]
    unseen = unseen_parameters(objective, x) if recorded else np.zeros(0, bool)
    if not unseen.any():
        return {}
    arrays = [value for *_, value in recorded]
    before, after = (objective.once(arrays, at) for at in (x, moved(objective, x, unseen)))
    guessed: dict[Form, dict[int, bool]] = {}
    for (form, year, _), old, new in zip(recorded, before, after, strict=True):
        years = guessed.setdefault(form, {})
        years[year] = years.get(year, False) or not np.array_equal(old, new)
    return {
        form: max(year for year, guess in years.items() if not guess)
        for form, years in guessed.items()
        if years[max(years)] and not all(years.values())
    }
