"""Migration by matrices, by ratios and by diffusion."""

from collections import defaultdict
from itertools import groupby, pairwise

from assess.io.gadget.formulas import Text, constant
from assess.io.gadget.translation import Placed, Translation
from assess.io.gadget.words import Words


def read_diffusion(model: Translation, words: Words, areas: list[str]) -> Placed:
    """Gadget's rates are per month, and act once a step for the length of one sub-step."""
    own, months = Placed(words.where), sum(model.time.steps)
    for key, keyword in (("rate", "diffusion"), ("east", "driftx"), ("north", "drifty")):
        own.put(key, model.yearly(model.variable(words.after(keyword)), lambda now: months / now.substeps), words)
    own.put("north_ratio", words.after("lambda").number(), words)
    if any(a.months == b.months and a.substeps != b.substeps for a, b in pairwise(model.time.moments())):
        model.warnings.append(
            f"{own.where}: where steps of one length differ in their sub-steps, Gadget keeps the diffusion of the "
            "earlier step, and we do not, so its results will differ from ours."
        )
    file, rectangles = model.open(words.after("areadefinition")), Placed(words.where)
    while file:
        file.after("[area]").after("name").word("a name")
        if (area := model.area(file.after("number"))) not in areas or area in rectangles:
            file.fail(f"area {area} is defined twice, or the stock does not live in it")
        rectangles[area], corners = [], model.open(file.after("rectangles"))
        rectangles.places[area] = corners.label
        for row in corners.rows():
            rectangles[area].append([row.number() for _ in range(4)])
            row.end()
    if missing := [area for area in areas if area not in rectangles]:
        file.fail(f"the stock's area {missing[0]} has no rectangles", "Add an [area] for it.")
    own["rectangles"] = rectangles
    return own


def read_migration(model: Translation, words: Words, stock: str, areas: list[str]) -> list[Placed]:
    chosen: dict[tuple[int, int], tuple[str, str]] = {}
    sorter, lines = model.sorter(file := model.open(words.after("yearstepfile"))), dict[tuple[int, int], int]()
    for row in file.rows():
        if sorter.in_time(row.line, *(time := (row.whole(), row.whole()))):
            if time in lines:
                sorter.replaced(lines[time])
            chosen[time], lines[time] = (row.word("the name of a matrix"), row.where), row.line
    model.migrations[stock] = set(chosen) if len(model.areas) > 1 else set()
    read = _matrix if words.choice("definematrices", "defineratios") == "definematrices" else _ratios
    file, matrices = model.open(words), {}
    used = {name.lower() for name, _ in chosen.values()}
    while file:
        name = file.after("[migrationmatrix]").after("name").word("a name")
        if name.lower() in used:
            matrices[name] = read(model, file, areas)
        else:
            file.until("[migrationmatrix]")
    # For each matrix and run of years, the steps that use it.
    runs: dict[tuple[str, int, int], list[int]] = defaultdict(list)
    for step in range(1, len(model.time.steps) + 1):
        uses = [(year, chosen.get((year, step))) for year, when in sorted(model.times) if when == step]
        for name, group in groupby(
            uses, key=lambda use: use[1] and model.known(use[1][0], matrices, "migration matrix", use[1][1])
        ):
            years = [year for year, _ in group]
            if name:
                first, last = model.time.years if len(years) == len(uses) else (years[0], years[-1])
                runs[name, first, last].append(step)
    return [
        Placed(
            matrices[name].where,
            steps=steps,
            years=None if tuple(years) == model.time.years else years,
            shares=matrices[name],
        )
        for (name, *years), steps in runs.items()
        if matrices[name]
    ]


def _shares(file: Words, columns: dict[str, dict[str, Text]], places: dict[str, str]) -> Placed:
    shares = Placed(next(iter(places.values()), file.where))
    for origin, column in columns.items():
        kept = {area: share for area, share in column.items() if share != constant(0) or area == origin}
        if kept and kept != {origin: constant(1)}:
            shares[origin], shares.places[origin] = kept, places[origin]
    return shares


def _matrix(model: Translation, file: Words, areas: list[str]) -> Placed:
    """A column holds the shares of the fish of one area, and a row is where they go."""
    columns: dict[str, dict[str, Text]] = defaultdict(dict)
    places: dict[str, str] = {}
    for destination in areas if file.peek() not in ("", "[migrationmatrix]") else ():
        for origin in areas:
            columns[origin][destination] = model.formula(file)
            places.setdefault(origin, file.where)
    return _shares(file, columns, places)


def _ratios(model: Translation, file: Words, areas: list[str]) -> Placed:
    """The rest stays; or, where the share that stays is given, goes to the one area that is not."""
    columns: dict[str, dict[str, Text]] = defaultdict(dict)
    places: dict[str, str] = {}
    while file.peek() not in ("", "[migrationmatrix]"):
        origin, destination = model.area(file), model.area(file)
        if origin not in areas or destination not in areas:
            file.fail("the stock does not live in both of these areas", "Add the area to 'livesonareas'.")
        columns[origin][destination] = model.formula(file)
        places.setdefault(origin, file.where)
    for origin, column in columns.items():
        missing = [area for area in areas if area not in column]
        if missing and column.get(origin) == constant(0):
            del column[origin]
        elif origin in column and len(missing) == 1:
            column[missing[0]] = Text(" - ".join(["1", *[f"{share}" for share in column.values()]]))
    return _shares(file, columns, places)
