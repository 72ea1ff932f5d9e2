"""How fish enter a stock: initial conditions, renewal and spawning."""

from collections import Counter, defaultdict
from collections.abc import Sequence

from assess.errors import InputError
from assess.io.gadget.functions import selection
from assess.io.gadget.translation import Home, RowFilter, Translation, even_edges, grid_entry
from assess.io.gadget.words import ONE, ZERO, Text, Words, constant, product
from assess.io.importing import Placed
from assess.spec.section import Document

_SPELLINGS = {"initstockfile": "normalcondfile", "renewaldatafile": "normalparamfile"}
Cells = dict[tuple[float | str, ...], tuple[Document, int]]  # the values of each row, and its line


def read_initial(model: Translation, words: Words, home: Home) -> Placed | None:
    words.has("numbers")
    youngest, oldest = words.after("minage").whole(), words.after("maxage").whole()
    edges = _grid(model, words, home)
    spread = model.formula(words) if words.has("sdev") else ONE
    kind, file = _source(model, words)
    if kind != "numberfile" and youngest < home.stock["ages"][0]:
        model.differs(
            f"{words.where}: the initial conditions start below the stock's youngest age. Gadget then gives each age "
            "the factors of a younger one, and we do not, so its results will differ from ours. Give them one minage."
        )
    cells: Cells = {}
    checks, ages = model.row_filter(file), (max(youngest, home.stock["ages"][0]), min(oldest, home.stock["ages"][1]))
    for row in file.rows():
        first, second = row.whole(), row.whole()
        area, age = (str(first), second) if kind == "numberfile" else (str(second), first)
        if _belongs(checks, row.line, home, area, age, ages):
            length, values = _values(model, row, kind, home, edges, factors=2)
            if "sd_length" in values and spread != ONE:
                values["sd_scale"] = spread
            _keep(checks, cells, (area, age, *length), values, row.line)
    return _block(model, file, home, edges, ("area", "age"), cells) if cells else None


def read_renewal(model: Translation, words: Words, home: Home) -> list[Placed]:
    """One table for each age; rows that Gadget adds to an earlier one go to a further table."""
    edges = _grid(model, words, home)
    kind, file = _source(model, words)
    layers: dict[tuple[int, int], Cells] = defaultdict(dict)
    seen, checks = Counter[tuple[int, int, str, int]](), model.row_filter(file)
    for row in file.rows():
        year, step, area, age = row.whole(), row.whole(), str(row.whole()), row.whole()
        if checks.in_time(row.line, year, step) and _belongs(checks, row.line, home, area, age, home.stock["ages"]):
            length, values = _values(model, row, kind, home, edges, factors=1)
            _keep(checks, layers[age, seen[year, step, area, age]], (year, step, area, *length), values, row.line)
            seen[year, step, area, age] += kind != "numberfile"
    blocks = []
    for (age, _), cells in sorted(item for item in layers.items() if item[1]):
        steps = {key[1] for key in cells}
        if len(steps) == 1:
            yearly = {key[:1] + key[2:]: cell for key, cell in cells.items()}
            block = _block(model, file, home, edges, ("year", "area"), yearly)
            block["steps"] = steps.pop()
        else:
            block = _block(model, file, home, edges, ("year", "step", "area"), cells)
        block["age"] = age
        blocks.append(block)
    if not blocks:
        model.warn(
            "no-recruits", f"{file.label}: no row lies in the model's years, areas and ages, so no recruits arrive."
        )
    return blocks


def _belongs(checks: RowFilter, line: int, home: Home, area: str, age: int, ages: Sequence[int]) -> bool:
    inside, reason = ages[0] <= age <= ages[1], f"the age is not within {ages[0]} to {ages[1]}"
    return checks.in_area(line, area, home.areas, "the stock") and checks.passes(line, inside, reason)


def _keep(checks: RowFilter, cells: Cells, key: tuple[float | str, ...], values: Document, line: int) -> None:
    if checks.passes(line, bool(values), "the length lies outside minlength to maxlength"):
        checks.keep(cells, key, values, line)


