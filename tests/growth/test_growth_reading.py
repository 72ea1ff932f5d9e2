"""What is read, what is left out, and what is refused."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from assess import growth
from assess.errors import InputError


def test_siscowet_without_an_age_are_counted(real):
    result = growth.fit(real / "SiscowetMI2004.csv", length="len")
    assert result.left_out == {"with no age": 580}
    assert result.select().statistics["fish"] == 200
    assert "580 fish with no age were left out." in result.warnings


def test_a_european_file_with_a_missing_code_reads_like_the_frame(simulated_fish, tmp_path):
    fish = simulated_fish().round(1)
    with_codes = pd.concat([fish, pd.DataFrame({"age": [-9], "length": [40.5]})])
    with_codes.to_csv(tmp_path / "fish.csv", sep=";", decimal=",", index=False, lineterminator="\r\n")
    with pytest.raises(InputError, match="line 602: the age is negative"):
        growth.fit(tmp_path / "fish.csv")
    assert growth.fit(tmp_path / "fish.csv", table={"missing": -9}).parameters == approx(growth.fit(fish).parameters)


def test_months_give_fractional_ages_and_cohorts(simulated_fish):
    fish = simulated_fish().assign(month=np.repeat([2, 4], 300), year=2020)
    exact = fish.assign(age=fish["age"] + np.repeat([10.5, 0.5], 300) / 12)
    assert growth.fit(fish, month="month", birth_month=4).parameters == approx(growth.fit(exact).parameters)
    # A fish of age 3 in February 2020 has its fourth birthday that April.
    fish["year"] = 2016 + fish["age"] + (fish["month"] == 2)
    assert list(growth.fit(fish, month="month", birth_month=4, by="cohort").fits) == ["all", "cohort=2016"]


@pytest.mark.parametrize(
    ("where", "fish"),
    [("area=7", 200), ({"area": ["07", 8]}, 400), (["area=7", "area=9.0"], 400), ("area!=8", 400), ("age<=6", 300)],
)
def test_conditions_choose_rows(simulated_fish, where, fish):
    table = simulated_fish().assign(area=np.repeat(["07", "08", "09"], 200))
    assert growth.fit(table, where=where, intervals="normal").select().statistics["fish"] == fish


def test_fish_outside_the_limits_stop_the_fit_unless_dropped(simulated_fish):
    fish = simulated_fish()
    short = int((fish["length"] < 40).sum())
    with pytest.raises(InputError, match=f"row 1, .*{short} of 600 fish lie outside the stated size limits"):
        growth.fit(fish, minimum=40)
    assert growth.fit(fish, minimum=40, drop_outside=True).left_out == {"outside the size limits": short}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"length": "lenght"}, "no column 'lenght'. Did you mean 'length'"),
        ({"lenght": "length"}, "no option 'lenght'"),
        ({"length": "age"}, "both the age and the length"),
        ({"where": "age=99"}, "no row has age = 99"),
        ({"where": "age"}, "not a condition"),
        ({"where": "age<3"}, "too few ages"),
        ({"counts": "length"}, "not a whole number"),
        ({"fixed": {"lnif": 3}}, "Did you mean 'linf'"),
        ({"fixed": {"k": -1}}, "cannot be fixed"),
        ({"fixed": {"t0": 3}, "error": "log-normal"}, "t0 must lie below the youngest age"),
        ({"minimum": 5, "method": "least-squares"}, "least squares takes no size limits"),
        ({"minimum": 50, "maximum": 40}, "not below the maximum"),
        ({"minimum": 500, "drop_outside": True}, "600 of 600 fish lie outside"),
        ({"minimum": {"net": 5}}, "--source"),
        ({"variance": "cv", "error": "log-normal"}, "for normal error"),
        ({"selectivity": "logistic:l50=3"}, "Write logistic:slope="),
        ({"selectivity": growth.Tabulated([0, 50, 51], [1, 1, 0])}, "selectivity is 0"),
        ({"by": "cohort"}, "--year"),
        ({"intervals": "bootstrap", "replicates": 5}, "cannot give a 95% interval"),
    ],
)
def test_bad_options_are_explained(simulated_fish, options, message):
    with pytest.raises(InputError, match=message):
        growth.fit(simulated_fish(), **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"where": "length>40"}, "Choosing fish by length"),
        ({"maximum": 1100}, "No fish comes near the maximum"),
        ({"minimum": 45, "drop_outside": True}, "the true limit is 44.5, not 45"),
        ({"selectivity": "logistic:slope=1,l50=4"}, "nearly level"),
        ({"selectivity": growth.Tabulated([1, 12], [0.1, 1])}, "given from 1 to 12"),
    ],
)
def test_doubtful_options_are_named(simulated_fish, options, message):
    assert message in " ".join(growth.fit(simulated_fish(3000).round(), intervals="normal", **options).warnings)


def test_a_plus_group_is_named(simulated_fish):
    fish = simulated_fish().astype({"age": str}).replace({"age": {"12": "12+"}})
    assert "plus group" in growth.fit(fish).warnings[0]
