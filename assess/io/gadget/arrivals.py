"""Initial conditions and renewal."""

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from assess.errors import InputError
from assess.io.gadget.accounts import RowSorter
from assess.io.gadget.formulas import Text, constant, product
from assess.io.gadget.translation import Placed, Translation, even_edges, grid_entry
from assess.io.gadget.words import Words

_SPELLINGS = {"initstockfile": "normalcondfile", "renewaldatafile": "normalparamfile"}
Cells = dict[Any, tuple[dict[str, Any], int]]  # the values of each row, and its line


class Home(NamedTuple):
    """What the fish arrive in."""

    stock: Placed
    areas: list[str]
    edges: tuple[float, ...]
    reference: Callable[[], Text]


def read_initial(model: Translation, words: Words, home: Home) -> Placed | None:
    words.has("numbers")
    youngest, oldest = words.after("minage").whole(), words.after("maxage").whole()
    edges = _grid(model, words, home)
    spread = model.formula(words) if words.has("sdev") else constant(1)
    kind, file = _source(model, words)
    if kind != "numberfile" and youngest < home.stock["ages"][0]:
        model.warnings.append(
            f"{words.where}: the initial conditions start below the stock's youngest age. Gadget then gives each age "
            "the factors of a younger one, and we do not, so its results will differ from ours. Give them one minage."
        )
    cells: Cells = {}
    sorter, ages = model.sorter(file), (max(youngest, home.stock["ages"][0]), min(oldest, home.stock["ages"][1]))
    for row in file.rows():
        area, age = (str(row.whole()), row.whole()) if kind == "numberfile" else (row.whole(), str(row.whole()))[::-1]
        if _belongs(sorter, row.line, home, str(area), int(age), ages):
            length, values = _values(model, row, kind, home, edges, factors=2)
            if "sd_length" in values and spread != constant(1):
                values["sd_scale"] = spread
            _keep(sorter, cells, (area, age, *length), values, row.line)
    return _block(model, file, home, edges, ("area", "age"), cells) if cells else None


def read_renewal(model: Translation, words: Words, home: Home) -> list[Placed]:
    """One table for each age; rows that Gadget adds to an earlier one go to a further table."""
    edges = _grid(model, words, home)
    kind, file = _source(model, words)
    layers: dict[tuple[int, int], Cells] = defaultdict(dict)
    seen, sorter = Counter[Any](), model.sorter(file)
    for row in file.rows():
        year, step, area, age = row.whole(), row.whole(), str(row.whole()), row.whole()
        if sorter.in_time(row.line, year, step) and _belongs(sorter, row.line, home, area, age, home.stock["ages"]):
            length, values = _values(model, row, kind, home, edges, factors=1)
            _keep(sorter, layers[age, seen[year, step, area, age]], (year, step, area, *length), values, row.line)
            seen[year, step, area, age] += kind != "numberfile"
    blocks = []
    for (age, _), cells in sorted(item for item in layers.items() if item[1]):
        steps = {key[1] for key in cells}
        if len(steps) == 1:
            block = _block(
                model, file, home, edges, ("year", "area"), {key[:1] + key[2:]: cell for key, cell in cells.items()}
            )
            block["steps"] = steps.pop()
        else:
            block = _block(model, file, home, edges, ("year", "step", "area"), cells)
        block["age"] = age
        blocks.append(block)
    if not blocks:
        model.warnings.append(f"{file.label}: no row lies in the model's years, areas and ages, so no recruits arrive.")
    return blocks


def _belongs(sorter: RowSorter, line: int, home: Home, area: str, age: int, ages: Sequence[int]) -> bool:
    return sorter.in_area(line, area, home.areas, "the stock") and sorter.passes(
        line, ages[0] <= age <= ages[1], f"the age is not within {ages[0]} to {ages[1]}"
    )


def _keep(sorter: RowSorter, cells: Cells, key: Any, values: dict[str, Any], line: int) -> None:
    if sorter.passes(line, bool(values), "the length lies outside minlength to maxlength"):
        if key in cells:
            sorter.replaced(cells[key][1])
        cells[key] = (values, line)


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
            model.warnings.append(
                f"{where}: the midpoints of these length groups lie on the stock's edges, so as in Gadget all "
                "these fish go to its shortest group. Use the stock's edges."
            )
        else:
            model.notes.append(
                f"{where}: these length groups are offset from the stock's. As in Gadget, each goes whole to the "
                "group of its midpoint, and one that reaches outside the stock's lengths is lost."
            )
    return edges


def _source(model: Translation, words: Words) -> tuple[str, Words]:
    kind = words.choice("normalparamfile", "normalcondfile", "numberfile", *_SPELLINGS)
    return _SPELLINGS.get(kind, kind), model.open(words)


def _values(
    model: Translation, row: Words, kind: str, home: Home, edges: tuple[float, ...], factors: int
) -> tuple[tuple[float, ...], dict[str, Any]]:
    """The length that a row is for, if it is for one, and its values; none for a length outside the grid."""
    if kind == "numberfile":
        length = row.number()
        values: dict[str, Any] = {"numbers": model.formula(row), "weight": constant(row.number())}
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
    block, first = Placed(file.label), next(iter(cells.values()))[0]
    by_length = "sd_length" not in first
    width, shift = home.edges[1] - home.edges[0], edges[0] - home.edges[0]
    same_groups = abs(edges[1] - edges[0] - width) < 1e-8 and abs(shift - width * round(shift / width)) < 1e-8
    keys = (*keys, "length") if by_length else keys
    for name in first:
        column = {key: (values[name], line) for key, (values, line) in cells.items()}
        if isinstance(first[name], Text):
            whole = name == "numbers" or by_length
            block[name] = (
                model.table(file.label, keys, column, absent_is_zero=name == "weight")
                if whole
                else model.collapsed(file.label, keys, column)
            )
        elif len({pair for pair, _ in column.values()}) > 1:
            powers = {key: (Text(f"{a} * length^{b}"), line) for key, ((a, b), line) in column.items()}
            block[name] = model.table(file.label, keys, powers)
        elif (curve := dict(zip("ab", first[name], strict=True))) != home.stock.get("weight") or not same_groups:
            block[name] = curve
    if edges != home.edges:
        block["lengths"] = grid_entry(edges)
    return block