def _grid(model: Translation, words: Words, home: Home) -> tuple[float, ...]:
    """Groups as wide as the stock's may be offset from them. Each then goes whole to the group of its midpoint."""
    lowest, where = words.after("minlength").number(), words.where
    highest, width = words.after("maxlength").number(), home.edges[1] - home.edges[0]
    edges = even_edges(words, lowest, highest, words.number() if words.has("dl") else width)
    if edges[0] >= home.edges[-1] or edges[-1] <= home.edges[0]:
        cause = f"these lengths lie outside the stock's, {home.edges[0]:g} to {home.edges[-1]:g}"
        raise InputError(cause, where, "Correct minlength or maxlength.")
    coarse, fine = sorted((edges, home.edges), key=lambda grid: grid[0] - grid[1])
    offsets = [(edge - fine[0]) / (fine[1] - fine[0]) % 1 for edge in coarse if fine[0] <= edge <= fine[-1]]
    if any(1e-6 < offset < 1 - 1e-6 for offset in offsets):
        if abs(edges[1] - edges[0] - width) > 1e-10:
            cause = "these length groups have another width than the stock's, and do not line up with them"
            raise InputError(cause, where, "Use the stock's edges.")
        if abs(offsets[0] - 0.5) < 1e-10:
            model.imitates(
                f"{where}: the midpoints of these length groups lie on the stock's edges, so as in Gadget all "
                "these fish go to its shortest group. Use the stock's edges."
            )
        else:
            model.note(
                "as-in-gadget",
                f"{where}: these length groups are offset from the stock's. As in Gadget, each goes whole to the "
                "group of its midpoint, and one that reaches outside the stock's lengths is lost.",
            )
    return edges


def _source(model: Translation, words: Words) -> tuple[str, Words]:
    kind = words.choice("normalparamfile", "normalcondfile", "numberfile", *_SPELLINGS)
    return _SPELLINGS.get(kind, kind), model.open(words)


def _values(
    model: Translation, row: Words, kind: str, home: Home, edges: tuple[float, ...], factors: int
) -> tuple[tuple[float, ...], Document]:
    """The length that a row is for, if it is for one, and its values; none for a length outside the grid."""
    if kind == "numberfile":
        length = row.number()
        values: Document = {"numbers": model.formula(row), "weight": constant(row.number())}
        lower = [edge for edge in edges[:-1] if edge < length + 1e-10][-1:]
        return tuple(lower), values if lower and length < edges[-1] else {}
    values = {"numbers": product(constant(10_000), *[model.formula(row) for _ in range(factors)])}
    values |= {"mean_length": model.formula(row), "sd_length": model.formula(row)}
    if kind == "normalcondfile":
        values["weight"] = product(model.formula(row), home.reference())
    else:
        values["weight"] = (model.formula(row), model.formula(row))
    row.end()
    return (), values


def _block(
    model: Translation, file: Words, home: Home, edges: tuple[float, ...], keys: tuple[str, ...], cells: Cells
) -> Placed:
    """The section of a stock file for these fish. A weight is a value, or the pair a and b of a power of length."""
    block, first = Placed(file.label), next(iter(cells.values()))[0]
    by_length = "sd_length" not in first
    width, shift = home.edges[1] - home.edges[0], edges[0] - home.edges[0]
    same_groups = abs(edges[1] - edges[0] - width) < 1e-8 and abs(shift - width * round(shift / width)) < 1e-8
    keys = (*keys, "length") if by_length else keys
    for name in first:
        column = {key: (values[name], line) for key, (values, line) in cells.items()}
        if by_length and name == "weight":
            block[name] = model.table(file.label, keys, column, absent="zero")
        elif name == "numbers":
            block[name] = model.table(file.label, keys, column)
        elif isinstance(first[name], Text):
            block[name] = model.collapsed(file.label, keys, column)
        elif len({pair for pair, _ in column.values()}) > 1:
            powers = {key: (Text(f"{a} * length^{b}"), line) for key, ((a, b), line) in column.items()}
            block[name] = model.table(file.label, keys, powers)
        elif (curve := dict(zip("ab", first[name], strict=True))) != home.stock.get("weight") or not same_groups:
            block[name] = curve
    if edges != home.edges:
        block["lengths"] = grid_entry(edges)
    return block


