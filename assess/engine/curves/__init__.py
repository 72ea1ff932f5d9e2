"""Curves of length, for selectivity, maturity, weight or any other value. Every file in this folder is loaded."""

import importlib
import pkgutil
from collections.abc import Callable
from typing import Any, TypeVar

from assess.spec.values import CURVES

_Function = TypeVar("_Function", bound=Callable[..., Any])


def curve(name: str) -> Callable[[_Function], _Function]:
    """Make a function available to stock files as `{ type = name, ... }`.

    It takes `length` (and `predator_length`, if it needs that), then its coefficients as keyword-only arguments. It is
    numpy arithmetic, with `numpy.where` in place of `if`; its derivative follows by itself.

    Parameters
    ----------
    name : str
        Its `type` in a stock file.

    Returns
    -------
    callable
        The decorator.

    Examples
    --------
    >>> @assess.curve("proportional-to-length")
    ... def rising(length, *, full):
    ...     return length / full
    """

    def register(function: _Function) -> _Function:
        CURVES[name] = function
        return function

    return register


for _module in pkgutil.iter_modules(__path__):
    importlib.import_module(f"{__name__}.{_module.name}")
