"""gadget3's table of parameters, and the fit that gadgetutils saves with one."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from assess.errors import InputError, some
from assess.io.stockfile import remarked
from assess.io.tables import InputTable, TableOptions, read_table
from assess.io.tables.r_files import frames_in, headers_of, is_r_file
from assess.io.text import reading
from assess.results.remarks import note, warning
from assess.spec.specification import Reference, Setting, Specification
from assess.spec.values import Estimate

_COLUMNS = ("switch", "value", "optimise", "random")
_DISTANCES = "sumofsquares|multinomial|multivariate|surveyindices_log|surveyindices_linear|sumofsquaredlogratios|custom"
_PREFIX = re.compile(
    rf"^([ac]dist_({_DISTANCES})|model_preystocks|)_"
)  # before the name that the user gave a component


@dataclass(frozen=True)
class Fit:
    """`results` holds the tables of a fit by their names there. A table of parameters alone has none."""

    file: Path
    settings: dict[str, Setting]
    weights: dict[str, float]  # by component
    results: dict[str, InputTable]


def read_fit(path: Path) -> Fit | None:
    """From a file of R's, or from the text that write.g3.param writes. None for a file without gadget3's parameters."""
    with reading(path):
        if not is_r_file(path):
            with open(path, "rb") as file:
                headers = re.findall(r"\w+", file.readline(1000).decode("latin-1"))
            return _fit(path, read_table(path, expect=_COLUMNS), {}) if set(_COLUMNS) <= set(headers) else None
        frames = frames_in(path)
    found = [name for name, frame in frames.items() if set(_COLUMNS) <= set(headers_of(frame))]
    if len(found) > 1:
        remedy = "Save the one fit, or the one table, in a file of its own."
        raise InputError(f"the file holds several tables of parameters: {some(found)}", str(path), remedy)
    if not found:
        return None
    beside = {key: found[0].removesuffix("params") + key for key in ("res.by.year", "likelihood")}
    results = {key: _frame(path, name) for key, name in beside.items() if name in frames}
    return _fit(path, _frame(path, found[0]), results)


def _frame(path: Path, name: str) -> InputTable:
    return read_table(path, TableOptions(frame=name or None, totals="keep"))


def _fit(path: Path, table: InputTable, results: dict[str, InputTable]) -> Fit:
    """A weight is a parameter there. So is a vector, which nothing here can take."""
    table = table.take(~np.strings.startswith(table.peek("value"), "<"))
    names, values = table.texts("switch", exact=True), table.numbers("value", missing=True, infinite=True)
    lower, upper = (table.numbers(key, missing=True, infinite=True) for key in ("lower", "upper"))
    optimised, random = (np.isin(table.texts(key), ["True", "TRUE", "T", "1"]) for key in ("optimise", "random"))
    settings, weights = {}, {}
    for row in np.flatnonzero(~np.isnan(values)).tolist():
        name, value, is_free = names[row], float(values[row]), bool(optimised[row] or random[row])
        if name.endswith("_weight") and not is_free:
            weights[_PREFIX.sub("", name.removesuffix("_weight"))] = value
        # Its bounds are only a penalty, so an estimate may lie just beyond one.
        low = None if np.isnan(lower[row]) else min(float(lower[row]), value)
        high = None if np.isnan(upper[row]) else max(float(upper[row]), value)
        settings[name] = Setting(value, low, high, is_free, table.where(row))
    return Fit(path, settings, weights, results)


def with_fit(spec: Specification, fit: Fit) -> Specification:
    """The model, which has the fit's values, with its weights too; and with its results, to be compared."""
    components = {name.casefold(): name for name in spec.file.components}
    weights = {components[key]: own for name, own in fit.weights.items() if (key := name.casefold()) in components}
    notes, warnings = [], []
    if changed := [name for name, own in weights.items() if not np.isclose(own, spec.file.components[name].weight)]:
        notes.append(note("weights-from-file", f"The weights of {some(changed)} are those of {fit.file}."))
    # Most of the fixed ones are plain numbers in a stock file, or serve gadget3's projections.
    forms = {name.casefold() for name in spec.forms}
    unused = [
        name
        for name, own in fit.settings.items()
        if not (own.estimate or name.casefold() in forms or spec.element(name))
    ]
    if listed := [name for name in unused if not name.endswith("_weight")]:
        text = f"The model does not name {len(listed)} of the fixed parameters of {fit.file}: {some(listed)}."
        notes.append(note("unused-parameters", text))
    given = {f"{name.casefold()}." for name in fit.settings}
    if unset := [
        name
        for name, form in spec.forms.items()
        if isinstance(form, Estimate) and not any(own.startswith(f"{name.casefold()}.") for own in given)
    ]:
        text = f"{fit.file} has no values for {some(unset)}, which keep their start values."
        warnings.append(warning("unset-parameters", f"{text} Under [parameters], give each its name in gadget3."))
    if spec.conventions.program != "gadget3":
        text = f'{fit.file} is from gadget3, whose numbers need conventions = "gadget3" in the stock file.'
        warnings.append(warning("other-conventions", text))
    settings = {name: own for name, own in spec.settings.items() if name not in unused}
    spec = replace(spec, settings=settings).with_weights(weights)
    if "res.by.year" in fit.results:
        series = _series(spec, fit.results["res.by.year"])
        if not series:
            text = f"The stocks of {fit.file} are {some(sorted(set(fit.results['res.by.year'].texts('stock'))))}."
            warnings.append(warning("other-stocks", f"{text} Give those here the same names, to compare them."))
        scores = _scores(spec, fit.results["likelihood"], components) if "likelihood" in fit.results else {}
        spec = replace(spec, reference=Reference("gadget3", fit.file, scores, series, fit.file, tuple(scores)))
    return remarked(spec, notes, warnings)


