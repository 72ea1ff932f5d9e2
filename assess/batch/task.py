"""How one task is run, wherever that is."""

from collections.abc import Callable, Generator
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

from threadpoolctl import threadpool_limits

from assess.batch.encoding import encode
from assess.errors import InputError

TaskFunction = Callable[[Any, Any], Any]

inside_task: ContextVar[bool] = ContextVar("inside_task", default=False)


@dataclass(frozen=True)
class Failure:
    """Stands in for the outcome of a task that raised an error or kept killing its worker."""

    message: str


# Each task's name with its encoded outcome, in the order in which they finish.
Outcomes = Generator[tuple[str, str | Failure], None, None]


def attempt(function: TaskFunction, context: Any, task: Any) -> str | Failure:
    """The encoded outcome of the task. Encoding it everywhere makes fresh and stored outcomes identical."""
    token = inside_task.set(True)
    try:
        return encode(function(context, task))
    except InputError as error:
        return Failure(str(error))
    except Exception as error:
        return Failure(f"{type(error).__name__}: {error}")
    finally:
        inside_task.reset(token)


def one_blas_thread() -> threadpool_limits:
    """Limit BLAS to one thread, whose sums come in one order. As a context manager, it restores the old limit."""
    # Only loaded libraries can be limited, and scipy brings a BLAS of its own, which numba uses too.
    import scipy.linalg  # noqa: F401

    return threadpool_limits(limits=1)
