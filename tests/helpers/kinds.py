"""One small model of each kind, with simulated data, and rewritings of it that must change no answer."""

import tempfile
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

import assess
from assess.io.toml import toml_text

KINDS = ("hauls", "areas", "ages", "state-space", "gadget", "synthesis", "gadget3-fast")
WITH_LENGTHS = ("hauls", "gadget", "gadget3-fast")
FIRST, LAST = 2001, 2014
AGES, BINS = range(1, 6), range(8, 72, 8)


@dataclass(frozen=True)
class Version:
    weights: float = 1.0  # a factor on all of them
    unit: float = 1.0  # of weight, for one kg
    shift: int = 0  # of the years
    fleets: int = 1  # equal parts of the fishery
    areas: int = 1  # equal parts of each area
    steady_until: int | None = None  # nothing is estimated, and fishing and recruits are constant until this year


def free(start, low, high, **more):
    return {"start": start, "bounds": [low, high], **more}


def _areas(kind, version):
    return [f"{name}{part}" for name in (("n", "s") if kind == "areas" else ("a",)) for part in range(version.areas)]


def _stocks(kind, version):
    each = 1 / len(_areas(kind, version))
    numbers = f"{each} * 1e6 * exp(-0.5 * (age - 1))"
    stock = {"ages": [1, 5], "mortality": 0.3, "recruitment": {"numbers": f"{each} * recruits"}}
    if kind in WITH_LENGTHS:
        stock |= {
            "lengths": {"from": 8, "to": 72, "by": 4},
            "weight": {"a": 1e-5 * version.unit, "b": 3},
            "maturity": {"type": "logistic", "slope": 0.3, "l50": 35},
            "growth": {"linf": 65, "k": "k", "max_jump": 5, "spread": 20},
            "initial": {"numbers": numbers, "ages": [2, 5], "sd_length": 4},
        }
        stock["recruitment"]["sd_length"] = 3
        return {"fish": stock}
    stock |= {"weight": f"{0.2 * version.unit} * age", "maturity": "age >= 3", "initial": {"numbers": numbers}}
    if kind != "areas":
        return {"fish": stock}
    moves = {f"n{part}": {f"s{part}": 0.2} for part in range(version.areas)}
    other = stock | {"mortality": 0.5, "recruitment": {"numbers": each * 3e5}}
    return {"fish": stock | {"migration": {"steps": [1], "shares": moves}}, "other": other}


def _document(kind, version, *, placeholders=False):
    by_length, steady = kind in WITH_LENGTHS, version.steady_until
    parameters = {
        "recruits": free(1e6, 1e4, 1e8, by="year"),
        "half": free(30, 10, 60) if by_length else free(2, 0.5, 4),
    }
    parameters |= {"k": free(0.35, 0.1, 0.8)} if by_length else {}
    gear = {"type": "logistic", "slope": 0.3, "l50": "half"} if by_length else "1 / (1 + exp(-2 * (age - half)))"
    fleet = {"selectivity": gear, "landings": "landings.csv"}
    if kind == "synthesis":
        fleet["catch_equation"] = "baranov"
    if kind == "state-space":
        parameters["recruits"] = {"random": "walk", "start": 1e6, "sd": free(0.3, 0.01, 3)}
        parameters["f"] = {"random": "walk", "start": 0.3, "sd": 0.15}
        fleet = {"selectivity": gear, "fishing_mortality": f"f / {version.fleets}"}
    if steady:
        parameters = {name: own["start"] for name, own in parameters.items()}
        rate = "fishing_mortality" if kind in ("state-space", "synthesis") else "harvest_rate"
        fleet = {"selectivity": gear, rate: 0.3 / version.fleets}
    fleets = [f"boats{part}" for part in range(version.fleets)]
    document = {
        "format": 1,
        "conventions": kind if kind in ("gadget", "synthesis", "gadget3-fast") else "assess",
        "areas": _areas(kind, version),
        "time": {
            "years": [FIRST + version.shift, (steady or LAST) + version.shift],
            "steps": [6, 6] if by_length else [12],
        },
        "parameters": parameters,
        "stocks": _stocks(kind, version),
        "fleets": dict.fromkeys(fleets, fleet) | {"survey": {"selectivity": 1}},
        "summary": {"stocks": "fish"},
    }
    if not steady:
        document["components"] = _components(kind, version, fleets, placeholders)
    if kind == "hauls" and not steady and not placeholders:
        hauls = {"file": "hauls.csv", "step": "step", "catch_number": "caught"}
        document["surveys"] = {
            "survey": {"hauls": hauls, "fish": {"file": "fish.csv", "count": "count"}, "units": {"column": "site"}}
        }
    return document


