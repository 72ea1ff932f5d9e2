"""The XML file of ICES's Stock Assessment Graphs, in tonnes and thousands."""

import re
from collections.abc import Mapping
from xml.etree import ElementTree

import numpy as np
import pandas as pd

from assess.engine.fishing import MEASURES
from assess.errors import InputError, check_name, some
from assess.exports.assessment import ExportView
from assess.results.intervals import interval_name, series_table
from assess.version import __version__

_NEEDED = ("StockCode", "AssessmentYear", "StockCategory", "ContactPerson", "Purpose", "ModelType", "ModelName")
_POINTS = (
    *("BMGT", "FMGTrange_low", "FMGTrange_high", "FMGT", "HRMGT"),
    *("MSYBtrigger", "FMSY", "MSYBesc", "Fcap", "Blim", "Bpa", "Fpa"),
)
# In the order of ICES's own template.
_HEAD = (
    *("StockCode", "AssessmentYear", "AssessmentComponent", "StockCategory", *_POINTS, "Fage", "RecruitmentAge"),
    *("CatchesLandingsUnits", "RecruitmentDescription", "RecruitmentUnits", "FishingPressureDescription"),
    *("StockSizeDescription", "StockSizeUnits", "NameSystemProducedFile", "ContactPerson"),
    *("ConfidenceIntervalDefinition", "Purpose", "ModelType", "ModelName"),
)
_RETROSPECTIVE = (
    *("TerminalYear", "RetroAssessment", "Fbarrho", "SSBrhoYear", "SSBrho", "RecruitmentrhoYear", "Recruitmentrho"),
    "Comments",
)
# These say what the numbers in the file are, so no field replaces them.
_OURS = ("Fage", "CatchesLandingsUnits", "RecruitmentUnits", "NameSystemProducedFile", "ConfidenceIntervalDefinition")
_NUMBERS = (*_POINTS, "AssessmentYear", "RecruitmentAge", "TerminalYear", "RetroAssessment")
_ICES_POINTS = {"b_lim": "Blim", "b_pa": "Bpa", "b_trigger": "MSYBtrigger", "f_msy": "FMSY"}
_PRESSURES = {"harvest rate": "Harvest rate", "instantaneous F": "F"}
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_PROLOGUE = (
    '<?xml version="1.0" encoding="utf-8" standalone="no"?>\n'
    '<?xml-stylesheet type="text/xsl" href="StandrdGraphsStyle.xsl"?>\n'  # so spelt by ICES
)
_SCHEMA = {
    "xmlns:xsi": "http://www.w3.org/2001/XMLSchema-instance",
    "xsi:noNamespaceSchemaLocation": "ICES_Standard_Graphs.xsd",
}


def sag_xml(own: ExportView, fields: Mapping[str, str | float]) -> str:
    given = _checked(own, fields)
    table = _yearly(own)
    head = dict.fromkeys(_NEEDED, "") | _described(own, table, given) | given
    root = ElementTree.Element("Assessment", _SCHEMA)
    _fill(root, {name: head[name] for name in _HEAD if name in head})
    for year, row in table.iterrows():
        cells = {name: _number(value) for name, value in row.items() if np.isfinite(value)}
        _fill(ElementTree.SubElement(root, "Fish_Data"), {"Year": str(year)} | cells)
    known = _retrospective(own, table) | given
    if record := {name: known[name] for name in _RETROSPECTIVE if name in known}:
        _fill(ElementTree.SubElement(root, "Assessment_retro-bias"), record)
    lacking = [name for name in _RETROSPECTIVE[:-1] if name not in record]
    if lacking and head["StockCategory"][:1] in ("", "1", "2"):
        text = f"For categories 1 and 2, ICES also needs the fields {some(lacking, 7)}."
        own.warn("fields-missing", f"{text} The result of `assess diagnose` holds them.")
    if missing := [name for name in _NEEDED if not head[name]]:
        text = f"ICES needs {some(missing, 7)}, which are left empty. Give each as --field NAME=VALUE."
        own.warn("fields-missing", text)
    own.say_history_only()
    ElementTree.indent(root, space="")
    return _PROLOGUE + ElementTree.tostring(root, encoding="unicode", short_empty_elements=False) + "\n"


