"""Stock files: every form of a value, every message, and the limits."""

import math
import re
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import assess
from assess.spec import formula
from tests.helpers.small import SMALL, YEARS, run, small_model, write_model


def mortality(folder, value, changes=None, **tables):
    model = small_model(folder, {"stocks.fish.mortality": value} | (changes or {}), **tables)
    return model, model.simulate().mortality.sel(stock="fish")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 - 2 * 3 + 8 / 4 / 2 + 5", 1),
        ("-2^2 + 2**3^0 + 3", 1),
        ("max(0.1, min(3, 0.4), -1) + abs(-1e-1)", 0.5),
        ("if(and(1 < 2, not(2 <= 1), 3 == 3), sqrt(0.16), 9)", 0.4),
        ("log(exp(0.3)) + log10(1) + sin(pi) * cos(0)", 0.3),
        ("`a b` / 10", 0.7),
    ],
)
def test_formulas(tmp_path, text, expected):
    assert float(mortality(tmp_path, text, {("parameters", "a b"): 7})[1][0, 0]) == pytest.approx(expected)


def test_values_vary_by_age_year_block_and_table(tmp_path):
    by_age = [0.6, 0.5, 0.4, 0.3, 0.2, 0.1]
    for value in (by_age, "0.7 - age / 10", "m.csv", {"age": dict(zip("123456", by_age, strict=True))}):
        np.testing.assert_allclose(mortality(tmp_path, value, m={"age": range(1, 7), "M": by_age})[1][3], by_age)
    np.testing.assert_allclose(
        mortality(tmp_path, {"year": {"2000": 0.2, "2008 step 2": 0.4}})[1][-3:, 0], [0.2, 0.3, 0.4]
    )
    model, _ = mortality(tmp_path, {"start": 0.3, "bounds": [0.1, 1], "blocks": [2000, 2004]})
    assert model.free == ["fish.mortality.2000", "fish.mortality.2004"]
    np.testing.assert_allclose(model.simulate([0.2, 0.5]).mortality[0, :, 0], [0.2] * 4 + [0.5] * 6)


def test_a_named_parameter_is_shared_and_a_parameter_file_replaces_it(tmp_path):
    changes = {
        "parameters.k": {"start": 0.25, "bounds": [0.1, 1]},
        "stocks.fish.growth.k": "k",
        "stocks.fish.mortality": "1.5 * k",
    }
    folder = write_model(
        tmp_path, changes, values="name,value\nk,0.4\n", wrong="name,value\nk,4\n", other="name,value\nkk,1\n"
    )
    model = assess.load(folder, folder / "values.csv")
    assert (model.free, float(model.simulate().mortality[0, 0, 0])) == (["k"], pytest.approx(0.6))
    with pytest.raises(assess.InputError, match=r"wrong.csv, line 2: 'k' starts at 4, outside"):
        assess.load(folder, folder / "wrong.csv")
    with pytest.raises(assess.InputError, match="none of the parameters kk"):
        assess.load(folder, folder / "other.csv")


LANDINGS = {"fleets.trawl.landings": "l.csv"}


@pytest.mark.parametrize(
    ("changes", "key", "message"),
    [
        (
            {"stocks.fish.mortality": None, "stocks.fish.mortalty": 0.2},
            "mortalty",
            "no key 'mortalty'. Did you mean 'mortality'",
        ),
        (
            {"stocks.fish.growth.k": {"start": 2, "bounds": [0, 1]}},
            "k",
            "'fish.growth.k' starts at 2, outside its bounds",
        ),
        ({"stocks.fish.growth.k": {"start": 0.2, "bonds": [0, 1]}}, "k", "Did you mean 'bounds'"),
        ({"stocks.fish.growth.k": "kk"}, "k", "no parameter 'kk'"),
        ({"stocks.fish.growth.k": "0,2"}, "k", "decimal point"),
        ({"stocks.fish.growth.k": "__import__('os')"}, "k", "no function '__import__'"),
        ({"stocks.fish.growth.k": "1 / (year - 2004)"}, "k", "not a finite number in 2004"),
        ({"stocks.fish.growth.t0": 1.6}, "recruitment", "mean length of fish of age 1.*t0"),
        ({"stocks.fish.initial.mean_length": 400}, "initial", "mean length .* is 400"),
        ({"stocks.fish.mortality": [0.2, 0.3]}, "mortality", "2 values, and 'fish' has 6 ages"),
        ({"stocks.fish.mortality": -0.2}, "mortality", "negative"),
        ({"stocks.fish.lengths.to": 85}, "lengths", "do not fill"),
        ({"fleets.trawl.selectivity.type": "logistik"}, "selectivity", "Did you mean 'logistic'"),
        ({"fleets.trawl.stocks": "fush"}, "stocks", "Did you mean 'fish'"),
        ({"fleets.trawl.harvest_rate": 0.2}, "harvest_rate", "both landings and harvest_rate"),
        ({"fleets.trawl.landings": "nowhere.csv"}, "landings", "'nowhere.csv' is missing"),
        ({"time.steps": [6, 5]}, "steps", "11 months"),
        ({"format": 2}, "format", "Upgrade"),
        ({"parameters.a": "b + 1", "parameters.b": "a"}, "a", "circle: a -> b -> a"),
        ({"areas": ["a", "b"]}, "landings", "several areas"),
        (
            {
                "areas": ["a", "b"],
                "fleets.trawl.areas": "a",
                "stocks.fish.migration": {"steps": 1, "shares": {"a": {"a": 0.5, "b": 0.4}}},
            },
            "migration",
            "sum to 0.9",
        ),
    ],
)
def test_a_fault_is_named_with_its_line(tmp_path, changes, key, message):
    lines = (write_model(tmp_path, changes) / "model.toml").read_text().split("\n")
    line = next(number for number, text in enumerate(lines, 1) if text.startswith(f"{key} ="))
    with pytest.raises(assess.InputError, match=rf"model.toml, line {line} .*{message}"):
        assess.load(tmp_path)


