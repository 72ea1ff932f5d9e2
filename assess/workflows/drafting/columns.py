"""The columns of one recognised table as a tidy frame, in kg, cm and square km, with a row for each of its rows."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from assess.errors import InputError, some
from assess.io.tables.cells import looks_numeric
from assess.io.tables.header import header_end, header_number
from assess.io.tables.numbers import sentinels
from assess.results.remarks import note
from assess.workflows.drafting.options import AREAS, LENGTHS, WEIGHTS, DraftOptions
from assess.workflows.drafting.recognition import Recognised, owner_in, words_of

_LONGEST = 200  # cm. Few fish are longer, and most are when they are measured in mm
CONDITION = (3e-7, 3e-4)  # kg per cubic cm. Fulton's condition of any fish lies between these, which tells g from kg
_SEXES = dict.fromkeys(["f", "female", "females"], "F") | dict.fromkeys(["m", "male", "males"], "M")
_MATURE = dict.fromkeys(["1", "true", "yes", "mature"], 1.0) | dict.fromkeys(["0", "false", "no", "immature"], 0.0)
_SCALES = r"\d*000s?|thousands?|millions?|short"  # words that would change a unit
TOTAL = re.compile(r"(total|sum|all)(_|$)")  # a name that stands for all fleets
_EMPTY_IT = "If it stands for a missing value, empty the cell."


def refuse(own: Recognised, role: str, wrong: pd.Series, cause: str, remedy: str) -> None:
    """`wrong` marks rows of a frame that was made from the table, or of a part of that frame."""
    rows = np.isin(np.arange(len(own.table)), wrong.index[wrong])
    own.table.refuse(own.columns.get(role) or own.columns["date"], rows, cause, remedy)


def melted(own: Recognised, axis: str, role: str) -> Recognised:
    """A table with a column for each length, age or year, made long. Its cells get the role."""
    return replace(own, table=own.table.melt(axis, role), columns=own.columns | {axis: axis, role: role})


def amounts(own: Recognised, header: str, *, missing: bool = False) -> np.ndarray:
    values = own.table.numbers(header, missing=missing)
    own.table.refuse(header, values < 0, "is negative", _EMPTY_IT if missing else "Correct it.")
    return values


def labels(own: Recognised, role: str) -> np.ndarray:
    texts = own.table.texts(own.columns[role])
    own.table.refuse(own.columns[role], texts == "", f"names no {role}", "Fill it in, or remove the row.")
    return texts


def times(own: Recognised, options: DraftOptions) -> pd.DataFrame:
    """The year, with the step or the month if the table has one. Quarters are steps."""
    table, columns, role = own.table, own.columns, own.first("month", "date", "step", "quarter")
    dated = role == "date" or "year" not in columns
    dates = pd.DatetimeIndex(table.dates(columns["date"]) if dated else [])
    frame = pd.DataFrame({"year": table.integers(columns["year"]) if "year" in columns else dates.year})
    if dated:
        refuse(own, "date", (frame["year"] - dates.year).abs() > 1, "is not in its row's year", "Correct either.")
    far = (frame["year"] - frame["year"].median()).abs() > 500
    refuse(own, "year", far, "is centuries from the other years", "Write every year with four digits.")
    if role:
        values = dates.month.to_numpy() if role == "date" else table.integers(columns[role])
        highest = {"quarter": 4, "step": options.steps or 12}.get(role, 12)
        table.refuse(columns[role], (values < 1) | (values > highest), f"is not a {role} from 1 to {highest}")
        frame["month" if role in ("month", "date") else "step"] = values
    return frame


def with_stated_unit(own: Recognised) -> Recognised:
    """Landings with the unit of their column `unit`, if they have one."""
    if own.columns.get("unit") != "unit":
        return own
    units = ["_".join(words_of(text)) for text in own.table.texts("unit")]
    wrong = np.array([unit != units[0] or unit not in WEIGHTS for unit in units])
    own.table.refuse("unit", wrong, "is not the one unit of the table", f"Convert all rows to one of {some(WEIGHTS)}.")
    return replace(own, units=dict.fromkeys(["catch", "weight", "value"], units[0]) | own.units)


def landings_by_column(own: Recognised) -> dict[str, tuple[np.ndarray, str | None]]:
    """The weights and their unit for each fleet, from a table that has a column for each."""
    fleets, totals = dict[str, tuple[np.ndarray, str | None]](), []
    remedy = "Give a column `landings_t` beside `fleet`, or a column for each fleet, as in `trawl_t`."
    for header in (header for header in own.table.columns if header not in own.columns.values()):
        words = words_of(header)
        name = owner_in(words) or own.owner or "fishery"
        if re.fullmatch(r"comments?|notes?|remarks?|source|column", name):
            continue
        if TOTAL.match(name):
            totals.append(header)
        elif name in fleets or any(re.fullmatch(_SCALES, word) for word in words):
            raise InputError(f"the fleet or the unit of the column '{header}' is not clear", own.table.label, remedy)
        else:
            fleets[name] = amounts(own, header), next((word for word in words if word in WEIGHTS), None)
    if not fleets or own.first("fleet", "gear"):
        raise InputError("it is not clear which columns hold the weight landed", own.table.label, remedy)
    summed = np.sum([values for values, _ in fleets.values()], axis=0)
    for header in totals:
        wrong = ~np.isclose(amounts(own, header), summed, rtol=0.01, atol=len(fleets) / 2)
        own.table.refuse(header, wrong, f"is not the sum of {some(fleets)}", "Keep only a column for each fleet.")
    return fleets


def hauls(own: Recognised, options: DraftOptions) -> pd.DataFrame:
    table, columns = own.table, own.columns
    frame = times(own, options)
    frame.insert(0, "haul", labels(own, "haul"))
    for label in filter(own.first, ("stratum", "unit")):
        frame[label] = labels(own, label)
    if own.first("latitude") and own.first("longitude"):
        for axis, limit in (("latitude", 90), ("longitude", 360)):
            frame[axis] = table.numbers(columns[axis], missing=True)
            refuse(own, axis, frame[axis].abs() > limit, f"is not a {axis}", f"Give decimal degrees. {_EMPTY_IT}")
    role = own.first("swept", "effort")
    if role:
        factor = AREAS[own.units.get("swept") or options.area_unit or "km2"] if role == "swept" else 1.0
        frame["effort"] = factor * table.numbers(columns[role], missing=True)
        refuse(own, role, ~(frame["effort"] > 0), "is no effort", "Fill it in, or remove the haul and its fish.")
    if own.first("valid") and len(kinds := set(table.texts(columns["valid"]))) > 1:
        text = f"every haul is used, though '{columns['valid']}' is {some(sorted(kinds))}. Remove those that failed."
        table.warn("invalid-hauls", text)
    return frame.join(catches(own))


def catches(own: Recognised) -> pd.DataFrame:
    frame, columns = pd.DataFrame(index=range(len(own.table))), own.columns
    counted, weighed = own.first("catch_number", "count"), own.first("catch", "weight")
    if counted:
        frame["catch_number"] = amounts(own, columns[counted], missing=True)
    if weighed and weighed in own.units:
        frame["catch_weight"] = amounts(own, columns[weighed], missing=True) * WEIGHTS[own.units[weighed]]
    elif weighed and not counted:
        remedy = f"End its header in the unit, as in {columns[weighed]}_kg, or head a count catch_number."
        raise InputError(f"the column '{columns[weighed]}' could be a count or any weight", own.table.label, remedy)
    if len(frame.columns) and not (frame.fillna(1) == 0).any(axis=None):
        empty = frame.isna().all(axis=1)
        remedy = "Write 0 where nothing was caught. An empty cell means that the catch is not known."
        refuse(own, counted or weighed or "", empty, "is empty, and no haul has a catch of 0", remedy)
    return frame


def _to_cm(own: Recognised, lengths: np.ndarray, options: DraftOptions) -> float:
    unit, known = own.unit("length") or options.length_unit, lengths[~np.isnan(lengths)]
    if not known.any():
        raise InputError("no fish has a length", own.table.label, "Fill them in, or move the table away.")
    if unit is None and np.quantile(known, 0.9) > _LONGEST:
        remedy = "Give --length-unit mm, or cm."
        raise InputError(f"lengths reach {known.max():g}, so they may be in mm", own.table.label, remedy)
    if unit is None:
        own.table.notes.append(note("assumed-unit", "Lengths with no unit are taken as cm. --length-unit states it."))
    return LENGTHS[unit or "cm"]


def fish(own: Recognised, options: DraftOptions) -> pd.DataFrame:
    """Without the columns that are empty."""
    table, columns = own.table, own.columns
    frame = pd.DataFrame({"haul": labels(own, "haul"), "count": 1.0})
    for role in filter(own.first, ("length", "count", "raising", "age", "weight")):
        frame[role] = amounts(own, columns[role], missing=role not in ("count", "raising"))
        if role in ("length", "age", "weight"):
            coded = sentinels(frame[role].to_numpy(), role)
            table.refuse(columns[role], coded, "looks like a code", _EMPTY_IT)
    if "age" in frame:
        refuse(own, "age", frame["age"] % 1 > 0, "is not a whole number", "Give the age in whole years.")
    serial = frame["count"].diff() == 1
    if serial.mean() > 0.5:
        refuse(own, "count", serial, "seems to number the fish, not to count them", "Head that column `fish_id`.")
    frame["length"] *= _to_cm(own, frame["length"].to_numpy(), options)
    long = frame["length"] > 3 * frame["length"].quantile(0.99)
    table.warn_if(long.to_numpy(), "long-fish", "this fish is over three times as long as most. Is it in mm?")
    if "weight" in frame:
        frame["weight"] *= _to_kg(own, frame)
    if own.first("sex"):
        frame["sex"] = _sexes(own)
    if own.first("maturity") and not (options.maturity_age or options.maturity_length):
        frame["maturity"] = _maturity(own, options)
    return frame.dropna(axis=1, how="all")


def _to_kg(own: Recognised, frame: pd.DataFrame) -> float:
    weighed = frame[(frame["weight"] > 0) & (frame["length"] > 0)]
    if weighed.empty:
        return 1.0
    condition = (weighed["weight"] / weighed["length"] ** 3).median()
    unit = own.units.get("weight", "g" if condition > CONDITION[1] else "kg")
    if not CONDITION[0] < condition * WEIGHTS[unit] < CONDITION[1]:
        cause = f"by these units, a fish of 10 cm would weigh {1e6 * condition * WEIGHTS[unit]:.2g} g"
        raise InputError(cause, own.table.label, "End both headers in their true unit, as in length_mm and weight_g.")
    if "weight" not in own.units:
        own.table.note("assumed-unit", f"the weights are taken as {unit}. A header such as weight_lb states the unit.")
    return WEIGHTS[unit]


def _sexes(own: Recognised) -> pd.Series:
    stated = pd.Series(own.table.texts(own.columns["sex"])).str.lower()
    unknown = sorted(set(stated) - {*_SEXES, "", "u", "unknown", "unsexed"})
    if unknown:
        own.table.warn("unknown-sexes", f"fish of sex {some(unknown)} count as unsexed. Write the sexes as F and M.")
    return stated.map(_SEXES).fillna("U")


def _maturity(own: Recognised, options: DraftOptions) -> pd.Series:
    stages = pd.Series(own.table.texts(own.columns["maturity"])).str.lower()
    found, mature = sorted(set(stages) - {""}), {str(stage).lower() for stage in options.mature}
    if not found or (not mature and set(found) <= set(_MATURE)):
        return stages.map(_MATURE)
    if not (mature and mature < set(found)):
        remedy = "Name each mature one with --mature, or give --maturity-length or --maturity-age."
        raise InputError(f"the stages of maturity are {some(found, 12)}", own.table.label, remedy)
    return stages.isin(mature).astype(float).mask(stages == "")


def _classes(own: Recognised, role: str) -> tuple[np.ndarray, np.ndarray]:
    """The lower and the upper ends of cells such as 10, 10+, len10, 10-12 or [10,12). Most have no upper end."""
    header = own.columns[role]
    if all(map(looks_numeric, set(own.table.peek(header)) - {""})):
        return amounts(own, header), np.full(len(own.table), np.nan)
    codes, cells = own.table.categories(header)
    lower, upper = (np.array([end(cell.lower(), role) for cell in cells], float) for end in (header_number, header_end))
    own.table.refuse(header, np.isnan(lower)[codes], f"is no class of {role}", "Give its lower end, as in 10 or 10+.")
    return lower[codes], upper[codes]


def composition(own: Recognised, options: DraftOptions) -> pd.DataFrame:
    frame, counted = times(own, options), own.first("count", "catch_number", "value")
    if counted is None:
        remedy = "Add a column `number`, or for single fish a column `sample` that tells which were taken together."
        raise InputError("the table has lengths, but no numbers of fish", own.table.label, remedy)
    if own.first("age"):
        ages, oldest = _classes(own, "age")
        wrong = (ages % 1 > 0) | (oldest > ages)
        own.table.refuse(own.columns["age"], wrong, "is not one age", "Give each age a row, and the last as in 10+.")
        own.table.refuse(own.columns["age"], sentinels(ages, "age"), "looks like a code", "Remove that row.")
        frame["age"] = ages.astype(int)
    if own.first("length"):
        lower, upper = _classes(own, "length")
        upper = amounts(own, own.columns["length_to"]) if own.first("length_to") else upper
        factor = _to_cm(own, lower, options)
        frame["length"] = (factor * lower).round(9)
        # In classes such as 10-14 and 15-19, each one ends where the next begins.
        if np.isin(upper, lower).any() and not np.isnan(upper).any():
            frame["length_to"] = (factor * upper).round(9)
    if own.first("sex") and own.first("age") and own.first("length"):
        frame["sex"] = _sexes(own)
    cells = pd.DataFrame({header: own.table.peek(header) for header in own.table.columns})
    frame["number"] = amounts(own, own.columns[counted], missing=True)
    if not (frame["number"] > 0).any():
        raise InputError("the table holds no fish", own.table.label, "Fill in their numbers, or move it away.")
    repeated = (cells.duplicated() & (frame["number"] > 1)).to_numpy()
    own.table.warn_if(repeated, "repeated-row", "this row is there twice, and both are counted. Remove any copies.")
    return frame
