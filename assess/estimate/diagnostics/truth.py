"""The truth of a scenario, beside the estimates from its samples."""

import numpy as np

from assess.errors import InputError
from assess.estimate.bootstrap import SERIES
from assess.io.results import read_dataset
from assess.model.result import Result
from assess.results.remarks import note, with_remarks
from assess.spec.values import Fixed


def with_truth(result: Result, truth: Result) -> Result:
    """The result with variables such as `true_ssb`."""
    dataset, known = result.dataset, truth.dataset
    if not ("year" in dataset and "year" in known and np.isin(dataset["year"], known["year"]).any()):
        raise InputError("the truth and the result have no year in common", remedy="Name the scenario that was fitted.")
    years = dataset["year"]
    variables: dict[str, object] = {
        f"true_{name}": ("year", known[name].reindex(year=years).values, known[name].attrs | {"table": "true_series"})
        for name in SERIES
        if name in dataset and name in known
    }
    if "parameter" in dataset:
        values = truth.parameters
        if "specification" in known:  # a sampled future has none
            spec = truth.model.spec
            values = {name: form.number for name, form in spec.forms.items() if isinstance(form, Fixed)} | values
            if spec.years[0] != dataset["year"].values[0]:  # the two models then start from different stocks
                values = {name: value for name, value in values.items() if ".initial." not in name}
        column = [values.get(name, np.nan) for name in result.parameters]
        attrs = {"long_name": "its value in the scenario", "units": "those of the parameter", "table": "parameters"}
        variables["parameter_truth"] = ("parameter", column, attrs)
    return type(result)(dataset.assign(variables), result.source)


def with_any_truth(result: Result) -> Result:
    """The result with the truth.nc of the fitted model's folder, if there is one."""
    spec = result.source.spec if result.source else None
    estimated = result.dataset.attrs.get("kind") in ("fit", "bootstrap", "sample", "diagnosis")
    if not (estimated and spec and spec.files and (spec.folder / "truth.nc").is_file()) or "true_ssb" in result.dataset:
        return result
    try:
        return with_truth(result, Result(read_dataset(spec.folder / "truth.nc")))
    except InputError as error:
        remark = note("truth-not-shown", f"truth.nc is not shown: {error}")
        return type(result)(with_remarks(result.dataset, [remark]), result.source)
