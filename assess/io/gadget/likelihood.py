"""Likelihood files."""

import re
from collections import Counter
from pathlib import Path

from assess.io.gadget.data import ComponentReader
from assess.io.gadget.fleets import read_quota
from assess.io.gadget.functions import suitability
from assess.io.gadget.translation import Translation
from assess.io.gadget.words import ONE, ZERO, Text, Words, constant
from assess.io.importing import Placed

_CELLS = "year step area age length"
_FUNCTIONS = {
    "sumofsquares": "sum-of-squares",
    "stratified": "sum-of-squares",
    "multinomial": "multinomial",
    "pearson": "pearson",
    "gamma": "gamma",
    "log": "log-total",
    "mvn": "multivariate-normal",
    "mvlogistic": "multivariate-logistic",
}
_VARIANCES = {"calc": "model", "given": "data", "no": "none"}  # where the variance of a mean comes from
_DIETS = {"scsimple": None, "scratios": "weighted-shares", "scamounts": "weighted-amounts", "scnumbers": "multinomial"}


def read_components(model: Translation, words: Words, components: dict[str, Placed]) -> None:
    while words:
        name = words.after("[component]").after("name").word("a name")
        if name in components or name in model.quotas:
            words.fail(f"there is already a component '{name}'", "Rename one.")
        component = components[name] = Placed(words.where, type="")
        component.put("weight", words.after("weight").number(), words)
        kind = words.after("type").choice(*_READERS, "proglikelihood", kind="likelihood type")
        if kind in _READERS:
            component["type"], read = _READERS[kind]
            data = ComponentReader(model, words, component)
            if kind not in ("stomachcontent", "migrationpenalty", "understocking"):  # the others start with their data
                data.open()
            read(data)
            continue
        model.unused(f"{components.pop(name).where}: '{name}' scores nothing. It is a quota, and no component.")
        model.quotas[name] = read_quota(model, words)


def group_indices(components: dict[str, Placed]) -> None:
    """Indices of one data file are reweighted together."""
    files = {name: item["data"].rows.label for name, item in components.items() if item["type"] == "index"}
    shared = Counter(files.values())
    for name, file in files.items():
        if shared[file] > 1:
            same_name = {other for other in shared if Path(other).name == Path(file).name}
            components[name]["group"] = Path(file).name if len(same_name) == 1 else "/".join(Path(file).parts[-2:])


def _options(data: ComponentReader, default: float = 10.0, *, pooling: bool = True) -> None:
    """The optional keywords that many types share. `default` is the epsilon that a stock file need not state."""
    words, component = data.words, data.component
    if words.flag("aggregationlevel", "aggregation_level", default=False):
        component["yearly"] = pooling or None
        if not pooling:
            data.model.imitates(f"{words.where}: as in Gadget, this function ignores 'aggregationlevel'.")
    if words.flag("overconsumption", default=False):
        component["capped"] = True
    if words.has("epsilon", "minimumprobability") and (epsilon := words.number()) > 1e-20 and epsilon != default:
        component["epsilon"] = epsilon


def _catch_distribution(data: ComponentReader) -> None:
    model, words, component = data.model, data.words, data.component
    function = data.function(*_FUNCTIONS)
    component["likelihood"] = None if function == "sumofsquares" else _FUNCTIONS[function]
    lags = words.after("lag").whole() if function == "mvn" else 0
    if function.startswith("mv"):
        component["sigma"] = model.formula(words.after("sigma"))
        component["autoregression"] = [f"{model.formula(words.after('param'))} - 1" for _ in range(lags)] or None
    _options(data, pooling=function not in ("multinomial", "mvn", "mvlogistic"))
    data.groups("area", "age", "length")
    data.fleets()
    data.stocks()
    if function == "stratified" or (function == "multinomial" and "age" not in data.needless):
        component["conditional"] = True
    data.table(_CELLS, "number")


def _stock_distribution(data: ComponentReader) -> None:
    function = data.function("sumofsquares", "multinomial", "stratified")
    data.component["likelihood"] = function if function == "multinomial" else None
    _options(data, pooling=function != "multinomial")
    data.groups("area", "age", "length")
    data.fleets()
    data.labels("stock", {name: name for name in data.stocks()}, keep=True)
    data.table("year step area stock age length", "number")


