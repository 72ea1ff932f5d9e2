import numpy as np
import pandas as pd
import pytest
from scipy import optimize

from assess import growth
from assess.advice import growth_error, per_recruit
from assess.errors import InputError

FRASYR = pd.DataFrame(
    {
        "age": [0, 1, 2, 3],
        "weight": [40, 100, 230, 380],
        "selectivity": [0.416271724, 0.901015661, 1, 0.999999855],
        "maturity": [0, 0.5, 1, 1],
    }
)
CURVE = {"linf": 100.0, "k": 0.2, "t0": -0.5}
LIFE = {"mortality": 0.25, "capture_age": 3.0, "maturity_age": 4.0}


def beverton_holt(f, k=0.2, t0=-0.5):
    terms = (u * np.exp(-n * k * (3.0 - t0)) / (f + 0.25 + n * k) for n, u in enumerate((1, -3, 3, -1)))
    return f * np.exp(-0.25 * 3.0) * 100.0**3 * sum(terms)


def closed_form_f01(**curve):
    def slope(f):
        return beverton_holt(f + 1e-20j, **curve).imag / 1e-20

    return optimize.brentq(lambda f: slope(f) - 0.1 * slope(0.0), 0, 5)


def covariance(errors, correlation):
    return np.outer(errors, errors) * np.array([[1, correlation, 0], [correlation, 1, 0], [0, 0, 1]])


def test_frasyr():
    found = per_recruit(FRASYR, mortality=0.5, spr=[0.3]).dataset
    expected = {"f01": 0.395676, "f_max": 0.706938, "f_spr30": 0.564866, "f_spr40": 0.400032}
    assert found["point_f"].sel(point=list(expected)).values == pytest.approx(list(expected.values()), abs=2e-4)
    assert found["point_spawners_per_recruit"].sel(point="unfished") == pytest.approx(330.430717, abs=1e-5)


def test_a_growth_curve_gives_the_closed_form():
    found = per_recruit(CURVE, **LIFE).dataset
    np.testing.assert_allclose(found["equilibrium_yield_per_recruit"], beverton_holt(found["fishing"]), rtol=1e-6)
    assert found["point_f"].sel(point="f01") == pytest.approx(closed_form_f01(), rel=1e-5)


def test_a_fine_table_gives_the_closed_form_and_the_spawners_of_the_curve():
    age = np.arange(4000) / 100
    weight = (100 * -np.expm1(-0.2 * (age + 0.005 + 0.5))) ** 3  # in the middle of each class
    table = pd.DataFrame({"age": age, "weight": weight, "selectivity": (age >= 3) * 1, "maturity": (age >= 4) * 1})
    found = per_recruit(table, mortality=0.25, spawning_time=0.5).dataset
    np.testing.assert_allclose(found["equilibrium_yield_per_recruit"], beverton_holt(found["fishing"]), rtol=0.005)
    smooth = per_recruit(CURVE, **LIFE).dataset
    np.testing.assert_allclose(found["point_spawners_per_recruit"], smooth["point_spawners_per_recruit"], rtol=0.005)


def test_fish_that_spawn_before_they_are_caught_have_no_fmax_or_f40():
    result = per_recruit(CURVE, mortality=0.6, capture_length=80, maturity_length=30)
    assert result.dataset["point_f"].sel(point=["f_max", "f_spr40"]).isnull().all()
    assert [text.split()[0] for text in result.warnings] == ["Fmax", "F40%"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"maturity": [0, 50, 100, 100]}, "not percentages"),
        ({"age": [0, 1, 1, 2]}, "not above the age before"),
        ({"weight": [40, -1, 3, 4]}, "negative"),
        ({"mortality": 0.2}, "given twice"),
        ({"selectivity": 0}, "nothing can be caught"),
    ],
)
def test_bad_tables_are_refused(change, message):
    with pytest.raises(InputError, match=message):
        per_recruit(FRASYR.assign(**change), mortality=0.5)


@pytest.mark.parametrize("correlation", [-0.9995, 0.9995, -1.0])
def test_extreme_correlations_are_drawn(correlation):
    found = growth_error(CURVE, covariance=covariance([8, 0.03, 0.1], correlation), **LIFE).dataset
    assert np.corrcoef(found["draw_linf"], found["draw_k"])[0, 1] == pytest.approx(correlation, abs=1e-4)
    assert np.isfinite(found["quantity_relative_range"].sel(quantity=["f01", "y01", "f_spr40"])).all()


def test_bias_and_range_are_prager_and_joness():
    draws = pd.DataFrame({"linf": 100.0, "k": np.random.default_rng(1).normal(0.2, 0.03, 400), "t0": -0.5})
    found = growth_error(CURVE, table=draws, **LIFE).dataset.sel(quantity="f01")
    values, reference = np.array([closed_form_f01(k=k) for k in draws["k"]]), closed_form_f01()
    assert found["quantity_relative_bias"] == pytest.approx(values.mean() / reference - 1, abs=1e-5)
    assert found["quantity_relative_range"] == pytest.approx(
        np.ptp(np.percentile(values, [25, 75])) / reference, rel=0.01
    )


@pytest.mark.parametrize("distribution", ["normal", "log-normal", "student", "uniform"])
def test_every_distribution_has_the_stated_mean_and_sd(distribution):
    found = growth_error(
        CURVE, covariance=covariance([8, 0.03, 0.1], -0.8), distribution=distribution, draws=3000, **LIFE
    )
    assert found.dataset["draw_k"].mean() == pytest.approx(0.2, abs=0.002)
    assert found.dataset["draw_k"].std() == pytest.approx(0.03, rel=0.1)


def test_impossible_draws_are_counted():
    result = growth_error(CURVE, covariance=covariance([1, 0.2, 0.1], 0), **LIFE)
    count = int((result.dataset["draw_k"] <= 0).sum())
    assert result.dataset.attrs["impossible"] == count == pytest.approx(159, abs=40)
    assert any(f"k is not positive in {count}" in text for text in result.warnings)


def test_ageing_error_gives_the_curve_fitted_to_the_ages_as_read():
    age = np.arange(1.0, 15.0)
    _, k, t0 = optimize.curve_fit(
        lambda read, linf, k, t0: linf * -np.expm1(-k * (read - t0)),
        0.8 * age + 0.5,
        100 * -np.expm1(-0.2 * (age + 0.5)),
        [90, 0.3, 0],
    )[0]
    found = growth_error(CURVE, ageing_scale=0.8, ageing_shift=0.5, draws=5, **LIFE).dataset.sel(quantity="f01")
    assert found["quantity_mean"] == pytest.approx(closed_form_f01(k=k, t0=t0), rel=1e-5)


def test_a_saved_growth_fit_gives_its_covariance(shared, tmp_path):
    fit = growth.fit(shared / "data/growth/Croaker2.csv", age="age", length="tl")
    fit.save(tmp_path / "fit", report=False)
    found = growth_error(tmp_path / "fit", **LIFE).dataset
    assert found["draw_linf"].std() == pytest.approx(fit.standard_errors["linf"], rel=0.1)


def test_correlations_that_cannot_be_are_refused():
    with pytest.raises(InputError, match="no distribution has these correlations"):
        growth_error(CURVE, covariance=covariance([1, 0.01, 0.1], 1.2), **LIFE)
