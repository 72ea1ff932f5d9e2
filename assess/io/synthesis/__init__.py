"""A Stock Synthesis 3.30 folder as a specification. Only this package knows that program's codes."""

import math
import re
from collections import Counter, defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np

from assess.errors import InputError, Problems
from assess.io.importing import as_number
from assess.io.synthesis.control import ControlFile, Line, adjust, read_control
from assess.io.synthesis.data import FISHERY, Forecast, NumberStream, read_data, read_forecast, read_starter, version_of
from assess.io.synthesis.draft import SynthesisDraft, fixed_prior, prior_of
from assess.io.synthesis.fleets import add_fleets
from assess.io.synthesis.observations import (
    add_ballpark,
    add_compositions,
    add_discards,
    add_indices,
    add_mean_sizes,
    add_sizes_at_age,
)
from assess.io.synthesis.stocks import Estimates, WeightTables, add_recruitment, settlement, stocks_of
from assess.io.text import read_text, resolve
from assess.spec.formula import quoted
from assess.spec.section import Document
from assess.spec.specification import Reference, Specification

__all__ = ["Problems", "is_estimates", "is_starter", "read_synthesis_model"]

_SOFT_BOUND = 0.001
_TOTALS = ("TOTAL_LogL", "Sum_recdevs")


def is_starter(path: Path) -> bool:
    return path.name.lower() == "starter.ss"


def is_estimates(path: Path) -> bool:
    return path.suffix.lower() == ".par"


def _beside(starter: Path, *names: str) -> Path | None:
    files = sorted(starter.parent.iterdir())
    return next((file for name in names for file in files if file.name.lower() == name), None)


def read_synthesis_model(path: Path, name: str, estimates: Path | None) -> Specification:
    """The model at the values of the control file, or of a .par file. One error names all that is not supported."""
    refused: dict[str, list[str]] = {}
    stop: list[str] = []
    try:
        draft, forecast, content = _read(path, estimates, refused)
    except InputError as error:
        if not refused:
            raise
        stop = [f"Reading stopped here, perhaps because of those: {error}"]
    if refused:
        lines = [
            f"{first}: not supported: {setting}" + (f" (and in {len(others)} more lines)" if others else "")
            for setting, (first, *others) in refused.items()
        ]
        raise InputError("\n".join([*lines, *stop, "docs/synthesis.md lists what is supported."]))
    reference = _reference(draft, forecast, path)
    return replace(draft.specification(name, path, content), reference=reference)


def _read(
    path: Path, estimates: Path | None, refused: dict[str, list[str]]
) -> tuple[SynthesisDraft, Forecast, Document]:
    files = [path]

    def opened(file: str) -> NumberStream:
        files.append(resolve(path.parent, file, str(path)))
        return NumberStream(files[-1], refused)

    starter = read_starter(NumberStream(path, refused))
    data = read_data(opened(starter.data))
    words = opened("forecast.ss")
    forecast = read_forecast(words)
    control = read_control(opened(starter.control), data)
    if forecast.base and (control.deviations is None or data.years[-1] not in control.deviations.main):
        words.refuse(f"{forecast.base}, which also acts in the years after the main deviations")
    if estimates is None and starter.from_estimates and not refused:
        estimates = _beside(path, "ss3.par", "ss.par") or resolve(path.parent, "ss3.par", str(path))
    deviations = apply_estimates(estimates, control) if estimates and not refused else {}
    summary = _beside(path, "ss_summary.sso") if estimates else None  # a version's faults go with its estimates alone
    draft = SynthesisDraft(starter, control, version_of(summary) if summary else None)
    adjust(starter, control, forecast, draft)
    weights = WeightTables(opened("wtatage.ss"), draft) if control.tables_of_weight else None
    draft.files += files
    return draft, forecast, _document(draft, weights, forecast, deviations)


