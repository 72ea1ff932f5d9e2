"""Headers of tables laid out wide, with a column per length, age or year."""

import re

_NUMBER = r"\d+(?:[.,]\d+)?"
_HEADER = re.compile(
    rf"(?P<prefix>[^\W\d_]*)[ _.]?(?:\[|>=|≥)? ?(?P<number>{_NUMBER})"
    rf"(?: ?(?:-|\u2013|_|to|, ) ?{_NUMBER}\)?)? ?(?:cm|mm)? ?(?:\+|[ _.]?plus|\.)?"
)
_NEUTRAL_PREFIXES = ("", "x", "n")  # R puts an X before a header that is a number
_PREFIXES = {"age": ("a", "ages"), "length": ("l", "len", "lngt", "lengths", "cm"), "year": ("y", "yr")}


def header_number(header: str, quantity: str) -> float | None:
    """The number in a header such as 10, 10.5, 10+, age1, len_20 or X10; of a range such as 10-12, its lower end."""
    match = _HEADER.fullmatch(header)
    if match is None or match["prefix"] not in (quantity, *_NEUTRAL_PREFIXES, *_PREFIXES.get(quantity, ())):
        return None
    return float(match["number"].replace(",", "."))
