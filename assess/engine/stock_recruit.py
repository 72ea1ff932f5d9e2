"""The spawning output that a stock-recruit curve takes: that of this step, or of so many years before."""

from assess.autodiff import Number
from assess.engine.run import Run, Step
from assess.engine.spawning import as_spawners, in_years, spawning_output
from assess.engine.summary import mature_fish, mature_share, ssb_step
from assess.engine.values import Place
from assess.spec.stocks import Recruitment


def coefficients(run: Run, own: Recruitment, place: Place) -> dict[str, Number]:
    return {key: run.values.at(form, place) for key, form in own.coefficients().items()}


def arrival_steps(run: Run, name: str, own: Recruitment) -> tuple[int, ...]:
    """The steps in which a curve's recruits arrive."""
    if own.steps or run.stocks[name].lag_of(own):
        return own.steps or (1,)
    return run.spec.spawning[run.spec.spawners_of(name, own)].steps


def spawning_area(run: Run, name: str, own: Recruitment, area: str) -> str:
    """Where the parents of an area's recruits spawn. Under a lag, a stock of one area serves every area."""
    homes = run.spec.areas_of(run.stocks[run.spec.spawners_of(name, own)])
    return homes[0] if len(homes) == 1 and run.stocks[name].lag_of(own) else area


def output_for(run: Run, step: Step, table: int, place: Place, given: dict[str, Number]) -> Number | None:
    """Of the parents of the recruits that a table gives at a place. None if there were none."""
    stock = run.stocks[place.stock]
    own = stock.recruitment[table]
    parent, lag = run.spec.spawners_of(place.stock, own), stock.lag_of(own)
    area, spawning = spawning_area(run, place.stock, own, place.area), run.spec.spawning.get(parent)
    if (parent, area) not in run.state:
        return None
    if spawning and not in_years(spawning.years, max(place.year - lag, run.spec.years[0])):
        return None
    if spawning and area not in (spawning.areas or (area,)):
        return None
    if not lag:
        fish, share = step.spawners.get((parent, area)), 1.0
    elif (place.stock, table, area) in run.outputs:
        return run.outputs[place.stock, table, area][lag]
    else:  # no year has had an SSB yet, so the mature fish of this moment stand in
        fish = as_spawners(run, run.state[parent, area].kept(), run.place(step, parent, area))
        share = mature_share(run, step, parent, area)
    return None if fish is None else spawning_output(str(own.type), fish, share, run.shapes[parent], given)


def keep_outputs(run: Run, step: Step) -> None:
    """After a step, for the curves with a lag. The first output stands in for those of the years before it."""
    for name, stock in run.stocks.items():
        for table, own in enumerate(stock.recruitment):
            parent, lag = run.spec.spawners_of(name, own), stock.lag_of(own)
            if not (own.type and lag) or step.now.step != ssb_step(run, parent):
                continue
            for area, (fish, share) in mature_fish(run, step, parent).items():
                place = run.place(step, name, area)._replace(age=stock.age_of(own))
                given = coefficients(run, own, place) if own.type == "fecundity" else {}
                output = spawning_output(own.type, fish, share, run.shapes[parent], given)
                earlier = run.outputs.get((name, table, area), [output] * (lag + 1))[1:]
                run.outputs[name, table, area] = [output, *earlier]
    if step.now.ends_year:
        run.outputs = {key: [years[0], *years[:-1]] for key, years in run.outputs.items()}
