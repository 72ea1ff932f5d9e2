"""Gadget's parameter files."""

import math
from collections.abc import Iterable
from pathlib import Path

from assess.errors import InputError
from assess.io.gadget.words import Words
from assess.spec.specification import Setting


def is_parameter_file(path: Path) -> bool:
    try:
        return Words.read(path).peek() in ("switch", "switches")
    except InputError:
        return False


def read_parameter_file(path: Path) -> tuple[dict[str, Setting], list[str]]:
    """The settings, and notes. A value of `random` becomes the middle of the bounds, so that a run can be repeated."""
    words = Words.read(path)
    if words.choice("switch", "switches") == "switches":
        names = words.rest_of_line()
        settings = {name: Setting(words.number(), where=words.where) for name in names}
        if words:
            words.word()
            words.fail("the file holds more than one set of values", "Keep the line that you want.")
        return settings, []
    for header in ("value", "lower", "upper"):
        words.choice(header)
    words.choice("optimise", "optimize")
    settings, seen, drawn = {}, dict[str, int](), 0
    for row in words.rows():
        name, value = row.word(), None if row.has("random") else row.number()
        lower, upper, flag = row.number(), row.number(), row.whole()
        row.end()
        if flag not in (0, 1) or lower > upper:
            row.fail(f"'{name}' needs a lower bound, then an upper one, then 0 or 1")
        if seen.setdefault(name.lower(), row.line) != row.line:
            row.fail(f"'{name}' was already given on line {seen[name.lower()]}", "Remove one.")
        drawn += value is None
        settings[name] = Setting((lower + upper) / 2 if value is None else value, lower, upper, bool(flag), row.where)
    return settings, [f"{path}: {drawn} 'random' values start in the middle of their bounds."] if drawn else []


def parameter_file_text(parameters: Iterable[tuple[str, float, float, float, bool]]) -> str:
    """A parameter file from (name, value, lower, upper, estimated). Gadget needs bounds, so open ones become wide."""
    lines = ["switch\tvalue\tlower\tupper\toptimise"]
    for name, value, lower, upper, estimated in parameters:
        wide = max(9999.0, 10 * abs(value))
        bounds = (lower if math.isfinite(lower) else -wide, upper if math.isfinite(upper) else wide)
        lines.append(
            "\t".join(["_".join(name.split()), *[repr(float(x)) for x in (value, *bounds)], str(int(estimated))])
        )
    return "\n".join(lines) + "\n"
