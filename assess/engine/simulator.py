"""The order of a step. Everything that simulates fish goes through `advance`."""

from assess.engine import curves  # noqa: F401  (the curves register themselves)
from assess.engine.arrivals import keep_outputs, recruit
from assess.engine.fish import Fish
from assess.engine.growth import grow, weigh
from assess.engine.maturation import first_mature_group
from assess.engine.moving import change_age, hand_over, migrate, stray
from assess.engine.process_error import apply_process_error
from assess.engine.quotas import set_quotas
from assess.engine.removals import Survival, remove
from assess.engine.run import Run, Step
from assess.engine.spawning import spawn
from assess.engine.summary import surviving_to_spawn
from assess.engine.tagging import release_tags
from assess.spec.grids import Moment


def advance(run: Run, now: Moment) -> Step:
    """Weights; process error; early recruits; tags; migration; deaths; growth; spawning; recruits; strays; ageing."""
    step = Step(now, _snapshot(run), outputs=dict(run.outputs))
    for name in run.stocks:
        apply_process_error(run, step, name, youngest=False)
    weigh(run, step)
    for name, area in run.state:
        if name in run.spec.early_spawners:
            _spawn_early(run, step, name, area)
    for name, area in run.state:
        recruit(run, step, name, area, at_start=True)
    for name in run.stocks:
        apply_process_error(run, step, name, youngest=True)
    if step.recruits or any(stock.process_error for stock in run.stocks.values()):
        step.start = _snapshot(run)
    release_tags(run, step)
    for name in run.stocks:
        migrate(run, step, name)
    survivors = {area: _survive(run, step, area) for area in run.spec.areas}
    for area, present in survivors.items():
        matured = {}
        for name, (fish, survival) in present.items():
            run.state[name, area], matured[name] = grow(run, step, name, area, fish, survival)
        for name in (name for name in present if name not in run.spec.early_spawners):
            spawn(run, step, name, area)
        for name, adults in matured.items():
            if adults is not None:
                first = 0 if run.conventions.matures_anywhere else first_mature_group(run, name)
                hand_over(run, step, name, area, adults, run.shapes[name].ages, first, run.stocks[name].maturation.into)  # type: ignore[union-attr]
        for name in present:
            recruit(run, step, name, area, at_start=False)
        stray(run, step, area)
    step.end = _snapshot(run)
    set_quotas(run, step)
    for area in run.spec.areas:
        change_age(run, step, area)
    run.steps.append(step)
    keep_outputs(run, step)
    return step


def _spawn_early(run: Run, step: Step, name: str, area: str) -> None:
    """Where deaths precede spawning, the step's fishing is first tried on the fish without the recruits."""
    spawn(run, step, name, area)
    if (name, area) in step.spawners and {"f_before_spawning", "m_before_spawning"} & run.stocks[name].model_fields_set:
        trial = Step(step.now, step.start)
        _survive(run, trial, area, trial=True)
        step.spawners[name, area] = step.spawners[name, area].scaled(surviving_to_spawn(run, trial, name, area))


def _survive(run: Run, step: Step, area: str, *, trial: bool = False) -> dict[str, tuple[Fish, Survival]]:
    survivors = {name: (run.state[name, area], Survival()) for name in run.stocks if (name, area) in run.state}
    for _ in range(step.now.substeps):
        survivors = remove(
            run, step, area, {name: survival.applied(fish) for name, (fish, survival) in survivors.items()}
        )
    if not trial and run.values.follow_the_state:
        run.state.update({(name, area): survival.applied(fish) for name, (fish, survival) in survivors.items()})
    return survivors


def _snapshot(run: Run) -> dict[tuple[str, str], Fish]:
    return {key: fish.kept() for key, fish in run.state.items()}
