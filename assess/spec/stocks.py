"""A stock, its life history, and tagging experiments on it."""

import math
from typing import Annotated, ClassVar, Literal

from pydantic import BeforeValidator, Field, model_validator

from assess.spec import limits
from assess.spec.grids import Edges, is_even
from assess.spec.section import Name, Names, Real, Section, Span, Whole, Wholes, finding, one_or_more
from assess.spec.values import Estimate, Fixed, Form, Formula, Random, Value, value_or


class LengthAtAge(Section):
    """Lengths are normal about a Richards curve through two points. Fishing does not change them."""

    lengths: Edges = Field(description="The length groups. The first and the last hold all shorter and longer fish.")
    age_young: Real = Field(0, ge=0, description="The first reference age. Below it, mean length is linear in age.")
    age_old: Real | None = Field(None, description="The second reference age. Without it, `length_old` is Linf.")
    length_young: Value = Field(description="The mean length at `age_young`.")
    length_old: Value = Field(description="The mean length at `age_old`.")
    k: Value = Field(description="The growth rate, per year.")
    shape: Value = value_or(1, "Length to this power follows von Bertalanffy's curve. It is not 0.")
    age_offset: Real = Field(0, ge=0, description="The curve's ages are so much less than age + the part of the year.")
    spread_young: Value = Field(description="The CV or sd of length at `age_young` and below.")
    spread_old: Value = Field(description="The CV or sd of length at `age_old` and above.")
    spread: Literal["cv", "sd"] = Field("cv", description="Whether the two spreads are CVs or sds.")
    spread_by: Literal["length", "age"] = Field(
        "length", description="Whether the spread is linear in length or in age."
    )
    added_sd: Real = Field(0, ge=0, description="A constant that is added to the sd of length at every age.")
    plus_decay: Real | None = Field(None, gt=0, description="The mortality that weights the ages in the plus group.")
    plus_growth: Literal["curve", "even"] = Field(
        "curve", description="With even, those ages reach the asymptote in equal steps, by twice the oldest age."
    )
    at_spawning: Real = Field(0, ge=0, le=1, description="The share of their step after which spawners are measured.")
    updates: Whole | None = Field(None, ge=1, description="How often in a step lengths change. Default: all the time.")

    @model_validator(mode="after")
    def _consistent(self) -> "LengthAtAge":
        if self.age_old is not None and self.age_old <= self.age_young:
            raise finding("the old age is not above the young one", "Correct it.", "age_old")
        if isinstance(self.shape, Fixed) and self.shape.number == 0:
            raise finding("the shape is 0", "For Gompertz's curve, give 0.001.", "shape")
        if len(self.lengths) < 3:
            raise finding("there is one length group", "Give two or more.", "lengths")
        return self


DEATHS_BEFORE_SPAWNING = frozenset({"f_before_spawning", "m_before_spawning"})


class Typed(Section):
    """A table whose `type` decides which coefficients it has. NEEDS lists them by type; a ? marks an optional one."""

    NEEDS: ClassVar[dict[str | None, str]]
    type: str | None

    @model_validator(mode="after")
    def _coefficients_of_the_type(self) -> "Typed":
        own = self.needs().split()
        label = f"type '{self.type}'" if self.type else "a table without a 'type'"
        for key in sorted({key.rstrip("?") for keys in self.NEEDS.values() for key in keys.split()}):
            if key in self.model_fields_set and key not in own and f"{key}?" not in own:
                raise finding(f"{label} has no '{key}'", f"It takes {', '.join(own).replace('?', '')}.", key)
        if missing := [key for key in own if not key.endswith("?") and getattr(self, key) is None]:
            raise finding(f"{label} also needs {', '.join(missing)}", "Add it.")
        return self

    def needs(self) -> str:
        return self.NEEDS[self.type]

    def coefficients(self) -> dict[str, Form]:
        keys = self.needs().replace("?", "").split()
        return {key: getattr(self, key) for key in keys if isinstance(getattr(self, key), Form)}


