"""Tags, straying, diffusion and quotas in stock files, against what can be worked out by hand."""

import numpy as np
import pytest
from scipy import integrate, stats

import assess
from assess.likelihood.noise import FittedData, redraw_poisson
from assess.model.observations import observation_table
from tests.helpers.gradients import gradient_error

STOCK = """format = 1
{top}
[time]
years = [2000, 2003]
steps = [6, 6]
[stocks.cod]
ages = [1, 4]
mortality = 0.2
weight = 2
initial = {{ numbers = {numbers} }}
{cod}
"""
TRAWL = "[fleets.trawl]\nfishing_mortality = { start = 0.3, bounds = [0.01, 2] }\n"
TAGS = f"""{TRAWL}
[tags.spring]
stock = "cod"
year = 2001
numbers = 500
loss = 0.1
reporting = 0.8
[components.returns]
type = "recaptures"
fleet = "trawl"
data = "returns.csv"
"""
RETURNS = "year,step,number\n2001,1,50\n2001,2,42\n2002,2,20\n"


def model_of(folder, rest="", *, top="", cod="", numbers="1e4", **tables):
    (folder / "model.toml").write_text(STOCK.format(top=top, cod=cod, numbers=numbers) + rest)
    for name, text in tables.items():
        (folder / f"{name}.csv").write_text(text)
    return assess.load(folder)


def test_recaptures_follow_baranov_and_a_step_without_a_row_is_a_zero(tmp_path):
    model = model_of(tmp_path, TAGS, returns=RETURNS)
    rows = observation_table(model.simulate())
    expected = 500 * np.exp(-0.3 * np.arange(4)) * 0.6 * (1 - np.exp(-0.25)) * 0.8
    assert rows["observed"].tolist() == [50, 42, 0, 20]
    np.testing.assert_allclose(rows["predicted"], expected, rtol=1e-12)
    best = stats.poisson.logpmf(rows["observed"], rows["observed"]).sum()
    assert model.objective() == pytest.approx(2 * (best - stats.poisson.logpmf(rows["observed"], expected).sum()))
    assert any("its data end in 2002" in note for note in model.notes)


@pytest.mark.slow
def test_tags_give_f_and_go_through_a_bootstrap_a_saved_result_and_the_report(tmp_path):
    model = model_of(tmp_path, TAGS, returns="year,step,number\n2001,1,53\n2001,2,39\n2002,1,29\n2002,2,22\n")
    result = assess.bootstrap(model, 3, jobs=1)
    assert result.model.start == pytest.approx([0.3], rel=0.02)
    assert np.ptp(result.dataset["replicate_objective"].values) > 0
    assert "fit-returns" in assess.report.figures(result)
    result.save(tmp_path / "result")
    assert assess.load(tmp_path / "result").objective() == pytest.approx(result.objective, abs=1e-9)


def test_experiments_share_a_file_and_are_counted_apart(tmp_path):
    tags = "".join(f'[tags.{name}]\nstock = "cod"\nnumbers = "released.csv"\n' for name in "ab")
    rest = TRAWL + tags + TAGS[TAGS.index("[components") :] + "yearly = true\n"
    released = "tag,year,age,number\na,2001,2,100\nb,2002,3,300\nb,2002,4,100\n"
    model = model_of(tmp_path, rest, released=released, returns="tag,year,number\na,2001,20\nb,2002,90\n")
    rows = observation_table(model.simulate())
    assert list(zip(rows["group"], rows["year"], strict=True)) == [("a", 2001), ("a", 2002), ("b", 2002)]
    np.testing.assert_allclose(rows["predicted"], np.array([100, 100 * np.exp(-0.5), 400]) * 0.6 * (1 - np.exp(-0.5)))


def test_a_redraw_of_counts_has_their_mean_and_their_scatter():
    rng, predicted = np.random.default_rng(0), np.full(20_000, 8.0)
    for cluster in (1, 4):
        observed = cluster * rng.poisson(predicted / cluster)
        drawn = redraw_poisson(FittedData(observed, predicted, predicted > 0))(predicted, rng)
        assert (drawn.mean(), drawn.var()) == pytest.approx((8, 8 * cluster), rel=0.05)