def _retrospective(own: ExportView, table: pd.DataFrame) -> dict[str, str]:
    """Mohn's rho of a diagnosis. ICES asks whether that of SSB and of recruits is of the intermediate year."""
    if not own.has("mohn_rho"):
        return {}
    rho, last = own.dataset["mohn_rho"].to_series().dropna(), table.iloc[-1]
    fields = {"f_bar" if own.has("f_bar") else "f": "Fbarrho", "ssb": "SSBrho", "recruits": "Recruitmentrho"}
    record = {field: _number(round(rho[name], 4)) for name, field in fields.items() if name in rho}
    for field, column in (("SSBrhoYear", "StockSize"), ("RecruitmentrhoYear", "Recruitment")):
        record[field] = "Y" if np.isnan(last["Catches"]) and np.isfinite(last[column]) else "N"
    record["TerminalYear"] = str(table["Catches"].last_valid_index())
    return record | {"RetroAssessment": str(own.dataset.sizes["peel"])}


def _fill(parent: ElementTree.Element, cells: Mapping[str, str]) -> None:
    for name, text in cells.items():
        ElementTree.SubElement(parent, name).text = text


def _number(value: float) -> str:
    """ICES's own files have no exponents."""
    return np.format_float_positional(value, precision=10, fractional=False, trim="-")


def _checked(own: ExportView, fields: Mapping[str, str | float]) -> dict[str, str]:
    fixed = (*_OURS, "StockSizeUnits") if own.ssb_is_weight else _OURS
    known, given = [name for name in (*_HEAD, *_RETROSPECTIVE) if name not in fixed], {}
    for name, value in fields.items():
        if name in fixed:
            raise InputError(f"the field {name} follows from the result", remedy="Leave it out.")
        check_name("field", name, known)
        given[name] = _number(value) if isinstance(value, float) else str(value).strip()
        if _NOT_IN_XML.search(given[name]):
            raise InputError(f"the field {name} has a character that XML cannot hold", remedy="Remove it.")
        if name.endswith("rhoYear") and given[name] not in ("Y", "N"):
            remedy = "Give Y if the rho is of the intermediate year, and otherwise N."
            raise InputError(f"the field {name} is '{given[name]:.40}'", remedy=remedy)
        if name in _NUMBERS or name.endswith("rho"):
            per_cent = name.endswith("rho") and given[name].endswith("%")
            given[name] = given[name][:-1].strip() if per_cent else given[name]
            if not re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d\d?)?", given[name]):
                raise InputError(f"the field {name} is '{given[name]:.40}'", remedy="Give a number, as in 1200.5.")
            number = float(given[name]) / (100 if per_cent else 1)
            if name.endswith("rho") and (number < -1 or (number > 1 and not per_cent)):
                remedy = "It is a share, never below -1: write 0.19 or 19%. Write one above 1 in per cent, as 130%."
                raise InputError(f"the field {name} is {number:g}", remedy=remedy)
            given[name] = _number(number)
    if not own.ssb_is_weight and not {"StockSizeDescription", "StockSizeUnits"} <= given.keys():
        cause = f"SSB is in {own.spec.file.units.ssb}, for which ICES's code is not known"
        raise InputError(cause, remedy="Give --field StockSizeDescription=TEXT and --field StockSizeUnits=CODE.")
    highest = float(own.dataset["ssb"].max()) * _ssb_factor(own)
    for name in (name for name in _POINTS if "B" in name and name in given):
        if not highest / 1000 < float(given[name]) < highest * 20:
            unit = "tonnes" if own.ssb_is_weight else own.spec.file.units.ssb
            cause = f"{name} is {given[name]}, and the highest stock size in the file is {highest:,.0f}"
            raise InputError(cause, remedy=f"Give it in {unit}.")
    return given


def _ssb_factor(own: ExportView) -> float:
    return own.tonnes if own.ssb_is_weight else 1.0


