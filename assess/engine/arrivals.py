"""Fish that enter the model: the stock at the start, and recruits, with the spawning output that gives them."""

import numpy as np

from assess.autodiff import Number, identity, ratio, shape_of, total
from assess.engine.curves import bell
from assess.engine.fish import Fish, block, joined, route
from assess.engine.grids import Grid, grid_of
from assess.engine.run import Pulse, Run, Step
from assess.engine.smoothing import above, averaged
from assess.engine.spawning import as_spawners, spawning_output
from assess.engine.summary import mature_fish, mature_share, ssb_step
from assess.engine.values import Place, is_zero
from assess.spec.section import required, within
from assess.spec.stocks import Arrival, Recruitment


def start(run: Run, step: Step, *, stated: bool = True) -> None:
    """Fill the state with the initial fish; or unless `stated`, with none."""
    for name, stock in run.stocks.items():
        for area in run.spec.areas_of(stock):
            shape = run.shapes[name]
            run.state[name, area] = Fish(run.tape.zeros(len(shape.ages), shape.grid.padded), 0.0)
    step.start = {key: Fish(run.tape.lift(np.zeros(fish.numbers.shape)), 0.0) for key, fish in run.state.items()}
    elapsed = run.spec.file.time.elapsed(step.now.step - 1)
    elapsed = -step.now.duration if run.conventions.whole_ages_arrive else elapsed
    for (name, area), fish in run.state.items():
        initial = run.stocks[name].initial
        fish.curve = run.by_cell(run.stocks[name].weight, run.place(step, name, area))
        if not (stated and initial and initial.numbers):
            continue
        for age in run.shapes[name].ages:
            if within(initial.ages, age) and (initial.ages or not filled_by_recruits(run, step, name, age)):
                place = _place(run, step, initial, name, area, age)
                factor = np.exp(0.0 if initial.deviations is None else run.values.at(initial.deviations, place))
                _arrive(run, initial, place, run.values.at(initial.numbers, place) * factor, elapsed)


def filled_by_recruits(run: Run, step: Step, name: str, age: int) -> bool:
    """Whether this age is the youngest, and its fish arrive at the very start."""
    stock = run.stocks[name]
    return age == stock.ages[0] and any(
        stock.arrives_at_start(own)
        and own.age in (None, age)
        and step.now.step in (own.steps or (1,))
        and within(own.years, step.now.year)
        for own in stock.recruitment
    )


def recruit_at_start(run: Run, step: Step) -> None:
    for name, area in run.state:
        _recruit(run, step, name, area, at_start=True)


def recruit_at_end(run: Run, step: Step, area: str) -> None:
    for name in run.stocks_in(area):
        _recruit(run, step, name, area, at_start=False)


def _recruit(run: Run, step: Step, name: str, area: str, *, at_start: bool) -> None:
    """Add this step's recruits: stated numbers, or the offspring of this step's spawners in this area."""
    for position, recruitment in enumerate(run.stocks[name].recruitment):
        if run.stocks[name].arrives_at_start(recruitment) != at_start:
            continue
        pulse = Pulse(name, position, step.now.step, area)
        place = _place(run, step, recruitment, name, area, run.stocks[name].age_of(recruitment))
        if (found := run.control.recruits(run, step, pulse, place)) is None:
            continue
        if recruitment.type:
            step.offspring[pulse] = found.offspring
        elapsed = 0.0 if run.conventions.whole_ages_arrive else run.spec.file.time.elapsed(place.step - at_start)
        if recruitment.counted_after:
            gain = np.exp(recruitment.counted_after * _first_mortality(run, step, place, at_start=at_start))
            step.recruits[pulse] = _arrive(run, recruitment, found.place, found.numbers * gain, elapsed) / gain
        else:
            step.recruits[pulse] = _arrive(run, recruitment, found.place, found.numbers, elapsed)


