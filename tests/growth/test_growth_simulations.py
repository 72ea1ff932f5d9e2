"""The papers' findings, from short runs of the scripts in validation. docs/growth-validation.md has the long ones."""

from argparse import Namespace

import pytest


@pytest.fixture
def bias(example):
    def measure(script, part, replicates, by, *only, **options):
        study, paper = example("study"), example(script)
        given = Namespace(part=part, replicates=replicates, only=only, seed=2, jobs=1, scheduler=None, output=None)
        table = study.median_bias(study.run(paper.replicate, paper.PARTS[part], given), by, **options)
        assert (table["runs"] == replicates).all()
        return table.set_index(by)

    return measure


def assert_within(table, target, names=("linf", "k")):
    """Within two Monte Carlo errors of the target, with that error under half of it."""
    for name in names:
        assert (table[f"{name}_se"] < target / 2).all(), name
        assert (table[name].abs() < target + 2 * table[f"{name}_se"]).all(), name


@pytest.mark.slow
def test_truncation_removes_schuellers_bias(bias):
    table = bias("schueller", "sizes", 130, ["fit"], "fish=10000", "limits=both")
    assert_within(table.loc[["adjusted"]], 0.02)
    assert table.loc["plain", "linf"] < -0.1


def test_a_dome_gives_too_low_an_linf_and_too_high_a_k(bias):
    table = bias("frater_bias", "base", 40, ["gear"], "value=3.0")
    assert table.loc["dome", "linf"] < -0.03
    assert table.loc["dome", "k"] > 0.05
    assert_within(table.loc[["none"]], 0.02)


@pytest.mark.slow
def test_l6_is_unbiased_for_every_life_history(bias):
    assert_within(
        bias("frater_corrections", "true", 15, ["likelihood", "stock", "gear"], "fraction=1.0").loc["L6"], 0.02
    )


@pytest.mark.slow
def test_taylors_likelihoods_with_fishing_are_unbiased_under_heavy_fishing(bias):
    assert_within(bias("taylor", "large", 15, ["model"], "recruitment_sd=0.0"), 0.05)


@pytest.mark.slow
def test_catalanos_model_is_unbiased(bias):
    names = ["m", "growth", "fishery", "surveyed", "fishing"]
    table = bias(
        "catalano",
        "large",
        15,
        ["fish"],
        "oldest=8",
        "f=0.7",
        "trend=rising",
        "survey=dome",
        "duration=0.5",
        quantities=[*names, "recruitment"],
    )
    assert_within(table, 0.05, names)
    assert_within(table, 0.12, ["recruitment"])
