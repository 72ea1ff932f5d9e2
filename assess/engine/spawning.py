"""Spawning: who spawns, what it costs them, and the recruits that a spawning stock gives."""

from collections.abc import Callable

import numpy as np

from assess.autodiff import Number, ratio, total
from assess.engine.fish import Fish, Shape
from assess.engine.run import Run, Step
from assess.engine.values import Place, is_zero


def spawn(run: Run, step: Step, name: str, area: str) -> None:
    """Record the spawners; then exp(-mortality) of them survive, lighter by their weight loss."""
    spawning, stock, now = run.spec.spawning.get(name), run.stocks[name], step.now
    if spawning is None or now.step not in spawning.steps or area not in (spawning.areas or (area,)):
        return
    fish, place = run.state[name, area].kept(), run.place(step, name, area)
    form = spawning.share or stock.maturity
    share = 1.0 if form is None else run.share(form, place)
    spawners = fish.scaled(share)
    step.spawners[name, area] = as_spawners(run, spawners, place)
    if not in_years(spawning.years, now.year):
        return
    mortality, loss = run.by_cell(spawning.mortality, place), run.by_cell(spawning.weight_loss, place)
    survival = np.exp(-mortality)
    if not is_zero(mortality):
        fish = fish.scaled(1.0 - share * (1.0 - survival))
    if not is_zero(loss):
        lost = spawners.biomass * (survival * run.checks.held(spawning.weight_loss, loss))
        fish = Fish(fish.numbers, fish.curve, -lost if fish.excess is None else fish.excess - lost, fish.tagged)
    run.state[name, area] = fish


def as_spawners(run: Run, fish: Fish, place: Place) -> Fish:
    """The fish at the weights that SSB counts."""
    stock = run.stocks[place.stock]
    form, spawning = stock.spawning_weight, run.spec.spawning.get(place.stock)
    if stock.length_at_age and (share := (spawning and spawning.share) or stock.maturity):
        # Within an age, the mature fish are the longer ones.
        on_key = place._replace(length=run.key_grids[place.stock])
        mature, weight = run.share(share, on_key), run.by_cell(form or stock.weight, on_key)
        return Fish(fish.numbers, ratio(run.at_age(mature * weight, place, 0.0), run.at_age(mature, place, 0.0)))
    return fish if form is None else Fish(fish.numbers, run.by_cell(form, place))


def from_steepness(kind: str, r0: Number, steepness: Number, unfished: Number) -> dict[str, Number]:
    """The coefficients of the curve that gives r0 at the unfished SSB, and `steepness` x r0 at a fifth of it."""
    if kind == "beverton-holt":
        excess = np.maximum(5.0 * steepness - 1.0, 1e-9)
        return {"asymptote": 4.0 * steepness * r0 / excess, "half_saturation": unfished * (1.0 - steepness) / excess}
    if kind == "ricker":
        rise = 1.25 * np.log(5.0 * steepness)
        return {"slope": ratio(r0, unfished) * np.exp(rise), "decline": ratio(rise, unfished)}
    return {"asymptote": r0, "breakpoint": 0.2 * unfished / steepness}


def replacing_share(kind: str, steepness: Number, spr: Number) -> Number:
    """The share of r0 that replaces itself at this share of the unfished spawners per recruit, or at most 0."""
    spr = np.maximum(spr, 1e-12)
    if kind == "beverton-holt":
        return (4.0 * steepness - (1.0 - steepness) / spr) / np.maximum(5.0 * steepness - 1.0, 1e-9)
    if kind == "ricker":
        return (1.0 + np.log(spr) / np.maximum(1.25 * np.log(5.0 * steepness), 1e-9)) / spr
    return (spr * steepness >= 0.2) * 1.0


def in_years(years: tuple[int, int] | None, year: int) -> bool:
    return years is None or years[0] <= year <= years[1]


def beverton_holt(spawners: Number, *, asymptote: Number, half_saturation: Number) -> Number:
    return ratio(asymptote * spawners, half_saturation + spawners)


def ricker(spawners: Number, *, slope: Number, decline: Number) -> Number:
    return slope * spawners * np.exp(-decline * spawners)


def hockey_stick(spawners: Number, *, asymptote: Number, breakpoint: Number) -> Number:
    return asymptote * np.where(spawners > breakpoint, 1.0, ratio(spawners, breakpoint))


def proportional(spawners: Number, *, slope: Number) -> Number:
    return slope * spawners


def pella_tomlinson(
    spawners: Number, *, slope: Number, resilience: Number, capacity: Number, exponent: Number
) -> Number:
    """Of the spawners' numbers, not their biomass."""
    return slope * spawners * np.maximum(1.0 + resilience * (1.0 - ratio(spawners, capacity) ** exponent), 0.0)


STOCK_RECRUIT: dict[str, Callable[..., Number]] = {
    "beverton-holt": beverton_holt,
    "ricker": ricker,
    "hockey-stick": hockey_stick,
    "proportional": proportional,
    "pella-tomlinson": pella_tomlinson,
}


def spawning_output(kind: str, fish: Fish, share: Number, shape: Shape, given: dict[str, Number]) -> Number:
    """What a curve takes from this share of the fish: their biomass, their numbers or their eggs."""
    if kind != "fecundity":
        return fish.total("numbers" if kind == "pella-tomlinson" else "biomass", share)
    spawners, ages = fish.scaled(share), np.array(shape.ages, float)[:, None]
    by_size = shape.grid.midpoints ** given["length_exponent"] * ages ** given["age_exponent"] * shape.grid.real
    eggs = spawners.numbers ** given["number_exponent"] * spawners.mean_weight ** given["weight_exponent"]
    return total(eggs, by_size)


def offspring(kind: str, output: Number, given: dict[str, Number]) -> Number:
    return given["slope"] * output if kind == "fecundity" else STOCK_RECRUIT[kind](output, **given)
