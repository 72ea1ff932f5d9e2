"""Age- and size-structured fish stock assessment.

Names are imported when first used, so that the command line starts at once.
"""

import importlib
from typing import TYPE_CHECKING, Any

from assess.errors import InputError
from assess.version import __version__

if TYPE_CHECKING:
    from assess import advice, growth, report, scenarios
    from assess.advice import project, reference_points
    from assess.engine.curves import curve
    from assess.estimate.bootstrap import bootstrap
    from assess.estimate.diagnostics import diagnose
    from assess.estimate.fitting import fit
    from assess.estimate.sampling import sample
    from assess.model.exports import aggregate, convert, init, schema
    from assess.model.model import Model, load
    from assess.model.result import Result, load_result
    from assess.report.exports import export
    from assess.scenarios import mse, precision, scenario, study, update

_PACKAGES = ("advice", "growth", "report", "scenarios")
_HOMES = {
    "Model": "model.model",
    "Result": "model.result",
    "aggregate": "model.exports",
    "bootstrap": "estimate.bootstrap",
    "convert": "model.exports",
    "curve": "engine.curves",
    "diagnose": "estimate.diagnostics",
    "export": "report.exports",
    "fit": "estimate.fitting",
    "init": "model.exports",
    "load": "model.model",
    "load_result": "model.result",
    "mse": "scenarios",
    "precision": "scenarios",
    "project": "advice",
    "reference_points": "advice",
    "sample": "estimate.sampling",
    "scenario": "scenarios",
    "schema": "model.exports",
    "study": "scenarios",
    "update": "scenarios",
}

__all__ = [
    "InputError",
    "Model",
    "Result",
    "__version__",
    "advice",
    "aggregate",
    "bootstrap",
    "convert",
    "curve",
    "diagnose",
    "export",
    "fit",
    "growth",
    "init",
    "load",
    "load_result",
    "mse",
    "precision",
    "project",
    "reference_points",
    "report",
    "sample",
    "scenario",
    "scenarios",
    "schema",
    "study",
    "update",
]


def __getattr__(name: str) -> Any:
    if name in _PACKAGES:
        return importlib.import_module(f"assess.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'assess' has no attribute '{name}'")
    return getattr(importlib.import_module(f"assess.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
