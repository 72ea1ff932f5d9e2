"""Many futures: every rule and every catch option, on the same random draws."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np
from scipy import optimize

from assess.advice.basis import Basis
from assess.advice.equilibrium import YieldCurve
from assess.advice.interim import Interim
from assess.advice.options import ManagementErrors, ProjectOptions
from assess.advice.recruitment import FutureRecruits, RecruitSettings, curve_of
from assess.advice.rule_text import NamedPoints, rule_of
from assess.advice.rules import FixedF, RecentF, Rule, is_built_in, name_of
from assess.advice.source import Source
from assess.advice.trajectory import MEASURES, Trajectory
from assess.batch import Failure, local, run_batch, task_rng, where_to_run
from assess.errors import InputError
from assess.results.intervals import interval
from assess.results.tables import Variable, variable
from assess.results.units import RATE, WEIGHT
from assess.spec.specification import Specification

SERIES = {
    "ssb": ("spawning stock biomass", WEIGHT),
    "biomass": ("biomass at the start of the year", WEIGHT),
    "recruits": ("recruits", "fish"),
    "catch": ("catch", WEIGHT),
    "f": ("fishing pressure, in the fleets' own terms", RATE),
    "f_bar": ("instantaneous fishing mortality, as a mean over ages", RATE),
    "landings": ("landings", WEIGHT),
    "discards": ("discards, dead or alive", WEIGHT),
    "advice": ("the catch that the rule set", WEIGHT),
    "shortfall": ("catch that the stock could not give", WEIGHT),
}
OPTION_DRAWS = 1000
_BLOCK = 50
_ONE_YEAR = ProjectOptions(years=1)
_PER_REPLICATE = 500  # runs of a year that cost as much as setting one up
_WORTH_PROCESSES = 10_000 if local.START_METHOD == "fork" else 100_000  # runs of a year that outlast a start
_Context = TypeVar("_Context")
_Block = TypeVar("_Block")


@dataclass(frozen=True)
class ProjectionPlan:
    """All that a worker needs to run futures. The rules' names of reference points have been resolved."""

    source: Source
    rules: dict[str, Rule]
    recruits: RecruitSettings
    options: ProjectOptions
    catch_options: dict[str, Rule | None] = field(default_factory=dict)  # None for one that cannot be reached

    @cached_property
    def interim(self) -> Interim:
        return Interim(self.source.base, self.options)

    @property
    def years(self) -> np.ndarray:
        """Those that are projected."""
        return self.source.model.spec.years[-1] + 1 + np.arange(self.options.horizon)

    @property
    def interim_years(self) -> int:
        """How many of the projected years precede the advice."""
        return self.interim.advice_year - 1 - self.source.model.spec.years[-1]

    def draws_by_replicate(self, count: int) -> list[tuple[int | None, range]]:
        """So many draws take the replicates in turn. None stands for the fit itself."""
        replicates: list[int | None] = [*self.source.replicates] or [None]
        return [(own, range(first, count, len(replicates))) for first, own in enumerate(replicates[:count])]


class DrawnFutures(NamedTuple):
    """Each array is by draw."""

    rules: np.ndarray  # and by rule, year and measure
    catch_options: np.ndarray  # and by option, the year of the advice and the next, and measure
    interim: np.ndarray  # and by each of the years that were fished before the advice, and measure or fleet
    last_catch: np.ndarray  # in the year before the advice


def by_measure(values: np.ndarray, spec: Specification) -> dict[str, np.ndarray]:
    """Split the last axis into those of `MEASURES` that the model has."""
    series = dict(zip(MEASURES, np.moveaxis(values, -1, 0), strict=True))
    if not spec.file.summary.f_ages:
        del series["f_bar"]
    if not spec.has_discards:
        del series["landings"], series["discards"]
    return series


def yearly_variables(
    plan: ProjectionPlan,
    axis: str,
    series: Mapping[str, np.ndarray],
    limit: float,
    meanings: Mapping[str, tuple[str, str]] = SERIES,
) -> dict[str, Variable]:
    """Each draw's series, and their intervals and risks by year. `series` are by rule or scenario, draw and year."""
    weight, axes, variables = plan.source.model.spec.file.units.weight, f"{axis} future_year", {}
    for name, values in series.items():
        meaning, units = meanings[name][0], meanings[name][1].replace(WEIGHT, weight)
        variables[f"projected_{name}"] = variable(f"{axis} draw future_year", values, meaning, units)
        if name not in ("advice", "shortfall"):
            for end, ends in interval(values, plan.options.level, axis=1).items():
                variables[f"future_{name}_{end}"] = variable(axes, ends, f"{meaning}, {end} value", units, "projection")
    risk, lacking = (series["ssb"] < limit).mean(axis=1), (series["shortfall"] > 0).mean(axis=1)
    variables["future_risk"] = variable(axes, risk, "share of draws with SSB below the limit", "1", "projection")
    variables["future_short"] = variable(axes, lacking, "share of draws short of their catch", "1", "projection")
    return variables