class Growth(Typed):
    """Fish jump a beta-binomial number of length groups in each step."""

    NEEDS: ClassVar = {"von-bertalanffy": "linf k t0?", "gains": "length_gain weight_gain? weight_exponent?"}
    type: Literal["von-bertalanffy", "gains"] = Field(
        "von-bertalanffy", description="Whether mean growth follows a curve, or stated gains."
    )
    linf: Value | None = Field(None, description="The asymptotic length.")
    k: Value | None = Field(None, description="The growth rate, per year.")
    t0: Value = value_or(0, "The age at length 0. It sets only the mean lengths that are not stated.")
    length_gain: Value | None = Field(None, description="The mean gain in length, per year.")
    weight_gain: Value | None = Field(None, description="The mean gain in weight, per year.")
    weight_exponent: Value = value_or(0, "The power of length by which fish that jump further gain more weight.")
    spread: Value = value_or(60, "Beta of the beta-binomial jump. The larger it is, the less growth varies.")
    max_jump: Whole = Field(15, ge=1, le=limits.LONGEST_JUMP, description="The longest jump, in length groups.")
    keeps_condition: bool = Field(True, description="With false, growth puts every fish back on the weight curve.")


def _whole_share(content: object) -> object:
    return {content: 1} if isinstance(content, str) else content


Destinations = Annotated[
    dict[Name, Value], Field(min_length=1), BeforeValidator(_whole_share, json_schema_input_type=str | dict[str, Value])
]


class Maturation(Typed):
    """Fish that mature move to another stock."""

    NEEDS: ClassVar = {
        "continuous": "slope l50 age_slope? a50?",
        "logistic": "slope l50 steps age_slope? a50? condition_slope? condition50?",
        "knife-edge": "l50 steps",
    }
    type: Literal["continuous", "logistic", "knife-edge"] = Field(
        "continuous", description="Whether fish mature as they grow, or in some steps by an ogive or at one length."
    )
    into: Destinations = Field(description="The mature stock, or several with their shares.")
    steps: Wholes | None = Field(None, description="The steps in which fish mature.")
    slope: Value | None = Field(None, description="The slope of the log odds, per unit of length.")
    l50: Value | None = Field(None, description="The length at which half of the fish mature.")
    age_slope: Value = value_or(0, "The slope of the log odds, per year of age.")
    a50: Value = value_or(0, "The age at which `age_slope` adds nothing to the log odds.")
    condition_slope: Value | None = Field(None, description="The slope of the log odds in weight / reference weight.")
    condition50: Value = value_or(1, "The condition at which `condition_slope` adds nothing to the log odds.")


class Transition(Section):
    """The oldest age moves to another stock."""

    into: Destinations = Field(description="The stock that takes the fish, or several with their shares.")
    step: Whole | None = Field(None, description="The step at whose end they move. Default: the last.")


class Straying(Section):
    """Some fish join another stock in the same area, at the end of a step."""

    into: Destinations = Field(description="The stock that takes the fish, or several with their shares.")
    share: Value = Field(description="The share that strays in each of `steps`.")
    steps: Wholes = Field(description="The steps at whose end fish stray.")
    areas: Names | None = Field(None, description="Where they stray. Default: wherever the stock lives.")


class Spawning(Section):
    """When and where a stock spawns, and what that costs the spawners."""

    steps: Wholes = Field((1,), description="The steps in which the stock spawns, after its growth.")
    areas: Names | None = Field(None, description="Where it spawns. Default: wherever it lives.")
    years: Span | None = Field(None, description="The first and last year in which it spawns.")
    share: Value | None = Field(None, description="The share that spawns. Default: the maturity ogive, or all.")
    mortality: Value = value_or(0, "Spawning mortality: a share exp(-mortality) of the spawners survives.")
    weight_loss: Value = value_or(0, "The share of their weight that spawners lose.")


