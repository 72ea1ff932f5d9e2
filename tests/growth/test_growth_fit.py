"""The plain, truncated and selectivity-weighted fits, against published numbers and likelihoods written with scipy."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import integrate, optimize, stats

from assess import growth
from assess.errors import InputError

CURVE = ["linf", "k", "t0"]


def curve(values):
    return [values[name] for name in CURVE]


def von_bertalanffy(age, linf, k, t0):
    return linf * (1 - np.exp(-k * (age - t0)))


def assert_maximum(fit, log_likelihood):
    """The fit has this log likelihood, which no step of a tenth of a standard error improves."""
    best = log_likelihood(**fit.optimum)
    assert fit.statistics["log_likelihood"] == approx(best, abs=1e-5)
    for name, error in fit.standard_errors.items():
        for step in (-0.1 * error, 0.1 * error) if error > 0 else ():
            assert log_likelihood(**fit.optimum | {name: fit.optimum[name] + step}) < best


def test_croaker_matches_the_published_fits(real):
    result = growth.fit(real / "Croaker2.csv", length="tl", where={"sex": "M"})
    assert curve(result.parameters) == approx([366.414, 0.315, -1.714], rel=1e-3)
    assert curve(result.standard_errors) == approx([16.754, 0.108, 1.049], abs=6e-4)
    result = growth.fit(real / "Croaker2.csv", length="tl", where="sex=M", error="log-normal")
    assert curve(result.parameters) == approx([368.0112, 0.2904, -1.9902], rel=2e-4)


def test_black_drum_matches_the_published_fit_and_profile(real):
    result = growth.fit(real / "BlackDrum2001.csv", age="otoage", length="tl", where=["sex=male", "otoage<50"])
    assert curve(result.parameters) == approx([1196.7193, 0.1418266, -1.59434], rel=1e-4)
    assert result.intervals["linf"] == approx((1177.99, 1217.35), abs=0.01)


@pytest.mark.parametrize("unit", [1e-3, 1, 1e3])
def test_least_squares_agrees_with_scipy_in_any_unit(simulated_fish, unit):
    fish = simulated_fish(80, ages=np.linspace(0.3, 12, 80))
    fish["length"] *= unit
    expected, covariance = optimize.curve_fit(von_bertalanffy, fish["age"], fish["length"], [100 * unit, 0.2, 0])
    result = growth.fit(fish)
    assert curve(result.parameters) == approx(expected, rel=1e-4)
    assert result.covariance.loc[CURVE, CURVE].to_numpy() == approx(covariance, rel=1e-3)


@pytest.mark.parametrize(
    ("variance", "sd"),
    [
        ("constant", lambda age, mean, k, sd: sd),
        ("cv", lambda age, mean, k, cv: cv * mean),
        ("proportional", lambda age, mean, k, dispersion: np.sqrt(dispersion * mean)),
        ("ricker", lambda age, mean, k, alpha, beta, c: alpha * age * np.exp(-beta * age) + c),
        (
            "fournier",
            lambda age, mean, k, lambda1, lambda2: (
                lambda1 * np.exp(lambda2 * (-1 + 2 * (1 - np.exp(-k) ** (age - 1)) / (1 - np.exp(-k) ** 11)))
            ),
        ),
    ],
)
def test_truncated_fit_maximises_the_truncated_normal(simulated_fish, variance, sd):
    fish = simulated_fish(1500).query("33 < length < 105")

    def log_likelihood(linf, k, t0, **spread):
        mean = von_bertalanffy(fish["age"], linf, k, t0)
        scale = sd(fish["age"], mean, k, **spread)
        return stats.truncnorm.logpdf(fish["length"], (33 - mean) / scale, (105 - mean) / scale, mean, scale).sum()

    fit = growth.fit(fish, minimum=33, maximum=105, variance=variance, intervals="normal").select()
    assert_maximum(fit, log_likelihood)
    assert fit.statistics["aic"] == approx(2 * len(fit.optimum) - 2 * log_likelihood(**fit.optimum))


def test_log_normal_fit_with_a_minimum_maximises_its_density(simulated_fish):
    fish = simulated_fish().query("length > 45")

    def log_likelihood(linf, k, t0, sd):
        lengths = stats.lognorm(sd, scale=von_bertalanffy(fish["age"], linf, k, t0))
        return np.sum(lengths.logpdf(fish["length"]) - lengths.logsf(45))

    assert_maximum(growth.fit(fish, minimum=45, error="log-normal").select(), log_likelihood)


def test_selectivity_weighted_fit_maximises_troynikovs_density(simulated_fish):
    fish, grid = simulated_fish(), np.linspace(0, 250, 5001)

    def dome(length):
        return (length / (4 * 0.7 * 20)) ** 4 * np.exp(4 - length / (0.7 * 20))

    def log_likelihood(linf, k, t0, cv):
        mean = von_bertalanffy(np.arange(1, 13), linf, k, t0)[:, None]
        caught = integrate.simpson(stats.norm.pdf(grid, mean, cv * mean) * dome(grid), x=grid)
        at = fish["age"] - 1
        density = stats.norm.pdf(fish["length"], mean[at, 0], cv * mean[at, 0])
        return np.log(density * dome(fish["length"]) / caught[at]).sum()

    assert_maximum(growth.fit(fish, selectivity="gamma:eta=5,beta=0.7,gamma=20").select(), log_likelihood)


def test_a_fixed_parameter_is_held_and_the_rest_are_fitted(simulated_fish):
    fish = simulated_fish()
    result = growth.fit(fish, fixed={"t0": 0})
    expected = optimize.curve_fit(lambda age, linf, k: von_bertalanffy(age, linf, k, 0), *fish.T.values, [90, 0.3])[0]
    assert curve(result.parameters) == approx([*expected, 0], rel=1e-5)
    assert result.standard_errors["t0"] == 0


def test_counts_are_repeated_records(simulated_fish):
    fish = simulated_fish().round()
    one, pooled = growth.fit(fish), growth.fit(fish.value_counts().reset_index(), counts="count")
    assert pooled.parameters == approx(one.parameters)
    assert pooled.standard_errors == approx(one.standard_errors)


def test_weights_give_sandwich_errors_whatever_their_scale(simulated_fish):
    fish = simulated_fish(400)
    fish["catch"] = weight = np.random.default_rng(1).lognormal(12, 1, 400)
    age, length = fish["age"].to_numpy(), fish["length"].to_numpy()
    found = optimize.least_squares(lambda x: np.sqrt(weight) * (von_bertalanffy(age, *x) - length), [100, 0.2, 0])
    bread = np.linalg.inv(found.jac.T @ found.jac)
    sandwich = bread @ (found.jac.T * found.fun**2) @ found.jac @ bread * 400 / 397
    result = growth.fit(fish, weights="catch")
    assert curve(result.parameters) == approx(found.x, rel=1e-4)
    assert curve(result.standard_errors) == approx(np.sqrt(np.diag(sandwich)), rel=1e-3)
    assert np.diff(result.intervals["linf"]) == approx(2 * 1.97 * np.sqrt(sandwich[0, 0]), rel=0.05)


def test_limits_by_source_by_record_and_by_age_agree(simulated_fish):
    fish = simulated_fish().query("(age < 4 and length > 35) or (age >= 4 and length < 100)")
    young = fish["age"] < 4
    fish = fish.assign(gear=np.where(young, "net", "trap"), low=np.where(young, 35, np.nan))
    fish["high"] = np.where(young, np.nan, 100)
    by_source = growth.fit(fish, source="gear", minimum={"net": 35}, maximum={"trap": 100})
    assert growth.fit(fish, minimum="low", maximum="high").parameters == approx(by_source.parameters)
    assert growth.fit(fish, minimum=35, maximum=100, split_age=4).parameters == approx(by_source.parameters)
    assert by_source.intervals["linf"][0] < 100 < by_source.intervals["linf"][1]


def test_groups_are_fitted_apart_and_a_hopeless_one_is_named(simulated_fish):
    fish = pd.concat([simulated_fish().assign(sex="F"), simulated_fish(seed=1, linf=80).assign(sex="M")])
    result = growth.fit(fish, by="sex")
    assert result.select("sex=M").parameters == approx(growth.fit(fish, where="sex=M").parameters)
    assert result.comparison.set_index("model")["delta_aic"].idxmin() == "by sex"
    result = growth.fit(pd.concat([fish, simulated_fish(9, ages=[1]).assign(sex="U")]), by="sex")
    assert "too few ages" in result.failures["sex=U"]
    assert not result.converged


def test_bootstrap_agrees_with_normal_theory_and_resumes(simulated_fish, tmp_path):
    fish = simulated_fish()
    first = growth.fit(fish, variance="cv", intervals="bootstrap", replicates=50, jobs=1, store=tmp_path)
    more = growth.fit(fish, variance="cv", intervals="bootstrap", replicates=200, jobs=1, store=tmp_path)
    assert more.draws.head(50).equals(first.draws)
    assert curve(more.draws.std()) == approx(curve(more.standard_errors), rel=0.2)
    assert more.intervals["k"] == approx(np.percentile(more.draws["k"], [2.5, 97.5], method="weibull"))


def test_a_bootstrap_of_hauls_sees_their_shared_error(simulated_fish):
    fish = simulated_fish(1200).assign(haul=np.repeat(np.arange(20), 60))
    fish["length"] *= np.random.default_rng(2).normal(1, 0.1, 20)[fish["haul"]]
    result = growth.fit(fish, intervals="bootstrap", replicates=100, cluster="haul", jobs=1)
    # Twenty hauls with a CV of 0.1 leave an Linf of 100 with an error of about 10 / sqrt(20).
    assert result.standard_errors["linf"] == approx(10 / np.sqrt(20), rel=0.25)
    assert growth.fit(fish).standard_errors["linf"] < 1.3


def test_six_hauls_give_students_interval_and_standard_error(simulated_fish):
    """Each haul has the same fish but for a factor, so Linf is the mean of six numbers."""
    factors = 1 + 0.03 * np.array([-1.3, -0.6, -0.2, 0.2, 0.6, 1.3])
    one = simulated_fish(60)
    fish = pd.concat([one.assign(haul=haul, length=one["length"] * factor) for haul, factor in enumerate(factors)])
    result = growth.fit(fish, intervals="bootstrap", replicates=600, cluster="haul", jobs=1)
    error = result.parameters["linf"] * factors.std(ddof=1) / np.sqrt(6)
    assert result.standard_errors["linf"] == approx(error, rel=0.07)
    assert np.ptp(result.intervals["linf"]) == approx(2 * 2.5706 * error, rel=0.08)


@pytest.mark.slow
def test_a_bootstrap_of_six_unequal_hauls_holds_its_coverage(example):
    assert min(example("cluster_coverage").coverage(6, unequal=True, samples=100).values()) >= 0.9


def test_a_sweep_of_rounded_lengths_levels_off_at_the_truth(simulated_fish):
    fish = simulated_fish(60000, linf=40)
    fish["length"] = fish["length"].round()
    result = growth.sweep_limits(fish.query("length >= 18"), minima=[12, 18, 21, 500])
    assert result.select("no cut-off").parameters["t0"] < -0.8
    for name in ("minimum=18", "minimum=21"):
        assert result.select(name).parameters["k"] == approx(0.25, rel=0.02)
    assert list(result.failures) == ["minimum=500"]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("options", [{}, {"error": "log-normal"}, {"variance": "cv", "intervals": "normal"}])
def test_twenty_eight_young_fish_do_not_determine_linf(seed, options):
    age = np.resize([1, 2, 3, 4], 28)
    fish = pd.DataFrame({"age": age, "length": 10 + 8 * age + np.random.default_rng(seed).normal(0, 2.5, 28)})
    result = growth.fit(fish, **options)
    assert not result.converged
    assert np.isnan([result.parameters["linf"], result.parameters["k"], result.standard_errors["linf"]]).all()
    assert "Linf is not determined" in result.warnings[0]
    assert len(result.select().profiles["linf"]) > 5
    with pytest.raises(InputError, match="did not converge"):
        result.stock_block("cod")


@pytest.mark.parametrize("slope", [0, -1])
def test_fish_that_do_not_grow_give_no_k(slope):
    age = np.resize(np.arange(10, 20), 200)
    fish = pd.DataFrame({"age": age, "length": 60 + slope * age + np.random.default_rng(0).normal(0, 3, 200)})
    result = growth.fit(fish)
    assert not result.converged
    assert np.isnan(result.parameters["k"])


def test_a_slipped_decimal_point_is_named(simulated_fish):
    fish = simulated_fish(60)
    fish.loc[30, "length"] *= 10
    assert any("row 31: more than 6 standard deviations" in text for text in growth.fit(fish).warnings)


def test_a_correction_with_the_wrong_variance_model_is_doubted(simulated_fish):
    fish = simulated_fish(3000).query("length > 25")
    assert any("Older fish scatter" in text for text in growth.fit(fish, minimum=25, variance="constant").warnings)
    assert growth.fit(fish, minimum=25).warnings == []