def _scores(
    spec: Specification, table: InputTable, components: dict[str, str]
) -> dict[str, tuple[float, tuple[str, ...]]]:
    """Without their weights, and without the years that gadget3 projected."""
    table = table.take(~(table.numbers("year", missing=True) > spec.years[-1]))
    scores = np.nansum([table.numbers(key, missing=True) for key in ("num", "wgt") if key in table], axis=0)
    labels = [_PREFIX.sub("", name) for name in table.texts("data_type") + "_" + table.texts("component", exact=True)]
    ours = {"understocking": tuple(name for name, own in spec.file.components.items() if own.type == "understocking")}
    return {
        str(label): (score, ours.get(str(label)) or (components.get(str(label).casefold(), str(label)),))
        for label, score in pd.Series(scores).groupby(labels, sort=False).sum().items()
    }


def _series(spec: Specification, table: InputTable) -> dict[str, dict[int, float]]:
    """Those that mean the same in both programs. gadget3 has no SSB, but the biomass of its mature stocks is ours."""
    table, stocks = table.take(table.integers("step") == 1), spec.file.stocks
    names, counted = table.texts("stock", exact=True), spec.summary_stocks
    if not set(counted) <= set(names):
        return {}
    columns = {"biomass": ("total.biomass", counted), "catch": ("catch", counted)}
    mature = tuple(name for name in counted if name in spec.mature_stocks)
    at_start = spec.file.summary.ssb_step == 1 or not (spec.file.summary.ssb_step or spec.spawning)
    if mature and at_start and not any(stocks[name].maturity or name in spec.spawning for name in counted):
        columns["ssb"] = ("total.biomass", mature)
    # It reports the recruits of the first step alone.
    if all(own.steps in (None, (1,)) and not own.type for name in counted for own in stocks[name].recruitment):
        columns["recruits"] = ("recruitment", counted)
    found = {}
    for series, (column, own) in columns.items():
        if column in table:
            rows = table.take(np.isin(names, own))
            sums = pd.Series(rows.numbers(column, missing=True)).groupby(rows.integers("year")).sum()
            found[series] = dict(zip(sums.index.tolist(), sums.tolist(), strict=True))
    return found