class Arrival(Section):
    """The size of fish that enter the model."""

    mean_length: Value | None = Field(None, description="Their mean length. Default: the growth curve at their age.")
    sd_length: Value | None = Field(None, description="The sd of their length. Without it, give `numbers` by length.")
    sd_scale: Value | None = Field(None, description="A factor on `sd_length`, like Gadget's `sdev`.")
    lengths: Edges | None = Field(None, description="The grid over which they are spread. Default: the stock's.")
    weight: Value | None = Field(None, description="Their weight. Default: the stock's.")


def _deviations_by(axis: str) -> BeforeValidator:
    def expanded(content: object) -> object:
        if isinstance(content, dict) and "random" in content:
            return content if axis == "year" else {"by": "age", **content}
        if isinstance(content, dict) and "sd" in content:
            prior = {"type": "normal", "mean": 0, "sd": content["sd"]}
            rest = {key: item for key, item in content.items() if key != "sd"}
            return {"start": 0, "bounds": [-10, 10], "by": axis, "prior": prior, **rest}
        return content

    return BeforeValidator(expanded)


class Initial(Arrival):
    """The stock at the start of the run."""

    numbers: Value | None = Field(None, description="The number of fish of each age, in each area.")
    ages: Span | None = Field(None, description="The ages that are present. Default: all.")
    equilibrium: bool = Field(
        False, description="With true, the stock is at equilibrium under `r0` or stated recruits."
    )
    fishing: dict[Name, Value] = Field({}, description="The F or harvest rate of each fleet in that equilibrium.")
    on_curve: bool | None = Field(
        None, description="Whether its recruits follow from its SSB, or are `r0`. Default: by the conventions, true."
    )
    regime: Value = value_or(0, "The log of a factor on the recruits of that equilibrium, where those have an `r0`.")
    deviations: Annotated[Value | None, _deviations_by("age")] = Field(
        None,
        description="Log deviations of the numbers. { sd = 0.5 } estimates one an age, with a normal prior.",
    )

    @model_validator(mode="after")
    def _one_source(self) -> "Initial":
        if self.equilibrium == (self.numbers is not None):
            raise finding("the first fish need either 'numbers', or equilibrium = true", "Give one of the two.")
        for key in ("fishing", "on_curve", "regime"):
            if key in self.model_fields_set and getattr(self, key) != {} and not self.equilibrium:
                raise finding(f"'{key}' is that of an equilibrium", "Set equilibrium = true.", key)
        if self.equilibrium and (idle := self.model_fields_set & {"ages", *Arrival.model_fields}):
            raise finding("an equilibrium has the ages and sizes that its recruits reach", "Remove it.", min(idle))
        return self


class BiasCorrection(Section):
    """Recruits are multiplied by exp(-b sd^2 / 2), so that the curve gives their mean (Methot and Taylor 2011)."""

    max: Real = Field(1, ge=0, le=1, description="The highest value of b, the share of the full correction.")
    sd: Real | None = Field(None, gt=0, description="The sd in the correction. Default: that of the deviations.")
    years: tuple[Real, Real, Real, Real] | None = Field(
        None, description="b rises from 0 between the first two years, and falls to 0 between the last two."
    )

    @model_validator(mode="after")
    def _in_order(self) -> "BiasCorrection":
        if self.years and not self.years[0] < self.years[1] <= self.years[2] < self.years[3]:
            raise finding("the four years of the ramp must rise", "Put them in order.", "years")
        return self

    def share(self, year: int) -> float:
        if not self.years:
            return self.max
        first, full, until, last = self.years
        return self.max * max(0.0, min((year - first) / (full - first), 1.0, (last - year) / (last - until)))


_Curve = Literal["beverton-holt", "ricker", "hockey-stick", "proportional", "fecundity", "pella-tomlinson"]


