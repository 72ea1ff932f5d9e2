"""Aggregation files, which give labels to groups of areas, ages and lengths. Labels match in any case."""

from typing import Any

from assess.io.gadget.translation import Translation
from assess.io.gadget.words import Words


def _labelled(words: Words, read: Any) -> dict[str, Any]:
    groups: dict[str, Any] = {}
    for row in words.rows():
        label = row.word()
        if label.lower() in map(str.lower, groups):
            row.fail(f"the label '{label}' is used twice", "Rename one.")
        groups[label] = read(row)
        row.end()
    if not groups:
        words.fail("the file names no group", "Add one.")
    return groups


def area_groups(model: Translation, words: Words) -> dict[str, list[str]]:
    def areas(row: Words) -> list[str]:
        found = [model.area(row)]
        while row:
            found.append(model.area(row))
        return found

    return _labelled(model.open(words.after("areaaggfile")), areas)


def age_groups(model: Translation, words: Words) -> dict[str, list[int]]:
    def ages(row: Words) -> list[int]:
        found = row.wholes()
        if len(set(found)) < len(found):
            row.fail("an age is listed twice", "Remove one.")
        spans = [stock["ages"] for stock in model.stocks.values()]
        if any(
            min(found) < age < max(found) and age not in found for low, high in spans for age in range(low, high + 1)
        ):
            listed = " ".join(map(str, found))
            model.warnings.append(
                f"{row.where}: this age group has gaps. As in Gadget, '{listed}' means these ages alone, not a range."
            )
        return found

    return _labelled(model.open(words.after("ageaggfile")), ages)


def length_groups(model: Translation, words: Words) -> tuple[dict[str, float], tuple[float, ...]]:
    """The lower edge of each label, and all edges."""
    edges: list[float] = []

    def lower_edge(row: Words) -> float:
        lower, upper = row.number(), row.number()
        if lower < 0 or upper <= lower or (edges and abs(lower - edges[-1]) > 1e-10):
            row.fail("each length group must be wider than 0, and start where the one before ends")
        edges[-1:] = [lower, upper]
        return lower

    return _labelled(model.open(words), lower_edge), tuple(edges)