def _first_mortality(run: Run, step: Step, place: Place, *, at_start: bool) -> Number:
    """The natural mortality of recruits just after they arrive. Those of the end of a year are then a year older."""
    stock = run.stocks[place.stock]
    if stock.has_lengths:
        path = ("stocks", place.stock, "recruitment")
        raise run.spec.error(path, "'counted_after' is for a stock without length groups", "Let them arrive later.")
    row = min(required(place.age) + (step.now.ends_year and not at_start), stock.ages[1]) - stock.ages[0]
    return block(run.by_cell(stock.mortality, place), slice(row, row + 1), slice(None))


def _place(run: Run, step: Step, arrival: Arrival, name: str, area: str, age: int) -> Place:
    grid = grid_of(arrival.lengths) if arrival.lengths else None
    return run.midway(run.place(step, name, area, grid))._replace(age=age)


def stated_numbers(run: Run, recruitment: Recruitment, place: Place) -> Number:
    """The recruits that a table without a curve gives at a place."""
    form = required(recruitment.numbers)
    steps = recruitment.steps or (None if "step" in run.values.depends(form) else (1,))
    return 0.0 if steps and place.step not in steps else run.values.at(form, place)


def _arrive(run: Run, arrival: Arrival, place: Place, numbers: Number, elapsed: float) -> Number:
    """Add fish of one age to the state, and return how many they were."""
    if is_zero(numbers):
        return 0.0
    name, grid, age = place.stock, required(place.length), required(place.age)
    if run.stocks[name].has_lengths and (shape_of(numbers)[1] > 1) == (arrival.sd_length is not None):
        path = ("stocks", name, "recruitment" if isinstance(arrival, Recruitment) else "initial")
        raise run.spec.error(path, "fish need either 'sd_length', or numbers by length", "Give one of the two.")
    if run.conventions.unsigned_numbers:
        numbers = np.abs(numbers) if not isinstance(arrival, Recruitment) or arrival.type else np.maximum(numbers, 0.0)
    run.checks["numbers", name, identity(numbers)] = (numbers, arrival)
    scale: Number
    if arrival.sd_length is None:
        by_length, scale = numbers * grid.real, 1.0
    else:
        mean, sd = _mean_length(run, arrival, place, elapsed), run.values.at(arrival.sd_length, place)
        wider = 1.0 if arrival.sd_scale is None else run.values.at(arrival.sd_scale, place)
        spawned = isinstance(arrival, Recruitment) and bool(arrival.type)
        key = ("density", grid, identity(mean), identity(sd), identity(wider), spawned)
        run.checks[(*key, name)] = (mean, sd, arrival, place)
        by_length, scale = run.cache.once(key, lambda: _density(run, mean, sd, wider, grid, spawned)), numbers
    stock = run.stocks[name]
    form = arrival.weight or (stock.weight if stock.grows_by_weight else None)
    weight = 0.0 if form is None else run.values.at(form, place)
    shape, fish = run.shapes[name], run.state[name, place.area]
    way = route(range(age, age + 1), grid, 0, shape, run.conventions.drops_strays)
    newcomers = Fish(run.tape.lift(by_length), weight)
    fish, row = joined(fish, newcomers, way, scale, same_biomass=form is not None), age - shape.ages[0]
    run.state[name, place.area] = averaged(run, fish, slice(row, row + 1)) if isinstance(arrival, Recruitment) else fish
    return total(by_length) * scale


def _mean_length(run: Run, arrival: Arrival, place: Place, elapsed: float) -> Number:
    if arrival.mean_length is not None:
        return run.values.at(arrival.mean_length, place)
    growth = run.stocks[place.stock].growth
    if growth is None or growth.type != "von-bertalanffy":
        cause = "without a von Bertalanffy curve, the mean length of these fish is not known"
        raise run.spec.error(("stocks", place.stock), cause, "Give 'mean_length'.")
    linf, k, t0 = (run.values.at(required(form), place) for form in (growth.linf, growth.k, growth.t0))
    return linf * (1.0 - np.exp(-k * (required(place.age) + elapsed - t0)))