class Recruitment(Typed, Arrival):
    """Recruits as stated numbers, or from the spawners by a curve."""

    NEEDS: ClassVar = {
        None: "numbers",
        "beverton-holt": "asymptote half_saturation",
        "ricker": "slope decline",
        "hockey-stick": "asymptote breakpoint",
        "proportional": "slope",
        "fecundity": "slope length_exponent age_exponent number_exponent weight_exponent",
        "pella-tomlinson": "slope resilience capacity exponent",
        "by steepness": "r0 steepness",
    }
    type: _Curve | None = Field(None, description="The stock-recruit curve. Default: recruits are stated `numbers`.")
    numbers: Value | None = Field(None, description="Recruits in each of `steps`, in each of `areas`.")
    age: Whole | None = Field(None, description="Their age. Default: the stock's youngest.")
    steps: Wholes | None = Field(None, description="Steps at whose end they arrive. Default: 1, or those of `numbers`.")
    areas: Names | None = Field(None, description="Where they arrive. Default: wherever the stock lives.")
    years: Span | None = Field(None, description="The first and last year in which they arrive.")
    spawners: Name | None = Field(None, description="The stock that spawns them. Default: the mature one, or this.")
    share: Value = value_or(1, "The share of the recruits that this stock gets.")
    deviations: Annotated[Value | None, _deviations_by("year")] = Field(
        None,
        description="Log deviations of the recruits. { sd = 0.5 } estimates one a year, with a normal prior.",
    )
    lag: Whole | None = Field(
        None, ge=0, le=100, description="Years from spawning to recruits. Default: their age; with lengths, 0."
    )
    spawning_step: Whole | None = Field(
        None, description="The step whose SSB gives them, where they arrive later than it is counted, or at its end."
    )
    counted_after: Real = Field(
        0, ge=0, le=1, description="They are counted so many years after they arrive, and natural deaths are added."
    )
    regime: Value = value_or(0, "The log of a factor on the recruits of the history. The years to come lack it.")
    at: Literal["start", "end"] | None = Field(
        None, description="When in the step they arrive. Default: the start in a stock without lengths, else the end."
    )
    bias_correction: BiasCorrection | None = Field(
        None, description="Makes the curve the mean of the recruits, not their median."
    )
    centred: Span | None = Field(None, description="The first and last year of deviations that are made to sum to 0.")
    r0: Value | None = Field(None, description="The recruits of the unfished stock.")
    steepness: Value | None = Field(None, description="The share of r0 that a fifth of the unfished SSB gives.")
    asymptote: Value | None = Field(None, description="The most recruits that any spawning stock gives.")
    half_saturation: Value | None = Field(None, description="The SSB that gives half the asymptote.")
    breakpoint: Value | None = Field(None, description="The SSB from which recruits are at the asymptote.")
    slope: Value | None = Field(None, description="Recruits per unit of spawners, when those are few.")
    decline: Value | None = Field(None, description="Recruits per unit of SSB fall as exp(-decline SSB).")
    length_exponent: Value | None = Field(None, description="The power of length in the fecundity curve.")
    age_exponent: Value | None = Field(None, description="The power of age in the fecundity curve.")
    number_exponent: Value | None = Field(None, description="The power of numbers in the fecundity curve.")
    weight_exponent: Value | None = Field(None, description="The power of weight in the fecundity curve.")
    resilience: Value | None = Field(None, description="Pella-Tomlinson's rise in recruits per spawner, near no stock.")
    capacity: Value | None = Field(None, description="Pella-Tomlinson's number of spawners at which that rise is 0.")
    exponent: Value | None = Field(None, description="Pella-Tomlinson's power of spawners / capacity.")

    def needs(self) -> str:
        steep = self.type in ("beverton-holt", "ricker", "hockey-stick") and {"r0", "steepness"} & self.model_fields_set
        return self.NEEDS["by steepness" if steep else self.type]

    @property
    def deviation_sd(self) -> float | None:
        """The sd of the log deviations, where it is a stated number."""
        if self.bias_correction and self.bias_correction.sd:
            return self.bias_correction.sd
        if isinstance(self.deviations, Random) and isinstance(sd := self.deviations.part("sd"), Fixed):
            return sd.number
        prior = self.deviations.settings.prior if isinstance(self.deviations, Estimate) else None
        return prior.sd if prior else None

    @model_validator(mode="after")
    def _complete(self) -> "Recruitment":
        own, highest = self.steepness, math.inf if self.type == "ricker" else 1
        stated = (own.number if isinstance(own, Fixed) else 1,)
        ends = own.settings.bounds if isinstance(own, Estimate) and own.settings.estimate else stated
        if min(ends) < 0.2 or max(ends) > highest:
            raise finding(f"steepness lies between 0.2 and {highest:g}", "Correct it, or its bounds.", "steepness")
        for key in ("lag", "spawning_step"):
            if getattr(self, key) and self.type is None:
                raise finding("stated numbers do not depend on spawners", "Give a 'type', or remove it.", key)
        has_sd = self.deviation_sd is not None or isinstance(self.deviations, Random | Formula)
        for key in ("bias_correction", "centred"):
            if getattr(self, key) and (self.deviations is None or (key != "centred" and not has_sd)):
                raise finding(f"'{key}' needs deviations with an sd", "Add deviations = { sd = 0.6 }.", key)
        return self


