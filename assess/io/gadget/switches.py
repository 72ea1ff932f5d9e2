"""Gadget's switches for each year or age, such as rec84 and rec85, as the members of one parameter with `by`."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple, TypeVar

from assess.spec.document import name_of
from assess.spec.specification import Setting, Specification
from assess.spec.values import SWITCH_NUMBER, Estimate

_FEWEST = 3  # switches that make a family
_AHEAD = 10  # years after the model's end for which a parameter file may already have switches
Item = TypeVar("Item")


class Family(NamedTuple):
    """`pattern` is a parameter's `switch`. `members` has the switch of each year or age."""

    axis: str
    pattern: str
    members: dict[int, str]

    @property
    def stem(self) -> str:
        """The switches' name without its number."""
        return re.sub(r"[._-]?\{.*\}", "", self.pattern).strip("._-")


def switch_of(pattern: str, key: int) -> str:
    def number(match: re.Match[str]) -> str:
        shifted = key + int(match["shift"] or 0)
        return f"{shifted % 100:02}" if match["axis"] == "yy" else str(shifted)

    return SWITCH_NUMBER.sub(number, pattern)


def families(places: Mapping[str, tuple[str, int]]) -> Iterator[Family]:
    """The largest first. `places` has the axis of each switch, and the one year or age at which it is used."""
    found = defaultdict[tuple[int, bool, str, str], dict[int, str]](dict)
    for name, (axis, key) in places.items():
        for shift, pattern in _patterns(name, axis, key):
            found[abs(shift), "{yy" in pattern, axis, pattern][key] = name
    while found:
        best = min(found, key=lambda own: (-len(found[own]), *own[:2], len(own[3])))
        if len(members := found.pop(best)) < _FEWEST:
            return
        yield Family(*best[2:], dict(sorted(members.items())))
        taken = set(members.values())
        for own in found:
            found[own] = {key: name for key, name in found[own].items() if name not in taken}


def _patterns(name: str, axis: str, key: int) -> Iterator[tuple[int, str]]:
    """Each way in which some digits of a name may give the year or age, with what they add to it."""
    for digits in re.finditer(r"(?=([0-9]{1,4}))", name if "{" not in name else ""):
        for end in range(digits.start() + 1, digits.end(1) + 1):
            shift = int(name[digits.start() : end]) - key
            for word, own in [(axis, shift), ("yy", (shift + 50) % 100 - 50)][: 1 + (axis == "year")]:
                pattern = f"{name[: digits.start()]}{{{word}{f'{own:+}' if own else ''}}}{name[end:]}"
                if switch_of(pattern, key) == name:
                    yield own, pattern


def switch_names(spec: Specification) -> dict[str, str]:
    """For each member of a parameter that has a `switch`, by its name here, its name in Gadget's files."""
    ranges = {"year": range(spec.years[0], spec.years[-1] + _AHEAD + 1), "age": spec.ages_of(spec.file.stocks)}
    return {
        f"{name_of(form.path)}.{key}": switch_of(form.settings.switch, key)
        for form in spec.all_forms()
        if isinstance(form, Estimate) and form.settings.switch
        for key in ranges[form.settings.by[0]]
    }


def overlaid(old: Setting, new: Setting) -> Setting:
    """`new`, with what it leaves open from `old`."""
    return old._replace(**{key: own for key, own in new._asdict().items() if own is not None})


def settings_under(spec: Specification, given: Mapping[str, Setting]) -> dict[str, Setting]:
    """A model's settings under those of a further parameter file. One that has only values leaves the bounds."""
    own = under_own_names(spec, given) if given else {}
    return spec.settings | {name: overlaid(spec.settings.get(name, new), new) for name, new in own.items()}


def under_own_names(spec: Specification, values: Mapping[str, Item]) -> dict[str, Item]:
    """Values by the names that the model has for them. They may come under those of switches, or in another case."""
    switches = switch_names(spec)
    exact: Collection[str] = {*spec.forms, *spec.settings}
    # Where two parameters could have one switch, it is of the one that has a start value, or else of the first.
    members = sorted(switches, key=spec.settings.__contains__, reverse=True)[::-1]
    own = {switches[name].casefold(): name for name in members} | {name.casefold(): name for name in exact}
    return {name if name in exact else own.get(name.casefold(), name): item for name, item in values.items()}