def _reference(draft: SynthesisDraft, forecast: Forecast, starter: Path) -> Reference | None:
    """What Stock Synthesis computed, if it left its summary in the folder."""
    summary = _beside(starter, "ss_summary.sso")
    if summary is None:
        return None
    scores, series = read_summary(summary)
    groups = {label: (scores[label], tuple(draft.groups.get(label, ()))) for label in scores if label not in _TOTALS}
    if "TOTAL_LogL" in scores:
        groups["TOTAL_LogL"] = (scores["TOTAL_LogL"], tuple(draft.components))
    estimates = _beside(starter, "ss3.par", "ss.par")
    found = Reference("Stock Synthesis", summary, groups, series, estimates, estimated=estimated_beside(summary, draft))
    return _with_points(found, draft, forecast) if forecast.benchmarks else found


def _with_points(reference: Reference, draft: SynthesisDraft, forecast: Forecast) -> Reference:
    """Earlier versions seek MSY only up to three times the F of the target of SSB."""
    pairs = re.findall(r"(?m)^(\w+) +(\d[\d.]*(?:e[-+]\d+)?)\s", read_text(reference.file))
    values = defaultdict(float, {label.lower(): as_number(value) for label, value in pairs})
    labels = {"ssb0": "ssb_unfished", "spr_ssb": "ssb_spr", "spr_yield": "dead_catch_spr"}
    sprs = {"spr": forecast.spr_target}
    if (
        forecast.seeks_msy
        and values["spr_msy"]
        and math.isclose(values["annf_msy"], 3 * values["annf_btgt"], rel_tol=0.002)
    ):
        labels |= {"limit_ssb": "ssb_msy", "limit_yield": "dead_catch_msy"}
        sprs["limit"] = values["spr_msy"]
        text = "The MSY of ss_summary.sso is no peak: the program's search ended at its limit, three times the F of "
        draft.note("msy-at-limit", text + "the target of SSB. `assess reference-points` seeks the peak itself.")
    elif forecast.seeks_msy:
        labels |= {"b_msy": "ssb_msy", "msy": "dead_catch_msy"}
    return reference._replace(points={name: values[own] for name, own in labels.items() if values[own] > 0}, sprs=sprs)


def _benchmarks(draft: SynthesisDraft, forecast: Forecast) -> Document | None:
    if not forecast.benchmarks:
        return None
    data, first = draft.data, draft.data.years[0]
    table: Document = {
        f"{key}_years": [first if year == -999 else year for year in span] for key, span in forecast.years.items()
    }
    if forecast.shares:
        stated = {
            (int(fleet), int(season)): rate for season, fleet, rate in (row.values.tolist() for row in forecast.shares)
        }
        seasons = range(1, len(data.seasons) + 1)
        fisheries = {number: own.name for number, own in enumerate(data.fleets, 1) if own.kind == FISHERY}
        shares = {name: [stated.get((number, season), 0.0) for season in seasons] for number, name in fisheries.items()}
        table |= {"shares": shares, "fishing_years": None}
    return table | {"moves_curve": not draft.starter.keeps_curve or None}


def _document(
    draft: SynthesisDraft, weights: WeightTables | None, forecast: Forecast, deviations: Estimates
) -> Document:
    add_fleets(draft, weights)
    add_discards(draft)
    add_mean_sizes(draft)
    add_compositions(draft)
    add_sizes_at_age(draft)
    by_length = any("lengths" in own or own["type"] == "mean-length" for own in draft.components.values())
    stocks = stocks_of(draft, weights, with_lengths=by_length or not weights)
    add_recruitment(draft, stocks, forecast, deviations)
    add_indices(draft)
    add_ballpark(draft)
    _add_priors(draft)
    draft.unused("forecast.ss is read for its benchmarks and recruits. For a forecast, use `assess project`.")
    text = "Variance adjustments are applied to sample sizes and sds. Lambdas are the weights of the last phase."
    draft.note("as-in-synthesis", text)
    data = draft.data
    eggs = not weights and "spawning_weight" in next(iter(stocks.values()))
    return {
        "conventions": "synthesis",
        "units": {"weight": "t", "numbers": "thousand fish", "ssb": "units of spawning output" if eggs else None},
        "time": {"years": [data.years[0], data.years[-1]], "steps": data.seasons if len(data.seasons) > 1 else None},
        "parameters": draft.parameters,
        "stocks": stocks,
        "fleets": draft.fleets,
        "components": draft.components,
        "benchmarks": _benchmarks(draft, forecast),
        "summary": {"ssb_step": step} if (step := settlement(draft)["spawning_step"]) else None,
    }