def _density(run: Run, mean: Number, stated: Number, wider: Number, grid: Grid, spawned: bool) -> Number:
    """A normal density of length at the midpoints, scaled to sum to 1. The least sd applies to the stated one."""
    sd, least_sd = stated * wider, run.conventions.least_sd
    if run.conventions.smooth_limits:  # a density that misses the midpoints gives fewer fish
        sd = above(sd)
        density = bell(-0.5 * ((grid.midpoints - mean) / sd) ** 2.0) * grid.real
        density = density if spawned else density / (sd * np.sqrt(2 * np.pi))
        return density / above(total(density))
    if least_sd:
        exists = sd > 1e-20 if spawned else (stated >= least_sd) * (np.abs(mean) > 1e-20)
        density = bell(-0.5 * ratio(grid.midpoints - mean, sd) ** 2.0) * grid.real * exists
    else:
        # Measured from the nearest point of the grid, so that the fish never vanish, wherever a search takes the mean.
        nearest = np.clip(mean, grid.midpoints[0, 0], grid.midpoints[0, -1])
        distance = (grid.midpoints - mean) ** 2.0 - (nearest - mean) ** 2.0
        density = bell(-0.5 * distance / np.maximum(sd, grid.width / 12.0) ** 2.0) * grid.real
    return ratio(density, total(density))


def coefficients(run: Run, own: Recruitment, place: Place) -> dict[str, Number]:
    return {key: run.values.at(form, place) for key, form in own.coefficients().items()}


def arrival_steps(run: Run, name: str, own: Recruitment) -> tuple[int, ...]:
    """The steps in which a curve's recruits arrive."""
    if own.steps or run.stocks[name].follows_ssb(own):
        return own.steps or (1,)
    return run.spec.spawning[run.spec.spawners_of(name, own)].steps


def spawning_area(run: Run, name: str, own: Recruitment, area: str) -> str:
    """Where the parents of an area's recruits spawn. Under a lag, a stock of one area serves every area."""
    homes = run.spec.areas_of(run.stocks[run.spec.spawners_of(name, own)])
    return homes[0] if len(homes) == 1 and run.stocks[name].follows_ssb(own) else area


def output_for(run: Run, step: Step, table: int, place: Place, given: dict[str, Number]) -> Number | None:
    """The spawning output of the parents of a table's recruits at a place, or None if they did not spawn."""
    stock = run.stocks[place.stock]
    own = stock.recruitment[table]
    parent, lag = run.spec.spawners_of(place.stock, own), stock.lag_of(own)
    area, spawning = spawning_area(run, place.stock, own, place.area), run.spec.spawning.get(parent)
    if (parent, area) not in run.state:
        return None
    if spawning and not within(spawning.years, max(place.year - lag, run.spec.years[0])):
        return None
    if spawning and area not in (spawning.areas or (area,)):
        return None
    share: Number
    if not stock.follows_ssb(own):
        fish, share = step.spawners.get((parent, area)), 1.0
    elif not lag and step.now.step == own.spawning_step:
        fish, share = mature_fish(run, step, parent).get(area, (None, 1.0))
    elif (place.stock, table, area) in run.outputs:
        return run.outputs[place.stock, table, area][lag]
    else:  # no year has had an SSB yet, so the mature fish of this moment stand in
        fish = as_spawners(run, run.state[parent, area].kept(), run.place(step, parent, area))
        share = mature_share(run, step, parent, area)
    return None if fish is None else spawning_output(str(own.type), fish, share, run.shapes[parent], given)


def keep_outputs(run: Run, step: Step) -> None:
    """Keep the step's spawning output for the curves with a lag. The first one stands in for the years before it."""
    for name, stock in run.stocks.items():
        for table, own in enumerate(stock.recruitment):
            parent, lag = run.spec.spawners_of(name, own), stock.lag_of(own)
            if not (own.type and stock.follows_ssb(own)) or step.now.step != ssb_step(run, parent):
                continue
            for area, (fish, share) in mature_fish(run, step, parent).items():
                place = run.place(step, name, area)._replace(age=stock.age_of(own))
                given = coefficients(run, own, place) if own.type == "fecundity" else {}
                output = spawning_output(own.type, fish, share, run.shapes[parent], given)
                earlier = run.outputs.get((name, table, area), [output] * (lag + 1))[1:]
                run.outputs[name, table, area] = [output, *earlier]
    if step.now.ends_year:
        run.outputs = {key: [years[0], *years[:-1]] for key, years in run.outputs.items()}
