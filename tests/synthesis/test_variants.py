"""Variants of the model `simple`. An edit is a file, the number of a line, and what replaces that line.

The objectives are those of Stock Synthesis's source of June 2026, to the six digits of its summary.
"""

import pytest

import assess
from assess.estimate.standard_errors import keeps_hessian
from tests.synthesis.test_adjustments import edited

PLAIN = " 0" * 7  # the columns of a parameter that does not vary
SURVIVES = ("control.ss", 128, "3 31 9.3 10.3 10 0 1" + PLAIN)  # a higher R0, for the start values
WRITTEN_OUT = ("control.ss", 38, "1 1 1 1 1")
UP_TO_AGE_2 = ("control.ss", 262, "0 40 2 6 99 0 -99" + PLAIN)  # for the survey of recruits
WITH_INITIAL_F = [("data.ss", 43, "-999 1 1 500 0.1"), ("control.ss", 167, "4\n0 1 0.03 0.1 9 0 1")]


def control(line, text):
    return "control.ss", line, text


def seasons(months, spawning, settlement, age=0):
    """All catches of `simple` are of its first season, and its samples of July."""
    count = ("data.ss", 14, str(len(months.split())))
    return [count, ("data.ss", 15, months), ("data.ss", 17, str(spawning)), control(23, f"1 {settlement} 1 {age}")]


def deviating(kind, autocorrelation=0):
    """The fishery's length at half selection."""
    short = f"0 40 0 6 99 0 -99{PLAIN}\n0.01 9 0.3 0.5 0.5 0 -5\n-0.9 0.9 {autocorrelation} 0 0.5 0 -6"
    return [WRITTEN_OUT, control(248, f"19 80 53.6 50 0.01 1 2 0 {kind} 1985 1994 4 0 0"), control(262, short)]


def index_of_recruits(units, errors, link, lines):
    return [("data.ss", 86, f"3 {units} {errors} 0"), control(189, f"3 {link} 0 0 0 0"), control(196, lines)]


def mortality(*values):
    return "\n".join(f"0.01 0.9 {value} 0.1 0.8 0 -3{PLAIN}" for value in values)


VARIANTS = {
    "ballpark": [control(164, "1990")],
    "ballpark-pope": [control(164, "1990"), control(165, "1"), control(166, "0.9"), control(167, "")],
    "settling-within-the-year": seasons("12", 1, 5),
    "settling-at-age-1": [*seasons("12", 4, 1, 1), UP_TO_AGE_2],
    "settling-within-age-1": [*seasons("12", 8.5, 3, 1), UP_TO_AGE_2],
    "spawning-in-a-later-season": seasons("3 9", 4, 4),
    "settling-in-a-later-season": [*seasons("5 5 2", 2, 6), *WITH_INITIAL_F, control(125, "1")],
    "regime-under-steepness": [
        WRITTEN_OUT,
        *WITH_INITIAL_F,
        control(125, "1"),
        control(32, "1970 1980"),
        control(131, "-5 5 0.1 0 1 0 -4 0 0 0 0 0 1 1"),
        control(132, f"0 0 0 0 0 0 -99{PLAIN}\n-2 2 -0.3 0 1 0 2"),
    ],
    "breakpoints-of-mortality": [
        *seasons("6 6", 1, 7),
        control(52, "1 2 1.5 6"),
        control(79, mortality(0.14, 0.08)),
        control(95, mortality(0.12, 0.09)),
    ],
    "richards": [
        control(55, "2"),
        control(56, "1.5"),
        control(58, "0.15"),
        control(83, f"0.05 0.25 0.15 0.15 0.8 0 4{PLAIN}\n-2 2 0.6 1 1 0 4{PLAIN}"),
        control(99, f"0.05 0.25 0.16 0.15 0.8 0 4{PLAIN}\n-2 2 -0.5 1 1 0 4{PLAIN}"),
    ],
    "maturity-by-length": [control(69, "6\n" + " ".join(f"{min(group / 30, 1):.3f}" for group in range(43)))],
    "random-walk": deviating(23),
    "reverting-walk": deviating(4, 0.5),
    "walk-within-bounds": deviating(5, 0.3),
    "student-index": [("data.ss", 85, "2 1 4 0")],
    "index-of-recruit-factors": index_of_recruits(31, 0, 3, f"-7 5 1 0 1 0 1{PLAIN}\n-1 1 0.2 0 1 0 1{PLAIN}"),
    "index-of-deviations": index_of_recruits(36, -1, 5, f"-7 5 2 0 1 0 1{PLAIN}\n-9 9 3 0 1 0 1{PLAIN}"),
    "catch-multiplier": [
        ("data.ss", 29, "1 -1 1 1 1 FISHERY"),
        control(108, f"0.1 10 1 1 1 0 -1{PLAIN}\n0.5 2 1.2 1 1 0 -1{PLAIN}"),
    ],
    "centred-before-the-first-year": [control(134, "1"), control(135, "1964")],
}
AT_START = {
    "ballpark": 1810.87,
    "ballpark-pope": 1819.35,
    "settling-within-the-year": 1944.96,
    "settling-at-age-1": 3119.62,
    "settling-within-age-1": 3737.82,
    "spawning-in-a-later-season": 1937.40,
    "settling-in-a-later-season": 1969.21,
    "regime-under-steepness": 1623.86,
    "breakpoints-of-mortality": 2311.32,
    "richards": 11260.6,
    "maturity-by-length": 1804.17,
    "student-index": 1773.69,
    "index-of-recruit-factors": 1798.38,
    "index-of-deviations": 4104.50,
    "catch-multiplier": 1939.55,
    "centred-before-the-first-year": 1753.91,
}
# Deviations start at 0, so only a fit shows how they act.
FITTED = {
    "settling-in-a-later-season": 1310.38,
    "regime-under-steepness": 1306.08,
    "random-walk": 1306.28,
    "reverting-walk": 1306.30,
    "walk-within-bounds": 1302.63,
    "index-of-recruit-factors": 1302.38,
    "index-of-deviations": 2062.63,
    "centred-before-the-first-year": 1302.15,
}


def variant(shared, folder, name):
    return assess.load(edited(shared, folder, SURVIVES, *VARIANTS[name]))


@pytest.mark.parametrize("name", AT_START)
def test_a_variant_has_the_programs_objective_at_its_start_values(shared, tmp_path, name):
    assert variant(shared, tmp_path, name).objective() == pytest.approx(AT_START[name], rel=5e-6)


def test_an_index_with_students_errors_is_a_likelihood(shared, tmp_path):
    model = variant(shared, tmp_path, "student-index")
    assert "scaled-index" in [own.type for own in model.spec.file.components.values()]
    assert keeps_hessian(model.problem)


@pytest.mark.slow
@pytest.mark.parametrize("name", FITTED)
def test_a_variant_has_the_programs_fit(shared, tmp_path, name):
    assert assess.fit(variant(shared, tmp_path, name), jobs=1).objective == pytest.approx(FITTED[name], abs=0.006)


def test_an_earlier_versions_fault_in_spawning_is_copied_only_at_its_estimates(shared, tmp_path):
    folder = edited(shared, tmp_path, SURVIVES, *VARIANTS["settling-in-a-later-season"][:4])
    summary = folder / "ss_summary.sso"
    right = assess.load(folder).simulate()["ssb"].values
    summary.write_text("#V3.30.20.00\n" + summary.read_text())
    assert assess.load(folder).simulate()["ssb"].values.tolist() == right.tolist()
    assert any("before 3.30.23" in text for text in assess.load(folder, folder / "ss3.par").warnings)
