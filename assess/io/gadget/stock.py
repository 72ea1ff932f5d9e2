"""Stock files."""

from collections.abc import Callable
from functools import partial
from typing import Any

from assess.io.gadget import aggregation, curves
from assess.io.gadget.arrivals import Home, read_initial, read_renewal
from assess.io.gadget.formulas import Text, constant
from assess.io.gadget.growth import read_growth
from assess.io.gadget.migration import read_diffusion, read_migration
from assess.io.gadget.spawning import add_offspring, read_spawning, stocks_and_ratios
from assess.io.gadget.translation import Placed, Translation, even_edges, grid_entry
from assess.io.gadget.words import Words
from assess.spec.grids import is_even
from assess.spec.stocks import misfit


def read_stocks(model: Translation, files: list[Words]) -> None:
    """In three passes, since a stock may name those that come after it."""
    for words in files:
        name = words.after("stockname").word("a name")
        if name.lower() in map(str.lower, [*model.stocks, *model.foods]):
            words.fail(f"there is already a stock or food '{name}'", "Rename one.")
        model.stocks[name] = Placed(words.where)
    readers = [_StockReader(model, words, name) for words, name in zip(files, model.stocks, strict=True)]
    for reader in readers:
        reader.read_body()
    for reader in readers:
        reader.read_life_history()
    for reader in readers:
        if reader.offspring:
            reader.offspring(model.edges)
    for stock in model.stocks.values():
        for key in ("recruitment", "migration"):
            stock[key] = stock[key][0] if len(stock[key]) == 1 else stock[key] or None


