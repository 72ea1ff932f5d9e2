"""Age- and size-structured fish stock assessment.

Names are imported when first used, so that the command line starts at once.
"""

import importlib
from typing import TYPE_CHECKING, Any

from assess.errors import InputError
from assess.version import __version__

if TYPE_CHECKING:
    from assess import growth
    from assess.engine.curves import curve
    from assess.estimate.bootstrap import bootstrap
    from assess.estimate.fitting import fit
    from assess.model.exports import aggregate, convert, init, schema
    from assess.model.model import Model, load
    from assess.model.result import Result, load_result

_HOMES = {
    "Model": "model.model",
    "Result": "model.result",
    "aggregate": "model.exports",
    "bootstrap": "estimate.bootstrap",
    "convert": "model.exports",
    "curve": "engine.curves",
    "fit": "estimate.fitting",
    "init": "model.exports",
    "load": "model.model",
    "load_result": "model.result",
    "schema": "model.exports",
}

__all__ = [
    "InputError",
    "Model",
    "Result",
    "__version__",
    "aggregate",
    "bootstrap",
    "convert",
    "curve",
    "fit",
    "growth",
    "init",
    "load",
    "load_result",
    "schema",
]


def __getattr__(name: str) -> Any:
    if name == "growth":
        return importlib.import_module("assess.growth")
    if name not in _HOMES:
        raise AttributeError(f"module 'assess' has no attribute '{name}'")
    return getattr(importlib.import_module(f"assess.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