def test_strays_of_the_other_stocks_ages_join_it_and_age_once(tmp_path):
    other = "[stocks.coastal]\nages = [2, 4]\nmortality = 0.2\nweight = 2\n"
    found = model_of(tmp_path, other, cod='straying = { into = "coastal", share = 0.25, steps = 2 }').simulate()
    at_age = found["population"].sel(year=2001).sum(["area", "length"]) / (1e4 * np.exp(-0.2))
    np.testing.assert_allclose(at_age, [[0, 1, 0.75, 1.5], [0, 0, 0.25, 0.5]])


def test_diffusion_is_a_normal_step_from_an_even_start(tmp_path):
    rectangles = "{ west = [[0, 0, 1, 1], [0, 1, 1, 3]], east = [[0, 3, 1, 4]] }"
    cod = f"diffusion = {{ rate = 0.8, east = 0.6, rectangles = {rectangles} }}"
    model = model_of(tmp_path, top='areas = ["west", "east"]', cod=cod, numbers="{ area = { west = 1e4, east = 0 } }")
    found = model.simulate()["step_numbers"].sel(year=2000, step=1).values.ravel()

    def reaching(low, high):
        step = stats.norm(0.3, np.sqrt(0.8))
        return integrate.quad(lambda start: step.cdf(high - start) - step.cdf(low - start), 0, 3)[0]

    np.testing.assert_allclose(found, np.array([reaching(0, 3), reaching(3, 4)]) / reaching(0, 4) * 4e4 * np.exp(-0.1))


QUOTA = """[fleets.trawl]
landings = 1000
[quotas.cod]
fleets = { trawl = 1 }
biomass = [0, { start = 1e5, bounds = [1e4, 1e6] }]
harvest_rates = [0, { start = 0.2, bounds = [0, 1] }]
first_year = 2001
steps_ahead = [1, 2]
step_shares = [0.7, 0.3]
last_quota_weight = 0.5
"""


def test_a_quota_replaces_the_landings_of_the_next_year(tmp_path):
    rest = QUOTA + '[components.catch]\ntype = "catch"\nfleet = "trawl"\nyearly = true\ndata = "catch.csv"\n'
    model = model_of(tmp_path, rest, catch="year,value\n2003,3000\n")
    found = model.simulate()
    advised = 0.2 * found["biomass"].values[2:] ** 2 / 1e5
    np.testing.assert_allclose(found["catch"], [1000, 1000, advised[0], advised.mean()])
    assert gradient_error(model) < 1e-6


def test_the_migration_penalty_grows_from_0_as_a_share_leaves_its_range(tmp_path):
    cod = "migration = { steps = 1, shares = { west = { east = { start = 0.5, bounds = [0, 2] } } } }"
    rest = '[components.shares]\ntype = "migration-penalty"\nstock = "cod"\n'
    model = model_of(tmp_path, rest, top='areas = ["west", "east"]', cod=cod)
    assert [model.objective([share]) for share in (0.5, 1.1)] == pytest.approx([0, 2 * 0.1**2])


@pytest.mark.parametrize(
    ("rest", "old", "new", "message"),
    [
        (TAGS, "year = 2001", "", "year of release is not given"),
        (TAGS, 'stock = "cod"', 'stock = "cd"', "no stock 'cd'"),
        (TAGS, "numbers = 500", "numbers = -5", "number of fish is negative"),
        (TAGS, "loss = 0.1", "loss = -0.1", "loss.*negative"),
        (TAGS, "data =", 'tags = "sprng"\ndata =', "no tagging experiment 'sprng'.*'spring'"),
        (TAGS, "[components", '[tags.b]\nstock = "cod"\nyear = 2001\nnumbers = 5\n[components', "no column 'tag'"),
        (TAGS, TRAWL, "[fleets.trawl]\n", "removes no fish"),
        (QUOTA, "landings = 1000", "harvest_rate = 0.1", "landings do not drive 'trawl'"),
        (QUOTA, "[0.7, 0.3]", "[0.7, 0.7]", "must sum to 1"),
        (QUOTA, "[1, 2]", "[1, 3]", "two years would meet"),
        (QUOTA, "2001", "1999", "before the model starts"),
    ],
    ids=lambda item: item[:20],
)
def test_a_fault_is_refused(tmp_path, rest, old, new, message):
    with pytest.raises(assess.InputError, match=message):
        model_of(tmp_path, rest.replace(old, new), returns=RETURNS)
