"""A stock that is `like` another, as one sex is like the other, shares every value that it does not state."""

from typing import Any

from assess.errors import InputError, suggest
from assess.spec.document import name_of
from assess.spec.section import Findings, Section, validated
from assess.spec.stocks import Recruitment, Stock
from assess.spec.values import Form


def with_likeness(document: dict[str, Any], where: str) -> dict[str, Any]:
    """The document with each shared value as a formula that names the other stock's, so both have one parameter."""
    stocks = document.get("stocks")
    if not isinstance(stocks, dict):
        return document
    others = {name: own for name, own in stocks.items() if isinstance(own, dict) and "like" not in own}
    whole = dict(stocks)
    for name, own in stocks.items():
        if isinstance(own, dict) and "like" in own:
            if (other := str(own["like"])) not in others:
                cause = f"'{name}' is like '{other}', and no stock of that name is stated in full"
                raise InputError(cause, where, suggest(other, others))
            try:
                shared = _shared(others[other], validated(Stock, others[other]), ("stocks", other))
            except Findings:
                del whole[name]  # the other's faults are reported with its own lines
                continue
            whole[name] = _merged(shared, {key: item for key, item in own.items() if key != "like"}, depth=2)
    return document | {"stocks": whole}


def _shared(content: Any, read: Any, path: tuple[Any, ...]) -> Any:
    if isinstance(read, Form) and path[2:] == ("process_error",):  # the errors are its own, and their size is shared
        return content | {key[0]: f"`{name_of((*path, *key))}`" for key in read.parts}
    if isinstance(read, Form):
        return f"`{name_of(path)}`"
    if isinstance(read, tuple) and read and isinstance(read[0], Section):
        if isinstance(content, list):
            return [_shared(item, own, (*path, i)) for i, (item, own) in enumerate(zip(content, read, strict=True))]
        read = read[0]
    if not isinstance(content, dict):
        return content
    parts = read if isinstance(read, dict) else vars(read) if isinstance(read, Section) else {}
    shared = {key: _shared(item, parts.get(key), (*path, key)) for key, item in content.items()}
    if isinstance(read, Recruitment):
        shared |= {"spawners": read.spawners or path[1]} if read.type else {}
        if read.bias_correction and read.deviation_sd:
            shared["bias_correction"] = shared["bias_correction"] | {"sd": read.deviation_sd}
    return shared


def _merged(shared: Any, own: Any, depth: int) -> Any:
    if not (depth and isinstance(shared, dict) and isinstance(own, dict)):
        return own
    return shared | {key: _merged(shared.get(key), item, depth - 1) for key, item in own.items()}
