"""Tagging files, and where Gadget's tags go otherwise than the fish that carry them."""

from collections import Counter

from assess.errors import some
from assess.io.gadget.translation import Cell, Translation
from assess.io.gadget.words import ZERO, Words, constant
from assess.io.importing import Placed
from assess.spec.section import Document

_Releases = dict[tuple[int, int, float], Cell]  # by year, step and length
_MOVES = ("transition", "maturation", "straying")


def read_tags(model: Translation, words: Words) -> None:
    while words:
        name = words.after("[component]", "[tagcomponent]").after("tagid").new_name(model.tags, "tagging experiment")
        own = model.tags[name] = Placed(words.where)
        own.put("stock", model.known(words.after("stock").word("a name"), model.stocks, "stock", words.where), words)
        area = model.area(words.after("tagarea"))
        own.put("area", area if len(model.areas) > 1 else None, words)
        last = words.whole() if words.has("endyear") else model.time.years[1]
        own["last_year"] = last if last < model.time.years[1] else None
        loss = model.formula(words.after("tagloss"))
        if loss != ZERO:
            own.put("loss", model.yearly(loss, lambda now: now.substeps / now.duration), words)
        file = model.open(words.after("numbers"))
        cells = _releases(model, file, name, model.edges[own["stock"]], last)
        own.put("numbers", model.table(file.label, ("year", "step", "length"), cells), words)
        own["reporting"] = _reporting(model, name)
        for difference in _differences(model, own, sorted({key[:2] for key in cells}), last):
            model.differs(f"{own.where}: {difference}, and we do not, so its results may differ from ours.")


def _releases(model: Translation, file: Words, tag: str, edges: tuple[float, ...], last: int) -> _Releases:
    """Rows of one length group are added up."""
    cells: dict[tuple[int, int, float], tuple[float, int]] = {}
    rows = [row for row in file.rows() if row.word().lower() == tag.lower()]
    checks = model.row_filter(file, [row.line for row in rows])
    for row in rows:
        year, step, length, number = row.whole(), row.whole(), row.number(), row.number()
        row.end()
        if number < 0:
            row.fail("the number of tagged fish is negative")
        if (
            checks.in_time(row.line, year, step)
            and checks.passes(row.line, year <= last, "after the experiment's 'endyear'")
            and checks.passes(row.line, edges[0] <= length < edges[-1], "the length lies outside the stock's")
        ):
            key = (year, step, max(edge for edge in edges[:-1] if edge < length + 1e-10))
            cells[key] = (number + cells.get(key, (0.0, 0))[0], row.line)
    if not any(number for number, _ in cells.values()):
        file.fail(f"no row releases fish of '{tag}' within the model's years and lengths", "Add one.")
    return {key: (constant(number), line) for key, (number, line) in sorted(cells.items())}


def _targets(model: Translation, stock: str, *moves: str) -> list[str]:
    tables = (model.stocks[stock][move]["into"] for move in moves or _MOVES if move in model.stocks[stock])
    return [name for into in tables for name in ([into] if isinstance(into, str) else into)]


def _reporting(model: Translation, tag: str) -> Document | None:
    """How often Gadget counts the recaptures of each stock: twice if fish can join it in two ways, and not at all if
    they reach it only by way of another."""
    own = model.tags[tag]
    counts, earlier = Counter([own["stock"]]), list[str]()
    for move in _MOVES:
        targets = _targets(model, own["stock"], move)
        counts.update(name for name in targets if set(earlier) <= {name} or name not in counts)
        earlier += targets
    reached = list(counts)
    for name in reached:
        reached += [target for target in dict.fromkeys(_targets(model, name)) if target not in reached]
    odd = {name: counts[name] for name in reached if counts[name] != 1}
    for name, count in odd.items():
        if count:
            reason = "as fish can join that stock in several ways"
            fault = f"the recaptures of '{tag}' in '{name}' count {count} times, {reason}"
        else:
            fault = f"tags of '{tag}' that reach '{name}' by way of another stock are never recaptured"
        remedy = "To count them once, run `assess convert` and remove `reporting`."
        model.imitates(f"{own.where}: as in Gadget, {fault}. {remedy}")
        if not count and set(_targets(model, name)) & set(counts):
            model.differs(
                f"{own.where}: Gadget loses the tags that return from '{name}', and we do not, so its results will "
                "differ from ours."
            )
    return {"stock": {**odd, "other": 1}} if odd else None


def _differences(model: Translation, own: Placed, times: list[tuple[int, int]], last: int) -> list[str]:
    """The ways in which Gadget will move the tags of this experiment otherwise than the fish that carry them."""
    name, found = own["stock"], []
    stock, order, steps = model.stocks[name], list(model.stocks), range(1, len(model.time.steps) + 1)
    if kept := [time for time in times[1:] if time not in model.migrations[name]]:
        when = some(f"{year} step {step}" for year, step in kept)
        found.append(f"Gadget forgets a further release after its own step, unless the stock migrates in it ({when})")
    schedule = {
        "transition": [stock.get("transition", {}).get("step")],
        "maturation": stock.get("maturation", {}).get("steps", steps),
        "straying": stock.get("straying", {}).get("steps", ()),
    }
    for target in dict.fromkeys(_targets(model, name)):
        ours, theirs = model.edges[name], model.edges[target]
        if ours[:2] != theirs[:2] or (ours != theirs and "prey_lengths" in model.stocks[target]):
            found.append(f"Gadget gives the recaptures of '{target}' the lengths of the grid of '{name}'")
        if stock.get("areas") != model.stocks[target].get("areas"):
            found.append(f"Gadget can put the tags that join '{target}' in another area, as its areas differ")
        when_moved = {step for move in _MOVES if target in _targets(model, name, move) for step in schedule[move]}
        moved = [time for time in model.times if time >= times[0] and time[1] in when_moved]
        if moved and min(moved)[0] == last:
            found.append(
                f"Gadget loses the tags that join '{target}', as the first do so in the experiment's last year"
            )
    if last < model.time.years[1] and model.time.last_step:
        found.append(f"Gadget stops following the tags after step {model.time.last_step} of {last}")
    for holder in dict.fromkeys([name, *_targets(model, name)]):
        if "condition_slope" in model.stocks[holder].get("maturation", {}):
            found.append(f"Gadget matures the tagged fish of '{holder}' by other weights than the untagged")
        if "straying" in model.stocks[holder]:
            found.append(f"Gadget keeps the oldest age of '{holder}' from straying while the stock has tags")
        for source in order[order.index(holder) + 1 :]:
            if holder in _targets(model, source, "transition") and source != name:
                found.append(f"Gadget can give tags to fish that join '{holder}' from the later file of '{source}'")
    return found
