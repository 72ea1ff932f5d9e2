"""The order of a step. Everything that simulates fish goes through `advance`."""

from assess.engine import curves  # noqa: F401  (the curves register themselves)
from assess.engine.arrivals import keep_outputs, recruit_at_end, recruit_at_start
from assess.engine.fishing import set_quotas
from assess.engine.growth import grow, mature, weigh
from assess.engine.moving import change_age, migrate, stray
from assess.engine.process_error import apply_process_error
from assess.engine.removals import survive
from assess.engine.run import Run, Step
from assess.engine.spawning import spawn_at_end, spawn_at_start
from assess.engine.tagging import release_tags
from assess.spec.grids import Moment


def advance(run: Run, now: Moment) -> Step:
    """Take the fish of `run.state` through one step, and return its record."""
    step = Step(now, run.snapshot(), outputs=dict(run.outputs))

    apply_process_error(run, step, youngest=False)
    weigh(run, step)
    spawn_at_start(run, step)
    recruit_at_start(run, step)
    apply_process_error(run, step, youngest=True)
    if step.recruits or any(stock.process_error for stock in run.stocks.values()):
        step.start = run.snapshot()  # the fish at the start of a step include these recruits and errors

    release_tags(run, step)
    migrate(run, step)
    survivors = {area: survive(run, step, area) for area in run.spec.areas}  # fishing, predation, natural mortality
    for area in run.spec.areas:
        maturing = grow(run, step, area, survivors[area])
        spawn_at_end(run, step, area)
        mature(run, step, area, maturing)
        recruit_at_end(run, step, area)
        stray(run, step, area)
    step.end = run.snapshot()

    set_quotas(run, step)
    change_age(run, step)
    keep_outputs(run, step)
    run.steps.append(step)
    return step
