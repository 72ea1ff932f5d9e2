"""What Stock Synthesis wrote: its estimates in the .par file, and its results in ss_summary.sso."""

import re
from collections import Counter
from pathlib import Path

import numpy as np

from assess.errors import InputError
from assess.io.synthesis.control import Control
from assess.io.synthesis.draft import Draft
from assess.io.text import read_text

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


def apply_estimates(path: Path, control: Control) -> dict[str, np.ndarray]:
    """Give the parameters their values. Returns the early, main and late deviations of recruits."""
    found: dict[str, list[list[float]]] = {}
    values: list[float] = []
    for number, line in enumerate(read_text(path).splitlines(), 1):
        if heading := re.fullmatch(r"#\s*(\w+)(\[\d+\])?:\s*", line):
            found.setdefault(_PARTS.get(heading[1], heading[1]), []).append(values := [])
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
    varying = [line for part in control.parts.values() for line in part if line["deviation"]]
    if len(varying) != len(found.get("parm_dev", [])):
        raise InputError("its deviations of parameters are not those of the control file", str(path), _REMEDY)
    for own, deviations in zip(varying, found.get("parm_dev", []), strict=True):
        own.deviations = np.array(deviations)
    return {kind: np.array(found[name][0]) for name, kind in _RECRUITS.items() if name in found}


def estimated_beside(path: Path, draft: Draft) -> tuple[tuple[str, int, int], ...]:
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
        if not (match := re.match(r"(\w+)\s+([-+]?[\d.]+(?:[eE][-+]?\d+)?)(\s|$)", line)) or match[2].count(".") > 1:
            continue
        label, _, year = match[1].partition("_")
        if section.startswith("#_LIKELIHOOD"):
            scores[match[1]] = float(match[2])
        elif label in names and year.isdigit():
            series[names[label]][int(year)] = float(match[2])
    return scores, series