def test_a_missing_landing_is_not_zero(tmp_path):
    table = "year,landings\n2000,5e4\n2001,\n"
    with pytest.raises(assess.InputError, match=r'l.csv, line 3: .*not zero.*absent = "zero"'):
        small_model(tmp_path, LANDINGS, l=table)
    stated = small_model(tmp_path, {"fleets.trawl.landings": {"file": "l.csv", "absent": "zero"}}, l=table)
    assert (stated.simulate().catch[:2].values.round().tolist(), stated.warnings) == ([5e4, 0], [])
    assert "no row for 2001" in small_model(tmp_path, LANDINGS, l="year,landings\n2000,5e4\n").warnings[0]


def test_check_reports_all_problems_in_one_pass(tmp_path):
    changes = LANDINGS | {"stocks.fish.growth.sprad": 9, "stocks.fish.growth.k": {"start": 2, "bounds": [0, 1]}}
    changes |= {"components.a": {"type": "index", "data": "gone.csv"}, "components.b": {"type": "idx"}}
    errors = run("check", write_model(tmp_path, changes, l="year,landings\n2000,many\n"), status=2).stderr
    for part in ("'spread'", "outside its bounds", "'gone.csv' is missing", "'index'", "l.csv, line 2: 'many'"):
        assert part in errors


def test_check_suspects_the_usual_mistakes_of_unit(tmp_path):
    changes = {
        "fleets.trawl.landings": 100,
        "components.c": {"type": "composition", "fleet": "survey", "data": "mm.csv"},
    }
    warnings = run(
        "check", write_model(tmp_path, changes, mm={"year": 2003, "step": 1, "length": [200, 300], "number": 5})
    ).stderr
    assert "millimetres" in warnings
    assert "in tonnes" in warnings
    assert "other units" in small_model(tmp_path, {"stocks.fish.weight.a": 0.01}).warnings[0]


def test_the_result_says_where_growth_is_clipped(tmp_path):
    result = assess.Result(small_model(tmp_path, {"stocks.fish.growth.max_jump": 3}).simulate())
    # Over half a year, a fish of length L gains (80 - L)(1 - exp(-0.125)), which is 3 groups of 2 at L = 28.9.
    assert "clipped from 4 to 28 cm" in result.warnings[0]
    assert any("clipped from 80 to 84 cm" in text for text in result.notes)


