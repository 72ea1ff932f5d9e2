"""The inputs of tests/data/faults give the values or the messages that its README asks for."""

import pytest

import assess
from tests.helpers.faults import load


def simulated(name):
    return assess.Result(load(name).simulate())


def first_component(name):
    result = simulated(name)
    return result.fitted(next(iter(load(name).spec.data_components)))


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("sexes-summed", "added up over the column 'stock'"),
        ("age-bins-with-gaps", "ages 4 and 5 are in no row"),
        ("age-group-pair", "ages 4 and 7 are in none"),
        ("index-of-absent-age", "the model has no fish of age 1"),
        ("maturity-percent-clipped", "(stocks.s.maturity): this reaches 100"),
        ("datras-bycatch-not-recorded", "were not all recorded"),
        ("datras-datatype-invalid", "no valid DataType"),
        ("datras-year-without-the-species", "2021.csv: no HL record is of the species"),
    ],
)
def test_a_doubtful_input_draws_a_warning(name, words):
    assert any(words in warning for warning in simulated(name).warnings)


def test_a_quarter_is_not_taken_for_a_step():
    with pytest.raises(assess.InputError, match="line 2: 'quarter' is 4, which covers steps 10 to 12"):
        load("quarter-read-as-step")


@pytest.mark.parametrize(
    ("name", "observed"),
    [
        ("proportions-n", [80, 60, 40, 20]),
        ("datras-datatype-invalid", [10]),
        ("datras-devstage", [10]),
        ("datras-missing-subfactor", [200]),
        ("datras-ages-without-haul", [2.5, 7.5]),
        ("datras-no-oxygen-zero-duration", [5]),
        ("datras-new-header-names", [5, 5]),
        ("datras-r-row-names", [5, 5]),
        ("datras-short-hh-rows", [10]),
        ("datras-columns-remedy", [5, 5]),
    ],
)
def test_the_data_are_read_as_meant(name, observed):
    assert first_component(name)["observed"].tolist() == pytest.approx(observed)


def test_a_year_without_the_species_has_an_index_of_zero():
    rows = load("datras-year-without-the-species").spec.tables["components", "index", "data"]
    assert dict(zip(rows["year"], rows["value"], strict=True)) == {2020: 10, 2021: 0}


def test_a_plus_header_holds_the_older_ages():
    table = first_component("wide-plus-header-dropped")
    assert table.query("year == 2001")["predicted"].iloc[-1] == pytest.approx(420.7, abs=0.05)


def test_weights_apply_in_their_own_year():
    ssb = load("weight-by-year-is-late").simulate()["ssb"]
    assert ssb.sel(year=[2002, 2003]).values == pytest.approx([9459, 5306], abs=0.5)


@pytest.mark.parametrize("name", ["wide-values-refused", "element-name"])
def test_good_input_runs_without_a_warning(name):
    assert simulated(name).warnings == []


def test_an_offset_initial_grid_gives_gadgets_objective():
    model = load("initial-grid-offset")
    assert model.objective(model.start) == pytest.approx(0.526828757482726, rel=1e-12)
