"""The inputs of commands.py: for each kind a small one, and one with about ten times the work. None is an example.

Each function fills the current folder. The generated stocks have 20 and 200 years, and the fish are 20,000 and 200,000.
"""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
from growth import write_fish
from random_effects import simulated

import assess

SHARED = Path(__file__).resolve().parents[2] / "shared"
YEARS, FISH = (20, 200), (20_000, 200_000)
SEPARABLE = """format = 1
time = { years = [1, LAST] }

[stocks.fish]
ages = [1, 6]
mortality = 0.3
weight = "0.2 * age^2"
maturity = [0, 0.1, 0.4, 0.8, 1, 1]
initial.numbers = { start = "5e8 * exp(-0.8 * (age - 1))", bounds = [1e3, 1e11], by = "age" }
recruitment.numbers = { start = 5e8, bounds = [1e5, 1e11], by = "year" }

[fleets]
survey = {}
fishery.fishing_mortality = { start = 0.5, bounds = [1e-3, 5], by = "year" }
fishery.selectivity.age = { 1 = { start = 0.5, bounds = [0.01, 1], by = "age" }, 3 = 1 }

[components]
catch = { type = "log-normal", fleet = "fishery", data = "catch.csv", sd = { start = 0.4, bounds = [0.01, 5] } }
survey = { type = "log-normal", fleet = "survey", data = "survey.csv", sd = { start = 0.4, bounds = [0.01, 5] } }
"""
PLAN = """format = 1
model = "fit"
years = 4
replicates = 2
rule = "f:f_spr40"

[procedures.refit]
assessment = "fit"
"""
STUDY = """format = 1
replicates = 2
model = "flatfish"
fishery = "flat-msy"
years = YEARS
"""


def by_length(size):
    """The shipped flatfish, with hauls and fish from a simulated survey and fishery."""
    assess.scenario("flatfish", "flat-msy", years=YEARS[size]).save("model")


def state_space(size):
    Path("model").mkdir()
    simulated(Path("model"), YEARS[size])


def by_age(size):
    state_space(size)
    Path("model/model.toml").write_text(SEPARABLE.replace("LAST", str(YEARS[size])))


def gadget(size):
    name, params = (("haddock", "params.in"), ("cod", "params.cold"))[size]
    _copy(SHARED / "gadget" / name)
    return f"model/{params}"


def synthesis(size):
    _copy(SHARED / "synthesis" / ("simple-discards", "petrale")[size])


def fish(size):
    """Lengths at age in 40 years, with a driver of growth; and a fishery in the last five."""
    write_fish(Path(), FISH[size])
    table, years = pd.read_csv("all.csv"), np.arange(1985, 2025)
    pd.DataFrame({"year": years, "temperature": np.sin(years)}).to_csv("ocean.csv", index=False)
    recent = table[table["year"] >= 2020]
    recent.to_csv("survey.csv", index=False)
    recent[recent["length"] > 50].to_csv("lengths.csv", index=False)
    pd.DataFrame({"year": years[-5:], "landings": 1e6}).to_csv("landings.csv", index=False)


def _copy(folder):
    shutil.copytree(folder, "model", copy_function=shutil.copyfile)


def prepare(kind, size):
    """Write the inputs, and return the parameter file that the model needs, if any."""
    Path("plan.toml").write_text(PLAN)
    Path("study.toml").write_text(STUDY.replace("YEARS", str(YEARS[size])))
    return globals()[kind.replace("-", "_")](size) if kind != "none" else None


def last_year(params):
    """Write the model as it was a year before."""
    model = assess.load("model", params)
    first, last = model.spec.years[0], model.spec.years[-1]
    assess.fit(model.with_values({"time.years": [first, last - 1]}), sensitivity=False).save("last-year")
