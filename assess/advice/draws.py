"""Many futures: every rule and every catch option, on the same random draws."""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize

from assess.advice.basis import Basis
from assess.advice.equilibrium import YieldCurve
from assess.advice.recruitment import Recruits, RecruitSettings, curve_of
from assess.advice.rule_text import NamedPoints, parse_rule
from assess.advice.rules import FixedCatch, FixedF, RecentF, Rule, is_built_in, name_of
from assess.advice.source import Source
from assess.advice.trajectory import MEASURES, Errors, Trajectory
from assess.batch import Failure, run_batch, task_rng
from assess.errors import InputError

OPTION_DRAWS = 1000
_BLOCK = 50
_PER_REPLICATE = 500  # runs of a year that cost as much as setting one up
_WORTH_PROCESSES = 100_000  # runs of a year; fewer are done before a worker has started


@dataclass(frozen=True)
class Plan:
    source: Source
    rules: dict[str, Rule]
    options: dict[str, Rule | None]  # None for one that cannot be reached
    years: int
    recruits: RecruitSettings
    errors: Errors
    interim_catch: float | None
    max_f: float | None
    seed: int
    status_quo: bool = False  # whether the first year is fished at the recent F
    processes: bool = True  # whether the model's random processes run on

    @property
    def interim(self) -> Rule:
        return RecentF() if self.status_quo else FixedCatch(self.interim_catch or 0)

    @property
    def interim_years(self) -> int:
        """1 if the catch of the first whole year is already set. Where the history ends mid-year, its rest is."""
        if self.source.base.future.ends_in_intermediate_year:
            return 0
        return int((self.status_quo or self.interim_catch is not None) and self.source.model.spec.moments[-1].ends_year)


def run_draws(plan: Plan, n: int, jobs: int | None, scheduler: str | None, progress: bool) -> dict[str, np.ndarray]:
    """By draw: `rules` (rule, year, measure), `options` (option, 2 years, measure) and `start`.

    `start` holds the catch and shortfall in the rest of the last year, and the catch in the year before the advice.
    Draws take the replicates in turn.
    """
    replicates: list[int | None] = [*plan.source.replicates] or [None]
    tasks: dict[str, tuple[int | None, list[int]]] = {}
    for position, replicate in enumerate(replicates):
        draws = range(position, n, len(replicates))
        tasks |= {str(draws[at]): (replicate, list(draws[at : at + _BLOCK])) for at in range(0, len(draws), _BLOCK)}
    portable = all(map(is_built_in, plan.rules.values()))  # a worker cannot import a function from a script
    runs = sum(1 if isinstance(rule, FixedF | RecentF) else 3 for rule in plan.rules.values())  # a catch takes tries
    small = n * plan.years * runs + _PER_REPLICATE * min(len(replicates), n) < _WORTH_PROCESSES
    batch: dict[str, Any] = {
        "jobs": jobs if portable and not small else 1,
        "scheduler": scheduler if portable else None,
    }
    outcomes = list(run_batch(_block, plan, tasks, label="Sets of projections", progress=progress, **batch).values())
    for outcome in outcomes:
        if isinstance(outcome, Failure):
            raise InputError(outcome.message)
    order = np.argsort([draw for _, draws in tasks.values() for draw in draws])
    return {key: np.concatenate([outcome[key] for outcome in outcomes])[order] for key in outcomes[0]}


def _block(plan: Plan, task: tuple[int | None, list[int]]) -> dict[str, np.ndarray]:
    replicate, draws = task
    recruits, years = _prepared(plan, replicate), plan.years - plan.interim_years
    rules, options, start = [], np.full((len(draws), len(plan.options), 2, len(MEASURES)), np.nan), []
    for row, draw in enumerate(draws):
        trunk = drawn_trajectory(recruits, plan.years, plan.errors, plan.max_f, (plan.seed, draw), plan.processes)
        rest, interim = _run_to_advice(plan, trunk)
        start.append([*rest, trunk.last_catch])
        paths = ((trunk.branch(), rule) for rule in plan.rules.values())
        rules.append([interim + [path.advance(rule) for _ in range(years)] for path, rule in paths])
        for column, option in enumerate(plan.options.values() if draw < OPTION_DRAWS else ()):
            if option is not None:
                options[row, column] = _two_years(trunk, option)
    return {"rules": np.array(rules), "options": options, "start": np.array(start)}


