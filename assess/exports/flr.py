"""The long table that FLCore's `as.FLStock` reads: the model's estimates, in thousands, kilograms and tonnes."""

import numpy as np
import pandas as pd

from assess.errors import some
from assess.exports.assessment import ExportView, FishByAge, YearlyStock, at_age
from assess.io.output import csv_text
from assess.results.units import rounded


def flr_table(own: ExportView) -> str:
    found = at_age(own)
    slots: dict[str, tuple[np.ndarray, str]] = {}
    parts = {"catch": found.dead, "discards": _dead_discards(found), "landings": found.landings, "stock": found.stock}
    for name, (numbers, weight) in parts.items():
        slots[name] = (numbers * weight).sum(axis=1), "t"
        slots |= {f"{name}.n": (numbers, "1000"), f"{name}.wt": (weight, "kg")}
    slots |= {
        "m": (found.m, "m"),
        "mat": (found.maturity if own.attrs["has_maturity"] else found.maturity * np.nan, ""),
        "harvest": (found.f, "f"),
        "harvest.spwn": (found.f_before, ""),
        "m.spwn": (found.m_before, ""),
    }
    _remark(own, found)
    tables = []
    for slot, (values, units) in slots.items():
        ages = [str(age) for age in own.ages] if values.ndim == 2 else ["all"]
        place = {"slot": slot, "age": ages * len(found.years), "year": np.repeat(found.years, len(ages))}
        whole = {"unit": "unique", "season": "all", "area": "unique", "iter": 1}
        data = [rounded(value, 12) for value in values.ravel()]
        tables.append(pd.DataFrame(place | whole | {"data": data, "units": units or None}))
    return csv_text(pd.concat(tables))


def _dead_discards(found: YearlyStock) -> FishByAge:
    """FLR's catch is the sum of landings and discards, and all of it dies."""
    dead, landed = found.dead, found.landings
    numbers = dead.numbers - landed.numbers
    any_die = numbers > 1e-9 * dead.numbers
    weight = (dead.numbers * dead.weight - landed.numbers * landed.weight) / numbers
    return FishByAge(np.where(any_die, numbers, 0.0), np.where(any_die, weight, found.discards.weight))


def _remark(own: ExportView, found: YearlyStock) -> None:
    own.say_history_only()
    if span := own.spec.file.summary.f_ages:
        command = f'range(stock)[c("minfbar", "maxfbar")] <- c({span[0]}, {span[1]})'
        own.left_out(f"The table cannot hold the ages of Fbar. In R, set {command}.")
    if not own.plus_group:
        own.redefined('The oldest age is no plus group. In R, set range(stock)["plusgroup"] <- NA.')
    fishing, recruits = (some(own.years[assumed]) for assumed in own.assumed)
    if fishing:
        own.warn("assumed-fishing", f"{fishing} has no catch data, so its catch and F are assumptions.")
    if recruits:
        own.warn("assumed-recruits", f"No data inform the recruits of {recruits}, so they are assumptions.")
    if own.discards_survive:
        own.left_out("Discards and catch leave out the discarded fish that survive.")
    numbers = found.stock.numbers
    survivors = (numbers * np.exp(-found.f - found.m))[:-1, :-2]
    if not np.allclose(survivors, numbers[1:, 1:-1], rtol=0.01, atol=1e-6 * numbers.max()):
        own.explain(
            "stock.n is not just what harvest and m leave of the year before: the model has process error, or other "
            "ways in which fish come and go."
        )
    own.explain("Catches are those of the model, and not the data.")
