"""--set, data frames as tables, and compare."""

import json

import pandas as pd
import pytest

import assess
from tests.helpers.manual import all_commands
from tests.helpers.small import YEARS, run, run_json, small_model, write_model


def ssb(model):
    return model.simulate()["ssb"].values


def test_a_change_gives_what_the_edited_file_gives_and_is_recorded(tmp_path):
    base, landings = write_model(tmp_path / "base"), pd.DataFrame({"year": YEARS, "value": 2e5})
    edited = small_model(tmp_path / "edited", {"stocks.fish.mortality": 0.25, "fleets.trawl.landings": 2e5})
    model = assess.load(base, changes={"stocks.fish.mortality": 0.25, "trawl.landings": landings})
    assert ssb(model) == pytest.approx(ssb(edited), rel=1e-12)
    assess.Result(model.simulate()).save(tmp_path / "run")
    again = assess.load(tmp_path / "run")
    assert ssb(again) == pytest.approx(ssb(edited), rel=1e-12)
    recorded = json.loads(again.simulate().attrs["changes"])
    assert recorded == {"stocks.fish.mortality": 0.25, "trawl.landings": "a table of 10 rows"}


def test_a_data_frame_stands_for_a_file_that_is_not_there_and_is_checked(tmp_path):
    folder = write_model(tmp_path, {"fleets.trawl.landings": "missing.csv"})
    frame = pd.DataFrame({"year": YEARS, "value": 1e5}).set_index("year")
    assert assess.load(folder, changes={"trawl.landings": frame}).simulate()["catch"].values == pytest.approx(1e5)
    with pytest.raises(assess.InputError, match=r"trawl\.landings.*'lots'"):
        assess.load(folder, changes={"trawl.landings": frame.assign(value="lots")})


def test_a_change_holds_against_a_parameter_file(tmp_path):
    folder = write_model(tmp_path, {"stocks.fish.mortality": {"start": 0.3}}, values="name,value\nfish.mortality,0.4")
    model = assess.load(folder, folder / "values.csv", changes={"fish.mortality": 0.2})
    assert ssb(model) == pytest.approx(ssb(small_model(tmp_path / "plain", {"stocks.fish.mortality": 0.2})))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"stocks.fish.mortalty": 0.2}, "--set.*Did you mean 'mortality'"),
        ({"whale.mortality": 0.2}, "--set.*has no 'whale.mortality'"),
        ({"parameters.m": 0.2}, "uses no parameter 'm'"),
        ({"fish.mortality": object()}, "cannot hold"),
    ],
)
def test_a_change_that_would_do_nothing_is_refused(tmp_path, changes, message):
    with pytest.raises(assess.InputError, match=message):
        assess.load(write_model(tmp_path), changes=changes)


def test_every_command_that_reads_a_model_has_set():
    for name, command in all_commands().items():
        options = {option for own in command.params for option in own.opts}
        assert "--set" in options or not ("model" in options or name in ("study", "mse")), name


@pytest.mark.slow
def test_a_variant_gets_its_own_folder_and_compare_names_the_difference(tmp_path):
    write_model(tmp_path / "fish")
    project = ["project", "fish", "-n", 2, "--years", 2, "--jobs", 1, "--no-report"]
    run(*project, cwd=tmp_path)
    said = run(*project, "--set", "fish.mortality=0.25", cwd=tmp_path).stdout
    assert "fish.mortality = 0.25" in said
    found = run_json("compare", *sorted((tmp_path / "results").iterdir()), "--jobs", 1, cwd=tmp_path)
    ((difference,),) = found["differences"].values()
    assert [difference[key] for key in ("entry", "old", "new")] == ["stocks.fish.mortality", "0.3", "0.25"]
    page = (tmp_path / found["report"]).read_text(encoding="utf-8")
    assert "stocks.fish.mortality" in page and "FMSY" in page and "not drawn" not in page
