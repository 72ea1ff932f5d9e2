"""Outcomes as JSON text. Reading one back runs no code, and every number keeps all its bits."""

import base64
import io
import json
from collections.abc import Mapping
from typing import Any

import numpy as np


def encode(outcome: Any) -> str:
    """Nested dicts and lists of numbers, strings, None and arrays. Tuples become lists, numpy scalars Python's."""
    return json.dumps(_tagged(outcome))


def decode(text: str) -> Any:
    return json.loads(text, object_hook=_untagged)


def _tagged(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        buffer = io.BytesIO()
        np.save(buffer, value, allow_pickle=False)
        return {"array": base64.b64encode(buffer.getvalue()).decode()}
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, Mapping):
        # Pairs, because a JSON object would turn the key 2024 into "2024".
        return {"pairs": [[_tagged(key), _tagged(item)] for key, item in value.items()]}
    if isinstance(value, list | tuple):
        return [_tagged(item) for item in value]
    raise TypeError(f"an outcome holds dicts, lists, numbers, strings, None and arrays, not {type(value).__name__}")


def _untagged(tagged: dict[str, Any]) -> Any:
    if "array" in tagged:
        return np.load(io.BytesIO(base64.b64decode(tagged["array"])), allow_pickle=False)
    return {tuple(key) if isinstance(key, list) else key: item for key, item in tagged["pairs"]}
