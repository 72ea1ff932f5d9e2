"""What R code does to SAM's plain files before the fit. It is searched, and never run."""

import re
from collections.abc import Collection, Iterator
from pathlib import Path

from assess.errors import InputError, some
from assess.io.text import read_text

_SUFFIXES = (".r", ".rmd", ".qmd")
_INNER = re.compile(r"data|initial|boot(strap)?|inputs?|sam_data", re.IGNORECASE)  # folders within an assessment
_IS_SET = r"\s*(?:<<?-|=(?!=))"
_ATTRIBUTE = r"(?P<name>weight|cov-weight|cov|cor|time|part)"
_ATTRIBUTES = re.compile(rf"\battr(?:\([^\n]*,\s*[\"']|ibutes\([^\n]*\)(?:\$|\[+[\"'])){_ATTRIBUTE}[\"'\])]*{_IS_SET}")
_TAGS = re.compile(rf"^[ \t]*#+'[ \t]*@{_ATTRIBUTE}\s*$", re.MULTILINE)
_ASSIGNMENT = re.compile(
    r"(?:^|[;{)]|\belse\b)[ \t]*(?:(?!attr)\w+\()?(?P<name>[\w.]+)(?P<part>[\[$)][^\n;{]*?)?"
    r"[ \t]*(?P<sign><<?-|(?<![=<>!])=(?!=))\s*(?P<source>[\w.:]*)",
    re.MULTILINE,
)
_READS = re.compile(r"(?:\w+:+)?read\.(?:ices|surveys)")
_PLAIN = re.compile(rf"[\w.]+|{_READS.pattern}\(.*\)", re.DOTALL)  # an argument that is a name, or a file as it is
_CALLS = ("setup.sam.data", "sam.fit", "saveConf")


def changes_in_r(folder: Path, files: Collection[Path]) -> Iterator[InputError]:
    """Each line of R, in these files or in a script beside them, by which SAM's model differs from the files."""
    for file in files:
        text = read_text(file)
        yield from (_at(file, text, found, _sets(found["name"])) for found in _TAGS.finditer(text))
    for script in _scripts(folder):
        try:
            text = re.sub(r"#.*", "", read_text(script))
        except InputError:
            continue
        if re.search(r"\b(setup\.sam\.data|sam\.fit|read\.ices)\s*\(", text):
            found = sorted(_changes(text, {file.name.lower() for file in files}), key=lambda pair: pair[0].start())
            first_of_each = {what: match for match, what in reversed(found)}
            yield from (_at(script, text, match, what) for what, match in reversed(first_of_each.items()))


def _at(file: Path, text: str, found: re.Match[str], what: str) -> InputError:
    line = text.count("\n", 0, found.start() + len(found[0]) - len(found[0].lstrip())) + 1
    return InputError(f"this R code {what}", f"{file}, line {line}")


def _sets(attribute: str) -> str:
    return "sets weights on observations" if attribute == "weight" else f"sets the attribute '{attribute}' of the data"


def _scripts(folder: Path) -> list[Path]:
    """Those in the folder, and around it as stockassessment.org and ICES's TAF lay an assessment out."""
    folders = [folder]
    while _INNER.fullmatch(folders[-1].resolve().name):
        folders.append(folders[-1].resolve().parent)
    places = [own / below for own in folders for below in ("", "src", "R", "scripts") if (own / below).is_dir()]
    return [path for own in places for path in sorted(own.iterdir()) if path.suffix.lower() in _SUFFIXES]


def _changes(text: str, files: Collection[str]) -> Iterator[tuple[re.Match[str], str]]:
    yield from ((found, _sets(found["name"])) for found in _ATTRIBUTES.finditer(text))
    setups, fits, saves = (list(re.finditer(rf"\b{name}\s*\(", text)) for name in _CALLS)
    for call in fits:
        if keys := [key for key, _ in _arguments(text, call) if key in ("map", "lower", "upper")]:
            yield call, f"fixes or bounds parameters, by `{keys[0]}`"
    for call in setups:
        if made := [
            key or own for key, own in _arguments(text, call) if key == "recapture" or not _PLAIN.fullmatch(own)
        ]:
            yield call, f"gives SAM its own {some(made)}"
    reads = re.finditer(rf"{_READS.pattern}\([^\n]*?([^\"'/\\]+)[\"']\s*\)", text) if setups else ()
    if others := [found for found in reads if found[1].lower() not in files]:
        yield others[0], f"reads {some(found[1] for found in others)}, and those data are not read here"
    saved = saves[-1].start() if saves and "model.cfg" in files else -1
    yield from _assignments(text, {own for call in setups for _, own in _arguments(text, call)}, saved)


def _assignments(text: str, tables: set[str], saved: int) -> Iterator[tuple[re.Match[str], str]]:
    """Those to the `tables` that SAM is given, to the data made of them, and to settings after the place `saved`."""
    data, settings = {"dat"}, {"conf"}
    for found in _ASSIGNMENT.finditer(text):
        name, part, source, before = found["name"], found["part"], found["source"], text[: found.start("sign")]
        if found["sign"] == "=" and before.count("(") > before.count(")"):
            continue  # an argument of a call
        if name in tables and (part or not _READS.fullmatch(source)):
            yield found, f"makes or changes the data `{name}`"
        elif name in data and (part or source.endswith("reduce")):
            yield found, _sets("weight") if "weight" in (part or "") else "changes the data after it has read them"
        elif name in settings and part and found.start() > saved:
            yield found, "changes SAM's settings"
        elif not part and (source in data or source.endswith("setup.sam.data")):
            data.add(name)
        elif not part and (source in settings or source.endswith(("defcon", "loadConf"))):
            settings.add(name)


def _arguments(text: str, call: re.Match[str]) -> Iterator[tuple[str, str]]:
    """The name, if any, and the value of each argument."""
    depth, start = 0, call.end()
    for place, sign in enumerate(text[start:], start):
        depth += (sign in "([{") - (sign in ")]}")
        if depth < 0 or (depth == 0 and sign == ","):
            found = re.fullmatch(r"\s*(?:([\w.]+)\s*=)?\s*(.*?)\s*", text[start:place], re.DOTALL)
            yield from [(found[1] or "", found[2])] if found and found[2] else []
            start = place + 1
        if depth < 0:
            return