class Migration(Section):
    """Moves at the start of a step."""

    steps: Wholes = Field(description="The steps at whose start fish move.")
    years: Span | None = Field(None, description="The first and last year of this move.")
    shares: dict[Name, dict[Name, Value]] = Field(description="For each area, the share that moves to each other area.")


class Diffusion(Section):
    """Moves at the start of a step, by a random walk with drift over a map of the areas."""

    rate: Value = Field(description="The diffusion coefficient from west to east, in square degrees per year.")
    north_ratio: Value = value_or(1, "The diffusion coefficient from south to north, divided by `rate`.")
    east: Value = value_or(0, "The drift, in degrees of longitude per year.")
    north: Value = value_or(0, "The drift, in degrees of latitude per year.")
    steps: Wholes | None = Field(None, description="The steps at whose start fish move. Default: all.")
    rectangles: dict[Name, Annotated[tuple[tuple[Real, ...], ...], Field(min_length=1)]] = Field(
        min_length=2, description="For each area, its rectangles as [south, west, north, east]."
    )

    @model_validator(mode="after")
    def _a_map(self) -> "Diffusion":
        if sum(map(len, self.rectangles.values())) > limits.RECTANGLES:
            cause = f"there are more than {limits.RECTANGLES:,} rectangles, which is the limit"
            raise finding(cause, "Join some.", "rectangles")
        for area, rectangles in self.rectangles.items():
            for own in rectangles:
                if len(own) != 4 or not (-90 <= own[0] < own[2] <= 90 and -360 <= own[1] < own[3] <= 360):
                    remedy = "Give its south, west, north and east edge, in degrees. West of Greenwich is negative."
                    raise finding(f"{list(own)} is not a rectangle", remedy, "rectangles", area)
        return self


class Prey(Section):
    """How a predator selects one prey."""

    suitability: Value = Field(description="The prey's suitability from 0 to 1, by `length` and `predator_length`.")
    preference: Value = value_or(1, "The exponent on the suitable food of each prey length.")


class Predation(Section):
    """What a stock eats. Its feeding level is a type II response to the suitable food."""

    max_consumption: Value = Field(description="The energy that one sated predator takes in a month.")
    half_feeding: Value = Field(description="The suitable energy, per month, at which the feeding level is a half.")
    prey: dict[Name, Prey] = Field(min_length=1, description="The stocks and foods that it eats.")


