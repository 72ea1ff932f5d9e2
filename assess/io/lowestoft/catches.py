"""The whole catch, its weights and its landed share, from whichever of landings, discards and catch the files give."""

from pathlib import Path

import numpy as np

from assess.errors import InputError
from assess.io.lowestoft.files import Matrix
from assess.io.lowestoft.folder import Folder, require, usual_kind
from assess.spec.account import lines_text

_NUMBERS = ("catch", "landed_numbers", "discard_numbers")
_ROUNDING = 0.01  # the share by which rounded parts may miss their sum


def with_whole_catch(tables: dict[str, Matrix], found: Folder, folder: Path) -> dict[str, Matrix]:
    """The tables with `catch` and `catch_weight`, with `retention` if fish are discarded, and without other numbers."""
    read = dict(tables)
    for kind, matrix in tables.items():  # FLCore writes a file for each slot of a stock, filled or not
        optional = kind.startswith(("landed", "discard")) or (kind.startswith("catch") and "landed_numbers" in tables)
        if optional and not (matrix.values > 0).any():
            found.notes.append(f"{read.pop(kind).label} is not used: it has no value above 0.")
    if "catch" not in read and "landed_numbers" in read and ("retention" in read or "discard_numbers" not in read):
        read["catch"] = read.pop("landed_numbers")
    parts = [read[kind] for kind in _NUMBERS[1:] if kind in read]
    if "retention" in read:
        found.notes += [f"{own.label} is not used: {read['retention'].label} gives the landed share." for own in parts]
    elif "landed_numbers" in read or (parts and "catch" in read):
        read |= _from_parts(read, found)
    require(["catch"], read, folder)
    if "catch_weight" not in read and "landed_weight" in read:
        if "retention" not in read or "landed_numbers" not in read:
            read["catch_weight"] = read.pop("landed_weight")
        else:
            require(["discard_weight"], read, folder)
            read["catch_weight"] = _mean_weight(read)
    if "retention" in read:
        read |= _weights_of_empty_parts(read)
    return {kind: matrix for kind, matrix in read.items() if kind not in _NUMBERS[1:]}


def _from_parts(read: dict[str, Matrix], found: Folder) -> dict[str, Matrix]:
    given = [read[kind] for kind in _NUMBERS if kind in read]
    first, whole = given[0], read.get("catch")
    ages = range(min(own.ages[0] for own in given), max(own.ages[-1] for own in given) + 1)
    ages, years = whole.ages if whole else ages, first.years
    catch, landed, discarded = (_numbers(read.get(kind), years, ages) for kind in _NUMBERS)

    def where(matrix: Matrix, cells: np.ndarray) -> str:
        rows = [year - matrix.years[0] for year in np.array(years)[cells.any(axis=1)] if year in matrix.years]
        return f"{matrix.label}, {lines_text(matrix.lines[rows]) if rows else 'line 3'}"

    if whole is None and usual_kind(Path(first.label)) == "catch":
        found.warnings.append(
            f"{first.label}, line 2: by its code it holds the landings, and the discards are added to them. If it "
            "holds the whole catch, give it the code 25."
        )
    if (unknown := np.isnan(catch) & np.isnan(discarded) & (landed > 0)).any():
        found.warnings.append(
            f"{where(given[-1], unknown)}: {unknown.sum()} landings at age have neither discards nor a catch, and are "
            "taken as the whole catch. Write 0 where nothing was discarded."
        )
        discarded = np.where(unknown, 0.0, discarded)
    slack = _ROUNDING * catch + 1e-4 * np.nanmax(catch, initial=0)
    if (apart := np.abs(landed + discarded - catch) > slack).any():
        found.warnings.append(
            f"{where(first, apart)}: the catch is not the sum of {given[1].label} and {given[2].label}. The model fits "
            "this catch, and takes the landed share from those two."
        )
    landed, discarded = (
        np.where(np.isnan(own), catch - other, own) for own, other in ((landed, discarded), (discarded, landed))
    )
    if (above := np.minimum(landed, discarded) < -slack).any():
        cause = f"the catch is less than its part in {given[1].label}"
        raise InputError(cause, where(first, above), "Check the units, and the codes on the second lines.")
    catch = np.where(np.isnan(catch), landed + discarded, catch)
    with np.errstate(all="ignore"):
        share = np.clip(landed / (landed + discarded), 0, 1)
    if (lacking := np.isnan(share) & (catch > 0)).any():
        found.warnings.append(
            f"{where(first, lacking)}: {lacking.sum()} catches at age have neither landings nor discards. Their landed "
            "share is the mean of their age."
        )
        known = np.isfinite(share)
        with np.errstate(all="ignore"):
            means = np.nan_to_num(np.nansum(share, axis=0) / known.sum(axis=0), nan=1.0)
        share = np.where(lacking, means, share)
    total = first._replace(ages=ages, values=catch)
    return {"catch": total} | ({"retention": total._replace(values=share)} if (share < 1).any() else {})


def _numbers(matrix: Matrix | None, years: range, ages: range) -> np.ndarray:
    """NaN where it has no value. It has no fish of the ages that its header leaves out."""
    if matrix is None:
        return np.full((len(years), len(ages)), np.nan)
    return np.where(np.isin(ages, matrix.ages), matrix.on(years, ages), 0.0)


def _mean_weight(read: dict[str, Matrix]) -> Matrix:
    catch, filled = read["catch"], _weights_of_empty_parts(read)
    share, landed, discarded = (
        own.on(catch.years, catch.ages)
        for own in (read["retention"], filled["landed_weight"], filled["discard_weight"])
    )
    share = np.nan_to_num(share, nan=1.0)
    return catch._replace(label=read["landed_weight"].label, values=share * landed + (1 - share) * discarded)


def _weights_of_empty_parts(read: dict[str, Matrix]) -> dict[str, Matrix]:
    """Where nothing was discarded no discards were weighed, and they get the weight of the landings; and conversely."""
    if not {"landed_weight", "discard_weight"} <= read.keys():
        return {}
    catch, filled = read["catch"], {}
    for kind, other, empty in (("landed_weight", "discard_weight", 0), ("discard_weight", "landed_weight", 1)):
        own = read[kind]
        years, ages = (
            range(min(a[0], b[0]), max(a[-1], b[-1]) + 1) for a, b in ((own.years, catch.years), (own.ages, catch.ages))
        )
        values, share = own.on(years, ages), read["retention"].on(years, ages)
        unweighed = np.isnan(values) & (share == empty)
        lines = own.lines[np.clip(np.array(years) - own.years[0], 0, len(own.years) - 1)]
        filled[kind] = own._replace(
            years=years, ages=ages, values=np.where(unweighed, read[other].on(years, ages), values), lines=lines
        )
    return filled
