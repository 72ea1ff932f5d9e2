"""The order of a step. Everything that simulates fish goes through `advance`."""

from assess.engine import curves  # noqa: F401  (the curves register themselves)
from assess.engine.arrivals import recruit
from assess.engine.fish import Fish
from assess.engine.growth import grow, weigh
from assess.engine.maturation import first_mature_group
from assess.engine.moving import change_age, hand_over, migrate
from assess.engine.removals import Survival, remove
from assess.engine.run import Run, Step
from assess.engine.spawning import spawn
from assess.spec.grids import Moment


def advance(run: Run, now: Moment) -> Step:
    """Weights; early recruits; migration; fishing, predation and mortality; growth; spawning; recruits; ageing."""
    step = Step(now, _snapshot(run))
    weigh(run, step)
    for name, area in run.state:
        if name in run.spec.early_spawners:
            spawn(run, step, name, area)
    for name, area in run.state:
        recruit(run, step, name, area, at_start=True)
    if step.recruits:
        step.start = _snapshot(run)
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
    step.end = _snapshot(run)
    for area in run.spec.areas:
        change_age(run, step, area)
    run.steps.append(step)
    return step


def _survive(run: Run, step: Step, area: str) -> dict[str, tuple[Fish, Survival]]:
    survivors = {name: (run.state[name, area], Survival()) for name in run.stocks if (name, area) in run.state}
    for _ in range(step.now.substeps):
        survivors = remove(
            run, step, area, {name: survival.applied(fish) for name, (fish, survival) in survivors.items()}
        )
    if run.cache.once(
        "state matters", lambda: any("state" in run.values.depends(form) for form in run.spec.all_forms())
    ):
        run.state.update({(name, area): survival.applied(fish) for name, (fish, survival) in survivors.items()})
    return survivors


def _snapshot(run: Run) -> dict[tuple[str, str], Fish]:
    return {key: fish.kept() for key, fish in run.state.items()}
