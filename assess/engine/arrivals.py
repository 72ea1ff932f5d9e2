"""Fish that enter the model: the stock at the start, and recruits."""

import numpy as np

from assess.autodiff import Number, identity, ratio, shape_of, total
from assess.engine.curves.domes import bell
from assess.engine.fish import Fish
from assess.engine.grids import Grid, grid_of
from assess.engine.joining import joined, route
from assess.engine.run import Pulse, Run, Step
from assess.engine.spawning import in_years
from assess.engine.values import Place, is_zero
from assess.errors import InputError
from assess.spec.stocks import Arrival, Recruitment


def start(run: Run, step: Step, *, stated: bool = True) -> None:
    """Put the initial fish into the state."""
    for name, stock in run.stocks.items():
        for area in run.spec.areas_of(stock):
            shape = run.shapes[name]
            run.state[name, area] = Fish(run.tape.zeros(len(shape.ages), shape.grid.padded), 0.0)
    step.start = {key: Fish(run.tape.lift(np.zeros(fish.numbers.shape)), 0.0) for key, fish in run.state.items()}
    elapsed = run.spec.file.time.elapsed(step.now.step - 1)
    for (name, area), fish in run.state.items():
        initial, shape = run.stocks[name].initial, run.shapes[name]
        fish.curve = run.by_cell(run.stocks[name].weight, run.place(step, name, area))
        for age in shape.ages if initial else ():
            if initial and initial.numbers is not None and stated and in_years(initial.ages, age):
                place = _place(run, step, initial, name, area, age)
                if not filled_by_recruits(run, step, name, age) or initial.ages:
                    factor = np.exp(0.0 if initial.deviations is None else run.values.at(initial.deviations, place))
                    _arrive(run, initial, place, run.values.at(initial.numbers, place) * factor, elapsed)


def filled_by_recruits(run: Run, step: Step, name: str, age: int) -> bool:
    """Whether this age is the youngest, and its fish arrive at the very start."""
    stock = run.stocks[name]
    return age == stock.ages[0] and any(
        stock.arrives_at_start(own)
        and own.age in (None, age)
        and step.now.step in (own.steps or (1,))
        and in_years(own.years, step.now.year)
        for own in stock.recruitment
    )


def recruit(run: Run, step: Step, name: str, area: str, *, at_start: bool) -> None:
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
        elapsed = run.spec.file.time.elapsed(place.step - at_start)
        step.recruits[pulse] = _arrive(run, recruitment, found.place, found.numbers, elapsed)


def _place(run: Run, step: Step, arrival: Arrival, name: str, area: str, age: int) -> Place:
    return run.midway(run.place(step, name, area, grid_of(arrival.lengths) if arrival.lengths else None))._replace(
        age=age
    )


def stated_numbers(run: Run, recruitment: Recruitment, place: Place) -> Number:
    steps = recruitment.steps or (None if "step" in run.values.depends(recruitment.numbers) else (1,))
    return 0.0 if steps and place.step not in steps else run.values.at(recruitment.numbers, place)


def _arrive(run: Run, arrival: Arrival, place: Place, numbers: Number, elapsed: float) -> Number:
    """Add fish of one age to the state, and return how many they were."""
    if is_zero(numbers):
        return 0.0
    name, grid, age = place.stock, place.length, place.age
    if run.stocks[name].has_lengths and (shape_of(numbers)[1] > 1) == (arrival.sd_length is not None):
        where = run.spec.where(("stocks", name, "recruitment" if isinstance(arrival, Recruitment) else "initial"))
        raise InputError("fish need either 'sd_length', or numbers by length", where, "Give one of the two.")
    if run.conventions.unsigned_numbers:
        numbers = abs(numbers) if not isinstance(arrival, Recruitment) or arrival.type else np.maximum(numbers, 0.0)
    run.checks["numbers", name, identity(numbers)] = (numbers, arrival)
    if arrival.sd_length is None:
        by_length, scale = numbers * grid.real, 1.0
    else:
        mean, sd = _mean_length(run, arrival, place, elapsed), run.values.at(arrival.sd_length, place)
        wider = 1.0 if arrival.sd_scale is None else run.values.at(arrival.sd_scale, place)
        spawned = isinstance(arrival, Recruitment) and bool(arrival.type)
        key = ("density", grid, identity(mean), identity(sd), identity(wider), spawned)
        run.checks[(*key, name)] = (mean, sd, arrival, place)
        by_length, scale = (
            run.cache.once(key, lambda: _density(mean, sd, wider, grid, run.conventions.least_sd, spawned=spawned)),
            numbers,
        )
    stock = run.stocks[name]
    form = arrival.weight or (stock.weight if stock.growth and stock.growth.weight_gain else None)
    weight = 0.0 if form is None else run.values.at(form, place)
    shape, fish = run.shapes[name], run.state[name, place.area]
    way = route(range(age, age + 1), grid, 0, shape, run.conventions.drops_strays)
    newcomers = Fish(run.tape.lift(by_length), weight)
    run.state[name, place.area] = joined(fish, newcomers, way, scale, same_biomass=form is not None)
    return total(by_length) * scale


def _mean_length(run: Run, arrival: Arrival, place: Place, elapsed: float) -> Number:
    if arrival.mean_length is not None:
        return run.values.at(arrival.mean_length, place)
    growth = run.stocks[place.stock].growth
    if growth is None or growth.type != "von-bertalanffy":
        cause = "without a von Bertalanffy curve, the mean length of these fish is not known"
        raise InputError(cause, run.spec.where(("stocks", place.stock)), "Give 'mean_length'.")
    linf, k, t0 = (run.values.at(form, place) for form in (growth.linf, growth.k, growth.t0))
    return linf * (1.0 - np.exp(-k * (place.age + elapsed - t0)))


def _density(mean: Number, stated: Number, wider: Number, grid: Grid, least_sd: float, *, spawned: bool) -> Number:
    """A normal density at the midpoints, scaled to sum to 1. The least sd applies to the stated one."""
    sd = stated * wider
    if least_sd:
        exists = sd > 1e-20 if spawned else (stated >= least_sd) * (abs(mean) > 1e-20)
        density = bell(-0.5 * ratio(grid.midpoints - mean, sd) ** 2.0) * grid.real * exists
    else:
        # Measured from the nearest point of the grid, so that the fish never vanish, wherever a search takes the mean.
        nearest = np.clip(mean, grid.midpoints[0, 0], grid.midpoints[0, -1])
        distance = (grid.midpoints - mean) ** 2.0 - (nearest - mean) ** 2.0
        density = bell(-0.5 * distance / np.maximum(sd, grid.width / 12.0) ** 2.0) * grid.real
    return ratio(density, total(density))
