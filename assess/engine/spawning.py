"""Spawning: who spawns, what it costs them, and the recruits that a spawning stock gives."""

from collections.abc import Callable
from functools import partial

import numpy as np

from assess.autodiff import Number, ratio, total
from assess.engine.fish import Fish, Shape
from assess.engine.removals import survive, surviving
from assess.engine.run import Run, Step
from assess.engine.values import Place, is_zero
from assess.spec.section import within
from assess.spec.stocks import DEATHS_BEFORE_SPAWNING
from assess.spec.values import Fixed, Value


def spawn_at_start(run: Run, step: Step) -> None:
    """The stocks spawn whose offspring arrive at the start of the same step.

    Where deaths precede spawning, the step's fishing is first tried on the fish without those recruits.
    """
    for name, area in run.state:
        if name not in run.spec.early_spawners:
            continue
        _spawn(run, step, name, area)
        if (name, area) in step.spawners and run.stocks[name].model_fields_set & DEATHS_BEFORE_SPAWNING:
            trial = Step(step.now, step.start)
            survive(run, trial, area, trial=True)
            step.spawners[name, area] = step.spawners[name, area].scaled(surviving_to_spawn(run, trial, name, area))


def spawn_at_end(run: Run, step: Step, area: str) -> None:
    """All other stocks spawn after they have grown."""
    for name in run.stocks_in(area):
        if name not in run.spec.early_spawners:
            _spawn(run, step, name, area)


def surviving_to_spawn(run: Run, step: Step, name: str, area: str) -> Number:
    """The share of the fish at the start of the step that outlives the deaths before spawning."""
    stock, place = run.stocks[name], run.place(step, name, area)
    most = 1 / step.now.duration if run.conventions.spawns_after_step else 1.0
    fishing, natural = (
        0.0 if isinstance(form, Fixed) and form.number == 0 else run.checks.held(form, run.by_cell(form, place), most)
        for form in (stock.f_before_spawning, stock.m_before_spawning)
    )
    return surviving(step.removals[area], name, fishing, natural, even=run.conventions.even_pulses)


def _spawn(run: Run, step: Step, name: str, area: str) -> None:
    """Record the spawners; then exp(-mortality) of them survive, lighter by their weight loss."""
    spawning, stock, now = run.spec.spawning.get(name), run.stocks[name], step.now
    if spawning is None or now.step not in spawning.steps or area not in (spawning.areas or (area,)):
        return
    fish, place = run.state[name, area].kept(), run.place(step, name, area)
    form = spawning.share or stock.maturity
    share = 1.0 if form is None else share_at_spawning(run, form, place)
    spawners = fish.scaled(share)
    step.spawners[name, area] = as_spawners(run, spawners, place)
    if not within(spawning.years, now.year):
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
    share = spawning.share if spawning and spawning.share else stock.maturity
    if stock.length_at_age and share:
        # Within an age, the mature fish are the longer ones.
        on_key = place._replace(length=run.key_grids[place.stock])
        mature, weight = run.share(share, on_key), run.by_cell(form or stock.weight, on_key)
        at_age = partial(run.at_age, place=place, timing=stock.length_at_age.at_spawning)
        return Fish(fish.numbers, ratio(at_age(mature * weight), at_age(mature)))
    return fish if form is None else Fish(fish.numbers, run.by_cell(form, place))


def share_at_spawning(run: Run, form: Value, place: Place) -> Number:
    """The share that is mature, or that spawns, at the lengths that the fish then have."""
    if (own := run.stocks[place.stock].length_at_age) and own.at_spawning:
        return run.at_age(run.share(form, place._replace(length=run.key_grids[place.stock])), place, own.at_spawning)
    return run.share(form, place)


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
    """Equilibrium recruits over r0, at a spawning potential ratio. It is 0 or less where the stock collapses."""
    spr = np.maximum(spr, 1e-12)
    if kind == "beverton-holt":
        return (4.0 * steepness - (1.0 - steepness) / spr) / np.maximum(5.0 * steepness - 1.0, 1e-9)
    if kind == "ricker":
        return (1.0 + np.log(spr) / np.maximum(1.25 * np.log(5.0 * steepness), 1e-9)) / spr
    return (spr * steepness >= 0.2) * 1.0


def beverton_holt(spawners: Number, *, asymptote: Number, half_saturation: Number) -> Number:
    """R = asymptote S / (half_saturation + S)."""
    return ratio(asymptote * spawners, half_saturation + spawners)


def ricker(spawners: Number, *, slope: Number, decline: Number) -> Number:
    """R = slope S exp(-decline S)."""
    return slope * spawners * np.exp(-decline * spawners)


def hockey_stick(spawners: Number, *, asymptote: Number, breakpoint: Number) -> Number:
    """R = asymptote min(S / breakpoint, 1)."""
    return asymptote * np.where(spawners > breakpoint, 1.0, ratio(spawners, breakpoint))


def proportional(spawners: Number, *, slope: Number) -> Number:
    return slope * spawners


def pella_tomlinson(
    spawners: Number, *, slope: Number, resilience: Number, capacity: Number, exponent: Number
) -> Number:
    """R = slope S max(1 + resilience (1 - (S / capacity)^exponent), 0), with S in numbers, not biomass."""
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
    """The recruits that a curve with the `given` coefficients gives from a spawning output."""
    return given["slope"] * output if kind == "fecundity" else STOCK_RECRUIT[kind](output, **given)
