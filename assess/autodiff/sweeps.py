"""The two compiled functions that run every model: forward through the instructions, and back."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
import numpy as np

from assess.autodiff import instructions as code
from assess.autodiff.elementwise import (
    accumulate,
    arithmetic,
    choice_adjoint,
    clear,
    function,
    function_adjoint,
    linear_adjoint,
    scatter,
    scatter_adjoint,
)
from assess.autodiff.growing import grow, grow_adjoint
from assess.autodiff.instructions import Memory
from assess.autodiff.lanes import OPTIONS


def _compile(version: str) -> tuple[Callable[..., int], Callable[..., int]]:
    """numba keys its cache on this file and on closures, so `version` brings the kernels' files into the key."""

    def forward(steps: np.recarray, values: Memory, terms: np.recarray, scratch: Memory) -> int:
        for step in steps:
            operation = step.code
            if operation <= code.SCATTER:
                clear(values, step.out.at, step.fresh)
            if operation == code.ACCUMULATE:
                accumulate(step, values)
            elif operation == code.MULTIPLY:
                arithmetic(step, values, code.MULTIPLY)
            elif operation == code.ADD:
                arithmetic(step, values, code.ADD)
            elif operation == code.SUBTRACT:
                arithmetic(step, values, code.SUBTRACT)
            elif operation == code.GROW:
                grow(step, values, scratch)
            elif operation == code.SCATTER:
                scatter(step, values, terms)
            elif operation >= code.EXP:
                function(step, values)
            elif operation != code.ZERO:
                arithmetic(step, values, operation)
        return len(version)

    def backward(steps: np.recarray, values: Memory, adjoints: Memory, terms: np.recarray, scratch: Memory) -> int:
        for index in range(len(steps) - 1, -1, -1):
            step = steps[index]
            operation = step.code
            if operation in (code.ACCUMULATE, code.MULTIPLY, code.ADD, code.SUBTRACT):
                product = operation in (code.ACCUMULATE, code.MULTIPLY)  # a sum keeps its slopes, 1 and -1, in c and d
                linear_adjoint(step, values, adjoints, step.b if product else step.c, step.a if product else step.d)
            elif operation == code.GROW:
                grow_adjoint(step, values, adjoints, scratch)
                continue
            elif operation == code.SCATTER:
                scatter_adjoint(step, values, adjoints, terms)
            elif operation >= code.EXP:
                function_adjoint(step, values, adjoints)
            elif operation != code.ZERO:
                choice_adjoint(step, values, adjoints)
            clear(adjoints, step.out.adjoint, step.fresh)  # ready for the buffer that had this place before
        return len(version)

    return _cached(forward), _cached(backward)


def _cached(function: Callable[..., int]) -> Callable[..., int]:
    try:
        sweep = numba.njit(**OPTIONS, cache=True)(function)
    except RuntimeError:  # no folder can hold the cache: compile in each run
        return numba.njit(**OPTIONS)(function)
    shorten_loading(getattr(sweep, "_cache", None))
    return sweep


def shorten_loading(cache: Any) -> None:
    """Before it loads cached code, numba imports all that it could compile, which is a sixth of a short command.

    The sweeps call none of that. The short way is private to numba: if it is gone or fails, the usual one is taken.
    """
    short, usual = (getattr(cache, name, None) for name in ("_load_overload", "load_overload"))
    if not callable(short) or not callable(usual):
        return

    def load_overload(*arguments: object, **options: object) -> object:
        try:
            return short(*arguments, **options)
        except Exception:
            return usual(*arguments, **options)

    with suppress(AttributeError):
        cache.load_overload = load_overload


def _version() -> str:
    names = ("instructions", "lanes", "growing", "elementwise")
    sources = b"".join(Path(__file__).with_name(f"{name}.py").read_bytes() for name in names)
    return hashlib.sha256(sources + str(numba.config.BOUNDSCHECK).encode()).hexdigest()  # type: ignore[attr-defined]


forward, backward = _compile(_version())
