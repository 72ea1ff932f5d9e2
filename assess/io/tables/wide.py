"""Headers of tables laid out wide, with a column per length, age or year."""

import re
from itertools import pairwise

_NUMBER = r"\d+(?:[.,]\d+)?"
_HEADER = re.compile(
    rf"(?P<prefix>[^\W\d_]*)[ _.]?(?:\[|>=|≥)? ?(?P<number>{_NUMBER})"
    rf"(?: ?(?:-|\u2013|_|to|, ) ?(?P<last>{_NUMBER})(?P<open>\))?)?"
    r" ?(?:cm|mm)? ?(?P<plus>\+|[ _.]?(?:plus|p|pg|gp)|\.)?"
)
_NEUTRAL_PREFIXES = ("", "x", "n")  # R puts an X before a header that is a number
_PREFIXES = {"age": ("a", "ages"), "length": ("l", "len", "lngt", "lengths", "cm"), "year": ("y", "yr")}
_PLUS_GROUP = re.compile(r"\+ ?gp|(?:age|length)?[ _.]?(?:pg|older|longer|(?:plus|\+)(?:[ _.-]?(?:group|grp|gp))?)")


def header_number(header: str, quantity: str) -> float | None:
    """The number in a header such as 10, 10.5, 10+, age1, len_20 or X10; of a range such as 10-12, its lower end."""
    match = _HEADER.fullmatch(header)
    if match is None or match["prefix"] not in (quantity, *_NEUTRAL_PREFIXES, *_PREFIXES.get(quantity, ())):
        return None
    return float(match["number"].replace(",", "."))


def header_end(header: str, quantity: str) -> float | None:
    """The upper end of a range such as 2-3. Of ages or years written as [2, 4), it is the last that is inside."""
    match = _HEADER.fullmatch(header)
    if match is None or match["last"] is None or match["plus"]:
        return None
    first, last = (float(match[part].replace(",", ".")) for part in ("number", "last"))
    last -= 1 if match["open"] and quantity != "length" else 0
    return last if last > first else None


def ranges_from_r(headers: list[str]) -> dict[str, str]:
    """R turns 20-29 into X20.29. Such headers are ranges again if each begins where the one before it ended."""
    found = {header: re.fullmatch(r"x(\d+)\.(\d+)", header) for header in headers}
    ends = {header: (int(match[1]), int(match[2])) for header, match in found.items() if match}
    rise = all(first < last for first, last in ends.values())
    join = all(after[0] - before[1] in (0, 1) for before, after in pairwise(sorted(ends.values())))
    return {header: f"{own[0]}-{own[1]}" for header, own in ends.items()} if len(ends) > 1 and rise and join else {}


def is_plus_group(header: str) -> bool:
    """Whether a header such as 10+, age8p or PG says that its column also holds all older or longer fish."""
    match = _HEADER.fullmatch(header)
    return bool(match["plus"]) if match else _PLUS_GROUP.fullmatch(header) is not None


def header_numbers(headers: list[str], quantity: str) -> dict[str, float]:
    """The headers that are values of a quantity. A bare plus group after evenly spaced ones takes the next value."""
    found, ranges = dict[str, float](), ranges_from_r(headers)
    for header in headers:
        values = list(found.values())
        if (number := header_number(ranges.get(header, header), quantity)) is not None:
            found[header] = number
        elif _PLUS_GROUP.fullmatch(header) and len(steps := {round(b - a, 9) for a, b in pairwise(values)}) == 1:
            found[header] = values[-1] + steps.pop()
    return found