_RECRUITMENT = {
    "simplessb": ("proportional", "slope"),
    "ricker": ("ricker", "slope decline"),
    "bevertonholt": ("beverton-holt", "asymptote half_saturation"),
    "hockeystick": ("hockey-stick", "asymptote breakpoint"),
    "fecundity": ("fecundity", "slope length_exponent age_exponent number_exponent weight_exponent"),
    "baleen": ("pella-tomlinson", "slope resilience capacity exponent"),
}


def stocks_and_ratios(model: Translation, words: Words, *until: str) -> dict[str, Text]:
    found: dict[str, Text] = {}
    while not found or words.peek() not in until:
        name = model.known(words.word(f"the keyword '{until[0]}'"), model.stocks, "stock", words.where)
        found[name] = model.formula(words)
    return found


def read_spawning(model: Translation, words: Words, areas: list[str]) -> tuple[Placed, dict[str, Text], Placed | None]:
    """The spawning table, the share of each stock that gets recruits, and what their recruitment has in common."""
    steps = words.after("spawnsteps", "spawnstep").wholes()
    spawning = Placed(words.where, steps=list(dict.fromkeys(steps)))
    listed = model.homes(words, ("spawnareas", "spawnarea"))
    spawning["areas"] = model.some_of([area for area in listed if area in areas], areas)
    first = words.whole() if words.has("firstspawnyear") else model.time.years[0]
    last = words.whole() if words.has("lastspawnyear") else model.time.years[1]
    if first > model.time.years[0] or last < model.time.years[1]:
        spawning.put("years", [first, last], words)
    has_young = words.choice("spawnstocksandratios", "onlyparent") != "onlyparent"
    targets = stocks_and_ratios(model, words, "proportionfunction") if has_young else {}
    spawning.put("share", selection(model, words.after("proportionfunction")), words)
    spawning.put("mortality", selection(model, words.after("mortalityfunction")), words, ZERO)
    spawning.put("weight_loss", selection(model, words.after("weightlossfunction")), words, ZERO)
    recruitment = None
    if has_young:
        kind, keys = _RECRUITMENT[words.after("recruitment").choice(*_RECRUITMENT, kind="recruitment function")]
        recruitment = Placed(words.where, type=kind, **{key: model.variable(words) for key in keys.split()})
        if kind == "hockey-stick":
            recruitment["asymptote"] = product(constant(10_000), recruitment["asymptote"])
        mean, sd, a, b = model.variables(words.after("stockparameters"), 4)
        recruitment |= {"mean_length": mean, "sd_length": sd, "weight": {"a": a, "b": b}}
    words.end()
    return spawning, targets, recruitment


def add_offspring(model: Translation, words: Words, parent: str, targets: dict[str, Text], common: Placed) -> None:
    """Recruits are spread over one grid that spans all their stocks, at the youngest age of any."""
    grids = [model.edges[name] for name in targets]
    width = min(grid[1] - grid[0] for grid in grids)
    union = even_edges(words, min(grid[0] for grid in grids), max(grid[-1] for grid in grids), width)
    age = min(model.stocks[name]["ages"][0] for name in targets)
    for name, ratio in targets.items():
        stock = model.stocks[name]
        if stock["ages"][0] > age:
            model.imitates(
                f"{common.where}: '{name}' has no age {age}, so as in Gadget its share of the recruits is lost."
            )
            continue
        own: Document = {"spawners": parent if parent != name or "maturation" in stock else None}
        own["lengths"] = None if union == model.edges[name] else grid_entry(union)
        if len(targets) > 1:
            own["share"] = f"{ratio} / ({' + '.join(f'{other}' for other in targets.values())})"
        if common["weight"] == stock["weight"] and union == model.edges[name]:
            own["weight"] = None
        stock["recruitment"].append(Placed(common.where, **(common | own)))
