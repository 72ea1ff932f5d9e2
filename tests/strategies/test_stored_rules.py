"""Stored replicates follow the files that a user's rule reads."""

import sys

import pytest

import assess

HEAD = "import functools, pathlib, sys\nfrom assess.advice import FixedCatch\nHERE = pathlib.Path(__file__).parent\n"
RULES = {
    "as it loads": "CATCH = float((HERE / 'catch.py').read_text()[8:])\ndef rule(stock): return FixedCatch(CATCH)",
    "once, in a call": "read = functools.cache(lambda: float(open(HERE / 'catch.py').read()[8:]))\n"
    "def rule(stock): return FixedCatch(read())",
    "as a module": "sys.path.insert(0, str(HERE))\nimport catch\ndef rule(stock): return FixedCatch(catch.CATCH)",
}


@pytest.mark.parametrize(("way", "jobs"), [("as it loads", 1), ("once, in a call", 2), ("as a module", 1)])
def test_replicates_are_reused_until_a_file_of_the_rule_changes(way, jobs, plan, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "mine.py").write_text(HEAD + RULES[way])
    file = plan('years = 3\nassessment = "perfect"\nprocedures.own.rule = "mine.py:rule"\nprocedures.f.rule = "f:0.2"')
    for catch, stored in ((2000, None), (2000, "4 of 4 are stored"), (30000, "2 of 4 are stored")):
        (tmp_path / "catch.py").write_text(f"CATCH = {catch}")
        found = assess.mse(file, store=tmp_path / "store", jobs=jobs, progress=True).dataset
        sys.modules.pop("catch", None)
        assert found["true_catch"].sel(procedure="own").values[..., -1] == pytest.approx(catch)
        assert (stored or "4 of 4, in") in capsys.readouterr().err