def _by_age(content: object) -> object:
    if not isinstance(content, dict) or content.keys() & {"median", "mean", "start", "age_groups", "file", "type"}:
        raise finding("process error is a table of its sd, correlations, ages and years", "Write { sd = 0.1 }, or {}.")
    if content.get("random") == "flat" or content.get("by", "age") not in ("age", ["age"], ["year", "age"]):
        raise finding("process error has a distribution, by year and age", "Write { sd = 0.1 }, or {}.")
    return {"random": "independent", "by": "age", **content}


class Stock(Section):
    """Fish that share a life history, by age, length and area."""

    like: Name | None = Field(None, description="Another stock, whose values this one shares where it states none.")
    ages: Span = Field(description="The youngest and the oldest age.")
    lengths: Edges = Field((0, 1), description="Length groups of one width, the last a plus group. Default: ages only.")
    areas: Names | None = Field(None, description="Where it lives. Default: everywhere.")
    mortality: Value = Field(description="The instantaneous natural mortality, per year.")
    weight: Value = Field(description="Weight at length, such as { a = 1e-5, b = 3 }, or at age.")
    spawning_weight: Value | None = Field(
        None, description="The weight or fecundity that SSB counts. Default: `weight`."
    )
    f_before_spawning: Value = value_or(0, "The share of its step's fishing mortality that precedes SSB.")
    m_before_spawning: Value = value_or(0, "The share of its step's natural mortality that precedes SSB.")
    reference_weight: Value | None = Field(None, description="Weight at a condition of 1. Default: `weight`.")
    maturity: Value | None = Field(None, description="The maturity ogive: the share that is mature, by length or age.")
    energy: Value = value_or(1, "Its energy per unit of weight, as prey.")
    growth_lengths: Edges | None = Field(None, description="A coarser grid on which growth and appetite are computed.")
    prey_lengths: Edges | None = Field(None, description="A coarser grid on which it is caught and eaten.")
    growth: Growth | None = Field(None, description="How fish grow through the length groups. Default: they do not.")
    length_at_age: LengthAtAge | None = Field(None, description="Lengths at age, in place of `lengths` and `growth`.")
    maturation: Maturation | None = Field(None, description="The move of maturing fish to another stock.")
    transition: Transition | None = Field(None, description="The move of the oldest age to another stock.")
    straying: Straying | None = Field(None, description="The move of a share of the fish to another stock.")
    spawning: Spawning | None = Field(None, description="When and where the stock spawns, and at what cost.")
    plus_group: bool = Field(True, description="With false, fish of the oldest age leave at the end of the year.")
    process_error: Annotated[Random, BeforeValidator(_by_age)] | None = Field(
        None, description="A random factor on the numbers at each age, at the start of each year. {} estimates its sd."
    )
    initial: Initial | None = Field(None, description="The fish at the start of the first year. Default: none.")
    recruitment: Annotated[tuple[Recruitment, ...], one_or_more(Recruitment)] = Field(
        (), description="Its recruits: one table, or several."
    )
    migration: Annotated[tuple[Migration, ...], one_or_more(Migration)] = Field(
        (), description="Moves between areas by stated shares: one table, or several."
    )
    diffusion: Diffusion | None = Field(None, description="Moves between areas by diffusion and drift.")
    predation: Predation | None = Field(None, description="What the stock eats, and how much.")

    @property
    def sampled_lengths(self) -> tuple[float, ...]:
        """The edges of the groups in which fish are counted by length."""
        return self.length_at_age.lengths if self.length_at_age else self.lengths

    @property
    def has_lengths(self) -> bool:
        return "lengths" in self.model_fields_set

    @property
    def age_range(self) -> range:
        return range(self.ages[0], self.ages[1] + 1)

    @property
    def grows_by_weight(self) -> bool:
        """Whether the gain in weight is stated, so that fish do not follow a weight curve."""
        return self.growth is not None and self.growth.weight_gain is not None

    @property
    def destinations(self) -> list[str]:
        """The stocks that its fish may join."""
        return [name for move in (self.transition, self.maturation, self.straying) if move for name in move.into]

    def age_of(self, recruitment: Recruitment) -> int:
        return self.ages[0] if recruitment.age is None else recruitment.age

    def lag_of(self, recruitment: Recruitment) -> int:
        """The years from the spawners to these recruits. In a stock with lengths, a curve acts in the same year."""
        if recruitment.lag is not None:
            return recruitment.lag
        return 0 if recruitment.type and self.has_lengths else self.age_of(recruitment)

    def follows_ssb(self, recruitment: Recruitment) -> bool:
        """Whether these recruits come from the SSB of an earlier time, and not from the spawners of their arrival."""
        return bool(self.lag_of(recruitment) or recruitment.spawning_step)

    def arrives_at_start(self, recruitment: Recruitment) -> bool:
        return recruitment.at == "start" if recruitment.at else not self.has_lengths

    @model_validator(mode="after")
    def _consistent(self) -> "Stock":
        for key in ("growth", "growth_lengths", "prey_lengths", "predation"):
            if getattr(self, key) and not self.has_lengths:
                raise finding(f"'{key}' needs length groups", "Add `lengths` to the stock, or remove it.", key)
        if self.length_at_age and self.has_lengths:
            raise finding("fish either grow through `lengths`, or have a length at age", "Remove one.", "length_at_age")
        if self.ages[0] < 0:
            raise finding("an age is negative", "Start at 0 or more.", "ages")
        if not is_even(self.lengths):
            raise finding("a stock's length groups have one width", "Write { from = , to = , by = }.", "lengths")
        if self.maturation and self.maturity is not None:
            raise finding("maturity is either an ogive or a move to another stock", "Remove one.", "maturation")
        if self.maturation and not self.growth:
            raise finding("fish mature as they grow", "Add a growth table.", "maturation")
        for key in ("growth_lengths", "prey_lengths"):
            if (edges := getattr(self, key)) and (cause := misfit(self.lengths, edges)):
                raise finding(cause, "Let it cover the stock, and make each of its groups of whole stock groups.", key)
        return self