class _StockReader:
    def __init__(self, model: Translation, words: Words, name: str) -> None:
        self.model, self.words, self.name, self.stock = model, words, name, model.stocks[name]
        self.offspring: Callable[[dict[str, tuple[float, ...]]], None] | None = None
        self.areas = model.homes(words)
        self.stock["areas"] = model.some_of(self.areas)
        self.stock.put("ages", [words.after("minage").whole(), words.after("maxage").whole()], words)
        if not 0 <= self.stock["ages"][0] <= self.stock["ages"][1] <= 1000:
            words.fail("ages must rise, from 0 or more to at most 1,000", "Correct minage or maxage.")
        self.edges = even_edges(words, *[words.after(key).number() for key in ("minlength", "maxlength", "dl")])
        model.edges[name] = self.edges
        self.stock.put("lengths", grid_entry(self.edges), words)
        self.reference_file = model.open(words.after("refweightfile"))

    def reference(self) -> Text:
        def table() -> Any:
            cells = {(row.number(),): (constant(row.number()), row.line) for row in self.reference_file.rows()}
            if not cells:
                self.reference_file.fail("there are no reference weights", "Add rows of length and weight.")
            return self.model.table(self.reference_file.label, ("length",), cells)

        label = self.reference_file.label
        return self.model.once(label, f"{self.name}_reference_weight", table, label)

    def _coarse_grid(self, keyword: str, key: str) -> tuple[dict[str, float], tuple[float, ...]]:
        labels, edges = aggregation.length_groups(self.model, self.words.after(keyword))
        alike = is_even(edges) and abs(edges[1] - edges[0] - self.edges[1] + self.edges[0]) <= 1e-8
        if cause := misfit(self.edges, edges):
            covers = edges[0] <= self.edges[0] + 1e-8 and edges[-1] >= self.edges[-1] - 1e-8
            cause += ", which Gadget refuses too" * (not (covers and alike))
            self.words.fail(cause, "Make each of its groups of whole stock groups.")
        if not alike:
            self.stock.put(key, grid_entry(edges), self.words)
        elif key == "prey_lengths" and edges[0] < self.edges[0] - 1e-8:
            self.model.warnings.append(
                f"{self.words.where}: 'preylengths' starts below the stock's lengths. "
                "Gadget then takes the catch from the wrong "
                "lengths, and we do not, so its results will differ from ours. Give it the stock's own grid to compare."
            )
        return labels, edges

    def read_body(self) -> None:
        model, words, stock = self.model, self.words, self.stock
        labels, edges = self._coarse_grid("growthandeatlengths", "growth_lengths")
        stock["mortality"] = None
        if words.flag("doesgrow"):
            midpoints = {label: (edges[group] + edges[group + 1]) / 2 for group, label in enumerate(labels)}
            read_growth(model, words, stock, self.areas, midpoints, self.reference)
        if "weight" not in stock:
            stock["weight"] = 0  # every fish brings its own
        words.choice("naturalmortality")
        if words.has("mortalityfunction"):
            stock.put("mortality", curves.selection(model, words, of="age"), words)
        else:
            rates = model.variables(words, stock["ages"][1] - stock["ages"][0] + 1)
            stock.put("mortality", rates[0] if len(set(rates)) == 1 else rates, words)
        if words.flag("iseaten"):
            model.edible.add(self.name)
            self._coarse_grid("preylengths", "prey_lengths")
            if words.has("energycontent") and (energy := model.variable(words)) != constant(1):
                stock.put("energy", energy, words)

    def read_life_history(self) -> None:
        model, words, stock = self.model, self.words, self.stock
        home = Home(stock, self.areas, self.edges, self.reference)
        if words.flag("doeseat"):
            stock["predation"] = self._predation()
        stock["initial"] = read_initial(model, words.after("initialconditions"), home)
        stock["migration"], model.migrations[self.name] = [], set()
        if (migrates := words.flag("doesmigrate")) and words.peek() == "diffusion":
            stock["diffusion"] = read_diffusion(model, words, self.areas)
            model.migrations[self.name] = model.times if len(model.areas) > 1 else set()
        elif migrates:
            stock["migration"] = read_migration(model, words, self.name, self.areas)
        if len(self.areas) == 1:
            stock |= {"migration": [], "diffusion": None}
        if words.flag("doesmature"):
            stock["maturation"] = self._maturation()
        if words.flag("doesmove"):
            into = _into(stocks_and_ratios(model, words.after("transitionstocksandratios"), "transitionstep"))
            stock["transition"] = Placed(words.where, into=into, step=words.after("transitionstep").whole())
        stock["recruitment"] = read_renewal(model, words, home) if words.flag("doesrenew") else []
        if words.flag("doesspawn"):
            file = model.open(words.after("spawnfile"))
            stock["spawning"], targets, recruitment = read_spawning(model, file, self.areas)
            self.offspring = (
                partial(add_offspring, model, file, self.name, targets, recruitment) if recruitment else None
            )
        if words and words.flag("doesstray"):
            stock["straying"] = self._straying(model.open(words.after("strayfile")))
        words.end()

    def _straying(self, words: Words) -> Placed:
        model = self.model
        steps = list(dict.fromkeys(words.after("straysteps", "straystep").wholes()))
        straying = Placed(words.where, steps=steps)
        if len(model.time.steps) in steps:
            model.warnings.append(
                f"{words.where}: Gadget makes fish that stray in a year's last step two years older, and we one, so "
                "its results will differ from ours."
            )
        areas = [area for area in model.homes(words, ("strayareas", "strayarea")) if area in self.areas]
        if not areas:
            words.fail(f"'{self.name}' lives in none of these areas")
        straying.put("areas", model.some_of(areas, self.areas), words)
        into = stocks_and_ratios(model, words.after("straystocksandratios"), "proportionfunction")
        straying.put("into", _into(into), words)
        ages, own = [age for name in into for age in model.stocks[name]["ages"]], self.stock["ages"]
        if min(ages) < own[0] or max(ages) > own[1]:
            model.warnings.append(
                f"{words.where}: these stocks have ages that '{self.name}' lacks. Gadget then reads outside its "
                "arrays, so its results may differ from ours."
            )
        straying.put("share", curves.selection(model, words.after("proportionfunction")), words)
        words.end()
        return straying

    def _predation(self) -> Placed:
        model, words = self.model, self.words
        suitable, places, unbounded = curves.suitabilities(model, words, "preference")
        if unbounded:
            words.fail("'straightlineunbounded' is not supported for a predator", "Use 'straightline'.")
        tastes = curves.by_prey(model, words, suitable, "maxconsumption", "whaleconsumption")
        if words.choice("maxconsumption", "whaleconsumption") == "maxconsumption":
            m, temperature = [model.formula(words) for _ in range(4)], model.temperature()
            most = f"{m[0]} * exp({temperature} * ({m[1]} - {m[2]} * {temperature}^2)) * length^{m[3]}"
        else:
            m = [model.formula(words) for _ in range(15)]
            lines = " + ".join(f"max(0, {m[i]} * ({m[i + 1]} + {m[i + 2]} * length))" for i in (6, 9, 12))
            parts = {str(step): model.time.moment(0, step).substeps for step in range(1, len(model.time.steps) + 1)}
            substeps = model.once("substeps", "substeps", lambda: {"step": parts}, words.where)
            most = (
                f"{m[0]} * {m[1]} * ({m[2]} * weight^{m[3]} + {m[4]} * length^{m[5]} + {lines}) * {substeps} / months"
            )
        predation = Placed(
            words.where, max_consumption=most, half_feeding=model.formula(words.after("halffeedingvalue"))
        )
        predation["prey"] = {
            name: Placed(
                places[name], suitability=curve, preference=None if tastes[name] == constant(1) else tastes[name]
            )
            for name, curve in suitable.items()
        }
        return predation

    def _maturation(self) -> Placed:
        model = self.model
        kinds = ("continuous", "fixedlength", "newconstant", "constant", "newconstantweight", "constantweight")
        kind = self.words.after("maturityfunction").choice(*kinds, kind="maturity function")
        words = model.open(self.words.after("maturityfile")).after(
            "maturestocksandratios", "nameofmaturestocksandratio"
        )
        into = _into(stocks_and_ratios(model, words, "coefficients", "maturitysteps"))
        maturation = Placed(
            words.where, into=into, type={"continuous": kind, "fixedlength": "knife-edge"}.get(kind, "logistic")
        )
        if kind == "fixedlength":
            steps = words.after("maturitysteps").wholes()
            lengths = dict(
                zip(map(str, steps), model.variables(words.after("maturitylengths"), len(steps)), strict=True)
            )
            maturation |= {
                "steps": steps,
                "l50": lengths[str(steps[0])] if len(set(lengths.values())) == 1 else {"step": lengths},
            }
        else:
            keys = [
                "slope",
                "l50",
                "age_slope",
                "a50",
                *(["condition_slope", "condition50"] if "weight" in kind else []),
            ]
            maturation |= dict(zip(keys, model.variables(words.after("coefficients"), len(keys)), strict=True))
            if maturation["age_slope"] == constant(0):
                del maturation["age_slope"], maturation["a50"]
            if "weight" in kind:
                self.stock["reference_weight"] = self.reference()
            if "weight" in kind and "a50" in maturation and (youngest := self.stock["ages"][0]):
                maturation["a50"] = f"{maturation['a50']} - {youngest}"
                model.warnings.append(
                    f"{words.where}: as in Gadget, '{kind}' adds the stock's youngest age to every age, so a50 acts as "
                    f"{youngest} less than the file says."
                )
            if kind != "continuous":
                maturation.put("steps", words.after("maturitysteps", "maturitystep").wholes(), words)
        words.end()
        return maturation


def _into(ratios: dict[str, Text]) -> Any:
    return next(iter(ratios)) if len(ratios) == 1 and isinstance(next(iter(ratios.values())).value, float) else ratios
