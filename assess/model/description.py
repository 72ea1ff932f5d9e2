"""A run of a model as a labelled dataset."""

import json
import platform
import re
from importlib import metadata
from typing import Protocol

import numpy as np
import xarray as xr

from assess.io.results import DEFINITIONS
from assess.model.bridge import with_bridge
from assess.model.changes import changes_attribute
from assess.model.checks.run import run_remarks
from assess.model.checks.values import OF_THE_VALUES
from assess.model.dataset import Outputs
from assess.model.objective import Objective
from assess.model.observations import effect_variables, observation_variables
from assess.model.text import changes_text
from assess.results.remarks import Remark, note, with_remarks
from assess.spec.specification import Specification
from assess.spec.stockfile import FORMAT
from assess.version import __version__


class Described(Protocol):
    @property
    def spec(self) -> Specification: ...
    @property
    def problem(self) -> Objective: ...
    @property
    def outputs(self) -> Outputs: ...
    @property
    def archive(self) -> tuple[np.ndarray, str]: ...
    @property
    def remarks(self) -> tuple[Remark, ...]: ...


def describe(model: Described, x: np.ndarray) -> xr.Dataset:
    """The run at x, under the weights and data that the objective has now."""
    objective, spec = model.problem, model.spec
    dataset, report = model.outputs.dataset(x), objective.report(x)
    parameters, points = objective.parameters.all, objective.points()
    by_parameter = {
        "value": list(report["parameters"].values()),
        "start": [parameter.value for parameter in parameters],
        "lower": [parameter.lower for parameter in parameters],
        "upper": [parameter.upper for parameter in parameters],
        "estimated": np.array([parameter.slot is not None for parameter in parameters], bool),
    }
    if objective.has_random:
        by_parameter["random"] = np.array([parameter.random for parameter in parameters], bool)
    by_component = {
        "type": np.array([component.type for component in objective.components.values()], str),
        "score": [item["score"] for item in report["components"].values()],
        "weight": [item["weight"] for item in report["components"].values()],
        "points": np.array([points.get(name, 0) for name in objective.components], int),
    }
    dataset = dataset.assign_coords(
        parameter=np.array(list(report["parameters"]), str), component=np.array(list(objective.components), str)
    )
    dataset = dataset.assign({f"parameter_{key}": ("parameter", column) for key, column in by_parameter.items()})
    dataset = dataset.assign({f"component_{key}": ("component", column) for key, column in by_component.items()})
    dataset = dataset.assign(observation_variables(objective, x) | effect_variables(objective, x))
    archive, digest = model.archive
    dataset["specification"] = ("byte", archive, {"long_name": "the stock file and its tables, as a zip archive"})
    dataset = with_bridge(dataset, spec.reference) if spec.reference else dataset
    remarks = [remark for remark in model.remarks if remark.code not in OF_THE_VALUES]
    remarks += run_remarks(objective, x, dataset)
    dataset.attrs |= provenance("simulation") | {"model": spec.name, "title": spec.file.title or spec.name}
    dataset.attrs |= {"objective": report["objective"], "data_digest": digest}
    dataset.attrs |= {"conventions_of_model": spec.file.conventions} | changes_attribute(spec.changes)
    if spec.changes:
        remarks.append(note("changes", changes_text(spec.changes)))
    return with_remarks(with_own_units(dataset, spec), remarks)


def with_own_units(dataset: xr.Dataset, spec: Specification) -> xr.Dataset:
    """Numbers, and an SSB that is not a weight, get the units that the stock file names."""
    units = spec.file.units
    for name, variable in dataset.variables.items():
        if variable.attrs.get("units") == "fish":
            variable.attrs["units"] = units.numbers
        elif (
            units.ssb
            and str(variable.attrs.get("units")).partition(" per ")[0] == units.weight
            and re.search("ssb|spawners|b_msy|limit|rebuilt", str(name))
        ):
            variable.attrs["units"] = units.ssb + variable.attrs["units"].removeprefix(units.weight)
    if units.ssb and "reference_units" in dataset:
        of_ssb = dataset["reference"].isin(["b_msy", "ssb0"])
        dataset["reference_units"] = dataset["reference_units"].where(~of_ssb, units.ssb)
    return dataset


def provenance(kind: str, seed: int = 0) -> dict[str, object]:
    """The attributes that every result has."""
    versions = {"assess": __version__, "python": platform.python_version()}
    versions |= {name: metadata.version(name) for name in ("numpy", "scipy", "numba", "pandas", "xarray")}
    return {"format": FORMAT, "definitions": DEFINITIONS, "kind": kind, "seed": seed, "versions": json.dumps(versions)}