def _two_years(trunk: Trajectory, option: Rule) -> tuple[list[float], list[float]]:
    """The measures of the year of the advice, and of the next at the same F."""
    path = trunk.branch()
    return path.advance(option, exact=True), path.advance(FixedF(path.last_f), exact=True)


class OptionTrials:
    """The draws of the table of catch options, kept at the year of the advice so that options can be tried on them."""

    def __init__(self, plan: Plan, n: int) -> None:
        replicates: list[int | None] = [*plan.source.replicates] or [None]
        self._median, self._trunks = _median_trunk(plan, None), list[list[Trajectory]]()
        for position, replicate in enumerate(replicates[: min(n, OPTION_DRAWS)]):
            recruits = _prepared(plan, replicate)
            self._trunks.append([])
            for draw in range(position, min(n, OPTION_DRAWS), len(replicates)):
                trunk = drawn_trajectory(
                    recruits, plan.years, plan.errors, plan.max_f, (plan.seed, draw), plan.processes
                )
                _run_to_advice(plan, trunk)
                self._trunks[-1].append(trunk)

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


def median_catch(plan: Plan, replicate: int | None) -> float:
    """What the first rule advises, with median recruits."""
    rule = next(iter(plan.rules.values()))
    return _median_trunk(plan, replicate).advance(rule, exact=True)[MEASURES.index("advice")]


def _median_trunk(plan: Plan, replicate: int | None) -> Trajectory:
    trunk = drawn_trajectory(_prepared(plan, replicate), 2, Errors(), plan.max_f, None, plan.processes)
    _run_to_advice(plan, trunk)
    return trunk


def drawn_trajectory(
    recruits: Recruits, years: int, errors: Errors, max_f: float | None, draw: tuple[int, int] | None, processes: bool
) -> Trajectory:
    """With the random numbers of a seed and a draw; or without any, and so with median recruits."""
    basis, shape = recruits.basis, (years + 3, 3)
    noise = task_rng(draw[0], "projection", draw[1]).standard_normal(shape) if draw else np.zeros(shape)
    effects: list[Any] = []
    if processes and basis.courses:
        rng = task_rng(draw[0], "processes", draw[1]) if draw else None
        effects = basis.processes.paths(basis.courses, len(noise), rng, recruits=recruits.settings.process)
    count = len(basis.unset_classes)
    classes = task_rng(draw[0], "classes", draw[1]).standard_normal(count) if draw and count else np.zeros(count)
    return Trajectory(recruits, noise, errors, max_f, effects, classes)


def _prepared(plan: Plan, replicate: int | None) -> Recruits:
    return prepared(plan.source.basis(replicate), plan.recruits)


def prepared(basis: Basis, settings: RecruitSettings) -> Recruits:
    """The recruits of a fit or of a replicate, with the future set to its parameters."""
    recruits = Recruits(basis, settings)
    for period in filter(None, (basis.future.year, basis.future.rest_of_last_year)):
        basis.prepare(period)
    return recruits


def _run_to_advice(plan: Plan, trunk: Trajectory) -> tuple[tuple[float, float], list[list[float]]]:
    """Returns the catch and shortfall in the rest of the last year, and the measures of any interim year."""
    rest = trunk.finish_last_year(plan.interim_catch, status_quo=plan.status_quo)
    return rest, [trunk.advance(plan.interim, exact=True) for _ in range(plan.interim_years)]


def advice_plan(source: Source, rule: Rule | str | None, *, needed: bool) -> Plan | None:
    """By default at FMSY. Unless it is `needed`, a model without a future has none."""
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
        resolved = points.resolved(parse_rule(rule) if isinstance(rule, str) else rule)
        rules = {name_of(resolved): resolved}
    recruits = RecruitSettings(False, None, None, None, None, base.processes.has_recruits)
    return Plan(copy(source), rules, {}, 1, recruits, Errors(), None, None, 0)