def _yearly(own: ExportView) -> pd.DataFrame:
    """Catch, F and recruits are left out of a year that is covered in part, or in which they are assumed."""
    assumed_fishing, assumed_recruits = own.assumed
    fished = np.isin(own.years, own.whole_years) & ~assumed_fishing
    if assumed_recruits.any():
        own.explain(f"The recruits of {some(own.years[assumed_recruits])} are left out, as no data inform them.")
    if not fished.all():
        own.explain(f"Catch and F are left out of {some(own.years[~fished])}, for lack of a whole year's catch.")

    def with_interval(heading: str, name: str, factor: float | np.ndarray) -> dict[str, np.ndarray]:
        table = series_table(own.dataset, name)
        factor = np.where(table["partial"], np.nan, factor)
        ends = {f"Low_{heading}": "lower", heading: "estimate", f"High_{heading}": "upper"}
        return {key: table[end].to_numpy() * factor for key, end in ends.items() if end in table}

    shown = np.where(fished, 1.0, np.nan)
    known = np.array(_has_all_recruits(own)) & ~assumed_recruits
    columns = with_interval("Recruitment", "recruits", np.where(known, own.thousands, np.nan))
    columns |= with_interval("TBiomass", "biomass", own.tonnes)
    columns |= with_interval("StockSize", "ssb", _ssb_factor(own))
    columns["Catches"] = own.dataset["catch"].values * own.tonnes * shown
    for part, values in own.catch_parts[["landings", "discards"]].items():
        if part == "landings" or values.any():
            columns[str(part).capitalize()] = values.to_numpy() * own.tonnes * shown
    if any(own.spec.file.fleets[name].control not in MEASURES for name in own.fleets):
        own.redefined("Catches, landings and discards are the model's estimates, and not the reported ones.")
    if "Discards" in columns and own.discards_survive:
        own.left_out("Discards and catches leave out the discarded fish that survive.")
    columns |= with_interval("FishingPressure", "f_bar" if own.has("f_bar") else "f", shown)
    return pd.DataFrame(columns, own.years)


def _has_all_recruits(own: ExportView) -> list[bool]:
    """By year: whether the model covers every step in which recruits arrive."""
    steps, stocks = own.model.problem.run.steps, own.spec.summary_stocks
    needed = {pulse.step for step in steps for pulse in step.recruits if pulse.stock in stocks}
    return [needed <= {step.now.step for step in steps if step.now.year == year} for year in own.years]


def _described(own: ExportView, table: pd.DataFrame, given: Mapping[str, str]) -> dict[str, str]:
    head = {
        "CatchesLandingsUnits": "t",
        "RecruitmentDescription": "Recruitment",
        "RecruitmentUnits": "NE3",
        "FishingPressureDescription": "F",
        "StockSizeDescription": own.names["ssb"],
        "StockSizeUnits": "t",
        "NameSystemProducedFile": f"assess {__version__}",
    }
    if not own.attrs["has_maturity"]:
        own.redefined("The model has no maturity, so the stock size is total biomass.")
    if span := own.spec.file.summary.f_ages:
        head["Fage"] = f"{span[0]}-{span[1]}"
    else:
        kind = own.dataset["f"].attrs["kind"]
        head["FishingPressureDescription"] = _PRESSURES.get(kind, "Fishing pressure")
        own.redefined(
            f"Fishing pressure is the {kind} of fully selected fish, summed over fleets. For Fbar, set f_ages under "
            "[summary] and run the model again."
        )
    ages = {stock.age_of(entry) for stock in own.stocks for entry in stock.recruitment}
    if len(ages) == 1:
        head["RecruitmentAge"] = str(*ages)
    elif ages and "RecruitmentAge" not in given:
        own.left_out(f"Recruits are summed over ages {some(sorted(ages))}, so RecruitmentAge is left out.")
    if table.filter(like="Low_").notna().any(axis=None):
        head["ConfidenceIntervalDefinition"] = interval_name(own.dataset).split()[0]
        own.explain(f"The intervals: {interval_name(own.dataset)}.")
    return head | _points(own, given)


def _points(own: ExportView, given: Mapping[str, str]) -> dict[str, str]:
    found = own.dataset["ices_value"].to_series().dropna() if own.has("ices_value") else {}
    points = {
        field: _number(found[name] * (_ssb_factor(own) if name[0] == "b" else 1.0))
        for name, field in _ICES_POINTS.items()
        if name in found and field not in given
    }
    if points:
        own.redefined(f"{some(points)} are this result's estimates. Give any agreed ones as fields.")
    elif own.has("reference_value") and "FMSY" not in given:
        own.left_out("Equilibrium points are left out. Use `reference-points --ices`, or give them as fields.")
    return points