def run_draws(plan: ProjectionPlan) -> DrawnFutures:
    runs = sum(1 if isinstance(rule, FixedF | RecentF) else 3 for rule in plan.rules.values())  # a catch takes tries
    blocks, order = run_blocks(plan, _block, plan, runs, portable=all(map(is_built_in, plan.rules.values())))
    return DrawnFutures(*(np.concatenate(parts)[order] for parts in zip(*blocks, strict=True)))


def run_blocks(
    plan: ProjectionPlan,
    block: Callable[[_Context, tuple[int | None, range]], _Block],
    context: _Context,
    runs: int,
    *,
    portable: bool,
) -> tuple[list[_Block], np.ndarray]:
    """The outcome of each replicate's blocks of draws, and the order that puts their draws in turn.

    Each year of a draw takes about so many `runs`. Rules are not `portable` if a worker cannot import them.
    """
    options, groups = plan.options, plan.draws_by_replicate(plan.options.draws)
    tasks = {
        str(draws[at]): (replicate, draws[at : at + _BLOCK])
        for replicate, draws in groups
        for at in range(0, len(draws), _BLOCK)
    }
    small = options.draws * options.horizon * runs + _PER_REPLICATE * len(groups) < _WORTH_PROCESSES
    where = where_to_run(options)
    if small or not portable:
        where["jobs"] = 1
    if not portable:
        where["scheduler"] = None
    outcomes = run_batch(block, context, tasks, label="Sets of projections", **where)
    blocks = []
    for outcome in outcomes.values():
        if isinstance(outcome, Failure):
            raise InputError(outcome.message)
        blocks.append(outcome)
    return blocks, np.argsort([draw for _, draws in tasks.values() for draw in draws])


def _block(plan: ProjectionPlan, task: tuple[int | None, range]) -> DrawnFutures:
    replicate, draws = task
    years = plan.options.horizon - plan.interim_years
    rules, options, start = [], np.full((len(draws), len(plan.catch_options), 2, len(MEASURES)), np.nan), []
    for row, (trunk, _, interim) in enumerate(starts(plan, plan.source.basis(replicate), draws)):
        start.append(before_advice(trunk))
        rules.append([interim + _years_under(trunk, rule, years) for rule in plan.rules.values()])
        for column, option in enumerate(plan.catch_options.values() if draws[row] < OPTION_DRAWS else ()):
            if option is not None:
                options[row, column] = _two_years(trunk, option)
    return DrawnFutures(np.array(rules), options, *map(np.array, zip(*start, strict=True)))


def before_advice(trunk: Trajectory) -> tuple[np.ndarray, float]:
    """One draw's part of `DrawnFutures.interim` and `last_catch`."""
    width = len(MEASURES) + len(trunk.basis.future.fleets)
    return np.reshape([*trunk.interim.values()], (-1, width)), trunk.last_catch


class _Start(NamedTuple):
    """A future that has been run up to the year of the advice."""

    trunk: Trajectory
    rest: tuple[float, float]  # the catch and the shortfall in the rest of the last year of the history
    interim: list[list[float]]  # the measures of any intermediate year


def starts(plan: ProjectionPlan, basis: Basis, draws: Sequence[int | None]) -> Iterator[_Start]:
    """The draw None has no noise, and so has median recruits."""
    options, recruits = plan.options, prepared(basis, plan.recruits)
    for draw in draws:
        if draw is None:
            trunk = drawn_trajectory(recruits, plan.interim_years + 2, ManagementErrors(), options.max_f, None)
        else:
            trunk = drawn_trajectory(recruits, options.horizon, options, options.max_f, (options.seed, draw))
        yield _Start(trunk, *plan.interim.run(trunk))


def _years_under(trunk: Trajectory, rule: Rule, years: int) -> list[list[float]]:
    with trunk.branch() as path:
        return [path.advance(rule) for _ in range(years)]


def _two_years(trunk: Trajectory, option: Rule) -> tuple[list[float], list[float]]:
    """The measures of the year of the advice, and of the next at the same F."""
    with trunk.branch() as path:
        return path.advance(option, exact=True), path.advance(FixedF(path.last_f), exact=True)