def _survey_indices(data: ComponentReader) -> None:
    words, component = data.words, data.component
    kinds = ("lengths", "length", "ages", "age", "fleets", "fleet", "effort", "cpue", "acoustic")
    kind = words.after("sitype").choice(*kinds, kind="type of index").removesuffix("s")
    component["measure"] = "biomass" if words.flag("biomass", default=False) else None
    data.areas()
    column = {"length": "length", "fleet": "length", "age": "age", "acoustic": "survey"}.get(kind, "fleet")
    if column in ("length", "age"):
        data.groups(column)
    if kind in ("fleet", "effort", "cpue"):
        component["source"] = "catch" if kind == "fleet" else "effort"
        data.labels("fleet", {name: name for name in data.fleets()})
    if kind == "acoustic":
        surveys = words.after("surveynames").until("stocknames")
        if len(surveys) != 1:
            cause = "'surveynames' with several names is not supported: Gadget models the first alone"
            words.fail(cause, "Give each its own component.")
        data.labels("survey", {surveys[0]: ""})
    data.stocks("fittype")
    name = words.after("fittype").word("a type of fit").lower()
    fit = re.fullmatch("(|fixedslope|fixedintercept|fixed)(log)?(weight)?linearfit", name)
    if fit is None:
        words.fail("this type of fit is unknown", "Use one such as 'loglinearfit' or 'fixedslopeloglinearfit'.")
    component["log"] = None if fit[2] else False
    component["slope"] = words.after("slope").number() if fit[1] in ("fixedslope", "fixed") else "free"
    component["intercept"] = words.after("intercept").number() if fit[1] in ("fixedintercept", "fixed") else None
    data.table(f"year step area {column}", "value weight" if fit[3] else "value")


def _survey_distribution(data: ComponentReader) -> None:
    model, words, component = data.model, data.words, data.component
    data.groups("area", "length", "age")
    data.stocks("fittype")
    second = "offset" if words.after("fittype").choice("linearfit", "powerfit") == "linearfit" else "power"
    component["catchability"], component[second] = model.variables(words.after("parameters"), 2)
    if words.choice("function", "suitfile") == "function":
        curve, unbounded = suitability(model, words)
        if unbounded:
            words.fail("'straightlineunbounded' is not supported here", "Use 'straightline'.")
        component["selectivity"] = curve | {"predator_slope": None} if isinstance(curve, dict) else curve
    else:
        cells = {(lower,): (constant(words.number()), words.line) for lower in data.meanings["length"].values()}
        component["selectivity"] = model.table(words.label, ("length",), cells, absent="zero")
    _options(data, 1.0)
    component["likelihood"] = _FUNCTIONS[words.after("likelihoodtype").choice("pearson", "multinomial", "gamma", "log")]
    data.table(_CELLS, "number")


def _catch_in_kilos(data: ComponentReader) -> None:
    data.function("sumofsquares")
    _options(data)
    data.areas()
    data.labels("fleet", {name: name for name in data.fleets()})
    data.stocks()
    by_step = not data.component.get("yearly") or any(len(words) == 5 for _, words in data.file.lines()[:1])
    data.table("year step area fleet" if by_step else "year area fleet", "value", adding=True)


def _catch_statistics(data: ComponentReader) -> None:
    function = data.words.after("function").word("a function").lower()
    match = re.fullmatch("(length|weight)(calc|given|no)(?:stddev|var)", function)
    if match is None or function.startswith("weightcalc"):
        cause = f"the function '{function[:60]}' is unknown or not supported"
        data.words.fail(cause, "Use one such as 'lengthgivenstddev'.")
    data.component |= {"type": f"mean-{match[1]}", "variance": _VARIANCES[match[2]]}
    _options(data)
    data.groups("area", "age")
    data.fleets()
    data.stocks()
    data.table("year step area age", "number mean sd" if match[2] == "given" else "number mean")


def _stomach_content(data: ComponentReader) -> None:
    model, words, component = data.model, data.words, data.component
    component["likelihood"] = _DIETS[data.function(*_DIETS)]
    counts_prey = component["likelihood"] == "multinomial"
    data.open()
    stomachs = model.open(words.after("numberfile")) if component["likelihood"] and not counts_prey else None
    _options(data)
    component |= {"measure": "numbers"} if counts_prey else {"epsilon": None}
    data.areas()
    predators = data.names("stocks", ("predatornames", "predators"), model.stocks, "predatorlengths", "predatorages")
    column = words.choice("predatorlengths", "predatorages").removeprefix("predator").removesuffix("s")
    if counts_prey and column == "age":
        words.fail("'scnumbers' is not supported with 'predatorages', in Gadget either", "Use 'predatorlengths'.")
    data.groups(column)
    data.needless.discard(column)
    component["prey"] = _prey_groups(model, model.open(words.after("preyaggfile")))
    data.labels("prey", {label: label for label in component["prey"]}, keep=True)
    several_prey = any(len(group["stocks"]) > 1 for group in component["prey"].values())
    if column == "age" and (len(predators) > 1 or "age_groups" in component or several_prey):
        model.differs(
            f"{component.where}: we divide what a group of predators eats by their number once. Gadget divides again "
            "for each age, stock and prey in the group, so its score will differ from ours."
        )
    keys = f"year step area {column} prey"
    if stomachs is None:
        rows = data.read(keys, "value")
        data.table(keys, "value", rows=rows)
        times = len({key[:2] for key in rows})
        if counts_prey and times != len(data.meanings["length"]):
            model.differs(
                f"{component.where}: we compare all {len(data.meanings['length'])} lengths of predators. Gadget takes "
                f"as many as the data have steps ({times}), so its score will differ from ours."
            )
        return
    counts = data.read(keys.removesuffix(" prey"), "stomachs", file=stomachs)
    rows = data.read(keys, "value sd")
    for key, (values, _) in rows.items():
        values += counts[key[:-1]][0] if key[:-1] in counts else [0]
    data.table(keys, "value sd stomachs", rows=rows)


