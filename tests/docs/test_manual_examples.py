"""The manual's commands and programs, run in a folder that holds the files which each page speaks of."""

import importlib
import re
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import assess
from tests.helpers.manual import PAGES, blocks, commands_of, programs_of
from tests.helpers.small import ROOT, environment, run, write_model


def python(program, folder):
    (folder / "program.py").write_text(program, encoding="utf-8")
    done = subprocess.run([sys.executable, "program.py"], cwd=folder, env=environment(), capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def growth_files(folder, monkeypatch):
    rng, size = np.random.default_rng(0), 4000
    fish = pd.DataFrame(
        {
            "age": rng.integers(2, 12, size),
            "year": rng.integers(2000, 2006, size),
            "area": rng.choice(["north", "south"], size),
            "sex": rng.choice(["F", "M"], size),
            "gear": rng.choice(["trawl", "line"], size),
            "limit": 30,
        }
    )
    linf = 62 + 1.5 * (fish.year - 2003)
    fish["length"] = fish["tl"] = linf * (1 - np.exp(-0.3 * (fish.age + 0.5))) * rng.normal(1, 0.08, size)
    fish[fish.length.between(30, 70)].to_csv(folder / "fish.csv", index=False)
    pd.DataFrame({"length": [0, 40, 100], "selectivity": [0.1, 0.8, 1]}).to_csv(folder / "gear.csv", index=False)
    ocean = {"year": range(2000, 2006), "temperature": rng.normal(6, 1, 6), "capelin": rng.normal(3, 1, 6)}
    pd.DataFrame(ocean).to_csv(folder / "ocean.csv", index=False)
    assess.fit(assess.load("examples/cod")).save(folder / "fitted")
    monkeypatch.syspath_prepend(ROOT / "validation/growth")
    tables, _ = importlib.import_module("catalano").simulate(rng, 8, 0.7, "rising", "dome", 1, 20000)
    tables["data"].loc[tables["data"].index.repeat(tables["data"].number)].drop(columns="number").to_csv(
        folder / "survey.csv", index=False
    )
    tables["landings"].to_csv(folder / "landings.csv", index=False)
    tables["fishery_lengths"].to_csv(folder / "lengths.csv", index=False)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    for name in ("examples", "stocks"):
        shutil.copytree(ROOT / name, tmp_path / name)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def scheduler():
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
        yield cluster.scheduler_address


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if commands_of(page)])
def test_every_command_and_program_of_a_page_runs(page, folder, monkeypatch, request):
    if page == "docs/growth.md":
        growth_files(folder, monkeypatch)
    if page == "docs/advice.md":
        ages = np.arange(1, 11)
        at_age = {"age": ages, "weight": 0.05 * ages**2, "maturity": 1 * (ages > 3), "selectivity": 1 * (ages > 2)}
        pd.DataFrame(at_age).to_csv(folder / "at_age.csv", index=False)
    if page == "docs/age-based.md":
        cod = request.getfixturevalue("shared") / "data/north-sea-cod"
        shutil.copytree(cod, folder / "my-folder", copy_function=shutil.copyfile)
    if page == "docs/gadget.md":
        cod = request.getfixturevalue("shared") / "gadget/cod"
        shutil.copytree(cod, folder / "my-model", copy_function=shutil.copyfile)
        (folder / "my-model").chmod(0o755)
        for name, copy in (("cold", "in"), ("best", "final")):
            shutil.copyfile(cod / f"params.{name}", folder / f"my-model/params.{copy}")
    if page == "docs/synthesis.md":
        simple = request.getfixturevalue("shared") / "synthesis/simple"
        shutil.copytree(simple, folder / "my-model", copy_function=shutil.copyfile)
    if page == "docs/year.md":
        for name in ("cod-2025", "cod-2026"):
            shutil.copytree(folder / "examples/north-sea-cod", folder / name)
        file = folder / "cod-2025/model.toml"
        file.write_text(file.read_text().replace("[1963, 2015]", "[1963, 2014]"))
    for arguments in commands_of(page):
        if "--scheduler" in arguments:
            arguments[arguments.index("--scheduler") + 1] = request.getfixturevalue("scheduler")
        done = run(*arguments, cwd=folder)
        assert done.stdout.strip(), arguments
        assert not re.search(r"\bnan\b|did not converge", done.stdout + done.stderr), arguments
    for program in programs_of(page):
        if "SLURMCluster" not in program:
            python(program, folder)
    for report in folder.rglob("report.html"):
        assert "The report lacks" not in report.read_text("utf-8"), report
        for width in (400, 1200):
            assert not request.getfixturevalue("browser").faults(report, width), (report, width)


@pytest.mark.slow
def test_the_python_interface_runs_as_shown(folder):
    for program in programs_of("docs/results.md"):
        python(program, folder)
    assert assess.load_result(folder / "results/higher-m").converged


def test_a_new_curve_and_a_new_component_each_take_one_file(folder):
    """The curve is a half at l50 and the component a squared z, by their definitions."""
    changes = {
        "fleets.trawl.selectivity": {"type": "gompertz", "slope": 0.2, "l50": {"start": 35, "bounds": [20, 60]}},
        "components.outside": {"type": "final-biomass", "biomass": 1e6, "sd": 0.2},
    }
    write_model(folder / "model", changes)
    use = """
model = assess.load("model")
run, x = model.simulate(), model.start
print(float(run.selectivity.sel(fleet="trawl", length=35).mean()), float(run.step_biomass[..., -1, -1].sum()))
value, gradient = model.objective_and_gradient(x)
print(value, gradient[0], (model.objective(x + 1e-4) - model.objective(x - 1e-4)) / 2e-4)
"""
    printed = python("\n".join([*blocks("docs/architecture.md", "python"), use]), folder)
    selected, biomass, objective, gradient, difference = map(float, printed.split())
    assert selected == pytest.approx(0.5)
    assert objective == pytest.approx((np.log(biomass / 1e6) / 0.2) ** 2)
    assert gradient == pytest.approx(difference, rel=1e-5) != 0