def _derived_priors(draft: SynthesisDraft, counted: list[Line]) -> Document:
    """The program overwrites a catchability that floats or mirrors another, and takes its prior at the new value."""
    found: dict[str, Document] = {"log_catchabilities": {}, "values": {}}
    for number, setup in draft.control.catchability.items():
        line, name = setup.parameters["log_q"], draft.data.fleets[number - 1].name
        prior = prior_of(line)
        if line not in counted or prior is None:
            continue
        prior["bounds"] = [line["low"], line["high"]] if prior.get("type") in ("beta", "edges") else None
        if line in draft.floating:
            found["log_catchabilities"][draft.floating[line]] = prior
        elif line in draft.mirrors:
            found["values"][name] = prior | {"of": quoted(draft.names[draft.mirrors[line]])}
        elif setup.floats or setup.link == 2:
            draft.control.words.refuse("a prior on a derived catchability whose index is not scored", line.number)
    return {key: own for key, own in found.items() if own}


def _add_priors(draft: SynthesisDraft) -> None:
    control, lines = draft.control, draft.control.all_lines()
    free = [line for line in lines if draft.is_free(line) and line in draft.names]
    idle = [str(line.number) for line in lines if draft.is_free(line) and line not in draft.names | draft.mirrors]
    if idle:
        draft.unused(f"{control.words.name}: the parameters in lines {', '.join(idle)} act on nothing, and stay fixed.")
    counted = [line for line in lines if line not in free and (draft.starter.fixed_priors or draft.is_free(line))]
    derived = _derived_priors(draft, counted)
    fixed = {line: fixed_prior(line) for line in counted if line not in draft.floating | draft.mirrors}
    for line in (line for line, score in fixed.items() if not np.isfinite(score)):
        cause = f"the prior of this parameter has no finite value at {line.value:g}"
        control.words.fail(cause, "Give the prior an sd above 0, and the value bounds that hold it.", line.number)
    content = {"type": "priors", "constant": 2 * sum(fixed.values()) or None} | derived
    draft.add("Parm_priors", "priors", content, control.lambdas.get((11, 0), 1))
    if draft.deviations or draft.deviation_priors:
        content = {"type": "priors", "parameters": draft.deviations, "values": draft.deviation_priors or None}
        draft.add("Parm_devs", "parameter_deviations", content, control.lambdas.get((12, 0), 1))
    names = [draft.names[line] for line in free if line in control.parts.get("selectivity", ()) and line["phase"]]
    if draft.starter.soft_bounds and names:
        content = {"type": "soft-bounds", "parameters": names, "strength": _SOFT_BOUND}
        draft.add("Parm_softbounds", "soft_bounds", content)


_PARTS = {
    "MGparm": "biology",
    "SRparm": "recruitment",
    "SR_parm": "recruitment",
    "init_F": "initial_f",
    "Q_parm": "catchability",
    "selparm": "selectivity",
}
_RECRUITS = {"recdev_early": "early", "recdev1": "main", "recdev2": "main", "Fcast_recruitments": "late"}
_DEVIATIONS = {
    "early": r"^Early_(RecrDev|InitAge)_\d+$",
    "main": r"^Main_(RecrDev|InitAge)_\d+$",
    "late": r"^(Late_RecrDev|ForeRecr|Impl_err)_\d+$",
    "parameters": r"_DEV[a-z_]*_\d+$",
}
_REMEDY = "Name the .par file of a run of these very files."