class OptionTrials:
    """The draws of the table of catch options, kept at the year of the advice so that options can be tried on them."""

    def __init__(self, plan: ProjectionPlan) -> None:
        self._median = next(starts(plan, plan.source.base, [None])).trunk
        groups = plan.draws_by_replicate(min(plan.options.draws, OPTION_DRAWS))
        self._trunks = [[start.trunk for start in starts(plan, plan.source.basis(own), draws)] for own, draws in groups]

    def median_ssbs(self, options: Sequence[Rule]) -> np.ndarray:
        """For each option: in the year of the advice, and a year on."""
        found = []
        for trunks in self._trunks:
            trunks[0].basis.prepare()
            found += [[_two_years(trunk, option) for option in options] for trunk in trunks]
        return np.asarray(np.nanmedian(np.array(found)[..., MEASURES.index("ssb")], axis=0))

    def f_for_ssb(self, ssb: float) -> tuple[float, float, bool]:
        """Without noise: the F in the year of the advice that comes nearest to leaving this SSB a year on.

        Also the SSB that it leaves, and whether it is the highest F.
        """
        trunk = self._median
        trunk.basis.prepare()

        def excess(f: float) -> float:
            return _two_years(trunk, FixedF(f))[1][MEASURES.index("ssb")] - ssb

        if (most := excess(0.0)) <= 0:
            return 0.0, ssb + most, False
        if (least := excess(trunk.highest)) >= 0:
            return trunk.highest, ssb + least, True
        return optimize.brentq(excess, 0.0, trunk.highest, rtol=1e-9), ssb, False


def median_catch(plan: ProjectionPlan, basis: Basis) -> float:
    """What the first rule advises, with median recruits."""
    rule = next(iter(plan.rules.values()))
    with next(starts(plan, basis, [None])).trunk as path:
        return path.advance(rule, exact=True)[MEASURES.index("advice")]


def catch_at(source: Source, basis: Basis, f: float) -> float:
    """Next year's catch at this F, from the fit or one of its replicates. NaN if there is no such F."""
    return median_catch(_next_year(source, {"": FixedF(f)}), basis) if f > 0 else np.nan


def _next_year(source: Source, rules: dict[str, Rule]) -> ProjectionPlan:
    recruits = RecruitSettings(False, None, None, None, None, source.base.processes.has_recruits)
    return ProjectionPlan(source, rules, recruits, _ONE_YEAR)


def drawn_trajectory(
    recruits: FutureRecruits,
    years: int,
    errors: ManagementErrors,
    max_f: float | None,
    draw: tuple[int, int] | None,
) -> Trajectory:
    """With the random numbers of a seed and a draw; or without any, and so with median recruits."""
    basis, shape = recruits.basis, (years + 3, 3)
    noise = task_rng(draw[0], "projection", draw[1]).standard_normal(shape) if draw else np.zeros(shape)
    effects = []
    if basis.courses:
        rng = task_rng(draw[0], "processes", draw[1]) if draw else None
        effects = basis.processes.paths(basis.courses, len(noise), rng, recruits=recruits.settings.process)
    count = len(basis.unset_classes)
    classes = task_rng(draw[0], "classes", draw[1]).standard_normal(count) if draw and count else np.zeros(count)
    return Trajectory(recruits, noise, errors, max_f, effects, classes)


def prepared(basis: Basis, settings: RecruitSettings) -> FutureRecruits:
    """The recruits of a fit or of a replicate, with the future set to its parameters."""
    recruits = FutureRecruits(basis, settings)
    for period in filter(None, (basis.future.year, basis.future.rest_of_last_year)):
        basis.prepare(period)
    return recruits


def advice_plan(source: Source, rule: Rule | str | None, *, needed: bool) -> ProjectionPlan | None:
    """For the catch that one rule gives next year, by default at FMSY.

    Unless it is `needed`, a model without a future has none.
    """
    try:
        source.check_future()
    except InputError:
        if needed:
            raise
        return None
    base = source.base
    points = NamedPoints(YieldCurve(base, curve_of(base)))
    if rule is None:
        has_msy = bool(np.isfinite(points.values["f_msy"]))
        name = f"FMSY, {points.values['f_msy']:.3g}" if has_msy else f"the recent F, {base.recent_f:.3g}"
        rules: dict[str, Rule] = {name: FixedF(points.values["f_msy"] if has_msy else base.recent_f)}
    else:
        resolved = points.resolved(rule_of(rule))
        rules = {name_of(resolved): resolved}
    return _next_year(copy(source), rules)
