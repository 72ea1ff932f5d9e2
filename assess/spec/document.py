"""A stock file's content as nested tables and lists, and paths into it."""

import copy
import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeVar

from assess.errors import InputError, Problems, suggest
from assess.spec.section import Document, Findings, Path, Section, validated

_OWNERS = ("stocks", "fleets", "foods", "components", "parameters")
_Model = TypeVar("_Model", bound=Section)


def entry(document: Any, path: Iterable[Any]) -> Any:
    """What stands at a path, or None."""
    for key in path:
        try:
            document = document[key] if isinstance(document, dict | list) else None
        except (KeyError, IndexError, TypeError):
            return None
    return document


def written_path(document: object, path: Iterable[str | int]) -> Path:
    """A path without the positions of lists whose one item was written bare."""
    kept: Path = ()
    for key in path:
        if not isinstance(key, int) or isinstance(entry(document, kept), list):
            kept += (key,)
    return kept


def dotted(path: Path) -> str:
    return ".".join(str(key + 1) if isinstance(key, int) else key for key in path)


def checked(model: type[_Model], content: object, where: Callable[[Path], str] = dotted) -> _Model:
    """As `validated`, but it raises an `InputError`, in which `where` places each problem."""
    try:
        return validated(model, content)
    except Findings as error:
        problems = Problems()
        for path, cause, remedy in error.found:
            problems.add(cause, where(path), remedy)
        problems.raise_any()
        raise


def name_of(path: Path) -> str:
    """The name of a value: cod.growth.linf for stocks.cod.growth.linf. Positions in lists count from 1."""
    return dotted(path[1:] if path[0] in _OWNERS else path)


def find_path(document: Document, name: str) -> Path:
    """The path that a dotted name means, with or without its section. Its last key may be new."""
    for start in ((), *[(owner,) for owner in _OWNERS]):
        path: Path = start
        rest = name
        while rest and isinstance(inside := entry(document, path), dict | list):
            keys = list(inside) if isinstance(inside, dict) else list(range(len(inside)))
            matches = [key for key in keys if f"{rest}.".startswith(f"{dotted((key,))}.")]
            if not matches:
                if len(path) > len(start) and isinstance(inside, dict):
                    return (*path, *rest.split("."))
                break
            key = max(matches, key=lambda key: len(str(key)))
            path, rest = (*path, key), rest[len(dotted((key,))) + 1 :]
        if not rest:
            return path
    if re.fullmatch(r"(title|conventions|areas|(summary|fit|units|parameters|components|fleets|surveys)\..+)", name):
        return tuple(name.split(".", 1))
    raise InputError(f"the model has no '{name}'", remedy=suggest(name, map(name_of, _paths(document, ()))))


def _paths(inside: object, path: Path) -> Iterable[Path]:
    if isinstance(inside, dict) and len(path) < 6:
        for key, item in inside.items():
            if path:
                yield (*path, key)
            yield from _paths(item, (*path, key))


def edited(document: Document, changes: Mapping[Path, object]) -> Document:
    """A copy with each path set to its new content, or removed where that is None."""
    document = copy.deepcopy(document)
    for path, content in changes.items():
        inside: Any = document
        for key in path[:-1]:
            if isinstance(inside, dict) and not isinstance(inside.get(key), dict | list):
                inside[key] = {}
            inside = inside[key]
        if content is not None:
            inside[path[-1]] = copy.deepcopy(content)
        elif entry(inside, path[-1:]) is not None:
            del inside[path[-1]]
    return document