@pytest.mark.parametrize(("encoding", "ending"), [("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("cp1252", "\r")])
def test_stock_files_load_as_windows_saves_them(tmp_path, encoding, ending):
    expected = small_model(tmp_path, LANDINGS | {"title": "Þorskur"}, l={"year": YEARS, "landings": 9e4}).simulate()
    (tmp_path / "ný gögn").mkdir()
    (tmp_path / "l.csv").rename(tmp_path / "ný gögn/trawl.csv")
    text = (tmp_path / "model.toml").read_text(encoding="utf-8").replace("l.csv", "ný gögn\\trawl.csv")
    (tmp_path / "model.toml").write_bytes(text.replace("\n", ending).encode(encoding))
    found = assess.load(tmp_path).simulate()
    assert found.title == "Þorskur"
    np.testing.assert_array_equal(found.ssb, expected.ssb)


@pytest.mark.parametrize(
    "changes",
    [
        {"stocks.fish.lengths": {"from": 0, "to": 1e9, "by": 0.001}},
        {"stocks.fish.ages": [1, 90_000]},
        {"time.years": [1, 99_999]},
        {"time.years": [1, 9_000], "stocks.fish.ages": [1, 500]},
        {"stocks.fish.mortality": "(" * 5000 + "1" + ")" * 5000},
        {"stocks.fish.mortality": "1+" * 50_000 + "1"},
        {"stocks.fish.mortality": "p0", "parameters": {f"p{n}": f"p{n + 1} + 1" for n in range(3000)} | {"p3000": 1}},
        {"time.years": [1, 1000], "stocks.fish.mortality": {"start": 0.2, "by": ["year", "age"]}},
    ],
)
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap")
def test_input_past_a_limit_is_refused_under_a_memory_cap(tmp_path, changes):
    import resource

    def cap():
        resource.setrlimit(resource.RLIMIT_AS, (2 * 2**30, 2 * 2**30))

    assert "limit" in run("check", write_model(tmp_path, changes), status=2, preexec_fn=cap).stderr


@given(st.text("ab1.e+-*/^()<=, `") | st.text())
def test_any_text_is_a_formula_or_a_clear_error(text):
    try:
        assert formula.parse(text).kind
    except assess.InputError as error:
        assert error.remedy


def paths(inside, path=()):
    for key, item in inside.items():
        yield (*path, key)
        yield from paths(item, (*path, key)) if isinstance(item, dict) else ()


NUMBERS = st.sampled_from([0, 1, -1, 2, 2005, 0.5, 1e-300, 1e300, 10**30, math.nan, math.inf])
WORDS = st.sampled_from(
    ["", "fish", "age", "length", "weight", "c.csv", "model.toml", "..", "logistic", "biomass(fish)", "\0"]
)
KEYS = st.sampled_from(
    ["start", "bounds", "by", "type", "file", "year", "age", "stock", "a", "from", "into", "sd", "survey"]
)
CONTENT = st.recursive(
    NUMBERS | WORDS | st.booleans(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(KEYS, inner, max_size=2),
    max_leaves=4,
)
COMPONENT = {"type": "composition", "fleet": "survey", "data": "c.csv", "step": 1}
PATHS = [*paths(SMALL | {"components": {"c": COMPONENT}}), ("areas",), ("parameters",), ("summary", "f_ages")]
PATHS += [("stocks", "fish", key) for key in ("spawning", "maturation", "migration", "transition", "prey_lengths")]
PATHS += [("components", "c", key) for key in ("ages", "age_groups", "lengths", "areas", "ageing_error", "yearly")]


@settings(max_examples=200)
@given(st.sampled_from(PATHS), st.none() | CONTENT)
def test_any_entry_gives_a_model_or_a_clear_error(tmp_path_factory, path, content):
    folder = tmp_path_factory.mktemp("fuzz")
    try:
        model = small_model(
            folder,
            {"components.c": COMPONENT, path: content},
            c={"year": 2003, "age": [2, 3], "length": [30, 40], "number": 4},
        )
        model.outputs.dataset(model.start)
    except assess.InputError as error:
        assert re.search(r"model.toml|c\.csv|\.\.", str(error))


def test_a_parameter_file_that_replaces_a_fixed_value_is_warned_of(tmp_path):
    folder = write_model(tmp_path, {"parameters.m": 0.3, "stocks.fish.mortality": "m"}, old="name,value\nm,0.2\n")
    assert "m is 0.2, not 0.3" in assess.load(folder, folder / "old.csv").warnings[0]


def test_a_shipped_stock_named_from_inside_another_model_is_warned_of(tmp_path, monkeypatch):
    monkeypatch.chdir(write_model(tmp_path))
    assert "ships with assess" in assess.load("cod").warnings[0]


def test_landings_are_checked_against_their_headers(tmp_path):
    changes, rows = {"fleets.trawl.landings": "landed.csv"}, "".join(f"{year},100\n" for year in range(2000, 2010))
    assert "scale = 1000" in assess.load(write_model(tmp_path, changes, landed=f"Yr,Landings (t)\n{rows}")).warnings[0]
    scaled = changes | {"fleets.trawl.scale": 1000}
    assert not assess.load(write_model(tmp_path, scaled, landed=f"Yr,Landings (t)\n{rows}")).warnings
    with pytest.raises(assess.InputError, match="no column says what each row is for"):
        assess.load(write_model(tmp_path, changes, landed=f"Anno,landings\n{rows}"))
