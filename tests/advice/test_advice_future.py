"""The years after the history must be those that a longer history would have had."""

import numpy as np
import pytest

import assess
from assess.advice import FixedF, project
from assess.model.future import Future
from assess.model.series import Series

CASES = ["ecosystem/two-areas", "ecosystem/migration-matrices", "ecosystem/density-dependent-mortality"]
CASES += [f"single-species/{name}" for name in ("fleet-effort", "fleet-quota", "spawn-mortality", "uneven-steps")]


def assert_continues(model, year, step):
    """Cut the history after a step of the year before, and run on with the rates and recruits of the whole."""
    series, first = Series(model.problem), model.spec.years[0]
    history, expected = series.future.history(model.start), series.at(model.start)
    short = model.with_values({"time.years": [first, year - 1], "time.last_step": step})
    future, values = Future(short.problem), model.problem.values(model.start)
    x, columns = np.array([values[name] for name in short.free]), [series.future.pulses.index(p) for p in future.pulses]
    state = future.history(x).state
    for period, row in ((future.rest_of_last_year, year - 1 - first), (future.year, year - first)):
        recruits, offspring = history.recruits[row, columns], history.offspring[row, columns]
        factors = np.divide(recruits, offspring, out=np.zeros(len(columns)), where=offspring > 0)
        period.set_parameters(x)
        state = period.run(state, history.rates[row], recruits * ~future.from_curve, factors)
    for name in ("ssb", "biomass", "numbers", "catch", "f"):
        assert future.year.value(name) == pytest.approx(expected[name][year - first], rel=1e-11), name


@pytest.mark.parametrize("case", CASES)
def test_small_gadget_models_continue_exactly(shared, case):
    folder = shared / "gadget" / "cases" / case
    assert_continues(assess.load(folder, folder / "params.in"), 2006, 2)


def test_gadgets_cod_continues_exactly_from_mid_year(shared):
    # The recruits of these two years have the same sd of length, as a projection assumes.
    assert_continues(assess.load(shared / "gadget/cod", shared / "gadget/cod/params.best"), 1975, 1)


def test_the_anchovy_continues_exactly_from_mid_year(shared):
    assert_continues(assess.load(shared / "gadget/anchovy", shared / "gadget/anchovy/params.in"), 2021, 2)


@pytest.mark.parametrize("last_step", [1, 2])
def test_a_projection_is_the_longer_history(small, last_step):
    steady = small.with_values({"fish.recruitment.deviations": None, "trawl.harvest_rate": 0.25})
    longer = steady.with_values({"time.years": [2001, 2025]}).simulate().sel(year=slice(2021, None))
    found = project(steady.with_values({"time.last_step": last_step}), FixedF(0.25), years=5, recruit_sd=0).dataset
    assert found["future_year"].values.tolist() == [2021, 2022, 2023, 2024, 2025]
    for name in ("ssb", "biomass", "recruits", "catch", "f"):
        np.testing.assert_allclose(found[f"future_{name}_median"][0], longer[name], rtol=1e-10)


def test_stated_recruits_end_where_a_curve_takes_over(small):
    curve = small.spec.document["stocks"]["fish"]["recruitment"] | {"years": [2006, 2020]}
    both = small.with_values({"fish.recruitment": [{"numbers": 5e6, "sd_length": 2, "years": [2001, 2005]}, curve]})
    alone, after = (Future(model.problem).unfished_ssb(model.start) for model in (small, both))
    assert after == pytest.approx(alone, rel=1e-8)
