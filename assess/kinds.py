"""A saved result opens as the kind of result that was saved."""

from pathlib import Path
from pkgutil import resolve_name

from assess.io.results import read_dataset
from assess.model.result import Result
from assess.options import FilePath

# The class of each kind. It is imported only when a result of that kind is opened.
_CLASSES = {
    "fit": "assess.estimate.fitting:FitResult",
    "bootstrap": "assess.estimate.bootstrap:BootstrapResult",
    "diagnosis": "assess.estimate.diagnostics.checks:Diagnosis",
    "sample": "assess.estimate.sampling:Sample",
    "projection": "assess.advice.projection:Projection",
    "scenario comparison": "assess.advice.scenario_comparison:ScenarioComparison",
    "reference-points": "assess.advice.reference:ReferencePoints",
    "per-recruit": "assess.advice.yield_per_recruit:YieldPerRecruit",
    "growth-error": "assess.advice.growth_uncertainty:GrowthUncertainty",
    "scenario": "assess.scenarios.simulation:Scenario",
    "study": "assess.scenarios.performance:Study",
    "strategy evaluation": "assess.scenarios.evaluation:Evaluation",
    "precision": "assess.workflows.precision:SamplingDesigns",
    "update": "assess.workflows.update:Update",  # a fit, with further variables
    "growth": "assess.growth.result:GrowthResult",
    "redundancy analysis": "assess.growth.redundancy:Redundancy",
}


def load_result(path: FilePath) -> Result:
    """Open a saved result.

    Parameters
    ----------
    path : path
        A result folder, or its result.nc. A scenario's folder gives its truth.nc, until a fit is saved there.

    Returns
    -------
    Result
        Of the class that the job returned, with the model inside it.

    Examples
    --------
    >>> assess.Result(assess.load("cod").simulate()).save("run")
    >>> assess.load_result("run").dataset.attrs["kind"]
    'simulation'
    """
    is_scenario = Path(path, "truth.nc").is_file() and not Path(path, "result.nc").exists()
    dataset = read_dataset(Path(path, "truth.nc") if is_scenario else Path(path), growth=True)
    saved = dataset.attrs.get("kind", dataset.attrs.get("content", ""))  # the first growth results had no kind
    name = _CLASSES.get("update" if "update" in dataset.dims else saved)
    kind: type[Result] = resolve_name(name) if name else Result
    return kind(dataset)
