"""TOML files: reading them with the line of each key, and writing them as a person would."""

import re
import tomllib
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path

from assess.errors import InputError
from assess.io.text import read_text
from assess.spec.document import dotted
from assess.spec.section import Document
from assess.spec.section import Path as KeyPath

_KEY = r"""(?:[\w-]+|"(?:[^"\\\n]|\\.)*"|'[^'\n]*')"""
_START = re.compile(rf"\s*(?P<open>\[\[?)?\s*(?P<keys>{_KEY}(?:\s*\.\s*{_KEY})*)\s*(?(open)\]|=)")
_WINDOWS_PATH = re.compile(r'"[^"\n]{0,1000}\.(?:csv|tsv|txt|dat|xlsx?|xlsm|ods|rd\w+|zip|toml|nc)"', re.IGNORECASE)
_WIDTH = 120  # of the lines into which an entry is broken
_LONGEST = 160  # of an entry that stays on one line, unless it is a list


def read_toml(path: Path) -> tuple[Document, dict[KeyPath, str]]:
    """The content, and the place of each table and key."""
    return parse_toml(read_text(path), str(path))


def parse_toml(text: str, label: str) -> tuple[Document, dict[KeyPath, str]]:
    # In TOML, "data\new.csv" would hold a line feed.
    text = _WINDOWS_PATH.sub(lambda match: re.sub(r"\\\\|\\(?!u[0-9a-fA-F]{4})", "/", match[0]), text)
    try:
        document = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        match = re.fullmatch(r"(.*) \(at (?:line (\d+), column \d+|end of document)\)", str(error), re.DOTALL)
        cause = match[1] if match else "it is nested too deep, or a number is too long"
        number = int(match[2] or text.count("\n") + 1) if match else 1
        line = text.split("\n")[number - 1]
        remedy = "Text needs quotes, a key is given once, and a { table } stays on one line."
        if re.search("[\u201c\u201d\u2018\u2019]", line):
            remedy = 'Use straight quotes: ".'
        elif re.search(r"=\s*-?\d+,\d", line):
            remedy = "Write a decimal point, not a comma."
        raise InputError(f"this is not valid TOML: {cause}", f"{label}, line {number}", remedy) from None
    return document, {(): label} | {keys: f"{label}, line {number}" for keys, number in reversed(list(_lines(text)))}


def place_of(places: dict[KeyPath, str], path: KeyPath) -> str:
    """The file and line of an entry, or of the nearest one above it, and its name."""
    place = next(places[path[:n]] for n in range(len(path), -1, -1) if path[:n] in places)
    return f"{place} ({dotted(path)})" if path else place


def _lines(text: str) -> Iterator[tuple[KeyPath, int]]:
    table: KeyPath = ()
    counts: Counter[KeyPath] = Counter()
    for number, line in enumerate(text.split("\n"), 1):
        match = _START.match(line[:2000])
        if not match:
            continue
        keys: KeyPath = () if match["open"] else table
        written = [key.strip("\"'") if key[0] in "\"'" else key for key in re.findall(_KEY, match["keys"])]
        for position, key in enumerate(written, 1):
            keys += (key,)
            counts[keys] += match["open"] == "[[" and position == len(written)
            yield keys, number
            if counts[keys]:
                keys += (counts[keys] - 1,)
                yield keys, number
        table = keys if match["open"] else table


def toml_text(document: Document, is_section: Callable[[KeyPath], bool]) -> str:
    """Tables at the paths that `is_section` accepts get a header; all others are written in line."""
    return "\n".join(_section(document, (), is_section)).strip() + "\n"


def _section(table: Document, path: KeyPath, is_section: Callable[[KeyPath], bool]) -> Iterator[str]:
    def tables_in(key: str) -> list[Document]:
        items = table[key] if isinstance(table[key], list) else [table[key]]
        return items if all(isinstance(item, dict) for item in items) and is_section((*path, key)) else []

    for key, item in table.items():
        if not tables_in(key):
            yield from _entry(_key(key), item)
    follows_short = False
    for key in table:
        name = ".".join(_key(str(part)) for part in (*path, key))
        for inner in tables_in(key):
            lines = list(_section(inner, (*path, key), is_section))
            if isinstance(table[key], list):
                yield f"\n[[{name}]]"
            elif not lines or not lines[0].startswith("\n"):
                short = len(path) > 0 and len(lines) == 1  # named items of one line stand together
                yield f"[{name}]" if short and follows_short else f"\n[{name}]"
                follows_short = short
            yield from lines


def _entry(key: str, item: object) -> Iterator[str]:
    """One line. A table that is too long for that gets a dotted key for each entry, and a list or text is wrapped."""
    line = f"{key} = {_inline(item)}"
    if len(line) <= (_WIDTH if isinstance(item, list | tuple) else _LONGEST):
        yield line
    elif isinstance(item, dict) and item:
        for name, inner in item.items():
            yield from _entry(f"{key}.{_key(str(name))}", inner)
    else:
        yield f"{key} = {_wrapped(item, '')}"


def _wrapped(item: object, margin: str) -> str:
    inner = f"{margin}    "
    if isinstance(item, dict):  # in a list it must stay in line, but what it holds may be wrapped
        parts = (
            f"{_key(str(key))} = {_wrapped(own, margin) if len(_inline(own)) > _WIDTH / 3 else _inline(own)}"
            for key, own in item.items()
        )
        return "{ " + ", ".join(parts) + " }"
    if isinstance(item, str) and not item.startswith(" "):  # TOML skips a backslash and the white space after it
        lines = re.findall(rf"(?:.{{1,{_WIDTH - 20}}}(?: +|$)|[^ ]+ *)", _inline(item)[1:-1])
        return '"""' + "".join(f"\\\n{inner}{line}" for line in lines) + '"""'
    if not isinstance(item, list | tuple):
        return _inline(item)
    lines = []
    for own in item:
        text = _inline(own) if len(inner + _inline(own)) < _LONGEST else _wrapped(own, inner)
        if lines and len(lines[-1]) + len(text) + 2 <= _WIDTH:
            lines[-1] += f" {text},"
        else:
            lines.append(f"{inner}{text},")
    return "\n".join(["[", *lines, f"{margin}]"])


def _key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _inline(key)


def _inline(item: object) -> str:
    import tomlkit

    if isinstance(item, dict):
        return "{ " + ", ".join(f"{_key(str(key))} = {_inline(inner)}" for key, inner in item.items()) + " }"
    if isinstance(item, list | tuple):
        return "[" + ", ".join(map(_inline, item)) + "]"
    return number_text(item) if isinstance(item, float) else tomlkit.item(item).as_string()


def number_text(number: float) -> str:
    """The shortest text that gives this very number."""
    if float(number).is_integer() and abs(number) < 1e7:
        return str(int(number))
    return min(repr(float(number)), _scientific(number), key=len)


def _scientific(number: float) -> str:
    texts = (f"{number:.{digits}e}" for digits in range(17))
    return re.sub(r"e\+?(-?)0*(?=\d)", r"e\1", next((text for text in texts if float(text) == number), repr(number)))