def misfit(lengths: tuple[float, ...], coarse: tuple[float, ...]) -> str:
    """Why a coarser grid does not suit a stock's lengths, or nothing."""
    if coarse[0] > lengths[0] + 1e-8 or coarse[-1] < lengths[-1] - 1e-8:
        own = f"{lengths[0]:g} to {lengths[-1]:g}"
        return f"this grid, {coarse[0]:g} to {coarse[-1]:g}, does not cover the stock's {own}"
    for edge in coarse:
        groups = (edge - lengths[0]) / (lengths[1] - lengths[0])
        if lengths[0] < edge < lengths[-1] and abs(groups - round(groups)) > 1e-6:
            return f"the edge at {edge:g} cuts through a length group of the stock"
    return ""


class Food(Section):
    """Prey whose biomass is stated, not simulated."""

    biomass: Value = Field(description="Its biomass in each step and area.")
    lengths: Edges = Field(description="Its shortest and longest length.")
    areas: Names | None = Field(None, description="Where it is found. Default: everywhere.")
    energy: Value = value_or(1, "Its energy per unit of weight.")


class Tagging(Section):
    """A tagging experiment. Tagged fish die, grow, mature and move as the others of their age and length do."""

    stock: Name = Field(description="The stock whose fish are tagged.")
    area: Name | None = Field(None, description="Where they are released. Default: the one area of the stock.")
    numbers: Value = Field(description="The fish released at the start of a step: in all, or by length or age.")
    year: Whole | None = Field(None, description="The year of release, if `numbers` is not by year.")
    step: Whole | None = Field(None, description="The step of release, if `numbers` is not by step. Default: 1.")
    loss: Value = value_or(0, "The instantaneous rate of tag loss, per year.")
    reporting: Value = value_or(1, "The share of the tags in the catch that is reported.")
    last_year: Whole | None = Field(None, description="The last year in which the tags are followed.")