def _components(kind, version, fleets, placeholders):
    index = {"type": "index", "fleet": "survey", "data": "index.csv", "weight": 50}
    shares = {"type": "composition", "fleet": fleets, "data": "shares.csv", "weight": 1000}
    components = {"index": index, "shares": shares}
    if kind in WITH_LENGTHS:
        components["sizes"] = shares | {"fleet": "survey", "data": "sizes.csv"}
    if kind == "hauls" and not placeholders:
        index["data"] = {"survey": "survey", "table": "index"}
        lengths = {"from": BINS.start, "to": BINS.stop, "by": BINS.step}
        components["sizes"]["data"] = {"survey": "survey", "table": "lengths", "lengths": lengths}
    if kind in ("state-space", "synthesis"):
        index |= {"type": "log-normal", "sd": 0.15, "weight": 1}
        shares |= {"likelihood": "multinomial", "weight": 1}
    if kind == "state-space":
        components["catch"] = {"type": "log-normal", "fleet": fleets, "data": "catch.csv", "sd": 0.1, "weight": 1}
        components["catch"] |= {"variance_power": 1.9, "variance_reference": 1e5}
    if kind == "gadget3-fast":
        components["walk"] = {"type": "random-walk", "of": "log(recruits)", "sd": 1, "weight": 1}
    if kind in ("gadget", "gadget3-fast"):
        components["understocking"] = {"type": "understocking", "weight": 1 / version.unit**2}
    pooled = {"stocks": "fish", "areas": {"all": _areas(kind, version)}}
    return {
        name: own | {"weight": own["weight"] * version.weights} | (pooled if "data" in own else {})
        for name, own in components.items()
    }


def _written(folder, document, tables):
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "model.toml").write_text(toml_text(document, lambda path: len(path) == 1), encoding="utf-8")
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv", index=False)
    return assess.load(folder)


def _rows(**columns):
    return pd.MultiIndex.from_product(columns.values(), names=list(columns)).to_frame(index=False)


def _landings(kind, version):
    table, areas = _rows(year=range(FIRST, LAST + 1), area=_areas(kind, version)), _areas(kind, version)
    whole = 1e5 * (1 + 1.5 * np.sin(np.pi * (table["year"] - FIRST) / 16))
    return table.assign(value=whole * version.unit / version.fleets / len(areas))


@cache
def _data(kind):
    """What the model gives under varying recruits, with noise."""
    rng, years = np.random.default_rng(KINDS.index(kind)), range(FIRST, LAST + 1)
    axis = {"length": BINS} if kind in WITH_LENGTHS else {"age": AGES}
    tables = {"index": _rows(year=years, step=[1]).assign(value=1e6)}
    tables["catch"] = _rows(year=years, age=AGES).assign(value=1e5)
    tables["shares"] = tables["sizes"] = _rows(year=years, step=[1], **axis).assign(number=40.0)
    if "length" in axis:
        tables["index"]["step"] = 2
        tables["sizes"] = tables["sizes"].assign(step=2)
    with tempfile.TemporaryDirectory() as folder:
        document = _document("ages" if kind == "state-space" else kind, Version(), placeholders=True)
        document["components"] = _components(kind, Version(), ["boats0"], placeholders=True)
        model = _written(Path(folder), document, tables | {"landings": _landings(kind, Version())})
        truth = {name: 1e6 * rng.lognormal(0, 0.3) for name in model.free if name.startswith("recruits")}
        predicted = assess.Result(model.simulate(truth)).fitted()
    for name, rows in predicted.groupby("component"):
        expected = rows["predicted"].to_numpy()
        if name in ("index", "catch"):
            tables[name] = tables[name].assign(value=expected * rng.lognormal(0, 0.1, len(rows)))
        else:
            tables[name] = tables[name].assign(number=rng.poisson(expected) * 1.0)
        if (kind, name) == ("hauls", "sizes"):
            tables |= _hauls(tables["index"], expected.reshape(len(years), -1), rng)
    return tables


def _hauls(index, sizes, rng):
    """Twelve sites a year, whose fish are alike within a haul."""
    hauls = _rows(year=index["year"], site=range(12)).assign(step=2, haul=lambda rows: rows.index)
    hauls["caught"] = np.round(np.repeat(index["value"].to_numpy(), 12) / 3e3 * rng.lognormal(0, 0.3, len(hauls)))
    chances = np.repeat(sizes, 12, axis=0) * rng.lognormal(0, 0.3, (len(hauls), len(BINS)))
    counts = rng.multinomial(40, chances / chances.sum(axis=1, keepdims=True))
    fish = _rows(haul=hauls["haul"], length=[edge + 2 for edge in BINS]).assign(count=counts.ravel())
    return {"hauls": hauls, "fish": fish[fish["count"] > 0]}


def model_of(kind, folder, **version):
    version = Version(**version)
    tables = {} if version.steady_until else _data(kind) | {"landings": _landings(kind, version)}
    moved = {
        name: own.assign(year=own["year"] + version.shift) if "year" in own else own for name, own in tables.items()
    }
    return _written(folder, _document(kind, version), moved)
