"""A stock by age in a steady state, whose every number has a closed form, and readers of its exports."""

from xml.etree import ElementTree

import numpy as np
import pandas as pd

import assess
from assess.exports.options import ExportOptions
from assess.exports.writing import write_export
from tests.helpers.small import YEARS, write_model

AGES, M, RECRUITS = np.arange(1, 5), 0.2, 1e6
WEIGHT, MATURE, KEPT = 0.5 * AGES, np.array([0, 0.5, 1, 1]), np.array([0, 0.5, 1, 1])
LANDED_WEIGHT, DISCARD_WEIGHT, DISCARDS_DIE = 0.6 * AGES, 0.3 * AGES, 0.5
F = 0.4 * (KEPT + (1 - KEPT) * DISCARDS_DIE)
NUMBERS = RECRUITS * np.exp(np.cumsum([0, *-(F + M)[:-1]]))
NUMBERS[-1] /= 1 - np.exp(-F[-1] - M)
CAUGHT = NUMBERS * 0.4 / (F + M) * (1 - np.exp(-F - M))  # with the discards that survive
LANDED, DEAD_DISCARDS = CAUGHT * KEPT, CAUGHT * (1 - KEPT) * DISCARDS_DIE
SSB = np.sum(NUMBERS * WEIGHT * MATURE * np.exp(-0.1 * F - 0.25 * M))
INDEX = 1e-3 * NUMBERS * np.exp(-0.75 * (F + M))


def at_ages(values):
    return {"age": {str(age): float(value) for age, value in zip(AGES, values, strict=True)}}


def rows(values, years=YEARS):
    return pd.DataFrame(
        {"year": np.repeat(years, 4), "age": np.tile(AGES, len(years)), "value": np.tile(values, len(years))}
    )


def by_age(folder, changes=None, **tables):
    stock = {"ages": [1, 4], "mortality": M, "weight": at_ages(WEIGHT), "maturity": at_ages(MATURE)}
    stock |= {"f_before_spawning": 0.1, "m_before_spawning": 0.25}
    stock |= {"initial": {"numbers": at_ages(NUMBERS)}, "recruitment": {"numbers": RECRUITS}}
    trawl = {"fishing_mortality": 0.4, "retention": at_ages(KEPT), "discard_mortality": DISCARDS_DIE}
    trawl |= {"landed_weight": at_ages(LANDED_WEIGHT), "discard_weight": at_ages(DISCARD_WEIGHT)}
    content = {
        "time": {"years": [2000, 2009]},
        "summary": {"f_ages": [2, 3]},
        "stocks": {"fish": stock},
        "fleets": {"trawl": trawl, "survey": {"timing": 0.75}},
        "components": {
            "catch": {"type": "log-normal", "fleet": "trawl", "data": "catch.csv", "sd": 0.2},
            "index": {"type": "log-normal", "fleet": "survey", "data": "index.csv", "sd": 0.2},
        },
    }
    write_model(folder, content | (changes or {}), **{"catch": rows(CAUGHT), "index": rows(INDEX)} | tables)
    return folder


def simulated(folder, params=None):
    model = assess.load(folder, params)
    return assess.Result(model.simulate(), model)


def export(result, to, path, **fields):
    return write_export(result, ExportOptions(to, path, fields=fields))


def flr(result, folder):
    """Each slot as years x ages, and the warnings."""
    done = export(result, "flr", folder)
    slots = pd.read_csv(done.files[0], dtype={"age": str}).groupby("slot")
    tables = {slot: own["data"].to_numpy().reshape(own["year"].nunique(), -1) for slot, own in slots}
    return tables, "\n".join(done.warnings)


def ssb_of(slots):
    """As FLCore defines it."""
    deaths = slots["harvest"] * slots["harvest.spwn"] + slots["m"] * slots["m.spwn"]
    return (slots["stock.n"] * slots["stock.wt"] * slots["mat"] * np.exp(-deaths)).sum(axis=1)


def sag(result, folder, **fields):
    """The fields, the yearly table, and the warnings."""
    done = export(result, "sag", folder, **fields)
    root = ElementTree.parse(done.files[0]).getroot()
    years = pd.DataFrame([{cell.tag: float(cell.text) for cell in row} for row in root.iter("Fish_Data")])
    head = {cell.tag: cell.text for cell in root.iter()}
    return head, years.set_index("Year"), "\n".join(done.warnings)


def sheets(result, folder):
    return pd.read_excel(export(result, "xlsx", folder).files[0], sheet_name=None, engine="calamine")