def _prey_groups(model: Translation, words: Words) -> dict[str, Placed]:
    groups = {}
    while words:
        label = words.word()
        names = model.names(words, model.edible, "prey", "lengths")
        groups[label] = Placed(words.where, stocks=names, lengths=[words.after("lengths").number(), words.number()])
        base, factor, exponent = model.formulas(words.after("digestioncoefficients"), 3)
        digestion = base if factor == ZERO else Text(f"{base} + {factor} * length^{exponent}")
        groups[label]["digestion"] = None if digestion == ONE else digestion
    return groups


def _migration_proportion(data: ComponentReader) -> None:
    data.function("sumofsquares")
    data.component["measure"] = None if data.words.flag("biomass", default=True) else "numbers"
    data.areas(keep=True)
    data.stocks()
    data.table("year step area", "value")


def _recaptures(data: ComponentReader) -> None:
    data.function("poisson")
    data.groups("area", "length")
    data.fleets()
    data.tags()
    keys = "tag year step area length"
    rows = data.read(keys, "number")
    data.component["tags"] = list(dict.fromkeys(key[0] for key in rows)) or None
    data.table(keys, "number", rows=rows)


def _recapture_statistics(data: ComponentReader) -> None:
    functions = {f"length{word}{end}": kind for word, kind in _VARIANCES.items() for end in ("stddev", "var")}
    variance = data.component["variance"] = functions[data.function(*functions)]
    data.areas()
    data.fleets()
    data.tags()
    data.table("tag year step area", "number mean sd" if variance == "data" else "number mean")


def _migration_penalty(data: ComponentReader) -> None:
    model, words = data.model, data.words
    name = model.known(words.after("stockname").word("a name"), model.stocks, "stock", words.where)
    if model.stocks[name].get("diffusion"):
        cause = "'migrationpenalty' is not supported with 'diffusion': Gadget then penalises the size of the rectangles"
        words.fail(cause, "Remove the component.")
    tables = model.stocks[name]["migration"] or []
    # A matrix counts once, though it has a table for each run of years.
    places = [table.where for table in (tables if isinstance(tables, list) else [tables])]
    firsts = [places.index(place) + 1 for place in dict.fromkeys(places)]
    data.component |= {"stock": name, "tables": firsts if len(firsts) < len(places) else None}
    data.component.put("power", words.after("powercoeffs").number(), words)
    data.component.put("outer_power", words.number(), words)


def _understocking(data: ComponentReader) -> None:
    model, words, component = data.model, data.words, data.component
    if words.has("areaaggfile"):
        words.word("the name of a file")
    if words.has("powercoeff"):
        component.put("power", words.number(), words)
    if words.peek() in ("predatornames", "fleetnames"):
        data.names("by", ("predatornames", "fleetnames"), [*model.fleets, *model.stocks], "yearsandsteps")
    if words.has("yearsandsteps"):
        words.until("[component]")


def _penalty(data: ComponentReader) -> None:
    spellings = {name.lower(): name for name in data.model.settings}
    own, keys = {}, ("power", "lower_weight", "upper_weight")
    for row in data.file.rows():
        name = row.word()
        own[spellings.get(name.lower(), name)] = {key: row.number() for key in keys}
    default: dict[str, float] = next((own.pop(name) for name in list(own) if name.lower() == "default"), {})
    data.component |= {**default, "parameters": own or None}


# For each of Gadget's types: ours, and the reader of the rest of the component.
_READERS = {
    "catchdistribution": ("composition", _catch_distribution),
    "stockdistribution": ("stock-split", _stock_distribution),
    "surveyindices": ("index", _survey_indices),
    "surveydistribution": ("abundance", _survey_distribution),
    "catchinkilos": ("catch", _catch_in_kilos),
    "catchintons": ("catch", _catch_in_kilos),
    "catchstatistics": ("mean-length", _catch_statistics),
    "stomachcontent": ("diet", _stomach_content),
    "migrationproportion": ("area-shares", _migration_proportion),
    "migrationpenalty": ("migration-penalty", _migration_penalty),
    "recaptures": ("recaptures", _recaptures),
    "recstatistics": ("recapture-length", _recapture_statistics),
    "understocking": ("understocking", _understocking),
    "penalty": ("bounds", _penalty),
}