def apply_estimates(path: Path, control: ControlFile) -> Estimates:
    """Give the parameters their values. Returns the early, main and late deviations of recruits."""
    found: dict[str, list[list[float]]] = {}
    values: list[float] = []
    for number, line in enumerate(read_text(path).splitlines(), 1):
        if heading := re.fullmatch(r"#\s*(\w+)(\[\d+\])?:\s*", line):
            values = []
            found.setdefault(_PARTS.get(heading[1], heading[1]), []).append(values)
        elif not line.lstrip().startswith("#"):
            try:
                values += map(float, line.split())
            except ValueError:
                raise InputError("this is not a row of numbers", f"{path}, line {number}", _REMEDY) from None
    for part in dict.fromkeys(_PARTS.values()):
        lines, given = control.parts.get(part, []), [value for own in found.get(part, []) for value in own]
        if len(given) != len(lines):
            cause = f"it has {len(given)} parameters of {part.replace('_f', ' F')}, and the control file {len(lines)}"
            raise InputError(cause, str(path), _REMEDY)
        for own, value in zip(lines, given, strict=True):
            own.value = value
    varying = [line for line in control.all_lines() if line["deviation"]]
    if len(varying) != len(found.get("parm_dev", [])):
        raise InputError("its deviations of parameters are not those of the control file", str(path), _REMEDY)
    for own, deviations in zip(varying, found.get("parm_dev", []), strict=True):
        own.deviations = deviations
    return {kind: found[name][0] for name, kind in _RECRUITS.items() if name in found}


def estimated_beside(path: Path, draft: SynthesisDraft) -> tuple[tuple[str, int, int], ...]:
    """For each parameter of ss_summary.sso, and each kind of deviation: how many it estimates, and how many we do."""
    section = read_text(path).partition("#_PARAMETERS")[2].partition("#_Derived")[0]
    rows = re.findall(r"(?im)^(\S+) \S+ \S+ (act|fix)\b", section)
    if not any(word.lower() == "act" for _, word in rows):  # it ran without estimation
        return ()
    deviations, plain = Counter[str](), []
    for label, word in rows:
        kind = next((kind for kind, pattern in _DEVIATIONS.items() if re.search(pattern, label)), None)
        if kind is None:
            plain.append((label, int(word.lower() == "act")))
        elif word.lower() == "act" and int(label.rpartition("_")[2]) <= draft.data.years[-1]:
            deviations[kind] += 1
    lines = [line for part in dict.fromkeys(_PARTS.values()) for line in draft.control.parts.get(part, ())]
    ours = [int(draft.is_estimated(line["phase"])) for line in lines]
    if len(plain) == len(ours):
        found = [(label, theirs, own) for (label, theirs), own in zip(plain, ours, strict=True)]
    else:
        found = [("parameters other than deviations", sum(theirs for _, theirs in plain), sum(ours))]
    words = {kind: f"{kind} recruitment deviations" for kind in _RECRUITS.values()}
    words["parameters"] = "deviations of parameters"
    return (*found, *[(text, deviations[kind], draft.estimated_deviations[kind]) for kind, text in words.items()])


def read_summary(path: Path) -> tuple[dict[str, float], dict[str, dict[int, float]]]:
    """The likelihood components by their labels, and SSB, recruits and catch by year."""
    scores: dict[str, float] = {}
    series: dict[str, dict[int, float]] = {"ssb": {}, "recruits": {}, "catch": {}}
    names, section = {"SSB": "ssb", "Recr": "recruits", "TotCatch": "catch"}, ""
    for line in read_text(path).splitlines():
        section = line if line.startswith("#_") else section
        match = re.match(r"(\w+)\s+([-+]?[\d.]+(?:[eE][-+]?\d+)?)(\s|$)", line)
        if not match or match[2].count(".") > 1:
            continue
        label, _, year = match[1].partition("_")
        if section.startswith("#_LIKELIHOOD"):
            scores[match[1]] = float(match[2])
        elif label in names and year.isdigit():
            series[names[label]][int(year)] = float(match[2])
    return scores, series
