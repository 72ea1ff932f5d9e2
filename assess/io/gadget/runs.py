"""The files of Gadget's runs: parameter values, and the scores that it computed at them."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

from assess.errors import InputError
from assess.io.gadget.words import Words, is_number
from assess.io.text import read_text
from assess.results.remarks import Remark, note
from assess.spec.specification import Setting


def is_parameter_file(path: Path) -> bool:
    try:
        return Words.read(path).peek() in ("switch", "switches")
    except InputError:
        return False


def read_parameter_file(path: Path) -> tuple[dict[str, Setting], list[Remark]]:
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
    text = f"{path}: {drawn} 'random' values start in the middle of their bounds."
    return settings, [note("random-start-values", text)] if drawn else []


def parameter_file_text(parameters: Iterable[tuple[str, float, float, float, bool]]) -> str:
    """A parameter file from (name, value, lower, upper, estimated). Gadget needs bounds, so open ones become wide."""
    lines = ["switch\tvalue\tlower\tupper\toptimise"]
    for name, value, lower, upper, estimated in parameters:
        wide = max(9999.0, 10 * abs(value))
        bounds = (lower if math.isfinite(lower) else -wide, upper if math.isfinite(upper) else wide)
        numbers = [repr(float(number)) for number in (value, *bounds)]
        lines.append("\t".join(["_".join(name.split()), *numbers, str(int(estimated))]))
    return "\n".join(lines) + "\n"


_OBJECTIVE = re.compile(r"^;.*likelihood value (?:of|was|found so far is) (\S+)", re.MULTILINE)


class GadgetOutput(NamedTuple):
    """One evaluation by Gadget, with its numbers rounded as it printed them."""

    file: Path
    scores: dict[str, float]  # unweighted, by component. A parameter file has none
    weights: dict[str, float]
    parameters: dict[str, float]  # the values at which it computed them
    objective: float
    digits: int  # the significant digits of the scores, or without those of the objective
    parameter_digits: int


def read_gadget_output(folder: Path, near: Mapping[str, float] | None = None) -> GadgetOutput | None:
    """The likelihood output (`gadget -o`) in a folder or in one just below it; or else a parameter file's objective.

    Of several, it is one whose parameters are those of `near`, then one with scores, then one with "final" in its
    name, then the newest; and within a file, the evaluation with the lowest objective.
    """
    wanted = {name.lower(): value for name, value in (near or {}).items()}

    def rank(output: GadgetOutput) -> tuple[float, ...]:
        file, tolerance = output.file, 10.0 ** (1 - output.parameter_digits)
        pairs = [(value, wanted.get(name.lower(), math.nan)) for name, value in output.parameters.items()]
        same = all(math.isclose(*pair, rel_tol=tolerance) for pair in pairs)
        return same, bool(output.scores), "final" in file.name.lower(), file.stat().st_mtime, -output.objective

    files = sorted([*folder.glob("*"), *folder.glob("*/*")])
    return max((output for file in files for output in _outputs(file)), key=rank, default=None)


def _outputs(file: Path) -> Iterator[GadgetOutput]:
    """The evaluations in a file. One that Gadget did not write, or that cannot be read, has none."""
    try:
        if not file.is_file():
            return
        with file.open("rb") as stream:
            if b"Gadget version" not in stream.readline(200):
                return
        text = read_text(file)
        if "; Listing of the likelihood components" in text:
            yield from _evaluations(file, text)
        elif (stated := _OBJECTIVE.findall(text)) and is_number(stated[-1]):
            values = {name: setting.value for name, setting in read_parameter_file(file)[0].items()}
            digits = max(_digits(stated[-1:]), 8)
            yield GadgetOutput(file, {}, {}, values, float(stated[-1]), digits, digits)
    except (OSError, InputError):
        return


def _evaluations(file: Path, text: str) -> Iterator[GadgetOutput]:
    """After a list of switches and one of components, a line holds a count, values, scores and the objective."""
    parts = [
        [words for line in part.split("\n")[1:] if (words := line.partition(";")[0].split())]
        for part in text.split("; Listing of the ")[1:]
    ]
    if len(parts) != 3 or not all(len(words) == 3 and is_number(words[2]) for words in parts[1]):
        return
    switches, weights = [words[0] for words in parts[0]], {words[0]: float(words[2]) for words in parts[1]}
    whole = parts[2] if text.endswith("\n") else parts[2][:-1]  # a run that was stopped may leave half a line
    for words in whole:
        if len(words) == len(switches) + len(weights) + 2 and all(map(is_number, words)):
            values, scores = words[1 : 1 + len(switches)], words[1 + len(switches) : -1]
            named_scores = dict(zip(weights, map(float, scores), strict=True))
            parameters = dict(zip(switches, map(float, values), strict=True))
            digits = _digits(scores) or 4
            parameter_digits = max(_digits(values), digits if digits > 4 else 6)
            yield GadgetOutput(file, named_scores, weights, parameters, float(words[-1]), digits, parameter_digits)


def _digits(numbers: list[str]) -> int:
    """The most significant digits that any has. Gadget drops zeros at the end."""
    return max((len(re.sub(r"[eE].*|\D", "", number).lstrip("0")) for number in numbers), default=0)
