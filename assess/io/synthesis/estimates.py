"""What Stock Synthesis wrote: its estimates in the .par file, and its results in ss_summary.sso."""

import re
from pathlib import Path

import numpy as np

from assess.errors import InputError
from assess.io.synthesis.control import Control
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
