"""How one task is run, wherever that is, and its outcome as JSON text."""

import base64
import io
import json
from collections.abc import Callable, Generator, Iterable, Mapping
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import threadpool_limits

from assess.errors import InputError

Context = TypeVar("Context")
Task = TypeVar("Task")
Outcome = TypeVar("Outcome")
Work = Callable[[Task], object]  # the function of a batch, bound to its context


def encode(outcome: object) -> str:
    """Nested dicts and lists of numbers, strings, None and arrays. Tuples become lists, numpy scalars Python's."""
    return json.dumps(_tagged(outcome))


def decode(text: str) -> Any:
    """Reading an outcome back runs no code, and every number keeps all its bits."""
    return json.loads(text, object_hook=_untagged)


def _tagged(value: object) -> object:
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


def _untagged(tagged: dict[str, Any]) -> object:
    if "array" in tagged:
        return np.load(io.BytesIO(base64.b64decode(tagged["array"])), allow_pickle=False)
    return {tuple(key) if isinstance(key, list) else key: item for key, item in tagged["pairs"]}


inside_task: ContextVar[bool] = ContextVar("inside_task", default=False)


@dataclass(frozen=True)
class Failure:
    """Stands in for the outcome of a task that raised an error or kept killing its worker."""

    message: str


def succeeded(outcomes: Iterable[Outcome | Failure]) -> list[Outcome]:
    return [outcome for outcome in outcomes if not isinstance(outcome, Failure)]


# Each task's name with its encoded outcome, in the order in which they finish.
Outcomes = Generator[tuple[str, str | Failure], None, None]


def attempt(work: Work[Task], task: Task) -> str | Failure:
    """The encoded outcome of the task. Encoding it everywhere makes fresh and stored outcomes identical."""
    token = inside_task.set(True)
    try:
        return encode(work(task))
    except InputError as error:
        return Failure(str(error))
    except Exception as error:
        return Failure(f"{type(error).__name__}: {error}")
    finally:
        inside_task.reset(token)


def one_blas_thread() -> threadpool_limits:
    """Limit BLAS to one thread, whose sums come in one order. As a context manager, it restores the old limit."""
    # Only loaded libraries can be limited, and scipy brings a BLAS of its own.
    import scipy.linalg  # noqa: F401

    return threadpool_limits(limits=1)
